"""The map in which each region is a square tile. us_tiles.toml places the US states."""

import math
import pathlib
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.palettes import interp_palette

from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.analysis._atlas import Atlas
from smilesnb.analysis._situation import Situation
from smilesnb.batch._trends import NOT_ESTIMATED, r_in_words
from smilesnb.datasets._states import STATE_NAMES, STATES
from smilesnb.plots._atlas._shared import (
    GROUP_COLOURS,
    MISSING_COLOUR,
    OTHER_GROUPS_COLOUR,
    TREND_COLOURS,
    r_assumption,
    require_atlas,
)
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import INK, escape_math, panel_options, tooltip, truncate

_US_FILE = pathlib.Path(__file__).with_name("us_tiles.toml")
_US_GRID = [row.split() for row in tomllib.loads(_US_FILE.read_text("utf-8"))["rows"]]
_US_CENTRES = {code: (x, -y) for y, row in enumerate(_US_GRID) for x, code in enumerate(row) if code != ".."}

_HALF_TILE = 0.47  # The centres of neighbouring tiles are 1 apart.
_MAX_LABELLED_TILES = 150
_CHARACTERS_ACROSS = 56  # about how many fit across the map, in its labels or its legend

_R_CLASS_EDGES = (0.7, 0.85, 1.0, 1.2, 1.5, 2.0)
_R_CLASS_COLOURS = {
    "under 0.7": "#4393C3",
    "0.7–0.85": "#92C5DE",
    "0.85–1": "#D1E5F0",
    "1–1.2": "#FDDBC7",
    "1.2–1.5": "#F4A582",
    "1.5–2": "#E5795F",
    "2 or more": "#D1493F",
}


class _Colouring(NamedTuple):
    """What the colours of a map show."""

    title: str
    groups: pd.Series  # by region, its entry in the legend
    descriptions: pd.Series  # by region, the text of its tooltip
    colours: dict[str, str]  # by entry in the legend
    missing: str = "No estimate"  # the entry for the regions that ``groups`` lacks


def region_map(atlas: Atlas, by: DateLike = "cluster") -> Sketch:
    """Draw the regions as tiles: US states roughly in their places, and any others in rows.

    Parameters
    ----------
    atlas : Atlas
    by : "cluster", "pattern" or a date
        What the colours show. A date shows R on that day, in the regions whose data inform it. For the trends
        on a date, use ``sm.plot(atlas.situation(date))``.
    """
    require_atlas(atlas)
    places = tiles([*atlas._regions, *atlas._failures])
    return map_panel(places, atlas, by).opts(max_width=720)


def us_states(regions: Sequence[str]) -> dict[str, str]:
    """Return the regions that are US states, by postal abbreviation. There are none unless most are."""
    states = {
        STATES[STATE_NAMES[name.casefold()]].abbreviation: name
        for name in regions
        if name.casefold() in STATE_NAMES
    }
    return states if len(states) > len(regions) / 2 else {}  # Georgia among countries is not the state.


