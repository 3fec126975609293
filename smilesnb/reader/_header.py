"""Finding the header row of a grid, which may lie under titles and remarks or be absent.

A row of dates with counts under it is the header of a table with a column for each date. Otherwise the data
start where dates begin to run down a column, and the header is the most likely row above that.
"""

import itertools
import re

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_number
from smilesnb.reader._dates import is_excel_day, looks_like_date
from smilesnb.reader._grid import Grid
from smilesnb.reader._headings import folded, parse_heading
from smilesnb.reader._options import Options, as_list
from smilesnb.reader._table import NoDatesError, Table

_HEAD_ROWS = 200  # the number of first rows in which the header is sought
_TITLE_ROWS = 20  # the number of first rows that may be a header of labelled dates
_LABELLED = re.compile(r"(\D{1,40}?)[\s_.:-]*(\d.{4,20})")  # words and then a date, as in "Cases 2021-03-01"


def find_table(grid: Grid, options: Options) -> Table:
    """Return the table in ``grid``, without titles, empty rows and repeated headers."""
    filled = np.flatnonzero(grid.cells.any(axis=1))
    if len(filled) < 2:
        raise NoDatesError("The table is empty: it needs a header and rows of dates and counts.")
    head = [list(grid.texts[grid.cells[row]]) for row in filled[:_HEAD_ROWS]]
    # This also rewrites ``head``, so that "Cases 2021-03-01" is recognised as a date below.
    labels = [_cut_label(row) if options.date is None else "" for row in head[:_TITLE_ROWS]]
    header, across = _find_header(head, options)
    body = filled[header + 1 :]
    if header < 0:
        names = [f"column {i + 1}" for i in range(grid.cells.shape[1])]
    else:
        names = [" ".join(name.split()) for name in head[header]]
        names[0] = names[0].removeprefix("#").strip()
        length = grid.lengths[filled[header]]
        # R writes no name above its row names, which leaves the header one cell short.
        is_short = not across and not names[-1] and grid.cells[body, -1].all()
        if is_short and not _is_date_under_its_name(names[0], head[-1][0]):
            names = ["", *names[:-1]]
            length += 1
        if grid.delimiter:
            _refuse_long_rows(grid, body, length)
        body = body[~_repeats_header(grid.cells, body, filled[header])]
    if len(body) == 0:
        raise NoDatesError("The table is empty: it has a header, but no rows.")
    is_contiguous = body[-1] - body[0] + 1 == len(body)  # Then a slice avoids a copy.
    return Table(
        names=names,
        cells=grid.cells[body[0] : body[-1] + 1] if is_contiguous else grid.cells[body],
        texts=grid.texts,
        rows=body + grid.first_row,
        options=options,
        delimiter=grid.delimiter,
        notes=grid.notes,
        dates_across=across,
        label_across=labels[header] if across and header < len(labels) else "",
    )


def _cut_label(row: list[str]) -> str:
    """Turn cells such as "Cases 2021-03-01" into bare dates, in place, and return the words that were cut.

    The result is "" and the row is unchanged unless at least three dates have the same label for cases.
    """
    matches = {}
    for column, text in enumerate(row):
        match = _LABELLED.fullmatch(text)
        if match and parse_heading(match[1]).measure == "cases":
            matches[column] = match
    labels = {match[1] for match in matches.values()}
    if (
        len(matches) < 3
        or len(labels) > 1
        or not all(looks_like_date(match[2]) for match in matches.values())
    ):
        return ""
    for column, match in matches.items():
        row[column] = match[2]
    return labels.pop()


def _is_date_under_its_name(name: str, text: str) -> bool:
    """Return whether ``text`` is a date and its column's ``name`` suits one, so that the two line up."""
    return looks_like_date(text) and (parse_heading(name).is_date or not name)


def _repeats_header(cells: np.ndarray, body: np.ndarray, header: int) -> np.ndarray:
    """Return whether each of the rows ``body`` is a copy of the row ``header``, as in joined files."""
    column = int(cells[header].argmax())
    same = cells[body, column] == cells[header, column]
    same[same] = (cells[body[same]] == cells[header]).all(axis=1)
    return same


