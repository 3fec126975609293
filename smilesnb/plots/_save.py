"""`save_figure`, and the checks of its arguments. The drawing itself is done in _print/."""

import numbers
import os
import pathlib
import re
from typing import Any

import holoviews as hv

from smilesnb._display import replacing
from smilesnb._errors import DataError
from smilesnb.plots._registry import sketch_of
from smilesnb.plots._sketch import add_credits
from smilesnb.plots._style import FORMATS, POINTS_PER_INCH, PRINT_DPI, PRINT_WIDTH

_UNITS_PER_INCH = {"": 1, "in": 1, "cm": 2.54, "mm": 25.4}  # A length with no unit is in inches.


def save_figure(
    figure: object,
    path: str | os.PathLike[str],
    *,
    width: float | str = PRINT_WIDTH,
    height: float | str | None = None,
    font_size: float | None = None,
    dpi: float = PRINT_DPI,
    credit: str | None = None,
) -> pathlib.Path:
    """Write a figure as PNG, SVG or PDF, for a paper or a slide. It needs no browser.

    Parameters
    ----------
    figure
        Anything that `plot` draws, or what `plot` or a function of ``sm.plots`` gave. That may be one panel,
        as in ``sm.plot(fit)[1]``, or have another title, as in ``sm.plot(series).opts(title="Cases")``.
    path : str or path
        Its ending, ``.png``, ``.svg`` or ``.pdf``, chooses the format. An existing file is replaced,
        unless it is read-only.
    width, height : float or str
        In inches, or as text with a unit: ``"85 mm"``, ``"12 cm"``. By default the height suits the panels.
    font_size : float, optional
        In points. By default it grows with the width, from 8 for a column of a page to 16 for a slide.
    dpi : float
        A PNG's pixels per inch.
    credit : str, optional
        The words after "Data:" under the figure. By default they are the series' own. ``""`` leaves them out.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    from smilesnb.plots._print import printed  # Matplotlib is slow to import.

    if not isinstance(path, str | os.PathLike):
        raise DataError("Give the figure first, then a file name: sm.save_figure(fit, 'figure.pdf').")
    target = pathlib.Path(path).expanduser()
    file_format = target.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise DataError(f"A figure's file name ends in .png, .svg or .pdf, and {target.name!r} does not.")
    width_points = _length_in_points(width, "width")
    height_points = None if height is None else _length_in_points(height, "height")
    if font_size is not None:
        font_size = _number_in_range(font_size, "font_size", 4, 72, "points")
    dpi = _number_in_range(dpi, "dpi", 30, 1200, "pixels per inch")

    if not isinstance(figure, hv.core.Dimensioned):  # It is a result, not yet a HoloViews object.
        figure = add_credits(sketch_of(figure), figure).drawn()
    with replacing(target, "figure.pdf") as file:
        file.write_bytes(printed(figure, file_format, width_points, height_points, font_size, dpi, credit))
    return target


def _length_in_points(length: object, name: str) -> float:
    """Convert a number of inches, or text such as "85 mm", to points. ``name`` is for the error message."""
    if isinstance(length, str):
        match = re.fullmatch(r"\s*(\d*\.?\d+)\s*(in|cm|mm|)\s*", length)
        if match:
            number, unit = match.groups()
            length = float(number) / _UNITS_PER_INCH[unit]
    inches = _number_in_range(length, name, 1, 50, "inches (or give a unit, as in '85 mm')")
    return POINTS_PER_INCH * inches


def _number_in_range(value: Any, name: str, low: float, high: float, unit: str) -> float:
    """Return ``value`` as a float, or raise a `DataError` unless it is a number from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise DataError(f"{name} must be from {low} to {high} {unit}, not {value!r}.")
    return float(value)
