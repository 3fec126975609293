"""Finding events in the draws of R: abrupt changes, turning points and gradual changes.

``steps`` and ``log_r`` have shape (draws, days). A step is the change in log R on that day, and is mostly 0.
"""

import itertools
from typing import NamedTuple

import numpy as np

from smilesnb.summaries._changes import swings
from smilesnb.summaries._estimates import posterior_interval

NEAR_DAYS = 7  # steps within this many days of a date count as one change
MIN_CHANGE_PROBABILITY = 0.75  # of a change point that is reported
MIN_SIDE_PROBABILITY = 0.85  # that R is on one side of 1 before a turning point, and on the other after it

_MIN_GRADUAL_PROBABILITY = 0.975
_ROUNDING_ERROR = 1e-6


def weekly_means(log_r: np.ndarray) -> np.ndarray:
    """Return the mean of each seven days on the last axis. The last week may be shorter."""
    starts = np.arange(0, log_r.shape[-1], 7)
    return np.add.reduceat(log_r, starts, axis=-1) / np.diff(starts, append=log_r.shape[-1])


def abrupt_changes(steps: np.ndarray) -> np.ndarray:
    """Return the days of the change points. The most probable is taken first, and its steps are removed."""
    steps = steps.copy()
    probabilities = _change_probabilities(steps)
    found = []
    while probabilities.max() >= MIN_CHANGE_PROBABILITY:
        day, sign, _ = _most_probable(probabilities)
        near = slice(max(day - NEAR_DAYS, 0), day + NEAR_DAYS + 1)
        step_days = _days_of_largest_step(steps[:, near], sign)
        found.append(near.start + int(np.quantile(step_days, 0.5, method="lower")))

        # Only the probabilities within twice that distance change, so only those are computed again.
        steps[:, near] = 0
        changed = np.arange(max(day - 2 * NEAR_DAYS, 0), min(day + 2 * NEAR_DAYS + 1, steps.shape[1]))
        needed = slice(max(day - 3 * NEAR_DAYS, 0), day + 3 * NEAR_DAYS + 1)
        probabilities[:, changed] = _change_probabilities(steps[:, needed])[:, changed - needed.start]
    return np.unique(np.array(found, dtype=int))


def days_around(points: np.ndarray, reach: int, days: int) -> list[slice]:
    """Return the days within ``reach`` of each change point that are nearest to it. Day 0 is left out."""
    edges = np.r_[1, (points[:-1] + points[1:]) // 2 + 1, days]
    return [
        slice(max(first, point - reach), min(stop, point + reach + 1))
        for point, first, stop in zip(points, edges, edges[1:], strict=False)
    ]


def dates_of_changes(steps: np.ndarray, points: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Return the probability of each change point in ``points``, and its day in each draw that has it."""
    found = []
    for near in days_around(points, 2 * NEAR_DAYS, steps.shape[1]):
        _, sign, probability = _most_probable(_change_probabilities(steps[:, near]))
        found.append((probability, near.start + _days_of_largest_step(steps[:, near], sign)))
    return found


def _change_probabilities(steps: np.ndarray) -> np.ndarray:
    """Return the probability that the steps near each day add up to a rise, and to a fall, as (2, days)."""
    days = np.arange(steps.shape[1])
    so_far = np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1, dtype=float)
    net = so_far[:, np.minimum(days + NEAR_DAYS + 1, len(days))] - so_far[:, np.maximum(days - NEAR_DAYS, 0)]
    rises = (net > _ROUNDING_ERROR).mean(axis=0)
    falls = (net < -_ROUNDING_ERROR).mean(axis=0)
    # All days near a certain step have a probability of 1. The one with the most change breaks the tie.
    tie_break = 1e-9 * np.abs(net.mean(axis=0))
    return np.array([rises, falls]) + tie_break


def _most_probable(probabilities: np.ndarray) -> tuple[int, int, float]:
    """Return the day, the sign (1 for a rise, -1 for a fall) and the probability of the likeliest change."""
    row, day = np.unravel_index(probabilities.argmax(), probabilities.shape)
    return int(day), 1 if row == 0 else -1, round(float(probabilities[row, day]), 6)


def _days_of_largest_step(steps: np.ndarray, sign: int) -> np.ndarray:
    """Return the day of the largest step with that ``sign``, in each draw that has such a step."""
    signed = sign * steps
    return signed.argmax(axis=1)[signed.max(axis=1) > 0]


class TurningPoint(NamedTuple):
    """R crosses 1, and ``day`` is the first on its new side. Its 95% interval is ``lower`` to ``upper``."""

    day: int
    lower: int
    upper: int
    probability: float
    down: bool


def turning_points(log_r: np.ndarray) -> list[TurningPoint]:
    """Return a turning point between each period with R clearly on one side of 1 and the next on the other.

    A draw may cross 1 several times in between. Its turning point is where its sum of log R is most extreme.
    """
    probability_above = (log_r > 0).mean(axis=0)
    clear_days = np.flatnonzero(np.abs(probability_above - 0.5) >= MIN_SIDE_PROBABILITY - 0.5)
    periods = np.split(clear_days, np.flatnonzero(np.diff(probability_above[clear_days] > 0.5)) + 1)
    z_score = np.abs(log_r.mean(axis=0)) / log_r.std(axis=0).clip(1e-9)
    found = []
    for before, after in itertools.pairwise(periods):
        first = before[z_score[before].argmax()]
        last = after[z_score[after].argmax()]
        down = bool(probability_above[first] > 0.5)
        falling = log_r[:, first : last + 1] * (1 if down else -1)
        crosses = ((falling[:, :-1] > 0) & (falling[:, 1:] <= 0)).any(axis=1)
        days = first + 1 + falling[crosses, :-1].cumsum(axis=1).argmax(axis=1)
        day = int(np.quantile(days, 0.5, method="lower"))
        lower, upper = posterior_interval(days, day, 0.95)
        found.append(TurningPoint(day, lower, upper, float(crosses.mean()), down))
    return found


def gradual_changes(log_r: np.ndarray, informed: np.ndarray, points: np.ndarray) -> list[tuple[int, int]]:
    """Return the first and last day of each clear rise or fall of R.

    Only the ``informed`` days are searched, and not those near the change points in ``points``.
    """
    median = np.median(log_r, axis=0)
    distance_to_point = np.abs(informed[:, None] - points).min(axis=1, initial=NEAR_DAYS)
    searched = informed[distance_to_point >= NEAR_DAYS]
    if not len(searched):
        return []
    found = []
    for days in np.split(searched, np.flatnonzero(np.diff(searched) > 1) + 1):
        for first, last, start, end in swings(median, days):
            agrees = (log_r[:, last] - log_r[:, first]) * (median[last] - median[first]) > 0
            if agrees.mean() >= _MIN_GRADUAL_PROBABILITY:
                found.append((start, end))
    return found
