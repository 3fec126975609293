"""JointSIR's speed and memory, and what it finds in files of cases.

Give it files of one outbreak to see their change points: ``python benchmarks/joint_speed.py a.csv b.csv``.
"""

import resource
import sys
import time

import numpy as np

import smilesnb as sm


def seconds(series):
    start = time.process_time()
    fit = sm.JointSIR().fit(series, seed=1)
    return time.process_time() - start, fit


if __name__ == "__main__":
    short, whole = sm.load_state("Texas", start="2020-03-22", end="2020-07-19"), sm.load_state("Washington")
    print(f"{len(short)} days: {np.median([seconds(short)[0] for _ in range(6)][1:]):.2f} s")
    print(f"SARS, with few cases a day: {np.median([seconds(sm.load_example())[0] for _ in range(5)]):.2f} s")
    spent, fit = seconds(whole)
    converged = fit.converged
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(whole):,} days: {spent:.1f} s, {megabytes:.0f} MB with diagnostics, converged {converged}")
    for path in sys.argv[1:]:
        dates = seconds(sm.read_cases(path))[1].change_points["date"]
        print(f"{path}: {', '.join(dates.dt.strftime('%Y-%m-%d'))}")
