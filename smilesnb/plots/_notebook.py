"""Showing figures in a notebook, with no set-up call from the user and with no network.

A notebook can draw a figure only once it has Bokeh's and Panel's scripts and style sheets. The first plot or
app puts them in the output of its own cell.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, NamedTuple

import holoviews as hv
import panel as pn
from bokeh.models import UIElement

from smilesnb.plots._sketch import Sketch, add_credits


class _CellRun(NamedTuple):
    """One execution of a notebook's cell."""

    cell_id: str | None  # None if the notebook's front end does not identify its cells
    message_id: str | None  # differs each time that the cell is run


_scripts_sent_by: _CellRun | None = None  # the execution whose output holds the scripts


def as_public_plot(make_sketch: Callable[..., Sketch]) -> Callable[..., Any]:
    """Wrap a function that returns a sketch, so that it returns a HoloViews object that shows in a notebook.

    The figure carries the data credits of the function's arguments.
    """

    @wraps(make_sketch)
    def draw(*arguments: Any, **options: Any) -> Any:
        figure = make_sketch(*arguments, **options)
        add_credits(figure, *arguments, *options.values())
        prepare_notebook()
        return figure.drawn()

    return draw


def prepare_notebook() -> None:
    """Send Bokeh's and Panel's scripts to the notebook, if there is one and it lacks them.

    They live in the output of the cell that first asked. Running that cell again erases its output, so it
    gets them again, and the notebook still draws after the page is reloaded.
    """
    global _scripts_sent_by
    run = _running_cell()
    if run is None:
        return
    if _scripts_sent_by is None:
        _inline_style_sheets_of_figures()
    elif not _is_rerun(run, _scripts_sent_by):
        return
    _scripts_sent_by = run
    pn.config.inline = True
    hv.extension("bokeh", inline=True, logo=False)


def _running_cell() -> _CellRun | None:
    """Return the execution of a cell that is under way, or None in a script or in a widget's callback."""
    shell: Any = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not (hasattr(shell, "kernel") and hasattr(shell, "get_parent")):
        return None
    request = shell.get_parent() or {}  # the Jupyter message that the kernel is answering
    if request.get("msg_type") != "execute_request":
        return None
    return _CellRun(request.get("metadata", {}).get("cellId"), request.get("msg_id"))


def _is_rerun(run: _CellRun, earlier: _CellRun) -> bool:
    """Return whether ``run`` is another execution of the same cell as ``earlier``."""
    same_cell = run.cell_id is not None and run.cell_id == earlier.cell_id
    return same_cell and run.message_id != earlier.message_id


def _inline_style_sheets_of_figures() -> None:
    """Make Panel embed the style sheets of a bare HoloViews figure, as it does those of its own objects.

    Panel has no public way to do this, so two of its private names are used. If a release drops or changes
    either, nothing is raised: figures are shown as usual, but fetch Panel's style sheets from the network.
    """
    try:
        from panel.io.notebook import patch_inline_stylesheets
    except ImportError:
        return

    def inline(shown: Any, root: Any = None, changed: Any = None, *_others: Any) -> None:
        # Panel passes ``changed`` only to a hook with four parameters or more. It is the whole of what is
        # shown at the first rendering, and a part of it at an update.
        if changed is shown:
            with suppress(AttributeError, TypeError):
                for model in root.select({"type": UIElement}):
                    patch_inline_stylesheets(model)

    with suppress(AttributeError):
        pn.viewable.Viewable._preprocessing_hooks.append(inline)
