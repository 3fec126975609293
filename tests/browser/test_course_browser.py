"""From the explorer to the course's index and a lesson, as `smilesnb lab` and Binder serve them."""

import re
import shutil
from pathlib import Path

import pytest

from tests.browser import harness

ROOT = Path(__file__).parents[2]
pytestmark = [pytest.mark.browser, pytest.mark.long]


@pytest.mark.parametrize("route", ["copy", "clone", "binder"])
def test_the_explorer_leads_to_the_rendered_index_and_a_lesson(route, page, tmp_path):
    from playwright.sync_api import expect

    for name in ("smilesnb", "notebooks", "docs"):  # a copy, as JupyterLab writes beside what it opens
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    launchers = {
        "copy": ("-m", "smilesnb", "lab", "."),
        "clone": ("-m", "smilesnb", "lab", str(tmp_path / "notebooks")),  # as `make lab` does
        "binder": ("-m", "jupyterlab", "--LabApp.default_url=/lab/tree/00_explorer.ipynb"),
    }
    prefix = ("bash", str(ROOT / "binder" / "start")) if route == "binder" else ()
    with harness.jupyterlab({"PYTHONPATH": str(tmp_path)}, launchers[route], prefix) as lab:
        if route == "binder":
            shutil.copytree(ROOT / "notebooks", lab.folder, dirs_exist_ok=True)
        page.goto(f"{lab.server.url}/?token={lab.token}")
        files = page.locator(".jp-DirListing-itemText")
        index = page.locator(".jp-MarkdownViewer")

        files.get_by_text("README.md").dblclick()
        expect(index.get_by_role("table").first).to_be_visible()
        expect(files.filter(has_text=re.compile(r"\.py$"))).to_have_count(0)
        page.get_by_role("tab", name="00_explorer.ipynb").click()
        page.get_by_role("link", name="The course").click()
        lesson = index.get_by_role("table").first.get_by_role("link").first
        lesson.click()
        expect(page.locator(".jp-Notebook:visible h1").first).to_be_visible()

        if route == "clone":
            page.get_by_role("tab", name="README.md").click()
            index.locator("a[href*='docs/teaching.md']").first.click()
            expect(page.get_by_role("heading", name="Teach a class")).to_be_visible()
