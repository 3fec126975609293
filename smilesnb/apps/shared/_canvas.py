"""A place for figures that redraws them in place.

HoloViews takes some tenths of a second to build a panel. So each shape of panel is built once, emptied, and
kept as a template for every visitor. After that only numbers are sent, and canvas.js puts them in.
"""

import base64
import datetime
import json
import secrets
import threading
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd
import param
from bokeh.core.json_encoder import serialize_json
from bokeh.document import Document
from panel.reactive import ReactiveHTML

from smilesnb._display import safe_name
from smilesnb.apps.shared._widgets import asset
from smilesnb.plots._sketch import Sketch, credit_of
from smilesnb.plots._style import FORMATS, panel_grid
from smilesnb.series._series import CaseSeries

_FLAT = hv.Area, hv.Curve, hv.Labels, hv.Rectangles, hv.Scatter, hv.Segments  # those that `_columns` knows
_MOST_TEMPLATES = 60
_SENT = ("xlim", "ylim", "title")
_BUTTONS = "".join(f"<button>{kind.upper()}</button>" for kind in FORMATS)
_CSS = """
[id^=save] { font: calc(12px * var(--scale, 1)) Helvetica, Arial, sans-serif; text-align: right;
  color: light-dark(#59616C, #AAB1BB); }
button { font: inherit; color: light-dark(#0068A3, #6DB9EE); background: none; border: 0; padding: 2px 5px;
  text-decoration: underline; cursor: pointer; }
@container (min-width: 72em) { [id^=save] { position: absolute; top: 2px; right: 30px; } }
"""


class Tap(NamedTuple):
    """A click: the panel's place on the canvas, and the point on its axes."""

    panel: int
    x: float
    y: float

    @property
    def date(self) -> pd.Timestamp:
        """The day, on an axis of dates."""
        return pd.Timestamp(self.x, unit="ms").round("D")


class Canvas(ReactiveHTML):
    """Shows sketches. A panel is drawn when it first comes into sight.

    Parameters
    ----------
    columns : int
        The most panels in a row.
    toolbar : bool
        Whether to offer the tools that pan, zoom and save.
    on_tap : callable, optional
        Called with each `Tap`.

    Attributes
    ----------
    panels : list of Sketch
        What is on show.
    """

    columns = param.Integer(1)
    listens = param.Boolean(False)
    templates = param.Dict({})
    numbers = param.Dict({})  # by the panel's place. Panel fails to empty a list of dicts.
    tap = param.List([])
    saves = param.Boolean(False)
    wanted = param.List([], doc="The format whose button was clicked, and when.")
    file = param.List([], doc="A name and the bytes in base 64, until the page has saved them.")

    _template = f"""<div id="grid" style="display: grid"></div>
        <div id="save" hidden="true">Save figure: {_BUTTONS}</div>"""
    _scripts: ClassVar[dict[str, str]] = {
        "render": asset("canvas.js"),
        "templates": "state.draw()",
        "numbers": "state.draw()",
        "saves": "save.hidden = !data.saves",
        "file": "state.download()",
        "remove": "state.stop()",
    }

    def __init__(
        self, columns: int = 1, toolbar: bool = True, on_tap: Callable[[Tap], None] | None = None
    ) -> None:
        super().__init__(
            columns=columns,
            listens=bool(on_tap),
            sizing_mode="stretch_width",
            margin=0,
            styles={"min-width": "0", "position": "relative", "container-type": "inline-size"},
            stylesheets=[_CSS],
        )
        self.panels: list[Sketch] = []
        self._toolbar, self._sent = toolbar, list[tuple[str, dict[str, Any]]]()
        self._subject: Any = None
        self.param.watch(lambda event: self._save(event.new[0]), "wanted")
        if on_tap:
            self.param.watch(lambda event: on_tap(Tap(*event.new[:3])), "tap")

    def show(self, *figures: Sketch, of: Any = None) -> None:
        """Replace what is on show. No figures leave it blank, and a panel on show already costs nothing.

        Figures ``of`` a series or another result can be saved for print, with its name and its credit.
        """
        panels = [panel for one in figures for panel in (one.data if one.kind is hv.Layout else [one])]
        kept = dict(zip(self.panels, self._sent, strict=True))
        with _lock:
            self._sent = [kept.get(panel) or _prepared(panel, self._toolbar) for panel in panels]
        self.panels, self._subject = panels, of
        self.param.update(
            saves=bool(panels) and of is not None,
            templates={numbers["template"]: document for document, numbers in self._sent},
            numbers={str(place): numbers for place, (_, numbers) in enumerate(self._sent)},
        )

    def _save(self, kind: str) -> None:
        from smilesnb.plots._print import printed  # Matplotlib is slow to import.

        if not self.saves or kind not in FORMATS:
            return
        name = self._subject.name if isinstance(self._subject, CaseSeries) else ""
        credit = "; ".join(filter(None, [name, credit_of(self._subject)]))
        content = printed(panel_grid(self.panels, self.columns).drawn(), kind, credit=credit)
        title = safe_name(f"{name} {self.panels[0].options['title'].removeprefix(name)}")
        self.file = [f"{title}.{kind}", base64.b64encode(content).decode()]


class _Template(NamedTuple):
    name: str
    document: str
    sources: dict[str, list[str]]  # the names of each layer's columns, by its source's id


