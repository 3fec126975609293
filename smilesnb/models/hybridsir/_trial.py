"""The fit at one value of the under-reporting parameter a, and the two scores by which a is chosen."""

from dataclasses import dataclass

import numpy as np

from smilesnb.models.hybridsir._compartments import Compartments, RegressionRows
from smilesnb.models.hybridsir._neighbours import Neighbours
from smilesnb.models.hybridsir._regression import Regression


@dataclass(frozen=True)
class Trial:
    """The change points and the ordinary least-squares rates at one value of a."""

    region: Compartments
    neighbours: Neighbours | None
    noise_power: int  # the power of the number infectious that the errors' variance is proportional to
    rows: RegressionRows
    start_rows: np.ndarray  # each segment's first row
    lasso_rates: np.ndarray  # shape (rows, rates); NaN if the user gave the change points
    regression: Regression

    @property
    def mrpe(self) -> float:
        """The in-sample mean relative prediction error of the change in the number infectious.

        Reports in which that number did not change are left out.
        """
        observed = self.rows.response[:, 0]
        fitted = self.regression.fitted[:, 0]
        changed = np.abs(observed) > 1e-9 * np.abs(observed).max()
        return float(np.abs(fitted[changed] / observed[changed] - 1).mean()) if changed.any() else 0.0

    @property
    def bic(self) -> float:
        """The BIC of the counts as they were reported.

        Each value of a rescales the counts differently. Adding the log Jacobian of that rescaling makes the
        BICs comparable.
        """
        rows = self.rows
        errors = rows.response - self.regression.fitted
        row_count, equations = errors.shape
        variance_floor = np.eye(equations) * max(1e-12 * (rows.response**2).mean(), 1e-100)
        log_determinant = np.linalg.slogdet(errors.T @ errors / row_count + variance_floor)[1]
        log_shares = np.log(self.region.reported_share[rows.first_day])
        log_jacobian = log_shares.sum() + equations * np.log(rows.divisor).sum()
        parameters = len(self.start_rows) * (equations + 1)
        return float(row_count * log_determinant + 2 * log_jacobian + parameters * np.log(errors.size))
