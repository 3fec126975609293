"""Joining the windows' draws of the share of infections that each observed series reports."""

import numpy as np

from smilesnb.models.renewal._components import Parameters
from smilesnb.models.renewal._data import MAIN, Observed
from smilesnb.models.renewal._model import WindowModel, name_in, reporting_error_variance

_WEEK = 7


class JoinedShares:
    """Draws of the shares for the whole series, by day of report. Windows are added in order.

    Attributes
    ----------
    streams : dict of str to Observed
        The further streams.
    log_shares, steps : ndarray of shape (draws, series, days)
        The log shares and their abrupt steps. The main series comes first.
    is_fitted : ndarray of bool, with shape (streams, days)
        Whether a fitted report of each further stream ends on each day.
    """

    def __init__(self, streams: dict[str, Observed], draws: int, length: int) -> None:
        self.streams = streams
        self.log_shares, self.steps = np.zeros((2, draws, len(streams) + 1, length), np.float32)
        self.is_fitted = np.zeros((len(streams), length), bool)

    def add(
        self, model: WindowModel, parameters: Parameters, first_day: int, log_excess: np.ndarray
    ) -> np.ndarray:
        """Take the shares from ``first_day`` on from a window. Return what to add to its log infections.

        A window cannot tell the level of its infections from that of its shares. So each draw of the main
        share is moved to continue the window before, and the infections are moved the other way. The result
        has shape (draws, 1). The (draws,) ``log_excess`` has been added to the log infections already.
        """
        window = model.window
        days = np.arange(max(first_day - 1, 0), self.is_fitted.shape[1])
        columns = (days - window.days[0]).clip(0, len(window.days) - 1)
        is_own = days >= first_day

        def log_share(series: str) -> np.ndarray:
            return np.broadcast_to(model.log_share(series, parameters), (len(log_excess), len(window.days)))

        offset = self.log_shares[:, 0, days[:1]] - log_share(MAIN)[:, columns[:1]]
        for number, series in enumerate([MAIN, *self.streams]):
            if series not in window.observed:
                self.log_shares[:, number, first_day:] = np.nan
                continue
            values = log_share(series)[:, columns[is_own]] + offset
            if series != MAIN:
                # As for the main series, the mean of the errors is part of the expected counts.
                own_excess = reporting_error_variance(parameters.sds, _WEEK, series) / 2
                values += (own_excess - log_excess)[:, None]
                self.is_fitted[number - 1, window.observed[series].last_day] = True
            self.log_shares[:, number, first_day:] = values
            self.steps[:, number, first_day:] = _steps(model, parameters, series)[:, columns[is_own]]
        return -offset

    def arrays(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the draws under their saved names, scaled so that the main share has an average of 1.

        Also return the (draws, 1) log of the average that it had, which the log infections must gain.
        """
        log_average = np.log(np.exp(self.log_shares[:, 0]).mean(axis=1, keepdims=True))
        return {"log_share": self.log_shares - log_average[..., None], "share_step": self.steps}, log_average

    def constants(self) -> dict[str, np.ndarray]:
        """Return the arrays that are the same in every draw, under their saved names."""
        lags = max(len(stream.delay) for stream in self.streams.values())
        delays = [np.pad(stream.delay, (0, lags - len(stream.delay))) for stream in self.streams.values()]
        return {"stream_delay": np.array(delays), "stream_is_fitted": self.is_fitted}


def _steps(model: WindowModel, parameters: Parameters, series: str) -> np.ndarray:
    """Return the step in the log share of ``series`` on each of the window's days, as (draws or 1, days)."""
    for component in model.components:
        if component.name == name_in(series, "share steps"):
            return parameters.coefficients[component.name] @ np.diff(component.design, prepend=0)
    return np.zeros((1, len(model.window.days)))
