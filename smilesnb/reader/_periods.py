"""Which days each count covers, where a date stands for a week, a month or some other period.

A series dates each count by the last day of its period. A file may give the first day, the last or both, so
the dates that start periods are moved to their ends.
"""

from calendar import MONDAY, SUNDAY
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._counts import Counts
from smilesnb.reader._dates import Dates, steps_between
from smilesnb.reader._headings import END, REPORT, START, Heading, parse_heading
from smilesnb.reader._places import place_columns
from smilesnb.reader._rows import label_columns, number_rows
from smilesnb.reader._table import Table
from smilesnb.reader._weeks import week_number, week_system

_ONE_DAY = np.timedelta64(1, "D")
_MAX_ROWS_COMPARED = 200  # in checking dates against a column of week numbers


def row_periods(table: Table, column: int, dated: set[int]) -> Dates:
    """Return the last day that each row covers.

    ``column`` has its date, and ``dated`` are all date columns.
    """
    dates = table.dates(column)
    if not dates.are_ends:
        bounded = _from_start_and_end(table, column, dates.days, dated)
        if bounded is not None:
            return bounded

    def regions() -> np.ndarray:
        return number_rows(table, place_columns(table, dated) or label_columns(table, dated))

    def are_starts() -> bool:
        name = table.names[column]
        return _named_as_starts(name, dates.days) or _numbered_as_starts(table, column, dates.days)

    return _to_last_days(dates, table, table.headings[column].is_week, are_starts, regions)


def header_periods(table: Table, dates: Dates) -> Dates:
    """Return the last day that each column covers, given the ``dates`` in the header."""
    one_region = np.zeros(len(dates.days), dtype=int)
    return _to_last_days(dates, table, says_week=False, are_starts=lambda: False, regions=lambda: one_region)


def whole_weeks(counts: Counts) -> Counts:
    """Return the counts with the two parts joined of each week that the file splits at New Year."""
    if counts.period != "week":
        return counts
    is_december_31 = pd.DatetimeIndex(counts.days[:-1]).is_year_end
    first_parts = np.flatnonzero(is_december_31 & (np.diff(counts.days) < 7 * _ONE_DAY))
    if len(first_parts) == 0:
        return counts

    def joined(totals: np.ndarray) -> np.ndarray:
        """Keep the second part's running total, which includes the first, unless it is missing."""
        totals = totals.copy()
        second_totals = totals[:, first_parts + 1]
        totals[:, first_parts + 1] = np.where(np.isnan(second_totals), totals[:, first_parts], second_totals)
        return np.delete(totals, first_parts, axis=1)

    return replace(
        counts,
        days=np.delete(counts.days, first_parts),
        totals={name: joined(totals) for name, totals in counts.totals.items()},
        covariates={name: joined(values) for name, values in counts.covariates.items()},
        streams={name: whole_weeks(stream) for name, stream in counts.streams.items()},
    )


def _from_start_and_end(table: Table, column: int, days: np.ndarray, dated: set[int]) -> Dates | None:
    """Return the periods between the ``days`` in ``column`` and those in another column, if any fits."""
    options = table.options
    own = table.headings[column]
    for other in sorted(dated - {column}):
        heading = table.headings[other]
        try:
            other_dates = table.without_notes().dates(other)
        except DataError:
            continue
        if other_dates.period is not None:
            continue  # It numbers weeks or months.
        if (own.words & END and heading.words & START) or _look_like_periods(other_dates.days, days):
            start_column = other
            end_column = column
        elif not (own.words & END or _is_publication(heading)) and _look_like_periods(days, other_dates.days):
            start_column = column
            end_column = other
        else:
            continue
        if options.date is not None and options.dates_mark == ("end" if column == start_column else "start"):
            return None  # The caller has said otherwise.
        days_by_column = {column: days, other: other_dates.days}
        starts = days_by_column[start_column]
        ends = days_by_column[end_column]
        lacks_end = np.isnat(ends) & ~np.isnat(starts)
        if column == start_column and lacks_end.any():
            row = int(lacks_end.argmax())
            raise table.cell_error(
                row, end_column, "is not a date, so the row's period has no end. Correct it"
            )
        table.note(
            f"Each row covers the days from {table.names[start_column]!r} to {table.names[end_column]!r}."
        )
        if np.isin(starts, ends).mean() > 0.5 and (starts < ends).mean() > 0.5:
            starts = starts + _ONE_DAY  # A day that ends one period and starts the next belongs to the first.
        return Dates(ends, _regular_period(ends), starts=starts)
    return None


