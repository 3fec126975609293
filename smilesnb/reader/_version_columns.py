"""Recognising a table that says when each count became known, and finding the roles of its columns.

Each row of such a table has two dates. The reference date is the one that the cases belong to, such as their
onset. The version is the date on which the row was published or reported, and may be given as a delay.
"""

import re
from dataclasses import replace

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._cells import is_count
from smilesnb.reader._columns import advice_on_cases, count_columns
from smilesnb.reader._date_columns import date_column, dated_columns
from smilesnb.reader._headings import REPORT, Heading
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import as_list
from smilesnb.reader._places import place_columns, unchosen_places
from smilesnb.reader._rows import number_rows, repeated_share
from smilesnb.reader._table import Table

# The name of a column for one delay, such as "delay_3", "d3" or "value_3d"
_DELAY_COLUMN = re.compile(r"(?i)(?:(?:delay|lag|d|w)[ _]?(\d+)|[a-z]*[ _]?(\d+)[ _]?(?:d|w|days?|weeks?))")


def version_column(table: Table) -> int | None:
    """Return the column that says when each row became known, as a second date or a delay, or None."""
    options = table.options
    headings = table.headings
    if options.report_date is not None:
        return table.find(options.report_date, "report_date")
    for column, heading in enumerate(headings):
        if is_delay(heading) and table.share_where(column, is_count) == 1:
            return column
    dated = dated_columns(table)
    given = [table.find(name, "date") for name in as_list(options.date)]
    snapshots = [i for i in dated if headings[i].is_snapshot]
    reports = [i for i in dated if headings[i].words & REPORT]
    candidates = [i for i in snapshots + reports if i not in given]
    # A year and a week, between them, are a date too.
    has_reference_date = len(dated) > 1 or given or any(heading.is_week for heading in headings)
    return candidates[0] if candidates and has_reference_date else None


def is_delay(heading: Heading) -> bool:
    """Return whether a heading, such as "reporting delay", names the time from a case to its report."""
    words = heading.words
    return bool(words & {"delay", "lag"}) and words <= {"delay", "lag", "days", "weeks", *REPORT}


def unstack_delays(table: Table) -> Table:
    """Return a reporting triangle that has a column for each delay as a table with a row for each cell.

    The new table has the columns "count" and "delay". Any other table is returned unchanged.
    """
    delay_of_column = {}
    for column, name in enumerate(table.names):
        if match := _DELAY_COLUMN.fullmatch(name):
            delay_of_column[column] = int(match[1] or match[2])
    delays = list(delay_of_column.values())
    if len(delays) < 3 or delays != list(range(len(delays))):
        return table
    # A last column such as "value_>80d" has no date at which its cases became known.
    late = [i for i, name in enumerate(table.names) if ">" in name]
    if late:
        table.note(f"The column {table.names[late[0]]!r} is left out, as it says of no case when it came.")
    kept = [i for i in range(len(table.names)) if i not in delay_of_column and i not in late]
    count_cells = table.cells[:, list(delay_of_column)].ravel()
    long = replace(
        table,
        names=[*(table.names[i] for i in kept), "count"],
        cells=np.column_stack([table.cells[:, kept].repeat(len(delays), axis=0), count_cells]),
        rows=table.rows.repeat(len(delays)),
    )
    in_days = re.search(r"(?i)\d[ _]?d", table.names[min(delay_of_column)])
    name = "delay days" if in_days else "delay"
    long = long.with_column(name, np.tile(delays, len(table.cells)), list(map(str, delays)))
    return long.take(count_cells > 0)


def has_several_versions(table: Table) -> bool:
    """Return whether ``table`` gives one count several times over, as it was published on different dates."""
    if table.options.repeats or table.options.line_list:
        return False
    version = version_column(table)
    if version is None:
        return False
    try:
        table, date, taken, places = reference_columns(table.without_notes(), version)
        if not versioned_count_columns(table, date, version, taken, places):
            return False
    except DataError:
        return False
    day = table.distinct(date).text_of_row
    keys = places + stratum_columns(table, taken, places)
    repeats_within_versions = repeated_share(table, day, [*keys, version])
    return repeats_within_versions < 0.05 and repeats_within_versions < repeated_share(table, day, keys)


def reference_columns(table: Table, version: int) -> tuple[Table, int, set[int], list[int]]:
    """Return the table, its column of reference dates, all columns of dates, and the columns of places.

    ``version`` is the column of versions. Of a forecast hub's targets, only the one that is a count is kept.
    """
    table, date, dated = date_column(table, version)
    target = next((i for i, heading in enumerate(table.headings) if heading.words == {"target"}), None)
    if target is not None:
        names = list(table.distinct(target).texts)
        counted = [name for name in names if not re.search(r"(?i)prop|rate|pct|percent", name)]
        if len(names) > 1 and len(counted) == 1:
            table.note(f"Only the rows of the target {counted[0]!r} are read; where= picks others.")
            table = table.take(table.rows_where(target, counted.__contains__))
    dated = dated | {version}
    return table, date, dated, place_columns(table, dated)


def stratum_columns(table: Table, taken: set[int], places: list[int]) -> list[int]:
    """Return the columns of groups, such as ages, over which each region's counts are added up."""
    personal = [
        i for i, heading in enumerate(table.headings) if heading.is_personal and i not in {*taken, *places}
    ]
    return personal + unchosen_places(table, places, taken)


def versioned_count_columns(
    table: Table, date: int, version: int, taken: set[int], places: list[int]
) -> list[int]:
    """Return a list with the one column of counts, or an empty list if each row is a case.

    Forecast hubs call that column "observation".
    """
    observed = [i for i, heading in enumerate(table.headings) if heading.words == {"observation"}]
    if observed and table.options.cases is None and not table.options.line_list:
        return observed[:1]
    counts = count_columns(table, number_rows(table, [date, version]), places, taken | set(places))
    if len(counts) > 1:
        names = quoted_list([table.names[i] for i in counts])
        raise DataError(f"Which holds the counts: {names}? {advice_on_cases(table, counts)}")
    return counts
