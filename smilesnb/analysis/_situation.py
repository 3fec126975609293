"""The situation report: which of many regions are growing, and how sure we are."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property

import pandas as pd

from smilesnb._display import Card, Displayed, day, joint_outcome, list_names
from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.batch._trends import TRENDS, Trends, failed_row, for_reading, trend_table, trends_of
from smilesnb.core._fit import Fit
from smilesnb.series._series import CaseSeries, joint_credit

_OUT_OF_DATE = pd.Timedelta(days=7)  # An estimate that is older than the usual one by more gets a warning.

_ABOUT_TRENDS = (
    "The trend follows the probability that infections are growing: growing over 0.9, likely growing over "
    "0.75, likely declining under 0.25, and declining under 0.1. Between those it is called not changing, "
    "which may only mean that the counts are too few to tell."
)
_ABOUT_STEPS = (
    "{} holds R constant between change points and does not allow for reporting delays, so its trends can be "
    "out of date and too certain. Use Renewal for a situation report."
)


class Situation(Displayed):
    """Each region's R, probability of growth and trend. `situation` makes one.

    Attributes
    ----------
    date : Timestamp or None
        The date that was asked for. With None, each region has the last date that its data inform.
    """

    def __init__(
        self,
        regions: Mapping[str, Trends],
        failures: Mapping[str, str],
        series: Mapping[str, CaseSeries],
        date: DateLike | None = None,
    ) -> None:
        """``series`` gives the order of the regions, and the counts of those that failed. It may be empty."""
        self.date = None if date is None else as_day(date, "date")
        self._regions = dict(regions)
        self._failures = dict(failures)
        self._names = [
            name for name in {**series, **regions, **failures} if name in regions or name in failures
        ]
        self._failed_series = {name: series[name] for name in failures if name in series}
        if self.date is not None and regions:
            first = min(part.estimates.index[0] for part in regions.values())
            last = max(part.estimates.index[-1] for part in regions.values())
            if not first <= self.date <= last:
                raise DataError(
                    f"Choose a date from {first:%Y-%m-%d} to {last:%Y-%m-%d}, not {self.date:%Y-%m-%d}."
                )

    @property
    def table(self) -> pd.DataFrame:
        """A row for every region, including any that could not be fitted.

        - ``date`` is the date of the estimates.
        - ``mean``, ``lower`` and ``upper`` are R and its 95% interval.
        - ``probability_growing`` is the probability that the effective R is above 1.
        - ``trend`` is "growing", "likely growing", "not changing", "likely declining", "declining" or
          "not estimated". For the last, ``reason`` says why.
        - ``doubling_days`` is the doubling time at the mean growth rate, and is negative for a halving time.
        - ``last_week`` is the count of the 7 days to ``week_ending``, and ``week_before`` is the one before.
        - ``warnings`` has the fit's own.
        """
        return self._table.copy()

    @property
    def summary(self) -> str:
        """A sentence that counts the regions with each trend."""
        counts = Counter(self._table["trend"])
        parts = [f"{counts[trend]:,} {trend}" for trend in TRENDS if counts[trend]]
        joined = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        subject = f"Infections in {_count_regions(len(self._table))} {self._when}"
        return f"{subject.strip()}: {joined}."

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the report. Each kind of warning is given once, with its regions."""
        return [*self._method_warnings, *self._region_warnings]

    @property
    def _method_warnings(self) -> list[str]:
        methods = dict.fromkeys(part.method for part in self._regions.values() if part.r_assumes)
        return [_ABOUT_STEPS.format(method) for method in methods if method != "Renewal"]

    @property
    def _region_warnings(self) -> list[str]:
        found = []
        if late := [f"{name} ({day(date)})" for name, date in self._out_of_date.items()]:
            found.append(
                "These estimates are over a week older than most, and may no longer hold: "
                f"{list_names(late)}."
            )
        found += [f"Not fitted: {text}" for text in _grouped(self._failures.items())]
        own = [(name, warning) for name, part in self._regions.items() for warning in part.warnings]
        return found + _grouped(own)

    @property
    def notes(self) -> list[str]:
        """How to read the report, why any regions are not estimated, and what most of the fits assume."""
        parts = self._regions.values()
        notes = [_ABOUT_TRENDS, "Each region is fitted on its own."]
        if self.date is not None:
            notes.append(
                "The estimates use the reports after this date too, so they were not known at the time."
            )
        elif any(part.by_infection_date for part in parts):
            notes.append(
                "R is given for the last date of infection that the reports inform. That is earlier than the "
                "last report, because most later infections are not yet reported."
            )
        if assumed := list(dict.fromkeys(part.r_assumes for part in parts if part.r_assumes)):
            notes.append(
                f"R assumes {' or '.join(assumed) if len(assumed) < 4 else 'what each fit was given'}."
            )
        if immune := [name for name, part in self._regions.items() if part.omits_immunity]:
            notes.append(
                "This R leaves immunity out, but the trend allows for it. So infections can decline while R "
                f"is above 1, in {list_names(immune)}."
            )
        if nowcasts := sum(part.is_nowcast for part in parts):
            notes.append(f"In {_count_regions(nowcasts)}, the counts that are not yet final are nowcasts.")

        reasons = self._table["reason"].drop(list(self._failures))
        notes += [f"Not estimated: {text}" for text in _grouped(reasons[reasons != ""].items())]
        assumptions = Counter(note for part in parts for note in dict.fromkeys(part.assumptions))
        notes += [note for note, count in assumptions.items() if count > len(parts) / 2]
        return [*notes, f"Data: {self.credit}."] if self.credit else notes

    @property
    def credit(self) -> str:
        """The sources of the data."""
        return joint_credit([*self._regions.values(), *self._failed_series.values()])

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = {}
        for name in self._names:
            if name in self._regions:
                rows[name] = self._regions[name].row(self.date)
            else:
                rows[name] = failed_row(self._failures[name], self._failed_series.get(name), self.date)
        return trend_table(rows)

    @cached_property
    def _ranked(self) -> pd.DataFrame:
        """The table from the highest R to the lowest, and then the regions that have none."""
        return self._table.sort_values("mean", ascending=False, kind="stable")

    @cached_property
    def _readable(self) -> pd.DataFrame:
        """The table for display: by trend, and then from the highest R to the lowest."""
        table = self._ranked.sort_values("trend", key=lambda trends: trends.map(TRENDS.index), kind="stable")
        has_warning = (table["warnings"] != "") | table.index.isin(self._out_of_date.index)
        return for_reading(table).assign(warning=has_warning.map({True: "yes", False: ""}))

    @cached_property
    def _out_of_date(self) -> pd.Series:
        """By region, the dates of the estimates that are much older than the median one."""
        dates = self._table["date"].dropna()
        return dates[dates < dates.quantile(0.5, interpolation="higher") - _OUT_OF_DATE]

    @property
    def _when(self) -> str:
        """The dates of the estimates, such as "on 3 Mar 2020". It is empty if there are none."""
        dates = self._table["date"].dropna() if self.date is None else pd.Series([self.date])
        if dates.empty:
            return ""
        if dates.nunique() == 1:
            return f"on {day(dates.min())}"
        return f"between {day(dates.min())} and {day(dates.max())}"

    @property
    def _outcome(self) -> str:
        return joint_outcome([*self._regions.values(), *self._failed_series.values()])

    def _card(self) -> Card:
        methods = " and ".join(dict.fromkeys(part.method for part in self._regions.values()))
        title = f"Situation report: {methods}" if methods else "Situation report"
        tables = {
            str(trend).capitalize(): rows.drop(columns="trend")
            for trend, rows in self._readable.groupby("trend", sort=False)
        }
        return Card(title, tables, self.notes, self.warnings, [self.summary])

    def __repr__(self) -> str:
        return self._card().text(most_rows=None)


