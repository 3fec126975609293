"""From a series and JointSIR's settings to what its sampler is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from smilesnb.data._series import CaseSeries
from smilesnb.models._joint._renewal import Renewal
from smilesnb.samplers._joint_likelihood import Data

# Below this many expected cases a day at R = 1 (half a person, with gamma 0.1) nobody known is infectious.
_NOBODY = 0.05


def renewal_for(model: Any, series: CaseSeries) -> Renewal:
    """The renewal process that a JointSIR's settings describe."""
    generation = None if model.generation_mean is None else (model.generation_mean, model.generation_sd)
    return Renewal(series, series.gamma if model.gamma is None else model.gamma, generation)


@dataclass(frozen=True)
class Reports:
    """The reports of a window: their ``first`` and ``last`` days, and their local ``counts``."""

    first: np.ndarray
    last: np.ndarray
    counts: np.ndarray
    backlog: np.ndarray
    estimated: np.ndarray
    """Whether the count only stands in for a lost one."""
    unexposed: np.ndarray
    """Whether nobody was infectious, so that the report says nothing about R."""

    @property
    def spans(self) -> np.ndarray:
        return self.last - self.first + 1

    @property
    def scored(self) -> np.ndarray:
        """Whether each report is in the likelihood."""
        return ~(self.backlog | self.estimated | self.unexposed)

    def totals(self, by_day: np.ndarray) -> np.ndarray:
        """Sum the last axis of ``by_day`` over each report's days."""
        return np.add.reduceat(by_day[..., : self.last[-1] + 1], self.first, axis=-1)


def read_reports(renewal: Renewal, starting_pool: float | None) -> Reports:
    """The series' reports, with those marked that the likelihood leaves out."""
    series = renewal.series
    first, last, counts = series._reports(local=True)
    known, earlier = renewal.exposure()
    rate = 1.0 if starting_pool is None else starting_pool / renewal.generation_time
    unexposed = np.maximum.reduceat((known + rate * earlier)[: last[-1] + 1], first) < _NOBODY
    unexposed |= last < series._onset
    if renewal.pool is not None and renewal.first == 0:
        unexposed[0] = True  # the pool on the eve of the first day is not in the data
    return Reports(first, last, counts, renewal.backlog[last], series.new.isna().to_numpy()[last], unexposed)


def sampler_data(renewal: Renewal, reports: Reports, superspreading: bool) -> Data:
    """The reports by day, as the sampler takes them."""
    days, scored = len(renewal.series), reports.scored
    middles = (reports.first + reports.last) // 2
    counts, spans, middle = np.zeros(days), np.zeros(days), np.full(days, -1)
    counts[middles[scored]], spans[middles[scored]] = reports.counts[scored], reports.spans[scored]
    middle[: reports.last[-1] + 1] = np.repeat(np.where(scored, middles, -1), reports.spans)
    weekday = renewal.series.dates.day_of_week.to_numpy(np.int64, copy=True)
    cohorts, reach = renewal.cohorts()
    return Data(
        counts,
        spans,
        middle,
        weekday,
        *renewal.exposure(),
        cohorts * superspreading,
        renewal.cohort_weights,
        reach,
    )


def shortest_segment(model: Any, series: CaseSeries) -> int:
    """The fewest days in a segment. One report alone is fitted perfectly, so it takes two of the usual."""
    first, last, _ = series._reports()
    usual = int(np.median(last - first + 1))
    return max(model.min_segment, 2 * usual if usual > 1 else 1)


def prior_log_odds(model: Any, series: CaseSeries) -> np.ndarray:
    """Each day's prior log odds of starting a segment; minus infinity where none can."""
    chances, shortest = np.full(len(series), model.omega), shortest_segment(model, series)
    for date, chance in (model.date_priors or {}).items():
        chances[series.dates == date] = chance
    # A report has one R. Inside a long one there would be room for a segment that no count bears on.
    for first, last in zip(*series._reports()[:2], strict=True):
        if last - first >= shortest:
            chances[first + 1 : last + 1] = 0
    chances[: series._onset + shortest] = chances[max(series._reported_days - shortest + 1, 0) :] = 0
    return logit(chances)
