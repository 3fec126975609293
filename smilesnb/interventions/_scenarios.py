"""The epidemics that other values of R would give: had it not changed, or if it does."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day
from smilesnb.core._epidemic import MOST_FORECAST_DAYS, Draws, Transmission
from smilesnb.core._forecast import Forecast, make_forecast
from smilesnb.interventions._contrast import Contrast

Scenarios = Mapping[str, float | tuple[float, DateLike]]
UNCHANGED = "R stays as it is"
_MOST_FACTOR = 10


@dataclass(frozen=True)
class Scenario:
    """R is multiplied by ``factor`` from ``date`` on."""

    name: str
    factor: float
    date: pd.Timestamp


def without_change(
    transmission: Transmission, draws: Draws, contrast: Contrast, counted: slice, held: bool, seed: int
) -> np.ndarray:
    """The (day, draw) cases on the days ``counted``, had the event not changed R.

    R then follows the controls. Without any, its later changes multiply it as they did, unless it is ``held``
    at its level before the event.
    """
    _, before, after = contrast.periods
    start, rng = min(before.stop, counted.start), np.random.default_rng([seed, 0])
    if held:
        level = np.exp(np.log(transmission.without_immunity(draws.r)[:, before], dtype=float).mean(axis=1))
        r0 = np.broadcast_to(level, (counted.stop - start, len(level)))
        return transmission.simulate(start, r0, draws, rng)[counted.start - start :]
    effect = contrast.path[:, : counted.stop].copy()
    effect[:, : before.stop] = 0
    if not contrast.controls:
        effect[:, after.start :] = contrast.change[:, None]
    return transmission.rescaled(start, np.exp(-effect[:, start:].T), draws, rng)[counted.start - start :]


def read_scenarios(scenarios: Scenarios, dates: pd.DatetimeIndex, days: int) -> list[Scenario]:
    """Check the user's scenarios, and put the one in which nothing changes first."""
    example = "{'R falls 20%': 0.8} or {'R falls 20%': (0.8, '2020-08-01')}"
    if not isinstance(scenarios, Mapping):
        raise DataError(f"scenarios must be a dictionary such as {example}, not {scenarios!r}.")
    tomorrow, last = dates[-1] + pd.Timedelta(days=1), dates[-1] + pd.Timedelta(days=days)
    earliest = max(dates[1], tomorrow - pd.Timedelta(days=MOST_FORECAST_DAYS))
    result = [Scenario(UNCHANGED, 1.0, tomorrow)] if scenarios else []
    for name, change in scenarios.items():
        factor: Any
        factor, date = change if isinstance(change, tuple | list) and len(change) == 2 else (change, tomorrow)
        if isinstance(factor, bool) or not isinstance(factor, Real) or not 0 <= float(factor) <= _MOST_FACTOR:
            raise DataError(
                f"The scenario {name!r} needs a factor on R from 0 to {_MOST_FACTOR}, not {factor!r}: "
                f"for example, {example}."
            )
        start = as_day(date, f"The date of the scenario {name!r}")
        if not earliest <= start <= last:
            raise DataError(
                f"The scenario {name!r} must start from {earliest:%Y-%m-%d} to {last:%Y-%m-%d}, not on "
                f"{start:%Y-%m-%d}. Move its date, or raise days."
            )
        if name == UNCHANGED:
            raise DataError(f"{UNCHANGED!r} is always among the scenarios. Give yours another name.")
        result.append(Scenario(str(name), float(factor), start))
    return result


def play(fit: Any, scenario: Scenario, days: int, seed: int) -> tuple[Forecast, np.ndarray]:
    """A scenario's ``days`` after the data, and by how much it changes each draw's total over them."""
    length = len(fit.series)
    transmission, draws = fit.transmission(slice(length, length))
    changed = (scenario.date - fit.series.dates[0]).days
    steps = np.arange(min(changed, length), length + days)
    r = transmission.without_immunity(draws.r)[:, np.minimum(steps, length - 1)].T
    without, paths = (
        transmission.simulate(steps[0], r * factors, draws, np.random.default_rng([seed, 1]))
        for factors in (1.0, np.where(steps < changed, 1.0, scenario.factor)[:, None])
    )
    earlier = paths[:-days].sum(axis=0) - transmission.cases[transmission.first + steps[0] :].sum()
    future = make_forecast(transmission.after_last_report(paths[-days:]), fit.series, scenario.name, earlier)
    return future, (paths - without)[-days:].sum(axis=0)
