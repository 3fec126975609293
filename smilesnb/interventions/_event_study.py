"""`event_study`, which pools one kind of event over several regions that each had it on their own date.

This is a design with staggered adoption. Each treated region gets its own synthetic control, from the regions
that were never treated or not yet treated, and the regions' effects on log R are averaged draw by draw.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.interventions._comparable import GENERATION, fitting_differences
from smilesnb.interventions._contrast import Contrast, shuffled
from smilesnb.interventions._controls import list_names
from smilesnb.interventions._design import (
    MIN_PERIOD_DAYS,
    USUAL_DELAY,
    USUAL_SPAN,
    Delay,
    design_for,
    read_delay,
    read_span,
)
from smilesnb.interventions._notes import CAUTION, control_warnings
from smilesnb.interventions._question import Question, make_question
from smilesnb.interventions._tables import summary_table
from smilesnb.interventions._verdict import (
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
        Each region's ``date``, its number of ``controls``, and its own ratio.
    by_day : DataFrame
        By days since the event: the pooled ratio of R to its level in the pre-period, relative to any
        controls, and the number of ``regions`` that have that day.
    paths : DataFrame
        By days since the event, each region's own ratio of R to its level in the pre-period, relative to any
        controls.
    notes, warnings : list of str
    seed : int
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

    def _card(self) -> Card:
        tables = {"Pooled ratio of R": self.pooled.to_frame().T, "Each region's ratio": self.regions}
        title = f"{self.name}: {len(self.regions)} regions"
        return Card(title, tables, self.notes, self.warnings, [self.verdict])


def event_study(
    fits: Mapping[str, Fit],
    name: str,
    dates: Mapping[str, DateLike],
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
    dates : mapping of name to date
        The day on which it took effect, in each region that had it.
    delay, span, seed
        As in `intervention`.
    """
    fits, event_dates = _read_regions(fits, dates)
    seed = resolve_seed(seed)
    # These are checked first, or a bad value would be given as the reason to leave out every region.
    read_delay(delay, fits[next(iter(event_dates))])
    read_span(span)

    questions, warnings = _answerable_questions(fits, event_dates, delay, span, seed)
    warnings += _pooling_warnings({region: fits[region] for region in questions})
    contrasts = {region: _for_pooling(region, question.contrast) for region, question in questions.items()}
    pooled_effect = np.mean([contrast.effect for contrast in contrasts.values()], axis=0)
    verdict = _pooled_verdict(questions, pooled_effect)

    ratios = {region: np.exp(contrast.effect) for region, contrast in contrasts.items()}
    regions = summary_table("region", ratios)
    regions.insert(0, "date", [event_dates[region] for region in contrasts])
    regions.insert(1, "controls", [len(contrast.controls) for contrast in contrasts.values()])
    event_days = {region: (event_dates[region] - fits[region].series.dates[0]).days for region in contrasts}
    by_day, paths = _ratios_by_day(contrasts, event_days)
    return EventStudy(
        verdict=verdict.sentence,
        finding=verdict.finding,
        name=str(name),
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
        seed=seed,
        credit=joint_credit(fit.series for fit in fits.values()),
    )


def _read_regions(
    fits: Mapping[str, Fit], dates: Mapping[str, DateLike]
) -> tuple[dict[str, Fit], dict[str, pd.Timestamp]]:
    """Check the user's fits and event dates, and return both with their regions' names as text."""
    dates = dict(dates.items()) if isinstance(dates, pd.Series) else dates
    if not isinstance(fits, Mapping) or not isinstance(dates, Mapping) or len(dates) < 2:
        raise DataError(
            "An event study takes fits by region, a name, and the event's date in two or more regions, "
            "as in {'Ohio': '2020-07-23', 'Indiana': '2020-07-27'}. For one region, use sm.intervention."
        )
    fits = {str(region): fit for region, fit in fits.items()}
    for region, fit in fits.items():
        if not (isinstance(fit, Fit) and fit.by_infection_date):
            raise DataError(
                f"An event study needs dates of infection, but {region} has a {type(fit).__name__}. "
                "Use sm.fit_many(sm.Renewal(), regions)."
            )
    event_dates = {str(region): as_day(date, f"The date for {region}") for region, date in dates.items()}
    for region in event_dates:
        if region not in fits:
            raise DataError(f"There is a date for {region!r}, but no fit.{suggestion(region, fits)}")
    return fits, event_dates


def _answerable_questions(
    fits: Mapping[str, Fit], event_dates: dict[str, pd.Timestamp], delay: Delay, span: int, seed: int
) -> tuple[dict[str, Question], list[str]]:
    """Return the question of each treated region that can be pooled, and warnings about them and the rest."""
    questions = {}
    warnings = []
    for region in event_dates:
        try:
            question, date_warnings = _question_for(region, fits, event_dates, delay, span, seed)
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


def _question_for(
    region: str,
    fits: Mapping[str, Fit],
    event_dates: dict[str, pd.Timestamp],
    delay: Delay,
    span: int,
    seed: int,
) -> tuple[Question, list[str]]:
    """Return one treated region's question, and a list with a warning if some controls lack its dates.

    Its controls are the regions that stay untreated to the end of its post-period. If there is none, the
    post-period is shortened until there is one, unless that would leave it too short.
    """
    fit = fits[region]
    series_days = len(fit.series)
    design = design_for(fit, event_dates[region], delay, span)
    shortest_delay, _ = read_delay(delay, fit)
    # The first day, in this region's series, on which each other region's R may show its own event.
    treated_from = {other: series_days for other in fits if other != region}
    for other in treated_from.keys() & event_dates.keys():
        event_day = (event_dates[other] - fit.series.dates[0]).days
        treated_from[other] = event_day + shortest_delay - design.buffer

    post = design.periods(series_days).post
    post_stop = min(post.stop, max(treated_from.values()))
    controls = {}
    if post_stop - post.start >= min(span, MIN_PERIOD_DAYS):
        controls = {other: fits[other] for other, day in treated_from.items() if day >= post_stop}
        design = design.within(0, post_stop)
    counted = slice(design.window_first, design.window_first + 1)  # one day, as no cases are reported
    return make_question(fit, controls, design, counted, seed)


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


def _pooled_verdict(questions: dict[str, Question], pooled_effect: np.ndarray) -> Verdict:
    """Return the verdict on ``pooled_effect``, which has draws of the regions' mean effect on log R."""
    subject = f"the event, on average over {len(questions)} {'regions' if len(questions) > 1 else 'region'}"
    has_controls = any(question.controls for question in questions.values())
    differences = [difference for question in questions.values() for difference in question.differences]
    caveats = []
    if poorly_matched := sum(question.poorly_matched for question in questions.values()):
        caveats.append(f"{poorly_matched} of them matched poorly")
    caveats += caveats_for_differences(differences)
    verdict = verdict_from_draws(pooled_effect, subject, has_controls, caveats)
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
