"""The generation interval and the delay that a fit uses, from its settings, the disease or the series."""

from typing import Any, Literal

import numpy as np

from smilesnb._errors import DataError
from smilesnb.core._distributions import delay_weights, generation_weights
from smilesnb.core._intervals import Intervals, describe
from smilesnb.series._diseases import DISEASES, Timing
from smilesnb.series._series import CaseSeries

MAX_DAYS = 365  # the longest generation interval or delay
_PROBABILITY_KEPT = 0.999  # a distribution that is given by its mean and SD is truncated at this quantile

_Kind = Literal["generation", "delay"]


def choose_intervals(settings: Any, series: CaseSeries) -> tuple[Intervals, list[str]]:
    """Return the distributions that a Renewal's ``settings`` ask for, and a note on the source of each."""
    defaults = _defaults(settings, series)
    generation, source = _distribution(settings, "generation", defaults)
    notes = [f"The generation interval is {describe(generation)} ({source})."]
    delay, source = _distribution(settings, "delay", defaults)
    if len(delay) > 1:
        notes.append(f"The delay from infection to report is {describe(delay)} ({source}).")
    else:
        notes.append(
            "There is no delay from infection to report, so each report counts as that day's infections. If "
            "reports lag, every date here is late by as much: give delay_mean and delay_sd."
        )
    return Intervals(generation, delay), notes


def _defaults(settings: Any, series: CaseSeries) -> Timing:
    """Return the values that fill in whatever the settings leave out.

    They are those of the named disease. Without one they are the series' own, unless the settings give a
    complete generation interval. In that case nothing is filled in, so by default there is no delay.
    """
    if settings.disease:
        return DISEASES[settings.disease]
    given = [value is not None for value in (settings.generation_mean, settings.generation_sd)]
    if all(given) or settings.generation_weights is not None:
        return Timing(0.0, 0.0, "")
    if series.timing is not None:
        return series.timing
    if any(given):
        raise DataError("A generation interval needs both generation_mean and generation_sd, in days.")
    raise DataError(
        f"R depends on the generation interval, and {series.name} has none of its own. Choose the "
        f"disease ({', '.join(DISEASES)}), as in Renewal(disease='covid-19'), or give "
        "generation_mean and generation_sd in days."
    )


def _distribution(settings: Any, kind: _Kind, defaults: Timing) -> tuple[np.ndarray, str]:
    """Return the probabilities of 0, 1, 2, ... days, and their source in words."""
    weights = getattr(settings, f"{kind}_weights")
    mean = getattr(settings, f"{kind}_mean")
    sd = getattr(settings, f"{kind}_sd")
    if weights is not None:
        if mean is not None or sd is not None:
            raise DataError(
                f"{kind}_weights takes the place of {kind}_mean and {kind}_sd. Give one or the other."
            )
        return _from_weights(kind, weights)

    source = getattr(defaults, f"{kind}_source")
    if mean == 0 or not (source or mean or sd):
        return np.ones(1), ""  # no delay
    if mean is not None and sd is not None:
        source = "as given"
    elif not source:
        raise DataError(f"A delay needs both {kind}_mean and {kind}_sd, in days.")
    elif mean is not None or sd is not None:
        source = f"the {'SD' if mean is None else 'mean'} as given, and otherwise {source}"
    mean = getattr(defaults, f"{kind}_mean") if mean is None else mean
    sd = getattr(defaults, f"{kind}_sd") if sd is None else sd
    return _from_moments(kind, mean, sd), source


def _from_weights(kind: _Kind, weights: list[float]) -> tuple[np.ndarray, str]:
    if kind == "generation" and weights[0]:
        raise DataError(
            "generation_weights starts with day 0, on which a case causes no other. Begin it with 0, or "
            "add its first value to day 1's."
        )
    given = np.trim_zeros(np.array(weights), "b")
    source = f"{kind}_weights"
    if abs(given.sum() - 1) >= 0.01:
        source += f", divided by their sum of {given.sum():g}"
    return given / given.sum(), source


def _from_moments(kind: _Kind, mean: float, sd: float) -> np.ndarray:
    if kind == "generation":
        weights = np.r_[0.0, generation_weights(mean, sd, MAX_DAYS)]
    else:
        weights = delay_weights(mean, sd, MAX_DAYS)
    if weights.sum() < 0.99:
        raise DataError(
            f"With {kind}_mean {mean:g} and {kind}_sd {sd:g}, over 1% of intervals are longer than "
            "a year. Check that both are in days."
        )
    weights = weights[: np.searchsorted(weights.cumsum(), _PROBABILITY_KEPT) + 1]
    return weights / weights.sum()
