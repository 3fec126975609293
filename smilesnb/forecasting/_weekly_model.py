"""The pooled weekly model: regressions, over all regions and past weeks, that forecast a week's count.

For each horizon (a number of weeks ahead) there are three steps:

1. A median regression predicts the change in the log count from the predictors of `_predictors`. With little
   history, its coefficients stay near their prior, which is a damped trend.
2. A second regression predicts the absolute size of the first one's cross-validated errors.
3. Those errors, each divided by its predicted size, give the shape of the forecast distribution.

Arrays have shape (regions, weeks), where the week is that from which a forecast is made, and are NaN where
there is no count. The constants were chosen on the development data of benchmarks/hubs.py. See docs/hubs.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import stdtrit

from smilesnb.forecasting._predictors import OFFSET, Panel, lagged, moving_average

_PRIOR_SD_FACTORS = (0.1, 0.6)  # on each predictor's prior scale; the fits under the two are averaged
_HALF_LIFE = 200  # the age in weeks at which an observation has half the weight
_BLOCK_WEEKS = 13  # the weeks that cross-validation leaves out together
_BOX_COX_POWER = 0.25  # errors are taken to be symmetric on this power of the counts
_ERROR_INFLATION = 1.1  # future errors are taken to be this many times as large as past ones
_PRIOR_ERRORS = stdtrit(4, (np.arange(200) + 0.5) / 200)  # quantiles of Student's t, 4 degrees of freedom
_PRIOR_ERRORS_WEIGHT = 10  # the number of observations that those count as


class HorizonForecast(NamedTuple):
    """The forecast distribution at one horizon, for each region and each week from which it is made."""

    log_median: np.ndarray  # the log of the median count plus OFFSET, shape (regions, weeks)
    error_scale: np.ndarray  # the expected absolute error on the Box-Cox scale, shape (regions, weeks)
    errors: np.ndarray  # a sorted sample of errors over their scale, shape (sample,)
    levels: np.ndarray  # the quantile level of each of those, shape (sample,)

    def quantiles(self, region: int, week: int, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles at ``levels`` of a region's count, as forecast from ``week``."""
        standardised = np.interp(levels, self.levels, self.errors)
        error = _ERROR_INFLATION * self.error_scale[region, week] * standardised
        factor = (1 + _BOX_COX_POWER * error).clip(0) ** (1 / _BOX_COX_POWER)
        return (np.exp(self.log_median[region, week]) * factor - OFFSET).clip(0)


class _PointForecast(NamedTuple):
    """The median regression's result at one horizon. Both arrays have shape (regions, weeks)."""

    log_median: np.ndarray
    errors: np.ndarray  # cross-validated, on the Box-Cox scale; NaN where the outcome is not known


def forecast_weeks(counts: np.ndarray, max_horizon: int) -> list[HorizonForecast]:
    """Return the forecasts of ``counts``, shape (regions, weeks), for 1 to ``max_horizon`` weeks ahead."""
    panel = Panel(counts)
    points = {horizon: _point_forecast(panel, horizon) for horizon in range(1, max_horizon + 1)}
    # The root mean square of the latest errors one week ahead. Each is known a week after its forecast.
    squared_errors = np.minimum(lagged(points[1].errors, 1) ** 2, 1)
    recent_error = np.sqrt(moving_average(squared_errors, 0.8) + 0.002)
    return [_with_distribution(panel, horizon, point, recent_error) for horizon, point in points.items()]


def _point_forecast(panel: Panel, horizon: int) -> _PointForecast:
    """Return the median log count ``horizon`` weeks after each week, and the errors of past forecasts."""
    predictors = panel.predictors(horizon)
    prior_means = np.array([predictor.prior_mean for predictor in predictors])
    prior_scales = np.array([predictor.prior_scale for predictor in predictors])
    design = panel.design_matrix([predictor.values for predictor in predictors])
    # In a region with no cases for months, the offset must not grow with the other regions' waves.
    design *= panel.activity[..., None]
    log_median = panel.log_counts + design @ prior_means

    change = lagged(panel.log_counts, -horizon) - panel.log_counts
    observed = ~np.isnan(change) & panel.has_growth
    log_errors = np.full(observed.shape, np.nan)
    if observed.any():
        rows = design[observed]
        change_beyond_prior = change[observed] - rows @ prior_means
        # Regions move together, and successive changes overlap, so the weights add up to only one
        # observation for each ``horizon`` weeks.
        weights = _observation_weights(panel, size_power=0.5)[observed]
        weights *= observed.any(axis=0).sum() / horizon / weights.sum()
        _, weeks = np.nonzero(observed)
        blocks = (weeks.max() - weeks) // _BLOCK_WEEKS
        fits = [
            _median_regression(rows, change_beyond_prior, weights, blocks, factor * prior_scales)
            for factor in _PRIOR_SD_FACTORS
        ]
        log_median = log_median + design @ np.mean([coefficients for coefficients, _ in fits], axis=0)
        log_errors[observed] = np.mean([errors for _, errors in fits], axis=0)
    return _PointForecast(log_median, np.expm1(_BOX_COX_POWER * log_errors) / _BOX_COX_POWER)


