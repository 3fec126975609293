"""The figure of a situation report: every region's R and its interval, under the map of any US states."""

import holoviews as hv
import numpy as np

from smilesnb.analysis._situation import Situation
from smilesnb.batch._trends import NOT_ESTIMATED, for_reading
from smilesnb.plots._atlas._shared import TREND_COLOURS, rows_panel
from smilesnb.plots._atlas._tile_map import trend_map, us_states
from smilesnb.plots._layers import reference_line
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, INK, legend_above, stack, tooltip

_MAX_NAMED_ROWS = 250
_HALF_BAR = 0.3  # half the height of an interval's bar, in rows


@figure.register(Situation)
def situation_figure(situation: Situation) -> Sketch:
    """Return the `situation_panels`, one above the other."""
    return stack(situation_panels(situation))


def situation_panels(situation: Situation) -> list[Sketch]:
    """Return the map of the trends if the regions are US states, and then the panel of R by region."""
    if us_states(list(situation._table.index)):
        return [trend_map(situation).opts(max_width=720), _intervals_panel(situation, "R by region")]
    return [_intervals_panel(situation, f"R by region {situation._when}".strip())]


def _intervals_panel(situation: Situation, title: str) -> Sketch:
    """Return a row for each region from the highest R down, with a bar in its trend's colour."""
    ranked = situation._ranked
    readable = for_reading(ranked)
    heights = -np.arange(len(ranked), dtype=float)
    table = ranked.assign(
        r=ranked["mean"],
        row=heights,
        bottom_edge=heights - _HALF_BAR,
        top_edge=heights + _HALF_BAR,
        estimate=readable["R (95% interval)"],
        probability=readable["P(growing)"],
        day=ranked["date"].dt.strftime("%Y-%m-%d"),
    ).reset_index()
    has_r = table["r"].notna()
    estimated = table[has_r]

    tooltip_rows = {
        "Region": "@region",
        "Trend": "@trend",
        "R (95% interval)": "@estimate",
        "Probability of growth": "@probability",
        "Date": "@day",
    }
    described = ["region", "trend", "estimate", "probability", "day"]
    corners = ["lower", "bottom_edge", "upper", "top_edge"]
    marks = []
    for trend, colour in TREND_COLOURS.items():
        rows = estimated[estimated["trend"] == trend].dropna(subset=["lower", "upper"])
        bars = Sketch(hv.Rectangles, rows[corners + described], corners, described, label=trend)
        marks.append(bars.opts(fill_color=colour, line_alpha=0, show_legend=True, **tooltip(tooltip_rows)))
    marks.append(reference_line([1.0, 1.0], [0.5 - len(table), 0.5], "r", "row"))
    means = Sketch(hv.Scatter, estimated[["r", "row"]], "r", "row")
    marks.append(means.opts(color=INK, size=5))

    # One very wide interval must not squeeze the others, so it may run off the axis.
    highest = np.nanmax(
        [1.2, estimated["r"].max(), min(estimated["upper"].max(), 2.5 * estimated["r"].max())]
    )
    lowest = np.nanmin([0.8, estimated["r"].min(), estimated["lower"].min()])
    margin = 0.03 * (highest - lowest)
    blanks = table.loc[~has_r, ["row"]].assign(r=lowest, text=NOT_ESTIMATED)
    labels = Sketch(hv.Labels, blanks, ["r", "row"], "text")
    marks.append(labels.opts(text_color=GREY, text_font_size="11px", text_align="left"))

    late = situation._out_of_date
    names = [f"{late[name]:%d %b}: {name}" if name in late.index else name for name in ranked.index]
    panel = rows_panel(marks, title, names, legend_pixels=24, max_named=_MAX_NAMED_ROWS)
    return panel.opts(
        xlim=(lowest - margin, highest + margin),
        xlabel="R, with its 95% interval",
        xaxis="top",
        **legend_above(),
    )
