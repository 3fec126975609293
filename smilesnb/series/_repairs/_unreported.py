"""Telling a day without a report from a day without cases.

Many sources publish a zero, or repeat their total, on days when they do not report. Zeros are taken to be
unreported if they would be very improbable at the rate of the days around them. Their improbability is
measured as *surprisal*: minus the log probability, under a negative binomial distribution.

``new`` has shape ``(days,)`` and holds the cases in each day's report, or NaN on a day without one. A day is
*empty* if it is zero or NaN.
"""

import numpy as np

from smilesnb.series._repairs._flags import SCHEDULE, Flag, period_in_words
from smilesnb.series._repairs._reports import daily_rates, report_days, runs, spans_of

_DISPERSION = 3.0  # the negative binomial's size parameter; it is small, to allow for clusters of cases
_MOST_SURPRISAL = 7.0  # beyond which zeros are not put down to chance: a probability of 1 in 1,100
_LOW_RATE = 4.0  # cases a day, below which zeros are suspect only if they recur on the same weekday
_HIGH_RATE = 20.0  # cases a day, from which a tiny count is suspect too, and so is a sudden end
_STRAY_SHARE = 0.05  # of an ordinary day's cases, below which a count may be a stray correction
_QUIET_SHARE = 0.2  # the same limit, on a weekday that is as quiet in other weeks

_SPARSE_SPAN = 5  # days between reports, from which a period gets one note and not one for each gap
_OVERDUE = 1.5  # times the usual days between such reports, beyond which one has been missed
_REGULAR_WEEKS = 3  # in a row without a report on some weekday, which make that a schedule
_LONGEST_BREAK = 28  # days in such a schedule, after which it gets a new note
_SPAN_CLASSES = (11, 21, 60, 200)  # days that separate weekly, fortnightly, monthly, quarterly and yearly
_FREQUENCIES = {7: "weekly", 14: "fortnightly", 30: "monthly", 31: "monthly", 365: "yearly", 366: "yearly"}


def unreported_days(new: np.ndarray) -> np.ndarray:
    """A mask of the days whose zero, or stray handful of cases, means that there was no report."""
    strays = _stray_counts(new)
    counts = np.where(strays, 0.0, new)
    is_zero = counts == 0
    empty = is_zero | np.isnan(counts)
    rates = daily_rates(counts)
    unreported = strays.copy()

    # A run of zeros that is too long for the rate around it.
    surprisal = np.zeros(len(new))  # of each empty day, if it had no cases
    for first, stop in runs(empty):
        rate = _rate_around(rates, first, stop)
        surprisal[first:stop] = _DISPERSION * np.log1p(rate / _DISPERSION)
        zeros = np.count_nonzero(is_zero[first:stop])
        unreported[first:stop] |= rate >= _LOW_RATE and zeros * surprisal[first] > _MOST_SURPRISAL

    # Zeros on the same weekday, for three weeks or more.
    zero_surprisal = surprisal * is_zero
    for weekday in range(7):
        for first, stop in runs(empty[weekday::7]):
            days = slice(weekday + 7 * first, weekday + 7 * stop, 7)
            if stop - first >= 3 and zero_surprisal[days].sum() > 1.5 * _MOST_SURPRISAL:
                unreported[days] |= zero_surprisal[days] > 0.5

    # Among weekly reports a zero stands for its whole week, which makes it far less likely to be chance.
    for first, stop in runs(empty):
        remaining = first + np.flatnonzero(is_zero[first:stop] & ~unreported[first:stop])
        if 0 < 3 * len(remaining) <= stop - first and stop < len(new):
            unreported[first:stop] |= surprisal[first : remaining[-1] + 1].sum() > _MOST_SURPRISAL

    # Zeros before the first case are real, unless the same weekdays go unreported in the next week.
    first_case = int(np.argmin(empty))
    week_start = max(first_case - 6, 0)
    if 0 < first_case <= len(new) - 7 and unreported[week_start + 7 : first_case + 7].all():
        unreported[week_start:first_case] = True
    return unreported & ~np.isnan(new)


def _rate_around(rates: np.ndarray, first: int, stop: int) -> float:
    """A low estimate of the cases a day in the empty days ``first:stop``, from the week on either side.

    It is 0 before an outbreak's first case, and after one that has dwindled and then stayed at zero.
    """
    before = rates[max(first - 7, 0) : first]
    after = rates[first : stop + 7]
    if first == 0 or np.isnan(before).all():
        return 0.0
    rate = np.nanmean(before)
    if not np.isnan(after).all():
        return min(rate, np.nanmean(after))
    last_rate = before[-1]
    if stop - first > 14 and not last_rate >= _HIGH_RATE:
        return 0.0
    return np.fmin(rate, 2 * last_rate)


