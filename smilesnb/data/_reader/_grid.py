"""A rectangle of text, with each distinct text stored once, so that it is also parsed once."""

import csv
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import IO

import numpy as np
import pandas as pd

from smilesnb._errors import DataError

MOST_CELLS = 50_000_000
_MOST_TEXTS = 5_000_000
_MOST_COLUMNS = 20_000
_PADDING = " \t\r\n\0\x1a\xa0\u2009\u200b\u200e\u202f\u3000\ufeff"
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'([-+=@\d].*?)'?")  # how spreadsheets are told not to convert a cell


@dataclass
class Grid:
    """``texts[cells[row, column]]`` is a cell's text, trimmed. Code 0 is the empty cell."""

    cells: np.ndarray
    texts: np.ndarray
    lengths: np.ndarray  # how many cells each row had
    first_row: int = 1  # the number by which messages call row 0
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def cell_text(value: object) -> str:
    """A spreadsheet's or DataFrame's value as text that reads back as that value."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        text = "" if np.isnan(value) else str(int(value)) if float(value).is_integer() else str(value)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be thousands.
    return str(value)


def rows_grid(rows: Iterable[Sequence[str]]) -> Grid:
    """The grid of ``rows``, which may differ in length."""
    codes, rows = _codes(), iter(rows)
    pieces, count, width = [], 0, 1
    while chunk := list(itertools.islice(rows, 1 + min(10_000 // width, count))):
        lengths = np.fromiter(map(len, chunk), np.int32, len(chunk))
        count, width = count + len(chunk), max(width, int(lengths.max()))
        check_cells(count, width, len(codes))
        pieces.append(
            (lengths, np.fromiter(map(codes.__getitem__, itertools.chain.from_iterable(chunk)), np.int32))
        )
    cells, start = np.zeros((count, width), np.int32), 0
    for lengths, flat in pieces:
        cells[start : start + len(lengths)][np.arange(width) < lengths[:, None]] = flat
        start += len(lengths)
    return _trimmed(cells, codes, np.concatenate([np.zeros(0, np.int32), *(piece[0] for piece in pieces)]))


def long_csv_grid(text: IO[str], delimiter: str) -> Grid | None:
    """What `rows_grid` makes of a long CSV file, several times faster; None unless its rows are regular."""
    head = [len(row) for row in itertools.islice(csv.reader(text, delimiter=delimiter), 500)]
    text.seek(0)
    width = max(head)
    if width > 100 or head[-1] < width or delimiter == " ":
        return None
    codes, pieces, count = _codes(), [], 0
    # The spare column catches rows that are too long, which pandas does not always report.
    chunks = pd.read_csv(
        text, sep=delimiter, names=range(width + 1), index_col=False, dtype=object, na_filter=False,
        skipinitialspace=True, skip_blank_lines=False, low_memory=False, chunksize=1_000_000 // width,
    )  # fmt: skip
    try:
        for chunk in chunks:
            piece = np.empty(chunk.shape, np.int32)
            for position, column in chunk.items():
                which, texts = pd.factorize(column.to_numpy())
                piece[:, position] = np.fromiter(
                    itertools.chain(map(codes.__getitem__, texts), [0]), np.int32
                )[which]
            if piece[:, -1].any():
                return None
            pieces.append(piece[:, :-1])
            check_cells(count := count + len(piece), width, len(codes))
    except pd.errors.ParserError:
        return None
    if re.search(r"[\r\n]", "".join(codes)):
        return None
    return _trimmed(np.concatenate(pieces), codes, np.r_[head, np.full(count - len(head), width)])


def frame_grid(frame: pd.DataFrame | pd.Series) -> Grid:
    """The grid of a pandas object: its labels, and then its rows, with any index that says something."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("cases" if frame.name is None else frame.name)
    index = frame.index
    columns: list[tuple[object, pd.Index | pd.Series]] = [
        (name, index.get_level_values(level))
        for level, name in enumerate(index.names)
        if name not in frame.columns and (name is not None or index.dtype.kind not in "iu")
    ]
    columns += frame.items()
    codes = _codes()
    check_cells(len(frame), len(columns), 0)
    cells = np.zeros((len(frame) + 1, max(len(columns), 1)), np.int32)
    for position, (label, column) in enumerate(columns):
        cells[0, position] = codes[" ".join(map(cell_text, label if isinstance(label, tuple) else [label]))]
        try:
            which, values = pd.factorize(column)
        except TypeError:  # Cells such as lists cannot be hashed.
            which, values = pd.factorize(column.map(str))
        cells[1:, position] = np.array([*(codes[cell_text(value)] for value in values.tolist()), 0])[which]
        check_cells(0, 0, len(codes))
    grid = _trimmed(cells, codes, np.full(len(cells), len(columns)))
    grid.first_row = -1
    return grid


def _codes() -> dict[str, int]:
    return defaultdict(itertools.count(1).__next__, {"": 0})


def _trimmed(cells: np.ndarray, codes: dict[str, int], lengths: np.ndarray) -> Grid:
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


def check_cells(rows: int, columns: int, texts: int) -> None:
    """Refuse a table that would not fit in memory."""
    if rows * columns > MOST_CELLS or rows > MOST_CELLS / 5 or columns > _MOST_COLUMNS or texts > _MOST_TEXTS:
        raise DataError(
            f"The table is too large: the limits are {MOST_CELLS:,} cells, {MOST_CELLS // 5:,} rows, "
            f"{_MOST_COLUMNS:,} columns and {_MOST_TEXTS:,} different values. Keep only what you need."
        )
