"""The sensitivity analysis: an event's effect with one assumption changed at a time, from the same draws.

Each ``_vary_`` function checks the user's values, and yields a row's label and its question for each of them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._errors import DataError, as_list, whole_number
from smilesnb.interventions._design import counted_days, read_span
from smilesnb.interventions._question import Question, Scaling
from smilesnb.interventions._tables import median_and_interval
from smilesnb.interventions._verdict import verdict_on

_Variants = Iterator[tuple[str, Question]]
_MAX_DELAY_CHANGE = 28  # days, either way


def sensitivity_table(
    question: Question,
    generation: Iterable[float],
    delay: Iterable[int],
    span: Iterable[int],
    follow_up: Iterable[int],
) -> pd.DataFrame:
    """Return a row for each variant of ``question``. `Intervention.sensitivity` describes the arguments."""
    variants = {"As assumed": question}
    variants.update(_vary_generation(question, as_list(generation, "generation")))
    variants.update(_vary_delay(question, as_list(delay, "delay")))
    variants.update(_vary_span(question, as_list(span, "span")))
    variants.update(_vary_follow_up(question, as_list(follow_up, "follow_up")))
    # Each row is computed on a copy, so that its large arrays are freed before the next.
    rows = [_row(variant.without_cache()) for variant in variants.values()]
    return pd.DataFrame(rows, pd.Index(list(variants), name="assumption"))


def _vary_generation(question: Question, factors: list[Any]) -> _Variants:
    """Scale the generation interval of the region and its controls, if they are by date of infection."""
    fit = question.fit
    if not fit.by_infection_date:
        return
    for factor in factors:
        if isinstance(factor, bool) or not isinstance(factor, Real) or not 0.25 <= float(factor) <= 4:
            raise DataError(f"generation takes factors from 0.25 to 4, such as 1.25, not {factor!r}.")
        label = f"Generation interval of {factor * fit.intervals.generation_days:.1f} days"
        yield label, replace(question, fit=fit.with_generation(factor), scaling=Scaling(float(factor), fit))


def _vary_delay(question: Question, changes: list[Any]) -> _Variants:
    """Lengthen the reporting delay, unless it would be negative or the window would leave the series."""
    fit = question.fit
    for change in changes:
        days = whole_number(change, "Each delay", -_MAX_DELAY_CHANGE, _MAX_DELAY_CHANGE)
        # Under a longer delay every infection was earlier than the fit has it. Moving the event later by as
        # many days is equivalent.
        design = question.design.shifted(days)
        delay_is_negative = fit.by_infection_date and fit.intervals.delay_days + days < 0
        window_is_inside = design.window_first >= 1 and design.window_last < len(fit.series)
        if window_is_inside and not delay_is_negative:
            label = f"Delay {abs(days)} days {'longer' if days > 0 else 'shorter'}"
            yield label, replace(question, design=design)


def _vary_span(question: Question, spans: list[Any]) -> _Variants:
    """Change the length of the pre-period and post-period, if the fit is by date of infection."""
    if not question.fit.by_infection_date:
        return
    for span in spans:
        design = question.design._replace(span=read_span(span))
        yield f"R averaged over up to {span} days", replace(question, design=design)


def _vary_follow_up(question: Question, follow_ups: list[Any]) -> _Variants:
    """Change the days for which cases are counted, as far as the data and other events allow."""
    for follow_up in follow_ups:
        days = whole_number(follow_up, "Each follow_up", 0)
        wanted = counted_days(question.fit, question.design, until=None, follow_up=days)
        counted = slice(wanted.start, min(wanted.stop, question.counting_limit))
        if counted != question.counted:
            days_after_window = counted.stop - 1 - question.design.window_last
            outcome = question.fit.series.outcome
            label = f"{outcome.capitalize()} counted for {days_after_window} days after the window"
            yield label, replace(question, counted=counted)


def _row(question: Question) -> dict[str, Any]:
    """Return one row of the sensitivity table."""
    ratio, lower, upper = np.exp(median_and_interval(question.contrast.effect))
    averted, averted_lower, averted_upper = question.averted
    return {
        "ratio": ratio,
        "lower": lower,
        "upper": upper,
        "finding": verdict_on(question).finding,
        "until": question.fit.series.dates[question.counted.stop - 1],
        "averted": averted,
        "averted_lower": averted_lower,
        "averted_upper": averted_upper,
    }
