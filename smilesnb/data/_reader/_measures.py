"""The counts that stand beside the cases: imported cases, deaths, recoveries and the infectious."""

import numpy as np

from smilesnb._errors import DataError
from smilesnb.data._reader._columns import measure_column
from smilesnb.data._reader._counts import Pivot, looks_cumulative, running_total
from smilesnb.data._reader._marks import local_column, names_a_part
from smilesnb.data._reader._words import LOCAL, heading


def _totals(pivot: Pivot, column: int, cumulative: bool) -> np.ndarray:
    """A column as running totals. If neither its name nor its values tell, it is kept as the cases are."""
    values = pivot.counts(column, rounded=True)
    said, seen = heading(pivot.table.names[column]).kind, looks_cumulative(values)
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
    imported = np.fmax.accumulate(np.nan_to_num(_totals(pivot, column, cumulative)), axis=1)
    included, why = table.options.imported_included, "as asked"
    if included is None:
        local = local_column(table, taken)
        rest = None if local is None else cases - imported - _totals(pivot, local, cumulative)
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
            values = pivot.counts(column, rounded=True).round()
        except DataError as error:
            if told is not None:
                raise
            table.note(f"The column {name!r} is not used. {error}")
            continue
        of_the_rows = measure == "recovered" and _counts_outcomes(values, pivot.counts(outcome, rounded=True))
        values = values if measure == "infectious" else _totals(pivot, column, cumulative)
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
