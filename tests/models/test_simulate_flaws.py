"""The flaws of real data that `simulate` can add."""

import numpy as np
import pytest

import smilesnb as sm

STEADY = {
    "r0": [1.0],
    "gamma": 0.2,
    "initial_infectious": 50_000,
    "population": 10**10,
    "dispersion": 1e6,
    "seed": 1,
}


def cases(**options):
    return sm.simulate(**STEADY | options).series.new.fillna(0).to_numpy()


def test_a_delay_keeps_the_cases_and_moves_them_by_its_mean():
    wave = {"r0": [1.0, 2.0, 0.0], "change_days": [10, 25]}
    prompt = cases(**wave)
    late = cases(**wave, delay_mean=8)
    assert late[:8] == pytest.approx(10_000, rel=0.05)  # the earlier infections come in
    assert late.sum() == pytest.approx(prompt.sum() + 8 * 10_000, rel=0.01)
    days = np.arange(120)
    assert days @ late == pytest.approx((days + 8) @ prompt + 10_000 * (8**2 + 4**2 - 8) / 2, rel=0.01)


def test_a_holiday_moves_half_of_five_days_into_the_next_seven():
    usual = cases()
    holiday = cases(holidays=[30])
    assert holiday[30:35] / usual[30:35] == pytest.approx(0.5, abs=0.02)
    assert holiday[30:42].sum() == usual[30:42].sum() and (holiday[42:] == usual[42:]).all()


def test_reporting_errors_have_their_sd_and_autocorrelation():
    error = np.log(cases(days=2000, reporting_noise=0.2) / cases(days=2000))
    assert error.std() == pytest.approx(0.2, rel=0.1)
    assert np.corrcoef(error[1:], error[:-1])[0, 1] == pytest.approx(0.8, abs=0.04)


def test_drift_is_in_the_truth_and_in_the_cases():
    made = sm.simulate(**STEADY, drift=0.2)
    seen = made.series.new.to_numpy()[1:] / (0.2 * made.series.infectious().to_numpy()[:-1])
    assert np.ptp(made.reproduction) > 0.15 and seen == pytest.approx(made.reproduction.iloc[1:], rel=0.1)


def test_imports_are_counted_and_spread():
    series = sm.simulate(**STEADY | {"r0": [0.5], "initial_infectious": 1}, imports=500).series
    assert series.imported.mean() == pytest.approx(500, rel=0.02)
    assert series.new.iloc[-30:].mean() == pytest.approx(500 / (1 - 0.5), rel=0.03)


def test_superspreading_makes_outbreaks_differ():
    small = {"initial_infectious": 500, "days": 30}
    alike, varied = (
        np.std([cases(**small, seed=seed, superspreading=k).sum() for seed in range(40)]) for k in (None, 0.1)
    )
    assert varied > 1.4 * alike


def test_immunity_is_in_the_effective_r():
    made = sm.simulate("constant", seed=1, gamma=0.2, population=20_000)
    left = 1 - made.series.cumulative.iloc[-2] / 20_000
    assert left < 0.5 and made.effective_reproduction.iloc[-1] == pytest.approx(1.8 * left)


@pytest.mark.parametrize(
    "name", ["drift", "imports", "superspreading", "delay_mean", "reporting_noise", "holidays"]
)
@pytest.mark.parametrize("value", [-1, "much"])
def test_a_bad_flaw_is_named(name, value):
    with pytest.raises(sm.DataError, match=name):
        sm.simulate(**{name: value})
