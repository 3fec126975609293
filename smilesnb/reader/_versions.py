"""A table that says when each count became known: snapshots, a reporting triangle, or a list of cases."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count, says_unknown
from smilesnb.reader._columns import advice_on_cases, count_columns
from smilesnb.reader._date_columns import date_column, dated_columns, drop_undated
from smilesnb.reader._headings import REPORT, Heading
from smilesnb.reader._measures import without_discarded
from smilesnb.reader._options import listed, some
from smilesnb.reader._periods import row_periods
from smilesnb.reader._publications import Versions
from smilesnb.reader._repeats import advice_on_repeats, group_columns
from smilesnb.reader._table import Table
from smilesnb.reader._units import (
    case_totals,
    check_extent,
    describe_units,
    number_rows,
    place_columns,
    repeated_share,
    tell_namesakes_apart,
    unchosen_places,
    unify_spellings,
    warn_of_measurements,
)

_DELAY_COLUMN = re.compile(r"(?i)(?:(?:delay|lag|d|w)[ _]?(\d+)|[a-z]*[ _]?(\d+)[ _]?(?:d|w|days?|weeks?))")
_DAY = np.timedelta64(1, "D")


def version_column(table: Table) -> int | None:
    """The column that says when each row became known: a second date, or a delay."""
    options, headings = table.options, table.headings
    if options.report_date is not None:
        return table.find(options.report_date, "report_date")
    if delays := [
        i for i, words in enumerate(headings) if _is_delay(words) and table.share(i, is_count) == 1
    ]:
        return delays[0]
    dated = dated_columns(table)
    given = [table.find(name, "date") for name in listed(options.date)]
    named = [i for i in dated if headings[i].is_snapshot] + [i for i in dated if headings[i].words & REPORT]
    named = [i for i in named if i not in given]
    # A year and a week, between them, are a date too.
    others = len(dated) > 1 or given or any(words.is_week for words in headings)
    return named[0] if named and others else None


def _is_delay(words: Heading) -> bool:
    return bool(words.words & {"delay", "lag"}) and words.words <= {"delay", "lag", "days", "weeks", *REPORT}


def unstacked(table: Table) -> Table:
    """A triangle that has a column a delay, with a row for each of its cells instead."""
    found = {i: match for i, name in enumerate(table.names) if (match := _DELAY_COLUMN.fullmatch(name))}
    delays = [int(match[1] or match[2]) for match in found.values()]
    if len(delays) < 3 or delays != list(range(len(delays))):
        return table
    # A last column such as "value_>80d" has no date at which its cases became known.
    late = [i for i, name in enumerate(table.names) if ">" in name]
    if late:
        table.note(f"The column {table.names[late[0]]!r} is left out, as it says of no case when it came.")
    kept, count = [i for i in range(len(table.names)) if i not in found and i not in late], len(table.cells)
    cells = np.column_stack(
        [table.cells[:, kept].repeat(len(delays), 0), table.cells[:, list(found)].ravel()]
    )
    names = [*(table.names[i] for i in kept), "count"]
    long = replace(table, names=names, cells=cells, rows=table.rows.repeat(len(delays)))
    name = "delay days" if re.search(r"(?i)\d[ _]?d", table.names[min(found)]) else "delay"
    long = long.with_column(name, np.tile(delays, count), list(map(str, delays)))
    return long.take(cells[:, -1] > 0)


def has_several_versions(table: Table) -> bool:
    """Whether ``table`` gives one count several times over, as it was published on different dates."""
    if table.options.repeats or table.options.line_list or (column := version_column(table)) is None:
        return False
    try:
        table, date, taken, places = _columns(replace(table, notes=[]), column)
        if not _count_column(table, date, column, taken, places):
            return False
    except DataError:
        return False
    day, keys = table.distinct(date)[0], _keys(table, taken, places)
    return repeated_share(table, day, keys) > repeated_share(table, day, [*keys, column]) < 0.05


def _columns(table: Table, version: int) -> tuple[Table, int, set[int], list[int]]:
    """The table of one target; its column of reference dates; those that are spoken for; its places."""
    table, date, taken = date_column(table, version)
    if target := [i for i, words in enumerate(table.headings) if words.words == {"target"}]:
        names = list(table.distinct(target[0])[1])
        counted = [name for name in names if not re.search(r"(?i)prop|rate|pct|percent", name)]
        if len(names) > 1 and len(counted) == 1:
            table.note(f"Only the rows of the target {counted[0]!r} are read; where= picks others.")
            table = table.take(table.holds(target[0], counted.__contains__))
    taken = taken | {version}
    return table, date, taken, place_columns(table, taken)


def _keys(table: Table, taken: set[int], places: list[int]) -> list[int]:
    """The columns of regions, and of groups to add up."""
    groups = [i for i, words in enumerate(table.headings) if words.is_personal and i not in {*taken, *places}]
    return [*places, *groups, *unchosen_places(table, places, taken)]


def _with_units(
    table: Table, dates: list[int], taken: set[int], places: list[int]
) -> tuple[Table, list[int]]:
    """The table with a name for each region, and the columns that leave a row for each pair of ``dates``."""
    keys = _keys(table, taken, places)
    table = tell_namesakes_apart(table, number_rows(table, dates), places, keys[len(places) :], taken)
    if table.options.repeats == "sum":
        keys += group_columns(table, number_rows(table, keys + dates), taken | set(keys))
    return table, keys


def _count_column(table: Table, date: int, version: int, taken: set[int], places: list[int]) -> list[int]:
    """The one column of counts, or none if each row is a case."""
    observed = [i for i, words in enumerate(table.headings) if words.words == {"observation"}]
    if observed and table.options.cases is None and not table.options.line_list:
        return observed[:1]
    counts = count_columns(table, number_rows(table, [date, version]), places, taken | set(places))
    if len(counts) > 1:
        names = some([table.names[i] for i in counts])
        raise DataError(f"Which holds the counts: {names}? {advice_on_cases(table, counts)}")
    return counts


def read_versions(table: Table) -> Versions:
    """Read a table whose rows each have a reference date, and a date on which they became known."""
    options, table = table.options, without_discarded(table)
    if (column := version_column(table)) is None:
        raise DataError(
            "No column says when the counts became known, as 'as_of', 'report_date' or 'delay' would. The "
            f"columns are {some(table.names, 20)}. Name it with report_date=, or use sm.read_cases."
        )
    for name in ("deaths", "recovered", "infectious", "imported", "covariates"):
        if listed(getattr(options, name) or None):
            raise DataError(
                f"A table of several versions gives one count, so it takes no {name}=. Leave that out, or "
                f"keep one version with where={{{table.names[column]!r}: ...}}."
            )
    table, date, taken, places = _columns(table, column)
    counts = _count_column(table, date, column, taken, places)
    dates = row_periods(table, date, taken - {column})
    released = _release_dates(table, column, dates.days, dates.period)
    for position, values in ((date, dates.days), (column, released)):
        if np.isnat(values).any():
            drop_undated(table, position, np.isnat(values), counts)
    start = dates.days - _DAY * {None: 0, "week": 6, "month": 30}[dates.period]
    if (early := released < start).any():
        if counts or early.mean() > 0.2:
            raise table.fault(
                int(early.argmax()), column, f"is before the row's date under {table.names[date]!r}. Correct "
                "it, or name the two columns with date= and report_date=",
            )  # fmt: skip
        table.note("A case that was reported before its own date counts as known on that date.")
    kept = ~np.isnat(dates.days) & ~np.isnat(released)
    table, days, released = table.take(kept), dates.days[kept], np.maximum(released, start)[kept]

    unify_spellings(table, places)
    taken |= set(counts)
    table, keys = _with_units(table, [date, column], taken, places) if counts else (table, places)
    unit = number_rows(table, keys)
    units = describe_units(table, unit, places, keys[len(places) :], taken)
    check_extent(units.count, np.r_[days, released.max()])
    version, published = pd.factorize(released.astype(np.int64), sort=True)
    published = published.astype("datetime64[D]")
    values = table.numbers(counts, rounded=True)[:, 0] if counts else np.ones(len(unit))
    if counts:
        warn_of_measurements(table, counts[0], values)
    if counts and options.blank == "zero":
        values = np.where(table.holds(counts[0], says_unknown), np.nan, np.nan_to_num(values))
        table.note("Empty cells are read as zeros, as asked.")
    kind = "list" if not counts else "snapshots" if table.headings[column].is_snapshot else "triangle"
    calendar = np.unique(days) if kind == "snapshots" else _calendar(days, published[-1], dates.period)
    day = np.searchsorted(calendar, days)

    order = np.lexsort((version, day, unit))
    unit, day, version, values, rows = (part[order] for part in (unit, day, version, values, table.rows))
    fresh = (np.diff(unit, prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)
    again = ~fresh & (np.diff(version, prepend=-1) == 0)
    if counts and again.any():
        differs = again & (np.diff(np.nan_to_num(values, nan=-1), prepend=0) != 0)
        if options.repeats is None and differs.any():
            row = int(differs.argmax())
            key = number_rows(table, [*keys, date, column])
            raise DataError(
                f"Rows {rows[row - 1]} and {rows[row]} give two counts for one region, date and version. "
                f"{advice_on_repeats(table, key, counts, taken | set(keys))}"
            )
        kept = _settle_repeats(table, again, values, options.repeats)
        unit, day, version, values, fresh = (part[kept] for part in (unit, day, version, values, fresh))
    if counts and options.cases is None and (values % 1 > 0).any():
        table.numbers(counts)  # This refuses fractions, now that no choice of rows could leave them out.
    are_levels = kind == "snapshots" or (kind == "triangle" and _are_totals(table, counts[0], values, fresh))
    change, given = np.nan_to_num(values), (~np.isnan(values)).astype(float)
    if are_levels:
        change, given = (np.where(fresh, part, np.diff(part, prepend=0)) for part in (change, given))

    newest = np.full(len(published), -1)
    if kind == "snapshots":
        np.maximum.at(newest, version, day)
    else:  # A date is in the data once a report of it could have come, by the least delay seen so far.
        least = np.full(len(published), np.iinfo(int).max)
        np.minimum.at(least, version, (published[version] - calendar[day]) // _DAY)
        newest = np.searchsorted(calendar, published - np.minimum.accumulate(least).clip(0), "right") - 1
    ended = np.searchsorted(calendar, published, side="right") - 1
    newest, kept = np.minimum(np.maximum.accumulate(newest), ended), (change != 0) | (given != 0)
    changes = (part[kept] for part in (unit, day, version, change, given))
    reports = _reports_by_version(unit, version, change, (units.count, len(published)))
    read = Versions(
        calendar, dates.period, units, table.notes, table.cautions, kind, False, published, newest, reports,
        *changes,
    )  # fmt: skip
    if kind == "list":
        table.note("Each row is read as one case; cases= names a column of counts instead.")
    if kind != "snapshots":
        return read
    last = replace(read, cumulative=True).counts(len(published) - 1).totals["cases"]
    return replace(read, cumulative=case_totals(last, table.names[counts[0]], table, False)[1])


def _reports_by_version(
    unit: np.ndarray, version: np.ndarray, change: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """The cases that each version adds or removes, (units, versions); NaN where a unit has no row."""
    reports = np.full(shape, np.nan, np.float32)
    reports[unit, version] = 0
    np.add.at(reports, (unit, version), np.abs(change).astype(np.float32))
    return reports


def _release_dates(table: Table, column: int, days: np.ndarray, period: str | None) -> np.ndarray:
    words = table.headings[column]
    if not _is_delay(words) or column in dated_columns(table):
        return replace(table, notes=[]).dates(column).days
    weekly = "weeks" in words.words or (period == "week" and "days" not in words.words)
    table.note(
        f"The column {table.names[column]!r} is read as the {'weeks' if weekly else 'days'} to a report."
    )
    return days + table.numbers([column])[:, 0].astype("timedelta64[D]") * (7 if weekly else 1)


def _calendar(days: np.ndarray, last: np.datetime64, period: str | None) -> np.ndarray:
    """Every reference date from the first of ``days`` to the ``last`` report."""
    pace = {None: "D", "week": "7D", "month": "ME"}[period]
    return pd.date_range(days.min(), max(last, days.max()), freq=pace).to_numpy("datetime64[D]")


def _settle_repeats(table: Table, again: np.ndarray, values: np.ndarray, repeats: str | None) -> np.ndarray:
    """Give the first of each run of repeated rows its settled value, in place. Returns which rows stay."""
    firsts = np.flatnonzero(~again)
    if repeats is None:
        table.note("Rows that repeat another exactly are left out; repeats='sum' adds them instead.")
    lasts = np.r_[firsts[1:], len(values)] - 1
    values[firsts] = np.add.reduceat(np.nan_to_num(values), firsts) if repeats == "sum" else values[lasts]
    return ~again


def _are_totals(table: Table, column: int, values: np.ndarray, fresh: np.ndarray) -> bool:
    """Whether a triangle has each date's total so far, and not what each report added."""
    name, totals, why = table.names[column], table.options.cumulative, "as asked"
    if totals is None:
        values, firsts = np.nan_to_num(values), np.flatnonzero(fresh)
        several = np.diff(firsts, append=len(values)) > 1
        last = values[np.r_[firsts[1:], len(values)] - 1][several].sum()
        highest = np.maximum.reduceat(values, firsts)[several].sum()
        # What reports add dwindles, and a total does not. Neither shows if nearly every row has one case.
        lasting = last > 0.9 * highest and highest > 1.5 * several.sum()
        totals = bool(lasting or table.headings[column].kind == "cumulative")
        why = f"by their look; cumulative={not totals} changes that"
    what = "each date's total so far" if totals else "what each report added to its date"
    table.note(f"The counts in the column {name!r} are read as {what}, {why}.")
    return totals
