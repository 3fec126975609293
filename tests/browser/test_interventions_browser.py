"""The intervention app as a person uses it."""

import io
import re

import pandas as pd
import pytest

import smilesnb as sm
from benchmarks.intervention_designs import wave
from tests.apps.policies import EVENTS, towns
from tests.browser import second_use
from tests.browser.explorer_page import PLOTS, choose_disease, drawn, press
from tests.browser.harness import guarded_page, slide, upload, wait_until_idle

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = [pytest.mark.browser, pytest.mark.long]

HOSTILE = "<img src=x onerror=alert(1)> $$x$$ &a=1#"
RUN = wave(0)


def expect_title(page, start):
    page.wait_for_function(f"{PLOTS}.some((view) => view.model.title.text.startsWith({start!r}))")


def leave_out(page, region):
    page.get_by_placeholder("those with a similar event").click()
    page.get_by_role("option", name=region, exact=True).locator("visible=true").last.click()
    page.keyboard.press("Escape")


def test_an_event_is_typed_read_and_removed(served, page):
    page.goto(served.url)
    page.get_by_role("link", name="Interventions").click()
    expect(page.get_by_text("2003: no events")).to_be_visible()
    page.get_by_label("New event").fill(HOSTILE)
    press(page, "Add event")
    effect = sm.intervention(sm.Renewal().fit(sm.load_example("sars-2003"), seed=1), "", "2003-04-09", seed=1)
    for _ in range(2):
        expect(page.get_by_role("heading", name=f"9 Apr 2003: {HOSTILE}")).to_be_visible()
        expect(page.locator(".verdict")).to_have_text(effect.verdict)
        page.wait_for_url(re.compile("event=0"))
        page.context.clear_cookies()  # The address alone has the work.
        page.reload()
    press(page, "All events")
    page.wait_for_function(f"{drawn('Text', 'text')}.some((text) => text.replace('\\n', ' ') == {HOSTILE!r})")
    press(page, "What if?")
    expect(page.get_by_text("onsets if R falls 20% from 2 Jun 2003")).to_be_visible()
    press(page, "Remove this event")
    press(page, "Effect")
    expect(page.get_by_text("2003: no events")).to_be_visible()


def test_an_upload_goes_from_the_explorer_to_a_report_and_no_other_visitor_sees_it(
    served, page, browser, tmp_path
):
    counts = {
        f"Town {name}": RUN.region(k, factor=0.7 if k == 1 else 1).new for k, name in enumerate("ABCDE")
    }
    text = pd.DataFrame(counts).astype(int).to_csv()
    regions = sm.read_regions(io.StringIO(text))
    fits = {name: sm.Renewal().fit(one.with_disease("covid-19"), seed=1) for name, one in regions.items()}
    effect = sm.intervention(fits["Town B"], HOSTILE, RUN.date, controls=fits, exclude=["Town E"], seed=1)

    page.goto(served.url)
    page.get_by_label("Outbreak").select_option("Upload a file…")
    upload(page, "towns.csv", text)
    page.get_by_label("Region", exact=True).select_option("Town B")
    choose_disease(page, "covid-19")
    expect(page.get_by_role("heading", name=re.compile("^Town B: "))).to_be_visible()
    page.get_by_role("link", name="Interventions").click()
    expect(page.get_by_text("Using towns.csv")).to_be_visible()
    expect(page.get_by_text("Town B: no events")).to_be_visible()
    upload(page, "events.csv", f"date,name\n{RUN.date:%F},{HOSTILE}\n", of="events")
    expect(page.locator(".verdict")).to_contain_text("without controls")
    press(page, "Compare with the file's other regions")
    leave_out(page, "Town E")
    expect(page.locator(".verdict")).to_have_text(effect.verdict)
    last = effect.path["mean"].iloc[-1]
    page.wait_for_function(f"{drawn('Line', 'r')}.some((r) => Math.abs(r - {last}) < 1e-9)")
    press(page, "Controls and placebos")
    expect(page.get_by_text(f"{effect.weights.index[0]} {effect.weights.iloc[0]:.0%}")).to_be_visible()
    expect_title(page, "Placebos in space: the event's change ranks 1 of 4")
    press(page, "Sensitivity")
    expect(page.get_by_role("cell", name="Delay 3 days longer")).to_be_visible()
    page.reload()
    expect(page.get_by_role("cell", name="Delay 3 days longer")).to_be_visible()
    expect(page.locator(".verdict")).to_have_text(effect.verdict)

    press(page, "Downloads and code")
    expect(page.locator(".text pre")).to_contain_text(repr(HOSTILE))
    for label in ("Report (HTML)", "Weights (CSV)"):
        with page.expect_download() as download:
            page.get_by_text(label).click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    assert pd.read_csv(tmp_path / "town-b-weights.csv")["weight"].tolist() == pytest.approx(
        list(effect.weights)
    )
    with guarded_page(browser) as other:
        other.goto((tmp_path / "town-b-report.html").as_uri())
        expect(other.locator(".verdict")).to_have_text(effect.verdict)
        expect(other.get_by_text("The generation interval is 4.9")).to_be_visible()
        expect_title(other, "Placebos in space")
        other.goto(page.url)
        expect(other.get_by_text("only its own visitor can see")).to_be_visible()
        expect(other.locator(".verdict")).to_have_count(0)
        expect(other.get_by_text("towns.csv")).to_have_count(0)
    page.get_by_role("link", name="Six methods").click()
    expect(page.get_by_label("Region", exact=True)).to_have_value("Town B")
    page.get_by_role("link", name="Interventions").click()
    expect(page.get_by_role("heading", name=HOSTILE)).to_be_visible()


