"""The figure of any fit: a stack of panels on one date axis.

The panels are chosen by what a fit offers (``reproduction``, ``inclusion``, ``by_infection_date``, and so
on), not by its class, so a new model is drawn without a change here. The argument ``pinned`` is a second fit,
which a user of the explorer app has kept for comparison. It is drawn dashed.
"""

from collections.abc import Iterator
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.core._fit import Fit
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits._covariates import covariate_panels
from smilesnb.plots._fits._reproduction import pinned_curve, reproduction_panel, silent_days, uninformed_days
from smilesnb.plots._fits._series import reporting_problem_marks
from smilesnb.plots._fits._streams import stream_panels
from smilesnb.plots._layers import DATE, HALF_DAY, NO_VALUES, PROBABILITY_LIMITS, Limits, counts_label
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, GREEN, INK, PURPLE, label_only_last_x_axis, stack, tooltip


@figure.register(Fit)
def fit_figure(fit: Fit, log: bool = False) -> Sketch:
    """Return a fit's figure: cases and change points, then any R, inclusion, fitted curve and streams."""
    return stack(fit_panels(fit, log))


def fit_panels(fit: Any, log: bool = False, pinned: Any = None) -> list[Sketch]:
    """Return the panels of a fit's figure as a list, from the top down."""
    return label_only_last_x_axis(list(each_panel(fit, log, pinned)))


def each_panel(fit: Any, log: bool, pinned: Any) -> Iterator[Sketch]:
    """Yield the panels of a fit's figure one at a time, so that only those that are taken are made."""
    has_curve = hasattr(fit, "fitted")
    fits_new_counts = fit.fitted_quantity == counts_label(fit.series)
    yield _cases_panel(fit, log, pinned, with_fitted_curve=has_curve and fits_new_counts)
    if getattr(fit, "reproduction", None) is not None:
        yield reproduction_panel(fit, pinned)
    yield from covariate_panels(fit)
    if fit.by_infection_date:
        yield _growth_probability_panel(fit)
    if getattr(fit, "inclusion", None) is not None:
        yield _inclusion_panel(fit, pinned)
    if has_curve and not fits_new_counts:
        yield _fitted_curve_panel(fit, log)
    yield from stream_panels(fit, log)


def with_guesses(cases: Sketch, dates: Any) -> Sketch:
    """Add to a panel of cases a line on each date that a student has guessed, and return the panel."""
    lines = layers.vertical_lines(dates, "cases", cases.options["ylim"], "Your guess")
    cases.data.append(lines.opts(color=BLUE, line_dash="dashed", line_width=2.5, show_legend=True))
    return cases


def with_confirmed(cases: Sketch, dates: Any) -> Sketch:
    """Add to a panel of cases a dot on each change point that a second model confirms, and return it."""
    heights = np.full(len(dates), layers.height_at(0.895, cases.options["ylim"]))
    dots = Sketch(hv.Scatter, (pd.DatetimeIndex(dates), heights), DATE, "cases", label="Confirmed")
    cases.data.append(dots.opts(color=GREEN, line_color="white", size=11))
    return cases


def _cases_panel(fit: Any, log: bool, pinned: Any, with_fitted_curve: bool) -> Sketch:
    """Return the panel of reported cases and change points, with any fitted cases and infections."""
    series = fit.series
    shown_values = [series.daily]
    if with_fitted_curve:
        fitted = fit.fitted
        shown_values += [fitted["mean"], fitted.get("upper", [])]
    if fit.by_infection_date:
        infections = fit.infections[["mean"]].mask(fit.rests_on_prior, axis=0)
        shown_values.append(infections["mean"])
    y_limits = layers.axis_limits(shown_values, log)

    marks = [
        layers.reported_bars(series.daily, y_limits),
        *layers.change_marks(fit.change_points, "cases", y_limits, legend=True),
    ]
    if with_fitted_curve:
        marks.append(layers.band(fitted, "cases", "Fit", y_limits, BLUE))
        marks.append(layers.line(fitted, "cases", "Fit", BLUE))
    if fit.by_infection_date:
        marks.append(layers.line(infections, "cases", "Infections", GREEN, gaps=True))
        marks.append(_anomaly_marks(fit.glitches, y_limits))
    if not fit.r_assumes:  # Other fits show these days in their panel of R.
        marks.append(silent_days(fit, "cases", y_limits))
    if pinned is not None:
        lines = layers.vertical_lines(pinned.change_points["date"], "cases", y_limits, "Pinned")
        marks.append(lines.opts(color=INK, line_dash="dashed", line_width=1.5, show_legend=True))
    marks += reporting_problem_marks(series, y_limits)
    title = f"{series.name}: {series.outcome} and {type(fit.model).__name__}'s change points"
    return layers.timeline(marks, title, counts_label(series), series.dates, y_limits, height=250, log=log)


