"""`what_if`, against the fit's forecast, closed forms and renewal equations written out here."""

from dataclasses import fields, replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smilesnb as sm
from benchmarks.branching import gamma_by_day
from smilesnb.interventions._coupling import _binomial_quantile
from smilesnb.models.renewal._result import RenewalFit

DATES = pd.date_range("2021-03-01", periods=70)
GENERATION = gamma_by_day(5, 2, first_day=1)
DELAYS = {"cases": (9, 4), "admissions": (13, 5), "deaths": (23, 8)}
SHARES = {"cases": 0.3, "admissions": 0.05, "deaths": 0.01}
TRUE_R = 1.1
RENEWAL = sm.Renewal(generation_mean=5, generation_sd=2, delay_mean=9, delay_sd=4, draws=100)
JOINT = sm.JointSIR(generation_mean=5, generation_sd=2, draws=200)
EVERY_FIT = ["Renewal", "JointSIR", "BayesSMILES", "HybridSIR", "small Renewal", "small JointSIR"]


def ahead(days):
    return DATES[-1] + pd.Timedelta(days=days)


def true_reports(outcome, factor=1.0, first=None, last=None):
    """Return the expected reports by date, with R multiplied by ``factor`` from ``first`` to ``last``."""
    dates = pd.date_range(ahead(-200), ahead(42))
    r = pd.Series(TRUE_R, dates)
    r.loc[first or ahead(1) : last] *= factor
    infections = np.full(len(dates), 500.0)
    for day in range(len(GENERATION), len(dates)):
        infections[day] = r.iloc[day] * GENERATION[1:] @ infections[day - 1 :: -1][: len(GENERATION) - 1]
    due = np.convolve(infections, gamma_by_day(*DELAYS[outcome]))[: len(dates)]
    return pd.Series(SHARES[outcome] * due, dates)


def series_of(cases, **options):
    return sm.read_cases(pd.Series(cases, DATES[-len(cases) :], name="new_cases"), gaps=False, **options)


@pytest.fixture(scope="module")
def fits():
    rng = np.random.default_rng(1)
    counts = {f"new_{outcome}": rng.poisson(true_reports(outcome)[DATES]) for outcome in DELAYS}
    large = sm.read_cases(pd.DataFrame({"date": DATES} | counts))
    small = series_of(rng.poisson(2, 50))
    streams = {name: DELAYS[name] for name in ("admissions", "deaths")}
    return {
        "Renewal": RENEWAL.fit(large, seed=1),
        "streams": RENEWAL.copy(streams=list(streams), stream_delays=streams).fit(large, seed=1),
        "JointSIR": JOINT.fit(large, seed=1),
        "BayesSMILES": sm.BayesSMILES(draws=100, gamma=0.2).fit(large, seed=1),
        "HybridSIR": sm.HybridSIR(gamma=0.2).fit(large),
        "small Renewal": RENEWAL.fit(small, seed=1),
        "small JointSIR": JOINT.fit(small, seed=1),
    }


def draws_under(fit, plan, days=28):
    """Return the baseline's and the plan's new cases, each as (days, draws)."""
    result = sm.what_if(fit, {"Plan": plan}, days=days, seed=1)
    return result.baseline.draws.to_numpy(), result.futures["Plan"].draws.to_numpy()


# The baseline, and the random numbers that plans share with it


@pytest.mark.parametrize("days", [3, 28])
@pytest.mark.parametrize("name", EVERY_FIT)
def test_the_baseline_is_the_forecast_and_a_factor_of_one_changes_nothing(fits, name, days):
    result = sm.what_if(fits[name], {"Same": 1, "Same since": (1, ahead(-20))}, days=days, seed=4)
    forecast = fits[name].forecast(days, seed=4)
    assert list(result.futures) == list(result.table.index) == ["Baseline", "Same", "Same since"]
    for future in result.futures.values():
        pd.testing.assert_frame_equal(future.draws, forecast.draws)
        pd.testing.assert_frame_equal(future.cumulative, forecast.cumulative)
    assert (result.table.filter(like="difference") == 0).all(axis=None)
    assert result.table.loc["Same", "cases"] == forecast.draws.sum().median()


