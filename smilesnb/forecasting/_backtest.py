"""`backtest`, which makes forecasts on past dates and scores them week by week against what followed."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._display import joint_outcome
from smilesnb._errors import DataError, DateLike, as_days, reason_for, whole_number
from smilesnb.batch._tasks import run_tasks
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._model import Model, resolve_seed
from smilesnb.forecasting._backtest_dates import MIN_HISTORY_DAYS, regions_by_date
from smilesnb.forecasting._backtest_round import Round, RoundResult, observed_counts, run_round, scored_series
from smilesnb.forecasting._backtest_scores import TARGET_COLUMNS, Backtest, describe_failures, score_forecasts
from smilesnb.forecasting._pooled import forecast_many
from smilesnb.forecasting._weekly_forecast import MAX_DAYS, METHOD
from smilesnb.hubs._model_output import read_hub_forecasts
from smilesnb.hubs._rules import location_code
from smilesnb.models import labelled
from smilesnb.reader._file import Vintages
from smilesnb.series._series import CaseSeries, joint_credit, require_regions


class _RoundKey(NamedTuple):
    """What identifies a round. A model forecasts one region in each, and `forecast_many` all of them."""

    model: str  # its label
    region: str | None  # None for all regions
    date: pd.Timestamp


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
    stream: str | None = None,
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
        The days that each fit sees; None is all from the series' start. Earlier cases still count towards
        the number infectious, and ``forecast_many`` sees every day.
    seed : int or None
    executor : concurrent.futures.Executor or Dask client, optional
        By default, a process on each core. The result is the same with any.
    progress : bool
        Whether to show a progress bar.
    against : DataFrame or path, optional
        A hub's table of forecasts. Those made from the same weeks of data as ours are scored beside them.
    stream : str, optional
        Forecast and score this one of each series' ``streams``, such as "deaths", in place of its own counts.
        A model that has it among its ``streams`` fits all its counts together. Any other model sees that
        stream alone, so one backtest can show what the other counts add.
    """
    models = _read_models(model)
    seed = resolve_seed(seed)
    source = {regions.name: regions} if isinstance(regions, CaseSeries) else regions
    final = source.regions() if isinstance(source, Vintages) else source
    require_regions(final)
    max_days = MAX_DAYS if None in models.values() else MOST_FORECAST_DAYS
    weeks = whole_number(weeks, "weeks", 1, max_days // 7)
    history = None if history is None else whole_number(history, "history", 2, 100_000)
    scored = {name: scored_series(series, stream) for name, series in final.items()}
    outcome = joint_outcome(scored.values())
    hub_forecasts = None if against is None else read_hub_forecasts(against, outcome)
    hub_dates = None if hub_forecasts is None else hub_forecasts.index.unique("date").sort_values()
    given_dates = None if dates is None else as_days(dates, "dates")

    known_by_date = regions_by_date(source, given_dates, weeks, hub_dates)
    truth = {name: observed_counts(series) for name, series in scored.items()}
    rounds = _plan_rounds(models, known_by_date, truth, weeks, history, seed, stream)
    if not rounds:
        raise DataError(
            "There is nothing to backtest. Give dates, or a series of at least "
            f"{MIN_HISTORY_DAYS + 7 * weeks} days."
        )
    forecasts, failures = _run_rounds(rounds, executor, progress)
    if len(failures):
        warnings.warn(describe_failures(failures), stacklevel=2)
    if hub_forecasts is not None:
        names_by_code = getattr(final, "names", {})  # which regions have if their file had codes and names
        forecasts = pd.concat([forecasts, _matching_hub_forecasts(forecasts, hub_forecasts, names_by_code)])
    scores, quantiles = score_forecasts(forecasts.reset_index(drop=True))
    return Backtest(
        scores, quantiles, failures, seed, joint_credit([*final.values(), *scored.values()]), outcome
    )


def _read_models(given: Any) -> dict[str, Model | None]:
    """Check the user's models, and return a copy of each by its label. None stands for `forecast_many`."""

    def default_label(model: Any) -> str:
        return METHOD if model is forecast_many else repr(model).removesuffix("()")

    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    models: dict[str, Model | None] = {}
    for label, model in labelled(several, "model", default_label).items():
        if model is forecast_many:
            models[label] = None
        elif not isinstance(model, Model):
            raise DataError(f"model must be a model such as sm.JointSIR(), or several, not {model!r}.")
        elif not hasattr(model.fit_class, "forecast"):
            raise DataError(f"{type(model).__name__} makes no forecast. Backtest another, such as JointSIR.")
        else:
            models[label] = model.copy()
    return models


def _plan_rounds(
    models: Mapping[str, Model | None],
    known_by_date: Mapping[pd.Timestamp, Mapping[str, CaseSeries]],
    truth: Mapping[str, pd.DataFrame],
    weeks: int,
    history: int | None,
    seed: int,
    stream: str | None,
) -> dict[_RoundKey, Round]:
    """Return the rounds to run, in order of model, region and date. Each has only the data that it needs."""
    rounds = {}
    for label, model in models.items():
        for region in [None] if model is None else truth:
            for date, known in known_by_date.items():
                own_series = {name: series for name, series in known.items() if region in (None, name)}
                own_truth = {name: truth[name] for name in own_series if name in truth}
                if own_series:
                    key = _RoundKey(label, region, date)
                    rounds[key] = Round(model, own_series, own_truth, date, weeks, history, seed, stream)
    return rounds


def _run_rounds(
    rounds: Mapping[_RoundKey, Round], executor: Executor | None, progress: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table with a row for each model's forecast of each week, and `Backtest.failures`."""
    tasks = {key: (inputs,) for key, inputs in rounds.items()}
    outcomes = dict(run_tasks(run_round, tasks, executor, progress, "Backtest"))
    rows = []
    failed = []
    for key, inputs in rounds.items():
        result = outcomes[key]
        if isinstance(result, BaseException):
            result = RoundResult(rows={}, failures=dict.fromkeys(inputs.regions, reason_for(result)))
        for region, weekly_rows in result.rows.items():
            rows += [{"model": key.model, "region": region, **row} for row in weekly_rows]
        failed += [(key.model, region, key.date, reason) for region, reason in result.failures.items()]
    failures = pd.DataFrame(failed, columns=["model", "region", "date", "reason"])
    if not rows:
        raise DataError(f"No forecast could be scored. {failures['reason'].iloc[0]}")
    # Two dates within one week of weekly data forecast the same weeks. The later is kept.
    return pd.DataFrame(rows).drop_duplicates(["model", *TARGET_COLUMNS], keep="last"), failures


def _matching_hub_forecasts(
    ours: pd.DataFrame, hub_forecasts: pd.DataFrame, names_by_code: Mapping[str, str]
) -> pd.DataFrame:
    """Return a hub's complete forecasts of the regions, dates and weeks of ``ours``, in the same columns."""
    targets = ours.drop_duplicates(TARGET_COLUMNS).drop(columns=["model", "quantiles"]).assign(mape=np.nan)
    region_by_code = {location_code(code): name for code, name in names_by_code.items()}
    region_by_code |= {location_code(name): name for name in targets["region"].unique()}

    complete = hub_forecasts.dropna()
    theirs = complete.index.to_frame(index=False).assign(quantiles=list(complete.to_numpy()))
    if clashing := set(theirs["model"]) & set(ours["model"]):
        theirs["model"] = theirs["model"].replace({name: f"{name} (against)" for name in clashing})
    theirs["region"] = theirs.pop("code").map(region_by_code)
    theirs = theirs.merge(targets, on=TARGET_COLUMNS)
    if theirs.empty:
        raise DataError(
            "against has no forecast with all 23 quantiles for our regions, such as "
            f"{targets['region'].iloc[0]!r}, made from data that end on one of our dates, "
            f"{ours['date'].min():%Y-%m-%d} to {ours['date'].max():%Y-%m-%d}. Check its locations, and "
            "choose dates that its rounds follow."
        )
    return theirs
