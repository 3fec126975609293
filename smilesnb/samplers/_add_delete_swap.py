"""The BayesSMILES paper's sampler (section 4.1): one change point moves at a time.

An iteration adds or deletes a change point, or every tenth time swaps one with its neighbour, with the
coefficients integrated out (equation 5). Then the log rates take a random walk.

Small counts would stall that chain: the line cannot move without the log rates, nor they without it. So where
counts are small, and only there, a move also proposes fresh lines and log rates for the segments it touches.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._laplace import fit_segment
from smilesnb.samplers._regression import Regression, add_prior, add_step, factorise, line, unwhiten
from smilesnb.samplers._segment_proposal import degrees_of_freedom, draw_line, weigh_segment

ADD, DELETE, SWAP = 0, 1, 2
REJECTED, ACCEPTED, IMPOSSIBLE = 0, 1, 2


class Chain(NamedTuple):
    """One chain's state, a row a step."""

    starts: np.ndarray  # ζ: True where a segment starts
    trend: np.ndarray  # the regression line, as a log count
    log_rates: np.ndarray  # log(N α)
    move: np.ndarray  # the last move: its kind, its step, the step a swap went to, and the outcome


def new_chain(counts: np.ndarray, shortest: int, rng: np.random.Generator) -> Chain:
    """A state with a few random change points, so that chains start apart."""
    starts = np.zeros(len(counts), dtype=bool)
    places = np.arange(0, len(counts) - shortest + 1, shortest)
    starts[places] = (places == 0) | (rng.random(len(places)) < 0.05)
    return Chain(starts, np.log(counts + 0.5), np.log(counts + 0.5), np.zeros(4, dtype=np.int64))


@kernel
def _regress(problem: Regression, log_rates: np.ndarray, start: int, end: int, factor: np.ndarray) -> float:
    """Fill ``factor``, and return the log rates' density less the terms that no segmentation alters."""
    origin, precision = problem.design[end - 1, 1], 1 / problem.sigma2
    factor.fill(0.0)
    add_prior(factor, problem.variances, origin)
    for step in range(start, end):
        response = precision * (log_rates[step] - problem.offset)
        add_step(factor, problem.design, step, origin, precision, response)
    return factorise(factor, problem.variances)


@kernel
def _next_start(starts: np.ndarray, step: int) -> int:
    step += 1
    while step < len(starts) and not starts[step]:
        step += 1
    return step


@kernel
def _line_given_rates(
    problem: Regression, log_rates: np.ndarray, start: int, end: int, rng: np.random.Generator
) -> np.ndarray:
    size = len(problem.variances)
    factor, coefficients = np.empty((size + 1, size)), np.empty(size)
    _regress(problem, log_rates, start, end, factor)
    for j in range(size):
        coefficients[j] = rng.standard_normal()
    unwhiten(factor, coefficients)
    return coefficients


@kernel
def _is_small(problem: Regression, start: int, stop: int) -> bool:
    """Whether, on some step, Poisson noise is more than twice sigma."""
    small = False
    for step in range(start, stop):
        small = small or problem.counts[step] * problem.sigma2 < 0.25
    return small


@kernel
def _score(
    problem: Regression,
    chain: Chain,
    log_odds: np.ndarray,
    start: int,
    stop: int,
    proposing: bool,
    rng: np.random.Generator,
) -> float:
    """The segments from ``start`` to ``stop``: their term in the log of the acceptance ratio."""
    size, small = len(problem.variances), _is_small(problem, start, stop)
    factor, total = np.empty((size + 1, size)), 0.0
    while start < stop:
        end = _next_start(chain.starts, start)
        if small:
            fit_segment(problem, start, end, factor)
            freedom = degrees_of_freedom(problem.counts, start, end)
            if proposing:
                coefficients = np.empty(size)
                draw_line(factor, freedom, rng, coefficients)
            else:
                coefficients = _line_given_rates(problem, chain.log_rates, start, end, rng)
            total += weigh_segment(
                problem,
                start,
                end,
                factor,
                freedom,
                coefficients,
                proposing,
                rng,
                chain.trend,
                chain.log_rates,
            )
        else:
            total += _regress(problem, chain.log_rates, start, end, factor)
        total += log_odds[start]
        start = end
    return total


