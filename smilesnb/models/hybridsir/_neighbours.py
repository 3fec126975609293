"""Which regions count as neighbours, and with what weights (section IV-B).

The regression's spatial term Z is the neighbours' weighted mean change on the day before, in the number
infectious (I_f, corrected for under-reporting) and the number removed (R). Each neighbour's changes are
scaled to the population of the region that is being fitted.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from smilesnb._errors import DataError
from smilesnb.models.hybridsir._compartments import Assumptions, compartment_levels
from smilesnb.series._series import CaseSeries

Regions = Mapping[str, CaseSeries] | Iterable[CaseSeries]

# The ways to choose and weight neighbours, with the number of the paper's model that uses each.
WEIGHTINGS = {"equal": "2.1", "distance": "2.2", "similarity": "2.3", "similarity_all": "2.4"}
# These weightings choose neighbours by distance. The others choose them by the similarity of their counts.
GEOGRAPHIC_WEIGHTINGS = ("equal", "distance")


@dataclass(frozen=True)
class Neighbours:
    """The chosen regions, closest or most similar first."""

    names: list[str]
    scores: np.ndarray  # each one's distance in miles, or its dissimilarity
    weights: np.ndarray  # which add up to 1
    changes: np.ndarray  # each one's `lagged_changes`, shape (neighbours, days + 1, 2)

    @property
    def spatial(self) -> np.ndarray:
        """The spatial term Z for each day and for the one after the last, with shape (days + 1, 2)."""
        return np.tensordot(self.weights, self.changes, 1)


def choose_neighbours(
    series: CaseSeries,
    regions: dict[str, CaseSeries],
    assumptions: Assumptions,
    miles: dict[str, float] | None,
    max_neighbours: int | None,
    equal_weights: bool,
) -> Neighbours:
    """Choose the closest of ``regions``, by ``miles`` if given and otherwise by similarity (equation 14).

    A ``max_neighbours`` of None keeps them all. Unless they are equal, the weights are inversely proportional
    to the distance or the dissimilarity.
    """
    days = len(series)
    names = list(regions)
    changes = np.array([lagged_changes(series, region, assumptions, days) for region in regions.values()])
    if miles is None:
        own_changes = lagged_changes(series, series, assumptions, days)
        differences = (changes - own_changes)[:, 2:]  # The first two rows reach back before the series.
        scores = np.sqrt((differences**2).sum(axis=(1, 2))) / (series.population or 1)
    else:
        scores = np.array([miles[name] for name in names])
    chosen = np.argsort(scores, kind="stable")[:max_neighbours]
    weights = np.ones(len(chosen)) if equal_weights else 1 / scores[chosen].clip(1e-100)
    return Neighbours([names[i] for i in chosen], scores[chosen], weights / weights.sum(), changes[chosen])


def lagged_changes(
    series: CaseSeries, region: CaseSeries, assumptions: Assumptions, days: int, spread_reports: bool = True
) -> np.ndarray:
    """Return ``region``'s change in I_f and R on the day before each day, scaled to ``series``' population.

    ``region`` ends on the last of the ``days`` days. The result has shape (days + 1, 2): its last row serves
    the day after that. A change before the region's data begin is 0.
    """
    first = len(region.history) - days
    corrected = compartment_levels(region, assumptions, first, spread_reports)[:, 2:]
    padded_changes = np.r_[np.zeros((days + 1, 2)), np.diff(corrected, axis=0)]
    return padded_changes[-days - 1 :] * (series.population or 1) / (region.population or 1)


def other_regions(series: CaseSeries, regions: Regions) -> dict[str, CaseSeries]:
    """Check the user's ``neighbours`` argument, and return its regions by name, without the series' own."""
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
    """Return the neighbour ``region`` cut to end on the series' last day, so that no later count is used."""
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
