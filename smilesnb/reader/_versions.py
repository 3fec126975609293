"""A table that says when each count became known: snapshots, a reporting triangle, or a list of cases."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._revisions import Revisions
from smilesnb.reader._cells import is_count
from smilesnb.reader._columns import count_columns, date_column, dated_columns, drop_undated
from smilesnb.reader._headings import Heading
from smilesnb.reader._measures import without_discarded
from smilesnb.reader._options import listed, some
from smilesnb.reader._table import Table
from smilesnb.reader._units import (
    Counts,
    Units,
    case_totals,
    check_extent,
    describe_units,
    number_rows,
    place_columns,
    repeated_share,
    running_total,
    unchosen_places,
    unify_spellings,
)

_SNAPSHOT = {"asof", "version", "vintage", "issue", "snapshot", "release", "published", "publication"}
_SNAPSHOT |= {"datenstand", "extract", "extracted"}
_REPORT = {"report", "reported", "reporting", "notified", "notification", "received", "meldedatum"}
_DELAY_COLUMN = re.compile(r"(?i)(?:(?:delay|lag|d|w)[ _]?(\d+)|[a-z]*[ _]?(\d+)[ _]?(?:d|w|days?|weeks?))")
_MOST_VERSIONS, _MOST_AGES, _MOST_PERIODS = 180, 150, 20  # that a series remembers; the last two in age
_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Versions:
    """Every change in a count. The last five arrays have a value a change, and are sorted by unit."""

    days: np.ndarray  # the reference dates
    period: str | None
    units: Units
    notes: list[str]
    kind: str  # "snapshots", "triangle" or "list". In the last two, a date without a row has no cases.
    cumulative: bool  # whether each version is a running total over the dates
    published: np.ndarray  # each version's date
    newest: np.ndarray  # the position of its last reference date
    unit: np.ndarray
    day: np.ndarray
    version: np.ndarray
    change: np.ndarray
    appears: np.ndarray  # 1 where the count is first given, and -1 where it is withdrawn

    def counts(self, last: int) -> Counts:
        """What was known in the version at position ``last``."""
        rows, shape = self.version <= last, (self.units.count, len(self.days))
        slots = self.unit[rows] * shape[1] + self.day[rows]
        values, given = (
            np.bincount(slots, part[rows], shape[0] * shape[1]).reshape(shape)[:, : self.newest[last] + 1]
            for part in (self.change, self.appears)
        )
        if self.kind != "snapshots":
            given = np.outer(given.any(axis=1), given.any(axis=0).cumsum())
        values = np.where(given > 0, values, np.nan)
        return Counts(
            self.days[: values.shape[1]],
            self.period,
            self.units,
            {"cases": (values if self.cumulative else running_total(values)).round()},
            None if self.cumulative else np.zeros(shape[0]),
            [*self.notes, f"The counts are those known on {self.published[last]}."],
            is_line_list=self.kind == "list",
            has_versions=True,
            revisions=partial(self._revisions, last),
        )

    def _revisions(self, last: int, units: list[int]) -> Revisions | None:
        """How the sum of some units was revised, up to the version ``last``."""
        published, newest = self.published[: last + 1], self.newest[: last + 1]
        daily = len(gaps := np.diff(published[-21:]) // _DAY) and (
            np.median(gaps) < 5 or (self.kind != "snapshots" and not self.period and (gaps % 7).any())
        )
        # Daily versions are aged by the calendar. Others by their newest count, whichever day they came out.
        place = self.days.astype(int) if daily or not self.period else np.arange(len(self.days))
        clock, week = published.astype(int) if daily else place[newest], 7 if daily or not self.period else 1
        if last == 0 or newest[-1] < 0 or clock[0] == clock[-1]:
            return None
        step = 1 if daily else int(np.quantile(np.diff(np.unique(clock)[-21:]), 0.5, method="lower"))
        ticks = np.arange(clock[-1], clock[0] - 1, -step)[:_MOST_VERSIONS][::-1]
        latest = np.searchsorted(clock, ticks, side="right") - 1
        stale = ticks - clock[latest] > (
            step // 2 if not daily else 7 if self.kind == "snapshots" else np.inf
        )
        oldest = _MOST_AGES if week == 7 else _MOST_PERIODS
        first = max(int(np.searchsorted(place, ticks[0] - oldest)) - 1, 0)

        rows = np.concatenate([np.arange(*np.searchsorted(self.unit, [unit, unit + 1])) for unit in units])
        rows = rows[(self.version[rows] <= last) & (self.day[rows] >= first) & (self.day[rows] <= newest[-1])]
        shape = len(ticks), newest[-1] + 1 - first
        slots = np.searchsorted(latest, self.version[rows]) * shape[1] + self.day[rows] - first
        values, given = (
            np.bincount(slots, part[rows], shape[0] * shape[1]).reshape(shape).cumsum(axis=0)
            for part in (self.change, self.appears)
        )
        days = np.arange(first, newest[-1] + 1)
        if self.kind != "snapshots":
            begun = self.day[self.version <= last].min() if first == 0 else first
            given = (days >= begun) & (days <= newest[latest, None])
        values = np.where((given > 0) & ~stale[:, None], values, np.nan)
        values = np.diff(values, prepend=np.nan) if self.cumulative else values
        ages = ticks[:, None] - place[days]
        kept = (ages >= 0) & (ages <= oldest) & ~np.isnan(values)
        if not kept[-1].any():
            return None
        known = np.full((len(ticks), ages[kept].max() + step + 1), np.nan, np.float32)
        known[np.nonzero(kept)[0], ages[kept]] = values[kept]
        dates = pd.DatetimeIndex(self.days[days[kept[-1]]], name="date")
        return Revisions(known, step, week, dates, ages[-1, kept[-1]], pd.Timestamp(published[-1]))


def _is_snapshot(words: Heading) -> bool:
    return {"as", "of"} <= words.words or bool(words.words & _SNAPSHOT)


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
    told = None if options.date is None else table.find(options.date, "date")
    named = [i for i in dated if _is_snapshot(headings[i])] + [
        i for i in dated if headings[i].words & _REPORT
    ]
    named = [i for i in named if i != told]
    # A year and a week, between them, are a date too.
    others = len(dated) > 1 or told is not None or any(words.is_week for words in headings)
    return named[0] if named and others else None


def _is_delay(words: Heading) -> bool:
    return bool(words.words & {"delay", "lag"}) and words.words <= {"delay", "lag", "days", "weeks", *_REPORT}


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


def _count_column(table: Table, date: int, version: int, taken: set[int], places: list[int]) -> list[int]:
    """The one column of counts, or none if each row is a case."""
    observed = [i for i, words in enumerate(table.headings) if words.words == {"observation"}]
    if observed and table.options.cases is None and not table.options.line_list:
        return observed[:1]
    counts = count_columns(table, number_rows(table, [date, version]), places, taken | set(places))
    if len(counts) > 1:
        raise DataError(f"Which holds the counts: {some([table.names[i] for i in counts])}? Give cases=.")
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
    dates = table.dates(date)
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
    keys = _keys(table, taken, places) if counts else places
    unit = number_rows(table, keys)
    units = describe_units(table, unit, places, keys[len(places) :], taken | set(counts))
    check_extent(units.count, np.r_[days, released.max()])
    version, published = pd.factorize(released.astype(np.int64), sort=True)
    published = published.astype("datetime64[D]")
    values = table.numbers(counts, rounded=options.cases is not None)[:, 0] if counts else np.ones(len(unit))
    kind = "list" if not counts else "snapshots" if _is_snapshot(table.headings[column]) else "triangle"
    calendar = np.unique(days) if kind == "snapshots" else _calendar(days, published[-1], dates.period)
    day = np.searchsorted(calendar, days)

    order = np.lexsort((version, day, unit))
    unit, day, version, values, rows = (part[order] for part in (unit, day, version, values, table.rows))
    fresh = (np.diff(unit, prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)
    again = ~fresh & (np.diff(version, prepend=-1) == 0)
    if counts and again.any():
        kept = _settle_repeats(table, again, values, rows, options.repeats)
        unit, day, version, values, fresh = (part[kept] for part in (unit, day, version, values, fresh))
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
    read = Versions(calendar, dates.period, units, table.notes, kind, False, published, newest, *changes)
    if kind == "list":
        table.note("Each row is read as one case; cases= names a column of counts instead.")
    if kind != "snapshots":
        return read
    last = replace(read, cumulative=True).counts(len(published) - 1).totals["cases"]
    return replace(read, cumulative=case_totals(last, table.names[counts[0]], table, False)[1])


def _release_dates(table: Table, column: int, days: np.ndarray, period: str | None) -> np.ndarray:
    words = table.headings[column]
    if not _is_delay(words) or column in dated_columns(table):
        return replace(table, notes=[], options=replace(table.options, dates_mark="end")).dates(column).days
    weekly = "weeks" in words.words or (period == "week" and "days" not in words.words)
    table.note(
        f"The column {table.names[column]!r} is read as the {'weeks' if weekly else 'days'} to a report."
    )
    return days + table.numbers([column])[:, 0].astype("timedelta64[D]") * (7 if weekly else 1)


def _calendar(days: np.ndarray, last: np.datetime64, period: str | None) -> np.ndarray:
    """Every reference date from the first of ``days`` to the ``last`` report."""
    pace = {None: "D", "week": "7D", "month": "ME"}[period]
    return pd.date_range(days.min(), max(last, days.max()), freq=pace).to_numpy("datetime64[D]")


def _settle_repeats(
    table: Table, again: np.ndarray, values: np.ndarray, rows: np.ndarray, repeats: str | None
) -> np.ndarray:
    """Give the first of each run of repeated rows its settled value, in place. Returns which rows stay."""
    firsts = np.flatnonzero(~again)
    differs = again & (np.diff(np.nan_to_num(values, nan=-1), prepend=0) != 0)
    if repeats is None and differs.any():
        row = int(differs.argmax())
        raise DataError(
            f"Rows {rows[row - 1]} and {rows[row]} give two counts for one region, date and version. Keep "
            "some rows with where=, name the regions with region_column=, or give repeats='sum' or 'last'."
        )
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
