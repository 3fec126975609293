"""Fit every region of the New York Times's file, over its whole span and over 120-day windows across it.

Run ``python benchmarks/all_states.py``, or name a few states to try. It prints each fit that fails, is not
finite or has an implausible Rₜ, and then a table. It exits with 1 if there was any.
"""

import argparse
import sys
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import smilesnb as sm

WINDOW = 120
# About that of measles, and far beyond any estimate for COVID-19.
MAX_PLAUSIBLE_R = 20


def windows(series: sm.CaseSeries) -> Iterator[tuple[str, sm.CaseSeries]]:
    """The whole series, and windows end to end. The last is moved back to be of full length."""
    yield "whole", series
    for first in [*range(0, len(series) - WINDOW, WINDOW), len(series) - WINDOW]:
        yield f"{WINDOW} days", series.window(series.dates[first], series.dates[first + WINDOW - 1])


def try_fit(model: object, series: sm.CaseSeries) -> dict:
    started = time.process_time()
    try:
        fit = model.fit(series, seed=1)
        reproduction = fit.reproduction
        forecast = fit.forecast(seed=1).draws
    except Exception as error:
        return {"fault": f"{type(error).__name__}: {error}", "converged": False}
    highest = reproduction["mean"].max()
    defined = reproduction[~fit.nobody_infectious]  # The other days have no R.
    fault = None
    if not (np.isfinite(defined).all(axis=None) and np.isfinite(forecast).all(axis=None)):
        fault = "not finite"
    elif highest > MAX_PLAUSIBLE_R:
        fault = f"R is {highest:.0f} on {reproduction['mean'].idxmax():%Y-%m-%d}"
    return {
        "fault": fault,
        "converged": fit.converged,
        "R": highest,
        "seconds": time.process_time() - started,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("states", nargs="*")
    parser.add_argument("--model", default="BayesSMILES", choices=["BayesSMILES", "JointSIR"])
    arguments = parser.parse_args()
    model = getattr(sm, arguments.model)()
    model.fit(sm.load_example(), seed=1)  # so that compiling is not timed

    rows = []
    for state in [sm.load_state(name) for name in arguments.states] or sm.load_states().values():
        for span, series in windows(state):
            rows.append({"span": span, "R": np.nan, "seconds": np.nan} | try_fit(model, series))
            if fault := rows[-1]["fault"]:
                print(f"{state.name}, {span} from {series.dates[0]:%Y-%m-%d}: {fault}", flush=True)
    summary = (
        pd.DataFrame(rows)
        .groupby("span")
        .agg(
            fits=("span", "size"),
            faults=("fault", "count"),
            converged=("converged", "sum"),
            highest_R=("R", "max"),
            median_seconds=("seconds", "median"),
        )
    )
    print(summary.round(2).to_string())
    return int(summary["faults"].any())


if __name__ == "__main__":
    sys.exit(main())
