"""The simulation lab: set the truth, simulate, fit, and see how near the fit comes."""

from typing import Any

import pandas as pd

from smilesnb._display import day
from smilesnb._errors import DataError
from smilesnb.analysis._study import NEAR_DAYS, Study, score
from smilesnb.apps.lab._panels import YOURS, Design, StudyView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._data_picker import Selection
from smilesnb.apps.shared._fitting import FitResult, Request, about_r, answer, changes, headline, step
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.datasets._simulation import Simulation
from smilesnb.models.bayessmiles._5_simulator import simulate
from smilesnb.plots._methods import truth_panels

__all__ = ["simulation_lab"]

_ONE, _STUDY = "One epidemic", "Full study"


def simulation_lab() -> "SimulationLab":
    """Simulated epidemics whose truth you set, against what the methods find in them.

    Make it a cell's last line to show it. Its ``simulation``, ``fit`` and ``study`` are the results on show.
    """
    return SimulationLab()


class SimulationLab(App):
    """What `simulation_lab` returns."""

    def __init__(self) -> None:
        super().__init__()
        self._runner, self._design, self._model = Runner(), Design(self._redesigned), ModelPicker()
        self._shown: tuple[Simulation, FitResult] | None = None
        self._seed = ui.seed_input(width=100, margin=0)
        again = ui.button("Simulate again", True, align="end", on_click=lambda _: self._next_seed())
        self._study, self._tabs = StudyView(self._design.options), ui.tabs([_ONE, _STUDY])
        self._above, self._canvas, self._below = ui.Text(), Canvas(), ui.Text()
        results = ui.column(self._above, self._canvas, self._below)
        self._runner.hide_on_error(results)
        controls = ui.column(self._design.panel, ui.row(self._seed, again, margin=(0, 0, 4, 0)), self._model)
        self._parts = {
            _ONE: (controls, ui.column(self._runner.status, results)),
            _STUDY: (self._study.controls, self._study.panel),
        }
        sidebar, main = zip(*self._parts.values(), strict=True)
        tagline = "When the truth is known, how near do the methods come?"
        self._lay_out("Simulation lab", tagline, sidebar, [self._tabs, *main])
        self._open_view()
        self._tabs.param.watch(lambda _: self._open_view(), "value")
        self._model.param.watch(lambda _: self._refit(), "changed")
        self._seed.param.watch(lambda _: self._refit(), "value")
        self._start(self._refit)

    def _subject(self) -> str:
        return headline(self.fit) if self._shown else "no fit"

    @property
    def simulation(self) -> Simulation:
        """The epidemic on show, with its truth."""
        return self._result()[0]

    @property
    def fit(self) -> Any:
        """The fit on show."""
        return self._result()[1].fit

    @property
    def study(self) -> Study:
        """The full study on show, as far as it has gone."""
        if self._study.study is None:
            raise DataError(f"The lab has no study yet. Open “{_STUDY}” and press Run.")
        return self._study.study

    def _result(self) -> tuple[Simulation, FitResult]:
        if self._shown is None:
            raise self._runner.no_result_error("fit")
        return self._shown

    def _open_view(self) -> None:
        for name, parts in self._parts.items():
            for part in parts:
                part.visible = name == self._tabs.value

    def _next_seed(self) -> None:
        self._seed.value = ((self._seed.value or 0) + 1) % (ui.MAX_SEED + 1)

    def _redesigned(self) -> None:
        if YOURS in self._study.scenarios.value:
            self._study.clear()
        self._refit()

    def _refit(self, wait: bool = False) -> None:
        self._shown = None
        with self._runner.reporting_errors():
            seed = ui.chosen_seed(self._seed)
            options: dict[str, Any] = self._design.options() | {"seed": seed}
            simulation = simulate(**options)
            written = ", ".join(f"{name}={value!r}" for name, value in options.items())
            data = Selection(
                simulation.series, simulation.series, (f"simulation = sm.simulate({written})",), {}
            )
            request = Request(data, self._model.model(), seed)
            self._runner.submit(
                lambda: answer(request), lambda made: self._show(simulation, made), "Fitting…", wait
            )

    def _show(self, simulation: Simulation, outcome: FitResult) -> None:
        self._shown, fit, request = (simulation, outcome), outcome.fit, outcome.request
        self._model.settings.explain(outcome.consequences)
        self._above.show(_scores(score(simulation, fit)), markup.warnings(outcome.warnings))
        self._canvas.show(*truth_panels(simulation, fit), of=fit.series)
        code = [
            *request.data.code,
            f"fit = sm.{request.model!r}.fit(simulation.series, seed={request.seed})",
            "sm.plots.against_truth(simulation, fit)",
        ]
        self._below.show(
            markup.heading("The truth"),
            markup.bullets(_truth(simulation)),
            markup.heading("The estimate"),
            markup.bullets(changes(fit)),
            about_r(fit),
            markup.heading("The same in Python"),
            markup.code("\n".join(code)),
        )


def _truth(simulation: Simulation) -> list[str]:
    r0 = simulation.segments["r0"].tolist()
    steps = zip(simulation.change_points, r0, r0[1:], strict=False)
    sentences = [f"{day(date)}: {step(before, after)}." for date, before, after in steps]
    return sentences or [f"R is {r0[0]:.2f} throughout."]


def _scores(scores: dict[str, float]) -> str:
    true, false = scores["true_change_points"], scores["false_alarms"]
    figures = [
        (f"{scores['change_points']} found", f"change points; the truth has {true}"),
        (f"{false} false", f"over {NEAR_DAYS} days from any true one"),
    ]
    if true:
        figures.append((f"ARI {scores['ari']:.2f}", "1 is perfect, and 0 is chance"))
    if pd.notna(scores["rmse"]):
        figures.append((f"RMSE {scores['rmse']:.2f}", "root mean squared error of R"))
    return markup.tiles(*figures)
