"""More than one event: several in a region, one in several regions, and lists of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day, suggestion, whole_number
from smilesnb.analysis._comparable import GENERATION, differences
from smilesnb.analysis._contrast import LEAST_DAYS, Contrast, Design, shuffled
from smilesnb.analysis._intervention import (
    CAUTION,
    RELATIVE,
    Event,
    Intervention,
    answer,
    draws_table,
    unlike_caveats,
    unlike_verdict,
    verdict,
)
from smilesnb.analysis._question import (
    FOLLOW_UP,
    USUAL_DELAY,
    USUAL_SPAN,
    Controls,
    Delay,
    Question,
    ask,
    counted_days,
    design_for,
    named,
    read_controls,
    read_delay,
    read_span,
    require_fit,
)
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.data._datasets import region_key
from smilesnb.data._series import joint_credit
from smilesnb.models.renewal._result import RenewalFit
from smilesnb.reader._file import read_events
from smilesnb.summaries._estimates import band

_POOLED_DRAWS = 2_000

# The dates are the events' own, from the paper's section 6.1 and its references.
_EVENTS = (
    ("New York", "2020-03-28", "CDC advises against travel for two weeks"),
    ("New York", "2020-04-09", "Intensive care numbers fall for the first time"),
    ("New York", "2020-06-22", "Second phase of reopening"),
    ("Texas", "2020-03-26", "Two-week quarantine for arriving travellers"),
    ("Texas", "2020-04-12", "State of disaster prolonged"),
    ("Texas", "2020-05-26", "More activities join the second phase of reopening"),
    ("Texas", "2020-06-16", "A second wave begins (date approximate)"),
    ("Texas", "2020-06-26", "Order limits occupancy of businesses"),
    ("Texas", "2020-07-02", "Masks required in most counties"),
    ("Florida", "2020-04-01", "Residents ordered to stay at home"),
    ("Florida", "2020-04-13", "Masks required in some counties"),
    ("Florida", "2020-05-18", "First phase of reopening"),
    ("Florida", "2020-06-05", "Second phase of reopening"),
    ("Florida", "2020-06-19", "Masks required in Tampa"),
    ("Florida", "2020-06-20", "Masks required in Orlando"),
    ("Florida", "2020-06-25", "Masks required in Miami"),
    ("Florida", "2020-06-29", "Masks required in Jacksonville"),
    ("California", "2020-06-12", "Bars, gyms and cinemas may reopen"),
)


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


@dataclass(frozen=True, eq=False, repr=False)
class EventStudy(Displayed):
    """One kind of event in several regions. Every ``lower`` to ``upper`` is a 95% interval.

    Attributes
    ----------
    verdict, finding : str
        As for one `Intervention`, of the pooled ratio.
    name : str
    pooled : Series
        The geometric mean of the regions' ratios of R: its ``mean``, ``median``, ``lower`` and ``upper``.
    regions : DataFrame
        Each region's ``date``, its number of ``controls``, and its own ratio.
    by_day : DataFrame
        By days since the event: the pooled ratio to the level before, and the ``regions`` that have that day.
    paths : DataFrame
        The same for each region.
    notes, warnings : list of str
    seed : int
    """

    verdict: str
    finding: str
    name: str
    pooled: pd.Series
    regions: pd.DataFrame
    by_day: pd.DataFrame
    paths: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    seed: int
    credit: str = ""

    def _card(self) -> Card:
        tables = {"Pooled ratio of R": self.pooled.to_frame().T, "Each region's ratio": self.regions}
        title = f"{self.name}: {len(self.regions)} regions"
        return Card(title, tables, self.notes, self.warnings, [self.verdict])


def event_study(
    fits: Mapping[str, Fit],
    name: str,
    dates: Mapping[str, DateLike],
    delay: Delay = USUAL_DELAY,
    *,
    span: int = USUAL_SPAN,
    seed: int | None = None,
) -> EventStudy:
    """Pool one event over the regions that had it, each on its own date. Timing is not proof of cause.

    A region's controls are those that never had the event, or had it only after that region's periods.

    Parameters
    ----------
    fits : mapping of name to Renewal fit
        Every region, with the event or without, as `fit_many` gives them.
    name : str
        The event.
    dates : mapping of name to date
        The day on which it took effect, in each region that had it.
    delay, span, seed
        As in `intervention`.
    """
    dates = dict(dates.items()) if isinstance(dates, pd.Series) else dates
    if not isinstance(fits, Mapping) or not isinstance(dates, Mapping) or len(dates) < 2:
        raise DataError(
            "An event study takes fits by region, a name, and the event's date in two or more regions, "
            "as in {'Ohio': '2020-07-23', 'Indiana': '2020-07-27'}. For one region, use sm.intervention."
        )
    fits, seed = {str(region): fit for region, fit in fits.items()}, resolve_seed(seed)
    for region, fit in fits.items():
        if not isinstance(fit, RenewalFit):
            raise DataError(
                f"An event study needs dates of infection, but {region} has a {type(fit).__name__}. "
                "Use sm.fit_many(sm.Renewal(), regions)."
            )
    days = {str(region): as_day(date, f"The date for {region}") for region, date in dates.items()}
    for region in days.keys() - fits.keys():
        raise DataError(f"There is a date for {region!r}, but no fit.{suggestion(region, fits)}")
    read_delay(delay, fits[next(iter(days))])
    read_span(span)

    questions, warnings = {}, []
    for region in days:
        try:
            question, short = _among(fits, days, region, delay, span, seed)
            if why := question.blindness:
                raise DataError(f"{why[0].upper()}{why[1:]}.")
        except DataError as error:
            warnings.append(f"{region} is left out. {error}")
            continue
        questions[region] = question
        warnings += [f"{region}: {text}" for text in (*short, *question.control_warnings())]
    if not questions:
        raise DataError(f"No region's event can be read. {' '.join(warnings[:3])}")
    controlled = any(question.controls for question in questions.values())
    if alone := [region for region, question in questions.items() if controlled and not question.controls]:
        warnings.append(
            f"These regions are left out, as no other was still without the event: {named(alone)}."
        )
    contrasts = {
        region: _own_draws(region, q.contrast) for region, q in questions.items() if region not in alone
    }
    if stuck := [region for region in contrasts if not questions[region].fit.converged]:
        warnings.append(f"These regions' chains have not converged: {named(stuck)}. Give them more draws.")
    first = next(iter(contrasts))
    if scaled := differences(fits[first], {region: fits[region] for region in contrasts}).get(GENERATION):
        warnings.append(
            f"Some regions ({named(scaled)}) were fitted with another generation interval than {first}, so "
            "the pooled ratio mixes scales of R. Fit every region with the same one."
        )

    change = np.mean([contrast.change for contrast in contrasts.values()], axis=0)
    subject = f"the event, on average over {len(contrasts)} region{'s' * (len(contrasts) > 1)}"
    poor = sum(questions[region].poorly_matched for region in contrasts)
    caveats = [f"{poor} of them matched poorly"] * bool(poor)
    caveats += unlike_caveats(way for region in contrasts for way in questions[region].differences)
    finding, sentence = verdict(change, subject, controlled, caveats)
    if any(questions[region].differences for region in contrasts):
        alike = [_own_draws(region, questions[region].like_for_like).change for region in contrasts]
        finding, sentence = unlike_verdict(finding, np.mean(alike, axis=0), subject) or (finding, sentence)
    regions = draws_table("region", {region: np.exp(one.change) for region, one in contrasts.items()})
    regions.insert(0, "controls", [len(contrast.controls) for contrast in contrasts.values()])
    regions.insert(0, "date", [days[region] for region in contrasts])
    by_day, paths = _by_day(contrasts, {r: (days[r] - fits[r].series.dates[0]).days for r in contrasts})
    notes = [CAUTION, "The pooled ratio is the mean effect in these regions, each with the same weight."]
    notes.append("A fit smears a step over about a week, so the daily ratio may move just before the event.")
    pooled = draws_table("R", {"ratio": np.exp(change)}).iloc[0].rename(None)
    credit = joint_credit(fit.series for fit in fits.values())
    return EventStudy(
        sentence, finding, str(name), pooled, regions, by_day, paths, notes, warnings, seed, credit
    )


def _among(
    fits: Mapping[str, Fit], days: dict[str, pd.Timestamp], region: str, delay: Delay, span: int, seed: int
) -> tuple[Question, list[str]]:
    """One region's question. Its period after is cut short, if only so it can have a control."""
    fit = fits[region]
    design, first = design_for(fit, days[region], delay, span), fit.series.dates[0]
    lead = read_delay(delay, fit)[0] - design.guard
    untouched = {
        other: (days[other] - first).days + lead if other in days else len(fit.series)
        for other in fits
        if other != region
    }
    after = design.periods(len(fit.series)).after
    stop = min(after.stop, max(untouched.values()))
    controls = {}
    if stop - after.start >= min(span, LEAST_DAYS):
        controls = {other: fits[other] for other, until in untouched.items() if until >= stop}
        design = design.within(0, stop)
    return ask(fit, controls, design, slice(design.first, design.first + 1), seed)


