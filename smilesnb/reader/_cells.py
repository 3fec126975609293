"""Reading numbers as people write them, with their marks for missing and withheld values.

"1.234" is a little over one in some countries, and over a thousand in others. So the decimal mark is chosen
once for a whole column, and never guessed cell by cell.
"""

import re

import numpy as np

from smilesnb.reader._words import word_set

# words.toml explains these lists.
_BLANK = word_set("cells", "blank")
_MISSING = _BLANK | word_set("cells", "unknown")
_WITHHELD = word_set("cells", "withheld")

# A range in place of a small count, such as "<5" or "1-4". Group 1 is set if the bound, group 2, is excluded.
_SMALL_RANGE = re.compile(r"(?:(<|less than|fewer than|under)|<=|≤|[01] ?(?:-|–|to)) ?(\d\d?)\*?")
# A space or an apostrophe that separates thousands
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(?!\d))")
# The separator of thousands that goes with each decimal mark, and the reverse
_OTHER_MARK = {".": ",", ",": "."}
# What a number looks like under each decimal mark. Indian grouping (1,23,456) and exponents are allowed.
_PATTERNS = {
    point: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+)(\{point}\d*)?|\{point}\d+)"
        rf"|[+-]?\d+(\{point}\d*)?e[+-]?\d{{1,2}}"
    )
    for point, group in _OTHER_MARK.items()
}


class NumberError(Exception):
    """The text at ``position`` is no number, or could be either of two. ``reason`` ends the message."""

    def __init__(self, position: int, reason: str) -> None:
        self.position = position
        self.reason = reason


def is_missing(text: str) -> bool:
    """Return whether ``text`` is one of the ways of saying that there is no value."""
    return text.lower() in _MISSING


def says_unknown(text: str) -> bool:
    """Return whether ``text`` calls a value unknown, as "NA" does. An empty cell or a dash may mean zero."""
    return is_missing(text) and text not in _BLANK


def is_number(text: str) -> bool:
    """Return whether ``text`` is a number with either decimal mark."""
    return any(pattern.fullmatch(_normalize_number(text)) for pattern in _PATTERNS.values())


def is_fraction(text: str) -> bool:
    """Return whether ``text`` is plainly no whole number. Three digits after the mark may be thousands."""
    return bool(re.fullmatch(r"-?\d*[.,](?!0+$)(\d\d?|\d{4,})", text))


def is_withheld(text: str) -> bool:
    """Return whether ``text`` stands for a count that is too small to publish."""
    return text.lower() in _WITHHELD or bool(_SMALL_RANGE.fullmatch(text.lower()))


def is_count(text: str) -> bool:
    """Return whether ``text`` belongs in a column of counts."""
    return is_number(text) or is_withheld(text)


def middle_count(text: str) -> int | None:
    """Return the middle of a range such as "<5", rounded down, or None if ``text`` gives no range."""
    match = _SMALL_RANGE.fullmatch(text.lower())
    if match is None:
        return None
    bound = int(match[2])
    highest = bound - 1 if match[1] else bound
    return (1 + highest) // 2


def has_fraction(values: np.ndarray) -> np.ndarray:
    """Return whether each value differs from a whole number by more than a rounding error."""
    return np.abs(values - values.round()) > 1e-6


def _normalize_number(text: str) -> str:
    """Return ``text`` without spaces between thousands, and with "-" for any minus sign or brackets."""
    text = _GROUPING_SPACE.sub("", text[:80]).lower().replace("−", "-").replace("–", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def parse_numbers(texts: np.ndarray, decimal: str | None, usual: str, whole: bool) -> tuple[np.ndarray, str]:
    """Return the values of a column's distinct ``texts``, and any separator of thousands that was guessed.

    A missing value is NaN, and the separator is "" unless it needs a note. ``decimal`` is the decimal mark if
    the caller gave it, and ``usual`` is the one that goes with the file's delimiter. ``whole`` says that the
    values are expected to be whole numbers.
    """
    values = np.array([float(text) if text.isdecimal() else np.nan for text in texts], dtype=float)
    plain_values = values[~np.isnan(values)]
    formatted = {
        position: _normalize_number(texts[position])
        for position in np.flatnonzero(np.isnan(values)).tolist()
        if not is_missing(texts[position])
    }
    possible_marks = _possible_decimal_marks(formatted, decimal)
    marked = {position: text for position, text in formatted.items() if "." in text or "," in text}
    if len(possible_marks) == 2 and marked:
        point, guessed_separator = _choose_decimal_mark(marked, plain_values, usual, whole)
    else:
        point = possible_marks[0]
        guessed_separator = ""
    separator = _OTHER_MARK[point]
    values[list(formatted)] = [
        float(text.replace(separator, "").replace(point, ".")) for text in formatted.values()
    ]
    too_large = np.abs(values) > 1e15
    if too_large.any():
        raise NumberError(int(too_large.argmax()), "is too large. Correct it")
    return values, guessed_separator


def _possible_decimal_marks(texts: dict[int, str], decimal: str | None) -> list[str]:
    """Return the decimal marks under which all ``texts``, given by position, are numbers.

    Only ``decimal`` is tried if it is given. It is an error if no mark fits.
    """
    possible = []
    first_misfits = []
    for point in decimal or ".,":
        misfit = next(
            (position for position, text in texts.items() if not _PATTERNS[point].fullmatch(text)), None
        )
        if misfit is None:
            possible.append(point)
        else:
            first_misfits.append(misfit)
    if possible:
        return possible
    for position, text in texts.items():
        if not is_number(text):
            raise NumberError(position, "is not a number. Correct it, or leave the cell empty")
    raise NumberError(
        max(first_misfits), "uses '.' or ',' differently from the rest of the column. Correct it"
    )


def _choose_decimal_mark(
    marked: dict[int, str], plain_values: np.ndarray, usual: str, whole: bool
) -> tuple[str, str]:
    """Return the decimal mark, and any separator guessed, if all ``marked`` texts look like 1.234.

    ``plain_values`` are the column's numbers that have no mark. If one of them is 1000 or more, the file does
    not separate thousands. `parse_numbers` explains the other arguments.
    """
    position, text = next(iter(marked.items()))
    mark = "." if "." in text else ","
    all_end_in_zeros = all(text.endswith("000") for text in marked.values())
    suggests_thousands = len(plain_values) > 0 or (mark != usual and not all_end_in_zeros)
    if whole and (plain_values < 1000).all() and suggests_thousands:
        return _OTHER_MARK[mark], mark
    if usual == "." and (mark == "," or not whole):
        return ".", ""
    raise NumberError(
        position, f"could have {mark!r} before decimals or thousands. Give decimal='.' or decimal=','"
    )
