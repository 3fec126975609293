"""JointSIR's negative binomial likelihood, as a function of everything but the segments."""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.samplers._compile import kernel


class Data(NamedTuple):
    """A window's reports, and what causes them. Each array but ``weights`` has a value a day."""

    counts: np.ndarray  # a report's local cases, on its middle day
    spans: np.ndarray  # the days that it covers; 0 on other days, and for a report that is not scored
    middle: np.ndarray  # the middle day of the report that covers this day; -1 if none is scored
    weekday: np.ndarray  # 0 is Monday
    known: np.ndarray  # the cases expected if R were 1, from known cases of average infectiousness
    earlier: np.ndarray  # the same, from one case a day before the outbreak's first
    cohorts: np.ndarray  # the day's cases, if their infectiousness varies; else 0
    weights: np.ndarray  # the share of a cohort's infections that come 1, 2, ... days after it
    reach: np.ndarray  # the factor from cohorts' weighted cases to `known`: S/N, where that applies


@kernel
def fill_offsets(
    data: Data, pressure: np.ndarray, earlier: float, factors: np.ndarray, offsets: np.ndarray
) -> None:
    """Each report's expected count if R were 1. ``pressure`` is ``data.known`` given the cohorts' luck."""
    for day in range(len(offsets)):
        offsets[day] = 0.0
    for day in range(len(offsets)):
        if data.middle[day] >= 0:
            expected = pressure[day] + earlier * data.earlier[day]
            offsets[data.middle[day]] += factors[data.weekday[day]] * expected


@kernel
def mean_terms(data: Data, dispersion: float, offsets: np.ndarray, log_r: np.ndarray) -> float:
    """The terms of the log likelihood that hold its mean."""
    total, r, last = 0.0, 1.0, 0.0
    for day in range(len(offsets)):
        if data.spans[day] > 0:
            if log_r[day] != last:
                r, last = math.exp(log_r[day]), log_r[day]
            size = dispersion * data.spans[day]
            odds = r * offsets[day] / size
            total += data.counts[day] * math.log(odds) - (data.counts[day] + size) * math.log(1 + odds)
    return total


@kernel
def size_terms(data: Data, dispersion: float) -> float:
    """The other terms that hold the dispersion."""
    total, one_day = 0.0, math.lgamma(dispersion)
    for day in range(len(data.counts)):
        span = data.spans[day]
        if span > 0:
            size = dispersion * span
            total += math.lgamma(data.counts[day] + size) - (one_day if span == 1 else math.lgamma(size))
    return total
