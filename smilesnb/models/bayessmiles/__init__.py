"""BayesSMILES: its settings, and how a fit is set up.

The numbered files follow the paper:

1. `_1_regression` is stage one's model (section 3.3), and `_1_scores` scores each possible segment.
2. `_2_default_sampler` and `_2_paper_sampler` are two ways to sample its posterior (section 4.1).
3. `_3_sir` is stage two (sections 3.4 and 4.2).
4. `_4_result` has the estimates and forecasts (sections 4.3 and 4.4).
5. `_5_simulator` simulates epidemics (section 5.1).

`_run` joins steps 2 to 4. `_loo` and `_sigma2_setting` serve only the setting ``sigma2``.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import param

from smilesnb._errors import DateLike
from smilesnb.core._chains import SampledModel
from smilesnb.core._model import check_series, fixed_starts
from smilesnb.models.bayessmiles._1_regression import StageOne
from smilesnb.models.bayessmiles._1_scores import SIGMA2_GRID, ScoreTable, score_segments, sigma2_evidence
from smilesnb.models.bayessmiles._4_result import BayesSMILESFit
from smilesnb.models.bayessmiles._loo import HIGH_PARETO_K, loo_scores
from smilesnb.models.bayessmiles._run import SmilesRun
from smilesnb.models.bayessmiles._sigma2_setting import sigma2_setting
from smilesnb.series._series import CaseSeries

__all__ = ["BayesSMILES"]


class BayesSMILES(SampledModel):
    """Change points in the growth of the number infectious, then R between them (Jiang et al. 2021).

    Stage one is a Poisson regression of the number infectious on time, in segments of unknown number and
    dates. Stage two fits a stochastic SIR model to the new cases of each estimated segment. Its ``r0``, the
    paper's R0, is the segment's reproduction number as it would be if nobody were immune.

    The method finds change points in most epidemics whose R never changes, and its intervals for R take the
    dates as known. `JointSIR` has neither fault.

    References
    ----------
    Jiang, Zhou, Zhan and Li (2021). BayesSMILES: Bayesian segmentation modeling for longitudinal
    epidemiological studies. Journal of Data Science. https://doi.org/10.6339/21-JDS1009

    Examples
    --------
    >>> fit = BayesSMILES(gamma=0.1, sigma2="auto", omega=0.05).fit(series, seed=1)
    """

    fit_class = BayesSMILESFit

    gamma: float | None = param.Number(
        None,
        bounds=(0.001, 1),
        softbounds=(0.02, 0.5),
        allow_None=True,
        label="γ, removal rate",
        doc="The share of infectious people who are removed each day; None takes the series' own.",
    )
    sigma2: float | str = sigma2_setting(
        "auto",
        label="σ², noise about the trend",
        doc="The variance of the log number infectious about its trend: a number, 'auto' (chosen by "
        "marginal likelihood) or 'loo' (by cross-validation).",
    )
    omega: float = param.Number(
        0.05,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        softbounds=(0.001, 0.3),
        label="ω, chance of a change",
        doc="The prior probability that a segment starts on any one day.",
    )
    h0: float = param.Number(
        10_000.0,
        bounds=(1e-3, 1e8),
        label="h₀, intercept variance",
        doc="The prior variance of each segment's intercept.",
    )
    h1: float = param.Number(
        10.0,
        bounds=(1e-6, 1e4),
        label="h₁, slope variance",
        doc="The prior variance of each segment's slope, and of each standardised covariate's effect.",
    )
    min_segment: int = param.Integer(
        2,
        bounds=(2, 2_500),
        softbounds=(2, 21),
        label="Shortest segment",
        doc="The fewest reports in a segment: days, for daily data.",
    )
    covariates: list[str] | None = param.List(
        None,
        item_type=str,
        allow_None=True,
        precedence=-1,
        doc="The names of the series' covariates to regress on; None takes them all.",
    )
    sampler: str = param.Selector(
        objects=["segments", "paper"],
        label="Sampler",
        doc="'segments' draws whole segmentations; 'paper' is the slow add-delete-swap chain.",
    )
    chains: int = param.Integer(
        4, bounds=(1, 64), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int | None = param.Integer(
        None,
        bounds=(1, 10_000_000),
        softbounds=(100, 100_000),
        allow_None=True,
        label="Draws",
        doc="Draws kept from each chain; None means 1,000, or 50,000 for the paper's sampler.",
    )

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> SmilesRun:
        least_reports = max(2 * self.min_segment, 4) if change_points is None else 3
        check_series(series, least_reports, from_onset=True)
        gamma = self.gamma or series.gamma
        series = series.for_gamma(gamma)
        stage = StageOne(self, series, None if change_points is None else fixed_starts(series, change_points))
        facts: dict[str, Any] = {"notes": _input_notes(series, gamma), "warnings": []}
        if isinstance(self.sigma2, str):
            table = self._choose_sigma2(series, seed, stage, facts)
        else:
            table = score_segments(stage, self.sigma2)
        return SmilesRun(self, series, seed, stage, table, facts)

    def _choose_sigma2(
        self, series: CaseSeries, seed: int, stage: StageOne, facts: dict[str, Any]
    ) -> ScoreTable:
        """Choose σ² by its rule, record the choice in ``facts``, and return the segments' scores there."""
        evidence, table = sigma2_evidence(stage)
        scores = {"log_evidence": evidence.tolist()}
        if self.sigma2 == "loo":
            scores |= loo_scores(self, series, seed, stage)
            best = int(np.argmax(scores["elpd_loo"]))
            table = score_segments(stage, SIGMA2_GRID[best])
            if unreliable := scores["high_pareto_k"][best]:
                facts["warnings"].append(
                    f"PSIS-LOO is unreliable on {unreliable} of {len(stage.counts)} days, whose Pareto k is "
                    f"above {HIGH_PARETO_K} (at worst {scores['pareto_k'][best]:.2f}). Compare with "
                    "σ² chosen by marginal likelihood ('auto')."
                )
        rule = "marginal likelihood" if self.sigma2 == "auto" else "PSIS-LOO"
        chosen = table.regression.sigma2
        facts["notes"].append(f"σ² = {chosen:.3g} was chosen by {rule}, from 0.0001 to 0.01.")
        facts["sigma2_scores"] = scores
        return table


def _input_notes(series: CaseSeries, gamma: float) -> list[str]:
    """Return notes on what the model assumes about the number infectious and the population."""
    history = series.history
    notes = history.infectious_notes(gamma)
    if (
        history.infectious_set_aside
        and "infectious" in history.reported
        and not history.infectious_is_interrupted
    ):
        notes.append("That applies to R. The change points are found in the source's own number infectious.")
    if series.population is None:
        notes.append("No population was given, so everyone is taken to be susceptible (S/N = 1).")
    return notes
