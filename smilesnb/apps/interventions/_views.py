"""What the intervention app shows, as markup and figures. Its report is the same views, one after another."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from smilesnb import __version__
from smilesnb._display import day
from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared._downloads import report_page
from smilesnb.apps.shared._fitting import ABOUT_CODE, FitResult, notes_html
from smilesnb.batch._many import Fits
from smilesnb.datasets._load_states import is_state
from smilesnb.interventions._events import Interventions, interventions
from smilesnb.interventions._intervention import CAUTION, FALL, RELATIVE, RISE, Event, Intervention
from smilesnb.interventions._paper_events import paper_events
from smilesnb.plots._fits import fit_panels, reproduction_panel
from smilesnb.plots._intervention import (
    counterfactual_panel,
    effect_panel,
    events_panel,
    placebo_panels,
    scenario_panel,
)
from smilesnb.plots._style import stack

View = list[Any]  # markup and lists of panels, from the top of the page down

TABLES = ("Effect", "Events", "By day", "Weights", "Placebos", "Sensitivity")
NO_EVENTS = (
    "Add an event, with its name and the day on which it took effect, to see whether R changed after it."
)
_FROM_PAPER = (
    "The starting events are from the BayesSMILES paper's Table 4. Its authors chose them after seeing their "
    "change points, so a match in timing is no test."
)
_MOST_WEIGHTS, _FEW_PLACEBOS = 10, 5


@dataclass(frozen=True)
class Asked:
    """What the controls ask of a fit. With no controls, ``excluded`` is None."""

    events: tuple[Event, ...]
    excluded: tuple[str, ...] | None
    delay: tuple[int, int]
    span: int
    follow_up: int


@dataclass(frozen=True, eq=False)
class Reading:
    """A fit, its controls' fits if any were asked for, and what they say of every event."""

    outcome: FitResult
    controls: Fits | None
    asked: Asked

    @cached_property
    def effects(self) -> Interventions:
        asked, controls = self.asked, self.controls
        return interventions(
            self.outcome.fit,
            [(name, date) for date, name in asked.events],
            asked.delay,
            controls=controls,
            exclude=[name for name in asked.excluded or () if name in (controls or ())],
            span=asked.span,
            follow_up=asked.follow_up,
            seed=self.outcome.request.seed,
        )

    def effect(self, event: Event | None) -> Intervention:
        """The effect of ``event``, with any that are too close to it."""
        if event is None:
            raise DataError(NO_EVENTS)
        if event in self.effects.failures:
            raise DataError(self.effects.failures[event])
        return next(effect for effect in self.effects if event in effect.events)

    def code(self, effect: Intervention, log: bool) -> str:
        """The lines of Python that give ``effect``, its tables and its figures."""
        asked, request, lines = self.asked, self.outcome.request, self.outcome.fit_code()
        options = [
            f"delay={asked.delay}",
            f"span={asked.span}",
            f"follow_up={asked.follow_up}",
            f"seed={request.seed}",
        ]
        if self.controls is not None and is_state(request.data.series):
            options += ['controls="states"', f"exclude={list(asked.excluded or ())}"]
        elif self.controls is not None:
            names = [name for name in self.controls if name not in (asked.excluded or ())]
            repairs = ", ".join(f"{k}={v}" for k, v in asdict(request.data.series.history.repairs).items())
            lines += [
                f"regions, days = {request.data.others.code}, window.dates[[0, -1]]",
                f"others = {{name: regions[name].repaired({repairs}).window(*days) for name in {names}}}",
            ]
            options.append(f"controls=sm.fit_many(model, others, seed={request.seed})")
        lines += ["events = [", *(f"    ({name!r}, '{date:%Y-%m-%d}')," for date, name in asked.events), "]"]
        figures = [
            f"sm.plot(effect{', log=True' * log})",
            *["sm.plot(effect.placebos)"] * len(effect.placebos.ranks[:1]),
        ]
        return "\n".join(
            [
                *lines,
                f"effects = sm.analysis.interventions(fit, events, {', '.join(options)})",
                f"effect = effects[{self.effects.index(effect)}]",
                f"display(effect, effect.sensitivity(), {', '.join(figures)})",
            ]
        )