def test_measures_that_end_are_studied_and_covariates_are_pooled(served, page, browser, tmp_path):
    page.goto(f"{served.url}/interventions?data=upload&draws=200&chains=2")
    upload(page, "towns.csv", towns())
    choose_disease(page, "covid-19")
    expect(page.get_by_text("Town A: no events")).to_be_visible()
    upload(page, "events.csv", EVENTS, of="events")
    expect(page.locator(".verdict").last).to_contain_text("the lifting")
    press(page, "Compare with the file's other regions")
    expect(page.locator(".warning", has_text="left out of the controls: Town B.")).to_be_visible()
    verdicts = page.locator(".verdict").all_inner_texts()
    page.get_by_label("Its last day, if it ended", exact=True).fill("")
    page.keyboard.press("Enter")
    expect(page.locator(".verdict")).to_have_count(1)
    page.go_back()
    expect(page.locator(".verdict")).to_have_text(verdicts)

    press(page, "Event study")
    for _ in range(2):
        expect(page.locator(".verdict").first).to_contain_text("on average over")
        expect_title(page, "Order: R relative to the controls")
        page.reload()
    press(page, "Covariates")
    page.get_by_placeholder("optional columns").click()
    page.get_by_role("option", name="closed", exact=True).locator("visible=true").last.click()
    page.keyboard.press("Escape")
    expect(page.locator(".verdict")).to_contain_text("one unit more of closed")
    press(page, "What if?")
    page.get_by_label("What changes").select_option("closed")
    expect(page.get_by_text("cases if closed is 0 from")).to_be_visible()
    slide(page, "Level", 1)
    expect(page.get_by_text("cases if closed is 1 from")).to_be_visible()
    upload(page, "towns.csv", towns().replace(",1\n", ",2\n"))
    expect(page.get_by_text("cases if closed is 2 from")).to_be_visible()

    press(page, "Downloads and code")
    expect(page.locator(".text pre")).to_contain_text("pool_effects")
    wait_until_idle(page)
    with page.expect_download() as download:
        page.get_by_text("Report (HTML)").click()
    download.value.save_as(tmp_path / "report.html")
    with guarded_page(browser) as other:
        other.goto((tmp_path / "report.html").as_uri())
        for title in ("Order: R relative to", "The effect of closed", "Town A: cases under each plan"):
            expect_title(other, title)


def test_a_region_s_name_stays_text_in_the_menus_of_several_choices(served, page):
    page.goto(f"{served.url}/interventions")
    page.get_by_label("Outbreak").select_option("Upload a file…")
    upload(page, "towns.csv", second_use.towns().replace("Town D", HOSTILE))
    choose_disease(page, "covid-19")
    press(page, "Compare with the file's other regions")
    leave_out(page, HOSTILE)
    expect(page.locator(".choices__list--multiple", has_text=HOSTILE)).to_be_visible()
    page.wait_for_url(re.compile("exclude=[^&]*img"))
    assert page.locator("img[src=x]").count() == 0


def test_a_state_follows_and_is_compared_with_the_others(served_states, page):
    page.goto(f"{served_states.url}/?data=California")
    expect(page.get_by_role("heading", name=re.compile("^California: "))).to_be_visible()
    page.get_by_role("link", name="Interventions").click()
    expect(page.get_by_role("heading", name="California, 12 Jun 2020")).to_be_visible()
    press(page, "Compare with the other states")
    expect(page.get_by_text(re.compile(r"Fitted \d+ of 51 regions"))).to_be_visible()
    leave_out(page, "Arizona")
    press(page, "Controls and placebos")
    expect(page.get_by_text("weighted average of the 50 controls")).to_be_visible()


def test_in_a_notebook(lab, page):
    lab.run_cell(page, "import smilesnb as sm\nsm.apps.intervention_app(sm.load_example())")
    page.get_by_label("New event").fill("Order")
    press(page, "Add event")
    expect(page.get_by_role("heading", name="9 Apr 2003: Order")).to_be_visible()
    upload(page, "events.csv", "date,name\n2003-04-02,Masks\n", of="events")
    expect(page.locator(".verdict")).to_contain_text("these 2 events together")
    expect_title(page, "Onsets, with and without: Masks + Order")
