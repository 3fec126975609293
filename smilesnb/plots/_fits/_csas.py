"""The figure of a CSAS fit, which adds two panels of residuals to check the regression's assumptions."""

import holoviews as hv
import numpy as np
from scipy.special import ndtri

from smilesnb.models.csas._result import CSASFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits._panels import fit_panels
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREY, cycle_colour, panel_options, stack, tooltip

_RESIDUAL_LABEL = "Standardised residual"  # a residual divided by the estimated SD of the errors


@figure.register(CSASFit)
def csas_figure(fit: CSASFit, log: bool = False) -> Sketch:
    """Return the panels of any fit, then the residuals by date and their normal Q-Q plot.

    A trend or a weekly pattern within a segment, or a bend away from the diagonal, means that the tests of
    the coefficients and the band are not to be trusted.
    """
    panels = fit_panels(fit, log)
    panels[-1].opts(xlabel="")
    return stack([*panels, _residuals_by_date(fit), _normal_qq_plot(fit)])


def _residuals_by_date(fit: CSASFit) -> Sketch:
    residuals = fit.residuals.dropna()
    dates = fit.series.dates
    limit = 1.15 * float(np.max(np.abs(residuals["standardised"].to_numpy()), initial=2.0))
    y_limits = (-limit, limit)

    colours = [cycle_colour(segment) for segment in residuals["segment"]]
    columns = residuals.index, residuals["standardised"], residuals["residual"], colours
    dots = Sketch(hv.Scatter, columns, DATE, ["standardised", "residual", "colour"])
    tooltip_rows = {"Date": "@date{%F}", "Residual": "@residual", _RESIDUAL_LABEL: "@standardised{0.00}"}
    zero_line = Sketch(hv.Curve, (dates[[0, -1]], [0, 0]), DATE, "standardised")
    marks = [
        zero_line.opts(color=GREY, line_width=1),
        *layers.change_marks(fit.change_points, "standardised", y_limits),
        dots.opts(color="colour", size=5, **tooltip(tooltip_rows)),
    ]
    panel = layers.timeline(marks, "Residuals by segment", _RESIDUAL_LABEL, dates, y_limits, height=220)
    return panel.opts(show_legend=False)


def _normal_qq_plot(fit: CSASFit) -> Sketch:
    """Return the panel of the sorted residuals against the quantiles of a standard normal distribution."""
    residuals = fit.residuals.dropna().sort_values("standardised")
    count = len(residuals)
    normal_quantiles = ndtri((np.arange(count) + 0.5) / max(count, 1))
    limit = 1.1 * float(np.max(normal_quantiles, initial=1.0))

    colours = [cycle_colour(segment) for segment in residuals["segment"]]
    columns = normal_quantiles, residuals["standardised"], colours
    dots = Sketch(hv.Scatter, columns, "normal", ["sorted", "colour"])
    diagonal = Sketch(hv.Curve, ([-limit, limit], [-limit, limit]), "normal", "sorted")
    marks = [diagonal.opts(color=GREY, line_width=1), dots.opts(color="colour", size=5)]
    return Sketch(hv.Overlay, marks).opts(
        **panel_options("Residuals against a normal distribution", height=220),
        xlabel="Normal quantile",
        ylabel=_RESIDUAL_LABEL,
    )
