"""Anomalies at the two ends of a series: older or stray cases at the start, and too few cases at the end.

``new`` has shape ``(days,)`` and holds the cases in each day's report, or NaN on a day without one.
"""

from typing import NamedTuple

import numpy as np

from smilesnb.series._repairs._reports import report_days

_LONG_SILENCE = 14  # days without a case that separate a stray case from an outbreak
_SHARP_FALL = 0.65  # the share of the expected cases below which the last days may be incomplete


def cases_carried_in(new: np.ndarray) -> float:
    """How many cases of a running total's first value are too many to belong to its own report.

    The first report is compared with those of the next three days or so. The result is 0 unless it is far
    above them.
    """
    days = report_days(new)
    if len(days) < 2:
        return 0.0
    first_day = days[0]
    following = days[1 : max(int(np.searchsorted(days, first_day + 3)) + 1, 2)]
    rate = max(new[following].sum(), 0) / (following[-1] - first_day)
    expected = rate * (first_day + 1)
    if new[first_day] > 2.5 * expected + 3 * expected**0.5 + 10:
        return float(new[first_day] - round(expected))
    return 0.0


def outbreak_start(new: np.ndarray) -> int:
    """The first day that the first report with cases covers, ignoring a few cases before a long silence."""
    days = report_days(new)
    first_covered = np.r_[0, days[:-1] + 1]
    positive = np.flatnonzero(new[days] > 0)
    if not len(positive):
        return 0
    start = first_covered[positive[0]]
    silences = first_covered[positive[1:]] - days[positive[:-1]] - 1
    for report in positive[1:][silences >= _LONG_SILENCE]:
        restart = first_covered[report]
        next_weeks_rate = np.nansum(new[restart : restart + 7]) / 7
        if np.nansum(new[:restart]) < next_weeks_rate:
            start = restart
    return int(start)


class FinalFall(NamedTuple):
    """The last ``days`` of a series, which have only this ``share`` of the expected cases."""

    days: int
    share: float


def final_fall(daily: np.ndarray) -> FinalFall | None:
    """The last days, up to a week of them, that are far below what the weeks before predict; or None.

    ``daily`` has the new cases of every day, with no NaN. A log-linear trend with weekday effects is fitted
    to the three weeks before the last, or to two if there are no more. The fall must exceed three standard
    errors of its prediction.
    """
    weeks = min(len(daily) // 7 - 1, 3)
    if weeks < 2:
        return None
    earlier = daily[-7 * weeks - 7 : -7].clip(0).reshape(weeks, 7)
    logs = np.log(earlier + 1)
    times = np.arange(weeks) - (weeks - 1) / 2
    weekday_means = logs.mean(axis=0)
    growth = times @ logs.mean(axis=1) / (times @ times)  # a week
    residuals = logs - weekday_means - growth * times[:, None]
    residual_sd = np.sqrt((residuals**2).sum() / (residuals.size - 8))  # after 7 means and a slope
    # Growth is taken to halve in the last week, so that a peak is not mistaken for a fall.
    predicted = np.exp(weekday_means + growth * times[-1] + min(growth, growth / 2))

    # Compare the totals of the last day, the last two days, and so on.
    days = np.arange(1, 8)
    expected = np.cumsum(predicted[::-1])
    observed = np.cumsum(daily[-7:][::-1].clip(0) + 1)
    shares = observed / expected
    # The variance of a log share has three parts: the fit's residuals, a floor of 10%, and Poisson noise.
    standard_errors = np.sqrt(residual_sd**2 * (1.3 / days + 0.1) + 0.1**2 + 1 / expected)
    z_scores = -np.log(shares) / standard_errors
    z_scores[shares >= _SHARP_FALL] = 0
    worst = int(z_scores.argmax())
    return FinalFall(worst + 1, float(shares[worst])) if z_scores[worst] > 3 else None
