"""The figures of forecasts: one beside its data, nowcasts, backtests, long ranges and final sizes."""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import NumeralTickFormatter

from smilesnb._errors import DataError
from smilesnb.core._forecast import Forecast
from smilesnb.forecasting._backtest import Backtest
from smilesnb.forecasting._long_range import LongRange
from smilesnb.forecasting._nowcast import Nowcast, known_counts
from smilesnb.models.bayessmeg._result import GrowthFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits import NEW_CASES, NOTHING, reported_bars
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    BLUE,
    COUNT,
    CYCLE,
    GREEN,
    GREY,
    INK,
    PURPLE,
    VERMILION,
    frame,
    legend_above,
    stack,
)
from smilesnb.series._series import CaseSeries, require_series
from smilesnb.summaries._scores import LEVELS


@figure.register(Forecast)
def forecast_figure(forecast: Forecast, log: bool = False, observed: CaseSeries | None = None) -> Any:
    """A forecast after the last weeks of data, against what then happened if ``observed`` holds it."""
    if observed is not None:
        require_series(observed, "observed")
    table = forecast.new
    before = forecast.series.daily.iloc[-max(28, 2 * len(table)) :]
    after = NOTHING if observed is None else observed.daily.reindex(table.index)
    known = "Reported, or nowcast" if forecast.series.history.is_nowcast else "Reported"
    span = layers.limits([before, after, table[["lower", "upper"]]], log)
    parts = [
        reported_bars(before, span, "forecast").relabel(known),
        layers.band(table, "forecast", "95% interval", span, GREEN),
        layers.line(table, "forecast", "Median forecast", GREEN, "median"),
        layers.dots(after, "forecast", "What then happened").opts(size=7, alpha=0.9),
    ]
    title = f"{forecast.method} forecast: {forecast.series.name}"
    return layers.timeline(parts, title, NEW_CASES, before.index.append(table.index), span, 270, log)


