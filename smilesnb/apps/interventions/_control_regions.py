"""Choosing and fitting the control regions, with which the region of an event is compared."""

import functools
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.interventions._events import SAME_EVENT
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._fitting import Request, fit_regions
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._state import AppState, list_field, switch_field
from smilesnb.apps.shared._visit import Memory
from smilesnb.batch._many import Fits
from smilesnb.interventions._result import Event
from smilesnb.interventions._shared_events import regions_with_same_event, same_event_warnings

_MAX_REGION_DAYS = 15_000  # regions times days, at which the controls' draws take about 400 MB

_ENABLED = switch_field("controls")
_EXCLUDED = list_field("exclude", str)  # the regions that the user has left out
_INCLUDED = list_field("include", str)  # those that the user has put back, although they had the same event


class ControlPicker:
    """Whether to use the source's other regions as controls, and which of them to leave out.

    Attributes
    ----------
    excluded : tuple of str, or None
        The regions to leave out, or None if there are to be no controls.
    same_event : tuple of str
        Those of them that had the same event, according to the visitor's ``memory``.
    """

    def __init__(self, state: AppState, memory: Memory) -> None:
        self.excluded: tuple[str, ...] | None = None
        self.same_event: tuple[str, ...] = ()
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

    def follow(self, data: Selection, events: list[Event]) -> None:
        """Offer the other regions of ``data``, and leave out those that had one of the ``events``."""
        state = self._state
        names = data.other_regions
        self.excluded = None
        self.same_event = ()
        if state[_ENABLED] and names:
            if state[SAME_EVENT] is None:  # It goes in the address, because a colleague has other memories.
                state.amend({SAME_EVENT: regions_with_same_event(events, names, self._memory.events)})
            automatic = set(state[SAME_EVENT]) - set(state[_INCLUDED])
            self.same_event = tuple(name for name in names if name in automatic)
            self.excluded = tuple(name for name in names if name in automatic or name in state[_EXCLUDED])

        others = "other states" if data.regions.are_states else "file's other regions"
        label = "Stop comparing" if state[_ENABLED] else f"Compare with the {others}"
        self.enabled.param.update(label=label, visible=bool(names))
        with state.mute:
            self.exclude.param.update(
                options=list(names), value=list(self.excluded or ()), visible=self.excluded is not None
            )
        hint = "Regions without the event show what R would have done anyway."
        if not names:
            hint += " To have some, choose a US state, or upload a file of several regions."
        self._hint.show(markup.hint(hint), *map(markup.hint, same_event_warnings(self.same_event)))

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
