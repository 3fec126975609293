"""BayesSMEG's Metropolis-within-Gibbs sampler: the order in which an iteration makes its moves.

An iteration updates:

1. the change points, with a curve for each new segment (`_reversible_jump`);
2. each segment's curve (`_parameter_moves`);
3. the dispersion φ (`_parameter_moves`).
"""

from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import kernel
from smilesnb.models.bayessmeg._parameter_moves import update_curves, update_dispersion
from smilesnb.models.bayessmeg._posterior import Data, SegmentationPrior, log_segmentation_prior
from smilesnb.models.bayessmeg._reversible_jump import NO_MOVE, update_change_points
from smilesnb.models.bayessmeg._score_table import ScoreTable
from smilesnb.models.bayessmeg._state import State, get_curve, log_means, set_curve


class Record(NamedTuple):
    """The draws of some consecutive iterations of one chain. All but ``curves`` have a row an iteration."""

    starts: np.ndarray  # whether each report starts a segment; it must begin as all False
    dispersion: np.ndarray
    log_posterior: np.ndarray  # the log likelihood plus the segmentation's log prior
    accepted: np.ndarray  # the share of the iteration's proposals that were accepted
    curves: np.ndarray  # a row for each segment of each iteration in turn, and then unused rows


@kernel
def advance(
    data: Data,
    prior: SegmentationPrior,
    table: ScoreTable,
    moves: np.ndarray,
    state: State,
    dispersion: float,
    record: Record,
    rng: np.random.Generator,
) -> int:
    """Make an iteration for each row of ``record``, starting from ``state`` and φ = ``dispersion``.

    ``moves`` lists the moves of the change points that each iteration tries. Returns the last of them that
    the final iteration accepted, or `NO_MOVE`.
    """
    curve_row = 0
    last_move = NO_MOVE
    for iteration in range(len(record.starts)):
        dispersion, tried, accepted, last_move = update_change_points(
            data, prior, table, moves, state, dispersion, rng
        )
        share_of_curves_accepted = update_curves(data, state, dispersion, rng)
        dispersion, log_likelihood = update_dispersion(data, log_means(data, state), dispersion, rng)

        record.dispersion[iteration] = dispersion
        record.accepted[iteration] = (accepted + share_of_curves_accepted) / (tried + 1)
        record.log_posterior[iteration] = log_likelihood + log_segmentation_prior(prior, state.boundaries)
        for t in range(len(data.cases)):
            if state.boundaries[t]:
                record.starts[iteration, t] = True
                set_curve(record.curves, curve_row, get_curve(state.curves, t))
                curve_row += 1
    return last_move
