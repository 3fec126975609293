"""A segment's coefficients, their standard errors and the mean's delta-method interval (section 2.3)."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from smilesnb.models.csas._sigmoid import LAGS, Sigmoid

_RANK_TOLERANCE = 1e-10  # A singular value below this share of the largest counts as zero.


class SegmentEstimates(NamedTuple):
    """The estimates for one segment."""

    coefficients: np.ndarray  # level, height, offset, slope, lag1 and lag2: the paper's β1 to β6
    standard_errors: np.ndarray  # NaN for a coefficient that the data do not determine
    sigma: float  # the residuals' standard deviation
    degrees_of_freedom: int
    mean: np.ndarray  # the fitted value of each report but the first two
    margin: np.ndarray  # half the width of the 95% confidence interval of each mean


def estimate_segment(days: np.ndarray, values: np.ndarray, sigmoid: Sigmoid, start: int) -> SegmentEstimates:
    """Complete the fit to the log counts ``values``, reported on ``days``, given the sigmoid's shape.

    Time t is 0 on the day ``start``.
    """
    time = days[LAGS:] - start
    observed = values[LAGS:]
    offset = (start - sigmoid.centre) / sigmoid.width
    slope = 1 / sigmoid.width
    argument = offset + slope * time
    curve = ndtr(argument)
    lags = np.column_stack([values[1:-1], values[:-2]])
    terms = np.column_stack([curve, lags])
    level, weights = _regress(terms, observed)
    height, lag1, lag2 = weights
    mean = level + terms @ weights

    # The mean's derivatives with respect to the six coefficients.
    by_offset = height * np.exp(-(argument**2) / 2) / np.sqrt(2 * np.pi)
    jacobian = np.column_stack([np.ones(len(time)), curve, by_offset, by_offset * time, lags])
    norms = _column_norms(jacobian)
    left_vectors, singular_values, right_vectors = np.linalg.svd(jacobian / norms, full_matrices=False)
    nonzero = singular_values > _RANK_TOLERANCE * singular_values[0]

    degrees_of_freedom = len(time) - nonzero.sum()
    sigma = np.sqrt(np.sum((observed - mean) ** 2) / degrees_of_freedom)
    errors = sigma * np.linalg.norm(right_vectors[nonzero].T / singular_values[nonzero], axis=1) / norms
    undetermined = np.linalg.norm(right_vectors[~nonzero], axis=0) > 1e-6
    is_exact = sigma * np.exp(values.max()) < 1e-3  # to a thousandth of a case
    root_leverage = np.linalg.norm(left_vectors[:, nonzero], axis=1)
    return SegmentEstimates(
        coefficients=np.array([level, height, offset, slope, lag1, lag2]),
        standard_errors=np.where(undetermined | is_exact, np.nan, errors),
        sigma=0.0 if is_exact else sigma,
        degrees_of_freedom=degrees_of_freedom,
        mean=mean,
        margin=stdtrit(degrees_of_freedom, 0.975) * sigma * root_leverage,
    )


def _regress(terms: np.ndarray, observed: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the least-squares intercept, and the weight of each column of ``terms``."""
    # Measuring from the first row makes a constant column exactly zero, and so its weight too.
    centred = terms - terms[0]
    centred -= centred.mean(axis=0)
    rise = observed - observed[0]
    norms = _column_norms(centred)
    weights = np.linalg.lstsq(centred / norms, rise, rcond=_RANK_TOLERANCE)[0] / norms
    return observed[0] + np.mean(rise - terms @ weights), weights


def _column_norms(columns: np.ndarray) -> np.ndarray:
    """Return each column's Euclidean norm, or 1 for a column that is zero but for rounding."""
    norms = np.linalg.norm(columns, axis=0)
    return np.where(norms > 1e-12, norms, 1.0)
