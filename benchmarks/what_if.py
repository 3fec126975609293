"""The speed and accuracy of `sm.what_if`: ``python benchmarks/what_if.py``. Times are CPU seconds."""

import time
from functools import partial

import numpy as np
import pandas as pd

import smilesnb as sm
from smilesnb.plots._registry import sketch_of

DAYS = 28
RENEWAL = sm.Renewal(disease="covid-19")


def speed():
    """Time what a slider needs: one plan, its figure's numbers and its summary."""
    texas = sm.load_state("Texas", start="2020-03-22", end="2020-06-30")
    models = {
        "Renewal": RENEWAL,
        "Renewal with deaths": RENEWAL.copy(streams=["deaths"]),
        "JointSIR": sm.JointSIR(),
        "BayesSMILES": sm.BayesSMILES(),
        "HybridSIR": sm.HybridSIR(),
    }
    for name, model in models.items():
        fit = model.fit(texas, seed=1)
        for days in (28, 90):
            afresh = partial(sm.what_if, fit, days=days, seed=1)
            reusing = afresh({"Plan": 1}).with_plans
            print(
                f"{name}, {days} days: what_if {seconds(afresh):.2f} s, with_plans {seconds(reusing):.2f} s"
            )


def seconds(compare):
    """Return the median time to compare one plan with the baseline, over some factors on R."""
    times = []
    for factor in np.linspace(0.5, 1.5, 6):
        start = time.process_time()
        result = compare({"Plan": factor})
        sketch_of(result)
        result._repr_html_()
        times.append(time.process_time() - start)
    return np.median(times)


def small_outbreaks():
    """Compare plans with Renewal's own branching process, run afresh under the changed R."""
    outbreaks = {
        "3 cases a day": np.random.default_rng(1).poisson(3, 50),
        "1 case a day": [int(digit) for digit in "100213243523123120121301210211"],
    }
    for name, cases in outbreaks.items():
        dates = pd.date_range("2024-03-01", periods=len(cases))
        fit = RENEWAL.fit(sm.read_cases(pd.Series(cases, dates, name="new_cases"), gaps=False), seed=1)
        outlook = fit.outlook(DAYS, seed=1)
        print(f"{name}, k = {np.median(outlook.draws.superspreading):.1f}")
        for factor in (0.6, 1.5, 3):
            coupled = sm.what_if(fit, {"Plan": factor}, days=DAYS, seed=1).futures["Plan"].draws.to_numpy()
            r = outlook.future_r * factor
            afresh = outlook.transmission.simulate(len(cases), r, outlook.draws, np.random.default_rng(2))
            print(f"  R times {factor}: what_if {describe(coupled)}; afresh {describe(afresh)}", flush=True)


def describe(paths):
    lower, median, upper = np.quantile(paths.sum(axis=0), [0.25, 0.5, 0.75])
    no_cases = (paths[-7:].sum(axis=0) == 0).mean()
    return (
        f"{median:,.0f} (quartiles {lower:,.0f} and {upper:,.0f}), {no_cases:.0%} with none in the last week"
    )


if __name__ == "__main__":
    speed()
    small_outbreaks()
