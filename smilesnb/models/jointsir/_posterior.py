"""What JointSIR samples: the reports, the priors, and a negative binomial likelihood with superspreading."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from smilesnb.core._compile import inlined, lean_kernel, subroutine, summing_kernel
from smilesnb.core._epidemic import Transmission
from smilesnb.core._model import Model
from smilesnb.series._series import CaseSeries

# Below this many expected cases a day at R = 1 (half a person, with gamma 0.1) nobody known is infectious.
NOBODY = 0.05

_LEAST_LEVEL = 1e-6  # or a lone case could leave the next day a mean of zero, by rounding
_LANES = 16  # a short loop is quickest over a multiple of this many terms
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF_BITS, _ONE_DOUBLING = int(np.sqrt(0.5).view(np.int64)), 2**52

# The priors of the parameters that all segments share, on the log scale.
DISPERSION_PRIOR = (math.log(20), 2.0)  # the mean and the deviation
WEEKDAY_SPREAD = 0.3
EARLIER_SPREAD = 1.0
K_RANGE = (0.15, 10_000.0)  # over which the log of superspreading's k is uniform
_COUNTED_SPREAD = 0.1
_UNCOUNTED = 0.02  # scales the prior of a pool that is larger than the cases counted before the data


class Prior(NamedTuple):
    """A normal prior's mean and deviation, or a uniform one's middle and half width. No spread fixes it."""

    centre: float = 0.0
    spread: float = 0.0


class Priors(NamedTuple):
    """Each `Prior` is of a logarithm, and is normal unless it says otherwise."""

    log_odds: np.ndarray  # by day: of starting a segment
    shortest: int  # the fewest days in a segment
    fixed: bool  # whether the segments stay as they start
    r: Prior  # of each segment
    dispersion: Prior
    earlier: Prior  # the cases a day before the outbreak's first
    counted: Prior  # a second peak for those, where all the cases counted before the data are infectious
    spreading: Prior  # uniform: the deviation of people's infectiousness, 1/√k
    weekday: Prior  # each of the seven factors


class Data(NamedTuple):
    """A window's reports, and what causes them. Each array but ``weights`` has a value a day."""

    counts: np.ndarray  # a report's local cases, on its middle day
    spans: np.ndarray  # the days that it covers; 0 on other days, and for a report that is not scored
    middle: np.ndarray  # the middle day of the report that covers this day; -1 if none is scored
    weekday: np.ndarray  # 0 is Monday
    known: np.ndarray  # the cases expected if R were 1, from known cases of average infectiousness
    earlier: np.ndarray  # the same, from one case a day before the outbreak's first
    cohorts: np.ndarray  # the day's cases, if their infectiousness varies; else 0
    weights: np.ndarray  # the share of a cohort's infections that come 1, 2, ... days after it
    reach: np.ndarray  # the factor from cohorts' weighted cases to `known`: S/N, where that applies


def transmission_for(model: Model, series: CaseSeries) -> Transmission:
    """The renewal process that a JointSIR's settings describe."""
    generation = None if model.generation_mean is None else (model.generation_mean, model.generation_sd)
    return Transmission(series, model.gamma or series.gamma, generation)


@dataclass(frozen=True)
class ScoredReports:
    """The reports of a window: their ``first`` and ``last`` days, and their local ``counts``."""

    first: np.ndarray
    last: np.ndarray
    counts: np.ndarray
    backlog: np.ndarray
    estimated: np.ndarray
    """Whether the count only stands in for a lost one."""
    unexposed: np.ndarray
    """Whether nobody was infectious, so that the report says nothing about R."""

    @property
    def spans(self) -> np.ndarray:
        return self.last - self.first + 1

    @property
    def scored(self) -> np.ndarray:
        """Whether each report is in the likelihood."""
        return ~(self.backlog | self.estimated | self.unexposed)

    def totals(self, by_day: np.ndarray) -> np.ndarray:
        """Sum the last axis of ``by_day`` over each report's days."""
        return np.add.reduceat(by_day[..., : self.last[-1] + 1], self.first, axis=-1)


def read_reports(transmission: Transmission, starting_pool: float | None) -> ScoredReports:
    """The series' reports, with those marked that the likelihood leaves out."""
    series = transmission.series
    first, last, counts = series.reports(local=True)
    known, earlier = transmission.exposure()
    rate = 1.0 if starting_pool is None else starting_pool / transmission.generation_time
    unexposed = np.maximum.reduceat((known + rate * earlier)[: last[-1] + 1], first) < NOBODY
    unexposed |= last < series.onset
    if transmission.infectious is not None and transmission.first == 0:
        unexposed[0] = True  # the pool on the eve of the first day is not in the data
    return ScoredReports(
        first, last, counts, transmission.backlog[last], series.new.isna().to_numpy()[last], unexposed
    )


