"""From a source to its counts: choosing the layout, and reading the one with a column a date."""

from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._reader._calendar import DateError, parse_dates
from smilesnb.data._reader._counts import Counts, case_totals, check_extent
from smilesnb.data._reader._grid import cell_text
from smilesnb.data._reader._long import read_long
from smilesnb.data._reader._numbers import is_count
from smilesnb.data._reader._options import Options, listed, quoted, some
from smilesnb.data._reader._source import Source, grids
from smilesnb.data._reader._table import NoDatesError, Table, find_table
from smilesnb.data._reader._units import (
    cases_only,
    describe_units,
    label_columns,
    number_rows,
    place_columns,
    unchosen_places,
    unify_spellings,
)
from smilesnb.data._reader._words import folded, heading, is_summary


def read_counts(source: Source, options: Options) -> Counts:
    """The counts of the first sheet that has dates."""
    errors = []
    for grid in grids(source, options):
        try:
            table = _filtered(find_table(grid, options))
            return _read_wide(table) if table.dates_across else read_long(table)
        except NoDatesError as error:
            errors.append(str(error))
    raise DataError(errors[0] if errors else "The workbook has no sheets.")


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
