"""Reading and checking plans, each of which changes R or sets covariates on some days."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.core._epidemic import MOST_FORECAST_DAYS

Change = float | Mapping[str, float]  # a factor on R, or the values of some covariates
Plans = Mapping[
    str, Change | tuple[Change, DateLike] | tuple[Change, DateLike, DateLike | None] | pd.DataFrame
]

BASELINE = "Baseline"  # the name of the forecast among the plans
EXAMPLE = "{'R falls 20%': 0.8} or {'R falls 20%': (0.8, '2020-08-01')}"  # for error messages
MAX_FACTOR = 10  # on R
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Plan:
    """A change that applies from the day ``first`` to the day ``last``, or for good if that is None.

    It is either a ``factor`` on R, or ``values`` of covariates with a row for each simulated day of the plan.
    """

    name: str
    first: pd.Timestamp
    last: pd.Timestamp | None
    factor: float = np.nan
    values: pd.DataFrame | None = None


def read_plans(plans: Plans, dates: pd.DatetimeIndex, days: int) -> list[Plan]:
    """Check the user's plans. ``dates`` are those of the data, and the plans run for ``days`` after them."""
    if not isinstance(plans, Mapping) or not plans:
        raise DataError(f"plans must be a dictionary such as {EXAMPLE}, not {plans!r}.")
    names = [str(name) for name in plans]
    if BASELINE in names:
        raise DataError(f"{BASELINE!r} is always among the plans. Give yours another name.")
    if len(set(names)) < len(names):
        raise DataError(f"Two of the plans {list(plans)} have the same name as text. Rename one.")
    return [_read_plan(name, plan, dates, days) for name, plan in zip(names, plans.values(), strict=True)]


def read_factor(factor: Any, subject: str) -> float:
    """Check a factor on R. ``subject`` is what it belongs to, such as "plan 'Masks'"."""
    if isinstance(factor, bool) or not isinstance(factor, Real) or not 0 <= float(factor) <= MAX_FACTOR:
        raise DataError(
            f"The {subject} needs a factor on R from 0 to {MAX_FACTOR}, not {factor!r}: "
            f"for example, {EXAMPLE}."
        )
    return float(factor)


def read_start(date: Any, subject: str, dates: pd.DatetimeIndex, days: int) -> pd.Timestamp:
    """Check the first day of a change in R. It is among the data's ``dates`` or the ``days`` after them."""
    start = as_day(date, f"The date of the {subject}")
    earliest = max(dates[1], dates[-1] - (MOST_FORECAST_DAYS - 1) * _DAY)
    latest = dates[-1] + days * _DAY
    if not earliest <= start <= latest:
        raise DataError(
            f"The {subject} must start from {earliest:%Y-%m-%d} to {latest:%Y-%m-%d}, not on "
            f"{start:%Y-%m-%d}. Move its date, or raise days."
        )
    return start


def _read_plan(name: str, plan: Any, dates: pd.DatetimeIndex, days: int) -> Plan:
    subject = f"plan {name!r}"
    final_day = dates[-1] + days * _DAY
    if isinstance(plan, pd.DataFrame):
        table = _by_date(plan, subject)
        first = read_start(table.index[0], subject, dates, days)
        return Plan(name, first, None, values=_daily_values(table, final_day, subject, dates))

    parts = list(plan) if isinstance(plan, tuple | list) else [plan]
    if not 1 <= len(parts) <= 3:
        raise DataError(
            f"The {subject} must be a change, (change, first day) or (change, first day, last day), "
            f"not {plan!r}."
        )
    change = parts[0]
    first = read_start(parts[1], subject, dates, days) if len(parts) > 1 else dates[-1] + _DAY
    last = None
    if len(parts) == 3 and parts[2] is not None:
        last = as_day(parts[2], f"The last day of the {subject}")
        if last < first:
            raise DataError(
                f"The {subject} ends on {last:%Y-%m-%d}, before it starts on {first:%Y-%m-%d}. "
                "Give the first day and then the last."
            )
    if not isinstance(change, Mapping):
        return Plan(name, first, last, factor=read_factor(change, subject))
    table = pd.DataFrame([dict(change)], [first])
    until = final_day if last is None else min(last, final_day)
    return Plan(name, first, last, values=_daily_values(table, until, subject, dates))


def _by_date(table: pd.DataFrame, subject: str) -> pd.DataFrame:
    """Return a table of covariates in order of date. The dates are its index, or its column ``date``."""
    if "date" in table:
        table = table.set_index("date")
    if table.empty:
        raise DataError(f"The table of the {subject} is empty. Give a row a date and a column a covariate.")
    dates = pd.DatetimeIndex([as_day(date, f"Each row's index in the {subject}") for date in table.index])
    if dates.has_duplicates:
        raise DataError(f"The {subject} has two rows for {dates[dates.duplicated()][0]:%Y-%m-%d}. Keep one.")
    return table.set_axis(dates).sort_index()


def _daily_values(
    table: pd.DataFrame, until: pd.Timestamp, subject: str, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    """Return a row for each day up to ``until``. Each row of ``table`` holds until its next."""
    if table.empty:
        raise DataError(f"The {subject} sets no covariate. Give one, as in {{'mobility': -30}}.")
    if table.index[0] <= dates[-1]:
        raise DataError(
            f"The {subject} sets covariates from {table.index[0]:%Y-%m-%d}, but only their future values can "
            f"be set. Start it on {dates[-1] + _DAY:%Y-%m-%d} or later."
        )
    for covariate, column in table.items():
        for date, value in zip(table.index, column, strict=True):
            if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
                raise DataError(
                    f"The {subject} needs a number for {covariate!r} on {date:%Y-%m-%d}, not {value!r}."
                )
    return table.astype(float).reindex(pd.date_range(table.index[0], until, name="date"), method="ffill")
