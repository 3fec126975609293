"""A region's counts from its first day, as the models read them: repaired, by day, and as a pool."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb.series._repairs import Repaired, Repairs, repair
from smilesnb.series._revisions import Revisions

_UNDER_WAY = 3.0  # cases a day
_SLOWEST = 1 / 21  # a day; a slower removal measures the time that a recovery takes to be recorded
_STEADY = 1.5  # the factor by which a fortnight's removals may stray from the usual rate's
_LEAST_KNOWN = 0.1  # the share of a count below which its nowcast is a mere forecast, and is not fitted
_WITHDRAWAL_REACH = 14  # days for which a withdrawal before a window still bears on its R
_DOUBTS = 100  # draws of a nowcast that a model is given


class Removals(NamedTuple):
    """How fast people leave a pool that the source has counted."""

    rate: float
    """The share that leaves each day: gamma, as in section 5.3 of the BayesSMILES paper."""
    error: float
    """The standard error of its logarithm."""
    steady: bool
    """Whether one rate describes every fortnight."""

    @property
    def too_slow(self) -> bool:
        return self.rate < _SLOWEST

    def allow(self, gamma: float) -> bool:
        """Whether ``gamma`` times the pool is its removals. If not, R's threshold of 1 would be wrong."""
        return self.steady and abs(math.log(self.rate / gamma)) < 0.05 + 3 * self.error

    def __str__(self) -> str:
        if not self.steady:
            return "people leave it at no steady rate"
        return f"people stay in it for {1 / self.rate:,.1f} days"


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The counts behind a `CaseSeries`. Every array has a value for each day, those before the window too.

    Attributes
    ----------
    reported : DataFrame
        On a gapless daily index named "date", NaN where the source has no value: cumulative "cases"; any of
        cumulative "deaths", "recovered" and "imported" (a part of the cases); current "infectious"; and
        "incomplete", which is above zero for a count that is not yet final.
    """

    reported: pd.DataFrame
    first: int = 0  # the row at which the series' window starts
    repairs: Repairs = field(default_factory=Repairs)
    assumptions: tuple[str, ...] = ()  # what the reader inferred
    covariates: pd.DataFrame | None = None  # on the index of `reported`
    older: float | None = None  # the cases in the first total from before its report, if the source says
    infectious_set_aside: bool = False  # whether the source's own pool gives way to a reconstructed one
    stored: Repaired | None = None  # the repairs as they were when a fit was saved
    revisions: Revisions | None = None  # how the counts, or some of them, changed between versions
    is_nowcast: bool = False  # whether `reported` has the final counts that those lead one to expect
    cautions: tuple[str, ...] = ()  # warnings about the source, which the series and its fits show

    def __len__(self) -> int:
        return len(self.reported)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.reported.index

    @cached_property
    def repaired(self) -> Repaired:
        return self.stored or repair(self.reported, self.repairs, self.older, self._provisional())

    def completed(self) -> "History":
        """The same with a nowcast in place of each count that is not yet final."""
        if self.revisions is None or self.is_nowcast:
            return self
        reported, revisions = self.reported.copy(), self.revisions
        reported["cases"] += self._still_to_come.cumsum()
        if (unknown := self._on_days(revisions.completeness < _LEAST_KNOWN))[-1]:
            last_known = np.flatnonzero(reported["cases"].notna() & (unknown == 0)).max(initial=len(self))
            reported["incomplete"] = np.fmax(
                reported.get("incomplete", 0.0), np.arange(len(self)) > last_known
            )
        return replace(self, reported=reported, stored=None, is_nowcast=True)

    @property
    def known_totals(self) -> pd.Series:
        """The running total as it was published, without any nowcast."""
        totals = self.reported["cases"]
        return totals - self._still_to_come.cumsum() if self.is_nowcast else totals

    @property
    def _still_to_come(self) -> np.ndarray:
        """By day, the cases that the nowcast adds."""
        assert self.revisions is not None
        return self._on_days(self.revisions.expected - self.revisions.counts)

    @cached_property
    def nowcast_errors(self) -> np.ndarray | None:
        """By (draw, day), how many more cases than `daily` there may prove to be, if that is a nowcast."""
        if self.revisions is None or not self.is_nowcast:
            return None
        extra = self.revisions.draws(_DOUBTS, np.random.default_rng(0)) - self.revisions.expected
        ends = np.flatnonzero(~np.isnan(self.repaired.counts))
        spans, extra = np.diff(ends, prepend=-1), self._on_days(extra)
        shared = (np.diff(extra.cumsum(axis=1)[:, ends], prepend=0) / spans).repeat(spans, axis=1)
        shared = np.maximum(shared, -self.daily[: ends[-1] + 1].clip(0))
        return np.pad(shared, ((0, 0), (0, len(self) - ends[-1] - 1))) if shared.any() else None

    def _on_days(self, values: np.ndarray) -> np.ndarray:
        """Move the last axis of ``values`` from the dates of `revisions` to the history's."""
        assert self.revisions is not None
        days, placed = self.dates.get_indexer(self.revisions.dates), np.zeros((*values.shape[:-1], len(self)))
        placed[..., days[days >= 0]] = values[..., days >= 0]
        return placed

    def _provisional(self) -> tuple[int, str] | None:
        """The first day whose count is far from final, and a note on it."""
        if (
            self.revisions is None
            or (first := self.revisions.first_notable) is None
            or first > self.dates[-1]
        ):
            return None
        recent = self.dates >= first
        known = np.diff(self.known_totals.ffill().fillna(0), prepend=0.0)[recent].sum()
        final = known + self._still_to_come[recent].sum()
        note = (
            f"On {self.revisions.as_of:%Y-%m-%d} the counts from {first:%Y-%m-%d} on were not yet final: "
            f"{known:,.0f} cases were known, and earlier revisions suggest about {final:,.0f}."
        )
        fate = " That nowcast is fitted, and its doubt is part of R and of the forecast."
        return int(self.dates.searchsorted(first)), note + fate * self.is_nowcast

    @cached_property
    def daily(self) -> np.ndarray:
        """New cases with each report shared out over its days; NaN after the last."""
        new = self.repaired.counts
        reported = np.flatnonzero(~np.isnan(new))
        totals = np.interp(np.arange(len(new)), np.r_[-1, reported], np.r_[0, np.cumsum(new[reported])])
        daily = np.diff(np.round(totals), prepend=0.0)
        daily[reported[-1] + 1 if len(reported) else 0 :] = np.nan
        return daily

    @cached_property
    def backlog(self) -> np.ndarray:
        """Whether the report that covers each day is flagged as a backlog."""
        flags = self.repaired.flags
        report = np.r_[0, np.cumsum(~np.isnan(self.repaired.counts))[:-1]]
        return np.isin(report, report[self.dates.isin(flags["end"][flags["kind"] == "backlog"])])

    @cached_property
    def without_backlogs(self) -> np.ndarray:
        """`daily` without the old cases of backlogs. After the last report it goes on as in its week."""
        cases = self.daily.copy()
        if self.backlog.any():
            others = pd.Series(np.where(self.backlog, np.nan, cases))
            usual = others.rolling(15, center=True, min_periods=1).mean().ffill().bfill()
            cases[self.backlog] = np.fmin(cases, usual.round().to_numpy())[self.backlog]
        return np.nan_to_num(cases, nan=cases[~np.isnan(cases)][-7:].mean().round())

    @cached_property
    def imported_share(self) -> np.ndarray:
        """The share that was imported, of the report that covers each day."""
        new, counts = self.repaired.new, self.repaired.counts
        reported = np.flatnonzero(~np.isnan(new))
        if "imported" not in self.reported or not len(reported):
            return np.zeros(len(new))
        totals = self.reported["imported"].ffill().fillna(0).to_numpy()[reported]
        cases = np.diff(self.running_sum[reported], prepend=0.0)
        shares = np.diff(totals, prepend=0.0) / np.maximum(cases, 1)
        by_report = pd.Series(np.interp(np.arange(len(new)), reported, shares.clip(0, 1)))
        return by_report.where(~np.isnan(counts)).bfill().fillna(0).to_numpy()

    @property
    def daily_imported(self) -> np.ndarray:
        """The imported among `daily`. After the last report they go on as in its week."""
        imported = self.daily * self.imported_share
        return np.nan_to_num(imported, nan=imported[~np.isnan(imported)][-7:].mean())

    @property
    def import_rate(self) -> float:
        """The imported cases a day that a forecast expects: the mean of the last two weeks."""
        return float(self.daily_imported[-14:].mean())

    @property
    def total(self) -> np.ndarray:
        """Cumulative cases, after repairs. A withdrawal comes out of the totals before it in proportion."""
        total = self.running_sum
        if (withdrawn := self.repaired.withdrawn) is None:
            return total
        for day in np.flatnonzero(withdrawn > 0):
            total[:day] -= np.round(withdrawn[day] * total[:day] / max(total[day - 1], 1))
            total[day:] -= withdrawn[day]
        # The other repairs move cases between days, so a withdrawal may exceed the total that it comes from.
        return np.minimum.accumulate(total[::-1])[::-1].clip(0)

    @property
    def running_sum(self) -> np.ndarray:
        """`total` with the withdrawn cases that stay in their days, so that it agrees with the reports."""
        return self._added_up(self.repaired.new)

    @property
    def estimated_total(self) -> np.ndarray:
        """`running_sum` with the estimates for lost days, so that it agrees with `daily`."""
        return self._added_up(self.repaired.counts)

    @cached_property
    def source_infectious(self) -> np.ndarray | None:
        """The infectious by the source's own columns, if it has them."""
        table = self.reported
        if "infectious" in table:
            pool = table["infectious"]
        elif "recovered" in table:
            deaths = table["deaths"].ffill().fillna(0) if "deaths" in table else 0
            pool = table["cases"] - table["recovered"] - deaths
        else:
            return None
        return pool.interpolate(limit_direction="both").clip(lower=0).round().to_numpy()

    @property
    def observed_infectious(self) -> np.ndarray | None:
        """`source_infectious`, unless that is set aside."""
        return None if self.infectious_set_aside else self.source_infectious

    @property
    def withdrawal_days(self) -> np.ndarray:
        """The rows on which a notable share of the total was withdrawn, from shortly before the window on."""
        if self.repaired.withdrawn is None:
            return np.zeros(0, dtype=int)
        days = np.flatnonzero(~np.isnan(self.repaired.withdrawn))
        return days[days >= self.first - _WITHDRAWAL_REACH]

    @property
    def infectious_is_interrupted(self) -> bool:
        """Whether a withdrawal of cases puts a step in `source_infectious`, which would pass for one in R."""
        return self.source_infectious is not None and len(self.withdrawal_days) > 0

    @cached_property
    def removals(self) -> Removals:
        """How fast people leave `source_infectious`, over the window or else the last four weeks.

        If the pool is interrupted, that is measured before the withdrawal, on the counts as they were then.
        It takes a fortnight of them.
        """
        assert self.source_infectious is not None
        if self.infectious_is_interrupted:
            day = self.withdrawal_days[0]
            if day - self.repaired.onset < 14:
                return Removals(math.nan, math.nan, False)
            return replace(self, reported=self.reported.iloc[:day], stored=None).removals
        since = max(min(self.first, len(self) - 28), self.repaired.onset)
        return _measure_removals(self.source_infectious[since:], self.daily[since:])

    def infectious(self, gamma: float) -> np.ndarray:
        """The number infectious by day: observed, or else rebuilt with the removal rate ``gamma``."""
        if self.observed_infectious is not None:
            return self.observed_infectious
        before, after = np.split(np.nan_to_num(self.daily), [self.repaired.onset])
        start = self.initial_infectious(gamma)
        return np.r_[_reconstruct_pool(before, gamma, 0.0), _reconstruct_pool(after, gamma, start)]

    def initial_infectious(self, gamma: float) -> float:
        """People infectious on the eve of the outbreak's first day."""
        daily = self.daily[self.repaired.onset :]
        pool = _pool_before(daily[~np.isnan(daily)], gamma)
        return min(pool, self.repaired.carried_in or pool)

    def infectious_notes(self, gamma: float) -> list[str]:
        """What a model with this ``gamma`` has made of the source's own pool."""
        if self.source_infectious is None:
            return []
        if self.infectious_is_interrupted:
            return [
                "The source's recoveries or active cases are set aside, because the withdrawal of cases on "
                f"{self.dates[self.withdrawal_days[0]]:%Y-%m-%d} puts a step in the number infectious. That "
                "number is reconstructed from the cases instead."
            ]
        removals = self.removals
        if not self.infectious_set_aside:
            return [f"The infectious pool is the source's own: {removals}, which suits gamma {gamma:g}."]
        mend = f" A model with gamma={removals.rate:.2g} uses the source's." if removals.steady else ""
        return [
            f"The source's recoveries or active cases are set aside. In the pool that they give, {removals}, "
            f"where gamma {gamma:g} means {1 / gamma:.1f} days, so R would be wrong. The pool is "
            f"reconstructed from the cases instead.{mend}"
        ]

    def _added_up(self, new: np.ndarray) -> np.ndarray:
        older = self.repaired.carried_in * (np.arange(len(new)) >= self.repaired.onset)
        return older + np.nancumsum(new)


