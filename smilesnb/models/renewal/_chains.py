"""The chains of one window: starting them, reading their draws, and running them until they have mixed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from smilesnb.models.renewal._components import Parameters
from smilesnb.models.renewal._data import MAIN, Window
from smilesnb.models.renewal._events import weekly_means
from smilesnb.models.renewal._exact import corrected, needs_correction
from smilesnb.models.renewal._expansion_point import linearise
from smilesnb.models.renewal._linear import Linearisation
from smilesnb.models.renewal._model import WindowModel, reporting_error_variance
from smilesnb.models.renewal._sampler import ChainDraws, State
from smilesnb.summaries._diagnostics import quick_ess

_MAX_LENGTHENING = 8  # chains that mix slowly run up to this many times as long as was asked
# The effective sample size (ESS) at which they stop, for each week's R and for the traced quantities.
_WEEKLY_ESS = 150
_TRACED_ESS = 470


@dataclass(frozen=True)
class WindowChains:
    """One window's linearised model, and each chain's state, random generator and draws."""

    linear: Linearisation
    states: list[State]
    rngs: list[np.random.Generator]
    draws: list[ChainDraws]

    @classmethod
    def start(cls, model: WindowModel, chains: int, iterations: int, seed: int, number: int) -> WindowChains:
        """Linearise the ``model`` of the window with that ``number``, and set up its chains."""
        linear = linearise(model, np.random.default_rng([seed, 3, number]))
        rngs = [np.random.default_rng([seed, 0, chain, number]) for chain in range(chains)]
        states = [linear.sampler.dispersed_start(rng) for rng in rngs]
        return cls(linear, states, rngs, [linear.sampler.empty_draws(iterations) for _ in rngs])

    @property
    def window(self) -> Window:
        return self.linear.model.window

    def advance(self, chain: int, iterations: range, move_every: int) -> None:
        """Make some ``iterations`` of one chain."""
        self.linear.sampler.advance(
            self.states[chain], self.draws[chain], iterations, self.rngs[chain], move_every=move_every
        )

    def of_chain(self, chain: int, iterations: slice) -> ChainDraws:
        """Return one chain's draws from some ``iterations``."""
        return _select(self.draws[chain], iterations)

    def pooled(self, iterations: slice) -> ChainDraws:
        """Return all chains' draws from some ``iterations``, one chain after another."""
        return _concatenate(_select(draws, iterations) for draws in self.draws)

    def posterior(self, iterations: slice, rng: np.random.Generator) -> ChainDraws:
        """Return the `pooled` draws, corrected against the exact model if that is needed."""
        draws = self.pooled(iterations)
        return corrected(self.linear, draws, rng) if needs_correction(self.linear) else draws

    def parameters(self, draws: ChainDraws) -> Parameters:
        """Return ``draws`` by the name of their component."""
        return self.linear.sampler.parameters(draws)

    def steps(self, parameters: Parameters) -> np.ndarray:
        """Return the step in log R on each of the window's days, with shape (draws, days)."""
        coefficients = parameters.coefficients["steps"]
        steps = np.zeros((len(coefficients), len(self.window.days)), np.float32)
        steps[:, self.window.step_odds > 0] = coefficients
        return steps

    def expected_cases(self, chain: int, iteration: int) -> np.ndarray:
        """Return one draw's expected local cases in each report, averaged over the errors of reporting."""
        linear = self.linear
        draw = self.of_chain(chain, slice(iteration, iteration + 1))
        log_counts = linear.log_counts_at_zero + linear.sampler.fitted(draw)[0]
        error_variance = reporting_error_variance(self.parameters(draw).sds, self.window.cases.spans)
        return np.exp(log_counts[linear.rows[MAIN]] + error_variance / 2)

    def lengthened(self, warmup: int, is_only_window: bool) -> WindowChains:
        """Run the chains on until their ESS is high enough, and thin them evenly to their first length."""
        length = len(self.draws[0].accepted) - warmup
        traced_target = min(_TRACED_ESS, length * len(self.draws) // 2)
        if traced_target < _WEEKLY_ESS:
            return self  # so few draws were asked for that the run is meant to be quick
        if not is_only_window:
            traced_target = _WEEKLY_ESS

        thinned = self
        unthinned = list(self.draws)
        made = length
        while made < _MAX_LENGTHENING * length:
            traced_ess, weekly_ess = thinned._lowest_ess(warmup)
            shortfall = max(_WEEKLY_ESS / weekly_ess, traced_target / traced_ess)
            if shortfall <= 1:
                break
            growth = np.clip(1.2 * (shortfall - 1), 0.2, 1)
            more = min(round(made * growth), _MAX_LENGTHENING * length - made)
            for chain, (state, rng) in enumerate(zip(self.states, self.rngs, strict=True)):
                extra = self.linear.sampler.empty_draws(more)
                self.linear.sampler.advance(state, extra, range(more), rng, warmed_up=True)
                unthinned[chain] = _concatenate([unthinned[chain], extra])
            made += more
            rows = np.r_[:warmup, warmup + np.linspace(0, made - 1, length).round().astype(int)]
            thinned = replace(self, draws=[_select(draws, rows) for draws in unthinned])
        return thinned

    def _lowest_ess(self, warmup: int) -> tuple[float, float]:
        """Return the lowest ESS of the quantities that a fit traces, and the lowest of any week's R."""
        draws = self.pooled(slice(warmup, None))
        parameters = self.parameters(draws)
        own_days = self.window.days >= self.window.handover
        log_r = self.linear.model.log_r(parameters)[:, own_days]
        step_count = (self.steps(parameters)[:, own_days] != 0).sum(axis=1)
        traced = np.column_stack([draws.log_posterior, step_count, log_r.mean(axis=1), log_r[:, -1]])

        def lowest(table: np.ndarray) -> float:
            return quick_ess(table.reshape(len(self.draws), -1, table.shape[1])).min()

        return lowest(traced), lowest(weekly_means(log_r))


def _select(draws: ChainDraws, rows: slice | np.ndarray) -> ChainDraws:
    return ChainDraws(*(values[rows] for values in draws))


def _concatenate(parts: Iterable[ChainDraws]) -> ChainDraws:
    return ChainDraws(*(np.concatenate(values) for values in zip(*parts, strict=True)))
