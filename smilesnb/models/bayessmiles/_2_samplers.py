"""Stage one's chains (section 4.1): how a segment is proposed, the paper's sampler, and the default one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import FALSE, TRUE, kernel, subroutine
from smilesnb.core._segmentation import draw_segmentation
from smilesnb.models.bayessmiles._1_regression import (
    Regression,
    Scratch,
    Table,
    add_step,
    factorise,
    fit_segment,
    line,
    log_prior,
    new_scratch,
    set_prior,
    unwhiten,
)


class Record(NamedTuple):
    """Where one chain writes its iterations, a row each."""

    starts: np.ndarray  # a column a day
    log_posterior: np.ndarray
    accepted: np.ndarray  # the share of the proposals
    trends: np.ndarray  # a column a step, and a row for one iteration in `thinning`
    thinning: int
    days: np.ndarray  # each step's first


@subroutine
def _note(table: Table, starts: np.ndarray, trend: np.ndarray, iteration: int, record: Record) -> None:
    start, total = 0, 0.0
    for end in range(1, len(starts) + 1):
        if end == len(starts) or starts[end]:
            record.starts[iteration, record.days[start]] = True
            start, total = end, total + table.scores[end, start]
    record.log_posterior[iteration] = total - table.totals[-1]
    if iteration % record.thinning == 0:
        for step in range(len(trend)):
            record.trends[iteration // record.thinning, step] = trend[step]


class Proposal(NamedTuple):
    """For one segment's line: a Student t for each coefficient, as whitened by `fit_segment`'s factor."""

    start: int
    end: int
    freedom: float
    log_peak: float  # its highest log density, without the powers of 2π


@subroutine
def _proposal(problem: Regression, start: int, end: int, factor: np.ndarray) -> Proposal:
    """Few cases skew the posterior, and so call for heavy tails."""
    total, largest = 0.0, 0.0
    for step in range(start, end):
        total, largest = total + problem.counts[step], max(largest, problem.counts[step])
    freedom, size = min(3 + (total - largest) / 2, 100.0), len(problem.variances)
    log_peak = size * (math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2))
    for j in range(size):
        log_peak += math.log(factor[j, j] / math.sqrt(freedom / 2))
    return Proposal(start, end, freedom, log_peak)


@subroutine
def _draw_line(proposal: Proposal, scratch: Scratch, rng: np.random.Generator) -> None:
    freedom = proposal.freedom
    for j in range(len(scratch.coefficients)):  # the polar method, as numba's own t is slow to compile
        radius = math.sqrt(freedom * ((1 - rng.random()) ** (-2 / freedom) - 1))
        scratch.coefficients[j] = radius * math.cos(math.pi * rng.random())
    unwhiten(scratch.factor, scratch.coefficients)


@subroutine
def _weigh_segment(
    problem: Regression,
    proposal: Proposal,
    scratch: Scratch,
    trend: np.ndarray,
    log_rates: np.ndarray,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """The log of a segment's exact density over its proposal density. Its line is written to ``trend``.

    ``scratch`` has its factor and coefficients. With ``redraw``, the ``log_rates`` are first drawn from the
    proposal.
    """
    (factor, coefficients, modes, means), counts, sigma2 = scratch, problem.counts, problem.sigma2
    origin, size, tails = problem.design[proposal.end - 1, 1], len(coefficients), 1.0
    for j in range(size):
        whitened = -factor[size, j]
        for k in range(j, size):
            whitened += factor[k, j] * coefficients[k]
        tails *= 1 + whitened * whitened / proposal.freedom
    weight = log_prior(coefficients, problem.variances, origin) - proposal.log_peak
    weight += (proposal.freedom + 1) / 2 * math.log(tails)

    # A fit spends most time here. In short loops the processor works on several steps at once.
    steps = range(np.uint64(proposal.start), np.uint64(proposal.end))  # unsigned indices need no checks
    for step in steps:
        trend[step] = problem.offset + line(problem.design, step, origin, coefficients)
    for step in steps:  # One Newton step, from between the line and the count, finds the log rate's mode.
        gap = (trend[step] - problem.log_counts[step]) / (1 + sigma2 * (counts[step] + 0.5))
        guess = problem.log_counts[step] + gap
        means[step] = mean = (counts[step] + 0.5) * max(1 + gap / 16, 0.0) ** 16  # nearly exp(guess)
        modes[step] = guess + (trend[step] - guess + sigma2 * (counts[step] - mean)) / (1 + sigma2 * mean)
    if redraw:
        for step in steps:
            log_rates[step] = (
                modes[step] + math.sqrt(sigma2 / (1 + sigma2 * means[step])) * rng.standard_normal()
            )
    squares, product = 0.0, 1.0
    for step in steps:
        log_rate, inflation = log_rates[step], 1 + sigma2 * means[step]
        weight += counts[step] * log_rate - math.exp(log_rate) - problem.log_factorials[step]
        squares += inflation * (log_rate - modes[step]) ** 2 - (log_rate - trend[step]) ** 2
        product *= inflation
        if product > 1e100:  # a log for every step would be slow
            weight, product = weight - math.log(product) / 2, 1.0
    weight += (squares / sigma2 - math.log(product)) / 2
    return weight if math.isfinite(weight) else -math.inf


# The paper's sampler: one change point moves at a time.
#
# An iteration adds or deletes a change point, or every tenth time swaps one with its neighbour, with the
# coefficients integrated out (equation 5). Then the log rates take a random walk.
#
# Small counts would stall that chain: the line cannot move without the log rates, nor they without it. So
# where counts are small, and only there, a move also proposes fresh lines and log rates for the segments it
# touches.

ADD, DELETE, SWAP = 0, 1, 2
REJECTED, ACCEPTED, IMPOSSIBLE = 0, 1, 2


class PaperChain(NamedTuple):
    """One chain's state, a row a step, and its room for work."""

    starts: np.ndarray  # ζ: True where a segment starts
    trend: np.ndarray  # the regression line, as a log count
    log_rates: np.ndarray  # log(N α)
    factor: np.ndarray  # room for `_regress`
    scratch: Scratch


