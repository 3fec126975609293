"""The figures of a simulated epidemic, with its true change points, its true R and its holidays."""

import holoviews as hv

from smilesnb._errors import DataError
from smilesnb.core._fit import Fit
from smilesnb.datasets._simulation import Simulation
from smilesnb.plots import _layers as layers
from smilesnb.plots._fits import fit_panels, series_figure
from smilesnb.plots._layers import DATE
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import GREEN, stack

_TRUTH_STYLE = {"color": GREEN, "line_dash": "dashed", "line_width": 2}


@figure.register(Simulation)
def simulation_figure(simulation: Simulation, log: bool = False) -> Sketch:
    """Return a panel of the simulated cases, with their true change points and holidays."""
    panel = series_figure(simulation.series, log)
    _add_holidays(panel, simulation, "cases", legend=True)
    _add_true_change_points(panel, simulation, "cases", legend=True)
    return panel


def against_truth(simulation: Simulation, fit: Fit) -> Sketch:
    """Draw a fit's figure, with the simulation's true change points and true R dashed over it.

    Any holidays of the simulation are shaded: the days on which half of the reports are put off.
    """
    if not isinstance(simulation, Simulation) or not isinstance(fit, Fit):
        raise DataError("against_truth takes a simulation and a fit, such as model.fit(simulation.series).")
    return stack(truth_panels(simulation, fit))


def truth_panels(simulation: Simulation, fit: Fit) -> list[Sketch]:
    """Return the panels of `against_truth` as a list, from the top down."""
    panels = fit_panels(fit)
    for panel in panels:
        y_name = _vertical_dimension(panel)
        _add_holidays(panel, simulation, y_name, legend=panel is panels[0])
        if y_name == "r" and "r0" in simulation.segments:
            _add_true_r(panel, simulation, with_immunity=not fit.estimates_r0)
        else:
            _add_true_change_points(panel, simulation, y_name, legend=panel is panels[0])
    return panels


def _vertical_dimension(panel: Sketch) -> str:
    _x, y, *_others = panel.data[0].drawn().dimensions()
    return y.name


def _add_true_r(panel: Sketch, simulation: Simulation, with_immunity: bool) -> None:
    """Add the true R to a panel of R, and extend its axis if that is needed to hold it."""
    true_r = simulation.true_r(with_immunity)
    curve = Sketch(hv.Curve, (true_r.index, true_r), DATE, "r", label="Truth")
    panel.data.append(curve.opts(**_TRUTH_STYLE, interpolation="steps-mid"))
    low, high = panel.options["ylim"]
    true_low, true_high = layers.axis_limits([true_r], log=panel.options["logy"])
    panel.opts(ylim=(min(low, true_low), max(high, true_high)))


def _add_holidays(panel: Sketch, simulation: Simulation, y_name: str, legend: bool) -> None:
    first_days = [first for first, _last in simulation._holidays]
    last_days = [last for _first, last in simulation._holidays]
    y_limits = panel.options["ylim"]
    shading = layers.shaded_periods(first_days, last_days, y_name, y_limits, "Holiday", GREEN, alpha=0.22)
    panel.data.append(shading.opts(show_legend=legend))


def _add_true_change_points(panel: Sketch, simulation: Simulation, y_name: str, legend: bool) -> None:
    lines = layers.vertical_lines(simulation.change_points, y_name, panel.options["ylim"], "Truth")
    panel.data.append(lines.opts(**_TRUTH_STYLE, show_legend=legend))
