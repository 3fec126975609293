"""The atlas app: one model fitted to many regions, and what they have in common."""

from collections.abc import Mapping
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas, from_outlines
from smilesnb.apps.atlas._map_view import MapView
from smilesnb.apps.atlas._request import AtlasRequest
from smilesnb.apps.atlas._views import ClustersView, HeatMapView, PeriodsView, TablesView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._fitting import FitResult, RegionFits
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import PAPER_DATES, UPLOAD, format_arguments
from smilesnb.apps.shared._visit import Visit
from smilesnb.datasets._download import cached_states, download_states
from smilesnb.datasets._states import STATES
from smilesnb.series._series import CaseSeries, require_regions

__all__ = ["atlas_app"]

_MAP_TAB = "Map"
_MAX_UPLOADED_REGIONS = 200  # If a visitor's upload has more, the atlas opens on the US states.
_UNCONFIRMED = "BayesSMILES also finds change points where R never changed. Compare with the method JointSIR."
_NO_STATES = (
    "The atlas needs the US states' counts, which have not been downloaded. They are the New York Times's "
    "(2 MB), for non-commercial use with credit. Press the button, or run “smilesnb download”. With no "
    "network, set SMILESNB_DATA to a folder that holds us-states.csv, or give atlas_app regions of your own."
)


def atlas_app(regions: Mapping[str, CaseSeries] | None = None) -> "AtlasApp":
    """Return an app that shows many regions on a map, in heat maps and in clusters.

    Make it a cell's last line to show it. A click on a region opens its fit. The app's ``atlas`` and ``fit``
    are the displayed results.

    Parameters
    ----------
    regions : mapping of name to CaseSeries, optional
        From `read_regions`, for instance. By default, the US states in the spring of 2020.
    """
    return AtlasApp(regions)


