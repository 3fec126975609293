"""How past cases cause new ones: the mean of JointSIR's likelihood, and the simulator of its futures."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammainc

from smilesnb.data._series import CaseSeries
from smilesnb.models._forecast import MOST_FORECAST_DAYS

_MOST_CASES = 1e12  # a day; without a population, nothing else stops a simulated epidemic
_NEIGHBOURS = 7


@dataclass(frozen=True)
class Draws:
    """Posterior draws of what drives new cases, a row a draw."""

    r: np.ndarray
    """R on each day of the series."""
    dispersion: np.ndarray
    weekday: np.ndarray
    """Seven factors, Monday first."""
    earlier: np.ndarray
    """Cases a day before the data begin."""


def generation_weights(mean: float, deviation: float, days: int) -> np.ndarray:
    """The share of a case's infections that come 1, 2, ... ``days`` days after it.

    The interval is one day plus a gamma variable, and each value is split between the two nearest whole
    days, which keeps the mean. This is EpiEstim's convention.
    """
    shape, scale = ((mean - 1) / deviation) ** 2, deviation**2 / (mean - 1)
    x = np.maximum(np.arange(-1.0, days + 1), 0)
    shortfall = x * gammainc(shape, x / scale) - shape * scale * gammainc(shape + 1, x / scale)
    weights = np.diff(shortfall, 2)
    return np.where(weights > 1e-10, weights, 0.0)  # anything smaller is rounding error


class Renewal:
    """Expected cases are ``R * weekday * S / N * sum(weights[lag] * cases[day - lag])``.

    With the weights ``gamma * (1 - gamma) ** (lag - 1)`` the sum is the SIR model's ``gamma * I``. With a
    ``generation`` interval (mean, deviation) it is the renewal equation's, and S/N is left inside R.

    Attributes
    ----------
    cases : ndarray
        Daily cases over the whole history, with each backlog cut down to the level of the days around it.
    backlog : ndarray
        Whether each day of the window is part of a flagged backlog.
    """

    def __init__(self, series: CaseSeries, gamma: float, generation: tuple[float, float] | None = None):
        self.series, self.first = series, series._first
        lags = len(series._daily) + 2 * MOST_FORECAST_DAYS
        if generation is None:
            self.weights, self.generation_time = gamma * (1 - gamma) ** np.arange(lags), 1 / gamma
        else:
            self.weights, self.generation_time = generation_weights(*generation, lags), generation[0]
        self.population = series.population if generation is None else None
        self.pool = series._observed_pool if generation is None else None
        self.cases, backlog = _without_backlogs(series)
        self.backlog = backlog[self.first :]
        self._still_to_come = np.cumsum(self.weights[::-1])[::-1]
        self._counted = series._repaired.carried_in + np.r_[0.0, np.cumsum(np.nan_to_num(series._daily))]

    def susceptible(self) -> np.ndarray:
        """S/N on the eve of each day of the window, and of the day after it."""
        counted = self._counted[self.first :]
        return np.ones(len(counted)) if self.population is None else 1 - counted / self.population

    def exposure(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's expected cases if R were 1: from known cases, and from a case a day before the data."""
        days, share = len(self.cases), self.susceptible()[:-1]
        if self.pool is not None:
            known, earlier = self.weights[0] * np.r_[0.0, np.maximum(self.pool[:-1], 0)], np.zeros(days)
        else:
            known = np.r_[0.0, np.convolve(self.cases, self.weights[:days])[: days - 1]]
            earlier = self._still_to_come[:days]
        return known[self.first :] * share, earlier[self.first :] * share

    def expected(self, draws: Draws) -> np.ndarray:
        """A (draw, day) array of each day's expected cases, given the days before it."""
        known, earlier = self.exposure()
        factors = draws.weekday[:, self.series.dates.day_of_week]
        return draws.r * factors * (known + draws.earlier[:, None] * earlier)

    def simulate(
        self, start: int, r: np.ndarray, draws: Draws, rng: np.random.Generator | None
    ) -> np.ndarray:
        """A (day, draw) array of new cases from the window's day ``start`` on, given R in that shape.

        Without ``rng`` there is no noise, and each day has its expected cases.
        """
        now, days = self.first + start, len(r)
        if self.pool is not None:
            pressure = np.outer(self.weights[:days] * max(self.pool[now - 1], 0), np.ones(r.shape[1]))
        else:
            known = np.convolve(self.weights[: now + days - 1], self.cases[:now], "valid")
            pressure = known[:, None] + np.outer(self._still_to_come[now : now + days], draws.earlier)
        weekdays = (self.series.dates[0].day_of_week + start + np.arange(days)) % 7
        left = np.full(r.shape[1], (self.population or np.inf) - self._counted[now])
        paths = np.zeros(r.shape)
        # The noise is drawn first, so that two scenarios with one seed share it.
        size = draws.dispersion
        noise = np.ones(days) if rng is None else rng.gamma(size, 1 / size, r.shape)
        for day in range(days):
            mean = noise[day] * r[day] * draws.weekday[:, weekdays[day]]
            mean = mean * (pressure[day] + self.weights[:day][::-1].copy() @ paths[:day])
            if self.population is not None:
                mean *= left / self.population
            mean = np.minimum(mean, _MOST_CASES)
            paths[day] = np.minimum(mean if rng is None else rng.poisson(mean), left)
            left -= paths[day]
        return paths if rng is None else paths.astype(np.int64)

    def after_last_report(self, paths: np.ndarray) -> np.ndarray:
        """Simulated (day, draw) cases after the window, preceded by those taken for its unreported end."""
        unreported = self.cases[self.first + self.series._reported_days :].astype(paths.dtype)
        return np.r_[np.repeat(unreported[:, None], paths.shape[1], axis=1), paths]


def negative_binomial(mean: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Counts with variance ``mean + mean ** 2 / size``."""
    return rng.poisson(np.minimum(rng.gamma(size, mean / size), _MOST_CASES))


def _without_backlogs(series: CaseSeries) -> tuple[np.ndarray, np.ndarray]:
    """Daily cases over the whole history without the old cases of backlogs, and which days had those."""
    dates, flags = series._reported.index, series._repaired.flags
    flagged = np.zeros(len(dates), dtype=bool)
    for flag in flags[flags["kind"] == "backlog"].itertuples():
        flagged |= (dates >= flag.start) & (dates <= flag.end)
    report = np.r_[0, np.cumsum(~np.isnan(series._repaired.new))[:-1]]  # the report that covers each day
    flagged = np.isin(report, report[flagged])
    cases = series._daily.copy()
    if flagged.any():
        others = pd.Series(np.where(flagged, np.nan, cases))
        usual = others.rolling(2 * _NEIGHBOURS + 1, center=True, min_periods=1).mean().ffill().bfill()
        cases[flagged] = np.fmin(cases, usual.round().to_numpy())[flagged]
    # The days after the last report are taken to be like the week before it.
    reported = cases[~np.isnan(cases)]
    return np.nan_to_num(cases, nan=reported[-7:].mean().round()), flagged
