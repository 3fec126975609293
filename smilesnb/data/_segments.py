"""Segments, given the positions at which they start."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def segment_table(dates: pd.DatetimeIndex, starts: Sequence[int] | np.ndarray) -> pd.DataFrame:
    """The ``start`` and ``end`` dates of the segments that begin at positions ``starts`` (0 first)."""
    positions = np.asarray(starts, dtype=int)
    return pd.DataFrame({"start": dates[positions], "end": dates[np.r_[positions[1:], len(dates)] - 1]})


def segment_by_day(starts: Sequence[int] | np.ndarray, days: int) -> np.ndarray:
    """The number of the segment that each of ``days`` days is in. The last segment has no end."""
    return np.searchsorted(starts, np.arange(days), side="right") - 1


def segment_means(by_day: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each row's mean over the days of each segment."""
    return np.add.reduceat(by_day, starts, axis=1, dtype=float) / np.diff(starts, append=by_day.shape[1])
