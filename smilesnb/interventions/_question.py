"""An intervention's question, once checked: a fit, its controls, and which days play which part."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import day
from smilesnb._errors import DataError, DateLike, as_day, as_list, suggestion, whole_number
from smilesnb.batch._many import fit_many
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._fit import Fit
from smilesnb.datasets._load_states import is_state, load_states
from smilesnb.datasets._states import region_key
from smilesnb.interventions._comparable import (
    CONSEQUENCES,
    DELAY,
    GENERATION,
    converted,
    differences,
    intervals_of,
)
from smilesnb.interventions._contrast import LEAST_DAYS, Contrast, Design, length
from smilesnb.interventions._scenarios import without_change
from smilesnb.series._series import CaseSeries

Controls = Mapping[str, Fit] | str | None
Delay = tuple[int, int]


class _Usual(tuple[int, int]):
    """Marks the default delay, which depends on the fit."""


USUAL_DELAY: Delay = _Usual((0, 14))
USUAL_SPAN, FOLLOW_UP = 21, 28  # days averaged on either side, and days counted after the window
TO_ACT = (0, 7)  # the default by date of infection
_GUARD = 3
_MOST_DELAY, _MOST_SPAN = 365, 182
_SURE, _POWER = 1.96, 0.84  # normal deviations: for a 95% interval, and for four times in five
_POOR_MATCH = 0.05
_MATTERS = 0.05  # the least weight of a control whose faults are told
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Question:
    """An event's effect on ``fit``, with cases added up over the days ``counted``.

    They could be counted up to the day before ``stop``, on which the controls end or another event acts.
    """

    fit: Any
    controls: dict[str, Any]
    design: Design
    counted: slice
    stop: int
    held: bool
    seed: int
    converts: bool = False  # whether the controls' R is converted to the fit's delay and generation interval

    @cached_property
    def drivers(self) -> tuple[Any, Any]:
        """The fit's `Transmission` and its `Draws`."""
        return self.fit.transmission(slice(self.design.first, self.design.last + 1))

    @cached_property
    def contrast(self) -> Contrast:
        controls = {name: log_r(control, self.fit, self.design) for name, control in self.controls.items()}
        if self.converts:
            target = intervals_of(self.fit)
            for name, control in self.controls.items():
                controls[name] = converted(controls[name], intervals_of(control), target)
        own = np.log(self.drivers[1].r.astype(float))
        return Contrast(self.fit.series.name, own, controls, self.design, self.seed)

    @cached_property
    def differences(self) -> dict[str, list[str]]:
        """For each way in which some controls were fitted unlike the region, their names."""
        return differences(self.fit, self.controls)

    @cached_property
    def like_for_like(self) -> Contrast:
        """The contrast had every control been fitted with the region's delay and generation interval."""
        if self.differences.keys().isdisjoint({DELAY, GENERATION}):
            return self.contrast
        return replace(self, converts=True).contrast

    @cached_property
    def otherwise(self) -> np.ndarray:
        """The (day, draw) cases had the event not changed R."""
        return without_change(*self.drivers, self.contrast, self.counted, self.held, self.seed)

    @property
    def observed(self) -> np.ndarray:
        transmission = self.drivers[0]
        return transmission.cases[transmission.first :][self.counted]

    @cached_property
    def blindness(self) -> str:
        """Why the data cannot tell, whatever the numbers; empty if they can."""
        fit, design, (match, before, after) = self.fit, self.contrast.design, self.contrast.periods
        told, least = told_days(fit), min(design.span, LEAST_DAYS)
        told &= np.isin(np.arange(len(told)), design.free)
        for days, side in ((before, "before"), (after, "after")):
            if (count := told[days].sum()) >= least:
                continue
            for lower, step, upper in design.other_steps():
                if (
                    before.start <= upper < design.first
                    if days is before
                    else design.last < lower <= after.stop
                ):
                    when = f"{day(fit.series.dates[step])}, just {side} the window"
                    return f"R changed abruptly on {when}, which leaves no clear week to compare"
            return f"the reports inform R on only {count} of the {least} days needed {side} the window"
        if self.controls and length(match) < LEAST_DAYS:
            return "there is under a week before the event on which to match the controls"
        if fit.fixed and not np.ptp(self.contrast.periods.change(self.contrast.log_r)):
            return "the fit's change points were fixed, and none is in the window"
        return ""

    @cached_property
    def detectable(self) -> float:
        """The smallest fall in R, as a share, that would be found four times in five.

        The prior pulls a change towards none, so the posterior's spread flatters the data. Their own doubt
        shows in the draws that have a step there, and a change must also overcome the odds against one.
        """
        if not self.fit.r_can_drift or self.blindness:
            return np.nan
        contrast, periods = self.contrast, self.contrast.periods
        own = periods.change(contrast.log_r)
        stepped = self.fit.segmentations[:, periods.before.stop : periods.after.start + 1].any(axis=1)
        doubt = max(own.var(), own[stepped].var() if stepped.any() else 0)
        total = (np.ptp(np.quantile(contrast.change, [0.025, 0.975])) / 2 / _SURE) ** 2 - own.var() + doubt
        odds = len(own) / max(stepped.sum(), 1) if self.fit.model.steps and not self.fit.fixed else 1
        threshold = np.sqrt(_SURE**2 * total + 2 * np.log(odds) * doubt)
        return float(-np.expm1(-threshold - _POWER * np.sqrt(total)))

    @property
    def poorly_matched(self) -> bool:
        return self.contrast.mismatch > _POOR_MATCH

    def control_warnings(self) -> list[str]:
        """Reasons to distrust the comparison with the controls."""
        contrast, warnings = self.contrast, []
        if self.poorly_matched:
            warnings.append(
                f"The match is poor: before the event, R differed by about {contrast.mismatch:.0%} from the "
                "controls' path. The intervals are widened for that, but these controls may not show what "
                "would have happened. Look for regions that are more alike."
            )
        if len(self.controls) == 1:
            warnings.append(
                "One control cannot show how far regions diverge by chance, so the intervals rest on a "
                "prior for that. Give more controls."
            )
        used = {str(name): self.controls[str(name)] for name, w in contrast.weights.items() if w >= _MATTERS}
        if stuck := [name for name, control in used.items() if not control.converged]:
            warnings.append(
                f"These controls' chains have not converged: {named(stuck)}. Give them more draws."
            )
        for difference, names in self.differences.items():
            warnings.append(
                f"Some controls ({named(names)}) were fitted with {difference} than the region, "
                f"{CONSEQUENCES[difference]}."
            )
        if self.like_for_like is not contrast:
            ratio, lower, upper = np.exp(np.quantile(self.like_for_like.change, [0.5, 0.025, 0.975]))
            warnings.append(
                "With the region's delay and generation interval for every control, the ratio to controls "
                f"would be about {ratio:.2f} (95% interval {lower:.2f} to {upper:.2f})."
            )
        return warnings


