"""`smilesnb course`: the student edition, the assignments and the answer key."""

import contextlib
import json
import re
import shutil

import nbformat
import pandas as pd
import pytest

from smilesnb.cli import main
from smilesnb.cli._copies import source_folder
from smilesnb.cli._course import _handouts
from smilesnb.cli._course._class_list import Student, read_class_list
from smilesnb.cli._course._key import analyse, tolerances, without_delay
from smilesnb.cli._course._outbreak import simulate_outbreak
from smilesnb.cli._lab import _first_notebook, copy_notebooks
from smilesnb.course._published import published_files

SEED = 918_273_645_546_372_819
NAMES = ["Student B", "Student Å"]


def run(folder, names, *flags):
    class_list = folder.with_name("names.txt")
    class_list.write_text("\n".join(names), "utf-8")
    return main(["course", str(folder), "--students", str(class_list), *flags])


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assignment(folder, name):
    return folder / "students" / "assignments" / Student(name).folder


def read_key(folder, name="answer-key.csv"):
    return pd.read_csv(folder / "teacher" / name, dtype=str)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written") / "term"
    assert run(folder, NAMES, "--seed", str(SEED)) == 0
    return folder


@pytest.fixture
def course(written, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(written, tmp_path / "term")


def test_the_lessons_lose_their_solutions_and_outputs_and_nothing_else(written):
    lessons = written / "students" / "lessons"
    originals = published_files(source_folder())
    assert {path.name for path in lessons.glob("[!.]*")} == set(originals)
    removed = 0
    for path in lessons.glob("*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        nbformat.validate(notebook)
        cells = nbformat.reads(originals[path.name].decode(), as_version=4).cells
        assert [cell.id for cell in notebook.cells] == [
            cell.id for cell in cells if not cell.source.startswith("<details")
        ]
        assert not any("<details" in cell.source or cell.get("outputs") for cell in notebook.cells)
        removed += len(cells) - len(notebook.cells)
    assert removed >= 30
    assert "student edition" in (lessons / "README.md").read_text("utf-8")


def test_a_new_lesson_is_found_in_the_index_and_the_text_around_a_solution_stays(tmp_path, monkeypatch):
    texts = [
        "Why?\n<details open>\nSecret\n<details>Secret</details>Secret</details>\nNext.",
        "<details>Secret",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_markdown_cell, texts)))
    for name in ("mine.ipynb", "solved.ipynb"):
        nbformat.write(notebook, tmp_path / name)
    (tmp_path / "README.md").write_text("# Index\n[Mine](mine.ipynb)")
    monkeypatch.setattr(_handouts, "source_folder", lambda: tmp_path)
    files = _handouts.lesson_files()
    assert set(files) == {"README.md", "mine.ipynb"}
    assert ["".join(cell["source"]) for cell in json.loads(files["mine.ipynb"])["cells"]] == ["Why?\n\nNext."]


def test_assignments_differ_only_in_the_name_the_intervals_and_the_counts(written):
    assert not any(str(SEED).encode() in content for content in contents(written / "students").values())
    shared = []
    for name in NAMES:
        folder = assignment(written, name)
        assert {path.name for path in folder.glob("[!.]*")} == {"assignment.ipynb", "cases.csv"}
        nbformat.validate(nbformat.read(folder / "assignment.ipynb", as_version=4))
        text = (folder / "assignment.ipynb").read_text("utf-8").replace(name, "")
        cases = pd.read_csv(folder / "cases.csv")
        assert list(cases) == ["date", "new_cases"]
        shared.append((re.sub(r"\| [\d.]+ days", "", text), list(cases["date"])))
    assert shared[0] == shared[1]
    assert len({(assignment(written, name) / "cases.csv").read_bytes() for name in NAMES}) == 2


@pytest.mark.parametrize("name", NAMES)
def test_the_marking_guides_code_on_a_students_files_gives_the_keys_answers(name, written):
    notebook = nbformat.read(assignment(written, name) / "assignment.ipynb", as_version=4)
    given = re.findall(r"\| ([\d.]+) days", notebook.cells[1].source)
    settings = "generation_mean={}, generation_sd={}, delay_mean={}, delay_sd={}".format(*given)
    guide = (written / "teacher" / "marking.md").read_text("utf-8")
    code = re.sub(r"dict\(.*\)", f"dict({settings})", re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    answers = {}
    with contextlib.chdir(assignment(written, name)):
        exec("\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code"), answers)
        asked = [variable for variable, value in answers.items() if value is None]
        exec(code, answers)

    key = read_key(written).query("student == @name").set_index("quantity")
    assert list(key.index) == asked
    date = key.loc["change_date"]
    assert date["accept_from"] < f"{answers['change_date']:%Y-%m-%d}" == date["correct_analysis"]
    assert date["correct_analysis"] < date["accept_to"] < date["without_delay"]
    for quantity, row in key.drop("change_date").iterrows():
        assert answers[quantity] == pytest.approx(float(row["correct_analysis"]), rel=0.02)
        assert float(row["accept_from"]) < answers[quantity] < float(row["accept_to"])