def no_effect(outcome: FitResult, why: str, log: bool) -> View:
    """The fit alone."""
    fit, empty = outcome.fit, why == NO_EVENTS
    said = (
        markup.heading(f"{fit.series.name}: no events") + markup.paragraph(why)
        if empty
        else markup.message(why, "error")
    )
    return [said + markup.warnings(outcome.warnings), fit_panels(fit, log)[:2], notes_html(outcome)]


def verdict_html(effect: Intervention) -> str:
    """Which event it is, and the answer."""
    (date, name), *rest = effect.events
    region, together = effect.fit.series.name, ""
    title = f"{region}, {day(date)}: {name}"
    if rest:
        title = f"{region}: {len(effect.events)} events that are too close to tell apart"
        together = markup.paragraph(
            "; ".join(f"{day(date)}: {name}" for date, name in effect.events), "quiet"
        )
    return markup.heading(title) + together + markup.message(effect.verdict, "verdict")


def effect_view(reading: Reading, effect: Intervention, log: bool) -> View:
    """The verdict, R, and then the numbers. Cases averted stand out only if there is an effect."""
    r, periods = effect.reproduction, effect.periods
    before, after = (
        f"{day(periods['start'][name])} to {day(periods['end'][name])}" for name in periods.index[-2:]
    )
    tiles = [
        (
            f"{r.loc['before', 'median']:.2f} → {r.loc['after', 'median']:.2f}",
            f"R before and after, with {effect.fit.r_assumes}. The ratio is {_ratio(r.loc['ratio'])}.",
        )
    ]
    if effect.controls:
        lower, upper = r.loc[RELATIVE, "lower":]
        words = f"Ratio of R relative to the controls (95% interval {lower:.2f} to {upper:.2f})."
        tiles.append((f"{r.loc[RELATIVE, 'median']:.2f}", words))
    if pd.notna(effect.probability):
        tiles.append((_chance(effect.probability), "Probability of an abrupt change around the event."))
    if pd.notna(effect.detectable):
        tiles.append((f"{effect.detectable:.0%}", "Minimum detectable fall in R, at about 80% power."))
    days, averted = effect.counterfactual.index, effect.cases.loc["averted"]
    against = "followed the controls" if effect.controls else "not changed"
    count, words = _difference(
        -averted["median"],
        -averted["upper"],
        -averted["lower"],
        f"from {day(days[0])} to {day(days[-1])} than had R {against}",
    )
    below = markup.paragraph(f"The periods compared are {before}, and {after}.", "hint")
    if effect.finding in (FALL, RISE):
        tiles.append((count, words))
    else:
        below += markup.paragraph(
            f"No effect was detected, so do not quote this estimate: {count.lower()} {words}", "hint"
        )
    from_paper = set(paper_events(effect.fit.series.name)["name"]) & {name for _, name in effect.events}
    notes = [*effect.notes, *[_FROM_PAPER] * bool(from_paper)]
    return [
        verdict_html(effect),
        [effect_panel(effect).opts(xlabel="")],
        markup.warnings(effect.warnings) + markup.tiles(*tiles) + below,
        [counterfactual_panel(effect, log)],
        markup.heading("Assumptions") + markup.bullets(notes) + notes_html(reading.outcome),
    ]


def placebo_view(effect: Intervention) -> View:
    """The placebos, and the controls' weights and match."""
    about = "A placebo is the same analysis where nothing happened. A real effect should stand out from them."
    missing = {
        "in space": "Placebos in space need two or more controls.",
        "in time": "The series is too short for placebo dates. Choose more days before or after the event.",
    }
    lacks = "".join(
        markup.message(why) for kind, why in missing.items() if kind not in effect.placebos.ranks.index
    )
    if 0 < len(effect.placebos.in_time) < _FEW_PLACEBOS:
        lacks += markup.message(
            "There are few placebo dates, so the event's rank among them says little. Choose more days."
        )
    weights = ""
    if effect.controls:
        used, (first, last) = effect.weights[effect.weights > 0], effect.periods.loc["matched"]
        shown = used.head(_MOST_WEIGHTS)
        parts = [f"{name} {share:.0%}" for name, share in shown.items()]
        parts += [f"{len(used) - len(shown)} others {1 - shown.sum():.0%}"] * (len(used) > len(shown))
        match = (
            f"From {day(first)} to {day(last)}, R stayed within about {effect.mismatch:.1%} of this blend of "
            f"the {len(effect.controls)} controls:"
        )
        poor = [warning for warning in effect.warnings if "control" in warning]
        weights = markup.warnings(poor) + markup.paragraph(f"{match} {', '.join(parts)}.")
    return [weights + markup.paragraph(about, "quiet") + lacks, placebo_panels(effect.placebos)]


