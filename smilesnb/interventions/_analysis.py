"""The steps from a design to a result, for an event and for the lifting of a measure that ends."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from smilesnb._errors import DataError, DateLike
from smilesnb.core._fit import Fit
from smilesnb.interventions._control_events import control_event_remarks, not_yet_treated
from smilesnb.interventions._design import FOLLOW_UP, Delay, Design, counted_days
from smilesnb.interventions._lifting import ending_on, lifting_date, lifting_design
from smilesnb.interventions._question import Question, make_question
from smilesnb.interventions._result import Event, Intervention, answer

_ENOUGH_CONTROLS = 3  # the post-period is shortened, if need be, to keep this many controls untreated


@dataclass(frozen=True)
class Analysis:
    """The inputs that the analysis of an event shares with that of its lifting."""

    fit: Fit
    controls: Mapping[str, Any]
    control_dates: Mapping[str, pd.Timestamp]  # the date of each control's own event, if it has one
    delay: Delay
    seed: int
    warnings: list[str]  # any that arose in choosing the controls
    until: DateLike | None = None
    follow_up: int = FOLLOW_UP
    hold_r: bool = False
    # The windows of the region's other events and liftings, by what a sentence calls each.
    neighbours: Mapping[str, Design] = field(default_factory=dict)
    given_fit: Fit | None = None  # the user's fit, if ``fit`` was made from it for a measure that ends

    def run(self, events: list[Event], design: Design, end: pd.Timestamp | None) -> Intervention:
        """Return the joint effect of ``events``, and that of their lifting if they have an ``end``."""
        noun = "event" if end is None else "measure"
        subject = f"the {noun}" if len(events) == 1 else f"these {len(events)} {noun}s together"
        fit, design = ending_on(self.fit, design, end, self.delay)
        analysis = self if fit is self.fit else replace(self, fit=fit, given_fit=self.fit)
        question, result = analysis.ask(events, subject, design)
        if end is None:
            return result

        result.notes.insert(
            1, f"The measure's last day was {end:%Y-%m-%d}, and its effect is measured only until then."
        )
        if lifting_date(end) > self.fit.series.dates[-1]:
            result.warnings.append("The data end before the measure was lifted, so they cannot show that.")
            return replace(result, end=end)
        # Only the controls that were matched before the measure can serve for its lifting.
        again = replace(analysis, controls=question.controls, warnings=[], until=None, hold_r=False)
        lifted = [(lifting_date(end), f"{result.name} lifted".strip())]
        try:
            design = lifting_design(question, end, self.delay)
            obstacle = question.obstacle if self.controls and not question.controls else ""
            _, lifting = again.ask(lifted, "the lifting", design, obstacle)
        except DataError as error:
            result.warnings.append(f"The change on lifting cannot be estimated. {error}")
            return replace(result, end=end)
        result.warnings.extend(
            f"On lifting: {text}" for text in lifting.warnings if text not in result.warnings
        )
        return replace(result, end=end, lifting=lifting)

    def ask(
        self, events: list[Event], subject: str, design: Design, obstacle: str = ""
    ) -> tuple[Question, Intervention]:
        """Return the question that ``design`` asks, once it is clear of other events, and its result."""
        fit = self.fit
        counting_limit = len(fit.series)
        for label, neighbour in self.neighbours.items():
            if neighbour.window_first < design.window_first:
                is_too_close = too_close(neighbour, design)
                design = design.within(neighbour.full_effect_day, len(fit.series))
            else:
                is_too_close = too_close(design, neighbour)
                design = design.within(0, neighbour.window_first - design.buffer)
                counting_limit = min(counting_limit, max(neighbour.window_first, design.window_first + 1))
            if is_too_close:
                obstacle = f"{label} came too close to tell the two apart"

        controls, design = not_yet_treated(
            fit, self.controls, self.control_dates, design, self.delay, _ENOUGH_CONTROLS
        )
        if self.controls and not controls:
            obstacle = "every control had its own event too soon to show what would have happened anyway"
        notes, event_warnings = control_event_remarks(self.controls, controls, self.control_dates)

        counted = counted_days(fit, design, self.until, self.follow_up)
        question, date_warnings = make_question(
            fit, controls, design, counted, self.seed, self.hold_r, counting_limit
        )
        question = replace(question, obstacle=obstacle, given_fit=self.given_fit)
        warnings = [*self.warnings, *event_warnings, *date_warnings]
        result = answer(question, events, subject, self.delay, warnings)
        result.notes.extend(notes)
        if self.neighbours:
            result.notes.append(
                f"The periods and the count of {fit.series.outcome} stop at the neighbouring events."
            )
        return question, result


def too_close(earlier: Design, later: Design) -> bool:
    """Return whether too few days lie between two events' windows to estimate R there."""
    days_between = later.window_first - later.buffer - earlier.full_effect_day
    return days_between < later.shortest_period
