"""Reading other teams' forecasts from a hub's model-output tables."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.hubs._rules import location_code
from smilesnb.hubs._tasks import NOT_A_COUNT, RESPICAST_LAG, follows_respicast
from smilesnb.summaries._scores import LEVELS


def read_hub_forecasts(source: pd.DataFrame | str | os.PathLike[str]) -> pd.DataFrame:
    """The weekly quantile forecasts in a hubverse model-output table, a column for each of `LEVELS`.

    The index is ``model``, the location's ``code``, the last ``date`` of its data, and the ``week`` ahead.
    """
    table = _model_output(source)
    table = table[(table["output_type"] == "quantile") & table["target_end_date"].notna()]
    targets = list(table["target"].unique()) if "target" in table else []
    counted = [name for name in targets if not NOT_A_COUNT.search(str(name))]
    counted = [name for name in counted if not str(name).startswith("day")]
    if len(targets) > 1:
        if len(counted) != 1:
            raise DataError(
                f"against has several targets: {', '.join(map(repr, targets))}. Keep the rows of one."
            )
        table = table[table["target"] == counted[0]]
    try:
        made, ends = (
            pd.to_datetime(table[name], format="ISO8601") for name in ("reference_date", "target_end_date")
        )
        levels, values = (pd.to_numeric(table[name]) for name in ("output_type_id", "value"))
    except (TypeError, ValueError) as error:
        raise DataError(f"against has a date or a number that cannot be read: {error}") from None
    # A hub's data end with the last week before its round. Our own export, without a hub, is dated by them.
    own = targets == ["wk inc case"] and (ends > made).all() and ((ends - made).dt.days % 7 == 0).all()
    if follows_respicast(pd.DatetimeIndex(made), pd.DatetimeIndex(ends)):
        weeks = ((ends - made).dt.days + RESPICAST_LAG) // 7
    else:
        weeks = (ends - made).dt.days // 7 + (not own)
    keys = {
        "model": table.get("model_id", "hub"),
        "code": table["location"].map({name: location_code(name) for name in table["location"].unique()}),
        "date": (ends - pd.to_timedelta(7 * weeks, "D")).astype("datetime64[ns]"),
        "week": weeks,
        "level": levels.round(6),
    }
    values = pd.DataFrame(keys | {"value": values}).set_index(list(keys))["value"]
    if values.index.has_duplicates:
        model, code, date, *_ = values.index[values.index.duplicated()][0]
        raise DataError(
            f"against has two forecasts by {model} for {code} after {date:%Y-%m-%d}. Keep one, or tell them "
            "apart in a column model_id."
        )
    return values.unstack("level").reindex(columns=LEVELS.round(6))


def _model_output(source: Any) -> pd.DataFrame:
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
