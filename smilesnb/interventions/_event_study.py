"""One event in several regions, each on its own date."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day, suggestion
from smilesnb.core._fit import Fit
from smilesnb.core._model import resolve_seed
from smilesnb.interventions._comparable import GENERATION, differences
from smilesnb.interventions._contrast import LEAST_DAYS, Contrast, shuffled
from smilesnb.interventions._intervention import (
    CAUTION,
    draws_table,
    unlike_caveats,
    unlike_verdict,
    verdict,
)
from smilesnb.interventions._question import (
    USUAL_DELAY,
    USUAL_SPAN,
    Delay,
    Question,
    ask,
    design_for,
    named,
    read_delay,
    read_span,
)
from smilesnb.series._series import joint_credit
from smilesnb.summaries._estimates import band

_POOLED_DRAWS = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class EventStudy(Displayed):
    """One kind of event in several regions. Every ``lower`` to ``upper`` is a 95% interval.

    Attributes
    ----------
    verdict, finding : str
        As for one `Intervention`, of the pooled ratio.
    name : str
    pooled : Series
        The geometric mean of the regions' ratios of R: its ``mean``, ``median``, ``lower`` and ``upper``.
    regions : DataFrame
        Each region's ``date``, its number of ``controls``, and its own ratio.
    by_day : DataFrame
        By days since the event: the pooled ratio to the level before, and the ``regions`` that have that day.
    paths : DataFrame
        The same for each region.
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

    A region's controls are those that never had the event, or had it only after that region's periods.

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
    dates = dict(dates.items()) if isinstance(dates, pd.Series) else dates
    if not isinstance(fits, Mapping) or not isinstance(dates, Mapping) or len(dates) < 2:
        raise DataError(
            "An event study takes fits by region, a name, and the event's date in two or more regions, "
            "as in {'Ohio': '2020-07-23', 'Indiana': '2020-07-27'}. For one region, use sm.intervention."
        )
    fits, seed = {str(region): fit for region, fit in fits.items()}, resolve_seed(seed)
    for region, fit in fits.items():
        if not (isinstance(fit, Fit) and fit.by_infection_date):
            raise DataError(
                f"An event study needs dates of infection, but {region} has a {type(fit).__name__}. "
                "Use sm.fit_many(sm.Renewal(), regions)."
            )
    days = {str(region): as_day(date, f"The date for {region}") for region, date in dates.items()}
    for region in days.keys() - fits.keys():
        raise DataError(f"There is a date for {region!r}, but no fit.{suggestion(region, fits)}")
    read_delay(delay, fits[next(iter(days))])
    read_span(span)

    questions, warnings = {}, []
    for region in days:
        try:
            question, short = _among(fits, days, region, delay, span, seed)
            if why := question.blindness:
                raise DataError(f"{why[0].upper()}{why[1:]}.")
        except DataError as error:
            warnings.append(f"{region} is left out. {error}")
            continue
        questions[region] = question
        warnings += [f"{region}: {text}" for text in (*short, *question.control_warnings())]
    if not questions:
        raise DataError(f"No region's event can be read. {' '.join(warnings[:3])}")
    controlled = any(question.controls for question in questions.values())
    if alone := [region for region, question in questions.items() if controlled and not question.controls]:
        warnings.append(
            f"These regions are left out, as no other was still without the event: {named(alone)}."
        )
    contrasts = {
        region: _own_draws(region, q.contrast) for region, q in questions.items() if region not in alone
    }
    if stuck := [region for region in contrasts if not questions[region].fit.converged]:
        warnings.append(f"These regions' chains have not converged: {named(stuck)}. Give them more draws.")
    first = next(iter(contrasts))
    if scaled := differences(fits[first], {region: fits[region] for region in contrasts}).get(GENERATION):
        warnings.append(
            f"Some regions ({named(scaled)}) were fitted with another generation interval than {first}, so "
            "the pooled ratio mixes scales of R. Fit every region with the same one."
        )

    change = np.mean([contrast.change for contrast in contrasts.values()], axis=0)
    subject = f"the event, on average over {len(contrasts)} region{'s' * (len(contrasts) > 1)}"
    poor = sum(questions[region].poorly_matched for region in contrasts)
    caveats = [f"{poor} of them matched poorly"] * bool(poor)
    caveats += unlike_caveats(way for region in contrasts for way in questions[region].differences)
    finding, sentence = verdict(change, subject, controlled, caveats)
    if any(questions[region].differences for region in contrasts):
        alike = [_own_draws(region, questions[region].like_for_like).change for region in contrasts]
        finding, sentence = unlike_verdict(finding, np.mean(alike, axis=0), subject) or (finding, sentence)
    regions = draws_table("region", {region: np.exp(one.change) for region, one in contrasts.items()})
    regions.insert(0, "controls", [len(contrast.controls) for contrast in contrasts.values()])
    regions.insert(0, "date", [days[region] for region in contrasts])
    by_day, paths = _by_day(contrasts, {r: (days[r] - fits[r].series.dates[0]).days for r in contrasts})
    notes = [CAUTION, "The pooled ratio is the mean effect in these regions, each with the same weight."]
    notes.append("A fit smears a step over about a week, so the daily ratio may move just before the event.")
    pooled = draws_table("R", {"ratio": np.exp(change)}).iloc[0].rename(None)
    credit = joint_credit(fit.series for fit in fits.values())
    return EventStudy(
        sentence, finding, str(name), pooled, regions, by_day, paths, notes, warnings, seed, credit
    )


def _among(
    fits: Mapping[str, Fit], days: dict[str, pd.Timestamp], region: str, delay: Delay, span: int, seed: int
) -> tuple[Question, list[str]]:
    """One region's question. Its period after is cut short, if only so it can have a control."""
    fit = fits[region]
    design, first = design_for(fit, days[region], delay, span), fit.series.dates[0]
    lead = read_delay(delay, fit)[0] - design.guard
    untouched = {
        other: (days[other] - first).days + lead if other in days else len(fit.series)
        for other in fits
        if other != region
    }
    after = design.periods(len(fit.series)).after
    stop = min(after.stop, max(untouched.values()))
    controls = {}
    if stop - after.start >= min(span, LEAST_DAYS):
        controls = {other: fits[other] for other, until in untouched.items() if until >= stop}
        design = design.within(0, stop)
    return ask(fit, controls, design, slice(design.first, design.first + 1), seed)


def _own_draws(region: str, contrast: Contrast) -> Contrast:
    """The same, with the draws that the region has when it serves as another's control."""
    draws = shuffled(contrast.log_r, _POOLED_DRAWS, contrast.seed, region)
    return Contrast(region, draws, contrast.controls, contrast.design, contrast.seed)


def _by_day(contrasts: dict[str, Contrast], events: dict[str, int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pooled ratio and each region's, by days since the position of its event."""
    draws = {}
    for region, contrast in contrasts.items():
        match, before, after = contrast.periods
        days = np.arange(max(match.start, before.stop - 2 * contrast.design.span), after.stop)
        draws[region] = pd.DataFrame(contrast.path[:, days].T, days - events[region])
    together = pd.concat(draws, names=["region", "day"])
    pooled = together.groupby("day").mean()
    table = pd.DataFrame(band(np.exp(pooled.to_numpy().T)), pooled.index)
    paths = together.mean(axis=1).unstack("region").sort_index().map(np.exp)
    return table.assign(regions=paths.count(axis=1)), paths
