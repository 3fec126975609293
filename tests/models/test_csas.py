import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import ndtr

import smilesnb as sm
from benchmarks.csas import matched, pooled_clusters
from smilesnb.models.csas._grid import SigmoidGrid
from smilesnb.models.csas._refinement import normal_cdf_and_density
from smilesnb.models.csas._search import Search
from smilesnb.models.csas._simulator import simulate_curves
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs

TRUE = (1.0, 3.0, -2.0, 0.08, 0.5, 0.2)


def mean(beta, time, lag1, lag2):
    return beta[0] + beta[1] * ndtr(beta[2] + beta[3] * time) + beta[4] * lag1 + beta[5] * lag2


def draw(rng, days=60, beta=TRUE, sigma=0.02, first=(3.0, 3.2)):
    values = list(first)
    for time in range(2, days):
        values.append(mean(beta, time, values[-1], values[-2]) + sigma * rng.normal())
    return np.array(values)


def as_series(totals):
    dates = pd.date_range("2020-03-01", periods=len(totals), name="date")
    table = pd.DataFrame({"cases": totals}, dates, dtype=float)
    return sm.CaseSeries(History(table, repairs=Repairs(revisions=False, gaps=False)))


def one_segment(values):
    return sm.CSAS().fit(as_series(np.expm1(values)), change_points=[])


def nonlinear_fit(values):
    def model(time, *beta):
        return mean(beta, time, values[1:-1], values[:-2])

    time = np.arange(2.0, len(values))
    return model, time, *optimize.curve_fit(model, time, values[2:], TRUE)


@pytest.mark.parametrize("seed", range(3))
def test_estimates_tests_and_band_match_a_general_nonlinear_fit(seed):
    values = draw(np.random.default_rng(seed))
    model, time, beta, covariance = nonlinear_fit(values)
    fit = one_segment(values)
    errors = np.sqrt(np.diag(covariance))
    freedom = len(time) - 6
    table = fit.coefficients
    np.testing.assert_allclose(table["estimate"], beta, rtol=1e-3)
    np.testing.assert_allclose(table["standard_error"], errors, rtol=1e-2)
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(abs(beta / errors), freedom), atol=2e-3)
    gradient = optimize.approx_fprime(beta, lambda b: model(time, *b))
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(np.diag(gradient @ covariance @ gradient.T))
    fitted = fit.fitted.iloc[2:]
    np.testing.assert_allclose(fitted["upper"] - fitted["mean"], margin, rtol=1e-2)
    np.testing.assert_allclose(fit.residuals["residual"], values[2:] - model(time, *beta), atol=1e-4)
    squares = np.sum((values[2:] - model(time, *beta)) ** 2)
    assert fit.bic == pytest.approx(60 * np.log(squares / 58) + 6 * np.log(59), abs=1e-3)


@pytest.mark.long
def test_band_covers_the_true_mean():
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(100):
        values = draw(rng)
        truth = mean(TRUE, np.arange(2, 60), values[1:-1], values[:-2])
        fitted = one_segment(values).fitted.iloc[2:]
        covered.append(np.mean((fitted["lower"] <= truth) & (truth <= fitted["upper"])))
    assert 0.92 < np.mean(covered) < 0.98


def test_nested_fits_in_both_directions_match_least_squares_on_every_segment():
    values = draw(np.random.default_rng(1), 50)
    days = np.cumsum(np.resize([1, 1, 1, 1, 3], 50))
    search = Search(days, values, 11)
    for length in range(11, 51):
        for forwards, rows in ((True, np.arange(2, length)), (False, np.arange(52 - length, 50))):
            squares, centre, width = search._nested_fits(0, 49, forwards).refined(length)
            terms = [
                np.ones(len(rows)),
                ndtr((days[rows] - centre) / width),
                values[rows - 1],
                values[rows - 2],
            ]
            assert squares == pytest.approx(
                np.linalg.lstsq(np.transpose(terms), values[rows])[1][0], rel=1e-5
            )


