"""The atlas app's wiring, without a browser."""

import asyncio
import datetime
import shutil

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps.atlas import atlas_app
from smilesnb.apps.shared import _data_choice
from tests.apps.driving import run_code

pytestmark = pytest.mark.arviz
NAMES = ["North", "South", "<b>East</b>"]


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)


@pytest.fixture(scope="module")
def regions():
    return {name: sm.simulate(r0=[3, 1], days=70, seed=seed).series for seed, name in enumerate(NAMES)}


def visit_every_view(app):
    for name in app._views:
        app._tabs.value = name
        assert app._stack.slots[name].visible
        assert app._stack.slots[name].get_root() is not None
    app._tabs.value = "Heat maps"
    app._views["Heat maps"].quantity.value = "reproduction"
    app._views["Heat maps"].quantity.value = "inclusion"
    app._tabs.value = "Map"
    for by in app._map.colour_by.values:
        app._map.colour_by.value = by
    assert app._runner.error is None


def test_its_code_gives_its_atlas_and_a_click_opens_a_fit(regions):
    app = atlas_app(regions)
    visit_every_view(app)
    names = run_code(app._views["Tables and code"]._text.object, regions=regions)
    pd.testing.assert_frame_equal(names["atlas"].inclusion, app.atlas.inclusion)
    app._map.map.tap = [0, *app._map._tiles.loc["South", ["x", "y"]] + 0.3]
    pd.testing.assert_series_equal(app.fit.inclusion, app.atlas.inclusion["South"], check_names=False)
    assert "<b>" not in app._views["Tables and code"]._text.object


def test_the_situation_follows_the_date_and_a_click_opens_a_fit(regions):
    app = atlas_app(regions)
    view = app._situation
    app._tabs.value = "Situation"
    assert "3 regions on 9 May 2020" in app._answer.object
    view.date.value = datetime.date(2021, 1, 1)
    assert "Choose a date from" in view._text.object and view.situation.date is None
    view.date.value = datetime.date(2020, 3, 20)
    assert "on 20 Mar 2020: 3 growing" in app._answer.object
    assert "<b>" not in view._table.object

    app._tabs.value = "Tables and code"
    names = run_code(app._views["Tables and code"]._text.object, regions=regions)
    pd.testing.assert_frame_equal(names["situation"].table, view.situation.table)
    app._tabs.value = "Situation"
    view.canvas.tap = [0, 1.0, -2.2]
    assert app._tabs.value == "Map"
    assert app._data.region.value == view.situation.table["mean"].idxmin()


@pytest.mark.parametrize("method", ["HybridSIR", "CSAS"])
@pytest.mark.long
def test_a_method_without_inclusion_says_so(regions, method):
    app = atlas_app(regions)
    app._model.choice.value = method
    visit_every_view(app)
    assert f"{method} gives no inclusion" in app._views["Heat maps"]._text.object


def test_an_error_is_a_message_and_the_app_recovers(regions):
    app = atlas_app(regions)
    app._periods.value = "paper"
    assert "outside the fits" in app._runner.error
    app._periods.value = "found"
    assert len(app.atlas.regions) == 3
    app._data.start.value = datetime.date(2020, 5, 8)
    with pytest.raises(sm.DataError, match="too short"):
        _ = app.atlas
    app._data.start.value = datetime.date(2020, 3, 10)
    assert app.atlas.inclusion.index[0] == pd.Timestamp("2020-03-10")


@pytest.mark.long
def test_only_the_last_request_is_shown(regions):
    app = atlas_app(regions)

    async def hurry():
        for seed in (2, 3, 4):
            app._seed.value = seed
            await asyncio.sleep(0.02)
            assert app._atlas is None
        while app._runner.busy or app._map.runner.busy:
            await asyncio.sleep(0.02)

    asyncio.run(hurry())
    expected = sm.BayesSMILES().fit(regions["North"], seed=4).inclusion
    assert app.atlas.inclusion["North"].tolist() == app.fit.inclusion.tolist() == expected.tolist()


def test_a_notebooks_cell_is_not_held_up_but_the_next_one_gets_the_atlas(regions):
    async def two_cells():
        app = atlas_app(regions)
        assert app._atlas is None
        app._header.ping = 1
        await asyncio.sleep(0.05)
        return app.atlas, app.fit

    atlas, fit = asyncio.run(two_cells())
    expected = sm.BayesSMILES().fit(regions["North"], seed=1).inclusion
    assert atlas.inclusion["North"].tolist() == fit.inclusion.tolist() == expected.tolist()


@pytest.mark.long
def test_without_data_it_says_how_to_get_them_and_downloads_only_when_asked(monkeypatch, tmp_path, data_file):
    source = data_file("us-states.csv")
    calls = []
    monkeypatch.setenv("SMILESNB_DATA", str(tmp_path))
    monkeypatch.setattr("pooch.HTTPDownloader", None)  # so that no fault here can reach the network
    monkeypatch.setattr(
        _data_choice, "download_states", lambda progress: calls.append(shutil.copy(source, tmp_path))
    )
    app = atlas_app()
    app._model.choice.value = "HybridSIR"
    with pytest.raises(sm.DataError, match="smilesnb download"):
        _ = app.atlas
    assert "have not been downloaded" in app._data._notice.object and not calls
    app._data.source.value = "Texas"
    assert len(calls) == 1 and not app._data._notice.object
    assert len(app.atlas.regions) >= 50


def test_it_refuses_what_is_not_regions(regions):
    for given in (regions["North"], {"North": regions["North"]}, {"a": 1, "b": 2}):
        with pytest.raises(sm.DataError, match=r"two or more|dict of series"):
            atlas_app(given)
