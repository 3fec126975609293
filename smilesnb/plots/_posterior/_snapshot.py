"""The figure of a snapshot of running chains: their current change points, and their earlier ones.

``snapshot.starts`` has shape (chains, iterations, days), and is true where a segment starts. The first day
always starts one and is not a change point, so it is left out here.
"""

from typing import NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd

from smilesnb.core._chains import Snapshot
from smilesnb.models.bayessmiles._4_result import BayesSMILESFit
from smilesnb.plots import _layers as layers
from smilesnb.plots._layers import DATE, PROBABILITY_LIMITS, Limits
from smilesnb.plots._posterior._convergence import MAX_LIVE_CHAINS, iteration_axis_end, thinned_iterations
from smilesnb.plots._registry import figure
from smilesnb.plots._sketch import Sketch
from smilesnb.plots._style import BLUE, ORANGE, PURPLE, VERMILION, cycle_colour, stack

_MAX_RASTER_ROWS = 60  # the number of iterations whose change points are drawn


class _FittedData(NamedTuple):
    """The data that the chains fit, and the vertical axis that suits them."""

    dots: Sketch
    y_label: str
    y_limits: Limits
    log: bool


@figure.register(Snapshot)
def snapshot_figure(snapshot: Snapshot) -> Sketch:
    """Return three panels: each chain's current state, its earlier change points, and inclusion so far."""
    return stack([current_panel(snapshot), *history_panels(snapshot)])


def current_panel(snapshot: Snapshot) -> Sketch:
    """Return the panel of each chain's current curve over the data, with its change points along the top."""
    dates = snapshot.series.dates
    data = _fitted_data(snapshot)
    current_changes = snapshot.starts[:MAX_LIVE_CHAINS, -1, 1:]
    # The top of the panel is divided into a strip for each chain.
    fractions = np.linspace(1, 0.78, len(current_changes) + 1)
    strip_edges = [layers.height_at(fraction, data.y_limits) for fraction in fractions]

    marks = [data.dots]
    for number, is_change in enumerate(current_changes):
        label = f"Chain {number + 1}"
        colour = cycle_colour(number)
        curve = Sketch(hv.Curve, (dates, snapshot._curves[number]), DATE, "live", label=label)
        strip = strip_edges[number + 1], strip_edges[number]
        ticks = layers.vertical_lines(dates[1:][is_change], "live", strip, label)
        marks += [curve.opts(color=colour, line_width=1.5), ticks.opts(color=colour, line_width=4)]
    return _data_panel(marks, "Each chain's curve and change points", dates, data)


def proposal_panel(snapshot: Snapshot) -> Sketch:
    """Return the panel of the first chain before its last move, with the curve that the move proposed."""
    dates = snapshot.series.dates
    data = _fitted_data(snapshot)
    move = snapshot._proposals[0]
    changes_before_move = dates[1:][snapshot.starts[0, -2, 1:]]
    is_altered = ~np.isclose(move.before, move.proposed, rtol=1e-9, equal_nan=True)
    altered_dates = dates[is_altered]
    proposed_values = np.where(is_altered, move.proposed, np.nan)

    current = Sketch(hv.Curve, (dates, move.before), DATE, "live", label="Current")
    proposed = Sketch(hv.Curve, (dates, proposed_values), DATE, "live", label="Proposed")
    change_lines = layers.vertical_lines(changes_before_move, "live", data.y_limits, "Current")
    marks = [
        layers.shaded_periods(
            altered_dates[:1], altered_dates[-1:], "live", data.y_limits, "Proposed", ORANGE, alpha=0.15
        ),
        data.dots,
        change_lines.opts(color=BLUE, line_width=1),
        current.opts(color=BLUE, line_width=3),
        proposed.opts(color=VERMILION, line_width=2.5, line_dash="dashed"),
    ]
    return _data_panel(marks, f"Chain 1 proposes to {move.words}", dates, data)


def history_panels(snapshot: Snapshot) -> list[Sketch]:
    """Return two panels: each chain's change points by iteration, and the inclusion probabilities so far."""
    return [_raster_panel(snapshot), _inclusion_panel(snapshot)]


def _raster_panel(snapshot: Snapshot) -> Sketch:
    dates = snapshot.series.dates
    chains = snapshot.starts[:MAX_LIVE_CHAINS]
    iterations = thinned_iterations(snapshot.iteration, _MAX_RASTER_ROWS)
    marks = []
    for number, starts in enumerate(chains):
        rows, days = np.nonzero(starts[iterations, 1:])
        shift = pd.Timedelta(days=(number + 0.5) / len(chains) - 0.5)  # so that no chain hides another
        positions = dates[days + 1] + shift, iterations[rows] + 1
        dots = Sketch(hv.Scatter, positions, DATE, "step", label=f"Chain {number + 1}")
        marks.append(dots.opts(color=cycle_colour(number), marker="square", size=3, line_alpha=0))
    y_limits = (0, iteration_axis_end(snapshot.iteration))
    panel = layers.timeline(marks, "Change points by iteration", "Iteration", dates, y_limits, height=160)
    return panel.opts(show_legend=False, xlabel="")


def _inclusion_panel(snapshot: Snapshot) -> Sketch:
    bars = layers.bars(snapshot.inclusion, "share", "Probability", PROBABILITY_LIMITS, PURPLE, "{0.000}")
    title = "Inclusion probabilities so far"
    panel = layers.timeline([bars], title, "Inclusion", snapshot.series.dates, PROBABILITY_LIMITS, height=140)
    return panel.opts(show_legend=False, yticks=[0, 0.5, 1])


def _fitted_data(snapshot: Snapshot) -> _FittedData:
    values = snapshot._run.observed()
    log = values.name == BayesSMILESFit.fitted_quantity  # BayesSMILES fits the log of the number infectious.
    headroom = 1.25**3 if log else 1.25  # for the chains' strips
    y_limits = layers.axis_limits([values, values * headroom], log)
    return _FittedData(layers.dots(values, "live", "Data"), values.name, y_limits, log)


def _data_panel(marks: list[Sketch], title: str, dates: pd.DatetimeIndex, data: _FittedData) -> Sketch:
    panel = layers.timeline(marks, title, data.y_label, dates, data.y_limits, height=280, log=data.log)
    return panel.opts(xlabel="")
