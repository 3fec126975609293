"""Each use of a private interface of Panel or Bokeh in the page costs only one feature when it changes."""

import pytest

from smilesnb.apps.shared._assets import read_assets
from smilesnb.apps.shared._sentences import headline
from tests.browser.explorer_page import expect_fit, fitted, press
from tests.browser.harness import guarded_page, slide

pytestmark = pytest.mark.browser

# Stand-ins for a notebook's CommManager, with and without its private method.
PATCH_MANAGERS = """
    const sent = []
    const changed = {type: "CommManager", properties: {}}
    const current = {type: "CommManager", properties: {}, _document_changed: (change) => sent.push(change)}
    speedUpNotebook({roots: () => [changed, current]})
    for (const change of [{sync: false}, {attr: "clicks"}, "unknown"]) current._document_changed(change)
    return ["_document_changed" in changed, sent]
"""
BREAK_EMPTY_PATCHES = """() => {
    const [document] = Bokeh.documents
    const original = document.create_json_patch.bind(document)
    document.create_json_patch = (events) => {
        if (!events.length) throw new Error("no events")
        return original(events)
    }
}"""


def test_the_notebooks_connection_is_patched_only_if_it_has_the_private_method(page):
    was_patched, sent = page.evaluate(f"() => {{ {read_assets('page_notebook.js')} {PATCH_MANAGERS} }}")
    assert not was_patched
    assert sent == [{"attr": "clicks"}, "unknown"]


def test_a_failing_step_of_the_pages_script_is_a_warning_and_the_app_goes_on(served, page):
    page.goto(served.url)
    expect_fit(page, fitted())
    with page.expect_console_message(lambda line: "shorter messages to Python does not work" in line.text):
        page.evaluate(BREAK_EMPTY_PATCHES)
        press(page, "More data options ▸")
    expect_fit(page, fitted(gamma=slide(page, "γ", 0.5)))


def test_if_bokeh_cannot_draw_a_figure_the_text_still_follows_the_controls(served, browser):
    with guarded_page(browser, excused="cannot be drawn") as page:
        page.goto(served.url)
        expect_fit(page, fitted())
        page.evaluate(
            "() => { Bokeh.documents[0].constructor.from_json = () => { throw 'cannot be drawn' } }"
        )
        page.get_by_label("Log scale").check()
        page.get_by_text("This figure could not be drawn").first.wait_for()
        flu = fitted("flu-1918")
        page.get_by_label("Outbreak").select_option(flu.series.name)
        page.get_by_text(headline(flu)).wait_for()
