"""The score of each possible segment of stage one: its approximate log marginal likelihood and prior odds.

The model and its symbols are in `_1_regression`. A segment covers the steps (reports) ``start`` to
``end - 1``. Replacing each Poisson term with a Gaussian in the log rate, by a second-order Taylor expansion,
makes its model a weighted linear regression, whose coefficients can be integrated out exactly. This is done
twice:

1. Roughly, for every segment. Each step has one expansion point, so running sums score all segments at once.
2. By Laplace's method, which expands at the segment's own posterior mode, for those that could be drawn.

The default sampler proposes from these scores and corrects for their error. They also choose σ².
"""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from smilesnb.core._compile import lean_kernel, subroutine
from smilesnb.core._segmentation import backward, forward
from smilesnb.models.bayessmiles._1_regression import Regression, StageOne

SIGMA2_GRID = np.geomspace(1e-4, 1e-2, 10)

_MOST_REFINEMENTS = 20
_MOST_NEWTON_STEPS = 50
_SCORE_TOLERANCE = 0.02  # Newton's method stops when the score changes by less.
_ALL_ZEROS_PROBABILITY = 0.4  # about the share of a wide prior under which the trend is far below one case

# Which segments are scored again by Laplace's method. See `_refine_scores`.
_PLAUSIBLE = -12.0  # any whose log posterior probability is above this
_NEARLY_PLAUSIBLE = -30.0  # the neighbours of an underestimated one that is above this
_SHORT_STEPS = 8  # any of at most this many steps,
_SMALL_MEAN_COUNT = 10.0  # if its mean count is below this

# How a segment has been scored.
_ROUGH = 0
_REFINED = 1
_UNDERESTIMATED = 2  # refined, and the rough score was much too low


class ScoreTable(NamedTuple):
    """The scores of all segments, at one σ²."""

    regression: Regression
    scores: np.ndarray  # (steps + 1, steps), indexed by [end, start]; -inf where a segment is not allowed
    totals: np.ndarray  # (steps + 1,): `forward` of the scores


class Scratch(NamedTuple):
    """Working arrays for one segment, which are allocated once because the kernels cannot allocate."""

    factor: np.ndarray  # (coefficients + 1, coefficients), from `factorise`
    coefficients: np.ndarray
    modes: np.ndarray  # (steps,): the log rates at which the Poisson terms are expanded
    means: np.ndarray  # (steps,): the same as rates


def new_scratch(regression: Regression) -> Scratch:
    """Return uninitialised working arrays that fit any segment of ``regression``."""
    steps, size = regression.design.shape
    return Scratch(
        factor=np.empty((size + 1, size)),
        coefficients=np.empty(size),
        modes=np.empty(steps),
        means=np.empty(steps),
    )


def score_segments(stage: StageOne, sigma2: float, refine: bool = True) -> ScoreTable:
    """Score every allowed segment: roughly, then with ``refine`` by Laplace's method wherever it matters."""
    regression = stage.regression(sigma2)
    steps = len(regression.counts)
    scores = np.full((steps + 1, steps), -np.inf)
    scratch = new_scratch(regression)
    if stage.fixed is not None:
        for start, end in pairwise([*stage.fixed, steps]):
            scores[end, start] = fit_segment(regression, start, end, scratch)
        return ScoreTable(regression, scores, forward(scores))

    # Each term is expanded at its count. But one case among zeros has a rate far below 1, so the smallest
    # counts are expanded no higher than the mean of the seven steps around them.
    counts = regression.counts
    local_mean = np.convolve(np.pad(counts, 3, "symmetric"), np.ones(7), "valid") / 7 + 0.05
    means = np.minimum(counts + 0.5, np.where(counts <= 3, local_mean, np.inf))
    weights, responses, constants, shrinkages = _expand(
        counts, np.log(means), means, regression.offset, sigma2
    )
    constants += np.log(shrinkages) / 2 - regression.log_factorials
    _rough_scores(regression, weights, responses, constants, scratch.factor.copy(), scratch.factor, scores)
    totals = forward(scores)

    status = np.full(scores.shape, _ROUGH, dtype=np.int8)
    for _ in range(_MOST_REFINEMENTS if refine else 0):
        table = ScoreTable(regression, scores, totals)
        largest_correction = _refine_scores(table, backward(scores), status, scratch)
        totals = forward(scores)
        if largest_correction < 1:
            break
    return ScoreTable(regression, scores, totals)


