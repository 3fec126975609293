"""Could these data have shown an effect? Their obstacles, and the minimum detectable effect."""

from typing import Any

import numpy as np

from smilesnb._display import day
from smilesnb.interventions._contrast import Contrast
from smilesnb.interventions._design import MIN_PERIOD_DAYS, Design, informed_by_data, length

_Z_INTERVAL = 1.96  # the normal quantile for a 95% interval
_Z_POWER = 0.84  # the normal quantile for 80% power


def why_uninformative(fit: Any, contrast: Contrast) -> str:
    """Return why the data cannot answer whatever the estimate is, as a clause; or "" if they can answer."""
    design = contrast.design
    matching, pre, post = contrast.periods
    informed = informed_by_data(fit)
    informed &= np.isin(np.arange(len(informed)), design.usable)
    needed = design.shortest_period
    if design.lifted is not None:
        days_lacking = design.full_effect_day + needed - design.lifted
        if days_lacking > 0:
            return (
                f"the measure ended {days_lacking} {'days' if days_lacking > 1 else 'day'} too soon for R to "
                "be estimated between its window and its lifting"
            )

    unrelated = design.unrelated_change_points()
    limiting_pre = [change for change in unrelated if pre.start <= change.latest < design.window_first]
    limiting_post = [change for change in unrelated if design.window_last < change.earliest <= post.stop]
    for side, period, limiting in (("before", pre, limiting_pre), ("after", post, limiting_post)):
        informed_days = informed[period].sum()
        if informed_days >= needed:
            continue
        if limiting:
            when = f"{day(fit.series.dates[limiting[0].day])}, just {side} the window"
            return f"R changed abruptly on {when}, which leaves no clear week to compare"
        reason = f"the reports inform R on only {informed_days} of the {needed} days needed {side} the window"
        return reason + (advice_to_extend(fit, design) if side == "after" else "")

    if contrast.controls and length(matching) < MIN_PERIOD_DAYS:
        return "there is under a week before the event on which to match the controls"
    if fit.fixed and np.ptp(contrast.periods.change(contrast.log_r)) == 0:
        return "the fit's change points were fixed, and none is in the window"
    return ""


def advice_to_extend(fit: Any, design: Design) -> str:
    """Return a clause that says to which date to extend the series, or "" if later data would not be used.

    They would not if the post-period is already whole, or if it stops at another event or an abrupt change.
    """
    stops_at_change = any(change.day > design.window_last for change in design.unrelated_change_points())
    stops_before_data_end = informed_by_data(fit)[max(design.usable.stop, 0) :].any()
    if design.needed_until is None or stops_at_change or stops_before_data_end:
        return ""
    return f"; extend the dates to {day(design.needed_until)}, if there are later reports"


def minimum_detectable_effect(fit: Any, contrast: Contrast) -> float:
    """Return the smallest fall in R that would be detected with 80% power, as a fraction of R.

    This is the usual normal approximation, ``(1.96 + 0.84) * standard error`` on the scale of log R, with two
    corrections for a prior that favours no change:

    - That prior narrows the posterior, whose variance therefore understates the sampling variance. The draws
      that have a change point between the two periods are not shrunk, so their variance is used if larger.
    - A change must also overcome the odds against a change point, which raises the threshold of detection.
    """
    periods = contrast.periods
    region_change = periods.change(contrast.log_r)
    has_change_point = fit.segmentations[:, periods.pre.stop : periods.post.start + 1].any(axis=1)
    unshrunk_variance = region_change[has_change_point].var() if has_change_point.any() else 0
    region_variance = max(region_change.var(), unshrunk_variance)

    interval_width = np.ptp(np.quantile(contrast.effect, [0.025, 0.975]))
    posterior_variance = (interval_width / 2 / _Z_INTERVAL) ** 2
    effect_variance = posterior_variance - region_change.var() + region_variance

    # One over the probability of a change point is close to the odds against it, and is never under 1.
    finds_change_points = fit.model.steps and not fit.fixed
    odds_against = len(region_change) / max(has_change_point.sum(), 1) if finds_change_points else 1
    threshold = np.sqrt(_Z_INTERVAL**2 * effect_variance + 2 * np.log(odds_against) * region_variance)
    return float(-np.expm1(-threshold - _Z_POWER * np.sqrt(effect_variance)))
