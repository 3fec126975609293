"""Least squares for one segment (equation 8), solved for many nested segments at once.

A segment's log counts Z follow ``level + height * Φ((t - centre) / width) + lag1 * Z(t-1) + lag2 * Z(t-2)``.
Given the centre and the width, that is a linear regression on the sigmoid and three *linear terms*: the
constant and the two lags. So the fit searches a grid of centres and widths, then refines the best points.

Givens rotations regress the linear terms out of a column one row at a time. What they leave are recursive
residuals, whose running sums of squares and products give the fit to the first n rows, for every n, in one
pass. No normal equations are formed, so no precision is lost in them.

The kernels share these arguments:

- ``times``, shape (rows,), rises from 0 in steps of about 1. Centres and widths are in the same units.
- ``rotations``, shape (rows, 3, 2), comes from `givens_rotations`.
- ``response``, shape (rows,), has had the linear terms regressed out.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import kernel

LAGS = 2
COEFFICIENTS = 6

_MIN_WIDTH = 0.25
_MAX_WIDTH_PER_SPAN = 4.0  # A sigmoid this many times as wide as its segment is nearly a straight line.
_MAX_WIDTHS_OUTSIDE = 3.0  # The centre may lie this many widths outside the segment.
_SATURATED = 7.0  # Φ is within 1e-12 of 0 or 1 beyond this.
_STARTING_POINTS = 4  # The sum of squares has several local minima, so this many widths are refined.


class Sigmoid(NamedTuple):
    """A segment's residual sum of squares, and its sigmoid's centre and width in days."""

    squares: float
    centre: float
    width: float


class NestedFits:
    """The fits to all the segments that share their first report or, going backwards, their last.

    Parameters
    ----------
    days, values : array, shape (reports,)
        Each report's position in the series, and its log count.
    rows : array
        The reports that the longest segment fits, starting from the shared end. They do not include its first
        two reports, which serve only as lags.
    report_interval : float
        The usual number of days between reports, which becomes the kernels' unit of time.
    """

    def __init__(
        self, days: np.ndarray, values: np.ndarray, rows: np.ndarray, report_interval: float
    ) -> None:
        self.max_reports = len(rows) + LAGS
        self._origin = days[rows[0]]
        self._time_unit = math.copysign(report_interval, rows[-1] - rows[0])
        self._times = (days[rows] - self._origin) / self._time_unit

        previous = values[rows - 1]
        # Differences span the same space as the two lags, and are far less collinear.
        terms = np.column_stack([np.ones(len(rows)), previous - previous[0], previous - values[rows - 2]])
        self._rotations = givens_rotations(terms)
        self._response = values[rows] - previous
        regress_out(self._rotations, self._response, 0)

        widths = grid_widths(self._times[-1])
        by_width = [best_centres(self._times, self._rotations, self._response, width) for width in widths]
        squares, centres = np.array(by_width).transpose(1, 2, 0)  # Each has shape (rows, widths).
        best_widths = np.argsort(squares, axis=1, kind="stable")[:, :_STARTING_POINTS]
        self._grid_squares = squares.min(axis=1)
        self._starting_centres = np.take_along_axis(centres, best_widths, axis=1)
        self._starting_widths = widths[best_widths]

    def grid_squares(self, reports: np.ndarray) -> np.ndarray:
        """Return the least sum of squares on the grid, for segments with each number of ``reports``."""
        return self._grid_squares[reports - LAGS - 1]

    def refined(self, reports: int) -> Sigmoid:
        """Return the fit to the segment with this many reports, refined from the grid's best points."""
        rows = reports - LAGS
        segment = self._times[:rows], self._rotations[:rows], self._response[:rows]
        starting_points = zip(self._starting_centres[rows - 1], self._starting_widths[rows - 1], strict=True)
        squares, centre, width = min(refine(*segment, *point) for point in starting_points)
        return Sigmoid(squares, self._origin + centre * self._time_unit, width * abs(self._time_unit))


