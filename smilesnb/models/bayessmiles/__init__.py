"""BayesSMILES: its settings, and the steps of a fit.

The folder follows the paper:

1. `_1_regression`: stage one's model (section 3.3).
2. `_2_samplers`: its chains (section 4.1).
3. `_3_sir`: stage two (sections 3.4 and 4.2).
4. `_4_result`: estimates and forecasts (sections 4.3 and 4.4).
5. `_5_simulator`: the simulated epidemics (section 5.1).
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import param

from smilesnb._errors import DateLike
from smilesnb.core._chains import Proposed, Run, SampledModel
from smilesnb.core._model import check_series, fixed_starts
from smilesnb.models.bayessmiles._1_regression import (
    SIGMA2_GRID,
    StageOne,
    Table,
    best_line,
    fit_segment,
    new_scratch,
    poisson_lognormal,
    regressed_pool,
)
from smilesnb.models.bayessmiles._2_samplers import (
    ACCEPTED,
    IMPOSSIBLE,
    Move,
    Record,
    add_delete_swap,
    describe_move,
    draw_whole,
    new_chain,
    new_paper_chain,
    new_workspace,
)
from smilesnb.models.bayessmiles._3_sir import read_outbreak, sample_stage_two
from smilesnb.models.bayessmiles._4_result import BayesSMILESFit
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._arviz import psis_loo
from smilesnb.summaries._estimates import band, best_segmentation, pairwise_estimate

__all__ = ["BayesSMILES"]

_TRENDS = 125  # each chain keeps this many of its regression lines, for the band
_HIGH_PARETO_K = 0.7


class _NumberOrRule(param.Number):
    """A number, or the name of a rule that chooses it."""

    def _validate(self, value: Any) -> None:
        if not isinstance(value, str):
            super()._validate(value)
        elif value not in ("auto", "loo"):
            raise ValueError("It must be a number, 'auto' or 'loo'.")


class BayesSMILES(SampledModel):
    """Change points in the growth of the infectious pool, then R0 between them (Jiang et al. 2021).

    Stage one is a Poisson regression of the pool on time, in segments of unknown number and dates. Stage two
    fits a stochastic SIR model to the new cases of each estimated segment.

    The method finds change points in most epidemics whose R never changes, and its intervals for R0 take the
    dates as known. `JointSIR` has neither fault.

    References
    ----------
    Jiang, Zhou, Zhan and Li (2021). BayesSMILES: Bayesian segmentation modeling for longitudinal
    epidemiological studies. Journal of Data Science. https://doi.org/10.6339/21-JDS1009

    Examples
    --------
    >>> fit = BayesSMILES(gamma=0.1, sigma2="auto", omega=0.05).fit(series, seed=1)
    """

    fit_class = BayesSMILESFit

    gamma: float | None = param.Number(
        None,
        bounds=(0.001, 1),
        softbounds=(0.02, 0.5),
        allow_None=True,
        label="γ, removal rate",
        doc="The share of the infectious pool removed each day; None takes the series' own.",
    )
    sigma2: float | str = _NumberOrRule(
        "auto",
        bounds=(1e-6, 1),
        softbounds=(1e-4, 0.1),
        label="σ², noise about the trend",
        doc="The variance of the log pool about its line: a number, 'auto' (best evidence) or 'loo'.",
    )
    omega: float = param.Number(
        0.05,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        softbounds=(0.001, 0.3),
        label="ω, chance of a change",
        doc="The prior probability that a segment starts on any one day.",
    )
    h0: float = param.Number(
        10_000.0,
        bounds=(1e-3, 1e8),
        label="h₀, intercept variance",
        doc="The prior variance of each segment's intercept.",
    )
    h1: float = param.Number(
        10.0,
        bounds=(1e-6, 1e4),
        label="h₁, slope variance",
        doc="The prior variance of each segment's slope, and of each standardised covariate's effect.",
    )
    min_segment: int = param.Integer(
        2,
        bounds=(2, 2_500),
        softbounds=(2, 21),
        label="Shortest segment",
        doc="The fewest reports in a segment: days, for daily data.",
    )
    covariates: list[str] | None = param.List(
        None,
        item_type=str,
        allow_None=True,
        precedence=-1,
        doc="The names of the series' covariates to regress on; None takes them all.",
    )
    sampler: str = param.Selector(
        objects=["segments", "paper"],
        label="Sampler",
        doc="'segments' draws whole segmentations; 'paper' is the slow add-delete-swap chain.",
    )
    chains: int = param.Integer(
        4, bounds=(1, 64), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int | None = param.Integer(
        None,
        bounds=(1, 10_000_000),
        softbounds=(100, 100_000),
        allow_None=True,
        label="Draws",
        doc="Draws kept from each chain; None means 1,000, or 50,000 for the paper's sampler.",
    )

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> SmilesRun:
        check_series(series, max(2 * self.min_segment, 4) if change_points is None else 3, from_onset=True)
        gamma = self.gamma or series.gamma
        series = series.for_gamma(gamma)
        stage = StageOne(self, series, None if change_points is None else fixed_starts(series, change_points))
        facts: dict[str, Any] = {"notes": series.history.infectious_notes(gamma), "warnings": []}
        history = series.history
        if (
            history.infectious_set_aside
            and "infectious" in history.reported
            and not history.infectious_is_interrupted
        ):
            facts["notes"].append("That holds for R. The change points are those of the source's own pool.")
        if series.population is None:
            facts["notes"].append(
                "No population was given, so everyone is taken to be susceptible (S/N = 1)."
            )
        if not isinstance(self.sigma2, str):
            return SmilesRun(self, series, seed, stage, stage.table(self.sigma2), facts)
        evidence, table = stage.evidence()
        facts["sigma2_scores"] = scores = {"log_evidence": evidence.tolist()}
        if self.sigma2 == "loo":
            scores |= _loo_scores(self, series, seed, stage)
            best = int(np.argmax(scores["elpd_loo"]))
            table = stage.table(SIGMA2_GRID[best])
            if high := scores["high_pareto_k"][best]:
                facts["warnings"].append(
                    f"PSIS-LOO is unreliable on {high} of {len(stage.counts)} days, whose Pareto k is above "
                    f"{_HIGH_PARETO_K} (at worst {scores['pareto_k'][best]:.2f}). Compare with sigma2='auto'."
                )
        rule = "marginal likelihood" if self.sigma2 == "auto" else "PSIS-LOO"
        facts["notes"].append(f"σ² = {table.problem.sigma2:.3g} was chosen by {rule}, from 0.0001 to 0.01.")
        return SmilesRun(self, series, seed, stage, table, facts)


class SmilesRun(Run):
    """Stage one's chains. `fit` adds stage two. ``facts`` are passed on to the fit."""

    def __init__(
        self,
        model: BayesSMILES,
        series: CaseSeries,
        seed: int,
        stage: StageOne,
        table: Table,
        facts: dict[str, Any],
    ) -> None:
        self.by_paper = model.sampler == "paper" and stage.fixed is None
        draws = model.draws or (50_000 if self.by_paper else 1_000)
        super().__init__(series, seed, model.chains, draws // 5 if self.by_paper else 20, draws)
        self.model, self.stage, self.table, self.facts = model, stage, table, facts
        steps = len(stage.counts)
        self.chains: list[Any] = [
            new_paper_chain(table.problem, rng) if self.by_paper else new_chain(steps) for rng in self.rngs
        ]
        self.last_moves: dict[int, Move] = {}
        self._best_line = lru_cache(2_000)(partial(best_line, table.problem))
        self.work = new_workspace(table.problem)
        self.thinning = math.ceil(self.total / _TRENDS)
        self.trends = np.empty((model.chains, math.ceil(self.total / self.thinning), steps))

    def kept_trends(self, kept: slice) -> np.ndarray:
        """The (chain, draw, step) log counts on the regression line, thinned from the iterations ``kept``."""
        last = (kept.stop - 1) // self.thinning
        return self.trends[:, min(math.ceil(kept.start / self.thinning), last) : last + 1]

    def step(self, chain: int, first: int, stop: int) -> None:
        state, rng = self.chains[chain], self.rngs[chain]
        rows = (
            self.starts[chain],
            self.traces["log_posterior"][chain],
            self.accepted[chain],
            self.trends[chain],
        )
        record = Record(*rows, self.thinning, self.stage.first_days)
        if self.by_paper:
            self.last_moves[chain] = Move(*add_delete_swap(self.table, state, first, stop, rng, record))
        else:
            draw_whole(self.table, self.work, state, first, stop, rng, record)

    def observed(self) -> pd.Series:
        pool = regressed_pool(self.series, self.stage.gamma).iloc[: self.series.reported_days]
        return pool.reindex(self.series.dates).rename(BayesSMILESFit.fitted_quantity)

    def curve(self, chain: int) -> np.ndarray:
        """The lines that the chain has drawn. The paper's moves integrate them out, so it gives the best."""
        state = self.chains[chain]
        return self._best_curve(state.starts) if self.by_paper else self._by_day(_pool(state.trend))

    def proposals(self) -> tuple[Proposed, ...]:
        found = []
        for chain, move in self.last_moves.items():
            other = self.chains[chain].starts.copy()  # the segmentation that the chain left, or turned down
            if move.verdict != IMPOSSIBLE:
                other[[move.step, move.other]] = ~other[[move.step, move.other]]
            curves = [self.curve(chain), self._best_curve(other)]
            before, proposed = reversed(curves) if move.verdict == ACCEPTED else curves
            words, verdict = describe_move(move, self._step_dates)
            found.append(Proposed(words, move.probability, verdict, before, proposed))
        return tuple(found)

    @cached_property
    def _step_dates(self) -> list[str]:
        return list(self.series.dates[self.stage.first_days].strftime("%Y-%m-%d"))

    def _best_curve(self, starts: np.ndarray) -> np.ndarray:
        segments = pairwise([*np.flatnonzero(starts).tolist(), len(starts)])
        return self._by_day(_pool(np.concatenate([self._best_line(*segment) for segment in segments])))

    def _by_day(self, by_step: np.ndarray) -> np.ndarray:
        """Interpolate between reports, with NaN before the first and after the last."""
        return np.interp(np.arange(self.starts.shape[2]), self.stage.last_days, by_step, np.nan, np.nan)

    def fit(self, kept: slice) -> BayesSMILESFit:
        stage, series, starts = self.stage, self.series, self.starts[:, kept].copy()
        estimate = pairwise_estimate(starts.reshape(-1, len(series)))
        steps = np.searchsorted(stage.first_days, np.append(0, estimate))
        arrays = {
            "starts": starts,
            "log_posterior": self.traces["log_posterior"][:, kept].copy(),
            "estimate": estimate,
            "most_probable": stage.first_days[best_segmentation(self.table.scores)][1:],
            "trend": self._trend_band(kept),
            "coefficients": self._coefficients(steps),
        }
        arrays |= sample_stage_two(read_outbreak(series, stage.gamma), steps, self.seed, *starts.shape[:2])
        facts = self.facts | {
            "gamma": stage.gamma,
            "sigma2": self.table.problem.sigma2,
            "covariates": stage.covariate_names,
            "fixed": stage.fixed is not None,
        }
        return BayesSMILESFit(self.model, series, self.seed, arrays, facts)

    def _trend_band(self, kept: slice) -> np.ndarray:
        """The mean and the 95% band of the fitted pool on every day."""
        trends = _pool(self.kept_trends(kept).reshape(-1, len(self.stage.counts)))
        return np.array([self._by_day(curve) for curve in band(trends).values()])

    def _coefficients(self, steps: np.ndarray) -> np.ndarray:
        """The mean and standard deviation of each segment's slope and effects, in their own units."""
        rows, scratch = [], new_scratch(self.table.problem)
        for start, end in zip(steps, [*steps[1:], len(self.stage.counts)], strict=True):
            fit_segment(self.table.problem, start, end, scratch)
            # SciPy's triangular solve would wake BLAS's threads, which then spin for 0.1 s.
            inverse = np.linalg.inv(np.tril(scratch.factor[:-1]))
            rows.append([scratch.coefficients.copy(), np.linalg.norm(inverse, axis=0)])
        return np.array(rows)[:, :, 1:] / np.r_[1.0, self.stage.covariate_scales]


def _pool(trend: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(trend, 40))


def _loo_scores(model: BayesSMILES, series: CaseSeries, seed: int, stage: StageOne) -> dict[str, list[float]]:
    """For each sigma² on the grid: the expected log density, the worst Pareto k, and how many are high."""
    pilot = model.copy(sampler="segments", chains=8, draws=230)
    scores: dict[str, list[float]] = {"elpd_loo": [], "pareto_k": [], "high_pareto_k": []}
    for sigma2 in SIGMA2_GRID:
        run = SmilesRun(pilot, series, seed, stage, stage.table(sigma2), {})
        run.advance(run.total)
        trends = run.kept_trends(slice(run.warmup, run.total))
        elpd, pareto_k = psis_loo(np.array([poisson_lognormal(stage.counts, t, sigma2) for t in trends]))
        scores["elpd_loo"].append(elpd)
        scores["pareto_k"].append(float(np.nanmax(pareto_k)))
        scores["high_pareto_k"].append(int(np.count_nonzero(pareto_k > _HIGH_PARETO_K)))
    return scores
