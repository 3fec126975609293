"""Stage one's model (section 3.3): a Poisson regression of the pool in segments, and each segment's score."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp

from smilesnb._errors import DataError, suggestion
from smilesnb.core._compile import lean_kernel, subroutine
from smilesnb.core._model import Model
from smilesnb.core._segmentation import backward, forward
from smilesnb.series._series import CaseSeries, Reports

SIGMA2_GRID = np.geomspace(1e-4, 1e-2, 10)

_PLAUSIBLE = -12.0  # the log probability above which a segment is scored at its own mode
_WITHIN_REACH = -30.0  # above this, the neighbours of an underrated segment are scored again too
_SHORT, _SMALL = 8, 10.0  # segments of so few steps, with so low a mean count, are always scored again
_ROUGH, _REFINED, _UNDERRATED = 0, 1, 2


class Regression(NamedTuple):
    """The data and priors of stage one (equation 4), a row a step."""

    counts: np.ndarray  # the infectious pool, I
    log_counts: np.ndarray  # log(I + 0.5)
    log_factorials: np.ndarray  # log(I!)
    design: np.ndarray  # X: ones, time, then the covariates
    variances: np.ndarray  # the diagonal of H
    offset: float  # log N
    sigma2: float
    log_odds: np.ndarray  # of starting a segment, from ω
    shortest: int  # the fewest steps in a segment


class Table(NamedTuple):
    """The segment scores at one sigma², and their forward totals."""

    problem: Regression
    scores: np.ndarray
    totals: np.ndarray


class Scratch(NamedTuple):
    """Room for the kernels' work on one segment."""

    factor: np.ndarray  # from `factorise`
    coefficients: np.ndarray
    points: np.ndarray  # by step: the log rate at which the Poisson term is expanded
    means: np.ndarray  # and the rate


def new_scratch(problem: Regression) -> Scratch:
    steps, size = problem.design.shape
    return Scratch(np.empty((size + 1, size)), np.empty(size), np.empty(steps), np.empty(steps))


