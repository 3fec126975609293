"""Where regions are, from the user's coordinates or the built-in centres of the US states."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.datasets._states import CENTROIDS

# In degrees, by region: a dict of (latitude, longitude), or a table with those two columns.
Coordinates: TypeAlias = Mapping[str, tuple[float, float]] | pd.DataFrame

_EARTH_RADIUS_MILES = 3958.8
_HEADINGS = (("latitude", "lat"), ("longitude", "lon", "long", "long_", "lng"))
_MOST_NAMED = 5  # regions that a note lists


def distances(name: str, others: Iterable[str], coordinates: Coordinates | None) -> dict[str, float]:
    """Return the great-circle distance in miles from the region ``name`` to each of the ``others``."""
    known = {**CENTROIDS, **_given_positions(coordinates)}
    names = [name, *others]
    latitude, longitude = np.radians([_position(region, known) for region in names]).T
    haversine = np.sin((latitude - latitude[0]) / 2) ** 2
    haversine += np.cos(latitude) * np.cos(latitude[0]) * np.sin((longitude - longitude[0]) / 2) ** 2
    miles = 2 * _EARTH_RADIUS_MILES * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    return dict(zip(names[1:], miles[1:].tolist(), strict=True))


def are_built_in(names: Iterable[str]) -> bool:
    """Return whether all these regions have a position without the user's coordinates."""
    return all(name in CENTROIDS for name in names)


def built_in_position_notes(names: Iterable[str], coordinates: Coordinates) -> Iterator[str]:
    """Say which regions the ``coordinates`` lack. A county can have the name of a state, such as Nevada."""
    given = _given_positions(coordinates)
    missing = [name for name in names if name not in given]
    if missing:
        more = f" and {len(missing) - _MOST_NAMED} others" if len(missing) > _MOST_NAMED else ""
        yield (
            f"The coordinates leave out {', '.join(missing[:_MOST_NAMED])}{more}. Each is placed at the "
            "centre of the US state of that name."
        )


def _given_positions(coordinates: Coordinates | None) -> dict[str, Any]:
    """Return the user's ``coordinates`` as a dict by name, with its values as yet unchecked."""
    if coordinates is None:
        return {}
    if isinstance(coordinates, pd.DataFrame):
        return _positions_in_table(coordinates)
    if not isinstance(coordinates, Mapping):
        raise DataError(
            "coordinates must be a dict from each region's name to its (latitude, longitude), or a DataFrame "
            "with those two columns and the names as its index."
        )
    return {str(name): position for name, position in coordinates.items()}


def _positions_in_table(table: pd.DataFrame) -> dict[str, Any]:
    """Return the (latitude, longitude) in each row of ``table``, by the row's name."""
    columns = []
    for headings in _HEADINGS:
        matches = [column for column in table if str(column).strip().lower() in headings]
        if len(matches) != 1:
            raise DataError(
                f"coordinates needs one column named {headings[0]} or {headings[1]}, and has {len(matches)}. "
                f"Its columns are {', '.join(map(str, table))}."
            )
        columns += matches
    if isinstance(table.index, pd.RangeIndex):
        raise DataError(
            "The index of coordinates must be the regions' names. Pass coordinates.set_index(column), with "
            "the column that holds them."
        )
    if table.index.has_duplicates:
        repeated = table.index[table.index.duplicated()][0]
        raise DataError(f"coordinates has several rows for {repeated}. Keep one row for each region.")
    return dict(zip(map(str, table.index), table[columns].itertuples(index=False, name=None), strict=True))


def _position(region: str, known: Mapping[str, Any]) -> tuple[float, float]:
    """Return a region's latitude and longitude in degrees, or raise if they are unknown or impossible."""
    if region not in known:
        raise DataError(
            f"The position of {region} is unknown. Pass coordinates={{{region!r}: (latitude, "
            "longitude)}, or use weighting='similarity'."
        )
    try:
        latitude, longitude = map(float, known[region])
    except (TypeError, ValueError):
        latitude = longitude = np.nan
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise DataError(
            f"{region}'s coordinates must be (latitude, longitude) in degrees, not {known[region]!r}."
        )
    return latitude, longitude
