"""Time and peak memory of reading 3,300 counties by 1,150 days, and of refusing a file that is too large.

Run ``python benchmarks/reading.py``. Each case runs in a process of its own, and includes the imports.
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import smilesnb as sm

COUNTIES, DAYS = 3_300, 1_150


def write_files(folder: Path) -> None:
    """The same invented counts in the New York Times's long layout and in JHU's wide one."""
    rng = np.random.default_rng(1)
    waves = 1.1 + np.sin(np.arange(DAYS) / 40)
    totals = rng.poisson(rng.lognormal(2.5, 1.5, (COUNTIES, 1)) * waves).cumsum(axis=1)
    dates = pd.date_range("2020-01-22", periods=DAYS)
    places = [f"County {i % 66},State {i // 66},{10_000 + i}" for i in range(COUNTIES)]
    with (folder / "long.csv").open("w") as file:
        file.write("date,county,state,fips,cases,deaths\n")
        for date, day in zip(dates.strftime("%Y-%m-%d"), totals.T, strict=True):
            file.writelines(f"{date},{p},{n},{n // 80}\n" for p, n in zip(places, day.tolist(), strict=True))
    with (folder / "wide.csv").open("w") as file:
        file.write(f"Admin2,Province_State,FIPS,{','.join(f'{d.month}/{d.day}/{d:%y}' for d in dates)}\n")
        file.writelines(f"{p},{','.join(map(str, row))}\n" for p, row in zip(places, totals, strict=True))
    with gzip.open(folder / "oversize.csv.gz", "wb", compresslevel=1) as packed:
        for _ in range(100):
            packed.write(b"2021-03-01,1\n" * 500_000)


def measure(path: str, reader: str) -> None:
    try:
        if reader == "read_cases":
            outcome = f"{len(sm.read_cases(path, 'County 7, State 7')):,} days"
        else:
            outcome = f"{len(sm.read_regions(path)):,} regions"
    except sm.DataError as error:
        outcome = str(error).split(":")[0]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    size = Path(path).stat().st_size / 1e6
    print(
        f"| {Path(path).name} | {size:.0f} | {reader} | {outcome} | {time.process_time():.1f} | {peak:.0f} |"
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(*sys.argv[1:])
        sys.exit()
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        print("| file | MB | reader | result | CPU s | peak MB |\n|---|---|---|---|---|---|", flush=True)
        cases = [
            (file, reader) for file in ("long.csv", "wide.csv") for reader in ("read_cases", "read_regions")
        ]
        for file, reader in [*cases, ("oversize.csv.gz", "read_cases")]:
            subprocess.run([sys.executable, __file__, str(Path(name) / file), reader], check=True)
