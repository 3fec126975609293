"""Print the figures in docs/csas.md.

    python benchmarks/csas.py [clusters] [purity] [dates] [calibration]

SMILESNB_DATA must name a folder with csas-china.csv and csas-countries.csv.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import smilesnb as sm
from smilesnb.models.csas._simulator import simulate_curves
from smilesnb.series._history import History
from smilesnb.series._regions import pool_regions
from smilesnb.series._repairs import Repairs
from smilesnb.summaries._scores import strict_purity

# Each cluster, named by one member, and the authors' change points: the LAST day of the old segment.
PUBLISHED = {
    "csas-china.csv": {
        "HB": "Dec 14, Jan 16, Jan 26, Feb 10, Feb 28",
        "GD": "Jan 23, Feb 2, Feb 19",
        "TW": "Jan 25, Feb 14, Feb 29",
        "HK": "Jan 26, Feb 6, Feb 21",
        "MO": "Jan 25, Mar 7",
        "QH": "Jan 30",
        "XZ": "",
    },
    "csas-countries.csv": {
        "CN": "Dec 13, Jan 16, Jan 26, Feb 11, Feb 27",
        "IT": "Feb 18, Mar 1",
        "KR": "Jan 23, Feb 3, Feb 22, Mar 4",
        "JP": "Jan 19, Feb 4, Feb 15, Mar 6",
        "US": "Feb 3, Feb 21, Mar 3",
        "ES": "Feb 24",
        "CH": "Feb 4, Mar 5",
        "TR": "",
    },
}
DAY = pd.Timedelta(days=1)
TOLERANCE = 2 * DAY


def published_dates(text):
    """The authors' dates, moved on to the first day of the new segment."""
    days = [day for day in text.split(", ") if day]
    return [pd.Timestamp(f"{day} {2019 if day.startswith('Dec') else 2020}") + DAY for day in days]


def pooled_clusters(folder):
    """Each cluster's summed series, with its published change points."""
    for file, published in PUBLISHED.items():
        regions = sm.read_regions(Path(folder) / file)
        for members in sm.cluster_curves(regions):
            (text,) = (published[name] for name in members if name in published)
            yield pool_regions(regions, members), published_dates(text)


def matched(dates, others):
    return [any(abs(date - other) <= TOLERANCE for other in others) for date in dates]


def clusters():
    for file in PUBLISHED:
        print(sm.cluster_curves(sm.read_regions(Path(os.environ["SMILESNB_DATA"]) / file)))


def purity(replicates=20):
    for sizes, days in (((1, 10, 15), 150), ((5, 20, 30), 210), ((20, 100, 200), 300)):
        means = []
        for step in range(1, 11):
            seeds = range(step * replicates, (step + 1) * replicates)
            truths = (simulate_curves(sizes, days=days, sigma=step / 10, seed=seed) for seed in seeds)
            means.append(np.mean([strict_purity(sm.cluster_curves(t.regions), t.classes) for t in truths]))
        print(sizes, days, f"mean {np.mean(means):.4f}; by sigma", np.round(means, 3))


def dates():
    for label, repair in (("Default repairs", True), ("As reported", False)):
        print(f"{label}. Dates are the last day of the old segment; bold is unmatched.")
        hits = []
        extra = []
        found = 0
        lower = 0
        for series, published in pooled_clusters(os.environ["SMILESNB_DATA"]):
            series = series.repaired(revisions=repair, gaps=repair)
            fit = sm.CSAS().fit(series)
            theirs = sm.CSAS().fit(series, change_points=published)
            ours = list(fit.change_points["date"])
            hits += matched(published, ours)
            extra += [date for date, hit in zip(ours, matched(ours, published), strict=True) if not hit]
            found += len(ours)
            lower += fit.bic < theirs.bic
            cells = [series.name, _marked(published, ours), _marked(ours, published)]
            print("|", " | ".join([*cells, f"{theirs.bic:.0f}", f"{fit.bic:.0f}"]), "|")
        late = sum(date > pd.Timestamp("2020-03-08") for date in extra)
        print(f"Matched {sum(hits)} of {len(hits)}. We find {found}; {len(extra)} are unpublished, {late} of")
        print(f"them after 7 March. Our dates have the lower BIC in {lower} series.\n")


def _marked(days, others):
    texts = [f"{day - DAY:%b} {(day - DAY).day}" for day in days]
    marks = zip(texts, matched(days, others), strict=True)
    return ", ".join(text if hit else f"**{text}**" for text, hit in marks) or "none"


def calibration(replicates=400, days=60):
    """Series drawn from one segment of CSAS's own model."""
    rng = np.random.default_rng(0)
    covered = []
    divided = {1.0: [], 1.5: [], 2.0: []}
    dates = pd.date_range("2020-03-01", periods=days, name="date")
    for _ in range(replicates):
        values = [3.0, 3.2]
        means = []
        for day in range(2, days):
            means.append(1 + 3 * ndtr(-2 + 0.08 * day) + 0.5 * values[-1] + 0.2 * values[-2])
            values.append(means[-1] + rng.normal(0, 0.02))
        series = sm.CaseSeries(
            History(pd.DataFrame({"cases": np.expm1(values)}, dates), repairs=Repairs(False, False))
        )
        band = sm.CSAS().fit(series, change_points=[]).fitted.iloc[2:]
        covered.append(np.mean((band["lower"] <= means) & (means <= band["upper"])))
        for penalty, runs in divided.items():
            runs.append(len(sm.CSAS(penalty=penalty).fit(series).change_points) > 0)
    print(f"The 95% band covers the true mean on {np.mean(covered):.1%} of days")
    for penalty, runs in divided.items():
        print(f"Penalty {penalty}: false-positive rate {np.mean(runs):.1%}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (clusters, purity, dates, calibration)}
    for name in sys.argv[1:] or studies:
        studies[name]()
