"""`interventions`, which analyses several events in one region without crediting a change to two of them.

Events that are too close to leave a period between them form a group, with one window and one joint effect.
Each group's periods, and its count of cases, then stop at the neighbouring groups and at their liftings.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from smilesnb._display import Card, Displayed, day, list_names
from smilesnb._errors import DataError, as_list, whole_number
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.datasets._states import region_key
from smilesnb.interventions._analysis import Analysis, too_close
from smilesnb.interventions._controls import Controls, read_controls
from smilesnb.interventions._design import (
    FOLLOW_UP,
    USUAL_DELAY,
    USUAL_SPAN,
    Delay,
    Design,
    design_for,
    read_delay,
    read_span,
)
from smilesnb.interventions._lifting import lifting_window, read_dates, read_end
from smilesnb.interventions._notes import CAUTION
from smilesnb.interventions._question import require_draws_of_r
from smilesnb.interventions._result import Event, Intervention, main_ratio
from smilesnb.interventions._shared_events import same_event_dates, unknown_region_warnings
from smilesnb.reader._events import read_events

_Ends = dict[Event, pd.Timestamp | None]  # each event's last day, if it has one
_ESTIMATE_COLUMNS = ["finding", "ratio", "lower", "upper"]


class Interventions(Displayed, list[Intervention]):
    """An `Intervention` for each event, or each group of events too close to tell apart, in order of date.

    ``failures`` gives the reason for each (date, name) that could not be analysed.
    """

    failures: dict[Event, str]
    __repr__ = Displayed.__repr__

    @property
    def table(self) -> pd.DataFrame:
        """A row per result: its ``events``, their ``first`` and ``last`` date, ``finding`` and ``ratio``.

        The ratio of R is relative to any controls, and ``lower`` to ``upper`` is its 95% interval. If any
        measure ends, its ``end`` follows, and the same four columns for its lifting, as ``lifting_finding``.
        """
        rows = [(effect.name, effect.date, effect.events[-1][0], *_estimate(effect)) for effect in self]
        table = pd.DataFrame(rows, columns=["events", "first", "last", *_ESTIMATE_COLUMNS])
        if all(effect.end is None for effect in self):
            return table
        liftings = {row: _estimate(effect.lifting) for row, effect in enumerate(self) if effect.lifting}
        on_lifting = pd.DataFrame(list(liftings.values()), list(liftings), _ESTIMATE_COLUMNS)
        table["end"] = pd.to_datetime(pd.Series([effect.end for effect in self]))
        return table.join(on_lifting.add_prefix("lifting_"))

    def _card(self) -> Card:
        warnings = [f"{name}: {reason}" for (_, name), reason in self.failures.items()]
        warnings += dict.fromkeys(warning for effect in self for warning in effect.warnings)
        results = [result for effect in self for result in (effect, effect.lifting) if result]
        verdicts = [f"{result.name}: {result.verdict}" for result in results]
        title = f"Events in {self[0].fit.series.name}" if self else "Events"
        return Card(title, {"Ratios of R, with 95% intervals": self.table}, [CAUTION], warnings, verdicts)


def _estimate(effect: Intervention) -> tuple[Any, ...]:
    """Return an effect's values for `_ESTIMATE_COLUMNS`."""
    return effect.finding, *main_ratio(effect)[["median", "lower", "upper"]]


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
        For a measure that ends, give (date, last day) in place of its date. A table is read by `read_events`,
        and may have ends too. If it has regions, the fit's events are taken, and a control counts only until
        it begins or lifts a measure of the same name.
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
    ends, table = _events_in(fit.series.name, events)
    groups, results.failures = _group_events(fit, sorted(ends), delay, span)
    control_fits, fitting_warnings = read_controls(fit, controls, exclude, progress)
    if table is not None and control_fits:
        known = [fit.series.name, *control_fits, *exclude]
        fitting_warnings += unknown_region_warnings(table["region"], known)
    for group in groups:
        end = _joint_end(group, ends)
        control_dates = {} if table is None else same_event_dates(group.events, control_fits, table)
        neighbours = _neighbours(fit, group, groups, ends, delay)
        analysis = Analysis(
            fit,
            control_fits,
            control_dates,
            delay,
            seed,
            fitting_warnings,
            follow_up=follow_up,
            neighbours=neighbours,
        )
        try:
            result = analysis.run(group.events, group.design, end)
        except DataError as error:
            results.failures |= dict.fromkeys(group.events, str(error))
            continue
        if len(group.events) > 1:
            result.notes[:0] = _joint_notes(group, ends)
        results.append(result)
    return results


def _joint_end(group: _Group, ends: _Ends) -> pd.Timestamp | None:
    """Return the first end of a group's measures once they have all begun, or None if there is none."""
    last_date, _ = group.events[-1]
    return min((end for event in group.events if (end := ends[event]) and end >= last_date), default=None)


def _joint_notes(group: _Group, ends: _Ends) -> list[str]:
    """Return the notes on a group of several events."""
    notes = ["These events are too close to tell apart. This is their joint effect, and not any one's."]
    if len({ends[event] for event in group.events}) > 1:
        ending = [f"{name} ({end:%Y-%m-%d})" for date, name in group.events if (end := ends[date, name])]
        notes.append(
            "They did not all end together. The end and the lifting are those of the first to end once all "
            f"had begun, if any did. These have a last day: {list_names(ending)}."
        )
    return notes


def _neighbours(
    fit: Fit, group: _Group, groups: list[_Group], ends: _Ends, delay: Delay
) -> dict[str, Design]:
    """Return the windows that a group's periods must keep clear of: other groups', and other liftings'."""
    own_end = _joint_end(group, ends)
    windows = {}
    for other in groups:
        if other is not group:
            date, name = other.events[0]
            windows[f"the start of {name} on {day(date)}"] = other.design
        for date, name in other.events:
            end = ends[date, name]
            is_part_of_group = other is group and (own_end is None or end is None or end <= own_end)
            if end is not None and not is_part_of_group:
                windows[f"the end of {name} on {day(end)}"] = lifting_window(fit, other.design, end, delay)
    return windows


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
        if groups and too_close(groups[-1].design, design):
            earlier = groups.pop()
            joint_design = earlier.design._replace(
                window_last=design.window_last, needed_until=design.needed_until
            )
            groups.append(_Group([*earlier.events, event], joint_design))
        else:
            groups.append(_Group([event], design))
    return groups, failures


def _events_in(region: str, events: Any) -> tuple[_Ends, pd.DataFrame | None]:
    """Return a region's distinct events with their ends, and the table of all events if they came in one."""
    pairs = list(events.items()) if isinstance(events, Mapping) else events
    if isinstance(pairs, list | tuple):
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise DataError("Give events by name with their dates, as in {'Schools close': '2020-03-16'}.")
        ends = {}
        for name, dates in pairs:
            date, end = read_dates(dates, f"of {name!r}")
            ends[date, str(name)] = end
        return ends, None
    table = read_events(events)
    own = table[table["region"].map(region_key).isin(["", region_key(region)])]  # a blank is every region
    if own.empty:
        raise DataError(
            f"None of the events is for {region}: they are for {list_names(table['region'].unique())}. "
            "Correct the region's name, or leave that column out."
        )
    # Of rows that differ only in their end, the last to end is kept. One that never ends sorts last.
    rows = own.sort_values("end")[["date", "name", "end"]].itertuples(index=False)
    return {(date, name): read_end(end, date) for date, name, end in rows}, table
