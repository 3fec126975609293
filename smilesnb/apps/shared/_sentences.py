"""A fit in plain sentences. Functions whose names end in "_html" return HTML, and the others plain text."""

from typing import Any, NamedTuple

import pandas as pd

from smilesnb._display import day, has_effects, precise_ratios
from smilesnb.apps.shared import _markup as markup
from smilesnb.core._intervals import describe, moments
from smilesnb.series._diseases import timing_of_removals
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._changes import change_between, date_with_uncertainty, level_of_r
from smilesnb.summaries._silent_days import silence_sentences

ABOUT_CODE = "These lines give the same numbers and figures in a notebook. Click them to select them all."
_ANOMALY_NAMES = {  # by the "kind" in `CaseSeries.flags`
    "unreported": "unreported days",
    "revision": "downward revisions",
    "backlog": "backlogs",
    "lost": "lost days",
    "incomplete": "incomplete days",
}


def date_span(dates: pd.DatetimeIndex) -> str:
    """Return the first and last of ``dates``, as in "1 Mar 2020 to 9 May 2020"."""
    return f"{day(dates[0])} to {day(dates[-1])}"


def headline(fit: Any) -> str:
    """Return a title with the region, its number of change points and its dates."""
    if fit.nobody_infectious.all():
        found = "nobody infectious"
    elif hasattr(fit, "turning_points"):
        steps = _counted(len(fit.change_points), "abrupt change")
        found = f"{steps} and {_counted(len(fit.turning_points), 'turning point')}"
    else:
        found = _counted(len(fit.change_points), "change point")
        if undated := getattr(fit, "_undated_change_count", 0):
            found += f" and {_counted(undated, 'undated change')}"
    return f"{fit.series.name}: {found} from {date_span(fit.series.dates)}"


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' if count > 1 else ''}"


def changes(fit: Any) -> list[str]:
    """Return a sentence for each change, with the values of R that the plot shows.

    A fit whose R is constant between change points gets exactly one sentence for each change point. A last
    one names any days on which nobody was infectious.
    """
    if hasattr(fit, "summary"):
        return fit.summary
    silence = silence_sentences(fit.nobody_infectious.to_numpy(), fit.series.dates)
    has_r = "r0" in fit.segments
    if fit.change_points.empty:
        if fit.nobody_infectious.all():
            return silence
        level = level_of_r(fit.reproduction["mean"]) if has_r else "One segment covers the whole period."
        return [level, *silence]
    r = fit.segments.reindex(columns=["r0", "r0_lower", "r0_upper"])
    sentences = []
    for number, point in enumerate(fit.change_points.to_dict("records")):
        change = change_between(r.iloc[number], r.iloc[number + 1])
        sentences.append(f"{date_with_uncertainty(point, getattr(fit, 'fixed', False))}: {change}.")
    return [*sentences, *silence]


def describe_anomalies(series: CaseSeries) -> str:
    """Return a sentence that names the kinds of reporting anomaly in ``series``, or "" if it has none."""
    kinds = set(series.flags["kind"])
    names = ", ".join(name for kind, name in _ANOMALY_NAMES.items() if kind in kinds)
    if not names:
        return ""
    return (
        f"There are reporting anomalies ({names}), marked on the {series.outcome} and described in the notes "
        "below."
    )


def r_assumption_html(fit: Any) -> str:
    """Return a sentence on the γ or generation interval behind the fit's R, or nothing if it has no R."""
    return markup.hint(f"R assumes {fit.r_assumes}.") if fit.r_assumes else ""


def effects_html(fit: Any) -> str:
    """Return the table of the covariates' effects on R, or nothing if the fit has none."""
    if not has_effects(fit):
        return ""
    return markup.table(precise_ratios(fit.effects), "Effects of covariates") + markup.hint(
        "The ratio is the factor on R for one unit more, with its 95% interval. It is an association, which "
        "includes whatever else changed R at the same times. A covariate acts on the day of infection."
    )


def credit_html(series: Any) -> str:
    """Return the credit for the data, or nothing if they have none."""
    return markup.hint(f"Data: {series.credit}.") if series.credit else ""


def notes_html(fit: Any) -> str:
    """Return the fit's notes, and then the credit for its data."""
    notes = fit.notes
    listed = markup.heading("Notes on the data and the fit") + markup.bullets(notes) if notes else ""
    return listed + credit_html(fit.series)


class SettingNote(NamedTuple):
    """The value of a setting that a fit used, if it is known, and a sentence on what that implies."""

    used: float | None = None
    text: str = ""


def setting_notes(fit: Any) -> dict[str, SettingNote]:
    """Return the notes to show under the model's controls, by the name of the setting."""
    settings = fit.model.settings
    notes = {}
    if "gamma" in settings and settings.get("generation_mean") is None:
        gamma = settings["gamma"] or fit.series.gamma
        notes["gamma"] = SettingNote(gamma, f"People stay infectious for {1 / gamma:.1f} days on average.")
        mean, sd, *_ = timing_of_removals(gamma)
        notes["generation_mean"] = SettingNote(round(mean, 1))
        notes["generation_sd"] = SettingNote(round(sd, 1))
    if "omega" in settings:
        counts: Any = getattr(fit, "change_point_count", ())
        if "prior" in counts:
            expected = (counts["prior"] * counts.index).sum()
            notes["omega"] = SettingNote(text=f"Before seeing the data, expect {expected:.1f} change points.")
    if fit.by_infection_date:
        for name, subject in (("generation", "The generation interval"), ("delay", "The delay to a report")):
            weights = getattr(fit.intervals, name)
            mean, sd = moments(weights)
            text = f"{subject} is {describe(weights)}." if mean else "There is no delay."
            notes[f"{name}_mean"] = SettingNote(round(mean, 1), text)
            notes[f"{name}_sd"] = SettingNote(round(sd, 1))
    if hasattr(fit, "sigma2"):
        text = f"The noise in the number infectious is {fit.sigma2**0.5:.1%}. Less gives more changes."
        notes["sigma2"] = SettingNote(fit.sigma2, text)
    return notes
