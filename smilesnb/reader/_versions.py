"""Reading a table that says when each count became known.

Each row has a reference date, to which its cases belong, and a version: the date on which it became known.
There are three kinds of such table:

- "snapshots": each version gives the series as it was published then;
- "triangle": a reporting triangle, whose rows give what each report added to a date, or its total so far;
- "list": a line list with the date of each case's report.

All three are reduced to the changes that each version made, which `Versions` holds.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import says_unknown
from smilesnb.reader._columns import warn_of_measurements
from smilesnb.reader._date_columns import dated_columns
from smilesnb.reader._dates import Dates
from smilesnb.reader._limits import check_extent
from smilesnb.reader._measures import stream_columns
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import as_list
from smilesnb.reader._outcome import read_outcome
from smilesnb.reader._periods import row_periods
from smilesnb.reader._places import separate_places_by_code, unify_spellings
from smilesnb.reader._publications import Versions
from smilesnb.reader._repeats import advice_on_repeats, group_columns
from smilesnb.reader._row_status import without_discarded
from smilesnb.reader._rows import number_rows
from smilesnb.reader._running_totals import case_totals
from smilesnb.reader._table import Table
from smilesnb.reader._undated_rows import check_undated_rows
from smilesnb.reader._units import describe_units
from smilesnb.reader._version_columns import (
    is_delay,
    reference_columns,
    stratum_columns,
    version_column,
    versioned_count_columns,
)

_ONE_DAY = np.timedelta64(1, "D")


class _Entries(NamedTuple):
    """A table's rows as arrays of shape (rows,), sorted by unit, then reference date, then version."""

    unit: np.ndarray
    day: np.ndarray  # the position of the reference date
    version: np.ndarray  # the position of the publication date
    values: np.ndarray  # the count, or NaN
    is_first: np.ndarray  # whether this is the first entry for its unit and reference date
    rows: np.ndarray  # the row's number in the source, for messages


def read_versions(table: Table) -> Versions:
    """Return every version of the counts in a table that says when each row became known."""
    versions, columns = _read_one_outcome(table)
    for outcome, name in columns.items():
        try:
            versions.streams[outcome], _ = _read_one_outcome(table.with_options(cases=name, outcome=outcome))
        except DataError as error:
            table.note(f"The column {name!r} is not used. {error}")
        else:
            table.note(f"The column {name!r} gives the stream {outcome!r}.")
    return versions


def _read_one_outcome(table: Table) -> tuple[Versions, dict[str, str]]:
    """Return the versions of the counts that the options choose, and the other outcomes' headings."""
    table = without_discarded(table)
    column = _required_version_column(table)
    table, date, taken, places = reference_columns(table, column)
    counts = versioned_count_columns(table, date, column, taken, places)
    dates = row_periods(table, date, taken - {column})
    table, days, released = _dated_rows(table, dates, date, column, counts)

    unify_spellings(table, places)
    taken |= set(counts)
    strata: list[int] = []
    if counts:
        table, strata = _with_strata(table, [date, column], taken, places)
    unit = number_rows(table, places + strata)
    units = describe_units(table, unit, places, strata, taken)
    check_extent(units.count, np.r_[days, released.max()])
    version, published = pd.factorize(released.astype(np.int64), sort=True)
    published = published.astype("datetime64[D]")

    outcome = read_outcome(table, table.names[counts[0]] if counts else None, date)
    others = stream_columns(table, counts[0], outcome, taken) if counts else {}
    other_names = {other: table.names[i] for other, i in others.items()}
    if counts:
        kind = "snapshots" if table.headings[column].is_snapshot else "triangle"
        values = _count_values(table, counts[0])
    else:
        kind = "list"
        values = np.ones(len(unit))
    calendar = np.unique(days) if kind == "snapshots" else _calendar(days, published[-1], dates.period)
    entries = _sorted_entries(unit, np.searchsorted(calendar, days), version, values, table.rows)
    del unit, version, values  # They are large in a large file.
    if counts:
        entries = _resolve_repeats(table, entries, [*places, *strata, date, column], counts, taken)
        if table.options.cases is None and (entries.values % 1 > 0).any():
            table.numbers(counts)  # This refuses fractions, now that no choice of rows could leave them out.

    change = np.nan_to_num(entries.values)
    appears = (~np.isnan(entries.values)).astype(float)
    if kind == "snapshots" or (kind == "triangle" and _are_totals_so_far(table, counts[0], entries)):
        # Each entry replaces the one before, so what it changes is their difference.
        change = np.where(entries.is_first, change, np.diff(change, prepend=0))
        appears = np.where(entries.is_first, appears, np.diff(appears, prepend=0))
    is_change = (change != 0) | (appears != 0)
    versions = Versions(
        days=calendar,
        period=dates.period,
        units=units,
        notes=table.notes,
        cautions=table.cautions,
        outcome=outcome,
        streams={},
        kind=kind,
        cumulative=False,
        published=published,
        newest=_newest_dates(entries, kind, calendar, published),
        reports=_reports_by_version(entries.unit, entries.version, change, (units.count, len(published))),
        unit=entries.unit[is_change],
        day=entries.day[is_change],
        version=entries.version[is_change],
        change=change[is_change],
        appears=appears[is_change],
    )
    if kind == "list":
        table.note("Each row is read as one case; cases= names a column of counts instead.")
    if kind != "snapshots":
        return versions, other_names
    # The last snapshot shows whether they are running totals. Calling it cumulative gives it as written.
    as_written = replace(versions, cumulative=True).counts(len(published) - 1).totals["cases"]
    _, cumulative = case_totals(as_written, table.names[counts[0]], table, outcome, usually_cumulative=False)
    return replace(versions, cumulative=cumulative), other_names


