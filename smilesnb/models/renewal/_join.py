"""Joining the draws of overlapping windows into draws for the whole series, as a fit saves them."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from smilesnb.core._intervals import Intervals
from smilesnb.models.renewal._chains import WindowChains
from smilesnb.models.renewal._components import Parameters
from smilesnb.models.renewal._data import MAIN, Observed
from smilesnb.models.renewal._join_shares import JoinedShares
from smilesnb.models.renewal._model import WindowModel, reporting_error_variance
from smilesnb.models.renewal._result import USUAL_SD_NAMES
from smilesnb.models.renewal._sampler import ChainDraws
from smilesnb.models.renewal._windows import BLEND_DAYS, HANDOVER_LEEWAY, HANDOVER_REACH

_MAX_LOG = 30  # of a count, so that single precision does not overflow
# The variance of a report's log mean, given the earlier reports, is truncated to this range. The first
# reports have almost nothing before them, so without a limit their predictions would have no useful mean.
_PREDICTION_VARIANCE_RANGE = (1e-6, 2.0)


class JoinedDraws:
    """Draws for the whole series, to which the windows are added in order.

    Attributes
    ----------
    days : ndarray of shape (days,)
        The days of the series, the earlier ones whose infections affect it, and ``margin`` more at each end.
        The margin is needed because uncertainty about the delay shifts each draw in time.
    log_r, log_infections, steps : ndarray of shape (draws, days)
    anomalies, log_predictions, prediction_variances : ndarray of shape (draws, length of the series)
        Each holds a value for each report, on its last day.
    shares : JoinedShares
        The share of infections that each series reports, if there are further ``streams``.
    coefficients : list of ndarray of shape (draws, covariates)
        Each window's coefficients, if there are covariates.
    window_of_day : ndarray of shape (length of the series,)
        The number of the window that accounts for each day's reports.
    """

    def __init__(
        self, intervals: Intervals, draws: int, length: int, margin: int, streams: dict[str, Observed]
    ) -> None:
        self.intervals = intervals
        self.length = length
        self.days = np.arange(-intervals.memory - margin, length + margin)
        self.log_r, self.log_infections, self.steps = np.zeros((3, draws, len(self.days)), np.float32)
        self.anomalies, self.log_predictions, self.prediction_variances = np.zeros(
            (3, draws, length), np.float32
        )
        self.log_posterior = np.zeros(draws)
        self.window_of_day = np.zeros(length, int)
        self.shares = JoinedShares(streams, draws, length)
        self.coefficients: list[np.ndarray] = []
        self._sds: list[dict[str, np.ndarray]] = []
        self._weekday_factors: list[np.ndarray] = []

    @property
    def sd_names(self) -> list[str]:
        """The names of the SDs, in the order in which they are saved."""
        return list(dict.fromkeys([*USUAL_SD_NAMES, *(name for sds in self._sds for name in sds)]))

    def add(self, chains: WindowChains, draws: ChainDraws) -> None:
        """Add the ``draws`` of the next window, which takes over from the one before."""
        window = chains.window
        model = chains.linear.model
        parameters = chains.parameters(draws)
        is_first = not self._sds

        first_day = self.days[0] if is_first else window.handover - HANDOVER_REACH
        own = np.flatnonzero((self.days >= first_day) & (self.days <= window.days[-1]))
        days = self.days[own]
        columns = (days - window.days[0]).clip(0)  # before the window, R is that of its first day
        log_r = model.log_r(parameters)[:, columns]
        steps = chains.steps(parameters)[:, columns] * (days > window.days[0])

        # Weekday effects and errors have a mean of 0 on the log scale, so as factors their mean is above 1.
        # That excess is moved into the infections, which then add up to the reports.
        weekday_factors, log_weekday_excess = _weekday_factors(model, parameters)
        typical_span = int(np.median(window.cases.spans))
        log_excess = log_weekday_excess + 0.5 * reporting_error_variance(parameters.sds, typical_span)
        first_infection_day = window.infection_days[0]
        log_infections = chains.linear.log_infections(parameters)[:, (days - first_infection_day).clip(0)]
        log_infections += log_excess[:, None]

        handover = -np.inf if is_first else _calmest_day(window.handover, days, self.steps[:, own], steps)
        first_report_day = round(max(handover + self.intervals.delay_days, 0))
        if self.shares.streams:
            log_infections += self.shares.add(model, parameters, first_report_day, log_excess)
        log_infections[:, days < first_infection_day] = -_MAX_LOG
        weight = ((days - handover + BLEND_DAYS + 0.5) / (2 * BLEND_DAYS)).clip(0, 1)
        self.log_r[:, own] = _blend(self.log_r[:, own], log_r, weight)
        self.log_infections[:, own] = _blend(self.log_infections[:, own], log_infections, weight)
        self.steps[:, own[weight > 0.5]] = steps[:, weight > 0.5]
        self.log_posterior += draws.log_posterior
        self._add_reports(chains, draws, first_report_day)
        if window.covariates.size:
            self.coefficients.append(parameters.coefficients["covariates"])
        self._sds.append(parameters.sds)
        self._weekday_factors.append(weekday_factors)

    def _add_reports(self, chains: WindowChains, draws: ChainDraws, first_day: int) -> None:
        """Take the anomalies and the predictions of the reports from ``first_day`` on from this window."""
        self.window_of_day[first_day:] = len(self._sds)
        point = chains.linear.point
        last_day = chains.window.cases.last_day
        is_own = last_day >= first_day
        days = last_day[is_own]
        rows = chains.linear.rows[MAIN].start + np.flatnonzero(is_own)
        self.anomalies[:, days] = draws.local_effects[:, rows]
        self.log_predictions[:, days] = point.log_counts[rows] - draws.prediction_error[:, rows]
        without_poisson_noise = draws.prediction_sd[:, rows] ** 2 - point.log_count_variances[rows]
        self.prediction_variances[:, days] = without_poisson_noise.clip(*_PREDICTION_VARIANCE_RANGE)

    def arrays(self, generation_scale: np.ndarray, delay_shift: np.ndarray) -> dict[str, np.ndarray]:
        """Return the draws under their saved names, which `RenewalFit` describes. Draws are on axis 0.

        The arguments have shape (draws,). They scale each draw's generation interval, and add whole days to
        its delay. The counts say almost nothing about either: another interval gives the same growth from
        another R, and another delay gives the same reports from other dates. So each draw is converted, and
        nothing is fitted again.
        """
        log_r = self.log_r
        steps = self.steps
        if (generation_scale != 1).any():
            before_step = self.intervals.stretched_r(log_r - steps, generation_scale)
            log_r = self.intervals.stretched_r(log_r, generation_scale)
            steps = np.where(steps != 0, log_r - before_step, 0)

        is_first_day = np.arange(self.length) == 0
        steps = self._shifted(steps, delay_shift, first_day=0) * ~is_first_day
        log_infections = self._shifted(self.log_infections, delay_shift, first_day=-self.intervals.memory)
        shares: dict[str, np.ndarray] = {}
        if self.shares.streams:
            shares, log_average = self.shares.arrays()
            log_infections += log_average
        predictions = np.exp((self.log_predictions + self.prediction_variances / 2).clip(max=_MAX_LOG))
        switched_off = np.zeros(len(steps))
        sds = [[of_window.get(name, switched_off) for name in self.sd_names] for of_window in self._sds]
        return shares | {
            "starts": (steps != 0) | is_first_day,
            "log_posterior": self.log_posterior,
            "r0": np.exp(self._shifted(log_r, delay_shift, first_day=0)),
            "step": steps,
            "local_infections": np.exp(log_infections.clip(max=_MAX_LOG)),
            "glitch": self.anomalies,
            "report_mean": predictions * (self.prediction_variances > 0),
            "report_variance": self.prediction_variances,
            "size": np.moveaxis(np.array(sds), -1, 0),
            "weekday_factor": np.stack(self._weekday_factors, axis=1),
            "generation_stretch": generation_scale,
            "delay_shift": delay_shift,
        }

    def _shifted(self, values: np.ndarray, shifts: np.ndarray, first_day: int) -> np.ndarray:
        """Return ``values`` from ``first_day`` to the series' end, each draw ``shifts`` days earlier."""
        width = self.length - first_day
        result = np.empty((len(values), width), np.float32)
        for shift in np.unique(shifts):
            start = first_day + shift - self.days[0]
            result[shifts == shift] = values[shifts == shift, start : start + width]
        return result


