"""Naming the regions of a file, finding the one that is asked for, and adding up its parts."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, suggestion
from smilesnb.datasets._states import STATE_NAMES, STATES
from smilesnb.reader._headings import folded, heading, is_age_band, is_total, says_total
from smilesnb.reader._options import quoted, some
from smilesnb.reader._units import Counts, Units
from smilesnb.series._regions import find_totals

_SMALL_SHARE = 0.1  # of the largest column, below which another may well count deaths or admissions


class Region(NamedTuple):
    """The units that share their first ``depth`` kinds of place, whose names are ``path``."""

    name: str
    units: list[int]
    depth: int
    path: tuple[str, ...] = ()


def _grouped(keys: Iterable, units: Iterable[int]) -> dict:
    groups = defaultdict(list)
    for key, unit in zip(keys, units, strict=True):
        groups[key].append(unit)
    return groups


def _regions_at(units: Units, depth: int) -> list[Region]:
    paths = list(zip(*list(units.places.values())[:depth], strict=True))
    groups = list(_grouped((tuple(map(str.casefold, path)) for path in paths), range(units.count)).values())
    spelt = [paths[group[0]] for group in groups]
    for length in range(1, depth + 1):  # The shortest names that tell all apart
        names = [", ".join([part for part in path[::-1] if part][:length]) or "unnamed" for path in spelt]
        if len(set(names)) == len(names):
            break
    return [Region(name, group, depth, path) for name, group, path in zip(names, groups, spelt, strict=True)]


def all_regions(units: Units, fallback: str) -> list[Region]:
    """The regions at the smallest kind of place that nearly every unit names, without rows of totals."""
    if not units.places:
        return [Region(fallback, list(range(units.count)), 0)]
    named = [depth for depth, names in enumerate(units.places.values(), 1) if (names == "").mean() < 0.1]
    regions = _regions_at(units, max(named, default=1))
    return [region for region in regions if not any(map(is_total, region.path))] or regions


def find_region(counts: Counts, wanted: str | None, fallback: str) -> Region:
    """The region called ``wanted``, by its name or code, in any case."""
    units = counts.units
    regions = all_regions(units, wanted or fallback)
    if not units.places or (wanted is None and len(regions) == 1):
        return regions[0]
    levels = [_regions_at(units, depth) for depth in range(1, len(units.places) + 1)]
    if wanted is not None:
        for same in (
            lambda text: " ".join(text.casefold().split()),
            folded,
            _as_state,
            _as_code,
            _as_letters,
        ):
            for level in levels:
                found = [region for region in level if same(wanted) in map(same, _spellings(region.path))]
                if len(found) > 1:
                    full = [", ".join(filter(None, region.path[::-1])) for region in found]
                    raise DataError(f"Several regions are called {wanted!r}. Choose one of {some(full)}.")
                if found:
                    return found[0]
        for codes in units.aliases.values():
            if found_units := [
                unit for unit, code in enumerate(codes) if code and _as_code(code) == _as_code(wanted)
            ]:
                same_units = (region for level in levels for region in level if region.units == found_units)
                return next(same_units, Region(wanted, found_units, 0))
        if is_total(wanted):
            return Region(wanted, list(range(units.count)), 0)
        namesakes = [
            region.name for region in regions if folded(region.name).startswith(f"{folded(wanted)} (")
        ]
        if len(namesakes) > 1:
            raise DataError(f"Several regions are called {wanted!r}. Choose one of {some(namesakes)}.")

    names = sorted({region.name for region in regions})
    larger = [
        sorted(region.name for region in level) for level in levels[: regions[0].depth - 1] if level[1:]
    ]
    choices = f"{some(names, 300 if not larger else 20)}" + "".join(
        f"; or the sums {some(n)}" for n in larger
    )
    if wanted is None:
        raise DataError(f"The data have {len(names):,} regions. {_advice_on_regions(counts)}: {choices}.")
    near = suggestion(
        wanted, {name for level in levels for region in level for name in _spellings(region.path)[:2]}
    )
    raise DataError(f"There is no region {wanted!r}.{near} The regions are {choices}.")


def _sizes(totals: np.ndarray) -> np.ndarray:
    """Each unit's highest running total, or 0 if it has none. ``totals`` is (units, dates)."""
    return np.nan_to_num(np.fmax.reduce(totals, axis=1))


def _advice_on_regions(counts: Counts) -> str:
    """Offer the total first, unless the regions are columns of which some may count something else."""
    if counts.units.are_columns:
        names, totals = counts.units.places["region"], counts.totals["cases"]
        sizes = _sizes(totals)
        found = find_totals(totals)
        has_total = found.whole is not None or _total_column(counts) is not None
        if not has_total and (found.subtotals or sizes.min() < _SMALL_SHARE * sizes.max()):
            return (
                f"Each is a column, and some may count something else, such as deaths. Choose one, as in "
                f"region={names[sizes.argmax()]!r}; only if all are places, 'total' is their sum. They are"
            )
    return "Give region='total' for all of them together, or choose one with region="


def _total_column(counts: Counts) -> int | None:
    """Where each region is a column, the one that is named as a total and is large enough to be it."""
    if not counts.units.are_columns:
        return None
    named = [unit for unit, name in enumerate(counts.units.places["region"]) if says_total(name)]
    totals = counts.totals["cases"]
    largest = int(_sizes(totals).argmax())
    return named[0] if len(named) == 1 and named[0] in (largest, *find_totals(totals).subtotals) else None


