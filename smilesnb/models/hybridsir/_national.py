"""A region's removals, from its deaths and the whole country's ratio of recoveries to deaths (section IV-A).

The paper takes that ratio to be fixed in time. The removed are the recovered and the dead, so they number
``1 + ratio`` for each death.
"""

from dataclasses import dataclass

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.series._series import CaseSeries, require_series

MAX_REMOVED_PER_DEATH = 10_000


@dataclass(frozen=True)
class NationalTotals:
    """A country's cumulative recoveries and deaths on one date."""

    name: str
    date: pd.Timestamp
    recovered: float
    deaths: float

    @property
    def removed_per_death(self) -> float:
        """The recovered and the dead, for each death."""
        return 1 + self.recovered / self.deaths

    @property
    def note(self) -> str:
        """Where the ratio came from, in words."""
        return (
            f"{self.name} had {self.recovered:,.0f} recoveries and {self.deaths:,.0f} deaths by "
            f"{self.date:%Y-%m-%d}, its latest report of new recoveries. That ratio is used on every day."
        )


def national_totals(national: CaseSeries, end: pd.Timestamp) -> NationalTotals:
    """Return the totals on the last day, up to ``end``, on which the recoveries rose.

    Many sources stopped counting recoveries, and then repeat their last total or show zero. The deaths go on
    rising, so a later day's ratio would be too low.
    """
    require_series(national, "national")
    if national.recovered is None or national.deaths is None:
        lacking = "recoveries" if national.recovered is None else "deaths"
        raise DataError(
            f"national ({national.name}) has no {lacking}. Read it from a file that has columns of both "
            "recoveries and deaths, or set removed_per_death instead."
        )
    totals = national.history.reported[["recovered", "deaths"]].ffill().fillna(0).loc[:end]
    rose = totals["recovered"] > totals["recovered"].shift(fill_value=0)
    usable = totals[rose & (totals["deaths"] > 0)]
    if usable.empty:
        raise DataError(
            f"national ({national.name}) has no day with new recoveries and at least one death so far by "
            f"{end:%Y-%m-%d}, the series' last day. Give earlier counts, or set removed_per_death instead."
        )
    latest = NationalTotals(national.name, usable.index[-1], *usable.iloc[-1])
    if latest.removed_per_death > MAX_REMOVED_PER_DEATH:
        raise DataError(
            f"national ({national.name}) has {latest.removed_per_death:,.0f} removals for each death, and "
            f"the limit is {MAX_REMOVED_PER_DEATH:,}. Deaths so rare cannot measure removals, so leave "
            "national out."
        )
    return latest
