"""Dates as people write them. A whole column is read one way, never cell by cell on a guess."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from smilesnb.reader._clock import TIME, local_days, unix_seconds
from smilesnb.reader._headings import folded, heading
from smilesnb.reader._options import Options
from smilesnb.reader._weeks import Week, week_end, week_ends, week_system

_LANGUAGES = ("nl", "pt", "it", "es", "fr", "de", "en")
_RANGE = re.compile(r"(.{6,}?)(?: (?:-|–|to|bis) |(?<=\d{4}-\d\d-\d\d)/)(.{6,})")
_TRIPLE = re.compile(r"x?(\d{4}|\d\d?)(?:[-/._ 年년] ?)(\d\d?)(?:[-/._ 月월] ?)(\d{4}|\d\d?)[.日일]?")
_COMPACT = re.compile(r"x?((?:1[89]|20)\d\d)(\d\d)(\d\d)")
_YEAR_AND_PART = re.compile(r"((?:1[89]|20)\d\d)[-/._ ]?(\d\d?)|(\d\d?)[-/._ ]((?:1[89]|20)\d\d)")
_WEEK_WORD = r"(?:(?:iso|mmwr|epi)[ -]?)?(?:week|wk|w|kw|ew|se|s)\.? ?"
_WEEK = re.compile(
    rf"(?P<year>\d{{4}})[-/_, ]*{_WEEK_WORD}(?P<week>\d\d?)(?:-(?P<day>[1-7]))?"
    rf"|{_WEEK_WORD}(?P<week2>\d\d?)[-/_, ]+(?:of )?(?P<year2>\d{{4}})"
)
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)
_UNIX_DAY_ZERO = datetime.date(1970, 1, 1)

_Triple = tuple[int, int, int]


class DateError(Exception):
    """The text at ``position`` cannot be settled as one date."""

    def __init__(self, position: int, reason: str) -> None:
        self.position, self.reason = position, reason


@dataclass
class Dates:
    """Each text's day (NaT if it is no date). A week or a month is given by its last day."""

    days: np.ndarray
    period: str | None = None  # "week" or "month", if each date stands for one
    notes: list[str] = field(default_factory=list)
    starts: np.ndarray | None = None  # the first day of each one's period, if the file says
    are_ends: bool = False  # whether the texts themselves say on which day each period ends


@cache
def _foreign_words() -> dict[str, str]:
    """Names of months as English abbreviations, and of weekdays as nothing."""
    from babel.dates import get_day_names, get_month_names

    words = dict.fromkeys(
        ("de", "del", "of", "the", "er", "st", "nd", "rd", "th", "feira", "tues", "thurs"), ""
    )
    english = get_month_names("abbreviated", locale="en")
    for names, translation in ((get_day_names, {}), (get_month_names, english)):
        for language in _LANGUAGES:
            for width in ("abbreviated", "wide"):
                for number, name in names(width, locale=language).items():
                    words[re.split(r"[.-]", folded(name))[0]] = translation.get(number, "").lower()
    return words | {"mrz": "mar"}


def _tidy_date(text: str) -> str:
    """``text`` without its time of day and weekday, and with any month in English."""
    text = TIME.sub("", folded(text[:80]))
    text = re.sub(r"\(.*\)$", "", text)
    if re.search(r"[a-z]{2}", text) and not _WEEK.fullmatch(text):
        text = re.sub(r"[a-z]{2,}", lambda word: _foreign_words().get(word[0], word[0]), text)
    return text.strip(" ,.-")


def _day(year: int, month: int, day: int) -> datetime.date | None:
    year += 0 if year > 99 else 2000 if year < 69 else 1900
    try:
        return datetime.date(year, month, day) if 1700 <= year <= 2200 else None
    except ValueError:
        return None


@lru_cache(maxsize=2**14)
def _read(text: str) -> tuple[str, object]:
    """One text's form (day, triple, week, pair, month, number or none) and what it holds."""
    if not any(map(str.isdigit, text[:80])):
        return "none", None
    if span := _RANGE.fullmatch(text):
        form, last = _read(span[2])
        if form in ("day", "triple"):
            return form, last
    text = _tidy_date(text)
    if match := _TRIPLE.fullmatch(text) or _COMPACT.fullmatch(text):
        numbers = tuple(map(int, match.groups()))
        return ("day", _day(*numbers)) if len(match[1]) == 4 else ("triple", numbers)
    if match := _WEEK.fullmatch(text):
        year, week = int(match["year"] or match["year2"]), int(match["week"] or match["week2"])
        if match["day"]:
            end = week_end(year, week, "iso")
            return "day", end and end - datetime.timedelta(7 - int(match["day"]))
        return "week", (year, week)
    if match := _YEAR_AND_PART.fullmatch(text):
        pair = int(match[1] or match[4]), int(match[2] or match[3])
        if not text.isdigit() or len(text) == 6:
            return "pair", pair
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        return "number", float(text.replace(",", "."))
    if re.search(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text):
        return _read_words(text)
    return "none", None


