"""Reading other teams' forecasts from a hub's model-output tables."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.hubs._rules import default_target, location_code
from smilesnb.hubs._tasks import NOT_A_COUNT, RESPICAST_LAG, follows_respicast
from smilesnb.summaries._scores import LEVELS

_LEVEL_DECIMALS = 6  # quantile levels are rounded, so that 0.15 read from a file equals 0.15 computed


def read_hub_forecasts(source: pd.DataFrame | str | os.PathLike[str], outcome: str = "cases") -> pd.DataFrame:
    """Return the weekly quantile forecasts in a model-output table, with a column for each of `LEVELS`.

    The index has the ``model``, the location's ``code``, the ``date`` on which the forecast's data ended, and
    the ``week`` ahead, counting from 1. Errors call the table "against", which is its name in `backtest`.
    ``outcome`` is what our own forecasts count.
    """
    table = _read_table(source)
    table = table[(table["output_type"] == "quantile") & table["target_end_date"].notna()]
    targets = list(table["target"].unique()) if "target" in table else []
    if len(targets) > 1:
        table = table[table["target"] == _weekly_count_target(targets)]
    try:
        rounds = pd.to_datetime(table["reference_date"], format="ISO8601")
        end_dates = pd.to_datetime(table["target_end_date"], format="ISO8601")
        levels = pd.to_numeric(table["output_type_id"])
        values = pd.to_numeric(table["value"])
    except (TypeError, ValueError) as error:
        raise DataError(f"against has a date or a number that cannot be read: {error}") from None

    weeks = _weeks_ahead(rounds, end_dates, targets, outcome)
    keys = {
        "model": table.get("model_id", "hub"),
        "code": table["location"].map({name: location_code(name) for name in table["location"].unique()}),
        "date": (end_dates - pd.to_timedelta(7 * weeks, "D")).astype("datetime64[ns]"),
        "week": weeks,
        "level": levels.round(_LEVEL_DECIMALS),
    }
    quantiles = pd.DataFrame(keys | {"value": values}).set_index(list(keys))["value"]
    if quantiles.index.has_duplicates:
        model, code, date, *_ = quantiles.index[quantiles.index.duplicated()][0]
        raise DataError(
            f"against has two forecasts by {model} for {code} after {date:%Y-%m-%d}. Keep one, or tell them "
            "apart in a column model_id."
        )
    return quantiles.unstack("level").reindex(columns=LEVELS.round(_LEVEL_DECIMALS))


def _weekly_count_target(targets: list[Any]) -> Any:
    """Return the only one of several ``targets`` whose name suggests a weekly count."""
    counts = [name for name in targets if not NOT_A_COUNT.search(str(name))]
    weekly_counts = [name for name in counts if not str(name).startswith("day")]
    if len(weekly_counts) != 1:
        raise DataError(
            f"against has several targets: {', '.join(map(repr, targets))}. Keep the rows of one."
        )
    return weekly_counts[0]


def _weeks_ahead(rounds: pd.Series, end_dates: pd.Series, targets: list[Any], outcome: str) -> pd.Series:
    """Return, for each row, the number of weeks from the end of the forecast's data to its end date."""
    days_after_round = (end_dates - rounds).dt.days
    if follows_respicast(pd.DatetimeIndex(rounds), pd.DatetimeIndex(end_dates)):
        return (days_after_round + RESPICAST_LAG) // 7
    # When to_hubverse is called without a hub, it dates a forecast by the last day of its data.
    is_ours = targets == [default_target(outcome)]
    if is_ours and (end_dates > rounds).all() and (days_after_round % 7 == 0).all():
        return days_after_round // 7
    return days_after_round // 7 + 1  # a hub's data end with the last week before its round


def _read_table(source: Any) -> pd.DataFrame:
    """Return a model-output table from a DataFrame or a file, with its rounds in ``reference_date``."""
    try:
        if not isinstance(source, pd.DataFrame):
            path = Path(source).expanduser()
            source = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str)
    except (OSError, TypeError, ValueError) as error:
        raise DataError(
            f"against must be a hub's table of forecasts, or its CSV or Parquet file: {error}"
        ) from None
    table = source.rename(columns=dict.fromkeys(("origin_date", "forecast_date"), "reference_date"))
    needed = ["reference_date", "location", "target_end_date", "output_type", "output_type_id", "value"]
    if missing := [name for name in needed if name not in table]:
        raise DataError(
            f"against lacks the columns {', '.join(missing)}. Give a hubverse model-output table."
        )
    return table
