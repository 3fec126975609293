"""Choosing the column that gives each row's date.

The date may be in one column, be split over several (year, month and day; or year and week), or be only a
number of days or weeks. In the last two cases, a column of dates is built and added to the table.
"""

import re

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_day
from smilesnb.reader._cells import is_fraction, is_number
from smilesnb.reader._dates import looks_like_date
from smilesnb.reader._headings import DAY, END, MONTH, START, YEAR, parse_heading
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import as_list
from smilesnb.reader._table import NoDatesError, Table
from smilesnb.reader._words import word_set

# words.toml explains these lists.
_NOT_CASE_DATE = word_set("qualifiers", "not_case_date")
_DAY_COUNTER = DAY | word_set("qualifiers", "day_counter")

_FIRST_DATE = "2001-01-01"  # the default for numbered days: a Monday, and plainly made up
# A number that may be a date, such as 44256 (Excel's), 20210301 or 2021.07
_NUMERIC_DATE = re.compile(r"\d{5,}([.,]\d+)?|\d{4}[._ ](0?[1-9]|[1-9]\d)")


def dated_columns(table: Table) -> list[int]:
    """Return the columns that hold dates."""
    return [i for i in range(len(table.names)) if _holds_dates(table, i)]


def _holds_dates(table: Table, column: int) -> bool:
    """Return whether most of a column's cells are dates. A bare number is one only if the name allows it."""

    def may_be_date(text: str) -> bool:
        return bool(_NUMERIC_DATE.fullmatch(text)) or looks_like_date(text)

    heading = table.headings[column]
    if heading.is_date and not (heading.measure or heading.is_place or heading.is_measurement):
        return table.share_where(column, may_be_date) > 0.5
    if (
        heading.words
        and (heading.is_attribute or heading.measure)
        and table.share_where(column, is_number) > 0.5
    ):
        return False
    return table.share_where(column, looks_like_date) > 0.5


def date_column(table: Table, version: int | None = None) -> tuple[Table, int, set[int]]:
    """Return the table, its column of dates, and the set of all columns that hold dates or parts of them.

    The table has a new last column if the date had to be built. ``version`` is the column of publication
    dates, if any, which is never chosen.
    """
    headings = table.headings
    first_date = table.options.first_date
    dated = [i for i in dated_columns(table) if i != version]
    added = len(headings)  # the position of any new column
    named = [table.find(name, "date") for name in as_list(table.options.date)]
    given = named[0] if len(named) == 1 else None
    if first_date is not None and (len(named) > 1 or (dated and given in (None, *dated))):
        name = table.names[(named or dated)[0]]
        raise DataError(f"The column {name!r} has dates of its own. Leave out first_date=.")
    if len(named) > 1:
        return _with_joined_date(table, _ordered_parts(table, named)), added, {added, *named, *dated}
    if given is not None and not _holds_day_or_week_numbers(table, given):
        return table, given, {given, *dated}

    year, month, day, week = _named_parts(table, {*dated, version})
    has_case_dates = any(not headings[i].words & _NOT_CASE_DATE for i in dated)
    if not has_case_dates:
        for wanted in ([year, month, day], [year, week], [year, month]):
            parts = [i for i in wanted if i is not None]
            if len(parts) == len(wanted):
                return _with_joined_date(table, parts), added, {added, *parts, *dated}

    counter = given  # the column that numbers the days or weeks
    if counter is None and not dated:
        counter = _counter_column(table)
    is_in_parts = year is not None or month is not None
    if counter is not None and (not is_in_parts or first_date is not None):
        return _with_numbered_dates(table, counter), added, {added, counter, *dated, *_year_columns(table)}
    if not dated:
        raise _no_dates_error(table)
    return table, _best_date_column(table, dated), set(dated)


