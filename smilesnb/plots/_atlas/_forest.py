"""The forest plot of pooled effects: a row for each region, above the pooled estimate."""

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.analysis._pooled_effects import PooledEffects
from smilesnb.plots._atlas._shared import rows_panel
from smilesnb.plots._layers import reference_line
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, MAX_NAME_CHARACTERS, VERMILION, panel_grid, tooltip, truncate


@figure.register(PooledEffects)
def forest_figure(effects: PooledEffects) -> Sketch:
    """Return a forest plot for each covariate."""
    panels = [_forest_panel(effects, name) for name in effects.table.index]
    return panel_grid(panels, columns=1).opts(shared_axes=False)


def _forest_panel(effects: PooledEffects, name: str) -> Sketch:
    """Return one covariate's panel, with the regions in the order of their estimates."""
    is_own = effects.regions.index.get_level_values("covariate") == name
    regions = effects.regions[is_own].droplevel("covariate").sort_values("ratio")
    pooled = effects.table.loc[[name], ["ratio", "lower", "upper"]].set_axis(["Pooled"]).dropna()
    rows = pd.concat([regions, pooled])
    rows["row"] = -np.arange(len(rows))

    marks = [reference_line([1, 1], [0.5, 0.5 - len(rows)], "ratio", "row")]
    tooltip_rows = {"Factor": "@ratio{0.000}", "95% interval": "@lower{0.000} to @upper{0.000}"}
    for own, colour, marker, size in [
        (rows.iloc[: len(regions)], BLUE, "circle", 6),
        (rows.iloc[len(regions) :], VERMILION, "diamond", 14),
    ]:
        ends = own["lower"], own["row"], own["upper"], own["row"]
        intervals = Sketch(hv.Segments, ends, ["ratio", "row", "upper", "same_row"])
        dots = Sketch(hv.Scatter, own.reset_index(drop=True), "ratio", ["row", "lower", "upper"])
        marks.append(intervals.opts(color=colour, line_width=2))
        marks.append(dots.opts(color=colour, marker=marker, size=size, **tooltip(tooltip_rows)))

    low = min([1, *rows["lower"]])
    high = max([1, *rows["upper"]])
    margin = 0.04 * (high - low) or 0.5
    panel = rows_panel(marks, f"The effect of {truncate(name, MAX_NAME_CHARACTERS)}", list(rows.index))
    x_label = "Factor on R for one unit, with its 95% interval"
    return panel.opts(xlim=(low - margin, high + margin), xlabel=x_label, show_legend=False)
