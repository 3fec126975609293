"""Every call to ArviZ, whose API differs between 0.x (Python 3.11) and 1.x (Python 3.12 and later)."""

import functools
import warnings
from typing import Any

import numpy as np


@functools.cache
def load_arviz() -> Any:
    """The module, whose import takes seconds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def _is_legacy() -> bool:
    return load_arviz().__version__.startswith("0.")


def inference_data(
    groups: dict[str, dict[str, np.ndarray]], dims: dict[str, list[str]], coords: dict[str, Any]
) -> Any:
    """An InferenceData (0.x) or a DataTree (1.x). ``dims`` leaves out chain and draw."""
    if _is_legacy():
        return load_arviz().from_dict(**groups, dims=dims, coords=coords)
    return load_arviz().from_dict(groups, dims=dims, coords=coords)


def rhat_and_ess(draws: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk ESS of a (chain, draw) array; NaN where they are undefined."""
    if draws.shape[1] < 4 or np.ptp(draws) == 0:
        return np.nan, np.nan
    draws = draws.astype(float)
    half = draws.shape[1] // 2
    # ArviZ wants two chains for R-hat, so a lone chain is compared with itself by halves.
    chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a stuck chain divides by zero, which the result already shows
        rhat = float(load_arviz().rhat(chains)) if chains.shape[1] >= 4 else np.nan
        return rhat, float(load_arviz().ess(draws))


def psis_loo(log_likelihood: np.ndarray) -> tuple[float, np.ndarray]:
    """The PSIS-LOO expected log density, and each point's Pareto k, from a (chain, draw, point) array."""
    groups = {"posterior": {"unused": log_likelihood[..., 0]}, "log_likelihood": {"y": log_likelihood}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto k is returned, and reported by the caller
        result = load_arviz().loo(inference_data(groups, {}, {}), pointwise=True, reff=1.0)
    return float(result.elpd_loo if _is_legacy() else result.elpd), np.asarray(result.pareto_k)
