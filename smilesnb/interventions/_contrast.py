"""Posterior draws of an event's effect on log R.

The *gap* is the treated region's log R less its synthetic control's, or just its log R if it has no controls.
The effect is the gap's change from the pre-period to the post-period, less a draw of the divergence that
would have arisen with no event. Days are positions in the treated region's series.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from smilesnb.batch._tasks import task_seed
from smilesnb.interventions._design import MIN_PERIOD_DAYS, ChangePoint, Design, Periods
from smilesnb.interventions._divergence import divergence_by_day, draw_divergence
from smilesnb.interventions._placebos import Placebos, run_placebo_tests
from smilesnb.interventions._synthetic_control import SyntheticControls

_SHARED_FRACTION = 1 / 3  # the controls share a region's abrupt change if they show over this much of it
_MISTIMED_PROBABILITY = 0.8  # from which a change is taken to lie outside the event's window


class Contrast:
    """A region's change in log R over an event, less that of its synthetic control if it has one.

    Parameters
    ----------
    name : str
        The treated region.
    log_r : ndarray
        Its draws of log R, shape (draws, days).
    controls : mapping of name to ndarray
        Each control's draws of log R on the same days. Days that the design cannot use may be padding.
    design : Design
    seed : int
        Contrasts with the same seed use the same random numbers for a region, so their draws can be averaged.
    """

    def __init__(
        self, name: str, log_r: np.ndarray, controls: Mapping[str, np.ndarray], design: Design, seed: int
    ) -> None:
        self.log_r = log_r
        self.controls = controls
        self.seed = seed
        series_days = log_r.shape[1]
        self.synthetic = SyntheticControls(name, log_r, controls, design.periods(series_days).matching)
        # An abrupt change that the controls share cancels in the gap, so the periods need not stop at it.
        unshared = tuple(change for change in design.change_points if not self._controls_share(change))
        self.design = design._replace(change_points=unshared)
        self.periods = self.design.periods(series_days)

    @cached_property
    def weights(self) -> pd.Series:
        """Each control's weight in the synthetic control."""
        names = pd.Index(list(self.controls), name="control")
        return pd.Series(np.abs(self.synthetic.coefficients[0, 1:]), names, name="weight")

    @cached_property
    def effect(self) -> np.ndarray:
        """Draws of the effect on log R, shape (draws,)."""
        return self.periods.change(self._gap) - self._divergence

    @cached_property
    def daily_effect(self) -> np.ndarray:
        """Draws of each day's effect on log R, shape (draws, days). Before the event it should be near 0."""
        multiples = divergence_by_day(self.periods, self._gap.shape[1])
        return self.periods.relative_to_pre(self._gap) - np.outer(self._divergence, multiples)

    def mistimed_change_day(self) -> int | None:
        """Return the day on which the gap changed if that does not fit the event's timing, or else None.

        It does not fit if it was probably within the pre-period, or over a week after the window. In each
        draw, the day is that of the single step that best fits the gap by least squares, which is where the
        CUSUM statistic peaks.
        """
        pre = self.periods.pre
        post = self.periods.post
        gap = self._gap[:, pre.start : post.stop] * np.sign(np.median(self.effect))  # so that it rises
        days = gap.shape[1]
        days_before_step = np.arange(1, days)
        cusum = (gap.mean(axis=1, keepdims=True) - gap).cumsum(axis=1)[:, :-1]
        standardised = cusum / np.sqrt(days_before_step * (days - days_before_step))
        step_day = pre.start + 1 + standardised.argmax(axis=1)

        probability_early = (step_day < pre.stop).mean()
        probability_late = (step_day > post.start + MIN_PERIOD_DAYS).mean()
        if max(probability_early, probability_late) >= _MISTIMED_PROBABILITY:
            return int(np.median(step_day))
        return None

    def placebos(self, date: pd.Timestamp, dates: pd.DatetimeIndex, credit: str = "") -> Placebos:
        """Return the placebo tests of the event on ``date``, in a series that has these ``dates``."""
        return run_placebo_tests(self.synthetic, self.design, date, dates, credit)

    def _controls_share(self, change: ChangePoint) -> bool:
        """Return whether the synthetic control moved with the region across one of its change points."""
        week_before = slice(max(change.earliest - MIN_PERIOD_DAYS, 0), change.earliest)
        week_after = slice(change.latest, change.latest + MIN_PERIOD_DAYS)
        around = Periods(matching=week_before, pre=week_before, post=week_after)
        region_change, gap_change = around.change(np.array([self.synthetic.means[0], self.synthetic.gaps[0]]))
        control_change = region_change - gap_change
        # This is control_change / region_change > _SHARED_FRACTION, without dividing by a possible zero.
        return bool(control_change * region_change > _SHARED_FRACTION * region_change**2)

    @cached_property
    def _gap(self) -> np.ndarray:
        """Draws of the treated region's log R less its synthetic control's, shape (draws, days)."""
        gap = self.log_r.copy()
        for name, weight in self.weights[self.weights > 0].items():
            gap -= weight * shuffled(self.controls[str(name)], len(gap), self.seed, str(name))
        return gap

    @cached_property
    def _divergence(self) -> np.ndarray:
        """Draws of the change in the gap that would have arisen with no event, shape (draws,)."""
        return draw_divergence(self.synthetic, self.periods, len(self.log_r), self.seed)


def shuffled(draws: np.ndarray, count: int, seed: int, name: str) -> np.ndarray:
    """Return ``count`` rows of a region's ``draws``, in a random order that its name and the seed decide.

    Fits that were made with one seed have correlated draws, whose errors would cancel in a difference.
    Shuffling makes them independent. Rows are repeated if there are fewer than ``count``.
    """
    order = np.random.default_rng([task_seed(seed, name), 0]).permutation(len(draws))
    return draws[np.resize(order, count)]
