"""The search for the point at which a window's model is linearised, which is its posterior mean.

The search starts from the smoothed counts. It linearises there, runs the sampler briefly, moves towards the
mean of those draws, and repeats. It ends with the average of a few longer runs.
"""

import numpy as np

from smilesnb.core._intervals import moments
from smilesnb.models.renewal._components import LOG_NOISE, Hierarchical, Parameters
from smilesnb.models.renewal._linear import POISSON_NOISE, ExpansionPoint, Linearisation
from smilesnb.models.renewal._model import BACKGROUND_PRESSURE, WindowModel, log_noise_variance
from smilesnb.models.renewal._sampler import State

_MAX_SHORT_RUNS = 8
_SHORT_ITERATIONS = 12
_DAMPING = 0.8  # the share of the way to a short run's mean that the point moves
_SETTLED = 0.3  # the short runs end when one changes no log expected count by this much
_LONG_RUNS = 2
_LONG_ITERATIONS = 60
_MAX_MOVE = 1.5  # in any day's log infections
_LOG_INFECTION_RANGE = (-8, 30)
_MIN_VARIANCE = 1e-6  # of a log count; the sampler's single precision cannot resolve less


def linearise(model: WindowModel, rng: np.random.Generator) -> Linearisation:
    """Return the model linearised at its posterior mean."""
    linear = Linearisation(model, _first_point(model))
    state = linear.sampler.start(linear.sampler.typical_log_sds, rng)
    for _ in range(_MAX_SHORT_RUNS):
        before = linear
        linear = _moved(linear, state, _SHORT_ITERATIONS, _DAMPING, rng)
        move = linear.point.log_infections - before.point.log_infections
        if np.abs(move @ before.reporting_jacobian).max() < _SETTLED:
            break
    # The steps were found under poorer linearisations, so they are sought afresh.
    state = linear.sampler.start(state.log_sds, rng)
    for run in range(1, _LONG_RUNS + 1):
        linear = _moved(linear, state, _LONG_ITERATIONS, 1 / run, rng)  # a running average
    linear.sampler.refine()
    return linear


def _first_point(model: WindowModel) -> ExpansionPoint:
    """Take the infections to be the smoothed cases of one mean delay later, and each SD to be its median."""
    window = model.window
    cases = window.cases
    delay_days, _ = moments(cases.delay)
    middle_days = (cases.first_day + cases.last_day) / 2
    report_days = (window.infection_days + delay_days).clip(middle_days[0], middle_days[-1])
    bandwidth = max(4, np.median(cases.spans))
    squared_distance = (np.subtract.outer(report_days, middle_days) / bandwidth) ** 2
    weights = np.exp(-0.5 * (squared_distance - squared_distance.min(axis=1, keepdims=True)))
    smoothed = weights @ cases.counts / (weights @ cases.spans)

    counts = window.all_counts
    return ExpansionPoint(
        log_infections=np.log(smoothed + BACKGROUND_PRESSURE),
        mean_log_noise=np.zeros(len(window.renewal_days)),
        log_counts=np.log(counts + 0.5),
        log_count_variances=1 / (counts + 0.5) + _MIN_VARIANCE,
        sds={
            component.name: np.array(component.prior.median)
            for component in model.components
            if isinstance(component.prior, Hierarchical)
        },
    )


def _moved(
    linear: Linearisation, state: State, iterations: int, share: float, rng: np.random.Generator
) -> Linearisation:
    """Run the sampler, and linearise again a ``share`` of the way to the mean of its draws."""
    point = linear.point
    draws = linear.sampler.conditional_means(state, iterations, rng)
    mean = Parameters(
        coefficients={name: values.mean(axis=0) for name, values in draws.coefficients.items()},
        sds={name: np.sqrt((values**2).mean()) for name, values in draws.sds.items()},
    )
    move = linear.log_infections(mean) - point.log_infections
    log_infections = point.log_infections + share * move.clip(-_MAX_MOVE, _MAX_MOVE)

    log_counts, variances = _normal_likelihoods(linear, mean)
    old_precision = (1 - share) / point.log_count_variances
    new_precision = share / variances
    precision = old_precision + new_precision

    new_point = ExpansionPoint(
        log_infections=log_infections.clip(*_LOG_INFECTION_RANGE),
        mean_log_noise=(1 - share) * point.mean_log_noise + share * _mean_log_noise(linear),
        log_counts=(old_precision * point.log_counts + new_precision * log_counts) / precision,
        log_count_variances=1 / precision,
        sds={name: sd ** (1 - share) * mean.sds[name] ** share for name, sd in point.sds.items()},
    )
    return Linearisation(linear.model, new_point)


def _mean_log_noise(linear: Linearisation) -> np.ndarray:
    """Return the prior mean that the linear model needs for each day's log noise in transmission.

    The exact model subtracts half the variance, which gives the noise a mean of 1. Noise that the data cannot
    resolve is averaged out in the counts, and the linear model already takes it at a mean of 1. So only the
    share that the data resolve needs that correction.
    """
    variance = log_noise_variance(linear.point.sds, linear.pressure)
    information = ((linear.jacobians[LOG_NOISE] @ linear.sampler.basis) ** 2).sum(axis=1)
    resolved_share = variance * information
    return -0.5 * variance * resolved_share


def _normal_likelihoods(linear: Linearisation, mean: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Return each count's normal likelihood, matched where the other counts predict its log mean to be."""
    variances = linear.point.log_count_variances
    precision = (linear.sampler.basis**2).sum(axis=1)  # the diagonal of the inverse covariance
    leave_one_out_variance = (1 / precision - variances).clip(_MIN_VARIANCE)
    residual = mean.coefficients[POISSON_NOISE] * np.sqrt(variances)
    leave_one_out_mean = linear.point.log_counts - residual * (1 + leave_one_out_variance / variances)
    counts = linear.model.window.all_counts
    return normal_approximation(counts, leave_one_out_mean, leave_one_out_variance)


def normal_approximation(
    counts: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of a normal likelihood for each log rate, in place of its Poisson one.

    Each log rate has a normal prior. The result gives the variational approximation to its posterior (Opper
    and Archambeau 2009, https://doi.org/10.1162/neco.2008.08-07-592). For a large count, the mean tends to
    ``log(count)`` and the variance to ``1 / count``. All arrays have shape (reports,).
    """
    log_rate = np.log(counts + 0.5)  # the log of the posterior mean rate, which Newton's method finds
    for _ in range(10):
        rate = np.exp(log_rate)
        posterior_variance = 1 / (1 / prior_variance + rate)
        posterior_mean = prior_mean + prior_variance * (counts - rate)
        error = posterior_mean + posterior_variance / 2 - log_rate
        slope = 1 + rate * (prior_variance + posterior_variance**2 / 2)
        log_rate += (error / slope).clip(-1, 1)
    rate = np.exp(log_rate)
    posterior_mean = log_rate - 0.5 / (1 / prior_variance + rate)
    return posterior_mean + counts / rate - 1, 1 / rate + _MIN_VARIANCE
