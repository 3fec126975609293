"""The verdict: whether R fell, rose or stayed the same after an event, or the data cannot tell.

A verdict is a *finding*, which programs can compare, and one sentence for people. In these functions the
``subject`` is what the sentence calls the event, such as "the event" or "these 3 events together", and a
*caveat* is a clause that follows "though". R changes "after" an event, and "under" a measure that ends.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from smilesnb._display import day
from smilesnb.core._daily_fit import DailyFit
from smilesnb.interventions._power import advice_to_extend
from smilesnb.interventions._question import Question
from smilesnb.interventions._tables import median_and_interval

# The four findings.
FALL = "fall"
RISE = "rise"
NO_EVIDENCE = "no evidence"
UNCLEAR = "can't tell"

# The finding is "no evidence" only if the interval of the ratio of R lies between this and its inverse.
_EQUIVALENCE_MARGIN = 0.75


class Verdict(NamedTuple):
    """One of the four findings, and the sentence that states it."""

    finding: str
    sentence: str


def verdict_on(question: Question, subject: str = "the event") -> Verdict:
    """Return the verdict for one region: that of its estimate, unless there is a reason to distrust it."""
    fit = question.fit
    if question.why_uninformative:
        return _cannot_tell(
            subject, describe_reversal(question) if question.reversal else question.why_uninformative
        )
    if not r_allows_for_uncertain_change_points(fit):
        return _cannot_tell(subject, "BayesSMILES's intervals are too narrow to judge by")

    caveats = []
    if question.poorly_matched:
        caveats.append("the controls matched it poorly beforehand")
    caveats += caveats_for_differences(question.differences)
    if not fit.converged:
        caveats.append("the fit has not converged")
    verdict = verdict_from_draws(
        question.contrast.effect,
        subject,
        has_controls=bool(question.controls),
        caveats=caveats,
        detectable=question.minimum_detectable_effect,
        preposition="after" if question.design.lifted is None else "under",
    )
    if question.reversal and verdict.finding != (FALL if question.reversal.first_move < 0 else RISE):
        return _cannot_tell(subject, describe_reversal(question))
    advice = advice_to_extend(fit, question.design)
    if verdict.finding == UNCLEAR:
        return Verdict(UNCLEAR, f"{verdict.sentence.removesuffix('.')}{advice}.")
    if verdict.finding == NO_EVIDENCE and advice and not fit.r_can_drift:
        # The model allows no change point near the end of the series, so finding none there means nothing.
        return _cannot_tell(subject, f"the reports end too soon to show a change late in the window{advice}")
    verdict = check_like_for_like(verdict, question.like_for_like.effect, subject)

    if verdict.finding in (FALL, RISE):
        change_day = question.contrast.mistimed_change_day()
        if change_day is not None:
            side = (
                "before the event" if change_day < question.design.window_first else "well after the window"
            )
            reason = f"the change that they show came around {day(fit.series.dates[change_day])}, {side}"
            return _cannot_tell(subject, reason)
    return verdict


def verdict_from_draws(
    effect: np.ndarray,
    subject: str,
    has_controls: bool,
    caveats: list[str],
    detectable: float = np.nan,
    preposition: str = "after",
) -> Verdict:
    """Return the verdict that the 95% interval of ``effect``, draws of the change in log R, gives.

    ``detectable`` is the minimum detectable effect, which is quoted if there is no evidence of a change.
    """
    ratio, lower, upper = np.exp(median_and_interval(effect))
    relative = " relative to the controls" if has_controls else ""

    if upper < 1 or lower > 1:
        finding, verb = (FALL, "fell") if ratio < 1 else (RISE, "rose")
        smallest, largest = sorted([abs(lower - 1), abs(upper - 1)])
        if not has_controls:
            caveats = ["without controls it may have done so anyway", *caveats]
        though = ", and ".join([*caveats, "timing is not proof of cause"])
        return Verdict(
            finding,
            f"R {verb} by {abs(ratio - 1):.0%}{relative} {preposition} {subject} "
            f"(95% interval {smallest:.0%} to {largest:.0%}), though {though}.",
        )

    interval = f"from {1 - lower:.0%} lower to {upper - 1:.0%} higher"
    rules_out_large_change = lower > _EQUIVALENCE_MARGIN and upper < 1 / _EQUIVALENCE_MARGIN
    if not rules_out_large_change:
        return _cannot_tell(subject, f"it may have been anything {interval}{relative}")
    sentence = (
        f"There is no evidence of a change in R{relative} {preposition} {subject} (95% interval {interval})"
    )
    if detectable > 0:
        sentence += f", and a change of about {detectable:.0%} would have been detected more often than not"
    if caveats:
        sentence += f", though {', and '.join(caveats)}"
    return Verdict(NO_EVIDENCE, f"{sentence}.")


def describe_reversal(question: Question) -> str:
    """Return a clause on the two moves of ``question.reversal``, and on what to do about them."""
    assert question.reversal is not None
    first_move, turning_day, second_move = question.reversal
    first, second = (
        f"{'fell' if move < 0 else 'rose'} by about {abs(np.expm1(move)):.0%}"
        for move in (first_move, second_move)
    )
    relative = " relative to the controls" if question.controls else ""
    clause = (
        f"R moved both ways{relative}: it {first} until around {day(question.fit.series.dates[turning_day])} "
        f"and then {second}, which the mean hides"
    )
    is_lifting = question.design.matching is not None
    if question.design.lifted is None and not is_lifting:
        return f"{clause}; if this was a measure that ended, give its last day as end"
    return clause


def check_like_for_like(verdict: Verdict, like_for_like_effect: np.ndarray, subject: str) -> Verdict:
    """Return ``verdict``, or "can't tell" if its finding rests on controls that were fitted differently.

    ``like_for_like_effect`` has draws of the effect with the controls' R converted to the treated region's
    delay and generation interval.
    """
    like_for_like = verdict_from_draws(like_for_like_effect, subject, has_controls=True, caveats=[])
    if verdict.finding in (UNCLEAR, like_for_like.finding):
        return verdict
    reason = "the answer changes if the controls are given the region's delay and generation interval"
    return _cannot_tell(subject, reason)


def caveats_for_differences(differences: Iterable[str]) -> list[str]:
    """Return a list with one caveat that names these ways in which controls were fitted, or else empty."""
    ways = " and ".join(dict.fromkeys(differences))
    return [f"some controls were fitted with {ways}"] if ways else []


def r_allows_for_uncertain_change_points(fit: Any) -> bool:
    """Return whether the fit samples R together with its change points. BayesSMILES takes them as known."""
    return isinstance(fit, DailyFit)


def _cannot_tell(subject: str, reason: str) -> Verdict:
    return Verdict(UNCLEAR, f"The data can't tell whether R changed with {subject}, because {reason}.")