def _read_words(text: str) -> tuple[str, object]:
    # dateutil fills what is missing from its default, so two defaults show what was really there.
    text = " ".join(re.findall(r"[a-z]+|\d+", text))
    try:
        one, other = (
            parser.parse(text, default=datetime.datetime(year, 1, day), ignoretz=True).date()
            for year, day in ((2000, 1), (2004, 2))
        )
    except (ValueError, OverflowError):
        return "none", None
    if one.year != other.year:
        return "none", None
    return ("day", _day(one.year, one.month, one.day)) if one == other else ("month", (one.year, one.month))


def looks_like_date(text: str) -> bool:
    """Whether ``text`` is a date, week or month. A bare number is not, unless it is like 20210301."""
    form, value = _read(text)
    if form == "pair":
        return bool(re.search(r"[-/]", text))
    if form == "triple":
        return max(value[:2]) <= 99 and min(value[:2]) > 0  # type: ignore[index]
    return form in ("day", "week", "month") and value is not None


def is_excel_day(number: float) -> bool:
    """Whether ``number`` could be Excel's for a day from 1970 to 2099."""
    return 25_569 <= number < 73_051


def _serial(number: float) -> datetime.date | None:
    """The day of an Excel date since 1970, or of Unix time in seconds or its thousandths."""
    if is_excel_day(number):
        return _EXCEL_DAY_ZERO + datetime.timedelta(int(number))
    seconds = unix_seconds(number)
    return None if seconds is None else _UNIX_DAY_ZERO + datetime.timedelta(int(seconds // 86_400))


def _month_end(year: int, month: int) -> datetime.date | None:
    first = _day(year, month, 1)
    return first and (pd.Timestamp(first) + pd.offsets.MonthEnd()).date()


def parse_dates(
    texts: Sequence[str] | np.ndarray, name: str, options: Options, dayfirst: bool | None = None
) -> Dates:
    """Read the distinct ``texts`` of the column ``name``. ``dayfirst`` is the publisher's habit, if known."""
    forms: dict[str, dict] = {
        form: {} for form in ("day", "triple", "week", "pair", "month", "number", "none")
    }
    for position, text in enumerate(texts):
        form, value = _read(text)
        forms[form][position] = value
    notes: list[str] = []
    words, period = heading(name), None
    weekly = words.is_week or options.weeks or any(part > 12 for _, part in forms["pair"].values())
    forms["week" if weekly else "month"] |= forms["pair"]

    days = forms["day"]
    if forms["triple"]:
        days |= _settle_order(forms["triple"], days, options.dayfirst, dayfirst, notes)
    if serials := {i: day for i, number in forms["number"].items() if (day := _serial(number))}:
        days |= serials
        notes.append(f"Numbers are read as dates: {texts[min(serials)]} is {serials[min(serials)]}.")
    days |= local_days(texts, days, options.timezone, notes)
    # Beside full dates, a week or a month is a label or a slip, and is left as no date.
    if len(forms["week"]) > len(days):
        system = options.weeks or week_system(f"{name} {texts[min(forms['week'])]}")
        days, period = _numbered_weeks(forms["week"], system, notes), "week"
    elif len(forms["month"]) > len(days):
        days, period = {i: _month_end(*month) for i, month in forms["month"].items()}, "month"
        if forms["pair"]:
            notes.append("The numbers beside the years are read as months; weeks='iso' reads them as weeks.")
    found = np.array([days.get(i) for i in range(len(texts))], dtype="datetime64[D]")
    _refuse_strays(found)
    are_ranges = any(_RANGE.fullmatch(text) for text in texts[:5])
    return Dates(found, period, notes, are_ends=period is not None or are_ranges)


def _numbered_weeks(weeks: dict[int, Week], system: str, notes: list[str]) -> dict[int, datetime.date]:
    """The last day of each of the ``weeks``, which are given by the position of their texts."""
    other = "iso" if system == "mmwr" else "mmwr"
    labels = set(weeks.values())
    ends = week_ends(labels, system, notes)
    for position, (year, week) in weeks.items():
        if (year, week) in ends:
            continue
        reason = f"is no {system.upper()} week, as {year} has no week {week}"
        if len(week_ends(labels, other, [])) == len(labels):
            raise DateError(position, f"{reason}. Give weeks={other!r}, in which every week here exists")
        raise DateError(position, f"{reason}. Correct it, or add its count to the week that it belongs to")
    weekday = "Saturday" if system == "mmwr" else "Sunday"
    notes.append(
        f"Weeks are read as {system.upper()} weeks, which end on {weekday}; weeks={other!r} changes that."
    )
    return {position: ends[label] for position, label in weeks.items()}


def lone_days(texts: Sequence[str]) -> list[datetime.date]:
    """Dates that are no series, so that their spacing says nothing of how they are written."""
    forms: list[tuple[str, Any]] = [_read(text) for text in texts]
    readings = []
    for dayfirst in (True, False):
        days = []
        for form, value in forms:
            if form == "triple":
                value = _day(value[2], value[1], value[0]) if dayfirst else _day(value[2], *value[:2])
            days.append(_serial(value) if form == "number" else value if form in ("day", "triple") else None)
        readings.append(days)
    one, other = sorted(readings, key=lambda days: days.count(None))
    if None in one:
        raise DateError(one.index(None), "is not a day. Write it as year-month-day, such as 2020-04-03")
    for position, (day, second) in enumerate(zip(one, other, strict=True)):
        if None not in other and day != second:
            reason = f"could be {day:%d %B %Y} or {second:%d %B %Y}. Write it as {day} or {second}"
            raise DateError(position, reason)
    return [day for day in one if day]


def steps_between(days: object) -> np.ndarray:
    """The number of days from each distinct date to the next."""
    distinct = np.unique(np.asarray(days, dtype="datetime64[D]"))
    return np.diff(distinct[~np.isnat(distinct)]).astype(int)


def _settle_order(
    triples: dict[int, _Triple], known: dict, dayfirst: bool | None, habit: bool | None, notes: list[str]
) -> dict:
    """Dates such as 01/02/21, in the one order of day, month and year that suits them all."""
    readings = {
        "day": {i: _day(c, b, a) for i, (a, b, c) in triples.items()},
        "month": {i: _day(c, a, b) for i, (a, b, c) in triples.items()},
        "year": {i: _day(a, b, c) for i, (a, b, c) in triples.items()},
    }
    if dayfirst is not None:
        return readings["day" if dayfirst else "month"]
    failures = {order: sum(day is None for day in days.values()) for order, days in readings.items()}
    steps = {order: steps_between([*days.values(), *known.values()]) for order, days in readings.items()}
    orders = [order for order in readings if failures[order] == min(failures.values())]
    if "year" in orders and len(orders) > 1:
        shortest = steps["year"].sum() < min(steps[order].sum() for order in orders[:-1])
        orders = ["year"] if shortest else orders[:-1]
    if len(orders) > 1 and readings["day"] != readings["month"]:
        regular = [order for order in orders if _is_regular(steps[order])]
        orders = regular if len(regular) == 1 else orders
        if len(orders) > 1 and habit is None:
            i = next(i for i in triples if readings["day"][i] != readings["month"][i])
            one, other = (f"{day:%d %B %Y}" if (day := readings[order][i]) else "no date" for order in orders)
            raise DateError(i, f"could be {one} or {other}. Give dayfirst=True or dayfirst=False")
    order = orders[0] if len(orders) == 1 or habit else orders[1]
    days = readings[order]

    # A spreadsheet set to the other order turns the dates that it can into wrong ones, and leaves the rest.
    swapped = {i: _day(day.year, day.day, day.month) for i, day in known.items() if day}
    if (
        swapped
        and all(swapped.values())
        and 2 * steps_between([*days.values(), *swapped.values()]).sum() < steps[order].sum()
    ):
        raise DateError(
            next(i for i in swapped if swapped[i] != known[i]),
            "seems to have had its day and month swapped by a spreadsheet, unlike the dates left as text. "
            "Write all dates one way",
        )
    notes.append(f"Dates are read with the {order} first.")
    return days


def _is_regular(steps: np.ndarray) -> bool:
    monthly = (steps >= 28) & (steps <= 31)
    return (
        len(steps) >= 3
        and max((steps <= 3).mean() * (steps.max() < 15), (steps == 7).mean(), monthly.mean()) >= 0.8
    )


def _refuse_strays(days: np.ndarray) -> None:
    """A mistyped year would add months of unreported days and misplace a count."""
    distinct, steps = np.unique(days[~np.isnat(days)]), steps_between(days)
    if len(steps) < 8 or np.median(steps) > 7:
        return
    for gap in np.flatnonzero(steps > 180).tolist():
        if min(gap + 1, len(steps) - gap) <= 2:
            stray = distinct[gap if gap < len(steps) / 2 else gap + 1]
            reason = f"is {steps[gap]:,} days away from the other dates. Correct it, or remove the row"
            raise DateError(int(np.argmax(days == stray)), reason)
