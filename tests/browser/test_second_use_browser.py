"""What goes wrong only on an app's second use: another upload, Back, a reload, or a colleague's link."""

import io
import re

import pandas as pd
import pytest

import smilesnb as sm
from smilesnb.apps.shared._sentences import changes
from tests.browser.explorer_page import choose_disease, expect_fit, fitted, iteration, press, set_date
from tests.browser.harness import button, guarded_page, slide, wait_for_python, wait_until_idle
from tests.browser.second_use import (
    EVENT_DATE,
    RUN,
    choose_file,
    go_back,
    open_upload,
    run_shown_code,
    towns,
)
from tests.reporting import triangle

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = [pytest.mark.browser, pytest.mark.long]

SARS = sm.load_example("sars-2003")
TOWNS = towns()
# Holds back the page's word that it has loaded, until `sendReady()`. Bokeh sends each message in three parts.
HOLD_BACK_READY = """
    const send = WebSocket.prototype.send
    let parts = []
    WebSocket.prototype.send = function (part) {
        if (parts.push(part) < 3) return
        const message = parts, sendAll = () => message.forEach((one) => send.call(this, one))
        parts = []
        if (part.includes("document_ready")) window.sendReady = () => sendAll()
        else sendAll()
    }"""


def read(text, region="Town A", disease="covid-19", **options):
    return sm.read_cases(io.StringIO(text), region, **options).with_disease(disease)


def bayessmiles(series):
    return sm.BayesSMILES().fit(series, seed=1)


def add_event(page, name, date):
    page.get_by_label("New event").fill(name)
    set_date(page, "Took effect on", date)
    press(page, "Add event")
    expect(page.get_by_role("heading", name=name)).to_be_visible()


def listed_events(page):
    return page.get_by_label("Event to analyse").locator("option")


def test_a_corrected_file_of_cases_replaces_the_numbers_and_back_restores_them(served, page, tmp_path):
    corrected = towns(cut="")
    first, second = (bayessmiles(read(text)) for text in (TOWNS, corrected))
    assert changes(first) != changes(second)
    open_upload(page, served.url, tmp_path / "cases.csv", TOWNS)
    expect_fit(page, first)
    choose_file(page, tmp_path / "cases.csv", corrected)
    expect_fit(page, second)
    go_back(page)
    expect_fit(page, first)


def test_the_switch_for_deaths_outlasts_a_new_file_a_reload_and_back(served, page, tmp_path):
    def file_with(testing):
        options = {"gamma": 0.2, "initial_infectious": 2000, "delay_mean": 9, "deaths": 0.05, "seed": 1}
        series = sm.simulate(r0=[1.05], testing=testing, **options).series
        return pd.DataFrame({"new_cases": series.new, "new_deaths": series.streams["deaths"].new}).to_csv()

    rose = page.get_by_text(re.compile("the share of infections that is reported (doubled|rose)")).first
    fell = page.get_by_text(re.compile("the share of infections that is reported (halved|fell)")).first
    open_upload(page, f"{served.url}/?model=Renewal", tmp_path / "cases.csv", file_with({60: 2}))
    page.get_by_label("Fit the other counts too").check()
    expect(rose).to_be_visible()
    choose_file(page, tmp_path / "cases.csv", file_with({60: 0.5}))
    expect(fell).to_be_visible()
    go_back(page)
    expect(rose).to_be_visible()
    page.reload()
    expect(rose).to_be_visible()
    expect(page.get_by_label("Fit the other counts too")).to_be_checked()


def test_a_corrected_file_of_events_replaces_its_events_and_no_others(served, page, tmp_path):
    page.goto(f"{served.url}/interventions")
    add_event(page, "Typed", "2003-05-01")
    for date, shown in (("2003-03-10", "10 Mar"), ("2003-03-27", "27 Mar")):
        choose_file(page, tmp_path / "events.csv", f"date,name\n{date},Schools close\n", of="events")
        expect(listed_events(page)).to_have_text([f"{shown} 2003: Schools close", "1 May 2003: Typed"])
        expect(page.get_by_role("heading", name=f"{shown} 2003: Schools close")).to_be_visible()


def test_there_is_one_disease_and_a_new_file_does_not_inherit_it(served, page, tmp_path):
    # An older address has the disease as a setting of the model.
    page.goto(f"{served.url}/?model=Renewal&disease=measles&generation_mean=12")
    menus = page.locator("select:visible", has=page.locator("option", has_text="mpox"))
    expect(menus).to_have_count(1)
    expect(menus).to_have_value("measles")
    page.get_by_label("Outbreak").select_option("Upload a file…")
    choose_file(page, tmp_path / "cases.csv", TOWNS)
    choose_disease(page, "influenza")
    expect(menus).to_have_count(1)
    expect_fit(page, sm.Renewal().fit(read(TOWNS, disease="influenza"), seed=1))
    choose_file(page, tmp_path / "another.csv", TOWNS)
    expect(page.get_by_text("Which disease is this? R depends")).to_be_visible()