@pytest.mark.parametrize("name", EVERY_FIT)
def test_a_cut_never_adds_a_case_and_a_rise_never_removes_one(fits, name):
    cuts = {
        "slight": 0.999,
        "cut": 0.8,
        "brief": (0.3, ahead(2), ahead(6)),
        "past": (0.8, ahead(-9)),
        "all": 0,
    }
    rises = {"rise": 1.2, "brief rise": (3, ahead(2), ahead(6))}
    result = sm.what_if(fits[name], cuts | rises, seed=1)
    baseline = result.baseline.draws
    draws = {plan: future.draws for plan, future in result.futures.items()}
    for plan in cuts:
        assert ((draws[plan] >= 0) & (draws[plan] <= baseline)).all(axis=None), plan
    for plan in rises:
        assert (draws[plan] >= baseline).all(axis=None), plan
    for fewer, more in [("all", "cut"), ("past", "cut"), ("cut", "slight"), ("Baseline", "rise")]:
        assert (draws[fewer].sum() <= draws[more].sum()).mean() > 0.99
        assert draws[fewer].sum().mean() < draws[more].sum().mean()
    assert all((table % 1 == 0).all(axis=None) for table in draws.values())


def test_a_plan_does_not_depend_on_the_others_and_its_seed_repeats_it(fits):
    both = sm.what_if(fits["Renewal"], {"a": 1.3, "b": 0.8})
    alone = sm.what_if(fits["Renewal"], {"b": 0.8}, seed=both.seed)
    pd.testing.assert_frame_equal(alone.futures["b"].draws, both.futures["b"].draws)
    pd.testing.assert_frame_equal(both.with_plans({"b": 0.8}).table, alone.table)


# The size of the effect


@pytest.mark.parametrize("name", ["BayesSMILES", "HybridSIR"])
@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_an_sir_fit_follows_the_closed_form(fits, name, factor):
    baseline, plan = draws_under(fits[name], factor, days=14)
    beta = 0.2 * fits[name].reproduction["mean"].iloc[-1]
    expected = factor * ((0.8 + factor * beta) / (0.8 + beta)) ** np.arange(14)
    assert np.median(plan / baseline, axis=1) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "plan", [(0.8, ahead(1)), (1.3, ahead(5)), (0.5, ahead(3), ahead(12)), (0.8, ahead(-10))], ids=str
)
def test_renewal_and_its_streams_follow_the_true_renewal_equation(fits, plan):
    result = sm.what_if(fits["streams"], {"Plan": plan}, days=35, seed=1)
    for outcome, futures in ({"cases": result.futures} | result.stream_futures).items():
        dates = futures["Plan"].draws.index
        weeks = np.arange(35) // 7
        expected, found = (
            changed.groupby(weeks).sum() / unchanged.groupby(weeks).sum()
            for changed, unchanged in [
                (true_reports(outcome, *plan)[dates], true_reports(outcome)[dates]),
                (futures["Plan"].draws, futures["Baseline"].draws),
            ]
        )
        assert list(found.median(axis=1)) == pytest.approx(list(expected), rel=0.03), outcome


def test_reports_change_only_after_the_delay(fits):
    baseline, plan = draws_under(fits["Renewal"], (0, ahead(8)))
    assert (plan[:7] == baseline[:7]).all()
    share_left = plan.sum(axis=1) / baseline.sum(axis=1)
    assert share_left[9] > 0.95 and share_left[-1] < 0.03

    baseline, plan = draws_under(fits["JointSIR"], (0, ahead(8), ahead(10)))
    assert (plan[:7] == baseline[:7]).all() and not plan[7:10].any() and plan[10].all()


