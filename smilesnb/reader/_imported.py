"""Imported cases, which are those infected outside the region.

A file either counts them in a column of their own, or has a column that labels each row as imported or local.
A column of their own may be part of the column of cases, or additional to it.
"""

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count
from smilesnb.reader._counts import Pivot
from smilesnb.reader._headings import folded, is_total, parse_heading
from smilesnb.reader._row_status import CLASSIFICATION, YES, category_labels, is_yes_or_no
from smilesnb.reader._running_totals import other_totals
from smilesnb.reader._table import Table
from smilesnb.reader._words import word_set

# words.toml explains these lists.
_IMPORTED = word_set("qualifiers", "imported")
_LOCAL = word_set("qualifiers", "local")
_ORIGIN = word_set("qualifiers", "origin")
_OF_WHICH = word_set("qualifiers", "of_which")


def imported_column(table: Table, taken: set[int]) -> int | None:
    """Return the column that counts imported cases or says which rows are imported, or None."""
    options = table.options
    if options.imported is False:
        return None
    if options.imported is not None:
        return table.find(options.imported, "imported")
    if options.cases is not None and parse_heading(options.cases).measure not in ("cases", None):
        return None  # The outcome is deaths, say, of which imported cases are no part.
    found = []
    for column in sorted(set(range(len(table.names))) - taken):
        heading = table.headings[column]
        is_named = heading.words & _IMPORTED and heading.unknown_words <= _IMPORTED | _OF_WHICH | {"is"}
        if (is_named and heading.may_count_cases) or _labels_imported_rows(table, column):
            found.append(column)
    return min(found, key=lambda column: table.headings[column].kind != "cumulative", default=None)


def _labels_imported_rows(table: Table, column: int) -> bool:
    """Return whether a column's labels divide the rows into imported cases and others."""
    if table.headings[column].is_place:
        return False
    labels = category_labels(table, column)
    if not any(map(_says_imported, labels)):
        return False
    others = [parse_heading(label) for label in labels if not _says_imported(label) and not is_total(label)]
    if any(other.measure == "cases" and not other.unknown_words for other in others):
        return False  # A row of "confirmed cases" beside one of imported cases may include them.
    if any(other.words & (_LOCAL | _IMPORTED) for other in others):  # such as "local" or "not imported"
        return True
    return bool(others and table.headings[column].words & (_ORIGIN | CLASSIFICATION))


def _says_imported(text: str) -> bool:
    """Return whether a label calls a case imported, as "not imported" and "import-linked" do not."""
    words = parse_heading(text).words
    return bool(words & _IMPORTED) and not words & {"non", "not", "linked", "related", "contact"}


def imported_rows(table: Table, column: int) -> np.ndarray:
    """Return whether each row is imported, according to a column of labels or of yes and no."""
    rows = table.rows_where(column, lambda text: folded(text) in YES or _says_imported(text))
    if not rows.any() and not is_yes_or_no(category_labels(table, column)) and table.cells[:, column].any():
        raise DataError(
            f"The column {table.names[column]!r} must count the imported cases, or say 'imported' or 'yes' "
            "of their rows. Fix it, or give imported=False."
        )
    table.note(f"The column {table.names[column]!r} says which are imported; imported=False ignores that.")
    return rows


def local_column(table: Table, taken: set[int]) -> int | None:
    """Return the column of counts that is named for local cases, or None."""
    for column, heading in enumerate(table.headings):
        says_local = heading.unknown_words and heading.unknown_words <= _LOCAL | {"acquired", "transmitted"}
        if (
            column not in taken
            and says_local
            and heading.may_count_cases
            and table.share_where(column, is_count) > 0.5
        ):
            return column
    return None


def with_imports(
    pivot: Pivot, cases_column: int, column: int, cases: np.ndarray, cumulative: bool, taken: set[int]
) -> dict[str, np.ndarray]:
    """Return the running totals of all "cases" and of the "imported" ones, each of shape (units, dates).

    ``column`` counts the imported cases. ``cases`` are the running totals from ``cases_column``, and
    ``cumulative`` says whether that column was written as running totals.
    """
    table = pivot.table
    name = table.names[column]
    cases_name = table.names[cases_column]
    cases_heading = table.headings[cases_column]

    def totals(column: int) -> np.ndarray:
        return other_totals(pivot.counts(column, rounded=True), table.names[column], cumulative)[0]

    imported = np.fmax.accumulate(np.nan_to_num(totals(column)), axis=1)
    included = table.options.imported_included
    why = "as asked"
    if included is None:
        local = local_column(table, taken)
        remainder = None if local is None else cases - imported - totals(local)
        if remainder is not None and np.nanmax(np.abs(remainder)) <= 0.02 * np.nanmax(cases):
            included = True
            why = "since with the local ones they add up to it"
        else:
            named_as_part = bool(table.headings[column].words & _OF_WHICH)
            named_as_whole = "all" in cases_heading.words or (
                cases_heading.kind == "total" and not cumulative
            )
            included = (named_as_part or named_as_whole) and not cases_heading.words & _LOCAL
            why = "as the names say" if included else "as the file does not say otherwise"
        why += f"; imported_included={not included} changes that"
    if included and (imported > cases).any():
        raise DataError(
            f"There are more cases under {name!r} than under {cases_name!r}, so they cannot be a part of "
            "those. Give imported_included=False."
        )
    if included:
        relation = f"are taken to be among those under {cases_name!r}"
    else:
        relation = f"are added to those under {cases_name!r} as a separate count"
    table.note(f"The imported cases under {name!r} {relation}, {why}.")
    return {"cases": cases if included else cases + imported, "imported": imported}
