"""The comparison app: every method's change points on one time axis."""

from typing import Any

import panel as pn

from smilesnb._display import day
from smilesnb.analysis._compare import Comparison, add_fit, method_guide
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import App
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._data_picker import DataPicker, Selection
from smilesnb.apps.shared._fitting import Request, answer
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._visit import Visit
from smilesnb.core._model import Model
from smilesnb.models import MODEL_NAMES, model_class
from smilesnb.plots._fits import series_figure
from smilesnb.plots._methods import methods_panel
from smilesnb.series._series import CaseSeries

__all__ = ["comparison_app"]

_TIMELINE, _GUIDE, _DATES = "Timeline and agreement", "Which method?", "Dates and notes"
_METRICS = {
    "ari": ("Adjusted Rand index", "1 for the same dates, and about 0 for no more agreement than chance."),
    "mutual_information": (
        "Mutual information",
        "In nats: the information that two methods' segments share. It grows with their number.",
    ),
    "f_measure": ("F-measure", "1 for the same dates. The row's method is the reference."),
    "nvi": ("Normalised variation of information", "0 for the same dates, and larger the more they differ."),
}


def comparison_app(series: CaseSeries | None = None) -> "ComparisonApp":
    """The methods' change points on one time axis, each shown as it finishes, with their agreement.

    Make it a cell's last line to show it. Its ``comparison`` is the result on show.

    Parameters
    ----------
    series : CaseSeries, optional
        What to open on. By default that is Texas, or SARS 2003 if the states have not been downloaded.
    """
    return ComparisonApp(series)


class _Interruptible:
    """A method whose fit ends early if a newer request comes."""

    def __init__(self, model: Model, data: Selection) -> None:
        self._model, self._data = model, data

    def fit(self, _series: CaseSeries, seed: int) -> Any:
        return answer(Request(self._data, self._model, seed)).fit


class ComparisonApp(App):
    """What `comparison_app` returns."""

    def __init__(self, series: CaseSeries | None = None, visit: Visit | None = None) -> None:
        super().__init__()
        self._runner, self._data = Runner(), DataPicker(series, visit)
        self._seed = ui.seed_input(**ui.WIDE)
        self._log = pn.widgets.Checkbox(label="Log scale", **ui.WIDE)
        names = {name: metric for metric, (name, _) in _METRICS.items()}
        self._metric = pn.widgets.Select(label="Measure of agreement", options=names, **ui.WIDE)
        self._tabs, self._canvas = ui.tabs([_TIMELINE, _GUIDE, _DATES]), Canvas()
        self._above, self._below, self._methods = ui.Text(), ui.Text(), ui.Text(margin=(4, 0))
        self._figure = ui.column(self._canvas)
        self._comparison = self._blank()
        self._results = ui.column(self._above, self._figure, self._below)
        self._runner.hide_on_error(self._results)
        self._lay_out(
            "Six methods",
            "Do they find the same change points, and which answers your question?",
            [
                self._data,
                ui.section("Methods"),
                self._methods,
                self._metric,
                self._seed,
                self._log,
            ],
            [self._tabs, self._runner.status, self._results],
        )
        self._data.param.watch(lambda _: self._restart(), "selection")
        self._seed.param.watch(lambda _: self._restart(), "value")
        self._metric.param.watch(lambda _: self._write(), "value")
        for widget in (self._tabs, self._log):
            widget.param.watch(lambda _: self._draw(), "value")
        self._start_when_shown(self._restart)

    def _subject(self) -> str:
        return self._comparison.series.name

    @property
    def comparison(self) -> Comparison:
        """The comparison on show. If methods are still being fitted, this waits for them."""
        self._start_now()
        self._runner.finish()
        return self._comparison

    def _blank(self) -> Comparison:
        return Comparison(self._data.selection.series, ui.chosen_seed(self._seed), MODEL_NAMES)

    def _restart(self) -> None:
        self._runner.cancel()
        with self._runner.reporting_errors():
            self._advance(self._blank())

    def _advance(self, comparison: Comparison) -> None:
        """Show ``comparison``, and fit its next method."""
        self._comparison = comparison
        self._draw()
        if comparison.pending:
            method = comparison.pending[0]
            entry: Any = method, _Interruptible(model_class(method)(), self._data.selection)
            self._runner.submit(lambda: add_fit(comparison, entry), self._advance, f"Fitting {method}…")

    def _draw(self) -> None:
        self._figure.visible = self._tabs.value == _TIMELINE
        if self._figure.visible:
            cases = series_figure(self._comparison.series, self._log.value).opts(
                title="New cases", xlabel="", height=220
            )
            self._canvas.show(cases, methods_panel(self._comparison), of=self._comparison.series)
        self._write()

    def _write(self) -> None:
        comparison, view = self._comparison, self._tabs.value
        series, pending = comparison.series, comparison.pending
        states = dict(comparison.status.str.partition(".")[0]) | dict.fromkeys(pending[:1], "Fitting…")
        self._methods.show(*(markup.paragraph(f"{method}: {state}") for method, state in states.items()))
        if view == _GUIDE:
            self._above.show(markup.heading("Which method answers which question"), _method_table())
            self._below.show()
            return
        failures = (f"{method} could not run. {reason}" for method, reason in comparison.failures.items())
        self._above.show(
            markup.heading(f"{series.name}, {day(series.dates[0])} to {day(series.dates[-1])}"),
            markup.warnings(failures),
        )
        self._below.show(
            _agreement(comparison, self._metric.value) if view == _TIMELINE else _dates(comparison),
            markup.warnings(comparison.warnings),
            markup.paragraph(f"Data: {series.credit}.", "hint") if series.credit else "",
        )


def _agreement(comparison: Comparison, metric: str) -> str:
    name, meaning = _METRICS[metric]
    if len(comparison.fits) < 2:
        return markup.heading(name) + markup.paragraph("Agreement needs two methods that have run.", "quiet")
    matrix = comparison.agreement_matrix(metric).map(
        lambda score: f"{abs(score) if score > -0.005 else score:.2f}"
    )
    caution = "Methods that agree may share a fault, and those that differ may answer different questions."
    return markup.table(matrix.rename_axis(""), name) + markup.paragraph(f"{meaning} {caution}", "hint")


def _dates(comparison: Comparison) -> str:
    notes = markup.heading("Notes on the data and the fits") + markup.bullets(comparison.notes)
    blanks = "A blank is an interval or a probability that the method does not define."
    return (
        markup.table(comparison.change_points)
        + markup.paragraph(blanks, "hint")
        + notes * bool(comparison.notes)
    )


def _method_table() -> str:
    return markup.prose_table(method_guide().reset_index().rename(columns=str.capitalize))
