"""The atlas app's views, and the fits behind them. Each has a ``panel``, and draws an atlas with ``show``."""

import datetime
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._display import day, safe_name, to_csv
from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas, Outline, outline
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._data_picker import PAPER_DATES, Selection
from smilesnb.apps.shared._downloads import download_button
from smilesnb.apps.shared._fitting import FitResult, Request, about_r, answer, changes, fit_regions, headline
from smilesnb.apps.shared._runner import Runner
from smilesnb.core._model import Model
from smilesnb.datasets._load_states import load_states
from smilesnb.models import model_class
from smilesnb.plots import _atlas as plots
from smilesnb.plots._atlas import map_panel, tiles
from smilesnb.plots._fits import fit_panels
from smilesnb.series._series import CaseSeries

Choose = Callable[[str], None]
_NO_R = "{} does not estimate R."
_CLICK_A_ROW = markup.paragraph("Click a row to open that region's fit.", "hint")


Fitted = tuple[dict[str, Outline], dict[str, str]]  # the outlines, and why the other regions have none


@dataclass(frozen=True)
class Survey:
    """What the controls ask to have fitted. ``given`` is the user's regions, or None for the US states."""

    given: Mapping[str, CaseSeries] | None
    start: datetime.date | None
    end: datetime.date | None
    model: Model
    seed: int

    @functools.cached_property
    def regions(self) -> dict[str, CaseSeries]:
        """Each region's whole series."""
        return load_states() if self.given is None else {str(n): series for n, series in self.given.items()}

    def series(self, region: str) -> CaseSeries:
        """One region's chosen days."""
        return self.regions[region].window(self.start, self.end)

    def fitted(self) -> Fitted:
        """Fit every region. The states' outlines are remembered, for this visitor and the next."""
        if self.given is not None:
            return _fit_all(self)
        settings = json.dumps(self.model.settings)
        return _fit_states(self.start, self.end, type(self.model).__name__, settings, self.seed)

    def code(self) -> list[str]:
        """The lines of Python that make these fits, and name them ``fits``."""
        dates = ", ".join(repr(date and str(date)) for date in (self.start, self.end))
        windows = f"{{name: series.window({dates}) for name, series in regions.items()}}"
        return [
            "import smilesnb as sm",
            "",
            f"windows = {f'sm.load_states({dates})' if self.given is None else windows}",
            f"fits = sm.fit_many(sm.{self.model!r}, windows, seed={self.seed})",
        ]


@functools.lru_cache(maxsize=8)
def _fit_states(start: datetime.date, end: datetime.date, method: str, settings: str, seed: int) -> Fitted:
    return _fit_all(Survey(None, start, end, model_class(method)(**json.loads(settings)), seed))


def _fit_all(survey: Survey) -> Fitted:
    return fit_regions(survey.model, survey.regions, survey.series, survey.seed, outline)


