"""Inclusion probabilities against a setting."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.analysis._sensitivity import Sensitivity
from smilesnb.plots._layers import HALF_DAY, date_limits
from smilesnb.plots._style import BLUE, DATE, VERMILION, figure, frame, hover, legend_above

_SYMBOLS = {"sigma2": "σ²", "omega": "ω", "gamma": "γ"}


@figure.register(Sensitivity)
def sensitivity_figure(result: Sensitivity) -> Any:
    """A row of inclusion probabilities for each value, with that fit's change points."""
    table, symbol = result.inclusion, _SYMBOLS.get(result.setting, result.setting)
    days, rows = np.nonzero(table.to_numpy() >= 0.005)
    dates, shares = table.index[days], table.to_numpy()[days, rows]
    data = dates - HALF_DAY, rows - 0.45, dates + HALF_DAY, rows + 0.45, shares, dates, table.columns[rows]
    cells = hv.Rectangles(data, [DATE, "row", "until", "top"], ["share", "day", "value"]).opts(
        color="share",
        cmap="Blues",
        clim=(0, 1),
        line_color=BLUE,
        line_alpha=0.08,
        colorbar=True,
        clabel="Inclusion probability",
        **hover({"Date": "@day{%F}", symbol: "@value", "Inclusion": "@share{0.000}"}),
    )
    points = result.change_points
    place = pd.DatetimeIndex(points["date"]), table.columns.get_indexer(points.index)
    marks = hv.Scatter(place, DATE, "row", label="Change point").opts(
        color=VERMILION, line_color="white", size=7, show_legend=True
    )
    return (cells * marks).opts(
        **frame(f"Which change points survive a change of {symbol}?", 130 + 26 * table.shape[1]),
        xlim=date_limits(table.index),
        ylim=(-0.5, table.shape[1] - 0.5),
        yticks=[(row, f"{value:g}") for row, value in enumerate(table.columns)],
        ylabel=symbol,
        **legend_above(),
    )
