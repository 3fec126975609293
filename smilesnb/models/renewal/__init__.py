"""Renewal, the recommended model. This file holds its settings.

The model itself is in `_model`, which is built from `_data`, `_components` and `_designs`. A fit then goes
through `_intervals`, `_streams`, `_covariates`, `_windows`, `_linear`, `_expansion_point`, `_sampler`,
`_chains`, `_exact`, `_join`, `_join_shares` and `_join_effects`, in the order in which `_run` calls them. The
result is in `_result`, `_streams_result`, `_effects`, `_events`, `_sentences` and `_futures`.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import param

from smilesnb._errors import DataError, DateLike
from smilesnb.core._chains import SampledModel
from smilesnb.core._model import DatePriors, Normalised, check_series, fixed_starts
from smilesnb.models.renewal._intervals import MAX_DAYS, stream_delay
from smilesnb.models.renewal._result import RenewalFit
from smilesnb.models.renewal._run import RenewalRun
from smilesnb.series._diseases import DISEASES
from smilesnb.series._series import CaseSeries

__all__ = ["Renewal"]

_MIN_REPORTS = 4


class Disease(Normalised, param.Selector):
    """The name of a preset disease, in upper or lower case."""

    def normalise(self, value: Any) -> Any:
        return value.strip().casefold() if isinstance(value, str) else value


class Weights(Normalised, param.List):
    """A distribution over 0, 1, 2, ... days. It is kept as a list, so that it can be saved."""

    def normalise(self, value: Any) -> list[float]:
        try:
            weights = np.array(value, dtype=float)
        except (TypeError, ValueError):
            weights = np.zeros(0)
        if (
            weights.ndim != 1
            or len(weights) > MAX_DAYS + 1
            or not (weights >= 0).all()
            or not 0 < weights.sum() < np.inf
        ):
            raise DataError(
                f"{self.name} must be the shares of day 0, day 1 and so on, such as [0, 0.2, 0.5, 0.3]: none "
                f"negative or missing, not all zero, and for at most {MAX_DAYS} days. It is {value!r:.60}."
            )
        return weights.tolist()


class Names(Normalised, param.List):
    """One name or several. They are kept as a list, each once."""

    def normalise(self, value: Any) -> list[str] | None:
        names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        if not all(isinstance(name, str) for name in names):
            raise DataError(
                f"{self.name} must list names in series.streams, such as ['deaths']. To add counts from "
                "elsewhere, use series.with_streams(deaths=...)."
            )
        return list(dict.fromkeys(names)) or None


class Delays(Normalised, param.Dict):
    """A setting of ``{name: (mean, SD)}``, in days. Each pair is kept as a list, so that it can be saved."""

    def normalise(self, value: Any) -> dict[str, list[float]] | None:
        def is_delay(pair: Any) -> bool:
            is_pair = isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2
            return is_pair and all(
                isinstance(days, numbers.Real) and 0 <= float(days) <= 100 for days in pair
            )

        if not isinstance(value, Mapping) or not all(map(is_delay, value.values())):
            raise DataError(
                f"{self.name} must give each stream a mean and an SD of 0 to 100 days, such as "
                f"{{'deaths': (23, 9)}}. It is {value!r:.60}."
            )
        return {str(name): [float(mean), float(sd)] for name, (mean, sd) in value.items()} or None


class Renewal(SampledModel):
    """Estimate R by date of infection, allowing for the delay and the errors of reporting.

    Infections follow the renewal equation. Log R has abrupt steps, whose number and dates are inferred, and a
    smooth drift. Reports come after a delay, with weekday effects, lasting errors and short reporting
    anomalies. See docs/renewal.md. With ``streams``, deaths or admissions are fitted too, which can tell a
    change in testing from a change in R. See docs/streams.md. Log R is also regressed on any covariates that
    the series has. See docs/covariates.md.

    References
    ----------
    The model is this package's own. It joins the renewal equation of Fraser (2007,
    https://doi.org/10.1371/journal.pone.0000758) and a smooth R behind a delay, as in Abbott et al. (2020,
    https://doi.org/10.12688/wellcomeopenres.16006.2), to change points, as in Dehning et al. (2020,
    https://doi.org/10.1126/science.abb9789).

    Examples
    --------
    >>> fit = Renewal(disease="covid-19").fit(series, seed=1)
    >>> fit = Renewal(generation_mean=5.2, generation_sd=2.8, delay_mean=9, delay_sd=4.5).fit(series, seed=1)
    >>> fit = Renewal(disease="covid-19", streams=["deaths"]).fit(series, seed=1)
    """

    fit_class = RenewalFit

    disease: str | None = Disease(
        default=None, objects=[None, *DISEASES],
        label="Disease", doc="Sets the generation interval and the delay. None uses those of the series.",
    )  # fmt: skip
    generation_mean: float | None = param.Number(
        None, bounds=(1, 100), inclusive_bounds=(False, True), softbounds=(1.5, 20), step=0.1,
        label="Mean generation interval", doc="Mean days from an infection to those that it causes.",
    )  # fmt: skip
    generation_sd: float | None = param.Number(
        None, bounds=(0.01, 100), softbounds=(0.5, 12), step=0.1,
        label="SD of the generation interval", doc="Standard deviation of the generation interval, in days.",
    )  # fmt: skip
    delay_mean: float | None = param.Number(
        None, bounds=(0, 100), softbounds=(0, 25), step=0.1,
        label="Mean delay", doc="Mean days from an infection to its report; 0 for no delay.",
    )  # fmt: skip
    delay_sd: float | None = param.Number(
        None, bounds=(0, 100), softbounds=(0, 12), step=0.1,
        label="SD of the delay", doc="Standard deviation of the delay, in days.",
    )  # fmt: skip
    generation_weights: list[float] | None = Weights(
        None, precedence=-1,
        label="Generation interval by day", doc="Any generation interval, starting with a 0 for day 0.",
    )  # fmt: skip
    delay_weights: list[float] | None = Weights(
        None, precedence=-1, label="Delay by day", doc="Any distribution of the delay, day 0 first."
    )
    streams: list[str] | None = Names(
        None, precedence=-1,
        label="Further streams", doc="Other counts to fit too, by their names in series.streams.",
    )  # fmt: skip
    stream_delays: dict[str, Any] | None = Delays(
        None, precedence=-1,
        label="Delays of the streams", doc="Days from infection to each stream, as {name: (mean, SD)}.",
    )  # fmt: skip
    covariates: list[str] | None = param.List(
        None, item_type=str, allow_None=True, precedence=-1,
        label="Covariates", doc="The series' covariates to regress log R on; None takes them all.",
    )  # fmt: skip
    generation_doubt: float = param.Number(
        0.0, bounds=(0, 10), softbounds=(0, 3), step=0.1,
        label="Standard error of the mean interval",
        doc="Standard error of the mean generation interval, in days.",
    )  # fmt: skip
    delay_doubt: float = param.Number(
        0.0, bounds=(0, 10), softbounds=(0, 4), step=0.1,
        label="Standard error of the mean delay", doc="Standard error of the mean delay, in days.",
    )  # fmt: skip
    steps: bool = param.Boolean(True, label="Abrupt steps", doc="Whether R can change abruptly.")
    drift: bool = param.Boolean(True, label="Gradual drift", doc="Whether R can change gradually.")
    omega: float = param.Number(
        0.015, bounds=(0, 1), inclusive_bounds=(False, False), softbounds=(0.001, 0.2), step=0.001,
        label="Prior chance of a step ω", doc="Prior probability that R steps on any one day.",
    )  # fmt: skip
    step_size: float = param.Number(
        0.5, bounds=(0.01, 3), softbounds=(0.1, 1.5), step=0.05,
        label="Prior SD of a step", doc="Standard deviation of a step in log R under the prior.",
    )  # fmt: skip
    min_segment: int = param.Integer(
        5,
        bounds=(1, None),
        softbounds=(2, 28),
        label="Days between steps",
        doc="The fewest days between steps.",
    )
    date_priors: dict[Any, float] | None = DatePriors(
        None, precedence=-1,
        label="Priors for dates", doc="Prior chances of a step on given dates, as {date: probability}.",
    )  # fmt: skip
    weekday: bool = param.Boolean(
        True, label="Weekday effects", doc="Whether some days of the week report more cases than others."
    )
    glitches: bool = param.Boolean(
        True,
        label="Reporting anomalies", doc="Whether up to a week of reports can be far too high or too low.",
    )  # fmt: skip
    chains: int = param.Integer(
        4, bounds=(1, 64), softbounds=(1, 8), label="Chains", doc="Independent chains."
    )
    draws: int = param.Integer(
        250, bounds=(1, 1_000_000), softbounds=(100, 4000), step=50,
        label="Draws", doc="Draws kept from each chain. Chains that mix slowly run longer, and are thinned.",
    )  # fmt: skip

    def _knows_delay(self, series: CaseSeries, stream: str) -> bool:
        """Return whether the delay of one of the series' streams is given, or comes from a preset."""
        try:
            stream_delay(self, series, stream)
        except DataError:
            return False
        return True

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> RenewalRun:
        check_series(series, _MIN_REPORTS, from_onset=True)
        fixed = None if change_points is None else fixed_starts(series, change_points)[1:]
        return RenewalRun(self, series.completed(), seed, fixed)
