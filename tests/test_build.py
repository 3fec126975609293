"""What a build takes from a clone in which a teacher has worked."""

import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
WHEEL = [sys.executable, "-m", "pip", "--quiet", "wheel", "--no-deps", "--no-index", "--no-build-isolation"]
LESSON = "01_sir_and_r.ipynb"
DATA = "Patient 7 of Riverside"
SOLUTION = "answer = 'from the teacher'"
OWN_FILES = [
    "notebooks/class.csv",
    "notebooks/answers/week-1.txt",
    "smilesnb/data/class.csv",
    "docs/class.csv",
    "kit/data/us-states.csv",
    "class.xlsx",
]


def git(folder, *arguments):
    author = ["-c", "user.name=Teacher", "-c", "user.email=teacher@example.org", "-c", "commit.gpgsign=false"]
    return subprocess.check_output(["git", *author, *arguments], cwd=folder, text=True)


def commit(folder):
    git(folder, "add", "--all")
    git(folder, "commit", "--quiet", "--message", "Work")


@pytest.fixture
def tracked(missing):
    if not (ROOT / ".git").exists():
        missing("needs a git checkout")
    names = git(ROOT, "ls-files", "-z").split("\0")
    return [name for name in names if (ROOT / name).is_file() and not name.startswith("tests/")]


@pytest.fixture
def clone(tracked, tmp_path):
    """A repository in which a lesson has been run on private data, and copied, since the last commit."""
    folder = tmp_path / "clone"
    for name in tracked:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    git(folder, "init", "--quiet")
    commit(folder)

    for name in OWN_FILES:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(DATA)
    lesson = nbformat.read(folder / "notebooks" / LESSON, as_version=4)
    lesson.metadata["widgets"] = {"state": DATA}
    for cell in lesson.cells:
        if cell.cell_type == "code":
            cell.outputs = [nbformat.v4.new_output("stream", text=DATA)]
            cell.execution_count = 7
            cell.metadata["execution"] = {"shell.execute_reply": DATA}
    for name in (LESSON, "01_sir_and_r-Copy1.ipynb", "01_sir_and_r_solved.ipynb", "11_mine.ipynb"):
        nbformat.write(lesson, folder / "notebooks" / name)
    return folder


def solve(clone):
    lesson = nbformat.read(clone / "notebooks" / LESSON, as_version=4)
    exercise = next(cell for cell in lesson.cells if cell.cell_type == "code" and "check(" in cell.source)
    exercise.source = SOLUTION
    nbformat.write(lesson, clone / "notebooks" / LESSON)


def wheel_of(source, folder):
    subprocess.run([*WHEEL, "--no-cache-dir", "--wheel-dir", folder, source], check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        return {name: wheel.read(name).decode() for name in wheel.namelist()}


def holding(text, files):
    return [name for name, content in files.items() if text in content]


def assert_is_the_package_and_the_course(files, tracked):
    assert holding(DATA, files) == []
    course = [Path(name) for name in tracked if name.endswith(".ipynb")]
    assert len(course) >= 11
    expected = {name for name in tracked if name.startswith("smilesnb/")}
    expected |= {f"smilesnb/_notebooks/{path.name}" for path in course}
    expected.add("smilesnb/_notebooks/README.md")
    assert {name for name in files if ".dist-info/" not in name} == expected
    for path in course:
        shipped = nbformat.reads(files[f"smilesnb/_notebooks/{path.name}"], as_version=4)
        original = nbformat.read(ROOT / path, as_version=4)
        nbformat.validate(shipped)
        assert shipped.metadata == original.metadata
        for cell, own in zip(shipped.cells, original.cells, strict=True):
            assert (cell.source, cell.metadata) == (own.source, own.metadata)
            assert not cell.get("outputs") and not cell.get("execution_count")


def test_a_wheel_has_none_of_the_teachers_work(clone, tracked, tmp_path):
    solve(clone)
    before = (clone / "notebooks" / LESSON).read_bytes()
    assert_is_the_package_and_the_course(wheel_of(clone, tmp_path), tracked)
    assert (clone / "notebooks" / LESSON).read_bytes() == before


def test_a_wheel_has_every_toml_file_of_the_package(tmp_path):
    """The wheel is built from the checkout itself, so a file that .gitignore hides is noticed too."""
    paths = (ROOT / "smilesnb").rglob("*.toml")
    expected = {path.relative_to(ROOT).as_posix(): path.read_bytes().decode() for path in paths}
    assert "smilesnb/datasets/examples.toml" in expected
    files = wheel_of(ROOT, tmp_path)
    assert {name: content for name, content in files.items() if name.endswith(".toml")} == expected


def test_an_sdist_and_its_wheel_have_none_of_the_teachers_work(clone, tracked, tmp_path):
    solve(clone)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "sdist", "--directory", tmp_path]
    subprocess.run(build, cwd=clone, check=True)
    (sdist,) = tmp_path.glob("*.tar.gz")
    with tarfile.open(sdist) as archive:
        files = {member.name: archive.extractfile(member).read().decode() for member in archive}
    assert holding(DATA, files) + holding(SOLUTION, files) == []
    assert_is_the_package_and_the_course(wheel_of(sdist, tmp_path), tracked)


def test_committed_data_and_outputs_stay_out_of_a_wheel_from_a_git_address(clone, tracked, tmp_path):
    commit(clone)
    assert_is_the_package_and_the_course(wheel_of(f"git+{clone.as_uri()}", tmp_path), tracked)


def test_without_a_repository_data_and_outputs_stay_out(clone, tracked, tmp_path):
    (clone / ".git").rename(tmp_path / "elsewhere")
    assert_is_the_package_and_the_course(wheel_of(clone, tmp_path), tracked)


def test_a_committed_change_and_a_new_lesson_in_the_index_are_shipped(clone, tmp_path):
    solve(clone)
    with (clone / "notebooks" / "README.md").open("a") as index:
        index.write("[11. Mine](11_mine.ipynb)\n")
    commit(clone)
    files = wheel_of(clone, tmp_path)
    assert holding(SOLUTION, files) == [f"smilesnb/_notebooks/{LESSON}"]
    assert "smilesnb/_notebooks/11_mine.ipynb" in files
    assert holding(DATA, files) == []


def test_a_lesson_that_is_listed_but_missing_is_named(clone, tmp_path):
    (clone / "notebooks" / LESSON).unlink()
    commit(clone)
    run = subprocess.run([*WHEEL, "--wheel-dir", tmp_path, clone], capture_output=True, text=True)
    assert f"notebooks/{LESSON} is missing. Restore it" in run.stderr
