"""How past cases cause new ones: the expected cases of a day, and simulated epidemics.

The *window* is the part of a series that was fitted. Its *history* also includes any days before it, whose
cases can still infect people in the window. A *cohort* is the cases of one day.
"""

from dataclasses import dataclass, replace

import numpy as np

from smilesnb.core._distributions import MOST_CASES, generation_weights, negative_binomial
from smilesnb.series._series import CaseSeries

MOST_FORECAST_DAYS = 1_000
FEW_CASES = 20  # With fewer `Transmission.cases_to_come` than this, chance decides whether an outbreak lasts.
_NO_CASES = 0.01  # With fewer than this, it is over.
_LARGE_COHORT = 1_000  # cases; in a cohort this large, superspreading averages out
_FIRST_CASES = 30  # Their infectiousness is confounded with the first R, and so is taken to be average.
_COHORT_COVERAGE = 0.95  # A cohort's own infectiousness applies until it has caused this share of its cases.


@dataclass(frozen=True)
class Draws:
    """Posterior draws of the parameters that drive new cases. Days are those of the window."""

    r: np.ndarray
    """R, of shape ``(draw, day)``."""
    dispersion: np.ndarray
    """The negative binomial size of a day's cases, of shape ``(draw,)``."""
    weekday: np.ndarray
    """The day-of-week factors, Monday first, of shape ``(draw, 7)``."""
    earlier: np.ndarray
    """The unobserved cases per day before the outbreak's first day, of shape ``(draw,)``."""
    superspreading: np.ndarray | None = None
    """k, the inverse of the variance of individual infectiousness, of shape ``(draw,)``; None if none."""
    infectiousness: np.ndarray | None = None
    """Each cohort's mean individual infectiousness, of shape ``(draw, day)``; None if it is always 1."""


