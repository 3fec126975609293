"""How an app shows itself, starts, and does its work off the interface's thread."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any, ClassVar, Self

import panel as pn
import param
from panel.io.state import set_curdoc
from panel.reactive import ReactiveHTML

from smilesnb._errors import DataError
from smilesnb.apps.shared._widgets import CSS, Text, asset, column, message, row
from smilesnb.plots._notebook import prepare_notebook

MOST_SEED = 2**32 - 1

_PROGRESS_SECONDS = 0.4
_NO_KERNEL = (
    "Python is not answering, so the controls do nothing. If a cell is running, wait for it to end. "
    "Otherwise choose Run All Cells to start the app again."
)
_NO_SERVER = "The server is not answering, so the controls do nothing. If this lasts, reload the page."


class Header(ReactiveHTML):
    """An app's title and its projector switch. Its script, page.js, also looks after the rest of the page."""

    title, tagline, silence = param.String(), param.String(), param.String()
    served = param.Boolean()
    css = param.List([asset("widgets.css")])
    ping = param.Number(0, doc="Set by the page when it has been drawn, and after clicks.")
    pong = param.Number(0)

    _template = """<div class="text"><header>
        <div><h1>{{ title }}</h1><span class="quiet">{{ tagline }}</span></div>
        <button id="jump" hidden="true">Controls ↓</button>
        <button id="projector" aria-pressed="false" title="Large type">Projector</button></header>
        <div id="silent" class="message error" role="alert" hidden="true">{{ silence }}</div></div>"""
    _scripts: ClassVar[dict[str, str]] = {
        "render": asset("page.js"),
        "after_layout": "state.laidOut()",
        "pong": "state.pong()",
        "remove": "state.stop()",
    }


class App(pn.viewable.Viewer):
    """An app. It builds its page with `_lay_out`, and then starts with `_start` or `_start_when_shown`."""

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
        """What is on show, in a few words."""
        raise NotImplementedError

    def _lay_out(self, title: str, tagline: str, sidebar: Iterable[Any], main: Iterable[Any]) -> None:
        """Put controls to the left of the results, or under them if there is no room."""
        prepare_notebook()
        self._first: Callable[[], None] | None = None
        header = self._header = Header(
            title=title,
            tagline=tagline,
            silence=_NO_SERVER if is_served() else _NO_KERNEL,
            served=is_served(),
            stylesheets=[CSS],
            sizing_mode="stretch_width",
            margin=0,
        )
        header.param.watch(lambda event: setattr(header, "pong", event.new), "ping")
        shade = {
            "background": "light-dark(#F6F7F9, #202328)",
            "border-radius": "6px",
            "padding": "2px 14px 12px",
        }
        controls = column(
            *sidebar,
            styles=shade | {"flex": "1 1 calc(290px * var(--scale, 1))", "min-width": "0"},
        )
        results = column(*main, styles={"flex": "1000 1 410px", "min-width": "0"})
        body = row(controls, results)
        body.styles |= {"flex-wrap": "wrap-reverse", "gap": "14px"}
        self._page = column(header, body)
        self._page.styles |= {
            "background": "light-dark(white, #16181C)",
            "padding": "8px 12px",
            "max-width": "1900px",
        }

    def _start(self, first_fit: Callable[[bool], None]) -> None:
        """Call ``first_fit(wait)``: now, as a notebook's next cell may want it, but not on a server."""
        if is_served():
            self._start_when_shown(partial(first_fit, False))
        else:
            first_fit(True)

    def _start_when_shown(self, begin: Callable[[], None]) -> None:
        """Call ``begin()``, whose work is too long to wait for, once the page can show its progress.

        Updates sent to a notebook's page before it has drawn the app are lost, or arrive out of order.
        """
        self._first = begin
        if is_served() or not has_event_loop():
            pn.state.onload(self._begin_work)
        else:
            self._header.param.watch(lambda _: self._begin_work(), "ping")

    def _begin_work(self) -> None:
        begin, self._first = self._first, None
        if begin:
            begin()


def is_served() -> bool:
    """Whether the app is being made for a web server's visitor, and not in a notebook or a script."""
    return bool(pn.state.curdoc and pn.state.curdoc.session_context)


def seed_input(label: str = "Seed", **options: Any) -> pn.widgets.IntInput:
    """The box for a seed, which `chosen_seed` reads."""
    return pn.widgets.IntInput(label=label, value=1, start=0, end=MOST_SEED, **options)


def chosen_seed(box: pn.widgets.IntInput) -> int:
    """The seed in ``box``, which the user may have emptied."""
    if box.value is None:
        raise DataError("Give a seed: any whole number will do.")
    return box.value


class _SupersededError(Exception):
    """Ends work whose result is no longer wanted."""


