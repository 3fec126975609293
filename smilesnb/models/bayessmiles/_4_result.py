"""The result: posterior inference (section 4.3) and prediction (section 4.4)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._fit import DRAWS, SampledFit, Saved, SavedArray, pooled
from smilesnb.core._forecast import SCORED_DAYS, Forecast, days_to_simulate, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.core._outlook import Outlook
from smilesnb.models.bayessmiles._1_regression import StageOne, regressed_infectious
from smilesnb.models.bayessmiles._1_scores import SIGMA2_GRID, sigma2_evidence
from smilesnb.models.bayessmiles._3_sir import expected_exposure, read_outbreak
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import band, prior_count, segment_by_day, segment_table

_MOST_PATHS = 10_000  # in a forecast
_MOST_CASES = 1e15  # in one day; without a population nothing else limits growth, and NumPy's generators fail
_LEAST_EXPOSURE = 1e-6  # ArviZ cannot compute importance weights for a report that is certain in every draw.
_LIMITS = (
    "BayesSMILES often reports change points where R never changed, and its intervals for R take the "
    "dates as known. Check a finding with JointSIR."
)


class BayesSMILESFit(SampledFit):
    """The result of `BayesSMILES.fit`.

    Its R is the paper's R0: each segment's reproduction number as it would be if nobody were immune.
    """

    fitted_quantity = "Infectious people"

    gamma = Saved[float]("gamma", "The removal rate that was used.")
    sigma2 = Saved[float]("sigma2", "The σ² that was used, whether given or chosen.")
    _scores = Saved[dict[str, Any] | None]("sigma2_scores", "The columns of `sigma2_scores`, if known.")
    _best_points = SavedArray(
        "most_probable",
        "The day indices of the most probable change points.",
        ("most_probable_change_point",),
    )
    _trend = SavedArray(
        "trend", "The fitted number infectious and its interval.", ("mean_lower_upper", "date")
    )
    _coefficients = SavedArray(
        "coefficients",
        "The mean and standard deviation of the slope, then of each covariate's effect.",
        ("segment", "mean_deviation", "coefficient"),
    )
    _r0 = SavedArray("r0", "Stage two's R0.", (*DRAWS, "segment"))
    _dispersion = SavedArray("dispersion", "Stage two's φ.", (*DRAWS, "segment"))
    _last_infectious = SavedArray("last_pool", "The number infectious on the day of the last report.", DRAWS)

    @cached_property
    def sigma2_scores(self) -> pd.DataFrame:
        """The ``log_evidence``, or log marginal likelihood, of ten values of σ².

        With ``sigma2="loo"`` it also has ``elpd_loo``, the worst ``pareto_k``, and ``high_pareto_k``, the
        number of days on which k is above 0.7.
        """
        scores = self._scores
        if not scores:
            evidence, _ = sigma2_evidence(self._stage_one())
            scores = {"log_evidence": evidence}
        return pd.DataFrame(scores, pd.Index(SIGMA2_GRID, name="sigma2"))

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment, with posterior means and 95% intervals.

        ``r0`` and ``dispersion`` (φ, its median) come from stage two. ``growth`` is the exponential
        growth rate of the number infectious, per day. Each covariate has an ``<name>_effect``: the change in
        the log of the number infectious for one unit of it. A segment in which nobody is ever infectious
        has NaN for them all.
        """
        return self._segments.copy()

    @cached_property
    def _segments(self) -> pd.DataFrame:
        table = segment_table(self.series.dates, self._segment_starts)
        r0 = band(self._segment_r)
        columns = {"r0": r0["mean"], "r0_lower": r0["lower"], "r0_upper": r0["upper"]}
        median, lower, upper = np.quantile(np.sort(pooled(self._dispersion).T), [0.5, 0.025, 0.975], axis=1)
        columns |= {"dispersion": median, "dispersion_lower": lower, "dispersion_upper": upper}
        means, sds = self._coefficients.transpose(1, 2, 0)  # each (coefficient, segment), the slope first
        columns["growth"] = means[0]
        for name, mean, sd in zip(self._used_covariates, means[1:], sds[1:], strict=True):
            columns[f"{name}_effect"] = mean
            columns[f"{name}_lower"] = mean - 1.96 * sd
            columns[f"{name}_upper"] = mean + 1.96 * sd
        estimates = pd.DataFrame(columns)
        estimates.loc[self._silent_segments(self._segment_starts)] = np.nan
        return pd.concat([table, estimates], axis=1)

    @property
    def _segment_r(self) -> np.ndarray:
        """Draws of each segment's R, of shape ``(draw, segment)``; NaN if nobody is ever infectious in it."""
        return np.where(self._silent_segments(self._segment_starts), np.nan, pooled(self._r0))

    @property
    def reproduction(self) -> pd.DataFrame:
        """Each date's R, which is its segment's: ``mean``, and the 95% interval ``lower`` to ``upper``.

        It is NaN on a day when nobody is infectious.
        """
        lengths = np.diff(self._segment_starts, append=len(self.series))
        by_day = {name: np.repeat(values, lengths) for name, values in band(pooled(self._r0)).items()}
        return self._without_silent_days(pd.DataFrame(by_day, self.series.dates))

    @property
    def fitted(self) -> pd.DataFrame:
        """The number infectious by date: ``observed``, and the regression curve's ``mean`` and 95% interval.

        The curve is averaged over segmentations.
        """
        table = pd.DataFrame(self._trend.T, self.series.dates, ["mean", "lower", "upper"], copy=True)
        observed = regressed_infectious(self.series, self.gamma).iloc[: self.series.reported_days]
        table.insert(0, "observed", observed)
        return table

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data and in the fit, and the method's limits."""
        return super().notes if self.fixed else [*super().notes, _LIMITS]

    def forecast(self, days: int = 7, seed: int | None = None) -> Forecast:
        """Simulate the last segment's SIR model forward, once for each draw, up to 10,000 (section 4.4).

        For a forecast from all the data, fit with ``change_points=[]``.
        """
        ahead = days_to_simulate(self.series, days)
        thinned = self._forecast_draws
        paths = _simulate_onwards(
            self.series,
            self.gamma,
            r0=pooled(self._r0)[thinned, -1],
            dispersion=pooled(self._dispersion)[thinned, -1],
            infectious=self._last_infectious.ravel()[thinned],
            days=ahead,
            rng=np.random.default_rng(resolve_seed(seed)),
        )
        return make_forecast(paths, self.series, "BayesSMILES", scored_days=SCORED_DAYS)

    def outlook(self, days: int, seed: int) -> Outlook:
        """Return the transmission behind ``forecast(days, seed)``, for `sm.what_if`."""
        transmission, draws = self.transmission(slice(len(self.series), len(self.series)))
        kept = self._forecast_draws
        draws = Draws(draws.r[kept], draws.dispersion[kept], draws.weekday[kept], draws.earlier[kept])
        return Outlook(transmission, draws, np.tile(draws.r[:, -1], (days, 1)))

    @property
    def _forecast_draws(self) -> slice:
        """The pooled draws that a forecast continues."""
        return slice(None, None, math.ceil(len(self.segmentations) / _MOST_PATHS))

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """Return the transmission model and draws of its parameters, for studying the days ``window``.

        R and the dispersion are known only for the estimated segments. The dispersion is that of the day
        before the window. A draw that has no change point in the window keeps that day's R throughout it.
        """
        transmission = Transmission(self.series, self.gamma)
        transmission.infectious = np.r_[np.zeros(transmission.first), self.series.infectious(self.gamma)]
        segment = segment_by_day(self._segment_starts, len(self.series))
        r = pooled(self._r0).astype(np.float32)[:, segment]
        day_before = window.start - 1
        unchanged = ~self.segmentations[:, window].any(axis=1)
        r[unchanged, window] = r[unchanged, day_before, None]
        dispersion = pooled(self._dispersion)[:, segment[day_before]]
        return transmission, Draws(r, dispersion, weekday=np.ones((len(r), 7)), earlier=np.zeros(len(r)))

    @property
    def estimates_r0(self) -> bool:
        return True

    @property
    def _reconstruction_gamma(self) -> float:
        return self.gamma

    @property
    def _generation_days(self) -> float:
        return 1 / self.gamma

    def _stage_one(self) -> StageOne:
        """Rebuild stage one's regression, which is not saved."""
        return StageOne(self.model, self.series, self._segment_starts if self.fixed else None)

    @property
    def traces(self) -> dict[str, np.ndarray]:
        r0 = {f"r0[{k}]": self._r0[:, :, k] for k in range(len(self._segment_starts))}
        return super().traces | r0

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield stage two's negative binomial mean and size (equation 6), under the expected removals."""
        reports = self.series.reports()
        exposure = expected_exposure(read_outbreak(self.series, self.gamma))
        unmodelled_reports = len(reports.last) - len(exposure)  # up to and including the outbreak's first
        exposure = np.r_[np.zeros(unmodelled_reports), exposure]
        segment = segment_by_day(self._segment_starts, len(self.series))[reports.last]
        for r0, dispersion in zip(self._r0, self._dispersion, strict=True):
            mean = r0[:, segment] * exposure.clip(_LEAST_EXPOSURE)
            size = dispersion[:, segment] * reports.spans
            yield mean, size

    @property
    def _points(self) -> np.ndarray:
        return self._estimate  # Stage two was fitted to exactly these segments.

    def _most_probable(self) -> np.ndarray:
        return self._best_points

    def _prior_count(self) -> np.ndarray | None:
        return None if self.fixed else prior_count(self._stage_one().log_odds, self.model.min_segment)


def _simulate_onwards(
    series: CaseSeries,
    gamma: float,
    r0: np.ndarray,
    dispersion: np.ndarray,
    infectious: np.ndarray,
    days: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Simulate new cases on the ``days`` days after the last report, with shape ``(day, draw)``.

    ``r0``, ``dispersion`` and the initial number ``infectious`` have shape ``(draw,)``.
    """
    population = series.population or np.inf
    imported = series.history.import_rate
    susceptible = np.full(len(infectious), population - series.cumulative.iloc[-1])
    paths = np.empty((days, len(infectious)))
    for day in range(days):
        mean = r0 * gamma * infectious * (susceptible / population if series.population else 1.0)
        paths[day] = np.minimum(negative_binomial(mean, dispersion, rng, imported, _MOST_CASES), susceptible)
        removed = np.minimum(rng.poisson(gamma * infectious), infectious)
        infectious = infectious + paths[day] - removed
        susceptible -= paths[day]
    return paths
