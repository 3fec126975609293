"""From a source to its counts: find the table, keep the rows asked for, and read it in its layout.

The layouts are wide (a column for each date), long (dates down a column, which includes line lists), and
versioned (each count as it was known on several dates).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from smilesnb._errors import DataError
from smilesnb.reader._counts import Counts
from smilesnb.reader._grid import cell_text
from smilesnb.reader._header import find_table
from smilesnb.reader._headings import folded
from smilesnb.reader._long import read_long
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._options import Options, as_list
from smilesnb.reader._periods import whole_weeks
from smilesnb.reader._source import Source, grids
from smilesnb.reader._table import NoDatesError, Table
from smilesnb.reader._units import Units
from smilesnb.reader._version_columns import has_several_versions, unstack_delays
from smilesnb.reader._versions import read_versions
from smilesnb.reader._wide import read_wide

_Result = TypeVar("_Result")  # whatever is made of a table


def read_table(source: Source, options: Options, read: Callable[[Table], _Result]) -> _Result:
    """Return what ``read`` makes of the source's table, or of a workbook's first sheet that has dates."""
    errors = []
    for grid in grids(source, options):
        try:
            table = _filtered(find_table(grid, options))
            table = unstack_delays(table)
            return read(table)
        except NoDatesError as error:
            errors.append(str(error))
    raise DataError(errors[0] if errors else "The workbook has no sheets.")


def read_counts(table: Table) -> Counts:
    """Return the counts of a table in any layout. Of several versions, the latest is read."""
    if not table.dates_across and has_several_versions(table):
        return _latest_version(table)
    counts = _read_one_version(table)
    # The other outcomes have rows of their own, or a column for each region.
    for outcome in counts.unread_outcomes:
        if outcome == "deaths" and table.options.deaths is False:
            continue
        try:
            stream = _read_one_version(table.with_options(outcome=outcome))
            counts.streams[outcome] = _with_units(stream, counts.units)
        except DataError as error:
            table.note(f"The file's {outcome} are not used. {error}")
        else:
            table.note(f"The file's {outcome} give the stream {outcome!r}.")
    return counts


def _read_one_version(table: Table) -> Counts:
    counts = read_wide(table) if table.dates_across else read_long(table)
    return replace(whole_weeks(counts), cautions=table.cautions)


def _with_units(counts: Counts, units: Units) -> Counts:
    """Return ``counts`` with a row for each of the ``units``, by its labels. An absent one is NaN."""
    own = counts.units.places | counts.units.strata
    wanted = units.places | units.strata
    columns = [name for name in wanted if name in own]
    positions = {tuple(own[name][unit] for name in columns): unit for unit in range(counts.units.count)}
    rows = [positions.get(tuple(wanted[name][unit] for name in columns), -1) for unit in range(units.count)]
    matched = [row for row in rows if row >= 0]
    if len(positions) < counts.units.count or len(set(matched)) < len(matched):
        raise DataError("They are not divided into the same regions or groups as the rest.")

    def rearranged(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.full_like(values[:1], np.nan)])[rows]

    errors = {unit: counts.units.errors[row] for unit, row in enumerate(rows) if row in counts.units.errors}
    return replace(
        counts,
        units=replace(units, errors=errors),
        totals={name: rearranged(values) for name, values in counts.totals.items()},
        older=None if counts.older is None else counts.older[rows],
        starts=None if counts.starts is None else rearranged(counts.starts),
    )


def _latest_version(table: Table) -> Counts:
    """Return the counts that were published last, and note that the table has others."""
    table.note("The file has several versions of its counts. The latest is read; sm.read_vintages has all.")
    versions = read_versions(table)
    return versions.counts(len(versions.published) - 1)


def _filtered(table: Table) -> Table:
    """Return the rows that have the values given with where=, ignoring case and accents."""
    for name, value in (table.options.where or {}).items():
        values = value if isinstance(value, list | tuple | set) else [value]
        column = table.find(name, "where")
        wanted = {folded(cell_text(one)) for one in values}
        text_of_row, texts = table.distinct(column)
        is_wanted = np.array([folded(text) in wanted for text in texts], dtype=bool)
        if not is_wanted.any():
            raise DataError(
                f"No row has {quoted_list(as_list(values))} under {name!r}, which has {quoted_list(texts)}."
            )
        table = table.take(is_wanted[text_of_row])
    return table
