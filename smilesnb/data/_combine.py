"""Several regions side by side, or summed into one."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_list, suggestion
from smilesnb.data._required import require_regions
from smilesnb.data._series import CaseSeries
from smilesnb.data._totals import find_totals

_MOST_NAMED = 5


def shared_days(regions: Mapping[str, CaseSeries]) -> tuple[pd.DatetimeIndex, list[str]]:
    """The days that every region covers, and a note if that leaves any out."""
    require_regions(regions)
    latest = max(regions, key=lambda name: regions[name].dates[0])
    earliest = min(regions, key=lambda name: regions[name].dates[-1])
    first, last = regions[latest].dates[0], regions[earliest].dates[-1]
    if first > last:
        raise DataError(
            f"The regions have no day in common: {earliest} ends on {last:%Y-%m-%d}, and {latest} starts on "
            f"{first:%Y-%m-%d}. Leave one of them out."
        )
    limits = []
    if any(series.dates[0] < first for series in regions.values()):
        limits.append(f"{latest} starts on {first:%Y-%m-%d}")
    if any(series.dates[-1] > last for series in regions.values()):
        limits.append(f"{earliest} ends on {last:%Y-%m-%d}")
    notes = [f"Only the days that all regions cover are used: {', and '.join(limits)}."] if limits else []
    return pd.date_range(first, last, name="date"), notes


def pool_regions(
    regions: Mapping[str, CaseSeries], members: Iterable[str] | None = None, *, name: str | None = None
) -> CaseSeries:
    """Sum regions into one series, over the days that all of them cover.

    Counts are summed as they were reported, and the sum is repaired as the first member is. Deaths,
    recoveries and the population are summed if every member has them.

    Parameters
    ----------
    regions : dict
        Series by name.
    members : list of str, optional
        The names to sum, such as one of the clusters from `cluster_curves`. By default, all.
    name : str, optional
        The name of the result.
    """
    require_regions(regions)
    names = list(regions) if members is None else as_list(members, "members", "a list of names")
    for member in names:
        if isinstance(member, list):
            raise DataError("members must be one cluster, such as clusters[0], not the list of them all.")
        if member not in regions:
            raise DataError(f"There is no region {member!r}.{suggestion(str(member), map(str, regions))}")
    chosen = {member: regions[member] for member in names}
    dates, notes = shared_days(chosen)
    parts = list(chosen.values())
    history = pd.date_range(max(part._reported.index[0] for part in parts), dates[-1], name="date")
    columns = [column for column in parts[0]._reported if all(column in part._reported for part in parts)]
    columns += [
        column
        for column in ("imported", "incomplete")
        if column not in columns and any(column in part._reported for part in parts)
    ]
    tables = [part._reported.reindex(columns=columns) for part in parts]
    held = [table.ffill().reindex(history).fillna(0) for table in tables]
    total, reporting = sum(held), sum(table.reindex(history).notna() for table in tables)
    populations = [part.population for part in parts if part.population is not None]

    labels = list(map(str, chosen))
    short = " + ".join(labels) if len(labels) <= _MOST_NAMED else f"{labels[0]} + {len(labels) - 1} others"
    if len(parts) > 1:
        notes.append(f"The counts are the sum of {', '.join(labels)}, each at its latest report.")
    found = find_totals(np.array([table["cases"] for table in held]))
    for member in (found.whole, found.doubtful, *found.subtotals):
        if member is not None:
            notes.append(
                f"{labels[member]} looks like a total of other members, whose cases then count twice. "
                "If it is, leave it out of members."
            )
    if len({part.gamma for part in parts}) > 1:
        notes.append(
            f"The regions' removal rates differ, and the sum takes {labels[0]}'s, {parts[0].gamma:g}."
        )
    return CaseSeries(
        pd.DataFrame(total).where(reporting > 0),
        name=short if name is None else name,
        population=sum(populations) if len(populations) == len(parts) else None,
        gamma=parts[0].gamma,
        credit="; ".join(dict.fromkeys(part.credit for part in parts if part.credit)),
        _first=history.get_loc(dates[0]),
        _repairs=parts[0]._repairs,
        _assumptions=tuple(notes),
    )
