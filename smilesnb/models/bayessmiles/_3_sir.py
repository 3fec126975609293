"""Stage two (sections 3.4 and 4.2): R0 and the dispersion on the estimated segments.

A report of ``n`` days is negative binomial with mean ``R0 * exposure`` and dispersion ``n * φ`` (equation 6),
where the exposure sums ``gamma * I * S / N`` over its days. The removals behind ``I`` are drawn afresh from
their prior at every iteration. The priors are the paper's: R0 is Exponential(1) and φ is Gamma(0.001, 0.001),
here on a fine grid of log φ.

``I`` is the number infectious, ``S / N`` the share who are susceptible, and ``gamma`` the daily removal rate.
R0 is the paper's symbol for a segment's reproduction number as it would be if nobody were immune. The
effective reproduction number Rₜ is ``R0 * S / N``.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from smilesnb.core._compile import lean_kernel, subroutine, summing_kernel
from smilesnb.models.bayessmiles._1_regression import outbreak_reports
from smilesnb.series._series import CaseSeries

_WARMUP = 10
_DISPERSION_GRID = np.geomspace(0.01, 10_000, 240)
_DISPERSION_PRIOR = 0.001  # the shape and the rate of its gamma distribution
_DEGREES_OF_FREEDOM = 15.0  # of the Student t that proposes log R0
_MOST_NEWTON_STEPS = 30
_MOST_REMOVALS = 2**14  # that are drawn at once, so that they stay in the processor's cache


class Outbreak(NamedTuple):
    """Stage two's data: the days after the first report, and the reports that cover them."""

    daily: np.ndarray  # (days,): new cases
    susceptible: np.ndarray  # (days,): S / N at the start of the day
    counts: np.ndarray  # (reports,): local cases
    lengths: np.ndarray  # (reports,): the number of days covered
    initial_infectious: float  # I at the first report
    gamma: float


class Laplace(NamedTuple):
    """Laplace's approximation under the expected removals. Each array has shape ``(segment, grid point)``."""

    modes: np.ndarray  # of log R0, given φ
    log_integrals: np.ndarray  # over log R0, of the factors of the posterior that depend on it
    probabilities: np.ndarray  # the marginal posterior of φ


class Iterations(NamedTuple):
    """Arrays of shape ``(iteration, segment)``. `_accept` turns these random numbers into draws, in place."""

    grid_points: np.ndarray  # the index of φ in its grid
    log_r0: np.ndarray  # a standard Student t variable, until it becomes the draw
    thresholds: np.ndarray  # A proposal is rejected if its log acceptance ratio is below this.


def read_outbreak(series: CaseSeries, gamma: float) -> Outbreak:
    """Return stage two's data. As in the paper, the first report only sets the initial number infectious."""
    reports = outbreak_reports(series)
    history = series.history
    first_report_day = reports.last[0]
    daily = np.array(series.daily.iloc[first_report_day + 1 : reports.last[-1] + 1], dtype=float)
    cases_before = history.estimated_total[history.first + first_report_day] + np.cumsum(daily) - daily
    return Outbreak(
        daily=daily,
        susceptible=(1 - cases_before / (series.population or np.inf)).clip(0),
        counts=reports.counts[1:],
        lengths=reports.spans[1:].astype(float),
        initial_infectious=float(series.infectious(gamma).iloc[first_report_day]),
        gamma=float(gamma),
    )


