"""Stage one's default sampler: propose a whole segmentation, and correct it to the exact posterior.

An iteration draws a segmentation from the table of approximate scores (Fearnhead 2006). For each segment it
then draws the coefficients and the log rates from approximations to their posteriors. A segment's *weight* is
its exact density divided by the density that it was drawn from.

The change points that the proposal shares with the chain's state divide both into *blocks*. Segments are
independent given their ends, so each block is accepted or rejected separately, by the ratio of its weights
(Metropolis-Hastings). The acceptance rate therefore does not fall as the series gets longer.

The paper's sampler also uses this file's `Record`, and its proposal for a single segment.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import TRUE, kernel, subroutine
from smilesnb.core._segmentation import draw_segmentation
from smilesnb.models.bayessmiles._1_regression import Regression
from smilesnb.models.bayessmiles._1_scores import (
    ScoreTable,
    Scratch,
    fit_segment,
    linear_predictor,
    log_prior,
    new_scratch,
    unwhiten,
)

_CACHE_SLOTS = 32_771  # a prime
_KEY_BASE = 5_003  # a prime above the most steps in a series, so that each segment has its own key


class Chain(NamedTuple):
    """One chain's state. Each array has shape ``(steps,)``."""

    starts: np.ndarray  # the paper's ζ: True where a segment starts
    trend: np.ndarray  # as a log count
    log_weights: np.ndarray  # each segment's, on its first step; 0 elsewhere


class Record(NamedTuple):
    """The arrays that one chain writes its iterations to."""

    starts: np.ndarray  # (iteration, day)
    log_posterior: np.ndarray  # (iteration,)
    accepted: np.ndarray  # (iteration,): the share of the proposals that was accepted
    trends: np.ndarray  # (iteration // thinning, step)
    thinning: int
    first_days: np.ndarray  # (steps,): the day that each step begins on


class Proposal(NamedTuple):
    """The proposal for a segment's coefficients: independent Student t variables, put through `unwhiten`."""

    start: int
    end: int
    degrees_of_freedom: float
    log_peak: float  # the log density at the mode, without the powers of 2π


class Workspace(NamedTuple):
    """Working arrays that the chains of a run use in turn. The draws do not depend on their contents."""

    # A hash table of recent segments' proposals, which saves calls of `fit_segment`. Each has a row a slot.
    keys: np.ndarray
    factors: np.ndarray
    degrees_of_freedom: np.ndarray
    log_peaks: np.ndarray

    proposed: Chain
    trend: np.ndarray  # of one try at a segment
    log_rates: np.ndarray  # of the same
    scratch: Scratch


def new_chain(steps: int) -> Chain:
    """Return a state of one segment with zero weight, which any proposal will replace."""
    starts = np.arange(steps) == 0
    return Chain(starts, trend=np.zeros(steps), log_weights=np.where(starts, -np.inf, 0.0))


def new_workspace(regression: Regression) -> Workspace:
    """Return the working arrays for one run, with an empty hash table."""
    steps, size = regression.design.shape
    return Workspace(
        keys=np.full(_CACHE_SLOTS, -1),
        factors=np.empty((_CACHE_SLOTS, size + 1, size)),
        degrees_of_freedom=np.empty(_CACHE_SLOTS),
        log_peaks=np.empty(_CACHE_SLOTS),
        proposed=new_chain(steps),
        trend=np.empty(steps),
        log_rates=np.empty(steps),
        scratch=new_scratch(regression),
    )


