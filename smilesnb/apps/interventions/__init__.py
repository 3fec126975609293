"""The intervention app: events, control regions, the estimated effect of each event, and a scenario."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.interventions import _export as export
from smilesnb.apps.interventions import _views as views
from smilesnb.apps.interventions._analysis import Analysis, AnalysisCache, AnalysisOptions
from smilesnb.apps.interventions._control_regions import ControlPicker
from smilesnb.apps.interventions._events import EventList
from smilesnb.apps.interventions._views import View
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._downloads import Downloads
from smilesnb.apps.shared._fitting import Request
from smilesnb.apps.shared._model_picker import ModelPicker, model_query
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._visit import Visit
from smilesnb.interventions._design import FOLLOW_UP, TO_ACT, USUAL_DELAY, USUAL_SPAN
from smilesnb.interventions._paper_events import paper_events
from smilesnb.interventions._result import Event, Intervention
from smilesnb.series._series import CaseSeries

__all__ = ["intervention_app"]

_EFFECT_TAB = "Effect"
_PLACEBOS_TAB = "Controls and placebos"
_SENSITIVITY_TAB = "Sensitivity"
_EVENTS_TAB = "All events"
_SCENARIO_TAB = "What if?"
_EXPORT_TAB = "Downloads and code"
_TABS = [_EFFECT_TAB, _PLACEBOS_TAB, _SENSITIVITY_TAB, _EVENTS_TAB, _SCENARIO_TAB, _EXPORT_TAB]
_SEED = 1


def intervention_app(series: CaseSeries | None = None) -> "InterventionApp":
    """Return an app that estimates the effects of events, with controls and placebo tests.

    Make it a cell's last line to show it. Its ``effect`` is the result for the chosen event. Timing is not
    proof of cause.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    """
    return InterventionApp(series)


class InterventionApp(App):
    """The app that `intervention_app` returns. On a server, its state is kept in the URL of the ``visit``."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__()
        self._visit = visit or Visit()
        query = self._visit.query
        self._runner = Runner()
        self._cache: AnalysisCache | None = None

        self._data = DataPicker(series, self._visit)
        if series is not None and series.timing is None and len(paper_events(series.name)):
            # This series starts with events, whose effect the next cell may ask for. Renewal could not give
            # that until a disease is chosen.
            query = {"model": "JointSIR", **query}
        self._model = ModelPicker(query, ("Renewal", "JointSIR", "BayesSMILES"))
        self._events = EventList(self._data.selection, self._visit, self._update)
        self._controls = ControlPicker(self._data.selection, self._visit, self._update)
        self._log = pn.widgets.Checkbox(label="Log scale", value=query.get("log") == "True", **ui.WIDE)

        # Each slider's key is its field in the URL. Renewal dates R by infection, so it uses "acts". The
        # other models date R by report, so they use "shows", which includes the reporting delay.
        assumption_sliders = {
            "acts": _slider("Window: days to take effect", 0, 28, TO_ACT, **ui.WIDE),
            "shows": _slider("Delay from event to reports, days", 0, 28, tuple(USUAL_DELAY), **ui.WIDE),
            "span": _slider("Days averaged on either side", 7, 56, USUAL_SPAN, **ui.WIDE),
            "counted": _slider("Follow-up for cases averted, days", 0, 90, FOLLOW_UP, **ui.WIDE),
        }
        narrow = {"width": 170, "margin": 0}
        scenario_sliders = {
            "percent": _slider("Change in R, %", -90, 100, -20, step=5, **narrow),
            "wait": _slider("From day", 1, 14, 1, **narrow),
            "ahead": _slider("Days ahead", 14, 90, 28, **narrow),
        }
        self._sliders = assumption_sliders | scenario_sliders
        self._slider_defaults = self._slider_values()
        _restore_sliders(self._sliders, query)

        self._tabs = ui.tabs(_TABS)
        self._tabs.value = query["view"] if query.get("view") in _TABS else _EFFECT_TAB
        self._scenario_controls = ui.row(*scenario_sliders.values(), margin=(4, 4, 8, 4), visible=False)
        self._downloads = Downloads(*export.TABLE_CAPTIONS)
        self._downloads.panel.visible = False
        self._top = ui.Text()
        self._upper_figure = Canvas(on_tap=lambda tap: self._events.choose_nearest(tap.date))
        self._middle = ui.Text()
        self._lower_figure = Canvas()
        self._bottom = ui.Text()
        self._results = ui.column(
            self._downloads.panel,
            self._top,
            self._upper_figure,
            self._middle,
            self._lower_figure,
            self._bottom,
        )
        self._lay_out(
            "Interventions",
            "Did transmission change after an event, and by how much? Timing is not proof of cause.",
            sidebar=[
                self._data,
                self._controls.panel,
                self._events.panel,
                ui.collapsible("Assumptions", *assumption_sliders.values(), self._log),
                ui.collapsible("Model and its settings", self._model),
            ],
            main=[self._tabs, self._runner.status, self._scenario_controls, self._results],
        )

        self._runner.hide_on_error(self._results)
        ui.watch([self._data], self._refit, "selection")
        ui.watch([self._model], self._refit, "changed")
        ui.watch([self._tabs, self._log], self._update)
        for slider in self._sliders.values():
            slider.param.watch(lambda _: self._update(), "value_throttled", onlychanged=False)
        self._start(self._refit)

    def _subject(self) -> str:
        return self._data.selection.series.name

    @property
    def effect(self) -> Intervention:
        """The result for the chosen event, together with any that are too close to tell apart from it."""
        self._runner.finish()
        if self._cache is None or self._cache.result is None:
            raise self._runner.no_result_error("fit")
        return self._cache.analyse(self._options()).effect(self._events.chosen)

    @property
    def _uses_renewal(self) -> bool:
        return self._model.choice.value == "Renewal"

    def _slider_values(self) -> dict[str, Any]:
        return {name: slider.value for name, slider in self._sliders.items()}

    def _options(self) -> AnalysisOptions:
        values = self._slider_values()
        earliest, latest = values["acts" if self._uses_renewal else "shows"]
        return AnalysisOptions(
            events=tuple(self._events.events),
            excluded=self._controls.excluded,
            delay=(int(earliest), int(latest)),
            span=values["span"],
            follow_up=values["counted"],
        )

    def _refit(self, wait: bool = False) -> None:
        """Start again, because the data or the model have changed."""
        self._cache = None
        self._events.set_series(self._data.selection.series)
        self._controls.set_data(self._data.selection)
        self._sliders["acts"].visible = self._uses_renewal
        self._sliders["shows"].visible = not self._uses_renewal
        self._sliders["span"].visible = self._uses_renewal
        self._update(wait)

    def _update(self, wait: bool = False) -> None:
        """Compute in the background whatever the chosen tab still needs, and then show it."""
        with self._runner.reporting_errors():
            if self._cache is None:
                self._cache = AnalysisCache(Request(self._data.selection, self._model.model(), _SEED))
            tab = self._tabs.value
            log = self._log.value
            self._scenario_controls.visible = tab == _SCENARIO_TAB
            self._update_url(self._cache.request)
            if tab == _SCENARIO_TAB:
                work = partial(_prepare_scenario, self._cache, self._slider_values(), log)
            else:
                work = partial(
                    self._prepare_view, self._cache, self._options(), self._events.chosen, tab, log
                )
            self._runner.submit(work, self._show, "Working…", wait)

    def _update_url(self, request: Request) -> None:
        fields: dict[str, Any] = {**request.data.query, **model_query(request.model), **self._controls.query}
        for name, value in self._slider_values().items():
            if value != self._slider_defaults[name]:
                fields[name] = json.dumps(value)
        fields |= {"view": self._tabs.value, "log": self._log.value} | self._events.query
        self._visit.update_url(fields)

    def _prepare_view(
        self, cache: AnalysisCache, options: AnalysisOptions, event: Event | None, tab: str, log: bool
    ) -> Callable[[], View]:
        """Do a tab's slow work, and return the function that makes its content in the main thread."""
        analysis = cache.analyse(options)
        try:
            effect = analysis.effect(event)
        except DataError as error:
            if tab == _EVENTS_TAB and options.events:
                return partial(views.events_view, analysis, None)
            return partial(views.no_effect_view, analysis.result, str(error), log)
        if tab == _EFFECT_TAB:
            return partial(views.effect_view, effect, log)
        if tab == _EVENTS_TAB:
            return partial(views.events_view, analysis, effect)
        if tab == _PLACEBOS_TAB:
            return lambda: _under_verdict(effect, views.placebo_view(effect))
        sensitivity = cache.sensitivity(effect)
        if tab == _SENSITIVITY_TAB:
            return lambda: _under_verdict(effect, views.sensitivity_view(effect, sensitivity))
        return partial(self._offer_downloads, analysis, effect, sensitivity, log)

    def _offer_downloads(
        self, analysis: Analysis, effect: Intervention, sensitivity: pd.DataFrame, log: bool
    ) -> View:
        """Show the download buttons, and return the code to go under them."""
        make_report = partial(export.report, analysis, effect, sensitivity, log)
        self._downloads.offer(analysis.result.fit, make_report, export.tables(analysis, effect, sensitivity))
        self._downloads.panel.visible = True
        return View(export.code_html(analysis, effect, log))

    def _show(self, make_view: Callable[[], View]) -> None:
        self._downloads.panel.visible = False
        view = make_view()
        result = self._cache.result if self._cache else None
        series = result.fit.series if result else None
        self._top.show(view.top)
        self._middle.show(view.middle)
        self._bottom.show(view.bottom)
        self._upper_figure.show(*view.upper_figure, of=series)
        self._lower_figure.show(*view.lower_figure, of=series)
        if result:
            self._model.settings.explain(result.setting_notes)