def sensitivity_view(effect: Intervention, table: pd.DataFrame) -> View:
    """A row for each assumption that is changed."""
    rows = [
        (
            label,
            _ratio(row.rename({"ratio": "median"})),
            row["finding"],
            "{} ({} to {})".format(*map(_count, row["averted":])),
            f"{day(effect.window[0])} to {day(row['until'])}",
        )
        for label, row in table.iterrows()
    ]
    ratio = "Ratio to controls" if effect.controls else "Ratio of R"
    columns = ["Assumption", ratio, "Finding", "Cases averted", "Counted over"]
    about = "Each row changes one assumption. A sound finding holds in all of them. Intervals are 95%."
    return [markup.paragraph(about, "quiet") + markup.prose_table(pd.DataFrame(rows, columns=columns))]


def events_view(reading: Reading, chosen: Intervention | None) -> View:
    """Every event on the timeline, and a row for each, or for each run that is too close to tell apart."""
    effects = reading.effects
    faults = markup.warnings(f"{name}: {why}" for (_, name), why in effects.failures.items())
    if not effects:
        return [faults]
    rows = [
        (
            "; ".join(f"{day(date)}: {name}" for date, name in effect.events),
            _ratio(effect.reproduction.iloc[-1]).replace(" ", "\N{NO-BREAK SPACE}"),
            effect.verdict,
        )
        for effect in effects
    ]
    ratio = "Ratio to controls" if reading.controls else "Ratio of R"
    about = "Events that are too close to tell apart share a row."
    return [
        markup.paragraph(about, "quiet") + faults,
        [events_panel(effects, chosen), reproduction_panel(reading.outcome.fit)],
        markup.prose_table(pd.DataFrame(rows, columns=["Events", ratio, "Verdict"])),
    ]


def code_view(reading: Reading, effect: Intervention, log: bool) -> View:
    """The lines that reproduce the result."""
    return [
        markup.heading("Code")
        + markup.paragraph(ABOUT_CODE, "quiet")
        + markup.code(reading.code(effect, log))
    ]


