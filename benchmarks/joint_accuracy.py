"""JointSIR on simulated epidemics, with default settings: accuracy, false positives and cases averted."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import smilesnb as sm
from smilesnb.models.jointsir._run import filter_change_points
from smilesnb.summaries._scores import agreement

RUNS = 50
WEEKDAYS = (1.2, 1.15, 1.1, 1.1, 1.1, 0.75, 0.6)
CONSTANT = {
    "small counts": {"r0": [1.3], "gamma": 0.1, "initial_infectious": 30},
    "large counts": {"r0": [1.2], "gamma": 0.1, "initial_infectious": 20_000, "population": 30_000_000},
    "the paper's design": {"r0": [1.8]},
}


def cases_alone(simulation, first_counted=0):
    """Return the series as if read from a file of running totals that start at ``first_counted``."""
    series = simulation.series
    totals = (series.raw - series.raw.iloc[0] + series.new.iloc[0] + first_counted).rename("total_cases")
    return replace(sm.read_cases(totals.reset_index(), population=series.population), gamma=series.gamma)


def scenario_scores(scenario, seed, first_counted, model):
    """Fit one epidemic of a scenario of the BayesSMILES paper, and score its change points and R."""
    truth = sm.simulate(scenario, seed=seed, observe_pool=False)
    fit = model.fit(cases_alone(truth, first_counted), seed=seed)
    r = fit.reproduction
    points = fit.change_points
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


def alarms(model, seed, **design):
    """Return whether a fit at constant R has a change point, before and after JointSIR's filter."""
    fit = model.fit(sm.simulate(seed=seed, observe_pool=False, **design).series, seed=seed)
    days = len(fit.series)
    points = fit.series.dates.get_indexer(fit.estimate()["date"])
    _, draws = fit.transmission(slice(days, days))
    return {"unfiltered": len(points) > 0, "filtered": len(filter_change_points(points, draws.r)) > 0}


def superspreading_scores(model, seed, k=0.2, level=10):
    """Score a fit to a branching process with R = 1 and gamma-distributed infectiousness.

    The process starts at ``level`` cases a day. It is simulated again until it has at least 100 cases.
    """
    rng = np.random.default_rng([seed, 5])
    weights = np.diff(stats.gamma.cdf(np.arange(31) + 0.5, 3.45, scale=1.51))
    new = []
    while sum(new) < 100:
        new = []
        infectious = [level] * 30
        for _ in range(120):
            new.append(rng.poisson(weights @ infectious[:-31:-1] / weights.sum()))
            infectious.append(rng.gamma(k * new[-1], 1 / k))
    series = sm.read_cases(pd.Series(new, pd.date_range("2021-03-01", periods=120), name="new_cases"))
    fit = model.copy(generation_mean=5.2, generation_sd=2.8).fit(series, seed=seed)
    r = fit.reproduction.dropna()  # An outbreak that has died out has no R.
    return {
        "false alarm": len(fit.change_points) > 0,
        "coverage": ((r["lower"] <= 1) & (r["upper"] >= 1)).mean(),
    }


def averted_is_covered(seed, model, **design):
    """Return whether the interval for the cases averted covers the true number.

    R changes on day 45, five days after an event. The true number comes from simulating the same seed
    without the change.
    """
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
    runs = [
        {"model": type(model).__name__, "design": name} | alarms(model, seed, weekday=weekday, **design)
        for model in (sm.JointSIR(), sm.BayesSMILES())
        for name, design in CONSTANT.items()
        for weekday in (None, WEEKDAYS)
        for seed in range(RUNS)
    ]
    table = pd.DataFrame(runs)
    print(f"\nFalse-positive rate at constant R: {RUNS} runs with weekday effects and {RUNS} without")
    print(table.groupby(["model", "design"]).mean().round(3).to_string())
    print(table.drop(columns="design").groupby("model").mean().round(3).to_string(), flush=True)


def superspreading():
    print(f"\nAbout 10 cases a day at R = 1 with k = 0.2, {2 * RUNS} runs")
    for model in (sm.JointSIR(), sm.JointSIR(superspreading=1e6)):
        scores = pd.DataFrame(superspreading_scores(model, seed) for seed in range(2 * RUNS))
        print(model, scores.mean().round(2).to_dict(), flush=True)


def cases_averted():
    print(f"\nRuns of {RUNS} whose interval covers the cases averted")
    for r0, initial in (((1.6, 0.8), 100), ((1.3, 1.0), 2000), ((0.9, 1.4), 1000)):
        covered = {
            type(model).__name__: sum(
                int(averted_is_covered(seed, model, r0=r0, initial_infectious=initial))
                for seed in range(RUNS)
            )
            for model in (sm.JointSIR(), sm.BayesSMILES())
        }
        print(f"R from {r0[0]} to {r0[1]}, {initial} infectious at first: {covered}", flush=True)


if __name__ == "__main__":
    for study in (scenarios, false_alarms, superspreading, cases_averted):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
