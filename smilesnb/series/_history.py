"""A region's counts from its first day, as the arrays that the models read."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb.series._infectious import (
    UNKNOWN_REMOVALS,
    Removals,
    infectious_at_start,
    measure_removals,
    reconstruct_infectious,
)
from smilesnb.series._repairs import Repaired, Repairs, repair
from smilesnb.series._repairs._flags import Flag
from smilesnb.series._repairs._reports import first_span, report_days, spans_of
from smilesnb.series._revisions import Revisions

_LEAST_COMPLETENESS = 0.1  # the share of a count that must be known for its nowcast to be fitted
_WITHDRAWAL_REACH = 14  # days for which a withdrawal before a window still affects its R
_NOWCAST_DRAWS = 100  # how many a model is given


@dataclass(frozen=True, eq=False, repr=False)
class History:
    """The counts behind a `CaseSeries`. Arrays have shape ``(days,)``, and include days before the window.

    The *window* is the part that is fitted, from row ``first`` to the end. A *report* is a day on which the
    source gives a count, and it covers the days since the report before.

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
    covariates: pd.DataFrame | None = None  # on the index of `reported`, with NaN where none was given
    older: float | None = None  # the cases in the first total from before its report, if the source says
    infectious_set_aside: bool = False  # whether to ignore the source's own number infectious
    stored: Repaired | None = None  # the repairs as they were when a fit was saved
    revisions: Revisions | None = None  # how the counts, or some of them, changed between versions
    is_nowcast: bool = False  # whether `reported` holds the nowcast in place of the counts as they are known
    cautions: tuple[str, ...] = ()  # warnings about the source, which the series and its fits show
    ends_complete: bool = False  # whether the user says that the last reports are complete, zeros included
    deaths_are_new: bool = False  # whether the source gave new deaths, so that none are from before it

    def __len__(self) -> int:
        return len(self.reported)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.reported.index

    @cached_property
    def filled_covariates(self) -> pd.DataFrame:
        """The covariates, in which a day without a value takes the last one before it, or else the first."""
        return pd.DataFrame(index=self.dates) if self.covariates is None else self.covariates.ffill().bfill()

    @cached_property
    def repaired(self) -> Repaired:
        """The counts after their repairs."""
        return self.stored or repair(
            self.reported, self.repairs, self.older, self._provisional(), self.ends_complete
        )

    def of_deaths(self) -> "History | None":
        """The history whose counts are the column "deaths", or None if that is absent or has no value."""
        if "deaths" not in self.reported or self.reported["deaths"].isna().all():
            return None
        deaths = self.reported.filter(["deaths", "incomplete"]).rename(columns={"deaths": "cases"})
        # The first report covers the days since the report of cases before it, or more if deaths come seldom.
        reports = report_days(deaths["cases"].to_numpy())
        earlier = report_days(self.reported["cases"].to_numpy()[: reports[0]])
        start = max(min(earlier.max(initial=-1), reports[0] - first_span(reports)) + 1, 0)
        return History(
            deaths.iloc[start:],
            repairs=self.repairs,
            older=0.0 if self.deaths_are_new else None,
            ends_complete=self.ends_complete,
        )

    # Counts that are not yet final.

    def completed(self) -> "History":
        """A history with a nowcast in place of each count that is not yet final.

        The last reports are marked as incomplete if too little of them is known to fit their nowcast.
        """
        if self.revisions is None or self.is_nowcast:
            return self
        reported = self.reported.copy()
        reported["cases"] += self._still_to_come.cumsum()
        barely_known = self._on_days(self.revisions.completeness < _LEAST_COMPLETENESS) > 0
        if barely_known[-1]:
            last_known = np.flatnonzero(reported["cases"].notna() & ~barely_known).max(initial=len(self))
            is_later = np.arange(len(self)) > last_known
            reported["incomplete"] = np.fmax(reported.get("incomplete", 0.0), is_later)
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
        """Draws of the final counts minus `daily`, with shape ``(draws, days)``.

        It is None unless the counts are a nowcast with some uncertainty.
        """
        if self.revisions is None or not self.is_nowcast:
            return None
        draws = self.revisions.draws(_NOWCAST_DRAWS, np.random.default_rng(0))
        errors = self._on_days(draws - self.revisions.expected)

        # Spread each report's error evenly over its days, without making a day's count negative.
        reports = report_days(self.repaired.counts)
        spans = spans_of(reports)
        reported_days = reports[-1] + 1
        by_report = np.diff(errors.cumsum(axis=1)[:, reports], prepend=0)
        by_day = (by_report / spans).repeat(spans, axis=1)
        by_day = np.maximum(by_day, -self.daily[:reported_days].clip(0))
        return np.pad(by_day, ((0, 0), (0, len(self) - reported_days))) if by_day.any() else None

    def _on_days(self, values: np.ndarray) -> np.ndarray:
        """Reindex the last axis of ``values`` from the dates of `revisions` to `dates`, with 0 elsewhere."""
        assert self.revisions is not None
        days = self.dates.get_indexer(self.revisions.dates)
        reindexed = np.zeros((*values.shape[:-1], len(self)))
        reindexed[..., days[days >= 0]] = values[..., days >= 0]
        return reindexed

    def _provisional(self) -> Flag | None:
        """A flag on the last days, if their counts are far from final."""
        if self.revisions is None:
            return None
        first = self.revisions.first_notable
        if first is None or first > self.dates[-1]:
            return None
        recent = self.dates >= first
        known = np.diff(self.known_totals.ffill().fillna(0), prepend=0.0)[recent].sum()
        final = known + self._still_to_come[recent].sum()
        note = (
            f"On {self.revisions.as_of:%Y-%m-%d} the counts from {first:%Y-%m-%d} on were not yet final: "
            f"{known:,.0f} cases were known, and earlier revisions suggest about {final:,.0f}."
        )
        if self.is_nowcast:
            note += " That nowcast is fitted, and its uncertainty is part of R and of the forecast."
        return Flag(int(self.dates.searchsorted(first)), len(self) - 1, "provisional", note)

    # New cases.

    @cached_property
    def daily(self) -> np.ndarray:
        """New cases, with each report spread evenly over its days in whole numbers; NaN after the last."""
        counts = self.repaired.counts
        reports = report_days(counts)
        totals = np.interp(np.arange(len(counts)), np.r_[-1, reports], np.r_[0, np.cumsum(counts[reports])])
        daily = np.diff(np.round(totals), prepend=0.0)
        reported_days = reports[-1] + 1 if len(reports) else 0
        daily[reported_days:] = np.nan
        return daily

    @cached_property
    def backlog(self) -> np.ndarray:
        """Whether the report that covers each day is flagged as a backlog."""
        flags = self.repaired.flags
        is_flagged = self.dates.isin(flags["end"][flags["kind"] == "backlog"])
        report_of_day = np.r_[0, np.cumsum(~np.isnan(self.repaired.counts))[:-1]]
        return np.isin(report_of_day, report_of_day[is_flagged])

    @cached_property
    def without_backlogs(self) -> np.ndarray:
        """`daily` without the old cases of backlogs. Days after the last report get the last week's mean."""
        cases = self.daily.copy()
        if self.backlog.any():
            others = pd.Series(np.where(self.backlog, np.nan, cases))
            usual = others.rolling(15, center=True, min_periods=1).mean().ffill().bfill()
            cases[self.backlog] = np.fmin(cases, usual.round().to_numpy())[self.backlog]
        last_week = cases[~np.isnan(cases)][-7:]
        return np.nan_to_num(cases, nan=last_week.mean().round())

    @cached_property
    def imported_share(self) -> np.ndarray:
        """The share of imported cases in the report that covers each day."""
        reports = report_days(self.repaired.new)
        if "imported" not in self.reported or not len(reports):
            return np.zeros(len(self))
        imported_totals = self.reported["imported"].ffill().fillna(0).to_numpy()[reports]
        imported = np.diff(imported_totals, prepend=0.0)
        cases = np.diff(self.running_sum[reports], prepend=0.0)
        shares = (imported / np.maximum(cases, 1)).clip(0, 1)
        # An imputed report gets a share from its neighbours. Every other day gets that of the next report.
        interpolated = pd.Series(np.interp(np.arange(len(self)), reports, shares))
        return interpolated.where(~np.isnan(self.repaired.counts)).bfill().fillna(0).to_numpy()

    @property
    def daily_imported(self) -> np.ndarray:
        """The imported cases among `daily`. Days after the last report get the last week's mean."""
        imported = self.daily * self.imported_share
        last_week = imported[~np.isnan(imported)][-7:]
        return np.nan_to_num(imported, nan=last_week.mean())

    @property
    def import_rate(self) -> float:
        """The imported cases a day that a forecast expects: the mean of the last two weeks."""
        return float(self.daily_imported[-14:].mean())

    # Cumulative cases.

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
        """The sum of the repaired reports so far. Unlike `total`, it keeps any withdrawn cases in them."""
        return self._added_up(self.repaired.new)

    @property
    def estimated_total(self) -> np.ndarray:
        """`running_sum` plus the imputed counts of lost days, so that it agrees with `daily`."""
        return self._added_up(self.repaired.counts)

    def _added_up(self, new: np.ndarray) -> np.ndarray:
        """The cumulative sum of ``new``, plus the cases from before the data begin."""
        older = self.repaired.carried_in * (np.arange(len(new)) >= self.repaired.onset)
        return older + np.nancumsum(new)

    # The number infectious.

    @cached_property
    def source_infectious(self) -> np.ndarray | None:
        """The number infectious according to the source's active cases or recoveries, if it has either."""
        table = self.reported
        if "infectious" in table:
            infectious = table["infectious"]
        elif "recovered" in table:
            deaths = table["deaths"].ffill().fillna(0) if "deaths" in table else 0
            infectious = table["cases"] - table["recovered"] - deaths
        else:
            return None
        return infectious.interpolate(limit_direction="both").clip(lower=0).round().to_numpy()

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
        """The removal rate in `source_infectious`, over the window or, if longer, the last four weeks.

        If a withdrawal interrupts it, the rate is measured on the counts as they were before the withdrawal.
        That needs at least a fortnight of them.
        """
        assert self.source_infectious is not None
        if self.infectious_is_interrupted:
            day = self.withdrawal_days[0]
            if day - self.repaired.onset < 14:
                return UNKNOWN_REMOVALS
            return replace(self, reported=self.reported.iloc[:day], stored=None).removals
        since = max(min(self.first, len(self) - 28), self.repaired.onset)
        return measure_removals(self.source_infectious[since:], self.daily[since:])

    def infectious(self, gamma: float) -> np.ndarray:
        """The number infectious by day: observed, or else reconstructed with the removal rate ``gamma``."""
        if self.observed_infectious is not None:
            return self.observed_infectious
        before, after = np.split(np.nan_to_num(self.daily), [self.repaired.onset])
        return np.r_[
            reconstruct_infectious(before, gamma, start=0.0),
            reconstruct_infectious(after, gamma, start=self.initial_infectious(gamma)),
        ]

    def initial_infectious(self, gamma: float) -> float:
        """The number infectious as the outbreak's first day starts. Any cases carried in put a cap on it."""
        daily = self.daily[self.repaired.onset :]
        infectious = infectious_at_start(daily[~np.isnan(daily)], gamma)
        return min(infectious, self.repaired.carried_in or infectious)

    def infectious_notes(self, gamma: float) -> list[str]:
        """A note on whether a model with this ``gamma`` uses the source's own number infectious, and why."""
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
            return [f"The number infectious is the source's own: {removals}, which suits gamma {gamma:g}."]
        advice = f" A model with gamma={removals.rate:.2g} uses the source's." if removals.steady else ""
        return [
            f"The source's recoveries or active cases are set aside. According to them, {removals}, "
            f"where gamma {gamma:g} means {1 / gamma:.1f} days, so R would be wrong. The number infectious "
            f"is reconstructed from the cases instead.{advice}"
        ]
