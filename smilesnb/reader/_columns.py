"""Which column of a table holds the dates, and which hold the counts."""

import re

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_day
from smilesnb.reader._cells import is_count, is_missing, is_number, looks_like_date
from smilesnb.reader._headings import (
    DAY,
    END,
    MONTH,
    START,
    YEAR,
    Heading,
    folded,
    heading,
    is_summary,
    is_total,
)
from smilesnb.reader._options import quoted, some
from smilesnb.reader._table import NoDatesError, Table
from smilesnb.reader._units import number_rows, repeated_share

_NOT_OF_THE_CASE = {"birth", "dob", "born", "death", "died", "discharge", "outcome", "recovery"}
_NOT_OF_THE_CASE |= {"updated", "update", "created", "load", "extract", "extracted", "datenstand", "as"}
_FIRST_DATE = "2001-01-01"  # for numbered days: a Monday, and plainly made up
_COUNTER = DAY | {"days", "t", "time", "date", "number", "no", "index", "of", "outbreak", "epidemic", "onset"}
_NUMERIC_DATE = re.compile(r"\d{5,}([.,]\d+)?|\d{4}[._ ]\d\d?")


def dated_columns(table: Table) -> list[int]:
    """Those that hold dates."""
    return [i for i in range(len(table.names)) if _holds_dates(table, i)]


def date_column(table: Table, version: int | None = None) -> tuple[Table, int, set[int]]:
    """The table (with a column added if the date is in parts), its date column, and all that hold dates.

    The column ``version`` is passed over.
    """
    headings, dated = table.headings, [i for i in dated_columns(table) if i != version]
    told = None if table.options.date is None else table.find(table.options.date, "date")
    if dated and table.options.first_date is not None and told in (None, *dated):
        raise DataError(f"The column {table.names[dated[0]]!r} has dates of its own. Leave out first_date=.")
    if told is not None and not table.share(told, _is_step) > 0.5:
        return table, told, {told, *dated}
    usable = [i for i in dated if not headings[i].words & _NOT_OF_THE_CASE]

    def part(words: frozenset[str] | None) -> int | None:
        named = (
            i
            for i, h in enumerate(headings)
            if (h.words & words if words else h.is_week and not h.words & YEAR)
        )
        return next((i for i in named if i not in (*dated, version) and not headings[i].measure), None)

    year, month, day, week = part(YEAR), part(MONTH), part(DAY), part(None)
    if year is not None and not usable:
        for parts, pattern in (
            ([year, month, day], "{}-{}-{}"),
            ([year, week], "{}-W{}"),
            ([year, month], "{}-{}"),
        ):
            if len(found := [i for i in parts if i is not None]) == len(parts):
                table = table.joined(found, " ".join(table.names[i] for i in found), pattern)
                return table, len(headings), {len(headings), *found, *dated}
    counters = (i for i, h in enumerate(headings) if _numbers_time(h) and table.share(i, _is_step) > 0.5)
    counter = told if told is not None else None if dated else next(counters, None)
    in_parts = year is not None or month is not None
    if counter is not None and (not in_parts or table.options.first_date is not None):
        return _numbered(table, counter), len(headings), {len(headings), counter, *dated}
    if not dated:
        example = some([text for text in table.texts[table.cells[0]] if text], 6)
        raise NoDatesError(
            f"No column holds dates. The columns are {some(table.names, 12)}, and row {table.rows[0]} has "
            f"{example}. Write dates with their year, such as 2021-03-01. If a column numbers the days, "
            "name it with date=."
        )

    def merit(i: int) -> tuple[bool, ...]:
        words = headings[i].words
        full = bool(np.count_nonzero(table.cells[:, i]) > len(table.cells) / 2)
        in_days = table.share(i, lambda text: len(re.findall(r"\d+|[A-Za-z]{3,}", text)) >= 3) > 0.5
        return (
            i in usable,
            full,
            bool(words & {"onset", "reference"}),
            in_days,
            words == {"date"},
            bool(words & END),
            not words & START,
        )

    column = max(dated, key=merit)
    if len(dated) > 1:
        names = some([table.names[i] for i in dated])
        table.note(
            f"Of the dates in {names}, those in {table.names[column]!r} are used; date= picks another."
        )
    return table, column, set(dated)


def _is_step(text: str) -> bool:
    return bool(re.fullmatch(r"(?i)(day ?|week ?)?-?\d{1,4}(\.0+)?", text))


def _numbers_time(words: Heading) -> bool:
    named = words.words & (DAY | {"days", "t", "time", "date", "onset"}) and words.words <= _COUNTER
    return bool(named or (words.is_week and not words.measure and not words.unknown))


