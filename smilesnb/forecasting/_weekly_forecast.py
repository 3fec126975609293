"""The steps of a pooled forecast: from the regions' series, through the weekly model, to daily draws."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from smilesnb._errors import reason_for
from smilesnb.batch._tasks import run_tasks, task_seed
from smilesnb.core._compile import one_thread
from smilesnb.core._forecast import Forecast, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.forecasting._informative_weeks import group_regions
from smilesnb.forecasting._weekly_counts import WeeklyCounts, share_among_days, weekly_counts
from smilesnb.forecasting._weekly_model import HorizonForecast, forecast_weeks
from smilesnb.series._series import CaseSeries

METHOD = "Pooled"  # the name of these forecasts in tables and figures
MAX_DAYS = 28  # how far ahead a user may forecast
_DRAWS = 1_000
_AUTOREGRESSION = 0.4  # the share of one week's error in growth that carries over to the next
_MAX_TOTAL = 1e12  # keeps a week's cases within the range of an integer


def forecast_regions(
    regions: Mapping[str, CaseSeries],
    days: int,
    seed: int | None,
    progress: bool = False,
    executor: Executor | None = None,
) -> tuple[dict[str, Forecast], dict[str, str]]:
    """Return each region's forecast of the ``days`` after its data, and the reason for each that has none."""
    seed = resolve_seed(seed)
    tasks = {name: (series,) for name, series in regions.items()}
    outcomes = dict(run_tasks(weekly_counts, tasks, executor, progress, METHOD, light=True))
    weekly = {name: outcomes[name] for name in regions if isinstance(outcomes[name], WeeklyCounts)}
    failures = {name: reason_for(outcomes[name]) for name in regions if name not in weekly}
    if not weekly:
        return {}, failures

    counts, last_weeks = _aligned(list(weekly.values()))
    # A forecast starts after the last report, which may be some days before the end of the series.
    days_needed = {name: (past.series.dates[-1] - past.end).days + days for name, past in weekly.items()}
    max_horizon = math.ceil(max(days_needed.values()) / 7)
    horizons_by_row: dict[int, list[HorizonForecast]] = {}
    with one_thread:
        for group in group_regions(counts, last_weeks):
            horizons_by_row |= dict.fromkeys(group.regions, forecast_weeks(group.counts, max_horizon))

    forecasts = {}
    for row, (name, past) in enumerate(weekly.items()):
        rng = np.random.default_rng(task_seed(seed, str(name)))
        horizons = horizons_by_row[row][: math.ceil(days_needed[name] / 7)]
        totals = _draw_totals(horizons, row, last_weeks[row], past.nowcast_errors, rng)
        daily = share_among_days(totals, past, rng)[: days_needed[name]]
        forecasts[name] = _as_forecast(daily, past)
    return forecasts, failures


def _aligned(regions: list[WeeklyCounts]) -> tuple[np.ndarray, np.ndarray]:
    """Return the regions' totals on one calendar, shape (regions, weeks), and the column of each one's last.

    Regions whose weeks end on different weekdays are aligned to the nearest week. The padding is NaN.
    """
    latest = max(region.end for region in regions)
    weeks_behind = np.array([round((latest - region.end).days / 7) for region in regions])
    lengths = np.array([len(region.totals) for region in regions])
    weeks = (lengths + weeks_behind).max()
    stops = weeks - weeks_behind
    counts = np.full((len(regions), weeks), np.nan)
    for row, region in enumerate(regions):
        counts[row, stops[row] - lengths[row] : stops[row]] = region.totals
    return counts, stops - 1


def _draw_totals(
    horizons: list[HorizonForecast], row: int, week: int, nowcast_errors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return draws of the totals that follow ``week`` in the region of ``row``, shape (horizons, draws).

    The model gives each horizon's distribution alone. A Gaussian copula joins them into trajectories: errors
    in growth are autoregressive, and add up from week to week.
    """
    growth_errors = rng.standard_normal((len(horizons), _DRAWS))
    for ahead in range(1, len(horizons)):
        growth_errors[ahead] += _AUTOREGRESSION * growth_errors[ahead - 1]
    # Ranks spread each week's draws evenly over its quantile levels, which removes most Monte Carlo error.
    ranks = growth_errors.cumsum(axis=0).argsort(axis=1).argsort(axis=1)
    levels = (ranks + 0.5) / _DRAWS
    totals = np.array([horizon.quantiles(row, week, levels[ahead]) for ahead, horizon in enumerate(horizons)])
    return (totals * np.exp(rng.choice(nowcast_errors, _DRAWS))).clip(max=_MAX_TOTAL)


def _as_forecast(daily: np.ndarray, past: WeeklyCounts) -> Forecast:
    """Return the `Forecast` of ``daily``, shape (days, draws), which starts on the day after ``past.end``."""
    # A Forecast starts after the repaired series' last report, which may not be ``past.end``: the repairs can
    # take a weekly source's last zeros for days without a report. Those days are given no cases.
    series = past.series
    unreported_days = len(series) - series.reported_days
    days_to_add = unreported_days - (series.dates[-1] - past.end).days
    daily = np.pad(daily, ((days_to_add, 0), (0, 0))) if days_to_add > 0 else daily[-days_to_add:]
    return make_forecast(daily, series, METHOD)
