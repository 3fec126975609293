"""The study design: which days are compared to measure an event's effect.

Days are positions in the treated region's series. In order of time::

    |------- matching period -------|
                 |--- pre-period ---| buffer |-- window --|--- post-period ---|
                                             |-------- cases are counted --------|

The window holds the days on which the event can take effect. Log R is averaged over the pre-period and over
the post-period, and the synthetic control is fitted on the matching period. If the event is a measure that
ends, the post-period stops when it is lifted.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._fit import Fit
from smilesnb.summaries._silent_days import active_period

Delay = tuple[int, int]  # the fewest and the most days from an event to a change in the fit's R


class _DefaultDelay(tuple[int, int]):
    """Marks a delay that the user did not give, so that `read_delay` can choose one to suit the fit."""


USUAL_DELAY: Delay = _DefaultDelay((0, 14))  # the default delay for a fit by date of report
TO_ACT = (0, 7)  # the default delay for a fit by date of infection
USUAL_SPAN = 21  # the default length of the pre-period and of the post-period, in days
FOLLOW_UP = 28  # the default number of days after the window for which cases are counted
MIN_PERIOD_DAYS = 7  # the shortest period over which R is averaged or controls are matched
_MATCHING_DAYS = 56  # the length of the matching period, where there is room
_BUFFER_DAYS = 3  # how far to either side a fit in which R can drift may smooth an abrupt change
_SHORT_MEASURE_DAYS = 14  # a measure's post-period that would be shorter reaches back into its window
_MAX_OVERLAP_DAYS = 4  # by at most this many days
_MAX_DELAY = 365  # days
_MAX_SPAN = 182  # days


class ChangePoint(NamedTuple):
    """The day of an abrupt change in the region's R, with the ends of its credible interval."""

    earliest: int
    day: int
    latest: int


class Periods(NamedTuple):
    """The days of the matching period, the pre-period and the post-period."""

    matching: slice
    pre: slice
    post: slice

    def change(self, log_r: np.ndarray) -> np.ndarray:
        """Return the post-period's mean less the pre-period's. Days are the last axis, which is removed."""
        return log_r[..., self.post].mean(axis=-1) - log_r[..., self.pre].mean(axis=-1)

    def relative_to_pre(self, log_r: np.ndarray) -> np.ndarray:
        """Return ``log_r`` less its mean over the pre-period, in the same shape. Days are the last axis."""
        return log_r - log_r[..., self.pre].mean(axis=-1, keepdims=True)


def length(period: slice) -> int:
    """Return the number of days in a period."""
    return period.stop - period.start


