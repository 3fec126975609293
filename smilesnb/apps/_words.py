"""A fit in plain sentences."""

from typing import Any

import pandas as pd

ABOUT = {
    "BayesSMILES": "Finds where the growth of the infectious pool changes, then estimates R₀ in between.",
    "JointSIR": "Infers the change points and R together, from new cases.",
    "BayesSMEG": "Fits a logistic growth curve to each wave of cumulative cases.",
    "HybridSIR": "Finds breaks in the transmission and recovery rates, by fused lasso.",
    "CSAS": "Cuts log cumulative cases into S-shaped pieces.",
}
LIMITS = {
    "BayesSMILES": (
        "BayesSMILES finds change points in most simulated epidemics whose R never changes. Its R₀ intervals "
        "ignore the uncertainty of the dates, and its forecasts lose to “next week equals last week”. "
        "The model JointSIR is built to mend these faults."
    )
}


def day(date: pd.Timestamp) -> str:
    """A date as it is written in a sentence."""
    return f"{date.day} {date:%b %Y}"


def headline(fit: Any) -> str:
    """The region, its dates and the number of change points."""
    count, dates = len(fit.change_points), fit.series.dates
    found = {0: "no change point", 1: "1 change point"}.get(count, f"{count} change points")
    return f"{fit.series.name}: {found} from {day(dates[0])} to {day(dates[-1])}"


def changes(fit: Any) -> list[str]:
    """A sentence for each change: its date, and where the fit has them its interval, probability and R."""
    segments = fit.segments
    r0 = segments["r0"].tolist() if "r0" in segments else None
    sentences = []
    for number, point in enumerate(fit.change_points.to_dict("records")):
        doubts = []
        if pd.notna(point.get("lower")):
            doubts.append(_interval(point["lower"], point["upper"]))
        if pd.notna(share := point.get("probability")):
            doubts.append(f"probability {'over 0.99' if share >= 0.995 else f'{share:.2f}'}")
        when = f"{day(point['date'])} ({', '.join(doubts)})" if doubts else day(point["date"])
        sentences.append(f"{when}: {step(*r0[number : number + 2]) if r0 else 'a new segment begins'}.")
    return sentences or [f"R is {r0[0]:.2f} throughout." if r0 else "One segment covers the whole period."]


def flaws(series: Any) -> list[str]:
    """A sentence that names the kinds of flaw in the reports, if there are any."""
    kinds = {"unreported": "unreported days", "revision": "downward revisions", "backlog": "backlogs"}
    kinds |= {"lost": "lost days", "incomplete": "incomplete days"}
    found = [words for kind, words in kinds.items() if kind in set(series.flags["kind"])]
    sentence = (
        f"The reports have flaws ({', '.join(found)}), marked on the cases and told in the notes below."
    )
    return [sentence] if found else []


def _interval(first: pd.Timestamp, last: pd.Timestamp) -> str:
    if first == last:
        return "to the day"
    start = first.day if (first.year, first.month) == (last.year, last.month) else f"{first.day} {first:%b}"
    return f"{start}–{last.day} {last:%b}"


def step(before: float, after: float) -> str:
    """What R did at a change point."""
    if pd.isna(before) or pd.isna(after):
        return "a new segment begins"
    if f"{before:.2f}" == f"{after:.2f}":
        return f"R stayed at {after:.2f}"
    return f"R {'rose' if after > before else 'fell'} from {before:.2f} to {after:.2f}"


def consequences(fit: Any) -> dict[str, tuple[float | None, str]]:
    """For the settings that have them: the value that the fit used, and what follows from it."""
    settings, found = fit.model.settings, {}
    if "gamma" in settings and settings.get("generation_mean") is None:
        gamma = settings["gamma"] or fit.series.gamma
        found["gamma"] = gamma, f"People stay infectious for {1 / gamma:.1f} days on average."
    if "omega" in settings and "prior" in (counts := getattr(fit, "change_point_count", ())):
        expected = (counts["prior"] * counts.index).sum()  # type: ignore[call-overload]
        found["omega"] = None, f"Before seeing the data, expect {expected:.1f} change points."
    if hasattr(fit, "sigma2"):
        scatter = (
            f"The pool strays about {fit.sigma2**0.5:.1%} from its trend. Less means more change points."
        )
        found["sigma2"] = fit.sigma2, scatter
    return found
