"""Simulated regions that share a wave, for the intervention benchmarks and tests.

Each region is an `outbreak` of renewal_designs.py, with its reporting delay and noise. The common log R falls
from about 0.3 to about -0.25 over some five weeks, plus smooth noise. A region has its own size, its own
level of R, and its own smooth departures from the common path, with the standard deviation ``sd``.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.renewal_designs import DAY, START, outbreak

SETTINGS = {"generation_mean": 5.2, "generation_sd": 2.8, "delay_mean": 9, "delay_sd": 4.5}


def smooth_noise(rng, sd):
    """Return a value a day of Gaussian noise with that ``sd``, correlated over about three weeks."""
    smooth = gaussian_filter1d(rng.standard_normal(len(DAY) + 100), 7)[50:-50]
    return sd * smooth * np.sqrt(2 * 7 * np.sqrt(np.pi))


class Wave(NamedTuple):
    """One run's common log R, and the day of an event on its downturn."""

    seed: int
    log_r: np.ndarray
    day: int

    @property
    def date(self):
        return START + pd.Timedelta(days=self.day)

    def region(self, number, sd=0.03, factor=1.0, ramp=1, day=None, **flaws):
        """Return a region's series. R is multiplied by ``factor`` from ``day``, over ``ramp`` days."""
        rng = np.random.default_rng([self.seed, 21, number])
        own = rng.normal(0, 0.03) + smooth_noise(rng, sd)
        share = ((DAY - (self.day if day is None else day) + 1) / ramp).clip(0, 1)
        r = np.exp(self.log_r + own) * factor**share
        cases = np.exp(rng.uniform(np.log(30), np.log(300)))
        return outbreak(1000 * self.seed + number, r, delay=True, cases=cases, **flaws).series


def wave(seed):
    """Return a random common wave, with an event within five days of its steepest fall."""
    rng = np.random.default_rng([seed, 20])
    turn = rng.integers(55, 66)
    fall = (1 + np.tanh((DAY - turn) / rng.uniform(12, 20))) / 2
    high = rng.uniform(0.2, 0.35)
    low = rng.uniform(-0.3, -0.15)
    log_r = high + (low - high) * fall + smooth_noise(rng, 0.04)
    return Wave(seed, log_r, day=int(turn + rng.integers(-5, 6)))


def with_measure(run, days=17, factor=0.7, rebound=1.2):
    """Return the wave with R times ``factor`` for ``days`` from its event, and then times ``rebound``."""
    factors = np.select([run.day > DAY, run.day + days > DAY], [1, factor], rebound)
    return run._replace(log_r=run.log_r + np.log(factors))
