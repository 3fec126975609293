"""Gibbs draws of the spike-and-slab terms, under the surrogate.

The terms are visited in blocks of neighbours. One draw chooses which term of a block is on, if any, so it can
add, remove or move a step. The coefficients of the nearby terms that are on are integrated out for this
choice, and are then drawn again. Otherwise they would hold the block's term in its place.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import inlined, summing_kernel
from smilesnb.models.renewal._sampler._arrays import Terms, add_row, dot_rows

_MAX_NEARBY = 96  # the most terms whose coefficients are drawn together
_LOCAL_REACH = 30  # the terms on either side of a block of local terms that count as nearby
# All terms that are not local count as near each other. In this share of sweeps the local terms count as near
# them too, because a reporting anomaly can hold a step a few days from its true date.
_JOINT_SHARE = 0.2
_MAX_BLOCK = 32
_NONE = -1


class Regression(NamedTuple):
    """A Bayesian regression of the residual on some terms, which grows by one term at a time.

    Each new term is made orthogonal to the earlier ones by the method of Gram and Schmidt.
    """

    members: np.ndarray  # (_MAX_NEARBY,): the terms, in the order in which they were added
    precision: np.ndarray  # (dimensions,): 1 over the variance of the residual
    unexplained: np.ndarray  # (dimensions,): what the members leave of the residual, times the precision
    axes: np.ndarray  # (_MAX_NEARBY, dimensions): the orthogonal directions, times the precision
    cholesky: np.ndarray  # (_MAX_NEARBY, _MAX_NEARBY): the lower factor of the posterior precision
    scores: np.ndarray  # (_MAX_NEARBY,): the residual's coordinate along each axis


@summing_kernel
def sweep_terms(
    design: np.ndarray,
    terms: Terms,
    local: bool,
    coefficients: np.ndarray,
    variance: np.ndarray,
    residual: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each block of the ``local`` terms, or of the others, updating ``coefficients`` and ``residual``.

    ``design`` has shape (terms, dimensions), and ``variance`` and ``residual`` have shape (dimensions,).
    """
    first = terms.first_local if local else 0
    stop = len(design) if local else terms.first_local
    is_joint = rng.random() < _JOINT_SHARE
    # The blocks have a random width, offset and order, so that no two terms are always kept apart.
    width = _MAX_BLOCK >> int(rng.random() * 3)
    offset = int(rng.random() * width)
    backwards = rng.random() < 0.5
    blocks = (stop - first) // width + 2

    regression = _empty_regression(variance)
    members = regression.members
    weights = np.empty((3, _MAX_BLOCK))
    for number in range(blocks):
        start = first - offset + width * (blocks - 1 - number if backwards else number)
        low = max(start, first)
        high = min(start + width, stop)
        nearby_low = max(low - _LOCAL_REACH, first) if local else first
        nearby_high = min(high + _LOCAL_REACH, stop) if local else len(design) if is_joint else stop

        # Find the terms that are on: the block's own, and those nearby.
        own = _NONE
        own_count = 0
        size = 0
        for term in range(nearby_low, nearby_high):
            if not coefficients[term]:
                continue
            if low <= term < high and terms.odds[term] < np.inf:
                own = term
                own_count += 1
            elif size < _MAX_NEARBY:
                members[size] = term
                size += 1
        if low >= high or own_count > 1 or size == _MAX_NEARBY:
            continue

        # Take them all out of the fit.
        members[size] = own
        for member in range(size + own_count):
            term = members[member]
            add_row(residual, coefficients[term], design, term)
            coefficients[term] = 0.0
        for index in range(len(residual)):
            regression.unexplained[index] = residual[index] * regression.precision[index]

        # Choose the block's term given those nearby, and draw all of their coefficients.
        for member in range(size):
            _extend(regression, member, design, terms.variance)
        chosen = _choose_term(regression, size, design, terms, low, high, weights, rng.random())
        if chosen != _NONE:
            members[size] = chosen
            _extend(regression, size, design, terms.variance)
            size += 1
        for member in range(size - 1, -1, -1):
            value = regression.scores[member] + rng.standard_normal()
            for later in range(member + 1, size):
                value -= regression.cholesky[later, member] * coefficients[members[later]]
            term = members[member]
            coefficients[term] = value / regression.cholesky[member, member]
            add_row(residual, -coefficients[term], design, term)


