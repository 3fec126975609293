"""BayesSMEG's Metropolis-Hastings moves on the curves and on the dispersion φ, given the change points."""

import math

import numpy as np

from smilesnb.core._compile import FALSE, TRUE, subroutine
from smilesnb.models.bayessmeg._curve_proposal import propose
from smilesnb.models.bayessmeg._posterior import (
    Curve,
    Data,
    log_curve_density,
    log_dispersion_prior,
    log_likelihood,
    log_mean,
)
from smilesnb.models.bayessmeg._state import (
    FINAL_SIZE,
    LOG_RATE,
    SCALING,
    State,
    get_curve,
    segment_end,
    set_curve,
)


@subroutine
def update_curves(data: Data, state: State, dispersion: float, rng: np.random.Generator) -> float:
    """Update each segment's curve with an independence sampler, and then with a random walk.

    This is the paper's "stay" move. Returns the share of the independent proposals that were accepted.
    """
    accepted = 0
    segments = 0
    for start in range(len(data.cases)):
        if not state.boundaries[start]:
            continue
        end = segment_end(state.boundaries, start)
        curve = get_curve(state.curves, start)
        _, old_log_proposal = propose(data, state.cache, start, end, curve, dispersion, FALSE, rng)
        new, new_log_proposal = propose(data, state.cache, start, end, curve, dispersion, TRUE, rng)
        current = log_curve_density(data, start, end, curve, dispersion)
        proposed = log_curve_density(data, start, end, new, dispersion)
        if math.log(rng.random()) < proposed - new_log_proposal - current + old_log_proposal:
            curve = new
            current = proposed
            accepted += 1
        set_curve(state.curves, start, _random_walk(data, start, end, curve, current, dispersion, rng))
        segments += 1
    return accepted / segments


@subroutine
def _random_walk(
    data: Data,
    start: int,
    end: int,
    curve: Curve,
    current: float,
    dispersion: float,
    rng: np.random.Generator,
) -> Curve:
    """Return the curve after a random-walk Metropolis step on each of log λ, p and K.

    The three are strongly correlated. So a step in p or K also changes λ, to keep the expected cases in the
    middle of the segment the same. ``current`` is the `log_curve_density` of ``curve``.
    """
    middle = (start + end) // 2
    end_total = data.total_after[end - 1]
    for parameter in (LOG_RATE, SCALING, FINAL_SIZE):
        # The step is uniform, with a half width that is log-uniform from 0.02 to 10. So it needs no tuning.
        step = (2 * rng.random() - 1) * 0.02 * 500 ** rng.random()
        log_rate, scaling, final_size = curve
        log_jacobian = 0.0
        if parameter == LOG_RATE:
            log_rate += step
        elif parameter == SCALING:
            scaling += step / 4
        else:  # The walk is on the log of the cases still to come.
            final_size = (final_size - end_total) * math.exp(step) + end_total
            log_jacobian = step
        log_rate += log_mean(data, middle, 0.0, curve.scaling, curve.final_size)
        log_rate -= log_mean(data, middle, 0.0, scaling, final_size)
        new = Curve(log_rate, scaling, final_size)
        proposed = log_curve_density(data, start, end, new, dispersion)
        if math.log(rng.random()) < proposed - current + log_jacobian:
            curve = new
            current = proposed
    return curve


@subroutine
def update_dispersion(
    data: Data, log_means: np.ndarray, dispersion: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Make three random-walk Metropolis steps on log φ, and return φ and the log likelihood there.

    Two steps are scaled to the posterior's usual width, given the number of reports. The third has a random
    size, in case the posterior is much wider.
    """
    current = log_likelihood(data, log_means, dispersion)
    root_reports = math.sqrt(len(log_means))
    for step_size in (4 / root_reports, 2.5 / root_reports, 4 * rng.random() ** 3):
        # A step near 0 would be wasted, so its length is from 0.6 to 1.1 times the step size.
        uniform = 2 * rng.random() - 1
        step = (uniform / 2 + math.copysign(0.6, uniform)) * step_size
        new = dispersion * math.exp(step)
        proposed = log_likelihood(data, log_means, new)
        log_ratio = proposed - current + log_dispersion_prior(new) - log_dispersion_prior(dispersion)
        if math.log(rng.random()) < log_ratio:
            dispersion = new
            current = proposed
    return dispersion, current
