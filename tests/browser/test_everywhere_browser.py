"""The apps on each screen, theme and host, and for a screen reader."""

import re
import shutil

import pytest

from tests.browser import harness
from tests.browser.explorer_page import NOTEBOOK, PLOTS, expect_fit, figure, fitted, press
from tests.browser.harness import HEADER, eventually_empty, guarded_page, slide, wait_until_idle

expect = pytest.importorskip("playwright.sync_api").expect
Axe = pytest.importorskip("axe_playwright_python.sync_playwright").Axe
pytestmark = [pytest.mark.browser, pytest.mark.long]

WCAG = {"runOnly": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"]}
READY = {
    "/": "JointSIR, which seldom",
    "/interventions": "Texas, ",
    "/comparison": "CSAS: ",
    "/lab": "The estimate",
    "/atlas": "Click a row to open",
}
# What sticks out past the right of the screen, unless something that holds it scrolls.
CLIPPED = """() => {
    const found = [], look = (element) => {
        const {right, width} = element.getBoundingClientRect()
        if (width > 2 && right > innerWidth + 1) found.push(element.className || element.tagName)
        if (element.matches?.(".table, .noUi-target, .bk-Figure")) return
        for (const child of [...element.children, ...(element.shadowRoot?.children ?? [])]) look(child)
    }
    look(document.body)
    return found
}"""


def faults(page, within=None):
    found = Axe().run(page, context=within, options=WCAG).response["violations"]
    return [(rule["id"], node["html"][:150]) for rule in found for node in rule["nodes"]]


def wholly_in_view(page, title):
    expect(page.get_by_role("figure", name=title).first).to_be_in_viewport(ratio=0.99)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_every_app_passes_the_accessibility_check_and_fits_each_screen(served_states, browser, theme):
    with guarded_page(browser, color_scheme=theme) as page:
        for path, words in READY.items():
            page.goto(served_states.url + path)
            page.get_by_text(words).first.wait_for(timeout=240_000)
            collapsed = page.get_by_role("button", name="▸").all()
            for toggle in reversed(collapsed):
                toggle.click()
            expect(page.get_by_role("button", name="▾")).to_have_count(len(collapsed))
            wait_until_idle(page)
            assert eventually_empty(page, lambda: faults(page)) == [], path
            for width in (390, 768, 1366):
                page.set_viewport_size({"width": width, "height": 900})
                assert eventually_empty(page, lambda: page.evaluate(CLIPPED)) == [], (path, width)


def test_the_explorers_other_views_pass_it_too(served, page):
    page.goto(served.url)
    expect_fit(page, fitted())
    expect(page.get_by_role("slider", name="σ², noise")).to_have_attribute("aria-valuetext", "0.0001")
    views = {"Priors": "Vary ω", "Live chains": "Iteration 1 of", "Tables and downloads": "Convergence"}
    for view, words in views.items():
        press(page, view)
        page.get_by_text(words).wait_for()
        wait_until_idle(page)
        assert eventually_empty(page, lambda: faults(page)) == [], view


def test_a_phone_gets_a_page_of_its_own_width_with_the_results_first(served, browser):
    with guarded_page(browser, 390, 844, is_mobile=True, has_touch=True) as page:
        page.goto(served.url)
        page.get_by_text("JointSIR, which seldom").wait_for()
        assert page.evaluate("innerWidth") == 390
        wholly_in_view(page, "Reproduction number")
        press(page, "Controls ↓")
        expect(page.get_by_label("Outbreak")).to_be_in_viewport()


def test_the_projector_enlarges_words_controls_and_plots(served, page):
    page.goto(served.url)
    expect_fit(page, fitted())
    press(page, "Projector")
    expect(page.locator("li").first).to_have_css("font-size", "21px")
    expect(page.get_by_label("Outbreak")).to_have_css("font-size", "19.5px")
    page.wait_for_function(f"{figure('Onsets')}?.model.below[0].major_label_text_font_size == '18px'")
    expect_fit(page, fitted(gamma=slide(page, "γ", 0.5)))


def test_the_atlas_has_its_dates_in_view(served_states, browser):
    with guarded_page(browser, height=768) as page:
        page.goto(f"{served_states.url}/atlas")
        page.locator(".verdict").wait_for(timeout=240_000)
        press(page, "Heat maps")
        axis = f"{figure('Probability that')}?.axis_views.find((axis) => axis.model.type == 'DatetimeAxis')"
        page.wait_for_function(f"Boolean({axis})")
        top = page.evaluate(
            f"{figure('Probability that')}.el.getBoundingClientRect().top + {axis}.bbox.bottom"
        )
        assert 0 < top < 768


def test_the_data_are_shown_before_the_first_compile_ends(browser, no_states, tmp_path):
    with (
        harness.served_app(no_states | {"NUMBA_CACHE_DIR": str(tmp_path)}) as server,
        guarded_page(browser) as page,
    ):
        page.goto(server.url)
        page.wait_for_function(f"{figure('New onsets')}?.model.renderers[0].data_source.get_length() == 107")
        expect(page.get_by_text("compiles it")).to_be_visible()


def test_run_all_ends_on_the_cases_and_r_in_either_theme(lab, browser):
    with guarded_page(browser, height=768) as page:
        lab.run(page, NOTEBOOK)
        page.get_by_text("JointSIR, which seldom").wait_for()
        for title in ("Onsets", "Reproduction number"):
            wholly_in_view(page, title)
        change = "(theme) => jupyterapp.commands.execute('apputils:change-theme', {theme})"
        try:
            page.evaluate(change, "JupyterLab Dark")
            page.wait_for_function(f"{figure('Onsets')}?.model.background_fill_color == '#16181C'")
            page.locator("#jupyterlab-splash").wait_for(state="detached")
            assert faults(page, ".jp-OutputArea") == []
        finally:
            page.evaluate(change, "JupyterLab Light")
            page.wait_for_function("document.body.dataset.jpThemeLight == 'true'")


def test_a_notebook_without_its_kernel_says_so(lab, browser):
    with guarded_page(browser, excused="^(console|exception)") as page:  # JupyterLab logs the lost kernel.
        silence = page.get_by_text("Python is not answering")
        lab.run(page, NOTEBOOK)
        expect_fit(page, fitted())
        # The warning is due 4 seconds after a ping that gets no answer.
        page.wait_for_function(f"{HEADER}.pong == {HEADER}.ping && Date.now() > {HEADER}.ping + 4500")
        expect(silence).to_be_hidden()
        page.evaluate("jupyterapp.commands.execute('docmanager:save')")
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        press(page, "Priors")
        expect(silence).to_be_visible()
        page.reload()
        expect(silence).to_be_visible()
        page.wait_for_function(f"Boolean({figure('New onsets')})")


def test_binders_link_opens_on_a_running_app(lab, browser):
    manual = (NOTEBOOK.parents[1] / "docs/binder.md").read_text()
    path = re.search(r"urlpath=(panel-preview/[\w/.]+)", manual)[1]
    (lab.folder / "notebooks").mkdir(exist_ok=True)
    shutil.copy(NOTEBOOK, lab.folder / "notebooks")
    with guarded_page(browser, excused="fonts.googleapis") as page:  # the font of Panel's own question
        page.goto(f"{lab.server.url}/{path}?token={lab.token}")
        page.get_by_text("Run", exact=True).click()
        expect_fit(page, fitted())
        expect_fit(page, fitted(gamma=slide(page, "γ", 0.5)))


def test_it_works_as_a_jupyter_widget_as_in_vs_code_and_colab(browser, no_states):
    """Panel takes this variable to mean VS Code. The page is still JupyterLab's."""
    with harness.jupyterlab(no_states | {"VSCODE_PID": "1"}) as lab, guarded_page(browser) as page:
        lab.run_cell(page, "import panel, smilesnb as sm\napp = sm.explore()\nprint(panel.config.comms)\napp")
        expect(page.locator(".jp-OutputArea pre", has_text="vscode")).to_be_visible()
        expect_fit(page, fitted())
        expect_fit(page, fitted(gamma=slide(page, "γ", 0.5)))
        assert page.evaluate(f"{PLOTS}.length") >= 2
