"""The distributions that models share: intervals in whole days, and the negative binomial."""

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

MOST_CASES = 1e12  # a day; without a population, nothing else stops a simulated epidemic


def generation_weights(mean: float, deviation: float, days: int) -> np.ndarray:
    """The share of a case's infections that come 1, 2, ... ``days`` days after it.

    The interval is one day plus a gamma variable, and each value is split between the two nearest whole
    days, which keeps the mean. This is EpiEstim's convention.
    """
    shape, scale = ((mean - 1) / deviation) ** 2, deviation**2 / (mean - 1)
    x = np.maximum(np.arange(-1.0, days + 1), 0)
    shortfall = x * gammainc(shape, x / scale) - shape * scale * gammainc(shape + 1, x / scale)
    weights = np.diff(shortfall, 2)
    return np.where(weights > 1e-10, weights, 0.0)  # anything smaller is rounding error


def delay_weights(mean: float, deviation: float, days: int) -> np.ndarray:
    """The share of reports that come 0, 1, ... ``days`` days after infection, by a gamma distribution."""
    return generation_weights(mean + 1, max(deviation, 0.01), days + 1)


def negative_binomial(
    mean: np.ndarray | float,
    size: np.ndarray | float,
    rng: np.random.Generator,
    extra: np.ndarray | float = 0.0,
    most: np.ndarray | float = MOST_CASES,
) -> np.ndarray:
    """Counts with variance ``mean + mean ** 2 / size``, plus Poisson ones with the mean ``extra``.

    Each is Poisson about a rate that is gamma distributed. No rate is above ``most``.
    """
    return rng.poisson(np.minimum(rng.gamma(size, np.divide(mean, size)) + extra, most))


def log_negative_binomial(counts: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The log probability of ``counts`` under `negative_binomial`."""
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return ways + xlogy(counts, mean / (mean + size)) - size * np.log1p(mean / size)
