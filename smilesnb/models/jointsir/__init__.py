"""JointSIR: the model's settings, and the checks that come before a fit.

The rest of the folder is best read in this order:

- `_data` and `_priors` turn the series and the settings into arrays.
- `_posterior` defines the model's densities, with help from `_fast_math`.
- `_state` holds a chain's parameters, and `_sampler` lists the moves that update them. Each kind of move has
  a file of its own.
- `_run` drives the chains, and `_result` is the fit that the user receives.
"""

from collections.abc import Iterable
from typing import Any

import param

from smilesnb._errors import DataError, DateLike
from smilesnb.core._chains import SampledModel
from smilesnb.core._model import DatePriors, check_series, fixed_starts
from smilesnb.models.jointsir._priors import shortest_segment
from smilesnb.models.jointsir._result import JointFit
from smilesnb.models.jointsir._run import JointRun
from smilesnb.series._series import CaseSeries

__all__ = ["JointSIR"]

_MIN_REPORTS = 4  # a series with fewer reports is refused


class JointSIR(SampledModel):
    """One posterior for the number and dates of change points, and for R between them.

    New cases are negative binomial with mean ``R * gamma * I * S / N * weekday``. The dispersion,
    superspreading, the weekday factors and the initial number infectious are inferred too. See
    docs/jointsir.md.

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
        0.02, bounds=(0, 1), inclusive_bounds=(False, False), softbounds=(0.001, 0.2), step=0.001,
        label="Prior probability of a change ω", doc="Prior probability that R changes on any one day.",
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
        label="SD of the generation interval",
        doc="Standard deviation of the generation interval, in days.",
    )  # fmt: skip
    date_priors: dict[Any, float] | None = DatePriors(
        None, precedence=-1,
        label="Priors for dates",
        doc="Prior probabilities of a change on given dates, as {date: probability}.",
    )  # fmt: skip
    r_median: float = param.Number(
        1.5, bounds=(0.01, 100), precedence=-1,
        label="Prior median of R", doc="Median of the lognormal prior of each segment's R.",
    )  # fmt: skip
    r_spread: float = param.Number(
        0.7, bounds=(0.01, 3), precedence=-1,
        label="Prior SD of log R", doc="Standard deviation of each segment's log R under the prior.",
    )  # fmt: skip
    dispersion: float | None = param.Number(
        None, bounds=(0.01, 1e6), precedence=-1,
        label="Dispersion φ", doc="Fixes the negative binomial's size (large is Poisson); None infers it.",
    )  # fmt: skip
    superspreading: float | None = param.Number(
        None, bounds=(0.01, 1e6), precedence=-1,
        label="Superspreading k",
        doc="Fixes k (smaller means more superspreading); None infers it, unless dispersion is fixed.",
    )  # fmt: skip
    starting_pool: float | None = param.Number(
        None, bounds=(0, 1e10), precedence=-1,
        label="Initial number infectious",
        doc="Fixes the number infectious before the data begin; None infers it.",
    )  # fmt: skip
    chains: int = param.Integer(
        4, bounds=(1, 64), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int = param.Integer(
        400, bounds=(1, 1_000_000), softbounds=(100, 4000), step=100,
        label="Draws", doc="Draws kept from each chain, after its warm-up.",
    )  # fmt: skip

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> JointRun:
        check_series(series, _MIN_REPORTS)
        if (self.generation_mean is None) != (self.generation_sd is None):
            raise DataError("A generation interval needs both generation_mean and generation_sd, in days.")
        if self.generation_mean is not None and self.gamma is not None:
            raise DataError("A generation interval takes the place of gamma. Give one or the other.")
        shortest = shortest_segment(self, series)
        if change_points is None and len(series) < shortest:
            raise DataError(
                f"{series.name} is too short: it has {len(series)} days, and a segment needs {shortest}. "
                "Choose a longer window, or lower min_segment."
            )
        fixed = None if change_points is None else fixed_starts(series, change_points)
        if self.generation_mean is None:
            series = series.for_gamma(self.gamma or series.gamma)
        return JointRun(self, series.completed(), seed, fixed)
