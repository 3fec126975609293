"""The generation interval and the delay that a fit uses, from its settings, the disease or the series."""

from typing import Any, Literal

import numpy as np

from smilesnb._errors import DataError
from smilesnb.core._distributions import delay_weights, generation_weights
from smilesnb.core._intervals import Intervals, describe
from smilesnb.models.renewal._data import SEVERE_OUTCOMES
from smilesnb.series._diseases import DISEASES, Timing, delay_to
from smilesnb.series._series import CaseSeries

MAX_DAYS = 365  # the longest generation interval or delay
_PROBABILITY_KEPT = 0.999  # a distribution that is given by its mean and SD is truncated at this quantile
_NO_DEFAULTS = Timing(0.0, 0.0, "")
_EVENTS = {"cases": "report", "onsets": "onset", "admissions": "admission", "deaths": "death"}

_Kind = Literal["generation", "delay"]


def choose_intervals(settings: Any, series: CaseSeries) -> tuple[Intervals, list[str]]:
    """Return the distributions that a Renewal's ``settings`` ask for, and a note on the source of each."""
    defaults = _defaults(settings, series)
    generation, source = _distribution(settings, "generation", defaults)
    notes = [f"The generation interval is {describe(generation)} ({source})."]
    own_delay = delay_to(series.outcome, defaults) if defaults.generation_source else defaults
    if own_delay is None and settings.delay_mean is None and settings.delay_weights is None:
        raise DataError(
            f"{series.name} counts {series.outcome}, and no delay from infection to "
            f"{_EVENTS[series.outcome]} is known for {settings.disease or 'its disease'}. Give delay_mean "
            "and delay_sd in days. With delay_mean=0, every date is a date of report."
        )
    delay, source = _distribution(settings, "delay", own_delay or _NO_DEFAULTS)
    if len(delay) > 1:
        notes.append(
            f"The delay from infection to {_EVENTS[series.outcome]} is {describe(delay)} ({source})."
        )
    else:
        notes.append(
            "There is no delay from infection to report, so each report counts as that day's infections. If "
            "reports lag, every date here is late by as much: give delay_mean and delay_sd."
        )
    return Intervals(generation, delay), notes


def missing_delay_warnings(settings: Any, series: CaseSeries, intervals: Intervals) -> list[str]:
    """Return a warning if admissions or deaths get no delay, and the settings did not ask for that."""
    is_chosen = settings.delay_mean is not None or settings.delay_weights is not None
    if is_chosen or len(intervals.delay) > 1 or series.outcome not in SEVERE_OUTCOMES:
        return []
    return [
        f"No delay was given, but {series.outcome} come a week or more after infection. Every date here is "
        f"late by as much. Give delay_mean and delay_sd, in days from infection to {_EVENTS[series.outcome]}."
    ]


def stream_delay(settings: Any, series: CaseSeries, name: str) -> tuple[np.ndarray, str]:
    """Return the delay of the series' stream ``name``, and a note on its source.

    Unless it is given, it comes from the same place as the series' own delay, or from the stream itself.
    """
    stream = series.streams[name]
    event = _EVENTS[stream.outcome]
    if given := (settings.stream_delays or {}).get(name):
        mean, sd = given
        source = "as given"
    else:
        defaults = _defaults(settings, series)
        if defaults is series.timing and not settings.disease:
            defaults = stream.timing or defaults
        timing = delay_to(stream.outcome, defaults) if defaults.generation_source else None
        is_of_other_outcome = stream.outcome != series.outcome and timing == series.timing
        if timing is None or (is_of_other_outcome and stream.outcome in SEVERE_OUTCOMES):
            raise DataError(
                f"The stream {name!r} needs its delay from infection to {event}. Give its mean and SD in "
                f"days, as in stream_delays={{{name!r}: (20, 8)}}."
            )
        mean, sd, source = timing.delay_mean, timing.delay_sd, timing.delay_source or "no delay is known"
    delay = _from_moments("delay", mean, sd) if mean else np.ones(1)
    return delay, (
        f"The stream {name!r} is fitted too, summed by week. Its delay from infection to {event} is "
        f"{describe(delay)} ({source})."
    )


def _defaults(settings: Any, series: CaseSeries) -> Timing:
    """Return the values that fill in whatever the settings leave out.

    They are those of the named disease. Without one they are the series' own, unless the settings give a
    complete generation interval. In that case nothing is filled in, so by default there is no delay.
    """
    if settings.disease:
        return DISEASES[settings.disease]
    given = [value is not None for value in (settings.generation_mean, settings.generation_sd)]
    if all(given) or settings.generation_weights is not None:
        return _NO_DEFAULTS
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
