"""From a series of counts to the SIR compartments, and from them to a regression (equations 5 to 11).

I is the number infectious, R the number removed, and S/N the share of people who are susceptible. I_f is the
paper's symbol for I corrected for under-reporting. The SIR equations are linear in the two rates::

    change in I_f = beta * (S/N) * I_f - gamma * I_f
    change in R   =                      gamma * I_f

So they form a regression ``Y = X B + alpha Z + error``. Y is a day's changes, X is made of the compartments
on the day before, B is (beta, gamma), and Z is the neighbouring regions' changes, if there are any.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from smilesnb._errors import DataError
from smilesnb.models.hybridsir._under_reporting import reported_share
from smilesnb.series._series import CaseSeries

# A reconstructed number infectious decays without reaching 0. Below this, nobody counts as infectious.
MIN_INFECTIOUS = 0.5
# Below this number infectious, single cases dominate the noise, so it shrinks no further.
_NOISE_FLOOR_INFECTIOUS = 10.0
# For each value of the setting noise, the power of the number infectious that the errors' variance follows.
NOISE_POWERS = {"constant": 0, "pool": 1, "pool squared": 2}


@dataclass(frozen=True)
class Assumptions:
    """How counts become compartments, for a region and its neighbours alike. A saved fit stores them."""

    source: str  # where the removals come from: "observed", "deaths" or "gamma"
    gamma: float  # the daily removal rate, which is used if the source is "gamma"
    removed_per_death: float | None  # which is used if the source is "deaths"
    reinfection: float  # the share of the removed who are susceptible again
    # The under-reporting function, as `reported_share` takes it.
    shape: str
    a: float
    b: float
    last_day: int | None

    def reported_share(self, positions: np.ndarray) -> np.ndarray:
        """Return the share of infections reported at each position. The window's first day is position 0."""
        return reported_share(positions + 1, self.shape, self.a, self.b, self.last_day)


@dataclass(frozen=True)
class RegressionRows:
    """The regression's data, with a row for each report.

    A report of n days is the sum of those days, divided by √n and by its `noise_scale`, so that every row's
    error has the same variance.
    """

    response: np.ndarray  # Y, shape (rows, equations)
    design: np.ndarray  # X, shape (rows, equations, rates)
    spatial: np.ndarray | None  # Z, shape (rows, equations), or None without neighbours
    first_day: np.ndarray  # the position in the series of each row's first day
    divisor: np.ndarray  # what each row's sums were divided by


class Compartments:
    """A region's compartments and regression terms, for each day from position ``first`` of its history.

    With ``spread_reports``, a report is spread over the days that it covers. One-day-ahead predictions turn
    that off, because it lets a day see a later report.

    Attributes
    ----------
    equations : int
        With observed or death-based removals there are the paper's 2, for the changes in I and in R. Removals
        reconstructed with gamma say nothing about gamma, which leaves 1, for new cases, and one rate.
    reported, corrected : array, shape (days, 2)
        I and R as reported, and corrected for under-reporting: the paper's I_f and R.
    previous_infectious : array, shape (days,)
        I_f on the day before. It is 0 before the history begins.
    reported_share, imported : array, shape (days,)
        The share of infections that is reported, and the number of imported cases.
    response : array, shape (days, equations)
        Y, the change since the day before, less the imported cases.
    design : array, shape (days, equations, rates)
        X.
    """

    def __init__(
        self, series: CaseSeries, assumptions: Assumptions, first: int, spread_reports: bool = True
    ) -> None:
        self.series = series
        self.assumptions = assumptions
        self.equations = 1 if assumptions.source == "gamma" else 2

        levels = compartment_levels(series, assumptions, first, spread_reports)
        self.reported = levels[first:, :2]
        self.corrected = levels[first:, 2:]
        day_before = np.r_[np.zeros((1, 2)), levels[:-1, 2:]][first:]
        self.previous_infectious = day_before[:, 0]
        self.reported_share = assumptions.reported_share(np.arange(len(day_before)))
        self.imported = series.history.daily_imported[first:]

        self.design = self.design_at(day_before)
        changes = self.corrected - day_before
        changes[:, 0] -= self.imported / self.reported_share
        self.response = changes if self.equations == 2 else changes.sum(axis=1, keepdims=True)

    def susceptible_share(self, states: np.ndarray) -> np.ndarray:
        """Return S/N for each row (I_f, R) of ``states``. It is 1 if the population is unknown."""
        if self.series.population is None:
            return np.ones(len(states))
        return 1 - states @ [1, 1 - self.assumptions.reinfection] / self.series.population

    def design_at(self, states: np.ndarray) -> np.ndarray:
        """Return X (equation 10) for each row (I_f, R) of ``states``, with shape (rows, equations, rates)."""
        infectious = np.maximum(states[:, 0], 0)
        contacts = np.maximum(self.susceptible_share(states), 0) * infectious
        if self.equations == 1:
            return contacts[:, None, None]
        infectious_equation = np.c_[contacts, -infectious]
        removed_equation = np.c_[np.zeros_like(infectious), infectious]
        return np.stack([infectious_equation, removed_equation], axis=1)

    def reported_changes(self, response: np.ndarray) -> np.ndarray:
        """Convert each day's Y to the changes in the reported I and R, with shape (days, 2)."""
        reported_increase = response[:, 0] * self.reported_share + self.imported
        if self.equations == 2:
            return np.c_[reported_increase, response[:, 1]]
        before_first_day = self.previous_infectious[0] * self.reported_share[0]
        removed = self.assumptions.gamma * np.r_[before_first_day, self.reported[:-1, 0]]
        return np.c_[reported_increase - removed, removed]

    def regression_rows(self, noise_power: int = 0, spatial: np.ndarray | None = None) -> RegressionRows:
        """Sum the days of each report into one row of the regression. ``spatial`` is Z for each day.

        The outbreak's first report is left out, and so is any that follows a day with nobody infectious.
        """
        first, last, _ = self.series.reports()
        usable = (first > self.series.onset) & (self.previous_infectious[first] >= MIN_INFECTIOUS)
        first = first[usable]
        last = last[usable]
        divisor = np.sqrt(last - first + 1) * noise_scale(self.previous_infectious[first], noise_power)

        def by_report(by_day: np.ndarray) -> np.ndarray:
            totals = np.cumsum(by_day, axis=0)
            return ((totals[last] - totals[first - 1]).T / divisor).T

        spatial_rows = None if spatial is None else by_report(spatial[: len(self.response), : self.equations])
        return RegressionRows(by_report(self.response), by_report(self.design), spatial_rows, first, divisor)


