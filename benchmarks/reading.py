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

COUNTIES = 3_300
DAYS = 1_150
CASES = [  # a file, and the function that reads it
    ("long.csv", "read_cases"),
    ("long.csv", "read_regions"),
    ("wide.csv", "read_cases"),
    ("wide.csv", "read_regions"),
    ("oversize.csv.gz", "read_cases"),
]


def write_files(folder: Path) -> None:
    """Write invented counts in the New York Times's long layout and in JHU's wide one, and a huge file."""
    rng = np.random.default_rng(1)
    waves = 1.1 + np.sin(np.arange(DAYS) / 40)
    county_sizes = rng.lognormal(2.5, 1.5, (COUNTIES, 1))
    totals = rng.poisson(county_sizes * waves).cumsum(axis=1)  # shape (counties, days)
    dates = pd.date_range("2020-01-22", periods=DAYS)
    places = [f"County {i % 66},State {i // 66},{10_000 + i}" for i in range(COUNTIES)]
    with (folder / "long.csv").open("w") as file:
        file.write("date,county,state,fips,cases,deaths\n")
        for date, totals_on_date in zip(dates.strftime("%Y-%m-%d"), totals.T, strict=True):
            for place, cases in zip(places, totals_on_date.tolist(), strict=True):
                deaths = cases // 80
                file.write(f"{date},{place},{cases},{deaths}\n")
    with (folder / "wide.csv").open("w") as file:
        date_headings = ",".join(f"{date.month}/{date.day}/{date:%y}" for date in dates)
        file.write(f"Admin2,Province_State,FIPS,{date_headings}\n")
        for place, row in zip(places, totals, strict=True):
            file.write(f"{place},{','.join(map(str, row))}\n")
    with gzip.open(folder / "oversize.csv.gz", "wb", compresslevel=1) as packed:
        for _ in range(100):
            packed.write(b"2021-03-01,1\n" * 500_000)


def measure(path: str, reader: str) -> None:
    """Read a file with the function named ``reader``, and print a row with this process's time and memory."""
    try:
        if reader == "read_cases":
            outcome = f"{len(sm.read_cases(path, 'County 7, State 7')):,} days"
        else:
            outcome = f"{len(sm.read_regions(path)):,} regions"
    except sm.DataError as error:
        outcome = str(error).split(":")[0]
    seconds = time.process_time()
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    size_mb = Path(path).stat().st_size / 1e6
    print(f"| {Path(path).name} | {size_mb:.0f} | {reader} | {outcome} | {seconds:.1f} | {peak_mb:.0f} |")


def main() -> None:
    """Write the files, and run this script again for each case to print its row of the table."""
    with tempfile.TemporaryDirectory() as name:
        write_files(Path(name))
        print("| file | MB | reader | result | CPU s | peak MB |\n|---|---|---|---|---|---|", flush=True)
        for file, reader in CASES:
            subprocess.run([sys.executable, __file__, str(Path(name) / file), reader], check=True)


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(path=sys.argv[1], reader=sys.argv[2])
    else:
        main()
