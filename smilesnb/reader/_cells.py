"""Numbers as people write them. A whole column is read one way, never cell by cell on a guess."""

import re

import numpy as np

_BLANK = frozenset({"", "-", "--", "–", "—"})
_MISSING = (
    _BLANK
    | {"na", "n/a", "n.a.", "nan", "nat", "null", "none", "#n/a", "#nv", "<na>", "k.a.", "nd", "nr"}
    | {"missing", "unknown", "not reported", "no data", "no report", ".", "..", "...", "…", ":", "?"}
)
_SMALL = re.compile(r"(?:(<|less than|fewer than|under)|<=|≤|[01] ?(?:-|–|to)) ?(\d\d?)\*?")
_WITHHELD = frozenset({"*", "**", "***", "x", "s", "c", "[c]", "suppressed", "masked", "censored"})
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'’_](?=\d{3}(?!\d))")
_PATTERNS = {
    point: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d\d)*(\{group}\d{{3}})+)(\{point}\d*)?|\{point}\d+)"
        rf"|[+-]?\d+(\{point}\d*)?e[+-]?\d{{1,2}}"
    )
    for point, group in (".,", ",.")
}


class NumberError(Exception):
    """The text at ``position`` is no number, or could be either of two."""

    def __init__(self, position: int, reason: str) -> None:
        self.position, self.reason = position, reason


def is_missing(text: str) -> bool:
    """Whether ``text`` is one of the ways of saying that there is no value."""
    return text.lower() in _MISSING


def says_unknown(text: str) -> bool:
    """Whether ``text`` says that a value is unknown, as "NA" does. An empty cell or a dash may mean zero."""
    return is_missing(text) and text not in _BLANK


def is_number(text: str) -> bool:
    """Whether ``text`` is a number under either convention."""
    return any(pattern.fullmatch(_tidy_number(text)) for pattern in _PATTERNS.values())


def is_fraction(text: str) -> bool:
    """Whether ``text`` is plainly no whole number. Three digits after the mark may be thousands."""
    return bool(re.fullmatch(r"-?\d*[.,](?!0+$)(\d\d?|\d{4,})", text))


def is_withheld(text: str) -> bool:
    """Whether ``text`` stands for a count that is too small to publish."""
    return text.lower() in _WITHHELD or bool(_SMALL.fullmatch(text.lower()))


def is_count(text: str) -> bool:
    """Whether ``text`` belongs in a column of counts."""
    return is_number(text) or is_withheld(text)


def middle_count(text: str) -> int | None:
    """The middle of the range that a withheld count such as "<5" gives, rounded down; None without one."""
    match = _SMALL.fullmatch(text.lower())
    return None if match is None else (int(match[2]) + (not match[1])) // 2


def _tidy_number(text: str) -> str:
    text = _GROUPING_SPACE.sub("", text[:80]).lower().replace("−", "-").replace("–", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def parse_numbers(texts: np.ndarray, decimal: str | None, usual: str, whole: bool) -> tuple[np.ndarray, str]:
    """The values of a column's distinct ``texts``, NaN if missing, and any thousands mark inferred.

    ``decimal`` is the decimal mark if the caller gave it, and ``usual`` the one that goes with the file's
    delimiter. ``whole`` says that the values are expected to be whole numbers.
    """
    values = np.array([float(text) if text.isdecimal() else np.nan for text in texts], dtype=float)
    plain = values[~np.isnan(values)]
    rest = {
        i: _tidy_number(texts[i])
        for i in np.flatnonzero(np.isnan(values)).tolist()
        if not is_missing(texts[i])
    }
    misfit = {
        point: next((i for i, text in rest.items() if not _PATTERNS[point].fullmatch(text)), None)
        for point in (decimal or ".,")
    }
    points = [point for point, position in misfit.items() if position is None]
    if not points:
        position = next((i for i, text in rest.items() if not is_number(text)), None)
        if position is not None:
            raise NumberError(position, "is not a number. Correct it, or leave the cell empty")
        position = max(i for i in misfit.values() if i is not None)
        raise NumberError(position, "uses '.' or ',' differently from the rest of the column. Correct it")

    point, inferred = points[0], ""
    marked = {i: text for i, text in rest.items() if "." in text or "," in text}
    if len(points) == 2 and marked:
        # Every marked value looks like 1.234, which is either a thousand and more or one and a bit.
        position, text = next(iter(marked.items()))
        mark = "." if "." in text else ","
        padded = all(text.endswith("000") for text in marked.values())
        if whole and (plain < 1000).all() and (len(plain) or (mark != usual and not padded)):
            point, inferred = ".,".replace(mark, ""), mark
        elif usual == "." and (mark == "," or not whole):
            point = "."
        else:
            raise NumberError(
                position,
                f"could have {mark!r} before decimals or thousands. Give decimal='.' or decimal=','",
            )
    group = ".,".replace(point, "")
    values[list(rest)] = [float(text.replace(group, "").replace(point, ".")) for text in rest.values()]
    if (huge := np.abs(values) > 1e15).any():
        raise NumberError(int(huge.argmax()), "is too large. Correct it")
    return values, inferred
