"""What the fits of JointSIR and Renewal share: draws of R by day, a check against the reports, a forecast."""

from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from smilesnb._errors import whole_number
from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import MOST_FORECAST_DAYS, Draws, Transmission
from smilesnb.core._fit import DRAWS, SampledFit, SavedArray, pooled
from smilesnb.core._forecast import Forecast, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.core._predictive_check import PredictiveCheck, predictive_check
from smilesnb.core._trend import simulate_future
from smilesnb.summaries._estimates import band, segment_means, segment_table

WEEKDAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class DailyFit(SampledFit):
    """A posterior in which every estimate of R averages over the number and dates of change points."""

    fitted_quantity: ClassVar[str] = "New cases"
    _SETS_BACKLOGS_ASIDE = True

    _r = SavedArray("r0", "R on each day.", (*DRAWS, "date"))

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: ``start``, ``end``, and R averaged over those days with its 95% interval."""
        starts = self._segment_starts
        r = band(segment_means(pooled(self._r), starts))
        table = segment_table(self.series.dates, starts)
        return table.assign(r0=r["mean"], r0_lower=r["lower"], r0_upper=r["upper"])

    @property
    def reproduction(self) -> pd.DataFrame:
        """R by date: ``mean``, and the 95% interval ``lower`` to ``upper``."""
        return self._reproduction.copy()

    @property
    def fitted(self) -> pd.DataFrame:
        """New cases by date: ``observed``, and their ``mean`` and 95% interval.

        A report of several days is shared out evenly over them, and so is its prediction.
        """
        return self._fitted.copy()

    def forecast(self, days: int = 7, seed: int | None = None, *, hold_r: bool = False) -> Forecast:
        """Simulate new cases, allowing for R to change. See docs/forecasts.md.

        Parameters
        ----------
        days : int
        seed : int, optional
        hold_r : bool
            Keep R at its last value. That answers "what if nothing changes?", and is overconfident as a
            forecast of real cases.
        """
        days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
        rng = np.random.default_rng([resolve_seed(seed), 1])
        transmission, draws = self.transmission(slice(len(self.series), len(self.series)))
        paths = transmission.after_last_report(simulate_future(transmission, draws, days, hold_r, rng))
        return make_forecast(paths, self.series, type(self.model).__name__)

    def check(self) -> PredictiveCheck:
        """Posterior predictive checks: could the model have made these reports?"""
        return self._check

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit, each failed `check` among them."""
        if not (failures := self._check.warnings):
            return super().warnings
        doubt = "The model fails its check against these reports, so its intervals may be too narrow."
        return [*super().warnings, " ".join([doubt, *failures])]

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """What drives new cases around the days ``window``."""
        raise NotImplementedError

    @cached_property
    def _check(self) -> PredictiveCheck:
        raise NotImplementedError

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        raise NotImplementedError

    @cached_property
    def _reproduction(self) -> pd.DataFrame:
        return pd.DataFrame(band(pooled(self._r)), self.series.dates)

    def _replicas(self, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        return negative_binomial(mean, size, np.random.default_rng([self.seed, 2]))

    def _check_reports(self, mean: np.ndarray, size: np.ndarray, checked: np.ndarray) -> PredictiveCheck:
        """The check of some reports, given the (draw, report) distribution of each one's local cases."""
        _, last, counts = self.series.reports(local=True)
        observed = pd.Series(counts[checked], self.series.dates[last[checked]])
        draws = (values[:, checked] for values in (mean, size, self._replicas(mean, size)))
        return predictive_check(self.series, observed, *draws)

    def _by_day(self, mean: np.ndarray, size: np.ndarray, unknown: np.ndarray) -> pd.DataFrame:
        """The table of `fitted` from the same, without the reports that are ``unknown``."""
        series, reports = self.series, self.series.reports(local=True)
        table = pd.DataFrame(band(self._replicas(mean, size)) | {"mean": mean.mean(axis=0, dtype=float)})
        table = table.add(series.reports().counts - reports.counts, axis=0).div(reports.spans, axis=0)
        table.loc[unknown] = np.nan
        table = table.loc[table.index.repeat(reports.spans)]
        table = table.set_axis(series.dates[: len(table)]).reindex(series.dates)
        table.insert(0, "observed", series.daily)
        return table
