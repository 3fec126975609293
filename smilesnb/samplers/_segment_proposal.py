"""Proposing one segment's line and log rates afresh, and weighing them against the exact posterior."""

import math

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._regression import Regression, line, log_prior, unwhiten


@kernel
def degrees_of_freedom(counts: np.ndarray, start: int, end: int) -> float:
    """For the Student t that proposes a line. Few cases skew the posterior, and so call for heavy tails."""
    total, largest = 0.0, 0.0
    for step in range(start, end):
        total, largest = total + counts[step], max(largest, counts[step])
    return min(3 + (total - largest) / 2, 100.0)


@kernel
def draw_line(factor: np.ndarray, freedom: float, rng: np.random.Generator, coefficients: np.ndarray) -> None:
    """Fill ``coefficients`` from a Student t about Laplace's approximation, ``factor``."""
    spread = math.sqrt(freedom / 2 / rng.standard_gamma(freedom / 2))
    for j in range(len(coefficients)):
        coefficients[j] = spread * rng.standard_normal()
    unwhiten(factor, coefficients)


@kernel
def weigh_segment(
    problem: Regression,
    start: int,
    end: int,
    factor: np.ndarray,
    freedom: float,
    coefficients: np.ndarray,
    redraw: bool,
    rng: np.random.Generator,
    trend: np.ndarray,
    log_rates: np.ndarray,
) -> float:
    """The log of a segment's exact density over its proposal density. Its line is written to ``trend``.

    With ``redraw``, the ``log_rates`` are first drawn from the proposal.
    """
    counts, log_factorials, design, variances, offset, sigma2 = problem
    origin, size = design[end - 1, 1], len(variances)
    distance, volume = 0.0, 1.0
    for j in range(size):
        whitened = -factor[size, j]
        for k in range(j, size):
            whitened += factor[k, j] * coefficients[k]
        distance += whitened**2
        volume *= factor[j, j] / math.sqrt(freedom / 2)
    weight = log_prior(coefficients, variances, origin) - math.log(volume)
    weight += math.lgamma(freedom / 2) - math.lgamma((freedom + size) / 2)
    weight += (freedom + size) / 2 * math.log1p(distance / freedom)

    for step in range(start, end):
        count, centre = counts[step], offset + line(design, step, origin, coefficients)
        trend[step] = centre
        # One Newton step from between the line and the count finds the log rate's conditional mode.
        trust = sigma2 * (count + 0.5)
        guess = (centre + trust * math.log(count + 0.5)) / (1 + trust)
        mean = math.exp(guess)
        inflation = 1 + sigma2 * mean
        mode = guess + (centre - guess + sigma2 * (count - mean)) / inflation
        if redraw:
            log_rates[step] = mode + rng.standard_normal() * math.sqrt(sigma2 / inflation)
        log_rate = log_rates[step]
        weight += count * log_rate - math.exp(log_rate) - log_factorials[step] - math.log(inflation) / 2
        weight += (inflation * (log_rate - mode) ** 2 - (log_rate - centre) ** 2) / (2 * sigma2)
    return weight if math.isfinite(weight) else -math.inf
