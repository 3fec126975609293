"""The comparison app: every method's change points on one time axis."""

from typing import Any, NamedTuple

import panel as pn

from smilesnb.analysis._compare import Comparison, add_fit, method_guide
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._data_app import DataApp
from smilesnb.apps.shared._downloads import code_html
from smilesnb.apps.shared._fitting import Request, fit_request
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._sentences import credit_html, date_span
from smilesnb.apps.shared._state import LOG_SCALE, SEED, choice_field
from smilesnb.apps.shared._visit import Visit
from smilesnb.core._model import Model
from smilesnb.models import MODEL_NAMES, model_class
from smilesnb.plots._fits import series_figure
from smilesnb.plots._methods import methods_panel
from smilesnb.series._series import CaseSeries

__all__ = ["comparison_app"]

_TIMELINE_TAB = "Timeline and agreement"
_GUIDE_TAB = "Which method?"
_DATES_TAB = "Dates and notes"
_CODE_TAB = "Show code"
_TABS = [_TIMELINE_TAB, _GUIDE_TAB, _DATES_TAB, _CODE_TAB]


class _Metric(NamedTuple):
    """A measure of the agreement between two methods' change points."""

    title: str
    meaning: str


_METRICS = {
    "ari": _Metric(
        "Adjusted Rand index", "1 for the same dates, and about 0 for no more agreement than chance."
    ),
    "mutual_information": _Metric(
        "Mutual information",
        "In nats: the information that two methods' segments share. It grows with their number.",
    ),
    "f_measure": _Metric("F-measure", "1 for the same dates. The row's method is the reference."),
    "nvi": _Metric(
        "Normalised variation of information", "0 for the same dates, and larger the more they differ."
    ),
}

_VIEW = choice_field("view", _TABS)
_METRIC = choice_field("measure", _METRICS)


def comparison_app(series: CaseSeries | None = None) -> "ComparisonApp":
    """Return an app that shows the methods' change points on one time axis, and how well they agree.

    Make it a cell's last line to show it. Each method appears as it finishes. The app's ``comparison`` is the
    displayed result.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    """
    return ComparisonApp(series)


class _CancellableModel:
    """Stands in for a model in `add_fit`, and fits it in such a way that a `Runner` can cancel it."""

    def __init__(self, model: Model, data: Selection) -> None:
        self._model = model
        self._data = data

    def fit(self, _series: CaseSeries, seed: int) -> Any:
        return fit_request(Request(self._data, self._model, seed)).fit


class ComparisonApp(DataApp):
    """The app that `comparison_app` returns."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__(series, visit)
        state = self._state
        self._runner = Runner()
        self._compared: Selection | None = None
        self._comparison: Comparison | None = None

        self._seed = state.bind(ui.seed_input(**ui.WIDE), SEED)
        self._log = state.bind(pn.widgets.Checkbox(label="Log scale", **ui.WIDE), LOG_SCALE)
        metrics = {metric.title: name for name, metric in _METRICS.items()}
        menu = pn.widgets.Select(label="Measure of agreement", options=metrics, **ui.WIDE)
        self._metric = state.bind(menu, _METRIC)
        self._statuses = ui.Text(margin=(4, 0))

        self._tabs = state.bind(ui.tabs(_TABS), _VIEW)
        self._above = ui.Text()
        self._canvas = Canvas()
        self._figure = ui.column(self._canvas)
        self._below = ui.Text()
        self._results = ui.column(self._above, self._figure, self._below)
        self._lay_out(
            "Six methods",
            "Do they find the same change points, and which answers your question?",
            sidebar=[ui.section("Methods"), self._statuses, self._metric, self._seed, self._log],
            main=[self._tabs, self._runner.status, self._results],
        )
        self._runner.hide_on_error(self._results)
        self._start_when_shown()

    @property
    def comparison(self) -> Comparison:
        """The displayed comparison. If methods are still being fitted, this waits for them."""
        self._finish_work()
        if self._comparison is None:
            raise self._runner.no_result_error("comparison")
        return self._comparison

    def _clear(self) -> None:
        self._comparison = None
        self._canvas.show()
        for text in (self._statuses, self._above, self._below):
            text.show()

    def _follow(self, data: Selection, wait: bool) -> None:
        seed = self._state[SEED]
        if self._comparison is not None and data is self._compared and seed == self._comparison.seed:
            self._draw(self._comparison, data)
            return
        self._runner.cancel()
        self._clear()
        self._compared = data
        Request(data, model_class(MODEL_NAMES[0])(), seed).require_disease()
        self._show_and_continue(Comparison(data.series, seed, MODEL_NAMES), data)

    def _show_and_continue(self, comparison: Comparison, data: Selection) -> None:
        """Show ``comparison``, and fit its next method."""
        self._comparison = comparison
        self._draw(comparison, data)
        if comparison.pending:
            method = comparison.pending[0]
            model: Any = _CancellableModel(model_class(method)(), data)
            self._runner.submit(
                lambda: add_fit(comparison, (method, model)),
                lambda longer: self._show_and_continue(longer, data),
                f"Fitting {method}…",
            )

    def _draw(self, comparison: Comparison, data: Selection) -> None:
        series = comparison.series
        tab = self._state[_VIEW]
        log = self._state[LOG_SCALE]
        statuses = {method: status.partition(".")[0] for method, status in comparison.status.items()}
        if comparison.pending:
            statuses[comparison.pending[0]] = "Fitting…"
        self._statuses.show(*(markup.paragraph(f"{method}: {status}") for method, status in statuses.items()))

        self._figure.visible = tab == _TIMELINE_TAB
        if tab == _GUIDE_TAB:
            guide = method_guide().reset_index().rename(columns=str.capitalize)
            self._above.show(markup.heading("Which method answers which question"), markup.prose_table(guide))
            self._below.show()
            return
        failures = (f"{method} could not run. {reason}" for method, reason in comparison.failures.items())
        self._above.show(
            markup.heading(f"{series.name}, {date_span(series.dates)}"),
            markup.message(comparison.summary, "verdict") if comparison.summary else "",
            markup.warnings(failures),
        )
        if tab == _TIMELINE_TAB:
            cases = series_figure(series, log).opts(title=f"New {series.outcome}", xlabel="", height=220)
            self._canvas.show(cases, methods_panel(comparison), of=series)
            content = _agreement_html(comparison, self._state[_METRIC])
        elif tab == _DATES_TAB:
            content = _dates_html(comparison)
        else:
            compare = f"comparison = sm.compare(window, {list(MODEL_NAMES)}, seed={comparison.seed})"
            content = code_html([*data.code, compare, "display(comparison, sm.plot(comparison))"])
        self._below.show(content, markup.warnings(comparison.warnings), credit_html(series))


def _agreement_html(comparison: Comparison, metric: str) -> str:
    title, meaning = _METRICS[metric]
    if len(comparison.fits) < 2:
        return markup.heading(title) + markup.paragraph("Agreement needs two methods that have run.", "quiet")
    matrix = comparison.agreement_matrix(metric).map(lambda score: f"{score:z.2f}")  # "z" prevents "-0.00".
    caution = "Methods that agree may share a fault, and those that differ may answer different questions."
    return markup.table(matrix.rename_axis(""), title) + markup.hint(f"{meaning} {caution}")


def _dates_html(comparison: Comparison) -> str:
    html = markup.table(comparison.change_points)
    html += markup.hint("A blank is an interval or a probability that the method does not define.")
    if comparison.notes:
        html += markup.heading("Notes on the data and the fits") + markup.bullets(comparison.notes)
    return html
