"""JointSIR against enumeration, by simulation-based calibration, and against EpiEstim.

The last needs Rscript with EpiEstim (Debian's r-cran-epiestim).
"""

import io
import subprocess

import numpy as np
import pandas as pd
from scipy import special, stats

import smilesnb as sm
from smilesnb.models.jointsir._priors import DISPERSION_PRIOR, EARLIER_LOG_SD, K_RANGE, WEEKDAY_LOG_SD, Prior
from smilesnb.series._history import History
from smilesnb.series._repairs import Repaired

GAMMA = 0.1
FOLLOWED_DAYS = 29  # in which a cohort causes 95% of its infections
SHORT_SERIES = {
    "12 days, few cases": ([3, 0, 4, 2, 6, 9, 4, 1, 0, 2, 0, 1], 2),
    "12 days, a gap": ([40, 55, 48, np.nan, np.nan, 190, 75, 42, 50, 38, 45, 33], 3),
    "30 days": ([9, 14, 8, 13, 17, 12, 21, 16, 25, 19, 14, 17, 12, 18, 11] + [15, 9, 13, 16, 22] * 3, 7),
}
SARS_INTERVAL = {"generation_mean": 8.4, "generation_sd": 3.8}
SARS_STARTS = [18, 25, 42, 60]
EPIESTIM = """
suppressMessages(library(EpiEstim))
config <- list(mean_si = 8.4, std_si = 3.8, t_start = c({first}), t_end = c({last}))
r <- suppressWarnings(estimate_R(c({cases}), method = "parametric_si", config = make_config(config)))$R
write.csv(r[c("Mean(R)", "Quantile.0.025(R)", "Quantile.0.975(R)")], row.names = FALSE)
"""


def exact_series(new, population=None):
    """Return a series that holds these new cases, with no repair and no flag."""
    new = np.asarray(new, dtype=float)
    dates = pd.date_range("2021-03-01", periods=len(new), name="date")  # a Monday
    table = pd.DataFrame({"cases": np.where(np.isnan(new), np.nan, np.nancumsum(new))}, dates)
    flags = pd.DataFrame({"start": dates[:0], "end": dates[:0], "kind": [], "note": []})
    return sm.CaseSeries(History(table, stored=Repaired(new, 0.0, flags)), population=population, gamma=GAMMA)


def segmentations(days, shortest, start=0):
    """Yield every segmentation of the days from ``start`` on, as a tuple of its segments' first days."""
    if days - start >= shortest:
        yield (start,)
    for following in range(start + shortest, days - shortest + 1):
        yield from ((start, *rest) for rest in segmentations(days, shortest, following))


