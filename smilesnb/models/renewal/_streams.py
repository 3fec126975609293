"""The further streams of a fit: other counts of the same infections, such as deaths beside cases.

Each is summed by week. That removes its weekday pattern and most of its small counts, and adds few reports to
the cost of a fit. ``settings`` is the user's `Renewal`.
"""

from typing import Any

import numpy as np

from smilesnb._errors import DataError, suggestion
from smilesnb.models.renewal._data import Observed, Window, in_likelihood, nowcast_components
from smilesnb.models.renewal._intervals import stream_delay
from smilesnb.series._series import CaseSeries

_WEEK = 7
_LEAST_EXPLAINED = 0.8  # the share of a report's delay that must lead back to a window's renewal days
_LEAST_IN_REACH = 0.1  # the share that must lead back to days on which somebody can be infected


def choose_streams(settings: Any, series: CaseSeries) -> tuple[dict[str, Observed], list[str]]:
    """Return the weekly reports of each stream that the settings name, and a note on each one's delay."""
    names = settings.streams or []
    if unused := [name for name in settings.stream_delays or {} if name not in names]:
        raise DataError(
            f"stream_delays has a delay for {unused[0]!r}, which is not among the streams. Add it to "
            "streams, or remove its delay."
        )
    streams = {}
    notes = []
    for name in names:
        stream = find_stream(series, name)
        delay, note = stream_delay(settings, series, name)
        streams[name] = weekly_reports(stream, series, delay)
        if streams[name].counts.min(initial=0) < 0:
            raise DataError(
                f"The stream {name!r} has a week with a negative count. Leave its repair of revisions on, or "
                "choose a window without that week."
            )
        notes.append(note)
    return streams, notes


def find_stream(series: CaseSeries, name: str) -> CaseSeries:
    """Return one of the series' streams, with a nowcast in place of any counts that are not yet final."""
    streams = series.streams
    if name not in streams:
        others = f"It has {', '.join(streams)}. " if streams else ""
        raise DataError(
            f"{series.name} has no stream {name!r} up to {series.dates[-1]:%Y-%m-%d}."
            f"{suggestion(str(name), streams)} {others}Add one with series.with_streams(deaths=...)."
        )
    return streams[name].completed()


def weekly_reports(stream: CaseSeries, series: CaseSeries, delay: np.ndarray) -> Observed:
    """Return the reports of ``stream`` summed by week, on the days of ``series``.

    Weeks are counted back from the last report. One is cut short by a backlog or a lost report, which are
    left out, and is longer if a report straddles its start.
    """
    reports = stream.reports(local=True)
    offset = (stream.dates[0] - series.dates[0]).days
    weeks: list[list[int]] = []  # the reports of each, with the latest first
    for report in np.flatnonzero(in_likelihood(stream))[::-1]:
        if weeks and weeks[-1][-1] == report + 1 and reports.spans[weeks[-1]].sum() < _WEEK:
            weeks[-1].append(report)
        else:
            weeks.append([report])
    weeks.reverse()
    return Observed(
        first_day=np.array([reports.first[week[-1]] + offset for week in weeks], dtype=int),
        last_day=np.array([reports.last[week[0]] + offset for week in weeks], dtype=int),
        counts=np.array([reports.counts[week].sum() for week in weeks]),
        delay=delay,
        weekday_effects=False,
        nowcast_errors=_nowcast_errors(stream, weeks),
        outcome=stream.outcome,
    )


def _nowcast_errors(stream: CaseSeries, weeks: list[list[int]]) -> np.ndarray:
    """Return `Observed.nowcast_errors` for the totals of some ``weeks``, each a list of reports."""
    draws = stream.report_doubt()
    if draws is None or not weeks:
        return np.zeros((0, len(weeks)))
    counts = stream.reports(local=True).counts
    weekly_draws = np.column_stack([draws[:, week].sum(axis=1) for week in weeks])
    return nowcast_components(weekly_draws, np.array([counts[week].sum() for week in weeks]))


def reports_within(stream: Observed, window: Window) -> Observed:
    """Return the reports of a stream that the infections of ``window`` can account for.

    Earlier ones come mostly from the seeds, which are too simple for that. Others may come while nobody in
    the main series is infectious.
    """
    averages = stream.averages(window.renewal_days)
    days = len(window.renewal_days)
    explained = averages @ np.convolve(np.ones(days), stream.delay)[:days]
    in_reach = averages @ np.convolve(window.has_infections, stream.delay)[:days]
    is_within = (stream.first_day >= 0) & (stream.last_day <= window.days[-1])
    return stream.selected(is_within & (explained >= _LEAST_EXPLAINED) & (in_reach >= _LEAST_IN_REACH))


def check_streams(streams: dict[str, Observed], windows: list[Window], series: CaseSeries) -> list[str]:
    """Return a warning for each stream with counts that no window fits. Raise if one has no report at all."""
    warnings = []
    for name, stream in streams.items():
        fitted = [window.observed[name].last_day for window in windows if name in window.observed]
        if not fitted:
            raise DataError(
                f"The stream {name!r} has no report that the infections from {series.dates[0]:%Y-%m-%d} to "
                f"{series.dates[-1]:%Y-%m-%d} can account for, given its delay. Choose a longer window that "
                "it overlaps, or fit without it."
            )
        last_days = np.concatenate(fitted)
        is_left_out = (stream.last_day > last_days.min()) & ~np.isin(stream.last_day, last_days)
        if total := stream.counts[is_left_out].sum():
            warnings.append(
                f"The stream {name!r} has {total:,.0f} {stream.outcome} that the fit leaves out, because the "
                f"{series.outcome} show nobody infectious before them. Infections are being missed, or the "
                "delay is too short. Make the more numerous count the series, and the other a stream."
            )
    return warnings
