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
from smilesnb.core._forecast import Forecast, days_to_simulate, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.models.bayessmiles._1_regression import SIGMA2_GRID, StageOne, regressed_pool
from smilesnb.models.bayessmiles._3_sir import expected_exposure, read_outbreak
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import band, prior_count, segment_by_day, segment_table

_MOST_PATHS = 10_000
_LEAST_EXPOSURE = 1e-6  # ArviZ cannot weigh a report that is certain under every draw
_LIMITS = (
    "BayesSMILES often reports change points where R never changed, and its R0 intervals take the dates as "
    "known. Check a finding with JointSIR."
)

_MOST_CASES = 1e15  # without a population nothing else bounds growth, and NumPy's generators overflow


class BayesSMILESFit(SampledFit):
    """The result of `BayesSMILES.fit`."""

    fitted_quantity = "Infectious people"

    gamma = Saved[float]("gamma", "The removal rate that was used.")
    sigma2 = Saved[float]("sigma2", "The σ² that was used, whether given or chosen.")
    _scores = Saved[dict[str, Any] | None]("sigma2_scores", "The columns of `sigma2_scores`, if known.")
    _covariates = Saved[list[str]]("covariates", "The names of those that were regressed on.")
    _best_points = SavedArray(
        "most_probable", "The MAP estimate's positions.", ("most_probable_change_point",)
    )
    _trend = SavedArray("trend", "The fitted pool, with its band.", ("mean_lower_upper", "date"))
    _coefficients = SavedArray(
        "coefficients",
        "The slope, then the covariates' effects.",
        ("segment", "mean_deviation", "coefficient"),
    )
    _r0 = SavedArray("r0", "Stage two's R0.", (*DRAWS, "segment"))
    _dispersion = SavedArray("dispersion", "Stage two's φ.", (*DRAWS, "segment"))
    _last_pool = SavedArray("last_pool", "I on the day of the last report.", DRAWS)

    @cached_property
    def sigma2_scores(self) -> pd.DataFrame:
        """The ``log_evidence`` of ten values of σ².

        With ``sigma2="loo"`` it also has ``elpd_loo``, the worst ``pareto_k``, and ``high_pareto_k``, the
        number of days on which k is above 0.7.
        """
        scores = self._scores or {"log_evidence": self._stage_one().evidence()[0]}
        return pd.DataFrame(scores, pd.Index(SIGMA2_GRID, name="sigma2"))

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment, with posterior means and 95% intervals.

        ``r0`` and ``dispersion`` (φ, its median) come from stage two. ``growth`` is the pool's daily log
        growth. Each covariate has an ``<name>_effect``: the change in the log pool for one unit of it.
        """
        return self._segments.copy()

    @cached_property
    def _segments(self) -> pd.DataFrame:
        table = segment_table(self.series.dates, self._segment_starts)
        r0, dispersion = pooled(self._r0), pooled(self._dispersion)
        columns = dict(zip(("r0", "r0_lower", "r0_upper"), band(r0).values(), strict=True))
        middle, lower, upper = np.quantile(np.sort(dispersion.T), [0.5, 0.025, 0.975], axis=1)
        columns |= {"dispersion": middle, "dispersion_lower": lower, "dispersion_upper": upper}
        means, deviations = self._coefficients.transpose(1, 2, 0)
        columns["growth"] = means[0]
        for name, mean, deviation in zip(self._covariates, means[1:], deviations[1:], strict=True):
            columns[f"{name}_effect"] = mean
            columns[f"{name}_lower"], columns[f"{name}_upper"] = mean + np.outer([-1.96, 1.96], deviation)
        return pd.concat([table, pd.DataFrame(columns)], axis=1)

    @property
    def reproduction(self) -> pd.DataFrame:
        """Each date's R0, which is its segment's: ``mean``, and the 95% interval ``lower`` to ``upper``."""
        lengths = np.diff(self._segment_starts, append=len(self.series))
        by_day = {name: np.repeat(values, lengths) for name, values in band(pooled(self._r0)).items()}
        return pd.DataFrame(by_day, self.series.dates)

    @property
    def fitted(self) -> pd.DataFrame:
        """The ``observed`` pool, and the regression curve averaged over segmentations, with its 95% band."""
        table = pd.DataFrame(self._trend.T, self.series.dates, ["mean", "lower", "upper"], copy=True)
        table.insert(0, "observed", regressed_pool(self.series, self.gamma).iloc[: self.series.reported_days])
        return table

    @property
    def notes(self) -> list[str]:
        """What was assumed about the data and in the fit, and the method's limits."""
        return super().notes if self.fixed else [*super().notes, _LIMITS]

    def forecast(self, days: int = 7, seed: int | None = None) -> Forecast:
        """Run the last segment's SIR model on, once for each posterior draw, up to 10,000 (section 4.4).

        For a forecast from all the data, fit with ``change_points=[]``.
        """
        ahead = days_to_simulate(self.series, days)
        thinned = slice(None, None, math.ceil(len(self.segmentations) / _MOST_PATHS))
        paths = _simulate_onwards(
            self.series,
            self.gamma,
            pooled(self._r0)[thinned, -1],
            pooled(self._dispersion)[thinned, -1],
            self._last_pool.ravel()[thinned],
            ahead,
            np.random.default_rng(resolve_seed(seed)),
        )
        return make_forecast(paths, self.series, "BayesSMILES")

    def transmission(self, window: slice) -> tuple[Transmission, Draws]:
        """What drives new cases, for a look at the days of ``window``.

        R and the dispersion belong to the estimated segments alone. The dispersion is taken from the
        window's eve, and a draw whose own segmentation has no change in the window keeps its R through it.
        """
        transmission = Transmission(self.series, self.gamma)
        transmission.infectious = np.r_[np.zeros(transmission.first), self.series.infectious(self.gamma)]
        segment = segment_by_day(self._segment_starts, len(self.series))
        r = pooled(self._r0).astype(np.float32)[:, segment]
        eve, unchanged = window.start - 1, ~self.segmentations[:, window].any(axis=1)
        r[unchanged, window] = r[unchanged, eve, None]
        dispersion = pooled(self._dispersion)[:, segment[eve]]
        return transmission, Draws(r, dispersion, np.ones((len(r), 7)), np.zeros(len(r)))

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
        return StageOne(self.model, self.series, self._segment_starts if self.fixed else None)

    @property
    def traces(self) -> dict[str, np.ndarray]:
        r0 = {f"r0[{k}]": self._r0[:, :, k] for k in range(len(self._segment_starts))}
        return super().traces | r0

    def _report_distributions(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Stage two's (equation 6), with the expected removals."""
        reports = self.series.reports()
        exposure = expected_exposure(read_outbreak(self.series, self.gamma))
        exposure = np.r_[np.zeros(len(reports.last) - len(exposure)), exposure]
        segment = segment_by_day(self._segment_starts, len(self.series))[reports.last]
        for r0, dispersion in zip(self._r0, self._dispersion, strict=True):
            yield r0[:, segment] * exposure.clip(_LEAST_EXPOSURE), dispersion[:, segment] * reports.spans

    def _most_probable(self) -> np.ndarray:
        return self._best_points

    def _prior_count(self) -> np.ndarray | None:
        return None if self.fixed else prior_count(self._stage_one().log_odds, self.model.min_segment)


def _simulate_onwards(
    series: CaseSeries,
    gamma: float,
    r0: np.ndarray,
    dispersion: np.ndarray,
    pool: np.ndarray,
    days: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """New cases on each of ``days`` after the last report, a column for each draw of the parameters."""
    population, imported = series.population or np.inf, series.history.import_rate
    susceptible = np.full(len(pool), population - series.cumulative.iloc[-1])
    paths = np.empty((days, len(pool)))
    for day in range(days):
        mean = r0 * gamma * pool * (susceptible / population if series.population else 1.0)
        paths[day] = np.minimum(negative_binomial(mean, dispersion, rng, imported, _MOST_CASES), susceptible)
        pool = pool + paths[day] - np.minimum(rng.poisson(gamma * pool), pool)
        susceptible -= paths[day]
    return paths
