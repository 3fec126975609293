"""A HybridSIR fit's notes and warnings."""

import numpy as np

from smilesnb.data._series import CaseSeries
from smilesnb.models._hybrid._compartments import EMPTY
from smilesnb.models._hybrid._fit import HybridFit

_MUCH_OF_THE_POOL = 0.1
_VARIANCES = ("constant", "proportional to the pool", "proportional to the pool's square")


def remarks(
    fit: HybridFit, regions: dict[str, CaseSeries], tried: int, searched: bool
) -> tuple[list[str], list[str]]:
    """What was assumed, and reasons for distrust. ``tried`` is the size of the under-reporting grid."""
    region, series, model = fit._region, fit.series, fit.model
    assumed = region.assumptions
    notes, warnings = [], []
    if assumed.source == "gamma":
        notes.append(f"Removals are not observed, so gamma is fixed at {assumed.gamma:g}, not estimated.")
    elif assumed.source == "deaths":
        notes.append(
            f"The removed count is set to {assumed.removed_per_death:g} times deaths. If that is too few, "
            "the pool holds people who have recovered, and r0 is no reproduction number."
        )
    elif model.gamma is not None:
        notes.append("The data hold the removals, so gamma is estimated and the setting is not used.")
    if (
        assumed.source == "observed"
        and series._removals.too_slow
        and series.gamma > 1.5 * series._removals.rate
    ):
        warnings.append(
            f"By the source's recoveries, people stay in the pool for {1 / series._removals.rate:,.0f} days. "
            "If that is the time taken to record them, r0 says whether active cases grow, and not whether "
            "new ones do. To leave them out, read the file with recovered=False and infectious=False."
        )
    if series.population is None:
        notes.append("There is no population, so S/N is taken to be 1.")
    notes.append(f"The errors' variance is taken to be {_VARIANCES[fit._facts['noise_power']]}.")
    if searched:
        notes.append("The dates have no interval, and the rates' intervals take them as known.")
    if fit._facts["neighbours"]:
        notes.append("The rates describe what is left once the neighbours' influence is taken out.")
        if series.population is None:
            notes.append("Without populations, every region is taken to be the same size.")
        used = {name: regions[name] for name in fit._facts["neighbours"]}
        if late := [name for name, other in used.items() if other._reported.index[0] > series.dates[0]]:
            notes.append(f"The data of {', '.join(late)} begin late, and count as unchanging until then.")
        if silent := [name for name, other in used.items() if np.isnan(other.new.iloc[-1])]:
            notes.append(f"The last days of {', '.join(silent)} have no report yet, and count as no cases.")
        if not fit._spatial_term()[1:-1].any():
            warnings.append("The neighbours' counts never change, so they say nothing about alpha.")

    if assumed.shape != "none":
        grid = fit._arrays["reporting_grid"]
        notes.append(
            f"Under-reporting is {assumed.shape} with a = {assumed.a:g}: {region.share[0]:.1%} of infections "
            f"are reported on the first day and {region.share[-1]:.1%} on the last."
        )
        if len(grid) < tried:
            notes.append(
                f"{tried - len(grid)} values of a were left out: they infect more people than exist."
            )
        if len(grid) > 1 and assumed.a in (grid[0], grid[-1]):
            warnings.append("The best a is at an end of its grid, so the data may favour a value beyond it.")

    if (negative := region.reported[:, 0] < -EMPTY).any():
        warnings.append(
            f"More people are removed than were ever cases on {negative.sum()} days from "
            f"{series.dates[negative][0]:%Y-%m-%d}. Check the removals, or lower removed_per_death."
        )
    if unexplained := series.daily[1:][region.eve_pool[1:] < EMPTY].sum():
        notes.append(f"The fit leaves out {unexplained:,.0f} cases that came when nobody was infectious.")
    if searched and assumed.source == "gamma" and len(starts := fit._arrays["segment_starts"]) > 1:
        # Judged at the middle of the first segment: a wrong guess makes that segment's rate differ.
        middle = (series._onset + starts[1]) // 2
        elapsed = series._first + middle + 1 - series._repaired.onset
        guessed = series._starting_pool(assumed.gamma) * (1 - assumed.gamma) ** max(elapsed, 0)
        if guessed > _MUCH_OF_THE_POOL * region.reported[middle, 0]:
            warnings.append(
                "The first segment rests on an estimate of the starting pool, and an error in that alone can "
                "make the first change point. Add earlier data if there are any."
            )
    segments = fit.segments
    if (odd := np.flatnonzero((segments["beta"] < -1e-9) | (segments["gamma"] <= 1e-9))).size:
        warnings.append(
            f"The segment from {segments['start'][odd[0]]:%Y-%m-%d} has no r0: a rate is negative, or nobody "
            "is removed. Look for a revision in the counts, or fit without neighbours."
        )
    return notes, warnings
