"""The atlas app's "Map" view: a tile for each region, and beside them the fit of one region."""

from collections.abc import Callable
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.apps.atlas._views import period_names
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import PAPER_DATES
from smilesnb.apps.shared._sentences import changes, headline, r_assumption_html
from smilesnb.apps.shared._state import AppState, choice_field, date_field
from smilesnb.plots._atlas import map_panel, tiles
from smilesnb.plots._fits import fit_panels

_ABOUT_CLUSTERS = (
    "Regions in a cluster had change points in much the same months. Its number is only a label."
)
_COLOURINGS = {"Pattern": "pattern", "Cluster": "cluster", "R on a date": "date"}
_COLOUR_BY = choice_field("colour", _COLOURINGS.values())
_DATE = date_field("on")  # whose R colours the map. None means the last that any data inform.


class MapView:
    """Shows the map and the open region's fit.

    Parameters
    ----------
    on_choose : callable
        Called with the name of each region that the user clicks on.
    on_fit : callable
        Called with the open region's `FitResult` when it is shown.
    """

    def __init__(
        self, state: AppState, on_choose: Callable[[str], None], on_fit: Callable[[FitResult], None]
    ) -> None:
        self.result: FitResult | None = None
        self.runner = Runner()
        self._state = state
        self._on_choose = on_choose
        self._on_fit = on_fit
        self._request: Request | None = None
        self._tiles = tiles([])  # the "x" and "y" of each region

        self.colour_by = state.bind(pn.widgets.RadioButtonGroup(options=_COLOURINGS, margin=0), _COLOUR_BY)
        first, last = PAPER_DATES
        style = ui.WIDE | {"margin": (4, 10)}
        self.date = pn.widgets.DateSlider(
            label="Date", start=first, end=last, value=last, format="%d %b %Y", **style
        )
        self.map = Canvas(toolbar=False, on_tap=self._tapped)
        self.figure = Canvas()
        self._caption = ui.Text(margin=(8, 0, 0, 0))
        self._summary = ui.Text()
        self._fit_output = ui.column(self._summary, self.figure)
        half = {"styles": {"flex": "1 1 440px", "min-width": "0"}}
        self.panel = ui.row(
            ui.column(self.colour_by, self.date, self.map, self._caption, max_width=680, **half),
            ui.column(self.runner.status, self._fit_output, **half),
        )

        self.runner.hide_on_error(self._fit_output)
        state.declare(_DATE)
        state.mute.watch([self.date], self._date_chosen)

    def open_region(self, request: Request) -> None:
        """Fit the region of ``request``, because the atlas keeps only an outline of each fit."""
        if self._request is not None and request.cache_key == self._request.cache_key:
            return
        names = list(request.data.regions.names)
        if self._request is None or names != list(self._request.data.regions.names):
            self._tiles = tiles(names)
        self._request = request
        self.result = None
        ui.set_opacity(self._fit_output, 0.25)
        self.runner.submit(
            lambda: fit_request(request), self._show_fit, f"Fitting {request.data.series.name}…"
        )

    def show(self, atlas: Atlas | None) -> None:
        """Colour the map from ``atlas``. With None, make it grey."""
        region = self._request.data.region if self._request else None
        colour_by = self._state[_COLOUR_BY]
        colouring: Any = colour_by
        self.date.visible = colour_by == "date" and atlas is not None and atlas.reproduction is not None
        if atlas is not None and self.date.visible:
            first, last = atlas._dates[[0, -1]].date
            informed = atlas._dates[~atlas.rests_on_prior.all(axis=1)].date
            date = min(max(self._state[_DATE] or max(informed, default=last), first), last)
            colouring = pd.Timestamp(date)
            with self._state.mute:
                self.date.param.update(start=first, end=last, value=date)
        try:
            panel = map_panel(self._tiles, atlas, colouring, region)
            caption = "" if atlas is None else markup.hint(_explain_colours(atlas, colour_by))
        except DataError as error:
            panel = map_panel(self._tiles, atlas, "cluster", region)
            reason = f"{atlas._method} does not estimate R." if atlas and colour_by == "date" else error
            caption = markup.message(f"{reason} The map shows the clusters instead. {_ABOUT_CLUSTERS}")
        self.map.show(panel, of=atlas)
        self._caption.show(caption, markup.hint("Click a tile to open its fit."))

    def _date_chosen(self) -> None:
        self._state.change({_DATE: pd.Timestamp(self.date.value).round("D").date()})

    def _tapped(self, tap: Tap) -> None:
        is_under_tap = (self._tiles["x"] == round(tap.x)) & (self._tiles["y"] == round(tap.y))
        for region in self._tiles.index[is_under_tap]:
            self._on_choose(region)

    def _show_fit(self, result: FitResult) -> None:
        self.result = result
        fit = result.fit
        self._on_fit(result)
        ui.set_opacity(self._fit_output, 1)
        cases, *below = fit_panels(fit)[:2]
        cases.opts(
            title=f"{fit.series.outcome.capitalize()} and change points", height=200, show_legend=False
        )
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
        return _ABOUT_CLUSTERS
    return (
        "The estimate of R is above 1 in red regions, and below 1 in blue ones. Grey ones have too few "
        "reports for this date. Situation shows how sure each direction is."
    )
