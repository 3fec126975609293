"""Running equation 11 forward."""

import numpy as np

from smilesnb.models._hybrid._compartments import Compartments, noise_scale
from smilesnb.models._hybrid._regression import carried_over

_RECENT_DAYS = 28
_MOST_CASES = 1e15  # without a population, nothing else stops exponential growth


def simulate_futures(
    region: Compartments,
    coefficients: np.ndarray,
    spatial: np.ndarray | None,
    errors: np.ndarray,
    autoregression: np.ndarray,
    power: int,
    days: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Reported new cases as (day, draw), for the ``days`` days that follow the last of ``errors``.

    Parameters
    ----------
    coefficients : array
        For each draw the rates, then alpha if there is a ``spatial`` term.
    errors : array
        The standardised errors so far. The recent ones' innovations are resampled.
    """
    (known, width), draws, assumed = errors.shape, len(coefficients), region.assumptions
    innovations = (errors - carried_over(errors, autoregression))[1:][-_RECENT_DAYS:]
    innovations = innovations - innovations.mean(axis=0)
    past = np.tile(errors[::-1][: len(autoregression)], (draws, 1, 1))
    states = np.tile(region.corrected[known - 1], (draws, 1))
    paths = np.empty((days, draws))
    for day, share in enumerate(assumed.share(known + np.arange(days))):
        error = np.einsum("lij,dlj->di", autoregression, past) + rng.choice(innovations, draws)
        past = np.concatenate([error[:, None], past], axis=1)[:, :-1]
        pool = np.maximum(states[:, 0], 0)
        response = np.einsum("dei,di->de", region.design_at(states), coefficients[:, :width])
        response += error * noise_scale(pool, power)[:, None]
        if spatial is not None:
            nearby = spatial[known] if day == 0 else spatial[: known + 1][-7:].mean(axis=0)
            response += coefficients[:, -1:] * nearby[:width]
        room = region.susceptible_share(states).clip(0) * (region.series.population or _MOST_CASES)
        cases = (response.sum(axis=1).clip(0) + region.series._import_rate / share).clip(0, room)
        removed = assumed.gamma * pool if width == 1 else response[:, 1].clip(0, pool)
        states += np.c_[cases - removed, removed]
        # With two equations the paper under-reports the change in I, but not the removals.
        paths[day] = cases * share if width == 1 else (cases - removed) * share + removed
    return paths.round()
