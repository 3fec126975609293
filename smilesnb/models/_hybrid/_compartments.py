"""From a series to the SIR regression ``Y = X B + error`` (equations 5 to 10)."""

import itertools
from dataclasses import dataclass

import numpy as np

from smilesnb._errors import DataError
from smilesnb.data._series import CaseSeries
from smilesnb.data._underreporting import reported_share

EMPTY = 0.5  # a reconstructed pool decays for ever, and below this many people it counts as empty
_SMALL_POOL = 10.0  # the noise does not shrink with the pool below this, where single cases dominate it


@dataclass(frozen=True)
class Assumptions:
    """How counts become compartments, for a region and its neighbours alike. A saved fit stores them."""

    source: str  # of the removals: "observed", "deaths" or "gamma"
    gamma: float
    removed_per_death: float | None
    reinfection: float
    shape: str  # this and the rest describe the under-reporting function
    a: float
    b: float
    last_day: int | None

    def share(self, positions: np.ndarray) -> np.ndarray:
        """``1 - u(t)`` at positions counted from the window's first day."""
        return reported_share(positions + 1, self.shape, self.a, self.b, self.last_day)


@dataclass(frozen=True)
class Rows:
    """The regression, with a row per report. A report of n days is their sum over √n and its noise scale."""

    response: np.ndarray  # (row, equation)
    design: np.ndarray  # (row, equation, rate)
    spatial: np.ndarray | None  # (row, equation)
    first: np.ndarray  # the position of each row's first day
    divisor: np.ndarray  # what each row's sums were divided by


def noise_scale(pool: np.ndarray, power: int) -> np.ndarray:
    """The errors' standard deviation, up to a factor, when their variance is the pool to ``power``."""
    return np.maximum(pool, _SMALL_POOL) ** (power / 2)


def history(series: CaseSeries, assumptions: Assumptions, first: int, shared: bool) -> np.ndarray:
    """Four columns over the whole history: I and R as reported, then corrected for under-reporting.

    ``first`` is the row on which t is 1. ``shared`` spreads a report over the days that it covers, which
    a prediction must not see.
    """
    new, onset = series._repaired.counts, series._repaired.onset
    days, reported = np.arange(len(new)), np.flatnonzero(~np.isnan(new))
    share = assumptions.share(days - first)
    if assumptions.source == "gamma":
        daily, gamma = np.nan_to_num(series._daily if shared else new), assumptions.gamma
        start = series._starting_pool(gamma)
        still_infectious = start * (1 - gamma) * (days == onset)
        infected = _decay(daily + still_infectious, gamma)
        pool = _decay(daily / share + still_infectious / share[0], gamma)
        before = max(series._repaired.carried_in, start) * (days >= onset)
        cases, true_cases = before + np.cumsum(daily), before / share[0] + np.cumsum(daily / share)
        return np.c_[infected, cases - infected, pool, true_cases - pool]
    counts = _counted(series, assumptions)
    if shared and len(reported):
        infected, removed = (np.interp(days, reported, values[reported]) for values in counts)
    else:
        infected, removed = counts
    return np.c_[infected, removed, np.cumsum(np.diff(infected, prepend=0) / share), removed]


def _decay(daily: np.ndarray, gamma: float) -> np.ndarray:
    """The pool when exactly a share ``gamma`` leaves it each day, as equation 4 has it."""
    return np.array(list(itertools.accumulate(daily.tolist(), lambda pool, new: (1 - gamma) * pool + new)))


