"""The terms of BayesSMEG's log posterior. Equation numbers are those of Bedi, Xu and Li (2023).

Time is counted in reports, each of which may cover several days. A segment covers reports ``start`` to
``end - 1``, and has one growth curve. On a day with C cases so far, that curve expects

    λ * C^p * (1 - C / K)

new cases. A report of n days is negative binomial, with n times that mean and with size nφ, where φ is the
dispersion. The priors are:

- λ, the growth rate: gamma.
- p, the scaling of growth: uniform from 0 to 1.
- K, the final size: uniform from the total at the segment's end to ``Data.max_final_size``.
- φ, which all segments share: a vague gamma, truncated below.
- The segmentation: see `SegmentationPrior`.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import kernel, lean_kernel, subroutine

DISPERSION_PRIOR = 0.001  # the shape, and also the rate, of φ's gamma prior
MIN_DISPERSION = 0.01


class Data(NamedTuple):
    """The reports, and the constants that the curves' priors and proposals need.

    Every array has shape (reports,).
    """

    cases: np.ndarray
    days: np.ndarray  # the number of days that the report covers
    total_before: np.ndarray  # the cases so far: the paper's C[t-1], from `mean_total`
    log_total_before: np.ndarray  # its logarithm, with a total below 1 taken as 1
    total_after: np.ndarray  # the cases up to and including the report: the paper's C[t]
    log_factorials: float  # the sum over the reports of log(cases!)
    max_final_size: float  # the paper's b_K
    rate_shape: float  # the shape of λ's gamma prior
    log_rate_scale: float  # the log of that prior's scale
    log_gamma_shape: float  # log Γ(rate_shape)
    log_rate_mean: float  # the prior mean of log λ
    log_rate_precision: float  # 1 / the prior variance of log λ
    likelihood_power: float  # 1, or 0 to switch the likelihood off
    pilot: np.ndarray  # a preliminary estimate of each report's log mean, which only the proposals use


class Curve(NamedTuple):
    """One segment's parameters."""

    log_rate: float  # log λ
    scaling: float  # p
    final_size: float  # K


class SegmentationPrior(NamedTuple):
    """The prior of the change points.

    The number of segments is truncated Poisson. Given that number, a segmentation's probability is
    proportional to the product of its change points' odds, provided that every segment is long enough.
    """

    # By `end`, with shape (reports + 1,): the last report at which a segment may start, or -1 if none may.
    latest_start: np.ndarray
    # By report: the log odds of a change point there, relative to an ordinary day.
    log_odds: np.ndarray
    # By number of segments: the log of its prior probability, divided by the total odds of its segmentations.
    log_count: np.ndarray


def mean_total(total_after: np.ndarray, cases: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Return the total before each report, which is the paper's C[t-1].

    For a report of several days, this is the mean over those days if its cases are spread evenly.
    """
    return total_after - cases * (days + 1) / (2 * days)


@lean_kernel
def log_mean(data: Data, t: int, log_rate: float, scaling: float, final_size: float) -> float:
    """Return the log of the expected cases in report ``t`` (equation 7)."""
    share_remaining = 1 - data.total_before[t] / final_size
    return log_rate + scaling * data.log_total_before[t] + math.log(data.days[t] * share_remaining)


@lean_kernel
def log_rate_prior(data: Data, log_rate: float) -> float:
    """Return the log prior density of log λ."""
    scaled = log_rate - data.log_rate_scale
    return data.rate_shape * scaled - math.exp(scaled) - data.log_gamma_shape


@kernel
def log_dispersion_prior(dispersion: float) -> float:
    """Return the log prior density of log φ, up to a constant, where φ is ``dispersion``."""
    if dispersion < MIN_DISPERSION:
        return -math.inf
    return DISPERSION_PRIOR * (math.log(dispersion) - dispersion)


@subroutine
def log_segmentation_prior(prior: SegmentationPrior, boundaries: np.ndarray) -> float:
    """Return the log prior probability of a segmentation whose segments are all long enough.

    ``boundaries`` has shape (reports + 1,). It is True where a segment starts, and in its last place.
    """
    segments = 0
    for t in range(len(boundaries) - 1):
        segments += boundaries[t]
    total = prior.log_count[segments]
    for t in range(1, len(boundaries) - 1):
        if boundaries[t]:
            total += prior.log_odds[t]
    return total


@lean_kernel
def log_curve_density(data: Data, start: int, end: int, curve: Curve, dispersion: float) -> float:
    """Return a curve's log prior density, plus the terms of its segment's log likelihood that depend on it.

    The prior is normalised, so that states with different numbers of curves can be compared.
    """
    end_total = data.total_after[end - 1]
    if not (0 <= curve.scaling <= 1 and end_total < curve.final_size <= data.max_final_size):
        return -math.inf
    total = log_rate_prior(data, curve.log_rate) - math.log(data.max_final_size - end_total)
    if data.likelihood_power:
        for t in range(start, end):
            cases = data.cases[t]
            log_expected = log_mean(data, t, curve.log_rate, curve.scaling, curve.final_size)
            size = dispersion * data.days[t]
            total += cases * log_expected - (cases + size) * math.log(math.exp(log_expected) + size)
    return total


@lean_kernel
def log_likelihood(data: Data, log_means: np.ndarray, dispersion: float) -> float:
    """Return the log likelihood of all the reports (equations 5 and 6), given the log of each one's mean."""
    if not data.likelihood_power:
        return 0.0
    total = 0.0
    days = 0.0
    size_terms = 0.0  # These depend only on a report's length, so they are recomputed only when it changes.
    for t in range(len(log_means)):
        cases = data.cases[t]
        size = dispersion * data.days[t]
        if data.days[t] != days:
            days = data.days[t]
            size_terms = size * math.log(size) - math.lgamma(size)
        total += math.lgamma(cases + size) + size_terms + cases * log_means[t]
        total -= (cases + size) * math.log(math.exp(log_means[t]) + size)
    return total - data.log_factorials
