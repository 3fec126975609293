"""Choosing the ticks of an axis: as many as its length has room for."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker

from smilesnb.plots._print._reading import as_floats, plain_text
from smilesnb.plots._print._text import neighbours_overlap, shrink_until_apart

# The length of axis that a tick needs, in multiples of the font size.
_DATE_SPACING = 5.6
_NUMBER_SPACING = {"x": 5, "y": 1.6}

_DAY_FREQUENCIES = ("D", "2D", "W-MON", "SMS")  # pandas' names: daily, every other day, Mondays, 1st and 15th
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 240, 1200)


class _Tick(NamedTuple):
    position: float
    label: str


def fit_ticks(axis: Any, options: dict[str, Any], font_size: float, has_dates: bool = False) -> None:
    """Set the ticks of a Matplotlib axis from its panel's HoloViews ``options``, with no overlap."""
    name = axis.axis_name  # "x" or "y"
    low, high = axis.get_view_interval()
    length = (axis.axes.bbox.width if name == "x" else axis.axes.bbox.height) / font_size

    # The option is a list of positions, a list of (position, label) pairs, or a Bokeh ticker.
    requested: Any = options.get(f"{name}ticks")
    requested = getattr(requested, "ticks", requested)
    has_names = isinstance(requested, list) and all(isinstance(tick, tuple) for tick in requested)
    if has_names:
        ticks = [_Tick(position, plain_text(label)) for position, label in sorted(requested)]
    elif has_dates:
        ticks = _date_ticks(low, high, max_count=length / _DATE_SPACING)
    else:
        ticks = _number_ticks(axis, requested, options.get(f"{name}formatter"), length)
    ticks = [tick for tick in ticks if low <= tick.position <= high]

    if name == "x" and options.get("xrotation"):
        rotations = [90]
    elif name == "x" and has_names:
        rotations = [0, 90]
    else:
        rotations = [0]
    _set_without_overlap(axis, ticks, rotations, font_size, may_shrink=has_names)


def _set_without_overlap(
    axis: Any, ticks: list[_Tick], rotations: list[int], font_size: float, may_shrink: bool
) -> None:
    """Set every tick if the labels fit at one of ``rotations``, or else every second tick, and so on."""
    align = "center" if axis.axis_name == "x" else "right"
    for step in itertools.count(1):
        kept = ticks[::step]
        axis.set_ticks([tick.position for tick in kept], [tick.label for tick in kept])
        labels = axis.get_majorticklabels()
        for rotation in rotations:
            for label in labels:
                label.set(rotation=rotation, size=font_size, ha=align)
            fits = shrink_until_apart(labels) if may_shrink else not neighbours_overlap(labels)
            if fits:
                return


def _number_ticks(axis: Any, requested: Any, formatter: Any, length: float) -> list[_Tick]:
    """Return the ``requested`` ticks, or round numbers. ``length`` is in multiples of the font size."""
    low, high = axis.get_view_interval()
    positions: Any
    if isinstance(requested, list):
        positions = requested
    elif axis.get_scale() == "log":
        positions = ticker.LogLocator(numticks=9).tick_values(low, high)
    else:
        count = int(np.clip(length / _NUMBER_SPACING[axis.axis_name], 4, 7))
        integers_only = getattr(requested, "min_interval", 0) >= 1
        locator = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], integer=integers_only)
        positions = locator.tick_values(low, high)
    number_format = ".0%" if getattr(formatter, "format", "") == "0%" else "z,.10g"  # z writes -0 as 0.
    return [_Tick(position, format(float(position), number_format)) for position in positions]


def _date_ticks(low: float, high: float, max_count: float) -> list[_Tick]:
    """Return ticks on round dates from ``low`` to ``high``, which are in days since 1970.

    The first label has its year, and so has the first of each later year. Matplotlib's ConciseDateFormatter
    names only the year of the last tick, which puts the days before a New Year in the wrong year.
    """
    first = pd.Timestamp(np.ceil(low), unit="D")
    last = pd.Timestamp(np.floor(high), unit="D")
    dates = _round_dates(first, last, max_count)
    show_days = (dates.day > 1).any()
    ticks = []
    previous_year = None
    for position, date in zip(as_floats(dates), dates, strict=True):
        day = f"{date.day} " if show_days else ""
        year = f" {date.year}" if date.year != previous_year else ""
        ticks.append(_Tick(position, f"{day}{date:%b}{year}"))
        previous_year = date.year
    return ticks


def _round_dates(first: pd.Timestamp, last: pd.Timestamp, max_count: float) -> pd.DatetimeIndex:
    """Return the finest regular dates of which there are at most ``max_count``, or else the middle date."""
    month_starts = pd.date_range(first, last, freq="MS")
    month_numbers = 12 * month_starts.year + month_starts.month - 1
    candidates = [pd.date_range(first, last, freq=frequency) for frequency in _DAY_FREQUENCIES]
    candidates += [month_starts[month_numbers % step == 0] for step in _MONTH_STEPS]
    for dates in candidates:
        # A month's name is shorter than a date, so more of them fit.
        allowed = max_count if (dates.day > 1).any() else 1.3 * max_count
        if 0 < len(dates) <= max(allowed, 2):
            return dates
    return pd.DatetimeIndex([first + (last - first) / 2]).floor("D")
