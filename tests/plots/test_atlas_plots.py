"""The figures of an atlas and of a study show the numbers that they are given."""

from concurrent.futures import ThreadPoolExecutor

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.analysis._atlas import from_outlines
from smilesnb.datasets._states import CENTROIDS, STATES
from smilesnb.plots._atlas import patterns_panel, row_order, tiles
from smilesnb.plots._notebook import as_public_plot
from tests.analysis.test_atlas import DATES, region


@pytest.fixture(scope="module")
def atlas():
    regions = {
        "Texas": region("04-10"),
        "Ohio": region("07-01"),
        "Utah": region("04-10"),
        "$$Guam$$": region(),
    }
    regions["Ohio"].reproduction[:] = 0.6
    return from_outlines(regions, {"Iowa": "It has no cases."}, 0.2, None, 3)


def test_every_state_has_its_own_tile_near_its_place():
    places = tiles(list(STATES))
    assert len(places) == 52 and not places.duplicated(["x", "y"]).any()
    mainland = [name for name in CENTROIDS if name not in ("Alaska", "Hawaii", "Puerto Rico")]
    north, east = np.transpose([CENTROIDS[name] for name in mainland])
    assert np.corrcoef(places["x"][mainland], east)[0, 1] > 0.9
    assert np.corrcoef(places["y"][mainland], north)[0, 1] > 0.9
    assert tiles(["Georgia", "Armenia", "Turkey"])["label"].tolist() == ["Georgia", "Armenia", "Turkey"]


def coloured(figure):
    return {layer.label: sorted(layer["region"]) for layer in figure if layer.label and len(layer)}


def test_the_map_colours_by_cluster_pattern_and_r(atlas):
    assert coloured(sm.plots.region_map(atlas))["Cluster 1"] == ["Texas", "Utah"]
    assert coloured(sm.plots.region_map(atlas, "pattern"))["Change"] == ["Texas", "Utah"]
    by_r = coloured(sm.plots.region_map(atlas, "2020-05-01"))
    assert by_r == {"under 0.7": ["Ohio"], "1–1.2": ["$$Guam$$", "Texas", "Utah"], "No estimate": ["Iowa"]}
    for by, words in (("2021-01-01", "Choose a date"), ("colour", "unless it is")):
        with pytest.raises(sm.DataError, match=words):
            sm.plots.region_map(atlas, by)


def test_each_row_of_the_heat_map_is_the_region_that_it_names(atlas):
    figure = sm.plots.heat_map(atlas)
    drawn = hv.render(figure)
    rows = drawn.renderers[0].data_source.data["image"][0][::-1]
    assert type(drawn.yaxis[0].major_label_policy).__name__ == "AllLabels"
    for row, name in enumerate(row_order(atlas)):
        assert drawn.yaxis[0].major_label_overrides[-row].replace("\u200b", "") == name
        np.testing.assert_allclose(rows[row], atlas.inclusion[name], rtol=1e-6)
    assert rows.shape == (4, len(DATES))


def test_every_figure_renders_even_when_nothing_changed(atlas):
    for shown in (atlas, from_outlines({"a": region(), "b": region()}, {}, 0.2, None, 5)):
        for draw in (sm.plot, sm.plots.dendrogram, as_public_plot(patterns_panel), sm.plots.region_map):
            assert hv.render(draw(shown)) is not None
    with pytest.raises(sm.DataError, match="Make one with"):
        sm.plots.dendrogram({})


def test_a_violin_spans_its_runs():
    with ThreadPoolExecutor(1) as executor:
        study = sm.analysis.simulation_study(["HybridSIR"], [1, "constant"], 4, 1, executor, progress=False)
    figure = sm.plot(study)
    hv.render(figure)
    ari, _, rmse = (
        [shape[:, 1] for shape in next(iter(p)).split(datatype="array")] for p in list(figure)[:3]
    )
    scores = study.results.query("scenario == '1'")["ari"]
    assert (len(ari), len(rmse)) == (1, 2)
    assert (ari[0].min(), ari[0].max()) == pytest.approx((scores.min(), scores.max()))


def test_the_truth_is_drawn_over_the_fit():
    truth = sm.simulate(2, seed=1)
    cases, r, *_ = figure = sm.plots.against_truth(truth, sm.HybridSIR().fit(truth.series))
    hv.render(figure)
    assert list(pd.DatetimeIndex(list(cases)[-1]["date"])) == list(truth.change_points)
    np.testing.assert_array_equal(list(r)[-1]["r"], truth.reproduction)
    assert len(list(sm.plot(truth))[-1]) == 3
