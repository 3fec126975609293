"""Reading a text file such as CSV or TSV, whose encoding and delimiter have to be inferred."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_number
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._grid import Grid, new_text_codes, rows_grid, trimmed_grid
from smilesnb.reader._limits import check_cells

_LONG_FILE = 2_000_000  # bytes, above which pandas' faster parser is tried
_SAMPLE_LINES = 150  # the number of lines from which the delimiter is inferred
_NOT_A_TABLE = re.compile(r"(?i)\s*(<!doctype|<html|<\?xml|\[\s*[\[{]|\{\s*\")")  # HTML, XML or JSON

# The encodings to try, the commonest first. If all that exist were tried, a table with a few accented letters
# would seldom get the right one.
_ENCODINGS = [
    "ascii",
    "utf_8",
    "utf_16",
    "utf_32",
    "cp1252",
    "mac_roman",
    "cp1251",
    "cp932",
    "gb18030",
    "utf_16_le",
    "utf_16_be",
]
_GARBLED = 0.2  # charset-normalizer's usual limit for its "chaos", the share of text that looks garbled


def text_grid(content: bytes, encoding: str | None) -> Grid:
    """Return the grid of a text file. The ``encoding`` is detected if it is None."""
    notes = []
    if not encoding:
        encoding = _detected_encoding(content)
        if not encoding.startswith(("ascii", "utf")):
            notes.append(f"The file is read as {encoding}, not UTF-8. If names look wrong, give encoding=.")
    try:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        grid = _parse(text, is_long=len(content) > _LONG_FILE)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Give one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise DataError(f"The file is not valid {encoding}. Name its encoding with encoding=.") from None
    except csv.Error as error:
        raise DataError(
            f"The file is not valid CSV ({error}). Look for an unclosed quotation mark."
        ) from None
    grid = _split_quoted_lines(grid)
    grid.notes = notes
    return grid


def _parse(text: IO[str], is_long: bool) -> Grid:
    """Return the grid of decoded ``text``, split at the delimiter that suits its first lines."""
    head = text.read(2**17)
    is_binary = 100 * head.rstrip("\0").count("\0") > len(head)
    if is_binary or _NOT_A_TABLE.match(head):
        raise DataError("This is not a table of text, but a web page, JSON or binary data. Save it as CSV.")
    text.seek(0)
    delimiter = _delimiter(head.splitlines()[:_SAMPLE_LINES])
    grid = _grid_by_pandas(text, delimiter) if is_long else None
    if grid is None:
        text.seek(0)
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
        grid = rows_grid(reader)
        if reader.line_num > len(grid.cells):  # Some cell spans several lines.
            _refuse_open_quote(grid, delimiter)
    grid.delimiter = delimiter
    return grid


def _grid_by_pandas(text: IO[str], delimiter: str) -> Grid | None:
    """Return the grid of a long file, several times faster than the csv module would.

    The result is None if the two parsers might disagree, as when rows are too long or cells span lines.
    """
    first_rows = itertools.islice(csv.reader(text, delimiter=delimiter), 500)
    first_lengths = [len(row) for row in first_rows]
    text.seek(0)
    width = max(first_lengths)
    if width > 100 or first_lengths[-1] < width or delimiter == " ":
        return None
    chunks = pd.read_csv(
        text,
        sep=delimiter,
        names=range(width + 1),  # A spare column catches long rows, which pandas does not always report.
        index_col=False,
        dtype=object,
        na_filter=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        chunksize=1_000_000 // width,
    )
    codes = new_text_codes()
    pieces = []
    row_count = 0
    try:
        for chunk in chunks:
            piece = np.empty(chunk.shape, np.int32)
            for position, column in chunk.items():
                text_of_row, texts = pd.factorize(column.to_numpy())
                # pandas numbers a missing value -1, which picks the empty cell's code at the end.
                text_codes = itertools.chain(map(codes.__getitem__, texts), [0])
                piece[:, position] = np.fromiter(text_codes, np.int32)[text_of_row]
            if piece[:, -1].any():
                return None
            pieces.append(piece[:, :-1])
            row_count += len(piece)
            check_cells(row_count, width, len(codes))
    except pd.errors.ParserError:
        return None
    if re.search(r"[\r\n]", "".join(codes)):
        return None
    lengths = np.r_[first_lengths, np.full(row_count - len(first_lengths), width)]
    return trimmed_grid(np.concatenate(pieces), codes, lengths)


def _split_quoted_lines(grid: Grid) -> Grid:
    """Split a grid's only column if each of its cells holds a whole row.

    A spreadsheet that took each line of a file for one cell saves that line in quotation marks.
    """
    if grid.cells.shape[1] != 1 or len(grid.cells) <= 1:
        return grid
    lines = list(grid.texts[grid.cells[:, 0]])
    sample = lines[:_SAMPLE_LINES]
    delimiter = _delimiter(sample)
    if delimiter == " " or any(map(looks_like_date, sample)):
        return grid
    return replace(rows_grid(_split(lines, delimiter)), delimiter=delimiter)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Yield each line's cells. Lines are parsed apart, so an unclosed quotation mark spoils only its own."""
    for line in lines:
        yield next(csv.reader([" ".join(line.splitlines())], delimiter=delimiter, skipinitialspace=True), [])


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that leaves the most dates and numbers whole."""

    def score(delimiter: str) -> int:
        """Give 5 points for each row with a date, and 1 for each number."""
        rows = _split((line[:1000] for line in lines), delimiter)
        cells = [[cell.strip(" \t'=\"") for cell in row[:20]] for row in rows]
        return sum(5 * any(map(looks_like_date, row)) + sum(map(is_number, row)) for row in cells)

    present = [delimiter for delimiter in ";\t,|" if any(delimiter in line for line in lines)]
    best = max([*present, ","], key=score)
    # Spaces are chosen only if nothing else separates the cells of most lines.
    is_rare = 2 * sum(best in line for line in lines) < len(lines)
    return " " if is_rare and score(" ") > score(best) else best


def _refuse_open_quote(grid: Grid, delimiter: str) -> None:
    """Raise an error if a cell of several lines seems to contain the next rows of the table."""
    for code, text in enumerate(grid.texts):
        if ("\n" in text or "\r" in text) and text == text.strip():
            hidden_rows = [line.split(delimiter) for line in text.splitlines()[1:4]]
            hidden_cells = [cell for row in hidden_rows if len(row) > 1 for cell in row]
            if any(looks_like_date(cell) or is_number(cell) for cell in hidden_cells):
                row = int((grid.cells == code).any(axis=1).argmax()) + 1
                raise DataError(
                    f"A quotation mark in row {row} is not closed, and hides the next rows. Remove it."
                )


def _detected_encoding(content: bytes) -> str:
    """Return UTF-8 if it fits, or else the commonest encoding in which the text is not garbled."""
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=np.inf)
    best = min(
        matches,
        key=lambda match: (
            match.encoding != "utf_8",
            match.chaos > _GARBLED,
            _ENCODINGS.index(match.encoding),
        ),
    )
    return "utf_8_sig" if best.encoding == "utf_8" else best.encoding
