"""Which columns of a table give the dates, and what becomes of the rows that have none."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_day
from smilesnb.reader._cells import is_fraction, is_missing, is_number
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._headings import DAY, END, MONTH, START, YEAR, Heading, heading, is_summary
from smilesnb.reader._options import listed, quoted, some
from smilesnb.reader._table import NoDatesError, Table

_NOT_OF_THE_CASE = {"birth", "dob", "born", "death", "died", "discharge", "outcome", "recovery"}
_NOT_OF_THE_CASE |= {"updated", "update", "created", "load", "extract", "extracted", "datenstand", "as"}
_FIRST_DATE = "2001-01-01"  # for numbered days: a Monday, and plainly made up
_COUNTER = DAY | {"days", "t", "time", "date", "number", "no", "index", "of", "outbreak", "epidemic", "onset"}
_NUMERIC_DATE = re.compile(r"\d{5,}([.,]\d+)?|\d{4}[._ ](0?[1-9]|[1-9]\d)")


def dated_columns(table: Table) -> list[int]:
    """Those that hold dates."""
    return [i for i in range(len(table.names)) if _holds_dates(table, i)]


def date_column(table: Table, version: int | None = None) -> tuple[Table, int, set[int]]:
    """The table (with a column added if the date is in parts), its date column, and all that hold dates.

    The column ``version`` is passed over.
    """
    headings, dated = table.headings, [i for i in dated_columns(table) if i != version]
    added = len(headings)
    named = [table.find(name, "date") for name in listed(table.options.date)]
    given = named[0] if len(named) == 1 else None
    if table.options.first_date is not None and (len(named) > 1 or (dated and given in (None, *dated))):
        own = table.names[(named or dated)[0]]
        raise DataError(f"The column {own!r} has dates of its own. Leave out first_date=.")
    if len(named) > 1:
        return _joined(table, _in_order(table, named)), added, {added, *named, *dated}
    if given is not None and not table.share(given, _is_step) > 0.5:
        return table, given, {given, *dated}
    usable = [i for i in dated if not headings[i].words & _NOT_OF_THE_CASE]

    free = [i for i, words in enumerate(headings) if i not in (*dated, version) and not words.measure]
    year = next((i for i in free if headings[i].words & YEAR), None)
    month = next((i for i in free if headings[i].words & MONTH), None)
    day = next((i for i in free if headings[i].words & DAY or headings[i].words == {"date"}), None)
    week = next((i for i in free if headings[i].is_week and not headings[i].words & YEAR), None)
    if year is not None and not usable:
        for parts in ([year, month, day], [year, week], [year, month]):
            if len(found := [i for i in parts if i is not None]) == len(parts):
                return _joined(table, found), added, {added, *found, *dated}
    counters = (i for i, h in enumerate(headings) if _numbers_time(h) and table.share(i, _is_step) > 0.5)
    counter = given if given is not None else None if dated else next(counters, None)
    in_parts = year is not None or month is not None
    if counter is not None and (not in_parts or table.options.first_date is not None):
        return _numbered(table, counter), added, {added, counter, *dated, *_year_columns(table)}
    if not dated:
        example = some([text for text in table.texts[table.cells[0]] if text], 6)
        advice = _advice_on_parts(table, _likely_parts(table)) or (
            "Write dates with their year, such as 2021-03-01. If a column numbers the days, name it with "
            "date=."
        )
        raise NoDatesError(
            f"No column holds dates. The columns are {some(table.names, 12)}, and row {table.rows[0]} has "
            f"{example}. {advice}"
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


def _numbers_between(table: Table, column: int, low: int, high: int) -> bool:
    """Whether a column holds whole numbers from ``low`` to ``high``, apart from the odd remark."""
    numbers = _whole_numbers(table.distinct(column)[1])
    in_range = bool(numbers) and low <= min(numbers) and max(numbers) <= high
    return in_range and table.share(column, is_number) > 0.8 and not table.share(column, is_fraction)


def _whole_numbers(texts: np.ndarray) -> list[int]:
    return [int(float(text)) for text in texts if re.fullmatch(r"\d{1,9}(\.0)?", text)]


def _in_order(table: Table, columns: list[int]) -> list[int]:
    """The parts of a date, with the year first and any day last."""
    years = [i for i in columns if table.headings[i].words & YEAR or _numbers_between(table, i, 1700, 2200)]
    if not years:
        raise DataError(
            f"None of {some([table.names[i] for i in columns])} holds years. With date=, name the year and "
            "the week; the year and the month; or the year, the month and the day."
        )
    rest = [i for i in columns if i != years[0]]

    def is_day(column: int) -> bool:
        return bool(table.headings[column].words & DAY) or (
            _numbers_between(table, column, 1, 31) and not _numbers_between(table, column, 1, 12)
        )

    return [years[0], *sorted(rest, key=is_day)]


def _joined(table: Table, parts: list[int]) -> Table:
    """The table with a last column of dates, made of a year and a week, a month, or a month and a day."""
    is_week = len(parts) == 2 and table.headings[parts[1]].is_week
    marked = table.share(parts[1], lambda text: text[0].isalpha()) > 0.5  # as in "W07"
    pattern = "{}-W{}" if is_week and not marked else "-".join(["{}"] * len(parts))
    return table.joined(parts, " ".join(table.names[i] for i in parts), pattern)


def _calendar_columns(table: Table, low: int, high: int) -> list[int]:
    """The columns, whatever their names, that count along from ``low`` to ``high`` as a calendar does."""
    columns = (i for i, words in enumerate(table.headings) if not words.measure and not words.is_identifier)
    return [i for i in columns if _numbers_between(table, i, low, high) and _counts_along(table, i)]


def _year_columns(table: Table) -> list[int]:
    return _calendar_columns(table, 1900, 2100)


def _likely_parts(table: Table) -> list[int]:
    """The columns whose values look like the parts of a date, with the year first; none if there are none."""
    years = _year_columns(table)
    rest = _calendar_columns(table, 1, 53) if years else []
    if not rest:
        return []
    is_daily = len(rest) > 1 and all(_numbers_between(table, i, 1, 31) for i in rest[:2])
    return [years[0], *rest[: 1 + is_daily]]


def _advice_on_parts(table: Table, parts: list[int]) -> str:
    """The sentence that offers the columns ``parts`` as the date; empty if there are none."""
    names = [table.names[i] for i in parts]
    return f"If {some(names)} give the date together, give date={names!r}." if parts else ""


def _counts_along(table: Table, column: int) -> bool:
    """Whether a column's numbers mostly stay as they are or move by one, as weeks do and counts do not."""
    steps = np.diff(_whole_numbers(table.texts[table.cells[:1000, column]]))
    return len(steps) > 0 and (np.abs(steps) <= 1).mean() > 0.8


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
    changes = np.diff(numbers)
    parts = _likely_parts(table)
    advice = _advice_on_parts(table, parts)
    if numbers.max() <= 53 and (changes <= -51).any() and changes.max() == 1:
        advice = advice or "Add a column 'year'."
        raise DataError(f"The numbers under {name!r} are weeks that run into a new year. {advice}")
    given = table.options.first_date
    if given is None and column in parts:
        if len(table.distinct(parts[0])[1]) > 1:
            raise DataError(f"The numbers under {name!r} start again each year. {advice}")
        table.cautions.append(f"The numbers under {name!r} are read as {unit}s of a made-up year. {advice}")
    first = as_day(_FIRST_DATE if given is None else given, "first_date")
    ends = {i: first + pd.Timedelta(days=(step - lowest + 1) * days - 1) for i, step in steps.items()}
    why = "as asked" if given is not None else "a made-up date; first_date= sets the real one"
    table.note(f"The column {name!r} numbers the {unit}s. Number {lowest} starts on {first:%Y-%m-%d}, {why}.")
    dates = [f"{ends[i]:%Y-%m-%d}" if i in ends else text for i, text in enumerate(texts)]
    return table.with_column(name if days == 1 else f"{name}, end", which, dates)


