"""The figure of a comparison: the change points that several methods find in one series."""

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb._display import format_cell
from smilesnb.analysis._compare import Comparison
from smilesnb.plots._fits import series_figure
from smilesnb.plots._layers import DATE, HALF_DAY, corner_dimensions, date_limits
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, cycle_colour, escape_math, panel_options, stack, tooltip

_ROW_PIXELS = 34
_HALF_BAR = 0.22  # half the height of an interval's bar, in rows


@figure.register(Comparison)
def comparison_figure(comparison: Comparison, log: bool = False) -> Sketch:
    """Return the new cases above the methods' change points, on one date axis."""
    cases = series_figure(comparison.series, log).opts(xlabel="", height=240)
    return stack([cases, methods_panel(comparison)])


def methods_panel(comparison: Comparison) -> Sketch:
    """Return a panel with a row of change points for each method, by date of report.

    Its layers are the same however many methods have finished, so that an app can redraw it in place.
    """
    heights = {method: -float(number) for number, method in enumerate(comparison.methods)}
    points = comparison.change_points
    delays = points["report_date"] - points["date"]
    points = points.assign(
        date=points["report_date"],
        lower=points["lower"] + delays,
        upper=points["upper"] + delays,
        own_date=[format_cell(date) for date in points["date"]],
    )
    points = points.assign(
        row=points["method"].map(heights).astype(float),
        interval=list(map(_interval_text, points["lower"], points["upper"])),
        chance=[format_cell(value) or "not defined" for value in points["probability"]],
    )
    marks = []
    # Each method has its own layers, because an app cannot redraw in place a colour that is a column of data.
    for number, method in enumerate(heights):
        marks += _change_point_marks(points[points["method"] == method], cycle_colour(number))
    marks.append(_status_labels(comparison, heights))

    title = "Change points by date of report, with any 95% intervals"
    return Sketch(hv.Overlay, marks).opts(
        **panel_options(title, height=80 + _ROW_PIXELS * len(heights)),
        xlim=date_limits(comparison.series.dates),
        ylim=(0.4 - len(heights), 0.6),
        # Bokeh takes labels in falling order to overlap, and drops them.
        yticks=sorted((height, escape_math(method)) for method, height in heights.items()),
        ylabel="",
        show_legend=False,
    )


def _interval_text(lower: pd.Timestamp, upper: pd.Timestamp) -> str:
    return "not defined" if pd.isna(lower) else f"{format_cell(lower)} to {format_cell(upper)}"


def _change_point_marks(points: pd.DataFrame, colour: str) -> list[Sketch]:
    """Return two layers for one method: a bar over each change point's interval, and a dot on its date."""
    bounded = points.dropna(subset=["lower", "upper"])
    heights = bounded["row"].to_numpy()
    corners = (
        bounded["lower"] - HALF_DAY,
        heights - _HALF_BAR,
        bounded["upper"] + HALF_DAY,
        heights + _HALF_BAR,
    )
    intervals = Sketch(hv.Rectangles, corners, corner_dimensions("row"))
    dots = Sketch(hv.Scatter, points, DATE, ["row", "method", "interval", "chance", "own_date"])
    tooltip_rows = {
        "Method": "@method",
        "Date of report": "@date{%F}",
        "95% interval": "@interval",
        "Probability": "@chance",
        "The method's own date": "@own_date",
    }
    return [
        intervals.opts(fill_color=colour, fill_alpha=0.3, line_alpha=0),
        dots.opts(color=colour, size=10, line_color="white", **tooltip(tooltip_rows)),
    ]


def _status_labels(comparison: Comparison, heights: dict[str, float]) -> Sketch:
    """Return a label in the middle of each empty row, with the first sentence of that method's status."""
    with_points = set(comparison.change_points["method"])
    methods = [method for method in comparison.methods if method not in with_points]
    dates = comparison.series.dates
    columns = (
        pd.DatetimeIndex([dates[len(dates) // 2]] * len(methods)),
        np.array([heights[method] for method in methods]),
        [comparison.status[method].partition(".")[0] for method in methods],
    )
    return Sketch(hv.Labels, columns, [DATE, "row"], "text").opts(text_color=GREY, text_font_size="12px")
