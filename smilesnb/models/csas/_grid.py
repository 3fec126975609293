"""The search over a grid of the sigmoid's centre and width, for every length of a segment in one pass.

Givens rotations regress the linear terms out of a column one row at a time. What they leave are recursive
residuals, whose running sums of squares and products give the fit to the first n rows, for every n. No normal
equations are formed, so no precision is lost in them.

Times, centres and widths are in units of the usual interval between reports, and the first row's time is 0.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import inlined, kernel

MIN_WIDTH = 0.25
MAX_WIDTH_PER_SPAN = 4.0  # A sigmoid this many times as wide as its segment is nearly a straight line.
MAX_WIDTHS_OUTSIDE = 3.0  # The centre may lie this many widths outside the segment.
SATURATED = 7.0  # Φ is within 1e-12 of 0 or 1 beyond this.
REDUNDANT = 1e-11  # A linear term is redundant if the earlier terms leave no more of it than this.

_GROUP = 64  # Centres are compared in groups of this many, and a group that has no better one is skipped.


class _Sigmoids(NamedTuple):
    """The grid's sigmoids of one width, on each day.

    On any day, those with early centres have reached 1 and those with late centres are still 0. Only the
    values of the ones between, which are rising, are stored.
    """

    width: float
    centres: np.ndarray  # in rising order
    first_rising: np.ndarray  # shape (days,): the position in centres of the first sigmoid that is rising
    bounds: np.ndarray  # shape (days + 1,): a day's values are values[bounds[day] : bounds[day + 1]]
    values: np.ndarray


class SigmoidGrid:
    """The sigmoids to try on the segments of one series. All the segments share one table of their values.

    The widths rise by a factor of √2. The centres are an eighth of a width apart, or half a unit of time if
    that is more.

    Parameters
    ----------
    days : array, shape (reports,)
        Each report's position in the series.
    """

    def __init__(self, days: np.ndarray) -> None:
        self.report_interval = float(np.median(np.diff(days)))
        times = np.arange(days[-1] - days[0] + 1) / self.report_interval
        self._sigmoids = []
        for width in _widths(times[-1]):
            spacing = max(width / 8, 0.5)
            margin = MAX_WIDTHS_OUTSIDE * width
            centres = spacing * np.arange(-int(margin / spacing), int((times[-1] + margin) / spacing) + 1)
            self._sigmoids.append(_Sigmoids(width, centres, *_tabulate(times, centres, width)))

    def search(
        self, elapsed_days: np.ndarray, terms: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find the best centre at each width, for the segment that ends on each row.

        Parameters
        ----------
        elapsed_days : array, shape (rows,)
            The days from the first row to each row.
        terms, response : array, shapes (rows, 3) and (rows,)
            The linear terms, and what is regressed on them and on the sigmoid.

        Returns
        -------
        widths : array, shape (widths,)
        squares, centres : array, shape (rows, widths)
            The least sum of squares, and its centre. The sum is infinite if the segment is too short for the
            width.
        """
        times = elapsed_days / self.report_interval
        rotations, residuals = _regress_out(terms, response)
        widths = _widths(times[-1])
        by_width = [
            _best_centres(sigmoids, elapsed_days, times, rotations, residuals)
            for sigmoids in self._sigmoids[: len(widths)]
        ]
        squares, centres = np.array(by_width).transpose(1, 2, 0)
        return widths, squares, centres


def _widths(span: float) -> np.ndarray:
    """Return the widths to try on times from 0 to ``span``."""
    count = int(2 * math.log2(MAX_WIDTH_PER_SPAN * span / MIN_WIDTH)) + 1
    return MIN_WIDTH * 2 ** (np.arange(count) / 2)


