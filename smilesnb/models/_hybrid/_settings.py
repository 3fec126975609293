"""HybridSIR's settings."""

import math
from typing import Any

import param

from smilesnb.models._model import Model

GRIDS = {
    "none": [0.0],
    "quadratic": [0.1, 0.15, 0.2, 0.25, 0.3],
    "exponential": [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1],
}
POWERS = {"constant": 0, "pool": 1, "pool squared": 2}


class _Grid(param.List):
    """A list of positive numbers, or None."""

    def _validate(self, values: Any) -> None:
        super()._validate(values)
        if not all(isinstance(a, int | float) and 0 < a < math.inf for a in values or []):
            raise ValueError("Each value must be a number above 0.")


class HybridSettings(Model):
    """The declarations that `HybridSIR` inherits."""

    gamma = param.Number(
        None,
        bounds=(0, 1),
        inclusive_bounds=(False, True),
        softbounds=(0.02, 0.5),
        step=0.01,
        label="Removal rate γ",
        doc="The daily removal rate where removals are not known; None takes the series' own.",
    )
    removed_per_death = param.Number(
        None,
        bounds=(1, 10_000),
        softbounds=(1, 100),
        label="Removed per death",
        precedence=-1,
        doc="Take the removed count to be this multiple of deaths; the paper uses 11.",
    )
    block_days = param.Integer(
        7,
        bounds=(2, 365),
        softbounds=(3, 21),
        label="Block length",
        doc="The days in each block of the fused lasso, and in the shortest segment.",
    )
    edge_blocks = param.Integer(
        3,
        bounds=(1, 100),
        softbounds=(1, 6),
        label="Edge blocks",
        precedence=-1,
        doc="The blocks at each end of the series within which the lasso may not jump.",
    )
    bic_weight = param.Number(
        1.0,
        bounds=(0, None),
        softbounds=(0.25, 5),
        step=0.25,
        label="BIC weight",
        doc="The factor on the BIC's penalty: more gives fewer change points.",
    )
    min_change = param.Number(
        0.1,
        bounds=(0, None),
        softbounds=(0, 1),
        step=0.05,
        label="Smallest change",
        doc="A change point must alter a rate by more than this share.",
    )
    noise = param.Selector(
        default="auto",
        objects=["auto", *POWERS],
        label="Error variance",
        doc="What the errors' variance is proportional to; the paper's least squares takes it as constant.",
    )
    under_reporting = param.Selector(
        default="none",
        objects=list(GRIDS),
        label="Under-reporting",
        doc="How the share of infections that go unreported falls with time.",
    )
    reporting_grid = _Grid(
        None,
        allow_None=True,
        bounds=(1, 100),
        label="Values of a",
        precedence=-1,
        doc="The values of the under-reporting parameter a to try; None takes the function's own grid.",
    )
    reporting_criterion = param.Selector(
        default="bic",
        objects=["bic", "mrpe"],
        label="Choice of a",
        precedence=-1,
        doc="What the grid search minimises: the BIC, or the paper's in-sample relative error.",
    )
    reporting_b = param.Number(
        10.0,
        bounds=(0, 1e6),
        label="Unreported per reported",
        precedence=-1,
        doc="The exponential function's b: unreported infections per reported one on the first day.",
    )
    reporting_days = param.Integer(
        None,
        bounds=(1, None),
        label="Days of under-reporting",
        precedence=-1,
        doc="T, the day after which all is reported; None gives the quadratic the series' length.",
    )
    reinfection = param.Number(
        0.005,
        bounds=(0, 1),
        label="Reinfection",
        precedence=-1,
        doc="The share of the removed who are susceptible again.",
    )
    weighting = param.Selector(
        default="similarity",
        objects=["equal", "distance", "similarity", "similarity_all"],
        label="Neighbours' weights",
        precedence=-1,
        doc="How neighbours are chosen and weighted: the paper's Models 2.1 to 2.4.",
    )
    max_neighbours = param.Integer(
        5,
        bounds=(1, None),
        label="Most neighbours",
        precedence=-1,
        doc="How many of the closest or most similar regions are used.",
    )
    radius = param.Number(
        500.0,
        bounds=(0, None),
        label="Radius in miles",
        precedence=-1,
        doc="Miles within which the equal and distance weightings look; the paper uses 100 for counties.",
    )
    max_lag = param.Integer(
        7,
        bounds=(0, 28),
        label="Longest lag",
        precedence=-1,
        doc="The highest order of the errors' VAR, which the BIC chooses; 0 leaves it out.",
    )
    draws = param.Integer(
        1000,
        bounds=(1, 100_000),
        label="Forecast draws",
        precedence=-1,
        doc="The number of futures that a forecast simulates.",
    )
