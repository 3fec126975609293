"""A fit for an app: the request, its result, and that result in plain sentences."""

import weakref
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd

from smilesnb._display import day, day_range, likelihood
from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._data_picker import UPLOAD, Selection
from smilesnb.apps.shared._runner import checkpoint
from smilesnb.batch._many import fit_one
from smilesnb.batch._tasks import run_tasks
from smilesnb.core._chains import Run, SampledModel, Snapshot
from smilesnb.core._forecast import Forecast
from smilesnb.core._intervals import describe, moments
from smilesnb.core._model import Model
from smilesnb.forecasting._nowcast import Nowcast, nowcast
from smilesnb.series._diseases import timing_of_removals
from smilesnb.series._series import CaseSeries

ABOUT_CODE = "These lines give the same numbers and figures in a notebook. Click them to select them all."
_WHICH_DISEASE = (
    "Which disease is this? R depends on the time from one case to the next, so choose the disease or give "
    "its generation time, under Data."
)
_STARTING = "Starting. A model's first use compiles it, in up to half a minute…"


@dataclass(frozen=True)
class Request:
    """What the controls ask for. ``days`` are those to forecast, in an app that shows a forecast."""

    data: Selection
    model: Model
    seed: int
    days: int = 0

    @property
    def identity(self) -> tuple[Any, ...]:
        """Equal for requests that have one answer. Only the package's own data are alike for two visitors."""
        data = self.data
        whose = (data.code, data.whole.raw.to_numpy().tobytes()) if data.is_public else id(data)
        return whose, repr(self.model), self.seed, self.days

    def start(self) -> Run:
        """The chains of a model that has them, before their first iteration."""
        return cast(SampledModel, self.model).start(self.data.series, self.seed, None)

    @property
    def lacks_disease(self) -> bool:
        """Whether to ask, and not to fit. A series from code is fitted under a warning instead."""
        return self.guesses_timing and self.data.query.get("data") == UPLOAD

    @property
    def guesses_timing(self) -> bool:
        """Whether R would rest on a default γ that nobody chose."""
        settings = self.model.settings
        own = [settings[name] for name in ("gamma", "generation_mean", "disease") if name in settings]
        series = self.data.series
        return bool(own) and not any(own) and series.timing is None and series.gamma == CaseSeries.gamma


@dataclass(frozen=True)
class FitResult:
    """A request's answer. ``stopped_at`` is the iteration at which a live run was cut short."""

    request: Request
    fit: Any
    warnings: list[str]
    forecast: Forecast | None
    no_forecast: str
    consequences: dict[str, tuple[float | None, str]]
    stopped_at: int | None
    nowcast: Nowcast | None

    @property
    def later(self) -> CaseSeries:
        """The counts against which the nowcast and the forecast are drawn."""
        return self.request.data.final or self.request.data.whole

    def fit_code(self) -> list[str]:
        """The lines of Python that make this fit."""
        request = self.request
        fit = f"model.fit(window, seed={request.seed})"
        if self.stopped_at:
            fit = f"next(model.sample(window, seed={request.seed}, every={self.stopped_at})).fit()"
        return [
            "import smilesnb as sm",
            "",
            *request.data.code,
            f"model = sm.{request.model!r}",
            f"fit = {fit}",
        ]

    def code(self, log: bool) -> str:
        """The same, with its figures."""
        request, lines, scale = self.request, self.fit_code(), ", log=True" if log else ""
        figures, later = [f"sm.plot(fit{scale})"], "data" if request.data.final is None else "final"
        if self.nowcast is not None:
            final = ", observed=final" * (later == "final")
            figures.append(f"sm.plot(sm.nowcast(window, seed={request.seed}){final}{scale})")
        if self.forecast is not None:
            lines.append(f"forecast = fit.forecast(days={request.days}, seed={request.seed})")
            figures.append(f"sm.plot(forecast, observed={later}{scale})")
        return "\n".join([*lines, f"display({', '.join(figures)})" if figures[1:] else figures[0]])


