"""The content of the intervention app's tabs, as HTML and figures. No widget is involved."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from smilesnb._display import day, has_effects
from smilesnb.apps.interventions._analysis import NO_EVENTS, Analysis
from smilesnb.apps.interventions._listed_events import ListedEvent
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._fitting import FitResult
from smilesnb.apps.shared._sentences import date_span, notes_html
from smilesnb.interventions._paper_events import paper_events
from smilesnb.interventions._result import RELATIVE, Intervention, main_ratio
from smilesnb.interventions._tables import rounded_count
from smilesnb.interventions._verdict import FALL, RISE
from smilesnb.plots._fits import fit_panels, reproduction_panel
from smilesnb.plots._intervention import (
    counterfactual_panel,
    effect_panel,
    events_panel,
    placebo_panels,
)
from smilesnb.plots._sketch import Sketch

_FROM_PAPER = (
    "The starting events are from the BayesSMILES paper's Table 4. Its authors chose them after seeing their "
    "change points, so a match in timing is no test."
)
_NO_PLACEBOS = {  # the message for each kind of placebo, if there are none
    "in space": "Placebos in space need two or more controls.",
    "in time": "The series is too short for placebo dates. Choose more days before or after the event.",
}
_MIN_PLACEBO_DATES = 5  # Fewer than this get a caution.
_MAX_WEIGHTS_LISTED = 10


class View(NamedTuple):
    """The content of a tab from top to bottom: blocks of HTML, with the panels of a figure between them.

    ``later_end`` is a date to which the app should offer to extend the data.
    """

    top: str
    upper_figure: Sequence[Sketch] = ()
    middle: str = ""
    lower_figure: Sequence[Sketch] = ()
    bottom: str = ""
    later_end: pd.Timestamp | None = None


def no_effect_view(result: FitResult, reason: str, log: bool, later_end: pd.Timestamp | None) -> View:
    """Return the cases and R alone, under the ``reason`` that no effect can be shown."""
    fit = result.fit
    top = no_effect_html(result, reason) + markup.warnings(result.warnings)
    return View(top, fit_panels(fit, log)[:2], notes_html(fit), later_end=later_end)


def no_effect_html(result: FitResult, reason: str) -> str:
    """Return the ``reason`` that no effect can be shown. To have no events yet is not an error."""
    if reason == NO_EVENTS:
        return markup.heading(f"{result.fit.series.name}: no events") + markup.paragraph(reason)
    return markup.message(reason, "error")


def verdict_html(effect: Intervention) -> str:
    """Return a heading that names the event or events, and the verdicts on their effect and any lifting."""
    region = effect.fit.series.name
    if len(effect.events) == 1:
        title = markup.heading(f"{region}, {_list_events(effect)}")
    else:
        title = markup.heading(f"{region}: {len(effect.events)} events that are too close to tell apart")
        title += markup.paragraph(_list_events(effect), "quiet")
    return title + "".join(markup.message(one.verdict, "verdict") for one in (effect, effect.lifting) if one)


def effect_view(effect: Intervention, log: bool) -> View:
    """Return the verdict, R, and the key figures. Those include averted cases only if there is an effect."""
    tiles = _reproduction_tiles(effect)
    small_print = markup.hint(f"The periods compared are {_compared_periods(effect)}.")
    if effect.lifting is not None:
        small_print += markup.hint(f"For the lifting, they are {_compared_periods(effect.lifting)}.")

    averted = effect.cases.loc["averted"]
    counterfactual = "followed the controls" if effect.controls else "not changed"
    period = date_span(effect.counterfactual.index)
    count, explanation = difference_tile(
        median=-averted["median"],
        lower=-averted["upper"],
        upper=-averted["lower"],
        comparison=f"{effect.fit.series.outcome} from {period} than had R {counterfactual}",
    )
    if effect.finding in (FALL, RISE):
        tiles.append((count, explanation))
    else:
        caution = f"No effect was detected, so do not quote this estimate: {count.lower()} {explanation}"
        small_print += markup.hint(caution)

    return View(
        top=verdict_html(effect),
        upper_figure=[effect_panel(effect).opts(xlabel="")],
        middle=markup.warnings(effect.warnings) + markup.tiles(*tiles) + small_print,
        lower_figure=[counterfactual_panel(effect, log)],
        bottom=markup.heading("Assumptions") + markup.bullets(_assumptions(effect)) + notes_html(effect.fit),
    )


def _compared_periods(effect: Intervention) -> str:
    return ", and ".join(f"{day(start)} to {day(end)}" for _, start, end in effect.periods[-2:].itertuples())


def _assumptions(effect: Intervention) -> list[str]:
    """Return the notes of ``effect`` and of its lifting, and those on the app's events and covariates."""
    assumptions = list(effect.notes)
    if effect.lifting is not None:
        assumptions += [f"On lifting: {note}" for note in effect.lifting.notes if note not in effect.notes]
    if has_effects(effect.fit):
        assumptions.append(
            "The ratio is that of R as a whole, including any change that the covariates explain."
        )
    names_in_paper = set(paper_events(effect.fit.series.name)["name"])
    if any(name in names_in_paper for _, name in effect.events):
        assumptions.append(_FROM_PAPER)
    return assumptions