def _best_date_column(table: Table, dated: list[int]) -> int:
    """Return the column among ``dated`` that is likeliest to date the cases, and note any choice made."""

    def names_a_day(text: str) -> bool:
        return len(re.findall(r"\d+|[A-Za-z]{3,}", text)) >= 3

    def preference(column: int) -> tuple[bool, ...]:
        words = table.headings[column].words
        is_mostly_filled = bool(np.count_nonzero(table.cells[:, column]) > len(table.cells) / 2)
        return (
            table.options.outcome is not None and table.headings[column].outcome == table.options.outcome,
            not words & _NOT_CASE_DATE,
            is_mostly_filled,
            bool(words & {"onset", "reference"}),
            table.share_where(column, names_a_day) > 0.5,
            words == {"date"},
            bool(words & END),
            not words & START,
        )

    column = max(dated, key=preference)
    if len(dated) > 1:
        names = quoted_list([table.names[i] for i in dated])
        table.note(
            f"Of the dates in {names}, those in {table.names[column]!r} are used; date= picks another."
        )
    return column


def _no_dates_error(table: Table) -> NoDatesError:
    """Return the error for a table without dates, which shows its first row."""
    example = quoted_list([text for text in table.texts[table.cells[0]] if text], 6)
    advice = _advice_on_parts(table, _likely_parts(table)) or (
        "Write dates with their year, such as 2021-03-01. If a column numbers the days, name it with date=."
    )
    return NoDatesError(
        f"No column holds dates. The columns are {quoted_list(table.names, 12)}, and row {table.rows[0]} has "
        f"{example}. {advice}"
    )


def _named_parts(
    table: Table, excluded: set[int | None]
) -> tuple[int | None, int | None, int | None, int | None]:
    """Return the columns named for the year, the month, the day and the week, each None if it is absent."""
    headings = table.headings
    free = [i for i, heading in enumerate(headings) if i not in excluded and not heading.measure]
    year = next((i for i in free if headings[i].words & YEAR), None)
    month = next((i for i in free if headings[i].words & MONTH), None)
    day = next((i for i in free if headings[i].words & DAY or headings[i].words == {"date"}), None)
    week = next((i for i in free if headings[i].is_week and not headings[i].words & YEAR), None)
    return year, month, day, week


def _ordered_parts(table: Table, columns: list[int]) -> list[int]:
    """Return the ``columns`` that hold the parts of a date, with the year first and any day last."""
    years = [i for i in columns if table.headings[i].words & YEAR or _numbers_between(table, i, 1700, 2200)]
    if not years:
        names = quoted_list([table.names[i] for i in columns])
        raise DataError(
            f"None of {names} holds years. With date=, name the year and the week; the year and the month; "
            "or the year, the month and the day."
        )
    rest = [i for i in columns if i != years[0]]

    def is_day(column: int) -> bool:
        return bool(table.headings[column].words & DAY) or (
            _numbers_between(table, column, 1, 31) and not _numbers_between(table, column, 1, 12)
        )

    return [years[0], *sorted(rest, key=is_day)]


def _with_joined_date(table: Table, parts: list[int]) -> Table:
    """Return the table with a last column of dates, joined from the columns ``parts``, year first."""
    is_week = len(parts) == 2 and table.headings[parts[1]].is_week
    has_prefix = table.share_where(parts[1], lambda text: text[0].isalpha()) > 0.5  # as in "W07"
    pattern = "{}-W{}" if is_week and not has_prefix else "-".join(["{}"] * len(parts))
    return table.joined(parts, " ".join(table.names[i] for i in parts), pattern)


def _likely_parts(table: Table) -> list[int]:
    """Return any columns whose values look like the parts of a date, with the year first."""
    years = _year_columns(table)
    rest = _calendar_columns(table, 1, 53) if years else []
    if not rest:
        return []
    is_daily = len(rest) > 1 and all(_numbers_between(table, i, 1, 31) for i in rest[:2])
    return [years[0], *rest[:2]] if is_daily else [years[0], rest[0]]


def _advice_on_parts(table: Table, parts: list[int]) -> str:
    """Return the sentence that suggests the columns ``parts`` as the date, or "" if there are none."""
    names = [table.names[i] for i in parts]
    return f"If {quoted_list(names)} give the date together, give date={names!r}." if parts else ""


def _year_columns(table: Table) -> list[int]:
    """Return the columns whose values look like years."""
    return _calendar_columns(table, 1900, 2100)


def _calendar_columns(table: Table, low: int, high: int) -> list[int]:
    """Return the columns, whatever their names, that run between ``low`` and ``high`` as a calendar does."""
    columns = (
        i for i, heading in enumerate(table.headings) if not heading.measure and not heading.is_identifier
    )
    return [i for i in columns if _numbers_between(table, i, low, high) and _moves_in_small_steps(table, i)]


