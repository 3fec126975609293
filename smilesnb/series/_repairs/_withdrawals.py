"""Did daily counts fall when a source withdrew cases from its running total?

A source may stop counting the kind of case that it withdrew, and its daily counts then fall by the same share
as its total. Or it may clean up once and count as before, and they do not fall at all. A repair that assumes
the wrong one leaves a step in the counts, which a model takes for a change in R.

The step is therefore estimated from the reports on either side, by Gaussian process regression:

    log(cases a day) = smooth trend + random walk + weekday effect + step + noise

The standard deviation (SD) of each part is unknown, so the estimate is averaged over a grid of them.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

_WINDOWS = (28, 14)  # days on either side
_LEAST_REPORTS = 8  # on either side, if those days have fewer
_LEAST_LEFT = 0.01  # the lowest share of their old level to which counts are thought to fall
_CATCH_UP_ODDS = 0.1  # the prior odds that the day's new cases came in the next report
_TOLERATED_STEP = 0.05  # in log counts; the most that a repair may leave, if it is also lost in the noise

_SLOPE_SDS = (0.001, 0.003, 0.01, 0.03)  # of the daily change in the growth rate
_WALK_SDS = (0.0, 0.03, 0.1)  # of the daily change in the level
_WEEKDAY_SDS = (0.0, 0.3)  # of the weekday effects
_NOISE_SDS = (0.01, 0.05, 0.1, 0.17, 0.3, 0.6)  # beyond Poisson noise
_SD_GRID = np.array(list(itertools.product(_SLOPE_SDS, _WALK_SDS, _WEEKDAY_SDS, _NOISE_SDS)))
_VAGUE_LEVEL_SD = 3.0
_VAGUE_GROWTH_SD = 0.2  # a day

# The prior of the step, from its full size to none. Both ends are likelier than all that lies between.
_STEP_PRIOR = np.r_[0.4, np.full(39, 0.2 / 39), 0.4]


class Withdrawal(NamedTuple):
    """A fall in a running total."""

    day: int
    fall: float  # in cases
    total: float  # before the fall

    def full_step(self, hidden_cases: float) -> float:
        """The log of the share of the total that is left, if the fall also hides this many new cases."""
        return math.log(max(1 - (self.fall + hidden_cases) / self.total, _LEAST_LEFT))


class _Step(NamedTuple):
    """The change in the level of daily counts on the day of a withdrawal."""

    log_ratio: float  # the posterior mean of the log of the level after over the level before
    full_step: float  # the lowest that it could be
    standard_error: float  # from the reports alone; infinite if none follows
    hidden_cases: float  # the new cases in the report that has the withdrawal
    log_evidence: float  # the log marginal likelihood, up to a constant


def estimate_withdrawal(new: np.ndarray, reports: np.ndarray, withdrawal: Withdrawal) -> tuple[float, float]:
    """The new cases that a withdrawal hides, and the share of it that must stay in the earlier days.

    That share joins the earlier days to the later ones without a step. It is rounded to 0 if the step that
    this leaves is negligible, so that the days add up to the total. Otherwise it is rounded to 1 on the same
    condition, so that the earlier days stay as they were published.

    Parameters
    ----------
    new : ndarray of shape (days,)
        The cases in each day's report. The withdrawal's day has a first guess, and later ones are negative.
    reports : ndarray of shape (reports,)
        The days of the reports that have cases. There must be one before the withdrawal.
    withdrawal : Withdrawal
    """
    # A long window averages out more noise, but a short one is less likely to hold a real change.
    steps = (_step_within(days, new, reports, withdrawal) for days in _WINDOWS)
    step = min(steps, key=lambda step: step.standard_error)
    tolerance = min(step.standard_error / 2, _TOLERATED_STEP)
    if step.log_ratio - step.full_step < tolerance:
        return step.hidden_cases, 0.0
    if -step.log_ratio < tolerance:
        return step.hidden_cases, 1.0
    return step.hidden_cases, 1 - math.expm1(step.log_ratio) / math.expm1(step.full_step)


def _step_within(days: int, new: np.ndarray, reports: np.ndarray, withdrawal: Withdrawal) -> _Step:
    """The step, estimated from the reports within ``days`` of the withdrawal, or more if those are few."""
    ends = np.union1d(reports, [withdrawal.day, *np.flatnonzero(new < 0)])
    spans = np.diff(ends, prepend=-1)
    places_away = np.abs(np.arange(len(ends)) - np.searchsorted(ends, withdrawal.day))
    nearby = (np.abs(ends - withdrawal.day) <= days) | (places_away <= _LEAST_REPORTS)
    # A source's first report may hold older cases, so it is used only if no other comes before the day.
    nearby[0] &= ends[1] == withdrawal.day
    ends = ends[nearby]
    spans = spans[nearby]

    # The size of the withdrawal depends on the cases that it hides, so the first guess at them is improved.
    step = _regress(new, ends, spans, withdrawal, new[withdrawal.day])
    step = _regress(new, ends, spans, withdrawal, step.hidden_cases)
    own = int(np.searchsorted(ends, withdrawal.day))
    if own + 1 == len(ends):
        return step

    # The other possibility is that the day had no new cases, because they came in the next report.
    spans[own + 1] += spans[own]
    caught_up = _regress(new, ends, spans, withdrawal, 0.0)
    if caught_up.log_evidence + math.log(_CATCH_UP_ODDS) > step.log_evidence:
        return caught_up._replace(hidden_cases=0.0)
    return step


def _regress(
    new: np.ndarray, ends: np.ndarray, spans: np.ndarray, withdrawal: Withdrawal, hidden_cases: float
) -> _Step:
    """The posterior of the step, from the reports that end on the days ``ends`` and cover ``spans`` days."""
    observed = (new[ends] > 0) & (ends != withdrawal.day)
    counts = new[ends[observed]]
    log_rates = np.log(counts / spans[observed])
    level = log_rates.mean()
    is_after = (ends[observed] > withdrawal.day).astype(float)

    covariances = _covariances(ends, spans) + _later_steps(new, ends, withdrawal)
    among_observed = covariances[:, observed][:, :, observed] + np.diag(1 / counts)
    vectors = np.column_stack([log_rates - level, is_after])
    solved = np.linalg.solve(among_observed, vectors[None])  # (grid point, report, vector)
    products = vectors.T @ solved  # (grid point, vector, vector)
    squares = products[:, 0, :1]
    cross = products[:, 0, 1:]
    precision = products[:, 1, 1:]

    steps = np.linspace(withdrawal.full_step(hidden_cases), 0, len(_STEP_PRIOR))
    misfit = squares - 2 * cross * steps + precision * steps**2  # (grid point, step)
    log_determinants = np.linalg.slogdet(among_observed)[1]
    log_posterior = np.log(_STEP_PRIOR) - (misfit + log_determinants[:, None]) / 2
    log_evidence = np.logaddexp.reduce(log_posterior.ravel())
    posterior = np.exp(log_posterior - log_evidence)
    log_ratio = posterior.sum(axis=0) @ steps
    grid_weights = posterior.sum(axis=1)
    standard_error = (grid_weights @ precision[:, 0]) ** -0.5 if is_after.any() else np.inf

    own = np.searchsorted(ends, withdrawal.day)
    residuals = solved[:, :, 0] - log_ratio * solved[:, :, 1]
    departures = (covariances[:, own, observed] * residuals).sum(axis=1)
    expected = spans[own] * np.exp(level + log_ratio + grid_weights @ departures)
    hidden_cases = np.round(min(expected, withdrawal.total - withdrawal.fall))
    return _Step(log_ratio, steps[0], standard_error, hidden_cases, log_evidence)


def _covariances(ends: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The prior covariance of the reports' log rates, with shape (grid point, report, report)."""
    middles = ends - (spans - 1) / 2
    times = middles - middles[0]
    earlier = np.minimum.outer(times, times)
    later = np.maximum.outer(times, times)
    smooth_trend = earlier**2 * (3 * later - earlier) / 6  # an integrated random walk
    random_walk = earlier
    days_back = (ends[:, None] - np.arange(7)) % 7  # (report, weekday), to the last such weekday
    weekday_shares = np.ceil((spans[:, None] - days_back) / 7) / spans[:, None]
    weekday_effect = weekday_shares @ weekday_shares.T
    noise = np.eye(len(ends))
    parts = np.array([smooth_trend, random_walk, weekday_effect, noise])
    straight_line = _VAGUE_LEVEL_SD**2 + _VAGUE_GROWTH_SD**2 * np.outer(times, times)
    return straight_line + np.tensordot(_SD_GRID**2, parts, axes=1)


def _later_steps(new: np.ndarray, ends: np.ndarray, withdrawal: Withdrawal) -> np.ndarray:
    """The (report, report) covariance from later withdrawals, each of which may bring a step of its own."""
    covariance = np.zeros((len(ends), len(ends)))
    for later in ends[(ends > withdrawal.day) & (new[ends] < 0)]:
        fall = -new[later]
        total = withdrawal.total - withdrawal.fall + np.nansum(new[withdrawal.day + 1 : later])
        full_step = Withdrawal(later, fall, max(total, fall)).full_step(0.0)
        covariance += full_step**2 * np.outer(ends > later, ends > later)
    return covariance
