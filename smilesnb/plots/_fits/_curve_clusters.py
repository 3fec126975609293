"""The figure of `cluster_curves`, which groups regions by the shape of their fitted CSAS curves.

That method orders the regions along a path on which neighbours have similar curves. It then cuts every step
of the path that is longer than a threshold, and the pieces are the clusters.
"""

import math

import holoviews as hv
import pandas as pd

from smilesnb.models.csas._clusters import CurveClusters
from smilesnb.models.csas._log_counts import log_counts_label
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    INK,
    LIGHT_GREY,
    cycle_colour,
    escape_math,
    legend_above,
    panel_options,
    stack,
    tooltip,
)

_MAX_REGION_LABELS = 60  # With more regions, only every second or third is named on the axis.
_REGION_TOOLTIP = {"Region": "@region", "Cluster": "@cluster"}


@figure.register(CurveClusters)
def clusters_figure(clusters: CurveClusters) -> Sketch:
    """Return two panels, both coloured by cluster: the path with its cuts, and the regions' curves."""
    path = clusters.path.reset_index()
    path = path.assign(
        region=path["region"].astype(str),
        place=path.index,  # the region's position along the path, from 0
        colour=[cycle_colour(cluster) for cluster in path["cluster"]],
    )
    return stack(
        [_path_panel(path, clusters.threshold), _curves_panel(path, clusters.curves, clusters.outcome)]
    )


def _curves_panel(path: pd.DataFrame, curves: pd.DataFrame, outcome: str) -> Sketch:
    """Return a panel with a line for each column of ``curves``, which are in the order of ``path``."""
    detail_columns = ["region", "cluster", "colour"]
    regions = path[detail_columns].to_dict("records")
    lines = [
        {"date": curves.index.to_numpy(), "log_cases": values, **details}
        for values, details in zip(curves.to_numpy().T, regions, strict=True)
    ]
    return Sketch(hv.Contours, lines, [DATE, "log_cases"], detail_columns).opts(
        **panel_options("The curves", height=300),
        **tooltip(_REGION_TOOLTIP),
        color="colour",
        line_width=1.5,
        show_legend=False,
        ylabel=log_counts_label(outcome),
    )


def _path_panel(path: pd.DataFrame, threshold: float) -> Sketch:
    """Return a panel with the regions in a row, and between neighbours a bar as high as their distance."""
    path = path.assign(floor=0.0)
    steps = path.iloc[1:]  # Each region but the first has a step that leads to it.
    steps = steps.assign(
        before=path["region"].to_numpy()[:-1],
        left=steps["place"] - 0.8,
        right=steps["place"] - 0.2,
    )
    is_cut = (steps["distance"] > threshold).to_numpy()
    x_limits = (-0.7, len(path) - 0.3)
    top = (path["distance"].max() or 1.0) * 1.08

    threshold_line = Sketch(hv.Curve, (x_limits, [threshold] * 2), "left", "floor", label="Threshold")
    kept_links = path.assign(until=path["place"] + 1, top=0.0).iloc[:-1][~is_cut]
    links = Sketch(hv.Segments, kept_links, ["place", "floor", "until", "top"], "colour")
    nodes = Sketch(hv.Scatter, path, "place", ["floor", "region", "cluster", "colour"])
    marks = [
        _step_bars(steps[~is_cut], "Step kept", LIGHT_GREY),
        _step_bars(steps[is_cut], "Step cut", INK),
        threshold_line.opts(color=INK, line_dash="dashed", line_width=1),
        links.opts(color="colour", line_width=3),
        nodes.opts(color="colour", size=10, **tooltip(_REGION_TOOLTIP)),
    ]

    labelled = path.iloc[:: math.ceil(len(path) / _MAX_REGION_LABELS)]
    cluster_count = path["cluster"].nunique()
    noun = "clusters" if cluster_count > 1 else "cluster"
    return Sketch(hv.Overlay, marks).opts(
        **panel_options(f"The path through {len(path)} regions: {cluster_count} {noun}", height=340),
        **legend_above(),
        xticks=list(zip(labelled["place"], map(escape_math, labelled["region"]), strict=True)),
        xrotation=60,
        xlim=x_limits,
        ylim=(-0.06 * top, top),
        xlabel="",
        ylabel="Distance between curves",
    )


def _step_bars(steps: pd.DataFrame, label: str, colour: str) -> Sketch:
    corners = ["left", "floor", "right", "distance"]
    tooltip_rows = {"From": "@before", "To": "@region", "Distance": "@distance{0.000}"}
    bars = Sketch(hv.Rectangles, steps, corners, ["before", "region"], label=label)
    return bars.opts(fill_color=colour, line_alpha=0, show_legend=True, **tooltip(tooltip_rows))
