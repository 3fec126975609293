"""sm.forecast_many on FluSight and more: ``python benchmarks/hubs.py [flusight | others | flat | trees]``.

It needs flu-vintages.csv.gz, flu-hub-forecasts.csv.gz and us-states.csv in the folder SMILESNB_DATA. The
method's priors were chosen on the three sets of `development`. ``trees`` needs lightgbm.
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.interpolate import interp1d

import smilesnb as sm
from smilesnb.forecasting._predictors import OFFSET, Panel
from smilesnb.forecasting._weekly_model import forecast_weeks
from smilesnb.summaries._scores import LEVELS, weighted_interval_score

DATA = Path(os.environ["SMILESNB_DATA"])


def show(label, result):
    row = result.summary([]).iloc[0]
    print(
        f"{label}: {row['forecasts']:.0f} forecasts, relative WIS {row['relative_wis']:.2f}, on logs "
        f"{row['relative_log_wis']:.2f}, coverage {row['coverage_50']:.0%} and {row['coverage_95']:.0%}",
        flush=True,
    )


def flusight():
    """Score our forecasts beside the FluSight ensemble's, each from the counts as they stood."""
    vintages = sm.read_vintages(DATA / "flu-vintages.csv.gz")
    start = time.perf_counter()
    sm.forecast_many(vintages.regions("2026-01-07"), progress=False).to_hubverse(hub="flusight")
    print(f"One round of 52 regions: {time.perf_counter() - start:.1f} s")
    result = sm.backtest(
        sm.forecast_many, vintages, weeks=4, against=DATA / "flu-hub-forecasts.csv.gz", progress=False
    )
    scores = result.scores.assign(season=lambda table: table["date"].dt.year - (table["date"].dt.month < 8))
    for by in ("season", "week", np.zeros(len(scores))):
        means = scores.groupby(["model", by])[["wis", "log_wis", "coverage_50", "coverage_95"]].mean()
        for name in ("wis", "log_wis"):
            means[name] /= means[name]["FluSight-ensemble"].reindex(means.index, level=1)
        print(means.round(4).to_string(), end="\n\n")
    print(result.summary([]).round(3).to_string())
    print(f"{len(scores) // 3:,} forecasts of each model; {len(result.failures)} failures")


def weekly(table):
    """Return the regions in a table that has a row for each week and a column for each region."""
    counts = table.rename_axis(index="week_ending", columns="region").stack().rename("new_cases")
    return sm.read_regions(counts.reset_index(), cumulative=False)


def states(half, column):
    """Weekly COVID-19 counts of every second state."""
    table = pd.read_csv(DATA / "us-states.csv", parse_dates=["date"]).query("fips <= 56")
    table = table.pivot(index="date", columns="state", values=column).fillna(0).iloc[:, half::2]
    return table.loc[pd.date_range("2020-03-07", "2023-03-18", freq="7D")].diff().iloc[1:].clip(lower=0)


def development():
    """Each set's weekly counts, and the weeks after which forecasts are made."""
    flu = pd.read_csv(DATA / "flu-vintages.csv.gz", parse_dates=["target_end_date"]).query(
        "as_of == '2023-10-11'"
    )
    flu = flu.pivot(index="target_end_date", columns="location", values="observation")
    sets = {f"COVID-19 {column}": (states(0, column), slice(15, 149, 3)) for column in ("cases", "deaths")}
    return sets | {"Influenza 2022-23": (flu, slice(32, 63))}


def others():
    """Score forecasts of held-out data, on which no prior was chosen."""
    for column in ("cases", "deaths"):
        table = states(1, column)
        regions = weekly(table)
        dates = table.index[15:149:3]
        show(f"COVID-19 {column}", sm.backtest(sm.forecast_many, regions, dates, weeks=4, progress=False))
    show(
        "Its cases, in the first year",
        sm.backtest(sm.forecast_many, weekly(states(1, "cases")), table.index[7:48], weeks=4, progress=False),
    )
    final = sm.read_vintages(DATA / "flu-vintages.csv.gz").regions()
    dates = [
        date for date in pd.date_range("2023-10-07", "2026-05-23", freq="14D") if not 5 < date.month < 10
    ]
    for label, regions in (("Influenza, final counts", final), ("The same, each region alone", None)):
        runs = [regions] if regions else [{name: final[name]} for name in final]
        results = [sm.backtest(sm.forecast_many, run, dates, weeks=4, progress=False) for run in runs]
        scores = pd.concat([result.scores for result in results])
        show(label, replace(results[0], scores=scores))
    daily = sm.load_states()
    daily = {name: daily[name] for name in sorted(daily.keys() - {"Puerto Rico"})[1::2]}
    dates = pd.date_range("2020-07-04", "2021-10-30", freq="7D")
    print(sm.backtest(sm.forecast_many, daily, dates, progress=False).summary().round(4).to_string())


