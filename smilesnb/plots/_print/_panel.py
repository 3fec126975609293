"""One panel in print: its layers on Matplotlib axes, with a title, a legend and labels that fit."""

import math
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, offset_copy

from smilesnb._errors import DataError
from smilesnb.plots._print._marks import DRAWERS, LayerStyle
from smilesnb.plots._print._reading import as_floats, options_of, plain_text, title_of
from smilesnb.plots._print._text import set_wrapped, shrink_until_apart
from smilesnb.plots._print._ticks import fit_ticks
from smilesnb.plots._style import INK, POINTS_PER_INCH

_SCREEN_FONT_PIXELS = 12
_DEFAULT_PANEL_PIXELS = 240  # the height of a panel that sets none
_SCREEN_MARGIN_PIXELS = 85  # how much of that height a title, a legend and an axis take on a screen
_MIN_AXES_PIXELS = 55
_NARROW_AXES = 40  # in font sizes. The title and the legend of narrower axes start further left.

_LEGEND_STYLE = {
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0,
    "labelspacing": 0.3,
    "handlelength": 1.4,
    "handletextpad": 0.4,
    "columnspacing": 1.1,
}


class Margins(NamedTuple):
    """The space that labels take on each side of a panel's axes, in points."""

    left: float
    right: float
    above: float
    below: float


class _ColourBarAxes(Axes):
    """Axes for a colour bar, whose label may be longer than the bar without squeezing the panel."""

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        options["for_layout_only"] = True  # This counts the thickness of an axis's label, but not its length.
        return super().get_tightbbox(*arguments, **options)


def screen_height(panel: Any) -> float:
    """Return the height of a HoloViews panel on a screen, in pixels."""
    return options_of(panel).get("height", _DEFAULT_PANEL_PIXELS)


def axes_height(panel: Any, font_size: float) -> float:
    """Return the height in points that suits the axes of a HoloViews panel, without their labels."""
    pixels = max(screen_height(panel) - _SCREEN_MARGIN_PIXELS, _MIN_AXES_PIXELS)
    return pixels * font_size / _SCREEN_FONT_PIXELS


