"""The hybrid SIR paper's three simulation scenarios (section III-A)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.datasets._simulation import Simulation, generator
from smilesnb.models.hybridsir._compartments import reported_share
from smilesnb.series._history import History
from smilesnb.series._repairs import Repairs
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_by_day, segment_table

# Days, then each segment's first position, beta and gamma.
_ONE_CHANGE = (200, [0, 100], [0.10, 0.05], [0.04, 0.04])
_DESIGNS = {
    "A": _ONE_CHANGE,
    "B": (250, [0, 100, 200], [0.10, 0.05, 0.10], [0.04, 0.06, 0.04]),
    "C": _ONE_CHANGE,
}
_REPORTING: dict[str, tuple[str, float, float, int | None]] = {
    "A": ("none", 0.0, 0.0, None),
    "B": ("exponential", 0.05, 10.0, None),
    "C": ("quadratic", 0.5, 0.0, 220),
}
_AUTOREGRESSION = np.array([[0.8, 0.0], [0.2, 0.7]])
_NOISE_VARIANCE = 0.1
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
    """Simulate one of the hybrid SIR paper's scenarios. Counts are continuous, and S/N is 1.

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
    if not isinstance(scenario, str) or scenario not in _DESIGNS:
        raise DataError(f"scenario must be one of {list(_DESIGNS)}, not {scenario!r}.")
    days, starts, beta, gamma = _DESIGNS[scenario]
    total = days + whole_number(test_days, "test_days", 0, 100)
    dates = pd.date_range(as_day(start, "start"), periods=total, name="date")
    rng = generator(seed)
    positions = np.arange(total)
    rates = np.c_[beta, gamma][segment_by_day(starts, total)]
    share = reported_share(positions + 1, *_REPORTING[scenario])

    neighbours = None
    if scenario == "B":
        rates *= rng.lognormal(0, np.sqrt(_LOG_RATE_VARIANCE), rates.shape)
        changes = _epidemic(1.0, rates, np.zeros_like(rates))
    else:
        falling = np.c_[np.maximum(0.10 - 0.05 * positions / (days - 1), 0), np.full(total, 0.04)]
        nearby = _epidemic(1.0, falling, np.zeros_like(rates))
        neighbours = {"Neighbour": _as_series(nearby, share, dates, "Neighbour")}
        extra = rng.normal(0, np.sqrt(_NOISE_VARIANCE), rates.shape)
        for day in range(1, total):
            extra[day] += _AUTOREGRESSION @ extra[day - 1]
        extra[2:] += nearby[1:-1]
        changes = _epidemic(10.0, rates, extra)

    extended = _as_series(changes, share, dates, f"Simulated hybrid scenario {scenario}")
    truth: dict[str, Any] = {"beta": beta, "gamma": gamma, "r0": np.divide(beta, gamma)}
    return HybridSimulation(
        series=extended.window(end=dates[days - 1]),
        segments=segment_table(dates[:days], starts).assign(**truth),
        extended=extended,
        neighbours=neighbours,
        alpha=0.0 if neighbours is None else 1.0,
        a=_REPORTING[scenario][1] or None,
    )


def _epidemic(infected: float, rates: np.ndarray, extra: np.ndarray) -> np.ndarray:
    """Each day's change in I and in R by equation 11; the first row holds the starting values."""
    changes = np.zeros_like(rates)
    changes[0, 0] = infected
    for day in range(1, len(rates)):
        # While the pool is tiny, Gaussian noise could make either flow negative. Each is cut at zero.
        cases = max(rates[day, 0] * infected + extra[day].sum(), 0.0)
        removed = min(max(rates[day, 1] * infected + extra[day, 1], 0.0), infected)
        changes[day] = cases - removed, removed
        infected += cases - removed
    return changes


def _as_series(changes: np.ndarray, share: np.ndarray, dates: pd.DatetimeIndex, name: str) -> CaseSeries:
    infected, removed = np.cumsum(changes[:, 0] * share), np.cumsum(changes[:, 1])
    cases = np.maximum.accumulate(infected + removed)  # rounding error must not look like a revision
    table = pd.DataFrame({"cases": cases, "infectious": infected, "recovered": removed}, dates)
    return CaseSeries(History(table, repairs=Repairs(gaps=False)), name, gamma=0.04)
