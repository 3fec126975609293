"""A widget that shows figures, and redraws them in place when their numbers change.

`_canvas_templates` turns each panel into a template and its numbers. This widget sends both to the browser,
where canvas.js draws them.
"""

import base64
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import holoviews as hv
import pandas as pd
import param
from panel.reactive import ReactiveHTML

from smilesnb._display import safe_name
from smilesnb.apps.shared._assets import read_assets
from smilesnb.apps.shared._canvas_templates import EncodedPanel, encode_panel
from smilesnb.plots._sketch import Sketch, credit_of
from smilesnb.plots._style import FORMATS, panel_grid
from smilesnb.series._series import CaseSeries

_SAVE_BUTTONS = "".join(f"<button>{name.upper()}</button>" for name in FORMATS)  # one for each file format
_CSS = read_assets("canvas.css")  # which styles those buttons


class Tap(NamedTuple):
    """A click: the position of the panel on the canvas, and the point in the units of its axes."""

    panel: int
    x: float
    y: float

    @property
    def date(self) -> pd.Timestamp:
        """The day that was clicked, if the x axis shows dates."""
        return pd.Timestamp(self.x, unit="ms").round("D")


class Canvas(ReactiveHTML):
    """Shows figures in a grid. A panel is drawn when it is first scrolled into view.

    Parameters
    ----------
    columns : int
        The most panels in a row.
    toolbar : bool
        Whether to offer the tools that pan, zoom and save.
    on_tap : callable, optional
        Called with a `Tap` for each click on a panel.

    Attributes
    ----------
    panels : list of Sketch
        The panels that are displayed.
    """

    columns = param.Integer(1)
    listens = param.Boolean(False, doc="Whether the page should report clicks.")
    templates = param.Dict({}, doc="The Bokeh documents that the panels use, as JSON, by name.")
    # A dict and not a list, because Panel fails to empty a list of dicts.
    numbers = param.Dict({}, doc="Each panel's `EncodedPanel.numbers`, by its position.")
    tap = param.List([], doc="The fields of the latest `Tap`, and its time.")
    saves = param.Boolean(False, doc="Whether to offer to save the figure for print.")
    requested_format = param.List([], doc="The file format whose button was clicked, and the time.")
    file = param.List([], doc="A file's name and its bytes in base 64, until the page has saved it.")

    _template = f"""<div id="grid" style="display: grid"></div>
        <div id="save" hidden="true">Save figure: {_SAVE_BUTTONS}</div>"""
    _scripts: ClassVar[dict[str, str]] = {
        "render": read_assets("canvas.js"),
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
        self._encoded: list[EncodedPanel] = []
        self._toolbar = toolbar
        self._subject: Any = None
        self.param.watch(lambda event: self._send_file(event.new[0]), "requested_format")
        if on_tap:
            self.param.watch(lambda event: on_tap(Tap(*event.new[:3])), "tap")

    def show(self, *figures: Sketch, of: Any = None) -> None:
        """Replace the figures. With none the canvas is blank. A panel that is already shown costs nothing.

        ``of`` is the series or other result that the figures show. If it is given, they can be saved for
        print, with its name and its data's credit.
        """
        panels: list[Sketch] = []
        for figure in figures:
            panels += figure.data if figure.kind is hv.Layout else [figure]
        already_encoded = dict(zip(self.panels, self._encoded, strict=True))
        self._encoded = [already_encoded.get(panel) or encode_panel(panel, self._toolbar) for panel in panels]
        self.panels = panels
        self._subject = of
        self.param.update(
            saves=bool(panels) and of is not None,
            templates={encoded.numbers["template"]: encoded.document for encoded in self._encoded},
            numbers={str(position): encoded.numbers for position, encoded in enumerate(self._encoded)},
        )

    def _send_file(self, file_format: str) -> None:
        """Draw the panels for print, and send the file to the browser."""
        from smilesnb.plots._print import printed  # Matplotlib is slow to import.

        if not self.saves or file_format not in FORMATS:
            return
        name = self._subject.name if isinstance(self._subject, CaseSeries) else ""
        credit = "; ".join(filter(None, [name, credit_of(self._subject)]))
        content = printed(panel_grid(self.panels, self.columns).drawn(), file_format, credit=credit)
        title = self.panels[0].options["title"].removeprefix(name)
        stem = safe_name(f"{name} {title}")
        self.file = [f"{stem}.{file_format}", base64.b64encode(content).decode()]
