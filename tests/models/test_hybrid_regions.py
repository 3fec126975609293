"""HybridSIR's regional analysis: the choice of weighting, national removals, coordinates and errors."""

import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from benchmarks import hybridsir_counties
from tests.models.test_hybrid import exact, make

POPULATION = 10**7
DAYS = 120
PLACES = {"Home": (0, 0), "A": (0, 1), "B": (0, 4), "C": (0, 5), "Far": (0, 40)}


def coupled(weights, seed=0):
    """Regions of which Home's changes include the others' changes of the day before, with these weights."""
    rng = np.random.default_rng(seed)
    changes = {}
    for name in ("A", "B", "C", "Far"):
        changes[name] = rng.uniform([-20, 50], [40, 110], (DAYS, 2))
        changes[name][0] = 1000, 0
    spatial = sum(weight * changes[name] for name, weight in weights.items())
    home = [np.array([2000.0, 0.0])]
    for day in range(1, DAYS):
        infectious = sum(home)[0]
        from_neighbours = spatial[day - 1] * (day > 1)
        home.append(np.array([0.0, 0.05]) * infectious + from_neighbours + rng.normal(0, 1, 2))
    changes["Home"] = np.array(home)
    totals = {name: np.cumsum(values, axis=0) for name, values in changes.items()}
    return {
        name: make(name, POPULATION, cases=values.sum(axis=1), recovered=values[:, 1])
        for name, values in totals.items()
    }


TRUE_WEIGHTS = {
    "equal": {"A": 1 / 3, "B": 1 / 3, "C": 1 / 3},
    "distance": {"A": 1 / 1.45, "B": 0.25 / 1.45, "C": 0.2 / 1.45},
    "similarity_all": dict.fromkeys(["A", "B", "C", "Far"], 0.25),  # The four are about equally alike.
}
AUTO = sm.HybridSIR(weighting="auto", max_neighbours=3)


@pytest.fixture(scope="module")
def regions():
    return coupled(TRUE_WEIGHTS["distance"])