class Move(NamedTuple):
    """What an iteration tried."""

    kind: int  # ADD, DELETE or SWAP
    step: int  # 0 for a swap without a change point
    other: int  # the step that a swap went to; else the same step
    verdict: int  # REJECTED, ACCEPTED or IMPOSSIBLE
    probability: float  # of acceptance


def new_paper_chain(problem: Regression, rng: np.random.Generator) -> PaperChain:
    """A state with a few random change points, so that chains start apart."""
    counts, shortest = problem.counts, problem.shortest
    starts = np.zeros(len(counts), dtype=bool)
    places = np.arange(0, len(counts) - shortest + 1, shortest)
    starts[places] = (places == 0) | (rng.random(len(places)) < 0.05)
    scratch = new_scratch(problem)
    return PaperChain(
        starts, problem.log_counts.copy(), problem.log_counts.copy(), scratch.factor.copy(), scratch
    )


@subroutine
def _regress(problem: Regression, log_rates: np.ndarray, start: int, end: int, factor: np.ndarray) -> float:
    """Fill ``factor``, and return the log rates' density less the terms that no segmentation alters."""
    origin, precision = problem.design[end - 1, 1], 1 / problem.sigma2
    set_prior(factor, problem.variances, origin)
    for step in range(start, end):
        response = precision * (log_rates[step] - problem.offset)
        add_step(factor, problem.design, step, origin, precision, response)
    return factorise(factor, problem.variances, factor)


@subroutine
def _next_start(starts: np.ndarray, step: int) -> int:
    step += 1
    while step < len(starts) and not starts[step]:
        step += 1
    return step


@subroutine
def _line_given_rates(
    problem: Regression, chain: PaperChain, start: int, end: int, rng: np.random.Generator
) -> None:
    """Draw one segment's coefficients into the chain's scratch."""
    coefficients = chain.scratch.coefficients
    _regress(problem, chain.log_rates, start, end, chain.factor)
    for j in range(len(coefficients)):
        coefficients[j] = rng.standard_normal()
    unwhiten(chain.factor, coefficients)


@subroutine
def _is_small(problem: Regression, start: int, stop: int) -> bool:
    """Whether, on some step, Poisson noise is more than twice sigma."""
    small = False
    for step in range(start, stop):
        small = small or problem.counts[step] * problem.sigma2 < 0.25
    return small


@subroutine
def _score(
    problem: Regression, chain: PaperChain, start: int, stop: int, proposing: bool, rng: np.random.Generator
) -> float:
    """The segments from ``start`` to ``stop``: their term in the log of the acceptance ratio."""
    small, scratch, total = _is_small(problem, start, stop), chain.scratch, 0.0
    while start < stop:
        end = _next_start(chain.starts, start)
        if small:
            fit_segment(problem, start, end, scratch)
            proposal = _proposal(problem, start, end, scratch.factor)
            if proposing:
                _draw_line(proposal, scratch, rng)
            else:
                _line_given_rates(problem, chain, start, end, rng)
            total += _weigh_segment(problem, proposal, scratch, chain.trend, chain.log_rates, proposing, rng)
        else:
            total += _regress(problem, chain.log_rates, start, end, chain.factor)
        total += problem.log_odds[start]
        start = end
    return total


