"""Reading a wide table, which has a column for each date, as Johns Hopkins University's (JHU) files do.

Each row is usually a region, or a group within one. If the rows are kinds of count instead, such as cases and
deaths, the table is transposed and read as a long one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count, says_unknown
from smilesnb.reader._counts import Counts, days_since_1970
from smilesnb.reader._dates import DateError, Dates, parse_dates
from smilesnb.reader._headings import is_summary, parse_heading
from smilesnb.reader._limits import check_extent
from smilesnb.reader._long import read_long
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._options import Options, as_list
from smilesnb.reader._outcome import read_outcome
from smilesnb.reader._periods import header_periods
from smilesnb.reader._places import place_columns, separate_places_by_code, unchosen_places, unify_spellings
from smilesnb.reader._repeats import advice_on_repeats, group_columns
from smilesnb.reader._row_status import rows_of_one_outcome
from smilesnb.reader._rows import label_columns, number_rows
from smilesnb.reader._running_totals import blanks_as_zero, case_totals
from smilesnb.reader._table import Table
from smilesnb.reader._units import describe_units


def read_wide(table: Table) -> Counts:
    """Return the counts of a table whose dates run across its header."""
    across = table.dates_across
    options = table.options
    _refuse_broken_dates(table)
    table = table.take(_has_counts(table))
    if len(table.cells) == 0:
        raise DataError("There are no counts under the dates in the header.")
    labels = label_columns(table, set(across))
    if len(labels) == 1 and _rows_are_measures(table, labels[0]):
        return read_long(_transposed(table, labels[0]))
    table, unread_outcomes = rows_of_one_outcome(table, set(across))
    _refuse_named_columns(options)

    is_jhu = any(name.lower() in ("province/state", "province_state") for name in table.names)
    dates, order = _header_dates(table, usual_dayfirst=False if is_jhu else None)
    days = dates.days[order]
    columns = [across[i] for i in order]
    table, places, strata = _with_units(table, labels)
    check_extent(len(table.cells), days)

    outcome = read_outcome(table, table.label_across)
    totals, cumulative = case_totals(
        table.numbers(columns),
        table.label_across,
        table,
        outcome,
        usually_cumulative=True if is_jhu else None,
    )
    if options.blank == "zero":
        unknown = np.column_stack([table.rows_where(column, says_unknown) for column in columns])
        totals = blanks_as_zero(table, totals, unknown)
    units = describe_units(table, np.arange(len(table.cells)), places, strata, set(across))
    units.errors = _repeated_region_errors(table, places + strata)
    older = None if cumulative else np.zeros(units.count)
    counts = Counts(
        days,
        dates.period,
        units,
        {"cases": totals},
        older,
        table.notes,
        outcome,
        unread_outcomes=unread_outcomes,
    )
    if dates.starts is not None:
        counts.starts = np.broadcast_to(days_since_1970(dates.starts[order]), totals.shape)
    return counts


def _refuse_broken_dates(table: Table) -> None:
    """Raise an error for a heading that lies among the dates, or starts like one, but is no date."""
    across = table.dates_across
    for column in range(across[0], len(table.names)):
        name = table.names[column]
        is_inside = column < across[-1] and table.cells[:, column].any() and not is_summary(name)
        if column not in across and (is_inside or name[:1].isdigit()):
            raise DataError(f"In the header, {quoted(name)} is among the dates but is not one. Correct it.")


def _refuse_named_columns(options: Options) -> None:
    """Raise an error if an option names a column of values, which a wide table cannot have."""
    given = (options.cases, options.imported, options.incomplete)
    named = [name for name in given if isinstance(name, str)] + as_list(options.covariates)
    if named:
        raise DataError(
            f"The table has a column a date, so it has no column {named[0]!r}. Choose rows with where=."
        )


def _has_counts(table: Table) -> np.ndarray:
    """Return whether each row has counts under the dates, and not only empty cells or a remark."""
    across = table.dates_across
    filled = np.count_nonzero(table.cells[:, across], axis=1)
    if table.options.blank == "zero":
        # An empty row above the last counts is a region without cases, if it has its labels.
        label_cells = np.count_nonzero(table.cells[:, : across[0]], axis=1)
        is_above_last = np.arange(len(filled)) < np.flatnonzero(filled).max(initial=0)
        filled[is_above_last & (filled == 0) & (label_cells >= np.median(label_cells))] = len(across)
    has_counts = filled >= 4
    for row in np.flatnonzero(~has_counts):
        has_counts[row] = any(map(is_count, table.texts[table.cells[row, across]]))
    return has_counts


def _rows_are_measures(table: Table, column: int) -> bool:
    """Return whether the labels in ``column`` are kinds of count, such as "cases", and not regions."""
    if len(table.cells) > 50:
        return False
    names = list(table.texts[table.cells[:, column]])
    headings = map(parse_heading, names)
    names_a_measure = any(
        heading.measure and not heading.is_vague and not heading.unknown_words for heading in headings
    )
    return names_a_measure or table.options.cases in names


def _transposed(table: Table, label: int) -> Table:
    """Return the table with a row for each date, and a column for each text in the column ``label``."""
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


def _header_dates(table: Table, usual_dayfirst: bool | None) -> tuple[Dates, np.ndarray]:
    """Return the last day that each column with a date covers, and the order that sorts them."""
    names = [table.names[i] for i in table.dates_across]
    try:
        dates = parse_dates(names, "", table.options, usual_dayfirst)
        if np.isnat(dates.days).any():
            raise DateError(int(np.isnat(dates.days).argmax()), "is not a date. Correct it")
        table.notes += dates.notes
        dates = header_periods(table, dates)
        _, order = np.unique(dates.days, return_index=True)
        repeated = np.setdiff1d(range(len(names)), order)
        if len(repeated):
            raise DateError(int(repeated[0]), "is there twice. Keep one")
    except DateError as error:
        raise DataError(f"In the header, {quoted(names[error.position])} {error.reason}.") from None
    return dates, order


def _with_units(table: Table, labels: list[int]) -> tuple[Table, list[int], list[int]]:
    """Return the table with one row for each unit, its columns of places, and those of groups such as age.

    ``labels`` are the columns that hold words.
    """
    across = set(table.dates_across)
    strata = [i for i in labels if table.headings[i].is_personal]
    other_labels = [i for i in labels if i not in strata]
    before_dates = [i for i in range(table.dates_across[0]) if i not in strata and table.cells[:, i].any()]
    places = place_columns(table, across) or other_labels[:1] or before_dates[:1]
    strata += unchosen_places(table, places, across)
    if len(places) > 1:
        # The label of a totals row stands in the first column, whichever kind of place that holds.
        is_totals_row = table.rows_where(0, is_summary) & (table.cells[:, places[0]] == 0)
        table = table.take(~is_totals_row)
    unify_spellings(table, places)
    taken = across | set(strata)
    one_date = np.zeros(len(table.cells), dtype=int)
    table = separate_places_by_code(table, one_date, places, strata, taken)
    if table.options.repeats == "sum":
        strata += group_columns(table, number_rows(table, places + strata), taken | set(places))
    return _without_repeats(table, places + strata), places, strata


def _without_repeats(table: Table, keys: list[int]) -> Table:
    """Return the table without exact copies of rows, or with only each region's last row if that is asked.

    ``keys`` are the columns that together name a row's unit.
    """
    unit = number_rows(table, keys)
    if table.options.repeats == "sum" or not pd.Index(unit).has_duplicates:
        return table
    compared = unit if table.options.repeats == "last" else table.cells
    is_repeated = pd.DataFrame(compared).duplicated(keep="last").to_numpy()
    if is_repeated.any():
        table.note(f"{is_repeated.sum():,} rows repeat a region, and the last of each is kept.")
    return table.take(~is_repeated)


def _repeated_region_errors(table: Table, keys: list[int]) -> dict[int, str]:
    """Return an error message for each row that has the same ``keys`` as another.

    If every row has one, the first is raised at once.
    """
    unit = number_rows(table, keys)
    is_repeated = pd.Index(unit).duplicated(keep=False)
    if table.options.repeats or not is_repeated.any():
        return {}
    advice = advice_on_repeats(table.take(is_repeated), unit[is_repeated], table.dates_across, set(keys))
    errors = {}
    for row in np.flatnonzero(is_repeated).tolist():
        one, other = table.rows[unit == unit[row]][:2]
        name = quoted_list(table.texts[table.cells[row, keys]]) or "the same region"
        errors[row] = f"Rows {one} and {other} are both for {name}. {advice}"
    if is_repeated.all():
        raise DataError(errors[0])
    return errors
