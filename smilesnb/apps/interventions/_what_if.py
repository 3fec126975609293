"""The "What if?" tab: its sliders, the plan that they describe, and its content. It needs no event."""

from typing import Any

import pandas as pd
import panel as pn

from smilesnb._display import day
from smilesnb.apps.interventions._analysis import Scenario
from smilesnb.apps.interventions._views import View, difference_tile
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._sentences import date_span
from smilesnb.apps.shared._state import AppState, Field, number_field
from smilesnb.interventions._plans import BASELINE
from smilesnb.interventions._tables import rounded_count
from smilesnb.interventions._what_if import WhatIf, stream_label
from smilesnb.plots._intervention import what_if_figure
from smilesnb.series._series import CaseSeries

# The plan's name is in the figure's legend. While it stays the same, a browser redraws only the numbers.
PLAN = "With the change"

_COVARIATE = Field("vary", "", str)  # the covariate that the plan sets, or "" if it multiplies R
_SLIDERS = {  # by the name of its field: the label, the default, the lowest and highest values, and the step
    "percent": ("Change in R, %", -20, -90, 100, 5),
    "level": ("Level, % of its range", 0, 0, 100, 5),
    "wait": ("From day", 1, 1, 14, 1),
    "lasts": ("Days it lasts (0: for good)", 0, 0, 90, 1),
    "ahead": ("Days ahead", 28, 14, 90, 1),
}


class WhatIfControls:
    """The sliders of one plan. It multiplies R, or holds one of the fit's covariates at some level."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        self._fields = {}
        self.sliders = {}
        for name, (label, default, low, high, step) in _SLIDERS.items():
            self._fields[name] = number_field(name, default, low, high)
            slider = pn.widgets.IntSlider(
                label=label, start=low, end=high, step=step, width=180, margin=(0, 6)
            )
            self.sliders[name] = state.bind(ui.without_debounce(slider), self._fields[name])
        self.covariate = pn.widgets.Select(label="What changes", width=150, margin=0, visible=False)
        self.panel = ui.row(self.covariate, *self.sliders.values(), margin=(4, 4, 8, 4), visible=False)
        state.declare(_COVARIATE)
        state.mute.watch([self.covariate], lambda: state.change({_COVARIATE: self.covariate.value}))

    def offer(self, covariates: list[str]) -> None:
        """Let the plan set any of these ``covariates``, which the fit regresses R on."""
        state = self._state
        if state[_COVARIATE] not in ("", *covariates):
            state.notify(
                f"The fit has no covariate {state[_COVARIATE][:40]!r}, so the plan changes R.", "note"
            )
            state.amend({_COVARIATE: None})
        chosen = state[_COVARIATE]
        options = {"R itself": ""} | {name: name for name in covariates}
        with state.mute:
            self.covariate.param.update(options=options, value=chosen, visible=bool(covariates))
        self.sliders["percent"].visible = not chosen
        self.sliders["level"].visible = bool(chosen)

    def scenario(self, series: CaseSeries) -> Scenario:
        """Return the plan that the state describes, for the days after ``series``."""
        values = {name: self._state[field] for name, field in self._fields.items()}
        change: Any
        if covariate := self._state[_COVARIATE]:
            seen = series.covariates[covariate]
            share = values["level"] / 100
            level = float(seen.min() * (1 - share) + seen.max() * share)
            change = {covariate: level}
            description = f"{covariate} is {level:.4g}"
        else:
            percent = values["percent"]
            change = (100 + percent) / 100
            description = f"R {'falls' if percent < 0 else 'rises'} {abs(percent)}%"

        dates = [series.dates[-1] + pd.Timedelta(days=values["wait"])]
        if values["lasts"]:
            dates.append(dates[0] + pd.Timedelta(days=values["lasts"] - 1))
        plan = change, *(f"{date:%Y-%m-%d}" for date in dates)
        return Scenario({PLAN: plan}, values["ahead"], f"{description} from {' to '.join(map(day, dates))}")


def what_if_view(result: WhatIf, scenario: Scenario, log: bool) -> View:
    """Return the forecast and the future under the plan, for the series and for each further stream."""
    series = result.fit.series
    baseline = result.table.loc[BASELINE]
    planned = result.table.loc[PLAN]

    def total_tile(row: Any, condition: str) -> tuple[str, str]:
        interval = f"{rounded_count(row['lower'])} to {rounded_count(row['upper'])}"
        return rounded_count(row[series.outcome]), f"{series.outcome} {condition} (95% interval {interval})."

    tiles = [total_tile(baseline, "in the forecast"), total_tile(planned, f"if {scenario.description}")]
    column_prefixes = {series.outcome: ""}
    for stream in result.stream_futures:
        label = stream_label(stream, series.outcome)
        column_prefixes[label] = f"{label}_"
    for label, prefix in column_prefixes.items():
        median, lower, upper = (planned[f"{prefix}difference{end}"] for end in ("", "_lower", "_upper"))
        tiles.append(difference_tile(median, lower, upper, f"{label} with the change than without"))

    title = f"{series.name}: {series.outcome} from {date_span(result.baseline.draws.index)}"
    assumptions = ["The change is your assumption, and not an estimate.", *result.notes]
    return View(
        top=markup.heading(title) + markup.tiles(*tiles),
        upper_figure=[what_if_figure(result, log)],
        middle=markup.warnings(result.warnings),
        bottom=markup.heading("Assumptions of the plan") + markup.bullets(assumptions),
    )
