"""Turn a series into the arrays that JointSIR's sampler reads.

A report may cover several days. It is one observation, which the sampler stores on its middle day, so that
every array can have one value a day. A report is "scored" if it enters the likelihood.

A day's cases form a "cohort". "Earlier" cases are the unseen ones from before the outbreak's first day. They
are taken to have come at a constant daily rate, which is a parameter of the model.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smilesnb.core._epidemic import Transmission
from smilesnb.core._model import Model
from smilesnb.series._series import CaseSeries

# If fewer cases a day than this are expected at R = 1, nobody is taken to be infectious. With gamma 0.1 it
# corresponds to half a person.
MIN_EXPOSURE = 0.05

# The two rows of each draw in `nowcast_draws`.
NOWCAST_COUNTS = 0
NOWCAST_KNOWN = 1

_VECTOR_LENGTH = 16  # a short loop is quickest over a multiple of this many terms


class Data(NamedTuple):
    """A window's reports, and the cases that cause them. Every array but ``weights`` has shape (days,)."""

    counts: np.ndarray  # each scored report's local cases, on its middle day; 0 on other days
    spans: np.ndarray  # the number of days that each scored report covers, on its middle day; 0 on other days
    middle: np.ndarray  # the middle day of the report that covers this day; -1 if no scored report does
    weekday: np.ndarray  # 0 is Monday
    known: np.ndarray  # the cases expected at R = 1 from the known cases, if all were equally infectious
    earlier: np.ndarray  # the cases expected at R = 1 from earlier cases at a rate of one a day
    cohorts: np.ndarray  # the day's cases if their infectiousness varies, and otherwise 0
    weights: np.ndarray  # the share of a cohort's infections that come 1, 2, ... days after it
    cohort_scale: np.ndarray  # turns a weighted sum of cohorts into expected cases: S/N, where that applies


@dataclass(frozen=True)
class ScoredReports:
    """A window's reports, and which of them the likelihood leaves out. Every array has shape (reports,)."""

    first: np.ndarray
    """The first day that the report covers."""
    last: np.ndarray
    """The last day that the report covers."""
    counts: np.ndarray
    """The report's cases, less the imported ones."""
    backlog: np.ndarray
    """Whether the report is flagged as a backlog."""
    estimated: np.ndarray
    """Whether the count is only an estimate of a lost report."""
    unexposed: np.ndarray
    """Whether nobody was infectious, so that the report says nothing about R."""

    @property
    def spans(self) -> np.ndarray:
        """The number of days that each report covers."""
        return self.last - self.first + 1

    @property
    def middle(self) -> np.ndarray:
        """Each report's middle day."""
        return (self.first + self.last) // 2

    @property
    def scored(self) -> np.ndarray:
        """Whether each report is in the likelihood."""
        return ~(self.backlog | self.estimated | self.unexposed)

    def totals(self, by_day: np.ndarray) -> np.ndarray:
        """Sum the last axis of ``by_day`` over each report's days, to give shape (..., reports)."""
        return np.add.reduceat(by_day[..., : self.last[-1] + 1], self.first, axis=-1)


def transmission_for(model: Model, series: CaseSeries) -> Transmission:
    """Return the renewal process that a JointSIR's settings describe."""
    generation = None if model.generation_mean is None else (model.generation_mean, model.generation_sd)
    return Transmission(series, model.gamma or series.gamma, generation)


def read_reports(transmission: Transmission, starting_pool: float | None) -> ScoredReports:
    """Return the series' reports, and mark those that the likelihood leaves out.

    ``starting_pool`` is the number infectious before the data begin, or None if it is to be inferred.
    """
    series = transmission.series
    first, last, counts = series.reports(local=True)
    known, earlier = transmission.exposure()
    earlier_rate = 1.0 if starting_pool is None else starting_pool / transmission.generation_time
    exposure = (known + earlier_rate * earlier)[: last[-1] + 1]
    unexposed = np.maximum.reduceat(exposure, first) < MIN_EXPOSURE
    unexposed |= last < series.onset
    if transmission.infectious is not None and transmission.first == 0:
        unexposed[0] = True  # The source does not give the number infectious before its first day.
    return ScoredReports(
        first=first,
        last=last,
        counts=counts,
        backlog=transmission.backlog[last],
        estimated=series.new.isna().to_numpy()[last],
        unexposed=unexposed,
    )


def sampler_data(transmission: Transmission, reports: ScoredReports, superspreading: bool) -> Data:
    """Lay the reports out by day. Without ``superspreading``, no cohort's infectiousness varies."""
    days = len(transmission.series)
    scored = reports.scored
    counts = np.zeros(days)
    counts[reports.middle[scored]] = reports.counts[scored]
    spans = np.zeros(days)
    spans[reports.middle[scored]] = reports.spans[scored]
    middle = np.full(days, -1)
    middle[: reports.last[-1] + 1] = np.repeat(np.where(scored, reports.middle, -1), reports.spans)
    known, earlier = transmission.exposure()
    cohorts, cohort_scale = transmission.cohorts()
    padding = -len(transmission.cohort_weights) % _VECTOR_LENGTH
    return Data(
        counts=counts,
        spans=spans,
        middle=middle,
        weekday=transmission.series.dates.day_of_week.to_numpy(np.int64, copy=True),
        known=known,
        earlier=earlier,
        cohorts=cohorts if superspreading else np.zeros(days),
        weights=np.pad(transmission.cohort_weights, (0, padding)),
        cohort_scale=cohort_scale,
    )


def nowcast_draws(transmission: Transmission, reports: ScoredReports, data: Data) -> np.ndarray:
    """Return ``data.counts`` and ``data.known`` under each draw of a nowcast, with shape (draws, 2, days).

    There are no draws if the counts are final.
    """
    series = transmission.series
    errors_by_day = series.history.nowcast_errors
    errors_by_report = series.report_doubt()
    if errors_by_day is None or errors_by_report is None:
        return np.empty((0, 2, len(series)))
    middles = reports.middle[reports.scored]
    draws = []
    for by_day, by_report in zip(errors_by_day, errors_by_report[:, reports.scored], strict=True):
        counts = data.counts.copy()
        counts[middles] = (counts[middles] + by_report).round().clip(0)
        known = np.maximum(data.known + transmission.exposure_from(by_day), data.known / 10)
        draws.append([counts, known])
    return np.array(draws)
