"""The generation interval and the delay: which ones a fit uses, and the arithmetic that follows from them."""

from typing import Any

import numpy as np

from smilesnb._errors import DataError
from smilesnb.core._distributions import delay_weights, generation_weights
from smilesnb.core._intervals import Intervals, describe
from smilesnb.series._diseases import DISEASES, Timing
from smilesnb.series._series import CaseSeries

LONGEST = 365  # days
_KEPT = 0.999  # of a distribution that is given by its mean and deviation


def moved(weights: np.ndarray, days: np.ndarray) -> np.ndarray:
    """A distribution for each row of ``days``, to which it moves ``weights``, split between whole days."""
    whole, rows = days.astype(int), np.arange(len(days))[:, None]
    result = np.zeros((len(days), whole.max() + 2))
    np.add.at(result, (rows, whole), weights * (1 - days % 1))
    np.add.at(result, (rows, whole + 1), weights * (days % 1))
    return result


def read_intervals(model: Any, series: CaseSeries) -> tuple[Intervals, list[str]]:
    """What a Renewal's settings ask for, and a note on each.

    The disease fills in what is not given. So does the series, unless the generation interval is given whole.
    """
    whole = model.generation_weights is not None or None not in (model.generation_mean, model.generation_sd)
    known = DISEASES[model.disease] if model.disease else None if whole else series.timing
    if known is None and not whole:
        if model.generation_mean is not None or model.generation_sd is not None:
            raise DataError("A generation interval needs both generation_mean and generation_sd, in days.")
        raise DataError(
            f"R depends on the generation interval, and {series.name} has none of its own. Choose the "
            f"disease ({', '.join(DISEASES)}), as in Renewal(disease='covid-19'), or give "
            "generation_mean and generation_sd in days."
        )
    known = known or Timing(0.0, 0.0, "")
    generation, source = _distribution(model, "generation", known)
    notes = [f"The generation interval is {describe(generation)} ({source})."]
    delay, source = _distribution(model, "delay", known)
    if len(delay) > 1:
        notes.append(f"The delay from infection to report is {describe(delay)} ({source}).")
    else:
        notes.append(
            "There is no delay from infection to report, so each report counts as that day's infections. If "
            "reports lag, every date here is late by as much: give delay_mean and delay_sd."
        )
    return Intervals(generation, delay), notes


def _distribution(model: Any, name: str, known: Timing) -> tuple[np.ndarray, str]:
    """The "generation" interval or the "delay", day 0 first, and where it is from."""
    weights, mean, deviation = (getattr(model, f"{name}_{part}") for part in ("weights", "mean", "sd"))
    if weights is not None:
        if mean is not None or deviation is not None:
            raise DataError(
                f"{name}_weights takes the place of {name}_mean and {name}_sd. Give one or the other."
            )
        if name == "generation" and weights[0]:
            raise DataError(
                "generation_weights starts with day 0, on which a case causes no other. Begin it with 0, or "
                "add its first value to day 1's."
            )
        given = np.trim_zeros(np.array(weights), "b")
        scaled = "" if abs(given.sum() - 1) < 0.01 else f", divided by their sum of {given.sum():g}"
        return given / given.sum(), f"{name}_weights{scaled}"
    source = getattr(known, f"{name}_source")
    if mean == 0 or not (source or mean or deviation):
        return np.ones(1), ""
    if None not in (mean, deviation):
        source = "as given"
    elif not source:
        raise DataError(f"A delay needs both {name}_mean and {name}_sd, in days.")
    elif mean is not None or deviation is not None:
        source = f"the {'deviation' if mean is None else 'mean'} as given, and otherwise {source}"
    mean = getattr(known, f"{name}_mean") if mean is None else mean
    deviation = getattr(known, f"{name}_sd") if deviation is None else deviation
    weights = (
        np.r_[0.0, generation_weights(mean, deviation, LONGEST)]
        if name == "generation"
        else delay_weights(mean, deviation, LONGEST)
    )
    if weights.sum() < 0.99:
        raise DataError(
            f"With {name}_mean {mean:g} and {name}_sd {deviation:g}, over 1% of intervals are longer than "
            "a year. Check that both are in days."
        )
    weights = weights[: np.searchsorted(weights.cumsum(), _KEPT) + 1]
    return weights / weights.sum(), source
