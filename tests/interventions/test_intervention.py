"""Interventions on JointSIR and BayesSMILES fits: effects, counterfactuals and scenarios."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks.joint_accuracy import averted_is_covered
from smilesnb.analysis import paper_events
from smilesnb.interventions._design import data_needed_until

QUICK = sm.JointSIR(chains=1, draws=400)
SERIES = sm.simulate(
    r0=[1.6, 0.8], days=90, gamma=0.1, dispersion=50, population=10**9, observe_pool=False, seed=1
).series
EVENT = SERIES.dates[40]  # R halves on day 45


@pytest.fixture(scope="module")
def fit():
    return QUICK.fit(SERIES, seed=1)


def test_a_real_change_stands_out_and_is_measured(fit):
    effect = sm.intervention(fit, "Order", EVENT, (2, 10), seed=1)
    assert effect.window == (SERIES.dates[42], SERIES.dates[50])
    assert effect.probability > 0.99 > 0.2 > effect.elsewhere
    assert effect.fell > 0.99
    assert effect.reproduction["median"].to_numpy() == pytest.approx([1.6, 0.8, 0.5], rel=0.1)
    assert effect.cases.loc["observed", "median"] == SERIES.new.iloc[42:79].sum()
    assert effect.cases.loc["averted", "lower"] > 0


def test_finding_no_change_where_none_is_allowed_is_not_evidence():
    short = QUICK.fit(SERIES.window(end=SERIES.dates[40]), seed=1)
    effect = sm.intervention(short, "Order", SERIES.dates[38], (0, 7), seed=1)
    assert effect.finding == "can't tell" and "extend the dates to 21 Apr 2020" in effect.verdict
    extended = QUICK.fit(SERIES.window(end=effect._data_needed_until), seed=1)
    assert sm.intervention(extended, "Order", SERIES.dates[38], (0, 7), seed=1).finding == "fall"


def test_weekly_data_are_needed_until_the_day_of_a_report():
    weekly = sm.read_cases(SERIES.cumulative.iloc[6:56:7], cumulative=True)  # on Saturdays
    needed = data_needed_until(QUICK.fit(weekly, seed=1), "2020-04-13", (0, 7), 21)
    assert needed == pd.Timestamp("2020-05-09")  # the first after the window and a segment of two reports


def test_an_event_without_effect_shows_none(fit):
    effect = sm.intervention(fit, "Speech", SERIES.dates[15], (0, 7), until=SERIES.dates[40], seed=1)
    assert effect.probability == fit.segmentations[:, 15:23].any(axis=1).mean() < 0.3
    assert effect.reproduction.loc["ratio", "median"] == 1
    assert effect.cases.loc["averted", "lower"] <= 0 <= effect.cases.loc["averted", "upper"]
    assert effect.cases.loc["averted", "median"] == 0


@pytest.mark.parametrize("model", [QUICK, sm.BayesSMILES(draws=200, omega=1e-4, min_segment=10)], ids=repr)
def test_a_later_change_is_not_credited_to_the_event(model):
    early = model.fit(SERIES, seed=1), "Speech", SERIES.dates[25], (0, 7)
    effect, held = (sm.intervention(*early, counterfactual=kind, seed=1) for kind in ("window", "held"))
    assert effect.probability < 0.5
    assert effect.cases.loc["averted", "median"] == 0
    assert effect.counterfactual["median"].tolist() == effect.counterfactual["observed"].tolist()
    assert held.cases.loc["averted", "lower"] > 0


def test_later_changes_stay_in_the_counterfactual():
    """The truth is the deterministic SIR recursion, with the first fall in R undone and the second kept."""

    def expected(r):
        infectious = 5000.0
        new = []
        for value in np.repeat(r, 30):
            new.append(0.1 * value * infectious)
            infectious += new[-1] - 0.1 * infectious
        return pd.Series(new, pd.date_range("2021-03-01", periods=90), name="new_cases")

    actual = expected([1.5, 1.2, 0.6])
    without = expected([1.5, 1.5, 0.75])
    series = sm.read_cases(actual.round(), population=10**10)
    effect = sm.intervention(
        QUICK.fit(series, seed=1), "Order", "2021-03-28", (0, 7), until="2021-05-29", seed=1
    )
    assert effect.cases.loc["averted", "median"] == pytest.approx((without - actual).sum(), rel=0.05)


@pytest.mark.parametrize("kind", ["window", "held"])
@pytest.mark.parametrize("settings", [{}, {"generation_mean": 4.7, "generation_sd": 2.9}])
def test_no_total_passes_the_population(settings, kind):
    series = sm.simulate(
        r0=[4, 0.7], change_days=[15], days=90, gamma=0.2, population=300_000, observe_pool=False, seed=1
    ).series
    fit = QUICK.copy(**settings).fit(series, seed=1)
    plans = {"surge": 10, "earlier": (10, series.dates[20])}
    effect = sm.intervention(
        fit,
        "Order",
        series.dates[10],
        until=series.dates[-1],
        scenarios=plans,
        days=200,
        counterfactual=kind,
        seed=1,
    )
    before = series.cumulative.iloc[9]
    assert 200_000 < effect.cases.loc["had R not changed", "upper"] <= 300_000 - before
    futures = [*effect.futures.values(), fit.forecast(300, 1), fit.forecast(300, 1, hold_r=True)]
    assert 250_000 < max(future.cumulative_draws.max().max() for future in futures) <= 300_000


@pytest.mark.arviz
def test_without_a_population_a_runaway_is_named():
    new = sm.simulate(
        r0=[4, 0.7], change_days=[15], days=90, gamma=0.2, observe_pool=False, seed=1
    ).series.new
    fit = QUICK.copy(gamma=0.2).fit(sm.read_cases(new.rename("new_cases")), seed=1)
    effect = sm.intervention(
        fit, "Order", new.index[10], scenarios={"surge": 10, "calm": 0.5}, days=60, seed=1
    )
    runaways = [warning for warning in effect.warnings if "run away" in warning]
    assert [warning.split(" run away")[0] for warning in runaways] == [
        "The cases had R not changed",
        "The cases under 'surge'",
    ]
    assert effect.futures["surge"].warnings and not effect.futures["calm"].warnings


def test_with_everyone_counted_no_future_has_a_case():
    new = SERIES.new.rename("new_cases")
    gone = new.where(~new.index.isin(new.index[20:27]))  # The estimate for a lost week passes the population.
    fit = QUICK.fit(sm.read_cases(gone, population=int(gone.sum())), seed=1)
    assert fit.forecast(seed=1, hold_r=True).draws.max().max() == 0


@pytest.mark.long
def test_new_york_and_texas(data_file):
    data_file("us-states.csv")
    model = sm.JointSIR(generation_mean=4.7, generation_sd=2.9)
    new_york = sm.load_state("New York", "2020-03-05", "2020-05-31")
    for kind in ("window", "held"):
        effect = sm.intervention(
            model.fit(new_york, seed=1), "Closures", "2020-03-16", counterfactual=kind, seed=1
        )
        assert effect.cases.loc["had R not changed", "upper"] < new_york.population
    texas = sm.JointSIR().fit(sm.load_state("Texas", "2020-03-22", "2020-08-31"), seed=1)
    effect = sm.intervention(texas, "Masks", "2020-07-02", seed=1)
    assert effect.probability < 0.5
    assert effect.cases.loc["averted", "median"] == 0


@pytest.mark.long
def test_the_interval_covers_the_cases_averted():
    assert sum(averted_is_covered(seed, QUICK, r0=(1.6, 0.8)) for seed in range(30)) >= 25


def test_scenarios_follow_the_sir_models_closed_form(fit):
    plans = {"stop": 0, "double": 2, "later": (0, SERIES.dates[-1] + pd.Timedelta(days=8))}
    effect = sm.intervention(fit, "Order", EVENT, scenarios=plans, days=14, seed=1)
    infectious = SERIES.infectious().iloc[-1]
    r = fit.reproduction["mean"].iloc[-1]
    for name, factor in (("R stays as it is", 1), ("double", 2)):
        expected = (0.1 * factor * r * infectious * (0.9 + 0.1 * factor * r) ** np.arange(14)).sum()
        assert effect.scenarios.loc[name, "cases"] == pytest.approx(expected, rel=0.05)
    assert effect.scenarios.loc["stop", "difference"] == -effect.scenarios.loc["R stays as it is", "cases"]
    assert list(effect.futures["later"].new["mean"] > 0) == [True] * 7 + [False] * 7


def test_an_earlier_scenario_does_more(fit):
    plans = {"now": 0.8, "earlier": (0.8, SERIES.dates[60])}
    table = sm.intervention(fit, "Order", EVENT, scenarios=plans, seed=1).scenarios
    assert table.loc["earlier", "difference"] < table.loc["now", "difference"] < 0


@pytest.mark.arviz
def test_the_card_warns_of_cause_and_keeps_text_as_text(fit):
    html = sm.intervention(fit, "<b>Order", EVENT, scenarios={"<i>": 0.8}, seed=1)._repr_html_()
    assert "Timing is not proof of cause" in html
    assert "<b>" not in html and "<i>" not in html


@pytest.mark.arviz
def test_unreliable_estimates_carry_warnings(fit):
    def warned(fit, date, **options):
        return " ".join(sm.intervention(fit, "Order", date, seed=1, **options).warnings)

    assert "R also changed after" in warned(fit, SERIES.dates[20], counterfactual="held")
    assert "R also changed after" not in warned(fit, SERIES.dates[20])
    assert "either end" in warned(fit, SERIES.dates[80])
    assert "date_priors" in warned(QUICK.copy(date_priors={EVENT: 0.5}).fit(SERIES, seed=1), EVENT)
    fixed = QUICK.fit(SERIES, seed=1, change_points=[SERIES.dates[45]])
    assert "were fixed" in warned(fixed, EVENT)
    assert np.isnan(sm.intervention(fixed, "Order", EVENT).probability)


def test_bayessmiles_fits_work_too():
    effect = sm.intervention(
        sm.BayesSMILES(draws=200).fit(SERIES, seed=1), "Order", EVENT, scenarios={"a": 0.8}
    )
    assert effect.reproduction.loc["ratio", "median"] == pytest.approx(0.5, rel=0.25)
    assert any("too precise" in warning for warning in effect.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "2019-01-01"}, "reports run from"),
        ({"date": "soon"}, "must be a date"),
        ({"delay": 5}, "fewest and the most"),
        ({"delay": (9, 2)}, "longest delay"),
        ({"until": "2030-01-01"}, "until must be from"),
        ({"scenarios": [0.8]}, "dictionary"),
        ({"scenarios": {"a": -0.2}}, "factor on R"),
        ({"scenarios": {"a": (0.8, "2030-01-01")}}, "raise days"),
        ({"counterfactual": "flat"}, "'window' or 'held'"),
        ({"fit": SERIES}, "takes a fit"),
    ],
)
def test_bad_input_is_explained(fit, options, message):
    with pytest.raises(sm.DataError, match=message):
        sm.intervention(**{"fit": fit, "name": "Order", "date": EVENT} | options)


def test_a_fit_without_draws_of_r_is_refused():
    with pytest.raises(sm.DataError, match="draws of R"):
        sm.intervention(sm.HybridSIR().fit(SERIES), "Order", EVENT)


def test_the_papers_events_lie_in_its_study():
    events = paper_events()
    assert set(events["region"]) == {"New York", "Texas", "Florida", "California"}
    assert events["date"].between("2020-03-22", "2020-07-19").all()
    assert list(paper_events("california")["date"]) == [pd.Timestamp("2020-06-12")]
    assert paper_events("Ohio").empty
