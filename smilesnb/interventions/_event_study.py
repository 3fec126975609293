"""`event_study`, which pools one kind of event over several regions that each had it on their own date.

This is a design with staggered adoption. Each treated region gets its own synthetic control, from the regions
that were never treated or not yet treated, and the regions' effects on log R are averaged draw by draw.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed, list_names
from smilesnb._errors import DataError
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.interventions._comparable import GENERATION, fitting_differences
from smilesnb.interventions._contrast import Contrast, shuffled
from smilesnb.interventions._control_events import not_yet_treated
from smilesnb.interventions._design import (
    USUAL_DELAY,
    USUAL_SPAN,
    Delay,
    Design,
    design_for,
    read_delay,
    read_span,
)
from smilesnb.interventions._lifting import ending_on, lifting_date, lifting_design
from smilesnb.interventions._notes import CAUTION, control_warnings
from smilesnb.interventions._question import Question, make_question
from smilesnb.interventions._study_inputs import Schedule, read_fits, read_schedule
from smilesnb.interventions._tables import summary_table
from smilesnb.interventions._verdict import (
    NO_EVIDENCE,
    UNCLEAR,
    Verdict,
    caveats_for_differences,
    check_like_for_like,
    verdict_from_draws,
)
from smilesnb.series._series import joint_credit
from smilesnb.summaries._estimates import band

_POOLED_DRAWS = 2_000  # every region's draws are resampled to this number, so that they can be averaged


@dataclass(frozen=True, eq=False, repr=False)
class EventStudy(Displayed):
    """One kind of event in several regions. Every ``lower`` to ``upper`` is a 95% interval.

    Attributes
    ----------
    verdict : str
        What the pooled ratio shows, in one sentence.
    finding : {"fall", "rise", "no evidence", "can't tell"}
        What the pooled ratio shows, in a word or two.
    name : str
    pooled : Series
        The geometric mean of the regions' ratios of R: its ``mean``, ``median``, ``lower`` and ``upper``.
    regions : DataFrame
        Each region's ``date``, its number of ``controls``, and its own ratio. If any measure ends, also
        its ``end``.
    by_day : DataFrame
        By days since the event: the pooled ratio of R to its level in the pre-period, relative to any
        controls, and the number of ``regions`` that have that day.
    paths : DataFrame
        By days since the event, each region's own ratio of R to its level in the pre-period, relative to any
        controls.
    notes, warnings : list of str
    seed : int
    lifting : EventStudy or None
        The change on lifting, pooled over the regions whose measures ended; None if there are none to pool.
    """

    verdict: str
    finding: str
    name: str
    pooled: pd.Series
    regions: pd.DataFrame
    by_day: pd.DataFrame
    paths: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    seed: int
    credit: str = ""
    lifting: "EventStudy | None" = None

    def _card(self) -> Card:
        tables = {"Pooled ratio of R": self.pooled.to_frame().T, "Each region's ratio": self.regions}
        verdicts = [self.verdict]
        if self.lifting is not None:
            tables["Pooled ratio of R on lifting"] = self.lifting.pooled.to_frame().T
            verdicts.append(self.lifting.verdict)
        title = f"{self.name}: {len(self.regions)} regions"
        return Card(title, tables, self.notes, self.warnings, verdicts)


def event_study(
    fits: Mapping[str, Fit],
    name: str,
    dates: Any,
    delay: Delay = USUAL_DELAY,
    *,
    span: int = USUAL_SPAN,
    seed: int | None = None,
) -> EventStudy:
    """Pool one event over the regions that had it, each on its own date. Timing is not proof of cause.

    A region's controls are those that never had the event, or had it only after that region's post-period.

    Parameters
    ----------
    fits : mapping of name to Renewal fit
        Every region, with the event or without, as `fit_many` gives them.
    name : str
        The event.
    dates : mapping of name to date, DataFrame, or file
        The day on which it took effect, in each region that had it. For a measure that ends, give (date, last
        day). From a table, as `read_events` reads it, the rows with this ``name`` are taken.
    delay, span, seed
        As in `intervention`.
    """
    fits = read_fits(fits)
    schedule, input_warnings = read_schedule(fits, str(name), dates)
    seed = resolve_seed(seed)
    # These are checked first, or a bad value would be given as the reason to leave out every region.
    read_delay(delay, fits[next(iter(schedule.dates))])
    read_span(span)

    def ask(region: str, fit: Fit, design: Design, candidates: Iterable[str]) -> tuple[Question, list[str]]:
        others = {other: fits[other] for other in candidates if other != region}
        controls, design = not_yet_treated(fit, others, schedule.dates, design, delay, enough=1)
        if controls:  # The post-period must not grow past the days for which these controls were chosen.
            design = design.within(0, design.periods(len(fit.series)).post.stop)
        counted = slice(design.window_first, design.window_first + 1)  # one day, as no cases are reported
        return make_question(fit, controls, design, counted, seed)

    def ask_of_event(region: str) -> tuple[Question, list[str]]:
        design = design_for(fits[region], schedule.dates[region], delay, span)
        fit, design = ending_on(fits[region], design, schedule.ends.get(region), delay)
        return ask(region, fit, design, fits)

    questions, warnings = _answerable_questions(schedule.dates, ask_of_event)
    study = _pool(fits, questions, str(name), "the event", schedule, [*input_warnings, *warnings])
    ends = {region: end for region, end in schedule.ends.items() if region in questions}
    if not ends:
        return study

    def ask_of_lifting(region: str) -> tuple[Question, list[str]]:
        measure = questions[region]
        design = lifting_design(measure, ends[region], delay)
        question, warnings = ask(region, measure.fit, design, measure.controls)
        if measure.controls and not question.controls:
            raise DataError("No other region was still without the measure.")
        return question, warnings

    study.notes.append(
        "Where a measure ended, its effect is measured only while it was in force, from a new fit whose "
        "prior expects a step in R at its start and at its lifting."
    )
    try:
        lifting_questions, warnings = _answerable_questions(ends, ask_of_lifting)
    except DataError as error:
        study.warnings.append(f"The change on lifting cannot be estimated. {error}")
        return study
    liftings = Schedule({region: lifting_date(end) for region, end in ends.items()}, ends={})
    lifting = _pool(fits, lifting_questions, f"{name} lifted".strip(), "the lifting", liftings, warnings)
    study.warnings.extend(f"On lifting: {text}" for text in lifting.warnings if text not in study.warnings)
    return replace(study, lifting=lifting)


def _pool(
    fits: Mapping[str, Fit],
    questions: dict[str, Question],
    name: str,
    subject: str,
    schedule: Schedule,
    warnings: list[str],
) -> EventStudy:
    """Return the study that pools the regions' ``questions``. Its verdict calls their event ``subject``."""
    event_dates = schedule.dates
    warnings += _pooling_warnings({region: fits[region] for region in questions})
    contrasts = {region: _for_pooling(region, question.contrast) for region, question in questions.items()}
    pooled_effect = np.mean([contrast.effect for contrast in contrasts.values()], axis=0)
    verdict = _pooled_verdict(questions, pooled_effect, subject)

    ratios = {region: np.exp(contrast.effect) for region, contrast in contrasts.items()}
    regions = summary_table("region", ratios)
    regions.insert(0, "date", [event_dates[region] for region in contrasts])
    regions.insert(1, "controls", [len(contrast.controls) for contrast in contrasts.values()])
    if schedule.ends:
        regions["end"] = pd.Series(schedule.ends)
    event_days = {region: (event_dates[region] - fits[region].series.dates[0]).days for region in contrasts}
    by_day, paths = _ratios_by_day(contrasts, event_days)
    return EventStudy(
        verdict=verdict.sentence,
        finding=verdict.finding,
        name=name,
        pooled=summary_table("R", {"ratio": np.exp(pooled_effect)}).iloc[0].rename(None),
        regions=regions,
        by_day=by_day,
        paths=paths,
        notes=[
            CAUTION,
            "The pooled ratio is the mean effect in these regions, each with the same weight.",
            "A fit smooths a step over about a week, so the daily ratio may move just before the event.",
        ],
        warnings=warnings,
        seed=next(iter(questions.values())).seed,
        credit=joint_credit(fit.series for fit in fits.values()),
    )


