"""The generation interval and the reporting delay, and the link between R and the growth rate."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Intervals:
    """The shares of onward infections, and of reports, that come 0, 1, 2, ... days after an infection."""

    generation: np.ndarray
    delay: np.ndarray

    @property
    def generation_days(self) -> float:
        return moments(self.generation)[0]

    @property
    def delay_days(self) -> float:
        return moments(self.delay)[0]

    @property
    def memory(self) -> int:
        """The days for which an infection has any effect."""
        return max(len(self.generation), len(self.delay)) - 1

    def growth(self, log_r: np.ndarray) -> np.ndarray:
        """The steady daily growth rate that each log R gives (Wallinga and Lipsitch 2007)."""
        rates = np.sinh(np.linspace(-3.5, 3.5, 1401)) / self.generation_days
        return np.interp(log_r, self.log_r(rates), rates)

    def log_r(self, rates: np.ndarray) -> np.ndarray:
        """The inverse of `growth`."""
        lags = np.flatnonzero(self.generation)
        return -np.logaddexp.reduce(np.log(self.generation[lags]) - np.outer(rates, lags), axis=1)

    def stretched_r(self, log_r: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        """The log R of the same growth, if each row's generation interval is ``stretch`` times as long."""
        rates = np.sinh(np.linspace(-4.5, 4.5, 1801)) / self.generation_days
        return np.interp(self.growth(log_r) * stretch[:, None], rates, self.log_r(rates))


def moments(weights: np.ndarray) -> tuple[float, float]:
    """The mean and deviation of a distribution over 0, 1, 2, ... days."""
    days = np.arange(len(weights))
    mean = float(weights @ days)
    return mean, float(np.sqrt(weights @ (days - mean) ** 2))


def describe(weights: np.ndarray) -> str:
    """The same in words."""
    return "{:.1f} ± {:.1f} days".format(*moments(weights))
