"""Random-walk Metropolis moves on JointSIR's three scalar parameters: φ, the earlier cases, and k.

Each walk is on the log scale, where the priors are defined. The steps are symmetric, so a proposal is
accepted with probability min(1, likelihood ratio * prior ratio).

Two arguments recur:

- ``current_terms`` is the value of `mean_terms` at the chain's state. A move that another follows returns
  its new value, so that it need not be computed again.
- ``adaptation`` is the gain of a Robbins-Monro update, which moves a step size towards the target acceptance
  rate. It is 0 after warm-up.
"""

import math

import numpy as np

from smilesnb.core._compile import inlined, subroutine
from smilesnb.models.jointsir._data import Data
from smilesnb.models.jointsir._posterior import (
    fill_offsets,
    fill_pressure,
    log_earlier_prior,
    log_normal,
    mean_terms,
    size_terms,
)
from smilesnb.models.jointsir._priors import Prior, Priors
from smilesnb.models.jointsir._state import Proposal, State

_TARGET_ACCEPTANCE = 0.3  # the acceptance rate to which the step sizes adapt
# k's posterior often has a narrow peak beside a wide plateau, so it gets a short step and a long one.
_SUPERSPREADING_STEP_SIZES = (0.4, 1.5)
_TINY = 1e-300  # keeps 0 / 0 out of a segment that has no scored report


@inlined
def update_dispersion(
    data: Data,
    prior: Prior,
    state: State,
    current_terms: float,
    steps: int,
    adaptation: float,
    rng: np.random.Generator,
) -> None:
    """Make ``steps`` random-walk Metropolis steps on log φ.

    The proposal adds a `_symmetric_step` times an adaptive step size. The acceptance ratio is the ratio of
    the likelihoods times that of the normal priors.
    """
    shared = state.shared
    current = current_terms + size_terms(data, math.exp(shared.log_dispersion))
    current += log_normal(prior, shared.log_dispersion)
    for _ in range(steps):
        new = shared.log_dispersion + shared.dispersion_step_size * _symmetric_step(rng)
        proposed = mean_terms(data, math.exp(new), state.offsets, state.r)
        proposed += size_terms(data, math.exp(new)) + log_normal(prior, new)
        accepted = math.log(rng.random()) < proposed - current
        if accepted:
            shared.log_dispersion = new
            current = proposed
        shared.dispersion_step_size *= math.exp(adaptation * (accepted - _TARGET_ACCEPTANCE))


@inlined
def update_earlier_cases(
    data: Data,
    priors: Priors,
    state: State,
    proposal: Proposal,
    current_terms: float,
    adaptation: float,
    rng: np.random.Generator,
) -> float:
    """Make two random-walk Metropolis steps on the log of the earlier cases, and return the new `mean_terms`.

    The first step has an adaptive size. The second has a random size from 0 to 2, so that it can pass between
    the two modes that the prior may have. Each also rescales R: see `_accept_with_rescaled_r`, which gives
    the acceptance ratio.
    """
    shared = state.shared
    for attempt in range(2):
        step_size = shared.earlier_step_size if attempt == 0 else 2 * rng.random() ** 2
        new = shared.log_earlier + step_size * _symmetric_step(rng)
        log_prior_ratio = log_earlier_prior(priors.earlier, priors.counted, new)
        log_prior_ratio -= log_earlier_prior(priors.earlier, priors.counted, shared.log_earlier)
        accepted, current_terms = _accept_with_rescaled_r(
            data, priors.r, state, proposal, current_terms, state.pressure, new, log_prior_ratio, rng
        )
        if accepted:
            shared.log_earlier = new
        if attempt == 0:
            shared.earlier_step_size *= math.exp(adaptation * (accepted - _TARGET_ACCEPTANCE))
    return current_terms


@inlined
def update_superspreading(
    data: Data,
    priors: Priors,
    state: State,
    proposal: Proposal,
    current_terms: float,
    rng: np.random.Generator,
) -> float:
    """Make two random-walk Metropolis steps on log(1/√k), and return the new `mean_terms`.

    The parameterisation is non-centred: each cohort keeps its quantile, so its infectiousness moves with k.
    The prior is uniform, so a step outside its range is rejected, and any other has a prior ratio of 1. Each
    step also rescales R: see `_accept_with_rescaled_r`, which gives the acceptance ratio.
    """
    shared = state.shared
    infectiousness = proposal.infectiousness
    pressure = proposal.pressure
    for step_size in _SUPERSPREADING_STEP_SIZES:
        new = shared.log_infectiousness_sd + step_size * _symmetric_step(rng)
        if abs(new - priors.infectiousness_sd.centre) < priors.infectiousness_sd.scale:
            fill_pressure(
                data, math.exp(2 * new), state.log_quantiles, infectiousness, state.excess, pressure
            )
            accepted, current_terms = _accept_with_rescaled_r(
                data, priors.r, state, proposal, current_terms, pressure, shared.log_earlier, 0.0, rng
            )
            if accepted:
                shared.log_infectiousness_sd = new
                for day in range(len(state.infectiousness)):
                    state.infectiousness[day] = infectiousness[day]
                    state.pressure[day] = pressure[day]
    return current_terms


@subroutine
def _symmetric_step(rng: np.random.Generator) -> float:
    """Draw a step whose sign is random and whose length is uniform from 0.45 to 1.45.

    A step near 0 would be wasted, so this bimodal proposal mixes faster than a normal one (Yang and Rodríguez
    2013).
    """
    step = 2 * rng.random() - 1
    return step + math.copysign(0.45, step)


@subroutine
def _accept_with_rescaled_r(
    data: Data,
    r_prior: Prior,
    state: State,
    proposal: Proposal,
    current_terms: float,
    pressure: np.ndarray,
    log_earlier: float,
    log_prior_ratio: float,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Accept or reject a proposed ``pressure`` and ``log_earlier``, together with a matching change in R.

    More pressure needs a lower R, so each segment's R is rescaled to keep its expected total. On the log
    scale that is a shear, whose Jacobian is 1. The acceptance ratio is therefore the product of the
    likelihood ratio, the prior ratio of each R, and the prior ratio of the caller's own parameter, whose log
    is ``log_prior_ratio``.

    Returns whether the proposal was accepted, and the state's `mean_terms` afterwards. Acceptance updates the
    state's offsets and R. The caller updates the rest.
    """
    days = len(state.r)
    offsets = proposal.offsets
    r = proposal.r
    fill_offsets(data, pressure, math.exp(log_earlier), state.weekday_factors, offsets)

    # Go backwards through the days, summing each segment's offsets until its first day is reached.
    stop = days
    old_total = new_total = _TINY
    for first in range(days - 1, -1, -1):
        old_total += state.offsets[np.uint64(first)]
        new_total += offsets[np.uint64(first)]
        if state.starts[np.uint64(first)]:
            new_r = state.r[first] * (old_total / new_total)
            new_log_prior = log_normal(r_prior, math.log(new_r))
            log_prior_ratio += new_log_prior - log_normal(r_prior, math.log(state.r[first]))
            for day in range(np.uint64(first), np.uint64(stop)):
                r[day] = new_r
            stop = first
            old_total = new_total = _TINY

    proposed_terms = mean_terms(data, math.exp(state.shared.log_dispersion), offsets, r)
    if not math.log(rng.random()) < log_prior_ratio + proposed_terms - current_terms:
        return False, current_terms
    for day in range(days):
        state.offsets[day] = offsets[day]
        state.r[day] = r[day]
    return True, proposed_terms
