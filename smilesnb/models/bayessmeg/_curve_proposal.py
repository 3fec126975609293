"""The distribution from which a segment's curve is proposed. It approximates that curve's posterior.

K is handled as ``log_remaining``, which is log(1 + K - the total at the segment's end). `fit_segment` repeats
the regression of `_regression` along a grid of that quantity, and so finds a piecewise uniform density for
it. `propose` draws K from that density, and then p and λ from the regression at that K.

A proposal depends on the segment and on φ, but never on a chain's current curve. So it can be cached.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import inlined, kernel, subroutine
from smilesnb.models.bayessmeg._posterior import Curve, Data, log_mean
from smilesnb.models.bayessmeg._regression import (
    LOGISTIC_SCALE,
    SHORT_SEGMENT,
    ConditionalFit,
    expand,
    fit_given_final_size,
    logistic_cdf_limits,
)

# The grid starts with a few evenly spaced nodes. Its most probable cells are then halved, one at a time.
_EVEN_NODES = 8
_NODES = 18
_MAX_EXPANSIONS = 6  # the most times that `fit_segment` expands the likelihood

_CACHE_SLOTS = 65_521  # a prime
_CACHE_VALUES = 3_000_000
_LOG_DISPERSION_SPACING = 0.5  # Proposals are fitted at values of log φ that are multiples of this.
# The columns of `Cache.slots`, and its extra row.
_KEY = 0
_OFFSET = 1
_NEXT_FREE = -1


class SegmentFit(NamedTuple):
    """What a segment's proposal needs. The arrays are views of one buffer: see `_unpack`."""

    responses: np.ndarray  # by report from the segment's start, as in `_regression.Expansion`
    weights: np.ndarray  # likewise
    nodes: np.ndarray  # the grid of log_remaining
    masses: np.ndarray  # proportional to the probability of the cell from each node to the next
    dispersion: float  # the φ at which the likelihood was expanded


class Cache(NamedTuple):
    """The fits made so far, since chains often return to a segment. What it holds changes no result."""

    # A hash table, whose rows hold a key and the offset of that key's fit in `values`. The last row holds the
    # offset of the first unused value.
    slots: np.ndarray
    values: np.ndarray


def new_cache() -> Cache:
    """Return an empty cache."""
    return Cache(np.zeros((_CACHE_SLOTS + 1, 2), np.int64), np.empty(_CACHE_VALUES))


def new_buffer(reports: int) -> np.ndarray:
    """Allocate the buffer for a `SegmentFit` of up to this many reports."""
    return np.empty(2 * (reports + _NODES))


@kernel
def propose(
    data: Data,
    cache: Cache,
    start: int,
    end: int,
    curve: Curve,
    dispersion: float,
    draw: bool,
    rng: np.random.Generator,
) -> tuple[Curve, float]:
    """Return a curve for a segment, and the log of its proposal density in (log λ, p, K).

    If ``draw`` is true, the curve is a new draw. Otherwise it is ``curve``, whose density is needed for a
    reverse move.
    """
    segment = _cached_fit(data, cache, start, end, dispersion)
    nodes = segment.nodes
    masses = segment.masses
    end_total = data.total_after[end - 1]
    log_rate, scaling, final_size = curve

    # K: choose a cell of the grid, and then log_remaining uniformly within it.
    total_mass = 0.0
    for node in range(_NODES - 1):
        total_mass += masses[node]
    cell = 0
    if draw:
        mass = rng.random() * total_mass
        while cell < _NODES - 2 and mass > masses[cell]:
            mass -= masses[cell]
            cell += 1
        final_size = end_total + math.expm1(nodes[cell] + rng.random() * (nodes[cell + 1] - nodes[cell]))
    log_remaining = math.log1p(final_size - end_total)
    while cell < _NODES - 2 and log_remaining > nodes[cell + 1]:
        cell += 1

    # p given K: logistic, truncated to lie between 0 and 1.
    fit = _conditional_fit(data, start, end, final_size, segment)
    low, high = logistic_cdf_limits(fit.scaling, fit.scaling_scale)
    if draw:
        quantile = low + (high - low) * rng.random()
        scaling = fit.scaling + fit.scaling_scale * math.log(quantile / (1 - quantile))

    # log λ given K and p: logistic.
    rate_centre = fit.log_rate - (scaling - fit.scaling) * fit.mean_x
    rate_scale = LOGISTIC_SCALE / math.sqrt(fit.log_rate_precision)
    if draw:
        quantile = rng.random()
        log_rate = rate_centre + rate_scale * math.log(quantile / (1 - quantile))

    log_density = (
        math.log(masses[cell] / total_mass / (nodes[cell + 1] - nodes[cell]) / (high - low))
        - log_remaining  # the log Jacobian from log_remaining to K
        + _log_logistic(scaling, fit.scaling, fit.scaling_scale)
        + _log_logistic(log_rate, rate_centre, rate_scale)
    )
    return Curve(log_rate, scaling, final_size), log_density


