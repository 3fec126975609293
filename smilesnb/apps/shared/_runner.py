"""Runs an app's slow work in a background thread, so that its controls keep responding.

Only the latest request matters. A thread cannot be killed, so cancelling is cooperative: long work calls
`checkpoint` now and then, which raises an exception if a newer request has replaced it.
"""

import asyncio
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import Context, ContextVar
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui

try:
    from panel.io.state import set_curdoc
except ImportError:  # Panel does not export it. Without it, a result's updates may be sent one at a time.
    set_curdoc = nullcontext

_PROGRESS_SECONDS = 0.4  # between updates of the progress message


def is_served() -> bool:
    """Return whether the app is being made for a web server's visitor, and not in a notebook or a script."""
    return bool(pn.state.curdoc and pn.state.curdoc.session_context)


def has_event_loop() -> bool:
    """Return whether work can go on in the background, as in a notebook or a server but not in a script."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return is_served()
    return True


class NeedsAnswerError(DataError):
    """Work cannot go on until the user answers a question. Nothing is wrong, so it is not shown in red."""


class _SupersededError(Exception):
    """Ends work whose result is no longer wanted."""


@dataclass
class _Job:
    """One call of `Runner.submit`. ``wanted`` turns False when it is replaced or cancelled."""

    work: Callable[[], Any]
    show: Callable[[Any], None]
    progress: str
    wanted: bool = True


_current_job: ContextVar[_Job | None] = ContextVar("current_job", default=None)  # in a worker thread


def checkpoint(progress: str | None = None) -> None:
    """End the calling work if a newer request has come, and otherwise update its ``progress`` message.

    Call this between the pieces of long work. Outside a `Runner`'s thread it does nothing.
    """
    if job := _current_job.get():
        if not job.wanted:
            raise _SupersededError
        job.progress = progress or job.progress


class Runner:
    """Runs one piece of work at a time in a thread, and shows only the result of the latest.

    Parameters
    ----------
    on_error : callable, optional
        Called with each exception, once its message is displayed.

    Attributes
    ----------
    status : Text
        Put this above the results. It shows progress without moving them, and it shows errors.
    error : str or None
        The error message that is displayed.
    """

    def __init__(self, on_error: Callable[[Exception], None] = lambda error: None) -> None:
        self._on_error = on_error
        self.status = ui.Text(styles={"position": "relative", "min-width": "0"})
        self.error: str | None = None
        self._job: _Job | None = None
        self._thread = ThreadPoolExecutor(1)
        self._document = pn.state.curdoc if is_served() else None
        if is_served():
            pn.state.on_session_destroyed(lambda _: self._abandon_job())

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self._job is not None

    def no_result_error(self, result: str) -> DataError:
        """Return the error for code that asks an app for a ``result``, such as "fit", that it lacks."""
        return DataError(f"The app has no {result} yet. {self.error or 'Wait for it to finish.'}")

    def submit(
        self,
        work: Callable[[], Any],
        show: Callable[[Any], None],
        progress: str = "Working…",
        wait: bool = False,
        delay: float = 0,
    ) -> None:
        """Call ``work()`` in a thread, then ``show(result)``, unless a newer request has come by then.

        ``work`` must not touch widgets. It begins after ``delay`` seconds, and the message ``progress`` is
        displayed while it runs. With ``wait``, or in a script, both calls are made before this returns.
        """
        self._abandon_job()
        job = _Job(work, show, progress)
        self._job = job
        if wait or not has_event_loop():
            self._show_result(job, work)
            return
        self._show_progress(job, "early")  # which is transparent, so that quick work does not flash
        pn.state.execute(partial(self._run_in_background, job, delay))

    def finish(self) -> None:
        """Do the latest work in this thread, with any that it leads to, for code that needs its result."""
        while job := self._job:
            self.submit(job.work, job.show, wait=True)

    def cancel(self) -> None:
        """Abandon the work under way, and clear the status."""
        self._abandon_job()
        self.status.show()

    def hide_on_error(self, results: Any) -> None:
        """Hide ``results`` while an error is displayed, because they answer an earlier request."""
        ui.watch([self.status], lambda: setattr(results, "visible", self.error is None), "markup")

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Show an exception as a message, and abandon the work under way, so that the app goes on."""
        try:
            yield
        except Exception as error:
            self._abandon_job()
            self.error = str(error)
            if not isinstance(error, DataError):
                logging.getLogger("smilesnb").exception("The app met an unexpected error.")
                self.error = f"Something went wrong ({type(error).__name__}: {error}). Try other settings."
            kind = "note" if isinstance(error, NeedsAnswerError) else "error"
            self.status.show(markup.message(self.error, kind))
            self._on_error(error)

    def _abandon_job(self) -> None:
        """Mark the work under way as unwanted, without touching the page."""
        if self._job:
            self._job.wanted = False
        self._job = None
        self.error = None

    async def _run_in_background(self, job: _Job, delay: float) -> None:
        def work() -> Any:
            _current_job.set(job)
            checkpoint()
            return job.work()

        await asyncio.sleep(delay)
        task = asyncio.wrap_future(self._thread.submit(Context().run, work))
        while True:
            finished, _ = await asyncio.wait([task], timeout=_PROGRESS_SECONDS)
            if finished:
                break
            await self._update_page(job, partial(self._show_progress, job))
        task.exception()  # Retrieving it stops asyncio from logging the failure of unwanted work.
        await self._update_page(job, partial(self._show_result, job, task.result))

    async def _update_page(self, job: _Job, update: Callable[[], None]) -> None:
        """Call ``update()`` if ``job`` is still wanted. A server needs the document's lock for that."""

        async def apply(_document: Any = None) -> None:
            if job.wanted:
                with set_curdoc(self._document or pn.state.curdoc):
                    update()

        session = self._document.session_context if job.wanted and self._document else None
        if session:
            await session.with_locked_document(apply)
        else:
            await apply()

    def _show_result(self, job: _Job, get_result: Callable[[], Any]) -> None:
        with pn.io.hold(), self.reporting_errors():
            result = get_result()
            self.cancel()
            job.show(result)

    def _show_progress(self, job: _Job, style: str = "") -> None:
        if job.wanted and job.progress:
            self.status.show(f'<div class="busy {style}" role="status">{escape(job.progress)}</div>')
