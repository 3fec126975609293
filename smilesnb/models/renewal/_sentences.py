"""The summary and the notes of a Renewal fit, in sentences. ``fit`` is a `RenewalFit`.

Every date and number in a sentence is read from one of the fit's tables, so that the two cannot disagree.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import day as in_words
from smilesnb._display import day_range, likelihood
from smilesnb.models.renewal._data import SEVERE_OUTCOMES, imported_infections, in_likelihood
from smilesnb.models.renewal._events import MIN_SIDE_PROBABILITY, gradual_changes
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._changes import UNDATED, change_in_r, date_with_uncertainty, level_of_r
from smilesnb.summaries._silent_days import active_period, silence_sentences

_NOTABLE_IMPORTS = 0.1  # the share of the latest infections from which they no longer follow R alone
_MAX_LISTED_ANOMALIES = 6
_MIN_PROBABILITY_OVER = 0.01  # from which the summary gives the probability that the outbreak is over

_Dated = tuple[pd.Timestamp, str]


def summary(fit: Any, r: np.ndarray, steps: np.ndarray, of_shares: list[_Dated]) -> list[str]:
    """Return a sentence on each change and turning point in order of date, and then on how the series ends.

    ``r`` and the ``steps`` in its log have shape (draws, days). ``of_shares`` has the sentences on changes in
    ascertainment.
    """
    informed = np.flatnonzero(~fit.rests_on_prior.to_numpy())
    events = [*_abrupt(fit), *_gradual(fit, r, steps, informed), *_turning(fit)]
    sentences = [sentence for _, sentence in sorted(events + of_shares, key=lambda event: event[0])]
    if not events and len(informed):
        level = level_of_r(fit.reproduction["mean"].iloc[informed]).removesuffix(".")
        sentences.append(
            f"The data show no clear change in R, abrupt or gradual. {level} on the days with enough reports."
        )
    silent = fit.nobody_infectious.to_numpy()
    sentences += silence_sentences(silent, fit.series.dates)
    if not silent[-1]:
        sentences.append(_latest(fit, informed))
    return [*sentences, *_outbreak_end(fit)]


def _outbreak_end(fit: Any) -> Iterator[str]:
    """Yield a sentence on whether the outbreak is over, unless there was none or it is plainly going on."""
    if fit.series.outcome in SEVERE_OUTCOMES:
        return  # Most infections are never among these, so their end says little about the outbreak's.
    if fit.series.cumulative.iloc[-1] and (probability := fit.probability_over) >= _MIN_PROBABILITY_OVER:
        yield (
            f"The outbreak is over with {likelihood(probability)}. That is the chance that no further local "
            "case will be reported, if none is missed and no more are imported."
        )


def _abrupt(fit: Any) -> Iterator[_Dated]:
    for point, step in zip(fit.change_points.to_dict("records"), fit.steps.itertuples(), strict=True):
        if np.isnan(step.ratio):
            change = "there is no R on one side or both, so no step can be estimated"
        elif step.ratio == 1 or (fit.fixed and step.lower <= 1 <= step.upper):
            ratio = f"{step.ratio:.2f} ({step.lower:.2f} to {step.upper:.2f})"
            change = f"the data show no clear step in R, whose ratio is {ratio}"
        else:
            verb = "rose" if step.ratio > 1 else "fell"
            with_drift = (step.ratio > 1) == (step.after > step.before)
            against_drift = "" if with_drift else "against a drift that took it "
            change = f"R {verb} abruptly, {against_drift}from {step.before:.2f} to {step.after:.2f}"
        yield point["date"], f"{date_with_uncertainty(point, fit.fixed)}: {change}."


def _gradual(fit: Any, r: np.ndarray, steps: np.ndarray, informed: np.ndarray) -> Iterator[_Dated]:
    dates = fit.series.dates
    points = dates.get_indexer(fit.change_points["date"])
    explained = fit.regression.explained(fit.regression.coefficients)
    for first, last in gradual_changes(np.log(r), informed, points):
        change = change_in_r(*fit.reproduction["mean"].iloc[[first, last]])
        total = np.log(r[:, last] / r[:, first])
        from_steps = steps[:, first + 1 : last + 1].sum(axis=1)
        is_mostly_steps = np.sign(total) * from_steps > 0.5 * np.abs(total)
        how = "gradually" if is_mostly_steps.mean() < 0.5 else UNDATED
        if np.median((explained[:, last] - explained[:, first]) / total) > 0.5:
            how = "mostly with the covariates"
        yield dates[first], f"{in_words(dates[first])} to {in_words(dates[last])}: {change}, {how}."


def _turning(fit: Any) -> Iterator[_Dated]:
    """Yield a sentence on each turning point, with the date on which the infections themselves turned.

    That is a different day, because infections depend on those of a generation before, and on imports.
    """
    turns = fit.turning_points
    if turns.empty:
        return
    infections = fit.infections["mean"]
    bounds = np.r_[0, fit.series.dates.get_indexer(turns["date"]), len(infections)]
    for turn, previous, today, following in zip(
        turns.itertuples(), bounds, bounds[1:], bounds[2:], strict=False
    ):
        down = turn.direction == "down"
        sentence = f"R {'fell below' if down else 'rose above'} 1"
        period = active_period(fit.rests_on_prior.to_numpy(), today)
        around = infections.iloc[max(previous, period.start) : min(following, period.stop)]
        if len(around):
            date = around.idxmax() if down else around.idxmin()
            if around.index[0] < date < around.index[-1]:
                sentence += f"; infections {'peaked' if down else 'were lowest'} on {in_words(date)}"
        uncertainty = f"{day_range(turn.lower, turn.upper)}, {likelihood(turn.probability)}"
        yield turn.date, f"{in_words(turn.date)} ({uncertainty}): {sentence}."


def _latest(fit: Any, informed: np.ndarray) -> str:
    if not len(informed):
        return "The reports are too few to estimate R on any day."
    today = informed[-1]
    if fit.nobody_infectious.iloc[today:].any():
        return "The reports since then are too few to estimate R."
    r = fit.reproduction.iloc[today]
    return (
        f"On {in_words(r.name)}, the last day with enough reports, R was {r['mean']:.2f} "
        f"({r['lower']:.2f} to {r['upper']:.2f}). {_trend(fit, today)}."
    )


def _trend(fit: Any, today: int) -> str:
    """Describe the growth that R implies on the day ``today``. Imported infections do not follow it."""
    days = np.arange(max(today - round(fit.intervals.generation_days), 0), today + 1)
    imported = imported_infections(fit.series, fit.intervals, days).sum()
    has_imports = imported > _NOTABLE_IMPORTS * fit.infections["mean"].iloc[days].sum()
    growth = fit.growth.iloc[today]
    growing = growth["probability_growing"]
    if max(growing, 1 - growing) < MIN_SIDE_PROBABILITY:
        if has_imports:
            return f"It is unclear whether infections would grow without imports ({likelihood(growing)})"
        return f"It is unclear whether infections were growing ({likelihood(growing)} that they were)"

    grows = growing > 0.5
    subject = "Without imports, infections would have been" if has_imports else "Infections were"
    trend = f"{subject} {'growing' if grows else 'shrinking'} ({likelihood(max(growing, 1 - growing))})"
    if grows != (growth["rate"] > 0):  # A skewed posterior can have its mean on the other side of 0.
        return trend
    period = abs(growth["doubling_days"])
    digits = 1 if period < 2 else 0
    return f"{trend}, {'doubling' if grows else 'halving'} in about {period:,.{digits}f} days"


def notes(fit: Any) -> list[str]:
    """Return notes on the days whose R rests on the prior, and on reports that are left out or anomalous."""
    prior_notes = _prior_notes(fit.rests_on_prior.to_numpy(), fit.nobody_infectious.to_numpy())
    return [*prior_notes, *_backlog_notes(fit.series), *_anomaly_notes(fit)]


def _prior_notes(rests_on_prior: np.ndarray, silent: np.ndarray) -> Iterator[str]:
    """Describe the days that rest on the prior, other than the ``silent`` ones, which have no R at all."""
    informed = np.flatnonzero(~rests_on_prior)
    if not len(informed):
        return
    has_prior_r = rests_on_prior & ~silent
    at_start = has_prior_r[: informed[0]].sum()
    at_end = has_prior_r[informed[-1] :].sum()
    ends = [f"{end} {days} days" for end, days in (("first", at_start), ("last", at_end)) if days > 1]
    if ends:
        reason = ", whose infections are mostly not yet reported" if at_end > 1 else ""
        whose = "its " if silent.any() else "the "
        yield f"R rests on the prior in {whose}{f' and {whose}'.join(ends)}{reason}. The plot shades them."
    if between := has_prior_r.sum() - at_start - at_end:
        yield f"R also rests on the prior on {between:,} days amid lost reports."


def _backlog_notes(series: CaseSeries) -> Iterator[str]:
    last_day = series.reports().last
    is_backlog = ~in_likelihood(series) & series.history.backlog[series.history.first + last_day]
    if is_backlog.any():
        dates = ", ".join(series.dates[last_day[is_backlog]].strftime("%Y-%m-%d"))
        yield f"Backlogs are left out of the likelihood: {dates}."


def _anomaly_notes(fit: Any) -> Iterator[str]:
    anomalies = fit.glitches
    listed = []
    for row in anomalies.head(_MAX_LISTED_ANOMALIES).itertuples():
        dates = f"{row.start:%Y-%m-%d}" + (f" to {row.end:%Y-%m-%d}" if row.end > row.start else "")
        listed.append(f"{dates} ({row.factor:.2g} times the usual)")
    if unlisted := len(anomalies) - len(listed):
        listed.append(f"and {unlisted} more")
    if listed:
        yield f"These reports are taken as reporting anomalies, and not as changes in R: {', '.join(listed)}."
