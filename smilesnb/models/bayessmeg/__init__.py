"""BayesSMEG: its settings, and the steps of a fit.

Read on in `_priors`, `_curve`, `_sampler`, `_result` and `_simulator`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import param

from smilesnb._errors import DateLike
from smilesnb.core._chains import Run, SampledModel
from smilesnb.core._model import DatePriors, Model
from smilesnb.models.bayessmeg._curve import new_memo
from smilesnb.models.bayessmeg._priors import Problem
from smilesnb.models.bayessmeg._result import GrowthFit
from smilesnb.models.bayessmeg._sampler import (
    BIRTH,
    GLOBAL_SWAP,
    LEAP,
    LOCAL_SWAP,
    PATCH,
    REDRAW,
    Chain,
    Record,
    advance,
    draw_starts,
    log_means,
    new_chain,
    tune_proposals,
)
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import pairwise_estimate

__all__ = ["BayesSMEG"]

_NOISY = 0.25  # below this φ, a day's standard deviation is more than twice its mean
_MOVE_NAMES = (
    "Birth: added a change point",
    "Death: removed a change point",
    "Local swap: nudged a change point",
    "Global swap: moved a change point elsewhere",
    "Redrew a few segments",
    "Redrew a stretch of segments",
    "Leap: redrew a stretch of segments, and the noise with it",
    "Stay: kept the change points",
)


class BayesSMEG(SampledModel):
    """Generalised logistic growth curves that follow one another, with negative binomial counts.

    In each segment the expected new cases are ``λ C^p (1 - C / K)``, where C is the total so far (equation
    7): λ is the growth rate, p its scaling, and K the size at which that wave would end.

    References
    ----------
    Bedi, Xu and Li. Bayesian segmentation modeling of epidemic growth. https://arxiv.org/abs/2306.01675

    Examples
    --------
    >>> fit = BayesSMEG().fit(series, seed=1)
    >>> fit = BayesSMEG(segments=3, date_priors={"2020-05-01": 0.5}).fit(series, seed=1)
    """

    fit_class = GrowthFit

    segments: int | None = param.Integer(
        None,
        bounds=(1, 200),
        softbounds=(1, 10),
        label="Segments",
        doc="The number of segments (M). None infers it.",
    )
    eta: float = param.Number(
        3.0,
        bounds=(1e-30, 100),
        softbounds=(0.01, 10),
        label="Prior rate of segments",
        doc="The rate of the Poisson prior on the number of segments (η). Smaller values find fewer.",
    )
    min_segment: int = param.Integer(
        7,
        bounds=(2, None),
        softbounds=(3, 28),
        label="Shortest segment",
        doc="The fewest days in a segment (Q).",
    )
    rho: float | None = param.Number(
        None,
        bounds=(0, 1),
        inclusive_bounds=(False, True),
        softbounds=(0.01, 1),
        label="Largest final size",
        doc="The largest share of people who could become cases (ρ). None is 0.3, or 1 once cases pass 20%.",
    )
    date_priors: dict[Any, float] | None = DatePriors(
        None,
        precedence=-1,
        label="Priors for dates",
        doc="Prior weights (ω) of a change on known dates, as {date: weight}. The paper suggests 0.5.",
    )
    omega: float = param.Number(
        0.001,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        precedence=-1,
        label="Weight of another date",
        doc="The prior weight (ω₀) of a change on any other date. It matters only beside date_priors.",
    )
    max_segments: int = param.Integer(
        50, bounds=(1, 200), precedence=-1, label="Most segments", doc="The limit on an inferred number."
    )
    growth_shape: float = param.Number(
        0.1,
        bounds=(1e-3, 100),
        precedence=-1,
        label="Shape of λ's prior",
        doc="The shape of λ's gamma prior.",
    )
    growth_scale: float = param.Number(
        1e6,
        bounds=(1e-6, 1e9),
        precedence=-1,
        label="Scale of λ's prior",
        doc="The scale of λ's gamma prior.",
    )
    prior_only: bool = param.Boolean(
        False, precedence=-1, label="Prior only", doc="Switch the likelihood off, to draw from the prior."
    )
    chains: int = param.Integer(
        4, bounds=(1, 32), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int = param.Integer(
        500,
        bounds=(1, 100_000),
        softbounds=(200, 5000),
        label="Draws",
        doc="Draws kept from each chain, after a warm-up a fifth as long.",
    )

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> Run:
        return GrowthRun(self, series, seed, change_points)


class GrowthRun(Run):
    """Each chain starts from its own draw from the table of segment scores."""

    def __init__(
        self, model: Model, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None
    ) -> None:
        self.model, self.problem = model, Problem(model, series, change_points)
        super().__init__(series, seed, model.chains, model.draws // 5, model.draws)
        self.data, self.layout, self.dispersion = tune_proposals(
            self.problem, np.random.default_rng([seed, 1])
        )
        self.memo = new_memo()
        self.states = [self._initial(rng) for rng in self.rngs]
        self.moves = np.array(self._schedule(np.random.default_rng([seed, 2])), dtype=np.int64)
        self.traces["dispersion"] = np.zeros((model.chains, self.total))
        self.curves: list[list[np.ndarray]] = [[] for _ in self.rngs]  # by chain, a row a segment, in pieces
        self.last_moves = [-1] * model.chains

    def _schedule(self, rng: np.random.Generator) -> list[int]:
        """An iteration's moves. They grow with the number of segments, so each gets the same attention."""
        if self.problem.fixed is not None:
            return []
        segments = len(draw_starts(self.layout, rng))
        if self.model.segments is not None:
            return [GLOBAL_SWAP, *[LOCAL_SWAP, REDRAW, REDRAW, REDRAW] * (1 + segments // 5)]
        return [GLOBAL_SWAP, *[LOCAL_SWAP, *[PATCH] * 6] * (1 + segments // 5), BIRTH, LEAP]

    def _initial(self, rng: np.random.Generator) -> Chain:
        starts = draw_starts(self.layout, rng) if self.problem.fixed is None else self.problem.fixed
        return new_chain(self.data, self.memo, starts, self.dispersion, rng)

    def step(self, chain: int, first: int, stop: int) -> None:
        problem, piece = self.problem, (chain, slice(first, stop))
        record = Record(
            starts=np.zeros((stop - first, problem.steps), dtype=bool),
            dispersion=self.traces["dispersion"][piece],
            log_posterior=self.traces["log_posterior"][piece],
            accepted=self.accepted[piece],
            curves=np.empty(((stop - first) * len(problem.count_prior), 3)),
        )
        dispersion = self.traces["dispersion"][chain, first - 1] if first else self.dispersion
        self.last_moves[chain] = advance(
            self.data, self.layout, self.moves, self.states[chain], dispersion, record, self.rngs[chain]
        )
        self.starts[piece][:, problem.first_days] = record.starts
        self.curves[chain].append(record.curves[: record.starts.sum()].copy())

    def curve(self, chain: int) -> np.ndarray:
        curve, days = super().curve(chain), self.data.days.astype(int)
        curve[: days.sum()] = np.repeat(np.exp(log_means(self.data, self.states[chain])) / days, days)
        return curve

    def describe_moves(self) -> tuple[str, ...]:
        return tuple(_MOVE_NAMES[move] for move in self.last_moves)

    def fit(self, kept: slice) -> GrowthFit:
        starts = self.starts[:, kept].copy()
        counts = starts.sum(axis=2)
        curves = np.full((*counts.shape, counts.max(), 3), np.nan)
        drawn = [
            np.concatenate(pieces)[self.starts[chain, : kept.start].sum() :][: counts[chain].sum()]
            for chain, pieces in enumerate(self.curves)
        ]
        curves[np.arange(counts.max()) < counts[..., None]] = np.concatenate(drawn)
        log_rate, scaling, size = np.moveaxis(curves, -1, 0).copy()
        arrays = {name: trace[:, kept].copy() for name, trace in self.traces.items()} | {
            "starts": starts,
            "growth_rate": np.exp(log_rate),
            "scaling": scaling,
            "final_size": size,
        }
        draws = starts.reshape(-1, len(self.series))
        if self.model.segments is not None or self.problem.fixed is not None:  # the number must be kept
            arrays["estimate"] = np.flatnonzero(draws[arrays["log_posterior"].argmax()])[1:]
        else:
            arrays["estimate"] = pairwise_estimate(draws)
        facts = {
            "notes": list(self.problem.notes),
            "warnings": self._warnings(counts, arrays["dispersion"]),
            "fixed": self.problem.fixed is not None,
            "ceiling": self.data.ceiling,
            "count_prior": self.problem.count_prior[1:].tolist(),
        }
        return GrowthFit(self.model, self.series, self.seed, arrays, facts)

    def _warnings(self, counts: np.ndarray, dispersion: np.ndarray) -> list[str]:
        model, warnings = self.model, []
        if model.prior_only:
            return ["The likelihood is switched off: these are draws from the prior."]
        if BIRTH in self.moves and np.mean(counts == model.max_segments) > 0.05:
            warnings.append(
                f"The chains press against max_segments={model.max_segments}. Raise it, or lower eta."
            )
        if np.median(dispersion) < _NOISY:
            warnings.append(
                f"The curves explain little, and the rest is taken for noise (dispersion "
                f"{np.median(dispersion):.2g}). Check whether days without a report are counted as zero."
            )
        return warnings
