"""The explorer's views of a finished fit: its result, its priors, its tables and downloads, and its code."""

from typing import Any

import pandas as pd
import panel as pn

from smilesnb import __version__
from smilesnb.analysis._sensitivity import DEFAULT_VALUES, Sensitivity, sweep
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._app import Runner, checkpoint
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.apps.shared._fitting import ABOUT_CODE, LIMITS, FitResult, changes, headline, notes_html
from smilesnb.core._fit import SampledFit
from smilesnb.plots._fits import fit_figure, fit_panels
from smilesnb.plots._forecasts import forecast_figure, nowcast_figure
from smilesnb.plots._posterior import change_point_count, date_distribution, evidence, sensitivity_figure

_RENEWAL = {"Turning points": "turning_points", "Glitches": "glitches"}
_LABELS = {"sigma2": "Vary σ²", "omega": "Vary ω"}


class ResultView:
    """The summary, the timeline, the chosen change point's date, and the forecast."""

    def __init__(self) -> None:
        self.log = pn.widgets.Checkbox(label="Log scale", margin=0, align="center")
        self.pin = pn.widgets.Toggle(label="Pin this fit", margin=0)
        self.pinned: Any = None
        self.summary, self._pin_note = ui.Text(min_width=330), ui.Text(align="center")
        self.timeline, self.dates, self.forecast = Canvas(on_tap=self.choose), Canvas(toolbar=False), Canvas()
        self.nowcast, self._no_forecast = Canvas(), ui.Text()
        self._fit_result: FitResult
        self._chosen: pd.Timestamp | None = None
        self._side = ui.column(self.dates, min_width=240, max_width=380, styles={"flex": "0 1 30%"})
        self.panel = ui.column(
            ui.row(self.summary, self._side),
            ui.row(self.pin, self.log, self._pin_note, margin=(0, 0, 6, 0)),
            self.nowcast,
            self.timeline,
            self.forecast,
            self._no_forecast,
        )
        self.log.param.watch(lambda _: self.show(self._fit_result), "value")
        self.pin.param.watch(self._pin, "value")

    def show(self, outcome: FitResult) -> None:
        """Draw a new fit."""
        self._fit_result, fit, log = outcome, outcome.fit, self.log.value
        self.timeline.show(*fit_panels(fit, log, self.pinned))
        self.nowcast.show(*_nowcast_figures(outcome, log))
        if outcome.forecast is None:
            self.forecast.show()
        else:
            self.forecast.show(forecast_figure(outcome.forecast, log, outcome.later))
        self._no_forecast.show(
            ui.message(outcome.no_forecast)
            if outcome.forecast is None
            else ui.warnings(outcome.forecast.warnings)
        )
        limits = LIMITS.get(type(fit.model).__name__)
        self.choose(self._chosen)
        self.summary.show(
            ui.heading(headline(fit)),
            ui.bullets(changes(fit), most=6),
            ui.message(limits) if limits else "",
        )

    def choose(self, date: pd.Timestamp | None) -> None:
        """Show the distribution of the date of the change point nearest to ``date``, or of the first."""
        self._chosen, fit = date, self._fit_result.fit
        has_dates = isinstance(fit, SampledFit) and len(fit.change_points) > 0
        self._side.visible = has_dates
        if has_dates:
            panel = date_distribution(fit, date or fit.series.dates[0])
            self.dates.show(panel.opts(height=180))
        if self.pinned is None:
            hint = "Click near a change point to see how sure its date is." if has_dates else ""
            self._pin_note.show(ui.paragraph(hint, "hint"))

    def _pin(self, event: Any) -> None:
        self.pinned = self._fit_result.fit if event.new else None
        self.pin.label = "Unpin" if event.new else "Pin this fit"
        if event.new:
            note = f"Dashed: {self.pinned.model!r} on {headline(self.pinned)}."
            self._pin_note.show(ui.paragraph(note, "hint"))
        self.show(self._fit_result)


def _nowcast_figures(outcome: FitResult, log: bool) -> list[Any]:
    final = outcome.request.data.final
    return [] if outcome.nowcast is None else [nowcast_figure(outcome.nowcast, log, final)]


