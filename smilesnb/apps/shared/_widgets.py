"""Small widgets and layouts in the apps' common style. Other modules import this one as ``ui``."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any, ClassVar

import panel as pn
import param
from panel.reactive import ReactiveHTML

from smilesnb.apps.shared._assets import TEXT_CSS

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (4, 0)}
"""The options of a widget that fills the sidebar."""
HALF: dict[str, Any] = {
    "sizing_mode": "stretch_width",
    "margin": 0,
    "styles": {"flex": "1 1 40%", "min-width": "0"},
}
"""The options of one of two widgets in a row."""
MAX_SEED = 2**32 - 1
"""The largest random seed that an app accepts."""


def as_text_options(names: Iterable[str]) -> dict[str, str]:
    """Return the options of a ``MultiChoice`` for users' own ``names``. It takes its labels for HTML."""
    return {escape(name, quote=False): name for name in names}


class Text(ReactiveHTML):
    """A block of HTML. Give it only HTML whose text is escaped, such as that from `_markup`.

    Unlike Panel's own HTML pane, it does not lay the whole page out again each time that it changes.
    """

    markup = param.List([""])  # In a list, because Panel would strip a bare string of its roles and styles.

    _template = '<div id="box" class="text tex2jax_ignore mathjax_ignore"></div>'
    _scripts: ClassVar[dict[str, str]] = dict.fromkeys(("render", "markup"), "box.innerHTML = data.markup[0]")

    def __init__(self, markup: str = "", **options: Any) -> None:
        defaults = {"sizing_mode": "stretch_width", "margin": 0, "styles": {"min-width": "0"}}
        super().__init__(markup=[markup], stylesheets=[TEXT_CSS], **defaults | options)

    @property
    def object(self) -> str:
        """The HTML that is displayed."""
        return self.markup[0]

    def show(self, *markup: str) -> None:
        """Replace the HTML with these pieces, joined. With no pieces the block is empty."""
        self.markup = ["".join(markup)]


class Mute:
    """Distinguishes the user's changes to widgets from the app's own.

    Panel calls a widget's watchers whoever sets its value. An app sets values inside ``with mute:``, and the
    callbacks registered with `watch` are skipped meanwhile.
    """

    def __init__(self) -> None:
        self._depth = 0

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *_exception: object) -> None:
        self._depth -= 1

    @property
    def active(self) -> bool:
        """Whether the app is setting values."""
        return self._depth > 0

    def watch(self, widgets: Iterable[Any], callback: Callable[[], None]) -> None:
        """Call ``callback()`` when the user changes any of ``widgets``. For a slider that is on release."""

        def unless_muted() -> None:
            if not self.active:
                callback()

        for widget in widgets:
            if "show_value" in widget.param:
                self._watch_release(widget, callback)
            else:
                watch([widget], unless_muted)

    def _watch_release(self, slider: Any, callback: Callable[[], None]) -> None:
        """Call ``callback()`` when the user releases ``slider``, and not for each value on the way there."""
        # A release sends no event if the browser or Python already has that value as the last released. So
        # reaching such a value counts as a release. The two differ once the app has moved the slider.
        silent_values: list[Any] = []

        def released(event: Any) -> None:
            if not self.active:
                silent_values[:] = [event.new]
                callback()

        def moved(event: Any) -> None:
            if not self.active and (event.new in silent_values or event.new == slider.value_throttled):
                silent_values.append(event.new)
                callback()

        slider.param.watch(moved, "value")
        slider.param.watch(released, "value_throttled")


def watch(widgets: Iterable[Any], callback: Callable[[], None], parameter: str = "value") -> None:
    """Call ``callback()`` when ``parameter`` changes in any of ``widgets``, whoever changes it."""
    for widget in widgets:
        widget.param.watch(lambda _event: callback(), parameter)


def section(title: str) -> Text:
    """Return the title of a group of controls."""
    return Text(f'<h2 class="section">{escape(title)}</h2>')


