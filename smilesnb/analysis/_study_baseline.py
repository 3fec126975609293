"""The BayesSMILES paper's baseline, LRT-BinSeg (section 5.3)."""

import numpy as np
import pandas as pd

from smilesnb.data._series import CaseSeries

_MOST_CHANGES = 5


def binary_segmentation(series: CaseSeries) -> pd.DatetimeIndex:
    """At most five changes in the mean and variance of the log infectious pool, found one at a time.

    A split must lower the BIC, in which it costs three parameters: a mean, a variance and a date.
    """
    import ruptures

    cost = ruptures.costs.CostNormal(add_small_diag=False)
    cost.add_small_diag = True  # Constant stretches need it, and asking the constructor for it warns.
    signal = np.log(series.infectious().clip(lower=0.5).to_numpy())
    search = ruptures.Binseg(custom_cost=cost, min_size=2, jump=1).fit(signal)
    ends = search.predict(pen=3 * np.log(len(signal)))
    if len(ends) - 1 > _MOST_CHANGES:
        ends = search.predict(n_bkps=_MOST_CHANGES)
    return series.dates[ends[:-1]]
