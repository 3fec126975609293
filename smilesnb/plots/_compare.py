"""The figure of a comparison: cases, and under them each method's change points."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb._display import format_cell
from smilesnb.analysis._compare import Comparison
from smilesnb.plots import _layers as layers
from smilesnb.plots._fit import series_figure
from smilesnb.plots._style import CYCLE, DATE, GREY, figure, frame, hover, plain, stack

_ROW_HEIGHT = 34
_SPAN = 0.22  # half the height of an interval's bar, in rows


@figure.register(Comparison)
def comparison_figure(comparison: Comparison, log: bool = False) -> Any:
    """New cases above the methods' change points, on one time axis."""
    return stack(
        [series_figure(comparison.series, log).opts(xlabel="", height=240), methods_panel(comparison)]
    )


def methods_panel(comparison: Comparison) -> Any:
    """A row per method. Its layers are the same however many have finished, so an app can redraw it."""
    rows = {method: -float(place) for place, method in enumerate(comparison.methods)}
    points, dates = comparison.change_points, comparison.series.dates
    points = points.assign(
        row=points["method"].map(rows).astype(float),
        interval=_intervals(points),
        chance=[format_cell(value) or "not defined" for value in points["probability"]],
    )
    tips = {"Method": "@method", "Date": "@date{%F}", "95% interval": "@interval", "Probability": "@chance"}
    parts = []
    # Each method has its own layers, because a redraw in place keeps only colours that are not in the data.
    for place, (method, row) in enumerate(rows.items()):
        own, colour = points[points["method"] == method], CYCLE[place % len(CYCLE)]
        ends = own.dropna(subset=["lower", "upper"])
        level = np.full(len(ends), row)
        corners = (
            ends["lower"] - layers.HALF_DAY,
            level - _SPAN,
            ends["upper"] + layers.HALF_DAY,
            level + _SPAN,
        )
        intervals = hv.Rectangles(corners, [DATE, "row", "until", "top"])
        marks = hv.Scatter(own, DATE, ["row", "method", "interval", "chance"])
        parts += [
            intervals.opts(fill_color=colour, fill_alpha=0.3, line_alpha=0),
            marks.opts(color=colour, size=10, line_color="white", **hover(tips)),
        ]

    middle, marked = dates[len(dates) // 2], set(points["method"])
    silent = [method for method in comparison.methods if method not in marked]
    words = [comparison.status[method].partition(".")[0] for method in silent]
    places = pd.DatetimeIndex([middle] * len(silent)), np.array([rows[method] for method in silent])
    remarks = hv.Labels((*places, words), [DATE, "row"], "text")

    parts.append(remarks.opts(text_color=GREY, text_font_size="12px"))
    return hv.Overlay(parts).opts(
        **frame("Change points, with 95% intervals where a method has them", 80 + _ROW_HEIGHT * len(rows)),
        xlim=layers.date_limits(dates),
        ylim=(0.4 - len(rows), 0.6),
        # Bokeh takes labels in falling order to overlap, and drops them.
        yticks=sorted((row, plain(method)) for method, row in rows.items()),
        ylabel="",
        show_legend=False,
    )


def _intervals(points: pd.DataFrame) -> list[str]:
    return [
        "not defined" if pd.isna(lower) else f"{format_cell(lower)} to {format_cell(upper)}"
        for lower, upper in zip(points["lower"], points["upper"], strict=True)
    ]