@kernel
def _rotate(cosine: float, sine: float, upper: float, lower: float) -> tuple[float, float]:
    """Apply a Givens rotation to a pair of numbers."""
    return cosine * upper + sine * lower, cosine * lower - sine * upper


@kernel
def givens_rotations(terms: np.ndarray) -> np.ndarray:
    """Return the rotations of the QR factorisation of ``terms``, a row at a time: shape (rows, terms, 2).

    The last axis holds a cosine and a sine. A term that is redundant so far is not rotated.
    """
    rows, count = terms.shape
    rotations = np.zeros((rows, count, 2))
    triangle = np.zeros((count, count))
    row = np.zeros(count)
    for i in range(rows):
        for j in range(count):
            row[j] = terms[i, j]
        for j in range(count):
            length = math.hypot(triangle[j, j], row[j])
            cosine, sine = (triangle[j, j] / length, row[j] / length) if length > 1e-11 else (1.0, 0.0)
            rotations[i, j, 0] = cosine
            rotations[i, j, 1] = sine
            for k in range(j, count):
                triangle[j, k], row[k] = _rotate(cosine, sine, triangle[j, k], row[k])
    return rotations


@kernel
def regress_out(rotations: np.ndarray, column: np.ndarray, first: int) -> None:
    """Replace ``column``, zero before row ``first``, by its recursive residuals on the linear terms."""
    along_constant = along_lag1 = along_lag2 = 0.0  # the column's projections, over the rows so far
    for i in range(first, len(column)):
        residual = column[i]
        along_constant, residual = _rotate(rotations[i, 0, 0], rotations[i, 0, 1], along_constant, residual)
        along_lag1, residual = _rotate(rotations[i, 1, 0], rotations[i, 1, 1], along_lag1, residual)
        along_lag2, residual = _rotate(rotations[i, 2, 0], rotations[i, 2, 1], along_lag2, residual)
        column[i] = residual


@kernel
def _normal_cdf(x: float) -> float:
    return 1.0 if x > _SATURATED else 0.5 * math.erfc(-x / math.sqrt(2.0))


def grid_widths(span: float) -> np.ndarray:
    """Return the widths to try on times from 0 to ``span``. They rise by a factor of √2."""
    count = int(2 * math.log2(_MAX_WIDTH_PER_SPAN * span / _MIN_WIDTH)) + 1
    return _MIN_WIDTH * 2 ** (np.arange(count) / 2)


