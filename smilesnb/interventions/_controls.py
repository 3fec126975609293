"""The control regions: choosing their fits, and aligning their R with the treated region's dates."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from smilesnb._display import list_names
from smilesnb._errors import DataError, as_list, suggestion
from smilesnb.batch._many import fit_many
from smilesnb.core._daily_fit import DailyFit
from smilesnb.core._fit import Fit, pooled
from smilesnb.datasets._load_states import is_state, load_states
from smilesnb.datasets._states import region_key
from smilesnb.interventions._design import Design

Controls = Mapping[str, Fit] | str | None  # fits by region, "states" for the other US states, or none


def read_controls(
    fit: Fit, controls: Controls, exclude: Iterable[str], progress: bool
) -> tuple[dict[str, Any], list[str]]:
    """Return the controls' fits by name, and a list with a warning if any could not be fitted.

    The regions in ``exclude`` are left out, and so is the treated region itself.
    """
    exclude = [str(name) for name in as_list(exclude, "exclude", "a list of regions")]
    if controls is None and not exclude:
        return {}, []
    if isinstance(controls, str) and controls == "states":
        controls = _fit_other_states(fit, exclude, progress)
        exclude = []
    if not isinstance(controls, Mapping):
        raise DataError(
            "controls must be fits by region, such as {'Ohio': fit} or the result of sm.fit_many, or "
            f"'states' for the other US states. It is {controls!r:.60}."
        )
    kept = {}
    for name, control in _without_excluded(controls, exclude, fit.series.name).items():
        if type(control) is not type(fit):
            raise DataError(
                f"The control {name!r} is a {type(control).__name__}, and must be a fit of the same model as "
                f"the region's. Use sm.fit_many(sm.{fit.model!r}, regions)."
            )
        has_same_name = name == control.series.name == fit.series.name
        is_treated_region = has_same_name or control.series.new.equals(fit.series.new)
        if not is_treated_region:
            kept[name] = control
    if not kept:
        raise DataError(
            "No control is left, once the region itself and those excluded are set aside. Give fits of other "
            "regions, or leave controls out."
        )
    if failures := getattr(controls, "failures", {}):
        return kept, [f"These controls could not be fitted, and are left out: {list_names(failures)}."]
    return kept, []


class ControlDraws(Mapping[str, np.ndarray]):
    """The controls' draws of log R by name, which ``log_r_of`` computes from a fit whenever they are read.

    Hundreds of controls' draws would take much memory, and only one control's are needed at a time.
    """

    def __init__(self, fits: Mapping[str, Any], log_r_of: Callable[[Any], np.ndarray]) -> None:
        self._fits = fits
        self._log_r_of = log_r_of

    def __getitem__(self, name: str) -> np.ndarray:
        return self._log_r_of(self._fits[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)


def aligned_log_r(control: Any, fit: Any, design: Design) -> np.ndarray:
    """Return a control's draws of log R on the dates of the treated ``fit``, shape (draws, days).

    On dates outside its own series, the control's first or last value is repeated.
    """
    offset = (fit.series.dates[0] - control.series.dates[0]).days
    if isinstance(control, DailyFit):  # Its `transmission` has the same R, but caches other large arrays.
        r = pooled(control.arrays["r0"])
    else:
        window = [design.window_first + offset, design.window_last + offset]
        window_first, window_last = np.clip(window, 1, len(control.series) - 1)
        _, draws = control.transmission(slice(window_first, window_last + 1))
        r = draws.r
    return np.log(r.take(np.arange(len(fit.series)) + offset, axis=1, mode="clip"))


def _fit_other_states(fit: Fit, exclude: list[str], progress: bool) -> Mapping[str, Fit]:
    """Fit the other US states on the treated state's dates, with its outcome, repairs and model."""
    series = fit.series
    if not is_state(series):
        raise DataError(
            f"controls='states' needs a fit to a series from sm.load_state, which {series.name} is not. "
            "Fit its controls with sm.fit_many, and pass those."
        )
    repairs = asdict(series.history.repairs)
    states = load_states(series.dates[0], series.dates[-1], outcome=series.outcome, **repairs)
    others = {name: state for name, state in states.items() if name != series.name}
    others = _without_excluded(others, exclude, series.name)
    if not others:
        return {}
    # Priors on the dates of changes describe the treated state's events, and not the others'.
    model = fit.model.copy(date_priors=None) if "date_priors" in fit.model.settings else fit.model
    return fit_many(model, others, fit.seed, progress=progress)


def _without_excluded(regions: Mapping[str, Any], exclude: list[str], treated_name: str) -> dict[str, Any]:
    """Return ``regions`` without those in ``exclude``. Each of those must be one of them, or the treated."""
    known = {str(name).casefold(): str(name) for name in (*regions, treated_name)}
    excluded = set()
    for name in exclude:
        found = known.get(name.casefold()) or known.get(region_key(name))
        if found is None:
            raise DataError(
                f"exclude names {name!r}, which is not among the controls.{suggestion(name, known.values())}"
            )
        excluded.add(found)
    return {str(name): regions[name] for name in regions if str(name) not in excluded}
