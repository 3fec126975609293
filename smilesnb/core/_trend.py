"""How a model's own path is blended with a damped trend, and given shocks for the changes to come.

The constants were tuned on the tuning half of the states in benchmarks/forecasts.py. See docs/forecasts.md.
"""

from dataclasses import replace

import numpy as np

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import Draws, Transmission

LEAST_SHARE, MOST_SHARE = 0.15, 0.9  # the mean weight of the model's path, on the log scale
STEADY = 10.0  # weekly growth, in its own standard deviations, that takes the weight halfway up
SHORT, LONG = 3, 14  # the days over which the growth of the seven-day total is measured
SHORT_SHARE = 0.6
DAMPING = 0.85  # of the trend's growth, each day
MOST_GROWTH = 0.08  # a day, which the trend approaches smoothly
CALM, ROUGH = 0.12, 0.3  # the first week's log error: its least, and its share of the series' roughness

_PERSISTENCE = 0.8  # of a shock to the growth rate, each day
_TAILS = 4  # the shocks' degrees of freedom
_MOST_SHOCK = 3.0
_ROUGH_WEEKS = 10
_USUAL_ROUGHNESS = 0.3
_LAG = 3  # days from the middle of a week to its end
_FEW = 5.0  # cases added to each week's total, so that a handful cannot make a trend


def simulate_future(
    transmission: Transmission, draws: Draws, days: int, hold_r: bool, rng: np.random.Generator
) -> np.ndarray:
    """A (day, draw) array of new cases after the series ends."""
    series = transmission.series
    held = np.broadcast_to(transmission.without_immunity(draws.r)[:, -1], (days, len(draws.r)))
    if hold_r:
        return transmission.simulate(len(series), held, draws, rng)

    even = replace(draws, weekday=np.ones_like(draws.weekday))
    log_mean = np.log(transmission.simulate(len(series), held, even, None) + 1e-3)
    unreported = len(series) - series.reported_days
    weekly = np.convolve(transmission.cases[: len(transmission.cases) - unreported], np.ones(7), "valid")
    ahead = _LAG + unreported + np.arange(1, days + 1)  # days since the middle of the last reported week
    if len(weekly) > LONG:
        # Each future has its own weight, so the intervals widen where the model and the trend disagree.
        usual = _model_share(weekly)
        share = rng.beta(usual, 1 - usual, len(draws.r))
        totals = weekly[-LONG - 1 :, None]
        if (doubt := series.history.nowcast_errors) is not None:
            extra = np.lib.stride_tricks.sliding_window_view(doubt[:, : len(weekly) + 6], 7, axis=1)
            totals = (totals + rng.choice(extra[:, -LONG - 1 :].sum(axis=2), len(draws.r)).T).clip(0)
        log_mean = share * log_mean + (1 - share) * log_trend(totals, ahead[:, None])
    log_mean += np.clip(_error(weekly) * _shocks(ahead, len(draws.r), rng), -_MOST_SHOCK, _MOST_SHOCK)

    weekdays = (series.dates[-1].day_of_week + 1 + np.arange(days)) % 7
    return negative_binomial(np.exp(log_mean) * draws.weekday.T[weekdays], draws.dispersion, rng)


def log_trend(weekly: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Log daily cases on a damped trend of seven-day totals, ``ahead`` of the last one's middle."""
    logs = np.log(weekly + _FEW)
    short, long = (np.tanh((logs[-1] - logs[-1 - span]) / span / MOST_GROWTH) for span in (SHORT, LONG))
    growth = MOST_GROWTH * (SHORT_SHARE * short + (1 - SHORT_SHARE) * long)
    return np.log((weekly[-1] + 0.5) / 7) + growth * (1 - DAMPING**ahead) / (1 - DAMPING)


def _model_share(weekly: np.ndarray) -> float:
    """The model holds R, which earns trust only when the last four weeks have grown or fallen alike."""
    growth = np.diff(np.log(weekly[::-7][:5] + _FEW))
    signal, noise = growth.mean() ** 2, STEADY**2 * growth.var(ddof=1)
    return LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * signal / (signal + noise + 1e-12)


def _error(weekly: np.ndarray) -> float:
    """The scale of next week's log error, from how much weekly growth has changed from week to week."""
    changes = np.diff(np.log(weekly[::-7][:_ROUGH_WEEKS] + _FEW), 2)
    roughness = np.abs(changes).mean() if len(changes) > 1 else _USUAL_ROUGHNESS
    return float(np.hypot(CALM, ROUGH * roughness))


def _shocks(ahead: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Heavy-tailed (day, draw) sums of a wandering growth rate, whose scale is 1 when seven days ahead."""
    growth = rng.standard_normal((ahead[-1], count))
    for day in range(1, len(growth)):
        growth[day] = _PERSISTENCE * growth[day - 1] + np.sqrt(1 - _PERSISTENCE**2) * growth[day]
    week = np.sqrt((_PERSISTENCE ** np.abs(np.subtract.outer(np.arange(7), np.arange(7)))).sum())
    return growth.cumsum(axis=0)[ahead - 1] / week / np.sqrt(rng.chisquare(_TAILS, count) / _TAILS)