def _own_draws(region: str, contrast: Contrast) -> Contrast:
    """The same, with the draws that the region has when it serves as another's control."""
    draws = shuffled(contrast.log_r, _POOLED_DRAWS, contrast.seed, region)
    return Contrast(region, draws, contrast.controls, contrast.design, contrast.seed)


def _by_day(contrasts: dict[str, Contrast], events: dict[str, int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pooled ratio and each region's, by days since the position of its event."""
    draws = {}
    for region, contrast in contrasts.items():
        match, before, after = contrast.periods
        days = np.arange(max(match.start, before.stop - 2 * contrast.design.span), after.stop)
        draws[region] = pd.DataFrame(contrast.path[:, days].T, days - events[region])
    together = pd.concat(draws, names=["region", "day"])
    pooled = together.groupby("day").mean()
    table = pd.DataFrame(band(np.exp(pooled.to_numpy().T)), pooled.index)
    paths = together.mean(axis=1).unstack("region").sort_index().map(np.exp)
    return table.assign(regions=paths.count(axis=1)), paths


def paper_events(region: str | None = None) -> pd.DataFrame:
    """The paper's events for New York, Texas, Florida and California: ``region``, ``date`` and ``name``.

    The authors chose them after seeing their change points, so a match in timing is no test of anything.

    Parameters
    ----------
    region : str, optional
        Keep one region's events. Any other region has none.
    """
    table = pd.DataFrame(_EVENTS, columns=["region", "date", "name"]).astype({"date": "datetime64[ns]"})
    if region is None:
        return table
    return table[table["region"].str.casefold() == str(region).casefold()].reset_index(drop=True)
