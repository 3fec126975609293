"""The search over segmentations, for any table of segment scores (Fearnhead 2006).

``scores[end, start]`` is the log weight, prior included, of a segment that covers steps ``start`` to
``end - 1``. The table has shape ``(steps + 1, steps)``. Only ``start < end`` is read, and ``-inf`` forbids a
segment. A segmentation is a boolean array that is True where a segment starts, step 0 included.
"""

import math

import numpy as np

from smilesnb.core._compile import kernel, lean_kernel

_NEGLIGIBLE = -40.0  # exp(-40) vanishes beside 1 in double precision


@lean_kernel
def log_dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return ``log(sum(exp(left + right)))`` for two vectors, without overflow."""
    peak = -math.inf
    for i in range(len(left)):
        peak = max(peak, left[i] + right[i])
    total = 0.0
    for i in range(len(left)):
        below = left[i] + right[i] - peak
        if below > _NEGLIGIBLE:
            total += math.exp(below)
    return peak + math.log(total) if total > 0 else -math.inf


@kernel
def forward(scores: np.ndarray) -> np.ndarray:
    """Return, for each ``end``, the log of the total weight of all segmentations of the steps before it.

    The result has shape ``(steps + 1,)``. Its last entry is the log evidence (marginal likelihood).
    """
    totals = np.empty(len(scores))
    totals[0] = 0.0
    for end in range(1, len(scores)):
        totals[end] = log_dot(totals[:end], scores[end, :end])
    return totals


def backward(scores: np.ndarray) -> np.ndarray:
    """Return, for each ``start``, the log of the total weight of all segmentations of the steps from it on.

    The result has shape ``(steps + 1,)``. With ``before = forward(scores)`` and ``after = backward(scores)``,
    a segment's log posterior probability is ``before[start] + scores[end, start] + after[end] - before[-1]``.
    """
    steps = scores.shape[1]
    mirrored = np.zeros(scores.shape)  # the scores with time reversed
    mirrored[1:] = scores[:0:-1, ::-1].T[:, :steps]
    return forward(mirrored)[::-1].copy()


@kernel
def draw_segmentation(
    scores: np.ndarray, totals: np.ndarray, rng: np.random.Generator, starts: np.ndarray
) -> None:
    """Fill ``starts``, of shape ``(steps,)``, with an exact draw from the posterior over segmentations.

    ``totals`` is ``forward(scores)``. Each segment's start is drawn given its end, last segment first.
    """
    starts[:] = False
    end = len(starts)
    while end > 0:
        remaining = rng.random()
        chosen = 0
        for start in range(end - 1, -1, -1):
            log_probability = totals[start] + scores[end, start] - totals[end]
            if log_probability > _NEGLIGIBLE:
                chosen = start
                remaining -= math.exp(log_probability)
                if remaining <= 0:
                    break
        starts[chosen] = True
        end = chosen
