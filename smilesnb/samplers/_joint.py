"""JointSIR's chain: random walks on the parameters that all segments share, then new segments.

``shared`` holds the log dispersion, the log rate of cases before the data, and seven log weekday factors.
Their priors are normal: ``prior`` has a row of means and a row of deviations, and a deviation of 0 fixes
the parameter. Its column `LOG_R` is the prior of each segment's log R. Its column `COUNTED` is a second
normal for the earlier rate, at the value that makes all the cases counted before the data infectious.

A report sits on its middle day, with its ``counts`` and the ``spans`` of days that it covers; other days
have a span of 0. ``exposure[day, weekday]`` holds the cases that the report would be expected to have on
that weekday if R were 1: those caused by known cases, and those caused by one case a day before the data.
"""

import math

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._joint_segments import NODES, laplace, redraw, tabulate

DISPERSION, EARLIER, WEEKDAYS, SHARED = 0, 1, 2, 9
LOG_R, COUNTED = 9, 10
UNCOUNTED = 0.02  # scales the prior of a pool that is larger than the cases counted before the data
_STRETCH = 24  # days whose change points are redrawn together; the cost of a sweep grows with it
_BEST_ACCEPTANCE = 0.44


@kernel
def log_prior(prior: np.ndarray, which: int, value: float) -> float:
    """The log prior density of one shared parameter, up to a constant."""
    log_density = -0.5 * ((value - prior[0, which]) / prior[1, which]) ** 2
    if which != EARLIER or prior[1, COUNTED] == 0:
        return log_density
    excess = (value - prior[0, COUNTED]) / prior[1, COUNTED]
    broad = math.exp(log_density) / prior[1, which] * (UNCOUNTED if excess > 0 else 1.0)
    return math.log(broad + math.exp(-0.5 * excess**2) / prior[1, COUNTED] + 1e-300)


@kernel
def _fill_offsets(exposure: np.ndarray, shared: np.ndarray, offsets: np.ndarray) -> None:
    """Each report's expected count if R were 1. The weekday factors are scaled to a mean of 1."""
    factors, total, earlier = np.empty(7), 0.0, math.exp(shared[EARLIER])
    for weekday in range(7):
        factors[weekday] = math.exp(shared[WEEKDAYS + weekday])
        total += factors[weekday] / 7
    for day in range(len(offsets)):
        offset = 0.0
        for weekday in range(7):
            offset += factors[weekday] * (exposure[day, weekday, 0] + earlier * exposure[day, weekday, 1])
        offsets[day] = offset / total


@kernel
def _mean_terms(
    counts: np.ndarray, spans: np.ndarray, dispersion: float, offsets: np.ndarray, log_r: np.ndarray
) -> float:
    """The terms of the negative binomial's log likelihood that hold its mean."""
    total, r, last = 0.0, 1.0, 0.0
    for day in range(len(counts)):
        if spans[day] > 0:
            if log_r[day] != last:
                r, last = math.exp(log_r[day]), log_r[day]
            size = dispersion * spans[day]
            odds = r * offsets[day] / size
            total += counts[day] * math.log(odds) - (counts[day] + size) * math.log(1 + odds)
    return total


@kernel
def _size_terms(counts: np.ndarray, spans: np.ndarray, dispersion: float) -> float:
    """The other terms that hold the dispersion."""
    total, one_day = 0.0, math.lgamma(dispersion)
    for day in range(len(counts)):
        if spans[day] > 0:
            size = dispersion * spans[day]
            total += math.lgamma(counts[day] + size) - (one_day if spans[day] == 1 else math.lgamma(size))
    return total


@kernel
def _walk(
    counts: np.ndarray,
    spans: np.ndarray,
    exposure: np.ndarray,
    prior: np.ndarray,
    starts: np.ndarray,
    log_r: np.ndarray,
    shared: np.ndarray,
    strides: np.ndarray,
    tuning: float,
    offsets: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """A Metropolis step on each shared parameter, two on the first two.

    It leaves ``offsets`` up to date, and returns `_size_terms`.
    """
    days = len(counts)
    new_offsets, new_log_r = np.empty(days), np.empty(days)
    _fill_offsets(exposure, shared, offsets)
    current = _mean_terms(counts, spans, math.exp(shared[DISPERSION]), offsets, log_r)
    sized = new_sized = _size_terms(counts, spans, math.exp(shared[DISPERSION]))
    for turn in range(SHARED + WEEKDAYS):
        which = turn % SHARED
        if prior[1, which] == 0:
            continue
        old = shared[which]
        new = shared[which] = old + strides[which] * rng.standard_normal()
        log_ratio = log_prior(prior, which, new) - log_prior(prior, which, old)
        _fill_offsets(exposure, shared, new_offsets)
        for day in range(days):
            new_log_r[day] = log_r[day]
        if which == DISPERSION:
            new_sized = _size_terms(counts, spans, math.exp(new))
            log_ratio += new_sized - sized
        elif which == EARLIER:
            # A larger pool needs a lower R, so each segment's R moves to keep its expected total.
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
        proposed = _mean_terms(counts, spans, math.exp(shared[DISPERSION]), new_offsets, new_log_r)
        accepted = math.log(rng.random()) < log_ratio + proposed - current
        if accepted:
            current, sized = proposed, new_sized if which == DISPERSION else sized
            for day in range(days):
                offsets[day], log_r[day] = new_offsets[day], new_log_r[day]
        else:
            shared[which] = old
        strides[which] *= math.exp(tuning * (accepted - _BEST_ACCEPTANCE))
    if prior[1, WEEKDAYS] > 0:  # Scaling cancels the log factors' mean, so it is drawn from its prior.
        shift = prior[1, WEEKDAYS] / math.sqrt(7) * rng.standard_normal()
        for which in range(WEEKDAYS, SHARED):
            shift -= shared[which] / 7
        for which in range(WEEKDAYS, SHARED):
            shared[which] += shift
    return sized


@kernel
def advance(
    counts: np.ndarray,
    spans: np.ndarray,
    exposure: np.ndarray,
    log_odds: np.ndarray,
    shortest: int,
    fixed: bool,
    prior: np.ndarray,
    starts: np.ndarray,
    log_r: np.ndarray,
    shared: np.ndarray,
    strides: np.ndarray,
    tuning: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Make one iteration, in place on ``starts``, ``log_r``, ``shared`` and ``strides``.

    ``log_odds`` is each day's prior log odds of starting a segment, unless the segments are ``fixed``.
    ``tuning`` is how fast the walks' ``strides`` adapt, and must be 0 for draws that are kept.

    Returns the log posterior, with each R integrated out, and the share of new segments accepted.
    """
    days, centre, spread = len(counts), prior[0, LOG_R], prior[1, LOG_R]
    offsets, sizes, sums = np.empty(days), np.empty(days), np.zeros((days + 1, len(NODES), 2))
    log_posterior = _walk(
        counts, spans, exposure, prior, starts, log_r, shared, strides, tuning, offsets, rng
    )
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
