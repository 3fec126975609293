"""Every call to ArviZ, whose API differs between 0.x (Python 3.11) and 1.x (Python 3.12 and later)."""

import functools
import warnings
from typing import Any

import numpy as np


@functools.cache
def load_arviz() -> Any:
    """Import and return ArviZ. That takes seconds, so it is not done until it is needed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def _is_legacy() -> bool:
    """Return whether the installed ArviZ is a 0.x release."""
    return load_arviz().__version__.startswith("0.")


def inference_data(
    groups: dict[str, dict[str, np.ndarray]],
    dims: dict[str, list[str]],
    coords: dict[str, Any],
    scored: dict[str, Any] | None = None,
) -> Any:
    """Return an InferenceData (ArviZ 0.x) or a DataTree (1.x) of ``{group: {variable: array}}``.

    ``dims`` names each variable's dimensions after chain and draw, and ``coords`` labels them. ``scored``
    replaces some of ``coords`` in the ``log_likelihood`` group, which may cover fewer observations.
    """

    def convert(parts: dict[str, Any], coords: dict[str, Any]) -> Any:
        if _is_legacy():
            return load_arviz().from_dict(**parts, dims=dims, coords=coords)
        return load_arviz().from_dict(parts, dims=dims, coords=coords)

    data = convert({name: group for name, group in groups.items() if name != "log_likelihood"}, coords)
    pointwise = convert({"log_likelihood": groups["log_likelihood"]}, coords | (scored or {}))
    if _is_legacy():
        data.extend(pointwise)
    else:
        data["log_likelihood"] = pointwise["log_likelihood"]
    return data


def psis_loo(log_likelihood: np.ndarray) -> tuple[float, np.ndarray]:
    """Estimate leave-one-out cross-validation by Pareto-smoothed importance sampling (PSIS-LOO).

    ``log_likelihood`` has shape ``(chain, draw, observation)``. Returns the expected log predictive density,
    and each observation's Pareto k, which is high where the estimate is unreliable.
    """
    groups = {"posterior": {"unused": log_likelihood[..., 0]}, "log_likelihood": {"y": log_likelihood}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto k is returned, and reported by the caller
        result = load_arviz().loo(inference_data(groups, {}, {}), pointwise=True, reff=1.0)
    return float(result.elpd_loo if _is_legacy() else result.elpd), np.asarray(result.pareto_k)