def navigation_bar(names: dict[str, str], current: str) -> Text:
    """Return a bar of links. ``names`` maps each URL to its label, and the URL ``current`` is underlined."""
    anchors = []
    for url, name in names.items():
        marker = ' aria-current="page"' if url == current else ""
        anchors.append(f'<a href="{escape(url)}"{marker}>{escape(name)}</a>')
    return Text(f'<nav aria-label="Apps">{"".join(anchors)}</nav>')


def button(label: str, primary: bool = False, **options: Any) -> pn.widgets.Button:
    """Return a button. The ``primary`` button of a view is blue."""
    color = "primary" if primary else "default"
    return pn.widgets.Button(label=label, color=color, **{"margin": 0} | options)


def seed_input(label: str = "Seed", **options: Any) -> pn.widgets.IntInput:
    """Return the box for a random seed."""
    return pn.widgets.IntInput(label=label, start=0, end=MAX_SEED, **options)


def without_debounce(widget: Any) -> Any:
    """Return ``widget``, set so that a server handles its changes at once and not after 50 ms.

    Panel has no public setting for this. If its private one goes, the widget just keeps the delay.
    """
    if isinstance(getattr(widget, "_debounce", None), int):
        with contextlib.suppress(AttributeError, TypeError, ValueError):
            widget._debounce = 0
    return widget


def tabs(names: list[str]) -> pn.widgets.RadioButtonGroup:
    """Return the bar that switches between an app's views."""
    options = WIDE | {"margin": (0, 0, 4, 0), "css_classes": ["tabs"]}
    return without_debounce(pn.widgets.RadioButtonGroup(options=names, **options))


def column(*parts: Any, **options: Any) -> pn.Column:
    """Return a layout of ``parts`` one above another, as wide as there is room."""
    return pn.Column(*parts, **{"sizing_mode": "stretch_width", "styles": {"min-width": "0"}} | options)


def row(*parts: Any, **options: Any) -> pn.Row:
    """Return a layout of ``parts`` side by side, which wrap when there is no room."""
    styles = {"flex-wrap": "wrap", "gap": "6px 12px", "min-width": "0"}
    return pn.Row(*parts, **{"sizing_mode": "stretch_width", "styles": styles} | options)


def show_lazily(container: pn.Column, parts: Iterable[Any], visible: bool) -> None:
    """Show or hide ``parts`` in ``container``. They are not sent to the browser until first shown."""
    if visible and not container.objects:
        container.objects = list(parts)
    container.visible = visible


def collapsible(title: str, *parts: Any) -> pn.Column:
    """Return a group of ``parts`` that stays hidden until its title is clicked."""
    toggle = pn.widgets.Toggle(label=f"{title} ▸", color="light", margin=0)
    body = column(visible=False)

    def expand_or_collapse(event: Any) -> None:
        show_lazily(body, parts, event.new)
        toggle.label = f"{title} {'▾' if event.new else '▸'}"

    toggle.param.watch(expand_or_collapse, "value")
    return column(toggle, body)


def expand(group: pn.Column) -> None:
    """Show the parts of a `collapsible` group, because one of them matters to what is displayed."""
    toggle, _body = group
    toggle.value = True


class ViewStack:
    """Named views that take turns in one place. Each is sent to the browser when it is first shown.

    Attributes
    ----------
    slots : dict
        The layout that holds each view, by name. Put them all on the page.
    """

    def __init__(self, panels: Mapping[str, Any]) -> None:
        self._panels = panels
        self.slots = {name: column(visible=False) for name in panels}

    def show(self, name: str | None) -> None:
        """Show the named view and hide the others. None hides them all."""
        for other, slot in self.slots.items():
            show_lazily(slot, [self._panels[other]], other == name)


def set_opacity(layout: Any, opacity: float) -> None:
    """Fade ``layout`` while what it shows is out of date, or restore it with an ``opacity`` of 1."""
    layout.styles = layout.styles | {"opacity": str(opacity)}
