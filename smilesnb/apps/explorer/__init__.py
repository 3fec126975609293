"""The explorer: one series, one model, and the views of their fit."""

from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.explorer._export import CodeView, TablesView
from smilesnb.apps.explorer._live_view import LiveView
from smilesnb.apps.explorer._priors_view import PriorsView
from smilesnb.apps.explorer._result_view import ResultView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request, make_result
from smilesnb.apps.shared._model_picker import ModelPicker, model_query
from smilesnb.apps.shared._runner import Runner, has_event_loop
from smilesnb.apps.shared._sentences import notes_html
from smilesnb.apps.shared._visit import Visit
from smilesnb.core._chains import Run, Snapshot
from smilesnb.series._series import CaseSeries

__all__ = ["explore"]

_RESULT_TAB = "Result"
_LIVE_TAB = "Live chains"
_MAX_FORECAST_DAYS = 60
_PREVIEW_SEND_SECONDS = 0.03  # for which sampling waits, so that a single core can send the preview first


def explore(series: CaseSeries | None = None, *, guess: bool = False) -> "Explorer":
    """Return the interactive app. Make it a cell's last line to show it. Its ``fit`` is the displayed fit.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    guess : bool
        Hides the fit until Reveal is pressed, so that a class can guess the dates first.
    """
    return Explorer(series, Visit({"guess": str(bool(guess))}))


