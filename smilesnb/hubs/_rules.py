"""One hub's rules, and the submission tables that follow them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.datasets._states import STATE_NAMES, STATES
from smilesnb.summaries._scores import LEVELS

# Days of the week, as pandas numbers them.
WEDNESDAY = 2
SATURDAY = 5
SUNDAY = 6


@dataclass(frozen=True)
class Hub:
    """A hub's rules for one target. The defaults are those of the CDC's hubs, in any season."""

    target: dict[str, str]  # the columns that name the target, and their values
    constants: dict[str, Any] = field(default_factory=dict)  # the other columns that have one value
    round_column: str = "reference_date"  # the column that has the round's date
    rounds: pd.DatetimeIndex | None = None  # the rounds' dates; None allows every Saturday
    horizons: tuple[int, ...] = (-1, 0, 1, 2, 3)
    required_horizons: tuple[int, ...] = ()
    locations: tuple[str, ...] = ("US", *(state.fips for state in STATES.values()))
    end_dates: pd.DatetimeIndex | None = None  # the dates on which a horizon may end; None allows any
    span: int = 7  # the number of days in a horizon
    lag: int = 0  # the number of days from the end of horizon 0 to the round
    first_horizon: int = 0  # the first horizon whose counts are unpublished at the time of the round
    levels: np.ndarray = field(default_factory=LEVELS.copy)  # the quantile levels
    columns: tuple[str, ...] = ("reference_date", "target", "horizon", "target_end_date", "location")

    def period_end(self, date: pd.Timestamp, horizon: int) -> pd.Timestamp:
        """Return the last day of a horizon in the round on ``date``."""
        return date + pd.Timedelta(days=self.span * horizon - self.lag)

    def round_on(self, reference_date: DateLike) -> pd.Timestamp:
        """Check that the hub has a round on ``reference_date``, and return that date."""
        date = as_day(reference_date, "reference_date")
        is_round = date.day_of_week == SATURDAY if self.rounds is None else date in self.rounds
        if not is_round:
            kind = "Saturday" if self.rounds is None else "date that its tasks.json lists"
            raise DataError(f"The hub has no round on {date:%Y-%m-%d}. Give a {kind} as the reference date.")
        return date

    def round_after(self, data_end: pd.Timestamp) -> pd.Timestamp:
        """Return the date of the round for a forecast whose data end on ``data_end``.

        It is the first round whose `first_horizon` ends after the data. If all of a hub's horizons lie ahead
        of its round, the data may run up to the round's date, so it is the first on or after ``data_end``.
        """
        if min(self.horizons) > 0 and not self.lag:
            earliest = data_end
        else:
            earliest = data_end + pd.Timedelta(days=1 + self.lag - self.span * self.first_horizon)
        if self.rounds is None:
            return earliest + pd.Timedelta(days=(SATURDAY - earliest.day_of_week) % 7)
        later = self.rounds[self.rounds >= earliest]
        if not len(later) or (later[0] - earliest).days >= 7:
            raise DataError(
                f"The hub has no round in the week after {data_end:%Y-%m-%d}, when the data end. Its rounds "
                f"run from {self.rounds[0]:%Y-%m-%d} to {self.rounds[-1]:%Y-%m-%d}. Give its latest "
                "tasks.json, or one of those rounds as the reference date."
            )
        return later[0]

    def has_location(self, name: str) -> bool:
        """Return whether a region's name or code is one of the hub's locations."""
        return name in self.locations or location_code(name) in self.locations

    def location(self, name: str) -> str:
        """Return the hub's code for a region."""
        if self.has_location(name):
            return name if name in self.locations else location_code(name)
        raise DataError(
            f"The hub has no location {name!r}.{suggestion(name, self.locations)} Give its code, such as "
            f"location={self.locations[-1]!r}."
        )

    def table(
        self,
        name: str,
        data_end: pd.Timestamp,
        quantiles_for: Callable[[pd.Timestamp], np.ndarray | None],
        reference_date: DateLike | None = None,
    ) -> pd.DataFrame:
        """Return one region's rows of a submission, for each horizon that ends after its data.

        ``quantiles_for(end)`` returns the forecast's quantiles at `levels` for the period that ends on that
        date, or None if the forecast does not reach it. They are written as whole numbers.
        """
        date = self.round_after(data_end) if reference_date is None else self.round_on(reference_date)
        ends = {horizon: self.period_end(date, horizon) for horizon in self.horizons}
        quantiles = {}
        for horizon, end in ends.items():
            is_allowed = self.end_dates is None or end in self.end_dates
            if end > data_end and is_allowed and (values := quantiles_for(end)) is not None:
                quantiles[horizon] = values

        missing = [horizon for horizon in self.required_horizons if horizon not in quantiles]
        if missing or not quantiles:
            horizon = missing[0] if missing else self.horizons[-1]
            raise DataError(
                f"The forecast of {name}, made from data to {data_end:%Y-%m-%d}, has no period that ends on "
                f"{ends[horizon]:%Y-%m-%d}, the hub's horizon {horizon}. Forecast further, give later "
                "data, or choose another reference date."
            )
        tasks = {
            self.round_column: date,
            "horizon": list(quantiles),
            "location": self.location(name),
            **self.target,
            **self.constants,
            "target_end_date": [ends[horizon] for horizon in quantiles],
        }
        counts = np.round(list(quantiles.values())).clip(0).astype(np.int64)
        return hubverse_table(pd.DataFrame(tasks)[list(self.columns)], counts, self.levels)


def location_code(name: object) -> str:
    """Return the FIPS code of a US state's name or number, "US" for the country, or else the name."""
    text = str(name).strip().removesuffix(".0")
    if state := STATE_NAMES.get(text.casefold()):
        return STATES[state].fips
    if text.casefold() in ("us", "usa", "united states"):
        return "US"
    return text.zfill(2) if text.isdecimal() else text


def require_distinct_locations(locations: Mapping[Any, str]) -> None:
    """Raise a `DataError` if ``locations``, which is by region, gives two regions the same one."""
    region_at: dict[str, Any] = {}
    for region, location in locations.items():
        if location in region_at:
            raise DataError(
                f"{region_at[location]!r} and {region!r} would both have the location {location!r}. "
                "Leave one out, or give each its own."
            )
        region_at[location] = region


def default_target(outcome: str, weekly: bool = True) -> str:
    """Return the name of the target when no hub is given, in the hubs' style, such as "wk inc death"."""
    counted = "hosp" if outcome == "admissions" else outcome.removesuffix("s")
    return f"{'wk' if weekly else 'day'} inc {counted}"


def hubverse_table(tasks: pd.DataFrame, quantiles: np.ndarray, levels: np.ndarray = LEVELS) -> pd.DataFrame:
    """Return a model-output table, in which each row of ``tasks`` is repeated for each quantile level.

    A row of ``tasks`` says what is forecast, such as a location and a horizon. ``quantiles`` has shape
    (tasks, levels).
    """
    table = tasks.iloc[np.arange(len(tasks)).repeat(len(levels))].reset_index(drop=True)
    return table.assign(
        output_type="quantile", output_type_id=np.tile(levels, len(tasks)), value=quantiles.ravel()
    )
