import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smilesnb as sm
from smilesnb.datasets._states import CENTROIDS
from smilesnb.models.hybridsir._autoregression import fit_autoregression
from smilesnb.models.hybridsir._clustering import cluster_blocks, k_means
from smilesnb.models.hybridsir._positions import distances
from smilesnb.models.hybridsir._simulator import simulate_hybrid
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs

MODELS = {
    "A": sm.HybridSIR(),
    "B": sm.HybridSIR(under_reporting="exponential", reporting_grid=[0.03, 0.05, 0.07]),
    "C": sm.HybridSIR(under_reporting="quadratic", reporting_days=220, reporting_grid=[0.25, 0.5, 0.75]),
}
TABLES = (
    "change_points segments reproduction fitted rates compartments neighbours autoregression under_reporting"
)


def make(name="Here", population=None, **columns):
    table = pd.DataFrame(columns, dtype=float)
    table.index = pd.date_range("2020-03-01", periods=len(table), name="date")
    return sm.CaseSeries(History(table, repairs=Repairs(gaps=False)), name, population)


def exact(days=120, change=60, population=1_000_000):
    """Cases and removals that obey equations 2 to 4, with beta 0.2 then 0.08 and gamma 0.1."""
    cases = [20.0]
    removed = [0.0]
    for day in range(1, days):
        infectious = cases[-1] - removed[-1]
        susceptible = population - infectious - 0.995 * removed[-1]
        cases.append(cases[-1] + (0.2 if day < change else 0.08) * infectious * susceptible / population)
        removed.append(removed[-1] + 0.1 * infectious)
    return np.array(cases), np.array(removed)


@pytest.fixture(scope="module")
def spatial():
    simulation = simulate_hybrid("C", seed=1)
    return simulation, MODELS["C"].fit(simulation.series, neighbours=simulation.neighbours, seed=1)


@pytest.fixture(scope="module")
def regions():
    runs = {
        name: sm.simulate(scenario, seed=i)
        for i, (name, scenario) in enumerate(zip("PQRS", (1, 1, 3, 4), strict=True))
    }
    return {name: replace(run.series, name=name) for name, run in runs.items()}


@pytest.mark.parametrize("source", ["recovered", "infectious", "deaths", "gamma"])
def test_every_source_of_removals_recovers_an_exact_epidemic(source):
    cases, removed = exact()
    columns = {"recovered": removed, "infectious": cases - removed, "deaths": removed / 11}
    series = make(
        population=1_000_000, cases=cases, **({source: columns[source]} if source in columns else {})
    )
    fit = sm.HybridSIR(removed_per_death=11 if source == "deaths" else None).fit(series, seed=1)
    tolerance = 0.05 if source == "gamma" else 1e-6  # there, the initial number infectious is estimated
    assert series.dates[60] in list(fit.change_points["date"])
    assert fit.reproduction["mean"].iloc[[59, 60]].to_numpy() == pytest.approx([2, 0.8], rel=tolerance)
    assert fit.segments["gamma_se"].isna().all() == (source == "gamma")
    if source != "gamma":
        assert len(fit.change_points) == 1
        assert fit.fitted["mean"].to_numpy()[1:] == pytest.approx(np.diff(cases))
        assert fit.compartments["fitted_removed"].to_numpy() == pytest.approx(removed, abs=1e-4)
        assert fit.rates["beta_daily"].iloc[[59, 60]].to_numpy() == pytest.approx([0.2, 0.08])


@pytest.mark.parametrize("scenario", "ABC")
@pytest.mark.parametrize("seed", range(4))
def test_the_papers_scenarios_are_recovered(scenario, seed):
    simulation = simulate_hybrid(scenario, seed=seed)
    fit = MODELS[scenario].fit(simulation.series, neighbours=simulation.neighbours, seed=1)
    assert list(fit.change_points["date"]) == list(simulation.change_points)
    for rate in ("beta", "gamma"):
        assert fit.segments[rate].to_numpy() == pytest.approx(simulation.segments[rate], abs=0.003)
    if simulation.a:
        assert list(fit.under_reporting.query("chosen")["a"]) == [simulation.a]
    if simulation.neighbours:
        errors = fit.mrpe(simulation.extended, simulation.neighbours)["infected"]
        assert fit.spatial_effect["alpha"] == pytest.approx(1, abs=0.12)
        assert fit.spatial_effect["p_value"] < 1e-6
        assert errors["Model 3"] < errors["Model 1"] / 3


def test_the_papers_criterion_minimises_the_relative_error():
    simulation = simulate_hybrid("C", seed=0)
    fit = MODELS["C"].copy(reporting_criterion="mrpe").fit(simulation.series, seed=1)
    assert fit.under_reporting["chosen"].idxmax() == fit.under_reporting["mrpe"].idxmin()


