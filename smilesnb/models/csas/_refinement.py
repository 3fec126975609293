"""Refining a sigmoid's centre and width by Levenberg-Marquardt, starting from points of the grid.

The four linear coefficients are always at their best values (variable projection). Times, centres and widths
are in the units of `_grid`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import eval_hermitenorm, factorial, ndtr

from smilesnb.core._compile import inlined, kernel, summing_kernel
from smilesnb.models.csas._grid import MAX_WIDTH_PER_SPAN, MAX_WIDTHS_OUTSIDE, MIN_WIDTH, REDUNDANT, SATURATED

_KNOTS_PER_UNIT = 128
_TAYLOR_DEGREE = 5  # With knots this close, the next term is below 1e-16.


def _taylor_coefficients() -> np.ndarray:
    """Return the Taylor series of Φ about knots from -7 to 7, with shape (knots, degree + 1)."""
    knots = (
        np.arange(-SATURATED * _KNOTS_PER_UNIT, SATURATED * _KNOTS_PER_UNIT + 1)[:, None] / _KNOTS_PER_UNIT
    )
    orders = np.arange(1, _TAYLOR_DEGREE + 1)
    density = np.exp(-(knots**2) / 2) / np.sqrt(2 * np.pi)
    derivatives = eval_hermitenorm(orders - 1, -knots) * density
    return np.c_[ndtr(knots), derivatives / factorial(orders)]


_TAYLOR = _taylor_coefficients()


@inlined
def normal_cdf_and_density(x: float) -> tuple[float, float]:
    """Return Φ(x) and its derivative, for x from -7 to 7. This is several times quicker than erfc and exp."""
    knot = np.uint32((x + SATURATED) * _KNOTS_PER_UNIT + 0.5)
    step = x - (knot / _KNOTS_PER_UNIT - SATURATED)
    value = _TAYLOR[knot, _TAYLOR_DEGREE]
    slope = 0.0
    for order in range(_TAYLOR_DEGREE - 1, -1, -1):
        slope = slope * step + value
        value = value * step + _TAYLOR[knot, order]
    return value, slope


class _Segment(NamedTuple):
    """One segment's regression, with the linear terms taken out."""

    times: np.ndarray  # shape (rows,)
    basis: np.ndarray  # shape (3, rows): the linear terms made orthonormal, or 0 if redundant
    response: np.ndarray  # shape (rows,): its residuals on the linear terms
    columns: np.ndarray  # shape (3, rows): working space for the sigmoid and its two derivatives


class _Linearisation(NamedTuple):
    """The residuals r at one centre and width, and their Jacobian J in the centre and the log width."""

    squares: float  # r'r
    descent_centre: float  # The two entries of -J'r, the direction of steepest descent.
    descent_width: float
    curvature_centre: float  # The three distinct entries of J'J, the Gauss-Newton matrix.
    curvature_mixed: float
    curvature_width: float


@kernel
def refine(
    times: np.ndarray, terms: np.ndarray, response: np.ndarray, centres: np.ndarray, widths: np.ndarray
) -> tuple[float, float, float]:
    """Descend from each pair of ``centres`` and ``widths``. Return the best sum of squares, centre and width.

    ``times`` and ``response`` have shape (rows,), and the linear ``terms`` have shape (rows, 3).
    """
    rows = len(times)
    basis = np.zeros((3, rows))
    for j in range(3):
        column = terms[:, j].copy()
        _subtract_projection(basis, column, 0, rows)
        _subtract_projection(basis, column, 0, rows)  # A second pass removes the rounding error of the first.
        length = math.sqrt(_dot(column, column))
        if length > REDUNDANT:
            for i in range(rows):
                basis[j, i] = column[i] / length
    residuals = response.copy()
    _subtract_projection(basis, residuals, 0, rows)

    segment = _Segment(times, basis, residuals, np.zeros((3, rows)))
    best = (math.inf, 0.0, 0.0)
    for k in range(len(centres)):
        found = _descend(segment, centres[k], widths[k])
        if found < best:
            best = found
    return best


