"""Stage one's posterior (section 3.3) for a series: its steps, priors and table of segment scores."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d
from scipy.special import gammaln

from smilesnb._errors import DataError, suggestion
from smilesnb.data._series import CaseSeries
from smilesnb.samplers._laplace import fit_segment, refine_scores, rough_scores
from smilesnb.samplers._regression import Regression
from smilesnb.samplers._segmentation import backward, forward

if TYPE_CHECKING:
    from smilesnb.models._smiles._model import BayesSMILES

SIGMA2_GRID = np.geomspace(1e-4, 1e-2, 10)


@dataclass(frozen=True)
class Table:
    """The segment scores at one sigma², and their forward totals."""

    problem: Regression
    scores: np.ndarray
    totals: np.ndarray


class StageOne:
    """The segmented regression of one series. A *step* is a report: a day, for daily data.

    Attributes
    ----------
    first_days, last_days : ndarray
        The days that each step covers. A segment that starts at a step is dated by its first day.
    fixed : ndarray or None
        The steps at which segments start, if the user gave them.
    """

    def __init__(self, model: BayesSMILES, series: CaseSeries, fixed_days: np.ndarray | None) -> None:
        self.gamma = series.gamma if model.gamma is None else model.gamma
        self.shortest = model.min_segment
        self.first_days, self.last_days, _ = outbreak_reports(series)
        self.counts = _pool(series, self.gamma, self.last_days)
        covariates = _covariates(series, model.covariates, self.last_days)
        self.covariate_names, self.covariate_scales = list(covariates), covariates.std().to_numpy(float)
        standardised = ((covariates - covariates.mean()) / covariates.std()).to_numpy(float)
        design = np.column_stack([np.ones(len(self.counts)), self.last_days + 1.0, standardised])
        self._problem = Regression(
            self.counts,
            gammaln(self.counts + 1),
            np.ascontiguousarray(design),
            np.array([model.h0] + [model.h1] * (design.shape[1] - 1), dtype=float),
            math.log(series.population or 1),
            math.nan,
        )
        # A report of several days starts a segment if any of its days would have.
        none = (self.last_days - self.first_days + 1) * math.log1p(-model.omega)
        self.log_odds = np.r_[0.0, (np.log(-np.expm1(none)) - none)[1:]]
        self.fixed = None
        if fixed_days is not None:
            self.fixed = _fixed_steps(series, fixed_days, self.last_days)
            self.first_days[self.fixed] = fixed_days
            self.log_odds[:] = 0.0
        self.first_days[0] = 0  # any days before the outbreak join the first segment

    def table(self, sigma2: float, refine: bool = True) -> Table:
        """Score every segment: roughly at first, then by Laplace's method wherever it matters."""
        problem, steps = self._problem._replace(sigma2=float(sigma2)), len(self.counts)
        scores = np.full((steps + 1, steps), -np.inf)
        if self.fixed is not None:
            for start, end in zip(self.fixed, [*self.fixed[1:], steps], strict=True):
                scores[end, start] = fit_segment(problem, start, end, self.empty_factor())
            return Table(problem, scores, forward(scores))
        # A lone case among zeros has a rate far below 1, so the smallest counts expand near their neighbours.
        nearby = uniform_filter1d(self.counts, 7).clip(0) + 0.05
        points = np.log(np.minimum(self.counts + 0.5, np.where(self.counts <= 3, nearby, np.inf)))
        rough_scores(problem, points, self.log_odds, self.shortest, scores)
        totals, state = forward(scores), np.zeros(scores.shape, dtype=np.int8)
        for _ in range(20 if refine else 0):
            correction = refine_scores(problem, self.log_odds, totals, backward(scores), scores, state)
            totals = forward(scores)
            if correction < 1:
                break
        return Table(problem, scores, totals)

    def evidence(self) -> tuple[np.ndarray, Table]:
        """The log marginal likelihood of each sigma² on the grid, and the table of the best."""
        evidence = np.array([self.table(sigma2, refine=False).totals[-1] for sigma2 in SIGMA2_GRID])
        # Only values that could win are refined. Small counts make the rough scores less trustworthy.
        margin = 3 + 0.1 * np.count_nonzero(self.counts < 30)
        contenders = np.flatnonzero(evidence >= evidence.max() - margin)
        best, corrections = None, []
        for index in contenders:
            table = self.table(SIGMA2_GRID[index])
            corrections.append(table.totals[-1] - evidence[index])
            if best is None or table.totals[-1] > best.totals[-1]:
                best = table
        assert best is not None
        evidence += np.interp(np.arange(len(evidence)), contenders, corrections)
        return evidence - self._log_prior_total(), best

    def empty_factor(self) -> np.ndarray:
        size = len(self._problem.variances)
        return np.empty((size + 1, size))

    def _log_prior_total(self) -> float:
        """The log of the summed prior odds of all allowed segmentations."""
        if self.fixed is not None:
            return 0.0
        totals = np.full(len(self.counts) + 1, -np.inf)
        totals[0], running = 0.0, -np.inf
        for start in range(len(totals) - self.shortest):
            running = totals[start + self.shortest] = np.logaddexp(
                running, totals[start] + self.log_odds[start]
            )
        return float(totals[-1])


def outbreak_reports(series: CaseSeries) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first day, last day and local cases of each report from the outbreak's start."""
    first, last, counts = series._reports(local=True)
    begun = last >= series._onset
    return first[begun], last[begun], counts[begun]


def regressed_pool(series: CaseSeries, gamma: float) -> pd.Series:
    """Stage one's I. A column of the infectious serves even where its removals are unfit to give R."""
    if "infectious" in series._reported and series._source_pool is not None:
        return series._windowed(series._source_pool, "infectious")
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
