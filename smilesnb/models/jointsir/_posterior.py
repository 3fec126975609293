"""The terms of JointSIR's log posterior: its priors' densities and its negative binomial likelihood.

The expected count of a report is built in three steps:

1. `fill_pressure` gives each day's infection pressure: the cases expected at R = 1 from the known cases.
2. `fill_offsets` adds the unseen earlier cases, applies the weekday factors, and sums over each report's
   days. As in a regression, the result is called the report's offset.
3. The report's mean is R times its offset. A report of n days has size nφ, where φ is the dispersion.

Superspreading enters in the first step. If one person's infectiousness has mean 1 and variance 1/k
(Lloyd-Smith et al. 2005), then the mean over a cohort, the n cases of one day, has variance 1/(kn). A very
infectious cohort raises the cases of many later days. A model with independent daily noise would take that
for a change in R.

The functions called ``fill_...`` write into arrays that they are given, so that the sampler allocates none.
"""

import math

import numpy as np

from smilesnb.core._compile import lean_kernel, subroutine, summing_kernel
from smilesnb.models.jointsir._data import Data
from smilesnb.models.jointsir._fast_math import log, log_gamma
from smilesnb.models.jointsir._priors import Prior

# Without this floor, rounding could give the day after a lone case a mean of zero.
_MIN_INFECTIOUSNESS = 1e-6
# The prior density is multiplied by this where more people would be infectious than were ever counted.
_UNCOUNTED_WEIGHT = 0.02


@lean_kernel
def log_normal(prior: Prior, value: float) -> float:
    """Return a normal prior's log density at ``value``, up to a constant. It is 0 for a fixed parameter."""
    return -0.5 * ((value - prior.centre) / prior.scale) ** 2 if prior.scale else 0.0


@lean_kernel
def log_earlier_prior(earlier: Prior, counted: Prior, value: float) -> float:
    """Return the log prior density, up to a constant, of ``value``: the log of the earlier cases a day.

    If the first total includes cases from before the data, the prior is a mixture of the broad normal
    ``earlier`` and the narrow normal ``counted``. Otherwise it is ``earlier`` alone.
    """
    if counted.scale == 0:
        return log_normal(earlier, value)
    broad = math.exp(log_normal(earlier, value)) / earlier.scale
    if value > counted.centre:
        broad *= _UNCOUNTED_WEIGHT
    narrow = math.exp(log_normal(counted, value)) / counted.scale
    return math.log(broad + narrow + 1e-300)


@summing_kernel
def infectiousness(cohort: float, variance: float, log_quantile: float) -> float:
    """Return the mean infectiousness of ``cohort`` cases, if one person's has mean 1 and this ``variance``.

    The result is ``(1 + a) * U ** a``, where U is uniform under the prior and ``log_quantile`` is log U. This
    scaled beta variable has mean 1, and the power a gives it the variance ``variance / cohort``.

    Unlike a gamma variable it is bounded, so a burst far beyond the usual stays a change in R. If a burst
    could be either, the posterior would have two modes, and the chains would seldom pass between them.
    """
    cohort_variance = variance / cohort
    power = cohort_variance + math.sqrt(cohort_variance * cohort_variance + cohort_variance)
    # U ** a is exp(power * log_quantile). So that loops can be vectorised, it is computed by scaling and
    # squaring: the Taylor series at 1/256 of the exponent, squared eight times.
    scaled = max(power * log_quantile, -40.0) / 256
    exponential = 1.0
    for order in range(9, 0, -1):
        exponential = 1 + exponential * scaled * (1 / order)
    for _ in range(8):
        exponential *= exponential
    return max((1 + power) * exponential, _MIN_INFECTIOUSNESS) if cohort > 0 else 1.0


@subroutine
def fill_pressure(
    data: Data,
    variance: float,
    log_quantiles: np.ndarray,
    cohort_infectiousness: np.ndarray,
    excess: np.ndarray,
    pressure: np.ndarray,
) -> None:
    """Fill ``cohort_infectiousness`` and ``pressure``, by day. ``variance`` is 1/k.

    The pressure is ``data.known`` plus the effect of each cohort's excess: the number of average cases by
    which it is more infectious than its size. ``excess`` is a work array for those numbers. It must begin
    with a zero for each of ``data.weights``.
    """
    days = len(log_quantiles)
    weights = data.weights
    for day in range(days):
        cohort_infectiousness[day] = infectiousness(data.cohorts[day], variance, log_quantiles[day])
        excess[len(weights) + day] = data.cohorts[day] * (cohort_infectiousness[day] - 1)
        pressure[day] = 0.0
    # Convolve the excess with the weights. Four lags are taken at a time, for speed.
    for lag in range(0, len(weights), 4):
        a, b, c, d = weights[lag + 3], weights[lag + 2], weights[lag + 1], weights[lag]
        past = excess[len(weights) - lag - 4 :]
        for day in range(days):
            pressure[day] += a * past[day] + b * past[day + 1] + c * past[day + 2] + d * past[day + 3]
    for day in range(days):
        pressure[day] = data.known[day] + data.cohort_scale[day] * pressure[day]


@subroutine
def fill_weekday_factors(log_weekday: np.ndarray, factors: np.ndarray) -> None:
    """Fill ``factors`` with the exponentials of the seven values ``log_weekday``, scaled to a mean of 1."""
    mean = 0.0
    for weekday in range(7):
        factors[weekday] = math.exp(log_weekday[weekday])
        mean += factors[weekday] / 7
    for weekday in range(7):
        factors[weekday] /= mean


@lean_kernel
def fill_offsets(
    data: Data, pressure: np.ndarray, earlier_rate: float, weekday_factors: np.ndarray, offsets: np.ndarray
) -> None:
    """Fill ``offsets`` with each scored report's expected count at R = 1, on its middle day.

    ``earlier_rate`` is the number of unseen cases a day before the outbreak's first day.
    """
    for day in range(len(offsets)):
        offsets[day] = 0.0
    for day in range(len(offsets)):
        if data.middle[day] >= 0:
            expected = pressure[day] + earlier_rate * data.earlier[day]
            # An unsigned index spares numba its check for a negative one.
            offsets[np.uint64(data.middle[day])] += weekday_factors[np.uint64(data.weekday[day])] * expected


@summing_kernel
def mean_terms(data: Data, dispersion: float, offsets: np.ndarray, r: np.ndarray) -> float:
    """Return the sum of the log likelihood's terms that depend on the reports' means, ``r * offsets``."""
    total = 0.0
    for day in range(len(offsets)):
        count = data.counts[day]
        size = dispersion * data.spans[day]
        odds = r[day] * offsets[day] / size
        terms = count * log(odds) - (count + size) * log(1 + odds)
        total += terms if size > 0 else 0.0
    return total


@summing_kernel
def size_terms(data: Data, dispersion: float) -> float:
    """Return the sum of log Γ(count + size) - log Γ(size): the terms that depend on φ but not on the mean."""
    total = 0.0
    one_day = math.lgamma(dispersion)
    # The first loop can be vectorised, because it takes log Γ(size) to be that of a one-day report.
    for day in range(len(data.counts)):
        terms = log_gamma(data.counts[day] + dispersion * data.spans[day]) - one_day
        total += terms if data.spans[day] > 0 else 0.0
    # The second corrects that for the longer reports.
    for day in range(len(data.counts)):
        if data.spans[day] > 1:
            total += one_day - math.lgamma(dispersion * data.spans[day])
    return total