def _holds_dates(table: Table, column: int) -> bool:
    """Bare numbers, such as 44256 or 20210301, are dates only if the column's name allows it."""
    words = table.headings[column]
    if words.is_date and not (words.measure or words.is_place or words.is_measurement):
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
    left_out = []
    rows = np.flatnonzero(undated)
    if not counts:
        rows = rows[~_note_undated_cases(table, column, rows, last)]
    for row in rows.tolist():
        texts = table.texts[table.cells[row]]
        text, has_count = texts[column], any(is_number(texts[i]) for i in counts)
        if any(map(is_summary, texts[:20])):
            left_out.append(row)
        elif looks_like_date(text) or re.match(r"\d+\W*\w+\W+\d|\d+$|\d+[-/.]\d", text):
            raise table.fault(row, column, "is not a date, or not one written like the others. Correct it")
        elif row < last and not has_count and _is_heading_of_dates(text) and row > 1:
            raise DataError(
                f"A second table seems to start in row {table.rows[row]}. Give one table at a time."
            )
        elif has_count and (row < last or not text) and not _is_sum(table, row, undated, counts[0]):
            raise table.fault(
                row, column, "is not a date, but the row has a count. Give its date, or remove it"
            )
        elif not counts and row < last and np.count_nonzero(table.cells[row]) > 1:
            advice = f"Correct it, or leave the cell empty{_other_dates(table, column)}"
            raise table.fault(row, column, f"is not a date. {advice}")
        else:
            left_out.append(row)
    if left_out:
        example = next(text for text in table.texts[table.cells[left_out[0]]] if text)
        table.note(
            f"Rows of totals or remarks are left out: {len(left_out):,}, the first being row "
            f"{table.rows[left_out[0]]} ({quoted(example)})."
        )


