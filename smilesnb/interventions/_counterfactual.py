"""The counterfactual epidemic: the cases that there would have been if the event had not changed R."""

import numpy as np

from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.interventions._contrast import Contrast


def simulate_counterfactual(
    transmission: Transmission, draws: Draws, contrast: Contrast, counted: slice, hold_r: bool, seed: int
) -> np.ndarray:
    """Return the new cases on the days ``counted`` had the event not changed R, shape (days, draws).

    With ``hold_r``, the epidemic is simulated afresh with R held at its mean over the pre-period. Otherwise
    the observed epidemic is rescaled by taking the event's effect out of R, so later changes in R stay.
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
        effect = _effect_by_day(contrast)[:, : counted.stop]
        cases = transmission.rescaled(start, np.exp(-effect[:, start:].T), draws, rng)
    return cases[counted.start - start :]


def _effect_by_day(contrast: Contrast) -> np.ndarray:
    """Return draws of the change in log R that is credited to the event on each day, shape (draws, days).

    It builds up over the window as the fit shows, stays at the estimated effect, and is 0 once a measure is
    lifted. In each draw it lies between 0 and that draw's effect. So a draw in which R fell averts cases and
    one in which it rose adds them, and the cases averted agree with the ratio of R.
    """
    effect = contrast.effect[:, None]
    by_day = contrast.daily_effect.clip(np.minimum(effect, 0), np.maximum(effect, 0))
    by_day[:, : contrast.periods.pre.stop] = 0
    by_day[:, contrast.periods.post.start :] = effect
    if contrast.design.lifted is not None:
        by_day[:, max(contrast.design.lifted, 0) :] = 0
    return by_day
