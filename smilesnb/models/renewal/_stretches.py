"""The model's priors, and a series cut into the overlapping stretches that are fitted one by one.

A fit's cost is cubic in its number of reports, and a report says next to nothing about R two months away.
So stretches keep the cost linear. They also let the noise and the weekday pattern change over the years.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, eigh, toeplitz

from smilesnb._errors import DataError
from smilesnb.core._intervals import Intervals, moments
from smilesnb.series._series import CaseSeries


class Size(NamedTuple):
    """The lognormal prior of the deviation of one kind of variation. No spread fixes it."""

    median: float
    spread: float


# The first four are on the scale of log R, and the rest on that of log reports.
SIZES = {
    "slow drift": Size(0.1, 1.3),
    "quick drift": Size(0.02, 1.3),
    "transmission noise": Size(0.05, 1.5),
    "superspreading": Size(1.0, 0.8),  # times the Poisson deviation of a day's infections
    "weekday effects": Size(0.1, 1.5),
    "daily errors": Size(0.1, 1.5),
    "lasting errors": Size(0.03, 1.2),
    "displaced reports": Size(0.05, 1.5),
}
# Behind a delay the data cannot tell daily noise in transmission from drift, and it would soak up real
# change.
_BEHIND_DELAY = {"transmission noise": Size(0.03, 0.5), "superspreading": Size(1.0, 0.4)}
_OFF = Size(1e-6, 0.0)

LOG_R = (0.1, 0.7)  # the prior mean and deviation of the level of log R
DRIFT_DAYS = (40, 10)  # the scales of the two Matérn 3/2 processes
LASTING, DISPLACED = (
    0.85,
    0.6,
)  # the day-to-day correlations of lasting errors, and of the stock of late reports
GLITCH_DAYS = (1, 2, 3, 4, 5, 7)
GLITCH = (0.0005, 0.5)  # the odds of each length starting on each day, and the deviation of its log factor
OUTLIER = (0.01, 1.0)  # the same for a single report

FADE, LEEWAY = 5, 7  # days on each side of a seam over which stretches are blended, and by which it may move
_EFFORT = 140  # of a stretch, in daily reports
_IDLE_DAY = 0.35  # the effort of a day without a report
_DRIFT_KEPT = 0.997  # the share of a process's variance that its kept components hold
_MOST_FIXED = 90


@dataclass(frozen=True)
class Stretch:
    """Some consecutive reports, and the days whose R bears on them. Days count from the window's start."""

    intervals: Intervals
    days: np.ndarray
    begin: int  # the first on which transmission is followed; before it R has only its prior
    told: int  # the first of whose R the reports tell; until then infections are free to start as they will
    seam: int  # near which it takes over from the stretch before
    first: np.ndarray  # each report's first day
    last: np.ndarray
    counts: np.ndarray  # its local cases
    doubt: np.ndarray  # shapes in their logs, a row a component, of the error of a nowcast
    imported: np.ndarray  # infections, on each day of `infected`
    monday: int  # a day that is one
    step_odds: np.ndarray  # on each of `days`; infinity fixes a step
    step_size: float
    gap: int
    sizes: dict[str, Size]
    glitches: bool

    @property
    def infected(self) -> np.ndarray:
        """The days that have infections: first the seeds, whose own causes are not followed."""
        return np.arange(self.begin - self.intervals.memory, self.days[-1] + 1)

    @functools.cached_property
    def covered(self) -> np.ndarray:
        """A (report, day of `infected`) array that is 1 on the days of each report."""
        return ((self.first[:, None] <= self.infected) & (self.infected <= self.last[:, None])).astype(float)

    @functools.cached_property
    def reporting(self) -> np.ndarray:
        """The share of each day's infections that each report holds."""
        return self.covered @ _convolution(self.intervals.delay, len(self.infected))

    @functools.cached_property
    def infecting(self) -> np.ndarray:
        """The share of each day's (column) onward infections that fall on each later day (row)."""
        return _convolution(self.intervals.generation, len(self.infected))

    @functools.cached_property
    def smooth(self) -> list[np.ndarray]:
        """The shapes in log R of its level and of each drift, a row a component."""
        level = np.full((1, len(self.days)), LOG_R[1])
        return [level, *(_drift(len(self.days), scale) for scale in DRIFT_DAYS)]

    @functools.cached_property
    def errors(self) -> list[np.ndarray]:
        """The shapes of the weekday effects and of each kind of error, averaged over each report's days."""
        days = len(self.infected)
        mean = self.covered / self.covered.sum(axis=1, keepdims=True)
        weekdays = np.eye(7)[(self.infected - self.monday) % 7] - 1 / 7
        stock = toeplitz(DISPLACED ** np.arange(days + 1))
        kinds = np.eye(days), toeplitz(LASTING ** np.arange(days)), np.diff(np.diff(stock, axis=0), axis=1)
        roots = [cholesky(mean @ kind @ mean.T) for kind in kinds]
        return [(mean @ weekdays).T, *(root * (np.abs(root) > 1e-6) for root in roots)]

    @functools.cached_property
    def runs(self) -> np.ndarray:
        """A (glitch, report) array of each possible glitch: one report, or several within a week."""
        reports = np.arange(len(self.counts))
        first = reports.repeat(len(GLITCH_DAYS))
        last = first + np.tile(GLITCH_DAYS, len(reports)) - 1
        first, last = first[last < len(reports)], last[last < len(reports)]
        kept = self.glitches & ((first == last) | (self.last[last] - self.first[first] < GLITCH_DAYS[-1]))
        return (first[kept, None] <= reports) & (reports <= last[kept, None])


