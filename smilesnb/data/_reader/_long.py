"""Tables with dates down a column: a row a region and date, a column a region, or a row a case."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._reader._columns import count_columns, measure_column
from smilesnb.data._reader._counts import (
    Counts,
    Units,
    case_totals,
    check_extent,
    looks_cumulative,
    running_total,
)
from smilesnb.data._reader._dated import date_column, drop_undated
from smilesnb.data._reader._options import listed, quoted, some
from smilesnb.data._reader._table import Table
from smilesnb.data._reader._units import (
    cases_only,
    describe_units,
    fill_down,
    label_columns,
    note_strays,
    number_rows,
    place_columns,
    repeated_share,
    unchosen_places,
    unify_spellings,
)
from smilesnb.data._reader._words import heading, is_total

_KIND_OF_ROW = {"indicator", "type", "variable", "measure", "metric", "series", "name"}


@dataclass
class _Pivot:
    """Where each row of a table goes in a matrix of units by dates."""

    table: Table
    slots: np.ndarray
    shape: tuple[int, int]

    def matrix(self, values: np.ndarray, add: bool = True) -> np.ndarray:
        known = ~np.isnan(values)
        slots, values = self.slots[known], values[known]
        matrix = np.full(self.shape[0] * self.shape[1], np.nan)
        matrix[slots] = values
        if add and self.table.options.repeats == "sum":
            matrix[slots] = np.bincount(slots, values)[slots]
        return matrix.reshape(self.shape)

    def counts(self, column: int, rounded: bool = False) -> np.ndarray:
        return self.matrix(self.table.numbers([column], rounded=rounded)[:, 0])


def read_long(table: Table) -> Counts:
    """Read a table whose dates run down a column."""
    options = table.options
    table, date, taken = date_column(table)
    if any(words.words & _KIND_OF_ROW for words in table.headings):
        table = cases_only(table, taken)
    dates = table.dates(date)
    undated = np.isnat(dates.days)
    covariates = [table.find(name, "covariates") for name in listed(options.covariates)]
    if undated.all():
        drop_undated(table, date, undated, [])
    whole, table = table, table.take(~undated)
    day, days = pd.factorize(dates.days[~undated].astype(np.int64), sort=True)
    days = days.astype("datetime64[D]")
    places = place_columns(table, taken | set(covariates))
    unify_spellings(table, places)
    counts = count_columns(table, day, places, taken | {*places, *covariates})
    drop_undated(whole, date, undated, counts)
    del whole
    taken |= {*counts, *covariates}
    if not counts:
        return _read_line_list(table, dates.days[~undated], dates.period, places, taken)

    places, strata = _keys(table, day, places, taken)
    unit = number_rows(table, places + strata)
    check_extent((int(unit.max()) + 1) * len(counts), days)
    pivot = _Pivot(table, unit * len(days) + day, (int(unit.max()) + 1, len(days)))
    _check_repeats(table, pivot.slots, date, counts)
    note_strays(table, unit, places)
    units = describe_units(table, unit, places, strata, taken)
    extra = {
        table.names[i]: pivot.matrix(table.numbers([i], whole=False)[:, 0], add=False) for i in covariates
    }
    if len(counts) > 1:
        return _read_region_columns(
            pivot, counts, Counts(days, dates.period, units, {}, None, table.notes, extra)
        )

    name, values = table.names[counts[0]], pivot.counts(counts[0], rounded=options.cases is not None)
    filled_days = np.diff(days[~np.isnan(values[0])]).astype(int)
    if "weekly" in heading(name).words and len(filled_days) > 7 and (filled_days == 1).all():
        raise DataError(
            f"The column {quoted(name)} has a weekly figure on every day, so its weeks overlap. Name "
            "daily or cumulative counts with cases=, or keep one row a week."
        )
    names = {name.lower() for name in table.names}
    # ECDC gives new cases. The New York Times, and tables of SIR compartments, give totals.
    totalled = {"fips", "state", "cases"} <= names or "infectious" in names
    habit = False if "daterep" in names else totalled or None
    cases, cumulative = case_totals(values, name, table, habit)
    totals = {"cases": cases} | _other_measures(pivot, counts[0], cases, cumulative, taken)
    older = _older_cases(pivot, counts[0], cases, taken) if cumulative else np.zeros(units.count)
    return Counts(days, dates.period, units, totals, older, table.notes, extra)


def _keys(table: Table, day: np.ndarray, places: list[int], taken: set[int]) -> tuple[list[int], list[int]]:
    """The columns of regions, and those of groups to add up, that between them leave a row a date."""
    repeats = partial(repeated_share, table, day)
    if repeats(places) == 0:
        return places, []
    fill_down(table, places[:1])
    headings = table.headings
    strata = [i for i, words in enumerate(headings) if words.is_personal and i not in taken | set(places)]
    strata += unchosen_places(table, places, taken)
    if not places and table.options.repeats is None and repeats(strata) > 0.2:
        codes = [i for i, words in enumerate(headings) if words.is_code or words.is_identifier]
        for column in label_columns(table, taken | set(strata)) + codes:
            if repeats([column, *strata]) < 0.05 and 2 * len(table.distinct(column)[1]) <= len(day):
                table.note(f"The column {table.names[column]!r} is taken to name the regions.")
                return [column], strata
    return places, strata


def _check_repeats(table: Table, slots: np.ndarray, date: int, counts: list[int]) -> None:
    """Let pass rows that say the same thing twice, and refuse those that disagree."""
    times = np.bincount(slots)
    if times.max() == 1:
        return
    rows = np.flatnonzero(times[slots] > 1)
    rows = rows[np.argsort(slots[rows], kind="stable")]
    pairs = slots[rows[1:]] == slots[rows[:-1]]
    one, other = rows[:-1][pairs], rows[1:][pairs]
    if fate := table.options.repeats:
        table.note(
            f"{len(one):,} rows repeat a date, and {'are added up' if fate == 'sum' else 'the last is kept'}."
        )
        return
    named = [i for i, name in enumerate(table.names) if name or i in counts]  # An unnamed column is an index.
    differs = table.cells[one][:, named] != table.cells[other][:, named]
    # Many equal rows of one case each are more likely cases than copies.
    if not differs.any() and not (table.texts[table.cells[one, counts[0]]] == "1").all():
        table.note(
            f"Rows that repeat another exactly are left out: {len(one):,}, from row {table.rows[other[0]]}."
        )
        return
    pair = int(differs.any(axis=1).argmax())
    apart = [table.names[i] for i, other_text in zip(named, differs[pair], strict=True) if other_text]
    unlike = f", but differ in {some(apart, 6)}" if apart else ""
    raise DataError(
        f"Rows {table.rows[one[pair]]} and {table.rows[other[pair]]} have the same date, "
        f"{quoted(table.texts[table.cells[one[pair], date]])}{unlike}. "
        "Give repeats='sum' to add such rows or repeats='last' to keep the last; or keep some rows with "
        "where={column: value}; or name a column of regions with region_column=; or give line_list=True."
    )


def _other_measures(
    pivot: _Pivot, outcome: int, cases: np.ndarray, cumulative: bool, taken: set[int]
) -> dict:
    table, found = pivot.table, {}
    for measure in ("deaths", "recovered", "infectious"):
        told = getattr(table.options, measure)
        if told is False or (told is None and table.headings[outcome].measure not in ("cases", None)):
            continue
        column = measure_column(table, measure, taken) if told is None else table.find(told, measure)
        if column is None:
            continue
        name = table.names[column]
        try:
            values = pivot.counts(column, rounded=True)
        except DataError as error:
            if told is not None:
                raise
            table.note(f"The column {name!r} is not used. {error}")
            continue
        if measure != "infectious":
            said, seen = heading(name).kind, looks_cumulative(values)
            is_total = (
                said != "new" if said else cumulative if seen is None or not np.nansum(values) else seen
            )
            values = values if is_total else running_total(values)
        if measure != "deaths":
            patchy = np.count_nonzero(~np.isnan(values)) < 0.8 * np.count_nonzero(~np.isnan(cases))
            if told is None and (
                patchy or not np.nansum(values) or (measure == "recovered" and (values > cases).any())
            ):
                table.note(
                    f"The column {name!r} is too patchy for the infectious pool; {measure}= insists on it."
                )
                continue
            table.note(f"The column {name!r} is used for the infectious pool; {measure}=False leaves it out.")
        found[measure] = values.round()
    return found


def _older_cases(pivot: _Pivot, outcome: int, totals: np.ndarray, taken: set[int]) -> np.ndarray | None:
    """The cases in each first total that a column of new cases beside it shows to be older."""
    table = pivot.table
    column = measure_column(table, table.headings[outcome].measure or "", taken, kind="new")
    try:
        new = None if column is None else pivot.counts(column)
    except DataError:
        return None
    if new is None:
        return None
    first = np.arange(len(totals)), np.isnan(totals).argmin(axis=1)
    older = totals[first] - new[first]
    # Publishers also put the whole first total down as new, so no difference settles nothing.
    return np.where((older > 0) & (new[first] > 0), older, np.nan)


def _read_region_columns(pivot: _Pivot, columns: list[int], counts: Counts) -> Counts:
    table = pivot.table
    names = [table.names[i] for i in columns]
    if counts.units.count > 1:
        raise DataError(f"Which column holds the cases: {some(names, 20)}? Name it with cases=.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"Several columns are named {quoted(twice)}. Give each a name of its own, in one header row."
        )
    values = np.vstack([pivot.matrix(column) for column in table.numbers(columns).T])
    # Words that all the names share, as in "new cases North" and "new cases South", describe the counts.
    pieces = [re.split(r"[ _]+", name) for name in names if not is_total(name)]
    shared = [word for word in pieces[0] if all(word in other for other in pieces)] if len(pieces) > 1 else []
    if heading(" ".join(shared)).measure and all(len(other) > len(shared) for other in pieces):
        names = [" ".join(word for word in re.split(r"[ _]+", name) if word not in shared) for name in names]
    else:
        shared = []
    totals, cumulative = case_totals(values, " ".join(shared), table)
    table.note("Each column of counts is read as a region; cases= picks one column instead.")
    return replace(
        counts,
        units=Units(len(names), {"region": np.array(names, dtype=object)}),
        totals={"cases": totals},
        older=None if cumulative else np.zeros(len(names)),
        covariates={name: np.broadcast_to(row, values.shape) for name, row in counts.covariates.items()},
    )


def _read_line_list(
    table: Table, dates: np.ndarray, period: str | None, places: list[int], taken: set[int]
) -> Counts:
    if listed(table.options.covariates):
        raise DataError("A list of cases has no covariates by day. Add them with series.with_covariates.")
    unit = number_rows(table, places)
    check_extent(int(unit.max()) + 1, dates)
    step = np.timedelta64(7 if period else 1, "D")
    days = np.unique(dates) if period == "month" else np.arange(dates.min(), dates.max() + step, step)
    new = np.zeros((int(unit.max()) + 1, len(days)))
    np.add.at(new, (unit, np.searchsorted(days, dates)), 1)
    table.note(
        f"Each of the {len(dates):,} rows is read as one case; cases= names a column of counts instead."
    )
    for column, words in enumerate(table.headings):
        if words.is_identifier and not words.is_code:
            codes = table.cells[:, column]
            if again := np.count_nonzero(codes) - len(np.unique(codes[codes > 0])):
                table.note(
                    f"{again:,} rows repeat a value of {table.names[column]!r}, and are counted all the same."
                )
            break
    units = describe_units(table, unit, places, [], taken)
    return Counts(days, period, units, {"cases": new.cumsum(axis=1)}, np.zeros(units.count), table.notes)
