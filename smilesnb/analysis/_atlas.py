"""Many regions' fits side by side: when they changed together, and which changed alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.core._fit import Fit
from smilesnb.series._series import joint_credit

Period = tuple[pd.Timestamp, pd.Timestamp]

PAPER_PERIODS = (("2020-03-27", "2020-04-11"), ("2020-05-01", "2020-05-10"), ("2020-05-22", "2020-07-03"))
_GAP = pd.Timedelta(days=7)  # Reporting has a weekly rhythm, so a shorter lull does not end a period.
_MOST_PERIODS = 5


@dataclass(frozen=True)
class Outline:
    """What an atlas keeps of one fit: kilobytes, where the draws are megabytes."""

    method: str
    dates: pd.DatetimeIndex
    change_points: pd.DataFrame
    inclusion: pd.Series | None
    reproduction: pd.Series | None
    warnings: list[str]
    credit: str
    r_assumes: str


def outline(fit: Any) -> Outline:
    """Reduce a fit to its `Outline`."""
    if not isinstance(fit, Fit):
        raise DataError(f"An atlas is made of fits, not of a {type(fit).__name__}. Use sm.fit_many first.")
    dates, r = fit.series.dates, getattr(fit, "reproduction", None)
    points = fit.change_points.reindex(columns=["date", "lower", "upper"]).astype(dates.dtype)
    inclusion, mean = getattr(fit, "inclusion", None), None if r is None else r["mean"]
    method = type(fit.model).__name__
    return Outline(method, dates, points, inclusion, mean, fit.warnings, fit.series.credit, fit.r_assumes)


class Atlas(Displayed):
    """What `atlas` returns. Its tables by date have a column per region, empty outside that region's days."""

    def __init__(
        self,
        outlines: dict[str, Outline],
        failures: Mapping[str, str],
        trim: float,
        periods: list[Period] | None,
        clusters: int,
    ) -> None:
        self._outlines, self._failures = outlines, dict(failures)
        self._trim, self._given, self._wanted_clusters = trim, periods, clusters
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
        """By date, the estimate of R; None unless every fit has one."""
        return self._by_date("reproduction")

    @cached_property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``region``, ``date``, and ``lower`` and ``upper`` if the fit has them."""
        tables = {region: part.change_points for region, part in self._outlines.items()}
        return pd.concat(tables, names=["region"]).reset_index("region").reset_index(drop=True)

    @cached_property
    def trimmed_mean(self) -> pd.Series | None:
        """By date, the regions' mean inclusion without that day's highest; None if there is no inclusion."""
        return None if self.inclusion is None else trimmed_mean(self.inclusion, self._trim)

    @property
    def periods(self) -> pd.DataFrame:
        """The common periods: ``start``, ``end``, and the number of regions that ``changed`` in each."""
        table = pd.DataFrame(self._periods, columns=["start", "end"]).astype(self._dates.dtype)
        return table.assign(changed=(self._states == "Change").sum().to_numpy(int))

    @property
    def patterns(self) -> pd.Series:
        """By region, a word for each period, as in "Change-Stable-Change"; empty if there is no period.

        "Change" means that a change point or its 95% interval reaches into the period, and "Unseen" that the
        region has no data in it.
        """
        return pd.Series(
            ["-".join(words) for words in self._states.to_numpy()], self._regions, name="pattern"
        )

    @cached_property
    def months(self) -> pd.DataFrame:
        """By month, whether each region has a change point in it."""
        months = pd.period_range(self._dates[0], self._dates[-1], freq="M", name="month")
        changed = [months.isin(p.change_points["date"].dt.to_period("M")) for p in self._outlines.values()]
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
    def notes(self) -> list[str]:
        """How to read the atlas, in plain words."""
        notes = []
        if self._given is None and self.inclusion is None:
            notes.append(f"Common periods are found from inclusion, which {self._method} does not give.")
        elif not self._periods:
            notes.append("No period of change is common to these regions.")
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
        """Whose data these are."""
        return joint_credit(self._outlines.values())

    @property
    def warnings(self) -> list[str]:
        """The regions that have no fit, and those whose fit gives reasons to distrust it."""
        found = []
        if self._failures:
            region, reason = next(iter(self._failures.items()))
            found.append(
                f"Left out, as they could not be fitted: {_listed(self._failures)}. {region}: {reason}"
            )
        if doubtful := [region for region, part in self._outlines.items() if part.warnings]:
            found.append(f"These fits have warnings of their own: {_listed(doubtful)}.")
        return found

    @property
    def _method(self) -> str:
        return " and ".join(dict.fromkeys(part.method for part in self._outlines.values()))

    @cached_property
    def _periods(self) -> list[Period]:
        if self._given is not None or self.trimmed_mean is None:
            return self._given or []
        least = max(self._trim * len(self._regions), 1)
        return find_periods(self.trimmed_mean, self.change_points, least)

    @cached_property
    def _states(self) -> pd.DataFrame:
        """Each region's word in each period."""
        points = self.change_points
        first, last = (points[end].fillna(points["date"]) for end in ("lower", "upper"))
        words = {}
        for number, (start, end) in enumerate(self._periods):
            changed = self._regions.isin(points["region"][(first <= end) & (last >= start)])
            seen = [part.dates[0] < end and part.dates[-1] >= start for part in self._outlines.values()]
            words[number] = np.where(changed, "Change", np.where(seen, "Stable", "Unseen"))
        return pd.DataFrame(words, self._regions)

    @cached_property
    def _tree(self) -> np.ndarray:
        distances = pdist(self.months.to_numpy().T, "jaccard")
        return hierarchy.linkage(distances, "complete")

    @property
    def _cut_height(self) -> float:
        """Just under the join that would leave fewer clusters than were asked for."""
        join = np.r_[self._tree[:, 2], np.inf][max(len(self._regions) - self._wanted_clusters, 0)]
        return max(float(join) - 1e-9, 0.0)

    def _by_date(self, name: str) -> pd.DataFrame | None:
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
        return Card(title, tables, self.notes, self.warnings)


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
    return from_outlines(outlines, getattr(fits, "failures", {}), trim, periods, clusters)