def _convolution(weights: np.ndarray, days: int) -> np.ndarray:
    return toeplitz(np.r_[weights, np.zeros(days - len(weights))], np.r_[weights[0], np.zeros(days - 1)])


@functools.lru_cache(maxsize=16)
def _drift(days: int, scale: float) -> np.ndarray:
    """Rows whose sum, with standard normal weights, is a Matérn 3/2 process of variance 1."""
    distance = np.sqrt(3) * np.arange(days) / scale
    variances, shapes = eigh(toeplitz((1 + distance) * np.exp(-distance)))
    variances, shapes = variances[::-1], shapes.T[::-1]
    kept = np.searchsorted(variances.cumsum(), _DRIFT_KEPT * days) + 1
    return (shapes * np.copysign(1, shapes[:, :1]))[:kept] * np.sqrt(variances[:kept, None])


def error_variance(sizes: np.ndarray, spans: np.ndarray | int = 1) -> np.ndarray:
    """The variance of a report's log error, roughly, given its days and `SIZES` on the last axis."""
    daily, lasting, displaced = np.moveaxis(sizes[..., -3:] ** 2, -1, 0)
    variance = daily / spans + lasting + displaced * 2 * (1 - DISPLACED**spans) / spans**2
    return variance.clip(max=1.0)  # beyond that a lognormal's mean is all in tails that the data lack


def scored_reports(series: CaseSeries) -> np.ndarray:
    """Whether each report is in the likelihood: not if it is lost, a backlog, or before the outbreak."""
    last = series.reports().last
    left_out = series.history.backlog[series.history.first + last] | series.new.isna().to_numpy()[last]
    return ~left_out & (last >= series.onset)


def step_odds(model: Any, series: CaseSeries, days: np.ndarray) -> np.ndarray:
    """The prior odds of a step on each of ``days``, which count from the window's start."""
    chances = np.full(len(days), model.omega * model.steps)
    for date, chance in (model.date_priors or {}).items():
        chances[days == (pd.Timestamp(date) - series.dates[0]).days] = chance * model.steps
    return chances / (1 - chances)


def imported_infections(series: CaseSeries, intervals: Intervals, days: np.ndarray) -> np.ndarray:
    """The imported cases, moved back by the mean delay to ``days``. They go on as of late."""
    history = series.history
    reported = days + history.first + round(intervals.delay_days)
    return np.interp(reported, np.arange(len(history)), history.daily_imported, 0.0, history.import_rate)


def _doubt(series: CaseSeries, counts: np.ndarray) -> np.ndarray:
    """Rows whose sum, with standard normal weights, is the log error of the scored reports' nowcast."""
    if (extra := series.report_doubt()) is None:
        return np.zeros((0, len(counts)))
    logs = np.log1p(extra[:, scored_reports(series)].clip(-counts) / (counts + 1))
    _, sizes, shapes = np.linalg.svd(logs / np.sqrt(len(logs)), full_matrices=False)
    return (sizes[:, None] * shapes * logs.any(axis=0))[sizes > 0.01 * sizes[0]]