class MapView:
    """The map, and beside it the fit of a region: the ``usual`` one, then each that is ``chosen``."""

    def __init__(self, opened: Callable[[FitResult], None], usual: str, chosen: Choose) -> None:
        self._opened, self._usual = opened, usual
        self.colour = pn.widgets.RadioButtonGroup(
            options={"Cluster": "cluster", "Pattern": "pattern", "R on a date": "date"}, margin=0
        )
        first, last = PAPER_DATES
        self.date = pn.widgets.DateSlider(
            label="Date",
            start=first,
            end=last,
            value=last,
            format="%d %b %Y",
            **ui.WIDE | {"margin": (4, 10)},
        )
        self.region = pn.widgets.Select(label="Region", margin=0, width=200)
        self.runner, self.map, self.figure = Runner(), Canvas(toolbar=False, on_tap=self._clicked), Canvas()
        self.outcome: FitResult | None = None
        self._about, self._summary, self._places = ui.Text(margin=(8, 0, 0, 0)), ui.Text(), tiles([])
        self._survey: Survey | None = None
        self._atlas: Atlas | None = None
        self._fit = ui.column(self._summary, self.figure)
        self.runner.hide_on_error(self._fit)
        half = {"styles": {"flex": "1 1 440px", "min-width": "0"}}
        self.panel = ui.row(
            ui.column(self.colour, self.date, self.map, self._about, max_width=680, **half),
            ui.column(self.runner.status, self.region, self._fit, **half),
        )
        self.colour.param.watch(lambda _: self._draw(), "value")
        self.date.param.watch(lambda _: self._draw(), "value_throttled")
        self.region.param.watch(lambda _: self._open(), "value")
        self.region.param.watch(lambda event: self._survey and chosen(event.new), "value")

    def prepare(self, survey: Survey) -> None:
        """Lay out the tiles of ``survey`` and fit the chosen region, while the others are still to come."""
        names, self._survey, self._atlas = list(survey.regions), None, None
        if names != self.region.options:
            self._places = tiles(names)
            self.region.param.update(options=names, value=self._usual if self._usual in names else names[0])
        self._survey = survey
        self._open()

    def show(self, atlas: Atlas | None) -> None:
        """Colour the map; with None, grey it."""
        self._atlas = None
        if atlas is not None:
            first, last = atlas._dates[[0, -1]].date
            inside = first <= self._day().date() <= last
            self.date.param.update(start=first, end=last, value=self._day().date() if inside else last)
        self._atlas = atlas
        self._draw()

    def _day(self) -> pd.Timestamp:
        return pd.Timestamp(self.date.value).round("D")

    def _draw(self) -> None:
        if self._survey is None:
            return
        atlas, by = self._atlas, self.colour.value
        self.date.visible = by == "date" and atlas is not None and atlas.reproduction is not None
        try:
            panel = map_panel(
                self._places, atlas, self._day() if self.date.visible else by, self.region.value
            )
            about = "" if atlas is None else markup.paragraph(_meaning(atlas, by), "hint")
        except DataError as error:
            panel = map_panel(self._places, atlas, "cluster", self.region.value)
            reason = _NO_R.format(atlas._method) if atlas and by == "date" else error
            about = markup.message(f"{reason} The map shows the clusters instead.")
        self.map.show(panel, of=atlas)
        self._about.show(about, markup.paragraph("Click a tile to open its fit.", "hint"))

    def _clicked(self, tap: Tap) -> None:
        _, x, y = tap
        for region in self._places.index[(self._places["x"] == round(x)) & (self._places["y"] == round(y))]:
            self.region.value = region

    def _open(self) -> None:
        if (survey := self._survey) is None:
            return
        region, self.outcome = self.region.value, None

        def work() -> FitResult:
            data = Selection(survey.series(region), survey.regions[region], (), {})
            return answer(Request(data, survey.model, survey.seed))

        self._fit.styles = self._fit.styles | {"opacity": "0.25"}
        self.runner.submit(work, self._show_fit, f"Fitting {region}…")
        self._draw()

    def _show_fit(self, outcome: FitResult) -> None:
        self.outcome, fit = outcome, outcome.fit
        self._opened(outcome)
        self._fit.styles = self._fit.styles | {"opacity": "1"}
        cases, *others = fit_panels(fit)[:2]
        cases.opts(title="Cases and change points", height=200, show_legend=False)
        self.figure.show(
            cases, *(panel.opts(show_legend=False, height=170) for panel in others), of=fit.series
        )
        self._summary.show(
            markup.heading(headline(fit)),
            markup.bullets(changes(fit)),
            about_r(fit),
            markup.warnings(outcome.warnings),
        )


def _meaning(atlas: Atlas, by: str) -> str:
    if by == "pattern":
        return f"A pattern has a word for each common period: {'; '.join(_period_names(atlas))}."
    if by == "cluster":
        return "Regions in a cluster had change points in much the same months."
    return "R is above 1 in red regions, and below 1 in blue ones."


def _period_names(atlas: Atlas) -> list[str]:
    return [f"{day(start)} to {day(end)}" for start, end in atlas._periods]


