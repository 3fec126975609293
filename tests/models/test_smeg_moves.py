"""Each move against the exact answer: every segmentation listed, every parameter integrated on a grid."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import gammaln, logsumexp, softmax

import smilesnb as sm
from smilesnb.models.bayessmeg._segmentation_proposals import (
    BIRTH,
    GLOBAL_SWAP,
    LOCAL_SWAP,
    REDRAW_BLOCK,
    REDRAW_COUNT,
    REDRAW_COUNT_AND_DISPERSION,
)
from smilesnb.series._history import History

pytestmark = pytest.mark.long

CASES = np.array([4, 7, 5, 9, 19, 14, 22, 17, 6, 9, 3, 5])
DAYS = len(CASES)
INITIAL_CASES = 20
MAX_FINAL_SIZE = 300
KNOWN_DAY = 6  # the day that has a date prior
KNOWN_ODDS = 4.0  # its prior odds, relative to another day's
SETTINGS = {
    "min_segment": 3,
    "eta": 3.0,
    "growth_shape": 2.0,
    "growth_scale": 1.0,
    "omega": 0.2,
    "date_priors": {"2020-03-07": 0.5},
    "chains": 1,
    "draws": 20_000,
}
TOTALS = INITIAL_CASES + np.r_[0, np.cumsum(CASES)]
SERIES = sm.CaseSeries(
    History(
        pd.DataFrame(
            {"cases": TOTALS.astype(float)}, pd.date_range("2020-02-29", periods=DAYS + 1, name="date")
        ),
        first=1,
    ),
    population=1000,
)
SEGMENTATIONS = [
    (0, *points, DAYS)
    for count in range(4)
    for points in itertools.combinations(range(1, DAYS), count)
    if np.diff([0, *points, DAYS]).min() >= 3
]
COUNTS = np.array([len(ends) - 1 for ends in SEGMENTATIONS])
LOG_PHI = np.linspace(-2, 9, 23)


def prior():
    """Return the prior probability of each of SEGMENTATIONS."""
    odds = np.array([KNOWN_ODDS if KNOWN_DAY in ends else 1.0 for ends in SEGMENTATIONS])
    weights = stats.poisson.pmf(COUNTS, SETTINGS["eta"]) * odds / np.bincount(COUNTS, odds)[COUNTS]
    return weights / weights.sum()


@pytest.fixture(scope="module")
def posterior():
    """Return the joint probability of each segmentation and each value of LOG_PHI."""
    log_rate, step = np.linspace(-4, 3, 64, retstep=True)
    scaling, scaling_weight = np.polynomial.legendre.leggauss(14)
    share, share_weight = np.polynomial.legendre.leggauss(14)
    phi, rate, p, root = np.ix_(np.exp(LOG_PHI), np.exp(log_rate), (scaling + 1) / 2, (share + 1) / 2)
    volume = stats.gamma.pdf(rate, 2) * rate * step * scaling_weight[:, None] / 2 * share_weight * root
    evidence = {}
    for end in range(3, DAYS + 1):
        size = TOTALS[end] + (MAX_FINAL_SIZE - TOTALS[end]) * root**2
        total = np.log(volume)
        for t in reversed(range(end)):
            mean = rate * TOTALS[t] ** p * (1 - TOTALS[t] / size)
            y = CASES[t]
            total = total + gammaln(y + phi) - gammaln(phi) + phi * np.log(phi / (mean + phi))
            total += y * np.log(mean / (mean + phi))
            evidence[t, end] = logsumexp(total, axis=(1, 2, 3))
    fits = np.array([sum(evidence[pair] for pair in itertools.pairwise(ends)) for ends in SEGMENTATIONS])
    return softmax(
        fits + np.log(prior())[:, None] + stats.gamma.logpdf(np.exp(LOG_PHI), 1e-3, scale=1e3) + LOG_PHI
    )


def run_moves(moves, **settings):
    run = sm.BayesSMEG(**SETTINGS | settings).start(SERIES, 1, None)
    if moves is not None:
        run.moves = np.array(moves)
    return run.advance(run.total).fit()


def distance(fit, expected):
    """Return the total variation distance. A draw with too short a segment raises ValueError."""
    drawn = [SEGMENTATIONS.index((*np.flatnonzero(row), DAYS)) for row in fit.segmentations]
    return np.abs(np.bincount(drawn, minlength=len(expected)) / len(drawn) - expected).sum() / 2


@pytest.mark.parametrize(
    "moves",
    [[BIRTH] * 4, [REDRAW_BLOCK] * 2, [REDRAW_COUNT] * 2, [REDRAW_COUNT_AND_DISPERSION] * 3, None],
    ids=str,
)
def test_each_jump_samples_the_exact_posterior(posterior, moves):
    fit = run_moves(moves, draws=15_000)
    assert np.abs(posterior.sum(axis=1) - prior()).sum() / 2 > 0.2  # the data matter
    assert distance(fit, posterior.sum(axis=1)) < 0.035
    assert np.log(fit.dispersion).mean() == pytest.approx(posterior.sum(axis=0) @ LOG_PHI, abs=0.12)


@pytest.mark.parametrize("moves", [[LOCAL_SWAP] * 4, [GLOBAL_SWAP] * 2, [REDRAW_COUNT] * 2], ids=str)
def test_each_move_samples_the_exact_posterior_of_a_fixed_number(posterior, moves):
    expected = posterior.sum(axis=1) * (COUNTS == 3)
    assert distance(run_moves(moves, segments=3, draws=10_000), expected / expected.sum()) < 0.035


def test_births_and_deaths_alone_return_the_prior():
    assert distance(run_moves([BIRTH] * 4, prior_only=True, draws=15_000), prior()) < 0.035


def test_without_the_likelihood_the_sampler_returns_its_prior():
    fit = run_moves(None, prior_only=True, draws=10_000)
    assert distance(fit, prior()) < 0.035
    assert fit.change_point_count["prior"].tolist() == pytest.approx(np.bincount(COUNTS - 1, prior()))
    first_ends = [(*np.flatnonzero(row), DAYS)[1] for row in fit.segmentations]
    rate, scaling, size = (fit.arrays[name][0, :, 0] for name in ("growth_rate", "scaling", "final_size"))
    end_totals = TOTALS[first_ends]
    dispersion = stats.gamma(1e-3, scale=1e3)
    for uniform in (
        stats.gamma.cdf(rate, 2),
        scaling,
        (size - end_totals) / (MAX_FINAL_SIZE - end_totals),
        dispersion.sf(fit.dispersion) / dispersion.sf(0.01),
    ):
        assert stats.kstest(uniform, "uniform").statistic < 0.06
    assert "switched off" in fit.run_warnings[0]


def test_the_default_priors_come_back_on_a_long_series():
    series = sm.data.simulate_growth(seed=1).series
    fit = sm.BayesSMEG(prior_only=True).fit(series, seed=1)
    counts = fit.change_point_count["posterior"]
    expected = stats.poisson.pmf(counts.index + 1, 3) / (1 - math.exp(-3))
    assert counts.to_numpy() == pytest.approx(expected, abs=0.035)
    rate = stats.gamma.cdf(fit.arrays["growth_rate"][..., 0].ravel(), 0.1, scale=1e6)
    assert stats.kstest(rate, "uniform").statistic < 0.06
