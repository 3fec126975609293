"""What a user can take away from the intervention app: tables, a report, and the code that repeats it."""

from typing import Any

import pandas as pd

from smilesnb import __version__
from smilesnb._display import day
from smilesnb.apps.interventions import _views as views
from smilesnb.apps.interventions._analysis import Analysis
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._downloads import code_html, report_page
from smilesnb.apps.shared._selection import format_arguments
from smilesnb.apps.shared._sentences import date_span
from smilesnb.interventions._notes import CAUTION
from smilesnb.interventions._result import Intervention
from smilesnb.plots._style import stack

TABLE_CAPTIONS = ("Effect", "Events", "By day", "Weights", "Placebos", "Sensitivity")


def tables(analysis: Analysis, effect: Intervention, sensitivity: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the tables that are not empty, by their captions in `TABLE_CAPTIONS`."""
    placebos = {
        "time": effect.placebos.in_time.rename(lambda date: f"{date:%Y-%m-%d}"),
        "space": effect.placebos.in_space,
    }
    by_caption = {
        "Effect": _effect_table(effect),
        "Events": _events_table(analysis),
        "By day": _daily_table(analysis, effect),
        "Weights": effect.weights.to_frame(),
        "Placebos": pd.concat(placebos, names=["kind", "placebo"]).to_frame("ratio"),
        "Sensitivity": sensitivity,
    }
    return {caption: table for caption, table in by_caption.items() if len(table)}


def _effect_table(effect: Intervention) -> pd.DataFrame:
    """Return the estimates of R and of cases, each with the period that it covers."""
    r = effect.reproduction.join(effect.periods).rename(lambda name: f"R {name}")
    counted = effect.counterfactual.index
    totals = effect.cases.rename(lambda name: f"{effect.fit.series.outcome} {name}")
    return pd.concat([r, totals.assign(start=counted[0], end=counted[-1])]).rename_axis("quantity")


def _events_table(analysis: Analysis) -> pd.DataFrame:
    """Return a row for each event. Those that were analysed together have the same estimate."""
    rows = []
    for effect in analysis.effects:
        ratio = views.main_ratio(effect)
        estimate = {
            "finding": effect.finding,
            "read_together": len(effect.events),
            "joint_ratio": ratio["median"],
            "lower": ratio["lower"],
            "upper": ratio["upper"],
            "verdict": effect.verdict,
        }
        rows += [{"date": date, "name": name} | estimate for date, name in effect.events]
    return pd.DataFrame(rows)


def _daily_table(analysis: Analysis, effect: Intervention) -> pd.DataFrame:
    fit = analysis.result.fit
    columns = [fit.series.new.rename("new_cases"), fit.reproduction.add_prefix("r_")]
    if effect.controls:
        columns.append(effect.path.add_prefix("controls_r_"))
    columns.append(effect.counterfactual.drop(columns="observed").add_prefix("without_event_"))
    return pd.concat(columns, axis=1, sort=True).rename_axis("date")


def report(analysis: Analysis, effect: Intervention, sensitivity: pd.DataFrame, log: bool) -> str:
    """Return one HTML page with the app's views one after another, and every setting."""
    parts: list[Any] = [  # HTML, and lists of figures
        *views.effect_view(effect, log),
        markup.table(_effect_table(effect), "The effect, with 95% intervals"),
        markup.heading("Controls and placebos"),
        *views.placebo_view(effect),
        markup.heading("Sensitivity"),
        *views.sensitivity_view(effect, sensitivity),
        markup.heading("All events"),
        *views.events_view(analysis, effect),
        markup.heading("Settings") + markup.prose_table(_settings_table(analysis, effect)),
        code_html(code(analysis, effect, log)),
        markup.message(CAUTION),
    ]
    html_and_figures = (part if isinstance(part, str) else stack(list(part)) for part in parts if part)
    return report_page("Intervention analysis", *html_and_figures)


def _settings_table(analysis: Analysis, effect: Intervention) -> pd.DataFrame:
    options = analysis.options
    fit = analysis.result.fit
    earliest, latest = options.delay
    periods = (f"{name}, {day(start)} to {day(end)}" for name, start, end in effect.periods.itertuples())
    settings = {
        "Data": f"{fit.series.name}, {date_span(fit.series.dates)}",
        "Window": f"{earliest} to {latest} days after an event",
        "Periods": "; ".join(periods),
        f"{fit.series.outcome.capitalize()} counted": f"for up to {options.follow_up} days after the window",
        "Controls": ", ".join(f"{name} {share:.1%}" for name, share in effect.weights.items()) or "none",
        "Left out": ", ".join(options.excluded or ()) or "none",
        "Model": type(fit.model).__name__,
        "Its settings": format_arguments(**fit.model.settings),
        "Seed": str(fit.seed),
        "Software": f"smilesnb {__version__}",
    }
    return pd.DataFrame(settings.items(), columns=["Setting", "Value"])


def code(analysis: Analysis, effect: Intervention, log: bool) -> list[str]:
    """Return the lines of Python that give ``effect``, its tables and its figures."""
    options = analysis.options
    data = analysis.result.request.data
    seed = analysis.result.request.seed
    excluded = list(options.excluded or ())
    lines = analysis.result.fit_code()
    arguments = format_arguments(
        delay=options.delay, span=options.span, follow_up=options.follow_up, seed=seed
    )
    if analysis.controls is not None and data.regions.are_states and not data.regions.steps:
        arguments += f', controls="states", exclude={excluded}'
    elif analysis.controls is not None:
        names = [name for name in analysis.controls if name not in excluded]
        lines += data.regions.code(names, *data.series.dates[[0, -1]])
        arguments += f", controls=sm.fit_many(model, windows, seed={seed})"
    plots = "sm.plot(effect, log=True)" if log else "sm.plot(effect)"
    if len(effect.placebos.ranks):
        plots += ", sm.plot(effect.placebos)"
    lines += [
        "events = [",
        *(f"    ({name!r}, '{date:%Y-%m-%d}')," for date, name in options.events),
        "]",
        f"effects = sm.analysis.interventions(fit, events, {arguments})",
        f"effect = effects[{analysis.effects.index(effect)}]",
        f"display(effect, effect.sensitivity(), {plots})",
    ]
    return lines