class StageOne:
    """The segmented regression of one series. A *step* is a report: a day, for daily data.

    Attributes
    ----------
    first_days, last_days : ndarray
        The days that each step covers. A segment that starts at a step is dated by its first day.
    fixed : ndarray or None
        The steps at which segments start, if the user gave them.
    """

    def __init__(self, model: Model, series: CaseSeries, fixed_days: np.ndarray | None) -> None:
        self.gamma = model.gamma or series.gamma
        self.first_days, self.last_days, _ = outbreak_reports(series)
        self.counts = _pool(series, self.gamma, self.last_days)
        covariates = _covariates(series, model.covariates, self.last_days)
        values = covariates.to_numpy(float)
        self.covariate_names, self.covariate_scales = list(covariates), values.std(axis=0, ddof=1)
        standardised = (values - values.mean(axis=0)) / self.covariate_scales
        design = np.column_stack([np.ones(len(self.counts)), self.last_days + 1.0, standardised])
        # A report of several days starts a segment if any of its days would have.
        none = (self.last_days - self.first_days + 1) * math.log1p(-model.omega)
        self.log_odds = np.r_[0.0, (np.log(-np.expm1(none)) - none)[1:]]
        self.fixed = None
        if fixed_days is not None:
            self.fixed = _fixed_steps(series, fixed_days, self.last_days)
            self.first_days[self.fixed] = fixed_days
            self.log_odds[:] = 0.0
        self.first_days[0] = 0  # any days before the outbreak join the first segment
        self._problem = Regression(
            counts=self.counts,
            log_counts=np.log(self.counts + 0.5),
            log_factorials=gammaln(self.counts + 1),
            design=np.ascontiguousarray(design),
            variances=np.array([model.h0] + [model.h1] * (design.shape[1] - 1), dtype=float),
            offset=math.log(series.population or 1),
            sigma2=math.nan,
            log_odds=self.log_odds,
            shortest=model.min_segment,
        )

    def table(self, sigma2: float, refine: bool = True) -> Table:
        """Score every segment: roughly at first, then by Laplace's method wherever it matters."""
        problem, steps = self._problem._replace(sigma2=float(sigma2)), len(self.counts)
        scores, scratch = np.full((steps + 1, steps), -np.inf), new_scratch(problem)
        if self.fixed is not None:
            for start, end in zip(self.fixed, [*self.fixed[1:], steps], strict=True):
                scores[end, start] = fit_segment(problem, start, end, scratch)
            return Table(problem, scores, forward(scores))
        # A lone case among zeros has a rate far below 1, so the smallest counts expand near their neighbours.
        nearby = np.convolve(np.pad(self.counts, 3, "symmetric"), np.ones(7), "valid") / 7 + 0.05
        means = np.minimum(self.counts + 0.5, np.where(self.counts <= 3, nearby, np.inf))
        weights, responses, constants, shrinkages = _expand(
            self.counts, np.log(means), means, problem.offset, sigma2
        )
        constants += np.log(shrinkages) / 2 - problem.log_factorials
        _rough_scores(problem, weights, responses, constants, scratch.factor.copy(), scratch.factor, scores)
        totals, state = forward(scores), np.zeros(scores.shape, dtype=np.int8)
        for _ in range(20 if refine else 0):
            correction = _refine_scores(Table(problem, scores, totals), backward(scores), state, scratch)
            totals = forward(scores)
            if correction < 1:
                break
        return Table(problem, scores, totals)

    def evidence(self) -> tuple[np.ndarray, Table]:
        """The log marginal likelihood of each sigma² on the grid, and the table of the best."""
        rough = np.array([self.table(sigma2, refine=False).totals[-1] for sigma2 in SIGMA2_GRID])
        # Only values that could win are corrected. Small counts make the rough scores less trustworthy.
        margin = 3 + 0.1 * np.count_nonzero(self.counts < 30)
        contenders = np.flatnonzero(rough >= rough.max() - margin)
        # The correction is smooth in sigma², so it is found at their two ends and around the peak.
        corrections, best, evidence = np.full(len(rough), np.nan), None, rough
        while due := [
            index
            for index in contenders[np.isnan(corrections[contenders])]
            if index in contenders[[0, -1]] or abs(index - evidence.argmax()) <= 1
        ]:
            for index in due:
                table = self.table(SIGMA2_GRID[index])
                corrections[index] = table.totals[-1] - rough[index]
                if best is None or table.totals[-1] > best.totals[-1]:
                    best = table
            known = np.flatnonzero(~np.isnan(corrections))
            evidence = rough + np.interp(np.arange(len(rough)), known, corrections[known])
        assert best is not None
        return evidence - self._log_prior_total(), best

    def _log_prior_total(self) -> float:
        """The log of the summed prior odds of all allowed segmentations."""
        if self.fixed is not None:
            return 0.0
        totals = np.full(len(self.counts) + 1, -np.inf)
        totals[0], running, shortest = 0.0, -np.inf, self._problem.shortest
        for start in range(len(totals) - shortest):
            running = np.logaddexp(running, totals[start] + self.log_odds[start])
            totals[start + shortest] = running
        return float(totals[-1])


def best_line(problem: Regression, start: int, end: int) -> np.ndarray:
    """One segment's most probable line, as a log count. Under zeros alone it has no floor."""
    if not problem.counts[start:end].any():
        return np.full(end - start, -np.inf)
    fit_segment(problem, start, end, scratch := new_scratch(problem))
    design, coefficients = problem.design[start:end], scratch.coefficients
    return problem.offset + design @ coefficients - design[-1, 1] * coefficients[1]


def outbreak_reports(series: CaseSeries) -> Reports:
    """The reports of local cases from the outbreak's start."""
    first, last, counts = series.reports(local=True)
    begun = last >= series.onset
    return Reports(first[begun], last[begun], counts[begun])


