"""The model of one stretch, made linear about its posterior mean, in the form that `_sampler` takes.

Log expected reports are nearly linear in the *drivers*: the seeds' log infections, and then each day's log R
with its noise.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, solve_triangular

from smilesnb.models.renewal._sampler import UNCHECKED, Effects, Record, advance
from smilesnb.models.renewal._stretches import GLITCH, LOG_R, OUTLIER, SIZES, Stretch
from smilesnb.models.renewal._surrogate import State, Surrogate, Terms, wander

UNSEEN = 0.05  # the infectious pressure of cases that the series lacks, which lets an outbreak start again
# Prior deviations of the seeds' log level, of their growth in a generation, and of the extra noise in the
# first generation after them, which need not follow from steady growth.
SEED_LEVEL, SEED_GROWTH, SEED_NOISE = 3.0, 0.5, 0.5

_TRANSMISSION, _SUPERSPREADING = (
    list(SIZES).index(name) for name in ("transmission noise", "superspreading")
)
# These bear on speed alone. For each of SIZES: where the search starts, over the prior's median; the weight
# that sorts the surrogate's basis, and the least size that it is given; and how often its moves are tried.
# The weights were searched for, to bring the surrogate nearest to the truth on a dozen real and simulated
# series.
_START = np.array([2.7, 4.5, 1, 1, 1, 2.7, 1.6, 1])
_SORTING = np.array([1.4, 0.4, 0.0, -0.8, -1.5, 0.0, 0.3, -0.5])
_LEAST = np.array([0.4, 0.15, 0.05, 1, 0.1, 0.1, 0.15, 0.1])
_TRIES = (3, 3, 1, 1, 1, 1, 2, 1)
_ALIKE = 0.8  # the correlation at which two groups trade variance
_COOLING = np.geomspace(300, 1, 14, dtype=np.float32)
_FINEST = 1e-6  # the least variance of a log count, which single precision needs
_LANES = 32  # single-precision sums are quickest over a multiple of this many terms
_SEARCHES, _AVERAGES, _ITERATIONS, _NEAR = 8, 2, 6, 0.4


class Point(NamedTuple):
    """Where the model is made linear."""

    log_infections: np.ndarray  # the local ones, on `Stretch.infected`
    offset: (
        np.ndarray
    )  # the prior mean of each day's log noise in transmission, which gives that noise a mean of 1
    log_counts: np.ndarray  # each count's Poisson likelihood, as a normal one of its log mean
    variances: np.ndarray
    log_sizes: np.ndarray  # at which the surrogate is exact


class Linear:
    """A stretch's model about one `Point`: what the sampler takes, and how to read its draws."""

    def __init__(self, stretch: Stretch, point: Point) -> None:
        self.stretch, self.point = stretch, point
        seeds, generation = stretch.intervals.memory, stretch.intervals.generation_days
        self._followed = stretch.days >= stretch.begin
        infections = np.exp(point.log_infections)
        pressure = stretch.infecting @ (infections + stretch.imported) + UNSEEN
        shares = stretch.infecting * infections / pressure[:, None]
        shares[:seeds], pressure[:seeds] = 0.0, 1.0
        # The derivatives of log infections, then of log reports, a row for each driver.
        identity, expected = np.eye(len(infections)), stretch.reporting @ infections
        self._spread = solve_triangular(identity - shares, identity, lower=True, check_finite=False).T
        self._shares = (stretch.reporting * infections / expected[:, None]).T
        reach = self._spread @ self._shares

        level = np.log(stretch.counts[:7].sum() / stretch.covered[:7].sum() + 0.5)
        to_prior = np.r_[np.full(seeds, level), LOG_R[0] + point.offset] - np.log(infections / pressure)
        self._log_infections = point.log_infections + to_prior @ self._spread
        self.response = point.log_counts - np.log(expected) - to_prior @ reach

        # The effects, in parts: those of known size, one part for each of SIZES, and the counts' own noise.
        level_of_r, slow, quick = (rows[:, self._followed] for rows in stretch.smooth)
        early = SEED_NOISE * np.eye(len(point.offset))[: stretch.told - stretch.begin]
        spreading = np.exp(2 * point.log_sizes[_SUPERSPREADING])
        self._seeds = np.array([np.full(seeds, SEED_LEVEL), SEED_GROWTH / generation * np.arange(-seeds, 0)])
        self._later = np.vstack([level_of_r, early, slow, quick])
        self._poisson = np.sqrt(np.log1p(spreading / (pressure[seeds:] + 1)) / spreading)
        daily = reach[seeds:]
        known, *drifts = np.split(self._later @ daily, [1 + len(early), len(self._later) - len(quick)])
        parts = [
            np.vstack([self._seeds @ reach[:seeds], known]),
            *drifts,
            daily,
            daily * self._poisson[:, None],
        ]
        parts += [*stretch.errors, np.vstack([stretch.doubt, np.diag(np.sqrt(point.variances))])]
        self._starts = np.cumsum([0, *map(len, parts)])
        self.terms = _terms(stretch, daily)
        self.effects, basis = _effects(parts, point.log_sizes)
        self.surrogate = _surrogate(stretch, self.response, parts, self.terms, basis)
        self._precisions, self._resolved = (basis**2).sum(axis=1), ((daily @ basis) ** 2).sum(axis=1)

    def record(self, iterations: int, every_weight: bool = False) -> Record:
        """Room for one chain's draws. Those of the reporting errors are not kept unless asked for."""
        reports, weights = len(self.response), self._starts[-1 if every_weight else 6]
        widths = self.terms.steps, reports, weights, reports, reports
        tables = (np.zeros((iterations, width), np.float32) for width in widths)
        return Record(np.zeros(iterations), np.zeros(iterations), np.zeros((iterations, len(SIZES))), *tables)

    def advance(
        self,
        state: State,
        record: Record,
        iterations: range,
        rng: np.random.Generator,
        unchecked: int = UNCHECKED,
        scatter: float = 1.0,
        every: int = 1,
    ) -> None:
        """Make some ``iterations`` of one chain."""
        model = self.response, self.effects, self.terms, self.surrogate
        advance(*model, state, record, iterations.start, iterations.stop, unchecked, scatter, every, rng)

    def fresh_state(self, log_sizes: np.ndarray, rng: np.random.Generator) -> State:
        """A start whose terms are found by cooling, as two wrong ones can hold each other in place."""
        state = State(log_sizes, np.where(np.isinf(self.terms.odds), 1e-9, 0.0))
        for heat in _COOLING:
            hot = self.surrogate._replace(variances=self.surrogate.variances * heat)
            wander(hot, self.terms, state, False, rng)
        return state

    def steps(self, record: Record) -> np.ndarray:
        """By (draw, day), the step in log R."""
        steps = np.zeros((len(record.weights), len(self.stretch.days)), np.float32)
        steps[:, self.stretch.step_odds > 0] = record.steps
        return steps

    def log_r(self, record: Record) -> np.ndarray:
        """By (draw, day), log R without the noise of the day."""
        weights = record.weights[:, [len(self._seeds), *range(self._starts[1], self._starts[3])]]
        smooth = weights @ np.vstack(self.stretch.smooth, dtype=np.float32)
        return LOG_R[0] + smooth + self.steps(record).cumsum(axis=1)

    def log_infections(self, record: Record) -> np.ndarray:
        """By (draw, day of `Stretch.infected`), the local infections."""
        seeds, later, daily, superspreading, _ = np.split(
            record.weights, [len(self._seeds), *self._starts[3:6]], 1
        )
        later = later @ self._later + daily + superspreading * self._poisson
        later += self.steps(record).cumsum(axis=1)[:, self._followed]
        return self._log_infections + np.hstack([seeds @ self._seeds, later]) @ self._spread

    def log_weekdays(self, record: Record) -> np.ndarray:
        """By (draw, weekday), effects that sum to 0, Monday's first."""
        effects = record.weights[:, self._starts[5] : self._starts[6]].astype(float)
        return effects - effects.mean(axis=1, keepdims=True)

    def better_point(self, record: Record, pace: float) -> tuple[Point, float]:
        """A point ``pace`` of the way to the mean of ``record``, and how far that is in log reports."""
        point, mean = self.point, Record(*(part.mean(axis=0, keepdims=True) for part in record))
        move = self.log_infections(mean)[0] - point.log_infections
        # The line takes noise that the data cannot resolve at its mean of 1. The rest needs a lower log.
        sizes = np.exp(2 * point.log_sizes)
        offset = (
            -0.5 * (sizes[_TRANSMISSION] + sizes[_SUPERSPREADING] * self._poisson**2) ** 2 * self._resolved
        )
        # What the other reports say of each one's log mean.
        others = (1 / self._precisions - point.variances).clip(1e-6)
        error = mean.weights[0, -len(others) :] * np.sqrt(point.variances)
        expected = point.log_counts - error * (1 + others / point.variances)
        log_counts, variances = normal_counts(self.stretch.counts, expected, others)
        old, new = (1 - pace) / point.variances, pace / variances
        log_sizes = 0.5 * np.log(np.exp(2 * record.log_sizes).mean(axis=0))
        return Point(
            (point.log_infections + pace * move.clip(-1.5, 1.5)).clip(-8, 30),
            point.offset + pace * (offset - point.offset),
            (old * point.log_counts + new * log_counts) / (old + new),
            1 / (old + new),
            point.log_sizes + pace * (log_sizes - point.log_sizes),
        ), float(np.abs(move @ self._shares).max())


