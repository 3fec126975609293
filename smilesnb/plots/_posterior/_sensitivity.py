"""The figure of a sensitivity analysis, which refits a model with several values of one setting."""

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.analysis._sensitivity import Sensitivity
from smilesnb.plots._layers import DATE, HALF_DAY, corner_dimensions, date_limits
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, VERMILION, legend_above, panel_options, tooltip

_SYMBOLS = {"sigma2": "σ²", "omega": "ω", "gamma": "γ"}
_MIN_SHOWN_PROBABILITY = 0.005  # A day with a lower inclusion probability has no cell.
_HALF_CELL = 0.45  # half the height of a cell, in rows
_ROW_PIXELS = 26


@figure.register(Sensitivity)
def sensitivity_figure(result: Sensitivity) -> Sketch:
    """Return a panel with a row for each value: that fit's inclusion probabilities and its change points."""
    inclusion = result.inclusion  # a row for each date, and a column for each value of the setting
    values = inclusion.columns
    symbol = _SYMBOLS.get(result.setting, result.setting)

    days, rows = np.nonzero(inclusion.to_numpy() >= _MIN_SHOWN_PROBABILITY)
    dates = inclusion.index[days]
    corners = dates - HALF_DAY, rows - _HALF_CELL, dates + HALF_DAY, rows + _HALF_CELL
    details = inclusion.to_numpy()[days, rows], dates, values[rows]
    cells = Sketch(
        hv.Rectangles, corners + details, corner_dimensions("row"), ["share", "day", "value"]
    ).opts(
        color="share",
        cmap="Blues",
        clim=(0, 1),
        line_color=BLUE,
        line_alpha=0.08,
        colorbar=True,
        colorbar_opts={"width": 12},
        clabel="Inclusion probability",
        **tooltip({"Date": "@day{%F}", symbol: "@value", "Inclusion": "@share{0.000}"}),
    )

    points = result.change_points
    positions = pd.DatetimeIndex(points["date"]), values.get_indexer(points.index)
    dots = Sketch(hv.Scatter, positions, DATE, "row", label="Change point")
    dots.opts(color=VERMILION, line_color="white", size=7, show_legend=True)

    title = f"Which change points survive a change of {symbol}?"
    return Sketch(hv.Overlay, [cells, dots]).opts(
        **panel_options(title, height=130 + _ROW_PIXELS * len(values)),
        **legend_above(),
        xlim=date_limits(inclusion.index),
        ylim=(-0.5, len(values) - 0.5),
        yticks=[(row, f"{value:g}") for row, value in enumerate(values)],
        ylabel=symbol,
    )
