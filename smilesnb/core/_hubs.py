"""Forecast hubs: the rules in a tasks.json, tables that keep them, and reading the tables of others."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.data._datasets import STATE_NAMES, STATES
from smilesnb.summaries._scores import LEVELS

HUBS = {"flusight": "wk inc flu hosp", "covid": "wk inc covid hosp", "rsv": "wk inc rsv hosp"}
_SATURDAY = 5


@dataclass(frozen=True)
class Hub:
    """The rules for one target. By default they are those of the CDC's hubs, in any season."""

    target: dict[str, Any]  # the columns that have one value
    round_column: str = "reference_date"
    rounds: pd.DatetimeIndex | None = None
    horizons: tuple[int, ...] = (0, 1, 2, 3)
    required: tuple[int, ...] = ()  # of the horizons
    locations: tuple[str, ...] = ("US", *(state.fips for state in STATES.values()))
    ends: pd.DatetimeIndex | None = None
    span: int = 7  # the days in a horizon
    levels: np.ndarray = field(default_factory=LEVELS.copy)
    columns: tuple[str, ...] = ("reference_date", "target", "horizon", "target_end_date", "location")

    def round_after(self, last: pd.Timestamp) -> pd.Timestamp:
        """The round of a forecast whose data end on ``last``.

        Horizon 0 is the first unseen period. In a hub that has no horizon 0, it is the last one seen.
        """
        earliest = last + pd.Timedelta(days=int(min(self.horizons) <= 0))
        if self.rounds is None:
            return earliest + pd.Timedelta(days=(_SATURDAY - earliest.day_of_week) % 7)
        later = self.rounds[self.rounds >= earliest]
        if not len(later) or (later[0] - earliest).days >= 7:
            raise DataError(
                f"The hub has no round in the week after {last:%Y-%m-%d}, when the data end. Its rounds run "
                f"from {self.rounds[0]:%Y-%m-%d} to {self.rounds[-1]:%Y-%m-%d}. Give its latest tasks.json."
            )
        return later[0]

    def location(self, name: str) -> str:
        """The hub's code for a region."""
        for code in (name, location_code(name)):
            if code in self.locations:
                return code
        raise DataError(
            f"The hub has no location {name!r}.{suggestion(name, self.locations)} Give its code, such as "
            f"location={self.locations[-1]!r}."
        )

    def table(
        self,
        name: str,
        last: pd.Timestamp,
        quantiles: Callable[[pd.Timestamp], np.ndarray | None],
        reference_date: DateLike | None = None,
    ) -> pd.DataFrame:
        """One region's rows. ``quantiles`` gives those of the period that ends on a date, if it has them."""
        date = self.round_after(last) if reference_date is None else as_day(reference_date, "reference_date")
        if date.day_of_week != _SATURDAY if self.rounds is None else date not in self.rounds:
            kind = "Saturday" if self.rounds is None else "date that its tasks.json lists"
            raise DataError(f"The hub has no round on {date:%Y-%m-%d}. Give a {kind} as reference_date.")
        ends = {horizon: date + pd.Timedelta(days=self.span * horizon) for horizon in self.horizons}
        if self.ends is not None and not self.ends.isin(ends.values()).any():
            raise DataError(
                "This hub's weeks do not end on the weekday of its rounds, and its tasks.json does not say "
                "how it counts horizons. Leave out hub=, and rename the columns by the hub's own guide."
            )
        allowed = {
            k: end for k, end in ends.items() if end > last and (self.ends is None or end in self.ends)
        }
        found = {k: values for k, end in allowed.items() if (values := quantiles(end)) is not None}
        if missing := [k for k in self.required if k not in found] or ([] if found else list(ends)[-1:]):
            raise DataError(
                f"The forecast of {name}, made from data to {last:%Y-%m-%d}, has no period that ends on "
                f"{ends[missing[0]]:%Y-%m-%d}, the hub's horizon {missing[0]}. Forecast further, or choose "
                "another reference_date."
            )
        tasks = {self.round_column: date, "horizon": list(found), "location": self.location(name)}
        tasks |= self.target | {"target_end_date": [ends[k] for k in found]}
        values = np.round(list(found.values())).clip(0).astype(np.int64)
        return hubverse_table(pd.DataFrame(tasks)[list(self.columns)], values, self.levels)


HubSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Hub


def location_code(name: object) -> str:
    """A US state's FIPS code, from its name or number. Other names stay as they are."""
    text = str(name).strip().removesuffix(".0")
    if state := STATE_NAMES.get(text.casefold()):
        return STATES[state].fips
    return "US" if text.casefold() in ("us", "usa", "united states") else text.zfill(2 * text.isdecimal())


