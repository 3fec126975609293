"""Clustering in one dimension: exact K-means, and the gap statistic to choose the number of clusters.

The search for change points uses it to separate the lasso's large jumps from its small ones, and to group
the nearby blocks whose jumps stand for one change point.
"""

import numpy as np

_NEAR_BLOCKS = 2  # Candidates that are further apart than this are never in one cluster.
_FEW_CANDIDATES = 5  # Up to this many are grouped by distance alone, without the gap statistic.
_REFERENCE_SAMPLES = 100  # the number of uniform samples that the gap statistic compares the candidates with


def k_means(values: np.ndarray, max_clusters: int) -> tuple[np.ndarray, list[list[int]]]:
    """Solve K-means exactly, by dynamic programming, for each sorted row of ``values``.

    Returns
    -------
    within : array, shape (max_clusters, rows)
        The least within-cluster sum of squares with 1, 2, ... ``max_clusters`` clusters.
    starts : list of lists
        For the first row only, and for each number of clusters, the position at which each cluster starts.
    """
    count = values.shape[1]
    leading_zero = ((0, 0), (1, 0))
    sums = np.pad(np.cumsum(values, axis=1), leading_zero)
    squares = np.pad(np.cumsum(values**2, axis=1), leading_zero)
    # cost[row, stop, start] is the sum of squares of the cluster values[row, start:stop].
    size = np.arange(count + 1)[:, None] - np.arange(count + 1)
    cost = squares[:, :, None] - squares[:, None] - (sums[:, :, None] - sums[:, None]) ** 2 / size.clip(1)
    cost[:, size < 1] = np.inf

    # best[row, stop] is the least cost of values[row, :stop] in the number of clusters reached so far.
    best = cost[:, :, 0]
    starts_by_stop = [[0]] * (count + 1)
    within = [best[:, -1]]
    starts = [starts_by_stop[-1]]
    for _ in range(1, max_clusters):
        totals = best[:, None] + cost
        best = totals.min(axis=2)
        starts_by_stop = [[*starts_by_stop[start], start] for start in totals[0].argmin(axis=1).tolist()]
        within.append(best[:, -1])
        starts.append(starts_by_stop[-1])
    return np.array(within), starts


def cluster_blocks(candidates: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Split ``candidates``, which are sorted block numbers, into a group for each change point.

    Candidates within two blocks merge. Above five candidates the gap statistic (Tibshirani, Walther and
    Hastie 2001) chooses among the K-means groupings that bridge no wider gap than that.
    """
    required_splits = np.flatnonzero(np.diff(candidates) > _NEAR_BLOCKS) + 1
    if len(candidates) > _FEW_CANDIDATES:
        uniform = rng.uniform(candidates[0], candidates[-1], (_REFERENCE_SAMPLES, len(candidates)))
        within, starts = k_means(np.vstack([candidates, np.sort(uniform)]), len(candidates) - 1)
        log_within = np.log(within.clip(1e-12))
        log_reference = log_within[:, 1:]
        gap = log_reference.mean(axis=1) - log_within[:, 0]
        gap_sd = log_reference.std(axis=1)
        # The rule is to take the fewest clusters whose gap is within one standard deviation of the next.
        for k in np.flatnonzero(gap[:-1] >= gap[1:] - gap_sd[1:]):
            if np.isin(required_splits, starts[k]).all():
                return np.split(candidates, starts[k][1:])
    return np.split(candidates, required_splits) if len(candidates) else []
