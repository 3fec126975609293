"""Point estimates and intervals from draws of a segmentation.

``draws`` is a boolean array, a row a draw and a column a day, that is True where a segment starts.
Estimates are positions of change points, without day 0.
"""

import numpy as np
from scipy.special import stdtr

from smilesnb.samplers._segmentation import best_segmentation


def pairwise_estimate(draws: np.ndarray) -> np.ndarray:
    """The segmentation closest to the pairwise probability matrix (PPM; BayesSMILES, section 4.3).

    Up to a constant, the squared loss is the sum of ``1 - 2 p`` over the pairs of days that share a
    segment, so its exact minimum is an optimal partition. No segment is shorter than the shortest drawn,
    and each starts on a day on which some draw has a start.
    """
    count, days = draws.shape
    cuts = np.flatnonzero(draws)
    lengths = np.diff(cuts, append=draws.size)
    first = cuts % days
    table = np.zeros((days + 1, days))
    np.add.at(table, (first + lengths, first), 1.0)
    covering, gain = np.zeros(days), np.zeros(days)
    for end in range(days, 0, -1):  # the row becomes p(day `end - 1` shares a segment with each earlier day)
        covering += np.cumsum(table[end])
        table[end] = covering / count
    unseen = ~draws.any(axis=0)
    for end in range(1, days + 1):  # the row becomes the gain of each segment that stops before `end`
        gain[: end - 1] += np.cumsum((2 * table[end, : end - 1] - 1)[::-1])[::-1]
        table[end] = np.where(unseen, -np.inf, gain)
        table[end, max(end - lengths.min() + 1, 0) :] = -np.inf
    return np.flatnonzero(best_segmentation(table))[1:]


def nearest_dates(draws: np.ndarray, estimate: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """Assign each drawn change point to the nearest estimate.

    Returns, for each estimate, the share of draws that have one, and the days of all that were assigned.
    """
    rows, days = np.nonzero(draws[:, 1:])
    days = days + 1
    owners = np.searchsorted((estimate[:-1] + estimate[1:]) / 2, days)
    return [(len(np.unique(rows[owners == k])) / len(draws), days[owners == k]) for k in range(len(estimate))]


def posterior_interval(days: np.ndarray, point: int, level: float) -> tuple[int, int]:
    """The central interval of the ``days`` assigned to ``point``, stretched to include it."""
    if not len(days):
        return point, point
    lower, upper = np.quantile(days, [(1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    return min(int(lower), point), max(int(upper), point)


def correlation_interval(draws: np.ndarray, point: int, level: float) -> tuple[int, int]:
    """The paper's interval: the run of neighbours whose indicators correlate negatively with ``point``'s.

    The one-sided Pearson test gains power with the number of draws, so the interval widens with it.
    """
    count, days = draws.shape

    def opposed(day: int) -> bool:
        if not 0 < day < days or count < 3 or draws[:, day].std() * draws[:, point].std() == 0:
            return False
        r = max(np.corrcoef(draws[:, day], draws[:, point])[0, 1], -1 + 1e-12)
        return r < 0 and stdtr(count - 2, r * np.sqrt((count - 2) / (1 - r * r))) < 1 - level

    lower = upper = point
    while opposed(lower - 1):
        lower -= 1
    while opposed(upper + 1):
        upper += 1
    return lower, upper


def band(draws: np.ndarray, level: float = 0.95) -> dict[str, np.ndarray]:
    """The ``mean``, ``lower`` and ``upper`` of each column of ``draws``."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0).astype(float)
    return {"mean": draws.mean(axis=0, dtype=float), "lower": lower, "upper": upper}
