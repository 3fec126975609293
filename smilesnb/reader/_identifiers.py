"""Recognising numeric columns that count nothing: row numbers, case numbers, postcodes and status codes."""

import numpy as np

from smilesnb.reader._headings import folded
from smilesnb.reader._rows import label_columns, number_rows
from smilesnb.reader._table import Table

_MIN_NUMBERED_ROWS = 10  # In fewer rows than this, 1, 2, 3 and so on may be counts.


def numbers_the_rows(table: Table, column: int, repeats: float) -> bool:
    """Return whether a column's name and values show it to be an index or a case number.

    ``repeats`` is the share of rows that repeat a date, which is high in a line list.
    """
    heading = table.headings[column]
    if table.names[column].lower().startswith("unnamed: "):  # This is what pandas calls a saved index.
        return True
    if not heading.words <= {"case", "number", "x"}:
        return heading.is_identifier and _steps_by_one(table, column)
    texts = table.distinct(column).texts
    if len(texts) < len(table.cells) or not all(map(str.isdecimal, texts)):
        return False
    is_case_number = "case" in heading.words and repeats > 0.2
    return is_case_number or not heading.words or _is_consecutive(table, column)


def unlabelled_row_numbers(table: Table, numeric: list[int]) -> list[int]:
    """Return and note the ``numeric`` columns that number the rows from 0 or 1 under an unknown name."""
    region = folded(table.options.region or "")
    found = []
    for column in numeric:
        heading = table.headings[column]
        if not heading.unknown_words or heading.measure or folded(table.names[column]) == region:
            continue
        if _steps_by_one(table, column) and table.distinct(column).texts.astype(float).min() <= 1:
            found.append(column)
    if len(found) == len(numeric):
        return []  # Nothing else could be the counts.
    for column in found:
        table.note(f"The column {table.names[column]!r} numbers the rows, so it is not read as counts.")
    return found


def _steps_by_one(table: Table, column: int) -> bool:
    """Return whether a column goes up by one on each row, or down by one."""
    first = table.texts[table.cells[:_MIN_NUMBERED_ROWS, column]]
    if len(first) < _MIN_NUMBERED_ROWS or not all(map(str.isdecimal, first)):
        return False
    return set(np.diff(first.astype(float))) in ({1}, {-1}) and _is_consecutive(table, column)


def _is_consecutive(table: Table, column: int) -> bool:
    """Return whether a column's distinct values are whole numbers with no gap between them."""
    texts = table.distinct(column).texts
    return all(map(str.isdecimal, texts)) and np.ptp(texts.astype(float)) == len(texts) - 1


def holds_codes(table: Table, column: int, taken: set[int]) -> bool:
    """Return whether a column's numbers, such as postcodes, name something and count nothing.

    Codes recur on many rows. They all have the same several digits, or each goes with one name.
    """
    texts = [text for text in table.distinct(column).texts if text]
    if not all(map(str.isdecimal, texts)) or not 1 <= len(texts) <= len(table.cells) / 2:
        return False
    if len(set(map(len, texts))) == 1 and len(texts[0]) >= 4:
        return True

    def matches_one_to_one(label: int) -> bool:
        pairs = number_rows(table, [column, label]).max() + 1
        return pairs == len(table.distinct(label).texts) == len(texts)

    return len(texts) > 2 and any(map(matches_one_to_one, label_columns(table, taken)))


def holds_status_codes(table: Table, column: int) -> bool:
    """Return whether a column has only a few values such as -9, 0 and 1, which classify its rows."""
    if table.share_where(column, lambda text: text in ("0", "1") or text.startswith("-")) != 1:
        return False
    others = set(table.distinct(column).texts) - {"", "0", "1", "-"}
    if len(others) > 2 or not all(text.startswith("-") for text in others):
        return False
    return "-9" in others or table.share_where(column, lambda text: text.startswith("-")) > 0.2
