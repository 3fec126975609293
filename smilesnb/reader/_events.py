"""Reading a table of dated events, such as the interventions that a user wants to assess."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_missing
from smilesnb.reader._dates import DateError, looks_like_date, parse_event_dates
from smilesnb.reader._header import find_table
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import Options
from smilesnb.reader._source import Source, grids
from smilesnb.reader._table import Table

# The advice that ends a message about a table in the wrong form
_LAYOUT = (
    "Give a column 'date' and a column 'name', with 'end' for measures that end, and 'region' if the events "
    "are of several."
)
# The headings of a column of events' names, from the most preferred
_NAME_HEADINGS = ("event", "name", "intervention", "measure", "policy", "label")
# The words that mark a column of measures' last days, as in "End date" or "DateEnded"
_END_WORDS = {"end", "ends", "ended", "until", "to", "last", "lifted", "stop", "expiry", "expires", "expired"}
_NOT_END_WORDS = {"updated", "update", "modified", "checked"}  # as in "Last updated"
_START_HEADINGS = ("date", "start", "start date", "start_date", "from")  # from the most preferred


def read_events(source: Source, *, end: str | Literal[False] | None = None) -> pd.DataFrame:
    """Read a table of dated events, for `smilesnb.analysis.interventions` or `event_study`.

    Parameters
    ----------
    source : path, file object or DataFrame
        A row for each event, with its name and date, and optionally its region and its end.
    end : str or False, optional
        The column with each measure's last day, or False to read none. By default it is the column with a
        heading such as "end", "ended" or "until". An empty cell means that the measure did not end.

    Returns
    -------
    DataFrame
        A row for each event: its ``region`` ("" if there is none), ``date``, ``name`` and ``end`` (or NaT).
    """
    grid = next((grid for grid in grids(source, Options()) if grid.cells.any()), None)
    if grid is None or grid.cells.any(axis=1).sum() < 2:
        raise DataError(f"There are no events: the table needs a header, and a row for each. {_LAYOUT}")
    table = find_table(grid, Options(date="date"))
    free = [column for column in range(len(table.names)) if table.cells[:, column].any()]
    end_columns = [table.find(end, "end")] if end else [i for i in free if _is_end_column(table, i)]
    if len(end_columns) > 1 and end is None:
        headings = quoted_list([table.names[column] for column in end_columns])
        raise DataError(
            f"It is unclear which column has the events' ends: {headings}. Keep one, or name it with "
            "sm.read_events(..., end=)."
        )
    free = [column for column in free if column not in end_columns]

    dated = [i for i in free if table.headings[i].is_date or table.share_where(i, looks_like_date) > 0.5]
    date_column = _only_column(table, dated, "dates", _START_HEADINGS)
    free.remove(date_column)
    places = [i for i in free if table.headings[i].is_place]
    region_column = _only_column(table, places, "regions", ["region"]) if places else None
    name_column = _only_column(table, [i for i in free if i != region_column], "names", _NAME_HEADINGS)

    texts = table.texts[table.cells]
    days, ends = _read_dates(table, date_column, end_columns[0] if end_columns and end is not False else None)
    unnamed = table.rows[table.cells[:, name_column] == 0]
    if len(unnamed):
        raise DataError(f"The event in row {unnamed[0]} has no name. Give it one, or remove the row.")
    names = [" ".join(text.split()) for text in texts[:, name_column]]
    regions = "" if region_column is None else texts[:, region_column]
    return pd.DataFrame({"region": regions, "date": days, "name": names, "end": ends})


def _is_end_column(table: Table, column: int) -> bool:
    """Return whether a column's heading speaks of an end, and is only about that or has dates under it."""
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", table.names[column])}
    if not words & _END_WORDS or words & _NOT_END_WORDS:
        return False
    return words <= _END_WORDS | {"date", "day"} or table.share_where(column, looks_like_date) > 0.5


def _read_dates(table: Table, date_column: int, end_column: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's date and end, which is NaT if it has none. Each has shape (rows,).

    The two columns are read together, so that either can show whether the day or the month comes first.
    """
    row_count = len(table.cells)
    cells = [(row, date_column) for row in range(row_count)]
    ending_rows = np.array([], dtype=int)
    if end_column is not None:
        ending_rows = np.flatnonzero(~table.rows_where(end_column, is_missing))
        cells += [(row, end_column) for row in ending_rows.tolist()]
    try:
        parsed = parse_event_dates([table.texts[table.cells[cell]] for cell in cells])
    except DateError as error:
        raise table.cell_error(*cells[error.position], error.reason) from None

    days, last_days = np.split(pd.to_datetime(parsed).as_unit("ns").to_numpy(), [row_count])
    ends = np.full(row_count, np.datetime64("NaT", "ns"))
    ends[ending_rows] = last_days
    if end_column is not None and (ends < days).any():
        reason = "is before the event's date. Give the measure's last day, or leave the cell empty"
        raise table.cell_error(int((ends < days).argmax()), end_column, reason)
    return days, ends


def _only_column(table: Table, candidates: list[int], what: str, usual_names: Sequence[str]) -> int:
    """Return the candidate with the first of the ``usual_names``, or else the only candidate.

    If that leaves none or several, the error says that the column of the events' ``what`` is unclear.
    """
    for name in usual_names:
        named = [column for column in candidates if table.names[column].lower() == name]
        if named:
            candidates = named
            break
    if len(candidates) != 1:
        raise DataError(
            f"It is unclear which column has the events' {what}: {quoted_list(table.names)}. {_LAYOUT}"
        )
    return candidates[0]
