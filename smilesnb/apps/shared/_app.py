"""The base class of the apps: their state, the layout of their page, and when their first fit starts."""

from collections.abc import Iterable
from typing import Any, ClassVar, Self

import panel as pn
import param
from panel.reactive import ReactiveHTML

from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._assets import TEXT_CSS, read_assets
from smilesnb.apps.shared._runner import has_event_loop, is_served
from smilesnb.apps.shared._visit import Visit
from smilesnb.plots._notebook import prepare_notebook

# What the page says when Python does not answer, in a notebook and on a server.
_NO_KERNEL = (
    "Python is not answering, so the controls do nothing. If a cell is running, wait for it to end. "
    "Otherwise choose Run All Cells to start the app again."
)
_NO_SERVER = "The server is not answering, so the controls do nothing. If this lasts, reload the page."

# CSS for the sidebar of controls, for the results beside it, and for the whole page.
_SIDEBAR_STYLES = {
    "background": "light-dark(#F6F7F9, #202328)",
    "border-radius": "6px",
    "padding": "2px 14px 12px",
    "flex": "1 1 calc(290px * var(--scale, 1))",
    "min-width": "0",
}
_RESULTS_STYLES = {"flex": "1000 1 410px", "min-width": "0"}
_PAGE_STYLES = {"background": "light-dark(white, #16181C)", "padding": "8px 12px", "max-width": "1900px"}


class Header(ReactiveHTML):
    """An app's title and its projector switch. Its script, page.js, also looks after the rest of the page."""

    title = param.String()
    tagline = param.String()
    no_answer_message = param.String()
    served = param.Boolean()
    css = param.List([read_assets("widgets.css")], doc="The style sheet that the page gives to every widget.")
    ping = param.Number(0, doc="Set by the page when it has been drawn, and after clicks.")
    pong = param.Number(0, doc="Set by Python to each ping, to show that it is answering.")

    _template = """<div class="text"><header>
        <div><h1>{{ title }}</h1><span class="quiet">{{ tagline }}</span></div>
        <button id="jump" hidden="true">Controls ↓</button>
        <button id="projector" aria-pressed="false" title="Large type">Projector</button></header>
        <div id="unanswered" class="message error" role="alert" hidden="true">{{ no_answer_message }}</div>
        </div>"""
    _scripts: ClassVar[dict[str, str]] = {
        "render": read_assets(
            "page_theme.js", "page_widgets.js", "page_notebook.js", "page_heartbeat.js", "page.js"
        ),
        "after_layout": "state.afterLayout()",
        "pong": "state.pong()",
        "remove": "state.stop()",
    }


class App(pn.viewable.Viewer):
    """An app, which shows what its ``_state`` describes.

    It builds its page with `_lay_out`, and then starts with `_start` or `_start_when_shown`. From then on,
    `_update` is called whenever the state changes.
    """

    def __init__(self, visit: Visit) -> None:
        super().__init__()
        self._state = visit.open_state()
        self._start_is_pending = False

    def __panel__(self) -> pn.Column:
        return self._page

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._subject()})"

    __str__ = __repr__

    def servable(self, title: str | None = "smilesnb", *arguments: Any, **options: Any) -> Self:
        """Make this the page of a notebook that Panel serves. In a notebook it shows as usual."""
        super().servable(title, *arguments, **options)
        return self

    def _subject(self) -> str:
        """Return a few words on what the app is showing, for its ``repr``."""
        raise NotImplementedError

    def _update(self, wait: bool = False) -> None:
        """Show what the state describes, and redo only what is out of date. ``wait`` is `Runner.submit`'s."""
        raise NotImplementedError

    def _lay_out(self, title: str, tagline: str, sidebar: Iterable[Any], main: Iterable[Any]) -> None:
        """Put the controls in ``sidebar`` to the left of ``main``, or under it if there is no room."""
        prepare_notebook()
        header = Header(
            title=title,
            tagline=tagline,
            no_answer_message=_NO_SERVER if is_served() else _NO_KERNEL,
            served=is_served(),
            stylesheets=[TEXT_CSS],
            sizing_mode="stretch_width",
            margin=0,
        )
        header.param.watch(lambda event: setattr(header, "pong", event.new), "ping")
        self._header = header
        controls = ui.column(*sidebar, styles=dict(_SIDEBAR_STYLES))
        results = ui.column(self._state.notices, *main, styles=dict(_RESULTS_STYLES))
        body = ui.row(controls, results)
        body.styles |= {"flex-wrap": "wrap-reverse", "gap": "14px"}
        self._page = ui.column(header, body)
        self._page.styles |= _PAGE_STYLES
        self._state.watch(self._update)

    def _start(self) -> None:
        """Make the first update, in an app whose first fit is quick.

        In a notebook it waits for the fit, which the next cell may use. A server shows the page first.
        """
        if is_served():
            self._start_when_shown()
        else:
            self._update(wait=True)

    def _start_when_shown(self) -> None:
        """Make the first update, whose work is too long to wait for, once the page can show its progress.

        Updates sent to a notebook's page before it has drawn the app are lost, or arrive out of order.
        """
        self._start_is_pending = True
        if is_served() or not has_event_loop():
            pn.state.onload(self._start_now)
        else:
            ui.watch([self._header], self._start_now, "ping")

    def _start_now(self) -> None:
        """Make the update that `_start_when_shown` put off, unless it has been made."""
        if self._start_is_pending:
            self._start_is_pending = False
            self._update()