def sigma2_evidence(stage: StageOne) -> tuple[np.ndarray, ScoreTable]:
    """Return the log marginal likelihood of each σ² in `SIGMA2_GRID`, and the scores at the best one.

    Refining a table is slow, and the correction that it makes to the rough evidence is smooth in σ². So it is
    found only around the best value and for the two outermost that could be best, and interpolated elsewhere.
    """
    rough = np.array([score_segments(stage, sigma2, refine=False).totals[-1] for sigma2 in SIGMA2_GRID])
    margin = 3 + 0.1 * np.count_nonzero(stage.counts < 30)  # Small counts make rough scores less accurate.
    candidates = np.flatnonzero(rough >= rough.max() - margin)
    outermost = candidates[[0, -1]]

    evidence = rough
    corrections = np.full(len(rough), np.nan)
    best = None
    while True:
        uncorrected = candidates[np.isnan(corrections[candidates])]
        to_refine = [
            index for index in uncorrected if index in outermost or abs(index - evidence.argmax()) <= 1
        ]
        if not to_refine:
            break
        for index in to_refine:
            table = score_segments(stage, SIGMA2_GRID[index])
            corrections[index] = table.totals[-1] - rough[index]
            if best is None or table.totals[-1] > best.totals[-1]:
                best = table
        known = np.flatnonzero(~np.isnan(corrections))
        evidence = rough + np.interp(np.arange(len(rough)), known, corrections[known])
    assert best is not None
    log_normaliser = 0.0 if stage.fixed is not None else _log_prior_normaliser(best.regression)
    return evidence - log_normaliser, best


def _log_prior_normaliser(regression: Regression) -> float:
    """Return the log of the summed prior odds of all allowed segmentations, which turns odds into a prior."""
    totals = np.full(len(regression.counts) + 1, -np.inf)  # as `forward` would give without the data
    totals[0] = 0.0
    running_total = -np.inf
    for start in range(len(totals) - regression.shortest):
        running_total = np.logaddexp(running_total, totals[start] + regression.log_odds[start])
        totals[start + regression.shortest] = running_total
    return float(totals[-1])


def best_trend(regression: Regression, start: int, end: int) -> np.ndarray:
    """Return one segment's most probable trend, as a log count for each step; -inf if all counts are 0."""
    if not regression.counts[start:end].any():
        return np.full(end - start, -np.inf)
    scratch = new_scratch(regression)
    fit_segment(regression, start, end, scratch)
    design = regression.design[start:end]
    origin = design[-1, 1]
    slope = scratch.coefficients[1]
    return regression.offset + design @ scratch.coefficients - origin * slope


# Weighted linear regression within one segment
#
# Coefficient 0 is the intercept, and coefficient 1 the slope in time. Time is counted from the segment's last
# step, `origin`, which keeps short segments late in a long series well conditioned. The prior is still the
# paper's, on the intercept at time zero.
#
# With `size` coefficients, `system` has shape `(size + 1, size)` and holds the normal equations. Its first
# rows are the lower triangle of the posterior precision, and its last row is X'Wy. In a `factor`, the first
# rows are the precision's Cholesky factor L, and the last is L' times the posterior mean.


@subroutine
def set_prior(system: np.ndarray, variances: np.ndarray, origin: float) -> None:
    """Reset ``system`` to the prior, with no observations."""
    for i in range(len(system)):
        for j in range(len(variances)):
            system[i, j] = 1 / variances[j] if i == j else 0.0
    system[1, 0] -= origin / variances[0]
    system[1, 1] += origin * origin / variances[0]


@subroutine
def add_step(
    system: np.ndarray,
    design: np.ndarray,
    step: int | np.uint64,
    origin: float,
    weight: float,
    response: float,
) -> None:
    """Add one observation to ``system``. ``response`` is already multiplied by ``weight``."""
    size = design.shape[1]
    time = design[step, 1] - origin
    system[0, 0] += weight
    system[1, 0] += weight * time
    system[1, 1] += weight * time * time
    system[size, 0] += response
    system[size, 1] += response * time
    for j in range(2, size):
        covariate = design[step, j]
        system[size, j] += response * covariate
        for k in range(j + 1):
            system[j, k] += weight * covariate * (time if k == 1 else design[step, k])


