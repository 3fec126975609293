"""From cumulative counts as reported to new cases that a model can use."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.data._reporting import (
    backlog_days,
    cases_carried_in,
    lost_reports,
    outbreak_start,
    runs,
    unreported_days,
    usual_rate,
)

_BACKLOG_RAMP = 56  # days over which an earlier day's share of a backlog rises to its full size
_SPARSE = 5  # days between reports from which a stretch is described as one, not gap by gap
_PACES = {7: "weekly", 14: "fortnightly", 30: "monthly", 31: "monthly", 365: "yearly", 366: "yearly"}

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
    """Cases in each day's report; NaN on a day without one, whose cases are usually in the next report."""
    carried_in: float
    """Cases from before the outbreak's first day, which count in the total and on no day."""
    flags: pd.DataFrame
    """A row per flaw: ``start``, ``end``, ``kind`` and ``note``."""
    estimated: np.ndarray | None = None
    """What stands in for each report that is lost or set aside among the others; NaN on other days."""
    onset: int = 0
    """The day on which the outbreak starts, after any leading zeros."""

    @property
    def counts(self) -> np.ndarray:
        """The reports and the estimates together, so that each covers the days since the one before."""
        return self.new if self.estimated is None else np.fmax(self.new, self.estimated)


def repair(reported: pd.DataFrame, repairs: Repairs, older: float | None = None) -> Repaired:
    """Repair the daily-indexed running total of ``cases``, which is NaN where the source has no value.

    Reports are set aside where a column ``incomplete`` is above zero. ``older`` is how many cases of the
    first total came before its report, if that is known: 0 for a source of new cases.
    """
    dates = np.datetime_as_string(reported.index.to_numpy(), unit="D")
    new = reported["cases"].to_numpy(float, copy=True)
    new[~np.isnan(new)] = np.diff(new[~np.isnan(new)], prepend=0.0)
    marked = ~np.isnan(new) & (np.asarray(reported.get("incomplete", 0)) > 0)
    complete = np.flatnonzero(~np.isnan(new) & ~marked)
    end = complete[-1] + 1 if len(complete) and marked[complete[-1] :].any() else len(new)
    new, marked, blank = new[:end], marked[:end], np.isnan(new) & (older == 0)

    flags = _mend_revisions(new, dates, repairs.revisions)
    recent, first = new.copy(), np.isnan(new).argmin()
    recent[first] -= min(older or 0.0, new[first])  # or else the zeros after them would look like a silence
    gapped = _without(new, unreported_days(recent) & ~marked)
    onset = 0 if older else outbreak_start(gapped)
    opening = onset + np.isnan(gapped[onset:]).argmin()
    carried_in = cases_carried_in(gapped[onset:]) if older is None else min(older, np.nansum(gapped[opening]))
    gapped[opening] -= carried_in
    estimated = lost_reports(gapped, blank) if repairs.gaps else np.full(end, np.nan)
    flags += _lost_flags(gapped, estimated, dates)
    flags += _gap_flags(np.fmax(gapped, estimated), dates, repairs.gaps)
    backlogs = backlog_days(np.fmax(gapped, estimated))
    new, carried_in = (gapped, carried_in) if repairs.gaps else (np.nan_to_num(new), 0.0)
    for day, excess in backlogs.items():
        note = f"The report of {dates[day]} has {new[day]:,.0f} cases, about {excess:,.0f} more than usual"
        if repairs.backlogs:
            _spread_back(new, day, min(excess, new[day]))
            note += ". That backlog is spread over earlier days."
        else:
            note += ": a likely backlog. It is left in place; backlogs=True spreads it over earlier days."
        flags.append((day, day, "backlog", note))
    flags += _set_aside(new, estimated, marked, dates)
    if end < len(dates):
        note = f"The counts from {dates[end]} on are marked as incomplete, and are set aside."
        flags.append((end, len(dates) - 1, "incomplete", f"{note} incomplete=0 keeps them."))

    table = pd.DataFrame(sorted(flags), columns=["start", "end", "kind", "note"])
    for column in ("start", "end"):
        table[column] = reported.index[table[column].to_numpy(int)]
    new, estimated = (np.r_[values, np.full(len(dates) - end, np.nan)] for values in (new, estimated))
    return Repaired(new, carried_in, table, estimated, onset)


