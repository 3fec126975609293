"""What stands beside the cases: imported, incomplete and discarded rows, deaths and recoveries."""

from collections import Counter

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count, is_missing
from smilesnb.reader._columns import measure_column
from smilesnb.reader._headings import IMPORTED, LOCAL, folded, heading, is_total
from smilesnb.reader._options import quoted
from smilesnb.reader._table import Table
from smilesnb.reader._units import Pivot, looks_cumulative, running_total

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
            # A row of "confirmed cases" beside one of imported cases may include them.
            overlap = any(
                heading(label).measure == "cases" and not heading(label).unknown for label in others
            )
            if not overlap and (local or (others and words.words & (_ORIGIN | _CLASSIFICATION))):
                found.append(column)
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


def _totals(values: np.ndarray, name: str, cumulative: bool) -> np.ndarray:
    """A column as running totals. If neither its name nor its values tell, it is kept as the cases are."""
    said, seen = heading(name).kind, looks_cumulative(values)
    if said == "total" and seen is False and np.nansum(values):
        said = "new"
    is_total = said != "new" if said else cumulative if seen is None or not np.nansum(values) else seen
    return (values if is_total else running_total(values)).round()


def with_imports(
    pivot: Pivot, outcome: int, column: int, cases: np.ndarray, cumulative: bool, taken: set[int]
) -> dict[str, np.ndarray]:
    """The running totals of all ``cases``, and of the imported ones, which ``column`` counts."""
    table = pivot.table
    name, own, words = table.names[column], table.names[outcome], table.headings[outcome]

    def totals(column: int) -> np.ndarray:
        return _totals(pivot.counts(column, rounded=True), table.names[column], cumulative)

    imported = np.fmax.accumulate(np.nan_to_num(totals(column)), axis=1)
    included, why = table.options.imported_included, "as asked"
    if included is None:
        local = local_column(table, taken)
        rest = None if local is None else cases - imported - totals(local)
        named = names_a_part(name) or "all" in words.words or (words.kind == "total" and not cumulative)
        if rest is not None and np.nanmax(np.abs(rest)) <= 0.02 * np.nanmax(cases):
            included, why = True, "since with the local ones they add up to it"
        else:
            included = named and not words.words & LOCAL
            why = "as the names say" if included else "as the file does not say otherwise"
        why += f"; imported_included={not included} changes that"
    if included and (imported > cases).any():
        raise DataError(
            f"There are more cases under {name!r} than under {own!r}, so they cannot be a part of those. "
            "Give imported_included=False."
        )
    relation = (
        f"are taken to be among those under {own!r}" if included else f"are added to those under {own!r}"
    )
    relation += "" if included else " as a separate count"
    table.note(f"The imported cases under {name!r} {relation}, {why}.")
    return {"cases": cases if included else cases + imported, "imported": imported}


def other_measures(
    pivot: Pivot, outcome: int, cases: np.ndarray, cumulative: bool, taken: set[int]
) -> dict[str, np.ndarray]:
    """Running totals of deaths and recoveries, and the current infectious. Their columns join ``taken``."""
    table, found = pivot.table, {}
    for measure in ("deaths", "recovered", "infectious"):
        told = getattr(table.options, measure)
        if told is False or (told is None and table.headings[outcome].measure not in ("cases", None)):
            continue
        column = measure_column(table, measure, taken) if told is None else table.find(told, measure)
        if column is None:
            continue
        name = table.names[column]
        taken.add(column)
        try:
            values = pivot.counts(column, rounded=True)
        except DataError as error:
            if told is not None:
                raise
            table.note(f"The column {name!r} is not used. {error}")
            continue
        of_the_rows = measure == "recovered" and _counts_outcomes(
            values.round(), pivot.counts(outcome, rounded=True)
        )
        if measure == "infectious":
            values = values.round()
        else:
            values = pivot.totals_with_blanks(_totals(values, name, cumulative), [column])
        if measure != "deaths":
            fault = "counts how many of each date's cases have since recovered" if of_the_rows else ""
            if np.count_nonzero(~np.isnan(values)) < 0.8 * np.count_nonzero(~np.isnan(cases)):
                fault = "has too many empty cells"
            elif not np.nansum(values) > 0 or (values < 0).any():
                fault = "has totals of zero or below"
            elif measure == "recovered" and (values > cases).any():
                fault = "has more people than were ever cases"
            if fault and told is None:
                table.note(
                    f"The column {name!r} {fault}, so it is not used for the infectious pool; {measure}= "
                    "insists on it."
                )
                continue
            table.note(f"The column {name!r} is read for the infectious pool; {measure}=False leaves it out.")
        found[measure] = values
    return found


def _counts_outcomes(recovered: np.ndarray, cases: np.ndarray) -> bool:
    """Whether recoveries stand on the row of their case's report, and not on the day they happened."""
    if (recovered > cases).any() or not (cases > 0).any() or looks_cumulative(cases):
        return False
    return bool((recovered == cases)[cases > 0].mean() > 0.3)


def older_cases(pivot: Pivot, outcome: int, totals: np.ndarray, taken: set[int]) -> np.ndarray | None:
    """The cases in each first total that a column of new cases beside it shows to be older."""
    table = pivot.table
    column = measure_column(table, table.headings[outcome].measure or "", taken, kind="new")
    try:
        new = None if column is None else pivot.counts(column)
    except DataError:
        return None
    if new is None:
        return None
    first = np.arange(len(totals)), np.isnan(totals).argmin(axis=1)
    older = totals[first] - new[first]
    # Publishers also put the whole first total down as new, so no difference settles nothing.
    return np.where((older > 0) & (new[first] > 0), older, np.nan)