def tables(reading: Reading, effect: Intervention, sensitivity: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables that can be downloaded, by their captions in `TABLES`."""
    cases = effect.cases.rename(lambda name: f"cases {name}").assign(
        start=effect.counterfactual.index[0], end=effect.counterfactual.index[-1]
    )
    r = effect.reproduction.join(effect.periods).rename(lambda name: f"R {name}")
    placebos = {
        "time": effect.placebos.in_time.rename(lambda x: f"{x:%Y-%m-%d}"),
        "space": effect.placebos.in_space,
    }
    daily = [
        effect.fit.series.new.rename("new_cases"),
        reading.outcome.fit.reproduction.add_prefix("r_"),
        *[effect.path.add_prefix("controls_r_")] * bool(effect.controls),
        effect.counterfactual.drop(columns="observed").add_prefix("without_event_"),
    ]
    events = [
        (date, name, one.finding, len(one.events), *one.reproduction.iloc[-1]["median":], one.verdict)
        for one in reading.effects
        for date, name in one.events
    ]
    columns = ["date", "name", "finding", "read_together", "joint_ratio", "lower", "upper", "verdict"]
    found = {
        "Effect": pd.concat([r, cases]).rename_axis("quantity"),
        "Events": pd.DataFrame(events, columns=columns),
        "By day": pd.concat(daily, axis=1, sort=True).rename_axis("date"),
        "Weights": effect.weights.to_frame(),
        "Placebos": pd.concat(placebos, names=["kind", "placebo"]).to_frame("ratio"),
        "Sensitivity": sensitivity,
    }
    return {caption: table for caption, table in found.items() if len(table)}


def report(reading: Reading, effect: Intervention, sensitivity: pd.DataFrame, log: bool) -> str:
    """One HTML page with every view and every assumption."""
    asked, fit = reading.asked, reading.outcome.fit
    settings = {
        "Data": f"{fit.series.name}, {day(fit.series.dates[0])} to {day(fit.series.dates[-1])}",
        "Window": f"{asked.delay[0]} to {asked.delay[1]} days after an event",
        "Periods": "; ".join(f"{name}, {day(a)} to {day(b)}" for name, a, b in effect.periods.itertuples()),
        "Cases counted": f"for up to {asked.follow_up} days after the window",
        "Controls": ", ".join(f"{name} {share:.1%}" for name, share in effect.weights.items()) or "none",
        "Left out": ", ".join(asked.excluded or ()) or "none",
        "Model": type(fit.model).__name__,
        "Its settings": ", ".join(f"{name}={value!r}" for name, value in fit.model.settings.items()),
        "Seed": str(fit.seed),
        "Software": f"smilesnb {__version__}",
    }
    parts = [
        *effect_view(reading, effect, log),
        markup.table(tables(reading, effect, sensitivity)["Effect"], "The effect, with 95% intervals"),
        markup.heading("Controls and placebos"),
        *placebo_view(effect),
        markup.heading("Sensitivity"),
        *sensitivity_view(effect, sensitivity),
        markup.heading("All events"),
        *events_view(reading, effect),
        markup.heading("Settings")
        + markup.prose_table(pd.DataFrame(settings.items(), columns=["Setting", "Value"])),
        *code_view(reading, effect, log),
        markup.message(CAUTION),
    ]
    shown = (part if isinstance(part, str) else stack(part) for part in parts if part)
    return report_page("Intervention analysis", *shown)


def scenario_name(percent: int) -> str:
    """A change in R, as a legend has it."""
    return f"R {'falls' if percent < 0 else 'rises'} {abs(percent)}%"


def scenario_view(result: Intervention, log: bool) -> View:
    """The cases with and without a scenario's change."""
    (_, held), (name, changed) = result.scenarios.iterrows()
    dates = result.futures[str(name)].draws.index

    def total(row: pd.Series, condition: str) -> tuple[str, str]:
        interval = f"{_count(row['lower'])} to {_count(row['upper'])}"
        return _count(row["cases"]), f"cases {condition} (95% interval {interval})."

    middle, lower, upper = changed["difference":]
    words = (
        markup.heading(f"{result.fit.series.name}: cases from {day(dates[0])} to {day(dates[-1])}")
        + markup.tiles(
            total(held, "if R stays as it is"),
            total(changed, f"if {name} from {day(changed['from'])}"),
            _difference(middle, lower, upper, "with the change than without"),
        )
        + markup.paragraph(
            "A scenario holds R steady apart from its own change, so it is not a forecast.", "hint"
        )
    )
    return [words + markup.warnings(result.fit.warnings), [scenario_panel(result, log).opts(height=400)]]


def _ratio(row: pd.Series) -> str:
    return f"{row['median']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"


def _difference(middle: float, lower: float, upper: float, against: str) -> tuple[str, str]:
    low, centre, high = (
        f"{_count(abs(n))} {'fewer' if n < 0 else 'more'}" if round(n) else "none"
        for n in (lower, middle, upper)
    )
    if centre == "none":
        centre = "No change in"
    return centre, f"cases {against} (95% interval {low} to {high})."


def _count(cases: float) -> str:
    """Three significant figures, which is all that a simulation supports."""
    return f"{float(f'{cases:.3g}'):,.0f}"


def _chance(probability: float) -> str:
    if probability >= 0.995 or probability < 0.005:
        return "over 0.99" if probability > 0.5 else "under 0.01"
    return f"{probability:.2f}" if pd.notna(probability) else ""
