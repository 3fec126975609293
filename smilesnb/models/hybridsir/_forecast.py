"""Forecasting new cases, by running the fitted SIR equations forward a day at a time.

Each draw has its own rates. Its errors follow the fitted vector autoregression (VAR), whose innovations are
resampled from those of the recent past.
"""

import numpy as np

from smilesnb.models.hybridsir._autoregression import predicted_errors
from smilesnb.models.hybridsir._compartments import Compartments, noise_scale

_RESAMPLED_DAYS = 28  # Innovations are resampled from this many of the last days.
_NEIGHBOUR_DAYS = 7  # The neighbours go on changing at their mean over this many of the last days.
_MAX_DAILY_CASES = 1e15  # Without a population, nothing else stops exponential growth.


def simulate_new_cases(
    region: Compartments,
    coefficients: np.ndarray,
    spatial: np.ndarray | None,
    errors: np.ndarray,
    autoregression: np.ndarray,
    noise_power: int,
    days: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the reported new cases on the ``days`` days after the last of ``errors``: shape (days, draws).

    Parameters
    ----------
    coefficients : array, shape (draws, coefficients)
        The last segment's rates, then the neighbours' effect alpha if there is a ``spatial`` term.
    spatial : array or None
        The neighbours' term Z, for each day of the series and the next.
    errors : array, shape (days so far, equations)
        The standardised errors up to the last report.
    autoregression : array, shape (lags, equations, equations)
        The VAR of those errors.
    noise_power : int
        The errors' variance is proportional to the number infectious to this power.
    """
    known_days, equations = errors.shape
    draws = len(coefficients)
    series = region.series
    innovations = (errors - predicted_errors(errors, autoregression))[1:][-_RESAMPLED_DAYS:]
    innovations = innovations - innovations.mean(axis=0)
    reported_shares = region.assumptions.reported_share(known_days + np.arange(days))

    past_errors = np.tile(errors[::-1][: len(autoregression)], (draws, 1, 1))  # the latest first
    states = np.tile(region.corrected[known_days - 1], (draws, 1))  # the infectious and the removed
    reported_cases = np.empty((days, draws))
    for day, share in enumerate(reported_shares):
        error = np.einsum("lij,dlj->di", autoregression, past_errors) + rng.choice(innovations, draws)
        past_errors = np.concatenate([error[:, None], past_errors], axis=1)[:, :-1]

        infectious = np.maximum(states[:, 0], 0)
        response = np.einsum("dei,di->de", region.design_at(states), coefficients[:, :equations])
        response += error * noise_scale(infectious, noise_power)[:, None]
        if spatial is not None:
            known_spatial = spatial[: known_days + 1]  # Z lags by a day, so the first day's is known.
            recent_mean = known_spatial[-_NEIGHBOUR_DAYS:].mean(axis=0)
            neighbour_change = known_spatial[-1] if day == 0 else recent_mean
            response += coefficients[:, -1:] * neighbour_change[:equations]

        susceptible = region.susceptible_share(states).clip(0) * (series.population or _MAX_DAILY_CASES)
        local_cases = response.sum(axis=1).clip(0)
        cases = (local_cases + series.history.import_rate / share).clip(0, susceptible)
        if equations == 1:
            removed = region.assumptions.gamma * infectious
            reported_cases[day] = cases * share
        else:
            removed = response[:, 1].clip(0, infectious)
            # The paper takes the change in the infectious to be under-reported, but not the removals.
            reported_cases[day] = (cases - removed) * share + removed
        states += np.c_[cases - removed, removed]
    return reported_cases.round()