class Transmission:
    """The transmission model of one series. A day's expected local cases are ``R * weekday * S / N * Λ``.

    The total infectiousness Λ is the sum over lags of ``weights[lag - 1] * cases[day - lag]``. By default the
    weights are ``gamma * (1 - gamma) ** (lag - 1)``, which makes Λ the SIR model's ``gamma * I``. Given a
    ``generation`` interval, as its mean and standard deviation in days, Λ is that of the renewal equation,
    and R is the effective reproduction number, which includes S/N. Imported cases count in Λ, and are added
    to the expected local cases.

    Attributes
    ----------
    first : int
        The window's first day, as an index into the history.
    cases, imported : ndarray
        The cases on each day of the history, with each backlog reduced to the level of the days around it,
        and how many of them were imported.
    infectious : ndarray or None
        The number infectious on each day of the history. If it is known, Λ is computed from it.
    backlog : ndarray
        Whether each day of the window is part of a flagged backlog.
    """

    def __init__(self, series: CaseSeries, gamma: float, generation: tuple[float, float] | None = None):
        history = series.history
        self.series = series
        self.first = history.first
        self.r_is_effective = generation is not None
        lags = len(history) + 2 * MOST_FORECAST_DAYS
        if generation is None:
            self.weights = gamma * (1 - gamma) ** np.arange(lags)
            self.generation_time = 1 / gamma
        else:
            generation_mean, generation_sd = generation
            self.weights = generation_weights(generation_mean, generation_sd, lags)
            self.generation_time = generation_mean
        self.infectious = history.observed_infectious if generation is None else None
        self.cases = history.without_backlogs
        self.imported = np.minimum(history.daily_imported, self.cases)
        self.backlog = history.backlog[self.first :]
        cohort_lags = np.searchsorted(np.cumsum(self.weights), _COHORT_COVERAGE) + 1
        self.cohort_weights = self.weights[:cohort_lags]

        # Λ on each day of the history, if there was one case a day before the outbreak's first day.
        remaining_weight = np.cumsum(self.weights[::-1])[::-1]
        self._from_earlier_cases = np.r_[np.zeros(history.repaired.onset), remaining_weight]
        # The cumulative cases before each day of the window, and before the day after it.
        counted = np.where(np.isnan(history.daily), self.cases, history.daily)
        self._cases_before = history.repaired.carried_in + np.r_[0.0, np.cumsum(counted)][self.first :]

    def susceptible(self) -> np.ndarray:
        """Return S/N at the start of each day of the window and of the next day, of shape ``(days + 1,)``."""
        return (1 - self._cases_before / (self.series.population or np.inf)).clip(1e-9)

    def without_immunity(self, r: np.ndarray) -> np.ndarray:
        """Convert a ``(draw, day)`` array of the fit's R to what it would be if nobody were immune."""
        return r / self.susceptible()[:-1] if self.r_is_effective else r

    def exposure(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected cases on each day of the window if R were 1, in two parts.

        The first is caused by the known cases. The second is to be multiplied by `Draws.earlier`.
        """
        from_known, from_earlier = self._total_infectiousness(len(self.cases), len(self.cases))
        immunity_factor = self._immunity_factor()
        return from_known[self.first :] * immunity_factor, from_earlier[self.first :] * immunity_factor

    def exposure_from(self, cases: np.ndarray) -> np.ndarray:
        """Return what more ``cases``, by day of the history, would add to the first part of `exposure`."""
        return self._convolve(cases, len(cases))[self.first :] * self._immunity_factor()

    def cohorts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return two arrays for modelling superspreading, each with a value for each day of the window.

        The first is the size of each cohort whose infectiousness may differ from the average, and 0 for the
        others. The second is the factor that turns a weighted sum of past cases into `exposure`.
        """
        cases = self.cases[self.first :]
        exposure, _ = self.exposure()
        weighted_cases = self._convolve(self.cases, len(self.cases))[self.first :]
        to_exposure = np.divide(
            exposure, weighted_cases, out=np.zeros(len(exposure)), where=weighted_cases > 0
        )
        varies = (cases < _LARGE_COHORT) & (self._cases_before[:-1] >= _FIRST_CASES)
        return np.where(varies, cases, 0.0), to_exposure

    def expected(self, draws: Draws) -> np.ndarray:
        """Return each day's expected local cases, given the days before it, of shape ``(draw, day)``."""
        days = len(self.series)
        from_known, from_earlier = self.exposure()
        _, to_exposure = self.cohorts()
        from_known = from_known + to_exposure * self._excess_infectiousness(draws, days, days)
        weekday_factors = draws.weekday[:, self.series.dates.day_of_week]
        return draws.r * weekday_factors * (from_known + draws.earlier[:, None] * from_earlier)

    def simulate(
        self, start: int, r0: np.ndarray, draws: Draws, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Simulate new cases from the window's day ``start`` on, and return them with shape ``(day, draw)``.

        ``r0`` has that shape too, and is R as it would be if nobody were immune. Without ``rng`` there is no
        noise, and each day has its expected cases.
        """
        days, draw_count = r0.shape
        from_past = self.infectiousness_from_past(start, days, draws)
        weekdays = (self.series.dates[0].day_of_week + start + np.arange(days)) % 7
        imported = self.import_rates(start, days)
        population = self.series.population
        susceptible = np.full(draw_count, max((population or np.inf) - self._cases_before[start], 0.0))

        # The overdispersion is drawn first, so that two scenarios with one seed share it.
        noise = np.ones(days) if rng is None else rng.gamma(draws.dispersion, 1 / draws.dispersion, r0.shape)
        paths = np.zeros((days, draw_count))
        infectiousness = np.zeros((days, draw_count))  # of each simulated cohort
        for day in range(days):
            from_simulated = self.weights[:day][::-1].copy() @ infectiousness[:day]
            rate = noise[day] * r0[day] * draws.weekday[:, weekdays[day]]
            susceptible_share = susceptible / population if population else 1
            local = rate * (from_past[day] + from_simulated) * susceptible_share
            mean = np.minimum(local + imported[day], MOST_CASES)
            paths[day] = np.minimum(mean if rng is None else rng.poisson(mean), susceptible)
            infectiousness[day] = paths[day] if rng is None else _draw_infectiousness(paths[day], draws, rng)
            susceptible -= paths[day]
        return paths if rng is None else paths.astype(np.int64)

    def infectiousness_from_past(self, start: int, days: int, draws: Draws) -> np.ndarray:
        """Return the Λ that the cases before day ``start`` cause on ``days`` more, as ``(day, draw)``."""
        today = self.first + start  # as an index into the history
        from_known, from_earlier = self._total_infectiousness(today, today + days)
        excess = self._excess_infectiousness(draws, start, start + days).T[start:]
        from_past = (from_known[today:, None] + from_earlier[today:, None] * draws.earlier + excess).clip(0)
        if from_past.sum(axis=0).mean() < _NO_CASES * self.weights[:days].sum():
            from_past[:] = 0  # The weights have an endless tail, which must not restart an outbreak.
        return from_past

    def import_rates(self, start: int, days: int) -> np.ndarray:
        """Return the expected imported cases on ``days`` days from day ``start`` on, as ``(day, 1)``."""
        rates = np.r_[self.imported[self.first + start :], np.full(days, self.series.history.import_rate)]
        return rates[:days, None]

    def r_by_report(self, start: int, r: np.ndarray) -> np.ndarray:
        """Return the expected local cases that are reported on each day, divided by the Λ of earlier reports.

        ``r`` is the effective R from day ``start`` on, as ``(day, draw)``. With no delay, that is the answer.
        """
        return r

    def project(self, r0: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Return the expected cases after the window, without weekday effects, as ``(day, draw)``.

        ``r0`` is as in `simulate`. ``rng`` is for a model whose transmission has noise of its own.
        """
        return self.simulate(len(self.series), r0, replace(draws, weekday=np.ones_like(draws.weekday)), None)

    def cases_to_come(self) -> float:
        """Return the further cases that those reported so far would directly cause, if R were 1."""
        known_days = len(self.cases)
        from_known, _ = self._total_infectiousness(known_days, known_days + MOST_FORECAST_DAYS)
        return float(from_known[known_days:].sum())

    def rescaled(self, start: int, factors: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Simulate the counterfactual cases from the window's day ``start`` on, had R been multiplied.

        ``factors`` has the multipliers, and the result has its shape, ``(day, draw)``. The counterfactual is
        coupled to the real outbreak. Where fewer cases are expected, the real ones are thinned at random, and
        where more are expected, new ones are added. So factors of 1 give exactly the reported cases.
        """
        stop = start + len(factors)
        cases = self.cases[self.first :]
        imported = self.imported[self.first :]
        from_known, from_earlier = self._total_infectiousness(len(self.cases), len(self.cases))
        _, to_exposure = self.cohorts()
        excess = self._excess_infectiousness(draws, stop, len(self.series))
        from_known = from_known[self.first :] + to_exposure / self._immunity_factor() * excess
        real_total = (from_known + np.outer(draws.earlier, from_earlier[self.first :])).clip(0)  # Λ
        rates = self.without_immunity(draws.r) * draws.weekday[:, self.series.dates.day_of_week]
        # With the estimates for lost days, the total may exceed a population that the reports just reach.
        population = max(self.series.population or np.inf, self._cases_before[-1])
        real_susceptible = self.susceptible()

        paths = np.zeros(factors.shape)
        # These two are the counterfactual less the real outbreak, and so may be negative.
        extra_infectiousness = np.zeros(factors.shape)  # of each cohort
        extra_cases = np.zeros(factors.shape[1])  # so far
        for step, day in enumerate(range(start, stop)):
            real_mean = rates[:, day] * real_total[:, day] * real_susceptible[day]
            extra_total = self.weights[:step][::-1].copy() @ extra_infectiousness[:step]
            total = (real_total[:, day] + extra_total).clip(0)
            susceptible = (real_susceptible[day] - extra_cases / population).clip(0)
            mean = rates[:, day] * total * susceptible * factors[step]

            local_cases = max(round(cases[day] - imported[day]), 0)
            averted = rng.binomial(local_cases, (real_mean - mean).clip(0) / real_mean.clip(1e-300))
            added = negative_binomial((mean - real_mean).clip(0), draws.dispersion, rng)
            people_left = population - self._cases_before[day] - extra_cases
            paths[step] = np.minimum(cases[day] + added - averted, people_left).clip(0)

            change = paths[step] - cases[day]
            real_infectiousness = 1.0 if draws.infectiousness is None else draws.infectiousness[:, day]
            gained = _draw_infectiousness(change.clip(0), draws, rng)
            extra_infectiousness[step] = gained + change.clip(max=0) * real_infectiousness
            extra_cases += change
        return paths.astype(np.int64)

    def after_last_report(self, paths: np.ndarray) -> np.ndarray:
        """Extend ``(day, draw)`` cases that start after the window back to the day after the last report."""
        unreported = self.cases[self.first + self.series.reported_days :].astype(paths.dtype)
        return np.r_[np.repeat(unreported[:, None], paths.shape[1], axis=1), paths]

    def _immunity_factor(self) -> np.ndarray | float:
        """Return S/N on each day of the window, or 1 if R already includes it."""
        return 1.0 if self.r_is_effective else self.susceptible()[:-1]

    def _total_infectiousness(self, known_days: int, days: int) -> tuple[np.ndarray, np.ndarray]:
        """Return Λ on the history's first ``days`` days, in two parts.

        The first is from the cases of its first ``known_days``. The second is from one case a day before the
        outbreak's first day.
        """
        if self.infectious is None:
            return self._convolve(self.cases[:known_days], days), self._from_earlier_cases[:days]
        day_before = np.r_[0.0, np.maximum(self.infectious[:known_days], 0)]
        on_known_days = self.weights[0] * day_before[:-1]
        afterwards = self.weights[: days - known_days] * day_before[-1]
        return np.r_[on_known_days, afterwards], np.zeros(days)

    def _convolve(self, cases: np.ndarray, days: int) -> np.ndarray:
        """Return, for each of ``days`` days, the weighted sum of the ``cases`` before it."""
        return np.r_[0.0, np.convolve(cases, self.weights[:days])[: days - 1]]

    def _excess_infectiousness(self, draws: Draws, known_days: int, days: int) -> np.ndarray:
        """Return what superspreading in the window's first ``known_days`` cohorts adds to Λ, or takes away.

        The result has shape ``(draw, days)``, or is one row of zeros if there is no superspreading.
        """
        if draws.infectiousness is None:
            return np.zeros((1, days))
        from scipy.fft import irfft, next_fast_len, rfft  # slow to import, and few fits need it

        known_cases = self.cases[self.first :][:known_days]
        excess = np.zeros((len(draws.r), days))
        excess[:, :known_days] = (draws.infectiousness[:, :known_days] - 1) * known_cases
        # Convolve each row with the weights, by fast Fourier transform.
        length = next_fast_len(days + len(self.cohort_weights), real=True)
        return irfft(rfft(excess, length) * rfft(np.r_[0.0, self.cohort_weights], length), length)[:, :days]


def _draw_infectiousness(cases: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Draw the summed infectiousness of each draw's new ``cases``. An average case counts as 1."""
    k = draws.superspreading
    return cases if k is None else rng.gamma(k * cases, 1 / k)
