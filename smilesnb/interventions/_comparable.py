"""Whether two fits' R can be compared date by date, and a control's R under another fit's assumptions.

The reporting delay sets the dates of R, and the generation interval sets its scale. If a control differs from
the treated region in either, a wave that they share looks different in the two, and passes for an effect.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smilesnb.core._intervals import Intervals

# The ways in which a control's fit can differ. Each completes "Some controls were fitted with ...".
DELAY = "another delay"
GENERATION = "another generation interval"
FLEXIBILITY = "less freedom for R to change"
IMMUNITY = "another allowance for immunity"
OUTCOME = "another kind of count"

# What each difference does to the comparison, and how to fix it.
CONSEQUENCES = {
    DELAY: "so their R is on other dates. Unless their reports really lag differently, use the same delay",
    GENERATION: "so their R is on another scale. Fit every region with the same one, or the same gamma",
    FLEXIBILITY: (
        "so it may miss a change that the region shares. Use the same steps, drift and change_points"
    ),
    IMMUNITY: "so only one R falls as people become immune. Use one model, and give all or none a population",
    OUTCOME: "so a change in testing or severity can pass for an effect. Use the same outcome and streams",
}

_DELAY_TOLERANCE = 0.5  # the Wasserstein distance, in days, within which two delays count as the same
_GENERATION_TOLERANCE = 0.05  # the distance allowed between generation intervals, as a share of the mean
_NOTABLE_IMMUNITY = 0.02  # immunity matters if over this share of the susceptible become cases during a fit
_GRID_POINTS = 200  # the values of log R at which a conversion is exact; it is interpolated between them


def intervals_of(fit: Any) -> Intervals:
    """Return a fit's generation interval and delay. A model that works by date of report has no delay."""
    if fit.by_infection_date:
        return fit.intervals
    transmission, _ = fit.transmission(slice(1, 1))
    return Intervals(np.r_[0.0, transmission.weights], np.ones(1))


def fitting_differences(fit: Any, others: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return each way in which some of the ``others`` were fitted unlike ``fit``, with their names."""
    own = intervals_of(fit)
    generation_tolerance = _GENERATION_TOLERANCE * own.generation_days
    names_by_difference: dict[str, list[str]] = {}
    for name, other in others.items():
        theirs = intervals_of(other)
        checks = {
            DELAY: _wasserstein_distance(own.delay, theirs.delay) > _DELAY_TOLERANCE,
            GENERATION: _wasserstein_distance(own.generation, theirs.generation) > generation_tolerance,
            FLEXIBILITY: not _kinds_of_change(fit).issubset(_kinds_of_change(other)),
            IMMUNITY: _differ_in_immunity(fit, other),
            OUTCOME: _outcomes(fit) != _outcomes(other),
        }
        for difference, applies in checks.items():
            if applies:
                names_by_difference.setdefault(difference, []).append(name)
    return names_by_difference


def convert_log_r(log_r: np.ndarray, source: Intervals, target: Intervals) -> np.ndarray:
    """Return the log R that a fit with the ``source`` intervals would have had with the ``target`` ones.

    The growth rate is kept, and the dates move by the difference between the mean delays. Both ``log_r`` and
    the result have shape (draws, days).
    """
    shift = round(target.delay_days - source.delay_days)
    shifted = log_r.take(np.arange(log_r.shape[1]) + shift, axis=1, mode="clip")
    grid = np.linspace(shifted.min(), shifted.max(), _GRID_POINTS)
    return np.interp(shifted, grid, target.log_r(source.growth(grid)))


def _wasserstein_distance(probabilities: np.ndarray, other: np.ndarray) -> float:
    """Return the Wasserstein distance, in days, between two distributions over 0, 1, 2, ... days."""
    difference = np.zeros(max(len(probabilities), len(other)))
    difference[: len(probabilities)] += probabilities
    difference[: len(other)] -= other
    return float(np.abs(difference.cumsum()).sum())


def _outcomes(fit: Any) -> set[str]:
    """Return what the fit's series and any of its fitted streams count."""
    return {fit.series.outcome, *(fit.series.streams[name].outcome for name in getattr(fit, "streams", ()))}


def _kinds_of_change(fit: Any) -> set[str]:
    """Return which of "steps" and "drift" the fit was free to find in R."""
    kinds = set()
    if fit.model.settings.get("steps", True) and not fit.fixed:
        kinds.add("steps")
    if fit.model.settings.get("drift", False):
        kinds.add("drift")
    return kinds


def _differ_in_immunity(fit: Any, other: Any) -> bool:
    """Return whether just one fit gives Rₜ without the effect of immunity, and that effect is notable."""
    without_immunity = [one.series for one in (fit, other) if one.estimates_r0 and one.series.population]
    if len(without_immunity) != 1:
        return False
    (series,) = without_immunity
    susceptible_at_start = series.population - series.cumulative.iloc[0]
    return bool(series.new.sum() > _NOTABLE_IMMUNITY * susceptible_at_start)
