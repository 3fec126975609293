"""The lab's panels: the controls that set an epidemic's truth, and the full study as its runs come in."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import panel as pn

from smilesnb._display import to_csv
from smilesnb._errors import DataError
from smilesnb.analysis._study import BASELINE, USUAL_METHODS, Study, carry_out, plan_study
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._downloads import download_button
from smilesnb.apps.shared._runner import Runner, checkpoint, has_event_loop
from smilesnb.models import MODEL_NAMES
from smilesnb.models.bayessmiles._5_simulator import SCENARIOS
from smilesnb.plots._methods import study_panels

YOURS = "yours"
DAYS = 120
_MOST_SEGMENTS = 6
_HOLIDAY = 72
_FLAWS: dict[str, tuple[str, Any]] = {
    "delay_mean": ("Mean days to a report", [0, 3, 6, 9, 12, 15]),
    "drift": ("Drift in log R₀", [0, 0.05, 0.1, 0.2, 0.4]),
    "reporting_noise": ("Lasting reporting errors", [0, 0.05, 0.1, 0.2, 0.4]),
    "imports": ("Imported cases a day", [0, 1, 3, 10, 30, 100]),
    "superspreading": ("Superspreading k", {"none": 0, "1": 1, "0.5": 0.5, "0.2": 0.2, "0.1": 0.1}),
}

_FRAME_SECONDS = 2.5
_LABELS = {"BayesSMEG": "BayesSMEG (slow)", BASELINE: "BinSeg, the paper's baseline"}
_INVITATION = (
    "One epidemic can flatter a method. The study simulates each scenario many times, fits every method to "
    "the same epidemics, and scores them against the truth. Press Run: the violins grow as the fits come "
    "in, and you can stop at any time. The paper's 50 replicates take three or four minutes on one core."
)
_HEADINGS = {
    "ari": "ARI",
    "mutual_information": "MI",
    "rmse": "RMSE of R",
    "change_points": "change points",
    "false_alarm_rate": "false alarms",
}


def scenario_name(scenario: int | str) -> str:
    """A scenario as a menu lists it."""
    r0 = ", ".join(f"{value:g}" for value in SCENARIOS[scenario])
    return f"{str(scenario).capitalize()}: R₀ = {r0}"


class Design:
    """A scenario to start from, each segment's first day and R₀, and the noise."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        widgets, self._on_change, self._quiet = pn.widgets, on_change, False
        menu = {scenario_name(name): name for name in SCENARIOS} | {"Your own": YOURS}
        self.scenario = widgets.Select(label="Scenario", options=menu, **ui.WIDE)
        self.days = [
            widgets.IntInput(
                value=0,
                start=0,
                end=DAYS - 1,
                width=72,
                margin=0,
                align="end",
                disabled=not number,
                tags=[f"First day of segment {number + 1}"],
            )
            for number in range(_MOST_SEGMENTS)
        ]
        self.r0 = [
            widgets.FloatSlider(
                label="R₀", start=0, end=5, step=0.1, format="0.0", **ui.WIDE | {"margin": (0, 6, 0, 12)}
            )
            for _ in range(_MOST_SEGMENTS)
        ]
        self._rows = [
            pn.Row(*pair, **ui.WIDE | {"margin": (1, 0)}) for pair in zip(self.days, self.r0, strict=True)
        ]
        self.add = ui.button("Add a change", on_click=lambda _: self._add())
        self.remove = ui.button("Remove the last", on_click=lambda _: self._remove())
        self.dispersion = widgets.Select(
            label="Dispersion φ (small is noisy)",
            options=[1, 2, 5, 10, 20, 50, 100, 1000],
            value=10,
            **ui.WIDE,
        )
        self.pool = widgets.Checkbox(label="Models see the true infectious pool", value=True, **ui.WIDE)
        self.flaws = {
            name: widgets.Select(label=label, options=options, **ui.WIDE)
            for name, (label, options) in _FLAWS.items()
        }
        self.holiday = widgets.Checkbox(label=f"A holiday from day {_HOLIDAY}", **ui.WIDE)
        self.panel = ui.column(
            ui.section("The truth"),
            self.scenario,
            ui.Text(markup.paragraph(f"Each segment's first day, of {DAYS}, and its R₀.", "hint")),
            *self._rows,
            ui.row(self.add, self.remove, margin=(6, 0, 2, 0)),
            ui.collapsible("Noise and observation", self.dispersion, self.pool),
            ui.collapsible("The flaws of real data", *self.flaws.values(), self.holiday),
        )
        self._load(1)
        self.scenario.param.watch(self._chosen, "value")
        for widget in self.days:
            widget.param.watch(lambda _: self._edited(), "value")
        for widget in self.r0:
            widget.param.watch(lambda _: self._edited(), "value_throttled")
        for widget in (self.dispersion, *self.flaws.values(), self.pool, self.holiday):
            widget.param.watch(lambda _: on_change(), "value")

    def options(self) -> dict[str, Any]:
        """The options of `simulate` that the controls ask for."""
        days, r0 = self._segments()
        if None in days or days != sorted(set(days)):
            raise DataError(
                f"Each segment must start later than the one before, on a day from 1 to {DAYS - 1}."
            )
        return {
            "r0": r0,
            "change_days": days[1:],
            "dispersion": self.dispersion.value,
            "observe_pool": self.pool.value,
            **{name: menu.value for name, menu in self.flaws.items() if menu.value},
            **({"holidays": [_HOLIDAY]} if self.holiday.value else {}),
        }

    def _segments(self) -> tuple[list[int], list[float]]:
        count = sum(row.visible for row in self._rows)
        return [box.value for box in self.days[:count]], [round(s.value, 1) for s in self.r0[:count]]

    def _load(self, scenario: int | str) -> None:
        r0 = SCENARIOS[scenario]
        self._set([number * DAYS // len(r0) for number in range(len(r0))], r0)

    def _set(self, days: Sequence[int], r0: Sequence[float]) -> None:
        self._quiet = True
        with pn.io.hold():
            for number, row in enumerate(self._rows):
                row.visible = number < len(r0)
                if row.visible:
                    self.days[number].value, self.r0[number].value = days[number], r0[number]
            self.add.disabled, self.remove.disabled = len(r0) == _MOST_SEGMENTS, len(r0) == 1
        self._quiet = False

    def _add(self) -> None:
        """Split the longest segment, so that there is always room."""
        days, r0 = self._segments()
        days = [day or 0 for day in days]
        lengths = [end - start for start, end in zip(days, [*days[1:], DAYS], strict=True)]
        longest = lengths.index(max(lengths))
        days.insert(longest + 1, days[longest] + lengths[longest] // 2)
        r0.insert(longest + 1, r0[longest] + (1 if r0[longest] < 1.5 else -1))
        self._set(days[:_MOST_SEGMENTS], r0[:_MOST_SEGMENTS])
        self._edited()

    def _remove(self) -> None:
        days, r0 = self._segments()
        self._set(days, r0[:-1] or r0)
        self._edited()

    def _chosen(self, event: Any) -> None:
        if event.new != YOURS:
            self._load(event.new)
            self._on_change()

    def _edited(self) -> None:
        if not self._quiet:
            self.scenario.value = YOURS
            self._on_change()


def _identity(study: Study, run: tuple[str, str, int]) -> tuple[Any, ...]:
    return study._seed, repr(study._designs[run[0]]), *run


class StudyView:
    """The study's ``controls`` and its ``panel``. ``own_design`` gives the options of the user's scenario."""

    def __init__(self, own_design: Callable[[], dict[str, Any]]) -> None:
        widgets, self._own_design = pn.widgets, own_design
        methods = {_LABELS.get(name, name): name for name in (*MODEL_NAMES, BASELINE)}
        scenarios = {scenario_name(name): name for name in SCENARIOS} | {"Yours, from “One epidemic”": YOURS}
        self.methods = widgets.CheckBoxGroup(options=methods, value=list(USUAL_METHODS), **ui.WIDE)
        self.scenarios = widgets.CheckBoxGroup(options=scenarios, value=list(SCENARIOS), **ui.WIDE)
        self.replicates = widgets.IntInput(label="Replicates", value=50, start=1, end=1000, **ui.HALF)
        self.seed = ui.seed_input("Study's seed", **ui.HALF)
        self.run = ui.button("Run", primary=True, min_width=84, on_click=lambda _: self._start())
        self.stop = ui.button("Stop and keep", disabled=True, on_click=lambda _: self._halt())
        self.results = download_button("Every run (CSV)", self._csv, "simulation-study.csv")
        self.runner, self.canvas = Runner(), Canvas(toolbar=False)
        self.study: Study | None = None
        self._state, self._below, self._code = ui.Text(), ui.Text(), ""
        # A run's scores depend on nothing else in the study, so no change of the controls wastes one.
        self._scores: dict[tuple[Any, ...], Any] = {}
        self._figures = ui.column(self.canvas, self._below)
        self.controls = ui.column(
            ui.section("Methods"),
            self.methods,
            ui.Text(markup.paragraph("Each with its default settings.", "hint")),
            ui.section("Scenarios"),
            self.scenarios,
            ui.row(self.replicates, self.seed, margin=(8, 0, 0, 0)),
        )
        buttons = ui.row(self.run, self.stop, self.results, margin=(0, 0, 6, 0))
        self.panel = ui.column(self.runner.status, buttons, self._state, self._figures)
        self.clear()
        for widget in (self.methods, self.scenarios, self.replicates, self.seed):
            widget.param.watch(lambda _: self.clear(), "value")

    def clear(self) -> None:
        """Drop the study, because it no longer answers the controls."""
        self.study = None
        self._halt()

    def _start(self) -> None:
        self.clear()
        with self.runner.reporting_errors():
            scenarios: Any = [name for name in (*SCENARIOS, YOURS) if name in self.scenarios.value]
            if YOURS in scenarios:
                scenarios = {str(name): self._own_design() if name == YOURS else name for name in scenarios}
            methods = [name for name in self.methods.options.values() if name in self.methods.value]
            study = plan_study(methods, scenarios, self.replicates.value, self.seed.value)
            arguments = (
                f"{methods},\n    {scenarios},\n    replicates={study._replicates}, seed={study._seed}"
            )
            self._code = f"study = sm.analysis.simulation_study(\n    {arguments},\n)\nsm.plot(study)"
            known = {run: self._scores.get(_identity(study, run)) for run in study._runs()}
            study._outcomes.update({run: scores for run, scores in known.items() if scores})
            self._advance(study, carry_out(study), False)

    def _advance(self, study: Study, runs: Iterator[None], finished: bool) -> None:
        """Show ``study`` as it stands, and make more of its runs."""
        self.study = replace(study, _outcomes=dict(study._outcomes))
        scored = {run: found for run, found in study._outcomes.items() if isinstance(found, dict)}
        self._scores |= {_identity(study, run): found for run, found in scored.items()}
        self._draw(running=not finished)
        seconds = _FRAME_SECONDS if has_event_loop() else math.inf
        total = len(study._runs())

        def work() -> bool:
            due = time.monotonic() + seconds
            for _ in runs:
                checkpoint(f"Made {len(study._outcomes):,} of {total:,} fits")
                if time.monotonic() > due:
                    return False
            return True

        if not finished:
            self.runner.submit(work, lambda done: self._advance(study, runs, done), "Fitting…")

    def _halt(self) -> None:
        self.runner.cancel()
        self._draw(running=False)

    def _draw(self, running: bool) -> None:
        study = self.study
        self.run.disabled, self.stop.disabled = running, not running
        self._figures.visible = self.results.visible = study is not None and not study.results.empty
        if study is None or not (running or study._outcomes):
            self.study, self.run.label = None, "Run"
            self._state.show(markup.message(_INVITATION))
            return
        done, total = len(study._outcomes), len(study._runs())
        self.run.label = "Run" if running or done == total else "Resume"
        state = "Finished" if done == total else "Running" if running else "Stopped"
        self._state.show(
            markup.paragraph(f"{state}: {done:,} of {total:,} fits.", "quiet"),
            markup.warnings(study._warnings()),
        )
        if self._figures.visible:
            self.canvas.show(*study_panels(study), of=study)
            table = markup.table(study.summary.rename(columns=_HEADINGS), "Mean scores")
            self._below.show(table, markup.heading("The same study in Python"), markup.code(self._code))

    def _csv(self) -> str:
        return "" if self.study is None else to_csv(self.study.results)