def test_model_1_is_ordinary_least_squares():
    series = sm.simulate("constant", seed=1).series
    infectious = series.infectious().to_numpy()
    cases = series.cumulative.to_numpy()
    removed = cases - infectious
    contacts = (infectious * (1 - cases / 1e6))[:-1]
    design = np.r_[np.c_[contacts, -infectious[:-1]], np.c_[0 * contacts, infectious[:-1]]]
    expected = np.linalg.lstsq(design, np.r_[np.diff(infectious), np.diff(removed)])[0]
    fit = sm.HybridSIR(noise="constant", max_lag=0, reinfection=0).fit(series, change_points=[])
    assert fit.segments.loc[0, ["beta", "gamma"]].to_list() == pytest.approx(expected)


@pytest.mark.long
def test_constant_transmission_gives_one_segment_whose_interval_covers_the_truth():
    fits = [sm.HybridSIR().fit(sm.simulate("constant", seed=seed).series, seed=1) for seed in range(60)]
    whole = pd.concat([fit.segments for fit in fits if fit.change_points.empty])
    assert len(whole) >= 51
    assert ((whole["r0_lower"] < 1.8) & (whole["r0_upper"] > 1.8)).mean() > 0.85
    assert whole["beta_se"].mean() == pytest.approx(whole["beta"].std(), rel=0.4)


def test_weekly_reports_change_on_a_reports_first_day():
    cases, removed = exact(days=204, change=71)
    weekly = np.where(np.arange(204) % 7 == 0, 1, np.nan)
    series = make(population=1_000_000, cases=cases * weekly, recovered=removed * weekly)
    series = series.repaired(gaps=True)
    fit = sm.HybridSIR().fit(series, seed=1)
    assert list(fit.change_points["date"]) == [series.dates[71]]
    assert fit.segments["r0"].to_numpy() == pytest.approx([2, 0.8], rel=0.05)
    assert sum(fit.facts["segment_reports"]) == 29
    assert fit.forecast(seed=1).draws.index[0] == series.dates[-1] + pd.Timedelta(days=1)


def test_sars_falls_below_one():
    fit = sm.HybridSIR().fit(sm.load_example("sars-2003"), seed=1)
    assert fit.segments["r0"].iloc[0] > 1 > fit.segments["r0_upper"].iloc[-1]
    assert list(fit.change_points) == ["date"]
    assert not hasattr(fit, "inclusion")


@pytest.mark.parametrize("seed", range(3))
def test_k_means_matches_enumeration(seed):
    rows = np.sort(np.random.default_rng(seed).exponential(size=(3, 9)) ** 2)
    clusterings = list(k_means(rows))
    assert len(clusterings) == 9
    for cut_count, clustering in enumerate(clusterings):
        for row, values in enumerate(rows):
            costs = {
                cuts: sum(part.var() * len(part) for part in np.split(values, cuts))
                for cuts in itertools.combinations(range(1, 9), cut_count)
            }
            assert clustering.within[row] == pytest.approx(min(costs.values()), abs=1e-10)
            if row == 0:
                assert tuple(clustering.starts[1:]) == min(costs, key=costs.get)


@pytest.mark.parametrize("groups", [[[3, 5], [8], [20, 21]], [[3, 4, 5], [20, 21], [40, 41, 42]], []])
def test_candidates_are_clustered(groups):
    found = cluster_blocks(np.array([*itertools.chain(*groups)], int), np.random.default_rng(1))
    assert [list(group) for group in found] == groups


def test_the_var_finds_its_order_and_matrices():
    truth = np.array([[[0.5, 0.0], [0.3, 0.2]], [[-0.3, 0.1], [0.0, 0.4]]])
    errors = np.random.default_rng(1).normal(size=(4000, 2))
    assert len(fit_autoregression(errors, 7)) == 0
    for day in range(2, 4000):
        errors[day] += truth[0] @ errors[day - 1] + truth[1] @ errors[day - 2]
    assert fit_autoregression(errors, 7) == pytest.approx(truth, abs=0.05)


def test_distances_are_great_circles():
    assert len(CENTROIDS) == 52
    quarter = distances("pole", ["equator"], {"pole": (90, 0), "equator": (0, 30)})["equator"]
    assert quarter == pytest.approx(10_000 / 1.609344, rel=0.001)
    miles = distances("Oregon", set(CENTROIDS) - {"Oregon"}, None)
    assert {name for name in miles if miles[name] < 500} == {"Washington", "Idaho", "Nevada", "California"}


