"""Imputing the reports whose cases never arrive: those that are lost, and those marked as incomplete.

``new`` has shape ``(days,)`` and holds the cases in each day's report, or NaN on a day without one.
``estimated`` has the same shape, and holds the imputed counts, or NaN on other days. A report's *span* is the
number of days since the report before.
"""

import numpy as np

from smilesnb.series._repairs._flags import Flag, period_in_words
from smilesnb.series._repairs._reports import report_days, runs, spans_of

_LEAST_LOST = 10.0  # cases, below which a shortfall is put down to chance
_MOST_MADE_UP = 0.4  # the share of a gap's expected cases that later reports may hold, if it counts as lost
_LONG_GAP = 4  # days without a report, from which a total that stood still may have lost cases


def impute_lost(new: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Return ``estimated``, with a count for each report that is missing and was never made up.

    The report after a gap usually includes the gap's cases. It is taken not to if it is of the ordinary size,
    and so are those of the next week. ``blank`` marks the days for which a source of new cases has no number.
    A zero, or a total that stands still, is more often made up later, so it needs a longer gap and stronger
    evidence to count as lost.
    """
    days = report_days(new)
    counts = new[days]
    spans = spans_of(days)
    rates = counts / spans
    midpoints = days - (spans - 1) / 2
    estimated = np.full(len(new), np.nan)
    for report in (np.flatnonzero(spans[2:] > 1) + 2).tolist():
        day = days[report]
        span = spans[report]
        gap_start = day - span + 1
        is_blank = blank[gap_start:day].all()
        usual_spans = _usual_spans(days, spans, report)
        usual_span = min(usual_spans) if is_blank else max(usual_spans)
        missed_days = span - usual_span
        if missed_days < usual_span:
            continue

        # The cases a day in the week before the gap and, if there is one, in the week after the report.
        before = slice(int(np.searchsorted(days, gap_start - 7)), report)
        after = slice(report + 1, max(int(np.searchsorted(days, day + 8)), report + 2))
        sides = [side for side in (before, after) if len(rates[side])]
        levels = np.array([np.median(rates[side]) for side in sides])
        missing = missed_days * levels.min()
        if missing < _LEAST_LOST:
            continue

        # Interpolate between the two on the log scale, and see how many extra cases came afterwards.
        centres = [midpoints[side].mean() for side in sides]
        expected = np.exp(np.interp(np.arange(gap_start, day + 1), centres, np.log(levels)))
        surplus = counts[report] - expected[-usual_span:].sum()
        later_surplus = (counts[after] - levels[-1] * spans[after]).sum()
        made_up = surplus + max(later_surplus, 0)
        if made_up > _MOST_MADE_UP * missing:
            continue
        if not is_blank:
            ratios = np.concatenate([rates[side] / level for side, level in zip(sides, levels, strict=True)])
            relative_sd = max(ratios.std(), 0.1)
            standard_error = np.sqrt(missing + (relative_sd * missing) ** 2 * usual_span / missed_days)
            if missed_days < _LONG_GAP or missing - made_up < 3 * standard_error:
                continue

        lost_days = np.arange(day - usual_span, day - span + usual_span - 1, -usual_span)[::-1]
        expected_totals = np.cumsum(expected)[lost_days - gap_start].round()
        estimated[lost_days] = np.diff(expected_totals, prepend=0)
    return estimated


def _usual_spans(days: np.ndarray, spans: np.ndarray, report: int) -> list[int]:
    """The spans that a report might have if none had been missed: 3 on a Monday, say, or 7 if weekly.

    They are those of the reports a week before and after it, or else the median of its neighbours'.
    """
    same_weekday = spans[1:][np.abs(days[1:] - days[report]) == 7]
    if len(same_weekday):
        return same_weekday.tolist()
    earlier = spans[max(report - 3, 1) : report]
    later = spans[report + 1 : report + 4]
    return [int(max(np.median(side) for side in (earlier, later) if len(side)))]


def lost_flags(new: np.ndarray, estimated: np.ndarray, dates: np.ndarray) -> list[Flag]:
    """A flag for each gap in ``new`` that has imputed counts."""
    flags = []
    for first, stop in runs(np.isnan(new)):
        imputed_days = report_days(estimated[first:stop])
        if len(imputed_days):
            last = first + int(imputed_days[-1])
            note = (
                f"There is no count {period_in_words(dates, first, last)}, and later reports do not make it "
                f"up. About {np.nansum(estimated[first:stop]):,.0f} cases, judged from the days around, "
                "stand in for it in a fit, and are not in the total."
            )
            flags.append(Flag(first, last, "lost", note))
    return flags


def impute_incomplete(
    new: np.ndarray, estimated: np.ndarray, incomplete: np.ndarray, dates: np.ndarray
) -> list[Flag]:
    """Replace the reports that the mask ``incomplete`` marks, and return a flag for each run of them.

    They become NaN in ``new``, and ``estimated`` gets counts interpolated from the complete reports. Both are
    changed in place. Nothing is done if no report is complete.
    """
    counts = np.fmax(new, estimated)
    days = report_days(counts)
    spans = spans_of(days)
    complete = ~incomplete[days]
    if not complete.any():
        return []
    complete_rates = (counts[days] / spans)[complete]
    flags = []
    for first, stop in runs(~complete):
        replaced = days[first:stop]
        rates = np.interp(replaced, days[complete], complete_rates)
        estimated[replaced] = np.round(spans[first:stop] * rates)
        new[replaced] = np.nan
        start = int(replaced[0] - spans[first] + 1)
        end = int(replaced[-1])
        note = (
            f"The count {period_in_words(dates, start, end)} is marked as incomplete. An estimate from the "
            "days around stands in for it in a fit; incomplete=0 keeps it."
        )
        flags.append(Flag(start, end, "incomplete", note))
    return flags
