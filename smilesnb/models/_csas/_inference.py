"""One segment's coefficients, standard errors and delta-method band (CSAS, section 2.3)."""

import numpy as np
from scipy.special import ndtr, stdtrit

from smilesnb.models._csas._search import LAGS, Sigmoid

_REDUNDANT = 1e-10  # a singular value below this share of the largest marks a direction without information


def describe_segment(
    days: np.ndarray, values: np.ndarray, sigmoid: Sigmoid, start: int
) -> dict[str, np.ndarray]:
    """Finish the fit to the log counts ``values``, reported on ``days``. Time t is 0 on day ``start``.

    Returns
    -------
    dict
        The six ``coefficients`` and their ``standard_errors`` (NaN where the data do not determine one),
        ``sigma``, ``degrees_of_freedom``, and for each value but the first two its ``mean`` and the
        ``margin`` of the mean's 95% interval.
    """
    time, observed = days[LAGS:] - start, values[LAGS:]
    offset, slope = (start - sigmoid.centre) / sigmoid.width, 1 / sigmoid.width
    argument = offset + slope * time
    terms = np.column_stack([ndtr(argument), values[1:-1], values[:-2]])
    # Measuring from the first row makes a constant column exactly zero, and so its coefficient too.
    moved = terms - terms[0]
    moved -= moved.mean(axis=0)
    sizes = _sizes(moved)
    weights = np.linalg.lstsq(moved / sizes, observed - observed[0], rcond=_REDUNDANT)[0] / sizes
    level = observed[0] + np.mean(observed - observed[0] - terms @ weights)
    mean = level + terms @ weights

    density = weights[0] * np.exp(-(argument**2) / 2) / np.sqrt(2 * np.pi)
    gradient = np.column_stack([np.ones(len(time)), terms[:, 0], density, density * time, terms[:, 1:]])
    sizes = _sizes(gradient)
    by_day, strengths, directions = np.linalg.svd(gradient / sizes, full_matrices=False)
    informed = strengths > _REDUNDANT * strengths[0]
    freedom = len(time) - informed.sum()
    sigma = np.sqrt(np.sum((observed - mean) ** 2) / freedom)
    errors = sigma * np.linalg.norm(directions[informed].T / strengths[informed], axis=1) / sizes
    undetermined = np.linalg.norm(directions[~informed], axis=0) > 1e-6
    exact = sigma * np.exp(values.max()) < 1e-3  # to a thousandth of a case
    return {
        "coefficients": np.array([level, weights[0], offset, slope, *weights[1:]]),
        "standard_errors": np.where(undetermined | exact, np.nan, errors),
        "sigma": np.array(0.0 if exact else sigma),
        "degrees_of_freedom": np.array(freedom),
        "mean": mean,
        "margin": stdtrit(freedom, 0.975) * sigma * np.linalg.norm(by_day[:, informed], axis=1),
    }


def _sizes(columns: np.ndarray) -> np.ndarray:
    """Each column's length, or 1 for one that is zero but for rounding."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 1e-12, lengths, 1.0)