@kernel
def _attempt(
    problem: Regression,
    chain: Chain,
    log_odds: np.ndarray,
    first: int,
    stop: int,
    step: int,
    other: int,
    rng: np.random.Generator,
) -> bool:
    """Try flipping ``step`` and ``other``, between the starts ``first`` and ``stop`` (Metropolis-Hastings).

    Both at ``first`` flip nothing, and so only try fresh log rates.
    """
    starts, was, rates = chain.starts, chain.starts[step], chain.log_rates.copy()
    ratio = 0.0
    for proposing in (False, True):
        if proposing and step > first:
            starts[other], starts[step] = True, not was
        ratio = _score(problem, chain, log_odds, first, stop, proposing, rng) - ratio
    if math.log(rng.random()) < ratio:
        return True
    starts[other], starts[step] = False, was
    for at in range(first, stop):
        chain.log_rates[at] = rates[at]
    return False


@kernel
def _move_change_point(
    problem: Regression,
    chain: Chain,
    log_odds: np.ndarray,
    shortest: int,
    swap: bool,
    rng: np.random.Generator,
) -> None:
    starts, move, steps = chain.starts, chain.move, len(log_odds)
    if swap:
        points = 0
        for step in range(1, steps):
            points += starts[step]
        step = 0
        for _ in range(1 + int(rng.random() * points) if points else 0):
            step = _next_start(starts, step)
        other = step + (1 if rng.random() < 0.5 else -1)
    else:
        step = other = 1 + int(rng.random() * (steps - 1))
    move[0] = SWAP if swap else DELETE if starts[step] else ADD
    move[1], move[2], move[3] = step, other, IMPOSSIBLE
    if step == 0:
        return
    first, stop = step - 1, _next_start(starts, step)
    while not starts[first]:
        first -= 1
    if move[0] == DELETE or min(other - first, stop - other) >= shortest:
        move[3] = ACCEPTED if _attempt(problem, chain, log_odds, first, stop, step, other, rng) else REJECTED


@kernel
def _walk_rates(problem: Regression, chain: Chain, start: int, end: int, rng: np.random.Generator) -> None:
    """Draw one segment's line, and walk each log rate about it."""
    counts, _, design, _, offset, sigma2 = problem
    coefficients = _line_given_rates(problem, chain.log_rates, start, end, rng)
    for step in range(start, end):
        centre, old = offset + line(design, step, design[end - 1, 1], coefficients), chain.log_rates[step]
        chain.trend[step] = centre
        new = old + 2.4 * rng.standard_normal() / math.sqrt(counts[step] + 1 / sigma2)
        ratio = counts[step] * (new - old) - math.exp(new) + math.exp(old)
        if -rng.standard_exponential() < ratio + ((old - centre) ** 2 - (new - centre) ** 2) / (2 * sigma2):
            chain.log_rates[step] = new


@kernel
def advance(
    problem: Regression,
    log_odds: np.ndarray,
    shortest: int,
    chain: Chain,
    first: int,
    rng: np.random.Generator,
    starts: np.ndarray,
    accepted: np.ndarray,
) -> None:
    """Make one iteration for each row of ``starts``, counting from iteration ``first``."""
    steps = len(log_odds)
    for iteration in range(len(starts)):
        _move_change_point(problem, chain, log_odds, shortest, (first + iteration) % 10 == 9, rng)
        accepted[iteration] = chain.move[3] == ACCEPTED
        start = 0
        while start < steps:
            end = _next_start(chain.starts, start)
            if (first + iteration) % 10 == 0 and _is_small(problem, start, end):
                _attempt(problem, chain, log_odds, start, end, start, start, rng)
            _walk_rates(problem, chain, start, end, rng)
            start = end
        for step in range(steps):
            starts[iteration, step] = chain.starts[step]
