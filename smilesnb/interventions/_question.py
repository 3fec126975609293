"""One analysis: its checked inputs, and the quantities that are computed from them when first needed.

A result keeps its `Question`, so that the sensitivity analysis can ask it again with one input changed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from smilesnb._display import list_names
from smilesnb._errors import DataError
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._fit import Fit
from smilesnb.interventions._comparable import (
    DELAY,
    GENERATION,
    convert_log_r,
    fitting_differences,
    intervals_of,
)
from smilesnb.interventions._contrast import Contrast
from smilesnb.interventions._controls import ControlDraws, aligned_log_r
from smilesnb.interventions._counterfactual import simulate_counterfactual
from smilesnb.interventions._design import Design, active_days_around, length
from smilesnb.interventions._power import minimum_detectable_effect, why_uninformative
from smilesnb.interventions._reversal import Reversal, find_reversal
from smilesnb.interventions._tables import median_and_interval

# isort: split

_POOR_MATCH = 0.05  # the mismatch, in log R, above which the synthetic control is a poor match


class Scaling(NamedTuple):
    """A change of generation interval. The controls' fits get it one at a time, to save memory."""

    factor: float
    unscaled_fit: Any  # the treated region's


@dataclass(frozen=True, eq=False)
class Question:
    """What was an event's effect on the region of ``fit``? Days are positions in that region's series."""

    fit: Any
    controls: dict[str, Any]  # the controls' fits, by name
    design: Design
    counted: slice  # the days over which cases are added up
    counting_limit: int  # the first day that cannot be counted, as the data end or another event takes effect
    hold_r: bool  # whether the counterfactual holds R at its level in the pre-period
    seed: int
    convert_controls: bool = False  # whether their R is converted to the fit's delay and generation interval
    obstacle: str = ""  # why other events leave no fair comparison, as a clause; or "" if they leave one
    given_fit: Any = None  # the user's fit, if ``fit`` was made from it with a prior on a measure's dates
    scaling: Scaling | None = None  # how ``fit`` was converted to another generation interval, if it was

    def without_cache(self) -> "Question":
        """Return a copy without the cached arrays, which are too large for a result to keep."""
        return replace(self)

    @cached_property
    def _transmission_and_draws(self) -> tuple[Transmission, Draws]:
        return self.fit.transmission(slice(self.design.window_first, self.design.window_last + 1))

    @cached_property
    def contrast(self) -> Contrast:
        """The comparison of the region's log R with its controls', before and after the event."""
        # This must not refer to the question, or the cycle would keep the cached arrays in memory.
        log_r_of = partial(_control_log_r, self.fit, self.design, self.scaling, self.convert_controls)
        controls = ControlDraws(self.controls, log_r_of)
        _, draws = self._transmission_and_draws
        log_r = np.log(draws.r.astype(float))
        return Contrast(self.fit.series.name, log_r, controls, self.design, self.seed)

    @cached_property
    def like_for_like(self) -> Contrast:
        """The contrast had every control been fitted with the region's delay and generation interval."""
        if DELAY in self.differences or GENERATION in self.differences:
            return replace(self, convert_controls=True).contrast
        return self.contrast

    @cached_property
    def differences(self) -> dict[str, list[str]]:
        """Each way in which some controls were fitted unlike the region, with those controls' names."""
        return fitting_differences(self.scaling.unscaled_fit if self.scaling else self.fit, self.controls)

    @property
    def poorly_matched(self) -> bool:
        """Whether the synthetic control tracks the region badly before the event."""
        return self.contrast.synthetic.mismatch > _POOR_MATCH

    @property
    def observed_cases(self) -> np.ndarray:
        """The new cases on the days counted, without the old cases of any backlog, shape (days,)."""
        transmission, _ = self._transmission_and_draws
        return transmission.cases[transmission.first :][self.counted]

    @property
    def counts_a_backlog(self) -> bool:
        """Whether a backlog was reported on any of the days counted."""
        transmission, _ = self._transmission_and_draws
        return bool(transmission.backlog[self.counted].any())

    @cached_property
    def counterfactual_cases(self) -> np.ndarray:
        """The new cases on the days counted had the event not changed R, shape (days, draws)."""
        transmission, draws = self._transmission_and_draws
        return simulate_counterfactual(
            transmission, draws, self.contrast, self.counted, self.hold_r, self.seed
        )

    @property
    def averted(self) -> np.ndarray:
        """The median of the cases averted on the days counted, and the two ends of their 95% interval.

        Each end falls between two draws. Interpolation could put it across 0 from the matching end of the
        effect's interval, so the draw on that end's side is taken.
        """
        averted = self.counterfactual_cases.sum(axis=0) - self.observed_cases.sum()
        _, effect_lower, effect_upper = median_and_interval(self.contrast.effect)
        lower = np.quantile(averted, 0.025, method="higher" if effect_upper < 0 else "lower")
        upper = np.quantile(averted, 0.975, method="lower" if effect_lower > 0 else "higher")
        return np.array([np.median(averted), lower, upper])

    @cached_property
    def reversal(self) -> Reversal | None:
        """The two moves in R, if it moved both ways within the window and the post-period."""
        contrast = self.contrast
        if not self.why_uninformative:
            return find_reversal(contrast, contrast.periods.post.stop)
        # An abrupt change that leaves too short a post-period may itself be the second move.
        whole_post = contrast.design._replace(change_points=()).periods(len(self.fit.series)).post
        is_cut_short = length(contrast.periods.post) < self.design.shortest_period <= length(whole_post)
        return find_reversal(contrast, whole_post.stop) if is_cut_short and not self.obstacle else None

    @cached_property
    def why_uninformative(self) -> str:
        """Why the data cannot answer whatever the estimate is, as a clause; or "" if they can answer."""
        return self.obstacle or why_uninformative(self.fit, self.contrast)

    @cached_property
    def minimum_detectable_effect(self) -> float:
        """The smallest fall in R that would be detected with 80% power, as a fraction; NaN if unknown."""
        if not self.fit.r_can_drift or self.why_uninformative:
            return np.nan
        return minimum_detectable_effect(self.fit, self.contrast)


