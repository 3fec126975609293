"""Several streams on real counts: ``python benchmarks/streams_real.py [england] [states] [forecasts]``.

england    needs england.csv in the folder that SMILESNB_DATA names. Its columns are date, cases, admissions,
           deaths and survey_incidence, the daily infections that a random household survey implies.
states     fits every region's cases and deaths in nine windows of 120 days, and times every fourth alone too.
forecasts  backtests the states' deaths four weeks ahead, from both streams and from deaths alone.
"""

import os
import sys
import time
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from renewal_small import r_scores

import smilesnb as sm

STREAMS = {"cases": None, "with deaths": ["deaths"], "with admissions and deaths": ["admissions", "deaths"]}


def england():
    path = Path(os.environ["SMILESNB_DATA"]) / "england.csv"
    whole = sm.read_cases(path, cases="cases").with_disease("covid-19")
    survey = pd.read_csv(path, index_col="date", parse_dates=True)["survey_incidence"]
    rows = []
    for start in pd.date_range("2020-03-01", periods=5, freq="80D"):
        series = whole.window(start, start + pd.Timedelta(days=139))
        fits = {label: sm.Renewal(streams=names).fit(series, seed=1) for label, names in STREAMS.items()}
        generation = fits["cases"].intervals.generation
        survey_r = (survey / np.convolve(survey, generation)[: len(survey)]).dropna()
        is_informed = ~np.any([fit.rests_on_prior for fit in fits.values()], axis=0)
        scored = series.dates[is_informed].intersection(survey_r.index)
        for label, fit in fits.items():
            peaks = fit.turning_points.query("direction == 'down'")["date"]
            rows.append(
                {
                    "start": f"{start:%Y-%m-%d}",
                    "fit": label,
                    **r_scores(fit.reproduction.loc[scored], survey_r[scored]),
                    "converged": fit.converged,
                    "R falls below 1": ", ".join(f"{date:%d %b}" for date in peaks),
                    "steps": ", ".join(f"{date:%d %b}" for date in fit.change_points["date"]),
                }
            )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


def timed_fit(model, series):
    began = time.process_time()
    fit = model.fit(series, seed=1)
    return fit, time.process_time() - began


def one_window(name, start, is_timed):
    series = sm.load_state(name).window(start, start + pd.Timedelta(days=119))
    fit, seconds = timed_fit(sm.Renewal(streams=["deaths"]), series)
    if not fit.converged:
        print(f"{name} from {start:%Y-%m-%d}: {fit.warnings[0]:.150}", flush=True)
    return {
        "converged": fit.converged,
        "disagree": any("disagree about R" in warning for warning in fit.warnings),
        "changes in testing": len(fit.ascertainment_changes),
        "joint seconds": seconds,
        "seconds alone": timed_fit(sm.Renewal(), series)[1] if is_timed else np.nan,
    }


def states():
    starts = pd.date_range("2020-03-01", periods=9, freq="120D")
    tasks = [(name, start, row % 4 == 0) for row, name in enumerate(sm.load_states()) for start in starts]
    workers = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    table = pd.DataFrame(workers.map(one_window, *zip(*tasks, strict=True)))
    print(
        f"Of {len(table)} fits:\n{table[['converged', 'disagree', 'changes in testing']].sum().to_string()}"
    )
    timed = table.dropna()
    ratios = timed["joint seconds"] / timed["seconds alone"]
    total_ratio = timed["joint seconds"].sum() / timed["seconds alone"].sum()
    print(f"Time beside cases alone: {total_ratio:.2f} in all, with a median of {ratios.median():.2f}.")


def forecasts():
    """Score the half of the states on which no forecast was tuned, on every fourth Saturday."""
    regions = sm.load_states()
    names = sorted(regions.keys() - {"Puerto Rico"})[1::2]
    dates = pd.date_range("2020-07-04", "2021-10-30", freq="28D")
    models = {"both": sm.Renewal(streams=["deaths"], draws=70), "deaths alone": sm.Renewal(draws=70)}
    chosen = {name: regions[name] for name in names}
    result = sm.backtest(models, chosen, dates, weeks=4, history=120, stream="deaths", progress=False)
    print(result.summary("week").round(3).to_string())
    print(f"Failures: {len(result.failures)}.")


if __name__ == "__main__":
    parts = {"england": england, "states": states, "forecasts": forecasts}
    for part in sys.argv[1:] or parts:
        parts[part]()