def _refuse_long_rows(grid: Grid, body: np.ndarray, length: int) -> None:
    """Raise an error if a row of data has more than ``length`` cells. A remark may have any number."""
    for row in body[grid.lengths[body] > length]:
        texts = grid.texts[grid.cells[row]]
        is_prose = not any(map(looks_like_date, texts)) and sum(map(is_number, texts)) < 2
        if any(texts[length:]) and not is_prose:
            raise DataError(
                f"Row {row + grid.first_row} has {grid.lengths[row]} cells, but the header has {length}. "
                f"If a number or a name holds {grid.delimiter!r}, put it in quotation marks."
            )


def _find_header(head: list[list[str]], options: Options) -> tuple[int, list[int]]:
    """Return the header's position in ``head``, or -1 if there is none, and its columns that are dates."""
    dated: list[set[int]] = []  # for each row, the columns in which it has a date
    for position, row in enumerate(head):
        dated.append({column for column, text in enumerate(row[:60]) if looks_like_date(text)})
        below = head[position + 1 : position + 6]
        if options.date is None and below:
            across = _dates_across(row, below)
            if across:
                return position, across
        if len(dated) >= 6 and set.intersection(*dated[-6:]):
            break  # Dates run down a column.

    first_data = _first_data_row(head, dated, options)
    data_cells = sum(map(bool, head[first_data]))
    cells_needed = min(2, data_cells - 1 if first_data == 1 else data_cells)
    candidates = []
    for position, row in enumerate(head[:first_data]):
        cells = sum(map(bool, row))
        has_unnamed_index = position == first_data - 1 and not row[0]
        has_enough_cells = cells >= (cells_needed - 1 if has_unnamed_index else cells_needed)
        if has_enough_cells and not dated[position]:
            names_dates = _names_a_date_column(row, options) and cells > 1
            word_cells = sum(bool(text) and not is_number(text) for text in row)
            candidates.append((names_dates, word_cells, position))
    if not candidates:
        return -1, []
    _, _, header = max(candidates)
    return header, []


def _first_data_row(head: list[list[str]], dated: list[set[int]], options: Options) -> int:
    """Return the position of the first row of data. ``dated`` has each row's columns that hold a date."""
    for position, columns in enumerate(dated):
        later = dated[position + 1 : position + 4]
        if later and not later[0] and _names_a_date_column(head[position + 1], options):
            continue  # The header comes next, so any date here is in a title.
        for column in columns:
            later_dates = sum(column in row for row in later)
            if 2 * later_dates >= len(later):
                return position
    # The dates may be numbers, or be split over several columns.
    for position in range(1, len(head)):
        if any(map(is_number, head[position])) and _names_a_date_column(head[position - 1], options):
            return position
    return 1


def _names_a_date_column(row: list[str], options: Options) -> bool:
    """Return whether a cell of ``row`` could be the name of the column of dates. "Day 3" could not."""
    given = [folded(name) for name in as_list(options.date)]
    names = [text for text in row if text and not re.fullmatch(r"(?i)(day|week) ?\d+", text)]
    return any(folded(text) in given or (len(text) < 60 and parse_heading(text).is_date) for text in names)


def _dates_across(row: list[str], below: list[list[str]]) -> list[int]:
    """Return the columns of ``row`` that are dates, if the rows ``below`` have counts under them."""
    across = [column for column, text in enumerate(row) if looks_like_date(text)]
    if len(across) < 3:
        return [] if across else _excel_days_across(row, below[0])
    sampled = across[:: 1 + len(across) // 20]
    under = [other[column] for other in below for column in sampled]
    are_counts = sum(map(is_number, under)) > 4 * sum(map(looks_like_date, under))
    return across if are_counts else []


def _excel_days_across(row: list[str], next_row: list[str]) -> list[int]:
    """Return the columns of ``row`` that are Excel's day numbers, which only even steps tell from counts."""
    across = [column for column, text in enumerate(row) if text.isdecimal() and is_excel_day(float(text))]
    steps = {int(row[right]) - int(row[left]) for left, right in itertools.pairwise(across)}
    if len(across) < 5 or steps not in ({1}, {7}, {-1}, {-7}):
        return []
    return [] if any(map(looks_like_date, next_row[:60])) else across
