"""Many regions' fits side by side: when they changed together, and which changed alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from smilesnb._display import Card, Displayed, day, list_names
from smilesnb._errors import DataError, DateLike, whole_number
from smilesnb.analysis._common_periods import (
    Period,
    counts_by_chance,
    find_periods,
    given_periods,
    trimmed_mean,
)
from smilesnb.analysis._shared_changes import reporting_delay
from smilesnb.analysis._situation import Situation, series_of
from smilesnb.batch._trends import Trends, trends_of
from smilesnb.core._fit import Fit
from smilesnb.series._series import CaseSeries, joint_credit

_SIGNIFICANCE = 0.05  # the probability by chance below which the summary says that regions changed together


@dataclass(frozen=True)
class Outline:
    """The summaries that an atlas keeps of one fit. They take kilobytes, where its draws take megabytes."""

    method: str  # the model's name
    dates: pd.DatetimeIndex
    change_points: pd.DataFrame  # date, lower and upper
    inclusion: pd.Series | None  # by date, the probability that a segment starts
    reproduction: pd.Series | None  # by date, the estimate of Rₜ
    warnings: list[str]
    credit: str  # the source of the data
    r_assumes: str  # the assumptions behind Rₜ, in words
    delay: int = 0  # the days from these dates to dates of report
    silent_dates: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))  # nobody infectious
    prior_dates: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))  # `rests_on_prior`
    r_interval: pd.DataFrame | None = None  # by date, the lower and upper ends of the 95% interval of Rₜ
    trends: Trends | None = None  # for the situation report, which keeps each fit's own dates

    @property
    def active_dates(self) -> pd.DatetimeIndex:
        """The dates on which somebody was infectious, so that a change could have been found."""
        return self.dates.difference(self.silent_dates)

    def by_report_date(self) -> "Outline":
        """Return the outline with every estimate moved later by its ``delay``."""
        points = self.change_points + pd.Timedelta(days=self.delay)
        return replace(
            self,
            change_points=points[points["date"] <= self.dates[-1]].astype(self.dates.dtype),
            inclusion=None if self.inclusion is None else self.inclusion.shift(self.delay, fill_value=0.0),
            reproduction=None if self.reproduction is None else self.reproduction.shift(self.delay),
            delay=0,
            silent_dates=self.silent_dates + pd.Timedelta(days=self.delay),
            prior_dates=self.prior_dates + pd.Timedelta(days=self.delay),
            r_interval=None if self.r_interval is None else self.r_interval.shift(self.delay),
        )


def outline(fit: Any) -> Outline:
    """Reduce a fit to its `Outline`."""
    if not isinstance(fit, Fit):
        raise DataError(f"An atlas is made of fits, not of a {type(fit).__name__}. Use sm.fit_many first.")
    dates = fit.series.dates
    reproduction = getattr(fit, "reproduction", None)
    inclusion = getattr(fit, "inclusion", None)
    trends = trends_of(fit)
    return Outline(
        method=type(fit.model).__name__,
        dates=dates,
        change_points=fit.change_points.reindex(columns=["date", "lower", "upper"]).astype(dates.dtype),
        inclusion=None if inclusion is None else inclusion.mask(fit.nobody_infectious),
        reproduction=None if reproduction is None else reproduction["mean"],
        warnings=trends.warnings,
        credit=fit.series.credit,
        r_assumes=fit.r_assumes,
        delay=reporting_delay(fit),
        silent_dates=dates[fit.nobody_infectious.to_numpy()],
        prior_dates=dates[fit.rests_on_prior.to_numpy()],
        r_interval=None if reproduction is None else reproduction[["lower", "upper"]],
        trends=trends,
    )


class Atlas(Displayed):
    """Many regions' change points and Rₜ, their common periods of change, and their clusters.

    `atlas` makes one. Its tables by date have a column per region, which is NaN outside that region's days,
    and when nobody in it is infectious.
    """

    def __init__(
        self,
        outlines: dict[str, Outline],
        failures: Mapping[str, str],
        trim: float,
        periods: list[Period] | None,
        clusters: int,
        moved_to_reports: bool = False,
        series: Mapping[str, CaseSeries] | None = None,
    ) -> None:
        self._series = series or {}  # of every region, if known, for the situation report
        self._moved_to_reports = moved_to_reports
        self._outlines = outlines
        self._failures = dict(failures)
        self._trim = trim
        self._given_periods = periods
        self._wanted_clusters = clusters
        ends = [end for part in outlines.values() for end in part.dates[[0, -1]]]
        self._dates = pd.date_range(min(ends), max(ends), name="date")
        self._regions = pd.Index(list(outlines), name="region")
        for start, end in periods or []:
            if start > self._dates[-1] or end < self._dates[0]:
                raise DataError(
                    f"The period {start:%Y-%m-%d} to {end:%Y-%m-%d} lies outside the fits, which run from "
                    f"{self._dates[0]:%Y-%m-%d} to {self._dates[-1]:%Y-%m-%d}. Choose other periods or dates."
                )

    @cached_property
    def inclusion(self) -> pd.DataFrame | None:
        """By date, the probability that a segment starts; None unless every fit has one."""
        return self._by_date("inclusion")

    @cached_property
    def reproduction(self) -> pd.DataFrame | None:
        """By date, the estimate of Rₜ; None unless every fit has one."""
        return self._by_date("reproduction")

    @cached_property
    def rests_on_prior(self) -> pd.DataFrame:
        """By date, whether each region's estimates are not informed by its data. Plots of R omit those."""
        columns = {
            region: ~self._dates.isin(part.dates.difference(part.prior_dates))
            for region, part in self._outlines.items()
        }
        return pd.DataFrame(columns, self._dates, self._regions)

    def situation(self, date: DateLike | None = None) -> Situation:
        """Return the regions' trends on ``date``, or their latest, as `smilesnb.situation` does."""
        regions = {region: part.trends for region, part in self._outlines.items() if part.trends}
        return Situation(regions, self._failures, self._series, date)

    @cached_property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``region``, ``date``, and ``lower`` and ``upper`` if the fit has them."""
        tables = {region: part.change_points for region, part in self._outlines.items()}
        return pd.concat(tables, names=["region"]).reset_index("region").reset_index(drop=True)

    @cached_property
    def trimmed_mean(self) -> pd.Series | None:
        """By date, the mean of `inclusion` without that day's highest regions; None if that is None."""
        return None if self.inclusion is None else trimmed_mean(self.inclusion, self._trim)

    @property
    def periods(self) -> pd.DataFrame:
        """The common periods: ``start``, ``end``, and how many regions have a change point (``changed``)."""
        table = pd.DataFrame(self._periods, columns=["start", "end"]).astype(self._dates.dtype)
        return table.assign(changed=(self._states == "Change").sum().to_numpy(int))

    @property
    def patterns(self) -> pd.Series:
        """By region, a word for each period, as in "Change-Stable-Change"; empty if there is no period.

        "Change" means that the region has a change point in the period, and "Unseen" that it has no data
        or nobody infectious.
        """
        return pd.Series(
            ["-".join(words) for words in self._states.to_numpy()], self._regions, name="pattern"
        )

    @cached_property
    def months(self) -> pd.DataFrame:
        """By month, whether each region has a change point in it."""
        months = pd.period_range(self._dates[0], self._dates[-1], freq="M", name="month")
        change_dates = [part.change_points["date"] for part in self._outlines.values()]
        changed = [months.isin(dates.dt.to_period("M")) for dates in change_dates]
        return pd.DataFrame(np.transpose(changed), months, self._regions)

    @cached_property
    def clusters(self) -> pd.Series:
        """By region, its cluster by `months`: 1 is the largest (BayesSMEG's section 7.3).

        The tree has complete linkage on the Jaccard distance. It is cut at one height and no tie is broken
        by chance, so there may be more clusters than were asked for, or fewer if regions are identical.
        """
        branches = pd.Series(hierarchy.fcluster(self._tree, self._cut_height, "distance"), self._regions)
        by_size = branches.value_counts(sort=False).sort_values(ascending=False, kind="stable").index
        return pd.Series(by_size.get_indexer(branches) + 1, self._regions, name="cluster")

    @property
    def regions(self) -> pd.DataFrame:
        """By region: its number of ``change_points``, its ``pattern`` and its ``cluster``."""
        counts = [len(part.change_points) for part in self._outlines.values()]
        return pd.DataFrame({"change_points": counts, "pattern": self.patterns, "cluster": self.clusters})

    @property
    def summary(self) -> str:
        """One or two sentences that answer the question "Did the regions change together?"."""
        total = len(self._regions)
        if self.change_points.empty:
            return f"None of the {total} regions has a change point."
        if self._given_periods is None and self.inclusion is None:
            return (
                f"{self._method} cannot show whether the regions changed together, because it gives no "
                "probability of a change on each date. Choose a Bayesian method, such as BayesSMILES."
            )
        if not self._periods:
            return (
                f"There is no sign that the {total} regions changed together: no period of change is common."
            )

        changed = self.periods["changed"].to_numpy()
        active = [part for part in self._outlines.values() if len(part.active_dates)]
        total = len(active)  # A region in which nobody was infectious could not have changed.
        regions = [(part.active_dates, len(part.change_points)) for part in active]
        by_chance = [counts_by_chance(period, regions) for period in self._periods]
        # A period could have been placed anywhere, so its tail probability gets a Bonferroni correction.
        p_values = [
            probabilities[count:].sum() * len(self._dates) / ((end - start).days + 1)
            for probabilities, count, (start, end) in zip(by_chance, changed, self._periods, strict=True)
        ]
        best = int(np.argmin(p_values))
        start, end = self._periods[best]
        if p_values[best] >= _SIGNIFICANCE:
            answer = "There is little sign that the regions changed together"
        elif changed[best] == total:
            answer = "The regions changed together"
        else:
            answer = f"{'Most' if changed[best] > total / 2 else 'Some'} regions changed together"
        expected = by_chance[best] @ np.arange(total + 1)
        summary = (
            f"{answer}: {changed[best]} of {total} had a change point from {day(start)} to {day(end)}, "
            f"where chance alone would give about {expected:.0f}."
        )
        others = np.delete(changed, best)
        if not len(others):
            return summary
        counts = f"{others.min()} to {others.max()}" if np.ptp(others) else str(others[0])
        periods = "the other period" if len(others) == 1 else f"each of the {len(others)} other periods"
        return f"{summary} In {periods}, {counts} had one."

    @property
    def notes(self) -> list[str]:
        """Sentences that help to interpret the atlas."""
        notes = []
        if self._given_periods is None and self.inclusion is None:
            notes.append(f"Common periods are found from inclusion, which {self._method} does not give.")
        elif not self._periods:
            notes.append("No period of change is common to these regions.")
        if self._moved_to_reports:
            notes.append(
                "Dates of infection are moved later by the mean reporting delay, to dates of report."
            )
        elif any(part.delay for part in self._outlines.values()):
            notes.append("The dates are dates of infection.")
        if quiet := [region for region, part in self._outlines.items() if len(part.silent_dates)]:
            notes.append(
                f"Days on which nobody was infectious have no R, and are blank: {list_names(quiet)}."
            )
        if self.clusters.max() != min(self._wanted_clusters, len(self._regions)):
            notes.append(
                f"Branches of the tree are tied, so the number of clusters is {self.clusters.max()} and not "
                f"{self._wanted_clusters}."
            )
        if len({(part.dates[0], part.dates[-1]) for part in self._outlines.values()}) > 1:
            notes.append(
                "The regions cover different days. A month without data counts as one without change."
            )
        return [*notes, f"Data: {self.credit}."] if self.credit else notes

    @property
    def credit(self) -> str:
        """The sources of the data."""
        return joint_credit(self._outlines.values())

    @property
    def warnings(self) -> list[str]:
        """Sentences that name the regions without a fit, and those whose fits have warnings."""
        found = []
        if self._failures:
            region, reason = next(iter(self._failures.items()))
            found.append(
                f"Left out, as they could not be fitted: {list_names(self._failures)}. {region}: {reason}"
            )
        if with_warnings := [region for region, part in self._outlines.items() if part.warnings]:
            found.append(f"These fits have warnings of their own: {list_names(with_warnings)}.")
        return found

    @property
    def _method(self) -> str:
        """The name of the model, or the names of all the models if the fits differ."""
        return " and ".join(dict.fromkeys(part.method for part in self._outlines.values()))

    @cached_property
    def _periods(self) -> list[Period]:
        if self._given_periods is not None or self.trimmed_mean is None:
            return self._given_periods or []
        too_few = max(self._trim * len(self._regions), 1)
        return find_periods(self.trimmed_mean, self.change_points, too_few)

    @cached_property
    def _states(self) -> pd.DataFrame:
        """A row per region and a column per period, holding "Change", "Stable" or "Unseen"."""
        points = self.change_points
        states = {}
        for number, (start, end) in enumerate(self._periods):
            changed = self._regions.isin(points["region"][points["date"].between(start, end)])
            seen = [
                part.dates[0] < end and not part.active_dates.to_series()[start:end].empty
                for part in self._outlines.values()
            ]
            states[number] = np.where(changed, "Change", np.where(seen, "Stable", "Unseen"))
        return pd.DataFrame(states, self._regions)

    @cached_property
    def _tree(self) -> np.ndarray:
        """The regions' hierarchical clustering, as SciPy's linkage matrix."""
        distances = pdist(self.months.to_numpy().T, "jaccard")
        return hierarchy.linkage(distances, "complete")

    @property
    def _cut_height(self) -> float:
        """The height just under the merge that would leave fewer clusters than were asked for."""
        merge_heights = np.r_[self._tree[:, 2], np.inf]
        merges_wanted = max(len(self._regions) - self._wanted_clusters, 0)
        return max(float(merge_heights[merges_wanted]) - 1e-9, 0.0)

    def _by_date(self, name: str) -> pd.DataFrame | None:
        """Return one field of the outlines as a column per region, or None if any region lacks it."""
        columns = {region: getattr(part, name) for region, part in self._outlines.items()}
        if any(column is None for column in columns.values()):
            return None
        return pd.DataFrame(columns, self._dates, self._regions)

    def _card(self) -> Card:
        first, last = self._dates[[0, -1]]
        title = (
            f"Atlas of {len(self._regions):,} regions: {self._method}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        )
        tables = {"Common periods": self.periods, "Regions": self.regions}
        return Card(title, tables, self.notes, self.warnings, [self.summary])


def atlas(
    fits: Mapping[str, Fit],
    *,
    trim: float = 0.2,
    periods: str | Iterable[tuple[DateLike, DateLike]] | None = None,
    clusters: int = 5,
) -> Atlas:
    """Compare regions by when they changed (BayesSMILES's section 6.2, and BayesSMEG's section 7.3).

    Parameters
    ----------
    fits : mapping of region to fit
        From `fit_many`, for instance. Each is read once, and its draws are not kept.
    trim : float
        The share of regions, the highest each day, that is left out of the mean inclusion.
    periods : list of (start, end), or "paper", optional
        The periods that the patterns refer to. By default they are found from the trimmed mean.
    clusters : int
        The number of clusters to cut the tree into.
    """
    if not isinstance(fits, Mapping):
        raise DataError(
            f"fits must map regions to fits, as sm.fit_many does, not be a {type(fits).__name__}."
        )
    outlines = {str(region): outline(fit) for region, fit in fits.items()}
    return from_outlines(outlines, getattr(fits, "failures", {}), trim, periods, clusters, series_of(fits))


def from_outlines(
    outlines: dict[str, Outline],
    failures: Mapping[str, str],
    trim: Any,
    periods: Any,
    clusters: int,
    series: Mapping[str, CaseSeries] | None = None,
) -> Atlas:
    """Return the `atlas` of fits that are already reduced to outlines."""
    if len(outlines) < 2:
        reason = "".join(f" {region}: {why}" for region, why in list(failures.items())[:1])
        raise DataError(f"An atlas needs the fits of at least two regions, and has {len(outlines)}.{reason}")
    if not isinstance(trim, int | float) or not 0 <= trim < 1:
        raise DataError(f"trim must be a share of at least 0 and below 1, such as 0.2, not {trim!r}.")
    clusters = whole_number(clusters, "clusters", 1)

    # Dates of infection cannot be compared with other fits' dates of report, or with the paper's periods.
    delays = [part.delay for part in outlines.values()]
    move_to_reports = any(delays) and (not all(delays) or str(periods) == "paper")
    if move_to_reports:
        outlines = {region: part.by_report_date() for region, part in outlines.items()}
    return Atlas(outlines, failures, trim, given_periods(periods), clusters, move_to_reports, series)
