"""Functions from a result to a HoloViews figure, and from either to a file for print."""

import inspect as _inspect
import numbers as _numbers
import os as _os
import pathlib as _pathlib
import re as _re
import typing as _typing

import holoviews as _hv

from smilesnb import _display, _errors

# Each registers what it draws.
from smilesnb.plots import (  # noqa: F401
    _atlas,
    _fits,
    _forecasts,
    _intervention,
    _methods,
    _notebook,
    _posterior,
    _registry,
    _sketch,
    _style,
)
from smilesnb.series import _series

__all__ = [
    "against_truth",
    "change_point_count",
    "common_periods",
    "date_distribution",
    "dendrogram",
    "evidence",
    "final_size",
    "heat_map",
    "plot",
    "region_map",
    "save_figure",
    "traces",
]

against_truth = _notebook.finished(_methods.against_truth)
change_point_count = _notebook.finished(_posterior.change_point_count)
common_periods = _notebook.finished(_atlas.common_periods)
date_distribution = _notebook.finished(_posterior.date_distribution)
dendrogram = _notebook.finished(_atlas.dendrogram)
evidence = _notebook.finished(_posterior.evidence)
final_size = _notebook.finished(_forecasts.final_size)
heat_map = _notebook.finished(_atlas.heat_map)
region_map = _notebook.finished(_atlas.region_map)
traces = _notebook.finished(_posterior.traces)


def plot(result: object, *, log: bool = False, observed: _series.CaseSeries | None = None) -> _typing.Any:
    """Draw a series, a fit, a forecast or the result of an analysis.

    Parameters
    ----------
    result
        What to draw.
    log : bool
        Puts counts on a logarithmic axis.
    observed : CaseSeries, optional
        For a forecast or a nowcast: a series that holds what then happened.

    Returns
    -------
    A HoloViews object, which shows itself in a notebook.
    """
    return _notebook.finished(_sketch)(result, log, observed)


def _sketch(result: object, log: bool, observed: _series.CaseSeries | None) -> _sketch.Sketch:
    draw = _registry.figure.dispatch(type(result))
    options = {"log": True} if log else {}
    given = options if observed is None else options | {"observed": observed}
    for name in given.keys() - _inspect.signature(draw).parameters.keys():
        raise _errors.DataError(
            f"The plot of a {type(result).__name__} has no option {name!r}. Leave it out."
        )
    return draw(result, **given)


def save_figure(
    figure: object,
    path: str | _os.PathLike[str],
    *,
    width: float | str = _style.PRINT_WIDTH,
    height: float | str | None = None,
    font_size: float | None = None,
    dpi: float = _style.PRINT_DPI,
    credit: str | None = None,
) -> _pathlib.Path:
    """Write a figure as PNG, SVG or PDF, for a paper or a slide. It needs no browser.

    Parameters
    ----------
    figure
        Anything that `plot` draws, or what `plot` or a function of ``sm.plots`` gave. That may be one panel,
        as in ``sm.plot(fit)[1]``, or have another title, as in ``sm.plot(series).opts(title="Cases")``.
    path : str or path
        Its ending, ``.png``, ``.svg`` or ``.pdf``, chooses the format. A file that is there is replaced,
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
    """
    from smilesnb.plots._print import printed  # Matplotlib is slow to import.

    if not isinstance(path, str | _os.PathLike):
        raise _errors.DataError("Give the figure first, then a file name: sm.save_figure(fit, 'figure.pdf').")
    target = _pathlib.Path(path).expanduser()
    if (kind := target.suffix.lower()[1:]) not in _style.FORMATS:
        raise _errors.DataError(
            f"A figure's file name ends in .png, .svg or .pdf, and {target.name!r} does not."
        )
    wide, tall = _points(width, "width"), None if height is None else _points(height, "height")
    size = None if font_size is None else _within(font_size, "font_size", 4, 72, "points")
    dpi = _within(dpi, "dpi", 30, 1200, "pixels per inch")
    if not isinstance(figure, _hv.core.Dimensioned):
        figure = _sketch.credited(_sketch(figure, False, None), figure).drawn()
    with _display.replacing(target, "figure.pdf") as file:
        file.write_bytes(printed(figure, kind, wide, tall, size, dpi, credit))
    return target


def _points(length: object, name: str) -> float:
    if isinstance(length, str) and (found := _re.fullmatch(r"\s*(\d*\.?\d+)\s*(in|cm|mm|)\s*", length)):
        length = float(found[1]) / {"cm": 2.54, "mm": 25.4}.get(found[2], 1)
    return 72 * _within(length, name, 1, 50, "inches (or give a unit, as in '85 mm')")


def _within(value: _typing.Any, name: str, low: float, high: float, unit: str) -> float:
    if isinstance(value, bool) or not isinstance(value, _numbers.Real) or not low <= float(value) <= high:
        raise _errors.DataError(f"{name} must be from {low} to {high} {unit}, not {value!r}.")
    return float(value)
