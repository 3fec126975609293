"""Adding up the units of a region, such as its counties and age groups, without counting anyone twice.

Files often have a total beside its parts. A total is recognised by its name, or by equalling the sum of the
others on every date, and is then read instead of them.
"""

import numpy as np
import pandas as pd

from smilesnb.reader._counts import Counts
from smilesnb.reader._headings import is_age_band, is_total
from smilesnb.reader._messages import quoted, quoted_list
from smilesnb.reader._regions import Region, group_units, highest_totals, total_column
from smilesnb.reader._units import Units
from smilesnb.series._regions import find_totals


def units_to_add(counts: Counts, region: Region, notes: list[str]) -> list[int]:
    """Return those units of ``region`` that count each case once. Each choice is added to ``notes``."""
    total = total_column(counts) if len(region.units) > 1 else None
    if total is not None:
        name = quoted(counts.units.places["region"][total])
        _note_once(notes, f"The group {name} is the file's own total, so it is read alone.")
        return [total]
    smaller_places = list(counts.units.places.values())[region.depth :]
    units = _without_double_counting(
        counts, region.units, [*smaller_places, *counts.units.strata.values()], notes
    )
    for column, kinds in counts.units.kinds.items():
        found = sorted(set(kinds[units]))
        if len(found) > 1:
            _note_once(
                notes,
                f"Places of several kinds are added up: {quoted_list(found, 6)}. If some lie within others, "
                f"keep one kind, as with where={{{column!r}: {found[0]!r}}}.",
            )
    return units


def _without_double_counting(
    counts: Counts, units: list[int], levels: list[np.ndarray], notes: list[str]
) -> list[int]:
    """Return those ``units`` that count each case once.

    Each of the ``levels`` has a label for every unit, such as its county or its age group. The units are
    grouped by the first level, and each group is treated in the same way by the remaining levels. Then the
    groups are searched for a total.
    """
    if len(units) == 1 or not levels:
        return units
    groups = group_units((label.casefold() for label in levels[0][units]), units)
    chosen = {
        name: _without_double_counting(counts, group, levels[1:], notes) for name, group in groups.items()
    }
    labels = {name: quoted(levels[0][group[0]]) for name, group in groups.items()}
    total = _labelled_total(counts, chosen)
    if total is None and len(chosen) > 2:
        names = list(chosen)
        running = np.array([added_up(counts.totals["cases"], chosen[name], counts.units) for name in names])
        found = find_totals(running, np.array([not is_age_band(name) for name in names]))
        total = None if found.whole is None else names[found.whole]
        for subtotal in found.subtotals:
            _note_once(
                notes,
                f"The group {labels[names[subtotal]]} is the sum of some others, so it is not added to them. "
                "If it is the file's total, choose it alone with where= or region=.",
            )
            del chosen[names[subtotal]]
        if found.doubtful is not None and names[found.doubtful] in chosen:
            _note_once(
                notes,
                f"The group {labels[names[found.doubtful]]} is nearly the sum of the others, and is "
                "added to them. If it is their total, choose it alone with where= or region=.",
            )
    if total is None:
        return [unit for group in chosen.values() for unit in group]
    if len(chosen) > 1:
        _note_once(notes, f"The group {labels[total]} is the total of the others, so it is read alone.")
    return chosen[total]


def _labelled_total(counts: Counts, groups: dict[str, list[int]]) -> str | None:
    """Return the label of the group that is called the total, or "" if the unlabelled one is it, or None."""
    for label in groups:
        if is_total(label):
            return label
    if "" not in groups or len(groups) <= 2:
        return None

    def cases(units: list[int]) -> float:
        return float(highest_totals(counts.totals["cases"][units]).sum())

    # A row that names no part is the whole in some files, and the mainland in others.
    labelled = cases([unit for label, group in groups.items() if label for unit in group])
    return "" if abs(cases(groups[""]) - labelled) <= 0.03 * labelled else None


def _note_once(notes: list[str], note: str) -> None:
    """Add ``note`` to ``notes`` unless it is already there."""
    if note not in notes:
        notes.append(note)


def added_up(totals: np.ndarray, chosen: list[int], units: Units) -> np.ndarray:
    """Return the sum of the ``chosen`` rows of running ``totals``, shape (dates,).

    A unit without a value on a date keeps its previous total. The sum is NaN where no unit has a value.
    """
    if len(chosen) == 1:
        return totals[chosen[0]]
    reported = totals[chosen]
    carried_forward = pd.DataFrame(reported.T).ffill().to_numpy().T
    if units.places:
        # Cases of unknown county move to their counties, and the New York Times then drops the row.
        smallest_places = list(units.places.values())[-1]
        is_unknown = np.isin(smallest_places[chosen], ["Unknown", "Unassigned"])
        carried_forward = np.where(is_unknown[:, None], reported, carried_forward)
    return np.where(np.isnan(reported).all(axis=0), np.nan, np.nansum(carried_forward, axis=0))
