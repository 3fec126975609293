"""The apps' choice of outcome, and the explorer's switch for streams."""

import html
import io

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps.explorer import Explorer
from smilesnb.apps.explorer._export import report
from tests.apps.driving import address, data_picker, run_code, upload, visit
from tests.reporting import cases_and_deaths

CSV = cases_and_deaths().to_csv()
QUICK = "model=Renewal&draws=40&chains=2"


def explorer_of_upload(text=CSV, disease="covid-19"):
    opened = visit(f"data=upload&{QUICK}")
    app = Explorer(None, opened)
    upload(app._data, text)
    app._data.disease.value = disease
    return app, opened


def test_a_state_s_deaths_reach_the_code_the_address_and_the_other_states(data_file):
    table = pd.read_csv(data_file("us-states.csv"), index_col=["state", "date"])["deaths"]
    opened = visit("data=Ohio")
    picker = data_picker(to=opened)
    assert list(picker.outcome.options) == ["Cases", "Deaths"]
    picker.outcome.value = "deaths"
    assert "outcome=deaths" in address(opened)
    picker.source.value = "Utah"
    for data in (picker.selection, data_picker(to=visit(address(opened).lstrip("?"))).selection):
        assert data.series.raw.iloc[-1] == table["Utah", "2020-07-19"]
        assert data.code[0] == "data = sm.load_state('Utah', outcome='deaths')"
        assert data.regions.are_states and data.regions.expression == "sm.load_states(outcome='deaths')"
        assert data.regions.load("Iowa", None, "2020-07-19").raw.iloc[-1] == table["Iowa", "2020-07-19"]
    picker.source.value = "sars-2003"
    assert "outcome" not in address(opened) and not picker.outcome.visible


def test_an_outcome_that_the_data_cannot_have_is_left_out_with_a_notice():
    picker = data_picker(to=visit("data=sars-2003&outcome=deaths"))
    assert picker.selection.series.outcome != "deaths"
    assert "cannot be chosen" in picker._state.notices.object


def test_an_upload_s_outcome_can_be_chosen_and_resets_the_delay():
    opened = visit("data=upload&delay_mean=4")
    picker = data_picker(to=opened)
    upload(picker, CSV)
    picker._state.go_to(picker._state.query | {"delay_mean": "4"})
    assert picker.outcome.visible and "As in the file: cases" in picker.outcome.options
    picker.outcome.value = "deaths"
    assert picker.selection.series.new.sum() == cases_and_deaths()["new_deaths"].sum()
    assert "outcome='deaths'" in picker.selection.code[0] and "delay_mean" not in address(opened)
    picker.uploads.options.value = "outcome='onsets'"
    assert picker.selection is None and "Remove that option" in str(picker.runner.error)


def test_the_switch_reaches_the_fit_the_figures_the_downloads_and_the_code(tmp_path, monkeypatch):
    app, opened = explorer_of_upload()
    assert app.fit.streams == [] and "Adds deaths" in app._streams.about.object
    app._streams.switch.value = True
    fit = app.fit
    assert fit.streams == ["deaths"] and "streams=True" in address(opened)
    view = app._result_view
    assert any("Share of infections" in panel.options["title"] for panel in view.details.panels)
    assert [panel.options["ylabel"] for panel in view.forecast.panels] == ["New cases", "New deaths"]
    assert "Ascertainment changes" in report(app._fit_result)

    for name in ("Live chains", "Tables and downloads", "Show code"):
        app._tabs.value = name
    assert app._live_view.runner.error is None
    downloaded = pd.read_csv(
        app._views["Tables and downloads"].downloads.buttons["ascertainment.csv"].callback()
    )
    assert list(downloaded["mean"]) == pytest.approx(list(fit.ascertainment["mean"]), nan_ok=True)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text(CSV)
    reproduced = run_code(app._views["Show code"].panel.object)["fit"]
    pd.testing.assert_frame_equal(reproduced.ascertainment, fit.ascertainment)

    app._model.choice.value = "HybridSIR"
    assert app._runner.error is None and not app._streams.panel.visible


def test_a_stream_without_a_delay_is_left_out_until_one_is_typed():
    app, _ = explorer_of_upload(disease="other")
    app._data.generation_mean.value = 5
    app._streams.switch.value = True
    assert (
        app.fit.streams == [] and "No delay from infection is known for deaths" in app._streams.about.object
    )
    assert app._streams.delays.panel.visible
    app._streams.delays.widget.value = {"deaths": (14, 5)}
    assert app.fit.model.stream_delays == {"deaths": [14, 5]} and app.fit.streams == ["deaths"]
    app._streams.delays.widget.value = {"deaths": 14}
    assert "a mean and an SD" in html.unescape(str(app._runner.error))
    assert app._streams.delays.panel.visible
    app._streams.switch.value = False
    assert app._runner.error is None and app.fit.streams == []


def test_data_without_streams_say_so():
    series = sm.read_cases(io.StringIO(cases_and_deaths()["new_cases"].to_csv())).with_disease("covid-19")
    app = Explorer(series, visit(QUICK))
    assert app.fit.streams == []
    assert app._streams.switch.disabled and "no other counts" in app._streams.about.object
