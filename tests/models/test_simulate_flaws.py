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


def test_a_seed_gives_the_counts_that_it_always_has():
    flaws = {"imports": 3, "drift": 0.1, "reporting_noise": 0.2, "holidays": [40], "superspreading": 0.5}
    assert sm.simulate(seed=3).series.cumulative.iloc[-1] == 5000
    assert sm.simulate(seed=3, delay_mean=9, **flaws).series.cumulative.iloc[-1] == 6968


def test_a_change_in_testing_is_by_date_of_report_and_leaves_r_alone():
    made = sm.simulate(**STEADY, delay_mean=8, testing={40: 2, "2020-05-20": 0.25})
    share = np.repeat([0.5, 1, 0.25], 40)
    assert made.series.new.to_numpy() / cases(delay_mean=8) == pytest.approx(share, rel=0.06)
    assert made.ascertainment.to_numpy() == pytest.approx(share / share.mean())
    assert made.ascertainment_changes["start"].astype(str).tolist() == ["2020-04-10", "2020-05-20"]
    assert made.ascertainment_changes["ratio"].tolist() == [2, 0.25]
    assert made.change_points.empty and (made.reproduction == 1).all()


def test_a_gradual_change_in_testing_is_the_same_percentage_each_day():
    made = sm.simulate(**STEADY, imports=2000, testing={(30, 79): 5})
    share = np.r_[np.full(29, 0.2), np.geomspace(0.2, 1, 51), np.ones(40)]
    assert made.series.new.to_numpy() / cases(imports=2000) == pytest.approx(share, rel=0.07)
    assert made.series.imported.iloc[:30].mean() == pytest.approx(400, rel=0.05)
    assert made.ascertainment.to_numpy() == pytest.approx(share / share.mean())


def test_low_testing_hides_the_first_infectious_people_too():
    series = sm.simulate(**STEADY, testing={60: 4}).series
    assert series.infectious().iloc[:50].to_numpy() == pytest.approx(50_000 / 4, rel=0.06)


def test_deaths_follow_infections_by_their_ratio_and_delay():
    wave = {"r0": [1.0, 2.0, 0.0], "change_days": [10, 25]}
    infections = cases(**wave)
    series = sm.simulate(**STEADY | wave, deaths=0.1, death_delay=(20, 6)).series
    deaths = series.streams["deaths"].new.fillna(0).to_numpy()
    assert (series.new.fillna(0) == infections).all()
    assert deaths[:10].mean() == pytest.approx(1000, rel=0.03)  # of the infections before the first day
    assert deaths.sum() == pytest.approx(0.1 * (infections.sum() + 20 * 10_000), rel=0.01)
    days = np.arange(120)
    expected = (days + 20) @ infections + 10_000 * (20**2 + 6**2 - 20) / 2
    assert days @ deaths == pytest.approx(0.1 * expected, rel=0.01)


def test_deaths_do_not_depend_on_how_cases_are_reported():
    flaws = {"testing": {60: 0.5}, "delay_mean": 9, "reporting_noise": 0.2, "holidays": [30]}
    plain = sm.simulate(**STEADY, deaths=0.01).series.streams["deaths"]
    flawed = sm.simulate(**STEADY, deaths=0.01, **flaws).series.streams["deaths"]
    assert plain.outcome == "deaths" and plain.new.sum() > 0 and plain.new.equals(flawed.new)
    assert sm.simulate(**STEADY).series.streams == {}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"testing": 2}, "dict of days and factors"),
        ({"testing": {60: 0}}, "Each factor in testing"),
        ({"testing": {60: float("nan")}}, "Each factor in testing"),
        ({"testing": {120: 2}}, "from 1 to 119"),
        ({"testing": {"2021-01-01": 2}}, "from 2020-03-02 to 2020-06-28"),
        ({"testing": {(1, 2, 3): 2}}, "must be a date"),
        ({"testing": {(80, 30): 2}}, "ends before it starts"),
        ({"deaths": 2}, "deaths must be a number from 0 to 1"),
        ({"death_delay": (20, 5)}, "needs a fatality ratio"),
        ({"deaths": 0.01, "death_delay": 20}, "a mean and a standard deviation"),
        ({"deaths": 0.01, "death_delay": (0, 5)}, "The mean of death_delay"),
    ],
)
def test_bad_testing_and_deaths_are_explained(options, message):
    with pytest.raises(sm.DataError, match=message):
        sm.simulate(**options)
