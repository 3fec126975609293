"""Print the figures in docs/atlas.md.

    python benchmarks/atlas.py

SMILESNB_DATA must name a folder with paper-states.csv and us-states.csv.
"""

import os
import resource
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

import smilesnb as sm

# The states whose pattern the BayesSMILES paper gives in the text of its section 6.2.
PUBLISHED = dict.fromkeys(
    ["New York", "Texas", "California", "Georgia", "Arizona", "North Carolina", "Louisiana"],
    "Change-Stable-Change",
) | dict.fromkeys(["Florida", "Illinois", "New Jersey"], "Change-Change-Change")


def app():
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"
    start = time.process_time()
    opened = sm.apps.atlas_app()
    seconds = time.process_time() - start
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"The app on {len(opened.atlas.regions)} regions, with imports: {seconds:.0f} CPU s, {memory:.0f} MB"
    )


def paper():
    regions = sm.read_regions(Path(os.environ["SMILESNB_DATA"]) / "paper-states.csv")
    with ThreadPoolExecutor(1) as one_core:
        fits = sm.fit_many(sm.BayesSMILES(), regions, executor=one_core, progress=False)
    ours = sm.analysis.atlas(fits)
    theirs = sm.analysis.atlas(fits, periods="paper")
    print(f"\nPeriods found here\n{ours.periods}\n\nThe paper's periods\n{theirs.periods}")
    print(f"\nPatterns on the paper's periods\n{theirs.patterns.value_counts()}")
    table = pd.DataFrame({"published": PUBLISHED}).join(theirs.patterns)
    print(f"\n{table}\n{(table['published'] == table['pattern']).sum()} of {len(table)} agree")


if __name__ == "__main__":
    app()
    paper()