@pytest.fixture(scope="module")
def chosen(regions):
    return AUTO.fit(regions["Home"], neighbours=regions, coordinates=PLACES, seed=1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("truth", TRUE_WEIGHTS)
def test_the_weighting_that_made_the_data_is_chosen(truth, seed):
    regions = coupled(TRUE_WEIGHTS[truth], seed)
    fit = AUTO.fit(regions["Home"], neighbours=regions, coordinates=PLACES, seed=1)
    assert fit.weighting == truth
    assert list(fit.weightings.query("chosen").index) == [truth]
    assert fit.spatial_effect["alpha"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("settings", [{}, {"under_reporting": "quadratic", "reporting_grid": [5.0]}])
def test_the_scores_are_those_of_fits_without_the_last_days(regions, settings):
    home = regions["Home"]
    options = {"neighbours": regions, "coordinates": PLACES, "seed": 1}
    fit = AUTO.copy(held_out_days=10, **settings).fit(home, **options)
    assert list(fit.weightings["model"]) == ["2.1", "2.2", "2.3", "2.4"]
    for weighting, row in fit.weightings.iterrows():
        model = AUTO.copy(weighting=weighting, reporting_days=DAYS, **settings)
        errors = model.fit(home.window(end=home.dates[-11]), **options).mrpe(home, regions).loc["Model 2"]
        assert list(row[["infected", "removed", "combined"]]) == pytest.approx([*errors, errors.mean()])
    direct = AUTO.copy(weighting=fit.weighting, **settings).fit(home, **options)
    pd.testing.assert_frame_equal(fit.segments, direct.segments)
    pd.testing.assert_frame_equal(fit.neighbours, direct.neighbours)
    assert direct.weightings.empty


def test_the_choice_is_saved_and_shown(chosen, tmp_path):
    chosen.save(tmp_path / "fit.nc")
    copy = sm.load_fit(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(copy.weightings, chosen.weightings)
    assert (copy.model.weighting, copy.weighting) == ("auto", "distance")
    assert "miles" in copy.neighbours
    assert "similarity_all" in repr(copy)
    assert any("2020-06-15 to 2020-06-28" in note for note in copy.notes)


@pytest.mark.parametrize(
    ("settings", "coordinates", "reason"),
    [({}, None, "no coordinates were given"), ({"radius": 10}, PLACES, "no neighbour lies within 10 miles")],
)
def test_without_geography_only_the_similarities_are_compared(regions, settings, coordinates, reason):
    fit = AUTO.copy(**settings).fit(regions["Home"], neighbours=regions, coordinates=coordinates, seed=1)
    assert list(fit.weightings.index) == ["similarity", "similarity_all"]
    assert any(reason in note for note in fit.notes)


def test_a_given_change_point_may_lie_in_the_held_out_days(regions):
    dates = list(regions["Home"].dates[[50, 105, 112]])
    fit = AUTO.fit(regions["Home"], neighbours=regions, coordinates=PLACES, change_points=dates)
    assert list(fit.change_points["date"]) == dates
    assert fit.weighting == "distance"


def test_a_region_without_cases_needs_no_weighting(regions):
    fit = AUTO.fit(make("Empty", POPULATION, cases=np.zeros(DAYS)), neighbours=regions, seed=1)
    assert fit.weighting is None
    assert fit.weightings.empty


def test_weightings_that_cannot_be_compared_are_refused(regions):
    home = regions["Home"]
    reported = home.history.reported
    weekly = sm.CaseSeries(reported.iloc[::7].asfreq("D"), "Home", POPULATION)
    late = make("Home", POPULATION, cases=np.r_[np.zeros(110), np.arange(10) * 5])
    for model, series, message in (
        (AUTO, weekly, "a report on only 2 of its last 14 days"),
        (AUTO.copy(held_out_days=DAYS), home, "Lower held_out_days"),
        (AUTO.copy(held_out_days=110), home, "first fits the days to 2020-03-10.*too short"),
        (AUTO, late, "too few cases to compare"),
    ):
        with pytest.raises(sm.DataError, match=message):
            model.fit(series, neighbours=regions, seed=1)


@pytest.mark.parametrize("headings", [["latitude", "longitude"], ["Lat", "Long_"]])
def test_coordinates_may_be_a_table(regions, chosen, headings):
    table = pd.DataFrame(PLACES, headings).T.iloc[::-1, ::-1].assign(population=5)
    fit = AUTO.copy(weighting="distance").fit(regions["Home"], neighbours=regions, coordinates=table, seed=1)
    pd.testing.assert_frame_equal(fit.neighbours, chosen.neighbours)
    assert list(fit.neighbours["miles"]) == pytest.approx([69.09, 4 * 69.09, 5 * 69.09], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="lat"), "one column named latitude"),
        (lambda table: table.reset_index(), "set_index"),
        (lambda table: table.iloc[[0, 1, 1, 2, 3, 4]], "several rows for A"),
        (lambda table: table.drop(index="B"), "position of B is unknown"),
        (lambda table: table.replace(40, np.nan), "Far's coordinates must be"),
        (lambda table: table.to_numpy(), "must be a dict"),
    ],
)
def test_bad_coordinates_are_refused(regions, change, message):
    table = change(pd.DataFrame(PLACES, ["lat", "lon"]).T)
    with pytest.raises(sm.DataError, match=message):
        AUTO.fit(regions["Home"], neighbours=regions, coordinates=table)


def test_notes_say_when_geography_is_not_used_as_expected(regions):
    home = regions["Home"]
    with_namesake = regions | {"Nevada": regions["A"]}
    for weighting, neighbours, expected in (
        ("distance", with_namesake, "leave out Nevada. Each is placed at the centre of the US state"),
        ("similarity", regions, "does not use the coordinates"),
        ("auto", None, "No neighbours were given"),
    ):
        fit = sm.HybridSIR(weighting=weighting).fit(home, neighbours=neighbours, coordinates=PLACES, seed=1)
        assert any(expected in note for note in fit.notes)


@pytest.fixture(scope="module")
def county():
    """An exact epidemic in which one of every 12 removals is a death."""
    cases, removed = exact()
    return make(population=1_000_000, cases=cases, deaths=removed / 12)