def _stray_counts(new: np.ndarray) -> np.ndarray:
    """A mask of the days with a tiny count that are next to a zero, or on a weekday that is usually quiet."""
    counts = np.nan_to_num(new).clip(0)
    weekly_means = np.convolve(counts, np.ones(7) / 7)
    week_before = np.r_[0, weekly_means][: len(new)]
    week_after = weekly_means[6:].copy()
    week_after[-6:] = np.inf  # These weeks run beyond the data.
    usual = np.minimum(week_before, week_after)
    is_tiny = counts < _STRAY_SHARE * usual
    is_quiet = counts < _QUIET_SHARE * usual

    # Of the same weekday in the two weeks either side, how many are quiet. One beyond the data counts half.
    padded_quiet = np.pad(is_quiet.astype(float), 14, constant_values=0.5)
    quiet_weeks = sum(padded_quiet[shift : shift + len(new)] for shift in (0, 7, 21, 28))
    padded_zero = np.pad(new == 0, 1)
    beside_zero = padded_zero[:-2] | padded_zero[2:]

    is_stray = (is_tiny & (beside_zero | (quiet_weeks >= 2))) | (is_quiet & (quiet_weeks >= 3))
    return (counts > 0) & (usual >= _HIGH_RATE) & is_stray


def with_gaps(new: np.ndarray, unreported: np.ndarray) -> np.ndarray:
    """A copy of ``new`` that is NaN on the ``unreported`` days, with their few cases in the next report."""
    days = np.flatnonzero(~np.isnan(new) & ~unreported)
    gapped = np.full(len(new), np.nan)
    if len(days):
        totals = np.nancumsum(new)
        gapped[days] = np.diff(np.r_[0, totals[days[:-1]], totals[-1]])
    return gapped


def gap_flags(new: np.ndarray, dates: np.ndarray, repaired: bool) -> list[Flag]:
    """A flag for each period with a regular schedule, and for each other run of days without a report."""
    flags = []
    treatment = "Each is fitted as the total of its days" if repaired else "The days between count as zero"
    unexplained = np.isnan(new)
    not_yet_due = np.zeros(len(new), dtype=bool)  # the days at either end that are short of a whole report
    days = report_days(new)
    spans = spans_of(days)

    # Reports that are weekly or sparser. The days before a report that is long overdue stay unexplained.
    for first, stop in _sparse_periods(spans):
        start = days[first] - spans[first] + 1
        end = days[stop - 1]
        usual_span = int(np.median(spans[first:stop]))
        frequency = _FREQUENCIES.get(usual_span, f"about every {usual_span} days")
        note = f"Reports are {frequency} from {dates[start]} to {dates[end]}. {treatment}."
        flags.append(Flag(int(start), int(end), SCHEDULE, note))
        is_overdue = spans[first:stop] > _OVERDUE * usual_span
        unexplained[start:end] &= np.repeat(is_overdue, spans[first:stop])[:-1]
        not_yet_due[:start] |= first == 1
        not_yet_due[end : end + usual_span] |= stop == len(days)

    # Reports on some days of each week.
    days_off = np.flatnonzero(_regular_days_off(new, unexplained) & ~not_yet_due)
    for period in np.split(days_off, np.flatnonzero(np.diff(days_off) > _LONGEST_BREAK) + 1):
        if len(period) and np.ptp(period) >= 7 * (_REGULAR_WEEKS - 1):
            unexplained[period] = False
            when = period_in_words(dates, period[0], period[-1])
            note = f"Reports skip the same days of each week {when}. {treatment}."
            flags.append(Flag(int(period[0]), int(period[-1]), SCHEDULE, note))

    for first, stop in runs(unexplained):
        treatment = "is unobserved, not zero" if repaired else "counts as zero"
        if repaired and stop < len(new):
            treatment += ", and the next report covers it"
        note = f"There is no report {period_in_words(dates, first, stop - 1)}. That time {treatment}."
        kind = SCHEDULE if not_yet_due[first:stop].all() else "unreported"
        flags.append(Flag(first, stop - 1, kind, note))
    return flags


def _regular_days_off(new: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A mask of the ``gaps`` of under a week whose days all lack a report week after week."""
    recurs = np.zeros(len(new), dtype=bool)
    for weekday in range(7):
        for first, stop in runs(np.isnan(new[weekday::7])):
            recurs[weekday::7][first:stop] = stop - first >= _REGULAR_WEEKS
    regular = np.zeros(len(new), dtype=bool)
    for first, stop in runs(gaps):
        regular[first:stop] = stop - first < 7 and recurs[first:stop].all()
    return regular


def _sparse_periods(spans: np.ndarray) -> list[tuple[int, int]]:
    """The `runs` of three or more reports that are days apart, cut where their frequency changes for good."""
    if len(spans) < 3:
        return []
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(spans, 2, "edge"), 5)
    classes = np.digitize(np.median(neighbours, axis=1), _SPAN_CLASSES)
    is_sparse = spans >= _SPARSE_SPAN
    periods = [run for span_class in set(classes) for run in runs(is_sparse & (classes == span_class))]
    return [(first, stop) for first, stop in periods if stop - first >= 3]
