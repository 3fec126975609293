"""The number of people infectious: reconstructing it from cases, and measuring its removal rate.

Arrays have shape ``(days,)``. ``infectious`` is the number at the end of each day, and ``daily`` is the new
cases. ``gamma`` is the share of the infectious who are removed each day, by recovery or death.
"""

import math
from typing import NamedTuple

import numpy as np

_UNDER_WAY = 3.0  # cases a day in the first days, from which the outbreak is taken to have begun earlier
_SLOWEST_RATE = 1 / 21  # a day; a lower rate measures how long a recovery takes to be recorded
_STEADY_FACTOR = 1.5  # by which a fortnight's removals may differ from those at the overall rate
_LARGEST_ERROR = 0.07  # the cap on the log rate's standard error, so that noisy counts do not allow any gamma


class Removals(NamedTuple):
    """How fast people stop being infectious, according to a source's own counts."""

    rate: float
    """The share removed each day: gamma, as in section 5.3 of the BayesSMILES paper."""
    standard_error: float
    """The standard error of the rate's logarithm."""
    steady: bool
    """Whether one rate describes every fortnight."""

    @property
    def too_slow(self) -> bool:
        """Whether the rate implies an infectious period of over three weeks."""
        return self.rate < _SLOWEST_RATE

    def allow(self, gamma: float) -> bool:
        """Whether the removals agree with the rate ``gamma``. If not, R's threshold of 1 would be wrong."""
        return self.steady and abs(math.log(self.rate / gamma)) < 0.05 + 3 * self.standard_error

    def __str__(self) -> str:
        if not self.steady:
            return "people stop being infectious at no steady rate"
        return f"people stay infectious for {1 / self.rate:,.1f} days"


UNKNOWN_REMOVALS = Removals(math.nan, math.nan, steady=False)


def measure_removals(infectious: np.ndarray, daily: np.ndarray) -> Removals:
    """The removal rate that the new cases and the changes in the number infectious imply.

    The paper averages each day's share. A ratio of sums is used here, so that days when almost nobody is
    infectious cannot dominate it.
    """
    has_count = ~np.isnan(daily[1:])
    at_risk = infectious[:-1][has_count]  # infectious at the start of each day
    removed = (daily[1:] - np.diff(infectious))[has_count]
    if not 0 < removed.sum() <= at_risk.sum():
        return UNKNOWN_REMOVALS
    rate = removed.sum() / at_risk.sum()

    fortnight_starts = np.arange(0, max(len(at_risk) - 7, 1), 14)
    observed = np.add.reduceat(removed, fortnight_starts)
    expected = rate * np.add.reduceat(at_risk, fortnight_starts)
    is_far = (observed > _STEADY_FACTOR * expected) | (observed < expected / _STEADY_FACTOR)
    is_beyond_chance = np.abs(observed - expected) > 4 * np.sqrt(expected) + 14
    steady = not (is_far & is_beyond_chance).any()

    standard_error = np.linalg.norm(removed - rate * at_risk) / removed.sum()
    return Removals(float(rate), min(float(standard_error), _LARGEST_ERROR), steady)


def infectious_at_start(daily: np.ndarray, gamma: float) -> float:
    """How many people are already infectious as the first day starts; 0 if the outbreak begins in the data.

    Under steady growth by a factor ``g`` a day, a day with ``c`` new cases starts with
    ``c / (g - 1 + gamma)`` people infectious. Both ``c`` and ``g`` come from the totals of the first two
    weeks, which weekday effects do not bias.
    """
    days = min(7, len(daily) // 2)
    if days < 2 or daily[:3].mean() < _UNDER_WAY:
        return 0.0
    first_week = max(daily[:days].sum(), 0.5)
    second_week = max(daily[days : 2 * days].sum(), 0.5)
    growth = (second_week / first_week) ** (1 / days)
    first_days_cases = first_week / (growth ** np.arange(days)).sum()
    if first_days_cases < _UNDER_WAY:
        return 0.0
    return round(first_days_cases / max(growth - 1 + gamma, gamma / 2))


def reconstruct_infectious(daily: np.ndarray, gamma: float, start: float) -> np.ndarray:
    """The number infectious at the end of each day, if ``start`` people are infectious before the first.

    Each day adds its cases, and removes ``ceil(gamma * I)`` people (BayesSMILES, section 3.1).
    """
    by_day = np.empty(len(daily))
    infectious = start
    for day, cases in enumerate(daily.tolist()):
        removed = math.ceil(gamma * infectious - 1e-9)  # The tolerance keeps 0.1 * 30 from rounding up to 4.
        infectious = max(infectious - removed + cases, 0.0)
        by_day[day] = infectious
    return by_day
