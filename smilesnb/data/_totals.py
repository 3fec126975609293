"""Finding, by their sums, the groups that are totals of other groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_CANDIDATES = 12  # of the largest groups, each of which may be a subtotal
_MOST_TRIES = 300  # steps in the search for the parts of one of them
_LEAST_CASES = 20
_CLOSE = 0.03  # the share of a total that its parts may miss, such as cases of unknown age
_NEAR = 0.1


class Totals(NamedTuple):
    """Groups, by position."""

    whole: int | None
    """The sum of all the others."""
    subtotals: list[int]
    """Each the sum of some others."""
    doubtful: int | None
    """So near the sum of the others that it may be their total."""


def find_totals(running: np.ndarray, may_be_total: np.ndarray | None = None) -> Totals:
    """Compare each large group with the sum of the smaller ones, date by date.

    ``running`` has each group's running total in a row, NaN where it has no value. One large group can be
    half of the cases by chance, but not on every date, and its rounding errors then go both ways.
    """
    new = np.diff(pd.DataFrame(running.T).ffill().fillna(0).to_numpy().T, axis=1, prepend=0)
    sizes = new.sum(axis=1)
    order = [group for group in np.argsort(-sizes, kind="stable").tolist() if sizes[group] > 0]
    able = (sizes >= _LEAST_CASES) & (np.count_nonzero(new, axis=1) >= 3)
    able &= True if may_be_total is None else may_be_total
    if len(order) < 3:
        return Totals(None, [], None)
    subtotals = [
        group
        for place, group in enumerate(order[:_CANDIDATES])
        if able[group] and _is_sum_of_some(new[group], new[order[place + 1 :]])
    ]
    top, others = order[0], [group for group in order[1:] if group not in subtotals]
    total, parts = new[top], new[others].sum(axis=0)
    miss = np.abs(total - parts).sum() / sizes[top]
    # Two equal groups and a rare third would pass for a total and its parts.
    divided = sizes[others[0]] < 0.9 * sizes[top]
    never_less = (total >= parts).mean() >= 0.95 or (total.cumsum() >= parts.cumsum()).all()
    close = divided and miss <= _CLOSE and (never_less or len(others) >= 5)
    # The others may divide the total several times over, as continents and countries both do.
    times = max(round(parts.sum() / sizes[top]), 2)
    over = np.abs(times * total - parts).sum() <= 0.005 * parts.sum() and not _alike(total, new[others[0]])
    if able[top] and (miss == 0 or close or (divided and over)):
        return Totals(top, [], None)
    return Totals(None, subtotals, top if able[top] and divided and miss <= _NEAR else None)


def _is_sum_of_some(total: np.ndarray, smaller: np.ndarray) -> bool:
    """Whether two or more of the rows of ``smaller``, largest first, add up to ``total`` exactly."""
    if np.count_nonzero(total) < 5:
        return False
    fits = ((smaller <= np.maximum(total, 0)).mean(axis=1) >= 0.9) & (smaller != total).any(axis=1)
    parts = smaller[fits].cumsum(axis=1)
    available = np.r_[np.cumsum(parts[::-1, -1])[::-1], 0]  # in each part and all those after it
    pending = [(0, total.cumsum())]
    for _ in range(_MOST_TRIES):
        if not pending:
            break
        place, left = pending.pop()
        if not left.any():
            return not all(_alike(total, part) for part in smaller[fits])
        if place < len(parts) and available[place] >= left[-1]:
            pending.append((place + 1, left))
            if (parts[place] <= left).all():
                pending.append((place + 1, left - parts[place]))
    return False


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two groups are in proportion, apart from rounding, so that their sums say nothing."""
    return bool(np.abs(other - one * other.sum() / one.sum()).max() <= 1)
