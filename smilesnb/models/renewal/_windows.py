"""Cutting a series into the overlapping windows that are fitted one by one.

The cost of a fit is cubic in its number of reports, and a report says almost nothing about R two months away.
So windows keep the cost linear. They also let the noise and the weekday pattern change over the years.

``settings`` is the user's `Renewal`.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.core._intervals import Intervals, moments
from smilesnb.models.renewal._covariates import Covariates
from smilesnb.models.renewal._data import (
    MAIN,
    Observed,
    Window,
    has_transmission,
    imported_infections,
    in_likelihood,
    nowcast_components,
    reported_infections,
)
from smilesnb.models.renewal._streams import reports_within
from smilesnb.series._series import CaseSeries

BLEND_DAYS = 5  # on each side of a handover, over which two windows' estimates are blended
HANDOVER_LEEWAY = 7  # the days by which a handover may move, to keep away from a step in R
HANDOVER_REACH = BLEND_DAYS + HANDOVER_LEEWAY

_WINDOW_COST = 140  # the intended cost of one window, in daily reports
_COST_WITHOUT_REPORT = 0.35  # the cost of a day on which no report ends
_OUT_OF_REACH = 0.01  # the share of the delay that may link a report to days with infections
_CLEAR_EXCESS = 2.0  # standard errors of roughness, beyond that of Poisson counts
_MAX_FIXED_STEPS = 90  # in one window; the sampler draws them all together


def cut_into_windows(
    settings: Any,
    series: CaseSeries,
    intervals: Intervals,
    streams: dict[str, Observed],
    covariates: Covariates,
    fixed: np.ndarray | None,
    margin: int,
) -> list[Window]:
    """Return the windows that cover ``series`` and ``margin`` days on either side of it.

    ``streams`` holds the reports of any further streams. ``fixed`` holds the days of the change points, or is
    None if they are to be inferred.
    """
    # R on the first days depends on the infections before them, so some earlier reports are fitted too.
    typical_span = int(np.median(series.reports().spans))
    wanted_days = max(round(2 * intervals.generation_days - intervals.delay_days), 0) + typical_span - 1
    earlier_days = min(wanted_days, series.history.first)
    extended = series.with_earlier_days(earlier_days)
    cases = _observed_cases(settings, extended, intervals, earlier_days)
    cases = cases.selected(_is_informative(cases, series, intervals))
    includes_onset = extended.history.first <= series.history.repaired.onset
    starts_here = includes_onset and not series.history.initial_infectious(1 / intervals.generation_days)

    # A window's R is reliable from a generation and a week after its first report, until about ten days
    # before its last. So each window takes this many days of reports before and after its own.
    _, delay_sd = moments(intervals.delay)
    days_before = HANDOVER_REACH + 7 + intervals.generation_days + typical_span
    days_after = HANDOVER_REACH + 10 + delay_sd + typical_span
    boundaries = _boundaries(cases, days_before + days_after)

    windows = []
    for start, end in pairwise([-np.inf, *boundaries, np.inf]):
        is_first = start == -np.inf
        own = _reports_around(cases, start, end, days_before, days_after)
        first_report = int(own.first_day[0])
        renewal_start = first_report - int(np.searchsorted(intervals.delay.cumsum(), 0.9))
        # If the outbreak starts in these reports, they hold no infections from a mean delay earlier.
        first_infections = first_report - (0 if is_first and starts_here else intervals.delay_days)
        first_informed = max(round(first_infections + intervals.generation_days), renewal_start + 1)

        if is_first:
            handover = -margin
            first_needed = max(handover, renewal_start - _WINDOW_COST)
        else:
            handover = round(start - intervals.delay_days)
            first_needed = handover - HANDOVER_REACH
        if end == np.inf:
            stop = len(series) + margin
        else:
            stop = max(own.last_day[-1], round(end) + HANDOVER_REACH) + 1
        days = np.arange(min(renewal_start, first_needed), stop)
        infection_days = np.arange(renewal_start - intervals.memory, stop)
        renewal_days = np.arange(renewal_start, stop)

        if fixed is None:
            odds = step_odds(settings, series, days) * (days > first_informed)
        else:
            odds = _fixed_step_odds(fixed, days)
        window = Window(
            observed={MAIN: own},
            generation=intervals.generation,
            days=days,
            seed_days=intervals.memory,
            renewal_start=renewal_start,
            first_informed=first_informed,
            handover=handover,
            imported=imported_infections(series, intervals, infection_days),
            has_transmission=has_transmission(series, intervals, renewal_days),
            introduced=reported_infections(cases, renewal_days),
            step_odds=odds,
            first_weekday=series.dates[0].day_of_week,
            covariates=covariates.scaled(days),
        )
        further = {name: reports_within(stream, window) for name, stream in streams.items()}
        observed = window.observed | {name: one for name, one in further.items() if len(one.counts)}
        windows.append(replace(window, observed=observed))
    return windows


def step_odds(settings: Any, series: CaseSeries, days: np.ndarray) -> np.ndarray:
    """Return the prior odds of a step on each of ``days``, from ``omega`` and ``date_priors``."""
    if not settings.steps:
        return np.zeros(len(days))
    probability = np.full(len(days), float(settings.omega))
    for date, given in (settings.date_priors or {}).items():
        probability[days == (pd.Timestamp(date) - series.dates[0]).days] = given
    return probability / (1 - probability)


def _fixed_step_odds(fixed: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return odds that are infinite on the ``fixed`` days, and 0 on the other ``days``."""
    is_fixed = np.isin(days, fixed)
    if is_fixed.sum() > _MAX_FIXED_STEPS:
        raise DataError(
            f"At most {_MAX_FIXED_STEPS} change points can be fixed within a few months. Fix fewer."
        )
    return np.where(is_fixed, np.inf, 0.0)


