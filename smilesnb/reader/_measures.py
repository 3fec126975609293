"""Reading the counts that stand beside the cases: other outcomes, recoveries and the number infectious.

Every matrix here has shape (units, dates), and is NaN where the file has no value.
"""

from dataclasses import replace

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._columns import measure_column, outcome_columns
from smilesnb.reader._counts import Counts, Pivot
from smilesnb.reader._messages import quoted
from smilesnb.reader._running_totals import kind_in_words, looks_cumulative, other_totals
from smilesnb.reader._table import Table
from smilesnb.series._outcomes import OUTCOMES


def stream_columns(table: Table, column: int, outcome: str, taken: set[int]) -> dict[str, int]:
    """Return the column of each other outcome, beside the ``column`` that is read as ``outcome``."""
    found = {}
    for other in OUTCOMES:
        given = table.options.deaths if other == "deaths" else None
        if other == outcome or given is False:
            continue
        if given is not None:
            found[other] = table.find(given, "deaths")
        elif other != table.headings[column].outcome:
            columns = outcome_columns(table, other, taken)
            qualifiers = [table.headings[i].unknown_words for i in columns]
            # Of columns such as "deaths_north" and "deaths_south", none has all the deaths.
            is_whole = columns and (not qualifiers[0] or (len(qualifiers[0]) == len(set(qualifiers)) == 1))
            if is_whole:
                found[other] = columns[0]
    return found


def read_streams(
    counts: Counts, pivot: Pivot, cases_column: int, cumulative: bool, taken: set[int]
) -> dict[str, Counts]:
    """Return the counts of the outcomes that have columns beside ``cases_column``, which ``counts`` holds.

    The other arguments are as in `other_measures`.
    """
    streams = {}
    for outcome, column in stream_columns(pivot.table, cases_column, counts.outcome, taken).items():
        taken.add(column)
        name = pivot.table.names[column]
        table = pivot.table.without_notes()
        own_pivot = replace(pivot, table=table)
        try:
            written = own_pivot.counts(column, rounded=outcome == "deaths")
            refuse_overlapping_weeks(table, column, written, counts.days)
        except DataError as error:
            if outcome == "deaths" and table.options.deaths:
                raise
            pivot.table.note(f"The column {name!r} is not used. {error}")
            continue
        totals, are_totals = other_totals(written, name, cumulative)
        totals = own_pivot.totals_with_blanks(totals, [column])
        kind = kind_in_words(are_totals, outcome)
        table.note(f"The column {quoted(name)} gives the stream {outcome!r}, and is read as {kind}.")
        for note in table.notes:
            pivot.table.note(note)
        streams[outcome] = Counts(
            counts.days,
            counts.period,
            counts.units,
            totals={"cases": totals}
            | {key: counts.totals[key] for key in {"incomplete"} & set(counts.totals)},
            older=None if are_totals else np.zeros(counts.units.count),
            notes=table.notes,
            outcome=outcome,
            starts=counts.starts,
        )
    return streams


def refuse_overlapping_weeks(table: Table, column: int, values: np.ndarray, days: np.ndarray) -> None:
    """Raise an error if a ``column`` that is called weekly has ``values`` on all the ``days``."""
    if "weekly" not in table.headings[column].words:
        return
    has_value = ~np.isnan(values)
    steps = np.diff(days[has_value[has_value.sum(axis=1).argmax()]]).astype(int)
    if len(steps) > 7 and (steps == 1).mean() > 0.9:
        raise DataError(
            f"The column {quoted(table.names[column])} has a weekly figure on every day, so its weeks "
            "overlap. Name daily or cumulative counts with cases=, or keep one row a week."
        )


def other_measures(
    pivot: Pivot, cases_column: int, cases: np.ndarray, cumulative: bool, taken: set[int]
) -> dict[str, np.ndarray]:
    """Return any running totals of "recovered", and the current number "infectious".

    ``cases`` are the running totals of cases, and ``cumulative`` says whether ``cases_column`` was written as
    running totals. The columns that are looked at are added to ``taken``. An unsuitable column is left out
    with a note, unless the caller named it.
    """
    table = pivot.table
    heading = table.headings[cases_column]
    outcome_is_cases = heading.measure in ("cases", None) and heading.outcome != "admissions"
    found = {}
    for measure in ("recovered", "infectious"):
        given = getattr(table.options, measure)
        if given is False or (given is None and not outcome_is_cases):
            continue
        column = measure_column(table, measure, taken) if given is None else table.find(given, measure)
        if column is None:
            continue
        name = table.names[column]
        taken.add(column)
        try:
            written = pivot.counts(column, rounded=True)
        except DataError as error:
            if given is not None:
                raise
            table.note(f"The column {name!r} is not used. {error}")
            continue
        by_case_date = measure == "recovered" and _are_dated_by_case(
            written.round(), pivot.counts(cases_column, rounded=True)
        )
        if measure == "infectious":
            values = written.round()
        else:
            values = pivot.totals_with_blanks(other_totals(written, name, cumulative)[0], [column])
        problem = _why_unsuitable(measure, values, cases, by_case_date)
        if problem and given is None:
            table.note(
                f"The column {name!r} {problem}, so it is not used for the number infectious; {measure}= "
                "insists on it."
            )
            continue
        table.note(f"The column {name!r} is read for the number infectious; {measure}=False leaves it out.")
        found[measure] = values
    return found


def _why_unsuitable(measure: str, values: np.ndarray, cases: np.ndarray, by_case_date: bool) -> str:
    """Return the reason why ``values`` cannot give the number infectious, or "" if they can."""
    if np.count_nonzero(~np.isnan(values)) < 0.8 * np.count_nonzero(~np.isnan(cases)):
        return "has too many empty cells"
    if not np.nansum(values) > 0 or (values < 0).any():
        return "has totals of zero or below"
    if measure == "recovered" and (values > cases).any():
        return "has more people than were ever cases"
    if by_case_date:
        return "counts how many of each date's cases have since recovered"
    return ""


def _are_dated_by_case(recovered: np.ndarray, cases: np.ndarray) -> bool:
    """Return whether recoveries stand on the row of their case's report, and not on the day they happened."""
    if (recovered > cases).any() or not (cases > 0).any() or looks_cumulative(cases):
        return False
    return bool((recovered == cases)[cases > 0].mean() > 0.3)


def older_cases(pivot: Pivot, cases_column: int, totals: np.ndarray, taken: set[int]) -> np.ndarray | None:
    """Return how many cases in each unit's first running total came before its first report, shape (units,).

    That is known only from a column of new cases beside the ``totals``. The result is None without such a
    column, and NaN for a unit where it shows nothing.
    """
    table = pivot.table
    column = measure_column(table, table.headings[cases_column].measure or "", taken, kind="new")
    if column is None:
        return None
    try:
        new = pivot.counts(column)
    except DataError:
        return None
    first_reports = (np.arange(len(totals)), np.isnan(totals).argmin(axis=1))
    first_new = new[first_reports]
    older = totals[first_reports] - first_new
    # Some publishers put the whole first total down as new, so a difference of zero proves nothing.
    return np.where((older > 0) & (first_new > 0), older, np.nan)
