"""Reading options, text and numbers out of HoloViews objects."""

import re
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.plots._style import ZERO_WIDTH_SPACE


def options_of(figure: Any) -> dict[str, Any]:
    """Return the options that were set on a layout, a panel or a layer, without HoloViews' defaults."""
    options: dict[str, Any] = {}
    for group in ("plot", "style"):
        found = hv.Store.lookup_options("bokeh", figure, group, defaults=False)
        if found:
            options |= found.kwargs
    return options


def title_of(figure: Any) -> str:
    """Return the title of a layout or a panel, or "" if it has none."""
    template = options_of(figure).get("title") or ""
    return plain_text(template.replace("{{", "{").replace("}}", "}"))


def plain_text(text: object) -> str:
    """Return text on one line, without the zero-width spaces that stop Bokeh from reading it as LaTeX."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", str(text).replace(ZERO_WIDTH_SPACE, ""))


def coordinates(layer: Any, count: int) -> list[np.ndarray]:
    """Return the first ``count`` columns of a layer, each as an array of floats."""
    return [as_floats(layer.dimension_values(column)) for column in range(count)]


def as_floats(values: Any) -> np.ndarray:
    """Return numbers as floats, and dates as days since 1 January 1970."""
    array = pd.Series(values).infer_objects().to_numpy()
    if array.dtype.kind == "M":
        return (array - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return array.astype(float)