@pytest.mark.parametrize("seed", range(5))
def test_a_correct_analysis_is_within_tolerance_of_the_truth_and_one_without_the_delay_is_not(seed):
    cases, intervals, truth = simulate_outbreak("someone", seed)
    allowed = tolerances(truth)
    correct = analyse(cases, intervals, seed=7)
    assert [
        name for name in allowed if abs(getattr(correct, name) - getattr(truth, name)) > allowed[name]
    ] == []
    late = analyse(cases, without_delay(intervals)).change_date
    assert late > max(truth.change_date, correct.change_date) + allowed["change_date"]


def test_a_student_keeps_their_outbreak_in_another_class_list(written, tmp_path):
    respelt = "  STUDENT  A\N{COMBINING RING ABOVE} "
    assert run(tmp_path / "term", ["A newcomer", "", respelt], "--seed", str(SEED)) == 0
    one, other = (assignment(folder, NAMES[1]) / "cases.csv" for folder in (written, tmp_path / "term"))
    assert one.read_bytes() == other.read_bytes()


def test_a_second_run_changes_nothing_and_a_larger_class_keeps_everyones_work(course, capsys):
    before = contents(course)
    assert run(course, NAMES[::-1]) == 0
    assert contents(course) == before and "stayed" not in capsys.readouterr().out

    (assignment(course, NAMES[0]) / "assignment.ipynb").write_text("my answers")
    (course / "teacher" / "answer-key.csv").write_text("my marks")
    before = contents(course)
    assert run(course, ["A newcomer", *NAMES]) == 0
    assert contents(course).items() > before.items()
    printed = capsys.readouterr().out
    assert "answer-key-2.csv" in printed and "assignment.ipynb" in printed
    assert list(read_key(course, "answer-key-2.csv")["student"].unique()) == ["A newcomer", *NAMES]


def test_without_a_seed_each_course_gets_a_long_one_of_its_own(tmp_path, capsys):
    seeds = set()
    for folder in (tmp_path / "spring", tmp_path / "autumn"):
        assert run(folder, NAMES[:1]) == 0
        seeds.add(int((folder / "teacher" / "seed.txt").read_text()))
    assert len(seeds) == 2 and min(seeds) > 10**20 and "guesses" not in capsys.readouterr().out
    assert run(tmp_path / "short", NAMES[:1], "--seed", "1") == 0
    assert "guesses" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("has_seed", "flags", "message"),
    [
        (True, ["--seed", "2"], "made with another seed"),
        (True, ["--seed", "-2"], "at least 0"),
        (False, [], "their seed is missing"),
        (False, ["--seed", "2"], "is not the outbreak"),
    ],
)
def test_no_key_is_written_for_other_outbreaks_than_those_handed_out(
    has_seed, flags, message, course, capsys
):
    if not has_seed:
        (course / "teacher" / "seed.txt").unlink()
    before = contents(course)
    assert run(course, ["A newcomer", *NAMES], *flags) == 1
    assert message in capsys.readouterr().err and contents(course) == before


def test_names_stay_text(tmp_path):
    names = ["=1+1", "../../<b>{x}</b>", 'Lee, "Jo"', "NUL"]
    assert run(tmp_path / "term", names) == 0
    key = read_key(tmp_path / "term")
    assert set(key["student"]) == {"'=1+1", *names[1:]}
    assert set(key["folder"]) == {path.name for path in (tmp_path / "term/students/assignments").iterdir()}
    for name in names:
        cell = nbformat.read(assignment(tmp_path / "term", name) / "assignment.ipynb", as_version=4).cells[0]
        assert (cell.cell_type, cell.source) == ("raw", f"Student: {name}")


def test_similar_names_get_different_folders():
    names = ["Jo-Ann Lee", "Jo Ann Lee", "?", "!", "x" * 300, "x" * 301]
    assert len({Student(name).folder for name in names}) == len(names)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_list_is_read_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "names.txt").write_bytes("Zoë\r\n\r\n李明\r\n".encode(encoding))
    assert read_class_list(tmp_path / "names.txt") == [Student("Zoë"), Student("李明")]


@pytest.mark.parametrize(
    ("file", "content", "message"),
    [
        ("names.txt", None, "There is no file"),
        ("names.txt", b" \n", "has no names"),
        ("names.txt", b"Jo\nAl\njo", "Line 3"),
        ("names.txt", b"Zo\xeb", "not UTF-8"),
        ("names.txt", "Jo".encode("utf-16"), "Save the names as UTF-8"),
        ("names.txt", b"J\0o\0", "control character"),
        ("names.csv", b"name,mark\nJo,7", "is a table"),
    ],
)
def test_a_bad_list_is_one_message_and_writes_nothing(file, content, message, tmp_path, capsys):
    if content is not None:
        (tmp_path / file).write_bytes(content)
    assert main(["course", str(tmp_path / "term"), "--students", str(tmp_path / file)]) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "term").exists()


def test_without_students_there_are_only_lessons_and_a_seed_is_refused(tmp_path, capsys):
    assert main(["course", str(tmp_path), "--seed", "1"]) == 1
    assert "--students" in capsys.readouterr().err
    assert main(["course", str(tmp_path)]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["students"]


def test_lab_adds_no_solutions_to_what_students_receive(course):
    before = contents(course)
    for folder in (course / "students", course / "students" / "lessons", assignment(course, NAMES[0])):
        assert copy_notebooks(folder) == []
    assert contents(course) == before
    assert _first_notebook(assignment(course, NAMES[0])).name == "assignment.ipynb"
