"""The explorer: one series, one model, and the views of their fit."""

from typing import Any

import panel as pn

from smilesnb.apps.explorer._export import CodeView, TablesView
from smilesnb.apps.explorer._guessing import GUESSING, Guessing
from smilesnb.apps.explorer._live_view import LiveView
from smilesnb.apps.explorer._priors_view import PriorsView
from smilesnb.apps.explorer._result_view import ResultView
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_app import DataApp
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._model_picker import ModelPicker
from smilesnb.apps.shared._runner import Runner, has_event_loop
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._sentences import notes_html
from smilesnb.apps.shared._state import SEED, choice_field, number_field
from smilesnb.apps.shared._streams_switch import StreamsSwitch
from smilesnb.apps.shared._visit import Visit
from smilesnb.core._chains import Run, Snapshot
from smilesnb.series._series import CaseSeries

__all__ = ["explore"]

_RESULT_TAB = "Result"
_PRIORS_TAB = "Priors"
_LIVE_TAB = "Live chains"
_TABLES_TAB = "Tables and downloads"
_CODE_TAB = "Show code"
_MAX_FORECAST_DAYS = 60
_PREVIEW_SEND_SECONDS = 0.03  # for which sampling waits, so that a single core can send the preview first

_VIEW = choice_field("view", [_RESULT_TAB, _PRIORS_TAB, _LIVE_TAB, _TABLES_TAB, _CODE_TAB])
_DAYS = number_field("days", 14, 1, _MAX_FORECAST_DAYS)
_STOP = number_field("stop", None, 1, 10**9)  # the iteration at which "Stop and keep" was pressed


def explore(series: CaseSeries | None = None, *, guess: bool = False) -> "Explorer":
    """Return the interactive app. Make it a cell's last line to show it. Its ``fit`` is the displayed fit.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    guess : bool
        Hides the fit until Reveal is pressed, so that a class can guess the dates first.
    """
    return Explorer(series, Visit({GUESSING.name: str(bool(guess))}))


