"""The panel of a fit's reproduction number R by date, and the marks that other panels of R share with it."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.core._fit import Fit, SampledFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE, MAX_TALL_CHANGE_MARKS, NO_VALUES, Limits
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, GREEN, GREY, INK, tooltip
from smilesnb.series._repairs import runs

_MIN_VISIBLE_THRESHOLD = 1.02  # A threshold for growth that stays under this is drawn as R = 1.
_LOG_R_TICKS = [0.01, 0.03, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32]


def reproduction_panel(fit: Any, pinned: Any = None) -> Sketch:
    """Return the panel of R by date, with its 95% interval and the threshold above which cases grow.

    ``pinned`` is a second fit, whose R is drawn dashed for comparison.
    """
    reproduction = fit.reproduction
    pinned_reproduction = getattr(pinned, "reproduction", None)
    pinned_mean = NO_VALUES if pinned_reproduction is None else pinned_reproduction["mean"]
    threshold = threshold_line(fit)
    _, threshold_values = threshold.data

    # Neither a very wide interval nor a very high threshold may flatten the estimate.
    upper = reproduction.get("upper", reproduction["mean"]).clip(upper=2 * reproduction["mean"].max())
    others = [upper, threshold_values.clip(max=upper.max())]
    y_limits, log = r_axis(fit, [reproduction["mean"], pinned_mean], others)

    marks = [
        layers.line(reproduction, "r", "Mean", BLUE, gaps=True).opts(interpolation="steps-mid"),
        layers.band(layers.as_steps(reproduction), "r", "95% interval", y_limits, BLUE, gaps=True),
        threshold,
        *layers.change_marks(fit.change_points, "r", y_limits),
    ]
    marks.append(silent_days(fit, "r", y_limits))
    if isinstance(fit, SampledFit):
        marks.append(uninformed_days(fit, "r", y_limits))
    if fit.by_infection_date:
        marks += _turning_point_marks(fit.turning_points)
    if pinned is not None:
        marks.append(pinned_curve(pinned_mean, "r"))

    quantity = "R by date of infection" if fit._has_delay else "Reproduction number"
    title = f"{quantity}, with {fit.r_assumes}"
    return r_timeline(marks, title, fit.series.dates, y_limits, height=190, log=log)


def r_axis(fit: Any, estimates: Sequence[pd.Series], others: Sequence[Any] = ()) -> tuple[Limits, bool]:
    """Return a vertical range for ``estimates`` of a fit's R, and whether the axis is logarithmic.

    The range also reaches up to the values in ``others``, such as the upper ends of intervals.
    """
    y_limits = layers.axis_limits([*estimates, *others, [1.2]])
    # Many change points mean a long series. A logarithmic axis then keeps the high R of the first weeks from
    # flattening the years near the threshold.
    if len(fit.change_points) > MAX_TALL_CHANGE_MARKS:
        return (log_r_bottom(np.concatenate(estimates)), 1.3 * y_limits[1]), True
    return y_limits, False


def r_timeline(
    marks: list[Sketch], title: str, dates: pd.DatetimeIndex, y_limits: Limits, height: int, log: bool
) -> Sketch:
    """Return a `timeline` whose vertical axis is R."""
    panel = layers.timeline(marks, title, "R", dates, y_limits, height, log)
    return panel.opts(yticks=_LOG_R_TICKS) if log else panel


def log_r_bottom(estimates: Any) -> float:
    """Return the lower end of a logarithmic axis that holds R = 1 and every positive one of ``estimates``."""
    values = np.asarray(estimates, dtype=float)
    return 0.8 * float(values[values > 0].min(initial=1))


def threshold_line(fit: Fit, y_name: str = "r") -> Sketch:
    """Return the dotted line at the value of R above which cases grow.

    That value is usually 1. If the fit estimates Rₜ without the effect of immunity, it is one over the share
    of the population that is still susceptible, which rises as people are infected.
    """
    series = fit.series
    if fit.estimates_r0 and series.population:
        susceptible_share = 1 - series.cumulative.to_numpy() / series.population
        threshold = 1 / susceptible_share.clip(min=0.01)
        if threshold.max() >= _MIN_VISIBLE_THRESHOLD:
            return layers.reference_line(series.dates, threshold, DATE, y_name, "Threshold for growth")
    return layers.reference_line(series.dates, np.ones(len(series.dates)), DATE, y_name, "R = 1")


def uninformed_days(fit: Fit, y_name: str, y_limits: Limits) -> Sketch:
    """Return grey shading over the days that have an R, but one that rests on the prior."""
    days = fit.rests_on_prior & ~fit.nobody_infectious
    return _shaded_days(days, y_name, y_limits, "Rests on the prior", GREY, alpha=0.25)


def silent_days(fit: Fit, y_name: str, y_limits: Limits) -> Sketch:
    """Return pale green shading over the days on which nobody is infectious, which have no R."""
    return _shaded_days(fit.nobody_infectious, y_name, y_limits, "Nobody infectious", GREEN, alpha=0.13)


def _shaded_days(
    days: pd.Series, y_name: str, y_limits: Limits, label: str, colour: str, alpha: float
) -> Sketch:
    """Return shading over the dates on which ``days`` is True."""
    periods = np.array(runs(days.to_numpy()), dtype=int).reshape(-1, 2)  # rows of (start, stop)
    first_days = days.index[periods[:, 0]]
    last_days = days.index[periods[:, 1] - 1]
    shading = layers.shaded_periods(first_days, last_days, y_name, y_limits, label, colour, alpha)
    return shading.opts(show_legend=True)


def pinned_curve(values: pd.Series, y_name: str) -> Sketch:
    """Return the dashed curve of a second fit, which a user has pinned for comparison."""
    curve = Sketch(hv.Curve, (values.index, values), DATE, y_name, label="Pinned")
    return curve.opts(color=INK, line_dash="dashed", line_width=1.5, interpolation="steps-mid")


def _turning_point_marks(turning_points: pd.DataFrame) -> list[Sketch]:
    """Return two layers: a bar over the 95% interval of each date when R crosses 1, and a dot on it."""
    label = "Turning point"
    table = turning_points.assign(r=1.0)
    ends = table["lower"], table["r"], table["upper"], table["r"]
    intervals = Sketch(hv.Segments, ends, layers.corner_dimensions("r"), label=label)
    dots = Sketch(hv.Scatter, table, DATE, ["r", "lower", "upper", "probability"], label=label)
    tooltip_rows = {
        label: "@date{%F}",
        "95% interval": "@lower{%F} to @upper{%F}",
        "Probability": "@probability{0.00}",
    }
    return [
        intervals.opts(color=INK, line_width=2.5),
        dots.opts(color="white", line_color=INK, line_width=2, size=8, **tooltip(tooltip_rows)),
    ]
