"""The atlas app's "Map" view: a tile for each region, and beside them the fit of one region."""

from collections.abc import Callable

import pandas as pd
import panel as pn

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.apps.atlas._request import AtlasRequest
from smilesnb.apps.atlas._views import period_names
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import PAPER_DATES, Selection
from smilesnb.apps.shared._sentences import changes, headline, r_assumption_html
from smilesnb.plots._atlas import map_panel, tiles
from smilesnb.plots._fits import fit_panels


class MapView:
    """Shows the map and the chosen region's fit.

    Parameters
    ----------
    default_region : str
        The region to open on, if it is among them. Otherwise that is the first.
    on_choose : callable
        Called with the name of each region that the user chooses.
    on_fit : callable
        Called with the chosen region's `FitResult` when it is shown.
    """

    def __init__(
        self, default_region: str, on_choose: Callable[[str], None], on_fit: Callable[[FitResult], None]
    ) -> None:
        self.result: FitResult | None = None
        self.runner = Runner()
        self._default_region = default_region
        self._on_choose = on_choose
        self._on_fit = on_fit
        self._request: AtlasRequest | None = None
        self._atlas: Atlas | None = None
        self._tiles = tiles([])  # the "x" and "y" of each region

        self.colour_by = pn.widgets.RadioButtonGroup(
            options={"Cluster": "cluster", "Pattern": "pattern", "R on a date": "date"}, margin=0
        )
        first, last = PAPER_DATES
        style = ui.WIDE | {"margin": (4, 10)}
        self.date = pn.widgets.DateSlider(
            label="Date", start=first, end=last, value=last, format="%d %b %Y", **style
        )
        self.region = pn.widgets.Select(label="Region", margin=0, width=200)
        self.map = Canvas(toolbar=False, on_tap=self._tapped)
        self.figure = Canvas()
        self._caption = ui.Text(margin=(8, 0, 0, 0))
        self._summary = ui.Text()
        self._fit_output = ui.column(self._summary, self.figure)
        half = {"styles": {"flex": "1 1 440px", "min-width": "0"}}
        self.panel = ui.row(
            ui.column(self.colour_by, self.date, self.map, self._caption, max_width=680, **half),
            ui.column(self.runner.status, self.region, self._fit_output, **half),
        )

        self.runner.hide_on_error(self._fit_output)
        ui.watch([self.colour_by], self._draw_map)
        ui.watch([self.date], self._draw_map, "value_throttled")
        self._mute = ui.Mute()
        self._mute.watch([self.region], self._region_chosen)

    def prepare(self, request: AtlasRequest) -> None:
        """Lay out the tiles and fit the chosen region, while the other regions' fits are still to come."""
        self._request = request
        self._atlas = None
        names = list(request.regions)
        if names != self.region.options:
            self._tiles = tiles(names)
            chosen = self._default_region if self._default_region in names else names[0]
            with self._mute:
                self.region.param.update(options=names, value=chosen)
        self._fit_region()

    def show(self, atlas: Atlas | None) -> None:
        """Colour the map from ``atlas``. With None, make it grey."""
        if atlas is not None:
            first, last = atlas._dates[[0, -1]].date
            chosen = self._chosen_date().date()
            self.date.param.update(start=first, end=last, value=chosen if first <= chosen <= last else last)
        self._atlas = atlas
        self._draw_map()

    def _chosen_date(self) -> pd.Timestamp:
        return pd.Timestamp(self.date.value).round("D")

    def _draw_map(self) -> None:
        if self._request is None:
            return
        atlas = self._atlas
        colour_by = self.colour_by.value
        self.date.visible = colour_by == "date" and atlas is not None and atlas.reproduction is not None
        colouring = self._chosen_date() if self.date.visible else colour_by
        try:
            panel = map_panel(self._tiles, atlas, colouring, self.region.value)
            caption = "" if atlas is None else markup.hint(_explain_colours(atlas, colour_by))
        except DataError as error:
            panel = map_panel(self._tiles, atlas, "cluster", self.region.value)
            reason = f"{atlas._method} does not estimate R." if atlas and colour_by == "date" else error
            caption = markup.message(f"{reason} The map shows the clusters instead.")
        self.map.show(panel, of=atlas)
        self._caption.show(caption, markup.hint("Click a tile to open its fit."))

    def _tapped(self, tap: Tap) -> None:
        is_under_tap = (self._tiles["x"] == round(tap.x)) & (self._tiles["y"] == round(tap.y))
        for region in self._tiles.index[is_under_tap]:
            self.region.value = region

    def _region_chosen(self) -> None:
        if self._request is not None:
            self._fit_region()
            self._on_choose(self.region.value)

    def _fit_region(self) -> None:
        """Fit the chosen region again, because the atlas keeps only an outline of each fit."""
        request = self._request
        region = self.region.value
        if request is None:
            return

        def work() -> FitResult:
            data = Selection(request.series(region), request.regions[region])
            return fit_request(Request(data, request.model, request.seed))

        self.result = None
        ui.set_opacity(self._fit_output, 0.25)
        self.runner.submit(work, self._show_fit, f"Fitting {region}…")
        self._draw_map()

    def _show_fit(self, result: FitResult) -> None:
        self.result = result
        fit = result.fit
        self._on_fit(result)
        ui.set_opacity(self._fit_output, 1)
        cases, *below = fit_panels(fit)[:2]
        cases.opts(title="Cases and change points", height=200, show_legend=False)
        self.figure.show(
            cases, *(panel.opts(show_legend=False, height=170) for panel in below), of=fit.series
        )
        self._summary.show(
            markup.heading(headline(fit)),
            markup.bullets(changes(fit)),
            r_assumption_html(fit),
            markup.warnings(result.warnings),
        )


def _explain_colours(atlas: Atlas, colour_by: str) -> str:
    if colour_by == "pattern":
        return f"A pattern has a word for each common period: {'; '.join(period_names(atlas))}."
    if colour_by == "cluster":
        return "Regions in a cluster had change points in much the same months."
    return "R is above 1 in red regions, and below 1 in blue ones."
