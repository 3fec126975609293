"""The search for change points, by binary segmentation and pruning (section 2.2 and Algorithm 2).

Positions count reports, not days. A segment runs from report ``first`` to report ``last``, both included. As
in the paper, a split is named by the last report on its left side.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from smilesnb.models.csas._grid import SigmoidGrid
from smilesnb.models.csas._sigmoid import COEFFICIENTS, LAGS, NestedFits, Sigmoid

_REFINED_SPLITS = 24  # Of a segment's possible splits, this many of the best on the grid are refined.
_MIN_BIC_FALL = 2.0  # A split moves only for more than this. By convention, a smaller fall is no evidence.


class _Split(NamedTuple):
    """A split, and the residual sum of squares of its two sides together."""

    squares: float
    position: int


class Search:
    """Fits and splits the segments of one series.

    Parameters
    ----------
    days, values : array, shape (reports,)
        Each report's position in the series, and its log(1 + cumulative cases).
    min_reports : int
        The fewest reports that a split may leave on each side.
    penalty : float
        The factor on the BIC's penalty.
    """

    def __init__(self, days: np.ndarray, values: np.ndarray, min_reports: int, penalty: float = 1.0) -> None:
        self.days = days
        self.values = values
        self.min_reports = min_reports
        self.penalty = penalty
        self._grid = SigmoidGrid(days)
        self._cache: dict[tuple[int, bool], NestedFits] = {}

    def fit(self, first: int, last: int) -> Sigmoid:
        """Return the least-squares fit to a segment, given its first two values (equation 8)."""
        return self._nested_fits(first, last, forwards=True).refined(last - first + 1)

    def bic(self, first: int, last: int, squares: float, segments: int) -> float:
        """Return the BIC (equation 11) of these reports, if ``segments`` fits leave the residual ``squares``.

        The variance is taken over the values that are fitted, so without each segment's first two. It is at
        least that of rounding the largest count, or an exact fit would score -∞.
        """
        reports = last - first + 1
        rounding_variance = math.exp(-2 * self.values[first : last + 1].max()) / 12
        variance = max(squares / (reports - LAGS * segments), rounding_variance)
        return reports * math.log(variance) + self.penalty * COEFFICIENTS * segments * math.log(reports - 1)

    def unsplit_bic(self, first: int, last: int) -> float:
        """Return the BIC of these reports as one segment."""
        return self.bic(first, last, self.fit(first, last).squares, 1)

    def split_bic(self, first: int, split: int, last: int) -> float:
        """Return the BIC of these reports as two segments."""
        return self.bic(first, last, self.fit(first, split).squares + self.fit(split + 1, last).squares, 2)

    def accepted_split(self, first: int, last: int) -> int | None:
        """Return the best split of a segment if it lowers the BIC, and otherwise None."""
        best = self._best_split(first, last)
        if best is not None and self.bic(first, last, best.squares, 2) <= self.unsplit_bic(first, last):
            return best.position
        return None

    def splits(self) -> list[int]:
        """Return the series' splits, in order.

        Algorithm 2 finds the earliest and the latest split, repeats that between them, and prunes the result.
        It never moves a split. Here each is then placed again between its neighbours.
        """
        found: set[int] = set()
        first = 0
        last = len(self.values) - 1
        while (split := self.accepted_split(first, last)) is not None:
            earliest = latest = split
            while (split := self.accepted_split(first, earliest)) is not None:
                earliest = split
            while (split := self.accepted_split(latest, last)) is not None:
                latest = split
            found |= {earliest, latest}
            first, last = earliest, latest
        return self._moved(self._pruned(sorted(found)))

    def _best_split(self, first: int, last: int) -> _Split | None:
        """Return the split with the least sum of squares (equation 10), or None if there is no room."""
        splits = np.arange(first + self.min_reports - 1, last - self.min_reports + 1)
        if not len(splits):
            return None
        left = self._nested_fits(first, last, forwards=True)
        right = self._nested_fits(first, last, forwards=False)
        grid_squares = left.grid_squares(splits - first + 1) + right.grid_squares(last - splits)
        shortlist = splits[np.argsort(grid_squares, kind="stable")[:_REFINED_SPLITS]].tolist()
        return min(
            _Split(left.refined(split - first + 1).squares + right.refined(last - split).squares, split)
            for split in shortlist
        )

    def _pruned(self, splits: list[int]) -> list[int]:
        """Drop each split unless it, or another between its neighbours, lowers the BIC. Repeat until stable.

        The split's own test matters where its neighbours are too close for `accepted_split` to try any.
        """
        ends = [-1, *splits, len(self.values) - 1]
        changed = True
        while changed:
            changed = False
            k = 1
            while k < len(ends) - 1:
                first = ends[k - 1] + 1
                last = ends[k + 1]
                lowers_bic = self.split_bic(first, ends[k], last) < self.unsplit_bic(first, last)
                if lowers_bic or self.accepted_split(first, last) is not None:
                    k += 1
                else:
                    del ends[k]
                    changed = True
        return ends[1:-1]

    def _moved(self, splits: list[int]) -> list[int]:
        """Move each split to the best place between its neighbours, while that lowers the series' BIC."""
        ends = [-1, *splits, len(self.values) - 1]
        squares = [self.fit(before + 1, last).squares for before, last in itertools.pairwise(ends)]

        def series_bic(by_segment: list[float]) -> float:
            return self.bic(0, ends[-1], sum(by_segment), len(by_segment))

        changed = True
        while changed:
            changed = False
            for k in range(1, len(ends) - 1):
                first = ends[k - 1] + 1
                last = ends[k + 1]
                best = self._best_split(first, last)
                if best is None:
                    continue
                new_squares = squares.copy()
                new_squares[k - 1] = self.fit(first, best.position).squares
                new_squares[k] = self.fit(best.position + 1, last).squares
                if series_bic(new_squares) < series_bic(squares) - _MIN_BIC_FALL:
                    ends[k] = best.position
                    squares = new_squares
                    changed = True
        return ends[1:-1]

    def _nested_fits(self, first: int, last: int, forwards: bool) -> NestedFits:
        """Return the fits to the segments that begin at ``first`` or, going backwards, end at ``last``."""
        key = (first if forwards else last, forwards)
        if key not in self._cache or self._cache[key].max_reports < last - first + 1:
            rows = np.arange(first + LAGS, last + 1)
            ordered_rows = rows if forwards else rows[::-1]
            self._cache[key] = NestedFits(self.days, self.values, ordered_rows, self._grid)
        return self._cache[key]
