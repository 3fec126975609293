"""Renewal's regression of log R on covariates, against simulated truth, and its pooling over regions."""

from types import SimpleNamespace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.models import HoverTool

import smilesnb as sm
from benchmarks.branching import COVID, expected_infections
from smilesnb.analysis._pooled_effects import _pool
from smilesnb.models.renewal._join_effects import joined_coefficients, without_prior

MODEL = sm.Renewal(**COVID.settings, draws=100)
DAYS = np.arange(120)
EARLIER_DAYS = 30


def on(first, stop, days=DAYS):
    return ((first <= days) & (days < stop)).astype(float)


def make_series(log_r, seed=1, **covariates):
    """Return Poisson reports of an epidemic with this log R by day, and with these covariates."""
    r = np.exp(np.r_[np.full(EARLIER_DAYS, log_r[0]), log_r])
    infections = expected_infections(r, np.ones(5), COVID.generation)
    due = np.convolve(infections, COVID.delay)[EARLIER_DAYS : len(r)]
    dates = pd.date_range("2021-01-04", periods=len(log_r), name="date")
    counts = np.random.default_rng(seed).poisson(1000 * due / np.median(due))
    series = sm.read_cases(pd.Series(counts, dates, name="new_cases"))
    return series.with_covariates(pd.DataFrame(covariates, dates))


def assert_covers(row, truth, within):
    assert row["lower"] < truth < row["upper"]
    assert np.log(row["ratio"]) == pytest.approx(np.log(truth), rel=within)


@pytest.fixture(scope="module")
def series():
    closed = on(40, 70)
    return make_series(0.12 + np.log(0.6) * closed, closed=closed, idle=on(85, 100))


@pytest.fixture(scope="module")
def fit(series):
    return MODEL.fit(series, seed=1)


def test_a_measure_is_found_and_an_idle_one_is_not(fit):
    assert list(fit.effects.columns) == ["ratio", "lower", "upper"]
    assert_covers(fit.effects.loc["closed"], 0.6, within=0.15)
    assert fit.effects.loc["closed", "upper"] < 0.8
    assert fit.effects.loc["idle", "lower"] < 1 < fit.effects.loc["idle", "upper"]
    text = " ".join(fit.summary)
    assert "When closed goes from 0 to 1, R is multiplied by 0." in text
    assert text.count("no clear effect") == 1
    assert "mostly with the covariates" in text
    assert "gradually" not in text


def test_the_parts_add_up_to_log_r(fit):
    parts = fit.log_r_parts
    assert list(parts) == ["closed", "idle", "unexplained"]
    total = sum(part["mean"] for part in parts.values())
    np.testing.assert_allclose(total, np.log(fit.arrays["r0"]).mean(axis=(0, 1)), atol=1e-4)
    assert parts["unexplained"]["mean"].iloc[10:100].between(0.05, 0.2).all()


def test_the_unit_and_the_origin_of_a_covariate_do_not_matter(series, fit):
    other = MODEL.fit(series.with_covariates(series.covariates * 40 + 1000), seed=1)
    np.testing.assert_allclose(other.effects**40, fit.effects, rtol=0.08)
    shown = f"{other.effects.loc['closed', 'ratio']:.4f}"
    assert shown in str(other)


def test_effects_are_saved_and_follow_the_generation_interval(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = sm.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.effects, fit.effects)
    pd.testing.assert_frame_equal(again.forecast(7, 1).new, fit.forecast(7, 1).new)

    longer = fit.with_generation(1.3)
    log_r = np.log(longer.reproduction["mean"])
    step = log_r.iloc[40] - log_r.iloc[39]
    assert np.log(longer.effects.loc["closed", "ratio"]) == pytest.approx(step, rel=0.08)


