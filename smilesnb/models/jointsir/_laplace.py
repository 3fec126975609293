"""Laplace's approximation to a segment's marginal likelihood, in which its log R is integrated out.

`tabulate` evaluates the log likelihood on a grid of log R, as cumulative sums over the days. Any segment's
log likelihood is then the difference of two rows, so the time that `laplace` takes for a segment does not
depend on its length.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import subroutine
from smilesnb.models.jointsir._fast_math import log
from smilesnb.models.jointsir._priors import Prior

# The values of log R at which the likelihood is tabulated. They are closest near R = 1, and reach far.
_NODES = 1.2 * np.sinh(np.linspace(-3.0, 2.4, 32))
_NODE_R = np.exp(_NODES)

# `laplace` fills an array that has a column for each segment. Its first rows are the results.
LOG_EVIDENCE = 0  # the log marginal likelihood, without the terms that are free of R
MODE = 1  # the posterior mode of log R
VARIANCE = 2  # the posterior variance of log R
FIRST_WORK_ROW = 3  # the rows from here on are free for other uses once `laplace` has returned
FIT_ROWS = 9

# The work rows describe the two nodes on either side of the mode. They are counted from `FIRST_WORK_ROW`.
_LEFT_NODE, _RIGHT_NODE, _LEFT_SLOPE, _RIGHT_SLOPE, _LEFT_LIKELIHOOD, _RIGHT_LIKELIHOOD = range(6)


class LikelihoodTable(NamedTuple):
    """The log likelihood as a function of log R. Row ``day`` sums over the days before that one.

    Both arrays have shape (days + 1, nodes).
    """

    sums: np.ndarray  # the log likelihood, without the terms that are free of R
    slopes: np.ndarray  # its derivative with respect to log R


def new_table(days: int) -> LikelihoodTable:
    """Allocate the table for a series of this many days."""
    return LikelihoodTable(*np.zeros((2, days + 1, len(_NODES))))


@subroutine
def tabulate(
    counts: np.ndarray, spans: np.ndarray, dispersion: float, offsets: np.ndarray, table: LikelihoodTable
) -> None:
    """Fill ``table``, below its first row of zeros, for negative binomial counts with means R * ``offsets``.

    A report's count, its span in days and its offset stand on its middle day. Other days have a span of 0.
    """
    for day in range(len(counts)):
        count = counts[day]
        size = dispersion * spans[day]
        scale = offsets[day] / size if size > 0 else 0.0
        for node in range(len(_NODES)):
            value = count * _NODES[node] - (count + size) * log(1 + scale * _NODE_R[node])
            table.sums[day + 1, node] = table.sums[day, node] + value
        for node in range(len(_NODES)):
            odds = scale * _NODE_R[node]
            slope = np.float32(count - size * odds) / np.float32(1 + odds)  # single precision is quicker
            table.slopes[day + 1, node] = table.slopes[day, node] + slope


@subroutine
def laplace(
    table: LikelihoodTable, starts: np.ndarray, ends: np.ndarray, count: int, prior: Prior, fits: np.ndarray
) -> None:
    """Fill the rows `LOG_EVIDENCE`, `MODE` and `VARIANCE` of ``fits`` for the first ``count`` segments.

    Segment i covers days ``starts[i]`` to ``ends[i] - 1``, and its log R has the normal ``prior``. ``fits``
    has shape (FIT_ROWS, segments).
    """
    sums = table.sums
    slopes = table.slopes
    centre = prior.centre
    precision = 1 / prior.scale**2
    brackets = fits[FIRST_WORK_ROW:]

    # The log posterior is concave, so its mode lies between the two nodes at which its slope changes sign.
    # Each search for them starts where the last one ended. Unsigned indices are quicker in numba.
    node = np.uint64(len(_NODES) // 2)
    one = np.uint64(1)
    for segment in range(count):
        start = np.uint64(starts[segment])
        end = np.uint64(ends[segment])
        while True:
            following = node + one
            left_slope = slopes[end, node] - slopes[start, node] - (_NODES[node] - centre) * precision
            right_slope = (
                slopes[end, following] - slopes[start, following] - (_NODES[following] - centre) * precision
            )
            if left_slope < 0 and node > 0:
                node -= one
            elif right_slope > 0 and node < len(_NODES) - 2:
                node += one
            else:
                break
        brackets[_LEFT_NODE, segment] = _NODES[node]
        brackets[_RIGHT_NODE, segment] = _NODES[following]
        brackets[_LEFT_SLOPE, segment] = left_slope
        brackets[_RIGHT_SLOPE, segment] = right_slope
        brackets[_LEFT_LIKELIHOOD, segment] = sums[end, node] - sums[start, node]
        brackets[_RIGHT_LIKELIHOOD, segment] = sums[end, following] - sums[start, following]

    # Interpolate between the two nodes with a cubic Hermite polynomial, and find its peak and its curvature
    # there. This loop is separate so that it can be vectorised.
    for segment in range(count):
        width = brackets[_RIGHT_NODE, segment] - brackets[_LEFT_NODE, segment]
        left_slope = brackets[_LEFT_SLOPE, segment]
        right_slope = brackets[_RIGHT_SLOPE, segment]
        left_value = (
            brackets[_LEFT_LIKELIHOOD, segment]
            - 0.5 * (brackets[_LEFT_NODE, segment] - centre) ** 2 * precision
        )
        right_value = (
            brackets[_RIGHT_LIKELIHOOD, segment]
            - 0.5 * (brackets[_RIGHT_NODE, segment] - centre) ** 2 * precision
        )
        mean_slope = (right_value - left_value) / width
        quadratic = 3 * mean_slope - 2 * left_slope - right_slope
        cubic = left_slope + right_slope - 2 * mean_slope
        # The floor on the discriminant keeps the posterior's variance from exceeding the prior's.
        root = math.sqrt(max(quadratic * quadratic - 3 * cubic * left_slope, (0.5 * precision * width) ** 2))
        fraction = min(max(left_slope / (root - quadratic), 0.0), 1.0)  # of the way to the right node
        peak = left_value + width * fraction * (left_slope + fraction * (quadratic + fraction * cubic))
        variance = 0.5 * width / root
        fits[LOG_EVIDENCE, segment] = peak + 0.5 * log(variance * precision)
        fits[MODE, segment] = brackets[_LEFT_NODE, segment] + width * fraction
        fits[VARIANCE, segment] = variance
