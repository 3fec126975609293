"""Reading a table of dated events, such as the interventions that a user wants to assess."""

from collections.abc import Sequence

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._dates import DateError, looks_like_date, parse_event_dates
from smilesnb.reader._header import find_table
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import Options
from smilesnb.reader._source import Source, grids
from smilesnb.reader._table import Table

# The advice that ends a message about a table in the wrong form
_LAYOUT = "Give a column 'date' and a column 'name', and 'region' if the events are of several."
# The headings of a column of events' names, from the most preferred
_NAME_HEADINGS = ("event", "name", "intervention", "measure", "policy", "label")


def read_events(source: Source) -> pd.DataFrame:
    """Return a row for each event, with its ``region`` ("" if there is none), ``date`` and ``name``."""
    grid = next((grid for grid in grids(source, Options()) if grid.cells.any()), None)
    if grid is None or grid.cells.any(axis=1).sum() < 2:
        raise DataError(f"There are no events: the table needs a header, and a row for each. {_LAYOUT}")
    table = find_table(grid, Options(date="date"))
    free = [column for column in range(len(table.names)) if table.cells[:, column].any()]

    dated = [i for i in free if table.headings[i].is_date or table.share_where(i, looks_like_date) > 0.5]
    date_column = _only_column(table, dated, "dates", ["date"])
    free.remove(date_column)
    places = [i for i in free if table.headings[i].is_place]
    region_column = _only_column(table, places, "regions", ["region"]) if places else None
    name_column = _only_column(table, [i for i in free if i != region_column], "names", _NAME_HEADINGS)

    texts = table.texts[table.cells]
    try:
        days = parse_event_dates(texts[:, date_column].tolist())
    except DateError as error:
        raise table.cell_error(error.position, date_column, error.reason) from None
    unnamed = table.rows[table.cells[:, name_column] == 0]
    if len(unnamed):
        raise DataError(f"The event in row {unnamed[0]} has no name. Give it one, or remove the row.")
    names = [" ".join(text.split()) for text in texts[:, name_column]]
    regions = "" if region_column is None else texts[:, region_column]
    return pd.DataFrame({"region": regions, "date": pd.to_datetime(days).as_unit("ns"), "name": names})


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
