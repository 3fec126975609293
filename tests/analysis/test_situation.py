"""The situation report, against regions whose growth is known, and its figures."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.analysis._situation import _grouped
from smilesnb.batch._trends import trend_of

DATES = pd.date_range("2021-01-04", periods=70, name="date")
MARKUP = "<b>$$Guam$$</b>"
RATES = {"Texas": 0.04, "Ohio": -0.03}  # of exponential growth, a day


def series_of(counts, **options):
    table = pd.DataFrame({"new_cases": counts}, DATES[: len(counts)])
    return replace(sm.read_cases(table, cumulative=False, gaps=False, **options), credit="The office")


def growing_at(rate, days=70, level=200):
    return np.random.default_rng(1).poisson(level * np.exp(rate * np.arange(days)))


def fit_all(model, regions, **options):
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* regions were not fitted")
        return sm.fit_many(model, regions, 1, executor, progress=False, **options)


def coloured(panel):
    return {layer.label: sorted(layer["region"]) for layer in panel if layer.label and len(layer)}


@pytest.fixture(scope="module")
def fits():
    counts = {
        "Iowa": [5, 6, 7],
        **{name: growing_at(rate) for name, rate in RATES.items()},
        "Utah": np.r_[3, 5, 8, 9, 7, 8, 6, 5, 3, 2, 2, 1, 1, np.zeros(57, int)],
        MARKUP: np.zeros(70, int),
    }
    return fit_all(sm.Renewal(disease="covid-19"), {name: series_of(one) for name, one in counts.items()})


@pytest.mark.parametrize(
    ("probabilities", "trend"),
    [
        ((0.901, 1), "growing"),
        ((0.751, 0.9), "likely growing"),
        ((0.25, 0.5, 0.75), "not changing"),
        ((0.1, 0.249), "likely declining"),
        ((0, 0.099), "declining"),
        ((np.nan,), "not estimated"),
    ],
)
def test_the_categories_are_the_cdcs(probabilities, trend):
    assert {trend_of(probability) for probability in probabilities} == {trend}


def test_steady_growth_has_its_r_its_doubling_time_and_its_counts(fits):
    table = sm.situation(fits).table
    assert table.loc[list(RATES), "trend"].tolist() == ["growing", "declining"]
    for name, rate in RATES.items():
        row = table.loc[name]
        generation = fits[name].intervals.generation
        true_r = 1 / (generation @ np.exp(-rate * np.arange(len(generation))))  # Euler and Lotka
        assert row["lower"] < true_r < row["upper"]
        assert row["doubling_days"] == pytest.approx(np.log(2) / rate, rel=0.25)
        assert row["date"] == DATES[~fits[name].rests_on_prior][-1] < DATES[-7]
        assert row["mean"] == fits[name].reproduction.loc[row["date"], "mean"]
        counts = growing_at(rate)
        assert (row["last_week"], row["week_before"]) == (counts[-7:].sum(), counts[-14:-7].sum())


def test_a_region_that_failed_or_has_no_outbreak_keeps_its_row_and_has_no_estimate(fits):
    table = sm.situation(fits).table
    assert list(table.index) == ["Iowa", "Texas", "Ohio", "Utah", MARKUP]
    for name, reason in {"Iowa": "too short", "Utah": "infectious since", MARKUP: "No cases"}.items():
        assert table.loc[name, "trend"] == "not estimated"
        assert reason in table.loc[name, "reason"]
        assert table.loc[name, ["date", "mean", "lower", "upper", "probability_growing"]].isna().all()
    assert table.loc[["Utah", MARKUP], "last_week"].tolist() == [0, 0]


def test_a_chosen_date_has_estimates_only_if_the_data_inform_it(fits):
    row = sm.situation(fits, "2021-02-01").table.loc["Texas"]
    assert row["mean"] == fits["Texas"].reproduction.loc["2021-02-01", "mean"]
    assert row["last_week"] == growing_at(RATES["Texas"])[22:29].sum()
    last = sm.situation(fits, DATES[-1]).table
    assert set(last["trend"]) == {"not estimated"} and last["mean"].isna().all()
    assert "too little" in last.loc["Texas", "reason"]
    with pytest.raises(sm.DataError, match="Choose a date from 2021-01-04 to 2021-03-14"):
        sm.situation(fits, "2022-01-01")


def test_a_region_whose_reports_stopped_is_named_as_out_of_date(fits):
    stopped = sm.Renewal(disease="covid-19").fit(series_of(growing_at(0.04, days=40)), seed=1)
    situation = sm.situation({"Texas": fits["Texas"], "Maine": stopped})
    (warning,) = [warning for warning in situation.warnings if "may no longer hold" in warning]
    assert "Maine" in warning and "Texas" not in warning


@pytest.mark.parametrize("model", [sm.BayesSMILES(draws=200), sm.JointSIR(draws=200)], ids=repr)
def test_an_sir_models_trend_allows_for_immunity(model):
    # R0 is 2 throughout, and the epidemic has turned for want of susceptible people.
    susceptible, infectious, counts = 99_900.0, 100.0, []
    for _ in DATES:
        counts.append(round(0.4 * infectious * susceptible / 100_000))
        susceptible -= counts[-1]
        infectious += counts[-1] - 0.2 * infectious
    fit = model.copy(gamma=0.2).fit(series_of(counts, population=100_000), seed=1)
    situation = sm.situation({"Town": fit})
    row = situation.table.loc["Town"]
    assert row["mean"] > 1.5 and row["trend"] == "declining"
    assert row["doubling_days"] == pytest.approx(np.log(2) / np.log(counts[-1] / counts[-2]), rel=0.3)
    assert any("leaves immunity out" in note for note in situation.notes)
    assert "Use Renewal" in situation.warnings[0]
    assert sm.situation({"Town": fit}, DATES[20]).table.loc["Town", "trend"] == "growing"


@pytest.mark.parametrize(
    ("model", "reason"), [(sm.CSAS(), "does not estimate R"), (sm.HybridSIR(), "no probability of growth")]
)
def test_a_method_without_a_posterior_for_r_gives_no_trend_but_still_prints_and_plots(model, reason):
    fits = fit_all(model, {"Town": sm.simulate(seed=1, days=50).series})
    row = sm.situation(fits).table.loc["Town"]
    assert row["trend"] == "not estimated" and reason in row["reason"]
    assert "change points" in repr(fits)
    for result in (fits, sm.situation(fits)):
        assert hv.render(sm.plot(result)).renderers


def test_with_every_region_failed_there_is_still_a_table():
    fits = fit_all(sm.Renewal(), {"North": series_of(growing_at(0)), "South": series_of(growing_at(0))})
    situation = sm.situation(fits)
    assert situation.table["last_week"].tolist() == [growing_at(0)[-7:].sum()] * 2
    assert situation.summary == "Infections in 2 regions: 2 not estimated."
    assert len(situation.warnings) == 1
    assert "North" in repr(situation) and "North" in repr(fits)
    assert hv.render(sm.plot(situation)).renderers
    with pytest.raises(sm.DataError, match="nothing to draw"):
        sm.plot(fits)


def test_messages_that_differ_only_in_names_numbers_and_dates_are_given_once():
    messages = {
        "North": "North is too short: it has 3 reports.",
        "South": "The source gives no new cases on 2021-03-01. Ask it.",
        "East": "The source gives no new cases from 2021-03-01 to 2021-03-09. Ask it.",
        "West End": "West End is too short: it has 2 reports.",
        "Centre": "The source gives no new cases on 2021-04-01. Ask it.",
        "Coast": "The chains have not converged: R-hat is 1.2.",
    }
    assert _grouped(messages.items()) == [
        f"3 regions (South, East, Centre), as in South: {messages['South']}",
        f"2 regions (North, West End), as in North: {messages['North']}",
        f"Coast: {messages['Coast']}",
    ]


def test_fits_and_their_situation_print_the_latest_r_and_keep_names_as_text(fits):
    row = sm.situation(fits).table.loc["Texas"]
    for result in (fits, sm.situation(fits)):
        assert f"{row['mean']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})" in repr(result)
        assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_saved_fits_give_the_same_table(fits, tmp_path):
    saved = fit_all(fits["Texas"].model, fits.regions, folder=tmp_path)
    pd.testing.assert_frame_equal(sm.situation(saved).table, sm.situation(fits).table)
    assert isinstance(sm.plot(saved), hv.Overlay)


def test_what_is_not_fits_is_refused(fits):
    for given, words in ((fits["Texas"], "For one region"), (fits.regions, "not a fit"), ({}, "No region")):
        with pytest.raises(sm.DataError, match=words):
            sm.situation(given)


def test_the_figure_maps_the_states_and_sorts_the_intervals(fits):
    situation = sm.situation(fits)
    tile_map, intervals = sm.plot(situation)
    trends = {"growing": ["Texas"], "declining": ["Ohio"]}
    assert coloured(tile_map) == trends | {"not estimated": [MARKUP, "Iowa", "Utah"]}
    assert coloured(intervals) == trends
    names = hv.render(intervals).yaxis[0].major_label_overrides
    assert [names[0], names[-1]] == ["Texas", "Ohio"] and len(names) == 5
    (bar,) = [layer for layer in intervals if layer.label == "declining"]
    assert [*bar["lower"], *bar["upper"]] == situation.table.loc["Ohio", ["lower", "upper"]].tolist()
    assert bar["bottom_edge"][0] < -1 < bar["top_edge"][0]
    assert isinstance(sm.plot(sm.situation({"North": fits["Texas"]})), hv.Overlay)  # with no map


def test_small_multiples_have_each_regions_counts_and_only_its_informed_r(fits):
    layers = [layer.dframe() for layer in sm.plot(fits) if "day" in layer.dimensions()]
    counts, r = (table[table["region"] == "Ohio"] for table in layers)
    assert counts["count"].tolist() == growing_at(RATES["Ohio"]).tolist()
    assert np.corrcoef(counts["count"], counts["y_high"])[0, 1] == pytest.approx(1)
    assert counts["x"].min() == pytest.approx(1) and counts["x_end"].max() < 2  # the second cell
    assert r["mean"].tolist() == fits["Ohio"].reproduction["mean"][~fits["Ohio"].rests_on_prior].tolist()
    many = {f"Town {number}": fits["Ohio"] for number in range(16)}
    assert len(sm.plots.small_multiples(many, columns=1)) == 2  # panels


def test_both_figures_print_with_every_name_and_the_credit(fits, tmp_path):
    for result in (fits, sm.situation(fits)):
        path = sm.save_figure(result, tmp_path / "figure.svg")
        texts = {node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")}
        assert {*fits.regions, "Data: The office"} <= texts


def test_an_atlas_gives_the_same_situation_and_no_colour_to_days_that_rest_on_the_prior(fits):
    atlas = sm.analysis.atlas(fits)
    for date in (None, "2021-02-01"):
        expected = sm.situation(fits, date).table
        pd.testing.assert_frame_equal(atlas.situation(date).table, expected)
    assert coloured(sm.plots.region_map(atlas, DATES[-1])).keys() == {"No estimate"}
    assert coloured(sm.plots.region_map(atlas, DATES[40]))["1.2–1.5"] == ["Texas"]
    (image,) = sm.plots.heat_map(atlas, "reproduction")
    has_colour = np.isfinite(image.dimension_values(2, flat=False))
    assert has_colour.sum() == sum((~fit.rests_on_prior).sum() for fit in fits.values())