@kernel
def _descend(segment: _Segment, centre: float, width: float) -> tuple[float, float, float]:
    """Improve a centre and width by Levenberg-Marquardt. Return the sum of squares, centre and width."""
    span = segment.times[-1]
    max_width = MAX_WIDTH_PER_SPAN * span
    current = _linearise(segment, centre, width)
    damping = 1e-3
    for _ in range(60):
        descent_width = current.descent_width
        mixed = current.curvature_mixed
        if (width <= MIN_WIDTH and descent_width < 0) or (width >= max_width and descent_width > 0):
            descent_width = mixed = 0.0  # The width is at a bound, so only the centre moves.
        damped_centre = current.curvature_centre * (1 + damping)
        damped_width = current.curvature_width * (1 + damping)
        determinant = damped_centre * damped_width - mixed * mixed
        if not determinant > 0 or damping > 1e6:
            break

        log_width_step = (damped_centre * descent_width - mixed * current.descent_centre) / determinant
        centre_step = (damped_width * current.descent_centre - mixed * descent_width) / determinant
        new_width = min(max(width * math.exp(log_width_step), MIN_WIDTH), max_width)
        margin = MAX_WIDTHS_OUTSIDE * new_width
        new_centre = min(max(centre + centre_step, -margin), span + margin)

        proposed = _linearise(segment, new_centre, new_width)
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


@summing_kernel
def _linearise(segment: _Segment, centre: float, width: float) -> _Linearisation:
    """Linearise the fit at one centre and width, with the four linear coefficients at their best values."""
    times = segment.times
    response = segment.response
    curve = segment.columns[0]
    by_centre = segment.columns[1]  # the curve's derivative with respect to the centre
    by_width = segment.columns[2]  # and with respect to the log width
    for i in range(len(times)):
        curve[i] = times[i] > centre
        by_centre[i] = by_width[i] = 0.0
    # The sigmoid is 0 or 1 outside the rows on which it rises.
    first = int(np.searchsorted(times, centre - SATURATED * width))
    stop = int(np.searchsorted(times, centre + SATURATED * width))
    rising = range(np.uint64(first), np.uint64(stop))  # Unsigned positions are quicker to index with.
    steepness = 1 / width
    for row in rising:
        x = (times[row] - centre) * steepness
        curve[row], density = normal_cdf_and_density(x)
        by_centre[row] = -density * steepness
        by_width[row] = -density * x
    _subtract_projection(segment.basis, curve, first, len(times))
    _subtract_projection(segment.basis, by_centre, first, stop)
    _subtract_projection(segment.basis, by_width, first, stop)

    # Regress the curve out of the response and of both derivatives.
    curve_squares = 1e-18
    height = centre_on_curve = width_on_curve = 0.0
    for i in range(len(times)):
        curve_squares += curve[i] * curve[i]
        height += curve[i] * response[i]
        centre_on_curve += curve[i] * by_centre[i]
        width_on_curve += curve[i] * by_width[i]
    height /= curve_squares
    centre_on_curve /= curve_squares
    width_on_curve /= curve_squares

    squares = descent_centre = descent_width = curvature_centre = curvature_mixed = curvature_width = 0.0
    for i in range(len(times)):
        residual = response[i] - height * curve[i]
        centre_slope = height * (by_centre[i] - centre_on_curve * curve[i])
        width_slope = height * (by_width[i] - width_on_curve * curve[i])
        squares += residual * residual
        descent_centre += centre_slope * residual
        descent_width += width_slope * residual
        curvature_centre += centre_slope * centre_slope
        curvature_mixed += centre_slope * width_slope
        curvature_width += width_slope * width_slope
    return _Linearisation(
        squares, descent_centre, descent_width, curvature_centre, curvature_mixed, curvature_width
    )


@summing_kernel
def _subtract_projection(basis: np.ndarray, column: np.ndarray, first: int, stop: int) -> None:
    """Replace ``column`` by its residuals on ``basis``. It must be 0 before ``first`` and from ``stop``."""
    along_constant = along_lag1 = along_lag2 = 0.0
    for row in range(np.uint64(first), np.uint64(stop)):
        along_constant += basis[0, row] * column[row]
        along_lag1 += basis[1, row] * column[row]
        along_lag2 += basis[2, row] * column[row]
    for i in range(len(column)):
        column[i] -= along_constant * basis[0, i] + along_lag1 * basis[1, i] + along_lag2 * basis[2, i]


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
