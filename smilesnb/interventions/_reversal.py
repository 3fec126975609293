"""Finds a change in R that was reversed within the post-period, where the two moves cancel in the mean.

That is what a measure looks like if it ended and the analysis was not told so.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smilesnb.interventions._contrast import Contrast

_MOVE_PROBABILITY = 0.8  # each of the two moves must have its direction with this posterior probability
_SMALLEST_MOVE = 0.07  # and a median of at least this size, in log R


class Reversal(NamedTuple):
    """Two moves in opposite directions, as medians of the change in log R relative to any controls."""

    first_move: float  # from the pre-period to the week of the turn
    turning_day: int  # the middle of that week
    second_move: float  # from that week to the last week


def find_reversal(contrast: Contrast, stop: int) -> Reversal | None:
    """Return the reversal between the event's window and the day ``stop``, or else None."""
    design = contrast.design
    week = design.shortest_period
    daily = contrast.daily_effect[:, design.window_first : stop]
    if daily.shape[1] <= week:
        return None
    weekly = sliding_window_view(daily, week, axis=1).mean(axis=2)  # shape (draws, weeks' first days)
    for direction in (-1, 1):
        turn = int((direction * weekly.mean(axis=0)).argmax())
        first_move = weekly[:, turn]
        second_move = weekly[:, -1] - first_move
        if _is_clearly_positive(direction * first_move) and _is_clearly_positive(-direction * second_move):
            turning_day = design.window_first + turn + week // 2
            return Reversal(float(np.median(first_move)), turning_day, float(np.median(second_move)))
    return None


def _is_clearly_positive(move: np.ndarray) -> bool:
    return bool((move > 0).mean() >= _MOVE_PROBABILITY and np.median(move) >= _SMALLEST_MOVE)