@pytest.mark.parametrize("name", ["small Renewal", "small JointSIR"])
@pytest.mark.parametrize("factor", [0.5, 2])
def test_small_counts_match_the_models_own_branching_process(fits, name, factor):
    fit = fits[name]
    _, plan = draws_under(fit, factor)
    outlook = fit.outlook(28, seed=1)
    rng = np.random.default_rng(2)
    afresh = outlook.transmission.simulate(len(fit.series), outlook.future_r * factor, outlook.draws, rng)
    assert np.median(plan.sum(axis=0)) == pytest.approx(np.median(afresh.sum(axis=0)), rel=0.25)
    assert plan[-7:].any(axis=0).mean() == pytest.approx(afresh[-7:].any(axis=0).mean(), abs=0.12)


def test_a_plan_within_the_data_changes_the_cumulative_counts_too(fits):
    plan = (0.7, ahead(-30))
    result = sm.what_if(fits["streams"], {"Plan": plan}, days=1, seed=1)
    for outcome, futures in ({"cases": result.futures} | result.stream_futures).items():
        expected = (true_reports(outcome, *plan) - true_reports(outcome))[: ahead(1)].sum()
        found = (futures["Plan"].cumulative_draws - futures["Baseline"].cumulative_draws).iloc[0].median()
        assert found == pytest.approx(expected, rel=0.1), outcome


def test_imported_cases_go_on_when_transmission_stops():
    rng = np.random.default_rng(1)
    imported = rng.poisson(20, len(DATES))
    table = pd.DataFrame({"date": DATES, "new_cases": imported + rng.poisson(30, len(DATES))})
    series = sm.read_cases(table.assign(imported=imported))
    for model in (JOINT, RENEWAL):
        _, plan = draws_under(model.fit(series, seed=1), 0, days=35)
        assert np.median(plan[-7:].mean(axis=0)) == pytest.approx(imported[-14:].mean(), rel=0.15)


@pytest.mark.parametrize(("factor", "last_day"), [(1.5, 200), (10, 200), (0.5, 25)])
def test_immunity_follows_the_sir_equations(factor, last_day):
    """A rise ends the epidemic early, and a cut that is lifted postpones it."""
    population = 100_000
    series = sm.simulate(r0=[1.3], days=40, gamma=0.2, population=population, dispersion=1e4, seed=1).series
    fit = sm.BayesSMILES(draws=100, gamma=0.2).fit(series, seed=1, change_points=[])
    dates = pd.date_range(series.dates[-1], periods=201)
    future = sm.what_if(fit, {"Plan": (factor, dates[1], dates[last_day])}, days=200, seed=1).futures["Plan"]
    assert future.draws.min(axis=None) >= 0 and future.cumulative_draws.max(axis=None) <= population

    beta = 0.2 * fit.reproduction["mean"].iloc[-1]
    susceptible = population - series.cumulative.iloc[-1]
    infectious = series.infectious(0.2).iloc[-1]
    for day in range(200):
        rate = beta * factor if day < last_day else beta
        new = min(rate * infectious / population, 1) * susceptible
        susceptible -= new
        infectious += new - 0.2 * infectious
    assert future.cumulative["median"].iloc[-1] == pytest.approx(population - susceptible, rel=0.02)


def test_an_outbreak_that_is_over_is_not_restarted():
    fit = RENEWAL.fit(series_of([1, 0, 2, 3, 5, 8, 6, 4, 5, 2, 1, 1] + [0] * 50), seed=1)
    _, plan = draws_under(fit, 5)
    assert plan.any(axis=0).mean() < 0.01


@pytest.mark.parametrize(("trials", "probability"), [(3, 0.4), (30, 0.9), (39, 0.5), (900, 0.03), (1e6, 0.7)])
def test_the_binomial_quantiles_are_scipys(trials, probability):
    levels = np.random.default_rng(1).random(2000)
    found = _binomial_quantile(levels, np.full(2000, trials), np.full(2000, probability))
    errors = found - stats.binom.ppf(levels, trials, probability)
    assert np.abs(errors).max() <= 1 and (errors == 0).mean() > 0.98


