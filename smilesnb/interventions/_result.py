"""`Intervention`, the result of analysing an event, and the assembly of its tables."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb.core._fit import Fit
from smilesnb.core._forecast import Forecast
from smilesnb.interventions._design import Delay, read_delay
from smilesnb.interventions._notes import notes_on, warnings_on
from smilesnb.interventions._placebos import Placebos
from smilesnb.interventions._question import Question
from smilesnb.interventions._scenarios import scenario_table
from smilesnb.interventions._sensitivity import sensitivity_table
from smilesnb.interventions._tables import summary_table
from smilesnb.interventions._timing import change_point_timing
from smilesnb.interventions._verdict import UNCLEAR, verdict_on
from smilesnb.summaries._estimates import band

Event = tuple[pd.Timestamp, str]  # its date and its name
RELATIVE = "ratio to controls"  # the row of `Intervention.reproduction` that estimates the effect
_MIN_WEIGHT_SHOWN = 0.005  # controls with less weight are not displayed


@dataclass(frozen=True, eq=False, repr=False)
class Intervention(Displayed):
    """What a fit says about one event, or several that are too close to tell apart.

    Every ``lower`` to ``upper`` is a 95% interval. "Cases" stands for whatever the series counts.

    Attributes
    ----------
    verdict : str
        The answer, in one sentence.
    finding : {"fall", "rise", "no evidence", "can't tell"}
        The answer, in a word or two.
    fit : Fit
        The treated region's fit. For a measure that ends, a Renewal fit is made again with a prior that
        expects steps at its start and its lifting, and this is the new one.
    name : str
    date : Timestamp
    end : Timestamp or None
        The measure's last day, if it has one.
    lifting : Intervention or None
        The change on lifting, as an event of its own: R after the measure against R in its last weeks. None
        if there is no ``end``, or if a warning says that the data do not reach it.
    events : list of (Timestamp, str)
        The event, or each of those that are reported together.
    window : (Timestamp, Timestamp)
        The first and last day on which the event could begin to change the fit's R.
    periods : DataFrame
        The ``start`` and ``end`` of the pre-period (``before``), of the post-period (``after``), and with
        controls of the period on which their weights were fitted (``matched``). For a measure that ends,
        "after" means after it began, and while it was in force.
    probability : float
        The probability of an abrupt change between the pre-period and the post-period; NaN if change points
        were fixed.
    elsewhere : float
        The mean probability of an abrupt change in as many days at placebo dates.
    profile : Series
        The probability of an abrupt change in every run of as many days, by the run's first date.
    reproduction : DataFrame
        R ``before``, R ``after``, their ``ratio``, and with controls the ``ratio to controls``, which is the
        estimate of the effect.
    fell : float
        The probability that the region's own R was lower in the post-period than in the pre-period.
    detectable : float
        The minimum detectable effect: the smallest fall in R, as a fraction, that would be detected with 80%
        power. Only Renewal has one.
    controls : dict
        The fits that served as controls.
    weights : Series
        Each control's weight in the synthetic control, largest first.
    mismatch : float
        How badly the synthetic control fits before the event: the standard deviation, over the matching
        period, of the region's log R less the synthetic control's.
    path : DataFrame
        By date, the synthetic control's R, scaled to the region's level. Before the event it shows the match,
        and after it the R that the region would have had. Empty without controls.
    placebos : Placebos
        Placebo tests: the ratio at other dates, and for each control as if it were treated.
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
    scenarios: pd.DataFrame = field(default_factory=lambda: scenario_table([]))
    futures: dict[str, Forecast] = field(default_factory=dict)
    end: pd.Timestamp | None = None
    lifting: "Intervention | None" = None

    def sensitivity(
        self,
        generation: Iterable[float] = (0.75, 1.25),
        delay: Iterable[int] = (-3, 3),
        span: Iterable[int] = (14, 28),
        follow_up: Iterable[int] = (7, 14, 56),
    ) -> pd.DataFrame:
        """Estimate the effect with one assumption changed at a time. Nothing is fitted again.

        Parameters
        ----------
        generation : list of float
            Scale factors on the generation interval, for a Renewal fit.
        delay : list of int
            Days by which the delay to a report may be longer than was assumed.
        span : list of int
            Lengths of the pre-period and post-period in days, for a Renewal fit.
        follow_up : list of int
            Days after the window for which cases are counted, as far as the data and other events allow.

        Returns
        -------
        DataFrame
            By ``assumption``: the median ``ratio``, to the controls if there are any, with ``lower`` and
            ``upper``; the ``finding``; and the cases ``averted`` up to ``until``, with their interval.
        """
        return sensitivity_table(self._question, generation, delay, span, follow_up)

    @property
    def _data_needed_until(self) -> pd.Timestamp | None:
        """The date that a whole post-period needs, if the data can't tell and the series ends before it."""
        return self._question.design.needed_until if self.finding == UNCLEAR else None

    def _card(self) -> Card:
        probabilities = {
            "An abrupt change between the two periods": self.probability,
            "An abrupt change at a placebo date, on average": self.elsewhere,
            "The region's own R was lower after than before": self.fell,
        }
        counted = self.counterfactual.index
        outcome = self.fit.series.outcome
        totals = self.cases.rename_axis(outcome)
        reproduction = self.reproduction
        periods = self.periods
        verdicts = [self.verdict]
        dates = f"{self.date:%Y-%m-%d}"
        if self.end is not None:
            reproduction = reproduction.rename({"after": "under the measure"})
            periods = periods.rename({"after": "under the measure"})
            dates += f" to {self.end:%Y-%m-%d}"
        tables = {"Reproduction number, with 95% intervals": reproduction}
        if self.lifting is not None:
            labels = {"before": "before lifting", "after": "after lifting"}
            tables["Reproduction number on lifting"] = self.lifting.reproduction.rename(labels)
            periods = pd.concat([periods, self.lifting.periods.loc[list(labels)].rename(labels)])
            verdicts.append(self.lifting.verdict)
        tables |= {
            "Periods": periods,
            "Timing": pd.Series(probabilities).dropna().rename_axis("statement").to_frame("probability"),
            "The controls' weights": self.weights[self.weights >= _MIN_WEIGHT_SHOWN].to_frame(),
            "The event's rank among placebos": self.placebos.ranks,
            f"{outcome.capitalize()} from {counted[0]:%Y-%m-%d} to {counted[-1]:%Y-%m-%d}": totals,
        }
        if self.futures:
            days_ahead = len(next(iter(self.futures.values())).draws)
            scenarios = self.scenarios.rename(columns={"cases": outcome})
            tables[f"Scenarios: {outcome} in the {days_ahead} days after the data"] = scenarios
        title = f"{self.name} ({dates}): {self.fit.series.name}"
        shown = {caption: table for caption, table in tables.items() if len(table)}
        return Card(title, shown, self.notes, self.warnings, verdicts)


