"""Opening a path, an upload or a pandas object, unpacking it, and passing it to the parser of its format.

A format is recognised by the file's first bytes, never by its name.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._csv import text_grid
from smilesnb.reader._excel import sheet_grids
from smilesnb.reader._grid import Grid, frame_grid
from smilesnb.reader._limits import check_size
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._options import Options
from smilesnb.reader._parquet import parquet_frame

# Anything that the reader accepts as a table
Source: TypeAlias = str | os.PathLike | IO | bytes | pd.DataFrame | pd.Series

# The function that opens each compressed format, by the format's first bytes
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP_START = b"PK\x03\x04"  # An xlsx workbook is a zip archive too.
_PARQUET_START = b"PAR1"
# Formats that cannot be read, by their first bytes
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"%PDF": "a PDF",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}


def source_name(source: Source) -> str:
    """Return the name for a series that has no region: the file's name without suffixes, or "cases"."""
    path = source if isinstance(source, str | os.PathLike) else None
    if isinstance(source, io.IOBase):
        path = getattr(source, "name", None)
    name = Path(path).name if isinstance(path, str | os.PathLike) else ""
    return re.sub(r"(\.[A-Za-z]\w{1,3})+$", "", name) or "cases"


def grids(source: Source, options: Options) -> Iterator[Grid]:
    """Yield the source's cells as one grid, or as a grid for each sheet of a workbook."""
    if isinstance(source, pd.DataFrame | pd.Series):
        yield frame_grid(source)
        return
    content, encoding = _content(source)
    content = _unpacked(content)
    if content.startswith(_ZIP_START):
        yield from sheet_grids(content, options.sheet)
        return
    if content.startswith(_PARQUET_START):
        yield frame_grid(parquet_frame(content))
        return
    for first_bytes, description in _OTHER_FORMATS.items():
        if content.startswith(first_bytes):
            raise DataError(f"This is {description}. Save the table as CSV or xlsx.")
    grid = text_grid(content, encoding or options.encoding)
    del content  # It can be the largest thing in memory.
    yield grid


def _content(source: Source) -> tuple[bytes, str | None]:
    """Return the source's bytes, and their encoding if the source was opened as text (otherwise None)."""
    if isinstance(source, bytes | bytearray):
        source = io.BytesIO(source)
    if isinstance(source, str | os.PathLike):
        if re.match(r"\w+://", str(source)):
            raise DataError(f"{quoted(str(source))} is an address. Download the file, and give its path.")
        try:
            path = Path(source).expanduser()
            check_size(path.stat().st_size)
            with path.open("rb") as file:
                return _read_within_limit(file), None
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
        return _read_within_limit(source), "utf-8-sig" if isinstance(source.read(0), str) else None
    except DataError:
        raise
    except (OSError, EOFError, ValueError) as error:
        raise DataError(f"The file cannot be read ({error}). Give its path, or open it with 'rb'.") from None


def _unpacked(content: bytes) -> bytes:
    """Return the file inside a compressed file or a zip archive. Anything else is returned unchanged."""
    try:
        for first_bytes, unpack in _UNPACKERS.items():
            if content.startswith(first_bytes):
                content = _read_within_limit(unpack(io.BytesIO(content)))
        if content.startswith(_ZIP_START):
            archive = zipfile.ZipFile(io.BytesIO(content))
            check_size(sum(member.file_size for member in archive.infolist()))
            is_workbook = "xl/workbook.xml" in archive.namelist()
            if not is_workbook:
                content = _read_within_limit(archive.open(_only_member(archive)))
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(f"The file is damaged or cut short ({error}). Download or save it again.") from None
    return content


def _read_within_limit(file: IO) -> bytes:
    """Return the bytes of an open file, which is read in pieces so as to stop at the size limit."""
    content = io.BytesIO()
    while piece := file.read(2**22):
        content.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
        check_size(content.tell())
    return content.getvalue()


def _only_member(archive: zipfile.ZipFile) -> str:
    """Return the name of the one table in an archive, ignoring folders and hidden files."""
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX|\.)", name)]
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".xlsx", ".parquet"))] or names
    if len(tables) != 1:
        raise DataError(f"The archive holds {quoted_list(tables, 8)}. Give one table, as CSV or xlsx.")
    return tables[0]