def test_the_four_weightings(regions):
    places = {"P": (0, 0), "Q": (0, 3), "R": (1, 0), "S": (0, 40)}

    def weights(**settings):
        fit = sm.HybridSIR(**settings).fit(regions["P"], neighbours=regions, coordinates=places, seed=1)
        return fit.neighbours.set_index("region")["weight"].to_dict()

    def flows(series):
        return np.diff([series.infectious(), series.cumulative - series.infectious()])

    closeness = pd.Series({k: 1 / np.linalg.norm(flows(regions[k]) - flows(regions["P"])) for k in "QRS"})
    assert weights(weighting="equal") == {"R": 0.5, "Q": 0.5}
    assert weights(weighting="distance") == pytest.approx({"R": 0.75, "Q": 0.25})
    assert weights(max_neighbours=1) == {closeness.idxmax(): 1}
    everyone = weights(weighting="similarity_all", max_neighbours=1)
    assert everyone == pytest.approx((closeness / closeness.sum()).to_dict())


def test_neighbours_count_per_person(regions):
    small = regions["Q"]
    large = replace(
        small, history=replace(small.history, reported=small.history.reported * 3), population=3_000_000
    )
    first, second = (sm.HybridSIR().fit(regions["P"], neighbours=[other], seed=1) for other in (small, large))
    pd.testing.assert_series_equal(first.spatial_effect, second.spatial_effect)


def test_later_counts_do_not_leak_into_a_fit_or_a_prediction(regions):
    def doubled_from(day):
        factor = np.where(np.arange(120) >= day, 2, 1)[:, None]
        return {
            name: replace(series, history=replace(series.history, reported=series.history.reported * factor))
            for name, series in regions.items()
        }

    train = regions["P"].window(end=regions["P"].dates[99])
    fit, other = (sm.HybridSIR().fit(train, neighbours=data, seed=1) for data in (regions, doubled_from(100)))
    pd.testing.assert_frame_equal(fit.neighbours, other.neighbours)
    before, after = (
        fit.predict(data["P"], data).drop(columns="Observed", level=0)
        for data in (regions, doubled_from(110))
    )
    pd.testing.assert_frame_equal(before.iloc[:11], after.iloc[:11])
    assert (before.iloc[11] != after.iloc[11]).all()


def test_predictions_and_forecasts_continue_an_exact_epidemic():
    cases, removed = exact()
    series = make(population=1_000_000, cases=cases, recovered=removed)
    fit = sm.HybridSIR().fit(series.window(end=series.dates[99]), seed=1)
    errors = fit.mrpe(series)
    infectious = cases - removed
    assert errors.loc[["Model 1", "Model 3"]].to_numpy() == pytest.approx(0, abs=1e-9)
    assert errors.loc["Repeat", "infected"] == pytest.approx(
        np.abs(np.diff(infectious, 2) / infectious[2:])[-20:].mean()
    )
    assert fit.forecast(20, seed=1).new["median"].to_numpy() == pytest.approx(np.diff(cases)[-20:], abs=0.51)


def test_a_forecast_carries_the_neighbours_and_the_under_reporting(spatial):
    simulation, fit = spatial
    expected = simulation.extended.new.iloc[200:203].to_numpy()
    assert fit.forecast(3, seed=1).new["mean"].to_numpy() == pytest.approx(expected, rel=0.01)


def test_a_fit_saves_and_pickles_whole(spatial, tmp_path):
    simulation, with_neighbours = spatial
    for fit in (with_neighbours, sm.HybridSIR(max_lag=0).fit(sm.load_example("sars-2003"), change_points=[])):
        fit.save(tmp_path / "fit.nc")
        for copy in (sm.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
            for table in TABLES.split():
                pd.testing.assert_frame_equal(getattr(copy, table), getattr(fit, table))
            pd.testing.assert_frame_equal(copy.forecast(seed=1).draws, fit.forecast(seed=1).draws)
            assert repr(copy) == repr(fit)
            if fit is with_neighbours:
                later = simulation.extended, simulation.neighbours
                pd.testing.assert_frame_equal(copy.predict(*later), fit.predict(*later))


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"removed_per_death": 11}, {}, "has no deaths"),
        ({"block_days": 100}, {}, "too short for two blocks"),
        ({"reporting_grid": [0.1, -1]}, {}, "above 0"),
        ({"under_reporting": "exponential", "reporting_b": 1e6}, {}, "more infections than people"),
        ({}, {"change_points": ["2020-04-01", "2020-04-02"]}, "fewer than two reports"),
        ({}, {"neighbours": ["Texas"]}, "holds a str"),
        ({}, {"neighbours": {}}, "no region but P"),
        ({}, {"neighbours": [make(cases=range(50), population=100)]}, "Load it up to that day"),
        ({}, {"neighbours": [make(cases=range(120))]}, "Here has no population"),
        ({}, {"neighbours": [make(cases=range(120), population=500)]}, "Here has no recoveries"),
        ({"weighting": "equal"}, {"neighbours": ...}, "position of P is unknown"),
        ({"weighting": "equal"}, {"neighbours": ..., "coordinates": {"P": (120, 3)}}, "in degrees"),
        (
            {"weighting": "distance"},
            {"neighbours": ..., "coordinates": dict.fromkeys("QRS", (0, 0)) | {"P": (50, 0)}},
            "No neighbour lies within 500 miles",
        ),
    ],
)
def test_errors_name_what_is_missing(regions, settings, arguments, message):
    arguments = {name: regions if value is ... else value for name, value in arguments.items()}
    with pytest.raises(sm.DataError, match=message):
        sm.HybridSIR(**settings).fit(regions["P"], **arguments)


