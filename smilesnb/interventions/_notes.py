"""The sentences that go with a result: notes on its assumptions, and warnings against trusting it."""

import numpy as np
import pandas as pd

from smilesnb._display import list_names
from smilesnb.core._forecast import runaway
from smilesnb.interventions._comparable import CONSEQUENCES
from smilesnb.interventions._question import Question
from smilesnb.interventions._tables import median_and_interval
from smilesnb.interventions._verdict import (
    UNCLEAR,
    Verdict,
    describe_reversal,
    r_allows_for_uncertain_change_points,
)

# The first note of every result.
CAUTION = "Timing is not proof of cause: anything else that changed in the same days would look the same."
_IMPLAUSIBLE_MULTIPLE = 10  # a counterfactual with over this many times the observed cases gets a note
_NOTABLE_WEIGHT = 0.05  # the weight from which a control's failure to converge gets a warning


def notes_on(question: Question, window_is_cut: bool) -> list[str]:
    """Return the notes on what the effect and the counterfactual assume."""
    outcome = question.fit.series.outcome
    notes = [CAUTION]
    if window_is_cut:
        notes.append("The window is cut to the days that have reports.")
    if question.fit.by_infection_date:
        dated_by = "infection" if question.fit.intervals.delay_days else "report, as the fit has no delay"
        notes.append(f"R is by date of {dated_by}, and a gradual change counts as well as an abrupt one.")
    if question.controls:
        notes.append(
            "Without the event, R is taken to have followed the controls. That needs them to have had no "
            "similar event in these days, and not to have been affected by this one."
        )
    else:
        notes.append("With no controls, R is taken not to have changed over the window but for the event.")
    if question.given_fit:
        notes.append(
            "The region was fitted again with a prior that expects a step in R, of any size, when the "
            "measure began and when it was lifted. The probabilities of an abrupt change do not use it."
        )
    design = question.design
    if design.full_effect_day < design.window_last:
        notes.append(
            "The measure was short, so the days under it start "
            f"{design.full_effect_day - design.window_first} days into its window. An effect that took "
            "longer to build up is underestimated."
        )
    if question.hold_r:
        notes.append("Had R not changed, it is held at its value before the window for all the days counted.")
    elif design.lifted is None:
        notes.append(f"The {outcome} averted assume that the effect on R lasted for all the days counted.")
    else:
        notes.append(
            f"The {outcome} averted assume that the effect on R lasted until the measure was lifted. It is "
            "not credited with anything that R did afterwards, such as a rebound."
        )
    later = _later_change_dates(question)
    if later and not question.hold_r and design.lifted is None:
        notes.append(f"R also changed after the window ({later}). The event is not credited with that.")
    if question.counts_a_backlog:
        notes.append(f"The observed {outcome} leave out the old {outcome} of a backlog.")
    counterfactual_total = np.median(question.counterfactual_cases.sum(axis=0))
    if counterfactual_total > _IMPLAUSIBLE_MULTIPLE * question.observed_cases.sum():
        notes.append(
            f"The old R gives over {_IMPLAUSIBLE_MULTIPLE} times the {outcome} observed. People would have "
            f"reacted to such an outbreak, so read the {outcome} averted as arithmetic, not as what would "
            "have happened."
        )
    return notes


def warnings_on(question: Question, verdict: Verdict) -> list[str]:
    """Return all the warnings: on the controls, the region's fit, the estimate and the counterfactual."""
    return [
        *control_warnings(question),
        *_fit_warnings(question),
        *_estimate_warnings(question, verdict),
        *_counterfactual_warnings(question),
    ]


def control_warnings(question: Question) -> list[str]:
    """Return the reasons to distrust the comparison with the controls."""
    contrast = question.contrast
    warnings = []
    if question.poorly_matched:
        warnings.append(
            f"The match is poor: before the event, R differed by about {contrast.synthetic.mismatch:.0%} "
            "from the controls' path. The intervals are widened for that, but these controls may not show "
            "what would have happened. Look for regions that are more alike."
        )
    if len(question.controls) == 1:
        warnings.append(
            "One control cannot show how far regions diverge by chance, so the intervals rest on a "
            "prior for that. Give more controls."
        )
    influential = [str(name) for name, weight in contrast.weights.items() if weight >= _NOTABLE_WEIGHT]
    if unconverged := [name for name in influential if not question.controls[name].converged]:
        warnings.append(
            f"These controls' chains have not converged: {list_names(unconverged)}. Give them more draws."
        )
    for difference, names in question.differences.items():
        warnings.append(
            f"Some controls ({list_names(names)}) were fitted with {difference} than the region, "
            f"{CONSEQUENCES[difference]}."
        )
    if question.like_for_like is not contrast:
        ratio, lower, upper = np.exp(median_and_interval(question.like_for_like.effect))
        warnings.append(
            "With the region's delay and generation interval for every control, the ratio to controls "
            f"would be about {ratio:.2f} (95% interval {lower:.2f} to {upper:.2f})."
        )
    return warnings


