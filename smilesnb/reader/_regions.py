"""Naming the regions of a file, and finding the one that is asked for.

A unit is the smallest group with its own counts, such as one age group in one county. A region is all the
units in one place, at any level: Illinois and "Cook, Illinois" are both regions of a file of counties.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from smilesnb._errors import DataError, suggestion
from smilesnb.datasets._states import STATE_NAMES
from smilesnb.reader._counts import Counts
from smilesnb.reader._headings import folded, is_total, says_total
from smilesnb.reader._messages import quoted_list
from smilesnb.reader._units import Units
from smilesnb.series._regions import find_totals

_SMALL_SHARE = 0.1  # A column under this share of the largest may well count deaths or admissions.


class Region(NamedTuple):
    """A place, and the units that lie in it."""

    name: str
    units: list[int]
    depth: int  # how many columns of places define it: 1 for a state, 2 for its county, and 0 for a total
    path: tuple[str, ...] = ()  # its text in each of those columns, as in ("Illinois", "Cook")


def group_units(keys: Iterable, units: Iterable[int]) -> dict:
    """Return the lists of ``units`` that have the same key, by key and in order of appearance."""
    groups = defaultdict(list)
    for key, unit in zip(keys, units, strict=True):
        groups[key].append(unit)
    return groups


def _regions_at(units: Units, depth: int) -> list[Region]:
    """Return the regions that the first ``depth`` columns of places define, with short distinct names."""
    columns = list(units.places.values())[:depth]
    unit_paths = list(zip(*columns, strict=True))
    keys = (tuple(map(str.casefold, path)) for path in unit_paths)
    groups = list(group_units(keys, range(units.count)).values())
    paths = [unit_paths[group[0]] for group in groups]
    for length in range(1, depth + 1):
        names = [", ".join(_smallest_first(path)[:length]) or "unnamed" for path in paths]
        if len(set(names)) == len(names):
            break
    return [Region(name, group, depth, path) for name, group, path in zip(names, groups, paths, strict=True)]


def _smallest_first(path: tuple[str, ...]) -> list[str]:
    """Return the names in a region's path that are not empty, in the order of an address."""
    return [name for name in reversed(path) if name]


def all_regions(units: Units, fallback: str) -> list[Region]:
    """Return the regions at the smallest kind of place that nearly every unit names, without totals.

    A file without places is one region, whose name is ``fallback``.
    """
    if not units.places:
        return [Region(fallback, list(range(units.count)), depth=0)]
    named = [depth for depth, names in enumerate(units.places.values(), 1) if (names == "").mean() < 0.1]
    regions = _regions_at(units, max(named, default=1))
    return [region for region in regions if not any(map(is_total, region.path))] or regions


def find_region(counts: Counts, wanted: str | None, fallback: str) -> Region:
    """Return the region with the name or code ``wanted``, or raise an error that lists the choices.

    ``wanted`` may be None if the file has only one region. ``fallback`` names a file without places.
    """
    units = counts.units
    regions = all_regions(units, wanted or fallback)
    if not units.places or (wanted is None and len(regions) == 1):
        return regions[0]
    levels = [_regions_at(units, depth) for depth in range(1, len(units.places) + 1)]
    if wanted is not None:
        found = _find_by_name(levels, wanted) or _find_by_code(levels, units, wanted)
        if found is not None:
            return found
        if is_total(wanted):
            return Region(wanted, list(range(units.count)), depth=0)
        # Places that share a name have had their codes added, as in "Newtown (01002)".
        namesakes = [
            region.name for region in regions if folded(region.name).startswith(f"{folded(wanted)} (")
        ]
        if len(namesakes) > 1:
            raise DataError(f"Several regions are called {wanted!r}. Choose one of {quoted_list(namesakes)}.")

    names = sorted({region.name for region in regions})
    larger_levels = [level for level in levels[: regions[0].depth - 1] if len(level) > 1]
    choices = quoted_list(names, 20 if larger_levels else 300)
    for level in larger_levels:
        choices += f"; or the sums {quoted_list(sorted(region.name for region in level))}"
    if wanted is None:
        raise DataError(f"The data have {len(names):,} regions. {_advice_on_regions(counts)}: {choices}.")
    spellings = {name for level in levels for region in level for name in _spellings(region.path)[:2]}
    hint = suggestion(wanted, spellings)
    raise DataError(f"There is no region {wanted!r}.{hint} The regions are {choices}.")


