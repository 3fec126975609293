"""Fits for the apps: a request, its result, and the work between them, which a `Runner` can cancel."""

import weakref
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from smilesnb._errors import DataError
from smilesnb.apps.shared._runner import NeedsAnswerError, checkpoint
from smilesnb.apps.shared._selection import UPLOAD, Selection
from smilesnb.apps.shared._sentences import SettingNote, setting_notes
from smilesnb.batch._many import fit_one
from smilesnb.batch._tasks import run_tasks
from smilesnb.core._chains import Run, SampledModel, Snapshot
from smilesnb.core._forecast import Forecast, forecast_streams
from smilesnb.core._model import Model
from smilesnb.forecasting._nowcast import Nowcast, nowcast
from smilesnb.series._series import CaseSeries

_WHICH_DISEASE = (
    "Which disease is this? R depends on the time from one case to the next, so choose the disease or give "
    "its generation time, under Data."
)
_STARTING = "Starting. A model's first use compiles it, in up to half a minute…"


@dataclass(frozen=True)
class Request:
    """The fit that an app's state asks for.

    Attributes
    ----------
    days : int
        The number of days to forecast, or 0 for none.
    stop : int or None
        The iteration at which the user stopped the chains, if they did.
    """

    data: Selection
    model: Model
    seed: int
    days: int = 0
    stop: int | None = None

    @property
    def chains_key(self) -> tuple[Any, ...]:
        """A key that is equal for requests with the same chains. A user's own data are never shared."""
        data = self.data
        data_key = (data.code, data.whole.raw.to_numpy().tobytes()) if data.is_public else data
        return data_key, repr(self.model), self.seed

    @property
    def cache_key(self) -> tuple[Any, ...]:
        """A key that is equal for requests with the same result."""
        return *self.chains_key, self.days, self.stop

    @property
    def uses_default_gamma(self) -> bool:
        """Whether R would depend on the default removal rate γ, because neither model nor data give one."""
        settings = self.model.settings
        timing = [settings[name] for name in ("gamma", "generation_mean") if name in settings]
        model_leaves_it_open = bool(timing) and not any(timing)
        series = self.data.series
        return model_leaves_it_open and series.timing is None and series.gamma == CaseSeries.gamma

    def require_disease(self) -> None:
        """Ask for the disease if R depends on it. For a series from code, γ is assumed under a warning."""
        can_assume_gamma = self.data.source != UPLOAD and "gamma" in self.model.settings
        if self.uses_default_gamma and not can_assume_gamma:
            raise NeedsAnswerError(_WHICH_DISEASE)

    def start(self) -> Run:
        """Return the MCMC run of a `SampledModel`, before its first iteration."""
        return cast(SampledModel, self.model).start(self.data.series, self.seed, None)


@dataclass(frozen=True)
class FitResult:
    """A fit, with all else that an app shows about it.

    Attributes
    ----------
    stream_forecasts : dict
        The forecast of each further stream that was fitted, by name.
    no_forecast_reason : str
        The message to show if ``forecast`` is None.
    setting_notes : dict
        A `SettingNote` for some of the model's settings, by name.
    stopped_at : int or None
        The iteration at which the user stopped the chains, if they did.
    """

    request: Request
    fit: Any
    warnings: list[str]
    forecast: Forecast | None
    stream_forecasts: dict[str, Forecast]
    no_forecast_reason: str
    setting_notes: dict[str, SettingNote]
    stopped_at: int | None
    nowcast: Nowcast | None

    def fit_code(self) -> list[str]:
        """Return the lines of Python that make this fit."""
        request = self.request
        fit = f"model.fit(window, seed={request.seed})"
        if self.stopped_at:
            fit = f"next(model.sample(window, seed={request.seed}, every={self.stopped_at})).fit()"
        return [*request.data.code, f"model = sm.{request.model!r}", f"fit = {fit}"]


