"""The explorer's views of a finished fit: its result, its priors, its tables and downloads, and its code."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import panel as pn

from smilesnb import __version__
from smilesnb._display import OWN_TABLES, day, fit_tables
from smilesnb._errors import DataError
from smilesnb.analysis._compare import confirmed
from smilesnb.analysis._sensitivity import DEFAULT_VALUES, Sensitivity, sweep
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._downloads import Downloads, report_page
from smilesnb.apps.shared._fitting import (
    ABOUT_CODE,
    FitResult,
    about_r,
    answer,
    changes,
    flaws,
    headline,
    notes_html,
)
from smilesnb.apps.shared._runner import Runner, checkpoint
from smilesnb.core._fit import SampledFit
from smilesnb.models.bayessmiles import BayesSMILES
from smilesnb.models.jointsir import JointSIR
from smilesnb.plots._fits import (
    each_panel,
    fit_figure,
    fit_panels,
    series_figure,
    with_confirmed,
    with_guesses,
)
from smilesnb.plots._forecasts import forecast_figure, nowcast_figure
from smilesnb.plots._posterior import change_point_count, date_distribution, evidence, sensitivity_figure
from smilesnb.series._series import CaseSeries

_LABELS = {"sigma2": "Vary σ²", "omega": "Vary ω"}
_HEIGHTS = 215, 175  # of the cases and of R, which fit a laptop's screen together
_WEAK_FORECAST = (
    "BayesSMILES forecasts worse than “next week equals last week”. Choose Renewal for forecasts."
)
_GUESS = (
    "When did transmission change? Click on each date, or click again to take it back. Then press Reveal."
)
THINGS_TO_TRY = (
    "Drag σ² to the far right. More of the wiggles count as noise, and fewer change points remain.",
    "Press Pin this fit, then double γ. Cases pass on sooner, so the same growth needs an R nearer to 1.",
    "Choose the method JointSIR, and then Renewal. Which changes do they keep?",
    "Choose the sampler “paper”, open Live chains, and press Step to follow one proposal.",
    "Choose “Upload a file…” as the outbreak, to fit your own counts.",
)


class SecondOpinion(NamedTuple):
    """Whether JointSIR finds each of a fit's change points too, and that in words."""

    ticks: tuple[bool, ...] = ()
    words: str = ""
    outcome: FitResult | None = None  # While this is held, `answer` need not fit it again.


def needs_second_opinion(outcome: FitResult) -> bool:
    """Whether these are change points of BayesSMILES, which finds some even where R is steady."""
    return isinstance(outcome.fit.model, BayesSMILES) and not outcome.fit.change_points.empty


def second_opinion(outcome: FitResult) -> SecondOpinion:
    """Fit JointSIR to the same data, with the same γ."""
    if not needs_second_opinion(outcome):
        return SecondOpinion()
    request, caution = outcome.request, "BayesSMILES also finds change points where R never changed."
    try:
        other = answer(replace(request, model=JointSIR(gamma=request.model.gamma), days=0))
    except DataError as error:
        return SecondOpinion((), f"{caution} JointSIR could not check these: {error}")
    ticks = confirmed(outcome.fit, other.fit)
    return SecondOpinion(
        ticks, f"{caution} JointSIR, which seldom does, confirms {sum(ticks)} of {len(ticks)}.", other
    )


def findings(fit: Any, opinion: SecondOpinion, most: int) -> str:
    """The changes in words."""
    listed = markup.bullets(changes(fit), most, opinion.ticks)
    return listed + (markup.paragraph(opinion.words, "hint") if opinion.words else "") + about_r(fit)