def from_outlines(
    outlines: dict[str, Outline], failures: Mapping[str, str], trim: Any, periods: Any, clusters: int
) -> Atlas:
    """`atlas`, for fits that are already reduced."""
    if len(outlines) < 2:
        reason = "".join(f" {region}: {why}" for region, why in list(failures.items())[:1])
        raise DataError(f"An atlas needs the fits of at least two regions, and has {len(outlines)}.{reason}")
    if not isinstance(trim, int | float) or not 0 <= trim < 1:
        raise DataError(f"trim must be a share of at least 0 and below 1, such as 0.2, not {trim!r}.")
    return Atlas(outlines, failures, trim, chosen_periods(periods), whole_number(clusters, "clusters", 1))


def _listed(regions: Iterable[str], most: int = 8) -> str:
    names = list(regions)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def trimmed_mean(inclusion: pd.DataFrame, trim: float) -> pd.Series:
    """Each row's mean without its highest values: a share ``trim`` of those present, rounded down."""
    present = inclusion.count(axis=1)
    kept = present - np.floor(trim * present + 1e-9)
    lowest = inclusion.rank(axis=1, method="first").le(kept, axis=0)
    return inclusion.where(lowest).mean(axis=1).rename("trimmed_mean")


def find_periods(curve: pd.Series, points: pd.DataFrame, least: float) -> list[Period]:
    """The stretches in which ``curve`` is high and more than ``least`` regions have one of ``points``.

    The paper marks its periods by eye. Here a day is high if it is above both the curve's median and a
    hundredth of its peak, and high days within a week of each other are joined. The five heaviest are kept.
    """
    high = curve.index[curve > max(curve.median(), curve.max() / 100)].to_series()
    stretches = [(days.iloc[0], days.iloc[-1]) for _, days in high.groupby((high.diff() > _GAP).cumsum())]
    shared = [s for s in stretches if points["region"][points["date"].between(*s)].nunique() > least]
    return sorted(sorted(shared, key=lambda period: -curve[period[0] : period[1]].sum())[:_MOST_PERIODS])


def chosen_periods(periods: Any) -> list[Period] | None:
    """The ``periods`` argument of `atlas`, checked and in order."""
    if periods is None:
        return None
    try:
        pairs = [(start, end) for start, end in (PAPER_PERIODS if str(periods) == "paper" else periods)]
    except (TypeError, ValueError):
        raise DataError(
            f"periods must be 'paper' or a list of (start, end) pairs, not {periods!r}."
        ) from None
    days = sorted((as_day(start, "A period's start"), as_day(end, "A period's end")) for start, end in pairs)
    for start, end in days:
        if end < start:
            raise DataError(f"The period from {start:%Y-%m-%d} ends before it starts, on {end:%Y-%m-%d}.")
    return days