def regressed_pool(series: CaseSeries, gamma: float) -> pd.Series:
    """Stage one's I. A column of the infectious serves even where its removals are unfit to give R."""
    history = series.history
    if (
        "infectious" in history.reported
        and history.source_infectious is not None
        and not history.infectious_is_interrupted
    ):
        return pd.Series(
            history.source_infectious[history.first :], series.dates, name="infectious", copy=True
        )
    return series.infectious(gamma)


def _pool(series: CaseSeries, gamma: float, days: np.ndarray) -> np.ndarray:
    pool = regressed_pool(series, gamma).iloc[days]
    if not pool.min() >= 0:
        raise DataError(
            f"{series.name} has {pool.min():,.0f} infectious people on {pool.idxmin():%Y-%m-%d}. "
            "Mend its deaths and recoveries, or read the cases alone so that the pool is reconstructed."
        )
    return np.array(pool, dtype=float)


def _covariates(series: CaseSeries, names: list[str] | None, days: np.ndarray) -> pd.DataFrame:
    table = series.covariates.iloc[days]
    for name in table if names is None else names:
        if name not in table:
            raise DataError(
                f"{series.name} has no covariate {name!r}.{suggestion(name, table.columns)} "
                "Name its column in read_cases(..., covariates=[...])."
            )
        if not np.isfinite(table[name]).all():
            raise DataError(
                f"The covariate {name!r} has no value on {(~np.isfinite(table[name])).idxmax():%Y-%m-%d}. "
                "Fill it in, or choose a window without that day."
            )
        if table[name].nunique() < 2:
            raise DataError(f"The covariate {name!r} never varies in this window, so leave it out.")
    return table if names is None else table[list(dict.fromkeys(names))]


def _fixed_steps(series: CaseSeries, days: np.ndarray, last_days: np.ndarray) -> np.ndarray:
    steps = np.searchsorted(last_days, days)
    empty = np.flatnonzero(np.diff(steps, append=len(last_days)) == 0)
    if len(empty):
        raise DataError(
            f"The segment from {series.dates[days[empty[0]]]:%Y-%m-%d} holds no report. "
            "Move the change points further apart, or drop one."
        )
    return steps


# One segment's regression of log counts on time and covariates.
#
# A segment's coefficients are held in a local basis, with time counted from its last step (`origin`), which
# keeps short segments late in a long series well conditioned. The prior is still the paper's, on the
# intercept at time zero.
#
# `system` is a `(p + 1, p)` array: the lower triangle of the coefficients' precision, and below it the
# weighted responses. `factorise` turns it into the Cholesky factor, with the whitened mean below.


@subroutine
def set_prior(system: np.ndarray, variances: np.ndarray, origin: float) -> None:
    for i in range(len(system)):
        for j in range(len(variances)):
            system[i, j] = 1 / variances[j] if i == j else 0.0
    system[1, 0] -= origin / variances[0]
    system[1, 1] += origin * origin / variances[0]


@subroutine
def add_step(
    system: np.ndarray,
    design: np.ndarray,
    step: int | np.uint64,
    origin: float,
    weight: float,
    response: float,
) -> None:
    """Add one observation. ``response`` is already multiplied by ``weight``."""
    size, time = design.shape[1], design[step, 1] - origin
    system[0, 0] += weight
    system[1, 0] += weight * time
    system[1, 1] += weight * time * time
    system[size, 0] += response
    system[size, 1] += response * time
    for j in range(2, size):
        value = design[step, j]
        system[size, j] += response * value
        for k in range(j + 1):
            system[j, k] += weight * value * (time if k == 1 else design[step, k])


