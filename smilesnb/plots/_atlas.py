"""The figures of an atlas. In those with a row for each region, the first row is at 0 and the next at -1."""

import math
from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import AllLabels, CustomJSHover, FixedTicker, HoverTool
from bokeh.palettes import interp_palette
from scipy.cluster import hierarchy

from smilesnb._display import format_cell
from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.analysis._atlas import Atlas
from smilesnb.datasets._states import STATE_NAMES, STATES
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    frame,
    hover,
    legend_above,
    plain,
    polish,
    stack,
)

_ROW_HEIGHT = 13
_MOST_NAMED = 70  # With more regions than this, only the tooltips name them.
_INCLUSION_COLOURS = list(interp_palette(["#FFFFFF", PURPLE, "#8C2D68", "#3F0D2E"], 64))
_R_COLOURS = ("#4393C3", "#92C5DE", "#D1E5F0", "#FDDBC7", "#F4A582", "#E5795F", "#D1493F")


_R_SHADES = list(
    interp_palette(["#2166AC", *_R_COLOURS[:3], "#F7F7F7", *_R_COLOURS[3:5], "#D6604D", "#B2182B"], 64)
)
_R_RANGE = 3.0
_DATES_ABOVE = {"xaxis": "top", "xlabel": ""}  # as the foot of fifty rows is off the screen

_US = """
AK .  .  .  .  .  .  .  .  .  ME
.  .  .  .  .  WI .  .  .  VT NH
WA ID MT ND MN IL MI .  NY MA .
OR NV WY SD IA IN OH PA NJ CT RI
CA UT CO NE MO KY WV VA MD DE .
.  AZ NM KS AR TN NC SC DC .  .
.  .  .  OK LA MS AL GA .  .  .
HI .  .  TX .  .  .  .  FL .  PR
"""
_ROWS = [line.split() for line in _US.strip().splitlines()]
_PLACES = {code: (x, -y) for y, row in enumerate(_ROWS) for x, code in enumerate(row) if code != "."}
_CODES = {key: STATES[name].abbreviation for key, name in STATE_NAMES.items()}
_HALF = 0.47
_MOST_LABELLED = 150

GROUP_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#6A4FB3", "#D9CB1A", VERMILION, SKY)
OTHER, NOTHING = "#A9AFB8", "#E9EBEF"
R_EDGES = (0.7, 0.85, 1.0, 1.2, 1.5, 2.0)
R_CLASSES = ("under 0.7", "0.7–0.85", "0.85–1", "1–1.2", "1.2–1.5", "1.5–2", "2 or more")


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
        title, label, values = f"Reproduction number, with {_r_assumes(atlas)}", "R", values.clip(min=1e-3)
        bar = {"width": 12, "ticker": FixedTicker(ticks=[0.4, 0.5, 0.7, 1, 1.5, 2, 3])}
        scale = {"cmap": _R_SHADES, "clim": (1 / _R_RANGE, _R_RANGE), "logz": True, "colorbar_opts": bar}
        scale["cformatter"] = "%.1f"
    name = CustomJSHover(args={"names": regions}, code="return names[Math.abs(Math.round(value))] ?? ''")
    tips = [("Region", "$y{custom}"), ("Date", "$x{custom}"), (label, "@image{0.00}")]
    day = CustomJSHover(code="return new Date(value + 432e5).toISOString().slice(0, 10)")
    tool = HoverTool(tooltips=tips, formatters={"$y": name, "$x": day}, visible=False)
    image = Sketch(hv.Image, (dates, np.arange(1 - len(regions), 1), values), [DATE, "row"], quantity)
    image.opts(**scale, colorbar=True, clabel="", clipping_colors={"NaN": NOTHING}, tools=[tool])
    return _rows([image], title, regions).opts(xlim=layers.date_limits(dates), **_DATES_ABOVE)


