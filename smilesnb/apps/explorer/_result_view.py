"""The explorer's "Result" view, which hides the fit while the user guesses its change points."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import panel as pn

from smilesnb.apps.explorer._confirmation import Confirmation, changes_html, confirm, needs_confirmation
from smilesnb.apps.explorer._figures import (
    density_figures,
    forecast_figures,
    forecast_notes_html,
    nowcast_figures,
)
from smilesnb.apps.explorer._guessing import Guessing
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._canvas import Canvas, Tap
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.apps.shared._runner import Runner
from smilesnb.apps.shared._sentences import date_span, describe_anomalies, effects_html, headline
from smilesnb.apps.shared._state import LOG_SCALE, AppState
from smilesnb.core._fit import SampledFit
from smilesnb.plots._fits import each_panel, fit_panels, series_figure, with_confirmed, with_guesses
from smilesnb.plots._posterior import date_distribution
from smilesnb.plots._sketch import Sketch
from smilesnb.series._series import CaseSeries

# The timeline is a fit's first panels, the cases and R. These heights in pixels fit a laptop's screen.
_TIMELINE_HEIGHTS = 215, 175
_TIMELINE_PANELS = len(_TIMELINE_HEIGHTS)
_CONFIRMATION_DELAY = 0.3  # seconds, in which the fit is sent to the page before JointSIR starts
THINGS_TO_TRY = (
    "Drag σ² to the far right. More of the variation counts as noise, and fewer change points remain.",
    "Press Pin this fit, then double γ. Cases pass on sooner, so the same growth needs an R nearer to 1.",
    "Choose the method JointSIR, and then Renewal. Which changes do they keep?",
    "Choose the sampler “paper” under More settings. Open Live chains, and press Step to follow a proposal.",
    "Choose “Upload a file…” as the outbreak, to fit your own counts.",
)


class ResultView:
    """Shows the cases and R, the changes in words, the fit's other panels, and the forecast.

    Attributes
    ----------
    pinned : fit or None
        An earlier fit, which is drawn dashed under the current one.
    runner : Runner
        Runs the check by JointSIR.
    """

    def __init__(self, state: AppState, guessing: Guessing) -> None:
        self.pinned: Any = None
        self.runner = Runner()
        self._state = state
        self._guessing = guessing
        self._drawn_as: tuple[Any, ...] = ()  # the options with which the view was last drawn
        self._series: CaseSeries | None = None
        self._result: FitResult | None = None
        self._confirmation = Confirmation()
        self._clicked_date: pd.Timestamp | None = None
        self._fit_panels: list[Sketch] = []

        self.log = state.bind(pn.widgets.Checkbox(label="Log scale", margin=0, align="center"), LOG_SCALE)
        self.pin = pn.widgets.Toggle(label="Pin this fit", margin=0)
        self.headline = ui.Text()
        self.summary = ui.Text(styles={"flex": "100 1 330px", "min-width": "0"})
        self.timeline = Canvas(on_tap=self._tapped)
        self.details = Canvas(on_tap=self._tapped)
        self.date_posterior = Canvas(toolbar=False)
        self.densities = Canvas()
        self.nowcast = Canvas()
        self.forecast = Canvas()
        self._pin_note = ui.Text()
        self._forecast_notes = ui.Text()
        self._beside_summary = ui.column(self.date_posterior, styles={"flex": "1 1 260px", "min-width": "0"})
        self._below_timeline = ui.column(
            ui.row(self.summary, self._beside_summary),
            ui.collapsible("Things to try", ui.Text(markup.bullets(THINGS_TO_TRY))),
            self.nowcast,
            self.details,
            self.densities,
            self.forecast,
            self._forecast_notes,
        )
        self.panel = ui.column(
            self.headline,
            self.timeline,
            ui.row(*guessing.buttons, self.pin, self.log, margin=(2, 0, 6, 0)),
            guessing.date_panel,
            self._pin_note,
            self.runner.status,
            self._below_timeline,
        )
        ui.watch([self.pin], self._pin_toggled)

    def show_data(self, series: CaseSeries) -> None:
        """Draw counts that have no fit yet."""
        self._replace(series, None)

    def show(self, result: FitResult) -> None:
        """Draw a fit, and then check its change points with JointSIR if they need that."""
        if result is not self._result:
            text = "Checking these with JointSIR…" if needs_confirmation(result) else ""
            self._confirmation = self._confirmation._replace(flags=(), text=text)
        self._replace(result.request.data.series, result)
        if needs_confirmation(result) and not self._confirmation.flags:
            self.runner.submit(
                lambda: confirm(result), self._show_confirmation, progress="", delay=_CONFIRMATION_DELAY
            )

    def preview(self, early_fit: Any) -> None:
        """Draw only the cases and R, from a fit that is still sampling."""
        panels = islice(each_panel(early_fit, self._state[LOG_SCALE], self.pinned), _TIMELINE_PANELS)
        self._draw_timeline(early_fit, list(panels), ())
        self._drawn_as = ()

    def _replace(self, series: CaseSeries, result: FitResult | None) -> None:
        """Draw the view, unless it shows all of this already."""
        options = self._state[LOG_SCALE], self._guessing.hides_fit, self._guessing.dates
        if series is not self._series or result is not self._result or options != self._drawn_as:
            self._series = series
            self._result = result
            self._drawn_as = options
            self._draw()

    def _show_confirmation(self, confirmation: Confirmation) -> None:
        self._confirmation = confirmation
        self._draw_changes()

    def _draw(self) -> None:
        """Draw the whole view."""
        log = self._state[LOG_SCALE]
        result = None if self._guessing.hides_fit else self._result
        self._fit_panels = fit_panels(result.fit, log, self.pinned) if result else []
        self._draw_changes()
        for part in (self._below_timeline, self.pin, self._pin_note):
            part.visible = result is not None
        if result:
            series = result.fit.series
            self._draw_date_posterior()
            self.nowcast.show(*nowcast_figures(result, log), of=series)
            self.details.show(*self._fit_panels[_TIMELINE_PANELS:], of=series)
            self.densities.show(*density_figures(result), of=series)
            self.forecast.show(*forecast_figures(result, log), of=series)
            self._forecast_notes.show(forecast_notes_html(result))

    def _draw_changes(self) -> None:
        """Draw the headline, the timeline and the summary, which a guess or a confirmation can alter."""
        series = self._series
        guesses = self._guessing.dates
        if series is None:
            return
        if self._result is None or self._guessing.hides_fit:
            self.headline.show(
                markup.heading(f"{series.name}, from {date_span(series.dates)}"),
                self._guessing.instructions_html(),
            )
            cases = with_guesses(series_figure(series, self._state[LOG_SCALE]), guesses)
            self.timeline.show(cases.opts(title=f"New {series.outcome}"), of=series)
            return
        fit = self._result.fit
        self._draw_timeline(fit, self._fit_panels, self._confirmation.flags)
        self.headline.show(markup.heading(headline(fit)))
        how_to_click = "Click near a change point to see how sure its date is."
        self.summary.show(
            self._guessing.comparison_html(fit),
            changes_html(fit, self._confirmation, scroll_after=8),
            markup.hint(how_to_click) if _has_date_posterior(fit) else "",
            markup.hint(describe_anomalies(series)),
            effects_html(fit),
        )

    def _draw_timeline(self, fit: Any, panels: list[Sketch], confirmed: tuple[bool, ...]) -> None:
        cases, *below = (
            panel.opts(height=height, xlabel="")
            for panel, height in zip(panels, _TIMELINE_HEIGHTS, strict=False)
        )
        title = f"{fit.series.outcome.capitalize()}, and {type(fit.model).__name__}'s change points"
        cases = cases.copy().opts(title=title)
        confirmed_dates = fit.change_points["date"].iloc[np.flatnonzero(confirmed)]
        cases = with_guesses(with_confirmed(cases, confirmed_dates), self._guessing.dates)
        self.timeline.show(cases, *below, of=fit.series)

    def _draw_date_posterior(self) -> None:
        """Draw the posterior of the date of the change point nearest to the last click, or of the first."""
        fit = self._result.fit if self._result else None
        self._beside_summary.visible = _has_date_posterior(fit)
        if fit and self._beside_summary.visible:
            date = self._clicked_date or fit.series.dates[0]
            self.date_posterior.show(date_distribution(fit, date).opts(height=170))

    def _tapped(self, tap: Tap) -> None:
        if self._guessing.hides_fit:
            self._guessing.toggle(tap.date)
        else:
            self._clicked_date = tap.date
            self._draw_date_posterior()

    def _pin_toggled(self) -> None:
        self.pinned = self._result.fit if self.pin.value and self._result else None
        self.pin.label = "Unpin" if self.pin.value else "Pin this fit"
        note = f"Dashed: {self.pinned.model!r} on {headline(self.pinned)}." if self.pinned else ""
        self._pin_note.show(markup.hint(note))
        self._draw()


def _has_date_posterior(fit: Any) -> bool:
    return isinstance(fit, SampledFit) and len(fit.change_points) > 0
