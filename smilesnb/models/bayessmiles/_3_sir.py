"""Stage two (sections 3.4 and 4.2): R0 and the dispersion on the estimated segments.

A report of ``n`` days is negative binomial with mean ``R0 * exposure`` and dispersion ``n * φ`` (equation 6),
where the exposure sums ``gamma * I * S / N`` over its days. The removals behind ``I`` are drawn afresh from
their prior at every iteration. The priors are the paper's: R0 is Exponential(1) and φ is Gamma(0.001, 0.001),
here on a fine grid of log φ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from smilesnb.core._compile import lean_kernel, subroutine, summing_kernel
from smilesnb.models.bayessmiles._1_regression import outbreak_reports
from smilesnb.series._series import CaseSeries

_WARMUP = 10
_DISPERSIONS = np.geomspace(0.01, 10_000, 240)
_VAGUE = 0.001
_FREEDOM = 15.0  # of the Student t that proposes log R0
_MOST_REMOVALS = 2**14  # that are drawn at once, so that they stay in the processor's cache


class Outbreak(NamedTuple):
    """The days after the first report, and the reports that cover them."""

    daily: np.ndarray  # new cases on each day
    susceptible: np.ndarray  # S / N on the eve of each day
    counts: np.ndarray  # each report's cases, less the imported
    lengths: np.ndarray  # and its number of days
    pool: float  # I at the first report
    gamma: float


class Proposals(NamedTuple):
    """Under the expected removals, by (segment, cell of φ's grid)."""

    modes: np.ndarray  # of log R0
    integrals: np.ndarray  # over log R0, of the terms of the log posterior that hold it


class Path(NamedTuple):
    """By (iteration, segment): the random numbers of the proposals, which become the chains' draws."""

    cells: np.ndarray  # φ's place on its grid
    log_r0: np.ndarray  # at first a standard t variable
    slack: np.ndarray  # minus the log of a uniform variable: how far the log ratio may fall below 0


def read_outbreak(series: CaseSeries, gamma: float) -> Outbreak:
    """Stage two's data. As in the paper, the first report only sets the starting pool."""
    reports, history = outbreak_reports(series), series.history
    opening = reports.last[0]
    daily = np.array(series.daily.iloc[opening + 1 : reports.last[-1] + 1], dtype=float)
    before = history.estimated_total[history.first + opening] + np.cumsum(daily) - daily
    return Outbreak(
        daily=daily,
        susceptible=(1 - before / (series.population or np.inf)).clip(0),
        counts=reports.counts[1:],
        lengths=reports.spans[1:].astype(float),
        pool=float(series.infectious(gamma).iloc[opening]),
        gamma=float(gamma),
    )


def sample_stage_two(
    outbreak: Outbreak, segment_steps: np.ndarray, seed: int, chains: int, draws: int
) -> dict[str, np.ndarray]:
    """(chain, draw) arrays of each segment's ``r0`` and ``dispersion``, and of the ``last_pool``.

    Each iteration proposes φ from its marginal under the expected removals, then log R0 about its mode given
    φ and the removals just drawn, and accepts the pair by Metropolis-Hastings. The chains lie end to end, so
    that NumPy can draw the random numbers of them all at once.
    """
    rng, total = np.random.default_rng([seed, 1]), chains * (_WARMUP + draws)
    edges, expected = np.r_[0, segment_steps[1:] - 1, len(outbreak.counts)], expected_exposure(outbreak)
    segments = (np.split(part, edges[1:-1]) for part in (outbreak.counts, outbreak.lengths, expected))
    modes, integrals, chances = map(np.array, zip(*map(_tabulate, *segments), strict=True))
    cells = np.column_stack([rng.choice(len(_DISPERSIONS), total, p=row) for row in chances])
    path = Path(cells, rng.standard_t(_FREEDOM, cells.shape), rng.standard_exponential(cells.shape))
    path.slack[:: _WARMUP + draws] = np.inf  # a chain starts at its first proposal
    last_pool, block = np.empty(total), math.ceil(_MOST_REMOVALS / len(outbreak.daily))
    for first in range(0, total, block):
        pools = last_pool[first : first + block]
        exposures = np.zeros((len(pools), len(expected)))
        _expose(outbreak, rng.standard_normal((len(outbreak.daily), len(pools))), pools, exposures)
        _accept(outbreak, edges, Proposals(modes, integrals), exposures, first, path)
    drawn = {"r0": np.exp(path.log_r0), "dispersion": _DISPERSIONS[cells], "last_pool": last_pool}
    return {name: row.reshape(chains, -1, *row.shape[1:])[:, _WARMUP:].copy() for name, row in drawn.items()}


def expected_exposure(outbreak: Outbreak) -> np.ndarray:
    """Each report's exposure if exactly a share gamma of the pool is removed each day."""
    exposures = np.zeros((1, len(outbreak.counts)))
    _expose(outbreak, np.empty((0, 1)), np.empty(1), exposures)
    return exposures[0]


@lean_kernel
def _expose(outbreak: Outbreak, normals: np.ndarray, pools: np.ndarray, exposures: np.ndarray) -> None:
    """Fill a row of ``exposures`` for each of ``pools``, which are left as they are at the last report.

    The standard ``normals``, by (day, pool), give the removals. With none, those are the expected ones.
    """
    gamma, day = outbreak.gamma, 0
    for row in range(len(pools)):
        pools[row] = outbreak.pool
    for report in range(len(outbreak.counts)):
        least = gamma if outbreak.counts[report] > 0 else 0.0  # one unseen person, if the pool is empty
        for _ in range(int(outbreak.lengths[report])):
            for row in range(len(pools)):
                expected = gamma * pools[row]
                exposures[row, report] += expected * outbreak.susceptible[day]
                removed = poisson_quantile(normals[day, row], expected) if len(normals) else expected
                pools[row] += outbreak.daily[day] - min(removed, pools[row])
            day += 1
        for row in range(len(pools)):
            exposures[row, report] = max(exposures[row, report], least)


@subroutine
def poisson_quantile(z: float, mean: float) -> float:
    """Turn a standard normal draw into the Poisson draw of the same quantile, sooner than ``rng.poisson``.

    A Cornish-Fisher expansion settles nearly every count. Where its error could reach another count, the
    probabilities are added up instead.
    """
    root, square = math.sqrt(mean), z * z
    if mean > 4 and mean > square:
        guess = mean + root * z + (2 + square) * (12 * root - z) / (72 * root)
        error = (4 + square * (2 + square)) / (160 * mean)
        if np.floor(guess + error) <= guess - error:
            return np.floor(guess)
    count = np.floor(max(mean - 9 * root, 0.0))  # all lower counts together have no chance
    chance = (
        math.exp(-mean) if count == 0 else math.exp(count * math.log(mean) - math.lgamma(count + 1) - mean)
    )
    left = math.erfc(-z / math.sqrt(2)) / 2 - chance
    while left > 0 and (count < mean or chance > 1e-17):
        count += 1
        chance *= mean / count
        left -= chance
    return count


def _tabulate(
    counts: np.ndarray, lengths: np.ndarray, exposure: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One segment's row of each of the `Proposals`, and φ's marginal probabilities, by Laplace's method."""
    sizes = np.outer(_DISPERSIONS, lengths)
    both, modes = counts + sizes, np.full(len(sizes), math.log((counts.sum() + 1) / (exposure.sum() + 1)))
    for _ in range(30):  # Newton's method
        r0 = np.exp(modes)
        means = np.outer(r0, exposure)
        shares = means / (means + sizes)
        pulls = both * shares
        curvatures = r0 + (pulls * (1 - shares)).sum(axis=1)
        steps = (1 - r0 + counts.sum() - pulls.sum(axis=1)) / curvatures
        if np.abs(steps).max() < 1e-4:
            break
        modes = modes + steps.clip(-1, 1)
    integrals = (1 + counts.sum()) * np.log(r0) - r0 - (both * np.log(means + sizes)).sum(axis=1)
    integrals -= np.log(curvatures) / 2
    free_of_r0 = (gammaln(both) - gammaln(sizes) + sizes * np.log(sizes)).sum(axis=1)
    prior = _VAGUE * (np.log(_DISPERSIONS) - _DISPERSIONS)  # with its Jacobian
    return modes, integrals, softmax(prior + free_of_r0 + integrals)


@summing_kernel
def _accept(
    outbreak: Outbreak, edges: np.ndarray, proposals: Proposals, exposures: np.ndarray, first: int, path: Path
) -> None:
    """Make an iteration for each row of ``exposures``, from ``first`` on.

    Segment ``k`` has the reports ``edges[k]:edges[k + 1]``.
    """
    counts, lengths, (cells, log_r0, slack) = outbreak.counts, outbreak.lengths, path
    for row in range(len(exposures)):
        now = first + row
        for k in range(len(edges) - 1):
            reports, ratio = range(np.uint64(edges[k]), np.uint64(edges[k + 1])), 0.0
            for at in range(now - 1, now + 1):  # the state, then the proposal
                cell = cells[at, k]
                phi, mode = _DISPERSIONS[cell], proposals.modes[k, cell]
                r0 = math.exp(mode)
                slope, curvature = 1 - r0, r0  # the prior's, with the Jacobian of the log
                for report in reports:  # one Newton step, to the mode given these removals
                    mean, size = r0 * exposures[row, report], phi * lengths[report]
                    share = mean / (mean + size)
                    slope += counts[report] - (counts[report] + size) * share
                    curvature += (counts[report] + size) * share * (1 - share)
                mode += slope / curvature if abs(slope) < curvature else math.copysign(1.0, slope)
                if at == now:
                    log_r0[at, k] = mode + log_r0[at, k] / math.sqrt(curvature)
                value = log_r0[at, k]
                r0 = math.exp(value)
                weight = value - r0 - proposals.integrals[k, cell] - math.log(curvature) / 2
                weight += (_FREEDOM + 1) / 2 * math.log(_FREEDOM + curvature * (value - mode) ** 2)
                for report in reports:
                    count, size = counts[report], phi * lengths[report]
                    weight += count * value - (count + size) * math.log(r0 * exposures[row, report] + size)
                ratio = weight - ratio
            if ratio < -slack[now, k]:
                cells[now, k], log_r0[now, k] = cells[now - 1, k], log_r0[now - 1, k]