def tiles(regions: Sequence[str]) -> pd.DataFrame:
    """Return a row for each region, with its tile's centre ``x`` and ``y``, and its ``label``."""
    states = us_states(regions)
    rows = {name: (*_US_CENTRES[code], code) for code, name in states.items()}

    others = [name for name in regions if name not in rows]
    if states:  # The others go under the map of the states.
        tiles_per_row = len(_US_GRID[0])
        top = -len(_US_GRID)
    else:
        tiles_per_row = math.ceil((0.7 * len(others)) ** 0.5)
        top = 0
    max_characters = max(_CHARACTERS_ACROSS // max(tiles_per_row, 1) - 1, 3)
    for number, name in enumerate(others):
        row, column = divmod(number, tiles_per_row)
        label = escape_math(truncate(name, max_characters)) if len(regions) <= _MAX_LABELLED_TILES else ""
        rows[name] = column, top - row, label
    return pd.DataFrame.from_dict(rows, orient="index", columns=["x", "y", "label"]).rename_axis("region")


def map_panel(places: pd.DataFrame, atlas: Atlas | None, by: DateLike, chosen: str | None = None) -> Sketch:
    """Return the map of ``places``, a table from `tiles`, with the ``chosen`` region outlined.

    ``by`` is as in `region_map`. With no atlas, as while an app is fitting the regions, every tile is grey.
    """
    return _tiles_panel(places, _colouring(atlas, by), chosen)


def trend_map(situation: Situation) -> Sketch:
    """Return the map of a situation report, with each region in the colour of its trend."""
    table = situation._table
    estimates = pd.Series(map(r_in_words, table["mean"], table["lower"], table["upper"]), table.index)
    descriptions = table["reason"].where(table["reason"] != "", table["trend"] + ", with R " + estimates)
    title = f"Trend of infections {situation._when}".strip()
    colouring = _Colouring(title, table["trend"], descriptions, TREND_COLOURS, missing=NOT_ESTIMATED)
    return _tiles_panel(tiles(list(table.index)), colouring, None)


def _tiles_panel(places: pd.DataFrame, colouring: _Colouring, chosen: str | None) -> Sketch:
    missing = colouring.missing
    colours = colouring.colours | {missing: MISSING_COLOUR}
    table = places.assign(
        left=places["x"] - _HALF_TILE,
        bottom=places["y"] - _HALF_TILE,
        right=places["x"] + _HALF_TILE,
        top=places["y"] + _HALF_TILE,
        group=colouring.groups.reindex(places.index).fillna(missing).to_numpy(),
        value=colouring.descriptions.reindex(places.index).fillna(missing).to_numpy(),
    ).reset_index()

    corners = ["left", "bottom", "right", "top"]
    tooltip_rows = {"Region": "@region", "Shown": "@value"}
    marks = []
    for group, colour in colours.items():
        layer = Sketch(
            hv.Rectangles, table[table["group"] == group], corners, ["region", "value"], label=group
        )
        marks.append(layer.opts(fill_color=colour, line_alpha=0, show_legend=True, **tooltip(tooltip_rows)))
    outline = Sketch(hv.Rectangles, table[table["region"] == chosen], corners)
    marks.append(outline.opts(fill_alpha=0, line_color=INK, line_width=3, show_legend=False))
    # A dark theme darkens the tiles of R and the grey ones, and turns "#000000" white. It leaves "black".
    darkens = table["group"].map(colours).isin([*_R_CLASS_COLOURS.values(), MISSING_COLOUR])
    for rows, text_colour in ((darkens, "#000000"), (~darkens, "black")):
        labels = Sketch(hv.Labels, table[rows], ["x", "y"], "label")
        marks.append(labels.opts(text_color=text_colour, text_font_size="13px"))

    rows_under_first = -int(places["y"].min())
    options = panel_options(colouring.title, height=int(np.clip(190 + 42 * rows_under_first, 260, 500)))
    options["hooks"].append(_tighten_legend)
    options["show_grid"] = False
    legend_columns = int(np.clip(_CHARACTERS_ACROSS // max(map(len, colours)), 1, 4))
    return Sketch(hv.Overlay, marks).opts(
        **options,
        xlim=(places["x"].min() - 0.55, places["x"].max() + 0.55),
        ylim=(places["y"].min() - 0.55, places["y"].max() + 0.55),
        xaxis=None,
        yaxis=None,
        legend_position="bottom",
        legend_opts={"location": "top_left", "ncols": legend_columns, "click_policy": "none"},
    )


def _tighten_legend(plot: Any, _element: Any) -> None:
    for legend in plot.state.legend:
        legend.spacing = 6


def _colouring(atlas: Atlas | None, by: DateLike) -> _Colouring:
    if atlas is None:
        no_regions = pd.Series(dtype=object)
        return _Colouring("Fitting…", no_regions, no_regions, {}, missing="Not fitted yet")
    if by == "cluster":
        clusters = atlas.clusters.sort_values().map("Cluster {}".format)
        return _colouring_by_group("Clusters by the months with a change", clusters)
    if by == "pattern":
        if atlas.periods.empty:
            raise DataError(f"There are no patterns without common periods. {atlas.notes[0]}")
        return _colouring_by_group("Patterns over the common periods", atlas.patterns)
    return _colouring_by_r(atlas, as_day(by, "by, unless it is 'cluster' or 'pattern',"))


def _colouring_by_group(title: str, groups: pd.Series) -> _Colouring:
    """Give the largest of ``groups`` a colour each, and merge the rest into "Others"."""
    sizes = groups.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    largest = sizes.index[: len(GROUP_COLOURS)]
    colours = {group: _lighten(colour) for group, colour in zip(largest, GROUP_COLOURS, strict=False)}
    colours["Others"] = OTHER_GROUPS_COLOUR
    return _Colouring(title, groups.where(groups.isin(largest), "Others"), groups, colours)


def _colouring_by_r(atlas: Atlas, day: pd.Timestamp) -> _Colouring:
    if atlas.reproduction is None:
        raise DataError(f"{atlas._method} does not estimate R. Colour the map by cluster instead.")
    if day not in atlas.reproduction.index:
        first, last = atlas.reproduction.index[[0, -1]]
        raise DataError(f"Choose a date from {first:%Y-%m-%d} to {last:%Y-%m-%d}, not {day:%Y-%m-%d}.")
    r = atlas.reproduction.mask(atlas.rests_on_prior).loc[day].dropna()
    descriptions = []
    for region, mean in r.items():
        interval = atlas._outlines[region].r_interval
        lower, upper = (np.nan, np.nan) if interval is None else interval.loc[day]
        descriptions.append(f"R = {r_in_words(mean, lower, upper)}")
    class_names = np.array(list(_R_CLASS_COLOURS))
    return _Colouring(
        title=f"R on {day.day} {day:%b %Y}, with {r_assumption(atlas)}",
        groups=pd.Series(class_names[np.digitize(r, _R_CLASS_EDGES)], r.index, dtype=object),
        descriptions=pd.Series(descriptions, r.index, dtype=object),
        colours=_R_CLASS_COLOURS,
    )


def _lighten(colour: str) -> str:
    """Return the colour a third of the way to white, so that dark text can be read on it."""
    return interp_palette([colour, "#FFFFFF"], 4)[1]