def test_the_grid_finds_the_best_centre_at_each_width():
    rng = np.random.default_rng(1)
    days = (
        np.cumsum(np.resize([1, 1, 1, 1, 3], 70)) - 1
    )  # Some widths have over 64 centres, which is a group.
    terms = np.c_[np.ones(70), rng.normal(size=(70, 2))]
    response = ndtr((days - 60) / 3) + rng.normal(0, 0.3, 70)
    widths, squares, centres = SigmoidGrid(days).search(days, terms, response)
    for rows in (12, 70):
        span = days[rows - 1]
        for column in range(0, len(widths), 3):
            width = widths[column]
            if width > 4 * span:
                assert squares[rows - 1, column] == np.inf
                continue
            tried = np.arange(-300, 300) * max(width / 8, 0.5)
            found = {}
            for centre in tried[(tried >= -3 * width) & (tried <= span + 3 * width)]:
                design = np.c_[terms[:rows], ndtr((days[:rows] - centre) / width)]
                residuals = response[:rows] - design @ np.linalg.lstsq(design, response[:rows])[0]
                found[centre] = residuals @ residuals
            assert squares[rows - 1, column] == pytest.approx(min(found.values()))
            assert found[centres[rows - 1, column]] == pytest.approx(min(found.values()))


def test_the_tabulated_normal_distribution_is_exact_to_rounding_error():
    points = np.r_[-7, 7, np.random.default_rng(0).uniform(-7, 7, 2000)]
    cdf, density = np.transpose([normal_cdf_and_density(x) for x in points])
    np.testing.assert_allclose(cdf, ndtr(points), rtol=1e-12)
    np.testing.assert_allclose(density, stats.norm.pdf(points), rtol=1e-9)


def test_a_change_is_dated_to_the_first_day_of_the_new_segment():
    rng = np.random.default_rng(2)
    values = np.r_[draw(rng, 40), draw(rng, 40, (5, 2, -3, 0.2, 0.6, 0), first=(14, 11))]
    fit = sm.CSAS(penalty=2).fit(as_series(np.expm1(values)))
    assert list(fit.change_points["date"]) == [fit.series.dates[40]]
    assert fit.change_points["bic_gain"][0] > 0
    assert list(fit.segments["end"]) == list(fit.series.dates[[39, 79]])
    assert list(np.flatnonzero(fit.fitted["mean"].isna())) == [0, 1, 40, 41]


def test_several_changes_are_found_within_the_two_days_that_a_segment_conditions_on():
    rng = np.random.default_rng(2)
    values = []
    for level in (2.0, 3.0, 4.0, 5.0):
        values += list(draw(rng, 35, (level, 1, -3, 0.2, 0.6, 0), first=(level / 0.4,) * 2))
    fit = sm.CSAS(penalty=1.5).fit(as_series(np.expm1(np.array(values) + np.repeat([0, 1, 2, 3], 35))))
    found = fit.series.dates.get_indexer(fit.change_points["date"])
    assert all(np.abs(found - day).min() <= 2 for day in (35, 70, 105))
    assert len(found) <= 4


def test_the_fit_is_no_worse_than_a_descent_from_the_truth():
    rng = np.random.default_rng(3)
    for _ in range(
        30
    ):  # On a fifth of these, the best point of a coarse grid is nearest to the wrong local minimum.
        values = draw(rng)
        model, time, beta, _ = nonlinear_fit(values)
        squares = Search(np.arange(60), values, 11).fit(0, 59).squares
        assert squares < 1.0001 * np.sum((values[2:] - model(time, *beta)) ** 2)


def test_pruning_keeps_a_clear_change_between_close_neighbours():
    values = np.repeat([3.0, 9.0], 10) + np.random.default_rng(0).normal(0, 0.01, 20)
    values[10] = 12
    assert Search(np.arange(20), values, 11)._pruned([9]) == [9]


def test_a_doubled_penalty_seldom_divides_one_sigmoid():
    rng = np.random.default_rng(3)
    model = sm.CSAS(penalty=2)
    assert sum(len(model.fit(as_series(np.expm1(draw(rng)))).change_points) for _ in range(30)) <= 1


def test_the_accepted_split_is_the_best_of_all():
    values = np.log1p(sm.simulate(1, seed=0).series.cumulative.to_numpy())
    search = Search(np.arange(120), values, 11)
    best = min(range(10, 109), key=lambda split: search.split_bic(0, split, 119))
    assert search.accepted_split(0, 119) == best


@pytest.mark.long
def test_published_change_points(data_file):
    hits = []
    for series, published in pooled_clusters(data_file("csas-china.csv").parent):
        hits += matched(published, list(sm.CSAS().fit(series).change_points["date"]))
    assert len(hits) == 38
    assert np.mean(hits) >= 0.8


