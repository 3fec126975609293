"""The dendrogram of an atlas, beside the months in which each region has a change point.

Both are on one horizontal axis. The months are at 0, 1, 2 and so on, and the tree grows rightwards from the
last.
"""

import math
from collections import defaultdict

import holoviews as hv
import numpy as np
import pandas as pd
from scipy.cluster import hierarchy

from smilesnb.analysis._atlas import Atlas
from smilesnb.plots._atlas._shared import HALF_ROW, group_colour, require_atlas, row_order, rows_panel
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, tooltip

_HALF_MONTH = 0.48  # half the width of a month's cell
_MAX_MONTH_LABELS = 9


def dendrogram(atlas: Atlas) -> Sketch:
    """Draw each region's months with a change point, coloured by cluster, and the tree of the clustering."""
    require_atlas(atlas)
    regions = row_order(atlas)
    clusters = atlas.clusters[regions].to_numpy()
    has_change = atlas.months[regions]
    month_names = has_change.index.strftime("%b %Y")
    leaves_x = len(month_names) - 0.4  # the position of a distance of 0
    tree_width = 0.6 * len(month_names)  # from there to a distance of 1
    marks = [
        *_month_cells(has_change, month_names, clusters),
        *_branches(atlas, clusters, leaves_x, tree_width),
    ]

    month_ticks = list(enumerate(month_names))[:: math.ceil(len(month_names) / _MAX_MONTH_LABELS)]
    distance_ticks = [(leaves_x + tree_width * distance, f"{distance:g}") for distance in (0.5, 1)]
    title = "Months with a change point, and the tree of the distances between them"
    return rows_panel(marks, title, regions).opts(
        xlim=(-0.55, leaves_x + 1.04 * tree_width),
        xticks=month_ticks + distance_ticks,
        xaxis="top",
        xlabel="Month, then Jaccard distance",
        show_legend=False,
    )


def _month_cells(has_change: pd.DataFrame, month_names: pd.Index, clusters: np.ndarray) -> list[Sketch]:
    """Return a layer for each cluster, with a cell wherever ``has_change`` (months by regions) is true."""
    months, rows = np.nonzero(has_change.to_numpy())
    cells = pd.DataFrame(
        {
            "month": months - _HALF_MONTH,
            "row": -rows - HALF_ROW,
            "until": months + _HALF_MONTH,
            "top": -rows + HALF_ROW,
            "region": has_change.columns.to_numpy(dtype=object)[rows],
            "when": month_names[months],
            "cluster": clusters[rows],
        }
    )
    tooltip_rows = {"Region": "@region", "A change in": "@when", "Cluster": "@cluster"}
    marks = []
    for cluster, table in cells.groupby("cluster"):
        layer = Sketch(hv.Rectangles, table, ["month", "row", "until", "top"], ["region", "when", "cluster"])
        marks.append(layer.opts(fill_color=group_colour(cluster - 1), line_alpha=0, **tooltip(tooltip_rows)))
    return marks


def _branches(atlas: Atlas, clusters: np.ndarray, leaves_x: float, tree_width: float) -> list[Sketch]:
    """Return the tree's lines: in a cluster's colour within that cluster, and grey between clusters.

    ``clusters`` holds the cluster of each row, numbered from 1.
    """
    # The tree is a SciPy linkage matrix. Its first nodes are the regions, and each of its rows joins two
    # nodes into a new one. These lists give each node's row in the panel, and the distance at which it was
    # formed.
    node_rows = list(np.argsort(hierarchy.leaves_list(atlas._tree)))
    node_distances = [0.0] * len(clusters)
    brackets_by_colour = defaultdict(list)
    for first, second, distance, _size in atlas._tree:
        first_row = node_rows[int(first)]
        second_row = node_rows[int(second)]
        distances = np.array([node_distances[int(first)], distance, distance, node_distances[int(second)]])
        rows = np.array([first_row, first_row, second_row, second_row], dtype=float)
        colour = group_colour(clusters[int(first_row)] - 1) if distance <= atlas._cut_height else GREY
        brackets_by_colour[colour].append(np.column_stack([leaves_x + tree_width * distances, -rows]))
        node_rows.append((first_row + second_row) / 2)
        node_distances.append(distance)
    return [
        Sketch(hv.Path, brackets, ["month", "row"]).opts(color=colour, line_width=1.5)
        for colour, brackets in brackets_by_colour.items()
    ]
