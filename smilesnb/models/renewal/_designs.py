"""The design matrices of the model's components. Each has a row for each coefficient.

If the coefficients are independent with an SD of 1, then ``coefficients @ design`` has the covariance
``design.T @ design``. So the design of a Gaussian process is a square root of its covariance.
"""

import functools

import numpy as np
from scipy.linalg import cholesky, eigh, toeplitz

from smilesnb.models.renewal._data import Observed

_VARIANCE_KEPT = 0.997  # the share of a smooth process's variance that its kept principal components hold
_NEGLIGIBLE = 1e-6  # smaller entries are set to 0, because arithmetic on tiny numbers is slow


def constant(length: int) -> np.ndarray:
    """Return the (1, length) design of a level that is the same throughout."""
    return np.ones((1, length))


def steps(days: np.ndarray, step_days: np.ndarray) -> np.ndarray:
    """Return the (step days, days) design of steps. A row is 0 before its day, and 1 from that day on."""
    return (days >= step_days[:, None]).astype(float)


@functools.lru_cache(maxsize=16)
def matern(days: int, length_scale: float) -> np.ndarray:
    """Return the (principal components, days) design of a Matérn 3/2 process with variance 1."""
    distance = np.sqrt(3) * np.arange(days) / length_scale
    covariance = toeplitz((1 + distance) * np.exp(-distance))
    rising_variances, vectors = eigh(covariance)
    variances = rising_variances[::-1]
    components = vectors.T[::-1]
    components = components * np.copysign(1, components[:, :1])  # an eigenvector's sign is arbitrary
    kept = np.searchsorted(variances.cumsum(), _VARIANCE_KEPT * days) + 1
    return components[:kept] * np.sqrt(variances[:kept, None])


def autoregression(days: int, correlation: float) -> np.ndarray:
    """Return the (days, days) design of an AR(1) process with variance 1, with a row for each innovation."""
    root = cholesky(toeplitz(correlation ** np.arange(days)))
    return np.where(root > _NEGLIGIBLE, root, 0.0)


def weekdays(observed: Observed, first_weekday: int) -> np.ndarray:
    """Return the (7, reports) design of weekday effects, with Monday's first. A week's effects sum to 0."""
    weekday = (_days_of(observed) + first_weekday) % 7
    by_day = np.eye(7)[weekday] - 1 / 7
    return (observed.averages(_days_of(observed)) @ by_day).T


def autoregressive_errors(observed: Observed, correlation: float) -> np.ndarray:
    """Return the (reports, reports) design of daily errors that follow an AR(1) process with variance 1."""
    lags = np.arange(len(_days_of(observed)))
    return _averaged_by_report(observed, toeplitz(correlation**lags))


def displacement_errors(observed: Observed, correlation: float) -> np.ndarray:
    """Return the (reports, reports) design of daily errors that are the differences of such a process.

    The process is the stock of late reports, so a shortfall on one day is made up on the following days.
    """
    lags = np.arange(len(_days_of(observed)) + 1)
    stock = toeplitz(correlation**lags)
    return _averaged_by_report(observed, np.diff(np.diff(stock, axis=0), axis=1))


def runs(observed: Observed, lengths: tuple[int, ...]) -> np.ndarray:
    """Return a (runs, reports) design with a row for each run of reports that has one of the ``lengths``.

    A run of several reports is left out if it covers more days than the greatest length.
    """
    reports = np.arange(len(observed.counts))
    first = reports.repeat(len(lengths))
    last = first + np.tile(lengths, len(reports)) - 1
    is_complete = last < len(reports)
    first = first[is_complete]
    last = last[is_complete]
    days_covered = observed.last_day[last] - observed.first_day[first] + 1
    kept = (first == last) | (days_covered <= max(lengths))
    return ((first[kept, None] <= reports) & (reports <= last[kept, None])).astype(float)


def _days_of(observed: Observed) -> np.ndarray:
    """Return every day from the start of the first report to the end of the last."""
    return np.arange(observed.first_day[0], observed.last_day[-1] + 1)


def _averaged_by_report(observed: Observed, daily_covariance: np.ndarray) -> np.ndarray:
    """Return the (reports, reports) design of daily errors that are averaged over each report's days."""
    averaging = observed.averages(_days_of(observed))
    root = cholesky(averaging @ daily_covariance @ averaging.T)
    return np.where(np.abs(root) > _NEGLIGIBLE, root, 0.0)
