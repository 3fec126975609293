"""Controls that have an event of their own. Each counts only until that event can show in its R.

These are the "not yet treated" controls of a design with staggered adoption.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from smilesnb._display import list_names
from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.core._fit import Fit
from smilesnb.datasets._states import region_key
from smilesnb.interventions._design import Delay, Design, first_affected_day

ControlEvents = Mapping[str, DateLike | None] | None  # by control, the date of its own event


def read_control_events(
    control_events: ControlEvents, controls: Mapping[str, Any], set_aside: Iterable[str]
) -> dict[str, pd.Timestamp]:
    """Check the user's ``control_events``, and return the date of each of the ``controls`` that has one.

    They may also name the regions that were ``set_aside``, such as the treated one.
    """
    if control_events is None:
        return {}
    if not isinstance(control_events, Mapping | pd.Series):
        raise DataError(
            "control_events must be dates by control, such as {'Ohio': '2020-07-23'}, not "
            f"{control_events!r:.60}. For a table of events, use sm.analysis.interventions."
        )
    if len(control_events) and not controls:
        raise DataError("control_events has the dates of the controls' own events, so give controls too.")
    known = {region_key(str(name)): str(name) for name in (*set_aside, *controls)}
    dates: dict[str, pd.Timestamp] = {}
    for given, date in control_events.items():
        name = str(given) if str(given) in controls else known.get(region_key(str(given)))
        if name is None:
            raise DataError(
                f"control_events names {given!r}, which is not among the controls."
                f"{suggestion(str(given), known.values())}"
            )
        if name in controls and date is not None and pd.isna(date) is not True:
            day = as_day(date, f"The date for {given} in control_events")
            dates[name] = min(day, dates.get(name, day))
    return dates


def not_yet_treated(
    fit: Fit,
    controls: Mapping[str, Any],
    control_dates: Mapping[str, pd.Timestamp],
    design: Design,
    delay: Delay,
    enough: int,
) -> tuple[dict[str, Any], Design]:
    """Return the controls that stay untreated to the end of the post-period, and the design that they allow.

    The post-period is shortened if that is needed to keep ``enough`` controls, but never to under a week. The
    design's usable days stop at the first event among the controls that are kept.
    """
    series_days = len(fit.series)
    treated_from = dict.fromkeys(controls, series_days)
    for name in controls.keys() & control_dates.keys():
        treated_from[name] = first_affected_day(fit, control_dates[name], delay) - design.buffer

    post = design.periods(series_days).post
    earliest_stop = min(post.start + design.shortest_period, post.stop)
    latest_first = sorted((day for day in treated_from.values() if day >= earliest_stop), reverse=True)
    if not latest_first:
        return {}, design
    post_stop = min(post.stop, *latest_first[:enough])
    kept = {name: control for name, control in controls.items() if treated_from[name] >= post_stop}
    return kept, design.within(0, min(treated_from[name] for name in kept))


def control_event_remarks(
    controls: Mapping[str, Any], kept: Mapping[str, Any], control_dates: Mapping[str, pd.Timestamp]
) -> tuple[list[str], list[str]]:
    """Return a list with a note on the ``kept`` controls' events, and one with a warning on the others."""
    notes = []
    warnings = []
    if later := [f"{name} ({control_dates[name]:%Y-%m-%d})" for name in kept if name in control_dates]:
        notes.append(f"The comparison stops before these controls' own events: {list_names(later)}.")
    if too_soon := [name for name in controls if name not in kept]:
        warnings.append(
            "These regions' own events came before the end of the post-period, so they are left out of the "
            f"controls: {list_names(too_soon)}."
        )
    return notes, warnings
