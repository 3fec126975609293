"""Covariates of R: ``python benchmarks/covariates.py [simulated] [pooled] [mobility] [speed] --runs 100``.

simulated  one region, with a covariate that acts or is idle, while R also changes for unrelated reasons.
pooled     regions that share a wave, and whose covariates are much alike.
mobility   the US states in spring 2020, with their mobility at its true dates and at placebo dates. It needs
           us-mobility.csv (Google's Community Mobility Reports) in the folder that SMILESNB_DATA names.
speed      fits with three covariates beside fits without.

The simulator here shares no code with the package.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from branching import COVID, START, WEEKDAY_SHARES, expected_infections
from scipy.ndimage import gaussian_filter1d

import smilesnb as sm

DAYS = 120
EARLIER_DAYS = 30
ALL_DAYS = np.arange(-EARLIER_DAYS, DAYS)
EFFECT = -0.3  # on log R, over the range of a covariate
REGIONS = 6
MODEL = sm.Renewal(**COVID.settings)
PLACEBO_SHIFTS = (28, 56, 84)  # days


def smooth_path(rng, days=10):
    """Return white noise that is smoothed over about ``days`` days, and scaled to run from 0 to 1."""
    path = gaussian_filter1d(rng.normal(size=len(ALL_DAYS) + 200), days)[100:-100]
    within = path[EARLIER_DAYS:]
    return (path - within.min()) / np.ptp(within)


def on_for_four_weeks(rng, first=None):
    first = rng.integers(25, 65) if first is None else first
    return ((first <= ALL_DAYS) & (first + 28 > ALL_DAYS)).astype(float)


def unrelated_change(run, rng):
    """Return a change in log R, which is in turn a wave, a smooth path, a random walk, and a ramp."""
    kinds = [
        0.2 * np.sin(2 * np.pi * (ALL_DAYS / rng.uniform(50, 150) + rng.random())),
        0.4 * smooth_path(rng),
        rng.normal(0, 0.025, len(ALL_DAYS)).cumsum(),
        rng.choice([-0.4, 0.4]) * ((ALL_DAYS - rng.integers(10, 70)) / 30).clip(0, 1),
    ]
    return kinds[run % len(kinds)]


def make_series(log_r, covariates, rng):
    """Return noisy, delayed reports of an epidemic whose log R is centred, so that it lasts."""
    r = np.exp(log_r - log_r[EARLIER_DAYS:].mean() + rng.normal(0, 0.05, len(log_r)))
    infections = expected_infections(r, np.ones(5), COVID.generation)
    dates = pd.date_range(START, periods=len(r), name="date")
    due = np.convolve(infections, COVID.delay)[: len(r)] * WEEKDAY_SHARES[dates.day_of_week]
    due *= 300 / np.median(due[EARLIER_DAYS:]) * rng.lognormal(0, 0.1, len(r))
    series = sm.read_cases(pd.Series(rng.poisson(due), dates, name="new_cases")[EARLIER_DAYS:])
    return series.with_covariates(pd.DataFrame(covariates, dates))


def scores(row, truth):
    ratio, lower, upper = np.log(row[["ratio", "lower", "upper"]].to_numpy(float))
    found = not lower <= 0 <= upper
    return {"estimate": ratio, "width": upper - lower, "covers": lower <= truth <= upper, "found": found}


def simulated(runs):
    rows = []
    for kind, make in enumerate([on_for_four_weeks, smooth_path]):
        for truth in (EFFECT, 0.0):
            for run in runs:
                rng = np.random.default_rng([kind, truth == 0, run])
                values = make(rng)
                series = make_series(truth * values + unrelated_change(run, rng), {"x": values}, rng)
                fit = MODEL.fit(series, seed=run)
                design = {"covariate": make.__name__, "truth": truth, "converged": fit.converged}
                rows.append(design | scores(fit.effects.loc["x"], truth))
    print(pd.DataFrame(rows).groupby(["covariate", "truth"]).mean().round(3))


def pooled(runs):
    """Every other group of four runs has a smooth index, and the rest a measure on nearly the same dates."""
    rows = []
    for run in runs:
        rng = np.random.default_rng([2, run])
        wave = unrelated_change(run, rng)
        is_smooth = run // 4 % 2 == 1
        shared_index = smooth_path(rng)
        first_day = rng.integers(30, 60)
        fits = {}
        for region in range(REGIONS):
            values = on_for_four_weeks(rng, first_day + rng.integers(-3, 4))
            if is_smooth:
                values = shared_index + 0.2 * smooth_path(rng)
            log_r = rng.normal(EFFECT, 0.05) * values + wave + 0.1 * smooth_path(rng)
            fits[region] = MODEL.copy(draws=70).fit(make_series(log_r, {"x": values}, rng), seed=run)
        result = sm.analysis.pool_effects(fits)
        rows.append({"smooth": is_smooth} | scores(result.table.loc["x"], EFFECT))

        own = np.log(result.regions)
        precisions = (2 * 1.96 / (own["upper"] - own["lower"])) ** 2
        error = np.average(own["ratio"], weights=precisions) - EFFECT
        rows[-1]["covers if independent"] = abs(error) < 1.96 / np.sqrt(precisions.sum())
    table = pd.DataFrame(rows)
    print(table.groupby("smooth").mean().round(3), table.mean().round(3), sep="\n")


def mobility(_runs):
    """The covariate is the weekly mean change in visits to shops and recreation, in tens of points."""
    table = pd.read_csv(Path(os.environ["SMILESNB_DATA"]) / "us-mobility.csv", parse_dates=["date"])
    visits = table.pivot(index="date", columns="state", values="retail_and_recreation")
    visits = visits.rolling(7, center=True, min_periods=1).mean() / 10
    states = sm.load_states()
    for shift in (0, *PLACEBO_SHIFTS):
        shifted = visits.shift(shift, freq="D")
        fits = {}
        for name in shifted:
            series = states[name].window(*shifted.index[[0, -1]])
            fits[name] = sm.Renewal().fit(series.with_covariates(shifted[name].rename("visits")), seed=1)
        result = sm.analysis.pool_effects(fits)
        higher = (result.regions["lower"] > 1).sum()
        lower = (result.regions["upper"] < 1).sum()
        print(f"Shifted by {shift} days, in {len(fits)} states:")
        print(f"R rises with visits in {higher}, and falls with them in {lower}.")
        print(*result.summary, *result.warnings, sep="\n", flush=True)


def speed(runs):
    seconds = np.zeros(2)
    for run in runs[:21]:
        rng = np.random.default_rng([3, run])
        covariates = {"a": on_for_four_weeks(rng), "b": smooth_path(rng), "c": smooth_path(rng, days=4)}
        series = make_series(EFFECT * covariates["a"] + unrelated_change(run, rng), covariates, rng)
        for number, model in enumerate([MODEL, MODEL.copy(covariates=[])]):
            began = time.process_time()
            model.fit(series, seed=run)
            if run != runs[0]:  # The first fit loads the compiled sampler.
                seconds[number] += time.process_time() - began
    print(f"Three covariates take {seconds[0] / seconds[1]:.2f} times as long as none.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, pooled, mobility, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--runs", type=int, default=100, help="for each design")
    parser.add_argument("--first", type=int, default=0, help="the number of the first run, which is its seed")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](range(options.first, options.first + options.runs))
