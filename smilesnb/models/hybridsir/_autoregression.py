"""The vector autoregression (VAR) of the regression's errors, which makes the paper's Model 3.

Errors have shape (days, equations). A VAR is an array of shape (lags, equations, equations): entry
``[lag, i, j]`` multiplies equation j's error ``lag + 1`` days earlier in the prediction of equation i's.
"""

import numpy as np

_MIN_DAYS_PER_COEFFICIENT = 10  # This limits the order of the VAR on a short series.


def fit_autoregression(errors: np.ndarray, max_lag: int) -> np.ndarray:
    """Return the stable VAR without intercept, of order 0 to ``max_lag``, that has the lowest BIC."""
    days, equations = errors.shape
    max_order = min(max_lag, days // (_MIN_DAYS_PER_COEFFICIENT * equations))
    # Every order is fitted to the same days, so that their BICs can be compared.
    present = errors[max_order:]
    past = _lagged(errors, max_order)[max_order:].reshape(len(present), max_order * equations)
    variance_floor = np.eye(equations) * max(1e-10 * (errors**2).sum(), 1e-100)

    best = np.zeros((0, equations, equations))
    lowest_bic = np.inf
    for order in range(max_order + 1):
        predictors = past[:, : order * equations]
        solution = np.linalg.lstsq(predictors, present)[0]
        residuals = present - predictors @ solution
        log_determinant = np.linalg.slogdet(residuals.T @ residuals + variance_floor)[1]
        bic = len(residuals) * log_determinant + solution.size * np.log(len(residuals))
        # A VAR is stable if the eigenvalues of its companion matrix are inside the unit circle.
        companion = np.r_[solution.T, np.eye(order * equations)][: order * equations]
        if bic < lowest_bic and np.all(np.abs(np.linalg.eigvals(companion)) < 1):
            best = solution.reshape(order, equations, equations).transpose(0, 2, 1)
            lowest_bic = bic
    return np.ascontiguousarray(best)


def predicted_errors(errors: np.ndarray, autoregression: np.ndarray) -> np.ndarray:
    """Return the part of each day's error that the days before it predict, with shape (days, equations)."""
    return np.einsum("lij,tlj->ti", autoregression, _lagged(errors, len(autoregression)))


def _lagged(errors: np.ndarray, order: int) -> np.ndarray:
    """Return the errors of the ``order`` days before each day, latest first: shape (days, lags, equations).

    Errors before the first day are 0.
    """
    padded = np.r_[np.zeros((order, errors.shape[1])), errors]
    return padded[np.arange(len(errors))[:, None] + np.arange(order)[::-1]]
