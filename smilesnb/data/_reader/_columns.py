"""Which columns of a table hold the counts."""

import re

import numpy as np

from smilesnb._errors import DataError
from smilesnb.data._reader._numbers import is_count, is_number
from smilesnb.data._reader._options import some
from smilesnb.data._reader._table import Table
from smilesnb.data._reader._units import number_rows, repeated_share
from smilesnb.data._reader._words import folded, heading, is_total


def measure_column(table: Table, measure: str, taken: set[int], kind: str | None = None) -> int | None:
    """The column whose name best says ``measure``."""
    found = [i for i in _candidates(table, measure, taken, kind) if table.headings[i].unknown <= 1]
    return found[0] if found else None


def _candidates(table: Table, measure: str, taken: set[int], kind: str | None = None) -> list[int]:
    """Columns of ``measure``, the best first: plainly named, well filled and cumulative."""
    headings = table.headings
    found = [
        i
        for i, words in enumerate(headings)
        if i not in taken
        and words.measure == measure
        and kind in (None, words.kind)
        and _holds_counts(table, i)
        and not _is_code(table, i)
    ]
    filled = {i: np.count_nonzero(table.cells[:, i]) for i in found}
    most = max(filled.values(), default=0)
    # A running total survives a lost row, and new cases do not.
    wanted = ("new", None) if table.options.cumulative is False else ("cumulative", "total")
    return sorted(
        found,
        key=lambda i: (
            headings[i].unknown,
            filled[i] < 0.6 * most,
            headings[i].is_vague,
            headings[i].kind not in wanted,
            headings[i].kind is None,
            not headings[i].words & {"cases", "case", "casi", "casos", "cas", "falle"},
        ),
    )


def count_columns(table: Table, day: np.ndarray, places: list[int], taken: set[int]) -> list[int]:
    """The column of cases; or several, if each is a region; or none, if each row is a case."""
    options, headings = table.options, table.headings
    if options.cases is not None:
        return [table.find(options.cases, "cases")]
    if options.line_list:
        return []
    for measure in ("deaths", "recovered", "infectious", "population"):
        if isinstance(told := getattr(options, measure), str):
            taken = taken | {table.find(told, measure)}
    repeats = repeated_share(table, day, places)
    numeric = [i for i in range(len(headings)) if i not in taken and _holds_counts(table, i)]
    serial = [i for i in numeric if _numbers_the_rows(table, i, repeats)]
    taken, numeric = taken | set(serial), [i for i in numeric if i not in serial]
    unexplained = [i for i in numeric if _may_be_region(table, i, many=len(numeric) > 4 and not repeats)]

    if named := _candidates(table, "cases", taken):
        best = headings[named[0]]
        if best.words == {"i"} and any(words.words in ({"s"}, {"r"}) for words in headings):
            raise DataError(
                "Beside a column S or R, 'I' may be the people infectious and not new cases. If so, add the "
                "column 'cumulative_cases' (I + R) and give infectious='I'. Otherwise give cases='I'."
            )
        rivals = [i for i in named if headings[i].kind == best.kind and headings[i].unknown == best.unknown]
        if len(regions := _named_regions(table, named, rivals, numeric, places)) > 1:
            return regions
        if len(rivals) > 1 and table.names[rivals[0]] == table.names[rivals[1]]:
            return sorted(rivals)
        if best.unknown and not places and len(set(unexplained) - set(named)) > 1:
            return sorted(unexplained)  # Fall River is a town.
        asked = options.region is not None and folded(options.region) in [
            folded(table.names[i]) for i in unexplained
        ]
        if not places and (asked or (is_total(table.names[named[0]]) and len(unexplained) > 1)):
            return sorted({*unexplained, *(i for i in named if is_total(table.names[i]))})
        return named[:1]

    identified = any(
        words.is_identifier and not words.is_code and words.words - {"unnamed", "0", "index"}
        for words in headings
    )
    personal = identified or any("onset" in words.words for words in headings)
    if options.line_list is None:
        measured = [i for i in numeric if i in unexplained or not headings[i].is_attribute]
        broken = [
            i
            for i, words in enumerate(headings)
            if words.measure == "cases" and i not in taken and not personal
            if not (measured or words.unknown)
            or table.share(i, lambda text: any(map(str.isdigit, text))) > 0.5
        ]
        if broken:
            return broken[:1]  # Reading it will name the cell that is at fault.
        if not measured and (repeats or identified) and not _is_panel(day):
            return []
        if personal and repeats > 0.2 and not _is_panel(day):
            return []
    if len(unexplained) > 1:
        unexplained = [i for i in numeric if i in unexplained or is_total(table.names[i])]
    plain = [i for i in unexplained if not headings[i].not_a_count and headings[i].measure in (None, "cases")]
    # Beside age or sex on irregular rows, an unknown number may as well be a patient's weight.
    doubtful = options.line_list is None and repeats > 0.2 and any(words.is_personal for words in headings)
    if doubtful and not _is_panel(day):
        plain = []
    if len(plain) == len(unexplained) == 1 or (len(plain) > 1 and not places):
        return sorted(unexplained)
    raise DataError(
        f"Which column holds the cases? The columns are {some(table.names, 30)}. Name it with cases=, as in "
        "cases='deaths' to study deaths; or give line_list=True if each row is one case."
    )


