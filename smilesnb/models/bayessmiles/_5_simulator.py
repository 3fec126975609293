"""The BayesSMILES paper's stochastic SIR simulator (section 5.1), and the flaws of real data, as options."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, DateLike, as_day, as_list, whole_number
from smilesnb.core._distributions import delay_weights, negative_binomial
from smilesnb.datasets._simulation import Simulation, generator
from smilesnb.series._diseases import timing_of_removals
from smilesnb.series._history import History
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_by_day, segment_table

SCENARIOS: dict[int | str, tuple[float, ...]] = {
    1: (3.0, 1.2, 2.0, 0.8),
    2: (3.0, 2.3, 1.5, 0.8),
    3: (3.0, 1.8, 0.8, 1.6),
    4: (3.0, 2.0, 1.1, 0.5),
    "constant": (1.8,),
}
_LONGEST_DELAY = 200


def simulate(
    scenario: int | str = 1,
    *,
    seed: int | None = None,
    r0: Sequence[float] | None = None,
    change_days: Sequence[int] | None = None,
    days: int = 120,
    gamma: float = 0.03,
    population: int = 1_000_000,
    initial_infectious: int = 100,
    dispersion: float = 10.0,
    weekday: Sequence[float] | None = None,
    observe_pool: bool = True,
    start: DateLike = "2020-03-01",
    drift: float = 0.0,
    imports: float = 0.0,
    superspreading: float | None = None,
    delay_mean: float = 0.0,
    delay_sd: float | None = None,
    reporting_noise: float = 0.0,
    holidays: Sequence[int] = (),
) -> Simulation:
    """Simulate an epidemic whose R0 changes on known days.

    Parameters
    ----------
    scenario : 1, 2, 3, 4 or "constant"
        One of the paper's four sequences of R0, or an R0 of 1.8 throughout.
    seed : int, optional
    r0 : sequence of float, optional
        Each segment's R0, in place of a scenario.
    change_days : sequence of int, optional
        Days from ``start`` to each change point. By default the segments are equally long.
    days, gamma, population, initial_infectious
        The series' length, the daily removal rate, N, and the pool on the eve of the first day. As in the
        paper, that pool counts in the cumulative cases.
    dispersion : float
        The negative binomial's φ, for infections and for removals.
    weekday : sequence of seven floats, optional
        Factors on the expected new cases, Monday first. They are scaled to a mean of 1.
    observe_pool : bool
        Whether the series holds the true infectious pool, as in the paper, or only the cases. With a
        delay, reporting noise or holidays it never does.
    start : date
        The first day.
    drift : float
        The deviation of a smooth wander in log R0, over some weeks, on top of the segments.
    imports : float
        The mean imported cases a day.
    superspreading : float, optional
        k, the inverse of the variance of people's infectiousness. Small is more.
    delay_mean, delay_sd : float
        The days from an infection to its report. The deviation is half the mean unless it is given.
    reporting_noise : float
        The deviation of a log error in the reports, which lasts for about five days.
    holidays : sequence of int
        Days from ``start``. Each begins five days at half the reports, which the next seven make up.
    """
    if r0 is None and scenario not in SCENARIOS:
        raise DataError(f"scenario must be one of {list(SCENARIOS)}, not {scenario!r}.")
    values = np.atleast_1d(np.asarray(SCENARIOS[scenario] if r0 is None else r0, dtype=float))
    days = whole_number(days, "days", 2, 100_000)
    infectious = whole_number(initial_infectious, "initial_infectious", 1)
    susceptible = whole_number(population, "population", infectious) - infectious
    factors = np.ones(7) if weekday is None else np.asarray(weekday, dtype=float)
    starts = np.arange(len(values)) * days // max(len(values), 1)
    if change_days is not None:
        starts = np.r_[0, [whole_number(day, "Each of change_days", 1, days - 1) for day in change_days]]
    if not len(values) or not np.all((values >= 0) & (values <= 100)):
        raise DataError(f"r0 must hold one or more numbers from 0 to 100, not {r0!r}.")
    if len(starts) != len(values) or np.any(np.diff(starts) <= 0):
        raise DataError(f"{len(values)} values of r0 need {len(values) - 1} change_days, in rising order.")
    if not (0 < gamma <= 1 and 0 < dispersion < np.inf):
        raise DataError(f"gamma must be in (0, 1] and dispersion above 0, not {gamma!r} and {dispersion!r}.")
    if factors.shape != (7,) or not np.all(factors > 0):
        raise DataError(f"weekday must be seven positive factors, Monday first, not {weekday!r}.")
    delay_sd = delay_mean / 2 if delay_sd is None and isinstance(delay_mean, Real) else delay_sd
    for name, value, least, most in (
        ("drift", drift, 0, 2),
        ("imports", imports, 0, 1e6),
        ("superspreading", 1 if superspreading is None else superspreading, 0.01, 1e6),
        ("delay_mean", delay_mean, 0, 60),
        ("delay_sd", delay_sd, 0, 30),
        ("reporting_noise", reporting_noise, 0, 2),
    ):
        if not (isinstance(value, Real) and least <= float(value) <= most):
            raise DataError(f"{name} must be a number from {least:g} to {most:,.0f}, not {value!r}.")
    holidays = [whole_number(day, "Each of holidays", 0, days - 1) for day in as_list(holidays, "holidays")]

    dates = pd.date_range(as_day(start, "start"), periods=days, name="date")
    rng = generator(seed)
    wander = np.exp(drift * _smooth_noise(days, rng)) if drift else np.ones(days)
    rates = gamma * values[segment_by_day(starts, days)] * wander
    growth = max(1 + rates[0] - gamma, 0.9)
    earlier = rates[0] * infectious * growth ** np.arange(-_LONGEST_DELAY, 0.0)  # had it grown steadily
    rates *= (factors / factors.mean())[dates.day_of_week]

    def draw(mean: float, most: int) -> int:
        return min(int(negative_binomial(mean, dispersion, rng)), most)

    rows, excess = [], 0.0  # the pool's infectiousness, beyond that of as many average people
    for rate in rates:
        local = draw(rate * max(infectious + excess, 0) * susceptible / population, susceptible)
        imported = min(int(rng.poisson(imports)), susceptible - local) if imports else 0
        removed, new = draw(gamma * infectious, infectious), local + imported
        if superspreading is not None:
            excess *= 1 - removed / max(infectious, 1)
            excess += rng.gamma(superspreading * new, 1 / superspreading) - new
        rows.append((local, imported, infectious + new - removed, susceptible))
        infectious, susceptible = rows[-1][2], susceptible - new
    new_local, new_imported, pool, left = np.array(rows).T

    timing = timing_of_removals(gamma)
    if delay_mean:
        timing = timing._replace(
            delay_mean=float(delay_mean), delay_sd=float(delay_sd or 0), delay_source="the simulated one"
        )
        weights = delay_weights(timing.delay_mean, timing.delay_sd, _LONGEST_DELAY)
        new_local = _delayed(np.r_[rng.poisson(earlier.clip(max=population)), new_local], weights, rng)[
            -days:
        ]
        new_imported = _delayed(np.r_[rng.poisson(imports, _LONGEST_DELAY), new_imported], weights, rng)[
            -days:
        ]
    new_local = _misreported(new_local, reporting_noise, holidays, rng)
    cases = (initial_infectious + (new_local + new_imported).cumsum()).clip(max=population)
    table = pd.DataFrame({"cases": cases}, index=dates, dtype=float)
    if observe_pool and not (delay_mean or reporting_noise or holidays):
        table["infectious"] = pool.astype(float)
    if imports:
        table["imported"] = new_imported.cumsum().astype(float)
    name = f"Simulated scenario {scenario}" if r0 is None else "Simulated epidemic"
    series = CaseSeries(
        History(table, older=float(initial_infectious)), name, population, gamma, timing=timing
    )
    segments = segment_table(dates, starts).assign(r0=values)
    return Simulation(series, segments, _drift=wander, _susceptible=left / population)


def _smooth_noise(days: int, rng: np.random.Generator) -> np.ndarray:
    """Normal noise of variance 1, blurred over some weeks."""
    blur = np.exp(-0.5 * (np.arange(-30, 31) / 10) ** 2)
    return np.convolve(rng.standard_normal(days + 60), blur / np.linalg.norm(blur), "valid")


def _delayed(infections: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The reports by day, if each infection has a delay of its own."""
    later = rng.multinomial(infections, weights / weights.sum())
    days = np.add.outer(np.arange(len(infections)), np.arange(len(weights)))
    return np.bincount(days.ravel(), later.ravel())[: len(infections)].astype(int)


def _misreported(
    cases: np.ndarray, noise: float, holidays: list[int], rng: np.random.Generator
) -> np.ndarray:
    if noise:
        error = noise * rng.standard_normal(len(cases))
        for day in range(1, len(error)):
            error[day] = 0.8 * error[day - 1] + 0.6 * error[day]
        cases = np.floor(cases * np.exp(error - noise**2 / 2) + rng.random(len(cases))).astype(int)
    reports = np.r_[cases, np.zeros(12, dtype=int)]
    for day in holidays:
        held = rng.binomial(reports[day : day + 5], 0.5)
        reports[day : day + 5] -= held
        reports[day + 5 : day + 12] += rng.multinomial(held.sum(), np.full(7, 1 / 7))
    return reports[: len(cases)]
