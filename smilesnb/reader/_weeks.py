"""Numbered weeks. In both systems week 1 holds 4 January.

An ISO week runs from Monday to Sunday, and an MMWR week (the CDC's epidemiological week) from Sunday to
Saturday. A ``system`` is "iso" or "mmwr".
"""

import datetime
import re

from smilesnb.reader._headings import parse_heading

Week = tuple[int, int]  # a year, and the number of a week

_HALF_A_YEAR = datetime.timedelta(days=180)  # A week this far from all of a file's others is mislabelled.


def week_system(name: str) -> str:
    """Return "mmwr" if the words of the heading ``name`` say so, and otherwise "iso"."""
    words = " ".join(parse_heading(name).words)
    says_iso = re.search(r"(?<![a-z])iso(?![a-z])|iso(week|wk|year)", words)
    says_mmwr = re.search(r"mmwr|(?<![a-z])(cdc|epi(?!sod))", words)
    return "mmwr" if says_mmwr and not says_iso else "iso"


def _days_into_week(day: datetime.date, system: str) -> int:
    """Return 0 for the first day of a week, and 6 for the last."""
    return (day.weekday() + 1) % 7 if system == "mmwr" else day.weekday()


def week_end(year: int, week: int, system: str) -> datetime.date | None:
    """Return the last day of a week, or None if the year has no such week."""
    if not 1700 <= year <= 2200:
        return None
    fourth = datetime.date(year, 1, 4)
    first_start = fourth - datetime.timedelta(days=_days_into_week(fourth, system))
    start = first_start + datetime.timedelta(weeks=week - 1)
    middle = start + datetime.timedelta(days=3)
    return start + datetime.timedelta(days=6) if middle.year == year else None


def week_number(day: datetime.date, system: str) -> int:
    """Return the number of the week that holds ``day``."""
    middle = day + datetime.timedelta(days=3 - _days_into_week(day, system))
    return (middle.timetuple().tm_yday + 6) // 7


def week_ends(weeks: set[Week], system: str, notes: list[str]) -> dict[Week, datetime.date]:
    """Return the last day of each of a file's ``weeks`` that exists.

    Some files put the calendar year beside the week's number, so that the week of New Year has two labels,
    such as (2020, 53) and (2021, 53). The first part is given the date 31 December.
    """
    ends = {week: end for week in weeks if (end := week_end(*week, system))}
    inner = [end for (_, number), end in ends.items() if 1 < number < 52]
    if not inner:
        return ends
    for year, number in sorted(week for week in weeks if week[1] in (1, 52, 53)):
        true_year = year + 1 if number == 1 else year - 1
        end = week_end(true_year, number, system)
        if end is None or end.month != 1 or end.day == 7:
            continue  # That week lies within one year.
        is_split = (true_year, number) in weeks
        if (literal := ends.get((year, number))) is None:
            is_mislabelled = is_split or ((year, 1) in weeks and (year, 52) not in weeks)
        else:
            is_mislabelled = is_split and not min(inner) - _HALF_A_YEAR < literal < max(inner) + _HALF_A_YEAR
        if not is_mislabelled:
            continue
        ends[end.year, number] = end
        ends[end.year - 1, number] = datetime.date(end.year - 1, 12, 31) if is_split else end
        notes.append(
            f"The years are calendar years, so week {number} of {year} is read as part of the week that ends "
            f"on {end}."
        )
    return {week: end for week, end in ends.items() if week in weeks}
