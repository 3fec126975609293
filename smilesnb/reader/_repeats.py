"""Rows that give several counts for one region and date: what tells them apart, and what to advise.

Users follow advice without checking it. So an option is offered only if it gives a plausible series, and the
likeliest comes first. In this file, ``key`` is an integer for each row, which is the same for rows that
repeat one another's region and date.
"""

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._cells import has_fraction
from smilesnb.reader._counts import Pivot
from smilesnb.reader._headings import is_total, parse_heading
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._rows import first_row_of_each, is_panel, label_columns, number_rows, repeated_share
from smilesnb.reader._running_totals import looks_cumulative
from smilesnb.reader._table import Table
from smilesnb.series._regions import find_totals

_MAX_GROUPS = 100  # A column with more labels than this names places or people, not groups.
_MAX_CODED_GROUPS = 12  # A column with more distinct numbers than this may count something.
_MAX_KEYS = 2_000  # the number of values on which groups are compared with one another


def group_columns(table: Table, key: np.ndarray, taken: set[int]) -> list[int]:
    """Return the fewest columns, other than ``taken``, that tell the repeated rows apart, or none."""
    labels = label_columns(table, taken)
    coded = [
        i
        for i, heading in enumerate(table.headings)
        if i not in taken | set(labels)
        and not (heading.measure or heading.not_a_count or heading.is_identifier)
    ]
    labels = [i for i in labels if 1 < len(table.distinct(i).texts) <= _MAX_GROUPS]
    coded = [i for i in coded if 1 < len(table.distinct(i).texts) <= _MAX_CODED_GROUPS]
    for chosen in (labels, labels + coded):
        still_repeated = repeated_share(table, key, chosen)
        if still_repeated <= 0.05 * repeated_share(table, key, []):
            for column in chosen[::-1]:  # Drop each column that makes no difference.
                others = [i for i in chosen if i != column]
                if repeated_share(table, key, others) == still_repeated:
                    chosen = others
            return chosen
    return []


