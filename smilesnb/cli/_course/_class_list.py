"""Reading the students' names."""

import hashlib
import unicodedata
from pathlib import Path
from typing import NamedTuple

from smilesnb._display import safe_name
from smilesnb._errors import DataError

_TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx", ".ods")
_HOW_TO_SAVE = "Save the names as UTF-8 text in a .txt file, one on each line, with no heading."


class Student(NamedTuple):
    """One line of the class list."""

    name: str

    @property
    def identity(self) -> str:
        """The name without capitals, so that correcting one does not change the student's outbreak."""
        return self.name.casefold()

    @property
    def folder(self) -> str:
        """A folder name that is valid on every system, and does not depend on who else is in the class.

        It ends in a hash of the name, as "Jo-Ann Lee" and "Jo Ann Lee" would otherwise share a folder.
        """
        digest = hashlib.sha256(self.identity.encode()).hexdigest()
        return f"{safe_name(self.identity)}-{digest[:8]}"


def read_class_list(path: Path) -> list[Student]:
    """Return the students in a text file that has a name on each line, sorted by name."""
    students: dict[str, Student] = {}
    for number, line in enumerate(_read_text(path).splitlines(), 1):
        student = Student(" ".join(unicodedata.normalize("NFC", line).split()))
        if not student.name:
            continue
        if any(unicodedata.category(character) == "Cc" for character in student.name):
            raise DataError(f"Line {number} of {str(path)!r} has a control character. {_HOW_TO_SAVE}")
        if student.identity in students:
            raise DataError(
                f"Line {number} of {str(path)!r} repeats the name {student.name!r}. "
                "If they are two students, add something to the later one's name, such as an initial."
            )
        students[student.identity] = student
    if not students:
        raise DataError(f"{str(path)!r} has no names. {_HOW_TO_SAVE}")
    return [students[identity] for identity in sorted(students)]


def _read_text(path: Path) -> str:
    """Return the file's text. Its encoding is never guessed, as a misread name would get another outbreak."""
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}. {_HOW_TO_SAVE}")
    if path.suffix.lower() in _TABLE_SUFFIXES:
        raise DataError(f"{str(path)!r} is a table, which may hold more than names. {_HOW_TO_SAVE}")
    try:
        return path.read_text("utf-8-sig")
    except UnicodeDecodeError:
        raise DataError(f"{str(path)!r} is not UTF-8 text. {_HOW_TO_SAVE}") from None
