"""Turn JointSIR's settings into its priors. Their log densities are in `_posterior`."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from smilesnb.core._epidemic import Transmission
from smilesnb.core._model import Model
from smilesnb.models.jointsir._data import Data, ScoredReports
from smilesnb.series._series import CaseSeries


class Prior(NamedTuple):
    """A normal prior's mean and standard deviation (SD), or a uniform prior's midpoint and half width.

    If ``scale`` is 0, the parameter is fixed at ``centre``.
    """

    centre: float = 0.0
    scale: float = 0.0


class Priors(NamedTuple):
    """All of the model's priors. Each `Prior` is of a logarithm, and is normal unless it says otherwise."""

    log_odds: np.ndarray  # the log odds that a segment starts on each day, with shape (days,)
    shortest: int  # the fewest days in a segment
    fixed: bool  # whether the change points are fixed
    r: Prior  # each segment's R
    dispersion: Prior  # the negative binomial's φ
    earlier: Prior  # the unseen cases a day before the outbreak's first day
    counted: Prior  # a second mode for those, at which every case counted before the data is still infectious
    infectiousness_sd: Prior  # uniform: the SD of one person's infectiousness, 1/√k
    weekday: Prior  # each of the seven weekday factors


DISPERSION_PRIOR = Prior(math.log(20), 2.0)  # of log φ
WEEKDAY_LOG_SD = 0.3  # the prior SD of a log weekday factor
EARLIER_LOG_SD = 1.0  # the prior SD of the log of the earlier cases a day
_COUNTED_LOG_SD = 0.1  # the SD of that prior's second mode
K_RANGE = (0.15, 10_000.0)  # the superspreading parameter k is log-uniform between these values


def read_priors(
    model: Model, transmission: Transmission, reports: ScoredReports, data: Data, fixed: bool
) -> Priors:
    """Return the priors that a JointSIR's settings describe. ``fixed`` is True for given change points."""
    series = transmission.series
    earlier, counted = _earlier_priors(model, transmission)
    # Reports of whole weeks carry no information about the weekday factors.
    infers_weekdays = model.weekday and (reports.spans[1:] % 7).any()
    return Priors(
        log_odds=prior_log_odds(model, series),
        shortest=1 if fixed else shortest_segment(model, series),
        fixed=fixed,
        r=Prior(math.log(model.r_median), float(model.r_spread)),
        dispersion=DISPERSION_PRIOR if model.dispersion is None else Prior(float(np.log(model.dispersion))),
        earlier=earlier,
        counted=counted,
        infectiousness_sd=_infectiousness_sd_prior(model, data),
        weekday=Prior(0.0, WEEKDAY_LOG_SD) if infers_weekdays else Prior(),
    )


def shortest_segment(model: Model, series: CaseSeries) -> int:
    """Return the fewest days that a segment may have.

    A segment of one report would be fitted perfectly. So if reports usually cover several days, a segment
    must be as long as two of them.
    """
    usual_span = int(np.median(series.reports().spans))
    return max(model.min_segment, 2 * usual_span if usual_span > 1 else 1)


def prior_log_odds(model: Model, series: CaseSeries) -> np.ndarray:
    """Return each day's prior log odds of starting a segment, which is minus infinity where none can."""
    shortest = shortest_segment(model, series)
    probabilities = np.full(len(series), model.omega)
    for date, probability in (model.date_priors or {}).items():
        probabilities[series.dates == date] = probability
    # A report has one R. A long report could otherwise hold a whole segment that no count informs.
    reports = series.reports()
    for first, last in zip(reports.first, reports.last, strict=True):
        if last - first >= shortest:
            probabilities[first + 1 : last + 1] = 0
    # The first and the last segment must be long enough too.
    probabilities[: series.onset + shortest] = 0
    probabilities[max(series.reported_days - shortest + 1, 0) :] = 0
    return logit(probabilities)


def _earlier_priors(model: Model, transmission: Transmission) -> tuple[Prior, Prior]:
    """Return `Priors.earlier` and `Priors.counted`. The latter has scale 0 if there is no second mode."""
    generation_time = transmission.generation_time
    if model.starting_pool is not None:
        return Prior(math.log(max(model.starting_pool / generation_time, 1e-300))), Prior()
    # The prior is centred on the rate that would give the first week's cases at the prior's median R.
    repaired = transmission.series.history.repaired
    first_week = transmission.cases[repaired.onset :][:7]
    earlier = Prior(math.log((first_week.mean() + 0.1) / model.r_median), EARLIER_LOG_SD)
    if repaired.carried_in:
        return earlier, Prior(math.log(repaired.carried_in / generation_time), _COUNTED_LOG_SD)
    return earlier, Prior()


def _infectiousness_sd_prior(model: Model, data: Data) -> Prior:
    """Return the uniform prior of log(1/√k). It is fixed if k is given, or if k affects no cohort."""
    if model.superspreading is not None:
        return Prior(-0.5 * math.log(model.superspreading))
    if not data.cohorts.any():
        return Prior()
    high, low = (-0.5 * np.log(K_RANGE)).tolist()
    return Prior((high + low) / 2, (high - low) / 2)
