"""The marks of a timeline: bars, bands, lines and rules."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend, so that .opts works before any extension call
import numpy as np
import pandas as pd
from bokeh.models import (
    FixedTicker,
    NumeralTickFormatter,
)

from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import COUNT, GREY, INK, ORANGE, PURPLE, VERMILION, frame, hover, legend_above
from smilesnb.series._series import CaseSeries

DATE = hv.Dimension("date", label="Date")

HALF_DAY = pd.Timedelta(hours=12)
NO_DATES = pd.DatetimeIndex([], dtype="datetime64[ns]")

MOST_RULES = 12

Limits = tuple[float, float]


def limits(values: Sequence[Any], log: bool = False) -> Limits:
    """A vertical range that holds every finite value, from zero unless the scale is logarithmic."""
    known = np.concatenate([np.asarray(part, dtype=float).ravel() for part in values])
    known = known[np.isfinite(known) & ((known > 0) | (not log))]
    if not known.any():
        return (1.0, 10.0) if log else (0.0, 1.0)
    if log:
        return max(known.min(), min(0.5, known.max() / 100)) / 1.4, known.max() * 1.4
    return min(known.min(), 0) * 1.08, max(known.max(), 0) * 1.08


def date_limits(dates: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    """A horizontal range that holds the first and the last day whole."""
    return dates[0] - HALF_DAY, dates[-1] + HALF_DAY


def timeline(
    layers: Sequence[Any],
    title: str,
    label: str,
    dates: pd.DatetimeIndex,
    span: Limits,
    height: int,
    log: bool = False,
) -> Any:
    """One panel with a date axis, its legend above it."""
    options = frame(title, height) | {"xlim": date_limits(dates), "ylim": span}
    if log:  # Bokeh's own ticks are evenly spaced numbers, when the range is under two powers of ten
        options["yticks"] = partial(
            FixedTicker, ticks=[digit * 10.0**power for power in range(-2, 11) for digit in (1, 3)]
        )
    return Sketch(hv.Overlay, list(layers)).opts(
        **options,
        ylabel=label,
        xlabel="Date",
        logy=log,
        yformatter=partial(NumeralTickFormatter, format="0,0.[00]"),
        **legend_above(),
    )


def bars(
    values: pd.Series, name: str, label: str, span: Limits, colour: str, tip: str, days: float = 1
) -> Any:
    """A bar a date, ``days`` wide. ``name`` is the vertical dimension, and ``tip`` its tooltip's format."""
    values = values.dropna()
    dates, floor = values.index, max(span[0], 0)
    top = values.clip(lower=floor or None)
    data = dates - days * HALF_DAY, np.full(len(dates), floor), dates + days * HALF_DAY, top, dates, values
    return Sketch(hv.Rectangles, data, [DATE, name, "until", "top"], ["day", "value"], label=label).opts(
        fill_color=colour,
        line_color=colour,
        line_width=0.5,
        show_legend=True,
        **hover({"Date": "@day{%F}", label: f"@value{tip}"}, "vline"),
    )


def band(table: pd.DataFrame, name: str, label: str, span: Limits, colour: str) -> Any:
    """The area from ``lower`` to ``upper``; empty if ``table`` lacks them."""
    ends = table.reindex(columns=["lower", "upper"]).dropna()
    if span[0] > 0:
        ends = ends.clip(lower=span[0])
    area = Sketch(hv.Area, (ends.index, ends["lower"], ends["upper"]), DATE, [name, "upper"], label=label)
    return area.opts(fill_color=colour, fill_alpha=0.22, line_alpha=0)


def line(table: pd.DataFrame, name: str, label: str, colour: str, column: str = "mean") -> Any:
    """A column as a curve, with its interval, if it has one, in the tooltip."""
    table = table.dropna(subset=column)
    ends = [end for end in ("lower", "upper") if end in table]
    rows = {"Date": "@date{%F}", label: f"@{name}{COUNT}"}
    if ends:
        rows["95% interval"] = f"@lower{COUNT} to @upper{COUNT}"
    data = (table.index, table[column], *(table[end] for end in ends))
    curve = Sketch(hv.Curve, data, DATE, [name, *ends], label=label)
    return curve.opts(color=colour, line_width=2, **hover(rows, "vline"))


