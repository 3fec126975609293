"""The BayesSMILES paper's stochastic SIR simulator (section 5.1), and the flaws of real data, as options."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from smilesnb._errors import DataError, DateLike, as_day, as_list, whole_number
from smilesnb.core._distributions import delay_weights, negative_binomial
from smilesnb.datasets import _simulated_reports as reports
from smilesnb.datasets._simulation import Simulation, generator
from smilesnb.series._diseases import SIMULATED_DELAYS, Timing, timing_of_removals
from smilesnb.series._history import History
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_by_day, segment_table

# Each segment's R0. The numbered scenarios are the paper's.
SCENARIOS: dict[int | str, tuple[float, ...]] = {
    1: (3.0, 1.2, 2.0, 0.8),
    2: (3.0, 2.3, 1.5, 0.8),
    3: (3.0, 1.8, 0.8, 1.6),
    4: (3.0, 2.0, 1.1, 0.5),
    "constant": (1.8,),
}
_LONGEST_DELAY = 200  # days
_SMOOTHING_DAYS = 10  # the SD of the Gaussian that smooths drift and chance
_DEATH_DELAY = (23.0, 9.0)  # the default mean and SD in days, which are about COVID-19's


class _Epidemic(NamedTuple):
    """What really happened, before it was reported. Each array has a count for each day."""

    local: np.ndarray  # new infections
    imported: np.ndarray
    infectious: np.ndarray  # at the end of the day
    susceptible: np.ndarray  # at its start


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
    testing: Mapping[Any, float] | None = None,
    deaths: float = 0.0,
    death_delay: tuple[float, float] | None = None,
) -> Simulation:
    """Simulate an epidemic whose reproduction number changes on known days.

    As in the paper, R0 stands for a segment's reproduction number as it would be if nobody were immune.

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
        The series' length, the daily removal rate, the population, and the number infectious before the
        first day. As in the paper, those people count in the cumulative cases.
    dispersion : float
        The negative binomial's φ, for infections and for removals.
    weekday : sequence of seven floats, optional
        Factors on the expected new cases, Monday first. They are scaled to a mean of 1.
    observe_pool : bool
        Whether the series holds the true number infectious, as in the paper, or only the cases. With a
        delay, reporting noise, holidays or a change in testing it never does.
    start : date
        The first day.
    drift : float
        The standard deviation of a smooth random variation in log R0, over weeks, added to the segments.
    imports : float
        The mean number of imported cases per day.
    superspreading : float, optional
        k, the inverse of the variance of individual infectiousness. A smaller k means more superspreading.
    delay_mean, delay_sd : float
        The mean and standard deviation of the days from an infection to its report. By default the
        standard deviation is half the mean.
    reporting_noise : float
        The standard deviation of an error in the log of the reports, correlated over about five days.
    holidays : sequence of int
        Days from ``start``. For five days from each, half of the reports are put off to the next seven.
    testing : dict, optional
        Changes in the share of infections that is reported, as ``{when: factor}``. ``when`` is a date of
        report or a number of days from ``start``, so ``{60: 2}`` doubles the share on day 60. A pair of them
        makes a gradual change: ``{(30, 80): 5}`` raises the share fivefold, by the same percentage each day.
        Every infection is reported when the share is at its highest.
    deaths : float
        The infection fatality ratio, from 0 to 1. If it is above 0, the series has the stream ``"deaths"``,
        which none of the flaws in the reports of cases affects.
    death_delay : (float, float), optional
        The mean and standard deviation of the days from infection to death. By default they are 23 and 9.
    """
    if r0 is None and scenario not in SCENARIOS:
        raise DataError(f"scenario must be one of {list(SCENARIOS)}, not {scenario!r}.")
    days = whole_number(days, "days", 2, 100_000)
    whole_number(initial_infectious, "initial_infectious", 1)
    whole_number(population, "population", initial_infectious)
    r0_by_segment, starts = _checked_segments(SCENARIOS[scenario] if r0 is None else r0, change_days, days)
    if not (0 < gamma <= 1 and 0 < dispersion < np.inf):
        raise DataError(f"gamma must be in (0, 1] and dispersion above 0, not {gamma!r} and {dispersion!r}.")
    weekday_factors = np.ones(7) if weekday is None else np.asarray(weekday, dtype=float)
    if weekday_factors.shape != (7,) or not np.all(weekday_factors > 0):
        raise DataError(f"weekday must be seven positive factors, Monday first, not {weekday!r}.")
    _check_range("drift", drift, 0, 2)
    _check_range("imports", imports, 0, 1e6)
    if superspreading is not None:
        _check_range("superspreading", superspreading, 0.01, 1e6)
    _check_range("delay_mean", delay_mean, 0, 60)
    delay_sd = delay_mean / 2 if delay_sd is None else delay_sd
    _check_range("delay_sd", delay_sd, 0, 30)
    _check_range("reporting_noise", reporting_noise, 0, 2)
    holidays = [whole_number(day, "Each of holidays", 0, days - 1) for day in as_list(holidays, "holidays")]
    dates = pd.date_range(as_day(start, "start"), periods=days, name="date")
    testing_changes = reports.changes_in_testing({} if testing is None else testing, dates)
    _check_range("deaths", deaths, 0, 1)
    death_timing = _checked_death_timing(death_delay, deaths, gamma)
    rng = generator(seed)

    # Infections
    drift_factors = np.exp(drift * _smooth_noise(days, rng)) if drift else np.ones(days)
    transmission_rates = gamma * r0_by_segment[segment_by_day(starts, days)] * drift_factors
    epidemic = _simulate_sir(
        transmission_rates * (weekday_factors / weekday_factors.mean())[dates.day_of_week],
        gamma=gamma,
        population=int(population),
        infectious=int(initial_infectious),
        dispersion=dispersion,
        imports=imports,
        superspreading=superspreading,
        rng=rng,
    )

    # The first reports are of infections before the first day, which are taken to have grown steadily.
    first_rate = transmission_rates[0]
    daily_growth = max(1 + first_rate - gamma, 0.9)
    earlier = first_rate * initial_infectious * daily_growth ** np.arange(-_LONGEST_DELAY, 0.0)
    earlier = earlier.clip(max=population)

    # Reports
    local = epidemic.local
    imported = epidemic.imported
    timing = timing_of_removals(gamma)
    if delay_mean:
        timing = timing._replace(
            delay_mean=float(delay_mean), delay_sd=float(delay_sd), delay_source=SIMULATED_DELAYS["cases"]
        )
        weights = delay_weights(timing.delay_mean, timing.delay_sd, _LONGEST_DELAY)
        local = reports.add_delay(rng.poisson(earlier), local, weights, rng)
        imported = reports.add_delay(rng.poisson(imports, _LONGEST_DELAY), imported, weights, rng)
    share = reports.reported_share(testing_changes, dates)
    if testing_changes:
        local = rng.binomial(local, share)
        imported = rng.binomial(imported, share)
    if reporting_noise:
        local = reports.add_reporting_noise(local, reporting_noise, rng)
    local = reports.add_holidays(local, holidays, rng)

    initial_cases = max(round(initial_infectious * share[0]), 1)
    cases = (initial_cases + (local + imported).cumsum()).clip(max=population)
    table = pd.DataFrame({"cases": cases}, index=dates, dtype=float)
    if observe_pool and not (delay_mean or reporting_noise or holidays or testing_changes):
        table["infectious"] = epidemic.infectious.astype(float)
    if imports:
        table["imported"] = imported.cumsum().astype(float)
    name = f"Simulated scenario {scenario}" if r0 is None else "Simulated epidemic"
    history = History(table, older=float(initial_cases))
    series = CaseSeries(history, name, population, gamma, timing=timing)

    # Deaths
    if deaths:
        [death_rng] = rng.spawn(1)  # so that a seed gives the same deaths however the cases are reported
        fatal_earlier = death_rng.poisson(deaths * (earlier + imports))
        fatal = death_rng.binomial(epidemic.local + epidemic.imported, deaths)
        weights = delay_weights(death_timing.delay_mean, death_timing.delay_sd, _LONGEST_DELAY)
        total = reports.add_delay(fatal_earlier, fatal, weights, death_rng).cumsum().clip(max=population)
        history = History(pd.DataFrame({"cases": total}, index=dates, dtype=float), older=0.0)
        stream = CaseSeries(history, name, population, gamma, timing=death_timing, outcome="deaths")
        series = series.with_streams(deaths=stream)

    segments = segment_table(dates, starts).assign(r0=r0_by_segment)
    return Simulation(
        series,
        segments,
        _drift=drift_factors,
        _susceptible=epidemic.susceptible / population,
        _chance=_lasting_chance(
            epidemic, transmission_rates / population, gamma, dispersion, initial_infectious
        ),
        _holidays=tuple((dates[day], dates[min(day + reports.HOLIDAY_DAYS, days) - 1]) for day in holidays),
        _testing=testing_changes,
    )


def _checked_segments(
    r0: Sequence[float], change_days: Sequence[int] | None, days: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each segment's R0 and first day, or raise a DataError if they do not fit together."""
    values = np.atleast_1d(np.asarray(r0, dtype=float))
    if change_days is None:
        starts = np.arange(len(values)) * days // max(len(values), 1)
    else:
        starts = np.r_[0, [whole_number(day, "Each of change_days", 1, days - 1) for day in change_days]]
    if not len(values) or not np.all((values >= 0) & (values <= 100)):
        raise DataError(f"r0 must hold one or more numbers from 0 to 100, not {r0!r}.")
    if len(starts) != len(values) or np.any(np.diff(starts) <= 0):
        raise DataError(f"{len(values)} values of r0 need {len(values) - 1} change_days, in rising order.")
    return values, starts


