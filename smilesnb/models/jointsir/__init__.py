"""JointSIR: its settings, and the steps of a fit.

Read on in `_posterior`, `_sampler` and `_result`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import param
from scipy.special import softmax

from smilesnb._errors import DataError, DateLike
from smilesnb.core._chains import Run, SampledModel
from smilesnb.core._model import DatePriors, check_series, fixed_starts
from smilesnb.models.jointsir._posterior import (
    imputed_data,
    read_priors,
    read_reports,
    sampler_data,
    shortest_segment,
    transmission_for,
)
from smilesnb.models.jointsir._result import JointFit
from smilesnb.models.jointsir._sampler import SHARED, Record, advance, initial_state, workspace
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import pairwise_estimate, segment_means

__all__ = ["JointSIR"]

_OPEN = (False, False)
_LEAST_REPORTS = 4

_WARMUP = 75
_FEW_CASES, _FEW_REPORTS, _EXTRA_ROUNDS = 150, 30, 3
# The prior alone expects a change in a few months of data, so "more likely than not" is too low a bar.
_CONVINCING = 0.9
_ROUNDING = 1e-9


class JointSIR(SampledModel):
    """One posterior for the number and dates of change points, and for R between them.

    New cases are negative binomial with mean ``R * gamma * I * S / N * weekday``. The dispersion,
    superspreading, the weekday factors and the starting pool are inferred too. See docs/jointsir.md.

    References
    ----------
    The model is this package's own. It joins the two stages of BayesSMILES (Jiang et al. 2021,
    https://doi.org/10.6339/21-JDS1009), and draws segments as in Fearnhead (2006,
    https://doi.org/10.1007/s11222-006-8450-8).

    Examples
    --------
    >>> fit = JointSIR().fit(series, seed=1)
    """

    fit_class = JointFit

    gamma: float | None = param.Number(
        None, bounds=(0, 1), inclusive_bounds=(False, True), softbounds=(0.02, 0.5), step=0.01,
        label="Removal rate γ", doc="Share of the infectious removed each day; None takes the series'.",
    )  # fmt: skip
    omega: float = param.Number(
        0.02, bounds=(0, 1), inclusive_bounds=_OPEN, softbounds=(0.001, 0.2), step=0.001,
        label="Prior chance of a change ω", doc="Prior probability that R changes on any one day.",
    )  # fmt: skip
    min_segment: int = param.Integer(
        7, bounds=(1, None), softbounds=(2, 28),
        label="Shortest segment (days)", doc="The fewest days in a segment; two reports if that is more.",
    )  # fmt: skip
    weekday: bool = param.Boolean(
        True, label="Weekday effects", doc="Whether some days of the week report more cases than others."
    )
    generation_mean: float | None = param.Number(
        None, bounds=(1, 100), inclusive_bounds=(False, True), softbounds=(1.5, 20), step=0.1,
        label="Mean generation interval", doc="Mean days from a case to those it causes; replaces gamma.",
    )  # fmt: skip
    generation_sd: float | None = param.Number(
        None, bounds=(0.01, 100), softbounds=(0.5, 12), step=0.1,
        label="Deviation of the interval", doc="Standard deviation of the generation interval, in days.",
    )  # fmt: skip
    date_priors: dict[Any, float] | None = DatePriors(
        None, precedence=-1,
        label="Priors for dates", doc="Prior chances of a change on given dates, as {date: probability}.",
    )  # fmt: skip
    r_median: float = param.Number(
        1.5, bounds=(0.01, 100), precedence=-1,
        label="Prior median of R", doc="Median of the lognormal prior of each segment's R.",
    )  # fmt: skip
    r_spread: float = param.Number(
        0.7, bounds=(0.01, 3), precedence=-1,
        label="Prior spread of R", doc="Standard deviation of each segment's log R under the prior.",
    )  # fmt: skip
    dispersion: float | None = param.Number(
        None, bounds=(0.01, 1e6), precedence=-1,
        label="Dispersion φ", doc="Fixes the negative binomial's size (large is Poisson); None infers it.",
    )  # fmt: skip
    superspreading: float | None = param.Number(
        None, bounds=(0.01, 1e6), precedence=-1,
        label="Superspreading k", doc="Fixes k (small is more); None infers it, unless dispersion is fixed.",
    )  # fmt: skip
    starting_pool: float | None = param.Number(
        None, bounds=(0, 1e10), precedence=-1,
        label="Starting pool", doc="Fixes the number infectious before the data begin; None infers it.",
    )  # fmt: skip
    chains: int = param.Integer(
        4, bounds=(1, 64), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int = param.Integer(
        400, bounds=(1, 1_000_000), softbounds=(100, 4000), step=100,
        label="Draws", doc="Draws kept from each chain, after its warm-up.",
    )  # fmt: skip

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> JointRun:
        check_series(series, _LEAST_REPORTS)
        if (self.generation_mean is None) != (self.generation_sd is None):
            raise DataError("A generation interval needs both generation_mean and generation_sd, in days.")
        if self.generation_mean is not None and self.gamma is not None:
            raise DataError("A generation interval takes the place of gamma. Give one or the other.")
        if change_points is None and len(series) < (shortest := shortest_segment(self, series)):
            raise DataError(
                f"{series.name} is too short: it has {len(series)} days, and a segment needs {shortest}. "
                "Choose a longer window, or lower min_segment."
            )
        fixed = None if change_points is None else fixed_starts(series, change_points)
        if self.generation_mean is None:
            series = series.for_gamma(self.gamma or series.gamma)
        return JointRun(self, series.completed(), seed, fixed)


class JointRun(Run):
    """The state of each chain, and the draws so far."""

    most_cells = 200_000_000  # at five to nine bytes each

    def __init__(self, model: JointSIR, series: CaseSeries, seed: int, fixed: np.ndarray | None) -> None:
        super().__init__(series, seed, model.chains, _WARMUP, model.draws)
        self.model, self.fixed = model, fixed is not None
        self.transmission = transmission_for(model, series)
        self.reports = read_reports(self.transmission, model.starting_pool)
        if not self.reports.counts[self.reports.scored].any():
            raise DataError(
                f"{series.name} has no case that an earlier one could have caused, backlogs aside, so R "
                "cannot be estimated. Choose a window with more cases."
            )
        spreads = model.superspreading is not None or model.dispersion is None
        self.data = sampler_data(self.transmission, self.reports, spreads)
        self.imputed = imputed_data(self.transmission, self.reports, self.data)
        self.priors = read_priors(model, self.transmission, self.reports, self.data, self.fixed)

        self.imported = np.zeros(len(series))  # on each report's middle day
        self.imported[(self.reports.first + self.reports.last) // 2] = (
            series.reports().counts - self.reports.counts
        )

        self.extra_rounds, chains = self._extra_rounds(), model.chains
        starts = np.isin(np.arange(len(series)), 0 if fixed is None else fixed)
        self.states = [initial_state(self.data, self.priors, starts.copy(), rng) for rng in self.rngs]
        self.workspace = workspace(self.data)
        shape = self.starts.shape
        self.draws = Record(  # by chain
            starts=self.starts,
            r=np.zeros(shape, dtype=np.float32),
            levels=np.ones((chains, self.total, len(series) * self.data.cohorts.any()), dtype=np.float32),
            shared=np.zeros(shape[:2], SHARED),
            log_weekday=np.zeros((chains, self.total, 7)),
            log_posterior=self.traces["log_posterior"],
            accepted=self.accepted,
        )
        self.traces["last_r0"] = np.zeros((chains, self.total))
        if model.dispersion is None:
            self.traces["dispersion"] = np.zeros((chains, self.total))

    def _extra_rounds(self) -> int:
        """With few cases a day, or few reports, the noise is the slowest part of the chain to mix."""
        low = np.nanquantile(self.series.daily.to_numpy()[self.series.onset :], 0.25)
        few_cases = self.data.cohorts.any() and low < _FEW_CASES
        return _EXTRA_ROUNDS if few_cases or self.reports.scored.sum() < _FEW_REPORTS else 0

    def step(self, chain: int, first: int, stop: int) -> None:
        record = Record(*(part[chain] for part in self.draws))
        model, state, rng = (self.data, self.imputed, self.priors), self.states[chain], self.rngs[chain]
        advance(*model, state, *self.workspace, record, first, stop, self.warmup, 1 + self.extra_rounds, rng)
        self.traces["last_r0"][chain, first:stop] = record.r[first:stop, -1]
        if "dispersion" in self.traces:
            self.traces["dispersion"][chain, first:stop] = np.exp(record.shared["dispersion"][first:stop])

    def curve(self, chain: int) -> np.ndarray:
        state, middle = self.states[chain], self.data.middle
        daily = ((state.r * state.offsets + self.imported) / np.maximum(self.data.spans, 1))[middle]
        return np.where(middle >= 0, daily, np.nan)

    def fit(self, kept: slice) -> JointFit:
        starts = self.starts[:, kept].copy()
        draws = starts.reshape(-1, len(self.series))
        r = self.draws.r[:, kept].copy()
        likeliest = np.flatnonzero(draws[0])[1:] if self.fixed else pairwise_estimate(draws)
        estimate = likeliest if self.fixed else _convincing(likeliest, r.reshape(draws.shape))
        arrays = {
            "starts": starts,
            "log_posterior": self.traces["log_posterior"][:, kept].copy(),
            "estimate": estimate,
            "r0": r,
            "dispersion": np.exp(self.draws.shared["dispersion"][:, kept]),
            "weekday_factor": 7 * softmax(self.draws.log_weekday[:, kept], axis=-1),
            "starting_pool": np.exp(self.draws.shared["earlier"][:, kept])
            * self.transmission.generation_time,
        }
        if self.draws.levels.size:
            arrays["infectiousness"] = self.draws.levels[:, kept].copy()
        if self.draws.levels.size or self.model.superspreading is not None:
            arrays["superspreading"] = np.exp(-2 * self.draws.shared["spreading"][:, kept])
        notes = self._notes(arrays["starting_pool"])
        if len(doubtful := self.series.dates[np.setdiff1d(likeliest, estimate)]):
            notes.append(
                f"R may also have changed around {', '.join(doubtful.strftime('%Y-%m-%d'))}. A change point "
                f"is reported only if a rise, or a fall, is at least {_CONVINCING:.0%} probable."
            )
        facts = {"fixed": self.fixed, "shortest": self.priors.shortest, "notes": notes}
        return JointFit(self.model, self.series, self.seed, arrays, facts)

    def _notes(self, pool: np.ndarray) -> list[str]:
        model, reports, dates = self.model, self.reports, self.series.dates
        notes = (
            []
            if self.transmission.r_is_effective
            else self.series.history.infectious_notes(self.transmission.weights[0])
        )
        if model.generation_mean is not None:
            notes.append(
                f"With a generation interval of {model.generation_mean:g} ± {model.generation_sd:g} days, "
                "R is the renewal equation's effective R: immunity is part of it."
            )
        elif self.series.population is None:
            notes.append("No population was given, so S/N is taken as 1 and R is the effective R.")
        if model.starting_pool is None and self.transmission.exposure()[1].max() > 0.1:
            lower, middle, upper = np.quantile(pool, [0.025, 0.5, 0.975])
            notes.append(
                f"The number infectious before the data begin is inferred with R: about {middle:,.0f} "
                f"(95% interval {lower:,.0f} to {upper:,.0f})."
            )
        if several := int((reports.spans > 1).sum()):
            notes.append(
                f"Reports that cover several days ({several:,} of {len(reports.spans):,}) are each scored "
                "once, as a total, with the R of their middle day."
            )
        if self.priors.shortest > model.min_segment:
            notes.append(f"A segment needs two reports, so none is shorter than {self.priors.shortest} days.")
        if reports.backlog.any():
            notes.append(
                "Backlogs are left out of the likelihood, and their old cases out of the infectious pool: "
                f"{', '.join(dates[reports.last[reports.backlog]].strftime('%Y-%m-%d'))}."
            )
        if (idle := int(reports.spans[reports.unexposed].sum())) > 1:
            notes.append(
                f"On {idle:,} days nobody was known to be infectious. Those days say nothing about R, and "
                "any cases on them are taken as imported."
            )
        allowed = dates[:0] if self.fixed else dates[np.isfinite(self.priors.log_odds)]
        if unused := [date for date in model.date_priors or {} if pd.Timestamp(date) not in allowed]:
            notes.append(
                f"The prior for {', '.join(unused)} has no effect: a change point must be free to move, and "
                f"at least {self.priors.shortest} days inside the reports."
            )
        return notes


def _convincing(points: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Drop the weakest of ``points`` until, at each, the draws ``r`` agree on which segment's R is higher."""
    while len(points):
        steps = np.diff(np.log(segment_means(r, np.r_[0, points])), axis=1)
        support = np.maximum((steps > _ROUNDING).mean(axis=0), (steps < -_ROUNDING).mean(axis=0))
        if support.min() >= _CONVINCING:
            break
        points = np.delete(points, support.argmin())
    return points
