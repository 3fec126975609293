"""How often right and wrong analyses of `smilesnb course`'s outbreaks are within tolerance of the truth.

python benchmarks/assignments.py [OUTBREAKS]
"""

import sys

import pandas as pd

from smilesnb.cli._course._key import analyse, tolerances, without_delay
from smilesnb.cli._course._outbreak import simulate_outbreak

rows = []
for seed in range(int(sys.argv[1]) if sys.argv[1:] else 100):
    cases, intervals, truth = simulate_outbreak("a student", seed)
    other_generation = intervals | {"generation_mean": 2.6, "generation_sd": 1.5}
    answers = {
        "A correct analysis": analyse(cases, intervals, seed=2),
        "No delay": analyse(cases, without_delay(intervals)),
        "Influenza's generation interval": analyse(cases, other_generation),
        "Another student's true values": simulate_outbreak("another student", seed).truth,
    }
    for analysis, given in answers.items():
        within = {
            name: abs(getattr(given, name) - getattr(truth, name)) <= tolerance
            for name, tolerance in tolerances(truth).items()
        }
        rows.append({"analysis": analysis, **within, "all": all(within.values())})
print(pd.DataFrame(rows).groupby("analysis", sort=False).mean().map("{:.0%}".format).to_string())
