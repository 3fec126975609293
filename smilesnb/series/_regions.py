"""Several regions together: their shared days, their sum, and which are totals of the others."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_list, suggestion
from smilesnb.series._history import History
from smilesnb.series._revisions import Revisions, add_revisions, age_offset
from smilesnb.series._series import CaseSeries, joint_credit, require_regions

_MOST_NAMED = 5

_CANDIDATES = 12  # of the largest groups, each of which may be a subtotal
_MOST_TRIES = 300  # steps in the search for the parts of one of them
_LEAST_CASES = 20
_CLOSE = 0.03  # the share of a total that its parts may miss, such as cases of unknown age
_NEAR = 0.1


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
    recoveries and the population are summed if every member has them. If the members come from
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
    names = list(regions) if members is None else as_list(members, "members", "a list of names")
    for member in names:
        if isinstance(member, list):
            raise DataError("members must be one cluster, such as clusters[0], not the list of them all.")
        if member not in regions:
            raise DataError(f"There is no region {member!r}.{suggestion(str(member), map(str, regions))}")
    chosen = {member: regions[member] for member in names}
    dates, notes = shared_days(chosen)
    parts = list(chosen.values())
    history = pd.date_range(max(part.history.dates[0] for part in parts), dates[-1], name="date")
    columns = [
        column
        for column in parts[0].history.reported
        if all(column in part.history.reported for part in parts)
    ]
    columns += [
        column
        for column in ("imported", "incomplete")
        if column not in columns and any(column in part.history.reported for part in parts)
    ]
    tables = [
        part.history.reported.assign(cases=part.history.known_totals).reindex(columns=columns)
        for part in parts
    ]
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
    revisions, revision_warnings = _pooled_revisions(chosen)
    cautions = dict.fromkeys(caution for part in parts for caution in part.history.cautions)
    pooled = CaseSeries(
        History(
            pd.DataFrame(total).where(reporting > 0),
            first=history.get_loc(dates[0]),
            repairs=parts[0].history.repairs,
            assumptions=tuple(notes),
            older=_pooled_older(parts),
            revisions=revisions,
            cautions=(*cautions, *revision_warnings),
        ),
        name=short if name is None else name,
        population=sum(populations) if len(populations) == len(parts) else None,
        gamma=parts[0].gamma,
        credit=joint_credit(parts),
        timing=parts[0].timing if len({part.timing for part in parts}) == 1 else None,
    )
    return pooled.completed() if any(part.history.is_nowcast for part in parts) else pooled


def _pooled_older(parts: list[CaseSeries]) -> float | None:
    """The cases in the sum's first total from before its report, if all members start then and say."""
    known = [part.history.older for part in parts if part.history.older is not None]
    start_together = len({part.history.dates[0] for part in parts}) == 1
    return sum(known) if start_together and len(known) == len(parts) else None


def _pooled_revisions(regions: Mapping[str, CaseSeries]) -> tuple[Revisions | None, list[str]]:
    """The sum of the revisions that can be added to the largest region's, and warnings of the rest."""
    revised = {name: one.history.revisions for name, one in regions.items() if one.history.revisions}
    if not revised:
        return None, []
    largest = max(revised, key=lambda name: revised[name].counts.sum())
    unlike = [name for name in revised if age_offset(revised[name], revised[largest]) is None]
    left_out = {
        "which have no earlier versions": [name for name in regions if name not in revised],
        f"whose versions differ from {largest}'s in their pace or their dates": unlike,
    }
    warnings = [
        f"The nowcast of the sum leaves out the counts of {', '.join(map(str, names))}, {why}. They are "
        "taken as final. If they are not, the last R and any forecast are too low: end the window earlier."
        for why, names in left_out.items()
        if names
    ]
    others = [revised[name] for name in revised if name != largest and name not in unlike]
    return add_revisions([revised[largest], *others]), warnings


class Totals(NamedTuple):
    """Groups, by position."""

    whole: int | None
    """The sum of all the others."""
    subtotals: list[int]
    """Each the sum of some others."""
    doubtful: int | None
    """So near the sum of the others that it may be their total."""


def find_totals(running: np.ndarray, may_be_total: np.ndarray | None = None) -> Totals:
    """Compare each large group with the sum of the smaller ones, date by date.

    ``running`` has each group's running total in a row, NaN where it has no value. One large group can be
    half of the cases by chance, but not on every date, and its rounding errors then go both ways.
    """
    new = np.diff(pd.DataFrame(running.T).ffill().fillna(0).to_numpy().T, axis=1, prepend=0)
    sizes = new.sum(axis=1)
    order = [group for group in np.argsort(-sizes, kind="stable").tolist() if sizes[group] > 0]
    able = (sizes >= _LEAST_CASES) & (np.count_nonzero(new, axis=1) >= 3)
    able &= True if may_be_total is None else may_be_total
    if len(order) < 3:
        return Totals(None, [], None)
    subtotals = [
        group
        for place, group in enumerate(order[:_CANDIDATES])
        if able[group] and _is_sum_of_some(new[group], new[order[place + 1 :]])
    ]
    top, others = order[0], [group for group in order[1:] if group not in subtotals]
    total, parts = new[top], new[others].sum(axis=0)
    miss = np.abs(total - parts).sum() / sizes[top]
    # Two equal groups and a rare third would pass for a total and its parts.
    divided = sizes[others[0]] < 0.9 * sizes[top]
    never_less = (total >= parts).mean() >= 0.95 or (total.cumsum() >= parts.cumsum()).all()
    close = divided and miss <= _CLOSE and (never_less or len(others) >= 5)
    # The others may divide the total several times over, as continents and countries both do.
    times = max(round(parts.sum() / sizes[top]), 2)
    over = np.abs(times * total - parts).sum() <= 0.005 * parts.sum() and not _alike(total, new[others[0]])
    if able[top] and (miss == 0 or close or (divided and over)):
        return Totals(top, [], None)
    return Totals(None, subtotals, top if able[top] and divided and miss <= _NEAR else None)


def _is_sum_of_some(total: np.ndarray, smaller: np.ndarray) -> bool:
    """Whether two or more of the rows of ``smaller``, largest first, add up to ``total`` exactly."""
    if np.count_nonzero(total) < 5:
        return False
    fits = ((smaller <= np.maximum(total, 0)).mean(axis=1) >= 0.9) & (smaller != total).any(axis=1)
    parts = smaller[fits].cumsum(axis=1)
    available = np.r_[np.cumsum(parts[::-1, -1])[::-1], 0]  # in each part and all those after it
    pending = [(0, total.cumsum())]
    for _ in range(_MOST_TRIES):
        if not pending:
            break
        place, left = pending.pop()
        if not left.any():
            return not all(_alike(total, part) for part in smaller[fits])
        if place < len(parts) and available[place] >= left[-1]:
            pending.append((place + 1, left))
            if (parts[place] <= left).all():
                pending.append((place + 1, left - parts[place]))
    return False


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two groups are in proportion, apart from rounding, so that their sums say nothing."""
    return bool(np.abs(other - one * other.sum() / one.sum()).max() <= 1)
