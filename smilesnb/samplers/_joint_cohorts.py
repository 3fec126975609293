"""Superspreading in JointSIR: each day's cases together are more, or less, infectious than average.

If people's infectiousness has mean 1 and variance 1/k (Lloyd-Smith et al. 2005), the mean over a cohort of n
has variance 1/(k n). One lucky cohort raises the cases of many days, which noise that is independent by day
would call a change in R.

A cohort's infectiousness is ``(1 + a) * U ** a`` with U uniform, where ``a`` gives it that variance. Its
``luck`` is log U. Unlike a gamma variable it is bounded, so a burst far beyond the usual stays a change in R.
If it could be either, the posterior would have two modes, and the chains would seldom pass between them.
"""

import math

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._joint_likelihood import Data

_LEAST_LEVEL = 1e-6  # or a lone case could leave the next day a mean of zero, by rounding
_BLOCKS = 10  # to the span of one cohort's infections; the luck of a block's cohorts is redrawn together


@kernel
def infectiousness(cohort: float, variance: float, luck: float) -> float:
    """A cohort's mean infectiousness, where ``variance`` is one person's: 1/k."""
    own = variance / cohort
    power = own + math.sqrt(own * own + own)
    return max((1 + power) * math.exp(power * luck), _LEAST_LEVEL)


@kernel
def fill_pressure(
    data: Data, variance: float, luck: np.ndarray, levels: np.ndarray, pressure: np.ndarray
) -> None:
    """Fill ``levels`` with the cohorts' infectiousness, and ``pressure`` with ``data.known`` given that."""
    days = len(luck)
    for day in range(days):
        pressure[day], levels[day] = 0.0, 1.0
    for day in range(days):
        if data.cohorts[day] > 0:
            levels[day] = infectiousness(data.cohorts[day], variance, luck[day])
            excess = data.cohorts[day] * (levels[day] - 1)
            for lag in range(min(len(data.weights), days - day - 1)):
                pressure[day + 1 + lag] += excess * data.weights[lag]
    for day in range(days):
        pressure[day] = data.known[day] + data.reach[day] * pressure[day]


@kernel
def redraw_luck(
    data: Data,
    variance: float,
    dispersion: float,
    factors: np.ndarray,
    log_r: np.ndarray,
    luck: np.ndarray,
    levels: np.ndarray,
    offsets: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Propose each block's luck from its prior, which the data seldom move far, and update ``offsets``."""
    days, width = len(luck), max(len(data.weights) // _BLOCKS, 1)
    new_luck, new_levels = np.empty(width), np.empty(width)
    added, shifts, r = np.zeros(days), np.zeros(days), np.exp(log_r)
    for first in range(0, days, width):
        stop, reached = min(first + width, days), first
        for day in range(first, stop):
            new_luck[day - first], new_levels[day - first] = 0.0, 1.0
            if data.cohorts[day] > 0:
                new_luck[day - first] = -rng.standard_exponential()
                new_levels[day - first] = infectiousness(data.cohorts[day], variance, new_luck[day - first])
                excess = data.cohorts[day] * (new_levels[day - first] - levels[day])
                reached = min(day + 1 + len(data.weights), days)
                for later in range(day + 1, reached):
                    added[later] += excess * data.weights[later - day - 1]
        low, high = days, 0
        for day in range(first + 1, reached):
            middle = data.middle[day]
            if middle >= 0:
                shifts[middle] += added[day] * data.reach[day] * factors[data.weekday[day]]
                low, high = min(low, middle), middle + 1
            added[day] = 0.0
        log_ratio = 0.0
        for day in range(low, high):
            if data.spans[day] > 0:
                count, size = data.counts[day], dispersion * data.spans[day]
                log_ratio += count * math.log(1 + shifts[day] / offsets[day])
                log_ratio -= (count + size) * math.log(1 + shifts[day] / (offsets[day] + size / r[day]))
        accepted = reached > first and -rng.standard_exponential() < log_ratio
        for day in range(low, high):
            offsets[day] += shifts[day] * accepted
            shifts[day] = 0.0
        for day in range(first, stop if accepted else first):
            luck[day], levels[day] = new_luck[day - first], new_levels[day - first]
