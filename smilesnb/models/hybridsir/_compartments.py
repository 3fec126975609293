"""From a series and its neighbours to the regression ``Y = X B + alpha Z + error`` (equations 5 to 11)."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from smilesnb._errors import DataError
from smilesnb.datasets._states import CENTROIDS
from smilesnb.series._series import CaseSeries

EMPTY = 0.5  # a reconstructed pool decays for ever, and below this many people it counts as empty
_SMALL_POOL = 10.0  # the noise does not shrink with the pool below this, where single cases dominate it

Regions = Mapping[str, CaseSeries] | Iterable[CaseSeries]
Coordinates = Mapping[str, tuple[float, float]]

_EARTH_RADIUS_MILES = 3958.8


@dataclass(frozen=True)
class Assumptions:
    """How counts become compartments, for a region and its neighbours alike. A saved fit stores them."""

    source: str  # of the removals: "observed", "deaths" or "gamma"
    gamma: float
    removed_per_death: float | None
    reinfection: float
    shape: str  # this and the rest describe the under-reporting function
    a: float
    b: float
    last_day: int | None

    def share(self, positions: np.ndarray) -> np.ndarray:
        """``1 - u(t)`` at positions counted from the window's first day."""
        return reported_share(positions + 1, self.shape, self.a, self.b, self.last_day)


@dataclass(frozen=True)
class Rows:
    """The regression, with a row per report. A report of n days is their sum over √n and its noise scale."""

    response: np.ndarray  # (row, equation)
    design: np.ndarray  # (row, equation, rate)
    spatial: np.ndarray | None  # (row, equation)
    first: np.ndarray  # the position of each row's first day
    divisor: np.ndarray  # what each row's sums were divided by


def noise_scale(pool: np.ndarray, power: int) -> np.ndarray:
    """The errors' standard deviation, up to a factor, when their variance is the pool to ``power``."""
    return np.maximum(pool, _SMALL_POOL) ** (power / 2)


def compartment_levels(series: CaseSeries, assumptions: Assumptions, first: int, shared: bool) -> np.ndarray:
    """Four columns over the whole history: I and R as reported, then corrected for under-reporting.

    ``first`` is the row on which t is 1. ``shared`` spreads a report over the days that it covers, which
    a prediction must not see.
    """
    new, onset = series.history.repaired.counts, series.history.repaired.onset
    days, reported = np.arange(len(new)), np.flatnonzero(~np.isnan(new))
    share = assumptions.share(days - first)
    if assumptions.source == "gamma":
        daily, gamma = np.nan_to_num(series.history.daily if shared else new), assumptions.gamma
        start = series.history.initial_infectious(gamma)
        still_infectious = start * (1 - gamma) * (days == onset)
        infected = _decay(daily + still_infectious, gamma)
        pool = _decay(daily / share + still_infectious / share[0], gamma)
        before = max(series.history.repaired.carried_in, start) * (days >= onset)
        cases, true_cases = before + np.cumsum(daily), before / share[0] + np.cumsum(daily / share)
        return np.c_[infected, cases - infected, pool, true_cases - pool]
    counts = _counted(series, assumptions)
    if shared and len(reported):
        infected, removed = (np.interp(days, reported, values[reported]) for values in counts)
    else:
        infected, removed = counts
    return np.c_[infected, removed, np.cumsum(np.diff(infected, prepend=0) / share), removed]


def _decay(daily: np.ndarray, gamma: float) -> np.ndarray:
    """The pool when exactly a share ``gamma`` leaves it each day, as equation 4 has it."""
    return np.array(list(itertools.accumulate(daily.tolist(), lambda pool, new: (1 - gamma) * pool + new)))


def _counted(series: CaseSeries, assumptions: Assumptions) -> tuple[np.ndarray, np.ndarray]:
    """I and R from the source's own columns."""
    table = series.history.reported
    cases = series.history.estimated_total

    def total(column: str) -> np.ndarray:
        return table[column].ffill().fillna(0).to_numpy(float) if column in table else 0 * cases

    if assumptions.removed_per_death is not None:
        if "deaths" not in table:
            raise DataError(
                f"{series.name} has no deaths, which removed_per_death needs. Add a column of deaths, or "
                "leave removed_per_death at None."
            )
        removed = assumptions.removed_per_death * total("deaths")
    elif "infectious" in table:
        removed = cases - table["infectious"].interpolate(limit_direction="both").to_numpy(float)
    elif "recovered" in table:
        removed = total("recovered") + total("deaths")
    else:
        raise DataError(
            f"{series.name} has no recoveries, though the fitted series has. Give every region the same "
            "columns, or set removed_per_death."
        )
    return cases - removed, removed


