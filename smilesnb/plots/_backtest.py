"""The figure of a backtest."""

from typing import Any

import holoviews as hv
import pandas as pd

from smilesnb.analysis._backtest import Backtest
from smilesnb.plots import _layers as layers
from smilesnb.plots._style import CYCLE, DATE, INK, figure, frame, legend_above, stack
from smilesnb.summaries._scores import LEVELS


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
    parts.append(_dotted(hv.Curve((dates, [1, 1]), DATE, "wis", label="Baseline")))
    title = "Score by the date of the forecast: lower is better"
    panel = layers.timeline(parts, title, "Relative WIS", dates, span, 220, log=True)
    return panel.opts(yticks=[0.1, 0.25, 0.5, 1, 2, 4, 10, 100])


def _calibration(result: Backtest, colours: dict[str, str]) -> Any:
    below = result.quantiles.ge(result.scores["observed"], axis=0).groupby(result.scores["model"]).mean()
    parts = [
        hv.Curve((LEVELS, below.loc[model].to_numpy()), "level", "share", label=model).opts(color=colour)
        for model, colour in colours.items()
    ]
    parts.append(_dotted(hv.Curve(([0, 1], [0, 1]), "level", "share", label="Calibrated")))
    return hv.Overlay(parts).opts(
        **frame("Calibration: a flatter line means intervals that are too narrow", 260),
        xlabel="Forecast quantile",
        ylabel="Share of totals below it",
        **legend_above(),
    )


def _dates(result: Backtest) -> pd.DatetimeIndex:
    return pd.DatetimeIndex([result.scores["date"].min(), result.scores["date"].max() + pd.Timedelta(days=7)])


def _dotted(curve: Any) -> Any:
    return curve.opts(color=INK, line_width=1, line_dash="dotted")
