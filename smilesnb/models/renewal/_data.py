"""The data of the model: reported counts, and the window of days over which they are fitted together.

A day is an integer that counts from the first date of the series. Earlier days are negative.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smilesnb.core._intervals import Intervals, moments
from smilesnb.core._silence import nobody_infectious
from smilesnb.series._series import CaseSeries

MAIN = "the series"  # the name of the observed series that every fit has; any others are further streams
SEVERE_OUTCOMES = ("admissions", "deaths")  # Their share of infections depends on severity, not on testing.


@dataclass(frozen=True)
class Observed:
    """One series of reported counts. A report covers one day, or several consecutive days.

    Attributes
    ----------
    first_day, last_day : ndarray of shape (reports,)
        The first and the last day that each report covers.
    counts : ndarray of shape (reports,)
        The counts, without imported cases.
    delay : ndarray of shape (lags,)
        The probability that an infection is reported 0, 1, 2, ... days later.
    weekday_effects : bool
        Whether the share that is reported depends on the day of the week.
    nowcast_errors : ndarray of shape (components, reports)
        The principal components of the error in the log counts, if the latest counts are a nowcast.
        Otherwise there are no rows.
    outcome : str
        What is counted, as in `CaseSeries.outcome`.
    reporting_errors : bool
        Whether the counts vary by more than chance around the delayed infections.
    """

    first_day: np.ndarray
    last_day: np.ndarray
    counts: np.ndarray
    delay: np.ndarray
    weekday_effects: bool
    nowcast_errors: np.ndarray
    outcome: str = "cases"
    reporting_errors: bool = True

    @property
    def spans(self) -> np.ndarray:
        """The number of days that each report covers."""
        return self.last_day - self.first_day + 1

    def covers(self, days: np.ndarray) -> np.ndarray:
        """Return a (reports, days) array that is 1 where a report covers a day, and 0 elsewhere."""
        covered = (self.first_day[:, None] <= days) & (days <= self.last_day[:, None])
        return covered.astype(float)

    def averages(self, days: np.ndarray) -> np.ndarray:
        """Return the (reports, days) matrix that averages daily values over the days of each report."""
        return self.covers(days) / self.spans[:, None]

    def selected(self, reports: slice | np.ndarray) -> "Observed":
        """Return the ``reports`` that an index selects."""
        nowcast_errors = self.nowcast_errors[:, reports]
        return replace(
            self,
            first_day=self.first_day[reports],
            last_day=self.last_day[reports],
            counts=self.counts[reports],
            nowcast_errors=nowcast_errors[nowcast_errors.any(axis=1)],
        )


@dataclass(frozen=True)
class Window:
    """Some consecutive reports, and the days whose infections and R affect them.

    The infections of the first `seed_days` are *seeds*: the model does not ask who caused them. From
    `renewal_start` on, infections follow the renewal equation.

    Attributes
    ----------
    observed : dict of str to Observed
        Each observed series, by name.
    generation : ndarray of shape (lags,)
        The probability that an infection causes another 0, 1, 2, ... days later. The first is 0.
    days : ndarray of shape (days,)
        The days that have an R. Before `renewal_start`, R affects nothing and keeps its prior.
    seed_days, renewal_start : int
        The length of the seeding period, and the first day after it.
    first_informed : int
        The first day whose R is informed by the data.
    handover : int
        The day around which this window's estimates take over from those of the window before.
    imported : ndarray of shape (infection days,)
        The imported infections on each of `infection_days`.
    has_transmission : ndarray of bool, with shape (renewal days,)
        False where nobody in the series can have infected anybody, so that R has no effect.
    introduced : ndarray of shape (renewal days,)
        The expected infections on the days without transmission. They have no known source.
    step_odds : ndarray of shape (days,)
        The prior odds of a step in R on each day. They are infinite for a fixed change point.
    first_weekday : int
        The weekday of day 0, with 0 for Monday.
    covariates : ndarray of shape (days, covariates)
        The covariates of log R, each in units of its range in the series.
    """

    observed: dict[str, Observed]
    generation: np.ndarray
    days: np.ndarray
    seed_days: int
    renewal_start: int
    first_informed: int
    handover: int
    imported: np.ndarray
    has_transmission: np.ndarray
    introduced: np.ndarray
    step_odds: np.ndarray
    first_weekday: int
    covariates: np.ndarray

    @property
    def cases(self) -> Observed:
        """The reports of the main series, which are usually of cases."""
        return self.observed[MAIN]

    @property
    def all_counts(self) -> np.ndarray:
        """The counts of all observed series, joined end to end."""
        return np.concatenate([observed.counts for observed in self.observed.values()])

    @cached_property
    def smoothed_infections(self) -> np.ndarray:
        """A rough estimate for each of `infection_days`: the smoothed cases of one mean delay later."""
        cases = self.cases
        delay_days, _ = moments(cases.delay)
        middle_days = (cases.first_day + cases.last_day) / 2
        report_days = (self.infection_days + delay_days).clip(middle_days[0], middle_days[-1])
        bandwidth = max(4, np.median(cases.spans))
        squared_distance = (np.subtract.outer(report_days, middle_days) / bandwidth) ** 2
        weights = np.exp(-0.5 * (squared_distance - squared_distance.min(axis=1, keepdims=True)))
        return weights @ cases.counts / (weights @ cases.spans)

    @property
    def has_infections(self) -> np.ndarray:
        """Whether anybody can be infected on each of `renewal_days`."""
        return self.has_transmission | (self.introduced > 0)

    @property
    def renewal_days(self) -> np.ndarray:
        """The days whose infections follow the renewal equation."""
        return np.arange(self.renewal_start, self.days[-1] + 1)

    @property
    def infection_days(self) -> np.ndarray:
        """The seeding period, followed by `renewal_days`."""
        return np.arange(self.renewal_start - self.seed_days, self.days[-1] + 1)


def in_likelihood(series: CaseSeries) -> np.ndarray:
    """Return whether each report is fitted. Backlogs, lost reports and those before the outbreak are not."""
    last_day = series.reports().last
    is_backlog = series.history.backlog[series.history.first + last_day]
    is_lost = series.new.isna().to_numpy()[last_day]
    return ~is_backlog & ~is_lost & (last_day >= series.onset)


def nowcast_components(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return `Observed.nowcast_errors`, given (draws, reports) possible ``errors`` in the ``counts``."""
    log_errors = np.log1p(errors.clip(-counts) / (counts + 1))
    _, sds, directions = np.linalg.svd(log_errors / np.sqrt(len(log_errors)), full_matrices=False)
    components = sds[:, None] * directions * log_errors.any(axis=0)
    return components[sds > 0.01 * sds[0]]


