"""The curve that CSAS clusters and segments: Z = log(1 + cumulative cases)."""

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.series._series import CaseSeries


def log_counts_label(outcome: str) -> str:
    """Return the name of `log_counts` for an axis."""
    return f"log(1 + cumulative {outcome})"


def log_counts(series: CaseSeries, with_withdrawn: bool = False) -> pd.Series:
    """Return the paper's Z, log(1 + cumulative cases), by date.

    A source sometimes withdraws cases that it had reported. Clustering compares the regions' levels, so it
    leaves those cases out. A fit looks for bends in one curve, so it passes ``with_withdrawn`` to keep them
    wherever leaving them out would make a bend.
    """
    cumulative = series.cumulative
    if with_withdrawn:
        cumulative[:] = series.history.running_sum[series.history.first :]
    if cumulative.min() <= -1:
        raise DataError(
            f"{series.name} has a total of {cumulative.min():,.0f} {series.outcome} on "
            f"{cumulative.idxmin():%Y-%m-%d}, which has no logarithm. Correct the count, or choose a window "
            "without that day."
        )
    return np.log1p(cumulative)
