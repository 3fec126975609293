"""The flaws of reporting, and their repair: from cumulative counts as reported to new cases for a model.

``new`` is always the cases in each day's report, NaN on a day without one.
"""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.series._withdrawals import Withdrawal, estimate_withdrawal

_BACKLOG_RAMP = 56  # days over which an earlier day's share of a backlog rises to its full size
_SPARSE = 5  # days between reports from which a stretch is described as one, not gap by gap
_PACES = {7: "weekly", 14: "fortnightly", 30: "monthly", 31: "monthly", 365: "yearly", 366: "yearly"}

_Flag = tuple[int, int, str, str]

_DISPERSION = 3.0  # of the negative binomial under which a zero is judged; small, to allow for clusters
_SURPRISE = 7.0  # minus the log probability beyond which zeros are not chance: 1 in 1,100
_LEAST_RATE = 4.0  # cases a day below which only a weekly habit makes a zero suspect
_TRICKLE = 0.05  # the share of an ordinary day below which a count may be a stray correction
_QUIET = 0.2  # the same, for a weekday that is as quiet in other weeks

_BACKLOG_RATIO = 3.0
_LEAST_BACKLOG = 50

_LEAST_LOST = 10.0  # cases, below which a shortfall is chance
_LONG_GAP = 4  # days without a report from which a total that stood still may have lost cases
_SILENCE = 14  # days without a case that part a stray one from an outbreak
_SHARP_FALL = 0.65  # of the expected cases

_SMALL_WITHDRAWAL = 0.01  # the share of the total below which a withdrawal can make no step that matters
_LEAST_WITHDRAWN = 10  # cases, below which a withdrawal is small whatever its share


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
    withdrawn: np.ndarray | None = None
    """On each day of a notable withdrawal, those of its cases that stay in earlier days; NaN on others."""

    @property
    def counts(self) -> np.ndarray:
        """The reports and the estimates together, so that each covers the days since the one before."""
        return self.new if self.estimated is None else np.fmax(self.new, self.estimated)


def repair(
    reported: pd.DataFrame,
    repairs: Repairs,
    older: float | None = None,
    provisional: tuple[int, str] | None = None,
) -> Repaired:
    """Repair the daily-indexed running total of ``cases``, which is NaN where the source has no value.

    Reports are set aside where a column ``incomplete`` is above zero. ``older`` is how many cases of the
    first total came before its report, if that is known: 0 for a source of new cases. ``provisional`` is the
    first day whose count is not yet final, and a note. From then on a zero is no flaw.
    """
    dates = np.datetime_as_string(reported.index.to_numpy(), unit="D")
    new = reported["cases"].to_numpy(float, copy=True)
    new[~np.isnan(new)] = np.diff(new[~np.isnan(new)], prepend=0.0)
    marked = ~np.isnan(new) & (np.asarray(reported.get("incomplete", 0)) > 0)
    complete = np.flatnonzero(~np.isnan(new) & ~marked)
    end = complete[-1] + 1 if len(complete) and marked[complete[-1] :].any() else len(new)
    new, marked, blank = new[:end], marked[:end], np.isnan(new) & (older == 0)

    withdrawn = np.full(len(dates), np.nan)
    flags = _fix_revisions(new, withdrawn, dates, repairs.revisions)
    recent, first = new.copy(), np.isnan(new).argmin()
    recent[first] -= min(older or 0.0, new[first])  # or else the zeros after them would look like a silence
    unreported = unreported_days(recent) & ~marked
    if provisional:
        unreported[provisional[0] :] = False
        flags.append((provisional[0], len(dates) - 1, "provisional", provisional[1]))
    gapped = _without(new, unreported)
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
    return Repaired(
        new, carried_in, table, estimated, onset, None if np.isnan(withdrawn).all() else withdrawn
    )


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


def _fix_revisions(new: np.ndarray, withdrawn: np.ndarray, dates: np.ndarray, fix: bool) -> list[_Flag]:
    """Flag each fall in the total, and if ``fix``, repair ``new`` and fill in ``withdrawn`` in place."""
    flags = []
    for day in np.flatnonzero(new < 0).tolist():
        if not new[day] < 0:
            continue  # It went with an earlier dip.
        note = f"The total was revised down by {-new[day]:,.0f} on {dates[day]}. "
        note += _fix_fall(new, withdrawn, day, dates) if fix else "It is left as a negative day."
        flags.append((day, day, "revision", note))
    return flags