def _measure_removals(pool: np.ndarray, daily: np.ndarray) -> Removals:
    """The removals that the changes in ``pool`` and the ``daily`` new cases imply.

    The paper averages each day's share. A ratio of sums is used here, which a nearly empty pool cannot tilt.
    """
    known = ~np.isnan(daily[1:])
    eve, removed = pool[:-1][known], (daily[1:] - np.diff(pool))[known]
    if not 0 < removed.sum() <= eve.sum():
        return Removals(math.nan, math.nan, False)
    rate = removed.sum() / eve.sum()
    fortnights = np.arange(0, max(len(eve) - 7, 1), 14)
    seen, expected = np.add.reduceat(removed, fortnights), rate * np.add.reduceat(eve, fortnights)
    strays = (seen > _STEADY * expected) | (seen < expected / _STEADY)
    steady = not (strays & (np.abs(seen - expected) > 4 * np.sqrt(expected) + 14)).any()
    error = np.linalg.norm(removed - rate * eve) / removed.sum()
    return Removals(float(rate), min(float(error), 0.07), steady)


def _pool_before(daily: np.ndarray, gamma: float) -> float:
    """People already infectious on the eve of the first day; 0 if the outbreak begins in the data.

    Steady growth by a factor ``g`` a day leaves ``c / (g - 1 + gamma)`` people infectious on the eve of a
    day with ``c`` new cases. Both ``c`` and ``g`` come from the totals of the first two weeks, which no
    weekday pattern can tilt.
    """
    days = min(7, len(daily) // 2)
    if days < 2 or daily[:3].mean() < _UNDER_WAY:
        return 0.0
    first, second = (max(week.sum(), 0.5) for week in (daily[:days], daily[days : 2 * days]))
    growth = (second / first) ** (1 / days)
    cases = first / (growth ** np.arange(days)).sum()
    if cases < _UNDER_WAY:
        return 0.0
    return round(cases / max(growth - 1 + gamma, gamma / 2))


def _reconstruct_pool(daily: np.ndarray, gamma: float, start: float) -> np.ndarray:
    """The pool at the end of each day, removing ``ceil(gamma * I)`` a day (BayesSMILES, section 3.1)."""
    pool = np.empty(len(daily))
    infectious = start
    for day, cases in enumerate(daily.tolist()):
        # The tolerance keeps 0.1 * 30 from rounding up to 4.
        infectious = max(infectious - math.ceil(gamma * infectious - 1e-9) + cases, 0.0)
        pool[day] = infectious
    return pool
