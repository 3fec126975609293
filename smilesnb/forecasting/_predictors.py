"""The predictors of the pooled weekly model, computed from all regions' weekly counts.

*Growth* is the change in the log count from one week to the next. It is split into the growth that all
regions share and each region's departure from that. An array has shape (regions, weeks), or (weeks,) if it is
the same for all regions. Apart from the seasonal predictors, a week's value uses no later count.

The constants here were chosen on the development data of benchmarks/hubs.py, and not on the data it scores.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

OFFSET = 2.0  # cases added to a count before its log is taken
_DAMPING = 0.6  # under the prior, each week's growth is this multiple of the previous week's
_SEASONAL_COEFFICIENT = 0.3  # the prior mean for other years' change, both raw and smoothed
_MAX_SHARED_GROWTH = 0.75  # the soft limit on the shared growth, per week
_MAX_DEPARTURE = 0.4  # the soft limit on a region's departure from it, per week
_YEARS_IN_WEEKS = (52, 104, 157, 209, 261)  # one to five years
# The weekly decays of moving averages that cover about a month, and about half a year.
_MONTH_DECAY = 0.8
_HALF_YEAR_DECAY = 0.97
# The next three are for the latest week, the one before, and the one before that.
_SHARED_CARRIED = (0.75, 0.25, 0)  # the share of the shared growth that the prior carries forward
_DEPARTURE_CARRIED = (0.3, 0.15, 0)  # the share of a region's departure that it carries forward
_NOISE_REVERSED = (0.8, 0.5, 0.3)  # the share of the noise in a departure that it expects to be reversed


class Predictor(NamedTuple):
    """A predictor's values, and the normal prior on its coefficient."""

    values: np.ndarray  # shape (regions, weeks) or (weeks,)
    prior_mean: float
    prior_scale: float  # the prior's standard deviation, up to a factor that all predictors share


def lagged(values: np.ndarray, weeks: int) -> np.ndarray:
    """Return each week's value from that many ``weeks`` before, or NaN where that is outside the array."""
    source = np.arange(values.shape[-1]) - weeks
    inside = (source >= 0) & (source < len(source))
    return np.where(inside, values[..., source * inside], np.nan)


def moving_average(values: np.ndarray, decay: float) -> np.ndarray:
    """Return the exponentially weighted mean of the values up to each week, ignoring any that are NaN."""
    total = lfilter([1], [1, -decay], np.nan_to_num(values))
    weight = lfilter([1], [1, -decay], ~np.isnan(values) * 1.0)
    return total / weight.clip(1e-9)


