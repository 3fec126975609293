"""How log R goes on after the data: each draw's drift continues, and new steps come as the prior says.

The drift is a Gaussian process, so its future is normal given its past. A fit saves log R and the steps, and
their difference is the drift plus a constant.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smilesnb.models.renewal._model import DRIFT_DAYS
from smilesnb.models.renewal._windows import step_odds
from smilesnb.series._series import CaseSeries

_DAYS_BACK = np.array([1, 3, 6, 10, 15, 21, 28])  # the days before the last on which the drift is read
_NUGGET = 1e-7  # the share of the drift's variance that is taken to be rounding error
_MAX_LOG_FACTOR = 20  # so that years of steps cannot overflow


def future_r_factors(
    settings: Any,
    series: CaseSeries,
    drift: np.ndarray,
    sds: Mapping[str, np.ndarray],
    days: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw R on the ``days`` after ``series``, relative to its last value, with shape (days, draws).

    ``settings`` is the user's `Renewal`, ``drift`` is as in `future_drift`, and ``sds`` holds each draw's SD
    of each component.
    """
    odds = step_odds(settings, series, len(series) + np.arange(days))
    # A step rules out others nearby, so they are rarer than their odds.
    probability = odds / (1 + settings.min_segment * odds)
    has_step = rng.random((len(drift), days)) < probability
    steps = has_step * rng.normal(0, settings.step_size, has_step.shape)
    by_length_scale = {scale: sds[name] for name, scale in DRIFT_DAYS.items()}
    log_factors = steps.cumsum(axis=1) + future_drift(drift, by_length_scale, days, rng)
    return np.exp(log_factors.T.clip(max=_MAX_LOG_FACTOR))


def future_drift(
    drift: np.ndarray, sds: Mapping[int, np.ndarray], days: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the change in the drift from its last day to each of the next ``days``, as (draws, days).

    ``drift`` has shape (draws, past days), and may include any constant. ``sds`` holds each draw's SD of each
    part of the drift, by its length scale. A path is drawn from the prior, and then corrected to pass through
    the draw's own past.
    """
    days_back = _DAYS_BACK[drift.shape[1] > _DAYS_BACK]
    known = len(days_back)
    observed = drift[:, -1 - days_back] - drift[:, -1:]
    times = np.r_[-days_back, np.arange(1, days + 1)]

    variances = np.column_stack(list(sds.values())).astype(float) ** 2  # (draws, components)
    covariances = np.array([_covariance_of_changes(times, scale) for scale in sds])
    paths = np.zeros((len(drift), len(times)))
    for variance, covariance in zip(variances.T, covariances, strict=True):
        paths += (
            np.sqrt(variance[:, None]) * rng.standard_normal(paths.shape) @ np.linalg.cholesky(covariance).T
        )

    of_past = np.tensordot(variances, covariances[:, :known, :known], axes=1)
    of_past[~variances.any(axis=1)] = np.eye(known)  # Without drift, any invertible matrix will do.
    weights = np.linalg.solve(of_past, (observed - paths[:, :known])[..., None])[..., 0]
    future = paths[:, known:]
    for variance, covariance in zip(variances.T, covariances, strict=True):
        future += variance[:, None] * weights @ covariance[:known, known:]
    return future


def _covariance_of_changes(times: np.ndarray, length_scale: float) -> np.ndarray:
    """Return the covariance of the changes from time 0 to ``times`` in a Matérn 3/2 process of variance 1."""

    def correlation(lags: np.ndarray) -> np.ndarray:
        distance = np.sqrt(3) * np.abs(lags) / length_scale
        return (1 + distance) * np.exp(-distance)

    with_origin = correlation(times)
    covariance = correlation(np.subtract.outer(times, times)) - np.add.outer(with_origin, with_origin) + 1
    return covariance + _NUGGET * np.eye(len(times))
