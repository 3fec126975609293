"""Placebo tests: the analysis repeated where there was no event, to show how large a change arises anyway.

A placebo in time moves the event to another date. A placebo in space treats a control region as if it had the
event. Both use posterior means, and not draws.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb.interventions._design import MIN_PERIOD_DAYS, Design, length
from smilesnb.interventions._synthetic_control import SyntheticControls

_MAX_SHIFT_WEEKS = 26  # how far before and after the event the placebo dates go


@dataclass(frozen=True, eq=False, repr=False)
class Placebos(Displayed):
    """Placebo tests: the same analysis where nothing happened. An effect should stand out from these.

    Attributes
    ----------
    name : str
        The treated region.
    date : Timestamp
        The date of the event.
    ratio : float
        The region's R after the event over its R before, relative to the controls if there are any. Every
        ratio here is a geometric mean over the posterior.
    in_time : Series
        The ratio at placebo dates, a week apart, whose periods do not straddle the event.
    in_space : Series
        The ratio for each control, analysed as if it were treated, with the other controls as its controls.
    paths : DataFrame
        By date, each control's R over that of its synthetic control, relative to the pre-period.
    path : Series
        By date, the treated region's R over that of its synthetic control, relative to the pre-period.
    """

    name: str
    date: pd.Timestamp
    ratio: float
    in_time: pd.Series
    in_space: pd.Series
    paths: pd.DataFrame
    path: pd.Series
    credit: str = ""

    @property
    def ranks(self) -> pd.DataFrame:
        """The event's rank among the placebos "in time" and "in space", by the size of its log ratio.

        ``rank`` is 1 for the largest change in either direction, and ``of`` counts the placebos and the
        event. ``share`` is ``rank / of``: a two-sided permutation p-value, which cannot be under ``1 / of``.
        """
        rows = {}
        for kind, ratios in (("in time", self.in_time), ("in space", self.in_space)):
            if len(ratios):
                as_extreme = np.abs(np.log(ratios)) >= abs(np.log(self.ratio))
                rank = 1 + int(as_extreme.sum())
                total = 1 + len(ratios)
                rows[kind] = (rank, total, rank / total)
        return pd.DataFrame(list(rows.values()), pd.Index(rows, name="placebos"), ["rank", "of", "share"])

    def _card(self) -> Card:
        return Card(f"Placebos: {self.name}", {"The event's rank by the size of its change": self.ranks})


def run_placebo_tests(
    synthetic: SyntheticControls, design: Design, date: pd.Timestamp, dates: pd.DatetimeIndex, credit: str
) -> Placebos:
    """Return the placebo tests of the event on ``date``, in a series that has these ``dates``."""
    periods = design.periods(len(dates))
    shown = slice(periods.matching.start, periods.post.stop)
    # Row 0 of these is the treated region, and the others are the placebos in space.
    ratios = np.exp(periods.change(synthetic.gaps))
    paths = np.exp(periods.relative_to_pre(synthetic.gaps))[:, shown]
    placebo_names = pd.Index(synthetic.control_names[: len(ratios) - 1], name="control")

    changes = _changes_at_placebo_dates(synthetic, design, len(dates))
    placebo_dates = date + pd.to_timedelta(list(changes), "D")
    return Placebos(
        name=synthetic.treated_name,
        date=date,
        ratio=float(ratios[0]),
        in_time=pd.Series(np.exp(list(changes.values())), placebo_dates, name="ratio"),
        in_space=pd.Series(ratios[1:], placebo_names, name="ratio"),
        paths=pd.DataFrame(paths[1:].T, dates[shown], placebo_names),
        path=pd.Series(paths[0], dates[shown], name="ratio"),
        credit=credit,
    )


def _changes_at_placebo_dates(
    synthetic: SyntheticControls, design: Design, series_days: int
) -> dict[int, float]:
    """Return the change in the treated region's gap at each placebo date, by its days after the event.

    Each date has its own synthetic control, and keeps all its periods to one side of the real event. For a
    measure that ends, they are as short as its own, and later ones come after its lifting.
    """
    real = design.periods(series_days)
    settled_day = real.post.start
    needed = max(design.span // 2, design.shortest_period)
    if design.lifted is not None:
        settled_day = design.lifted + design.window_last - design.window_first
        needed = min(needed, length(real.post))
    design = design._replace(matching=None)
    changes = {}
    for weeks in range(-_MAX_SHIFT_WEEKS, _MAX_SHIFT_WEEKS + 1):
        shift = 7 * weeks
        if shift < 0:
            placebo = design.shifted(shift).within(0, real.pre.stop)
        else:
            placebo = design.shifted(shift).within(settled_day, series_days)
        if _has_room(placebo, series_days, needed, has_controls=bool(synthetic.control_names)):
            periods = placebo.periods(series_days)
            coefficients = synthetic.fit_coefficients(periods.matching, rows=1)[0]
            changes[shift] = float(periods.change(coefficients @ synthetic.means))
    return changes


def _has_room(placebo: Design, series_days: int, needed: int, has_controls: bool) -> bool:
    """Return whether a placebo's window lies within the usable days, with ``needed`` days on each side."""
    last_pre_day = placebo.window_first - placebo.buffer - 1
    if last_pre_day not in placebo.usable or placebo.window_last not in placebo.usable:
        return False
    periods = placebo.periods(series_days)
    if has_controls and length(periods.matching) < MIN_PERIOD_DAYS:
        return False
    return min(length(periods.pre), length(periods.post)) >= needed
