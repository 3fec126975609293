"""An approximate posterior of one segment's λ and p, given its final size K.

Given K, the log of a report's mean is linear in log λ and p:

    log mean = log λ + p * x + offset,   where x = log C and offset = log(days * (1 - C / K)).

`expand` replaces each report's log likelihood by a quadratic in its log mean. As in iteratively reweighted
least squares, the fit is then a weighted regression on x of a working response z.

The results only shape proposals. An error in them can slow the chains, but cannot bias them.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import inlined, kernel, lean_kernel, summing_kernel
from smilesnb.models.bayessmeg._posterior import Data, log_mean, log_rate_prior

SHORT_SEGMENT = 14  # A segment of at most this many reports may have a curve far from the pilot estimate.
# The likelihood is expanded between these log means. Any lower, a run of zeros would get almost no weight.
MIN_LOG_MEAN = math.log(0.05)
_MAX_LOG_MEAN = 30.0
LOGISTIC_SCALE = 0.6  # the scale at which a logistic density resembles the standard normal


class Expansion(NamedTuple):
    """A quadratic approximation to a report's log likelihood: peak - weight * (log mean - response)² / 2."""

    response: float
    weight: float
    peak: float


class Sums(NamedTuple):
    """The weighted sums over a segment's reports of 1, x, x², z, xz and z²."""

    weight: float
    x: float
    xx: float
    z: float
    xz: float
    zz: float


class LeastSquares(NamedTuple):
    """The weighted least squares solution, with p kept between 0 and 1."""

    squares: float  # the weighted residual sum of squares
    scaling: float  # p
    log_rate: float  # log λ
    scaling_precision: float
    scaling_slope: float  # the log likelihood's derivative in p, which is 0 unless p is at a limit


class ConditionalFit(NamedTuple):
    """A segment's approximate posterior given K, with a logistic density for p."""

    log_evidence: float  # the log marginal likelihood, with λ and p integrated out
    scaling: float  # the centre of p's density
    scaling_scale: float  # the scale of p's density
    log_rate: float  # the estimate of log λ at that centre
    log_rate_precision: float  # given p
    mean_x: float  # the weighted mean of x, which is how far log λ falls for each unit that p rises


@inlined
def rough_log(value: float) -> float:
    """Return the natural logarithm to 5 decimals. Unlike `math.log`, it lets a loop be vectorised."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits >> 23) - 127
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
    return (exponent + 0.5) * math.log(2) + ratio * (2 + ratio**2 * (2 / 3 + 0.41 * ratio**2))


@kernel
def logistic_cdf_limits(centre: float, scale: float) -> tuple[float, float]:
    """Return a logistic distribution function's values at 0 and at 1, which are the limits of p."""
    return 1 / (1 + math.exp(centre / scale)), 1 / (1 + math.exp((centre - 1) / scale))


@lean_kernel
def expand(data: Data, t: int, log_expected: float, dispersion: float) -> Expansion:
    """Expand the log likelihood of report ``t`` to second order, around a log mean of ``log_expected``."""
    mean = math.exp(log_expected)
    size = dispersion * data.days[t]
    cases = data.cases[t]
    # This is the observed information over the expected. Its floor limits the pull of a count of zero.
    information_ratio = max((cases + size) / (mean + size), 0.5)
    weight = information_ratio * mean * size / (mean + size)
    newton_step = (cases / mean - 1) / information_ratio
    peak = cases * log_expected - (cases + size) * math.log(mean + size) + weight * newton_step**2 / 2
    return Expansion(log_expected + newton_step, data.likelihood_power * weight, data.likelihood_power * peak)


