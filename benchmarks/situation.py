"""Print the figures of the situation report in docs/many-regions.md.

    python benchmarks/situation.py [simulated] [flu] [command] [--regions N] [--every N]

``flu`` and ``command`` need flu-vintages.csv.gz, us-states.csv and kansas-counties.csv in the folder
SMILESNB_DATA. ``--every 1`` takes all of the influenza file's regions.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import branching
import numpy as np
import pandas as pd

import smilesnb as sm

DAYS = 70  # the command's default window
LEAD_IN = 30  # days of simulation before the window, so that it begins with the outbreak under way
CASES_A_DAY = (1, 3, 10, 30, 100, 1000)
TRENDS = ["growing", "likely growing", "not changing", "likely declining", "declining", "not estimated"]


def data(name):
    return Path(os.environ["SMILESNB_DATA"]) / name


def table_of(model, regions):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* regions were not fitted")  # Those are counted as not estimated.
        return sm.situation(sm.fit_many(model, regions, progress=False)).table


def random_r(rng):
    """Return R by day: 1 in the lead-in, and then constant, with one step or a wave, equally often."""
    day = np.arange(DAYS)
    before, after = rng.uniform(0.75, 1.3, 2)
    wave = 1 + rng.uniform(0.1, 0.3) * np.sin(2 * np.pi * (day / rng.uniform(60, 150) + rng.random()))
    shapes = np.full(DAYS, before), np.where(day < rng.integers(10, DAYS), before, after), wave
    return np.r_[np.ones(LEAD_IN), shapes[rng.integers(3)]]


def simulated_region(cases_a_day, rng):
    """Return a series that averages within a factor of 2 of ``cases_a_day``, and its true R by date.

    It has superspreading and weekday effects, and the share that is reported changes from week to week.
    """
    r = random_r(rng)
    seeds = np.ones(10)
    weekly_share = rng.uniform(0.7, 1, DAYS // 7).repeat(7)
    expected = np.convolve(
        branching.expected_infections(r, seeds, branching.COVID.generation), branching.COVID.delay
    )
    expected_reports = (
        expected[LEAD_IN : len(r)].mean() * branching.WEEKDAY_SHARES.mean() * weekly_share.mean()
    )
    imports = rng.poisson(seeds * cases_a_day / expected_reports)
    outbreak = branching.simulate(r, imports, branching.COVID, 0.5, rng, branching.WEEKDAY_SHARES)
    table = outbreak.table(first_day=LEAD_IN)
    table["new_cases"] = rng.binomial(table["new_cases"], weekly_share)
    if not cases_a_day / 2 <= table["new_cases"].mean() <= 2 * cases_a_day:
        return simulated_region(cases_a_day, rng)
    series = sm.read_cases(table, cumulative=False).with_disease(generation_mean=5.2, generation_sd=2.8)
    return series, pd.Series(r[LEAD_IN:], table["date"])


def simulated(options):
    """Score each trend against the true R on the date that its row gives."""
    models = {"Renewal": sm.Renewal(**branching.COVID.settings), "BayesSMILES": sm.BayesSMILES(draws=500)}
    tables = {name: [] for name in models}
    for level in CASES_A_DAY:
        rng = np.random.default_rng([1, level])
        truths = {f"region {number}": simulated_region(level, rng) for number in range(options.regions)}
        for name, model in models.items():
            table = table_of(model, {region: series for region, (series, _) in truths.items()})
            true_r = [truths[region][1].get(date, np.nan) for region, date in table["date"].items()]
            tables[name].append(table.assign(level=level, true_r=true_r))
    for name, parts in tables.items():
        table = pd.concat(parts)
        rows = {level: scores(part) for level, part in table.groupby("level")} | {"all": scores(table)}
        print(f"{name}, by cases a day\n{pd.DataFrame(rows).T.to_string()}\n", flush=True)


def scores(table):
    def right(*trends):
        called = table[table["trend"].isin(trends)]
        is_right = (called["true_r"] > 1) == called["trend"].str.endswith("growing")
        return f"{is_right.sum()} of {len(called)}"

    estimated = table.dropna(subset="mean")
    return {
        "growing": right("growing"),
        "declining": right("declining"),
        "likely": right("likely growing", "likely declining"),
        "not changing": (table["trend"] == "not changing").sum(),
        "not estimated": (table["trend"] == "not estimated").sum(),
        "coverage": f"{estimated['true_r'].between(estimated['lower'], estimated['upper']).mean():.0%}",
    }


def flu(options):
    """Report on each version of the file, and see whether the final counts rose from its last week."""
    vintages = sm.read_vintages(data("flu-vintages.csv.gz"))
    final = {name: series.raw.dropna().diff() for name, series in vintages.regions().items()}
    names = sorted(final)[:: options.every]
    tables = []
    for date in vintages.dates[:-1]:
        known = vintages.regions(date)
        start = max(series.dates[-1] for series in known.values()) - pd.Timedelta(days=DAYS - 1)
        table = table_of(sm.Renewal(disease="influenza"), {name: known[name].window(start) for name in names})
        for weeks in (0, 1, 2):
            ends = table["week_ending"] + pd.Timedelta(weeks=weeks)
            table[f"final {weeks}"] = [final[name].get(end, np.nan) for name, end in ends.items()]
        tables.append(table)
    table = pd.concat(tables).dropna(subset=["final 0", "final 1", "final 2"])
    outcomes = pd.DataFrame(
        {
            "higher a week later": table["final 1"] > table["final 0"],
            "higher two weeks later": table["final 2"] > table["final 0"],
        }
    )
    by_trend = outcomes.groupby(table["trend"].to_numpy())
    shares = by_trend.mean().assign(reports=by_trend.size()).reindex(TRENDS)
    shares.loc["all"] = [*outcomes.mean(), len(outcomes)]
    print(f"Influenza: {len(names)} regions, {len(tables)} versions\n{shares.round(2).to_string()}")
    rose = table["last_week"] > table["week_before"]
    print(
        f"After a week that was known to be higher than the one before:\n{outcomes[rose].mean().round(2)}\n"
    )


def command(_options):
    """Run ``smilesnb report``, from the start of Python to the written files."""
    with tempfile.TemporaryDirectory() as folder:
        states = pd.read_csv(data("us-states.csv"), dtype=str)
        states[states["state"].isin(sm.load_states())].to_csv(Path(folder) / "states.csv", index=False)
        runs = {
            "States to 19 July 2020": [Path(folder) / "states.csv", "--end", "2020-07-19"],
            "States to 23 March 2023": [Path(folder) / "states.csv"],
            "Kansas counties": [data("kansas-counties.csv")],
        }
        sm.Renewal(disease="covid-19").fit(sm.load_state("Vermont", "2020-05-11", "2020-07-19"))  # compiles
        page = Path(folder) / "report.html"
        for name, arguments in runs.items():
            flags = ["--disease", "covid-19", "--output", page, "--no-progress"]
            cpu_before = children_seconds()
            start = time.perf_counter()
            printed = subprocess.check_output(
                [sys.executable, "-m", "smilesnb", "report", *arguments, *flags], text=True
            )
            print(
                f"{name}: {time.perf_counter() - start:.1f} s, {children_seconds() - cpu_before:.1f} CPU s, "
                f"{page.stat().st_size / 1e6:.1f} MB, {printed.count('Warning: Not fitted')} kinds of failure"
            )
            reasons = pd.read_csv(page.with_suffix(".csv"), dtype=str)["reason"].dropna()
            print(
                printed.splitlines()[2],
                *reasons.str.replace(r" since .*", "", regex=True).value_counts().items(),
                sep="\n  ",
            )


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    parts = {part.__name__: part for part in (simulated, flu, command)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; default: all")
    parser.add_argument("--regions", type=int, default=100, help="simulated regions of each size")
    parser.add_argument("--every", type=int, default=4, help="take every Nth influenza region, by name")
    options = parser.parse_args()
    for part in options.parts or parts:
        parts[part](options)
