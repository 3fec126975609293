"""The Python that repeats what the intervention app shows."""

from smilesnb.apps.interventions._analysis import EVENT_COLUMNS, Analysis, Findings
from smilesnb.apps.shared._downloads import code_html
from smilesnb.apps.shared._selection import format_arguments
from smilesnb.interventions._result import Intervention


def findings_code_html(findings: Findings, log: bool) -> str:
    """Return the code that gives each of the ``findings``, with its tables and its figures."""
    imports = ["import pandas as pd"] if findings.analysis.control_events else []
    return code_html(_lines(findings, log), imports)


def _lines(findings: Findings, log: bool) -> list[str]:
    analysis = findings.analysis
    options = analysis.options
    seed = analysis.result.request.seed
    scale = ", log=True" if log else ""
    has_study = not isinstance(findings.study, str)
    is_pooled = not isinstance(findings.pooled, str)

    lines = analysis.result.fit_code()
    control_lines, control_arguments = _controls_code(analysis, needs_fits=has_study or is_pooled)
    lines += control_lines
    if has_study or is_pooled:
        lines.append("fits = {window.name: fit, **controls}")
    if options.events:
        lines += _events_code(analysis)
    if not isinstance(findings.effect, str):
        lines += _effect_code(analysis, findings.effect, control_arguments, scale)
    if not isinstance(findings.study, str):
        arguments = format_arguments(delay=options.delay, span=options.span, seed=seed)
        lines.append(f"study = sm.analysis.event_study(fits, {findings.study.name!r}, events, {arguments})")
        lifting = ", sm.plot(study.lifting)" if findings.study.lifting else ""
        lines.append(f"display(study, sm.plot(study){lifting})")
    if findings.has_covariates:
        lines.append(f"display(fit.effects, sm.plot(fit{scale}))")
    if is_pooled:
        lines += ["pooled = sm.analysis.pool_effects(fits)", "display(pooled, sm.plot(pooled))"]
    if not isinstance(findings.what_if, str):
        arguments = format_arguments(findings.scenario.plans, days=findings.scenario.days, seed=seed)
        lines += [f"what_if = sm.what_if(fit, {arguments})", f"display(what_if, sm.plot(what_if{scale}))"]
    return lines


def _controls_code(analysis: Analysis, needs_fits: bool) -> tuple[list[str], str]:
    """Return the lines that fit any controls, and the arguments that pass them to `interventions`."""
    if analysis.controls is None:
        return [], ""
    request = analysis.result.request
    regions = request.data.regions
    if regions.are_states and not regions.steps and not needs_fits:
        return [], f', controls="states", exclude={list(analysis.options.excluded or ())}'
    lines = regions.code(list(analysis.other_fits), *request.data.series.dates[[0, -1]])
    return [*lines, f"controls = sm.fit_many(model, windows, seed={request.seed})"], ", controls=controls"


def _events_code(analysis: Analysis) -> list[str]:
    """Return the lines that assign `Analysis.events` to the name "events"."""
    rows = [f"    {row!r}," for row in analysis.event_rows]
    if not analysis.control_events:
        return ["events = [", *rows, "]"]
    return ["events = pd.DataFrame([", *rows, f"], columns={EVENT_COLUMNS})"]


def _effect_code(analysis: Analysis, effect: Intervention, control_arguments: str, scale: str) -> list[str]:
    options = analysis.options
    arguments = format_arguments(
        delay=options.delay, span=options.span, follow_up=options.follow_up, seed=effect.seed
    )
    plots = f"sm.plot(effect{scale})"
    if len(effect.placebos.ranks):
        plots += ", sm.plot(effect.placebos)"
    return [
        f"effects = sm.analysis.interventions(fit, events, {arguments}{control_arguments})",
        f"effect = effects[{analysis.effects.index(effect)}]",
        f"display(effect, effect.sensitivity(), {plots})",
    ]