def enumerate_posterior(series, model):
    """Return each segmentation's posterior probability, and each day's posterior mean of R.

    The dispersion φ, the initial number infectious and R are integrated on a grid, with axes in that order.
    """
    new = series.new.to_numpy()
    daily = series.daily.to_numpy()
    days = len(series)
    z = np.linspace(-4.5, 4.5, 37)
    dispersion = np.exp(DISPERSION_PRIOR.centre + DISPERSION_PRIOR.scale * z)[:, None, None]
    median_infectious = (daily[:7].mean() + 0.1) / model.r_median / GAMMA
    infectious = (median_infectious * np.exp(EARLIER_LOG_SD * z))[None, :, None]
    log_r = np.linspace(-4, 4, 241)
    r_prior = special.log_softmax(stats.norm.logpdf(log_r, np.log(model.r_median), model.r_spread))

    terms = np.zeros((days, len(z), len(z), len(log_r)))  # each report's log likelihood, on its middle day
    first = 0
    mean = 0.0
    for day in range(days):
        mean = mean + np.exp(log_r) * GAMMA * infectious * (1 - daily[:day].sum() / series.population)
        infectious = (1 - GAMMA) * infectious + daily[day]
        if not np.isnan(new[day]):
            size = dispersion * (day - first + 1)
            terms[(first + day) // 2] = stats.nbinom.logpmf(new[day], size, size / (size + mean))
            first = day + 1
            mean = 0.0

    every = list(segmentations(days, model.min_segment))
    pieces = [list(zip(starts, (*starts[1:], days), strict=True)) for starts in every]
    evidence = {}
    mean_r = {}
    for start, end in set().union(*pieces):
        joint = terms[start:end].sum(axis=0) + r_prior
        evidence[start, end] = special.logsumexp(joint, axis=-1)
        mean_r[start, end] = special.softmax(joint, axis=-1) @ np.exp(log_r)
    shared_prior = -0.5 * np.add.outer(z**2, z**2)
    weights = special.softmax(
        [
            shared_prior + sum(evidence[piece] + special.logit(model.omega) for piece in each)
            for each in pieces
        ]
    )
    r = np.zeros(days)
    for weight, each in zip(weights, pieces, strict=True):
        for start, end in each:
            r[start:end] += (weight * mean_r[start, end]).sum()
    return dict(zip(every, weights.sum(axis=(1, 2)), strict=True)), r


def against_enumeration(new, shortest, draws):
    """Fit the daily cases ``new``, and return the sampler's errors against the enumerated posterior."""
    series = exact_series(new, population=5_000)
    model = sm.JointSIR(omega=0.15, min_segment=shortest, weekday=False, superspreading=1e6, draws=draws)
    exact, r = enumerate_posterior(series, model)
    fit = model.fit(series, seed=1)
    inclusion = np.zeros(len(series))
    for starts, probability in exact.items():
        inclusion[list(starts[1:])] += probability
    rows, counts = np.unique(fit.segmentations, axis=0, return_counts=True)
    drawn = {tuple(np.flatnonzero(row)): n / counts.sum() for row, n in zip(rows, counts, strict=True)}
    return {
        "segmentations": len(exact),
        "total variation": sum(abs(drawn.get(key, 0) - exact.get(key, 0)) for key in exact | drawn) / 2,
        "inclusion error": np.abs(fit.inclusion - inclusion).max(),
        "relative R error": np.abs(fit.reproduction["mean"] / r - 1).max(),
    }


def calibration_ranks(seed, days=42, kept=19, thinning=15):
    """Simulate from the prior, fit, and rank each true value among ``kept`` posterior draws."""
    rng = np.random.default_rng([seed, 99])
    model = sm.JointSIR(omega=0.05, chains=1, draws=kept * thinning)
    while True:
        starts = np.r_[True, rng.random(days - 1) < model.omega]
        if np.diff(np.flatnonzero(starts), append=days).min() >= model.min_segment:
            break
    r = rng.lognormal(np.log(model.r_median), model.r_spread, days)[np.cumsum(starts)]
    dispersion = rng.lognormal(DISPERSION_PRIOR.centre, DISPERSION_PRIOR.scale)
    weekday = 7 * special.softmax(rng.normal(0, WEEKDAY_LOG_SD, 7))
    infectious = initial_infectious = rng.lognormal(np.log(200), EARLIER_LOG_SD)
    k = np.exp(rng.uniform(*np.log(K_RANGE)))
    new = []
    excess = np.zeros(days + FOLLOWED_DAYS + 1)  # what superspreading adds to the number infectious
    for day in range(days):
        mean = r[day] * GAMMA * (infectious + excess[day]) * weekday[day % 7]
        cases = rng.poisson(rng.gamma(dispersion, mean / dispersion))
        new.append(cases)
        infectious = (1 - GAMMA) * infectious + cases
        if 0 < cases < 1000 and sum(new[:-1]) >= 30:
            variance = 1 / (k * cases)
            lags = np.arange(FOLLOWED_DAYS)
            power = variance + np.sqrt(variance**2 + variance)
            infectiousness = (1 + power) * rng.beta(1 / power, 1)
            excess[day + 1 + lags] += (infectiousness - 1) * cases * (1 - GAMMA) ** lags

    run = model.start(exact_series(new), seed, None)
    # The default prior is centred on the data. Calibration needs the fixed prior that simulated them.
    run.priors = run.priors._replace(earlier=Prior(np.log(200 * GAMMA), EARLIER_LOG_SD))
    draws = {
        name: values[0, ::thinning]
        for name, values in run.advance(run.total).fit().arrays.items()
        if values.ndim > 1
    }
    pairs = {
        "change points": (starts.sum(), draws["starts"].sum(axis=1)),
        "first R": (r[0], draws["r0"][:, 0]),
        "middle R": (r[days // 2], draws["r0"][:, days // 2]),
        "last R": (r[-1], draws["r0"][:, -1]),
        "dispersion": (dispersion, draws["dispersion"]),
        "superspreading": (k, draws.get("superspreading", np.exp(rng.uniform(*np.log(K_RANGE), kept)))),
        "Monday's factor": (weekday[0], draws["weekday_factor"][:, 0]),
        "initial number infectious": (initial_infectious, draws["starting_pool"]),
    }
    return {
        name: (values < truth).sum() + rng.integers((values == truth).sum() + 1)
        for name, (truth, values) in pairs.items()
    }


def calibration(runs, bins=10):
    """Return the p-value of a chi-squared test that each quantity's ranks are uniform."""
    ranks = pd.DataFrame([calibration_ranks(seed) for seed in range(runs)]) * bins // 20
    return ranks.apply(lambda column: stats.chisquare(np.bincount(column, minlength=bins)).pvalue)


def against_epiestim():
    """Return R on fixed segments of SARS 2003, from EpiEstim and from two JointSIR fits.

    The fit "alike" makes EpiEstim's assumptions, and the fit "default" does not.
    """
    series = sm.load_example("sars-2003")
    script = EPIESTIM.format(
        cases=", ".join(f"{count:.0f}" for count in series.daily),
        first=", ".join(str(day + 1) for day in [1, *SARS_STARTS]),  # It counts from 1, and skips day 1.
        last=", ".join(str(day) for day in [*SARS_STARTS, len(series)]),
    )
    output = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True, check=True).stdout
    columns = ["r0", "r0_lower", "r0_upper"]
    tables = {"EpiEstim": pd.read_csv(io.StringIO(output)).set_axis(columns, axis=1)}
    alike = {"dispersion": 1e6, "starting_pool": 0, "weekday": False, "r_median": 3.5, "r_spread": 1.2}
    for name, settings in (("alike", alike), ("default", {})):
        model = sm.JointSIR(**SARS_INTERVAL, **settings)
        segments = model.fit(series, seed=1, change_points=series.dates[SARS_STARTS]).segments
        tables[name] = segments[columns]
    return pd.concat(tables, axis=1).set_index(segments["start"])


if __name__ == "__main__":
    errors = {name: against_enumeration(*case, draws=10_000) for name, case in SHORT_SERIES.items()}
    print("Against enumeration, 40,000 draws", pd.DataFrame(errors).T.round(4).to_string(), sep="\n")
    print("\nCalibration, 1,000 runs: p-values", calibration(1000).round(3).to_string(), sep="\n")
    print("\nSARS 2003", against_epiestim().round(2).to_string(), sep="\n")