@inlined
def _empty_regression(variance: np.ndarray) -> Regression:
    precision = variance.copy()
    for index in range(len(variance)):
        precision[index] = np.float32(1) / variance[index]
    return Regression(
        np.empty(_MAX_NEARBY, np.int64),
        precision,
        variance.copy(),
        np.empty((_MAX_NEARBY, len(variance)), np.float32),
        np.empty((_MAX_NEARBY, _MAX_NEARBY)),
        np.empty(_MAX_NEARBY),
    )


@summing_kernel
def _extend(regression: Regression, member: int, design: np.ndarray, prior_variances: np.ndarray) -> None:
    """Add ``regression.members[member]`` to a regression that holds the members before it."""
    term = regression.members[member]
    axes = regression.axes
    cholesky = regression.cholesky
    axis = axes[member]
    information, score = _information_and_score(design, term, regression.precision, regression.unexplained)
    for index in range(len(axis)):
        axis[index] = design[term, index] * regression.precision[index]
    for earlier in range(member):
        cholesky[member, earlier] = dot_rows(design, term, axes, earlier)
        information -= cholesky[member, earlier] ** 2
        add_row(axis, -cholesky[member, earlier], axes, earlier)

    cholesky[member, member] = math.sqrt(max(information, 0.0) + 1 / prior_variances[term])
    regression.scores[member] = score / cholesky[member, member]
    scale = np.float32(1 / cholesky[member, member])
    for index in range(len(axis)):
        axis[index] *= scale
    add_row(regression.unexplained, -regression.scores[member], axes, member)


@summing_kernel
def _choose_term(
    regression: Regression,
    size: int,
    design: np.ndarray,
    terms: Terms,
    low: int,
    high: int,
    scratch: np.ndarray,
    uniform: float,
) -> int:
    """Draw one of the terms ``low`` to ``high - 1``, or `_NONE`, given the first ``size`` members.

    A term's weight is its prior odds times its Bayes factor, which is ``sqrt(shrinkage) * exp(evidence)``.
    The weight of `_NONE` is 1. ``scratch`` is working space, with shape (3, _MAX_BLOCK).
    """
    weight, shrinkage, evidence = scratch[0], scratch[1], scratch[2]
    total_odds = 0.0
    best_evidence = 0.0
    for term in range(low, high):
        information, score = _information_and_score(
            design, term, regression.precision, regression.unexplained
        )
        is_allowed = terms.odds[term] < np.inf  # a term that is always on is a member already
        for member in range(size):
            information -= dot_rows(design, term, regression.axes, member) ** 2
            distance = abs(terms.position[regression.members[member]] - terms.position[term])
            is_allowed &= distance >= terms.min_gap[term]
        place = term - low
        weight[place] = terms.odds[term] if is_allowed else 0.0
        shrinkage[place] = 1 / (1 + max(information, 0.0) * terms.variance[term])
        evidence[place] = 0.5 * score**2 * shrinkage[place] * terms.variance[term] if is_allowed else 0.0
        total_odds += weight[place]
        best_evidence = max(best_evidence, evidence[place])

    # Every weight is divided by exp(best_evidence), so that none overflows.
    weight_of_none = math.exp(-best_evidence)
    if uniform * (total_odds + weight_of_none) >= total_odds:
        return _NONE  # This would be the choice even if every term were as good as the best.
    total = weight_of_none
    for place in range(high - low):
        weight[place] *= math.sqrt(shrinkage[place]) * math.exp(evidence[place] - best_evidence)
        total += weight[place]
    remaining = uniform * total
    for place in range(high - low):
        remaining -= weight[place]
        if remaining < 0:
            return low + place
    return _NONE


@inlined
def _information_and_score(
    design: np.ndarray, term: int, precision: np.ndarray, unexplained: np.ndarray
) -> tuple[float, float]:
    """Return the Fisher information on a term's coefficient if it were alone, and its score."""
    information = np.float32(0)
    score = np.float32(0)
    for index in range(len(unexplained)):
        information += design[term, index] * design[term, index] * precision[index]
        score += design[term, index] * unexplained[index]
    return np.float64(information), np.float64(score)
