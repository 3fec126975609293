"""The results of a fit with further streams. ``fit`` is a `RenewalFit`.

A share is by date of report, and ``series`` is `MAIN` or the name of a further stream.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.core._distributions import negative_binomial
from smilesnb.core._forecast import Forecast, make_forecast
from smilesnb.core._intervals import moments
from smilesnb.models.renewal import _events
from smilesnb.models.renewal._data import MAIN, SEVERE_OUTCOMES, Observed
from smilesnb.models.renewal._future_r import future_drift
from smilesnb.models.renewal._model import SHARE_DAYS, convolve, name_in, reporting_error_variance
from smilesnb.models.renewal._streams import find_stream, weekly_reports
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import band, posterior_interval

_WEEK = 7
_SCORED_DAYS = 28  # the longest forecast of a stream that benchmarks/streams_real.py scores
_PATTERN_DAYS = 56  # A stream's weekday pattern is taken from this many of its last days.


class StreamDraws(NamedTuple):
    """What a fit hands to `StreamsResult`. On the axis of series, the main one comes first."""

    delays: np.ndarray  # (streams, lags)
    is_fitted: np.ndarray  # (streams, days): whether a fitted report ends on each day
    log_shares: np.ndarray  # (draws, series, days)
    steps: np.ndarray  # (draws, series, days): the abrupt changes in those
    infections: np.ndarray  # (draws, earlier days and days): the local ones
    window_of_day: np.ndarray  # (days,)
    sds: Callable[[int | np.ndarray], dict[str, np.ndarray]]  # gives those of one window, or of several
    shifted_delay: Callable[[np.ndarray], np.ndarray]  # gives a delay as each draw has it
    future_r_factors: Callable[[int, np.random.Generator], np.ndarray]  # draws R relative to its last value


class StreamsResult:
    """The shares of infections that a fit's series report, and each further stream's fit and forecast."""

    def __init__(self, fit: Any, draws: StreamDraws) -> None:
        self.fit = fit
        self.draws = draws
        self.series: dict[str, CaseSeries] = {MAIN: fit.series}
        self.series |= {name: find_stream(fit.series, name) for name in fit.streams}
        delays = [fit.intervals.delay, *(np.trim_zeros(delay, "b") for delay in draws.delays)]
        self.delays = dict(zip(self.series, delays, strict=True))
        # Each of these has shape (draws, days).
        self.log_shares = dict(zip(self.series, draws.log_shares.swapaxes(0, 1), strict=True))
        self.steps = dict(zip(self.series, draws.steps.swapaxes(0, 1), strict=True))

    @property
    def tested(self) -> str:
        """The series whose share is the ascertainment: the first that depends on testing, if any does."""
        tested = (name for name, series in self.series.items() if series.outcome not in SEVERE_OUTCOMES)
        return next(tested, MAIN)

    def label(self, series: str) -> str:
        """Return what users call a series: its outcome for the main one, and otherwise its name."""
        outcome = self.fit.series.outcome
        return series if series != MAIN else MAIN if outcome in self.series else outcome

    @cached_property
    def ascertainment(self) -> pd.DataFrame:
        shares = np.exp(self.log_shares[self.tested])
        return pd.DataFrame(band(shares / np.nanmean(shares, axis=1, keepdims=True)), self.fit.series.dates)

    @cached_property
    def ascertainment_changes(self) -> pd.DataFrame:
        steps = self.steps[self.tested]
        dates = self.fit.series.dates
        points = _events.abrupt_changes(steps)
        found = _events.dates_of_changes(steps, points)
        ends = [posterior_interval(days, point, 0.95) for point, (_, days) in zip(points, found, strict=True)]
        lower, upper = np.array(ends, dtype=int).reshape(-1, 2).T
        nearby = _events.days_around(points, _events.NEAR_DAYS, len(dates))
        return pd.DataFrame(
            {
                "date": dates[points],
                "lower": dates[lower],
                "upper": dates[upper],
                "probability": np.array([probability for probability, _ in found], dtype=float),
                "ratio": np.exp([np.median(steps[:, days].sum(axis=1)) for days in nearby], dtype=float),
            }
        )

    def reports(self, stream: str) -> Observed:
        """Return the weekly reports of a further stream that were fitted."""
        is_fitted = self.draws.is_fitted[self.fit.streams.index(stream)]
        reports = weekly_reports(self.series[stream], self.fit.series, self.delays[stream])
        return reports.selected(np.isin(reports.last_day, np.flatnonzero(is_fitted)))

    def informed_days(self, series: str) -> range:
        """Return the days of infection that a series informs: those a median delay before its reports."""
        median_delay = int(np.searchsorted(self.delays[series].cumsum(), 0.5))
        if series == MAIN:
            return range(-median_delay, self.fit.series.reported_days - median_delay)
        reports = self.reports(series)
        return range(reports.first_day[0] - median_delay, reports.last_day[-1] + 1 - median_delay)

    def fitted(self, stream: str) -> pd.DataFrame:
        fit = self.fit
        reports = self.reports(stream)
        days = np.arange(len(fit.series))
        delayed = convolve(self.draws.infections, self.draws.shifted_delay(reports.delay), len(days))
        log_shares = np.nan_to_num(self.log_shares[stream]) @ reports.averages(days).T
        mean = delayed @ reports.covers(days).T * np.exp(log_shares)
        sds = self.draws.sds(self.draws.window_of_day[reports.last_day])
        dispersion = 1 / np.expm1(reporting_error_variance(sds, reports.spans, stream))
        replicas = negative_binomial(mean, dispersion, np.random.default_rng([fit.seed, 2]))
        columns = {"days": reports.spans, "count": reports.counts} | band(replicas)
        columns["mean"] = mean.mean(axis=0)
        return pd.DataFrame(columns, fit.series.dates[reports.last_day])

    @cached_property
    def reproduction_alone(self) -> dict[str, pd.DataFrame]:
        fit = self.fit
        dates = fit.series.dates
        alone = fit.model.copy(streams=None, stream_delays=None)
        tables = {}
        for name, series in self.series.items():
            if name != MAIN:
                series = series.window(start=max(dates[0], series.dates[0]))
                alone = alone.copy(delay_mean=None, delay_sd=None, delay_weights=self.delays[name])
                alone = alone.copy(generation_mean=None, generation_sd=None, delay_doubt=0.0)
                alone = alone.copy(generation_weights=fit.intervals.generation, covariates=None)
            try:
                single = alone.fit(series, seed=fit.seed)
                table = single.reproduction[~single.rests_on_prior]
            except DataError:  # The stream is too short to be fitted alone.
                table = fit.reproduction.iloc[:0]
            tables[self.label(name)] = table.reindex(dates)
        return tables

    def forecast(self, stream: str, days: int, hold_r: bool, rng: np.random.Generator) -> Forecast:
        """Simulate a stream from its last report until ``days`` days after the main series ends."""
        fit = self.fit
        series = self.series[stream]
        length = len(fit.series)
        last_reported = series.dates[series.reported_days - 1]
        dates = pd.date_range(last_reported, fit.series.dates[-1] + pd.Timedelta(days=days))[1:]
        if np.isnan(self.log_shares[stream][:, -1]).any():
            raise DataError(
                f"The stream {stream!r} ends on {last_reported:%Y-%m-%d}, too long before the series does to "
                "be forecast. End the series' window nearer to that date."
            )

        transmission, draws = fit.transmission(slice(length, length))
        r = np.tile(transmission.without_immunity(draws.r)[:, -1], (days, 1))
        if not hold_r:
            r = r * self.draws.future_r_factors(days, rng)
        infections = transmission.projected_infections(length, r, rng)
        delayed = convolve(infections, self.draws.shifted_delay(self.delays[stream]), len(dates))

        # Those infections are on the scale of the main series' last reports.
        log_shares = np.hstack([self.log_shares[stream], self._future_log_shares(stream, days, rng)])
        log_shares = log_shares[:, -len(dates) :] - self.log_shares[MAIN][:, -1:]
        mean = delayed * np.exp(log_shares) * _weekday_factors(series)[dates.day_of_week]
        # The data show only the noise of whole weeks, so each day gets its share of that.
        dispersion = 1 / np.expm1(reporting_error_variance(self.draws.sds(-1), _WEEK, stream)) / _WEEK
        paths = negative_binomial(mean.T, dispersion, rng)
        return make_forecast(paths, series, type(fit.model).__name__, scored_days=_SCORED_DAYS)

    def expected_reports(self, transmission: Any, start: int, r0: np.ndarray) -> dict[str, np.ndarray]:
        """Return each stream's expected reports at its last share, as `Outlook.stream_reports` describes."""
        infections = transmission.projected_infections(start, r0, None)
        reports = {}
        for stream in self.fit.streams:
            delayed = convolve(infections, self.draws.shifted_delay(self.delays[stream]), len(r0))
            relative_share = np.exp(self.log_shares[stream][:, -1] - self.log_shares[MAIN][:, -1])
            reports[stream] = delayed.T * relative_share
        return reports

    def _future_log_shares(self, stream: str, days: int, rng: np.random.Generator) -> np.ndarray:
        """Continue the drift of a stream's log share for some ``days``, with shape (draws, days)."""
        sds = self.draws.sds(-1)
        sd = sds[name_in(stream, "share drift")]
        if self.series[stream].outcome in SEVERE_OUTCOMES:
            sd = np.hypot(sd, sds["severity drift"])
        drift = self.log_shares[stream].astype(float) - self.steps[stream].cumsum(axis=1, dtype=float)
        return self.log_shares[stream][:, -1:] + future_drift(drift, {SHARE_DAYS: sd}, days, rng)

    def log_ratio(self, stream: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the days of infection that both the main series and ``stream`` inform, and a ratio on them.

        It is the log of the main series' share over the stream's, without the abrupt changes in
        ascertainment, and has shape (draws, those days).
        """
        lags = {name: round(moments(self.delays[name])[0]) for name in (MAIN, stream)}
        days = np.arange(max(len(self.fit.series) - max(lags.values()), 0))
        days = days[np.isin(days, self.informed_days(MAIN)) & np.isin(days, self.informed_days(stream))]
        gradual = {}
        for name, lag in lags.items():
            abrupt = self.steps[name].cumsum(axis=1) if name == self.tested else 0
            gradual[name] = (self.log_shares[name] - abrupt)[:, days + lag]
        return days, gradual[MAIN] - gradual[stream]


def require_stream(fit: Any, name: str) -> None:
    """Raise a `DataError` unless ``name`` is one of the further streams that were fitted."""
    if name not in fit.streams:
        fitted = f"It has {', '.join(fit.streams)}. " if fit.streams else ""
        raise DataError(
            f"This fit has no stream {name!r}.{suggestion(str(name), fit.streams)} {fitted}"
            f"Fit it with Renewal(streams=[{name!r}])."
        )


def _weekday_factors(series: CaseSeries) -> np.ndarray:
    """Return the recent counts of each weekday relative to their mean, with Monday's first, as (7,).

    One count is added to each, so that a few cannot make a pattern.
    """
    recent = series.daily.dropna().iloc[-_PATTERN_DAYS:]
    recent = recent.iloc[len(recent) % _WEEK :]
    totals = np.bincount(pd.DatetimeIndex(recent.index).day_of_week, recent.clip(0), _WEEK) + 1
    return totals / totals.mean()
