"""The reports that other values of R would give: for forecasts, scenarios and counterfactuals."""

from dataclasses import dataclass

import numpy as np

from smilesnb.core._distributions import negative_binomial
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._intervals import Intervals
from smilesnb.models.renewal._linear import UNSEEN
from smilesnb.models.renewal._stretches import imported_infections
from smilesnb.series._series import CaseSeries

_MOST = 1e12  # infections a day; without a population, nothing else stops a simulated epidemic


@dataclass(frozen=True)
class Infections:
    """Posterior draws of the hidden epidemic, a row a draw."""

    local: np.ndarray  # by day, from `Intervals.memory` days before the window
    generation: np.ndarray  # by lag: the draw's own
    delay: np.ndarray
    noise: np.ndarray  # the sizes of transmission noise and of superspreading


def lagged(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By (draw, day), the sum of ``values`` up to that day, with each draw's ``weights`` by lag."""
    result, weights = np.zeros_like(values), weights.astype(values.dtype)
    for lag in np.flatnonzero(weights[:, : values.shape[1]].any(axis=0)):
        result[:, lag:] += weights[:, lag, None] * values[:, : values.shape[1] - lag]
    return result


class DelayedTransmission(Transmission):
    """A `Transmission` in which R acts on infections that are inferred, and reported later.

    R is the effective one. Further infections, beyond those fitted, use up the susceptible if a population is
    known.
    """

    def __init__(self, series: CaseSeries, intervals: Intervals, infections: Infections) -> None:
        super().__init__(series, 1 / intervals.generation_days)
        self.intervals, self.infections, self.r_is_effective = intervals, infections, True

    def simulate(
        self, start: int, r0: np.ndarray, draws: Draws, rng: np.random.Generator | None
    ) -> np.ndarray:
        """A (day, draw) array of new cases from the window's day ``start`` on, given R0 in that shape."""
        series, days, susceptible = self.series, start + np.arange(len(r0)), self.susceptible()[start]
        mean = self._reports(start, r0 * susceptible, np.full(len(r0), susceptible), np.zeros(len(r0)), rng)
        mean *= draws.weekday.T[(series.dates[0].day_of_week + days) % 7]
        imported = np.r_[self.imported[self.first + start :], np.full(len(r0), series.history.import_rate)]
        imported = imported[: len(r0), None]
        return mean + imported if rng is None else negative_binomial(mean, draws.dispersion, rng, imported)

    def rescaled(self, start: int, factors: np.ndarray, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """The (day, draw) cases from the window's day ``start`` on, had R been ``factors`` times as high.

        They share the chance events of the real outbreak, so factors of 1 give exactly the reported cases.
        """
        days, memory, local = slice(start, start + len(factors)), self.intervals.memory, self.infections.local
        pressure = lagged(local + self._imported(len(self.series)), self.infections.generation) + UNSEEN
        infected, pressure = local[:, memory:][:, days].T, pressure[:, memory:][:, days].T
        real, other = (
            self._reports(start, infected / pressure * factor, self.susceptible()[days], infected, None)
            for factor in (1.0, factors)
        )
        cases = self.cases[self.first :][days, None]
        own = (cases - self.imported[self.first :][days, None]).round().clip(0).astype(np.int64)
        spared = rng.binomial(own, ((real - other) / real.clip(1e-300)).clip(0, 1))
        weekdays = draws.weekday.T[self.series.dates.day_of_week[days]]
        added = negative_binomial((other - real).clip(0) * weekdays, draws.dispersion, rng)
        return (cases + added - spared).astype(np.int64)

    def _reports(
        self,
        start: int,
        r: np.ndarray,
        susceptible: np.ndarray,
        usual: np.ndarray,
        rng: np.random.Generator | None,
    ) -> np.ndarray:
        """The expected local reports by (day, draw), had R been ``r`` from the window's day ``start`` on.

        ``r`` holds while each day's infections are the ``usual``, and leave that share ``susceptible``.
        """
        hidden, now = self.infections, self.intervals.memory + start
        lags = hidden.generation.shape[1]
        local = np.pad(hidden.local[:, :now].astype(float), ((0, 0), (lags, len(r))))
        imported = np.pad(self._imported(start + len(r)), (lags, 0))
        backwards, extra = hidden.generation[:, :0:-1], np.zeros(len(local))
        for step in range(len(r)):
            before = slice(now + step + 1, now + step + lags)
            pressure = (backwards * (local[:, before] + imported[before])).sum(axis=1) + UNSEEN
            left = np.maximum((self.series.population or _MOST) * susceptible[step] - extra, 0)
            share = left / (self.series.population * susceptible[step]) if self.series.population else 1.0
            new = np.minimum(
                r[step] * pressure * share, left + usual[step] if self.series.population else _MOST
            )
            if rng is not None:
                variance = hidden.noise[:, 0] ** 2 + hidden.noise[:, 1] ** 2 / (pressure + 1)
                new = new * rng.gamma(1 / variance, variance)
            local[:, before.stop], extra = new, extra + new - usual[step]
        return lagged(local[:, max(now + lags - hidden.delay.shape[1], 0) :], hidden.delay)[:, -len(r) :].T

    def _imported(self, stop: int) -> np.ndarray:
        return imported_infections(self.series, self.intervals, np.arange(-self.intervals.memory, stop))
