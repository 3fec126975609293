"""The transmission behind a fit's forecast, which `sm.what_if` needs in order to change R in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb.core._epidemic import Draws, Transmission


@dataclass(frozen=True)
class Outlook:
    """How the cases of a forecast cause one another. Its draws are the forecast's, in the same order.

    Attributes
    ----------
    transmission : Transmission
    draws : Draws
    future_r : ndarray of shape (days, draws)
        R on the days after the series, as it would be if nobody were immune.
    log_r_change : function, optional
        Takes future values of covariates by date, and returns their effect on log R as (draws, dates).
    stream_reports : function, optional
        Takes the ``start`` and ``r0`` of `Transmission.simulate`. Returns each further stream's expected
        reports on those days, by name, as (days, draws).
    """

    transmission: Transmission
    draws: Draws
    future_r: np.ndarray
    log_r_change: Callable[[pd.DataFrame], np.ndarray] | None = None
    stream_reports: Callable[[int, np.ndarray], dict[str, np.ndarray]] | None = None

    def r_from(self, start: int) -> np.ndarray:
        """Return R from the series' day ``start`` on, the fitted and then `future_r`, as (days, draws)."""
        fitted = self.transmission.without_immunity(self.draws.r)[:, start:]
        return np.vstack([fitted.T, self.future_r])
