"""A grid with its header found, and its columns read as text, numbers or dates."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.reader._cells import (
    NumberError,
    is_missing,
    is_number,
    is_withheld,
    middle_count,
    parse_numbers,
)
from smilesnb.reader._dates import DateError, Dates, is_excel_day, looks_like_date, parse_dates
from smilesnb.reader._headings import Heading, folded, heading
from smilesnb.reader._options import Options, listed, quoted, some
from smilesnb.reader._source import Grid

_HEAD_ROWS, _TITLE_ROWS = 200, 20
_LABELLED = re.compile(r"(\D{1,40}?)[\s_.:-]*(\d.{4,20})")


class NoDatesError(DataError):
    """This sheet holds no table by date, though another may."""


@dataclass
class Table:
    """The rows under the header. Columns are given by position."""

    names: list[str]
    cells: np.ndarray
    texts: np.ndarray
    rows: np.ndarray  # each row's number in the source
    options: Options
    delimiter: str
    notes: list[str]
    dates_across: list[int]  # the columns whose names are dates
    label_across: str = ""  # the words before each of those dates, as in "Cases 2021-03-01"
    cautions: list[str] = field(default_factory=list)  # which become the series' warnings

    @cached_property
    def headings(self) -> list[Heading]:
        return [heading(name) for name in self.names]

    def take(self, keep: np.ndarray) -> Table:
        """The rows that ``keep`` marks."""
        return self if keep.all() else replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def find(self, name: object, option: str) -> int:
        """The column that the caller named in ``option``."""
        for same in (str, folded):
            found = [i for i, own in enumerate(self.names) if same(own) == same(str(name).strip())]
            if len(found) > 1:
                raise DataError(f"{len(found)} columns are named {name!r}. Give each a name of its own.")
            if found:
                return found[0]
        raise DataError(
            f"There is no column {name!r}, which {option}= names.{suggestion(str(name), self.names)} "
            f"The columns are {some(self.names, 30)}."
        )

    def distinct(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among the column's distinct texts, and those texts."""
        which, codes = pd.factorize(self.cells[:, column])
        return which.astype(np.int32), self.texts[codes]

    def share(self, column: int, test: Callable[[str], bool]) -> float:
        """The share of a sample of the column's values that pass ``test``; NaN if it has none."""
        codes = self.cells[:, column]
        codes = codes[codes > 0]
        sample = [text for text in self.texts[codes[:: 1 + len(codes) // 40]] if not is_missing(text)]
        return sum(map(test, sample)) / len(sample) if sample else np.nan

    def holds(self, column: int, test: Callable[[str], bool]) -> np.ndarray:
        """Whether each row's text passes ``test``."""
        which, texts = self.distinct(column)
        return np.array([test(text) for text in texts], dtype=bool)[which]

    def fault(self, row: int, column: int, reason: str) -> DataError:
        """An error that names a cell."""
        text = quoted(self.texts[self.cells[row, column]])
        return DataError(f"In row {self.rows[row]}, column {quoted(self.names[column])}, {text} {reason}.")

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def numbers(self, columns: Sequence[int], whole: bool = True, rounded: bool = False) -> np.ndarray:
        """The values in ``columns``, all under one convention. A fraction is refused if ``whole``."""
        which, codes = pd.factorize(self.cells[:, columns].ravel())
        usual = "," if self.delimiter == ";" else "."
        try:
            texts = self._with_small_counts(self.texts[codes], which) if whole else self.texts[codes]
            values, mark = parse_numbers(texts, self.options.decimal, usual, whole)
            fractions = np.abs(values - values.round()) > 1e-6
            if whole and not rounded and fractions.any():
                raise NumberError(
                    int(fractions.argmax()),
                    "is not a whole number, so it may be a rate, an average or a concentration. The models "
                    "need counts: name their column with cases=. A column named there is rounded if need be",
                )
        except NumberError as error:
            row, column = divmod(int(np.argmax(which == error.position)), len(columns))
            raise self.fault(row, columns[column], error.reason) from None
        if mark:
            self.note(f"In numbers, {mark!r} is read as parting thousands; decimal={mark!r} changes that.")
        if whole and fractions.any():
            self.note(f"Some values under {quoted(self.names[columns[0]])} are not whole, and are rounded.")
        return values[which].reshape(len(self.cells), len(columns))

    def _with_small_counts(self, texts: np.ndarray, which: np.ndarray) -> np.ndarray:
        """A column's distinct ``texts``, with a number in place of each withheld count."""
        told, texts = self.options.suppressed, texts.copy()
        for position, text in enumerate(texts):
            if text.isdecimal() or not is_withheld(text):
                continue
            if (count := middle_count(text) if told is None else told) is None:
                raise NumberError(
                    position, "is a withheld count of unknown size. Give a number for it, as in suppressed=2"
                )
            texts[position] = str(count)
            why = "the middle of its range; suppressed= changes that" if told is None else "as asked"
            cells = np.count_nonzero(which == position)
            self.note(f"Counts withheld as {text!r} ({cells:,} cells) are each assumed to be {count}, {why}.")
        return texts

    def dates(self, column: int) -> Dates:
        """Each row's date, as it is written."""
        which, texts = self.distinct(column)
        habit = {"daterep": True, "submission_date": False}.get(self.names[column].lower())  # ECDC and CDC
        try:
            dates = parse_dates(texts, self.names[column], self.options, habit)
        except DateError as error:
            raise self.fault(int(np.argmax(which == error.position)), column, error.reason) from None
        self.notes += dates.notes
        return replace(dates, days=dates.days[which])

    def joined(self, columns: Sequence[int], name: str, pattern: str) -> Table:
        """The table with a last column made of ``columns``, as a date is of its year, month and day."""
        keys, which = np.unique(self.cells[:, columns], axis=0, return_inverse=True)
        texts = [pattern.format(*(part.removesuffix(".0") for part in self.texts[key])) for key in keys]
        return self.with_column(name, which.ravel(), np.where(keys.any(axis=1), texts, "").tolist())

    def with_column(self, name: str, which: np.ndarray, texts: list[str]) -> Table:
        """The table with a last column, in which each row has the one of ``texts`` that ``which`` gives."""
        codes = np.where([bool(text) for text in texts], len(self.texts) + np.arange(len(texts)), 0)
        return replace(
            self,
            names=[*self.names, name],
            cells=np.column_stack([self.cells, codes[which].astype(np.int32)]),
            texts=np.r_[self.texts, np.array(texts, dtype=object)],
        )


def find_table(grid: Grid, options: Options) -> Table:
    """Set aside titles and empty rows, and take the names from the header."""
    filled = np.flatnonzero(grid.cells.any(axis=1))
    if len(filled) < 2:
        raise NoDatesError("The table is empty: it needs a header and rows of dates and counts.")
    head = [list(grid.texts[grid.cells[row]]) for row in filled[:_HEAD_ROWS]]
    labels = [_take_label(row) if options.date is None else "" for row in head[:_TITLE_ROWS]]
    header, across = _header(head, options)
    body = filled[header + 1 :]
    if header < 0:
        names = [f"column {i + 1}" for i in range(grid.cells.shape[1])]
    else:
        names, length = [" ".join(name.split()) for name in head[header]], grid.lengths[filled[header]]
        names[0] = names[0].removeprefix("#").strip()
        if (
            not across
            and not names[-1]
            and grid.cells[body, -1].all()
            and not _names_date(names[0], head[-1][0])
        ):
            names, length = ["", *names[:-1]], length + 1  # R writes no name above its row names.
        if grid.delimiter:
            _refuse_long_rows(grid, body, length)
        body = body[~_same_rows(grid.cells, body, filled[header])]
    if len(body) == 0:
        raise NoDatesError("The table is empty: it has a header, but no rows.")
    contiguous = body[-1] - body[0] + 1 == len(body)
    cells = grid.cells[body[0] : body[-1] + 1] if contiguous else grid.cells[body]
    rows, label = body + grid.first_row, labels[header] if across and header < len(labels) else ""
    return Table(names, cells, grid.texts, rows, options, grid.delimiter, grid.notes, across, label)


def _take_label(row: list[str]) -> str:
    """Cut from a row's dates the words for cases that they all start with, and return those words."""
    parts = {i: match for i, text in enumerate(row) if (match := _LABELLED.fullmatch(text))}
    parts = {i: match for i, match in parts.items() if heading(match[1]).measure == "cases"}
    labels = {match[1] for match in parts.values()}
    if len(parts) < 3 or len(labels) > 1 or not all(looks_like_date(match[2]) for match in parts.values()):
        return ""
    for i, match in parts.items():
        row[i] = match[2]
    return labels.pop()


def _names_date(name: str, text: str) -> bool:
    return looks_like_date(text) and (heading(name).is_date or not name)


def _same_rows(cells: np.ndarray, body: np.ndarray, header: int) -> np.ndarray:
    """Which rows repeat the header, as where files were joined."""
    column = int(cells[header].argmax())
    same = cells[body, column] == cells[header, column]
    same[same] = (cells[body[same]] == cells[header]).all(axis=1)
    return same


def _refuse_long_rows(grid: Grid, body: np.ndarray, length: int) -> None:
    for row in body[grid.lengths[body] > length]:
        texts = grid.texts[grid.cells[row]]
        is_prose = not any(map(looks_like_date, texts)) and sum(map(is_number, texts)) < 2
        if any(texts[length:]) and not is_prose:
            raise DataError(
                f"Row {row + grid.first_row} has {grid.lengths[row]} cells, but the header has {length}. "
                f"If a number or a name holds {grid.delimiter!r}, put it in quotation marks."
            )


def _header(head: list[list[str]], options: Options) -> tuple[int, list[int]]:
    """The header's place among the first rows (-1 if there is none), and its columns that are dates."""
    dated: list[set[int]] = []
    for place, row in enumerate(head):
        dated.append({i for i, text in enumerate(row[:60]) if looks_like_date(text)})
        below = head[place + 1 : place + 6]
        if options.date is None and below and (across := _dates_across(row, below)):
            return place, across
        if len(dated) >= 6 and set.intersection(*dated[-6:]):
            break

    def names_dates(row: list[str]) -> bool:
        given = [folded(name) for name in listed(options.date)]
        names = [text for text in row if text and not re.fullmatch(r"(?i)(day|week) ?\d+", text)]
        return any(folded(text) in given or (len(text) < 60 and heading(text).is_date) for text in names)

    def starts_data(place: int) -> bool:
        later = dated[place + 1 : place + 4]
        if later and not later[0] and names_dates(head[place + 1]):
            return False  # A date in the title
        return any(2 * sum(i in row for row in later) >= len(later) for i in dated[place])

    first = next((place for place in range(len(dated)) if starts_data(place)), None)
    if first is None:  # The dates may be numbers, or be split over several columns.
        numeric = (
            p for p in range(1, len(head)) if any(map(is_number, head[p])) and names_dates(head[p - 1])
        )
        first = next(numeric, 1)
    least = min(2, sum(map(bool, head[first])) - (first == 1))
    ranked = [
        (names_dates(row) and filled > 1, sum(bool(text) and not is_number(text) for text in row), place)
        for place, row in enumerate(head[:first])
        if (filled := sum(map(bool, row))) >= least - (place == first - 1 and not row[0]) and not dated[place]
    ]
    return (max(ranked)[2] if ranked else -1), []


def _dates_across(row: list[str], below: list[list[str]]) -> list[int]:
    """The columns of ``row`` that are dates, if it is a header with counts under them."""
    across = [i for i, text in enumerate(row) if looks_like_date(text)]
    if len(across) < 3:
        # Excel's day numbers can be told from counts only by their even steps.
        across = [i for i, text in enumerate(row) if text.isdecimal() and is_excel_day(float(text))]
        steps = {int(row[j]) - int(row[i]) for i, j in itertools.pairwise(across)}
        if len(across) < 5 or steps not in ({1}, {7}, {-1}, {-7}) or any(map(looks_like_date, row)):
            return []
        return [] if any(looks_like_date(text) for text in below[0][:60]) else across
    under = [other[i] for other in below for i in across[:: 1 + len(across) // 20]]
    return across if sum(map(is_number, under)) > 4 * sum(map(looks_like_date, under)) else []
