"""Placing a figure's panels on the page, by Matplotlib's constrained layout.

That layout gives the axes whatever space their labels leave. But the ticks and the wrapping of text depend in
turn on the size of the axes. So the two steps alternate, until the labels' margins stop changing.
"""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from smilesnb._errors import DataError
from smilesnb.plots._print._panel import Margins, PrintedPanel, axes_height
from smilesnb.plots._style import POINTS_PER_INCH

# These are in multiples of the font size.
PADDING = 0.5  # on every side of a panel, outside its labels
_MIN_AXES_WIDTH = 8
_MIN_AXES_HEIGHT = 2.5

_MAX_ROUNDS = 5


class PanelGrid:
    """HoloViews ``panels``, drawn on a Matplotlib ``page`` in rows of ``columns``. Lengths are in points."""

    def __init__(self, page: Figure, panels: list[Any], columns: int, font_size: float) -> None:
        self._page = page
        self._columns = columns
        self._font_size = font_size
        self._padding = PADDING * font_size
        self._axes_heights = self._max_by_row([axes_height(panel, font_size) for panel in panels])
        cells = page.add_gridspec(len(self._axes_heights), columns, height_ratios=self._axes_heights)
        self._panels = [
            PrintedPanel(page.add_subplot(cells[number]), panel, font_size)
            for number, panel in enumerate(panels)
        ]

    def lay_out(self, width: float, height: float | None) -> None:
        """Size the page and place the panels, or raise a `DataError` if their labels leave too little space.

        With no ``height``, the page is as tall as the panels need.
        """
        pad_inches = self._padding / POINTS_PER_INCH
        engine = ConstrainedLayoutEngine(w_pad=pad_inches, h_pad=pad_inches, wspace=0, hspace=0)
        # The axes keep their relative heights, so the shortest sets the least that they can have in all.
        min_scale = _MIN_AXES_HEIGHT * self._font_size / self._axes_heights.min()
        self._resize_page(width, height or 1.5 * self._axes_heights.sum())  # a first guess

        previous_margins = None
        for _ in range(_MAX_ROUNDS):
            self._fit_labels(width)
            margins = [panel.margins() for panel in self._panels]
            if previous_margins and np.allclose(margins, previous_margins, atol=self._padding / 2):
                break  # The padding absorbs so small a change.
            previous_margins = margins

            self._require_width(width, margins)
            margin_height = self._margin_height(margins)
            min_height = margin_height + min_scale * self._axes_heights.sum()
            wanted_height = height or margin_height + self._axes_heights.sum()
            self._resize_page(width, max(wanted_height, min_height))
            engine.execute(self._page)
            for panel in self._panels:
                panel.limit_width()

        if height is not None and height < min_height:
            raise DataError(
                f"This figure is too short for type of {self._font_size:.3g} points. "
                f"Give a height of at least {_inches_rounded_up(min_height):.1f} inches, or none, "
                "or save one panel, such as sm.plot(result)[0]."
            )

    def _fit_labels(self, width: float) -> None:
        column_width = width / self._columns
        for number, panel in enumerate(self._panels):
            left = number % self._columns * column_width
            panel.fit_labels(left + self._padding, left + column_width - self._padding)

    def _require_width(self, width: float, margins: list[Margins]) -> None:
        left = max(margin.left for margin in margins)
        right = max(margin.right for margin in margins)
        min_column_width = left + _MIN_AXES_WIDTH * self._font_size + right + 2 * self._padding
        if width / self._columns < min_column_width:
            raise DataError(
                f"This figure is too narrow for type of {self._font_size:.3g} points. Give a width of at "
                f"least {_inches_rounded_up(min_column_width):.1f} inches, or a smaller font_size."
            )

    def _margin_height(self, margins: list[Margins]) -> float:
        """Return the height that is not the axes': their labels, the page's title and credit, and padding."""
        above = self._max_by_row([margin.above for margin in margins])
        below = self._max_by_row([margin.below for margin in margins])
        heights = [*(above + below), *(text.get_window_extent().height for text in self._page.texts)]
        return sum(heights) + 2 * self._padding * len(heights)

    def _max_by_row(self, values: list[float]) -> np.ndarray:
        """Return the largest value in each row, given a value for each panel."""
        starts = range(0, len(values), self._columns)
        return np.array([max(values[start : start + self._columns]) for start in starts])

    def _resize_page(self, width: float, height: float) -> None:
        self._page.set_size_inches(width / POINTS_PER_INCH, height / POINTS_PER_INCH)


def _inches_rounded_up(points: float) -> float:
    """Convert points to inches, rounded up to a tenth."""
    return math.ceil(10 * points / POINTS_PER_INCH) / 10
