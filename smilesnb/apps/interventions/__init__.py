"""The intervention app: events, controls, the verdict on each event, and a scenario."""

import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import pandas as pd
import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.interventions import _views as views
from smilesnb.apps.interventions._events import ControlPicker, EventList, fit_controls
from smilesnb.apps.interventions._views import Asked, Reading, View
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._downloads import Downloads
from smilesnb.apps.shared._fitting import FitResult, Request, answer
from smilesnb.apps.shared._model_picker import ModelPicker, model_query
from smilesnb.apps.shared._runner import Runner, checkpoint
from smilesnb.apps.shared._visit import Visit
from smilesnb.interventions._intervention import Event, Intervention, intervention
from smilesnb.interventions._paper_events import paper_events
from smilesnb.interventions._question import FOLLOW_UP, TO_ACT, USUAL_DELAY, USUAL_SPAN
from smilesnb.series._series import CaseSeries

__all__ = ["intervention_app"]

_TABS = "Effect", "Controls and placebos", "Sensitivity", "All events", "What if?", "Downloads and code"
_EFFECT, _PLACEBOS, _SENSITIVITY, _ALL, _SCENARIO, _KEEP = _TABS
_SEED = 1


def intervention_app(series: CaseSeries | None = None) -> "InterventionApp":
    """Read the effects of events, beside controls and placebos. Timing is not proof of cause.

    Make it a cell's last line to show it. Its ``effect`` is the result for the chosen event.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    """
    return InterventionApp(series)


