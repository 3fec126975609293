"""BayesSMILES's default sampler: propose a whole segmentation, and correct it to the exact posterior.

An iteration draws a segmentation from the table of approximate scores (Fearnhead 2006), and for each segment
its coefficients and log rates. A segment's *weight* is its exact density over the density it was drawn with.

Change points that the proposal shares with the chain's state cut both into stretches. Segments are
independent given their ends, so each stretch is accepted on its own, by the ratio of its weights
(Metropolis-Hastings). Acceptance therefore does not decay with the length of the series.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._laplace import fit_segment
from smilesnb.samplers._regression import Regression
from smilesnb.samplers._segment_proposal import degrees_of_freedom, draw_line, weigh_segment
from smilesnb.samplers._segmentation import draw_segmentation


class Chain(NamedTuple):
    """One chain's state, a row a step."""

    starts: np.ndarray  # ζ: True where a segment starts
    trend: np.ndarray  # the regression line, as a log count
    weights: np.ndarray  # each segment's log weight, on its first step; 0 elsewhere


class Memo(NamedTuple):
    """Recent results of `fit_segment`. It only saves time: the draws are the same without it."""

    keys: np.ndarray
    factors: np.ndarray


def new_chain(steps: int) -> Chain:
    """A state that loses to any proposal."""
    first = np.arange(steps) == 0
    return Chain(first, np.zeros(steps), np.where(first, -np.inf, 0.0))


def new_memo(coefficients: int, slots: int = 32_771) -> Memo:
    return Memo(np.full(slots, -1), np.empty((slots, coefficients + 1, coefficients)))


@kernel
def _propose_segment(
    problem: Regression, start: int, end: int, factor: np.ndarray, rng: np.random.Generator, trend: np.ndarray
) -> float:
    """Draw one segment's line into ``trend``, and return its log weight.

    Where there are hardly any cases the weights vary widely, so several draws are made. One is kept, in
    proportion to its weight, and carries their mean weight. The chain stays exact (Andrieu and Roberts 2009).
    """
    freedom = degrees_of_freedom(problem.counts, start, end)
    tries, total = 8 if freedom < 5 else 1, -math.inf
    coefficients, drawn, log_rates = np.empty(len(problem.variances)), np.empty(end), np.empty(end)
    for _ in range(tries):
        draw_line(factor, freedom, rng, coefficients)
        weight = weigh_segment(
            problem, start, end, factor, freedom, coefficients, True, rng, drawn, log_rates
        )
        first = total == -math.inf
        total = weight if first else max(total, weight) + math.log1p(math.exp(-abs(total - weight)))
        if first or math.log(rng.random()) < weight - total:
            for step in range(start, end):
                trend[step] = drawn[step]
    return total - math.log(tries)


@kernel
def advance(
    problem: Regression,
    scores: np.ndarray,
    totals: np.ndarray,
    log_odds: np.ndarray,
    memo: Memo,
    chain: Chain,
    rng: np.random.Generator,
    starts: np.ndarray,
    accepted: np.ndarray,
) -> None:
    """Make one iteration for each row of ``starts``, and record the share of stretches ``accepted``."""
    steps = len(log_odds)
    proposal, trend, weights = np.empty(steps, np.bool_), np.empty(steps), np.empty(steps)
    for iteration in range(len(starts)):
        draw_segmentation(scores, totals, rng, proposal)
        start, shared, stretches, taken = 0, 0, 0, 0
        proposed, current = 0.0, 0.0
        for end in range(1, steps + 1):
            weights[end - 1] = 0.0
            current += chain.weights[end - 1]
            if end < steps and not proposal[end]:
                continue
            key = end * 5_003 + start
            slot = key % len(memo.keys)
            if memo.keys[slot] != key:
                fit_segment(problem, start, end, memo.factors[slot])
                memo.keys[slot] = key
            weights[start] = _propose_segment(problem, start, end, memo.factors[slot], rng, trend)
            weights[start] += log_odds[start] - scores[end, start]
            proposed += weights[start]
            start = end
            if end == steps or chain.starts[end]:
                stretches += 1
                if current == -math.inf or math.log(rng.random()) < proposed - current:
                    taken += 1
                    for step in range(shared, end):
                        chain.starts[step], chain.trend[step] = proposal[step], trend[step]
                        chain.weights[step] = weights[step]
                shared, proposed, current = end, 0.0, 0.0
        accepted[iteration] = taken / stretches
        for step in range(steps):
            starts[iteration, step] = chain.starts[step]
