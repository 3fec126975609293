"""How much log R changed from before an event to after it: alone, or relative to a blend of control regions.

The blend is a synthetic control (Abadie, Diamond and Hainmueller 2010, https://doi.org/10.1198/jasa.2009.ap08746)
with a level of its own. Days are positions in the region's series. docs/interventions.md has the method.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from smilesnb._display import Card, Displayed
from smilesnb.batch._tasks import task_seed

LEAST_DAYS = 7  # in a period over which R is averaged, or the controls are matched
_MATCHED_DAYS = 56
_PLACEBO_WEEKS = 26  # on either side of the event
_SHARED = 1 / 3  # of a region's step that its controls must show, for it to be common to them
_MISTIMED = 0.8  # the probability at which a change is taken to lie outside the window
_FEW_DRAWS = 200  # enough for a region's means and variances

# How far regions part by themselves, in log R: its prior is half-t, with this scale and degrees of freedom.
_PARTING, _PARTING_FREEDOM = 0.1, 4
_PARTINGS = np.linspace(0.002, 1.5, 500)
_OWN_SHARE = 0.5  # of a placebo's posterior variance that shows in its mean, which the prior has shrunk
_GROWTH = 2.0  # a gap's change over the event, over its deviation on the days to which it was fitted


class Periods(NamedTuple):
    """The days on which controls are matched, and those over which log R is averaged."""

    match: slice
    before: slice
    after: slice

    def change(self, log_r: np.ndarray) -> np.ndarray:
        """The mean after less the mean before, along the last axis."""
        return log_r[..., self.after].mean(axis=-1) - log_r[..., self.before].mean(axis=-1)

    def since(self, log_r: np.ndarray) -> np.ndarray:
        """``log_r`` less its mean before."""
        return log_r - log_r[..., self.before].mean(axis=-1, keepdims=True)

    def reach(self, days: int) -> np.ndarray:
        """How far two regions part by each day, if by 1 over the event: at first steadily, then slower."""
        middle, later = ((period.start + period.stop - 1) / 2 for period in (self.before, self.after))
        distance = (np.arange(days) - middle) / (later - middle)
        return distance / np.sqrt(np.abs(distance).clip(1))


def length(days: slice) -> int:
    return days.stop - days.start


class Design(NamedTuple):
    """Where an event's periods lie."""

    first: int  # the window in which it acts
    last: int
    guard: int  # days on either side of its start, over which a fit may smear a step
    span: int  # days that are averaged on either side, where there is room
    free: range  # days that the data tell of, and on which no other event acts
    steps: tuple[tuple[int, int, int], ...] = ()  # the fit's abrupt changes: earliest, likeliest, latest day

    @property
    def settled(self) -> int:
        """The first day on which the event has taken its effect."""
        return max(self.last, self.first + self.guard)

    def other_steps(self) -> list[tuple[int, int, int]]:
        """The abrupt changes that were clearly before the window or after it, and so are not the event's."""
        return [
            (lower, day, upper)
            for lower, day, upper in self.steps
            if max(upper, day + self.guard) < self.first or min(lower, day - self.guard) > self.last
        ]

    def periods(self, days: int) -> Periods:
        """The periods in a series of so many ``days``. Each has a day, even if none is free."""
        stop, start = max(self.first - self.guard, 1), min(self.settled, days - 1)
        matched = max(stop - max(_MATCHED_DAYS, self.span), self.free.start)
        first, end = max(stop - self.span, self.free.start), min(start + self.span, self.free.stop)
        for lower, day, upper in self.other_steps():
            first, end = (max(first, upper), end) if day < self.first else (first, min(end, lower))
        before, after = slice(min(first, stop - 1), stop), slice(start, max(end, start + 1))
        return Periods(slice(min(matched, stop - 1), stop), before, after)

    def within(self, start: int, stop: int) -> "Design":
        return self._replace(free=range(max(self.free.start, start), min(self.free.stop, stop)))

    def moved(self, days: int) -> "Design":
        return self._replace(first=self.first + days, last=self.last + days)


class Regions(NamedTuple):
    """A few draws of log R by (region, draw, day), and their means."""

    draws: np.ndarray
    means: np.ndarray

    def doubt(self, days: slice) -> np.ndarray:
        """Each region's posterior variance about its own level on those ``days``."""
        part = self.draws[..., days]
        return (part - part.mean(axis=2, keepdims=True)).var(axis=1).mean(axis=1, dtype=float)

    def weights(self, region: int, others: np.ndarray, days: slice, doubt: np.ndarray) -> np.ndarray:
        """The blend of ``others`` whose ups and downs are closest to the ``region``'s, a weight a region.

        It has the least squared gap in posterior expectation, so a control's ``doubt`` counts against it.
        """
        paths = self.means[:, days] - self.means[:, days].mean(axis=1, keepdims=True)
        paths, total = paths / np.sqrt(length(days)), 100.0  # a heavy row makes the weights add up to 1
        rows = np.vstack(
            [paths[others].T, np.diag(np.sqrt(doubt[others] + 1e-8)), np.full(len(others), total)]
        )
        found = np.zeros(len(paths))
        found[others] = nnls(
            rows, np.r_[paths[region], np.zeros(len(others)), total], maxiter=50 * len(rows)
        )[0]
        return found / found.sum()


