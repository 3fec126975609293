"""Print the figures in docs/simulation-study.md, and those that other pages measure on the same epidemics.

python benchmarks/simulation_study.py [paper] [cases] [growth] [settings]
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor

import smilesnb as sm
from smilesnb.analysis._study import USUAL_METHODS, simulation_study
from smilesnb.models.bayessmiles._5_simulator import SCENARIOS


def report(title, **options):
    start = time.process_time()
    with ThreadPoolExecutor(1) as one_core:
        study = simulation_study(executor=one_core, progress=False, **options)
    print(f"\n{title}: {time.process_time() - start:.0f} CPU s, {len(study.failures)} failures")
    print(study.summary.round(2).to_string())
    changing = study.results.query("true_change_points > 0")
    means = changing.groupby("method", sort=False)[["ari", "mutual_information", "rmse"]].mean()
    print("Means over the four scenarios", means.round(3).to_string(), sep="\n")
    errors = changing.groupby(["scenario", "method"])["ari"].sem()
    print(f"Largest standard error of a scenario's mean ARI: {errors.max():.3f}", flush=True)


def paper():
    report("With the true number infectious, as in the paper")


def cases():
    scenarios = {str(name): {"scenario": name, "observe_pool": False} for name in SCENARIOS}
    report("From cases alone", models=USUAL_METHODS, scenarios=scenarios)


def growth():
    report("The growth-curve methods", models=["BayesSMEG", "CSAS"])


def settings():
    models = {
        "HybridSIR, constant noise": sm.HybridSIR(noise="constant"),
        "CSAS, penalty 2": sm.CSAS(penalty=2),
    }
    report("Other settings, with the true number infectious", models=models)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper, cases, growth, settings)}
    for name in sys.argv[1:] or parts:
        parts[name]()