def hubverse_table(tasks: pd.DataFrame, quantiles: np.ndarray, levels: np.ndarray = LEVELS) -> pd.DataFrame:
    """A row for each quantile of each row of ``tasks``."""
    table = tasks.iloc[np.arange(len(tasks)).repeat(len(levels))].reset_index(drop=True)
    return table.assign(
        output_type="quantile", output_type_id=np.tile(levels, len(tasks)), value=quantiles.ravel()
    )


def read_hub(hub: HubSource, target: str | None = None) -> Hub:
    """The rules of a hub that is named, or given by its tasks.json or that file's content."""
    if isinstance(hub, Hub):
        return hub
    if isinstance(hub, str) and hub.casefold() in HUBS:
        return Hub({"target": target or HUBS[hub.casefold()]})
    try:
        tasks = hub if isinstance(hub, Mapping) else json.loads(Path(hub).expanduser().read_text("utf-8-sig"))
        return _from_tasks(tasks, target)
    except DataError:
        raise
    except OSError:
        raise DataError(
            f"There is no hub {str(hub)!r}.{suggestion(str(hub), HUBS)} Give {', '.join(map(repr, HUBS))}, "
            "or the path of a hub's tasks.json."
        ) from None
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"This is not a hub's tasks.json ({error!r}). Give hub-config/tasks.json.") from None


def _values(rule: Mapping[str, Any] | None) -> list[Any]:
    return [*((rule or {}).get("required") or []), *((rule or {}).get("optional") or [])]


def _from_tasks(tasks: Mapping[str, Any], target: str | None) -> Hub:
    found: dict[str, list[tuple[Any, Any, Any]]] = {}
    for each in tasks["rounds"]:
        for task in each["model_tasks"]:
            rule = task["output_type"].get("quantile")
            if rule and _values(task["task_ids"].get("horizon")) and rule["value"].get("maximum", 101) > 100:
                for about in task["target_metadata"]:
                    found.setdefault(about["target_id"], []).append((each, task, about))
    if target not in found and (target is not None or len(found) != 1):
        listed = ", ".join(map(repr, found)) or "none"
        raise DataError(f"The hub's targets that take quantiles of counts are {listed}. Give one as target=.")
    # A hub may describe each season in a round of its own. The last one's rules hold, on the dates of all.
    every = found[target or next(iter(found))]
    (last_round, task, about), ids = every[-1], every[-1][1]["task_ids"]
    column = last_round["round_id"]
    if not last_round.get("round_id_from_variable") or about.get("time_unit") not in ("week", "day"):
        raise DataError("Only hubs with dated rounds, and horizons in weeks or days, can be written for.")

    def dates(name: str) -> pd.DatetimeIndex | None:
        listed = sorted({date for _, each, _ in every for date in _values(each["task_ids"].get(name))})
        return pd.DatetimeIndex(listed) if listed else None

    fixed = dict(about.get("target_keys") or {})
    for name in ids.keys() - {column, "horizon", "location", "target_end_date", *fixed}:
        if len(values := _values(ids[name])) > 1:
            raise DataError(f"The hub asks for a forecast for each {name!r}, which a series does not have.")
        fixed[name] = next(iter(values), None)
    quantile = task["output_type"]["quantile"]["output_type_id"]
    return Hub(
        target=fixed,
        round_column=column,
        rounds=dates(column),
        horizons=tuple(sorted(_values(ids["horizon"]))),
        required=tuple(ids["horizon"].get("required") or ()),
        locations=tuple(map(str, _values(ids["location"]))),
        ends=dates("target_end_date"),
        span=7 if about["time_unit"] == "week" else 1,
        levels=np.unique(np.array(_values(quantile), dtype=float)),
        columns=tuple(ids),
    )


def read_hub_forecasts(source: pd.DataFrame | str | os.PathLike[str]) -> pd.DataFrame:
    """The weekly quantile forecasts in a hubverse model-output table, a column for each of `LEVELS`.

    The index is ``model``, the location's ``code``, the last ``date`` of its data, and the ``week`` ahead.
    """
    table = _model_output(source)
    table = table[(table["output_type"] == "quantile") & table["target_end_date"].notna()]
    targets = list(table["target"].unique()) if "target" in table else []
    counted = [name for name in targets if not re.search(r"prop|rate|pct|peak|^day", str(name))]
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
