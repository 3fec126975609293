"""Tables and names on their way out to other programs, with users' text kept as text."""

import re
import unicodedata

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def to_csv(frame: pd.DataFrame | pd.Series) -> str:
    """The table as CSV that a spreadsheet opens without running any of it.

    Text that would be taken for a formula, such as ``=1+1``, gets a leading apostrophe. The index is
    written if it has a name.
    """
    table = pd.DataFrame(frame)
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(position, table.iloc[:, position].astype(object).map(_as_text))
    table = table.rename(columns=_as_text)
    return table.to_csv(index=False, lineterminator="\r\n")


def _as_text(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def safe_name(text: object) -> str:
    """``text`` as a file name without a suffix: letters, digits and hyphens, valid on every system."""
    words = re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", str(text)).lower())
    name = "-".join(words)[:60].strip("-") or "cases"
    return f"{name}-cases" if _WINDOWS_DEVICE.fullmatch(name) else name