def _find_by_name(levels: list[list[Region]], wanted: str) -> Region | None:
    """Return the largest place called ``wanted``, or None. The strictest comparisons are tried first."""
    for simplify in (_in_lower_case, folded, _as_state, _as_code, _as_letters):
        simplified = simplify(wanted)
        for level in levels:
            found = [region for region in level if simplified in map(simplify, _spellings(region.path))]
            if len(found) > 1:
                names = [", ".join(_smallest_first(region.path)) for region in found]
                raise DataError(f"Several regions are called {wanted!r}. Choose one of {quoted_list(names)}.")
            if found:
                return found[0]
    return None


def _find_by_code(levels: list[list[Region]], units: Units, wanted: str) -> Region | None:
    """Return the region of the units that have ``wanted`` in a column of codes or other names, or None."""
    for codes in units.aliases.values():
        found = [unit for unit, code in enumerate(codes) if code and _as_code(code) == _as_code(wanted)]
        if found:
            named = (region for level in levels for region in level if region.units == found)
            return next(named, Region(wanted, found, depth=0))
    return None


def _spellings(path: tuple[str, ...]) -> list[str]:
    """Return the ways to name a region, such as "Cook", "Cook, Illinois" and "Illinois, Cook"."""
    if not path[-1]:
        return ["unnamed"] if len(path) == 1 else []
    names = _smallest_first(path)
    addresses = [names[:length] for length in range(1, len(names) + 1)]
    reversed_addresses = [address[::-1] for address in addresses[1:]]
    return [", ".join(address) for address in addresses + reversed_addresses]


def _in_lower_case(text: str) -> str:
    """Return a name in lower case and with single spaces, but with its accents."""
    return " ".join(text.casefold().split())


def _as_state(text: str) -> str:
    """Return a name with any US state's abbreviation replaced by the state's full name."""
    return ",".join(STATE_NAMES.get(part.strip(), part.strip()) for part in folded(text).split(","))


def _as_code(text: str) -> str:
    """Return a code without leading zeros or a final ".0", which spreadsheets remove and add."""
    return folded(text).removesuffix(".0").lstrip("0")


def _as_letters(text: str) -> str:
    """Return only a name's letters and digits, since a heading may have "SierraLeone" for "Sierra Leone"."""
    return re.sub(r"[\W_]", "", folded(text)) or text


def _advice_on_regions(counts: Counts) -> str:
    """Return the start of the advice on choosing a region.

    It offers the total first, unless the regions are columns of which some may count something else.
    """
    if counts.units.are_columns:
        names = counts.units.places["region"]
        totals = counts.totals["cases"]
        sizes = highest_totals(totals)
        found = find_totals(totals)
        has_total = found.whole is not None or total_column(counts) is not None
        if not has_total and (found.subtotals or sizes.min() < _SMALL_SHARE * sizes.max()):
            return (
                f"Each is a column, and some may count something else, such as deaths. Choose one, as in "
                f"region={names[sizes.argmax()]!r}; only if all are places, 'total' is their sum. They are"
            )
    return "Give region='total' for all of them together, or choose one with region="


def highest_totals(totals: np.ndarray) -> np.ndarray:
    """Return each unit's highest running total, or 0 if it has none. ``totals`` has shape (units, dates)."""
    return np.nan_to_num(np.fmax.reduce(totals, axis=1))


def total_column(counts: Counts) -> int | None:
    """Return the unit that is named as a total and is large enough to be it, if each unit is a column."""
    if not counts.units.are_columns:
        return None
    named = [unit for unit, name in enumerate(counts.units.places["region"]) if says_total(name)]
    totals = counts.totals["cases"]
    largest = int(highest_totals(totals).argmax())
    return named[0] if len(named) == 1 and named[0] in (largest, *find_totals(totals).subtotals) else None
