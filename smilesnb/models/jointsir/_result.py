"""The result of a JointSIR fit."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb.core._daily_fit import WEEKDAY_NAMES, DailyFit
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._fit import DRAWS, Saved, SavedArray, pooled
from smilesnb.core._predictive_check import PredictiveCheck
from smilesnb.models.jointsir._posterior import (
    NOBODY,
    ScoredReports,
    prior_log_odds,
    read_reports,
    transmission_for,
)
from smilesnb.summaries._estimates import band, prior_count


class JointFit(DailyFit):
    """JointSIR's posterior. Every estimate of R averages over the number and dates of change points."""

    _shortest = Saved[int]("shortest", "The fewest days in a segment.")
    _dispersion = SavedArray("dispersion", "φ.", DRAWS)
    _weekday = SavedArray("weekday_factor", "Monday's first.", (*DRAWS, "weekday"))
    _starting_pool = SavedArray("starting_pool", "People infectious before the data begin.", DRAWS)
    _k = Saved[np.ndarray | None]("superspreading", "k; None where all people count alike.", DRAWS)
    _infectiousness = Saved[np.ndarray | None]("infectiousness", "Of each day's cases.", (*DRAWS, "date"))

    @property
    def parameters(self) -> pd.DataFrame:
        """What all segments share, with 95% intervals: dispersion, weekday factors, the starting pool and k.

        k has no mean, as its prior reaches infinity, so its ``mean`` is the inverse of the mean of 1/k.
        """
        draws = self._posterior
        columns = {"dispersion": draws.dispersion, **dict(zip(WEEKDAY_NAMES, draws.weekday.T, strict=True))}
        if self._transmission.infectious is None:
            columns["starting pool"] = self._starting_pool.ravel()
        values = np.column_stack(list(columns.values()))
        table = pd.DataFrame(band(values), pd.Index(list(columns), name="parameter"))
        if (k := draws.superspreading) is not None:
            table.loc["superspreading k"] = band(k) | {"mean": 1 / (1 / k).mean()}
        return table

    @property
    def shortest_segment(self) -> int:
        """The fewest days that a segment could have."""
        return self._shortest

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """What drives new cases. It is the same for every ``window``."""
        return self._transmission, self._posterior

    @cached_property
    def _check(self) -> PredictiveCheck:
        return self._check_reports(*self._predict_reports(), self._reports.scored)

    @property
    def estimates_r0(self) -> bool:
        return self.model.generation_mean is None

    @property
    def r_assumes(self) -> str:
        mean, deviation = self.model.generation_mean, self.model.generation_sd
        return (
            super().r_assumes if mean is None else f"a generation interval of {mean:g} ± {deviation:g} days"
        )

    @property
    def _generation_days(self) -> float:
        return self._transmission.generation_time

    @cached_property
    def _transmission(self) -> Transmission:
        return transmission_for(self.model, self.series)

    @cached_property
    def _reports(self) -> ScoredReports:
        return read_reports(self._transmission, self.model.starting_pool)

    @cached_property
    def _posterior(self) -> Draws:
        return Draws(
            pooled(self._r),
            pooled(self._dispersion),
            pooled(self._weekday),
            pooled(self._starting_pool) / self._transmission.generation_time,
            None if self._k is None else pooled(self._k),
            None if self._infectiousness is None else pooled(self._infectiousness),
        )

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return self._by_day(*self._predict_reports(), self._reports.unexposed)

    def _report_means(self) -> np.ndarray:
        """The expected local cases, by (draw, report)."""
        return self._reports.totals(self._transmission.expected(self._posterior)).clip(0)

    def _predict_reports(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and size of each report's local cases given the days before, as (draw, report) arrays."""
        return self._report_means(), np.outer(self._posterior.dispersion, self._reports.spans)

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        reports, means = self._reports, np.split(self._report_means(), len(self._r))
        for mean, r, dispersion in zip(means, self._r, self._dispersion, strict=True):
            # The fit leaves out a report if nobody was infectious. Other models score it, so this must.
            least = r[:, reports.last] * NOBODY * reports.spans
            yield np.where(reports.unexposed, least, mean), np.outer(dispersion, reports.spans)

    @property
    def traces(self) -> dict[str, np.ndarray]:
        r = self._r
        traces = super().traces | {"first_r0": r[..., 0], "last_r0": r[..., -1]}
        return traces | ({"dispersion": self._dispersion} if self.model.dispersion is None else {})

    def _assigned(self, points: np.ndarray) -> list[tuple[float, np.ndarray]]:
        # A draw often has a slight, stray change point besides the real one. Counting both would stretch
        # the interval of even a certain date over weeks, so each draw gives only its closest.
        edges = np.r_[1, (points[:-1] + points[1:]) // 2 + 1, len(self.series)]
        assigned = []
        for point, first, stop in zip(points, edges, edges[1:], strict=False):
            days = np.arange(first, stop)
            days = days[np.argsort(np.abs(days - point), kind="stable")]
            starts = self.segmentations[:, days]
            present = starts.any(axis=1)
            assigned.append((float(present.mean()), days[starts[present].argmax(axis=1)]))
        return assigned

    def _prior_count(self) -> np.ndarray | None:
        if self.fixed:
            return None
        return prior_count(prior_log_odds(self.model, self.series), self._shortest)
