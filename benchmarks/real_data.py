"""JointSIR on every state in three 120-day windows, with and without a generation interval.

Each fit gets three events on random dates. The script counts three kinds of failure, and exits with 1 if it
finds any:

- a projected total that exceeds the population;
- an interval for cases averted that excludes zero, although a change is less likely than not;
- a clear wave for which the fit has neither a turning point nor a warning.
"""

import sys

import numpy as np
import pandas as pd
from loky import get_reusable_executor

import smilesnb as sm

WINDOWS = ("2020-03-22", "2020-10-15", "2021-06-15")
SETTINGS = {"gamma 0.1": {}, "generation 4.7 ± 2.9": {"generation_mean": 4.7, "generation_sd": 2.9}}
CLEAR = 2.5  # a clear wave's weekly cases are this many times those of an earlier week and of a later one


def wave_peak(series):
    """The middle of the highest week, if that is the peak of a clear wave; otherwise None."""
    weekly = series.repaired(backlogs=True).daily.rolling(7, center=True).sum().dropna()
    peak = weekly.idxmax()
    higher_trough = max(weekly[:peak].min(), weekly[peak:].min())
    return peak if weekly[peak] >= max(CLEAR * higher_trough, 100) else None


def has_turn(fit):
    """Whether a segment in which cases grow is followed by one in which they shrink."""
    series = fit.series
    immune = 0 if fit.model.generation_mean else series.cumulative / series.population
    r = fit.segments.set_index("start")["r0"].reindex(series.dates, method="ffill")
    growing = r * (1 - immune) > 1
    return bool((growing.cummax() & ~growing).any())


def judge(series, settings, seed):
    """Fit one series, and return its row of counts for the table."""
    fit = sm.JointSIR(**settings).fit(series, seed=1)
    rng = np.random.default_rng(seed)
    futures = [fit.forecast(365, seed=1), fit.forecast(365, seed=1, hold_r=True)]
    totals = []
    unlikely = 0
    excluding_zero = 0
    for date in rng.choice(series.dates[10:-20], 3):
        for kind in ("window", "held"):
            scenarios = {"R triples": (3, date)} if kind == "held" else None
            effect = sm.intervention(fit, "Event", date, counterfactual=kind, scenarios=scenarios, seed=1)
            before = series.cumulative[effect.window[0] - pd.Timedelta(days=1)]
            totals.append(before + effect.cases.loc["had R not changed", "upper"])
            futures += effect.futures.values()
            if kind == "window" and effect.probability < 0.5:
                averted = effect.cases.loc["averted"]
                unlikely += 1
                excluding_zero += not averted["lower"] <= 0 <= averted["upper"]
    totals += [future.cumulative_draws.iloc[-1].max() for future in futures]
    wave = wave_peak(series) is not None
    turn = has_turn(fit)
    warned = any("contradicts the counts" in warning for warning in fit.warnings)
    return {
        "fits": 1,
        "converged": fit.converged,
        "failed check": bool(fit.check().warnings),
        "contradiction warned": warned,
        "totals": len(totals),
        "above the population": sum(total > series.population for total in totals),
        "events with probability < 0.5": unlikely,
        "of those, excluding zero": excluding_zero,
        "clear waves": wave,
        "with a turn": wave and turn,
        "with a warning instead": wave and not turn and warned,
        "with neither": wave and not turn and not warned,
    }


def main():
    jobs = {
        (label, start, name): series
        for start in WINDOWS
        for name, series in sm.load_states(start, pd.Timestamp(start) + pd.Timedelta(days=119)).items()
        for label in SETTINGS
    }
    settings = [SETTINGS[label] for label, _, _ in jobs]
    rows = get_reusable_executor().map(judge, jobs.values(), settings, range(len(jobs)))
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(jobs)).astype(int)
    print(table.groupby(level=0).sum().T.to_string())
    faulty = table[["above the population", "of those, excluding zero", "with neither"]].any(axis=1)
    print(*table.index[faulty], sep="\n")
    return int(faulty.any())


if __name__ == "__main__":
    sys.exit(main())
