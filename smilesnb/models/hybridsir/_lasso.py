"""The lasso, solved exactly.

A fused lasso's columns are nearly collinear, so coordinate descent converges very slowly. Its dual, though,
is a least-distance problem, which one call of non-negative least squares solves (Lawson and Hanson's
reduction).
"""

import numpy as np
from scipy.optimize import nnls


class Lasso:
    """Minimises ``|response - design @ theta|² / 2 + penalty * |theta[unpenalised:]|₁``.

    ``design`` has shape (observations, coefficients), and its first ``unpenalised`` columns have no penalty.
    The work that does not depend on the penalty is done once, so that `solve` can try many.

    Attributes
    ----------
    largest_penalty : float
        The penalty at and above which every penalised coefficient is zero.
    """

    def __init__(self, design: np.ndarray, response: np.ndarray, unpenalised: int) -> None:
        # Regress the unpenalised columns out of the other columns and the response, which comes last.
        others = np.c_[design[:, unpenalised:], response]
        self._projection = np.linalg.lstsq(design[:, :unpenalised], others)[0]
        residuals = others - design[:, :unpenalised] @ self._projection
        residual_design = residuals[:, :-1]
        residual_response = residuals[:, -1]

        self._scale = float(np.linalg.norm(residual_response)) or 1.0
        self._triangular_factor = np.asarray(np.linalg.qr(residual_design, mode="r"))
        self._correlation = residual_design.T @ residual_response
        self.largest_penalty = float(np.abs(self._correlation).max())

    def solve(self, penalty: float) -> np.ndarray:
        """Return theta, a coefficient for each column of the design, at ``penalty``."""
        count = len(self._correlation)
        penalised = np.zeros(count)
        if penalty < self.largest_penalty:
            # Each coefficient has two constraints in the dual: one for a positive sign, one for a negative.
            bounds = (np.r_[self._correlation, -self._correlation] - penalty) / self._scale
            system = np.vstack([np.c_[self._triangular_factor, -self._triangular_factor], bounds])
            target = np.r_[np.zeros(len(self._triangular_factor)), 1.0]
            multipliers = nnls(system, target, maxiter=50 * len(bounds))[0]
            penalised = (multipliers[:count] - multipliers[count:]) * self._scale / (1 - bounds @ multipliers)
        unpenalised = self._projection[:, -1] - self._projection[:, :-1] @ penalised
        return np.r_[unpenalised, penalised]
