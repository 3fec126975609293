"""Synthetic controls: weighted means of the control regions' log R that track a region before the event.

The method is that of Abadie, Diamond and Hainmueller (2010), https://doi.org/10.1198/jasa.2009.ap08746, with
two changes. Each region's mean over the matching period is removed first, so only its changes in log R are
matched and not its level. And the weights minimise the posterior expectation of the squared error, so a
control whose R is uncertain gets less weight.

A region's *gap* is its log R less that of its synthetic control. With no controls, it is its log R.
"""

from collections.abc import Mapping
from itertools import chain

import numpy as np
from scipy.optimize import nnls

from smilesnb.interventions._design import length

_THINNED_DRAWS = 200  # enough for a region's posterior means and variances
_CONSTRAINT_WEIGHT = 100.0  # of the row of the least-squares problem that makes the weights add up to 1
_MIN_VARIANCE = 1e-8  # added to each control's variance, so that identical controls have unique weights


class SyntheticControls:
    """The synthetic control of the treated region, and of each control as a placebo.

    Region 0 is the treated one, and the controls follow it. A control's own synthetic control is made of the
    other controls, so there are placebos only if there are two controls or more.

    Parameters
    ----------
    treated_name : str
    treated : ndarray
        The treated region's draws of log R, shape (draws, days).
    controls : mapping of name to ndarray
        Each control's draws of log R on the same days.
    matching : slice
        The days on which the weights are fitted.

    Attributes
    ----------
    draws : ndarray
        Thinned draws of log R, shape (regions, draws, days).
    means : ndarray
        Their means, shape (regions, days).
    coefficients : ndarray
        The contrasts that turn the regions' log R into gaps, shape (1 + placebos, regions). Row ``k`` has 1
        for region ``k``, and minus its weight for each member of that region's synthetic control.
    gaps : ndarray
        The posterior mean gaps, shape (1 + placebos, days).
    """

    def __init__(
        self, treated_name: str, treated: np.ndarray, controls: Mapping[str, np.ndarray], matching: slice
    ) -> None:
        self.treated_name = treated_name
        self.control_names = list(controls)
        self.matching = matching
        self.draws = np.empty((1 + len(controls), _THINNED_DRAWS, treated.shape[1]), np.float32)
        for region, log_r in enumerate(chain([treated], controls.values())):
            self.draws[region] = _thinned(log_r)
        self.means = self.draws.mean(axis=1, dtype=float)
        placebos = len(controls) if len(controls) > 1 else 0
        self.coefficients = self.fit_coefficients(matching, rows=1 + placebos)
        self.gaps = self.coefficients @ self.means

    @property
    def mismatch(self) -> float:
        """The standard deviation of the treated region's gap over the matching period; NaN without controls.

        This is the pre-period root mean squared prediction error (RMSPE), in log R.
        """
        return float(self.gaps[0, self.matching].std()) if self.control_names else np.nan

    def fit_coefficients(self, matching: slice, rows: int) -> np.ndarray:
        """Return the first ``rows`` rows of `coefficients`, with weights fitted on the days ``matching``."""
        regions = len(self.means)
        coefficients = np.eye(rows, regions)
        if not self.control_names:
            return coefficients
        means = self.means[:, matching]
        centred_means = means - means.mean(axis=1, keepdims=True)
        paths = centred_means / np.sqrt(length(matching))  # so that a sum of squares is a mean over the days
        draws = self.draws[..., matching]
        centred_draws = draws - draws.mean(axis=2, keepdims=True)
        variances = centred_draws.var(axis=1).mean(axis=1, dtype=float)
        controls = np.arange(1, regions)
        for region in range(rows):
            coefficients[region] -= _fit_weights(paths, variances, region, controls[controls != region])
        return coefficients


def _thinned(draws: np.ndarray) -> np.ndarray:
    """Return `_THINNED_DRAWS` evenly spaced rows of ``draws``."""
    return draws[np.arange(_THINNED_DRAWS) * len(draws) // _THINNED_DRAWS]


def _fit_weights(paths: np.ndarray, variances: np.ndarray, target: int, donors: np.ndarray) -> np.ndarray:
    """Return the weights of the ``target`` region's synthetic control, shape (regions,).

    They are non-negative, add up to 1, are zero outside the ``donors``, and minimise
    ``sum((paths[target] - weights @ paths) ** 2) + sum(weights ** 2 * variances)``.
    ``paths`` has shape (regions, days), and ``variances`` has each region's posterior variance.
    """
    path_rows = paths[donors].T
    variance_rows = np.diag(np.sqrt(variances[donors] + _MIN_VARIANCE))
    constraint_row = np.full(len(donors), _CONSTRAINT_WEIGHT)
    matrix = np.vstack([path_rows, variance_rows, constraint_row])
    response = np.r_[paths[target], np.zeros(len(donors)), _CONSTRAINT_WEIGHT]
    weights = np.zeros(len(paths))
    weights[donors] = nnls(matrix, response, maxiter=50 * len(matrix))[0]
    return weights / weights.sum()