def _prepare_scenario(cache: AnalysisCache, sliders: dict[str, Any], log: bool) -> Callable[[], View]:
    """Simulate the scenario, and return the function that makes its tab's content in the main thread."""
    scenario = cache.scenario(sliders["percent"], from_day=sliders["wait"], days=sliders["ahead"])
    return partial(views.scenario_view, scenario, log)


def _under_verdict(effect: Intervention, view: View) -> View:
    return view._replace(top=views.verdict_html(effect) + view.top)


def _slider(label: str, low: int, high: int, value: Any, **options: Any) -> Any:
    """Return a slider of whole numbers, with two handles if ``value`` is a pair."""
    kind = pn.widgets.IntRangeSlider if isinstance(value, tuple) else pn.widgets.IntSlider
    return kind(label=label, start=low, end=high, value=value, **options)


def _restore_sliders(sliders: Mapping[str, Any], query: Mapping[str, str]) -> None:
    """Set each slider to its value in the fields of a URL, if that is one that it can have."""
    for name, slider in sliders.items():
        values: Iterable[Any] = range(slider.start, slider.end + 1)
        if isinstance(slider.value, tuple):
            values = combinations_with_replacement(values, 2)
        allowed = {json.dumps(value): value for value in values}
        slider.value = allowed.get(query.get(name, ""), slider.value)