@pytest.mark.parametrize("grid", [[0.1, 0], [float("inf")], ["0.1"], 0.1, []])
def test_a_bad_grid_is_refused_when_it_is_set_later(grid):
    model = sm.HybridSIR(reporting_grid=[0.2])
    with pytest.raises(sm.DataError, match=r"reporting_grid=.* is not allowed"):
        model.param.update(reporting_grid=grid)
    assert model.reporting_grid == [0.2]


def test_predictions_need_later_days(spatial):
    simulation, fit = spatial
    with pytest.raises(sm.DataError, match="later must continue"):
        fit.mrpe(simulation.series, simulation.neighbours)
    with pytest.raises(sm.DataError, match="later counts of Neighbour"):
        fit.mrpe(simulation.extended)


def test_too_many_removals_are_warned_of():
    cases, removed = exact()
    fit = sm.HybridSIR(removed_per_death=12).fit(make(cases=cases, deaths=removed / 11), seed=1)
    assert any("More people are removed" in warning for warning in fit.warnings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 3, 50, 10**5, None]), st.integers(1, 25)), min_size=1, max_size=8
    ),
    st.sampled_from([{}, {"under_reporting": "quadratic"}, {"removed_per_death": 5}]),
    st.booleans(),
)
def test_any_series_gives_numbers_or_a_data_error(runs, settings, nearby):
    new = pd.Series([1] + [count for count, days in runs for _ in range(days)], dtype=float)
    series = make(cases=new.cumsum(), deaths=new.cumsum().shift(5) // 10)
    try:
        fit = sm.HybridSIR(**settings).fit(
            series, neighbours=[replace(series, name="Twin")] if nearby else None, seed=1
        )
    except sm.DataError:
        return
    assert np.isfinite(fit.segments[["beta", "beta_se", "gamma"]]).all(axis=None)
    assert np.isfinite(fit.fitted["mean"][1:]).all()
    assert np.isfinite(fit.rates["beta"]).all()
    assert (fit.forecast(seed=1).draws >= 0).all(axis=None)


def test_filtering_the_errors_keeps_a_small_removal_rate_positive(data_file):
    data_file("us-states.csv")
    series = sm.load_state("Oregon", start="2020-03-01", end="2021-03-31")
    model = sm.HybridSIR(
        removed_per_death=11, under_reporting="quadratic", reporting_days=274, noise="constant"
    )
    assert (model.fit(series, seed=1).segments["gamma"] > 0).all()


@pytest.mark.long
def test_new_york_beside_the_paper(data_file):
    data_file("us-states.csv")
    states = sm.load_states(start="2020-03-01", end="2021-04-13")
    model = sm.HybridSIR(
        removed_per_death=6.5, under_reporting="quadratic", reporting_days=274, noise="constant"
    )
    fit = model.fit(states["New York"].window(end="2021-03-31"), neighbours=states, seed=1)
    errors = fit.mrpe(states["New York"], states)["infected"]
    assert pd.Timestamp("2020-04-05") in list(fit.change_points["date"])  # the paper dates the day before
    assert {"Massachusetts", "New Jersey", "Pennsylvania"} <= set(fit.neighbours["region"])
    assert errors["Repeat"] == pytest.approx(0.00051, abs=1e-5)
    assert errors["Model 3"] < errors["Model 1"] < 0.0011


def test_a_change_point_that_the_initial_infectious_could_make_is_warned_of():
    cases, _ = exact()
    under_way = make(population=1_000_000, cases=(cases[45:] - cases[44]).round())
    from_the_start = make(population=1_000_000, cases=np.r_[0, 0, 0, 1, cases.round()])
    for series, expected in ((under_way, True), (from_the_start, False)):
        fit = sm.HybridSIR().fit(series, seed=1)
        assert len(fit.change_points)
        assert any("initial number infectious" in warning for warning in fit.warnings) == expected
