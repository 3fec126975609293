"""The paper's way to choose σ²: leave-one-out cross-validation, by Pareto-smoothed importance sampling."""

import numpy as np
from scipy.special import gammaln, logsumexp

from smilesnb.core._model import Model
from smilesnb.models.bayessmiles._1_regression import StageOne
from smilesnb.models.bayessmiles._1_scores import SIGMA2_GRID, score_segments
from smilesnb.models.bayessmiles._run import SmilesRun
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._arviz import psis_loo

HIGH_PARETO_K = 0.7  # Above this, importance sampling is unreliable for an observation.
_NEWTON_STEPS = 4
_QUADRATURE_NODES = 7


def loo_scores(model: Model, series: CaseSeries, seed: int, stage: StageOne) -> dict[str, list[float]]:
    """Make a short run of stage one for each σ² in `SIGMA2_GRID`, and return three scores of each.

    ``elpd_loo`` is the expected log predictive density, for which higher is better. ``pareto_k`` is the
    largest Pareto k, and ``high_pareto_k`` is the number of steps whose k is above `HIGH_PARETO_K`.
    """
    pilot = model.copy(sampler="segments", chains=8, draws=230)
    scores: dict[str, list[float]] = {"elpd_loo": [], "pareto_k": [], "high_pareto_k": []}
    for sigma2 in SIGMA2_GRID:
        run = SmilesRun(pilot, series, seed, stage, score_segments(stage, sigma2), facts={})
        run.advance(run.total)
        trends = run.kept_trends(slice(run.warmup, run.total))
        log_likelihood = np.array([poisson_lognormal(stage.counts, chain, sigma2) for chain in trends])
        elpd, pareto_k = psis_loo(log_likelihood)
        scores["elpd_loo"].append(elpd)
        scores["pareto_k"].append(float(np.nanmax(pareto_k)))
        scores["high_pareto_k"].append(int(np.count_nonzero(pareto_k > HIGH_PARETO_K)))
    return scores


def poisson_lognormal(counts: np.ndarray, trend: np.ndarray, sigma2: float) -> np.ndarray:
    """Return the log probability of each count given its ``trend``, with its log rate integrated out.

    ``counts`` has shape ``(step,)``. ``trend`` and the result have shape ``(..., step)``.

    A log rate is informed by only its own count, so leaving that count out while keeping the rate would make
    the importance weights heavy-tailed. The integral is by Gauss-Hermite quadrature about the mode.
    """
    count_weight = sigma2 * (counts + 0.5)  # the count's precision, relative to the trend's
    mode = (trend + count_weight * np.log(counts + 0.5)) / (1 + count_weight)
    for _ in range(_NEWTON_STEPS):
        mode += (trend - mode + sigma2 * (counts - np.exp(mode))) / (1 + sigma2 * np.exp(mode))
    precision_ratio = 1 + sigma2 * np.exp(mode)  # the log rate's posterior precision over its prior's

    nodes, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_NODES)
    on_a_new_first_axis = (-1, *[1] * mode.ndim)
    nodes = nodes.reshape(on_a_new_first_axis)
    weights = weights.reshape(on_a_new_first_axis)
    log_rates = mode + nodes * np.sqrt(sigma2 / precision_ratio)
    log_integrand = (
        counts * log_rates - np.exp(log_rates) + (nodes**2 - (log_rates - trend) ** 2 / sigma2) / 2
    )
    log_integral = logsumexp(log_integrand + np.log(weights / weights.sum()), axis=0)
    return log_integral - np.log(precision_ratio) / 2 - gammaln(counts + 1)