def _terms(stretch: Stretch, daily: np.ndarray) -> Terms:
    """The steps and the glitches. ``daily`` has the effect of each day's log R on the log reports."""
    days, single = stretch.days[stretch.step_odds > 0], stretch.runs.sum(axis=1) == 1
    steps = daily[::-1].cumsum(axis=0)[::-1][(days - stretch.begin).clip(0)]
    odds, deviations = np.where(single[:, None], OUTLIER, GLITCH).T
    return Terms(
        np.vstack([steps, stretch.runs]),
        np.r_[days, stretch.runs.argmax(axis=1)],
        np.r_[stretch.step_odds[stretch.step_odds > 0], odds],
        np.r_[np.full(len(days), stretch.step_size), deviations] ** 2,
        len(days),
        stretch.gap,
    )


def _effects(parts: list[np.ndarray], log_sizes: np.ndarray) -> tuple[Effects, np.ndarray]:
    """The effects, and a basis that whitens their total and sorts it, much as Fourier's would."""
    known, *rest = (part.T @ part for part in parts)
    covariances, reports = np.array([*rest[:-1], rest[-1] + known]), len(known)
    total = np.tensordot(np.r_[np.exp(2 * log_sizes), 1.0], covariances, 1)
    order = np.tensordot(np.maximum(np.exp(log_sizes), _LEAST) ** 2 * _SORTING, covariances[:-1], 1)
    order += 25 * parts[0][:3].T @ parts[0][:3] - 0.3 * rest[-1]  # the levels, and the Poisson noise
    shapes = np.pad(np.vstack(parts, dtype=np.float32), ((0, 0), (0, -reports % _LANES)))
    present = np.count_nonzero(shapes.reshape(len(shapes), -1, _LANES), axis=2) > 0
    effects = Effects(
        shapes,
        (_LANES * present.argmax(axis=1)).astype(np.uint64),
        (shapes.shape[1] - _LANES * present[:, ::-1].argmax(axis=1)).astype(np.uint64),
        np.repeat([len(SIZES), *range(len(SIZES) + 1)], list(map(len, parts))),
        covariances.reshape(len(covariances), -1).take(np.flatnonzero(np.tri(reports, dtype=bool)), axis=1),
    )
    return effects, eigh(order, total, check_finite=False)[1]


