"""Grouping a table's rows by their labels, and measuring how often a date is repeated within a group.

A table of counts has one row for each date and group. So the reader finds the columns that define the groups
by asking which of them leave no repeated dates.
"""

import numpy as np
import pandas as pd

from smilesnb.reader._cells import is_number
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._table import Table


def label_columns(table: Table, taken: set[int]) -> list[int]:
    """Return the columns, other than ``taken``, that hold words and not numbers or dates."""

    def is_number_or_date(text: str) -> bool:
        return is_number(text) or looks_like_date(text)

    free = [column for column in range(len(table.names)) if column not in taken]
    return [column for column in free if table.share_where(column, is_number_or_date) < 0.5]


def number_rows(table: Table, columns: list[int]) -> np.ndarray:
    """Return a number for each row, shape (rows,), that is shared by rows which agree in ``columns``.

    The groups are numbered from 0 in order of appearance. With no columns, every row is in group 0.
    """
    group = np.zeros(len(table.cells), np.int64)
    for column in columns:
        text_of_row, texts = table.distinct(column)
        group = pd.factorize(group * len(texts) + text_of_row)[0]
    return group


def first_row_of_each(group: np.ndarray) -> np.ndarray:
    """Return the position of each group's first row, shape (groups,). ``group`` is from `number_rows`."""
    _, first_rows = np.unique(group, return_index=True)
    return first_rows


def number_dated_rows(table: Table, day: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return a number for each row that is shared by rows with the same ``day`` and ``columns``.

    ``day`` is a non-negative integer for each row. The numbers returned need not be consecutive.
    """
    return number_rows(table, columns) * (day.max() + 1) + day


def repeated_share(table: Table, day: np.ndarray, columns: list[int]) -> float:
    """Return the share of rows that have the ``day`` and the ``columns`` of an earlier row."""
    return pd.Index(number_dated_rows(table, day, columns)).duplicated().mean()


def is_panel(day: np.ndarray) -> bool:
    """Return whether nearly all dates have equally many rows, as in a table of counts but not a line list.

    ``day`` has each row's date as an integer.
    """
    dates, rows_per_date = np.unique(day, return_counts=True)
    if len(dates) <= 5 or (rows_per_date == np.median(rows_per_date)).mean() <= 0.9:
        return False
    if rows_per_date.min() > 1:
        return True
    # A list of rare cases also has one row a date, but its dates are not evenly spaced.
    steps = np.diff(dates)
    return bool(len(dates) > 14 and rows_per_date.max() == 1 and (steps == steps[0]).mean() > 0.9)
