"""Rows that give several counts for one region and date: what tells them apart, and what to advise.

Advice is followed without a second look. So an option is offered only if it gives a plausible series, and the
likeliest comes first. In this file, ``key`` numbers the rows so that those which clash have the same number.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._columns import is_panel
from smilesnb.reader._headings import heading, is_total
from smilesnb.reader._options import quoted, some
from smilesnb.reader._table import Table
from smilesnb.reader._units import Pivot, label_columns, looks_cumulative, number_rows, repeated_share
from smilesnb.series._regions import find_totals

_MOST_GROUPS = 100  # in one column, beyond which it names places or people
_MOST_CODED_GROUPS = 12  # in a column of numbers, beyond which it may count something
_MOST_KEYS = 2_000  # on which groups are compared with one another


def group_columns(table: Table, key: np.ndarray, taken: set[int]) -> list[int]:
    """The fewest columns, other than ``taken``, that tell apart the rows that clash; none if none can."""
    labels = label_columns(table, taken)
    coded = [
        i
        for i, words in enumerate(table.headings)
        if i not in taken | set(labels) and not (words.measure or words.not_a_count or words.is_identifier)
    ]
    labels = [i for i in labels if 1 < len(table.distinct(i)[1]) <= _MOST_GROUPS]
    coded = [i for i in coded if 1 < len(table.distinct(i)[1]) <= _MOST_CODED_GROUPS]
    for chosen in (labels, labels + coded):
        left = repeated_share(table, key, chosen)
        if left <= 0.05 * repeated_share(table, key, []):
            for column in chosen[::-1]:
                if repeated_share(table, key, others := [i for i in chosen if i != column]) == left:
                    chosen = others
            return chosen
    return []


def faults_of_units(pivot: Pivot, date: int, counts: list[int], taken: set[int]) -> dict[int, str]:
    """Let pass rows that say the same thing twice. Returns the fault of each unit whose rows disagree."""
    table, slots = pivot.table, pivot.slots
    times = np.bincount(slots)
    if times.max() == 1:
        return {}
    rows = np.flatnonzero(times[slots] > 1)
    rows = rows[np.argsort(slots[rows], kind="stable")]
    pairs = slots[rows[1:]] == slots[rows[:-1]]
    one, other = rows[:-1][pairs], rows[1:][pairs]
    if fate := table.options.repeats:
        table.note(
            f"{len(one):,} rows repeat a date, and {'are added up' if fate == 'sum' else 'the last is kept'}."
        )
        return {}
    named = [i for i, name in enumerate(table.names) if name or i in counts]  # An unnamed column is an index.
    differs = (table.cells[one][:, named] != table.cells[other][:, named]).any(axis=1)
    # Many equal rows of one case each are more likely cases than copies.
    differs |= (table.texts[table.cells[one, counts[0]]] == "1").all()
    if copies := np.count_nonzero(~differs):
        first = table.rows[other[~differs][0]]
        table.note(f"Rows that repeat another exactly are left out: {copies:,}, from row {first}.")
    one, other = one[differs], other[differs]
    units, firsts = np.unique(slots[one] // pivot.shape[1], return_index=True)
    if len(units) == 0:
        return {}

    clashing = np.isin(slots // pivot.shape[1], units)
    advice = advice_on_repeats(table.take(clashing), slots[clashing], counts, taken, pivot.shape[1])
    faults = (
        f"Rows {table.rows[one[i]]} and {table.rows[other[i]]} have the same date, "
        f"{quoted(table.texts[table.cells[one[i], date]])}. {advice}"
        for i in firsts
    )
    if len(units) > pivot.shape[0] / 2:
        raise DataError(next(faults))
    return dict(zip(units.tolist(), faults, strict=True))


def advice_on_repeats(
    table: Table, key: np.ndarray, counts: list[int], taken: set[int], dates: int | None = None
) -> str:
    """What to do about the rows that clash, whose ``counts`` are in these columns.

    If the table may be a list of cases, ``dates`` is its number of dates, and ``key % dates`` each row's.
    """
    may_be_list = dates is not None and not is_panel(key % dates)
    key = pd.factorize(key, sort=True)[0]
    are_many = repeated_share(table, key, []) > 0.2
    try:
        values = replace(table, notes=[]).numbers(counts, rounded=True)
    except DataError:  # A faulty cell gets its own message once the rows are settled.
        values = np.zeros((len(key), len(counts)))
    groups = group_columns(table, key, taken | set(counts))
    is_named = table.options.cases is not None or table.headings[counts[0]].measure is not None
    if may_be_list and are_many and not is_named and not groups:
        return (
            "If each row is one case, give line_list=True. "
            f"If {table.names[counts[0]]!r} counts cases, give repeats='sum'."
        )
    are_copies = bool((pd.DataFrame(values).groupby(key).nunique() <= 1).all(axis=None))
    are_copies &= bool(np.nanmax(values, initial=0) > 1)
    if groups:
        return _advice_on_groups(table, key, groups, values, are_copies)
    if are_copies:
        return "Their counts agree, so they look like copies. Keep one with repeats='last'."
    corrected = "If the later row corrects the earlier, give repeats='last'."
    added = "If they count different people, give repeats='sum'."
    last_values = pd.DataFrame(values).groupby(key).last().to_numpy()
    if table.options.cumulative or looks_cumulative(last_values.T if len(counts) == 1 else last_values):
        return corrected
    return f"{added} {corrected}" if are_many else f"{corrected} {added}"


def _advice_on_groups(
    table: Table, key: np.ndarray, columns: list[int], values: np.ndarray, are_copies: bool
) -> str:
    """Offer the largest group of rows that counts cases, and the sum of the groups if they are its parts."""
    group = number_rows(table, columns)
    firsts = np.unique(group, return_index=True)[1]
    labels = table.texts[table.cells[firsts][:, columns]]  # (groups, columns)
    sizes = np.bincount(group, np.nansum(values, axis=1))
    fractions = np.bincount(group, (np.abs(values - values.round()) > 1e-6).any(axis=1)) > 0
    are_cases = np.array([all(map(_may_name_cases, row)) for row in labels]) & ~fractions
    best = max(range(len(firsts)), key=lambda one: (are_cases[one], sizes[one]))

    needed = list(range(len(columns)))
    for place in needed[::-1]:
        others = [one for one in needed if one != place]
        if (labels[:, others] == labels[best, others]).all(axis=1).sum() == 1:
            needed = others
    chosen = {table.names[columns[place]]: labels[best, place] for place in needed}
    keep = f"where={dict(table.options.where or {}) | chosen!r}"
    choices = "; ".join(
        f"{table.names[column]!r} has {some(pd.unique(labels[:, place]), 8)}"
        for place, column in enumerate(columns)
    )
    if are_copies:
        return f"Their counts agree, so they look like copies: {choices}. Keep one with {keep}."
    advice = f"They are of different kinds: {choices}. Keep one kind, as with {keep}."
    if _has_totals(group, key, values) or any(map(is_total, labels.ravel())):
        return f"{advice} Some kinds are totals of others."
    if are_cases.all():
        return f"{advice} If they are different people with the same disease, repeats='sum' adds them up."
    return advice


def _may_name_cases(label: str) -> bool:
    """Whether a row's label, unlike "deaths" or "tests", allows that it counts cases."""
    words = heading(label)
    return words.measure in ("cases", None) and not words.not_a_count


def _has_totals(group: np.ndarray, key: np.ndarray, values: np.ndarray) -> bool:
    """Whether some group is the sum of others. ``values`` is (rows, columns of counts)."""
    compared = key < max(_MOST_KEYS // values.shape[1], 1)
    if group.max() >= _MOST_GROUPS:
        return False
    by_group = np.zeros((group.max() + 1, key[compared].max() + 1, values.shape[1]))
    by_group[group[compared], key[compared]] = np.nan_to_num(values[compared])
    found = find_totals(by_group.reshape(len(by_group), -1).cumsum(axis=1))
    return found.whole is not None or found.doubtful is not None or bool(found.subtotals)
