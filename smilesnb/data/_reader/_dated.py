"""The date column of a table with a row a date or a row a case, and the rows that have no date."""

import re

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._dates import as_day
from smilesnb.data._reader._calendar import looks_like_date
from smilesnb.data._reader._numbers import is_missing, is_number
from smilesnb.data._reader._options import quoted, some
from smilesnb.data._reader._table import NoDatesError, Table
from smilesnb.data._reader._words import DAY, END, MONTH, START, YEAR, Heading, heading, is_summary

_NOT_OF_THE_CASE = {"birth", "dob", "born", "death", "died", "discharge", "outcome", "recovery"}
_NOT_OF_THE_CASE |= {"updated", "update", "created", "load", "extract", "extracted", "datenstand", "as"}
_FIRST_DATE = "2001-01-01"  # for numbered days: a Monday, and plainly made up
_COUNTER = DAY | {"days", "t", "time", "date", "number", "no", "index", "of", "outbreak", "epidemic", "onset"}
_NUMERIC_DATE = re.compile(r"\d{5,}([.,]\d+)?|\d{4}[._ ]\d\d?")


def date_column(table: Table) -> tuple[Table, int, set[int]]:
    """The table (with a column added if the date is in parts), its date column, and all that hold dates."""
    headings = table.headings
    dated = [i for i in range(len(headings)) if _holds_dates(table, i)]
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
