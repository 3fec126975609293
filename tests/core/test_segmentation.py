"""The search over segmentations, and what is built on it, against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from smilesnb.core._segmentation import backward, draw_segmentation, forward
from smilesnb.summaries._estimates import best_segmentation, pairwise_estimate, prior_count

seeds = st.integers(0, 2**32 - 1)


def every_segmentation(steps, shortest=1):
    rows = np.array([(True, *rest) for rest in itertools.product([False, True], repeat=steps - 1)])
    return rows[[np.diff(np.flatnonzero(row), append=steps).min() >= shortest for row in rows]]


def score(scores, row):
    return sum(scores[end, start] for start, end in itertools.pairwise([*np.flatnonzero(row), len(row)]))


@given(seeds, st.integers(1, 8))
def test_the_passes_and_the_optimum(seed, steps):
    rng = np.random.default_rng(seed)
    scores = np.where(rng.random((steps + 1, steps)) < 0.2, -np.inf, rng.normal(0, 3, (steps + 1, steps)))
    scores[steps, 0] = 0.0
    rows = every_segmentation(steps)
    totals = np.array([score(scores, row) for row in rows])
    inclusion = np.exp(forward(scores) + backward(scores) - logsumexp(totals))
    np.testing.assert_allclose(inclusion[:-1], softmax(totals) @ rows, atol=1e-12)
    assert list(best_segmentation(scores)) == list(rows[totals.argmax()])


def test_draws_have_the_exact_distribution():
    rng = np.random.default_rng(1)
    rows = every_segmentation(5)
    scores = rng.normal(size=(6, 5))
    draws = np.empty((20_000, 5), dtype=bool)
    for draw in draws:
        draw_segmentation(scores, forward(scores), rng, draw)
    shares = [(draws == row).all(axis=1).mean() for row in rows]
    np.testing.assert_allclose(shares, softmax([score(scores, row) for row in rows]), atol=0.01)


@given(seeds)
def test_the_pairwise_estimate_has_the_least_loss(seed):
    rng = np.random.default_rng(seed)
    rows = every_segmentation(7)
    draws = np.vstack([rows[rng.choice(len(rows), 5)].repeat(3, axis=0), rows[-1]])

    def together(row):
        return np.equal.outer(np.cumsum(row), np.cumsum(row))

    matrix = np.mean([together(draw) for draw in draws], axis=0)
    found = np.isin(np.arange(7), [0, *pairwise_estimate(draws)])
    least = min(((together(row) - matrix) ** 2).sum() for row in rows)
    assert ((together(found) - matrix) ** 2).sum() == pytest.approx(least)


@given(seeds, st.integers(1, 4))
def test_the_prior_number_of_change_points(seed, shortest):
    log_odds = np.random.default_rng(seed).normal(-1, 1, 9)
    rows = every_segmentation(9, shortest)
    expected = np.bincount(rows.sum(axis=1) - 1, softmax(rows[:, 1:] @ log_odds[1:]))
    found = prior_count(log_odds, shortest)
    np.testing.assert_allclose(found[: len(expected)], expected, atol=1e-10)
