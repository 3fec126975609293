"""Small multiples: a cell for each region, with its counts above its R.

HoloViews takes some tenths of a second to build a panel, so many cells share one. A cell is 1 wide and 1
tall, and the first has its top left corner at (0, 0). Tooltips give the dates and values behind the marks.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb._display import day
from smilesnb._errors import DataError, whole_number
from smilesnb.analysis._situation import Situation
from smilesnb.analysis._situation import situation as make_situation
from smilesnb.batch._many import Fits, SavedFits
from smilesnb.batch._trends import Trends
from smilesnb.core._fit import Fit
from smilesnb.plots._atlas._shared import TREND_COLOURS
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch, add_credits
from smilesnb.plots._style import (
    BLUE,
    COUNT_FORMAT,
    INK,
    LIGHT_GREY,
    TEXT,
    VERMILION,
    escape_math,
    legend_above,
    panel_options,
    stack,
    tooltip,
    truncate,
)

_MAX_ROWS = 15  # of cells in one panel, which a browser could not draw if it were very tall
_ROW_PIXELS = 130
_MARGIN_PIXELS = 110  # for the title, the legend and the dates
_CHARACTERS_ACROSS = 100  # about how many fit across a row of cells

# The parts of a cell. Heights are measured from its top.
_WIDTH = 0.94
_NAME = (-0.14, 0.0)
_COUNTS = (-0.54, -0.25)
_PEAK_LABEL = -0.2
_R = (-0.94, -0.58)
_R_LIMITS = (1.5, 2, 3, 5)  # The axis of R is logarithmic, and runs from 1 over one of these up to it.


class _Scales(NamedTuple):
    """The axes that all cells share."""

    first: pd.Timestamp
    last: pd.Timestamp
    r_limit: float

    @property
    def day_width(self) -> float:
        return _WIDTH / ((self.last - self.first).days + 1)

    def x(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Return the distance from a cell's left edge to the middle of each date."""
        return ((dates - self.first).days.to_numpy() + 0.5) * self.day_width

    def y(self, r: np.ndarray) -> np.ndarray:
        """Return the height of each ``r`` in a cell. Values beyond the axis are drawn at its end."""
        signed_share = np.log(r.clip(1 / self.r_limit, self.r_limit)) / np.log(self.r_limit)
        bottom, top = _R
        return bottom + (top - bottom) * (signed_share + 1) / 2


def small_multiples(fits: Mapping[str, Fit] | Situation, columns: int = 4) -> Sketch:
    """Draw each region's counts and R, from the highest latest R to the lowest.

    R is drawn on the days that the data inform, on one logarithmic axis. Each region's counts have their own
    scale, whose top is written above them.

    Parameters
    ----------
    fits : mapping of region to fit, or a situation report
    columns : int
        The number of regions in a row. Two suit a narrow column in print.
    """
    columns = whole_number(columns, "columns", 1, 12)
    situation = fits if isinstance(fits, Situation) else make_situation(fits)
    if not situation._regions:
        raise DataError("No region was fitted, so there is nothing to draw. See the failures.")
    names = list(situation._ranked.index)
    columns = min(columns, len(names))
    scales = _shared_scales(list(situation._regions.values()))
    size = _MAX_ROWS * columns
    pages = [names[start : start + size] for start in range(0, len(names), size)]
    return add_credits(stack([_panel(situation, page, columns, scales) for page in pages]), situation)


@figure.register(Fits)
@figure.register(SavedFits)
def fits_figure(fits: Mapping[str, Fit]) -> Sketch:
    """Return the `small_multiples` of `fit_many`'s result."""
    return small_multiples(fits)


def _shared_scales(regions: list[Trends]) -> _Scales:
    """Return axes that hold every date, and nearly every estimate of R."""
    estimates = pd.concat([region.estimates["mean"] for region in regions])
    factor = np.maximum(estimates, 1 / estimates).clip(upper=_R_LIMITS[-1]).quantile(0.995)  # away from 1
    r_limit = next((limit for limit in _R_LIMITS if limit >= 1.1 * factor), _R_LIMITS[-1])
    return _Scales(estimates.index.min(), estimates.index.max(), r_limit)


