"""The forecast of a model with a daily R: its own projection, blended with a damped trend, plus noise.

On real counts a model's projection often follows an error of reporting, or growth that is about to slow. So
on the log scale it is averaged with a damped trend of the recent counts. The weights depend on the series so
far. Random shocks to the growth rate stand for the changes that neither foresees. Small numbers have
no trend to speak of, and can die out, so for them the forecast is the model's own whole cases.

``weekly`` is always the total of each run of seven days up to the last report, so it has an entry a day.
The constants were tuned on the tuning half of the states in benchmarks/forecasts.py. See docs/forecasts.md.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import FEW_CASES, Draws, Transmission

# A projection that holds R has a weight that rises from the least to the most as weekly growth gets steadier.
LEAST_SHARE = 0.15
MOST_SHARE = 0.9
STEADY = 10.0  # The weight is halfway when the mean weekly growth is this many of its standard deviations.

# A projection that lets R change has its own SD. Its weight rises from the least to 1 if the trend has
# lagged, or if the reports are too regular to mislead the model.
_ERROR_DAYS = 70  # The trend is judged on its forecasts from each of this many days.
_LAG_SDS = 1.2  # The weight is halfway if the trend's mean error is this many of the projection's SDs.
_REGULAR_SD = 0.07  # It is also halfway if the log errors of large daily reports have this SD.
_POISSON_SHARE = 0.5  # Small reports may have errors with this share of their Poisson variance besides.
_STEEPNESS = 8  # the power of each kind of evidence that gives the odds on the projection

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
    transmission: Transmission, draws: Draws, r: np.ndarray, r_changes: bool, rng: np.random.Generator
) -> np.ndarray:
    """Simulate new cases on the days after the series ends, with the shape of ``r``: ``(day, draw)``.

    ``r`` is as in `Transmission.simulate`. If ``r_changes``, it has the changes that the model expects.
    Otherwise it is held at its last value.
    """
    series = transmission.series
    days, draw_count = r.shape
    unreported_days = len(series) - series.reported_days
    reported_cases = transmission.cases[: len(transmission.cases) - unreported_days]
    weekly = np.convolve(reported_cases, np.ones(7), "valid")
    ahead = _HALF_WEEK + unreported_days + np.arange(1, days + 1)  # days from the last week's middle
    projection = transmission.project(r, draws, rng)
    log_mean = np.log(projection + 1e-3)

    weight: np.ndarray | float = 1.0
    if len(weekly) > LONG:
        if r_changes:
            mean_weight = _weight_from_errors(weekly, projection[:7], draws.dispersion)
        else:
            mean_weight = _model_share(weekly)
        # Each draw has its own weight, so the intervals widen where the model and the trend disagree.
        weight = rng.beta(mean_weight, 1 - mean_weight, draw_count)
        recent_totals = weekly[-LONG - 1 :, None]
        nowcast_errors = series.history.nowcast_errors
        if nowcast_errors is not None:  # The latest counts are estimates, so each draw gets an error in them.
            errors_by_week = sliding_window_view(nowcast_errors[:, : len(reported_cases)], 7, axis=1)
            recent_errors = errors_by_week[:, -LONG - 1 :].sum(axis=2)
            recent_totals = (recent_totals + rng.choice(recent_errors, draw_count).T).clip(0)
        log_mean = weight * log_mean + (1 - weight) * log_trend(recent_totals, ahead[:, None])
    shocks = _shock_scale(weekly) * _standard_shocks(np.r_[ahead[0] - 1, ahead], draw_count, rng)
    if r_changes:  # The model's share has its own changes, so only the trend's share needs shocks.
        shocks *= np.sqrt(1 - weight)
    shocks = shocks.clip(-_LARGEST_LOG_SHOCK, _LARGEST_LOG_SHOCK)  # from the series' last day on
    weekdays = (series.dates[-1].day_of_week + 1 + np.arange(days)) % 7
    mean = np.exp(log_mean + shocks[1:]) * draws.weekday.T[weekdays]
    blend = negative_binomial(mean, draws.dispersion, rng)

    # From the day on which a draw has few cases, it follows the model alone.
    has_few = np.logical_or.accumulate(projection * transmission.generation_time < FEW_CASES, axis=0)
    has_few |= transmission.cases_to_come() < FEW_CASES
    if not has_few.any():
        return blend
    if not r_changes:  # A shock to the growth rate multiplies R by its effect over one generation.
        log_factors = np.diff(shocks, axis=0) * transmission.generation_time
        r = r * np.exp(log_factors.clip(-_LARGEST_LOG_SHOCK, _LARGEST_LOG_SHOCK))
    return np.where(has_few, transmission.simulate(len(series), r, draws, rng), blend)


def log_trend(weekly: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return the log of daily cases on the damped trend, ``ahead`` days after the last week's middle."""
    log_totals = np.log(weekly + _PSEUDOCOUNT)

    def relative_growth(days: int) -> np.ndarray:
        """The daily growth rate over the last ``days``, as a share of MOST_GROWTH between -1 and 1."""
        return np.tanh((log_totals[-1] - log_totals[-1 - days]) / days / MOST_GROWTH)

    growth = MOST_GROWTH * (SHORT_SHARE * relative_growth(SHORT) + (1 - SHORT_SHARE) * relative_growth(LONG))
    log_level = np.log((weekly[-1] + 0.5) / 7)
    return log_level + growth * (1 - DAMPING**ahead) / (1 - DAMPING)


def _weight_from_errors(weekly: np.ndarray, projection: np.ndarray, dispersion: np.ndarray) -> float:
    """Return the mean weight of the model's projection: high if the evidence so far is in its favour.

    ``projection`` has the model's cases in the next week, as ``(day, draw)``.
    """
    # The trend fails if it has kept erring to one side, as it does in steady growth.
    lower, upper = np.quantile(np.log(projection.sum(axis=0) + _PSEUDOCOUNT), [0.16, 0.84])
    model_sd = (upper - lower) / 2 + 1e-6
    lag = abs(_trend_bias(weekly)) / (_LAG_SDS * model_sd)

    # The projection fails by following errors of reporting, so it is safe where those are small.
    reporting_sd = np.median(dispersion) ** -0.5
    tolerable_sd = np.sqrt(_REGULAR_SD**2 + _POISSON_SHARE / (weekly[-1] / 7 + 1))
    regularity = tolerable_sd / reporting_sd

    odds = min(lag**_STEEPNESS + regularity**_STEEPNESS, 1e3)
    return float(LEAST_SHARE + (1 - LEAST_SHARE) * odds / (1 + odds))


def _trend_bias(weekly: np.ndarray) -> float:
    """Return the mean log error of the trend's latest forecasts of a week's total, or 0 if it has none."""
    origins = np.arange(LONG, len(weekly) - 7)[-_ERROR_DAYS:]
    if not len(origins):
        return 0.0
    known = weekly[np.add.outer(np.arange(-LONG, 1), origins)]
    forecasts = np.exp(log_trend(known, _HALF_WEEK + np.arange(1, 8)[:, None])).sum(axis=0)
    return np.log((weekly[origins + 7] + _PSEUDOCOUNT) / (forecasts + _PSEUDOCOUNT)).mean()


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
