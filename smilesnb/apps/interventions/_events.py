"""The intervention app's own controls: its events, and the regions that it compares with."""

import functools
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._display import day
from smilesnb._errors import DataError, as_day
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_picker import FileChooser, Selection, opened
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._fitting import Request, fit_regions
from smilesnb.apps.shared._visit import Visit
from smilesnb.batch._many import Fits
from smilesnb.datasets._load_states import is_state
from smilesnb.datasets._states import region_key
from smilesnb.interventions._intervention import Event
from smilesnb.interventions._paper_events import paper_events
from smilesnb.reader._file import read_events
from smilesnb.series._series import CaseSeries

_MOST_EVENTS = 30  # of a region, so that they fit in an address
_MOST_LETTERS = 120
_MOST_BYTES = 100_000
_MOST_REGION_DAYS = 15_000  # of controls, whose draws then take about 400 MB


class EventChooser(FileChooser):
    """The input for a file of events."""

    _template = FileChooser._template.replace("case counts", "events")


class EventList:
    """The events of the series on show. Each region keeps its own, and starts with the paper's.

    ``on_change`` is called when the user adds, chooses or removes one.
    """

    def __init__(self, data: Selection, visit: Visit, on_change: Callable[[], None]) -> None:
        self._on_change, self._quiet, self._by_region = on_change, False, visit.memory.events
        self._series = data.series
        self._waiting: set[Event] = set()  # from an address whose upload is not here
        self.events: list[Event] = []
        self.choice = pn.widgets.Select(label="Event to read", **ui.WIDE)
        self.name = pn.widgets.TextInput(
            label="New event", placeholder="Schools close", max_length=_MOST_LETTERS, **ui.WIDE
        )
        self.date = DateBox("Took effect on")
        self.add = ui.button("Add event", primary=True, align="end", **ui.HALF)
        self.remove, self.clear = (
            ui.button("Remove this event"),
            ui.button("Remove all"),
        )
        self.chooser = EventChooser(height=28, **ui.WIDE)
        self._removing, self._hint, self._fault = ui.row(self.remove, self.clear), ui.Text(), ui.Text()
        layout = "Or upload a CSV file with the columns date and name, and region if it has several."
        self.panel = ui.column(
            ui.section("Events"),
            self.choice,
            self._removing,
            self._hint,
            self.name,
            ui.row(self.date, self.add, margin=(4, 0)),
            ui.Text(markup.paragraph(layout, "hint")),
            self.chooser,
            self._fault,
        )
        self._restore(visit.query, visit.query.get("data") in (None, data.query["data"]))
        self.choice.param.watch(lambda _: None if self._quiet else on_change(), "value")
        for widget, signal, action in (
            (self.add, "clicks", self._add),
            (self.name, "enter_pressed", self._add),
            (self.chooser, "file", self._upload),
            (self.remove, "clicks", lambda: self._drop({self.chosen})),
            (self.clear, "clicks", lambda: self._drop(set(self._own))),
        ):
            widget.param.watch(lambda _, action=action: self._do(action), signal)

    @property
    def chosen(self) -> Event | None:
        """The event to read, if there is any."""
        return self.events[self.choice.value] if self.events else None

    @property
    def query(self) -> dict[str, Any]:
        """The region's events and the chosen one, as the fields of an address."""
        listed = [[f"{date:%Y-%m-%d}", name] for date, name in sorted(self._own)]
        written = json.dumps(listed, ensure_ascii=False, separators=(",", ":"))
        return {"events": written} | ({"event": self.choice.value} if self.events else {})

    def open(self, series: CaseSeries) -> None:
        """List the events that fall within ``series``."""
        if series is not self._series:
            self._series = series
            if not self._own and any(date in series.dates for date, _ in self._waiting):
                self._own.update(self._waiting)
                self._waiting = set()
            self._list(self.chosen)
            self._fault.show()

    def choose_near(self, date: pd.Timestamp) -> None:
        """Choose the event nearest to ``date``."""
        if self.events:
            self.choice.value = self.events.index(min(self.events, key=lambda event: abs(event[0] - date)))

    @property
    def _own(self) -> set[Event]:
        return self._of(self._series.name)

    def _of(self, region: str) -> set[Event]:
        if (key := region_key(region)) not in self._by_region:
            paper = paper_events(key)
            self._by_region[key] = set(zip(paper["date"], paper["name"], strict=True))
        return self._by_region[key]

    def _restore(self, query: Any, same_data: bool) -> None:
        try:
            if "events" in query:
                events = {
                    (as_day(date, "An event's date"), name) for date, name in json.loads(query["events"])
                }
                if same_data:
                    self._by_region[region_key(self._series.name)] = _checked(events)
                else:
                    self._waiting = _checked(events)
        except (RecursionError, TypeError, ValueError):
            self._fault.show(
                markup.message("The events in the address are damaged, and were left out.", "warning")
            )
        self._list(None)
        if query.get("event") in map(str, range(len(self.events))):
            self.choice.value = int(query["event"])

    def _do(self, action: Callable[[], str | None]) -> None:
        try:
            said = action()
        except DataError as error:
            self._fault.show(markup.message(str(error), "error"))
            return
        self._fault.show(markup.message(said) if said else "")
        self._on_change()

    def _add(self) -> None:
        name, date, dates = " ".join(self.name.value_input.split()), self.date.value, self._series.dates
        if not name:
            raise DataError("Give the event a name.")
        if date is None or pd.Timestamp(date) not in dates:
            raise DataError(
                f"Give a date from {day(dates[0])} to {day(dates[-1])}, or choose other dates under Data."
            )
        self._own.update(_checked(self._own | {event := (pd.Timestamp(date), name)}))
        self.name.param.update(value="", value_input="")
        self._list(event)

    def _upload(self) -> str:
        """Add a file's events to those there are. If any is at fault, none is added."""
        file, here = self.chooser.file, region_key(self._series.name)
        if file["size"] > _MOST_BYTES:
            raise DataError(f"{file['name']} is over {_MOST_BYTES // 1000} kB. Keep only its events' rows.")
        table, added = read_events(opened(file)), {}
        for key, rows in table.groupby(table["region"].map(region_key).replace("", here)):
            added[str(key)] = set(zip(rows["date"], rows["name"], strict=True))
        self._by_region |= {key: _checked(self._of(key) | events) for key, events in added.items()}
        own = added.get(here, set())
        self._list(min((event for event in own if event[0] in self._series.dates), default=self.chosen))
        rest = sum(map(len, added.values())) - len(own)
        return f"Events read for {self._series.name}: {len(own)}." + f" For other regions: {rest}." * bool(
            rest
        )

    def _drop(self, events: set[Any]) -> None:
        self._own.difference_update(events)
        self._list(None)

    def _list(self, chosen: Event | None) -> None:
        dates = self._series.dates
        self.events = sorted(event for event in self._own if event[0] in dates)
        options = {f"{day(date)}: {name}": place for place, (date, name) in enumerate(self.events)}
        # An event in the middle has days on both sides to be judged by.
        place = self.events.index(chosen) if chosen in self.events else (len(options) - 1) // 2
        self._quiet = True
        self.choice.param.update(options=options, value=place if options else None, visible=bool(options))
        self._quiet = False
        self.remove.visible, self._removing.visible = bool(options), bool(self._own)
        outside = len(self._own) - len(self.events)
        hints = ["A click on R chooses the nearest event."] * (len(options) > 1)
        hints += [f"Events outside these dates: {outside}."] * bool(outside)
        self._hint.show(*(markup.paragraph(hint, "hint") for hint in hints))
        if self.date.value is None or pd.Timestamp(self.date.value) not in dates:
            self.date.value = dates[len(dates) // 2].date()


def _checked(events: set[Event]) -> set[Event]:
    if len(events) > _MOST_EVENTS:
        raise DataError(
            f"A region holds {_MOST_EVENTS} events, and that would make {len(events)}. Remove some."
        )
    for _, name in events:
        if not isinstance(name, str) or len(name) > _MOST_LETTERS:
            raise DataError(f"The name {name!r:.40}… has over {_MOST_LETTERS} letters. Shorten it.")
    return events


class ControlPicker:
    """Whether to compare with the source's other regions, and which of them to leave out."""

    def __init__(self, data: Selection, visit: Visit, on_change: Callable[[], None]) -> None:
        self._quiet, self._names, self._kind = False, data.others.names, ""
        self.on = pn.widgets.Toggle(value=visit.query.get("controls") == "True", **ui.WIDE)
        self.exclude = pn.widgets.MultiChoice(
            label="Leave out", placeholder="those with a similar event", **ui.WIDE
        )
        self._hint = ui.Text()
        self.panel = ui.column(ui.section("Controls"), self.on, self.exclude, self._hint)
        self.open(data)
        try:
            self.exclude.value = [
                name for name in json.loads(visit.query.get("exclude", "[]")) if name in self._names
            ]
        except (RecursionError, TypeError, ValueError):
            self._hint.show(
                markup.message("The address's list of regions to leave out is damaged.", "warning")
            )
        self.on.param.watch(lambda _: self._label(), "value")
        for widget in (self.on, self.exclude):
            widget.param.watch(lambda _: None if self._quiet else on_change(), "value")

    @property
    def excluded(self) -> tuple[str, ...] | None:
        """The regions to leave out; None if there are to be no controls."""
        return tuple(self.exclude.value) if self.on.value and self._names else None

    @property
    def query(self) -> dict[str, Any]:
        """The choice as the fields of an address."""
        return {} if self.excluded is None else {"controls": True, "exclude": json.dumps(self.excluded)}

    def open(self, data: Selection) -> None:
        """Offer the other regions of ``data``."""
        names, self._quiet = data.others.names, True
        self._names, self._kind = names, "other states" if is_state(data.series) else "file's other regions"
        self.exclude.param.update(options=list(names), value=[x for x in self.exclude.value if x in names])
        self._quiet = False
        self._label()
        hint = "Regions without the event show what R would have done anyway."
        hint += "" if names else " To have some, choose a US state, or upload a file of several regions."
        self._hint.show(markup.paragraph(hint, "hint"))

    def _label(self) -> None:
        label = "Stop comparing" if self.on.value else f"Compare with the {self._kind}"
        self.on.param.update(label=label, visible=bool(self._names))
        self.exclude.visible = self.excluded is not None


def fit_controls(request: Request, done: dict[str, Any]) -> Fits:
    """The other regions' fits, which gather in ``done``. The states' are kept for other visitors too."""
    model, series, others = request.model, request.data.series, request.data.others
    if len(others.names) * len(series) > _MOST_REGION_DAYS:
        raise DataError(
            f"{len(others.names):,} controls of {len(series):,} days are too many for the app's memory. "
            f"Choose at most {_MOST_REGION_DAYS // len(others.names)} days, or use sm.intervention."
        )
    repairs, (first, last) = series.history.repairs, series.dates[[0, -1]]
    known = (
        _fitted_states(repr(model), request.seed, repr(repairs), first, last) if is_state(series) else done
    )
    known.update(done)

    def alike(name: str) -> CaseSeries:
        return others.load(name).repaired(**asdict(repairs)).window(first, last)

    found, failures = fit_regions(model, others.names, alike, request.seed, done=known)
    done.update(found)
    fits = Fits(found)
    fits.failures = failures
    return fits


@functools.lru_cache(maxsize=1)
def _fitted_states(*_alike: Any) -> dict[str, Any]:
    return {}