def situation(fits: Mapping[str, Fit], date: DateLike | None = None) -> Situation:
    """Report which regions are growing: each one's R, probability of growth and trend.

    See docs/many-regions.md.

    Parameters
    ----------
    fits : mapping of region to fit
        From `fit_many`, for instance, and best made by `Renewal`. A region that failed keeps its row.
    date : date, optional
        The date to report on, in hindsight. By default each region has the last date that its data inform.

    Examples
    --------
    >>> fits = fit_many(Renewal(disease="covid-19"), load_states("2020-05-11", "2020-07-19"))
    >>> situation(fits).table
    """
    if not isinstance(fits, Mapping):
        raise DataError(
            f"fits must map regions to fits, as sm.fit_many does, not be a {type(fits).__name__}. For one "
            "region, give {name: fit}."
        )
    failures = {str(name): reason for name, reason in getattr(fits, "failures", {}).items()}
    if not fits and not failures:
        raise DataError("No region was given. Give the result of sm.fit_many.")
    regions = {}
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise DataError(f"{name} is a {type(fit).__name__}, not a fit. Use sm.fit_many first.")
        regions[str(name)] = trends_of(fit)
    return Situation(regions, failures, series_of(fits), date)


def series_of(fits: Mapping[str, Fit]) -> dict[str, CaseSeries]:
    """Return the series of every region, fitted or not, that `fit_many` was given. A plain dict has none."""
    return {str(name): series for name, series in getattr(fits, "regions", {}).items()}


def _grouped(messages: Iterable[tuple[str, str]]) -> list[str]:
    """Return one text for each kind of message, the commonest first, given (region, message) pairs."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for region, message in messages:
        groups[_kind_of(message, region)].setdefault(region, message)
    texts = []
    for group in sorted(groups.values(), key=len, reverse=True):
        region, message = next(iter(group.items()))
        who = region if len(group) == 1 else f"{_count_regions(len(group))} ({list_names(group)})"
        example = f", as in {region}" if len(set(group.values())) > 1 else ""
        texts.append(f"{who}{example}: {message}")
    return texts


def _kind_of(message: str, region: str) -> str:
    """Return the first clause of a message, without the name, numbers and dates that differ by region."""
    without_name = re.sub(rf"(?<!\w){re.escape(region)}(?!\w)", "", message)
    clause = re.split(r"[.:;] ", without_name)[0]
    without_dates = re.sub(r"\d+ [A-Z][a-z]{2} \d{4}|\b(from|to|on|and)\b", "", clause)
    return " ".join(re.findall(r"[^\W\d]+", without_dates))


def _count_regions(count: int) -> str:
    return f"{count:,} region{'' if count == 1 else 's'}"
