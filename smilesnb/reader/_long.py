"""Reading a long table, whose dates run down a column.

It may have a row for each date and region, a column for each region, or a row for each case. The columns are
given their roles one after another: dates, covariates, places, counts, and groups such as age. ``taken`` is
the set of columns that have a role so far.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count
from smilesnb.reader._columns import (
    advice_on_cases,
    count_columns,
    note_unused,
    outcome_columns,
    warn_of_measurements,
)
from smilesnb.reader._counts import Counts, Pivot, days_since_1970
from smilesnb.reader._date_columns import date_column
from smilesnb.reader._headings import is_total, parse_heading
from smilesnb.reader._imported import imported_column, imported_rows, local_column, with_imports
from smilesnb.reader._limits import check_extent
from smilesnb.reader._line_list import read_line_list
from smilesnb.reader._measures import older_cases, other_measures, read_streams, refuse_overlapping_weeks
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._options import as_list
from smilesnb.reader._outcome import read_outcome
from smilesnb.reader._periods import row_periods
from smilesnb.reader._places import (
    fill_down,
    note_misspellings,
    place_columns,
    separate_places_by_code,
    separate_places_by_level,
    unchosen_places,
    unify_spellings,
)
from smilesnb.reader._repeats import group_columns, repeated_date_errors
from smilesnb.reader._row_status import (
    category_labels,
    incomplete_rows,
    rows_of_one_outcome,
    without_discarded,
)
from smilesnb.reader._rows import label_columns, number_dated_rows, number_rows, repeated_share
from smilesnb.reader._running_totals import case_totals
from smilesnb.reader._table import Table
from smilesnb.reader._undated_rows import check_undated_rows
from smilesnb.reader._units import Units, describe_units
from smilesnb.reader._words import word_set
from smilesnb.series._outcomes import OUTCOMES

_KIND_OF_ROW = word_set("qualifiers", "kind_of_row")  # headings of a column that may say what a row counts


def read_long(table: Table) -> Counts:
    """Return the counts of a table whose dates run down a column."""
    options = table.options
    table, date, dated = date_column(table)
    unread_outcomes: list[str] = []
    if any(_may_say_kind_of_row(table, column) for column in range(len(table.names))):
        table, unread_outcomes = rows_of_one_outcome(table, dated)
    table = separate_places_by_level(without_discarded(table), date, dated)
    covariates = [table.find(name, "covariates") for name in as_list(options.covariates)]
    taken = dated | set(covariates)

    # The column of imported cases either counts them, or labels each row as imported or local.
    imported = imported_column(table, taken | {table.find(name, "cases") for name in as_list(options.cases)})
    imported_is_label = imported is not None and table.share_where(imported, is_count) <= 0.5
    if imported is not None and imported_is_label:
        table = table.take(~table.rows_where(imported, is_total))

    # Rows without a date are set aside. They can be judged only once the columns of counts are known.
    dates = row_periods(table, date, dated)
    undated = np.isnat(dates.days)
    if undated.all():
        check_undated_rows(table, date, undated, counts=[])
    with_undated = table
    table = table.take(~undated)
    day, days = pd.factorize(dates.days[~undated].astype(np.int64), sort=True)  # days[day] is a row's date.
    days = days.astype("datetime64[D]")

    incomplete = incomplete_rows(table, taken)
    if incomplete is not None:
        taken.add(incomplete.column)
    places = place_columns(table, taken if imported is None else taken | {imported})
    unify_spellings(table, places)
    if imported is not None and _splits_each_date(table, day, places, imported):
        imported_is_label = True

    elapsed = (days - days[0]).astype(np.int32)[day]
    columns, imported = _case_columns(table, elapsed, places, taken | set(places), imported)
    check_undated_rows(with_undated, date, undated, columns)
    del elapsed, with_undated  # Both are large in a large file.
    if len(columns) > 1 and options.blank == "zero":
        columns = sorted({*columns, *_empty_region_columns(table, taken)})
    taken.update(columns)
    if imported is not None:
        taken.add(imported)
    if not columns:
        return read_line_list(table, date, dates.days[~undated], dates.period, places, taken, imported)

    strata = [imported] if imported is not None and imported_is_label else []
    if repeated_share(table, day, places) > 0:
        places, strata = _unit_columns(table, day, places, taken, strata)
        table = separate_places_by_code(table, day, places, strata, taken)
    unit = number_rows(table, places + strata)
    unit_count = int(unit.max()) + 1
    check_extent(unit_count * len(columns), days)
    pivot = Pivot(table, slots=unit * len(days) + day, shape=(unit_count, len(days)))
    errors = repeated_date_errors(pivot, date, columns, taken | {*places, *strata})
    note_misspellings(table, places)
    units = describe_units(table, unit, places, strata, taken)
    units.errors = errors

    counts = Counts(
        days, dates.period, units, totals={}, older=None, notes=table.notes, unread_outcomes=unread_outcomes
    )
    for column in covariates:
        values = table.numbers([column], whole=False)[:, 0]
        counts.covariates[table.names[column]] = pivot.matrix(values, add=False)
    if incomplete is not None and (options.incomplete is None or isinstance(options.incomplete, str)):
        counts.totals["incomplete"] = pivot.matrix(incomplete.rows.astype(float))
    if dates.starts is not None:
        counts.starts = pivot.matrix(days_since_1970(dates.starts[~undated]), add=False)
    if len(columns) > 1:
        counts = _read_region_columns(pivot, date, columns, counts)
        for outcome in OUTCOMES:
            others = outcome_columns(table, outcome, taken)
            if len(others) > 1 and not counts.units.are_columns and outcome != counts.outcome:
                counts.unread_outcomes.append(outcome)
                taken.update(others)
    else:
        counts.outcome = read_outcome(table, table.names[columns[0]], date)
        _fill_in_cases(counts, pivot, columns[0], imported, imported_is_label, taken)
    note_unused(table, taken | {*places, *strata})
    return counts


def _may_say_kind_of_row(table: Table, column: int) -> bool:
    """Return whether a column may say what each row counts. In a line list, "outcome" is a patient's fate."""
    words = table.headings[column].words
    if words & {"outcome", "stream"}:
        return set(category_labels(table, column) or [""]) <= set(OUTCOMES)
    return bool(words & _KIND_OF_ROW)


