"""The summary of a JointSIR fit, in sentences.

The estimate of R averages over segmentations, so it can move where no change point is reported. The sentences
therefore quote the daily estimate, which is what the plot shows, and not the segments' averages.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._display import day, likelihood
from smilesnb.summaries._changes import (
    UNDATED,
    change_in_r,
    date_with_uncertainty,
    days_either_side,
    level_of_r,
    swings,
)

MIN_DIRECTION_PROBABILITY = 0.9  # of a rise, or of a fall, that is reported as a change
_MARGIN_DAYS = 3  # R is read this far outside a change point's interval, where the change is complete


class UndatedChange(NamedTuple):
    """A rise or fall of the estimate from day ``start`` to day ``end``, and the share of draws that agree."""

    start: int
    end: int
    probability: float


def summary(mean_r: pd.Series, points: pd.DataFrame, r: np.ndarray) -> list[str]:
    """Return a sentence on each of the change ``points`` and `undated_changes`, in order of date.

    ``mean_r`` is the estimate by date, and its draws ``r`` have shape (draws, days).
    """
    dates = mean_r.index
    events = []
    either_side = days_either_side(dates, points, _MARGIN_DAYS)
    for point, before, after in zip(points.to_dict("records"), *either_side, strict=True):
        change = change_in_r(mean_r.iloc[before], mean_r.iloc[after])
        events.append((point["date"], f"{date_with_uncertainty(point)}: {change}."))
    for start, end, probability in undated_changes(mean_r, points, r):
        when = f"{day(dates[start])} to {day(dates[end])} ({likelihood(probability)})"
        change = change_in_r(mean_r.iloc[start], mean_r.iloc[end])
        if probability >= MIN_DIRECTION_PROBABILITY:
            events.append((dates[start], f"{when}: {change}, {UNDATED}."))
        else:
            events.append((dates[start], f"{when}: the estimate of {change}, but this may be chance."))
    return [sentence for _, sentence in sorted(events)] or [level_of_r(mean_r)]


def undated_changes(mean_r: pd.Series, points: pd.DataFrame, r: np.ndarray) -> Iterator[UndatedChange]:
    """Yield the estimate's rises and falls away from the change points. The arguments are `summary`'s."""
    before, after = days_either_side(mean_r.index, points, _MARGIN_DAYS)
    log_r = np.log(mean_r.to_numpy())
    for first, last in zip(np.r_[0, after], np.r_[before, len(log_r) - 1], strict=True):
        for swing in swings(log_r, np.arange(first, last + 1)):
            direction = log_r[swing.last] - log_r[swing.first]
            same_way = (r[:, swing.last] - r[:, swing.first]) * direction > 0
            yield UndatedChange(swing.start, swing.end, float(same_way.mean()))
