"""The view of the chains as they run."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from itertools import count
from typing import Any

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

_FRAME_SECONDS = 0.04  # from drawing one frame to starting the next one's iterations
_TURN = 3  # frames between turns of the figures under the first
_NAP = 0.01  # seconds between looks at the pause button, while waiting for the next frame
_SPEEDS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000]
_MOST_HISTORY = 200
_DIAGNOSIS_SHARE = 0.1
_PIECE = 50  # iterations between looks at the pause button

_Frame = tuple[Snapshot, pd.DataFrame]


class _Chains:
    """A run and the history of its diagnostics. Only the runner's thread calls `advance`."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._run: Run | None = None
        self._history: dict[int, tuple[float, float, float]] = {}
        self._next_diagnosis = 0.0

    def advance(self, iterations: int, due: float, wanted: Callable[[], bool]) -> _Frame | None:
        """Wait until the time ``due``, then make ``iterations``, or as many as are still ``wanted``."""
        while wanted() and (left := due - time.monotonic()) > 0:
            time.sleep(min(left, _NAP))
        if self._run is None:
            self._run = self._request.start()
        snapshot = None
        for made in range(0, iterations, _PIECE):
            if wanted():
                snapshot = self._run.advance(min(_PIECE, iterations - made))
        if snapshot is None:
            return None
        # Long chains are slow to diagnose, so while they run that gets only a share of the time.
        if (began := time.monotonic()) >= self._next_diagnosis or snapshot.done or not due:
            table = snapshot.diagnostics
            if len(self._history) >= _MOST_HISTORY:
                self._history = dict(list(self._history.items())[::2])
            self._history[snapshot.iteration] = table["r_hat"].max(), table["ess"].min(), snapshot.acceptance
            self._next_diagnosis = began + min((time.monotonic() - began) / _DIAGNOSIS_SHARE, 2)
        columns = ["r_hat", "ess", "acceptance"]
        return snapshot, pd.DataFrame.from_dict(self._history, orient="index", columns=columns)