def _with_distribution(
    panel: Panel, horizon: int, point: _PointForecast, recent_error: np.ndarray
) -> HorizonForecast:
    """Return a point forecast with the scale and the shape of its errors."""
    # What the size of an error depends on, each with the prior mean of its coefficient.
    predictors: list[tuple[np.ndarray | float, float]] = [
        (1.0, 0.06 * horizon),
        (np.exp(-np.nan_to_num(point.log_median).clip(0) / 2), 0.4),  # Poisson noise, 1 / sqrt(count)
        (recent_error, 0.3),
        (panel.mean_over_regions(recent_error), 0.1 * horizon),
        (np.abs(panel.shared_growth), 0.1 * horizon),
        (np.abs(np.nan_to_num(lagged(panel.shared_growth, 1))), 0.05 * (horizon - 1)),
        (np.abs(panel.departure).clip(max=2), 0.1),
        (panel.mean_over_regions(panel.above_half_year).clip(0), 0.01),
    ]
    design = panel.design_matrix([values for values, _ in predictors])
    prior_means = np.array([prior_mean for _, prior_mean in predictors])

    observed = ~np.isnan(point.errors)
    errors = point.errors[observed]
    effective_sample_size = observed.any(axis=0).sum() * panel.region_count**0.5 / horizon
    weights = _observation_weights(panel, size_power=0.2)[observed]
    weights *= effective_sample_size / (weights.sum() + 1e-9)
    scale = design @ _scale_regression(design[observed], np.abs(errors), weights, prior_means)
    sample, levels = _error_distribution(errors / scale[observed], weights)
    return HorizonForecast(point.log_median, scale, sample, levels)


def _error_distribution(errors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a sorted sample of standardised errors, and the quantile level of each.

    The sample is the weighted ``errors`` with both signs, and `_PRIOR_ERRORS`.
    """
    sample = np.r_[errors, -errors, _PRIOR_ERRORS]
    prior_weights = np.full(len(_PRIOR_ERRORS), _PRIOR_ERRORS_WEIGHT / len(_PRIOR_ERRORS))
    weights = np.r_[weights / 2, weights / 2, prior_weights]
    order = np.argsort(sample)
    levels = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return sample[order], levels


def _observation_weights(panel: Panel, size_power: float) -> np.ndarray:
    """Return relative weights that favour large counts and recent weeks, shape (regions, weeks)."""
    age = np.arange(panel.size.shape[1])[::-1]
    return panel.size**size_power * 0.5 ** (age / _HALF_LIFE)


def _median_regression(
    design: np.ndarray, response: np.ndarray, weights: np.ndarray, blocks: np.ndarray, prior_sds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a median regression's coefficients, and each row's error when its block is left out.

    ``design`` has shape (rows, predictors), and the coefficients have normal priors with mean 0. The fit is
    by iteratively reweighted least squares. Leaving a block out keeps the weights of the last iteration.
    """
    coefficients = np.zeros(len(prior_sds))
    for _ in range(5):
        absolute_residuals = np.abs(response - design @ coefficients)
        laplace_scale = max(np.average(absolute_residuals, weights=weights), 0.03)
        weighted = design.T * (weights / np.maximum(absolute_residuals, laplace_scale / 2) / laplace_scale)
        precision = weighted @ design + np.diag(prior_sds**-2.0)
        weighted_response = weighted @ response
        coefficients = np.linalg.solve(precision, weighted_response)

    errors = response.copy()
    for block in np.unique(blocks):
        held_out = blocks == block
        coefficients_without_block = np.linalg.solve(
            precision - weighted[:, held_out] @ design[held_out],
            weighted_response - weighted[:, held_out] @ response[held_out],
        )
        errors[held_out] -= design[held_out] @ coefficients_without_block
    return coefficients, errors


def _scale_regression(
    design: np.ndarray, absolute_errors: np.ndarray, weights: np.ndarray, prior_means: np.ndarray
) -> np.ndarray:
    """Return positive coefficients, shrunk towards ``prior_means``, that predict the ``absolute_errors``.

    ``design`` has shape (rows, predictors). The fit is by non-negative least squares on relative residuals,
    reweighted three times. An error counts as at most 5 times its predicted size.
    """
    coefficients = prior_means
    penalty = np.diag(1 / (0.7 * prior_means + 0.03))  # one over each prior's standard deviation
    for _ in range(3):
        scale = design @ coefficients
        row_factors = np.sqrt(weights) / scale
        matrix = np.vstack([design * row_factors[:, None], penalty])
        response = np.r_[np.minimum(absolute_errors, 5 * scale) * row_factors, penalty @ prior_means]
        solution, _ = nnls(matrix, response)
        coefficients = solution + 1e-4
    return coefficients