def _answerable_questions(
    regions: Iterable[str], ask: Callable[[str], tuple[Question, list[str]]]
) -> tuple[dict[str, Question], list[str]]:
    """Return the question of each treated region that can be pooled, and warnings about them and the rest.

    ``ask`` returns a region's question, and a list with a warning if some controls lack its dates.
    """
    questions = {}
    warnings = []
    for region in regions:
        try:
            question, date_warnings = ask(region)
            if reason := question.why_uninformative:
                raise DataError(f"{reason[0].upper()}{reason[1:]}.")
        except DataError as error:
            warnings.append(f"{region} is left out. {error}")
            continue
        questions[region] = question
        warnings += [f"{region}: {warning}" for warning in (*date_warnings, *control_warnings(question))]
    if not questions:
        raise DataError(f"No region's event can be read. {' '.join(warnings[:3])}")

    # Effects with controls are not pooled with effects without any.
    controlled = {region: question for region, question in questions.items() if question.controls}
    uncontrolled = [region for region in questions if region not in controlled]
    if controlled and uncontrolled:
        warnings.append(
            "These regions are left out, as no other was still without the event: "
            f"{list_names(uncontrolled)}."
        )
    return controlled or questions, warnings


def _pooling_warnings(treated: dict[str, Any]) -> list[str]:
    """Return warnings if the treated regions' fits have not converged, or have R on different scales."""
    warnings = []
    if unconverged := [region for region, fit in treated.items() if not fit.converged]:
        warnings.append(
            f"These regions' chains have not converged: {list_names(unconverged)}. Give them more draws."
        )
    first = next(iter(treated))
    if on_other_scale := fitting_differences(treated[first], treated).get(GENERATION):
        warnings.append(
            f"Some regions ({list_names(on_other_scale)}) were fitted with another generation interval than "
            f"{first}, so the pooled ratio mixes scales of R. Fit every region with the same one."
        )
    return warnings


