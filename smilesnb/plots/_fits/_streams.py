"""The panels of a fit to several streams: each stream's fit, the share reported, and the R of each alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smilesnb.plots import _layers as layers
from smilesnb.plots._fits._reproduction import r_axis, r_timeline, threshold_line
from smilesnb.plots._layers import DATE
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, PURPLE, cycle_colour


def stream_panels(fit: Any, log: bool) -> Iterator[Sketch]:
    """Yield the panels that a fit's further streams add to its figure. Without streams there are none."""
    names = getattr(fit, "streams", ())
    for number, name in enumerate(names):
        yield _stream_panel(fit, name, f"stream_{number}", log)
    if names:
        yield _ascertainment_panel(fit)
        yield _reproduction_by_stream_panel(fit)


def _stream_panel(fit: Any, name: str, y_name: str, log: bool) -> Sketch:
    """Return the panel of one stream's reports and their fit, as averages a day."""
    dates = fit.series.dates
    daily = _daily_averages(fit.fitted_stream(name)).reindex(dates)
    y_limits = layers.axis_limits([daily], log)
    marks = [
        layers.reported_bars(daily["count"], y_limits, y_name),
        layers.band(layers.as_steps(daily), y_name, "Fit", y_limits, BLUE, gaps=True),
        layers.line(daily, y_name, "Fit", BLUE, gaps=True).opts(interpolation="steps-mid"),
    ]
    title = f"{name[:1].upper()}{name[1:]} by date of report, as each week's daily average"
    y_label = layers.counts_label(fit.series.streams[name])
    return layers.timeline(marks, title, y_label, dates, y_limits, height=180, log=log)


def _daily_averages(reports: pd.DataFrame) -> pd.DataFrame:
    """Return the totals of ``fitted_stream`` divided evenly among each report's days, with a row a day."""
    days = reports["days"].to_numpy(dtype=int)
    averages = reports[["count", "mean", "lower", "upper"]].div(days, axis=0)
    dates = [
        date
        for last, length in zip(reports.index, days, strict=True)
        for date in pd.date_range(end=last, periods=length)
    ]
    return averages.iloc[np.repeat(np.arange(len(days)), days)].set_axis(pd.DatetimeIndex(dates))


def _ascertainment_panel(fit: Any) -> Sketch:
    """Return the panel of the share of infections that is reported, with its abrupt changes."""
    share = fit.ascertainment
    dates = fit.series.dates
    y_limits = layers.axis_limits([share, [1.2]])
    changes = layers.change_marks(fit.ascertainment_changes, "share", y_limits, legend=True)
    marks = [
        layers.line(share, "share", "Mean", PURPLE, gaps=True).opts(interpolation="steps-mid"),
        layers.band(layers.as_steps(share), "share", "95% interval", y_limits, PURPLE, gaps=True),
        layers.reference_line(dates[[0, -1]], [1, 1], DATE, "share", "Average"),
        *(mark.relabel("Change in reporting") for mark in changes),
    ]
    title = "Share of infections that is reported, relative to its average"
    return layers.timeline(marks, title, "Relative share", dates, y_limits, height=180)


def _reproduction_by_stream_panel(fit: Any) -> Sketch:
    """Return the panel of the R that each count gives alone, beside the joint R."""
    curves = {"Joint": fit.reproduction.mask(fit.rests_on_prior, axis=0)}
    for name, alone in fit.reproduction_by_stream.items():
        curves[f"From {name} alone"] = alone
    y_limits, log = r_axis(fit, [table["mean"] for table in curves.values()])
    bands = []
    lines = []
    for number, (label, table) in enumerate(curves.items()):
        colour = cycle_colour(number)
        band = layers.band(layers.as_steps(table), "r_alone", label, y_limits, colour, gaps=True)
        bands.append(band.opts(fill_alpha=0.12))
        # A stream's name is the user's text. It is set afterwards to keep it out of the tooltip's HTML.
        line = layers.line(table, "r_alone", "R", colour, gaps=True).relabel(label)
        lines.append(line.opts(interpolation="steps-mid", line_dash="dashed" if number else "solid"))
    marks = [*bands, *lines, threshold_line(fit, "r_alone")]
    title = "R from each count alone and from all together, with 95% intervals"
    return r_timeline(marks, title, fit.series.dates, y_limits, height=210, log=log)