class AtlasApp(App):
    """The app that `atlas_app` returns. On a server, it opens on the visitor's last state or upload."""

    def __init__(self, regions: Mapping[str, CaseSeries] | None = None, visit: Visit | None = None) -> None:
        self._memory = (visit or Visit()).memory
        last_source = self._memory.choice.get("data", "")
        first_region = last_source if last_source in STATES else "Texas"
        if last_source == UPLOAD:
            data = DataPicker(visit=Visit(memory=self._memory)).selection
            if data.source == UPLOAD and len(data.others.names) < _MAX_UPLOADED_REGIONS:
                first_region = data.series.name
                others = data.others.readable()
                regions = others | {first_region: data.whole} if others else None
        if regions is not None:
            require_regions(regions)
            if len(regions) < 2:
                raise DataError("An atlas needs two or more regions. For one, use sm.explore.")
        super().__init__()
        self._given = regions
        self._runner = Runner()
        self._request: AtlasRequest
        self._outlines: RegionFits | None = None
        self._atlas: Atlas | None = None
        self._drawn: dict[str, Atlas | None] = {}  # the atlas that each view last drew

        self._map = MapView(first_region, on_choose=self._remember_region, on_fit=self._explain_settings)
        self._views: dict[str, Any] = {
            _MAP_TAB: self._map,
            "Heat maps": HeatMapView(self._open_region),
            "Common periods": PeriodsView(self._open_region),
            "Clusters": ClustersView(self._open_region),
            "Tables and code": TablesView(self._code),
        }
        self._tabs = ui.tabs(list(self._views))
        self._stack = ui.ViewStack({name: view.panel for name, view in self._views.items()})
        self._placeholder = ui.Text()
        self._notes = ui.Text(margin=(8, 0, 0, 0))
        self._download = ui.button(
            "Download the states' counts", primary=True, on_click=lambda _: self._download_states()
        )
        self._no_data = ui.column(ui.Text(markup.message(_NO_STATES)), self._download, visible=False)
        results = ui.column(self._placeholder, *self._stack.slots.values(), self._notes)
        self._runner.hide_on_error(results)
        self._lay_out(
            "Atlas",
            "Did the regions change together, and which changed alike?",
            sidebar=self._make_controls(),
            main=[self._tabs, self._runner.status, self._no_data, results],
        )
        ui.watch([self._tabs], self._open_view)
        self._start_when_shown(self._refit)

    def _subject(self) -> str:
        return self._atlas._card().title if self._atlas else "no atlas"

    @property
    def atlas(self) -> Atlas:
        """The displayed atlas. If the regions are still being fitted, this waits for them."""
        self._finish_work()
        if self._atlas is None:
            raise self._no_result_error("atlas", self._runner)
        return self._atlas

    @property
    def fit(self) -> Any:
        """The fit of the region that is open. This also waits for the fits."""
        self._finish_work()
        if self._map.result is None:
            raise self._no_result_error("fit", self._map.runner)
        return self._map.result.fit

    def _finish_work(self) -> None:
        self._start_now()
        self._runner.finish()
        self._map.runner.finish()

    def _no_result_error(self, result: str, runner: Runner) -> DataError:
        return DataError(_NO_STATES) if self._no_data.visible else runner.no_result_error(result)

    def _make_controls(self) -> list[Any]:
        if self._given is None:
            about = "COVID-19 in the US states."
            first, last = PAPER_DATES
        else:
            about = f"Your {len(self._given):,} regions."
            first = min(series.dates[0] for series in self._given.values()).date()
            last = max(series.dates[-1] for series in self._given.values()).date()
        self._from = DateBox("From", value=first)
        self._to = DateBox("To", value=last)
        self._model = ModelPicker()
        self._seed = ui.seed_input(**ui.WIDE)
        self._clusters = pn.widgets.IntSlider(label="Clusters", value=5, start=1, end=8, **ui.WIDE)
        self._trim = pn.widgets.FloatSlider(
            label="Share of regions trimmed from the mean",
            value=0.2,
            start=0,
            end=0.5,
            step=0.05,
            format="0%",
            **ui.WIDE,
        )
        choices = {"Found from these fits": "found", "The BayesSMILES paper's": "paper"}
        self._periods = pn.widgets.Select(label="Common periods", options=choices, **ui.WIDE)
        ui.watch([self._model], self._refit, "changed")
        ui.watch([self._from, self._to, self._seed], self._refit)
        ui.watch([self._clusters, self._trim], self._regroup, "value_throttled")
        ui.watch([self._periods], self._regroup)
        return [
            ui.section("Data"),
            ui.Text(markup.hint(about)),
            ui.row(self._from, self._to, margin=(4, 0)),
            ui.section("Grouping"),
            self._clusters,
            self._trim,
            self._periods,
            self._model,
            self._seed,
        ]

    def _download_states(self) -> None:
        self._runner.submit(lambda: download_states(progress=False), lambda _: self._refit(), "Downloading…")

    def _refit(self) -> None:
        """Load the regions in the background. Then `_fit_regions` fits them, and `_regroup` compares them."""
        self._outlines = None
        self._atlas = None
        self._no_data.visible = self._given is None and cached_states() is None
        self._runner.cancel()
        if self._no_data.visible:
            return
        with self._runner.reporting_errors():
            start = self._from.value
            end = self._to.value
            if start and end and start >= end:
                raise DataError(f"The last day, {end}, must come after the first, {start}.")
            request = AtlasRequest(self._given, start, end, self._model.model(), ui.chosen_seed(self._seed))
            self._runner.submit(lambda: request.regions, lambda _: self._fit_regions(request), "Loading…")

    def _fit_regions(self, request: AtlasRequest) -> None:
        def show(outlines: RegionFits) -> None:
            self._outlines = outlines
            self._regroup()

        self._request = request
        self._map.prepare(request)
        self._show()
        self._runner.submit(request.fit_all, show, "Fitting…")

    def _regroup(self) -> None:
        """Make the atlas from the fits that there are, which is quick."""
        if self._outlines is None:
            return
        self._atlas = None
        self._runner.cancel()
        with self._runner.reporting_errors():
            self._atlas = from_outlines(self._outlines.fits, self._outlines.failures, **self._grouping())
            self._show()

    def _grouping(self) -> dict[str, Any]:
        """Return the options of `smilesnb.analysis.atlas` that the controls ask for."""
        periods = None if self._periods.value == "found" else self._periods.value
        return {"trim": round(self._trim.value, 2), "periods": periods, "clusters": self._clusters.value}

    def _explain_settings(self, result: FitResult) -> None:
        """Show under the model's controls what they came to in the region that is open."""
        region = result.fit.series.name
        notes = {
            name: note._replace(text=f"{region}: {note.text}") for name, note in result.setting_notes.items()
        }
        self._model.settings.explain(notes)

    def _show(self) -> None:
        atlas = self._atlas
        if atlas is None:
            self._notes.show()
        else:
            notes = [_UNCONFIRMED, *atlas.notes] if atlas._method == "BayesSMILES" else atlas.notes
            self._notes.show(markup.warnings(atlas.warnings), *map(markup.hint, notes))
        self._open_view()

    def _open_view(self) -> None:
        """Show the chosen tab's view, and draw it if it has an older atlas. Only the map needs no atlas."""
        name = self._tabs.value
        atlas = self._atlas
        has_data = not self._no_data.visible
        is_ready = has_data and (atlas is not None or name == _MAP_TAB)
        if is_ready and (atlas is None or self._drawn.get(name) is not atlas):
            self._views[name].show(atlas)
            self._drawn[name] = atlas
        self._stack.show(name if is_ready else None)
        waiting = markup.paragraph("This view appears when every region is fitted.", "quiet")
        self._placeholder.show(waiting if has_data and not is_ready else "")

    def _remember_region(self, region: str) -> None:
        """Make the visitor's next app open on ``region``, with the same dates."""
        memory = self._memory
        limits = {"start": self._request.start, "end": self._request.end}
        dates = {name: str(date) for name, date in limits.items() if date}
        if self._given is None:
            memory.choice = {"data": region} | dates
        else:
            memory.choice = memory.choice | {"data": UPLOAD} | dates  # This keeps the upload's disease.
            memory.upload = memory.upload | {"region": region}

    def _open_region(self, region: str) -> None:
        self._tabs.value = _MAP_TAB
        self._map.region.value = region

    def _code(self) -> str:
        make_atlas = f"atlas = sm.analysis.atlas(fits, {format_arguments(**self._grouping())})"
        return "\n".join([*self._request.code(), make_atlas, "sm.plot(atlas)"])
