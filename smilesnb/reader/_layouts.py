"""The layouts of a table: a row a date, a column a region, a column a date, or a row a case."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import DateError, is_count, parse_dates
from smilesnb.reader._columns import count_columns, date_column, drop_undated, note_unused, start_column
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
from smilesnb.reader._source import Source, cell_text, grids
from smilesnb.reader._table import NoDatesError, Table, find_table
from smilesnb.reader._units import (
    Counts,
    Pivot,
    Units,
    case_totals,
    cases_only,
    check_extent,
    describe_units,
    fill_down,
    label_columns,
    note_strays,
    number_rows,
    one_level_each,
    place_columns,
    repeated_share,
    unchosen_places,
    unify_spellings,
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
    if table.dates_across:
        return _read_wide(table)
    if not has_several_versions(table):
        return read_long(table)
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
                f"No row has {value!r} under {name!r}, which has {some(table.distinct(column)[1])}."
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
    columns = (options.cases, options.imported, options.incomplete)
    if named := [name for name in columns if isinstance(name, str)] + listed(options.covariates):
        raise DataError(
            f"The table has a column a date, so it has no column {named[0]!r}. Choose rows with where=."
        )

    is_jhu = any(name.lower() in ("province/state", "province_state") for name in table.names)
    names = [table.names[i] for i in across]
    try:
        dates = parse_dates(names, "", options, False if is_jhu else None)
        if np.isnat(dates.days).any():
            raise DateError(int(np.isnat(dates.days).argmax()), "is not a date. Correct it")
        days, order = np.unique(dates.days, return_index=True)
        if len(days) < len(names):
            raise DateError(int(np.setdiff1d(range(len(names)), order)[0]), "is there twice. Keep one")
    except DateError as error:
        raise DataError(f"In the header, {quoted(names[error.position])} {error.reason}.") from None
    table.notes += dates.notes

    strata = [i for i in labels if table.headings[i].is_personal]
    others = [i for i in range(across[0]) if i not in strata and table.cells[:, i].any()]
    places = place_columns(table, set(across)) or [i for i in others if i in labels][:1] or others[:1]
    strata += unchosen_places(table, places, set(across))
    # The label of a totals row stands in the first column, whichever kind of place that holds.
    if len(places) > 1:
        table = table.take(~(table.holds(0, is_summary) & (table.cells[:, places[0]] == 0)))
    unify_spellings(table, places)
    table = _without_repeats(table, places + strata)
    check_extent(len(table.cells), days)
    values = table.numbers([across[i] for i in order])
    totals, cumulative = case_totals(values, table.label_across, table, True if is_jhu else None)
    units = describe_units(table, np.arange(len(table.cells)), places, strata, set(across))
    older = None if cumulative else np.zeros(units.count)
    return Counts(days, dates.period, units, {"cases": totals}, older, table.notes)


def _has_counts(table: Table) -> np.ndarray:
    """Which rows are neither empty under the dates, nor a remark that spills into them."""
    filled = np.count_nonzero(table.cells[:, table.dates_across], axis=1)
    for row in np.flatnonzero(filled < 4):
        filled[row] = any(map(is_count, table.texts[table.cells[row, table.dates_across]]))
    return filled > 0


def _without_repeats(table: Table, keys: list[int]) -> Table:
    unit = number_rows(table, keys)
    again = pd.Index(unit).duplicated()
    if table.options.repeats == "sum" or not again.any():
        return table
    for row in np.flatnonzero(again) if table.options.repeats is None else ():
        first = int(np.argmax(unit == unit[row]))
        if (table.cells[first] != table.cells[row]).any():
            raise DataError(
                f"Rows {table.rows[first]} and {table.rows[row]} are for the same region. Name the column "
                "that tells them apart with region_column=, keep some with where=, or give repeats='sum'."
            )
    table.note(f"{again.sum():,} rows repeat a region, and the last of each is kept.")
    return table.take(~pd.Index(unit).duplicated(keep="last"))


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
    start = start_column(table, date, taken)
    if any(words.words & _KIND_OF_ROW for words in table.headings):
        table = cases_only(table, taken)
    table = one_level_each(without_discarded(table), date, taken)
    covariates = [table.find(name, "covariates") for name in listed(options.covariates)]
    taken |= set(covariates)
    imported = imported_column(table, taken | {table.find(name, "cases") for name in listed(options.cases)})
    labelled = imported is not None and table.share(imported, is_count) <= 0.5
    if imported is not None and labelled:
        table = table.take(~table.holds(imported, is_total))
    dates = table.dates(date)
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
    counts, imported = _outcome(table, day, places, taken | set(places), imported)
    drop_undated(whole, date, undated, counts)
    del whole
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

    places, strata = _keys(table, day, places, taken, [imported] if imported is not None and labelled else [])
    unit = number_rows(table, places + strata)
    check_extent((int(unit.max()) + 1) * len(counts), days)
    pivot = Pivot(table, unit * len(days) + day, (int(unit.max()) + 1, len(days)))
    faults = _repeated_rows(pivot, date, counts)
    note_strays(table, places)
    units = replace(describe_units(table, unit, places, strata, taken), faults=faults)
    extra = {
        table.names[i]: pivot.matrix(table.numbers([i], whole=False)[:, 0], add=False) for i in covariates
    }
    read = Counts(days, dates.period, units, {}, None, table.notes, extra)
    if unfinished and (options.incomplete is None or isinstance(options.incomplete, str)):
        read.totals["incomplete"] = pivot.matrix(unfinished[1].astype(float))
    if start is not None:
        read.starts = pivot.matrix(_days_since_1970(table, start), add=False)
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
    cases, cumulative = case_totals(values, name, table, habit)
    totals = {"cases": cases}
    if imported is not None and labelled:
        totals["imported"] = cases * pivot.matrix(imported_rows(table, imported).astype(float), add=False)
    elif imported is not None:
        totals = with_imports(pivot, column, imported, cases, cumulative, taken)
    read.totals = totals | other_measures(pivot, column, totals["cases"], cumulative, taken) | read.totals
    read.older = older_cases(pivot, column, cases, taken) if cumulative else np.zeros(read.units.count)


def _days_since_1970(table: Table, column: int) -> np.ndarray:
    """Each row's date exactly as it is written; NaN where there is none."""
    plain = replace(table, notes=[], options=replace(table.options, dates_mark="end"))
    try:
        days = plain.dates(column).days
    except DataError:
        return np.full(len(table.cells), np.nan)  # The pace of the reports tells instead.
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))


