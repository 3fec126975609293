"""The intervention app's wiring. Without an event loop its work is done at once."""

import asyncio
import datetime
import html
import json
import re
from urllib.parse import parse_qsl

import pandas as pd
import pytest

import smilesnb as sm
from benchmarks.intervention_designs import wave
from smilesnb.apps import intervention_app
from smilesnb.apps.atlas import AtlasApp
from smilesnb.apps.interventions import InterventionApp
from smilesnb.apps.shared import _visit
from smilesnb.apps.shared._file_chooser import Upload
from smilesnb.apps.shared._visit import Visit
from tests.apps.driving import address, choose, data_picker, release, run_code, upload, visit
from tests.reporting import triangle

HOSTILE = "=<img src=x onerror=alert(1)> {0} $$x$$"
CHANGE = datetime.date(2020, 4, 10)
RUN = wave(0)
VIEWS = "Effect", "Controls and placebos", "Sensitivity", "All events", "Downloads and code"


@pytest.fixture(scope="module")
def series():
    return sm.simulate(r0=[2.0, 0.8], change_days=[40], days=80, gamma=0.1, seed=1).series


@pytest.fixture(scope="module")
def regions():
    counts = {name: RUN.region(k, factor=0.7 if k == 0 else 1).new for k, name in enumerate("ABCDE")}
    return pd.DataFrame(counts).astype(int).rename(columns=lambda name: f"Town {name}").to_csv()


def add(app, name, date, end=None):
    app._events.end.value = end
    app._events.name.value_input = name
    app._events.date.value = date
    app._events.add.clicks += 1


def slide(app, name, value):
    release((app._sliders | app._what_if.sliders)[name], value)


def shown(app):
    return "".join(text.object for text in (app._top, app._middle, app._bottom))


def test_an_added_event_gives_the_numbers_of_the_api_and_its_name_stays_text(series):
    app = intervention_app(series)
    with pytest.raises(sm.DataError, match="Add an event"):
        _ = app.effect
    add(app, HOSTILE, CHANGE)
    slide(app, "acts", (0, 4))
    expected = sm.intervention(sm.Renewal().fit(series, seed=1), HOSTILE, CHANGE, (0, 4), seed=1)
    pd.testing.assert_frame_equal(app.effect.cases, expected.cases)
    assert "fewer</strong> cases from 10 Apr 2020 to 12 May 2020" in shown(app)
    for view in VIEWS:
        app._tabs.value = view
        assert html.escape(HOSTILE) in shown(app) and "<img" not in shown(app)
        assert html.escape(expected.verdict, view != "All events") in shown(app) or view == VIEWS[-1]
    files = {
        name: button.callback().read() for name, button in app._downloads.buttons.items() if button.visible
    }
    assert b"<img src=x" not in files["report.html"] and f"'{HOSTILE}".encode() in files["events.csv"]
    app._events.remove.clicks += 1
    assert "no events" in shown(app) and not app._downloads.buttons["effect.csv"].visible
    choose(app._events.chooser, "events.csv", files["events.csv"].decode())
    assert app._events.events == [(pd.Timestamp(CHANGE), HOSTILE, None)]


def test_cases_averted_are_no_headline_without_an_effect(series):
    app = intervention_app(series)
    add(app, "Speech", CHANGE - datetime.timedelta(20))
    assert app.effect.finding == "no evidence"
    assert not re.search("(fewer|more)</strong>", shown(app)) and "do not quote this estimate" in shown(app)


def test_an_upload_with_controls_survives_a_reload_and_its_code_reproduces_it(regions, tmp_path, monkeypatch):
    first = visit()
    app = InterventionApp(visit=first)
    app._data.source.value = "upload"
    choose(app._data.uploads.chooser, "towns.csv", regions)
    assert "Which disease" in app._runner.error
    app._data.disease.value = "covid-19"
    choose(
        app._events.chooser, "e.csv", f"region,date,name\nTown A,{RUN.date:%F},Order\nTown B,2021-02-01,x\n"
    )
    assert "1 for other regions" in app._events._message.object
    app._controls.enabled.value = True
    app._controls.exclude.value = ["Town E"]
    slide(app, "counted", 10)
    app._tabs.value = "Downloads and code"
    assert list(app.effect.controls) == ["Town B", "Town C", "Town D"] and app.effect.finding == "fall"

    again = InterventionApp(visit=visit(address(first), first.memory))
    assert repr(again.effect) == repr(app.effect) and shown(again) == shown(app)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.csv").write_text(regions)
    assert repr(run_code(shown(app))["effect"]) == repr(app.effect)

    stranger = InterventionApp(visit=visit(address(first)))
    assert "only its own visitor" in stranger._data.runner.error and "Town" not in shown(stranger)
    assert "Order" not in [event.name for event in stranger._events.events]
    upload(stranger._data, regions, "towns.csv")
    assert repr(stranger.effect) == repr(app.effect)


