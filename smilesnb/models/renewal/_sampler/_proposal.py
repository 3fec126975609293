"""One proposal, which is a run of moves that each leave the surrogate's posterior unchanged.

The correction in `_chain` is valid only if a run is as likely as the same run in reverse. That is why the
order of the moves is random.
"""

import math

import numpy as np

from smilesnb.core._compile import kernel
from smilesnb.models.renewal._sampler._arrays import (
    Groups,
    State,
    Surrogate,
    Terms,
    subtract_terms,
    total_variance,
)
from smilesnb.models.renewal._sampler._sd_moves import move_sds
from smilesnb.models.renewal._sampler._term_moves import sweep_terms

_TURNS = 6  # in a proposal that alternates between the SDs and the terms
_SD_MOVES = 60  # in each turn of the SDs
# Some proposals make only two moves of the SDs. They let a chain leave a place where the surrogate is poor.
_SHORT_SHARE = 0.1
_SHORT_SD_MOVES = 2


@kernel
def surrogate_log_likelihood(surrogate: Surrogate, state: State) -> float:
    """Return the surrogate's log likelihood, up to a constant."""
    variance = total_variance(surrogate.variances, state.log_sds)
    residual = subtract_terms(surrogate.response, surrogate.term_design, state.coefficients)
    total = 0.0
    for index in range(len(residual)):
        total -= 0.5 * (residual[index] ** 2 / variance[index] + math.log(variance[index]))
    return total


@kernel
def propose(
    surrogate: Surrogate,
    groups: Groups,
    terms: Terms,
    state: State,
    moves_sds: bool,
    rng: np.random.Generator,
) -> None:
    """Move ``state``. Sweeps of the terms that are not local alternate with another kind of move.

    The other kind moves the SDs if ``moves_sds`` is true, and the local terms otherwise.
    """
    variance = total_variance(surrogate.variances, state.log_sds)
    residual = subtract_terms(surrogate.response, surrogate.term_design, state.coefficients)
    is_short = moves_sds and rng.random() < _SHORT_SHARE
    sd_moves = _SHORT_SD_MOVES if is_short else _SD_MOVES
    turns = 1 if is_short else _TURNS if moves_sds else 2
    is_other_kind = is_short or rng.random() < 0.5
    for _ in range(turns):
        if is_other_kind and moves_sds:
            move_sds(surrogate.moves, groups, sd_moves, state.log_sds, variance, residual, rng)
        else:
            local = is_other_kind
            sweep_terms(surrogate.term_design, terms, local, state.coefficients, variance, residual, rng)
        is_other_kind = not is_other_kind
