"""The model of one window, linearised so that `_sampler` can fit it.

Two approximations make it a normal linear model:

1. The log of the expected counts is nearly linear in log R and in the other targets. It is replaced by its
   first-order Taylor expansion.
2. The Poisson likelihood of each count is replaced by a normal likelihood for the log of its mean.

Both are made at an `ExpansionPoint`, which `_expansion_point` moves to the posterior mean.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from smilesnb.models.renewal._components import (
    LOG_NOISE,
    LOG_R,
    LOG_SEEDS,
    SCALED_LOG_NOISE,
    Component,
    Normal,
    Parameters,
    end_to_end,
)
from smilesnb.models.renewal._data import Window
from smilesnb.models.renewal._model import PRIOR_MEAN_LOG_R, WindowModel, infection_pressure, noise_scale
from smilesnb.models.renewal._sampler import Sampler

POISSON_NOISE = "Poisson noise"  # the component that stands for the Poisson likelihood


class ExpansionPoint(NamedTuple):
    """Where the model is linearised. The reports of all observed series are joined end to end.

    Attributes
    ----------
    log_infections : ndarray of shape (infection days,)
        The log of the local infections.
    mean_log_noise : ndarray of shape (renewal days,)
        The prior mean of the log noise in transmission. It is negative, so that the noise has a mean of 1.
    log_counts, log_count_variances : ndarray of shape (reports,)
        The mean and the variance of the normal likelihood that stands for each count's Poisson likelihood.
    sds : dict of str to ndarray of shape ()
        A typical value of each unknown SD.
    """

    log_infections: np.ndarray
    mean_log_noise: np.ndarray
    log_counts: np.ndarray
    log_count_variances: np.ndarray
    sds: dict[str, np.ndarray]


class Linearisation:
    """A window's model, linearised at one point.

    Attributes
    ----------
    rows : dict of str to slice
        The place of each observed series among all reports.
    pressure : ndarray of shape (renewal days,)
        The infection pressure at the point.
    reporting_jacobian : ndarray of shape (infection days, reports)
        The derivatives of the log expected counts with respect to the log infections.
    jacobians : dict of str to ndarray of shape (length of the target, reports)
        The derivatives of the log expected counts with respect to each target.
    log_counts_at_zero : ndarray of shape (reports,)
        The linear model's log expected counts if every coefficient is 0.
    sampler : Sampler
        The sampler of the linear model.
    """

    def __init__(self, model: WindowModel, point: ExpansionPoint) -> None:
        self.model = model
        self.point = point
        window = model.window
        self.rows = end_to_end({series: len(observed.counts) for series, observed in window.observed.items()})

        # The model's equations at the point.
        infections = np.exp(point.log_infections)
        renewal_days = len(window.renewal_days)
        self.pressure = infection_pressure(infections + window.imported, window.generation, renewal_days)
        delayed = np.concatenate([model.delayed_infections(infections, series) for series in window.observed])

        # Their derivatives, by the chain rule.
        self.reporting_jacobian = _reporting_jacobian(window, infections, delayed)
        self._infection_jacobians = _infection_jacobians(window, infections, self.pressure, point.sds)
        self.jacobians = {
            target: jacobian @ self.reporting_jacobian
            for target, jacobian in self._infection_jacobians.items()
        }
        self.jacobians |= {series: np.eye(len(delayed))[rows] for series, rows in self.rows.items()}

        # The expansion, followed from the point to where every coefficient is 0.
        log_seeds, log_later = np.split(point.log_infections, [window.seed_days])
        log_r_and_noise = log_later - np.log(self.pressure)
        change = (model.prior_mean_log_seeds - log_seeds) @ self._infection_jacobians[LOG_SEEDS]
        to_prior_mean = PRIOR_MEAN_LOG_R + point.mean_log_noise - log_r_and_noise
        change += to_prior_mean @ self._infection_jacobians[LOG_NOISE]
        self._log_infections_at_zero = point.log_infections + change
        self.log_counts_at_zero = np.log(delayed) + change @ self.reporting_jacobian

        components = [
            replace(component, design=component.design @ self.jacobians[component.target])
            for component in model.components
        ]
        poisson_design = np.diag(np.sqrt(point.log_count_variances))
        components.append(Component(POISSON_NOISE, "all reports", poisson_design, Normal(1.0), False))
        self.sampler = Sampler(point.log_counts - self.log_counts_at_zero, components, point.sds)

    def log_infections(self, parameters: Parameters) -> np.ndarray:
        """Return the linear model's log local infections, with shape (..., infection days)."""
        total = self._log_infections_at_zero
        for target, jacobian in self._infection_jacobians.items():
            total = total + self.model.effect(target, parameters) @ jacobian
        return total


def _infection_jacobians(
    window: Window, infections: np.ndarray, pressure: np.ndarray, sds: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return the derivatives of the log infections by each target, as (length of the target, infection days).

    If one day's infections rise by 1%, a later day's rise directly by the share of its pressure that comes
    from that day. The sum over all chains of transmission is the inverse of ``identity - shares``.
    """
    days = len(infections)
    shares = infections[:, None] * _lag_matrix(window.generation, days)  # (earlier day, later day)
    shares[:, : window.seed_days] = 0.0
    shares[:, window.seed_days :] /= pressure
    total = solve_triangular(np.eye(days) - shares, np.eye(days), check_finite=False)

    by_seeds, by_later_days = np.split(total, [window.seed_days])
    days_without_effect = window.renewal_start - window.days[0]
    return {
        LOG_SEEDS: by_seeds,
        LOG_R: np.vstack([np.zeros((days_without_effect, days)), by_later_days]),
        LOG_NOISE: by_later_days,
        SCALED_LOG_NOISE: by_later_days * noise_scale(sds, pressure)[:, None],
    }


def _reporting_jacobian(window: Window, infections: np.ndarray, delayed: np.ndarray) -> np.ndarray:
    """Return the share of each report that comes from each day's infections, as (infection days, reports)."""
    days = window.infection_days
    probabilities = [
        _lag_matrix(observed.delay, len(days)) @ observed.covers(days).T
        for observed in window.observed.values()
    ]
    return infections[:, None] * np.hstack(probabilities) / delayed


def _lag_matrix(weights: np.ndarray, days: int) -> np.ndarray:
    """Return the (days, days) matrix whose entry [t, t + s] is ``weights[s]``."""
    first_row = np.r_[weights, np.zeros(days)][:days]
    first_column = np.r_[weights[0], np.zeros(days - 1)]
    return toeplitz(first_column, first_row)
