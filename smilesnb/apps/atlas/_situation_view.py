"""The atlas app's "Situation" view: which regions are growing, on a chosen date or on the latest."""

from collections.abc import Callable

from smilesnb._display import to_csv
from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas
from smilesnb.analysis._situation import Situation
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._downloads import download_button
from smilesnb.apps.shared._state import AppState, date_field
from smilesnb.plots._atlas import situation_panels, tiles

_DATE = date_field("situation_on")  # None means each region's latest.
_HOW_TO_USE = (
    "With no date, each region has the last one that its data inform. Click a region to open its fit."
)


class SituationView:
    """Shows a situation report. A click on a region calls ``on_choose(region)``.

    Attributes
    ----------
    situation : Situation
        The report that `show` last drew.
    """

    def __init__(self, on_choose: Callable[[str], None], state: AppState) -> None:
        self.situation: Situation
        self._on_choose = on_choose
        self._state = state
        self.date = state.bind(DateBox("Date of the situation", max_width=220), _DATE)
        self.download = download_button(
            "Situation (CSV)", lambda: to_csv(self.situation.table), "situation.csv"
        )
        self.canvas = Canvas(columns=2, on_tap=self._tapped)
        self._text = ui.Text(margin=(6, 0, 0, 0))
        self._table = ui.Text()
        self.panel = ui.column(self.date, self._text, self.canvas, self._table, self.download)

    def show(self, atlas: Atlas) -> None:
        """Draw the situation on the chosen date. If the fits lack that date, say so and draw the latest."""
        first, last = atlas._dates[[0, -1]].date
        self.date.param.update(start=first, end=last)
        problem = ""
        try:
            self.situation = atlas.situation(self._state[_DATE])
        except DataError as error:
            problem = markup.message(f"{error} The latest situation is shown instead.", "warning")
            self.situation = atlas.situation()
        situation = self.situation
        self._text.show(problem, markup.warnings(situation._method_warnings), markup.hint(_HOW_TO_USE))
        self.canvas.show(*situation_panels(situation), of=situation)
        self._table.show(markup.table(situation._readable, f"Trends, with weekly {situation._outcome}"))

    def code(self, atlas: Atlas) -> str:
        """Return the line of Python that makes the report from the ``fits`` of ``atlas``."""
        date = self._state[_DATE]
        first, last = atlas._dates[[0, -1]].date
        option = f", date='{date}'" if date and first <= date <= last else ""
        return f"situation = sm.situation(fits{option})"

    def _tapped(self, tap: Tap) -> None:
        if tap.panel == len(self.canvas.panels) - 1:
            rows = self.situation._ranked.index
            regions = rows[[-round(tap.y) == row for row in range(len(rows))]]
        else:
            places = tiles(list(self.situation.table.index))
            regions = places.index[(places["x"] == round(tap.x)) & (places["y"] == round(tap.y))]
        for region in regions:
            self._on_choose(region)
