"""Scores of quantile forecasts, as the COVID-19 forecast hubs define them."""

import numpy as np

LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])
_GRID = (np.arange(400) + 0.5) / 400


def weighted_interval_score(quantiles: np.ndarray, observed: np.ndarray | float) -> np.ndarray:
    """The weighted interval score (WIS) of forecasts whose last axis holds the quantiles at `LEVELS`.

    It equals twice the mean pinball loss. It is in cases, lower is better, and for a forecast with no
    spread it is the absolute error.
    """
    error = np.asarray(observed, dtype=float)[..., None] - quantiles
    return 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1)


def baseline_quantiles(totals: np.ndarray, weeks: int) -> np.ndarray:
    """The hubs' baseline, a row a week ahead, from two or more past weekly ``totals``.

    Its median is the last total. Each week adds a step drawn from the past differences and their
    negatives, and the quantiles are cut at zero.
    """
    differences = np.diff(totals)
    change = np.r_[differences, -differences]
    step, rows = np.quantile(change, _GRID), []
    for week in range(weeks):
        if week:
            change = np.add.outer(np.quantile(change, _GRID), step)
        rows.append(totals[-1] + np.quantile(change, LEVELS))
    return np.maximum(rows, 0)
