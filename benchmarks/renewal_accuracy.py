"""Renewal beside EpiEstim, epyestim, Rbeast and JointSIR, on the same simulated surveillance.

Run ``python benchmarks/renewal_accuracy.py``; ``--help`` says how to run a part of it. EpiEstim needs
Rscript, and epyestim and Rbeast are in the extra "benchmarks".

Every method gets the same counts, and the true generation interval if it takes one. Renewal and epyestim get
the delay's distribution, and the others' dates are moved back by its mean. An estimate over a window is dated
by the window's middle, and every method's R is scored on the same days.
"""

import argparse
import functools
import io
import subprocess
import tempfile
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from renewal_designs import START, by_day, influenza, outbreak, seir

import smilesnb as sm
from smilesnb.models.renewal._events import MIN_CHANGE_PROBABILITY, NEAR_DAYS


def design(*arguments, given=None, **options):
    def make(seed):
        made = outbreak(seed, *arguments, **options)
        return made._replace(settings=made.settings | (given or {}))

    return make


DESIGNS = {
    "constant": design("level", delay=True),
    "constant, flawed": design("level", delay=True, lasting=True, holiday=True),
    "constant, superspreading": design("level", k=0.2, cases=10),
    "step": design("step", delay=True),
    "step, flawed": design("step", delay=True, lasting=True, holiday=True),
    "step, erratic": design("step", delay=True, luck=0.3),
    "step, erratic, exact reports": design("step", delay=True, luck=0.3, size=1e6),
    "step, imports": design("step", delay=True, imports=40, cases=100),
    "step, weekly totals": design("step", delay=True, weekly=True),
    "step, delay given as 7": design("step", delay=True, given={"delay_mean": 7}),
    "step, delay given as 11": design("step", delay=True, given={"delay_mean": 11}),
    "sine": design("sine", delay=True),
    "SEIR, delay only": seir,
    "SEIR": functools.partial(seir, noise=True),
    "SEIR, flawed": functools.partial(seir, noise=True, lasting=True, holiday=True),
    **{f"influenza {number}": functools.partial(influenza, scenario=number) for number in (1, 2, 3, 4)},
}
WINDOWS = (3, 7, 13)  # EpiEstim's, in days. Each is odd, so that it has a middle day.
EPIESTIM = """
Sys.setenv(TZ = "UTC")
files <- commandArgs(TRUE); table <- read.csv(files[1]); weights <- scan(files[2], quiet = TRUE)
fit <- function(rows) {
    spans <- subset(expand.grid(start = 2:nrow(rows), days = as.integer(files[-(1:2)])),
                    start + days - 1 <= nrow(rows))
    config <- EpiEstim::make_config(
        si_distr = weights / sum(weights), t_start = spans$start, t_end = spans$start + spans$days - 1)
    counts <- rows[c("local", "imported")]
    r <- suppressWarnings(EpiEstim::estimate_R(counts, "non_parametric_si", config = config))
    data.frame(run = rows$run[1], window = spans$days, day = spans$start - 1 + spans$days %/% 2,
               r$R[c("Mean(R)", "Quantile.0.025(R)", "Quantile.0.975(R)")])
}
write.csv(do.call(rbind, lapply(split(table, table$run), fit)), stdout(), row.names = FALSE)
"""


def generation(made):
    """The generation interval's shares by day."""
    if "generation_weights" in made.settings:
        return np.array(made.settings["generation_weights"])
    return by_day(made.settings["generation_mean"], made.settings["generation_sd"], first=1)


def lag(made):
    return made.settings.get("delay_mean", 0)


def r_scores(made, r):
    """``r`` has the estimate and its 95% interval by day of infection.

    A day without an estimate counts as not covered, and is left out of the other two scores.
    """
    days = np.arange(7 if len(made.r) < 50 else 14, len(made.r) - (15 if lag(made) else 6))
    truth, (mean, lower, upper) = made.r[days], r.loc[days].to_numpy().T
    miss = (lower - truth).clip(0) + (truth - upper).clip(0)
    return {
        "mean absolute error": np.nanmean(np.abs(mean - truth)),
        "coverage": ((lower <= truth) & (truth <= upper)).mean(),
        "interval score": np.nanmean(upper - lower + 40 * miss),
    }


def change_scores(made, days):
    """``days`` has the change points, by day of infection."""
    jumps, found = np.abs(np.diff(made.r)), {"any change point": len(days) > 0}
    if jumps.max() > 0.45:
        gap = np.abs(np.array(days) - (jumps.argmax() + 1))
        found |= {f"found alone within {most} days": len(gap) == 1 and gap[0] <= most for most in (3, 7)}
    return found


