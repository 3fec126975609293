"""Which columns of a table hold the counts."""

import re

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count, is_fraction, is_number
from smilesnb.reader._headings import folded, heading, is_total, says_total
from smilesnb.reader._options import some
from smilesnb.reader._table import Table
from smilesnb.reader._units import label_columns, number_rows, repeated_share
from smilesnb.series._regions import find_totals

_LEAST_SERIAL = 10  # rows, below which 1, 2, 3 may be counts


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
    """The column of cases; or several, if each is a region; or none, if each row is a case.

    ``day`` has each row's date, in days from the first.
    """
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
    serial = [i for i in numeric if _numbers_the_rows(table, i, repeats)] + _unnamed_row_numbers(
        table, numeric
    )
    taken, numeric = taken | set(serial), [i for i in numeric if i not in serial]
    many = len(numeric) > 4 and not repeats
    abbreviated = many and 2 * sum(_is_abbreviation(table.names[i]) for i in numeric) > len(numeric)
    unexplained = [i for i in numeric if _may_be_region(table, i, many, abbreviated)]
    may_be_list = repeats > 0.2 and not is_panel(day)
    if may_be_list:
        codes = [i for i in unexplained if not headings[i].measure and _holds_codes(table, i, taken)]
        numeric, unexplained = ([i for i in columns if i not in codes] for columns in (numeric, unexplained))

    if named := _candidates(table, "cases", taken):
        best = headings[named[0]]
        if best.words == {"i"} and any(words.words in ({"s"}, {"r"}) for words in headings):
            raise DataError(
                "Beside a column S or R, 'I' may be the people infectious and not new cases. If so, add the "
                "column 'cumulative_cases' (I + R) and give infectious='I'. Otherwise give cases='I'."
            )
        rivals = [i for i in named if headings[i].kind == best.kind and headings[i].unknown == best.unknown]
        if len(regions := _named_regions(table, named, rivals, numeric, places)) > 1:
            others = [i for i in unexplained if i not in regions and not headings[i].not_a_count]
            # Age groups of severe cases, say, may stand beside the columns of all cases.
            are_groups = others and (
                _differ_only_in_numbers(table, regions) or _sums_of_others(table, others)
            )
            if are_groups and options.region is None:
                raise _which_column(table, [*others, *regions], False)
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
        if not measured and (repeats or identified) and not is_panel(day):
            return []
        if personal and may_be_list:
            return []
    if len(unexplained) > 1:
        unexplained = [i for i in numeric if i in unexplained or is_total(table.names[i])]
    plain = [i for i in unexplained if not headings[i].not_a_count and headings[i].measure in (None, "cases")]
    # Beside age or sex on irregular rows, an unknown number may as well be a patient's weight.
    if options.line_list is None and may_be_list and any(words.is_personal for words in headings):
        plain = []
    if len(plain) == len(unexplained) == 1 or (len(plain) > 1 and not places):
        return sorted(unexplained)
    counted = [
        i for i in numeric if i in unexplained or headings[i].not_a_count or not headings[i].is_attribute
    ]
    raise _which_column(table, counted, may_be_list or not counted)


def _which_column(table: Table, columns: list[int], may_be_list: bool) -> DataError:
    """Ask which of ``columns`` holds the cases, with the likeliest answer first."""
    question = f"Which column holds the cases? The columns are {some(table.names, 30)}."
    if may_be_list:
        return DataError(f"{question} If each row is one case, give line_list=True. If not, give cases=.")
    return DataError(f"{question} {advice_on_cases(table, columns)}")


def advice_on_cases(table: Table, columns: list[int]) -> str:
    """Name the likeliest of some columns of numbers. A rate, or a count of tests, is never offered."""
    headings = table.headings
    whole = [i for i in columns if headings[i].may_count_patients and table.share(i, is_fraction) < 0.05]
    if not whole:
        return (
            "None seems to count cases, which is what the models need. To fit another count, a rate or a "
            "concentration all the same, name it with cases=."
        )
    totals = _sums_of_others(table, whole)

    def merit(column: int) -> tuple[bool, ...]:
        words = headings[column]
        is_sum = column in totals or says_total(table.names[column]) or is_total(table.names[column])
        return not words.not_a_count, words.measure in ("cases", None), is_sum, words.measure == "cases"

    likeliest = table.names[max(whole, key=merit)]
    return f"Name the one to fit, as in cases={likeliest!r}."


