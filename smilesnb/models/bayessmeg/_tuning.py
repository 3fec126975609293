"""Tune BayesSMEG's proposals: find a pilot estimate of the means and of φ, and build the score table.

The table depends on the pilot estimate, which improves once segmentations can be drawn from the table. So the
two are computed in turn. Both are fixed before the chains start: poor ones slow the chains, but cannot change
the distribution that they sample.
"""

import itertools
import math

import numpy as np
from scipy.optimize import minimize_scalar

from smilesnb.core._segmentation import forward
from smilesnb.models.bayessmeg._curve_proposal import fit_segment, new_buffer
from smilesnb.models.bayessmeg._posterior import DISPERSION_PRIOR, MIN_DISPERSION, Data, log_likelihood
from smilesnb.models.bayessmeg._priors import Problem
from smilesnb.models.bayessmeg._regression import MIN_LOG_MEAN
from smilesnb.models.bayessmeg._score_table import (
    ScoreTable,
    forward_by_count,
    rescore_short_segments,
    segment_scores,
)
from smilesnb.models.bayessmeg._segmentation_proposals import draw_starts

_GRID_SPACINGS = (1.0, 0.6, 0.3)  # the spacing of the grid over K, each time that the table is built
_PILOT_DRAWS = 8  # the segmentations over which the pilot estimate is averaged
# The table's probabilities are raised to this power, so that segments that it underrates are still proposed.
_TEMPERING = 0.8
_COUNT_RANGE = 4  # φ is estimated for each number of segments that is within this of the pilot's


def tune_proposals(problem: Problem, rng: np.random.Generator) -> tuple[Data, ScoreTable, float]:
    """Return the data with an improved ``pilot``, the score table, and the pilot estimate of φ."""
    data = problem.data
    prior = problem.prior
    dispersion = _best_dispersion(data, data.pilot)
    # The parts of the table that no move of this fit will read keep these placeholders.
    table = ScoreTable(
        scores=np.zeros((1, 1)),
        log_count=_TEMPERING * prior.log_count,
        totals_by_count=np.zeros((1, 1)),
        log_prior_per_segment=0.0,
        totals=np.zeros(1),
        log_dispersions=np.zeros(problem.max_segments + 1),
    )
    if problem.fixed_starts is not None:
        data, dispersion = _refit_pilot(data, dispersion, [problem.fixed_starts])
        return data, table, dispersion

    for spacing in _GRID_SPACINGS:
        is_last = spacing == _GRID_SPACINGS[-1]
        scores = segment_scores(data, prior.latest_start, dispersion, spacing)
        if is_last:
            rescore_short_segments(data, scores, dispersion)
        scores += prior.log_odds
        scores *= _TEMPERING
        table = table._replace(scores=scores, totals_by_count=forward_by_count(scores, problem.max_segments))
        segmentations = [draw_starts(table, rng) for _ in range(_PILOT_DRAWS)]
        if not is_last:
            data, dispersion = _refit_pilot(data, dispersion, segmentations)

    if problem.model.segments is None:
        pilot_count = len(segmentations[0])
        count = min(pilot_count, problem.max_segments - 1)
        log_prior_per_segment = _TEMPERING * (prior.log_count[count + 1] - prior.log_count[count])
        table = table._replace(
            log_prior_per_segment=log_prior_per_segment,
            totals=forward(table.scores + log_prior_per_segment),
            log_dispersions=_log_dispersions(data, table, dispersion, pilot_count, rng),
        )
    return data, table, dispersion


def _log_dispersions(
    data: Data, table: ScoreTable, dispersion: float, pilot_count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return an estimate of log φ for each number of segments, from 0 to the most that are allowed.

    Each number near ``pilot_count`` is fitted to one segmentation. The others take the nearest such estimate.
    """
    all_counts = np.arange(len(table.totals_by_count))
    counts = all_counts[max(pilot_count - _COUNT_RANGE, 1) : pilot_count + _COUNT_RANGE + 1]
    estimates = []
    for count in counts:
        only_this_count = np.where(np.arange(len(table.log_count)) == count, 0.0, -np.inf)
        starts = draw_starts(table._replace(log_count=only_this_count), rng)
        _, estimate = _refit_pilot(data, dispersion, [starts])
        estimates.append(estimate)
    return np.interp(all_counts, counts, np.log(estimates))


def _refit_pilot(data: Data, dispersion: float, segmentations: list[np.ndarray]) -> tuple[Data, float]:
    """Fit the curves of each segmentation. Return the data with their average as its pilot, and their φ.

    A segmentation is given as the first report of each segment.
    """
    if not data.likelihood_power:
        return data, dispersion
    for _ in range(2):  # The second round uses the φ that the first has found.
        fits = [_fitted_log_means(data, dispersion, starts) for starts in segmentations]
        dispersion = float(np.median([_best_dispersion(data, log_means) for log_means in fits]))
        data = data._replace(pilot=np.maximum(np.mean(fits, axis=0), MIN_LOG_MEAN))
    return data, dispersion


def _fitted_log_means(data: Data, dispersion: float, starts: np.ndarray) -> np.ndarray:
    """Return each report's log mean under the best curves for the segments that begin at ``starts``."""
    reports = len(data.cases)
    buffer = new_buffer(reports)
    log_means = np.empty(reports)
    for start, end in itertools.pairwise([*starts, reports]):
        log_means[start:end], _ = fit_segment(data, start, end, dispersion, buffer)
    return log_means


def _best_dispersion(data: Data, log_means: np.ndarray) -> float:
    """Return φ at about the posterior mode of log φ, given the reports' log means."""
    if not data.likelihood_power:
        return 1.0

    def negative_log_posterior(log_dispersion: float) -> float:
        dispersion = math.exp(log_dispersion)
        return DISPERSION_PRIOR * dispersion - log_likelihood(data, log_means, dispersion)

    bounds = (math.log(2 * MIN_DISPERSION), math.log(10_000))
    return math.exp(minimize_scalar(negative_log_posterior, bounds=bounds, options={"xatol": 0.02}).x)
