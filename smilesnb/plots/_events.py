"""Events on a timeline, each with the days on which it would show in the reports."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.plots import _layers as layers
from smilesnb.plots._style import DATE, GREEN, GREY, INK, frame

_ROW_HEIGHT = 19
_SPAN = 0.32  # half the height of a window's bar, in rows
_MOST_LETTERS = 50


def events_panel(
    events: list[tuple[pd.Timestamp, str]], chosen: int, delay: tuple[int, int], dates: pd.DatetimeIndex
) -> Any:
    """A row for each (date, name), with the one at position ``chosen`` in colour."""
    days, rows = pd.DatetimeIndex([day for day, _ in events]), -np.arange(len(events), dtype=float)
    names = np.array([n if len(n) <= _MOST_LETTERS else f"{n[: _MOST_LETTERS - 1]}…" for _, n in events])
    first = days + pd.Timedelta(days=delay[0]) - layers.HALF_DAY
    last = days + pd.Timedelta(days=delay[1]) + layers.HALF_DAY
    own, parts = np.arange(len(events)) == chosen, []
    for kept, colour, alpha in ((~own, GREY, 0.25), (own, GREEN, 0.55)):
        corners = first[kept], rows[kept] - _SPAN, last[kept], rows[kept] + _SPAN
        bars = hv.Rectangles(corners, [DATE, "event", "until", "top"])
        parts.append(bars.opts(fill_color=colour, fill_alpha=alpha, line_alpha=0))
    parts.append(hv.Scatter((days, rows), DATE, "event").opts(color=INK, marker="diamond", size=10))
    # Each name goes on the side that has more room.
    gap, early = (dates[-1] - dates[0]) / 80, (days - dates[0]) < (dates[-1] - last)
    for kept, places, side in ((early, last + gap, "left"), (~early, days - gap, "right")):
        labels = hv.Labels((places[kept], rows[kept], names[kept]), [DATE, "event"], "text")
        parts.append(labels.opts(text_align=side, text_color=INK, text_font_size="12px"))
    options = frame("Events, and the days on which each would show", 62 + _ROW_HEIGHT * len(events))
    return hv.Overlay(parts).opts(
        **options | {"show_grid": False},
        xlim=layers.date_limits(dates),
        ylim=(0.4 - len(events), 0.6),
        xlabel="",
        yaxis=None,
        show_legend=False,
    )
