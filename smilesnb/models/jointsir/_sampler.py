"""JointSIR's Metropolis-within-Gibbs sampler: the order in which an iteration makes its moves.

An iteration updates, each given all the rest:

1. the weekday factors (`_weekday_move`);
2. the unseen earlier cases, the superspreading parameter k and the dispersion φ (`_random_walk_moves`);
3. the infectiousness of each day's cases (`_infectiousness_move`);
4. the change points and each segment's R (`_segment_move`).

`advance` may reorder floating-point sums, and so may every ``subroutine`` and ``inlined`` function that it
calls. That lets the compiler vectorise their loops.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import inlined, subroutine, summing_kernel
from smilesnb.models.jointsir._data import NOWCAST_COUNTS, NOWCAST_KNOWN, Data
from smilesnb.models.jointsir._fast_math import log, log_gamma
from smilesnb.models.jointsir._infectiousness_move import update_infectiousness
from smilesnb.models.jointsir._laplace import LOG_EVIDENCE, LikelihoodTable, laplace, tabulate
from smilesnb.models.jointsir._posterior import (
    fill_offsets,
    fill_pressure,
    log_earlier_prior,
    log_normal,
    mean_terms,
    size_terms,
)
from smilesnb.models.jointsir._priors import Priors
from smilesnb.models.jointsir._random_walk_moves import (
    update_dispersion,
    update_earlier_cases,
    update_superspreading,
)
from smilesnb.models.jointsir._segment_move import BlockArrays, update_segments
from smilesnb.models.jointsir._state import Proposal, State
from smilesnb.models.jointsir._weekday_move import update_weekdays


class Record(NamedTuple):
    """One chain's draws, with a row for each iteration. The first five fields are as in `State`."""

    starts: np.ndarray
    r: np.ndarray
    infectiousness: np.ndarray  # has no columns if no cohort's infectiousness varies
    shared: np.ndarray
    log_weekday: np.ndarray
    log_posterior: np.ndarray  # see `_log_posterior`
    accepted: np.ndarray  # the share of the proposals of new segments that were accepted


@summing_kernel
def advance(
    data: Data,
    nowcasts: np.ndarray,
    priors: Priors,
    state: State,
    proposal: Proposal,
    table: LikelihoodTable,
    block: BlockArrays,
    record: Record,
    first: int,
    stop: int,
    warmup: int,
    rounds: int,
    rng: np.random.Generator,
) -> None:
    """Make iterations ``first`` to ``stop - 1``, changing ``state`` and writing each draw to ``record``.

    ``nowcasts`` comes from `nowcast_draws`. ``proposal``, ``table`` and ``block`` are work arrays. Step sizes
    adapt in the first ``warmup`` iterations. Each iteration updates k, φ and the cohorts' infectiousness
    ``rounds`` times.
    """
    days = len(data.counts)
    shared = state.shared
    for iteration in range(first, stop):
        # Multiple imputation: an iteration redraws every segment, so each can take its own draw of a nowcast.
        if len(nowcasts):
            draw = int(rng.random() * len(nowcasts))
            for day in range(days):
                data.counts[day] = nowcasts[draw, NOWCAST_COUNTS, day]
                data.known[day] = nowcasts[draw, NOWCAST_KNOWN, day]
        adaptation = 2 / math.sqrt(iteration + 10) if iteration < warmup else 0.0
        variance = math.exp(2 * shared.log_infectiousness_sd)
        fill_pressure(data, variance, state.log_quantiles, state.infectiousness, state.excess, state.pressure)
        fill_offsets(data, state.pressure, math.exp(shared.log_earlier), state.weekday_factors, state.offsets)

        for round_number in range(rounds):
            terms = mean_terms(data, math.exp(shared.log_dispersion), state.offsets, state.r)
            if round_number == 0 and priors.weekday.scale > 0:
                terms = update_weekdays(data, priors.weekday, state, proposal, terms, adaptation, rng)
            if round_number == 0 and priors.earlier.scale > 0:
                terms = update_earlier_cases(data, priors, state, proposal, terms, adaptation, rng)
            terms = update_superspreading(data, priors, state, proposal, terms, rng)
            if priors.dispersion.scale > 0:
                steps = 2 if round_number == 0 else 1
                update_dispersion(data, priors.dispersion, state, terms, steps, adaptation, rng)
            update_infectiousness(data, state, proposal, rng)

        tabulate(data.counts, data.spans, math.exp(shared.log_dispersion), state.offsets, table)
        record.accepted[iteration] = update_segments(data, table, priors, state, block, rng)
        record.log_posterior[iteration] = _log_posterior(data, table, priors, state, block)
        _record_state(state, record, iteration)


@subroutine
def _log_posterior(
    data: Data, table: LikelihoodTable, priors: Priors, state: State, block: BlockArrays
) -> float:
    """Return the state's log posterior up to a constant, given the cohorts' infectiousness.

    Each segment's R is integrated out by Laplace's method, so that draws with different numbers of segments
    can be compared.
    """
    dispersion = math.exp(state.shared.log_dispersion)
    days = len(data.counts)

    # The terms of the log likelihood that are free of R.
    total = size_terms(data, dispersion)
    for day in range(days):
        count = data.counts[day]
        size = dispersion * data.spans[day]
        terms = count * log(state.offsets[day] / size) - log_gamma(count + 1)
        total += terms if size > 0 else 0.0

    # The prior of the change points, and each segment's evidence.
    boundaries = block.starts
    segments = 0
    for day in range(days):
        if state.starts[day]:
            total += 0.0 if priors.fixed or day == 0 else priors.log_odds[day]
            boundaries[segments] = day
            segments += 1
    boundaries[segments] = days
    laplace(table, boundaries, boundaries[1:], segments, priors.r, block.fits)
    for segment in range(segments):
        total += block.fits[LOG_EVIDENCE, segment]

    # The priors of the shared parameters. That of k is flat.
    total += log_normal(priors.dispersion, state.shared.log_dispersion)
    total += log_earlier_prior(priors.earlier, priors.counted, state.shared.log_earlier)
    for value in state.log_weekday:
        total += log_normal(priors.weekday, value)
    return total


@inlined
def _record_state(state: State, record: Record, row: int) -> None:
    """Copy the state's parameters into one row of ``record``."""
    for day in range(len(state.r)):
        record.starts[row, day] = state.starts[day]
        record.r[row, day] = state.r[day]
    for day in range(record.infectiousness.shape[1]):
        record.infectiousness[row, day] = state.infectiousness[day]
    for weekday in range(7):
        record.log_weekday[row, weekday] = state.log_weekday[weekday]
    record.shared[row] = state.shared