def test_a_removal_rate_set_for_one_disease_does_not_override_the_next(served, page):
    page.goto(f"{served.url}/?gamma=0.05")
    expect_fit(page, fitted(gamma=0.05))
    page.get_by_label("Outbreak").select_option(sm.load_example("flu-1918").name)
    expect_fit(page, fitted("flu-1918"))
    expect(page.get_by_text("were set for another disease")).to_be_visible()


def test_a_population_belongs_to_its_region(served, page, tmp_path):
    people = int(1.5 * read(TOWNS).new.sum())
    open_upload(page, served.url, tmp_path / "cases.csv", TOWNS)
    page.get_by_label("Population").fill(str(people))
    page.keyboard.press("Enter")
    typed = bayessmiles(read(TOWNS, population=people))
    assert changes(typed) != changes(bayessmiles(read(TOWNS)))
    expect_fit(page, typed)
    page.get_by_label("Region", exact=True).select_option("Town B")
    expect_fit(page, bayessmiles(read(TOWNS, "Town B")))
    expect(page.get_by_label("Population")).to_have_value("")
    page.get_by_label("Region", exact=True).select_option("Town A")
    expect_fit(page, typed)


def test_a_refused_upload_leaves_no_result_and_no_download(served, page, tmp_path):
    open_upload(page, f"{served.url}/?view=Tables+and+downloads", tmp_path / "cases.csv", TOWNS)
    expect(page.get_by_text("Report (HTML)")).to_be_visible()
    choose_file(page, tmp_path / "notes.csv", "colour,shape\nred,round\n")
    for _ in range(2):
        expect(page.get_by_text("Using notes.csv")).to_be_visible()
        expect(page.locator(".message.error:visible")).to_have_count(1)
        expect(page.get_by_text("Report (HTML)")).to_be_hidden()
        expect(page.locator("td:visible")).to_have_count(0)
        page.reload()
    wait_until_idle(page)
    go_back(page)
    expect(page.get_by_text("Using cases.csv")).to_be_visible()
    expect(page.get_by_text("Report (HTML)")).to_be_visible()


def test_an_uploads_address_keeps_each_districts_events_apart(served, page, tmp_path):
    open_upload(page, f"{served.url}/interventions", tmp_path / "cases.csv", TOWNS)
    add_event(page, "Order in A", EVENT_DATE)
    address_of_a = page.url
    page.get_by_label("Region", exact=True).select_option("Town B")
    page.get_by_text("Town B: no events").wait_for()
    add_event(page, "Order in B", EVENT_DATE)
    page.goto(address_of_a)
    expect(page.get_by_role("heading", name=re.compile("^Town A, .*Order in A"))).to_be_visible()
    page.get_by_label("Region", exact=True).select_option("Town B")
    expect(listed_events(page)).to_have_text([re.compile("Order in B")])


def test_a_colleagues_link_shows_their_events_and_keeps_ones_own(served, page, browser):
    with guarded_page(browser) as colleague:
        colleague.goto(f"{served.url}/interventions")
        add_event(colleague, "Theirs", "2003-03-27")
        link = colleague.url
    page.goto(f"{served.url}/interventions")
    add_event(page, "Mine", "2003-04-20")
    page.goto(link)
    expect(listed_events(page)).to_have_text(["27 Mar 2003: Theirs"])
    press(page, "Show my own events")
    expect(listed_events(page)).to_have_text(["20 Apr 2003: Mine"])
    go_back(page)
    press(page, "Remove all")
    page.get_by_text("2003: no events").wait_for()
    page.get_by_role("link", name="Interventions").click()
    expect(listed_events(page)).to_have_text(["20 Apr 2003: Mine"])


