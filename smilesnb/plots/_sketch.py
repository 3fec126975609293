"""A figure that is described but not yet built."""

from functools import partial
from typing import Any, Self

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend, so that .opts works at once

hv.Store.set_current_backend("bokeh")


class Sketch:
    """A HoloViews object that is not made yet, as making and styling one takes some milliseconds a layer.

    It takes the class, then that class's arguments. The ``data`` of an overlay or a layout are sketches.
    An option that is a Bokeh model is given as a ``partial``, so that equal options have one ``repr``.
    """

    def __init__(self, kind: type, data: Any, *dimensions: Any, label: str = "", columns: int = 1) -> None:
        self.kind, self.data, self.dimensions = kind, data, dimensions
        self.label, self.columns = label, columns
        self.options: dict[str, Any] = {}

    def opts(self, **options: Any) -> Self:
        """Set HoloViews options."""
        self.options |= options
        return self

    def relabel(self, label: str) -> Self:
        """Set the name in the legend."""
        self.label = label
        return self

    def copy(self) -> "Sketch":
        """An overlay of the same layers, to which others can be added."""
        return Sketch(self.kind, list(self.data)).opts(**self.options)

    def drawn(self) -> Any:
        """The HoloViews object."""
        if self.kind in (hv.Overlay, hv.Layout):
            made = self.kind([part.drawn() for part in self.data])
            made = made.cols(self.columns) if self.kind is hv.Layout else made
        else:
            made = self.kind(
                self.data, **dict(zip(("kdims", "vdims"), self.dimensions, strict=False)), label=self.label
            )
        return made.opts(**{name: _made(value) for name, value in self.options.items()})


def _made(option: Any) -> Any:
    if isinstance(option, list):
        return [_made(item) for item in option]
    return option() if isinstance(option, partial) else option


class Credit(str):
    """Whose data a panel shows. It is a hook that does nothing, so it stays with a panel that is moved."""

    def __call__(self, _plot: Any, _element: Any) -> None:
        """A screen has the credit beside the figure, in the result's own text."""


def credited(figure: Sketch, *results: Any) -> Sketch:
    """``figure``, with the credits of the data behind ``results``."""
    credits = [Credit(credit) for credit in map(credit_of, results) if credit]
    for panel in figure.data if figure.kind is hv.Layout else [figure]:
        panel.opts(hooks=[*panel.options["hooks"], *credits])
    return figure


def credit_of(result: Any) -> str:
    """A result has a credit itself, or a series or a fit that has, or is a list of results that have."""
    for name in ("credit", "series", "fit"):
        if (part := getattr(result, name, None)) is not None:
            return part if isinstance(part, str) else credit_of(part)
    return credit_of(result[0]) if isinstance(result, list) and result else ""