def _panel(situation: Situation, names: list[str], columns: int, scales: _Scales) -> Sketch:
    """Return one panel, with a cell for each of ``names``."""
    rows, lefts = np.divmod(np.arange(len(names)), columns)
    cells = situation._table.loc[names, ["trend", "reason"]].assign(left=lefts * 1.0, top=rows * -1.0)
    marks = _name_marks(cells, columns)
    if fitted := [name for name in names if name in situation._regions]:
        marks += _data_marks(cells.loc[fitted], situation, scales)

    row_count = math.ceil(len(names) / columns)
    has_r = any(region.r_assumes for region in situation._regions.values())
    r_ticks = np.array([1 / scales.r_limit, 1, scales.r_limit])
    ticks_in_cell = [(np.mean(_COUNTS), situation._outcome.capitalize())]
    if has_r:
        labels = [f"{r_ticks[0]:.2g}", "R = 1", f"{r_ticks[2]:g}"]
        ticks_in_cell += zip(scales.y(r_ticks), labels, strict=True)
    dates = pd.date_range(scales.first, scales.last, periods=7)[[1, 5]].round("D")
    date_format = "%d %b" if (scales.last - scales.first).days < 300 else "%b %Y"
    date_ticks = list(zip(scales.x(dates), dates.strftime(date_format), strict=True))

    quantities = f"Daily {situation._outcome}{' and R (95% interval)' if has_r else ''}"
    title = f"{quantities}, {day(scales.first)} to {day(scales.last)}"
    options = panel_options(title, height=_MARGIN_PIXELS + _ROW_PIXELS * row_count) | legend_above()
    return (
        Sketch(hv.Overlay, marks)
        .opts(**options)
        .opts(
            show_grid=False,
            shared_axes=False,
            xlim=(-0.02, columns - 1 + _WIDTH + 0.02),
            ylim=(-row_count, 0.04),
            xticks=[(float(column + x), text) for column in range(columns) for x, text in date_ticks],
            yticks=sorted((float(y - row), text) for row in range(row_count) for y, text in ticks_in_cell),
            xaxis="top",
            xlabel="",
            ylabel="",
        )
    )


