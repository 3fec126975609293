"""The ways in which BayesSMEG proposes new change points. `_reversible_jump` accepts or rejects them.

Each proposal edits ``boundaries`` (see `_state`) in place. It returns its log Hastings ratio: the log of the
probability of the reverse move over that of the forward one. It returns minus infinity if it is impossible.
"""

import math

import numpy as np

from smilesnb.core._compile import kernel, subroutine
from smilesnb.core._segmentation import log_dot
from smilesnb.models.bayessmeg._score_table import ScoreTable
from smilesnb.models.bayessmeg._state import count_true, nth_true, segment_end

# The paper's moves, which `edit_change_point` makes.
BIRTH = 0  # add a change point
DEATH = 1  # remove one
LOCAL_SWAP = 2  # move one by up to 8 reports
GLOBAL_SWAP = 3  # move one anywhere
# Moves that draw several segments at once from the score table, and so can carry a chain between modes.
REDRAW_BLOCK = 4  # `redraw_block`
REDRAW_COUNT = 5  # `redraw_with_count`
REDRAW_COUNT_AND_DISPERSION = 6  # the same with a wider choice of counts, and with a matching change in φ

_NEGLIGIBLE = -40  # a log probability that vanishes beside 1 in double precision


@subroutine
def edit_change_point(
    move: int, latest_start: np.ndarray, boundaries: np.ndarray, allowed: np.ndarray, rng: np.random.Generator
) -> float:
    """Propose one of the paper's four moves. ``allowed`` is a work array shaped like ``boundaries``."""
    change_points = count_true(boundaries) - 2
    old = 0
    if move != BIRTH:
        if not change_points:
            return -math.inf
        old = nth_true(boundaries, 1 + int(rng.random() * change_points))
        boundaries[old] = False
    _mark_allowed(latest_start, boundaries, allowed)
    places = count_true(allowed)
    if move == DEATH:
        return math.log(change_points / places)

    if move == LOCAL_SWAP:
        distance = 1 + int(8 * rng.random() ** 3)
        direction = 1 if rng.random() < 0.5 else -1
        new = old + distance * direction
    else:
        new = nth_true(allowed, int(rng.random() * places))
    if not (0 < new < len(allowed) and allowed[new]):
        return -math.inf
    boundaries[new] = True
    return math.log(places / (change_points + 1)) if move == BIRTH else 0.0


@subroutine
def redraw_block(
    table: ScoreTable, current: np.ndarray, boundaries: np.ndarray, segments: int, rng: np.random.Generator
) -> float:
    """Draw new segments backwards from the end of the first ``segments``, until they meet an old boundary.

    ``current`` holds the old boundaries, and ``boundaries`` must begin as a copy of it. The caller must
    choose ``segments`` uniformly, because the Hastings ratio includes that choice.
    """
    scores = table.scores
    totals = table.totals
    log_prior = table.log_prior_per_segment
    # `old` and `new` are the boundaries that the walks back through the two segmentations have reached.
    old = new = nth_true(boundaries, segments)
    log_ratio = 0.0
    while True:
        end = new
        new = _draw_index(totals[:end], scores[end, :end], totals[end] - log_prior, rng)
        log_ratio -= scores[end, new] + log_prior
        for t in range(new, end):
            boundaries[t] = t == new
        while old > new:
            end = old
            segments -= 1
            old = nth_true(current, segments)
            log_ratio += scores[end, old] + log_prior
        if old == new:
            return log_ratio + math.log((count_true(current) - 1) / (count_true(boundaries) - 1))


@kernel
def redraw_with_count(
    table: ScoreTable, boundaries: np.ndarray, segments: int, power: float, rng: np.random.Generator
) -> float:
    """Do as `redraw_block` does, but first draw how many segments will replace the first ``segments``.

    That number is drawn from the table's probabilities raised to ``power``. The new segments stop at an old
    boundary only if the right number of segments come before it. So this move redraws more of the series,
    but it also works when the number of segments is fixed.
    """
    scores = table.scores
    totals = table.totals_by_count
    current = boundaries.copy()
    old = new = nth_true(boundaries, segments)
    later_segments = count_true(boundaries) - 1 - segments

    log_weights = np.empty(len(totals) - later_segments)
    zeros = np.zeros(len(totals))
    for count in range(len(log_weights)):
        log_weights[count] = power * (totals[count, new] + table.log_count[count + later_segments])
    count = _draw_index(log_weights, zeros, log_dot(log_weights, zeros), rng)
    if count < 1:
        return -math.inf
    log_ratio = log_weights[segments] - log_weights[count] + totals[count, new] - totals[segments, new]
    log_ratio += math.log((segments + later_segments) / (count + later_segments))  # for choosing this end

    # From here on, `segments` come before the boundary `old`, and `count` before the boundary `new`.
    while True:
        end = new
        count -= 1
        new = _draw_index(totals[count, :end], scores[end, :end], totals[count + 1, end], rng)
        log_ratio -= scores[end, new]
        for t in range(new, end):
            boundaries[t] = t == new
        while old > new:
            end = old
            segments -= 1
            old = nth_true(current, segments)
            log_ratio += scores[end, old]
        if old == new and count == segments:
            return log_ratio


def draw_starts(table: ScoreTable, rng: np.random.Generator) -> np.ndarray:
    """Draw a whole segmentation from the table, and return the first report of each segment."""
    boundaries = np.zeros(len(table.scores), dtype=bool)
    boundaries[[0, -1]] = True
    redraw_with_count(table, boundaries, 1, 1.0, rng)
    return np.flatnonzero(boundaries[:-1])


@subroutine
def _mark_allowed(latest_start: np.ndarray, boundaries: np.ndarray, allowed: np.ndarray) -> None:
    """Mark as ``allowed`` each report where a new change point would leave both its segments long enough."""
    start = end = 0
    for t in range(len(boundaries) - 1):
        if boundaries[t]:
            start = t
            end = segment_end(boundaries, t)
        allowed[t] = start <= latest_start[t] and t <= latest_start[end]
    allowed[-1] = False


@subroutine
def _draw_index(left: np.ndarray, right: np.ndarray, total: float, rng: np.random.Generator) -> int:
    """Draw an index with probability ``exp(left + right - total)``. Return -1 if all are impossible."""
    remaining = rng.random()
    chosen = -1
    for index in range(len(left) - 1, -1, -1):
        log_probability = left[index] + right[index] - total
        if log_probability > _NEGLIGIBLE:
            chosen = index
            remaining -= math.exp(log_probability)
            if remaining <= 0:
                break
    return chosen
