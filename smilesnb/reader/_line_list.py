"""Reading a line list, which has a row for each case."""

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._counts import Counts
from smilesnb.reader._imported import imported_rows
from smilesnb.reader._limits import check_extent
from smilesnb.reader._options import as_list
from smilesnb.reader._outcome import read_outcome
from smilesnb.reader._row_status import note_classes
from smilesnb.reader._rows import number_rows
from smilesnb.reader._table import Table
from smilesnb.reader._units import describe_units
from smilesnb.reader._version_columns import version_column


def read_line_list(
    table: Table,
    date: int,
    dates: np.ndarray,
    period: str | None,
    places: list[int],
    taken: set[int],
    imported: int | None,
) -> Counts:
    """Return the number of rows by place and date. A date without a row has no cases.

    ``dates`` has each row's date, from the column ``date``, and ``period`` is "week", "month" or None.
    ``places`` are the columns of regions, and ``imported`` is any column that says which cases are imported.
    """
    if as_list(table.options.covariates):
        raise DataError("A list of cases has no covariates by day. Add them with series.with_covariates.")
    unit = number_rows(table, places)
    unit_count = int(unit.max()) + 1
    check_extent(unit_count, dates)
    step = np.timedelta64(7 if period else 1, "D")
    days = np.unique(dates) if period == "month" else np.arange(dates.min(), dates.max() + step, step)
    day = np.searchsorted(days, dates)

    def running_count(is_counted: np.ndarray) -> np.ndarray:
        new = np.zeros((unit_count, len(days)))
        np.add.at(new, (unit, day), is_counted)
        return new.cumsum(axis=1)

    totals = {"cases": running_count(np.ones(len(dates)))}
    if imported is not None:
        totals["imported"] = running_count(imported_rows(table, imported))
    table.note(
        f"Each of the {len(dates):,} rows is read as one case; cases= names a column of counts instead."
    )
    outcome = read_outcome(table, None, date)
    _note_repeated_identifiers(table)
    note_classes(table)
    units = describe_units(table, unit, places, strata=[], taken=taken)
    older = np.zeros(units.count)  # A line list has no cases from before its first date.
    counts = Counts(days, period, units, totals, older, table.notes, outcome, is_line_list=True)

    reported = version_column(table)
    if reported is not None and reported != date:
        counts.has_versions = True
        table.note(
            "The last days may lack cases that are not yet reported. sm.read_vintages allows for that "
            f"from the column {table.names[reported]!r}."
        )
    return counts


def _note_repeated_identifiers(table: Table) -> None:
    """Note if the first column that identifies the cases has a value twice."""
    for column, heading in enumerate(table.headings):
        if heading.is_identifier and not heading.is_code:
            codes = table.cells[:, column]
            repeats = np.count_nonzero(codes) - len(np.unique(codes[codes > 0]))
            if repeats:
                name = table.names[column]
                table.note(f"{repeats:,} rows repeat a value of {name!r}, and are counted all the same.")
            return
