"""`interventions`, which analyses several events in one region without crediting a change to two of them.

Events that are too close to leave a period between them form a group, with one window and one joint effect.
Each group's periods, and its count of cases, then stop at the neighbouring groups.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, as_day, as_list, whole_number
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.datasets._states import region_key
from smilesnb.interventions._controls import Controls, list_names, read_controls
from smilesnb.interventions._design import (
    FOLLOW_UP,
    MIN_PERIOD_DAYS,
    USUAL_DELAY,
    USUAL_SPAN,
    Delay,
    Design,
    counted_days,
    design_for,
    read_delay,
    read_span,
)
from smilesnb.interventions._notes import CAUTION
from smilesnb.interventions._question import make_question, require_draws_of_r
from smilesnb.interventions._result import RELATIVE, Event, Intervention, answer
from smilesnb.interventions._shared_events import (
    events_by_region,
    regions_with_same_event,
    same_event_warnings,
    unknown_region_warnings,
)
from smilesnb.reader._events import read_events


class Interventions(Displayed, list[Intervention]):
    """An `Intervention` for each event, or each group of events too close to tell apart, in order of date.

    ``failures`` gives the reason for each (date, name) that could not be analysed.
    """

    failures: dict[Event, str]
    __repr__ = Displayed.__repr__

    @property
    def table(self) -> pd.DataFrame:
        """A row per result: its ``events``, their ``first`` and ``last`` date, ``finding`` and ``ratio``.

        The ratio of R is relative to any controls, and ``lower`` to ``upper`` is its 95% interval.
        """
        rows = []
        for effect in self:
            last_date, _ = effect.events[-1]
            row_label = RELATIVE if effect.controls else "ratio"
            estimate = effect.reproduction.loc[row_label, "median":"upper"]
            rows.append((effect.name, effect.date, last_date, effect.finding, *estimate))
        return pd.DataFrame(rows, columns=["events", "first", "last", "finding", "ratio", "lower", "upper"])

    def _card(self) -> Card:
        warnings = [f"{name}: {reason}" for (_, name), reason in self.failures.items()]
        warnings += dict.fromkeys(warning for effect in self for warning in effect.warnings)
        verdicts = [f"{effect.name}: {effect.verdict}" for effect in self]
        title = f"Events in {self[0].fit.series.name}" if self else "Events"
        return Card(title, {"Ratios of R, with 95% intervals": self.table}, [CAUTION], warnings, verdicts)


class _Group(NamedTuple):
    """Events that are analysed as one, and the design whose window covers them all."""

    events: list[Event]
    design: Design


def interventions(
    fit: Fit,
    events: Any,
    delay: Delay = USUAL_DELAY,
    *,
    controls: Controls = None,
    exclude: Iterable[str] = (),
    span: int = USUAL_SPAN,
    follow_up: int = FOLLOW_UP,
    seed: int | None = None,
    progress: bool = True,
) -> Interventions:
    """Estimate the effects of several events in one region, so that no change is credited to two of them.

    Events too close to tell apart are reported together, with their joint effect. The others' periods, and
    their counts of cases, stop at their neighbours.

    Parameters
    ----------
    fit : a Renewal, JointSIR or BayesSMILES fit
    events : mapping of name to date, list of (name, date), DataFrame, or file
        A table has a column of dates and one of names. If it has one of regions, the fit's are taken, and
        controls that had an event of the same name within 60 days are left out, with a warning.
    delay, controls, exclude, span, seed, progress
        As in `intervention`.
    follow_up : int
        The most days after each window for which cases are counted.
    """
    require_draws_of_r(fit, "interventions")
    seed = resolve_seed(seed)
    follow_up = whole_number(follow_up, "follow_up", 0)
    # These are checked first, or a bad value would be listed as a failure of every event.
    read_delay(delay, fit)
    read_span(span)
    exclude = [str(name) for name in as_list(exclude, "exclude", "a list of regions")]

    results = Interventions()
    own_events, table = _events_in(fit.series.name, events)
    groups, results.failures = _group_events(fit, own_events, delay, span)
    control_fits, fitting_warnings = read_controls(fit, controls, exclude, progress)
    if table is not None and control_fits:
        treated = [event for group in groups for event in group.events]
        same_event = regions_with_same_event(treated, control_fits, events_by_region(table, fit.series.name))
        known = [fit.series.name, *control_fits, *exclude]
        control_fits, _ = read_controls(fit, control_fits, same_event, progress)
        fitting_warnings += same_event_warnings(same_event) + unknown_region_warnings(table["region"], known)
    for index, group in enumerate(groups):
        usable_start = groups[index - 1].design.full_effect_day if index > 0 else 0
        next_window = groups[index + 1].design.window_first if index + 1 < len(groups) else None
        usable_stop = len(fit.series) if next_window is None else next_window - group.design.buffer
        design = group.design.within(usable_start, usable_stop)
        counted = counted_days(fit, design, until=None, follow_up=follow_up)
        try:
            question, date_warnings = make_question(
                fit, control_fits, design, counted, seed, counting_limit=next_window
            )
        except DataError as error:
            results.failures |= dict.fromkeys(group.events, str(error))
            continue
        result = answer(question, group.events, delay, [*fitting_warnings, *date_warnings])
        if len(groups) > 1:
            result.notes.append(
                f"The periods and the count of {fit.series.outcome} stop at the neighbouring events."
            )
        if len(group.events) > 1:
            result.notes.insert(
                0, "These events are too close to tell apart. This is their joint effect, and not any one's."
            )
        results.append(result)
    return results


def _group_events(
    fit: Fit, events: list[Event], delay: Delay, span: int
) -> tuple[list[_Group], dict[Event, str]]:
    """Return the groups that ``events`` form, and the reason for each event that lies outside the data."""
    groups: list[_Group] = []
    failures = {}
    for event in events:
        date, _ = event
        try:
            design = design_for(fit, date, delay, span)
        except DataError as error:
            failures[event] = str(error)
            continue
        if groups and _too_close(groups[-1].design, design):
            earlier = groups.pop()
            joint_design = earlier.design._replace(
                window_last=design.window_last, needed_until=design.needed_until
            )
            groups.append(_Group([*earlier.events, event], joint_design))
        else:
            groups.append(_Group([event], design))
    return groups, failures


def _too_close(earlier: Design, later: Design) -> bool:
    """Return whether too few days lie between two events' windows to estimate R there."""
    days_between = later.window_first - later.buffer - earlier.full_effect_day
    return days_between < min(later.span, MIN_PERIOD_DAYS)


def _events_in(region: str, events: Any) -> tuple[list[Event], pd.DataFrame | None]:
    """Return a region's distinct events in order of date, and the table of all events if they came in one."""
    pairs = list(events.items()) if isinstance(events, Mapping) else events
    if isinstance(pairs, list | tuple):
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise DataError("Give events by name with their dates, as in {'Schools close': '2020-03-16'}.")
        return sorted({(as_day(date, f"The date of {name!r}"), str(name)) for name, date in pairs}), None
    table = read_events(events)
    own = table[table["region"].map(region_key).isin(["", region_key(region)])]  # a blank is every region
    if own.empty:
        raise DataError(
            f"None of the events is for {region}: they are for {list_names(table['region'].unique())}. "
            "Correct the region's name, or leave that column out."
        )
    return sorted(set(zip(own["date"], own["name"], strict=True))), table