def _checked_death_timing(death_delay: tuple[float, float] | None, deaths: float, gamma: float) -> Timing:
    """Return the timing of the simulated deaths, or raise a DataError if ``death_delay`` cannot be used."""
    if death_delay is not None and not deaths:
        raise DataError("death_delay needs a fatality ratio too, such as deaths=0.01.")
    try:
        mean, sd = _DEATH_DELAY if death_delay is None else death_delay
    except (TypeError, ValueError):
        raise DataError(
            f"death_delay must be a mean and a standard deviation in days, as (23, 9), not {death_delay!r}."
        ) from None
    _check_range("The mean of death_delay", mean, 1, 60)
    _check_range("The standard deviation of death_delay", sd, 0, 30)
    return timing_of_removals(gamma)._replace(
        delay_mean=float(mean), delay_sd=float(sd), delay_source=SIMULATED_DELAYS["deaths"]
    )


def _check_range(name: str, value: object, least: float, most: float) -> None:
    """Raise a DataError unless the argument ``name`` is a number from ``least`` to ``most``."""
    if not (isinstance(value, Real) and least <= float(value) <= most):
        raise DataError(f"{name} must be a number from {least:g} to {most:,.0f}, not {value!r}.")


def _simulate_sir(
    transmission_rates: np.ndarray,
    *,
    gamma: float,
    population: int,
    infectious: int,
    dispersion: float,
    imports: float,
    superspreading: float | None,
    rng: np.random.Generator,
) -> _Epidemic:
    """Simulate a day for each of ``transmission_rates``, the SIR model's β, from ``infectious`` people."""

    def draw(mean: float, most: int) -> int:
        return min(int(negative_binomial(mean, dispersion, rng)), most)

    susceptible = population - infectious
    excess_infectiousness = 0.0  # of those now infectious, beyond that of as many average people
    rows = []
    for rate in transmission_rates:
        total_infectiousness = max(infectious + excess_infectiousness, 0)
        local = draw(rate * total_infectiousness * susceptible / population, susceptible)
        imported = min(int(rng.poisson(imports)), susceptible - local) if imports else 0
        removed = draw(gamma * infectious, infectious)
        new = local + imported
        if superspreading is not None:
            excess_infectiousness *= 1 - removed / max(infectious, 1)
            excess_infectiousness += rng.gamma(superspreading * new, 1 / superspreading) - new
        infectious += new - removed
        rows.append((local, imported, infectious, susceptible))
        susceptible -= new
    return _Epidemic(*np.array(rows).T)


