"""Checking answers to the lessons' exercises.

Each lesson has a TOML file here, with a table for each exercise:

- ``answer``: the right answer. If it is a list of numbers, each of them must match.
- ``within``: the tolerance, which is in days for a date. The default is 0.
- ``hint``: what to print after a wrong answer.
- ``mistakes``: the likely wrong answers. Each has an ``answer``, and what the check ``says`` in reply.
"""

# The imports have private names, so that tab completion on `sm.course` shows only `check`.
import datetime as _datetime
import numbers as _numbers
import pathlib as _pathlib
import tomllib as _tomllib
import typing as _typing

import numpy as _np

from smilesnb import _errors

__all__ = ["check"]


def check(exercise: str, answer: object) -> None:
    """Print whether an answer to one of the lessons' exercises is right, and a hint if it is not.

    Parameters
    ----------
    exercise : str
        The exercise's name, which its cell in the lesson gives.
    answer : number, list of numbers, bool, str, date or None
        None stands for no answer yet.
    """
    exercises = _exercises()
    if not isinstance(exercise, str) or exercise not in exercises:
        near = _errors.suggestion(str(exercise), exercises)
        raise _errors.DataError(f"No exercise is called {exercise!r}.{near} Copy the name from its lesson.")
    print(_feedback(exercises[exercise], answer))


def _exercises() -> dict[str, dict[str, _typing.Any]]:
    """Each exercise's table, by name."""
    exercises = {}
    for file in sorted(_pathlib.Path(__file__).parent.glob("*.toml")):
        exercises.update(_tomllib.loads(file.read_text("utf-8")))
    return exercises


def _feedback(exercise: dict[str, _typing.Any], answer: object) -> str:
    """The sentences to print in reply to ``answer``."""
    right = exercise["answer"]
    within = exercise.get("within", 0)
    kind = _kind(right)
    if answer is None or answer is Ellipsis:
        return f"No answer yet. Put {kind} in place of None, and run this cell again."
    if kind == "a date":
        try:
            answer = _errors.as_day(answer, "The answer").date()  # type: ignore[arg-type]
        except _errors.DataError as error:
            return f"Not yet. {error}"
    if _kind(answer) != kind:
        return f"Not yet. The answer is {kind}, and yours is of type {type(answer).__name__}."
    if _matches(answer, right, within):
        return "Right."
    for mistake in exercise.get("mistakes", []):
        if _matches(answer, mistake["answer"], within):
            return f"Not yet. {mistake['says']}"
    if isinstance(answer, _numbers.Real) and 0 < right < 1 and _matches(float(answer) / 100, right, within):
        return "Nearly. Give it as a share from 0 to 1, not as a percentage."
    return f"Not yet. {exercise['hint']}"


def _kind(value: object) -> str:
    """The type of an answer in a student's words; empty if no exercise takes that type."""
    if isinstance(value, list | tuple) and all(isinstance(item, _numbers.Real) for item in value):
        return "a list of numbers"
    kinds = {
        "True or False": bool | _np.bool_,
        "a number": _numbers.Real,
        "text in quotes": str,
        "a date": _datetime.date,
    }
    return next((words for words, kind in kinds.items() if isinstance(value, kind)), "")


def _matches(answer: _typing.Any, right: _typing.Any, within: float) -> bool:
    if isinstance(right, list):
        pairs = zip(answer, right, strict=False)
        return len(answer) == len(right) and all(_matches(given, wanted, within) for given, wanted in pairs)
    if isinstance(right, str):
        return answer.strip().casefold() == right.casefold()
    if isinstance(right, _datetime.date):
        return abs((answer - right).days) <= within
    return abs(float(answer) - right) <= within + 1e-9
