"""Measures that end: the design of the time under one, and that of its lifting. In order of time::

    |-- before --|  | window |-- under the measure --|  | window |-- after it is lifted --|

The measure's effect compares the first two periods. Its lifting is an event of its own, on the day after the
measure's last, and compares the last two. The controls for both are matched before the measure began.

A Renewal fit that knows neither date smooths a short measure away, or puts it down to noise in transmission.
So the region is fitted again with a prior that expects a step, of any size and either sign, at both dates.
"""

from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.core._fit import Fit
from smilesnb.interventions._design import (
    Delay,
    Design,
    change_points_of,
    design_for,
    first_affected_day,
    read_delay,
)
from smilesnb.interventions._question import Question

_STEP_ODDS = 19  # the prior odds of a step somewhere in the window of a measure's start, or of its lifting
_STEP_DECAY = 4  # the log of how many times as likely that step is on the window's first day as on its last


def read_end(end: DateLike | None, date: pd.Timestamp, what: str = "end") -> pd.Timestamp | None:
    """Check the last day of a measure that began on ``date``, and return it; None if it is missing."""
    if end is None or pd.isna(end) is True:
        return None
    last_day = as_day(end, what)
    if last_day < date:
        raise DataError(
            f"{what} is the measure's last day, so it must be {date:%Y-%m-%d} or later, "
            f"not {last_day:%Y-%m-%d}."
        )
    return last_day


def read_dates(dates: Any, whose: str) -> tuple[pd.Timestamp, pd.Timestamp | None]:
    """Check a date, or a pair of a date and a last day, and return both. ``whose`` is as in "for Ohio"."""
    first, last = dates if isinstance(dates, tuple | list) and len(dates) == 2 else (dates, None)
    date = as_day(first, f"The date {whose}")
    return date, read_end(last, date, f"The end {whose}")


def lifting_date(end: pd.Timestamp) -> pd.Timestamp:
    """Return the first date without a measure whose last day is ``end``."""
    return end + pd.Timedelta(days=1)


def lifting_window(fit: Fit, design: Design, end: pd.Timestamp, delay: Delay) -> Design:
    """Return ``design`` with its window moved to the lifting. The window may lie outside the series."""
    shortest_delay, longest_delay = read_delay(delay, fit)
    first = first_affected_day(fit, lifting_date(end), delay)
    return design._replace(
        window_first=first, window_last=first + longest_delay - shortest_delay, lifted=None
    )


def ending_on(fit: Any, design: Design, end: pd.Timestamp | None, delay: Delay) -> tuple[Any, Design]:
    """Return the fit and the design for a measure whose last day is ``end``. If that is None, they stay."""
    if end is None:
        return fit, design
    lifting = lifting_window(fit, design, end, delay)
    can_step = fit.by_infection_date and fit.model.steps and not fit.fixed
    if can_step and lifting.window_first < fit.series.reported_days:
        priors = _step_priors(fit.series.dates, design) | _step_priors(fit.series.dates, lifting)
        users_priors = {pd.Timestamp(date): prior for date, prior in (fit.model.date_priors or {}).items()}
        fit = fit.model.copy(date_priors=priors | users_priors).fit(fit.series, seed=fit.seed)
        if fit.r_can_drift:
            lifting = lifting._replace(change_points=change_points_of(fit))

    # The post-period stops at the lifting anyway. A vaguely dated change point there must not shorten it.
    design = design._replace(
        lifted=lifting.window_first, change_points=tuple(lifting.unrelated_change_points())
    )
    if lifting.window_first <= design.usable.stop:  # Later data would add nothing to the post-period.
        design = design._replace(needed_until=None)
    return fit, design


def _step_priors(dates: pd.DatetimeIndex, design: Design) -> dict[pd.Timestamp, float]:
    """Return the prior probability of a step on each of the ``dates`` in a window. It falls day by day."""
    days = np.arange(design.window_first, design.window_last + 1)
    weights = np.exp(-np.linspace(0, _STEP_DECAY, len(days)))
    odds = _STEP_ODDS * weights / weights.sum()
    return {
        dates[day]: float(day_odds / (1 + day_odds))
        for day, day_odds in zip(days, odds, strict=True)
        if 0 < day < len(dates)
    }


def lifting_design(measure: Question, end: pd.Timestamp, delay: Delay) -> Design:
    """Return the design for the lifting of ``measure``. It is a `DataError` if the data end before that."""
    design = design_for(measure.fit, lifting_date(end), delay, measure.design.span)
    design = design._replace(
        change_points=tuple(filter(measure.design.is_before, design.change_points)),
        matching=measure.contrast.periods.matching,
    )
    return design.within(measure.design.full_effect_day, design.usable.stop)
