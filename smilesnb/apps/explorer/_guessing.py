"""The explorer's game for a class: guess the change points from the cases, and then reveal the fit."""

from typing import Any

import pandas as pd

from smilesnb._display import day
from smilesnb._errors import as_day
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._data_picker import DataPicker
from smilesnb.apps.shared._date_box import DateBox
from smilesnb.apps.shared._sentences import date_span
from smilesnb.apps.shared._state import AppState, list_field, switch_field

GUESSING = switch_field("guess")
_REVEALED = switch_field("revealed")
_GUESSES = list_field("guesses", lambda text: as_day(text, "A guess"))

_HOW_TO_GUESS = (
    "When did transmission change? Click on each date, or click again to take it back. Then press Reveal."
)


class Guessing:
    """The game's controls. While it is on, each new outbreak starts a new round, with its fit hidden.

    Attributes
    ----------
    buttons : list
        The buttons that start a round, reveal the fit and end the game.
    date_panel : Column
        The box in which a guess can be typed.
    """

    def __init__(self, state: AppState, data: DataPicker) -> None:
        self._state = state
        self._data = data
        state.declare(GUESSING, _REVEALED, _GUESSES)
        state.reset_when(lambda: data.outbreak, _REVEALED, _GUESSES)

        self.start = ui.button("Guess first", on_click=lambda _: self._set_game(on=True))
        self.reveal = ui.button("Reveal", primary=True, on_click=lambda _: state.change({_REVEALED: True}))
        self.stop = ui.button("Stop guessing", on_click=lambda _: self._set_game(on=False))
        self.buttons = [self.start, self.reveal, self.stop]
        self.typed = DateBox("Or type a date", max_width=160)
        self.date_panel = ui.column(visible=False)
        self._show_controls()
        state.watch(self._show_controls)
        state.mute.watch([self.typed], lambda: self.toggle(self.typed.value))

    @property
    def hides_fit(self) -> bool:
        """Whether a round is under way, so that nothing may give its answer away."""
        return self._state[GUESSING] and not self._state[_REVEALED]

    @property
    def dates(self) -> list[pd.Timestamp]:
        """The guesses that lie within the chosen days, in order."""
        selection = self._data.selection
        return sorted(date for date in self._state[_GUESSES] if selection and date in selection.series.dates)

    def toggle(self, value: Any) -> None:
        """Remove the guesses near the date ``value``, or add it as a guess if there are none."""
        if self._data.selection is None or value is None:
            return
        dates = self._data.selection.series.dates
        date = pd.Timestamp(value)
        if date not in dates:
            self._state.notices.show(markup.message(f"Guess a date from {date_span(dates)}."))
            return
        guesses = set(self._state[_GUESSES])
        tolerance_days = max(len(dates) // 100, 1)
        nearby = {guess for guess in guesses if abs((guess - date).days) <= tolerance_days}
        guesses = guesses - nearby if nearby else guesses | {date}
        self._state.change({_GUESSES: tuple(f"{guess:%Y-%m-%d}" for guess in sorted(guesses))})

    def instructions_html(self) -> str:
        """Return how to play, or nothing if no round is under way."""
        return markup.paragraph(_HOW_TO_GUESS) if self.hides_fit else ""

    def comparison_html(self, fit: Any) -> str:
        """Return how near each guess came, or nothing if there is none."""
        return markup.bullets(_compare_guesses(self.dates, fit)) if self.dates else ""

    def _set_game(self, on: bool) -> None:
        self._state.change({GUESSING: on, _REVEALED: False, _GUESSES: None})

    def _show_controls(self) -> None:
        self.start.visible = not self.hides_fit
        self.reveal.visible = self.hides_fit
        self.stop.visible = self._state[GUESSING]
        ui.show_lazily(self.date_panel, [self.typed], self.hides_fit)
        with self._state.mute:
            self.typed.value = None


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
