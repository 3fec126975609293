"""Renewal's sampler and linearisation, against enumeration, closed forms and the exact recursion."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import smilesnb as sm
from smilesnb.core._intervals import Intervals
from smilesnb.models.renewal._events import abrupt_changes, turns
from smilesnb.models.renewal._linear import UNSEEN, normal_counts
from smilesnb.models.renewal._sampler import Effects, Record, advance, factorise
from smilesnb.models.renewal._surrogate import State, Surrogate, Terms
from smilesnb.summaries._diagnostics import quick_ess, rhat_and_ess


@pytest.mark.parametrize("size", [1, 2, 3, 6, 33, 140])
def test_the_factor_is_choleskys(size):
    rows = np.random.default_rng(size).standard_normal((size, 2 * size))
    matrix, factor = rows @ rows.T, np.full((size + 3, size + 3), 0.0)
    for _ in range(2):  # the second time over what the first has left
        factorise(matrix[np.tril_indices(size)], size, factor)
        np.testing.assert_allclose(np.tril(factor[:size, :size]), np.linalg.cholesky(matrix), atol=1e-9)


def test_the_posterior_is_that_of_enumeration_even_with_a_poor_surrogate():
    """Six steps two apart, three glitches, and two sizes on a grid. The surrogate ignores all correlation."""
    rng, reports = np.random.default_rng(0), 8
    parts = [
        0.3 * np.triu(np.ones((reports, reports))) + np.eye(reports),
        np.eye(reports),
        0.3 * np.eye(reports),
    ]
    covariances = np.array([part.T @ part for part in parts])
    shapes = np.vstack([np.triu(np.ones((reports, reports)))[1:7], np.eye(reports)[[1, 4, 6]]])
    terms = Terms(shapes, np.r_[1:7, 1, 4, 6], np.r_[[0.3] * 6, [0.2] * 3], np.r_[[1.0] * 6, [2.0] * 3], 6, 2)
    response, centre, spread = (
        np.array([0.1, 1.6, -0.2, 1.1, 1.5, 0.9, 2.4, 1.2]),
        np.log([0.2, 0.3]),
        np.array([0.7, 0.6]),
    )

    grid = np.array(list(itertools.product(np.linspace(-4, 4, 19), repeat=2))) * spread + centre
    choices = [
        on for on in np.array(list(itertools.product([0, 1], repeat=9))) if not (on[:5] * on[1:6]).any()
    ]
    noise = np.tensordot(np.exp(2 * grid), covariances[:2], 1) + covariances[2]
    logs, means = [], []
    for on in choices:
        total = noise + (shapes.T * on * terms.variances) @ shapes
        pull = np.linalg.solve(total, response)
        logs.append(-0.5 * (pull @ response + np.linalg.slogdet(total)[1]) + on @ np.log(terms.odds))
        means.append(np.exp(2 * grid[:, :1]) * pull @ parts[0].T)
    logs = np.array(logs) + stats.norm.logpdf(grid, centre, spread).sum(axis=1)
    exact = np.exp(logs - logsumexp(logs))

    single, count, draws = np.float32, 3 * reports, 40_000
    packed = np.ascontiguousarray(covariances[:, *np.tril_indices(reports)])
    ends = np.zeros(count, np.uint64), np.full(count, reports, np.uint64)
    effects = Effects(np.vstack(parts, dtype=single), *ends, np.repeat([0, 1, 2], reports), packed)
    variances, trades = (
        np.einsum("gii->gi", covariances).astype(single),
        np.array([[1, 0], [0, 1], [1, -1.5]]),
    )
    moves = np.array([0, 1, 0]), trades, (trades @ variances[:2]).astype(single)
    surrogate = Surrogate(response.astype(single), shapes.astype(single), variances, centre, spread, *moves)
    tables = (np.zeros((draws, width), single) for width in (6, reports, reports, reports, reports))
    record = Record(np.zeros(draws), np.zeros(draws), np.zeros((draws, 2)), *tables)
    advance(
        response,
        effects,
        terms,
        surrogate,
        State(centre.copy(), np.zeros(9)),
        record,
        0,
        draws,
        0,
        1.0,
        1,
        rng,
    )

    assert 0.5 < record.accepted.mean() < 0.95
    on = np.hstack([record.steps, record.glitches[:, [1, 4, 6]]]) != 0
    np.testing.assert_allclose(on.mean(axis=0), exact.sum(axis=1) @ choices, atol=0.015)
    np.testing.assert_allclose(record.log_sizes.mean(axis=0), exact.sum(axis=0) @ grid, atol=0.025)
    np.testing.assert_allclose(record.weights.mean(axis=0), np.tensordot(exact, means, 2), atol=0.01)


def test_the_line_agrees_with_the_renewal_recursion_near_its_point():
    run = sm.Renewal(draws=1).start(sm.load_example("flu-1918"), 1, None)
    linear = run.stretches[0].linear
    stretch, memory = linear.stretch, run.intervals.memory
    day = int(np.flatnonzero(stretch.days[stretch.step_odds > 0] == 40)[0])
    record = linear.record(2)
    record.steps[1, day] = 1e-3
    line = np.diff(linear.log_infections(record), axis=0)[0]

    weights, old = run.intervals.generation, np.exp(linear.point.log_infections)
    new = old.copy()
    for t in np.flatnonzero(stretch.infected >= 40):
        pressures = [x[t - memory : t + 1][::-1][: len(weights)] @ weights + UNSEEN for x in (old, new)]
        new[t] = old[t] * np.exp(1e-3) * pressures[1] / pressures[0]
    assert line[-1] > 0.01
    np.testing.assert_allclose(line, np.log(new / old), rtol=0.01, atol=1e-6)


@pytest.mark.parametrize(
    ("count", "mean", "variance"), [(0, 0.5, 0.3), (1, 2.0, 0.2), (7, 0.0, 0.1), (900, 6.0, 1.0)]
)
def test_a_counts_normal_stand_in_gives_the_mean_of_its_poisson_posterior(count, mean, variance):
    grid = np.linspace(-6, 9, 30_001)
    exact = np.exp(stats.poisson.logpmf(count, np.exp(grid)) + stats.norm.logpdf(grid, mean, variance**0.5))
    centre, spread = (x[0] for x in normal_counts(*np.array([[count], [mean], [variance]], dtype=float)))
    posterior = (mean / variance + centre / spread) / (1 / variance + 1 / spread)
    assert posterior == pytest.approx(grid @ exact / exact.sum(), abs=0.003)


def test_growth_is_that_of_the_closed_forms():
    r = np.array([0.5, 1.0, 2.0, 8.0])
    fixed, sir = np.eye(6)[5], np.r_[0, 0.4 * 0.6 ** np.arange(120)]
    np.testing.assert_allclose(Intervals(fixed, np.ones(1)).growth(np.log(r)), np.log(r) / 5, atol=1e-6)
    np.testing.assert_allclose(
        Intervals(sir, np.ones(1)).growth(np.log(r)), np.log(1 + 0.4 * (r - 1)), atol=1e-4
    )
    twice = Intervals(fixed, np.ones(1)).stretched_r(np.log(r)[None], np.array([2.0]))
    np.testing.assert_allclose(np.exp(twice[0]), r**2, rtol=1e-5)


def test_the_quick_ess_is_that_of_an_autoregression_and_sees_a_stray_chain():
    draws = np.random.default_rng(1).standard_normal((4, 4000, 3))
    for step in range(1, 4000):
        draws[:, step, 1] += 0.8 * draws[:, step - 1, 1]
    draws[0, :, 2] += 1
    worth = quick_ess(draws)
    assert worth[:2] == pytest.approx([16_000, 16_000 / 9], rel=0.15)
    assert worth[2] < 30 and worth[1] == pytest.approx(rhat_and_ess(draws[..., 1])[1], rel=0.05)


def test_a_change_point_needs_three_draws_in_four_to_step_the_same_way():
    steps = np.zeros((100, 90))
    steps[np.arange(80), 18 + np.arange(80) % 5] = -0.5  # 80% fall, on days 18 to 22
    steps[:70, 45] = 0.5  # too few
    steps[:50, 70], steps[50:, 71] = 0.5, -0.5  # every draw steps, but not one way
    assert list(abrupt_changes(steps)) == [20]


def test_a_turn_is_dated_by_each_draws_own_crossing():
    crossings = np.repeat(np.arange(20, 41), 10)
    (turn,) = turns((crossings[:, None] - 0.5 - np.arange(60)) / 50)
    assert turn == (30, 20, 40, 1.0, True)
    assert turns(np.random.default_rng(0).normal(0, 0.1, (500, 60))) == []


def test_chains_that_are_stuck_apart_have_an_infinite_r_hat():
    assert rhat_and_ess(np.repeat([[4], [4], [5], [7]], 1000, axis=1))[0] == np.inf
