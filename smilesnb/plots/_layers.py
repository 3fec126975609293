"""The marks from which panels are made (bars, bands, lines and dots), and the panel with a date axis.

Each function returns a `Sketch`, or a list of them. Three arguments recur:

- ``y_name`` names the vertical dimension. All layers of a panel use the same one, and panels that share one
  zoom together.
- ``y_limits`` is the range of the panel's vertical axis, from `axis_limits`. Marks need it in order to fill
  the panel's height, or to stop at the bottom of a logarithmic axis. A lower limit above 0 means such an
  axis.
- ``label`` is the name in the legend.

A layer with no data is still returned, empty, and the legend leaves it out. So a panel has the same layers
whatever the data, which lets the apps redraw it in place.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import FixedTicker, NumeralTickFormatter

from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import (
    COUNT_FORMAT,
    INK,
    LIGHT_GREY,
    ORANGE,
    VERMILION,
    legend_above,
    panel_options,
    tooltip,
)
from smilesnb.series._series import CaseSeries

Limits = tuple[float, float]  # the lower and the upper end of an axis

DATE = hv.Dimension("date", label="Date")  # the horizontal dimension of every timeline
HALF_DAY = pd.Timedelta(hours=12)  # A day is drawn from half a day before its date to half a day after.
NO_DATES = pd.DatetimeIndex([], dtype="datetime64[ns]")
NO_VALUES = pd.Series([], NO_DATES, dtype=float)  # the data of an empty layer

PROBABILITY_LIMITS = (0.0, 1.05)  # for an axis of probabilities, with room for a line at 1
MAX_TALL_CHANGE_MARKS = 12  # More change points than this are drawn as short ticks, not to hide the data.

# The ticks of a logarithmic axis. Bokeh's own are evenly spaced numbers if the range is under a factor of
# 100.
_LOG_TICKS = [digit * 10.0**power for power in range(-2, 11) for digit in (1, 3)]


def counts_label(series: CaseSeries) -> str:
    """Return the label of an axis of a series' daily counts, such as "New deaths"."""
    return f"New {series.outcome}"


def axis_limits(values: Sequence[Any], log: bool = False) -> Limits:
    """Return a vertical range that holds the finite numbers in ``values``, a list of arrays, with a margin.

    A linear range includes 0. A logarithmic one ignores numbers that are not positive, and those that are
    both under 0.5 and under a hundredth of the largest.
    """
    numbers = np.concatenate([np.asarray(part, dtype=float).ravel() for part in values])
    numbers = numbers[np.isfinite(numbers)]
    if log:
        numbers = numbers[numbers > 0]
    if not numbers.any():
        return (1.0, 10.0) if log else (0.0, 1.0)
    smallest = numbers.min()
    largest = numbers.max()
    if log:
        floor = min(0.5, largest / 100)
        return max(smallest, floor) / 1.4, largest * 1.4
    return min(smallest, 0) * 1.08, max(largest, 0) * 1.08


def predicted_counts_axis(
    observed: Sequence[pd.Series], estimates: Sequence[pd.Series], uppers: Sequence[pd.Series], log: bool
) -> tuple[Limits, bool]:
    """Return a vertical range for counts and predictions of them, and whether the axis is logarithmic.

    The range holds the ``observed`` counts and the ``estimates``. Exponential growth would flatten the
    observed counts, so the ``uppers`` of the intervals may leave a linear axis, and estimates of more than
    ten times the highest count make the axis logarithmic even if ``log`` is false.
    """
    highest_count = max(counts.max() for counts in observed)
    log = log or any(estimate.max() > 10 * highest_count for estimate in estimates)
    ceiling = None if log else 3 * highest_count
    shown_uppers = [upper.clip(upper=ceiling) for upper in uppers]
    return axis_limits([*observed, *estimates, *shown_uppers], log), log


