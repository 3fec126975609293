"""Warnings about explosive growth, which can give a wrong R with a narrow interval.

``r`` is a fit's R by date, with the columns ``mean``, ``lower`` and ``upper``. ``generation`` has shape
(lags,), and holds the probabilities that the generation interval is 0, 1, 2, ... days.
"""

import numpy as np
import pandas as pd

from smilesnb.series._series import CaseSeries

_MAX_R = 12.0  # the highest R that is plausible
_MAX_SLOW_R = 20.0  # the same for diseases with slow generations, because measles is among them
_SLOW_GENERATION_DAYS = 11.0
_UNSEEN_CASES = 3.0  # allowed for behind any burst, so that a few superspreaders do not count as one
_MAX_ROUNDING_ERROR = 0.1  # as a share of R
_MAX_SIR_ROUNDING_ERROR = 0.25  # larger, because the SIR models' papers define their R by daily steps
_MAX_LISTED_PERIODS = 3


def burst_warnings(series: CaseSeries, r: pd.DataFrame, generation: np.ndarray) -> list[str]:
    """Return a list of one warning if R, or the rise of the reports, is beyond what transmission can do."""
    generation_days = generation @ np.arange(len(generation))
    limit = _MAX_SLOW_R if generation_days >= _SLOW_GENERATION_DAYS else _MAX_R
    in_burst = _burst_days(series, generation, round(generation_days), limit)
    too_high = r["mean"] > limit
    findings = []
    if in_burst.any():
        findings.append(
            f"The reports {_periods(series.dates[in_burst])} rise faster than the generation interval "
            f"allows: each earlier {series.outcome.removesuffix('s')} would have had to cause over {limit:g}."
        )
    if too_high.any():
        highest = r["mean"].max()
        findings.append(f"R is implausibly high {_periods(r.index[too_high])}, and reaches {highest:.1f}.")
    if not findings:
        return []
    by_onset = "Count the cases by date of onset, mark" if series.outcome == "cases" else "Mark"
    advice = (
        "That happens when a cluster is found all at once, testing begins, or one source infects many "
        f"people. Do not rely on R or on a change point around those days. {by_onset} any that were "
        "imported, or start the window after the rise."
    )
    return [" ".join([*findings, advice])]


def _burst_days(series: CaseSeries, generation: np.ndarray, span: int, limit: float) -> np.ndarray:
    """Return a mask of the series' days that lie in a burst.

    A burst is a run of ``span`` days whose local cases are over ``limit`` times the total infectiousness of
    the earlier cases. That ratio is the estimate of R in Cori et al. (2013).
    """
    history = series.history
    cases = history.without_backlogs.clip(0)
    # The data cannot show who came before them, so their first days' level is taken to have held before.
    earlier = np.full(len(generation), cases[:span].mean())
    infectiousness = np.convolve(np.r_[earlier, cases], generation)[len(earlier) :][: len(cases)]
    window = np.ones(span)
    local_cases = np.convolve(cases - history.daily_imported, window)[: len(cases)]
    causes = np.convolve(infectiousness, window)[: len(cases)]
    ends_burst = local_cases > limit * (causes + _UNSEEN_CASES)
    in_burst = np.convolve(ends_burst, window)[span - 1 :] > 0
    return (in_burst & (cases > 0))[history.first :]


def fast_growth_warnings(r: pd.DataFrame, continuous_r: np.ndarray, is_sir: bool) -> list[str]:
    """Return a list of one warning if R depends on how the generation interval is rounded to whole days.

    ``continuous_r`` has shape (days,). It is the R that gives the same growth in continuous time. A
    difference that the interval of R already covers needs no warning.
    """
    tolerance = _MAX_SIR_ROUNDING_ERROR if is_sir else _MAX_ROUNDING_ERROR
    is_wrong = (r["mean"] > (1 + tolerance) * continuous_r) & (continuous_r < r["lower"])
    if not is_wrong.any():
        return []
    worst = int(r["mean"].where(is_wrong, 0).argmax())
    return [
        f"Growth is too fast for daily steps {_periods(r.index[is_wrong])}. The model lets nobody infect "
        f"another on the same day, so R is probably too high: where it is {r['mean'].iloc[worst]:.1f}, the "
        f"same growth in continuous time gives {continuous_r[worst]:.1f}. Quote the growth rate for those "
        "days, or both values."
    ]


def _periods(dates: pd.Index) -> str:
    """Return some dates as runs of consecutive days, such as "from 2020-03-01 to 2020-03-09"."""
    breaks = np.flatnonzero(np.diff(dates) > pd.Timedelta(days=1)) + 1
    firsts = dates[np.r_[0, breaks]]
    lasts = dates[np.r_[breaks - 1, -1]]
    periods = [
        f"on {first:%Y-%m-%d}" if first == last else f"from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        for first, last in zip(firsts, lasts, strict=True)
    ]
    if len(periods) > _MAX_LISTED_PERIODS:
        periods[_MAX_LISTED_PERIODS:] = [f"on other days up to {dates[-1]:%Y-%m-%d}"]
    return " and ".join(periods)