def test_an_upload_follows_to_the_atlas_and_the_region_chosen_there_follows_back(regions):
    picker = data_picker(to=(first := visit()))
    picker.source.value = "upload"
    choose(picker.uploads.chooser, "towns.csv", regions)
    picker.region.value = "Town C"
    picker.disease.value = "covid-19"
    atlas = AtlasApp(visit=visit(memory=first.memory))
    assert atlas.fit.series.name == "Town C" and len(atlas.atlas.regions) == 5
    atlas._data.region.value = "Town D"
    assert data_picker(to=visit(memory=first.memory)).selection.series.name == "Town D"


def test_an_earlier_version_of_an_upload_follows_too():
    picker = data_picker(to=(first := visit()))
    picker.source.value = "upload"
    choose(picker.uploads.chooser, "reports.csv", triangle([60] * 70, seed=1, longest=10).to_csv(index=False))
    picker.uploads.population.value = 50_000
    picker.uploads.as_of.value = datetime.date(2024, 3, 1)
    other = data_picker(to=visit(memory=first.memory)).selection
    assert other.code == picker.selection.code and "as_of='2024-03-01'" in str(other.code)
    assert other.series.new.equals(picker.selection.series.new)


def test_a_memory_needs_its_secret_and_makes_room(monkeypatch):
    monkeypatch.setattr(_visit, "_memories", {})
    monkeypatch.setattr(_visit, "_MAX_UPLOAD_BYTES", 15)
    secrets = []
    for now in range(2):
        secret, memory = _visit.recall("guess", now)
        memory.keep(Upload("cases.csv", 10, b"0123456789"))
        secrets = [*secrets, secret]
    assert len({"guess", *secrets}) == 3
    assert _visit.recall(secrets[1], 2)[1].uploads and not _visit.recall(secrets[0], 3)[1].uploads
    assert _visit.recall(secrets[1], 13 * 3600)[0] != secrets[1] and len(_visit._memories) == 1


@pytest.mark.parametrize(
    "events",
    [
        "[",
        "3",
        '[["soon","x"]]',
        '[["2020-04-10","x","2020-04-09"]]',
        "[[]]",
        '[["2020-04-10",{}]]',
        '[["2020-04-10",7]]',
    ],
)
def test_a_damaged_address_is_explained(series, events):
    query = {"events": events, "exclude": "7", "span": "999", "acts": "[9, 2]", "view": "x", "event": "5"}
    app = InterventionApp(series, Visit(query))
    assert app._state.notices.object.count("was left out") == 5 and "no events" in shown(app)
    assert app._slider_values() == intervention_app(series)._slider_values()


def test_a_state_from_ones_own_file_has_an_effect_without_a_disease(series):
    own = sm.read_cases(series.new.rename("new_cases"), region="New York")
    assert intervention_app(own).effect.date == pd.Timestamp("2020-03-28")


def test_a_scenario_needs_no_event_and_matches_the_api(series):
    app = intervention_app(series)
    app._tabs.value = "What if?"
    slide(app, "percent", 50)
    slide(app, "wait", 3)
    slide(app, "lasts", 7)
    plan = {"up": (1.5, "2020-05-22", "2020-05-28")}
    table = sm.what_if(sm.Renewal().fit(series, seed=1), plan, seed=1).table
    forecast, planned = (f"<strong>{float(f'{cases:.3g}'):,.0f}</strong> cases" for cases in table["cases"])
    assert f"{forecast} in the forecast" in shown(app) and "more</strong>" in shown(app)
    assert f"{planned} if R rises 50% from 22 May 2020 to 28 May 2020" in shown(app)
    app._tabs.value = "Downloads and code"
    assert list(run_code(shown(app), series=series)["what_if"].table["cases"]) == list(table["cases"])
    assert "Assumptions of the plan" in app._downloads.buttons["report.html"].callback().read().decode()
    app._tabs.value = "What if?"
    slide(app, "ahead", 14)
    assert "cases from 20 May 2020 to 2 Jun 2020" in shown(app)


