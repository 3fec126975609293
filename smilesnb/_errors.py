"""The error raised for bad input, and the checks that every layer shares."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class DataError(ValueError):
    """The input is at fault. The message says how to mend it."""

    __module__ = "smilesnb"


def whole_number(value: object, name: str, low: int, high: int | None = None) -> int:
    """Return ``value`` as an int, or say which whole numbers ``name`` takes."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise DataError(f"{name} must be a whole number {allowed}, not {value!r}.")


def as_list(values: Any, name: str, kind: str = "a list") -> list[Any]:
    """Return ``values`` as a list, or say how to write one. Text is one value, not a list of letters."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise DataError(f"{name} must be {kind}, such as [{values!r}].")
    return list(values)


def reason_for(error: BaseException) -> str:
    """Why one task among many failed. An unexpected error needs its type to be understood."""
    return str(error) if isinstance(error, DataError) else repr(error)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A "Did you mean" sentence with a leading space, or nothing if no choice is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=3)
    return f" Did you mean {' or '.join(repr(by_folded[match]) for match in close)}?" if close else ""
