"""A fit in plain sentences. Functions whose names end in "_html" return HTML, and the others plain text."""

from typing import Any, NamedTuple

import pandas as pd

from smilesnb._display import day, day_range, likelihood
from smilesnb.apps.shared import _markup as markup
from smilesnb.core._intervals import describe, moments
from smilesnb.series._diseases import timing_of_removals

ABOUT_CODE = "These lines give the same numbers and figures in a notebook. Click them to select them all."
_NEW_SEGMENT = "a new segment begins"


def date_span(dates: pd.DatetimeIndex) -> str:
    """Return the first and last of ``dates``, as in "1 Mar 2020 to 9 May 2020"."""
    return f"{day(dates[0])} to {day(dates[-1])}"


def headline(fit: Any) -> str:
    """Return a title with the region, its number of change points and its dates."""
    if hasattr(fit, "turning_points"):
        steps = _counted(len(fit.change_points), "abrupt change")
        found = f"{steps} and {_counted(len(fit.turning_points), 'turning point')}"
    else:
        found = _counted(len(fit.change_points), "change point")
    return f"{fit.series.name}: {found} from {date_span(fit.series.dates)}"


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' if count > 1 else ''}"


def changes(fit: Any) -> list[str]:
    """Return a sentence for each change point: its date, and any interval, probability and change in R."""
    if hasattr(fit, "summary"):
        return fit.summary
    segments = fit.segments
    r = segments["r0"].tolist() if "r0" in segments else None  # one value for each segment
    if fit.change_points.empty:
        return [f"R is {r[0]:.2f} throughout." if r else "One segment covers the whole period."]
    sentences = []
    for number, point in enumerate(fit.change_points.to_dict("records")):
        uncertainty = []
        if pd.notna(point.get("lower")):
            uncertainty.append(day_range(point["lower"], point["upper"]))
        if pd.notna(point.get("probability")):
            uncertainty.append(likelihood(point["probability"]))
        when = day(point["date"])
        if uncertainty:
            when += f" ({', '.join(uncertainty)})"
        what = change_in_r(r[number], r[number + 1]) if r else _NEW_SEGMENT
        sentences.append(f"{when}: {what}.")
    return sentences


def change_in_r(before: float, after: float) -> str:
    """Return a clause such as "R fell from 2.10 to 0.80"."""
    if pd.isna(before) or pd.isna(after):
        return _NEW_SEGMENT
    if f"{before:.2f}" == f"{after:.2f}":
        return f"R stayed at {after:.2f}"
    return f"R {'rose' if after > before else 'fell'} from {before:.2f} to {after:.2f}"


def r_assumption_html(fit: Any) -> str:
    """Return a sentence on the γ or generation interval behind the fit's R, or nothing if it has no R."""
    return markup.hint(f"R assumes {fit.r_assumes}.") if fit.r_assumes else ""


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
