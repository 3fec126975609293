"""Finds the regions that had the same event as the treated region, and so are controls only until then.

Such a region's R responds to the event too. Comparing with it would cancel the very effect that is sought.
"""

from collections.abc import Collection, Iterable

import pandas as pd

from smilesnb._display import list_names
from smilesnb._errors import suggestion
from smilesnb.datasets._states import region_key
from smilesnb.interventions._result import Event

NEAR_DAYS = 60  # An event further away than this lies outside all the periods of the usual design.


def same_event_dates(
    events: list[Event], regions: Iterable[str], table: pd.DataFrame
) -> dict[str, pd.Timestamp]:
    """Return the first date on which each of ``regions`` began or lifted one of ``events``, if it did.

    ``table`` is as `read_events` returns it. Dates over `NEAR_DAYS` before the first event do not count.
    """
    first_date, _ = events[0]
    same = table[table["name"].str.casefold().isin([name.casefold() for _, name in events])]
    same = same.set_index(same["region"].map(region_key))
    dates = pd.concat([same["date"], same["end"] + pd.Timedelta(days=1)])
    dates = dates[dates >= first_date - pd.Timedelta(days=NEAR_DAYS)]
    first_dates = dates.groupby(level=0).min()
    return {name: first_dates[region_key(name)] for name in regions if region_key(name) in first_dates}


def unknown_region_warnings(named: Iterable[str], known: Collection[str]) -> list[str]:
    """Return a list with a warning if a file of events has ``named`` regions that are not ``known``."""
    known_keys = {"", *map(region_key, known)}
    unknown = [name for name in dict.fromkeys(named) if region_key(name) not in known_keys]
    if not unknown:
        return []
    return [
        f"The events name regions that match none in the data: {list_names(unknown)}."
        f"{suggestion(unknown[0], known)} A misspelt region stays among the controls, so correct its name."
    ]
