"""Times of day, and the local date of a timestamp that was written in UTC.

Many databases store a date as local midnight, and export it in UTC. East of Greenwich that is the day before.
"""

import datetime
import re
import warnings
from collections.abc import Mapping, Sequence
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from dateutil import parser

# A time of day after a date, in lower case, with any seconds, "am" or "pm", and time zone
TIME = re.compile(
    r"(?:(?<=\d)t|[ ,_]+(?:at )?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|uhr|[a-z]{1,3}t)\b)?(?: ?[+-]\d\d(?::?\d\d)?)?|(?<=\d{8})t\d{4,6}z?$|(?<=-\d\d)z$"
)
_MIDNIGHT = datetime.time()
_EVENING = datetime.time(21)  # From this hour in UTC, it is midnight somewhere in Europe or Africa.
_NOON = datetime.time(12)  # Midnight east of Greenwich is no earlier than this in UTC.
_SAMPLE = 2_000  # the number of timestamps from which the time zone is inferred


def unix_seconds(number: float) -> float | None:
    """Return the seconds since 1970 if ``number`` could be a Unix time, and otherwise None.

    The number may be in seconds, milliseconds, microseconds or nanoseconds.
    """
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second < 4e9:
            return number / per_second
    return None


def local_days(
    texts: Sequence[str] | np.ndarray,
    days: Mapping[int, datetime.date | None],
    timezone: str | None,
    notes: list[str],
) -> dict[int, datetime.date]:
    """Return the local date of each timestamp, by position, or nothing if the dates stand as written.

    ``days`` has the date that each of the ``texts`` spells out. If the caller gave no ``timezone``, one is
    inferred. What is assumed is added to ``notes``.
    """
    written = [(position, day) for position, day in days.items() if day is not None]
    if timezone is not None:
        zone: datetime.tzinfo | None = ZoneInfo(timezone)
    else:
        sample = written[:: 1 + len(written) // _SAMPLE]
        zone = _zone_of_midnights([_timestamp(texts[position], day) for position, day in sample], notes)
    if zone is None:
        return {}
    local = {}
    for position, day in written:
        if (moment := _timestamp(texts[position], day)) is not None:
            local[position] = _in_zone(moment, zone).date()
    if timezone is not None and local:
        notes.append(f"Each timestamp is dated by the calendar in {timezone}, as asked.")
    elif timezone is not None:
        notes.append("The dates have no time of day, so timezone= changes nothing.")
    return local


def _timestamp(text: str, day: datetime.date) -> datetime.datetime | None:
    """Return the timestamp in ``text``, whose date is ``day``, or None if it has no time of day."""
    seconds = unix_seconds(float(text)) if text.isdecimal() else None
    if seconds is not None:
        return datetime.datetime.fromtimestamp(seconds, datetime.UTC)
    time = TIME.search(text.lower()) if ":" in text else None
    if time is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # about abbreviations such as CET, which are ambiguous
            clock = parser.parse(time[0].lstrip("t ,_").upper())
    except (ValueError, OverflowError):
        return None
    return datetime.datetime.combine(day, clock.timetz())


def _in_zone(moment: datetime.datetime, zone: datetime.tzinfo) -> datetime.datetime:
    """Return ``moment`` in the time ``zone``. A timestamp that names no zone is taken to be in UTC."""
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).astimezone(zone)


def _zone_of_midnights(moments: list[datetime.datetime | None], notes: list[str]) -> datetime.tzinfo | None:
    """Return a time zone east of Greenwich in which all ``moments`` are midnight.

    The result is None if there is no such zone, or if it could well fit by chance.
    """
    in_utc = [moment for moment in moments if moment is not None and not moment.utcoffset()]
    times = {moment.time() for moment in in_utc}
    if len(in_utc) < len(moments) or not 1 <= len(times) <= 2 or max(times) < _NOON:
        return None
    clocks_change = len(times) == 2
    if not clocks_change and in_utc[0].tzinfo is None:
        return None  # It is some local time, such as the hour of a daily bulletin.
    zones = (ZoneInfo(name) for name in sorted(available_timezones()))
    fitting = (zone for zone in zones if all(_in_zone(each, zone).time() == _MIDNIGHT for each in in_utc))
    if (zone := next(fitting, None)) is None:
        return None
    seen = " or ".join(f"{time:%H:%M}" for time in sorted(times))
    if clocks_change or max(times) >= _EVENING:
        notes.append(
            f"Every timestamp is at {seen} UTC, so they are read as local midnights, and each has its local "
            "date; timezone='UTC' keeps the dates as they are written."
        )
        return zone
    notes.append(
        f"Every timestamp is at {seen} UTC, and the dates are read as they are written. If that is midnight "
        f"where the cases are, each date is a day early: name the time zone, as in timezone={zone.key!r}."
    )
    return None