def _numbered(table: Table, column: int) -> Table:
    """The table with a last column of dates, for days or weeks that are only numbered."""
    name, (which, texts) = table.names[column], table.distinct(column)
    steps = {i: int(re.findall(r"-?\d+", text)[0]) for i, text in enumerate(texts) if _is_step(text)}
    unit, days = ("week", 7) if heading(f"{name} {texts[min(steps)]}").is_week else ("day", 1)
    numbers, lowest = np.array(list(steps.values())), min(steps.values())
    if days == 7 and (np.diff(numbers) <= -51).any() and numbers[0] > lowest and np.diff(numbers).max() == 1:
        raise DataError(f"The weeks under {name!r} run into a new year. Add a column 'year'.")
    told = table.options.first_date
    first = as_day(_FIRST_DATE if told is None else told, "first_date")
    ends = {i: first + pd.Timedelta(days=(step - lowest + 1) * days - 1) for i, step in steps.items()}
    why = "as asked" if told is not None else "a made-up date; first_date= sets the real one"
    table.note(f"The column {name!r} numbers the {unit}s. Number {lowest} starts on {first:%Y-%m-%d}, {why}.")
    dates = [f"{ends[i]:%Y-%m-%d}" if i in ends else text for i, text in enumerate(texts)]
    return table.with_column(name if days == 1 else f"{name}, end", which, dates)


def start_column(table: Table, date: int, dated: set[int]) -> int | None:
    """The column of each period's first day, if ``date`` is that of its last."""
    ends = table.headings[date].words & END
    return next((i for i in sorted(dated - {date}) if ends and table.headings[i].words & START), None)


def _holds_dates(table: Table, column: int) -> bool:
    """Bare numbers, such as 44256 or 20210301, are dates only if the column's name allows it."""
    words = table.headings[column]
    if words.is_date and not words.measure and not words.is_place:
        return (
            table.share(column, lambda text: bool(_NUMERIC_DATE.fullmatch(text)) or looks_like_date(text))
            > 0.5
        )
    if words.words and (words.is_attribute or words.measure) and table.share(column, is_number) > 0.5:
        return False
    return table.share(column, looks_like_date) > 0.5


def drop_undated(table: Table, column: int, undated: np.ndarray, counts: list[int]) -> None:
    """Note the totals, remarks and undated cases among the ``undated`` rows, and refuse any other.

    ``counts`` are the columns of counts, of which a line list has none.
    """
    if undated.all():
        raise table.fault(
            0, column, "is not a date. Write dates such as 2021-03-01, or name their column with date="
        )
    last = len(undated) - 1 - int(undated[::-1].argmin())
    left_out, unknown = [], 0
    rows = np.flatnonzero(undated)
    if not counts:
        blank = table.holds(column, is_missing)[rows] & (rows < last)
        rows, unknown = rows[~blank], int(blank.sum())
    for row in rows.tolist():
        texts = table.texts[table.cells[row]]
        text, has_count = texts[column], any(is_number(texts[i]) for i in counts)
        if any(map(is_summary, texts[:20])):
            left_out.append(row)
        elif looks_like_date(text) or re.match(r"\d+\W*\w+\W+\d|\d+$|\d+[-/.]\d", text):
            raise table.fault(row, column, "is not a date, or not one written like the others. Correct it")
        elif not counts and is_missing(text) and np.count_nonzero(table.cells[row]) > 1:
            unknown += 1
        elif row < last and not has_count and heading(text).is_date and not heading(text).unknown and row > 1:
            raise DataError(
                f"A second table seems to start in row {table.rows[row]}. Give one table at a time."
            )
        elif has_count and (row < last or not text) and not _is_sum(table, row, undated, counts[0]):
            raise table.fault(
                row, column, "is not a date, but the row has a count. Give its date, or remove it"
            )
        elif not counts and row < last and np.count_nonzero(table.cells[row]) > 1:
            raise table.fault(row, column, "is not a date. Correct it, or leave the cell empty")
        else:
            left_out.append(row)
    if left_out:
        example = next(text for text in table.texts[table.cells[left_out[0]]] if text)
        table.note(
            f"Rows of totals or remarks are left out: {len(left_out):,}, the first being row "
            f"{table.rows[left_out[0]]} ({quoted(example)})."
        )
    if unknown:
        table.note(f"Cases without a date under {table.names[column]!r} are left out: {unknown:,}.")


def _is_sum(table: Table, row: int, undated: np.ndarray, column: int) -> bool:
    """Whether an unlabelled row holds its column's sum."""
    keep = ~undated
    keep[row] = True
    values = table.take(keep).numbers([column], rounded=True)[:, 0]
    return bool(np.isclose(np.nansum(values), 2 * values[np.count_nonzero(keep[:row])]))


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
