"""Invented counts with the dates on which they were reported. Nothing here uses the package."""

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-01-01")  # a Monday


def triangle(means, seed, delay=4.0, closed=(), longest=30):
    """Return a complete reporting triangle: a ``count`` for each ``reference_date`` and ``report_date``.

    Daily cases are Poisson with these ``means``. Their delays are geometric, up to ``longest`` days, with the
    mean ``delay``, which may be given for each date.
    A report that would fall on one of the ``closed`` weekdays waits for the next open one.
    """
    rng = np.random.default_rng(seed)
    day = np.arange(len(means)).repeat(rng.poisson(means))
    mean_delay = np.broadcast_to(delay, len(means))[day]
    report = day + (rng.geometric(1 / (1 + mean_delay)) - 1).clip(max=longest)
    for _ in closed:
        report += np.isin(report % 7, closed)
    dates = {"reference_date": day, "report_date": report}
    cases = pd.DataFrame({name: START + pd.to_timedelta(days, "D") for name, days in dates.items()})
    return cases.groupby(list(dates)).size().rename("count").reset_index()


def final(table):
    """Return the final count of each date in a reporting triangle."""
    return table.groupby("reference_date")["count"].sum()


def snapshots(counts, known=(0.8, 0.95), seed=0, first=8):
    """Return weekly ``counts`` as a hub's target data, with a version every Wednesday from week ``first``.

    In each version, the latest week has about the share ``known[0]`` of its final count, and so on backwards.
    """
    rng = np.random.default_rng(seed)
    tables = []
    for stop in range(first, len(counts) + 1):
        seen = counts.iloc[:stop].astype(float)
        for age, share in enumerate(known, 1):
            seen.iloc[-age] *= share * np.exp(rng.normal(0, 0.03, counts.shape[1]))
        seen = seen.round().astype(int).rename_axis(index="target_end_date", columns="location").stack()
        as_of = counts.index[stop - 1] + pd.Timedelta(days=4)
        tables.append(seen.rename("observation").reset_index().assign(as_of=as_of))
    return pd.concat(tables, ignore_index=True)


def seasons(weeks, regions=("01", "06", "39", "48"), seed=0, end="2025-01-04", swing=2.0):
    """Return weekly counts with a column for each region. A yearly wave adds up to ``2 * swing`` to logs."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range(end=end, periods=weeks, freq="7D")
    wave = swing * np.exp(3 * (np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 20) / 365) - 1)) * 2
    logs = wave[:, None] + rng.uniform(3, 5, len(regions)) + rng.normal(0, 0.1, (weeks, len(regions)))
    return pd.DataFrame(rng.poisson(np.exp(logs)), dates, list(regions))


def cases_and_deaths(seed=1, days=100):
    """New cases and deaths by date. Infections rise and then fall, and testing doubles on day 60."""
    rng = np.random.default_rng(seed)
    day = np.arange(-30, days)
    infections = 3000 * np.exp(-0.025 * np.abs(day - 30))
    tested = np.where(day < 60, 0.2, 0.4) * np.roll(infections, 7)
    dying = 0.02 * np.roll(infections, 21)
    counts = {"new_cases": rng.poisson(tested[30:]), "new_deaths": rng.poisson(dying[30:])}
    return pd.DataFrame(counts, pd.date_range("2021-03-01", periods=days, name="date"))