def _fit_warnings(question: Question) -> list[str]:
    """Return the fit's own warnings, and those on its ability to find a change in the event's window."""
    fit = question.fit
    dates = fit.series.dates
    first = question.design.window_first
    last = question.design.window_last
    margin = fit.shortest_segment
    given_fit = question.given_fit or fit
    warnings = list(fit.warnings)
    if fit.fixed:
        warnings.append("The change points were fixed, so this fit cannot say whether or when R changed.")
    elif fit.by_infection_date:
        if fit.rests_on_prior.iloc[first - 1 : last + 1].any():
            warnings.append(
                "The window reaches days whose R rests on the prior, and is not yet informed by the data."
            )
    elif first < margin + fit.series.onset or last > len(dates) - margin:
        warnings.append(
            f"The fit cannot place a change within {margin} days of either end of the data, and the window "
            "reaches there. Fit a longer series if you have one."
        )
    if not r_allows_for_uncertain_change_points(fit):
        warnings.append(
            "BayesSMILES finds changes too readily, and its R takes their dates as known, so these figures "
            "are too precise. Renewal and JointSIR allow for both."
        )
    elif any(dates[first] <= pd.Timestamp(date) <= dates[last] for date in given_fit.model.date_priors or {}):
        warnings.append(
            "date_priors sets the prior in this window, so its probability is not the data's alone."
        )
    return warnings


def _estimate_warnings(question: Question, verdict: Verdict) -> list[str]:
    """Return warnings if the ratio or the cases averted could be read against the ``verdict``."""
    outcome = question.fit.series.outcome
    _, effect_lower, effect_upper = median_and_interval(question.contrast.effect)
    _, averted_lower, averted_upper = question.averted
    warnings = []
    if verdict.finding == UNCLEAR:
        if effect_upper < 0 or effect_lower > 0:
            warnings.append(
                "The ratio's interval excludes 1, but the verdict says why that does not show an effect. Do "
                f"not quote the ratio or the {outcome} averted as the event's."
            )
    elif question.reversal:
        warnings.append(f"The ratio understates the first change. {describe_reversal(question)}.")

    # An interval that ends at exactly 0 agrees with either answer, as whole cases can be too few to differ.
    lower_disagrees = averted_lower < 0 if effect_upper < 0 else averted_lower > 0
    upper_disagrees = averted_upper > 0 if effect_lower > 0 else averted_upper < 0
    if lower_disagrees or upper_disagrees:
        cause = (
            "counterfactual='held' also counts chance and every later change in R"
            if question.hold_r
            else "the larger outbreak would have run out of susceptible people sooner"
        )
        warnings.append(f"The {outcome} averted do not measure the verdict's change in R, because {cause}.")
    return warnings


def _counterfactual_warnings(question: Question) -> list[str]:
    """Return warnings if the counterfactual grows without limit, or credits the event with later changes."""
    totals = question.counterfactual_cases.sum(axis=0)
    outcome = question.fit.series.outcome
    warnings = runaway(question.fit.series, totals, f"The {outcome} had R not changed")
    later = _later_change_dates(question)
    if later and question.hold_r:
        warnings.append(
            f"R also changed after the window ({later}), and the {outcome} averted include that. Count "
            "until an earlier date, or use counterfactual='window', to leave it out."
        )
    return warnings


def _later_change_dates(question: Question) -> str:
    """Return the dates of the change points after the window and among the days counted, as text."""
    dates = question.fit.series.dates
    window_end = dates[question.design.window_last]
    last_counted = dates[question.counted.stop - 1]
    change_dates = question.fit.change_points["date"]
    return ", ".join(f"{date:%Y-%m-%d}" for date in change_dates if window_end < date <= last_counted)