def flat():
    """Five states' COVID-19 cases, forecast beside 45 regions that say little or nothing about them."""
    real = states(1, "cases").iloc[:, :5]
    dates = real.index[15:149:6]
    rng = np.random.default_rng(1)
    shape = (len(real), 45)
    before_the_end = np.arange(len(real))[:, None] < rng.integers(len(real), size=45)
    additions = {
        "No other region": np.zeros((len(real), 0)),
        "All zero": np.zeros(shape),
        "A case in 20 weeks": rng.poisson(0.05, shape),
        "Constant at 500": np.full(shape, 500),
        "Other states, then zeros": np.tile(states(1, "cases").iloc[:, 5:20], 3) * before_the_end,
        "A steady 3 cases a week": rng.poisson(3, shape),
    }
    for label, counts in additions.items():
        added = pd.DataFrame(counts, real.index).add_prefix("region ")
        result = sm.backtest(sm.forecast_many, weekly(real.join(added)), dates, weeks=4, progress=False)
        is_real = result.scores["region"].isin(real.columns)
        show(label, replace(result, scores=result.scores[is_real]))
        if not is_real.all():
            print(f"  The added regions' own coverage: {result.scores['coverage_95'][~is_real].mean():.0%}")


def boosted(counts):
    """LightGBM's quantiles by (region, week, level), from the regression's predictors and the season."""
    import lightgbm

    panel = Panel(counts)
    length = counts.shape[1]
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    columns = [
        [
            *(predictor.values for predictor in panel.predictors(k)),
            k,
            panel.log_counts,
            np.arange(length) % 52,
        ]
        for k in (1, 2, 3, 4)
    ]
    design = np.array([np.stack(np.broadcast_arrays(*each), axis=-1) for each in columns])
    logs = np.pad(panel.log_counts, ((0, 0), (0, 4)), constant_values=np.nan)
    change = np.array([logs[:, k : k + length] - panel.log_counts for k in (1, 2, 3, 4)])
    seen = ~np.isnan(change)
    data = lightgbm.Dataset(
        design[seen], change[seen], weight=np.broadcast_to(panel.size**0.5, seen.shape)[seen]
    )
    options = {
        "objective": "quantile",
        "num_leaves": 15,
        "feature_fraction": 0.6,
        "min_data_in_leaf": 100,
        "verbose": -1,
    }
    last = design[:, :, -1].reshape(-1, design.shape[-1])
    found = np.sort(
        [lightgbm.train(options | {"alpha": level}, data, 70).predict(last) for level in levels], axis=0
    )
    found = interp1d(stats.t.ppf(levels, 5), found, axis=0, fill_value="extrapolate")(stats.t.ppf(LEVELS, 5))
    changes = found.reshape(len(LEVELS), 4, -1).T
    return (np.exp(panel.log_counts[:, -1, None, None] + changes) - OFFSET).clip(0)


def trees():
    """Compare boosted trees, alone and blended, with the regression on the development data."""
    for name, (table, weeks) in development().items():
        counts = table.to_numpy().T
        totals = np.zeros(3)
        for stop in np.arange(len(table))[weeks] + 1:
            horizons = forecast_weeks(counts[:, :stop], 4)
            ours = np.array(
                [[horizon.quantiles(row, -1, LEVELS) for horizon in horizons] for row in range(len(counts))]
            )
            theirs = boosted(counts[:, :stop])
            scores = weighted_interval_score(
                np.array([ours, theirs, (ours + theirs) / 2]), counts[:, stop : stop + 4]
            )
            totals += scores[:, ~np.isnan(scores).any(axis=0)].sum(axis=1)
        alone, blended = totals[1:] / totals[0]
        print(f"{name}: WIS over the regression's is {alone:.2f}, and blended {blended:.2f}")


if __name__ == "__main__":
    parts = {"flusight": flusight, "others": others, "flat": flat, "trees": trees}
    for part in sys.argv[1:] or ["flusight", "others", "flat"]:
        parts[part]()
