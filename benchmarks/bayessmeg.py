"""Print the figures in docs/bayessmeg.md.

    python benchmarks/bayessmeg.py [speed] [simulation] [priors] [final_size] [states] [forecasts] [atlas]

SMILESNB_DATA must name a folder with us-states.csv.
"""

import itertools
import sys
import time

import numpy as np
import pandas as pd
from joint_speed import beside_rbeast, whole_fit

import smilesnb as sm
from smilesnb.data import simulate_growth
from smilesnb.forecasting._long_range import amape, long_range
from smilesnb.summaries._scores import agreement

PAPER_PRIOR = {"growth_shape": 0.001, "growth_scale": 1000.0}
ONE_CURVE = {"growth_rate": [0.1], "scaling": [0.9], "final_size": [10_000]}
QUICK = {"chains": 1, "draws": 200}
REPLICATES = 50


def timed(model, series, seed=1):
    """Return a fit, and the CPU seconds that it took."""
    began = time.process_time()
    fit = model.fit(series, seed=seed)
    return fit, time.process_time() - began


def study(model, **design):
    """Fit simulated epidemics, and return a table of scores with a row for each."""
    rows = []
    for seed in range(REPLICATES):
        truth = simulate_growth(seed=seed, **design)
        fit, seconds = timed(model, truth.series)
        row = agreement(truth.change_points, fit.change_points["date"], truth.series.dates).to_dict()
        map_dates = fit.estimate("map")["date"]
        row["map_ari"] = agreement(truth.change_points, map_dates, truth.series.dates)["ari"]
        row |= {"right_number": len(fit.segments) == len(truth.segments), "seconds": seconds}
        if row["right_number"] and len(truth.change_points):
            points = fit.change_points
            table = fit.segments
            row["date_coverage"] = (
                pd.Series(truth.change_points).between(points["lower"], points["upper"]).mean()
            )
            for name in ("growth_rate", "scaling", "final_size"):
                covered = truth.segments[name].between(table[f"{name}_lower"], table[f"{name}_upper"])
                row[f"{name}_coverage"] = covered.mean()
            row["last_final_size_coverage"] = covered.iloc[-1]
        rows.append(row)
    return pd.DataFrame(rows).astype(float)


def speed():
    """A whole default fit beside Rbeast's default run, and on 1,100 days, from three seeds."""
    model = sm.BayesSMEG()
    print(beside_rbeast(model, {"simulated": simulate_growth(seed=1).series}))
    for state in ("Washington", "Texas", "Vermont"):
        series = sm.load_state(state)
        runs = [whole_fit(model, series.window(None, series.dates[1099]), seed) for seed in (1, 2, 3)]
        seconds, ess = np.median([(spent, fit.diagnostics["ess"].min()) for spent, fit in runs], axis=0)
        converged = sum(fit.converged for _, fit in runs)
        print(f"{state}, 1,100 days: {seconds:.1f} s, ESS {ess:.0f}, {converged} of {len(runs)} converged")


def simulation():
    """The paper's growth simulation, with the defaults."""
    for dispersion in (10, 100):
        table = study(sm.BayesSMEG(), dispersion=dispersion)
        print(f"phi {dispersion}: {table.mean().round(3).to_dict()}; slowest {table['seconds'].max():.2f} s")
        fixed = study(sm.BayesSMEG(segments=3, **QUICK), dispersion=dispersion)
        print(f"  with segments=3: ARI {fixed['ari'].mean():.3f}")


def priors():
    """ARI at phi 10 under each prior, and the false-positive rate on epidemics that follow one curve."""
    for settings in ({"eta": 1e-3} | PAPER_PRIOR, {"eta": 1e-3}, {"eta": 3.0}):
        model = sm.BayesSMEG(**settings, **QUICK)
        ari = study(model)["ari"].mean()
        false_positives = 1 - study(model, **ONE_CURVE)["right_number"].mean()
        print(f"{settings}: ARI {ari:.3f}, false-positive rate {false_positives:.0%}")


def final_size():
    """The paper's figure 3, over replicates. The truth is 15,000."""
    for segments in (3, 2, 1):
        model = sm.BayesSMEG(segments=segments, **QUICK)
        ends = []
        for seed in range(20):
            fit = model.fit(simulate_growth(seed=seed, dispersion=100).series, seed=1)
            ends.append(fit.final_size.quantile([0.025, 0.975]).to_numpy())
        covered = np.mean([lower <= 15_000 <= upper for lower, upper in ends])
        print(
            f"{segments} segments: median limits {np.median(ends, axis=0).round(-2)}, coverage {covered:.0%}"
        )


def states():
    """The first 500 days of California and New York, from three seeds."""
    for state, settings in itertools.product(("California", "New York"), ({}, {"eta": 1e-5} | PAPER_PRIOR)):
        series = sm.load_state(state, start="2020-03-09", end="2021-07-21")
        fits, seconds = zip(
            *(timed(sm.BayesSMEG(**settings), series, seed) for seed in (1, 2, 3)), strict=True
        )
        lowest = np.corrcoef([fit.inclusion for fit in fits]).min()
        print(
            f"{state} {settings}: lowest correlation between seeds {lowest:.3f}, slowest {max(seconds):.1f} s"
        )
        for fit in fits:
            print(
                f"  converged {fit.converged}:", ", ".join(fit.change_points["date"].dt.strftime("%d %b %y"))
            )


def forecasts():
    """The paper's table 1, against the repaired counts and against the counts as reported."""
    for state in ("California", "New York"):
        series = sm.load_state(state, start="2020-03-08")
        result = long_range(series, "2021-02-10", seed=1)
        reported = series.raw.diff().clip(lower=0)[result.observed.index]
        as_reported = [amape(forecast.new["mean"], reported) for forecast in result.forecasts.values()]
        print(state, result.scores.assign(as_reported=as_reported).round(2), *result.warnings, sep="\n")


def atlas():
    """Every state's 120 days from 22 March 2020."""
    regions = sm.load_states(start="2020-03-22", end="2020-07-19")
    fits, seconds = zip(*(timed(sm.BayesSMEG(), series) for series in regions.values()), strict=True)
    print(f"{len(fits)} regions: median {np.median(seconds):.1f} s, slowest {max(seconds):.1f} s")
    print(f"{np.mean([len(fit.change_points) for fit in fits]):.1f} change points on average")
    print("Warnings:", {fit.series.name: fit.warnings for fit in fits if fit.warnings})


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (speed, states, simulation, forecasts, atlas, priors, final_size)
    }
    sm.BayesSMEG(draws=1).fit(simulate_growth(seed=0).series)  # compiles, or loads the cache
    for name in sys.argv[1:] or parts:
        print(f"\n{name}: {parts[name].__doc__}")
        parts[name]()
