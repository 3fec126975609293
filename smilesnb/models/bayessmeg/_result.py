"""The result of a BayesSMEG fit: its saved draws, and the tables and forecasts that follow from them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._fit import DRAWS, SampledFit, Saved, SavedArray, pooled
from smilesnb.core._forecast import Forecast, days_to_simulate, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.core._silence import nobody_infectious
from smilesnb.models.bayessmeg._posterior import mean_total
from smilesnb.models.bayessmeg._simulator import draw_new_cases
from smilesnb.summaries._estimates import band, segment_table

_CURVE_PARAMETERS = ("growth_rate", "scaling", "final_size")
_BAND_DRAWS = 1_000  # The predictive interval is computed from about this many draws.
_SCORED_DAYS = 150  # the longest forecast that benchmarks/bayessmeg.py scores


class GrowthFit(SampledFit):
    """BayesSMEG's posterior: the change points, each segment's growth curve, and the dispersion."""

    # A curve's arrays are NaN beyond the draw's last segment. `log_posterior` is the log of the likelihood
    # times the segmentation's prior, which equation 10 maximises.
    _growth_rate = SavedArray("growth_rate", "The growth rate λ.", (*DRAWS, "segment"))
    _scaling = SavedArray("scaling", "The scaling of growth p.", (*DRAWS, "segment"))
    _final_size = SavedArray("final_size", "The final size K.", (*DRAWS, "segment"))
    _dispersion = SavedArray("dispersion", "The negative binomial's φ.", DRAWS)
    _max_final_size = Saved[float]("ceiling", "The largest final size that the prior allows.")
    _count_prior = Saved[list[float]]("count_prior", "The prior of 0, 1, 2, ... change points.")

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: ``start``, ``end``, ``growth_rate`` (λ), ``scaling`` (p), ``final_size`` (K).

        Each is the posterior median on the segment's middle day, with its 95% interval in the columns that
        end in ``_lower`` and ``_upper``. They are NaN if nobody is ever infectious in the segment.
        """
        starts = self._segment_starts
        table = segment_table(self.series.dates, starts)
        middles = (starts + np.r_[starts[1:], len(self.series)] - 1) // 2
        is_silent = self._silent_segments(starts)
        for name, draws in zip(_CURVE_PARAMETERS, self._curves(middles), strict=True):
            for suffix, quantile in (("", 0.5), ("_lower", 0.025), ("_upper", 0.975)):
                table[name + suffix] = np.where(is_silent, np.nan, np.quantile(draws, quantile, axis=0))
        return table

    @property
    def final_size(self) -> pd.Series:
        """Draws of the last segment's K: the total at which the epidemic would end if nothing changed."""
        _, _, final_size = self._last_curves()
        return pd.Series(final_size, name="final_size").rename_axis("draw")

    @property
    def dispersion(self) -> pd.Series:
        """Draws of the negative binomial's φ. Smaller values mean noisier counts."""
        return pd.Series(self._dispersion.ravel(), name="dispersion", copy=True).rename_axis("draw")

    @property
    def fitted(self) -> pd.DataFrame:
        """New cases by date: ``observed``, the curves' ``mean``, and a 95% predictive interval.

        A report that covers several days is divided equally among them, and so is its interval.
        """
        return self._fitted.copy()

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data and in the fit, in plain words."""
        notes = super().notes
        prior_midpoint = (self.series.history.running_sum[-1] + self._max_final_size) / 2
        if self.final_size.quantile(0.975) > prior_midpoint and not self._silent[-1]:
            notes.append(
                "The data do not bound the last segment's final size: its upper end, and that of a long "
                "forecast, come from the prior."
            )
        return notes

    def forecast(self, days: int = 7, seed: int | None = None) -> Forecast:
        """Continue each draw's last curve (equation 12). No further change point is allowed for.

        If nobody is infectious any more, there are no cases.

        Parameters
        ----------
        days : int
            The number of days to forecast.
        seed : int, optional
        """
        ahead = days_to_simulate(self.series, days)
        rng = np.random.default_rng(resolve_seed(seed))
        has_ended = nobody_infectious(self.series, self._intervals, np.array([len(self.series)])).all()
        curves = self._last_curves()
        dispersion = self._dispersion.ravel()
        totals = np.full(len(dispersion), self.series.history.running_sum[-1])
        paths = np.zeros((ahead, len(totals)), dtype=np.int64)
        for day in range(0 if has_ended else ahead):
            paths[day] = draw_new_cases(totals, curves, dispersion, rng)
            totals += paths[day]
        return make_forecast(paths, self.series, type(self.model).__name__, scored_days=_SCORED_DAYS)

    def _curves(self, days: np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        """Return λ, p and K on each of ``days``, with shape (3, draws, days)."""
        segment = self.segmentations[draws].cumsum(axis=1, dtype=np.int16)[:, days] - 1
        tables = (pooled(values)[draws] for values in (self._growth_rate, self._scaling, self._final_size))
        return np.array([np.take_along_axis(table, segment, axis=1) for table in tables])

    def _last_curves(self) -> np.ndarray:
        """Return the last segment's λ, p and K, with shape (3, draws)."""
        return self._curves(np.array([-1]))[..., 0]

    def _daily_means(self, draws: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return each report's daily mean (equation 7) and its K, both of shape (draws, reports)."""
        reports = self.series.reports()
        history = self.series.history
        total_after = history.estimated_total[history.first + reports.last]
        total = mean_total(total_after, reports.counts, reports.spans)
        rate, scaling, final_size = self._curves(reports.first, draws)
        return rate * np.maximum(total, 1) ** scaling * (1 - total / final_size), final_size

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        _, draws = self._dispersion.shape
        days = self.series.reports().spans
        for chain, dispersion in enumerate(self._dispersion):
            means, _ = self._daily_means(slice(chain * draws, (chain + 1) * draws))
            yield means * days, np.outer(dispersion, days)

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        series = self.series
        reports = series.reports()
        days = reports.spans
        thinned = slice(None, None, max(len(self.segmentations) // _BAND_DRAWS, 1))
        means, final_size = self._daily_means(thinned)
        sizes = pooled(self._dispersion)[thinned, None] * days
        rng = np.random.default_rng([self.seed, 3])
        counts = negative_binomial(means * days, sizes, rng, most=final_size)
        table = pd.DataFrame(band(counts / days) | {"mean": means.mean(axis=0)}, series.dates[reports.last])
        table = table.reindex(series.dates, method="bfill")
        table.insert(0, "observed", series.daily)
        return table

    @property
    def traces(self) -> dict[str, np.ndarray]:
        return super().traces | {"dispersion": self._dispersion}

    def _prior_count(self) -> np.ndarray:
        return np.array(self._count_prior)
