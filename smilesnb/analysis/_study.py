"""Methods scored against the truth on simulated epidemics (the BayesSMILES paper's section 5)."""

import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, reason_for, suggestion, whole_number
from smilesnb.analysis._binary_segmentation import binary_segmentation
from smilesnb.analysis._shared_changes import NEAR_DAYS, reporting_delay
from smilesnb.batch._tasks import run_tasks, task_seed
from smilesnb.core._model import Model, resolve_seed
from smilesnb.datasets._simulation import Simulation
from smilesnb.models import MODEL_NAMES, labelled, model_class
from smilesnb.models.bayessmiles._5_simulator import SCENARIOS, simulate
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._scores import agreement

Method = Model | Callable[[CaseSeries], Iterable[Any]]  # a model, or a function from a series to dates
Design = Callable[..., Simulation]  # a function that takes ``seed=`` and simulates one scenario

BASELINE = "BinSeg"
USUAL_METHODS = ("BayesSMILES", "JointSIR", "HybridSIR", BASELINE)  # those that estimate Rₜ
_KEYS = ["scenario", "method", "replicate"]
_SCORES = ["ari", "mutual_information", "rmse", "change_points", "true_change_points", "false_alarms"]


class _Run(NamedTuple):
    """Identifies one method's fit to one simulated epidemic."""

    scenario: str
    method: str
    replicate: int


@dataclass(frozen=True, eq=False, repr=False)
class Study(Displayed):
    """Each method's scores on each simulated epidemic."""

    _methods: dict[str, Method]
    _designs: dict[str, Design]
    _replicates: int
    _seed: int
    _outcomes: dict[_Run, dict[str, float] | str]  # the scores, or why there are none

    @property
    def results(self) -> pd.DataFrame:
        """A row per ``scenario``, ``method`` and ``replicate``.

        ``ari`` (the adjusted Rand index) and ``mutual_information`` compare the estimated segments with the
        true ones. ``rmse`` is the root mean square error of the daily Rₜ, with or without the effect of
        immunity, whichever the method estimates. ``change_points`` and ``true_change_points`` are counts, and
        ``false_alarms`` counts the change points that are over a week from any true one.
        """
        rows = [(*run, *map(found.get, _SCORES)) for run, found in self._done() if isinstance(found, dict)]
        return pd.DataFrame(rows, columns=_KEYS + _SCORES)

    @property
    def summary(self) -> pd.DataFrame:
        """By scenario and method: the number of ``runs``, their mean scores, and the ``false_alarm_rate``.

        That is the share of runs with at least one false alarm. ARI and mutual information are missing where
        transmission never changes, as there is then nothing to find.
        """
        table = self.results.set_index(_KEYS).astype(float)
        table.loc[table["true_change_points"] == 0, ["ari", "mutual_information"]] = np.nan
        table["false_alarm_rate"] = table["false_alarms"] > 0
        table = table.drop(columns=["true_change_points", "false_alarms"])
        groups = table.groupby(["scenario", "method"], sort=False)
        return pd.concat([groups.size().rename("runs"), groups.mean()], axis=1)

    @property
    def failures(self) -> pd.DataFrame:
        """The runs that have no scores, each with its ``reason``."""
        rows = [(*run, found) for run, found in self._done() if isinstance(found, str)]
        return pd.DataFrame(rows, columns=[*_KEYS, "reason"])

    def simulation(self, scenario: int | str, replicate: int = 0) -> Simulation:
        """Return the epidemic that every method was given in one replicate, counted from 0."""
        if str(scenario) not in self._designs:
            raise DataError(f"The study has no scenario {scenario!r}. It has {', '.join(self._designs)}.")
        replicate = whole_number(replicate, "replicate", 0, self._replicates - 1)
        return self._designs[str(scenario)](seed=task_seed(self._seed, (str(scenario), replicate)))

    def _runs(self) -> list[_Run]:
        """Return every run that is planned."""
        return [
            _Run(*run) for run in itertools.product(self._designs, self._methods, range(self._replicates))
        ]

    def _done(self) -> list[tuple[_Run, Any]]:
        """Return each finished run with its outcome, in the planned order."""
        return [(run, self._outcomes[run]) for run in self._runs() if run in self._outcomes]

    def _warnings(self) -> list[str]:
        return [
            f"{method} failed in {len(runs):,} runs, which are left out. The first: {runs['reason'].iloc[0]}"
            for method, runs in self.failures.groupby("method", sort=False)
        ]

    def _card(self) -> Card:
        note = (
            f"A false alarm is a change point more than {NEAR_DAYS} days from any true one. If reports are "
            "delayed, a method that dates changes by report is scored against the truth plus the mean delay."
        )
        title = f"Simulation study: {self._replicates:,} replicates of each scenario"
        return Card(title, {"Mean scores": self.summary}, [note], self._warnings())