def _is_heading_of_dates(text: str) -> bool:
    return heading(text).is_date and not heading(text).unknown


def _note_undated_cases(table: Table, column: int, rows: np.ndarray, last: int) -> np.ndarray:
    """Which of the undated ``rows`` of a list are cases, whose date is empty or a word such as "pending".

    After the ``last`` dated row, a row is a remark unless it has several cells.
    """

    def is_word(text: str) -> bool:
        return not (any(map(str.isdigit, text)) or is_summary(text) or _is_heading_of_dates(text))

    several_cells = np.count_nonzero(table.cells[rows], axis=1) > 1
    is_empty = table.holds(column, is_missing)[rows]
    are_cases = table.holds(column, is_word)[rows] & (several_cells | (is_empty & (rows < last)))
    for place in np.flatnonzero(are_cases & (rows > last)):
        are_cases[place] = not any(map(is_summary, table.texts[table.cells[rows[place], :20]]))
    if are_cases.any():
        words = Counter(table.texts[table.cells[rows[are_cases & ~is_empty], column]]).most_common(3)
        examples = ", ".join(f"{times:,} {quoted(word)}" for word, times in words)
        table.note(
            f"Cases without a date under {table.names[column]!r} are left out: {are_cases.sum():,}"
            f"{f' ({examples})' if words else ''}{_other_dates(table, column)}."
        )
    return are_cases


def _other_dates(table: Table, column: int) -> str:
    """The end of a sentence that offers another column in which every case has a date, if there is one."""
    for other in dated_columns(table):
        if other != column and table.holds(other, looks_like_date).all():
            name = table.names[other]
            return f". Every case has a date under {name!r}, which date={name!r} uses"
    return ""


def _is_sum(table: Table, row: int, undated: np.ndarray, column: int) -> bool:
    """Whether an unlabelled row holds its column's sum."""
    keep = ~undated
    keep[row] = True
    values = table.take(keep).numbers([column], rounded=True)[:, 0]
    return bool(np.isclose(np.nansum(values), 2 * values[np.count_nonzero(keep[:row])]))