@kernel
def _attempt(
    problem: Regression,
    chain: PaperChain,
    first: int,
    stop: int,
    step: int,
    other: int,
    rng: np.random.Generator,
) -> tuple[bool, float]:
    """Try flipping ``step`` and ``other``, between the starts ``first`` and ``stop`` (Metropolis-Hastings).

    Both at ``first`` flip nothing, and so only try fresh log rates. Returns the verdict and its chance.
    """
    starts, was, rates = chain.starts, chain.starts[step], chain.log_rates.copy()
    current = _score(problem, chain, first, stop, FALSE, rng)
    if step > first:
        starts[other] = True
        starts[step] = not was
    proposed = _score(problem, chain, first, stop, TRUE, rng)
    probability = 1.0 if proposed >= current else math.exp(proposed - current)
    if math.log(rng.random()) < proposed - current:
        return True, probability
    starts[other] = False
    starts[step] = was
    for at in range(first, stop):
        chain.log_rates[at] = rates[at]
    return False, probability


@kernel
def _move_change_point(problem: Regression, chain: PaperChain, swap: bool, rng: np.random.Generator) -> Move:
    starts, steps = chain.starts, len(chain.starts)
    if swap:
        points = 0
        for step in range(1, steps):
            points += starts[step]
        step = 0
        for _ in range(1 + int(rng.random() * points) if points else 0):
            step = _next_start(starts, step)
        other = step + (1 if rng.random() < 0.5 else -1)
        kind = SWAP
    else:
        step = other = 1 + int(rng.random() * (steps - 1))
        kind = DELETE if starts[step] else ADD
    verdict, probability = IMPOSSIBLE, 0.0
    if step > 0:
        first, stop = step - 1, _next_start(starts, step)
        while not starts[first]:
            first -= 1
        if kind == DELETE or min(other - first, stop - other) >= problem.shortest:
            accepted, probability = _attempt(problem, chain, first, stop, step, other, rng)
            verdict = ACCEPTED if accepted else REJECTED
    return Move(kind, step, other, verdict, probability)


@subroutine
def _walk_rates(
    problem: Regression, chain: PaperChain, start: int, end: int, rng: np.random.Generator
) -> None:
    """Draw one segment's line, and walk each log rate about it."""
    counts, design, offset, sigma2 = problem.counts, problem.design, problem.offset, problem.sigma2
    _line_given_rates(problem, chain, start, end, rng)
    coefficients = chain.scratch.coefficients
    for step in range(start, end):
        centre, old = offset + line(design, step, design[end - 1, 1], coefficients), chain.log_rates[step]
        chain.trend[step] = centre
        new = old + 2.4 * rng.standard_normal() / math.sqrt(counts[step] + 1 / sigma2)
        ratio = counts[step] * (new - old) - math.exp(new) + math.exp(old)
        if -rng.standard_exponential() < ratio + ((old - centre) ** 2 - (new - centre) ** 2) / (2 * sigma2):
            chain.log_rates[step] = new


@kernel
def add_delete_swap(
    table: Table, chain: PaperChain, first: int, stop: int, rng: np.random.Generator, record: Record
) -> tuple[int, int, int, int, float]:
    """Make and record the iterations ``first`` to ``stop - 1``. Returns the fields of the last one's `Move`.

    numba crashes the interpreter if Ctrl-C is pending while it hands Python a named tuple.
    """
    problem = table.problem
    for iteration in range(first, stop):
        move = _move_change_point(problem, chain, iteration % 10 == 9, rng)
        record.accepted[iteration] = move.verdict == ACCEPTED
        start = 0
        while start < len(chain.starts):
            end = _next_start(chain.starts, start)
            if iteration % 10 == 0 and _is_small(problem, start, end):
                _attempt(problem, chain, start, end, start, start, rng)
            _walk_rates(problem, chain, start, end, rng)
            start = end
        _note(table, chain.starts, chain.trend, iteration, record)
    return move.kind, move.step, move.other, move.verdict, move.probability