class ResultView:
    """Cases and R, the changes in words, the rest of the fit, and the forecast.

    Attributes
    ----------
    hidden : bool
        Whether the fit is held back while the user guesses. ``on_hide`` is called when that changes.
    guesses : set of Timestamp
    """

    def __init__(self, hidden: bool, on_hide: Callable[[], None]) -> None:
        self.hidden, self.guesses, self._on_hide = hidden, set[pd.Timestamp](), on_hide
        self.log = pn.widgets.Checkbox(label="Log scale", margin=0, align="center")
        self.pin = pn.widgets.Toggle(label="Pin this fit", margin=0)
        self.guess = ui.button("Guess first", on_click=lambda _: self._hide(not self.hidden))
        self.typed_guess = DateBox("Or type a date", max_width=160)
        self.pinned: Any = None
        self.headline, self._pin_note, self._no_forecast = ui.Text(), ui.Text(), ui.Text()
        self.summary = ui.Text(styles={"flex": "100 1 330px", "min-width": "0"})
        self.timeline, self.details = Canvas(on_tap=self._tapped), Canvas(on_tap=self._tapped)
        self.dates, self.nowcast, self.forecast = Canvas(toolbar=False), Canvas(), Canvas()
        self.runner, self.opinion = Runner(), SecondOpinion()
        self._series: CaseSeries | None = None
        self._fit_result: FitResult | None = None
        self._chosen: pd.Timestamp | None = None
        self._panels: list[Any] = []
        self._side = ui.column(self.dates, styles={"flex": "1 1 260px", "min-width": "0"})
        self._typing = ui.column(visible=False)
        self._rest = ui.column(
            ui.row(self.summary, self._side),
            ui.collapsible("Things to try", ui.Text(markup.bullets(THINGS_TO_TRY))),
            self.nowcast,
            self.details,
            self.forecast,
            self._no_forecast,
        )
        self.panel = ui.column(
            self.headline,
            self.timeline,
            ui.row(self.guess, self.pin, self.log, margin=(2, 0, 6, 0)),
            self._typing,
            self._pin_note,
            self.runner.status,
            self._rest,
        )
        self.log.param.watch(lambda _: self._draw(), "value")
        self.pin.param.watch(self._pin, "value")
        self.typed_guess.param.watch(lambda event: self._mark(pd.Timestamp(event.new)), "value")

    def show_data(self, series: CaseSeries) -> None:
        """Draw counts that have no fit yet."""
        self._take(series, None)

    def show(self, outcome: FitResult) -> None:
        """Draw a new fit, and then seek a second opinion of it."""
        if outcome is not self._fit_result:
            self.opinion = self.opinion._replace(
                ticks=(), words="Checking these with JointSIR…" * needs_second_opinion(outcome)
            )
            self._take(outcome.request.data.series, outcome)
        else:
            self.end_glimpse()
        if needs_second_opinion(outcome) and not self.opinion.ticks:
            self.runner.submit(lambda: second_opinion(outcome), self._confirm, progress="", delay=0.3)

    def _take(self, series: CaseSeries, outcome: FitResult | None) -> None:
        if self.guesses and self._series is not None and not self._series.new.equals(series.new):
            self.guesses = set()
        self._series, self._fit_result = series, outcome
        self._draw()

    def _confirm(self, opinion: SecondOpinion) -> None:
        self.opinion = opinion
        self._draw_changes()

    def _draw(self) -> None:
        outcome, log = self._fit_result, self.log.value
        shown = None if self.hidden else outcome
        self._panels = fit_panels(shown.fit, log, self.pinned) if shown else []
        self._draw_changes()
        self._rest.visible = self.pin.visible = self._pin_note.visible = shown is not None
        label, colour = ("Reveal", "primary") if self.hidden else ("Guess first", "default")
        self.guess.param.update(label=label, color=colour)
        ui.show_lazily(self._typing, [self.typed_guess], self.hidden)
        if shown:
            self.choose(self._chosen)
            self.nowcast.show(*_nowcast_figures(shown, log), of=shown.fit.series)
            self.details.show(*self._panels[2:], of=shown.fit.series)
            self.forecast.show(*_forecast_figures(shown, log), of=shown.fit.series)
            self._no_forecast.show(_about_forecast(shown))

    def _draw_changes(self) -> None:
        """Draw what a guess or a second opinion alters."""
        series, outcome, guesses = self._series, self._fit_result, sorted(self.guesses)
        if series is None:
            return
        if outcome is None or self.hidden:
            dates = f"{series.name}, from {day(series.dates[0])} to {day(series.dates[-1])}"
            self.headline.show(markup.heading(dates), markup.paragraph(_GUESS) * self.hidden)
            self.timeline.show(
                with_guesses(series_figure(series, self.log.value), guesses).opts(title="New cases"),
                of=series,
            )
            return
        fit = outcome.fit
        self._draw_timeline(fit, self._panels, self.opinion.ticks)
        self.headline.show(markup.heading(headline(fit)))
        self.summary.show(
            markup.bullets(_judged(guesses, fit)) if guesses else "",
            findings(fit, self.opinion, most=8),
            markup.paragraph("Click near a change point to see how sure its date is.", "hint")
            * _has_dates(fit),
            *(markup.paragraph(text, "hint") for text in flaws(series)),
        )

    def _draw_timeline(self, fit: Any, panels: list[Any], ticks: tuple[bool, ...]) -> None:
        cases, *second = (
            panel.opts(height=size, xlabel="") for panel, size in zip(panels, _HEIGHTS, strict=False)
        )
        cases = cases.copy().opts(title=f"Cases, and {type(fit.model).__name__}'s change points")
        sure = fit.change_points["date"].iloc[np.flatnonzero(ticks)]
        self.timeline.show(
            with_guesses(with_confirmed(cases, sure), sorted(self.guesses)), *second, of=fit.series
        )

    def glimpse(self, coarse: Any) -> None:
        """Draw the cases and R of a fit that is still being refined. The words wait for the whole."""
        self._draw_timeline(coarse, list(islice(each_panel(coarse, self.log.value, self.pinned), 2)), ())

    def end_glimpse(self) -> None:
        """Draw the last whole fit again."""
        self._draw_changes()

    def choose(self, date: pd.Timestamp | None) -> None:
        """Show the distribution of the date of the change point nearest to ``date``, or of the first."""
        self._chosen, fit = date, self._fit_result and self._fit_result.fit
        self._side.visible = _has_dates(fit)
        if fit and self._side.visible:
            self.dates.show(date_distribution(fit, date or fit.series.dates[0]).opts(height=170))

    def _tapped(self, tap: Tap) -> None:
        (self._mark if self.hidden else self.choose)(tap.date)

    def _mark(self, date: pd.Timestamp) -> None:
        if self._series is not None and date in self._series.dates:
            reach = max(len(self._series) // 100, 1)
            self.guesses ^= {guess for guess in self.guesses if abs((guess - date).days) <= reach} or {date}
            self._draw_changes()

    def _hide(self, hidden: bool) -> None:
        self.hidden, self.guesses = hidden, set() if hidden else self.guesses
        self._draw()
        self._on_hide()

    def _pin(self, event: Any) -> None:
        self.pinned = self._fit_result.fit if event.new and self._fit_result else None
        self.pin.label = "Unpin" if event.new else "Pin this fit"
        pinned = self.pinned
        self._pin_note.show(
            markup.paragraph(f"Dashed: {pinned.model!r} on {headline(pinned)}.", "hint") if pinned else ""
        )
        self._draw()


def _has_dates(fit: Any) -> bool:
    return isinstance(fit, SampledFit) and len(fit.change_points) > 0


def _judged(guesses: list[pd.Timestamp], fit: Any) -> list[str]:
    """How near each guess came to a change point."""
    points, sentences = fit.change_points, []
    if points.empty:
        return ["You guessed that transmission changed, but the model finds no change point."]
    for guess in guesses:
        point = points.loc[(points["date"] - guess).abs().idxmin()]
        gap = (guess - point["date"]).days
        where = (
            f"{abs(gap)} day{'s' * (abs(gap) > 1)} {'after' if gap > 0 else 'before'}"
            if gap
            else "on the day of"
        )
        verdict = ""
        if pd.notna(point.get("lower")):
            verdict = (
                f", {'inside' if point['lower'] <= guess <= point['upper'] else 'outside'} its 95% interval"
            )
        sentences.append(f"You guessed {day(guess)}: {where} the change of {day(point['date'])}{verdict}.")
    return sentences


def _forecast_figures(outcome: FitResult, log: bool) -> list[Any]:
    return [] if outcome.forecast is None else [forecast_figure(outcome.forecast, log, outcome.later)]


def _about_forecast(outcome: FitResult) -> str:
    if outcome.forecast is None:
        return markup.message(outcome.no_forecast)
    return markup.warnings(
        [*outcome.forecast.warnings, *[_WEAK_FORECAST] * isinstance(outcome.fit.model, BayesSMILES)]
    )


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
            ui.row(self.setting, ui.Text(markup.paragraph(advice, "quiet"), align="center"), margin=(8, 0)),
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
            self._about.show(
                markup.message(f"{type(fit.model).__name__} is not Bayesian, so it has no priors.")
            )
            self._evidence.cancel()
            self.beliefs.show()
            return
        about = (
            "The prior is what the settings imply before any data. The posterior is what the data make of it."
        )
        self._about.show(markup.paragraph(about, "quiet"))
        self._evidence.submit(lambda: getattr(fit, "sigma2_scores", None), self._draw_beliefs, progress="")
        if names:
            chosen = self.setting.value if self.setting.value in names else names[0]
            self.setting.param.update(options={_LABELS[name]: name for name in names}, value=chosen)
            self._start_sweep()

    def _draw_beliefs(self, scores: object) -> None:
        fit = self._fit_result.fit
        self.beliefs.show(
            change_point_count(fit), *([] if scores is None else [evidence(fit)]), of=fit.series
        )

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
        self.sweep.show(sensitivity_figure(result), of=result.series)
        self._notes.show(markup.warnings(result.warnings))
        self._sweep_part[-1].styles = {"opacity": "1"}


def tables(outcome: FitResult) -> dict[str, pd.DataFrame]:
    """The tables that can be downloaded, by caption."""
    found = fit_tables(outcome.fit)
    if outcome.nowcast is not None:
        found["Nowcast"] = outcome.nowcast.new.loc[outcome.nowcast.draws.index]
    return found if outcome.forecast is None else found | {"Forecast": outcome.forecast.new}


def report(outcome: FitResult, log: bool = False) -> str:
    """One HTML page with the words, figures, tables and code."""
    fit = outcome.fit
    return report_page(
        headline(fit),
        markup.paragraph(f"{fit.model!r} with seed {fit.seed}, in smilesnb {__version__}.", "quiet"),
        markup.warnings(outcome.warnings),
        findings(fit, second_opinion(outcome), most=len(fit.series)),
        *_nowcast_figures(outcome, log),
        fit_figure(fit, log),
        *_forecast_figures(outcome, log),
        _about_forecast(outcome),
        *(markup.table(table, caption) for caption, table in tables(outcome).items() if caption != "By day"),
        notes_html(outcome),
        markup.heading("Code"),
        markup.code(outcome.code(log)),
    )


class TablesView:
    """The tables, with the downloads above them."""

    def __init__(self, log: pn.widgets.Checkbox) -> None:
        self.downloads = Downloads("Change points", *OWN_TABLES, "Segments", "By day", "Nowcast", "Forecast")
        self._log, self.text = log, ui.Text()
        self.panel = ui.column(self.downloads.panel, self.text)

    def show(self, outcome: FitResult) -> None:
        """List a new fit."""
        fit, found = outcome.fit, tables(outcome)
        self.downloads.offer(fit, lambda: report(outcome, self._log.value), found)
        shown = {caption: table for caption, table in found.items() if caption != "By day"}
        if hasattr(fit, "diagnostics"):
            shown["Convergence"] = fit.diagnostics
        self.text.show(about_r(fit), *(markup.table(table, caption) for caption, table in shown.items()))


class CodeView:
    """The lines that reproduce the result."""

    def __init__(self, log: pn.widgets.Checkbox) -> None:
        self._log, self.panel = log, ui.Text()

    def show(self, outcome: FitResult) -> None:
        """Write out a new fit's code."""
        self.panel.show(markup.paragraph(ABOUT_CODE, "quiet"), markup.code(outcome.code(self._log.value)))
