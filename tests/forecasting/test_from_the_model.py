"""Renewal's forecast continues its own drift, and gives up the damped trend where that lags."""

import numpy as np
import pytest

import smilesnb as sm
from benchmarks.branching import COVID, simulate
from smilesnb.models.renewal._future_r import future_drift, future_r_factors

DAY = np.arange(126)  # The first 42 are not reported, and the last 14 are forecast.


def matern(days, scale):
    distance = 3**0.5 * np.abs(np.subtract.outer(days, days)) / scale
    return (1 + distance) * np.exp(-distance)


def test_a_continued_drift_has_the_joint_distribution_of_a_whole_one():
    rng = np.random.default_rng(1)
    days = np.arange(54)
    covariance = 0.2**2 * matern(days, 40) + 0.03**2 * matern(days, 10)
    past = 5 + rng.multivariate_normal(np.zeros(40), covariance[:40, :40], 20_000)
    sds = {40: np.full(20_000, 0.2), 10: np.full(20_000, 0.03)}
    joined = np.hstack([past, past[:, -1:] + future_drift(past, sds, 14, rng)])

    changes = np.eye(54)[[39, 40, 46, 53]] - np.eye(54)[[32, 39, 39, 39]]
    np.testing.assert_allclose(np.cov(changes @ joined.T), changes @ covariance @ changes.T, rtol=0.06)


def test_future_steps_follow_the_settings():
    series = sm.load_example()
    no_drift = {"slow drift": np.zeros(20_000), "quick drift": np.zeros(20_000)}

    def log_factors(**settings):
        rng = np.random.default_rng(1)
        return np.log(
            future_r_factors(sm.Renewal(**settings), series, np.zeros((20_000, 9)), no_drift, 10, rng)
        )

    assert (log_factors(steps=False) == 0).all()
    assert log_factors(omega=0.05, step_size=0.3, min_segment=1)[-1].var() == pytest.approx(0.045, rel=0.06)


@pytest.mark.parametrize(
    ("r", "index_cases"),
    [(np.full(126, 1.5), 20), (np.interp(DAY, [92, 100], [0.9, 1.3]), 15_000)],
    ids=["steady fast growth", "an upturn"],
)
def test_a_forecast_does_not_lag(r, index_cases):
    """The damped trend alone is about a third too low in both."""
    errors = []
    for seed in range(3):
        outbreak = simulate(r, [index_cases], COVID, 1.0, np.random.default_rng(seed), 0.5)
        fit = sm.Renewal(**COVID.settings, draws=60).fit(sm.read_cases(outbreak.table(42, 70)), seed=1)
        errors.append(np.log(fit.forecast(14, 1).draws.sum().median() / outbreak.reports[-14:].sum()))
    assert abs(np.mean(errors)) < 0.12


def test_a_forecast_does_not_follow_the_backlog_after_a_holiday(data_file):
    """Illinois's reports dipped at Christmas 2020 and then caught up, which looks like fast growth."""
    data_file("us-states.csv")
    series = sm.load_state("Illinois", "2020-10-11", "2021-01-16")
    fit = sm.Renewal(draws=70).fit(series.window(end="2021-01-02"), seed=1)
    assert fit.forecast(14, 1).draws.sum().median() == pytest.approx(series.new.iloc[-14:].sum(), rel=0.4)


def test_a_forecast_of_one_day_is_the_start_of_a_week_s():
    fit = sm.Renewal(draws=20).fit(sm.load_example("flu-1918").window(end="1918-10-20"), seed=1)
    assert fit.forecast(1, 1).draws.equals(fit.forecast(7, 1).draws.iloc[:1])


@pytest.mark.parametrize(
    ("model", "days"),
    [
        (sm.Renewal(draws=10), 14),
        (sm.JointSIR(draws=10), 14),
        (sm.BayesSMILES(draws=10), 14),
        (sm.HybridSIR(), 7),
        (sm.BayesSMEG(draws=10), 150),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_forecast_longer_than_any_that_was_scored_has_a_warning(model, days):
    fit = model.fit(sm.load_example(), seed=1)
    assert "scored" not in " ".join(fit.forecast(days, 1).warnings)
    assert f"scored only {days} days ahead" in " ".join(fit.forecast(days + 1, 1).warnings)
