"""From simulated infections to their reports: delays, changes in testing, reporting errors and holidays."""

from collections.abc import Mapping
from numbers import Number, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_day, whole_number

HOLIDAY_DAYS = 5
_CATCH_UP_DAYS = 7


class ChangeInTesting(NamedTuple):
    """The share of infections that is reported changes by ``factor``, from the first date to the last."""

    first: pd.Timestamp
    last: pd.Timestamp  # the same as the first, if the change is abrupt
    factor: float


def changes_in_testing(testing: Mapping[Any, float], dates: pd.DatetimeIndex) -> tuple[ChangeInTesting, ...]:
    """Check the option ``testing`` of `simulate`, and return its changes in order of date."""
    if not isinstance(testing, Mapping):
        raise DataError(
            "testing must be a dict of days and factors, such as {60: 2} for a doubling on day 60 or "
            f"{{(30, 80): 5}} for a gradual rise, not {testing!r}."
        )
    changes = []
    for when, factor in testing.items():
        first, last = when if isinstance(when, tuple) and len(when) == 2 else (when, when)
        if not (isinstance(factor, Real) and 0.001 <= float(factor) <= 1000):
            raise DataError(f"Each factor in testing must be a number from 0.001 to 1,000, not {factor!r}.")
        change = ChangeInTesting(_date_of(first, dates), _date_of(last, dates), float(factor))
        if change.last < change.first:
            raise DataError(f"The change in testing {when!r} ends before it starts. Put its first day first.")
        changes.append(change)
    return tuple(sorted(changes))


def _date_of(when: Any, dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Return the date that a key of ``testing`` stands for, which must be one of ``dates`` but the first."""
    if isinstance(when, Number):
        return dates[whole_number(when, "Each day in testing", 1, len(dates) - 1)]
    date = as_day(when, "Each date in testing")
    if date not in dates[1:]:
        raise DataError(
            f"Each date in testing must be from {dates[1]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, not {when!r}."
        )
    return date


def reported_share(changes: tuple[ChangeInTesting, ...], dates: pd.DatetimeIndex) -> np.ndarray:
    """Return the share of infections that is reported on each date, shape ``(days,)``. Its highest is 1."""
    log_share = np.zeros(len(dates))
    for first, last, factor in changes:
        progress = ((dates - first).days.to_numpy() + 1) / ((last - first).days + 1)
        log_share += np.log(factor) * progress.clip(0, 1)
    return np.exp(log_share - log_share.max())


def add_delay(
    earlier: np.ndarray, infections: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the reports on the days of ``infections``, which follow the days of ``earlier`` infections.

    Each infection has its own delay. ``weights`` has the probabilities of 0, 1, 2, ... days.
    """
    all_infections = np.r_[earlier, infections]
    by_day_and_delay = rng.multinomial(all_infections, weights / weights.sum())
    report_days = np.add.outer(np.arange(len(all_infections)), np.arange(len(weights)))
    reports = np.bincount(report_days.ravel(), by_day_and_delay.ravel())
    return reports[len(earlier) : len(all_infections)].astype(int)


def add_reporting_noise(cases: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Multiply daily ``cases`` by log-normal AR(1) errors with a mean of 1, and round them at random."""
    log_error = sd * rng.standard_normal(len(cases))
    for day in range(1, len(log_error)):
        log_error[day] = 0.8 * log_error[day - 1] + 0.6 * log_error[day]  # 0.8² + 0.6² = 1 keeps the SD
    return np.floor(cases * np.exp(log_error - sd**2 / 2) + rng.random(len(cases))).astype(int)


def add_holidays(cases: np.ndarray, holidays: list[int], rng: np.random.Generator) -> np.ndarray:
    """Move half of the reports of each holiday's five days into the seven days after them."""
    reports = np.r_[cases, np.zeros(HOLIDAY_DAYS + _CATCH_UP_DAYS, dtype=int)]
    for first in holidays:
        back_at_work = first + HOLIDAY_DAYS
        postponed = rng.binomial(reports[first:back_at_work], 0.5)
        reports[first:back_at_work] -= postponed
        caught_up = rng.multinomial(postponed.sum(), np.full(_CATCH_UP_DAYS, 1 / _CATCH_UP_DAYS))
        reports[back_at_work : back_at_work + _CATCH_UP_DAYS] += caught_up
    return reports[: len(cases)]
