"""Deciding whether counts are new cases or running totals, and turning them into running totals.

The reader keeps all counts as running totals. Arrays here have shape (units, dates), with NaN for no value.
"""

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._headings import parse_heading
from smilesnb.reader._messages import quoted
from smilesnb.reader._table import Table
from smilesnb.series._series import lasting_peak


def running_total(new: np.ndarray) -> np.ndarray:
    """Return the cumulative sum along each row of ``new``, leaving its empty dates empty."""
    return np.where(np.isnan(new), np.nan, np.nancumsum(new, axis=1))


def case_totals(
    values: np.ndarray, name: str, table: Table, outcome: str, usually_cumulative: bool | None = None
) -> tuple[np.ndarray, bool]:
    """Return the cases as rounded running totals, and whether ``values`` were running totals already.

    ``name`` is their heading, if they have one. ``usually_cumulative`` is the publisher's convention, if that
    is known. The decision is noted, and it is an error if none can be made.
    """
    what = f"the column {quoted(name)}" if name else "the table"
    if np.isnan(values).all() and table.options.blank != "zero":
        raise DataError(f"There are no counts in {what}. Name the column that has them with cases=.")
    cumulative = table.options.cumulative
    why = "as asked"
    if cumulative is None:
        by_name = parse_heading(name).kind
        by_values = looks_cumulative(values)
        if by_name == "new":
            cumulative = False
            why = "as its name says"
        elif by_name and by_values is not False:
            cumulative = True
            why = "as its name says"
        elif by_values is not None and by_name != "cumulative":
            cumulative = by_values
            why = "since they seldom or never fall" if by_values else "since they rise and fall"
        elif usually_cumulative is not None:
            cumulative = usually_cumulative
            why = "as is usual in this layout"
        else:
            problem = "its name says totals, but they often fall" if by_name else "they could be either"
            raise DataError(
                f"Are the counts in {what} new cases or running totals? In rows {table.rows[0]} to "
                f"{table.rows[-1]} {problem}. Give cumulative=True or cumulative=False."
            )
        if cumulative and len(values) == 1:
            _refuse_halved_total(values[0], what)
        why += f"; cumulative={not cumulative} changes that"
    table.note(f"The counts in {what} are read as {kind_in_words(cumulative, outcome)}, {why}.")
    totals = values if cumulative else running_total(values)
    return totals.round(), cumulative


def kind_in_words(cumulative: bool, outcome: str) -> str:
    """Return the phrase for running totals, or for new counts of an ``outcome``."""
    return "cumulative totals" if cumulative else f"new {outcome} (daily, or since the last report)"


def _refuse_halved_total(totals: np.ndarray, what: str) -> None:
    """Raise an error if one unit's total ends below half of its peak, which would erase the earlier cases."""
    known = totals[~np.isnan(totals)]
    highest = lasting_peak(known)
    last = known[-1]
    if highest >= 100 and 0 < last < highest / 2:
        fall = int(np.diff(known).argmin())
        raise DataError(
            f"The total in {what} falls from {known[fall]:.0f} to {known[fall + 1]:.0f}, and ends at "
            f"{last:,.0f}. If one of those is mistyped or cut short, or the count starts again, fix that. "
            "If cases were withdrawn, give cumulative=True."
        )


def other_totals(values: np.ndarray, name: str, cases_are_cumulative: bool) -> tuple[np.ndarray, bool]:
    """Return a column beside the cases, such as deaths, as rounded running totals, and whether it was so.

    If neither its ``name`` nor its ``values`` show whether it is cumulative, it is taken to be like the
    cases.
    """
    by_name = parse_heading(name).kind
    by_values = looks_cumulative(values) if np.nansum(values) else None
    if by_name == "total" and by_values is False:
        cumulative = False  # It is a total over groups, not over time.
    elif by_name:
        cumulative = by_name != "new"
    else:
        cumulative = cases_are_cumulative if by_values is None else by_values
    totals = values if cumulative else running_total(values)
    return totals.round(), cumulative


def looks_cumulative(values: np.ndarray) -> bool | None:
    """Return whether the rows of ``values`` behave like running totals, or None if that is unclear.

    A running total may fall when it is revised, but only seldom, slightly, and not on consecutive dates.
    """
    values = values[:: 1 + len(values) // 300]  # Up to 300 units are enough.
    is_known = ~np.isnan(values)
    known = values[is_known]
    if not known.any():
        return False
    unit = np.nonzero(is_known)[0]
    same_unit = unit[1:] == unit[:-1]
    steps = np.diff(known)[same_unit]
    levels = known[:-1][same_unit]  # the value before each step
    changes = np.count_nonzero(steps)
    is_fall = steps < 0
    falls = is_fall.sum()
    if falls == 0:
        # A few rising values may be the start of a wave, but new cases seldom repeat exactly.
        exact_repeats = ((steps == 0) & (levels > 0)).sum()
        return True if changes >= 9 or (changes and exact_repeats >= 3) else None
    if falls >= max(2, 0.2 * changes) or (known < 0).mean() > 0.01:
        return False
    steep_falls = (-steps > 0.15 * levels).sum()
    consecutive_falls = (is_fall[1:] & is_fall[:-1]).sum()
    are_revisions = (
        falls <= 0.1 * changes and steep_falls <= 0.025 * changes and consecutive_falls < 0.3 * falls
    )
    return True if are_revisions else None


def blanks_as_zero(table: Table, totals: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Return running ``totals`` that stay level on each date without a value.

    ``unknown``, of the same shape, marks the cells such as "NA", which remain missing reports.
    """
    blank = np.isnan(totals) & ~unknown
    rest = " Cells such as 'NA' still mean that there was no report." if unknown.any() else ""
    table.note(f"A date of the file on which a region has no count is read as no new cases, as asked.{rest}")
    carried_forward = pd.DataFrame(totals.T).ffill().fillna(0).to_numpy().T
    return np.where(blank, carried_forward, totals)