def cut(
    model: Any, series: CaseSeries, intervals: Intervals, fixed: np.ndarray | None, ahead: int
) -> list[Stretch]:
    """The stretches that cover ``series`` and ``ahead`` days on either side, with any ``fixed`` steps."""
    generation, (lag, blur) = intervals.generation_days, moments(intervals.delay)
    usual = int(np.median(series.reports().spans))
    # R on the first days is told by the infections before them, so take in enough earlier reports.
    lead = min(max(round(2 * generation - lag), 0) + usual - 1, series.history.first)
    longer = series.with_earlier_days(lead)
    first, last, counts = (values[scored_reports(longer)] for values in longer.reports(local=True))
    doubt = _doubt(longer, counts)
    first, last = first - lead, last - lead
    if not counts[last >= 0].any():
        raise DataError(
            f"{series.name} has no local case, backlogs aside, so R cannot be estimated. Choose a window "
            "with more cases."
        )
    sizes = SIZES | (_BEHIND_DELAY if blur >= 1 else {})
    sizes |= {} if model.drift else {"slow drift": _OFF, "quick drift": _OFF}
    sizes |= {} if model.weekday and ((last - first + 1)[1:] % 7).any() else {"weekday effects": _OFF}

    # A stretch is trusted from a generation and a week after its first report to ten days before its last.
    early, late = FADE + LEEWAY + 7 + generation + usual, FADE + LEEWAY + 10 + blur + usual
    calendar = np.arange(first[0], last[-1] + 1)
    effort = np.where(np.isin(calendar, last), 1.0, _IDLE_DAY).cumsum()
    overlap = (early + late) * effort[-1] / len(calendar)
    count = max(math.ceil((effort[-1] - overlap) / max(_EFFORT - overlap, overlap) - 0.2), 1)
    joins = calendar[
        np.searchsorted(effort, np.linspace(overlap / 2, effort[-1] - overlap / 2, count + 1)[1:-1])
    ]

    stretches: list[Stretch] = []
    for low, high in zip([-np.inf, *joins], [*joins, np.inf], strict=True):
        # At least a few reports on each side of a join, even if there is a long gap.
        start = max(min(np.searchsorted(last, low - early), np.searchsorted(last, low) - 2), 0)
        own = slice(start, max(np.searchsorted(first, high + late), np.searchsorted(first, high) + 2))
        begin = int(first[own][0] - np.searchsorted(intervals.delay.cumsum(), 0.9))
        # An outbreak that starts in these reports had no earlier infections for the delay to bring in.
        starting = (
            not stretches
            and longer.history.first <= series.history.repaired.onset
            and not series.history.initial_infectious(1 / generation)
        )
        told = max(round(first[own][0] - lag * (not starting) + generation), begin + 1)
        seam = round(low - lag) if stretches else -ahead
        end = len(series) + ahead if high == np.inf else max(last[own][-1], round(high) + FADE + LEEWAY) + 1
        days = np.arange(min(begin, seam - FADE - LEEWAY if stretches else max(seam, begin - _EFFORT)), end)
        if fixed is None:
            odds = step_odds(model, series, days) * (days > told)
        else:
            odds = np.where(np.isin(days, fixed), np.inf, 0.0)
        if np.isinf(odds).sum() > _MOST_FIXED:
            raise DataError(
                f"At most {_MOST_FIXED} change points can be fixed within a few months. Fix fewer."
            )
        stretches.append(
            Stretch(
                intervals=intervals,
                days=days,
                begin=begin,
                told=told,
                seam=seam,
                first=first[own],
                last=last[own],
                counts=counts[own],
                doubt=doubt[doubt[:, own].any(axis=1), own],
                imported=imported_infections(series, intervals, np.arange(begin - intervals.memory, end)),
                monday=-series.dates[0].day_of_week,
                step_odds=odds,
                step_size=float(model.step_size),
                gap=model.min_segment,
                sizes=sizes,
                glitches=model.glitches,
            )
        )
    return stretches