@kernel
def sample_segmentations(
    table: ScoreTable,
    work: Workspace,
    chain: Chain,
    first: int,
    stop: int,
    rng: np.random.Generator,
    record: Record,
) -> None:
    """Make and record one chain's iterations ``first`` to ``stop - 1``."""
    regression = table.regression
    proposed = work.proposed
    steps = len(chain.starts)
    for iteration in range(first, stop):
        draw_segmentation(table.scores, table.totals, rng, proposed.starts)
        start = 0  # of the proposed segment
        block_start = 0
        blocks = 0
        accepted_blocks = 0
        proposed_log_weight = 0.0  # of the block so far
        current_log_weight = 0.0
        for end in range(1, steps + 1):
            proposed.log_weights[end - 1] = 0.0
            current_log_weight += chain.log_weights[end - 1]
            if end < steps and not proposed.starts[end]:
                continue

            # A proposed segment ends here. It was drawn in proportion to its score, so that is divided out.
            log_weight = _propose_segment(regression, start, end, work, rng)
            log_weight += regression.log_odds[start] - table.scores[end, start]
            proposed.log_weights[start] = log_weight
            proposed_log_weight += log_weight
            start = end
            if end < steps and not chain.starts[end]:
                continue

            # One of the chain's segments ends here too, so this is the end of a block.
            blocks += 1
            log_ratio = proposed_log_weight - current_log_weight
            if current_log_weight == -math.inf or math.log(rng.random()) < log_ratio:
                accepted_blocks += 1
                for step in range(block_start, end):
                    chain.starts[step] = proposed.starts[step]
                    chain.trend[step] = proposed.trend[step]
                    chain.log_weights[step] = proposed.log_weights[step]
            block_start = end
            proposed_log_weight = 0.0
            current_log_weight = 0.0
        record.accepted[iteration] = accepted_blocks / blocks
        record_iteration(table, chain.starts, chain.trend, iteration, record)


@subroutine
def record_iteration(
    table: ScoreTable, starts: np.ndarray, trend: np.ndarray, iteration: int, record: Record
) -> None:
    """Write a chain's segmentation, its log posterior according to ``table``, and its trend to ``record``."""
    start = 0
    total_score = 0.0
    for end in range(1, len(starts) + 1):
        if end == len(starts) or starts[end]:
            record.starts[iteration, record.first_days[start]] = True
            total_score += table.scores[end, start]
            start = end
    record.log_posterior[iteration] = total_score - table.totals[-1]
    if iteration % record.thinning == 0:
        for step in range(len(trend)):
            record.trends[iteration // record.thinning, step] = trend[step]


@subroutine
def _propose_segment(
    regression: Regression, start: int, end: int, work: Workspace, rng: np.random.Generator
) -> float:
    """Draw one segment's trend into ``work.proposed``, and return its log weight.

    With very few cases the weights vary widely, so several tries are made. One is kept, in proportion to its
    weight, and is given their mean weight. The chain stays exact (Andrieu and Roberts 2009).
    """
    key = end * _KEY_BASE + start
    slot = key % len(work.keys)
    scratch = Scratch(work.factors[slot], work.scratch.coefficients, work.scratch.modes, work.scratch.means)
    if work.keys[slot] != key:
        fit_segment(regression, start, end, scratch)
        fresh = make_proposal(regression, start, end, scratch.factor)
        work.keys[slot] = key
        work.degrees_of_freedom[slot] = fresh.degrees_of_freedom
        work.log_peaks[slot] = fresh.log_peak
    proposal = Proposal(start, end, work.degrees_of_freedom[slot], work.log_peaks[slot])

    tries = 8 if proposal.degrees_of_freedom < 5 else 1
    log_total = -math.inf  # of the weights so far
    for _ in range(tries):
        draw_coefficients(proposal, scratch, rng)
        log_weight = weigh_segment(regression, proposal, scratch, work.trend, work.log_rates, TRUE, rng)
        is_first = log_total == -math.inf
        if is_first:
            log_total = log_weight
        else:  # log(exp(log_total) + exp(log_weight))
            log_total = max(log_total, log_weight) + math.log1p(math.exp(-abs(log_total - log_weight)))
        if is_first or math.log(rng.random()) < log_weight - log_total:
            for step in range(start, end):
                work.proposed.trend[step] = work.trend[step]
    return log_total - math.log(tries)


@subroutine
def make_proposal(regression: Regression, start: int, end: int, factor: np.ndarray) -> Proposal:
    """Return the proposal for one segment's coefficients, given the ``factor`` from `fit_segment`.

    Small counts skew the posterior, so the fewer there are, the heavier are the proposal's tails.
    """
    total_count = 0.0
    largest_count = 0.0
    for step in range(start, end):
        total_count += regression.counts[step]
        largest_count = max(largest_count, regression.counts[step])
    degrees = min(3 + (total_count - largest_count) / 2, 100.0)
    size = len(regression.variances)
    log_peak = size * (math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2))
    for j in range(size):
        log_peak += math.log(factor[j, j] / math.sqrt(degrees / 2))
    return Proposal(start, end, degrees, log_peak)


