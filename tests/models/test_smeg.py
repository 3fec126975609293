import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smilesnb as sm
from smilesnb.data import simulate_growth
from smilesnb.series._history import History
from smilesnb.summaries._scores import agreement

QUICK = {"chains": 2, "draws": 100}


def series_of(new, population=1_000_000):
    totals = np.cumsum(new)
    table = pd.DataFrame({"cases": totals}, pd.date_range("2021-01-01", periods=len(new), name="date"))
    return sm.CaseSeries(History(table, older=0.0), population=population).repaired(gaps=False)


@pytest.fixture(scope="module")
def truth():
    return simulate_growth(seed=3, dispersion=100)


@pytest.fixture(scope="module")
def fit(truth):
    return sm.BayesSMEG().fit(truth.series, seed=1)


@pytest.mark.parametrize(("dispersion", "min_ari"), [(10, 0.96), (100, 0.98)])
@pytest.mark.long
def test_the_papers_simulation(dispersion, min_ari):
    scores = []
    for seed in range(10):
        truth = simulate_growth(seed=seed, dispersion=dispersion)
        found = sm.BayesSMEG(chains=1, draws=200).fit(truth.series, seed=1).change_points["date"]
        scores.append(agreement(truth.change_points, found, truth.series.dates)["ari"])
    assert np.mean(scores) >= min_ari


def test_one_curve_gets_no_change_point():
    for seed in range(4):
        truth = simulate_growth(seed=seed, growth_rate=[0.1], scaling=[0.9], final_size=[10_000])
        assert sm.BayesSMEG(**QUICK).fit(truth.series, seed=1).change_points.empty


def test_the_intervals_cover_the_truth(fit, truth):
    assert fit.change_points["date"].tolist() == truth.change_points.tolist()
    assert fit.estimate("map")["date"].tolist() == truth.change_points.tolist()
    table = fit.segments
    names = ("growth_rate", "scaling", "final_size")
    covered = [truth.segments[name].between(table[f"{name}_lower"], table[f"{name}_upper"]) for name in names]
    assert np.sum(covered) >= 7  # of nine 95% intervals, of which λ's and p's miss together
    assert fit.dispersion.quantile(0.01) < 100 < fit.dispersion.quantile(0.99)
    table = fit.fitted
    assert 0.9 < table["observed"].between(table["lower"], table["upper"]).mean() < 1
    assert table["mean"].sum() == pytest.approx(table["observed"].sum(), rel=0.02)


@pytest.mark.parametrize("segments", [1, 2, 5])
def test_a_fixed_number_of_segments_is_kept(truth, segments):
    fit = sm.BayesSMEG(segments=segments, **QUICK).fit(truth.series, seed=1)
    assert len(fit.segments) == segments
    assert fit.change_point_count.loc[segments - 1].tolist() == [1, 1]


def test_fixed_change_points_are_kept(truth):
    fit = sm.BayesSMEG(**QUICK).fit(truth.series, seed=1, change_points=["2020-05-01", "2020-03-03"])
    assert fit.inclusion[fit.inclusion > 0].to_dict() == dict.fromkeys(fit.change_points["date"], 1)
    assert fit.change_points["date"].dt.strftime("%m-%d").tolist() == ["03-03", "05-01"]


def test_a_prior_draws_a_change_point_to_its_date():
    series = simulate_growth(seed=1).series
    plain = sm.BayesSMEG(**QUICK).fit(series, seed=1).inclusion
    date = plain[plain.between(0.02, 0.2)].index[0]
    fit = sm.BayesSMEG(date_priors={date: 0.5, "2019-01-01": 0.5, "2030-01-01": 0.5}, **QUICK).fit(
        series, seed=1
    )
    assert fit.inclusion[date] > 0.85
    assert sum("has no effect" in note for note in fit.notes) == 2


def test_the_forecast_follows_the_true_curve():
    design = {"growth_rate": [0.3], "scaling": [0.85], "final_size": [20_000], "dispersion": 100, "days": 160}
    series = simulate_growth(seed=1, **design).series
    fit = sm.BayesSMEG(**QUICK).fit(series.window(end=series.dates[89]), seed=1)
    forecast = fit.forecast(70, seed=1)
    assert fit.final_size.median() == pytest.approx(20_000, rel=0.05)
    assert forecast.cumulative["median"].iloc[-1] == pytest.approx(series.cumulative.iloc[-1], rel=0.05)
    assert (forecast.cumulative_draws.iloc[-1] <= fit.final_size).all()
    assert forecast.draws.equals(fit.forecast(70, seed=1).draws)
    assert not any("do not bound" in note for note in fit.notes)


def test_a_final_size_that_comes_from_the_prior_is_noted(fit):
    assert any("do not bound" in note for note in fit.notes)


def test_weekly_reports_give_the_daily_curve():
    design = {"growth_rate": [0.3], "scaling": [0.85], "final_size": [20_000], "dispersion": 100, "days": 143}
    daily = simulate_growth(seed=1, **design).series
    table = daily.history.reported.iloc[::7].reindex(daily.history.dates)
    weekly = sm.CaseSeries(History(table, first=1), population=daily.population)
    fit = sm.BayesSMEG(**QUICK).fit(weekly, seed=1)
    assert fit.change_points.empty
    assert fit.segments.loc[0, "scaling"] == pytest.approx(0.85, abs=0.04)
    assert fit.segments.loc[0, "final_size"] == pytest.approx(20_000, rel=0.02)
    assert fit.fitted["mean"].isna().tolist() == weekly.daily.isna().tolist()
    assert fit.forecast(3, seed=1).draws.index[0] == weekly.dates[-1] + pd.Timedelta(days=1)
    zeros = sm.BayesSMEG(**QUICK).fit(weekly.repaired(gaps=False), seed=1)
    assert "noise" in zeros.run_warnings[0]
    moved = sm.BayesSMEG(**QUICK).fit(weekly, seed=1, change_points=["2020-03-18"])
    assert any("moved to 2020-03-15" in note for note in moved.notes)
    with pytest.raises(sm.DataError, match="holds no report"):
        sm.BayesSMEG().fit(weekly, change_points=["2020-03-18", "2020-03-19"])