class Design(NamedTuple):
    """An event's window, and the rules that place the periods around it."""

    window_first: int  # the first day on which the event can take effect
    window_last: int  # the last such day
    buffer: int  # the days left out between the pre-period and the window
    span: int  # the length of the pre-period and of the post-period, where there is room
    usable: range  # the days on which R is informed by the data, and no other event takes effect
    change_points: tuple[ChangePoint, ...] = ()  # those of the region, at which the periods may have to stop
    needed_until: pd.Timestamp | None = None  # `data_needed_until`, if the series ends before that
    lifted: int | None = None  # the first day on which R can show that the measure was lifted, if it ends
    matching: slice | None = None  # for a lifting, the matching period of the measure itself

    @property
    def full_effect_day(self) -> int:
        """The first day on which the fit's R is taken to show the whole of the event's effect.

        That is the window's last day, or a little earlier for a short measure, which has few days to spare.
        """
        day = self.window_last
        if self.lifted is not None and self.buffer:
            days_lacking = min(self.span, _SHORT_MEASURE_DAYS) - (self.lifted - day)
            day -= min(max(days_lacking, 0), _MAX_OVERLAP_DAYS)
        return max(day, self.window_first + self.buffer)

    @property
    def shortest_period(self) -> int:
        """The fewest days that the pre-period and the post-period each need."""
        return min(self.span, MIN_PERIOD_DAYS)

    def is_before(self, change: ChangePoint) -> bool:
        """Return whether the window is clearly before a change point."""
        return min(change.earliest, change.day - self.buffer) > self.window_last

    def is_after(self, change: ChangePoint) -> bool:
        """Return whether the window is clearly after a change point."""
        return max(change.latest, change.day + self.buffer) < self.window_first

    def unrelated_change_points(self) -> list[ChangePoint]:
        """Return the change points that are clearly before or after the window, and so not the event's."""
        return [change for change in self.change_points if self.is_before(change) or self.is_after(change)]

    def periods(self, series_days: int) -> Periods:
        """Return the periods in a series of that length.

        They keep to the usable days, and the pre-period and post-period stop at any unrelated change point.
        Each has at least one day, even if no day is usable.
        """
        pre_stop = max(self.window_first - self.buffer, 1)
        pre_start = max(pre_stop - self.span, self.usable.start)
        matching_start = max(pre_stop - max(_MATCHING_DAYS, self.span), self.usable.start)
        post_start = min(self.full_effect_day, series_days - 1)
        post_stop = min(post_start + self.span, self.usable.stop)
        if self.lifted is not None:
            post_start = min(post_start, max(self.lifted - 1, pre_stop))
            post_stop = min(post_stop, self.lifted)
        for change in self.unrelated_change_points():
            if change.day < self.window_first:
                pre_start = max(pre_start, change.latest)
            else:
                post_stop = min(post_stop, change.earliest)
        return Periods(
            matching=self.matching or slice(min(matching_start, pre_stop - 1), pre_stop),
            pre=slice(min(pre_start, pre_stop - 1), pre_stop),
            post=slice(post_start, max(post_stop, post_start + 1)),
        )

    def within(self, start: int, stop: int) -> "Design":
        """Return the design with no usable day before ``start``, or from ``stop`` on."""
        return self._replace(usable=range(max(self.usable.start, start), min(self.usable.stop, stop)))

    def shifted(self, days: int) -> "Design":
        """Return the design with its window, and any lifting, that many days later."""
        return self._replace(
            window_first=self.window_first + days,
            window_last=self.window_last + days,
            lifted=None if self.lifted is None else self.lifted + days,
        )


def design_for(fit: Fit, date: pd.Timestamp, delay: Any, span: int) -> Design:
    """Return the design for an event on ``date``. Its window is cut to the days that have reports."""
    shortest_delay, longest_delay = read_delay(delay, fit)
    span = read_span(span)
    reported = fit.series.dates[: fit.series.reported_days]
    event_day = (date - reported[0]).days
    needed_until = data_needed_until(fit, date, delay, span)
    is_too_late = event_day + shortest_delay >= len(reported)
    if is_too_late or event_day + longest_delay < 1:
        remedy = f"Extend the dates to {needed_until:%Y-%m-%d}, if there are later reports."
        raise DataError(
            f"An event on {date:%Y-%m-%d} would show {shortest_delay} to {longest_delay} days later, but the "
            f"reports run from {reported[0]:%Y-%m-%d} to {reported[-1]:%Y-%m-%d}. "
            + (remedy if is_too_late else "Start the dates some weeks before the event.")
        )
    lacking = needed_until if needed_until > fit.series.dates[-1] else None
    window_first = max(event_day + shortest_delay, 1)
    window_last = min(event_day + longest_delay, len(reported) - 1)
    active = active_days_around(fit, window_first - 1, window_last)
    if not active:
        raise DataError(
            f"Nobody in {fit.series.name} is known to have been infectious on some of the days from "
            f"{reported[window_first - 1]:%Y-%m-%d} to {reported[window_last]:%Y-%m-%d}, so there is no R to "
            "compare before and after the event. Choose an event during an outbreak, or a shorter delay."
        )
    informed = active.start + np.flatnonzero(informed_by_data(fit)[active])
    usable = range(int(informed[0]), int(informed[-1]) + 1) if len(informed) else range(0)
    if not fit.r_can_drift:
        # R is constant between change points, so one day on either side stands for its whole segment.
        return Design(window_first, window_last, buffer=0, span=1, usable=usable, needed_until=lacking)
    return Design(window_first, window_last, _BUFFER_DAYS, span, usable, change_points_of(fit), lacking)