_on_show: weakref.WeakValueDictionary[tuple[Any, ...], FitResult] = weakref.WeakValueDictionary()


def answer(request: Request, run: Run | None = None) -> FitResult:
    """Fit the model, unless an app has that fit already. A newer request ends this between pieces.

    ``run`` is the request's, if `first_draws` has begun it.
    """
    if (outcome := _on_show.get(request.identity)) is None:
        if request.lacks_disease:
            raise DataError(_WHICH_DISEASE)
        checkpoint(_STARTING if run is None else None)
        snapshot = None
        if isinstance(request.model, SampledModel):
            for snapshot in (run or request.start()).to_the_end():
                checkpoint(f"Fitting: {snapshot.iteration / snapshot.total:.0%}")
        outcome = _on_show[request.identity] = summarised(request, snapshot)
    return outcome


def first_draws(request: Request) -> tuple[Run, Any]:
    """A run that has made a tenth of its iterations, and their coarse fit."""
    run = request.start()
    return run, run.advance(max(run.total // 10, 1)).fit()


def summarised(request: Request, snapshot: Snapshot | None) -> FitResult:
    """The result of the draws in ``snapshot``, or of a model that makes none."""
    model, series = request.model, request.data.series
    fit: Any = model.fit(series, seed=request.seed) if snapshot is None else snapshot.fit()
    checkpoint("Checking the fit…")
    forecast, no_forecast = None, f"{type(model).__name__} makes no forecast."
    if request.days and hasattr(fit, "forecast"):
        try:
            forecast = fit.forecast(days=request.days, seed=request.seed)
        except DataError as error:
            no_forecast = str(error)
    for table in ("change_points", "fitted", "reproduction"):
        getattr(fit, table, None)  # a fit that keeps these once they are worked out does that here
    stopped_at = None if snapshot is None or snapshot.done else snapshot.iteration
    now = None if series.history.revisions is None else nowcast(series, request.seed)
    warnings = [f"This assumes {fit.r_assumes}. {_WHICH_DISEASE}"] * request.guesses_timing + fit.warnings
    return FitResult(request, fit, warnings, forecast, no_forecast, consequences(fit), stopped_at, now)


def fit_regions(
    model: Model,
    names: Collection[str],
    series: Callable[[str], CaseSeries],
    seed: int,
    keep: Callable[[Any], Any] = lambda fit: fit,
    done: dict[str, Any] | None = None,
) -> tuple[dict[str, Any], dict[str, str]]:
    """What is kept of each region's fit, and why the other regions have none.

    Results gather in ``done``, so that work which a newer request has ended can be taken up again.
    """
    tasks, kept, failures = {}, {} if done is None else done, {}
    for region in [name for name in names if name not in kept]:
        try:
            tasks[region] = model, series(region), seed
        except DataError as error:
            failures[region] = str(error)
    checkpoint(_STARTING)
    for count, (region, fit) in enumerate(
        run_tasks(fit_one, tasks, progress=False), len(names) - len(tasks) + 1
    ):
        if isinstance(fit, DataError):
            failures[region] = str(fit)
        elif isinstance(fit, BaseException):
            raise fit  # A worker that died says nothing of its region, and must not be remembered.
        else:
            kept[region] = keep(fit)
        checkpoint(f"Fitted {count:,} of {len(names):,} regions")
    return {region: kept[region] for region in names if region in kept}, dict(sorted(failures.items()))


def notes_html(outcome: FitResult) -> str:
    """The fit's notes and the data's credit."""
    notes, credit = outcome.fit.notes, outcome.fit.series.credit
    listed = f"{markup.heading('Notes on the data and the fit')}{markup.bullets(notes)}" if notes else ""
    return listed + (markup.paragraph(f"Data: {credit}.", "hint") if credit else "")


def headline(fit: Any) -> str:
    """The region, its dates and the number of change points."""
    count, dates = len(fit.change_points), fit.series.dates
    found = {0: "no change point", 1: "1 change point"}.get(count, f"{count} change points")
    if hasattr(fit, "turning_points"):
        turns = len(fit.turning_points)
        found = found.replace("change point", "abrupt change")
        found += f" and {turns or 'no'} turning point{'s' * (turns > 1)}"
    return f"{fit.series.name}: {found} from {day(dates[0])} to {day(dates[-1])}"


def changes(fit: Any) -> list[str]:
    """A sentence for each change: its date, and where the fit has them its interval, probability and R."""
    if hasattr(fit, "summary"):
        return fit.summary
    segments = fit.segments
    r0 = segments["r0"].tolist() if "r0" in segments else None
    sentences = []
    for number, point in enumerate(fit.change_points.to_dict("records")):
        doubts = []
        if pd.notna(point.get("lower")):
            doubts.append(day_range(point["lower"], point["upper"]))
        if pd.notna(share := point.get("probability")):
            doubts.append(likelihood(share))
        when = f"{day(point['date'])} ({', '.join(doubts)})" if doubts else day(point["date"])
        sentences.append(f"{when}: {step(*r0[number : number + 2]) if r0 else 'a new segment begins'}.")
    return sentences or [f"R is {r0[0]:.2f} throughout." if r0 else "One segment covers the whole period."]


def about_r(fit: Any) -> str:
    """A sentence to follow `changes`, on what the fit's R assumes."""
    return markup.paragraph(f"R assumes {fit.r_assumes}.", "hint") if fit.r_assumes else ""


def flaws(series: Any) -> list[str]:
    """A sentence that names the kinds of flaw in the reports, if there are any."""
    kinds = {"unreported": "unreported days", "revision": "downward revisions", "backlog": "backlogs"}
    kinds |= {"lost": "lost days", "incomplete": "incomplete days"}
    found = [words for kind, words in kinds.items() if kind in set(series.flags["kind"])]
    sentence = (
        f"The reports have flaws ({', '.join(found)}), marked on the cases and described in the notes below."
    )
    return [sentence] if found else []


def step(before: float, after: float) -> str:
    """What R did at a change point."""
    if pd.isna(before) or pd.isna(after):
        return "a new segment begins"
    if f"{before:.2f}" == f"{after:.2f}":
        return f"R stayed at {after:.2f}"
    return f"R {'rose' if after > before else 'fell'} from {before:.2f} to {after:.2f}"


def consequences(fit: Any) -> dict[str, tuple[float | None, str]]:
    """For the settings that have them: the value that the fit used, and what follows from it."""
    settings, found = fit.model.settings, {}
    if "gamma" in settings and settings.get("generation_mean") is None:
        gamma = settings["gamma"] or fit.series.gamma
        found["gamma"] = gamma, f"People stay infectious for {1 / gamma:.1f} days on average."
        mean, deviation, *_ = timing_of_removals(gamma)
        found |= {"generation_mean": (round(mean, 1), ""), "generation_sd": (round(deviation, 1), "")}
    if "omega" in settings and "prior" in (counts := getattr(fit, "change_point_count", ())):
        expected = (counts["prior"] * counts.index).sum()  # type: ignore[call-overload]
        found["omega"] = None, f"Before seeing the data, expect {expected:.1f} change points."
    if fit.by_infection_date:
        for name, what in (("generation", "The generation interval"), ("delay", "The delay to a report")):
            mean, deviation = moments(weights := getattr(fit.intervals, name))
            words = f"{what} is {describe(weights)}." if mean else "There is no delay."
            found |= {f"{name}_mean": (round(mean, 1), words), f"{name}_sd": (round(deviation, 1), "")}
    if hasattr(fit, "sigma2"):
        scatter = f"The noise in the number infectious is {fit.sigma2**0.5:.1%}. Less gives more changes."
        found["sigma2"] = fit.sigma2, scatter
    return found
