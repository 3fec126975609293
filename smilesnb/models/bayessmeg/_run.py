"""A BayesSMEG fit in progress: it sets up the chains, advances them, and turns their draws into a result."""

from collections.abc import Iterable

import numpy as np

from smilesnb._errors import DateLike
from smilesnb.core._chains import Run
from smilesnb.core._model import Model
from smilesnb.models.bayessmeg._curve_proposal import new_cache
from smilesnb.models.bayessmeg._priors import Problem
from smilesnb.models.bayessmeg._result import GrowthFit
from smilesnb.models.bayessmeg._reversible_jump import NO_MOVE
from smilesnb.models.bayessmeg._sampler import Record, advance
from smilesnb.models.bayessmeg._segmentation_proposals import (
    BIRTH,
    DEATH,
    GLOBAL_SWAP,
    LOCAL_SWAP,
    REDRAW_BLOCK,
    REDRAW_COUNT,
    REDRAW_COUNT_AND_DISPERSION,
    draw_starts,
)
from smilesnb.models.bayessmeg._state import (
    CURVE_COLUMNS,
    FINAL_SIZE,
    LOG_RATE,
    SCALING,
    State,
    initial_state,
    log_means,
)
from smilesnb.models.bayessmeg._tuning import tune_proposals
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import pairwise_estimate

_NOISY_DISPERSION = 0.25  # Below this φ, a day's standard deviation is more than twice its mean.
_MOVE_DESCRIPTIONS = {
    BIRTH: "Birth: added a change point",
    DEATH: "Death: removed a change point",
    LOCAL_SWAP: "Local swap: moved a change point a little",
    GLOBAL_SWAP: "Global swap: moved a change point elsewhere",
    REDRAW_BLOCK: "Redrew a few segments",
    REDRAW_COUNT: "Redrew a block of segments",
    REDRAW_COUNT_AND_DISPERSION: "Redrew a block of segments, and the dispersion with it",
    NO_MOVE: "Stay: kept the change points",
}


