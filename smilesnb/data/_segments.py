"""The columns with which every table of segments begins."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def segment_table(dates: pd.DatetimeIndex, starts: Sequence[int] | np.ndarray) -> pd.DataFrame:
    """The ``start`` and ``end`` dates of the segments that begin at positions ``starts`` (0 first)."""
    positions = np.asarray(starts, dtype=int)
    return pd.DataFrame({"start": dates[positions], "end": dates[np.r_[positions[1:], len(dates)] - 1]})