@pytest.mark.parametrize("after_day_80", ["continued", "missing", "repeated", "zero"])
def test_the_national_ratio_gives_the_true_rates_even_if_recoveries_stop(county, after_day_80):
    deaths = np.arange(200.0) * 10
    recovered = 11 * deaths
    recovered[DAYS:] *= 2  # Days after the county's last must not be used.
    if after_day_80 != "continued":
        recovered[81:] = {"missing": np.nan, "repeated": recovered[80], "zero": 0}[after_day_80]
    nation = make("Nation", cases=deaths * 100, deaths=deaths, recovered=recovered)
    fit = sm.HybridSIR().fit(county, national=nation, seed=1)
    assert fit.model.removed_per_death == pytest.approx(12)
    assert fit.segments[["beta", "gamma"]].to_numpy() == pytest.approx(np.array([[0.2, 0.1], [0.08, 0.1]]))
    date = county.dates[-1 if after_day_80 == "continued" else 80]
    assert any(note.startswith("Nation had") and f"{date:%Y-%m-%d}" in note for note in fit.notes)


def test_the_national_ratio_leaves_the_users_model_alone_and_is_saved(county, tmp_path):
    model = sm.HybridSIR()
    nation = make(cases=[100, 200], deaths=[1, 2], recovered=[5, 22])
    fit = model.fit(county.window(end=county.dates[99]), national=nation, seed=1)
    fit.save(tmp_path / "fit.nc")
    assert model.removed_per_death is None
    assert sm.load_fit(tmp_path / "fit.nc").mrpe(county).loc["Model 1"].max() < 1e-9


@pytest.mark.parametrize(
    ("settings", "nation", "message"),
    [
        ({}, 11, "national must be a CaseSeries"),
        ({}, make(cases=[9, 9], deaths=[1, 2]), "has no recoveries"),
        ({}, make(cases=[9, 9], recovered=[1, 2]), "has no deaths"),
        ({}, make(cases=[9, 9], deaths=[0, 0], recovered=[1, 2]), "no day with new recoveries"),
        ({}, make(cases=[1e6, 1e6], deaths=[1, 1], recovered=[1, 1e5]), "the limit is 10,000"),
        ({"removed_per_death": 5}, make(cases=[9, 9], deaths=[1, 1], recovered=[1, 2]), "only one of them"),
    ],
)
def test_a_nation_without_a_ratio_is_refused(county, settings, nation, message):
    with pytest.raises(sm.DataError, match=message):
        sm.HybridSIR(**settings).fit(county, national=nation)


def test_prediction_errors_in_and_out_of_sample_match_the_counts(regions):
    home = regions["Home"]
    fit = sm.HybridSIR().fit(home.window(end=home.dates[99]), neighbours=regions, seed=1)
    levels = np.c_[home.cumulative - home.recovered, home.recovered]
    repeat = np.abs(np.diff(levels, 2, axis=0) / levels[2:])
    later = fit.prediction_errors(home, regions)
    for table, errors in ((fit.prediction_errors(), repeat[:98]), (later, repeat[98:])):
        assert list(table.index) == ["Model 1", "Model 2", "Model 3", "Repeat"]
        expected = [*errors.mean(axis=0), errors.mean(), *errors.std(axis=0, ddof=1)]
        assert list(table.loc["Repeat"]) == pytest.approx(expected)
    pd.testing.assert_frame_equal(later[["infected", "removed"]], fit.mrpe(home, regions))
    with pytest.raises(sm.DataError, match="Pass later too"):
        fit.prediction_errors(neighbours=regions)


def test_an_exact_epidemic_has_no_error_in_sample(county):
    errors = sm.HybridSIR(removed_per_death=12).fit(county, seed=1).prediction_errors()
    assert errors.loc["Model 1"].max() < 1e-9 < errors.loc["Repeat"].min()


@pytest.mark.parametrize(
    "lines",
    [
        ["date,county,state,fips,cases,deaths"]
        + [f"2021-04-{day},Orange,California,06059,{day * 10},{day}" for day in range(10, 16)]
        + ["2021-04-10,Orange,Florida,12095,7,0", "2021-04-10,Unknown,California,,3,0"],
        ["date,county,fips,confirmed_cases,deaths,new_confirmed_cases,new_deaths"]
        + [f"2021-04-{day},Orange,059,{day * 10},{day},10,1" for day in range(15, 9, -1)],
    ],
)
def test_the_county_study_reads_both_publishers_layouts(lines, tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("\n".join(lines))
    counties = hybridsir_counties.read_counties(path, pd.DataFrame({"Population": [5000]}, ["Orange"]))
    assert list(counties) == ["Orange"]
    assert list(counties["Orange"].raw) == [100, 110, 120, 130]
    assert list(counties["Orange"].deaths) == [10, 11, 12, 13]
    assert counties["Orange"].population == 5000
