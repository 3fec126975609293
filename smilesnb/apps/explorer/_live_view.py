"""The explorer's "Live chains" view, which animates the MCMC chains as they run.

The animation is a loop between two threads. A worker makes one frame's iterations (`_LiveRun.advance`), and
then the main thread draws that frame and asks for the next (`LiveView._draw`).
"""

import itertools
import time
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import panel as pn

from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._fitting import Request
from smilesnb.apps.shared._runner import Runner, has_event_loop
from smilesnb.core._chains import Run, SampledModel, Snapshot
from smilesnb.plots._posterior import (
    current_panel,
    history_panels,
    proposal_panel,
    settling_panels,
    trace_panels,
)
from smilesnb.plots._style import CYCLE

_SPEEDS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000]  # iterations a frame
_FRAME_SECONDS = 0.04  # from drawing one frame to starting the next one's iterations
_FRAMES_PER_LOWER_FIGURE = 3  # The figures under the first take turns: one is redrawn in this many frames.
_LOWER_FIGURES_DELAY = 0.15  # seconds after a pause until they all are, so that the pause shows first
_POLL_SECONDS = 0.01  # between checks for a pause, while waiting for the next frame
_POLL_ITERATIONS = 50  # between checks for a pause, while sampling
_MAX_HISTORY_ROWS = 200  # above which every second row of diagnostics is dropped
_DIAGNOSTICS_TIME_SHARE = 0.1  # Long chains are slow to diagnose, so that gets only this share of the time,
_MAX_DIAGNOSTICS_GAP = 2  # but is done at least once in this many seconds.


class _Frame(NamedTuple):
    """The chains at one iteration, and the "r_hat", "ess" and "acceptance" so far, by iteration."""

    snapshot: Snapshot
    diagnostics: pd.DataFrame