def _splits_each_date(table: Table, day: np.ndarray, places: list[int], column: int) -> bool:
    """Return whether a column has two values, such as 0 and 1, that explain all the repeated dates."""
    if len(table.distinct(column).texts) != 2:
        return False
    return repeated_share(table, day, places) > 0 and repeated_share(table, day, [*places, column]) == 0


def _empty_region_columns(table: Table, taken: set[int]) -> list[int]:
    """Return the columns without values whose names may be regions', which then have no cases."""
    named = (i for i, heading in enumerate(table.headings) if heading.unknown_words and i not in taken)
    return [i for i in named if np.isnan(table.share_where(i, is_count))]


def _case_columns(
    table: Table, day: np.ndarray, places: list[int], taken: set[int], imported: int | None
) -> tuple[list[int], int | None]:
    """Return the columns of counts, as `count_columns` does, and the column of imported cases or None.

    A column that the reader took for ``imported`` may turn out to be the only count, or one of the regions.
    It is then returned among the counts instead.
    """
    options = table.options
    if imported is None:
        return count_columns(table, day, places, taken), None
    local = local_column(table, taken | {imported}) if options.cases is None else None
    by_origin = {imported} if local is None else {imported, local}
    try:
        columns = count_columns(table, day, places, taken | by_origin)
    except DataError:
        if local is not None:
            return [local], imported
        if options.imported is None:
            return count_columns(table, day, places, taken), None
        raise
    if local is not None and (len(columns) != 1 or table.headings[columns[0]].measure != "cases"):
        return [local], imported
    if len(columns) <= 1:
        return columns, imported
    if options.imported is None and table.share_where(imported, is_count) > 0.5:
        return count_columns(table, day, places, taken), None
    raise DataError("Imported cases need one column of other cases beside them. Name it with cases=.")


def _unit_columns(
    table: Table, day: np.ndarray, places: list[int], taken: set[int], strata: list[int]
) -> tuple[list[int], list[int]]:
    """Return the columns of regions, and those of groups to add up, that together leave one row a date.

    ``places`` and ``strata`` are the columns of each kind that are known so far.
    """
    fill_down(table, places[:1])
    headings = table.headings
    personal = [
        i for i, heading in enumerate(headings) if heading.is_personal and i not in taken | set(places)
    ]
    strata = [*strata, *personal, *unchosen_places(table, places, taken)]
    taken = taken | {*places, *strata}
    if table.options.repeats == "sum":  # As groups, the rows are searched for a total before they are added.
        key = number_dated_rows(table, day, places + strata)
        return places, strata + group_columns(table, key, taken)
    if not places and table.options.repeats is None and repeated_share(table, day, strata) > 0.2:
        codes = [i for i, heading in enumerate(headings) if heading.is_code or heading.is_identifier]
        for column in label_columns(table, taken) + codes:
            explains_repeats = repeated_share(table, day, [column, *strata]) < 0.05
            if explains_repeats and 2 * len(table.distinct(column).texts) <= len(day):
                table.note(f"The column {table.names[column]!r} is taken to name the regions.")
                return [column], strata
    return places, strata