def change_points_of(fit: Fit) -> tuple[ChangePoint, ...]:
    """Return the fit's change points as days of its series."""
    dates = fit.change_points[["lower", "date", "upper"]]
    change_days = (dates - fit.series.dates[0]) // pd.Timedelta(days=1)
    return tuple(ChangePoint(*days) for days in change_days.itertuples(index=False))


def first_affected_day(fit: Fit, date: pd.Timestamp, delay: Any) -> int:
    """Return the first day on which the fit's R can show an event on ``date``, maybe outside the series."""
    shortest_delay, _ = read_delay(delay, fit)
    return (date - fit.series.dates[0]).days + shortest_delay


def data_needed_until(fit: Any, event_date: DateLike, delay: Any, span: int) -> pd.Timestamp:
    """Return the date that the series must reach for the reports to inform a whole post-period.

    ``delay`` and ``span`` are as in `intervention`. The event may lie outside the series.
    """
    shortest_delay, longest_delay = read_delay(delay, fit)
    first_date = fit.series.dates[0]
    event_day = (as_day(event_date, "date") - first_date).days
    if fit.r_can_drift:
        last_day = event_day + max(longest_delay, shortest_delay + _BUFFER_DAYS) + read_span(span) - 1
    else:  # A change on the window's last day can be found only if a whole segment follows.
        last_day = event_day + longest_delay + fit.shortest_segment - 1
    if fit.by_infection_date:  # A day's R is informed once half of its infections are reported.
        last_day += int(np.searchsorted(fit.intervals.delay.cumsum(), 0.5))

    # That day's cases come with the next report, if the latest schedule of reports continues.
    reports = fit.series.reports()
    cycle = max(7, int(np.median(reports.spans[-5:])))
    last_cycle = reports.last[reports.last > reports.last[-1] - cycle]
    days_to_next_report = ((last_cycle - last_day) % cycle).min()
    return first_date + pd.Timedelta(days=int(last_day + days_to_next_report))


def counted_days(fit: Fit, design: Design, until: DateLike | None, follow_up: int = FOLLOW_UP) -> slice:
    """Return the days over which cases are added up.

    They run from the window's first day to ``until``, or else to ``follow_up`` days after the window's last.
    """
    dates = fit.series.dates
    first = design.window_first
    latest = min(fit.series.reported_days, first + MOST_FORECAST_DAYS) - 1
    if until is None:
        last = min(design.window_last + follow_up, latest)
    else:
        last = (as_day(until, "until") - dates[0]).days
    if not first <= last <= latest:
        raise DataError(
            f"until must be from {dates[first]:%Y-%m-%d} to {dates[latest]:%Y-%m-%d}, not {until}."
        )
    return slice(first, last + 1)


def active_days_around(fit: Fit, first: int, last: int) -> range:
    """Return the unbroken run of days with somebody infectious that holds the days ``first`` to ``last``.

    It is empty if there is no such run.
    """
    period = active_period(fit.nobody_infectious.to_numpy(), first)
    return period if last in period else range(0)


def informed_by_data(fit: Fit) -> np.ndarray:
    """Return whether each day's R is informed by the data and not mainly by the prior, shape (days,)."""
    return ~fit.rests_on_prior.to_numpy()


def read_delay(delay: Any, fit: Fit) -> Delay:
    """Check the user's ``delay``, and return it or the default that suits the fit."""
    if isinstance(delay, _DefaultDelay) and fit.by_infection_date:
        return TO_ACT
    if not isinstance(delay, tuple | list) or len(delay) != 2:
        raise DataError(f"delay must be the fewest and the most days, such as (5, 14), not {delay!r}.")
    shortest = whole_number(delay[0], "The shortest delay", -_MAX_DELAY, _MAX_DELAY)
    longest = whole_number(delay[1], "The longest delay", shortest, _MAX_DELAY)
    return shortest, longest


def read_span(span: int) -> int:
    """Check the user's ``span``, and return it."""
    return whole_number(span, "span", 1, _MAX_SPAN)
