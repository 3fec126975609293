"""A Metropolis-Hastings move on JointSIR's change points and R, given all the other parameters.

The days are divided into blocks. In each block, new change points are drawn from an approximate posterior in
which every segment's log R is integrated out by Laplace's method (`_laplace`). Each new segment then gets an
R. An accept-reject step against the true likelihood corrects for the approximation, so the chain is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import inlined, subroutine
from smilesnb.core._segmentation import draw_segmentation, log_dot
from smilesnb.models.jointsir._data import Data
from smilesnb.models.jointsir._fast_math import LOG_ROOT_2PI, log
from smilesnb.models.jointsir._laplace import (
    FIRST_WORK_ROW,
    FIT_ROWS,
    LOG_EVIDENCE,
    MODE,
    VARIANCE,
    LikelihoodTable,
    laplace,
)
from smilesnb.models.jointsir._posterior import log_normal
from smilesnb.models.jointsir._priors import Priors
from smilesnb.models.jointsir._state import State

_BLOCK_DAYS = 18  # the days whose change points are redrawn together; a sweep's cost grows with this
_T_DF = 12.0  # the degrees of freedom of the Student t distribution that proposes log R
# The log of that distribution's density at 0.
_LOG_T_PEAK = math.lgamma((_T_DF + 1) / 2) - math.lgamma(_T_DF / 2) - 0.5 * math.log(_T_DF * math.pi)


class BlockArrays(NamedTuple):
    """Work arrays for one block.

    Its "edges" are the days on which a segment may start or end. Its "candidates" are all the segments from
    one edge to another that are long enough. They are listed by their end, and then by their start.
    """

    edges: np.ndarray
    first_candidate: np.ndarray  # by edge: the place in the list of the first candidate that ends there
    starts: np.ndarray  # by candidate: its first day
    ends: np.ndarray  # by candidate: the day after its last
    fits: np.ndarray  # a column for each candidate, which `laplace` fills
    scores: np.ndarray  # by (end edge, start edge): the log weight of a segment, as in `core._segmentation`
    totals: np.ndarray  # by edge: the log weight of all segmentations up to it
    new_starts: np.ndarray  # by edge: whether a proposed segment starts there


def new_block_arrays(days: int) -> BlockArrays:
    """Allocate the work arrays for a series of this many days. All chains can share them."""
    edges = _BLOCK_DAYS + 2
    candidates = max(edges**2, days + 1)  # enough for a block, and for a whole segmentation
    return BlockArrays(
        edges=np.zeros(edges, np.int64),
        first_candidate=np.zeros(edges, np.int64),
        starts=np.zeros(candidates, np.int64),
        ends=np.zeros(candidates, np.int64),
        fits=np.zeros((FIT_ROWS, candidates)),
        scores=np.zeros((edges, edges)),
        totals=np.zeros(edges),
        new_starts=np.zeros(edges, bool),
    )


@inlined
def update_segments(
    data: Data,
    table: LikelihoodTable,
    priors: Priors,
    state: State,
    block: BlockArrays,
    rng: np.random.Generator,
) -> float:
    """Sweep over the series with `_update_block`, and return the share of its proposals that were accepted.

    The first block has a random length, so the blocks' boundaries differ from sweep to sweep. If the change
    points are fixed, each block is one segment with no free day, and only its R is updated.
    """
    days = len(state.starts)
    starts = state.starts
    edges = block.edges
    accepted = 0
    tried = 0
    # The change points on days `low` to `high - 1` are free to change.
    low = 1
    high = 1 if priors.fixed else 2 + int(rng.random() * _BLOCK_DAYS)
    last_low = days if priors.fixed else days - 1  # A fixed segment may start on the last day.
    while low <= last_low:
        # The edges are those days, and the nearest segment boundary on either side of them.
        left = low - 1
        right = min(high, days)
        free_days = 0
        while not starts[left]:
            left -= 1
        for day in range(low, right):
            free_days += 1
            edges[free_days] = day
        while right < days and not starts[right]:
            right += 1
        edges[0] = left
        edges[free_days + 1] = right
        accepted += _update_block(edges[: free_days + 2], data, table, priors, state, block, rng)
        tried += 1
        low = right + 1 if priors.fixed else high
        high = low if priors.fixed else low + _BLOCK_DAYS
    return accepted / tried


@subroutine
def _update_block(
    edges: np.ndarray,
    data: Data,
    table: LikelihoodTable,
    priors: Priors,
    state: State,
    block: BlockArrays,
    rng: np.random.Generator,
) -> bool:
    """Propose new segments for days ``edges[0]`` to ``edges[-1] - 1``, and return whether they were accepted.

    This is an independence sampler. The change points are drawn from among ``edges`` by forward filtering and
    backward sampling (Fearnhead 2006), with Laplace's approximation to each segment's evidence. Each log R
    is drawn from a Student t distribution, with the mode and the scale of that approximation.

    The prior of the change points cancels. The acceptance ratio is the product of the proposed segments'
    importance weights over the product of the current segments', where

        weight = likelihood * prior of log R / (approximate evidence * t density of log R).
    """
    steps = len(edges) - 1
    starts = block.starts
    ends = block.ends
    first_candidate = block.first_candidate
    fits = block.fits
    scores = block.scores

    # List the candidates and approximate their evidence. A segment that is too short is overwritten.
    candidates = 0
    for end in range(1, steps + 1):
        first_candidate[end] = candidates
        for start in range(end):
            scores[end, start] = -math.inf
            starts[candidates] = edges[start]
            ends[candidates] = edges[end]
            candidates += edges[end] - edges[start] >= priors.shortest
    laplace(table, starts, ends, candidates, priors.r, fits)

    # Filter forwards, then sample the change points backwards.
    for end in range(1, steps + 1):
        for start in range(end):
            if edges[end] - edges[start] < priors.shortest:
                break
            log_evidence = fits[LOG_EVIDENCE, first_candidate[end] + start]
            scores[end, start] = log_evidence + (priors.log_odds[edges[start]] if start else 0.0)
        block.totals[end] = log_dot(block.totals[:end], scores[end, :end])
    new_starts = block.new_starts[:steps]
    new_log_r = fits[FIRST_WORK_ROW]  # by edge
    draw_segmentation(scores, block.totals, rng, new_starts)

    # Draw each proposed segment's R and add its log weight. Then subtract those of the current segments.
    dispersion = math.exp(state.shared.log_dispersion)
    log_ratio = 0.0
    for proposed in (True, False):
        end = steps
        for start in range(steps - 1, -1, -1):
            first_day = edges[start]
            stop_day = edges[end]
            if not (new_starts[start] if proposed else state.starts[first_day]):
                continue
            candidate = first_candidate[end] + start
            log_evidence = fits[LOG_EVIDENCE, candidate]
            mode = fits[MODE, candidate]
            sd = math.sqrt(fits[VARIANCE, candidate])
            log_r = math.log(state.r[first_day])
            if proposed:  # Bailey's (1994) polar method for a t variable
                radius = math.sqrt(_T_DF * ((1 - rng.random()) ** (-2 / _T_DF) - 1))
                log_r = mode + sd * radius * math.cos(2 * math.pi * rng.random())
                new_log_r[start] = log_r
            log_weight = log_normal(priors.r, log_r) - LOG_ROOT_2PI - math.log(priors.r.scale) - log_evidence
            t_value = (log_r - mode) / sd
            log_weight -= _LOG_T_PEAK - (_T_DF + 1) / 2 * math.log(1 + t_value**2 / _T_DF)
            log_weight += math.log(sd)
            r = math.exp(log_r)
            for day in range(np.uint64(first_day), np.uint64(stop_day)):
                count = data.counts[day]
                size = dispersion * data.spans[day]
                terms = count * log_r - (count + size) * log(1 + r * state.offsets[day] / size)
                log_weight += terms if size > 0 else 0.0
            log_ratio += log_weight if proposed else -log_weight
            end = start

    if not math.log(rng.random()) < log_ratio:
        return False
    for edge in range(steps):
        if new_starts[edge]:  # which is always so at the first edge
            r = math.exp(new_log_r[edge])
        state.starts[edges[edge]] = new_starts[edge]
        for day in range(edges[edge], edges[edge + 1]):
            state.r[day] = r
    return True
