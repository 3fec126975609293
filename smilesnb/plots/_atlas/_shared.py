"""What the figures of an atlas share: the colours of groups, and the panel with a row for each region.

In that panel the first region is at height 0, the second at -1, and so on down.
"""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import AllLabels
from scipy.cluster import hierarchy

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.batch._trends import TRENDS
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    escape_math,
    panel_options,
    truncate,
)

GROUP_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#6A4FB3", "#D9CB1A", VERMILION, SKY)  # the largest group first
OTHER_GROUPS_COLOUR = "#A9AFB8"
MISSING_COLOUR = "#E9EBEF"
# Red for growth and blue for decline, as in the maps of R. Only "not estimated" is grey.
TREND_COLOURS = dict(
    zip(TRENDS, ("#D1493F", "#F4A582", "#E8DC96", "#92C5DE", "#4393C3", MISSING_COLOUR), strict=True)
)

HALF_ROW = 0.44  # half the height of a rectangle in a region's row
DATES_ABOVE = {"xaxis": "top", "xlabel": ""}  # options for a panel whose bottom may be off the screen

_ROW_PIXELS = 13
_MARGIN_PIXELS = 84  # for the title and the horizontal axis


def require_atlas(atlas: object) -> None:
    """Raise a `DataError` unless the argument is an atlas."""
    if not isinstance(atlas, Atlas):
        raise DataError(
            f"This draws an atlas, not a {type(atlas).__name__}. Make one with sm.analysis.atlas(fits)."
        )


def group_colour(rank: int) -> str:
    """Return the colour of a cluster or a pattern. ``rank`` is 0 for the largest. The smallest share one."""
    return GROUP_COLOURS[rank] if rank < len(GROUP_COLOURS) else OTHER_GROUPS_COLOUR


def r_assumption(atlas: Atlas) -> str:
    """Return the words that say which removal rate or generation interval the regions' R assumes."""
    assumptions = {outline.r_assumes for outline in atlas._outlines.values()}
    return assumptions.pop() if len(assumptions) == 1 else "each region's own γ or generation interval"


def row_order(atlas: Atlas) -> list[str]:
    """Return the regions in the order of the dendrogram's leaves, from the top down."""
    return list(atlas._regions[hierarchy.leaves_list(atlas._tree)])


def rows_panel(
    marks: Sequence[Sketch], title: str, regions: Sequence[str], legend_pixels: int = 0, max_named: int = 70
) -> Sketch:
    """Return a panel of the layers ``marks``, with a row for each of ``regions``, from the top down.

    With more than ``max_named`` regions, the rows are squeezed together and only the tooltips name them.
    """
    count = len(regions)
    min_pixels = min(2 * _ROW_PIXELS * count, 400)  # A few regions get rows of twice the height.
    rows_pixels = int(np.clip(_ROW_PIXELS * count, min_pixels, _ROW_PIXELS * max_named))
    options = panel_options(title, height=_MARGIN_PIXELS + legend_pixels + rows_pixels)
    options["hooks"].append(_show_every_name)
    panel = Sketch(hv.Overlay, marks).opts(**options)
    panel.opts(show_grid=False, ylim=(0.5 - count, 0.5), ylabel="")
    if count > max_named:
        return panel.opts(yaxis=None)
    return panel.opts(yticks=[(-row, escape_math(truncate(name, 24))) for row, name in enumerate(regions)])


def _show_every_name(plot: Any, _element: Any) -> None:
    """Label every row, in small type. This hook overrides the usual style, which drops crowded labels."""
    plot.state.yaxis[0].update(
        major_label_text_font_size="11px", major_tick_line_color=None, major_label_policy=AllLabels()
    )
