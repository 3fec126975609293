"""An atlas's common periods: the windows of time in which many regions changed (BayesSMILES, section 6.2)."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_day

PAPER_PERIODS = (("2020-03-27", "2020-04-11"), ("2020-05-01", "2020-05-10"), ("2020-05-22", "2020-07-03"))
_MAX_GAP = pd.Timedelta(
    days=7
)  # Reporting has a weekly cycle, so a gap of up to a week does not end a period.
_MAX_PERIODS = 5


class Period(NamedTuple):
    """A window of days, which includes both ends."""

    start: pd.Timestamp
    end: pd.Timestamp


def trimmed_mean(inclusion: pd.DataFrame, trim: float) -> pd.Series:
    """Return each row's mean without its highest values: a share ``trim`` of those present, rounded down."""
    present = inclusion.count(axis=1)
    kept = present - np.floor(trim * present + 1e-9)
    lowest = inclusion.rank(axis=1, method="first").le(kept, axis=0)
    return inclusion.where(lowest).mean(axis=1).rename("trimmed_mean")


def find_periods(mean_inclusion: pd.Series, change_points: pd.DataFrame, too_few: float) -> list[Period]:
    """Return the periods in which ``mean_inclusion`` is high and more than ``too_few`` regions change.

    The paper marks its periods by eye. Here a day is high if it is above both the median and a hundredth of
    the peak, and high days within a week of each other are joined. The five periods with the largest sums of
    ``mean_inclusion`` are kept, in order of date.
    """
    threshold = max(mean_inclusion.median(), mean_inclusion.max() / 100)
    high_days = mean_inclusion.index[mean_inclusion > threshold].to_series()
    period_number = (high_days.diff() > _MAX_GAP).cumsum()
    candidates = [Period(days.iloc[0], days.iloc[-1]) for _, days in high_days.groupby(period_number)]

    def regions_changing(period: Period) -> int:
        return change_points["region"][change_points["date"].between(period.start, period.end)].nunique()

    common = [period for period in candidates if regions_changing(period) > too_few]
    largest_first = sorted(common, key=lambda period: -mean_inclusion[period.start : period.end].sum())
    return sorted(largest_first[:_MAX_PERIODS])


def counts_by_chance(period: Period, regions: list[tuple[pd.DatetimeIndex, int]]) -> np.ndarray:
    """Return the probabilities that 0, 1, 2, ... regions have a change point in ``period`` by chance.

    Each of ``regions`` is its dates and its number of change points, which are placed uniformly and
    independently among those dates. The result is a Poisson binomial distribution, of shape (regions + 1,).
    """
    probabilities = np.ones(1)
    for dates, count in regions:
        share_outside = np.mean((dates < period.start) | (dates > period.end))
        none_inside = share_outside**count
        probabilities = np.convolve(probabilities, [none_inside, 1 - none_inside])
    return probabilities


def given_periods(periods: Any) -> list[Period] | None:
    """Check the ``periods`` argument of `atlas`, and return its periods in order of date, or None."""
    if periods is None:
        return None
    try:
        pairs = [(start, end) for start, end in (PAPER_PERIODS if str(periods) == "paper" else periods)]
    except (TypeError, ValueError):
        raise DataError(
            f"periods must be 'paper' or a list of (start, end) pairs, not {periods!r}."
        ) from None
    checked = sorted(
        Period(as_day(start, "A period's start"), as_day(end, "A period's end")) for start, end in pairs
    )
    for start, end in checked:
        if end < start:
            raise DataError(f"The period from {start:%Y-%m-%d} ends before it starts, on {end:%Y-%m-%d}.")
    return checked