@lean_kernel
def least_squares(data: Data, sums: Sums) -> LeastSquares:
    """Solve the regression. A normal approximation to log λ's prior is one more observation, at x = 0."""
    prior_mean = data.log_rate_mean
    prior_precision = data.log_rate_precision
    weight = sums.weight + prior_precision
    z = sums.z + prior_precision * prior_mean
    zz = sums.zz + prior_precision * prior_mean**2

    centred_xx = max(sums.xx - sums.x * sums.x / weight, 1e-9)
    centred_xz = sums.xz - sums.x * z / weight
    centred_zz = zz - z * z / weight
    scaling = min(max(centred_xz / centred_xx, 0.0), 1.0)
    log_rate = (z - scaling * sums.x) / weight
    squares = centred_zz - 2 * scaling * centred_xz + scaling**2 * centred_xx
    squares -= prior_precision * (log_rate - prior_mean) ** 2  # `regress` uses the true prior instead.
    return LeastSquares(squares, scaling, log_rate, centred_xx, centred_xz - scaling * centred_xx)


@lean_kernel
def regress(data: Data, sums: Sums) -> ConditionalFit:
    """Return the approximate posterior. Its log evidence leaves out the sum of the expansions' peaks."""
    best = least_squares(data, sums)
    scale = 1 / math.sqrt(best.scaling_precision / LOGISTIC_SCALE**2 + 2 * best.scaling_slope**2 + 1)
    precision = sums.weight + data.log_rate_precision
    # As in Laplace's method, the evidence is the posterior's height at its mode times the volume around it.
    low, high = logistic_cdf_limits(best.scaling, scale)
    volume = 4 * scale * (high - low) * math.sqrt(2 * math.pi / precision)
    # The gamma prior's upper tail is so steep that the true mode stays out of it, even if the estimate does
    # not. So the prior is evaluated no further out than this.
    highest_log_rate = max(data.log_rate_mean, data.log_rate_scale) + 2
    log_prior = log_rate_prior(data, min(best.log_rate, highest_log_rate))
    log_evidence = math.log(volume) - best.squares / 2 + log_prior
    return ConditionalFit(log_evidence, best.scaling, scale, best.log_rate, precision, sums.x / precision)


@inlined
def _add(sums: Sums, weight: float, x: float, z: float) -> Sums:
    """Return ``sums`` with one more report in them."""
    return Sums(
        sums.weight + weight,
        sums.x + weight * x,
        sums.xx + weight * x**2,
        sums.z + weight * z,
        sums.xz + weight * x * z,
        sums.zz + weight * z**2,
    )


@summing_kernel
def fit_given_final_size(
    data: Data,
    start: int,
    end: int,
    final_size: float,
    responses: np.ndarray,
    weights: np.ndarray,
    dispersion: float,
) -> ConditionalFit:
    """Fit reports ``start`` to ``end - 1``, whose expansions have these ``responses`` and ``weights``.

    Those two arrays begin at report ``start``. The log evidence includes the expansions' peaks only if the
    segment is short. Otherwise they are the same for every K.
    """
    totals = data.total_before[start:end]
    log_totals = data.log_total_before[start:end]
    days = data.days[start:end]
    sums = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for t in range(end - start):
        weight = weights[t]
        x = log_totals[t]
        z = responses[t] - rough_log(days[t] * (final_size - totals[t]) * (1 / final_size))
        sums = _add(sums, weight, x, z)
    fit = regress(data, sums)

    # A short segment's curve may be flat, or fall steeply as it nears K. No one expansion suits both, so the
    # likelihood is expanded twice more around the curve that this K gives.
    peaks = 0.0
    for _ in range(2 if end - start <= SHORT_SEGMENT else 0):
        sums = Sums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        peaks = 0.0
        for t in range(start, end):
            offset = log_mean(data, t, 0.0, 0.0, final_size)
            x = data.log_total_before[t]
            log_expected = min(max(offset + fit.log_rate + fit.scaling * x, MIN_LOG_MEAN), _MAX_LOG_MEAN)
            expansion = expand(data, t, log_expected, dispersion)
            z = expansion.response - offset
            peaks += expansion.peak
            sums = _add(sums, expansion.weight, x, z)
        fit = regress(data, sums)
    return ConditionalFit(
        fit.log_evidence + peaks,
        fit.scaling,
        fit.scaling_scale,
        fit.log_rate,
        fit.log_rate_precision,
        fit.mean_x,
    )
