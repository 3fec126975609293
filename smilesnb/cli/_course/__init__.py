"""``smilesnb course``: the lessons without solutions, an assignment for each student, and the answer key.

Read the files in this order:

- ``_class_list.py`` reads the students' names.
- ``_outbreak.py`` simulates one student's outbreak from the name and the course's seed.
- ``_handouts.py`` makes what students receive. The assignment's text is in ``assignment.toml``.
- ``_key.py`` makes what the teacher keeps.

This file puts them in their folders. It never replaces a file.
"""

import itertools
import os
import secrets
from pathlib import Path

from smilesnb._display import make_folder
from smilesnb._errors import DataError, whole_number
from smilesnb.cli._copies import STUDENT_EDITION_MARK, write_missing
from smilesnb.cli._course._class_list import Student, read_class_list
from smilesnb.cli._course._handouts import DATA_FILE, assignment_files, lesson_files
from smilesnb.cli._course._key import answer_key, marking_guide
from smilesnb.cli._course._outbreak import simulate_outbreak

_SEED_BITS = 128
_GUESSABLE_SEEDS = 10**12  # A student's computer could try the seeds below this.
_MARK_TEXT = b"`smilesnb lab` adds no lessons to a folder that holds this file.\n"


def write_course(folder: str, class_list: str | None, seed: int | None) -> None:
    """Write the student edition in ``folder``, with assignments if there is a ``class_list``."""
    if seed is not None and class_list is None:
        raise DataError("--seed is for the students' outbreaks. Give their names too, with --students FILE.")
    home = Path(folder).expanduser().resolve()
    lessons = home / "students" / "lessons"
    students = [] if class_list is None else read_class_list(Path(class_list).expanduser())
    make_folder(home, "course")

    # Everything is made and checked before the first file is written.
    files = {lessons / name: content for name, content in lesson_files().items()}
    report = [f"The lessons without solutions are in {lessons}"]
    if students:
        assignments, sentences = _assignments(home, students, seed)
        files = assignments | files
        report += sentences
        (home / "teacher").mkdir(mode=0o700, exist_ok=True)  # Students may share the computer.
    handed_out = {path.parent for path in files if path.is_relative_to(home / "students")}
    files |= {place / STUDENT_EDITION_MARK: _MARK_TEXT for place in [home / "students", *handed_out]}

    kept = write_missing(files)
    if kept:
        report.append("These files differ from a fresh copy, and stayed. Rename one to get a fresh copy:")
        report += [f"  {path.relative_to(home)}" for path in kept]
    print(*report, sep="\n")


def _assignments(
    home: Path, students: list[Student], given_seed: int | None
) -> tuple[dict[Path, bytes], list[str]]:
    """Return the teacher's files and the students' assignments, and the sentences that describe them."""
    teacher = home / "teacher"
    assignments = home / "students" / "assignments"
    seed = _course_seed(teacher / "seed.txt", given_seed, assignments)
    outbreaks = {student: simulate_outbreak(student.identity, seed) for student in students}

    # The seed is written first, so that a run that is interrupted can be completed.
    files = {teacher / "seed.txt": f"{seed}\n".encode(), teacher / "marking.md": marking_guide()}
    for student, outbreak in outbreaks.items():
        own = assignment_files(student, outbreak)
        _require_same_data(assignments / student.folder / DATA_FILE, own[DATA_FILE])
        files |= {assignments / student.folder / name: content for name, content in own.items()}
    key = answer_key(outbreaks)
    key_path = _path_for_key(teacher, key)
    files[key_path] = key

    sentences = [
        f"The assignments, {len(students)} in all, are in {assignments}. Give each student only their own.",
        f"The answer key is {key_path}. Do not hand out anything in its folder.",
    ]
    if key_path.name != "answer-key.csv":
        sentences.append("The earlier answer key differs from it, and stayed.")
    if seed < _GUESSABLE_SEEDS:
        sentences.append(
            "A student who guesses so short a seed can compute the key. "
            "For graded work, use a new folder and leave out --seed."
        )
    return files, sentences


def _course_seed(file: Path, given: int | None, assignments: Path) -> int:
    """Return the seed that is kept in ``file``, or else the ``given`` one, or else a random one."""
    if given is not None:
        whole_number(given, "--seed", 0)
    if file.exists():
        text = file.read_text("utf-8-sig", "replace").strip()
        if not text.isdecimal():
            raise DataError(f"{str(file)!r} must hold only the course's seed, a whole number. Restore it.")
        if given not in (None, int(text)):
            raise DataError(
                f"This course was made with another seed, which is in {str(file)!r}. "
                "Leave out --seed to add students to it, or name a new folder for new outbreaks."
            )
        return int(text)
    if given is not None:
        return given
    if any(assignments.glob(f"*/{DATA_FILE}")):
        raise DataError(
            f"This folder has assignments, but their seed is missing from {str(file)!r}. "
            "Restore that file, give the seed with --seed, or name a new folder for new outbreaks."
        )
    return secrets.randbits(_SEED_BITS)


def _require_same_data(path: Path, content: bytes) -> None:
    """Refuse to write an answer key for other counts than those that a student already has."""
    if path.exists() and path.read_bytes().splitlines() != content.splitlines():
        raise DataError(
            f"{str(path)!r} is not the outbreak that the answer key would describe, so nothing was written. "
            "If the file was edited, rename it to get a fresh copy. If it came from another seed, or from "
            "other versions of smilesnb or NumPy, keep its answer key and put new students in a new folder."
        )


def _path_for_key(teacher: Path, key: bytes) -> Path:
    """Return the first of answer-key.csv, answer-key-2.csv and so on that is free or already holds ``key``.

    An earlier key may hold the teacher's marks, or students who have since left the list.
    """
    later = (teacher / f"answer-key-{number}.csv" for number in itertools.count(2))
    paths = itertools.chain([teacher / "answer-key.csv"], later)
    return next(path for path in paths if not os.path.lexists(path) or path.read_bytes() == key)
