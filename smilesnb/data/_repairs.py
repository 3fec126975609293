"""From cumulative counts as reported to new cases that a model can use."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._reporting import backlog_days, cases_carried_in, runs, unreported_days, usual_rate

_BACKLOG_RAMP = 56  # days over which an earlier day's share of a backlog rises to its full size
_SPARSE = 5  # days between reports from which a stretch is described as one, not gap by gap

_Flag = tuple[int, int, str, str]


@dataclass(frozen=True)
class Repairs:
    """Which repairs are made."""

    revisions: bool = True
    gaps: bool = True
    backlogs: bool = False

    def __post_init__(self) -> None:
        for switch in fields(self):
            value = getattr(self, switch.name)
            if not isinstance(value, bool | np.bool_):
                raise DataError(f"{switch.name} must be True or False, not {value!r}.")
            object.__setattr__(self, switch.name, bool(value))


@dataclass(frozen=True)
class Repaired:
    """A whole history after its repairs. A saved fit stores this, so later rules cannot alter it."""

    new: np.ndarray
    """Cases in each day's report; NaN on a day without one, whose cases are in the next report."""
    carried_in: float
    """Cases from before the first day, which count in the total and on no day."""
    flags: pd.DataFrame
    """A row per flaw: ``start``, ``end``, ``kind`` (revision, unreported, backlog) and ``note``."""


def repair(reported: pd.Series, repairs: Repairs, older: float | None = None) -> Repaired:
    """Repair daily-indexed cumulative counts, which are NaN where the source has no value.

    ``older`` is how many cases of the first total came before its report, if that is known.
    """
    dates = np.datetime_as_string(reported.index.to_numpy(), unit="D")
    new = reported.to_numpy(float, copy=True)
    new[~np.isnan(new)] = np.diff(new[~np.isnan(new)], prepend=0.0)

    flags = _mend_revisions(new, dates, repairs.revisions)
    recent, first = new.copy(), np.isnan(new).argmin()
    recent[first] -= min(older or 0.0, new[first])  # or else the zeros after them would look like a silence
    gapped = _without(new, unreported_days(recent))
    flags += _gap_flags(gapped, dates, repairs.gaps)
    carried_in = (
        cases_carried_in(gapped)
        if older is None
        else min(older, np.nansum(gapped[: np.isnan(gapped).argmin() + 1]))
    )
    if carried_in:
        gapped[np.argmax(~np.isnan(gapped))] -= carried_in
    backlogs = backlog_days(gapped)
    new, carried_in = (gapped, carried_in) if repairs.gaps else (np.nan_to_num(new), 0.0)
    for day, excess in backlogs.items():
        note = f"The report of {dates[day]} has {new[day]:,.0f} cases, about {excess:,.0f} more than usual"
        if repairs.backlogs:
            _spread_back(new, day, min(excess, new[day]))
            note += ". That backlog is spread over earlier days."
        else:
            note += ": a likely backlog. It is left in place; backlogs=True spreads it over earlier days."
        flags.append((day, day, "backlog", note))

    table = pd.DataFrame(sorted(flags), columns=["start", "end", "kind", "note"])
    for column in ("start", "end"):
        table[column] = reported.index[table[column].to_numpy(int)]
    return Repaired(new, carried_in, table)


def _mend_revisions(new: np.ndarray, dates: np.ndarray, mend: bool) -> list[_Flag]:
    """Flag each fall in the total, and if ``mend``, remove it from ``new`` in place."""
    flags = []
    for day in np.flatnonzero(new < 0).tolist():
        if not new[day] < 0:
            continue  # It went with an earlier dip.
        note = f"The total was revised down by {-new[day]:,.0f} on {dates[day]}. "
        note += _mend_fall(new, day, dates) if mend else "It is left as a negative day."
        flags.append((day, day, "revision", note))
    return flags


