"""The search for the change points of the SIR rates (appendix A).

The regression has a row for each report, and its rows are divided into blocks of about a week.

1. A fused lasso estimates how far the rates jump at the start of each block.
2. Hard thresholding keeps the blocks with large jumps as candidates.
3. Clustering groups nearby candidates, and each group gives a window of rows.
4. An exhaustive search finds the best row in each window, and weak change points are dropped.

Steps 2 to 4 are repeated with ever lower thresholds, and the result with the lowest BIC is kept. A
segmentation is an array of each segment's first row, which begins with 0.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from smilesnb.models.hybridsir._clustering import cluster_blocks, k_means
from smilesnb.models.hybridsir._compartments import RegressionRows
from smilesnb.models.hybridsir._lasso import FusedLasso
from smilesnb.summaries._estimates import segment_by_day

# The lasso's penalties to try, as shares of the one that allows no jump. They are low, because the later
# steps can remove a candidate but cannot add one.
_PENALTY_SHARES = np.geomspace(0.1, 1e-4, 10)
_THRESHOLDS_AFTER_BEST = 4  # The search stops when this many thresholds in a row have not lowered the BIC.

_Window = tuple[int, int]  # the first and the last row at which one change point may lie


def block_starts(days: np.ndarray, block_days: int) -> np.ndarray:
    """Return the first row of each block, given the position of each row's first day.

    A block has at least ``block_days`` days and two reports. A shorter remainder joins the last block.
    """
    starts = [0]
    for row, day in enumerate(days.tolist()):
        if row - starts[-1] >= 2 and day - days[starts[-1]] >= block_days:
            starts.append(row)
    last_is_complete = len(days) - starts[-1] >= 2 and days[-1] - days[starts[-1]] + 1 >= block_days
    return np.array(starts if last_is_complete or len(starts) == 1 else starts[:-1])


class _LeastSquares:
    """Least squares on any range of consecutive rows, from running sums of the rows' cross-products."""

    def __init__(self, design: np.ndarray, response: np.ndarray) -> None:
        self.row_count = len(design)
        self._rate_count = design.shape[2]
        self._observations = response.size
        # With the response as a last column, one matrix holds X'X, X'Y and Y'Y.
        augmented = np.concatenate([design, response[:, :, None]], axis=2)
        products = np.einsum("tei,tej->tij", augmented, augmented)
        self._sums = np.cumsum(np.r_[0 * products[:1], products], axis=0)
        # X'X is singular on rows in which nobody is susceptible.
        self._ridge = 1e-14 * self.row_count * np.eye(self._rate_count)
        self._best_splits: dict[tuple[int, int, range], int] = {}

    def fit(self, first: np.ndarray | int, stop: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
        """Fit each range of rows from ``first`` to ``stop - 1``. At least one of those must be an array.

        Returns the rates, with shape (ranges, rates), and each range's residual sum of squares.
        """
        sums = self._sums[stop] - self._sums[first]
        rates = np.linalg.solve(sums[:, :-1, :-1] + self._ridge, sums[:, :-1, -1:])[:, :, 0]
        explained = (rates * sums[:, :-1, -1]).sum(axis=1)
        return rates, sums[:, -1, -1] - explained

    def fit_segments(self, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates and the residual sum of squares of each segment of a segmentation."""
        return self.fit(starts, np.r_[starts[1:], self.row_count])

    def best_split(self, first: int, stop: int, tried: range) -> int:
        """Return which of the rows ``tried`` is the best start of a second segment within a range of rows.

        The answers are remembered, as the search asks most of its questions many times.
        """
        key = (first, stop, tried)
        if key not in self._best_splits:
            rows = np.array(tried)
            squares = self.fit(first, rows)[1] + self.fit(rows, stop)[1]
            self._best_splits[key] = tried[squares.argmin()]
        return self._best_splits[key]

    def bic(self, squares: np.ndarray, segments: int, bic_weight: float) -> np.ndarray:
        """Return the BIC of segmentations that have so many ``segments``, from their residual ``squares``.

        Each segment's parameters are its rates and its first row.
        """
        least_squares = max(1e-10 * self._sums[-1, -1, -1], 1e-300)  # A better fit is rounding error.
        penalty = bic_weight * segments * (self._rate_count + 1) * np.log(self._observations)
        return self._observations * np.log(np.maximum(squares, least_squares)) + penalty


def find_change_points(
    rows: RegressionRows,
    blocks: np.ndarray,
    edge_blocks: int,
    bic_weight: float,
    min_change: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best segmentation, and the fused lasso's daily rates, with shape (rows, rates).

    Parameters
    ----------
    blocks : array
        Each block's first row.
    edge_blocks : int
        The number of blocks at each end that share their rates.
    bic_weight : float
        The factor on the BIC's penalty.
    min_change : float
        The smallest relative change in a rate that makes a change point.
    """
    design_sd = rows.design.std(axis=(0, 1))
    design_sd[design_sd == 0] = 1
    response_sd = rows.response.std() or 1.0
    design = rows.design / design_sd
    response = rows.response / response_sd

    # The first block's jump is its rates.
    may_jump = np.r_[0, np.arange(edge_blocks, len(blocks) - edge_blocks + 1)]
    jumps = np.zeros((len(blocks), len(design_sd)))
    jumps[may_jump] = _fused_lasso(design, response, blocks, blocks[may_jump])
    block_bounds = np.r_[blocks, len(design)]
    block_lengths = np.diff(block_bounds)
    lasso_rates = np.repeat(np.cumsum(jumps, axis=0) * response_sd / design_sd, block_lengths, axis=0)

    least_squares = _LeastSquares(design, response)
    segmentations = []
    bics = []
    for candidates in _candidate_sets(jumps):
        groups = cluster_blocks(candidates, rng)
        windows = [(int(block_bounds[group[0] - 1]), int(block_bounds[group[-1] + 1])) for group in groups]
        starts = _search_and_prune(least_squares, windows, block_lengths.min(), bic_weight, min_change)
        segmentations.append(starts)
        squares = least_squares.fit_segments(starts)[1].sum()
        bics.append(least_squares.bic(squares, len(starts), bic_weight))
        best = np.argmin(bics)
        if best > 0 and len(bics) - best > _THRESHOLDS_AFTER_BEST:
            break
    return segmentations[best], lasso_rates


def _fused_lasso(
    design: np.ndarray, response: np.ndarray, blocks: np.ndarray, jump_rows: np.ndarray
) -> np.ndarray:
    """Return the rates' jumps θ at ``jump_rows`` (equation 16), with shape (jumps, rates).

    The penalty is the one that best predicts a held-out row of each block.
    """
    row_count = len(design)
    # The held-out row moves along, because the ends of seven-day blocks would all fall on one weekday.
    block_lengths = np.diff(np.r_[blocks, row_count])
    held_out = np.isin(np.arange(row_count), blocks + 3 * np.arange(len(blocks)) % block_lengths)
    last_jump = segment_by_day(jump_rows, row_count)[held_out]

    training = FusedLasso(design * ~held_out[:, None, None], response, jump_rows)
    penalties = training.largest_penalty * _PENALTY_SHARES
    solutions = []
    prediction_errors = []
    jumps = None
    for penalty in penalties:
        jumps = training.solve(penalty, start=jumps)
        predicted = np.einsum("tei,ti->te", design[held_out], np.cumsum(jumps, axis=0)[last_jump])
        solutions.append(jumps)
        prediction_errors.append(((response[held_out] - predicted) ** 2).sum())

    best = np.argmin(prediction_errors)
    penalty_for_all_rows = penalties[best] * row_count / (~held_out).sum()
    return FusedLasso(design, response, jump_rows).solve(penalty_for_all_rows, start=solutions[best])


def _candidate_sets(jumps: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever larger sets of block numbers, from the empty set on, as the threshold on ``jumps`` falls.

    K-means divides the remaining jumps into small and large, and each set adds the blocks of the large.
    """
    remaining = np.r_[0, (jumps[1:] ** 2).sum(axis=1)]
    candidates = np.array([], dtype=int)
    yield candidates
    while remaining.any():
        order = np.argsort(remaining)
        _, two_clusters = itertools.islice(k_means(remaining[order][None] / remaining.max()), 2)
        _, first_large = two_clusters.starts
        large = order[first_large:]
        candidates = np.union1d(candidates, large)
        remaining[large] = 0
        yield candidates


def _search_and_prune(
    least_squares: _LeastSquares, windows: list[_Window], min_rows: int, bic_weight: float, min_change: float
) -> np.ndarray:
    """Return a segmentation with at most one change point in each window, and none that is weak.

    A change point is weak if no rate changes by more than the share ``min_change``, or if the BIC is no
    worse without it. The weakest one's window is removed from ``windows``, and the search is repeated.
    """
    while True:
        starts = _search_windows(least_squares, windows, min_rows)
        if not windows:
            return starts
        rates, squares = least_squares.fit_segments(starts)
        rates = np.abs(rates)
        changes = np.abs(np.diff(rates, axis=0))
        too_small = (changes <= min_change * np.minimum(rates[1:], rates[:-1])).all(axis=1)

        # Without a change point, the two segments beside it become one.
        merged_squares = least_squares.fit(starts[:-1], np.r_[starts[2:], least_squares.row_count])[1]
        squares_without = squares.sum() + (merged_squares - squares[:-1] - squares[1:])
        bic_without = least_squares.bic(squares_without, len(starts) - 1, bic_weight)
        bic = least_squares.bic(squares.sum(), len(starts), bic_weight)
        weak = np.flatnonzero(too_small | (bic_without <= bic))
        if not len(weak):
            return starts
        windows.pop(weak[bic_without[weak].argmin()])


def _search_windows(least_squares: _LeastSquares, windows: list[_Window], min_rows: int) -> np.ndarray:
    """Return the segmentation that starts a segment at the best row of each window (equation 18).

    Each change point begins in the middle of its window. In two passes, it moves to the row that fits best
    given the others, among those that leave at least ``min_rows`` rows on each side.
    """
    middles = [(low + high) // 2 for low, high in windows]
    bounds = [0, *middles, least_squares.row_count]
    for _ in range(2):
        for k, (low, high) in enumerate(windows, start=1):
            previous = bounds[k - 1]
            following = bounds[k + 1]
            tried = range(max(low, previous + min_rows), min(high, following - min_rows) + 1)
            if tried:
                bounds[k] = least_squares.best_split(previous, following, tried)
    return np.array(bounds[:-1])
