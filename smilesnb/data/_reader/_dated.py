"""The date column of a table with a row a date or a row a case, and the rows that have no date."""

import re

import numpy as np

from smilesnb._errors import DataError
from smilesnb.data._reader._calendar import looks_like_date
from smilesnb.data._reader._numbers import is_missing, is_number
from smilesnb.data._reader._options import quoted, some
from smilesnb.data._reader._table import NoDatesError, Table
from smilesnb.data._reader._words import DAY, END, MONTH, START, YEAR, heading, is_summary

_NOT_OF_THE_CASE = {"birth", "dob", "born", "death", "died", "discharge", "outcome", "recovery"}
_NOT_OF_THE_CASE |= {"updated", "update", "created", "load", "extract", "extracted", "datenstand", "as"}
_NUMERIC_DATE = re.compile(r"\d{5,}([.,]\d+)?|\d{4}[._ ]\d\d?")


def date_column(table: Table) -> tuple[Table, int, set[int]]:
    """The table (with a column added if the date is in parts), its date column, and all that hold dates."""
    headings = table.headings
    dated = [i for i in range(len(headings)) if _holds_dates(table, i)]
    if table.options.date is not None:
        column = table.find(table.options.date, "date")
        if not table.share(column, lambda text: text.isdecimal() and len(text) <= 2) > 0.5:
            return table, column, {column, *dated}
    usable = [i for i in dated if not headings[i].words & _NOT_OF_THE_CASE]

    def part(words: frozenset[str] | None) -> int | None:
        named = (
            i
            for i, h in enumerate(headings)
            if (h.words & words if words else h.is_week and not h.words & YEAR)
        )
        return next((i for i in named if i not in dated and not headings[i].measure), None)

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
    if not dated:
        example = some([text for text in table.texts[table.cells[0]] if text], 6)
        raise NoDatesError(
            f"No column holds dates. The columns are {some(table.names, 12)}, and row {table.rows[0]} has "
            f"{example}. Write dates with their year, such as 2021-03-01, or name their column with date=."
        )

    def merit(i: int) -> tuple[bool, ...]:
        words = headings[i].words
        full = bool(np.count_nonzero(table.cells[:, i]) > len(table.cells) / 2)
        in_days = table.share(i, lambda text: len(re.findall(r"\d+|[A-Za-z]{3,}", text)) >= 3) > 0.5
        return (
            i in usable,
            full,
            "onset" in words,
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