def _mend_fall(new: np.ndarray, day: int, dates: np.ndarray) -> str:
    """Remove one negative day, keeping the last total, and say how."""
    fall, rate = -new[day], usual_rate(new, day)
    total = np.nansum(new[:day])
    # Stray handfuls of cases between weekly reports are not reports.
    reports = np.flatnonzero(new > 0.05 * rate)
    spans = np.diff(reports, prepend=-1)
    after = int(np.searchsorted(reports, day))

    def mirrors_the_fall(report: int) -> bool:
        count, usual = new[reports[report]], rate * spans[report]
        return count >= max(fall, 2.5 * usual) and 0.7 * fall <= count - usual <= 1.5 * fall + usual

    for report in range(after, min(after + 7, len(reports))):
        back = reports[report]
        if (mirrors_the_fall(report) or fall == total) and np.nansum(new[day : back + 1]) >= 0:
            new[back] = np.nansum(new[day : back + 1])
            new[day:back] = np.nan
            return f"It was back by {dates[back]}, so the dip is treated as unreported."
    if fall == total >= 10 and not np.nansum(np.abs(new[day + 1 :])):
        new[day:] = np.nan
        return "It stays at zero from then on, which is treated as unreported."

    # The fall hides that day's own cases, unless the next report is large enough to hold them.
    since = day - (reports[after - 1] if after else -1)
    hidden = rate * since
    if after < len(reports):
        hidden = min(hidden, rate * spans[after] - new[reports[after]])
    elif fall < rate:
        hidden = 0.0
    hidden = min(round(hidden), max(total - fall, 0)) if hidden >= max(5, rate * since / 2) else 0
    new[day] = hidden
    own = f", and the day is given the usual {hidden:,.0f}" if hidden else ""

    for report in range(after - 1, max(after - 8, 0), -1):
        if mirrors_the_fall(report):
            spike = reports[report]
            new[day] = min(hidden, (new[spike] - fall) // 2)
            new[spike] -= fall + new[day]
            return f"That undoes the jump of {dates[spike]}, so the cases are taken from there."
    kept = max(total - fall - hidden, 0)
    _add_in_proportion(new[:day], np.nan_to_num(new[:day]), kept - total)
    if fall > total:  # More were withdrawn than the source ever counted, so the rest waits for later cases.
        later = day + 1 + np.flatnonzero(~np.isnan(new[day + 1 :]))
        owed = np.maximum.accumulate(np.r_[0, np.cumsum(new[later]) - (fall - total)])
        new[later] = np.diff(owed)
    return f"The cases are taken from all earlier days in proportion{own}."


def _add_in_proportion(new: np.ndarray, weights: np.ndarray, cases: float) -> None:
    """Add ``cases`` to ``new`` in place, in whole numbers that sum exactly."""
    if weights.sum() > 0:
        new += np.diff(np.floor(np.cumsum(weights) / weights.sum() * cases + 0.5), prepend=0.0)


def _spread_back(new: np.ndarray, day: int, excess: float) -> None:
    # Recent days get less, or the series would step down at the backlog and invent a change point there.
    weights = np.nan_to_num(new[:day]).clip(0) * np.minimum(np.arange(day, 0, -1), _BACKLOG_RAMP)
    _add_in_proportion(new[:day], weights, excess)
    new[day] -= excess


def _without(new: np.ndarray, unreported: np.ndarray) -> np.ndarray:
    """``new`` with the ``unreported`` days made NaN, and their few cases moved to the next report."""
    days = np.flatnonzero(~np.isnan(new) & ~unreported)
    gapped = np.full(len(new), np.nan)
    if len(days):
        totals = np.nancumsum(new)
        gapped[days] = np.diff(np.r_[0, totals[days[:-1]], totals[-1]])
    return gapped


def _gap_flags(new: np.ndarray, dates: np.ndarray, mended: bool) -> list[_Flag]:
    flags = []
    missing = np.isnan(new)
    days = np.flatnonzero(~missing)
    spans = np.diff(days, prepend=-1)
    for first, stop in runs(spans >= _SPARSE):
        if stop - first >= 3:
            start, end = days[first] - spans[first] + 1, days[stop - 1]
            usual = int(np.median(spans[first:stop]))
            pace = "weekly" if usual == 7 else f"about every {usual} days"
            fate = "Each is fitted as the total of its days" if mended else "The days between count as zero"
            note = f"Reports are {pace} from {dates[start]} to {dates[end]}. {fate}."
            flags.append((int(start), int(end), "unreported", note))
            missing[start:end] = False
    for first, stop in runs(missing):
        when = f"on {dates[first]}" if stop - first == 1 else f"from {dates[first]} to {dates[stop - 1]}"
        fate = "unobserved, not zero" + (", and the next report covers it" if stop < len(new) else "")
        note = f"There is no report {when}. That time {f'is {fate}' if mended else 'counts as zero'}."
        flags.append((first, stop - 1, "unreported", note))
    return flags


def flag_notes(flags: pd.DataFrame, repairs: Repairs) -> list[str]:
    """The flags' notes, with short gaps told in one sentence if there are many."""
    days = (flags["end"] - flags["start"]).dt.days + 1 if len(flags) else pd.Series(dtype=int)
    short = (flags["kind"] == "unreported") & (days < 14)
    if short.sum() <= 3:
        return list(flags["note"])
    fate = "are unobserved, not zero, and the next report covers them" if repairs.gaps else "count as zero"
    summary = (
        f"{days[short].sum()} days are unreported, in {short.sum()} gaps from "
        f"{flags['start'][short].min():%Y-%m-%d} to {flags['end'][short].max():%Y-%m-%d}. They {fate}."
    )
    return [*flags["note"][~short], summary]