def common_periods(atlas: Atlas) -> Any:
    """The trimmed mean inclusion, with the common periods shaded (the BayesSMILES paper's figure 6)."""
    check_atlas(atlas)
    if (curve := atlas.trimmed_mean) is None:
        raise DataError(atlas.notes[0] if atlas.periods.empty else f"{atlas._method} gives no inclusion.")
    span, periods = layers.limits([curve]), atlas.periods
    corners = periods["start"] - layers.HALF_DAY, 0 * periods["changed"], periods["end"] + layers.HALF_DAY
    shades = Sketch(
        hv.Rectangles,
        (*corners, np.full(len(periods), span[1])),
        [DATE, "trimmed", "until", "top"],
        label="Common period",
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
    changed = Sketch(hv.Rectangles, corners, [DATE, "row", "until", "top"], label="Change in a common period")
    points = atlas.change_points.assign(
        row=lambda table: table["region"].map(rows).astype(float),
        pattern=lambda table: table["region"].map(atlas.patterns),
    )
    ends = points.dropna(subset=["lower", "upper"])
    reach = ends["lower"] - layers.HALF_DAY, ends["row"], ends["upper"] + layers.HALF_DAY, ends["row"]
    tips = {"Region": "@region", "Date": "@date{%F}", "Pattern": "@pattern"}
    parts = [
        changed.opts(fill_color=ORANGE, fill_alpha=0.3, line_alpha=0, show_legend=True),
        Sketch(hv.Segments, reach, [DATE, "row", "until", "top"], label="95% interval").opts(
            color=GREY, line_width=2, show_legend=True
        ),
        Sketch(hv.Scatter, points, DATE, ["row", "region", "pattern"], label="Change point").opts(
            color=INK, size=5, **hover(tips)
        ),
    ]
    return _rows(parts, "Each region's change points, grouped by pattern", regions, extra=24).opts(
        xlim=layers.date_limits(atlas._dates),
        **_DATES_ABOVE,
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
        Sketch(hv.Rectangles, part, ["month", "row", "until", "top"], ["region", "when", "cluster"]).opts(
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
        xaxis="top",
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
        Sketch(hv.Path, paths, ["month", "row"]).opts(color=colour, line_width=1.5)
        for colour, paths in lines.items()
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
    return Sketch(hv.Overlay, parts).opts(**options, **({"yticks": ticks} if named else {"yaxis": None}))


def _small_names(plot: Any, _element: Any) -> None:
    plot.state.yaxis[0].update(major_label_text_font_size="11px", major_tick_line_color=None)
    plot.state.yaxis[0].major_label_policy = AllLabels()


def region_map(atlas: Atlas, by: DateLike = "cluster") -> Any:
    """The regions as tiles: US states in their places, and any others in rows.

    Parameters
    ----------
    atlas : Atlas
    by : "cluster", "pattern" or a date
        What the colours show. A date shows R on that day.
    """
    check_atlas(atlas)
    return map_panel(tiles([*atlas._regions, *atlas._failures]), atlas, by).opts(max_width=720)


def check_atlas(atlas: Atlas) -> None:
    """Refuse what is not an atlas."""
    if not isinstance(atlas, Atlas):
        raise DataError(
            f"This draws an atlas, not a {type(atlas).__name__}. Make one with sm.analysis.atlas(fits)."
        )


def tiles(regions: Sequence[str]) -> pd.DataFrame:
    """By region, its tile's centre ``x`` and ``y``, and its ``label``."""
    codes = {_CODES[name.casefold()]: name for name in regions if name.casefold() in _CODES}
    if len(codes) <= len(regions) / 2:  # Georgia among countries is no state.
        codes = {}
    rows = {name: (*_PLACES[code], code) for code, name in codes.items()}
    others = [name for name in regions if name not in rows]
    width, top = (len(_ROWS[0]), -len(_ROWS)) if codes else (math.ceil((0.7 * len(others)) ** 0.5), 0)
    room = 0 if len(regions) > _MOST_LABELLED else max(56 // max(width, 1) - 1, 3)
    for number, name in enumerate(others):
        rows[name] = number % width, top - number // width, shortened(name, room) if room else ""
    return pd.DataFrame.from_dict(rows, orient="index", columns=["x", "y", "label"]).rename_axis("region")


def shortened(name: str, room: int) -> str:
    """A name cut to ``room`` characters, for a label."""
    return plain(name if len(name) <= room else f"{name[: room - 1]}…")


def map_panel(places: pd.DataFrame, atlas: Atlas | None, by: DateLike, chosen: str | None = None) -> Any:
    """`region_map` on the given tiles, with a frame round the ``chosen`` one. With no atlas all are grey."""
    nothing = pd.Series(dtype=object)
    title, groups, values, colours = ("Fitting…", nothing, nothing, {}) if atlas is None else _key(atlas, by)
    blank = "Not fitted yet" if atlas is None else "No estimate"
    table = places.reset_index().assign(
        left=lambda t: t["x"] - _HALF,
        bottom=lambda t: t["y"] - _HALF,
        right=lambda t: t["x"] + _HALF,
        top=lambda t: t["y"] + _HALF,
        group=groups.reindex(places.index).fillna(blank).to_numpy(),
        value=values.reindex(places.index).fillna(blank).to_numpy(),
    )
    corners, tips = ["left", "bottom", "right", "top"], {"Region": "@region", "Shown": "@value"}
    parts = [
        Sketch(hv.Rectangles, table[table["group"] == group], corners, ["region", "value"], label=group).opts(
            fill_color=colour, line_alpha=0, show_legend=True, **hover(tips)
        )
        for group, colour in (colours | {blank: NOTHING}).items()
    ]
    marked = Sketch(hv.Rectangles, table[table["region"] == chosen], corners)
    parts.append(marked.opts(fill_alpha=0, line_color=INK, line_width=3, show_legend=False))
    parts.append(
        Sketch(hv.Labels, table, ["x", "y"], "label").opts(text_color="black", text_font_size="13px")
    )
    longest = max(map(len, [blank, *colours]))
    return (
        Sketch(hv.Overlay, parts)
        .opts(
            **frame(title, min(max(190 - 42 * int(places["y"].min()), 260), 500)),
            xlim=(places["x"].min() - 0.55, places["x"].max() + 0.55),
            ylim=(places["y"].min() - 0.55, places["y"].max() + 0.55),
            xaxis=None,
            yaxis=None,
            legend_position="bottom",
            legend_opts={
                "location": "top_left",
                "ncols": max(1, min(56 // longest, 4)),
                "click_policy": "none",
            },
        )
        .opts(show_grid=False, hooks=[polish, _tight_legend])
    )


def _tight_legend(plot: Any, _element: Any) -> None:
    for legend in plot.state.legend:
        legend.spacing = 6


def group_colour(rank: int) -> str:
    """The colour of the largest group (0), of the next (1), and so on. The smallest share one."""
    return GROUP_COLOURS[rank] if rank < len(GROUP_COLOURS) else OTHER


def _key(atlas: Atlas, by: DateLike) -> tuple[str, pd.Series, pd.Series, dict[str, str]]:
    """The title, each region's group and its tooltip, and each group's colour."""
    if by == "cluster":
        title, values = (
            "Clusters by the months with a change",
            atlas.clusters.sort_values().map("Cluster {}".format),
        )
    elif by == "pattern":
        if atlas.periods.empty:
            raise DataError(f"There are no patterns without common periods. {atlas.notes[0]}")
        title, values = "Patterns over the common periods", atlas.patterns
    else:
        return _reproduction_key(atlas, as_day(by, "by, unless it is 'cluster' or 'pattern',"))
    largest = values.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    named = largest[: len(GROUP_COLOURS)]
    colours = {group: _tint(group_colour(rank)) for rank, group in enumerate(named)}
    return title, values.where(values.isin(named), "Others"), values, colours | {"Others": OTHER}


def _reproduction_key(atlas: Atlas, day: pd.Timestamp) -> tuple[str, pd.Series, pd.Series, dict[str, str]]:
    if atlas.reproduction is None:
        raise DataError(f"{atlas._method} does not estimate R. Colour the map by cluster instead.")
    if day not in atlas.reproduction.index:
        first, last = atlas.reproduction.index[[0, -1]]
        raise DataError(f"Choose a date from {first:%Y-%m-%d} to {last:%Y-%m-%d}, not {day:%Y-%m-%d}.")
    r = atlas.reproduction.loc[day].dropna()
    groups = pd.Series(np.array(R_CLASSES)[np.digitize(r, R_EDGES)], r.index, dtype=object)
    values = pd.Series([f"R = {format_cell(float(value))}" for value in r], r.index, dtype=object)
    return (
        f"R on {day.day} {day:%b %Y}, with {_r_assumes(atlas)}",
        groups,
        values,
        dict(zip(R_CLASSES, _R_COLOURS, strict=True)),
    )


def _r_assumes(atlas: Atlas) -> str:
    first, *others = {outline.r_assumes for outline in atlas._outlines.values()}
    return "each region's own γ or generation interval" if others else first


def _tint(colour: str) -> str:
    """A lighter shade, on which dark text can be read."""
    return interp_palette([colour, "#FFFFFF"], 4)[1]