class LiveView:
    """Runs the same chains as the fit, a frame at a time.

    Attributes
    ----------
    snapshot : Snapshot or None
        The chains as they are on show.
    """

    def __init__(self, keep: Callable[[Request, Snapshot], None]) -> None:
        self.play = ui.button("Run", primary=True, min_width=84, on_click=lambda _: self._toggle())
        self.step = ui.button("Step", min_width=76, on_click=lambda _: self._step())
        self.stop = ui.button("Stop and keep", on_click=lambda _: self._stop())
        self.reset = ui.button("Reset", on_click=lambda _: self._reset())
        speeds = {f"{count:,} iteration{'s' * (count > 1)} a frame": count for count in _SPEEDS}
        self.speed = pn.widgets.Select(
            options=speeds, value=5, tags=["Speed"], sizing_mode="fixed", width=200, margin=0
        )
        self.runner = Runner()
        self.readout = ui.Text(styles={"height": "calc(106px * var(--scale, 1))", "overflow": "auto"})
        self.chains, self.history = Canvas(), Canvas()
        self.traces, self.settling = Canvas(2, toolbar=False), Canvas(3, toolbar=False)
        self.snapshot: Snapshot | None = None
        self.running = False
        self._keep, self._frames = keep, count()
        self._undecided: _Frame | None = None  # a step whose proposal is on show, but not its verdict
        self._latest: _Frame
        self._chains: _Chains | None = None
        self._request: Request | None = None
        self._figures = ui.column(self.chains, self.history, self.traces, self.settling)
        controls = ui.row(self.play, self.step, self.stop, self.reset, self.speed, margin=(0, 0, 6, 0))
        self.panel = ui.column(self.runner.status, controls, self.readout, self._figures)

    def prepare(self, request: Request) -> None:
        """Go back to the first iteration of ``request``, unless that is the run on show."""
        if request is not self._request:
            self._request = request
            self._reset()

    def cancel(self) -> None:
        """Drop the run, because a setting has changed."""
        self._request = self._chains = self.snapshot = self._undecided = None
        self.runner.cancel()
        self.pause()

    def pause(self) -> None:
        """Hold the chains. Iterations that have been made are still shown."""
        self.running = False
        self._set_buttons()

    def _reset(self) -> None:
        request = self._request
        self.cancel()
        self._request = request
        if request is None:
            return
        self._figures.visible = isinstance(request.model, SampledModel)
        if self._figures.visible:
            self._chains = _Chains(request)
            self._advance(1, self._draw, busy="Starting the chains…")
        else:
            name = type(request.model).__name__
            self.readout.show(
                markup.message(f"{name} runs no chains. Choose a Bayesian model to watch them.")
            )

    def _toggle(self) -> None:
        if self.running:
            self.running = False  # the button changes when the frame under way has ended
        else:
            self.running, self._undecided = True, None
            self._set_buttons()
            self._advance(self.speed.value, self._draw)

    def _step(self) -> None:
        self.pause()
        if self._undecided:
            self._draw(self._undecided)
        else:
            self._advance(1, self._propose)

    def _stop(self) -> None:
        self.runner.cancel()
        self.pause()
        if self._request and self.snapshot:
            self._keep(self._request, self.snapshot)

    def _advance(
        self, iterations: int, show: Callable[[Any], None], due: float = 0.0, busy: str = ""
    ) -> None:
        chains, single = self._chains, not self.running
        if chains:
            self.runner.submit(
                partial(chains.advance, iterations, due, lambda: single or self.running), show, busy
            )

    def _propose(self, frame: _Frame) -> None:
        """Show what a step proposes, and hold its verdict back, if the sampler makes one proposal a step."""
        snapshot = frame[0]
        if not snapshot._proposals:
            self._draw(frame)
            return
        self._undecided = frame
        moves = [
            f"Proposes to {move.words}. Acceptance probability {move.probability:.2g}."
            for move in snapshot._proposals
        ]
        self.readout.show(_lines(f"<b>Iteration {snapshot.iteration:,}</b>: which will be accepted?", moves))
        self.chains.show(proposal_panel(snapshot))
        self._set_buttons()

    def _draw(self, frame: _Frame | None) -> None:
        due = time.monotonic() + _FRAME_SECONDS
        self._undecided, self._latest = None, frame or self._latest
        snapshot, history = self._latest
        self.snapshot = snapshot
        self.running = self.running and not snapshot.done and has_event_loop()
        self._set_buttons()
        self.readout.show(_readout(snapshot, history.iloc[-1]))
        self.chains.show(current_panel(snapshot))
        others = [
            lambda: self.history.show(*history_panels(snapshot)),
            lambda: self.traces.show(*trace_panels(snapshot)),
            lambda: self.settling.show(*settling_panels(history)),
        ]

        def catch_up(_: None) -> None:
            for draw in others:
                draw()

        if not self.running:  # The wait lets the page show that the chains stand.
            self.runner.submit(lambda: None, catch_up, progress="", delay=0.15)
            return
        self._advance(self.speed.value, self._draw, due)
        turn, rest = divmod(next(self._frames), _TURN)
        if not rest:
            others[turn % len(others)]()

    def _set_buttons(self) -> None:
        snapshot = self.snapshot
        begun = snapshot is not None and snapshot.iteration > 1
        self.play.label = "Pause" if self.running else "Resume" if begun else "Run"
        self.step.label = "Verdict" if self._undecided else "Step"
        self.play.disabled = self.step.disabled = snapshot is None or snapshot.done
        self.stop.disabled = self.reset.disabled = not begun


def _readout(snapshot: Snapshot, latest: pd.Series) -> str:
    stage = " (finished)" if snapshot.done else " (warm-up)" if snapshot.iteration <= snapshot.warmup else ""
    forms = {"r_hat": "R-hat {:.3f}", "ess": "ESS {:,.0f}", "acceptance": "{:.0%} accepted"}
    figures = [form.format(latest[name]) for name, form in forms.items() if not np.isnan(latest[name])]
    title = f"<b>Iteration {snapshot.iteration:,} of {snapshot.total:,}</b>{stage} · {' · '.join(figures)}"
    dates = (", ".join(f"{date.day} {date:%b}" for date in points) for points in snapshot.current)
    return _lines(title, snapshot.moves or [text or "no change point" for text in dates])


def _lines(title: str, chains: Sequence[str]) -> str:
    lines = [title]
    for number, text in enumerate(chains):
        swatch = f'<span aria-hidden="true" style="color: {CYCLE[number % len(CYCLE)]}">■</span>'
        lines.append(f"{swatch} Chain {number + 1}: {escape(text)}")
    return "<br>".join(lines)