@subroutine
def factorise(system: np.ndarray, variances: np.ndarray, factor: np.ndarray) -> float:
    """Write the Cholesky factorisation of ``system`` to ``factor``, which may be the same array.

    Returns the term that integrating out the coefficients adds to a log marginal likelihood.
    """
    size = len(variances)
    determinant_ratio = 1.0  # of the posterior precision to the prior's
    explained_squares = 0.0
    scale = 1.0
    for j in range(size):
        for i in range(j, size + 1):
            value = system[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j:
                determinant_ratio = determinant_ratio * value * variances[j]
                scale = 1 / math.sqrt(value)
            factor[i, j] = value * scale
        explained_squares += factor[size, j] * factor[size, j]
    return (explained_squares - math.log(determinant_ratio)) / 2


@subroutine
def unwhiten(factor: np.ndarray, values: np.ndarray) -> None:
    """Turn standard normal ``values`` into a draw of the coefficients, in place. Zeros give their mean."""
    size = len(values)
    for j in range(size - 1, -1, -1):
        values[j] += factor[size, j]
        for k in range(j + 1, size):
            values[j] -= factor[k, j] * values[k]
        values[j] /= factor[j, j]


@subroutine
def linear_predictor(design: np.ndarray, step: int, origin: float, coefficients: np.ndarray) -> float:
    """Return ``X[step] @ β``, which is the trend without the offset log N."""
    value = coefficients[0] + (design[step, 1] - origin) * coefficients[1]
    for j in range(2, len(coefficients)):
        value += design[step, j] * coefficients[j]
    return value


@subroutine
def log_prior(coefficients: np.ndarray, variances: np.ndarray, origin: float) -> float:
    """Return the log prior density of the coefficients, without its powers of 2π."""
    intercept = coefficients[0] - origin * coefficients[1]  # at time zero
    squares = intercept * intercept / variances[0]
    determinant = variances[0]
    for j in range(1, len(variances)):
        squares += coefficients[j] * coefficients[j] / variances[j]
        determinant *= variances[j]
    return -(squares + math.log(determinant)) / 2


# The Gaussian approximation to the Poisson terms


@subroutine
def _expand(count: Any, log_mean: Any, mean: Any, offset: float, sigma2: float) -> tuple[Any, Any, Any, Any]:
    """Approximate a step's log likelihood by a quadratic in its linear predictor ``m``.

    The Poisson term is expanded at the rate ``mean``, and the step's log rate is integrated out. This returns
    ``weight, response, constant, shrinkage``, as numbers or arrays, such that the log likelihood is
    ``response * m - weight * m**2 / 2 + constant + log(shrinkage) / 2 - log(count!)``.
    """
    gradient = count - mean
    level = log_mean - offset
    shrinkage = 1 / (1 + sigma2 * mean)
    weight = mean * shrinkage
    response = (gradient + mean * level) * shrinkage
    constant = count * log_mean - mean
    constant += (sigma2 * gradient * gradient / 2 - (gradient + mean * level / 2) * level) * shrinkage
    return weight, response, constant, shrinkage


@lean_kernel
def _rough_scores(
    regression: Regression,
    weights: np.ndarray,
    responses: np.ndarray,
    constants: np.ndarray,
    system: np.ndarray,
    factor: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill ``scores[end, start]`` for every segment that is long enough, from each step's `_expand`.

    ``system`` and ``factor`` are working arrays.
    """
    design = regression.design
    variances = regression.variances
    for end in range(1, len(design) + 1):
        origin = design[end - 1, 1]
        set_prior(system, variances, origin)
        constant = 0.0
        for start in range(end - 1, -1, -1):
            add_step(system, design, np.uint64(start), origin, weights[start], responses[start])
            constant += constants[start]
            if end - start >= regression.shortest:
                scores[end, start] = (
                    regression.log_odds[start] + constant + factorise(system, variances, factor)
                )


@lean_kernel
def fit_segment(regression: Regression, start: int, end: int, scratch: Scratch) -> float:
    """Return one segment's log marginal likelihood, by Laplace's method.

    The coefficients' posterior mode and their ``factor`` are left in ``scratch``.
    """
    counts = regression.counts
    design = regression.design
    variances = regression.variances
    offset = regression.offset
    sigma2 = regression.sigma2
    factor, coefficients, modes, means = scratch
    origin = design[end - 1, 1]
    steps = range(np.uint64(start), np.uint64(end))  # numba need not check unsigned indices for negatives

    total_count = 0.0
    for step in steps:
        modes[step] = regression.log_counts[step]
        means[step] = counts[step] + 0.5
        total_count += counts[step]
    # Zeros say only that the trend is low, as it is under nearly half of a wide prior. No Gaussian fits that
    # posterior, so the prior is used in its place.
    use_prior = total_count == 0 and offset < math.sqrt(variances[0])

    score = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        # Fit the weighted regression that the current expansion gives.
        previous_score = score
        score = 0.0
        shrinkage_product = 1.0  # A log for every step would be slow, so the product is logged when tiny.
        set_prior(factor, variances, origin)
        if not use_prior:
            for step in steps:
                weight, response, constant, shrinkage = _expand(
                    counts[step], modes[step], means[step], offset, sigma2
                )
                add_step(factor, design, step, origin, weight, response)
                score += constant - regression.log_factorials[step]
                shrinkage_product *= shrinkage
                if shrinkage_product < 1e-100:
                    score += math.log(shrinkage_product) / 2
                    shrinkage_product = 1.0
        score += math.log(shrinkage_product) / 2 + factorise(factor, variances, factor)
        for j in range(len(coefficients)):
            coefficients[j] = 0.0
        unwhiten(factor, coefficients)
        if use_prior or abs(score - previous_score) < _SCORE_TOLERANCE:
            break

        # Move each log rate towards its mode, given the new trend.
        for step in steps:
            mode = modes[step]
            mean = means[step]
            trend = offset + linear_predictor(design, step, origin, coefficients)
            newton_step = (trend - mode + sigma2 * (counts[step] - mean)) / (1 + sigma2 * mean)
            # A long step up would overshoot, because the exponential grows faster than its expansion.
            modes[step] = min(mode + newton_step, max(mode, 0.0) + 2)
            means[step] = math.exp(modes[step])
    return math.log(_ALL_ZEROS_PROBABILITY) if use_prior else score


@lean_kernel
def _refine_scores(table: ScoreTable, after: np.ndarray, status: np.ndarray, scratch: Scratch) -> float:
    """Score again, by `fit_segment`, each segment that could be drawn, and return the largest correction.

    ``after`` is `backward` of the scores, and ``status`` records which segments are done. A segment whose
    rough score is too high looks plausible, and so is corrected. One whose score is too low does not, so the
    search also covers segments with few cases, and spreads from each underestimated one to its neighbours.
    """
    regression, scores, before = table
    steps = len(regression.counts)
    largest_correction = 0.0
    for end in range(1, steps + 1):
        total_count = 0.0
        for start in range(end - 1, -1, -1):
            total_count += regression.counts[start]
            if status[end, start] != _ROUGH or not math.isfinite(scores[end, start]):
                continue
            rest = before[start] + after[end] - before[steps]  # A score plus this is a log probability.
            length = end - start
            few_cases = total_count == 0 or (
                length <= _SHORT_STEPS and total_count < _SMALL_MEAN_COUNT * length
            )
            near_underestimate = status[end - 1, start] == _UNDERESTIMATED or (
                length > 1 and status[end, start + 1] == _UNDERESTIMATED
            )
            if few_cases or near_underestimate or rest + scores[end, start] > _PLAUSIBLE:
                score = regression.log_odds[start] + fit_segment(regression, start, end, scratch)
                correction = score - scores[end, start]
                underestimated = correction > 1 and rest + score > _NEARLY_PLAUSIBLE
                status[end, start] = _UNDERESTIMATED if underestimated else _REFINED
                if math.isfinite(score):
                    scores[end, start] = score
                    largest_correction = max(largest_correction, abs(correction))
    return largest_correction
