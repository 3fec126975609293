"""Repairing a fall in a running total, which shows as a negative day.

A fall has one of three explanations, which are tried in this order:

1. It is a dip: the total was too low for a few days, and a later report restores it.
2. It corrects a spike: a recent report was too high by about as much.
3. It is a withdrawal: the source has removed cases for good.

``new`` holds the cases in each day's report, or NaN on a day without one. ``withdrawn`` holds, on the day of
each notable withdrawal, how many of its cases were left in the earlier days, and is otherwise NaN. Both are
changed in place.
"""

import numpy as np

from smilesnb.series._repairs._flags import Flag
from smilesnb.series._repairs._reports import add_in_proportion, spans_of, usual_rate
from smilesnb.series._repairs._withdrawals import Withdrawal, estimate_withdrawal

_STRAY_SHARE = 0.05  # of the usual day's cases; a count of no more is a stray correction, not a report
_REPORTS_SEARCHED = 7  # on each side of a fall, for one that is too high by as much
_SMALL_WITHDRAWAL = 0.01  # the share of the total below which a withdrawal can make no step that matters
_LEAST_WITHDRAWN = 10  # cases, below which a withdrawal is small whatever its share


def repair_falls(new: np.ndarray, withdrawn: np.ndarray, dates: np.ndarray, fix: bool) -> list[Flag]:
    """Return a flag for each fall in the total. If ``fix``, also repair ``new`` and fill in ``withdrawn``."""
    flags = []
    for day in np.flatnonzero(new < 0).tolist():
        if not new[day] < 0:
            continue  # It was repaired as part of an earlier dip.
        note = f"The total was revised down by {-new[day]:,.0f} on {dates[day]}. "
        note += _repair_fall(new, withdrawn, day, dates) if fix else "It is left as a negative day."
        flags.append(Flag(day, day, "revision", note))
    return flags


def _repair_fall(new: np.ndarray, withdrawn: np.ndarray, day: int, dates: np.ndarray) -> str:
    """Remove one negative day without changing the last total, and return a sentence that says how."""
    fall = -new[day]
    rate = usual_rate(new, day)
    total = np.nansum(new[:day]) - np.nansum(withdrawn)  # before the fall
    reports = np.flatnonzero(new > _STRAY_SHARE * rate)
    spans = spans_of(reports)
    next_report = int(np.searchsorted(reports, day))

    def offsets_the_fall(report: int) -> bool:
        """Whether this report is far above the usual, and by about the size of the fall."""
        count = new[reports[report]]
        usual = rate * spans[report]
        return count >= max(fall, 2.5 * usual) and 0.7 * fall <= count - usual <= 1.5 * fall + usual

    # 1. A dip.
    for report in range(next_report, min(next_report + _REPORTS_SEARCHED, len(reports))):
        restored = reports[report]
        net_cases = np.nansum(new[day : restored + 1])
        if (offsets_the_fall(report) or fall == total) and net_cases >= 0:
            new[restored] = net_cases
            new[day:restored] = np.nan
            return f"It was back by {dates[restored]}, so the dip is treated as unreported."
    if fall == total >= 10 and not np.nansum(np.abs(new[day + 1 :])):
        new[day:] = np.nan
        return "It stays at zero from then on, which is treated as unreported."

    hidden = _hidden_cases(new, reports, day, rate, total)
    new[day] = hidden

    # 2. The correction of a spike.
    for report in range(next_report - 1, max(next_report - 1 - _REPORTS_SEARCHED, 0), -1):
        if offsets_the_fall(report):
            spike = reports[report]
            new[day] = min(hidden, (new[spike] - fall) // 2)
            new[spike] -= fall + new[day]
            return f"That undoes the jump of {dates[spike]}, so the cases are taken from there."

    # 3. A withdrawal.
    note = _withdraw(new, withdrawn, reports, day, fall)
    if fall > total:  # More were withdrawn than the source ever counted, so the rest come out of later days.
        later = day + 1 + np.flatnonzero(~np.isnan(new[day + 1 :]))
        later_totals = np.cumsum(new[later]) - (fall - total)
        new[later] = np.diff(np.maximum.accumulate(np.r_[0, later_totals]))
    return note


def _hidden_cases(new: np.ndarray, reports: np.ndarray, day: int, rate: float, total: float) -> float:
    """A first estimate of the new cases that the fall on ``day`` hides, given the usual ``rate`` a day.

    It is 0 if they would be few, or if the next report is large enough to include them.
    """
    fall = -new[day]
    next_report = int(np.searchsorted(reports, day))
    previous_day = reports[next_report - 1] if next_report else -1
    expected = rate * (day - previous_day)
    hidden = expected
    if next_report < len(reports):
        next_day = reports[next_report]
        shortfall = rate * (next_day - previous_day) - new[next_day]
        hidden = min(expected, shortfall)
    elif fall < rate:
        hidden = 0.0
    if hidden >= max(5, expected / 2):
        return min(round(hidden), max(total - fall, 0))
    return 0


def _withdraw(new: np.ndarray, withdrawn: np.ndarray, reports: np.ndarray, day: int, fall: float) -> str:
    """Take a lasting ``fall`` out of the total without leaving a step in ``new``, and return a note on how.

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
    add_in_proportion(new[:day], np.nan_to_num(new[:day]), change)

    if staying:
        treatment = "stay as reported" if staying == removed else f"are scaled down by only {1 - factor:.1%}"
        note = (
            f"That is {removed / total:.1%} of it, but the later counts do not seem to have fallen as much. "
            f"To leave no step, the earlier days {treatment}, so they hold {staying:,.0f} cases that the "
            "total leaves out"
        )
    else:
        note = "The cases are taken from all earlier days in proportion"
    return note + (f", and the day is given the usual {new[day]:,.0f}." if new[day] else ".")
