"""The figures of one forecast and of one nowcast, each beside the recent data."""

import numpy as np
import pandas as pd

from smilesnb.core._forecast import Forecast
from smilesnb.forecasting._nowcast import Nowcast, known_counts
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import NO_VALUES, counts_label
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import COUNT_FORMAT, GREEN, GREY, PURPLE
from smilesnb.series._series import CaseSeries, require_series

_MIN_DAYS_BEFORE_FORECAST = 28  # of data that are shown; twice the forecast's length if that is more
_NOWCAST_DAYS = 42  # the number of counts that are shown, if they are daily
_NOWCAST_PERIODS = 12  # the number that are shown if each covers a longer period, such as a week


@figure.register(Forecast)
def forecast_figure(forecast: Forecast, log: bool = False, observed: CaseSeries | None = None) -> Sketch:
    """Return a panel of a forecast after the last weeks of data, with any later counts in ``observed``."""
    if observed is not None:
        require_series(observed, "observed")
    predicted = forecast.new
    days_before = max(_MIN_DAYS_BEFORE_FORECAST, 2 * len(predicted))
    before = forecast.series.daily.iloc[-days_before:]
    after = NO_VALUES if observed is None else observed.daily.reindex(predicted.index)
    y_limits = layers.axis_limits([before, after, predicted[["lower", "upper"]]], log)

    bars_label = "Reported, or nowcast" if forecast.series.history.is_nowcast else "Reported"
    marks = [
        layers.reported_bars(before, y_limits, "forecast").relabel(bars_label),
        layers.band(predicted, "forecast", "95% interval", y_limits, GREEN),
        layers.line(predicted, "forecast", "Median forecast", GREEN, "median"),
        layers.dots(after, "forecast", "What then happened").opts(size=7, alpha=0.9),
    ]
    title = f"{forecast.method} forecast: {forecast.series.name}"
    dates = before.index.append(predicted.index)
    return layers.timeline(marks, title, counts_label(forecast.series), dates, y_limits, height=270, log=log)


@figure.register(Nowcast)
def nowcast_figure(nowcast: Nowcast, log: bool = False, observed: CaseSeries | None = None) -> Sketch:
    """Return a panel of the recent counts as first known, their nowcast, and any ``observed`` later."""
    if observed is not None:
        require_series(observed, "observed")
    known = nowcast.known
    period_days = int(np.median(np.diff(known.index) / pd.Timedelta(days=1))) if len(known) > 1 else 1
    known = known.tail(_NOWCAST_DAYS if period_days == 1 else _NOWCAST_PERIODS)
    predicted = nowcast.new.loc[known.index]
    final = NO_VALUES if observed is None else known_counts(observed).reindex(known.index)
    y_limits = layers.axis_limits([known, final, predicted[["lower", "upper"]]], log)

    bars = layers.bars(known, "nowcast", "Known then", y_limits, GREY, COUNT_FORMAT, 0.8 * period_days)
    marks = [
        bars.opts(alpha=0.6),
        layers.band(predicted, "nowcast", "95% interval", y_limits, PURPLE),
        layers.line(predicted, "nowcast", "Nowcast", PURPLE, "median"),
        layers.dots(final, "nowcast", "Final").opts(size=6, alpha=0.9),
    ]
    title = f"{nowcast.series.name}, as known on {nowcast.as_of:%Y-%m-%d}"
    half_period = period_days // 2  # so that the first and the last bar are whole
    dates = known.index[[0, -1]] + pd.to_timedelta([-half_period, half_period], "D")
    y_label = nowcast.series.outcome.capitalize()
    return layers.timeline(marks, title, y_label, dates, y_limits, height=250, log=log)
