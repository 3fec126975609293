"""The memory of an intervention with many controls: ``python benchmarks/interventions_memory.py [CONTROLS]``.

To save time, only 20 regions are fitted. Each control is one of those with its own draws of R, which depart
smoothly from the original's. Controls that were fitted one by one would each hold all their other draws too,
so the size of one fit is printed as well. The peaks are the whole process's, on Linux.
"""

import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
import smilesnb as sm
from benchmarks.intervention_designs import smooth_noise, wave
from benchmarks.interventions import CUT, fit

FITTED = 20


def print_peak(stage):
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{stage}: a peak of {megabytes:.0f} MB, after {time.process_time():.0f} s of CPU time")


def main(count):
    run = wave(0)
    rng = np.random.default_rng(0)
    treated = fit(run.region(0, factor=CUT))
    fitted = [fit(run.region(number)) for number in range(1, FITTED + 1)]
    controls = {}
    for number in range(count):
        original = fitted[number % FITTED]
        r = original.arrays["r0"] * np.exp(smooth_noise(rng, 0.03), dtype=np.float32)
        controls[f"control {number}"] = replace(original, arrays=original.arrays | {"r0": r})
    print(f"One whole fit holds {sum(array.nbytes for array in treated.arrays.values()) / 1e6:.1f} MB.")
    print_peak(f"With {count} controls")
    effect = sm.intervention(treated, "", run.date, controls=controls, seed=1)
    print_peak("After the intervention")
    effect.sensitivity(delay=[], span=[], follow_up=[])
    print_peak("After its sensitivity to the generation interval")
    print(effect.reproduction.to_string(float_format="{:.8f}".format))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