def _anomaly_marks(anomalies: pd.DataFrame, y_limits: Limits) -> Sketch:
    """Return a shaded period for each reporting anomaly: days whose reports are far too high or too low."""
    label = "Reporting anomaly"
    columns = (
        pd.DatetimeIndex(anomalies["start"]) - HALF_DAY,
        np.full(len(anomalies), y_limits[0]),
        pd.DatetimeIndex(anomalies["end"]) + HALF_DAY,
        np.full(len(anomalies), y_limits[1]),
        anomalies["factor"],
    )
    return Sketch(hv.Rectangles, columns, layers.corner_dimensions("cases"), "factor", label=label).opts(
        fill_color=PURPLE,
        fill_alpha=0.3,
        line_alpha=0,
        show_legend=True,
        **tooltip({label: "reports at @factor{0.00} times the usual"}),
    )


def _growth_probability_panel(fit: Any) -> Sketch:
    """Return the panel of the posterior probability that infections are growing on each day."""
    growth = fit.growth.reset_index().rename(columns={"probability_growing": "growing"})
    tooltip_rows = {"Date": "@date{%F}", "Probability": "@growing{0.00}", "Daily growth rate": "@rate{+0.0%}"}
    curve = Sketch(hv.Curve, growth, DATE, ["growing", "rate"])
    marks = [
        curve.opts(color=GREEN, line_width=2, **tooltip(tooltip_rows, "vline")),
        uninformed_days(fit, "growing", PROBABILITY_LIMITS),
        silent_days(fit, "growing", PROBABILITY_LIMITS),
    ]
    title = "Probability that infections are growing"
    panel = layers.timeline(marks, title, "Probability", fit.series.dates, PROBABILITY_LIMITS, height=130)
    return panel.opts(show_legend=False, yticks=[0, 0.5, 1])


def _inclusion_panel(fit: Any, pinned: Any) -> Sketch:
    """Return the panel of inclusion: the posterior probability of a change point on each day."""
    inclusion = fit.inclusion.mask(fit.nobody_infectious)
    marks = [
        layers.bars(inclusion, "inclusion", "Probability", PROBABILITY_LIMITS, PURPLE, "{0.000}"),
        silent_days(fit, "inclusion", PROBABILITY_LIMITS),
    ]
    if pinned is not None:
        marks.append(pinned_curve(getattr(pinned, "inclusion", NO_VALUES), "inclusion"))
    if fit.r_can_drift:
        title = "Probability of a step change in R on each day"
    else:
        title = "Probability that a new segment starts on each day"
    panel = layers.timeline(marks, title, "Inclusion", fit.series.dates, PROBABILITY_LIMITS, height=150)
    return panel.opts(show_legend=False, yticks=[0, 0.5, 1])


def _fitted_curve_panel(fit: Any, log: bool) -> Sketch:
    """Return the panel of data and fitted curve, for a model that fits something other than new cases."""
    fitted = fit.fitted
    at_least_one = [] if fitted["observed"].any() else [1.0]  # or the axis would magnify a curve of nearly 0
    shown_values = [fitted["observed"], fitted["mean"], fitted.get("upper", []), at_least_one]
    y_limits = layers.axis_limits(shown_values, log)
    marks = [
        layers.dots(fitted["observed"], "fitted", "Data"),
        layers.band(fitted, "fitted", "95% band", y_limits, BLUE),
        layers.line(fitted, "fitted", "Fit", BLUE),
        *layers.change_marks(fit.change_points, "fitted", y_limits),
    ]
    title = "The curve that the model fits"
    return layers.timeline(marks, title, fit.fitted_quantity, fit.series.dates, y_limits, height=240, log=log)
