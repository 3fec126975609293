"""Tests of the lessons' structure. `pytest --nbval notebooks` runs their cells and solutions."""

import base64
import datetime
import io
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import smilesnb as sm
from tools.refresh_notebooks import LESSONS, guide, pictured, refresh, solutions

FOLDER = LESSONS[0].parent
NEED_STATES = ("04_", "07_", "08_")  # the lessons that load the US states' counts
GUIDED = ("06", "07", "09", "10")  # the lessons that show the method guide
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def pictures(cell):
    return [base64.b64decode(out.data["image/png"]) for out in cell.outputs if out.output_type != "stream"]


def test_the_manual_has_the_same_guide_as_the_lessons():
    assert guide() in (FOLDER.parent / "docs" / "comparing.md").read_text("utf-8")


def test_the_index_lists_the_twelve_lessons_in_order():
    assert len(LESSONS) == 12
    listed = re.findall(r"\((\w+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert listed == [path.name for path in LESSONS]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_only_short_text_and_small_pictures_of_our_own_data_are_stored(path):
    notebook = read(path)
    assert set(notebook.metadata) == {"kernelspec", "language_info"}
    after_states = False
    for cell in code_cells(notebook):
        after_states |= "load_state" in cell.source
        for output in cell.outputs:
            if output.get("name") == "stdout":
                assert len(output.text) < 1000 and not re.search(r"[/\\]\w+[/\\]", output.text)
            else:
                assert set(output.get("data", ())) == {"image/png", "text/plain"}, "Run `make refresh`."
                assert not after_states and len(output.data["image/png"]) < 80_000


@each_lesson
def test_a_lesson_has_its_parts_and_uses_public_names(path):
    notebook = read(path)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert "?**" in notebook.cells[0].source and "you can:" in notebook.cells[0].source
    assert len(solutions(notebook)) == prose.count("<details>") == prose.count("```python") >= 3
    assert all((FOLDER / link).is_file() for link in re.findall(r"\]\((.+?)\)", prose))
    assert any(cell.outputs for cell in code_cells(notebook))
    assert all(solution["printed"] for _, solution in solutions(notebook))
    assert any("import smilesnb as sm" in cell.source for cell in code_cells(notebook))
    assert path.name.startswith(NEED_STATES) == any("load_state" in cell.source for cell in notebook.cells)
    for cell in code_cells(notebook):
        assert len(cell.source.splitlines()) <= (30 if "long" in cell.metadata.get("tags", ()) else 8)
    assert any(pictures(cell) for cell in pictured(notebook))
    guides = [cell.source for cell in notebook.cells if "guide" in cell.metadata.get("tags", ())]
    assert guides == [guide()] * path.name.startswith(GUIDED)
    assert not any(re.search(r"(\.|import )_[a-z]", cell.source) for cell in notebook.cells)


@each_lesson
def test_each_exercise_has_a_check_that_its_solution_passes_and_its_mistakes_fail(path, capsys):
    notebook = read(path)
    named = re.compile(r'course\.check\(\s*"(.+?)"')
    number = path.name.split("_")[0]
    keys = tomllib.loads(Path(sm.course.__file__).with_name(f"{number}.toml").read_text("utf-8"))
    checks = [cell for cell in code_cells(notebook) if named.search(cell.source)]
    assert [name for cell in checks for name in named.findall(cell.source)] == list(keys)
    assert [name for _, found in solutions(notebook) for name in named.findall(found["code"])] == list(keys)
    assert all(found["printed"].endswith("Right.\n") for _, found in solutions(notebook))
    assert not any("Right." in output.get("text", "") for cell in checks for output in cell.outputs)
    for name, key in keys.items():
        for mistake in key.get("mistakes", []):
            sm.course.check(name, mistake["answer"])
            assert capsys.readouterr().out == f"Not yet. {mistake['says']}\n"


@each_lesson
def test_exercises_are_numbered_in_order_and_no_cell_holds_a_solutions_code(path):
    notebook = read(path)
    visible = "\n".join(cell.source for cell in notebook.cells if "<details>" not in cell.source)
    worked = [found["code"] for _, found in solutions(notebook)]
    numbers = re.findall(r"^\*\*(\d+)\.\*\*", visible, re.MULTILINE)
    assert list(map(int, numbers)) == list(range(1, len(worked) + 1))
    key_lines = re.findall(r"^ *(answer = .*|return u .*|if accept.*)$", "".join(worked), re.MULTILINE)
    assert key_lines and not [line for line in key_lines if line in visible]


@pytest.mark.parametrize(
    ("right", "answer", "says"),
    [
        (0.82, np.float32(0.81), "Right."),
        (0.82, 0.8, "Not yet. Think."),
        (0.82, float("nan"), "Not yet. Think."),
        (0.82, 82, "Nearly. Give it as a share"),
        (0.82, None, "No answer yet. Put a number"),
        (0.82, "0.82", "Not yet. The answer is a number, and yours is of type str."),
        (1, True, "Not yet. The answer is a number"),
        ([0.5, 1], (np.float64(0.501), 1), "Right."),
        ([0.5, 1], [1, 0.5], "Not yet. Think."),
        ([0.5, 1], [0.5], "Not yet. Think."),
        ([0.5, 1], 0.5, "Not yet. The answer is a list of numbers"),
        (0.82, [0.82], "Not yet. The answer is a number"),
        (False, np.False_, "Right."),
        (False, True, "Not yet. Think."),
        ("Renewal", " renewal", "Right."),
        (datetime.date(2020, 3, 4), "4 March 2020", "Right."),
        (datetime.date(2020, 3, 4), pd.Timestamp("2020-03-05"), "Not yet. Think."),
        (datetime.date(2020, 3, 4), "03/04/2020", "Not yet. The answer"),
    ],
)
def test_a_check_says_what_is_wrong(right, answer, says, monkeypatch, capsys):
    exercises = {"one": {"answer": right, "within": 0.011, "hint": "Think."}}
    monkeypatch.setattr(sm.course, "_exercises", lambda: exercises)
    sm.course.check("one", answer)
    assert capsys.readouterr().out.startswith(says)
    with pytest.raises(sm.DataError, match="No exercise is called 'on'"):
        sm.course.check("on", answer)


@pytest.mark.long
def test_a_refresh_stores_pictures_until_the_states_are_loaded(tmp_path):
    plot = "sm.plot(sm.load_example())"
    sources = [f"import smilesnb as sm\n{plot}", "sm.load_example()", f"load_state = 1\n{plot}", plot]
    path = tmp_path / "lesson.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources))), path)
    refresh(path)
    stored = [pictures(cell) for cell in read(path).cells]
    assert list(map(len, stored)) == [1, 0, 0, 0] and Image.open(io.BytesIO(stored[0][0])).width == 825


@pytest.mark.long
def test_nbval_fails_on_a_wrong_number_or_an_exception_and_on_nothing_else(tmp_path):
    sources = [
        "import sys\nprint(1.25)\nprint(id(sys), file=sys.stderr)\nobject()",
        "print(2.5)",
        "x = 1",
        "x",
    ]
    path = tmp_path / "lesson.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources))), path)
    refresh(path)
    notebook = read(path)
    assert [[output.text for output in cell.outputs] for cell in notebook.cells] == [
        ["1.25\n"],
        ["2.5\n"],
        [],
        [],
    ]
    for cell, source in zip(notebook.cells[1:], ("print(2.6)", "print(1)", "1 / 0"), strict=True):
        cell.source = source
    for printed in ("1", "2"):
        folded = f"<details>\n\n```python\nprint(1)\n```\n```text\n{printed}\n```\n</details>"
        notebook.cells.append(nbformat.v4.new_markdown_cell(folded))
    nbformat.write(notebook, path)
    notebook.cells = [nbformat.v4.new_code_cell("sm.load_state('Texas')")]
    nbformat.write(notebook, tmp_path / "states.ipynb")
    shutil.copy(FOLDER.parent / "conftest.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "-rfs", "."]
    environment = os.environ | {"SMILESNB_DATA": str(tmp_path), "CI": "", "PYTHONPATH": str(FOLDER.parent)}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    failed = re.findall(r"^FAILED lesson.ipynb::(\w+ \d)", result.stdout, re.MULTILINE)
    assert failed == ["Cell 1", "Cell 2", "Cell 3", "Solution 2"], result.stdout
    assert "4 failed, 3 passed, 2 skipped" in result.stdout
    assert "needs us-states.csv" in result.stdout
