"""Every version of a table's counts, and what was known of a region in each.

A version is a date of publication, and a reference date is one that cases belong to. Only the changes from
one version to the next are stored, so the counts as they were once known are the sum of the changes up to
then. A unit is the smallest group with its own counts, such as one age group in one county.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from smilesnb.reader._counts import Counts
from smilesnb.reader._messages import quoted
from smilesnb.reader._running_totals import running_total
from smilesnb.reader._units import Units
from smilesnb.series._revisions import Revisions

_ONE_DAY = np.timedelta64(1, "D")
_MAX_VERSIONS = 180  # the number of recent versions whose revisions a series remembers
_MAX_AGE_IN_DAYS = 150  # the age up to which it remembers the revisions of a count
_MAX_AGE_IN_PERIODS = 20  # that age, where ages are counted in weeks or months
_RECENT_GAPS = 20  # the number of recent gaps between versions that show how often they come
_RECENT_VERSIONS = 3  # the number of versions that show how many cases a unit usually reports
_UNLIKELY_SILENCE = 7.0  # With so many cases expected, none at all has a probability under 1 in 1,000.
_NEGLIGIBLE = 0.03  # A sum of units stays up to date if the absent ones have at most this share of its cases.


@dataclass(frozen=True)
class Versions:
    """Every change that any version made to any count."""

    days: np.ndarray  # the reference dates, shape (dates,)
    period: str | None  # "week" or "month", if each count covers one
    units: Units
    notes: list[str]  # which become the series' notes
    cautions: list[str]  # which become the series' warnings
    outcome: str  # what is counted
    streams: dict[str, "Versions"]  # the other outcomes, from other columns of the same rows
    kind: str  # "snapshots", "triangle" or "list". In the last two, a date without a row has no cases.
    cumulative: bool  # whether each version is a running total over the dates
    published: np.ndarray  # each version's date, shape (versions,)
    newest: np.ndarray  # the position of each version's last reference date, or -1 if it has none
    reports: np.ndarray  # the cases added or removed, shape (units, versions); NaN where the unit has no row
    # These five have shape (changes,), and are sorted by unit.
    unit: np.ndarray
    day: np.ndarray  # a position in ``days``
    version: np.ndarray  # a position in ``published``
    change: np.ndarray  # the cases added, or removed if negative
    appears: np.ndarray  # 1 where the count is first given, and -1 where it is withdrawn
    _earlier: dict[int, Counts] = field(default_factory=dict, init=False)  # a cache of `counts`, by version

    def counts(self, last: int) -> Counts:
        """Return the counts as they were known in the version at position ``last``."""
        so_far = self.version <= last
        slots = self.unit[so_far] * len(self.days) + self.day[so_far]
        shape = (self.units.count, len(self.days))
        date_count = self.newest[last] + 1
        values = _sum_by_slot(slots, self.change[so_far], shape)[:, :date_count]
        given = _sum_by_slot(slots, self.appears[so_far], shape)[:, :date_count]
        if self.kind != "snapshots":
            # A unit that has any row has a count, perhaps zero, on every date from the file's first.
            given = np.outer(given.any(axis=1), given.any(axis=0).cumsum())
        values = np.where(given > 0, values, np.nan)
        totals = values if self.cumulative else running_total(values)
        counts = Counts(
            days=self.days[:date_count],
            period=self.period,
            units=self.units,
            totals={"cases": totals.round()},
            older=None if self.cumulative else np.zeros(self.units.count),
            notes=[*self.notes, f"The counts are those known on {self.published[last]}."],
            outcome=self.outcome,
            streams={name: stream.counts(last) for name, stream in self.streams.items()},
            is_line_list=self.kind == "list",
            has_versions=True,
            revisions=partial(self._revisions, last),
            cautions=self.cautions,
        )
        counts.last_published = partial(self._last_published, counts, last)
        return counts

    def _last_published(self, counts: Counts, last: int, units: list[int]) -> Counts:
        """Return ``counts``, from version ``last``, or earlier counts if recent versions lack the ``units``.

        A sum of units goes back to the last version that had nearly all of its cases.
        """
        last_versions, usual_cases = np.array([self._last_version_of(unit, last) for unit in units]).T
        last_versions = last_versions.astype(int)
        weights = usual_cases + 1e-9  # so that units without cases weigh equally
        # Go through the units in the order in which they stopped, until too many cases are absent.
        order = np.argsort(last_versions, kind="stable")
        deciding = order[np.argmax(weights[order].cumsum() > _NEGLIGIBLE * weights.sum())]
        version = int(last_versions[deciding])
        if version == last or self.newest[version] < 0:
            return counts
        if version not in self._earlier:
            self._earlier[version] = self.counts(version)
        labels = [*self.units.places.values(), *self.units.strata.values()]
        name = quoted(", ".join(column[units[deciding]] for column in labels))
        absence = (
            f"{name} is absent from the publications after {self.published[version]}, although the file goes "
            f"on to {self.published[last]}. The counts are those of its own last publication."
        )
        advice = " To sum the other parts to the end, keep only those with where=." if len(units) > 1 else ""
        earlier = self._earlier[version]
        return replace(earlier, notes=[*earlier.notes, absence], cautions=[*self.cautions, absence + advice])

    def _last_version_of(self, unit: int, last: int) -> tuple[int, float]:
        """Return the last version up to ``last`` that has ``unit``, and the unit's usual cases a version.

        A triangle or a list has no row where there was no case. So there, a unit that has so few cases that
        it may well have had none to report counts as published to the end.
        """
        present = np.flatnonzero(~np.isnan(self.reports[unit, : last + 1]))
        if len(present) == 0:
            return last, 0.0
        own_last = int(present[-1])
        recent = self.reports[unit, : own_last + 1][-_RECENT_VERSIONS:]
        usual = float(np.nan_to_num(recent).mean())
        expected = usual * min(last - own_last, _RECENT_VERSIONS)
        is_absent = self.kind == "snapshots" or expected > _UNLIKELY_SILENCE
        return (own_last if is_absent else last), usual

    def _revisions(self, last: int, units: list[int]) -> Revisions | None:
        """Return how the sum of ``units`` was revised up to version ``last``, or None if nothing shows that.

        The versions are sampled at evenly spaced times, and each count is placed by its age: the time from
        its reference date to the version. Time is in days, or in periods for weekly or monthly counts that
        are not published daily.
        """
        published = self.published[: last + 1]
        newest = self.newest[: last + 1]
        if last == 0 or newest[-1] < 0:
            return None
        is_daily = self._is_published_daily(last)
        in_days = is_daily or not self.period
        date_times = self.days.astype(int) if in_days else np.arange(len(self.days))
        # Daily versions are timed by the calendar, and others by their newest count, whenever they came out.
        version_times = published.astype(int) if is_daily else date_times[newest]
        if version_times[0] == version_times[-1]:
            return None

        if is_daily:
            step = 1
            max_wait = 7 if self.kind == "snapshots" else np.inf
        else:
            gaps = np.diff(np.unique(version_times))[-_RECENT_GAPS:]
            step = int(np.quantile(gaps, 0.5, method="lower"))
            max_wait = step // 2
        times = np.arange(version_times[-1], version_times[0] - 1, -step)[:_MAX_VERSIONS][::-1]
        current = np.searchsorted(version_times, times, side="right") - 1  # the latest version at each time
        is_stale = times - version_times[current] > max_wait
        max_age = _MAX_AGE_IN_DAYS if in_days else _MAX_AGE_IN_PERIODS
        first = max(int(np.searchsorted(date_times, times[0] - max_age)) - 1, 0)
        days = np.arange(first, newest[-1] + 1)

        values = self._sums_by_version(units, last, current, first)
        values[is_stale] = np.nan
        if self.cumulative:
            values = np.diff(values, prepend=np.nan)
        ages = times[:, None] - date_times[days]
        kept = (ages >= 0) & (ages <= max_age) & ~np.isnan(values)
        if not kept[-1].any():
            return None
        known = np.full((len(times), ages[kept].max() + step + 1), np.nan, np.float32)
        known[np.nonzero(kept)[0], ages[kept]] = values[kept]
        dates = pd.DatetimeIndex(self.days[days[kept[-1]]], name="date")
        ages_in_a_week = 7 if in_days else 1
        return Revisions(known, step, ages_in_a_week, dates, ages[-1, kept[-1]], pd.Timestamp(published[-1]))

    def _is_published_daily(self, last: int) -> bool:
        """Return whether a version could come on any day, judging by those up to ``last``."""
        gaps = np.diff(self.published[: last + 1])[-_RECENT_GAPS:] // _ONE_DAY
        if np.median(gaps) < 5:
            return True
        # Reports of rare cases are far apart, but keep to no weekday.
        return bool(self.kind != "snapshots" and not self.period and (gaps % 7).any())

    def _sums_by_version(self, units: list[int], last: int, versions: np.ndarray, first: int) -> np.ndarray:
        """Return the sum of ``units`` as known in each of ``versions``, shape (versions, dates), or NaN.

        The reference dates run from position ``first`` to the newest in the version ``last``.
        """
        newest = self.newest[last]
        rows = np.concatenate([np.arange(*np.searchsorted(self.unit, [unit, unit + 1])) for unit in units])
        rows = rows[(self.version[rows] <= last) & (self.day[rows] >= first) & (self.day[rows] <= newest)]
        days = np.arange(first, newest + 1)
        shape = (len(versions), len(days))
        slots = np.searchsorted(versions, self.version[rows]) * len(days) + self.day[rows] - first
        values = _sum_by_slot(slots, self.change[rows], shape).cumsum(axis=0)
        if self.kind == "snapshots":
            is_given = _sum_by_slot(slots, self.appears[rows], shape).cumsum(axis=0) > 0
        else:
            start = self.day[self.version <= last].min() if first == 0 else first
            is_given = (days >= start) & (days <= self.newest[versions, None])
        return np.where(is_given, values, np.nan)


def _sum_by_slot(slots: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return a matrix of ``shape`` in which the ``values`` are added up at the flat positions ``slots``."""
    return np.bincount(slots, values, minlength=shape[0] * shape[1]).reshape(shape)
