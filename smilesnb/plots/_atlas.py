"""The figures of an atlas. In those with a row for each region, the first row is at 0 and the next at -1."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import AllLabels, CustomJSHover, FixedTicker, HoverTool
from bokeh.palettes import interp_palette
from scipy.cluster import hierarchy

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.plots import _layers as layers
from smilesnb.plots._atlas_map import NOTHING, R_COLOURS, check_atlas, group_colour, shortened
from smilesnb.plots._style import DATE, GREY, INK, ORANGE, PURPLE, figure, frame, hover, legend_above, stack

_ROW_HEIGHT = 13
_MOST_NAMED = 70  # With more regions than this, only the tooltips name them.
_INCLUSION_COLOURS = list(interp_palette(["#FFFFFF", PURPLE, "#8C2D68", "#3F0D2E"], 64))
_R_SHADES = list(
    interp_palette(["#2166AC", *R_COLOURS[:3], "#F7F7F7", *R_COLOURS[3:5], "#D6604D", "#B2182B"], 64)
)
_R_RANGE = 3.0


@figure.register(Atlas)
def atlas_figure(atlas: Atlas) -> Any:
    """The trimmed mean and its common periods over the heat map of inclusion, or whichever the fits allow."""
    if atlas.inclusion is not None:
        return stack([common_periods(atlas).opts(xlabel=""), heat_map(atlas, "inclusion")])
    return dendrogram(atlas) if atlas.reproduction is None else heat_map(atlas, "reproduction")


def heat_map(atlas: Atlas, quantity: str = "inclusion") -> Any:
    """Regions by dates, in the order of the dendrogram.

    Parameters
    ----------
    atlas : Atlas
    quantity : "inclusion" or "reproduction"
    """
    check_atlas(atlas)
    if quantity not in ("inclusion", "reproduction"):
        raise DataError(f"quantity must be 'inclusion' or 'reproduction', not {quantity!r}.")
    if (table := getattr(atlas, quantity)) is None:
        raise DataError(
            f"{atlas._method} gives no {'R' if quantity == 'reproduction' else 'inclusion probabilities'}."
        )
    regions, dates = row_order(atlas), table.index
    values = table[regions].to_numpy(np.float32).T[::-1]
    if quantity == "inclusion":
        title, label = "Probability that a new segment starts on each day", "Inclusion"
        scale: dict[str, Any] = {"cmap": _INCLUSION_COLOURS, "clim": (0, 1), "colorbar_opts": {"width": 12}}
    else:
        title, label, values = "Reproduction number", "R", values.clip(min=1e-3)
        bar = {"width": 12, "ticker": FixedTicker(ticks=[0.4, 0.5, 0.7, 1, 1.5, 2, 3])}
        scale = {"cmap": _R_SHADES, "clim": (1 / _R_RANGE, _R_RANGE), "logz": True, "colorbar_opts": bar}
        scale["cformatter"] = "%.1f"
    name = CustomJSHover(args={"names": regions}, code="return names[Math.abs(Math.round(value))] ?? ''")
    tips = [("Region", "$y{custom}"), ("Date", "$x{custom}"), (label, "@image{0.00}")]
    day = CustomJSHover(code="return new Date(value + 432e5).toISOString().slice(0, 10)")
    tool = HoverTool(tooltips=tips, formatters={"$y": name, "$x": day}, visible=False)
    image = hv.Image((dates, np.arange(1 - len(regions), 1), values), [DATE, "row"], quantity)
    image.opts(**scale, colorbar=True, clabel="", clipping_colors={"NaN": NOTHING}, tools=[tool])
    return _rows([image], title, regions).opts(xlim=layers.date_limits(dates))


def common_periods(atlas: Atlas) -> Any:
    """The trimmed mean inclusion, with the common periods shaded (the BayesSMILES paper's figure 6)."""
    check_atlas(atlas)
    if (curve := atlas.trimmed_mean) is None:
        raise DataError(atlas.notes[0] if atlas.periods.empty else f"{atlas._method} gives no inclusion.")
    span, periods = layers.limits([curve]), atlas.periods
    corners = periods["start"] - layers.HALF_DAY, 0 * periods["changed"], periods["end"] + layers.HALF_DAY
    shades = hv.Rectangles(
        (*corners, np.full(len(periods), span[1])), [DATE, "trimmed", "until", "top"], label="Common period"
    )
    parts = [
        shades.opts(fill_color=ORANGE, fill_alpha=0.18, line_alpha=0, show_legend=True),
        layers.bars(curve, "trimmed", "Trimmed mean", span, PURPLE, "{0.0000}"),
    ]
    title = f"Mean inclusion, without each day's highest {atlas._trim:.0%} of regions"
    return layers.timeline(parts, title, "Inclusion", curve.index, span, 220).opts(yformatter="%.3g")


def patterns_panel(atlas: Atlas) -> Any:
    """Each region's change points over the periods in which it changed, like patterns together."""
    regions, periods = pattern_order(atlas), atlas.periods
    rows = pd.Series(-np.arange(len(regions), dtype=float), regions)
    row, column = np.nonzero((atlas._states.loc[regions] == "Change").to_numpy())
    start, end = (pd.DatetimeIndex(periods[name])[column] for name in ("start", "end"))
    corners = start - layers.HALF_DAY, -row - 0.44, end + layers.HALF_DAY, -row + 0.44
    changed = hv.Rectangles(corners, [DATE, "row", "until", "top"], label="Change in a common period")
    points = atlas.change_points.assign(
        row=lambda table: table["region"].map(rows).astype(float),
        pattern=lambda table: table["region"].map(atlas.patterns),
    )
    ends = points.dropna(subset=["lower", "upper"])
    reach = ends["lower"] - layers.HALF_DAY, ends["row"], ends["upper"] + layers.HALF_DAY, ends["row"]
    tips = {"Region": "@region", "Date": "@date{%F}", "Pattern": "@pattern"}
    parts = [
        changed.opts(fill_color=ORANGE, fill_alpha=0.3, line_alpha=0, show_legend=True),
        hv.Segments(reach, [DATE, "row", "until", "top"], label="95% interval").opts(
            color=GREY, line_width=2, show_legend=True
        ),
        hv.Scatter(points, DATE, ["row", "region", "pattern"], label="Change point").opts(
            color=INK, size=5, **hover(tips)
        ),
    ]
    return _rows(parts, "Each region's change points, grouped by pattern", regions, extra=24).opts(
        xlim=layers.date_limits(atlas._dates),
        **legend_above(),
    )


def dendrogram(atlas: Atlas) -> Any:
    """Each region's months with a change, coloured by cluster, and the tree that joins like regions."""
    check_atlas(atlas)
    regions, months = row_order(atlas), atlas.months
    clusters = atlas.clusters[regions].to_numpy()
    column, row = np.nonzero(months[regions].to_numpy())
    names = months.index.strftime("%b %Y")
    cells = pd.DataFrame(
        {"month": column - 0.48, "row": -row - 0.44, "until": column + 0.48, "top": -row + 0.44}
    ).assign(region=np.array(regions, dtype=object)[row], when=names[column], cluster=clusters[row])
    tips = {"Region": "@region", "A change in": "@when", "Cluster": "@cluster"}
    parts = [
        hv.Rectangles(part, ["month", "row", "until", "top"], ["region", "when", "cluster"]).opts(
            fill_color=group_colour(cluster - 1), line_alpha=0, **hover(tips)
        )
        for cluster, part in cells.groupby("cluster")
    ]
    root, width = len(months) - 0.4, 0.6 * len(months)  # The tree's leaves touch the last month.
    parts += _branches(atlas, clusters, root, width)
    step = -(-len(months) // 9)
    ticks = list(enumerate(names))[::step] + [(root + width * d, f"{d:g}") for d in (0.5, 1)]
    return _rows(
        parts, "Months with a change point, and the tree of the distances between them", regions
    ).opts(
        xlim=(-0.55, root + 1.04 * width),
        xticks=ticks,
        xlabel="Month, then Jaccard distance",
        show_legend=False,
    )


def row_order(atlas: Atlas) -> list[str]:
    """The regions from the top of the dendrogram down."""
    return list(atlas._regions[hierarchy.leaves_list(atlas._tree)])


def pattern_order(atlas: Atlas) -> list[str]:
    """The regions with the commonest pattern first."""
    patterns = atlas.patterns
    sizes = patterns.value_counts()
    return sorted(patterns.index, key=lambda region: (-sizes[patterns[region]], patterns[region], region))


def _branches(atlas: Atlas, clusters: np.ndarray, root: float, width: float) -> list[Any]:
    """The tree's lines, in their cluster's colour below the cut and grey above it."""
    tree, cut = atlas._tree, atlas._cut_height
    rows, heights = list(np.argsort(hierarchy.leaves_list(tree))), [0.0] * len(clusters)
    lines: dict[str, list[np.ndarray]] = {}
    for left, right, height, _ in tree:
        (low, high), ends = (rows[int(left)], rows[int(right)]), (heights[int(left)], heights[int(right)])
        x = root + width * np.array([ends[0], height, height, ends[1]])
        colour = group_colour(clusters[int(low)] - 1) if height <= cut else GREY
        lines.setdefault(colour, []).append(np.c_[x, -np.array([low, low, high, high], dtype=float)])
        rows.append((low + high) / 2)
        heights.append(height)
    return [
        hv.Path(paths, ["month", "row"]).opts(color=colour, line_width=1.5) for colour, paths in lines.items()
    ]


def _rows(parts: Sequence[Any], title: str, regions: Sequence[str], extra: int = 0) -> Any:
    named = len(regions) <= _MOST_NAMED
    height = (
        84
        + extra
        + int(np.clip(_ROW_HEIGHT * len(regions), min(26 * len(regions), 400), _ROW_HEIGHT * _MOST_NAMED))
    )
    options: dict[str, Any] = frame(title, height) | {
        "show_grid": False,
        "ylim": (0.5 - len(regions), 0.5),
        "ylabel": "",
    }
    options["hooks"].append(_small_names)
    ticks = [(-row, shortened(name, 24)) for row, name in enumerate(regions)]
    return hv.Overlay(parts).opts(**options, **({"yticks": ticks} if named else {"yaxis": None}))


def _small_names(plot: Any, _element: Any) -> None:
    plot.state.yaxis[0].update(major_label_text_font_size="11px", major_tick_line_color=None)
    plot.state.yaxis[0].major_label_policy = AllLabels()
