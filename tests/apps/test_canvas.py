import base64
import json
from dataclasses import replace

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.util.serialization import transform_array

import smilesnb as sm
from smilesnb.apps.shared._canvas import Canvas
from smilesnb.plots import _atlas, _fits, _intervention, _layers, _methods, _posterior
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch

SARS = sm.load_example()
FLU = sm.load_example("flu-1918")


@pytest.fixture(scope="module")
def fits():
    model = sm.BayesSMILES(draws=50)
    return model.fit(FLU, seed=1, change_points=[]), model.fit(SARS, seed=1)


def assert_as_holoviews_draws(*sketches):
    canvas = Canvas()
    canvas.show(*sketches)
    for panel, numbers in zip(canvas.panels, canvas.numbers.values(), strict=True):
        plot = hv.renderer("bokeh").get_plot(panel.drawn())
        assert numbers["title"] == plot.state.title.text
        for axis, ends in (("x", plot.state.x_range), ("y", plot.state.y_range)):
            np.testing.assert_allclose(numbers[axis], transform_array(np.array([ends.start, ends.end])))
        for sent, layer in zip(numbers["layers"].values(), plot.subplots.values(), strict=True):
            sent = json.loads(sent)
            expected = layer.handles["source"].data
            assert sent.keys() == expected.keys()
            for name, values in sent.items():
                if isinstance(values, list):
                    assert values == list(expected[name])
                else:
                    wanted = transform_array(np.asarray(expected[name])).astype(float)
                    np.testing.assert_allclose(np.frombuffer(base64.b64decode(values)), wanted)


@pytest.mark.browser
@pytest.mark.smoke  # so that it runs on the newest HoloViews too
def test_the_numbers_sent_are_those_that_holoviews_draws(fits):
    for fit in fits:
        assert_as_holoviews_draws(*_fits.fit_panels(fit, pinned=fits[1]))
    fit = fits[1]
    chains = next(sm.BayesSMILES(sampler="paper").sample(SARS, seed=1, every=5))
    assert_as_holoviews_draws(
        figure(fit.forecast(seed=1), log=True),
        figure(chains),
        _posterior.proposal_panel(chains),
        _posterior.change_point_count(fit),
        _posterior.evidence(fit),
        _posterior.segment_density_panel(fit),
        _methods.methods_panel(sm.compare(SARS, [fit.model, "CSAS"], seed=1)),
        _intervention.effect_panel(sm.intervention(fit, "Schools close", "2003-03-26", seed=1)),
        _atlas.map_panel(_atlas.tiles(["Ohio", "Utah"]), None, "cluster"),
    )


def test_a_band_with_a_gap_is_two_outlines():
    dates = pd.date_range("2020-01-01", periods=5)
    ends = np.array([1, 2, np.nan, 3, 4])
    band = Sketch(hv.Area, (dates, ends, ends + 1), _layers.DATE, ["y", "upper"]).opts(fill_color="#000000")
    assert_as_holoviews_draws(_layers.timeline([band], "Gap", "y", dates, (0, 6), 200))


def test_a_template_serves_other_data_but_not_another_scale(fits):
    first = Canvas()
    second = Canvas()
    logarithmic = Canvas()
    first.show(*_fits.fit_panels(fits[0]))
    second.show(*_fits.fit_panels(fits[1]))
    logarithmic.show(*_fits.fit_panels(fits[1], log=True))
    assert (
        first.numbers["0"]["template"]
        == second.numbers["0"]["template"]
        != logarithmic.numbers["0"]["template"]
    )
    assert "LogScale" in logarithmic.templates[logarithmic.numbers["0"]["template"]]


def test_one_template_serves_densities_of_any_number_of_segments(fits):
    canvas = Canvas()
    canvas.show(*map(_posterior.segment_density_panel, fits))
    assert len(canvas.templates) == 1
    assert canvas.numbers["0"]["height"] < canvas.numbers["1"]["height"]


def test_a_template_holds_nothing_of_the_data_that_it_was_made_from():
    templates = []
    for series in (replace(SARS, name="A secret"), FLU):
        canvas = Canvas()
        canvas.show(
            figure(series).opts(height=len(series), min_height=201 + len(templates))
        )  # each is a new design
        templates += canvas.templates.values()
    assert "secret" not in templates[0]
    numbers = [[], []]
    for text, found in zip(templates, numbers, strict=True):
        json.loads(text, parse_float=found.append, parse_int=found.append)
        assert text.count('"ndarray"') == text.count('"shape":[0]')
    assert set(numbers[0]) ^ set(numbers[1]) == {"201", "202"}
