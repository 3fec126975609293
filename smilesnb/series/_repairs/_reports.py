"""Arithmetic on irregular reports, which all the repairs share.

``new`` has shape ``(days,)`` and holds the cases in each day's report, or NaN on a day without one.
"""

import numpy as np


def report_days(new: np.ndarray) -> np.ndarray:
    """The positions of the days that have a report."""
    return np.flatnonzero(~np.isnan(new))


def spans_of(days: np.ndarray) -> np.ndarray:
    """How many days each of the reports on ``days`` covers: those since the report before."""
    return np.diff(days, prepend=-1)


def first_span(days: np.ndarray) -> int:
    """How many days the first of the reports on ``days`` covers: the usual gap if the next are even, or 1."""
    steps = np.diff(days[:5])
    are_even = len(steps) >= 3 and steps.min() > 1 and np.ptp(steps) <= steps.min() / 2
    return int(np.median(steps)) if are_even else 1


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first position of each run of True, and the position after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def daily_rates(new: np.ndarray) -> np.ndarray:
    """Cases a day when each positive report is spread over the empty days before it; NaN after the last."""
    days = np.flatnonzero(new > 0)
    spans = spans_of(days)
    rates = np.full(len(new), np.nan)
    rates[: spans.sum()] = np.repeat(new[days] / spans, spans)
    return rates


def usual_rate(new: np.ndarray, day: int) -> float:
    """The median of cases a day in the ten days either side of the days that ``day``'s report covers."""
    rates = daily_rates(new)
    earlier_reports = np.flatnonzero(new[:day] > 0)
    first_covered = earlier_reports[-1] + 1 if len(earlier_reports) else 0
    before = rates[max(first_covered - 10, 0) : first_covered]
    after = rates[day + 1 : day + 11]
    nearby = np.r_[before, after]
    nearby = nearby[~np.isnan(nearby)]
    return float(np.median(nearby)) if len(nearby) else 0.0


def add_in_proportion(new: np.ndarray, weights: np.ndarray, cases: float) -> None:
    """Add ``cases`` to ``new`` in place, in proportion to ``weights``, in whole numbers that sum exactly."""
    if weights.sum() > 0:
        added_so_far = np.floor(np.cumsum(weights) / weights.sum() * cases + 0.5)
        new += np.diff(added_so_far, prepend=0.0)
