"""Did transmission change after an event, by how much, and could these data have shown it?"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed, day
from smilesnb._errors import DataError, DateLike, as_day, as_list, whole_number
from smilesnb.core._daily_fit import DailyFit
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._fit import Fit
from smilesnb.core._forecast import Forecast, runaway
from smilesnb.core._model import resolve_seed
from smilesnb.interventions._contrast import Placebos
from smilesnb.interventions._question import (
    USUAL_DELAY,
    USUAL_SPAN,
    Controls,
    Delay,
    Question,
    ask,
    counted_days,
    design_for,
    read_controls,
    read_delay,
    read_span,
    require_fit,
)
from smilesnb.interventions._scenarios import Scenarios, play, read_scenarios
from smilesnb.summaries._estimates import band

Event = tuple[pd.Timestamp, str]

CAUTION = "Timing is not proof of cause: anything else that changed in the same days would look the same."
FALL, RISE, NO_EVIDENCE, UNCLEAR = "fall", "rise", "no evidence", "can't tell"
RELATIVE = "ratio to controls"
_LARGE = 0.75  # a ratio which, or whose inverse, an interval must leave out to be evidence of no large change
_FAR = 10
_LEAST_WEIGHT = 0.005  # that is shown


@dataclass(frozen=True, eq=False, repr=False)
class Intervention(Displayed):
    """What a fit says about one event, or several that are too close to tell apart.

    Every ``lower`` to ``upper`` is a 95% interval.

    Attributes
    ----------
    verdict : str
        The answer, in one sentence.
    finding : {"fall", "rise", "no evidence", "can't tell"}
        The same in a word or two.
    fit : Fit
    name : str
    date : Timestamp
    events : list of (Timestamp, str)
        The event, or each of those that are reported together.
    window : (Timestamp, Timestamp)
        The first and last day on which the event could begin to change the fit's R.
    periods : DataFrame
        The ``start`` and ``end`` of the days ``before`` and ``after``, and of any on which controls were
        ``matched``.
    probability : float
        The probability of an abrupt change between those two periods; NaN if change points were fixed.
    elsewhere : float
        The mean of that probability over as many days at other dates.
    profile : Series
        That probability for every run of as many days, by its first.
    reproduction : DataFrame
        R ``before``, R ``after``, their ``ratio``, and with controls the ``ratio to controls``, which is the
        estimate of the effect.
    fell : float
        The probability that the region's own R was lower after than before.
    detectable : float
        The smallest fall in R, as a share, that would be found four times in five. Only Renewal has one.
    controls : dict
        The fits that served as controls.
    weights : Series
        Each control's share of the blend, largest first.
    mismatch : float
        How far R strayed from the blend before the event: the deviation of the log of their ratio.
    path : DataFrame
        By date, the R of the controls' blend at the region's level: the match before the event, and after it
        the R that the region would have had. Empty without controls.
    placebos : Placebos
        The same ratio at other dates, and for each control as if it were treated.
    cases : DataFrame
        Totals from the window's start: ``observed``, ``had R not changed``, and the difference ``averted``,
        which is negative where there were more cases than there would have been without the change.
    counterfactual : DataFrame
        By date: the ``observed`` new cases, and those had R not changed.
    scenarios : DataFrame
        A row per scenario: its total ``cases`` after the data, and the ``difference`` that it makes to them.
    futures : dict of Forecast
        Each scenario's new cases by date.
    notes, warnings : list of str
    seed : int
    """

    verdict: str
    finding: str
    fit: Fit
    name: str
    date: pd.Timestamp
    events: list[Event]
    window: tuple[pd.Timestamp, pd.Timestamp]
    periods: pd.DataFrame
    probability: float
    elsewhere: float
    profile: pd.Series
    reproduction: pd.DataFrame
    fell: float
    detectable: float
    controls: dict[str, Fit]
    weights: pd.Series
    mismatch: float
    path: pd.DataFrame
    placebos: Placebos
    cases: pd.DataFrame
    counterfactual: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    seed: int
    _question: Question
    scenarios: pd.DataFrame = field(default_factory=lambda: _scenario_table([]))
    futures: dict[str, Forecast] = field(default_factory=dict)

    def sensitivity(
        self,
        generation: Iterable[float] = (0.75, 1.25),
        delay: Iterable[int] = (-3, 3),
        span: Iterable[int] = (14, 28),
        follow_up: Iterable[int] = (7, 14, 56),
    ) -> pd.DataFrame:
        """The effect with one assumption changed at a time. Nothing is fitted again.

        Parameters
        ----------
        generation : list of float
            Factors on the generation interval, for a Renewal fit.
        delay : list of int
            Days by which the delay to a report may be longer than was assumed.
        span : list of int
            Days over which R is averaged on either side, for a Renewal fit.
        follow_up : list of int
            Days after the window for which cases are counted, as far as the data and other events allow.

        Returns
        -------
        DataFrame
            By ``assumption``: the median ``ratio``, to the controls if there are any, with ``lower`` and
            ``upper``; the ``finding``; and the cases ``averted`` up to ``until``, with their interval.
        """
        asked = replace(self._question)  # so that the result does not keep the draws that are worked out
        fit, design, renewal = asked.fit, asked.design, asked.fit.by_infection_date
        variants = {"As assumed": asked}
        for factor in as_list(generation, "generation") * renewal:
            if isinstance(factor, bool) or not isinstance(factor, Real) or not 0.25 <= float(factor) <= 4:
                raise DataError(f"generation takes factors from 0.25 to 4, such as 1.25, not {factor!r}.")
            controls = {name: other.with_generation(factor) for name, other in asked.controls.items()}
            label = f"Generation interval of {factor * fit.intervals.generation_days:.1f} days"
            variants[label] = replace(asked, fit=fit.with_generation(factor), controls=controls)
        for days in (whole_number(days, "Each delay", -28, 28) for days in as_list(delay, "delay")):
            # Under a longer delay every infection was earlier than the fit has it, so the event is later.
            moved, possible = design.moved(days), not renewal or fit.intervals.delay_days + days >= 0
            if possible and moved.first >= 1 and moved.last < len(fit.series):
                label = f"Delay {abs(days)} days {'longer' if days > 0 else 'shorter'}"
                variants[label] = replace(asked, design=moved)
        for days in as_list(span, "span") * renewal:
            wider = design._replace(span=read_span(days))
            variants[f"R averaged over up to {days} days"] = replace(asked, design=wider)
        for days in as_list(follow_up, "follow_up"):
            counted = counted_days(fit, design, None, whole_number(days, "Each follow_up", 0))
            if (counted := slice(counted.start, min(counted.stop, asked.stop))) != asked.counted:
                label = f"Cases counted for {counted.stop - 1 - design.last} days after the window"
                variants[label] = replace(asked, counted=counted)
        rows = {label: _outcome(variants.pop(label)) for label in list(variants)}
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="assumption"))

    def _card(self) -> Card:
        chances = {
            "An abrupt change between the two periods": self.probability,
            "An abrupt change at a placebo date, on average": self.elsewhere,
            "The region's own R was lower after than before": self.fell,
        }
        days = self.counterfactual.index
        tables = {
            "Reproduction number, with 95% intervals": self.reproduction,
            "Periods": self.periods,
            "Timing": pd.Series(chances).dropna().rename_axis("statement").to_frame("probability"),
            "The controls' weights": self.weights[self.weights >= _LEAST_WEIGHT].to_frame(),
            "The event's rank among placebos": self.placebos.ranks,
            f"Cases from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}": self.cases,
        }
        if self.futures:
            ahead = len(next(iter(self.futures.values())).draws)
            tables[f"Scenarios: cases in the {ahead} days after the data"] = self.scenarios
        title = f"{self.name} ({self.date:%Y-%m-%d}): {self.fit.series.name}"
        shown = {caption: table for caption, table in tables.items() if len(table)}
        return Card(title, shown, self.notes, self.warnings, [self.verdict])


def intervention(
    fit: Fit,
    name: str,
    date: DateLike,
    delay: Delay = USUAL_DELAY,
    *,
    controls: Controls = None,
    exclude: Iterable[str] = (),
    span: int = USUAL_SPAN,
    until: DateLike | None = None,
    scenarios: Scenarios | None = None,
    days: int = 28,
    counterfactual: str = "window",
    seed: int | None = None,
    progress: bool = True,
) -> Intervention:
    """Read an event's effect from a fit, best beside controls. Timing is not proof of cause.

    Parameters
    ----------
    fit : a Renewal, JointSIR or BayesSMILES fit
    name, date
        The event, and the day on which it took effect.
    delay : (int, int)
        The fewest and the most days from the event to its showing in reported cases. A Renewal fit is by date
        of infection and needs none: there it is the days in which transmission changes, by default (0, 7).
    controls : mapping of name to fit, or "states", optional
        Regions without the event, fitted by the same model. "states" fits the other US states. The region
        itself may be among them, and is passed over.
    exclude : list of str
        Controls to leave out, such as those that had a like event.
    span : int
        For a Renewal fit, the days before and the days after over which R is averaged.
    until : date, optional
        The last day on which cases are counted. By default, four weeks after the window, or the last report.
    scenarios : dict, optional
        Factors on R by name, such as ``{"R falls 20%": 0.8}``. One applies from the day after the data, or
        from a date of its own: ``{"R falls 20%": (0.8, "2020-08-01")}``.
    days : int
        How far the scenarios run past the data.
    counterfactual : "window" or "held"
        What "had R not changed" means without controls. "window" removes only the change over the window:
        later changes stay, and a draw with no change there averts nothing. "held" keeps R at its level before
        for all the days counted, which credits the event with every later change too.
    seed : int, optional
    progress : bool
        Whether to show a progress bar while the states are fitted.

    Examples
    --------
    >>> effect = intervention(fit, "Masks required", "2020-07-02", controls="states", exclude=["Kansas"])
    >>> effect.verdict
    """
    if counterfactual not in ("window", "held"):
        raise DataError(f"counterfactual must be 'window' or 'held', not {counterfactual!r}.")
    if counterfactual == "held" and controls is not None:
        raise DataError("With controls, R would have followed theirs. Leave out counterfactual='held'.")
    require_fit(fit)
    seed, event = resolve_seed(seed), as_day(date, "date")
    design = design_for(fit, event, delay, span)
    counted = counted_days(fit, design, until)
    days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
    plans = read_scenarios({} if scenarios is None else scenarios, fit.series.dates, days)
    fits, failed = read_controls(fit, controls, exclude, progress)
    question, short = ask(fit, fits, design, counted, seed, counterfactual == "held")
    effect = answer(question, [(event, str(name))], delay, [*failed, *short])
    if not plans:
        return effect

    futures, rows = {}, []
    for plan in plans:
        futures[plan.name], change = play(fit, plan, days, seed)
        totals = futures[plan.name].draws.to_numpy().sum(axis=0)
        rows.append((plan.name, plan.factor, plan.date, *_middle(totals), *_middle(change)))
        effect.warnings.extend(runaway(fit.series, totals, f"The cases under {plan.name!r}"))
    effect.notes.append("A scenario holds R steady apart from its own change, so it is not a forecast.")
    return replace(effect, scenarios=_scenario_table(rows), futures=futures)


def answer(question: Question, events: list[Event], delay: Delay, warnings: list[str]) -> Intervention:
    """All that the ``question`` gives for its ``events``. The ``warnings`` are those of asking it."""
    fit, design, contrast = question.fit, question.design, question.contrast
    dates, (match, before, after) = fit.series.dates, contrast.periods
    levels = [np.exp(contrast.log_r[:, days].mean(axis=1)) for days in (before, after)]
    r = {"before": levels[0], "after": levels[1], "ratio": levels[1] / levels[0]}
    periods, path = {"before": before, "after": after}, pd.DataFrame(columns=["mean", "lower", "upper"])
    if question.controls:
        r[RELATIVE], periods = np.exp(contrast.change), {"matched": match} | periods
        shown = slice(match.start, max(after.stop, min(question.counted.stop, design.free.stop)))
        path = pd.DataFrame(band(np.exp(contrast.log_r - contrast.path)[:, shown]), dates[shown])

    observed, totals = question.observed, question.otherwise.sum(axis=0)
    cases = draws_table("cases", {"had R not changed": totals, "averted": totals - observed.sum()})
    cases.loc["observed"] = [observed.sum(), observed.sum(), np.nan, np.nan]
    daily = {
        "observed": observed,
        "median": np.median(question.otherwise, axis=1),
        **band(question.otherwise.T),
    }

    probability, elsewhere, profile = _timing(fit, before.stop, after.start)
    finding, sentence = _verdict(question, len(events))
    notes, doubts = _remarks(question, totals)
    least, most = (pd.Timedelta(days=days) for days in read_delay(delay, fit))
    if (events[0][0] + least, events[-1][0] + most) != (dates[design.first], dates[design.last]):
        notes.insert(1, "The window is cut to the days that have reports.")
    return Intervention(
        verdict=sentence,
        finding=finding,
        fit=fit,
        name=" + ".join(name for _, name in events),
        date=events[0][0],
        events=events,
        window=(dates[design.first], dates[design.last]),
        periods=pd.DataFrame(
            [dates[[days.start, days.stop - 1]].tolist() for days in periods.values()],
            pd.Index(list(periods), name="period"),
            ["start", "end"],
        ),
        probability=probability,
        elsewhere=elsewhere,
        profile=profile,
        reproduction=draws_table("R", r),
        fell=float((levels[1] < levels[0]).mean()),
        detectable=question.detectable,
        controls=question.controls,
        weights=contrast.weights.sort_values(ascending=False, kind="stable"),
        mismatch=contrast.mismatch,
        path=path,
        placebos=contrast.placebos(events[0][0], dates, fit.series.credit),
        cases=cases.iloc[[2, 0, 1]],
        counterfactual=pd.DataFrame(daily, dates[question.counted]),
        notes=notes,
        warnings=[*warnings, *question.control_warnings(), *doubts],
        seed=question.seed,
        _question=replace(question),  # without the draws that were worked out
    )


def verdict(
    change: np.ndarray, subject: str, controlled: bool, caveats: list[str], detectable: float = np.nan
) -> tuple[str, str]:
    """The finding and its sentence, from draws of the change in log R after the ``subject``."""
    ratio, lower, upper = np.exp(_middle(change))
    against = " relative to the controls" * controlled
    if upper < 1 or lower > 1:
        size, *ends = (abs(x - 1) for x in (ratio, lower, upper))
        found = f"R {'fell' if ratio < 1 else 'rose'} by {size:.0%}{against} after {subject}"
        caveats = [*["without controls it may have done so anyway"] * (not controlled), *caveats]
        doubts = ", and ".join([*caveats, "timing is not proof of cause"])
        interval = f"95% interval {min(ends):.0%} to {max(ends):.0%}"
        return FALL if ratio < 1 else RISE, f"{found} ({interval}), though {doubts}."
    interval = f"from {1 - lower:.0%} lower to {upper - 1:.0%} higher"
    if not (lower > _LARGE and upper < 1 / _LARGE):
        return UNCLEAR, _unclear(subject, f"it may have been anything {interval}{against}")
    power = f", and a change of about {detectable:.0%} would have been detected" * bool(detectable > 0)
    doubts = f", though {', and '.join(caveats)}" * bool(caveats)
    found = f"There is no evidence of a change in R{against} after {subject}"
    return NO_EVIDENCE, f"{found} (95% interval {interval}){power}{doubts}."


def unlike_caveats(differences: Iterable[str]) -> list[str]:
    """A caveat for the verdict, if some controls were fitted unlike their region in these ways."""
    ways = " and ".join(dict.fromkeys(differences))
    return [f"some controls were fitted with {ways}"] if ways else []


def unlike_verdict(finding: str, like_for_like: np.ndarray, subject: str) -> tuple[str, str] | None:
    """The verdict "can't tell", unless the ``finding`` holds for draws of the ``like_for_like`` change."""
    if finding in (UNCLEAR, verdict(like_for_like, subject, True, [])[0]):
        return None
    why = "the answer changes if the controls are given the region's delay and generation interval"
    return UNCLEAR, _unclear(subject, why)


def _verdict(question: Question, events: int = 1) -> tuple[str, str]:
    subject = "the event" if events == 1 else f"these {events} events together"
    fit, contrast, why = question.fit, question.contrast, question.blindness
    caveats = ["the controls matched it poorly beforehand"] * question.poorly_matched
    caveats += unlike_caveats(question.differences)
    caveats += ["the fit has not converged"] * (not fit.converged)
    finding, sentence = verdict(
        contrast.change, subject, bool(question.controls), caveats, question.detectable
    )
    if not (why or isinstance(fit, DailyFit)):
        why = "BayesSMILES's intervals are too narrow to judge by"
    if not why and (unclear := unlike_verdict(finding, question.like_for_like.change, subject)):
        return unclear
    if not why and finding in (FALL, RISE) and (when := contrast.mistimed()) is not None:
        side = "before the event" if when < question.design.first else "well after the window"
        why = f"the change that they show came around {day(fit.series.dates[when])}, {side}"
    return (UNCLEAR, _unclear(subject, why)) if why else (finding, sentence)


def _unclear(subject: str, why: str) -> str:
    return f"The data can't tell whether R changed with {subject}, because {why}."


def _outcome(question: Question) -> dict[str, Any]:
    """A row of the sensitivity table."""
    averted = _middle(question.otherwise.sum(axis=0) - question.observed.sum())
    return {
        **dict(zip(("ratio", "lower", "upper"), np.exp(_middle(question.contrast.change)), strict=True)),
        "finding": _verdict(question)[0],
        "until": question.fit.series.dates[question.counted.stop - 1],
        **dict(zip(("averted", "averted_lower", "averted_upper"), averted, strict=True)),
    }


def _timing(fit: Any, first: int, last: int) -> tuple[float, float, pd.Series]:
    """The probability of a change on those days, its mean over other runs of days, and its value in each."""
    length, dates = last - first + 1, fit.series.dates
    so_far = np.cumsum(fit.segmentations, axis=1, dtype=np.int16)
    chances = (so_far[:, length:] > so_far[:, :-length]).mean(axis=0)
    if fit.fixed:
        chances[:] = np.nan
    starts = np.arange(1, len(chances) + 1)
    # Windows that reach the ends, where no segment can start, would flatter the event.
    margin = fit.shortest_segment
    others = (
        (np.abs(starts - first) >= length)
        & (starts >= margin + fit.series.onset)
        & (starts + length <= len(dates) - margin + 1)
    )
    elsewhere = float(chances[others].mean()) if others.any() else np.nan
    return float(chances[first - 1]), elsewhere, pd.Series(chances, dates[starts], name="probability")


def _remarks(question: Question, totals: np.ndarray) -> tuple[list[str], list[str]]:
    """The notes and the warnings on the fit and on the counterfactual, whose ``totals`` these are."""
    fit, design, counted = question.fit, question.design, question.counted
    dates, notes = fit.series.dates, [CAUTION]
    warnings = [
        *_doubts(fit, design.first, design.last),
        *runaway(fit.series, totals, "The cases had R not changed"),
    ]
    later = ", ".join(
        f"{date:%Y-%m-%d}"
        for date in fit.change_points["date"]
        if dates[design.last] < date <= dates[counted.stop - 1]
    )
    if fit.by_infection_date:
        notes.append("R is by date of infection, and a gradual change counts as well as an abrupt one.")
    if question.controls:
        notes.append(
            "Without the event, R is taken to have followed the controls. That needs them to have had no "
            "similar event in these days, and not to have been affected by this one."
        )
    else:
        notes.append("With no controls, R is taken not to have changed over the window but for the event.")
    if question.held:
        notes.append("Had R not changed, it is held at its value before the window for all the days counted.")
    if later and (question.held or question.controls):
        mend = ", or use counterfactual='window'," * question.held
        part = "" if question.held else ", as far as the controls did not share it"
        warnings.append(
            f"R also changed after the window ({later}), and the cases averted include that{part}. Count "
            f"until an earlier date{mend} to leave it out."
        )
    elif later:
        notes.append(f"R also changed after the window ({later}). The event is not credited with that.")
    if question.drivers[0].backlog[counted].any():
        notes.append("The observed cases leave out the old cases of a backlog.")
    if np.median(totals) > _FAR * question.observed.sum():
        notes.append(
            f"The old R gives over {_FAR} times the cases observed. People would have reacted to such an "
            "outbreak, so read the cases averted as arithmetic, not as what would have happened."
        )
    return notes, warnings


def _doubts(fit: Any, first: int, last: int) -> list[str]:
    dates, margin, doubts = fit.series.dates, fit.shortest_segment, list(fit.warnings)
    if fit.fixed:
        doubts.append("The change points were fixed, so this fit cannot say whether or when R changed.")
    elif fit.by_infection_date:
        if fit.rests_on_prior.iloc[first - 1 : last + 1].any():
            doubts.append(
                "The window reaches days whose R rests on the prior, so the reports cannot yet tell."
            )
    elif first < margin + fit.series.onset or last > len(dates) - margin:
        doubts.append(
            f"The fit cannot place a change within {margin} days of either end of the data, and the window "
            "reaches there. Fit a longer stretch if you have one."
        )
    if not isinstance(fit, DailyFit):
        doubts.append(
            "BayesSMILES finds changes too readily, and its R takes their dates as known, so these figures "
            "are too precise. Renewal and JointSIR allow for both."
        )
    elif any(dates[first] <= pd.Timestamp(date) <= dates[last] for date in fit.model.date_priors or {}):
        doubts.append(
            "date_priors sets the prior in this window, so its probability is not the data's alone."
        )
    return doubts


def _middle(draws: np.ndarray) -> np.ndarray:
    return np.quantile(draws, [0.5, 0.025, 0.975])


def draws_table(heading: str, rows: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each set of draws: ``mean``, ``median``, ``lower`` and ``upper``."""
    values = [(draws.mean(), *_middle(draws)) for draws in rows.values()]
    return pd.DataFrame(values, pd.Index(list(rows), name=heading), ["mean", "median", "lower", "upper"])


def _scenario_table(rows: list[Any]) -> pd.DataFrame:
    columns = ["scenario", "factor", "from", "cases", "lower", "upper", "difference"]
    return pd.DataFrame(rows, columns=[*columns, "difference_lower", "difference_upper"]).set_index(
        "scenario"
    )
