"""Intervention analysis against known truth: ``python benchmarks/interventions.py [PART ...] [RUNS]``.

The parts are wave, flaws, detectable, study, states and speed. An effect is claimed if the verdict is a
fall or a rise. The true cases averted are those of the same simulated region, rerun without the cut.
"""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import loky
import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
import smilesnb as sm
from benchmarks.intervention_designs import SETTINGS, START, wave

MODEL = sm.Renewal(**SETTINGS)
CONTROLS = 8
CUT = 0.75  # the factor on R of an event that has an effect


def fit(series):
    return MODEL.fit(series, seed=1)


def claimed(effect):
    return effect.finding in ("fall", "rise")


def covers(row, truth):
    return row["lower"] <= truth <= row["upper"]


def shared_wave(seed, sd=0.03, treated_sd=None, ramp=1, **flaws):
    """Analyse an event that does nothing, and one that cuts R in the same region.

    ``sd`` is that of each region's departures from the common log R. The treated region may have its own.
    """
    run = wave(seed)
    treated_sd = treated_sd or sd
    controls = {f"control {k}": fit(run.region(k, sd, **flaws)) for k in range(1, CONTROLS + 1)}
    plain, cut = (fit(run.region(0, treated_sd, factor, ramp, **flaws)) for factor in (1.0, CUT))
    nothing, effect = (sm.intervention(one, "", run.date, controls=controls, seed=1) for one in (plain, cut))
    averted = (plain.series.new - cut.series.new)[effect.counterfactual.index].sum()
    return {
        "claimed with controls": claimed(nothing),
        "without": claimed(sm.intervention(plain, "", run.date, seed=1)),
        "cut found": effect.finding == "fall",
        "ratio covered": covers(effect.reproduction.loc["ratio to controls"], CUT),
        "averted covered": covers(effect.cases.loc["averted"], averted),
        "mean ratio": effect.reproduction.loc["ratio to controls", "median"],
        "poor match": any("match is poor" in warning for warning in effect.warnings),
    }


def power_at_detectable_effect(seed):
    """Simulate a run again with a cut of its minimum detectable effect, and see whether that is found."""
    run = wave(seed)
    row = {}
    level = run._replace(log_r=np.full(len(run.log_r), 0.03))
    controls = {f"control {k}": fit(run.region(k)) for k in range(1, CONTROLS + 1)}
    for name, region, given in (
        ("with controls", partial(run.region, 0), controls),
        ("alone on a level R", partial(level.region, 0), None),
        ("the same with lasting errors", partial(level.region, 0, lasting=True), None),
    ):
        size = sm.intervention(fit(region()), "", run.date, controls=given, seed=1).detectable
        if np.isfinite(size):
            effect = sm.intervention(fit(region(factor=1 - size)), "", run.date, controls=given, seed=1)
            row |= {f"{name}: detectable": size, f"{name}: found": effect.finding == "fall"}
    return row


def staggered(seed):
    """Five regions have the event, a week apart, and five never do."""
    run = wave(seed)
    row = {}
    days = {f"region {k}": run.day + 7 * (k - 2) for k in range(5)}
    dates = {name: START + pd.Timedelta(days=day) for name, day in days.items()}
    never = {f"region {k}": fit(run.region(k)) for k in range(5, 10)}
    for factor in (1.0, 0.85):
        fits = {
            name: fit(run.region(k, factor=factor, day=day)) for k, (name, day) in enumerate(days.items())
        }
        study = sm.analysis.event_study(fits | never, "", dates, seed=1)
        row |= {f"{factor}: claimed": claimed(study), f"{factor}: covered": covers(study.pooled, factor)}
    return row


def real_window(seed, events=10):
    """Analyse placebo events, in random states on random dates, within a random 120 days of real data."""
    rng = np.random.default_rng([seed, 22])
    rows = []
    start = pd.Timestamp("2020-03-15") + pd.Timedelta(days=int(rng.integers(950)))
    states = sm.load_states(start, start + pd.Timedelta(days=119))
    fits = {name: sm.Renewal().fit(series, seed=1) for name, series in states.items()}
    for name in rng.choice(list(fits), events, replace=False):
        date = start + pd.Timedelta(days=int(rng.integers(25, 90)))
        effect = sm.intervention(fits[name], "", date, controls=fits, seed=1)
        rows.append(
            {
                "claimed with controls": claimed(effect),
                "without": claimed(sm.intervention(fits[name], "", date, seed=1)),
                "no evidence": effect.finding == "no evidence",
                "can't tell": effect.finding == "can't tell",
                "detectable": effect.detectable,
            }
        )
    return rows


def speed():
    """Print timings. Run it in a new process, so that imports and starting the workers are included."""
    began = time.perf_counter()
    texas = sm.Renewal().fit(sm.load_state("Texas", "2020-03-22", "2020-07-19"), seed=1)
    effect = sm.intervention(texas, "", "2020-05-18", controls="states", exclude=["Puerto Rico"], seed=1)
    print(f"From nothing, with {len(effect.controls)} controls: {time.perf_counter() - began:.1f} s")
    fits = sm.fit_many(sm.Renewal(), sm.load_states("2020-03-22", "2020-07-19"), progress=False)
    for label, work in (
        (
            "Already fitted",
            lambda: sm.intervention(fits["Ohio"], "", "2020-05-18", controls=fits, exclude=["PR"]),
        ),
        ("The sensitivity table", effect.sensitivity),
    ):
        began = time.perf_counter()
        work()
        print(f"{label}: {time.perf_counter() - began:.2f} s")


def shares(label, function, runs, **options):
    """Call ``function`` with that many seeds, and print the mean of each of its results."""
    workers = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    results = [
        future.result() for future in [workers.submit(function, seed, **options) for seed in range(runs)]
    ]
    table = pd.DataFrame([row for rows in results for row in (rows if isinstance(rows, list) else [rows])])
    means = ", ".join(f"{name} {value:.2f}" for name, value in table.astype(float).mean().items())
    print(f"{label} ({len(table)} runs): {means}", flush=True)


def main(parts, runs):
    if "wave" in parts:
        for sd in (0.03, 0.06, 0.12):
            shares(f"SD {sd}", shared_wave, runs, sd=sd)
    if "flaws" in parts:
        shares("SD 0.03 in the controls, 0.12 in the region", shared_wave, runs, treated_sd=0.12)
        shares("A cut over 14 days", shared_wave, runs, ramp=14)
        shares("Lasting errors and holidays", shared_wave, runs, lasting=True, holiday=True)
    if "detectable" in parts:
        shares("The detectable cut", power_at_detectable_effect, runs)
    if "study" in parts:
        shares("Event study", staggered, runs)
    if "states" in parts:
        shares("The states", real_window, max(runs // 5, 1), events=5)
    if "speed" in parts:
        subprocess.run([sys.executable, __file__, "timed"], check=True)


if __name__ == "__main__" and sys.argv[1:] == ["timed"]:
    speed()
elif __name__ == "__main__":
    words = [word for word in sys.argv[1:] if not word.isdigit()]
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    main(words or ["wave", "flaws", "detectable", "study", "states", "speed"], [*numbers, 100][0])
