"""What guides the proposals: a pilot fit, and a table of every segment's approximate evidence.

Both are fixed before the chains start. A poor guide slows the chains, but cannot change what they sample.
"""

import itertools
import math

import numpy as np
from scipy.optimize import minimize_scalar

from smilesnb.models._smeg._priors import Problem
from smilesnb.samplers._smeg import (
    DISPERSION_PRIOR,
    LEAST_DISPERSION,
    Layout,
    forward_by_count,
    log_likelihood,
    redraw,
)
from smilesnb.samplers._smeg_curve import Reports, fit_segment, segment_scores

_PASSES, _PILOT_DRAWS = 3, 8
_FLATTENING = 0.8  # a little below 1, so that the table still offers what it underrates
_LEAST_LEVEL = math.log(0.05)  # expanded below this, a run of zeros would seem to say nothing
_LEAP_REACH = 4  # φ is fitted for the numbers of segments this near the pilot's


def guide(problem: Problem, rng: np.random.Generator) -> tuple[Reports, Layout, float]:
    """The data with their pilot fit, the layout with its table, and the pilot's φ."""
    data, most = problem.data, len(problem.count_prior) - 1
    dispersion, unused = _best_dispersion(data, data.pilot), np.zeros((1, 1))
    layout = Layout(
        problem.latest, problem.log_odds, problem.log_count, _FLATTENING, unused, unused, np.zeros(most + 1)
    )
    if problem.fixed is not None:
        data, dispersion = _refit(data, dispersion, [problem.fixed])
        return data, layout, dispersion

    for remaining in reversed(range(_PASSES)):
        scores = segment_scores(data, problem.latest, dispersion)
        scores += problem.log_odds
        scores *= _FLATTENING
        layout = layout._replace(scores=scores, totals=forward_by_count(scores, most))
        drawn = [draw_starts(layout, rng) for _ in range(_PILOT_DRAWS)]
        if remaining:
            data, dispersion = _refit(data, dispersion, drawn)

    if problem.model.segments is None:
        counts = np.arange(max(len(drawn[0]) - _LEAP_REACH, 1), min(len(drawn[0]) + _LEAP_REACH, most) + 1)
        only = (np.where(np.arange(problem.steps + 1) == count, 0.0, -np.inf) for count in counts)
        drawn = [draw_starts(layout._replace(log_count=log_count), rng) for log_count in only]
        fitted = [_refit(data, dispersion, [starts])[1] for starts in drawn]
        layout.log_dispersions[:] = np.interp(np.arange(most + 1), counts, np.log(fitted))
    return data, layout, dispersion


def draw_starts(layout: Layout, rng: np.random.Generator) -> np.ndarray:
    """The positions at which segments start, in a whole segmentation drawn from the table."""
    starts = np.zeros(len(layout.latest), dtype=bool)
    starts[[0, -1]] = True
    redraw(layout, starts, 1, 1.0, rng)
    return np.flatnonzero(starts[:-1])


def _refit(data: Reports, dispersion: float, segmentations: list[np.ndarray]) -> tuple[Reports, float]:
    """Fit the curves of each segmentation, and make their average the pilot."""
    for _ in range(2 if data.power else 0):
        fits = []
        for starts in segmentations:
            segments = itertools.pairwise([*starts, len(data.cases)])
            fits.append(np.concatenate([fit_segment(data, *ends, dispersion)[2] for ends in segments]))
        dispersion = float(np.median([_best_dispersion(data, levels) for levels in fits]))
        data = data._replace(pilot=np.maximum(np.mean(fits, axis=0), _LEAST_LEVEL))
    return data, dispersion


def _best_dispersion(data: Reports, levels: np.ndarray) -> float:
    """The most probable log φ, as φ."""
    best = minimize_scalar(
        lambda value: DISPERSION_PRIOR * math.exp(value) - log_likelihood(data, levels, math.exp(value)),
        bounds=(math.log(2 * LEAST_DISPERSION), math.log(10_000)),
        options={"xatol": 0.02},
    )
    return math.exp(best.x) if data.power else 1.0