def sample_stage_two(
    outbreak: Outbreak, segment_steps: np.ndarray, seed: int, chains: int, draws: int
) -> dict[str, np.ndarray]:
    """Draw from the posterior, given the steps of stage one at which segments start.

    Returns ``r0`` and ``dispersion``, of shape ``(chain, draw, segment)``, and ``last_pool``, the number
    infectious at the last report, of shape ``(chain, draw)``.

    Each iteration proposes φ from its marginal under the expected removals, then log R0 about its mode given
    φ and the removals just drawn, and accepts the pair by Metropolis-Hastings. The chains lie end to end, so
    that NumPy can draw the random numbers of them all at once.
    """
    # Segment k has the reports edges[k] to edges[k + 1] - 1. Unlike stage one's steps, they omit the first.
    edges = np.r_[0, segment_steps[1:] - 1, len(outbreak.counts)]
    laplace = _approximate_posterior(outbreak, edges)

    rng = np.random.default_rng([seed, 1])
    chain_length = _WARMUP + draws
    total = chains * chain_length
    grid_points = np.column_stack([rng.choice(len(row), total, p=row) for row in laplace.probabilities])
    iterations = Iterations(
        grid_points=grid_points,
        log_r0=rng.standard_t(_DEGREES_OF_FREEDOM, grid_points.shape),
        thresholds=-rng.standard_exponential(grid_points.shape),  # the log of a uniform variable
    )
    iterations.thresholds[::chain_length] = -np.inf  # A chain starts at its first proposal.

    last_infectious = np.empty(total)
    batch = math.ceil(_MOST_REMOVALS / len(outbreak.daily))
    for first in range(0, total, batch):
        infectious = last_infectious[first : first + batch]
        normals = rng.standard_normal((len(outbreak.daily), len(infectious)))
        exposures = np.zeros((len(infectious), len(outbreak.counts)))
        _simulate_exposures(outbreak, normals, infectious, exposures)
        _accept(outbreak, edges, laplace, exposures, first, iterations)

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(chains, chain_length, *values.shape[1:])[:, _WARMUP:].copy()

    return {
        "r0": by_chain(np.exp(iterations.log_r0)),
        "dispersion": by_chain(_DISPERSION_GRID[iterations.grid_points]),
        "last_pool": by_chain(last_infectious),
    }


def expected_exposure(outbreak: Outbreak) -> np.ndarray:
    """Return each report's exposure if exactly a share gamma of the infectious is removed each day."""
    no_normals = np.empty((0, 1))
    exposures = np.zeros((1, len(outbreak.counts)))
    _simulate_exposures(outbreak, no_normals, np.empty(1), exposures)
    return exposures[0]


@lean_kernel
def _simulate_exposures(
    outbreak: Outbreak, normals: np.ndarray, infectious: np.ndarray, exposures: np.ndarray
) -> None:
    """Simulate the removals several times, and add up the ``(simulation, report)`` array ``exposures``.

    The standard ``normals``, of shape ``(day, simulation)``, give the Poisson removals. If they are empty,
    the expected removals are used. ``infectious`` is left with each simulation's I at the last report.
    """
    gamma = outbreak.gamma
    simulations = len(infectious)
    for row in range(simulations):
        infectious[row] = outbreak.initial_infectious
    day = 0
    for report in range(len(outbreak.counts)):
        for _ in range(int(outbreak.lengths[report])):
            for row in range(simulations):
                expected = gamma * infectious[row]
                exposures[row, report] += expected * outbreak.susceptible[day]
                removed = poisson_quantile(normals[day, row], expected) if len(normals) else expected
                infectious[row] += outbreak.daily[day] - min(removed, infectious[row])
            day += 1
        # If there are cases when nobody is known to be infectious, one unreported person is assumed to be.
        least = gamma if outbreak.counts[report] > 0 else 0.0
        for row in range(simulations):
            exposures[row, report] = max(exposures[row, report], least)


@subroutine
def poisson_quantile(z: float, mean: float) -> float:
    """Turn a standard normal draw into the Poisson draw of the same quantile, faster than ``rng.poisson``.

    A Cornish-Fisher expansion gives nearly every count. Where its error could reach another count, the
    probabilities are added up instead.
    """
    sd = math.sqrt(mean)
    z_squared = z * z
    if mean > 4 and mean > z_squared:
        guess = mean + sd * z + (2 + z_squared) * (12 * sd - z) / (72 * sd)
        error_bound = (4 + z_squared * (2 + z_squared)) / (160 * mean)
        if np.floor(guess + error_bound) <= guess - error_bound:
            return np.floor(guess)

    count = np.floor(max(mean - 9 * sd, 0.0))  # All lower counts together have a negligible probability.
    if count == 0:
        probability = math.exp(-mean)
    else:
        probability = math.exp(count * math.log(mean) - math.lgamma(count + 1) - mean)
    normal_cdf = math.erfc(-z / math.sqrt(2)) / 2
    remaining = normal_cdf - probability
    while remaining > 0 and (count < mean or probability > 1e-17):
        count += 1
        probability *= mean / count
        remaining -= probability
    return count


