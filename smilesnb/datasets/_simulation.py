"""What every simulator returns."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import whole_number
from smilesnb.series._series import CaseSeries


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """Simulated data with the truth behind them.

    Attributes
    ----------
    series : CaseSeries
        What a model is given.
    segments : DataFrame
        Each true segment's ``start``, ``end`` and parameters.
    """

    series: CaseSeries
    segments: pd.DataFrame
    _: KW_ONLY
    _drift: np.ndarray | float = 1.0  # each day's factor on R0
    _susceptible: np.ndarray | float = 1.0  # S/N on its eve

    @property
    def change_points(self) -> pd.DatetimeIndex:
        """The first day of each true segment but the first."""
        return pd.DatetimeIndex(self.segments["start"].iloc[1:], name="date")

    @property
    def reproduction(self) -> pd.Series:
        """The true R0 by date, where the simulated model has one."""
        if "r0" not in self.segments:
            raise AttributeError("This simulation's model has no reproduction number; see .segments.")
        return self.segments.set_index("start")["r0"].reindex(self.series.dates, method="ffill") * self._drift

    @property
    def effective_reproduction(self) -> pd.Series:
        """The same, less what immunity prevents."""
        return self.reproduction * self._susceptible

    def true_r(self, effective: bool) -> pd.Series:
        """`effective_reproduction` or `reproduction`."""
        return self.effective_reproduction if effective else self.reproduction

    def _card(self) -> Card:
        return Card(self.series.name, {"True segments": self.segments})


def generator(seed: int | None) -> np.random.Generator:
    """A simulator's random numbers."""
    return np.random.default_rng(None if seed is None else whole_number(seed, "seed", 0))
