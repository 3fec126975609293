"""Least squares for one segment (equation 8), solved for many nested segments at once.

A segment's log counts Z follow ``level + height * Φ((t - centre) / width) + lag1 * Z(t-1) + lag2 * Z(t-2)``.
Given the centre and the width, that is a linear regression on the sigmoid and three *linear terms*: the
constant and the two lags. So `_grid` searches a grid of centres and widths, and `_refinement` improves the
best points.

Both measure time from the segments' shared end, in units of the usual interval between reports.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.models.csas._grid import SigmoidGrid
from smilesnb.models.csas._refinement import refine

LAGS = 2
COEFFICIENTS = 6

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
    grid : SigmoidGrid
        The series' grid of centres and widths.
    """

    def __init__(self, days: np.ndarray, values: np.ndarray, rows: np.ndarray, grid: SigmoidGrid) -> None:
        self.max_reports = len(rows) + LAGS
        self._origin = days[rows[0]]
        self._time_unit = math.copysign(grid.report_interval, rows[-1] - rows[0])
        elapsed_days = np.abs(days[rows] - self._origin)
        self._times = elapsed_days / grid.report_interval

        previous = values[rows - 1]
        # Differences span the same space as the two lags, and are far less collinear.
        self._terms = np.column_stack(
            [np.ones(len(rows)), previous - previous[0], previous - values[rows - 2]]
        )
        self._response = values[rows] - previous

        widths, squares, centres = grid.search(elapsed_days, self._terms, self._response)
        best_widths = np.argsort(squares, axis=1, kind="stable")[:, :_STARTING_POINTS]
        self._grid_squares = squares.min(axis=1)
        self._starting_centres = np.take_along_axis(centres, best_widths, axis=1)
        self._starting_widths = widths[best_widths]
        self._refined: dict[int, Sigmoid] = {}  # by the number of reports

    def grid_squares(self, reports: np.ndarray) -> np.ndarray:
        """Return the least sum of squares on the grid, for segments with each number of ``reports``."""
        return self._grid_squares[reports - LAGS - 1]

    def refined(self, reports: int) -> Sigmoid:
        """Return the fit to the segment with this many reports, refined from the grid's best points."""
        if reports not in self._refined:
            rows = reports - LAGS
            squares, centre, width = refine(
                self._times[:rows],
                self._terms[:rows],
                self._response[:rows],
                self._starting_centres[rows - 1],
                self._starting_widths[rows - 1],
            )
            centre_day = self._origin + centre * self._time_unit
            self._refined[reports] = Sigmoid(squares, centre_day, width * abs(self._time_unit))
        return self._refined[reports]
