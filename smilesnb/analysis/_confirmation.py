"""Checking one fit's change points against a second model's posterior for Rₜ."""

from typing import Any

import numpy as np

from smilesnb.analysis._shared_changes import reporting_delay
from smilesnb.core._fit import Fit
from smilesnb.summaries._changes import days_either_side

_MARGIN_DAYS = 4  # The second model's change may lie this far outside a change point's interval.
_MIN_PROBABILITY = 0.8


def confirmed(fit: Fit, other: Any) -> tuple[bool, ...]:
    """Return, for each of ``fit``'s change points, whether ``other`` finds that Rₜ probably moved that way.

    ``other`` is a fit to the same series that has posterior draws of Rₜ, such as JointSIR's.
    """
    return tuple(map(bool, _probability_of_same_direction(fit, other) >= _MIN_PROBABILITY))


def _probability_of_same_direction(fit: Fit, other: Any) -> np.ndarray:
    """Return, for each change point, the share of ``other``'s draws in which Rₜ moves the same way across it.

    Rₜ is compared on the `days_either_side` of the change point.
    """
    dates = fit.series.dates
    before, after = days_either_side(dates, fit.change_points, _MARGIN_DAYS)
    # One of the fits may be by date of infection, and the other by date of report.
    shift = reporting_delay(fit) - reporting_delay(other)
    before, after = (np.array([before, after]) + shift).clip(0, len(dates) - 1)
    _, draws = other.transmission(slice(0, len(dates)))
    changes = draws.r[:, after] - draws.r[:, before]  # shape (draws, change points)
    return (changes * np.diff(fit.segments["r0"]) > 0).mean(axis=0)
