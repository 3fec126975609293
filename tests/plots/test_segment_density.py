"""The posterior density of R in each segment."""

from dataclasses import replace

import holoviews as hv
import numpy as np
import pytest
from scipy import integrate, stats

import smilesnb as sm
from smilesnb.plots._posterior import has_segment_density

SERIES = sm.simulate(r0=[1.8, 0.7], days=80, gamma=0.15, observe_pool=False, seed=1).series


@pytest.fixture(scope="module")
def ten_segments():
    return sm.BayesSMILES().fit(SERIES, seed=1, change_points=SERIES.dates[8::8])


def densities(figure):
    """Each segment's values of R, drawn heights and densities, from the top down."""
    (curve,) = (layer for layer in figure if type(layer) is hv.Curve and layer.label == "Density")
    points = curve.array()
    pieces = np.split(points, np.flatnonzero(np.isnan(points[:, 1])))
    return [piece[~np.isnan(piece[:, 1])].T for piece in pieces]


def assert_matches_the_table(fit):
    figure = sm.plots.reproduction_density(fit)
    low, high = figure.opts.get("plot").kwargs["xlim"]
    assert low < 1 < high
    for (r, heights, density), segment in zip(densities(figure), fit.segments.itertuples(), strict=True):
        cumulative = integrate.cumulative_trapezoid(density, r, initial=0)
        width = segment.r0_upper - segment.r0_lower
        assert cumulative[-1] == pytest.approx(1, abs=0.002)
        assert integrate.trapezoid(r * density, r) == pytest.approx(segment.r0, abs=0.01 * width)
        ends = np.interp([0.025, 0.975], cumulative, r)
        assert ends == pytest.approx([segment.r0_lower, segment.r0_upper], abs=0.04 * width)
        assert heights == pytest.approx(0.8 * density / density.max() - segment.Index)
        assert low < segment.r0 < high
    (means,) = figure.traverse(specs=[hv.Scatter])
    drawn = means.array(["segment_r", "lower", "upper"])
    np.testing.assert_allclose(drawn, fit.segments[["r0", "r0_lower", "r0_upper"]])


def test_each_curve_is_a_density_with_its_segments_mean_and_interval(ten_segments):
    assert_matches_the_table(ten_segments)


@pytest.mark.parametrize(
    "model", [sm.JointSIR(), sm.Renewal(disease="covid-19")], ids=["JointSIR", "Renewal"]
)
def test_so_is_that_of_a_model_with_an_r_for_each_day(model):
    assert_matches_the_table(model.fit(SERIES, seed=1))


def test_skewed_draws_near_zero_give_their_known_density(ten_segments):
    known = stats.gamma(3, scale=0.1)
    draws = known.rvs((4, 10_000, 10), random_state=1)
    fit = replace(ten_segments, arrays=ten_segments.arrays | {"r0": draws})
    r, _heights, density = densities(sm.plots.reproduction_density(fit))[0]
    assert r.min() > 0
    assert density == pytest.approx(known.pdf(r), abs=0.12)  # The peak is 2.7.


def test_each_row_has_its_dates_also_in_print(ten_segments, tmp_path):
    figure = sm.plots.reproduction_density(ten_segments)
    labels = [row for layer in figure.traverse(specs=[hv.Labels]) for row in layer.array()]
    by_row = {-int(np.floor(height)): text for _r, height, text in labels}
    assert len(by_row) == 10
    assert by_row[0] == "1 Mar to 8 Mar 2020"
    assert by_row[9] == "12 May to 19 May 2020"
    sm.save_figure(figure, tmp_path / "density.svg")
    printed = (tmp_path / "density.svg").read_text("utf-8")
    assert all(text in printed for text in [*by_row.values(), "R = 1"])


def test_a_result_without_draws_of_r_is_refused(ten_segments):
    assert has_segment_density(ten_segments)
    for result in (sm.CSAS().fit(SERIES), sm.BayesSMEG(draws=20).fit(SERIES, seed=1), SERIES):
        assert not has_segment_density(result)
        with pytest.raises(sm.DataError, match="BayesSMILES, JointSIR or Renewal"):
            sm.plots.reproduction_density(result)
