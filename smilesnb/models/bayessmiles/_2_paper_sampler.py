"""The paper's sampler for stage one (section 4.1), in which one change point moves at a time.

An iteration proposes to add or delete a change point or, every tenth time, to swap one with a neighbouring
step. The proposal is accepted by Metropolis-Hastings, given the log rates and with the coefficients
integrated out (equation 5). Then each log rate takes a random-walk Metropolis step.

Small counts would stall that chain, because the trend and the log rates then hold each other in place. So
where counts are small, and only there, a move also proposes new coefficients and log rates for the segments
that it touches, as the default sampler does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import FALSE, TRUE, kernel, subroutine
from smilesnb.models.bayessmiles._1_regression import Regression
from smilesnb.models.bayessmiles._1_scores import (
    ScoreTable,
    Scratch,
    add_step,
    factorise,
    fit_segment,
    linear_predictor,
    new_scratch,
    set_prior,
    unwhiten,
)
from smilesnb.models.bayessmiles._2_default_sampler import (
    Record,
    draw_coefficients,
    make_proposal,
    record_iteration,
    weigh_segment,
)

ADD, DELETE, SWAP = range(3)
REJECTED, ACCEPTED, IMPOSSIBLE = range(3)

_INITIAL_CHANGE_PROBABILITY = 0.05
_RANDOM_WALK_SCALE = 2.4  # posterior standard deviations; the most efficient for one normal variable


class PaperChain(NamedTuple):
    """One chain's state, and its working arrays."""

    starts: np.ndarray  # (steps,): the paper's ζ, True where a segment starts
    trend: np.ndarray  # (steps,): as a log count
    log_rates: np.ndarray  # (steps,): the paper's log(N α)
    factor: np.ndarray  # written by `_regress_log_rates`
    scratch: Scratch


class Move(NamedTuple):
    """What an iteration proposed, and what came of it."""

    kind: int  # ADD, DELETE or SWAP
    step: int  # where it acts; 0 for a swap when there is no change point
    destination: int  # the step that a swap moves the change point to; otherwise the same step
    verdict: int  # REJECTED, ACCEPTED or IMPOSSIBLE
    probability: float  # of acceptance


def new_paper_chain(regression: Regression, rng: np.random.Generator) -> PaperChain:
    """Return a state with a few random change points, so that different chains start apart."""
    steps = len(regression.counts)
    candidates = np.arange(0, steps - regression.shortest + 1, regression.shortest)
    starts = np.zeros(steps, dtype=bool)
    starts[candidates] = rng.random(len(candidates)) < _INITIAL_CHANGE_PROBABILITY
    starts[0] = True
    scratch = new_scratch(regression)
    return PaperChain(
        starts=starts,
        trend=regression.log_counts.copy(),
        log_rates=regression.log_counts.copy(),
        factor=scratch.factor.copy(),
        scratch=scratch,
    )


@kernel
def add_delete_swap(
    table: ScoreTable, chain: PaperChain, first: int, stop: int, rng: np.random.Generator, record: Record
) -> tuple[int, int, int, int, float]:
    """Make and record one chain's iterations ``first`` to ``stop - 1``, and return the last one's `Move`.

    It is returned as a plain tuple, because numba crashes if Ctrl-C is pending when it returns a named one.
    """
    regression = table.regression
    for iteration in range(first, stop):
        move = _move_change_point(regression, chain, iteration % 10 == 9, rng)
        record.accepted[iteration] = move.verdict == ACCEPTED
        start = 0
        while start < len(chain.starts):
            end = _next_start(chain.starts, start)
            if iteration % 10 == 0 and _has_small_counts(regression, start, end):
                _try_move(regression, chain, start, end, start, start, rng)  # new log rates alone
            _update_log_rates(regression, chain, start, end, rng)
            start = end
        record_iteration(table, chain.starts, chain.trend, iteration, record)
    return move.kind, move.step, move.destination, move.verdict, move.probability


def describe_move(move: Move, dates: Sequence[str]) -> tuple[str, str]:
    """Return a move and its verdict in words. ``dates`` has the date of each step."""
    if move.kind == SWAP and move.step == 0:
        return "swap a change point", "rejected, as there is none to move"
    date = dates[move.step]
    direction = "next" if move.destination > move.step else "previous"
    proposal = {
        ADD: f"add a change point on {date}",
        DELETE: f"delete the change point on {date}",
        SWAP: f"swap the change point on {date} for the {direction} date",
    }[move.kind]
    verdict = {
        ACCEPTED: "accepted",
        REJECTED: "rejected",
        IMPOSSIBLE: "rejected, as a segment would be too short",
    }[move.verdict]
    return proposal, verdict


@kernel
def _move_change_point(
    regression: Regression, chain: PaperChain, swap: bool, rng: np.random.Generator
) -> Move:
    """Propose to swap a random change point, or else to add or delete one at a random step."""
    starts = chain.starts
    steps = len(starts)
    if swap:
        kind = SWAP
        change_points = 0
        for step in range(1, steps):
            change_points += starts[step]
        chosen = 1 + int(rng.random() * change_points) if change_points else 0
        step = 0
        for _ in range(chosen):
            step = _next_start(starts, step)
        destination = step + (1 if rng.random() < 0.5 else -1)
    else:
        step = destination = 1 + int(rng.random() * (steps - 1))
        kind = DELETE if starts[step] else ADD

    verdict = IMPOSSIBLE
    probability = 0.0
    if step > 0:
        # The move affects only the steps between the segment starts on either side.
        first = step - 1
        while not starts[first]:
            first -= 1
        stop = _next_start(starts, step)
        if kind == DELETE or min(destination - first, stop - destination) >= regression.shortest:
            accepted, probability = _try_move(regression, chain, first, stop, step, destination, rng)
            verdict = ACCEPTED if accepted else REJECTED
    return Move(kind, step, destination, verdict, probability)


