"""From a path, an upload or a pandas object to a grid of text."""

import bz2
import csv
import gzip
import io
import lzma
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._reader._calendar import looks_like_date
from smilesnb.data._reader._encoding import find_encoding
from smilesnb.data._reader._grid import Grid, cell_text, check_cells, frame_grid, long_csv_grid, rows_grid
from smilesnb.data._reader._numbers import is_number
from smilesnb.data._reader._options import Options, quoted, some

MOST_BYTES = 300_000_000
"""The largest file that is read, both as it is stored and once it is unpacked."""

Source: TypeAlias = str | os.PathLike | IO | bytes | pd.DataFrame | pd.Series

_LONG_FILE = 2_000_000
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}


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
    errors = "strict" if encoding else "replace"
    encoding, notes = (encoding, []) if encoding else find_encoding(content)
    try:
        text = io.TextIOWrapper(io.BytesIO(content), encoding, errors, newline="")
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
