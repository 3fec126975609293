"""JointSIR's chain: random walks on the parameters that all segments share, the cohorts' luck, new segments.

``shared`` holds the log dispersion, the log rate of cases before the outbreak's first day, the log deviation
of people's infectiousness (1/√k), and seven log weekday factors. ``prior`` has a row of means and a row of
deviations, and a deviation of 0 fixes the parameter. The priors are normal, except that log 1/√k is
uniform, within one "deviation" of its mean.
The column `LOG_R` is the prior of each segment's log R. The column `COUNTED` is a second normal for the
earlier rate, at the value that makes all the cases counted before the data infectious.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._joint_cohorts import fill_pressure, redraw_luck
from smilesnb.samplers._joint_likelihood import Data, fill_offsets, mean_terms, size_terms
from smilesnb.samplers._joint_segments import NODES, laplace, redraw, tabulate

DISPERSION, EARLIER, SPREADING, WEEKDAYS, SHARED = 0, 1, 2, 3, 10
LOG_R, COUNTED = 10, 11
UNCOUNTED = 0.02  # scales the prior of a pool that is larger than the cases counted before the data
_STRETCH = 24  # days whose change points are redrawn together; the cost of a sweep grows with it
_BEST_ACCEPTANCE = 0.44
# k's posterior often has a narrow peak beside a wide plateau, so no one stride suits it.
_SPREADING_STRIDES = (0.3, 1.5)
_EVERY_WALK = np.array([*range(SHARED), DISPERSION, EARLIER, SPREADING])
_NOISE_WALKS = np.array([SPREADING, DISPERSION, SPREADING])


class State(NamedTuple):
    """Where one chain stands."""

    starts: np.ndarray  # by day: whether a segment starts
    log_r: np.ndarray  # by day
    luck: np.ndarray  # of each day's cohort
    levels: np.ndarray  # the infectiousness that follows from that luck
    shared: np.ndarray
    strides: np.ndarray  # of the walks on `shared`


@kernel
def log_prior(prior: np.ndarray, which: int, value: float) -> float:
    """The log prior density of one shared parameter, up to a constant."""
    if which == SPREADING:
        return 0.0 if abs(value - prior[0, which]) < prior[1, which] else -math.inf
    log_density = -0.5 * ((value - prior[0, which]) / prior[1, which]) ** 2
    if which != EARLIER or prior[1, COUNTED] == 0:
        return log_density
    excess = (value - prior[0, COUNTED]) / prior[1, COUNTED]
    broad = math.exp(log_density) / prior[1, which] * (UNCOUNTED if excess > 0 else 1.0)
    return math.log(broad + math.exp(-0.5 * excess**2) / prior[1, COUNTED] + 1e-300)


@kernel
def _fill_factors(shared: np.ndarray, factors: np.ndarray) -> None:
    """The weekday factors, scaled to a mean of 1."""
    total = 0.0
    for weekday in range(7):
        factors[weekday] = math.exp(shared[WEEKDAYS + weekday])
        total += factors[weekday] / 7
    for weekday in range(7):
        factors[weekday] /= total


@kernel
def _walk(
    data: Data,
    prior: np.ndarray,
    state: State,
    walks: np.ndarray,
    tuning: float,
    offsets: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """A Metropolis step on each of the shared parameters in ``walks``, and then on the cohorts' luck.

    It leaves ``offsets`` up to date, and returns `size_terms`.
    """
    starts, log_r, luck, levels, shared, strides = state
    days, factors = len(offsets), np.empty(7)
    new_offsets, new_log_r = np.empty(days), np.empty(days)
    pressure, new_pressure = np.empty(days), np.empty(days)
    _fill_factors(shared, factors)
    fill_pressure(data, math.exp(2 * shared[SPREADING]), luck, levels, pressure)
    fill_offsets(data, pressure, math.exp(shared[EARLIER]), factors, offsets)
    current = mean_terms(data, math.exp(shared[DISPERSION]), offsets, log_r)
    sized = new_sized = size_terms(data, math.exp(shared[DISPERSION]))
    for turn, which in enumerate(walks):
        if prior[1, which] == 0:
            continue
        old = shared[which]
        stride = _SPREADING_STRIDES[int(turn == len(walks) - 1)] if which == SPREADING else strides[which]
        new = shared[which] = old + stride * rng.standard_normal()
        log_ratio = log_prior(prior, which, new) - log_prior(prior, which, old)
        for day in range(days):
            new_log_r[day], new_pressure[day] = log_r[day], pressure[day]
        if which == SPREADING:
            fill_pressure(data, math.exp(2 * new), luck, levels, new_pressure)
        _fill_factors(shared, factors)
        fill_offsets(data, new_pressure, math.exp(shared[EARLIER]), factors, new_offsets)
        if which == DISPERSION:
            new_sized = size_terms(data, math.exp(new))
            log_ratio += new_sized - sized
        elif which in (EARLIER, SPREADING):
            # More pressure needs a lower R, so each segment's R moves to keep its expected total.
            # The move is a shear, whose Jacobian is 1.
            stop, before, after = days, 1e-300, 1e-300
            for first in range(days - 1, -1, -1):
                before, after = before + offsets[first], after + new_offsets[first]
                if starts[first]:
                    value = log_r[first] + math.log(before / after)
                    gaps = (log_r[first] - prior[0, LOG_R]) ** 2 - (value - prior[0, LOG_R]) ** 2
                    log_ratio += gaps / (2 * prior[1, LOG_R] ** 2)
                    for day in range(first, stop):
                        new_log_r[day] = value
                    stop, before, after = first, 1e-300, 1e-300
        proposed = mean_terms(data, math.exp(shared[DISPERSION]), new_offsets, new_log_r)
        accepted = math.log(rng.random()) < log_ratio + proposed - current
        if accepted:
            current, sized = proposed, new_sized if which == DISPERSION else sized
            for day in range(days):
                offsets[day], log_r[day], pressure[day] = new_offsets[day], new_log_r[day], new_pressure[day]
        else:
            shared[which] = old
        strides[which] *= math.exp(tuning * (accepted - _BEST_ACCEPTANCE))
    if prior[1, WEEKDAYS] > 0:  # Scaling cancels the log factors' mean, so it is drawn from its prior.
        shift = prior[1, WEEKDAYS] / math.sqrt(7) * rng.standard_normal()
        for which in range(WEEKDAYS, SHARED):
            shift -= shared[which] / 7
        for which in range(WEEKDAYS, SHARED):
            shared[which] += shift
    variance, dispersion = math.exp(2 * shared[SPREADING]), math.exp(shared[DISPERSION])
    _fill_factors(shared, factors)
    fill_pressure(data, variance, luck, levels, pressure)  # `levels` may be those of a refused step
    redraw_luck(data, variance, dispersion, factors, log_r, luck, levels, offsets, rng)
    return sized


@kernel
def advance(
    data: Data,
    log_odds: np.ndarray,
    shortest: int,
    fixed: bool,
    prior: np.ndarray,
    state: State,
    extra_rounds: int,
    tuning: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Make one iteration, in place on ``state``.

    ``log_odds`` is each day's prior log odds of starting a segment, unless the segments are ``fixed``.
    The noise gets ``extra_rounds`` of steps. ``tuning`` is how fast the walks' strides adapt, and must
    be 0 for draws that are kept.

    Returns the log posterior given the cohorts' luck, with each R integrated out, and the share of new
    segments accepted.
    """
    counts, spans, starts, log_r, shared = data.counts, data.spans, state.starts, state.log_r, state.shared
    days, centre, spread = len(counts), prior[0, LOG_R], prior[1, LOG_R]
    offsets, sizes, sums = np.empty(days), np.empty(days), np.zeros((days + 1, len(NODES), 2))
    for _ in range(extra_rounds):
        _walk(data, prior, state, _NOISE_WALKS, tuning, offsets, rng)
    log_posterior = _walk(data, prior, state, _EVERY_WALK, tuning, offsets, rng)
    dispersion = math.exp(shared[DISPERSION])
    for day in range(days):
        sizes[day] = dispersion * spans[day]
    tabulate(counts, sizes, offsets, sums)

    edges = np.empty(_STRETCH + 2, np.int64)
    accepted, tried = 0, 0
    low, high = 1, 1 if fixed else 2 + int(rng.random() * _STRETCH)
    while low <= days if fixed else low < days:
        # The days from `low` to `high` are free, between the nearest change points outside them.
        left, right, free = low - 1, min(high, days), 0
        while not starts[left]:
            left -= 1
        for day in range(low, right):
            free += 1
            edges[free] = day
        while right < days and not starts[right]:
            right += 1
        edges[0], edges[free + 1] = left, right
        stretch = edges[: free + 2]
        accepted += redraw(
            stretch, counts, sizes, offsets, sums, log_odds, shortest, centre, spread, starts, log_r, rng
        )
        tried += 1
        low, high = (right + 1, right + 1) if fixed else (high, high + _STRETCH)

    stop = days
    for day in range(days - 1, -1, -1):
        if spans[day] > 0:
            log_posterior += counts[day] * math.log(offsets[day] / sizes[day]) - math.lgamma(counts[day] + 1)
        if starts[day]:
            log_posterior += laplace(sums, day, stop, centre, spread, len(NODES) // 2)[0]
            log_posterior += 0.0 if fixed or day == 0 else log_odds[day]
            stop = day
    for which in range(SHARED):
        if prior[1, which] > 0:
            log_posterior += log_prior(prior, which, shared[which])
    return log_posterior, accepted / tried