def sampler_data(transmission: Transmission, reports: ScoredReports, superspreading: bool) -> Data:
    """The reports by day, as the sampler takes them."""
    days, scored = len(transmission.series), reports.scored
    middles = (reports.first + reports.last) // 2
    counts, spans, middle = np.zeros(days), np.zeros(days), np.full(days, -1)
    counts[middles[scored]], spans[middles[scored]] = reports.counts[scored], reports.spans[scored]
    middle[: reports.last[-1] + 1] = np.repeat(np.where(scored, middles, -1), reports.spans)
    weekday = transmission.series.dates.day_of_week.to_numpy(np.int64, copy=True)
    cohorts, reach = transmission.cohorts()
    return Data(
        counts,
        spans,
        middle,
        weekday,
        *transmission.exposure(),
        cohorts * superspreading,
        np.pad(transmission.cohort_weights, (0, -len(transmission.cohort_weights) % _LANES)),
        reach,
    )


def imputed_data(transmission: Transmission, reports: ScoredReports, data: Data) -> np.ndarray:
    """``data.counts`` and ``data.known`` for each draw of a nowcast; none if the counts are final."""
    series = transmission.series
    if (by_day := series.history.nowcast_errors) is None or (by_report := series.report_doubt()) is None:
        return np.empty((0, 2, len(series)))
    imputed, middles = [], (reports.first + reports.last)[reports.scored] // 2
    for days, extra in zip(by_day, by_report[:, reports.scored], strict=True):
        counts = data.counts.copy()
        counts[middles] = (counts[middles] + extra).round().clip(0)
        imputed.append([counts, np.maximum(data.known + transmission.exposure_from(days), data.known / 10)])
    return np.array(imputed)


def shortest_segment(model: Model, series: CaseSeries) -> int:
    """The fewest days in a segment. One report alone is fitted perfectly, so it takes two of the usual."""
    usual = int(np.median(series.reports().spans))
    return max(model.min_segment, 2 * usual if usual > 1 else 1)


def prior_log_odds(model: Model, series: CaseSeries) -> np.ndarray:
    """Each day's prior log odds of starting a segment; minus infinity where none can."""
    chances, shortest = np.full(len(series), model.omega), shortest_segment(model, series)
    for date, chance in (model.date_priors or {}).items():
        chances[series.dates == date] = chance
    # A report has one R. Inside a long one there would be room for a segment that no count bears on.
    for first, last in zip(*series.reports()[:2], strict=True):
        if last - first >= shortest:
            chances[first + 1 : last + 1] = 0
    chances[: series.onset + shortest] = chances[max(series.reported_days - shortest + 1, 0) :] = 0
    return logit(chances)


def read_priors(
    model: Model, transmission: Transmission, reports: ScoredReports, data: Data, fixed: bool
) -> Priors:
    """The priors that a JointSIR's settings describe."""
    series, generation = transmission.series, transmission.generation_time
    repaired = series.history.repaired
    dispersion = (
        Prior(*DISPERSION_PRIOR) if model.dispersion is None else Prior(float(np.log(model.dispersion)))
    )
    counted = spreading = weekday = Prior()
    if model.starting_pool is None:
        # Centred on the pool that would give the first week's cases at the prior's median R.
        week = transmission.cases[repaired.onset :][:7]
        earlier = Prior(math.log((week.mean() + 0.1) / model.r_median), EARLIER_SPREAD)
        if repaired.carried_in:
            counted = Prior(math.log(repaired.carried_in / generation), _COUNTED_SPREAD)
    else:
        earlier = Prior(math.log(max(model.starting_pool / generation, 1e-300)))
    if model.superspreading is not None:
        spreading = Prior(-0.5 * math.log(model.superspreading))
    elif data.cohorts.any():
        high, low = (-0.5 * np.log(K_RANGE)).tolist()
        spreading = Prior((high + low) / 2, (high - low) / 2)
    if model.weekday and (reports.spans[1:] % 7).any():
        weekday = Prior(0.0, WEEKDAY_SPREAD)
    return Priors(
        log_odds=prior_log_odds(model, series),
        shortest=1 if fixed else shortest_segment(model, series),
        fixed=fixed,
        r=Prior(math.log(model.r_median), float(model.r_spread)),
        dispersion=dispersion,
        earlier=earlier,
        counted=counted,
        spreading=spreading,
        weekday=weekday,
    )


# Most of a fit's time goes on logarithms. A loop that calls the math library takes one value at a time, and
# one over these functions, which are plain arithmetic and as exact, takes several. A subroutine may
# reorder its sums if the kernel that calls it may.


@summing_kernel
def log(value: float) -> float:
    """Take out the powers of 2, and sum the series of 2 artanh for the rest. NaN at 0 and below."""
    bits = np.float64(value).view(np.int64)
    doublings = (bits - _ROOT_HALF_BITS) & -_ONE_DOUBLING
    rest = np.int64(bits - doublings).view(np.float64)
    ratio, total = (rest - 1) / (rest + 1), 0.0
    for power in range(17, 0, -2):
        total = total * (ratio * ratio) + 2 / power
    return ratio * total + np.int32(doublings >> 32) * (math.log(2) / 2**20) if value > 0 else math.nan


