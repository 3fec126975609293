"""The intervention app: the effects of events and of covariates, against control regions, and a what-if."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._display import day
from smilesnb.apps.interventions import _export as export
from smilesnb.apps.interventions import _views as views
from smilesnb.apps.interventions._analysis import (
    AnalysisCache,
    AnalysisOptions,
    Findings,
    Scenario,
    result_or_reason,
)
from smilesnb.apps.interventions._code import findings_code_html
from smilesnb.apps.interventions._control_regions import ControlPicker
from smilesnb.apps.interventions._events import EventList
from smilesnb.apps.interventions._listed_events import ListedEvent
from smilesnb.apps.interventions._pooled_views import covariates_view, study_view
from smilesnb.apps.interventions._views import View
from smilesnb.apps.interventions._what_if import WhatIfControls, what_if_view
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._data_app import DataApp
from smilesnb.apps.shared._data_choice import END
from smilesnb.apps.shared._downloads import Downloads
from smilesnb.apps.shared._fitting import Request
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._state import LOG_SCALE, Field, choice_field, list_field, number_field
from smilesnb.apps.shared._streams_switch import StreamsSwitch
from smilesnb.apps.shared._visit import Visit
from smilesnb.interventions._design import FOLLOW_UP, TO_ACT, USUAL_DELAY, USUAL_SPAN
from smilesnb.interventions._paper_events import paper_events
from smilesnb.interventions._result import Intervention
from smilesnb.series._series import CaseSeries

__all__ = ["intervention_app"]

_EFFECT_TAB = "Effect"
_PLACEBOS_TAB = "Controls and placebos"
_SENSITIVITY_TAB = "Sensitivity"
_EVENTS_TAB = "All events"
_STUDY_TAB = "Event study"
_COVARIATES_TAB = "Covariates"
_SCENARIO_TAB = "What if?"
_EXPORT_TAB = "Downloads and code"
_TABS = [
    _EFFECT_TAB,
    _PLACEBOS_TAB,
    _SENSITIVITY_TAB,
    _EVENTS_TAB,
    _STUDY_TAB,
    _COVARIATES_TAB,
    _SCENARIO_TAB,
    _EXPORT_TAB,
]
_SEED = 1


def _range_field(name: str, default: tuple[int, int], high: int) -> Field[tuple[int, int]]:
    """Return a field that holds two whole numbers from 0 to ``high``, the smaller first."""
    numbers = list_field(name, int)

    def parse(text: str) -> tuple[int, int]:
        first, last = numbers.parse(text)
        if not 0 <= first <= last <= high:
            raise ValueError
        return first, last

    return Field(name, default, parse)


_VIEW = choice_field("view", _TABS)


def intervention_app(series: CaseSeries | None = None) -> "InterventionApp":
    """Return an app for the effects of events and covariates, with controls, placebo tests and a what-if.

    Make it a cell's last line to show it. Its ``effect`` is the result for the chosen event. Timing is not
    proof of cause.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    """
    return InterventionApp(series)


class InterventionApp(DataApp):
    """The app that `intervention_app` returns."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__(series, visit)
        state = self._state
        self._runner = Runner()
        self._cache: AnalysisCache | None = None

        models = ["Renewal", "JointSIR", "BayesSMILES"]
        if series is not None and series.timing is None and len(paper_events(series.name)):
            # This series starts with events, whose effect the next cell may ask for. Renewal could not give
            # that until a disease is chosen.
            models = ["JointSIR", "Renewal", "BayesSMILES"]
        self._model = ModelPicker(state, models)
        self._streams = StreamsSwitch(state)
        self._events = EventList(state, self._data, self._memory)
        self._controls = ControlPicker(state, self._memory)
        self._log = state.bind(pn.widgets.Checkbox(label="Log scale", **ui.WIDE), LOG_SCALE)

        # Renewal dates R by infection, so it uses "acts". The other models date R by report, so they use
        # "shows", which includes the reporting delay.
        self._sliders: dict[str, Any] = {}
        self._slider_fields: dict[str, Field[Any]] = {}
        assumption_sliders = [
            self._add_slider("acts", "Window: days to take effect", 0, 28, TO_ACT, **ui.WIDE),
            self._add_slider("shows", "Delay from event to reports, days", 0, 28, USUAL_DELAY, **ui.WIDE),
            self._add_slider("span", "Days averaged on either side", 7, 56, USUAL_SPAN, **ui.WIDE),
            self._add_slider("counted", "Follow-up for cases averted, days", 0, 90, FOLLOW_UP, **ui.WIDE),
        ]
        self._what_if = WhatIfControls(state)

        self._tabs = state.bind(ui.tabs(_TABS), _VIEW)
        self._later_end: pd.Timestamp | None = None
        self._extend = ui.button(
            "Extend the dates", primary=True, visible=False, margin=(0, 0, 6, 0), on_click=self._extend_dates
        )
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
            self._extend,
            self._upper_figure,
            self._middle,
            self._lower_figure,
            self._bottom,
        )
        model_controls = ui.collapsible("Model and its settings", self._model.panel)
        if self._model.name != models[0] or self._model.model().changed_settings:
            ui.expand(model_controls)
        self._event_controls = ui.column(
            self._streams.panel, self._controls.panel, self._events.panel, visible=False
        )
        self._lay_out(
            "Interventions",
            "Did transmission change after an event, and by how much? Timing is not proof of cause.",
            sidebar=[
                self._event_controls,
                state.collapsible("Assumptions", *assumption_sliders, self._log),
                model_controls,
            ],
            main=[self._tabs, self._runner.status, self._what_if.panel, self._results],
        )
        self._runner.hide_on_error(self._results)
        if self._data.selection:
            with self._runner.reporting_errors():
                self._show_controls(self._data.selection)
        self._start()

    @property
    def effect(self) -> Intervention:
        """The result for the chosen event, together with any that are too close to tell apart from it."""
        self._finish_work()
        if self._cache is None or self._cache.result is None:
            raise self._runner.no_result_error("fit")
        return self._cache.analyse(self._options()).effect(self._events.chosen)

    @property
    def _uses_renewal(self) -> bool:
        return self._model.name == "Renewal"

    def _add_slider(self, name: str, label: str, low: int, high: int, default: Any, **options: Any) -> Any:
        """Return a slider of whole numbers for a new field. It has two handles if ``default`` is a pair."""
        is_range = isinstance(default, tuple)
        kind = pn.widgets.IntRangeSlider if is_range else pn.widgets.IntSlider
        field = _range_field(name, default, high) if is_range else number_field(name, default, low, high)
        slider = kind(label=label, start=low, end=high, value=default, **options)
        self._slider_fields[name] = field
        self._sliders[name] = self._state.bind(slider, field)
        return slider

    def _slider_values(self) -> dict[str, Any]:
        return {name: self._state[field] for name, field in self._slider_fields.items()}

    def _options(self) -> AnalysisOptions:
        values = self._slider_values()
        earliest, latest = values["acts" if self._uses_renewal else "shows"]
        return AnalysisOptions(
            events=tuple(self._events.events),
            excluded=self._controls.excluded,
            control_events=self._controls.events,
            delay=(earliest, latest),
            span=values["span"],
            follow_up=values["counted"],
        )

    def _clear(self) -> None:
        self._cache = None
        self._event_controls.visible = False
        self._show(lambda: View(""))

    def _show_controls(self, data: Selection) -> None:
        self._events.follow(data)
        self._event_controls.visible = True
        self._controls.follow(data)
        self._sliders["acts"].visible = self._uses_renewal
        self._sliders["shows"].visible = not self._uses_renewal
        self._sliders["span"].visible = self._uses_renewal
        self._what_if.panel.visible = self._state[_VIEW] == _SCENARIO_TAB
        model = self._model.model()
        self._streams.show(model, data.series)
        chosen = model.settings.get("covariates")
        varying = [name for name, values in data.series.covariates.items() if values.nunique() > 1]
        used = [str(name) for name in varying if chosen is None or name in chosen]
        self._what_if.offer(used if self._uses_renewal else [])

    def _follow(self, data: Selection, wait: bool) -> None:
        """Compute in the background whatever the chosen tab still needs, and then show it."""
        cache = self._cache
        self._cache = None
        self._show_controls(data)
        request = Request(data, self._streams.apply(self._model.model(), data.series), _SEED)
        if cache is None or cache.request.cache_key != request.cache_key:
            cache = AnalysisCache(request)
        self._cache = cache

        tab = self._state[_VIEW]
        log = self._state[LOG_SCALE]
        scenario = self._what_if.scenario(data.series)
        options = self._options()
        event = self._events.chosen
        if tab == _SCENARIO_TAB:
            work = partial(_prepare_what_if, cache, scenario, log)
        elif tab == _EXPORT_TAB:
            work = partial(self._prepare_downloads, cache, options, event, scenario, log)
        else:
            work = partial(_prepare_view, cache, options, event, tab, log)
        self._runner.submit(work, self._show, "Working…", wait)

    def _extend_dates(self, _event: Any) -> None:
        if self._later_end is not None:
            self._state.change({END: self._later_end.date()})

    def _prepare_downloads(
        self,
        cache: AnalysisCache,
        options: AnalysisOptions,
        event: ListedEvent | None,
        scenario: Scenario,
        log: bool,
    ) -> Callable[[], View]:
        """Do the work of every tab, and return the function that offers the downloads in the main thread."""
        return partial(self._offer_downloads, cache.findings(options, event, scenario), log)

    def _offer_downloads(self, findings: Findings, log: bool) -> View:
        """Show the download buttons, and return the code to go under them."""
        result = findings.analysis.result
        self._downloads.offer(result.fit, partial(export.report, findings, log), export.tables(findings))
        self._downloads.panel.visible = True
        effect = findings.effect
        no_effect = views.no_effect_html(result, effect) if isinstance(effect, str) else ""
        return View(no_effect + findings_code_html(findings, log))

    def _show(self, make_view: Callable[[], View]) -> None:
        self._downloads.panel.visible = False
        view = make_view()
        result = self._cache.result if self._cache else None
        series = result.fit.series if result else None
        self._later_end = view.later_end
        self._extend.visible = view.later_end is not None
        if view.later_end is not None:
            self._extend.label = f"Extend the dates to {day(view.later_end)}"
        self._top.show(view.top)
        self._middle.show(view.middle)
        self._bottom.show(view.bottom)
        self._upper_figure.show(*view.upper_figure, of=series)
        self._lower_figure.show(*view.lower_figure, of=series)
        if result:
            self._model.settings.explain(result.setting_notes)


