"""One segment's Bayesian regression of log counts on time and covariates (BayesSMILES, equation 4).

A segment's coefficients are held in a local basis, with time counted from its last step (``origin``), which
keeps short segments late in a long series well conditioned. The prior is still the paper's, on the intercept
at time zero.

``system`` is a ``(p + 1, p)`` array: the lower triangle of the coefficients' precision, and below it the
weighted responses. `factorise` turns it into the Cholesky factor, with the whitened mean below.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.samplers._compile import kernel


class Regression(NamedTuple):
    """The data and priors of stage one, a row a step."""

    counts: np.ndarray  # the infectious pool, I
    log_factorials: np.ndarray  # log(I!)
    design: np.ndarray  # X: ones, time, then the covariates
    variances: np.ndarray  # the diagonal of H
    offset: float  # log N
    sigma2: float


@kernel
def add_prior(system: np.ndarray, variances: np.ndarray, origin: float) -> None:
    for j in range(len(variances)):
        system[j, j] += 1 / variances[j]
    system[1, 0] -= origin / variances[0]
    system[1, 1] += origin * origin / variances[0]


@kernel
def add_step(
    system: np.ndarray, design: np.ndarray, step: int, origin: float, weight: float, response: float
) -> None:
    """Add one observation. ``response`` is already multiplied by ``weight``."""
    size = design.shape[1]
    for j in range(size):
        value = design[step, j] - (origin if j == 1 else 0.0)
        system[size, j] += response * value
        for k in range(j + 1):
            system[j, k] += weight * value * (design[step, k] - (origin if k == 1 else 0.0))


@kernel
def factorise(system: np.ndarray, variances: np.ndarray) -> float:
    """Factorise in place. Returns what integrating out the coefficients adds to the log likelihood."""
    size = len(variances)
    shrinkage, explained = 1.0, 0.0
    for j in range(size):
        for i in range(j, size + 1):
            for k in range(j):
                system[i, j] -= system[i, k] * system[j, k]
        shrinkage *= system[j, j] * variances[j]
        root = math.sqrt(system[j, j])
        for i in range(j, size + 1):
            system[i, j] /= root
        explained += system[size, j] ** 2
    return (explained - math.log(shrinkage)) / 2


@kernel
def unwhiten(factor: np.ndarray, values: np.ndarray) -> None:
    """Turn standard normal ``values`` into a draw of the coefficients, in place. Zeros give their mean."""
    size = len(values)
    for j in range(size - 1, -1, -1):
        values[j] += factor[size, j]
        for k in range(j + 1, size):
            values[j] -= factor[k, j] * values[k]
        values[j] /= factor[j, j]


@kernel
def line(design: np.ndarray, step: int, origin: float, coefficients: np.ndarray) -> float:
    """The regression line at one step, without the offset."""
    value = -origin * coefficients[1]
    for j in range(len(coefficients)):
        value += design[step, j] * coefficients[j]
    return value


@kernel
def log_prior(coefficients: np.ndarray, variances: np.ndarray, origin: float) -> float:
    """The log density of the coefficients, without its powers of 2π."""
    total = (coefficients[0] - origin * coefficients[1]) ** 2 / variances[0]
    volume = variances[0]
    for j in range(1, len(variances)):
        total += coefficients[j] ** 2 / variances[j]
        volume *= variances[j]
    return -(total + math.log(volume)) / 2
