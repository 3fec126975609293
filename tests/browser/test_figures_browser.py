"""The apps' figures on a phone, and in the dark theme."""

import io

import numpy as np
import pytest
from PIL import Image

from tests.browser.explorer_page import PLOTS, figure, press
from tests.browser.harness import eventually_empty, guarded_page, wait_until_idle

pytest.importorskip("playwright.sync_api")
pytestmark = [pytest.mark.browser, pytest.mark.long]

TALL = 3000  # pixels, so that every panel is in the viewport and is drawn
# For each app, the start of a title in each of its views. The first view is the one that it opens on.
VIEWS = {
    "/": {None: "Probability", "Priors": "Which change", "Live chains": "Each chain"},
    "/interventions": {
        None: "Cases, with",
        "All events": "Events, and",
        "What if?": "Texas: cases under",
    },
    "/comparison": {None: "Change points"},
    "/lab": {None: "Simulated"},
    "/atlas": {
        None: "Each region",
        "Situation": "Trend of",
        "Map": "Patterns",
        "Heat maps": "Probability",
        "Clusters": "Months",
    },
}
# The titles, legends and axis labels that reach outside their figure, and any title that has lost a word.
CUT_OFF = f"""{PLOTS}.filter((view) => view.el.offsetWidth).flatMap((view) => {{
    const faults = [], name = view.model.title.text, box = view.el.getBoundingClientRect()
    const title = view.views.find_one(view.model.title), {{width, height}} = title.get_size()
    const {{left, top, bottom}} = title.layout.bbox
    if (left + width > box.width || top < 0 || height > bottom - top + 1) faults.push([name, "title"])
    const {{ariaLabel}} = view.el.closest("[role=figure]")
    if (name.replaceAll("\\n", " ") != ariaLabel) faults.push([name, "words"])
    for (const legend of [...view.model.above, ...view.model.below].filter((one) => one.type == "Legend")) {{
        const {{right, bottom}} = view.views.find_one(legend).el.getBoundingClientRect()
        if (right > box.right || bottom > box.bottom) faults.push([name, "legend"])
    }}
    for (const axis of view.axis_views.filter((one) => one.model.visible && one.model.axis_label)) {{
        const ruler = document.createElement("canvas").getContext("2d")
        ruler.font = `${{axis.model.axis_label_text_font_size}} ${{axis.model.axis_label_text_font}}`
        const half = ruler.measureText(axis.model.axis_label).width / 2, area = view.frame.bbox
        const [centre, end] = axis.dimension ? [area.vcenter, box.height] : [area.hcenter, box.width]
        if (centre < half || centre + half > end) faults.push([name, axis.model.axis_label])
    }}
    return faults
}})"""


def wait_for_figure(page, title):
    page.wait_for_function(f"Boolean({figure(title)})")
    wait_until_idle(page)


@pytest.mark.parametrize("path", VIEWS)
def test_no_title_legend_or_axis_label_is_cut_off_on_a_phone(served_states, browser, path):
    with guarded_page(browser, 390, TALL) as page:
        page.goto(served_states.url + path)
        for view, title in VIEWS[path].items():
            if view:
                press(page, view)
            wait_for_figure(page, title)
            assert eventually_empty(page, lambda: page.evaluate(CUT_OFF)) == [], view


def test_a_title_wraps_without_squeezing_the_plot_and_unwraps_on_a_wide_screen(served, browser):
    with guarded_page(browser, 1366, TALL) as page:
        page.goto(f"{served.url}/lab")
        wait_for_figure(page, "Simulated")
        panel = figure("Simulated")
        height = page.evaluate(f"{panel}.frame.bbox.height")
        for width, lines in ((390, 2), (1366, 1)):
            page.set_viewport_size({"width": width, "height": TALL})
            page.wait_for_function(f"{panel}.model.title.text.split('\\n').length == {lines}")
            assert eventually_empty(page, lambda: page.evaluate(CUT_OFF)) == []
            assert page.evaluate(f"{panel}.frame.bbox.height") == pytest.approx(height, abs=6)


def lightness(page, title):
    """The lightness, from 0 to 1, of each pixel inside a figure's axes."""
    box = page.evaluate(
        f"""() => {{
            const view = {figure(title)}, {{x, y}} = view.el.getBoundingClientRect()
            const {{left, top, width, height}} = view.frame.bbox
            return {{x: x + left, y: y + top, width, height}}
        }}"""
    )
    return np.asarray(Image.open(io.BytesIO(page.screenshot(clip=box))).convert("L")).ravel() / 255


def assert_inverts_with_the_theme(page, title, has_colour_bar=True):
    """What is pale on a light page is dark on a dark one, and the strongest marks still stand out."""
    pixels = {}
    for theme, background in (("light", "white"), ("dark", "#16181C")):
        page.emulate_media(color_scheme=theme)
        views = f"{PLOTS}.filter((view) => view.model.title.text.startsWith({title!r}))"
        page.wait_for_function(f"{views}.map((view) => view.model.background_fill_color) == {background!r}")
        wait_for_figure(page, title)
        pixels[theme] = lightness(page, title)
    light, dark = pixels["light"], pixels["dark"]
    assert np.quantile(dark[light > 0.8], 0.99) < 0.35, title
    assert np.median(dark[light < 0.3]) > 0.6, title
    if has_colour_bar:
        bar = f"{figure(title)}.model.right.find((part) => part.type == 'ColorBar')"
        assert page.evaluate(f"{bar}.background_fill_color") == "#16181C"


def test_the_atlass_heat_maps_and_map_follow_the_theme(served_states, browser):
    with guarded_page(browser, 1366, TALL) as page:
        page.goto(f"{served_states.url}/atlas")
        wait_for_figure(page, "Each region")
        press(page, "Map")
        press(page, "R on a date")
        assert_inverts_with_the_theme(page, "R on ", has_colour_bar=False)
        press(page, "Heat maps")
        assert_inverts_with_the_theme(page, "Probability that a new")
        press(page, "R")
        assert_inverts_with_the_theme(page, "Reproduction number")


def test_the_heat_map_of_priors_follows_the_theme(served, browser):
    with guarded_page(browser, 1366, TALL) as page:
        page.goto(served.url)
        wait_for_figure(page, "Reproduction number")
        press(page, "Priors")
        assert_inverts_with_the_theme(page, "Which change points")
