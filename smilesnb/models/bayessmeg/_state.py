"""The state of one BayesSMEG chain, and the functions that read and write it.

A segmentation is held as ``boundaries``, a boolean array of shape (reports + 1,). It is True at each report
that starts a segment, and in its last place, where the last segment ends.
"""

import itertools
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import TRUE, kernel, lean_kernel, subroutine
from smilesnb.models.bayessmeg._curve_proposal import Cache, propose
from smilesnb.models.bayessmeg._posterior import Curve, Data, log_mean

# The columns of an array that has a curve in each row.
LOG_RATE = 0
SCALING = 1
FINAL_SIZE = 2
CURVE_COLUMNS = 3


class State(NamedTuple):
    """One chain's segments. A segment's curve and log weight are stored in the row of its first report."""

    boundaries: np.ndarray
    curves: np.ndarray  # shape (reports, CURVE_COLUMNS)
    log_weights: np.ndarray  # log(posterior density / proposal density) of each curve; NaN if unknown
    cache: Cache  # shared by all chains


def initial_state(
    data: Data, cache: Cache, starts: np.ndarray, dispersion: float, rng: np.random.Generator
) -> State:
    """Return a state whose segments start at the reports ``starts``, with curves drawn from the proposal."""
    reports = len(data.cases)
    edges = [*starts, reports]
    curves = np.zeros((reports, CURVE_COLUMNS))
    for start, end in itertools.pairwise(edges):
        curves[start], _ = propose(data, cache, start, end, Curve(0.0, 0.0, 0.0), dispersion, TRUE, rng)
    return State(np.isin(np.arange(reports + 1), edges), curves, np.full(reports, np.nan), cache)


@subroutine
def get_curve(curves: np.ndarray, row: int) -> Curve:
    """Return the curve in one row of ``curves``."""
    return Curve(curves[row, LOG_RATE], curves[row, SCALING], curves[row, FINAL_SIZE])


@subroutine
def set_curve(curves: np.ndarray, row: int, curve: Curve) -> None:
    """Write ``curve`` to one row of ``curves``."""
    curves[row, LOG_RATE] = curve.log_rate
    curves[row, SCALING] = curve.scaling
    curves[row, FINAL_SIZE] = curve.final_size


@kernel
def log_means(data: Data, state: State) -> np.ndarray:
    """Return the log of each report's expected cases, with shape (reports,)."""
    values = np.empty(len(data.cases))
    for t in range(len(values)):
        if state.boundaries[t]:
            curve = get_curve(state.curves, t)
        values[t] = log_mean(data, t, curve.log_rate, curve.scaling, curve.final_size)
    return values


@lean_kernel
def segment_end(boundaries: np.ndarray, start: int) -> int:
    """Return the first boundary after ``start``."""
    end = start + 1
    while not boundaries[end]:
        end += 1
    return end


@lean_kernel
def nth_true(flags: np.ndarray, n: int) -> int:
    """Return the position of the True that has ``n`` others before it, or -1 if there is none."""
    for position in range(len(flags)):
        n -= flags[position]
        if n < 0:
            return position
    return -1


@lean_kernel
def count_true(flags: np.ndarray) -> int:
    """Return the number of values that are True. For ``boundaries``, that is the segments plus one."""
    count = 0
    for flag in flags:
        count += flag
    return count
