"""Clustering in one dimension: exact K-means, and the gap statistic to choose the number of clusters.

The search for change points uses it to separate the lasso's large jumps from its small ones, and to group
the nearby blocks whose jumps stand for one change point.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_NEAR_BLOCKS = 2  # Candidates that are further apart than this are never in one cluster.
_FEW_CANDIDATES = 5  # Up to this many are grouped by distance alone, without the gap statistic.
_REFERENCE_SAMPLES = 100  # the number of uniform samples that the gap statistic compares the candidates with


class Clustering(NamedTuple):
    """The best division of each row of values into some number of clusters."""

    within: np.ndarray  # shape (rows,): the within-cluster sum of squares
    starts: list[int]  # for the first row only, the position at which each cluster starts


def k_means(values: np.ndarray) -> Iterator[Clustering]:
    """Yield the exact K-means of each sorted row of ``values``, with 1, 2, 3, ... clusters.

    This is dynamic programming on the last cluster's size. That never grows as clusters are added, so fewer
    sizes are tried at each step.
    """
    count = values.shape[1]
    leading_zero = ((1, 0), (0, 0))
    sums = np.pad(np.cumsum(values.T, axis=0), leading_zero)
    squares = np.pad(np.cumsum(values.T**2, axis=0), leading_zero)
    # costs[size - 1][start, row] is the sum of squares of the cluster values[row, start : start + size].
    costs = [
        squares[size:] - squares[:-size] - (sums[size:] - sums[:-size]) ** 2 / size
        for size in range(1, count + 1)
    ]
    rounding_error = 1e-12 * squares.max()

    # best[stop, row] is the least cost of values[row, :stop] in the number of clusters reached so far.
    best = np.array([np.full(len(values), np.inf), *(cost[0] for cost in costs)])
    last_starts: list[np.ndarray] = []  # for each number of clusters from 2 on, and by stop, in the first row
    largest = count
    yield Clustering(best[-1], [0])
    for earlier in range(1, count):  # the number of clusters before the last
        largest = min(largest, count - earlier)
        # totals[size - 1][k] is the cost if the last cluster starts at earlier + k and has that size.
        totals = [best[earlier:-size] + costs[size - 1][earlier:] for size in range(1, largest + 1)]
        best = np.full(best.shape, np.inf)
        first_row = np.full((largest, count + 1), np.inf)
        for size, total in enumerate(totals, start=1):
            np.minimum(best[earlier + size :], total, out=best[earlier + size :])
            first_row[-size, earlier + size :] = total[:, 0]  # The earliest start comes first, to win a tie.
        last_starts.append(np.arange(count + 1) - largest + first_row.argmin(axis=0))

        starts = [count]
        for start_by_stop in reversed(last_starts):
            starts.append(int(start_by_stop[starts[-1]]))
        yield Clustering(best[-1], [0, *reversed(starts[1:])])

        while (totals[largest - 1] > best[earlier + largest :] + rounding_error).all():
            largest -= 1


def cluster_blocks(candidates: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Split ``candidates``, which are sorted block numbers, into a group for each change point.

    Candidates within two blocks merge. Above five candidates the gap statistic (Tibshirani, Walther and
    Hastie 2001) chooses among the K-means groupings that bridge no wider gap than that.
    """
    required_splits = np.flatnonzero(np.diff(candidates) > _NEAR_BLOCKS) + 1
    if len(candidates) > _FEW_CANDIDATES:
        uniform = rng.uniform(candidates[0], candidates[-1], (_REFERENCE_SAMPLES, len(candidates)))
        clusterings = itertools.islice(
            k_means(np.vstack([candidates, np.sort(uniform)])), len(candidates) - 1
        )
        # The rule is to take the fewest clusters whose gap is within one standard deviation of the next.
        for fewer, more in itertools.pairwise(clusterings):
            if set(required_splits.tolist()) <= set(fewer.starts):
                gap, _ = _gap_statistic(fewer)
                next_gap, next_sd = _gap_statistic(more)
                if gap >= next_gap - next_sd:
                    return np.split(candidates, fewer.starts[1:])
    return np.split(candidates, required_splits) if len(candidates) else []


def _gap_statistic(clustering: Clustering) -> tuple[float, float]:
    """Return the gap between the first row and the others, which are the reference samples, and its SD."""
    log_within = np.log(clustering.within.clip(1e-12))
    return log_within[1:].mean() - log_within[0], log_within[1:].std()
