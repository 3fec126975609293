"""The palette, sizes and styling that every figure shares."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend, so that .opts works before any extension call
from bokeh.models import (
    BasicTicker,
    ColorBar,
    DatetimeAxis,
    DatetimeTickFormatter,
    HoverTool,
    NoOverlap,
)

from smilesnb.plots._sketch import Sketch

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, INK = "#CC79A7", "#56B4E9", "#8A8F98", "#22262B"
TEXT, GRID = "#3C424A", "#ECEEF1"
CYCLE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, INK, GREY)
COUNT = "{0,0.[00]}"
FORMATS = ("png", "svg", "pdf")
PRINT_WIDTH, PRINT_DPI = 6.5, 300  # in inches: the text of a page


def frame(title: str, height: int = 240) -> dict[str, Any]:
    """The options that every panel shares: ``overlay.opts(**frame("New cases"))``. The title stays text."""
    return {
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "height": height,
        "responsive": True,
        "show_grid": True,
        "active_tools": [],
        "hooks": [polish],
    }


def legend_above() -> dict[str, Any]:
    """The options that put a panel's legend above it, on the left."""
    return {"legend_position": "top", "legend_opts": {"location": "top_left"}}


def plain(text: str) -> str:
    """``text`` with a zero-width space in each delimiter that Bokeh would take for mathematics."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", "\\1\u200b", text)


def hover(rows: dict[str, str], mode: str = "mouse") -> dict[str, Any]:
    """An element's options for a tooltip. ``rows`` maps a label to a field; ``{%F}`` formats a date."""
    dates = {field: "datetime" for row in rows.values() for field in re.findall(r"(@\w+){%", row)}
    return {
        "tools": [partial(HoverTool, tooltips=list(rows.items()), formatters=dates, mode=mode, visible=False)]
    }


def stack(panels: Sequence[Any], columns: int = 1) -> Any:
    """Panels in one figure. Axes with the same dimension, such as `DATE`, pan and zoom together."""
    return panels[0] if len(panels) == 1 else panel_grid(panels, columns)


def panel_grid(panels: Sequence[Any], columns: int, toolbar: bool = True) -> Any:
    """Panels in a layout that fills the width, even if there is only one."""
    layout = Sketch(hv.Layout, list(panels), columns=columns)
    place = "right" if toolbar else None
    return layout.opts(sizing_mode="stretch_width", toolbar=place, autohide_toolbar=True, title="")


def polish(plot: Any, _element: Any) -> None:
    """The hook that styles a Bokeh figure, and takes empty layers out of its legend."""
    chart = plot.state
    for legend in chart.legend:
        for item in legend.items:
            sources = [renderer.data_source.data for renderer in item.renderers]
            item.visible = any(len(column) for source in sources for column in source.values())
    if "polished" in chart.tags:
        return
    chart.tags = [*chart.tags, "polished"]
    chart.toolbar.logo = None
    chart.update(outline_line_color=None, output_backend="canvas")  # WebGL is slow without a graphics card
    # Colours and sizes that are Bokeh's own are set too, so that an app can change them for its page.
    chart.update(background_fill_color="white", border_fill_color="white")
    for bar in chart.select(ColorBar):
        bar.update(background_fill_color="white", major_label_text_color=TEXT, title_text_color=TEXT)
    if chart.title:
        chart.title.update(text_color=INK, text_font_size="14px")
    for grid in chart.grid:
        grid.grid_line_color = grid.grid_line_color and GRID
    for axis in chart.axis:
        axis.update(axis_line_color=GREY, major_tick_line_color=GREY, minor_tick_line_color=None)
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="12px")
        axis.update(major_label_text_font_size="12px", major_label_policy=NoOverlap())
        axis.update(axis_label_text_color=TEXT, major_label_text_color=TEXT)
        if isinstance(axis, DatetimeAxis):
            axis.formatter = DatetimeTickFormatter(days="%d %b", months="%b %Y")
    if type(chart.yaxis[0].ticker) is BasicTicker:
        chart.yaxis[0].ticker.desired_num_ticks = 4
    for legend in chart.legend:
        legend.update(label_text_font_size="12px", border_line_color=None, padding=2, margin=2)
        legend.update(glyph_height=14, glyph_width=16, label_height=14)
        legend.update(label_text_color=TEXT, background_fill_color="white")
        if legend.orientation == "horizontal":
            legend.spacing = 12
