"""Showing figures in a notebook."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend, so that .opts works before any extension call
import panel as pn
from bokeh.models import (
    UIElement,
)
from panel.io.notebook import patch_inline_stylesheets

from smilesnb.plots._sketch import Sketch, credited

_loaded_by: list[str | None] = []


def finished(sketch: Callable[..., Sketch]) -> Callable[..., Any]:
    """The public form of a function that sketches: it gives a HoloViews object, which shows in a notebook."""

    @wraps(sketch)
    def draw(*arguments: Any, **options: Any) -> Any:
        figure = credited(sketch(*arguments, **options), *arguments, *options.values())
        prepare_notebook()
        return figure.drawn()

    return draw


def prepare_notebook() -> None:
    """Send Bokeh's and Panel's scripts to the notebook, if there is one and it lacks them.

    They live in the output of the cell that first asked. Running that cell again erases its output, so it
    gets them again, and the notebook still draws after the page is reloaded.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return
    request = shell.get_parent() or {}  # type: ignore[union-attr]
    if request.get("msg_type") != "execute_request":
        return
    cell, run = request.get("metadata", {}).get("cellId"), request.get("msg_id")
    if not _loaded_by or (cell is not None and cell == _loaded_by[0] and run != _loaded_by[1]):
        if not _loaded_by:
            pn.viewable.Viewable._preprocessing_hooks.append(_inline_styles)
        _loaded_by[:] = cell, run
        pn.config.inline = True
        hv.extension("bokeh", inline=True, logo=False)


def _inline_styles(shown: Any, root: Any, changed: Any, _old_models: Any) -> None:
    """Panel inlines the style sheets of its own outputs, but leaves those of a bare figure on the network."""
    if changed is shown:
        for model in root.select({"type": UIElement}):
            patch_inline_stylesheets(model)