class Compartments:
    """A region's compartments, with a row for each day from row ``first`` of its history.

    With observed or death-based removals there are the paper's two equations, for the changes in I and in
    R. Removals reconstructed with gamma say nothing about gamma, which leaves one equation, for new cases.

    Attributes
    ----------
    reported, corrected : array
        I and R as reported, and corrected for under-reporting: the paper's I_f and R.
    eve_pool : array
        I_f on the day before; 0 before the history.
    response, design : array
        Y and X. A day's row explains the change since the day before, less the imported cases.
    """

    def __init__(self, series: CaseSeries, assumptions: Assumptions, first: int, shared: bool = True) -> None:
        self.assumptions, self.series = assumptions, series
        self.equations = 1 if assumptions.source == "gamma" else 2
        levels = compartment_levels(series, assumptions, first, shared)
        eve = np.r_[np.zeros((1, 2)), levels[:-1, 2:]][first:]
        self.reported, self.corrected, self.eve_pool = levels[first:, :2], levels[first:, 2:], eve[:, 0]
        self.share = assumptions.share(np.arange(len(eve)))
        self.design = self.design_at(eve)
        self.imported = series.history.daily_imported[first:]
        changes = self.corrected - eve
        changes[:, 0] -= self.imported / self.share
        self.response = changes if self.equations == 2 else changes.sum(axis=1, keepdims=True)

    def susceptible_share(self, states: np.ndarray) -> np.ndarray:
        """S/N at each row of (I_f, R); 1 without a population."""
        if self.series.population is None:
            return np.ones(len(states))
        return 1 - states @ [1, 1 - self.assumptions.reinfection] / self.series.population

    def design_at(self, states: np.ndarray) -> np.ndarray:
        """X of equation 10 at each row of (I_f, R)."""
        pool = np.maximum(states[:, 0], 0)
        contacts = np.maximum(self.susceptible_share(states), 0) * pool
        if self.equations == 1:
            return contacts[:, None, None]
        return np.stack([np.c_[contacts, -pool], np.c_[np.zeros_like(pool), pool]], axis=1)

    def reported_changes(self, response: np.ndarray) -> np.ndarray:
        """The changes in the reported I and R that a Y for each day amounts to."""
        if self.equations == 2:
            return np.c_[response[:, 0] * self.share + self.imported, response[:, 1]]
        removed = self.assumptions.gamma * np.r_[self.eve_pool[0] * self.share[0], self.reported[:-1, 0]]
        return np.c_[response[:, 0] * self.share + self.imported - removed, removed]

    def rows(self, power: int = 0, spatial: np.ndarray | None = None) -> Rows:
        """The reports, but the first day's, that follow a day with someone infectious, over their noise."""
        first, last, _ = self.series.reports()
        keep = (first > self.series.onset) & (self.eve_pool[first] >= EMPTY)
        first, last = first[keep], last[keep]
        divisor = np.sqrt(last - first + 1) * noise_scale(self.eve_pool[first], power)

        def gather(values: np.ndarray) -> np.ndarray:
            totals = np.cumsum(values, axis=0)
            return ((totals[last] - totals[first - 1]).T / divisor).T

        nearby = None if spatial is None else gather(spatial[: len(self.response), : self.equations])
        return Rows(gather(self.response), gather(self.design), nearby, first, divisor)


def reported_share(days: np.ndarray, shape: str, a: float, b: float, last_day: int | None) -> np.ndarray:
    """The share of infections that is reported, ``1 - u(t)``.

    Parameters
    ----------
    days : array
        The paper's t, which is 1 on the first day. Earlier days are treated like the first.
    shape : "none", "quadratic" or "exponential"
        ``1``, ``((t + a T) / ((1 + a) T))²`` or ``1 / (1 + b exp(-a (t - 1)))``.
    a, b : float
    last_day : int or None
        T, after which everything is reported. The quadratic needs one.
    """
    days = np.maximum(days, 1)
    if shape == "none":
        return np.ones(len(days))
    if shape == "quadratic":
        assert last_day is not None
        share = ((days + a * last_day) / ((1 + a) * last_day)) ** 2
    else:
        share = 1 / (1 + b * np.exp(-a * (days - 1)))
    return share if last_day is None else np.where(days > last_day, 1.0, share)


# The spatial term Z: which regions count as neighbours, and with what weights (section IV-B).


@dataclass(frozen=True)
class Neighbours:
    """The chosen regions, closest first."""

    names: list[str]
    scores: np.ndarray  # miles, or the similarity score
    weights: np.ndarray
    changes: np.ndarray  # (neighbour, day, compartment), as `lagged_changes` gives them

    @property
    def spatial(self) -> np.ndarray:
        """Z, for each day and the one after the last."""
        return np.tensordot(self.weights, self.changes, 1)


