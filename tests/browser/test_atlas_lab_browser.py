"""The atlas and the simulation lab as a person uses them."""

import pytest

import smilesnb as sm
from smilesnb.apps.shared._sentences import changes, headline
from tests.browser.explorer_page import fitted, press, set_date

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = [pytest.mark.browser, pytest.mark.long]

ALL_STATES = 240_000  # milliseconds to fit them, on a busy machine
MARKUP = "<img src=x onerror=alert(1)>"
FIGURE = """(title) => [...Bokeh.index.all_views()].find((view) => view.model.type == "Figure"
    && view.model.title.text.startsWith(title) && view.el.offsetWidth && view.frame.bbox.width > 100)"""
PIXEL = f"""([title, x, y]) => {{
    const view = ({FIGURE})(title), box = view?.el.getBoundingClientRect();
    return view && [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
}}"""


def pixel(page, title, x, y):
    """Where the point (x, y) of the figure with this title is on the screen, once it is drawn."""
    return page.wait_for_function(PIXEL, arg=[title, x, y]).json_value()


def expect_fit(page, fit):
    for sentence in changes(fit):
        expect(page.get_by_text(sentence, exact=True)).to_be_visible()


def test_with_the_states_the_explorer_opens_on_texas(page, served_states):
    page.goto(served_states.url)
    expect_fit(page, fitted("Texas"))
    page.get_by_label("Outbreak").select_option("Florida")
    expect_fit(page, fitted("Florida"))
    page.goto(f"{served_states.url}/?data=Ohio")
    expect_fit(page, fitted("Ohio"))


def test_clicking_a_state_opens_its_fit(page, served_states):
    page.goto(f"{served_states.url}/atlas")
    expect(page.locator(".verdict")).to_contain_text("of 52 had a change point", timeout=ALL_STATES)
    press(page, "Map")
    page.mouse.click(*pixel(page, "Patterns over", 0, -4))
    fit = fitted("California")
    expect(page.get_by_text(headline(fit))).to_be_visible()
    expect_fit(page, fit)
    press(page, "R on a date")
    page.mouse.click(*pixel(page, "R on 19 Jul 2020", 10, 0))
    expect(page.get_by_text("Maine: ").first).to_be_visible()


def test_the_situation_keeps_its_date_through_a_reload_and_back(page, served_states):
    page.goto(f"{served_states.url}/atlas?view=Situation")
    verdict = page.locator(".verdict")
    expect(verdict).to_contain_text("Infections in 52 regions", timeout=ALL_STATES)
    for date, words in (("2020-04-20", "on 20 Apr 2020"), ("2020-06-20", "on 20 Jun 2020")):
        set_date(page, "Date of the situation", date)
        expect(verdict).to_contain_text(words)
    page.reload()
    expect(verdict).to_contain_text("on 20 Jun 2020")
    page.go_back()
    expect(verdict).to_contain_text("on 20 Apr 2020")
    page.mouse.click(*pixel(page, "Trend of infections on 20 Apr", 0, -4))
    expect(page.get_by_text(headline(fitted("California")))).to_be_visible()


def test_own_regions_in_a_notebook_stay_text(page, lab):
    source = f"""import smilesnb as sm
regions = {{name: sm.simulate(seed=1).series.window(None, "2020-05-15") for name in [{MARKUP!r}, "Other"]}}
sm.apps.atlas_app(dict(reversed(regions.items())))"""
    page.set_viewport_size({"width": 1366, "height": 1200})
    lab.run_cell(page, source)
    expect(page.locator(".verdict")).to_be_visible(timeout=ALL_STATES)
    press(page, "Heat maps")
    place = pixel(page, "Probability that", 1_585_699_200_000, -1)  # 1 April 2020, in the second row
    page.mouse.move(*place, steps=3)
    expect(page.locator(".bk-tooltip-row-value").first).to_have_text(MARKUP)
    page.mouse.click(*place)
    expect(page.get_by_label("Region to open").locator("option:checked")).to_have_text(MARKUP)


def test_simulating_fitting_and_a_study(page, served):
    page.goto(f"{served.url}/lab")
    expect_fit(page, sm.BayesSMILES().fit(sm.simulate(1, seed=1).series, seed=1))
    page.get_by_label("Scenario").select_option(label="Constant: Rₜ = 1.8")
    expect(page.get_by_text("R is 1.80 throughout.")).to_be_visible()
    for label in ("Add a change", "Simulate again"):
        press(page, label)
    truth = sm.simulate(r0=[1.8, 0.8], seed=2)
    expect_fit(page, sm.BayesSMILES().fit(truth.series, seed=2))
    page.get_by_label("Scenario").select_option(label="Constant: Rₜ = 1.8")
    expect(page.get_by_text("R is 1.80 throughout.")).to_be_visible()
    page.locator(".noUi-handle").first.press("ArrowRight")
    expect(page.get_by_text("R is 1.90 throughout.").first).to_be_visible()

    press(page, "Full study")
    page.get_by_label("Replicates").fill("1")
    page.keyboard.press("Enter")
    press(page, "Run")
    expect(page.get_by_text("Finished: 5 of 5 fits.")).to_be_visible(timeout=ALL_STATES)
    assert pixel(page, "Adjusted Rand index", 0, 0)