class PriorsView:
    """The prior and posterior number of change points, the evidence for σ², and a sensitivity sweep."""

    def __init__(self) -> None:
        self.setting = pn.widgets.RadioButtonGroup(margin=0)
        self.runner, self._evidence = Runner(), Runner()
        self.result: Sensitivity | None = None
        self.beliefs, self.sweep = Canvas(2, toolbar=False), Canvas()
        self._about, self._notes = ui.Text(), ui.Text()
        self._fit_result: FitResult
        self._swept: object = None
        advice = "A change point that stays in every row comes from the data, not from this prior."
        self._sweep_part = ui.column(
            ui.row(self.setting, ui.Text(ui.paragraph(advice, "quiet"), align="center"), margin=(8, 0)),
            self.runner.status,
            ui.column(self.sweep, self._notes, min_height=340),
        )
        self.panel = ui.column(self._about, self._evidence.status, self.beliefs, self._sweep_part)
        self.setting.param.watch(lambda _: self._start_sweep(), "value")

    def show(self, outcome: FitResult) -> None:
        """Draw a new fit, and sweep again unless the swept setting is all that has changed."""
        self._fit_result, fit = outcome, outcome.fit
        sampled = isinstance(fit, SampledFit)
        names = [name for name in DEFAULT_VALUES if sampled and name in fit.model.settings]
        self._sweep_part.visible = bool(names)
        if not sampled:
            self._about.show(ui.message(f"{type(fit.model).__name__} is not Bayesian, so it has no priors."))
            self._evidence.cancel()
            self.beliefs.show()
            return
        about = (
            "The prior is what the settings imply before any data. The posterior is what the data make of it."
        )
        self._about.show(ui.paragraph(about, "quiet"))
        self._evidence.submit(lambda: getattr(fit, "sigma2_scores", None), self._draw_beliefs, busy="")
        if names:
            chosen = self.setting.value if self.setting.value in names else names[0]
            self.setting.param.update(options={_LABELS[name]: name for name in names}, value=chosen)
            self._start_sweep()

    def _draw_beliefs(self, scores: object) -> None:
        fit = self._fit_result.fit
        self.beliefs.show(change_point_count(fit), *([] if scores is None else [evidence(fit)]))

    def _start_sweep(self) -> None:
        request, name = self._fit_result.request, self.setting.value
        others = {key: value for key, value in request.model.settings.items() if key != name}
        question = request.data.series, type(request.model), others, request.seed
        if question == self._swept and (self.runner.busy or self.result is not None):
            return

        def work() -> Sensitivity | None:
            for result in sweep(request.model, request.data.series, name, None, request.seed):
                done = 0 if result is None else len(result.summary)
                checkpoint(f"Fit {done + 1} of {len(DEFAULT_VALUES[name])}…")
            return result

        self._swept, self.result = question, None
        self._sweep_part[-1].styles = {"opacity": "0.3"}
        self.runner.submit(work, self._draw_sweep, "Refitting with each value…")

    def _draw_sweep(self, result: Sensitivity) -> None:
        self.result = result
        self.sweep.show(sensitivity_figure(result))
        self._notes.show(ui.warnings(result.warnings))
        self._sweep_part[-1].styles = {"opacity": "1"}


def tables(outcome: FitResult) -> dict[str, pd.DataFrame]:
    """The tables that can be downloaded, by caption."""
    fit = outcome.fit
    daily = [fit.series.new.rename("new_cases"), fit.series.cumulative.rename("cumulative_cases")]
    for name, prefix in (
        ("inclusion", ""),
        ("reproduction", "r_"),
        ("fitted", "fitted_"),
        ("growth", "growth_"),
        ("infections", "infections_"),
        ("rests_on_prior", ""),
    ):
        if (part := getattr(fit, name, None)) is not None:
            daily.append(pd.DataFrame(part).add_prefix(prefix))
    found = {
        "Change points": fit.change_points,
        **{name: getattr(fit, table) for name, table in _RENEWAL.items() if hasattr(fit, table)},
        "Segments": fit.segments,
        "By day": pd.concat(daily, axis=1).rename_axis("date"),
    }
    if outcome.nowcast is not None:
        found["Nowcast"] = outcome.nowcast.new.loc[outcome.nowcast.draws.index]
    return found if outcome.forecast is None else found | {"Forecast": outcome.forecast.new}


def report(outcome: FitResult, log: bool = False) -> str:
    """One HTML page with the words, figures, tables and code."""
    fit = outcome.fit
    figures = [*_nowcast_figures(outcome, log), fit_figure(fit, log)]
    if outcome.forecast is not None:
        figures.append(forecast_figure(outcome.forecast, log, outcome.later))
    limits = LIMITS.get(type(fit.model).__name__)
    return ui.report_page(
        headline(fit),
        ui.paragraph(f"{fit.model!r} with seed {fit.seed}, in smilesnb {__version__}.", "quiet"),
        ui.warnings(outcome.warnings),
        ui.bullets(changes(fit)),
        ui.message(limits) if limits else "",
        *figures,
        *(ui.table(table, caption) for caption, table in tables(outcome).items() if caption != "By day"),
        notes_html(outcome),
        ui.heading("Code"),
        ui.code(outcome.code(log)),
    )


class TablesView:
    """The tables, with the downloads above them."""

    def __init__(self, log: pn.widgets.Checkbox) -> None:
        self.downloads = ui.Downloads("Change points", *_RENEWAL, "Segments", "By day", "Nowcast", "Forecast")
        self._log, self.text = log, ui.Text()
        self.panel = ui.column(self.downloads.panel, self.text)

    def show(self, outcome: FitResult) -> None:
        """List a new fit."""
        fit, found = outcome.fit, tables(outcome)
        self.downloads.offer(fit, lambda: report(outcome, self._log.value), found)
        shown = {caption: table for caption, table in found.items() if caption != "By day"}
        if hasattr(fit, "diagnostics"):
            shown["Convergence"] = fit.diagnostics
        self.text.show(*(ui.table(table, caption) for caption, table in shown.items()))


class CodeView:
    """The lines that reproduce the result."""

    def __init__(self, log: pn.widgets.Checkbox) -> None:
        self._log, self.panel = log, ui.Text()

    def show(self, outcome: FitResult) -> None:
        """Write out a new fit's code."""
        self.panel.show(ui.paragraph(ABOUT_CODE, "quiet"), ui.code(outcome.code(self._log.value)))
