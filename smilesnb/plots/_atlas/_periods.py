"""The figures of an atlas's common periods, in which many regions have a change point.

A region's *pattern* says in which of those periods it has one.
"""

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.plots import _layers as layers
from smilesnb.plots._atlas._shared import DATES_ABOVE, HALF_ROW, require_atlas, rows_panel
from smilesnb.plots._layers import DATE, HALF_DAY
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, INK, ORANGE, PURPLE, legend_above, tooltip


def common_periods(atlas: Atlas) -> Sketch:
    """Draw the trimmed mean of the regions' inclusion probabilities, with the common periods shaded.

    It is the BayesSMILES paper's figure 6.
    """
    require_atlas(atlas)
    trimmed_mean = atlas.trimmed_mean
    periods = atlas.periods
    if trimmed_mean is None:
        raise DataError(atlas.notes[0] if periods.empty else f"{atlas._method} gives no inclusion.")
    y_limits = layers.axis_limits([trimmed_mean])
    shading = layers.shaded_periods(
        periods["start"], periods["end"], "trimmed", y_limits, "Common period", ORANGE, alpha=0.18
    )
    marks = [
        shading.opts(show_legend=True),
        layers.bars(trimmed_mean, "trimmed", "Trimmed mean", y_limits, PURPLE, "{0.0000}"),
    ]
    title = f"Mean inclusion, without each day's highest {atlas._trim:.0%} of regions"
    panel = layers.timeline(marks, title, "Inclusion", trimmed_mean.index, y_limits, height=220)
    return panel.opts(yformatter="%.3g")


def pattern_order(atlas: Atlas) -> list[str]:
    """Return the regions grouped by pattern, with the commonest pattern first."""
    patterns = atlas.patterns
    sizes = patterns.value_counts()
    return sorted(patterns.index, key=lambda region: (-sizes[patterns[region]], patterns[region], region))


def patterns_panel(atlas: Atlas) -> Sketch:
    """Return a row for each region, with its change points over the common periods in which it has one."""
    regions = pattern_order(atlas)
    corners = layers.corner_dimensions("row")

    rows, period_numbers = np.nonzero((atlas._states.loc[regions] == "Change").to_numpy())
    left = pd.DatetimeIndex(atlas.periods["start"])[period_numbers] - HALF_DAY
    right = pd.DatetimeIndex(atlas.periods["end"])[period_numbers] + HALF_DAY
    columns = left, -rows - HALF_ROW, right, -rows + HALF_ROW
    periods = Sketch(hv.Rectangles, columns, corners, label="Change in a common period")

    heights = pd.Series(-np.arange(len(regions), dtype=float), regions)
    points = atlas.change_points
    points = points.assign(
        row=points["region"].map(heights).astype(float), pattern=points["region"].map(atlas.patterns)
    )
    dots = Sketch(hv.Scatter, points, DATE, ["row", "region", "pattern"], label="Change point")
    tooltip_rows = {"Region": "@region", "Date": "@date{%F}", "Pattern": "@pattern"}

    bounded = points.dropna(subset=["lower", "upper"])
    ends = bounded["lower"] - HALF_DAY, bounded["row"], bounded["upper"] + HALF_DAY, bounded["row"]
    intervals = Sketch(hv.Segments, ends, corners, label="95% interval")

    marks = [
        periods.opts(fill_color=ORANGE, fill_alpha=0.3, line_alpha=0, show_legend=True),
        intervals.opts(color=GREY, line_width=2, show_legend=True),
        dots.opts(color=INK, size=5, **tooltip(tooltip_rows)),
    ]
    panel = rows_panel(marks, "Each region's change points, grouped by pattern", regions, legend_pixels=24)
    return panel.opts(xlim=layers.date_limits(atlas._dates), **DATES_ABOVE, **legend_above())