def other_regions(series: CaseSeries, regions: Regions) -> dict[str, CaseSeries]:
    """``regions`` by name, without the series' own."""
    advice = "neighbours must be a dict or a list of CaseSeries, such as sm.load_states() returns"
    if not isinstance(regions, Iterable):
        raise DataError(f"{advice}, not a {type(regions).__name__}.")
    pairs = regions.items() if isinstance(regions, Mapping) else ((None, region) for region in regions)
    others: dict[str, CaseSeries] = {}
    for key, region in pairs:
        if not isinstance(region, CaseSeries):
            raise DataError(f"{advice}, but it holds a {type(region).__name__}.")
        name = region.name if key is None else str(key)
        if name in others:
            raise DataError(f"Two neighbours are named {name!r}. Pass a dict with a different key for each.")
        if region is not series and name != series.name:
            others[name] = region
    if not others:
        raise DataError(f"neighbours holds no region but {series.name}. Add others, or leave it out.")
    return others


def aligned(series: CaseSeries, name: str, region: CaseSeries) -> CaseSeries:
    """``region`` as it was known on the series' last day."""
    last = series.dates[-1]
    if not region.dates[0] <= last <= region.dates[-1]:
        raise DataError(
            f"The neighbour {name} runs from {region.dates[0]:%Y-%m-%d} to {region.dates[-1]:%Y-%m-%d}, but "
            f"{series.name} ends on {last:%Y-%m-%d}. Load it up to that day, or leave it out."
        )
    if (region.population is None) != (series.population is None):
        raise DataError(
            f"{name if region.population is None else series.name} has no population, and neighbours are "
            "compared per person. Give every region one."
        )
    return region if region.dates[-1] == last else region.window(end=last)


def lagged_changes(
    series: CaseSeries, region: CaseSeries, assumptions: Assumptions, days: int, shared: bool = True
) -> np.ndarray:
    """A region's change in I_f and R, scaled to the series' population, on the eve of each day.

    ``region`` ends on the last of the ``days`` days, and the result has one more row for the day after it.
    """
    levels = compartment_levels(region, assumptions, len(region.history) - days, shared)[:, 2:]
    changes = np.r_[np.zeros((days + 1, 2)), np.diff(levels, axis=0)][-days - 1 :]
    return changes * (series.population or 1) / (region.population or 1)


def distances(name: str, others: Iterable[str], coordinates: Coordinates | None) -> dict[str, float]:
    """Great-circle miles from one region to each of the others."""
    if coordinates is not None and not isinstance(coordinates, Mapping):
        raise DataError("coordinates must be a dict from each region's name to its (latitude, longitude).")
    known, names = {**CENTROIDS, **(coordinates or {})}, [name, *others]
    points = []
    for region in names:
        if region not in known:
            raise DataError(
                f"The position of {region} is unknown. Pass coordinates={{{region!r}: (latitude, "
                "longitude)}, or use weighting='similarity'."
            )
        try:
            north, east = map(float, known[region])
        except (TypeError, ValueError):
            north = east = np.nan
        if not (abs(north) <= 90 and abs(east) <= 360):
            raise DataError(
                f"{region}'s coordinates must be (latitude, longitude) in degrees, not {known[region]!r}."
            )
        points.append((north, east))
    latitude, longitude = np.radians(points).T
    haversine = np.sin((latitude - latitude[0]) / 2) ** 2
    haversine += np.cos(latitude) * np.cos(latitude[0]) * np.sin((longitude - longitude[0]) / 2) ** 2
    miles = 2 * _EARTH_RADIUS_MILES * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    return dict(zip(names[1:], miles[1:].tolist(), strict=True))


def choose_neighbours(
    series: CaseSeries,
    regions: dict[str, CaseSeries],
    assumptions: Assumptions,
    miles: dict[str, float] | None,
    most: int | None,
    equal: bool,
) -> Neighbours:
    """The ``most`` closest regions, by ``miles`` if given and otherwise by similarity (equation 14)."""
    days, names = len(series), list(regions)
    changes = np.array([lagged_changes(series, region, assumptions, days) for region in regions.values()])
    if miles is None:
        differences = (changes - lagged_changes(series, series, assumptions, days))[:, 2:]
        scores = np.sqrt((differences**2).sum(axis=(1, 2))) / (series.population or 1)
    else:
        scores = np.array([miles[name] for name in names])
    order = np.argsort(scores, kind="stable")[:most]
    weights = np.ones(len(order)) if equal else 1 / scores[order].clip(1e-100)
    return Neighbours([names[i] for i in order], scores[order], weights / weights.sum(), changes[order])
