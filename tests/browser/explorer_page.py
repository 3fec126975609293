"""Reading and working the explorer's page, for its browser tests and its benchmark."""

import re
from pathlib import Path

import smilesnb as sm
from smilesnb.apps.shared._sentences import changes, headline
from smilesnb.datasets._examples import EXAMPLES
from tests.browser.harness import button, wait_until_idle

NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "00_explorer.ipynb"
DATES = "2020-03-22", "2020-07-19"

# The displayed figures, and the points on their curve of R, from Bokeh's own objects.
PLOTS = """[...(window.Bokeh?.index.all_views() ?? [])]
    .filter((view) => view.model.type == "Figure" && view.is_displayed)"""
DRAWN_R = f"""{PLOTS}.filter((view) => /^(Reproduction number|R by date)/.test(view.model.title.text))
    .flatMap((view) => [...view.model.renderers[0].data_source.data.r])"""


def fitted(outbreak="sars-2003", **settings):
    """The fit that the explorer makes of an example, or of a state."""
    series = sm.load_example(outbreak) if outbreak in EXAMPLES else sm.load_state(outbreak, *DATES)
    return sm.BayesSMILES(**settings).fit(series, seed=1)


def expect_fit(page, fit):
    """The page comes to show ``fit``, in words and in the figure."""
    page.get_by_text(headline(fit), exact=True).wait_for()
    for sentence in changes(fit):
        page.get_by_text(sentence, exact=True).wait_for()
    last = fit.reproduction["mean"].iloc[-1]
    for panel in page.get_by_role("figure", name=re.compile("^(Reproduction number|R by date)")).all():
        panel.scroll_into_view_if_needed()
    page.wait_for_function(f"Math.abs({DRAWN_R}.at(-1) - {last}) < 1e-9", polling=100)
    page.wait_for_function(f"{PLOTS}.every((view) => view.frame.bbox.width > 100)", polling=100)


def press(page, label):
    button(page, label).click()


def open_more(page, title):
    """Open a collapsible group of controls, unless it is open."""
    toggle = page.get_by_role("button", name=title)
    if toggle.inner_text().endswith("▸"):
        toggle.click()


def choose_sampler(page, name):
    page.get_by_text("Finds where the growth").wait_for()  # BayesSMILES's controls are in place.
    open_more(page, "More settings")
    page.get_by_label("Sampler").select_option(name)


def iteration(page):
    return int(
        re.search(r"[\d,]+", page.get_by_text(re.compile("^Iteration ")).inner_text())[0].replace(",", "")
    )


def drawn(glyph, column, beside=None):
    """JavaScript for a column of every layer of one kind that is displayed, and has the column ``beside``."""
    return f"""[...Bokeh.index.all_views()]
        .filter((view) => view.model.type == "GlyphRenderer" && view.model.glyph.type == "{glyph}")
        .map((view) => view.model.data_source.data)
        .flatMap((data) => "{beside or column}" in data ? [...data["{column}"]] : [])"""


def choose_disease(page, name):
    wait_until_idle(page)
    page.get_by_label("Which disease is this?").select_option(name)


def set_date(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def figure(title):
    """JavaScript for the view of the figure whose title starts so."""
    return f"{PLOTS}.find((v) => v.model.title.text.startsWith({title!r}) && v.frame.bbox.width > 100)"


def place(page, title, date):
    """Where a date is on the screen, half way up a figure that is brought into view."""
    page.get_by_role("figure", name=title).first.scroll_into_view_if_needed()
    page.wait_for_function(f"Boolean({figure(title)})")
    return page.evaluate(f"""() => {{
        const view = {figure(title)}, box = view.el.getBoundingClientRect()
        const x = view.frame.x_scale.compute({date.timestamp() * 1000})
        return [box.x + x, box.y + view.frame.bbox.vcenter]
    }}""")