def test_districts_with_the_same_event_are_no_controls(served, page, browser, tmp_path):
    text = towns(cut="AB", names="ABCDEFG")
    rows = [f"Town {name},{EVENT_DATE},Order" for name in "AB"] + [f"Twon D,{EVENT_DATE},Speech"]
    open_upload(page, f"{served.url}/interventions", tmp_path / "cases.csv", text)
    choose_file(page, tmp_path / "events.csv", "\n".join(["region,date,name", *rows]), of="events")
    expect(page.get_by_text("match none in the data: Twon D. Did you mean 'Town D'")).to_be_visible()
    press(page, "Compare with the file's other regions")
    expect(page.locator(".warning", has_text="left out of the controls: Town B.")).to_be_visible()
    effect = run_shown_code(page, "Downloads and code", tmp_path)["effect"]
    assert list(effect.controls) == [f"Town {name}" for name in "CDEFG"]
    lower, upper = effect.reproduction.iloc[-1][["lower", "upper"]]
    assert effect.finding == "fall" and lower < 0.7 < upper
    expect(page.locator(".verdict")).to_have_text(effect.verdict)
    with guarded_page(browser) as colleague:  # who has the cases, but not the file of events
        colleague.goto(page.url)
        colleague.get_by_label("Upload a file of case counts").set_input_files(tmp_path / "cases.csv")
        expect(colleague.locator(".verdict")).to_have_text(effect.verdict)


@pytest.mark.smoke
def test_back_and_forward_restore_the_controls_and_the_fit(served, page):
    page.goto(served.url)
    expect_fit(page, fitted())
    gamma = slide(page, "γ", 0.5)
    expect_fit(page, fitted(gamma=gamma))
    go_back(page)
    expect_fit(page, fitted())
    assert slide(page, "γ", 0.5) == gamma  # A slider can be let go where it was let go before.
    expect_fit(page, fitted(gamma=gamma))
    go_back(page)
    page.go_forward()
    expect_fit(page, fitted(gamma=gamma))
    go_back(page)
    page.go_back()
    assert page.url == "about:blank"  # Opening the app made no step of its own.


def test_a_stopped_fit_outlasts_a_longer_forecast_and_a_reload(served, page):
    page.goto(f"{served.url}/?view=Live+chains")
    press(page, "Run")
    page.get_by_text(re.compile(r"^Iteration \d{2,} of")).wait_for()
    press(page, "Pause")
    button(page, "Resume").wait_for()
    kept = next(sm.BayesSMILES().sample(SARS, seed=1, every=iteration(page))).fit()
    press(page, "Stop and keep")
    expect_fit(page, kept)
    page.get_by_label("Days to forecast").fill("28")
    page.keyboard.press("Enter")
    page.wait_for_url(re.compile("days=28"))
    for _ in range(2):
        wait_until_idle(page)
        expect_fit(page, kept)
        expect(page.get_by_text("was stopped")).to_be_visible()
        page.reload()
    press(page, "Run the chains to the end")
    expect_fit(page, fitted())


def test_the_chosen_dates_outlast_another_region_and_another_version(served, page, tmp_path):
    first, last = (f"{date:%Y-%m-%d}" for date in read(TOWNS).dates[[10, -10]])
    open_upload(page, served.url, tmp_path / "cases.csv", TOWNS)
    set_date(page, "From", first)
    set_date(page, "To", last)
    page.get_by_label("Region", exact=True).select_option("Town C")
    expect_fit(page, bayessmiles(read(TOWNS, "Town C").window(first, last)))

    choose_file(page, tmp_path / "reports.csv", triangle([60] * 70, seed=1, longest=10).to_csv(index=False))
    choose_disease(page, "covid-19")
    set_date(page, "From", "2024-01-15")
    set_date(page, "As known on", "2024-03-01")
    expect(page.get_by_role("heading", name="from 15 Jan 2024 to 1 Mar 2024")).to_be_visible()


def test_cant_tell_for_lack_of_later_data_offers_to_extend_the_dates(served, page, tmp_path):
    open_upload(page, f"{served.url}/interventions", tmp_path / "cases.csv", TOWNS)
    set_date(page, "To", f"{RUN.date + pd.Timedelta(days=12):%Y-%m-%d}")
    add_event(page, "Order", EVENT_DATE)
    expect(page.locator(".verdict")).to_contain_text(re.compile("can't tell.*extend the dates"))
    page.get_by_role("button", name="Extend the dates to").click()
    expect(page.locator(".verdict")).to_contain_text("R fell")
    expect(page.get_by_role("button", name="Extend the dates to")).to_be_hidden()


def test_a_change_made_before_the_page_has_loaded_is_not_lost(served, page):
    page.add_init_script(HOLD_BACK_READY)
    page.goto(f"{served.url}/interventions")
    page.get_by_label("Outbreak").select_option("Upload a file…")
    page.wait_for_function("Boolean(window.sendReady)")
    wait_for_python(page)
    page.evaluate("sendReady()")
    expect(page.get_by_label("Upload a file of case counts")).to_be_visible()
    expect(page.get_by_text("Choose a file of case counts")).to_be_visible()
