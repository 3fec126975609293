"""Cases and deaths in one fit, beside cases alone: ``python benchmarks/streams_simulated.py --runs 50``.

The infections come from branching.py, which shares no code with the package. Each is then reported, and dies,
with a probability that can change. Renewal is given the true generation interval and both true delays. R is
scored on the days that neither fit marks as resting on the prior.
"""

import argparse
import itertools
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from branching import COVID, START, WEEKDAY_SHARES, count_by_day, expected_infections, gamma_by_day, simulate
from renewal_small import r_scores

import smilesnb as sm

DAYS = 120
EARLIER_DAYS = 50  # The epidemic runs for this long before the series starts.
DEATH_DELAY = (23, 9)
MEAN_INFECTIONS = 2000  # a day
HIGHEST_SHARE = 0.5  # of infections that are reported, on the best weekday
FATALITY = 0.01  # at its highest
REPORTING_SD = 0.1  # of the log error in a day's cases, and in its deaths
CHANGE_DAY = 60


class Design(NamedTuple):
    """Each field has points (day of the series, value), between which it moves linearly on the log scale."""

    r: tuple
    testing: tuple = ((0, 1),)  # by day of report
    severity: tuple = ((0, 1),)  # by day of infection

    @property
    def has_constant_r(self):
        return len(self.r) == 1

    @property
    def has_abrupt_testing(self):
        return self.testing[-1][0] == CHANGE_DAY


CONSTANT = ((0, 1.05),)
DESIGNS = {
    "Testing doubles overnight": Design(CONSTANT, testing=((CHANGE_DAY - 1, 1), (CHANGE_DAY, 2))),
    "Testing halves overnight": Design(CONSTANT, testing=((CHANGE_DAY - 1, 2), (CHANGE_DAY, 1))),
    "Testing rises fivefold in 50 days": Design(((20, 1.3), (70, 0.85)), testing=((30, 1), (80, 5))),
    "Severity halves in 90 days": Design(((20, 1.3), (70, 0.85)), severity=((10, 2), (100, 1))),
    "Both are steady, and R steps": Design(((49, 1.25), (50, 0.85))),
    "Both are steady, and R drifts": Design(((20, 1.3), (70, 0.85))),
}


def by_day(points):
    """Return the value on each simulated day, from the first of the `EARLIER_DAYS`."""
    days, values = np.transpose(points)
    return np.exp(np.interp(np.arange(-EARLIER_DAYS, DAYS), days, np.log(values)))


def delayed(infections, delay, rng):
    """Return the number of the daily ``infections`` that fall due on each day."""
    days = np.repeat(np.arange(len(infections)), infections)
    return count_by_day(days + rng.choice(len(delay), len(days), p=delay), len(infections))


def with_errors(probabilities, rng):
    return (probabilities * rng.lognormal(0, REPORTING_SD, len(probabilities))).clip(max=1)


def make_series(design, rng):
    """Return a series of cases with a stream of deaths, and the true R by date."""
    r = by_day(design.r)
    r[: EARLIER_DAYS - 20] = 1  # so that the epidemic starts from many cases
    one_import = np.full(5, 0.2)
    per_import = expected_infections(r, one_import, COVID.generation)[EARLIER_DAYS:].mean()
    imports = rng.multinomial(round(MEAN_INFECTIONS / per_import), one_import)
    infections = simulate(r, imports, COVID, k=1.0, rng=rng).infections

    dates = pd.date_range(START, periods=len(r), name="date")
    testing, severity = by_day(design.testing), by_day(design.severity)
    share = HIGHEST_SHARE * testing / testing.max() * WEEKDAY_SHARES[dates.day_of_week]
    cases = rng.binomial(delayed(infections, COVID.delay, rng), with_errors(share, rng))
    fatal = rng.binomial(infections, with_errors(FATALITY * severity / severity.max(), rng))
    deaths = delayed(fatal, gamma_by_day(*DEATH_DELAY), rng)
    table = pd.DataFrame({"new_cases": cases, "new_deaths": deaths}, dates)[EARLIER_DAYS:]
    return sm.read_cases(table.reset_index()), pd.Series(r, dates)


def timed_fit(model, series, seed):
    began = time.process_time()
    fit = model.fit(series, seed=seed)
    return fit, time.process_time() - began


def one_run(name, run):
    """Fit one epidemic with and without its deaths, and return a row of scores for each fit."""
    design = DESIGNS[name]
    series, true_r = make_series(design, np.random.default_rng([list(DESIGNS).index(name), run]))
    alone = sm.Renewal(**COVID.settings)
    models = {"cases": alone, "both": alone.copy(streams=["deaths"], stream_delays={"deaths": DEATH_DELAY})}
    fits = {label: timed_fit(model, series, run) for label, model in models.items()}
    scored = series.dates[~np.any([fit.rests_on_prior for fit, _ in fits.values()], axis=0)]

    rows = []
    for label, (fit, seconds) in fits.items():
        row = {"design": name, "fit": label, **r_scores(fit.reproduction.loc[scored], true_r[scored])}
        if design.has_constant_r:
            row["false change in R"] = float(len(fit.change_points) > 0)
        if fit.streams:
            errors = (fit.ascertainment_changes["date"] - series.dates[CHANGE_DAY]).dt.days.abs()
            if design.has_abrupt_testing:
                row["testing dated"] = float(len(errors) == 1 and errors.iloc[0] <= 3)
            else:
                row["false change in testing"] = float(len(errors) > 0)
            row["divergence"] = float(any("disagree about R" in warning for warning in fit.warnings))
        rows.append(row | {"converged": float(fit.converged), "CPU seconds": seconds})
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=50, help="for each design")
    parser.add_argument("--first", type=int, default=0, help="the number of the first run, which is its seed")
    options = parser.parse_args()

    one_run(next(iter(DESIGNS)), 0)  # This loads the compiled sampler, which is not timed.
    tasks = itertools.product(DESIGNS, range(options.first, options.first + options.runs))
    runs = pd.DataFrame([row for task in tasks for row in one_run(*task)])
    print(runs.groupby(["design", "fit"], sort=False).mean().round(3).to_string(na_rep=""))


if __name__ == "__main__":
    main()
