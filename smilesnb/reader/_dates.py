"""Reading dates as people write them.

Each text is first classified by its form. Some forms are ambiguous: 01/02/21 has three readings, and 2021-07
may be a week or a month. Those are settled once for a whole column, and never guessed cell by cell.
"""

import datetime
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from dateutil import parser

from smilesnb.reader._clock import TIME, local_days, unix_seconds
from smilesnb.reader._headings import folded, parse_heading
from smilesnb.reader._options import Options
from smilesnb.reader._weeks import Week, week_end, week_ends, week_system
from smilesnb.reader._words import word_set

_LANGUAGES = ("nl", "pt", "it", "es", "fr", "de", "en")  # of month names; the later wins if two share a word
_NAME_WIDTHS: tuple[Literal["abbreviated", "wide"], ...] = ("abbreviated", "wide")  # "Mar" and "March"
# Two dates, as in "2021-03-01 to 2021-03-07"
_RANGE = re.compile(r"(.{6,}?)(?: (?:-|–|to|bis) |(?<=\d{4}-\d\d-\d\d)/)(.{6,})")
# Three numbers, as in "01/02/21". R puts an "x" before a column name that starts with a digit.
_TRIPLE = re.compile(r"x?(\d{4}|\d\d?)(?:[-/._ 年년] ?)(\d\d?)(?:[-/._ 月월] ?)(\d{4}|\d\d?)[.日일]?")
# Eight digits, as in "20210301"
_COMPACT = re.compile(r"x?((?:1[89]|20)\d\d)(\d\d)(\d\d)")
# A year and a week or month, in either order, as in "2021-07"
_YEAR_AND_PART = re.compile(r"((?:1[89]|20)\d\d)[-/._ ]?(\d\d?)|(\d\d?)[-/._ ]((?:1[89]|20)\d\d)")
# A numbered week, as in "2021-W07", "2021-W07-3" (with its day) or "week 7 of 2021"
_WEEK_WORD = r"(?:(?:iso|mmwr|epi)[ -]?)?(?:week|wk|w|kw|ew|se|s)\.? ?"
_WEEK = re.compile(
    rf"(?P<year>\d{{4}})[-/_, ]*{_WEEK_WORD}(?P<week>\d\d?)(?:-(?P<day>[1-7]))?"
    rf"|{_WEEK_WORD}(?P<week2>\d\d?)[-/_, ]+(?:of )?(?P<year2>\d{{4}})"
)
# The days from which Excel's dates and Unix times are counted
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)
_UNIX_DAY_ZERO = datetime.date(1970, 1, 1)

_FORMS = ("day", "triple", "week", "pair", "month", "number", "none")  # `_classify` explains them.
_Triple = tuple[int, int, int]  # the numbers of a date such as 01/02/21, in the order written
_Days = dict[int, datetime.date | None]  # dates by the position of their texts; None for an impossible one


class DateError(Exception):
    """The text at ``position`` cannot be read as one date. ``reason`` ends the message."""

    def __init__(self, position: int, reason: str) -> None:
        self.position = position
        self.reason = reason


@dataclass
class Dates:
    """The dates of some texts or rows. A numbered week or a named month is given by its last day."""

    days: np.ndarray  # datetime64[D], and NaT where there is no date
    period: str | None = None  # "week" or "month", if each date stands for one
    notes: list[str] = field(default_factory=list)  # what was assumed in reading them
    starts: np.ndarray | None = None  # the first day of each one's period, if the file says
    are_ends: bool = False  # whether the texts themselves say on which day each period ends


@cache
def _translations() -> dict[str, str]:
    """Return the replacement for each word in a date: a month's English abbreviation, or "" to drop it."""
    from babel.dates import get_day_names, get_month_names

    words = dict.fromkeys(word_set("dates", "filler"), "")
    english = get_month_names("abbreviated", locale="en")
    for get_names, replacements in ((get_day_names, {}), (get_month_names, english)):
        for language, width in itertools.product(_LANGUAGES, _NAME_WIDTHS):
            for number, name in get_names(width, locale=language).items():
                word = re.split(r"[.-]", folded(name))[0]
                words[word] = replacements.get(number, "").lower()
    return words | {"mrz": "mar"}


