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
from smilesnb._errors import DataError
from smilesnb.analysis._study import BASELINE, USUAL_METHODS, Study, carry_out, plan_study
from smilesnb.apps.lab._design import CUSTOM, SCENARIO_MENU
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._downloads import code_html, download_button
from smilesnb.apps.shared._runner import Runner, checkpoint, has_event_loop
from smilesnb.apps.shared._state import AppState, Field, as_text, choice_field, list_field, number_field
from smilesnb.models import MODEL_NAMES, model_class
from smilesnb.plots._methods import study_panels

_REDRAW_SECONDS = 2.5  # between updates of the figures
_WITH_DEATHS = "Renewal with deaths"
_METHOD_LABELS = {"BayesSMEG": "BayesSMEG (slow)", BASELINE: "BinSeg, the paper's baseline"}
_METHODS = {_METHOD_LABELS.get(name, name): name for name in (*MODEL_NAMES, BASELINE, _WITH_DEATHS)}
_SCENARIOS = {"Yours, from “One epidemic”": CUSTOM} | SCENARIO_MENU
_INTRODUCTION = (
    "One epidemic can flatter a method. The study simulates your design many times, fits every method to the "
    "same epidemics, and scores them against the truth. Press Run: the violins grow as the fits come in, and "
    "you can stop at any time."
)
_COLUMN_HEADINGS = {
    "ari": "ARI",
    "mutual_information": "MI",
    "rmse": "RMSE of R",
    "change_points": "change points",
    "false_alarm_rate": "false alarms",
}


def _checked_field(name: str, options: dict[str, Any], default: tuple[Any, ...]) -> Field[tuple[Any, ...]]:
    """Return a field for a group of checkboxes with these ``options``."""
    one = choice_field(name, options.values())
    return list_field(name, lambda item: one.parse(as_text(item)), default)


_CHECKED_METHODS = _checked_field("methods", _METHODS, ("Renewal", *USUAL_METHODS))
_CHECKED_SCENARIOS = _checked_field("scenarios", _SCENARIOS, (CUSTOM,))
_REPLICATES = number_field("replicates", 50, 1, 1000)
_SEED = number_field("study_seed", 1, 0, ui.MAX_SEED)


class StudyView:
    """The study's ``controls`` for the sidebar, and its ``panel`` of results.

    ``custom_design()`` returns the options of `simulate` for the user's own scenario.

    Attributes
    ----------
    study : Study or None
        A copy of the study as it was last displayed, which the worker thread does not change.
    """

    def __init__(self, state: AppState, custom_design: Callable[[], dict[str, Any]]) -> None:
        self.study: Study | None = None
        self.runner = Runner()
        self._state = state
        self._custom_design = custom_design
        self._arguments: tuple[Any, ...] = ()  # those of `simulation_study`, for the displayed study
        # A run's scores depend on nothing else in the study, so they are reused after any change of controls.
        self._cached_scores: dict[tuple[Any, ...], Any] = {}

        self.methods = state.bind(pn.widgets.CheckBoxGroup(options=_METHODS, **ui.WIDE), _CHECKED_METHODS)
        self.scenarios = state.bind(
            pn.widgets.CheckBoxGroup(options=_SCENARIOS, **ui.WIDE), _CHECKED_SCENARIOS
        )
        replicates = pn.widgets.IntInput(label="Replicates", start=1, end=1000, **ui.HALF)
        self.replicates = state.bind(replicates, _REPLICATES)
        self.seed = state.bind(ui.seed_input("Study's seed", **ui.HALF), _SEED)
        self.controls = ui.column(
            ui.section("Methods"),
            self.methods,
            ui.Text(markup.hint("Each has its default settings. Renewal's gradual changes do not count.")),
            ui.section("Scenarios"),
            self.scenarios,
            ui.Text(markup.hint("Only yours has the noise and the flaws that you chose.")),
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

        self._draw(running=False)

    def follow(self) -> None:
        """Put the study away if the state describes another. Show that one if all its runs have been made."""
        try:
            arguments = self._read_state()
            if arguments == self._arguments:
                return
            study = self._plan(arguments)
        except DataError:  # Run reports it.
            arguments = ()
            study = None
        if arguments != self._arguments:
            self._arguments = arguments
            self.study = study if study and len(study._outcomes) == len(study._runs()) else None
            self._stop()

    def _read_state(self) -> tuple[Any, ...]:
        """Return the methods, scenarios, replicates and seed that the state asks for."""
        state = self._state
        methods = [name for name in _METHODS.values() if name in state[_CHECKED_METHODS]]
        scenarios: Any = [name for name in _SCENARIOS.values() if name in state[_CHECKED_SCENARIOS]]
        if _WITH_DEATHS in methods:
            scenarios = self._with_deaths(scenarios)
        elif CUSTOM in scenarios:
            scenarios = {str(name): self._custom_design() if name == CUSTOM else name for name in scenarios}
        return methods, scenarios, state[_REPLICATES], state[_SEED]

    def _with_deaths(self, scenarios: list[Any]) -> dict[str, dict[str, Any]]:
        """Return each scenario's options of `simulate`, with the user's fatality ratio. No cases change."""
        custom = self._custom_design()
        if "deaths" not in custom:
            raise DataError(
                f"“{_WITH_DEATHS}” needs deaths. Under “One epidemic”, open “Testing and deaths” and choose "
                "an infection fatality ratio."
            )
        return {
            str(name): custom if name == CUSTOM else {"scenario": name, "deaths": custom["deaths"]}
            for name in scenarios
        }

    def _plan(self, arguments: tuple[Any, ...]) -> Study:
        """Return a study that has the scores of all the runs that have been made before."""
        methods, *others = arguments
        study = plan_study({name: _as_model(name) for name in methods}, *others)
        if self._cached_scores:
            for run in study._runs():
                if scores := self._cached_scores.get(_cache_key(study, run)):
                    study._outcomes[run] = scores
        return study

    def _start(self) -> None:
        self.runner.cancel()
        with self.runner.reporting_errors():
            self._arguments = self._read_state()
            study = self._plan(self._arguments)
            self._show_and_continue(study, carry_out(study), finished=False)

    def _code(self) -> list[str]:
        methods, scenarios, replicates, seed = self._arguments
        if _WITH_DEATHS in methods:
            models = (f"sm.{_as_model(name)!r}" if name == _WITH_DEATHS else repr(name) for name in methods)
            pairs = (f"{name!r}: {model}" for name, model in zip(methods, models, strict=True))
            methods = f"{{{', '.join(pairs)}}}"
        return [
            "study = sm.analysis.simulation_study(",
            f"    {methods},",
            f"    {scenarios},",
            f"    replicates={replicates}, seed={seed},",
            ")",
            "sm.plot(study)",
        ]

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
                code_html(self._code()),
            )

    def _csv(self) -> str:
        return "" if self.study is None else to_csv(self.study.results)


def _as_model(method: str) -> Any:
    """Return what `simulation_study` takes for a method of the menu: its name, or else a model."""
    return model_class("Renewal")(streams=["deaths"]) if method == _WITH_DEATHS else method


def _cache_key(study: Study, run: tuple[str, str, int]) -> tuple[Any, ...]:
    """Return all that the scores of ``run`` depend on."""
    scenario, *_ = run
    return study._seed, repr(study._designs[scenario]), *run