def _required_version_column(table: Table) -> int:
    """Return the column of versions, or raise an error if there is none or an option does not suit one."""
    column = version_column(table)
    if column is None:
        raise DataError(
            "No column says when the counts became known, as 'as_of', 'report_date' or 'delay' would. The "
            f"columns are {quoted_list(table.names, 20)}. Name it with report_date=, or use sm.read_cases."
        )
    for name in ("deaths", "recovered", "infectious", "imported", "covariates"):
        if as_list(getattr(table.options, name) or None):
            raise DataError(
                f"A table of several versions gives one count, so it takes no {name}=. Leave that out, or "
                f"keep one version with where={{{table.names[column]!r}: ...}}."
            )
    return column


def _dated_rows(
    table: Table, dates: Dates, date: int, version: int, counts: list[int]
) -> tuple[Table, np.ndarray, np.ndarray]:
    """Return the rows that have both dates, their reference dates, and the dates when they became known.

    ``dates`` are the reference dates from the column ``date``. ``version`` and ``counts`` are columns too.
    """
    released = _release_dates(table, version, dates.days, dates.period)
    for column, days in ((date, dates.days), (version, released)):
        if np.isnat(days).any():
            check_undated_rows(table, column, np.isnat(days), counts)
    period_starts = dates.days - _ONE_DAY * {None: 0, "week": 6, "month": 30}[dates.period]
    is_early = released < period_starts
    if is_early.any():
        if counts or is_early.mean() > 0.2:
            reason = (
                f"is before the row's date under {table.names[date]!r}. Correct it, or name the two columns "
                "with date= and report_date="
            )
            raise table.cell_error(int(is_early.argmax()), version, reason)
        table.note("A case that was reported before its own date counts as known on that date.")
    keep = ~np.isnat(dates.days) & ~np.isnat(released)
    return table.take(keep), dates.days[keep], np.maximum(released, period_starts)[keep]


def _release_dates(table: Table, column: int, days: np.ndarray, period: str | None) -> np.ndarray:
    """Return when each row became known, from a ``column`` of dates or of delays after ``days``."""
    heading = table.headings[column]
    if not is_delay(heading) or column in dated_columns(table):
        return table.without_notes().dates(column).days
    in_weeks = "weeks" in heading.words or (period == "week" and "days" not in heading.words)
    table.note(
        f"The column {table.names[column]!r} is read as the {'weeks' if in_weeks else 'days'} to a report."
    )
    delays = table.numbers([column])[:, 0].astype("timedelta64[D]")
    return days + delays * (7 if in_weeks else 1)


def _with_strata(
    table: Table, dates: list[int], taken: set[int], places: list[int]
) -> tuple[Table, list[int]]:
    """Return the table with a distinct name for each region, and the columns of groups within regions.

    ``dates`` are the columns of reference dates and of versions.
    """
    strata = stratum_columns(table, taken, places)
    table = separate_places_by_code(table, number_rows(table, dates), places, strata, taken)
    if table.options.repeats == "sum":
        keys = places + strata
        strata += group_columns(table, number_rows(table, keys + dates), taken | set(keys))
    return table, strata


def _count_values(table: Table, column: int) -> np.ndarray:
    """Return each row's count, with NaN where it is missing."""
    values = table.numbers([column], rounded=True)[:, 0]
    warn_of_measurements(table, column, values)
    if table.options.blank == "zero":
        values = np.where(table.rows_where(column, says_unknown), np.nan, np.nan_to_num(values))
        table.note("Empty cells are read as zeros, as asked.")
    return values


