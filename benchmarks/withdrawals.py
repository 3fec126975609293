"""R after cases are withdrawn from a running total: ``python benchmarks/withdrawals.py [RUNS]``.

R is 0.95 throughout, with a delay, weekday effects and negative binomial reports of size 20 or 200. After the
withdrawal the source either counts as before, or stops counting the kind of case that it withdrew.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from renewal_designs import outbreak

import smilesnb as sm

TRUE_R = 0.95
DAYS = 120
MODEL = sm.Renewal(generation_mean=5.2, generation_sd=2.8, delay_mean=9, delay_sd=4.5)
WITHDRAWALS = [(0.25, 10), (0.25, 3), (0.25, 60), (0.08, 10), (0.6, 10)]  # the share, and the days left


def published(new, share, days_left, stops_counting, seed):
    """The series of a source that withdraws each earlier case with probability ``share``."""
    revocable = pd.Series(np.random.default_rng(seed).binomial(new.astype(int), share), new.index)
    is_later = np.arange(DAYS) >= DAYS - days_left
    withdrawn = revocable.cumsum() if stops_counting else revocable[~is_later].sum()
    return sm.read_cases(new.cumsum() - withdrawn * is_later, cumulative=True)


def scores(series, days_left, seed):
    """The accuracy of R on the dates of infection that the withdrawal can affect, and on the last day."""
    r = MODEL.fit(series, seed=seed).reproduction
    near = r.iloc[DAYS - days_left - 21 : DAYS - days_left + 7]
    return {
        "largest error": (near["mean"] - TRUE_R).abs().max(),
        "coverage": ((near["lower"] < TRUE_R) & (near["upper"] > TRUE_R)).mean(),
        "last R above 1": r["mean"].iloc[-1] > 1,
    }


def main(runs):
    rows = []
    for size, seed in itertools.product((20, 200), range(runs)):
        clean = outbreak(seed, np.full(DAYS, TRUE_R), delay=True, cases=1000, size=size).series
        rows.append({"size": size, "withdrawal": "none", "counting": ""} | scores(clean, 10, seed))
        for (share, days_left), stops in itertools.product(WITHDRAWALS, (False, True)):
            design = {
                "size": size,
                "withdrawal": f"{share:.0%}, {days_left} days from the end",
                "counting": "stops" if stops else "goes on",
            }
            rows.append(design | scores(published(clean.new, share, days_left, stops, seed), days_left, seed))
    table = pd.DataFrame(rows).groupby(["size", "withdrawal", "counting"], sort=False).mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