@kernel
def best_centres(
    times: np.ndarray, rotations: np.ndarray, response: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the segment that ends on each row, return the least sum of squares at ``width``, and its centre.

    The centres tried are an eighth of a width apart, or half a unit of time if that is more. The sum of
    squares is infinite for a segment that is too short for the width.
    """
    rows = len(times)
    centres = np.zeros(rows)
    explained = np.full(rows, -1.0)  # the most that any centre so far takes off the sum of squares
    curve = np.zeros(rows)
    spacing = max(width / 8, 0.5)
    margin = _MAX_WIDTHS_OUTSIDE * width
    first = 0  # The sigmoid is zero before this row.
    for position in range(-int(margin / spacing), int((times[-1] + margin) / spacing) + 1):
        centre = position * spacing
        while times[first] < centre - _SATURATED * width:
            first += 1
        for i in range(first, rows):
            curve[i] = _normal_cdf((times[i] - centre) / width)
        regress_out(rotations, curve, first)

        earliest_end = max(centre - margin, width / _MAX_WIDTH_PER_SPAN)
        curve_squares = 1e-18
        product = 0.0
        for i in range(first, rows):
            curve_squares += curve[i] * curve[i]
            product += curve[i] * response[i]
            if product * product > explained[i] * curve_squares and times[i] >= earliest_end:
                explained[i] = product * product / curve_squares
                centres[i] = centre

    squares = np.zeros(rows)
    total = 0.0
    for i in range(rows):
        total += response[i] * response[i]
        squares[i] = max(total - explained[i], 0.0) if explained[i] >= 0 else math.inf
    return squares, centres


class _Linearisation(NamedTuple):
    """The residuals r at one centre and width, and their Jacobian J in the centre and the log width."""

    squares: float  # r'r
    descent_centre: float  # The two entries of -J'r, the direction of steepest descent.
    descent_width: float
    curvature_centre: float  # The three distinct entries of J'J, the Gauss-Newton matrix.
    curvature_mixed: float
    curvature_width: float


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _linearise(
    times: np.ndarray, rotations: np.ndarray, response: np.ndarray, centre: float, width: float
) -> _Linearisation:
    """Linearise the fit at one centre and width, with the four linear coefficients at their best values."""
    rows = len(times)
    curve = np.zeros(rows)
    by_centre = np.zeros(rows)  # the curve's derivative with respect to the centre
    by_width = np.zeros(rows)  # and with respect to the log width
    for i in range(rows):
        x = (times[i] - centre) / width
        if x >= -_SATURATED:
            density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi) if x < _SATURATED else 0.0
            curve[i] = _normal_cdf(x)
            by_centre[i] = -density / width
            by_width[i] = -density * x
    for column in (curve, by_centre, by_width):
        regress_out(rotations, column, 0)

    # Regress the curve out of the response and of both derivatives.
    curve_squares = _dot(curve, curve) + 1e-18
    height = _dot(curve, response) / curve_squares
    centre_on_curve = _dot(curve, by_centre) / curve_squares
    width_on_curve = _dot(curve, by_width) / curve_squares
    residual = np.zeros(rows)
    for i in range(rows):
        residual[i] = response[i] - height * curve[i]
        by_centre[i] = height * (by_centre[i] - centre_on_curve * curve[i])
        by_width[i] = height * (by_width[i] - width_on_curve * curve[i])
    return _Linearisation(
        squares=_dot(residual, residual),
        descent_centre=_dot(by_centre, residual),
        descent_width=_dot(by_width, residual),
        curvature_centre=_dot(by_centre, by_centre),
        curvature_mixed=_dot(by_centre, by_width),
        curvature_width=_dot(by_width, by_width),
    )


@kernel
def refine(
    times: np.ndarray, rotations: np.ndarray, response: np.ndarray, centre: float, width: float
) -> tuple[float, float, float]:
    """Improve a centre and width by Levenberg-Marquardt. Return the sum of squares, centre and width."""
    max_width = _MAX_WIDTH_PER_SPAN * times[-1]
    current = _linearise(times, rotations, response, centre, width)
    damping = 1e-3
    for _ in range(60):
        descent_width = current.descent_width
        mixed = current.curvature_mixed
        if (width <= _MIN_WIDTH and descent_width < 0) or (width >= max_width and descent_width > 0):
            descent_width = mixed = 0.0  # The width is at a bound, so only the centre moves.
        damped_centre = current.curvature_centre * (1 + damping)
        damped_width = current.curvature_width * (1 + damping)
        determinant = damped_centre * damped_width - mixed * mixed
        if not determinant > 0 or damping > 1e6:
            break

        log_width_step = (damped_centre * descent_width - mixed * current.descent_centre) / determinant
        centre_step = (damped_width * current.descent_centre - mixed * descent_width) / determinant
        new_width = min(max(width * math.exp(log_width_step), _MIN_WIDTH), max_width)
        margin = _MAX_WIDTHS_OUTSIDE * new_width
        new_centre = min(max(centre + centre_step, -margin), times[-1] + margin)

        proposed = _linearise(times, rotations, response, new_centre, new_width)
        if proposed.squares < current.squares:
            converged = proposed.squares > current.squares * (1 - 1e-8)
            current = proposed
            centre = new_centre
            width = new_width
            damping /= 5
            if converged:
                break
        else:
            damping *= 8
    return current.squares, centre, width