class Panel:
    """Panel data: the regions' weekly ``counts``, shape (regions, weeks), with NaN where there is none.

    Attributes
    ----------
    log_counts : ndarray
        The log of each count plus `OFFSET`.
    size : ndarray
        The typical count of the last few weeks, plus 1.
    activity : ndarray
        From 0 where there have been no cases for months, to nearly 1 where there have been many.
    has_growth : ndarray of bool
        Whether both a week and the one before it have a count.
    region_count : int
        The number of regions with any growth, or 1 if there is none.
    precision : ndarray
        One over the approximate variance of each growth, which is Poisson noise plus a constant; 0 if none.
    shared_growth : ndarray
        A robust mean of the regions' growth, shape (weeks,).
    departure : ndarray
        Each region's growth less the shared growth; 0 if there is none.
    noise_share : ndarray
        The share of that departure that is taken to be noise, from 0 to 1.
    above_half_year, above_month : ndarray
        The log count less the log of its moving average over about half a year, and over about a month.
    """

    def __init__(self, counts: np.ndarray) -> None:
        self.log_counts = np.log(counts + OFFSET)
        self.size = moving_average(counts, 0.5) + 1
        half_year_mean = moving_average(counts, _HALF_YEAR_DECAY)
        month_mean = moving_average(counts, _MONTH_DECAY)
        self.activity = 1 - 1 / (1 + 2 * half_year_mean)

        growth = self.log_counts - lagged(self.log_counts, 1)
        clipped_growth = np.nan_to_num(growth).clip(-1.5, 1.5)
        self.has_growth = ~np.isnan(growth)
        self.region_count = max(self.has_growth.any(axis=1).sum(), 1)
        self.precision = self.has_growth / (2 / self.size + 0.04)
        self.shared_growth = _robust_mean(clipped_growth, self.precision)
        self.departure = np.nan_to_num(growth - self.shared_growth)

        # The second difference of independent noise has 6 times the variance of that noise.
        second_difference = clipped_growth - np.nan_to_num(lagged(clipped_growth, 1))
        squared = np.where(self.has_growth, np.minimum(second_difference**2, 2), np.nan)
        noise_variance = moving_average(squared, 0.85) / 6 + 0.5 / self.size
        self.noise_share = noise_variance / (noise_variance + 0.03)

        self.above_month = np.nan_to_num(self.log_counts - np.log(month_mean + OFFSET))
        self.above_half_year = np.nan_to_num(self.log_counts - np.log(half_year_mean + OFFSET))
        weeks_of_data = self.has_growth.any(axis=0).cumsum()
        self.above_half_year *= np.minimum(weeks_of_data / 26, 1)  # shrunk until there is half a year

    def mean_over_regions(self, values: np.ndarray) -> np.ndarray:
        """Return the precision-weighted mean of ``values`` over the regions, shape (weeks,)."""
        return (self.precision * values).sum(axis=0) / (self.precision.sum(axis=0) + 1e-9)

    def design_matrix(self, columns: list[np.ndarray | float]) -> np.ndarray:
        """Return the ``columns`` broadcast and stacked to shape (regions, weeks, columns)."""
        return np.stack([np.broadcast_to(values, self.log_counts.shape) for values in columns], axis=-1)

    def predictors(self, horizon: int) -> list[Predictor]:
        """Return the predictors of the change in the log count over the next ``horizon`` weeks."""
        # Under a damped trend, the change over the horizon is this multiple of the latest growth.
        damped = sum(_DAMPING**week for week in range(1, horizon + 1))
        scale = horizon**0.75
        return [
            *self._shared_predictors(damped, scale),
            *self._seasonal_predictors(horizon, damped, scale),
            *self._regional_predictors(damped, scale),
        ]

    def _shared_predictors(self, damped: float, scale: float) -> list[Predictor]:
        """Return the predictors from all regions' recent growth, and from their level."""
        predictors = []
        for lag, carried in enumerate(_SHARED_CARRIED):
            growth = _soft_limit(np.nan_to_num(lagged(self.shared_growth, lag)), _MAX_SHARED_GROWTH)
            predictors.append(Predictor(growth, carried * damped, scale))
        latest_growth = predictors[0].values
        level = self.mean_over_regions(self.above_half_year)
        return [
            *predictors,
            Predictor(np.abs(latest_growth), 0, scale / 2),
            Predictor(level, 0, scale / 10),
            Predictor(level.clip(0) ** 2, 0, scale / 20),
            Predictor(level.clip(0) * latest_growth, 0, scale / 4),
            Predictor(self.mean_over_regions(self.above_month), 0, scale / 10),
        ]

    def _seasonal_predictors(self, horizon: int, damped: float, scale: float) -> list[Predictor]:
        """Return the predictors from the shared growth in other years, both raw and smoothed.

        One is those years' change over the horizon. The other is their growth in the current week, whose
        prior mean is negative because the damped trend already carries that part forward.
        """
        weeks = len(self.shared_growth)
        smoothed_growth = uniform_filter1d(self.shared_growth, 5, mode="nearest")
        predictors = []
        for growth, carried in ((self.shared_growth, 0.75), (smoothed_growth, 0.25)):
            seasonal = self._mean_of_other_years(growth, horizon)
            change = np.sum([seasonal[ahead : ahead + weeks] for ahead in range(1, horizon + 1)], axis=0)
            predictors.append(Predictor(change, _SEASONAL_COEFFICIENT, 1))
            predictors.append(Predictor(seasonal[:weeks], -_SEASONAL_COEFFICIENT * damped * carried, scale))
        return predictors

    def _regional_predictors(self, damped: float, scale: float) -> list[Predictor]:
        """Return the predictors from each region's departures from the shared growth and level."""
        # The regression counts a week of all regions as one observation. On these predictors each region is
        # separate evidence, so their priors are widened to give the data more weight.
        scale = scale * np.sqrt(2 * self.region_count**0.75)
        predictors = []
        for lag, (carried, reversed_) in enumerate(zip(_DEPARTURE_CARRIED, _NOISE_REVERSED, strict=True)):
            departure = np.nan_to_num(lagged(self.departure, lag))
            predictors.append(Predictor(_soft_limit(departure, _MAX_DEPARTURE), carried * damped, scale))
            predictors.append(Predictor(departure * self.noise_share, -reversed_ - carried * damped, scale))
        for level in (self.above_half_year, self.above_month):
            predictors.append(Predictor(level - self.mean_over_regions(level), 0, 0.3 * scale))
        return predictors

    def _mean_of_other_years(self, growth: np.ndarray, horizon: int) -> np.ndarray:
        """Return the mean ``growth`` at each week's time of year in other years, shape (weeks + horizon,).

        Later years count as well as earlier ones. The mean is shrunk as if one more year had no growth.
        """
        observed = np.where(self.has_growth.any(axis=0), growth, np.nan)
        padded = np.r_[observed, np.full(horizon, np.nan)]
        years = np.array([lagged(padded, sign * weeks) for weeks in _YEARS_IN_WEEKS for sign in (1, -1)])
        return np.nansum(years, axis=0) / ((~np.isnan(years)).sum(axis=0) + 1)


def _robust_mean(growth: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """Return Huber's estimate of the regions' mean growth, shrunk slightly towards 0, shape (weeks,)."""
    weights = precision
    for _ in range(3):
        mean = (weights * growth).sum(axis=0) / (weights.sum(axis=0) + 5)
        standardised_residuals = np.abs(growth - mean) * np.sqrt(precision)
        weights = precision / np.maximum(standardised_residuals, 1)
    return mean


def _soft_limit(values: np.ndarray, limit: float) -> np.ndarray:
    """Return ``values`` almost unchanged near 0, and squeezed smoothly to within ``limit`` of it."""
    return limit * np.tanh(values / limit)
