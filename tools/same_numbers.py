"""Check that the working tree gives, for the same seeds, exactly the numbers of an earlier commit.

    python tools/same_numbers.py COMMIT [PATTERN]

Run it after a change that should alter no result. It fits every model to series with each kind of flaw, runs
the analyses and simulators, and reads every sample file, through public names alone. PATTERN is a regular
expression that chooses some of these cases by name, such as "JointSIR|backtest".

A text whose words have changed is listed as reworded. It counts as different only if its numbers have.
"""

import io
import os
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
INPUTS = ROOT / "tests" / "data" / "inputs"
FLAWED = ["weekly", "backlog", "revised-down", "weekdays-only"] + [
    f"faults/{name}"
    for name in ("local-imported", "lost-week", "leading-zeros", "incomplete-last-days", "slow-recoveries")
]
# fmt: off
SHOWN = (
    "new", "imported", "daily", "cumulative", "raw", "deaths", "recovered", "flags", "gamma", "population",
    "change_points", "segments", "fitted", "notes", "warnings", "reproduction", "inclusion", "diagnostics",
    "change_point_count", "acceptance", "parameters", "sigma2_scores", "final_size", "dispersion", "rates",
    "compartments", "under_reporting", "spatial_effect", "autoregression", "coefficients", "residuals", "bic",
    "draws", "cases", "counterfactual", "scenarios", "profile", "scores", "results", "series", "path",
    "statistics", "reports", "periods", "patterns", "clusters", "steps", "turning_points", "growth",
    "infections", "glitches", "rests_on_prior", "summary", "table", "paths", "weights", "ratio", "verdict",
)
# fmt: on
NUMBER = re.compile(r"(?<![A-Za-z])\d+(?:[.,]\d+)*")  # not the 0 of "R0"


def plain(result: Any) -> Any:
    """``result`` without any of the package's classes."""
    if isinstance(result, Mapping):
        return {name: plain(value) for name, value in result.items()}
    if callable(result):
        return None
    if not type(result).__module__.startswith("smilesnb"):
        return result
    found = {name: plain(getattr(result, name)) for name in SHOWN if hasattr(result, name)}
    if hasattr(result, "forecast"):
        found["forecast"] = plain(result.forecast(days=10, seed=2))
    if hasattr(result, "check"):
        found["check"] = plain(result.check())
    return found | {"text": repr(result)}


def cases() -> Iterator[tuple[str, Callable[[], Any]]]:
    import smilesnb as sm
    from tests.reporting import seasons, snapshots

    sars, simulated = sm.load_example("sars-2003"), sm.simulate(1, seed=1).series
    regions = {"sars": sars, "flu": sm.load_example("flu-1918"), "simulated": simulated}
    regions |= {name: sm.read_cases(INPUTS / f"{name}.csv") for name in FLAWED}
    regions["window"] = regions["faults/local-imported"].window(regions["faults/local-imported"].dates[20])
    models = [sm.BayesSMILES(draws=200), sm.JointSIR(draws=100), sm.BayesSMEG(draws=100)]
    renewal = sm.Renewal(disease="covid-19", draws=50)
    for model in [*models, sm.HybridSIR(), sm.CSAS(), renewal]:
        for name, series in regions.items():
            yield f"{model!r} on {name}", partial(model.fit, series, seed=1)
        yield f"{model!r}, fixed", partial(model.fit, sars, seed=2, change_points=["2003-03-27"])
    for model in (
        sm.BayesSMILES(sampler="paper", draws=1000, gamma=0.2),
        sm.BayesSMILES(sigma2="loo", draws=50),
        sm.JointSIR(generation_mean=8.4, generation_sd=3.8, draws=100),
        sm.JointSIR(dispersion=5, starting_pool=3, weekday=False, draws=100),
        sm.JointSIR(superspreading=0.5, date_priors={"2003-03-27": 0.5}, draws=100),
        sm.BayesSMEG(segments=3, draws=100),
        sm.BayesSMEG(prior_only=True, draws=100),
        sm.HybridSIR(under_reporting="quadratic"),
        sm.Renewal(generation_doubt=1, delay_doubt=1, draws=50),
        sm.Renewal(drift=False, glitches=False, weekday=False, draws=50),
    ):
        yield repr(model), partial(model.fit, sars, seed=3)
    tests = pd.Series(np.cos(np.arange(len(sars))), sars.dates)
    yield "covariates", partial(models[0].fit, sars.with_covariates(tests), seed=1)

    hybrid = sm.data.simulate_hybrid("C", seed=1)
    with_neighbours = partial(sm.HybridSIR().fit, hybrid.series, neighbours=hybrid.neighbours, seed=1)
    yield "HybridSIR with neighbours", with_neighbours
    yield "HybridSIR's predictions", lambda: with_neighbours().predict(hybrid.extended, hybrid.neighbours)
    yield "simulate_hybrid", lambda: sm.data.simulate_hybrid("B", seed=1)
    yield "simulate_growth", lambda: sm.data.simulate_growth(seed=1)
    yield "simulate", lambda: sm.simulate(3, seed=2, weekday=range(1, 8), observe_pool=False)
    curves = sm.data.simulate_curves(seed=1).regions
    yield "clusters", lambda: sm.cluster_curves(curves)
    yield "pooled", lambda: sm.data.pool_regions(sm.read_regions(INPUTS / "owid.csv"))

    for model in [*models[:2], renewal]:
        for name in ("sars", "simulated", "faults/local-imported", "faults/incomplete-last-days"):
            fit = cache(partial(model.fit, regions[name], seed=1))
            dates = regions[name].dates
            plans = {"later": 0.8, "earlier": (1.2, dates[-20])}
            for kind in ("window", "held"):
                options = {"scenarios": plans, "counterfactual": kind, "seed": 1}
                effect = partial(sm.intervention, name="", date=dates[30], **options)
                yield f"intervention, {kind}: {model!r} on {name}", lambda f=fit, e=effect: e(f())
    here = {"executor": ThreadPoolExecutor(1), "progress": False}
    yield "backtest", lambda: sm.backtest(models[:2], sars, ["2003-04-10", "2003-04-20"], **here)
    epidemics = {name: sm.simulate(seed=seed).series for seed, name in enumerate("ABCDE")}
    fits = cache(partial(sm.fit_many, renewal, epidemics, seed=1, **here))
    day = epidemics["A"].dates[60]
    yield (
        "intervention with controls: Renewal",
        lambda: sm.intervention(fits()["A"], "", day, controls=fits(), seed=1, progress=False),
    )
    yield "event study: Renewal", lambda: sm.analysis.event_study(fits(), "", {"A": day, "B": day}, seed=1)
    yield "compare", lambda: sm.compare(sars, [sm.HybridSIR(), sm.CSAS()], seed=1)
    vintages = cache(lambda: sm.read_vintages(snapshots(seasons(30))))
    yield "nowcast", lambda: sm.nowcast(vintages().series("Ohio"), seed=1)
    pooled = cache(lambda: sm.forecast_many(vintages().regions(), seed=1, **here))
    yield "forecast_many", pooled
    yield "forecast_many for a hub", lambda: pooled().to_hubverse(hub="flusight")
    yield "study", lambda: sm.analysis.simulation_study(["BinSeg"], replicates=10, **here)
    yield "long range", lambda: sm.analysis.long_range(sars, "2003-04-20", 30, model=models[2], seed=1)
    yield (
        "atlas",
        lambda: sm.analysis.atlas(sm.fit_many(models[0], sm.read_regions(INPUTS / "owid.csv"), **here)),
    )
    for path in sorted(INPUTS.rglob("*.?sv")):
        yield f"reading {path.name}", partial(sm.read_regions, path)
    for path in sorted((ROOT / "tests" / "saved").glob("*/*.nc")):
        yield f"opening {path.parent.name}/{path.name}", partial(sm.load_fit, path)


