"""BayesSMEG: the model's settings.

The rest of the folder is best read in this order:

- `_posterior` defines the model, and `_priors` builds its data and priors from a series.
- `_state` holds a chain's parameters, and `_sampler` lists the steps that update them: `_reversible_jump`
  and `_parameter_moves`.
- The proposals come from `_segmentation_proposals` and `_curve_proposal`. They rely on the approximations in
  `_score_table` and `_regression`, which `_tuning` sets up.
- `_run` drives the chains, and `_result` is the fit that the user receives.
- `_simulator` simulates epidemics from the model.
"""

from collections.abc import Iterable
from typing import Any

import param

from smilesnb._errors import DateLike
from smilesnb.core._chains import Run, SampledModel
from smilesnb.core._model import DatePriors
from smilesnb.models.bayessmeg._result import GrowthFit
from smilesnb.models.bayessmeg._run import GrowthRun
from smilesnb.series._series import CaseSeries

__all__ = ["BayesSMEG"]


class BayesSMEG(SampledModel):
    """Generalised logistic growth curves that follow one another, with negative binomial counts.

    In each segment the expected new cases are ``λ C^p (1 - C / K)``, where C is the total so far (equation
    7): λ is the growth rate, p its scaling, and K the size at which that wave would end.

    References
    ----------
    Bedi, Xu and Li. Bayesian segmentation modeling of epidemic growth. https://arxiv.org/abs/2306.01675

    Examples
    --------
    >>> fit = BayesSMEG().fit(series, seed=1)
    >>> fit = BayesSMEG(segments=3, date_priors={"2020-05-01": 0.5}).fit(series, seed=1)
    """

    fit_class = GrowthFit

    segments: int | None = param.Integer(
        None,
        bounds=(1, 200),
        softbounds=(1, 10),
        label="Segments",
        doc="The number of segments (M). None infers it.",
    )
    eta: float = param.Number(
        3.0,
        bounds=(1e-30, 100),
        softbounds=(0.01, 10),
        label="Prior rate of segments",
        doc="The rate of the Poisson prior on the number of segments (η). Smaller values find fewer.",
    )
    min_segment: int = param.Integer(
        7,
        bounds=(2, None),
        softbounds=(3, 28),
        label="Shortest segment",
        doc="The fewest days in a segment (Q).",
    )
    rho: float | None = param.Number(
        None,
        bounds=(0, 1),
        inclusive_bounds=(False, True),
        softbounds=(0.01, 1),
        label="Largest final size",
        doc="The largest share of people who could become cases (ρ). None is 0.3, or 1 once cases pass 20%.",
    )
    date_priors: dict[Any, float] | None = DatePriors(
        None,
        precedence=-1,
        label="Priors for dates",
        doc="Prior weights (ω) of a change on known dates, as {date: weight}. The paper suggests 0.5.",
    )
    omega: float = param.Number(
        0.001,
        bounds=(0, 1),
        inclusive_bounds=(False, False),
        precedence=-1,
        label="Prior weight of other dates",
        doc="The prior weight (ω₀) of a change on any other date. It matters only beside date_priors.",
    )
    max_segments: int = param.Integer(
        50,
        bounds=(1, 200),
        precedence=-1,
        label="Maximum segments",
        doc="The most segments allowed, if their number is inferred.",
    )
    growth_shape: float = param.Number(
        0.1,
        bounds=(1e-3, 100),
        precedence=-1,
        label="Shape of λ's prior",
        doc="The shape of λ's gamma prior.",
    )
    growth_scale: float = param.Number(
        1e6,
        bounds=(1e-6, 1e9),
        precedence=-1,
        label="Scale of λ's prior",
        doc="The scale of λ's gamma prior.",
    )
    prior_only: bool = param.Boolean(
        False, precedence=-1, label="Prior only", doc="Switch the likelihood off, to draw from the prior."
    )
    chains: int = param.Integer(
        4, bounds=(1, 32), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int = param.Integer(
        500,
        bounds=(1, 100_000),
        softbounds=(200, 5000),
        label="Draws",
        doc="Draws kept from each chain, after a warm-up a fifth as long.",
    )

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> Run:
        return GrowthRun(self, series, seed, change_points)
