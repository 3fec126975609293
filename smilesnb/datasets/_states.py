"""The US states: their names, codes, populations and centroids, from states.toml."""

import tomllib
from pathlib import Path
from typing import NamedTuple


class State(NamedTuple):
    """One of the 50 US states, the District of Columbia or Puerto Rico."""

    abbreviation: str
    fips: str  # the two-digit federal code
    population: int
    centre: tuple[float, float]  # the latitude and longitude of its centroid, for ranking its neighbours


def _read_states() -> dict[str, State]:
    tables = tomllib.loads(Path(__file__).with_name("states.toml").read_text("utf-8"))
    return {name: State(**table | {"centre": tuple(table["centre"])}) for name, table in tables.items()}


STATES = _read_states()

# Each state's name, by its name or abbreviation in lower case.
STATE_NAMES = {key.casefold(): name for name, state in STATES.items() for key in (name, state.abbreviation)}

STATES_BY_FIPS = {state.fips: name for name, state in STATES.items()}

CENTROIDS = {name: state.centre for name, state in STATES.items()}


def region_key(name: str) -> str:
    """A key for matching regions' names: the name in lower case, with a state's abbreviation spelt out."""
    return STATE_NAMES.get(name.casefold(), name).casefold()
