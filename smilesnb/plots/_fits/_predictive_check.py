"""The figure of a posterior predictive check, which compares the reports with data simulated from the fit."""

from smilesnb._errors import DataError
from smilesnb.core._predictive_check import PredictiveCheck
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, VERMILION, stack


@figure.register(PredictiveCheck)
def check_figure(check: PredictiveCheck, log: bool = False) -> Sketch:
    """Return two panels: each report with its 95% predictive interval, and its standardised residual."""
    if check.reports.empty:
        raise DataError(f"{check.name} has no report to check or to draw, because nobody was infectious.")
    return stack([_reports_panel(check, log).opts(xlabel=""), _residuals_panel(check)])


def _reports_panel(check: PredictiveCheck, log: bool) -> Sketch:
    reports = check.reports
    observed = reports["observed"]
    inside = observed.between(reports["lower"], reports["upper"])
    y_limits = layers.axis_limits([observed, reports[["mean", "upper"]]], log)
    marks = [
        layers.band(reports, "report", "95% predictive interval", y_limits, BLUE),
        layers.line(reports, "report", "Expected", BLUE),
        layers.dots(observed[inside], "report", "Reported"),
        layers.dots(observed[~inside], "report", "Outside").opts(color=VERMILION, size=7, alpha=1),
    ]
    title = f"{check.name}: {check.coverage:.0%} of reports lie inside their 95% interval"
    y_label = f"{check.outcome.capitalize()} in the report"
    return layers.timeline(marks, title, y_label, reports.index, y_limits, height=270, log=log)


def _residuals_panel(check: PredictiveCheck) -> Sketch:
    residuals = check.reports["residual"]
    dates = residuals.index
    limit = 1.1 * max(residuals.abs().max(), 3)
    marks = [
        layers.reference_line(dates[[0, -1]], [0, 0], DATE, "residual"),
        layers.dots(residuals, "residual", "Residual"),
    ]
    title = "Residuals: runs and patterns are what the model misses"
    panel = layers.timeline(marks, title, "Standardised residual", dates, (-limit, limit), height=220)
    return panel.opts(show_legend=False)
