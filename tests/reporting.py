"""Invented counts with the dates on which they were reported. Nothing here uses the package."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")  # a Monday


def triangle(means, seed, delay=4.0, closed=(), longest=30):
    """What each report added, through to the last. ``delay`` is the mean, or one for each date.

    A report that would fall on one of the ``closed`` weekdays waits for the next open one.
    """
    rng = np.random.default_rng(seed)
    day = np.arange(len(means)).repeat(rng.poisson(means))
    report = day + (rng.geometric(1 / (1 + np.broadcast_to(delay, len(means))[day])) - 1).clip(max=longest)
    for _ in closed:
        report += np.isin(report % 7, closed)
    dates = {"reference_date": day, "report_date": report}
    cases = pd.DataFrame({name: START + pd.to_timedelta(days, "D") for name, days in dates.items()})
    return cases.groupby(list(dates)).size().rename("count").reset_index()


def final(table):
    return table.groupby("reference_date")["count"].sum()


def snapshots(counts, known=(0.8, 0.95), seed=0, first=8):
    """A hub's target data, published on Wednesdays. The newest weeks have only their ``known`` shares."""
    rng, tables = np.random.default_rng(seed), []
    for stop in range(first, len(counts) + 1):
        seen = counts.iloc[:stop].astype(float)
        for age, share in enumerate(known, 1):
            seen.iloc[-age] *= share * np.exp(rng.normal(0, 0.03, counts.shape[1]))
        seen = seen.round().astype(int).rename_axis(index="target_end_date", columns="location").stack()
        as_of = counts.index[stop - 1] + pd.Timedelta(days=4)
        tables.append(seen.rename("observation").reset_index().assign(as_of=as_of))
    return pd.concat(tables, ignore_index=True)


def seasons(weeks, regions=("01", "06", "39", "48"), seed=0, end="2025-01-04", swing=2.0):
    """Weekly counts, a column a region, with one wave a year."""
    rng, dates = np.random.default_rng(seed), pd.date_range(end=end, periods=weeks, freq="7D")
    wave = swing * np.exp(3 * (np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 20) / 365) - 1)) * 2
    logs = wave[:, None] + rng.uniform(3, 5, len(regions)) + rng.normal(0, 0.1, (weeks, len(regions)))
    return pd.DataFrame(rng.poisson(np.exp(logs)), dates, list(regions))
