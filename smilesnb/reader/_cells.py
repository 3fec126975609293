"""Numbers and dates as people write them. A whole column is read one way, never cell by cell on a guess."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from dateutil import parser

from smilesnb.reader._headings import END, START, folded, heading
from smilesnb.reader._options import Options

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "#n/a", "#nv", "<na>", "k.a.", "nd", "nr"}
    | {"missing", "unknown", "not reported", "no data", "no report"}
    | {"-", "--", "–", "—", ".", "..", "...", "…", ":", "?"}
)
_SMALL = re.compile(r"(?:(<|less than|fewer than|under)|<=|≤|[01] ?(?:-|–|to)) ?(\d\d?)\*?")
_WITHHELD = frozenset({"*", "**", "***", "x", "s", "c", "[c]", "suppressed", "masked", "censored"})
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(?!\d))")
_PATTERNS = {
    point: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+)(\{point}\d*)?|\{point}\d+)"
        rf"|[+-]?\d+(\{point}\d*)?e[+-]?\d{{1,2}}"
    )
    for point, group in (".,", ",.")
}

_LANGUAGES = ("nl", "pt", "it", "es", "fr", "de", "en")
_TIME = re.compile(
    r"(?:(?<=\d)t|[ ,_]+(?:at )?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|uhr|[a-z]{1,3}t)\b)?(?: ?[+-]\d\d(?::?\d\d)?)?|(?<=\d{8})t\d{4,6}z?$|(?<=-\d\d)z$"
)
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


class NumberError(Exception):
    """The text at ``position`` is no number, or could be either of two."""

    def __init__(self, position: int, reason: str) -> None:
        self.position, self.reason = position, reason


def is_missing(text: str) -> bool:
    """Whether ``text`` is one of the ways of saying that there is no value."""
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    """Whether ``text`` is a number under either convention."""
    return any(pattern.fullmatch(_tidy_number(text)) for pattern in _PATTERNS.values())


def is_withheld(text: str) -> bool:
    """Whether ``text`` stands for a count that is too small to publish."""
    return text.lower() in _WITHHELD or bool(_SMALL.fullmatch(text.lower()))


def is_count(text: str) -> bool:
    """Whether ``text`` belongs in a column of counts."""
    return is_number(text) or is_withheld(text)


def middle_count(text: str) -> int | None:
    """The middle of the range that a withheld count such as "<5" gives, rounded down; None without one."""
    match = _SMALL.fullmatch(text.lower())
    return None if match is None else (int(match[2]) + (not match[1])) // 2


def _tidy_number(text: str) -> str:
    text = _GROUPING_SPACE.sub("", text[:80]).lower().replace("−", "-").replace("–", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def parse_numbers(texts: np.ndarray, decimal: str | None, usual: str, whole: bool) -> tuple[np.ndarray, str]:
    """The values of a column's distinct ``texts``, NaN if missing, and any thousands mark inferred.

    ``decimal`` is the decimal mark if the caller gave it, and ``usual`` the one that goes with the file's
    delimiter. ``whole`` says that the values are expected to be whole numbers.
    """
    values = np.array([float(text) if text.isdecimal() else np.nan for text in texts], dtype=float)
    plain = values[~np.isnan(values)]
    rest = {
        i: _tidy_number(texts[i])
        for i in np.flatnonzero(np.isnan(values)).tolist()
        if not is_missing(texts[i])
    }
    misfit = {
        point: next((i for i, text in rest.items() if not _PATTERNS[point].fullmatch(text)), None)
        for point in (decimal or ".,")
    }
    points = [point for point, position in misfit.items() if position is None]
    if not points:
        position = next((i for i, text in rest.items() if not is_number(text)), None)
        if position is not None:
            raise NumberError(position, "is not a number. Correct it, or leave the cell empty")
        position = max(i for i in misfit.values() if i is not None)
        raise NumberError(position, "uses '.' or ',' differently from the rest of the column. Correct it")

    point, inferred = points[0], ""
    marked = {i: text for i, text in rest.items() if "." in text or "," in text}
    if len(points) == 2 and marked:
        # Every marked value looks like 1.234, which is either a thousand and more or one and a bit.
        position, text = next(iter(marked.items()))
        mark = "." if "." in text else ","
        padded = all(text.endswith("000") for text in marked.values())
        if whole and (plain < 1000).all() and (len(plain) or (mark != usual and not padded)):
            point, inferred = ".,".replace(mark, ""), mark
        elif usual == "." and (mark == "," or not whole):
            point = "."
        else:
            raise NumberError(
                position,
                f"could have {mark!r} before decimals or thousands. Give decimal='.' or decimal=','",
            )
    group = ".,".replace(point, "")
    values[list(rest)] = [float(text.replace(group, "").replace(point, ".")) for text in rest.values()]
    if (huge := np.abs(values) > 1e15).any():
        raise NumberError(int(huge.argmax()), "is too large. Correct it")
    return values, inferred


class DateError(Exception):
    """The text at ``position`` cannot be settled as one date."""

    def __init__(self, position: int, reason: str) -> None:
        self.position, self.reason = position, reason


@dataclass
class Dates:
    """Each text's day (NaT if it is no date). A week or a month is given by its last day."""

    days: np.ndarray
    period: str | None = None
    notes: list[str] = field(default_factory=list)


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
    text = _TIME.sub("", folded(text[:80]))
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
            end = _week_end(year, week, "iso")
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
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second < 4e9:
            return _UNIX_DAY_ZERO + datetime.timedelta(int(number / per_second // 86_400))
    return None


def _week_end(year: int, week: int, system: str) -> datetime.date | None:
    """In both systems week 1 holds 4 January. An ISO week starts on Monday, and an MMWR week on Sunday."""
    if not 1700 <= year <= 2200:
        return None
    fourth = datetime.date(year, 1, 4)
    start = fourth - datetime.timedelta((fourth.weekday() + (system == "mmwr")) % 7 - 7 * (week - 1))
    return start + datetime.timedelta(6) if (start + datetime.timedelta(3)).year == year else None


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
    # Beside full dates, a week or a month is a label or a slip, and is left as no date.
    if len(forms["week"]) > len(days):
        said = folded(f"{name} {texts[min(forms['week'])]}")
        system = options.weeks or ("mmwr" if re.search("mmwr|epi|cdc", said) and "iso" not in said else "iso")
        days, period = {i: _week_end(year, week, system) for i, (year, week) in forms["week"].items()}, "week"
        other, last = ("iso", "Saturday") if system == "mmwr" else ("mmwr", "Sunday")
        if bad := [i for i, day in days.items() if day is None]:
            raise DateError(bad[0], f"is no {system.upper()} week. Correct it, or give weeks={other!r}")
        notes.append(
            f"Weeks are read as {system.upper()} weeks, which end on {last}; weeks={other!r} changes that."
        )
    elif len(forms["month"]) > len(days):
        days, period = {i: _month_end(*month) for i, month in forms["month"].items()}, "month"
    dates = Dates(np.array([days.get(i) for i in range(len(texts))], dtype="datetime64[D]"), period, notes)
    _refuse_strays(dates.days)
    if period is None and not any(_RANGE.fullmatch(text) for text in texts[:5]):
        _move_to_period_ends(dates, name, options.dates_mark)
    return dates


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


def _steps(days: object) -> np.ndarray:
    distinct = np.unique(np.asarray(days, dtype="datetime64[D]"))
    return np.diff(distinct[~np.isnat(distinct)]).astype(int)


def _settle_order(
    triples: dict[int, _Triple], known: dict, told: bool | None, habit: bool | None, notes: list[str]
) -> dict:
    """Dates such as 01/02/21, in the one order of day, month and year that suits them all."""
    readings = {
        "day": {i: _day(c, b, a) for i, (a, b, c) in triples.items()},
        "month": {i: _day(c, a, b) for i, (a, b, c) in triples.items()},
        "year": {i: _day(a, b, c) for i, (a, b, c) in triples.items()},
    }
    if told is not None:
        return readings["day" if told else "month"]
    failures = {order: sum(day is None for day in days.values()) for order, days in readings.items()}
    steps = {order: _steps([*days.values(), *known.values()]) for order, days in readings.items()}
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
        and 2 * _steps([*days.values(), *swapped.values()]).sum() < steps[order].sum()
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
    distinct, steps = np.unique(days[~np.isnat(days)]), _steps(days)
    if len(steps) < 8 or np.median(steps) > 7:
        return
    for gap in np.flatnonzero(steps > 180).tolist():
        if min(gap + 1, len(steps) - gap) <= 2:
            stray = distinct[gap if gap < len(steps) / 2 else gap + 1]
            reason = f"is {steps[gap]:,} days away from the other dates. Correct it, or remove the row"
            raise DateError(int(np.argmax(days == stray)), reason)


def _move_to_period_ends(dates: Dates, name: str, mark: str | None) -> None:
    """If the dates are a week or a month apart, decide which end of its period each one marks."""
    steps, words = _steps(dates.days), heading(name)
    days = pd.DatetimeIndex(dates.days).dropna()
    if len(steps) and steps.min() >= 28 and (days.is_month_start.all() or days.is_month_end.all()):
        dates.period, starts = "month", bool(days.is_month_start.all())
    elif len(steps) and steps.min() == 7 and not (steps % 7).any():
        dates.period = "week"
        starts = bool(words.words & START - (set() if words.is_week else {"of"})) or (
            words.is_week and not words.words & END and days[0].weekday() == 0
        )
    else:
        return
    starts = starts if mark is None else mark == "start"
    if starts and dates.period == "week":
        dates.days = dates.days + np.timedelta64(6, "D")
    elif starts:
        dates.days = (pd.DatetimeIndex(dates.days) + pd.offsets.MonthEnd()).to_numpy("datetime64[D]")
    which, other = ("first", "end") if starts else ("last", "start")
    dates.notes.append(
        f"Each date is taken as the {which} day of its {dates.period}; dates_mark={other!r} changes that."
    )