class Explorer(DataApp):
    """The app that `explore` returns."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__(series, visit)
        state = self._state
        self._runner = Runner(on_error=lambda _: self._show(None))
        self._request: Request | None = None
        self._fit_result: FitResult | None = None

        self._streams = StreamsSwitch(state)
        self._model = ModelPicker(state, extras=[self._streams.panel])
        self._seed = state.bind(ui.seed_input(**ui.HALF), SEED)
        days = pn.widgets.IntInput(label="Days to forecast", start=1, end=_MAX_FORECAST_DAYS, **ui.HALF)
        self._days = state.bind(days, _DAYS)
        self._guessing = Guessing(state, self._data)
        state.declare(_STOP)
        state.reset_when(self._chains, _STOP)

        self._result_view = ResultView(state, self._guessing)
        self._priors_view = PriorsView(state)
        self._live_view = LiveView(self._keep_draws)
        self._views: dict[str, Any] = {
            _RESULT_TAB: self._result_view,
            _PRIORS_TAB: self._priors_view,
            _LIVE_TAB: self._live_view,
            _TABLES_TAB: TablesView(state),
            _CODE_TAB: CodeView(state),
        }
        self._tabs = state.bind(ui.tabs(list(self._views)), _VIEW)
        self._stack = ui.ViewStack({name: view.panel for name, view in self._views.items()})
        self._warnings = ui.Text()
        self._finish = ui.button(
            "Run the chains to the end", visible=False, on_click=lambda _: state.change({_STOP: None})
        )
        self._notes = ui.Text(margin=(8, 0, 0, 0))
        self._lay_out(
            "smilesnb",
            "When did transmission change, how sure are we, and what comes next?",
            sidebar=[self._model.panel, ui.row(self._days, self._seed, margin=(4, 0))],
            main=[
                self._tabs,
                self._runner.status,
                self._warnings,
                self._finish,
                *self._stack.slots.values(),
                self._notes,
            ],
        )
        self._open_view()
        self._start_when_shown()

    @property
    def fit(self) -> Any:
        """The displayed fit, or the one that the app is about to open on."""
        if self._fit_result is not None:
            return self._fit_result.fit
        request = self._read_request(self._require_data())
        if self._runner.error:
            raise self._runner.no_result_error("fit")
        self._early_result = fit_request(request)  # held, so that the page does not refit it
        return self._early_result.fit

    def _chains(self) -> tuple[Any, ...]:
        """Return all that the chains depend on."""
        model = self._model.name, self._model.values, self._streams.values
        return self._data.read_choice(), *model, self._state[SEED]

    def _read_request(self, data: Selection) -> Request:
        state = self._state
        model = self._streams.apply(self._model.model(), data.series)
        return Request(data, model, state[SEED], state[_DAYS], state[_STOP])

    def _clear(self) -> None:
        self._request = None
        self._streams.panel.visible = False
        self._show(None)

    def _follow(self, data: Selection, wait: bool) -> None:
        previous = self._request
        self._request = None
        self._streams.show(self._model.model(), data.series)
        request = self._read_request(data)
        self._request = request
        if previous is None or request.cache_key != previous.cache_key:
            self._refit(request)
        else:
            self._open_view()

    def _refit(self, request: Request) -> None:
        """Cancel the views' work, and fit ``request``."""
        self._result_view.runner.cancel()
        self._priors_view.runner.cancel()
        self._live_view.pause()
        request.require_disease()
        if self._fit_result and self._guessing.hides_fit:
            self._fit_result = None  # so that the next round's cases are drawn at once
        if self._should_preview(request):
            self._runner.submit(
                lambda: _first_tenth(request), lambda early: self._preview(request, *early), "Fitting…"
            )
        else:
            self._runner.submit(lambda: fit_request(request), self._show, "Fitting…")
        if self._runner.busy:
            self._open_view()

    def _should_preview(self, request: Request) -> bool:
        """Return whether to draw an early fit, which is for a changed setting of the "segments" sampler.

        That is the only sampler whose first draws are already close to its final result.
        """
        if self._fit_result is None or self._tab != _RESULT_TAB or request.stop:
            return False
        previous = self._fit_result.request
        samplers = {one.model.settings.get("sampler") for one in (previous, request)}
        return previous.data is request.data and samplers == {"segments"} and has_event_loop()

    def _preview(self, request: Request, run: Run, early_fit: Any) -> None:
        """Draw ``early_fit``, and finish the ``run`` that it came from."""
        if not self._guessing.hides_fit:
            self._result_view.preview(early_fit)
        self._runner.submit(
            lambda: fit_request(request, run), self._show, "Refining…", delay=_PREVIEW_SEND_SECONDS
        )

    def _keep_draws(self, snapshot: Snapshot) -> None:
        """Make the live chains' draws so far the current fit. The seed gives the same draws again."""
        self._state.change({_STOP: None if snapshot.done else snapshot.iteration, _VIEW: _RESULT_TAB})

    def _show(self, result: FitResult | None) -> None:
        self._fit_result = result
        self._open_view()
        self._model.settings.explain(result.setting_notes if result else {})

    @property
    def _tab(self) -> str:
        """The tab that is open. Every other tab would give away the answer to a guess."""
        return _RESULT_TAB if self._guessing.hides_fit else self._state[_VIEW]

    def _open_view(self) -> None:
        """Draw the view of the open tab, and stop the work of the others."""
        data = self._data.selection
        result = self._fit_result
        name: str | None = self._tab
        if name != _LIVE_TAB:
            self._live_view.pause()
        if name != _PRIORS_TAB:
            self._priors_view.runner.cancel()

        if name == _LIVE_TAB and self._request and not self._runner.error:
            self._live_view.prepare(self._request)
        elif name != _LIVE_TAB and result:
            is_about_to_be_redrawn = self._runner.busy and self._stack.slots[self._tab].visible
            if self._guessing.hides_fit or not is_about_to_be_redrawn:
                self._views[self._tab].show(result)
        elif name == _RESULT_TAB and data:
            self._result_view.show_data(data.series)
        else:
            name = None  # Only the "Result" view has something to show before there is a fit.

        shown = None if self._guessing.hides_fit else result
        self._tabs.visible = not self._guessing.hides_fit
        self._warnings.show(markup.warnings(shown.warnings) if shown else "")
        self._finish.visible = bool(shown and shown.stopped_at)
        self._notes.show(notes_html(shown.fit) if shown else "")
        self._stack.show(name)


def _first_tenth(request: Request) -> tuple[Run, Any]:
    """Start the request's chains, and return the run and its fit after a tenth of the iterations."""
    run = request.start()
    return run, run.advance(max(run.total // 10, 1)).fit()
