"""BayesSMILES beside the paper's results, and its speed and memory. Needs paper-states.csv in SMILESNB_DATA.

Run it on one core: ``taskset -c 0 python benchmarks/bayessmiles.py``.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import Rbeast

import smilesnb as sm

PUBLISHED = {
    "Texas": (0.00215, "03-28 04-09 05-25 06-16 06-28", [2.97, 2.07, 1.14, 1.29, 1.72, 1.42]),
    "Florida": (0.00359, "04-03 04-14 05-13 06-07 06-27", [2.70, 1.28, 0.92, 1.19, 1.81, 1.45]),
    "California": (0.00359, "04-05 06-17", [2.20, 1.20, 1.35]),
    "New York": (0.00046, "03-28 04-09 04-27 06-18 06-29", [2.24, 1.63, 0.98, 0.66, 0.82, 1.04]),
}
WHOLE_STATE = """
import time, smilesnb as sm
series = sm.load_state({state!r})
start = time.perf_counter()
fit = sm.BayesSMILES().fit(series, seed=1)
seconds, converged = time.perf_counter() - start, fit.converged
megabytes = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024
print(f"{{series.name}}, {{len(series)}} days: {{seconds:.1f}} s, {{megabytes:.0f}} MB with diagnostics,",
      f"converged {{converged}}, worst ESS {{fit.diagnostics.ess.min():.0f}}")
"""
FIRST_FIT = "import smilesnb as sm; sm.BayesSMILES().fit(sm.load_example('sars-2003'))"


def timed(function, *arguments, repeats=7, **options):
    """The median seconds of warm calls, and the last result."""
    seconds = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds[1:]), result


def fresh_python(code, **environment):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)
    return time.perf_counter() - start


def beside_the_paper(regions):
    for state, (sigma2, days, r0) in PUBLISHED.items():
        model, dates = sm.BayesSMILES(sigma2=sigma2), [f"2020-{day}" for day in days.split()]
        found = model.fit(regions[state], seed=1).change_points["date"].dt.strftime("%m-%d")
        ours = model.fit(regions[state], seed=1, change_points=dates).segments["r0"]
        print(f"{state}: {' '.join(found)} (published {days}); R0 {list(ours.round(2))} (published {r0})")
        default = sm.BayesSMILES().fit(regions[state], seed=1)
        chosen = default.change_points["date"].dt.strftime("%m-%d")
        print(f"  With the defaults, sigma2 {default.sigma2:.3g}: {' '.join(chosen)}")


def speed(regions):
    def whole_fit(series):
        fit = sm.BayesSMILES().fit(series, seed=1)
        return fit, fit.change_points, fit.segments

    quiet = {"quiet": True, "print_param": False, "print_progress": False}
    rows, quick = {}, {}
    # Rbeast is timed first: once the diagnostics below have run, it returns at once without fitting.
    for state in ("Texas", "New York", "Vermont", "Montana"):
        pool = np.log(regions[state].infectious().to_numpy() + 0.5)
        quick[state] = timed(Rbeast.beast, pool, season="none", **quiet)[0], timed(whole_fit, regions[state])
    for state, (peer, (ours, (fit, *_))) in quick.items():
        series = regions[state]
        slow, paper = timed(sm.BayesSMILES(sampler="paper").fit, series, seed=1, repeats=1)
        ess, paper_ess = fit.diagnostics["ess"].min(), paper.diagnostics["ess"].min()
        rows[state] = {
            "seconds": ours,
            "Rbeast": peer,
            "ratio": ours / peer,
            "worst ESS": ess,
            "paper's seconds": slow,
            "its ESS": paper_ess,
            "ESS/s ratio": ess / ours / (paper_ess / slow),
            "correlation": fit.inclusion.corr(paper.inclusion),
        }
    print(pd.DataFrame(rows).T.round(3).to_string(), flush=True)
    for state in ("Texas", "Vermont"):
        fresh_python(WHOLE_STATE.format(state=state))
    print(f"Python starting and importing smilesnb: {fresh_python('import smilesnb'):.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        first, second = (fresh_python(FIRST_FIT, NUMBA_CACHE_DIR=cache) for _ in range(2))
    print(f"A script that makes one fit: {first:.1f} s the first time ever, then {second:.1f} s")


if __name__ == "__main__":
    states = sm.read_regions(Path(os.environ["SMILESNB_DATA"]) / "paper-states.csv")
    for part in (speed, beside_the_paper):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(states)
