"""The reports that other values of R would give, for forecasts, scenarios and counterfactuals.

Each posterior draw of the infections is continued by the equations of `_model`. Small numbers are whole cases
instead, as in `_offspring`, and only imports can start them again once they have died out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smilesnb.core._distributions import MOST_CASES, negative_binomial
from smilesnb.core._epidemic import FEW_CASES, Draws, Transmission
from smilesnb.core._intervals import Intervals
from smilesnb.models.renewal._data import imported_infections
from smilesnb.models.renewal._model import convolve, independent_noise_variance, infection_pressure
from smilesnb.models.renewal._offspring import Offspring
from smilesnb.series._repairs._reports import report_days
from smilesnb.series._series import CaseSeries

_MANY_INFECTIONS = 30  # a day; fewer are simulated as whole cases


@dataclass(frozen=True)
class LatentDraws:
    """Posterior draws of the epidemic behind the reports.

    Attributes
    ----------
    infections : ndarray of shape (draws, days)
        The local infections, from `Intervals.memory` days before the series to its end.
    generation, delay : ndarray of shape (draws, lags)
        Each draw's own distributions.
    sds : dict of str to ndarray of shape (draws,)
        The SD of each component.
    """

    infections: np.ndarray
    generation: np.ndarray
    delay: np.ndarray
    sds: dict[str, np.ndarray]


class DelayedTransmission(Transmission):
    """A `Transmission` in which R acts on infections, which are inferred and are reported after a delay.

    The fitted R is the effective one, so it already allows for the immunity of those who were infected. If a
    population is known, infections beyond the fitted ones reduce R further.
    """

    def __init__(self, series: CaseSeries, intervals: Intervals, latent: LatentDraws) -> None:
        super().__init__(series, 1 / intervals.generation_days)
        self.intervals = intervals
        self.latent = latent
        self.r_is_effective = True
        self.infectious = None
        generation = latent.generation.mean(axis=0)[1:]
        self.weights = np.pad(generation, (0, len(self.weights)))

    def simulate(
        self, start: int, r0: np.ndarray, draws: Draws, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Return new cases from day ``start`` on, with shape (days, draws).

        ``r0`` has that shape too, and holds the R that there would be if nobody were immune. Without ``rng``
        there is no noise, and each day has its expected cases.
        """
        days = len(r0)
        weekdays = (self.series.dates[0].day_of_week + start + np.arange(days)) % 7
        weekday_factors = draws.weekday.T[weekdays]
        import_rates = self.import_rates(start, days)
        if rng is None:
            infections = self.projected_infections(start, r0, None)
            return self._delayed(infections, days) * weekday_factors + import_rates

        # Reporting errors and imports are drawn first, so that two scenarios with one seed share them.
        factors = weekday_factors * rng.gamma(draws.dispersion, 1 / draws.dispersion, r0.shape)
        lead = round(self.intervals.delay_days)  # Those who are reported later may be infectious by then.
        imported = rng.poisson(self.import_rates(start, days + lead), (days + lead, r0.shape[1]))
        expected, whole = self._branching_process(start, r0, draws.r, imported, rng)
        # Reporting errors change how many are reported on a day, but never whether any are.
        first_case = np.minimum(whole, 1)
        other_cases = ((whole - first_case) * factors + rng.random(whole.shape)).astype(np.int64)
        many = rng.poisson(np.minimum(expected * factors, MOST_CASES))
        return first_case + other_cases + many + imported[:days]

    def project(self, r0: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Return the expected cases after the series, given one draw of the noise in transmission."""
        start = len(self.series)
        infections = self.projected_infections(start, r0, rng)
        return self._delayed(infections, len(r0)) + self.import_rates(start, len(r0))

    def projected_infections(self, start: int, r0: np.ndarray, rng: np.random.Generator | None) -> np.ndarray:
        """Return the fitted local infections and, from day ``start`` on, those of ``r0``: (draws, all days).

        ``r0`` and ``rng`` are as in `simulate`.
        """
        susceptible = np.full(len(r0), self.susceptible()[start])
        zeros = np.zeros(len(r0))
        return self._continued(start, r0 * susceptible[:, None], susceptible, zeros, zeros, rng)

    def r_by_report(self, start: int, r: np.ndarray) -> np.ndarray:
        days = len(r)
        zeros = np.zeros(days)
        no_depletion = np.full(days, MOST_CASES)  # ``r`` already allows for immunity.
        infections = self._continued(start, r, no_depletion, zeros, zeros, None)
        generation = np.r_[0.0, np.trim_zeros(self.weights, "b")]
        earlier_days = min(len(generation), self.first + start)
        local = self._delayed(infections, earlier_days + days)
        reports = local + self.import_rates(start - earlier_days, earlier_days + days)
        return local[-days:] / convolve(reports.T, generation, days).T.clip(1e-300)

    def cases_to_come(self) -> float:
        return self.offspring.to_come(self.first + self.series.reported_days)

    def probability_over(self, last_day: int, r: np.ndarray, future_factors: np.ndarray) -> float:
        """Return the probability that the cases reported up to ``last_day`` lead to no later report.

        ``r`` is the fitted R. After that day, R changes by ``future_factors``. Both are (draws, days).
        """
        if self.series.population and self.susceptible()[last_day + 1] * self.series.population < 0.5:
            return 1.0
        past_r = r[:, max(last_day - 3 * self.offspring.reach, 0) : last_day + 1]
        future_r = past_r[:, -1:] * future_factors
        return self.offspring.probability_of_none(self.first + last_day + 1, past_r, future_r)

    @cached_property
    def offspring(self) -> Offspring:
        """The branching process of the reported cases."""
        last_days = report_days(self.series.history.repaired.counts)
        cases = np.diff(self.cases.cumsum()[last_days].round(), prepend=0)
        imported = np.diff(self.imported.cumsum()[last_days].round(), prepend=0)
        generation = np.trim_zeros(self.latent.generation.mean(axis=0), "b")
        delay = np.trim_zeros(self.latent.delay.mean(axis=0), "b")
        k = 1 / self.latent.sds["superspreading"].astype(float) ** 2
        return Offspring(last_days, cases - imported, imported, Intervals(generation, delay), k)

    def rescaled(self, start: int, factors: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """Return the cases from day ``start`` on if R had been ``factors`` times as high, as (days, draws).

        They share the chance events of the real outbreak, so factors of 1 give exactly the reported cases.
        """
        days = slice(start, start + len(factors))
        length = len(self.series)
        with_imported = self.latent.infections + self._imported_infections(length)
        pressure = infection_pressure(with_imported, self.latent.generation, length)[:, days].T
        infections = self.latent.infections[:, -length:][:, days].T
        realised_r = infections / pressure  # R times that day's noise
        susceptible = self.susceptible()[days]
        background = pressure - convolve(with_imported, self.latent.generation, length)[:, days].T
        factual, counterfactual = (
            self._delayed(self._continued(start, r, susceptible, infections, background, None), len(r))
            for r in (realised_r, realised_r * factors)
        )

        # Where fewer cases are expected, the real ones are thinned. Where more are, new ones are added.
        cases = self.cases[self.first :][days, None]
        local_cases = (cases - self.imported[self.first :][days, None]).round().clip(0).astype(np.int64)
        averted = rng.binomial(local_cases, ((factual - counterfactual) / factual.clip(1e-300)).clip(0, 1))
        weekday_factors = draws.weekday.T[self.series.dates.day_of_week[days]]
        added = negative_binomial((counterfactual - factual).clip(0) * weekday_factors, draws.dispersion, rng)
        return (cases + added - averted).astype(np.int64)

    def _delayed(self, infections: np.ndarray, days: int) -> np.ndarray:
        """Return the (days, draws) reports due on the last ``days`` of (draws, all days) infections."""
        return convolve(infections, self.latent.delay, days).T

    def _continued(
        self,
        start: int,
        r: np.ndarray,
        susceptible: np.ndarray,
        baseline: np.ndarray,
        background: np.ndarray,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        """Return the (draws, all days) local infections, if R is the (days, draws) ``r`` from ``start`` on.

        ``r`` applies as long as each day has its ``baseline`` infections, which leave the share
        ``susceptible`` of the population. Any further infections reduce it. ``background`` is added to each
        day's infection pressure. Without ``rng``, transmission has no noise.
        """
        latent = self.latent
        known_days = self.intervals.memory + start
        infections = np.pad(latent.infections[:, :known_days].astype(float), ((0, 0), (0, len(r))))
        imported = self._imported_infections(start + len(r))
        beyond_baseline = np.zeros(len(infections))

        for day in range(len(r)):
            today = known_days + day
            recent = slice(max(today + 1 - latent.generation.shape[1], 0), today + 1)
            with_imported = infections[:, recent] + imported[recent]
            pressure = convolve(with_imported, latent.generation, days=1)[:, 0] + background[day]
            new = self._after_immunity(r[day] * pressure, susceptible[day], beyond_baseline, baseline[day])
            if rng is not None:
                variance = independent_noise_variance(latent.sds, pressure)
                new *= rng.lognormal(-variance / 2, np.sqrt(variance))
            infections[:, today] = new
            beyond_baseline += new - baseline[day]
        return infections

    def _branching_process(
        self, start: int, r0: np.ndarray, fitted_r: np.ndarray, imported: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Simulate the local cases that fall due from day ``start`` on, in two parts of shape (days, draws).

        The first is the expected reports of the days with many infections, which are continuous as in the
        model. The second is the reports of the days with few, which are whole cases and can die out.
        ``imported`` has the imported cases that are reported from day ``start`` on.
        """
        latent = self.latent
        offspring = self.offspring
        draw_count = r0.shape[1]
        susceptible = self.susceptible()[start]
        r = np.hstack([fitted_r[:, :start], r0.T * susceptible])  # (draws, days), from the series' first day
        # In the arrays below, column ``origin`` is the series' first day.
        origin = offspring.reach + len(offspring.delay) + self.intervals.memory
        shape = (draw_count, origin + r.shape[1])
        normal = rng.standard_normal(shape[::-1])  # drawn first, so that two scenarios with one seed share it
        continuous = np.zeros(shape)
        infectiousness = np.zeros(shape)
        whole_reports = np.zeros((draw_count, shape[1] + latent.delay.shape[1]), np.int64)
        lead = round(self.intervals.delay_days)
        infectiousness[:, origin + start - lead :] = rng.gamma(offspring.k * imported.T, 1 / offspring.k)

        unseen = np.ones(shape)
        gamma_rate = np.tile(offspring.k, shape[1])  # of the infectiousness of each day's cases
        if self._starts_from_reports(start):
            # The infections that are not yet reported are simulated afresh, from the cases that are.
            first_unreported = min(start, self.series.reported_days)
            first_day = first_unreported - len(offspring.delay) + 1
            ancestry = offspring.ancestry(self.first + first_unreported, *np.hsplit(r, [first_unreported]))
            past = slice(origin + first_unreported - offspring.reach, origin + first_unreported)
            infectiousness[:, past] += offspring.draw_infectiousness(ancestry, rng)
            unseen[:, past] = ancestry.unseen
            gamma_rate[:, past] = ancestry.rate
        else:
            first_day = first_unreported = start
            past = slice(origin - self.intervals.memory, origin + start)
            continuous[:, past] = latent.infections[:, : self.intervals.memory + start]
            known_imports = self._imported_infections(start)
            known_imports[len(known_imports) - lead :] = 0  # These are among ``imported``.
            infectiousness[:, past] += continuous[:, past] + known_imports

        simulated = np.zeros(draw_count)
        for day in range(first_day, r.shape[1]):
            today = origin + day
            pressure = convolve(infectiousness[:, : today + 1], latent.generation, days=1)[:, 0]
            mean = r[:, max(day, 0)] * pressure * unseen[:, today]
            mean = self._after_immunity(mean, susceptible, simulated, 0.0)

            is_many = (mean > _MANY_INFECTIONS) & (day >= first_unreported)
            daily_variance = latent.sds["transmission noise"] ** 2
            variance = np.where(is_many, independent_noise_variance(latent.sds, pressure), daily_variance)
            mean *= np.exp(np.sqrt(variance) * normal[today] - variance / 2)
            continuous[:, today] = mean * is_many
            whole = rng.poisson(mean * ~is_many)
            infectiousness[:, today] += continuous[:, today]
            simulated += continuous[:, today] + whole

            some = np.flatnonzero(whole)
            infectiousness[some, today] += rng.gamma(
                offspring.k[some, 0] * whole[some], 1 / gamma_rate[some, today]
            )
            delay = offspring.delay * (day + np.arange(len(offspring.delay)) >= first_unreported)
            whole_reports[some, today : today + len(delay)] += rng.multinomial(
                whole[some], delay / delay.sum()
            )
        return convolve(continuous, latent.delay, len(r0)).T, whole_reports[:, origin + start : shape[1]].T

    def _starts_from_reports(self, start: int) -> bool:
        """Return whether to simulate from the cases reported before ``start``, not the fitted infections.

        That is so if they are few, unless later reports show infections that came before that day.
        """
        today = self.first + min(start, self.series.reported_days)
        offspring = self.offspring
        is_soon_after = (offspring.last_day >= today) & (offspring.first_day < today + len(offspring.delay))
        return offspring.to_come(today) < FEW_CASES and not (is_soon_after & offspring.is_local).any()

    def _after_immunity(
        self, new: np.ndarray, susceptible: float, extra: np.ndarray, baseline: np.ndarray | float
    ) -> np.ndarray:
        """Reduce ``new`` infections, which assume the share ``susceptible``, for ``extra`` earlier ones."""
        if not self.series.population:
            return np.minimum(new, MOST_CASES)
        at_baseline = self.series.population * susceptible
        still_susceptible = np.maximum(at_baseline - extra, 0)
        return np.minimum(new * (still_susceptible / at_baseline), still_susceptible + baseline)

    def _imported_infections(self, stop: int) -> np.ndarray:
        """Return the imported infections from the first day of `LatentDraws.infections` to ``stop - 1``."""
        return imported_infections(self.series, self.intervals, np.arange(-self.intervals.memory, stop))
