"""The records from which `_model` is assembled: a component, and the three priors that it can have.

A component adds ``coefficients @ design`` to one quantity of the model, which is its *target*.

Arrays of parameters may have any leading axes, such as one for draws. Shapes show these as ``...``.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The targets. The name of an observed series is a target too, and stands for the log of its expected counts.
LOG_SEEDS = "log seeds"  # a value for each day of the seeding period
LOG_R = "log R"  # a value for each of `Window.days`
LOG_NOISE = "log noise"  # the log of a random factor on the infections of each of `Window.renewal_days`
LOG_SEVERITY = "log severity"  # by day of infection, on each of `Window.days`


def log_share_of(series: str) -> str:
    """Return the target that is a series' log share of infections, on each of `Window.days`."""
    return f"log share of {series}"


class Parameters(NamedTuple):
    """The unknowns of the model, by the name of their component.

    Attributes
    ----------
    coefficients : dict of str to ndarray of shape (..., coefficients)
    sds : dict of str to ndarray of shape (...)
        The standard deviation (SD) of each component whose prior is `Hierarchical`.
    """

    coefficients: dict[str, np.ndarray]
    sds: dict[str, np.ndarray]


@dataclass(frozen=True)
class Normal:
    """The coefficients are independent and normal, with mean 0 and a known SD."""

    sd: float

    def log_density(self, coefficients: np.ndarray) -> np.ndarray:
        return normal_log_density(coefficients, self.sd).sum(axis=-1)


@dataclass(frozen=True)
class Hierarchical:
    """The coefficients are independent and normal, with mean 0 and one unknown SD.

    The prior of the SD is lognormal: its log has the mean ``log(median)`` and the SD ``log_sd``. It is
    truncated at ``maximum``, which by default only keeps the sampler's arithmetic from overflowing.
    """

    median: float
    log_sd: float
    maximum: float = 7.0

    def log_density(self, coefficients: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Return the joint log density of the coefficients and the log of ``sd``."""
        of_coefficients = normal_log_density(coefficients, sd[..., None]).sum(axis=-1)
        of_sd = normal_log_density(np.log(sd / self.median), self.log_sd)
        return np.where(sd < self.maximum, of_coefficients + of_sd, -np.inf)


@dataclass(frozen=True)
class SpikeAndSlab:
    """Each coefficient is either off, and exactly 0, or on, and normal with mean 0.

    Attributes
    ----------
    odds : ndarray of shape (coefficients,)
        The prior odds that each is on. One with infinite odds is always on.
    sd : ndarray of shape (coefficients,)
        The SD of each when it is on.
    position : ndarray of shape (coefficients,)
        The day or the report at which each starts to act, in rising order.
    min_gap : int
        The least distance between the positions of two that are on, unless both are always on.
    is_local : bool
        True if a coefficient changes only a few reports, and False if it changes all later ones.
    """

    odds: np.ndarray
    sd: np.ndarray
    position: np.ndarray
    min_gap: int
    is_local: bool

    def log_density(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the log density, up to a constant."""
        is_on = coefficients != 0
        is_fixed = np.isinf(self.odds)
        log_odds = np.where(is_fixed, 0.0, np.log(self.odds))
        total = (is_on * (log_odds + normal_log_density(coefficients, self.sd))).sum(axis=-1)

        are_close = np.abs(np.subtract.outer(self.position, self.position)) < self.min_gap
        conflicts = np.triu(are_close & ~np.outer(is_fixed, is_fixed), k=1)
        has_conflict = ((is_on @ conflicts) & is_on).any(axis=-1)
        lacks_fixed = (is_fixed & ~is_on).any(axis=-1)
        return np.where(has_conflict | lacks_fixed, -np.inf, total)


@dataclass(frozen=True)
class Component:
    """One source of variation, such as the drift of R or the weekday effects.

    Attributes
    ----------
    name : str
        It is unique in the model. An unknown SD has this name in ``fit.parameters``.
    target : str
        The quantity to which the component is added.
    design : ndarray of shape (coefficients, length of the target)
        Each row is what one coefficient adds to the target, if that coefficient is 1.
    prior : Normal, Hierarchical or SpikeAndSlab
    keep_draws : bool
        False if no result needs the coefficients. The sampler then integrates them out and stores nothing.
    """

    name: str
    target: str
    design: np.ndarray
    prior: Normal | Hierarchical | SpikeAndSlab
    keep_draws: bool = True


def end_to_end(lengths: dict[str, int]) -> dict[str, slice]:
    """Return the place of each named array, when arrays of these ``lengths`` are joined in order."""
    places = {}
    start = 0
    for name, length in lengths.items():
        places[name] = slice(start, start + length)
        start += length
    return places


def normal_log_density(values: np.ndarray, sd: np.ndarray | float) -> np.ndarray:
    """Return the log density of each value under a normal distribution with mean 0."""
    return -0.5 * (values / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)