def dotted(curve: Any) -> Any:
    """A curve as a guide to read others by, such as the line at R = 1."""
    return curve.opts(color=INK, line_width=1, line_dash="dotted")


def dots(values: pd.Series, name: str, label: str) -> Any:
    """Observations."""
    values = values.dropna()
    return Sketch(hv.Scatter, (values.index, values), DATE, name, label=label).opts(
        color=INK, size=4, alpha=0.55, line_alpha=0, **hover({"Date": "@date{%F}", label: f"@{name}{COUNT}"})
    )


def change_marks(points: pd.DataFrame, name: str, span: Limits, legend: bool = False) -> list[Any]:
    """A rule at each change point, over its interval if it has one. Many are drawn short."""
    if len(points) > MOST_RULES:
        span = height_at(0.86, span), height_at(0.93, span)
    ends = points[["lower", "upper"]].dropna() if "lower" in points else points.iloc[:0]
    first, last = (pd.DatetimeIndex(ends.get(end, NO_DATES)) for end in ("lower", "upper"))
    label = "Change, 95% interval" if "lower" in points else "Change point"
    intervals = upright(hv.Rectangles, first - HALF_DAY, last + HALF_DAY, name, span, label)
    return [
        intervals.opts(fill_color=ORANGE, fill_alpha=0.18, line_alpha=0, show_legend=legend),
        rules(points["date"], name, span, label).opts(color=VERMILION, line_width=1.5, show_legend=legend),
    ]


def height_at(share: float, span: Limits) -> float:
    """The value a ``share`` of the way up a panel, whose scale is logarithmic unless it holds zero."""
    low, high = span
    return low * (high / low) ** share if low > 0 else low + (high - low) * share


def rules(dates: Any, name: str, span: Limits, label: str) -> Any:
    """A vertical line on each date."""
    return upright(hv.Segments, pd.DatetimeIndex(dates), pd.DatetimeIndex(dates), name, span, label)


def flaw_marks(series: CaseSeries, name: str, span: Limits) -> list[Any]:
    """A marker over each revision and backlog, and a strip over unreported days; a tooltip tells each."""
    flags = series.flags
    first = pd.DatetimeIndex(flags["start"]).where(flags["start"] >= series.dates[0], series.dates[0])
    last, notes = pd.DatetimeIndex(flags["end"]), flags["note"].to_numpy(dtype=object)
    level = np.full(len(flags), height_at(0.96, span))
    tip = {"Flaw": "@note"}
    gaps = flags["kind"].isin(["unreported", "lost", "incomplete"]).to_numpy()
    backlogs, recent = ((flags["kind"] == kind).to_numpy() for kind in ("backlog", "provisional"))
    layers = []
    for label, colour, rows in (
        ("Unreported", GREY, gaps),
        ("Nowcast" if series.history.is_nowcast else "Not yet final", PURPLE, recent),
    ):
        data = first[rows] - HALF_DAY, level[rows], last[rows] + HALF_DAY, level[rows], notes[rows]
        strip = Sketch(hv.Segments, data, [DATE, name, "until", "top"], "note", label=label)
        layers.append(strip.opts(color=colour, line_width=6, show_legend=True, **hover(tip)))
    kinds = (
        ("Backlog", "diamond", PURPLE, backlogs),
        ("Revision", "inverted_triangle", INK, ~backlogs & ~gaps & ~recent),
    )
    for label, marker, colour, rows in kinds:
        marks = Sketch(hv.Scatter, (last[rows], level[rows], notes[rows]), DATE, [name, "note"], label=label)
        layers.append(marks.opts(color=colour, marker=marker, size=10, **hover(tip)))
    return layers


def upright(
    kind: type, first: pd.DatetimeIndex, last: pd.DatetimeIndex, name: str, span: Limits, label: str
) -> Any:
    """Rectangles or segments from ``first`` to ``last``, as tall as the panel."""
    data = first, np.full(len(first), span[0]), last, np.full(len(first), span[1])
    return Sketch(kind, data, [DATE, name, "until", "top"], label=label)