# Streams


def test_each_stream_has_its_own_forecast_as_its_baseline(fits):
    fit = fits["streams"]
    result = sm.what_if(fit, {"Same": 1, "Cut": 0.7}, seed=3)
    assert list(result.stream_futures) == ["admissions", "deaths"]
    for stream, futures in result.stream_futures.items():
        forecast = fit.forecast(28, seed=3, stream=stream).draws
        assert futures["Baseline"].draws.equals(forecast) and futures["Same"].draws.equals(forecast)
        assert (futures["Cut"].draws <= forecast).all(axis=None)
        difference = (futures["Cut"].draws - forecast).sum().median()
        assert result.table.loc["Cut", f"{stream}_difference"] == difference < 0
        assert f"fewer {stream}" in result.summary[2]


# Covariates


class MobilityFit(RenewalFit):
    """A fit in which a unit of mobility adds 0.01 to log R in its odd draws, and nothing in the others."""

    effects = pd.DataFrame({"ratio": [1.005], "lower": [1.0], "upper": [1.01]}, ["mobility"])

    def outlook(self, days, seed):
        return replace(super().outlook(days, seed), log_r_change=self._log_r_change)

    def _log_r_change(self, values):
        assert list(values) == ["mobility"]
        assert (values.index == pd.date_range(values.index[0], values.index[-1])).all()
        coefficients = 0.01 * (np.arange(len(self.segmentations)) % 2)
        return np.outer(coefficients, values["mobility"] - self.series.covariates["mobility"].iloc[-1])


@pytest.fixture(scope="module")
def mobility_fit(fits):
    fit = fits["Renewal"]
    series = fit.series.with_covariates(pd.DataFrame({"mobility": np.linspace(-40, -10, len(DATES))}, DATES))
    return replace(
        MobilityFit(**{field.name: getattr(fit, field.name) for field in fields(fit)}), series=series
    )


@pytest.mark.parametrize(
    ("plan", "dates"),
    [
        ({"mobility": -30}, ()),
        (({"mobility": -30}, ahead(4)), (ahead(4),)),
        (({"mobility": -30}, ahead(4), ahead(9)), (ahead(4), ahead(9))),
        (({"mobility": -30}, ahead(4), ahead(99)), (ahead(4),)),
        (pd.DataFrame({"mobility": [-10, -30]}, [ahead(10), ahead(4)]), (ahead(4), ahead(9))),
        (pd.DataFrame({"date": ["2021-05-13"], "mobility": [-30]}), (ahead(4),)),
    ],
)
def test_a_covariate_changes_each_draw_by_its_own_effect(mobility_fit, plan, dates):
    baseline, found = draws_under(mobility_fit, plan)
    _, expected = draws_under(mobility_fit, (np.exp(-0.2), *dates))
    assert (found[:, ::2] == baseline[:, ::2]).all()
    assert (found[:, 1::2] == expected[:, 1::2]).all() and found.sum() < baseline.sum()


def test_a_covariate_beyond_the_data_gets_a_warning(mobility_fit):
    result = sm.what_if(mobility_fit, {"Within": {"mobility": -30}, "Beyond": {"mobility": -80}}, days=7)
    (warning,) = set(result.warnings) - set(mobility_fit.warnings)
    assert "'Beyond' takes 'mobility' outside the range of the data, which is -40 to -10" in warning


# What users see


def test_the_summary_gives_the_tables_numbers_and_keeps_names_as_text(fits, tmp_path):
    plans = {"<b>Cut $x$": (0.8, ahead(2), ahead(15)), "Rise": 1.2}
    result = sm.what_if(fits["streams"], plans, days=14, seed=1)
    row = result.table.iloc[1]
    assert (row["factor"], row["from"], row["to"]) == (0.8, ahead(2), ahead(15))
    averted = float(f"{-row['difference']:.3g}")
    assert f"<b>Cut $x$, from 11 May 2021 to 24 May 2021: {averted:,.0f} fewer cases (" in repr(result)
    assert "more cases" in result.summary[2] and "dates of infection" in repr(result)
    assert "<b>" not in result._repr_html_()

    panels = list(sm.plot(result, log=True))
    assert len(panels) == 3
    curves = [layer for layer in panels[2] if type(layer) is hv.Curve]
    for curve, future in zip(curves, result.stream_futures["deaths"].values(), strict=True):
        assert list(curve.dimension_values(1)) == list(future.new["median"])
    sm.save_figure(result, tmp_path / "plans.svg")
    assert "Rise" in (tmp_path / "plans.svg").read_text()


