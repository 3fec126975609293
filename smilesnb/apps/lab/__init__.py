"""The simulation lab: design an epidemic, simulate it, fit it, and compare the fit with the truth."""

from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd
import panel as pn

from smilesnb._display import day
from smilesnb._errors import DataError
from smilesnb.analysis._study import NEAR_DAYS, Study, score
from smilesnb.apps.lab._design import DesignControls
from smilesnb.apps.lab._study_view import StudyView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._downloads import code_html
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import Selection, format_arguments
from smilesnb.apps.shared._sentences import changes, headline, r_assumption_html
from smilesnb.apps.shared._state import SEED, choice_field, switch_field
from smilesnb.apps.shared._visit import Visit
from smilesnb.datasets._simulation import Simulation
from smilesnb.models.bayessmiles._5_simulator import simulate
from smilesnb.plots._methods import truth_panels
from smilesnb.summaries._changes import change_in_r

__all__ = ["simulation_lab"]

_EPIDEMIC_TAB = "One epidemic"
_STUDY_TAB = "Full study"
_SCORED_WITH_DELAY = (
    "The truth is by date of infection, and this method dates changes by report. So its scores allow for the "
    "mean delay."
)
_CASES_ALONE = (
    "This fit sees only the cases, so it cannot tell a change in testing from a change in R. Renewal can, if "
    "the epidemic has deaths and it fits them too."
)

_VIEW = choice_field("view", [_EPIDEMIC_TAB, _STUDY_TAB])
_FITS_DEATHS = switch_field("fit_deaths", default=True)


def simulation_lab() -> "SimulationLab":
    """Return an app that simulates epidemics of your design, and shows what the methods find in them.

    Make it a cell's last line to show it. Its ``simulation``, ``fit`` and ``study`` are the displayed
    results.
    """
    return SimulationLab()


class _FittedSimulation(NamedTuple):
    simulation: Simulation
    fit: Any


