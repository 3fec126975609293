"""BayesSMILES against answers computed another way: enumeration and numerical integration."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import smilesnb as sm
from smilesnb.models.bayessmiles._1_regression import StageOne
from smilesnb.models.bayessmiles._1_scores import SIGMA2_GRID, score_segments, sigma2_evidence
from smilesnb.models.bayessmiles._3_sir import poisson_quantile
from smilesnb.models.bayessmiles._loo import poisson_lognormal

POPULATION = 1_000


def series_of(infectious, population=POPULATION):
    dates = pd.date_range("2021-03-01", periods=len(infectious))
    table = pd.DataFrame(
        {"date": dates, "cases": np.arange(1, len(infectious) + 1), "infectious": infectious}
    )
    return sm.read_cases(table, population=population)


def segment_evidence(counts, first_day, sigma2, h0, h1):
    """The log marginal likelihood, by summing over a grid of the trend's values at the segment's ends."""
    edges = np.unique(np.r_[-np.geomspace(6, 600, 120), np.linspace(-6, 7, 261)])
    heights = (edges[1:] + edges[:-1]) / 2
    widths = np.diff(edges)
    left, right = np.meshgrid(heights, heights, indexing="ij")
    span = len(counts) - 1
    slope = (right - left) / span
    intercept = left - np.log(POPULATION) - slope * (first_day + 1)
    total = stats.norm.logpdf(intercept, 0, h0**0.5) + stats.norm.logpdf(slope, 0, h1**0.5)
    total += np.log(np.outer(widths, widths) / span)
    errors = np.linspace(-7, 7, 141)
    lines = np.linspace(-12, 8, 801)
    probabilities = softmax(-(errors**2) / 2)
    for day, count in enumerate(counts):
        mixed = stats.poisson.pmf(count, np.exp(lines[:, None] + sigma2**0.5 * errors)) @ probabilities
        line = left + slope * day
        total += np.interp(line, lines, np.log(mixed + 1e-300)) + count * np.minimum(line + 12, 0)
    return logsumexp(total)


def enumerate_posterior(infectious, sigma2, omega, h0, h1):
    days = len(infectious)
    spans = [(a, b) for a in range(days) for b in range(a + 2, days + 1)]
    evidence = {(a, b): segment_evidence(infectious[a:b], a, sigma2, h0, h1) for a, b in spans}
    patterns = []
    priors = []
    likelihoods = []
    for pattern in itertools.product([0, 1], repeat=days - 1):
        segments = list(itertools.pairwise([0, *(np.flatnonzero(pattern) + 1), days]))
        if all(segment in evidence for segment in segments):
            patterns.append((0, *pattern))
            priors.append(stats.bernoulli.logpmf(pattern, omega).sum())
            likelihoods.append(sum(evidence[segment] for segment in segments))
    joint = np.array(priors) - logsumexp(priors) + likelihoods
    return np.array(patterns), softmax(joint), logsumexp(joint)


NARROW = {"sigma2": 0.05, "omega": 0.4, "h0": 25.0, "h1": 0.5}
PAPERS = {"sigma2": 0.01, "omega": 0.05, "h0": 10_000.0, "h1": 10.0}
CASES = {
    "large": ([40, 61, 85, 130, 150, 120, 88, 70, 66], NARROW),
    "small": ([1, 3, 6, 9, 3, 2, 1, 4, 7], NARROW),
    "zeros": ([0, 0, 0, 1, 4, 2, 0, 0, 3], NARROW),
    "large, the paper's priors": ([40, 61, 85, 130, 150, 120, 88, 70, 66], PAPERS),
    "zeros, the paper's priors": ([1, 0, 0, 0, 0, 4, 3, 0, 0], PAPERS | {"omega": 0.3}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.long
def test_both_samplers_match_enumeration(case):
    infectious, settings = CASES[case]
    patterns, probabilities, _ = enumerate_posterior(infectious, **settings)
    inclusion = probabilities @ patterns
    counts = np.bincount(patterns.sum(axis=1), probabilities)
    assert np.any((inclusion > 0.1) & (inclusion < 0.9))
    for sampler, draws, tolerance in [("segments", 8_000, 0.015), ("paper", 40_000, 0.035)]:
        fit = sm.BayesSMILES(**settings, sampler=sampler, draws=draws).fit(series_of(infectious), seed=1)
        np.testing.assert_allclose(fit.inclusion, inclusion, atol=tolerance, err_msg=sampler)
        drawn = fit.change_point_count["posterior"].reindex(range(len(counts)), fill_value=0)
        np.testing.assert_allclose(drawn, counts, atol=tolerance, err_msg=sampler)


@pytest.mark.parametrize("case", ["large, the paper's priors", "small"])
@pytest.mark.long
def test_evidence_and_map_match_enumeration(case):
    infectious, settings = CASES[case]
    settings = settings | {"sigma2": 0.01}
    patterns, probabilities, evidence = enumerate_posterior(infectious, **settings)
    fit = sm.BayesSMILES(**settings).fit(series_of(infectious), seed=1)
    assert fit.sigma2_scores["log_evidence"].iloc[-1] == pytest.approx(evidence, abs=0.15)
    assert list(fit.estimate("map")["date"]) == list(fit.series.dates[patterns[probabilities.argmax()] == 1])


@pytest.mark.parametrize("level", [2, 8, 30])
def test_the_evidence_of_small_counts_is_that_of_refining_every_sigma2(level):
    rng = np.random.default_rng(level)
    infectious = rng.poisson(level * np.exp(np.sin(np.arange(80) / 9) + rng.normal(0, 0.05, 80)))
    stage = StageOne(sm.BayesSMILES(), series_of(infectious, 10**6), None)
    exact = np.array([score_segments(stage, sigma2).totals[-1] for sigma2 in SIGMA2_GRID])
    evidence, best = sigma2_evidence(stage)
    assert best.regression.sigma2 == SIGMA2_GRID[exact.argmax()]
    np.testing.assert_allclose(evidence - evidence.max(), exact - exact.max(), atol=0.1)


def test_the_acceptance_probability_is_the_ratio_of_posteriors():
    infectious, settings = CASES["large"]
    run = sm.BayesSMILES(**settings, sampler="paper", chains=1).start(series_of(infectious), 1, None)
    days = np.arange(1, len(infectious) + 1)
    state = run.chains[0]
    between = set()

    def log_posterior(starts, log_rates):
        together = np.equal.outer(starts.cumsum(), starts.cumsum())
        covariance = together * (settings["h0"] + settings["h1"] * np.outer(days, days))
        covariance += settings["sigma2"] * np.eye(len(days))
        prior = stats.bernoulli.logpmf(starts[1:], settings["omega"]).sum()
        return prior + stats.multivariate_normal.logpdf(log_rates - np.log(POPULATION), cov=covariance)

    for _ in range(600):
        starts = state.starts.copy()
        log_rates = state.log_rates.copy()
        run.advance(1)
        (move,) = run.proposals()
        if move.verdict.startswith("rejected, as"):
            assert move.probability == 0
            continue
        day = int(re.search(r"2021-03-(..)", move.words)[1]) - 1
        proposed = starts.copy()
        proposed[day] ^= True
        if move.words.startswith("swap"):
            proposed[day + (1 if "next" in move.words else -1)] = True
        ratio = np.exp(log_posterior(proposed, log_rates) - log_posterior(starts, log_rates))
        assert move.probability == pytest.approx(min(ratio, 1), rel=1e-6)
        if ratio < 1:
            between.add(move.words.split()[0])
    assert between == {"add", "delete", "swap"}


def test_with_small_counts_moves_are_accepted_at_their_stated_probability():
    infectious, settings = CASES["zeros"]
    run = sm.BayesSMILES(**settings, sampler="paper").start(series_of(infectious), 1, None)
    moves = []
    for _ in range(2_000):
        run.advance(1)
        moves += run.proposals()
    probabilities = np.array([move.probability for move in moves])
    accepted = np.array([move.verdict == "accepted" for move in moves])
    assert all((move.proposed < 50).all() for move in moves)
    for part in (probabilities < 0.3, probabilities >= 0.3):
        sd = np.sqrt(probabilities[part] @ (1 - probabilities[part]))
        assert abs(accepted[part].sum() - probabilities[part].sum()) < 4 * sd < 0.4 * accepted[part].sum()


def test_removals_are_the_poisson_quantiles_of_their_normal_draws():
    rng = np.random.default_rng(1)
    normals = rng.uniform(-4.4, 4.4, 100_000)
    means = 10 ** rng.uniform(-2, 6, 100_000)
    counts = np.array([poisson_quantile(z, mean) for z, mean in zip(normals, means, strict=True)])
    assert (stats.poisson.cdf(counts - 1, means) < stats.norm.cdf(normals)).all()
    assert (stats.poisson.cdf(counts, means) >= stats.norm.cdf(normals)).all()
    assert poisson_quantile(3.0, 0.0) == 0


def test_stage_two_matches_integration_over_its_parameters():
    # With so many infectious the noise in removals is negligible, which leaves a two-dimensional posterior.
    series = sm.simulate(
        r0=[1.4], days=12, gamma=0.1, initial_infectious=10**6, population=10**7, seed=3
    ).series
    new = series.new.to_numpy()
    infectious = series.infectious().iloc[0]
    exposure = []
    for cases, before in zip(new[1:], series.cumulative.to_numpy(), strict=False):
        exposure.append(0.1 * infectious * (1 - before / 10**7))
        infectious += cases - 0.1 * infectious
    r0 = np.linspace(0.5, 3, 500)[:, None]
    phi = np.geomspace(0.1, 1_000, 400)
    log_density = stats.expon.logpdf(r0) + stats.gamma.logpdf(phi, 0.001, scale=1_000) + np.log(phi)
    for cases, exposed in zip(new[1:], exposure, strict=True):
        log_density = log_density + stats.nbinom.logpmf(cases, phi, phi / (phi + r0 * exposed))
    posterior = softmax(log_density)
    lower, upper = np.interp([0.025, 0.975], posterior.sum(axis=1).cumsum(), r0[:, 0])

    segment = sm.BayesSMILES(draws=10_000).fit(series, seed=1, change_points=[]).segments.iloc[0]
    assert segment["r0"] == pytest.approx((posterior * r0).sum(), abs=0.005)
    assert [segment["r0_lower"], segment["r0_upper"]] == pytest.approx([lower, upper], abs=0.015)
    median = np.interp(0.5, posterior.sum(axis=0).cumsum(), phi)
    assert segment["dispersion"] == pytest.approx(median, rel=0.06)


@pytest.mark.parametrize(("count", "line", "sigma2"), [(0, 0.5, 0.01), (3, -1.0, 0.01), (5_000, 8.4, 0.001)])
def test_the_pointwise_likelihood_integrates_out_the_log_rate(count, line, sigma2):
    rates = line + sigma2**0.5 * np.linspace(-10, 10, 20_001)
    density = stats.poisson.pmf(count, np.exp(rates)) * stats.norm.pdf(rates, line, sigma2**0.5)
    found = poisson_lognormal(np.array([float(count)]), np.array([line]), sigma2)
    assert found[0] == pytest.approx(np.log(np.trapezoid(density, rates)), abs=1e-5)
