"""Least squares for a sigmoid plus linear terms, on every leading stretch of the rows at once.

The sigmoid is ``Φ((time - centre) / width)``, and given those two numbers the fit is linear (CSAS, equation
8). Givens rotations remove the linear terms from a column a row at a time. What they leave are recursive
residuals, whose running sums of squares and products give the fit to each leading stretch in one pass, with
no normal equations to lose precision in. Times must rise from 0, about 1 apart.
"""

import math

import numpy as np

from smilesnb.samplers._compile import kernel

NARROWEST = 0.25  # the least width
WIDEST = 4.0  # the greatest width, as a multiple of the time spanned: nearly a straight line
REACH = 3.0  # how many widths outside the stretch the centre may lie
_SATURATED = 7.0  # Φ is within 1e-12 of 0 or 1 beyond this


@kernel
def rotations(terms: np.ndarray) -> np.ndarray:
    """The cosine and sine, by row and term, that triangulate ``terms``. A redundant term is passed over."""
    rows, count = terms.shape
    turns, triangle, row = np.zeros((rows, count, 2)), np.zeros((count, count)), np.zeros(count)
    for i in range(rows):
        for j in range(count):
            row[j] = terms[i, j]
        for j in range(count):
            length = math.hypot(triangle[j, j], row[j])
            cosine, sine = (triangle[j, j] / length, row[j] / length) if length > 1e-11 else (1.0, 0.0)
            turns[i, j, 0], turns[i, j, 1] = cosine, sine
            for k in range(j, count):
                above = triangle[j, k]
                triangle[j, k], row[k] = cosine * above + sine * row[k], cosine * row[k] - sine * above
    return turns


@kernel
def remove_terms(turns: np.ndarray, column: np.ndarray, first: int) -> None:
    """Replace ``column``, zero before row ``first``, by its recursive residuals on three linear terms."""
    a = b = c = 0.0
    for i in range(first, len(column)):
        value = column[i]
        a, value = turns[i, 0, 0] * a + turns[i, 0, 1] * value, turns[i, 0, 0] * value - turns[i, 0, 1] * a
        b, value = turns[i, 1, 0] * b + turns[i, 1, 1] * value, turns[i, 1, 0] * value - turns[i, 1, 1] * b
        c, value = turns[i, 2, 0] * c + turns[i, 2, 1] * value, turns[i, 2, 0] * value - turns[i, 2, 1] * c
        column[i] = value


@kernel
def _normal_cdf(x: float) -> float:
    return 1.0 if x > _SATURATED else 0.5 * math.erfc(-x / math.sqrt(2.0))


def grid_widths(span: float) -> np.ndarray:
    """The widths to try on times from 0 to ``span``. They rise by a factor of √2."""
    return NARROWEST * 2 ** (np.arange(int(2 * math.log2(WIDEST * span / NARROWEST)) + 1) / 2)


@kernel
def scan(times: np.ndarray, turns: np.ndarray, response: np.ndarray, width: float) -> np.ndarray:
    """For the stretch that ends on each row, the best sum of squares at this width, and its centre.

    ``response`` has had the linear terms removed. Centres are an eighth of a width apart, or half a step if
    that is more. A stretch that is too short for the width scores infinity.
    """
    rows = len(times)
    best, gains, column = np.zeros((rows, 2)), np.full(rows, -1.0), np.zeros(rows)
    step, first = max(width / 8, 0.5), 0
    for position in range(-int(REACH * width / step), int((times[-1] + REACH * width) / step) + 1):
        centre = position * step
        while times[first] < centre - _SATURATED * width:
            first += 1
        for i in range(first, rows):
            column[i] = _normal_cdf((times[i] - centre) / width)
        remove_terms(turns, column, first)
        square, product, allowed = 1e-18, 0.0, max(centre - REACH * width, width / WIDEST)
        for i in range(first, rows):
            square += column[i] * column[i]
            product += column[i] * response[i]
            if product * product > gains[i] * square and times[i] >= allowed:
                gains[i], best[i, 1] = product * product / square, centre
    total = 0.0
    for i in range(rows):
        total += response[i] * response[i]
        best[i, 0] = max(total - gains[i], 0.0) if gains[i] >= 0 else math.inf
    return best


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def _linearise(
    times: np.ndarray, turns: np.ndarray, response: np.ndarray, centre: float, width: float
) -> tuple[float, float, float, float, float, float]:
    """The sum of squares, then its descent direction and Gauss-Newton matrix in centre and log width."""
    rows = len(times)
    curve, shift, stretch, residual = np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows)
    for i in range(rows):
        x = (times[i] - centre) / width
        if x >= -_SATURATED:
            density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi) if x < _SATURATED else 0.0
            curve[i], shift[i], stretch[i] = _normal_cdf(x), -density / width, -density * x
    for column in (curve, shift, stretch):
        remove_terms(turns, column, 0)
    square = _dot(curve, curve) + 1e-18
    height = _dot(curve, response) / square
    along_shift, along_stretch = _dot(curve, shift) / square, _dot(curve, stretch) / square
    for i in range(rows):
        residual[i] = response[i] - height * curve[i]
        shift[i] = height * (shift[i] - along_shift * curve[i])
        stretch[i] = height * (stretch[i] - along_stretch * curve[i])
    return (
        _dot(residual, residual),
        _dot(shift, residual),
        _dot(stretch, residual),
        _dot(shift, shift),
        _dot(shift, stretch),
        _dot(stretch, stretch),
    )


@kernel
def refine(
    times: np.ndarray, turns: np.ndarray, response: np.ndarray, centre: float, width: float
) -> tuple[float, float, float]:
    """Descend from a grid point by Levenberg-Marquardt; return the sum of squares, centre and width."""
    here = _linearise(times, turns, response, centre, width)
    damping = 1e-3
    for _ in range(60):
        squares, down_centre, down_width, by_centre, mixed, by_width = here
        if (width <= NARROWEST and down_width < 0) or (width >= WIDEST * times[-1] and down_width > 0):
            down_width = mixed = 0.0  # slide along the bound
        by_centre, by_width = by_centre * (1 + damping), by_width * (1 + damping)
        determinant = by_centre * by_width - mixed * mixed
        if not determinant > 0 or damping > 1e6:
            break
        growth = (by_centre * down_width - mixed * down_centre) / determinant
        new_width = min(max(width * math.exp(growth), NARROWEST), WIDEST * times[-1])
        new_centre = centre + (by_width * down_centre - mixed * down_width) / determinant
        new_centre = min(max(new_centre, -REACH * new_width), times[-1] + REACH * new_width)
        there = _linearise(times, turns, response, new_centre, new_width)
        if there[0] < squares:
            here, centre, width, damping = there, new_centre, new_width, damping / 5
            if there[0] > squares * (1 - 1e-8):
                break
        else:
            damping *= 8
    return here[0], centre, width