# A result stays here for as long as any app holds it, so visitors who ask for the same fit share it.
_results_in_use: weakref.WeakValueDictionary[tuple[Any, ...], FitResult] = weakref.WeakValueDictionary()


def fit_request(request: Request, run: Run | None = None) -> FitResult:
    """Fit the model, unless an app holds that result already. ``run`` is continued if it is given."""
    result = _results_in_use.get(request.cache_key)
    if result is not None:
        return result
    request.require_disease()
    checkpoint(_STARTING if run is None else None)
    snapshot = None
    if isinstance(request.model, SampledModel):
        run = run or request.start()
        last = min(request.stop or run.total, run.total)
        for snapshot in run.to_the_end(last):
            checkpoint(f"Fitting: {snapshot.iteration / last:.0%}")
    result = _make_result(request, snapshot)
    _results_in_use[request.cache_key] = result
    return result


def _make_result(request: Request, snapshot: Snapshot | None) -> FitResult:
    """Return the result of the draws in ``snapshot``. For a model without MCMC, give None to fit it."""
    series = request.data.series
    fit: Any = request.model.fit(series, seed=request.seed) if snapshot is None else snapshot.fit()
    if getattr(fit, "streams", ()):
        checkpoint("Fitting each count alone…")
        _ = fit.reproduction_by_stream  # These fits are cached, so make them here and not in the main thread.
    checkpoint("Checking the fit…")
    forecast = None
    stream_forecasts = {}
    no_forecast_reason = f"{type(request.model).__name__} makes no forecast."
    if request.days and hasattr(fit, "forecast"):
        try:
            forecast = fit.forecast(days=request.days, seed=request.seed)
            stream_forecasts = forecast_streams(fit, request.days, request.seed)
        except DataError as error:
            no_forecast_reason = str(error)
    for table in ("change_points", "fitted", "reproduction"):
        getattr(fit, table, None)  # These are cached, so compute them here and not in the main thread.
    warnings = list(fit.warnings)
    if request.uses_default_gamma:
        warnings.insert(0, f"This assumes {fit.r_assumes}. {_WHICH_DISEASE}")
    return FitResult(
        request=request,
        fit=fit,
        warnings=warnings,
        forecast=forecast,
        stream_forecasts=stream_forecasts,
        no_forecast_reason=no_forecast_reason,
        setting_notes=setting_notes(fit),
        stopped_at=None if snapshot is None or snapshot.done else snapshot.iteration,
        nowcast=None if series.history.revisions is None else nowcast(series, request.seed),
    )


class RegionFits(NamedTuple):
    """The fit of each region that has one, and the error message of each other region."""

    fits: dict[str, Any]
    failures: dict[str, str]


def fit_regions(
    model: Model,
    names: Collection[str],
    load_series: Callable[[str], CaseSeries],
    seed: int,
    reduce_fit: Callable[[Any], Any] = lambda fit: fit,
    finished: dict[str, Any] | None = None,
) -> RegionFits:
    """Fit ``model`` to each of the named regions in parallel, and keep ``reduce_fit(fit)`` of each.

    Regions in ``finished`` are skipped, and new results are added to it, so cancelled work can be resumed.
    """
    finished = {} if finished is None else finished
    tasks = {}
    failures = {}
    for region in [name for name in names if name not in finished]:
        try:
            tasks[region] = model, load_series(region), seed
        except DataError as error:
            failures[region] = str(error)
    checkpoint(_STARTING)
    count = len(names) - len(tasks)
    for region, fit in run_tasks(fit_one, tasks, progress=False):
        if isinstance(fit, DataError):
            failures[region] = str(fit)
        elif isinstance(fit, BaseException):
            raise fit  # A crashed worker is not the fault of its region, so it is not recorded as a failure.
        else:
            finished[region] = reduce_fit(fit)
        count += 1
        checkpoint(f"Fitted {count:,} of {len(names):,} regions")
    fits = {region: finished[region] for region in names if region in finished}
    return RegionFits(fits, dict(sorted(failures.items())))
