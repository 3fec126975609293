"""The lasso, solved exactly.

A fused lasso's columns are nearly collinear, so coordinate descent crawls. Its dual, though, is a
least-distance problem, which one call of non-negative least squares solves (Lawson and Hanson's reduction).
"""

import numpy as np
from scipy.optimize import nnls


class Lasso:
    """Minimises ``|response - design @ theta|² / 2 + penalty * |theta[free:]|₁``.

    Attributes
    ----------
    largest_penalty : float
        The penalty at and above which every penalised coefficient is zero.
    """

    def __init__(self, design: np.ndarray, response: np.ndarray, free: int) -> None:
        rest = np.c_[design[:, free:], response]
        self._projection = np.linalg.lstsq(design[:, :free], rest)[0]
        rest = rest - design[:, :free] @ self._projection
        self._scale = float(np.linalg.norm(rest[:, -1])) or 1.0
        self._triangle = np.asarray(np.linalg.qr(rest[:, :-1], mode="r"))
        self._correlation = rest[:, :-1].T @ rest[:, -1]
        self.largest_penalty = float(np.abs(self._correlation).max())

    def solve(self, penalty: float) -> np.ndarray:
        """The coefficients at ``penalty``."""
        theta = np.zeros(len(self._correlation))
        if penalty < self.largest_penalty:
            bounds = (np.r_[self._correlation, -self._correlation] - penalty) / self._scale
            system = np.vstack([np.c_[self._triangle, -self._triangle], bounds])
            target = np.r_[np.zeros(len(self._triangle)), 1.0]
            dual = nnls(system, target, maxiter=50 * len(bounds))[0]
            theta = (dual[: len(theta)] - dual[len(theta) :]) * self._scale / (1 - bounds @ dual)
        return np.r_[self._projection[:, -1] - self._projection[:, :-1] @ theta, theta]
