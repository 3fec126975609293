"""The speed and accuracy of `sm.what_if`: python benchmarks/what_if.py [speed] [small_outbreaks] [app]

The times of "speed" are CPU seconds. Those of "app" are wall seconds, in Chromium.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

import smilesnb as sm
from benchmarks.explorer import TIME_UNTIL, hold_to_one_core, median_and_worst
from smilesnb.plots._registry import sketch_of
from tests.browser import harness
from tests.browser.explorer_page import PLOTS

DAYS = 28
MOVES = 20  # of the app's slider
# JavaScript for the sum of the numbers in the app's figure of the plan, which changes with any of them.
DRAWN_SUM = f"""{PLOTS}.filter((view) => view.model.title.text.includes("under each plan"))
    .flatMap((view) => view.model.renderers)
    .flatMap((renderer) => [...(renderer.data_source.data.what_if_0 ?? [])])
    .reduce((sum, value) => sum + (value || 0), 0)"""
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


def app():
    """Time the served app, from the release of a slider to the frame after the one with the new figure."""
    addresses = {"28 days": "", "90 days": "&ahead=90", "28 days, with deaths": "&streams=True"}
    with harness.served_app() as server, harness.chromium() as browser, harness.guarded_page(browser) as page:
        hold_to_one_core(server.pid)
        for name, fields in addresses.items():
            page.goto(f"{server.url}/interventions?data=Texas&end=2020-06-30&view=What+if%3F{fields}")
            page.wait_for_function(f"{DRAWN_SUM} > 0")
            times = []
            cpu_before = sum(psutil.Process(server.pid).cpu_times()[:2])
            for move in range(MOVES):
                harness.wait_until_idle(page)
                page.evaluate(TIME_UNTIL, f"![0, {page.evaluate(DRAWN_SUM)}].includes({DRAWN_SUM})")
                harness.slide(page, "Change in R", 0.1 + 0.07 * (move * 3 % 7))
                times.append(page.evaluate("elapsed"))
            cpu = (sum(psutil.Process(server.pid).cpu_times()[:2]) - cpu_before) / MOVES
            print(f"The app, {name}: {median_and_worst(times)}; the server's CPU {cpu:.2f} s", flush=True)


if __name__ == "__main__":
    parts = {"speed": speed, "small_outbreaks": small_outbreaks, "app": app}
    for part in sys.argv[1:] or parts:
        parts[part]()