@dataclass(frozen=True, eq=False, repr=False)
class Placebos(Displayed):
    """The same analysis where nothing happened. An effect should stand out from these.

    Attributes
    ----------
    name : str
        The region.
    date : Timestamp
        The event's.
    ratio : float
        Its ratio of R, relative to the controls if there are any. Every ratio here is a geometric mean.
    in_time : Series
        That ratio for other dates, a week apart, whose periods do not straddle the event.
    in_space : Series
        That ratio for each control, taken as if treated and matched by the other controls.
    paths : DataFrame
        By date, each control's R over that of its match, relative to before the event.
    path : Series
        The same for the region.
    """

    name: str
    date: pd.Timestamp
    ratio: float
    in_time: pd.Series
    in_space: pd.Series
    paths: pd.DataFrame
    path: pd.Series
    credit: str = ""

    @property
    def ranks(self) -> pd.DataFrame:
        """For each kind: the event's ``rank`` by size, either way, ``of`` how many, and their ``share``.

        The share is a permutation p-value, so it cannot be under 1 over their number.
        """
        rows = {}
        for kind, ratios in (("in time", self.in_time), ("in space", self.in_space)):
            if len(ratios):
                rank = 1 + int((np.abs(np.log(ratios)) >= abs(np.log(self.ratio))).sum())
                rows[kind] = rank, len(ratios) + 1, rank / (len(ratios) + 1)
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="placebos"), ["rank", "of", "share"])

    def _card(self) -> Card:
        return Card(f"Placebos: {self.name}", {"The event's rank by the size of its change": self.ranks})