def _fill_in_cases(
    counts: Counts, pivot: Pivot, column: int, imported: int | None, imported_is_label: bool, taken: set[int]
) -> None:
    """Add to ``counts`` the running totals of the one ``column`` of cases, and of the counts beside it."""
    table = pivot.table
    name = table.names[column]
    values = pivot.counts(column, rounded=table.options.cases is not None)
    refuse_overlapping_weeks(table, column, values, counts.days)
    warn_of_measurements(table, column, values)
    cases, cumulative = case_totals(values, name, table, counts.outcome, _usually_cumulative(table))
    cases = pivot.totals_with_blanks(cases, [column])
    totals = {"cases": cases}
    if imported is not None and imported_is_label:
        is_imported = pivot.matrix(imported_rows(table, imported).astype(float), add=False)
        totals["imported"] = cases * is_imported
    elif imported is not None:
        totals = with_imports(pivot, column, imported, cases, cumulative, taken)
    counts.streams = read_streams(counts, pivot, column, cumulative, taken)
    if "deaths" in counts.streams:  # The SIR models count them among the removals.
        totals["deaths"] = counts.streams["deaths"].totals["cases"]
    others = other_measures(pivot, column, totals["cases"], cumulative, taken)
    counts.totals = totals | others | counts.totals
    counts.older = older_cases(pivot, column, cases, taken) if cumulative else np.zeros(counts.units.count)


def _usually_cumulative(table: Table) -> bool | None:
    """Return whether the table's publisher gives running totals, or None if its headings are unfamiliar."""
    names = {name.lower() for name in table.names}
    if "daterep" in names:  # ECDC
        return False
    if {"fips", "state", "cases"} <= names or "infectious" in names:  # The New York Times; an SIR table
        return True
    return None


def _read_region_columns(pivot: Pivot, date: int, columns: list[int], counts: Counts) -> Counts:
    """Return ``counts``, which has one unit and no cases yet, with a region for each of the ``columns``."""
    table = pivot.table
    names = [table.names[i] for i in columns]
    if counts.units.count > 1:
        advice = advice_on_cases(table, columns)
        raise DataError(f"Which column holds the cases: {quoted_list(names, 20)}? {advice}")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(
            f"Several columns are named {quoted(twice)}. Give each a name of its own, in one header row."
        )
    values = np.vstack([pivot.matrix(column) for column in table.numbers(columns).T])
    description, names = _split_description(names)
    outcome = read_outcome(table, description, date)
    totals, cumulative = case_totals(values, description, table, outcome)
    totals = pivot.totals_with_blanks(totals, columns)
    table.note("Each column of counts is read as a region; cases= picks one column instead.")

    def for_each_region(rows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {name: np.broadcast_to(row, values.shape) for name, row in rows.items()}

    return replace(
        counts,
        outcome=outcome,
        units=Units(len(names), {"region": np.array(names, dtype=object)}, are_columns=not description),
        totals={"cases": totals} | for_each_region(counts.totals),
        starts=None if counts.starts is None else np.broadcast_to(counts.starts, values.shape),
        older=None if cumulative else np.zeros(len(names)),
        covariates=for_each_region(counts.covariates),
    )


def _split_description(names: list[str]) -> tuple[str, list[str]]:
    """Return the words for a count that all ``names`` share (or ""), and the names without those words.

    For example, "new cases North" and "new cases South" give "new cases", and "North" and "South".
    """
    split_names = [re.split(r"[ _]+", name) for name in names if not is_total(name)]
    if len(split_names) < 2:
        return "", names
    shared = [word for word in split_names[0] if all(word in words for words in split_names)]
    description = " ".join(shared)
    heading = parse_heading(description)
    if not (heading.measure or heading.outcome) or any(len(words) <= len(shared) for words in split_names):
        return "", names
    regions = [" ".join(word for word in re.split(r"[ _]+", name) if word not in shared) for name in names]
    return description, regions
