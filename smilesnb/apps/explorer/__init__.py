"""The explorer: one series, one model, and the views of their fit."""

from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.explorer._live import LiveView
from smilesnb.apps.explorer._views import CodeView, PriorsView, ResultView, TablesView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._fitting import FitResult, Request, answer, first_draws, notes_html, summarised
from smilesnb.apps.shared._model_picker import ModelPicker, model_query
from smilesnb.apps.shared._runner import Runner, has_event_loop
from smilesnb.apps.shared._visit import Visit
from smilesnb.core._chains import Run, Snapshot
from smilesnb.series._series import CaseSeries

__all__ = ["explore"]

_MOST_DAYS = 60
_TO_SEND = 0.03  # seconds for which a lone core is left to send a picture


def explore(series: CaseSeries | None = None, *, guess: bool = False) -> "Explorer":
    """The interactive app. Make it a cell's last line to show it; its ``fit`` is the fit on show.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    guess : bool
        Hides the fit until Reveal is pressed, so that a class can guess the dates first.
    """
    return Explorer(series, Visit({"guess": str(bool(guess))}))


class Explorer(App):
    """What `explore` returns. On a server, the settings are kept in the ``visit``'s address."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__()
        self._visit = visit or Visit()
        query, self._runner = (
            self._visit.query,
            Runner("Any fit below is the last that worked."),
        )
        self._fit_result: FitResult | None = None
        self._request: Request | None = None
        self._data, self._model = DataPicker(series, self._visit), ModelPicker(query)
        self._seed = _whole_input("Seed", query.get("seed"), 1, 0, ui.MAX_SEED)
        self._days = _whole_input("Days to forecast", query.get("days"), 14, 1, _MOST_DAYS)
        self._result = ResultView(query.get("guess") == "True", self._open_view)
        self._priors, self._live = PriorsView(), LiveView(self._keep)
        self._result.log.value = query.get("log") == "True"
        self._result.log.param.watch(lambda _: self._update_address(), "value")
        self._views: dict[str, Any] = {
            "Result": self._result,
            "Priors": self._priors,
            "Live chains": self._live,
            "Tables and downloads": TablesView(self._result.log),
            "Show code": CodeView(self._result.log),
        }
        self._tabs = ui.tabs(list(self._views))
        # A view is put in its slot when it is first opened, and drawn only while it is open.
        self._slots = {name: ui.column(visible=False) for name in self._views}
        self._alerts, self._notes = ui.Text(), ui.Text(margin=(8, 0, 0, 0))
        self._lay_out(
            "smilesnb",
            "When did transmission change, how sure are we, and what comes next?",
            [self._data, self._model, ui.row(self._days, self._seed, margin=(4, 0))],
            [self._tabs, self._runner.status, self._alerts, *self._slots.values(), self._notes],
        )
        self._runner.status.param.watch(
            lambda _: self._result.end_glimpse() if self._runner.error else None, "markup"
        )
        self._tabs.param.watch(lambda _: self._open_view(), "value")
        self._data.param.watch(lambda _: self._refit(), "selection")
        self._model.param.watch(lambda _: self._refit(), "changed")
        for widget in (self._seed, self._days):
            widget.param.watch(lambda _: self._refit(), "value")
        self._result.show_data(self._data.selection.series)
        self._open_view()
        self._start_when_shown(self._refit)

    def _subject(self) -> str:
        return self._data.selection.series.name

    @property
    def fit(self) -> Any:
        """The fit on show, or the one that the app is about to open on."""
        if self._fit_result is None and (self._pending_start or self._runner.busy):
            self._opening = answer(self._asked())  # held, so that the page need not fit it again
            return self._opening.fit
        if self._fit_result is None:
            raise self._runner.no_result_error("fit")
        return self._fit_result.fit

    def _asked(self) -> Request:
        if self._seed.value is None or self._days.value is None:
            raise DataError("Give a seed and a number of days to forecast.")
        return Request(self._data.selection, self._model.model(), self._seed.value, self._days.value)

    def _refit(self) -> None:
        self._request = None
        self._live.cancel()
        for view in (self._result, self._priors):
            view.runner.cancel()
        with self._runner.reporting_errors():
            request = self._request = self._asked()
            if request.lacks_disease:
                self._fit_result = None  # `answer` will ask for the disease, over these counts
                self._result.show_data(request.data.series)
                self._open_view()
            if self._worth_a_glimpse(request):
                self._runner.submit(
                    lambda: first_draws(request), lambda begun: self._refine(request, *begun), "Fitting…"
                )
            else:
                self._runner.submit(lambda: answer(request), self._show, "Fitting…")
            if self._tabs.value == "Live chains":
                self._live.prepare(request)

    def _worth_a_glimpse(self, request: Request) -> bool:
        """Whether a setting has moved, of the one sampler whose first draws are already near its last."""
        shown = self._fit_result and self._fit_result.request
        if not shown or shown.data is not request.data or self._tabs.value != "Result" or self._result.hidden:
            return False
        return has_event_loop() and all(
            one.model.settings.get("sampler") == "segments" for one in (shown, request)
        )

    def _refine(self, request: Request, run: Run, coarse: Any) -> None:
        self._result.glimpse(coarse)
        self._runner.submit(lambda: answer(request, run), self._show, "Refining…", delay=_TO_SEND)

    def _keep(self, request: Request, snapshot: Snapshot) -> None:
        def show(outcome: FitResult) -> None:
            self._show(outcome)
            self._tabs.value = "Result"

        self._runner.submit(lambda: summarised(request, snapshot), show, "Summarising the draws…")

    def _show(self, outcome: FitResult) -> None:
        self._fit_result = outcome
        self._open_view()
        self._model.settings.explain(outcome.consequences)

    def _open_view(self) -> None:
        name, outcome = self._tabs.value, self._fit_result
        view = self._views[name]
        if view is not self._live:
            self._live.pause()
        if view is not self._priors:
            self._priors.runner.cancel()
        if view is self._live and self._request:
            view.prepare(self._request)
        elif view is not self._live and outcome:
            view.show(outcome)
        elif view is not self._result:
            name = None
        told = None if view is self._result and view.hidden else outcome
        self._alerts.show(markup.warnings(told.warnings) if told else "")
        self._notes.show(notes_html(told) if told else "")
        for other, slot in self._slots.items():
            ui.show_lazily(slot, [self._views[other].panel], other == name)
        self._update_address()

    def _update_address(self) -> None:
        if self._fit_result:
            request = self._fit_result.request
            view = {"seed": request.seed, "days": request.days, "log": self._result.log.value}
            guess = {"guess": True} if self._result.hidden else {}
            self._visit.update_url(request.data.query | model_query(request.model) | view | guess)


def _whole_input(label: str, text: str | None, usual: int, low: int, high: int) -> pn.widgets.IntInput:
    value = min(max(int(text), low), high) if text and text.isdecimal() and len(text) < 20 else usual
    return pn.widgets.IntInput(label=label, value=value, start=low, end=high, **ui.HALF)
