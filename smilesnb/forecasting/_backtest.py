"""Forecasts made on past dates, and scored week by week against what followed."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_days, reason_for, whole_number
from smilesnb.batch._tasks import run_tasks, task_seed
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._forecast import Forecast
from smilesnb.core._model import Model, resolve_seed
from smilesnb.forecasting._pooled import METHOD, MOST_DAYS, forecast_all, forecast_many
from smilesnb.hubs._model_output import read_hub_forecasts
from smilesnb.hubs._rules import hubverse_table, location_code, require_own_locations
from smilesnb.hubs._tasks import HubSource, optional_hub
from smilesnb.models import labelled
from smilesnb.reader._file import Vintages
from smilesnb.series._series import CaseSeries, joint_credit, require_regions
from smilesnb.summaries._scores import LEVELS, baseline_quantiles, weighted_interval_score

_LEAST_HISTORY = 28  # days before the first of the default dates
_KEYS = ["model", "region", "date", "week"]
_HOW_TO_READ = (
    "relative_wis is the weighted interval score of weekly totals, divided by that of the forecast hubs' "
    "baseline, 'next week equals last week'. Below 1 beats it. relative_log_wis is the same on the "
    "scale of log(count + 1), where small regions and quiet weeks count as much as large ones.",
    "A coverage is the share of totals inside that interval. mape is the mean's daily error, in percent.",
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Scored forecasts of weekly totals.

    Attributes
    ----------
    scores : DataFrame
        A row per ``model``, ``region``, ``date`` (the last day of data used) and ``week`` ahead, with the
        week's ``end``, the ``observed`` total, the forecast's ``median`` and 95% interval ``lower`` to
        ``upper``, ``wis``, ``baseline_wis``, ``coverage_50``, ``coverage_95``, ``mape``, ``log_wis`` and
        ``baseline_log_wis``.
    quantiles : DataFrame
        The hubs' 23 quantiles for each row of ``scores``.
    failures : DataFrame
        The ``model``, ``region``, ``date`` and ``reason`` of each forecast that could not be made or scored.
    seed : int
    """

    scores: pd.DataFrame
    quantiles: pd.DataFrame
    failures: pd.DataFrame
    seed: int
    credit: str = ""

    def summary(self, by: str | list[str] = "week") -> pd.DataFrame:
        """Each model's scores by any of "week", "region" and "date"; ``[]`` pools them all.

        Only forecasts that every model made are counted. ``relative_wis`` is a ratio of sums, as at the hubs,
        so large regions and large waves weigh most.
        """
        keys = [by] if isinstance(by, str) else by
        if not isinstance(keys, list | tuple) or any(key not in _KEYS[1:] for key in keys):
            raise DataError(f"by must be 'week', 'region', 'date' or a list of them, not {by!r}.")
        groups = self._shared.groupby(["model", *dict.fromkeys(keys)], sort=False)
        table = groups[["coverage_50", "coverage_95", "mape"]].mean()
        table.insert(0, "relative_wis", groups["wis"].sum() / groups["baseline_wis"].sum())
        table.insert(0, "forecasts", groups.size())
        table["relative_log_wis"] = groups["log_wis"].sum() / groups["baseline_log_wis"].sum()
        return table

    def to_hubverse(self, *, hub: HubSource | None = None, target: str | None = None) -> pd.DataFrame:
        """Every forecast in one table, with a ``model_id``. The options are `Forecast.to_hubverse`'s."""
        rules = optional_hub(hub, target, None)
        if rules is None:
            names = ["model_id", "location", "reference_date", "horizon", "target_end_date"]
            tasks = self.scores[[*_KEYS, "end"]].set_axis(names, axis=1)
            tasks.insert(3, "target", "wk inc case")
            return hubverse_table(tasks, self.quantiles.to_numpy())
        if rules.span != 7 or rules.levels[0] < LEVELS[0] or rules.levels[-1] > LEVELS[-1]:
            raise DataError("A backtest keeps weekly quantiles from 1% to 99%, and this hub asks for others.")
        require_own_locations({name: rules.location(str(name)) for name in self.scores["region"].unique()})
        tables = []
        for (model, region, date), rows in self.scores.groupby(_KEYS[:3], sort=False):
            by_end = zip(rows["end"], self.quantiles.to_numpy()[rows.index], strict=True)
            weeks = {end: np.interp(rules.levels, LEVELS, quantiles) for end, quantiles in by_end}
            tables.append(rules.table(str(region), date, weeks.get))
            tables[-1].insert(0, "model_id", model)
        return pd.concat(tables, ignore_index=True)

    @property
    def _shared(self) -> pd.DataFrame:
        """The scores of the forecasts that every model made."""
        makers = self.scores.groupby(_KEYS[1:])["model"].transform("size")
        return self.scores[makers == self.scores["model"].nunique()]

    def _card(self) -> Card:
        dates, regions = self.scores["date"], self.scores["region"].unique()
        where = regions[0] if len(regions) == 1 else f"{len(regions):,} regions"
        title = f"Backtest: {where}, from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
        failed, notes = [_tell(self.failures)] if len(self.failures) else [], list(_HOW_TO_READ)
        if lone := len(self.scores) - len(self._shared):
            notes.append(
                f"{lone:,} of {len(self.scores):,} scores are left out, as not every model has them."
            )
        return Card(title, {"Scores by weeks ahead": self.summary()}, notes, failed)


