"""The figure of a series: its new cases, with marks for the reporting problems in ``series.flags``."""

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE, HALF_DAY, Limits, counts_label
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, INK, PURPLE, tooltip
from smilesnb.series._series import CaseSeries


@figure.register(CaseSeries)
def series_figure(series: CaseSeries, log: bool = False) -> Sketch:
    """Return a panel of the new cases by day, with their reporting problems marked."""
    y_limits = layers.axis_limits([series.daily], log)
    marks = [layers.reported_bars(series.daily, y_limits), *reporting_problem_marks(series, y_limits)]
    return layers.timeline(
        marks, series.name, counts_label(series), series.dates, y_limits, height=300, log=log
    )


def reporting_problem_marks(series: CaseSeries, y_limits: Limits) -> list[Sketch]:
    """Return four layers for the top of a panel of cases, each with the flag's note as its tooltip.

    Unreported days and provisional days get a horizontal strip. Backlogs and revisions get a marker.
    """
    flags = series.flags
    starts = pd.DatetimeIndex(flags["start"]).where(flags["start"] >= series.dates[0], series.dates[0])
    ends = pd.DatetimeIndex(flags["end"])
    notes = flags["note"].to_numpy(dtype=object)
    heights = np.full(len(flags), layers.height_at(0.96, y_limits))
    tooltip_rows = {"Reporting problem": "@note"}

    def strips(rows: np.ndarray, label: str, colour: str) -> Sketch:
        columns = starts[rows] - HALF_DAY, heights[rows], ends[rows] + HALF_DAY, heights[rows], notes[rows]
        segments = Sketch(hv.Segments, columns, layers.corner_dimensions("cases"), "note", label=label)
        return segments.opts(color=colour, line_width=6, show_legend=True, **tooltip(tooltip_rows))

    def markers(rows: np.ndarray, label: str, colour: str, shape: str) -> Sketch:
        scatter = Sketch(
            hv.Scatter, (ends[rows], heights[rows], notes[rows]), DATE, ["cases", "note"], label=label
        )
        return scatter.opts(color=colour, marker=shape, size=10, **tooltip(tooltip_rows))

    is_unreported = flags["kind"].isin(["unreported", "lost", "incomplete"]).to_numpy()
    is_provisional = (flags["kind"] == "provisional").to_numpy()
    is_backlog = (flags["kind"] == "backlog").to_numpy()
    is_revision = ~(is_unreported | is_provisional | is_backlog)
    return [
        strips(is_unreported, "Unreported", GREY),
        strips(is_provisional, "Nowcast" if series.history.is_nowcast else "Not yet final", PURPLE),
        markers(is_backlog, "Backlog", PURPLE, "diamond"),
        markers(is_revision, "Revision", INK, "inverted_triangle"),
    ]