def test_collinear_measures_share_one_effect():
    schools = on(40, 80)
    open_shops = 1 - on(42, 80)
    log_r = 0.15 - 0.2 * schools + 0.25 * (open_shops - 1)
    fit = MODEL.fit(make_series(log_r, schools=schools, shops=open_shops, later=on(95, 200)), seed=1)
    assert list(fit.effects.index) == ["schools + shops", "later"]
    assert_covers(fit.effects.loc["schools + shops"], np.exp(-0.45), within=0.2)
    assert "schools goes from 0 to 1 and shops goes from 1 to 0" in " ".join(fit.summary)
    assert "one joint effect" in " ".join(fit.notes)


def test_a_forecast_holds_a_covariate_that_has_just_changed():
    # Were the last step taken for drift, R would be forecast to go on falling.
    closed = on(25, 50) + on(118, 200)
    fit = MODEL.fit(make_series(0.1 - 0.4 * closed, closed=closed), seed=1)
    assert fit.reproduction["mean"].iloc[-1] < 0.8 * fit.reproduction["mean"].iloc[-4]
    factors = fit._future_r_factors(14, np.random.default_rng(1))
    assert np.median(factors[-1]) == pytest.approx(1, abs=0.05)

    plans = sm.what_if(fit, {"Reopen": {"closed": 0}, "Stay closed": {"closed": 1}}, days=28, seed=1).table
    assert plans.loc["Reopen", "factor"] == pytest.approx(np.exp(0.4), rel=0.08)
    assert plans.loc["Reopen", "difference_lower"] > 0 == plans.loc["Stay closed", "difference"]
    with pytest.raises(sm.DataError, match=r"no covariate 'closd'.*closed"):
        sm.what_if(fit, {"Reopen": {"closd": 0}})


