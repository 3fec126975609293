"""How `pytest --nbval notebooks` judges a notebook: what a cell or a solution prints must be what is stored.

Figures, apps, progress bars and the notice of compilation are not compared. An exception still fails, and so
does a traceback that a callback only prints. A notebook that loads no state runs without the states' counts.

This file is not beside the notebooks, as students would see it there.
"""

import itertools
import os
from collections import defaultdict

import nbformat
import pytest

from smilesnb.datasets._download import cached_states
from tools.refresh_notebooks import solutions

LONG = ("00_", "02_")  # with those that load states; lesson 2 runs a study of false alarms
SET_UP = """
import gc, os, tempfile, pooch
gc.set_threshold(100_000)  # as in tests/conftest.py
_scratch = tempfile.TemporaryDirectory()
tempfile.tempdir, pooch.HTTPDownloader = _scratch.name, None  # so that a download fails at once
if not {needs_states}:
    os.environ["SMILESNB_DATA"] = _scratch.name
"""


def _needs_states(file):
    return any("load_state" in cell.source for cell in file.nb.cells)


def pytest_runtest_setup(item):
    if hasattr(item, "cell") and _needs_states(item.parent) and cached_states() is None:
        reason = "needs us-states.csv: run `smilesnb download`, or name its folder in SMILESNB_DATA"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)


@pytest.hookimpl(tryfirst=True)  # before tests are chosen by their marks
def pytest_collection_modifyitems(items):
    groups = [list(group) for _, group in itertools.groupby(items, lambda item: item.parent)]
    items[:] = [item for group in groups for item in (_run_of(group) if hasattr(group[0], "cell") else group)]


def _run_of(cells):
    """A notebook's cells, after the set-up and before its solutions, all for one kernel."""
    file = cells[0].parent

    def extra(name, source, printed=""):
        outputs = [nbformat.v4.new_output("stream", name="stdout", text=printed)] if printed else []
        cell = nbformat.v4.new_code_cell(source, outputs=outputs)
        return type(cells[0]).from_parent(
            file, name=name, cell_num=0, cell=cell, options=defaultdict(bool, check=True)
        )

    worked = enumerate((found for _, found in solutions(file.nb)), 1)
    run = [
        extra("Set-up", SET_UP.format(needs_states=_needs_states(file))),
        *cells,
        *(extra(f"Solution {number}", found["code"], found["printed"]) for number, found in worked),
    ]
    for item in run:
        # A cell that prints nothing is stored without a count, and nbval would then not check it.
        item.cell.execution_count = item.cell.execution_count or 0
        item.compare_outputs = _printed_only(item.compare_outputs)
        if _needs_states(file) or file.name.startswith(LONG):
            item.add_marker(pytest.mark.long)
    return run


def _printed_only(compare):
    def judged(output):
        return output.get("name") == "stdout" or "Traceback (most recent" in output.get("text", "")

    return lambda outputs, stored: compare(list(filter(judged, outputs)), list(filter(judged, stored)))
