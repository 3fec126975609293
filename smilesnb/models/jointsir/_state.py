"""The state of one JointSIR chain, and the work arrays in which a move builds its proposal.

`_posterior` defines the pressure, the offsets and the cohorts' infectiousness.
"""

from typing import Any, NamedTuple

import numpy as np

from smilesnb.models.jointsir._data import Data
from smilesnb.models.jointsir._posterior import fill_weekday_factors
from smilesnb.models.jointsir._priors import Priors

# The scalar parameters that all segments share, and the step sizes that adapt during warm-up. They are kept
# in a NumPy record, because a kernel can change a record in place and pass it on without counting references.
SHARED = np.dtype(
    [
        ("log_dispersion", float),  # log φ
        ("log_earlier", float),  # the log of the unseen cases a day before the outbreak's first day
        ("log_infectiousness_sd", float),  # log(1/√k)
        ("dispersion_step_size", float),
        ("earlier_step_size", float),
        ("weekday_step_size", float),
    ]
)


class State(NamedTuple):
    """One chain's parameters, and values derived from them. Arrays have shape (days,) unless noted."""

    starts: np.ndarray  # whether a segment starts on each day
    r: np.ndarray
    log_quantiles: np.ndarray  # the log of the quantile of each cohort's infectiousness in its prior
    shared: Any  # a record of type `SHARED`
    log_weekday: np.ndarray  # the log weekday factors before they are scaled, with shape (7,)

    # Every move keeps the derived values up to date, so that the next one need not compute them.
    weekday_factors: np.ndarray  # shape (7,)
    infectiousness: np.ndarray  # each cohort's mean
    pressure: np.ndarray
    offsets: np.ndarray

    excess: np.ndarray  # the work array of `fill_pressure`, with shape (lags + days,)


class Proposal(NamedTuple):
    """Work arrays for a proposal's values, named as in `State`. They hold nothing between moves."""

    r: np.ndarray
    infectiousness: np.ndarray
    pressure: np.ndarray  # longer than the series, to hold the lags after its last day
    offsets: np.ndarray
    log_quantiles: np.ndarray


def initial_state(data: Data, priors: Priors, starts: np.ndarray, rng: np.random.Generator) -> State:
    """Return a random state near the middle of the priors, with R = 1 and the segment ``starts`` given.

    The infectiousness, pressure and offsets are placeholders, which every iteration begins by computing.
    """
    shared = np.zeros(1, SHARED).view(np.recarray)[0]
    shared.log_dispersion = rng.normal(priors.dispersion.centre, 0.3 * priors.dispersion.scale)
    shared.log_earlier = rng.normal(priors.earlier.centre, 0.3 * priors.earlier.scale)
    midpoint, half_width = priors.infectiousness_sd
    shared.log_infectiousness_sd = midpoint + half_width * rng.uniform(-0.9, 0.9)
    shared.dispersion_step_size = 0.8
    shared.earlier_step_size = 0.4
    shared.weekday_step_size = 1.0
    log_weekday = rng.normal(0, 0.3 * priors.weekday.scale, 7)
    weekday_factors = np.empty(7)
    fill_weekday_factors(log_weekday, weekday_factors)
    days = len(starts)
    return State(
        starts=starts,
        r=np.ones(days),
        log_quantiles=-np.ones(days),
        shared=shared,
        log_weekday=log_weekday,
        weekday_factors=weekday_factors,
        infectiousness=np.ones(days),
        pressure=np.ones(days),
        offsets=np.ones(days),
        excess=np.zeros(len(data.weights) + days),
    )


def new_proposal(data: Data) -> Proposal:
    """Allocate the work arrays for proposals. All chains can share them."""
    days = len(data.counts)
    return Proposal(
        r=np.zeros(days),
        infectiousness=np.zeros(days),
        pressure=np.zeros(days + len(data.weights) + 1),
        offsets=np.zeros(days),
        log_quantiles=np.zeros(days),
    )