def test_a_misplaced_split_is_moved_to_where_it_fits():
    values = np.r_[np.linspace(1, 3, 40), np.linspace(6, 7, 40)] + np.random.default_rng(1).normal(
        0, 0.01, 80
    )
    assert Search(np.arange(80), values, 11)._moved([25])[0] in (38, 39)  # a segment's first two are given


def test_hubei(data_file):
    series, published = next(
        pair for pair in pooled_clusters(data_file("csas-china.csv").parent) if pair[0].name == "HB"
    )
    fit = sm.CSAS().fit(series)
    assert sum(matched(published, fit.change_points["date"])) >= 4
    assert fit.bic < -900


@given(
    st.lists(st.sampled_from([0, 0, 0, 1, 2, 40, 5000]), min_size=22, max_size=70).filter(any),
    st.integers(9, 10),
)
def test_irregular_counts_give_a_finite_fit(new, shortest):
    fit = sm.CSAS(min_segment=shortest).fit(as_series(np.cumsum(new)))
    segments = fit.segments
    assert ((segments["end"] - segments["start"]).dt.days + 1 >= shortest).all()
    assert np.isfinite(segments.iloc[:, 2:]).all(axis=None)
    assert np.isfinite(fit.fitted).all(axis=1).sum() == len(new) - 2 * len(segments)
    assert np.isfinite(fit.bic)


def test_a_flat_segment_is_fitted_exactly_and_not_tested():
    series = as_series(np.r_[np.full(20, 7), 7 + np.arange(1, 21) ** 2])
    fit = sm.CSAS().fit(series, change_points=["2020-03-21"])
    assert fit.segments.loc[0, ["level", "height", "lag1", "sigma"]].tolist() == pytest.approx(
        [np.log(8), 0, 0, 0]
    )
    assert fit.coefficients["p_value"].iloc[:6].isna().all()


def test_a_single_case_is_no_change_point():
    assert sm.CSAS().fit(as_series(np.repeat([0, 1], 40))).change_points.empty


def test_weekly_reports_are_fitted_as_reports():
    daily = sm.CSAS().fit(sm.load_example("sars-2003"))
    totals = daily.series.cumulative.to_numpy()
    dates = pd.date_range("2020-03-01", periods=len(totals), freq="7D", name="date")
    weekly = sm.CSAS().fit(sm.CaseSeries(pd.DataFrame({"cases": totals}, dates).asfreq("D")))
    last_reports = dates[daily.series.dates.get_indexer(daily.change_points["date"]) - 1]
    assert list(weekly.change_points["date"]) == list(last_reports + pd.Timedelta(days=1)) != []
    np.testing.assert_allclose(weekly.segments["slope"] * 7, daily.segments["slope"])
    assert "count reports, not days" in weekly.notes[-1]


@pytest.mark.parametrize("change_points", [None, []])
def test_round_trips(tmp_path, change_points):
    fit = sm.CSAS(min_segment=12).fit(sm.load_example("sars-2003"), seed=1, change_points=change_points)
    fit.save(tmp_path / "fit.nc")
    for copy in (sm.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        for table in ("change_points", "segments", "coefficients", "fitted", "residuals"):
            pd.testing.assert_frame_equal(getattr(copy, table), getattr(fit, table))
        assert (copy.bic, copy.model.min_segment, repr(copy)) == (fit.bic, 12, repr(fit))
    assert "probability" not in fit.change_points


def test_simulated_curves_can_be_fitted():
    truth = simulate_curves(seed=1, sigma=0.01)
    fit = sm.CSAS().fit(truth.regions[truth.classes[0][0]], change_points=[])
    assert fit.segments["sigma"][0] == pytest.approx(0.01, rel=0.2)
    assert fit.segments["slope"][0] == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize(
    ("totals", "options", "message"),
    [
        (np.arange(21), {}, "21 reports.*at least 22"),
        (np.r_[1, -5, np.arange(40)], {}, "no logarithm"),
        (np.arange(40), {"change_points": ["2020-03-05"]}, "from 2020-03-01 has 4 reports"),
        (np.arange(40), {"seed": -1}, "seed"),
    ],
)
def test_refusals(totals, options, message):
    with pytest.raises(sm.DataError, match=message):
        sm.CSAS().fit(as_series(totals), **options)
