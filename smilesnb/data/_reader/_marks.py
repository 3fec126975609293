"""What a table says about its counts: which are imported, incomplete, or no cases after all."""

from collections import Counter

import numpy as np

from smilesnb._errors import DataError
from smilesnb.data._reader._numbers import is_count, is_missing
from smilesnb.data._reader._options import quoted
from smilesnb.data._reader._table import Table
from smilesnb.data._reader._words import IMPORTED, LOCAL, folded, heading, is_total

_YES = {"true", "t", "yes", "y", "1", "1.0", "x", "*", "ja", "oui", "si", "wahr", "vrai"}
_NO = {"false", "f", "no", "n", "0", "0.0", "nein", "non", "falsch", "faux"}
_UNFINISHED = {"incomplete", "provisional", "preliminary", "partial", "unvollstandig", "vorlaufig"}
_FINISHED = {"complete", "final"}
_CLASSIFICATION = {"status", "classification", "class", "definition", "clasificacion", "classificacao"}
_DISCARDED = {"discarded", "not a case", "non-case", "ruled out", "excluded", "descartado", "denotified"}
_ORIGIN = {"origin", "source", "type", "acquisition", "acquired", "exposure", "transmission"}
_OF_WHICH = {"which", "thereof", "davon", "dont"}
_FEW_LABELS = 12


def _labels(table: Table, column: int) -> list[str]:
    """A column's distinct texts, folded, if there are few enough to be kinds of row."""
    if len(np.unique(table.cells[:2000, column])) > _FEW_LABELS:
        return []
    texts = table.distinct(column)[1]
    return [folded(text) for text in texts if not is_missing(text)] if len(texts) <= _FEW_LABELS else []


def _is_yes_or_no(labels: list[str]) -> bool:
    return bool(labels) and set(labels) <= _YES | _NO


def incomplete_rows(table: Table, taken: set[int]) -> tuple[int, np.ndarray] | None:
    """The column that marks counts as not yet final, and the rows that it marks."""
    told = table.options.incomplete
    named = isinstance(told, str)
    for column in [table.find(told, "incomplete")] if named else set(range(len(table.names))) - taken:
        words, labels = table.headings[column].words, _labels(table, column)
        if _UNFINISHED & set(labels) and (named or set(labels) <= _UNFINISHED | _FINISHED | {"confirmed"}):
            return column, table.holds(column, lambda text: folded(text) in _UNFINISHED)
        says = words & _UNFINISHED or ("reporting" in words and words & {"delay", "lag"})
        if _is_yes_or_no(labels) and (named or says or words & _FINISHED):
            marks = _NO if words & _FINISHED else _YES
            return column, table.holds(column, lambda text, marks=marks: folded(text) in marks)  # type: ignore[misc]
    if named:
        raise DataError(
            f"The column {told!r}, which incomplete= names, must say true or false of each row. Or give the "
            "number of last days that are incomplete, as in incomplete=5."
        )
    return None


def imported_column(table: Table, taken: set[int]) -> int | None:
    """The column that counts imported cases, or that says which rows are imported."""
    told = table.options.imported
    if told is not None:
        return None if told is False else table.find(told, "imported")
    if table.options.cases is not None and heading(table.options.cases).measure not in ("cases", None):
        return None
    found = []
    for column in sorted(set(range(len(table.names))) - taken):
        words = table.headings[column]
        named = words.words & IMPORTED and words.strange <= IMPORTED | _OF_WHICH | {"is"}
        if named and words.measure in ("cases", None) and not words.not_a_count:
            found.append(column)
        elif not words.is_place and any(map(_says_imported, labels := _labels(table, column))):
            others = [label for label in labels if not _says_imported(label) and not is_total(label)]
            local = any(heading(label).words & (LOCAL | IMPORTED) for label in others)
            found += [column] if local or (others and words.words & (_ORIGIN | _CLASSIFICATION)) else []
    return min(found, key=lambda column: table.headings[column].kind != "cumulative", default=None)


def _says_imported(text: str) -> bool:
    words = heading(text).words
    return bool(words & IMPORTED) and not words & {"non", "not", "linked", "related", "contact"}


def imported_rows(table: Table, column: int) -> np.ndarray:
    """Which rows a column of labels, or of yes and no, calls imported."""
    rows = table.holds(column, lambda text: folded(text) in _YES or _says_imported(text))
    if not rows.any() and not _is_yes_or_no(_labels(table, column)) and table.cells[:, column].any():
        raise DataError(
            f"The column {table.names[column]!r} must count the imported cases, or say 'imported' or 'yes' "
            "of their rows. Mend it, or give imported=False."
        )
    table.note(f"The column {table.names[column]!r} says which are imported; imported=False ignores that.")
    return rows


def local_column(table: Table, taken: set[int]) -> int | None:
    """The column of counts that is named for local cases."""
    for column, words in enumerate(table.headings):
        plain = (
            words.strange and words.strange <= LOCAL | {"acquired", "transmitted"} and not words.not_a_count
        )
        if (
            column not in taken
            and plain
            and words.measure in ("cases", None)
            and table.share(column, is_count) > 0.5
        ):
            return column
    return None


def names_a_part(name: str) -> bool:
    """Whether a heading, such as "of which imported", says that another column includes its counts."""
    return bool(heading(name).words & _OF_WHICH)


def without_discarded(table: Table) -> Table:
    """Leave out the rows that are classified as no cases, unless where= has chosen rows by that column."""
    chosen = [table.find(name, "where") for name in table.options.where or {}]
    for column, name in enumerate(table.names):
        labels = [label.replace("_", " ") for label in _labels(table, column)]
        classifies = table.headings[column].words & _CLASSIFICATION or "confirmed" in labels
        if column in chosen or not classifies or len(labels) < 2 or not _DISCARDED & set(labels):
            continue
        out = table.holds(column, lambda text: folded(text).replace("_", " ") in _DISCARDED)
        example = quoted(table.texts[table.cells[out.argmax(), column]])
        table.note(f"Rows with {example} under {name!r} are left out: {out.sum():,}. where= picks others.")
        table = table.take(~out)
    return table


def note_classes(table: Table) -> None:
    """Say so if a list of cases has several classes of them, such as confirmed and suspected."""
    for column, name in enumerate(table.names):
        labels = _labels(table, column)
        if len(labels) > 1 and (table.headings[column].words & _CLASSIFICATION or "confirmed" in labels):
            classes = Counter(table.texts[table.cells[:, column]]).most_common()
            told = ", ".join(f"{rows:,} {quoted(label)}" for label, rows in classes)
            table.note(
                f"Every row counts, whatever its {name!r}: {told}. where={{{name!r}: {classes[0][0]!r}}} "
                "keeps one kind."
            )
