"""The search for change points (CSAS, section 2.2 and Algorithm 2).

Positions count reports. A stretch runs from ``first`` to ``last``, both included, and a split is named as in
the paper, by the last report of its left side.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from smilesnb.samplers import _sigmoid

LAGS = 2
COEFFICIENTS = 6
_REFINED = 24  # of a stretch's splits, this many of the best on the grid are refined
_WORTH_MOVING = 2.0  # by convention, a smaller fall in a BIC is no evidence
_STARTS = 4  # a fit descends from this many widths, as the sum of squares has several valleys


class Sigmoid(NamedTuple):
    """A stretch's residual sum of squares, and its sigmoid's centre and width in days."""

    squares: float
    centre: float
    width: float


class _Stretches:
    """The fits to all the stretches that share their first report or, going backwards, their last."""

    def __init__(self, days: np.ndarray, values: np.ndarray, rows: np.ndarray, step: float) -> None:
        previous = values[rows - 1]
        # Differences span the same space as the two lags, and are far less collinear.
        terms = np.column_stack([np.ones(len(rows)), previous - previous[0], previous - values[rows - 2]])
        self._origin, self._step = days[rows[0]], math.copysign(step, rows[-1] - rows[0])
        self._times = (days[rows] - self._origin) / self._step
        self._turns = _sigmoid.rotations(terms)
        self._response = values[rows] - previous
        _sigmoid.remove_terms(self._turns, self._response, 0)
        widths = _sigmoid.grid_widths(self._times[-1])
        grid = np.stack([_sigmoid.scan(self._times, self._turns, self._response, w) for w in widths], axis=1)
        best = np.argsort(grid[:, :, 0], axis=1, kind="stable")[:, :_STARTS]
        self._rough = grid[:, :, 0].min(axis=1)
        self._starts = np.stack([np.take_along_axis(grid[:, :, 1], best, axis=1), widths[best]], axis=2)
        self.longest = len(rows) + LAGS

    def rough(self, lengths: np.ndarray) -> np.ndarray:
        """The sums of squares on the grid, for stretches of so many reports."""
        return self._rough[lengths - LAGS - 1]

    def refined(self, length: int) -> Sigmoid:
        rows = length - LAGS
        stretch = self._times[:rows], self._turns[:rows], self._response[:rows]
        squares, centre, width = min(_sigmoid.refine(*stretch, *start) for start in self._starts[rows - 1])
        return Sigmoid(squares, self._origin + centre * self._step, width * abs(self._step))


class Search:
    """Fits and splits of ``values``, the log counts on ``days``. A split leaves ``least`` on each side."""

    def __init__(self, days: np.ndarray, values: np.ndarray, least: int, penalty: float = 1.0) -> None:
        self.days, self.values, self.least, self.penalty = days, values, least, penalty
        self._step = float(np.median(np.diff(days)))
        self._scans: dict[tuple[int, bool], _Stretches] = {}

    def fit(self, first: int, last: int) -> Sigmoid:
        """The least-squares fit to a stretch, given its first two values (equation 8)."""
        return self._scan(first, last, forwards=True).refined(last - first + 1)

    def bic(self, first: int, last: int, squares: float, segments: int) -> float:
        """Equation 11, with the variance taken over the values that are fitted, not conditioned on.

        The variance is at least that of rounding the largest count, or an exact fit would score -∞.
        """
        reports = last - first + 1
        rounding = math.exp(-2 * self.values[first : last + 1].max()) / 12
        variance = max(squares / (reports - LAGS * segments), rounding)
        return reports * math.log(variance) + self.penalty * COEFFICIENTS * segments * math.log(reports - 1)

    def whole_bic(self, first: int, last: int) -> float:
        return self.bic(first, last, self.fit(first, last).squares, 1)

    def split_bic(self, first: int, split: int, last: int) -> float:
        return self.bic(first, last, self.fit(first, split).squares + self.fit(split + 1, last).squares, 2)

    def winning_split(self, first: int, last: int) -> int | None:
        """The best split of a stretch, if it lowers the BIC."""
        if (best := self._best_split(first, last)) is None:
            return None
        return best[1] if self.bic(first, last, best[0], 2) <= self.whole_bic(first, last) else None

    def _best_split(self, first: int, last: int) -> tuple[float, int] | None:
        """The least sum of squares of any split of a stretch, and that split (equation 10)."""
        splits = np.arange(first + self.least - 1, last - self.least + 1)
        if not len(splits):
            return None
        left, right = self._scan(first, last, forwards=True), self._scan(first, last, forwards=False)
        rough = left.rough(splits - first + 1) + right.rough(last - splits)
        return min(
            (left.refined(split - first + 1).squares + right.refined(last - split).squares, split)
            for split in splits[np.argsort(rough, kind="stable")[:_REFINED]].tolist()
        )

    def splits(self) -> list[int]:
        """Algorithm 2: find the outermost splits, repeat between them, then prune until none goes.

        Algorithm 2 never moves a split. Here each is then placed again between its neighbours.
        """
        found: set[int] = set()
        first, last = 0, len(self.values) - 1
        while (split := self.winning_split(first, last)) is not None:
            earliest = latest = split
            while (split := self.winning_split(first, earliest)) is not None:
                earliest = split
            while (split := self.winning_split(latest, last)) is not None:
                latest = split
            found |= {earliest, latest}
            first, last = earliest, latest
        return self._moved(self._pruned(sorted(found)))

    def _moved(self, splits: list[int]) -> list[int]:
        """Move each split to the best place between its neighbours, while that lowers the series' BIC."""
        ends, settled = [-1, *splits, len(self.values) - 1], False
        squares = [self.fit(first + 1, last).squares for first, last in itertools.pairwise(ends)]
        while not settled:
            settled = True
            for place in range(1, len(ends) - 1):
                first, last = ends[place - 1] + 1, ends[place + 1]
                if (best := self._best_split(first, last)) is None:
                    continue
                pair = [self.fit(first, best[1]).squares, self.fit(best[1] + 1, last).squares]
                trial = [*squares[: place - 1], *pair, *squares[place + 1 :]]
                now, then = (self.bic(0, ends[-1], sum(each), len(each)) for each in (squares, trial))
                if then < now - _WORTH_MOVING:
                    ends[place], squares, settled = best[1], trial, False
        return ends[1:-1]

    def _pruned(self, splits: list[int]) -> list[int]:
        """Drop each split if neither it nor any other wins between its neighbours, until none goes.

        Its own test matters where the neighbours are too close for `winning_split` to try any.
        """
        ends, count = [-1, *splits, len(self.values) - 1], 0
        while count != len(ends):
            count, place = len(ends), 1
            while place < len(ends) - 1:
                first, split, last = ends[place - 1] + 1, ends[place], ends[place + 1]
                wins = self.split_bic(first, split, last) < self.whole_bic(first, last)
                if wins or self.winning_split(first, last) is not None:
                    place += 1
                else:
                    del ends[place]
        return ends[1:-1]

    def _scan(self, first: int, last: int, forwards: bool) -> _Stretches:
        key = (first if forwards else last, forwards)
        if key not in self._scans or self._scans[key].longest < last - first + 1:
            rows = np.arange(first + LAGS, last + 1)
            self._scans[key] = _Stretches(
                self.days, self.values, rows if forwards else rows[::-1], self._step
            )
        return self._scans[key]
