"""Counts by unit and date, whatever layout they came in, and whether they are running totals."""

from dataclasses import dataclass, field

import numpy as np

from smilesnb._errors import DataError
from smilesnb.data._reader._options import quoted
from smilesnb.data._reader._table import Table
from smilesnb.data._reader._words import heading
from smilesnb.data._series import lasting_peak

_MOST_VALUES = 20_000_000


@dataclass
class Units:
    """The smallest parts that the file counts. Each array has a text for every unit."""

    count: int = 1
    places: dict[str, np.ndarray] = field(default_factory=dict)  # by column, largest kind of place first
    strata: dict[str, np.ndarray] = field(default_factory=dict)  # such as age and sex, which are added up
    aliases: dict[str, np.ndarray] = field(default_factory=dict)  # other names and codes
    population: np.ndarray | None = None
    kinds: dict[str, np.ndarray] = field(default_factory=dict)  # of place, such as nation or county
    faults: dict[int, str] = field(default_factory=dict)  # why a unit cannot be read, if it is asked for
    are_us_states: bool = False  # whether FIPS codes have shown that the largest places are


@dataclass
class Counts:
    """Each matrix has a row a unit and a column a date, and is NaN where the file has no value."""

    days: np.ndarray
    period: str | None
    units: Units
    totals: dict[str, np.ndarray]  # the columns of a CaseSeries
    older: np.ndarray | None  # each unit's cases from before its first date, if the file settles that
    notes: list[str]
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    starts: np.ndarray | None = None  # the first day that each count covers, in days since 1970
    is_line_list: bool = False


@dataclass
class Pivot:
    """Where each row of a table goes in a matrix of units by dates."""

    table: Table
    slots: np.ndarray
    shape: tuple[int, int]

    def matrix(self, values: np.ndarray, add: bool = True) -> np.ndarray:
        known = ~np.isnan(values)
        slots, values = self.slots[known], values[known]
        matrix = np.full(self.shape[0] * self.shape[1], np.nan)
        matrix[slots] = values
        if add and self.table.options.repeats == "sum":
            matrix[slots] = np.bincount(slots, values)[slots]
        return matrix.reshape(self.shape)

    def counts(self, column: int, rounded: bool = False) -> np.ndarray:
        return self.matrix(self.table.numbers([column], rounded=rounded)[:, 0])


def check_extent(units: int, days: np.ndarray) -> None:
    """Refuse a small file that would unfold into a huge one."""
    span = int((days.max() - days.min()).astype(int)) + 1
    if units * span > _MOST_VALUES:
        raise DataError(
            f"The table is too large: {units:,} regions by {span:,} days, where the limit is "
            f"{_MOST_VALUES:,} in all. Keep only what you need, with where= or in the file."
        )


def running_total(new: np.ndarray) -> np.ndarray:
    """Add up each row of ``new``, leaving its empty dates empty."""
    return np.where(np.isnan(new), np.nan, np.nancumsum(new, axis=1))


def case_totals(
    values: np.ndarray, name: str, table: Table, habit: bool | None = None
) -> tuple[np.ndarray, bool]:
    """``values`` as running totals, and whether they were already. ``habit`` is the publisher's, if known."""
    what = f"the column {quoted(name)}" if name else "the table"
    if np.isnan(values).all():
        raise DataError(f"There are no counts in {what}. Name the column that has them with cases=.")
    cumulative, why = table.options.cumulative, "as asked"
    if cumulative is None:
        said, seen = heading(name).kind, looks_cumulative(values)
        if said == "new":
            cumulative, why = False, "as its name says"
        elif said and seen is not False:
            cumulative, why = True, "as its name says"
        elif seen is not None and said != "cumulative":
            cumulative, why = seen, "since they seldom or never fall" if seen else "since they rise and fall"
        elif habit is not None:
            cumulative, why = habit, "as is usual in this layout"
        else:
            doubt = "its name says totals, but they often fall" if said else "they could be either"
            raise DataError(
                f"Are the counts in {what} new cases or running totals? In rows {table.rows[0]} to "
                f"{table.rows[-1]} {doubt}. Give cumulative=True or cumulative=False."
            )
        if cumulative and len(values) == 1:
            _refuse_collapse(values[0], what)
        why += f"; cumulative={not cumulative} changes that"
    kind = "cumulative totals" if cumulative else "new cases (daily, or since the last report)"
    table.note(f"The counts in {what} are read as {kind}, {why}.")
    return (values if cumulative else running_total(values)).round(), cumulative


def _refuse_collapse(totals: np.ndarray, what: str) -> None:
    """To keep a last total that has collapsed would wipe out all the days before it."""
    known = totals[~np.isnan(totals)]
    highest, last = lasting_peak(known), known[-1]
    if highest >= 100 and 0 < last < highest / 2:
        fall = int(np.diff(known).argmin())
        raise DataError(
            f"The total in {what} falls from {known[fall]:.0f} to {known[fall + 1]:.0f}, and ends at "
            f"{last:,.0f}. If one of those is mistyped or cut short, or the count starts again, mend that. "
            "If cases were withdrawn, give cumulative=True."
        )


def looks_cumulative(values: np.ndarray) -> bool | None:
    """Whether the rows of ``values`` behave like running totals; None if that is unclear."""
    values = values[:: 1 + len(values) // 300]
    known = ~np.isnan(values)
    flat, unit = values[known], np.nonzero(known)[0]
    within = unit[1:] == unit[:-1]
    steps, levels = np.diff(flat)[within], flat[:-1][within]
    if not flat.any():
        return False
    changes, falls = np.count_nonzero(steps), steps < 0
    if not falls.any():
        # A few rising values may be the start of a wave, but new cases seldom repeat exactly.
        return True if changes >= 9 or (changes and ((steps == 0) & (levels > 0)).sum() >= 3) else None
    if falls.sum() >= max(2, 0.2 * changes) or (flat < 0).mean() > 0.01:
        return False
    steep = -steps > 0.15 * levels
    in_a_row = (falls[1:] & falls[:-1]).sum()
    few = falls.sum() <= 0.1 * changes and steep.sum() <= 0.025 * changes and in_a_row < 0.3 * falls.sum()
    return True if few else None