def ours(model, made, seed, late):
    fit = model.fit(made.series, seed=seed)
    r = fit.reproduction.set_axis((fit.series.dates - START).days - late)
    days = (pd.DatetimeIndex(fit.change_points["date"]) - START).days - late
    return r_scores(made, r) | change_scores(made, days) | {"converged": fit.converged}


def renewal(made, seed):
    return ours(sm.Renewal(**made.settings), made, seed, 0)


def jointsir(made, seed):
    weights = generation(made)
    days = np.arange(len(weights))
    mean = made.settings.get("generation_mean") or weights @ days
    deviation = made.settings.get("generation_sd") or (weights @ (days - mean) ** 2) ** 0.5
    return ours(sm.JointSIR(generation_mean=mean, generation_sd=deviation), made, seed, lag(made))


def epyestim(made, seed, resamples):
    """Its default smoothing, deconvolution and window of three days."""
    from epyestim.covid19 import r_covid

    np.random.seed(seed)  # noqa: NPY002, as it has no other seed
    delay = by_day(lag(made), made.settings["delay_sd"]) if lag(made) else np.ones(1)
    r = r_covid(made.series.daily.fillna(0), generation(made), delay, n_samples=resamples, auto_cutoff=False)
    return r_scores(made, r[["Q0.5", "Q0.025", "Q0.975"]].set_axis((r.index - START).days - 1))


def rbeast(made, seed):
    """Changes in the trend of the log counts, with a fixed weekly pattern and outliers allowed for.

    They are chosen at Renewal's threshold: a probability of `MIN_CHANGE_PROBABILITY` within `NEAR_DAYS` days
    on either side. The scores marked "own" are for those in Rbeast's own list whose probability is at least a
    half.
    """
    import Rbeast

    trend = Rbeast.beast(
        np.log(made.series.daily.fillna(0).to_numpy() + 0.5),
        start=1, period=7, scp_minmax=[0, 0], hasOutlier=True, mcmc_seed=seed + 1,
        quiet=True, print_param=False, print_progress=False,
    ).trend  # fmt: skip
    if not np.isfinite(trend.Y).all():
        raise RuntimeError("Rbeast returned no fit.")
    chance, days = np.array(trend.cpOccPr, dtype=float), []
    while (sums := np.convolve(chance, np.ones(2 * NEAR_DAYS + 1), "same")).max() >= MIN_CHANGE_PROBABILITY:
        near = np.arange(max(sums.argmax() - NEAR_DAYS, 0), min(sums.argmax() + NEAR_DAYS + 1, len(chance)))
        days.append(near[np.searchsorted(chance[near].cumsum(), chance[near].sum() / 2)] - lag(made))
        chance[near] = 0
    own = change_scores(made, np.ravel(trend.cp)[np.ravel(trend.cpPr) >= 0.5] - 1 - lag(made))
    return change_scores(made, days) | {f"own: {name}": score for name, score in own.items()}


def epiestim(runs):
    """By window, its scores on each of ``runs``, which share their settings."""
    tables = []
    for number, made in enumerate(runs):
        cases, imported = made.series.daily.fillna(0).to_numpy(), made.series.imported.to_numpy().copy()
        imported[0] = cases[0]
        tables.append(pd.DataFrame({"run": number, "local": cases - imported, "imported": imported}))
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("fit.R", "cases.csv", "weights.txt")]
        files[0].write_text(EPIESTIM)
        pd.concat(tables).to_csv(files[1], index=False)
        np.savetxt(files[2], generation(runs[0]))
        text = subprocess.check_output(["Rscript", *files, *map(str, WINDOWS)], text=True)
    table = pd.read_csv(io.StringIO(text))
    table = table.assign(day=table["day"] - lag(runs[0])).set_index(["window", "run", "day"]).sort_index()
    return {
        f"EpiEstim, {days} days": [r_scores(made, table.loc[days, run]) for run, made in enumerate(runs)]
        for days in WINDOWS
    }


def main():
    methods = {"Renewal": renewal, "JointSIR": jointsir, "epyestim": epyestim, "Rbeast": rbeast}
    names = [*methods, "EpiEstim"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--methods", nargs="+", choices=names, default=names)
    parser.add_argument("--resamples", type=int, default=25, help="epyestim's, whose own default is 100")
    options = parser.parse_args()
    methods["epyestim"] = functools.partial(epyestim, resamples=options.resamples)
    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for name in options.designs:
        runs, scores = [DESIGNS[name](seed) for seed in range(options.runs)], {}
        for method in options.methods:
            if method == "EpiEstim":
                scores |= epiestim(runs)
            else:
                scores[method] = list(pool.map(methods[method], runs, range(options.runs)))
        means = {
            method: pd.DataFrame(rows).astype(float).mean(skipna=False) for method, rows in scores.items()
        }
        print(f"\n{name}\n{pd.DataFrame(means.values(), means).round(3).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    main()