@kernel
def fit_segment(
    data: Data, start: int, end: int, dispersion: float, buffer: np.ndarray
) -> tuple[np.ndarray, float]:
    """Write a `SegmentFit` to ``buffer``. Return the fitted log means of the reports, and the log evidence.

    The log evidence is complete only for a short segment: see `fit_given_final_size`.
    """
    reports = end - start
    segment = _unpack(buffer, reports, dispersion)
    log_means = data.pilot[start:end].copy()
    for _ in range(_MAX_EXPANSIONS):
        for t in range(reports):
            expansion = expand(data, start + t, log_means[t], dispersion)
            segment.responses[t] = expansion.response
            segment.weights[t] = expansion.weight
        final_size, log_evidence = _fill_grid(data, start, end, segment)
        fit = _conditional_fit(data, start, end, final_size, segment)

        # Move the log means towards the best curve, and measure how far they were from it.
        squared_distance = 0.0
        for t in range(reports):
            step = log_mean(data, start + t, fit.log_rate, fit.scaling, final_size) - log_means[t]
            squared_distance += segment.weights[t] * step**2
            log_means[t] += min(max(step, -2.0), 2.0)

        if reports <= SHORT_SEGMENT:  # Its regressions make their own expansions.
            break
        # The expansion is good enough if the cubic term that it neglects is small. That test cannot be
        # trusted for a run of zeros, whose reports have little weight.
        root_precision = math.sqrt(fit.log_rate_precision)
        close = squared_distance / root_precision < min(4, 0.1 * root_precision)
        informative = reports < fit.log_rate_precision * 10
        if close and informative:
            break
    return log_means, log_evidence


@inlined
def _fill_grid(data: Data, start: int, end: int, segment: SegmentFit) -> tuple[float, float]:
    """Fill the segment's ``nodes`` and ``masses``. Return the best K on the grid, and the log evidence."""
    nodes = segment.nodes
    masses = segment.masses
    log_heights = np.empty(_NODES)  # the log posterior density of log_remaining, up to a constant
    log_squared_widths = masses  # The cells' widths are kept there until the grid is complete.
    end_total = data.total_after[end - 1]
    highest_node = math.log1p(data.max_final_size - end_total)
    peak = -math.inf
    best_final_size = data.max_final_size

    for filled in range(_NODES):
        place = filled
        node = 1e-3 + (highest_node - 1e-3) * filled / (_EVEN_NODES - 1)
        if filled >= _EVEN_NODES:
            # Halve the cell with the greatest height * width², and shift the later nodes along.
            best_priority = -math.inf
            for cell in range(filled - 1):
                priority = max(log_heights[cell], log_heights[cell + 1]) + log_squared_widths[cell]
                if priority > best_priority:
                    place = cell + 1
                    best_priority = priority
            node = (nodes[place - 1] + nodes[place]) / 2
            for later in range(filled, place, -1):
                nodes[later] = nodes[later - 1]
                log_heights[later] = log_heights[later - 1]
                log_squared_widths[later] = log_squared_widths[later - 1]
        final_size = end_total + math.expm1(node)
        nodes[place] = node
        log_heights[place] = _conditional_fit(data, start, end, final_size, segment).log_evidence + node
        if place:
            log_squared_widths[place - 1] = log_squared_widths[place] = 2 * math.log(node - nodes[place - 1])
        if log_heights[place] > peak:
            peak = log_heights[place]
            best_final_size = final_size

    # Integrate by the trapezoidal rule. The small addition to the heights lets every cell be proposed.
    nodes[0] = 0.0
    integral = 0.0
    for cell in range(_NODES - 1):
        heights = math.exp(log_heights[cell] - peak) + math.exp(log_heights[cell + 1] - peak) + 1e-4
        masses[cell] = heights * (nodes[cell + 1] - nodes[cell])
        integral += masses[cell] / 2
    return best_final_size, peak + math.log(integral / (data.max_final_size - end_total))


@inlined
def _cached_fit(data: Data, cache: Cache, start: int, end: int, dispersion: float) -> SegmentFit:
    """Return the segment's fit at a value of φ near ``dispersion``, and compute it if it is not cached."""
    multiple = math.floor(math.log(dispersion) / _LOG_DISPERSION_SPACING + 0.25)
    rounded_dispersion = math.exp(multiple * _LOG_DISPERSION_SPACING)
    reports = len(data.cases)
    key = ((multiple * reports + start) * reports + end) * 2 + 1  # It is odd, because 0 marks an empty slot.
    slot = key % _CACHE_SLOTS
    if cache.slots[slot, _KEY] != key:
        length = 2 * (end - start + _NODES)
        if cache.slots[_NEXT_FREE, _OFFSET] + length > len(cache.values):
            cache.slots.fill(0)  # The cache is full, so it is emptied.
        offset = cache.slots[_NEXT_FREE, _OFFSET]
        fit_segment(data, start, end, rounded_dispersion, cache.values[offset:])
        cache.slots[slot, _KEY] = key
        cache.slots[slot, _OFFSET] = offset
        cache.slots[_NEXT_FREE, _OFFSET] = offset + length
    return _unpack(cache.values[cache.slots[slot, _OFFSET] :], end - start, rounded_dispersion)


@inlined
def _unpack(buffer: np.ndarray, reports: int, dispersion: float) -> SegmentFit:
    """Return the `SegmentFit` whose arrays lie one after another at the start of ``buffer``."""
    grid = buffer[2 * reports :]
    return SegmentFit(buffer[:reports], buffer[reports:], grid[:_NODES], grid[_NODES:], dispersion)


@inlined
def _conditional_fit(
    data: Data, start: int, end: int, final_size: float, segment: SegmentFit
) -> ConditionalFit:
    """Return the regression at this final size, from the segment's expansions."""
    return fit_given_final_size(
        data, start, end, final_size, segment.responses, segment.weights, segment.dispersion
    )


@subroutine
def _log_logistic(value: float, centre: float, scale: float) -> float:
    """Return the log density of a logistic distribution."""
    distance = abs(value - centre) / scale
    return -distance - 2 * math.log1p(math.exp(-distance)) - math.log(scale)
