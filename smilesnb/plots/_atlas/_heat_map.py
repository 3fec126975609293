"""The heat map of an atlas: a row for each region and a column for each day."""

from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import CustomJSHover, FixedTicker, HoverTool
from bokeh.palettes import interp_palette

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.plots._atlas._shared import (
    DATES_ABOVE,
    MISSING_COLOUR,
    r_assumption,
    require_atlas,
    row_order,
    rows_panel,
)
from smilesnb.plots._layers import DATE, date_limits
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import PURPLE

_INCLUSION_PALETTE = list(interp_palette(["#FFFFFF", PURPLE, "#8C2D68", "#3F0D2E"], 64))

# ColorBrewer's RdBu, from blue to red. On a logarithmic scale from 1/3 to 3, white is at R = 1.
_BLUE_TO_RED = [
    "#2166AC",
    "#4393C3",
    "#92C5DE",
    "#D1E5F0",
    "#F7F7F7",
    "#FDDBC7",
    "#F4A582",
    "#D6604D",
    "#B2182B",
]
_R_PALETTE = list(interp_palette(_BLUE_TO_RED, 64))
_R_LIMITS = (1 / 3, 3.0)


def heat_map(atlas: Atlas, quantity: str = "inclusion") -> Sketch:
    """Draw a quantity by region and date, with the regions in the order of the dendrogram.

    Parameters
    ----------
    atlas : Atlas
    quantity : "inclusion" or "reproduction"
        The posterior probability of a change point on each day, or R. R is grey on the days that the data do
        not inform.
    """
    require_atlas(atlas)
    if quantity not in ("inclusion", "reproduction"):
        raise DataError(f"quantity must be 'inclusion' or 'reproduction', not {quantity!r}.")
    table = getattr(atlas, quantity)
    if table is None:
        missing = "R" if quantity == "reproduction" else "inclusion probabilities"
        raise DataError(f"{atlas._method} gives no {missing}.")
    if quantity == "reproduction":
        table = table.mask(atlas.rests_on_prior)
    regions = row_order(atlas)
    dates = table.index
    values = table[regions].to_numpy(np.float32).T[::-1]  # shape (regions, days), the bottom row first

    colour_scale: dict[str, Any]
    if quantity == "inclusion":
        title = "Probability that a new segment starts on each day"
        label = "Inclusion"
        colour_scale = {"cmap": _INCLUSION_PALETTE, "clim": (0, 1), "colorbar_opts": {"width": 12}}
    else:
        title = f"Reproduction number, with {r_assumption(atlas)}"
        label = "R"
        values = values.clip(min=1e-3)  # A logarithmic scale cannot show 0.
        colour_scale = {
            "cmap": _R_PALETTE,
            "clim": _R_LIMITS,
            "logz": True,
            "cformatter": "%.1f",
            "colorbar_opts": {"width": 12, "ticker": FixedTicker(ticks=[0.4, 0.5, 0.7, 1, 1.5, 2, 3])},
        }

    heights = np.arange(1 - len(regions), 1)
    image = Sketch(hv.Image, (dates, heights, values), [DATE, "row"], quantity).opts(
        **colour_scale,
        colorbar=True,
        clabel="",
        clipping_colors={"NaN": MISSING_COLOUR},
        tools=[_cell_tooltip(regions, label)],
    )
    return rows_panel([image], title, regions).opts(xlim=date_limits(dates), **DATES_ABOVE)


def _cell_tooltip(regions: list[str], label: str) -> HoverTool:
    """Return a tooltip that works out the region and the date from the position of the pointer."""
    region = CustomJSHover(args={"names": regions}, code="return names[Math.abs(Math.round(value))] ?? ''")
    # Adding half a day, which is 432e5 milliseconds, rounds to the nearest date.
    date = CustomJSHover(code="return new Date(value + 432e5).toISOString().slice(0, 10)")
    rows = [("Region", "$y{custom}"), ("Date", "$x{custom}"), (label, "@image{0.00}")]
    return HoverTool(tooltips=rows, formatters={"$y": region, "$x": date}, visible=False)