def _calendar(days: np.ndarray, last: np.datetime64, period: str | None) -> np.ndarray:
    """Return every reference date from the first of ``days`` to the ``last`` report."""
    frequency = {None: "D", "week": "7D", "month": "ME"}[period]
    return pd.date_range(days.min(), max(last, days.max()), freq=frequency).to_numpy("datetime64[D]")


def _sorted_entries(
    unit: np.ndarray, day: np.ndarray, version: np.ndarray, values: np.ndarray, rows: np.ndarray
) -> _Entries:
    """Return the rows' arrays, sorted so that the versions of each count follow one another."""
    order = np.lexsort((version, day, unit))
    unit = unit[order]
    day = day[order]
    is_first = (np.diff(unit, prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)
    return _Entries(unit, day, version[order], values[order], is_first, rows[order])


def _resolve_repeats(
    table: Table, entries: _Entries, keys: list[int], counts: list[int], taken: set[int]
) -> _Entries:
    """Return one entry for each unit, reference date and version, which the columns ``keys`` together give.

    Entries that disagree are an error, unless repeats= says to add them or to keep the last.
    """
    is_repeat = ~entries.is_first & (np.diff(entries.version, prepend=-1) == 0)
    if not is_repeat.any():
        return entries
    repeats = table.options.repeats
    if repeats is None:
        differs = is_repeat & (np.diff(np.nan_to_num(entries.values, nan=-1), prepend=0) != 0)
        if differs.any():
            second = int(differs.argmax())
            advice = advice_on_repeats(table, number_rows(table, keys), counts, taken | set(keys))
            raise DataError(
                f"Rows {entries.rows[second - 1]} and {entries.rows[second]} give two counts for one region, "
                f"date and version. {advice}"
            )
        table.note("Rows that repeat another exactly are left out; repeats='sum' adds them instead.")
    firsts = np.flatnonzero(~is_repeat)
    if repeats == "sum":
        values = np.add.reduceat(np.nan_to_num(entries.values), firsts)
    else:
        lasts = np.r_[firsts[1:], len(entries.values)] - 1
        values = entries.values[lasts]
    return _Entries(*(array[firsts] for array in entries))._replace(values=values)


def _are_totals_so_far(table: Table, column: int, entries: _Entries) -> bool:
    """Return whether a triangle has each date's total so far, and not what each report added, and note it."""
    are_totals = table.options.cumulative
    why = "as asked"
    if are_totals is None:
        values = np.nan_to_num(entries.values)
        firsts = np.flatnonzero(entries.is_first)
        lasts = np.r_[firsts[1:], len(values)] - 1
        has_several = lasts > firsts
        sum_of_last = values[lasts][has_several].sum()
        sum_of_highest = np.maximum.reduceat(values, firsts)[has_several].sum()
        # What reports add dwindles, and a total does not. Neither shows if nearly every row has one case.
        stays_high = sum_of_last > 0.9 * sum_of_highest and sum_of_highest > 1.5 * has_several.sum()
        are_totals = bool(stays_high or table.headings[column].kind == "cumulative")
        why = f"by their look; cumulative={not are_totals} changes that"
    what = "each date's total so far" if are_totals else "what each report added to its date"
    table.note(f"The counts in the column {table.names[column]!r} are read as {what}, {why}.")
    return are_totals


def _newest_dates(entries: _Entries, kind: str, calendar: np.ndarray, published: np.ndarray) -> np.ndarray:
    """Return the position in ``calendar`` of each version's last reference date, or -1 if it has none."""
    if kind == "snapshots":
        newest = np.full(len(published), -1)
        np.maximum.at(newest, entries.version, entries.day)
    else:
        # A date is in the data once a report of it could have come, by the shortest delay seen so far.
        delays = (published[entries.version] - calendar[entries.day]) // _ONE_DAY
        shortest = np.full(len(published), np.iinfo(int).max)
        np.minimum.at(shortest, entries.version, delays)
        shortest_so_far = np.minimum.accumulate(shortest).clip(0)
        newest = np.searchsorted(calendar, published - shortest_so_far, side="right") - 1
    last_ended = np.searchsorted(calendar, published, side="right") - 1
    return np.minimum(np.maximum.accumulate(newest), last_ended)


def _reports_by_version(
    unit: np.ndarray, version: np.ndarray, change: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return the cases that each version adds or removes, shape (units, versions); NaN without a row."""
    reports = np.full(shape, np.nan, np.float32)
    reports[unit, version] = 0
    np.add.at(reports, (unit, version), np.abs(change).astype(np.float32))
    return reports
