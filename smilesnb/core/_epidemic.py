"""How past cases cause new ones: the expected cases of a day, and simulated futures."""

from dataclasses import dataclass

import numpy as np

from smilesnb.core._distributions import MOST_CASES, generation_weights, negative_binomial
from smilesnb.series._series import CaseSeries

MOST_FORECAST_DAYS = 1_000
_LARGE_COHORT = 1_000  # cases a day, from which superspreading averages out
_FIRST_CASES = 30  # whose infectiousness cannot be told from the first R, and is taken as average
_FOLLOWED = 0.95  # the share of a cohort's infections on which its own infectiousness bears


@dataclass(frozen=True)
class Draws:
    """Posterior draws of what drives new cases, a row a draw."""

    r: np.ndarray
    """R on each day of the series."""
    dispersion: np.ndarray
    weekday: np.ndarray
    """Seven factors, Monday first."""
    earlier: np.ndarray
    """Cases a day before the outbreak's first day."""
    superspreading: np.ndarray | None = None
    """k, the inverse of the variance of people's infectiousness; None if all are alike."""
    infectiousness: np.ndarray | None = None
    """The mean of that over the cases of each day of the series; None if it is 1."""


class Transmission:
    """Expected cases are ``R * weekday * S / N * sum(weights[lag] * cases[day - lag])``.

    With the weights ``gamma * (1 - gamma) ** (lag - 1)`` the sum is the SIR model's ``gamma * I``. With a
    ``generation`` interval (mean, deviation) it is the renewal equation's, and S/N is left inside R.
    Imported cases are among those in the sum, and are added to the expected ones.

    Attributes
    ----------
    cases, imported : ndarray
        Daily cases over the whole history, with each backlog cut down to the level of the days around it,
        and the imported among them.
    backlog : ndarray
        Whether each day of the window is part of a flagged backlog.
    """

    def __init__(self, series: CaseSeries, gamma: float, generation: tuple[float, float] | None = None):
        self.series, self.first = series, series.history.first
        lags = len(series.history) + 2 * MOST_FORECAST_DAYS
        if generation is None:
            self.weights, self.generation_time = gamma * (1 - gamma) ** np.arange(lags), 1 / gamma
        else:
            self.weights, self.generation_time = generation_weights(*generation, lags), generation[0]
        self.r_is_effective = generation is not None
        self.infectious = series.history.observed_infectious if generation is None else None
        self.cases = series.history.without_backlogs
        self.imported = np.minimum(series.history.daily_imported, self.cases)
        self.backlog = series.history.backlog[self.first :]
        self.cohort_weights = self.weights[: np.searchsorted(np.cumsum(self.weights), _FOLLOWED) + 1]
        still_to_come = np.cumsum(self.weights[::-1])[::-1]
        self._from_earlier = np.r_[np.zeros(series.history.repaired.onset), still_to_come]
        counted = np.where(np.isnan(series.history.daily), self.cases, series.history.daily)
        self._counted = series.history.repaired.carried_in + np.r_[0.0, np.cumsum(counted)][self.first :]

    def susceptible(self) -> np.ndarray:
        """S/N on the eve of each day of the window, and of the day after it."""
        return (1 - self._counted / (self.series.population or np.inf)).clip(1e-9)

    def without_immunity(self, r: np.ndarray) -> np.ndarray:
        """From a (draw, day) array of the fit's R, the R0 that `simulate` takes."""
        return r / self.susceptible()[:-1] if self.r_is_effective else r

    def exposure(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's expected cases if R were 1: from known cases, and from a case a day before the first."""
        known, earlier = self._pressure(len(self.cases), len(self.cases))
        return known[self.first :] * self._share(), earlier[self.first :] * self._share()

    def exposure_from(self, cases: np.ndarray) -> np.ndarray:
        """What further ``cases``, on each day of the history, would add to the first part of `exposure`."""
        return self._spread(cases, len(cases))[self.first :] * self._share()

    def cohorts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's cases where superspreading bears on them, and the factor from those to `exposure`."""
        cases, known = self.cases[self.first :], self.exposure()[0]
        from_cases = self._spread(self.cases, len(self.cases))[self.first :]
        reach = np.divide(known, from_cases, out=np.zeros(len(known)), where=from_cases > 0)
        varies = (cases < _LARGE_COHORT) & (self._counted[:-1] >= _FIRST_CASES)
        return np.where(varies, cases, 0.0), reach

    def expected(self, draws: Draws) -> np.ndarray:
        """A (draw, day) array of each day's expected local cases, given the days before it."""
        (known, earlier), days = self.exposure(), len(self.series)
        known = known + self.cohorts()[1] * self._luck(draws, days, days)
        factors = draws.weekday[:, self.series.dates.day_of_week]
        return draws.r * factors * (known + draws.earlier[:, None] * earlier)

    def simulate(
        self, start: int, r0: np.ndarray, draws: Draws, rng: np.random.Generator | None
    ) -> np.ndarray:
        """A (day, draw) array of new cases from the window's day ``start`` on, given R0 in that shape.

        Without ``rng`` there is no noise, and each day has its expected cases.
        """
        now, (days, count) = self.first + start, r0.shape
        known, earlier = (part[now:, None] for part in self._pressure(now, now + days))
        pressure = (known + earlier * draws.earlier + self._luck(draws, start, start + days).T[start:]).clip(
            0
        )
        weekdays = (self.series.dates[0].day_of_week + start + np.arange(days)) % 7
        imported = np.r_[self.imported[now:], np.full(days, self.series.history.import_rate)]
        population = self.series.population
        left = np.full(count, max((population or np.inf) - self._counted[start], 0.0))
        paths, infectious = np.zeros((2, days, count))
        # The noise is drawn first, so that two scenarios with one seed share it.
        size = draws.dispersion
        noise = np.ones(days) if rng is None else rng.gamma(size, 1 / size, r0.shape)
        for day in range(days):
            mean = noise[day] * r0[day] * draws.weekday[:, weekdays[day]]
            mean = mean * (pressure[day] + self.weights[:day][::-1].copy() @ infectious[:day])
            mean = np.minimum(mean * (left / population if population else 1) + imported[day], MOST_CASES)
            paths[day] = np.minimum(mean if rng is None else rng.poisson(mean), left)
            infectious[day] = paths[day] if rng is None else _infectiousness(paths[day], draws, rng)
            left -= paths[day]
        return paths if rng is None else paths.astype(np.int64)

    def rescaled(self, start: int, factors: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """The (day, draw) cases from the window's day ``start`` on, had R been ``factors`` times as high.

        They share the chance events of the real outbreak. Where fewer cases are expected, the real ones are
        thinned out; where more, new ones are added. So factors of 1 give exactly the reported cases.
        """
        days = slice(start, start + len(factors))
        cases, imported = self.cases[self.first :][days], self.imported[self.first :][days]
        known, earlier = self._pressure(len(self.cases), len(self.cases))
        luck = self.cohorts()[1] / self._share() * self._luck(draws, days.stop, len(self.series))
        pressures = (known[self.first :] + luck + np.outer(draws.earlier, earlier[self.first :])).clip(0)
        rates = self.without_immunity(draws.r) * draws.weekday[:, self.series.dates.day_of_week]
        # The estimates for lost days may pass a population that the reported cases just reach.
        population, susceptible = max(self.series.population or np.inf, self._counted[-1]), self.susceptible()
        paths, infectious = np.zeros((2, *factors.shape))  # the latter counts those beyond the reported
        extra = np.zeros(factors.shape[1])
        for step, day in enumerate(range(start, days.stop)):
            pressure, local = pressures[:, day], round(cases[step] - imported[step])
            real = rates[:, day] * pressure * susceptible[day]
            pressure = (pressure + self.weights[:step][::-1].copy() @ infectious[:step]).clip(0)
            share = (susceptible[day] - extra / population).clip(0)
            other = rates[:, day] * pressure * share * factors[step]
            spared = rng.binomial(max(local, 0), (real - other).clip(0) / real.clip(1e-300))
            added = negative_binomial((other - real).clip(0), draws.dispersion, rng)
            paths[step] = np.minimum(cases[step] + added - spared, population - self._counted[day] - extra)
            paths[step] = paths[step].clip(0)
            change = paths[step] - cases[step]
            level = 1.0 if draws.infectiousness is None else draws.infectiousness[:, day]
            infectious[step] = _infectiousness(change.clip(0), draws, rng) + change.clip(max=0) * level
            extra += change
        return paths.astype(np.int64)

    def after_last_report(self, paths: np.ndarray) -> np.ndarray:
        """Simulated (day, draw) cases after the window, preceded by those taken for its unreported end."""
        unreported = self.cases[self.first + self.series.reported_days :].astype(paths.dtype)
        return np.r_[np.repeat(unreported[:, None], paths.shape[1], axis=1), paths]

    def _share(self) -> np.ndarray | float:
        """Each day's S/N, unless R holds it."""
        return 1.0 if self.r_is_effective else self.susceptible()[:-1]

    def _pressure(self, known: int, days: int) -> tuple[np.ndarray, np.ndarray]:
        """The weighted sum on the history's first ``days``, from its first ``known`` and from before them."""
        if self.infectious is None:
            return self._spread(self.cases[:known], days), self._from_earlier[:days]
        eve = np.r_[0.0, np.maximum(self.infectious[:known], 0)]
        later = self.weights[: days - known] * eve[-1]
        return np.r_[self.weights[0] * eve[:-1], later], np.zeros(days)

    def _spread(self, cases: np.ndarray, days: int) -> np.ndarray:
        return np.r_[0.0, np.convolve(cases, self.weights[:days])[: days - 1]]

    def _luck(self, draws: Draws, known: int, days: int) -> np.ndarray:
        """By (draw, day), what the window's first ``known`` cohorts add to the sum by not being average."""
        if draws.infectiousness is None:
            return np.zeros((1, days))
        from scipy.fft import irfft, next_fast_len, rfft  # slow, and few fits need it

        excess = np.zeros((len(draws.r), days))
        excess[:, :known] = (draws.infectiousness[:, :known] - 1) * self.cases[self.first :][:known]
        length = next_fast_len(days + len(self.cohort_weights), real=True)
        return irfft(rfft(excess, length) * rfft(np.r_[0.0, self.cohort_weights], length), length)[:, :days]


def _infectiousness(cases: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """The summed infectiousness of each draw's new ``cases``, in people of the average kind."""
    k = draws.superspreading
    return cases if k is None else rng.gamma(k * cases, 1 / k)
