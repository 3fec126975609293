"""The manual's links lead somewhere. Its examples are tested in test_manual_examples.py."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = {str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


@pytest.mark.parametrize("name", PAGES)
def test_links_and_scripts_exist(name):
    text = PAGES[name].read_text("utf-8")
    links = [PAGES[name].parent / link for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text)]
    scripts = [ROOT / script for script in re.findall(r"\b(?:benchmarks|tools|tests)/[\w/]+\.py", text)]
    assert [str(path) for path in links + scripts if not path.exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [
        name for name in PAGES if name not in ("README.md", "docs/index.md") and f"({name})" not in readme
    ] == []
