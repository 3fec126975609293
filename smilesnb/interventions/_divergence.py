"""How far a region would have diverged from its synthetic control if there had been no event.

Regions drift apart by themselves, so an effect's interval must be wider than the fits' posteriors alone would
make it. The divergence is the change in a region's gap (its log R less its synthetic control's) from the
pre-period to the post-period. It is modelled as normal with mean 0, and its standard deviation (SD) is
estimated from the placebos: the controls, each compared with a synthetic control made of the others.
"""

import numpy as np

from smilesnb.batch._tasks import task_seed
from smilesnb.interventions._design import Periods
from smilesnb.interventions._synthetic_control import SyntheticControls

_PRIOR_SCALE = 0.1  # of the half-t prior on the SD, in log R
_PRIOR_DEGREES_OF_FREEDOM = 4
_SD_GRID = np.linspace(0.002, 1.5, 500)  # the values on which the SD's posterior is computed
# A posterior mean is shrunk by its prior, so its sampling variance is only this share of the posterior's.
_SAMPLING_VARIANCE_SHARE = 0.5
# A gap's change over the event is about this many times its SD over the matching period, where it was fitted.
_OUT_OF_SAMPLE_FACTOR = 2.0


def draw_divergence(synthetic: SyntheticControls, periods: Periods, draws: int, seed: int) -> np.ndarray:
    """Return draws of the treated region's divergence in log R, shape (draws,); zeros without controls."""
    if not synthetic.control_names:
        return np.zeros(draws)
    log_posterior = _log_posterior_of_sd(synthetic, periods)
    cumulative = np.exp(log_posterior - log_posterior.max()).cumsum()
    uniforms = np.random.default_rng([seed, 2]).random(draws)
    placebo_sd = _SD_GRID[np.searchsorted(cumulative, uniforms * cumulative[-1])]
    sd = np.sqrt(placebo_sd**2 + _OUT_OF_SAMPLE_FACTOR**2 * _excess_mismatch(synthetic))

    # A region's shocks depend on its name and the seed alone. Analyses that share a region therefore have
    # correlated errors, as they should when an event study averages their draws.
    name_is_unique = synthetic.treated_name not in synthetic.control_names
    names = [synthetic.treated_name if name_is_unique else None, *synthetic.control_names]
    shocks = [np.random.default_rng([task_seed(seed, name), 1]).standard_normal(draws) for name in names]
    coefficients = synthetic.coefficients[0]
    return sd * (coefficients @ shocks) / np.linalg.norm(coefficients)


def divergence_by_day(periods: Periods, days: int) -> np.ndarray:
    """Return the multiple of the divergence that has built up by each day, shape (days,).

    It rises in a straight line from 0 at the middle of the pre-period to 1 at the middle of the post-period.
    Further away it grows like a random walk, with the square root of time. Earlier days are negative.
    """
    pre_middle = (periods.pre.start + periods.pre.stop - 1) / 2
    post_middle = (periods.post.start + periods.post.stop - 1) / 2
    distance = (np.arange(days) - pre_middle) / (post_middle - pre_middle)
    return distance / np.sqrt(np.abs(distance).clip(1))


def _log_posterior_of_sd(synthetic: SyntheticControls, periods: Periods) -> np.ndarray:
    """Return the unnormalised log posterior of the divergence's SD at each value of `_SD_GRID`."""
    degrees = _PRIOR_DEGREES_OF_FREEDOM
    log_prior = -(degrees + 1) / 2 * np.log1p((_SD_GRID / _PRIOR_SCALE) ** 2 / degrees)
    placebo_gaps = synthetic.gaps[1:]
    if not len(placebo_gaps):
        return log_prior
    # A placebo's observed change is its divergence plus the estimation error of the fits behind it.
    region_variances = periods.change(synthetic.draws).var(axis=1)
    placebo_variances = synthetic.coefficients[1:] ** 2 @ region_variances
    variance = _SD_GRID[:, None] ** 2 + _SAMPLING_VARIANCE_SHARE * placebo_variances  # (grid, placebos)
    deviance = np.log(variance) + periods.change(placebo_gaps) ** 2 / variance
    # The placebos are compared with one another, which costs one degree of freedom.
    return log_prior - (len(placebo_gaps) - 1) / 2 * deviance.mean(axis=1)


def _excess_mismatch(synthetic: SyntheticControls) -> float:
    """Return how much more the treated region's gap varies over the matching period than the placebos' do.

    The result is a variance of log R, and at least 0. A region that is matched worse may diverge further.
    """
    placebo_gaps = synthetic.gaps[1:, synthetic.matching]
    placebo_variance = placebo_gaps.var(axis=1).mean() if len(placebo_gaps) else 0
    return max(synthetic.mismatch**2 - placebo_variance, 0)