@subroutine
def draw_coefficients(proposal: Proposal, scratch: Scratch, rng: np.random.Generator) -> None:
    """Draw ``scratch.coefficients`` from the proposal, using ``scratch.factor``."""
    degrees = proposal.degrees_of_freedom
    for j in range(len(scratch.coefficients)):  # the polar method, as numba's own t is slow to compile
        radius = math.sqrt(degrees * ((1 - rng.random()) ** (-2 / degrees) - 1))
        scratch.coefficients[j] = radius * math.cos(math.pi * rng.random())
    unwhiten(scratch.factor, scratch.coefficients)


@subroutine
def weigh_segment(
    regression: Regression,
    proposal: Proposal,
    scratch: Scratch,
    trend: np.ndarray,
    log_rates: np.ndarray,
    redraw: bool,
    rng: np.random.Generator,
) -> float:
    """Return a segment's log weight: the log of its exact density over its proposal density.

    ``scratch`` holds its factor and coefficients, and its trend is written to ``trend``. With ``redraw``, its
    ``log_rates`` are first drawn from their proposal, which is a normal distribution about each one's mode.
    """
    factor, coefficients, modes, means = scratch
    counts = regression.counts
    sigma2 = regression.sigma2
    origin = regression.design[proposal.end - 1, 1]

    # The coefficients' prior density, over their Student t density.
    size = len(coefficients)
    t_product = 1.0
    for j in range(size):
        whitened = -factor[size, j]
        for k in range(j, size):
            whitened += factor[k, j] * coefficients[k]
        t_product *= 1 + whitened * whitened / proposal.degrees_of_freedom
    log_weight = log_prior(coefficients, regression.variances, origin) - proposal.log_peak
    log_weight += (proposal.degrees_of_freedom + 1) / 2 * math.log(t_product)

    # A fit spends most of its time below. Separate short loops let the processor overlap several steps.
    steps = range(
        np.uint64(proposal.start), np.uint64(proposal.end)
    )  # unsigned, so not checked for negatives
    for step in steps:
        trend[step] = regression.offset + linear_predictor(regression.design, step, origin, coefficients)
    for step in steps:  # One Newton step, from between the trend and the count, finds the log rate's mode.
        shift = (trend[step] - regression.log_counts[step]) / (1 + sigma2 * (counts[step] + 0.5))
        guess = regression.log_counts[step] + shift
        mean = (counts[step] + 0.5) * max(1 + shift / 16, 0.0) ** 16  # nearly exp(guess), and quicker
        means[step] = mean
        modes[step] = guess + (trend[step] - guess + sigma2 * (counts[step] - mean)) / (1 + sigma2 * mean)
    if redraw:
        for step in steps:
            sd = math.sqrt(sigma2 / (1 + sigma2 * means[step]))
            log_rates[step] = modes[step] + sd * rng.standard_normal()

    # The Poisson likelihood, times the log rates' normal prior density, over their normal proposal density.
    squares = 0.0
    precision_product = 1.0  # A log for every step would be slow, so the product is logged when huge.
    for step in steps:
        log_rate = log_rates[step]
        precision_ratio = 1 + sigma2 * means[step]  # the proposal's over the prior's
        log_weight += counts[step] * log_rate - math.exp(log_rate) - regression.log_factorials[step]
        squares += precision_ratio * (log_rate - modes[step]) ** 2 - (log_rate - trend[step]) ** 2
        precision_product *= precision_ratio
        if precision_product > 1e100:
            log_weight -= math.log(precision_product) / 2
            precision_product = 1.0
    log_weight += (squares / sigma2 - math.log(precision_product)) / 2
    return log_weight if math.isfinite(log_weight) else -math.inf