def imported_infections(series: CaseSeries, intervals: Intervals, days: np.ndarray) -> np.ndarray:
    """Return the imported infections on ``days``, which are the imported cases of one mean delay later.

    After the last report, imports continue at their recent rate.
    """
    history = series.history
    day_of_report = days + history.first + round(intervals.delay_days)
    known_days = np.arange(len(history))
    return np.interp(day_of_report, known_days, history.daily_imported, left=0.0, right=history.import_rate)


def has_transmission(series: CaseSeries, intervals: Intervals, days: np.ndarray) -> np.ndarray:
    """Return whether the infections of each of some consecutive ``days`` can have a source in the series.

    They cannot while nobody is infectious. Nor can they until the first cases after that have had time to
    infect others, which is the length of a report plus the 10% quantile of the generation interval.
    """
    earliest_offspring = int(np.searchsorted(intervals.generation.cumsum(), 0.1))
    wait = int(np.median(series.reports().spans)) - 1 + earliest_offspring
    silent = nobody_infectious(series, intervals, np.arange(days[0] - wait, days[-1] + 1))
    return np.convolve(silent, np.ones(wait + 1), "valid") == 0


def reported_infections(observed: Observed, days: np.ndarray) -> np.ndarray:
    """Return the infections on ``days`` if every case had the mean delay. A report's days share evenly."""
    delay_days, _ = moments(observed.delay)
    report_days = days + round(delay_days)
    report = np.searchsorted(observed.last_day, report_days).clip(max=len(observed.counts) - 1)
    is_covered = (observed.first_day[report] <= report_days) & (report_days <= observed.last_day[report])
    return is_covered * observed.counts[report] / observed.spans[report]