def _observed_cases(settings: Any, extended: CaseSeries, intervals: Intervals, earlier_days: int) -> Observed:
    """Return the reports to be fitted, from a series that starts ``earlier_days`` before day 0."""
    reports = extended.reports(local=True)
    fitted = in_likelihood(extended)
    counts = reports.counts[fitted]
    spans = reports.spans[fitted]
    # Reports of whole weeks cannot show a weekday pattern. The first may be cut short, so it does not count.
    has_part_weeks = bool((spans[1:] % 7).any())
    # Symptoms keep to no working week, so onsets have neither weekdays nor errors unless they show some.
    has_errors = extended.outcome != "onsets" or _is_overdispersed(counts / spans, spans)
    nowcast_errors = np.zeros((0, len(counts)))
    if (errors := extended.report_doubt()) is not None:
        nowcast_errors = nowcast_components(errors[:, fitted], counts)
    return Observed(
        first_day=reports.first[fitted] - earlier_days,
        last_day=reports.last[fitted] - earlier_days,
        counts=counts,
        delay=intervals.delay,
        weekday_effects=settings.weekday and has_part_weeks and has_errors,
        nowcast_errors=nowcast_errors,
        outcome=extended.outcome,
        reporting_errors=has_errors,
    )


def _is_informative(cases: Observed, series: CaseSeries, intervals: Intervals) -> np.ndarray:
    """Return which reports to fit. Of the zeros that no infection can reach, a few are enough."""
    days = np.arange(cases.first_day[0] - len(intervals.delay), cases.last_day[-1] + 1)
    has_infections = has_transmission(series, intervals, days) | (reported_infections(cases, days) > 0)
    share_in_reach = np.convolve(has_infections, intervals.delay)[cases.last_day - days[0]]
    # Every eighth day is kept, so that all weekdays are in the sample.
    in_sample = np.diff(cases.last_day // 8, prepend=np.nan) != 0
    return (cases.counts > 0) | (share_in_reach > _OUT_OF_REACH) | in_sample


def _is_overdispersed(rates: np.ndarray, spans: np.ndarray) -> bool:
    """Return whether reports are clearly rougher than Poisson counts around a smooth curve.

    Each report's count per day, in ``rates``, is compared with the mean of its two neighbours'.
    """
    variances = np.convolve(rates / spans, [0.25, 1, 0.25], "valid")
    differences = np.convolve(rates, [-0.5, 1, -0.5], "valid")
    squares = differences[variances > 0] ** 2 / variances[variances > 0]
    # Each square has a mean of 1. Neighbours are correlated, which doubles the variance of their sum.
    return bool(squares.sum() > len(squares) + _CLEAR_EXCESS * np.sqrt(4 * len(squares)))


def _boundaries(cases: Observed, overlap_days: float) -> np.ndarray:
    """Return the days of report at which one window ends and the next starts, so that all cost the same."""
    days = np.arange(cases.first_day[0], cases.last_day[-1] + 1)
    cost_so_far = np.where(np.isin(days, cases.last_day), 1.0, _COST_WITHOUT_REPORT).cumsum()
    total = cost_so_far[-1]
    overlap = overlap_days * total / len(days)
    new_in_each = max(_WINDOW_COST - overlap, overlap)
    count = max(math.ceil((total - overlap) / new_in_each - 0.2), 1)  # a small remainder is shared out
    edges = np.linspace(overlap / 2, total - overlap / 2, count + 1)
    return days[np.searchsorted(cost_so_far, edges[1:-1])]


def _reports_around(
    cases: Observed, start: float, end: float, days_before: float, days_after: float
) -> Observed:
    """Return the reports from ``days_before`` the day ``start`` until ``days_after`` the day ``end``.

    At least two reports beyond each of those days are included, even if there is a long gap.
    """
    first = min(
        np.searchsorted(cases.last_day, start - days_before), np.searchsorted(cases.last_day, start) - 2
    )
    stop = max(np.searchsorted(cases.first_day, end + days_after), np.searchsorted(cases.first_day, end) + 2)
    return cases.selected(slice(max(first, 0), stop))
