"""The atlas app: one model fitted to many regions, and what they have in common."""

from collections.abc import Mapping
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.analysis._atlas import Atlas, from_outlines
from smilesnb.apps.atlas._views import (
    ClustersView,
    Fitted,
    HeatView,
    MapView,
    PeriodsView,
    Survey,
    TablesView,
)
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._data_picker import PAPER_DATES, UPLOAD, DataPicker
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._visit import Visit
from smilesnb.datasets._download import cached_states, download_states
from smilesnb.datasets._states import STATES
from smilesnb.series._series import CaseSeries, require_regions

__all__ = ["atlas_app"]

_MAP = "Map"
_MOST_UPLOADED = 200  # regions of an upload that follows its visitor here
_UNCONFIRMED = "BayesSMILES also finds change points where R never changed. Compare with the method JointSIR."
_NO_STATES = (
    "The atlas needs the US states' counts, which have not been downloaded. They are the New York Times's "
    "(2 MB), for non-commercial use with credit. Press the button, or run “smilesnb download”. With no "
    "network, set SMILESNB_DATA to a folder that holds us-states.csv, or give atlas_app regions of your own."
)


def atlas_app(regions: Mapping[str, CaseSeries] | None = None) -> "AtlasApp":
    """Many regions on a map, in heat maps and in clusters. Clicking one opens its fit.

    Make it a cell's last line to show it. Its ``atlas`` and ``fit`` are the results on show.

    Parameters
    ----------
    regions : mapping of name to CaseSeries, optional
        From `read_regions`, for instance. By default, the US states in the spring of 2020.
    """
    return AtlasApp(regions)


