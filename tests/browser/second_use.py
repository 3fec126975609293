"""Files to upload, and ways to read a page, for the tests of an app's second use."""

import contextlib

import pandas as pd

from benchmarks.intervention_designs import wave
from tests.browser.explorer_page import choose_disease, press
from tests.browser.harness import wait_until_idle

RUN = wave(0)
EVENT_DATE = f"{RUN.date:%Y-%m-%d}"


def towns(cut="A", scale=1, names="ABCD"):
    """Return a CSV table of towns that share a wave. An event cuts R by 30% in those of ``cut``."""
    counts = {
        f"Town {name}": scale * RUN.region(number, factor=0.7 if name in cut else 1).new
        for number, name in enumerate(names)
    }
    return pd.DataFrame(counts).astype(int).to_csv()


def choose_file(page, path, text, of="case counts"):
    """Save ``text`` and choose it, as a person does. A browser ignores a path that its input still holds."""
    path.write_text(text)
    chooser = page.get_by_label(f"Upload a file of {of}")
    assert chooser.input_value() == ""
    before = page.evaluate("Date.now()")
    chooser.set_input_files(path)
    page.wait_for_function(
        f"[...Bokeh.index.all_views()].some((view) => view.model.data?.file?.time > {before})"
    )
    wait_until_idle(page)


def open_upload(page, url, path, text, disease="covid-19"):
    page.goto(url)
    page.get_by_label("Outbreak").select_option("Upload a file…")
    choose_file(page, path, text)
    choose_disease(page, disease)
    wait_until_idle(page)


def run_shown_code(page, tab, folder):
    """Run the code under ``tab`` in ``folder``, and return its names. Back then restores the page."""
    if tab:
        press(page, tab)
    wait_until_idle(page)
    source = page.locator(".text pre:visible").inner_text()
    if tab:
        go_back(page)
    names = {"display": lambda *results: None}
    with contextlib.chdir(folder):
        exec(source, names)
    return names


def go_back(page):
    page.go_back()
    wait_until_idle(page)