class GrowthRun(Run):
    """The state of each chain, and the draws so far."""

    def __init__(
        self, model: Model, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None
    ) -> None:
        self.model = model
        self.problem = Problem(model, series, change_points)
        self.fixed = self.problem.fixed_starts is not None
        super().__init__(series, seed, model.chains, model.draws // 5, model.draws)
        tuning_rng = np.random.default_rng([seed, 1])
        self.data, self.table, self.pilot_dispersion = tune_proposals(self.problem, tuning_rng)
        self.cache = new_cache()
        self.states = [self._initial_state(rng) for rng in self.rngs]
        self.moves = np.array(self._schedule(np.random.default_rng([seed, 2])), dtype=np.int64)
        self.last_moves = [NO_MOVE] * model.chains
        self.traces["dispersion"] = np.zeros((model.chains, self.total))
        # For each chain, the `Record.curves` of each call of `step`.
        self.curves: list[list[np.ndarray]] = [[] for _ in self.rngs]

    def _initial_state(self, rng: np.random.Generator) -> State:
        """Return a chain's first state. Unless it is fixed, its segmentation is drawn from the table."""
        starts = self.problem.fixed_starts
        if starts is None:
            starts = draw_starts(self.table, rng)
        return initial_state(self.data, self.cache, starts, self.pilot_dispersion, rng)

    def _schedule(self, rng: np.random.Generator) -> list[int]:
        """Return the moves that every iteration tries. A series with more segments gets more of them."""
        if self.fixed:
            return []
        typical_segments = len(draw_starts(self.table, rng))
        repeats = 1 + typical_segments // 5
        if self.model.segments is not None:
            repeated = [LOCAL_SWAP] + [REDRAW_COUNT] * 3
            return [GLOBAL_SWAP, *repeated * repeats]
        repeated = [LOCAL_SWAP] + [REDRAW_BLOCK] * 6
        return [GLOBAL_SWAP, *repeated * repeats, BIRTH, REDRAW_COUNT_AND_DISPERSION]

    def step(self, chain: int, first: int, stop: int) -> None:
        problem = self.problem
        iterations = stop - first
        record = Record(
            starts=np.zeros((iterations, len(self.data.cases)), dtype=bool),
            dispersion=self.traces["dispersion"][chain, first:stop],
            log_posterior=self.traces["log_posterior"][chain, first:stop],
            accepted=self.accepted[chain, first:stop],
            curves=np.empty((iterations * problem.max_segments, CURVE_COLUMNS)),
        )
        dispersion = self.traces["dispersion"][chain, first - 1] if first else self.pilot_dispersion
        state = self.states[chain]
        self.last_moves[chain] = advance(
            self.data, problem.prior, self.table, self.moves, state, dispersion, record, self.rngs[chain]
        )
        self.starts[chain, first:stop][:, problem.reports.first] = record.starts
        self.curves[chain].append(record.curves[: record.starts.sum()].copy())

    def curve(self, chain: int) -> np.ndarray:
        curve = super().curve(chain)
        days = self.data.days.astype(int)
        report_means = np.exp(log_means(self.data, self.states[chain]))
        curve[: days.sum()] = np.repeat(report_means / days, days)
        return curve

    def describe_moves(self) -> tuple[str, ...]:
        return tuple(_MOVE_DESCRIPTIONS[move] for move in self.last_moves)

    def fit(self, kept: slice) -> GrowthFit:
        starts = self.starts[:, kept].copy()
        segment_counts = starts.sum(axis=2)
        curves = self._kept_curves(kept, segment_counts)
        arrays = {name: trace[:, kept].copy() for name, trace in self.traces.items()} | {
            "starts": starts,
            "growth_rate": np.exp(curves[..., LOG_RATE].copy()),
            "scaling": curves[..., SCALING].copy(),
            "final_size": curves[..., FINAL_SIZE].copy(),
        }
        segmentations = starts.reshape(-1, len(self.series))
        if self.model.segments is not None or self.fixed:
            # The estimate must have the given number of segments, so it is the most probable draw.
            best = segmentations[arrays["log_posterior"].argmax()]
            arrays["estimate"] = np.flatnonzero(best)[1:]
        else:
            arrays["estimate"] = pairwise_estimate(segmentations)
        facts = {
            "notes": list(self.problem.notes),
            "warnings": self._warnings(segment_counts, arrays["dispersion"]),
            "fixed": self.fixed,
            "ceiling": self.data.max_final_size,
            "count_prior": self.problem.count_probabilities[1:].tolist(),
        }
        return GrowthFit(self.model, self.series, self.seed, arrays, facts)

    def _kept_curves(self, kept: slice, segment_counts: np.ndarray) -> np.ndarray:
        """Return the curves of the ``kept`` iterations, with shape (chains, draws, segments, CURVE_COLUMNS).

        ``segment_counts`` has shape (chains, draws). The result is NaN after each draw's last segment.
        """
        rows = []
        for chain, pieces in enumerate(self.curves):
            first_row = self.starts[chain, : kept.start].sum()
            rows.append(np.concatenate(pieces)[first_row : first_row + segment_counts[chain].sum()])
        has_segment = np.arange(segment_counts.max()) < segment_counts[..., None]
        curves = np.full((*has_segment.shape, CURVE_COLUMNS), np.nan)
        curves[has_segment] = np.concatenate(rows)
        return curves

    def _warnings(self, segment_counts: np.ndarray, dispersion: np.ndarray) -> list[str]:
        """Return the warnings that these draws of the number of segments and of φ call for."""
        model = self.model
        if model.prior_only:
            return ["The likelihood is switched off: these are draws from the prior."]
        warnings = []
        if BIRTH in self.moves and np.mean(segment_counts == model.max_segments) > 0.05:
            warnings.append(
                f"The chains often reach the maximum number of segments, {model.max_segments}. Raise it, or "
                "lower the prior rate of segments (η)."
            )
        if np.median(dispersion) < _NOISY_DISPERSION:
            warnings.append(
                f"The curves explain little, and the rest is taken for noise (dispersion "
                f"{np.median(dispersion):.2g}). Check whether days without a report are counted as zero."
            )
        return warnings