class AtlasApp(App):
    """What `atlas_app` returns."""

    def __init__(self, regions: Mapping[str, CaseSeries] | None = None, visit: Visit | None = None) -> None:
        self._memory, first = (visit or Visit()).memory, "Texas"
        if (source := self._memory.choice.get("data")) in STATES:
            first = str(source)
        elif source == UPLOAD:
            data = DataPicker(visit=Visit(memory=self._memory)).selection
            if data.query["data"] == UPLOAD and len(data.others.names) < _MOST_UPLOADED:
                others, first = data.others.readable(), data.series.name
                regions = others | {first: data.whole} if others else None
        if regions is not None:
            require_regions(regions)
            if len(regions) < 2:
                raise DataError("An atlas needs two or more regions. For one, use sm.explore.")
        super().__init__()
        self._given, self._runner = regions, Runner()
        self._survey: Survey
        self._fitted: Fitted | None = None
        self._atlas: Atlas | None = None
        self._drawn: dict[str, Atlas | None] = {}
        self._map = MapView(self._explain, first, self._remember)
        self._views: dict[str, Any] = {
            _MAP: self._map,
            "Heat maps": HeatView(self._choose),
            "Common periods": PeriodsView(self._choose),
            "Clusters": ClustersView(self._choose),
            "Tables and code": TablesView(self._code),
        }
        self._tabs = ui.tabs(list(self._views))
        self._slots = {name: ui.column() for name in self._views}
        self._waiting, self._notes = ui.Text(), ui.Text(margin=(8, 0, 0, 0))
        self._download = ui.button("Download the states' counts", True, on_click=lambda _: self._fetch())
        self._no_data = ui.column(ui.Text(markup.message(_NO_STATES)), self._download, visible=False)
        results = ui.column(self._waiting, *self._slots.values(), self._notes)
        self._runner.hide_on_error(results)
        self._lay_out(
            "Atlas",
            "Did the regions change together, and which changed alike?",
            self._controls(),
            [self._tabs, self._runner.status, self._no_data, results],
        )
        self._tabs.param.watch(lambda _: self._open_view(), "value")
        self._start_when_shown(self._refit)

    def _subject(self) -> str:
        return self._atlas._card().title if self._atlas else "no atlas"

    @property
    def atlas(self) -> Atlas:
        """The atlas on show. If the regions are still being fitted, this waits for them."""
        self._catch_up()
        if self._atlas is None:
            raise self._nothing_yet("atlas", self._runner)
        return self._atlas

    @property
    def fit(self) -> Any:
        """The fit of the region that is open, which this waits for too."""
        self._catch_up()
        if self._map.outcome is None:
            raise self._nothing_yet("fit", self._map.runner)
        return self._map.outcome.fit

    def _catch_up(self) -> None:
        self._start_now()
        self._runner.finish()
        self._map.runner.finish()

    def _nothing_yet(self, result: str, runner: Runner) -> DataError:
        return DataError(_NO_STATES) if self._no_data.visible else runner.no_result_error(result)

    def _controls(self) -> list[Any]:
        widgets, (first, last) = pn.widgets, PAPER_DATES
        if self._given is not None:
            ends = [date.date() for series in self._given.values() for date in series.dates[[0, -1]]]
            first, last = min(ends), max(ends)
        self._from, self._to = DateBox("From", value=first), DateBox("To", value=last)
        self._model = ModelPicker()
        self._seed = ui.seed_input(**ui.WIDE)
        self._clusters = widgets.IntSlider(label="Clusters", value=5, start=1, end=8, **ui.WIDE)
        self._trim = widgets.FloatSlider(
            label="Share of regions trimmed from the mean",
            value=0.2,
            start=0,
            end=0.5,
            step=0.05,
            format="0%",
            **ui.WIDE,
        )
        choices = {"Found from these fits": "found", "The BayesSMILES paper's": "paper"}
        self._periods = widgets.Select(label="Common periods", options=choices, **ui.WIDE)
        self._model.param.watch(lambda _: self._refit(), "changed")
        for widget in (self._from, self._to, self._seed):
            widget.param.watch(lambda _: self._refit(), "value")
        for widget, name in (
            (self._clusters, "value_throttled"),
            (self._trim, "value_throttled"),
            (self._periods, "value"),
        ):
            widget.param.watch(lambda _: self._regroup(), name)
        about = "COVID-19 in the US states." if self._given is None else f"Your {len(self._given):,} regions."
        return [
            ui.section("Data"),
            ui.Text(markup.paragraph(about, "hint")),
            ui.row(self._from, self._to, margin=(4, 0)),
            ui.section("Grouping"),
            self._clusters,
            self._trim,
            self._periods,
            self._model,
            self._seed,
        ]

    def _fetch(self) -> None:
        self._runner.submit(lambda: download_states(progress=False), lambda _: self._refit(), "Downloading…")

    def _refit(self) -> None:
        self._fitted = self._atlas = None
        self._no_data.visible = self._given is None and cached_states() is None
        self._runner.cancel()
        if self._no_data.visible:
            return
        with self._runner.reporting_errors():
            start, end = self._from.value, self._to.value
            if start and end and start >= end:
                raise DataError(f"The last day, {end}, must come after the first, {start}.")
            survey = Survey(self._given, start, end, self._model.model(), ui.chosen_seed(self._seed))
            self._runner.submit(lambda: survey.regions, lambda _: self._begin(survey), "Loading…")

    def _begin(self, survey: Survey) -> None:
        self._survey = survey
        self._map.prepare(survey)
        self._show()
        self._runner.submit(survey.fitted, self._keep, "Fitting…")

    def _keep(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._regroup()

    def _regroup(self) -> None:
        if self._fitted is None:
            return
        self._atlas = None
        self._runner.cancel()
        with self._runner.reporting_errors():
            self._atlas = from_outlines(*self._fitted, **self._grouping())
            self._show()

    def _grouping(self) -> dict[str, Any]:
        periods = None if self._periods.value == "found" else self._periods.value
        return {"trim": round(self._trim.value, 2), "periods": periods, "clusters": self._clusters.value}

    def _explain(self, outcome: FitResult) -> None:
        """Move the sliders that are left to a rule to where it put them for the region that is open."""
        name = outcome.fit.series.name
        told = {key: (used, f"{name}: {text}") for key, (used, text) in outcome.consequences.items()}
        self._model.settings.explain(told)

    def _show(self) -> None:
        atlas, remarks = self._atlas, []
        if atlas is not None:
            notes = [_UNCONFIRMED] * (atlas._method == "BayesSMILES") + atlas.notes
            remarks = [markup.warnings(atlas.warnings)]
            remarks += [markup.paragraph(note, "hint") for note in notes]
        self._notes.show(*remarks)
        self._open_view()

    def _open_view(self) -> None:
        """Show the chosen view, which is drawn only now, and only if it shows an older atlas."""
        name, atlas = self._tabs.value, self._atlas
        ready = not self._no_data.visible and (atlas is not None or name == _MAP)
        if ready and (atlas is None or self._drawn.get(name) is not atlas):
            self._views[name].show(atlas)
            self._drawn[name] = atlas
        for other, slot in self._slots.items():
            ui.show_lazily(slot, [self._views[other].panel], ready and other == name)
        waiting = not ready and not self._no_data.visible
        self._waiting.show(
            markup.paragraph("This view appears when every region is fitted.", "quiet") * waiting
        )

    def _remember(self, region: str) -> None:
        """Have the visitor's next app open on this region."""
        days = {"start": self._survey.start, "end": self._survey.end}
        source = region if self._given is None else UPLOAD
        known = self._memory.choice if source == UPLOAD else {}  # such as its disease
        self._memory.choice = known | {"data": source} | {name: str(day) for name, day in days.items() if day}
        if self._given is not None:
            self._memory.upload = self._memory.upload | {"region": region}

    def _choose(self, region: str) -> None:
        self._tabs.value = _MAP
        self._map.region.value = region

    def _code(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._grouping().items())
        return "\n".join(
            [*self._survey.code(), f"atlas = sm.analysis.atlas(fits, {options})", "sm.plot(atlas)"]
        )
