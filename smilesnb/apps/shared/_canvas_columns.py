"""The columns of data that Bokeh needs to draw one layer of a figure.

These are the columns that HoloViews would make, with its names for them, in a tenth of the time.
tests/apps/test_canvas.py compares the two.
"""

import base64
import datetime
import json
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.plots._sketch import Sketch

SUPPORTED_LAYERS = hv.Area, hv.Curve, hv.Labels, hv.Rectangles, hv.Scatter, hv.Segments
"""The kinds of layer that `layer_columns` handles."""


def layer_columns(layer: Sketch) -> dict[str, np.ndarray]:
    """Return a layer's columns by name: one for each of its dimensions, and those of a band or rectangles."""
    names = _dimension_names(layer)
    table = pd.DataFrame(layer.data, columns=names) if isinstance(layer.data, list) else layer.data
    given = table if isinstance(table, tuple) else [table[name] for name in names]
    arrays = [as_plain_array(values) for values in given]
    is_step_curve = layer.options.get("interpolation") and len(arrays[0])  # always "steps-mid"
    columns = dict(zip(names, _as_steps(*arrays) if is_step_curve else arrays, strict=True))
    if layer.kind is hv.Area:
        columns |= _band_outline(*arrays[:3])
    if layer.kind is hv.Rectangles:
        x0, y0, x1, y1 = arrays[:4]
        columns["left"], columns["right"] = np.sort([x0, x1], axis=0)
        columns["bottom"], columns["top"] = np.sort([y0, y1], axis=0)
    return columns


def columns_json(columns: dict[str, np.ndarray], names: list[str]) -> str:
    """Return the named columns as JSON, with numbers as base 64 of their bytes and text as lists."""
    encoded: dict[str, str | list[str]] = {}
    for name in names:
        values = columns[name]
        if values.dtype == float:
            encoded[name] = base64.b64encode(values.tobytes()).decode()
        else:
            encoded[name] = [str(value) for value in values]
    return json.dumps(encoded)


def as_plain_array(values: Any) -> np.ndarray:
    """Return text unchanged, numbers as floats, and dates as milliseconds since 1970."""
    array: np.ndarray = np.asarray(values)
    if array.dtype.kind in "OU" and len(array):
        if isinstance(array[0], str):
            return array
        if isinstance(array[0], datetime.date):
            array = pd.DatetimeIndex(array).to_numpy()
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
    return array.astype(float)


def _dimension_names(layer: Sketch) -> list[str]:
    """Return the names of a layer's key dimensions and then of its value dimensions."""
    names = []
    for group in layer.dimensions:
        dimensions = group if isinstance(group, list) else [group]
        names += [str(getattr(dimension, "name", dimension)) for dimension in dimensions]
    return names


def _as_steps(x: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """Return the corners of a curve that steps halfway between points. Each array doubles in length."""
    midpoints = (x[:-1] + x[1:]) / 2
    corners = np.r_[x[0], np.repeat(midpoints, 2), x[-1]]
    return [corners, *(np.repeat(column, 2) for column in values)]


def _band_outline(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> dict[str, np.ndarray]:
    """Return the "x" and "y" of a polygon that goes out along ``upper`` and back along ``lower``.

    A band with missing values has a polygon for each unbroken run of points, separated by NaN.
    """
    known = np.flatnonzero(np.isfinite(lower + upper))
    runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)

    def out_and_back(out: np.ndarray, back: np.ndarray) -> np.ndarray:
        return np.concatenate([np.r_[out[run], back[run][::-1], np.nan] for run in runs])[:-1]

    return {"x": out_and_back(x, x), "y": out_and_back(upper, lower)}
