"""Which days each count covers, where a date stands for a week, a month or some other period.

A series dates each count by the last day of its period.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._dates import Dates, steps_between
from smilesnb.reader._headings import END, REPORT, START, Heading, heading
from smilesnb.reader._table import Table
from smilesnb.reader._units import Counts, label_columns, number_rows, place_columns
from smilesnb.reader._weeks import week_number, week_system

_DAY = np.timedelta64(1, "D")
_MOST_ROWS_COMPARED = 200


def row_periods(table: Table, column: int, dated: set[int]) -> Dates:
    """The last day that each row covers. ``column`` has its date, and ``dated`` are all columns of dates."""
    dates = table.dates(column)
    if not dates.are_ends and (bounded := _from_start_and_end(table, column, dates.days, dated)):
        return bounded

    def regions() -> np.ndarray:
        return number_rows(table, place_columns(table, dated) or label_columns(table, dated))

    def are_starts() -> bool:
        name = table.names[column]
        return _named_as_starts(name, dates.days) or _numbered_as_starts(table, column, dates.days)

    return _to_last_days(dates, table, table.headings[column].is_week, are_starts, regions)


def header_periods(table: Table, dates: Dates) -> Dates:
    """The last day that each column covers, given the ``dates`` in the header."""
    return _to_last_days(dates, table, False, lambda: False, lambda: np.zeros(len(dates.days), dtype=int))


def whole_weeks(counts: Counts) -> Counts:
    """Join the two parts of each week that the file splits at New Year."""
    if counts.period != "week":
        return counts
    is_new_years_eve = pd.DatetimeIndex(counts.days[:-1]).is_year_end
    first_parts = np.flatnonzero(is_new_years_eve & (np.diff(counts.days) < 7 * _DAY))
    if len(first_parts) == 0:
        return counts

    def joined(totals: np.ndarray) -> np.ndarray:
        totals, seconds = totals.copy(), totals[:, first_parts + 1]
        totals[:, first_parts + 1] = np.where(np.isnan(seconds), totals[:, first_parts], seconds)
        return np.delete(totals, first_parts, axis=1)

    return replace(
        counts,
        days=np.delete(counts.days, first_parts),
        totals={name: joined(totals) for name, totals in counts.totals.items()},
        covariates={name: joined(values) for name, values in counts.covariates.items()},
    )


def _from_start_and_end(table: Table, column: int, days: np.ndarray, dated: set[int]) -> Dates | None:
    """The periods, if another column has the other end of those whose one end is in ``column``."""
    options, own = table.options, table.headings[column]
    for other in sorted(dated - {column}):
        words = table.headings[other]
        try:
            other_dates = replace(table, notes=[]).dates(other)
        except DataError:
            continue
        if other_dates.period is not None:
            continue  # It numbers weeks or months.
        other_days = other_dates.days
        if (own.words & END and words.words & START) or _fill_the_calendar(other_days, days):
            first, last, starts, ends = other, column, other_days, days
        elif not (own.words & END or _is_publication(words)) and _fill_the_calendar(days, other_days):
            first, last, starts, ends = column, other, days, other_days
        else:
            continue
        if options.date is not None and options.dates_mark == ("end" if column == first else "start"):
            return None  # The caller has said otherwise.
        period = _regular_period(ends)
        if column == first and np.isnat(ends[~np.isnat(starts)]).any():
            row = int((np.isnat(ends) & ~np.isnat(starts)).argmax())
            raise table.fault(row, last, "is not a date, so the row's period has no end. Correct it")
        table.note(f"Each row covers the days from {table.names[first]!r} to {table.names[last]!r}.")
        shares_a_day = np.isin(starts, ends).mean() > 0.5 and (starts < ends).mean() > 0.5
        return Dates(ends, period, starts=starts + shares_a_day * _DAY)
    return None


def _is_publication(words: Heading) -> bool:
    return not words.words & END and (words.is_snapshot or bool(words.words & (REPORT | {"updated"})))


def _fill_the_calendar(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Whether most periods are weeks, or last several days and end as the next one starts."""
    steps = steps_between(starts)
    if len(steps) < 2 or np.median(steps) == 1:
        return False
    periods = pd.DataFrame({"start": starts, "end": ends}).dropna().drop_duplicates().sort_values("start")
    between = (periods["start"].shift(-1) - periods["end"]) / _DAY
    lengths = (periods["end"] - periods["start"]) / _DAY + 1
    adjoining = between.isin([0, 1]) & (lengths > 1)
    return bool((adjoining | ((lengths == 7) & (between % 7 == 1))).mean() >= 0.5)


def _regular_period(days: np.ndarray) -> str | None:
    """Returns "week" or "month" if all ``days`` have the same place in one. Some may be skipped."""
    steps, known = steps_between(days), pd.DatetimeIndex(pd.unique(days)).dropna()
    if len(steps) == 0:
        return None
    if steps.min() >= 28 and (known.is_month_start.all() or known.is_month_end.all()):
        return "month"
    return "week" if steps.min() == 7 and not (steps % 7).any() else None