class Explorer(App):
    """The app that `explore` returns. On a server, its settings are kept in the URL of the ``visit``."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__()
        self._visit = visit or Visit()
        query = self._visit.query
        self._runner = Runner("Any fit below is the last that worked.")
        self._request: Request | None = None
        self._fit_result: FitResult | None = None

        self._data = DataPicker(series, self._visit)
        self._model = ModelPicker(query)
        self._seed = _integer_input("Seed", query.get("seed"), default=1, low=0, high=ui.MAX_SEED)
        self._days = _integer_input(
            "Days to forecast", query.get("days"), default=14, low=1, high=_MAX_FORECAST_DAYS
        )

        self._result_view = ResultView(hidden=query.get("guess") == "True", on_hide=self._open_view)
        self._priors_view = PriorsView()
        self._live_view = LiveView(self._keep_draws)
        self._log = self._result_view.log
        self._log.value = query.get("log") == "True"
        self._views: dict[str, Any] = {
            _RESULT_TAB: self._result_view,
            "Priors": self._priors_view,
            _LIVE_TAB: self._live_view,
            "Tables and downloads": TablesView(self._log),
            "Show code": CodeView(self._log),
        }
        self._tabs = ui.tabs(list(self._views))
        self._stack = ui.ViewStack({name: view.panel for name, view in self._views.items()})
        self._warnings = ui.Text()
        self._notes = ui.Text(margin=(8, 0, 0, 0))
        self._lay_out(
            "smilesnb",
            "When did transmission change, how sure are we, and what comes next?",
            sidebar=[self._data, self._model, ui.row(self._days, self._seed, margin=(4, 0))],
            main=[self._tabs, self._runner.status, self._warnings, *self._stack.slots.values(), self._notes],
        )

        self._runner.on_status_change(self._end_preview_on_error)
        ui.watch([self._log], self._update_url)
        ui.watch([self._tabs], self._open_view)
        ui.watch([self._data], self._refit, "selection")
        ui.watch([self._model], self._refit, "changed")
        ui.watch([self._seed, self._days], self._refit)
        self._result_view.show_data(self._data.selection.series)
        self._open_view()
        self._start_when_shown(self._refit)

    def _subject(self) -> str:
        return self._data.selection.series.name

    @property
    def fit(self) -> Any:
        """The displayed fit, or the one that the app is about to open on."""
        if self._fit_result is not None:
            return self._fit_result.fit
        if not (self._pending_start or self._runner.busy):
            raise self._runner.no_result_error("fit")
        self._early_result = fit_request(self._read_controls())  # held, so that the page does not refit it
        return self._early_result.fit

    def _read_controls(self) -> Request:
        if self._seed.value is None or self._days.value is None:
            raise DataError("Give a seed and a number of days to forecast.")
        return Request(self._data.selection, self._model.model(), self._seed.value, self._days.value)

    def _refit(self) -> None:
        """Cancel the views' work, and fit what the controls ask for."""
        self._request = None
        self._live_view.cancel()
        self._result_view.runner.cancel()
        self._priors_view.runner.cancel()
        with self._runner.reporting_errors():
            request = self._read_controls()
            self._request = request
            if request.lacks_disease:  # Show the counts alone. `fit_request` raises the question.
                self._fit_result = None
                self._result_view.show_data(request.data.series)
                self._open_view()
            if self._should_preview(request):
                self._runner.submit(
                    lambda: _first_tenth(request), lambda early: self._preview(request, *early), "Fitting…"
                )
            else:
                self._runner.submit(lambda: fit_request(request), self._show, "Fitting…")
            if self._tabs.value == _LIVE_TAB:
                self._live_view.prepare(request)

    def _should_preview(self, request: Request) -> bool:
        """Return whether to draw an early fit, which is for a changed setting of the "segments" sampler.

        That is the only sampler whose first draws are already close to its final result.
        """
        if self._fit_result is None or self._tabs.value != _RESULT_TAB or self._result_view.hidden:
            return False
        previous = self._fit_result.request
        samplers = {one.model.settings.get("sampler") for one in (previous, request)}
        return previous.data is request.data and samplers == {"segments"} and has_event_loop()

    def _preview(self, request: Request, run: Run, early_fit: Any) -> None:
        """Draw ``early_fit``, and finish the ``run`` that it came from."""
        self._result_view.preview(early_fit)
        self._runner.submit(
            lambda: fit_request(request, run), self._show, "Refining…", delay=_PREVIEW_SEND_SECONDS
        )

    def _end_preview_on_error(self) -> None:
        if self._runner.error:
            self._result_view.end_preview()

    def _keep_draws(self, request: Request, snapshot: Snapshot) -> None:
        """Make the live chains' draws so far the current fit."""

        def show(result: FitResult) -> None:
            self._show(result)
            self._tabs.value = _RESULT_TAB

        self._runner.submit(lambda: make_result(request, snapshot), show, "Summarising the draws…")

    def _show(self, result: FitResult) -> None:
        self._fit_result = result
        self._open_view()
        self._model.settings.explain(result.setting_notes)

    def _open_view(self) -> None:
        """Draw the view of the chosen tab, and stop the work of the others."""
        name = self._tabs.value
        view = self._views[name]
        result = self._fit_result
        if view is not self._live_view:
            self._live_view.pause()
        if view is not self._priors_view:
            self._priors_view.runner.cancel()

        if view is self._live_view and self._request:
            view.prepare(self._request)
        elif view is not self._live_view and result:
            view.show(result)
        elif view is not self._result_view:
            name = None  # Only the "Result" view has something to show before there is a fit.

        is_guessing = view is self._result_view and view.hidden
        if result and not is_guessing:
            self._warnings.show(markup.warnings(result.warnings))
            self._notes.show(notes_html(result.fit))
        else:
            self._warnings.show()
            self._notes.show()
        self._stack.show(name)
        self._update_url()

    def _update_url(self) -> None:
        if self._fit_result is None:
            return
        request = self._fit_result.request
        fields: dict[str, Any] = {**request.data.query, **model_query(request.model)}
        fields |= {"seed": request.seed, "days": request.days, "log": self._log.value}
        if self._result_view.hidden:
            fields["guess"] = True
        self._visit.update_url(fields)


def _first_tenth(request: Request) -> tuple[Run, Any]:
    """Start the request's chains, and return the run and its fit after a tenth of the iterations."""
    run = request.start()
    return run, run.advance(max(run.total // 10, 1)).fit()


def _integer_input(label: str, text: str | None, default: int, low: int, high: int) -> pn.widgets.IntInput:
    """Return a box that holds the number in ``text``, clipped to the limits, or else ``default``."""
    value = default
    if text and text.isdecimal() and len(text) < 20:  # The text is from a URL, so it may be anything.
        value = min(max(int(text), low), high)
    return pn.widgets.IntInput(label=label, value=value, start=low, end=high, **ui.HALF)