class Contrast:
    """A region's change in log R over an event, less that of its controls if it has any.

    Parameters
    ----------
    name, log_r
        The region, and its draws by (draw, day).
    controls : mapping
        Each control's draws on the same days. Only those that are free in the ``design`` need be its own.
    design : Design
    seed : int
        Contrasts with one seed share each region's chance, so their draws can be averaged.
    """

    def __init__(
        self, name: str, log_r: np.ndarray, controls: Mapping[str, np.ndarray], design: Design, seed: int
    ) -> None:
        self.name, self.log_r, self.controls, self.seed = name, log_r, controls, seed
        few = np.array(
            [x[np.arange(_FEW_DRAWS) * len(x) // _FEW_DRAWS] for x in (log_r, *controls.values())], np.float32
        )
        self._regions = Regions(few, few.mean(axis=1, dtype=float))
        self._match = design.periods(log_r.shape[1]).match
        self.design = design._replace(steps=tuple(step for step in design.steps if not self._shared(*step)))
        self.periods = self.design.periods(log_r.shape[1])

    @cached_property
    def weights(self) -> pd.Series:
        """Each control's share of the blend."""
        names = pd.Index(list(self.controls), name="control")
        return pd.Series(np.abs(self._signs[0, 1:]), names, name="weight")

    @property
    def mismatch(self) -> float:
        """The deviation of the gap to the blend, in log R, on the days that were matched."""
        return float(self._gaps[0, self.periods.match].std()) if self.controls else np.nan

    @cached_property
    def change(self) -> np.ndarray:
        """Draws of the effect on log R."""
        return self.periods.change(self._gap) - self._parting

    @cached_property
    def path(self) -> np.ndarray:
        """Draws of the effect on log R by (draw, day). Before the event it should be near 0."""
        return self.periods.since(self._gap) - np.outer(self._parting, self.periods.reach(self._gap.shape[1]))

    def mistimed(self) -> int | None:
        """The day of the change, if it was probably before the event or over a week after its window.

        In each draw, that is the day of the one step that would best stand for the path over both periods.
        """
        _, before, after = self.periods
        path = self._gap[:, before.start : after.stop] * np.sign(np.median(self.change))
        left, days = np.arange(1, path.shape[1]), path.shape[1]
        rise = (path.mean(axis=1, keepdims=True) - path).cumsum(axis=1)[:, :-1] / np.sqrt(
            left * (days - left)
        )
        day = before.start + 1 + rise.argmax(axis=1)
        outside = max((day < before.stop).mean(), (day > after.start + LEAST_DAYS).mean())
        return int(np.median(day)) if outside >= _MISTIMED else None

    def placebos(self, date: pd.Timestamp, dates: pd.DatetimeIndex, credit: str = "") -> Placebos:
        """The event on ``date`` among other dates and other regions."""
        periods, names = self.periods, pd.Index(list(self.controls)[: len(self._gaps) - 1], name="control")
        ratios, shown = np.exp(periods.change(self._gaps)), slice(periods.match.start, periods.after.stop)
        paths = np.exp(periods.since(self._gaps))[:, shown]
        moved = self._at_other_dates()
        return Placebos(
            self.name,
            date,
            float(ratios[0]),
            pd.Series(np.exp(list(moved.values())), date + pd.to_timedelta(list(moved), "D"), name="ratio"),
            pd.Series(ratios[1:], names, name="ratio"),
            pd.DataFrame(paths[1:].T, dates[shown], names),
            pd.Series(paths[0], dates[shown], name="ratio"),
            credit,
        )

    def _shared(self, lower: int, _day: int, upper: int) -> bool:
        """Whether the blend changed too around one of the region's steps, which then is no harm."""
        before, after = slice(max(lower - LEAST_DAYS, 0), lower), slice(upper, upper + LEAST_DAYS)
        own, gap = Periods(before, before, after).change(np.array([self._regions.means[0], self._gaps[0]]))
        return bool((own - gap) * own > _SHARED * own**2)

    def _at_other_dates(self) -> dict[int, float]:
        """The change, by the days that the event is moved."""
        own, days, found = self.periods, self.log_r.shape[1], {}
        least = max(self.design.span // 2, min(self.design.span, LEAST_DAYS))
        for shift in range(-7 * _PLACEBO_WEEKS, 7 * _PLACEBO_WEEKS + 1, 7):
            side = (0, own.before.stop) if shift < 0 else (own.after.start, days)
            design = self.design.moved(shift).within(*side)
            periods = design.periods(days)
            inside = design.first - design.guard - 1 in design.free and design.last in design.free
            matched = length(periods.match) >= LEAST_DAYS or not self.controls
            if inside and matched and min(length(periods.before), length(periods.after)) >= least:
                signs = self._signs_on(periods.match, 1)[0]
                found[shift] = float(periods.change(signs @ self._regions.means))
        return found

    def _signs_on(self, match: slice, count: int) -> np.ndarray:
        """For the first ``count`` regions, the factors that give its gap: 1 for it, less its blend."""
        signs, controls = np.eye(count, len(self.controls) + 1), np.arange(len(self.controls)) + 1
        if self.controls:
            doubt = self._regions.doubt(match)
            signs -= [self._regions.weights(k, controls[controls != k], match, doubt) for k in range(count)]
        return signs

    @cached_property
    def _signs(self) -> np.ndarray:
        """Those of the region, then of each control that has others to be matched by."""
        return self._signs_on(self._match, len(self.controls) + 1 if len(self.controls) > 1 else 1)

    @cached_property
    def _gaps(self) -> np.ndarray:
        return self._signs @ self._regions.means

    @cached_property
    def _gap(self) -> np.ndarray:
        """Draws of log R less the blend. Fits of one seed have like draws, so controls' are shuffled."""
        gap = self.log_r.copy()
        for name, weight in self.weights[self.weights > 0].items():
            gap -= weight * shuffled(self.controls[str(name)], len(gap), self.seed, str(name))
        return gap

    @cached_property
    def _parting(self) -> np.ndarray:
        """Draws of how far the region would have parted from its blend with no event.

        The controls show how far a region parts from its own blend, beyond the doubt of the fits. A region
        that was matched worse than they were may part further.
        """
        count, periods, placebos = len(self.log_r), self.periods, self._gaps[1:]
        if not self.controls:
            return np.zeros(count)
        log_density = -(_PARTING_FREEDOM + 1) / 2 * np.log1p((_PARTINGS / _PARTING) ** 2 / _PARTING_FREEDOM)
        worse = self.mismatch**2
        if len(placebos):
            doubt = self._signs[1:] ** 2 @ periods.change(self._regions.draws).var(axis=1)
            variance = _PARTINGS[:, None] ** 2 + _OWN_SHARE * doubt
            misfit = np.log(variance) + periods.change(placebos) ** 2 / variance
            log_density -= (len(placebos) - 1) / 2 * misfit.mean(axis=1)  # their gaps are to one another
            worse = max(worse - placebos[:, periods.match].var(axis=1).mean(), 0)
        below = np.exp(log_density - log_density.max()).cumsum()
        shares = np.random.default_rng([self.seed, 2]).random(count)
        size = np.sqrt(_PARTINGS[np.searchsorted(below, shares * below[-1])] ** 2 + _GROWTH**2 * worse)
        chances = [
            np.random.default_rng([task_seed(self.seed, name), 1]).standard_normal(count)
            for name in (self.name if self.name not in self.controls else None, *self.controls)
        ]
        return size * (self._signs[0] @ chances) / np.linalg.norm(self._signs[0])


def shuffled(draws: np.ndarray, count: int, seed: int, name: str) -> np.ndarray:
    """So many of a region's ``draws``, in an order that is its own."""
    return draws[np.resize(np.random.default_rng([task_seed(seed, name), 0]).permutation(len(draws)), count)]
