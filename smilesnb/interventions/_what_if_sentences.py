"""The summary, notes and warnings of `what_if`."""

import numpy as np

from smilesnb._display import day
from smilesnb.core._epidemic import FEW_CASES
from smilesnb.core._forecast import Forecast, runaway
from smilesnb.interventions._baseline import Baseline
from smilesnb.interventions._plans import Plan
from smilesnb.interventions._tables import rounded_count


def with_interval(median: float, lower: float, upper: float, *, unit: str = "") -> str:
    """Return a count and its interval, such as "1,200 cases (800 to 1,900)"."""
    count = f"{rounded_count(median)} {unit}".rstrip()
    return f"{count} ({rounded_count(lower)} to {rounded_count(upper)})"


def summary(totals: dict[str, np.ndarray], plans: list[Plan], days: int) -> list[str]:
    """Return a sentence on the baseline, and one on each plan.

    ``totals`` has an array of shape (1 + plans, 6) for the series and for each stream, by what it counts. A
    row has the total and then the difference, each as a median and its 95% interval.
    """
    forecasts = " and ".join(with_interval(*rows[0, :3], unit=outcome) for outcome, rows in totals.items())
    period = "the day" if days == 1 else f"the {days:,} days"
    sentences = [f"The forecast for {period} after the data is {forecasts}."]
    for number, plan in enumerate(plans, 1):
        differences = " and ".join(_difference(rows[number, 3:], outcome) for outcome, rows in totals.items())
        until = "" if plan.last is None else f" to {day(plan.last)}"
        sentences.append(f"{plan.name}, from {day(plan.first)}{until}: {differences}.")
    return sentences


def notes(baseline: Baseline, plans: list[Plan]) -> list[str]:
    """Return what the comparison assumes."""
    fit = baseline.fit
    notes = [
        f"The baseline is {baseline.forecast.method}'s forecast. Each plan changes R in the same simulated "
        "futures, and leaves everything else as it is. Ranges are 95% intervals.",
        f"The effect of a change in R assumes {fit.r_assumes}.",
    ]
    delay_days = fit.intervals.delay_days if fit.by_infection_date else 0
    if delay_days > 0:
        notes.append(
            f"The plans' dates are dates of infection. {fit.series.outcome.capitalize()} are reported "
            f"{delay_days:.1f} days later on average, so part of a plan's effect comes after the last day."
        )
    else:
        notes.append("The fit has no reporting delay, so a plan changes the reports from its first day.")
    if any(plan.first <= fit.series.dates[-1] for plan in plans):
        notes.append(
            "A plan that starts within the data changes those days too. The table counts only the days after "
            "the data, and the plan's cumulative counts include the rest."
        )
    if any(plan.values is not None for plan in plans):
        notes.append(
            "In the baseline, every covariate keeps its last value. A plan that sets one takes its estimated "
            "effect on R to be causal, and the intervals include that estimate's uncertainty."
        )
    return notes


def warnings(baseline: Baseline, plans: list[Plan], futures: dict[str, Forecast]) -> list[str]:
    """Return the reasons to distrust the comparison, beginning with those of the fit and its forecast."""
    series = baseline.fit.series
    warnings = list(baseline.warnings)
    baseline_total = baseline.forecast.draws.to_numpy().sum()
    for plan in plans:
        totals = futures[plan.name].draws.to_numpy().sum(axis=0)
        warnings += runaway(series, totals, f"The {series.outcome} under {plan.name!r}")
        if totals.sum() > baseline_total and _depends_on_superspreaders(baseline):
            warnings.append(
                f"The plan {plan.name!r} raises R where few people are infectious and superspreading is "
                "strong. The chance that the outbreak then takes off is overstated, and so is the median."
            )
        if plan.values is None:
            continue
        for covariate, values in plan.values.items():
            seen = series.covariates[covariate]
            if not values.between(seen.min(), seen.max()).all():
                warnings.append(
                    f"The plan {plan.name!r} takes {covariate!r} outside the range of the data, which is "
                    f"{seen.min():.3g} to {seen.max():.3g}. Its effect there is an extrapolation."
                )
    return warnings


def _depends_on_superspreaders(baseline: Baseline) -> bool:
    """Return whether the future turns on how infectious a few people are, which a plan takes as average."""
    k = baseline.outlook.draws.superspreading
    return k is not None and np.median(k) < 1 and baseline.outlook.transmission.cases_to_come() < FEW_CASES


def _difference(summaries: np.ndarray, outcome: str) -> str:
    """Return a difference's median and interval in words, such as "1,200 fewer cases (800 to 1,900)"."""
    median, lower, upper = summaries.round() + 0.0
    if lower == upper == 0:
        return f"no change in {outcome}"
    if upper <= 0:
        return with_interval(abs(median), abs(upper), abs(lower), unit=f"fewer {outcome}")
    if lower >= 0:
        return with_interval(median, lower, upper, unit=f"more {outcome}")
    count = f"{rounded_count(abs(median))} {'fewer' if median < 0 else 'more'} {outcome}"
    return f"{count} ({rounded_count(-lower)} fewer to {rounded_count(upper)} more)"
