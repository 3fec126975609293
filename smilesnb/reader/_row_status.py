"""Columns that classify the rows: as cases or deaths, as confirmed or discarded, as final or incomplete."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_missing
from smilesnb.reader._headings import folded, parse_heading
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._rows import label_columns
from smilesnb.reader._table import Table
from smilesnb.reader._words import word_set
from smilesnb.series._outcomes import OUTCOMES

# words.toml explains these lists.
YES = word_set("cells", "yes")
_NO = word_set("cells", "no")
_INCOMPLETE = word_set("cells", "incomplete")
_COMPLETE = word_set("cells", "complete")
_DISCARDED = word_set("cells", "discarded")
CLASSIFICATION = word_set("qualifiers", "classification")

_MAX_CATEGORIES = 12  # A column with more distinct texts does not classify its rows.


def category_labels(table: Table, column: int) -> list[str]:
    """Return a column's distinct texts in lower case, or nothing if they are too many to be categories."""
    if len(np.unique(table.cells[:2000, column])) > _MAX_CATEGORIES:
        return []
    texts = table.distinct(column).texts
    return [folded(text) for text in texts if not is_missing(text)] if len(texts) <= _MAX_CATEGORIES else []


def is_yes_or_no(labels: list[str]) -> bool:
    """Return whether there are ``labels``, and each is a way to say yes or no."""
    return bool(labels) and set(labels) <= YES | _NO


def _rows_with_label(table: Table, column: int, labels: frozenset[str]) -> np.ndarray:
    """Return whether each row's text in ``column`` is one of ``labels``, ignoring case and accents."""
    return table.rows_where(column, lambda text: folded(text) in labels)


def rows_of_one_outcome(table: Table, taken: set[int]) -> tuple[Table, list[str]]:
    """Return only the rows of one outcome, if a column says what each row counts, and the other outcomes.

    That outcome is the caller's, or else cases.
    """
    wanted = table.options.outcome or "cases"
    for column in label_columns(table, taken):
        texts = table.distinct(column).texts
        if not 1 < len(texts) < 8:
            continue
        headings = [parse_heading(text) for text in texts]
        if not all(heading.outcome or (heading.measure and not heading.is_vague) for heading in headings):
            continue
        counted = [one.outcome if one.outcome and one.counts(one.outcome) else None for one in headings]
        labels = {
            outcome: texts[counted.index(outcome)] for outcome in OUTCOMES if counted.count(outcome) == 1
        }
        name = table.names[column]
        label = labels.pop(wanted, None)
        if label is None and wanted in ("cases", "onsets"):  # Either may stand for the other.
            label = labels.pop("cases" if wanted == "onsets" else "onsets", None)
        if label is not None:
            table.note(f"Only the rows with {label!r} under {name!r} are read; where= picks others.")
            return table.take(table.rows_where(column, label.__eq__)), list(labels)
        if table.options.outcome and labels:
            raise DataError(
                f"The column {name!r} has no one label for {wanted} among {quoted_list(texts)}. "
                "Choose the rows with where=."
            )
    return table, []


class IncompleteRows(NamedTuple):
    """The column that marks counts as not yet final, and a boolean for whether it marks each row."""

    column: int
    rows: np.ndarray


def incomplete_rows(table: Table, taken: set[int]) -> IncompleteRows | None:
    """Return the rows whose counts are marked as not yet final, or None if no column marks them."""
    given = table.options.incomplete
    is_named = isinstance(given, str)
    columns = {table.find(given, "incomplete")} if is_named else set(range(len(table.names))) - taken
    for column in columns:
        words = table.headings[column].words
        labels = category_labels(table, column)
        has_only_statuses = set(labels) <= _INCOMPLETE | _COMPLETE | {"confirmed"}
        if _INCOMPLETE & set(labels) and (is_named or has_only_statuses):
            return IncompleteRows(column, _rows_with_label(table, column, _INCOMPLETE))
        asks_incomplete = words & _INCOMPLETE or ("reporting" in words and words & {"delay", "lag"})
        asks_complete = words & _COMPLETE
        if is_yes_or_no(labels) and (is_named or asks_incomplete or asks_complete):
            return IncompleteRows(column, _rows_with_label(table, column, _NO if asks_complete else YES))
    if is_named:
        raise DataError(
            f"The column {given!r}, which incomplete= names, must say true or false of each row. Or give the "
            "number of last days that are incomplete, as in incomplete=5."
        )
    return None


def without_discarded(table: Table) -> Table:
    """Return the table without the rows classified as no cases, unless where= chose rows by that column."""
    chosen = [table.find(name, "where") for name in table.options.where or {}]
    for column, name in enumerate(table.names):
        labels = [label.replace("_", " ") for label in category_labels(table, column)]
        classifies = table.headings[column].words & CLASSIFICATION or "confirmed" in labels
        if column in chosen or not classifies or len(labels) < 2 or not _DISCARDED & set(labels):
            continue
        rows = table.rows_where(column, lambda text: folded(text).replace("_", " ") in _DISCARDED)
        example = quoted(table.texts[table.cells[rows.argmax(), column]])
        table.note(f"Rows with {example} under {name!r} are left out: {rows.sum():,}. where= picks others.")
        table = table.take(~rows)
    return table


def note_classes(table: Table) -> None:
    """Note if a line list has several classes of case, such as confirmed and suspected."""
    for column, name in enumerate(table.names):
        labels = category_labels(table, column)
        if len(labels) > 1 and (table.headings[column].words & CLASSIFICATION or "confirmed" in labels):
            classes = Counter(table.texts[table.cells[:, column]]).most_common()
            tally = ", ".join(f"{rows:,} {quoted(label)}" for label, rows in classes)
            table.note(
                f"Every row counts, whatever its {name!r}: {tally}. where={{{name!r}: {classes[0][0]!r}}} "
                "keeps one kind."
            )