class _LiveRun:
    """An MCMC run and the history of its diagnostics. Only the worker thread calls `advance`."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._run: Run | None = None
        self._history: dict[int, tuple[float, float, float]] = {}
        self._next_diagnostics_time = 0.0

    def advance(self, iterations: int, start_time: float, wanted: Callable[[], bool]) -> _Frame | None:
        """Make ``iterations``, but stop early if ``wanted()`` turns False. Return None if none was made.

        It first waits until ``start_time``, by `time.monotonic`. With 0, diagnostics are always computed.
        """
        while wanted() and (remaining := start_time - time.monotonic()) > 0:
            time.sleep(min(remaining, _POLL_SECONDS))
        if self._run is None:
            self._run = self._request.start()
        snapshot = None
        for made in range(0, iterations, _POLL_ITERATIONS):
            if wanted():
                snapshot = self._run.advance(min(_POLL_ITERATIONS, iterations - made))
        if snapshot is None:
            return None
        if time.monotonic() >= self._next_diagnostics_time or snapshot.done or not start_time:
            self._record_diagnostics(snapshot)
        columns = ["r_hat", "ess", "acceptance"]
        return _Frame(snapshot, pd.DataFrame.from_dict(self._history, orient="index", columns=columns))

    def _record_diagnostics(self, snapshot: Snapshot) -> None:
        began = time.monotonic()
        table = snapshot.diagnostics
        if len(self._history) >= _MAX_HISTORY_ROWS:
            self._history = dict(list(self._history.items())[::2])
        self._history[snapshot.iteration] = table["r_hat"].max(), table["ess"].min(), snapshot.acceptance
        elapsed = time.monotonic() - began
        self._next_diagnostics_time = began + min(elapsed / _DIAGNOSTICS_TIME_SHARE, _MAX_DIAGNOSTICS_GAP)


class LiveView:
    """Runs the same chains as the fit, a frame at a time.

    ``on_keep(snapshot)`` is called when the user presses "Stop and keep".

    Attributes
    ----------
    snapshot : Snapshot or None
        The state of the chains that is displayed.
    """

    def __init__(self, on_keep: Callable[[Snapshot], None]) -> None:
        self.snapshot: Snapshot | None = None
        self.running = False
        self.runner = Runner()
        self._on_keep = on_keep
        self._request: Request | None = None
        self._run: _LiveRun | None = None
        self._last_frame: _Frame
        self._proposed_frame: _Frame | None = None  # a step whose proposal is displayed, but not its outcome
        self._frame_numbers = itertools.count()

        self.play = ui.button("Run", primary=True, min_width=84, on_click=lambda _: self._run_or_pause())
        self.step = ui.button("Step", min_width=76, on_click=lambda _: self._step())
        self.stop = ui.button("Stop and keep", on_click=lambda _: self._stop_and_keep())
        self.reset = ui.button("Reset", on_click=lambda _: self._reset())
        speeds = {f"{count:,} iteration{'s' if count > 1 else ''} a frame": count for count in _SPEEDS}
        self.speed = pn.widgets.Select(
            options=speeds, value=5, tags=["Speed"], sizing_mode="fixed", width=200, margin=0
        )
        self.readout = ui.Text(styles={"height": "calc(106px * var(--scale, 1))", "overflow": "auto"})
        self.chains = Canvas()
        self.history = Canvas()
        self.traces = Canvas(2, toolbar=False)
        self.convergence = Canvas(3, toolbar=False)
        self._figures = ui.column(self.chains, self.history, self.traces, self.convergence)
        controls = ui.row(self.play, self.step, self.stop, self.reset, self.speed, margin=(0, 0, 6, 0))
        self.panel = ui.column(self.runner.status, controls, self.readout, self._figures)

    def prepare(self, request: Request) -> None:
        """Go to the first iteration of ``request``, unless its run is already displayed."""
        if self._request is None or request.chains_key != self._request.chains_key:
            self._request = request
            self._reset()

    def pause(self) -> None:
        """Pause the chains. Iterations that have been made are still shown."""
        self.running = False
        self._update_buttons()

    def _reset(self) -> None:
        self._run = None
        self.snapshot = None
        self._proposed_frame = None
        self.runner.cancel()
        self.pause()
        request = self._request
        if request is None:
            return
        has_chains = isinstance(request.model, SampledModel)
        self._figures.visible = has_chains
        if has_chains:
            self._run = _LiveRun(request)
            self._advance(1, self._draw, progress="Starting the chains…")
        else:
            text = f"{type(request.model).__name__} runs no chains. Choose a Bayesian model to watch them."
            self.readout.show(markup.message(text))

    def _run_or_pause(self) -> None:
        if self.running:
            self.running = False  # The button changes when the frame under way has been drawn.
        else:
            self.running = True
            self._proposed_frame = None
            self._update_buttons()
            self._advance(self.speed.value, self._draw)

    def _step(self) -> None:
        self.pause()
        if self._proposed_frame:
            self._draw(self._proposed_frame)
        else:
            self._advance(1, self._draw_proposal)

    def _stop_and_keep(self) -> None:
        self.runner.cancel()
        self.pause()
        if self.snapshot:
            self._on_keep(self.snapshot)

    def _advance(
        self, iterations: int, show: Callable[[Any], None], start_time: float = 0.0, progress: str = ""
    ) -> None:
        """Make ``iterations`` in the background, and then call ``show(frame)``."""
        is_single_step = not self.running  # which a pause does not interrupt
        if self._run:
            work = partial(self._run.advance, iterations, start_time, lambda: is_single_step or self.running)
            self.runner.submit(work, show, progress)

    def _draw_proposal(self, frame: _Frame) -> None:
        """Show what a step proposes but not whether it is accepted, if the sampler makes one proposal."""
        snapshot = frame.snapshot
        if not snapshot._proposals:
            self._draw(frame)
            return
        self._proposed_frame = frame
        title = f"<b>Iteration {snapshot.iteration:,}</b>: which will be accepted?"
        proposals = [
            f"Proposes to {move.words}. Acceptance probability {move.probability:.2g}."
            for move in snapshot._proposals
        ]
        self.readout.show(_chain_lines_html(title, proposals))
        self.chains.show(proposal_panel(snapshot))
        self._update_buttons()

    def _draw(self, frame: _Frame | None) -> None:
        """Draw ``frame``, or the last frame again if it is None. Ask for the next if the chains run."""
        next_start_time = time.monotonic() + _FRAME_SECONDS
        self._proposed_frame = None
        self._last_frame = frame or self._last_frame
        snapshot, diagnostics = self._last_frame
        self.snapshot = snapshot
        self.running = self.running and not snapshot.done and has_event_loop()
        self._update_buttons()
        self.readout.show(_readout_html(snapshot, diagnostics.iloc[-1]))
        self.chains.show(current_panel(snapshot))
        lower_figures = [
            lambda: self.history.show(*history_panels(snapshot)),
            lambda: self.traces.show(*trace_panels(snapshot)),
            lambda: self.convergence.show(*settling_panels(diagnostics)),
        ]

        def draw_lower_figures(_: None) -> None:
            for draw in lower_figures:
                draw()

        if not self.running:
            self.runner.submit(lambda: None, draw_lower_figures, progress="", delay=_LOWER_FIGURES_DELAY)
            return
        self._advance(self.speed.value, self._draw, next_start_time)
        turn, frames_into_turn = divmod(next(self._frame_numbers), _FRAMES_PER_LOWER_FIGURE)
        if frames_into_turn == 0:
            lower_figures[turn % len(lower_figures)]()

    def _update_buttons(self) -> None:
        snapshot = self.snapshot
        has_begun = snapshot is not None and snapshot.iteration > 1
        if self.running:
            self.play.label = "Pause"
        else:
            self.play.label = "Resume" if has_begun else "Run"
        self.step.label = "Verdict" if self._proposed_frame else "Step"
        self.play.disabled = self.step.disabled = snapshot is None or snapshot.done
        self.stop.disabled = self.reset.disabled = not has_begun


def _readout_html(snapshot: Snapshot, diagnostics: pd.Series) -> str:
    """Return the iteration and its diagnostics, and then each chain's last move or its change points."""
    title = f"<b>Iteration {snapshot.iteration:,} of {snapshot.total:,}</b>"
    if snapshot.done:
        title += " (finished)"
    elif snapshot.iteration <= snapshot.warmup:
        title += " (warm-up)"
    formats = {"r_hat": "R-hat {:.3f}", "ess": "ESS {:,.0f}", "acceptance": "{:.0%} accepted"}
    known = [
        text.format(diagnostics[name]) for name, text in formats.items() if not np.isnan(diagnostics[name])
    ]
    title += f" · {' · '.join(known)}"
    if snapshot.moves:
        return _chain_lines_html(title, snapshot.moves)
    dates = [", ".join(f"{date.day} {date:%b}" for date in points) for points in snapshot.current]
    return _chain_lines_html(title, [text or "no change point" for text in dates])


def _chain_lines_html(title_html: str, texts: Sequence[str]) -> str:
    """Return a title over a line for each chain, which starts with a square of the chain's colour."""
    lines = [title_html]
    for number, text in enumerate(texts):
        swatch = f'<span aria-hidden="true" style="color: {CYCLE[number % len(CYCLE)]}">■</span>'
        lines.append(f"{swatch} Chain {number + 1}: {escape(text)}")
    return "<br>".join(lines)
