"""The BayesSMEG paper's simulator of piecewise generalised logistic growth (section 6.1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.core._distributions import negative_binomial
from smilesnb.datasets._simulation import Simulation, generator
from smilesnb.series._history import History
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_by_day, segment_table


def draw_new_cases(
    total: np.ndarray, curve: np.ndarray, dispersion: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """Draw one day's new cases (equation 12), given the ``total`` so far. They never take it past K.

    ``curve`` holds λ, p and K along its first axis. The result has the shape of ``total``.
    """
    rate, scaling, final_size = curve
    remaining = np.maximum(final_size - total, 0)
    mean = np.minimum(rate * np.maximum(total, 1) ** scaling * remaining / final_size, remaining)
    return np.minimum(negative_binomial(mean, dispersion, rng), remaining).astype(np.int64)


def simulate_growth(
    *,
    seed: int | None = None,
    dispersion: float = 10.0,
    growth_rate: Sequence[float] = (0.1, 0.06, 0.08),
    scaling: Sequence[float] = (0.9, 0.85, 0.9),
    final_size: Sequence[float] = (10_000, 9_000, 15_000),
    change_days: Sequence[int] | None = None,
    days: int = 150,
    population: int = 200_000,
    initial_cases: int = 100,
    start: DateLike = "2020-03-01",
) -> Simulation:
    """Simulate growth curves that follow one another. The defaults are the paper's design.

    Parameters
    ----------
    seed : int, optional
    dispersion : float
        The negative binomial's φ. The paper uses 10 and 100.
    growth_rate, scaling, final_size : sequences of float
        Each segment's λ, p and K.
    change_days : sequence of int, optional
        Days from ``start`` to each change point. By default the segments are about equally long: the
        paper's second and third begin on its days 52 and 103.
    days, population, initial_cases
        The series' length, the population N, and the total cases before the first day.
    start : date
        The first day.
    """
    days = whole_number(days, "days", 2, 100_000)
    total = whole_number(initial_cases, "initial_cases", 1)
    population = whole_number(population, "population", total)
    try:
        curves = np.array([growth_rate, scaling, final_size], dtype=float).reshape(3, -1)
    except (TypeError, ValueError):
        curves = np.empty((3, 0))
    if not curves.size:
        raise DataError("growth_rate, scaling and final_size must each hold one number for every segment.")
    rates, scalings, sizes = curves
    if not np.all((rates > 0) & (rates < np.inf) & (scalings >= 0) & (scalings <= 1)):
        raise DataError(
            f"growth_rate must be above 0 and scaling from 0 to 1, not {growth_rate!r} and {scaling!r}."
        )
    if not np.all((sizes > total) & (sizes <= population)):
        raise DataError(f"final_size must be above initial_cases and at most population, not {final_size!r}.")
    if not 0 < dispersion < np.inf:
        raise DataError(f"dispersion must be above 0, not {dispersion!r}.")
    starts = np.arange(len(rates)) * (days // len(rates) + 1)
    if change_days is not None:
        starts = np.r_[0, [whole_number(day, "Each of change_days", 1, days - 1) for day in change_days]]
    if len(starts) != len(rates) or np.any(np.diff(starts, append=days) <= 0):
        raise DataError(
            f"{len(rates)} segments need {len(rates) - 1} change_days, in rising order and below {days}."
        )

    rng = generator(seed)
    totals = [np.array(total)]
    for segment in segment_by_day(starts, days):
        totals.append(totals[-1] + draw_new_cases(totals[-1], curves[:, segment], dispersion, rng))
    dates = pd.date_range(as_day(start, "start") - pd.Timedelta(days=1), periods=days + 1, name="date")
    table = pd.DataFrame({"cases": np.array(totals, dtype=float)}, dates)
    series = CaseSeries(History(table, first=1), "Simulated growth", population).repaired(gaps=False)
    truth = segment_table(series.dates, starts).assign(growth_rate=rates, scaling=scalings, final_size=sizes)
    return Simulation(series, truth)