def _to_last_days(
    dates: Dates,
    table: Table,
    says_week: bool,
    are_starts: Callable[[], bool],
    regions: Callable[[], np.ndarray],
) -> Dates:
    """Move dates that start their periods to the periods' last days.

    ``says_week`` is whether their heading calls them weeks. ``are_starts`` says whether the file shows that
    weeks are dated by their first days, and ``regions`` numbers each date's region. Those two are called only
    if they are needed.
    """
    days, mark = dates.days, table.options.dates_mark
    period, steps = _regular_period(days), steps_between(days)
    is_daily = len(steps) == 0 or steps.mean() < 2
    if dates.are_ends or is_daily:
        if mark is not None:
            why = "The file says when each period ends" if dates.are_ends else "The dates are single days"
            table.note(f"{why}, so dates_mark= changes nothing.")
        return dates
    if period == "month":
        month_starts = bool(pd.DatetimeIndex(days).dropna().is_month_start.all())
        starts = month_starts if mark is None else mark == "start"
        _note_mark(table, "month", starts)
        ends = (pd.DatetimeIndex(days) + pd.offsets.MonthEnd()).to_numpy("datetime64[D]")
        return Dates(ends if starts else days, period)

    if period is None:
        since, until = _gaps_around(days, regions())
        if np.count_nonzero(until == 7) < max(3, np.count_nonzero(until > 0) / 2):
            return _other_periods(table, days, until) if mark == "start" else dates
    starts = are_starts() if mark is None else mark == "start"
    _note_mark(table, "week", starts)
    if period is None and (starts or says_week or mark is not None):
        days = _without_slips(table, days, since, until)
        period = _regular_period(days)
    if not starts:
        return Dates(days, period, starts=None if period else days - 6 * _DAY)
    if period is not None:
        return Dates(days + 6 * _DAY, period)
    lengths = np.fmin(_gaps_around(days, regions())[1], 7).astype(int)
    if (lengths < 7).any():
        table.cautions.append(
            f"The dates start weeks, but {days[lengths < 7].min()} is under seven days before the next, so "
            "its count is taken to cover fewer days. If one of the two dates is mistyped, correct it."
        )
    return Dates(days + (lengths - 1) * _DAY, starts=days)


def _note_mark(table: Table, period: str, starts: bool) -> None:
    which, other = ("first", "end") if starts else ("last", "start")
    table.note(f"Each date is taken as the {which} day of its {period}; dates_mark={other!r} changes that.")


def _gaps_around(days: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the days since its region's previous date and until its next; NaN if there is none."""
    rows = pd.DataFrame({"region": regions, "day": (days - np.datetime64(0, "D")) / _DAY})
    distinct = rows.dropna().drop_duplicates().sort_values("day")
    by_region = distinct.groupby("region")["day"]
    gaps = rows.merge(distinct.assign(since=by_region.diff(), until=-by_region.diff(-1)), how="left")
    return gaps["since"].to_numpy(), gaps["until"].to_numpy()


def _without_slips(table: Table, days: np.ndarray, since: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Put back each odd date that is alone between two weeks which are a fortnight apart."""
    slipped = (since + until == 14) & (since != 7)
    if not slipped.any():
        return days
    corrected = days + np.where(slipped, 7 - since, 0).astype(int) * _DAY
    row = int(slipped.argmax())
    table.note(
        f"Dates that are out of step with the weeks around them are read as the week between those: "
        f"{len(np.unique(days[slipped])):,}, the first being {days[row]}, which is read as {corrected[row]}."
    )
    return corrected


def _other_periods(table: Table, starts: np.ndarray, until: np.ndarray) -> Dates:
    """Periods that are neither weeks nor months. A region's last is as long as most others."""
    usual = np.nanmedian(until) if not np.isnan(until).all() else 1
    lengths = np.nan_to_num(until, nan=usual).astype(int)
    table.note("Each date is taken as the first day of a period that lasts until the next date, as asked.")
    return Dates(starts + (lengths - 1) * _DAY, starts=starts)


def _named_as_starts(name: str, days: np.ndarray) -> bool:
    """Whether a heading says "start", or says "week" above the weekday on which such weeks start."""
    words = heading(name)
    if words.words & START - (set() if words.is_week else {"of"}):
        return True
    weekday = pd.DatetimeIndex(pd.unique(days)).dropna().day_of_week.value_counts().idxmax()
    first_weekdays = (0, 6) if week_system(name) == "mmwr" else (0,)
    return words.is_week and not words.words & END and weekday in first_weekdays


def _numbered_as_starts(table: Table, column: int, days: np.ndarray) -> bool:
    """Whether another column has the numbers of the weeks that start on these ``days``."""
    if table.headings[column].words & END:
        return False
    rows = np.flatnonzero(~np.isnat(days))[:_MOST_ROWS_COMPARED]
    dates = days[rows].tolist()
    for other, words in enumerate(table.headings):
        if other == column or not (words.is_week or (words.unknown and not words.is_identifier)):
            continue
        texts = pd.Series(table.texts[table.cells[rows, other]], dtype=object)
        numbers = texts.str.extract(r"^(?:\d{4})?\D*(\d\d?)$")[0].astype(float).to_numpy()
        iso, mmwr = (numbers == [week_number(day, system) for day in dates] for system in ("iso", "mmwr"))
        monday, sunday = (np.array([day.weekday() == weekday for day in dates]) for weekday in (0, 6))
        # In some years a Sunday ends the ISO week that has the number of the MMWR week which it starts.
        starts_mmwr = sunday & mmwr & (~iso | (week_system(table.names[other]) == "mmwr"))
        if ((monday & (iso | mmwr)) | starts_mmwr).mean() >= 0.8:
            return True
    return False
