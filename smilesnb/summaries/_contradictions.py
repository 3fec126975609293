"""Whether a fit's R agrees with the way that the counts went."""

from typing import NamedTuple

import numpy as np

from smilesnb.series._series import CaseSeries

_SPANS = (14, 21, 28, 42, 56, 84)  # days from one week's total to the other's
_PLAIN, _GREAT = np.log(1.25), np.log(2.0)  # changes between the two totals
_CLEAR = 0.1  # how far from 0 a clear log R is
_DEVIATIONS = 3.0
_MOST_DAYS = 0.8  # of a stretch; with fewer on the wrong side it holds a turn, whose date may be a little off


class Contradiction(NamedTuple):
    """From the week that starts on day ``first`` to the one that ends on ``last``, cases go by ``factor``."""

    first: int
    last: int
    factor: float
    r: float


def contradictions(series: CaseSeries, r: np.ndarray, generation_days: float) -> list[str]:
    """A warning if, for some weeks, the cases go one way and R says the other.

    ``r`` has three rows: the effective R by day and the ends of its interval, NaN where there is none.
    """
    days = slice(series.onset, series.reported_days)
    if (found := _worst_contradiction(series, r[:, days], generation_days)) is None:
        return []
    first, last = series.dates[days][[found.first, found.last]]
    grew = found.factor > 1
    change = f"rose to {found.factor:.1f} times" if grew else f"fell to {found.factor:.0%} of"
    return [
        f"R contradicts the counts from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Weekly cases {change} their "
        f"level, yet the effective R is {found.r:.2f} there, which means that they "
        f"{'shrink' if grew else 'grow'}. Either R moved in a way that the segments miss, or the model "
        "puts the change down to chance. Do not rely on R for those days: fit them alone, or fix a "
        "change point at the turn."
    ]


def _worst_contradiction(series: CaseSeries, r: np.ndarray, generation_days: float) -> Contradiction | None:
    """The stretch in which the counts most go against R, if there is one.

    R must be on the wrong side of 1, and the cases must change beyond their noise and beyond any jump that a
    step in R gives: by a quarter if R is clearly on that side, and otherwise twofold. Growing local cases
    must also stand above the level of the generation before them, and falling ones below it, or more
    imported cases would count as growth. ``r`` ends on the day of the last report.
    """
    days = r.shape[1]
    if days < _SPANS[0] + 7:
        return None
    history = series.history
    outbreak = slice(history.repaired.onset, history.first + series.reported_days)
    cases = history.without_backlogs[outbreak].clip(0)
    level = _recent_level(cases, generation_days)[-days:]
    local = (cases - history.daily_imported[outbreak]).clip(0)[-days:]
    spans = np.diff(np.flatnonzero(~np.isnan(history.repaired.counts)), prepend=-1)
    cases, report_days = cases[-days:], np.repeat(spans, spans)[outbreak][-days:]
    generation_days, r = max(generation_days, 1.0), r.clip(1e-3)
    log_r = _means(np.log(r[0]), 7)
    weekly = 7 * _means(cases, 7) + 0.5
    variance = _weekly_noise(weekly) ** 2 + 1 / weekly
    found, worst = None, 0.0
    for span in (span for span in _SPANS if span < len(weekly)):
        between = slice(4, -3)  # from the middle of the one week to the middle of the other
        change = np.log(weekly[span:] / weekly[:-span])
        sign, size = np.sign(change), np.abs(change)
        # The growth that R gives over the stretch, and the log of the one R that would give the same.
        growth = np.array([_means(np.log1p((row[between] - 1) / generation_days), span) for row in r])
        said, lower, upper = np.log1p(generation_days * np.expm1(growth))
        crude = np.log((_means(local[between], span) + 0.1) / (_means(level[between], span) + 0.1))
        implied = span * growth[0] + log_r[span:] - log_r[:-span]

        real = size > _DEVIATIONS * np.sqrt(variance[span:] + variance[:-span])
        real &= np.maximum(report_days[3:-3][span:], report_days[3:-3][:-span]) <= span
        clear = (sign * said < -_CLEAR) & np.where(sign > 0, upper < 0, lower > 0)
        unexplained = np.minimum(size, size - sign * implied) > np.where(clear, _PLAIN, _GREAT)
        wrong_side = np.where(sign > 0, _means(r[0, between] < 1, span), _means(r[0, between] > 1, span))
        size = size * (
            real & unexplained & (wrong_side >= _MOST_DAYS) & (sign * said < 0) & (sign * crude > 0)
        )
        if size.max() > worst:
            first, worst = int(size.argmax()), size.max()
            found = Contradiction(
                first, first + span + 6, float(np.exp(change[first])), float(np.exp(said[first]))
            )
    return found


def _means(values: np.ndarray, days: int) -> np.ndarray:
    return np.convolve(values, np.full(days, 1 / days), "valid")


def _recent_level(cases: np.ndarray, generation_days: float) -> np.ndarray:
    """Each day's cases if R were 1: a mean of the earlier ones, which fades within a generation."""
    keep = 1 - 1 / generation_days
    level = np.r_[cases[:7].mean(), cases[:-1]]
    for day in range(1, len(level)):
        level[day] = keep * level[day - 1] + (1 - keep) * level[day]
    return level


def _weekly_noise(weekly: np.ndarray) -> float:
    """How far a week's log total strays from the line between its neighbours, as one week's deviation."""
    bends = np.log(weekly[14:] * weekly[:-14] / weekly[7:-7] ** 2)
    return float(1.48 * np.median(np.abs(bends)) / np.sqrt(6))