def test_a_runaway_and_a_rise_that_turns_on_superspreaders_get_warnings(fits):
    assert "cases under 'Surge' run away" in " ".join(sm.what_if(fits["Renewal"], {"Surge": 10}).warnings)
    fit = RENEWAL.fit(
        series_of([1, 0, 0, 9, 1, 0, 0, 0, 14, 2, 0, 0, 1, 0, 0, 0, 6, 0, 0, 1] + [0] * 8), seed=1
    )
    warnings = sm.what_if(fit, {"Cut": 0.5, "Rise": 1.2}, days=7, seed=1).warnings
    assert [warning.split()[2] for warning in warnings if "superspreading" in warning] == ["'Rise'"]


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ({}, "must be a dictionary"),
        (0.8, "must be a dictionary"),
        ({"Baseline": 0.8}, "another name"),
        ({1: 0.8, "1": 0.7}, "same name"),
        ({"a": -20}, "factor on R from 0 to 10"),
        ({"a": np.nan}, "factor on R"),
        ({"a": ("2021-05-12", 0.8)}, "must be a date"),
        ({"a": (0.8, ahead(1), ahead(2), ahead(3))}, "first day, last day"),
        ({"a": (0.8, ahead(29))}, "raise days"),
        ({"a": (0.8, ahead(9), ahead(2))}, "before it starts"),
        ({"a": {}}, "sets no covariate"),
        ({"a": {"mobility": "low"}}, "needs a number for 'mobility'"),
        ({"a": ({"mobility": -30}, ahead(0))}, "only their future values"),
        ({"a": pd.DataFrame({"mobility": [1, np.nan]}, [ahead(1), ahead(2)])}, "on 2021-05-11, not nan"),
        ({"a": pd.DataFrame({"mobility": [1, 2]}, [ahead(1), ahead(1)])}, "two rows"),
        ({"a": pd.DataFrame({"mobility": [1, 2]})}, "must be a date"),
        ({"a": {"mobility": -30}}, "no effects of covariates"),
    ],
)
def test_a_bad_plan_is_explained(fits, plans, message):
    with pytest.raises(sm.DataError, match=message):
        sm.what_if(fits["Renewal"], plans)


def test_only_a_fit_with_an_r_is_taken(fits):
    series = fits["Renewal"].series
    with pytest.raises(sm.DataError, match="takes a fit"):
        sm.what_if(series, {"a": 0.8})
    with pytest.raises(sm.DataError, match="which CSAS does not estimate"):
        sm.what_if(sm.CSAS().fit(series), {"a": 0.8})


# The scenarios of `intervention`


def scenario_warnings(fit, days):
    effect = sm.intervention(fit, "Order", fit.series.dates[30], scenarios={"Cut": 0.8}, days=days, seed=1)
    return [warning for warning in effect.warnings if "far from the forecast" in warning]


def test_scenarios_warn_only_when_their_baseline_is_far_from_the_forecast(fits, data_file):
    assert not scenario_warnings(fits["Renewal"], 14)

    data_file("us-states.csv")
    texas = sm.Renewal(draws=100).fit(sm.load_state("Texas", start="2020-03-22", end="2020-06-30"), seed=1)
    (warning,) = scenario_warnings(texas, 42)
    assert f"forecast gives {float(f'{texas.forecast(42, seed=1).draws.sum().median():.3g}'):,.0f}" in warning
