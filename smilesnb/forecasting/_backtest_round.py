"""One round of a backtest: one model's forecasts on one date, set beside the counts that followed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.batch._tasks import task_seed
from smilesnb.core._forecast import Forecast
from smilesnb.core._model import Model
from smilesnb.forecasting._weekly_forecast import forecast_regions
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._scores import baseline_quantiles

_MIN_DAYS_BEFORE = 14  # from a source's first date to a forecast; the baseline needs two weekly totals
_RECENT_DAYS = 57  # the days up to a forecast, eight weeks inclusive, that show whether a source is weekly


class Round(NamedTuple):
    """The inputs of one round, which is a task for one worker."""

    model: Model | None  # None stands for `forecast_many`
    regions: Mapping[str, CaseSeries]  # these may run past ``date``
    truth: Mapping[str, pd.DataFrame]  # each region's `observed_counts`
    date: pd.Timestamp
    weeks: int  # how far ahead to forecast
    history: int | None  # the days that a model's fit sees; None is all
    seed: int
    stream: str | None = None  # the stream that is scored; None is each series' own counts


class RoundResult(NamedTuple):
    """By region: a row for each week that can be scored, or else the reason that there is no forecast."""

    rows: dict[str, list[dict[str, Any]]]
    failures: dict[str, str]


def scored_series(series: CaseSeries, stream: str | None) -> CaseSeries:
    """Return the counts that are forecast and scored: the named ``stream`` of ``series``, or else itself."""
    if stream is None:
        return series
    streams = series.streams
    if isinstance(stream, str) and stream in streams:
        return streams[stream]
    if stream == series.outcome:
        return series
    raise DataError(
        f"{series.name} has no stream {stream!r} up to {series.dates[-1]:%Y-%m-%d}. Its streams are: "
        f"{', '.join(streams) or 'none'}. Name one of those, or add it with series.with_streams."
    )


def observed_counts(series: CaseSeries) -> pd.DataFrame:
    """Return, by date, the counts against which forecasts are scored. As at the hubs, none is repaired.

    ``cumulative`` is the source's running total. ``daily`` is the new cases on each day that has some, if
    both it and the day before have a report; and NaN on other days.
    """
    cumulative = series.history.reported["cases"]
    has_report = series.new.notna()
    is_single_day = has_report & has_report.shift(fill_value=False)
    daily = cumulative.diff().where(is_single_day.reindex(cumulative.index, fill_value=False))
    # A weekly source has no total for a week that it lacks. In others the total stands over a weekend.
    if not _is_weekly(cumulative):
        cumulative = cumulative.ffill(limit_area="inside")
    table = pd.DataFrame({"cumulative": cumulative, "daily": daily.where(daily > 0)})
    return table.loc[: cumulative.last_valid_index()]


def run_round(inputs: Round) -> RoundResult:
    """Forecast each region from its data up to the round's date."""
    is_joint = inputs.stream in (getattr(inputs.model, "streams", None) or ())
    known = {}
    failures = {}
    for name, whole in inputs.regions.items():
        scored = scored_series(whole, inputs.stream)
        series = whole if is_joint else scored.window(whole.dates[0])
        data_end = _data_end(scored, inputs.date)
        if not _can_be_scored(scored, data_end, inputs.truth.get(name)):
            failures[name] = (
                f"{series.name} needs two weeks of reports before {inputs.date:%Y-%m-%d}, and one after it."
            )
        elif inputs.history is None or inputs.model is None:
            known[name] = series.window(None, data_end)
        else:
            known[name] = series.window(data_end - pd.Timedelta(days=inputs.history - 1), data_end)

    days = 7 * inputs.weeks
    if inputs.model is None:
        forecasts, pooled_failures = forecast_regions(known, days, task_seed(inputs.seed, str(inputs.date)))
        failures |= pooled_failures
    else:
        forecasts = {}
        options = {"stream": inputs.stream} if is_joint else {}
        for name, series in known.items():
            seed = task_seed(inputs.seed, (str(name), str(series.dates[-1])))
            forecasts[name] = inputs.model.fit(series, seed=seed).forecast(days=days, seed=seed, **options)
    if is_joint:
        known = {name: scored_series(series, inputs.stream) for name, series in known.items()}
    rows = {name: _weekly_rows(forecasts[name], known[name], inputs.truth[name]) for name in forecasts}
    return RoundResult(rows, failures)


def _is_weekly(cumulative: pd.Series) -> bool:
    """Return whether the reports in a daily series, which is NaN between them, are whole weeks apart."""
    gaps = np.diff(np.flatnonzero(cumulative.notna()))
    return bool(len(gaps) and (gaps % 7 == 0).all())


def _data_end(series: CaseSeries, date: pd.Timestamp) -> pd.Timestamp:
    """Return the last day of data for a forecast on ``date``. Weekly data end with their last whole week."""
    cumulative = series.history.reported["cases"].loc[:date]
    if _is_weekly(cumulative.iloc[-_RECENT_DAYS:]):
        return cumulative.last_valid_index()
    return min(date, series.dates[-1])


def _can_be_scored(series: CaseSeries, data_end: pd.Timestamp, truth: pd.DataFrame | None) -> bool:
    """Return whether there are two weeks of data before ``data_end``, and a week of ``truth`` after it."""
    if truth is None or (data_end - series.history.dates[0]).days < _MIN_DAYS_BEFORE:
        return False
    return data_end + pd.Timedelta(days=7) <= truth.index[-1]


def _weekly_rows(forecast: Forecast, known: CaseSeries, truth: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a row for each week of ``forecast`` whose total is in ``truth``. It was made from ``known``."""
    quantiles = forecast.quantiles()
    data_end = known.dates[-1]
    past_cumulative = known.history.reported["cases"].ffill().dropna().to_numpy()
    past_totals = np.diff(past_cumulative[::-7][::-1]).clip(0)
    baseline = baseline_quantiles(past_totals, len(quantiles))
    observed = np.diff(truth["cumulative"].reindex([data_end, *quantiles.index])).clip(0)
    observed_daily = truth["daily"].reindex(forecast.draws.index)
    percentage_errors = 100 * (forecast.draws.mean(axis=1) / observed_daily - 1).abs()
    return [
        {
            "date": data_end,
            "week": index + 1,
            "end": end,
            "observed": observed[index],
            "mape": percentage_errors.iloc[7 * index : 7 * index + 7].mean(),
            "quantiles": quantiles.to_numpy()[index],
            "baseline": baseline[index],
        }
        for index, end in enumerate(quantiles.index)
        if not np.isnan(observed[index])
    ]