def noise_scale(infectious: np.ndarray, power: int) -> np.ndarray:
    """Return the errors' standard deviation, up to a factor, if their variance is ``infectious ** power``."""
    return np.maximum(infectious, _NOISE_FLOOR_INFECTIOUS) ** (power / 2)


def compartment_levels(
    series: CaseSeries, assumptions: Assumptions, first: int, spread_reports: bool
) -> np.ndarray:
    """Return I and R as reported, then I_f and R corrected for under-reporting: shape (days of history, 4).

    ``first`` is the position in the history at which the under-reporting function's t is 1. With
    ``spread_reports``, a report is spread over the days that it covers.
    """
    new = series.history.repaired.counts
    days = np.arange(len(new))
    share = assumptions.reported_share(days - first)
    if assumptions.source == "gamma":
        daily = np.nan_to_num(series.history.daily if spread_reports else new)
        return _reconstructed_levels(series, daily, share, assumptions.gamma)

    infectious, removed = _observed_levels(series, assumptions)
    report_days = np.flatnonzero(~np.isnan(new))
    if spread_reports and len(report_days):
        infectious = np.interp(days, report_days, infectious[report_days])
        removed = np.interp(days, report_days, removed[report_days])
    # The paper takes the changes in I to be under-reported, but not the removals.
    true_infectious = np.cumsum(np.diff(infectious, prepend=0) / share)
    return np.c_[infectious, removed, true_infectious, removed]


def _reconstructed_levels(
    series: CaseSeries, daily: np.ndarray, share: np.ndarray, gamma: float
) -> np.ndarray:
    """Return the four columns of `compartment_levels` from the ``daily`` new cases alone.

    ``share`` is the share of infections that is reported on each day.
    """
    days = np.arange(len(daily))
    onset = series.history.repaired.onset
    initial_infectious = series.history.initial_infectious(gamma)
    still_infectious = initial_infectious * (1 - gamma) * (days == onset)
    infectious = _infectious_from_cases(daily + still_infectious, gamma)
    true_infectious = _infectious_from_cases(daily / share + still_infectious / share[0], gamma)

    earlier_cases = max(series.history.repaired.carried_in, initial_infectious) * (days >= onset)
    cases = earlier_cases + np.cumsum(daily)
    true_cases = earlier_cases / share[0] + np.cumsum(daily / share)
    return np.c_[infectious, cases - infectious, true_infectious, true_cases - true_infectious]


def _infectious_from_cases(daily: np.ndarray, gamma: float) -> np.ndarray:
    """Return each day's number infectious, if exactly a share ``gamma`` is removed daily (equation 4)."""
    levels = itertools.accumulate(daily.tolist(), lambda infectious, new: (1 - gamma) * infectious + new)
    return np.array(list(levels))


def _observed_levels(series: CaseSeries, assumptions: Assumptions) -> tuple[np.ndarray, np.ndarray]:
    """Return I and R on each day of the history, from the deaths, recoveries or infectious in the data."""
    table = series.history.reported
    cases = series.history.estimated_total

    def total(column: str) -> np.ndarray:
        return table[column].ffill().fillna(0).to_numpy(float) if column in table else 0 * cases

    if assumptions.removed_per_death is not None:
        if "deaths" not in table:
            raise DataError(
                f"{series.name} has no deaths, which removed_per_death and national need. Add a column of "
                "deaths, or use neither."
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