class _Work:
    """What has been worked out for one request, so that another question of it need not start again."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.outcome: FitResult | None = None
        self._controls: dict[str, Any] = {}
        self._reading: Reading | None = None
        self._tables: dict[Intervention, pd.DataFrame] = {}

    def fit(self) -> FitResult:
        self.outcome = self.outcome or answer(self.request)
        return self.outcome

    def read(self, asked: Asked) -> Reading:
        if self._reading is None or self._reading.asked != asked:
            outcome, controlled = self.fit(), asked.excluded is not None and bool(asked.events)
            controls = fit_controls(self.request, self._controls) if controlled else None
            checkpoint("Reading the events…")
            reading = Reading(outcome, controls, asked)
            if asked.events:
                _ = reading.effects
            self._reading, self._tables = reading, {}
        return self._reading

    def sensitivity(self, effect: Intervention) -> pd.DataFrame:
        if effect not in self._tables:
            checkpoint("Trying other assumptions…")
            self._tables[effect] = effect.sensitivity()
        return self._tables[effect]


class InterventionApp(App):
    """What `intervention_app` returns. On a server, its state is kept in the ``visit``'s address."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__()
        self._visit, self._runner = visit or Visit(), Runner()
        query = self._visit.query
        self._data = DataPicker(series, self._visit)
        if series is not None and series.timing is None and len(paper_events(series.name)):
            # The next cell may ask for the effect of a starting event, which Renewal could not yet give.
            query = {"model": "JointSIR", **query}
        self._model = ModelPicker(query, ("Renewal", "JointSIR", "BayesSMILES"))
        self._events = EventList(self._data.selection, self._visit, self._ask)
        self._controls = ControlPicker(self._data.selection, self._visit, self._ask)
        self._work: _Work | None = None
        beside = {"width": 170, "margin": 0}
        self._sliders = {
            "acts": _slider("Window: days to take effect", 0, 28, TO_ACT, **ui.WIDE),
            "shows": _slider("Delay from event to reports, days", 0, 28, tuple(USUAL_DELAY), **ui.WIDE),
            "span": _slider("Days averaged on either side", 7, 56, USUAL_SPAN, **ui.WIDE),
            "counted": _slider("Follow-up for cases averted, days", 0, 90, FOLLOW_UP, **ui.WIDE),
            "percent": _slider("Change in R, %", -90, 100, -20, step=5, **beside),
            "wait": _slider("From day", 1, 14, 1, **beside),
            "ahead": _slider("Days ahead", 14, 90, 28, **beside),
        }
        self._usual = self._values()
        _restore(self._sliders, query)
        self._log = pn.widgets.Checkbox(label="Log scale", value=query.get("log") == "True", **ui.WIDE)
        self._tabs = ui.tabs(list(_TABS))
        self._tabs.value = query["view"] if query.get("view") in _TABS else _EFFECT
        *assumptions, percent, wait, ahead = self._sliders.values()
        self._plan = ui.row(percent, wait, ahead, margin=(4, 4, 8, 4), visible=False)
        self._downloads = Downloads(*views.TABLES)
        self._downloads.panel.visible = False
        self._texts = [ui.Text() for _ in range(3)]
        self._figures = [Canvas(on_tap=lambda tap: self._events.choose_near(tap.date)), Canvas()]
        top, middle, bottom = self._texts
        self._results = ui.column(
            self._downloads.panel, top, self._figures[0], middle, self._figures[1], bottom
        )
        self._runner.hide_on_error(self._results)
        self._lay_out(
            "Interventions",
            "Did transmission change after an event, and by how much? Timing is not proof of cause.",
            [
                self._data,
                self._controls.panel,
                self._events.panel,
                ui.collapsible("Assumptions", *assumptions, self._log),
                ui.collapsible("Model and its settings", self._model),
            ],
            [self._tabs, self._runner.status, self._plan, self._results],
        )
        self._data.param.watch(lambda _: self._refit(), "selection")
        self._model.param.watch(lambda _: self._refit(), "changed")
        for widget in (self._tabs, self._log):
            widget.param.watch(lambda _: self._ask(), "value")
        for slider in self._sliders.values():
            slider.param.watch(lambda _: self._ask(), "value_throttled", onlychanged=False)
        self._start(self._refit)

    def _subject(self) -> str:
        return self._data.selection.series.name

    @property
    def effect(self) -> Intervention:
        """The result for the chosen event, with any that are too close to tell apart from it."""
        self._runner.finish()
        if self._work is None or self._work.outcome is None:
            raise self._runner.no_result_error("fit")
        return self._work.read(self._asked()).effect(self._events.chosen)

    def _values(self) -> dict[str, Any]:
        return {name: slider.value for name, slider in self._sliders.items()}

    def _asked(self) -> Asked:
        values = self._values()
        delay = values["acts" if self._model.choice.value == "Renewal" else "shows"]
        events, excluded = tuple(self._events.events), self._controls.excluded
        return Asked(events, excluded, (int(delay[0]), int(delay[1])), values["span"], values["counted"])

    def _refit(self, wait: bool = False) -> None:
        self._work, data, renewal = None, self._data.selection, self._model.choice.value == "Renewal"
        self._events.open(data.series)
        self._controls.open(data)
        for name in ("acts", "shows", "span"):
            self._sliders[name].visible = renewal != (name == "shows")
        self._ask(wait)

    def _ask(self, wait: bool = False) -> None:
        with self._runner.reporting_errors():
            self._work = self._work or _Work(Request(self._data.selection, self._model.model(), _SEED))
            work, view, values = self._work, self._tabs.value, self._values()
            question = self._asked(), self._events.chosen, view, self._log.value
            self._plan.visible = view == _SCENARIO
            changed = {
                name: json.dumps(value) for name, value in values.items() if value != self._usual[name]
            }
            self._visit.update_url(
                work.request.data.query
                | model_query(work.request.model)
                | self._controls.query
                | changed
                | {"view": view, "log": self._log.value}
                | self._events.query
            )
            self._runner.submit(lambda: self._find(work, values, *question), self._show, "Working…", wait)

    def _find(
        self, work: _Work, values: dict[str, Any], asked: Asked, chosen: Event | None, view: str, log: bool
    ) -> Callable[[], View]:
        """Do the work that a view needs, and give the function that draws it."""
        outcome = work.fit()
        if view == _SCENARIO:
            scenario = _scenario(outcome.fit, values["percent"], values["wait"], values["ahead"])
            return lambda: views.scenario_view(scenario, log)
        reading = work.read(asked)
        try:
            effect = reading.effect(chosen)
        except DataError as error:
            if view == _ALL and asked.events:
                return lambda: views.events_view(reading, None)
            return partial(views.no_effect, outcome, str(error), log)
        table = work.sensitivity(effect) if view in (_SENSITIVITY, _KEEP) else pd.DataFrame()

        def draw() -> View:
            if view == _EFFECT:
                return views.effect_view(reading, effect, log)
            if view == _ALL:
                return views.events_view(reading, effect)
            if view == _KEEP:
                found = views.tables(reading, effect, table)
                self._downloads.offer(outcome.fit, lambda: views.report(reading, effect, table, log), found)
                self._downloads.panel.visible = True
                return views.code_view(reading, effect, log)
            words, *rest = (
                views.placebo_view(effect) if view == _PLACEBOS else views.sensitivity_view(effect, table)
            )
            return [views.verdict_html(effect) + words, *rest]

        return draw

    def _show(self, draw: Callable[[], View]) -> None:
        self._downloads.panel.visible = False
        parts, outcome = draw(), self._work and self._work.outcome
        series = outcome.fit.series if outcome else None
        for place, text in enumerate(self._texts):
            text.show(*parts[2 * place : 2 * place + 1])
        for place, figure in enumerate(self._figures):
            figure.show(*(parts[2 * place + 1] if 2 * place + 1 < len(parts) else ()), of=series)
        if outcome:
            self._model.settings.explain(outcome.consequences)


def _scenario(fit: Any, percent: int, wait: int, days: int) -> Intervention:
    """A scenario needs no event, so any day will do as one."""
    dates = fit.series.dates
    plan = {views.scenario_name(percent): (1 + percent / 100, dates[-1] + pd.Timedelta(days=wait))}
    return intervention(fit, "", dates[1], (0, 0), until=dates[1], scenarios=plan, days=days, seed=_SEED)


def _slider(label: str, low: int, high: int, value: Any, **options: Any) -> Any:
    kind = pn.widgets.IntRangeSlider if isinstance(value, tuple) else pn.widgets.IntSlider
    return kind(label=label, start=low, end=high, value=value, **options)


def _restore(sliders: Mapping[str, Any], query: Mapping[str, str]) -> None:
    """Set each slider to its value in an address, if that is one that it can have."""
    for name, slider in sliders.items():
        values: Iterable[Any] = range(slider.start, slider.end + 1)
        if isinstance(slider.value, tuple):
            values = combinations_with_replacement(values, 2)
        allowed = {json.dumps(value): value for value in values}
        slider.value = allowed.get(query.get(name, ""), slider.value)
