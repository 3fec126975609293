"""The probability of an abrupt change in R around an event, compared with that at placebo dates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb.interventions._design import Periods


class Timing(NamedTuple):
    """Posterior probabilities of at least one change point in a run of days; NaN if the fit's were fixed."""

    at_event: float  # in the days that separate the pre-period from the post-period
    at_placebo_dates: float  # the mean over the runs of as many days that do not overlap those
    by_date: pd.Series  # in every run of as many days, by its first date


def change_point_timing(fit: Any, periods: Periods) -> Timing:
    """Return how probable a change point is between the two ``periods``, and at other dates."""
    dates = fit.series.dates
    first_day = periods.pre.stop
    run_length = periods.post.start - first_day + 1
    changes_so_far = np.cumsum(fit.segmentations, axis=1, dtype=np.int16)  # shape (draws, days)
    probabilities = (changes_so_far[:, run_length:] > changes_so_far[:, :-run_length]).mean(axis=0)
    if fit.fixed:
        probabilities[:] = np.nan
    run_starts = np.arange(1, len(probabilities) + 1)

    # No segment can start near either end of the data, so runs there would make the event look more unusual.
    margin = fit.shortest_segment
    is_placebo = (
        (np.abs(run_starts - first_day) >= run_length)
        & (run_starts >= margin + fit.series.onset)
        & (run_starts + run_length <= len(dates) - margin + 1)
    )
    return Timing(
        at_event=float(probabilities[first_day - 1]),
        at_placebo_dates=float(probabilities[is_placebo].mean()) if is_placebo.any() else np.nan,
        by_date=pd.Series(probabilities, dates[run_starts], name="probability"),
    )