def _is_publication(heading: Heading) -> bool:
    """Return whether a column's dates are those of reporting or publication, and so end no period."""
    return not heading.words & END and (heading.is_snapshot or bool(heading.words & (REPORT | {"updated"})))


def _look_like_periods(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Return whether most periods are weeks, or last several days and end as the next one starts."""
    steps = steps_between(starts)
    if len(steps) < 2 or np.median(steps) == 1:
        return False
    periods = pd.DataFrame({"start": starts, "end": ends}).dropna().drop_duplicates().sort_values("start")
    days_to_next = (periods["start"].shift(-1) - periods["end"]) / _ONE_DAY
    lengths = (periods["end"] - periods["start"]) / _ONE_DAY + 1
    adjoins_next = days_to_next.isin([0, 1]) & (lengths > 1)
    is_week = (lengths == 7) & (days_to_next % 7 == 1)  # Whole weeks may be skipped.
    return bool((adjoins_next | is_week).mean() >= 0.5)


def _regular_period(days: np.ndarray) -> str | None:
    """Return "week" or "month" if all ``days`` have the same place in one, or else None. Gaps are allowed."""
    steps = steps_between(days)
    if len(steps) == 0:
        return None
    known = pd.DatetimeIndex(pd.unique(days)).dropna()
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
    """Return ``dates`` with those that start their periods moved to the periods' last days.

    ``says_week`` is whether their heading calls them weeks. ``are_starts`` says whether the file shows that
    weeks are dated by their first days, and ``regions`` numbers each date's region. Those two are called only
    if they are needed.
    """
    days = dates.days
    mark = table.options.dates_mark
    steps = steps_between(days)
    is_daily = len(steps) == 0 or steps.mean() < 2
    if dates.are_ends or is_daily:
        if mark is not None:
            why = "The file says when each period ends" if dates.are_ends else "The dates are single days"
            table.note(f"{why}, so dates_mark= changes nothing.")
        return dates
    period = _regular_period(days)
    if period == "month":
        return _to_month_ends(table, days)

    if period is None:
        since, until = _gaps_around(days, regions())
        is_mostly_weekly = np.count_nonzero(until == 7) >= max(3, np.count_nonzero(until > 0) / 2)
        if not is_mostly_weekly:
            return _other_periods(table, days, until) if mark == "start" else dates
    dated_by_start = are_starts() if mark is None else mark == "start"
    _note_mark(table, "week", dated_by_start)
    # Unless the dates are known to be weeks, an odd one may be a report that really came a day late.
    if period is None and (dated_by_start or says_week or mark is not None):
        days = _correct_odd_dates(table, days, since, until)
        period = _regular_period(days)
    if not dated_by_start:
        return Dates(days, period, starts=None if period else days - 6 * _ONE_DAY)
    if period is not None:
        return Dates(days + 6 * _ONE_DAY, period)
    return _irregular_weeks(table, days, regions())


def _to_month_ends(table: Table, days: np.ndarray) -> Dates:
    """Return the months that ``days`` stand for, which are all first days or all last days."""
    mark = table.options.dates_mark
    are_first_days = bool(pd.DatetimeIndex(days).dropna().is_month_start.all())
    dated_by_start = are_first_days if mark is None else mark == "start"
    _note_mark(table, "month", dated_by_start)
    if dated_by_start:
        days = (pd.DatetimeIndex(days) + pd.offsets.MonthEnd()).to_numpy("datetime64[D]")
    return Dates(days, "month")


def _irregular_weeks(table: Table, starts: np.ndarray, regions: np.ndarray) -> Dates:
    """Return periods of seven days from ``starts``, each cut short if its region's next starts sooner."""
    _, until = _gaps_around(starts, regions)
    lengths = np.fmin(until, 7).astype(int)
    if (lengths < 7).any():
        table.cautions.append(
            f"The dates start weeks, but {starts[lengths < 7].min()} is under seven days before the next, so "
            "its count is taken to cover fewer days. If one of the two dates is mistyped, correct it."
        )
    return Dates(starts + (lengths - 1) * _ONE_DAY, starts=starts)


def _note_mark(table: Table, period: str, dated_by_start: bool) -> None:
    """Note whether each date is taken as the first or the last day of its ``period``."""
    which = "first" if dated_by_start else "last"
    other = "end" if dated_by_start else "start"
    table.note(f"Each date is taken as the {which} day of its {period}; dates_mark={other!r} changes that.")


def _gaps_around(days: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's days since its region's previous date, and until its next; NaN if there is none."""
    rows = pd.DataFrame({"region": regions, "day": (days - np.datetime64(0, "D")) / _ONE_DAY})
    distinct = rows.dropna().drop_duplicates().sort_values("day")
    by_region = distinct.groupby("region")["day"]
    gaps = rows.merge(distinct.assign(since=by_region.diff(), until=-by_region.diff(-1)), how="left")
    return gaps["since"].to_numpy(), gaps["until"].to_numpy()


def _correct_odd_dates(table: Table, days: np.ndarray, since: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Return ``days`` with each odd date between two that are 14 days apart moved to the middle.

    ``since`` and ``until`` are from `_gaps_around`.
    """
    is_odd = (since + until == 14) & (since != 7)
    if not is_odd.any():
        return days
    corrected = days + np.where(is_odd, 7 - since, 0).astype(int) * _ONE_DAY
    row = int(is_odd.argmax())
    table.note(
        f"Dates that are out of step with the weeks around them are read as the week between those: "
        f"{len(np.unique(days[is_odd])):,}, the first being {days[row]}, which is read as {corrected[row]}."
    )
    return corrected


def _other_periods(table: Table, starts: np.ndarray, until: np.ndarray) -> Dates:
    """Return periods that each last ``until`` the next start. A region's last has the median length."""
    usual = np.nanmedian(until) if not np.isnan(until).all() else 1
    lengths = np.nan_to_num(until, nan=usual).astype(int)
    table.note("Each date is taken as the first day of a period that lasts until the next date, as asked.")
    return Dates(starts + (lengths - 1) * _ONE_DAY, starts=starts)


def _named_as_starts(name: str, days: np.ndarray) -> bool:
    """Return whether a heading says "start", or says "week" above the weekday on which such weeks start."""
    heading = parse_heading(name)
    start_words = START if heading.is_week else START - {"of"}  # "Week of" is a start, and "date of" is not.
    if heading.words & start_words:
        return True
    usual_weekday = pd.DatetimeIndex(pd.unique(days)).dropna().day_of_week.value_counts().idxmax()
    first_weekdays = (MONDAY, SUNDAY) if week_system(name) == "mmwr" else (MONDAY,)
    return heading.is_week and not heading.words & END and usual_weekday in first_weekdays


def _numbered_as_starts(table: Table, column: int, days: np.ndarray) -> bool:
    """Return whether another column has the numbers of the weeks that start on the ``days`` in ``column``."""
    if table.headings[column].words & END:
        return False
    rows = np.flatnonzero(~np.isnat(days))[:_MAX_ROWS_COMPARED]
    dates = days[rows].tolist()
    weekdays = np.array([day.weekday() for day in dates])
    for other, heading in enumerate(table.headings):
        may_number_weeks = heading.is_week or (heading.unknown_words and not heading.is_identifier)
        if other == column or not may_number_weeks:
            continue
        texts = pd.Series(table.texts[table.cells[rows, other]], dtype=object)
        numbers = texts.str.extract(r"^(?:\d{4})?\D*(\d\d?)$")[0].astype(float).to_numpy()
        matches_iso = numbers == [week_number(day, "iso") for day in dates]
        matches_mmwr = numbers == [week_number(day, "mmwr") for day in dates]
        starts_on_monday = (weekdays == MONDAY) & (matches_iso | matches_mmwr)
        # In some years a Sunday ends the ISO week that has the number of the MMWR week which it starts.
        says_mmwr = week_system(table.names[other]) == "mmwr"
        starts_on_sunday = (weekdays == SUNDAY) & matches_mmwr & (~matches_iso | says_mmwr)
        if (starts_on_monday | starts_on_sunday).mean() >= 0.8:
            return True
    return False
