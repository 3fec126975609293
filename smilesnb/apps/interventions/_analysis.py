"""The intervention app's computations, and their cache. They run in a worker thread, and touch no widget."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from smilesnb._display import has_effects
from smilesnb._errors import DataError
from smilesnb.analysis._pooled_effects import PooledEffects, pool_effects
from smilesnb.apps.interventions._control_regions import fit_controls
from smilesnb.apps.interventions._listed_events import ListedEvent, RegionEvent
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._runner import checkpoint
from smilesnb.batch._many import Fits
from smilesnb.interventions._design import data_needed_until
from smilesnb.interventions._event_study import EventStudy, event_study
from smilesnb.interventions._events import Interventions, interventions
from smilesnb.interventions._lifting import lifting_date
from smilesnb.interventions._result import Intervention
from smilesnb.interventions._what_if import WhatIf, what_if

NO_EVENTS = (
    "Add an event, with its name and the day on which it took effect, to see whether R changed after it."
)
EVENT_COLUMNS = ["region", "name", "date", "end"]  # of a table of events in several regions
_HOW_TO_STUDY = (
    "An event study pools one event over the regions that had it, each on its own date. Choose a source with "
    "several regions, and press Compare under Controls. Then upload a file of events with a column region, "
    "or give each region an event of the same name."
)
_HOW_TO_POOL = "To pool the effects over a file's regions, press Compare under Controls."

_Result = TypeVar("_Result")


class Scenario(NamedTuple):
    """What the what-if sliders ask for.

    Attributes
    ----------
    plans, days
        The arguments of `smilesnb.what_if`. There is one plan.
    description : str
        That plan in words, such as "R falls 20% from 3 Jul 2020".
    """

    plans: dict[str, Any]
    days: int
    description: str


@dataclass(frozen=True)
class AnalysisOptions:
    """The events to analyse, and the options of `smilesnb.analysis.interventions`.

    Attributes
    ----------
    excluded : tuple of str, or None
        The regions that are not to be controls. None means that there are no controls at all.
    control_events : tuple of (str, ListedEvent)
        The other regions' own events.
    delay : pair of int
        The first and last day after an event on which its effect may begin to show in R.
    span : int
        The days over which R is averaged, before and after that window.
    follow_up : int
        The days after that window for which averted cases are counted.
    """

    events: tuple[ListedEvent, ...]
    excluded: tuple[str, ...] | None
    control_events: tuple[RegionEvent, ...]
    delay: tuple[int, int]
    span: int
    follow_up: int


@dataclass(frozen=True, eq=False)
class Analysis:
    """A region's fit, the fits of any control regions, and the effects of the events that they give."""

    result: FitResult
    controls: Fits | None
    options: AnalysisOptions

    @cached_property
    def other_fits(self) -> dict[str, Any]:
        """The fits of the other regions that are not left out."""
        excluded = self.options.excluded or ()
        return {name: fit for name, fit in (self.controls or {}).items() if name not in excluded}

    @property
    def control_events(self) -> list[RegionEvent]:
        """The events of those regions."""
        return [(name, event) for name, event in self.options.control_events if name in self.other_fits]

    @property
    def event_rows(self) -> list[tuple[Any, ...]]:
        """Each event as (name, dates), or as a row of `EVENT_COLUMNS` if other regions have events too."""
        own = self.options.events
        if not self.control_events:
            return [(event.name, event.iso_dates if event.end else event.iso_dates[0]) for event in own]
        region = self.result.fit.series.name
        return [
            (name, event.name, event.iso_dates[0], event.iso_dates[1] if event.end else None)
            for name, event in [*((region, event) for event in own), *self.control_events]
        ]

    @property
    def events(self) -> list[tuple[Any, ...]] | pd.DataFrame:
        """The events in the form that `interventions` takes."""
        return (
            pd.DataFrame(self.event_rows, columns=EVENT_COLUMNS) if self.control_events else self.event_rows
        )

    @cached_property
    def effects(self) -> Interventions:
        """The effect of each event, or of each group of events that are too close to tell apart."""
        options = self.options
        return interventions(
            self.result.fit,
            self.events,
            options.delay,
            controls=self.controls,
            exclude=[name for name in options.excluded or () if name in (self.controls or ())],
            span=options.span,
            follow_up=options.follow_up,
            seed=self.result.request.seed,
        )

    def effect(self, event: ListedEvent | None) -> Intervention:
        """Return the effect of the group that has ``event``, or raise DataError if there is none."""
        if event is None:
            raise DataError(NO_EVENTS)
        if reason := self._failure(event):
            raise DataError(reason)
        return next(effect for effect in self.effects if event.date in dict(effect.events))

    def _failure(self, event: ListedEvent) -> str:
        """Return why ``event`` could not be analysed, or "". Events of one date are always in one group."""
        return next((reason for (date, _), reason in self.effects.failures.items() if date == event.date), "")

    def study(self, event: ListedEvent | None) -> EventStudy:
        """Pool ``event`` over the regions that had one of its name, or else raise DataError."""
        if event is None:
            raise DataError(f"{NO_EVENTS} {_HOW_TO_STUDY}")
        if not any(other.name.casefold() == event.name.casefold() for _, other in self.control_events):
            raise DataError(f"No control has an event called “{event.name}”. {_HOW_TO_STUDY}")
        if not self.result.fit.by_infection_date:
            raise DataError("An event study needs dates of infection, so choose the method Renewal.")
        checkpoint("Pooling the regions…")
        options = self.options
        seed = self.result.request.seed
        return event_study(
            self._all_fits, event.name, self.events, options.delay, span=options.span, seed=seed
        )

    def pooled_effects(self) -> PooledEffects:
        """Pool the effects of covariates over the regions, or raise DataError if that can't be done."""
        if not self.other_fits:
            raise DataError(_HOW_TO_POOL)
        fits = Fits(self._all_fits)
        fits.failures = getattr(self.controls, "failures", {})
        return pool_effects(fits)

    @property
    def _all_fits(self) -> dict[str, Any]:
        return {self.result.fit.series.name: self.result.fit, **self.other_fits}

    def later_end(self, event: ListedEvent | None) -> pd.Timestamp | None:
        """Return the last day to choose, if ``event`` or its lifting needs later data that the source has."""
        if event is None:
            return None
        fit = self.result.fit
        options = self.options
        if self._failure(event):
            needed = data_needed_until(fit, event.date, options.delay, options.span)
        else:
            effect = self.effect(event)
            needed = effect._data_needed_until
            if effect.lifting is not None:
                needed = effect.lifting._data_needed_until or needed
            elif effect.end is not None:
                needed = data_needed_until(fit, lifting_date(effect.end), options.delay, options.span)
        data = self.result.request.data
        available = None if needed is None else min(needed, data.whole.dates[-1])
        return available if available is not None and available > data.series.dates[-1] else None


