"""Dates given as arguments."""

import datetime
import numbers
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
from dateutil import parser

from smilesnb._errors import DataError, as_list

DateLike = str | datetime.date | np.datetime64

_YEAR_FIRST = re.compile(r"\s*\d{4}(\D\d\d?\D\d|\d{4})")
_YEAR_OR_MONTH = re.compile(r"\d{4}(-(0[1-9]|1[0-2]))?")


def as_day(value: DateLike, name: str) -> pd.Timestamp:
    """The calendar day of ``value``; ``name`` is the argument that an error blames."""
    try:
        day = pd.NaT if isinstance(value, numbers.Number) or _is_vague(value) else pd.Timestamp(value)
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
        return as_day(value, name), as_day(value, name)
    first = as_day(f"{value}-01-01"[:10], name)
    return first, first + (pd.offsets.MonthEnd() if "-" in value else pd.offsets.YearEnd())


def _is_vague(value: object) -> bool:
    """Whether ``value`` is text such as 03/04/2020 or March 22, which pandas would settle by a guess."""
    if not isinstance(value, str) or _YEAR_FIRST.match(value):
        return False
    one = parser.parse(value, default=datetime.datetime(2000, 1, 1), ignoretz=True)
    return one != parser.parse(value, default=datetime.datetime(2004, 3, 2), ignoretz=True, dayfirst=True)