def repeated_date_errors(pivot: Pivot, date: int, counts: list[int], taken: set[int]) -> dict[int, str]:
    """Return an error message for each unit that has two different rows for one date.

    ``date`` and ``counts`` are the columns of dates and of counts. Exact copies are only noted. If most units
    have an error, the first is raised at once.
    """
    table = pivot.table
    slots = pivot.slots
    unit_count, date_count = pivot.shape
    earlier, later = _repeated_pairs(slots)
    if len(earlier) == 0:
        return {}
    if table.options.repeats:
        treatment = "are added up" if table.options.repeats == "sum" else "the last is kept"
        table.note(f"{len(earlier):,} rows repeat a date, and {treatment}.")
        return {}
    named = [i for i, name in enumerate(table.names) if name or i in counts]  # An unnamed column is an index.
    differs = (table.cells[earlier][:, named] != table.cells[later][:, named]).any(axis=1)
    # Many equal rows of one case each are more likely cases than copies.
    differs |= (table.texts[table.cells[earlier, counts[0]]] == "1").all()
    if copies := np.count_nonzero(~differs):
        first = table.rows[later[~differs][0]]
        table.note(f"Rows that repeat another exactly are left out: {copies:,}, from row {first}.")
    earlier = earlier[differs]
    later = later[differs]
    units, first_pairs = np.unique(slots[earlier] // date_count, return_index=True)
    if len(units) == 0:
        return {}

    affected = np.isin(slots // date_count, units)
    advice = advice_on_repeats(table.take(affected), slots[affected], counts, taken, date_count)
    messages = (
        f"Rows {table.rows[earlier[pair]]} and {table.rows[later[pair]]} have the same date, "
        f"{quoted(table.texts[table.cells[earlier[pair], date]])}. {advice}"
        for pair in first_pairs
    )
    if len(units) > unit_count / 2:
        raise DataError(next(messages))
    return dict(zip(units.tolist(), messages, strict=True))


def _repeated_pairs(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the earlier and the later row of each pair of successive rows that have one ``key``."""
    is_repeated = np.bincount(key) > 1
    rows = np.flatnonzero(is_repeated[key])
    rows = rows[np.argsort(key[rows], kind="stable")]
    is_pair = key[rows[1:]] == key[rows[:-1]]
    return rows[:-1][is_pair], rows[1:][is_pair]


def advice_on_repeats(
    table: Table, key: np.ndarray, counts: list[int], taken: set[int], date_count: int | None = None
) -> str:
    """Return the sentences that say what to do about the repeated rows. ``counts`` are the columns of counts.

    If the table may be a line list, ``date_count`` is its number of dates, and ``key % date_count`` is the
    position of each row's date.
    """
    may_be_list = date_count is not None and not is_panel(key % date_count)
    key = pd.factorize(key, sort=True)[0]
    are_many = repeated_share(table, key, []) > 0.2
    try:
        values = table.without_notes().numbers(counts, rounded=True)
    except DataError:  # An unreadable cell gets its own message once the repeats are resolved.
        values = np.zeros((len(key), len(counts)))
    groups = group_columns(table, key, taken | set(counts))
    is_named = table.options.cases is not None or table.headings[counts[0]].measure is not None
    if may_be_list and are_many and not is_named and not groups:
        return (
            "If each row is one case, give line_list=True. "
            f"If {table.names[counts[0]]!r} counts cases, give repeats='sum'."
        )
    by_key = pd.DataFrame(values).groupby(key)
    counts_agree = bool((by_key.nunique() <= 1).all(axis=None))
    are_copies = counts_agree and bool(np.nanmax(values, initial=0) > 1)
    if groups:
        return _advice_on_groups(table, key, groups, values, are_copies)
    if are_copies:
        return "Their counts agree, so they look like copies. Keep one with repeats='last'."
    corrected = "If the later row corrects the earlier, give repeats='last'."
    added = "If they count different people, give repeats='sum'."
    last_values = by_key.last().to_numpy()
    if table.options.cumulative or looks_cumulative(last_values.T if len(counts) == 1 else last_values):
        return corrected
    return f"{added} {corrected}" if are_many else f"{corrected} {added}"


def _advice_on_groups(
    table: Table, key: np.ndarray, columns: list[int], values: np.ndarray, are_copies: bool
) -> str:
    """Return the advice to keep the largest group that counts cases, or to add up groups that are parts.

    The ``columns`` define the groups, and ``values`` has shape (rows, columns of counts).
    """
    group = number_rows(table, columns)
    first_rows = first_row_of_each(group)
    labels = table.texts[table.cells[first_rows][:, columns]]  # shape (groups, columns)
    sizes = np.bincount(group, np.nansum(values, axis=1))
    has_fractions = np.bincount(group, has_fraction(values).any(axis=1)) > 0
    named_as_cases = [all(parse_heading(label).may_count_cases for label in row) for row in labels]
    are_cases = np.array(named_as_cases) & ~has_fractions
    best = max(range(len(first_rows)), key=lambda one: (are_cases[one], sizes[one]))

    needed = list(range(len(columns)))
    for position in needed[::-1]:  # Drop each column without which the best group is still singled out.
        others = [other for other in needed if other != position]
        if (labels[:, others] == labels[best, others]).all(axis=1).sum() == 1:
            needed = others
    chosen = {table.names[columns[position]]: labels[best, position] for position in needed}
    keep = f"where={dict(table.options.where or {}) | chosen!r}"
    choices = "; ".join(
        f"{table.names[column]!r} has {quoted_list(pd.unique(labels[:, position]), 8)}"
        for position, column in enumerate(columns)
    )
    if are_copies:
        return f"Their counts agree, so they look like copies: {choices}. Keep one with {keep}."
    advice = f"They are of different kinds: {choices}. Keep one kind, as with {keep}."
    if _has_totals(group, key, values) or any(map(is_total, labels.ravel())):
        return f"{advice} Some kinds are totals of others."
    if are_cases.all():
        return f"{advice} If they are different people with the same disease, repeats='sum' adds them up."
    return advice


def _has_totals(group: np.ndarray, key: np.ndarray, values: np.ndarray) -> bool:
    """Return whether some ``group`` is the sum of others. ``values`` has shape (rows, columns of counts)."""
    compared = key < max(_MAX_KEYS // values.shape[1], 1)
    if group.max() >= _MAX_GROUPS:
        return False
    by_group = np.zeros((group.max() + 1, key[compared].max() + 1, values.shape[1]))
    by_group[group[compared], key[compared]] = np.nan_to_num(values[compared])
    found = find_totals(by_group.reshape(len(by_group), -1).cumsum(axis=1))
    return found.whole is not None or found.doubtful is not None or bool(found.subtotals)
