"""The figures of many regions: an atlas, a situation report, `fit_many`'s result, and a forest plot."""

from smilesnb.analysis._atlas import Atlas
from smilesnb.plots._atlas import _forest  # noqa: F401  (This registers its figure with `plot`.)
from smilesnb.plots._atlas._dendrogram import dendrogram
from smilesnb.plots._atlas._heat_map import heat_map
from smilesnb.plots._atlas._periods import common_periods, pattern_order, patterns_panel
from smilesnb.plots._atlas._shared import row_order
from smilesnb.plots._atlas._situation import situation_figure, situation_panels
from smilesnb.plots._atlas._small_multiples import small_multiples
from smilesnb.plots._atlas._tile_map import map_panel, region_map, tiles
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import stack

__all__ = [
    "common_periods",
    "dendrogram",
    "heat_map",
    "map_panel",
    "pattern_order",
    "patterns_panel",
    "region_map",
    "row_order",
    "situation_figure",
    "situation_panels",
    "small_multiples",
    "tiles",
]


@figure.register(Atlas)
def atlas_figure(atlas: Atlas) -> Sketch:
    """Return the common periods above the heat map of inclusion, or the next best that the fits allow."""
    if atlas.inclusion is not None:
        return stack([common_periods(atlas).opts(xlabel=""), heat_map(atlas, "inclusion")])
    if atlas.reproduction is not None:
        return heat_map(atlas, "reproduction")
    return dendrogram(atlas)
