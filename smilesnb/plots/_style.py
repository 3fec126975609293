"""The colours, sizes and HoloViews options that all figures share. Sizes are in screen pixels."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
from bokeh.models import BasicTicker, ColorBar, DatetimeAxis, DatetimeTickFormatter, HoverTool, NoOverlap

from smilesnb.plots._sketch import Sketch

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"

# Neutral colours, from the darkest to the lightest.
INK = "#22262B"  # titles, observations and reference lines
TEXT = "#3C424A"  # the labels of axes and legends
GREY = "#8A8F98"  # axes, and marks of lesser interest
LIGHT_GREY = "#B9C0C9"  # bars behind other marks, such as the reported cases
GRID = "#ECEEF1"  # grid lines
# canvas.js replaces colours for the apps' dark theme. It goes by their spelling, so "black" stays black.

CYCLE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, INK, GREY)  # for chains, methods or scenarios, in turn

COUNT_FORMAT = "{0,0.[00]}"  # in a tooltip: commas between thousands, and up to two decimals
ZERO_WIDTH_SPACE = "\u200b"
MAX_NAME_CHARACTERS = 50  # An event's name is cut short after this many, in a title or a label.

FORMATS = ("png", "svg", "pdf")  # in which a figure can be saved
PRINT_WIDTH = 6.5  # the default width of a saved figure, in inches: that of the text on a page
PRINT_DPI = 300  # the default resolution of a PNG, in pixels per inch
POINTS_PER_INCH = 72


def cycle_colour(number: int) -> str:
    """Return the colour of item ``number``, counted from 0. The colours repeat after the eighth."""
    return CYCLE[number % len(CYCLE)]


def panel_options(title: str, height: int) -> dict[str, Any]:
    """Return the options that every panel has, for use as ``overlay.opts(**panel_options("Cases", 240))``."""
    return {
        # HoloViews takes a title for a template, so its braces are doubled.
        "title": escape_math(title).replace("{", "{{").replace("}", "}}"),
        "height": height,
        "responsive": True,
        "show_grid": True,
        "active_tools": [],
        "hooks": [_style_chart],
    }


def legend_above() -> dict[str, Any]:
    """Return the options that put a panel's legend above it, on the left."""
    return {"legend_position": "top", "legend_opts": {"location": "top_left"}}


def tooltip(rows: dict[str, str], mode: str = "mouse") -> dict[str, Any]:
    """Return the options that give a layer a tooltip.

    ``rows`` maps each row's label to its text in Bokeh's notation: ``@name`` is the value in the layer's
    column of that name, ``@name{0.00}`` formats it as a number, and ``@name{%F}`` as a date. With
    ``mode="vline"`` the pointer need only be above or below a mark, not on it.
    """
    formatters = {field: "datetime" for text in rows.values() for field in re.findall(r"(@\w+){%", text)}
    tool = partial(HoverTool, tooltips=list(rows.items()), formatters=formatters, mode=mode, visible=False)
    return {"tools": [tool]}


def escape_math(text: str) -> str:
    """Return ``text`` with a zero-width space inside each delimiter that Bokeh would take for LaTeX."""
    return re.sub(r"(\$(?=\$)|\\(?=[\[(]))", rf"\1{ZERO_WIDTH_SPACE}", text)


def truncate(text: str, max_characters: int) -> str:
    """Return ``text``, cut short with an ellipsis if it is longer than ``max_characters``."""
    return text if len(text) <= max_characters else f"{text[: max_characters - 1]}…"


def stack(panels: Sequence[Sketch], columns: int = 1) -> Sketch:
    """Return the panels as one figure: a layout, or the panel itself if there is only one."""
    return panels[0] if len(panels) == 1 else panel_grid(panels, columns)


def panel_grid(panels: Sequence[Sketch], columns: int) -> Sketch:
    """Return the panels as a layout that fills the width, even if there is only one."""
    layout = Sketch(hv.Layout, list(panels), columns=columns)
    return layout.opts(sizing_mode="stretch_width", toolbar="right", autohide_toolbar=True, title="")


def label_only_last_x_axis(panels: list[Sketch]) -> list[Sketch]:
    """Remove the label of the horizontal axis from all panels but the last, and return the panels."""
    for panel in panels[:-1]:
        panel.opts(xlabel="")
    return panels


def _style_chart(plot: Any, _element: Any) -> None:
    """Style the Bokeh chart of a panel. HoloViews calls this hook whenever it draws or updates the panel.

    Some of the colours and sizes are Bokeh's defaults. They are set all the same, so that an app can change
    them for its page.
    """
    chart = plot.state
    _hide_empty_legend_items(chart)
    if "styled" in chart.tags:
        return
    chart.tags = [*chart.tags, "styled"]

    chart.toolbar.logo = None
    chart.output_backend = "canvas"  # WebGL is slow without a graphics card.
    chart.update(outline_line_color=None, background_fill_color="white", border_fill_color="white")
    if chart.title:
        chart.title.update(text_color=INK, text_font_size="14px")
    for colour_bar in chart.select(ColorBar):
        colour_bar.update(
            background_fill_color="white",
            major_label_text_color=TEXT,
            major_tick_line_color="white",
            bar_line_color=GREY,
            title_text_color=TEXT,
            title_text_font_style="normal",
        )
    for grid in chart.grid:
        if grid.grid_line_color:  # A hidden grid has no colour, and stays hidden.
            grid.grid_line_color = GRID
    for axis in chart.axis:
        _style_axis(axis)
    if type(chart.yaxis[0].ticker) is BasicTicker:
        chart.yaxis[0].ticker.desired_num_ticks = 4
    for legend in chart.legend:
        _style_legend(legend)


def _hide_empty_legend_items(chart: Any) -> None:
    for legend in chart.legend:
        for item in legend.items:
            sources = [renderer.data_source.data for renderer in item.renderers]
            item.visible = any(len(column) for source in sources for column in source.values())


def _style_axis(axis: Any) -> None:
    axis.update(
        axis_line_color=GREY,
        major_tick_line_color=GREY,
        minor_tick_line_color=None,
        axis_label_text_font_style="normal",
        axis_label_text_font_size="12px",
        axis_label_text_color=TEXT,
        major_label_text_font_size="12px",
        major_label_text_color=TEXT,
        major_label_policy=NoOverlap(),
    )
    if isinstance(axis, DatetimeAxis):
        axis.formatter = DatetimeTickFormatter(days="%d %b", months="%b %Y")


def _style_legend(legend: Any) -> None:
    legend.update(
        label_text_font_size="12px",
        label_text_color=TEXT,
        label_height=14,
        glyph_height=14,
        glyph_width=16,
        border_line_color=None,
        background_fill_color="white",
        padding=2,
        margin=2,
    )
    if legend.orientation == "horizontal":
        legend.spacing = 12
