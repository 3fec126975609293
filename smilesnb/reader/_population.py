"""A region's population: the caller's figure, or else the file's, or else the census's for a US state."""

import numbers

import numpy as np

from smilesnb._errors import DataError
from smilesnb.datasets._states import STATE_NAMES, STATES
from smilesnb.reader._headings import parse_heading
from smilesnb.reader._regions import Region
from smilesnb.reader._units import Units


def region_population(
    units: Units, region: Region, chosen: list[int], given: object, cases: float, notes: list[str]
) -> int | None:
    """Return the number of people in ``region``, which is the sum of the ``chosen`` units, or None.

    ``given`` is the caller's number, the name of a column, or None. A population that the caller did not give
    as a number is noted, and is dropped if it is below the region's ``cases``.
    """
    if given is not None and not isinstance(given, str):
        return _checked(given)
    people, origin = _stated_population(units, region, chosen)
    if people is None:
        return None
    if people < max(cases, 1):
        notes.append(f"The population, {origin}, is {people:,} and below the cases, so it is not used.")
        return None
    notes.append(f"The population of {people:,} is {origin}; population= changes that.")
    return people


def _checked(given: object) -> int:
    """Return the caller's population as an integer, or raise an error if it is no number of people."""
    if (
        isinstance(given, numbers.Real)
        and not isinstance(given, bool)
        and 1 <= float(given) < 1e11
        and not given % 1
    ):
        return int(float(given))
    raise DataError(f"population must be a whole number of people, or a column's name, not {given!r}.")


def _stated_population(units: Units, region: Region, chosen: list[int]) -> tuple[int | None, str]:
    """Return the population that the file or the census gives, or None, and the words for its source."""
    if units.population is not None:
        people = units.population[chosen]
        if not np.isnan(people).all():
            # Parts that all state one figure are stating the whole's.
            total = people[0] if (people == people[0]).all() else np.nansum(people)
            return int(total), "the file's"
    if not region.depth:
        return None, ""
    place = region.path[-1]
    if units.are_us_states and place == "US":
        populations = (state.population for name, state in STATES.items() if name != "Puerto Rico")
        return sum(populations), "the US Census Bureau's for the 50 states and DC in 2019"
    state = STATE_NAMES.get(place.casefold())
    if state and (units.are_us_states or _is_among_us_states(units, region)):
        return STATES[state].population, f"the US Census Bureau's for {state} in 2019"
    return None, ""


def _is_among_us_states(units: Units, region: Region) -> bool:
    """Return whether the region's column is headed "state" and mostly names US states."""
    column, names = list(units.places.items())[region.depth - 1]
    distinct = {name.casefold() for name in names}
    are_mostly_states = len(distinct & STATE_NAMES.keys()) >= 0.8 * len(distinct)
    is_ambiguous = len(distinct) <= 2 and len(region.path[-1]) <= 2  # A lone "WA" may be Western Australia.
    return are_mostly_states and not is_ambiguous and "state" in parse_heading(column).words