@given(
    st.lists(st.tuples(st.sampled_from([0, 0.2, 3, 500, 1e7]), st.integers(3, 20)), min_size=1, max_size=4),
    st.booleans(),
)
@pytest.mark.long
def test_any_series_gives_a_finite_fit(phases, everyone):
    new = np.random.default_rng(0).poisson(np.repeat(*zip(*phases, strict=True))).astype(float)
    new[1] += 1
    series = series_of(new, int(new.sum()) if everyone else None)
    fit = sm.BayesSMEG(chains=1, draws=20).fit(series, seed=1)
    assert np.isfinite(fit.arrays["log_posterior"]).all()
    assert np.isfinite(fit.fitted).all().all()
    assert np.isfinite(fit.segments.iloc[:, 2:]).all().all()
    assert (fit.forecast(5, seed=1).draws >= 0).all().all()
    assert len(fit.segments) == 1 or (fit.segments["end"] - fit.segments["start"]).dt.days.min() >= 6


def test_the_limit_on_segments_is_kept_with_a_warning(truth):
    fit = sm.BayesSMEG(max_segments=2, **QUICK).fit(truth.series, seed=1)
    assert fit.segmentations.sum(axis=1).max() == 2
    assert "maximum number of segments, 2" in fit.run_warnings[0]


def test_watching_a_run_does_not_change_it(truth):
    model = sm.BayesSMEG(chains=2, draws=50)
    for snapshot in model.sample(truth.series, seed=5, every=7):
        assert len(snapshot.moves) == 2
        assert len(snapshot.fit().segments) == 3
    for name, values in model.fit(truth.series, seed=5).arrays.items():
        np.testing.assert_array_equal(snapshot.fit().arrays[name], values)


def test_a_fit_survives_saving_and_pickling(truth, tmp_path):
    fit = sm.BayesSMEG(date_priors={pd.Timestamp("2020-04-21"): 0.5}, **QUICK).fit(truth.series, seed=1)
    fit.save(tmp_path / "fit.nc")
    for copy in (sm.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.model.settings == fit.model.settings
        assert copy.notes == fit.notes
        for table in ("segments", "change_points", "fitted", "change_point_count"):
            pd.testing.assert_frame_equal(getattr(copy, table), getattr(fit, table))
        assert copy.forecast(seed=1).draws.equals(fit.forecast(seed=1).draws)


@pytest.mark.arviz
def test_small_outbreaks_converge():
    fit = sm.BayesSMEG().fit(sm.load_example("sars-2003"), seed=1)
    assert fit.converged
    assert fit.to_arviz().posterior["final_size"].dims == ("chain", "draw", "segment")


@pytest.mark.parametrize("state", ["California", "New York"])
@pytest.mark.long
def test_seeds_agree_on_500_days(data_file, state):
    data_file("us-states.csv")
    series = sm.load_state(state, start="2020-03-09", end="2021-07-21")
    first, second = (sm.BayesSMEG(chains=1).fit(series, seed=seed).inclusion for seed in (1, 2))
    assert first.corr(second) > 0.9


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"segments": 30}, {}, "room for 21"),
        ({"segments": 3}, {"change_points": []}, "only one"),
        ({"rho": 0.001}, {}, "Raise rho"),
        ({"rho": 2}, {}, "not allowed"),
        ({"date_priors": {"2020-04-01": 1}}, {}, "below 1"),
        ({"date_priors": {"soon": 0.5}}, {}, "must be a date"),
        ({"date_priors": ["2020-04-01"]}, {}, "date: weight"),
    ],
)
def test_bad_settings_are_explained(truth, settings, options, message):
    with pytest.raises(sm.DataError, match=message):
        sm.BayesSMEG(**settings).fit(truth.series, **options)


def test_without_a_population():
    series = series_of(np.full(30, 10.0), None)
    assert any("Without a population" in note for note in sm.BayesSMEG(**QUICK).fit(series, seed=1).notes)
    with pytest.raises(sm.DataError, match="leave rho out"):
        sm.BayesSMEG(rho=0.3).fit(series)


@pytest.mark.parametrize("span", [1, 3])
def test_the_chains_curves_follow_the_true_mean(truth, span):
    daily = truth.series
    curves = truth.segments.set_index("start").reindex(daily.dates, method="ffill")
    before = daily.cumulative - daily.new
    mean = curves["growth_rate"] * before ** curves["scaling"] * (1 - before / curves["final_size"])
    table = daily.history.reported.iloc[::span].reindex(daily.history.dates)
    series = sm.CaseSeries(History(table, first=1), population=daily.population)
    *_, last = sm.BayesSMEG(**QUICK).sample(series, seed=1)
    errors = np.abs(last.curves[[1, 2]].div(mean, axis=0) - 1)
    assert errors.notna().all().all() and errors.mean().max() < 0.1
    assert last.curves[1].ne(last.curves[2]).all()


def test_a_full_cache_changes_no_draw(truth, monkeypatch):
    model = sm.BayesSMEG(chains=2, draws=40)
    expected = model.fit(truth.series, seed=1)
    monkeypatch.setattr("smilesnb.models.bayessmeg._curve_proposal._CACHE_VALUES", 1000)
    np.testing.assert_array_equal(model.fit(truth.series, seed=1).log_posterior, expected.log_posterior)