def test_a_long_series_has_one_effect_that_uses_all_its_windows():
    days = np.arange(360)
    term = (days // 30 % 2).astype(float)
    series = make_series(-0.15 + 0.3 * term, term=term, once=on(200, 225, days))
    fit = MODEL.fit(series, seed=1)
    first_third = MODEL.fit(series.window(end=series.dates[119]), seed=1)
    assert any("overlapping windows" in note for note in fit.notes)
    assert_covers(fit.effects.loc["term"], np.exp(0.3), within=0.15)
    assert np.ptp(fit.effects.loc["term"]) < 0.8 * np.ptp(first_third.effects.loc["term"])
    assert fit.effects.loc["once", "lower"] < 1 < fit.effects.loc["once", "upper"]
    assert any("'once' never varies" in warning for warning in first_third.warnings)


def test_removing_the_prior_recovers_the_likelihood():
    # The prior is normal(0, 1), so an estimate of 2 with a variance of 1 gives normal(1, 1/2).
    rng = np.random.default_rng(1)
    draws = rng.normal([1, 0], [0.5**0.5, 1], (100_000, 2))
    estimate, precision = without_prior(draws)
    np.testing.assert_allclose(estimate, [2, 0], atol=0.04)
    np.testing.assert_allclose(precision, [[1, 0], [0, 0]], atol=0.04)


@pytest.mark.parametrize(
    ("steps", "means", "sd"),
    [((55, 55), (0.3, 0.3), 0.1), ((20, 80), (0.3, 0.3), 0.1 / 2**0.5), ((20, 80), (-0.2, 0.8), 0.5)],
    ids=["one step that both windows hold", "a step in each", "windows that disagree"],
)
def test_windows_count_each_change_once(steps, means, sd):
    rng = np.random.default_rng(1)
    windows = [
        SimpleNamespace(days=days, handover=handover, covariates=on(step, 200, days)[:, None])
        for days, handover, step in zip([np.arange(60), np.arange(40, 100)], [0, 50], steps, strict=True)
    ]
    joined = joined_coefficients(windows, [rng.normal(mean, 0.1, (20_000, 1)) for mean in means], rng)
    assert joined.mean() == pytest.approx(0.3, abs=0.02)
    assert joined.std() == pytest.approx(sd, rel=0.05)


def test_missing_values_are_refused_until_they_are_filled_or_left_out(series):
    table = series.covariates
    table.iloc[100:, 0] = np.nan
    gappy = series.with_covariates(table)
    with pytest.raises(sm.DataError, match=r"'closed' is missing on 20 dates, from 2021-04-14 to"):
        MODEL.fit(gappy)

    quick = MODEL.copy(draws=10)
    assert len(quick.fit(gappy.window(end="2021-04-13"), seed=1).effects) == 2
    assert len(quick.fit(gappy.with_covariates(gappy.covariates), seed=1).effects) == 2
    without = quick.copy(covariates=[]).fit(gappy, seed=1)
    assert without.effects.empty
    assert "Renewal does not use these covariates: closed, idle." in without.notes
    bare = quick.fit(series.with_covariates(pd.DataFrame()), seed=1)
    pd.testing.assert_frame_equal(without.reproduction, bare.reproduction)
    with pytest.raises(sm.DataError, match=r"no covariate 'close'.*closed"):
        MODEL.copy(covariates=["close"]).fit(series)


@pytest.mark.parametrize("model", [sm.JointSIR(draws=10), sm.CSAS(), sm.HybridSIR()], ids=repr)
def test_other_models_say_that_they_ignore_covariates(model):
    series = sm.simulate(r0=[1.3], days=60, seed=1).series
    fit = model.fit(series.with_covariates(pd.Series(np.arange(60), series.dates, name="tests")), seed=1)
    assert any("does not use these covariates: tests" in note for note in fit.notes)


def test_a_covariate_s_name_stays_text(series):
    name = "<b>@x{y}"
    fit = MODEL.copy(draws=10).fit(series.with_covariates(series.covariates["closed"].rename(name)), seed=1)
    assert name not in fit._repr_html_()
    figure = hv.render(sm.plot(fit))
    assert not any(name in str(tool.tooltips) for tool in figure.select({"type": HoverTool}))


# Pooling over regions


def estimates(values, error):
    return pd.DataFrame({"log_ratio": values, "standard_error": error, "range": 1.0})


def test_many_regions_cannot_average_a_shared_error_away():
    # With no spread, the mean of n errors has the variance error² × (correlation + (1 - correlation) / n).
    pooled = _pool(estimates(np.full(40, -0.3), 0.1), correlation=0.5)
    assert pooled.log_ratio == pytest.approx(-0.3)
    assert pooled.upper - pooled.log_ratio == pytest.approx(1.96 * 0.1 * (0.5 + 0.5 / 40) ** 0.5, rel=0.02)


def test_the_spread_between_regions_is_recovered():
    values = np.random.default_rng(1).normal(-0.3, 0.2, 50)
    pooled = _pool(estimates(values, 0.001), correlation=0.5)
    assert pooled.spread == pytest.approx(values.std(ddof=1), rel=0.05)
    assert pooled.upper - pooled.lower == pytest.approx(2 * 2.01 * values.std(ddof=1) / 50**0.5, rel=0.05)


def test_pooling_fits(fit, series, tmp_path):
    closed = on(50, 80)
    other = MODEL.fit(make_series(0.12 + np.log(0.6) * closed, seed=2, closed=closed), seed=1)
    pooled = sm.analysis.pool_effects({"A": fit, "B": other})
    assert_covers(pooled.table.loc["closed"], 0.6, within=0.15)
    assert pooled.table["regions"].to_dict() == {"closed": 2, "idle": 1}
    assert np.isnan(pooled.table.loc["idle", "ratio"])
    assert "These regions give no estimate for idle: B." in pooled.warnings
    assert "Over 2 regions, one unit more of closed changes R by -" in str(pooled)
    sm.save_figure(pooled, tmp_path / "forest.svg")
    assert "Pooled" in (tmp_path / "forest.svg").read_text("utf-8")

    for bad, message in [({"A": fit}, "at least two"), ([fit, fit], "same region"), ({"A": series}, "fits")]:
        with pytest.raises(sm.DataError, match=message):
            sm.analysis.pool_effects(bad)
