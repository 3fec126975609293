"""Finding a hub's rules, by its name or in its tasks.json.

A tasks.json lists ``rounds``, each with ``model_tasks``. A task has the allowed values of each column
(``task_ids``), the kinds of forecast that it takes (``output_type``) and its targets (``target_metadata``).
"""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, suggestion
from smilesnb.hubs._rules import SUNDAY, WEDNESDAY, Hub

# The CDC's hubs, which need no tasks.json, and the target of weekly admissions in each.
HUBS = {"flusight": "wk inc flu hosp", "covid": "wk inc covid hosp", "rsv": "wk inc rsv hosp"}
# RespiCast's rounds are on Wednesdays. Horizon 1 is the week that ended on the Sunday before, whose counts
# are not yet published. Its tasks.json does not say so, but its forecasting_weeks.csv does.
RESPICAST_LAG = 10  # days from the end of horizon 0 to the round
# Words in a target's name or unit that mark a rate, a proportion or a season's peak.
NOT_A_COUNT = re.compile(
    r"""%
    | (/|(?<![a-z])per(?![a-z])) (?![ _]?(week|day))  # "per 100,000", but not "per week"
    | (?<![a-z]) (rate|prop|proportion|pct|perc|percent|percentage|fraction|ratio|peak)s? (?![a-z])""",
    re.IGNORECASE | re.VERBOSE,
)
_MAX_PERCENTAGE = 100  # a target whose values cannot exceed this is taken not to be a count

HubSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Hub


def read_hub(hub: HubSource, target: str | None = None) -> Hub:
    """Return a hub's rules, from its name, the path of its tasks.json, or that file's parsed content."""
    if isinstance(hub, Hub):
        return hub
    if isinstance(hub, str) and hub.casefold() in HUBS:
        admissions = HUBS[hub.casefold()]
        if target and NOT_A_COUNT.search(target):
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
    """Return the rules for a call of ``to_hubverse``, or None if it names no hub."""
    if hub is not None:
        return read_hub(hub, target)
    if target is not None or reference_date is not None:
        raise DataError("target and reference_date are a hub's. Name it too, as in hub='flusight'.")
    return None


def follows_respicast(rounds: pd.DatetimeIndex, end_dates: pd.DatetimeIndex) -> bool:
    """Return whether all rounds are on Wednesdays and all weeks end on Sundays, as at RespiCast."""
    return set(rounds.day_of_week) == {WEDNESDAY} and set(end_dates.day_of_week) == {SUNDAY}


def _allowed_values(rule: Mapping[str, Any] | None) -> list[Any]:
    """Return the required and then the optional values of a rule. A tasks.json may have null for any part."""
    rule = rule or {}
    return [*(rule.get("required") or []), *(rule.get("optional") or [])]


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
        if not _allowed_values(self.task["task_ids"].get("horizon")):
            return "has no horizons"
        units = self.metadata.get("target_units") or self.metadata["target_id"]
        if NOT_A_COUNT.search(units):
            return f"is not a count (its unit is {units!r})"
        if quantile["value"].get("maximum", np.inf) <= _MAX_PERCENTAGE:
            return f"is not a count (its values are at most {quantile['value']['maximum']})"
        return None


def _chosen_target(tasks: Mapping[str, Any], target: str | None) -> list[_Target]:
    """Return the entry of ``target``, or of the hub's only target of counts, in each round that has it."""
    usable: dict[str, list[_Target]] = {}
    obstacles: dict[str, str] = {}
    for hub_round in tasks["rounds"]:
        for task in hub_round["model_tasks"]:
            for metadata in task["target_metadata"]:
                name = metadata["target_id"]
                entry = _Target(hub_round, task, metadata)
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
    """Return the days from the end of a weekly hub's horizon 0 to its round, judging by their weekdays."""
    if rounds is None or ends is None or rounds.day_of_week.isin(ends.day_of_week).any():
        return 0
    if follows_respicast(rounds, ends):
        return RESPICAST_LAG
    raise DataError(
        f"This hub's rounds are on a {rounds[-1].day_name()} and its weeks end on a {ends[-1].day_name()}, "
        "and a tasks.json does not say how horizons are then counted. Call to_hubverse() without a hub, and "
        "number them by the hub's own guide."
    )


def _allowed_dates(entries: list[_Target], column: str) -> pd.DatetimeIndex | None:
    """Return the sorted dates that any of the ``entries`` allows in a column, or None if they list none."""
    dates = {date for entry in entries for date in _allowed_values(entry.task["task_ids"].get(column))}
    return pd.DatetimeIndex(sorted(dates)) if dates else None


def _from_tasks(tasks: Mapping[str, Any], target: str | None) -> Hub:
    """Return the rules for ``target`` from the parsed content of a tasks.json."""
    # A hub may describe each season in a round of its own. The last one's rules hold, on the dates of all.
    entries = _chosen_target(tasks, target)
    latest = entries[-1]
    task_ids = latest.task["task_ids"]
    round_column = latest.round["round_id"]
    time_unit = latest.metadata.get("time_unit")
    if not latest.round.get("round_id_from_variable") or time_unit not in ("week", "day"):
        raise DataError("Only hubs with dated rounds, and horizons in weeks or days, can be written for.")

    target_keys = dict(latest.metadata.get("target_keys") or {})
    constants = {}
    for column in task_ids.keys() - {round_column, "horizon", "location", "target_end_date", *target_keys}:
        values = _allowed_values(task_ids[column])
        if len(values) > 1:
            raise DataError(f"The hub asks for a forecast for each {column!r}, which a series does not have.")
        constants[column] = values[0] if values else None

    levels = _allowed_values(latest.task["output_type"]["quantile"]["output_type_id"])
    horizons = tuple(sorted(_allowed_values(task_ids["horizon"])))
    rounds = _allowed_dates(entries, round_column)
    end_dates = _allowed_dates(entries, "target_end_date")
    is_weekly = time_unit == "week"
    lag = _lag(rounds, end_dates) if is_weekly else 0
    return Hub(
        target=target_keys,
        constants=constants,
        round_column=round_column,
        rounds=rounds,
        horizons=horizons,
        required_horizons=tuple(task_ids["horizon"].get("required") or ()),
        locations=tuple(map(str, _allowed_values(task_ids["location"]))),
        end_dates=end_dates,
        span=7 if is_weekly else 1,
        lag=lag,
        first_horizon=1 if lag or horizons[0] > 0 else 0,
        levels=np.unique(np.array(levels, dtype=float)),
        columns=tuple(task_ids),
    )
