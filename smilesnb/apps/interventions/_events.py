"""The widgets that add, upload, choose and remove events. An event is a (date, name) pair."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._display import day
from smilesnb._errors import DataError, as_day
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._file_chooser import FileChooser, open_upload
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._sentences import date_span
from smilesnb.apps.shared._visit import Visit
from smilesnb.datasets._states import region_key
from smilesnb.interventions._paper_events import paper_events
from smilesnb.interventions._result import Event
from smilesnb.reader._events import read_events
from smilesnb.series._series import CaseSeries

_MAX_EVENTS = 30  # in one region, so that they fit in a URL
_MAX_NAME_LENGTH = 120
_MAX_FILE_BYTES = 100_000
_FILE_LAYOUT = "Or upload a CSV file with the columns date and name, and region if it has several."


class EventChooser(FileChooser):
    """The input for a file of events."""

    _template = FileChooser._template.replace("case counts", "events")


class EventList:
    """The events of the displayed series. Each region keeps its own, and starts with the paper's.

    ``on_change()`` is called when the user adds, chooses or removes one.

    Attributes
    ----------
    events : list
        The region's events that fall within the series, in order of date.
    """

    def __init__(self, data: Selection, visit: Visit, on_change: Callable[[], None]) -> None:
        self.events: list[Event] = []
        self._on_change = on_change
        self._series = data.series
        self._events_by_region = visit.memory.events
        self._awaiting_upload: set[Event] = set()  # from a URL whose upload the visitor does not have yet

        self.choice = pn.widgets.Select(label="Event to analyse", **ui.WIDE)  # a position in ``events``
        self.name = pn.widgets.TextInput(
            label="New event", placeholder="Schools close", max_length=_MAX_NAME_LENGTH, **ui.WIDE
        )
        self.date = DateBox("Took effect on")
        self.add = ui.button("Add event", primary=True, align="end", **ui.HALF)
        self.remove = ui.button("Remove this event")
        self.clear = ui.button("Remove all")
        self.chooser = EventChooser(height=28, **ui.WIDE)
        self._remove_buttons = ui.row(self.remove, self.clear)
        self._hint = ui.Text()
        self._message = ui.Text()
        self.panel = ui.column(
            ui.section("Events"),
            self.choice,
            self._remove_buttons,
            self._hint,
            self.name,
            ui.row(self.date, self.add, margin=(4, 0)),
            ui.Text(markup.hint(_FILE_LAYOUT)),
            self.chooser,
            self._message,
        )

        self._mute = ui.Mute()
        self._restore(visit.query, is_for_this_data=visit.query.get("data") in (None, data.source))
        self._mute.watch([self.choice], on_change)
        ui.watch([self.add], partial(self._edit, self._add_typed), "clicks")
        ui.watch([self.name], partial(self._edit, self._add_typed), "enter_pressed")
        ui.watch([self.chooser], partial(self._edit, self._add_uploaded), "file")
        ui.watch([self.remove], partial(self._edit, lambda: self._remove([self.chosen])), "clicks")
        ui.watch([self.clear], partial(self._edit, lambda: self._remove(list(self._region_events))), "clicks")

    @property
    def chosen(self) -> Event | None:
        """The event to analyse, if there is any."""
        return self.events[self.choice.value] if self.events else None

    @property
    def query(self) -> dict[str, Any]:
        """The region's events and the chosen one, as the fields of a URL."""
        pairs = [[f"{date:%Y-%m-%d}", name] for date, name in sorted(self._region_events)]
        query = {"events": json.dumps(pairs, ensure_ascii=False, separators=(",", ":"))}
        if self.events:
            query["event"] = self.choice.value
        return query

    def set_series(self, series: CaseSeries) -> None:
        """List the events that fall within ``series``."""
        if series is self._series:
            return
        self._series = series
        if not self._region_events and any(date in series.dates for date, _ in self._awaiting_upload):
            self._region_events.update(self._awaiting_upload)
            self._awaiting_upload = set()
        self._refresh(self.chosen)
        self._message.show()

    def choose_nearest(self, date: pd.Timestamp) -> None:
        """Choose the event nearest to ``date``."""
        distances = [abs(event_date - date) for event_date, _ in self.events]
        if distances:
            self.choice.value = distances.index(min(distances))

    @property
    def _region_events(self) -> set[Event]:
        """All the events of the displayed region, on any date. Changes to this set are remembered."""
        return self._events_of(self._series.name)

    def _events_of(self, region: str) -> set[Event]:
        key = region_key(region)
        if key not in self._events_by_region:
            self._events_by_region[key] = _events_in(paper_events(key))
        return self._events_by_region[key]

    def _restore(self, query: Mapping[str, str], is_for_this_data: bool) -> None:
        """Take the events and the chosen one from the fields of a URL."""
        try:
            if "events" in query:
                pairs = json.loads(query["events"])
                events = _within_limits({(as_day(date, "An event's date"), name) for date, name in pairs})
                if is_for_this_data:
                    self._events_by_region[region_key(self._series.name)] = events
                else:
                    self._awaiting_upload = events
        except (RecursionError, TypeError, ValueError):
            warning = "The events in the address are damaged, and were left out."
            self._message.show(markup.message(warning, "warning"))
        self._refresh(None)
        if query.get("event") in [str(position) for position in range(len(self.events))]:
            self.choice.value = int(query["event"])

    def _edit(self, action: Callable[[], str | None]) -> None:
        """Call ``action()``, and show its error or any message that it returns."""
        try:
            message = action()
        except DataError as error:
            self._message.show(markup.message(str(error), "error"))
            return
        self._message.show(markup.message(message) if message else "")
        self._on_change()

    def _add_typed(self) -> None:
        name = " ".join(self.name.value_input.split())
        if not name:
            raise DataError("Give the event a name.")
        if not self._has_valid_date():
            span = date_span(self._series.dates)
            raise DataError(f"Give a date from {span}, or choose other dates under Data.")
        event = pd.Timestamp(self.date.value), name
        self._region_events.update(_within_limits(self._region_events | {event}))
        self.name.param.update(value="", value_input="")
        self._refresh(event)

    def _add_uploaded(self) -> str:
        """Add a file's events, and return a message that counts them. If any is invalid, none is added."""
        file = self.chooser.file
        if file["size"] > _MAX_FILE_BYTES:
            raise DataError(
                f"{file['name']} is over {_MAX_FILE_BYTES // 1000} kB. Keep only its events' rows."
            )
        table = read_events(open_upload(file))
        this_region = region_key(self._series.name)
        regions = table["region"].map(region_key).replace("", this_region)
        added = {str(region): _events_in(rows) for region, rows in table.groupby(regions)}
        self._events_by_region |= {
            region: _within_limits(self._events_of(region) | events) for region, events in added.items()
        }
        added_here = added.get(this_region, set())
        in_series = [(date, name) for date, name in added_here if date in self._series.dates]
        self._refresh(min(in_series, default=self.chosen))
        message = f"Events read for {self._series.name}: {len(added_here)}."
        count_elsewhere = sum(map(len, added.values())) - len(added_here)
        return f"{message} For other regions: {count_elsewhere}." if count_elsewhere else message

    def _remove(self, events: Iterable[Event | None]) -> None:
        self._region_events.difference_update(events)
        self._refresh(None)

    def _has_valid_date(self) -> bool:
        return self.date.value is not None and pd.Timestamp(self.date.value) in self._series.dates

    def _refresh(self, chosen: Event | None) -> None:
        """List the events again, and select ``chosen`` if it is among them."""
        dates = self._series.dates
        self.events = sorted((date, name) for date, name in self._region_events if date in dates)
        options = {f"{day(date)}: {name}": position for position, (date, name) in enumerate(self.events)}
        middle = (len(options) - 1) // 2  # the default, because it has data on both sides to be judged by
        position = self.events.index(chosen) if chosen in self.events else middle
        with self._mute:
            self.choice.param.update(
                options=options, value=position if options else None, visible=bool(options)
            )
        self.remove.visible = bool(options)
        self._remove_buttons.visible = bool(self._region_events)
        count_outside = len(self._region_events) - len(self.events)
        self._hint.show(
            markup.hint("A click on R chooses the nearest event.") if len(options) > 1 else "",
            markup.hint(f"Events outside these dates: {count_outside}.") if count_outside else "",
        )
        if not self._has_valid_date():
            self.date.value = dates[len(dates) // 2].date()


def _events_in(table: pd.DataFrame) -> set[Event]:
    return set(zip(table["date"], table["name"], strict=True))


def _within_limits(events: set[Event]) -> set[Event]:
    """Return a region's ``events``, or raise DataError if there are too many or a name is too long."""
    if len(events) > _MAX_EVENTS:
        raise DataError(
            f"A region holds {_MAX_EVENTS} events, and that would make {len(events)}. Remove some."
        )
    for _, name in events:
        if not isinstance(name, str) or len(name) > _MAX_NAME_LENGTH:
            raise DataError(f"The name {name!r:.40}… has over {_MAX_NAME_LENGTH} letters. Shorten it.")
    return events