def _tabulate(
    times: np.ndarray, centres: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the last three fields of `_Sigmoids`, for days at these ``times``."""
    begun = np.searchsorted(centres - SATURATED * width, times, side="right")
    first_rising = np.searchsorted(centres + (SATURATED + 1e-6) * width, times)
    bounds = np.r_[0, np.cumsum(begun - first_rising)]
    return first_rising, bounds, _rising_values(times, centres, width, first_rising, bounds)


@kernel
def _rising_values(
    times: np.ndarray, centres: np.ndarray, width: float, first_rising: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """Return the field ``values`` of `_Sigmoids`."""
    values = np.zeros(bounds[-1])
    for day in range(len(times)):
        for k in range(bounds[day + 1] - bounds[day]):
            x = (times[day] - centres[first_rising[day] + k]) / width
            values[bounds[day] + k] = 1.0 if x > SATURATED else 0.5 * math.erfc(-x / math.sqrt(2.0))
    return values


@inlined
def _rotate(cosine: float, sine: float, upper: float, lower: float) -> tuple[float, float]:
    """Apply a Givens rotation to a pair of numbers."""
    return cosine * upper + sine * lower, cosine * lower - sine * upper


@kernel
def _regress_out(terms: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factorise ``terms`` a row at a time. Return the rotations, and the response's recursive residuals.

    The rotations have shape (rows, terms, 2), and the last axis holds a cosine and a sine. A term that is
    redundant so far is not rotated.
    """
    rows, count = terms.shape
    rotations = np.zeros((rows, count, 2))
    residuals = np.zeros(rows)
    triangle = np.zeros((count, count + 1))  # The response is the last column.
    row = np.zeros(count + 1)
    for i in range(rows):
        for j in range(count):
            row[j] = terms[i, j]
        row[count] = response[i]
        for j in range(count):
            length = math.hypot(triangle[j, j], row[j])
            cosine, sine = (triangle[j, j] / length, row[j] / length) if length > REDUNDANT else (1.0, 0.0)
            rotations[i, j, 0] = cosine
            rotations[i, j, 1] = sine
            for k in range(j, count + 1):
                triangle[j, k], row[k] = _rotate(cosine, sine, triangle[j, k], row[k])
        residuals[i] = row[count]
    return rotations, residuals


@kernel
def _best_centres(
    sigmoids: _Sigmoids,
    elapsed_days: np.ndarray,
    times: np.ndarray,
    rotations: np.ndarray,
    response: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For the segment that ends on each row, return the least sum of squares at one width, and its centre.

    ``rotations`` and ``response`` come from `_regress_out`. The inner loops run over the centres, which are
    independent, so that the processor can work on several at once.
    """
    centres = sigmoids.centres
    margin = MAX_WIDTHS_OUTSIDE * sigmoids.width
    count = 0  # the number of centres that the longest segment allows
    while count < len(centres) and centres[count] - margin <= times[-1]:
        count += 1

    # For each centre: the sigmoid on this row, its projections on the linear terms over the rows so far, and
    # the sums of its residuals' squares and of their products with the response.
    curve = np.zeros(len(centres))
    along_constant = np.zeros(count)
    along_lag1 = np.zeros(count)
    along_lag2 = np.zeros(count)
    curve_squares = np.full(count, 1e-18)
    product = np.zeros(count)

    squares = np.full(len(times), math.inf)
    best_centres = np.zeros(len(times))
    total = 0.0
    risen = 0  # the number of sigmoids that have reached 1
    allowed = 0  # the number of centres that this row's segment allows
    best = 0
    for i in range(len(times)):
        day = elapsed_days[i]
        rising = sigmoids.values[sigmoids.bounds[day] : sigmoids.bounds[day + 1]]
        while risen < sigmoids.first_rising[day]:
            curve[risen] = 1.0
            risen += 1
        rising_curve = curve[risen:]
        for k in range(len(rising)):
            rising_curve[k] = rising[k]

        cosine0, sine0 = rotations[i, 0, 0], rotations[i, 0, 1]
        cosine1, sine1 = rotations[i, 1, 0], rotations[i, 1, 1]
        cosine2, sine2 = rotations[i, 2, 0], rotations[i, 2, 1]
        observed = response[i]
        for k in range(min(risen + len(rising), count)):
            along_constant[k], residual = _rotate(cosine0, sine0, along_constant[k], curve[k])
            along_lag1[k], residual = _rotate(cosine1, sine1, along_lag1[k], residual)
            along_lag2[k], residual = _rotate(cosine2, sine2, along_lag2[k], residual)
            curve_squares[k] += residual * residual
            product[k] += residual * observed
        total += observed * observed

        while allowed < count and centres[allowed] - margin <= times[i]:
            allowed += 1
        if times[i] >= sigmoids.width / MAX_WIDTH_PER_SPAN:
            best, explained = _most_explained(product, curve_squares, allowed, best)
            squares[i] = max(total - explained, 0.0)
            best_centres[i] = centres[best]
    return squares, best_centres


@inlined
def _most_explained(
    product: np.ndarray, curve_squares: np.ndarray, count: int, guess: int
) -> tuple[int, float]:
    """Return which of the first ``count`` sigmoids takes most off the sum of squares, and how much.

    The earliest wins a tie. Starting just below a good ``guess`` lets most groups be skipped.
    """
    best = 0
    explained = product[guess] * product[guess] / curve_squares[guess] * (1 - 1e-9)
    for first in range(0, count, _GROUP):
        stop = min(first + _GROUP, count)
        better = 0
        # Unsigned positions need no check for being negative, so this loop can take several at once.
        for j in range(np.uint64(first), np.uint64(stop)):
            better += product[j] * product[j] > explained * curve_squares[j]
        if better:
            for k in range(first, stop):
                if product[k] * product[k] > explained * curve_squares[k]:
                    explained = product[k] * product[k] / curve_squares[k]
                    best = k
    return best, explained
