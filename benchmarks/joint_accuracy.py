"""JointSIR on simulated epidemics, with default settings: accuracy, false alarms and cases averted."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import smilesnb as sm
from smilesnb.summaries._agreement import agreement

RUNS = 50
WEEKDAYS = (1.2, 1.15, 1.1, 1.1, 1.1, 0.75, 0.6)
CONSTANT = {
    "small counts": {"r0": [1.3], "gamma": 0.1, "initial_infectious": 30},
    "large counts": {"r0": [1.2], "gamma": 0.1, "initial_infectious": 20_000, "population": 30_000_000},
    "the paper's design": {"r0": [1.8]},
}


def cases_alone(simulation, first_counted=0):
    """The simulated series as a file of running totals, which start at ``first_counted``."""
    series = simulation.series
    totals = (series.raw - series.raw.iloc[0] + series.new.iloc[0] + first_counted).rename("total_cases")
    return replace(sm.read_cases(totals.reset_index(), population=series.population), gamma=series.gamma)


def scenario_scores(scenario, seed, first_counted, model):
    truth = sm.simulate(scenario, seed=seed, observe_pool=False)
    fit = model.fit(cases_alone(truth, first_counted), seed=seed)
    r, points = fit.reproduction, fit.change_points
    near = [(points["date"] - date).abs().dt.days for date in truth.change_points]
    found = [
        (date, points.loc[gap.idxmin()])
        for date, gap in zip(truth.change_points, near, strict=True)
        if gap.min() <= 14
    ]
    return {
        "scenario": scenario,
        "ari": agreement(truth.change_points, points["date"], truth.series.dates)["ari"],
        "coverage": truth.reproduction.between(r["lower"], r["upper"]).mean(),
        "rmse": np.sqrt(((r["mean"] - truth.reproduction) ** 2).mean()),
        "date coverage": np.mean([row["lower"] <= date <= row["upper"] for date, row in found] or np.nan),
    }


def false_alarm(model, seed, **design):
    series = sm.simulate(seed=seed, observe_pool=False, **design).series
    return len(model.fit(series, seed=seed).change_points) > 0


def averted_is_covered(seed, model, **design):
    """R changes on day 45, five days after an event. The truth reruns that seed without the change."""
    design = {"gamma": 0.1, "days": 90, "observe_pool": False, "seed": seed} | design
    actual = sm.simulate(change_days=[45], **design).series
    unchanged = sm.simulate(**design | {"r0": design["r0"][:1]}).series
    effect = sm.intervention(model.fit(actual, seed=seed), "Order", actual.dates[40], seed=seed)
    truth = (unchanged.daily - actual.daily)[effect.counterfactual.index].sum()
    return effect.cases.loc["averted", "lower"] <= truth <= effect.cases.loc["averted", "upper"]


def scenarios():
    for title, first_counted in (("count the first 100 cases, as in the paper", 100), ("leave them out", 0)):
        runs = [
            scenario_scores(scenario, RUNS * scenario + run, first_counted, sm.JointSIR())
            for scenario in (1, 2, 3, 4)
            for run in range(RUNS)
        ]
        table = pd.DataFrame(runs).groupby("scenario").mean()
        table.loc["all"] = table.mean()
        print(f"\nTotals that {title}, {RUNS} runs a scenario\n{table.round(3)}", flush=True)


def false_alarms():
    print(f"\nRuns of {RUNS} with a change point at constant R")
    for name, design in CONSTANT.items():
        for weekday in (None, WEEKDAYS):
            shares = {
                type(model).__name__: sum(
                    false_alarm(model, s, weekday=weekday, **design) for s in range(RUNS)
                )
                for model in (sm.JointSIR(), sm.BayesSMILES())
            }
            print(f"{name}, {'with' if weekday else 'no'} weekday effects: {shares}", flush=True)


def cases_averted():
    print(f"\nRuns of {RUNS} whose interval covers the cases averted")
    for r0, pool in (((1.6, 0.8), 100), ((1.3, 1.0), 2000), ((0.9, 1.4), 1000)):
        covered = {
            type(model).__name__: sum(
                int(averted_is_covered(seed, model, r0=r0, initial_infectious=pool)) for seed in range(RUNS)
            )
            for model in (sm.JointSIR(), sm.BayesSMILES())
        }
        print(f"R from {r0[0]} to {r0[1]}, {pool} infectious at first: {covered}", flush=True)


if __name__ == "__main__":
    for study in (scenarios, false_alarms, cases_averted):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
