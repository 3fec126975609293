"""Approximate marginal likelihoods of Poisson segments: the table from which segmentations are proposed.

Each Poisson term is replaced by a Gaussian in the log rate. One expansion point a step scores all segments
from running sums. The segments that matter are then scored again, each at its own mode.
"""

import math

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._regression import Regression, add_prior, add_step, factorise, line, unwhiten

_PLAUSIBLE = -12.0  # the log probability above which a segment is scored at its own mode
_WITHIN_REACH = -30.0  # above this, the neighbours of an underrated segment are scored again too
_SHORT, _SMALL = 8, 10.0  # segments of so few steps, with so low a mean count, are always scored again
_ROUGH, _REFINED, _UNDERRATED = 0, 1, 2


@kernel
def _expand(count: float, point: float, offset: float, sigma2: float) -> tuple[float, float, float]:
    """One step's log likelihood as ``constant + response * m - weight * m**2 / 2`` in its line ``m``.

    The Poisson term is expanded at the log mean ``point``, and the step's own error is integrated out.
    """
    mean = math.exp(point)
    gradient, level, inflation = count - mean, point - offset, 1 + sigma2 * mean
    constant = count * point - mean - math.log(inflation) / 2
    constant += (sigma2 * gradient**2 / 2 - gradient * level - mean * level**2 / 2) / inflation
    return mean / inflation, (gradient + mean * level) / inflation, constant


@kernel
def rough_scores(
    problem: Regression, points: np.ndarray, log_odds: np.ndarray, shortest: int, scores: np.ndarray
) -> None:
    """Fill ``scores[end, start]`` for every segment of ``shortest`` steps or more, prior odds included."""
    counts, log_factorials, design, variances, offset, sigma2 = problem
    steps, size = design.shape
    terms = np.empty((steps, 3))
    for step in range(steps):
        terms[step, 0], terms[step, 1], terms[step, 2] = _expand(counts[step], points[step], offset, sigma2)
    sums, system = np.empty((size + 1, size)), np.empty((size + 1, size))
    for end in range(1, steps + 1):
        origin, constant = design[end - 1, 1], 0.0
        sums.fill(0.0)
        add_prior(sums, variances, origin)
        for start in range(end - 1, -1, -1):
            add_step(sums, design, start, origin, terms[start, 0], terms[start, 1])
            constant += terms[start, 2] - log_factorials[start]
            if end - start >= shortest:
                for i in range(size + 1):
                    for j in range(size):
                        system[i, j] = sums[i, j]
                scores[end, start] = log_odds[start] + constant + factorise(system, variances)


@kernel
def fit_segment(problem: Regression, start: int, end: int, factor: np.ndarray) -> float:
    """Laplace's method: fill ``factor`` for the coefficients, and return the log marginal likelihood."""
    counts, log_factorials, design, variances, offset, sigma2 = problem
    origin = design[end - 1, 1]
    points, coefficients = np.empty(end - start), np.empty(len(variances))
    total = 0.0
    for step in range(start, end):
        points[step - start] = math.log(counts[step] + 0.5)
        total += counts[step]
    if total == 0 and offset < math.sqrt(variances[0]):
        # Zeros say only that the line lies low, as it does under nearly half of a wide prior. No Gaussian
        # fits that, so the prior stands in.
        factor.fill(0.0)
        add_prior(factor, variances, origin)
        factorise(factor, variances)
        return math.log(0.4)
    score = 0.0
    for _ in range(50):  # Newton's method
        factor.fill(0.0)
        add_prior(factor, variances, origin)
        previous, score = score, 0.0
        for step in range(start, end):
            weight, response, constant = _expand(counts[step], points[step - start], offset, sigma2)
            add_step(factor, design, step, origin, weight, response)
            score += constant - log_factorials[step]
        score += factorise(factor, variances)
        if abs(score - previous) < 0.02:
            break
        coefficients.fill(0.0)
        unwhiten(factor, coefficients)
        for step in range(start, end):
            point = points[step - start]
            mean = math.exp(point)
            pull = offset + line(design, step, origin, coefficients) - point + sigma2 * (counts[step] - mean)
            # A long step up would overshoot, as the exponential outruns its expansion.
            points[step - start] = min(point + pull / (1 + sigma2 * mean), max(point, 0.0) + 2)
    return score


@kernel
def refine_scores(
    problem: Regression,
    log_odds: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    scores: np.ndarray,
    state: np.ndarray,
) -> float:
    """Score again, by `fit_segment`, each segment that could be drawn. Returns the largest correction.

    ``before`` and ``after`` are the forward and backward totals, and ``state`` starts as zeros. An overrated
    segment looks plausible, and so gets corrected. An underrated one does not, so the search spreads to them
    from short or empty segments and from underrated neighbours.
    """
    steps, size = problem.design.shape
    factor = np.empty((size + 1, size))
    largest = 0.0
    for end in range(1, steps + 1):
        total = 0.0
        for start in range(end - 1, -1, -1):
            total += problem.counts[start]
            rest = before[start] + after[end] - before[steps]
            if state[end, start] != _ROUGH or not math.isfinite(scores[end, start]):
                continue
            sparse = total == 0 or (end - start <= _SHORT and total < _SMALL * (end - start))
            suspect = state[end - 1, start] == _UNDERRATED
            suspect = suspect or (start + 1 < end and state[end, start + 1] == _UNDERRATED)
            if sparse or suspect or rest + scores[end, start] > _PLAUSIBLE:
                score = log_odds[start] + fit_segment(problem, start, end, factor)
                correction = score - scores[end, start]
                state[end, start] = (
                    _UNDERRATED if correction > 1 and rest + score > _WITHIN_REACH else _REFINED
                )
                if math.isfinite(score):
                    scores[end, start] = score
                    largest = max(largest, abs(correction))
    return largest
