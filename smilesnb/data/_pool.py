"""The infectious pool: how many people can pass the disease on each day."""

import math
from typing import NamedTuple

import numpy as np

_UNDER_WAY = 3.0  # cases a day
_SLOWEST = 1 / 21  # a day; a slower removal measures the time that a recovery takes to be recorded
_STEADY = 1.5  # the factor by which a fortnight's removals may stray from the usual rate's


class Removals(NamedTuple):
    """How fast people leave a pool that the source has counted."""

    rate: float
    """The share that leaves each day: gamma, as in section 5.3 of the BayesSMILES paper."""
    error: float
    """The standard error of its logarithm."""
    steady: bool
    """Whether one rate describes every fortnight."""

    @property
    def too_slow(self) -> bool:
        return self.rate < _SLOWEST

    def allow(self, gamma: float) -> bool:
        """Whether ``gamma`` times the pool is its removals. If not, R's threshold of 1 would be wrong."""
        return self.steady and abs(math.log(self.rate / gamma)) < 0.05 + 3 * self.error

    def __str__(self) -> str:
        if not self.steady:
            return "people leave it at no steady rate"
        return f"people stay in it for {1 / self.rate:,.1f} days"


def measure_removals(pool: np.ndarray, daily: np.ndarray) -> Removals:
    """The removals that the changes in ``pool`` and the ``daily`` new cases imply.

    The paper averages each day's share. A ratio of sums is used here, which a nearly empty pool cannot tilt.
    """
    known = ~np.isnan(daily[1:])
    eve, removed = pool[:-1][known], (daily[1:] - np.diff(pool))[known]
    if not 0 < removed.sum() <= eve.sum():
        return Removals(math.nan, math.nan, False)
    rate = removed.sum() / eve.sum()
    fortnights = np.arange(0, max(len(eve) - 7, 1), 14)
    seen, expected = np.add.reduceat(removed, fortnights), rate * np.add.reduceat(eve, fortnights)
    strays = (seen > _STEADY * expected) | (seen < expected / _STEADY)
    steady = not (strays & (np.abs(seen - expected) > 4 * np.sqrt(expected) + 14)).any()
    error = np.linalg.norm(removed - rate * eve) / removed.sum()
    return Removals(float(rate), min(float(error), 0.07), steady)


def starting_pool(daily: np.ndarray, gamma: float) -> float:
    """People already infectious on the eve of the first day; 0 if the outbreak begins in the data.

    Steady growth by a factor ``g`` a day leaves ``c / (g - 1 + gamma)`` people infectious on the eve of a
    day with ``c`` new cases. Both ``c`` and ``g`` come from the totals of the first two weeks, which no
    weekday pattern can tilt.
    """
    days = min(7, len(daily) // 2)
    if days < 2 or daily[:3].mean() < _UNDER_WAY:
        return 0.0
    first, second = (max(week.sum(), 0.5) for week in (daily[:days], daily[days : 2 * days]))
    growth = (second / first) ** (1 / days)
    cases = first / (growth ** np.arange(days)).sum()
    if cases < _UNDER_WAY:
        return 0.0
    return round(cases / max(growth - 1 + gamma, gamma / 2))


def reconstruct_pool(daily: np.ndarray, gamma: float, start: float) -> np.ndarray:
    """The pool at the end of each day, removing ``ceil(gamma * I)`` a day (BayesSMILES, section 3.1)."""
    pool = np.empty(len(daily))
    infectious = start
    for day, cases in enumerate(daily.tolist()):
        # The tolerance keeps 0.1 * 30 from rounding up to 4.
        infectious = max(infectious - math.ceil(gamma * infectious - 1e-9) + cases, 0.0)
        pool[day] = infectious
    return pool
