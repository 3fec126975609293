"""The layouts of a table: a row a date, a column a region, a column a date, or a row a case."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count, says_unknown
from smilesnb.reader._columns import advice_on_cases, count_columns, note_unused
from smilesnb.reader._date_columns import date_column, drop_undated
from smilesnb.reader._dates import DateError, parse_dates
from smilesnb.reader._headings import folded, heading, is_summary, is_total
from smilesnb.reader._measures import (
    imported_column,
    imported_rows,
    incomplete_rows,
    local_column,
    note_classes,
    older_cases,
    other_measures,
    with_imports,
    without_discarded,
)
from smilesnb.reader._options import Options, listed, quoted, some
from smilesnb.reader._periods import header_periods, row_periods, whole_weeks
from smilesnb.reader._repeats import advice_on_repeats, faults_of_units, group_columns
from smilesnb.reader._source import Source, cell_text, grids
from smilesnb.reader._table import NoDatesError, Table, find_table
from smilesnb.reader._units import (
    Counts,
    Pivot,
    Units,
    blanks_as_zero,
    case_totals,
    cases_only,
    check_extent,
    describe_units,
    fill_down,
    label_columns,
    note_strays,
    number_dated_rows,
    number_rows,
    one_level_each,
    place_columns,
    repeated_share,
    tell_namesakes_apart,
    unchosen_places,
    unify_spellings,
    warn_of_measurements,
)
from smilesnb.reader._versions import has_several_versions, read_versions, unstacked, version_column

_Read = TypeVar("_Read")

_KIND_OF_ROW = {"indicator", "type", "variable", "measure", "metric", "series", "name"}


def read_table(source: Source, options: Options, read: Callable[[Table], _Read]) -> _Read:
    """What ``read`` makes of the first sheet that has dates."""
    errors = []
    for grid in grids(source, options):
        try:
            return read(unstacked(_filtered(find_table(grid, options))))
        except NoDatesError as error:
            errors.append(str(error))
    raise DataError(errors[0] if errors else "The workbook has no sheets.")


def read_counts(table: Table) -> Counts:
    """The counts in any layout; of several versions, the latest."""
    if table.dates_across or not has_several_versions(table):
        counts = _read_wide(table) if table.dates_across else read_long(table)
        return replace(whole_weeks(counts), cautions=table.cautions)
    table.note("The file has several versions of its counts. The latest is read; sm.read_vintages has all.")
    versions = read_versions(table)
    return versions.counts(len(versions.published) - 1)


def _filtered(table: Table) -> Table:
    for name, value in (table.options.where or {}).items():
        values = value if isinstance(value, list | tuple | set) else [value]
        column, wanted = table.find(name, "where"), {folded(cell_text(one)) for one in values}
        keep = table.holds(column, lambda text, wanted=wanted: folded(text) in wanted)  # type: ignore[misc]
        if not keep.any():
            raise DataError(
                f"No row has {some(listed(values))} under {name!r}, which has "
                f"{some(table.distinct(column)[1])}."
            )
        table = table.take(keep)
    return table


def _read_wide(table: Table) -> Counts:
    """A column a date, and a row a region or a row a kind of count."""
    across = table.dates_across
    for column in range(across[0], len(table.names)):
        name = table.names[column]
        inside = column < across[-1] and table.cells[:, column].any() and not is_summary(name)
        if column not in across and (inside or name[:1].isdigit()):
            raise DataError(f"In the header, {quoted(name)} is among the dates but is not one. Correct it.")
    table = table.take(_has_counts(table))
    if len(table.cells) == 0:
        raise DataError("There are no counts under the dates in the header.")
    labels = label_columns(table, set(across))
    if len(labels) == 1 and _rows_are_measures(table, labels[0]):
        return read_long(_transposed(table, labels[0]))
    table, options = cases_only(table, set(across)), table.options
    given = (options.cases, options.imported, options.incomplete)
    if named := [name for name in given if isinstance(name, str)] + listed(options.covariates):
        raise DataError(
            f"The table has a column a date, so it has no column {named[0]!r}. Choose rows with where=."
        )

    is_jhu = any(name.lower() in ("province/state", "province_state") for name in table.names)
    names = [table.names[i] for i in across]
    try:
        dates = parse_dates(names, "", options, False if is_jhu else None)
        if np.isnat(dates.days).any():
            raise DateError(int(np.isnat(dates.days).argmax()), "is not a date. Correct it")
        table.notes += dates.notes
        dates = header_periods(table, dates)
        days, order = np.unique(dates.days, return_index=True)
        if len(days) < len(names):
            raise DateError(int(np.setdiff1d(range(len(names)), order)[0]), "is there twice. Keep one")
    except DateError as error:
        raise DataError(f"In the header, {quoted(names[error.position])} {error.reason}.") from None

    strata = [i for i in labels if table.headings[i].is_personal]
    others = [i for i in range(across[0]) if i not in strata and table.cells[:, i].any()]
    places = place_columns(table, set(across)) or [i for i in labels if i not in strata][:1] or others[:1]
    strata += unchosen_places(table, places, set(across))
    # The label of a totals row stands in the first column, whichever kind of place that holds.
    if len(places) > 1:
        table = table.take(~(table.holds(0, is_summary) & (table.cells[:, places[0]] == 0)))
    unify_spellings(table, places)
    taken = {*across, *strata}
    table = tell_namesakes_apart(table, np.zeros(len(table.cells), dtype=int), places, strata, taken)
    if options.repeats == "sum":
        strata += group_columns(table, number_rows(table, places + strata), taken | set(places))
    table = _without_repeats(table, places + strata)
    check_extent(len(table.cells), days)
    columns = [across[i] for i in order]
    totals, cumulative = case_totals(
        table.numbers(columns), table.label_across, table, True if is_jhu else None
    )
    if options.blank == "zero":
        unknown = np.column_stack([table.holds(column, says_unknown) for column in columns])
        totals = blanks_as_zero(table, totals, unknown)
    units = describe_units(table, np.arange(len(table.cells)), places, strata, set(across))
    units.faults = _faults_of_rows(table, places + strata)
    older = None if cumulative else np.zeros(units.count)
    counts = Counts(days, dates.period, units, {"cases": totals}, older, table.notes)
    if dates.starts is not None:
        counts.starts = np.broadcast_to(_days_since_1970(dates.starts[order]), totals.shape)
    return counts


def _has_counts(table: Table) -> np.ndarray:
    """Which rows are neither empty under the dates, nor a remark that spills into them."""
    filled = np.count_nonzero(table.cells[:, table.dates_across], axis=1)
    if table.options.blank == "zero":  # A row of empty cells is a region without cases, if it has its labels.
        labels = np.count_nonzero(table.cells[:, : table.dates_across[0]], axis=1)
        last = np.flatnonzero(filled).max(initial=0)
        filled[:last][(filled[:last] == 0) & (labels[:last] >= np.median(labels))] = len(table.dates_across)
    for row in np.flatnonzero(filled < 4):
        filled[row] = any(map(is_count, table.texts[table.cells[row, table.dates_across]]))
    return filled > 0


def _without_repeats(table: Table, keys: list[int]) -> Table:
    """Leave out the rows that repeat a region: all but the last if that is asked, or else exact copies."""
    unit = number_rows(table, keys)
    if table.options.repeats == "sum" or not pd.Index(unit).has_duplicates:
        return table
    compared = unit if table.options.repeats == "last" else table.cells
    again = pd.DataFrame(compared).duplicated(keep="last").to_numpy()
    if again.any():
        table.note(f"{again.sum():,} rows repeat a region, and the last of each is kept.")
    return table.take(~again)


def _faults_of_rows(table: Table, keys: list[int]) -> dict[int, str]:
    """Why each row that is for the same region as another cannot be read."""
    unit = number_rows(table, keys)
    clashing = pd.Index(unit).duplicated(keep=False)
    if table.options.repeats or not clashing.any():
        return {}
    advice = advice_on_repeats(table.take(clashing), unit[clashing], table.dates_across, set(keys))
    faults = {}
    for row in np.flatnonzero(clashing).tolist():
        one, other = table.rows[unit == unit[row]][:2]
        name = some(table.texts[table.cells[row, keys]]) or "the same region"
        faults[row] = f"Rows {one} and {other} are both for {name}. {advice}"
    if clashing.all():
        raise DataError(faults[0])
    return faults


def _rows_are_measures(table: Table, column: int) -> bool:
    names = table.texts[table.cells[:50, column]]
    named = any(
        heading(name).measure and not heading(name).is_vague and not heading(name).unknown for name in names
    )
    return len(table.cells) <= 50 and (named or table.options.cases in list(names))


def _transposed(table: Table, label: int) -> Table:
    across = table.dates_across
    dates = len(table.texts) + np.arange(len(across), dtype=np.int32)
    return replace(
        table,
        names=["date", *table.texts[table.cells[:, label]]],
        cells=np.column_stack([dates, table.cells[:, across].T]),
        texts=np.r_[table.texts, np.array([table.names[i] for i in across], dtype=object)],
        rows=np.array(across) + 1,
        dates_across=[],
    )


def read_long(table: Table) -> Counts:
    """Read a table whose dates run down a column."""
    options = table.options
    table, date, taken = date_column(table)
    dated = set(taken)
    if any(words.words & _KIND_OF_ROW for words in table.headings):
        table = cases_only(table, taken)
    table = one_level_each(without_discarded(table), date, taken)
    covariates = [table.find(name, "covariates") for name in listed(options.covariates)]
    taken |= set(covariates)
    imported = imported_column(table, taken | {table.find(name, "cases") for name in listed(options.cases)})
    labelled = imported is not None and table.share(imported, is_count) <= 0.5
    if imported is not None and labelled:
        table = table.take(~table.holds(imported, is_total))
    dates = row_periods(table, date, dated)
    undated = np.isnat(dates.days)
    if undated.all():
        drop_undated(table, date, undated, [])
    whole, table = table, table.take(~undated)
    day, days = pd.factorize(dates.days[~undated].astype(np.int64), sort=True)
    days = days.astype("datetime64[D]")
    unfinished = incomplete_rows(table, taken)
    taken |= {unfinished[0]} if unfinished else set()
    places = place_columns(table, taken | ({imported} if imported is not None else set()))
    unify_spellings(table, places)
    if imported is not None and len(table.distinct(imported)[1]) == 2:  # 0 and 1 may part each date's rows
        labelled |= repeated_share(table, day, places) > repeated_share(table, day, [*places, imported]) == 0
    elapsed = (days - days[0]).astype(np.int32)[day]
    counts, imported = _outcome(table, elapsed, places, taken | set(places), imported)
    del elapsed
    drop_undated(whole, date, undated, counts)
    del whole
    if len(counts) > 1 and options.blank == "zero":  # An empty column is a region without cases.
        unknown = (i for i, words in enumerate(table.headings) if words.unknown and i not in taken)
        counts = sorted({*counts, *(i for i in unknown if np.isnan(table.share(i, is_count)))})
    taken |= {*counts, *([] if imported is None else [imported])}
    if not counts:
        cases = _read_line_list(table, dates.days[~undated], dates.period, places, taken, imported)
        if (reported := version_column(table)) is not None and reported != date:
            cases.has_versions = True
            table.note(
                f"The last days may lack cases that are not yet reported. sm.read_vintages allows for that "
                f"from the column {table.names[reported]!r}."
            )
        return cases

    strata = [imported] if imported is not None and labelled else []
    if repeated_share(table, day, places) > 0:
        places, strata = _keys(table, day, places, taken, strata)
        table = tell_namesakes_apart(table, day, places, strata, taken)
    unit = number_rows(table, places + strata)
    check_extent((int(unit.max()) + 1) * len(counts), days)
    pivot = Pivot(table, unit * len(days) + day, (int(unit.max()) + 1, len(days)))
    faults = faults_of_units(pivot, date, counts, taken | {*places, *strata})
    note_strays(table, places)
    units = replace(describe_units(table, unit, places, strata, taken), faults=faults)
    extra = {
        table.names[i]: pivot.matrix(table.numbers([i], whole=False)[:, 0], add=False) for i in covariates
    }
    read = Counts(days, dates.period, units, {}, None, table.notes, extra)
    if unfinished and (options.incomplete is None or isinstance(options.incomplete, str)):
        read.totals["incomplete"] = pivot.matrix(unfinished[1].astype(float))
    if dates.starts is not None:
        read.starts = pivot.matrix(_days_since_1970(dates.starts[~undated]), add=False)
    if len(counts) > 1:
        read = _read_region_columns(pivot, counts, read)
    else:
        _read_cases(pivot, counts[0], imported, labelled, read, taken)
    note_unused(table, taken | {*places, *strata})
    return read


def _outcome(
    table: Table, day: np.ndarray, places: list[int], taken: set[int], imported: int | None
) -> tuple[list[int], int | None]:
    """The columns of counts, and that of imported cases if it stands beside one column of other cases."""
    if imported is None:
        return count_columns(table, day, places, taken), None
    local = local_column(table, taken | {imported}) if table.options.cases is None else None
    try:
        counts = count_columns(table, day, places, taken | {imported, *([] if local is None else [local])})
    except DataError:
        counts = []
        if local is None and table.options.imported is None:
            return count_columns(table, day, places, taken), None
        if local is None:
            raise
    if local is not None and (len(counts) != 1 or table.headings[counts[0]].measure != "cases"):
        return [local], imported
    if len(counts) > 1 and table.options.imported is None and table.share(imported, is_count) > 0.5:
        return count_columns(table, day, places, taken), None
    if len(counts) > 1:
        raise DataError("Imported cases need one column of other cases beside them. Name it with cases=.")
    return counts, imported


def _read_cases(
    pivot: Pivot, column: int, imported: int | None, labelled: bool, read: Counts, taken: set[int]
) -> None:
    """Fill in the totals of ``read`` from the one ``column`` of cases, and those beside it."""
    table, options = pivot.table, pivot.table.options
    name, values = table.names[column], pivot.counts(column, rounded=options.cases is not None)
    filled_days = np.diff(read.days[~np.isnan(values[0])]).astype(int)
    if "weekly" in heading(name).words and len(filled_days) > 7 and (filled_days == 1).all():
        raise DataError(
            f"The column {quoted(name)} has a weekly figure on every day, so its weeks overlap. Name "
            "daily or cumulative counts with cases=, or keep one row a week."
        )
    names = {name.lower() for name in table.names}
    # ECDC gives new cases. The New York Times, and tables of SIR compartments, give totals.
    totalled = {"fips", "state", "cases"} <= names or "infectious" in names
    habit = False if "daterep" in names else totalled or None
    warn_of_measurements(table, column, values)
    cases, cumulative = case_totals(values, name, table, habit)
    cases = pivot.totals_with_blanks(cases, [column])
    totals = {"cases": cases}
    if imported is not None and labelled:
        totals["imported"] = cases * pivot.matrix(imported_rows(table, imported).astype(float), add=False)
    elif imported is not None:
        totals = with_imports(pivot, column, imported, cases, cumulative, taken)
    read.totals = totals | other_measures(pivot, column, totals["cases"], cumulative, taken) | read.totals
    read.older = older_cases(pivot, column, cases, taken) if cumulative else np.zeros(read.units.count)


def _days_since_1970(days: np.ndarray) -> np.ndarray:
    """NaN where there is no date."""
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))


def _keys(
    table: Table, day: np.ndarray, places: list[int], taken: set[int], strata: list[int]
) -> tuple[list[int], list[int]]:
    """The columns of regions, and those of groups to add up, that between them leave a row a date."""
    repeats = partial(repeated_share, table, day)
    fill_down(table, places[:1])
    headings = table.headings
    strata = strata + [
        i for i, words in enumerate(headings) if words.is_personal and i not in taken | set(places)
    ]
    strata += unchosen_places(table, places, taken)
    if table.options.repeats == "sum":  # As groups, the rows are searched for a total before they are added.
        key = number_dated_rows(table, day, places + strata)
        return places, strata + group_columns(table, key, taken | {*places, *strata})
    if not places and table.options.repeats is None and repeats(strata) > 0.2:
        codes = [i for i, words in enumerate(headings) if words.is_code or words.is_identifier]
        for column in label_columns(table, taken | {*places, *strata}) + codes:
            if repeats([column, *strata]) < 0.05 and 2 * len(table.distinct(column)[1]) <= len(day):
                table.note(f"The column {table.names[column]!r} is taken to name the regions.")
                return [column], strata
    return places, strata


def _read_region_columns(pivot: Pivot, columns: list[int], counts: Counts) -> Counts:
    table = pivot.table
    names = [table.names[i] for i in columns]
    if counts.units.count > 1:
        raise DataError(f"Which column holds the cases: {some(names, 20)}? {advice_on_cases(table, columns)}")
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
    totals = pivot.totals_with_blanks(totals, columns)
    table.note("Each column of counts is read as a region; cases= picks one column instead.")
    return replace(
        counts,
        units=Units(len(names), {"region": np.array(names, dtype=object)}, are_columns=not shared),
        totals={"cases": totals}
        | {name: np.broadcast_to(row, values.shape) for name, row in counts.totals.items()},
        starts=None if counts.starts is None else np.broadcast_to(counts.starts, values.shape),
        older=None if cumulative else np.zeros(len(names)),
        covariates={name: np.broadcast_to(row, values.shape) for name, row in counts.covariates.items()},
    )


def _read_line_list(
    table: Table,
    dates: np.ndarray,
    period: str | None,
    places: list[int],
    taken: set[int],
    imported: int | None,
) -> Counts:
    if listed(table.options.covariates):
        raise DataError("A list of cases has no covariates by day. Add them with series.with_covariates.")
    unit = number_rows(table, places)
    check_extent(int(unit.max()) + 1, dates)
    step = np.timedelta64(7 if period else 1, "D")
    days = np.unique(dates) if period == "month" else np.arange(dates.min(), dates.max() + step, step)
    counted = {"cases": np.ones(len(dates))}
    if imported is not None:
        counted["imported"] = imported_rows(table, imported)
    totals = {}
    for measure, rows in counted.items():
        new = np.zeros((int(unit.max()) + 1, len(days)))
        np.add.at(new, (unit, np.searchsorted(days, dates)), rows)
        totals[measure] = new.cumsum(axis=1)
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
    note_classes(table)
    units = describe_units(table, unit, places, [], taken)
    return Counts(days, period, units, totals, np.zeros(units.count), table.notes, is_line_list=True)