def date_limits(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return a horizontal range that holds the whole of the first and of the last day."""
    return dates[0] - HALF_DAY, dates[-1] + HALF_DAY


def height_at(fraction: float, y_limits: Limits) -> float:
    """Return the value that lies a ``fraction`` of the way up a panel, on a linear or a logarithmic axis."""
    low, high = y_limits
    if low > 0:
        return low * (high / low) ** fraction
    return low + (high - low) * fraction


def corner_dimensions(y_name: str) -> list[Any]:
    """Return the dimensions of a timeline's rectangles or line segments: left, bottom, right and top."""
    return [DATE, y_name, "until", "top"]


def timeline(
    marks: Sequence[Sketch],
    title: str,
    y_label: str,
    dates: pd.DatetimeIndex,
    y_limits: Limits,
    height: int,
    log: bool = False,
) -> Sketch:
    """Return a panel of the layers ``marks`` that spans ``dates``, and is ``height`` pixels tall."""
    panel = Sketch(hv.Overlay, list(marks)).opts(
        **panel_options(title, height),
        **legend_above(),
        xlim=date_limits(dates),
        ylim=y_limits,
        xlabel="Date",
        ylabel=y_label,
        logy=log,
        yformatter=partial(NumeralTickFormatter, format="0,0.[00]"),
    )
    if log:
        panel.opts(yticks=partial(FixedTicker, ticks=_LOG_TICKS))
    return panel


def bars(
    values: pd.Series,
    y_name: str,
    label: str,
    y_limits: Limits,
    colour: str,
    tooltip_format: str,
    width_days: float = 1,
) -> Sketch:
    """Return a bar for each date of ``values``. ``tooltip_format`` is in Bokeh's notation, as "{0.00}" is."""
    values = values.dropna()
    dates = values.index
    half_width = width_days * HALF_DAY
    bottom = max(y_limits[0], 0)
    tops = values.clip(lower=bottom) if bottom > 0 else values  # A logarithmic axis cannot show 0.
    columns = dates - half_width, np.full(len(dates), bottom), dates + half_width, tops, dates, values
    return Sketch(hv.Rectangles, columns, corner_dimensions(y_name), ["day", "value"], label=label).opts(
        fill_color=colour,
        line_color=colour,
        line_width=0.5,
        show_legend=True,
        **tooltip({"Date": "@day{%F}", label: f"@value{tooltip_format}"}, "vline"),
    )


def reported_bars(daily: pd.Series, y_limits: Limits, y_name: str = "cases") -> Sketch:
    """Return the grey bars of the new cases that were reported on each day."""
    return bars(daily, y_name, "Reported", y_limits, LIGHT_GREY, COUNT_FORMAT)


def band(
    table: pd.DataFrame, y_name: str, label: str, y_limits: Limits, colour: str, gaps: bool = False
) -> Sketch:
    """Return the area between the columns ``lower`` and ``upper``. It is empty if ``table`` lacks them.

    With ``gaps`` it stops at rows without values. Otherwise it joins the rows on either side.
    """
    ends = _drawn_rows(table.reindex(columns=["lower", "upper"]), ["lower", "upper"], gaps)
    if y_limits[0] > 0:  # A logarithmic axis cannot show 0.
        ends = ends.clip(lower=y_limits[0])
    area = Sketch(hv.Area, (ends.index, ends["lower"], ends["upper"]), DATE, [y_name, "upper"], label=label)
    return area.opts(fill_color=colour, fill_alpha=0.22, line_alpha=0)


def as_steps(table: pd.DataFrame) -> pd.DataFrame:
    """Return each date's row twice, at the start and at the end of its day, so that its `band` has steps."""
    day_ends = table.set_axis(table.index + HALF_DAY)
    day_starts = table.set_axis(table.index - HALF_DAY)
    # One day ends at the moment when the next starts, and the stable sort keeps them in that order.
    return pd.concat([day_ends, day_starts]).sort_index(kind="stable")


def line(
    table: pd.DataFrame, y_name: str, label: str, colour: str, column: str = "mean", gaps: bool = False
) -> Sketch:
    """Return a column of ``table`` as a curve. Its tooltip gives any columns ``lower`` and ``upper`` too.

    ``gaps`` is as in `band`.
    """
    table = _drawn_rows(table, [column], gaps)
    interval_columns = [name for name in ("lower", "upper") if name in table]
    tooltip_rows = {"Date": "@date{%F}", label: f"@{y_name}{COUNT_FORMAT}"}
    if interval_columns:
        tooltip_rows["95% interval"] = f"@lower{COUNT_FORMAT} to @upper{COUNT_FORMAT}"
    columns = (table.index, table[column], *(table[name] for name in interval_columns))
    curve = Sketch(hv.Curve, columns, DATE, [y_name, *interval_columns], label=label)
    return curve.opts(color=colour, line_width=2, **tooltip(tooltip_rows, "vline"))


def _drawn_rows(table: pd.DataFrame, columns: list[str], gaps: bool) -> pd.DataFrame:
    """Return the rows with values in ``columns`` and, with ``gaps``, all the rows between those."""
    has_values = table[columns].notna().all(axis=1).to_numpy()
    if not gaps:
        return table[has_values]
    has_earlier_values = has_values.cumsum() > 0
    has_later_values = has_values[::-1].cumsum()[::-1] > 0
    return table[has_earlier_values & has_later_values]


def reference_line(x: Any, y: Any, x_name: Any, y_name: str, label: str = "") -> Sketch:
    """Return a thin dotted curve against which other marks are read, such as the line at R = 1."""
    curve = Sketch(hv.Curve, (x, y), x_name, y_name, label=label)
    return curve.opts(color=INK, line_width=1, line_dash="dotted")


def dots(values: pd.Series, y_name: str, label: str) -> Sketch:
    """Return a dot for each date of ``values``, in the style of observations."""
    values = values.dropna()
    tooltip_rows = {"Date": "@date{%F}", label: f"@{y_name}{COUNT_FORMAT}"}
    scatter = Sketch(hv.Scatter, (values.index, values), DATE, y_name, label=label)
    return scatter.opts(color=INK, size=4, alpha=0.55, line_alpha=0, **tooltip(tooltip_rows))


def vertical_lines(dates: Any, y_name: str, y_limits: Limits, label: str) -> Sketch:
    """Return a line on each date, from the lower of ``y_limits`` to the upper. The caller styles it."""
    dates = pd.DatetimeIndex(dates)
    ends = dates, np.full(len(dates), y_limits[0]), dates, np.full(len(dates), y_limits[1])
    return Sketch(hv.Segments, ends, corner_dimensions(y_name), label=label)


def shaded_periods(
    first_days: Any, last_days: Any, y_name: str, y_limits: Limits, label: str, colour: str, alpha: float
) -> Sketch:
    """Return a rectangle as tall as ``y_limits`` over each period, its first and last days included."""
    left = pd.DatetimeIndex(first_days) - HALF_DAY
    right = pd.DatetimeIndex(last_days) + HALF_DAY
    corners = left, np.full(len(left), y_limits[0]), right, np.full(len(left), y_limits[1])
    rectangles = Sketch(hv.Rectangles, corners, corner_dimensions(y_name), label=label)
    return rectangles.opts(fill_color=colour, fill_alpha=alpha, line_alpha=0)


def change_marks(
    change_points: pd.DataFrame, y_name: str, y_limits: Limits, legend: bool = False
) -> list[Sketch]:
    """Return two layers: the change points' shaded 95% intervals, if any, and a line on each date."""
    if len(change_points) > MAX_TALL_CHANGE_MARKS:
        y_limits = height_at(0.86, y_limits), height_at(0.93, y_limits)
    if "lower" in change_points:
        label = "Change, 95% interval"
        ends = change_points[["lower", "upper"]].dropna()
    else:
        label = "Change point"
        ends = pd.DataFrame({"lower": NO_DATES, "upper": NO_DATES})
    intervals = shaded_periods(ends["lower"], ends["upper"], y_name, y_limits, label, ORANGE, alpha=0.18)
    lines = vertical_lines(change_points["date"], y_name, y_limits, label)
    return [
        intervals.opts(show_legend=legend),
        lines.opts(color=VERMILION, line_width=1.5, show_legend=legend),
    ]
