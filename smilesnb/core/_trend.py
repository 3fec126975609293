"""The forecast of a model with a daily R: its own projection, blended with a damped trend, plus noise.

The projection holds R at its last value, which real epidemics seldom do. So on the log scale it is averaged
with a damped trend of the recent counts, and random shocks to the growth rate stand for the changes to come.

``weekly`` is always the total of each run of seven days up to the last report, so it has an entry a day.
The constants were tuned on the tuning half of the states in benchmarks/forecasts.py. See docs/forecasts.md.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import Draws, Transmission

# The mean weight of the model's projection rises from the least to the most as weekly growth gets steadier.
LEAST_SHARE = 0.15
MOST_SHARE = 0.9
STEADY = 10.0  # The weight is halfway when the mean weekly growth is this many of its standard deviations.

# The trend's growth rate is a weighted mean of those over the last SHORT and the last LONG days.
SHORT = 3
LONG = 14
SHORT_SHARE = 0.6
DAMPING = 0.85  # the factor by which that growth rate shrinks each day
MOST_GROWTH = 0.08  # per day; a smooth limit on it

# The scale of the log error one week ahead is hypot(CALM, ROUGH * volatility).
CALM = 0.12
ROUGH = 0.3
_VOLATILITY_WEEKS = 10
_DEFAULT_VOLATILITY = 0.3  # for a series that is too short to measure it

_SHOCK_AUTOCORRELATION = 0.8  # from one day to the next
_SHOCK_DEGREES_OF_FREEDOM = 4
_LARGEST_LOG_SHOCK = 3.0
_HALF_WEEK = 3  # days from the middle of a week to its end
_PSEUDOCOUNT = 5.0  # cases added to each weekly total, so that a handful cannot make a trend


def simulate_future(
    transmission: Transmission, draws: Draws, days: int, hold_r: bool, rng: np.random.Generator
) -> np.ndarray:
    """Simulate new cases on the ``days`` days after the series ends, with shape ``(day, draw)``.

    With ``hold_r``, this is the model's own projection, without the trend or the shocks.
    """
    series = transmission.series
    draw_count = len(draws.r)
    last_r = np.broadcast_to(transmission.without_immunity(draws.r)[:, -1], (days, draw_count))
    if hold_r:
        return transmission.simulate(len(series), last_r, draws, rng)

    without_weekdays = replace(draws, weekday=np.ones_like(draws.weekday))
    log_mean = np.log(transmission.simulate(len(series), last_r, without_weekdays, None) + 1e-3)
    unreported_days = len(series) - series.reported_days
    reported_cases = transmission.cases[: len(transmission.cases) - unreported_days]
    weekly = np.convolve(reported_cases, np.ones(7), "valid")
    ahead = _HALF_WEEK + unreported_days + np.arange(1, days + 1)  # days from the last week's middle
    if len(weekly) > LONG:
        # Each draw has its own weight, so the intervals widen where the model and the trend disagree.
        mean_weight = _model_share(weekly)
        weight = rng.beta(mean_weight, 1 - mean_weight, draw_count)
        recent_totals = weekly[-LONG - 1 :, None]
        nowcast_errors = series.history.nowcast_errors
        if nowcast_errors is not None:  # The latest counts are estimates, so each draw gets an error in them.
            errors_by_week = sliding_window_view(nowcast_errors[:, : len(reported_cases)], 7, axis=1)
            recent_errors = errors_by_week[:, -LONG - 1 :].sum(axis=2)
            recent_totals = (recent_totals + rng.choice(recent_errors, draw_count).T).clip(0)
        log_mean = weight * log_mean + (1 - weight) * log_trend(recent_totals, ahead[:, None])
    shocks = _shock_scale(weekly) * _standard_shocks(ahead, draw_count, rng)
    log_mean += np.clip(shocks, -_LARGEST_LOG_SHOCK, _LARGEST_LOG_SHOCK)

    weekdays = (series.dates[-1].day_of_week + 1 + np.arange(days)) % 7
    return negative_binomial(np.exp(log_mean) * draws.weekday.T[weekdays], draws.dispersion, rng)


def log_trend(weekly: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return the log of daily cases on the damped trend, ``ahead`` days after the last week's middle."""
    log_totals = np.log(weekly + _PSEUDOCOUNT)

    def relative_growth(days: int) -> np.ndarray:
        """The daily growth rate over the last ``days``, as a share of MOST_GROWTH between -1 and 1."""
        return np.tanh((log_totals[-1] - log_totals[-1 - days]) / days / MOST_GROWTH)

    growth = MOST_GROWTH * (SHORT_SHARE * relative_growth(SHORT) + (1 - SHORT_SHARE) * relative_growth(LONG))
    log_level = np.log((weekly[-1] + 0.5) / 7)
    return log_level + growth * (1 - DAMPING**ahead) / (1 - DAMPING)


def _model_share(weekly: np.ndarray) -> float:
    """Return the mean weight of the model's projection: high if the last four weeks grew or fell alike."""
    latest_first = weekly[::-7]
    growth = np.diff(np.log(latest_first[:5] + _PSEUDOCOUNT))
    signal = growth.mean() ** 2
    noise = STEADY**2 * growth.var(ddof=1)
    return LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * signal / (signal + noise + 1e-12)


def _shock_scale(weekly: np.ndarray) -> float:
    """Return the scale of next week's log error, from how much weekly growth has lately varied."""
    latest_first = weekly[::-7]
    growth_changes = np.diff(np.log(latest_first[:_VOLATILITY_WEEKS] + _PSEUDOCOUNT), 2)
    volatility = np.abs(growth_changes).mean() if len(growth_changes) > 1 else _DEFAULT_VOLATILITY
    return float(np.hypot(CALM, ROUGH * volatility))


def _standard_shocks(ahead: np.ndarray, draw_count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw errors in log cases, of shape ``(day, draw)``: the running sums of an AR(1) growth rate.

    Each is a Student t variable, whose scale is 1 at seven days ahead.
    """
    rho = _SHOCK_AUTOCORRELATION
    growth = rng.standard_normal((ahead[-1], draw_count))
    for day in range(1, len(growth)):
        growth[day] = rho * growth[day - 1] + np.sqrt(1 - rho**2) * growth[day]
    lags_in_a_week = np.abs(np.subtract.outer(np.arange(7), np.arange(7)))
    sd_after_a_week = np.sqrt((rho**lags_in_a_week).sum())
    normal = growth.cumsum(axis=0)[ahead - 1] / sd_after_a_week
    chi_square = rng.chisquare(_SHOCK_DEGREES_OF_FREEDOM, draw_count)
    return normal / np.sqrt(chi_square / _SHOCK_DEGREES_OF_FREEDOM)
