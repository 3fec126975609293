"""The atlas app's views that have a row for each region. Each has a ``panel``, and draws with ``show``."""

from collections.abc import Callable, Sequence
from functools import partial

import panel as pn

from smilesnb._display import day, safe_name, to_csv
from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._downloads import code_html, download_button
from smilesnb.apps.shared._state import AppState, choice_field
from smilesnb.plots import _atlas as plots
from smilesnb.plots._sketch import Sketch

_CLICK_A_ROW = "Click a row to open that region's fit."
_TABLE_LABELS = {  # by the attribute of `Atlas`
    "regions": "Regions",
    "change_points": "Change points",
    "inclusion": "Inclusion",
    "reproduction": "R",
}
_HEAT_MAPS = {"Inclusion": "inclusion", "R": "reproduction"}
_HEAT_MAP = choice_field("heat_map", _HEAT_MAPS.values())


def period_names(atlas: Atlas) -> list[str]:
    """Return the dates of each common period, as text."""
    return [f"{day(start)} to {day(end)}" for start, end in atlas._periods]


class _RowsView:
    """Text over a figure with a row for each region. A click on a row calls ``on_choose(region)``."""

    def __init__(self, on_choose: Callable[[str], None]) -> None:
        self._on_choose = on_choose
        self._regions: Sequence[str] = ()
        self._text = ui.Text()
        self.canvas = Canvas(on_tap=self._tapped)
        self.panel = ui.column(self._text, self.canvas)

    def _draw(self, atlas: Atlas, regions: Sequence[str], *panels: Sketch) -> None:
        """Draw ``panels``, of which the last has a row for each of ``regions``, at y = 0, -1, -2, …."""
        self._regions = regions
        self.canvas.show(*panels, of=atlas)

    def _tapped(self, tap: Tap) -> None:
        row = round(-tap.y)
        if tap.panel == len(self.canvas.panels) - 1 and 0 <= row < len(self._regions):
            self._on_choose(self._regions[row])


class HeatMapView(_RowsView):
    """Shows the heat map of the inclusion probability, or of R."""

    def __init__(self, on_choose: Callable[[str], None], state: AppState) -> None:
        super().__init__(on_choose)
        self._state = state
        buttons = pn.widgets.RadioButtonGroup(options=_HEAT_MAPS, margin=(0, 0, 6, 0))
        self.quantity = state.bind(buttons, _HEAT_MAP)
        self.panel.insert(0, self.quantity)

    def show(self, atlas: Atlas) -> None:
        """Draw the chosen heat map, or say why the fits have none."""
        try:
            panel = plots.heat_map(atlas, self._state[_HEAT_MAP])
        except DataError as error:
            self._text.show(markup.message(str(error)))
            self._draw(atlas, ())
        else:
            self._text.show(markup.hint(_CLICK_A_ROW))
            self._draw(atlas, plots.row_order(atlas), panel)


class PeriodsView(_RowsView):
    """Shows the trimmed mean of the inclusion probabilities, the common periods and each region's pattern."""

    def show(self, atlas: Atlas) -> None:
        """Draw the periods, or say why there are none."""
        tiles = [
            (f"{count} of {len(atlas.regions)}", f"changed, {period}")
            for count, period in zip(atlas.periods["changed"], period_names(atlas), strict=True)
        ]
        summary = markup.tiles(*tiles) if tiles else markup.message(atlas.notes[0])
        self._text.show(summary, markup.hint(_CLICK_A_ROW))
        above = [] if atlas.inclusion is None else [plots.common_periods(atlas).opts(xlabel="", height=180)]
        self._draw(atlas, plots.pattern_order(atlas), *above, plots.patterns_panel(atlas))


class ClustersView(_RowsView):
    """Shows the dendrogram."""

    def show(self, atlas: Atlas) -> None:
        """Draw the dendrogram."""
        about = (
            "Regions are joined by the months in which they had a change point. A distance of 0 means the "
            f"same months, and 1 none in common. {_CLICK_A_ROW}"
        )
        self._text.show(markup.hint(about))
        self._draw(atlas, plots.row_order(atlas), plots.dendrogram(atlas))


class TablesView:
    """Shows the table of regions, the download buttons, and the lines that ``make_code()`` returns."""

    def __init__(self, make_code: Callable[[], list[str]]) -> None:
        self._atlas: Atlas
        self._make_code = make_code
        self._text = ui.Text()
        self.downloads = {
            name: download_button(f"{label} (CSV)", partial(self._csv, name), f"atlas-{safe_name(name)}.csv")
            for name, label in _TABLE_LABELS.items()
        }
        self.panel = ui.column(ui.row(*self.downloads.values(), margin=(0, 0, 6, 0)), self._text)

    def show(self, atlas: Atlas) -> None:
        """Show a new atlas, and offer the tables that it has."""
        self._atlas = atlas
        for name, button in self.downloads.items():
            button.visible = getattr(atlas, name) is not None
        table = atlas.regions.rename(columns={"change_points": "change points"})
        self._text.show(code_html(self._make_code()), markup.table(table, "Regions"))

    def _csv(self, name: str) -> str:
        return to_csv(getattr(self._atlas, name))
