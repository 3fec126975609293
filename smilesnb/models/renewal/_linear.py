"""The model of one window, linearised so that `_sampler` can fit it.

Two approximations make it a normal linear model:

1. The log of the expected counts is nearly linear in log R and in the other targets. It is replaced by a
   line, with the slope of its first-order Taylor expansion.
2. The Poisson likelihood of each count is replaced by a normal likelihood for the log of its mean.

Both are made at an `ExpansionPoint`, which `_expansion_point` moves to the posterior mean. Where counts are
small neither is good enough, and `_exact` lets the sampler correct them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from smilesnb.models.renewal._components import (
    LOG_NOISE,
    LOG_R,
    LOG_SEEDS,
    Component,
    Normal,
    Parameters,
    end_to_end,
)
from smilesnb.models.renewal._data import Window
from smilesnb.models.renewal._model import PRIOR_MEAN_LOG_R, WindowModel
from smilesnb.models.renewal._sampler import Sampler

POISSON_NOISE = "Poisson noise"  # the component that stands for the Poisson likelihood


class ExpansionPoint(NamedTuple):
    """Where the model is linearised. The reports of all observed series are joined end to end.

    The model is not linear, so its mean over the posterior differs from its value at the posterior mean. Two
    offsets make up for that.

    Attributes
    ----------
    log_infections : ndarray of shape (infection days,)
        The log of the local infections.
    transmission_offsets : ndarray of shape (renewal days,)
        What is added to the log pressure. It includes the prior mean of the log noise, which is negative.
    report_offsets : ndarray of shape (reports,)
        What is added to the log of the infections that fall due in each report.
    log_counts, log_count_variances : ndarray of shape (reports,)
        The mean and the variance of the normal likelihood that stands for each count's Poisson likelihood.
    sds : dict of str to ndarray of shape ()
        A typical value of each unknown SD.
    """

    log_infections: np.ndarray
    transmission_offsets: np.ndarray
    report_offsets: np.ndarray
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
    generation : ndarray of shape (infection days, renewal days)
        What one infection adds to each later day's pressure.
    delay : ndarray of shape (infection days, reports)
        The probability that an infection falls due in each report.
    inputs : dict of str to ndarray of shape (length of the target, infection days)
        The direct effect of each target on the log infections, before they are passed on.
    propagation : ndarray of shape (infection days, infection days)
        The effect of a direct change in one day's log infections on those of that day and all later ones.
    reporting_jacobian : ndarray of shape (infection days, reports)
        The derivatives of the log expected counts with respect to the log infections.
    jacobians : dict of str to ndarray of shape (length of the target, reports)
        The derivatives of the log expected counts with respect to each target.
    log_infections_at_zero, log_counts_at_zero : ndarrays of shapes (infection days,) and (reports,)
        The linear model's log infections and log expected counts, if every coefficient is 0.
    sampler : Sampler
        The sampler of the linear model.
    """

    def __init__(self, model: WindowModel, point: ExpansionPoint) -> None:
        self.model = model
        self.point = point
        window = model.window
        self.rows = end_to_end({series: len(observed.counts) for series, observed in window.observed.items()})
        days = window.infection_days
        self.generation = _lag_matrix(window.generation, len(days))[:, window.seed_days :]
        self.generation *= window.has_transmission
        self.delay = np.hstack(
            [_lag_matrix(one.delay, len(days)) @ one.covers(days).T for one in window.observed.values()]
        )

        # The model's equations at the point.
        infections = np.exp(point.log_infections)
        self.pressure = model.pressure(infections, len(window.renewal_days))
        delayed = infections @ self.delay

        # Their derivatives, by the chain rule. If one day's infections rise by 1%, a later day's rise
        # directly by the share of its pressure that comes from that day. The inverse sums over all chains of
        # that.
        shares = np.pad(
            infections[:, None] * self.generation / self.pressure, ((0, 0), (window.seed_days, 0))
        )
        identity = np.eye(len(days))
        self.propagation = solve_triangular(identity - shares, identity, check_finite=False)
        self.reporting_jacobian = infections[:, None] * self.delay / delayed
        self.inputs = _inputs(window)
        by_input = self.propagation @ self.reporting_jacobian
        self.jacobians = {target: inputs @ by_input for target, inputs in self.inputs.items()}
        self.jacobians |= {series: np.eye(len(delayed))[rows] for series, rows in self.rows.items()}
        for series, observed in window.observed.items():
            by_day = observed.averages(window.days).T @ self.jacobians[series]
            for target, effect in model.share_inputs(series).items():
                self.jacobians[target] = self.jacobians.get(target, 0) + effect @ by_day

        # The expansion, followed from the point to where every coefficient is 0.
        log_seeds = np.full(window.seed_days, model.prior_mean_log_seeds)
        log_later = PRIOR_MEAN_LOG_R * window.has_transmission + np.log(self.pressure)
        direct_change = np.r_[log_seeds, log_later + point.transmission_offsets] - point.log_infections
        self.log_infections_at_zero = point.log_infections + direct_change @ self.propagation
        self.log_counts_at_zero = np.log(delayed) + point.report_offsets + direct_change @ by_input

        components = [
            replace(component, design=component.design @ self.jacobians[component.target])
            for component in model.components
        ]
        poisson_design = np.diag(np.sqrt(point.log_count_variances))
        components.append(Component(POISSON_NOISE, "all reports", poisson_design, Normal(1.0), False))
        self.sampler = Sampler(point.log_counts - self.log_counts_at_zero, components, point.sds)

    def log_infections(self, parameters: Parameters) -> np.ndarray:
        """Return the log local infections, with shape (..., infection days)."""
        inputs = sum(self.model.effect(target, parameters) @ direct for target, direct in self.inputs.items())
        return self.log_infections_at_zero + inputs @ self.propagation


def _inputs(window: Window) -> dict[str, np.ndarray]:
    """Return each target's direct effect on the log infections, as (length of the target, infection days)."""
    of_seeds, of_later_days = np.split(np.eye(len(window.infection_days)), [window.seed_days])
    days_without_effect = window.renewal_start - window.days[0]
    return {
        LOG_SEEDS: of_seeds,
        LOG_R: np.pad(of_later_days * window.has_transmission[:, None], ((days_without_effect, 0), (0, 0))),
        LOG_NOISE: of_later_days,
    }


def _lag_matrix(weights: np.ndarray, days: int) -> np.ndarray:
    """Return the (days, days) matrix whose entry [t, t + s] is ``weights[s]``."""
    first_row = np.r_[weights, np.zeros(days)][:days]
    first_column = np.r_[weights[0], np.zeros(days - 1)]
    return toeplitz(first_column, first_row)
