"""The distributions that models share: delays in whole days, and the negative binomial."""

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

MOST_CASES = 1e12  # in one day; without a population, nothing else stops a simulated epidemic


def generation_weights(mean: float, sd: float, days: int) -> np.ndarray:
    """Return the probabilities that the generation interval is 1, 2, ... ``days`` days.

    The interval is one day plus a gamma variable, and has the given mean and standard deviation in days. Each
    value is split between the two nearest whole days, which keeps the mean. This is EpiEstim's convention.
    """
    shape = ((mean - 1) / sd) ** 2
    scale = sd**2 / (mean - 1)
    x = np.maximum(np.arange(-1.0, days + 1), 0)
    # That splitting is the second difference of the integral of the gamma distribution function.
    integrated_cdf = x * gammainc(shape, x / scale) - shape * scale * gammainc(shape + 1, x / scale)
    weights = np.diff(integrated_cdf, 2)
    return np.where(weights > 1e-10, weights, 0.0)  # anything smaller is rounding error


def delay_weights(mean: float, sd: float, days: int) -> np.ndarray:
    """Return the probabilities that a gamma-distributed reporting delay is 0, 1, ... ``days`` days."""
    return generation_weights(mean + 1, max(sd, 0.01), days + 1)


def negative_binomial(
    mean: np.ndarray | float,
    size: np.ndarray | float,
    rng: np.random.Generator,
    extra: np.ndarray | float = 0.0,
    most: np.ndarray | float = MOST_CASES,
) -> np.ndarray:
    """Draw negative binomial counts, whose variance is ``mean + mean ** 2 / size``.

    Each count is Poisson with a gamma-distributed rate. ``extra`` is added to that rate, as for imported
    cases, and the sum is capped at ``most``.
    """
    rate = rng.gamma(size, np.divide(mean, size))
    return rng.poisson(np.minimum(rate + extra, most))


def log_negative_binomial(counts: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the log probability of each of ``counts`` under `negative_binomial`."""
    log_coefficient = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return log_coefficient + xlogy(counts, mean / (mean + size)) - size * np.log1p(mean / size)