@dataclass
class _Job:
    work: Callable[[], Any]
    show: Callable[[Any], None]
    progress: str
    wanted: bool = True


_running: ContextVar[_Job | None] = ContextVar("running", default=None)


def checkpoint(progress: str | None = None) -> None:
    """Call this between the pieces of long work: it ends the work if a newer request has come."""
    if job := _running.get():
        if not job.wanted:
            raise _SupersededError
        job.progress = progress or job.progress


def has_event_loop() -> bool:
    """Whether work can go on in the background, as it can in a notebook or a server but not in a script."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return is_served()
    return True


class Runner:
    """Runs one piece of work at a time in a thread, and shows only the result of the latest.

    Parameters
    ----------
    aftermath : str
        A sentence to follow every error, on what the app now shows.

    Attributes
    ----------
    status : Text
        Put this above the results. It tells of work under way without moving them, and shows errors.
    error : str or None
        The message on show.
    """

    def __init__(self, aftermath: str = "") -> None:
        self._aftermath = aftermath
        self.status = Text(styles={"position": "relative", "min-width": "0"})
        self.error: str | None = None
        self._job: _Job | None = None
        self._thread = ThreadPoolExecutor(1)
        self._document = pn.state.curdoc if is_served() else None
        if is_served():
            pn.state.on_session_destroyed(lambda _: self.drop())

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self._job is not None

    def nothing_yet(self, result: str) -> DataError:
        """The error for code that asks an app for a ``result`` that it does not have."""
        return DataError(f"The app has no {result} yet. {self.error or 'Wait for it to finish.'}")

    def submit(
        self,
        work: Callable[[], Any],
        show: Callable[[Any], None],
        busy: str = "Working…",
        wait: bool = False,
        after: float = 0,
    ) -> None:
        """Call ``work()`` in a thread, then ``show(result)``, unless a newer request has come by then.

        ``work`` must not touch widgets. With ``wait``, or in a script, both are done before
        this returns. ``busy`` is shown meanwhile. Work that can wait begins ``after`` some seconds.
        """
        self.drop()
        job = self._job = _Job(work, show, busy)
        if wait or not has_event_loop():
            self._finish(job, work)
            return
        if self.status.object:  # Otherwise work that is soon done passes without a word.
            self._show_progress(job)
        pn.state.execute(partial(self._carry_out, job, after))

    def finish(self) -> None:
        """Do the latest work here and now, with any that it leads to, for code that needs its result."""
        while job := self._job:
            self.submit(job.work, job.show, wait=True)

    def cancel(self) -> None:
        """Drop the work under way, and clear the status."""
        self.drop()
        self.status.show()

    def hide_on_error(self, results: Any) -> None:
        """Hide ``results`` while an error is on show, because they answer an earlier request."""
        self.status.param.watch(lambda _: setattr(results, "visible", self.error is None), "markup")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an exception as a message, and drop the work under way, so that the app goes on."""
        try:
            yield
        except Exception as error:
            self.drop()
            self.error = str(error)
            if not isinstance(error, DataError):
                logging.getLogger("smilesnb").exception("The app met an unexpected error.")
                self.error = f"Something went wrong ({type(error).__name__}: {error}). Try other settings."
            self.status.show(message(f"{self.error} {self._aftermath}".strip(), "error"))

    def drop(self) -> None:
        """Drop the work under way, without touching the page."""
        if self._job:
            self._job.wanted = False
        self._job = self.error = None

    async def _carry_out(self, job: _Job, after: float) -> None:
        def work() -> Any:
            _running.set(job)
            checkpoint()
            return job.work()

        await asyncio.sleep(after)
        task = asyncio.wrap_future(self._thread.submit(Context().run, work))
        while not (await asyncio.wait([task], timeout=_PROGRESS_SECONDS))[0]:
            await self._on_page(job, partial(self._show_progress, job))
        task.exception()  # marks the failure of unwanted work as seen
        await self._on_page(job, partial(self._finish, job, task.result))

    async def _on_page(self, job: _Job, change: Callable[[], None]) -> None:
        """Make a change if its job is still wanted. A server sends it only while the document is locked."""

        async def make(_document: Any = None) -> None:
            if job.wanted:
                with set_curdoc(self._document or pn.state.curdoc):
                    change()

        if job.wanted and self._document and (session := self._document.session_context):
            await session.with_locked_document(make)
        else:
            await make()

    def _finish(self, job: _Job, result: Callable[[], Any]) -> None:
        with pn.io.hold(), self.reporting():
            value = result()
            self.cancel()
            job.show(value)

    def _show_progress(self, job: _Job) -> None:
        if job.wanted and job.progress:
            self.status.show(f'<div class="busy" role="status">{escape(job.progress)}</div>')
