"""A table of every possible segment's approximate log evidence, from which change points are proposed.

The evidence is the marginal likelihood, with the segment's curve integrated out. ``scores[end, start]``
belongs to the segment that covers reports ``start`` to ``end - 1``, as in `core._segmentation`.
"""

import math
from typing import NamedTuple

import numpy as np

from smilesnb.core._compile import kernel
from smilesnb.core._segmentation import log_dot
from smilesnb.models.bayessmeg._curve_proposal import fit_segment, new_buffer
from smilesnb.models.bayessmeg._posterior import Data
from smilesnb.models.bayessmeg._regression import (
    SHORT_SEGMENT,
    Sums,
    expand,
    least_squares,
    regress,
    rough_log,
)

_NEGLIGIBLE = 6.0  # A value of K is skipped if its rough log weight is this far below the best.


class ScoreTable(NamedTuple):
    """An approximate posterior of the segmentation. `_tuning` builds it, and tempers all its log weights."""

    # Each segment's log evidence plus the log odds of its start, with shape (reports + 1, reports).
    scores: np.ndarray
    # By number of segments: the prior's log weight, as in `SegmentationPrior`.
    log_count: np.ndarray
    # By (number of segments, end): the result of `forward_by_count`.
    totals_by_count: np.ndarray
    # About how much one more segment adds to `log_count`.
    log_prior_per_segment: float
    # By end: the log weight of all segmentations up to it, if each segment adds that much.
    totals: np.ndarray
    # By number of segments: an estimate of log φ.
    log_dispersions: np.ndarray


@kernel
def segment_scores(data: Data, latest_start: np.ndarray, dispersion: float, max_spacing: float) -> np.ndarray:
    """Return each segment's approximate log evidence, with shape (reports + 1, reports).

    A segment that starts after ``latest_start[end]`` gets minus infinity. The likelihood is expanded once,
    around the pilot estimate. The expansions' peaks are left out, since their sum is the same for every
    segmentation. K is integrated by the midpoint rule, on a grid of log(1 + K - the total at the segment's
    end) whose nodes are at most ``max_spacing`` apart.
    """
    reports = len(data.cases)
    scores = np.full((reports + 1, reports), -math.inf)
    responses = np.empty(reports)
    weights = np.empty(reports)
    for t in range(reports):
        expansion = expand(data, t, data.pilot[t], dispersion)
        responses[t] = expansion.response
        weights[t] = expansion.weight

    for end in range(1, reports + 1):
        end_total = data.total_after[end - 1]
        grid_width = math.log1p(data.max_final_size - end_total)
        nodes = int(grid_width / max_spacing) + 1
        spacing = grid_width / nodes
        final_sizes = np.empty(nodes)
        for node in range(nodes):
            final_sizes[node] = end_total + math.expm1((node + 0.5) * spacing)
        rough_scores = np.empty(nodes)

        # Extend the segment backwards, adding each report to the regression's `Sums`. Those that involve the
        # response z depend on K, so they have a value for each node.
        sum_weight = sum_x = sum_xx = 0.0
        sum_z = np.zeros(nodes)
        sum_xz = np.zeros(nodes)
        sum_zz = np.zeros(nodes)
        for start in range(end - 1, -1, -1):
            weight = weights[start]
            x = data.log_total_before[start]
            total_before = data.total_before[start]
            days = data.days[start]
            sum_weight += weight
            sum_x += weight * x
            sum_xx += weight * x**2
            for node in range(nodes):
                z = responses[start] - rough_log(days * (1 - total_before / final_sizes[node]))
                sum_z[node] += weight * z
                sum_xz[node] += weight * x * z
                sum_zz[node] += weight * z**2
            if start > latest_start[end]:
                continue

            # Least squares alone is quick, and shows which nodes matter.
            for node in range(nodes):
                sums = Sums(sum_weight, sum_x, sum_xx, sum_z[node], sum_xz[node], sum_zz[node])
                rough_scores[node] = node * spacing - least_squares(data, sums).squares / 2
            best = -math.inf
            for node in range(nodes):
                best = max(best, rough_scores[node])

            # Sum the evidence over those nodes, as exp(peak) * total so that it cannot overflow.
            peak = -math.inf
            total = 0.0
            for node in range(nodes):
                if rough_scores[node] > best - _NEGLIGIBLE:
                    sums = Sums(sum_weight, sum_x, sum_xx, sum_z[node], sum_xz[node], sum_zz[node])
                    log_jacobian = (node + 0.5) * spacing
                    score = regress(data, sums).log_evidence + log_jacobian
                    ratio = math.exp(-abs(score - peak))
                    if score > peak:
                        peak = score
                        total = total * ratio + 1
                    else:
                        total += ratio
            scores[end, start] = peak + math.log(total * spacing / (data.max_final_size - end_total))
    return scores


def rescore_short_segments(data: Data, scores: np.ndarray, dispersion: float) -> None:
    """Give each short segment the score of its own fit, which can be far from the pilot estimate."""
    # The other scores leave out the peaks of the pilot's expansions, so these must too.
    peaks = [expand(data, t, log_expected, dispersion).peak for t, log_expected in enumerate(data.pilot)]
    peaks_before = np.cumsum([0, *peaks])
    buffer = new_buffer(SHORT_SEGMENT)
    for end in range(1, len(scores)):
        for start in range(max(end - SHORT_SEGMENT, 0), end):
            if scores[end, start] > -math.inf:
                _, log_evidence = fit_segment(data, start, end, dispersion, buffer)
                scores[end, start] = log_evidence - (peaks_before[end] - peaks_before[start])


@kernel
def forward_by_count(scores: np.ndarray, max_segments: int) -> np.ndarray:
    """Return the forward pass over ``scores``, with shape (max_segments + 1, reports + 1).

    Entry (count, end) is the log weight of all ways to divide the reports before ``end`` into ``count``
    segments.
    """
    totals = np.full((max_segments + 1, len(scores)), -math.inf)
    totals[0, 0] = 0.0
    for end in range(1, len(scores)):
        for count in range(max_segments):
            totals[count + 1, end] = log_dot(totals[count, :end], scores[end, :end])
    return totals
