"""A file's counts as matrices of units by dates, which is what every layout is read into.

A unit is the smallest group of people that has its own counts, such as one age group in one county.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from smilesnb.reader._cells import says_unknown
from smilesnb.reader._running_totals import blanks_as_zero
from smilesnb.reader._table import Table
from smilesnb.reader._units import Units
from smilesnb.series._revisions import Revisions


@dataclass
class Counts:
    """All of a file's counts. Each matrix has shape (units, dates), and is NaN where there is no value."""

    days: np.ndarray  # the last day that each count covers, shape (dates,)
    period: str | None  # "week" or "month", if each count covers one
    units: Units
    # Matrices of running totals, such as "cases" and "deaths". "infectious" is the current number instead,
    # and "incomplete" is nonzero where a count is not yet final.
    totals: dict[str, np.ndarray]
    # Each unit's cases from before its first report, shape (units,); None or NaN if the file does not say
    older: np.ndarray | None
    notes: list[str]  # what was assumed, which become the series' notes
    outcome: str = "cases"  # what the totals called "cases" count
    streams: dict[str, "Counts"] = field(default_factory=dict)  # of other outcomes, with the same units
    unread_outcomes: list[str] = field(default_factory=list)  # which need a reading of their own
    covariates: dict[str, np.ndarray] = field(default_factory=dict)  # a matrix for each
    starts: np.ndarray | None = None  # a matrix of the first day that each count covers, in days since 1970
    is_line_list: bool = False  # whether the file has a row for each case
    has_versions: bool = False  # whether the file says when each count became known
    # Gives the past revisions of the sum of some units, if the file has versions
    revisions: Callable[[list[int]], Revisions | None] | None = None
    cautions: list[str] = field(default_factory=list)  # which become the series' warnings
    # Gives the counts as they were when some units were last published, if later versions lack those units
    last_published: Callable[[list[int]], "Counts"] | None = None


@dataclass
class Pivot:
    """Where each row of a table goes in a matrix of units by dates."""

    table: Table
    slots: np.ndarray  # each row's position in the flattened matrix: unit * dates + date
    shape: tuple[int, int]  # (units, dates)

    def matrix(self, values: np.ndarray, add: bool = True) -> np.ndarray:
        """Return ``values``, one for each row, as a matrix that is NaN where no row has a value.

        Of several rows in one slot the last is kept, unless ``add`` is true and the caller gave
        ``repeats="sum"``.
        """
        known = ~np.isnan(values)
        slots = self.slots[known]
        values = values[known]
        matrix = np.full(self.shape[0] * self.shape[1], np.nan)
        matrix[slots] = values
        if add and self.table.options.repeats == "sum":
            matrix[slots] = np.bincount(slots, values)[slots]
        return matrix.reshape(self.shape)

    def counts(self, column: int, rounded: bool = False) -> np.ndarray:
        """Return the matrix of a column of counts. A fraction is an error unless ``rounded`` is true."""
        return self.matrix(self.table.numbers([column], rounded=rounded)[:, 0])

    def totals_with_blanks(self, totals: np.ndarray, columns: list[int]) -> np.ndarray:
        """Return running ``totals`` with empty cells read as no new cases, if the caller asked for that.

        ``totals`` has the matrices of the ``columns``, one under another.
        """
        if self.table.options.blank != "zero":
            return totals
        unknown = []
        for column in columns:
            rows = self.table.rows_where(column, says_unknown)
            unknown.append(self.matrix(rows.astype(float)) > 0)
        return blanks_as_zero(self.table, totals, np.vstack(unknown))


def days_since_1970(days: np.ndarray) -> np.ndarray:
    """Return dates as floats for `Counts.starts`, with NaN where there is no date."""
    return np.where(np.isnat(days), np.nan, days.astype(np.int64))
