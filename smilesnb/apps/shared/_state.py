"""The one description of what an app shows.

An app's state is a set of named fields, such as ``data=Texas`` and ``gamma=0.2``. It is kept as text, exactly
as the page's address holds it. Everything flows one way::

    a control, a link, a reload or Back  ->  the state  ->  the controls, the address and the result

So nothing reads a widget's value to decide what to show. A widget only displays a field, and asks for a
change to it.
"""

import datetime
import json
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import panel as pn

from smilesnb._errors import as_day
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._runner import is_served

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Field(Generic[Value]):
    """One part of an app's state.

    Attributes
    ----------
    name : str
        Its name in the address. People keep links, so a released name does not change.
    default : object
        Its value when the address leaves it out.
    parse : callable
        Returns the value that a text stands for. It raises ValueError or TypeError if the text is invalid.
    """

    name: str
    default: Value
    parse: Callable[[str], Value]


Changes = Mapping[Field[Any], Any]  # new values by field, in which None stands for the default


def as_text(value: Any) -> str:
    """Return ``value`` as an address holds it."""
    if isinstance(value, str | bool | datetime.date):
        return str(value)
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def choice_field(name: str, options: Iterable[Any], default: Any = None) -> Field[Any]:
    """Return a field that holds one of ``options``. Unless it is given, the default is the first."""
    by_text = {as_text(option): option for option in options}

    def parse(text: str) -> Any:
        if text not in by_text:
            raise ValueError
        return by_text[text]

    return Field(name, next(iter(by_text.values())) if default is None else default, parse)


def switch_field(name: str, default: bool = False) -> Field[bool]:
    """Return a field that is True or False."""
    return choice_field(name, [False, True], default)


def number_field(name: str, default: Any, low: float, high: float) -> Field[Any]:
    """Return a field that holds a number from ``low`` to ``high``, which is whole if ``high`` is."""

    def parse(text: str) -> float:
        number = type(high)(text)
        if not low <= number <= high:
            raise ValueError
        return number

    return Field(name, default, parse)


def date_field(name: str) -> Field[datetime.date | None]:
    """Return a field that holds a date, or None."""
    return Field(name, None, lambda text: as_day(text, name).date())


def list_field(name: str, parse_item: Callable[[Any], Any], default: Any = ()) -> Field[Any]:
    """Return a field that holds a tuple, of ``parse_item(item)`` for each item of a list in JSON."""

    def parse(text: str) -> tuple[Any, ...]:
        items = json.loads(text)
        if not isinstance(items, list):
            raise TypeError
        return tuple(map(parse_item, items))

    return Field(name, default, parse)


SEED = number_field("seed", 1, 0, ui.MAX_SEED)
LOG_SCALE = switch_field("log")


class _Reset(NamedTuple):
    """A rule from `AppState.reset_when`."""

    subject: Callable[[], Any]
    fields: Collection[Field[Any]]
    notice: str