def named(names: Iterable[str]) -> str:
    """Names for a message, cut short if there are many."""
    names = list(names)
    more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return ", ".join(names[:_MOST_NAMED]) + more


def require_fit(fit: object, name: str = "intervention") -> None:
    """Refuse what has no draws of R."""
    if not isinstance(fit, Fit):
        raise DataError(f"{name} takes a fit, such as sm.Renewal().fit(series), not {type(fit)}.")
    if not hasattr(fit, "transmission"):
        raise DataError(
            f"An intervention is read from draws of R, which a {type(fit).__name__} lacks. "
            "Pass sm.Renewal().fit(series), or a JointSIR or BayesSMILES fit."
        )


def told_days(fit: Any) -> np.ndarray:
    """Whether the reports tell of each day's R."""
    return ~fit.rests_on_prior.to_numpy()


def log_r(control: Any, fit: Any, design: Design) -> np.ndarray:
    """A control's draws on the days of ``fit``. Beyond its own days it keeps its first or last value."""
    ahead, days = (fit.series.dates[0] - control.series.dates[0]).days, len(control.series)
    first, last = np.clip([design.first + ahead, design.last + ahead], 1, days - 1)
    r = control.transmission(slice(first, last + 1))[1].r
    return np.log(r.take(np.arange(len(fit.series)) + ahead, axis=1, mode="clip"))


def read_delay(delay: Any, fit: Fit) -> Delay:
    """The fewest and the most days from an event to a change in the fit's R."""
    if isinstance(delay, _Usual) and fit.by_infection_date:
        return TO_ACT
    if not isinstance(delay, tuple | list) or len(delay) != 2:
        raise DataError(f"delay must be the fewest and the most days, such as (5, 14), not {delay!r}.")
    least = whole_number(delay[0], "The shortest delay", -_MOST_DELAY, _MOST_DELAY)
    return least, whole_number(delay[1], "The longest delay", least, _MOST_DELAY)


def read_span(span: int) -> int:
    return whole_number(span, "span", 1, _MOST_SPAN)


def design_for(fit: Fit, date: pd.Timestamp, delay: Any, span: int) -> Design:
    """The design of an event. Its window is cut to the days that have reports."""
    (least, most), span = read_delay(delay, fit), read_span(span)
    reported = fit.series.dates[: fit.series.reported_days]
    first, last = ((date - reported[0]).days + days for days in (least, most))
    if last < 1 or first >= len(reported):
        raise DataError(
            f"An event on {date:%Y-%m-%d} would show {least} to {most} days later, but the reports run "
            f"from {reported[0]:%Y-%m-%d} to {reported[-1]:%Y-%m-%d}. Fit a window with days before and "
            "after that."
        )
    told = np.flatnonzero(told_days(fit))
    free = range(int(told[0]), int(told[-1]) + 1) if len(told) else range(0)
    window = max(first, 1), min(last, len(reported) - 1)
    if not fit.r_can_drift:  # R does not drift, so a day speaks for its whole segment
        return Design(*window, 0, 1, free)
    steps = (fit.change_points[["lower", "date", "upper"]] - reported[0]) // pd.Timedelta(days=1)
    return Design(*window, _GUARD, span, free, tuple(steps.itertuples(index=False, name=None)))


