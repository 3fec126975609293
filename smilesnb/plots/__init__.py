"""Pure functions from a result to a HoloViews figure."""

import inspect as _inspect
import typing as _typing

from smilesnb import _errors
from smilesnb.data import _series
from smilesnb.plots import _fits, _intervention, _layers  # noqa: F401  Each registers what it draws.
from smilesnb.plots._atlas import common_periods, dendrogram, heat_map, region_map
from smilesnb.plots._forecasts import final_size
from smilesnb.plots._methods import against_truth
from smilesnb.plots._posterior import change_point_count, date_distribution, evidence, traces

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
    "traces",
]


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
    draw = _layers.figure.dispatch(type(result))
    options = {"log": True} if log else {}
    given = options if observed is None else options | {"observed": observed}
    for name in given.keys() - _inspect.signature(draw).parameters.keys():
        raise _errors.DataError(
            f"The plot of a {type(result).__name__} has no option {name!r}. Leave it out."
        )
    _layers.prepare_notebook()
    return draw(result, **given)
