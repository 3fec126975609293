"""Binary segmentation: the baseline in the BayesSMILES paper's simulations (LRT-BinSeg, section 5.3)."""

import itertools

import numpy as np
import pandas as pd

from smilesnb.series._series import CaseSeries

_MAX_CHANGE_POINTS = 5
_VARIANCE_FLOOR = 1e-6  # Without it, a constant segment would have an infinite likelihood.


def binary_segmentation(series: CaseSeries) -> pd.DatetimeIndex:
    """Return the dates of at most five changes in the mean and variance of the log number infectious.

    They are found one at a time. A split must lower the BIC, in which it costs three parameters: a mean, a
    variance and a date. Each side keeps at least two days.
    """
    signal = np.log(series.infectious().clip(lower=0.5).to_numpy())

    def cost(first: int, stop: int) -> float:
        """Return minus twice the normal log likelihood of ``signal[first:stop]``, up to a constant."""
        return (stop - first) * np.log(signal[first:stop].var() + _VARIANCE_FLOOR)

    edges = [0, len(signal)]
    for _ in range(_MAX_CHANGE_POINTS):
        gains = {
            day: cost(first, stop) - cost(first, day) - cost(day, stop)
            for first, stop in itertools.pairwise(edges)
            for day in range(first + 2, stop - 1)
        }
        if not gains or max(gains.values()) <= 3 * np.log(len(signal)):
            break
        edges = sorted([*edges, max(gains, key=gains.__getitem__)])
    return series.dates[edges[1:-1]]