def _surrogate(
    stretch: Stretch, response: np.ndarray, parts: list[np.ndarray], terms: Terms, basis: np.ndarray
) -> Surrogate:
    """The model in ``basis``, and the kinds of move that its sizes make."""
    reports = len(response)
    basis = np.pad(basis, ((0, 0), (0, -reports % _LANES)))
    single = basis.astype(np.float32)
    known, *rest = (((part.astype(np.float32) @ single) ** 2).sum(axis=0) for part in parts)
    variances = np.array([*rest[:-1], rest[-1] + known])
    variances[-1, reports:] = 1
    medians, spreads = np.array(list(stretch.sizes.values()), dtype=float).T.copy()

    # A group moves alone, or with one or two others that together can stand in for it.
    lengths = np.linalg.norm(variances[:-1].astype(float), axis=1) + 1e-30
    alike = (unit := variances[:-1] / lengths[:, None]) @ unit.T
    free, leaders, trades = np.flatnonzero(spreads).tolist(), [], []
    for leader in free:
        others = [group for group in free if group != leader]
        best = [([one], alike[leader, [one]]) for one in others if alike[leader, one] > _ALIKE]
        best.insert(0, ([], np.zeros(0)))
        most = max(_ALIKE, alike[leader, others].max(initial=0.0)) ** 2
        for one, other in itertools.combinations(others, 2):
            a, b, c = alike[leader, one], alike[leader, other], min(alike[one, other], 0.999)
            shares = (a - b * c) / (1 - c * c), (b - a * c) / (1 - c * c)
            if min(shares) > 0 and 1 - shares[0] * a - shares[1] * b < (1 - most) / 4:
                best.append(([one, other], np.array(shares)))
        for partners, parts_of in best * _TRIES[leader]:
            leaders.append(leader)
            trades.append(np.eye(len(spreads))[leader])
            trades[-1][partners] = -parts_of * lengths[leader] / lengths[partners]
    return Surrogate(
        (response @ basis).astype(np.float32),
        terms.shapes.astype(np.float32) @ single,
        variances,
        np.log(medians),
        spreads,
        np.array(leaders),
        np.array(trades),
        (np.array(trades) @ variances[:-1]).astype(np.float32),
    )


