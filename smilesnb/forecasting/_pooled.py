"""Forecasts of many regions at once, each helped by the others and by earlier years."""

import math
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, reason_for, whole_number
from smilesnb.batch._tasks import run_tasks, task_seed
from smilesnb.core._compile import one_thread
from smilesnb.core._forecast import Forecast, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.forecasting._informative_weeks import group_regions
from smilesnb.forecasting._weekly_model import Ahead, Panel
from smilesnb.hubs._rules import Hub, require_own_locations
from smilesnb.hubs._tasks import HubSource, optional_hub
from smilesnb.series._series import CaseSeries, require_regions

METHOD = "Pooled"
MOST_DAYS = 28
_DRAWS = 1_000
_LEAST_WEEKS, _MOST_WEEKS = 2, 320
_MOST_UNREPORTED = 28  # days
_MOST_SHOWN = 60


class Forecasts(dict[str, Forecast], Displayed):
    """A dict of forecasts by region. ``failures`` gives the reason for each region that has none."""

    failures: dict[str, str]
    __repr__ = Displayed.__repr__

    def to_hubverse(
        self,
        *,
        hub: HubSource | None = None,
        target: str | None = None,
        reference_date: DateLike | None = None,
        locations: Mapping[str, str] | None = None,
    ) -> pd.DataFrame:
        """All regions in one table, as `Forecast.to_hubverse` gives each.

        A region's location is its key in this dict, unless ``locations`` maps that key to a code. If a hub
        does not know the key but knows the series' own name, that name is used.

        With a hub, all are in one round: by default, the one that follows the latest data of any.
        """
        rules = optional_hub(hub, target, reference_date)
        if rules is not None and reference_date is None:
            reference_date = rules.round_after(max(forecast.series.dates[-1] for forecast in self.values()))
        chosen = {name: self._location(name, locations or {}, rules) for name in self}
        require_own_locations(chosen)
        tables = [
            forecast.to_hubverse(chosen[name], hub=rules, reference_date=reference_date)
            for name, forecast in self.items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _location(self, name: str, locations: Mapping[str, str], hub: Hub | None) -> str:
        """What the table's column ``location`` has for the region with the key ``name``."""
        location = locations.get(name, name)
        if hub is None:
            return location
        own_name = self[name].series.name
        if name not in locations and not hub.has_location(str(name)) and hub.has_location(own_name):
            location = own_name
        return hub.location(str(location))

    def _card(self) -> Card:
        rows = []
        for name in list(self)[:_MOST_SHOWN]:
            totals, dates = self[name].draws.iloc[:7].sum(), self[name].draws.index[:7]
            ends = dict(zip(("median", "lower", "upper"), totals.quantile([0.5, 0.025, 0.975]), strict=True))
            rows.append({"region": name, "from": dates[0], "to": dates[-1]} | ends)
        more = [f"The first {_MOST_SHOWN} are shown."] if len(self) > _MOST_SHOWN else []
        failed = [f"{name} has no forecast. {reason}" for name, reason in self.failures.items()]
        tables = {"Cases in the first week, with 95% intervals": pd.DataFrame(rows)}
        return Card(f"Forecasts of {len(self):,} regions", tables, more, failed)


class Weeks(NamedTuple):
    """A region as the weekly model takes it."""

    series: CaseSeries  # with any nowcast
    end: pd.Timestamp  # of its last report
    totals: np.ndarray  # of the weeks up to then; NaN for one without a count
    doubt: np.ndarray  # draws of the last total's log error, if that is a nowcast
    weekdays: np.ndarray  # the next seven days' shares of a week
    dispersion: float  # the gamma shape of a day's count about its share


def _weeks(series: CaseSeries) -> Weeks:
    series = series.completed()
    history = series.history
    reported = history.reported["cases"].where(
        np.asarray(history.reported.get("incomplete", 0)) == np.zeros(len(history))
    )
    gaps = np.diff(np.flatnonzero(reported.notna()))[-8:]
    if len(gaps) and np.median(gaps) > 7:
        raise DataError("Its reports are more than a week apart. Forecast it with a model's fit.")
    if len(gaps) and (gaps % 7 == 0).all():  # A week's own count needs no repair, and a zero is a zero.
        stop = len(reported.loc[: reported.last_valid_index()])
        totals = np.diff(
            reported.to_numpy()[:stop][::-7][::-1], prepend=history.older if history.older == 0 else np.nan
        )
        totals, daily = np.where(totals < 0, np.nan, totals), np.ones(28)
    else:
        stop = history.first + series.reported_days
        daily = history.without_backlogs[stop % 7 : stop].clip(0)
        totals = daily.reshape(-1, 7).sum(axis=1)
    if np.count_nonzero(~np.isnan(totals)) < _LEAST_WEEKS or np.isnan(totals[-1]):
        raise DataError(f"It needs {_LEAST_WEEKS} whole weeks of counts, the last among them.")
    if len(history) - stop > _MOST_UNREPORTED:
        raise DataError(f"It has had no report since {history.dates[stop - 1]:%Y-%m-%d}.")

    recent = daily[-28:].reshape(-1, 7)
    # The growth from each week to the next is taken out, or it would pass for a pattern of weekdays.
    level = np.interp(np.arange(recent.size), np.arange(3, recent.size, 7), np.log(recent.mean(axis=1) + 0.5))
    even = np.exp(level).reshape(-1, 7)
    weekdays = (recent.sum(axis=0) + 5) / (even.sum(axis=0) + 5)
    expected = even * weekdays
    excess = (
        (((recent - expected) ** 2 - expected) / expected).sum()
        / expected.sum()
        * (1 + 1 / (len(recent) - 1))
    )
    extra = (
        np.zeros(1)
        if history.nowcast_errors is None
        else history.nowcast_errors[:, stop - 7 : stop].sum(axis=1)
    )
    doubt = np.log1p(extra.clip(-totals[-1]) / (totals[-1] + 2))
    return Weeks(
        series, history.dates[stop - 1], totals[-_MOST_WEEKS:], doubt, weekdays, 1 / np.clip(excess, 1e-3, 2)
    )


def _futures(
    weeks: Weeks, aheads: list[Ahead], place: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """A (day, draw) array of the cases after a region's last report."""
    # Errors add up from week to week. Each week's are then ranked, so that its draws are evenly spread.
    walk = rng.standard_normal((len(aheads), _DRAWS))
    for week in range(1, len(walk)):
        walk[week] += 0.4 * walk[week - 1]
    levels = (walk.cumsum(axis=0).argsort(axis=1).argsort(axis=1) + 0.5) / _DRAWS
    totals = np.array([ahead.quantiles(*place, level) for ahead, level in zip(aheads, levels, strict=True)])
    totals = (totals * np.exp(rng.choice(weeks.doubt, _DRAWS))).clip(max=1e12)
    slopes = np.gradient(np.log(np.vstack([np.full(_DRAWS, weeks.totals[-1]), totals]) + 2), axis=0)[1:]
    shares = np.exp(slopes[..., None] * np.arange(-3, 4) / 7) * weeks.weekdays
    shares *= rng.gamma(weeks.dispersion, size=shares.shape) + 1e-12
    days = rng.multinomial(totals.round().astype(np.int64), shares / shares.sum(axis=2, keepdims=True))
    return days.transpose(0, 2, 1).reshape(-1, _DRAWS)


def forecast_many(
    regions: Mapping[str, CaseSeries],
    days: int = 28,
    seed: int | None = 1,
    progress: bool = True,
    executor: Executor | None = None,
) -> Forecasts:
    """Forecast every region, learning from all of them and from earlier years. See docs/hubs.md.

    A region that cannot be forecast is left out, with a warning, and the result's ``failures`` says why.

    Parameters
    ----------
    regions : mapping of name to CaseSeries
        Daily or weekly counts of one disease. Their whole history is used, and any nowcast.
    days : int
        How far ahead of each region's last day; at most 28.
    seed : int or None
    progress : bool
        Whether to show a progress bar.
    executor : concurrent.futures.Executor or Dask client, optional
        Makes the regions' nowcasts. The result is the same with any.
    """
    regions = {regions.name: regions} if isinstance(regions, CaseSeries) else regions
    require_regions(regions)
    result = forecast_all(regions, whole_number(days, "days", 1, MOST_DAYS), seed, progress, executor)
    if result.failures:
        listed = " ".join(f"{name}: {reason}" for name, reason in list(result.failures.items())[:3])
        if not result:
            raise DataError(f"No region could be forecast. {listed}")
        message = f"{len(result.failures):,} of {len(regions):,} regions have no forecast; see .failures."
        warnings.warn(f"{message} {listed}", stacklevel=2)
    return result


def forecast_all(
    regions: Mapping[str, CaseSeries], days: int, seed: int | None, progress: bool, executor: Executor | None
) -> Forecasts:
    """`forecast_many` without its checks."""
    seed, tasks = resolve_seed(seed), {name: (series,) for name, series in regions.items()}
    outcomes = dict(run_tasks(_weeks, tasks, executor, progress, METHOD, light=True))
    ready = {name: outcomes[name] for name in regions if isinstance(outcomes[name], Weeks)}
    result = Forecasts()
    result.failures = {name: reason_for(outcomes[name]) for name in regions if name not in ready}
    if not ready:
        return result
    latest = max(weeks.end for weeks in ready.values())
    behind = [round((latest - weeks.end).days / 7) for weeks in ready.values()]
    length = max(len(weeks.totals) + lag for weeks, lag in zip(ready.values(), behind, strict=True))
    counts = np.full((len(ready), length), np.nan)
    for row, (weeks, lag) in enumerate(zip(ready.values(), behind, strict=True)):
        counts[row, length - lag - len(weeks.totals) : length - lag] = weeks.totals
    needed = {name: (weeks.series.dates[-1] - weeks.end).days + days for name, weeks in ready.items()}
    last_weeks = length - 1 - np.array(behind)
    most_weeks = math.ceil(max(needed.values()) / 7)
    aheads: dict[int, list[Ahead]] = {}  # by row
    with one_thread:
        for group in group_regions(counts, last_weeks):
            aheads |= dict.fromkeys(group.regions, Panel(group.counts).forecast(most_weeks))
    for row, (name, weeks) in enumerate(ready.items()):
        rng = np.random.default_rng(task_seed(seed, str(name)))
        paths = _futures(weeks, aheads[row][: math.ceil(needed[name] / 7)], (row, last_weeks[row]), rng)
        # The repairs may have taken last zeros for days without a report, which the forecast then covers.
        taken = len(weeks.series) - weeks.series.reported_days - (needed[name] - days)
        paths = np.pad(paths[max(-taken, 0) : needed[name]], ((max(taken, 0), 0), (0, 0)))
        result[name] = make_forecast(paths, weeks.series, METHOD)
    return result


def forecast_round(
    regions: Mapping[str, CaseSeries], hub: Hub, date: pd.Timestamp | None, seed: int
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A hub's table for the round on ``date``, or the next, and the reason for each region that it lacks."""
    latest = max(series.dates[-1] for series in regions.values())
    date = hub.round_after(latest) if date is None else hub.round_on(date)
    # An earlier round must not see the weeks that it forecasts.
    if latest >= min(date, hub.period_end(date, hub.first_horizon)):
        eve = hub.period_end(date, hub.first_horizon - 1)
        known = {name: series.window(end=eve) for name, series in regions.items() if series.dates[0] <= eve}
    else:
        known = dict(regions)
    last = hub.period_end(date, max(hub.horizons))
    # A region whose last week is missing is forecast a week further.
    days = max(((last - series.dates[-1]).days for series in known.values()), default=1)
    forecasts = forecast_all(known, min(days, MOST_DAYS + 14), seed, False, None)
    codes = {name: code for code, name in getattr(regions, "names", {}).items() if code in hub.locations}
    left_out = {
        name: f"Its data begin after the round of {date:%Y-%m-%d}." for name in regions if name not in known
    }
    left_out |= forecasts.failures
    tables = {}
    for name, forecast in forecasts.items():
        if forecast.draws.index[-1] < hub.period_end(date, min(hub.horizons)):
            left_out[name] = (
                f"Its data end on {forecast.series.dates[-1]:%Y-%m-%d}, too long before the round."
            )
            continue
        try:
            tables[name] = forecast.to_hubverse(codes.get(name), hub=hub, reference_date=date)
        except DataError as error:
            left_out[name] = str(error)
    if not tables:
        reasons = "".join(f"\n{name}: {reason}" for name, reason in left_out.items())
        raise DataError(f"No region has a forecast for {date:%Y-%m-%d}.{reasons}")
    require_own_locations({name: table["location"].iloc[0] for name, table in tables.items()})
    return pd.concat(tables.values(), ignore_index=True), left_out
