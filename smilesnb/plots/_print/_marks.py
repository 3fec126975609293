"""Drawing one HoloViews layer on Matplotlib axes. `DRAWERS` has a function for each type of layer."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import holoviews as hv
import matplotlib
import numpy as np
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from smilesnb.plots._print._reading import as_floats, coordinates, options_of, plain_text
from smilesnb.plots._style import BLUE, INK

# Matplotlib's forms of Bokeh's dash patterns and markers.
_DASHES = {"dashed": (0, (3.5, 2)), "dotted": (0, (1.2, 2))}
_MARKERS = {"diamond": "d", "inverted_triangle": "v", "square": "s"}


class Drawn(NamedTuple):
    """What a layer became in Matplotlib."""

    artists: Sequence[Artist]
    legend_handle: Artist | None  # the symbol that stands for the layer in a legend


class LayerStyle:
    """A layer's options in Matplotlib's terms. ``pixel`` is the length of a screen pixel, in points.

    ``fill`` and ``line`` are arrays of RGBA colours. They have one row, or a row for each mark if the colour
    is a column of the layer's data.
    """

    def __init__(self, layer: Any, pixel: float) -> None:
        self.options = options_of(layer)
        self.pixel = pixel
        self.colour_scale: Any = self._colour_scale() if "cmap" in self.options else None
        self.fill = self._colours(layer, "fill")
        self.line = self._colours(layer, "line")
        self.line_width = pixel * self.options.get("line_width", 2 if isinstance(layer, hv.Curve) else 1)
        self.dash: Any = _DASHES.get(self.options.get("line_dash", ""), "-")

    def _colour_scale(self) -> ScalarMappable:
        palette = self.options["cmap"]  # a name, or a list of colours
        colour_map = (
            matplotlib.colormaps[palette] if isinstance(palette, str) else colors.ListedColormap(palette)
        )
        missing_colour = self.options.get("clipping_colors", {}).get("NaN", "none")
        norm = colors.LogNorm if self.options.get("logz") else colors.Normalize
        return ScalarMappable(
            norm(*self.options.get("clim", ())), colour_map.with_extremes(bad=missing_colour)
        )

    def _colours(self, layer: Any, part: str) -> np.ndarray:
        colour = self.options.get(f"{part}_color", self.options.get("color", BLUE))
        alpha = self.options.get(f"{part}_alpha", self.options.get("alpha", 1))
        if colour not in layer.dimensions(label="name"):
            return colors.to_rgba_array(colour, alpha)
        if isinstance(layer, hv.Path):
            values = [path[colour][0] for path in layer.split()]
        else:
            values = list(layer.dimension_values(colour))
        if self.colour_scale is not None:
            values = self.colour_scale.to_rgba(np.asarray(values))
        return colors.to_rgba_array(values, alpha)


def _draw_curve(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    x, y = coordinates(layer, 2)
    draw_style = "steps-mid" if style.options.get("interpolation") else "default"
    curve = axes.plot(x, y, drawstyle=draw_style, **_line_properties(style))
    return Drawn(curve, Line2D([], [], **_line_properties(style)))


def _draw_area(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    x, lower, upper = coordinates(layer, 3)
    band = axes.fill_between(x, lower, upper, facecolor=style.fill[0], linewidth=0)
    return Drawn([band], Patch(facecolor=style.fill[0], linewidth=0))


def _draw_scatter(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    x, y = coordinates(layer, 2)
    marker = _MARKERS.get(style.options.get("marker", ""), "o")
    size = style.options.get("size", 4) * style.pixel
    if marker in ("d", "v"):  # Matplotlib draws these larger than Bokeh does.
        size *= 0.75
    dots = axes.scatter(
        x, y, size**2, marker=marker, facecolor=style.fill, edgecolor=style.line, linewidth=style.line_width
    )
    handle = Line2D([], [], linestyle="", marker=marker, markersize=size, markeredgewidth=style.line_width)
    handle.set(markerfacecolor=style.fill[0], markeredgecolor=style.line[0])
    return Drawn([dots], handle)


def _draw_labels(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    colour = style.options.get("text_color", INK)
    align = style.options.get("text_align", "center")
    labels = [
        axes.text(x, y, plain_text(text), color=colour, ha=align, va="center", clip_on=True)
        for x, y, text in zip(*coordinates(layer, 2), layer.dimension_values(2), strict=True)
    ]
    return Drawn(labels, None)


def _draw_image(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    x = as_floats(layer.dimension_values(0, expanded=False))
    y = as_floats(layer.dimension_values(1, expanded=False))
    extent = x[0] - 0.5, x[-1] + 0.5, y[0] - 0.5, y[-1] + 0.5  # A cell is one day wide and one row tall.
    cells = style.colour_scale.to_rgba(np.ma.masked_invalid(layer.dimension_values(2, flat=False)))
    image = axes.imshow(cells, extent=extent, origin="lower", aspect="auto", interpolation="none")
    return Drawn([image], None)


def _draw_rectangles(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    return _add_polygons(axes, _rectangle_outlines(*coordinates(layer, 4)), style)


def _draw_histogram(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    heights = layer.dimension_values(1)
    outlines = _rectangle_outlines(layer.edges[:-1], np.zeros(len(heights)), layer.edges[1:], heights)
    return _add_polygons(axes, outlines, style)


def _draw_polygons(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    return _add_polygons(axes, _vertices(layer), style)


def _draw_segments(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    ends = np.transpose(coordinates(layer, 4)).reshape(-1, 2, 2)  # by segment, end and coordinate
    return _add_lines(axes, ends, style)


def _draw_paths(axes: Axes, layer: Any, style: LayerStyle) -> Drawn:
    return _add_lines(axes, _vertices(layer), style)


DRAWERS: dict[type, Callable[[Axes, Any, LayerStyle], Drawn]] = {
    hv.Area: _draw_area,
    hv.Contours: _draw_paths,
    hv.Curve: _draw_curve,
    hv.Histogram: _draw_histogram,
    hv.Image: _draw_image,
    hv.Labels: _draw_labels,
    hv.Path: _draw_paths,
    hv.Polygons: _draw_polygons,
    hv.Rectangles: _draw_rectangles,
    hv.Scatter: _draw_scatter,
    hv.Segments: _draw_segments,
}


def _add_lines(axes: Axes, paths: Any, style: LayerStyle) -> Drawn:
    lines = LineCollection(paths, colors=style.line, linewidths=style.line_width, linestyles=[style.dash])
    return Drawn([axes.add_collection(lines)], Line2D([], [], **_line_properties(style)))


def _add_polygons(axes: Axes, outlines: Any, style: LayerStyle) -> Drawn:
    polygons = PolyCollection(
        outlines, facecolors=style.fill, edgecolors=style.line, linewidths=style.line_width
    )
    return Drawn([axes.add_collection(polygons)], Patch(facecolor=style.fill[0], linewidth=0))


def _line_properties(style: LayerStyle) -> dict[str, Any]:
    return {
        "color": style.line[0],
        "linewidth": style.line_width,
        "linestyle": style.dash,
        "solid_capstyle": "butt",
    }


def _rectangle_outlines(
    left: np.ndarray, bottom: np.ndarray, right: np.ndarray, top: np.ndarray
) -> np.ndarray:
    """Return the (x, y) of each rectangle's corners, with shape (rectangles, 4, 2)."""
    return np.transpose([[left, right, right, left], [bottom, bottom, top, top]])


def _vertices(layer: Any) -> list[np.ndarray]:
    """Return an array of shape (points, 2) for each path or polygon of a layer."""
    return [np.transpose(coordinates(path, 2)) for path in layer.split()]