_templates: dict[str, _Template] = {}  # by shape, the one that was used longest ago first
_lock = threading.Lock()  # Bokeh 3.10 serves visitors on several threads.


def _prepared(panel: Sketch, toolbar: bool) -> tuple[str, dict[str, Any]]:
    """The panel's template, and the numbers to put in it."""
    options, shape = panel.options, _shape(panel, toolbar)
    template = _templates.pop(shape, None) or _build(panel, toolbar, shape)
    title = options["title"].format()
    numbers = {"template": template.name, "title": title, "height": options["height"]}
    if "xlim" in options:
        numbers["x"] = _plain(options["xlim"]).tolist()
        numbers["dated"] = isinstance(options["xlim"][0], datetime.date)
    if shape:
        _templates[shape] = template
        if len(_templates) > _MOST_TEMPLATES:
            del _templates[next(iter(_templates))]
        numbers["y"] = _plain(options["ylim"]).tolist()
        numbers["layers"] = {
            source: _packed(_columns(layer), names)
            for (source, names), layer in zip(template.sources.items(), panel.data, strict=True)
        }
    return template.document, numbers


def _shape(panel: Sketch, toolbar: bool) -> str:
    """All of a panel but its numbers; nothing if its scales or its colours depend on them."""
    if panel.kind is not hv.Overlay or not set(_SENT) <= panel.options.keys():
        return ""
    for layer in panel.data:
        colours = [value for name, value in layer.options.items() if name.endswith("color")]
        if layer.kind not in _FLAT or any(
            str(colour)[0] != "#" and colour not in ("white", "black") for colour in colours
        ):
            return ""
    layers = [(layer.kind, layer.dimensions, layer.label, layer.options) for layer in panel.data]
    options = {name: value for name, value in panel.options.items() if name not in _SENT}
    return repr((layers, options, toolbar, type(panel.options["xlim"][0])))


def _build(panel: Sketch, toolbar: bool, shape: str) -> _Template:
    """A panel with a ``shape`` is emptied, as other visitors will be sent it."""
    figure = panel.drawn().opts(toolbar="right" if toolbar else None, autohide_toolbar=True)
    plot = hv.renderer("bokeh").get_plot(figure, doc=(document := Document()))
    chart, sources = plot.state, {}
    chart.update(
        sizing_mode="stretch_width",
        margin=0,
        min_border_left=max(chart.min_border_left, 64 * bool(chart.left)),
    )
    if shape:
        chart.title.text = ""
        for axis in (chart.x_range, chart.y_range):
            axis.update(start=1, end=2, reset_start=1, reset_end=2, tags=[])
        for source in (layer.handles["source"] for layer in plot.subplots.values()):
            sources[source.id] = list(source.data)
            source.data = {name: [] for name in source.data}
    document.add_root(chart)
    sent = document.to_json(deferred=False)
    text = serialize_json({"version": sent["version"], "roots": sent["roots"]})
    return _Template(secrets.token_hex(8), text, sources)


def _columns(layer: Sketch) -> dict[str, np.ndarray]:
    """The columns that HoloViews would give a layer's glyph, in a tenth of the time."""
    groups = (group if isinstance(group, list) else [group] for group in layer.dimensions)
    names = [str(getattr(dimension, "name", dimension)) for group in groups for dimension in group]
    table = pd.DataFrame(layer.data, columns=names) if isinstance(layer.data, list) else layer.data
    given = table if isinstance(table, tuple) else [table[name] for name in names]
    x, y, *rest = columns = [_plain(values) for values in given]
    if layer.options.get("interpolation") and len(x):  # always "steps-mid"
        columns = [
            np.r_[x[0], np.repeat((x[:-1] + x[1:]) / 2, 2), x[-1]],
            *(np.repeat(v, 2) for v in (y, *rest)),
        ]
    named = dict(zip(names, columns, strict=True))
    if layer.kind is hv.Area:
        known = np.flatnonzero(np.isfinite(y + rest[0]))
        # Each run of days is one outline, and a NaN parts it from the next.
        runs = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
        for name, out, back in (("x", x, x), ("y", rest[0], y)):
            named[name] = np.concatenate([np.r_[out[run], back[run][::-1], np.nan] for run in runs])[:-1]
    if layer.kind is hv.Rectangles:
        named["left"], named["right"] = np.sort([x, rest[0]], axis=0)
        named["bottom"], named["top"] = np.sort([y, rest[1]], axis=0)
    return named


def _packed(columns: dict[str, np.ndarray], names: list[str]) -> str:
    """Some columns as JSON: text in lists, and numbers in base 64."""
    return json.dumps(
        {
            name: base64.b64encode(values.tobytes()).decode()
            if values.dtype == float
            else list(map(str, values))
            for name, values in zip(names, map(columns.__getitem__, names), strict=True)
        }
    )


def _plain(values: Any) -> np.ndarray:
    """Text as it is, numbers as floats, and dates as milliseconds since 1970."""
    array: np.ndarray = np.asarray(values)
    if array.dtype.kind in "OU" and len(array):
        if isinstance(array[0], str):
            return array
        if isinstance(array[0], datetime.date):
            array = pd.DatetimeIndex(array).to_numpy()
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")
    return array.astype(float)