def _for_pooling(region: str, contrast: Contrast) -> Contrast:
    """Return a region's contrast with `_POOLED_DRAWS` draws, in the order that they have as a control.

    A region that is treated in one contrast and a control in another then has the same errors in both.
    """
    log_r = shuffled(contrast.log_r, _POOLED_DRAWS, contrast.seed, region)
    return Contrast(region, log_r, contrast.controls, contrast.design, contrast.seed)


def _pooled_verdict(questions: dict[str, Question], pooled_effect: np.ndarray, event: str) -> Verdict:
    """Return the verdict on ``pooled_effect``, which has draws of the regions' mean effect on log R."""
    subject = f"{event}, on average over {len(questions)} {'regions' if len(questions) > 1 else 'region'}"
    has_controls = any(question.controls for question in questions.values())
    differences = [difference for question in questions.values() for difference in question.differences]
    caveats = []
    if poorly_matched := sum(question.poorly_matched for question in questions.values()):
        caveats.append(f"{poorly_matched} of them matched poorly")
    caveats += caveats_for_differences(differences)
    verdict = verdict_from_draws(pooled_effect, subject, has_controls, caveats)
    reversed_in = [region for region, question in questions.items() if question.reversal]
    if verdict.finding == NO_EVIDENCE and len(reversed_in) >= len(questions) / 2:
        return Verdict(
            UNCLEAR,
            f"The data can't tell whether R changed with {subject}, because R moved both ways in "
            f"{list_names(reversed_in)}, which the mean hides; if the measures ended, give their ends.",
        )
    if not differences:
        return verdict
    effects = [_for_pooling(region, question.like_for_like).effect for region, question in questions.items()]
    return check_like_for_like(verdict, np.mean(effects, axis=0), subject)


def _ratios_by_day(
    contrasts: dict[str, Contrast], event_days: dict[str, int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `EventStudy.by_day` and `EventStudy.paths`. ``event_days`` are positions in each series."""
    draws_by_region = {}
    for region, contrast in contrasts.items():
        matching, pre, post = contrast.periods
        days = np.arange(max(matching.start, pre.stop - 2 * contrast.design.span), post.stop)
        draws_by_region[region] = pd.DataFrame(contrast.daily_effect[:, days].T, days - event_days[region])
    draws = pd.concat(draws_by_region, names=["region", "day"])  # a column per draw
    pooled_draws = draws.groupby("day").mean()
    pooled = pd.DataFrame(band(np.exp(pooled_draws.to_numpy().T)), pooled_draws.index)
    paths = draws.mean(axis=1).unstack("region").sort_index().map(np.exp)
    return pooled.assign(regions=paths.count(axis=1)), paths