def note_unused(table: Table, used: set[int]) -> None:
    """Name the columns of numbers that nothing was read from."""
    unused = [
        name
        for i, (name, words) in enumerate(zip(table.names, table.headings, strict=True))
        if i not in used
        and (words.measure or words.unknown or not words.is_attribute)
        and not _numbers_the_rows(table, i, 0.0)
        and not (words.is_code or words.is_population)
        and table.share(i, is_count) > 0.5
    ]
    if unused:
        table.note(f"These columns of numbers are not used: {some(unused, 8)}. cases= picks one of them.")


def _holds_counts(table: Table, column: int) -> bool:
    """Age bands such as "<5" and "1-4" look like withheld counts, but have no plain numbers among them."""
    return table.share(column, is_count) > 0.5 and any(map(is_number, table.texts[table.cells[:, column]]))


def _is_code(table: Table, column: int) -> bool:
    """Whether a column has only a few values such as -9, 0 and 1, which say what kind of row this is."""
    if table.share(column, lambda text: text in ("0", "1") or text.startswith("-")) != 1:
        return False
    texts = set(table.distinct(column)[1]) - {"", "0", "1", "-"}
    often_negative = table.share(column, lambda text: text.startswith("-")) > 0.2
    return len(texts) <= 2 and all(text[0] == "-" for text in texts) and ("-9" in texts or often_negative)


def _named_regions(
    table: Table, named: list[int], rivals: list[int], numeric: list[int], places: list[int]
) -> list[int]:
    """The columns of cases whose names each hold a region's, unless a plain one stands beside them."""
    headings, siblings = table.headings, []
    if not number_rows(table, places).any():
        families = (_siblings(table, i, numeric) for i in named if headings[i].unknown)
        siblings = max(families, key=len, default=[])
    if headings[named[0]].unknown:
        return sorted({*siblings, *rivals})
    wanted = heading(table.options.region or "").words
    return sorted(siblings) if wanted and any(wanted <= headings[i].words for i in siblings) else []


def _siblings(table: Table, column: int, numeric: list[int]) -> list[int]:
    """The columns named like "Cases_Mali" but for another region, however many words its name has."""
    name, words = table.names[column], table.headings[column]
    pieces = [piece.span() for piece in re.finditer(r"[^\W_]+", name) if heading(piece[0]).unknown]
    before, after = name[: pieces[0][0]], name[pieces[-1][1] :]
    alike = [
        i
        for i in sorted(numeric, key=lambda i: len(table.names[i]))
        if (before or after) and table.names[i].startswith(before) and table.names[i].endswith(after)
        if table.headings[i].measure in ("cases", None) and not table.headings[i].not_a_count
    ]
    # If every region has a second column, that is another count. If only one has, it is New Mexico.
    plainest = {table.headings[i].strange: i for i in reversed(alike)} | {words.strange: column}
    return list(plainest.values()) if len(alike) >= 2 * len(plainest) else alike


def _may_be_region(table: Table, column: int, many: bool) -> bool:
    """Whether a column of numbers has a name that says nothing else about it."""
    name, words = table.names[column], table.headings[column]
    if many and len(name) <= 3 and name.isupper():
        return True  # ID is Indonesia, and NO is Norway.
    if words.is_population or words.is_code or (words.is_attribute and not many and not words.unknown):
        return False
    return bool(words.unknown) or name.isdecimal() or (many and words.is_place)


def _numbers_the_rows(table: Table, column: int, repeats: float) -> bool:
    """Whether a column is an index or a case number."""
    name, words = table.names[column], table.headings[column].words
    if name.lower().startswith("unnamed: "):
        return True
    if not words <= {"case", "number", "x"}:
        return False
    texts = table.distinct(column)[1]
    if len(texts) < len(table.cells) or not all(map(str.isdecimal, texts)):
        return False
    return ("case" in words and repeats > 0.2) or not words or np.ptp(texts.astype(float)) == len(texts) - 1


def _is_panel(day: np.ndarray) -> bool:
    """Whether every date has the same several rows, as in counts by group and never in a list of cases."""
    rows = np.bincount(day)
    return len(rows) > 5 and rows.min() > 1 and (rows == np.median(rows)).mean() > 0.9
