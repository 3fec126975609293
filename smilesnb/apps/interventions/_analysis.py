"""The intervention app's computations, and their cache. They run in a worker thread, and touch no widget."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.apps.interventions._control_regions import fit_controls
from smilesnb.apps.shared._fitting import FitResult, Request, fit_request
from smilesnb.apps.shared._runner import checkpoint
from smilesnb.batch._many import Fits
from smilesnb.interventions._design import data_needed_until
from smilesnb.interventions._events import Interventions, interventions
from smilesnb.interventions._intervention import intervention
from smilesnb.interventions._result import Event, Intervention
from smilesnb.interventions._shared_events import same_event_warnings

NO_EVENTS = (
    "Add an event, with its name and the day on which it took effect, to see whether R changed after it."
)


@dataclass(frozen=True)
class AnalysisOptions:
    """The events to analyse, and the options of `smilesnb.analysis.interventions`.

    Attributes
    ----------
    excluded : tuple of str, or None
        The regions that are not to be controls. None means that there are no controls at all.
    same_event : tuple of str
        Those of them that are left out because they had the same event.
    delay : pair of int
        The first and last day after an event on which its effect may begin to show in R.
    span : int
        The days over which R is averaged, before and after that window.
    follow_up : int
        The days after that window for which averted cases are counted.
    """

    events: tuple[Event, ...]
    excluded: tuple[str, ...] | None
    same_event: tuple[str, ...]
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
    def effects(self) -> Interventions:
        """The effect of each event, or of each group of events that are too close to tell apart."""
        options = self.options
        effects = interventions(
            self.result.fit,
            [(name, date) for date, name in options.events],
            options.delay,
            controls=self.controls,
            exclude=[name for name in options.excluded or () if name in (self.controls or ())],
            span=options.span,
            follow_up=options.follow_up,
            seed=self.result.request.seed,
        )
        for effect in effects:
            effect.warnings.extend(same_event_warnings(options.same_event))
        return effects

    def effect(self, event: Event | None) -> Intervention:
        """Return the effect of the group that has ``event``, or raise DataError if there is none."""
        if event is None:
            raise DataError(NO_EVENTS)
        if event in self.effects.failures:
            raise DataError(self.effects.failures[event])
        return next(effect for effect in self.effects if event in effect.events)

    def later_end(self, event: Event | None) -> pd.Timestamp | None:
        """Return the last day to choose, if ``event`` needs later data that the source has."""
        if event is None:
            return None
        date, _name = event
        if event in self.effects.failures:
            needed = data_needed_until(self.result.fit, date, self.options.delay, self.options.span)
        else:
            needed = self.effect(event)._data_needed_until
        data = self.result.request.data
        available = None if needed is None else min(needed, data.whole.dates[-1])
        return available if available is not None and available > data.series.dates[-1] else None


class AnalysisCache:
    """All that has been computed for one ``request``, so that other events or options need no new fit."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.result: FitResult | None = None
        self._control_fits: dict[str, Any] = {}
        self._analysis: Analysis | None = None
        self._sensitivity_tables: dict[Intervention, pd.DataFrame] = {}

    def fit(self) -> FitResult:
        """Return the region's fit."""
        if self.result is None:
            self.result = fit_request(self.request)
        return self.result

    def analyse(self, options: AnalysisOptions) -> Analysis:
        """Return the analysis with these ``options``. Only the latest is kept."""
        if self._analysis is None or self._analysis.options != options:
            result = self.fit()
            needs_controls = options.excluded is not None and bool(options.events)
            controls = fit_controls(self.request, self._control_fits) if needs_controls else None
            checkpoint("Analysing the events…")
            analysis = Analysis(result, controls, options)
            if options.events:
                _ = analysis.effects  # Compute them here, and not in the main thread.
            self._analysis = analysis
            self._sensitivity_tables = {}
        return self._analysis

    def sensitivity(self, effect: Intervention) -> pd.DataFrame:
        """Return the table of `Intervention.sensitivity`."""
        if effect not in self._sensitivity_tables:
            checkpoint("Trying other assumptions…")
            self._sensitivity_tables[effect] = effect.sensitivity()
        return self._sensitivity_tables[effect]

    def scenario(self, percent: int, from_day: int, days: int) -> Intervention:
        """Simulate the next ``days``, with R changed by ``percent`` from the future day ``from_day`` on."""
        fit = self.fit().fit
        dates = fit.series.dates
        name = f"R {'falls' if percent < 0 else 'rises'} {abs(percent)}%"
        scenarios = {name: (1 + percent / 100, dates[-1] + pd.Timedelta(days=from_day))}
        unused = dates[1]  # `intervention` requires an event's date, but a scenario does not depend on it.
        seed = self.request.seed
        return intervention(fit, "", unused, (0, 0), until=unused, scenarios=scenarios, days=days, seed=seed)