@pytest.mark.parametrize(
    ("name", "date", "fault"),
    [(" ", CHANGE, "a name"), ("x", None, "Give a date"), ("x", datetime.date(1999, 1, 1), "1 Mar 2020")],
)
def test_a_faulty_event_is_refused_and_what_was_typed_is_kept(series, name, date, fault):
    app = intervention_app(series)
    add(app, name, date)
    assert fault in app._events._message.object
    assert (app._events.events, app._events.name.value_input) == ([], name)


def test_a_faulty_file_adds_no_event_and_loses_none(series):
    app = intervention_app(series)
    add(app, "Order", CHANGE)
    for rows, fault in (
        ("2020-04-01,a\nsoon,b\n", "row 3"),
        (f"2020-04-01,{'a' * 121}\n", "Shorten"),
        ("".join(f"2020-04-01,event {k}\n" for k in range(30)), "holds 30"),
    ):
        choose(app._events.chooser, "events.csv", f"date,name\n{rows}")
        assert fault in app._events._message.object and len(app._events.events) == 1


@pytest.mark.parametrize("model", ["JointSIR", "BayesSMILES"])
def test_an_event_too_late_to_show_says_so_and_the_others_are_still_read(series, model):
    app = InterventionApp(series, Visit({"model": model, "shows": "[5, 14]", "draws": "200"}))
    add(app, "Order", CHANGE - datetime.timedelta(8))
    for view in VIEWS:
        app._tabs.value = view
        assert app._runner.error is None and "Order" in shown(app)
    add(app, "Late", series.dates[-2].date())
    assert "would show 5 to 14 days later" in shown(app)
    app._tabs.value = "All events"
    assert "Late: An event on" in shown(app) and "2020: Order</td>" in shown(app)


def test_an_event_whose_removal_is_undone_follows_to_the_next_page(series):
    app = InterventionApp(series, first := visit())
    add(app, "Order", CHANGE)
    with_event = address(first)
    app._events.remove.clicks += 1
    first.browser.returned_to = [with_event, 0]
    assert InterventionApp(series, visit(memory=first.memory)).effect.name == "Order"


def test_a_failed_fit_hides_the_earlier_result(series):
    app = intervention_app(series)
    add(app, "Order", CHANGE)
    app._data.end.value = series.dates[1].date()
    assert "too short" in app._runner.error and not app._results.visible
    with pytest.raises(sm.DataError, match="too short"):
        _ = app.effect
    app._data.end.value = series.dates[-1].date()
    assert app._results.visible and app.effect.name == "Order"


@pytest.mark.long
def test_each_region_keeps_its_events_and_starts_with_the_papers(data_file):
    data_file("us-states.csv")
    app = InterventionApp(visit=(first := visit()))
    app._events.choose_nearest(pd.Timestamp("2020-07-10"))
    assert app.effect.events[-1][1] == "Masks required in most counties" and len(app.effect.events) == 3
    app._events.remove.clicks += 1
    app._data.source.value = "California"
    assert app.effect.date == pd.Timestamp("2020-06-12")
    app._data.source.value = "Texas"
    assert len(json.loads(dict(parse_qsl(address(first)))["events"])) == 5
    app._data.end.value = datetime.date(2021, 3, 1)
    app._controls.enabled.value = True
    assert "Choose at most 294 days" in app._runner.error


def test_only_the_last_of_quick_changes_is_shown(series):
    async def use():
        app = intervention_app(series)
        texts = []
        app._top.param.watch(lambda event: texts.extend(event.new), "markup")
        for days, name in enumerate(("First", "Second", "Third")):
            add(app, name, CHANGE + datetime.timedelta(days))
        while app._runner.busy:
            await asyncio.sleep(0.02)
        return texts

    (only,) = asyncio.run(use())
    assert "Third" in only and "3 events that are too close" in only
