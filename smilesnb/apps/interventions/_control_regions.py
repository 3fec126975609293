"""Choosing and fitting the control regions, with which the region of an event is compared."""

import functools
import json
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._fitting import Request, fit_regions
from smilesnb.apps.shared._selection import Selection
from smilesnb.apps.shared._visit import Visit
from smilesnb.batch._many import Fits
from smilesnb.datasets._load_states import is_state
from smilesnb.series._series import CaseSeries

_MAX_REGION_DAYS = 15_000  # regions times days, at which the controls' draws take about 400 MB


class ControlPicker:
    """Whether to use the source's other regions as controls, and which of them to leave out.

    ``on_change()`` is called when the user changes either.
    """

    def __init__(self, data: Selection, visit: Visit, on_change: Callable[[], None]) -> None:
        self.enabled = pn.widgets.Toggle(value=visit.query.get("controls") == "True", **ui.WIDE)
        self.exclude = pn.widgets.MultiChoice(
            label="Leave out", placeholder="those with a similar event", **ui.WIDE
        )
        self._hint = ui.Text()
        self.panel = ui.column(ui.section("Controls"), self.enabled, self.exclude, self._hint)
        self._mute = ui.Mute()
        self.set_data(data)
        try:
            excluded = json.loads(visit.query.get("exclude", "[]"))
            self.exclude.value = [name for name in excluded if name in data.others.names]
        except (RecursionError, TypeError, ValueError):
            warning = "The address's list of regions to leave out is damaged."
            self._hint.show(markup.message(warning, "warning"))
        ui.watch([self.enabled], self._update_widgets)
        self._mute.watch([self.enabled, self.exclude], on_change)

    @property
    def excluded(self) -> tuple[str, ...] | None:
        """The regions to leave out, or None if there are to be no controls."""
        return tuple(self.exclude.value) if self.enabled.value and self._data.others.names else None

    @property
    def query(self) -> dict[str, Any]:
        """The choice as the fields of a URL."""
        return {} if self.excluded is None else {"controls": True, "exclude": json.dumps(self.excluded)}

    def set_data(self, data: Selection) -> None:
        """Offer the other regions of ``data``."""
        self._data = data
        names = data.others.names
        still_excluded = [name for name in self.exclude.value if name in names]
        with self._mute:
            self.exclude.param.update(options=list(names), value=still_excluded)
        self._update_widgets()
        hint = "Regions without the event show what R would have done anyway."
        if not names:
            hint += " To have some, choose a US state, or upload a file of several regions."
        self._hint.show(markup.hint(hint))

    def _update_widgets(self) -> None:
        others = "other states" if is_state(self._data.series) else "file's other regions"
        label = "Stop comparing" if self.enabled.value else f"Compare with the {others}"
        self.enabled.param.update(label=label, visible=bool(self._data.others.names))
        self.exclude.visible = self.excluded is not None


def fit_controls(request: Request, finished: dict[str, Any]) -> Fits:
    """Fit the other regions with the request's model, dates and repairs.

    Fits in ``finished`` are reused, and new ones are added to it. Those of US states are also cached for
    other visitors.
    """
    series = request.data.series
    others = request.data.others
    if len(others.names) * len(series) > _MAX_REGION_DAYS:
        raise DataError(
            f"{len(others.names):,} controls of {len(series):,} days are too many for the app's memory. "
            f"Choose at most {_MAX_REGION_DAYS // len(others.names)} days, or use sm.intervention."
        )
    repairs = series.history.repairs
    first, last = series.dates[[0, -1]]
    cache = finished
    if is_state(series):
        cache = _shared_state_fits((repr(request.model), request.seed, repr(repairs), first, last))
        cache.update(finished)

    def load_control(name: str) -> CaseSeries:
        return others.load(name).repaired(**asdict(repairs)).window(first, last)

    regions = fit_regions(request.model, others.names, load_control, request.seed, finished=cache)
    finished.update(regions.fits)
    controls = Fits(regions.fits)
    controls.failures = regions.failures
    return controls


@functools.lru_cache(maxsize=1)
def _shared_state_fits(_key: tuple[Any, ...]) -> dict[str, Any]:
    """Return the same dict for as long as the key stays the same, and a new empty one when it changes."""
    return {}