@kernel
def _try_move(
    regression: Regression,
    chain: PaperChain,
    first: int,
    stop: int,
    step: int,
    destination: int,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Make one Metropolis-Hastings step, and return whether it was accepted and the probability of that.

    The proposal flips ``chain.starts`` at ``step`` and at ``destination``, which lie between the segment
    starts ``first`` and ``stop``. If both equal ``first``, nothing flips, and only log rates are proposed.
    """
    starts = chain.starts
    was_start = starts[step]
    old_log_rates = chain.log_rates.copy()
    current = _log_acceptance_term(regression, chain, first, stop, FALSE, rng)
    if step > first:
        starts[destination] = True
        starts[step] = not was_start
    proposed = _log_acceptance_term(regression, chain, first, stop, TRUE, rng)
    probability = 1.0 if proposed >= current else math.exp(proposed - current)
    if math.log(rng.random()) < proposed - current:
        return True, probability

    starts[destination] = False
    starts[step] = was_start
    for restored in range(first, stop):
        chain.log_rates[restored] = old_log_rates[restored]
    return False, probability


@subroutine
def _log_acceptance_term(
    regression: Regression,
    chain: PaperChain,
    start: int,
    stop: int,
    proposing: bool,
    rng: np.random.Generator,
) -> float:
    """Return what the segments from ``start`` to ``stop`` add to one side of the log acceptance ratio.

    If their counts are small and this is the ``proposing`` side, their log rates are first drawn afresh.
    """
    small_counts = _has_small_counts(regression, start, stop)
    scratch = chain.scratch
    total = 0.0
    while start < stop:
        end = _next_start(chain.starts, start)
        if small_counts:
            fit_segment(regression, start, end, scratch)
            proposal = make_proposal(regression, start, end, scratch.factor)
            if proposing:
                draw_coefficients(proposal, scratch, rng)
            else:
                _draw_coefficients_given_rates(regression, chain, start, end, rng)
            total += weigh_segment(
                regression, proposal, scratch, chain.trend, chain.log_rates, proposing, rng
            )
        else:
            total += _regress_log_rates(regression, chain.log_rates, start, end, chain.factor)
        total += regression.log_odds[start]
        start = end
    return total


@subroutine
def _update_log_rates(
    regression: Regression, chain: PaperChain, start: int, end: int, rng: np.random.Generator
) -> None:
    """Draw one segment's trend, then make a random-walk Metropolis step for each of its log rates."""
    counts = regression.counts
    design = regression.design
    sigma2 = regression.sigma2
    origin = design[end - 1, 1]
    _draw_coefficients_given_rates(regression, chain, start, end, rng)
    coefficients = chain.scratch.coefficients
    for step in range(start, end):
        trend = regression.offset + linear_predictor(design, step, origin, coefficients)
        chain.trend[step] = trend
        old = chain.log_rates[step]
        new = old + _RANDOM_WALK_SCALE * rng.standard_normal() / math.sqrt(counts[step] + 1 / sigma2)
        log_likelihood_ratio = counts[step] * (new - old) - math.exp(new) + math.exp(old)
        log_prior_ratio = ((old - trend) ** 2 - (new - trend) ** 2) / (2 * sigma2)
        log_uniform = -rng.standard_exponential()
        if log_uniform < log_likelihood_ratio + log_prior_ratio:
            chain.log_rates[step] = new


@subroutine
def _regress_log_rates(
    regression: Regression, log_rates: np.ndarray, start: int, end: int, factor: np.ndarray
) -> float:
    """Regress one segment's log rates on X, and leave the coefficients' posterior in ``factor``.

    Returns the log rates' log marginal density, without the terms that are the same for every segmentation.
    """
    origin = regression.design[end - 1, 1]
    precision = 1 / regression.sigma2
    set_prior(factor, regression.variances, origin)
    for step in range(start, end):
        response = precision * (log_rates[step] - regression.offset)
        add_step(factor, regression.design, step, origin, precision, response)
    return factorise(factor, regression.variances, factor)


@subroutine
def _draw_coefficients_given_rates(
    regression: Regression, chain: PaperChain, start: int, end: int, rng: np.random.Generator
) -> None:
    """Draw one segment's coefficients into ``chain.scratch``, from their posterior given the log rates."""
    coefficients = chain.scratch.coefficients
    _regress_log_rates(regression, chain.log_rates, start, end, chain.factor)
    for j in range(len(coefficients)):
        coefficients[j] = rng.standard_normal()
    unwhiten(chain.factor, coefficients)


@subroutine
def _has_small_counts(regression: Regression, start: int, stop: int) -> bool:
    """Return whether, on some step, the Poisson noise in the log count is more than twice σ."""
    small = False
    for step in range(start, stop):
        small = small or regression.counts[step] * regression.sigma2 < 0.25
    return small


@subroutine
def _next_start(starts: np.ndarray, step: int) -> int:
    """Return the first step after ``step`` at which a segment starts, or the number of steps if none does."""
    step += 1
    while step < len(starts) and not starts[step]:
        step += 1
    return step
