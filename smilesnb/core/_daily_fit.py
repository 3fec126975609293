"""The base class of fits that hold draws of R for each day: those of JointSIR and Renewal."""

from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb._errors import whole_number
from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import MOST_FORECAST_DAYS, Draws, Transmission
from smilesnb.core._fit import DRAWS, SampledFit, SavedArray, pooled
from smilesnb.core._forecast import SCORED_DAYS, Forecast, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.core._outlook import Outlook
from smilesnb.core._predictive_check import PredictiveCheck, predictive_check
from smilesnb.core._trend import simulate_future
from smilesnb.summaries._estimates import band, segment_means, segment_table

WEEKDAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class DailyFit(SampledFit):
    """A posterior in which every estimate of R averages over the number and dates of change points."""

    _SETS_BACKLOGS_ASIDE = True

    _r = SavedArray("r0", "R on each day.", (*DRAWS, "date"))

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: ``start``, ``end``, and the average of its days' R with a 95% interval."""
        r = band(self._segment_r)
        table = segment_table(self.series.dates, self._segment_starts)
        return table.assign(r0=r["mean"], r0_lower=r["lower"], r0_upper=r["upper"])

    @property
    def reproduction(self) -> pd.DataFrame:
        """R by date: ``mean``, and the 95% interval ``lower`` to ``upper``; NaN if nobody is infectious."""
        return self._reproduction.copy()

    @property
    def fitted(self) -> pd.DataFrame:
        """New cases by date: ``observed``, and their ``mean`` and 95% interval.

        A report of several days is divided evenly among them, and so is its prediction.
        """
        return self._fitted.copy()

    def forecast(self, days: int = 7, seed: int | None = None, *, hold_r: bool = False) -> Forecast:
        """Simulate new cases, allowing for R to change. See docs/forecasts.md.

        Parameters
        ----------
        days : int
        seed : int, optional
        hold_r : bool
            Hold R at its last value. That answers "what if nothing changes?", and is overconfident as a
            forecast of real cases.
        """
        days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
        rng = np.random.default_rng([resolve_seed(seed), 1])
        transmission, draws = self.transmission(slice(len(self.series), len(self.series)))
        if hold_r:
            r = np.tile(transmission.without_immunity(draws.r)[:, -1], (days, 1))
            paths = transmission.simulate(len(self.series), r, draws, rng)
        else:
            r = self._future_r(transmission, draws, days, rng)
            paths = simulate_future(transmission, draws, r, self.r_can_drift, rng)[:days]
        paths = transmission.after_last_report(paths)
        return make_forecast(paths, self.series, type(self.model).__name__, scored_days=SCORED_DAYS)

    def check(self) -> PredictiveCheck:
        """Return posterior predictive checks, which ask whether the model could have made these reports."""
        return self._check

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit, each failed `check` among them."""
        failures = [] if self._silent.all() else self._check.warnings
        if not failures:
            return super().warnings
        summary = "The model fails its check against these reports, so its intervals may be too narrow."
        return [*super().warnings, " ".join([summary, *failures])]

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """Return the transmission model and draws of its parameters, for studying the days ``window``."""
        raise NotImplementedError

    def outlook(self, days: int, seed: int) -> Outlook:
        """Return the transmission behind ``forecast(days, seed)``, for `sm.what_if`."""
        transmission, draws = self.transmission(slice(len(self.series), len(self.series)))
        r = self._future_r(transmission, draws, days, np.random.default_rng([seed, 1]))
        return Outlook(transmission, draws, r[:days])

    def _future_r(
        self, transmission: Transmission, draws: Draws, days: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a forecast's R without immunity, as ``(day, draw)``, for ``days`` days or a week if longer."""
        simulated_days = max(days, 7)  # The blend's weight is judged on a whole week.
        return transmission.without_immunity(draws.r)[:, -1] * self._future_r_factors(simulated_days, rng)

    def _future_r_factors(self, days: int, rng: np.random.Generator) -> np.ndarray:
        """Draw R on the ``days`` after the series, relative to its last value, as ``(day, draw)``.

        It is held unless the model lets R drift.
        """
        return np.ones((days, 1))

    @cached_property
    def _check(self) -> PredictiveCheck:
        raise NotImplementedError

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        raise NotImplementedError

    @cached_property
    def _reproduction(self) -> pd.DataFrame:
        return self._without_silent_days(pd.DataFrame(band(pooled(self._r)), self.series.dates))

    @property
    def _segment_r(self) -> np.ndarray:
        """Draws of each segment's average R, of shape ``(draw, segment)``; NaN if nobody is infectious."""
        return segment_means(pooled(self._r), self._segment_starts, self._left_out_of_segments)

    def _replicas(self, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Draw replicated reports from the posterior predictive distribution, the same at every call."""
        return negative_binomial(mean, size, np.random.default_rng([self.seed, 2]))

    def _check_reports(self, mean: np.ndarray, size: np.ndarray, checked: np.ndarray) -> PredictiveCheck:
        """Return the posterior predictive check of the reports that ``checked`` selects.

        ``mean`` and ``size``, of shape ``(draw, report)``, give the negative binomial distribution of each
        report's local cases.
        """
        reports = self.series.reports(local=True)
        observed = pd.Series(reports.counts[checked], self.series.dates[reports.last[checked]])
        replicas = self._replicas(mean, size)
        return predictive_check(
            self.series, observed, mean[:, checked], size[:, checked], replicas[:, checked]
        )

    def _by_day(self, mean: np.ndarray, size: np.ndarray, unknown: np.ndarray) -> pd.DataFrame:
        """Return the table of `fitted`, with no prediction for the reports that ``unknown`` selects.

        ``mean`` and ``size`` are as in `_check_reports`.
        """
        series = self.series
        reports = series.reports(local=True)
        imported = series.reports().counts - reports.counts
        local = pd.DataFrame(band(self._replicas(mean, size)) | {"mean": mean.mean(axis=0, dtype=float)})
        daily_average = local.add(imported, axis=0).div(reports.spans, axis=0)  # a row per report
        daily_average.loc[unknown] = np.nan
        table = daily_average.loc[daily_average.index.repeat(reports.spans)]  # a row per day
        table = table.set_axis(series.dates[: len(table)]).reindex(series.dates)
        table.insert(0, "observed", series.daily)
        return table