def _lasting_chance(
    epidemic: _Epidemic, rates: np.ndarray, gamma: float, dispersion: float, initial_infectious: int
) -> np.ndarray:
    """Return the factor by which chance changed transmission in the weeks around each day.

    It compares each day's infections with those that its ``rates``, per pair of people, would give if
    removals and infectiousness were average.
    """
    new = np.r_[initial_infectious, epidemic.local + epidemic.imported][:-1]
    average_infectious = np.fromiter(accumulate(new, lambda left, added: (1 - gamma) * left + added), float)
    expected = rates * epidemic.susceptible * average_infectious
    weights = 1 / (1 + expected / dispersion)  # so that each day counts by the precision of its ratio

    def smoothed(values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(weights * values, _SMOOTHING_DAYS, mode="constant") + 1e-9

    return smoothed(epidemic.local) / smoothed(expected)


def _smooth_noise(days: int, rng: np.random.Generator) -> np.ndarray:
    """Draw normal noise of variance 1 for each day, smoothed over `_SMOOTHING_DAYS`."""
    smoother = np.exp(-0.5 * (np.arange(-30, 31) / _SMOOTHING_DAYS) ** 2)
    white_noise = rng.standard_normal(days + len(smoother) - 1)
    return np.convolve(white_noise, smoother / np.linalg.norm(smoother), "valid")
