"""Measures that end, and staggered ones: ``python benchmarks/interventions_policies.py [PART ...] [RUNS]``.

ending     cuts R by 30% for 17 days, after which it rebounds to 20% above what it would have been.
staggered  gives every control a measure of its own that cuts R by 25%, each on another date.
england    analyses the lockdown of November 2020. It needs england.csv in the folder SMILESNB_DATA.
kansas     analyses the counties' mask mandate of July 2020. It needs kansas-counties.csv in that folder.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
import smilesnb as sm
from benchmarks.intervention_designs import wave, with_measure
from benchmarks.interventions import CUT, claimed, covers, fit, shares

CONTROLS = 6
DAYS_LATER = (-10, 10, 20, 30, 45)  # from the treated region's measure to each control's, give or take 4


def ending(seed):
    """Analyse the short measure on a shared wave with controls, and on a level R without any."""
    run = wave(seed)
    level = run._replace(log_r=np.full(len(run.log_r), np.log(1.1)))
    controls = {f"control {k}": fit(run.region(k)) for k in range(1, CONTROLS + 1)}
    end = run.date + pd.Timedelta(days=16)
    row = {}
    for label, base, given in (("with controls", run, controls), ("alone", level, None)):
        treated = fit(with_measure(base).region(0))
        effect = sm.intervention(treated, "", run.date, end=end, controls=given, seed=1)
        # The measure is not credited with the rebound, so the true counterfactual has that too.
        without = with_measure(base, factor=1).region(0)
        averted = (without.new - treated.series.new)[effect.counterfactual.index].sum()
        row |= {
            f"{label}: found": effect.finding == "fall",
            f"{label}: covered": covers(effect.reproduction.iloc[-1], 0.7),
            f"{label}: averted covered": covers(effect.cases.loc["averted"], averted),
            f"{label}: lifting found": effect.lifting.finding == "rise",
            f"{label}: lifting covered": covers(effect.lifting.reproduction.iloc[-1], 1.2 / 0.7),
        }
    not_told = sm.intervention(treated, "", run.date, seed=1)
    return row | {"alone, given no end: no evidence": not_told.finding == "no evidence"}


def staggered(seed):
    """Analyse an idle measure, with and without an end, among controls whose measures work."""
    run = wave(seed)
    later = np.array(DAYS_LATER) + np.random.default_rng([seed, 23]).integers(-4, 5, len(DAYS_LATER))
    controls = {}
    dates = {}
    for number, days in enumerate(later.tolist(), 1):
        controls[f"control {number}"] = fit(run.region(number, factor=CUT, day=run.day + days))
        dates[f"control {number}"] = run.date + pd.Timedelta(days=days)
    idle = fit(run.region(0))
    options = {"controls": controls, "control_events": dates, "seed": 1}
    end = run.date + pd.Timedelta(days=16)
    return {
        "idle claimed": claimed(sm.intervention(idle, "", run.date, **options)),
        "idle for 17 days claimed": claimed(sm.intervention(idle, "", run.date, end=end, **options)),
    }


def england():
    """The lockdown ran from 5 November to 1 December. England has no controls in this file."""
    whole = sm.read_cases(Path(os.environ["SMILESNB_DATA"]) / "england.csv", cases="cases")
    fitted = sm.Renewal(disease="covid-19").fit(whole.window("2020-09-01", "2021-01-15"), seed=1)
    print("Given no end:", sm.intervention(fitted, "Lockdown", "2020-11-05", seed=1).verdict)
    print(sm.intervention(fitted, "Lockdown", "2020-11-05", end="2020-12-01", seed=1))


def kansas(fewest_cases=200):
    """Compare the counties that had the mandate with the others: first as two sums, then one by one."""
    table = pd.read_csv(Path(os.environ["SMILESNB_DATA"]) / "kansas-counties.csv")
    table["group"] = table["mandate"].map({1: "Mandate", 0: "No mandate"})
    model = sm.Renewal(disease="covid-19")

    def fits_by(column, fewest):
        totals = table.groupby([column, "date"], as_index=False)["cumulative_cases"].sum()
        regions = sm.read_regions(totals, region_column=column)
        summer = {name: series.window("2020-05-01") for name, series in regions.items()}
        return {
            name: model.fit(series, seed=1) for name, series in summer.items() if series.new.sum() >= fewest
        }

    groups = fits_by("group", 0)
    print(sm.intervention(groups["Mandate"], "Masks", "2020-07-03", controls=groups, seed=1))
    counties = fits_by("county", fewest_cases)
    treated = [name for name in table.loc[table["mandate"] == 1, "county"].unique() if name in counties]
    print(f"\n{len(counties)} counties had {fewest_cases} cases or more; {len(treated)} had the mandate.")
    print(sm.analysis.event_study(counties, "Masks", dict.fromkeys(treated, "2020-07-03"), seed=1))


def main(parts, runs):
    if "ending" in parts:
        shares("A cut of 30% for 17 days", ending, runs)
    if "staggered" in parts:
        shares("Staggered measures", staggered, runs)
    if "england" in parts:
        england()
    if "kansas" in parts:
        kansas()


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if not word.isdigit()]
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    main(words or ["ending", "staggered", "england", "kansas"], [*numbers, 100][0])