class Findings(NamedTuple):
    """All that the app can show, for its downloads. A string in place of a result is why there is none."""

    analysis: Analysis
    effect: Intervention | str
    sensitivity: pd.DataFrame
    study: EventStudy | str
    pooled: PooledEffects | str
    scenario: Scenario
    what_if: WhatIf | str

    @property
    def has_covariates(self) -> bool:
        """Whether the region's fit has effects of covariates on R."""
        return has_effects(self.analysis.result.fit)


def result_or_reason(compute: Callable[..., _Result], *arguments: Any) -> _Result | str:
    """Return ``compute(*arguments)``, or the message of its DataError."""
    try:
        return compute(*arguments)
    except DataError as error:
        return str(error)


class AnalysisCache:
    """All that has been computed for one ``request``, so that other events or options need no new fit."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.result: FitResult | None = None
        self._control_fits: dict[str, Any] = {}
        self._analysis: Analysis | None = None
        self._sensitivity_tables: dict[Intervention, pd.DataFrame] = {}
        self._studies: dict[str | None, EventStudy | str] = {}  # by the event's name
        self._what_if: WhatIf | None = None

    def fit(self) -> FitResult:
        """Return the region's fit."""
        if self.result is None:
            self.result = fit_request(self.request)
        return self.result

    def analyse(self, options: AnalysisOptions) -> Analysis:
        """Return the analysis with these ``options``. Only the latest is kept."""
        if self._analysis is None or self._analysis.options != options:
            result = self.fit()
            needs_controls = options.excluded is not None and (
                bool(options.events) or not result.fit.series.covariates.columns.empty
            )
            controls = fit_controls(self.request, self._control_fits) if needs_controls else None
            checkpoint("Analysing the events…")
            analysis = Analysis(result, controls, options)
            if options.events:
                _ = analysis.effects  # Compute them here, and not in the main thread.
            self._analysis = analysis
            self._sensitivity_tables = {}
            self._studies = {}
        return self._analysis

    def sensitivity(self, effect: Intervention) -> pd.DataFrame:
        """Return the table of `Intervention.sensitivity`."""
        if effect not in self._sensitivity_tables:
            checkpoint("Trying other assumptions…")
            self._sensitivity_tables[effect] = effect.sensitivity()
        return self._sensitivity_tables[effect]

    def study(self, options: AnalysisOptions, event: ListedEvent | None) -> EventStudy | str:
        """Return the event study of ``event``, or why there is none."""
        analysis = self.analyse(options)
        name = event.name if event else None
        if name not in self._studies:
            self._studies[name] = result_or_reason(analysis.study, event)
        return self._studies[name]

    def what_if(self, scenario: Scenario) -> WhatIf:
        """Compare the scenario's plan with the forecast, which is made again only for another horizon."""
        last = self._what_if
        if last is not None and len(last.baseline.draws) == scenario.days:
            return last.with_plans(scenario.plans)
        self._what_if = what_if(self.fit().fit, scenario.plans, days=scenario.days, seed=self.request.seed)
        return self._what_if

    def findings(self, options: AnalysisOptions, event: ListedEvent | None, scenario: Scenario) -> Findings:
        """Return the results of all the tabs."""
        analysis = self.analyse(options)
        effect = result_or_reason(analysis.effect, event)
        return Findings(
            analysis=analysis,
            effect=effect,
            sensitivity=pd.DataFrame() if isinstance(effect, str) else self.sensitivity(effect),
            study=self.study(options, event),
            pooled=result_or_reason(analysis.pooled_effects),
            scenario=scenario,
            what_if=result_or_reason(self.what_if, scenario),
        )
