"""The comparison app as a person uses it."""

import io

import pytest

import smilesnb as sm
from tests.browser.explorer_page import choose_disease, drawn
from tests.browser.harness import upload

expect = pytest.importorskip("playwright.sync_api").expect
pytestmark = [pytest.mark.browser, pytest.mark.long]


def test_an_upload_is_compared_by_the_methods_that_can_run(served, page):
    text = (
        sm.simulate(r0=[4, 0.5], days=20, gamma=0.2, seed=1)
        .series.new.astype(int)
        .rename("new_cases")
        .to_csv()
    )
    expected = sm.compare(sm.read_cases(io.StringIO(text)).with_disease("covid-19"), seed=1)
    page.goto(f"{served.url}/comparison")
    page.get_by_label("Outbreak").select_option("Upload a file…")
    upload(page, "mine.csv", text)
    choose_disease(page, "covid-19")
    expect(page.get_by_text("Which disease is this? R depends")).to_have_count(0)
    expect(page.get_by_text("CSAS could not run. mine")).to_contain_text("too short")
    assert len(expected.change_points) > 1
    dates = [date.timestamp() * 1000 for date in expected.change_points["report_date"]]
    page.wait_for_function(f"String({drawn('Scatter', 'date', 'method')}) == String({dates})")
    page.wait_for_function(f"String({drawn('Text', 'text')}).includes('Could not run')")
    expect(page.get_by_role("cell", name=f"{expected.agreement['ari'].iloc[-1]:.2f}").first).to_be_visible()


def test_a_notebook_shows_every_method_however_soon_it_finishes(lab, page):
    lab.run_cell(page, "import smilesnb as sm\nsm.apps.comparison_app(sm.load_example())")
    expected = sm.compare(sm.load_example(), seed=1)
    for method, status in expected.status.items():
        expect(page.get_by_text(f"{method}: {status.removesuffix('.')}")).to_be_visible()
    dates = [date.timestamp() * 1000 for date in expected.change_points["report_date"]]
    page.wait_for_function(f"String({drawn('Scatter', 'date', 'method')}) == String({dates})")
