"""What every simulator returns."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import whole_number
from smilesnb.datasets._simulated_reports import ChangeInTesting, reported_share
from smilesnb.series._series import CaseSeries


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """Simulated data with the true values that generated them.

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
    _drift: np.ndarray | float = 1.0  # the factor by which each day's R differs from its segment's
    _susceptible: np.ndarray | float = 1.0  # the susceptible share, S/N, as each day starts
    _chance: np.ndarray | float = 1.0  # the factor by which chance changed the transmission around each day
    _holidays: tuple[tuple[pd.Timestamp, pd.Timestamp], ...] = ()  # the first and the last day of each
    _testing: tuple[ChangeInTesting, ...] = ()

    @property
    def change_points(self) -> pd.DatetimeIndex:
        """The first day of each true segment but the first."""
        return pd.DatetimeIndex(self.segments["start"].iloc[1:], name="date")

    @property
    def reproduction(self) -> pd.Series:
        """The true Rₜ by date, as it would be if everyone were susceptible. Not every model has one."""
        if "r0" not in self.segments:
            raise AttributeError("This simulation's model has no reproduction number; see .segments.")
        by_segment = self.segments.set_index("start")["r0"]
        return by_segment.reindex(self.series.dates, method="ffill") * self._drift

    @property
    def effective_reproduction(self) -> pd.Series:
        """The true effective Rₜ by date: `reproduction` times the share of people who are susceptible."""
        return self.reproduction * self._susceptible

    @property
    def realised_reproduction(self) -> pd.Series:
        """`effective_reproduction` times the chance variation in transmission that lasted for weeks.

        Counts cannot tell such a run of chance from a change in R, so this is the R that Renewal estimates.
        """
        return self.effective_reproduction * self._chance

    @property
    def ascertainment(self) -> pd.Series:
        """The true share of infections that is reported, relative to its average, by date of report."""
        share = reported_share(self._testing, self.series.dates)
        return pd.Series(share / share.mean(), self.series.dates, name="ascertainment")

    @property
    def ascertainment_changes(self) -> pd.DataFrame:
        """A row for each true change in testing: its ``start`` and ``end``, and the ``ratio`` of the shares.

        An abrupt change starts and ends on the same day.
        """
        return pd.DataFrame(self._testing, columns=["start", "end", "ratio"])

    def true_r(self, effective: bool) -> pd.Series:
        """`effective_reproduction` if ``effective`` is true, and otherwise `reproduction`."""
        return self.effective_reproduction if effective else self.reproduction

    def _card(self) -> Card:
        tables = {"True segments": self.segments}
        if self._testing:
            tables["True changes in testing"] = self.ascertainment_changes
        return Card(self.series.name, tables)


def generator(seed: int | None) -> np.random.Generator:
    """A random number generator for a simulator, after checking that ``seed`` is valid."""
    return np.random.default_rng(None if seed is None else whole_number(seed, "seed", 0))
