"""Scores against the truth: of change points, of clusters, and of forecasts as the hubs define them."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from scipy.special import comb, entr

from smilesnb._errors import DataError, DateLike, as_days

# The 23 quantile levels that forecast hubs ask for.
LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])
_EVEN_LEVELS = (np.arange(400) + 0.5) / 400  # The quantiles at these levels stand for a whole distribution.


def agreement(truth: Iterable[DateLike], estimate: Iterable[DateLike], dates: pd.DatetimeIndex) -> pd.Series:
    """Compare two sets of change points.

    Parameters
    ----------
    truth, estimate : iterables of dates
        The first day of each new segment. Only the F-measure depends on which is which.
    dates : DatetimeIndex
        The days that both sets divide into segments.

    Returns
    -------
    Series
        ``ari`` (adjusted Rand index), ``mutual_information`` (in nats), ``f_measure``, and ``nvi``
        (normalised variation of information, which is 0 for a perfect match).
    """
    days = len(dates)
    true_labels = _segment_labels(truth, dates)
    estimated_labels = _segment_labels(estimate, dates)
    # The contingency table: the number of days that each true segment shares with each estimated one.
    overlaps = np.zeros((true_labels[-1] + 1, estimated_labels[-1] + 1))
    np.add.at(overlaps, (true_labels, estimated_labels), 1)
    true_sizes = overlaps.sum(axis=1)
    estimated_sizes = overlaps.sum(axis=0)

    # The Rand index counts the pairs of days that share a segment.
    pairs_in_both = comb(overlaps, 2).sum()
    true_pairs = comb(true_sizes, 2).sum()
    estimated_pairs = comb(estimated_sizes, 2).sum()
    pairs_by_chance = true_pairs * estimated_pairs / comb(days, 2)
    most_beyond_chance = (true_pairs + estimated_pairs) / 2 - pairs_by_chance

    joint_entropy = entr(overlaps / days).sum()
    mutual_information = entr(true_sizes / days).sum() + entr(estimated_sizes / days).sum() - joint_entropy
    best_overlaps = (overlaps / np.add.outer(true_sizes, estimated_sizes)).max(axis=1)
    return pd.Series(
        {
            "ari": (pairs_in_both - pairs_by_chance) / most_beyond_chance if most_beyond_chance else 1.0,
            "mutual_information": mutual_information,
            "f_measure": 2 / days * true_sizes @ best_overlaps,
            "nvi": (joint_entropy - mutual_information) / np.log(days),
        }
    )


def _segment_labels(change_points: Iterable[DateLike], dates: pd.DatetimeIndex) -> np.ndarray:
    """Return the index of the segment that holds each of ``dates``."""
    days = as_days(change_points, "the change points")
    if days and not dates[0] < days[0] <= days[-1] <= dates[-1]:
        raise DataError(f"Change points must fall after {dates[0]:%Y-%m-%d} and by {dates[-1]:%Y-%m-%d}.")
    return np.cumsum(dates.isin(days))


def strict_purity(clusters: Iterable[Iterable[Hashable]], classes: Iterable[Iterable[Hashable]]) -> float:
    """Return the purity of a clustering, less a penalty for the wrong number of clusters (CSAS, equation 5).

    Parameters
    ----------
    clusters, classes : lists of lists of names
        The estimate and the truth. Both must hold the same names, each once.

    Returns
    -------
    float
        1 for a perfect match, and never as low as -1.
    """
    found = _as_sets(clusters, "clusters")
    true = _as_sets(classes, "classes")
    if unmatched := set.union(*found) ^ set.union(*true):
        raise DataError(
            f"clusters and classes must hold the same names, but only one has {min(unmatched, key=str)!r}."
        )
    best_overlaps = [max(len(cluster & true_class) for true_class in true) for cluster in found]
    purity = sum(best_overlaps) / sum(map(len, found))
    penalty = abs(len(found) - len(true)) / max(len(found), len(true))
    return purity - penalty


def _as_sets(groups: Iterable[Iterable[Hashable]], name: str) -> list[set[Hashable]]:
    """Check the argument called ``name``, and return each of its groups as a set."""
    given = list(groups)
    if not given or any(isinstance(group, str) or not isinstance(group, Iterable) for group in given):
        raise DataError(f"{name} must be a list of lists of names, such as [['A', 'B'], ['C']].")
    lists = [list(group) for group in given]
    if not all(lists) or sum(map(len, lists)) != len(set().union(*lists)):
        raise DataError(f"Each name must appear once in {name}, and no group can be empty.")
    return [set(group) for group in lists]


def weighted_interval_score(quantiles: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """Return the weighted interval score (WIS) of each forecast, in cases. Lower is better.

    ``quantiles`` has the shape of ``observed``, with a last axis added for `LEVELS`. The score is twice the
    mean quantile (pinball) loss. For a point forecast it is the absolute error.
    """
    error = np.asarray(observed, dtype=float)[..., None] - quantiles
    return 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1)


def baseline_quantiles(totals: np.ndarray, weeks: int) -> np.ndarray:
    """Return the hubs' baseline forecast, of shape ``(weeks, len(LEVELS))``, from two or more weekly totals.

    It is a random walk from the last total. Each week adds a step drawn from the past differences and their
    negatives, and the quantiles are truncated at zero.
    """
    differences = np.diff(totals)
    change = np.r_[differences, -differences]
    step = np.quantile(change, _EVEN_LEVELS)
    rows = []
    for week in range(weeks):
        if week:
            change = np.add.outer(np.quantile(change, _EVEN_LEVELS), step)
        rows.append(totals[-1] + np.quantile(change, LEVELS))
    return np.maximum(rows, 0)