def _reproduction_tiles(effect: Intervention) -> list[tuple[str, str]]:
    """Return the key figures on R, each with its explanation."""
    r = effect.reproduction
    change = f"{r.loc['before', 'median']:.2f} → {r.loc['after', 'median']:.2f}"
    ratio = format_ratio(r.loc["ratio"])
    later = "after" if effect.end is None else "under the measure"
    tiles = [(change, f"R before and {later}, with {effect.fit.r_assumes}. The ratio is {ratio}.")]
    if effect.controls:
        tiles.append(ratio_tile(r.loc[RELATIVE], "Ratio of R relative to the controls"))
    if effect.lifting is not None:
        relative_to = ", relative to the controls" if effect.lifting.controls else ""
        tiles.append(ratio_tile(main_ratio(effect.lifting), f"Ratio of R on lifting{relative_to}"))
    if pd.notna(effect.probability):
        probability = _format_probability(effect.probability)
        tiles.append((probability, "Probability of an abrupt change around the event."))
    if pd.notna(effect.detectable):
        tiles.append((f"{effect.detectable:.0%}", "Minimum detectable fall in R, at about 80% power."))
    return tiles


def placebo_view(effect: Intervention) -> View:
    """Return the weights of any controls, and the placebo tests."""
    about = "A placebo is the same analysis where nothing happened. A real effect should stand out from them."
    cautions = [text for kind, text in _NO_PLACEBOS.items() if kind not in effect.placebos.ranks.index]
    if 0 < len(effect.placebos.in_time) < _MIN_PLACEBO_DATES:
        cautions.append(
            "There are few placebo dates, so the event's rank among them says little. Choose more days."
        )
    top = _weights_html(effect) if effect.controls else ""
    top += markup.paragraph(about, "quiet") + "".join(map(markup.message, cautions))
    return View(top, placebo_panels(effect.placebos))


def _weights_html(effect: Intervention) -> str:
    """Return how well the synthetic control matched before the event, and its largest weights."""
    weights = effect.weights[effect.weights > 0]
    listed = weights.head(_MAX_WEIGHTS_LISTED)
    shares = [f"{name} {share:.0%}" for name, share in listed.items()]
    if len(weights) > len(listed):
        shares.append(f"{len(weights) - len(listed)} others {1 - listed.sum():.0%}")
    first, last = effect.periods.loc["matched"]
    match = (
        f"From {day(first)} to {day(last)}, R stayed within about {effect.mismatch:.1%} of this weighted "
        f"average of the {len(effect.controls)} controls: {', '.join(shares)}."
    )
    warnings = [warning for warning in effect.warnings if "control" in warning]
    return markup.warnings(warnings) + markup.paragraph(match)


def sensitivity_view(effect: Intervention, sensitivity: pd.DataFrame) -> View:
    """Return the table of `Intervention.sensitivity` in words, with a row for each changed assumption."""
    ratio_heading = "Ratio to controls" if effect.controls else "Ratio of R"
    first_day_counted, _ = effect.window
    rows = []
    for assumption, row in sensitivity.iterrows():
        averted, lower, upper = map(rounded_count, row[["averted", "averted_lower", "averted_upper"]])
        rows.append(
            {
                "Assumption": assumption,
                ratio_heading: format_ratio(row.rename({"ratio": "median"})),
                "Finding": row["finding"],
                f"{effect.fit.series.outcome.capitalize()} averted": f"{averted} ({lower} to {upper})",
                "Counted over": f"{day(first_day_counted)} to {day(row['until'])}",
            }
        )
    about = "Each row changes one assumption. A sound finding holds in all of them. Intervals are 95%."
    return View(markup.paragraph(about, "quiet") + markup.prose_table(pd.DataFrame(rows)))


def events_view(analysis: Analysis, chosen: Intervention | None) -> View:
    """Return every event on the timeline, and a row for each group that is too close to tell apart."""
    effects = analysis.effects
    failures = markup.warnings(f"{name}: {reason}" for (_, name), reason in effects.failures.items())
    if not effects:
        return View(failures)
    ratio_heading = "Ratio to controls" if analysis.controls else "Ratio of R"
    rows = [
        {
            "Events": _list_events(effect),
            ratio_heading: format_ratio(main_ratio(effect)).replace(" ", "\N{NO-BREAK SPACE}"),
            "Verdict": " ".join(one.verdict for one in (effect, effect.lifting) if one),
        }
        for effect in effects
    ]
    return View(
        top=markup.paragraph("Events that are too close to tell apart share a row.", "quiet") + failures,
        upper_figure=[events_panel(effects, chosen), reproduction_panel(analysis.result.fit)],
        middle=markup.prose_table(pd.DataFrame(rows)),
    )


def _list_events(effect: Intervention) -> str:
    if len(effect.events) == 1:
        return ListedEvent(effect.date, effect.name, effect.end).label
    listed = "; ".join(ListedEvent(*event).label for event in effect.events)
    return f"{listed} (together until {day(effect.end)})" if effect.end else listed


def difference_tile(median: float, lower: float, upper: float, comparison: str) -> tuple[str, str]:
    """Return a difference in cases, such as "120 fewer", and the rest of the sentence, with its interval."""

    def in_words(cases: float) -> str:
        if not round(cases):
            return "none"
        return f"{rounded_count(abs(cases))} {'fewer' if cases < 0 else 'more'}"

    value = in_words(median) if round(median) else "No change in"
    return value, f"{comparison} (95% interval {in_words(lower)} to {in_words(upper)})."


def ratio_tile(row: pd.Series, description: str) -> tuple[str, str]:
    """Return a ratio's median, and its ``description`` with its interval."""
    return f"{row['median']:.2f}", f"{description} (95% interval {row['lower']:.2f} to {row['upper']:.2f})."


def format_ratio(row: pd.Series) -> str:
    """Return a ratio's median and interval, as in "0.80 (0.71 to 0.90)"."""
    return f"{row['median']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"


def _format_probability(probability: float) -> str:
    if probability >= 0.995:
        return "over 0.99"
    return "under 0.01" if probability < 0.005 else f"{probability:.2f}"
