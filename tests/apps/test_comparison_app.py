"""The comparison app's wiring."""

import asyncio
import dataclasses

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps import comparison_app


@pytest.fixture(scope="module")
def series():
    return sm.simulate(r0=[2.0, 0.8], change_days=[35], days=70, gamma=0.1, seed=1).series


def test_it_shows_the_numbers_of_the_api(series):
    app = comparison_app(series)
    expected = sm.compare(series, seed=1)
    assert len(expected.fits) == 6
    pd.testing.assert_frame_equal(app.comparison.change_points, expected.change_points)
    app._metric.value = "f_measure"
    for score in expected.agreement["f_measure"]:
        assert f"<td>{score:.2f}</td>" in app._below.object
    app._tabs.value = "Which method?"
    assert all(caution.split(",")[0] in app._above.object for caution in expected.guide["caution"])
    app._seed.value = None
    assert app._seed.value == app.comparison.seed == 1


def test_a_method_that_cannot_run_says_why_and_the_others_show(series):
    app = comparison_app(dataclasses.replace(series, name="<b>mine</b>").window(end="2020-03-18"))
    assert "CSAS could not run" in app._above.object and "too short" in app._above.object
    assert "&lt;b&gt;mine" in app._above.object and "<b>" not in app._above.object
    assert {"BayesSMILES", "JointSIR"} <= app.comparison.fits.keys()


@pytest.mark.long
def test_methods_appear_one_by_one_and_a_new_choice_drops_the_old_run(series):
    async def use():
        app = comparison_app(series)
        seen = []
        assert not app._runner.busy
        app._header.ping = 1
        while len(app._comparison.pending) == 6:
            await asyncio.sleep(0.01)
        app._seed.value = 2
        app._statuses.param.watch(lambda _: seen.append(app._comparison), "markup")
        while app._runner.busy:
            await asyncio.sleep(0.02)
        return seen

    seen = asyncio.run(use())
    assert [len(step.pending) for step in seen] == [5, 4, 3, 2, 1, 0]
    assert {fit.seed for step in seen for fit in step.fits.values()} == {2}


@pytest.mark.long
def test_a_notebooks_next_cell_gets_the_whole_comparison(series):
    async def two_cells():
        return comparison_app(series).comparison

    assert len(asyncio.run(two_cells()).fits) == 6
