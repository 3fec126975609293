"""The error raised for bad input, and the checks of arguments that every layer shares."""

import datetime
import difflib
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

DateLike = str | datetime.date | np.datetime64

_YEAR_FIRST = re.compile(r"\s*\d{4}(\D\d\d?\D\d|\d{4})")
_YEAR_OR_MONTH = re.compile(r"\d{4}(-(0[1-9]|1[0-2]))?")


class DataError(ValueError):
    """The input is at fault. The message says how to fix it."""

    __module__ = "smilesnb"


def whole_number(value: object, name: str, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int, or raise a `DataError` that gives the allowed range of ``name``."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise DataError(f"{name} must be a whole number {allowed}, not {value!r}.")


def as_list(values: Any, name: str, kind: str = "a list") -> list[Any]:
    """Return ``values`` as a list, or raise a `DataError` if it is a single value. Text counts as one."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise DataError(f"{name} must be {kind}, such as [{values!r}].")
    return list(values)


def reason_for(error: BaseException) -> str:
    """Why one task among many failed: a `DataError`'s message, or another error's type and message."""
    return str(error) if isinstance(error, DataError) else repr(error)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A "Did you mean" sentence with a leading space, or nothing if no choice is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=3)
    return f" Did you mean {' or '.join(repr(by_folded[match]) for match in close)}?" if close else ""


def as_day(value: DateLike, name: str) -> pd.Timestamp:
    """The calendar day of ``value``; ``name`` is the argument's name, for an error message."""
    try:
        day = pd.NaT if isinstance(value, numbers.Number) or _is_ambiguous(value) else pd.Timestamp(value)
    except (TypeError, ValueError, OverflowError):
        day = pd.NaT
    if day is pd.NaT:
        raise DataError(f"{name} must be a date such as '2020-03-22', not {value!r}.")
    return day.tz_localize(None).normalize()


def as_days(values: Iterable[DateLike], name: str) -> list[pd.Timestamp]:
    """The distinct days in a list of dates, or in a table of change points, in order."""
    if isinstance(values, pd.DataFrame) and "date" in values:
        values = values["date"]
    return sorted({as_day(value, f"Each of {name}") for value in as_list(values, name, "a list of dates")})


def as_span(value: DateLike, name: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last day of a date, or of a month or a year such as "2020-07" or "2021"."""
    if not (isinstance(value, str) and _YEAR_OR_MONTH.fullmatch(value)):
        day = as_day(value, name)
        return day, day
    first = as_day(f"{value}-01-01"[:10], name)
    return first, first + (pd.offsets.MonthEnd() if "-" in value else pd.offsets.YearEnd())


def _is_ambiguous(value: object) -> bool:
    """Whether ``value`` is text such as 03/04/2020 or March 22, which pandas would settle by a guess."""
    if not isinstance(value, str) or _YEAR_FIRST.match(value):
        return False
    # It is parsed with two different defaults and orders. Complete, unambiguous text gives the same date.
    month_first = parser.parse(value, default=datetime.datetime(2000, 1, 1), ignoretz=True)
    day_first = parser.parse(value, default=datetime.datetime(2004, 3, 2), ignoretz=True, dayfirst=True)
    return month_first != day_first
