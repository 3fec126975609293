"""The limits on a file's size, which turn a file that would exhaust the memory into a clear error."""

import numpy as np

from smilesnb._errors import DataError

MAX_BYTES = 300_000_000  # both as a file is stored and once it is unpacked
_MAX_CELLS = 50_000_000  # in a table
_MAX_ROWS = 10_000_000  # in a table
_MAX_COLUMNS = 20_000  # in a table
_MAX_TEXTS = 5_000_000  # distinct values among a table's cells
_MAX_VALUES = 20_000_000  # in a matrix of regions by days


def check_size(size: int) -> None:
    """Refuse a file of ``size`` bytes if that is over the limit."""
    if size > MAX_BYTES:
        raise DataError(
            f"The file is too large: the limit is {MAX_BYTES / 1e6:,.0f} MB, also once it is unpacked. "
            "Keep only the regions and columns that you need."
        )


def check_cells(rows: int = 0, columns: int = 0, texts: int = 0) -> None:
    """Refuse a table with too many rows, columns, cells or distinct texts."""
    if rows * columns > _MAX_CELLS or rows > _MAX_ROWS or columns > _MAX_COLUMNS or texts > _MAX_TEXTS:
        raise DataError(
            f"The table is too large: the limits are {_MAX_CELLS:,} cells, {_MAX_ROWS:,} rows, "
            f"{_MAX_COLUMNS:,} columns and {_MAX_TEXTS:,} different values. Keep only what you need."
        )


def check_extent(units: int, days: np.ndarray) -> None:
    """Refuse a file, however small, if its ``units`` times the span of its ``days`` make a huge matrix."""
    span = int((days.max() - days.min()).astype(int)) + 1
    if units * span > _MAX_VALUES:
        raise DataError(
            f"The table is too large: {units:,} regions by {span:,} days, where the limit is "
            f"{_MAX_VALUES:,} in all. Keep only what you need, with where= or in the file."
        )