class PrintedPanel:
    """A HoloViews panel, drawn on Matplotlib ``axes``. Call `fit_labels` whenever their size has changed."""

    def __init__(self, axes: Any, panel: Any, font_size: float) -> None:
        self.axes = axes
        self._font_size = font_size
        self._pixel = font_size / _SCREEN_FONT_PIXELS
        self._options = options_of(panel)
        self._title = title_of(panel)
        self._legend_handles: dict[str, list[Any]] = {}  # by label

        layers = panel.values() if isinstance(panel, hv.Overlay) else [panel]
        for number, layer in enumerate(layers):
            self._draw_layer(layer, z_order=1 + number / len(layers))
        self._unwrapped_texts = {artist: artist.get_text() for artist in axes.texts}
        self._has_dates = _has_dates(layers)

        x, y, *_others = layers[0].dimensions()
        self._x_label = plain_text(self._options.get("xlabel", x.label))
        self._y_label = plain_text(self._options.get("ylabel", y.label))
        if self._has_dates and self._x_label == "Date":  # The ticks say so already.
            self._x_label = ""
        self._style_axes()

    def _draw_layer(self, layer: Any, z_order: float) -> None:
        """Draw a layer and any colour bar of its own, and keep its symbol for the legend."""
        if type(layer) not in DRAWERS:
            raise DataError(
                f"save_figure draws smilesnb's layers, and not a {type(layer).__name__}. Leave it out."
            )
        if not len(layer):
            return
        style = LayerStyle(layer, self._pixel)
        drawn = DRAWERS[type(layer)](self.axes, layer, style)
        for artist in drawn.artists:
            artist.set(zorder=z_order, in_layout=False)
        if style.options.get("colorbar"):
            self._add_colour_bar(style)
        shown_by_default = hv.Store.registry["bokeh"][type(layer)].show_legend
        if drawn.legend_handle and layer.label and style.options.get("show_legend", shown_by_default):
            self._legend_handles.setdefault(plain_text(layer.label), []).append(drawn.legend_handle)

    def _add_colour_bar(self, style: LayerStyle) -> None:
        bar_axes = self.axes.inset_axes((1, 0, 0.1, 1), axes_class=_ColourBarAxes)
        bar_axes.set_axes_locator(self._colour_bar_position)
        bar = self.axes.figure.colorbar(style.colour_scale, bar_axes, format="{x:g}")
        ticker = style.options.get("colorbar_opts", {}).get("ticker")
        if ticker:
            bar.set_ticks(ticker.ticks)
        bar.minorticks_off()
        bar.set_label(style.options.get("clabel", ""))
        bar.outline.set_visible(False)

    def _colour_bar_position(self, _bar_axes: Any, _renderer: Any) -> Bbox:
        """Return the colour bar's box, in fractions of the page: beside the top right of the axes."""
        page = self.axes.figure
        width = self._font_size * page.dpi / POINTS_PER_INCH  # The dpi is the file's while it is written.
        box = self.axes.bbox
        height = min(box.height, 18 * width)
        bar_box = Bbox.from_bounds(box.x1 + width, box.y1 - height, width, height)
        return bar_box.transformed(page.transFigure.inverted())

    def _style_axes(self) -> None:
        axes = self.axes
        options = self._options
        axes.set_xscale("log" if options.get("logx") else "linear")
        axes.set_yscale("log" if options.get("logy") else "linear")
        axes.autoscale_view()
        for name in ("xlim", "ylim"):
            if name in options:
                axes.set(**{name: [None if np.isnan(end) else end for end in as_floats(options[name])]})
        axes.minorticks_off()
        axes.grid(options.get("show_grid", False))
        axes.tick_params(length=self._font_size / 3, pad=self._font_size / 4)

        x_axis_side = options.get("xaxis", "bottom")
        if x_axis_side is None:
            axes.xaxis.set_visible(False)
            axes.spines["bottom"].set_visible(False)
        elif x_axis_side == "top":
            axes.xaxis.tick_top()
            axes.xaxis.set_label_position("top")
            axes.spines["top"].set_visible(True)
            axes.spines["bottom"].set_visible(False)
        if options.get("yaxis", "left") is None:
            axes.yaxis.set_visible(False)
            axes.spines["left"].set_visible(False)

    def fit_labels(self, column_left: float, column_right: float) -> None:
        """Choose the ticks and wrap the text for the present size of the axes.

        The arguments are the edges of the panel's column, in points from the left of the page.
        """
        axes = self.axes
        box = axes.bbox
        set_wrapped(axes.yaxis.label, self._y_label, box.height + 3 * self._font_size)
        set_wrapped(axes.xaxis.label, self._x_label, box.width)
        fit_ticks(axes.yaxis, self._options, self._font_size)
        fit_ticks(axes.xaxis, self._options, self._font_size, self._has_dates)
        self._fit_texts_inside()
        self._fit_legend_and_title(column_left, column_right)

    def margins(self) -> Margins:
        """Return the space that the labels, the title and any colour bar take around the axes."""
        inner = self.axes.bbox
        outer = self.axes.get_tightbbox(for_layout_only=True)
        return Margins(
            left=inner.x0 - outer.x0,
            right=outer.x1 - inner.x1,
            above=outer.y1 - inner.y1,
            below=inner.y0 - outer.y0,
        )

    def limit_width(self) -> None:
        """Narrow the axes, if they are wider than the panel's option ``max_width``."""
        fraction = self._options.get("max_width", np.inf) * self._pixel / self.axes.bbox.width
        if fraction < 1:
            self.axes.set_position(self.axes.get_position().shrunk(fraction, 1))
            self.axes.set_in_layout(True)  # Setting their position takes axes out of the layout.

    def _fit_legend_and_title(self, column_left: float, column_right: float) -> None:
        """Stack the legend and then the title over the axes, clear of any axis that is at their top."""
        axes = self.axes
        box = axes.bbox
        gap = self._font_size / 3
        left = column_left if box.width < _NARROW_AXES * self._font_size else box.x0
        x_axis_box = axes.xaxis.get_tightbbox() or box  # A hidden axis has no box.
        above = max(x_axis_box.y1 - box.y1, 0) + gap
        below = max(box.y0 - x_axis_box.y0, 0) + gap

        if self._legend_handles and self._options.get("show_legend", True):
            is_below = self._options.get("legend_position") == "bottom"
            # A title reserves the space of a legend under it. Any other legend has to be in the layout, where
            # starting left of the axes would widen their margin.
            in_layout = is_below or not self._title
            legend_left = box.x0 if in_layout else left
            legend = self._make_legend(column_right - legend_left)
            legend.set_in_layout(in_layout)
            if is_below:
                legend.set_loc("upper left")
                legend.set_bbox_to_anchor((0, 0), self._shifted(0, -below))
            else:
                legend.set_bbox_to_anchor((0, 1), self._shifted(legend_left - box.x0, above))
                above += legend.get_window_extent().height + self._font_size / 4

        title = axes.set_title("", loc="left", y=1, va="bottom")
        title.set(size=1.1 * self._font_size, weight="bold", color=INK)
        title.set_transform(self._shifted(left - box.x0, above))
        set_wrapped(title, self._title, column_right - left)

    def _shifted(self, right: float, up: float) -> Any:
        """Return the axes' own coordinates, which run from 0 to 1, shifted by these numbers of points."""
        return offset_copy(self.axes.transAxes, self.axes.figure, right, up, units="points")

    def _fit_texts_inside(self) -> None:
        """Wrap the texts of ``hv.Labels`` layers to stay inside the axes, and shrink them if they overlap."""
        for artist, text in self._unwrapped_texts.items():
            x, _y = self.axes.transData.transform(artist.get_position())
            space_before = x - self.axes.bbox.x0
            space_after = self.axes.bbox.x1 - x
            space = {"left": space_after, "right": space_before, "center": 2 * min(space_before, space_after)}
            artist.set_fontsize(self._font_size)
            set_wrapped(artist, text, space[artist.get_horizontalalignment()])
        shrink_until_apart(list(self._unwrapped_texts))

    def _make_legend(self, max_width: float) -> Any:
        """Make and return the legend with the fewest rows that is at most ``max_width`` points wide."""
        labels = list(self._legend_handles)
        handles = [tuple(group) for group in self._legend_handles.values()]  # A tuple is drawn as one symbol.
        column_counts = {math.ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)}
        for columns in sorted(column_counts, reverse=True):
            legend = self.axes.legend(handles, labels, ncols=columns, loc="lower left", **_LEGEND_STYLE)
            if legend.get_window_extent().width <= max_width:
                break
        if columns == 1:
            for text in legend.get_texts():
                set_wrapped(text, text.get_text(), max_width - 2 * self._font_size)
        return legend


def _has_dates(layers: list[Any]) -> bool:
    """Return whether the horizontal dimension of a panel's layers holds dates."""
    if isinstance(layers[0], hv.Path):  # HoloViews cannot join several paths of dates into one column.
        layers = layers[0].split()[:1]
    return any(layer.dimension_values(0).dtype.kind == "M" for layer in layers)