def record(pattern: str, path: Path) -> None:
    """Run the cases whose names match ``pattern``, and store their results."""
    warnings.simplefilter("ignore")
    results = {}
    for name, case in cases():
        if not re.search(pattern, name):
            continue
        try:
            results[name] = plain(case())
        except ValueError as error:
            results[name] = f"{type(error).__name__}: {error}"
    path.write_bytes(pickle.dumps(results))


def as_text(result: Any) -> str:
    """A result written out in full."""
    if isinstance(result, pd.DataFrame | pd.Series):
        return result.to_csv()
    return repr(result.tolist() if isinstance(result, np.ndarray) else result)


def differ_only_in_notes(before: pd.DataFrame, after: Any) -> bool:
    """Whether two tables are the same apart from a column of notes, as a series' flags have."""
    if not (isinstance(after, pd.DataFrame) and "note" in before and "note" in after):
        return False
    return before.drop(columns="note").equals(after.drop(columns="note"))


def differences(before: Any, after: Any, place: str = "") -> Iterator[tuple[str, str]]:
    """Each place in which two results are not the same, as ("differs" or "reworded", place)."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before:
            yield from differences(before[name], after.get(name), f"{place} / {name}")
    elif isinstance(before, pd.DataFrame | pd.Series) and before.equals(after):
        return
    elif isinstance(before, pd.DataFrame) and differ_only_in_notes(before, after):
        yield from differences(list(before["note"]), list(after["note"]), place)
    elif (old := as_text(before)) != (new := as_text(after)):
        is_text = isinstance(before, str | list)
        same_numbers = sorted(NUMBER.findall(old)) == sorted(NUMBER.findall(new))
        yield "reworded" if is_text and same_numbers else "differs", place


def results_of(tree: Path, pattern: str, path: Path) -> dict[str, Any]:
    """The results of the package in ``tree``, from a process of its own."""
    command = [sys.executable, __file__, "--record", pattern, path]
    search_path = os.pathsep.join(map(str, [tree, ROOT]))
    subprocess.run(command, env=os.environ | {"PYTHONPATH": search_path}, check=True)
    return pickle.loads(path.read_bytes())


def report(before: dict[str, Any], after: dict[str, Any]) -> int:
    """Print what has changed, and return the exit status."""
    found = sorted(differences(before, after), reverse=True)
    for kind, place in found:
        print(f"{kind}{place}")
    differing = sum(kind == "differs" for kind, _ in found)
    print(f"{len(before)} results compared: {differing} parts differ, {len(found) - differing} are reworded.")
    return bool(differing)


def main(commit: str, pattern: str = "") -> int:
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor(2) as threads:
        folder = Path(temporary)
        archive = subprocess.check_output(["git", "archive", commit, "smilesnb"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        before = threads.submit(results_of, folder, pattern, folder / "before")
        after = threads.submit(results_of, ROOT, pattern, folder / "after")
        return report(before.result(), after.result())


if __name__ == "__main__":
    if sys.argv[1] == "--record":
        record(sys.argv[2], Path(sys.argv[3]))
    else:
        sys.exit(main(*sys.argv[1:]))
