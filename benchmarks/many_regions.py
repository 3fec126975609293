"""`fit_many` on the states, and its growth in time and memory on simulated regions saved to a folder."""

import sys
import tempfile
import time

import psutil

import smilesnb as sm


def megabytes():
    """Resident memory of this process, and of its workers together."""
    me = psutil.Process()
    return me.memory_info().rss / 1e6, sum(child.memory_info().rss for child in me.children()) / 1e6


if __name__ == "__main__":
    model = sm.BayesSMILES()
    states = sm.load_states(start="2020-03-22", end="2020-07-19")
    model.fit(states["Texas"])  # compiles, if need be
    start = time.perf_counter()
    fits = sm.fit_many(model, states, progress=False)
    print(f"{len(fits)} regions by 120 days, starting the workers too: {time.perf_counter() - start:.1f} s")
    del fits

    for count in map(int, sys.argv[1:] or (300, 1_000, 3_000)):
        regions = {f"region {i}": sm.simulate(i % 4 + 1, seed=i).series for i in range(count)}
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            saved = sm.fit_many(model, regions, folder=folder, progress=False)
            seconds = time.perf_counter() - start
            own, workers = megabytes()
        print(
            f"{len(saved):,} regions: {seconds:.0f} s, {1000 * seconds / count:.0f} ms each; "
            f"{own:.0f} MB, and {workers:.0f} MB in the workers"
        )
