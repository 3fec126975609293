"""What a user can take away from the intervention app: its tables, and a report."""

from typing import Any

import pandas as pd

from smilesnb import __version__
from smilesnb._display import day
from smilesnb.apps.interventions import _views as views
from smilesnb.apps.interventions._analysis import Analysis, Findings
from smilesnb.apps.interventions._code import findings_code_html
from smilesnb.apps.interventions._pooled_views import covariates_view, study_view
from smilesnb.apps.interventions._what_if import what_if_view
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._downloads import report_page
from smilesnb.apps.shared._selection import format_arguments
from smilesnb.apps.shared._sentences import date_span
from smilesnb.interventions._event_study import EventStudy
from smilesnb.interventions._notes import CAUTION
from smilesnb.interventions._result import Intervention, main_ratio
from smilesnb.plots._style import stack

TABLE_CAPTIONS = (
    "Effect",
    "Events",
    "By day",
    "Weights",
    "Placebos",
    "Sensitivity",
    "Event study",
    "Covariates",
    "Pooled covariates",
    "What if",
)


def tables(findings: Findings) -> dict[str, pd.DataFrame]:
    """Return the tables that are not empty, by their captions in `TABLE_CAPTIONS`."""
    effect = findings.effect
    by_caption = {"Sensitivity": findings.sensitivity}
    if not isinstance(effect, str):
        placebos = {
            "time": effect.placebos.in_time.rename(lambda date: f"{date:%Y-%m-%d}"),
            "space": effect.placebos.in_space,
        }
        by_caption |= {
            "Effect": _effect_table(effect),
            "Events": _events_table(findings.analysis),
            "By day": _daily_table(effect),
            "Weights": effect.weights.to_frame(),
            "Placebos": pd.concat(placebos, names=["kind", "placebo"]).to_frame("ratio"),
        }
    if not isinstance(findings.study, str):
        by_caption["Event study"] = _study_table(findings.study)
    if findings.has_covariates:
        by_caption["Covariates"] = findings.analysis.result.fit.effects
    if not isinstance(findings.pooled, str):
        by_caption["Pooled covariates"] = findings.pooled.table
    if not isinstance(findings.what_if, str):
        by_caption["What if"] = findings.what_if.table
    return {caption: table for caption, table in by_caption.items() if len(table)}


def _study_table(study: EventStudy) -> pd.DataFrame:
    """Return each region's ratio and the pooled one, for the event and for any lifting."""
    parts = {
        one.name: pd.concat([one.regions, one.pooled.to_frame("Pooled").T])
        for one in (study, study.lifting)
        if one
    }
    return pd.concat(parts, names=["event", "region"])


def _effect_table(effect: Intervention) -> pd.DataFrame:
    """Return the estimates of R and of cases, each with the period that it covers."""
    r = effect.reproduction.join(effect.periods).rename(lambda name: f"R {name}")
    if effect.lifting is not None:
        lifted = effect.lifting.reproduction.join(effect.lifting.periods)
        r = pd.concat([r, lifted.rename(lambda name: f"R {name} (lifting)")])
    counted = effect.counterfactual.index
    totals = effect.cases.rename(lambda name: f"{effect.fit.series.outcome} {name}")
    return pd.concat([r, totals.assign(start=counted[0], end=counted[-1])]).rename_axis("quantity")


def _events_table(analysis: Analysis) -> pd.DataFrame:
    """Return a row for each event. Those that were analysed together have the same estimate."""
    ends = {(event.date, event.name): event.end for event in analysis.options.events}
    rows = []
    for effect in analysis.effects:
        ratio = main_ratio(effect)
        estimate = {
            "finding": effect.finding,
            "read_together": len(effect.events),
            "joint_ratio": ratio["median"],
            "lower": ratio["lower"],
            "upper": ratio["upper"],
            "verdict": effect.verdict,
        }
        if effect.lifting is not None:
            estimate["lifting_verdict"] = effect.lifting.verdict
        for date, name in effect.events:
            rows.append({"date": date, "name": name, "end": ends.get((date, name))} | estimate)
    return pd.DataFrame(rows)


def _daily_table(effect: Intervention) -> pd.DataFrame:
    fit: Any = effect.fit
    columns = [fit.series.new.rename("new_cases"), fit.reproduction.add_prefix("r_")]
    if effect.controls:
        columns.append(effect.path.add_prefix("controls_r_"))
    columns.append(effect.counterfactual.drop(columns="observed").add_prefix("without_event_"))
    return pd.concat(columns, axis=1, sort=True).rename_axis("date")


def report(findings: Findings, log: bool) -> str:
    """Return one HTML page with the app's views one after another, the verdict first, and every setting."""
    analysis = findings.analysis
    effect = findings.effect
    parts: list[Any]  # HTML, and lists of figures
    if isinstance(effect, str):
        parts = [*views.no_effect_view(analysis.result, effect, log, None)]
    else:
        parts = [
            *views.effect_view(effect, log),
            markup.table(_effect_table(effect), "The effect, with 95% intervals"),
            markup.heading("Controls and placebos"),
            *views.placebo_view(effect),
            markup.heading("Sensitivity"),
            *views.sensitivity_view(effect, findings.sensitivity),
            markup.heading("All events"),
            *views.events_view(analysis, effect),
        ]
    if not isinstance(findings.study, str):
        parts += study_view(findings.study)
    if findings.has_covariates or not isinstance(findings.pooled, str):
        parts += covariates_view(analysis.result.fit, findings.pooled)._replace(bottom="")
    if not isinstance(findings.what_if, str):
        parts += [markup.heading("What if?"), *what_if_view(findings.what_if, findings.scenario, log)]
    parts += [
        markup.heading("Settings") + markup.prose_table(_settings_table(findings)),
        findings_code_html(findings, log),
        markup.message(CAUTION),
    ]
    html_and_figures = (part if isinstance(part, str) else stack(list(part)) for part in parts if part)
    return report_page("Intervention analysis", *html_and_figures)


def _settings_table(findings: Findings) -> pd.DataFrame:
    analysis = findings.analysis
    options = analysis.options
    fit = analysis.result.fit
    effect = findings.effect
    settings = {
        "Data": f"{fit.series.name}, {fit.series.outcome}, {date_span(fit.series.dates)}",
        "Other counts fitted": ", ".join(getattr(fit, "streams", ())),
        "Covariates": ", ".join(fit._used_covariates),
        "R assumes": fit.r_assumes,
        "Events": "; ".join(event.label for event in options.events),
    }
    if not isinstance(effect, str):
        earliest, latest = options.delay
        periods = (f"{name}, {day(start)} to {day(end)}" for name, start, end in effect.periods.itertuples())
        settings |= {
            "Window": f"{earliest} to {latest} days after an event",
            "Follow-up": f"up to {options.follow_up} days after the window",
            "Periods": "; ".join(periods),
            "Controls": ", ".join(f"{name} {share:.1%}" for name, share in effect.weights.items()),
        }
    settings |= {
        "Other regions' events": "; ".join(
            f"{name}, {event.label}" for name, event in analysis.control_events
        ),
        "Left out": ", ".join(options.excluded or ()),
        "What if": f"{findings.scenario.description}, looking {findings.scenario.days} days ahead",
        "Model": type(fit.model).__name__,
        "Its settings": format_arguments(**fit.model.settings),
        "Seed": str(fit.seed),
        "Software": f"smilesnb {__version__}",
    }
    rows = [(name, value or "none") for name, value in settings.items()]
    return pd.DataFrame(rows, columns=["Setting", "Value"])
