"""BayesSMEG's reversible-jump step on the change points (Bedi, Xu and Li, section 4.2; Green 1995).

A move from `_segmentation_proposals` edits a copy of the segmentation. Every new segment then gets a curve
from `_curve_proposal`, and the whole is accepted or rejected. The curves are drawn afresh, not mapped from
the old ones, so the jump's Jacobian is 1. The acceptance ratio is

    the move's Hastings ratio * the segmentation's prior ratio * new segments' weights / old segments' weights

where a segment's weight is its likelihood times its curve's prior density, over the curve's proposal density.
A segment that is in both segmentations keeps its curve, and cancels.
"""

import math

import numpy as np

from smilesnb.core._compile import FALSE, TRUE, inlined, subroutine
from smilesnb.models.bayessmeg._curve_proposal import propose
from smilesnb.models.bayessmeg._posterior import (
    Data,
    SegmentationPrior,
    log_curve_density,
    log_dispersion_prior,
    log_likelihood,
    log_segmentation_prior,
)
from smilesnb.models.bayessmeg._score_table import ScoreTable
from smilesnb.models.bayessmeg._segmentation_proposals import (
    BIRTH,
    DEATH,
    REDRAW_BLOCK,
    REDRAW_COUNT,
    REDRAW_COUNT_AND_DISPERSION,
    edit_change_point,
    redraw_block,
    redraw_with_count,
)
from smilesnb.models.bayessmeg._state import State, count_true, get_curve, log_means, segment_end, set_curve

NO_MOVE = -1
# The table holds for one value of φ. A move that changes φ too raises the table's probabilities of each
# number of segments to this power, which makes them more even.
_COUNT_POWER = 0.2


@inlined
def update_change_points(
    data: Data,
    prior: SegmentationPrior,
    table: ScoreTable,
    moves: np.ndarray,
    state: State,
    dispersion: float,
    rng: np.random.Generator,
) -> tuple[float, int, int, int]:
    """Try each of ``moves`` in turn. Each `BIRTH` among them is a birth or a death, with equal probability.

    Returns φ, the number of proposals made, the number accepted, and the last move accepted or `NO_MOVE`.
    """
    current = state.boundaries
    proposed = current.copy()
    allowed = current.copy()
    state.log_weights.fill(math.nan)  # The curves and φ have changed since these were computed.
    proposal = State(proposed, state.curves.copy(), state.log_weights.copy(), state.cache)
    tried = 0
    accepted = 0
    last_move = NO_MOVE
    for move in moves:
        # Propose the change points.
        segments = count_true(current) - 1
        for t in range(len(current)):
            proposed[t] = current[t]
        if move == REDRAW_COUNT or move == REDRAW_COUNT_AND_DISPERSION:  # noqa: SIM109
            power = 1.0 if move == REDRAW_COUNT else _COUNT_POWER
            log_ratio = redraw_with_count(table, proposed, 1 + int(rng.random() * segments), power, rng)
        elif move == REDRAW_BLOCK:
            log_ratio = redraw_block(table, current, proposed, 1 + int(rng.random() * segments), rng)
        else:
            move = DEATH if move == BIRTH and rng.random() < 0.5 else move
            log_ratio = edit_change_point(move, prior.latest_start, proposed, allowed, rng)
        changes = 0
        for t in range(len(proposed)):
            changes += proposed[t] != current[t]
        if log_ratio == -math.inf or not changes:
            continue
        tried += 1
        log_ratio += log_segmentation_prior(prior, proposed) - log_segmentation_prior(prior, current)

        # Fewer segments leave more noise, so one move shifts log φ with their number. Its Jacobian is 1.
        new_dispersion = dispersion
        if move == REDRAW_COUNT_AND_DISPERSION:
            new_segments = count_true(proposed) - 1
            new_dispersion *= math.exp(table.log_dispersions[new_segments] - table.log_dispersions[segments])

        # Propose the curves. The weights use the likelihood at the old φ, so a change in φ is added last.
        log_ratio -= _log_weight_of_changes(data, state, proposed, dispersion, dispersion, FALSE, rng)
        _copy_curves(state, proposal)
        log_ratio += _log_weight_of_changes(data, proposal, current, dispersion, new_dispersion, TRUE, rng)
        if new_dispersion != dispersion:
            means = log_means(data, proposal)
            log_ratio += log_likelihood(data, means, new_dispersion) + log_dispersion_prior(new_dispersion)
            log_ratio -= log_likelihood(data, means, dispersion) + log_dispersion_prior(dispersion)

        if math.log(rng.random()) < log_ratio:
            _copy_curves(proposal, state)
            for t in range(len(current)):
                current[t] = proposed[t]
            if new_dispersion != dispersion:
                state.log_weights.fill(math.nan)
            dispersion = new_dispersion
            accepted += 1
            last_move = move
    return dispersion, tried, accepted, last_move


@subroutine
def _log_weight_of_changes(
    data: Data,
    state: State,
    other: np.ndarray,
    dispersion: float,
    proposal_dispersion: float,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """Return the total log weight of the state's segments that the boundaries ``other`` do not have.

    If ``draw`` is true, those segments first get new curves. The likelihood has φ = ``dispersion``, and the
    curves' proposals are fitted at ``proposal_dispersion``.
    """
    total = 0.0
    for start in range(len(data.cases)):
        if not state.boundaries[start]:
            continue
        end = segment_end(state.boundaries, start)
        if other[start] and segment_end(other, start) == end:
            continue
        if draw or math.isnan(state.log_weights[start]):
            curve = get_curve(state.curves, start)
            curve, log_proposal = propose(
                data, state.cache, start, end, curve, proposal_dispersion, draw, rng
            )
            set_curve(state.curves, start, curve)
            state.log_weights[start] = log_curve_density(data, start, end, curve, dispersion) - log_proposal
        total += state.log_weights[start]
    return total


@subroutine
def _copy_curves(source: State, target: State) -> None:
    """Copy each segment's curve and log weight, but not the boundaries."""
    for t in range(len(source.log_weights)):
        if source.boundaries[t]:
            set_curve(target.curves, t, get_curve(source.curves, t))
            target.log_weights[t] = source.log_weights[t]