@subroutine
def factorise(system: np.ndarray, variances: np.ndarray, factor: np.ndarray) -> float:
    """Fill ``factor``, in place or not. Returns what integrating out the coefficients adds to a score."""
    size = len(variances)
    shrinkage, explained, scale = 1.0, 0.0, 1.0
    for j in range(size):
        for i in range(j, size + 1):
            value = system[i, j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if i == j:
                shrinkage, scale = shrinkage * value * variances[j], 1 / math.sqrt(value)
            factor[i, j] = value * scale
        explained += factor[size, j] * factor[size, j]
    return (explained - math.log(shrinkage)) / 2


@subroutine
def unwhiten(factor: np.ndarray, values: np.ndarray) -> None:
    """Turn standard normal ``values`` into a draw of the coefficients, in place. Zeros give their mean."""
    size = len(values)
    for j in range(size - 1, -1, -1):
        values[j] += factor[size, j]
        for k in range(j + 1, size):
            values[j] -= factor[k, j] * values[k]
        values[j] /= factor[j, j]


@subroutine
def line(design: np.ndarray, step: int, origin: float, coefficients: np.ndarray) -> float:
    """The regression line at one step, without the offset."""
    value = coefficients[0] + (design[step, 1] - origin) * coefficients[1]
    for j in range(2, len(coefficients)):
        value += design[step, j] * coefficients[j]
    return value


@subroutine
def log_prior(coefficients: np.ndarray, variances: np.ndarray, origin: float) -> float:
    """The log density of the coefficients, without its powers of 2π."""
    intercept = coefficients[0] - origin * coefficients[1]
    total, volume = intercept * intercept / variances[0], variances[0]
    for j in range(1, len(variances)):
        total += coefficients[j] * coefficients[j] / variances[j]
        volume *= variances[j]
    return -(total + math.log(volume)) / 2


# Approximate marginal likelihoods of Poisson segments: the table from which segmentations are proposed.
#
# Each Poisson term is replaced by a Gaussian in the log rate. One expansion point a step scores all segments
# from running sums. The segments that matter are then scored again, each at its own mode.


@subroutine
def _expand(count: Any, point: Any, mean: Any, offset: float, sigma2: float) -> tuple[Any, Any, Any, Any]:
    """One step's log likelihood in its line ``m``, with the step's own error integrated out.

    The Poisson term is expanded at ``mean``, whose log is ``point``. But for log(I!), the result is
    ``response * m - weight * m**2 / 2 + constant + log(shrinkage) / 2``.
    """
    gradient, level, shrinkage = count - mean, point - offset, 1 / (1 + sigma2 * mean)
    constant = count * point - mean
    constant += (sigma2 * gradient * gradient / 2 - (gradient + mean * level / 2) * level) * shrinkage
    return mean * shrinkage, (gradient + mean * level) * shrinkage, constant, shrinkage


@lean_kernel
def _rough_scores(
    problem: Regression,
    weights: np.ndarray,
    responses: np.ndarray,
    constants: np.ndarray,
    sums: np.ndarray,
    factor: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill ``scores[end, start]`` for every segment that is long enough, prior odds included."""
    design, variances = problem.design, problem.variances
    for end in range(1, len(design) + 1):
        origin, constant = design[end - 1, 1], 0.0
        set_prior(sums, variances, origin)
        for start in range(end - 1, -1, -1):
            add_step(sums, design, np.uint64(start), origin, weights[start], responses[start])
            constant += constants[start]
            if end - start >= problem.shortest:
                scores[end, start] = problem.log_odds[start] + constant + factorise(sums, variances, factor)


@lean_kernel
def fit_segment(problem: Regression, start: int, end: int, scratch: Scratch) -> float:
    """Laplace's method: leave the coefficients and their factor, and return the log marginal likelihood."""
    counts, design, variances = problem.counts, problem.design, problem.variances
    offset, sigma2, (factor, coefficients, points, means) = problem.offset, problem.sigma2, scratch
    origin, total, score = design[end - 1, 1], 0.0, 0.0
    steps = range(np.uint64(start), np.uint64(end))  # unsigned indices need no checks
    for step in steps:
        points[step], means[step] = problem.log_counts[step], counts[step] + 0.5
        total += counts[step]
    # Zeros say only that the line lies low, as it does under nearly half of a wide prior. No Gaussian
    # fits that, so the prior stands in.
    empty = total == 0 and offset < math.sqrt(variances[0])
    for _round in range(50):  # Newton's method
        set_prior(factor, variances, origin)
        previous, score, product = score, 0.0, 1.0
        if not empty:
            for step in steps:
                weight, response, constant, shrinkage = _expand(
                    counts[step], points[step], means[step], offset, sigma2
                )
                add_step(factor, design, step, origin, weight, response)
                score += constant - problem.log_factorials[step]
                product *= shrinkage
                if product < 1e-100:  # a log for every step would be slow
                    score, product = score + math.log(product) / 2, 1.0
        score += math.log(product) / 2 + factorise(factor, variances, factor)
        for j in range(len(coefficients)):
            coefficients[j] = 0.0
        unwhiten(factor, coefficients)
        if empty or abs(score - previous) < 0.02:
            break
        for step in steps:
            point, mean = points[step], means[step]
            pull = offset + line(design, step, origin, coefficients) - point + sigma2 * (counts[step] - mean)
            # A long step up would overshoot, as the exponential outruns its expansion.
            points[step] = min(point + pull / (1 + sigma2 * mean), max(point, 0.0) + 2)
            means[step] = math.exp(points[step])
    return math.log(0.4) if empty else score


@lean_kernel
def _refine_scores(table: Table, after: np.ndarray, state: np.ndarray, scratch: Scratch) -> float:
    """Score again, by `fit_segment`, each segment that could be drawn. Returns the largest correction.

    ``after`` is the backward totals, and ``state`` starts as zeros. An overrated segment looks plausible, and
    so gets corrected. An underrated one does not, so the search spreads to them from short or empty segments
    and from underrated neighbours.
    """
    problem, scores, before = table.problem, table.scores, table.totals
    steps, largest = len(problem.counts), 0.0
    for end in range(1, steps + 1):
        total = 0.0
        for start in range(end - 1, -1, -1):
            total += problem.counts[start]
            rest = before[start] + after[end] - before[steps]
            if state[end, start] != _ROUGH or not math.isfinite(scores[end, start]):
                continue
            sparse = total == 0 or (end - start <= _SHORT and total < _SMALL * (end - start))
            suspect = state[end - 1, start] == _UNDERRATED
            suspect = suspect or (start + 1 < end and state[end, start + 1] == _UNDERRATED)
            if sparse or suspect or rest + scores[end, start] > _PLAUSIBLE:
                score = problem.log_odds[start] + fit_segment(problem, start, end, scratch)
                correction = score - scores[end, start]
                state[end, start] = (
                    _UNDERRATED if correction > 1 and rest + score > _WITHIN_REACH else _REFINED
                )
                if math.isfinite(score):
                    scores[end, start] = score
                    largest = max(largest, abs(correction))
    return largest


def poisson_lognormal(counts: np.ndarray, trend: np.ndarray, sigma2: float) -> np.ndarray:
    """The log probability of each count given its line, with the day's own log rate integrated out.

    A log rate has only its own count to go on, so leaving that count out with the rate still in would make
    every importance weight heavy-tailed. The integral is Gauss-Hermite quadrature about the mode.
    """
    trust = sigma2 * (counts + 0.5)
    mode = (trend + trust * np.log(counts + 0.5)) / (1 + trust)
    for _ in range(4):
        mode += (trend - mode + sigma2 * (counts - np.exp(mode))) / (1 + sigma2 * np.exp(mode))
    inflation = 1 + sigma2 * np.exp(mode)
    nodes, weights = (part.reshape(-1, *[1] * mode.ndim) for part in np.polynomial.hermite_e.hermegauss(7))
    rates = mode + nodes * np.sqrt(sigma2 / inflation)
    terms = counts * rates - np.exp(rates) + (nodes**2 - (rates - trend) ** 2 / sigma2) / 2
    return (
        logsumexp(terms + np.log(weights / weights.sum()), axis=0)
        - np.log(inflation) / 2
        - gammaln(counts + 1)
    )
