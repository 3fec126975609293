"""Choosing and fitting the control regions, with which the region of an event is compared."""

import functools
from typing import Any

import panel as pn

from smilesnb._display import list_names
from smilesnb._errors import DataError
from smilesnb.apps.interventions._listed_events import (
    CONTROL_EVENTS,
    EVENTS,
    SAME_EVENT,
    RegionEvent,
    control_events_to_store,
)
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._fitting import Request, fit_regions
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._state import AppState, list_field, switch_field
from smilesnb.apps.shared._visit import Memory
from smilesnb.batch._many import Fits

_MAX_REGION_DAYS = 15_000  # regions times days, at which the controls' draws take about 400 MB

_ENABLED = switch_field("controls")
_EXCLUDED = list_field("exclude", str)  # the regions that the user has left out
_INCLUDED = list_field("include", str)  # in older addresses, those of `SAME_EVENT` that were put back


class ControlPicker:
    """Whether to use the source's other regions as controls, and which of them to leave out.

    Attributes
    ----------
    excluded : tuple of str, or None
        The regions to leave out, or None if there are to be no controls.
    events : tuple of (str, ListedEvent)
        The other regions' events that have the name of one of the displayed region's, by the region's name.
        They come from the visitor's ``memory``, unless the address has them.
    """

    def __init__(self, state: AppState, memory: Memory) -> None:
        self.excluded: tuple[str, ...] | None = None
        self.events: tuple[RegionEvent, ...] = ()
        self._state = state
        self._memory = memory
        self.enabled = state.bind(pn.widgets.Toggle(**ui.WIDE), _ENABLED)
        self.exclude = pn.widgets.MultiChoice(
            label="Leave out", placeholder="those with a similar event", **ui.WIDE
        )
        self._hint = ui.Text()
        self.panel = ui.column(ui.section("Controls"), self.enabled, self.exclude, self._hint)
        state.declare(_EXCLUDED, _INCLUDED)
        state.mute.watch([self.exclude], self._exclusions_edited)

    def follow(self, data: Selection) -> None:
        """Offer the other regions of ``data``, and find their own dates of the displayed region's events."""
        state = self._state
        names = data.other_regions
        self.excluded = None
        self.events = ()
        others = "other states" if data.regions.are_states else "file's other regions"
        label = "Stop comparing" if state[_ENABLED] else f"Compare with the {others}"
        self.enabled.param.update(label=label, visible=bool(names))
        if state[_ENABLED] and names:
            if state[CONTROL_EVENTS] is None and state[SAME_EVENT] is None:
                # They go in the address, because a colleague has other memories.
                event_names = [event.name for event in state[EVENTS]]
                state.amend(
                    {CONTROL_EVENTS: control_events_to_store(event_names, names, self._memory.events)}
                )
            left_out = set(state[SAME_EVENT] or ()).difference(state[_INCLUDED]).union(state[_EXCLUDED])
            self.excluded = tuple(name for name in names if name in left_out)
            self.events = tuple(
                (name, event)
                for name, event in state[CONTROL_EVENTS] or ()
                if name in names and name not in left_out
            )

        with state.mute:
            self.exclude.param.update(
                options=ui.as_text_options(names),
                value=list(self.excluded or ()),
                visible=self.excluded is not None,
            )
        hint = "Regions without the event show what R would have done anyway."
        if not names:
            hint += " To have some, choose a US state, or upload a file of several regions."
        if self.events:
            treated = list(dict.fromkeys(name for name, _ in self.events))
            hint += f" These count only until their own event of the same name: {list_names(treated)}."
        self._hint.show(markup.hint(hint))

    def _exclusions_edited(self) -> None:
        left_out = set(self.exclude.value)
        same_event = set(self._state[SAME_EVENT] or ())
        self._state.change(
            {_EXCLUDED: tuple(sorted(left_out - same_event)), _INCLUDED: tuple(sorted(same_event - left_out))}
        )


def fit_controls(request: Request, finished: dict[str, Any]) -> Fits:
    """Fit the other regions with the request's model, disease, dates and repairs.

    Fits in ``finished`` are reused, and new ones are added to it. Those of US states are also cached for
    other visitors.
    """
    series = request.data.series
    regions = request.data.regions
    names = request.data.other_regions
    if len(names) * len(series) > _MAX_REGION_DAYS:
        raise DataError(
            f"{len(names):,} controls of {len(series):,} days are too many for the app's memory. "
            f"Choose at most {_MAX_REGION_DAYS // len(names)} days, or use sm.intervention."
        )
    first, last = series.dates[[0, -1]]
    cache = finished
    if regions.are_states:
        data_key = regions.expression, repr(regions.steps), first, last
        cache = _shared_state_fits((repr(request.model), request.seed, *data_key))
        cache.update(finished)

    load = functools.partial(regions.load, start=first, end=last)
    outcome = fit_regions(request.model, names, load, request.seed, finished=cache)
    finished.update(outcome.fits)
    controls = Fits(outcome.fits)
    controls.failures = outcome.failures
    return controls


@functools.lru_cache(maxsize=1)
def _shared_state_fits(_key: tuple[Any, ...]) -> dict[str, Any]:
    """Return the same dict for as long as the key stays the same, and a new empty one when it changes."""
    return {}