def _numbers_between(table: Table, column: int, low: int, high: int) -> bool:
    """Return whether a column holds whole numbers from ``low`` to ``high``, apart from a few remarks."""
    numbers = _whole_numbers(table.distinct(column).texts)
    in_range = bool(numbers) and low <= min(numbers) and max(numbers) <= high
    return (
        in_range and table.share_where(column, is_number) > 0.8 and not table.share_where(column, is_fraction)
    )


def _moves_in_small_steps(table: Table, column: int) -> bool:
    """Return whether a column's numbers mostly change by at most one, as weeks do and counts do not."""
    steps = np.diff(_whole_numbers(table.texts[table.cells[:1000, column]]))
    return len(steps) > 0 and (np.abs(steps) <= 1).mean() > 0.8


def _whole_numbers(texts: np.ndarray) -> list[int]:
    """Return the values of those ``texts`` that are whole numbers."""
    return [int(float(text)) for text in texts if re.fullmatch(r"\d{1,9}(\.0)?", text)]


def _counter_column(table: Table) -> int | None:
    """Return the first column that numbers the days or weeks, by both its name and its values, or None."""
    for column, heading in enumerate(table.headings):
        says_time = heading.words & (DAY | {"days", "t", "time", "date", "onset"})
        names_days = says_time and heading.words <= _DAY_COUNTER
        names_weeks = heading.is_week and not heading.measure and not heading.unknown_words
        if (names_days or names_weeks) and _holds_day_or_week_numbers(table, column):
            return column
    return None


def _holds_day_or_week_numbers(table: Table, column: int) -> bool:
    """Return whether most of a column's cells could be the numbers of days or weeks."""
    return table.share_where(column, _is_day_or_week_number) > 0.5


def _is_day_or_week_number(text: str) -> bool:
    """Return whether ``text`` is like "12", "Day 12" or "week 3"."""
    return bool(re.fullmatch(r"(?i)(day ?|week ?)?-?\d{1,4}(\.0+)?", text))


def _with_numbered_dates(table: Table, column: int) -> Table:
    """Return the table with a last column of dates, for the days or weeks that ``column`` only numbers."""
    name = table.names[column]
    text_of_row, texts = table.distinct(column)
    numbers = {
        position: int(re.findall(r"-?\d+", text)[0])
        for position, text in enumerate(texts)
        if _is_day_or_week_number(text)
    }
    are_weeks = parse_heading(f"{name} {texts[min(numbers)]}").is_week
    period = "week" if are_weeks else "day"
    _check_numbering(table, column, np.array(list(numbers.values())), period)

    given = table.options.first_date
    first = as_day(_FIRST_DATE if given is None else given, "first_date")
    lowest = min(numbers.values())
    period_days = 7 if are_weeks else 1
    dates = list(texts)
    for position, number in numbers.items():
        last_day = first + pd.Timedelta(days=(number - lowest + 1) * period_days - 1)
        dates[position] = f"{last_day:%Y-%m-%d}"
    why = "as asked" if given is not None else "a made-up date; first_date= sets the real one"
    table.note(
        f"The column {name!r} numbers the {period}s. Number {lowest} starts on {first:%Y-%m-%d}, {why}."
    )
    return table.with_column(f"{name}, end" if are_weeks else name, text_of_row, dates)


def _check_numbering(table: Table, column: int, numbers: np.ndarray, period: str) -> None:
    """Refuse ``numbers`` of days or weeks that start again each year, and warn if a year is being ignored."""
    name = table.names[column]
    parts = _likely_parts(table)
    advice = _advice_on_parts(table, parts)
    steps = np.diff(numbers)
    if numbers.max() <= 53 and (steps <= -51).any() and steps.max() == 1:
        advice = advice or "Add a column 'year'."
        raise DataError(f"The numbers under {name!r} are weeks that run into a new year. {advice}")
    if table.options.first_date is None and column in parts:
        years = table.distinct(parts[0]).texts
        if len(years) > 1:
            raise DataError(f"The numbers under {name!r} start again each year. {advice}")
        table.cautions.append(f"The numbers under {name!r} are read as {period}s of a made-up year. {advice}")
