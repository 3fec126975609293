"""From a series and JointSIR's settings to what its sampler is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit

from smilesnb.data._series import CaseSeries
from smilesnb.models._joint._renewal import Renewal

# Below this many expected cases a day at R = 1 (half a person, with gamma 0.1) nobody known is infectious.
_NOBODY = 0.05


def renewal_for(model: Any, series: CaseSeries) -> Renewal:
    """The renewal process that a JointSIR's settings describe."""
    generation = None if model.generation_mean is None else (model.generation_mean, model.generation_sd)
    return Renewal(series, series.gamma if model.gamma is None else model.gamma, generation)


@dataclass(frozen=True)
class Reports:
    """The reports of a window: their ``first`` and ``last`` days, and their ``counts``."""

    first: np.ndarray
    last: np.ndarray
    counts: np.ndarray
    backlog: np.ndarray
    imported: np.ndarray
    """Whether nobody was infectious, so that the report says nothing about R."""

    @property
    def spans(self) -> np.ndarray:
        return self.last - self.first + 1

    @property
    def scored(self) -> np.ndarray:
        """Whether each report is in the likelihood."""
        return ~(self.backlog | self.imported)

    def totals(self, by_day: np.ndarray) -> np.ndarray:
        """Sum the last axis of ``by_day`` over each report's days."""
        return np.add.reduceat(by_day[..., : self.last[-1] + 1], self.first, axis=-1)


def read_reports(renewal: Renewal, starting_pool: float | None) -> Reports:
    """The series' reports, with those marked that the likelihood leaves out."""
    first, last, counts = renewal.series._reports()
    known, earlier = renewal.exposure()
    rate = 1.0 if starting_pool is None else starting_pool / renewal.generation_time
    imported = np.maximum.reduceat((known + rate * earlier)[: last[-1] + 1], first) < _NOBODY
    if renewal.pool is not None and renewal.first == 0:
        imported[0] = True  # the pool on the eve of the first day is not in the data
    return Reports(first, last, counts, renewal.backlog[last], imported)


def sampler_data(renewal: Renewal, reports: Reports) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ``counts``, ``spans`` and ``exposure`` that `samplers._joint.advance` describes."""
    days, scored = len(renewal.series), reports.scored
    middle = ((reports.first + reports.last) // 2)[scored]
    counts, spans, exposure = np.zeros(days), np.zeros(days), np.zeros((days, 7, 2))
    counts[middle], spans[middle] = reports.counts[scored], reports.spans[scored]
    on_weekday = np.arange(7)[:, None] == renewal.series.dates.day_of_week.to_numpy()
    exposure[middle] = reports.totals(np.array(renewal.exposure())[:, None] * on_weekday).T[scored]
    return counts, spans, exposure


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
    chances[:shortest] = chances[max(series._reported_days - shortest + 1, 0) :] = 0
    return logit(chances)