def _name_marks(cells: pd.DataFrame, columns: int) -> list[Sketch]:
    """Return each region's name, on a strip in the colour of its trend."""
    strips = cells.assign(
        right=cells["left"] + _WIDTH,
        bottom=cells["top"] + _NAME[0],
        x=cells["left"] + 0.02,
        y=cells["top"] + np.mean(_NAME),
        text=[escape_math(truncate(name, _CHARACTERS_ACROSS // columns)) for name in cells.index],
        description=cells["reason"].where(cells["reason"] != "", cells["trend"]),
    ).reset_index()
    corners = ["left", "bottom", "right", "top"]
    hover = tooltip({"Region": "@region", "Trend": "@description"})
    marks = []
    for trend, colour in TREND_COLOURS.items():
        rows = strips[strips["trend"] == trend]
        layer = Sketch(hv.Rectangles, rows, corners, ["region", "description"], label=trend)
        marks.append(layer.opts(fill_color=colour, fill_alpha=0.8, line_alpha=0, show_legend=True, **hover))
    names = Sketch(hv.Labels, strips, ["x", "y"], "text")
    return [*marks, names.opts(text_color=INK, text_font_size="12px", text_align="left")]


def _data_marks(cells: pd.DataFrame, situation: Situation, scales: _Scales) -> list[Sketch]:
    """Return the layers of counts, change points and R. Each holds the marks of all the ``cells``."""
    parts = defaultdict(list)
    for name, cell in cells.iterrows():
        for kind, table in _cell_tables(situation._regions[name], scales).items():
            across = [column for column in ("x", "x_end") if column in table]
            up = [column for column in ("y", "y_low", "y_high") if column in table]
            moved = {column: table[column] + cell["left"] for column in across}
            moved |= {column: table[column] + cell["top"] for column in up}
            parts[kind].append(table.assign(**moved, region=name))
    tables = {kind: pd.concat(pieces, ignore_index=True) for kind, pieces in parts.items()}

    corners = ["x", "y_low", "x_end", "y_high"]
    place = {"Region": "@region", "Date": "@day{%F}"}
    count_rows = place | {situation._outcome.capitalize(): f"@count{COUNT_FORMAT}"}
    r_rows = place | {"R": "@mean{0.00}", "95% interval": "@lower{0.00} to @upper{0.00}"}
    bars = Sketch(hv.Rectangles, tables["counts"], corners, ["region", "day", "count"])
    peaks = Sketch(hv.Labels, tables["peak"], ["x", "y"], "text")
    changes = Sketch(hv.Segments, tables["changes"], corners, label="Change point")
    estimates = tables["r"].dropna(subset="mean")
    band = Sketch(hv.Rectangles, estimates, corners, ["region", "day", "mean", "lower", "upper"])
    curve = Sketch(hv.Curve, tables["curve"], "x", "y")
    threshold = Sketch(hv.Segments, tables["threshold"], corners)
    return [
        bars.opts(fill_color=LIGHT_GREY, line_color=LIGHT_GREY, line_width=0.5, **tooltip(count_rows)),
        peaks.opts(text_color=TEXT, text_font_size="10px", text_align="left"),
        band.opts(fill_color="#C7E0EE", line_color="#C7E0EE", line_width=0.5, **tooltip(r_rows)),
        threshold.opts(color=INK, line_width=1, line_dash="dotted"),
        curve.opts(color=BLUE, line_width=1.5),
        changes.opts(color=VERMILION, line_width=1, show_legend=True),
    ]


def _cell_tables(region: Trends, scales: _Scales) -> dict[str, pd.DataFrame]:
    """Return the data of one region's marks by their kind, placed as if its cell were the first."""
    half_day = scales.day_width / 2

    def day_columns(dates: pd.DatetimeIndex) -> dict[str, object]:
        return {"day": dates, "x": scales.x(dates) - half_day, "x_end": scales.x(dates) + half_day}

    counts = region.counts
    peak = counts.max()
    bottom, top = _COUNTS
    heights = bottom + (top - bottom) * counts.to_numpy().clip(0) / (peak or 1)
    r = region.estimates
    mean, lower, upper = r[["mean", "lower", "upper"]].to_numpy().T
    interval = {
        "mean": mean,
        "lower": lower,
        "upper": upper,
        "y_low": scales.y(lower),
        "y_high": scales.y(upper),
    }
    is_on_axis = np.abs(np.log(mean.clip(1e-9))) <= np.log(scales.r_limit)
    changes = scales.x(region.change_dates) - half_day
    threshold = np.full(1 if region.r_assumes else 0, np.mean(_R))
    tables = {
        "counts": day_columns(counts.index)
        | {"count": counts.to_numpy(), "y_low": bottom, "y_high": heights},
        "peak": {
            "x": [0.02],
            "y": _PEAK_LABEL,
            "text": f"up to {peak:,.{0 if peak >= 10 or peak % 1 == 0 else 1}f}",
        },
        "changes": {"x": changes, "x_end": changes, "y_low": _R[0], "y_high": top},
        "r": day_columns(r.index) | interval,
        # The last point has no height, which parts this region's curve from the next.
        "curve": {
            "x": np.r_[scales.x(r.index), _WIDTH],
            "y": np.r_[np.where(is_on_axis, scales.y(mean), np.nan), np.nan],
        },
        "threshold": {"x": 0.0, "x_end": _WIDTH, "y_low": threshold, "y_high": threshold},
    }
    return {kind: pd.DataFrame(columns) for kind, columns in tables.items()}
