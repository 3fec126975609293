"""Scenarios: the cases that would follow the data if R were multiplied by a factor from some date on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike
from smilesnb.core._epidemic import FEW_CASES
from smilesnb.core._forecast import Forecast, make_forecast, runaway
from smilesnb.interventions._plans import EXAMPLE, read_factor, read_start
from smilesnb.interventions._tables import median_and_interval, rounded_count

Scenarios = Mapping[str, float | tuple[float, DateLike]]  # by name, a factor on R, or that and its date
_UNCHANGED = "R stays as it is"  # the name of the reference scenario
_FAR_FROM_FORECAST = 1.5  # A reference scenario gets a warning if its total is this many times more or less.


@dataclass(frozen=True)
class Scenario:
    """R is multiplied by ``factor`` from ``date`` on."""

    name: str
    factor: float
    date: pd.Timestamp


def read_scenarios(scenarios: Scenarios, dates: pd.DatetimeIndex, days: int) -> list[Scenario]:
    """Check the user's scenarios, and return them after the reference scenario, in which nothing changes.

    ``dates`` are those of the data, and the scenarios run for ``days`` after them. If the user gave no
    scenario, the list is empty.
    """
    if not isinstance(scenarios, Mapping):
        raise DataError(f"scenarios must be a dictionary such as {EXAMPLE}, not {scenarios!r}.")
    if not scenarios:
        return []
    day_after_data = dates[-1] + pd.Timedelta(days=1)
    checked = [Scenario(_UNCHANGED, 1.0, day_after_data)]
    for name, change in scenarios.items():
        factor: Any = change
        date: Any = day_after_data
        if isinstance(change, tuple | list) and len(change) == 2:
            factor, date = change
        if name == _UNCHANGED:
            raise DataError(f"{_UNCHANGED!r} is always among the scenarios. Give yours another name.")
        subject = f"scenario {name!r}"
        checked.append(
            Scenario(str(name), read_factor(factor, subject), read_start(date, subject, dates, days))
        )
    return checked


def run_scenarios(
    fit: Any, scenarios: list[Scenario], days: int, seed: int
) -> tuple[pd.DataFrame, dict[str, Forecast], list[str]]:
    """Return the scenarios' table of total cases, their forecasts by name, and any warnings."""
    rows = []
    futures = {}
    warnings = []
    for scenario in scenarios:
        future, difference = _simulate(fit, scenario, days, seed)
        totals = future.draws.to_numpy().sum(axis=0)
        summaries = (*median_and_interval(totals), *median_and_interval(difference))
        rows.append((scenario.name, scenario.factor, scenario.date, *summaries))
        futures[scenario.name] = future
        warnings += runaway(fit.series, totals, f"The {fit.series.outcome} under {scenario.name!r}")
    warnings += _far_from_forecast(futures[_UNCHANGED], fit.forecast(days, seed=seed))
    return scenario_table(rows), futures, warnings


def scenario_table(rows: list[Any]) -> pd.DataFrame:
    """Return the table `Intervention.scenarios` with these rows, of which there may be none."""
    columns = ["scenario", "factor", "from", "cases", "lower", "upper"]
    columns += ["difference", "difference_lower", "difference_upper"]
    return pd.DataFrame(rows, columns=columns).set_index("scenario")


def _far_from_forecast(unchanged: Forecast, forecast: Forecast) -> list[str]:
    """Return a warning if the median total of the reference scenario is far from that of the forecast."""
    held = unchanged.draws.sum().median()
    predicted = forecast.draws.sum().median()
    smaller, larger = sorted([held, predicted])
    if larger <= _FAR_FROM_FORECAST * smaller or larger - smaller < FEW_CASES:
        return []
    return [
        f"The scenarios' baseline is far from the forecast. {_UNCHANGED!r} gives {rounded_count(held)} "
        f"{forecast.series.outcome} in {len(forecast.draws):,} days, and the fit's forecast gives "
        f"{rounded_count(predicted)}, because it does not hold R at its last value. The scenarios' "
        "differences may be as far out. sm.what_if compares plans with the forecast instead."
    ]


def _simulate(fit: Any, scenario: Scenario, days: int, seed: int) -> tuple[Forecast, np.ndarray]:
    """Return a scenario's ``days`` after the data, and the cases that it adds over them, shape (draws,).

    After the data, R is held at its last value apart from the scenario's factor. A scenario that starts
    within the data is simulated from its own date.
    """
    series_days = len(fit.series)
    transmission, draws = fit.transmission(slice(series_days, series_days))
    change_day = (scenario.date - fit.series.dates[0]).days
    simulated_days = np.arange(min(change_day, series_days), series_days + days)
    start = simulated_days[0]
    r = transmission.without_immunity(draws.r)[:, np.minimum(simulated_days, series_days - 1)].T
    factors = np.where(simulated_days < change_day, 1.0, scenario.factor)[:, None]

    # The two runs have the same random numbers, which takes much of the noise out of their difference.
    unchanged = transmission.simulate(start, r, draws, np.random.default_rng([seed, 1]))
    changed = transmission.simulate(start, r * factors, draws, np.random.default_rng([seed, 1]))

    observed_since_start = transmission.cases[transmission.first + start :].sum()
    added_within_data = changed[:-days].sum(axis=0) - observed_since_start
    after_last_report = transmission.after_last_report(changed[-days:])
    future = make_forecast(after_last_report, fit.series, scenario.name, added_within_data)
    return future, (changed - unchanged)[-days:].sum(axis=0)
