"""Whether an estimate of R says one thing while the counts plainly do the other."""

from typing import NamedTuple

import numpy as np

_SPANS = (14, 21, 28, 42, 56, 84)  # days from one week's total to the other's
_PLAIN, _GREAT = 1.25, 2.0  # factors between the two totals
_CLEAR = 0.1  # how far from 1, on the log scale, an R or a level must be to be clear
_DEVIATIONS = 3.0


class Contradiction(NamedTuple):
    """From the week that starts on day ``first`` to that which ends on ``last``, cases change by ``factor``."""

    first: int
    last: int
    factor: float
    r: float


def contradiction(
    cases: np.ndarray,
    local: np.ndarray,
    generation_days: float,
    r: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Contradiction | None:
    """The stretch in which the counts most go against R, if there is one.

    They go against an R that is clearly on the wrong side of 1 if they change plainly, and against any R on
    the wrong side if they double or halve. Growing cases must also stand above the level of the generation
    before them, and falling ones below it. Otherwise a step from one low R to another, or more imported
    cases, would count as growth.

    Parameters
    ----------
    cases, local : ndarray
        All new cases and those not imported, by day. They may start earlier than ``r``, and end with it.
    r, lower, upper : ndarray
        The effective R and its interval by day; NaN where there is none.
    """
    keep = 1 - 1 / max(generation_days, 1.0)
    level = np.r_[cases[:7].mean(), cases[:-1]]
    for day in range(1, len(level)):
        level[day] = keep * level[day - 1] + (1 - keep) * level[day]
    cases, local, level = (values[-len(r) :] for values in (cases, local, level))
    weekly, worst, found = np.convolve(cases, np.ones(7), "valid") + 0.5, 0.0, None
    noise = _weekly_noise(weekly)
    for span in (span for span in _SPANS if span < len(weekly) and len(r) >= 21):

        def mean(values: np.ndarray, span: int = span) -> np.ndarray:
            """Over the days from the middle of the one week to the middle of the other."""
            return np.convolve(values[4:-3], np.full(span, 1 / span), "valid")

        before, after = weekly[:-span], weekly[span:]
        change = np.log(after / before)
        sign, size = np.sign(change), np.abs(change)
        with np.errstate(divide="ignore", invalid="ignore"):
            said = mean(np.log(r.clip(1e-3))) * sign
            nearest = np.where(sign > 0, mean(np.log(upper.clip(1e-3))), -mean(np.log(lower.clip(1e-3))))
            crude = np.log((mean(local) + 0.1) / (mean(level) + 0.1)) * sign
        real = (size > _DEVIATIONS * np.sqrt(2 * noise**2 + 1 / before + 1 / after)) & (crude > _CLEAR / 2)
        clearly_wrong = (said < -_CLEAR) & (nearest < 0) & (size > np.log(_PLAIN))
        against = real & (clearly_wrong | ((said < 0) & (size > np.log(_GREAT))))
        if against.any() and (size * against).max() > worst:
            first = int((size * against).argmax())
            worst = size[first]
            usual = float(np.exp(said[first] * sign[first]))
            found = Contradiction(first, first + span + 6, float(np.exp(change[first])), usual)
    return found


def _weekly_noise(weekly: np.ndarray) -> float:
    """How far a week's log total strays from the line between its neighbours, as one week's deviation."""
    bends = np.log(weekly[14:] * weekly[:-14] / weekly[7:-7] ** 2) if len(weekly) > 14 else np.zeros(1)
    return float(1.48 * np.median(np.abs(bends)) / np.sqrt(6))
