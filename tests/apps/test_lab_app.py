"""The simulation lab's wiring, without a browser."""

import asyncio

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps.lab import _study_view, simulation_lab
from tests.apps.driving import release, run_code


@pytest.fixture
def lab(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    app = simulation_lab()
    app._model.choice.value = "HybridSIR"
    return app


def test_the_controls_set_the_truth(lab):
    design = lab._design
    design.scenario.value = "constant"
    assert lab.simulation.change_points.empty and design.remove.disabled
    design.add.clicks += 1
    design.first_days[1].value = 45
    assert design.scenario.value == "yours"
    expected = sm.simulate(r0=[1.8, 0.8], change_days=[45], seed=1)
    pd.testing.assert_series_equal(lab.fit.series.new, expected.series.new)
    design.first_days[1].value = 0
    with pytest.raises(sm.DataError, match="later than the one before"):
        _ = lab.fit
    design.scenario.value = 4
    assert lab.simulation.segments["r0"].tolist() == [3, 2, 1.1, 0.5]


def test_an_epidemic_that_never_starts_is_fitted(lab):
    lab._design.scenario.value = "constant"
    release(lab._design.r[0], 0)
    lab._next_seed()
    assert not lab._runner.error and not lab.fit.series.new.any()


def test_a_change_in_testing_is_in_the_cases_and_in_the_truth(lab):
    lab._design.testing.value = "halves"
    lab._design.deaths.value = 0.05
    expected = sm.simulate(1, testing={45: 0.5}, deaths=0.05, seed=1).series
    pd.testing.assert_series_equal(lab.fit.series.new, expected.new)
    pd.testing.assert_series_equal(lab.fit.series.streams["deaths"].new, expected.streams["deaths"].new)
    assert "15 Apr 2020: the share of infections that is reported was multiplied by 0.5" in lab._below.object
    assert "sees only the cases" in lab._above.object and not lab._fits_deaths.visible


@pytest.mark.long
def test_renewal_fits_the_deaths_unless_that_is_unticked(lab):
    lab._design.testing.value = "doubles"
    lab._design.deaths.value = 0.2
    lab._model.choice.value = "Renewal"
    assert lab._fits_deaths.visible and lab.fit.model.streams == ["deaths"]
    assert "sees only the cases" not in lab._above.object
    names = run_code(lab._below.object)
    pd.testing.assert_frame_equal(lab.fit.ascertainment, names["fit"].ascertainment)
    lab._fits_deaths.value = False
    assert lab.fit.model.streams is None and "sees only the cases" in lab._above.object


@pytest.mark.long
def test_a_study_of_renewal_with_deaths_gives_every_scenario_deaths(lab):
    view = lab._study_view
    view.methods.value = ["HybridSIR", "Renewal with deaths"]
    view.scenarios.value = [2]
    view.replicates.value = 1
    view.run.clicks += 1
    assert "choose an infection fatality ratio" in view.runner.error
    lab._design.deaths.value = 0.2
    view.run.clicks += 1
    assert lab.study.results["method"].tolist() == ["HybridSIR", "Renewal with deaths"]
    pd.testing.assert_frame_equal(lab.study.results, run_code(view._below.object)["study"].results)


@pytest.mark.long
def test_the_study_equals_its_code_and_is_dropped_when_the_controls_change(lab):
    view = lab._study_view
    view.methods.value = ["HybridSIR"]
    view.scenarios.value = [2, "yours"]
    view.replicates.value = 2
    view.run.clicks += 1
    names = run_code(view._below.object)
    pd.testing.assert_frame_equal(lab.study.results, names["study"].results)
    assert "Finished: 4 of 4" in view._progress.object
    lab._design.remove.clicks += 1
    with pytest.raises(sm.DataError, match="no study"):
        _ = lab.study
    view.run.clicks += 1
    same = lab.study.results["rmse"] == names["study"].results["rmse"]
    assert same.tolist() == [False, False, True, True]  # Scores of the old design are not reused.
    view.methods.value = []
    view.run.clicks += 1
    assert "at least one" in view.runner.error


def test_a_study_can_be_stopped_and_kept(lab, monkeypatch):
    monkeypatch.setattr(_study_view, "_REDRAW_SECONDS", 0.05)
    view = lab._study_view
    view.methods.value = ["HybridSIR"]
    view.scenarios.value = [1, 2, 3, 4, "constant"]

    async def run_and_stop():
        view.run.clicks += 1
        while lab.study.results.empty:
            await asyncio.sleep(0.01)
        view.stop.clicks += 1
        kept = len(lab.study.results)
        await asyncio.sleep(0.5)
        assert 0 < kept == len(lab.study.results) < 250

    asyncio.run(run_and_stop())
    assert "Stopped" in view._progress.object and not view.run.disabled
    view.replicates.value = 1
    view.scenarios.value = [1]
    monkeypatch.setattr("smilesnb.analysis._study._run_one", None)  # That run is not made again.
    view.run.clicks += 1
    assert len(lab.study.results) == 1
