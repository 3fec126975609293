"""From a path, an upload or a pandas object to a grid of text."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_number
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._options import Options, quoted, some

MOST_CELLS = 50_000_000
_MOST_TEXTS = 5_000_000
_MOST_COLUMNS = 20_000
_PADDING = " \t\r\n\0\x1a\xa0\u2009\u200b\u200e\u202f\u3000\ufeff"
_KEPT_AS_TEXT = re.compile(r"=\"(.*)\"|'([-+=@\d].*?)'?")  # how spreadsheets are told not to convert a cell

MOST_BYTES = 300_000_000  # both as a file is stored and once it is unpacked

Source: TypeAlias = str | os.PathLike | IO | bytes | pd.DataFrame | pd.Series

_LONG_FILE = 2_000_000
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}

# The commonest first. Among all that exist, a table with a few accented letters seldom gets the right one.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252", "mac_roman", "cp1251", "cp932", "gb18030"]
_ENCODINGS += ["utf_16_le", "utf_16_be"]
_GARBLED = 0.2  # charset-normalizer's usual limit for its measure of mess


@dataclass
class Grid:
    """``texts[cells[row, column]]`` is a cell's text, trimmed. Code 0 is the empty cell.

    Each distinct text is stored once, so that it is also parsed once.
    """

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


def source_name(source: Source) -> str:
    """What to call a series that has no region: its file's name without suffixes, if there is one."""
    path = source if isinstance(source, str | os.PathLike) else None
    if isinstance(source, io.IOBase):
        path = getattr(source, "name", None)
    name = Path(path).name if isinstance(path, str | os.PathLike) else ""
    return re.sub(r"(\.[A-Za-z]\w{1,3})+$", "", name) or "cases"


def grids(source: Source, options: Options) -> Iterator[Grid]:
    """The source's cells: one grid, or one for each sheet of a workbook."""
    if isinstance(source, pd.DataFrame | pd.Series):
        yield frame_grid(source)
        return
    content, encoding = _content(source)
    try:
        for magic, unpack in _UNPACKERS.items():
            if content.startswith(magic):
                content = _limited(unpack(io.BytesIO(content)))
        if content.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            _check_size(sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                content = _limited(archive.open(_only_member(archive)))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"The file is damaged or cut short ({error}). Download or save it again.") from None
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(content, options.sheet)
        return
    if content.startswith(b"PAR1"):
        yield frame_grid(_parquet(content))
        return
    grid = _text_grid(content, encoding or options.encoding)
    del content  # It can be the largest thing in memory.
    yield grid


def _content(source: Source) -> tuple[bytes, str | None]:
    """The bytes, and their encoding if the source gave text."""
    if isinstance(source, bytes | bytearray):
        source = io.BytesIO(source)
    if isinstance(source, str | os.PathLike):
        if re.match(r"\w+://", str(source)):
            raise DataError(f"{quoted(str(source))} is an address. Download the file, and give its path.")
        try:
            path = Path(source).expanduser()
            _check_size(path.stat().st_size)
            with path.open("rb") as file:
                return _limited(file), None
        except DataError:
            raise
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise DataError(f"{str(source)[:300]!r} cannot be read: {reason}. Check the path.") from None
    if not hasattr(source, "read"):
        raise DataError(f"Give a path, an open file, a DataFrame or a Series, not a {type(source).__name__}.")
    try:
        if getattr(source, "seekable", bool)():
            source.seek(0)  # An upload is often read twice: for its regions, and then for one of them.
        return _limited(source), "utf-8-sig" if isinstance(source.read(0), str) else None
    except DataError:
        raise
    except (OSError, EOFError, ValueError) as error:
        raise DataError(f"The file cannot be read ({error}). Give its path, or open it with 'rb'.") from None


def _limited(file: IO) -> bytes:
    content = io.BytesIO()
    while piece := file.read(2**22):
        content.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        _check_size(content.tell())
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"The file is too large: the limit is {MOST_BYTES / 1e6:,.0f} MB, also once it is unpacked. "
            "Keep only the regions and columns that you need."
        )


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX|\.)", name)]
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".xlsx", ".parquet"))] or names
    if len(tables) != 1:
        raise DataError(f"The archive holds {some(tables, 8)}. Give one table, as CSV or xlsx.")
    return tables[0]


