"""`Sketch`, a description of a figure that is not yet built, and the data credits that it carries.

Building and styling a HoloViews object takes some milliseconds a layer, which is too slow for an app that
redraws many times a second. So figures are first described as sketches. The apps read the numbers straight
from a sketch, and `Sketch.drawn` builds the HoloViews object when one is needed.

Sketches nest as HoloViews objects do. A *layer* is one set of marks, such as a curve. A *panel* is an
``hv.Overlay`` of layers on one pair of axes. A figure is one panel, or an ``hv.Layout`` of several.
"""

from functools import partial
from typing import Any, Self

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend, so that .opts works without a call of hv.extension

hv.Store.set_current_backend("bokeh")


class Sketch:
    """The class, arguments and options from which a HoloViews object can be built.

    Parameters
    ----------
    kind : type
        The HoloViews class, such as ``hv.Curve``, ``hv.Overlay`` or ``hv.Layout``.
    data
        What that class takes as data. For an overlay or a layout it is a list of sketches.
    *dimensions
        HoloViews' key dimensions (``kdims``), then its value dimensions (``vdims``). They name the columns of
        ``data``. A tooltip reads a column by its name, and axes with the same name pan and zoom together.
    label : str
        The name in the legend. Layers with the same label share one entry.
    columns : int
        For a layout, the number of panels in a row.
    """

    def __init__(self, kind: type, data: Any, *dimensions: Any, label: str = "", columns: int = 1) -> None:
        self.kind = kind
        self.data = data
        self.dimensions = dimensions
        self.label = label
        self.columns = columns
        self.options: dict[str, Any] = {}

    def opts(self, **options: Any) -> Self:
        """Set HoloViews options in place, and return this sketch.

        Give an option that is a Bokeh model as a ``functools.partial`` that makes it. Equal options then have
        the same ``repr``, by which the apps recognise a panel that they have built before.
        """
        self.options |= options
        return self

    def relabel(self, label: str) -> Self:
        """Set the name in the legend, and return this sketch."""
        self.label = label
        return self

    def copy(self) -> "Sketch":
        """Return a copy of a panel, to which layers can be added without changing the original."""
        return Sketch(self.kind, list(self.data)).opts(**self.options)

    def drawn(self) -> Any:
        """Build and return the HoloViews object."""
        if self.kind is hv.Layout:
            built = hv.Layout([panel.drawn() for panel in self.data]).cols(self.columns)
        elif self.kind is hv.Overlay:
            built = hv.Overlay([layer.drawn() for layer in self.data])
        else:
            dimensions = dict(zip(("kdims", "vdims"), self.dimensions, strict=False))
            built = self.kind(self.data, **dimensions, label=self.label)
        return built.opts(**{name: _build_option(value) for name, value in self.options.items()})


def _build_option(option: Any) -> Any:
    """Return an option's value, with each ``partial`` in it replaced by the Bokeh model that it makes."""
    if isinstance(option, list):
        return [_build_option(item) for item in option]
    return option() if isinstance(option, partial) else option


class Credit(str):
    """The source of a panel's data, which `save_figure` prints under the figure.

    It is kept in the panel's ``hooks`` option, so that it stays with a panel that a user moves to another
    layout. HoloViews calls every hook, and so it has to be callable.
    """

    def __call__(self, _plot: Any, _element: Any) -> None:
        """Do nothing: on a screen, the credit is in the result's own text."""


def add_credits(figure: Sketch, *results: Any) -> Sketch:
    """Attach the data credits of ``results`` to every panel of ``figure``, and return the figure."""
    credits = [Credit(credit) for credit in map(credit_of, results) if credit]
    panels = figure.data if figure.kind is hv.Layout else [figure]
    for panel in panels:
        panel.opts(hooks=[*panel.options["hooks"], *credits])
    return figure


def credit_of(result: Any) -> str:
    """Return the source of the data behind a result, or "" if it names none.

    The credit is looked for on the result itself, then on its series, then on its fit. A list of results has
    the credit of its first.
    """
    for name in ("credit", "series", "fit"):
        part = getattr(result, name, None)
        if part is not None:
            return part if isinstance(part, str) else credit_of(part)
    if isinstance(result, list) and result:
        return credit_of(result[0])
    return ""