def main_ratio(effect: Intervention) -> pd.Series:
    """Return the row of ``effect.reproduction`` with the ratio of R, relative to any controls."""
    return effect.reproduction.loc[RELATIVE if effect.controls else "ratio"]


def answer(
    question: Question, events: list[Event], subject: str, delay: Delay, warnings: list[str]
) -> Intervention:
    """Return the result of ``question``, which is about these ``events``. The verdict calls them ``subject``.

    ``delay`` is as the user gave it, and ``warnings`` are any that arose in choosing the controls.
    """
    fit = question.fit
    contrast = question.contrast
    dates = fit.series.dates
    first_date = events[0][0]
    last_date = events[-1][0]

    window = (dates[question.design.window_first], dates[question.design.window_last])
    shortest_delay, longest_delay = read_delay(delay, fit)
    uncut_window = (
        first_date + pd.Timedelta(days=shortest_delay),
        last_date + pd.Timedelta(days=longest_delay),
    )

    r_before = np.exp(contrast.log_r[:, contrast.periods.pre].mean(axis=1))
    r_after = np.exp(contrast.log_r[:, contrast.periods.post].mean(axis=1))
    reproduction = {"before": r_before, "after": r_after, "ratio": r_after / r_before}
    if question.controls:
        reproduction[RELATIVE] = np.exp(contrast.effect)

    timing = change_point_timing(question.given_fit or fit, contrast.periods)
    verdict = verdict_on(question, subject)
    return Intervention(
        verdict=verdict.sentence,
        finding=verdict.finding,
        fit=fit,
        name=" + ".join(name for _, name in events),
        date=first_date,
        events=events,
        window=window,
        periods=_periods_table(question),
        probability=timing.at_event,
        elsewhere=timing.at_placebo_dates,
        profile=timing.by_date,
        reproduction=summary_table("R", reproduction),
        fell=float((r_after < r_before).mean()),
        detectable=question.minimum_detectable_effect,
        controls=question.controls,
        weights=contrast.weights.sort_values(ascending=False, kind="stable"),
        mismatch=contrast.synthetic.mismatch,
        path=_synthetic_control_table(question),
        placebos=contrast.placebos(first_date, dates, fit.series.credit),
        cases=_total_cases_table(question),
        counterfactual=_daily_cases_table(question),
        notes=notes_on(question, window_is_cut=window != uncut_window),
        warnings=[*warnings, *warnings_on(question, verdict)],
        seed=question.seed,
        _question=question.without_cache(),
    )


def _periods_table(question: Question) -> pd.DataFrame:
    """Return `Intervention.periods`: the first and last date of each period."""
    matching, pre, post = question.contrast.periods
    periods = {"matched": matching} if question.controls else {}
    periods |= {"before": pre, "after": post}
    dates = question.fit.series.dates
    rows = [[dates[period.start], dates[period.stop - 1]] for period in periods.values()]
    return pd.DataFrame(rows, pd.Index(list(periods), name="period"), ["start", "end"])


def _synthetic_control_table(question: Question) -> pd.DataFrame:
    """Return `Intervention.path`: by date, the region's R with the event's effect taken out."""
    if not question.controls:
        return pd.DataFrame(columns=["mean", "lower", "upper"])
    contrast = question.contrast
    counted_stop = min(question.counted.stop, question.design.usable.stop)
    shown = slice(contrast.periods.matching.start, max(contrast.periods.post.stop, counted_stop))
    r_without_event = np.exp(contrast.log_r - contrast.daily_effect)[:, shown]
    return pd.DataFrame(band(r_without_event), question.fit.series.dates[shown])


def _total_cases_table(question: Question) -> pd.DataFrame:
    """Return `Intervention.cases`: the observed, counterfactual and averted totals over the days counted."""
    observed = question.observed_cases.sum()
    counterfactual = question.counterfactual_cases.sum(axis=0)
    draws = {"had R not changed": counterfactual, "averted": counterfactual - observed}
    table = summary_table("cases", draws)
    table.loc["averted", ["median", "lower", "upper"]] = question.averted
    table.loc["had R not changed", ["median", "lower", "upper"]] = observed + question.averted
    table.loc["observed"] = [observed, observed, np.nan, np.nan]
    return table.loc[["observed", *draws]]


def _daily_cases_table(question: Question) -> pd.DataFrame:
    """Return `Intervention.counterfactual`: the observed and counterfactual new cases on each day counted."""
    columns = {
        "observed": question.observed_cases,
        "median": np.median(question.counterfactual_cases, axis=1),
        **band(question.counterfactual_cases.T),
    }
    return pd.DataFrame(columns, question.fit.series.dates[question.counted])