def _sheets(content: bytes, wanted: str | None) -> Iterator[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        titles = [sheet.title for sheet in sheets]
        if wanted is not None:
            sheets = [sheet for sheet in sheets if sheet.title.casefold() == str(wanted).casefold()]
            if not sheets:
                raise DataError(f"There is no sheet {wanted!r}. The sheets are {some(titles)}.")
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs write wrong ones.
            grid = rows_grid([cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True))
            if wanted is None and len(titles) > 1:
                grid.notes.append(
                    f"Of the sheets {some(titles)}, {sheet.title!r} is read; sheet= picks another."
                )
            yield grid
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise DataError(f"The workbook is damaged ({error}). Save it again, as xlsx or CSV.") from None


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
        _check_size(sum(group.total_byte_size for group in groups))
        check_cells(file.metadata.num_rows, file.metadata.num_columns, 0)
        return file.read(use_threads=False).to_pandas()
    except (DataError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise DataError(f"The Parquet file is damaged or cut short ({error}). Download it again.") from None


def _text_grid(content: bytes, encoding: str | None) -> Grid:
    for magic, kind in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise DataError(f"This is {kind}. Save the table as CSV or xlsx.")
    notes = []
    if not encoding:
        encoding = _detected_encoding(content)
        if not encoding.startswith(("ascii", "utf")):
            notes.append(f"The file is read as {encoding}, not UTF-8. If names look wrong, give encoding=.")
    try:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
        head = text.read(2**17)
        if 100 * head.rstrip("\0").count("\0") > len(head) or re.match(
            r"(?i)\s*(<!doctype|<html|<\?xml|\[\s*[\[{]|\{\s*\")", head
        ):
            raise DataError(
                "This is not a table of text, but a web page, JSON or binary data. Save it as CSV."
            )
        text.seek(0)
        delimiter = _delimiter(head.splitlines()[:150])
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
        grid = long_csv_grid(text, delimiter) if len(content) > _LONG_FILE else None
        if grid is None:
            text.seek(0)
            grid = rows_grid(reader)
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Give one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        raise DataError(f"The file is not valid {encoding}. Name its encoding with encoding=.") from None
    except csv.Error as error:
        raise DataError(
            f"The file is not valid CSV ({error}). Look for an unclosed quotation mark."
        ) from None
    if reader.line_num > len(grid.cells):
        _refuse_open_quote(grid, delimiter)
    if grid.cells.shape[1] == 1 and len(grid.cells) > 1:
        # A spreadsheet that took each line for one cell saves it in quotation marks.
        lines = list(grid.texts[grid.cells[:, 0]])
        if (inner := _delimiter(lines[:150])) != " " and not any(map(looks_like_date, lines[:150])):
            grid, delimiter = rows_grid(_split(lines, inner)), inner
    grid.delimiter, grid.notes = delimiter, notes
    return grid


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Line by line, so that an unclosed quotation mark spoils only its own."""
    for line in lines:
        yield next(csv.reader([" ".join(line.splitlines())], delimiter=delimiter, skipinitialspace=True), [])


def _delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most dates and numbers whole."""

    def score(delimiter: str) -> int:
        rows = _split((line[:1000] for line in lines), delimiter)
        cells = [[cell.strip(" \t'=\"") for cell in row[:20]] for row in rows]
        return sum(5 * any(map(looks_like_date, row)) + sum(map(is_number, row)) for row in cells)

    present = [delimiter for delimiter in ";\t,|" if any(delimiter in line for line in lines)]
    best = max([*present, ","], key=score)
    # Spaces come last, and only if nothing else parts the cells of most lines.
    spaced = 2 * sum(best in line for line in lines) < len(lines) and score(" ") > score(best)
    return " " if spaced else best


def _refuse_open_quote(grid: Grid, delimiter: str) -> None:
    for code, text in enumerate(grid.texts):
        if ("\n" in text or "\r" in text) and text == text.strip():
            swallowed = [line.split(delimiter) for line in text.splitlines()[1:4]]
            if any(looks_like_date(cell) or is_number(cell) for row in swallowed if row[1:] for cell in row):
                row = int((grid.cells == code).any(axis=1).argmax()) + 1
                raise DataError(
                    f"A quotation mark in row {row} is not closed, and hides the next rows. Remove it."
                )


def _detected_encoding(content: bytes) -> str:
    """UTF-8 if it fits, or else the commonest encoding in which the text is not garbled."""
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=np.inf)
    best = min(
        matches, key=lambda m: (m.encoding != "utf_8", m.chaos > _GARBLED, _ENCODINGS.index(m.encoding))
    )
    return "utf_8_sig" if best.encoding == "utf_8" else best.encoding
