"""The atlas app: one model fitted to many regions, and what they have in common."""

from collections.abc import Mapping
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas, from_outlines
from smilesnb.apps.atlas._map_view import MapView
from smilesnb.apps.atlas._regions_picker import RegionsPicker
from smilesnb.apps.atlas._request import AtlasRequest, make_request
from smilesnb.apps.atlas._situation_view import SituationView
from smilesnb.apps.atlas._views import ClustersView, HeatMapView, PeriodsView, TablesView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_app import DataApp
from smilesnb.apps.shared._fitting import FitResult, RegionFits, Request
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import Selection, format_arguments
from smilesnb.apps.shared._state import SEED, choice_field, number_field
from smilesnb.apps.shared._visit import Visit
from smilesnb.series._series import CaseSeries, require_regions

__all__ = ["atlas_app"]

_PERIODS_TAB = "Common periods"
_MAP_TAB = "Map"
_SITUATION_TAB = "Situation"
_TABS = [_PERIODS_TAB, _SITUATION_TAB, _MAP_TAB, "Heat maps", "Clusters", "Tables and code"]
_UNCONFIRMED = "BayesSMILES also finds change points where R never changed. Compare with the method JointSIR."
_WAITING = "The answer appears when every region is fitted. Meanwhile, Map shows one region's fit."
_PERIOD_CHOICES = {"Found from these fits": "found", "The BayesSMILES paper's": "paper"}

_VIEW = choice_field("view", _TABS)
_CLUSTERS = number_field("clusters", 5, 1, 8)
_TRIM = number_field("trim", 0.2, 0.0, 0.5)
_PERIODS = choice_field("periods", _PERIOD_CHOICES.values())


def atlas_app(regions: Mapping[str, CaseSeries] | None = None) -> "AtlasApp":
    """Return an app that shows which of many regions are growing, and when they changed together.

    Make it a cell's last line to show it. A click on a region opens its fit. The app's ``atlas`` and ``fit``
    are the displayed results.

    Parameters
    ----------
    regions : mapping of name to CaseSeries, optional
        From `read_regions`, for instance. By default, the US states in the spring of 2020.
    """
    return AtlasApp(regions)


