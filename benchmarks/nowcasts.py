"""Nowcasts, and the R that follows from them: ``python benchmarks/nowcasts.py [counts | r | reading]``.

``counts`` and ``r`` need germany-triangle.csv and flu-vintages.csv.gz in the folder SMILESNB_DATA. The German
dates are every 13th day, to cover all weekdays. They end 40 days before the file, so their counts are final.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import loky
import numpy as np
import pandas as pd

import smilesnb as sm

DATES = pd.date_range("2021-06-15", "2022-06-29", freq="13D")
MODELS = {
    "Renewal": sm.Renewal(generation_mean=5.2, generation_sd=2.8),
    "Renewal, with a delay": sm.Renewal(disease="covid-19"),
    "JointSIR": sm.JointSIR(generation_mean=5.2, generation_sd=2.8),
}
READING = """
import resource, sys, time, smilesnb as sm
start = time.perf_counter()
regions = sm.read_vintages(sys.argv[1]).regions()
print(f"{time.perf_counter() - start:.1f} s, {resource.getrusage(0).ru_maxrss / 1024:.0f} MB")
"""


def read(name):
    return sm.read_vintages(Path(os.environ["SMILESNB_DATA"]) / name)


def scored(series, final, last):
    """Return the errors and the coverage of a nowcast's ``last`` dates, against the ``final`` series."""
    now = sm.nowcast(series, seed=1)
    table = now.new.tail(last)
    truth = final.raw.dropna().diff()[table.index]
    totals = now.draws.reindex(table.index).sum()
    return {
        "error": (table["median"] - truth).abs().sum(),
        "uncorrected": (now.known.tail(last) - truth).abs().sum(),
        "covered": truth.between(table["lower"], table["upper"]).mean(),
        "total covered": totals.quantile(0.025) <= truth.sum() <= totals.quantile(0.975),
    }


def counts():
    germany = read("germany-triangle.csv")
    flu = read("flu-vintages.csv.gz")
    rows = {"Germany": [scored(germany.series(as_of=date), germany.series(), 7) for date in DATES]}
    final = flu.regions()
    for date in flu.dates[2:-1:2]:
        season = rows.setdefault(f"Influenza, from {date.year - (date.month < 8)}", [])
        season += [scored(series, final[name], 1) for name, series in flu.regions(date).items()]
    for name, found in rows.items():
        mean = pd.DataFrame(found).mean()
        totals = f", {mean['total covered']:.0%} of totals" if name == "Germany" else ""
        print(
            f"{name}, {len(found)} nowcasts: {mean['error'] / mean['uncorrected']:.2f} of the uncorrected "
            f"error, {mean['covered']:.0%} covered{totals}"
        )


def latest_r(model, known, final):
    """Return the last day's R, fitted to the final counts, to the nowcast and to the uncorrected counts."""

    def plain(series):
        return sm.read_cases(series.raw.diff().rename("new_cases").loc[: known.dates[-1]].dropna())

    start = known.dates[-1] - pd.Timedelta(days=119)
    ways = {"final": plain(final), "nowcast": known, "uncorrected": plain(known)}
    return {
        way: model.fit(series.window(start), seed=1).reproduction.iloc[-1] for way, series in ways.items()
    }


def reproduction():
    germany = read("germany-triangle.csv")
    workers = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    known = [germany.series(as_of=date) for date in DATES]
    for name, model in MODELS.items():
        runs = list(workers.map(latest_r, [model] * len(known), known, [germany.series()] * len(known)))
        final = np.array([run["final"]["mean"] for run in runs])
        for way in ("nowcast", "uncorrected"):
            mean, lower, upper = np.array([run[way] for run in runs]).T
            same = (mean > 1) == (final > 1)
            clear = abs(final - 1) > 0.05
            print(
                f"{name}, {way}: median error {np.median(abs(mean / final - 1)):.1%}; same side of 1 on "
                f"{same.sum()} of {len(runs)}, and on {same[clear].sum()} of the {clear.sum()} clear dates; "
                f"covered on {((lower <= final) & (final <= upper)).sum()}",
                flush=True,
            )


def reading():
    """A million rows: 52 regions' weekly counts, in 197 versions."""
    weeks = pd.date_range("2022-01-01", periods=197, freq="7D")
    rng = np.random.default_rng(1)
    version, week = np.tril_indices(len(weeks))
    tables = [
        pd.DataFrame({"as_of": weeks[version] + pd.Timedelta(days=4), "target_end_date": weeks[week]}).assign(
            location=f"region {number}", observation=rng.poisson(300, len(week))
        )
        for number in range(52)
    ]
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(tables).to_csv(Path(folder) / "million.csv", index=False)
        pd.concat(tables).to_parquet(Path(folder) / "million.parquet", index=False)
        for path in sorted(Path(folder).iterdir()):
            print(f"{sum(map(len, tables)):,} rows of {path.suffix}: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", READING, path], check=True)


if __name__ == "__main__":
    parts = {"counts": counts, "r": reproduction, "reading": reading}
    for part in sys.argv[1:] or parts:
        parts[part]()
