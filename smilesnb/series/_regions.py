"""Several regions together: the days that they share, and their sum."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_list, suggestion
from smilesnb.series._history import History
from smilesnb.series._revisions import Revisions, add_revisions, age_offset
from smilesnb.series._series import CaseSeries, joint_credit, require_regions
from smilesnb.series._totals import find_totals

__all__ = ["find_totals", "pool_regions", "shared_days"]

_MOST_NAMED = 5  # members that the name of their sum lists in full


def shared_days(regions: Mapping[str, CaseSeries]) -> tuple[pd.DatetimeIndex, list[str]]:
    """The days that every region covers, and a note if that leaves any out."""
    require_regions(regions)
    latest = max(regions, key=lambda name: regions[name].dates[0])
    earliest = min(regions, key=lambda name: regions[name].dates[-1])
    first = regions[latest].dates[0]
    last = regions[earliest].dates[-1]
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
    recoveries, streams and the population are summed if every member has them. If the members come from
    `read_vintages`, their revisions are summed too, so the result has a nowcast. A warning names any member
    that the nowcast leaves out.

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
    chosen = _choose_members(regions, members)
    dates, notes = shared_days(chosen)
    labels = list(map(str, chosen))
    parts = list(chosen.values())
    first_part = parts[0]

    all_dates = pd.date_range(max(part.history.dates[0] for part in parts), dates[-1], name="date")
    tables = _tables_to_sum(parts)
    filled_tables = [table.ffill().reindex(all_dates).fillna(0) for table in tables]
    members_reporting = sum(table.reindex(all_dates).notna() for table in tables)
    total = pd.DataFrame(sum(filled_tables)).where(members_reporting > 0)

    if len(parts) > 1:
        notes.append(f"The counts are the sum of {', '.join(labels)}, each at its latest report.")
    totals = find_totals(np.array([table["cases"] for table in filled_tables]))
    for member in (totals.whole, totals.doubtful, *totals.subtotals):
        if member is not None:
            notes.append(
                f"{labels[member]} looks like a total of other members, whose cases then count twice. "
                "If it is, leave it out of members."
            )
    if len({part.gamma for part in parts}) > 1:
        notes.append(
            f"The regions' removal rates differ, and the sum takes {labels[0]}'s, {first_part.gamma:g}."
        )

    if name is None:
        name = " + ".join(labels) if len(labels) <= _MOST_NAMED else f"{labels[0]} + {len(labels) - 1} others"
    populations = [part.population for part in parts if part.population is not None]
    revisions, revision_warnings = _pooled_revisions(chosen)
    cautions = dict.fromkeys(caution for part in parts for caution in part.history.cautions)
    outcomes = list(dict.fromkeys(part.outcome for part in parts))
    if len(outcomes) > 1:
        mixed = f"The members count {' and '.join(outcomes)}, but their sum is taken to count {outcomes[0]}."
        cautions[mixed] = None
    streams = _pooled_streams(chosen, name, notes)
    pooled = CaseSeries(
        History(
            total,
            first=all_dates.get_loc(dates[0]),
            repairs=first_part.history.repairs,
            assumptions=tuple(notes),
            older=_pooled_older(parts),
            revisions=revisions,
            cautions=(*cautions, *revision_warnings),
            ends_complete=all(part.history.ends_complete for part in parts),
            deaths_are_new=_start_together(parts) and all(part.history.deaths_are_new for part in parts),
        ),
        name=name,
        population=sum(populations) if len(populations) == len(parts) else None,
        gamma=first_part.gamma,
        credit=joint_credit(parts),
        timing=first_part.timing if len({part.timing for part in parts}) == 1 else None,
        outcome=outcomes[0],
        _streams=streams,
    )
    return pooled.completed() if any(part.history.is_nowcast for part in parts) else pooled


def _choose_members(
    regions: Mapping[str, CaseSeries], members: Iterable[str] | None
) -> dict[str, CaseSeries]:
    """The regions that ``members`` names, or all of them if it is None."""
    names = list(regions) if members is None else as_list(members, "members", "a list of names")
    for member in names:
        if isinstance(member, list):
            raise DataError("members must be one cluster, such as clusters[0], not the list of them all.")
        if member not in regions:
            raise DataError(f"There is no region {member!r}.{suggestion(str(member), map(str, regions))}")
    return {member: regions[member] for member in names}


def _tables_to_sum(parts: list[CaseSeries]) -> list[pd.DataFrame]:
    """Each member's counts as published, with the same columns.

    A column is kept if all members have it. "imported" and "incomplete" are kept if any member has them.
    """
    tables = [part.history.reported.assign(cases=part.history.known_totals) for part in parts]
    columns = [column for column in tables[0] if all(column in table for table in tables)]
    for column in ("imported", "incomplete"):
        if column not in columns and any(column in table for table in tables):
            columns.append(column)
    return [table.reindex(columns=columns) for table in tables]


def _pooled_older(parts: list[CaseSeries]) -> float | None:
    """The sum's `History.older`. It is known only if all members start on one day and each knows its own."""
    known = [part.history.older for part in parts if part.history.older is not None]
    return sum(known) if _start_together(parts) and len(known) == len(parts) else None


def _start_together(parts: list[CaseSeries]) -> bool:
    return len({part.history.dates[0] for part in parts}) == 1


def _pooled_streams(regions: Mapping[str, CaseSeries], name: str, notes: list[str]) -> dict[str, CaseSeries]:
    """The sum of each stream that all the ``regions`` have, with a note on each of the others.

    Deaths that are a column of every member's history are left out, as they are summed with the history.
    """
    pooled = {}
    for stream in dict.fromkeys(stream for one in regions.values() for stream in one.separate_streams):
        if lacking := [str(region) for region, one in regions.items() if stream not in one.streams]:
            notes.append(f"The sum has no stream {stream!r}, because {lacking[0]} has none.")
            continue
        try:
            pooled[stream] = pool_regions(
                {key: one.streams[stream] for key, one in regions.items()}, name=name
            )
        except DataError as error:
            notes.append(f"The sum has no stream {stream!r}. {error}")
    return pooled


def _pooled_revisions(regions: Mapping[str, CaseSeries]) -> tuple[Revisions | None, list[str]]:
    """The sum of the revisions that can be added to the largest region's, and warnings about the rest."""
    revised = {name: one.history.revisions for name, one in regions.items() if one.history.revisions}
    if not revised:
        return None, []
    largest = max(revised, key=lambda name: revised[name].counts.sum())
    incompatible = [name for name in revised if age_offset(revised[name], revised[largest]) is None]
    left_out = {
        "which have no earlier versions": [name for name in regions if name not in revised],
        f"whose versions differ from {largest}'s in their frequency or their dates": incompatible,
    }
    warnings = [
        f"The nowcast of the sum leaves out the counts of {', '.join(map(str, names))}, {why}. They are "
        "taken as final. If they are not, the last R and any forecast are too low: end the window earlier."
        for why, names in left_out.items()
        if names
    ]
    others = [revised[name] for name in revised if name != largest and name not in incompatible]
    return add_revisions([revised[largest], *others]), warnings
