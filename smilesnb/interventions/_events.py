"""Several events in one region."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, as_day, whole_number
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.datasets._states import region_key
from smilesnb.interventions._contrast import LEAST_DAYS, Design
from smilesnb.interventions._intervention import (
    CAUTION,
    RELATIVE,
    Event,
    Intervention,
    answer,
)
from smilesnb.interventions._question import (
    FOLLOW_UP,
    USUAL_DELAY,
    USUAL_SPAN,
    Controls,
    Delay,
    ask,
    counted_days,
    design_for,
    named,
    read_controls,
    read_delay,
    read_span,
    require_fit,
)
from smilesnb.reader._file import read_events


class Interventions(Displayed, list[Intervention]):
    """An `Intervention` for each event, or each run of events too close to tell apart, in order of date.

    ``failures`` gives the reason for each (date, name) that could not be read.
    """

    failures: dict[Event, str]
    __repr__ = Displayed.__repr__

    @property
    def table(self) -> pd.DataFrame:
        """A row each: ``events``, their ``first`` and ``last`` date, the ``finding`` and the ``ratio``.

        That is to the controls if there are any, with its 95% interval ``lower`` to ``upper``.
        """
        rows = [
            (
                effect.name,
                effect.date,
                effect.events[-1][0],
                effect.finding,
                *effect.reproduction.loc[RELATIVE if effect.controls else "ratio", "median":],
            )
            for effect in self
        ]
        return pd.DataFrame(rows, columns=["events", "first", "last", "finding", "ratio", "lower", "upper"])

    def _card(self) -> Card:
        warnings = [f"{name}: {reason}" for (_, name), reason in self.failures.items()]
        warnings += dict.fromkeys(warning for effect in self for warning in effect.warnings)
        verdicts = [f"{effect.name}: {effect.verdict}" for effect in self]
        title = f"Events in {self[0].fit.series.name}" if self else "Events"
        return Card(title, {"Ratios of R, with 95% intervals": self.table}, [CAUTION], warnings, verdicts)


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
    """Read several events in one region, so that no change is credited to two of them.

    Events too close to tell apart are reported together, with their joint effect. The others' periods, and
    their counts of cases, stop at their neighbours.

    Parameters
    ----------
    fit : a Renewal, JointSIR or BayesSMILES fit
    events : mapping of name to date, list of (name, date), DataFrame, or file
        A table has a column of dates and one of names. If it has one of regions, the fit's are taken.
    delay, controls, exclude, span, seed, progress
        As in `intervention`.
    follow_up : int
        The most days after each window for which cases are counted.
    """
    require_fit(fit, "interventions")
    seed, result = resolve_seed(seed), Interventions()
    follow_up, result.failures = whole_number(follow_up, "follow_up", 0), {}
    read_delay(delay, fit)
    read_span(span)
    groups: list[tuple[list[Event], Design]] = []
    for event in events_of(events, fit.series.name):
        try:
            design = design_for(fit, event[0], delay, span)
        except DataError as error:
            result.failures[event] = str(error)
            continue
        if groups and design.first - design.guard - groups[-1][1].settled < min(design.span, LEAST_DAYS):
            earlier, joint = groups.pop()
            groups.append(([*earlier, event], joint._replace(last=design.last)))
        else:
            groups.append(([event], design))
    fits, failed = read_controls(fit, controls, exclude, progress)
    starts = [0, *(design.settled for _, design in groups)]
    stops = [*(design.first for _, design in groups[1:]), None]
    for (together, design), start, stop in zip(groups, starts, stops, strict=False):
        clear = design.within(start, stop - design.guard if stop else len(fit.series))
        counted = counted_days(fit, design, None, follow_up)
        try:
            question, short = ask(fit, fits, clear, counted, seed, stop=stop)
        except DataError as error:
            result.failures |= dict.fromkeys(together, str(error))
            continue
        result.append(answer(question, together, delay, [*failed, *short]))
        if len(groups) > 1:
            result[-1].notes.append("The periods and the count of cases stop at the neighbouring events.")
        if len(together) > 1:
            result[-1].notes.insert(
                0, "These events are too close to tell apart. This is their joint effect, and not any one's."
            )
    return result


def events_of(events: Any, region: str) -> list[Event]:
    """The distinct events that bear on a ``region``, in order, from any form that `interventions` takes."""
    pairs = list(events.items()) if isinstance(events, Mapping) else events
    if isinstance(pairs, list | tuple):
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise DataError("Give events by name with their dates, as in {'Schools close': '2020-03-16'}.")
        return sorted({(as_day(date, f"The date of {name!r}"), str(name)) for name, date in pairs})
    table = read_events(events)
    own = table[table["region"].map(region_key).isin(["", region_key(region)])]
    if own.empty:
        raise DataError(
            f"None of the events is for {region}: they are for {named(table['region'].unique())}. Correct "
            "the region's name, or leave that column out."
        )
    return sorted(set(zip(own["date"], own["name"], strict=True)))
