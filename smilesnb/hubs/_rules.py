"""One hub's rules, and the submission tables that follow them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.datasets._states import STATE_NAMES, STATES
from smilesnb.summaries._scores import LEVELS

WEDNESDAY, SATURDAY, SUNDAY = 2, 5, 6


@dataclass(frozen=True)
class Hub:
    """The rules for one target. By default they are those of the CDC's hubs, in any season."""

    target: dict[str, str]  # the columns that name the target, and their values
    constants: dict[str, Any] = field(default_factory=dict)  # the other columns that have one value
    round_column: str = "reference_date"
    rounds: pd.DatetimeIndex | None = None
    horizons: tuple[int, ...] = (-1, 0, 1, 2, 3)
    required: tuple[int, ...] = ()  # of the horizons
    locations: tuple[str, ...] = ("US", *(state.fips for state in STATES.values()))
    ends: pd.DatetimeIndex | None = None
    span: int = 7  # the days in a horizon
    lag: int = 0  # the days from the end of horizon 0 to the round
    first_horizon: int = 0  # the first whose counts are unpublished at the round
    levels: np.ndarray = field(default_factory=LEVELS.copy)
    columns: tuple[str, ...] = ("reference_date", "target", "horizon", "target_end_date", "location")

    def period_end(self, date: pd.Timestamp, horizon: int) -> pd.Timestamp:
        """The last day of a horizon in the round on ``date``."""
        return date + pd.Timedelta(days=self.span * horizon - self.lag)

    def round_on(self, reference_date: DateLike) -> pd.Timestamp:
        """That date, once it is known to be one of the hub's rounds."""
        date = as_day(reference_date, "reference_date")
        if date.day_of_week != SATURDAY if self.rounds is None else date not in self.rounds:
            kind = "Saturday" if self.rounds is None else "date that its tasks.json lists"
            raise DataError(f"The hub has no round on {date:%Y-%m-%d}. Give a {kind} as the reference date.")
        return date

    def round_after(self, last: pd.Timestamp) -> pd.Timestamp:
        """The round of a forecast whose data end on ``last``.

        It is the first round whose `first_horizon` ends after the data. A hub whose horizons all lie ahead of
        the round has seen the data up to that day, so its round is the first on or after ``last``.
        """
        if min(self.horizons) > 0 and not self.lag:
            earliest = last
        else:
            earliest = last + pd.Timedelta(days=1 + self.lag - self.span * self.first_horizon)
        if self.rounds is None:
            return earliest + pd.Timedelta(days=(SATURDAY - earliest.day_of_week) % 7)
        later = self.rounds[self.rounds >= earliest]
        if not len(later) or (later[0] - earliest).days >= 7:
            raise DataError(
                f"The hub has no round in the week after {last:%Y-%m-%d}, when the data end. Its rounds run "
                f"from {self.rounds[0]:%Y-%m-%d} to {self.rounds[-1]:%Y-%m-%d}. Give its latest tasks.json, "
                "or one of those rounds as the reference date."
            )
        return later[0]

    def has_location(self, name: str) -> bool:
        """Whether a region's name or code is one of the hub's locations."""
        return name in self.locations or location_code(name) in self.locations

    def location(self, name: str) -> str:
        """The hub's code for a region."""
        if self.has_location(name):
            return name if name in self.locations else location_code(name)
        raise DataError(
            f"The hub has no location {name!r}.{suggestion(name, self.locations)} Give its code, such as "
            f"location={self.locations[-1]!r}."
        )

    def table(
        self,
        name: str,
        last: pd.Timestamp,
        quantiles: Callable[[pd.Timestamp], np.ndarray | None],
        reference_date: DateLike | None = None,
    ) -> pd.DataFrame:
        """One region's rows. ``quantiles`` gives those of the period that ends on a date, if it has them."""
        date = self.round_after(last) if reference_date is None else self.round_on(reference_date)
        ends = {horizon: self.period_end(date, horizon) for horizon in self.horizons}
        allowed = {
            k: end for k, end in ends.items() if end > last and (self.ends is None or end in self.ends)
        }
        found = {k: values for k, end in allowed.items() if (values := quantiles(end)) is not None}
        if missing := [k for k in self.required if k not in found] or ([] if found else list(ends)[-1:]):
            raise DataError(
                f"The forecast of {name}, made from data to {last:%Y-%m-%d}, has no period that ends on "
                f"{ends[missing[0]]:%Y-%m-%d}, the hub's horizon {missing[0]}. Forecast further, give later "
                "data, or choose another reference date."
            )
        tasks = {self.round_column: date, "horizon": list(found), "location": self.location(name)}
        tasks |= self.target | self.constants | {"target_end_date": [ends[k] for k in found]}
        values = np.round(list(found.values())).clip(0).astype(np.int64)
        return hubverse_table(pd.DataFrame(tasks)[list(self.columns)], values, self.levels)


def location_code(name: object) -> str:
    """A US state's FIPS code, from its name or number. Other names stay as they are."""
    text = str(name).strip().removesuffix(".0")
    if state := STATE_NAMES.get(text.casefold()):
        return STATES[state].fips
    return "US" if text.casefold() in ("us", "usa", "united states") else text.zfill(2 * text.isdecimal())


def require_own_locations(locations: Mapping[Any, str]) -> None:
    """Refuse two regions that a table would give the same location. ``locations`` has each region's."""
    regions: dict[str, Any] = {}
    for region, location in locations.items():
        if location in regions:
            raise DataError(
                f"{regions[location]!r} and {region!r} would both have the location {location!r}. "
                "Leave one out, or give each its own."
            )
        regions[location] = region


def hubverse_table(tasks: pd.DataFrame, quantiles: np.ndarray, levels: np.ndarray = LEVELS) -> pd.DataFrame:
    """A row for each quantile of each row of ``tasks``."""
    table = tasks.iloc[np.arange(len(tasks)).repeat(len(levels))].reset_index(drop=True)
    return table.assign(
        output_type="quantile", output_type_id=np.tile(levels, len(tasks)), value=quantiles.ravel()
    )
