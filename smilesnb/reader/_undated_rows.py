"""Checking the rows that have no date.

Totals, remarks and a line list's undated cases can be left out with a note. Any other such row may hold cases
that would be lost, so it is an error.
"""

import re
from collections import Counter

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_missing, is_number
from smilesnb.reader._date_columns import dated_columns
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._headings import is_summary, parse_heading
from smilesnb.reader._messages import quoted
from smilesnb.reader._table import Table

_BROKEN_DATE = re.compile(r"\d+\W*\w+\W+\d|\d+$|\d+[-/.]\d")  # the start of a text that was meant as a date


def check_undated_rows(table: Table, column: int, undated: np.ndarray, counts: list[int]) -> None:
    """Note the ``undated`` rows that the caller may leave out, and raise an error for any other.

    ``column`` has the dates, and ``undated`` is a boolean for each row. ``counts`` are the columns of counts,
    of which a line list has none.
    """
    if undated.all():
        raise table.cell_error(
            0, column, "is not a date. Write dates such as 2021-03-01, or name their column with date="
        )
    last_dated = int(np.flatnonzero(~undated)[-1])
    rows = np.flatnonzero(undated)
    if not counts:
        rows = rows[~_note_undated_cases(table, column, rows, last_dated)]
    for row in rows.tolist():
        texts = table.texts[table.cells[row]]
        if any(map(is_summary, texts[:20])):
            continue
        text = texts[column]
        has_count = any(is_number(texts[i]) for i in counts)
        is_among_data = row < last_dated
        if looks_like_date(text) or _BROKEN_DATE.match(text):
            raise table.cell_error(
                row, column, "is not a date, or not one written like the others. Correct it"
            )
        if is_among_data and not has_count and _is_heading_of_dates(text) and row > 1:
            raise DataError(
                f"A second table seems to start in row {table.rows[row]}. Give one table at a time."
            )
        if has_count and (is_among_data or not text) and not _is_sum(table, row, undated, counts[0]):
            raise table.cell_error(
                row, column, "is not a date, but the row has a count. Give its date, or remove it"
            )
        if not counts and is_among_data and np.count_nonzero(table.cells[row]) > 1:
            advice = f"Correct it, or leave the cell empty{_advice_on_other_dates(table, column)}"
            raise table.cell_error(row, column, f"is not a date. {advice}")
    if len(rows):
        example = next(text for text in table.texts[table.cells[rows[0]]] if text)
        table.note(
            f"Rows of totals or remarks are left out: {len(rows):,}, the first being row "
            f"{table.rows[rows[0]]} ({quoted(example)})."
        )


def _is_heading_of_dates(text: str) -> bool:
    """Return whether a cell is plainly the name of a column of dates."""
    return parse_heading(text).is_date and not parse_heading(text).unknown_words


def _note_undated_cases(table: Table, column: int, rows: np.ndarray, last_dated: int) -> np.ndarray:
    """Return which of a line list's undated ``rows`` are cases, and note how many they are.

    A case's date is empty or a word such as "pending". After the row ``last_dated``, a row is a remark unless
    it has several cells.
    """

    def is_word(text: str) -> bool:
        return not (any(map(str.isdigit, text)) or is_summary(text) or _is_heading_of_dates(text))

    several_cells = np.count_nonzero(table.cells[rows], axis=1) > 1
    is_empty = table.rows_where(column, is_missing)[rows]
    are_cases = table.rows_where(column, is_word)[rows] & (several_cells | (is_empty & (rows < last_dated)))
    for position in np.flatnonzero(are_cases & (rows > last_dated)):
        texts = table.texts[table.cells[rows[position], :20]]
        are_cases[position] = not any(map(is_summary, texts))
    if are_cases.any():
        words = Counter(table.texts[table.cells[rows[are_cases & ~is_empty], column]])
        commonest = ", ".join(f"{times:,} {quoted(word)}" for word, times in words.most_common(3))
        examples = f" ({commonest})" if words else ""
        table.note(
            f"Cases without a date under {table.names[column]!r} are left out: {are_cases.sum():,}"
            f"{examples}{_advice_on_other_dates(table, column)}."
        )
    return are_cases


def _advice_on_other_dates(table: Table, column: int) -> str:
    """Return the end of a message that suggests another column in which every case has a date, or ""."""
    for other in dated_columns(table):
        if other != column and table.rows_where(other, looks_like_date).all():
            name = table.names[other]
            return f". Every case has a date under {name!r}, which date={name!r} uses"
    return ""


def _is_sum(table: Table, row: int, undated: np.ndarray, column: int) -> bool:
    """Return whether an unlabelled ``row`` holds the sum of the dated rows in ``column``."""
    keep = ~undated
    keep[row] = True
    values = table.take(keep).numbers([column], rounded=True)[:, 0]
    own_value = values[np.count_nonzero(keep[:row])]
    return bool(np.isclose(np.nansum(values), 2 * own_value))  # The sum includes the row itself.
