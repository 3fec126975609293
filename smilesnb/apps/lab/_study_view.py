"""The lab's "Full study" view, which runs a simulation study and shows its scores as they come in.

A "run" is one method's fit to one replicate of one scenario.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import panel as pn

from smilesnb._display import to_csv
from smilesnb.analysis._study import BASELINE, USUAL_METHODS, Study, carry_out, plan_study
from smilesnb.apps.lab._design import CUSTOM, SCENARIO_MENU
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._downloads import download_button
from smilesnb.apps.shared._runner import Runner, checkpoint, has_event_loop
from smilesnb.models import MODEL_NAMES
from smilesnb.plots._methods import study_panels

_REDRAW_SECONDS = 2.5  # between updates of the figures
_METHOD_LABELS = {"BayesSMEG": "BayesSMEG (slow)", BASELINE: "BinSeg, the paper's baseline"}
_INTRODUCTION = (
    "One epidemic can flatter a method. The study simulates each scenario many times, fits every method to "
    "the same epidemics, and scores them against the truth. Press Run: the violins grow as the fits come "
    "in, and you can stop at any time. The paper's 50 replicates take three or four minutes on one core."
)
_COLUMN_HEADINGS = {
    "ari": "ARI",
    "mutual_information": "MI",
    "rmse": "RMSE of R",
    "change_points": "change points",
    "false_alarm_rate": "false alarms",
}


class StudyView:
    """The study's ``controls`` for the sidebar, and its ``panel`` of results.

    ``custom_design()`` returns the options of `simulate` for the user's own scenario.

    Attributes
    ----------
    study : Study or None
        A copy of the study as it was last displayed, which the worker thread does not change.
    """

    def __init__(self, custom_design: Callable[[], dict[str, Any]]) -> None:
        self.study: Study | None = None
        self.runner = Runner()
        self._custom_design = custom_design
        self._code = ""
        # A run's scores depend on nothing else in the study, so they are reused after any change of controls.
        self._cached_scores: dict[tuple[Any, ...], Any] = {}

        methods = {_METHOD_LABELS.get(name, name): name for name in (*MODEL_NAMES, BASELINE)}
        scenarios = SCENARIO_MENU | {"Yours, from “One epidemic”": CUSTOM}
        self.methods = pn.widgets.CheckBoxGroup(options=methods, value=list(USUAL_METHODS), **ui.WIDE)
        self.scenarios = pn.widgets.CheckBoxGroup(
            options=scenarios, value=list(SCENARIO_MENU.values()), **ui.WIDE
        )
        self.replicates = pn.widgets.IntInput(label="Replicates", value=50, start=1, end=1000, **ui.HALF)
        self.seed = ui.seed_input("Study's seed", **ui.HALF)
        self.controls = ui.column(
            ui.section("Methods"),
            self.methods,
            ui.Text(markup.hint("Each with its default settings.")),
            ui.section("Scenarios"),
            self.scenarios,
            ui.row(self.replicates, self.seed, margin=(8, 0, 0, 0)),
        )

        self.run = ui.button("Run", primary=True, min_width=84, on_click=lambda _: self._start())
        self.stop = ui.button("Stop and keep", disabled=True, on_click=lambda _: self._stop())
        self.download = download_button("Every run (CSV)", self._csv, "simulation-study.csv")
        self.canvas = Canvas(toolbar=False)
        self._progress = ui.Text()
        self._below = ui.Text()
        self._results = ui.column(self.canvas, self._below)
        buttons = ui.row(self.run, self.stop, self.download, margin=(0, 0, 6, 0))
        self.panel = ui.column(self.runner.status, buttons, self._progress, self._results)

        self.clear()
        ui.watch([self.methods, self.scenarios, self.replicates, self.seed], self.clear)

    def clear(self) -> None:
        """Stop and discard the study, because it no longer matches the controls."""
        self.study = None
        self._stop()

    def _start(self) -> None:
        self.clear()
        with self.runner.reporting_errors():
            methods = _checked_values(self.methods)
            scenarios: Any = _checked_values(self.scenarios)
            if CUSTOM in scenarios:
                scenarios = {
                    str(name): self._custom_design() if name == CUSTOM else name for name in scenarios
                }
            study = plan_study(methods, scenarios, self.replicates.value, self.seed.value)
            self._code = (
                "study = sm.analysis.simulation_study(\n"
                f"    {methods},\n"
                f"    {scenarios},\n"
                f"    replicates={study._replicates}, seed={study._seed},\n"
                ")\n"
                "sm.plot(study)"
            )
            for run in study._runs():
                if scores := self._cached_scores.get(_cache_key(study, run)):
                    study._outcomes[run] = scores
            self._show_and_continue(study, carry_out(study), finished=False)

    def _show_and_continue(self, study: Study, runs: Iterator[None], finished: bool) -> None:
        """Show ``study`` as it stands, and make more runs. Each step of ``runs`` adds one to ``study``."""
        self.study = replace(study, _outcomes=dict(study._outcomes))
        for run, outcome in study._outcomes.items():
            if isinstance(outcome, dict):  # which holds scores, and is not a failure
                self._cached_scores[_cache_key(study, run)] = outcome
        self._draw(running=not finished)
        if finished:
            return
        seconds = _REDRAW_SECONDS if has_event_loop() else math.inf
        total = len(study._runs())

        def run_until_redraw() -> bool:
            """Return whether the study has finished."""
            deadline = time.monotonic() + seconds
            for _ in runs:
                checkpoint(f"Made {len(study._outcomes):,} of {total:,} fits")
                if time.monotonic() > deadline:
                    return False
            return True

        self.runner.submit(
            run_until_redraw, lambda done: self._show_and_continue(study, runs, done), "Fitting…"
        )

    def _stop(self) -> None:
        self.runner.cancel()
        self._draw(running=False)

    def _draw(self, running: bool) -> None:
        study = self.study
        has_results = study is not None and not study.results.empty
        self.run.disabled = running
        self.stop.disabled = not running
        self._results.visible = self.download.visible = has_results
        if study is None or not (running or study._outcomes):
            self.study = None
            self.run.label = "Run"
            self._progress.show(markup.message(_INTRODUCTION))
            return
        done = len(study._outcomes)
        total = len(study._runs())
        if done == total:
            state = "Finished"
        elif running:
            state = "Running"
        else:
            state = "Stopped"
        self.run.label = "Resume" if state == "Stopped" else "Run"
        self._progress.show(
            markup.paragraph(f"{state}: {done:,} of {total:,} fits.", "quiet"),
            markup.warnings(study._warnings()),
        )
        if has_results:
            self.canvas.show(*study_panels(study), of=study)
            self._below.show(
                markup.table(study.summary.rename(columns=_COLUMN_HEADINGS), "Mean scores"),
                markup.heading("The same study in Python"),
                markup.code(self._code),
            )

    def _csv(self) -> str:
        return "" if self.study is None else to_csv(self.study.results)


def _checked_values(group: pn.widgets.CheckBoxGroup) -> list[Any]:
    """Return the values that are checked, in the order in which they are listed."""
    return [value for value in group.options.values() if value in group.value]


def _cache_key(study: Study, run: tuple[str, str, int]) -> tuple[Any, ...]:
    """Return all that the scores of ``run`` depend on."""
    scenario, *_ = run
    return study._seed, repr(study._designs[scenario]), *run
