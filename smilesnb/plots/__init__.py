"""Figures of results: `plot` and its companions give HoloViews objects, and `save_figure` writes files.

Every figure is defined once, by a function that returns a `Sketch` (see _sketch.py). The same sketch is shown
in a notebook (_notebook.py), redrawn in place by the apps, or drawn by Matplotlib for print (_print/).
Sketches are made of the marks in _layers.py, in the colours of _style.py. The other folders hold a topic
each.
"""

import typing as _typing

# Importing a topic registers its figures with `plot`.
from smilesnb.plots import (  # noqa: F401
    _atlas,
    _fits,
    _forecasts,
    _intervention,
    _methods,
    _notebook,
    _posterior,
    _registry,
)
from smilesnb.plots._save import save_figure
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
    "probability_over",
    "region_map",
    "reproduction_density",
    "save_figure",
    "small_multiples",
    "traces",
]

against_truth = _notebook.as_public_plot(_methods.against_truth)
change_point_count = _notebook.as_public_plot(_posterior.change_point_count)
common_periods = _notebook.as_public_plot(_atlas.common_periods)
date_distribution = _notebook.as_public_plot(_posterior.date_distribution)
dendrogram = _notebook.as_public_plot(_atlas.dendrogram)
evidence = _notebook.as_public_plot(_posterior.evidence)
final_size = _notebook.as_public_plot(_forecasts.final_size)
heat_map = _notebook.as_public_plot(_atlas.heat_map)
probability_over = _notebook.as_public_plot(_forecasts.probability_over)
region_map = _notebook.as_public_plot(_atlas.region_map)
reproduction_density = _notebook.as_public_plot(_posterior.segment_density_panel)
small_multiples = _notebook.as_public_plot(_atlas.small_multiples)
traces = _notebook.as_public_plot(_posterior.traces)


def plot(result: object, *, log: bool = False, observed: _series.CaseSeries | None = None) -> _typing.Any:
    """Draw a series, a fit, a forecast or the result of an analysis.

    Parameters
    ----------
    result
        What to draw.
    log : bool
        Puts counts on a logarithmic axis.
    observed : CaseSeries, optional
        For a forecast or a nowcast: a series that holds the counts that were reported later.

    Returns
    -------
    A HoloViews object, which shows itself in a notebook.
    """
    return _notebook.as_public_plot(_registry.sketch_of)(result, log, observed)