class AtlasApp(DataApp):
    """The app that `atlas_app` returns."""

    def __init__(self, regions: Mapping[str, CaseSeries] | None = None, visit: Visit | None = None) -> None:
        if regions is not None:
            require_regions(regions)
            if len(regions) < 2:
                raise DataError("An atlas needs two or more regions. For one, use sm.explore.")
            regions = {str(name): series for name, series in regions.items()}
        super().__init__(regions, visit, RegionsPicker)
        state = self._state
        self._runner = Runner()
        self._request: AtlasRequest | None = None
        self._outlines: RegionFits | None = None
        self._atlas: Atlas | None = None
        self._grouped_as: dict[str, Any] = {}  # the `_grouping` with which the atlas was made

        self._map = MapView(state, on_choose=self._data.choose_region, on_fit=self._explain_settings)
        self._situation = SituationView(self._open_region, state)
        views = [
            PeriodsView(self._open_region),
            self._situation,
            self._map,
            HeatMapView(self._open_region, state),
            ClustersView(self._open_region),
            TablesView(self._code),
        ]
        self._views: dict[str, Any] = dict(zip(_TABS, views, strict=True))
        self._tabs = state.bind(ui.tabs(_TABS), _VIEW)
        self._stack = ui.ViewStack({name: view.panel for name, view in self._views.items()})
        self._answer = ui.Text()
        self._notes = ui.Text(margin=(8, 0, 0, 0))
        results = ui.column(self._answer, *self._stack.slots.values(), self._notes)
        self._runner.hide_on_error(results)
        self._lay_out(
            "Atlas",
            "Which regions are growing, and did they change together?",
            sidebar=self._make_controls(),
            main=[self._tabs, self._runner.status, results],
        )
        self._start_when_shown()

    def _subject(self) -> str:
        return self._atlas._card().title if self._atlas else "no atlas"

    @property
    def atlas(self) -> Atlas:
        """The displayed atlas. If the regions are still being fitted, this waits for them."""
        self._finish_work()
        if self._atlas is None:
            raise self._runner.no_result_error("atlas")
        return self._atlas

    @property
    def fit(self) -> Any:
        """The fit of the region that is open. This also waits for the fits."""
        self._finish_work()
        self._map.runner.finish()
        if self._map.result is None or self._request is None:
            raise (self._map.runner if self._request else self._runner).no_result_error("fit")
        return self._map.result.fit

    def _make_controls(self) -> list[Any]:
        state = self._state
        self._model = ModelPicker(state)
        self._seed = state.bind(ui.seed_input(**ui.WIDE), SEED)
        clusters = pn.widgets.IntSlider(label="Clusters", start=1, end=8, **ui.WIDE)
        trim = pn.widgets.FloatSlider(
            label="Share of regions trimmed from the mean",
            start=0,
            end=0.5,
            step=0.05,
            format="0%",
            **ui.WIDE,
        )
        periods = pn.widgets.Select(label="Common periods", options=_PERIOD_CHOICES, **ui.WIDE)
        self._clusters = state.bind(clusters, _CLUSTERS)
        self._trim = state.bind(trim, _TRIM)
        self._periods = state.bind(periods, _PERIODS)
        return [
            self._model.panel,
            state.collapsible("More about the grouping", periods, trim, clusters),
            self._seed,
        ]

    def _clear(self) -> None:
        self._request = None
        self._outlines = None
        self._atlas = None

    def _follow(self, data: Selection, wait: bool) -> None:
        previous = self._request
        self._request = None
        open_region = Request(data, self._model.model(), self._state[SEED])
        request = make_request(data.regions, self._data.choice, open_region.model, open_region.seed)
        open_region.require_disease()
        self._request = request
        self._map.open_region(open_region)
        if request == previous:
            self._show(self._outlines)
        else:
            self._runner.cancel()
            self._show(None)
            self._runner.submit(request.fit_all, self._show, "Fitting…")

    def _show(self, outlines: RegionFits | None) -> None:
        """Make the atlas from the fits, which is quick, and draw the open view."""
        grouping = self._grouping()
        if outlines is not self._outlines or grouping != self._grouped_as or self._atlas is None:
            self._outlines = outlines
            self._grouped_as = grouping
            self._atlas = None
            if outlines is not None:
                self._runner.cancel()  # which clears any error about the previous grouping
                self._atlas = from_outlines(outlines.fits, outlines.failures, **grouping)

        atlas = self._atlas
        name = self._state[_VIEW]
        is_ready = atlas is not None or name == _MAP_TAB  # The map can do without the atlas.
        if is_ready:
            self._views[name].show(atlas)
        self._stack.show(name if is_ready else None)
        if atlas is None:
            self._answer.show(markup.paragraph(_WAITING, "quiet"))
            self._notes.show()
        elif name == _SITUATION_TAB:
            situation = self._situation.situation
            self._answer.show(markup.message(situation.summary, "verdict"))
            self._notes.show(markup.warnings(situation._region_warnings), *map(markup.hint, situation.notes))
        else:
            notes = [_UNCONFIRMED, *atlas.notes] if atlas._method == "BayesSMILES" else atlas.notes
            self._answer.show(markup.message(atlas.summary, "verdict"))
            self._notes.show(markup.warnings(atlas.warnings), *map(markup.hint, notes))

    def _grouping(self) -> dict[str, Any]:
        """Return the options of `smilesnb.analysis.atlas` that the state asks for."""
        state = self._state
        periods = None if state[_PERIODS] == "found" else state[_PERIODS]
        return {"trim": round(state[_TRIM], 2), "periods": periods, "clusters": state[_CLUSTERS]}

    def _explain_settings(self, result: FitResult) -> None:
        """Show under the model's controls what they came to in the region that is open."""
        region = result.fit.series.name
        notes = {
            name: note._replace(text=f"{region}: {note.text}") for name, note in result.setting_notes.items()
        }
        self._model.settings.explain(notes)

    def _open_region(self, region: str) -> None:
        self._data.choose_region(region, also={_VIEW: _MAP_TAB})

    def _code(self) -> list[str]:
        if self._request is None or self._outlines is None or self._atlas is None:
            return []
        make_atlas = f"atlas = sm.analysis.atlas(fits, {format_arguments(**self._grouping())})"
        return [
            *self._request.code(self._outlines),
            self._situation.code(self._atlas),
            make_atlas,
            "sm.plot(atlas)",
        ]
