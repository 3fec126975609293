"""Print how the time of a HybridSIR or CSAS fit grows with the number of days, for docs/performance.md.

    python benchmarks/long_series.py [HybridSIR] [CSAS]

Each series is fitted whole, and then in ten consecutive parts. The ratio is the whole's CPU time over the
mean of the parts', so it is 10 if the cost is linear. SMILESNB_DATA must name a folder with us-states.csv.
"""

import sys
import time

import numpy as np
import pandas as pd

import smilesnb as sm

PARTS = 10


def as_series(name, **totals):
    table = pd.DataFrame(totals, dtype=float)
    table.index = pd.date_range("2015-01-01", periods=len(table), name="date")
    return sm.CaseSeries(table, name)


def steady(days):
    """Poisson counts of 100 a day."""
    return as_series("Steady", cases=np.random.default_rng(0).poisson(100, days).cumsum())


def waves(days):
    """Poisson counts whose mean rises and falls smoothly every 126 days."""
    mean = 200 * np.exp(np.sin(np.arange(days) / 20))
    return as_series("Smooth waves", cases=np.random.default_rng(0).poisson(mean).cumsum())


def steps(days):
    """An SIR epidemic with observed recoveries, whose R may switch between 1.4 and 0.6 every 40 days."""
    rng = np.random.default_rng(0)
    cases = [1000]
    recovered = [0]
    for day in range(days - 1):
        infectious = cases[-1] - recovered[-1]
        if day % 40 == 0:
            beta = 0.14 if infectious < 2000 else 0.06
        cases.append(cases[-1] + rng.poisson(beta * infectious))
        recovered.append(recovered[-1] + rng.binomial(infectious, 0.1))
    return as_series("Steps in R", cases=cases, recovered=recovered)


def timed(model, series):
    """The CPU seconds of a fit, and its number of change points. The series is repaired beforehand."""
    series.new.sum()
    started = time.process_time()
    fit = model.fit(series, seed=1)
    return time.process_time() - started, len(fit.change_points)


def compare(model, series):
    """Time the longest start of ``series`` that divides evenly, and each of its parts."""
    days = len(series) // PARTS
    dates = series.dates[: days * PARTS]
    whole, change_points = timed(model, series.window(end=dates[-1]))
    parts = [
        series.window(start, end) for start, end in zip(dates[::days], dates[days - 1 :: days], strict=True)
    ]
    # CSAS refuses a part with fewer than 22 reports, as in the weekly reports of 2023.
    part = np.mean([timed(model, part)[0] for part in parts if part.new.count() >= 22])
    return {
        "series": series.name,
        "days": len(dates),
        "change points": change_points,
        "whole, s": round(whole, 2),
        "a tenth, s": round(part, 3),
        "ratio": round(whole / part),
    }


if __name__ == "__main__":
    real = [sm.load_state(state) for state in ("Texas", "New York", "Washington")]
    simulated = [steady(1200), waves(1200), steps(1200), waves(3000)]
    for name in sys.argv[1:] or ["HybridSIR", "CSAS"]:
        model = getattr(sm, name)()
        timed(model, sm.load_example("sars-2003"))  # loads any kernels
        table = pd.DataFrame([compare(model, series) for series in real + simulated])
        print(f"{name}\n{table.to_string(index=False)}\n")
