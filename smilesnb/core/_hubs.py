"""Forecast hubs: the rules in a tasks.json, tables that keep them, and reading the tables of others."""

import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.data._datasets import STATE_NAMES, STATES
from smilesnb.summaries._scores import LEVELS

HUBS = {"flusight": "wk inc flu hosp", "covid": "wk inc covid hosp", "rsv": "wk inc rsv hosp"}
_WEDNESDAY, _SATURDAY, _SUNDAY = 2, 5, 6
# RespiCast's rounds are on Wednesdays. Horizon 1 is the week that ended on the Sunday before, whose counts
# are not yet published. Its tasks.json does not say so, but its forecasting_weeks.csv does.
_RESPICAST_LAG = 10  # days from the end of horizon 0 to the round
# Words in a target's name or unit that mark a rate, a proportion or a season's peak.
_NOT_A_COUNT = re.compile(
    r"""%
    | (/|(?<![a-z])per(?![a-z])) (?![ _]?(week|day))  # "per 100,000", but not "per week"
    | (?<![a-z]) (rate|prop|proportion|pct|perc|percent|percentage|fraction|ratio|peak)s? (?![a-z])""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Hub:
    """The rules for one target. By default they are those of the CDC's hubs, in any season."""

    target: dict[str, str]  # the columns that name the target, and their values
    constants: dict[str, Any] = field(default_factory=dict)  # the other columns that have one value
    round_column: str = "reference_date"
    rounds: pd.DatetimeIndex | None = None
    horizons: tuple[int, ...] = (-1, 0, 1, 2, 3)
    required: tuple[int, ...] = ()  # of the horizons
    locations: tuple[str, ...] = ("US", *(state.fips for state in STATES.values()))
    ends: pd.DatetimeIndex | None = None
    span: int = 7  # the days in a horizon
    lag: int = 0  # the days from the end of horizon 0 to the round
    first_horizon: int = 0  # the first whose counts are unpublished at the round
    levels: np.ndarray = field(default_factory=LEVELS.copy)
    columns: tuple[str, ...] = ("reference_date", "target", "horizon", "target_end_date", "location")

    def period_end(self, date: pd.Timestamp, horizon: int) -> pd.Timestamp:
        """The last day of a horizon in the round on ``date``."""
        return date + pd.Timedelta(days=self.span * horizon - self.lag)

    def round_on(self, reference_date: DateLike) -> pd.Timestamp:
        """That date, once it is known to be one of the hub's rounds."""
        date = as_day(reference_date, "reference_date")
        if date.day_of_week != _SATURDAY if self.rounds is None else date not in self.rounds:
            kind = "Saturday" if self.rounds is None else "date that its tasks.json lists"
            raise DataError(f"The hub has no round on {date:%Y-%m-%d}. Give a {kind} as the reference date.")
        return date

    def round_after(self, last: pd.Timestamp) -> pd.Timestamp:
        """The round of a forecast whose data end on ``last``.

        It is the first round whose `first_horizon` ends after the data. A hub whose horizons all lie ahead of
        the round has seen the data up to that day, so its round is the first on or after ``last``.
        """
        if min(self.horizons) > 0 and not self.lag:
            earliest = last
        else:
            earliest = last + pd.Timedelta(days=1 + self.lag - self.span * self.first_horizon)
        if self.rounds is None:
            return earliest + pd.Timedelta(days=(_SATURDAY - earliest.day_of_week) % 7)
        later = self.rounds[self.rounds >= earliest]
        if not len(later) or (later[0] - earliest).days >= 7:
            raise DataError(
                f"The hub has no round in the week after {last:%Y-%m-%d}, when the data end. Its rounds run "
                f"from {self.rounds[0]:%Y-%m-%d} to {self.rounds[-1]:%Y-%m-%d}. Give its latest tasks.json, "
                "or one of those rounds as the reference date."
            )
        return later[0]

    def has_location(self, name: str) -> bool:
        """Whether a region's name or code is one of the hub's locations."""
        return name in self.locations or location_code(name) in self.locations

    def location(self, name: str) -> str:
        """The hub's code for a region."""
        if self.has_location(name):
            return name if name in self.locations else location_code(name)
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
        date = self.round_after(last) if reference_date is None else self.round_on(reference_date)
        ends = {horizon: self.period_end(date, horizon) for horizon in self.horizons}
        allowed = {
            k: end for k, end in ends.items() if end > last and (self.ends is None or end in self.ends)
        }
        found = {k: values for k, end in allowed.items() if (values := quantiles(end)) is not None}
        if missing := [k for k in self.required if k not in found] or ([] if found else list(ends)[-1:]):
            raise DataError(
                f"The forecast of {name}, made from data to {last:%Y-%m-%d}, has no period that ends on "
                f"{ends[missing[0]]:%Y-%m-%d}, the hub's horizon {missing[0]}. Forecast further, give later "
                "data, or choose another reference date."
            )
        tasks = {self.round_column: date, "horizon": list(found), "location": self.location(name)}
        tasks |= self.target | self.constants | {"target_end_date": [ends[k] for k in found]}
        values = np.round(list(found.values())).clip(0).astype(np.int64)
        return hubverse_table(pd.DataFrame(tasks)[list(self.columns)], values, self.levels)


HubSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Hub


def location_code(name: object) -> str:
    """A US state's FIPS code, from its name or number. Other names stay as they are."""
    text = str(name).strip().removesuffix(".0")
    if state := STATE_NAMES.get(text.casefold()):
        return STATES[state].fips
    return "US" if text.casefold() in ("us", "usa", "united states") else text.zfill(2 * text.isdecimal())


def require_own_locations(locations: Mapping[Any, str]) -> None:
    """Refuse two regions that a table would give the same location. ``locations`` has each region's."""
    regions: dict[str, Any] = {}
    for region, location in locations.items():
        if location in regions:
            raise DataError(
                f"{regions[location]!r} and {region!r} would both have the location {location!r}. "
                "Leave one out, or give each its own."
            )
        regions[location] = region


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
        admissions = HUBS[hub.casefold()]
        if target and _NOT_A_COUNT.search(target):
            raise DataError(
                f"The target {target!r} is not a weekly count, and only counts can be forecast. "
                f"Leave it out, to write {admissions!r}."
            )
        return Hub({"target": target or admissions})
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


def optional_hub(hub: HubSource | None, target: str | None, reference_date: DateLike | None) -> Hub | None:
    """The rules for a call of ``to_hubverse``, or None if it names no hub."""
    if hub is not None:
        return read_hub(hub, target)
    if target is not None or reference_date is not None:
        raise DataError("target and reference_date are a hub's. Name it too, as in hub='flusight'.")
    return None


def _values(rule: Mapping[str, Any] | None) -> list[Any]:
    return [*((rule or {}).get("required") or []), *((rule or {}).get("optional") or [])]


class _Target(NamedTuple):
    """One target's entries in one of the rounds of a tasks.json."""

    round: Mapping[str, Any]
    task: Mapping[str, Any]
    metadata: Mapping[str, Any]

    @property
    def obstacle(self) -> str | None:
        """Why a forecast of counts cannot be written for it, or None if one can."""
        quantile = self.task["output_type"].get("quantile")
        if not quantile:
            return "takes no quantiles"
        if not _values(self.task["task_ids"].get("horizon")):
            return "has no horizons"
        units = self.metadata.get("target_units") or self.metadata["target_id"]
        if _NOT_A_COUNT.search(units):
            return f"is not a count (its unit is {units!r})"
        if quantile["value"].get("maximum", np.inf) <= 100:
            return f"is not a count (its values are at most {quantile['value']['maximum']})"
        return None


def _chosen_target(tasks: Mapping[str, Any], target: str | None) -> list[_Target]:
    """The entries of ``target``, or of the hub's only target of counts, in each round that has it."""
    usable: dict[str, list[_Target]] = {}
    obstacles: dict[str, str] = {}
    for each in tasks["rounds"]:
        for task in each["model_tasks"]:
            for metadata in task["target_metadata"]:
                name = metadata["target_id"]
                entry = _Target(each, task, metadata)
                if entry.obstacle:
                    obstacles[name] = f"The target {name!r} {entry.obstacle}."
                else:
                    usable.setdefault(name, []).append(entry)
    if not usable:
        reasons = " ".join(obstacles.values())
        raise DataError(f"{reasons} Only quantiles of counts can be written, so choose a hub that has them.")
    if target is None and len(usable) == 1:
        (target,) = usable
    if target in usable:
        return usable[target]
    if target is None:
        cause = "The hub has several targets."
    else:
        cause = obstacles.get(target, f"The hub has no target {target!r}.")
    raise DataError(
        f"{cause} Give as the target one that takes quantiles of counts: {', '.join(map(repr, usable))}."
    )


def _lag(rounds: pd.DatetimeIndex | None, ends: pd.DatetimeIndex | None) -> int:
    """The days from the end of a weekly hub's horizon 0 to its round, which their weekdays reveal."""
    if rounds is None or ends is None or rounds.day_of_week.isin(ends.day_of_week).any():
        return 0
    if _follows_respicast(rounds, ends):
        return _RESPICAST_LAG
    raise DataError(
        f"This hub's rounds are on a {rounds[-1].day_name()} and its weeks end on a {ends[-1].day_name()}, "
        "and a tasks.json does not say how horizons are then counted. Call to_hubverse() without a hub, and "
        "number them by the hub's own guide."
    )


def _follows_respicast(rounds: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> bool:
    return set(rounds.day_of_week) == {_WEDNESDAY} and set(ends.day_of_week) == {_SUNDAY}


def _from_tasks(tasks: Mapping[str, Any], target: str | None) -> Hub:
    # A hub may describe each season in a round of its own. The last one's rules hold, on the dates of all.
    every = _chosen_target(tasks, target)
    last_round, task, about = every[-1]
    ids = task["task_ids"]
    column = last_round["round_id"]
    if not last_round.get("round_id_from_variable") or about.get("time_unit") not in ("week", "day"):
        raise DataError("Only hubs with dated rounds, and horizons in weeks or days, can be written for.")

    def dates(name: str) -> pd.DatetimeIndex | None:
        listed = sorted({date for _, each, _ in every for date in _values(each["task_ids"].get(name))})
        return pd.DatetimeIndex(listed) if listed else None

    keys = dict(about.get("target_keys") or {})
    constants = {}
    for name in ids.keys() - {column, "horizon", "location", "target_end_date", *keys}:
        if len(values := _values(ids[name])) > 1:
            raise DataError(f"The hub asks for a forecast for each {name!r}, which a series does not have.")
        constants[name] = next(iter(values), None)
    quantile = task["output_type"]["quantile"]["output_type_id"]
    horizons = tuple(sorted(_values(ids["horizon"])))
    rounds = dates(column)
    ends = dates("target_end_date")
    weekly = about["time_unit"] == "week"
    lag = _lag(rounds, ends) if weekly else 0
    return Hub(
        target=keys,
        constants=constants,
        round_column=column,
        rounds=rounds,
        horizons=horizons,
        required=tuple(ids["horizon"].get("required") or ()),
        locations=tuple(map(str, _values(ids["location"]))),
        ends=ends,
        span=7 if weekly else 1,
        lag=lag,
        first_horizon=1 if lag or horizons[0] > 0 else 0,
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
    counted = [name for name in targets if not _NOT_A_COUNT.search(str(name))]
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
    if _follows_respicast(pd.DatetimeIndex(made), pd.DatetimeIndex(ends)):
        weeks = ((ends - made).dt.days + _RESPICAST_LAG) // 7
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
