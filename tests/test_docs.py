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


@pytest.mark.parametrize("name", PAGES)
def test_every_picture_has_alternative_text(name):
    descriptions = re.findall(r"!\[(.*?)\]\(", PAGES[name].read_text("utf-8"))
    assert [text for text in descriptions if len(text.split()) < 4] == []


@pytest.mark.parametrize("picture", sorted(ROOT.glob("docs/pictures/*")), ids=lambda path: path.name)
def test_a_picture_is_small_and_its_code_needs_no_download(picture):
    """The US states' counts may not be redistributed, even as a picture."""
    saved_as = f'"{picture.name}"'
    (text,) = [text for page in PAGES.values() if saved_as in (text := page.read_text("utf-8"))]
    code = "".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    assert f"(pictures/{picture.name})" in text
    assert "load_state" not in code[: code.index(saved_as)]
    assert picture.stat().st_size < 100_000


@pytest.mark.parametrize("model", ["renewal", "jointsir", "bayessmiles", "bayessmeg", "hybridsir", "csas"])
def test_a_models_page_opens_with_an_example_and_its_picture(model):
    opening, *_ = PAGES[f"docs/{model}.md"].read_text("utf-8").split("\n## ")
    assert "```python" in opening
    assert f"(pictures/{model}.png)" in opening
