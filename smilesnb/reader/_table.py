"""The table: named columns of cells that can be read as text, numbers or dates.

Columns are always given by position. A table also collects the notes and warnings for the user. The tables
that are derived from it, as by `Table.take`, share those two lists, so a note on any of them reaches the
series. To try a reading without leaving notes, use `Table.without_notes`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.reader._cells import (
    NumberError,
    has_fraction,
    is_missing,
    is_withheld,
    middle_count,
    parse_numbers,
)
from smilesnb.reader._dates import DateError, Dates, parse_dates
from smilesnb.reader._headings import Heading, folded, parse_heading
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._options import Options

# Whether the day comes first under the names that ECDC and CDC give to their columns of dates
_USUAL_DAYFIRST = {"daterep": True, "submission_date": False}


class NoDatesError(DataError):
    """This sheet holds no table by date, though another may."""


class Distinct(NamedTuple):
    """A column's distinct texts, in order of appearance, and which of them each row has."""

    text_of_row: np.ndarray  # a position in ``texts``, shape (rows,)
    texts: np.ndarray


@dataclass
class Table:
    """The rows under the header, in which ``texts[cells[row, column]]`` is a cell's text."""

    names: list[str]  # of the columns
    cells: np.ndarray  # integer codes, shape (rows, columns); 0 is the empty cell
    texts: np.ndarray  # the text of each code
    rows: np.ndarray  # each row's number in the source, for messages
    options: Options
    delimiter: str  # empty unless the source is a text file
    notes: list[str]  # what was assumed, which become the series' notes
    dates_across: list[int]  # the columns whose names are dates
    label_across: str = ""  # the words before each of those dates, as in "Cases 2021-03-01"
    cautions: list[str] = field(default_factory=list)  # which become the series' warnings

    @cached_property
    def headings(self) -> list[Heading]:
        """What each column's name says about it."""
        return [parse_heading(name) for name in self.names]

    def take(self, keep: np.ndarray) -> Self:
        """Return the table of the rows for which ``keep`` is true."""
        return self if keep.all() else replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def without_notes(self) -> Self:
        """Return the same table with a separate, empty list of notes."""
        return replace(self, notes=[])

    def with_options(self, **changes: Any) -> Self:
        """Return the same table for another reading: with some options changed, and no notes or warnings."""
        return replace(self, options=replace(self.options, **changes), notes=[], cautions=[])

    def find(self, name: object, option: str) -> int:
        """Return the position of the column ``name``, which the caller gave for ``option``.

        An exact match is preferred to one that ignores case and accents.
        """
        for normalize in (str, folded):
            found = [i for i, own in enumerate(self.names) if normalize(own) == normalize(str(name).strip())]
            if len(found) > 1:
                raise DataError(f"{len(found)} columns are named {name!r}. Give each a name of its own.")
            if found:
                return found[0]
        raise DataError(
            f"There is no column {name!r}, which {option}= names.{suggestion(str(name), self.names)} "
            f"The columns are {quoted_list(self.names, 30)}."
        )

    def distinct(self, column: int) -> Distinct:
        """Return each row's position among the column's distinct texts, and those texts."""
        text_of_row, codes = pd.factorize(self.cells[:, column])
        return Distinct(text_of_row.astype(np.int32), self.texts[codes])

    def share_where(self, column: int, test: Callable[[str], bool]) -> float:
        """Return the share of a column's values that pass ``test``, estimated from up to 40 of them.

        Empty and missing cells are ignored. The share is NaN if there are no others, so that any comparison
        with a threshold is then false.
        """
        codes = self.cells[:, column]
        codes = codes[codes > 0]
        step = 1 + len(codes) // 40
        sample = [text for text in self.texts[codes[::step]] if not is_missing(text)]
        return sum(map(test, sample)) / len(sample) if sample else np.nan

    def rows_where(self, column: int, test: Callable[[str], bool]) -> np.ndarray:
        """Return whether each row's text in ``column`` passes ``test``, as booleans of shape (rows,)."""
        text_of_row, texts = self.distinct(column)
        return np.array([test(text) for text in texts], dtype=bool)[text_of_row]

    def cell_error(self, row: int, column: int, reason: str) -> DataError:
        """Return an error that names and quotes a cell, and continues with ``reason``."""
        text = quoted(self.texts[self.cells[row, column]])
        return DataError(f"In row {self.rows[row]}, column {quoted(self.names[column])}, {text} {reason}.")

    def note(self, text: str) -> None:
        """Add a note for the user, unless it is already there."""
        if text not in self.notes:
            self.notes.append(text)

    def numbers(self, columns: Sequence[int], whole: bool = True, rounded: bool = False) -> np.ndarray:
        """Return the values in ``columns``, shape (rows, columns), with NaN where one is missing.

        All the columns are read with one decimal mark. ``whole`` says that they are counts, so that a
        withheld count gets a number and a fraction is refused. With ``rounded``, a fraction is only noted,
        and the caller is to round it.
        """
        text_of_cell, codes = pd.factorize(self.cells[:, columns].ravel())
        texts = self.texts[codes]
        usual_decimal = "," if self.delimiter == ";" else "."
        try:
            if whole:
                texts = self._fill_withheld_counts(texts, text_of_cell)
            values, mark = parse_numbers(texts, self.options.decimal, usual_decimal, whole)
            fractions = has_fraction(values)
            if whole and not rounded and fractions.any():
                raise NumberError(
                    int(fractions.argmax()),
                    "is not a whole number, so it may be a rate, an average or a concentration. The models "
                    "need counts: name their column with cases=. A column named there is rounded if need be",
                )
        except NumberError as error:
            first_cell = int(np.argmax(text_of_cell == error.position))
            row, column = divmod(first_cell, len(columns))
            raise self.cell_error(row, columns[column], error.reason) from None
        if mark:
            self.note(f"In numbers, {mark!r} is read as separating thousands; decimal={mark!r} changes that.")
        if whole and fractions.any():
            self.note(f"Some values under {quoted(self.names[columns[0]])} are not whole, and are rounded.")
        return values[text_of_cell].reshape(len(self.cells), len(columns))

    def _fill_withheld_counts(self, texts: np.ndarray, text_of_cell: np.ndarray) -> np.ndarray:
        """Return a column's distinct ``texts``, with a number in place of each withheld count."""
        given = self.options.suppressed
        why = "the middle of its range; suppressed= changes that" if given is None else "as asked"
        texts = texts.copy()
        for position, text in enumerate(texts):
            if text.isdecimal() or not is_withheld(text):
                continue
            count = middle_count(text) if given is None else given
            if count is None:
                raise NumberError(
                    position, "is a withheld count of unknown size. Give a number for it, as in suppressed=2"
                )
            texts[position] = str(count)
            cells = np.count_nonzero(text_of_cell == position)
            self.note(f"Counts withheld as {text!r} ({cells:,} cells) are each assumed to be {count}, {why}.")
        return texts

    def dates(self, column: int) -> Dates:
        """Return each row's date as it is written, without asking whether it starts or ends a period."""
        text_of_row, texts = self.distinct(column)
        name = self.names[column]
        try:
            dates = parse_dates(texts, name, self.options, _USUAL_DAYFIRST.get(name.lower()))
        except DateError as error:
            row = int(np.argmax(text_of_row == error.position))
            raise self.cell_error(row, column, error.reason) from None
        self.notes += dates.notes
        return replace(dates, days=dates.days[text_of_row])

    def joined(self, columns: Sequence[int], name: str, pattern: str) -> Self:
        """Return the table with a new last column, in which ``pattern`` is filled in from ``columns``."""
        combinations, text_of_row = np.unique(self.cells[:, columns], axis=0, return_inverse=True)
        texts = []
        for codes in combinations:
            parts = [part.removesuffix(".0") for part in self.texts[codes]]
            texts.append(pattern.format(*parts) if codes.any() else "")
        return self.with_column(name, text_of_row.ravel(), texts)

    def with_column(self, name: str, text_of_row: np.ndarray, texts: list[str]) -> Self:
        """Return the table with a new last column, in which row ``i`` has ``texts[text_of_row[i]]``."""
        codes = np.where([bool(text) for text in texts], len(self.texts) + np.arange(len(texts)), 0)
        return replace(
            self,
            names=[*self.names, name],
            cells=np.column_stack([self.cells, codes[text_of_row].astype(np.int32)]),
            texts=np.r_[self.texts, np.array(texts, dtype=object)],
        )
