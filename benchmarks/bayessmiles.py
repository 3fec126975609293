"""BayesSMILES beside the paper's results, and its speed and memory. Needs paper-states.csv in SMILESNB_DATA.

``python benchmarks/bayessmiles.py [speed] [samplers] [command] [beside_the_paper]`` runs some parts, or all.
Times are CPU seconds, so set OMP_NUM_THREADS=1 and OPENBLAS_NUM_THREADS=1.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from joint_speed import rbeast_seconds, whole_fit

import smilesnb as sm

PUBLISHED = {
    "Texas": (0.00215, "03-28 04-09 05-25 06-16 06-28", [2.97, 2.07, 1.14, 1.29, 1.72, 1.42]),
    "Florida": (0.00359, "04-03 04-14 05-13 06-07 06-27", [2.70, 1.28, 0.92, 1.19, 1.81, 1.45]),
    "California": (0.00359, "04-05 06-17", [2.20, 1.20, 1.35]),
    "New York": (0.00046, "03-28 04-09 04-27 06-18 06-29", [2.24, 1.63, 0.98, 0.66, 0.82, 1.04]),
}
STATES = ("Texas", "New York", "Vermont", "Montana")
WHOLE_STATE = """
import time, smilesnb as sm
sm.BayesSMILES(draws=1).fit(sm.load_example("sars-2003"))
series = sm.load_state({state!r})
start = time.process_time()
fit = sm.BayesSMILES().fit(series, seed=1)
print(f"{{series.name}}, {{len(series)}} days: {{time.process_time() - start:.1f}} s,",
      f"converged {{fit.converged}}, lowest ESS {{fit.diagnostics.ess.min():.0f}}")
"""
# The child reads its own peak memory, because getrusage's figure would start from this process's size.
PEAK = """
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) // 1024)
"""
COMMAND = "import sys, smilesnb.cli; sys.argv[1:] = ['fit', 'sars-2003']; smilesnb.cli.main()"


def timed(function, *arguments, **options):
    """Return the CPU seconds that a call takes, and its result."""
    start = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - start, result


def fresh_python(code, **environment):
    """Run ``code`` in a new process. Return its time and peak memory in words, and the lines it printed."""
    before = os.times()
    printed = subprocess.check_output(
        [sys.executable, "-c", code + PEAK], env=os.environ | environment, text=True
    )
    *_, user, system, elapsed = np.subtract(os.times(), before)
    *lines, megabytes = printed.splitlines()
    return f"{user + system:.2f} s ({elapsed:.2f} elapsed), peak {megabytes} MB", lines


def rest_of_the_explorers_work(fit):
    return fit.warnings, fit.notes, fit.fitted, fit.reproduction, fit.change_point_count, fit.forecast(14).new


def live_frame(snapshots):
    snapshot = next(snapshots)
    return snapshot.traces, snapshot.inclusion, snapshot.current, snapshot.acceptance, snapshot.curves


def beside_the_paper(regions):
    for state, (sigma2, days, r0) in PUBLISHED.items():
        model = sm.BayesSMILES(sigma2=sigma2)
        dates = [f"2020-{day}" for day in days.split()]
        found = model.fit(regions[state], seed=1).change_points["date"].dt.strftime("%m-%d")
        ours = model.fit(regions[state], seed=1, change_points=dates).segments["r0"]
        print(f"{state}: {' '.join(found)} (published {days}); R0 {list(ours.round(2))} (published {r0})")
        default = sm.BayesSMILES().fit(regions[state], seed=1)
        chosen = default.change_points["date"].dt.strftime("%m-%d")
        print(f"  With the defaults, sigma2 {default.sigma2:.3g}: {' '.join(chosen)}")


def speed(regions):
    """Rbeast and a default fit take turns, so that a change in the machine's speed falls on both."""
    rows = {}
    for name, series in {**regions, "sars-2003": sm.load_example("sars-2003")}.items():
        runs = []
        for seed in range(21 if name in (*STATES, "sars-2003") else 8):
            peer = rbeast_seconds(series)
            ours, fit = whole_fit(sm.BayesSMILES(), series, seed)
            rest, _ = timed(rest_of_the_explorers_work, fit)
            runs.append([ours, peer, ours / peer, fit.diagnostics["ess"].min(), ours + rest])
        rows[name] = np.median(runs[1:], axis=0)
    table = pd.DataFrame(rows, ["fit", "Rbeast", "ratio", "lowest ESS", "with checks and forecast"]).T
    print(table.loc[[*STATES, "sars-2003"]].round(3).to_string())
    ratios = table["ratio"][list(regions)]
    print(f"The ratio in {len(ratios)} regions: median {ratios.median():.2f}, highest {ratios.max():.2f}")


def samplers(regions):
    """The default sampler beside the paper's, and the cost of a live frame at the end of a run."""
    for state in STATES:
        fits = []
        rates = []
        for sampler in ("segments", "paper"):
            model = sm.BayesSMILES(sampler=sampler)
            model.copy(draws=10).fit(regions[state])
            seconds, fit = timed(model.fit, regions[state], seed=1)
            fits.append(fit)
            rates.append(fit.diagnostics["ess"].min() / seconds)
        agreement = fits[0].inclusion.corr(fits[1].inclusion)
        print(
            f"{state}: effective sample size per second is {rates[0] / rates[1]:.0f} times that of the "
            f"paper's sampler; the inclusion probabilities correlate at {agreement:.3f}"
        )
    for sampler in ("segments", "paper"):
        run = sm.BayesSMILES(sampler=sampler).start(regions["Texas"], 1, None)
        run.advance(run.total - 20)
        snapshots = map(run.advance, [1] * 20)
        seconds = np.median([timed(live_frame, snapshots)[0] for _ in range(20)])
        print(f"A snapshot of {sampler!r}, with its traces, inclusion and curves: {1_000 * seconds:.1f} ms")


def command(_regions):
    print("Python starting and importing smilesnb:", fresh_python("import smilesnb")[0])
    with tempfile.TemporaryDirectory() as cache:
        for when in ("the first time ever", "afterwards"):
            print(f"smilesnb fit sars-2003, {when}:", fresh_python(COMMAND, NUMBA_CACHE_DIR=cache)[0])
    for state in ("Texas", "Vermont"):
        process, (result,) = fresh_python(WHOLE_STATE.format(state=state))
        print(f"{result}. Its process: {process}")


if __name__ == "__main__":
    states = sm.read_regions(Path(os.environ["SMILESNB_DATA"]) / "paper-states.csv")
    for part in (speed, samplers, command, beside_the_paper):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(states)
