"""The intervention app's ends, controls' dates, event study, covariates and streams."""

import datetime
import html
import io
import json
from urllib.parse import parse_qsl, urlencode

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps.explorer import Explorer
from smilesnb.apps.explorer._export import report
from smilesnb.apps.interventions import InterventionApp
from tests.apps.driving import address, choose, data_picker, run_code, upload, visit
from tests.apps.policies import EVENTS, FIRST, LAST, towns
from tests.apps.test_intervention_app import HOSTILE, add, shown, slide
from tests.reporting import cases_and_deaths

QUICK = "draws=100&chains=2"
MODEL = sm.Renewal(draws=100, chains=2)


@pytest.fixture(scope="module")
def text():
    return towns()


@pytest.fixture
def in_folder(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text(text)


def app_of(text, kind=InterventionApp):
    opened = visit(f"model=Renewal&{QUICK}")
    app = kind(None, opened)
    upload(app._data, text)
    app._data.disease.value = "covid-19"
    return app, opened


def colleague(opened, text):
    """The app of somebody who has the address and the file of cases, and nothing else."""
    app = InterventionApp(visit=visit(address(opened)))
    upload(app._data, text)
    return app


def fits_of(text, **options):
    regions = sm.read_regions(io.StringIO(text), **options)
    return {name: MODEL.fit(series.with_disease("covid-19"), seed=1) for name, series in regions.items()}


def downloaded(app, name):
    return app._downloads.buttons[name].callback().read().decode()


def test_a_typed_end_reaches_the_verdicts_the_address_back_and_the_downloads(text, in_folder):
    app, opened = app_of(text)
    add(app, "Order", FIRST, FIRST - datetime.timedelta(1))
    assert "or later" in app._events._message.object and not app._events.events
    add(app, "Order", FIRST)
    without_end = address(opened)
    app._events.chosen_end.value = LAST
    expected = sm.intervention(app._cache.result.fit, "Order", FIRST, end=LAST, seed=1)
    assert (app.effect.verdict, app.effect.lifting.verdict) == (expected.verdict, expected.lifting.verdict)
    top = html.unescape(app._top.object)
    assert top.index(expected.verdict) < top.index(expected.lifting.verdict)
    assert shown(colleague(opened, text)) == shown(app)

    app._events.chosen_end.value = FIRST - datetime.timedelta(1)
    assert "or later" in app._events._message.object and app._events.chosen_end.value == LAST
    app._tabs.value = "Downloads and code"
    assert repr(run_code(shown(app))["effect"]) == repr(app.effect)
    assert list(sm.read_events(io.StringIO(downloaded(app, "events.csv")))["end"].dt.date) == [LAST]

    opened.browser.returned_to = [without_end, 0]
    assert app.effect.end is None and app._events.chosen_end.value is None
    assert not app._events.show_own.visible


def test_a_table_gives_ends_controls_dates_and_an_event_study(text, in_folder):
    app, opened = app_of(text)
    events = EVENTS.replace("Order", HOSTILE)
    choose(app._events.chooser, "events.csv", events)
    app._tabs.value = "Event study"
    assert "press Compare" in shown(app)
    app._controls.enabled.value = True
    fits = fits_of(text)
    table = sm.read_events(io.StringIO(events))
    (effect,) = sm.analysis.interventions(fits["Town A"], table, controls=fits, seed=1)
    study = sm.analysis.event_study(fits, HOSTILE, table, seed=1)
    assert app.effect.end.date() == LAST and list(app.effect.controls) == ["Town C", "Town D", "Town E"]
    assert repr(app.effect) == repr(effect)
    assert html.escape(study.verdict) in app._top.object and "<img" not in shown(app)
    other = colleague(opened, text)
    assert shown(other) == shown(app)
    other._events.chosen_end.value = None
    assert "Town B" not in other.effect.controls

    app._tabs.value = "Downloads and code"
    names = run_code(shown(app))
    assert (repr(names["effect"]), repr(names["study"])) == (repr(effect), repr(study))
    page = downloaded(app, "report.html")
    assert "<img src=x" not in page
    body = html.unescape(page[page.index("<main>") :])
    for sentence in (*effect.notes, *effect.lifting.notes, *study.notes, *names["what_if"].notes):
        assert body.index(effect.verdict) < body.index(sentence)
    assert "Pooled" in downloaded(app, "event-study.csv")


def test_an_older_address_still_leaves_out_the_regions_with_the_same_event(text):
    app, opened = app_of(text)
    query = dict(parse_qsl(address(opened))) | {
        "events": json.dumps([[str(FIRST), "Order"]]),
        "controls": "True",
        "same_event": '["Town B","Town C"]',
        "include": '["Town C"]',
    }
    app = InterventionApp(visit=visit(urlencode(query), opened.memory))
    assert list(app.effect.controls) == ["Town C", "Town D", "Town E"]


@pytest.mark.parametrize("value", ["[", "3", '{"x":[["A","soon"]]}', '{"x":[[]]}', '{"x":3}'])
def test_damaged_dates_of_controls_are_explained(value):
    app = InterventionApp(visit=visit(f"data=upload&{urlencode({'control_events': value})}"))
    assert "not valid for “control_events”" in app._state.notices.object


def test_covariates_are_fitted_pooled_and_set_in_a_plan(text, in_folder):
    app, opened = app_of(text)
    app._tabs.value = "Covariates"
    assert "choose them under Data" in shown(app)
    assert app._data.uploads.covariates.values == ["closed"]
    app._data.uploads.covariates.value = ["closed"]
    assert "Effects of covariates" in shown(app) and "press Compare" in shown(app)
    app._controls.enabled.value = True
    fits = fits_of(text, covariates=["closed"])
    pooled = sm.analysis.pool_effects(fits)
    assert html.escape(pooled.summary[0]) in shown(app) and len(app._lower_figure.panels) == 1

    app._tabs.value = "What if?"
    app._what_if.covariate.value = "closed"
    slide(app, "level", 100)
    assert "if closed is 1 from" in shown(app) and "fewer</strong>" in shown(app)
    assert shown(colleague(opened, text)) == shown(app)
    app._tabs.value = "Downloads and code"
    names = run_code(shown(app))
    pd.testing.assert_frame_equal(names["pooled"].table, pooled.table)
    assert names["what_if"].table["factor"].iloc[-1] < 0.9
    assert html.escape(pooled.summary[0]) in downloaded(app, "report.html")

    app._tabs.value = "Covariates"
    app._data.region.value = "Town D"  # which was never closed
    assert "so the plan changes R" in app._state.notices.object and "vary" not in address(opened)
    assert "Town D: no effects" in shown(app) and "Over 2 regions" in shown(app)


def test_the_explorer_shows_the_effects_of_chosen_covariates(text):
    app, _ = app_of(text, Explorer)
    app._data.uploads.covariates.value = ["closed"]
    effect = app.fit.effects.loc["closed"]
    assert effect["lower"] < 0.6 < effect["upper"] < 1
    cell = f"<td>{effect['ratio']:.2f}"
    for markup in (app._result_view.summary.object, report(app._fit_result)):
        assert cell in markup[markup.index("Effects of covariates") :]
    assert any("covariates explain" in panel.options["title"] for panel in app._result_view.details.panels)


def test_a_covariate_that_a_corrected_file_lacks_can_be_removed(text):
    picker = data_picker()
    upload(picker, text)
    picker.uploads.covariates.value = ["closed"]
    picker.uploads.options.value = "covariates=['other']"
    assert "Remove that option" in picker.runner.error
    picker.uploads.options.value = ""
    upload(picker, text.replace("closed", "shut"))
    assert picker.selection is None and picker.uploads.covariates.values == ["shut", "closed"]
    picker.uploads.covariates.value = ["shut"]
    assert list(picker.selection.series.covariates) == ["shut"]


def test_streams_reach_the_fit_the_plan_and_the_address():
    text = cases_and_deaths().to_csv()
    app, opened = app_of(text)
    app._tabs.value = "What if?"
    app._streams.switch.value = True
    assert "deaths with the change than without" in shown(app) and len(app._upper_figure.panels) == 2
    assert shown(colleague(opened, text)) == shown(app)
    app._tabs.value = "Downloads and code"
    assert "streams=['deaths']" in html.unescape(shown(app))
