"""Whether two fits' R can be compared date by date, and a control's R under another fit's intervals.

The delay sets the dates of R, and the generation interval sets its scale. If a control differs from the
region in either, a wave that they share looks different in the two, and the gap passes for an effect.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from smilesnb.core._intervals import Intervals

DELAY = "another delay"
GENERATION = "another generation interval"
RIGID = "less freedom for R to change"
IMMUNITY = "another allowance for immunity"

CONSEQUENCES = {
    DELAY: "so their R is on other dates. Unless their reports really lag differently, use the same delay",
    GENERATION: "so their R is on another scale. Fit every region with the same one, or the same gamma",
    RIGID: "so it may miss a change that the region shares. Use the same steps, drift and change_points",
    IMMUNITY: "so only one R falls as people become immune. Use one model, and give all or none a population",
}

_SAME_DELAY = 0.5  # days between two distributions
_SAME_GENERATION = 0.05  # the same, as a share of the mean
_NOTABLE_IMMUNITY = 0.02  # the share of the susceptible people who become cases during a fit


def intervals_of(fit: Any) -> Intervals:
    """A fit's generation interval and delay. A model that works by date of report has no delay."""
    if fit.by_infection_date:
        return fit.intervals
    weights = fit.transmission(slice(1, 1))[0].weights
    return Intervals(np.r_[0.0, weights], np.ones(1))


def differences(fit: Any, others: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each way in which some of the ``others`` were fitted unlike ``fit``, their names."""
    own = intervals_of(fit)
    found: dict[str, list[str]] = {}
    for name, other in others.items():
        theirs = intervals_of(other)
        differs = {
            DELAY: _distance(own.delay, theirs.delay) > _SAME_DELAY,
            GENERATION: _distance(own.generation, theirs.generation) > _SAME_GENERATION * own.generation_days,
            RIGID: not _kinds_of_change(fit) <= _kinds_of_change(other),
            IMMUNITY: _differ_in_immunity(fit, other),
        }
        for difference in filter(differs.get, differs):
            found.setdefault(difference, []).append(name)
    return found


def converted(log_r: np.ndarray, source: Intervals, target: Intervals) -> np.ndarray:
    """The (draw, day) log R of a fit with the ``source`` intervals, had it used the ``target`` ones.

    The growth rate is kept, and the dates move by the difference between the mean delays.
    """
    days = np.arange(log_r.shape[1]) + round(target.delay_days - source.delay_days)
    log_r = log_r.take(days, axis=1, mode="clip")
    grid = np.linspace(log_r.min(), log_r.max(), 200)
    return np.interp(log_r, grid, target.log_r(source.growth(grid)))


def _distance(weights: np.ndarray, other: np.ndarray) -> float:
    """The Wasserstein distance between two distributions over 0, 1, 2, ... days, in days."""
    gap = np.zeros(max(len(weights), len(other)))
    gap[: len(weights)] += weights
    gap[: len(other)] -= other
    return float(np.abs(gap.cumsum()).sum())


def _kinds_of_change(fit: Any) -> set[str]:
    """Which of "steps" and "drift" the fit was free to find in R."""
    settings = fit.model.settings
    allowed = {"steps": settings.get("steps", True) and not fit.fixed, "drift": settings.get("drift", False)}
    return set(filter(allowed.get, allowed))


def _differ_in_immunity(fit: Any, other: Any) -> bool:
    """Whether just one of the two has an R that leaves immunity out, and immunity grows enough to matter."""
    without_immunity = [one.series for one in (fit, other) if one.estimates_r0 and one.series.population]
    if len(without_immunity) != 1:
        return False
    series = without_immunity[0]
    return bool(series.new.sum() > _NOTABLE_IMMUNITY * (series.population - series.cumulative.iloc[0]))
