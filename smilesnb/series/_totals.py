"""Recognising the groups in a table that are totals of other groups, such as "All ages" or a continent."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_CANDIDATES = 12  # how many of the largest groups are tested as subtotals
_MOST_TRIES = 300  # steps in the search for the parts of one subtotal
_LEAST_CASES = 20  # in a total
_TOTAL_TOLERANCE = 0.03  # the share by which a total may differ from its parts, as by cases of unknown age
_DOUBTFUL_TOLERANCE = 0.1  # the same share, for a group that is only suspected of being the total


class Totals(NamedTuple):
    """The row numbers of the groups that are totals."""

    whole: int | None
    """The group that is the sum of all the others."""
    subtotals: list[int]
    """The groups that are each the sum of some others."""
    doubtful: int | None
    """A group that is so near the sum of the others that it may be their total."""


def find_totals(running: np.ndarray, may_be_total: np.ndarray | None = None) -> Totals:
    """Find the totals by comparing each large group with the sum of the smaller ones, date by date.

    One large group can have half of the cases by chance, but not on every date, and its differences from the
    others' sum then go both ways.

    Parameters
    ----------
    running : ndarray of shape (groups, dates)
        Each group's running total, which is NaN where it has no value.
    may_be_total : boolean ndarray of shape (groups,), optional
        False for a group that is known not to be a total.
    """
    filled = pd.DataFrame(running.T).ffill().fillna(0).to_numpy().T
    new = np.diff(filled, axis=1, prepend=0)
    sizes = new.sum(axis=1)
    by_size = [group for group in np.argsort(-sizes, kind="stable").tolist() if sizes[group] > 0]
    if len(by_size) < 3:
        return Totals(whole=None, subtotals=[], doubtful=None)
    eligible = (sizes >= _LEAST_CASES) & (np.count_nonzero(new, axis=1) >= 3)
    if may_be_total is not None:
        eligible &= may_be_total
    subtotals = [
        group
        for rank, group in enumerate(by_size[:_CANDIDATES])
        if eligible[group] and _is_sum_of_some(new[group], new[by_size[rank + 1 :]])
    ]

    largest = by_size[0]
    if not eligible[largest]:
        return Totals(whole=None, subtotals=subtotals, doubtful=None)
    others = [group for group in by_size[1:] if group not in subtotals]
    second = others[0]
    total = new[largest]
    parts = new[others].sum(axis=0)
    discrepancy = np.abs(total - parts).sum() / sizes[largest]
    # Without this condition, two equal groups and a rare third would pass for a total and its parts.
    is_clearly_largest = sizes[second] < 0.9 * sizes[largest]
    is_never_less = (total >= parts).mean() >= 0.95 or (total.cumsum() >= parts.cumsum()).all()
    matches_once = discrepancy <= _TOTAL_TOLERANCE and (is_never_less or len(others) >= 5)
    # The others may divide the total several times over, as continents and countries both do.
    multiple = max(round(parts.sum() / sizes[largest]), 2)
    matches_multiple = np.abs(multiple * total - parts).sum() <= 0.005 * parts.sum()
    matches_multiple = matches_multiple and not _are_proportional(total, new[second])

    if discrepancy == 0 or (is_clearly_largest and (matches_once or matches_multiple)):
        return Totals(whole=largest, subtotals=[], doubtful=None)
    is_doubtful = is_clearly_largest and discrepancy <= _DOUBTFUL_TOLERANCE
    return Totals(whole=None, subtotals=subtotals, doubtful=largest if is_doubtful else None)


def _is_sum_of_some(total: np.ndarray, smaller: np.ndarray) -> bool:
    """Whether two or more rows of ``smaller`` add up exactly to ``total``, by a bounded depth-first search.

    Both hold new cases. ``total`` has shape ``(dates,)``, and ``smaller`` has shape ``(groups, dates)``, with
    the largest group first.
    """
    if np.count_nonzero(total) < 5:
        return False
    is_mostly_below = (smaller <= np.maximum(total, 0)).mean(axis=1) >= 0.9
    candidates = smaller[is_mostly_below & (smaller != total).any(axis=1)]
    parts = candidates.cumsum(axis=1)
    available = np.r_[np.cumsum(parts[::-1, -1])[::-1], 0]  # the cases in each part and all those after it
    stack = [(0, total.cumsum())]  # the next part to take or skip, and the running total still unexplained
    for _ in range(_MOST_TRIES):
        if not stack:
            break
        part, remainder = stack.pop()
        if not remainder.any():
            return not all(_are_proportional(total, candidate) for candidate in candidates)
        if part < len(parts) and available[part] >= remainder[-1]:
            stack.append((part + 1, remainder))
            if (parts[part] <= remainder).all():
                stack.append((part + 1, remainder - parts[part]))
    return False


def _are_proportional(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two groups are proportional apart from rounding. A matching sum is then no evidence."""
    return bool(np.abs(other - one * other.sum() / one.sum()).max() <= 1)