def _keys(
    table: Table, day: np.ndarray, places: list[int], taken: set[int], strata: list[int]
) -> tuple[list[int], list[int]]:
    """The columns of regions, and those of groups to add up, that between them leave a row a date."""
    repeats = partial(repeated_share, table, day)
    if repeats(places) == 0:
        return places, strata
    fill_down(table, places[:1])
    headings = table.headings
    strata = strata + [
        i for i, words in enumerate(headings) if words.is_personal and i not in taken | set(places)
    ]
    strata += unchosen_places(table, places, taken)
    labels = label_columns(table, taken | {*places, *strata})
    if table.options.repeats == "sum":  # As groups, the rows are searched for a total before they are added.
        few = (i for i in labels if len(table.distinct(i)[1]) <= 100)
        return places, strata + [i for i in few if repeats([*places, *strata, i]) == 0][:1]
    if not places and table.options.repeats is None and repeats(strata) > 0.2:
        codes = [i for i, words in enumerate(headings) if words.is_code or words.is_identifier]
        for column in labels + codes:
            if repeats([column, *strata]) < 0.05 and 2 * len(table.distinct(column)[1]) <= len(day):
                table.note(f"The column {table.names[column]!r} is taken to name the regions.")
                return [column], strata
    return places, strata


def _repeated_rows(pivot: Pivot, date: int, counts: list[int]) -> dict[int, str]:
    """Let pass rows that say the same thing twice. Returns the fault of each unit whose rows disagree."""
    table, slots = pivot.table, pivot.slots
    times = np.bincount(slots)
    if times.max() == 1:
        return {}
    rows = np.flatnonzero(times[slots] > 1)
    rows = rows[np.argsort(slots[rows], kind="stable")]
    pairs = slots[rows[1:]] == slots[rows[:-1]]
    one, other = rows[:-1][pairs], rows[1:][pairs]
    if fate := table.options.repeats:
        table.note(
            f"{len(one):,} rows repeat a date, and {'are added up' if fate == 'sum' else 'the last is kept'}."
        )
        return {}
    named = [i for i, name in enumerate(table.names) if name or i in counts]  # An unnamed column is an index.
    differs = (table.cells[one][:, named] != table.cells[other][:, named]).any(axis=1)
    # Many equal rows of one case each are more likely cases than copies.
    differs |= (table.texts[table.cells[one, counts[0]]] == "1").all()
    if copies := np.count_nonzero(~differs):
        first = table.rows[other[~differs][0]]
        table.note(f"Rows that repeat another exactly are left out: {copies:,}, from row {first}.")
    one, other = one[differs], other[differs]
    units, firsts = np.unique(slots[one] // pivot.shape[1], return_index=True)
    equal = bool((table.cells[one][:, counts] == table.cells[other][:, counts]).all())
    faults = (_disagreement(table, one[i], other[i], date, named, equal) for i in firsts)
    if len(units) > pivot.shape[0] / 2:
        raise DataError(next(faults))
    return dict(zip(units.tolist(), faults, strict=True))


def _disagreement(table: Table, one: int, other: int, date: int, named: list[int], equal: bool) -> str:
    """Why two rows cannot both stand, and what to do. ``equal`` says that all such rows agree in count."""
    texts = table.texts[table.cells[one]]
    apart = [i for i in named if table.cells[one, i] != table.cells[other, i]]
    unlike = f", but differ in {some([table.names[i] for i in apart], 6)}" if apart else ""
    label = next((i for i in apart if not is_count(texts[i])), None)
    keep = "where={column: value}" if label is None else f"where={{{table.names[label]!r}: {texts[label]!r}}}"
    if equal and apart:
        mend = f"Their counts agree, so they look like copies. Keep one with {keep} or repeats='last'."
    else:
        mend = (
            f"If they count different people, give repeats='sum'. If not, keep some with {keep}, or the last "
            "with repeats='last'. Or name a column of regions with region_column=, or give line_list=True."
        )
    rows = f"Rows {table.rows[one]} and {table.rows[other]}"
    return f"{rows} have the same date, {quoted(texts[date])}{unlike}. {mend}"


def _read_region_columns(pivot: Pivot, columns: list[int], counts: Counts) -> Counts:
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