def _normalize_date(text: str) -> str:
    """Return ``text`` without its time of day and weekday, and with any month in English."""
    text = TIME.sub("", folded(text[:80]))
    text = re.sub(r"\(.*\)$", "", text)
    if re.search(r"[a-z]{2}", text) and not _WEEK.fullmatch(text):
        text = re.sub(r"[a-z]{2,}", lambda word: _translations().get(word[0], word[0]), text)
    return text.strip(" ,.-")


def _valid_date(year: int, month: int, day: int) -> datetime.date | None:
    """Return the date, or None if there is no such date. A year of two digits is from 1969 to 2068."""
    if year <= 99:
        year += 2000 if year < 69 else 1900
    try:
        return datetime.date(year, month, day) if 1700 <= year <= 2200 else None
    except ValueError:
        return None


@lru_cache(maxsize=2**14)
def _classify(text: str) -> tuple[str, Any]:
    """Return the form of one text, and its value.

    - "day": a date, or None if it is impossible. A range of dates gives its last.
    - "triple": three numbers, whose order is not yet known.
    - "week": a year and the number of a week.
    - "month": a year and the number of a month.
    - "pair": a year and a number that may be a week or a month.
    - "number": a float, which may be an Excel date or a Unix time.
    - "none": None.
    """
    if not any(map(str.isdigit, text[:80])):
        return "none", None
    if span := _RANGE.fullmatch(text):
        form, last = _classify(span[2])
        if form in ("day", "triple"):
            return form, last
    text = _normalize_date(text)
    if match := _TRIPLE.fullmatch(text) or _COMPACT.fullmatch(text):
        numbers = tuple(map(int, match.groups()))
        starts_with_year = len(match[1]) == 4
        return ("day", _valid_date(*numbers)) if starts_with_year else ("triple", numbers)
    if match := _WEEK.fullmatch(text):
        year = int(match["year"] or match["year2"])
        week = int(match["week"] or match["week2"])
        if not match["day"]:
            return "week", (year, week)
        end = week_end(year, week, "iso")
        return "day", None if end is None else end - datetime.timedelta(7 - int(match["day"]))
    if match := _YEAR_AND_PART.fullmatch(text):
        year = int(match[1] or match[4])
        week_or_month = int(match[2] or match[3])
        if not text.isdigit() or len(text) == 6:
            return "pair", (year, week_or_month)
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        return "number", float(text.replace(",", "."))
    if re.search(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", text):
        return _classify_with_month_name(text)
    return "none", None


def _classify_with_month_name(text: str) -> tuple[str, Any]:
    """Return the form ("day", "month" or "none") and the value of a text such as "3 mar 2021"."""
    # dateutil fills what is missing from its default, so two defaults show what was really there.
    text = " ".join(re.findall(r"[a-z]+|\d+", text))
    try:
        one = parser.parse(text, default=datetime.datetime(2000, 1, 1), ignoretz=True).date()
        other = parser.parse(text, default=datetime.datetime(2004, 1, 2), ignoretz=True).date()
    except (ValueError, OverflowError):
        return "none", None
    if one.year != other.year:
        return "none", None
    if one != other:
        return "month", (one.year, one.month)
    return "day", _valid_date(one.year, one.month, one.day)


def looks_like_date(text: str) -> bool:
    """Return whether ``text`` is a date, week or month. A bare number is not, unless it is like 20210301."""
    form, value = _classify(text)
    if form == "pair":
        return bool(re.search(r"[-/]", text))
    if form == "triple":
        first, second, _ = value
        return 0 < first <= 99 and 0 < second <= 99
    return form in ("day", "week", "month") and value is not None


def is_excel_day(number: float) -> bool:
    """Return whether ``number`` could be Excel's for a day from 1970 to 2099."""
    return 25_569 <= number < 73_051


def _date_of_number(number: float) -> datetime.date | None:
    """Return the day of an Excel date or a Unix time, or None if ``number`` can be neither."""
    if is_excel_day(number):
        return _EXCEL_DAY_ZERO + datetime.timedelta(int(number))
    seconds = unix_seconds(number)
    return None if seconds is None else _UNIX_DAY_ZERO + datetime.timedelta(int(seconds // 86_400))


def _month_end(year: int, month: int) -> datetime.date | None:
    """Return the last day of a month, or None if there is no such month."""
    first = _valid_date(year, month, 1)
    return None if first is None else (pd.Timestamp(first) + pd.offsets.MonthEnd()).date()


def parse_dates(
    texts: Sequence[str] | np.ndarray, name: str, options: Options, usual_dayfirst: bool | None = None
) -> Dates:
    """Return the date of each of the distinct ``texts`` of the column ``name``.

    ``usual_dayfirst`` is the publisher's convention, if that is known. It only settles a tie.
    """
    by_form: dict[str, dict] = {form: {} for form in _FORMS}
    for position, text in enumerate(texts):
        form, value = _classify(text)
        by_form[form][position] = value
    pairs = by_form["pair"]
    pairs_are_weeks = (
        parse_heading(name).is_week or options.weeks or any(part > 12 for _, part in pairs.values())
    )
    by_form["week" if pairs_are_weeks else "month"] |= pairs

    notes: list[str] = []
    days = by_form["day"]
    if by_form["triple"]:
        days |= _read_triples(by_form["triple"], days, options.dayfirst, usual_dayfirst, notes)
    days |= _read_numbers(by_form["number"], texts, notes)
    days |= local_days(texts, days, options.timezone, notes)

    # Among full dates, an occasional week or month is a label or a typing error, and is left as no date.
    period = None
    if len(by_form["week"]) > len(days):
        period = "week"
        first_week = texts[min(by_form["week"])]
        system = options.weeks or week_system(f"{name} {first_week}")
        days = _numbered_weeks(by_form["week"], system, notes)
    elif len(by_form["month"]) > len(days):
        period = "month"
        days = {position: _month_end(*month) for position, month in by_form["month"].items()}
        if pairs:
            notes.append("The numbers beside the years are read as months; weeks='iso' reads them as weeks.")
    found = np.array([days.get(position) for position in range(len(texts))], dtype="datetime64[D]")
    _refuse_outlying_dates(found)
    are_ranges = any(_RANGE.fullmatch(text) for text in texts[:5])
    return Dates(found, period, notes, are_ends=period is not None or are_ranges)


def _read_numbers(numbers: dict[int, float], texts: Sequence[str] | np.ndarray, notes: list[str]) -> _Days:
    """Return the dates of those ``numbers`` that are Excel dates or Unix times, and note an example."""
    days: _Days = {}
    for position, number in numbers.items():
        if day := _date_of_number(number):
            days[position] = day
    if days:
        first = min(days)
        notes.append(f"Numbers are read as dates: {texts[first]} is {days[first]}.")
    return days


def _numbered_weeks(weeks: dict[int, Week], system: str, notes: list[str]) -> dict[int, datetime.date]:
    """Return the last day of each of the ``weeks``, which are given by the position of their texts."""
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


def parse_event_dates(texts: Sequence[str]) -> list[datetime.date]:
    """Return the day of each text, where the dates are no series and their spacing shows nothing.

    It is an error if a text is no day, or if both the day and the month could come first.
    """
    day_first = [_single_day(text, dayfirst=True) for text in texts]
    month_first = [_single_day(text, dayfirst=False) for text in texts]
    best, other = sorted([day_first, month_first], key=lambda days: days.count(None))
    if None in best:
        raise DateError(best.index(None), "is not a day. Write it as year-month-day, such as 2020-04-03")
    if None not in other:
        for position, (day, second) in enumerate(zip(best, other, strict=True)):
            if day != second:
                reason = f"could be {day:%d %B %Y} or {second:%d %B %Y}. Write it as {day} or {second}"
                raise DateError(position, reason)
    return [day for day in best if day]


def _single_day(text: str, dayfirst: bool) -> datetime.date | None:
    """Return the day that ``text`` names, or None if it names a week, a month or nothing."""
    form, value = _classify(text)
    if form == "triple":
        first, second, year = value
        return _valid_date(year, second, first) if dayfirst else _valid_date(year, first, second)
    if form == "number":
        return _date_of_number(value)
    return value if form == "day" else None


def steps_between(days: object) -> np.ndarray:
    """Return the number of days from each distinct date to the next, in the calendar's order."""
    distinct = np.unique(np.asarray(days, dtype="datetime64[D]"))
    return np.diff(distinct[~np.isnat(distinct)]).astype(int)


def _read_triples(
    triples: dict[int, _Triple],
    known: _Days,
    dayfirst: bool | None,
    usual_dayfirst: bool | None,
    notes: list[str],
) -> _Days:
    """Return dates such as 01/02/21, read in the one order of day, month and year that suits them all.

    ``known`` are the column's unambiguous dates. ``dayfirst`` is the caller's choice, and ``usual_dayfirst``
    is the publisher's convention.
    """
    readings = {  # by the part that comes first
        "day": {position: _valid_date(c, b, a) for position, (a, b, c) in triples.items()},
        "month": {position: _valid_date(c, a, b) for position, (a, b, c) in triples.items()},
        "year": {position: _valid_date(a, b, c) for position, (a, b, c) in triples.items()},
    }
    if dayfirst is not None:
        return readings["day" if dayfirst else "month"]
    orders = _plausible_orders(readings, known)
    if len(orders) == 1:
        order = orders[0]
    elif usual_dayfirst is None and readings["day"] != readings["month"]:
        position = next(i for i in triples if readings["day"][i] != readings["month"][i])
        candidates = (readings[order][position] for order in orders)
        one, other = (f"{day:%d %B %Y}" if day else "no date" for day in candidates)
        raise DateError(position, f"could be {one} or {other}. Give dayfirst=True or dayfirst=False")
    else:
        order = "day" if usual_dayfirst else "month"
    _refuse_swapped_dates(readings[order], known)
    notes.append(f"Dates are read with the {order} first.")
    return readings[order]


def _plausible_orders(readings: dict[str, _Days], known: _Days) -> list[str]:
    """Return the best key of ``readings``, or both "day" and "month" if nothing chooses between them.

    The best reading has the fewest impossible dates. In a tie, the year comes first only if that gives the
    shortest span, and a reading with regular steps is preferred to one without.
    """
    failures = {order: sum(day is None for day in days.values()) for order, days in readings.items()}
    steps = {order: steps_between([*days.values(), *known.values()]) for order, days in readings.items()}
    orders = [order for order in readings if failures[order] == min(failures.values())]
    if "year" in orders and len(orders) > 1:
        orders.remove("year")
        if steps["year"].sum() < min(steps[order].sum() for order in orders):
            return ["year"]
    if len(orders) > 1 and readings["day"] != readings["month"]:
        regular = [order for order in orders if _is_regular(steps[order])]
        if len(regular) == 1:
            return regular
    return orders


def _refuse_swapped_dates(days: _Days, known: _Days) -> None:
    """Raise an error if the ``known`` dates fit the other ``days`` far better with day and month swapped.

    A spreadsheet that expects the other order converts the dates that it can into wrong ones, and leaves the
    rest as text.
    """
    swapped = {position: _valid_date(day.year, day.day, day.month) for position, day in known.items() if day}
    if not swapped or not all(swapped.values()):
        return
    span = steps_between([*days.values(), *known.values()]).sum()
    span_if_swapped = steps_between([*days.values(), *swapped.values()]).sum()
    if 2 * span_if_swapped < span:
        raise DateError(
            next(position for position in swapped if swapped[position] != known[position]),
            "seems to have had its day and month swapped by a spreadsheet, unlike the dates left as text. "
            "Write all dates one way",
        )


def _is_regular(steps: np.ndarray) -> bool:
    """Return whether at least 80% of the ``steps`` between dates, in days, are daily, weekly or monthly."""
    if len(steps) < 3:
        return False
    daily = (steps <= 3).mean() if steps.max() < 15 else 0.0  # Weekends may be skipped.
    weekly = (steps == 7).mean()
    monthly = ((steps >= 28) & (steps <= 31)).mean()
    return max(daily, weekly, monthly) >= 0.8


def _refuse_outlying_dates(days: np.ndarray) -> None:
    """Raise an error if the first or last one or two dates are over 180 days from all the others.

    A mistyped year would add months of unreported days and misplace a count.
    """
    distinct = np.unique(days[~np.isnat(days)])
    steps = steps_between(days)
    if len(steps) < 8 or np.median(steps) > 7:
        return
    for gap in np.flatnonzero(steps > 180).tolist():
        dates_before = gap + 1
        dates_after = len(steps) - gap
        if min(dates_before, dates_after) <= 2:
            outlier = distinct[gap if gap < len(steps) / 2 else gap + 1]
            reason = f"is {steps[gap]:,} days away from the other dates. Correct it, or remove the row"
            raise DateError(int(np.argmax(days == outlier)), reason)
