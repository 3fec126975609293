"""Between days and weeks: a region's series as weekly totals, and forecast totals shared among their days."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.forecasting._predictors import OFFSET
from smilesnb.series._series import CaseSeries

_MIN_WEEKS = 2  # that a region needs for a forecast
_MAX_WEEKS = 320  # earlier weeks are not used
_MAX_UNREPORTED_DAYS = 28  # at the end of a series
_RECENT_REPORTS = 8  # the last gaps between reports that show whether a source is weekly
_PATTERN_DAYS = 28  # the last days, from which the weekday pattern is estimated


class WeeklyCounts(NamedTuple):
    """One region's data, as the pooled weekly model takes them."""

    series: CaseSeries  # with a nowcast in place of any count that is not final
    end: pd.Timestamp  # the date of its last report, on which its last week ends
    totals: np.ndarray  # shape (weeks,); NaN for a week without a count
    nowcast_errors: np.ndarray  # draws of the error in the log of the last total; one 0 without a nowcast
    weekday_factors: np.ndarray  # the relative counts on the seven days after ``end``, shape (7,)
    dispersion: float  # the shape of the gamma noise on each day's share of its week


def weekly_counts(series: CaseSeries) -> WeeklyCounts:
    """Return a series' weekly totals and weekday pattern, or raise a `DataError` if it has too few."""
    series = series.completed()
    history = series.history
    is_complete = np.asarray(history.reported.get("incomplete", 0)) == np.zeros(len(history))
    cumulative = history.reported["cases"].where(is_complete)
    gaps = np.diff(np.flatnonzero(cumulative.notna()))[-_RECENT_REPORTS:]
    if len(gaps) and np.median(gaps) > 7:
        raise DataError("Its reports are more than a week apart. Forecast it with a model's fit.")

    # ``stop`` is the number of days of the history up to and including its last report.
    if len(gaps) and (gaps % 7 == 0).all():
        # A weekly source's counts are used without repairs, which might take a true zero for a missed report.
        stop = len(cumulative.loc[: cumulative.last_valid_index()])
        at_week_ends = cumulative.to_numpy()[:stop][::-7][::-1]
        # The first total is a week's count only if it is known to hold no older cases.
        totals = np.diff(at_week_ends, prepend=history.older if history.older == 0 else np.nan)
        totals = np.where(totals < 0, np.nan, totals)
        daily = np.ones(_PATTERN_DAYS)  # no weekday pattern
    else:
        stop = history.first + series.reported_days
        daily = history.without_backlogs[stop % 7 : stop].clip(0)
        totals = daily.reshape(-1, 7).sum(axis=1)
    end = history.dates[stop - 1]
    if np.count_nonzero(~np.isnan(totals)) < _MIN_WEEKS or np.isnan(totals[-1]):
        raise DataError(f"It needs {_MIN_WEEKS} whole weeks of counts, the last among them.")
    if len(history) - stop > _MAX_UNREPORTED_DAYS:
        raise DataError(f"It has had no report since {end:%Y-%m-%d}.")

    if history.nowcast_errors is None:
        extra_cases = np.zeros(1)
    else:
        extra_cases = history.nowcast_errors[:, stop - 7 : stop].sum(axis=1)
    nowcast_errors = np.log1p(extra_cases.clip(-totals[-1]) / (totals[-1] + OFFSET))
    weekday_factors, dispersion = _weekday_pattern(daily[-_PATTERN_DAYS:].reshape(-1, 7))
    return WeeklyCounts(series, end, totals[-_MAX_WEEKS:], nowcast_errors, weekday_factors, dispersion)


def share_among_days(totals: np.ndarray, past: WeeklyCounts, rng: np.random.Generator) -> np.ndarray:
    """Return daily counts, shape (7 * weeks, draws), that add up to the forecast ``totals`` (weeks, draws).

    A day's share of its week follows the draw's growth and the ``past`` weekday pattern, with gamma noise.
    """
    draws = totals.shape[1]
    log_totals = np.log(np.vstack([np.full(draws, past.totals[-1]), totals]) + OFFSET)
    weekly_growth = np.gradient(log_totals, axis=0)[1:]
    days_from_midweek = np.arange(-3, 4)
    shares = np.exp(weekly_growth[..., None] * days_from_midweek / 7) * past.weekday_factors
    shares *= rng.gamma(past.dispersion, size=shares.shape) + 1e-12
    shares /= shares.sum(axis=2, keepdims=True)
    counts = rng.multinomial(totals.round().astype(np.int64), shares)  # shape (weeks, draws, 7)
    return counts.transpose(0, 2, 1).reshape(-1, draws)


def _weekday_pattern(counts: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the seven weekday factors of ``counts``, shape (weeks, 7), and the dispersion around them.

    The dispersion is the moment estimate of a negative binomial's shape, kept between 0.5 and 1,000.
    """
    # The growth from each week to the next is taken out, or it would pass for a pattern of weekdays.
    midweeks = np.arange(3, counts.size, 7)
    log_trend = np.interp(np.arange(counts.size), midweeks, np.log(counts.mean(axis=1) + 0.5))
    trend = np.exp(log_trend).reshape(-1, 7)
    factors = (counts.sum(axis=0) + 5) / (trend.sum(axis=0) + 5)  # shrunk towards 1 where counts are small

    expected = trend * factors
    variance_beyond_poisson = (counts - expected) ** 2 - expected
    bessel_correction = 1 + 1 / (len(counts) - 1)
    overdispersion = (variance_beyond_poisson / expected).sum() / expected.sum() * bessel_correction
    return factors, 1 / np.clip(overdispersion, 1e-3, 2)
