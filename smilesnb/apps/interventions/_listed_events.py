"""The events that the app lists, and the fields of its address that hold them. No widget is involved."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from smilesnb._display import day
from smilesnb._errors import DataError, as_day
from smilesnb.apps.shared._state import Field, list_field
from smilesnb.datasets._states import region_key
from smilesnb.interventions._lifting import read_end

MAX_NAME_LENGTH = 120
# These limits keep an address within the length that a server accepts.
_MAX_EVENTS = 30  # in one region
_MAX_CONTROL_EVENTS = 400  # in all the other regions together


class ListedEvent(NamedTuple):
    """An event. ``end`` is the last day of a measure that ended, and otherwise None."""

    date: pd.Timestamp
    name: str
    end: pd.Timestamp | None = None

    @property
    def label(self) -> str:
        """Its dates and its name, as in "5 Nov 2020 to 1 Dec 2020: Lockdown"."""
        until = f" to {day(self.end)}" if self.end else ""
        return f"{day(self.date)}{until}: {self.name}"

    @property
    def iso_dates(self) -> tuple[str, ...]:
        """Its date and any end, as text such as "2020-11-05"."""
        return tuple(f"{date:%Y-%m-%d}" for date in (self.date, self.end) if date)


RegionEvent = tuple[str, ListedEvent]  # a region's name, and one of its events


def listed_event(date: Any, name: str, end: Any = None) -> ListedEvent:
    """Check an event's dates and name, and return it."""
    if not isinstance(name, str) or len(name) > MAX_NAME_LENGTH:
        raise DataError(f"The name {name!r:.40}… has over {MAX_NAME_LENGTH} letters. Shorten it.")
    first_day = as_day(date, "An event's date")
    return ListedEvent(first_day, name, read_end(end, first_day, "The end"))


def merged(events: Iterable[ListedEvent], added: Iterable[ListedEvent] = ()) -> set[ListedEvent]:
    """Return the events of both. Of those with the same date and name, the last is kept."""
    return set({(event.date, event.name): event for event in (*events, *added)}.values())


def check_count(events: set[ListedEvent]) -> None:
    """Raise DataError if a region has too many ``events``."""
    if len(events) > _MAX_EVENTS:
        raise DataError(
            f"A region holds {_MAX_EVENTS} events, and that would make {len(events)}. Remove some."
        )


def events_by_region(table: pd.DataFrame, default_region: str) -> dict[str, set[ListedEvent]]:
    """Return the events of `read_events` by `region_key`. Those without a region go to ``default_region``.

    Of rows that differ only in their end, the last to end is kept, as `interventions` does.
    """
    table = table.reindex(columns=["region", "date", "name", "end"]).sort_values("end")
    regions = table.pop("region").map(region_key).replace("", region_key(default_region))
    return {
        str(region): merged(listed_event(*row) for row in rows.itertuples(index=False))
        for region, rows in table.groupby(regions)
    }


def events_to_store(events: Iterable[ListedEvent]) -> list[tuple[str, ...]]:
    """Return ``events`` in the form that the field `EVENTS` stores: a date, a name and any end."""
    return [(event.iso_dates[0], event.name, *event.iso_dates[1:]) for event in sorted(events)]


def control_events_to_store(
    names: Iterable[str], regions: Iterable[str], all_events: Mapping[str, set[ListedEvent]]
) -> dict[str, list[tuple[str, ...]]]:
    """Return the events of ``regions`` that have one of these ``names``, as `CONTROL_EVENTS` stores them.

    That is a list of (region, date, any end) by name. ``all_events`` is as `events_by_region` returns it.
    """
    wanted = {name.casefold() for name in names}
    by_name: dict[str, list[tuple[str, ...]]] = {}
    for region in regions:
        for event in sorted(all_events.get(region_key(region), ())):
            if event.name.casefold() in wanted:
                by_name.setdefault(event.name, []).append((region, *event.iso_dates))
    count = sum(map(len, by_name.values()))
    if count > _MAX_CONTROL_EVENTS:
        raise DataError(
            f"The other regions have {count:,} events with the same names as this region's, and the app "
            f"holds {_MAX_CONTROL_EVENTS}. Remove some of this region's, or use sm.analysis.interventions."
        )
    return by_name


def _parse_event(row: Any) -> ListedEvent:
    if not isinstance(row, list):
        raise TypeError
    return listed_event(*row)


def _parse_control_events(text: str) -> tuple[RegionEvent, ...]:
    return tuple(
        (str(region), listed_event(date, name, *end))
        for name, rows in dict(json.loads(text)).items()
        for region, date, *end in rows
    )


# Each of these two is None until the app has filled it in for the displayed region.
EVENTS = list_field("events", _parse_event, default=None)
CONTROL_EVENTS: Field[Any] = Field("control_events", None, _parse_control_events)
# Older addresses have this in place of `CONTROL_EVENTS`: the regions to leave out for having the same event.
SAME_EVENT = list_field("same_event", str, default=None)
