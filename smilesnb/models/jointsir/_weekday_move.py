"""A Metropolis-Hastings move on JointSIR's seven weekday factors, guided by Fisher scoring.

Write θ for the seven log factors, g for the gradient of the log posterior at θ, and P for the Fisher
information plus the prior's precision. Fisher scoring, a form of Newton's method, would step to θ + P⁻¹g.
The move proposes from a normal distribution that goes a share ``a`` of that way:

    θ' ~ Normal(θ + a P⁻¹g, a (2 - a) P⁻¹)

If the posterior were normal, this would always be accepted, and with a = 1 it would be an independent draw.
The linear algebra is written out as loops, which for seven unknowns is quicker than calling a library.
"""

import math

import numpy as np

from smilesnb.core._compile import inlined, subroutine
from smilesnb.models.jointsir._data import Data
from smilesnb.models.jointsir._posterior import fill_offsets, fill_weekday_factors, log_normal, mean_terms
from smilesnb.models.jointsir._priors import Prior
from smilesnb.models.jointsir._state import Proposal, State

_TARGET_ACCEPTANCE = 0.6  # the acceptance rate to which the step size adapts

# `_fill_scoring_system` works in one square array. Its rows 0 to 6 belong to the weekdays.
_GRADIENT = 7  # the row that holds the gradient
_ROW_MEANS = 8  # a work row, for the mean of each row above it
_GRAND_MEAN = 8  # the place in that row for the mean of the whole 7 x 7 matrix
_SYSTEM_SIZE = 9


@inlined
def update_weekdays(
    data: Data,
    prior: Prior,
    state: State,
    proposal: Proposal,
    current_terms: float,
    adaptation: float,
    rng: np.random.Generator,
) -> float:
    """Make one Metropolis-Hastings step on the log weekday factors, and return the new `mean_terms`.

    The proposal density q is the normal one in the module's docstring. It is not symmetric, so the acceptance
    ratio is likelihood ratio * prior ratio * q(θ | θ') / q(θ' | θ).

    ``current_terms`` is the state's `mean_terms`. ``adaptation`` is how fast the step size adapts, and is 0
    after warm-up.
    """
    shared = state.shared
    old = state.log_weekday
    new = np.empty(7)
    offsets = proposal.offsets
    system = np.empty((_SYSTEM_SIZE, _SYSTEM_SIZE))
    factors = np.empty(7)
    share = min(shared.weekday_step_size, 1.0)
    noise_sd = math.sqrt(share * (2 - share))
    log_ratio = 0.0

    # Draw θ'. With P = L Lᵀ, solve Lᵀ(θ' - θ) = share * L⁻¹g + noise_sd * normal by back substitution.
    _fill_scoring_system(data, prior, state, old, state.weekday_factors, state.offsets, proposal.r, system)
    for weekday in range(6, -1, -1):
        radius = math.sqrt(-2 * math.log(1 - rng.random()))  # the Box-Muller transform
        normal = radius * math.cos(2 * math.pi * rng.random())
        step = share * system[_GRADIENT, weekday] + noise_sd * normal
        for later in range(weekday + 1, 7):
            step -= system[later, weekday] * (new[later] - old[later])
        new[weekday] = old[weekday] + step / system[weekday, weekday]
        log_ratio += 0.5 * normal**2 - math.log(system[weekday, weekday])
    fill_weekday_factors(new, factors)
    fill_offsets(data, state.pressure, math.exp(shared.log_earlier), factors, offsets)

    # Add the log density of the reverse move, from the noise that it would need, and the log prior ratio.
    _fill_scoring_system(data, prior, state, new, factors, offsets, proposal.r, system)
    for weekday in range(7):
        reverse_noise = share * system[_GRADIENT, weekday]
        for later in range(weekday, 7):
            reverse_noise += system[later, weekday] * (new[later] - old[later])
        log_ratio -= 0.5 * (reverse_noise / noise_sd) ** 2 - math.log(system[weekday, weekday])
        log_ratio += log_normal(prior, new[weekday]) - log_normal(prior, old[weekday])

    proposed_terms = mean_terms(data, math.exp(shared.log_dispersion), offsets, state.r)
    accepted = math.log(rng.random()) < log_ratio + proposed_terms - current_terms
    adapted = shared.weekday_step_size * math.exp(adaptation * (accepted - _TARGET_ACCEPTANCE))
    shared.weekday_step_size = min(adapted, 2.0)
    if not accepted:
        return current_terms
    for day in range(len(offsets)):
        state.offsets[day] = offsets[day]
    for weekday in range(7):
        state.log_weekday[weekday] = new[weekday]
        state.weekday_factors[weekday] = factors[weekday]
    return proposed_terms


@subroutine
def _fill_scoring_system(
    data: Data,
    prior: Prior,
    state: State,
    log_weekday: np.ndarray,
    factors: np.ndarray,
    offsets: np.ndarray,
    daily_means: np.ndarray,
    system: np.ndarray,
) -> None:
    """Fill ``system`` with what a step of Fisher scoring from ``log_weekday`` needs.

    The lower triangle of its first seven rows becomes L, the Cholesky factor of P. The row `_GRADIENT`
    becomes L⁻¹g. ``factors`` and ``offsets`` must be those of ``log_weekday``. ``daily_means`` is a work
    array of shape (days,).
    """
    dispersion = math.exp(state.shared.log_dispersion)
    earlier_rate = math.exp(state.shared.log_earlier)
    row_means = system[_ROW_MEANS]
    for row in range(_SYSTEM_SIZE):
        for column in range(_SYSTEM_SIZE):
            system[row, column] = 0.0

    # Sum the likelihood's gradient and Fisher information, as if the factors were not scaled to a mean of 1.
    for day in range(len(offsets)):
        if data.middle[day] >= 0:
            report = np.uint64(data.middle[day])
            weekday = np.uint64(data.weekday[day])
            mean = state.r[report] * offsets[report]
            size = dispersion * data.spans[report]
            daily_means[day] = (
                state.r[report] * factors[weekday] * (state.pressure[day] + earlier_rate * data.earlier[day])
            )
            # The weight is the day's mean divided by the report's variance.
            weight = daily_means[day] * size / (mean * (mean + size))
            system[_GRADIENT, weekday] += weight * (data.counts[report] - mean)
            system[weekday, weekday] += weight * daily_means[day]
            other = day - 1
            while other >= 0 and data.middle[other] == data.middle[day]:  # the report's earlier days
                system[weekday, data.weekday[other]] += weight * daily_means[other]
                system[data.weekday[other], weekday] += weight * daily_means[other]
                other -= 1

    # The scaling means that a rise in one factor lowers all of them. The chain rule for it needs these means.
    for row in range(_GRADIENT + 1):
        for column in range(7):
            row_means[row] += system[row, column] / 7
        row_means[_GRAND_MEAN] += row_means[row] / 7 * (row < _GRADIENT)

    # For each entry in turn: apply the chain rule, add the prior, and take a step of Cholesky's algorithm.
    # Treating the gradient as one more row of the matrix turns it into L⁻¹g.
    for column in range(7):
        for row in range(column, _GRADIENT + 1):
            value = system[row, column] - row_means[row] * factors[column]
            if row < _GRADIENT:
                value += factors[row] * (row_means[_GRAND_MEAN] * factors[column] - row_means[column])
            # The prior adds 1 / variance to the diagonal, and -θ / variance to the gradient.
            value += ((row == column) - (row == _GRADIENT) * log_weekday[column]) / prior.scale**2
            for before in range(column):
                value -= system[row, before] * system[column, before]
            system[row, column] = math.sqrt(value) if row == column else value / system[column, column]