def _spellings(path: tuple[str, ...]) -> list[str]:
    """A place alone, and with the larger places that hold it after or before it."""
    if not path[-1]:
        return ["unnamed"] if len(path) == 1 else []
    parts = [part for part in path[::-1] if part]
    starts = [parts[:length] for length in range(1, len(parts) + 1)]
    return [", ".join(names) for names in starts + [names[::-1] for names in starts[1:]]]


def _as_state(text: str) -> str:
    return ",".join(STATE_NAMES.get(part.strip(), part.strip()) for part in folded(text).split(","))


def _as_code(text: str) -> str:
    return folded(text).removesuffix(".0").lstrip("0")


def _as_letters(text: str) -> str:
    """A name as it survives in a column's heading, where "Sierra Leone" becomes "SierraLeone"."""
    return re.sub(r"[\W_]", "", folded(text)) or text


def parts(counts: Counts, region: Region, notes: list[str]) -> list[int]:
    """The units to add up, without any that are in a total of the file's own. Each choice joins ``notes``."""
    levels = [*list(counts.units.places.values())[region.depth :], *counts.units.strata.values()]

    def size(units: list[int]) -> float:
        return float(_sizes(counts.totals["cases"][units]).sum())

    def choose(units: list[int], depth: int) -> list[int]:
        if len(units) == 1 or depth == len(levels):
            return units
        groups = _grouped((name.casefold() for name in levels[depth][units]), units)
        chosen = {name: choose(group, depth + 1) for name, group in groups.items()}
        labels = {name: quoted(levels[depth][group[0]]) for name, group in groups.items()}
        whole = next((name for name in chosen if is_total(name)), None)
        # A row that names no part is the whole in some files, and the mainland in others.
        named = size([unit for name, group in chosen.items() if name for unit in group])
        if (
            whole is None
            and "" in chosen
            and len(chosen) > 2
            and abs(size(chosen[""]) - named) <= 0.03 * named
        ):
            whole = ""
        if whole is None and len(chosen) > 2:
            names = list(chosen)
            running = np.array(
                [added_up(counts.totals["cases"], chosen[name], counts.units) for name in names]
            )
            found = find_totals(running, np.array([not is_age_band(name) for name in names]))
            whole = None if found.whole is None else names[found.whole]
            for name in (names[i] for i in found.subtotals):
                say(
                    f"The group {labels[name]} is the sum of some others, so it is not added to them. If it "
                    "is the file's total, choose it alone with where= or region=."
                )
                del chosen[name]
            if found.doubtful is not None and names[found.doubtful] in chosen:
                say(
                    f"The group {labels[names[found.doubtful]]} is nearly the sum of the others, and is "
                    "added to them. If it is their total, choose it alone with where= or region=."
                )
        if whole is None:
            return [unit for group in chosen.values() for unit in group]
        if len(chosen) > 1:
            say(f"The group {labels[whole]} is the total of the others, so it is read alone.")
        return chosen[whole]

    def say(note: str) -> None:
        if note not in notes:
            notes.append(note)

    if len(region.units) > 1 and (total := _total_column(counts)) is not None:
        name = quoted(counts.units.places["region"][total])
        say(f"The group {name} is the file's own total, so it is read alone.")
        return [total]
    units = choose(region.units, 0)
    for column, kinds in counts.units.kinds.items():
        if len(found := sorted(set(kinds[units]))) > 1:
            say(
                f"Places of several kinds are added up: {some(found, 6)}. If some lie within others, keep "
                f"one kind, as with where={{{column!r}: {found[0]!r}}}."
            )
    return units


def added_up(values: np.ndarray, units: list[int], known: Units) -> np.ndarray:
    """The sum of some units' running totals. One without a value on a date stands where it last stood."""
    if len(units) == 1:
        return values[units[0]]
    own = values[units]
    held = pd.DataFrame(own.T).ffill().to_numpy().T
    if known.places:
        # Cases of unknown county move to their counties, and the New York Times then drops the row.
        unknown = np.isin(list(known.places.values())[-1][units], ["Unknown", "Unassigned"])
        held = np.where(unknown[:, None], own, held)
    return np.where(np.isnan(own).all(axis=0), np.nan, np.nansum(held, axis=0))


def stated_population(units: Units, region: Region, chosen: list[int]) -> tuple[int | None, str]:
    """The region's population and where that comes from, if the file or the census gives it."""
    if units.population is not None and not np.isnan(people := units.population[chosen]).all():
        # Parts that all state one figure are stating the whole's.
        total = people[0] if (people == people[0]).all() else np.nansum(people)
        return int(total), "the file's"
    if region.depth:
        column, names = list(units.places.items())[region.depth - 1]
        state = STATE_NAMES.get(region.path[-1].casefold())
        if units.are_us_states and region.path[-1] == "US":
            mainland = (state.population for name, state in STATES.items() if name != "Puerto Rico")
            return sum(mainland), "the US Census Bureau's for the 50 states and DC in 2019"
        keys = {name.casefold() for name in names} if state else set()
        # A lone "WA" may as well be Western Australia.
        named = len(keys & STATE_NAMES.keys()) >= 0.8 * len(keys) and (len(keys) > 2 or region.path[-1][2:])
        if state and (units.are_us_states or (named and "state" in heading(column).words)):
            return STATES[state].population, f"the US Census Bureau's for {state} in 2019"
    return None, ""