class SimulationLab(App):
    """The app that `simulation_lab` returns."""

    def __init__(self, visit: Visit | None = None) -> None:
        super().__init__(visit or Visit())
        state = self._state
        self._runner = Runner()
        self._displayed: _FittedSimulation | None = None
        self._fitted_as: tuple[Any, ...] = ()  # the design and the model that were last asked for

        self._design = DesignControls(state)
        self._model = ModelPicker(state)
        checkbox = pn.widgets.Checkbox(label="Fit the deaths too", visible=False, **ui.WIDE)
        self._fits_deaths = state.bind(checkbox, _FITS_DEATHS)
        self._seed = state.bind(ui.seed_input(width=100, margin=0), SEED)
        again = ui.button("Simulate again", primary=True, align="end", on_click=lambda _: self._next_seed())
        seed_row = ui.row(self._seed, again, margin=(0, 0, 4, 0))
        controls = ui.column(self._design.panel, seed_row, self._model.panel, self._fits_deaths)

        self._above = ui.Text()
        self._canvas = Canvas()
        self._below = ui.Text()
        results = ui.column(self._above, self._canvas, self._below)
        self._study_view = StudyView(state, self._design.options)
        self._tabs = state.bind(ui.tabs([_EPIDEMIC_TAB, _STUDY_TAB]), _VIEW)
        self._sidebars = {_EPIDEMIC_TAB: controls, _STUDY_TAB: self._study_view.controls}
        self._views = {
            _EPIDEMIC_TAB: ui.column(self._runner.status, results),
            _STUDY_TAB: self._study_view.panel,
        }
        self._lay_out(
            "Simulation lab",
            "When the truth is known, how near do the methods come?",
            sidebar=self._sidebars.values(),
            main=[self._tabs, *self._views.values()],
        )
        self._open_view()
        self._runner.hide_on_error(results)
        self._start()

    def _subject(self) -> str:
        return headline(self.fit) if self._displayed else "no fit"

    @property
    def simulation(self) -> Simulation:
        """The displayed epidemic, with its true parameters."""
        return self._require_fit().simulation

    @property
    def fit(self) -> Any:
        """The displayed fit."""
        return self._require_fit().fit

    @property
    def study(self) -> Study:
        """The displayed study, as far as it has gone."""
        if self._study_view.study is None:
            raise DataError(f"The lab has no study yet. Open “{_STUDY_TAB}” and press Run.")
        return self._study_view.study

    def _require_fit(self) -> _FittedSimulation:
        if self._displayed is None:
            raise self._runner.no_result_error("fit")
        return self._displayed

    def _open_view(self) -> None:
        for name, view in self._views.items():
            self._sidebars[name].visible = view.visible = name == self._state[_VIEW]

    def _next_seed(self) -> None:
        self._state.change({SEED: (self._state[SEED] + 1) % (ui.MAX_SEED + 1)})

    def _update(self, wait: bool = False) -> None:
        self._open_view()
        self._study_view.follow()
        previous = self._fitted_as
        displayed = self._displayed
        self._fitted_as = ()
        self._displayed = None
        with self._runner.reporting_errors():
            seed = self._state[SEED]
            options = self._design.options() | {"seed": seed}
            model = self._model.model()
            self._fits_deaths.visible = "deaths" in options and "streams" in model.settings
            if self._fits_deaths.visible and self._state[_FITS_DEATHS]:
                model = model.copy(streams=["deaths"])
            self._fitted_as = options, repr(model)
            if self._fitted_as == previous:
                self._displayed = displayed
                return
            simulation = simulate(**options)
            code = f"simulation = sm.simulate({format_arguments(**options)})", "window = simulation.series"
            request = Request(Selection(simulation.series, simulation.series, code), model, seed)
            self._runner.submit(
                lambda: fit_request(request), lambda result: self._show(simulation, result), "Fitting…", wait
            )

    def _show(self, simulation: Simulation, result: FitResult) -> None:
        fit = result.fit
        self._displayed = _FittedSimulation(simulation, fit)
        self._model.settings.explain(result.setting_notes)
        timing = simulation.series.timing
        lags_truth = timing is not None and timing.delay_mean > 0 and not fit.by_infection_date
        misses_testing = not simulation.ascertainment_changes.empty and not fit.model.settings.get("streams")
        self._above.show(
            _scores_html(score(simulation, fit)),
            markup.hint(_SCORED_WITH_DELAY) if lags_truth else "",
            markup.hint(_CASES_ALONE) if misses_testing else "",
            markup.warnings(result.warnings),
        )
        self._canvas.show(*truth_panels(simulation, fit), of=fit.series)
        self._below.show(
            markup.heading("The truth"),
            markup.bullets([*_true_changes(simulation), *_true_changes_in_testing(simulation)]),
            markup.heading("The estimate"),
            markup.bullets(changes(fit)),
            r_assumption_html(fit),
            code_html([*result.fit_code(), "sm.plots.against_truth(simulation, fit)"]),
        )


def _true_changes(simulation: Simulation) -> list[str]:
    """Return a sentence for each true change point."""
    r = simulation.segments["r0"].tolist()
    sentences = [
        f"{day(date)}: {change_in_r(before, after)}."
        for date, (before, after) in zip(simulation.change_points, pairwise(r), strict=False)
    ]
    return sentences or [f"R is {r[0]:.2f} throughout."]


def _true_changes_in_testing(simulation: Simulation) -> list[str]:
    """Return a sentence for each true change in testing."""
    sentences = []
    for start, end, ratio in simulation.ascertainment_changes.itertuples(index=False):
        when = day(start) if start == end else f"{day(start)} to {day(end)}"
        sentences.append(f"{when}: the share of infections that is reported was multiplied by {ratio:g}.")
    return sentences


def _scores_html(scores: dict[str, float]) -> str:
    true_count = scores["true_change_points"]
    tiles = [
        (f"{scores['change_points']} found", f"change points; the truth has {true_count}"),
        (f"{scores['false_alarms']} false", f"over {NEAR_DAYS} days from any true one"),
    ]
    if true_count:
        tiles.append((f"ARI {scores['ari']:.2f}", "1 is perfect, and 0 is chance"))
    if pd.notna(scores["rmse"]):
        tiles.append((f"RMSE {scores['rmse']:.2f}", "root mean squared error of R"))
    return markup.tiles(*tiles)
