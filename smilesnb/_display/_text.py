"""Numbers, dates, tables and whole results, as plain text and as escaped HTML."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

_MOST_ROWS = 40


def format_cell(value: object) -> str:
    """A table's cell as text: a date without its time, a number rounded for reading, or empty if missing."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) >= 0.1 or value == 0 else f"{value:.2g}"


def precise_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its ``ratio``, ``lower`` and ``upper`` as text, with enough digits to differ from 1."""
    ratios = table[["ratio", "lower", "upper"]]
    widths = (ratios["upper"] - ratios["lower"]).dropna()
    decimals = max([2, *(1 - math.floor(math.log10(width)) for width in widths if 0 < width < 1)])
    return table.assign(**ratios.map(lambda ratio: f"{ratio:.{decimals}f}", na_action="ignore"))


def day(date: pd.Timestamp) -> str:
    """A date as it is written in a sentence, such as "3 Mar 2020"."""
    return f"{date.day} {date:%b %Y}"


def day_range(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """The uncertainty interval of a date, such as "3–9 Mar", or "to the day" if it is a single day."""
    if first == last:
        return "to the day"
    start = first.day if (first.year, first.month) == (last.year, last.month) else f"{first.day} {first:%b}"
    return f"{start}–{last.day} {last:%b}"


def likelihood(share: float) -> str:
    """A phrase such as "probability 0.85". It never says 1, because draws cannot show certainty."""
    return f"probability {'over 0.99' if share >= 0.995 else f'{share:.2f}'}"


def list_names(names: Iterable[str], most: int = 8) -> str:
    """The first ``most`` names joined by commas, and a count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def joint_outcome(series: Iterable[Any]) -> str:
    """What several series count, such as "deaths". It is "counts" if they do not all count the same."""
    outcomes = {one.outcome for one in series}
    return outcomes.pop() if len(outcomes) == 1 else "counts"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every cell formatted. A named index becomes its first column."""
    labelled = any(name is not None for name in table.index.names)
    return (table.reset_index() if labelled else table).astype(object).map(format_cell)


def table_html(table: pd.DataFrame, most_rows: int | None = _MOST_ROWS) -> str:
    """An escaped HTML table. A named index becomes its first column."""
    if table.empty:
        return "<p>None.</p>"
    return _as_text(table).to_html(index=False, border=0, max_rows=most_rows)


@dataclass
class Card:
    """What a result displays: a title, tables by caption, and sentences. All of it is plain text.

    The order on the page is the title, warnings, findings, tables and notes.
    """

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
    """A base class that displays a result, at a prompt or in a notebook, as the `Card` from `_card`."""

    def _card(self) -> Card:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._card().text()

    def _repr_html_(self) -> str:
        return self._card().html()