def _lost_flags(new: np.ndarray, estimated: np.ndarray, dates: np.ndarray) -> list[_Flag]:
    flags = []
    for first, stop in runs(np.isnan(new)):
        if len(stand_ins := np.flatnonzero(~np.isnan(estimated[first:stop]))):
            last = first + int(stand_ins[-1])
            note = (
                f"There is no count {_when(dates, first, last)}, and later reports do not make it up. About "
                f"{np.nansum(estimated[first:stop]):,.0f} cases, judged from the days around, stand in for "
                "it in a fit, and are not in the total."
            )
            flags.append((first, last, "lost", note))
    return flags


def _set_aside(new: np.ndarray, estimated: np.ndarray, marked: np.ndarray, dates: np.ndarray) -> list[_Flag]:
    """Replace, in place, the ``marked`` reports that lie among complete ones by an estimate."""
    days = np.flatnonzero(~np.isnan(np.fmax(new, estimated)))
    spans, doubted, flags = np.diff(days, prepend=-1), marked[days], []
    for first, stop in [] if doubted.all() else runs(doubted):
        rates = (np.fmax(new, estimated)[days] / spans)[~doubted]
        own = days[first:stop]
        estimated[own] = np.round(spans[first:stop] * np.interp(own, days[~doubted], rates))
        new[own], start = np.nan, own[0] - spans[first] + 1
        note = (
            f"The count {_when(dates, start, own[-1])} is marked as incomplete. An estimate from the days "
            "around stands in for it in a fit; incomplete=0 keeps it."
        )
        flags.append((int(start), int(own[-1]), "incomplete", note))
    return flags


def _when(dates: np.ndarray, first: int, last: int) -> str:
    return f"on {dates[first]}" if first == last else f"from {dates[first]} to {dates[last]}"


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
    for first, stop in _steady_stretches(spans):
        start, end = days[first] - spans[first] + 1, days[stop - 1]
        usual = int(np.median(spans[first:stop]))
        pace = _PACES.get(usual, f"about every {usual} days")
        fate = "Each is fitted as the total of its days" if mended else "The days between count as zero"
        note = f"Reports are {pace} from {dates[start]} to {dates[end]}. {fate}."
        flags.append((int(start), int(end), "unreported", note))
        missing[start:end] = False
    for first, stop in runs(missing):
        fate = "unobserved, not zero" + (", and the next report covers it" if stop < len(new) else "")
        fate = f"is {fate}" if mended else "counts as zero"
        note = f"There is no report {_when(dates, first, stop - 1)}. That time {fate}."
        flags.append((first, stop - 1, "unreported", note))
    return flags


def _steady_stretches(spans: np.ndarray) -> list[tuple[int, int]]:
    """The runs of three or more reports that are days apart, cut where their pace changes for good."""
    if len(spans) < 3:
        return []
    usual = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(spans, 2, "edge"), 5), axis=1)
    kind = np.digitize(usual, [11, 21, 60, 200])  # weekly, fortnightly, monthly, quarterly or yearly
    found = [run for pace in set(kind) for run in runs((spans >= _SPARSE) & (kind == pace))]
    return [(first, stop) for first, stop in found if stop - first >= 3]


def flag_notes(flags: pd.DataFrame, repairs: Repairs) -> list[str]:
    """The flags' notes, with short gaps of a kind told in one sentence if there are many."""
    days = (flags["end"] - flags["start"]).dt.days + 1 if len(flags) else pd.Series(dtype=int)
    covered = "are unobserved, not zero, and the next report covers them" if repairs.gaps else "count as zero"
    fates = {"unreported": covered, "lost": "are never made up, so in a fit estimates stand in for them"}
    told, summaries = np.zeros(len(flags), dtype=bool), []
    for kind, fate in fates.items():
        short = ((flags["kind"] == kind) & (days < 14)).to_numpy(bool)
        if short.sum() > 3:
            told |= short
            summaries.append(
                f"{days[short].sum()} days are {kind}, in {short.sum()} gaps from "
                f"{flags['start'][short].min():%Y-%m-%d} to {flags['end'][short].max():%Y-%m-%d}. "
                f"They {fate}."
            )
    return [*flags["note"][~told], *summaries]