def normal_counts(
    counts: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal likelihood of each log mean that best stands for its Poisson one, given a normal prior.

    It is the variational one (Opper and Archambeau 2009, https://doi.org/10.1162/neco.2008.08-07-592). For
    large counts its mean tends to ``log(count)``, and its variance to ``1 / count``.
    """
    log_rate = np.log(counts + 0.5)
    for _ in range(10):
        rate = np.exp(log_rate)
        left = 1 / (1 / variance + rate)
        gap = mean + variance * (counts - rate) + left / 2 - log_rate
        log_rate += (gap / (1 + rate * (variance + left**2 / 2))).clip(-1, 1)
    rate = np.exp(log_rate)
    return log_rate - 0.5 / (1 / variance + rate) + counts / rate - 1, 1 / rate + _FINEST


def linearise(stretch: Stretch, rng: np.random.Generator) -> Linear:
    """The model about its posterior mean, which short trial runs find."""
    middles, spans = (stretch.first + stretch.last) / 2, stretch.last - stretch.first + 1
    # Start from the smoothed reports, moved back by the mean delay.
    days = (stretch.infected + stretch.intervals.delay_days).clip(middles[0], middles[-1])
    distances = (np.subtract.outer(days, middles) / max(4, np.median(spans))) ** 2
    near = np.exp(-0.5 * (distances - distances.min(axis=1, keepdims=True)))
    medians, spreads = np.array(list(stretch.sizes.values())).T
    point = Point(
        np.log(near @ stretch.counts / (near @ spans) + UNSEEN),
        np.zeros(len(days) - stretch.intervals.memory),
        np.log(stretch.counts + 0.5),
        1 / (stretch.counts + 0.5) + _FINEST,
        np.log(medians * np.where(spreads > 0, _START, 1)),
    )
    linear = Linear(stretch, point)
    state = linear.fresh_state(point.log_sizes.copy(), rng)
    searches = averages = 0
    while averages <= _AVERAGES:
        if averages == 1:
            state = linear.fresh_state(state.log_sizes, rng)
        iterations = _ITERATIONS * (4 if averages else 1)
        record = linear.record(iterations, every_weight=True)
        linear.advance(state, record, range(iterations), rng, scatter=0.0)
        point, distance = linear.better_point(record, 1 / averages if averages else 0.8)
        linear, searches = Linear(stretch, point), searches + 1
        averages += bool(averages) or distance < _NEAR or searches == _SEARCHES
    return linear