def _prepare_view(
    cache: AnalysisCache, options: AnalysisOptions, event: ListedEvent | None, tab: str, log: bool
) -> Callable[[], View]:
    """Do a tab's slow work, and return the function that makes its content in the main thread."""
    analysis = cache.analyse(options)
    if tab == _STUDY_TAB:
        return partial(study_view, cache.study(options, event))
    if tab == _COVARIATES_TAB:
        return partial(covariates_view, analysis.result.fit, result_or_reason(analysis.pooled_effects))
    effect = result_or_reason(analysis.effect, event)
    if isinstance(effect, str):
        if tab == _EVENTS_TAB and options.events:
            return partial(views.events_view, analysis, None)
        return partial(views.no_effect_view, analysis.result, effect, log, analysis.later_end(event))
    if tab == _EFFECT_TAB:
        return lambda: views.effect_view(effect, log)._replace(later_end=analysis.later_end(event))
    if tab == _EVENTS_TAB:
        return partial(views.events_view, analysis, effect)
    if tab == _PLACEBOS_TAB:
        return lambda: _under_verdict(effect, views.placebo_view(effect))
    sensitivity = cache.sensitivity(effect)
    return lambda: _under_verdict(effect, views.sensitivity_view(effect, sensitivity))


def _prepare_what_if(cache: AnalysisCache, scenario: Scenario, log: bool) -> Callable[[], View]:
    """Simulate the scenario, and return the function that makes its tab's content in the main thread."""
    return partial(what_if_view, cache.what_if(scenario), scenario, log)


def _under_verdict(effect: Intervention, view: View) -> View:
    return view._replace(top=views.verdict_html(effect) + view.top)
