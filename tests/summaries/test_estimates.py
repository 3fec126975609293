import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from smilesnb.summaries import agreement
from smilesnb.summaries._arviz import load_arviz
from smilesnb.summaries._diagnostics import rhat_and_ess
from smilesnb.summaries._estimates import correlation_interval, nearest_dates, posterior_interval

DATES = pd.date_range("2021-01-01", periods=20)


def draws_with(counts):
    """Twenty days, with each tuple of change points drawn so many times."""
    return np.array([np.isin(np.arange(20), [0, *points]) for points, n in counts.items() for _ in range(n)])


def test_drawn_change_points_go_to_the_nearest_estimate():
    draws = draws_with({(5, 15): 60, (4,): 20, (7, 14): 19, (1,): 1})
    (first_share, first_days), (second_share, _) = nearest_dates(draws, np.array([5, 15]))
    assert (first_share, second_share) == (1.0, 0.79)
    assert posterior_interval(first_days, 5, 0.95) == (4, 7)


def test_the_correlation_interval_is_pearsons_test_and_widens_with_the_draws():
    counts = {(9,): 10, (10,): 10, (11,): 4, (12,): 1}
    few = draws_with(counts)
    many = draws_with({points: 20 * n for points, n in counts.items()})
    negatively_correlated = [
        stats.pearsonr(few[:, 10], few[:, day], alternative="less").pvalue < 0.05 for day in (9, 11, 12)
    ]
    assert negatively_correlated == [True, True, False]
    assert correlation_interval(few, 10, 0.95) == (9, 11)
    assert correlation_interval(many, 10, 0.95) == (9, 12)


def test_agreement_against_counting_pairs():
    left = np.repeat([0, 1, 2], [5, 8, 7])
    right = np.repeat([0, 1], [7, 13])
    pairs = np.array(
        [(left[i] == left[j], right[i] == right[j]) for i, j in itertools.combinations(range(20), 2)]
    )
    both = pairs.all(axis=1).mean()
    (in_left, in_right) = pairs.mean(axis=0)
    entropy = [stats.entropy(sizes) for sizes in ([5, 8, 7], [7, 13], [5, 2, 6, 7])]
    information = entropy[0] + entropy[1] - entropy[2]
    assert dict(agreement(DATES[[5, 13]], DATES[[7]], DATES)) == pytest.approx(
        {
            "ari": (both - in_left * in_right) / ((in_left + in_right) / 2 - in_left * in_right),
            "mutual_information": information,
            "f_measure": (5 * 5 / 12 + 8 * 6 / 21 + 7 * 7 / 20) / 10,
            "nvi": (entropy[2] - information) / np.log(20),
        }
    )
    assert list(agreement([], [], DATES)) == [1, 0, 1, 0]


@pytest.mark.arviz
@pytest.mark.parametrize("shape", [(4, 250), (3, 41), (2, 9), (2, 4)])
@pytest.mark.parametrize("autocorrelation", [-0.6, 0, 0.7, 0.999])
def test_rhat_and_ess_are_those_of_arviz(shape, autocorrelation):
    chains = signal.lfilter([1], [1, -autocorrelation], np.random.default_rng(1).normal(size=shape))
    for draws in (chains, chains.round(), chains * np.arange(1, shape[0] + 1)[:, None]):
        expected = float(load_arviz().rhat(draws)), float(load_arviz().ess(draws))
        assert rhat_and_ess(draws) == pytest.approx(expected, rel=1e-6)


def test_rhat_and_ess_of_a_known_process():
    chains = signal.lfilter([1], [1, -0.5], np.random.default_rng(1).normal(size=(4, 5_000)))
    assert rhat_and_ess(chains) == pytest.approx((1, 20_000 / 3), rel=0.1)
    assert rhat_and_ess(chains + np.arange(4)[:, None])[0] > 1.2
    assert rhat_and_ess(chains[:1])[0] < 1.01
