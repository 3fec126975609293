"""Simulated epidemics from the hybrid SIR paper's three scenarios (section III-A), with their truth."""

import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.datasets._simulation import Simulation, generator
from smilesnb.models.hybridsir._under_reporting import reported_share
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_by_day, segment_table

_SCENARIOS = tomllib.loads(resources.files(__package__).joinpath("_scenarios.toml").read_text("utf-8"))

# In scenarios A and C, the errors of the changes in the infectious and the removed follow this VAR(1).
_AUTOREGRESSION = np.array([[0.8, 0.0], [0.2, 0.7]])
_INNOVATION_VARIANCE = 0.1
# In scenario B, the log of each day's rates has this variance.
_LOG_RATE_VARIANCE = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class HybridSimulation(Simulation):
    """A `Simulation` with a neighbour, and days held out to score predictions on.

    Attributes
    ----------
    extended : CaseSeries
        ``series`` followed by the test days.
    neighbours : dict of CaseSeries, or None
        The neighbour by name, test days included. Scenario B has none.
    alpha : float
        The true spatial effect.
    a : float or None
        The true parameter of the under-reporting function.
    """

    extended: CaseSeries
    neighbours: dict[str, CaseSeries] | None
    alpha: float
    a: float | None


def simulate_hybrid(
    scenario: str = "A", *, seed: int | None = None, test_days: int = 20, start: DateLike = "2020-03-01"
) -> HybridSimulation:
    """Simulate one of the hybrid SIR paper's scenarios.

    Counts are not whole numbers, and everyone is taken to be susceptible.

    Parameters
    ----------
    scenario : "A", "B" or "C"
        A has one change point, a neighbour and VAR(1) errors. B has two change points, lognormal daily
        rates and exponential under-reporting. C is A with quadratic under-reporting.
    seed : int, optional
    test_days : int
        Days that follow the series in ``extended``.
    start : date
        The first day.
    """
    if not isinstance(scenario, str) or scenario not in _SCENARIOS:
        raise DataError(f"scenario must be one of {list(_SCENARIOS)}, not {scenario!r}.")
    design = _SCENARIOS[scenario]
    days = design["days"]
    total_days = days + whole_number(test_days, "test_days", 0, 100)
    dates = pd.date_range(as_day(start, "start"), periods=total_days, name="date")
    rng = generator(seed)
    rates = np.c_[design["beta"], design["gamma"]][segment_by_day(design["segment_starts"], total_days)]
    share = reported_share(np.arange(1, total_days + 1), **design["under_reporting"])

    neighbours = None
    if scenario == "B":
        rates *= rng.lognormal(0, np.sqrt(_LOG_RATE_VARIANCE), rates.shape)
        changes = _epidemic(1.0, rates, np.zeros_like(rates))
    else:
        neighbour_changes = _neighbour_epidemic(days, total_days)
        neighbours = {"Neighbour": _as_series(neighbour_changes, share, dates, "Neighbour")}
        disturbances = _autoregressive_errors(total_days, rng)
        disturbances[2:] += neighbour_changes[1:-1]  # The spatial effect alpha is 1, with a lag of a day.
        changes = _epidemic(10.0, rates, disturbances)

    extended = _as_series(changes, share, dates, f"Simulated hybrid scenario {scenario}")
    truth: dict[str, Any] = {
        "beta": design["beta"],
        "gamma": design["gamma"],
        "r0": np.divide(design["beta"], design["gamma"]),
    }
    return HybridSimulation(
        series=extended.window(end=dates[days - 1]),
        segments=segment_table(dates[:days], design["segment_starts"]).assign(**truth),
        extended=extended,
        neighbours=neighbours,
        alpha=0.0 if neighbours is None else 1.0,
        a=design["under_reporting"]["a"] or None,
    )


def _epidemic(infectious: float, rates: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
    """Return each day's change in the infectious and the removed (equation 11), with shape (days, 2).

    The first row holds the starting values. ``rates`` are each day's beta and gamma, and ``disturbances``
    are added to each day's two changes.
    """
    beta, gamma = rates.T
    changes = np.zeros_like(rates)
    changes[0, 0] = infectious
    for day in range(1, len(rates)):
        # While very few are infectious, Gaussian noise could make either flow negative. Each is cut at zero.
        cases = max(beta[day] * infectious + disturbances[day].sum(), 0.0)
        removed = min(max(gamma[day] * infectious + disturbances[day, 1], 0.0), infectious)
        changes[day] = cases - removed, removed
        infectious += cases - removed
    return changes


def _neighbour_epidemic(days: int, total_days: int) -> np.ndarray:
    """Return the neighbour's daily changes. It has no noise, and its beta halves over the first ``days``."""
    beta = np.maximum(0.10 - 0.05 * np.arange(total_days) / (days - 1), 0)
    rates = np.c_[beta, np.full(total_days, 0.04)]
    return _epidemic(1.0, rates, np.zeros_like(rates))


def _autoregressive_errors(days: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the VAR(1) errors of the changes in the infectious and the removed, with shape (days, 2)."""
    errors = rng.normal(0, np.sqrt(_INNOVATION_VARIANCE), (days, 2))
    for day in range(1, days):
        errors[day] += _AUTOREGRESSION @ errors[day - 1]
    return errors


def _as_series(changes: np.ndarray, share: np.ndarray, dates: pd.DatetimeIndex, name: str) -> CaseSeries:
    """Return the series that is reported, if only ``share`` of each change in the infectious is."""
    infectious = np.cumsum(changes[:, 0] * share)
    removed = np.cumsum(changes[:, 1])
    cases = np.maximum.accumulate(infectious + removed)  # Rounding error must not look like a revision.
    table = pd.DataFrame({"cases": cases, "infectious": infectious, "recovered": removed}, dates)
    return CaseSeries(History(table, repairs=Repairs(gaps=False)), name, gamma=0.04)