def simulation_study(
    models: Iterable[str | Method] | Mapping[str, str | Method] = USUAL_METHODS,
    scenarios: Iterable[int | str] | Mapping[str, Mapping[str, Any] | Design] = tuple(SCENARIOS),
    replicates: int = 50,
    seed: int | None = 1,
    executor: Executor | None = None,
    *,
    progress: bool = True,
) -> Study:
    """Simulate epidemics, fit each method to each, and score the fits against the truth.

    Every method sees the same epidemics, and no score depends on what else is in the study or on how the work
    is split. A run that fails is left out, with a warning, and the result's ``failures`` says why.

    Parameters
    ----------
    models : list or dict
        Models, their names, ``"BinSeg"`` (the paper's baseline), or functions from a series to a list of
        dates. The last two get their Rₜ from BayesSMILES's stage two. A dict gives each a label.
    scenarios : list or dict
        Any of 1, 2, 3, 4 and ``"constant"``. A dict maps labels to designs of your own: each the options of
        `simulate`, or a function that takes ``seed=`` and returns a simulation.
    replicates : int
        Epidemics in each scenario.
    seed : int or None
    executor : concurrent.futures.Executor or Dask client, optional
        By default, a process on each core.
    progress : bool
        Whether to show a progress bar.
    """
    study = plan_study(models, scenarios, replicates, seed)
    for _ in carry_out(study, executor, progress):
        pass
    for warning in study._warnings():
        warnings.warn(warning, stacklevel=2)
    return study


def plan_study(models: Any, scenarios: Any, replicates: int, seed: int | None) -> Study:
    """Return a study with no run made yet. The arguments are those of `simulation_study`."""
    replicates = whole_number(replicates, "replicates", 1, 100_000)
    methods = {label: _as_method(model) for label, model in labelled(models, "models").items()}
    designs = {label: _as_design(design) for label, design in labelled(scenarios, "scenarios").items()}
    return Study(methods, designs, replicates, resolve_seed(seed), {})


def carry_out(study: Study, executor: Executor | None = None, progress: bool = False) -> Iterator[None]:
    """Make the runs that ``study`` lacks, adding each outcome to it, and yield after each.

    Runs go in order of replicate, so a study that is stopped early is balanced over scenarios and methods.
    """
    tasks = {
        run: (
            study._methods[run.method],
            study._designs[run.scenario],
            task_seed(study._seed, (run.scenario, run.replicate)),
        )
        for run in sorted(study._runs(), key=lambda run: run.replicate)
        if run not in study._outcomes
    }
    for run, outcome in run_tasks(_run_one, tasks, executor, progress, "Simulation study"):
        study._outcomes[run] = reason_for(outcome) if isinstance(outcome, BaseException) else outcome
        yield


def score(simulation: Simulation, fit: Any) -> dict[str, float]:
    """Return one fit's scores against the truth, which make a row of `Study.results`.

    The truth is by date of infection. For a fit by date of report, it is moved later by the mean delay.
    """
    series = simulation.series
    delay = 0 if reporting_delay(fit) or series.timing is None else round(series.timing.delay_mean)
    true_dates = simulation.change_points + pd.Timedelta(days=delay)
    true_dates = true_dates[true_dates <= series.dates[-1]]
    found_dates = fit.change_points["date"]
    metrics = agreement(true_dates, found_dates, series.dates)
    rmse = np.nan
    if "r0" in simulation.segments and (estimate := getattr(fit, "reproduction", None)) is not None:
        effective = not getattr(fit, "estimates_r0", True)  # A user's own method may lack the attribute.
        rmse = ((estimate["mean"] - simulation.true_r(effective).shift(delay)) ** 2).mean() ** 0.5
    is_false = [all(abs((date - true).days) > NEAR_DAYS for true in true_dates) for date in found_dates]
    return {
        "ari": metrics["ari"],
        "mutual_information": metrics["mutual_information"],
        "rmse": rmse,
        "change_points": len(found_dates),
        "true_change_points": len(true_dates),
        "false_alarms": sum(is_false),
    }


def _run_one(method: Method, design: Design, seed: int) -> dict[str, float]:
    """Simulate one epidemic, fit one method to it, and return the scores."""
    simulation = design(seed=seed)
    series = simulation.series
    if isinstance(method, Model):
        return score(simulation, method.fit(series, seed=seed))
    stage_two: Any = model_class("BayesSMILES")()
    return score(simulation, stage_two.fit(series, seed=seed, change_points=method(series)))


def _as_method(model: Any) -> Method:
    """Check one entry of ``models``, and return its model or function."""
    names = (*MODEL_NAMES, BASELINE)
    if isinstance(model, Model):
        return model.copy()
    if callable(model) and not isinstance(model, type):
        return model
    if model not in names:
        raise DataError(
            f"There is no method {model!r}.{suggestion(str(model), names)} Give a model such as "
            f"sm.JointSIR(), a function from a series to dates, or one of {', '.join(names)}."
        )
    return binary_segmentation if model == BASELINE else model_class(model)()


def _as_design(design: Any) -> Design:
    """Check one entry of ``scenarios``, and return the function that simulates it."""
    if isinstance(design, Mapping):
        options = [name for name in inspect.signature(simulate).parameters if name != "seed"]
        for name in design.keys() - options:
            raise DataError(f"A scenario has no option {name!r}. The options are {', '.join(options)}.")
        design = functools.partial(simulate, **design)
    elif not callable(design):
        known = {str(name): name for name in SCENARIOS}
        design = functools.partial(simulate, known.get(str(design), str(design)))
    if not isinstance(design(seed=0), Simulation):  # A faulty design fails here, and not in every run.
        raise DataError("A scenario's function must return a simulation, as sm.simulate does.")
    return design
