import numpy as np
import pytest
from scipy import stats

from smilesnb.summaries._scores import LEVELS, baseline_quantiles, weighted_interval_score


@pytest.mark.parametrize("observed", [0, 80, 100, 400])
def test_wis_is_the_weighted_sum_of_interval_scores(observed):
    quantiles = stats.gamma.ppf(LEVELS, 5, scale=20)
    total = abs(observed - quantiles[11]) / 2
    for k in range(11):
        alpha = 2 * LEVELS[k]
        lower = quantiles[k]
        upper = quantiles[-1 - k]
        total += alpha / 2 * (upper - lower + 2 / alpha * max(lower - observed, observed - upper, 0))
    assert weighted_interval_score(quantiles, observed) == pytest.approx(total / 11.5)


def test_the_baseline_of_a_random_walk_is_its_true_forecast():
    totals = 1e5 + np.random.default_rng(1).normal(0, 100, 20_000).cumsum()
    for week, quantiles in enumerate(baseline_quantiles(totals, 3), 1):
        assert quantiles - totals[-1] == pytest.approx(stats.norm.ppf(LEVELS, 0, 100 * week**0.5), abs=8)


def test_the_baseline_ignores_a_trend_and_stops_at_zero():
    quantiles = baseline_quantiles(np.array([310.0, 210, 110, 10]), 2)
    assert quantiles[:, 11] == pytest.approx(10)
    assert quantiles.min() == 0
