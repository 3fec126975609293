"""The sentences in a HybridSIR fit's notes, which say what was assumed, and in its warnings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from smilesnb.models.hybridsir._compartments import MIN_INFECTIOUS, Compartments
from smilesnb.series._series import CaseSeries

# The errors' variance in words, by the power of the number infectious that it is proportional to.
_VARIANCE_BY_POWER = (
    "constant",
    "proportional to the number infectious",
    "proportional to the square of the number infectious",
)
# A fit warns if more than this share of the first segment's infectious are estimated, not counted.
_MAX_ESTIMATED_SHARE = 0.1


def removal_notes(region: Compartments, gamma_was_set: bool) -> Iterator[str]:
    """Say where the removals came from, and whether gamma was estimated."""
    assumptions = region.assumptions
    history = region.series.history
    if assumptions.source == "gamma" and history.infectious_is_interrupted:
        yield from history.infectious_notes(assumptions.gamma)
        yield f"Gamma is therefore fixed at {assumptions.gamma:g}, not estimated."
    elif assumptions.source == "gamma":
        yield f"Removals are not observed, so gamma is fixed at {assumptions.gamma:g}, not estimated."
    elif assumptions.source == "deaths":
        yield (
            f"The removed count is set to {assumptions.removed_per_death:g} times deaths. If that is too "
            "few, people who have recovered still count as infectious, and R is no reproduction number."
        )
    elif gamma_was_set:
        yield "The data hold the removals, so gamma is estimated and the setting is not used."


def assumption_notes(series: CaseSeries, noise_power: int, searched: bool) -> Iterator[str]:
    """Say what the regression assumes. ``searched`` is whether the change points were estimated."""
    if series.population is None:
        yield "There is no population, so S/N is taken to be 1."
    yield f"The errors' variance is taken to be {_VARIANCE_BY_POWER[noise_power]}."
    if searched:
        yield "The dates have no interval, and the rates' intervals take them as known."


def neighbour_notes(series: CaseSeries, neighbours: dict[str, CaseSeries]) -> Iterator[str]:
    """Say how the chosen neighbours, if there are any, enter the fit."""
    if not neighbours:
        return
    yield "The rates describe what is left once the neighbours' influence is taken out."
    if series.population is None:
        yield "Without populations, every region is taken to be the same size."
    begin_late = [name for name, other in neighbours.items() if other.history.dates[0] > series.dates[0]]
    if begin_late:
        yield f"The data of {', '.join(begin_late)} begin late, and count as unchanging until then."
    unreported = [name for name, other in neighbours.items() if np.isnan(other.new.iloc[-1])]
    if unreported:
        names = ", ".join(unreported)
        yield f"The last days of {names} have no report yet, and count as no {series.outcome}."


def under_reporting_notes(region: Compartments, values_left_out: int) -> Iterator[str]:
    """Describe the chosen under-reporting function, and say how many values of its a were impossible."""
    assumptions = region.assumptions
    if assumptions.shape == "none":
        return
    share = region.reported_share
    yield (
        f"Under-reporting is {assumptions.shape} with a = {assumptions.a:g}: {share[0]:.1%} of infections "
        f"are reported on the first day and {share[-1]:.1%} on the last."
    )
    if values_left_out:
        yield f"{values_left_out} values of a were left out: they infect more people than exist."


def unexplained_case_notes(region: Compartments) -> Iterator[str]:
    """Say how many cases the regression leaves out because nobody was infectious on the day before."""
    unexplained = region.series.daily[1:][region.previous_infectious[1:] < MIN_INFECTIOUS].sum()
    if unexplained:
        outcome = region.series.outcome
        yield f"The fit leaves out {unexplained:,.0f} {outcome} that came when nobody was infectious."


def slow_recovery_warnings(region: Compartments) -> Iterator[str]:
    """Warn if the recoveries in the data are much slower than the disease's removal rate."""
    if region.assumptions.source != "observed":
        return
    removals = region.series.history.removals
    if removals and removals.too_slow and region.series.gamma > 1.5 * removals.rate:
        yield (
            f"By the source's recoveries, people stay infectious for {1 / removals.rate:,.0f} days. If "
            "that is the time taken to record them, R says whether active cases grow, and not whether "
            "new ones do. To leave them out, read the file with recovered=False and infectious=False."
        )


def neighbour_warnings(spatial: np.ndarray | None) -> Iterator[str]:
    """Warn if the spatial term Z is 0 throughout the regression."""
    if spatial is not None and not spatial[1:-1].any():
        yield "The neighbours' counts never change, so they say nothing about their influence (α)."


def grid_warnings(grid: np.ndarray, chosen: float) -> Iterator[str]:
    """Warn if the ``chosen`` under-reporting parameter a is the least or the greatest that was tried."""
    if len(grid) > 1 and chosen in (grid[0], grid[-1]):
        yield "The under-reporting parameter a is at an end of its grid, so a value beyond it may fit better."


def excess_removal_warnings(region: Compartments) -> Iterator[str]:
    """Warn if the removals make the number infectious negative."""
    negative = region.reported[:, 0] < -MIN_INFECTIOUS
    if negative.any():
        yield (
            f"More people are removed than were ever {region.series.outcome} on {negative.sum()} days from "
            f"{region.series.dates[negative][0]:%Y-%m-%d}. Check the removals, or assume fewer "
            "removals for each death."
        )


def initial_infectious_warnings(region: Compartments, start_days: np.ndarray) -> Iterator[str]:
    """Warn if an error in the estimated initial number infectious could have made the first change point.

    Such an error biases the rate of the first segment, so its share is judged in the middle of that segment.
    """
    if region.assumptions.source != "gamma" or len(start_days) == 1:
        return
    history = region.series.history
    gamma = region.assumptions.gamma
    middle = (region.series.onset + start_days[1]) // 2
    elapsed_days = history.first + middle + 1 - history.repaired.onset
    still_infectious = history.initial_infectious(gamma) * (1 - gamma) ** max(elapsed_days, 0)
    if still_infectious > _MAX_ESTIMATED_SHARE * region.reported[middle, 0]:
        yield (
            "The first segment rests on an estimate of the initial number infectious, and an error in that "
            "alone can make the first change point. Add earlier data if there are any."
        )


def impossible_rate_warnings(segments: pd.DataFrame) -> Iterator[str]:
    """Warn of the first segment whose rates give no reproduction number."""
    impossible = np.flatnonzero((segments["beta"] < -1e-9) | (segments["gamma"] <= 1e-9))
    if impossible.size:
        yield (
            f"The segment from {segments['start'][impossible[0]]:%Y-%m-%d} has no R: a rate is negative, or "
            "nobody is removed. Look for a revision in the counts, or fit without neighbours."
        )
