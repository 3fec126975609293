"""The grid: a source's cells as text, before anything is known about headers, dates or numbers.

Every format becomes a grid. A grid stores each distinct text once, and each cell as an integer code for its
text. So a large file takes little memory, and each distinct text is parsed only once.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from smilesnb.reader._limits import check_cells

# The spaces and control characters that are trimmed from both ends of a cell
_PADDING = " \t\r\n\0\x1a\xa0\u2009\u200b\u200e\u202f\u3000\ufeff"
# ="007" and '007 are the ways to stop a spreadsheet from converting a cell.
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'([-+=@\d].*?)'?")


@dataclass
class Grid:
    """A rectangle of cells, in which ``texts[cells[row, column]]`` is a cell's trimmed text."""

    cells: np.ndarray  # integer codes, shape (rows, columns); 0 is the empty cell
    texts: np.ndarray  # the text of each code
    lengths: np.ndarray  # how many cells each row had in the source, shape (rows,)
    first_row: int = 1  # the number by which messages call row 0
    delimiter: str = ""  # empty unless the source is a text file
    notes: list[str] = field(default_factory=list)  # what was assumed in reading the source


def cell_text(value: object) -> str:
    """Return a spreadsheet's or DataFrame's value as text that reads back as that value."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return ""
    if float(value).is_integer():
        return str(int(value))
    text = str(value)
    could_be_thousands = text[-4:-3] == "." and "e" not in text  # as 1.234 could, and 1.2340 could not
    return f"{text}0" if could_be_thousands else text


def rows_grid(rows: Iterable[Sequence[str]]) -> Grid:
    """Return the grid of ``rows``. Short rows are padded with empty cells."""
    codes = new_text_codes()
    rows = iter(rows)
    chunk_lengths = []
    chunk_codes = []
    row_count = 0
    width = 1
    # Rows are coded in chunks, so that a table that is too large is refused before it has all been read.
    while chunk := list(itertools.islice(rows, 1 + min(10_000 // width, row_count))):
        lengths = np.fromiter(map(len, chunk), np.int32, len(chunk))
        row_count += len(chunk)
        width = max(width, int(lengths.max()))
        check_cells(row_count, width, len(codes))
        texts = itertools.chain.from_iterable(chunk)
        chunk_lengths.append(lengths)
        chunk_codes.append(np.fromiter(map(codes.__getitem__, texts), np.int32))

    cells = np.zeros((row_count, width), np.int32)
    start = 0
    for lengths, flat_codes in zip(chunk_lengths, chunk_codes, strict=True):
        is_present = np.arange(width) < lengths[:, None]
        cells[start : start + len(lengths)][is_present] = flat_codes
        start += len(lengths)
    return trimmed_grid(cells, codes, np.concatenate([np.zeros(0, np.int32), *chunk_lengths]))


def frame_grid(frame: pd.DataFrame | pd.Series) -> Grid:
    """Return the grid of a pandas object, with its column labels as the first row.

    The index becomes the first columns, unless it only numbers the rows.
    """
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("cases" if frame.name is None else frame.name)
    index = frame.index
    columns: list[tuple[object, pd.Index | pd.Series]] = [
        (name, index.get_level_values(level))
        for level, name in enumerate(index.names)
        if name not in frame.columns and (name is not None or index.dtype.kind not in "iu")
    ]
    columns += frame.items()
    check_cells(len(frame), len(columns))

    codes = new_text_codes()
    cells = np.zeros((len(frame) + 1, max(len(columns), 1)), np.int32)
    for position, (label, column) in enumerate(columns):
        label_parts = label if isinstance(label, tuple) else [label]
        cells[0, position] = codes[" ".join(map(cell_text, label_parts))]
        try:
            value_of_row, values = pd.factorize(column)
        except TypeError:  # Cells such as lists cannot be hashed.
            value_of_row, values = pd.factorize(column.map(str))
        value_codes = [codes[cell_text(value)] for value in values.tolist()]
        value_codes.append(0)  # pandas numbers a missing value -1, which picks this empty cell.
        cells[1:, position] = np.array(value_codes)[value_of_row]
        check_cells(texts=len(codes))
    grid = trimmed_grid(cells, codes, np.full(len(cells), len(columns)))
    grid.first_row = -1  # The frame's first row of data is then row 0, as in pandas.
    return grid


def new_text_codes() -> dict[str, int]:
    """Return a mapping from text to code that gives the next free code to each new text that is looked up."""
    return defaultdict(itertools.count(1).__next__, {"": 0})


def trimmed_grid(cells: np.ndarray, codes: dict[str, int], lengths: np.ndarray) -> Grid:
    """Return the grid of ``cells``, with each cell recoded to its text without padding.

    ``codes`` is from `new_text_codes`, and ``lengths`` has the number of cells in each row.
    """
    texts = list(codes)
    renumbered = np.arange(len(texts), dtype=np.int32)
    for code, text in enumerate(texts):
        trimmed = text.strip(_PADDING)
        if trimmed.startswith(("=", "'")) and (match := _KEPT_AS_TEXT.fullmatch(trimmed)):
            trimmed = match[1] or match[2] or ""
        if trimmed != text:
            renumbered[code] = codes[trimmed]
    if (renumbered != np.arange(len(texts))).any():
        cells = renumbered[cells]
    return Grid(cells, np.array(list(codes), dtype=object), lengths)