class AppState:
    """The fields that describe what an app shows. ``state[field]`` is a field's value.

    Parameters
    ----------
    query : mapping of name to text
        The fields to open on.
    write_address : callable
        Called as ``write_address(query, is_new_step)`` after each change. Back undoes one step.

    Attributes
    ----------
    query : dict
        The text of each field that is not at its default, by name. Do not change it directly.
    notices : Text
        Says which fields were invalid, or were reset. Put it above the results.
    """

    def __init__(
        self,
        query: Mapping[str, str],
        write_address: Callable[[Mapping[str, str], bool], None] = lambda query, is_new_step: None,
    ) -> None:
        self.query = dict(query)
        self.notices = ui.Text()
        self.mute = ui.Mute()
        self._write_address = write_address
        self._declared: dict[str, Field[Any]] = {}
        self._widgets: list[tuple[Any, Field[Any]]] = []
        self._resets: list[_Reset] = []
        self._watchers: list[Callable[[], None]] = []

    def __getitem__(self, field: Field[Value]) -> Value:
        text = self.query.get(field.name)
        return field.default if text is None else field.parse(text)

    def declare(self, *fields: Field[Any]) -> None:
        """Check the text of ``fields``, now and after every change. An address may hold anything."""
        self._declared |= {field.name: field for field in fields}
        self._drop_invalid(fields)

    def bind(self, widget: Any, field: Field[Any]) -> Any:
        """Make ``widget`` display and edit ``field``, and return it."""
        self.declare(field)
        self._widgets.append((widget, field))
        self._display(widget, field)

        def edit_field() -> None:
            value = widget.value
            self.change({field: tuple(value) if isinstance(value, list) else value})

        self.mute.watch([widget], edit_field)
        return widget

    def collapsible(self, title: str, *widgets: Any) -> pn.Column:
        """Return a collapsible group of bound ``widgets``, which starts open if the address sets any."""
        group = ui.collapsible(title, *widgets)
        if any(widget in widgets and self[field] != field.default for widget, field in self._widgets):
            ui.expand(group)
        return group

    def watch(self, callback: Callable[[], None]) -> None:
        """Call ``callback()`` after each `change` and `go_to`. Callbacks run in the order of their adding."""
        self._watchers.append(callback)

    def reset_when(self, subject: Callable[[], Any], *fields: Field[Any], notice: str = "") -> None:
        """Put ``fields`` back to their defaults whenever an edit alters the value of ``subject()``.

        This is for values that only make sense for one subject, such as the events of one region. The
        ``notice`` is shown if any of them had a value.
        """
        self._resets.append(_Reset(subject, fields, notice))

    def notify(self, text: str, kind: str = "warning") -> None:
        """Show a message above the results, until the next step."""
        self.notices.show(self.notices.object, markup.message(text, kind))

    def change(self, changes: Changes, resets: bool = True) -> None:
        """Make the user's ``changes`` as a new step, and update the app. ``resets`` applies `reset_when`."""
        before = self.query
        self.notices.show()
        self._edit(changes, resets)
        self._publish(is_new_step=self.query != before)

    def amend(self, changes: Changes) -> None:
        """Record what the app chose where the state was silent, such as a file's first region.

        The address then describes the screen in full. This makes no new step, and calls no watcher.
        """
        before = self.query
        self._edit(changes, resets=True)
        if self.query != before:
            self._display_all()
        self._write_address(self.query, False)

    def go_to(self, query: Mapping[str, str]) -> None:
        """Replace the whole state, as Back and Forward do, and update the app."""
        self.query = dict(query)
        self.notices.show()
        self._drop_invalid(self._declared.values())
        self._publish(is_new_step=False)

    def _edit(self, changes: Changes, resets: bool) -> None:
        rules = self._resets if resets else []
        subjects = [rule.subject() for rule in rules]
        self.query = dict(self.query)
        for field, value in changes.items():
            if value is None or value == field.default:
                self.query.pop(field.name, None)
            else:
                self.query[field.name] = as_text(value)
        self._drop_invalid(changes)

        for rule, subject in zip(rules, subjects, strict=True):
            if rule.subject() != subject:
                kept = self.query.keys() - {field.name for field in changes}
                stale = kept & {field.name for field in rule.fields}
                for name in stale:
                    del self.query[name]
                if stale and rule.notice:
                    self.notify(rule.notice, "note")

    def _drop_invalid(self, fields: Iterable[Field[Any]]) -> None:
        for field in fields:
            try:
                self[field]
            except (RecursionError, TypeError, ValueError):
                text = self.query.pop(field.name)
                self.notify(f"The value {text[:40]!r} is not valid for “{field.name}”, and was left out.")

    def _publish(self, is_new_step: bool) -> None:
        def update_app() -> None:
            with pn.io.hold():
                self._display_all()
                self._write_address(self.query, is_new_step)
                for callback in self._watchers:
                    callback()

        if is_served() and not pn.state.loaded:
            pn.state.onload(update_app)  # Until the page has loaded, Panel drops the updates that it holds.
        else:
            update_app()

    def _display_all(self) -> None:
        for widget, field in self._widgets:
            self._display(widget, field)

    def _display(self, widget: Any, field: Field[Any]) -> None:
        value = self[field]
        with self.mute:
            widget.value = list(value) if isinstance(widget.value, list) else value