def _control_log_r(
    fit: Any, design: Design, scaling: Scaling | None, convert: bool, control: Any
) -> np.ndarray:
    """Return a control's draws of log R on the treated ``fit``'s days, shape (draws, days).

    With ``convert``, they are those under the treated fit's delay and generation interval.
    """
    if scaling:
        control = control.with_generation(scaling.factor)
    log_r = aligned_log_r(control, fit, design)
    return convert_log_r(log_r, intervals_of(control), intervals_of(fit)) if convert else log_r


def make_question(
    fit: Fit,
    controls: Mapping[str, Any],
    design: Design,
    counted: slice,
    seed: int,
    hold_r: bool = False,
    counting_limit: int | None = None,
) -> tuple[Question, list[str]]:
    """Return the question, and a list with a warning if some controls are left out.

    A control is kept only if it has an R throughout the pre-period, the post-period and the days counted. The
    design's usable days are then cut to those on which all the kept controls have one.
    """
    dates = fit.series.dates
    counting_limit = counting_limit or len(dates)
    counted = slice(counted.start, min(counted.stop, counting_limit))
    periods = design.periods(len(dates))
    if fit.nobody_infectious.iloc[periods.pre.start : periods.post.stop].any():
        raise DataError(
            f"Nobody in {fit.series.name} is known to have been infectious just before or after the event's "
            "window, so there is no R to compare. Choose an event during an outbreak."
        )
    first_needed = dates[periods.pre.start]
    last_needed_day = max(periods.post.stop, counted.stop) - 1
    last_needed = dates[last_needed_day]
    kept = {
        name: control
        for name, control in controls.items()
        if control.series.dates[0] <= first_needed and last_needed <= control.series.dates[-1]
    }
    needed = f"the days from {first_needed:%Y-%m-%d} to {last_needed:%Y-%m-%d}"
    if controls and not kept:
        raise DataError(f"No control has all {needed}. Fit the controls on the same dates as the region.")

    warnings = []
    if too_short := [name for name in controls if name not in kept]:
        warnings.append(f"These controls lack some of {needed}, and are left out: {list_names(too_short)}.")

    without_r = []
    for name, control in kept.items():
        offset = (control.series.dates[0] - dates[0]).days
        active = active_days_around(control, periods.pre.start - offset, last_needed_day - offset)
        if active:
            design = design.within(active.start + offset, active.stop + offset)
            counting_limit = min(counting_limit, active.stop + offset)
        else:
            without_r.append(name)
    kept = {name: control for name, control in kept.items() if name not in without_r}
    if without_r and not kept:
        raise DataError(
            f"In every control, nobody was infectious on some of {needed}, so none has an R to compare. "
            f"Choose regions that had {fit.series.outcome} then, or leave controls out."
        )
    if without_r:
        warnings.append(
            f"These controls had nobody infectious on some of {needed}, and are left out: "
            f"{list_names(without_r)}."
        )
    return Question(fit, kept, design, counted, counting_limit, hold_r, seed), warnings


def require_fit(fit: object, function_name: str) -> None:
    """Raise a `DataError` unless ``fit`` is a fit."""
    if not isinstance(fit, Fit):
        raise DataError(f"{function_name} takes a fit, such as sm.Renewal().fit(series), not {type(fit)}.")


def require_draws_of_r(fit: object, function_name: str) -> None:
    """Raise a `DataError` unless ``fit`` is a fit that has posterior draws of R."""
    require_fit(fit, function_name)
    if not hasattr(fit, "transmission"):
        raise DataError(
            f"An intervention is read from draws of R, which a {type(fit).__name__} lacks. "
            "Pass sm.Renewal().fit(series), or a JointSIR or BayesSMILES fit."
        )