@inlined
def log_gamma(value: float) -> float:
    """Stirling's series at ``value + 8``, and the recurrence back from there."""
    far, pair = value + 8, value * (value + 7)
    inverse = 1 / far
    square = inverse * inverse
    series = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    stirling = (far - 0.5) * log(far) - far + LOG_ROOT_2PI + inverse * series
    return stirling - log(pair * (pair + 6) * (pair + 10) * (pair + 12))


@lean_kernel
def log_normal(prior: Prior, value: float) -> float:
    """The log density, up to a constant; 0 for a parameter that is fixed."""
    return -0.5 * ((value - prior.centre) / prior.spread) ** 2 if prior.spread else 0.0


@lean_kernel
def log_earlier_prior(earlier: Prior, counted: Prior, value: float) -> float:
    """The same for the earlier cases, whose prior has a second peak if any were counted."""
    if counted.spread == 0:
        return log_normal(earlier, value)
    broad = math.exp(log_normal(earlier, value)) / earlier.spread
    if value > counted.centre:
        broad *= _UNCOUNTED
    return math.log(broad + math.exp(log_normal(counted, value)) / counted.spread + 1e-300)


@subroutine
def fill_factors(logs: np.ndarray, factors: np.ndarray) -> None:
    """The seven weekday factors, scaled to a mean of 1."""
    total = 0.0
    for weekday in range(7):
        factors[weekday] = math.exp(logs[weekday])
        total += factors[weekday] / 7
    for weekday in range(7):
        factors[weekday] /= total


@lean_kernel
def fill_offsets(
    data: Data, pressure: np.ndarray, earlier: float, factors: np.ndarray, offsets: np.ndarray
) -> None:
    """Each report's expected count if R were 1. ``pressure`` is ``data.known`` given the cohorts' luck."""
    for day in range(len(offsets)):
        offsets[day] = 0.0
    for day in range(len(offsets)):
        if data.middle[day] >= 0:
            expected = pressure[day] + earlier * data.earlier[day]
            offsets[np.uint64(data.middle[day])] += factors[np.uint64(data.weekday[day])] * expected


@summing_kernel
def mean_terms(data: Data, dispersion: float, offsets: np.ndarray, r: np.ndarray) -> float:
    """The terms of the log likelihood that hold its mean."""
    total = 0.0
    for day in range(len(offsets)):
        count, size = data.counts[day], dispersion * data.spans[day]
        odds = r[day] * offsets[day] / size
        terms = count * log(odds) - (count + size) * log(1 + odds)
        total += terms if size > 0 else 0.0
    return total


@summing_kernel
def size_terms(data: Data, dispersion: float) -> float:
    """The other terms that hold the dispersion."""
    total, one_day = 0.0, math.lgamma(dispersion)
    for day in range(len(data.counts)):
        terms = log_gamma(data.counts[day] + dispersion * data.spans[day]) - one_day
        total += terms if data.spans[day] > 0 else 0.0
    for day in range(len(data.counts)):
        if data.spans[day] > 1:
            total += one_day - math.lgamma(dispersion * data.spans[day])
    return total


# Superspreading: each day's cases together are more, or less, infectious than average.
#
# If people's infectiousness has mean 1 and variance 1/k (Lloyd-Smith et al. 2005), the mean over a cohort of
# n has variance 1/(k n). One lucky cohort raises the cases of many days, which noise that is independent by
# day would call a change in R.
#
# A cohort's infectiousness is `(1 + a) * U ** a` with U uniform, where `a` gives it that variance. Its `luck`
# is log U. Unlike a gamma variable it is bounded, so a burst far beyond the usual stays a change in R. If it
# could be either, the posterior would have two modes, and the chains would seldom pass between them.


@summing_kernel
def infectiousness(cohort: float, variance: float, luck: float) -> float:
    """A cohort's mean infectiousness, where ``variance`` is one person's: 1/k."""
    own = variance / cohort
    power = own + math.sqrt(own * own + own)
    small, share = max(power * luck, -40.0) / 256, 1.0  # `share` becomes exp(power * luck)
    for order in range(9, 0, -1):
        share = 1 + share * small * (1 / order)
    for _ in range(8):
        share *= share
    return max((1 + power) * share, _LEAST_LEVEL) if cohort > 0 else 1.0


@subroutine
def fill_pressure(
    data: Data,
    variance: float,
    luck: np.ndarray,
    levels: np.ndarray,
    excess: np.ndarray,
    pressure: np.ndarray,
) -> None:
    """Fill ``levels`` with the cohorts' infectiousness, and ``pressure`` with ``data.known`` given that."""
    days, weights = len(luck), data.weights
    for day in range(days):
        levels[day] = infectiousness(data.cohorts[day], variance, luck[day])
        pressure[day], excess[len(weights) + day] = 0.0, data.cohorts[day] * (levels[day] - 1)
    for lag in range(0, len(weights), 4):
        a, b, c, d = weights[lag + 3], weights[lag + 2], weights[lag + 1], weights[lag]
        past = excess[len(weights) - lag - 4 :]
        for day in range(days):
            pressure[day] += a * past[day] + b * past[day + 1] + c * past[day + 2] + d * past[day + 3]
    for day in range(days):
        pressure[day] = data.known[day] + data.reach[day] * pressure[day]
