"""The figure of a backtest: forecasts that were made from past dates, and scored against what followed."""

import holoviews as hv
import pandas as pd

from smilesnb.forecasting._backtest import Backtest
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import cycle_colour, legend_above, panel_options, stack
from smilesnb.summaries._scores import LEVELS


@figure.register(Backtest)
def backtest_figure(result: Backtest, log: bool = False) -> Sketch:
    """Return three panels: one region's forecasts, the score by date, and the calibration."""
    models = result.scores["model"].unique()
    colours = {model: cycle_colour(number) for number, model in enumerate(models)}
    panels = [
        _forecasts_panel(result, colours, log),
        _score_panel(result, colours),
        _calibration_panel(result, colours),
    ]
    return stack(panels)


def _forecasts_panel(result: Backtest, colours: dict[str, str], log: bool) -> Sketch:
    """Return the panel of each model's forecasts one week ahead, for the region with the most cases."""
    first_week = result.scores[result.scores["week"] == 1]
    region = first_week.groupby("region")["observed"].mean().idxmax()
    forecasts = first_week[first_week["region"] == region].set_index("end")
    # A very wide interval may leave the panel, so that it does not flatten the rest.
    upper = forecasts["upper"].clip(upper=2 * forecasts["observed"].max())
    y_limits = layers.axis_limits([forecasts["observed"], forecasts["median"], upper], log)

    marks = []
    for model, table in forecasts.groupby("model", sort=False):
        marks.append(layers.band(table, "weekly", model, y_limits, colours[model]))
        # A model's name may be the user's text. It is set afterwards to keep it out of the tooltip's HTML.
        marks.append(layers.line(table, "weekly", "Median", colours[model], "median").relabel(model))
    reported = forecasts["observed"].groupby("end").first()
    marks.append(layers.dots(reported, "weekly", "Reported").opts(size=7, alpha=1))

    remark = f" (the region with most {result.outcome})" if first_week["region"].nunique() > 1 else ""
    title = f"{region}{remark}: forecasts one week ahead, with 95% intervals"
    dates = _date_range(result)
    y_label = f"{result.outcome.capitalize()} in the week"
    return layers.timeline(marks, title, y_label, dates, y_limits, height=270, log=log)


def _score_panel(result: Backtest, colours: dict[str, str]) -> Sketch:
    """Return the panel of each model's weighted interval score (WIS) by date, relative to the baseline's."""
    relative_wis = result.summary("date")["relative_wis"]
    y_limits = layers.axis_limits([relative_wis, [0.5, 2]], log=True)
    dates = _date_range(result)
    marks = []
    for model, colour in colours.items():
        by_date = relative_wis[model].sort_index().to_frame("mean")
        marks.append(layers.line(by_date, "wis", "Relative WIS", colour).relabel(model))
    marks.append(layers.reference_line(dates, [1, 1], DATE, "wis", "Baseline"))
    title = "Score by the date of the forecast: lower is better"
    panel = layers.timeline(marks, title, "Relative WIS", dates, y_limits, height=220, log=True)
    return panel.opts(yticks=[0.1, 0.25, 0.5, 1, 2, 4, 10, 100])


def _calibration_panel(result: Backtest, colours: dict[str, str]) -> Sketch:
    """Return the panel of the share of observed totals at or below each quantile of their forecasts."""
    is_below = result.quantiles.ge(result.scores["observed"], axis=0)
    share_below = is_below.groupby(result.scores["model"]).mean()
    marks = []
    for model, colour in colours.items():
        curve = Sketch(hv.Curve, (LEVELS, share_below.loc[model].to_numpy()), "level", "share", label=model)
        marks.append(curve.opts(color=colour))
    marks.append(layers.reference_line([0, 1], [0, 1], "level", "share", "Calibrated"))
    return Sketch(hv.Overlay, marks).opts(
        **panel_options("Calibration: a flatter line means intervals that are too narrow", height=260),
        **legend_above(),
        xlabel="Forecast quantile",
        ylabel="Share of totals below it",
    )


def _date_range(result: Backtest) -> pd.DatetimeIndex:
    """Return two dates: that of the first forecast, and a week after that of the last."""
    forecast_dates = result.scores["date"]
    return pd.DatetimeIndex([forecast_dates.min(), forecast_dates.max() + pd.Timedelta(days=7)])
