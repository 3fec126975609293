"""Matching change points between fits, whose dates may be of infection or of report."""

from typing import Any, NamedTuple

import pandas as pd

NEAR_DAYS = 7  # Two dates that are at most this far apart are taken to mark the same change.


class SharedChange(NamedTuple):
    """A date, and the methods that have a change point near it."""

    date: pd.Timestamp
    methods: list[str]


def reporting_delay(fit: Any) -> int:
    """Return the days from a fit's dates to dates of report: its mean delay, or 0 if they are the same."""
    # A user's own method may lack the attribute.
    by_infection_date = getattr(fit, "by_infection_date", False)
    return round(fit.intervals.delay_days) if by_infection_date else 0


def shared_changes(methods: pd.Series, dates: pd.Series) -> list[SharedChange]:
    """Return the changes that two or more methods find, the most widely found first.

    ``methods`` and ``dates`` have a row for each change point. Each change point counts towards one change at
    most. Of two dates that are near equally many methods, the one that is closer to them is taken.
    """
    remaining = list(zip(methods, dates, strict=True))
    found = []
    while remaining:
        candidates = [(date, _nearest_of_each(remaining, date)) for _, date in remaining]
        date, nearest = min(candidates, key=lambda candidate: _rank(*candidate))
        if len(nearest) < 2:
            break
        found.append(SharedChange(date, list(nearest)))
        remaining = [point for point in remaining if point not in nearest.items()]
    return found


def _nearest_of_each(points: list[tuple[str, pd.Timestamp]], date: pd.Timestamp) -> dict[str, pd.Timestamp]:
    """Return each method's nearest change point to ``date``, for the methods that have one near it."""
    nearest: dict[str, pd.Timestamp] = {}
    for method, other in points:
        distance = abs(other - date)
        if distance.days <= NEAR_DAYS and distance <= abs(nearest.get(method, other) - date):
            nearest[method] = other
    return nearest


def _rank(date: pd.Timestamp, nearest: dict[str, pd.Timestamp]) -> tuple[int, int]:
    """Return a key that is lowest for the date with the most methods, and then the least total distance."""
    return -len(nearest), sum(abs(other - date).days for other in nearest.values())