def _weekday_factors(model: WindowModel, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
    """Return the (draws, 7) weekday factors, scaled to a mean of 1 over the reports' days.

    Also return the log of the mean that they had before, with shape (draws,).
    """
    effects = parameters.coefficients.get("weekday effects")
    if effects is None:
        draws = len(parameters.coefficients["steps"])
        return np.ones((draws, 7)), np.zeros(draws)
    (design,) = (component.design for component in model.components if component.name == "weekday effects")
    centred = effects - effects.mean(axis=1, keepdims=True, dtype=float)
    log_mean = np.log(np.average(np.exp(centred @ design), axis=1, weights=model.window.cases.spans))
    return np.exp(centred - log_mean[:, None]), log_mean


def _calmest_day(planned: int, days: np.ndarray, old_steps: np.ndarray, new_steps: np.ndarray) -> int:
    """Return the day near the ``planned`` handover around which the two windows' steps are smallest."""
    is_near = np.abs(days - planned) <= HANDOVER_LEEWAY
    if not is_near.any():
        return planned
    step_sizes = np.abs(old_steps).mean(axis=0) + np.abs(new_steps).mean(axis=0)
    smoothed = uniform_filter1d(step_sizes, 2 * HANDOVER_LEEWAY + 1, mode="constant")
    return int(days[is_near][smoothed[is_near].argmin()])


def _blend(old: np.ndarray, new: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Mix two windows' (draws, days) values, giving each day's ``weight`` to the new one.

    The two sets of draws are independent, so a plain weighted mean would have too small a variance. Weighting
    their departures from the mean by the square roots keeps the variance.
    """
    old_mean = old.mean(axis=0)
    new_mean = new.mean(axis=0)
    mean = (1 - weight) * old_mean + weight * new_mean
    return mean + np.sqrt(1 - weight) * (old - old_mean) + np.sqrt(weight) * (new - new_mean)
