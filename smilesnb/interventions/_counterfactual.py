"""The counterfactual epidemic: the cases that there would have been if the event had not changed R."""

import numpy as np

from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.interventions._contrast import Contrast


def simulate_counterfactual(
    transmission: Transmission, draws: Draws, contrast: Contrast, counted: slice, hold_r: bool, seed: int
) -> np.ndarray:
    """Return the new cases on the days ``counted`` had the event not changed R, shape (days, draws).

    With ``hold_r``, the epidemic is simulated afresh with R held at its mean over the pre-period. Otherwise
    the observed epidemic is rescaled by taking the event's effect out of R. With controls, R then follows the
    synthetic control. Without any, only the change over the window is undone, and later changes stay.
    """
    pre = contrast.periods.pre
    start = min(pre.stop, counted.start)
    rng = np.random.default_rng([seed, 0])
    if hold_r:
        r_in_pre_period = transmission.without_immunity(draws.r)[:, pre]
        level = np.exp(np.log(r_in_pre_period, dtype=float).mean(axis=1))
        held_r = np.broadcast_to(level, (counted.stop - start, len(level)))
        cases = transmission.simulate(start, held_r, draws, rng)
    else:
        effect = contrast.daily_effect[:, : counted.stop].copy()
        effect[:, : pre.stop] = 0
        if not contrast.controls:
            effect[:, contrast.periods.post.start :] = contrast.effect[:, None]
        cases = transmission.rescaled(start, np.exp(-effect[:, start:].T), draws, rng)
    return cases[counted.start - start :]