def describe_move(move: Move, dates: Sequence[str]) -> tuple[str, str]:
    """A move and its verdict in words. ``dates`` has each step's."""
    if move.kind == SWAP and move.step == 0:
        return "swap a change point", "rejected, as there is none to move"
    date, way = dates[move.step], "next" if move.other > move.step else "previous"
    proposal = {
        ADD: f"add a change point on {date}",
        DELETE: f"delete the change point on {date}",
        SWAP: f"swap the change point on {date} for the {way} date",
    }[move.kind]
    verdict = {
        ACCEPTED: "accepted",
        REJECTED: "rejected",
        IMPOSSIBLE: "rejected, as a segment would be too short",
    }[move.verdict]
    return proposal, verdict


# The default sampler: propose a whole segmentation, and correct it to the exact posterior.
#
# An iteration draws a segmentation from the table of approximate scores (Fearnhead 2006), and for each
# segment its coefficients and log rates. A segment's *weight* is its exact density over the density it was
# drawn with.
#
# Change points that the proposal shares with the chain's state cut both into stretches. Segments are
# independent given their ends, so each stretch is accepted on its own, by the ratio of its weights
# (Metropolis-Hastings). Acceptance therefore does not decay with the length of the series.


class Chain(NamedTuple):
    """One chain's state, a row a step."""

    starts: np.ndarray  # ζ: True where a segment starts
    trend: np.ndarray  # the regression line, as a log count
    weights: np.ndarray  # each segment's log weight, on its first step; 0 elsewhere


class Workspace(NamedTuple):
    """What the chains of a run share, and use one at a time. The draws do not depend on what it holds."""

    keys: np.ndarray  # the segments of the most recent calls of `fit_segment`
    factors: np.ndarray  # and their `Proposal`s
    shapes: np.ndarray  # the freedom and the log peak
    proposal: Chain
    trend: np.ndarray  # of one try at a segment
    log_rates: np.ndarray
    scratch: Scratch


def new_chain(steps: int) -> Chain:
    """A state that loses to any proposal."""
    first = np.arange(steps) == 0
    return Chain(first, np.zeros(steps), np.where(first, -np.inf, 0.0))


def new_workspace(problem: Regression, slots: int = 32_771) -> Workspace:
    steps, size = problem.design.shape
    memo = np.full(slots, -1), np.empty((slots, size + 1, size)), np.empty((slots, 2))
    return Workspace(*memo, new_chain(steps), np.empty(steps), np.empty(steps), new_scratch(problem))


@subroutine
def _propose_segment(
    problem: Regression, start: int, end: int, work: Workspace, rng: np.random.Generator
) -> float:
    """Draw one segment's line into the proposal's trend, and return its log weight.

    Where there are hardly any cases the weights vary widely, so several draws are made. One is kept, in
    proportion to its weight, and carries their mean weight. The chain stays exact (Andrieu and Roberts 2009).
    """
    key = end * 5_003 + start
    slot = key % len(work.keys)
    shape, scratch = work.shapes[slot], Scratch(work.factors[slot], *work.scratch[1:])
    if work.keys[slot] != key:
        fit_segment(problem, start, end, scratch)
        work.keys[slot], (shape[0], shape[1]) = key, _proposal(problem, start, end, scratch.factor)[2:]
    proposal = Proposal(start, end, shape[0], shape[1])
    tries = 8 if proposal.freedom < 5 else 1
    total = -math.inf
    for _try in range(tries):
        _draw_line(proposal, scratch, rng)
        weight = _weigh_segment(problem, proposal, scratch, work.trend, work.log_rates, TRUE, rng)
        first = total == -math.inf
        total = weight if first else max(total, weight) + math.log1p(math.exp(-abs(total - weight)))
        if first or math.log(rng.random()) < weight - total:
            for step in range(start, end):
                work.proposal.trend[step] = work.trend[step]
    return total - math.log(tries)


@kernel
def draw_whole(
    table: Table,
    work: Workspace,
    chain: Chain,
    first: int,
    stop: int,
    rng: np.random.Generator,
    record: Record,
) -> None:
    """Make and record the iterations ``first`` to ``stop - 1``."""
    problem, steps, (proposal, trend, weights) = table.problem, len(chain.starts), work.proposal
    for iteration in range(first, stop):
        draw_segmentation(table.scores, table.totals, rng, proposal)
        start, shared, stretches, taken = 0, 0, 0, 0
        proposed, current = 0.0, 0.0
        for end in range(1, steps + 1):
            weights[end - 1] = 0.0
            current += chain.weights[end - 1]
            if end < steps and not proposal[end]:
                continue
            weights[start] = _propose_segment(problem, start, end, work, rng)
            weights[start] += problem.log_odds[start] - table.scores[end, start]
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
        record.accepted[iteration] = taken / stretches
        _note(table, chain.starts, chain.trend, iteration, record)