class _RowsView:
    """Text over figures that have a row for each region."""

    def __init__(self, choose: Choose) -> None:
        self._choose, self._text, self.canvas = choose, ui.Text(), Canvas(on_tap=self._clicked)
        self._regions: Sequence[str] = ()
        self.panel = ui.column(self._text, self.canvas)

    def _draw(self, atlas: Atlas, regions: Sequence[str], *panels: Any) -> None:
        """The last of the panels has the rows."""
        self._regions = regions
        self.canvas.show(*panels, of=atlas)

    def _clicked(self, tap: Tap) -> None:
        if tap.panel == len(self.canvas.panels) - 1 and 0 <= round(-tap.y) < len(self._regions):
            self._choose(self._regions[round(-tap.y)])


class HeatView(_RowsView):
    """The heat map of inclusion or of R."""

    def __init__(self, choose: Choose) -> None:
        super().__init__(choose)
        self._atlas: Atlas
        self.quantity = pn.widgets.RadioButtonGroup(
            options={"Inclusion": "inclusion", "R": "reproduction"}, margin=(0, 0, 6, 0)
        )
        self.panel.insert(0, self.quantity)
        self.quantity.param.watch(lambda _: self.show(self._atlas), "value")

    def show(self, atlas: Atlas) -> None:
        """Draw the chosen heat map, or say why the fits have none."""
        self._atlas = atlas
        try:
            panel = plots.heat_map(atlas, self.quantity.value)
        except DataError as error:
            self._text.show(markup.message(str(error)))
            self._draw(atlas, ())
        else:
            self._text.show(_CLICK_A_ROW)
            self._draw(atlas, plots.row_order(atlas), panel)


class PeriodsView(_RowsView):
    """The trimmed mean, the common periods and each region's pattern."""

    def show(self, atlas: Atlas) -> None:
        """Draw the periods, or say why there are none."""
        counts, total = atlas.periods["changed"], len(atlas.regions)
        figures = [
            (f"{n} of {total}", f"changed, {p}") for n, p in zip(counts, _period_names(atlas), strict=True)
        ]
        self._text.show(markup.tiles(*figures) if figures else markup.message(atlas.notes[0]), _CLICK_A_ROW)
        above = [] if atlas.inclusion is None else [plots.common_periods(atlas).opts(xlabel="", height=180)]
        self._draw(atlas, plots.pattern_order(atlas), *above, plots.patterns_panel(atlas))


class ClustersView(_RowsView):
    """The dendrogram."""

    def show(self, atlas: Atlas) -> None:
        """Draw the tree."""
        about = (
            "Regions are joined by the months in which they had a change point. A distance of 0 means the "
            "same months, and 1 none in common. Click a row to open that region's fit."
        )
        self._text.show(markup.paragraph(about, "hint"))
        self._draw(atlas, plots.row_order(atlas), plots.dendrogram(atlas))


class TablesView:
    """The tables, their downloads, and the code that makes them."""

    def __init__(self, code: Callable[[], str]) -> None:
        self._atlas: Atlas
        self._code, self._text = code, ui.Text()
        self.downloads = {
            name: download_button(f"{label} (CSV)", self._csv(name), f"atlas-{safe_name(name)}.csv")
            for name, label in (
                ("regions", "Regions"),
                ("change_points", "Change points"),
                ("inclusion", "Inclusion"),
                ("reproduction", "R"),
            )
        }
        self.panel = ui.column(ui.row(*self.downloads.values(), margin=(0, 0, 6, 0)), self._text)

    def show(self, atlas: Atlas) -> None:
        """List a new atlas."""
        self._atlas = atlas
        for name, button in self.downloads.items():
            button.visible = getattr(atlas, name) is not None
        table = atlas.regions.rename(columns={"change_points": "change points"})
        self._text.show(markup.code(self._code()), markup.table(table, "Regions"))

    def _csv(self, name: str) -> Callable[[], str]:
        return lambda: to_csv(getattr(self._atlas, name))
