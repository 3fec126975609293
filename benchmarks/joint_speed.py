"""JointSIR's speed and memory, and what it finds in files of cases.

Give it files of one outbreak to see their change points: ``python benchmarks/joint_speed.py a.csv b.csv``.
"""

import resource
import sys
import time

import numpy as np
import pandas as pd
import Rbeast

import smilesnb as sm

STATES = ("Texas", "New York", "Florida", "Ohio", "Vermont", "Montana")


def whole_fit(model, series, seed=1):
    """Return the CPU seconds that a fit and its tables take, and the fit."""
    start = time.process_time()
    fit = model.fit(series, seed=seed)
    _ = fit.change_points, fit.segments
    return time.process_time() - start, fit


def rbeast_seconds(series):
    """Return the CPU seconds that Rbeast takes to segment the log of the number infectious."""
    log_infectious = np.log(series.infectious().to_numpy() + 0.5)
    start = time.process_time()
    Rbeast.beast(log_infectious, season="none", quiet=True, print_param=False, print_progress=False)
    return time.process_time() - start


def beside_rbeast(model, others):
    """Return a table of times and of the lowest effective sample size (ESS), as medians over nine seeds.

    It has a row for 120 days of each of `STATES`, and for each series in the dictionary ``others``.
    """
    regions = sm.load_states(start="2020-03-22", end="2020-07-19")
    rows = {}
    whole_fit(model, regions["Iowa"])  # compiles, or loads the cache
    for name, series in ({state: regions[state] for state in STATES} | others).items():
        runs = []
        for seed in range(1, 10):
            peer = rbeast_seconds(series)
            ours, fit = whole_fit(model, series, seed)
            runs.append([ours, peer, ours / peer, fit.diagnostics["ess"].min()])
        rows[name] = np.median(runs, axis=0)
    table = pd.DataFrame(rows, ["seconds", "Rbeast", "ratio", "lowest ESS"]).T
    return table.round(2).round({"lowest ESS": 0})


if __name__ == "__main__":
    model = sm.JointSIR()
    whole = sm.load_state("Washington")
    print(beside_rbeast(model, {"simulated": sm.simulate(seed=1).series, "SARS": sm.load_example()}))
    spent, fit = whole_fit(model, whole)
    converged = fit.converged
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(whole):,} days: {spent:.1f} s, {megabytes:.0f} MB with diagnostics, converged {converged}")
    for path in sys.argv[1:]:
        _, fit = whole_fit(model, sm.read_cases(path))
        dates = fit.change_points["date"]
        print(f"{path}: {', '.join(dates.dt.strftime('%Y-%m-%d'))}")
