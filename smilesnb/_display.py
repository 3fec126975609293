"""How results leave the package, as text, HTML, CSV and file names, with users' text kept as text."""

import hashlib
import html
import os
import re
import secrets
import shutil
import stat
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

_MOST_ROWS = 40

OWN_TABLES = {"Turning points": "turning_points", "Glitches": "glitches"}
_BY_DAY = {
    "inclusion": "",
    "reproduction": "r_",
    "fitted": "fitted_",
    "growth": "growth_",
    "infections": "infections_",
    "rests_on_prior": "",
}

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_LONGEST_NAME = 60  # characters
_MOST_NAME_BYTES = 180  # File systems allow 255, and callers add endings of their own.
_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def format_cell(value: object) -> str:
    """Write a date without its time, and a number to the precision that a reader can use."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return ""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) >= 0.1 or value == 0 else f"{value:.2g}"


def day(date: pd.Timestamp) -> str:
    """A date as it is written in a sentence."""
    return f"{date.day} {date:%b %Y}"


def day_range(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """A date's interval, as it is written after the date."""
    if first == last:
        return "to the day"
    start = first.day if (first.year, first.month) == (last.year, last.month) else f"{first.day} {first:%b}"
    return f"{start}–{last.day} {last:%b}"


def likelihood(share: float) -> str:
    """A probability as it is written in a sentence. Draws cannot show that anything is certain."""
    return f"probability {'over 0.99' if share >= 0.995 else f'{share:.2f}'}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    labelled = any(name is not None for name in table.index.names)
    return (table.reset_index() if labelled else table).astype(object).map(format_cell)


def table_html(table: pd.DataFrame, most_rows: int | None = _MOST_ROWS) -> str:
    """An escaped HTML table. A named index becomes its first column."""
    if table.empty:
        return "<p>None.</p>"
    return _as_text(table).to_html(index=False, border=0, max_rows=most_rows)


@dataclass
class Card:
    """A title, captioned tables and remarks, all of them plain text."""

    title: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    findings: Sequence[str] = ()

    def text(self, most_rows: int | None = _MOST_ROWS) -> str:
        parts = [self.title, *(f"Warning: {warning}" for warning in self.warnings)]
        if self.findings:
            parts.append("\n".join(self.findings))
        for caption, table in self.tables.items():
            body = "None." if table.empty else _as_text(table).to_string(index=False, max_rows=most_rows)
            parts.append(f"{caption}\n{body}")
        if self.notes:
            parts.append("\n".join(f"- {note}" for note in self.notes))
        return "\n\n".join(parts)

    def html(self) -> str:
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        parts += [f"<p><strong>Warning:</strong> {html.escape(warning)}</p>" for warning in self.warnings]
        parts += [f"<p>{html.escape(finding)}</p>" for finding in self.findings]
        for caption, table in self.tables.items():
            parts.append(f"<p><em>{html.escape(caption)}</em></p>{table_html(table)}")
        if self.notes:
            parts.append(f"<ul>{''.join(f'<li>{html.escape(note)}</li>' for note in self.notes)}</ul>")
        # The classes keep Jupyter from typesetting a user's dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Displayed:
    """Gives a result its text and HTML forms from one `Card`."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()


def fit_tables(fit: Any) -> dict[str, pd.DataFrame]:
    """A fit's tables for a spreadsheet, by caption. All that it gives by date is in one."""
    daily = [fit.series.new.rename("new_cases"), fit.series.cumulative.rename("cumulative_cases")]
    for name, prefix in _BY_DAY.items():
        if (part := getattr(fit, name, None)) is not None:
            daily.append(pd.DataFrame(part).add_prefix(prefix))
    return {
        "Change points": fit.change_points,
        **{name: getattr(fit, table) for name, table in OWN_TABLES.items() if hasattr(fit, table)},
        "Segments": fit.segments,
        "By day": pd.concat(daily, axis=1).rename_axis("date"),
    }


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
            table.isetitem(position, table.iloc[:, position].astype(object).map(_without_formula))
    table = table.rename(columns=_without_formula)
    return table.to_csv(index=False, lineterminator="\r\n")


def _without_formula(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def safe_name(text: object, others: Iterable[str] = ()) -> str:
    """``text`` as a file name without a suffix: lower-case words and hyphens, valid on every system.

    If one of the ``others`` would get the same name, as ">5" would beside "<5", a hash of ``text`` follows.
    """
    lower = unicodedata.normalize("NFKC", str(text)).lower()
    words = "".join(character if _is_in_words(character) else " " for character in lower).split()
    name = "-".join(words)[:_LONGEST_NAME]
    name = name.encode()[:_MOST_NAME_BYTES].decode(errors="ignore").strip("-") or "cases"
    if _WINDOWS_DEVICE.fullmatch(name):
        name = f"{name}-cases"
    if any(other != text and safe_name(other) == name for other in others):
        digest = hashlib.sha256(str(text).encode(errors="backslashreplace")).hexdigest()
        return f"{name}-{digest[:8]}"
    return name


def _is_in_words(character: str) -> bool:
    """Whether it is a letter, a digit or a combining mark, such as a vowel sign of Hindi or Thai."""
    return character.isalnum() or unicodedata.category(character).startswith("M")


@contextmanager
def replacing(path: str | os.PathLike[str], example: str) -> Iterator[Path]:
    """A file to write that then takes the place of ``path``: a reader sees the old one or all of the new.

    The new file keeps the old one's permissions, and a symbolic link is followed. ``example`` is a file name
    for error messages to suggest.
    """
    given = Path(path).expanduser()
    _require_writable(given, example)
    target = given.resolve()
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        # The old file may be private, so others cannot read the new one until it has the same permissions.
        partial.touch(0o600 if target.exists() else 0o666)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise OSError(
            error.errno,
            f"{str(given)!r} could not be saved: {error.strerror or error}. Nothing was changed. "
            "Save it in a folder that has room and that you may write to.",
        ) from error
    finally:
        if partial.exists():  # On a read-only disk, even removing an absent file fails.
            partial.unlink()


def _require_writable(target: Path, example: str) -> None:
    """Refuse anything but a new file in an existing folder, or an ordinary file that may be changed."""
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {str(target.parent)!r} does not exist. Create it, or choose another."
        )
    if not target.exists():
        return
    if target.is_dir():
        raise IsADirectoryError(f"{str(target)!r} is a folder. Give a file name, such as {example!r}.")
    if not target.is_file():
        raise OSError(f"{str(target)!r} is a device or a pipe. Give a file name, such as {example!r}.")
    # Renaming over a file ignores its permissions. So does os.access for root, which is why both are checked.
    if not (target.stat().st_mode & _WRITE_PERMISSIONS and os.access(target, os.W_OK)):
        raise PermissionError(
            f"{str(target)!r} is read-only, so it was not replaced. Choose another name, or make it writable."
        )
