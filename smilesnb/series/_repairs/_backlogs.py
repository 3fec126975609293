"""Backlogs: single reports that include many cases from earlier weeks.

``new`` has shape ``(days,)`` and holds the cases in each day's report, or NaN on a day without one.
"""

import numpy as np

from smilesnb.series._repairs._flags import Flag
from smilesnb.series._repairs._reports import add_in_proportion, report_days, spans_of, usual_rate

_LEAST_RATIO = 3.0  # of a backlog's cases a day to those of the high reports around it
_LEAST_EXCESS = 50  # cases beyond the usual
_NEARBY_DAYS = 8  # on either side of a report, for comparison
_RAMP_DAYS = 56  # going back from a backlog, the days over which a day's share of it rises to its full size


def find_backlogs(new: np.ndarray) -> dict[int, float]:
    """The day of each report that is far above its neighbours, with its number of cases beyond the usual.

    A report is compared, in cases a day, with the second highest within eight days. A weekly peak recurs on
    each side, and a wave has high days next to its highest, so neither is taken for a backlog.
    """
    days = report_days(new)
    counts = new[days]
    spans = spans_of(days)
    rates = counts / spans
    padded_rates = np.pad(rates, 1, constant_values=np.inf)
    lower_neighbour = np.minimum(padded_rates[:-2], padded_rates[2:])
    is_candidate = (counts >= _LEAST_EXCESS) & (rates > _LEAST_RATIO * lower_neighbour)

    backlogs = {}
    for report in np.flatnonzero(is_candidate).tolist():
        day = days[report]
        count = counts[report]
        span = spans[report]
        nearby = _nearby_reports(days, report)
        if len(nearby) < 2 or not (counts[:report] > 0).any():
            continue
        rank = -2 if len(nearby) >= 8 else -1  # the second highest, or the highest of a few
        high_rate = np.sort(rates[nearby])[rank]
        high_count = np.sort(counts[nearby])[rank]
        if count < 1.5 * high_count:
            continue  # It is a report of the usual size that came early.

        # One of the last three reports could be the start of a wave, so it must stand out twice as far.
        ratio = _LEAST_RATIO if len(days) - report > 3 else 2 * _LEAST_RATIO
        if rates[report] <= ratio * high_rate or count - high_rate * span < _LEAST_EXCESS:
            continue

        # After a holiday, a report makes up for the few low ones before it.
        usual = usual_rate(new, day)
        recent = slice(int(np.searchsorted(days, day - 4)), report)
        shortfalls = usual * spans[recent] - counts[recent]
        catching_up = shortfalls[rates[recent] < usual / 3].sum()
        stands_out = count - catching_up > ratio * high_rate * span

        same_weekday_ratios = counts[np.abs(days - day) == 7] / count
        recurs_weekly = ((same_weekday_ratios > 0.6) & (same_weekday_ratios < 1.6)).any()
        excess = float(count - round(usual * span))
        if stands_out and not recurs_weekly and excess >= _LEAST_EXCESS:
            backlogs[int(day)] = excess
    return backlogs


def _nearby_reports(days: np.ndarray, report: int) -> np.ndarray:
    """The positions in ``days`` of the other reports near one, with at least two on each side if possible.

    Near either end of the data, the period is shifted inwards, so that it keeps its length.
    """
    centre = min(max(days[report], _NEARBY_DAYS), days[-1] - _NEARBY_DAYS)
    first = min(int(np.searchsorted(days, centre - _NEARBY_DAYS)), max(report - 2, 0))
    stop = max(int(np.searchsorted(days, centre + _NEARBY_DAYS, side="right")), report + 3)
    return np.r_[first:report, report + 1 : min(stop, len(days))]


def repair_backlogs(new: np.ndarray, backlogs: dict[int, float], dates: np.ndarray, fix: bool) -> list[Flag]:
    """Return a flag for each of the ``backlogs``. If ``fix``, also spread it over ``new``'s earlier days."""
    flags = []
    for day, excess in backlogs.items():
        note = f"The report of {dates[day]} has {new[day]:,.0f} cases, about {excess:,.0f} more than usual"
        if fix:
            _spread_back(new, day, min(excess, new[day]))
            note += ". That backlog is spread over earlier days."
        else:
            note += ": a likely backlog. It is left in place; backlogs=True spreads it over earlier days."
        flags.append(Flag(day, day, "backlog", note))
    return flags


def _spread_back(new: np.ndarray, day: int, excess: float) -> None:
    """Move ``excess`` cases from ``day`` to the earlier days, in place."""
    # Recent days get less, or the series would step down at the backlog and show a false change point there.
    ramp = np.minimum(np.arange(day, 0, -1), _RAMP_DAYS)
    weights = np.nan_to_num(new[:day]).clip(0) * ramp
    add_in_proportion(new[:day], weights, excess)
    new[day] -= excess
