"""The explorer's "Result" view, which can also hide the fit while the user guesses its change points."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from smilesnb._display import day
from smilesnb.apps.explorer._confirmation import Confirmation, changes_html, confirm, needs_confirmation
from smilesnb.apps.explorer._forecasts import forecast_figures, forecast_notes_html, nowcast_figures
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._sentences import date_span, headline
from smilesnb.core._fit import SampledFit
from smilesnb.plots._fits import each_panel, fit_panels, series_figure, with_confirmed, with_guesses
from smilesnb.plots._posterior import date_distribution
from smilesnb.plots._sketch import Sketch
from smilesnb.series._series import CaseSeries

# The timeline is a fit's first panels, the cases and R. These heights in pixels fit a laptop's screen.
_TIMELINE_HEIGHTS = 215, 175
_TIMELINE_PANELS = len(_TIMELINE_HEIGHTS)
_CONFIRMATION_DELAY = 0.3  # seconds, in which the fit is sent to the page before JointSIR starts
_HOW_TO_GUESS = (
    "When did transmission change? Click on each date, or click again to take it back. Then press Reveal."
)
_ANOMALY_NAMES = {  # by the "kind" in `CaseSeries.flags`
    "unreported": "unreported days",
    "revision": "downward revisions",
    "backlog": "backlogs",
    "lost": "lost days",
    "incomplete": "incomplete days",
}
THINGS_TO_TRY = (
    "Drag σ² to the far right. More of the variation counts as noise, and fewer change points remain.",
    "Press Pin this fit, then double γ. Cases pass on sooner, so the same growth needs an R nearer to 1.",
    "Choose the method JointSIR, and then Renewal. Which changes do they keep?",
    "Choose the sampler “paper”, open Live chains, and press Step to follow one proposal.",
    "Choose “Upload a file…” as the outbreak, to fit your own counts.",
)


class ResultView:
    """Shows the cases and R, the changes in words, the fit's other panels, and the forecast.

    Attributes
    ----------
    hidden : bool
        Whether the fit is hidden while the user guesses. ``on_hide()`` is called when that changes.
    guesses : set of Timestamp
    pinned : fit or None
        An earlier fit, which is drawn dashed under the current one.
    runner : Runner
        Runs the check by JointSIR.
    """

    def __init__(self, hidden: bool, on_hide: Callable[[], None]) -> None:
        self.hidden = hidden
        self.guesses: set[pd.Timestamp] = set()
        self.pinned: Any = None
        self.runner = Runner()
        self._on_hide = on_hide
        self._series: CaseSeries | None = None
        self._result: FitResult | None = None
        self._confirmation = Confirmation()
        self._clicked_date: pd.Timestamp | None = None
        self._fit_panels: list[Sketch] = []

        self.log = pn.widgets.Checkbox(label="Log scale", margin=0, align="center")
        self.pin = pn.widgets.Toggle(label="Pin this fit", margin=0)
        self.guess = ui.button("Guess first", on_click=lambda _: self._toggle_hidden())
        self.typed_guess = DateBox("Or type a date", max_width=160)
        self.headline = ui.Text()
        self.summary = ui.Text(styles={"flex": "100 1 330px", "min-width": "0"})
        self.timeline = Canvas(on_tap=self._tapped)
        self.details = Canvas(on_tap=self._tapped)
        self.date_posterior = Canvas(toolbar=False)
        self.nowcast = Canvas()
        self.forecast = Canvas()
        self._pin_note = ui.Text()
        self._forecast_notes = ui.Text()
        self._beside_summary = ui.column(self.date_posterior, styles={"flex": "1 1 260px", "min-width": "0"})
        self._typed_guess_holder = ui.column(visible=False)
        self._below_timeline = ui.column(
            ui.row(self.summary, self._beside_summary),
            ui.collapsible("Things to try", ui.Text(markup.bullets(THINGS_TO_TRY))),
            self.nowcast,
            self.details,
            self.forecast,
            self._forecast_notes,
        )
        self.panel = ui.column(
            self.headline,
            self.timeline,
            ui.row(self.guess, self.pin, self.log, margin=(2, 0, 6, 0)),
            self._typed_guess_holder,
            self._pin_note,
            self.runner.status,
            self._below_timeline,
        )
        ui.watch([self.log], self._draw)
        ui.watch([self.pin], self._pin_toggled)
        ui.watch([self.typed_guess], lambda: self._toggle_guess(pd.Timestamp(self.typed_guess.value)))

    def show_data(self, series: CaseSeries) -> None:
        """Draw counts that have no fit yet."""
        self._replace(series, None)

    def show(self, result: FitResult) -> None:
        """Draw a fit, and then check its change points with JointSIR if they need that."""
        if result is self._result:
            self.end_preview()
        else:
            text = "Checking these with JointSIR…" if needs_confirmation(result) else ""
            self._confirmation = self._confirmation._replace(flags=(), text=text)
            self._replace(result.request.data.series, result)
        if needs_confirmation(result) and not self._confirmation.flags:
            self.runner.submit(
                lambda: confirm(result), self._show_confirmation, progress="", delay=_CONFIRMATION_DELAY
            )

    def preview(self, early_fit: Any) -> None:
        """Draw only the cases and R, from a fit that is still sampling."""
        panels = islice(each_panel(early_fit, self.log.value, self.pinned), _TIMELINE_PANELS)
        self._draw_timeline(early_fit, list(panels), ())

    def end_preview(self) -> None:
        """Draw the last complete fit again."""
        self._draw_changes()

    def _replace(self, series: CaseSeries, result: FitResult | None) -> None:
        if self.guesses and self._series is not None and not self._series.new.equals(series.new):
            self.guesses = set()
        self._series = series
        self._result = result
        self._draw()

    def _show_confirmation(self, confirmation: Confirmation) -> None:
        self._confirmation = confirmation
        self._draw_changes()

    def _draw(self) -> None:
        """Draw the whole view."""
        log = self.log.value
        result = None if self.hidden else self._result
        self._fit_panels = fit_panels(result.fit, log, self.pinned) if result else []
        self._draw_changes()
        for part in (self._below_timeline, self.pin, self._pin_note):
            part.visible = result is not None
        if self.hidden:
            self.guess.param.update(label="Reveal", color="primary")
        else:
            self.guess.param.update(label="Guess first", color="default")
        ui.show_lazily(self._typed_guess_holder, [self.typed_guess], self.hidden)
        if result:
            series = result.fit.series
            self._draw_date_posterior()
            self.nowcast.show(*nowcast_figures(result, log), of=series)
            self.details.show(*self._fit_panels[_TIMELINE_PANELS:], of=series)
            self.forecast.show(*forecast_figures(result, log), of=series)
            self._forecast_notes.show(forecast_notes_html(result))

    def _draw_changes(self) -> None:
        """Draw the headline, the timeline and the summary, which a guess or a confirmation can alter."""
        series = self._series
        guesses = sorted(self.guesses)
        if series is None:
            return
        if self._result is None or self.hidden:
            self.headline.show(
                markup.heading(f"{series.name}, from {date_span(series.dates)}"),
                markup.paragraph(_HOW_TO_GUESS) if self.hidden else "",
            )
            cases = with_guesses(series_figure(series, self.log.value), guesses)
            self.timeline.show(cases.opts(title="New cases"), of=series)
            return
        fit = self._result.fit
        self._draw_timeline(fit, self._fit_panels, self._confirmation.flags)
        self.headline.show(markup.heading(headline(fit)))
        how_to_click = "Click near a change point to see how sure its date is."
        self.summary.show(
            markup.bullets(_compare_guesses(guesses, fit)) if guesses else "",
            changes_html(fit, self._confirmation, scroll_after=8),
            markup.hint(how_to_click) if _has_date_posterior(fit) else "",
            markup.hint(_describe_anomalies(series)),
        )

    def _draw_timeline(self, fit: Any, panels: list[Sketch], confirmed: tuple[bool, ...]) -> None:
        cases, *below = (
            panel.opts(height=height, xlabel="")
            for panel, height in zip(panels, _TIMELINE_HEIGHTS, strict=False)
        )
        cases = cases.copy().opts(title=f"Cases, and {type(fit.model).__name__}'s change points")
        confirmed_dates = fit.change_points["date"].iloc[np.flatnonzero(confirmed)]
        cases = with_guesses(with_confirmed(cases, confirmed_dates), sorted(self.guesses))
        self.timeline.show(cases, *below, of=fit.series)

    def _draw_date_posterior(self) -> None:
        """Draw the posterior of the date of the change point nearest to the last click, or of the first."""
        fit = self._result.fit if self._result else None
        self._beside_summary.visible = _has_date_posterior(fit)
        if fit and self._beside_summary.visible:
            date = self._clicked_date or fit.series.dates[0]
            self.date_posterior.show(date_distribution(fit, date).opts(height=170))

    def _tapped(self, tap: Tap) -> None:
        if self.hidden:
            self._toggle_guess(tap.date)
        else:
            self._clicked_date = tap.date
            self._draw_date_posterior()

    def _toggle_guess(self, date: pd.Timestamp) -> None:
        """Remove the guesses near ``date``, or add it as a guess if there are none."""
        if self._series is None or date not in self._series.dates:
            return
        tolerance_days = max(len(self._series) // 100, 1)
        nearby = {guess for guess in self.guesses if abs((guess - date).days) <= tolerance_days}
        if nearby:
            self.guesses -= nearby
        else:
            self.guesses.add(date)
        self._draw_changes()

    def _toggle_hidden(self) -> None:
        self.hidden = not self.hidden
        if self.hidden:
            self.guesses = set()
        self._draw()
        self._on_hide()

    def _pin_toggled(self) -> None:
        self.pinned = self._result.fit if self.pin.value and self._result else None
        self.pin.label = "Unpin" if self.pin.value else "Pin this fit"
        note = f"Dashed: {self.pinned.model!r} on {headline(self.pinned)}." if self.pinned else ""
        self._pin_note.show(markup.hint(note))
        self._draw()


def _has_date_posterior(fit: Any) -> bool:
    return isinstance(fit, SampledFit) and len(fit.change_points) > 0


def _describe_anomalies(series: CaseSeries) -> str:
    """Return a sentence that names the kinds of reporting anomaly in ``series``, or "" if it has none."""
    kinds = set(series.flags["kind"])
    names = ", ".join(name for kind, name in _ANOMALY_NAMES.items() if kind in kinds)
    if not names:
        return ""
    return f"There are reporting anomalies ({names}), marked on the cases and described in the notes below."


def _compare_guesses(guesses: list[pd.Timestamp], fit: Any) -> list[str]:
    """Return a sentence for each guess, on how far it is from the nearest change point."""
    points = fit.change_points
    if points.empty:
        return ["You guessed that transmission changed, but the model finds no change point."]
    sentences = []
    for guess in guesses:
        nearest = points.loc[(points["date"] - guess).abs().idxmin()]
        days_late = (guess - nearest["date"]).days
        distance = "on the day of"
        if days_late:
            unit = "day" if abs(days_late) == 1 else "days"
            distance = f"{abs(days_late)} {unit} {'after' if days_late > 0 else 'before'}"
        sentence = f"You guessed {day(guess)}: {distance} the change of {day(nearest['date'])}"
        if pd.notna(nearest.get("lower")):
            is_inside = nearest["lower"] <= guess <= nearest["upper"]
            sentence += f", {'inside' if is_inside else 'outside'} its 95% interval"
        sentences.append(f"{sentence}.")
    return sentences
