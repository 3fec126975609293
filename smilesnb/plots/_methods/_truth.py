"""The figures of a simulated epidemic, with its true change points, its true R and its flaws of reporting."""

import holoviews as hv
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.core._fit import Fit
from smilesnb.datasets._simulation import Simulation
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits import fit_panels, series_figure
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREEN, PURPLE, stack

_TRUTH_STYLE = {"color": GREEN, "line_dash": "dashed", "line_width": 2}


@figure.register(Simulation)
def simulation_figure(simulation: Simulation, log: bool = False) -> Sketch:
    """Return a panel of the simulated cases, with the true change points, holidays and testing changes."""
    panel = series_figure(simulation.series, log)
    _add_holidays(panel, simulation, "cases", legend=True)
    _add_changes_in_testing(panel, simulation)
    _add_true_change_points(panel, simulation, "cases", legend=True)
    return panel


def against_truth(simulation: Simulation, fit: Fit) -> Sketch:
    """Draw a fit's figure, with the simulation's true change points and true R dashed over it.

    Any holidays of the simulation are shaded: the days on which half of the reports are put off. So are
    its changes in testing, and a fit with further streams gets the true share of infections that is reported.
    """
    if not isinstance(simulation, Simulation) or not isinstance(fit, Fit):
        raise DataError("against_truth takes a simulation and a fit, such as model.fit(simulation.series).")
    return stack(truth_panels(simulation, fit))


def truth_panels(simulation: Simulation, fit: Fit) -> list[Sketch]:
    """Return the panels of `against_truth` as a list, from the top down."""
    panels = fit_panels(fit)
    _add_changes_in_testing(panels[0], simulation)
    for panel in panels:
        y_name = _vertical_dimension(panel)
        _add_holidays(panel, simulation, y_name, legend=panel is panels[0])
        if y_name == "r" and "r0" in simulation.segments:
            _add_true_curve(panel, simulation.true_r(effective=not fit.estimates_r0), y_name)
        elif y_name == "share":
            share = simulation.ascertainment.reindex(fit.series.dates)
            _add_true_curve(panel, share / share.mean(), y_name)  # The fit may be of fewer days.
        else:
            _add_true_change_points(panel, simulation, y_name, legend=panel is panels[0])
    return panels


def _vertical_dimension(panel: Sketch) -> str:
    _x, y, *_others = panel.data[0].drawn().dimensions()
    return y.name


def _add_true_curve(panel: Sketch, truth: pd.Series, y_name: str) -> None:
    """Add the true values by date to a panel, and extend its axis if that is needed to hold them."""
    curve = Sketch(hv.Curve, (truth.index, truth), DATE, y_name, label="Truth")
    panel.data.append(curve.opts(**_TRUTH_STYLE, interpolation="steps-mid"))
    low, high = panel.options["ylim"]
    true_low, true_high = layers.axis_limits([truth], log=panel.options["logy"])
    panel.opts(ylim=(min(low, true_low), max(high, true_high)))


def _add_holidays(panel: Sketch, simulation: Simulation, y_name: str, legend: bool) -> None:
    first_days = [first for first, _last in simulation._holidays]
    last_days = [last for _first, last in simulation._holidays]
    y_limits = panel.options["ylim"]
    shading = layers.shaded_periods(first_days, last_days, y_name, y_limits, "Holiday", GREEN, alpha=0.22)
    panel.data.append(shading.opts(show_legend=legend))


def _add_changes_in_testing(cases: Sketch, simulation: Simulation) -> None:
    """Shade the days of each change in testing in a panel of cases. An outline makes a single day visible."""
    changes = simulation.ascertainment_changes
    if changes.empty:
        return
    shading = layers.shaded_periods(
        changes["start"], changes["end"], "cases", cases.options["ylim"], "Testing changes", PURPLE, alpha=0.2
    )
    cases.data.append(shading.opts(line_color=PURPLE, line_alpha=1, line_dash="dashed", show_legend=True))


def _add_true_change_points(panel: Sketch, simulation: Simulation, y_name: str, legend: bool) -> None:
    lines = layers.vertical_lines(simulation.change_points, y_name, panel.options["ylim"], "Truth")
    panel.data.append(lines.opts(**_TRUTH_STYLE, show_legend=legend))