def _counted(series: CaseSeries, assumptions: Assumptions) -> tuple[np.ndarray, np.ndarray]:
    """I and R from the source's own columns."""
    table = series._reported
    cases = series._running_total(series._repaired.counts)

    def total(column: str) -> np.ndarray:
        return table[column].ffill().fillna(0).to_numpy(float) if column in table else 0 * cases

    if assumptions.removed_per_death is not None:
        if "deaths" not in table:
            raise DataError(
                f"{series.name} has no deaths, which removed_per_death needs. Add a column of deaths, or "
                "leave removed_per_death at None."
            )
        removed = assumptions.removed_per_death * total("deaths")
    elif "infectious" in table:
        removed = cases - table["infectious"].interpolate(limit_direction="both").to_numpy(float)
    elif "recovered" in table:
        removed = total("recovered") + total("deaths")
    else:
        raise DataError(
            f"{series.name} has no recoveries, though the fitted series has. Give every region the same "
            "columns, or set removed_per_death."
        )
    return cases - removed, removed


class Compartments:
    """A region's compartments, with a row for each day from row ``first`` of its history.

    With observed or death-based removals there are the paper's two equations, for the changes in I and in
    R. Removals reconstructed with gamma say nothing about gamma, which leaves one equation, for new cases.

    Attributes
    ----------
    reported, corrected : array
        I and R as reported, and corrected for under-reporting: the paper's I_f and R.
    eve_pool : array
        I_f on the day before; 0 before the history.
    response, design : array
        Y and X. A day's row explains the change since the day before, less the imported cases.
    """

    def __init__(self, series: CaseSeries, assumptions: Assumptions, first: int, shared: bool = True) -> None:
        self.assumptions, self.series = assumptions, series
        self.equations = 1 if assumptions.source == "gamma" else 2
        levels = history(series, assumptions, first, shared)
        eve = np.r_[np.zeros((1, 2)), levels[:-1, 2:]][first:]
        self.reported, self.corrected, self.eve_pool = levels[first:, :2], levels[first:, 2:], eve[:, 0]
        self.share = assumptions.share(np.arange(len(eve)))
        self.design = self.design_at(eve)
        self.imported = series._daily_imported[first:]
        changes = self.corrected - eve
        changes[:, 0] -= self.imported / self.share
        self.response = changes if self.equations == 2 else changes.sum(axis=1, keepdims=True)

    def susceptible_share(self, states: np.ndarray) -> np.ndarray:
        """S/N at each row of (I_f, R); 1 without a population."""
        if self.series.population is None:
            return np.ones(len(states))
        return 1 - states @ [1, 1 - self.assumptions.reinfection] / self.series.population

    def design_at(self, states: np.ndarray) -> np.ndarray:
        """X of equation 10 at each row of (I_f, R)."""
        pool = np.maximum(states[:, 0], 0)
        contacts = np.maximum(self.susceptible_share(states), 0) * pool
        if self.equations == 1:
            return contacts[:, None, None]
        return np.stack([np.c_[contacts, -pool], np.c_[np.zeros_like(pool), pool]], axis=1)

    def reported_changes(self, response: np.ndarray) -> np.ndarray:
        """The changes in the reported I and R that a Y for each day amounts to."""
        if self.equations == 2:
            return np.c_[response[:, 0] * self.share + self.imported, response[:, 1]]
        removed = self.assumptions.gamma * np.r_[self.eve_pool[0] * self.share[0], self.reported[:-1, 0]]
        return np.c_[response[:, 0] * self.share + self.imported - removed, removed]

    def rows(self, power: int = 0, spatial: np.ndarray | None = None) -> Rows:
        """The reports, but the first day's, that follow a day with someone infectious, over their noise."""
        first, last, _ = self.series._reports()
        keep = (first > self.series._onset) & (self.eve_pool[first] >= EMPTY)
        first, last = first[keep], last[keep]
        divisor = np.sqrt(last - first + 1) * noise_scale(self.eve_pool[first], power)

        def gather(values: np.ndarray) -> np.ndarray:
            totals = np.cumsum(values, axis=0)
            return ((totals[last] - totals[first - 1]).T / divisor).T

        nearby = None if spatial is None else gather(spatial[: len(self.response), : self.equations])
        return Rows(gather(self.response), gather(self.design), nearby, first, divisor)