def backtest(
    model: Model | Callable[..., Any] | Iterable[Any] | Mapping[str, Any],
    regions: CaseSeries | Mapping[str, CaseSeries] | Vintages,
    dates: Iterable[DateLike] | None = None,
    *,
    weeks: int = 2,
    history: int | None = 84,
    seed: int | None = 1,
    executor: Executor | None = None,
    progress: bool = True,
    against: pd.DataFrame | str | os.PathLike[str] | None = None,
) -> Backtest:
    """Fit and forecast on each date, with nothing from after it, and score against the reported counts.

    Parameters
    ----------
    model : a model that forecasts, ``sm.forecast_many``, or a list or dict of them
    regions : CaseSeries, a mapping of names to them, or Vintages
        With vintages, a forecast sees the counts as they stood, and is scored against the last version.
    dates : list of dates, optional
        The days on which forecasts are made. Weekly data end with the last whole week by then. By default,
        a day in every week that has four weeks before it and ``weeks`` after it.
    weeks : int
        How many weeks ahead to score.
    history : int or None
        The days that each fit sees; None is all from the series' start. Earlier days still feed the pool, and
        ``forecast_many`` sees them all.
    seed : int or None
    executor : concurrent.futures.Executor or Dask client, optional
        By default, a process on each core. The result is the same with any.
    progress : bool
        Whether to show a progress bar.
    against : DataFrame or path, optional
        A hub's table of forecasts. Those made from the same weeks of data as ours are scored beside them.
    """
    models, seed = _forecasters(model), resolve_seed(seed)
    source = {regions.name: regions} if isinstance(regions, CaseSeries) else regions
    final = source.regions() if isinstance(source, Vintages) else source
    require_regions(final)
    most = MOST_DAYS if None in models.values() else MOST_FORECAST_DAYS
    weeks = whole_number(weeks, "weeks", 1, most // 7)
    history = None if history is None else whole_number(history, "history", 2, 100_000)
    theirs = None if against is None else read_hub_forecasts(against)
    rounds = _rounds(source, None if dates is None else as_days(dates, "dates"), weeks, theirs)
    totals = {name: _totals(series) for name, series in final.items()}

    tasks: dict[tuple[str, str | None, pd.Timestamp], tuple[Any, ...]] = {}
    for label, each in models.items():
        # A model's task is one region, and `forecast_many`'s is all of a date's.
        for name in [None] if each is None else final:
            for date, known in rounds.items():
                if own := {other: series for other, series in known.items() if name in (None, other)}:
                    truth = {other: totals[other] for other in own if other in totals}
                    tasks[label, name, date] = each, own, truth, date, weeks, history, seed
    if not tasks:
        raise DataError(
            f"There is nothing to backtest. Give dates, or a series of at least {_LEAST_HISTORY + 7 * weeks} "
            "days."
        )
    outcomes = dict(run_tasks(_forecast_round, tasks, executor, progress, "Backtest"))
    rows, failed = [], []
    for (label, name, date), task in tasks.items():
        found = outcomes[label, name, date]
        by_region = dict.fromkeys(task[1], reason_for(found)) if isinstance(found, BaseException) else found
        for region, outcome in by_region.items():
            if isinstance(outcome, str):
                failed.append((label, region, date, outcome))
            else:
                rows += [{"model": label, "region": region} | row for row in outcome]
    failures = pd.DataFrame(failed, columns=[*_KEYS[:3], "reason"])
    if not rows:
        raise DataError(f"No forecast could be scored. {failures['reason'].iloc[0]}")
    if failed:
        warnings.warn(_tell(failures), stacklevel=2)
    # Two dates in one week of data make one forecast: the later.
    table = pd.DataFrame(rows).drop_duplicates(_KEYS, keep="last")
    if theirs is not None:
        table = pd.concat([table, _beside(table, theirs, getattr(final, "names", {}))])
    return _scored(table.reset_index(drop=True), failures, seed, joint_credit(final.values()))


def _forecasters(given: Any) -> dict[str, Model | None]:
    """The models by label. None stands for `forecast_many`."""
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    models = labelled(
        several, "model", lambda one: METHOD if one is forecast_many else repr(one).removesuffix("()")
    )
    for model in (model for model in models.values() if model is not forecast_many):
        if not isinstance(model, Model):
            raise DataError(f"model must be a model such as sm.JointSIR(), or several, not {model!r}.")
        if not hasattr(model.fit_class, "forecast"):
            raise DataError(f"{type(model).__name__} makes no forecast. Backtest another, such as JointSIR.")
    return {label: None if model is forecast_many else model.copy() for label, model in models.items()}


def _rounds(
    source: Mapping[str, CaseSeries] | Vintages,
    dates: list[pd.Timestamp] | None,
    weeks: int,
    theirs: pd.DataFrame | None,
) -> dict[pd.Timestamp, Mapping[str, CaseSeries]]:
    """By date, the regions to forecast. A series may run on past the date."""
    if not isinstance(source, Vintages):
        if dates is None and theirs is not None:
            dates = sorted(theirs.index.unique("date"))
        if dates is not None:
            return dict.fromkeys(dates, source)
        own = {name: set(_every_week(series, weeks)) for name, series in source.items()}
        every = sorted(set().union(*own.values()))
        return {date: {name: source[name] for name in source if date in own[name]} for date in every}
    if dates is None:
        published, week = source.dates, pd.Timedelta(days=7)
        if theirs is None:  # the last version of each week
            published = published[published <= published[-1] - weeks * week]
            dates = list(published[~pd.Index((source.dates[-1] - published) // week).duplicated(keep="last")])
            dates = dates[4:] if len(published) > 2 * len(dates) else dates
        else:  # the first version with each round's data
            made = theirs.index.unique("date").sort_values()
            after = published.searchsorted(made).clip(max=len(published) - 1)
            dates = list(published[after][(published[after] - made < week) & (published[after] >= made)])
    return {date: source.regions(date) for date in dates}


def _every_week(series: CaseSeries, weeks: int) -> list[pd.Timestamp]:
    known = series.dates[series.dates <= series.raw.last_valid_index()]
    return list(known[_LEAST_HISTORY - 1 : max(len(known) - 7 * weeks, 0)][::-7][::-1])


def _totals(series: CaseSeries) -> pd.DataFrame:
    """The source's running total, backlogs and all, as at the hubs; and the cases of each reported day."""
    cases, reported = series.history.reported["cases"], series.new.notna()
    daily = cases.diff().where(
        (reported & reported.shift(fill_value=False)).reindex(cases.index, fill_value=False)
    )
    # Weekly data have no total for a week that they lack, while other data hold theirs over a weekend.
    total = cases if _is_weekly(cases) else cases.ffill(limit_area="inside")
    return pd.DataFrame({"total": total, "daily": daily.where(daily > 0)}).loc[: cases.last_valid_index()]


def _is_weekly(cases: pd.Series) -> bool:
    gaps = np.diff(np.flatnonzero(cases.notna()))
    return bool(len(gaps) and (gaps % 7 == 0).all())


def _forecast_round(
    model: Model | None,
    regions: Mapping[str, CaseSeries],
    truth: Mapping[str, pd.DataFrame],
    date: pd.Timestamp,
    weeks: int,
    history: int | None,
    seed: int,
) -> dict[str, list[dict[str, Any]] | str]:
    """For each region, the rows of its forecast on ``date``, or the reason that there is none."""
    known, found = {}, {}
    for name, series in regions.items():
        cases = series.history.reported["cases"].loc[:date]
        last = cases.last_valid_index() if _is_weekly(cases.iloc[-57:]) else min(date, series.dates[-1])
        before = last is None or (last - series.history.dates[0]).days < 14
        if before or name not in truth or last + pd.Timedelta(days=7) > truth[name].index[-1]:
            found[name] = (
                f"{series.name} needs two weeks of reports before {date:%Y-%m-%d}, and one after it."
            )
        else:
            start = None if history is None or model is None else last - pd.Timedelta(days=history - 1)
            known[name] = series.window(start, last)
    if model is None:
        forecasts: Any = forecast_all(known, 7 * weeks, task_seed(seed, str(date)), False, None)
        found |= forecasts.failures
    else:
        own = {name: task_seed(seed, (str(name), str(series.dates[-1]))) for name, series in known.items()}
        fits = {name: model.fit(series, seed=own[name]) for name, series in known.items()}
        forecasts = {name: fit.forecast(days=7 * weeks, seed=own[name]) for name, fit in fits.items()}
    return found | {name: _rows(forecast, known[name], truth[name]) for name, forecast in forecasts.items()}


def _rows(forecast: Forecast, known: CaseSeries, truth: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each week of ``forecast`` whose total is in ``truth``."""
    table, last = forecast.quantiles(), known.dates[-1]
    past = np.diff(known.history.reported["cases"].ffill().dropna().to_numpy()[::-7][::-1]).clip(0)
    baseline = baseline_quantiles(past, len(table))
    observed = np.diff(truth["total"].reindex([last, *table.index])).clip(0)
    errors = 100 * (forecast.draws.mean(axis=1) / truth["daily"].reindex(forecast.draws.index) - 1).abs()
    return [
        {"date": last, "week": week + 1, "end": end, "observed": observed[week]}
        | {"mape": errors.iloc[7 * week : 7 * week + 7].mean()}
        | {"quantiles": quantiles, "baseline": baseline[week]}
        for week, (end, quantiles) in enumerate(zip(table.index, table.to_numpy(), strict=True))
        if not np.isnan(observed[week])
    ]


def _beside(ours: pd.DataFrame, theirs: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """The rows of a hub's forecasts for the regions, dates and weeks of ``ours``."""
    tasks = ours.drop_duplicates(_KEYS[1:]).drop(columns=["model", "quantiles"]).assign(mape=np.nan)
    regions = {location_code(name): name for name in tasks["region"].unique()}
    regions = {location_code(code): name for code, name in names.items()} | regions
    whole = theirs.dropna()
    rows = whole.index.to_frame(index=False).assign(quantiles=list(whole.to_numpy()))
    if taken := set(rows["model"]) & set(ours["model"]):
        rows["model"] = rows["model"].replace({name: f"{name} (against)" for name in taken})
    rows = rows.assign(region=rows.pop("code").map(regions)).merge(tasks, on=_KEYS[1:])
    if rows.empty:
        raise DataError(
            "against has no forecast with all 23 quantiles for our regions, such as "
            f"{tasks['region'].iloc[0]!r}, made from data that end on one of our dates, "
            f"{ours['date'].min():%Y-%m-%d} to {ours['date'].max():%Y-%m-%d}. Check its locations, and "
            "choose dates that its rounds follow."
        )
    return rows


def _scored(table: pd.DataFrame, failures: pd.DataFrame, seed: int, credit: str) -> Backtest:
    quantiles, baseline = (np.stack(table[name]) for name in ("quantiles", "baseline"))
    levels, observed = pd.DataFrame(quantiles, columns=pd.Index(LEVELS, name="level")), table["observed"]
    wis = partial(weighted_interval_score, observed=observed.to_numpy())
    log_wis = partial(weighted_interval_score, observed=np.log1p(observed.to_numpy()))
    scores = table[[*_KEYS, "end", "observed"]].assign(
        median=levels[0.5],
        lower=levels[0.025],
        upper=levels[0.975],
        wis=wis(quantiles),
        baseline_wis=wis(baseline),
        coverage_50=observed.between(levels[0.25], levels[0.75]),
        coverage_95=observed.between(levels[0.025], levels[0.975]),
        mape=table["mape"],
        log_wis=log_wis(np.log1p(quantiles.clip(0))),
        baseline_log_wis=log_wis(np.log1p(baseline)),
    )
    return Backtest(scores, levels, failures, seed, credit)


def _tell(failures: pd.DataFrame) -> str:
    first = failures.iloc[0]
    return (
        f"The scores leave out {len(failures):,} of the forecasts; see .failures. The first is "
        f"{first['model']} on {first['date']:%Y-%m-%d}: {first['reason']}"
    )
