"""Every version of a table's counts, and what was known of a region in each."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from smilesnb.reader._options import quoted
from smilesnb.reader._units import Counts, Units, running_total
from smilesnb.series._revisions import Revisions

_MOST_VERSIONS, _MOST_AGES, _MOST_PERIODS = 180, 150, 20  # that a series remembers; the last two in age
_DAY = np.timedelta64(1, "D")
_RECENT_VERSIONS = 3  # that show how many cases a unit usually reports
_UNLIKELY_SILENCE = 7.0  # With so many cases expected, none at all has a probability under 1 in 1,000.
_NEGLIGIBLE = 0.03  # the share of a sum's cases whose absence does not hold the sum back


@dataclass(frozen=True)
class Versions:
    """Every change in a count. The last five arrays have a value a change, and are sorted by unit."""

    days: np.ndarray  # the reference dates
    period: str | None
    units: Units
    notes: list[str]
    cautions: list[str]
    kind: str  # "snapshots", "triangle" or "list". In the last two, a date without a row has no cases.
    cumulative: bool  # whether each version is a running total over the dates
    published: np.ndarray  # each version's date
    newest: np.ndarray  # the position of its last reference date
    reports: np.ndarray  # (units, versions): the cases added or removed; NaN where the unit has no row
    unit: np.ndarray
    day: np.ndarray
    version: np.ndarray
    change: np.ndarray
    appears: np.ndarray  # 1 where the count is first given, and -1 where it is withdrawn
    _earlier: dict[int, Counts] = field(default_factory=dict, init=False)  # by version, once it is needed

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
        counts = Counts(
            self.days[: values.shape[1]],
            self.period,
            self.units,
            {"cases": (values if self.cumulative else running_total(values)).round()},
            None if self.cumulative else np.zeros(shape[0]),
            [*self.notes, f"The counts are those known on {self.published[last]}."],
            is_line_list=self.kind == "list",
            has_versions=True,
            revisions=partial(self._revisions, last),
            cautions=self.cautions,
        )
        counts.last_published = partial(self._last_published, counts, last)
        return counts

    def _last_published(self, counts: Counts, last: int, units: list[int]) -> Counts:
        """``counts``, of the version ``last``; or an earlier version if the latest ones lack these ``units``.

        A sum of units goes back to the last version that had nearly all of its cases.
        """
        own_last, usual = np.array([self._own_last(unit, last) for unit in units]).T
        own_last, usual = own_last.astype(int), usual + 1e-9
        order = np.argsort(own_last, kind="stable")
        part = order[np.argmax(usual[order].cumsum() > _NEGLIGIBLE * usual.sum())]
        version = int(own_last[part])
        if version == last or self.newest[version] < 0:
            return counts
        if version not in self._earlier:
            self._earlier[version] = self.counts(version)
        labels = [*self.units.places.values(), *self.units.strata.values()]
        name = quoted(", ".join(column[units[part]] for column in labels))
        absence = (
            f"{name} is absent from the publications after {self.published[version]}, although the file goes "
            f"on to {self.published[last]}. The counts are those of its own last publication."
        )
        advice = " To sum the other parts to the end, keep only those with where=." if len(units) > 1 else ""
        earlier = self._earlier[version]
        return replace(earlier, notes=[*earlier.notes, absence], cautions=[*self.cautions, absence + advice])

    def _own_last(self, unit: int, last: int) -> tuple[int, float]:
        """The last version, up to ``last``, in which a unit was published, and its usual cases in one.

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
