"""Is Renewal's posterior right? ``python -m benchmarks.renewal_exactness [slow | calibration [RUNS]]``.

``slow`` compares it with a slow sampler of the exact model, without reporting anomalies. ``calibration``
draws epidemics from the model's prior, and asks where the truth falls among the draws (Talts et al. 2018).
"""

import sys
from dataclasses import replace

import loky
import numpy as np
import pandas as pd
from scipy import stats

import smilesnb as sm
from benchmarks.renewal_designs import as_series, outbreak
from benchmarks.renewal_reference import Layout, exact_draws
from smilesnb.models.renewal._covariates import choose_covariates
from smilesnb.models.renewal._data import MAIN
from smilesnb.models.renewal._intervals import choose_intervals
from smilesnb.models.renewal._model import build_model
from smilesnb.models.renewal._windows import cut_into_windows
from smilesnb.summaries._diagnostics import quick_ess

DAYS = 35
GENERATION = np.array([0, 0.1, 0.2, 0.25, 0.2, 0.12, 0.08, 0.05])
DELAYS = {"no delay": np.ones(1), "delay": np.array([0, 0.05, 0.15, 0.25, 0.25, 0.15, 0.1, 0.05])}


def window_model(settings, series):
    """Return the model that ``settings`` fit to a series that is short enough for one window."""
    intervals, _ = choose_intervals(settings, series)
    covariates, _ = choose_covariates(settings, series)
    (window,) = cut_into_windows(settings, series, intervals, {}, covariates, fixed=None, margin=0)
    return build_model(window, settings)


def as_unrepaired_series(counts):
    return as_series(counts).repaired(gaps=False)


def log_r_and_steps(model, parameters):
    """Return log R on the days of the series, and the number of steps after the first of them."""
    window = model.window
    step_days = window.days[window.step_odds > 0]
    steps = (parameters.coefficients["steps"][..., step_days > 0] != 0).sum(axis=-1)
    return model.log_r(parameters)[..., window.days >= 0], steps


def beside_exact(name, cases, chains=100, sweeps=1500):
    """Compare the posteriors of log R from the eighth day to the sixth last, at about ``cases`` a day."""
    true_r = np.where(np.arange(DAYS) < 17, 1.25, 0.75)
    counts = outbreak(3, true_r, cases=max(cases, 20)).series.new.fillna(0).to_numpy(int)
    series = as_unrepaired_series(np.random.default_rng(1).binomial(counts, min(cases / counts.mean(), 1)))
    settings = sm.Renewal(
        generation_weights=GENERATION, delay_weights=DELAYS[name], glitches=False, draws=1000
    )
    model = window_model(settings, series)
    parameters = exact_draws(model, chains, sweeps, seed=0)
    exact, exact_steps = log_r_and_steps(model, parameters)
    exact_upper = np.quantile(model.infections(parameters)[..., -DAYS:], 0.975, axis=(0, 1))
    fit = settings.fit(series, seed=1)

    exact = exact[..., 7:-5]
    ours = np.log(fit.arrays["r0"])[..., 7:-5]
    errors = np.abs(ours.mean(axis=(0, 1)) - exact.mean(axis=(0, 1))) / exact.std(axis=(0, 1))
    return {
        "mean error, in SDs": errors.mean(),
        "largest error": errors.max(),
        "SD over the exact SD": (ours.std(axis=(0, 1)) / exact.std(axis=(0, 1))).mean(),
        "upper limit of infections over the exact one": (fit.infections["upper"] / exact_upper)[7:-5].mean(),
        "steps": fit.traces["change_point_count"].mean(),
        "exact steps": exact_steps.mean(),
        "exact ESS": quick_ess(exact).min(),
    }


def draw_from_prior(model, rng):
    """Return one draw of the parameters. Those that the prior rules out are drawn again."""
    layout = Layout(model)
    while True:
        log_sds = rng.normal(layout.log_medians, layout.log_sd_scales)
        is_on = rng.random(len(layout.odds)) > 1 / (1 + layout.odds)
        parameters = layout.parameters(is_on * rng.normal(0, layout.prior_sds(log_sds[None])[0]), log_sds)
        with np.errstate(all="ignore"):
            if np.isfinite(model.log_density(parameters)):
                return parameters


def with_own_superspreading(model, settings, truth):
    """Return the model whose superspreading noise has the scale of the epidemic that ``truth`` gives.

    A fit takes that scale from the counts, so it is found here by iteration.
    """
    for _ in range(3):
        expected = model.expected_counts(truth)[MAIN].clip(max=1e9)
        observed = {MAIN: replace(model.window.cases, counts=expected)}
        model = build_model(replace(model.window, observed=observed), settings)
    return model


def ranks(name, seed):
    """Return the share of draws below the truth. Choosing epidemics by their counts leaves that uniform."""
    rng = np.random.default_rng([seed, 15])
    settings = sm.Renewal(generation_weights=GENERATION, delay_weights=DELAYS[name])
    model = window_model(settings, as_unrepaired_series(np.full(DAYS, 20)))
    while True:
        truth = draw_from_prior(model, rng)
        own = with_own_superspreading(model, settings, truth)
        if not np.isfinite(own.log_density(truth)):
            continue
        counts = rng.poisson(own.expected_counts(truth)[MAIN].clip(max=1e9))
        if counts.max() < 1e6 and np.median(counts) >= 1 and counts[:3].sum():
            series = as_unrepaired_series(counts)
            if series.onset == 0 and "backlog" not in set(series.flags["kind"]):
                break
    true_log_r, true_steps = log_r_and_steps(model, truth)
    fit = settings.fit(series, seed=seed)
    below = (np.log(fit.arrays["r0"]) < true_log_r).mean(axis=(0, 1))
    steps = fit.traces["change_point_count"]
    smoothed = pd.Series(counts).rolling(15, center=True, min_periods=1).mean()
    return {f"R on day {day + 1}": below[day] for day in (9, 21, DAYS - 1)} | {
        "steps": (steps < true_steps).mean() + rng.random() * (steps == true_steps).mean(),
        "cases": smoothed.quantile(0.25),
    }


if __name__ == "__main__":
    workers = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    if sys.argv[1:2] != ["calibration"]:
        tasks = [(name, cases) for name in DELAYS for cases in (1, 3, 10, 50)]
        rows = workers.map(beside_exact, *zip(*tasks, strict=True))
        print(pd.DataFrame(list(rows), pd.MultiIndex.from_tuples(tasks)).round(2).to_string(), flush=True)
    if sys.argv[1:2] != ["slow"]:
        count = int(sys.argv[2]) if sys.argv[2:] else 1000
        table = pd.DataFrame(list(workers.map(ranks, list(DELAYS) * (count // 2), range(count))))
        for cases, rows in table.groupby(pd.cut(table.pop("cases"), [0, 1, 2, 5, 20, 1e9]), observed=True):
            distances = (rows.drop(columns="steps") - 0.5).abs()
            coverage = [
                f"{level:.0%} intervals cover {(distances <= level / 2).mean(axis=None):.1%}"
                for level in (0.5, 0.95)
            ]
            tests = ", ".join(f"{stats.kstest(rows[column], 'uniform').pvalue:.2f}" for column in rows)
            print(f"{cases} cases a day, {len(rows)} runs: {', '.join(coverage)}; p of uniform ranks {tests}")
