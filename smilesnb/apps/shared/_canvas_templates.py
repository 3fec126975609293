"""Splits a panel of a figure into a reusable template and the numbers that fill it.

HoloViews takes some tenths of a second to build a panel. So each design of panel is built once, emptied of
its data, and cached as a template for every visitor. After that only numbers are sent to the browser.

Filling a template relies on how HoloViews lays out each layer's data, which is not public. A panel whose
layout is not the expected one is built and sent whole each time. That is slower, and loses the user's zoom.
"""

import datetime
import secrets
import threading
from typing import Any, NamedTuple

import holoviews as hv
from bokeh.core.json_encoder import serialize_json
from bokeh.document import Document

from smilesnb.apps.shared._canvas_columns import SUPPORTED_LAYERS, as_plain_array, columns_json, layer_columns
from smilesnb.plots._sketch import Sketch

_MAX_TEMPLATES = 60  # in the cache
_VARIABLE_OPTIONS = ("xlim", "ylim", "title", "height")  # which are sent with the numbers, not in a template
_LEFT_MARGIN = 64  # pixels, at least, for a y axis, so that most panels line up from the start


class EncodedPanel(NamedTuple):
    """What the browser needs to draw one panel.

    Attributes
    ----------
    document : str
        The template, as the JSON of a Bokeh document.
    numbers : dict
        The "template"'s name, the "title" and the "height". If the panel has limits, "x" holds those of its
        x axis, and "dated" says whether they are dates. If the template is empty, "y" holds the other
        limits, and "layers" holds each layer's columns by the id of its Bokeh data source.
    """

    document: str
    numbers: dict[str, Any]


class _Template(NamedTuple):
    """A Bokeh document. ``sources`` is None if it still holds its data, and so must not be reused."""

    name: str
    document: str
    sources: dict[str, list[str]] | None  # the names of each layer's columns, by the id of its data source


_templates: dict[str, _Template] = {}  # by `_cache_key`, the least recently used first
_lock = threading.Lock()  # Bokeh 3.10 serves visitors on several threads.


def encode_panel(panel: Sketch, toolbar: bool) -> EncodedPanel:
    """Return the template of ``panel``, and the numbers to put in it."""
    template = _template_for(panel, toolbar)
    options = panel.options
    title = options["title"].format()  # A title is a format string to HoloViews, so its braces are doubled.
    numbers = {"template": template.name, "title": title, "height": options["height"]}
    if "xlim" in options:
        numbers["x"] = as_plain_array(options["xlim"]).tolist()
        numbers["dated"] = isinstance(options["xlim"][0], datetime.date)
    if template.sources is not None:
        numbers["y"] = as_plain_array(options["ylim"]).tolist()
        numbers["layers"] = {
            source_id: columns_json(layer_columns(layer), names)
            for (source_id, names), layer in zip(template.sources.items(), panel.data, strict=True)
        }
    return EncodedPanel(template.document, numbers)


def _template_for(panel: Sketch, toolbar: bool) -> _Template:
    """Return the cached template that fits ``panel``, or build one."""
    with _lock:
        if not _can_share_template(panel):
            return _build_template(panel, toolbar, empty=False)
        key = _cache_key(panel, toolbar)
        template = _templates.pop(key, None) or _build_template(panel, toolbar, empty=True)
        if template.sources is not None:
            _templates[key] = template
        if len(_templates) > _MAX_TEMPLATES:
            del _templates[next(iter(_templates))]
        return template


def _can_share_template(panel: Sketch) -> bool:
    """Return whether ``panel`` can be refilled: its limits are given, and no colour depends on its data."""
    if panel.kind is not hv.Overlay or not set(_VARIABLE_OPTIONS) <= panel.options.keys():
        return False
    return all(layer.kind in SUPPORTED_LAYERS and _has_fixed_colours(layer) for layer in panel.data)


def _has_fixed_colours(layer: Sketch) -> bool:
    colours = [value for name, value in layer.options.items() if name.endswith("color")]
    return all(str(colour).startswith("#") or colour in ("white", "black") for colour in colours)


def _cache_key(panel: Sketch, toolbar: bool) -> str:
    """Return a description of everything in ``panel`` but its data, its limits, its title and its height."""
    layers = [(layer.kind, layer.dimensions, layer.label, layer.options) for layer in panel.data]
    options = {name: value for name, value in panel.options.items() if name not in _VARIABLE_OPTIONS}
    return repr((layers, options, toolbar, type(panel.options["xlim"][0])))


def _build_template(panel: Sketch, toolbar: bool, empty: bool) -> _Template:
    """Build ``panel`` with HoloViews. If ``empty`` is asked for and is possible, remove its data."""
    document = Document()
    overlay = panel.drawn().opts(toolbar="right" if toolbar else None, autohide_toolbar=True)
    plot = hv.renderer("bokeh").get_plot(overlay, doc=document)
    figure = plot.state
    left_margin = max(figure.min_border_left, _LEFT_MARGIN if figure.yaxis[0].visible else 0)
    figure.update(sizing_mode="stretch_width", margin=0, min_border_left=left_margin)
    sources = _refillable_sources(plot, panel) if empty else None
    column_names = None
    if sources is not None:
        column_names = {source.id: list(source.data) for source in sources}
        _remove_data(figure, sources)
    document.add_root(figure)
    content = document.to_json(deferred=False)
    text = serialize_json({"version": content["version"], "roots": content["roots"]})
    return _Template(secrets.token_hex(8), text, column_names)


def _refillable_sources(plot: Any, panel: Sketch) -> list[Any] | None:
    """Return each layer's Bokeh data source, or None if `layer_columns` could not refill them all."""
    try:
        sources = [layer_plot.handles["source"] for layer_plot in plot.subplots.values()]
    except (AttributeError, KeyError):
        return None
    if len(sources) != len(panel.data):
        return None
    for source, layer in zip(sources, panel.data, strict=True):
        if not set(source.data) <= layer_columns(layer).keys():
            return None
    return sources


def _remove_data(figure: Any, sources: list[Any]) -> None:
    """Erase all that came from one visitor's data, because other visitors will be sent this figure."""
    figure.title.text = ""
    figure.height = None
    for axis_range in (figure.x_range, figure.y_range):
        axis_range.update(start=1, end=2, reset_start=1, reset_end=2, tags=[])
    for source in sources:
        source.data = {name: [] for name in source.data}
