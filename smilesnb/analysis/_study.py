"""Methods scored against the truth on simulated epidemics (the BayesSMILES paper's section 5)."""

import functools
import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, reason_for, suggestion, whole_number
from smilesnb.batch._tasks import run_tasks, task_seed
from smilesnb.core._model import Model, resolve_seed
from smilesnb.datasets._simulation import Simulation
from smilesnb.models import MODEL_NAMES, labelled, model_class
from smilesnb.models.bayessmiles._5_simulator import SCENARIOS, simulate
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._scores import agreement

Method = Model | Callable[[CaseSeries], Iterable[Any]]
Design = Callable[..., Simulation]
_Run = tuple[str, str, int]  # scenario, method, replicate

BASELINE = "BinSeg"
USUAL_METHODS = ("BayesSMILES", "JointSIR", "HybridSIR", BASELINE)  # those that estimate R0
NEAR_DAYS = 7
_KEYS = ["scenario", "method", "replicate"]
_SCORES = ["ari", "mutual_information", "rmse", "change_points", "true_change_points", "false_alarms"]

_MOST_CHANGES = 5
_LEAST_VARIANCE = 1e-6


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

        ``ari`` and ``mutual_information`` compare the estimated segments with the true ones. ``rmse`` is the
        error of R over the days: of R0, or of the effective R for a method that gives that. ``change_points``
        and ``true_change_points`` count them, and ``false_alarms`` counts those over a week from any true
        one.
        """
        rows = [(*run, *map(found.get, _SCORES)) for run, found in self._done() if isinstance(found, dict)]
        return pd.DataFrame(rows, columns=_KEYS + _SCORES)

    @property
    def summary(self) -> pd.DataFrame:
        """By scenario and method: the number of ``runs``, their mean scores, and the ``false_alarm_rate``.

        That is the share of runs with at least one false alarm. ARI and mutual information are missing where
        R0 never changes, as there is then nothing to find.
        """
        table = self.results.set_index(_KEYS).astype(float)
        table.loc[table["true_change_points"] == 0, ["ari", "mutual_information"]] = np.nan
        table["false_alarm_rate"] = table["false_alarms"] > 0
        groups = table.drop(columns=["true_change_points", "false_alarms"]).groupby(_KEYS[:2], sort=False)
        return pd.concat([groups.size().rename("runs"), groups.mean()], axis=1)

    @property
    def failures(self) -> pd.DataFrame:
        """The runs that have no scores, each with its ``reason``."""
        rows = [(*run, found) for run, found in self._done() if isinstance(found, str)]
        return pd.DataFrame(rows, columns=[*_KEYS, "reason"])

    def simulation(self, scenario: int | str, replicate: int = 0) -> Simulation:
        """The epidemic that every method was given in one replicate, counted from 0."""
        if str(scenario) not in self._designs:
            raise DataError(f"The study has no scenario {scenario!r}. It has {', '.join(self._designs)}.")
        replicate = whole_number(replicate, "replicate", 0, self._replicates - 1)
        return self._designs[str(scenario)](seed=task_seed(self._seed, (str(scenario), replicate)))

    def _runs(self) -> list[_Run]:
        return list(itertools.product(self._designs, self._methods, range(self._replicates)))

    def _done(self) -> list[tuple[_Run, Any]]:
        return [(run, self._outcomes[run]) for run in self._runs() if run in self._outcomes]

    def _warnings(self) -> list[str]:
        return [
            f"{method} failed in {len(runs):,} runs, which are left out. The first: {runs['reason'].iloc[0]}"
            for method, runs in self.failures.groupby("method", sort=False)
        ]

    def _card(self) -> Card:
        note = f"A false alarm is a change point more than {NEAR_DAYS} days from any true one."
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
        dates. The last two get their R0 from BayesSMILES's stage two. A dict gives each a label.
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
    """A study with no run made yet. The arguments are those of `simulation_study`."""
    replicates = whole_number(replicates, "replicates", 1, 100_000)
    methods = {label: _method(model) for label, model in labelled(models, "models").items()}
    designs = {label: _design(design) for label, design in labelled(scenarios, "scenarios").items()}
    return Study(methods, designs, replicates, resolve_seed(seed), {})


def carry_out(study: Study, executor: Executor | None = None, progress: bool = False) -> Iterator[None]:
    """Make the runs that ``study`` lacks, pausing after each. Replicates go in turn, to keep it even."""
    tasks = {
        (scenario, method, replicate): (
            study._methods[method],
            study._designs[scenario],
            task_seed(study._seed, (scenario, replicate)),
        )
        for scenario, method, replicate in sorted(study._runs(), key=lambda run: run[2])
        if (scenario, method, replicate) not in study._outcomes
    }
    for run, outcome in run_tasks(_run_one, tasks, executor, progress, "Simulation study"):
        study._outcomes[run] = reason_for(outcome) if isinstance(outcome, BaseException) else outcome
        yield


def score(simulation: Simulation, fit: Any) -> dict[str, float]:
    """One fit against the truth: a row of `Study.results`."""
    truth, found = simulation.change_points, fit.change_points["date"]
    shared = agreement(truth, found, simulation.series.dates)
    rmse = np.nan
    if "r0" in simulation.segments and (estimate := getattr(fit, "reproduction", None)) is not None:
        effective = not getattr(fit, "estimates_r0", True)  # a user's own method need not say
        rmse = ((estimate["mean"] - simulation.true_r(effective)) ** 2).mean() ** 0.5
    false_alarms = sum(all(abs((date - true).days) > NEAR_DAYS for true in truth) for date in found)
    values = shared["ari"], shared["mutual_information"], rmse, len(found), len(truth), false_alarms
    return dict(zip(_SCORES, values, strict=True))


def _run_one(method: Method, design: Design, seed: int) -> dict[str, float]:
    simulation = design(seed=seed)
    series = simulation.series
    if isinstance(method, Model):
        return score(simulation, method.fit(series, seed=seed))
    stage_two: Any = model_class("BayesSMILES")()
    return score(simulation, stage_two.fit(series, seed=seed, change_points=method(series)))


def _method(model: Any) -> Method:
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


def _design(design: Any) -> Design:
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


def binary_segmentation(series: CaseSeries) -> pd.DatetimeIndex:
    """At most five changes in the mean and variance of the log infectious pool, found one at a time.

    This is the BayesSMILES paper's baseline, LRT-BinSeg (its section 5.3). A split must lower the BIC, in
    which it costs three parameters: a mean, a variance and a date. Each side keeps at least two days.
    """
    signal = np.log(series.infectious().clip(lower=0.5).to_numpy())

    def cost(first: int, stop: int) -> float:
        """Minus twice the normal log likelihood, up to a constant. A constant stretch needs the floor."""
        return (stop - first) * np.log(signal[first:stop].var() + _LEAST_VARIANCE)

    edges = [0, len(signal)]
    for _ in range(_MOST_CHANGES):
        gains = {
            day: cost(first, stop) - cost(first, day) - cost(day, stop)
            for first, stop in itertools.pairwise(edges)
            for day in range(first + 2, stop - 1)
        }
        if not gains or max(gains.values()) <= 3 * np.log(len(signal)):
            break
        edges = sorted([*edges, max(gains, key=gains.__getitem__)])
    return series.dates[edges[1:-1]]
