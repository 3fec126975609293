"""Joining the windows' draws of the covariates' effects into one effect for the whole series.

A coefficient is the change in log R over the range of its covariate.
"""

import numpy as np

from smilesnb.models.renewal._data import Window
from smilesnb.models.renewal._model import EFFECT_SD


def joined_coefficients(
    windows: list[Window], draws: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Return (draws, covariates) coefficients, given such ``draws`` for each of the ``windows``.

    Each window's posterior is taken to be normal, and the prior is counted once. If the windows disagree by
    more than their errors explain, the result is widened by the Birge ratio.
    """
    if len(windows) == 1:
        return draws[0]
    handovers = [-np.inf, *(window.handover for window in windows[1:]), np.inf]
    estimates = []
    precisions = []
    for number, (window, coefficients) in enumerate(zip(windows, draws, strict=True)):
        estimate, precision = without_prior(coefficients)
        scale = np.sqrt(_own_share(window, handovers[number], handovers[number + 1]))
        estimates.append(estimate)
        precisions.append(scale[:, None] * precision * scale)

    prior_precision = np.eye(len(estimates[0])) / EFFECT_SD**2
    covariance = np.linalg.inv(prior_precision + sum(precisions))
    mean = covariance @ np.einsum("wij,wj->i", precisions, estimates)

    departures = np.array(estimates) - mean
    chi_squared = np.einsum("wi,wij,wj->", departures, precisions, departures)
    informed_estimates = (np.linalg.eigvalsh(precisions) > 1 / EFFECT_SD**2).sum()
    widening = max(chi_squared / max(informed_estimates - len(mean), 1), 1)
    return rng.multivariate_normal(mean, widening * covariance, len(draws[0]))


def without_prior(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the estimate and the precision that the data alone give, from (draws, covariates) draws.

    Their shapes are (covariates,) and (covariates, covariates). In a direction in which the posterior is
    nearly as wide as the prior, the precision is 0.
    """
    centred = coefficients - coefficients.mean(axis=0)
    variances, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    share_from_data = 1 - variances / EFFECT_SD**2
    is_informed = (share_from_data > 0.2) & (variances > 0)
    informed = directions[:, is_informed]
    estimate = informed @ (coefficients.mean(axis=0) @ informed / share_from_data[is_informed])
    return estimate, informed * (share_from_data[is_informed] / variances[is_informed]) @ informed.T


def _own_share(window: Window, first: float, stop: float) -> np.ndarray:
    """Return the share of each covariate's changes in a window that fall from day ``first`` to ``stop``.

    Windows overlap, and this keeps a change from being counted twice.
    """
    changes = np.abs(np.diff(window.covariates, axis=0))
    is_own = (window.days[1:] >= first) & (window.days[1:] < stop)
    return changes[is_own].sum(axis=0) / changes.sum(axis=0).clip(1e-12)
