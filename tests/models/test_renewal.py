"""Renewal as a user meets it, on outbreaks from a simulator that shares no code with it."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks.renewal_designs import START, WEEKDAYS, as_series, influenza, outbreak, seir
from smilesnb.core._intervals import moments
from smilesnb.series._diseases import DISEASES

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
STEP = START + pd.Timedelta(days=60)
SARS = sm.load_example("sars-2003")
long = pytest.mark.long


def fitted(made, seed=1, change_points=None, **settings):
    return sm.Renewal(**made.settings | settings).fit(made.series, seed=seed, change_points=change_points)


def coverage(fit, truth):
    return ((fit.reproduction["lower"] <= truth) & (truth <= fit.reproduction["upper"])).mean()


@pytest.fixture(scope="module")
def made():
    return outbreak(1, "step", delay=True)


@pytest.fixture(scope="module")
def fit(made):
    return fitted(made)


def test_a_step_behind_a_delay_is_dated_by_infection(fit, made):
    (point,), (turn,), (step,) = (
        table.itertuples() for table in (fit.change_points, fit.turning_points, fit.steps)
    )
    assert (
        abs((point.date - STEP).days) <= 2 and point.lower <= STEP <= point.upper and point.probability > 0.9
    )
    assert turn.lower <= STEP <= turn.upper and turn.direction == "down"
    assert step.lower < 0.8 / 1.3 < step.upper and (step.before, step.after) == pytest.approx(
        (1.3, 0.8), abs=0.1
    )
    assert fit.reproduction.index.equals(fit.series.dates) and coverage(fit, made.r) > 0.9
    assert fit.converged and fit.diagnostics["ess"].min() > 400 and not fit.warnings
    assert "fell abruptly" in repr(fit) and "gradually" not in repr(fit) and "halving" in fit.summary[-1]


def test_growth_and_infections_agree_with_the_reports(fit):
    growth, new = fit.growth, fit.series.new
    rise, fall = (
        np.log(new.iloc[day + 28 : day + 35].sum() / new.iloc[day : day + 7].sum()) / 28 for day in (20, 84)
    )
    assert growth["rate"].iloc[[30, 90]].to_numpy() == pytest.approx([rise, fall], abs=0.01)
    assert growth["doubling_days"].iloc[30] == pytest.approx(np.log(2) / rise, rel=0.2)
    assert growth["probability_growing"].iloc[30] > 0.99 > 0.01 > growth["probability_growing"].iloc[90]
    assert abs((fit.infections["mean"].idxmax() - STEP).days) <= 3
    assert fit.infections["mean"].iloc[:-9].sum() == pytest.approx(new.iloc[9:].sum(), rel=0.05)
    assert fit.fitted["mean"].sum() == pytest.approx(new.sum(), rel=0.04)
    assert new.between(fit.fitted["lower"], fit.fitted["upper"]).mean() > 0.88 and fit.check().coverage > 0.88
    assert fit.parameters.loc["Sunday", "lower"] < 0.75 < fit.parameters.loc["Sunday", "upper"] < 1


def test_the_last_days_rest_on_the_prior_and_say_so(fit):
    assert list(np.flatnonzero(fit.rests_on_prior)) == list(range(112, 120))
    width = fit.reproduction["upper"] - fit.reproduction["lower"]
    assert width.iloc[-1] > 2 * width.iloc[90] and any("last 8 days" in note for note in fit.notes)
    (shading,) = (layer for layer in list(sm.plot(fit))[1] if layer.label == "Rests on the prior")
    assert shading.dframe()["date"].iloc[0] == fit.series.dates[112] - pd.Timedelta(hours=12)


def test_a_wave_is_gradual_and_has_turning_points():
    made = outbreak(1, "sine", delay=True)
    fit = fitted(made)
    assert fit.change_points.empty and coverage(fit, made.r) > 0.9
    assert list(fit.turning_points["direction"]) == ["down", "up", "down"]
    assert list((fit.turning_points["date"] - START).dt.days) == pytest.approx([30, 60, 90], abs=4)
    assert sum("gradually" in sentence for sentence in fit.summary) >= 2 and "abruptly" not in repr(fit)


def test_a_holiday_is_a_reporting_anomaly_and_no_change():
    counts = np.random.default_rng(1).poisson(2000, 90)
    counts[40:45] //= 2
    fit = sm.Renewal(disease="covid-19").fit(as_series(counts), seed=1)
    (anomaly,) = fit.glitches.itertuples()
    assert (anomaly.start, anomaly.end) == tuple(
        fit.series.dates[[40, 44]]
    ) and anomaly.factor == pytest.approx(0.5, abs=0.03)
    assert (
        fit.change_points.empty
        and fit.turning_points.empty
        and (fit.reproduction["mean"] - 1).abs().max() < 0.05
    )
    assert any("2021-02-13 to 2021-02-17" in note for note in fit.notes)
    assert [len(layer) for layer in next(iter(sm.plot(fit))) if layer.label == "Reporting anomaly"] == [1]


def test_imports_cause_cases_and_are_not_caused():
    rng = np.random.default_rng(1)
    series = as_series(rng.poisson(300, 70), imported=rng.poisson(300, 70))
    fit = sm.Renewal(disease="covid-19").fit(series, seed=1)
    assert fit.reproduction["mean"].iloc[10:55].to_numpy() == pytest.approx(0.5, abs=0.03)
    assert fit.infections["mean"].iloc[30] == pytest.approx(600, rel=0.1)


def test_pieces_workers_and_saving_do_not_change_a_fit(made, tmp_path):
    model = sm.Renewal(**made.settings, draws=90, delay_doubt=1, generation_doubt=0.5)
    series = made.series.window(end="2021-03-31")
    fit = model.fit(series, seed=3)
    snapshots = model.sample(series, seed=3, every=37)
    early = (first := next(snapshots)).fit()
    *_, last = snapshots
    assert first.fit().reproduction.equals(early.reproduction) and "stopped after 37" in " ".join(
        early.warnings
    )
    run = model.start(series, 3, None)
    assert [run.advance(500).fit().reproduction.equals(fit.reproduction) for _ in range(2)] == [True, True]
    fit.save(tmp_path / "fit.nc")
    for again in (last.fit(), sm.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert repr(again) == repr(fit) and again.model.settings == model.settings
        for table in ("reproduction", "growth", "infections", "fitted", "glitches", "turning_points"):
            pd.testing.assert_frame_equal(getattr(again, table), getattr(fit, table), check_exact=True)
        assert again.forecast(seed=1).draws.equals(fit.forecast(seed=1).draws)


def test_standard_errors_of_the_means_widen_r_and_the_dates_but_not_growth(fit, made):
    uncertain = fitted(made, generation_doubt=1, delay_doubt=3)

    def widths(fit):
        point = fit.change_points.iloc[0]
        r, growth = (
            (table["upper"] - table["lower"]).iloc[20:40].mean() for table in (fit.reproduction, fit.growth)
        )
        return np.array([r, growth, (point["upper"] - point["lower"]).days])

    r, growth, days = widths(uncertain) / widths(fit)
    assert r > 1.5 and days > 1.2 and growth == pytest.approx(1, abs=0.25)
    assert uncertain.fitted["mean"].iloc[20:-5].to_numpy() == pytest.approx(
        fit.fitted["mean"].iloc[20:-5], rel=0.05
    )


def test_steps_and_drift_can_each_be_switched_off(made):
    smooth, stairs = fitted(made, steps=False, draws=70), fitted(made, drift=False, draws=70)
    assert not smooth.inclusion.any() and len(smooth.turning_points) == 1 and "gradually." in repr(smooth)
    assert len(stairs.change_points) == 1
    level = stairs.segmentations[:, 1:40].sum(axis=1) == 0
    assert np.ptp(stairs.arrays["r0"].reshape(len(level), -1)[level, :40], axis=1).max() < 1e-3


def test_dates_can_be_fixed_or_favoured(made, fit):
    fixed = fitted(made, change_points=[STEP], draws=70)
    assert fixed.inclusion[STEP] == 1 == fixed.inclusion.sum() and list(fixed.change_points["date"]) == [STEP]
    assert fixed.steps["ratio"].item() == pytest.approx(0.8 / 1.3, abs=0.06)
    favoured = fitted(made, date_priors={STEP: 0.5, "2030-01-01": 0.5}, draws=70)
    assert favoured.inclusion[STEP] > 0.8 > 0.5 > fit.inclusion[STEP]
    assert any("prior for 2030-01-01 has no effect" in note for note in favoured.notes)


def test_the_prior_number_of_steps_is_what_the_sampler_gives_without_information(made):
    counts = fitted(made, step_size=0.01, omega=0.04).change_point_count
    assert counts["posterior"] @ counts.index == pytest.approx(counts["prior"] @ counts.index, rel=0.07)


def test_a_forecast_and_an_intervention_follow_the_truth():
    made = outbreak(2, "step", delay=True)
    fit = sm.Renewal(**made.settings).fit(made.series.window(end=START + pd.Timedelta(days=99)), seed=1)
    for hold_r in (False, True):
        totals = fit.forecast(14, seed=1, hold_r=hold_r).draws.sum()
        lower, upper = totals.quantile([0.025, 0.975])
        assert lower < made.series.new.iloc[100:114].sum() < upper < 4 * lower
        assert totals.median() == pytest.approx(made.series.new.iloc[100:114].sum(), rel=0.3)

    effect = sm.intervention(
        fit, "order", STEP, (-4, 6), until=START + pd.Timedelta(days=89), scenarios={"up": 1.5}, seed=1
    )
    unchanged = outbreak(2, np.full(120, 1.3), delay=True).series.new.iloc[56:90].sum()
    assert effect.probability > 0.8 and effect.reproduction.loc["ratio", "median"] == pytest.approx(
        0.615, abs=0.06
    )
    lower, upper = effect.cases.loc["had R not changed", ["lower", "upper"]]
    assert effect.cases.loc["observed", "mean"] < lower < unchanged < upper < 3 * unchanged
    assert effect.scenarios.loc["up", "difference_lower"] > 0
    transmission, draws = fit.transmission(slice(50, 60))
    same = transmission.rescaled(50, np.ones((20, len(draws.r))), draws, np.random.default_rng(1))
    assert (same == fit.series.new.to_numpy()[50:70, None]).all()


def intervals(series=SARS, **settings):
    run = sm.Renewal(draws=1, chains=1, **settings).start(series.window(end=series.dates[24]), 1, None)
    return [*moments(run.intervals.generation), *moments(run.intervals.delay)], " ".join(run.notes)


@pytest.mark.parametrize("disease", DISEASES)
def test_a_preset_has_its_cited_moments(disease):
    found, notes = intervals(replace(SARS, outcome="cases"), disease=disease.upper())
    preset = DISEASES[disease]
    assert found == pytest.approx([*preset[:2], *preset[3:5]], rel=0.05, abs=0.15)
    assert preset.generation_source in notes and preset.delay_source in notes and "doi:" in notes


def test_settings_override_the_disease_which_overrides_the_series():
    for settings, expected in (
        ({}, [8.4, 3.8, 4.8, 3.1]),
        ({"generation_mean": 6}, [6, 3.8, 4.8, 3.1]),
        ({"generation_mean": 6, "generation_sd": 2}, [6, 2, 0, 0]),
        ({"delay_mean": 0}, [8.4, 3.8, 0, 0]),
        ({"disease": "covid-19", "delay_mean": 7}, [4.9, 2, 7, 2.8]),  # SARS is counted by onset.
        ({"generation_weights": np.array([0, 2, 2]), "delay_weights": (0, 0, 1)}, [1.5, 0.5, 2, 0]),
    ):
        assert intervals(**settings)[0] == pytest.approx(expected, abs=0.15), settings
    assert "divided by their sum of 4" in intervals(generation_weights=[0, 2, 2])[1]
    assert intervals(sm.simulate(1, seed=1, gamma=0.2, delay_mean=6).series)[0] == pytest.approx(
        [5, 4.47, 6, 3], abs=0.15
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "has none of its own. Choose the disease"),
        ({"generation_mean": 5}, "needs both generation_mean and generation_sd"),
        ({"generation_mean": 5, "generation_sd": 2, "delay_mean": 4}, "needs both delay_mean and delay_sd"),
        ({"generation_weights": [0.2, 0.8]}, "starts with day 0"),
        ({"generation_weights": [0, 1], "generation_mean": 3}, "one or the other"),
        ({"generation_weights": [0, -1, 2]}, "none negative"),
        ({"generation_weights": [0, np.nan]}, "none negative or missing"),
        ({"delay_weights": "week"}, "must be the shares"),
        ({"disease": "covid"}, "covid-19"),
        ({"generation_mean": 100, "generation_sd": 100}, "longer than a year"),
        ({"generation_weights": [0, 1], "delay_doubt": 1}, "needs a delay"),
    ],
)
def test_bad_settings_are_explained(settings, words):
    with pytest.raises(sm.DataError, match=words):
        sm.Renewal(**settings).fit(sm.read_cases(INPUTS / "plain-daily.csv"))


@long
@pytest.mark.parametrize(
    "name",
    ["weekly", "weekdays-only", "backlog", "revised-down", "faults/lost-week", "faults/incomplete-last-days"],
)
def test_flawed_reports_give_nearly_the_r_of_clean_ones(name):
    model = sm.Renewal(generation_mean=10, generation_sd=9.5)
    fit, clean = (model.fit(sm.read_cases(INPUTS / f"{x}.csv"), seed=1) for x in (name, "plain-daily"))
    error = (fit.reproduction["mean"] / clean.reproduction["mean"] - 1)[14:].dropna().abs()
    assert fit.converged and len(error) > 60 and error.median() < 0.06


@long
def test_a_long_silence_rests_on_the_prior():
    counts = np.random.default_rng(1).poisson(30, 160) * (np.abs(np.arange(160) - 80) > 40)
    fit = sm.Renewal(generation_weights=[0, 0.5, 0.5], draws=50).fit(as_series(counts), seed=1)
    assert fit.rests_on_prior.iloc[50:110].all() and not fit.rests_on_prior.iloc[5:40].any()
    assert any("amid lost reports" in note for note in fit.notes)


@long
def test_a_long_series_is_joined_smoothly_and_finds_each_step():
    truth = np.where(np.arange(640) // 45 % 2, 0.78, 1.28)
    fit = fitted(outbreak(1, truth, delay=True, cases=1000, size=200))
    assert any("overlapping windows" in note for note in fit.notes) and fit.converged
    assert list((fit.change_points["date"] - START).dt.days)[:13] == pytest.approx(
        np.arange(45, 600, 45), abs=3
    )
    assert coverage(fit, truth) > 0.93 and len(fit.turning_points) in (13, 14)
    calm = np.abs(np.arange(1, 640) % 45 - 22) < 14
    assert np.abs(np.diff(fit.reproduction["mean"]))[calm].max() < 0.03


@long
@pytest.mark.parametrize("flaw", ["delay", "lasting", "holiday"])
def test_flaws_raise_few_false_alarms(flaw):
    fits = [fitted(outbreak(seed, "level", **{flaw: True}), draws=70) for seed in range(100, 112)]
    assert sum(len(fit.change_points) > 0 for fit in fits) <= 1
    assert np.mean([coverage(fit, 1.05) for fit in fits]) > 0.9


@long
def test_outside_designs_are_met():
    runs = [seir(seed) for seed in range(100, 105)]
    assert (
        np.mean([(fitted(run, draws=70).reproduction["mean"] - run.r)[14:-15].abs().mean() for run in runs])
        < 0.035
    )
    for scenario, epilps in zip((1, 2, 3, 4), (0.017, 0.010, 0.017, 0.003), strict=True):
        runs = [influenza(seed, scenario) for seed in range(100, 106)]
        assert (
            np.mean([((fitted(run).reproduction["mean"] - run.r) ** 2).iloc[7:].mean() for run in runs])
            < epilps
        )


@long
def test_new_yorks_lockdown_is_dated_in_its_week(data_file):
    data_file("us-states.csv")
    fit = sm.Renewal().fit(sm.load_state("New York", "2020-03-01", "2020-06-28"), seed=1)
    assert "2020-03-16" <= f"{fit.change_points['date'].item():%Y-%m-%d}" <= "2020-03-24" and fit.converged
    assert fit.reproduction.loc["2020-04-10":"2020-04-30", "mean"].mean() < 0.9


@long
def test_many_regions_backtests_and_the_atlas_take_it():
    regions = {str(seed): outbreak(seed, "step", delay=True).series for seed in range(3)}
    model = sm.Renewal(generation_mean=5.2, generation_sd=2.8, delay_mean=9, delay_sd=4.5, draws=70)
    fits = sm.fit_many(model, regions, progress=False)
    assert fits["1"].reproduction.equals(model.fit(regions["1"], seed=1).reproduction)
    assert sm.analysis.atlas(fits).reproduction.shape == (120, 3)
    assert len(sm.backtest(model, regions, dates=["2021-04-10"], progress=False).scores) == 6


@pytest.mark.parametrize(("days", "weekly"), [(119, False), (119, True), (301, False)])
def test_the_chains_curves_follow_the_true_mean(days, weekly):
    day = np.arange(days)
    local = 500 * np.exp(np.sin(day / 20)) * WEEKDAYS[day % 7]
    counts = np.random.default_rng(1).negative_binomial(25, 25 / (25 + local))
    series, truth = as_series(counts, np.full(days, 200), weekly), local + 200
    truth = truth.reshape(-1, 7).mean(axis=1).repeat(7) if weekly else truth
    model = sm.Renewal(disease="covid-19", chains=2, draws=40)
    for snapshot in model.sample(series, seed=1, every=32):  # the second is the last
        errors = np.abs(snapshot.curves[[1, 2]].div(truth, axis=0) - 1)
        assert errors.notna().all().all() and errors.mean().max() < 0.1
        assert snapshot.curves[1].ne(snapshot.curves[2]).all()
    assert snapshot.done
