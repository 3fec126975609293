"""The widgets that add, upload, choose and remove events.

The displayed region's events are in the app's state, and so in its address. The visitor's own events, of
every region, are in their `Memory`. The two differ after Back, and on a colleague's link, which must cost the
visitor nothing. So only the visitor's own additions and removals change the memory.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd
import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.interventions._listed_events import (
    CONTROL_EVENTS,
    EVENTS,
    MAX_NAME_LENGTH,
    SAME_EVENT,
    ListedEvent,
    check_count,
    events_by_region,
    events_to_store,
    listed_event,
    merged,
)
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_choice import FILE
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._file_chooser import FileChooser
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._sentences import date_span
from smilesnb.apps.shared._state import AppState, Changes, number_field
from smilesnb.apps.shared._visit import Memory
from smilesnb.datasets._states import region_key
from smilesnb.interventions._paper_events import paper_events
from smilesnb.interventions._shared_events import unknown_region_warnings
from smilesnb.reader._events import read_events

_MAX_FILE_BYTES = 100_000
_FILE_LAYOUT = (
    "Or upload a CSV file with the columns date and name, and optionally end and region. Other regions' rows "
    "give the controls' own dates."
)
_CHOSEN = number_field("event", None, 0, 10**6)  # a position among the events within the chosen dates


class EventList:
    """The events of the displayed region. Each region keeps its own, and starts with the paper's.

    Attributes
    ----------
    events : list
        The region's events that fall within the chosen dates, in order of date.
    chosen : ListedEvent or None
        The event to analyse, if there is any.
    """

    def __init__(self, state: AppState, data: DataPicker, memory: Memory) -> None:
        self.events: list[ListedEvent] = []
        self.chosen: ListedEvent | None = None
        self._state = state
        self._memory = memory
        self._picker = data
        self._data: Selection
        self._region = ""  # the `region_key` of the displayed region
        self._last_displayed: dict[str, set[ListedEvent]] = {}  # on this page, by region
        # By region, the events that were removed from the memory on this page.
        self._removed: dict[str, set[ListedEvent]] = defaultdict(set)
        for region, events in events_by_region(paper_events(), "").items():
            memory.events.setdefault(region, events)
        state.declare(EVENTS, _CHOSEN, CONTROL_EVENTS, SAME_EVENT)
        state.reset_when(lambda: data.outbreak, EVENTS)
        state.reset_when(lambda: (data.read_choice(), state[EVENTS]), _CHOSEN)
        state.reset_when(
            lambda: (data.outbreak, state[FILE], {event.name for event in self._displayed}),
            CONTROL_EVENTS,
            SAME_EVENT,
        )

        self.choice = pn.widgets.Select(label="Event to analyse", **ui.WIDE)
        self.chosen_end = DateBox("Its last day, if it ended", placeholder="none", styles={}, **ui.WIDE)
        self.name = pn.widgets.TextInput(
            label="New event", placeholder="Schools close", max_length=MAX_NAME_LENGTH, **ui.WIDE
        )
        self.date = DateBox("Took effect on")
        self.end = DateBox("Last day (optional)", placeholder="none")
        self.add = ui.button("Add event", primary=True, **ui.WIDE)
        self.remove = ui.button("Remove this event")
        self.clear = ui.button("Remove all")
        self.show_own = ui.button("Show my own events", visible=False, margin=(0, 0, 4, 0))
        self.chooser = FileChooser(subject="events", height=28, **ui.WIDE)
        self._remove_buttons = ui.row(self.remove, self.clear)
        self._hint = ui.Text()
        self._message = ui.Text()
        self.panel = ui.column(
            ui.section("Events"),
            self.choice,
            self.chosen_end,
            self._remove_buttons,
            self._hint,
            self.show_own,
            self.name,
            ui.row(self.date, self.end, margin=(4, 0)),
            self.add,
            ui.Text(markup.hint(_FILE_LAYOUT)),
            self.chooser,
            self._message,
        )

        state.mute.watch([self.choice], lambda: state.change({_CHOSEN: self.choice.value}))
        state.mute.watch([self.chosen_end], partial(self._try, self._end_typed))
        for widget, parameter, action in (
            (self.add, "clicks", self._add_typed),
            (self.name, "enter_pressed", self._add_typed),
            (self.chooser, "file", self._add_uploaded),
            (self.remove, "clicks", lambda: self._edit(removed=filter(None, [self.chosen]))),
            (self.clear, "clicks", lambda: self._edit(removed=self._displayed)),
            (self.show_own, "clicks", lambda: state.change({EVENTS: events_to_store(self._own)})),
        ):
            ui.watch([widget], partial(self._try, action), parameter)

    def follow(self, data: Selection) -> None:
        """List the state's events that fall within ``data``. If it has none yet, give it the region's."""
        state = self._state
        dates = data.series.dates
        self._data = data
        self._region = region_key(data.series.name)
        if state[EVENTS] is None:
            state.amend({EVENTS: events_to_store(self._last_displayed.get(self._region, self._own))})
        self._last_displayed[self._region] = self._displayed
        brought_back = self._displayed & self._removed[self._region]  # by Back, which undoes a removal
        self._remember(added=brought_back)
        self.events = sorted(event for event in self._displayed if event.date in dates)

        position = state[_CHOSEN]
        if position is None or position >= len(self.events):
            middle = (len(self.events) - 1) // 2  # the default, because it has data on both sides
            position = self.events.index(self.chosen) if self.chosen in self.events else middle
            state.amend({_CHOSEN: position if self.events else None})
        self.chosen = self.events[position] if self.events else None
        self._show_controls(position)

    def choose_nearest(self, date: pd.Timestamp) -> None:
        """Choose the event nearest to ``date``."""
        distances = [abs(event.date - date) for event in self.events]
        if distances:
            self._state.change({_CHOSEN: distances.index(min(distances))})

    @property
    def _displayed(self) -> set[ListedEvent]:
        """All the events of the displayed region, on any date."""
        return merged(self._state[EVENTS] or ())

    @property
    def _own(self) -> set[ListedEvent]:
        """The visitor's own events for the displayed region."""
        return self._memory.events.get(self._region, set())

    def _try(self, action: Callable[[], None]) -> None:
        """Call ``action()``, and show its error if it has one."""
        self._picker.runner.finish()  # so that the action applies to the region that was last chosen
        try:
            action()
        except DataError as error:
            self._message.show(markup.message(str(error), "error"))

    def _remember(self, added: Iterable[ListedEvent], removed: Iterable[ListedEvent] = ()) -> None:
        """Change the visitor's own events."""
        own = merged(self._own.difference(removed), added)
        self._removed[self._region] |= self._own - own
        self._memory.events[self._region] = own

    def _edit(
        self,
        added: Iterable[ListedEvent] = (),
        removed: Iterable[ListedEvent] = (),
        also: Changes | None = None,
    ) -> None:
        """Change the displayed events and the visitor's own alike, and choose the first that is added.

        An added event replaces one of the same date and name. ``also`` changes other fields in the same step.
        """
        added = set(added)
        removed = set(removed)
        events = merged(self._displayed - removed, added)
        check_count(events)
        self._remember(added, removed)
        self.chosen = min(
            (event for event in added if event.date in self._data.series.dates), default=self.chosen
        )
        self._state.change({EVENTS: events_to_store(events), _CHOSEN: None, **(also or {})})

    def _end_typed(self) -> None:
        """Give the chosen event the last day that was typed. If that is refused, the box shows its own."""
        if self.chosen is None:
            return
        typed = self.chosen_end.value
        self._show_end()
        self._edit(added=[listed_event(self.chosen.date, self.chosen.name, typed)])

    def _show_end(self) -> None:
        end = self.chosen.end if self.chosen else None
        with self._state.mute:
            self.chosen_end.param.update(value=end and end.date(), visible=self.chosen is not None)

    def _add_typed(self) -> None:
        name = " ".join(self.name.value_input.split())
        if not name:
            raise DataError("Give the event a name.")
        if not self._has_valid_date():
            span = date_span(self._data.series.dates)
            raise DataError(f"Give a date from {span}, or choose other dates under Data.")
        self._edit(added=[listed_event(self.date.value, name, self.end.value)])
        self.end.value = None
        self.name.param.update(value="", value_input="")

    def _add_uploaded(self) -> None:
        """Add all of a file's events or none. They replace those of an earlier file of the same name."""
        upload = self.chooser.upload
        memory = self._memory
        if upload.size > _MAX_FILE_BYTES:
            raise DataError(
                f"{upload.name} is over {_MAX_FILE_BYTES // 1000} kB. Keep only its events' rows."
            )
        table = read_events(upload.open())
        added = events_by_region(table, self._region)
        replaced = memory.events_by_file.get(upload.name, {})
        updated = {
            region: merged(
                memory.events.get(region, set()) - replaced.get(region, set()), added.get(region, ())
            )
            for region in added.keys() | replaced.keys()
        }
        here = added.get(self._region, set())
        replaced_here = replaced.get(self._region, set())
        for events in (*updated.values(), merged(self._displayed - replaced_here, here)):
            check_count(events)

        memory.events |= updated
        memory.events_by_file[upload.name] = added
        for region in updated:
            self._last_displayed.pop(region, None)
        self._edit(added=here, removed=replaced_here, also={CONTROL_EVENTS: None, SAME_EVENT: None})

        summary = f"{upload.name} has {len(here)} for {self._data.series.name}"
        count_elsewhere = sum(map(len, added.values())) - len(here)
        summary += f", and {count_elsewhere} for other regions." if count_elsewhere else "."
        summary += " They replace those of the earlier file of that name." if replaced else ""
        known = [self._data.series.name, *self._data.regions.names]
        unknown = unknown_region_warnings(table["region"], known)
        self._message.show(markup.message(f"Events read: {summary}"), markup.warnings(unknown))

    def _has_valid_date(self) -> bool:
        return self.date.value is not None and pd.Timestamp(self.date.value) in self._data.series.dates

    def _show_controls(self, position: int) -> None:
        dates = self._data.series.dates
        options = {event.label: place for place, event in enumerate(self.events)}
        if options != self.choice.options:
            self._message.show()  # It was about other events.
        with self._state.mute:
            self.choice.param.update(
                options=options, value=position if options else None, visible=bool(options)
            )
        self._show_end()
        self.remove.visible = bool(options)
        self._remove_buttons.visible = bool(self._displayed)
        count_outside = len(self._displayed) - len(self.events)
        count_not_displayed = len(self._own - self._displayed)
        self.show_own.visible = count_not_displayed > 0
        self._hint.show(
            markup.hint("A click on R chooses the nearest event.") if len(options) > 1 else "",
            markup.hint(f"Events outside these dates: {count_outside}.") if count_outside else "",
            markup.hint(
                f"These are the address's events. Yours are kept, with {count_not_displayed} not here."
            )
            if count_not_displayed
            else "",
        )
        if not self._has_valid_date():
            self.date.value = dates[len(dates) // 2].date()
