"""The reports that other values of R would give, for forecasts, scenarios and counterfactuals.

Each posterior draw of the infections is continued by the equations of `_model`.
"""

from dataclasses import dataclass

import numpy as np

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._intervals import Intervals
from smilesnb.models.renewal._data import imported_infections
from smilesnb.models.renewal._model import convolve, infection_pressure, log_noise_variance
from smilesnb.series._series import CaseSeries

_MAX_INFECTIONS = 1e12  # a day; if no population is known, nothing else stops a simulated epidemic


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

    def simulate(
        self, start: int, r0: np.ndarray, draws: Draws, rng: np.random.Generator | None
    ) -> np.ndarray:
        """Return new cases from day ``start`` on, with shape (days, draws).

        ``r0`` has that shape too, and holds the R that there would be if nobody were immune. Without ``rng``
        there is no noise, and each day has its expected cases.
        """
        series = self.series
        days = len(r0)
        susceptible = np.full(days, self.susceptible()[start])
        expected = self._expected_reports(start, r0 * susceptible[:, None], susceptible, np.zeros(days), rng)
        weekdays = (series.dates[0].day_of_week + start + np.arange(days)) % 7
        expected *= draws.weekday.T[weekdays]
        imported = np.r_[self.imported[self.first + start :], np.full(days, series.history.import_rate)]
        if rng is None:
            return expected + imported[:days, None]
        return negative_binomial(expected, draws.dispersion, rng, imported[:days, None])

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
        factual = self._expected_reports(start, realised_r, susceptible, infections, None)
        counterfactual = self._expected_reports(start, realised_r * factors, susceptible, infections, None)

        # Where fewer cases are expected, the real ones are thinned. Where more are, new ones are added.
        cases = self.cases[self.first :][days, None]
        local_cases = (cases - self.imported[self.first :][days, None]).round().clip(0).astype(np.int64)
        averted = rng.binomial(local_cases, ((factual - counterfactual) / factual.clip(1e-300)).clip(0, 1))
        weekday_factors = draws.weekday.T[self.series.dates.day_of_week[days]]
        added = negative_binomial((counterfactual - factual).clip(0) * weekday_factors, draws.dispersion, rng)
        return (cases + added - averted).astype(np.int64)

    def _expected_reports(
        self,
        start: int,
        r: np.ndarray,
        susceptible: np.ndarray,
        baseline: np.ndarray,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        """Return the expected local cases from day ``start`` on, given ``r``. Both are (days, draws).

        ``r`` applies as long as each day has its ``baseline`` infections, which leave the share
        ``susceptible`` of the population. Any further infections reduce it. Without ``rng``, transmission has
        no noise.
        """
        latent = self.latent
        population = self.series.population
        known_days = self.intervals.memory + start
        infections = np.pad(latent.infections[:, :known_days].astype(float), ((0, 0), (0, len(r))))
        imported = self._imported_infections(start + len(r))
        beyond_baseline = np.zeros(len(infections))

        for day in range(len(r)):
            today = known_days + day
            recent = slice(max(today + 1 - latent.generation.shape[1], 0), today + 1)
            with_imported = infections[:, recent] + imported[recent]
            pressure = infection_pressure(with_imported, latent.generation, days=1)[:, 0]
            new = r[day] * pressure
            if population:
                at_baseline = population * susceptible[day]
                still_susceptible = np.maximum(at_baseline - beyond_baseline, 0)
                new = np.minimum(new * (still_susceptible / at_baseline), still_susceptible + baseline[day])
            else:
                new = np.minimum(new, _MAX_INFECTIONS)
            if rng is not None:
                variance = log_noise_variance(latent.sds, pressure)
                new *= rng.lognormal(-variance / 2, np.sqrt(variance))
            infections[:, today] = new
            beyond_baseline += new - baseline[day]
        return convolve(infections, latent.delay, len(r)).T

    def _imported_infections(self, stop: int) -> np.ndarray:
        """Return the imported infections from the first day of `LatentDraws.infections` to ``stop - 1``."""
        return imported_infections(self.series, self.intervals, np.arange(-self.intervals.memory, stop))