@figure.register(Nowcast)
def nowcast_figure(nowcast: Nowcast, log: bool = False, observed: CaseSeries | None = None) -> Any:
    """The recent counts as they were known, their nowcast, and any final values in ``observed``."""
    if observed is not None:
        require_series(observed, "observed")
    known = nowcast.known
    days = int(np.median(np.diff(known.index) / pd.Timedelta(days=1))) if len(known) > 1 else 1
    known = known.iloc[-42 if days == 1 else -12 :]
    table = nowcast.new.loc[known.index]
    final = NOTHING if observed is None else known_counts(observed).reindex(known.index)
    span = layers.limits([known, final, table[["lower", "upper"]]], log)
    parts = [
        layers.bars(known, "nowcast", "Known then", span, GREY, COUNT, 0.8 * days).opts(alpha=0.6),
        layers.band(table, "nowcast", "95% interval", span, PURPLE),
        layers.line(table, "nowcast", "Nowcast", PURPLE, "median"),
        layers.dots(final, "nowcast", "Final").opts(size=6, alpha=0.9),
    ]
    title = f"{nowcast.series.name}, as known on {nowcast.as_of:%Y-%m-%d}"
    dates = known.index[[0, -1]] + pd.to_timedelta([-(days // 2), days // 2], "D")
    return layers.timeline(parts, title, "Cases", dates, span, 250, log)


@figure.register(Backtest)
def backtest_figure(result: Backtest, log: bool = False) -> Any:
    """One region's forecasts against what happened, the score by date, and the calibration."""
    colours = {model: CYCLE[k % len(CYCLE)] for k, model in enumerate(result.scores["model"].unique())}
    return stack([_forecasts(result, colours, log), _by_date(result, colours), _calibration(result, colours)])


def _forecasts(result: Backtest, colours: dict[str, str], log: bool) -> Any:
    scores = result.scores[result.scores["week"] == 1]
    region = scores.groupby("region")["observed"].mean().idxmax()
    rows = scores[scores["region"] == region].set_index("end")
    highest = rows["upper"].clip(upper=2 * rows["observed"].max())
    span = layers.limits([rows["observed"], rows["median"], highest], log)
    parts = []
    for model, table in rows.groupby("model", sort=False):
        # A model's label may be the user's text, so it stays out of the tooltip, which is HTML.
        curve = layers.line(table, "weekly", "Median", colours[model], "median").relabel(model)
        parts += [layers.band(table, "weekly", model, span, colours[model]), curve]
    parts.append(
        layers.dots(rows["observed"].groupby("end").first(), "weekly", "Reported").opts(size=7, alpha=1)
    )
    largest = " (the region with most cases)" if scores["region"].nunique() > 1 else ""
    title = f"{region}{largest}: forecasts one week ahead, with 95% intervals"
    return layers.timeline(parts, title, "Cases in the week", _dates(result), span, 270, log)


def _by_date(result: Backtest, colours: dict[str, str]) -> Any:
    ratios = result.summary("date")["relative_wis"]
    span, dates = layers.limits([ratios, [0.5, 2]], log=True), _dates(result)
    parts = [
        layers.line(ratios[model].sort_index().to_frame("mean"), "wis", "Relative WIS", colour).relabel(model)
        for model, colour in colours.items()
    ]
    parts.append(layers.dotted(Sketch(hv.Curve, (dates, [1, 1]), DATE, "wis", label="Baseline")))
    title = "Score by the date of the forecast: lower is better"
    panel = layers.timeline(parts, title, "Relative WIS", dates, span, 220, log=True)
    return panel.opts(yticks=[0.1, 0.25, 0.5, 1, 2, 4, 10, 100])


def _calibration(result: Backtest, colours: dict[str, str]) -> Any:
    below = result.quantiles.ge(result.scores["observed"], axis=0).groupby(result.scores["model"]).mean()
    parts = [
        Sketch(hv.Curve, (LEVELS, below.loc[model].to_numpy()), "level", "share", label=model).opts(
            color=colour
        )
        for model, colour in colours.items()
    ]
    parts.append(layers.dotted(Sketch(hv.Curve, ([0, 1], [0, 1]), "level", "share", label="Calibrated")))
    return Sketch(hv.Overlay, parts).opts(
        **frame("Calibration: a flatter line means intervals that are too narrow", 260),
        xlabel="Forecast quantile",
        ylabel="Share of totals below it",
        **legend_above(),
    )


def _dates(result: Backtest) -> pd.DatetimeIndex:
    return pd.DatetimeIndex([result.scores["date"].min(), result.scores["date"].max() + pd.Timedelta(days=7)])


@figure.register(LongRange)
def long_range_figure(result: LongRange, log: bool = False) -> Any:
    """A panel for each method's forecast, on one scale, with what then happened (the paper's figure 5)."""
    tables = {method: forecast.new for method, forecast in result.forecasts.items()}
    before = result.forecasts["BayesSMEG"].series.daily.iloc[-2 * len(result.observed) :]
    # A forecast that runs away would flatten the rest, so on a linear axis it may leave the frame.
    most = None if log else 3 * max(before.max(), result.observed.max())
    span = layers.limits(
        [before, result.observed, *(x["upper"].clip(upper=most) for x in tables.values())], log
    )
    dates, errors, panels = before.index.append(result.observed.index), result.scores["amape"], []
    for (method, table), colour in zip(tables.items(), (BLUE, GREEN, VERMILION), strict=True):
        parts = [
            layers.dots(before, "forecast", "Fitted days").opts(alpha=0.25),
            layers.dots(result.observed, "forecast", "What then happened").opts(alpha=0.8),
            layers.band(table, "forecast", "95% interval", span, colour),
            layers.line(table, "forecast", "Mean forecast", colour),
        ]
        title = f"{method}: AMAPE {errors[method]:,.2f}"
        panels.append(layers.timeline(parts, title, "New cases", dates, span, 220, log))
    return stack(panels)


def final_size(fit: GrowthFit) -> Any:
    """The posterior of the last segment's final size, beside the cases so far (the paper's figure 3)."""
    if not isinstance(fit, GrowthFit):
        raise DataError(f"Only a fit of BayesSMEG has a final size, and this is a {type(fit).__name__}.")
    sizes, so_far = fit.final_size, fit.series.cumulative.iloc[-1]
    counts, edges = np.histogram(sizes, 40, (so_far, sizes.quantile(0.995)))
    shares = counts / len(sizes)
    size = hv.Dimension("final_size", label="Final size, in cases")
    share = hv.Dimension("final_size_share", label="Probability")
    parts = []
    for level, alpha in ((0.95, 0.25), (0.8, 0.35), (0.5, 0.9)):
        lower, upper = sizes.quantile([(1 - level) / 2, (1 + level) / 2])
        inside = np.histogram(sizes[sizes.between(lower, upper)], edges)[0] / len(sizes)
        bars = Sketch(hv.Histogram, (edges, inside), size, share, label=f"Central {level:.0%}")
        parts.append(bars.opts(fill_color=BLUE, fill_alpha=alpha, line_alpha=0))
    outline = Sketch(hv.Histogram, (edges, shares), size, share).opts(fill_alpha=0, line_color=BLUE)
    mark = Sketch(hv.Curve, ([so_far, so_far], [0, shares.max()]), size, share, label="Cases so far")
    return Sketch(hv.Overlay, [*parts, outline, mark.opts(color=INK, line_dash="dashed")]).opts(
        **frame(f"{fit.series.name}: where the last wave would end", 280),
        xformatter=partial(NumeralTickFormatter, format="0,0"),
        legend_position="top",
    )