def counted_days(fit: Fit, design: Design, until: DateLike | None, follow_up: int = FOLLOW_UP) -> slice:
    """From the window's first day to ``until``, or else for the ``follow_up`` after its last."""
    dates, first = fit.series.dates, design.first
    latest = min(fit.series.reported_days, first + MOST_FORECAST_DAYS) - 1
    end = min(design.last + follow_up, latest) if until is None else (as_day(until, "until") - dates[0]).days
    if not first <= end <= latest:
        raise DataError(
            f"until must be from {dates[first]:%Y-%m-%d} to {dates[latest]:%Y-%m-%d}, not {until}."
        )
    return slice(first, end + 1)


def read_controls(
    fit: Fit, controls: Controls, exclude: Iterable[str], progress: bool
) -> tuple[dict[str, Any], list[str]]:
    """The controls' fits without those excluded and the region itself, and a warning of any that failed."""
    exclude = [str(name) for name in as_list(exclude, "exclude", "a list of regions")]
    if controls is None and not exclude:
        return {}, []
    if isinstance(controls, str) and controls == "states":
        regions = _without(other_states(fit.series), exclude, fit.series.name)
        model = fit.model.copy(date_priors=None) if "date_priors" in fit.model.settings else fit.model
        controls, exclude = fit_many(model, regions, fit.seed, progress=progress) if regions else {}, []
    if not isinstance(controls, Mapping):
        raise DataError(
            "controls must be fits by region, such as {'Ohio': fit} or the result of sm.fit_many, or "
            f"'states' for the other US states. It is {controls!r:.60}."
        )
    kept = {}
    for name, control in _without(controls, exclude, fit.series.name).items():
        if type(control) is not type(fit):
            raise DataError(
                f"The control {name!r} is a {type(control).__name__}, and must be a fit of the same model as "
                f"the region's. Use sm.fit_many(sm.{fit.model!r}, regions)."
            )
        if not (name == control.series.name == fit.series.name or control.series.new.equals(fit.series.new)):
            kept[name] = control
    if not kept:
        raise DataError(
            "No control is left, once the region itself and those excluded are set aside. Give fits of other "
            "regions, or leave controls out."
        )
    failures = getattr(controls, "failures", {})
    return kept, [f"These controls could not be fitted, and are left out: {named(failures)}."] * bool(
        failures
    )


def other_states(series: CaseSeries) -> dict[str, CaseSeries]:
    """The other US states, on the same days and with the same repairs."""
    if not is_state(series):
        raise DataError(
            f"controls='states' needs a fit to a series from sm.load_state, which {series.name} is not. "
            "Fit its controls with sm.fit_many, and pass those."
        )
    states = load_states(*series.dates[[0, -1]], **asdict(series.history.repairs))
    return {name: other for name, other in states.items() if name != series.name}


def _without(regions: Mapping[str, Any], exclude: list[str], own: str) -> dict[str, Any]:
    known = {str(name).casefold(): str(name) for name in (*regions, own)}
    dropped = set()
    for name in exclude:
        found = known.get(name.casefold()) or known.get(region_key(name))
        if found is None:
            raise DataError(
                f"exclude names {name!r}, which is not among the controls.{suggestion(name, known.values())}"
            )
        dropped.add(found)
    return {str(name): regions[name] for name in regions if str(name) not in dropped}


def ask(
    fit: Fit,
    controls: Mapping[str, Any],
    design: Design,
    counted: slice,
    seed: int,
    held: bool = False,
    stop: int | None = None,
) -> tuple[Question, list[str]]:
    """The question, with those controls that have all the days that it needs, and a warning of the rest."""
    stop = stop or len(fit.series)
    counted = slice(counted.start, min(counted.stop, stop))
    dates, periods = fit.series.dates, design.periods(len(fit.series))
    first, last = dates[periods.before.start], dates[max(periods.after.stop, counted.stop) - 1]
    kept = {
        name: control
        for name, control in controls.items()
        if control.series.dates[0] <= first and last <= control.series.dates[-1]
    }
    needed = f"the days from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if controls and not kept:
        raise DataError(f"No control has all {needed}. Fit the controls on the same dates as the region.")
    for control in kept.values():
        start, end = (control.series.dates[[0, -1]] - dates[0]).days
        design, stop = design.within(start, end + 1), min(stop, end + 1)
    short = [name for name in controls if name not in kept]
    warnings = [f"These controls lack some of {needed}, and are left out: {named(short)}."] * bool(short)
    return Question(fit, kept, design, counted, stop, held, seed), warnings
