"""A check of a fit against the raw counts: over some weeks, do cases rise while R is below 1, or the reverse?

Two weekly totals are compared at a time. The *window* between them runs from the middle day of the first week
to the middle day of the second. R contradicts the counts in a window if all of these hold:

1. The change in the weekly total is beyond its noise.
2. R is on the wrong side of 1, on average and on most days.
3. The change is not explained by the jump in cases that a step in R gives. What remains must be a quarter if
   R is clearly on the wrong side, and otherwise twofold.
4. Local cases are above the level of the generation before them if they rise, and below it if they fall.
   Otherwise more imported cases would count as growth.
"""

from typing import NamedTuple

import numpy as np

from smilesnb.series._series import CaseSeries

_WINDOW_DAYS = (14, 21, 28, 42, 56, 84)
_SMALL_LOG_CHANGE = np.log(1.25)
_LARGE_LOG_CHANGE = np.log(2.0)
_CLEAR_LOG_R = 0.1  # R is clearly above or below 1 if its log is further than this from 0
_STANDARD_ERRORS = 3.0  # by which a change must exceed the noise
_LEAST_WRONG_SHARE = 0.8  # of a window's days; with fewer it holds a turning point, which may be misdated
_MAD_TO_SD = 1.48  # a normal distribution's standard deviation over its median absolute deviation


class Contradiction(NamedTuple):
    """A period in which R contradicts the counts. Days are counted from the start of the outbreak."""

    first: int  # the first day of the first week
    last: int  # the last day of the last week
    factor: float  # the last week's cases over the first week's
    r: float  # the average effective R between them


def contradictions(series: CaseSeries, r: np.ndarray, generation_days: float) -> list[str]:
    """Return a list of one warning if R contradicts the counts somewhere, and otherwise an empty list.

    ``r`` has shape ``(3, days)``: the effective R, then the lower and upper ends of its interval. It is NaN
    where there is no estimate. ``generation_days`` is the mean generation interval.
    """
    days = slice(series.onset, series.reported_days)
    found = _worst_contradiction(series, r[:, days], generation_days)
    if found is None:
        return []
    first, last = series.dates[days][[found.first, found.last]]
    grew = found.factor > 1
    change = f"rose to {found.factor:.1f} times" if grew else f"fell to {found.factor:.0%} of"
    return [
        f"R contradicts the counts from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Weekly {series.outcome} "
        f"{change} their level, yet the effective R is {found.r:.2f} there, which means that they "
        f"{'shrink' if grew else 'grow'}. Either R moved in a way that the segments miss, or the model "
        "puts the change down to chance. Do not rely on R for those days: fit them alone, or fix a "
        "change point at the turning point."
    ]


def _worst_contradiction(series: CaseSeries, r: np.ndarray, generation_days: float) -> Contradiction | None:
    """Return the contradiction with the largest change in cases, if any. ``r`` ends at the last report."""
    days = r.shape[1]
    if days < _WINDOW_DAYS[0] + 7:
        return None
    history = series.history
    outbreak = slice(history.repaired.onset, history.first + series.reported_days)
    cases = history.without_backlogs[outbreak].clip(0)
    recent_level = _recent_level(cases, generation_days)[-days:]
    local_cases = (cases - history.daily_imported[outbreak]).clip(0)[-days:]
    report_lengths = np.diff(np.flatnonzero(~np.isnan(history.repaired.counts)), prepend=-1)
    report_length_by_day = np.repeat(report_lengths, report_lengths)[outbreak][-days:]
    generation_days = max(generation_days, 1.0)
    r = r.clip(1e-3)
    r_estimate = r[0]

    # These have an entry for each run of seven days.
    weekly_cases = 7 * _moving_mean(cases[-days:], 7) + 0.5
    weekly_log_r = _moving_mean(np.log(r_estimate), 7)
    weekly_variance = _weekly_noise_sd(weekly_cases) ** 2 + 1 / weekly_cases  # of the log total
    weekly_report_length = report_length_by_day[3:-3]

    between_middles = slice(4, -3)
    worst = None
    largest_change = 0.0
    for window in _WINDOW_DAYS:
        if window >= len(weekly_cases):
            break
        # The arrays in this loop have an entry for each window of this length.
        earlier = slice(None, -window)
        later = slice(window, None)
        log_change = np.log(weekly_cases[later] / weekly_cases[earlier])
        sign = np.sign(log_change)
        size = np.abs(log_change)
        rising = sign > 0

        beyond_noise = size > _STANDARD_ERRORS * np.sqrt(weekly_variance[later] + weekly_variance[earlier])
        beyond_noise &= np.maximum(weekly_report_length[later], weekly_report_length[earlier]) <= window

        # The mean daily growth rate that R implies, and the log of the constant R that would imply the same.
        daily_growth = np.log1p((r[:, between_middles] - 1) / generation_days)
        growth = np.array([_moving_mean(row, window) for row in daily_growth])
        log_r, log_r_lower, log_r_upper = np.log1p(generation_days * np.expm1(growth))
        share_below_one = _moving_mean(r_estimate[between_middles] < 1, window)
        share_above_one = _moving_mean(r_estimate[between_middles] > 1, window)
        wrong_share = np.where(rising, share_below_one, share_above_one)
        wrong_side = (wrong_share >= _LEAST_WRONG_SHARE) & (sign * log_r < 0)

        clearly_wrong = (sign * log_r < -_CLEAR_LOG_R) & np.where(rising, log_r_upper < 0, log_r_lower > 0)
        implied_change = window * growth[0] + weekly_log_r[later] - weekly_log_r[earlier]
        threshold = np.where(clearly_wrong, _SMALL_LOG_CHANGE, _LARGE_LOG_CHANGE)
        unexplained = np.minimum(size, size - sign * implied_change) > threshold

        mean_local_cases = _moving_mean(local_cases[between_middles], window) + 0.1
        mean_recent_level = _moving_mean(recent_level[between_middles], window) + 0.1
        local_cases_agree = sign * np.log(mean_local_cases / mean_recent_level) > 0

        contradicted_size = size * (beyond_noise & wrong_side & unexplained & local_cases_agree)
        if contradicted_size.max() > largest_change:
            largest_change = contradicted_size.max()
            first = int(contradicted_size.argmax())
            worst = Contradiction(
                first=first,
                last=first + window + 6,
                factor=float(np.exp(log_change[first])),
                r=float(np.exp(log_r[first])),
            )
    return worst


def _moving_mean(values: np.ndarray, days: int) -> np.ndarray:
    """Return the mean of each run of ``days`` values. The result is ``days - 1`` shorter than ``values``."""
    return np.convolve(values, np.full(days, 1 / days), "valid")


def _recent_level(cases: np.ndarray, generation_days: float) -> np.ndarray:
    """Return each day's expected cases if R were 1: an exponentially weighted mean of the earlier cases."""
    decay = 1 - 1 / generation_days
    level = np.r_[cases[:7].mean(), cases[:-1]]
    for day in range(1, len(level)):
        level[day] = decay * level[day - 1] + (1 - decay) * level[day]
    return level


def _weekly_noise_sd(weekly_cases: np.ndarray) -> float:
    """Return a robust estimate of the standard deviation of a week's log total about its trend."""
    second_differences = np.log(weekly_cases[14:] * weekly_cases[:-14] / weekly_cases[7:-7] ** 2)
    # A second difference of independent errors has 1 + 4 + 1 times their variance.
    return float(_MAD_TO_SD * np.median(np.abs(second_differences)) / np.sqrt(6))
