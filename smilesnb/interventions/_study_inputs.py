"""Checks the inputs of an event study: the regions' fits, and when each region had the event."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from smilesnb._display import list_names
from smilesnb._errors import DataError, suggestion
from smilesnb.core._fit import Fit
from smilesnb.datasets._states import region_key
from smilesnb.interventions._lifting import read_dates
from smilesnb.interventions._shared_events import unknown_region_warnings
from smilesnb.reader._events import read_events

_USAGE = (
    "An event study takes fits by region, a name, and the event's date in two or more regions, "
    "as in {'Ohio': '2020-07-23', 'Indiana': '2020-07-27'}. For one region, use sm.intervention."
)


class Schedule(NamedTuple):
    """When the regions had the event."""

    dates: dict[str, pd.Timestamp]  # by treated region, the day on which it took effect
    ends: dict[str, pd.Timestamp]  # its last day, in the regions where it ended


def read_fits(fits: Mapping[str, Fit]) -> dict[str, Fit]:
    """Check the user's fits, and return them with their regions' names as text."""
    if not isinstance(fits, Mapping):
        raise DataError(_USAGE)
    for region, fit in fits.items():
        if not (isinstance(fit, Fit) and fit.by_infection_date):
            raise DataError(
                f"An event study needs dates of infection, but {region} has a {type(fit).__name__}. "
                "Use sm.fit_many(sm.Renewal(), regions)."
            )
    return {str(region): fit for region, fit in fits.items()}


def read_schedule(fits: dict[str, Fit], name: str, dates: Any) -> tuple[Schedule, list[str]]:
    """Check the user's ``dates`` of the event ``name``. Return them, and any warnings on a table of them."""
    warnings: list[str] = []
    if isinstance(dates, list | tuple):
        raise DataError(_USAGE)
    if not isinstance(dates, Mapping | pd.Series):
        dates, warnings = _dates_in_table(read_events(dates), name, list(fits))
    if len(dates) < 2:
        raise DataError(" ".join([_USAGE, *warnings]))
    schedule = Schedule({}, {})
    for given, region_dates in dates.items():
        region = str(given)
        schedule.dates[region], end = read_dates(region_dates, f"for {region}")
        if end is not None:
            schedule.ends[region] = end
        if region not in fits:
            raise DataError(f"There is a date for {region!r}, but no fit.{suggestion(region, fits)}")
    return schedule, warnings


def _dates_in_table(table: pd.DataFrame, name: str, regions: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the (date, end) of each region's first event called ``name``, and warnings on other rows."""
    rows = table[table["name"].str.casefold() == " ".join(name.casefold().split())]
    if rows.empty:
        names = table["name"].unique()
        raise DataError(
            f"No event in the table is called {name!r}.{suggestion(name, names)} It has {list_names(names)}."
        )
    if (rows["region"] == "").any():
        raise DataError(
            f"An event study needs the region of each {name!r}. Give the table a column 'region'."
        )
    # Of rows with one date, the last to end comes first. One that never ends counts as the last.
    rows = rows.sort_values(["date", "end"], ascending=[True, False], na_position="first")
    keys = rows["region"].map(region_key)
    dates = {}
    repeated = []
    for region in regions:
        own = rows[keys == region_key(region)]
        if len(own):
            dates[region] = own["date"].iloc[0], own["end"].iloc[0]
        if own["date"].nunique() > 1:
            repeated.append(region)
    warnings = unknown_region_warnings(rows["region"], regions)
    if repeated:
        warnings.append(
            f"These regions had the event more than once, and the first is used: {list_names(repeated)}."
        )
    return dates, warnings
