"""The counts under a change in R, simulated from the baseline's own counts so that the two are coupled.

A forecast is more than the model's projection, so it cannot simply be run again with another R. Instead each
of its draws is taken as an epidemic that happened, and the renewal equation gives every day's expected cases
in it and under the plan. Where the plan expects fewer, each case is kept with the ratio of the two as its
probability. Where it expects more, Poisson cases are added. A case that is removed causes no later ones, and
one that is added starts its own chain of transmission.

Each count is a quantile of its distribution at a random level that all plans share. So a deeper cut keeps
fewer cases in the same draw. Arrays have the shape (days, draws) unless their description says otherwise.
"""

import numpy as np
from scipy.special import gammaincinv, ndtri

from smilesnb.core._distributions import MOST_CASES
from smilesnb.core._outlook import Outlook

_TINY = 1e-9  # keeps a ratio defined where the model expects no cases
_TRUSTED_COUNT = 10  # The baseline's level is its count if it is well above this, and its mean if well below.
_NORMAL_MEAN = 20  # A binomial count with a larger mean is drawn from its normal approximation.
_POISSON_TRIALS = 1e15  # A binomial count of this many trials is a Poisson count.
_AVERAGED_OUT = 100  # Superspreading averages out among cases whose number times k is more than this.


def change_in_cases(
    outlook: Outlook, start: int, baseline: np.ndarray, factors: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return the cases that multiplying R by ``factors`` adds to ``baseline``. Averted cases are negative.

    The days begin with the series' day ``start``. ``levels`` are uniform random numbers, of shape
    (2, days, draws): the first for the counts, and the second for the infectiousness of added cases.
    """
    transmission = outlook.transmission
    draws = outlook.draws
    days = len(baseline)
    population = transmission.series.population or np.inf
    earlier_cases = baseline.cumsum(axis=0) - baseline
    susceptible = (transmission.susceptible()[start] - earlier_cases / population).clip(_TINY)  # S/N
    people_left = (population * transmission.susceptible()[start] - baseline.cumsum(axis=0)).round().clip(0)

    # The cases are by date of report, so the plan's R is carried over to those dates.
    r = outlook.r_from(start).clip(_TINY) * susceptible
    weekdays = (transmission.series.dates[0].day_of_week + start + np.arange(days)) % 7
    baseline_rate = transmission.r_by_report(start, r) * draws.weekday.T[weekdays]
    plan_rate = transmission.r_by_report(start, r * factors) * draws.weekday.T[weekdays]
    from_past = transmission.infectiousness_from_past(start, days, draws) + _TINY
    imported = transmission.import_rates(start, days)
    only_cut = np.logical_and.accumulate(factors <= 1)
    only_raised = np.logical_and.accumulate(factors >= 1)

    change = np.zeros(baseline.shape)
    extra_infectiousness = np.zeros(baseline.shape)  # of each day's cases
    extra_cases = np.zeros(baseline.shape[1])  # so far
    for day in range(days):
        weights = transmission.weights[:day][::-1].copy()
        total = from_past[day] + weights @ baseline[:day]  # Λ
        plan_total = (total + weights @ extra_infectiousness[:day]).clip(_TINY)
        mean = baseline_rate[day] * total
        plan_mean = plan_rate[day] * plan_total
        # By date of report, R overshoots a little when a plan ends. That must not make a cut add cases, or a
        # rise remove them. Only immunity can do so, by way of the plan's Λ and its susceptible share.
        most = np.where(only_cut[day], baseline_rate[day] * np.maximum(total, plan_total), np.inf)
        least = np.where(only_raised[day], baseline_rate[day] * np.minimum(total, plan_total), 0)
        plan_mean = plan_mean.clip(least, most)
        plan_mean *= (1 - extra_cases / population / susceptible[day]).clip(0)

        difference = change_in_counts(
            baseline[day], mean + imported[day], plan_mean + imported[day], levels[0, day]
        )
        change[day] = np.minimum(difference, people_left[day] - extra_cases)
        extra_infectiousness[day] = _infectiousness(change[day], draws.superspreading, levels[1, day])
        extra_cases += change[day]
    return change


def change_in_counts(
    counts: np.ndarray, mean: np.ndarray, plan_mean: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return what to add to ``counts`` if their expected value is ``plan_mean`` in place of ``mean``.

    ``levels`` are uniform random numbers. All the arrays have the same shape, which may be any.
    """
    share_averted = ((mean - plan_mean) / mean.clip(1e-300)).clip(0, 1)
    averted = _binomial_quantile(levels, counts, share_averted)
    # A large count may be far from the model's mean, and the added cases are in proportion to the count.
    added_mean = (plan_mean - mean).clip(0) * (_TRUSTED_COUNT + counts) / (_TRUSTED_COUNT + mean)
    trials = np.full(counts.shape, _POISSON_TRIALS)
    return _binomial_quantile(levels, trials, added_mean.clip(max=MOST_CASES) / trials) - averted


def _infectiousness(change: np.ndarray, k: np.ndarray | None, levels: np.ndarray) -> np.ndarray:
    """Return the summed infectiousness of each draw's added cases, or minus that of its averted ones.

    ``k`` is as `Draws.superspreading`. An average case counts as 1. All the arrays have shape (draws,).
    """
    if k is None:
        return change
    infectiousness = change.copy()
    few = (change > 0) & (k * change < _AVERAGED_OUT)
    infectiousness[few] = gammaincinv(k[few] * change[few], levels[few]) / k[few]
    return infectiousness


def _binomial_quantile(levels: np.ndarray, trials: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return the quantiles of binomial counts at ``levels``. SciPy's function is too slow for a slider."""
    counts_failures = probability > 0.5  # The rarer outcome is counted.
    probability = np.where(counts_failures, 1 - probability, probability)
    levels = np.where(counts_failures, 1 - levels, levels).clip(1e-12, 1 - 1e-12)
    mean = trials * probability
    counts = np.zeros(mean.shape)

    large = mean > _NORMAL_MEAN
    z = ndtri(levels[large])
    skew_correction = (1 - 2 * probability[large]) * (z**2 - 1) / 6
    counts[large] = np.round(mean[large] + z * np.sqrt(mean * (1 - probability))[large] + skew_correction)

    # For the others, the probabilities of 0, 1, 2, ... are added up until they reach the level.
    small = (mean > 0) & ~large
    counts[small] = _count_up(levels[small], trials[small], probability[small])
    counts = counts.clip(0, trials)
    return np.where(counts_failures, trials - counts, counts)


def _count_up(levels: np.ndarray, trials: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Return exact quantiles of binomial counts that have small means. The arrays have one axis."""
    counts = np.zeros(len(levels))
    odds = probability / (1 - probability)
    mass = np.exp(trials * np.log1p(-probability))
    remaining = levels - mass
    for count in range(4 * _NORMAL_MEAN):
        is_higher = remaining > 0
        if not is_higher.any():
            break
        counts += is_higher
        mass *= (trials - count) / (count + 1) * odds
        remaining -= mass
    return counts