def _sums_of_others(table: Table, columns: list[int]) -> list[int]:
    """Those of ``columns`` that are the sum of some others on every row."""
    texts = pd.DataFrame(table.texts[table.cells[:1000, columns]])
    values = texts.apply(pd.to_numeric, errors="coerce").to_numpy(float).T
    found = find_totals(np.nancumsum(values, axis=1))
    return [columns[place] for place in (found.whole, *found.subtotals) if place is not None]


def _differ_only_in_numbers(table: Table, columns: list[int]) -> bool:
    """Whether the names of ``columns`` are like "cases_0_17" and "cases_65_up"."""
    words = [table.headings[i].words for i in columns]
    shared = frozenset.intersection(*words)
    return all(any(map(str.isdecimal, own - shared)) for own in words)


def _holds_codes(table: Table, column: int, taken: set[int]) -> bool:
    """Whether a column's numbers, such as postcodes, name something and count nothing.

    Codes recur on many rows. They all have the same several digits, or each goes with one name.
    """
    texts = [text for text in table.distinct(column)[1] if text]
    if not all(map(str.isdecimal, texts)) or not 1 <= len(texts) <= len(table.cells) / 2:
        return False
    if len(set(map(len, texts))) == 1 and len(texts[0]) >= 4:
        return True

    def matches_one_to_one(label: int) -> bool:
        pairs = number_rows(table, [column, label]).max() + 1
        return pairs == len(table.distinct(label)[1]) == len(texts)

    return len(texts) > 2 and any(map(matches_one_to_one, label_columns(table, taken)))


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
    return table.share(column, is_count) > 0.5 and any(
        is_number(table.texts[code]) for code in table.cells[:, column]
    )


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


def _is_abbreviation(name: str) -> bool:
    return len(name) <= 3 and name.isupper()


def _may_be_region(table: Table, column: int, many: bool, abbreviated: bool) -> bool:
    """Whether a column of numbers has a name that says nothing else about it.

    ``many`` says that the table has many such columns, and ``abbreviated`` that most have names like "DE".
    """
    name, words = table.names[column], table.headings[column]
    if abbreviated and _is_abbreviation(name):
        return True  # ID is Indonesia, and NO is Norway.
    if words.is_population or words.is_code or (words.is_identifier and "id" in words.words):
        return False
    if words.is_attribute and not many and not words.unknown:
        return False
    return bool(words.unknown) or name.isdecimal() or (many and words.is_place)


def _numbers_the_rows(table: Table, column: int, repeats: float) -> bool:
    """Whether a column is an index or a case number."""
    name, words = table.names[column], table.headings[column].words
    if name.lower().startswith("unnamed: "):
        return True
    if not words <= {"case", "number", "x"}:
        return table.headings[column].is_identifier and _counts_the_rows(table, column)
    texts = table.distinct(column)[1]
    if len(texts) < len(table.cells) or not all(map(str.isdecimal, texts)):
        return False
    return ("case" in words and repeats > 0.2) or not words or _is_consecutive(table, column)


def _counts_the_rows(table: Table, column: int) -> bool:
    """Whether a column goes up by one on each row, or down by one."""
    first = table.texts[table.cells[:_LEAST_SERIAL, column]]
    if len(first) < _LEAST_SERIAL or not all(map(str.isdecimal, first)):
        return False
    return set(np.diff(first.astype(float))) in ({1}, {-1}) and _is_consecutive(table, column)


def _unnamed_row_numbers(table: Table, numeric: list[int]) -> list[int]:
    """Those of the ``numeric`` columns that count the rows from 0 or 1, under a name that says nothing."""
    asked = folded(table.options.region or "")
    found = [
        i
        for i in numeric
        if table.headings[i].unknown and not table.headings[i].measure and folded(table.names[i]) != asked
        if _counts_the_rows(table, i) and table.distinct(i)[1].astype(float).min() <= 1
    ]
    if len(found) == len(numeric):
        return []  # Nothing else could be the counts.
    for column in found:
        table.note(f"The column {table.names[column]!r} numbers the rows, so it is not read as counts.")
    return found


def _is_consecutive(table: Table, column: int) -> bool:
    texts = table.distinct(column)[1]
    return all(map(str.isdecimal, texts)) and np.ptp(texts.astype(float)) == len(texts) - 1


def is_panel(day: np.ndarray) -> bool:
    """Whether every date has the same rows, as in a table of counts and never in a list of cases."""
    dates, rows = np.unique(day, return_counts=True)
    if len(dates) <= 5 or (rows == np.median(rows)).mean() <= 0.9:
        return False
    steps = np.diff(dates)
    return bool(rows.min() > 1 or (len(dates) > 14 and rows.max() == 1 and (steps == steps[0]).mean() > 0.9))