def _fix_fall(new: np.ndarray, withdrawn: np.ndarray, day: int, dates: np.ndarray) -> str:
    """Remove one negative day, keeping the last total, and say how."""
    fall, rate = -new[day], usual_rate(new, day)
    total = np.nansum(new[:day]) - np.nansum(withdrawn)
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

    for report in range(after - 1, max(after - 8, 0), -1):
        if mirrors_the_fall(report):
            spike = reports[report]
            new[day] = min(hidden, (new[spike] - fall) // 2)
            new[spike] -= fall + new[day]
            return f"That undoes the jump of {dates[spike]}, so the cases are taken from there."
    note = _withdraw(new, withdrawn, reports, day, fall)
    if fall > total:  # More were withdrawn than the source ever counted, so the rest waits for later cases.
        later = day + 1 + np.flatnonzero(~np.isnan(new[day + 1 :]))
        owed = np.maximum.accumulate(np.r_[0, np.cumsum(new[later]) - (fall - total)])
        new[later] = np.diff(owed)
    return note


def _withdraw(new: np.ndarray, withdrawn: np.ndarray, reports: np.ndarray, day: int, fall: float) -> str:
    """Take a lasting ``fall`` out of the total, leave no step in ``new``, and say how.

    Earlier days are scaled down as far as the later counts have fallen, and at most by the share that was
    withdrawn. The rest of the fall goes into ``withdrawn``. ``new[day]`` is a first guess at the day's cases.
    """
    earlier_cases = np.nansum(new[:day])
    total = earlier_cases - np.nansum(withdrawn)
    removed = min(fall + new[day], total)
    is_notable = removed >= max(_SMALL_WITHDRAWAL * total, _LEAST_WITHDRAWN)
    staying = 0  # of the removed cases, those that stay in the earlier days
    if is_notable and fall <= total and (reports < day).any():
        new[day], share_staying = estimate_withdrawal(new, reports, Withdrawal(day, fall, total))
        removed = fall + new[day]
        staying = round(share_staying * removed)

    factor = (total - removed + staying) / max(total, 1)
    withdrawn[:] = np.round(factor * withdrawn)
    if is_notable:
        withdrawn[day] = staying
    change = total - removed + np.nansum(withdrawn) - earlier_cases
    _add_in_proportion(new[:day], np.nan_to_num(new[:day]), change)

    if staying:
        fate = "stay as reported" if staying == removed else f"are scaled down by only {1 - factor:.1%}"
        note = (
            f"That is {removed / total:.1%} of it, but the later counts do not seem to have fallen as much. "
            f"To leave no step, the earlier days {fate}, so they hold {staying:,.0f} cases that the total "
            "leaves out"
        )
    else:
        note = "The cases are taken from all earlier days in proportion"
    return note + (f", and the day is given the usual {new[day]:,.0f}." if new[day] else ".")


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


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """The first position of each run of True, and the position after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def shared_out(new: np.ndarray) -> np.ndarray:
    """Cases a day when each positive report is shared with the empty days before it; NaN after the last."""
    days = np.flatnonzero(new > 0)
    spans = np.diff(days, prepend=-1)
    rates = np.full(len(new), np.nan)
    rates[: spans.sum()] = np.repeat(new[days] / spans, spans)
    return rates


def usual_rate(new: np.ndarray, day: int) -> float:
    """The median of cases a day in the ten days either side of ``day``, leaving out that day's report."""
    rates = shared_out(new)
    own = np.flatnonzero(new[:day] > 0)
    first = own[-1] + 1 if len(own) else 0
    near = np.r_[rates[max(first - 10, 0) : first], rates[day + 1 : day + 11]]
    near = near[~np.isnan(near)]
    return float(np.median(near)) if len(near) else 0.0


def unreported_days(new: np.ndarray) -> np.ndarray:
    """Which days' zeros, or stray handfuls of cases, mean "no report"."""
    trickles = _trickles(new)
    counts = np.where(trickles, 0.0, new)
    empty = ~(counts > 0) & ~(counts < 0)
    rates = shared_out(counts)
    hazard = np.zeros(len(new))  # minus the log probability of a day without cases
    unreported = trickles.copy()
    for first, stop in runs(empty):
        before = rates[max(first - 7, 0) : first]
        after = rates[first : stop + 7]
        if first == 0 or np.isnan(before).all():
            continue
        rate = np.nanmean(before)
        if not np.isnan(after).all():
            rate = min(rate, np.nanmean(after))
        elif stop - first > 14 and not before[-1] >= 5 * _LEAST_RATE:
            continue  # An outbreak that has dwindled and stays at zero is over.
        else:
            rate = np.fmin(rate, 2 * before[-1])
        hazard[first:stop] = _DISPERSION * np.log1p(rate / _DISPERSION)
        zeros = np.count_nonzero(counts[first:stop] == 0)
        unreported[first:stop] |= rate >= _LEAST_RATE and zeros * hazard[first] > _SURPRISE
    surprise = hazard * (counts == 0)
    for weekday in range(7):
        for first, stop in runs(empty[weekday::7]):
            weeks = slice(weekday + 7 * first, weekday + 7 * stop, 7)
            if stop - first >= 3 and surprise[weeks].sum() > 1.5 * _SURPRISE:
                unreported[weeks] |= surprise[weeks] > 0.5
    # Among weekly reports a zero stands for its whole week, which makes it far less likely to be chance.
    for first, stop in runs(empty):
        kept = first + np.flatnonzero((counts[first:stop] == 0) & ~unreported[first:stop])
        if 0 < 3 * len(kept) <= stop - first and stop < len(new):
            unreported[first:stop] |= hazard[first : kept[-1] + 1].sum() > _SURPRISE
    # Zeros before the first case are real, unless the same weekdays go unreported in the next week.
    lead = int(np.argmin(empty))
    eve = max(lead - 6, 0)
    if 0 < lead <= len(new) - 7 and unreported[eve + 7 : lead + 7].all():
        unreported[eve:lead] = True
    return unreported & ~np.isnan(new)


def _trickles(new: np.ndarray) -> np.ndarray:
    """Days with a tiny count that are next to a zero, or fall on a weekday that is habitually quiet."""
    counts = np.nan_to_num(new).clip(0)
    weekly = np.convolve(counts, np.ones(7) / 7)
    before = np.r_[0, weekly][: len(new)]
    after = weekly[6:].copy()
    after[-6:] = np.inf
    usual = np.minimum(before, after)
    quiet = counts < _QUIET * usual
    # Of the same weekday in the two weeks either side, how many are quiet. One beyond the data counts half.
    padded = np.pad(quiet.astype(float), 14, constant_values=0.5)
    habit = sum(padded[shift : shift + len(new)] for shift in (0, 7, 21, 28))
    zero = np.pad(new == 0, 1)
    stray = (counts < _TRICKLE * usual) & (zero[:-2] | zero[2:] | (habit >= 2))
    return (counts > 0) & (usual >= 5 * _LEAST_RATE) & (stray | (quiet & (habit >= 3)))


def backlog_days(new: np.ndarray) -> dict[int, float]:
    """Reports that tower over their neighbours, each with its cases beyond the usual.

    A report is compared, in cases a day, with the second highest within eight days. A weekly peak has a twin
    on each side, and a wave has high days next to its highest, so neither is taken for a backlog.
    """
    days = np.flatnonzero(~np.isnan(new))
    counts, spans = new[days], np.diff(days, prepend=-1)
    rates = counts / spans
    found = {}
    beside = np.pad(rates, 1, constant_values=np.inf)
    peaks = (counts >= _LEAST_BACKLOG) & (rates > _BACKLOG_RATIO * np.minimum(beside[:-2], beside[2:]))
    for report in np.flatnonzero(peaks).tolist():
        day = days[report]
        centre = min(max(day, 8), days[-1] - 8)
        first = min(int(np.searchsorted(days, centre - 8)), max(report - 2, 0))
        stop = max(int(np.searchsorted(days, centre + 8, side="right")), report + 3)
        others = np.r_[first:report, report + 1 : min(stop, len(days))]
        if len(others) < 2 or not (counts[:report] > 0).any():
            continue
        rank = -2 if len(others) >= 8 else -1
        high = np.sort(rates[others])[rank]
        if counts[report] < 1.5 * np.sort(counts[others])[rank]:
            continue  # A report of the usual size that came early.
        # With little after it, a report may as well be the start of a wave.
        ratio = _BACKLOG_RATIO if len(days) - report > 3 else 2 * _BACKLOG_RATIO
        if rates[report] <= ratio * high or counts[report] - high * spans[report] < _LEAST_BACKLOG:
            continue
        usual = usual_rate(new, day)
        # After a holiday, a report makes up for the few low ones before it.
        recent = slice(int(np.searchsorted(days, day - 4)), report)
        owed = (usual * spans[recent] - counts[recent])[rates[recent] < usual / 3].sum()
        twins = counts[np.abs(days - day) == 7] / counts[report]
        if counts[report] - owed > ratio * high * spans[report] and not ((twins > 0.6) & (twins < 1.6)).any():
            found[int(day)] = float(counts[report] - round(usual * spans[report]))
    return {day: excess for day, excess in found.items() if excess >= _LEAST_BACKLOG}


def cases_carried_in(new: np.ndarray) -> float:
    """How much of a running total's first value is too large to belong to its own day."""
    days = np.flatnonzero(~np.isnan(new))
    following = days[1 : max(int(np.searchsorted(days, days[0] + 3)) + 1, 2)] if len(days) else days
    if len(following) == 0:
        return 0.0
    usual = max(new[following].sum(), 0) / (following[-1] - days[0]) * (days[0] + 1)
    return float(new[days[0]] - round(usual)) if new[days[0]] > 2.5 * usual + 3 * usual**0.5 + 10 else 0.0


def outbreak_start(new: np.ndarray) -> int:
    """The first day of the first report with cases, passing over a few strays before a long silence."""
    days = np.flatnonzero(~np.isnan(new))
    firsts = np.r_[0, days[:-1] + 1]
    positive = np.flatnonzero(new[days] > 0)
    if not len(positive):
        return 0
    start = firsts[positive[0]]
    silences = firsts[positive[1:]] - days[positive[:-1]] - 1
    for report in positive[1:][silences >= _SILENCE]:
        first = firsts[report]
        if np.nansum(new[:first]) < np.nansum(new[first : first + 7]) / 7:
            start = first
    return int(start)


def lost_reports(new: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """An estimate of each report that is missing and was never made up; NaN on all other days.

    The report after a gap usually holds the gap's cases. It does not if it is of the ordinary size, and so
    are those of the next week. ``blank`` marks the days for which a source of new cases has no number. A zero
    or a total that stands still is more often caught up with, so it takes a longer gap and firmer evidence.
    """
    days = np.flatnonzero(~np.isnan(new))
    counts, spans = new[days], np.diff(days, prepend=-1)
    rates, lost = counts / spans, np.full(len(new), np.nan)
    for report in (np.flatnonzero(spans[2:] > 1) + 2).tolist():
        day, span = days[report], spans[report]
        is_blank = blank[day - span + 1 : day].all()
        own = min(_usual_spans(days, spans, report)) if is_blank else max(_usual_spans(days, spans, report))
        if span < 2 * own:
            continue
        before = slice(int(np.searchsorted(days, day - span - 6)), report)
        after = slice(report + 1, max(int(np.searchsorted(days, day + 8)), report + 2))
        sides = [side for side in (before, after) if len(rates[side])]
        levels = np.array([np.median(rates[side]) for side in sides])
        if (missing := (span - own) * levels.min()) < _LEAST_LOST:
            continue
        # The level on the days of the gap, and on the report's own.
        centres = [(days[side] - (spans[side] - 1) / 2).mean() for side in sides]
        usual = np.exp(np.interp(np.arange(day - span + 1, day + 1), centres, np.log(levels)))
        surplus = counts[report] - usual[-own:].sum()
        made_up = surplus + max((counts[after] - levels[-1] * spans[after]).sum(), 0)
        if made_up > 0.4 * missing:
            continue
        if not is_blank:
            shares = np.concatenate([rates[side] / level for side, level in zip(sides, levels, strict=True)])
            scatter = max(shares.std(), 0.1)
            deviation = np.sqrt(missing + (scatter * missing) ** 2 * own / (span - own))
            if span - own < _LONG_GAP or missing - made_up < 3 * deviation:
                continue
        ends = np.arange(day - own, day - span + own - 1, -own)[::-1]
        lost[ends] = np.diff(np.cumsum(usual)[ends - (day - span + 1)].round(), prepend=0)
    return lost


def _usual_spans(days: np.ndarray, spans: np.ndarray, report: int) -> list[int]:
    """The days that a report might cover had none been missed: Monday's three, or a weekly one's seven."""
    twins = spans[1:][np.abs(days[1:] - days[report]) == 7]
    if len(twins):
        return twins.tolist()
    earlier, later = spans[max(report - 3, 1) : report], spans[report + 1 : report + 4]
    return [int(max(np.median(side) for side in (earlier, later) if len(side)))]


def final_fall(daily: np.ndarray) -> tuple[int, float] | None:
    """How many of the last days fall sharply below the weeks before, and their share of the expected cases.

    ``daily`` has a number for every day. The three weeks before the last give a trend, a pattern of weekdays
    and a scatter, which the fall must far exceed. Growth is taken to slow, so that a peak is no fall.
    """
    weeks = min(len(daily) // 7 - 1, 3)
    if weeks < 2:
        return None
    earlier, last = daily[-7 * weeks - 7 : -7].clip(0).reshape(weeks, 7), daily[-7:]
    logs, times = np.log(earlier + 1), np.arange(weeks) - (weeks - 1) / 2
    growth = times @ logs.mean(axis=1) / (times @ times)
    residuals = logs - logs.mean(axis=0) - growth * times[:, None]
    scatter = np.sqrt((residuals**2).sum() / (residuals.size - 8))
    expected = np.exp(logs.mean(axis=0) + growth * times[-1] + min(growth, growth / 2))
    days, expected = np.arange(1, 8), np.cumsum(expected[::-1])
    shares = np.cumsum(last[::-1].clip(0) + 1) / expected
    deviations = -np.log(shares) / np.sqrt(scatter**2 * (1.3 / days + 0.1) + 0.1**2 + 1 / expected)
    deviations[shares >= _SHARP_FALL] = 0
    worst = int(deviations.argmax())
    return (worst + 1, float(shares[worst])) if deviations[worst] > 3 else None