def _approximate_posterior(outbreak: Outbreak, edges: np.ndarray) -> Laplace:
    """Integrate log R0 out by Laplace's method, for each segment and each φ on the grid."""
    shape = (len(edges) - 1, len(_DISPERSION_GRID))
    laplace = Laplace(modes=np.empty(shape), log_integrals=np.empty(shape), probabilities=np.empty(shape))
    exposures = expected_exposure(outbreak)
    log_prior = _DISPERSION_PRIOR * (np.log(_DISPERSION_GRID) - _DISPERSION_GRID)  # the density of log φ
    for segment, (start, end) in enumerate(pairwise(edges)):
        counts = outbreak.counts[start:end]
        exposure = exposures[start:end]
        sizes = np.outer(_DISPERSION_GRID, outbreak.lengths[start:end])  # (grid point, report)
        counts_plus_sizes = counts + sizes

        modes = np.full(len(sizes), math.log((counts.sum() + 1) / (exposure.sum() + 1)))
        for _ in range(_MOST_NEWTON_STEPS):
            r0 = np.exp(modes)
            means = np.outer(r0, exposure)
            shares = means / (means + sizes)
            weighted_shares = counts_plus_sizes * shares
            gradients = 1 - r0 + counts.sum() - weighted_shares.sum(axis=1)
            curvatures = r0 + (weighted_shares * (1 - shares)).sum(axis=1)
            newton_steps = gradients / curvatures
            if np.abs(newton_steps).max() < 1e-4:
                break
            modes = modes + newton_steps.clip(-1, 1)

        log_peaks = (
            (1 + counts.sum()) * np.log(r0) - r0 - (counts_plus_sizes * np.log(means + sizes)).sum(axis=1)
        )
        log_integrals = log_peaks - np.log(curvatures) / 2
        terms_without_r0 = (gammaln(counts_plus_sizes) - gammaln(sizes) + sizes * np.log(sizes)).sum(axis=1)
        laplace.modes[segment] = modes
        laplace.log_integrals[segment] = log_integrals
        laplace.probabilities[segment] = softmax(log_prior + terms_without_r0 + log_integrals)
    return laplace


@summing_kernel
def _accept(
    outbreak: Outbreak,
    edges: np.ndarray,
    laplace: Laplace,
    exposures: np.ndarray,
    first: int,
    iterations: Iterations,
) -> None:
    """Make a Metropolis-Hastings iteration for each row of ``exposures``, from iteration ``first`` on.

    The acceptance ratio is the proposal's weight over the state's. A weight is the posterior density divided
    by the proposal density, both given the iteration's removals.
    """
    counts = outbreak.counts
    lengths = outbreak.lengths
    grid_points, log_r0, thresholds = iterations
    for row in range(len(exposures)):
        now = first + row
        for segment in range(len(edges) - 1):
            reports = range(np.uint64(edges[segment]), np.uint64(edges[segment + 1]))
            log_ratio = 0.0
            for iteration in range(now - 1, now + 1):  # the state, then the proposal
                grid_point = grid_points[iteration, segment]
                phi = _DISPERSION_GRID[grid_point]

                # One Newton step, of at most 1, moves the mode of log R0 to suit these removals.
                mode = laplace.modes[segment, grid_point]
                r0 = math.exp(mode)
                gradient = 1 - r0  # These two start as the prior's, with the Jacobian of the log.
                curvature = r0
                for report in reports:
                    mean = r0 * exposures[row, report]
                    size = phi * lengths[report]
                    share = mean / (mean + size)
                    gradient += counts[report] - (counts[report] + size) * share
                    curvature += (counts[report] + size) * share * (1 - share)
                mode += gradient / curvature if abs(gradient) < curvature else math.copysign(1.0, gradient)
                if iteration == now:
                    log_r0[iteration, segment] = mode + log_r0[iteration, segment] / math.sqrt(curvature)

                # The prior of log R0, over the proposal densities of φ and of log R0, times the likelihood.
                value = log_r0[iteration, segment]
                r0 = math.exp(value)
                log_weight = value - r0 - laplace.log_integrals[segment, grid_point] - math.log(curvature) / 2
                squared_t = curvature * (value - mode) ** 2
                log_weight += (_DEGREES_OF_FREEDOM + 1) / 2 * math.log(_DEGREES_OF_FREEDOM + squared_t)
                for report in reports:
                    count = counts[report]
                    size = phi * lengths[report]
                    log_weight += count * value - (count + size) * math.log(
                        r0 * exposures[row, report] + size
                    )
                log_ratio = log_weight - log_ratio  # after both rounds, the proposal's less the state's
            if log_ratio < thresholds[now, segment]:
                grid_points[now, segment] = grid_points[now - 1, segment]
                log_r0[now, segment] = log_r0[now - 1, segment]
