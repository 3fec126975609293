"""The infectious pool: how many people can pass the disease on each day."""

import math

import numpy as np

_UNDER_WAY = 3.0  # cases a day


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
