"""Pieces of HTML for the apps and their reports, styled by text.css.

Each function returns a string of HTML and escapes the text that it is given, because names of regions and
events come from users' files.
"""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import zip_longest

import pandas as pd

from smilesnb._display import table_html

_CONFIRMED = ' <b class="yes">✓ Confirmed by JointSIR</b>'  # follows a change point that it also finds
_NOT_CONFIRMED = ' <i class="quiet">Not confirmed</i>'  # follows one that it does not find


def message(text: str, kind: str = "note") -> str:
    """Return a coloured box, whose ``kind`` is "note", "verdict", "warning" or "error"."""
    role = "alert" if kind == "error" else "note"
    return f'<div class="message {kind}" role="{role}">{escape(text)}</div>'


def warnings(texts: Iterable[str]) -> str:
    """Return a warning box for each of ``texts``."""
    return "".join(message(text, "warning") for text in texts)


def heading(text: str) -> str:
    """Return the title of a part of a view."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, style: str = "") -> str:
    """Return a paragraph. The ``style`` "quiet" makes it grey, and "hint" makes it grey and small."""
    return f'<p class="{style}">{escape(text)}</p>'


def hint(text: str) -> str:
    """Return a paragraph in small grey type, or nothing if ``text`` is empty."""
    return paragraph(text, "hint") if text else ""


def bullets(items: Iterable[str], scroll_after: int = 10, confirmed: Sequence[bool] = ()) -> str:
    """Return a bulleted list, which scrolls if it has more than ``scroll_after`` items.

    If ``confirmed`` is given, it has a flag for each item, which is marked as confirmed or not confirmed.
    """
    marks = [_CONFIRMED if is_confirmed else _NOT_CONFIRMED for is_confirmed in confirmed]
    rows = [
        f"<li><span>{escape(item)}</span>{mark}</li>"
        for item, mark in zip_longest(items, marks, fillvalue="")
    ]
    attributes = _scrollable("long") if len(rows) > scroll_after else ""
    return f"<ul{attributes}>{''.join(rows)}</ul>"


def table(frame: pd.DataFrame, caption: str = "") -> str:
    """Return a table of numbers, which scrolls if it is long or wide."""
    title = heading(caption) if caption else ""
    return f"{title}<div{_scrollable('table')}>{table_html(frame, None)}</div>"


def prose_table(frame: pd.DataFrame) -> str:
    """Return a table whose cells hold sentences, which wrap."""
    with pd.option_context("display.max_colwidth", None):
        return f"<div{_scrollable('table prose')}>{table_html(frame, None)}</div>"


def tiles(*figures: tuple[str, str]) -> str:
    """Return key figures side by side. Each is a pair: a value in large type, and its explanation."""
    boxes = (f"<div><strong>{escape(value)}</strong> {escape(words)}</div>" for value, words in figures)
    return f'<div class="tiles">{"".join(boxes)}</div>'


def code(source: str) -> str:
    """Return a block of Python source. A click selects all of it."""
    return f"<pre>{escape(source)}</pre>"


def _scrollable(css_class: str) -> str:
    """Return the attributes of a scrolling element. The tab index lets the keyboard scroll it."""
    return f' class="{css_class}" tabindex="0"'
