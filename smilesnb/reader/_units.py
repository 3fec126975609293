"""The units of a file, with their names, codes and populations.

A unit is the smallest group of people that has its own counts, such as one age group in one county. A region
is made of one or more units.
"""

from dataclasses import dataclass, field

import numpy as np

from smilesnb._errors import DataError
from smilesnb.datasets._states import STATES_BY_FIPS
from smilesnb.reader._cells import is_number
from smilesnb.reader._headings import parse_heading
from smilesnb.reader._places import fips_code
from smilesnb.reader._rows import number_rows
from smilesnb.reader._table import Table

_TERRITORIES = {"60", "66", "69", "78"}  # the FIPS codes of the US territories other than Puerto Rico


@dataclass
class Units:
    """The description of every unit. Each dict is keyed by column name, and each array has shape (units,)."""

    count: int = 1  # the number of units
    places: dict[str, np.ndarray] = field(default_factory=dict)  # names, with the largest kind of place first
    strata: dict[str, np.ndarray] = field(default_factory=dict)  # such as age and sex, which are added up
    aliases: dict[str, np.ndarray] = field(default_factory=dict)  # other names and codes
    population: np.ndarray | None = None  # NaN where the file gives none
    kinds: dict[str, np.ndarray] = field(default_factory=dict)  # of place, such as nation or county
    errors: dict[int, str] = field(default_factory=dict)  # by unit, the error to raise if it is asked for
    are_us_states: bool = False  # whether FIPS codes have shown that the largest places are US states
    are_columns: bool = False  # whether each unit is a column, which may count something other than cases


def describe_units(
    table: Table, unit: np.ndarray, places: list[int], strata: list[int], taken: set[int]
) -> Units:
    """Return the names, codes and population of each unit.

    ``unit`` numbers each row's unit in order of appearance. ``places`` and ``strata`` are the columns that
    define the units, and a unit's labels are taken from its first row.
    """
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(unit), prepend=-1))
    one_row_each = table.take(np.bincount(first_rows, minlength=len(unit)) > 0)

    def labels(column: int) -> np.ndarray:
        return table.texts[one_row_each.cells[:, column]]

    units = Units(len(first_rows))
    groups_before = 0
    for depth, column in enumerate(places, 1):
        # A column that splits nothing further, such as the continent after the country, is another name.
        groups = number_rows(one_row_each, places[:depth]).max() + 1
        if groups > groups_before or (groups == 1 and one_row_each.cells[0, column]):
            units.places[table.names[column]] = labels(column)
        else:
            units.aliases[table.names[column]] = labels(column)
        groups_before = groups
    units.strata = {table.names[column]: labels(column) for column in strata}
    for column, heading in enumerate(table.headings):
        if places and heading.is_code and column not in taken | set(places):
            units.aliases[table.names[column]] = labels(column)
        elif heading.is_kind_of_place:
            units.kinds[table.names[column]] = labels(column)
    _name_numbered_places(table, units)
    units.population = _populations(table, unit, units.count, taken)
    return units


def _populations(table: Table, unit: np.ndarray, unit_count: int, taken: set[int]) -> np.ndarray | None:
    """Return each unit's highest stated population, or None if no column of populations is to be read."""
    given = table.options.population
    if isinstance(given, str):
        columns = [table.find(given, "population")]
    elif given is None:
        columns = [i for i, heading in enumerate(table.headings) if heading.is_population and i not in taken]
    else:
        return None
    if not columns:
        return None
    try:
        values = table.numbers(columns[:1], rounded=True)[:, 0]
    except DataError as error:
        if given is not None:
            raise
        table.note(f"The population is not read. {error}")
        return None
    populations = np.full(unit_count, np.nan)
    np.fmax.at(populations, unit, values.round())
    return populations


def _name_numbered_places(table: Table, units: Units) -> None:
    """Give names, in place, to places that are only numbered: the file's own, or those of the US states."""
    if len(units.places) != 1:
        return
    ((column, codes),) = units.places.items()
    numbers = {fips_code(code) for code in codes if code != "US"}
    if not numbers or not all(map(str.isdecimal, numbers)):
        return
    own_names = [
        names
        for name, names in units.aliases.items()
        if parse_heading(name).is_place and not is_number(names[0])
    ]
    state_names = np.array([STATES_BY_FIPS.get(fips_code(code), code) for code in codes], dtype=object)
    if own_names:
        names = own_names[0]
        units.are_us_states = (names == state_names).mean() > 0.8
    elif _are_fips_codes(column, codes, numbers):
        names = state_names
        units.are_us_states = True
        table.note(f"The numbers under {column!r} are read as the FIPS codes of US states.")
    else:
        return
    if len(set(names)) == len(set(codes)):
        units.places[column] = names
        units.aliases[column] = codes


def _are_fips_codes(name: str, codes: np.ndarray, numbers: set[str]) -> bool:
    """Return whether the column ``name`` numbers US states. ``numbers`` are its ``codes`` as two digits."""
    if not numbers <= STATES_BY_FIPS.keys() | _TERRITORIES:
        return False
    words = parse_heading(name).words
    if "fips" in words or "US" in codes:
        return True
    # Other countries number their regions too, but without the gaps that FIPS leaves.
    are_consecutive = len(numbers) > 1 and max(map(int, numbers)) - min(map(int, numbers)) < len(numbers)
    is_enough_evidence = len(numbers) > 2 or all(len(code) == 2 for code in codes)
    return bool(words & {"state", "location"}) and not are_consecutive and is_enough_evidence
