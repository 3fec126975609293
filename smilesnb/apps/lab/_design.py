"""The lab's controls for the true epidemic: its segments, its noise, and how it is reported."""

from collections.abc import Sequence
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._state import AppState, choice_field, list_field, switch_field
from smilesnb.models.bayessmiles._5_simulator import SCENARIOS

CUSTOM = "yours"
"""The name of the scenario that the user has designed."""
SCENARIO_MENU = {
    f"{str(name).capitalize()}: Rₜ = {', '.join(f'{r:g}' for r in r_by_segment)}": name
    for name, r_by_segment in SCENARIOS.items()
}
"""The simulator's scenarios, by their labels."""

_DAYS = 120  # in a simulated epidemic
_MAX_SEGMENTS = 6
_HOLIDAY = 72  # the day on which the optional holiday starts
_FLAWS: dict[str, tuple[str, Any]] = {  # a label and a menu for each of these options of `simulate`
    "delay_mean": ("Mean days to a report", [0, 3, 6, 9, 12, 15]),
    "drift": ("Drift in log Rₜ", [0, 0.05, 0.1, 0.2, 0.4]),
    "reporting_noise": ("Lasting reporting errors", [0, 0.05, 0.1, 0.2, 0.4]),
    "imports": ("Imported cases a day", [0, 1, 3, 10, 30, 100]),
    "superspreading": ("Superspreading k", {"none": 0, "1": 1, "0.5": 0.5, "0.2": 0.2, "0.1": 0.1}),
}
_TESTING_DAY = 45  # on which testing changes abruptly. No scenario's R changes within two weeks of it.
_TESTING: dict[str, tuple[str, dict[Any, float]]] = {  # a label, and the option `testing` of `simulate`
    "steady": ("Is steady", {}),
    "doubles": (f"Doubles on day {_TESTING_DAY}", {_TESTING_DAY: 2}),
    "halves": (f"Halves on day {_TESTING_DAY}", {_TESTING_DAY: 0.5}),
    "rises": ("Rises fivefold from day 30 to 80", {(30, 80): 5}),
    "falls": ("Falls fivefold from day 30 to 80", {(30, 80): 0.2}),
}
_FATALITY_RATIOS = {"No deaths": 0, "1%": 0.01, "5%": 0.05, "20%": 0.2, "50%": 0.5}
_DISPERSIONS = [1, 2, 5, 10, 20, 50, 100, 1000]
_MAX_R = 5


def _parse_segment(pair: Any) -> tuple[int, float]:
    first_day, r = pair
    if not (type(first_day) is int and 0 <= first_day < _DAYS and 0 <= r <= _MAX_R):
        raise ValueError
    return first_day, float(r)


# The names of these fields start with "true_", because the models have settings such as "drift" too.
_SCENARIO = choice_field("true_scenario", SCENARIOS)
_SEGMENTS = list_field("true_segments", _parse_segment)  # each one's first day and Rₜ, in place of a scenario
_DISPERSION = choice_field("true_dispersion", _DISPERSIONS, default=10)
_OBSERVE_INFECTIOUS = switch_field("true_infectious_seen", default=True)
_HAS_HOLIDAY = switch_field("true_holiday")
_TESTING_CHANGE = choice_field("true_testing", _TESTING)
_FATALITY_RATIO = choice_field("true_deaths", _FATALITY_RATIOS.values())
_FLAW_FIELDS = {
    name: choice_field(f"true_{name}", menu.values() if isinstance(menu, dict) else menu)
    for name, (_label, menu) in _FLAWS.items()
}


class DesignControls:
    """A scenario to start from, each segment's first day and Rₜ, and the noise."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        self.scenario = pn.widgets.Select(
            label="Scenario", options=SCENARIO_MENU | {"Your own": CUSTOM}, **ui.WIDE
        )
        # There is a row for every possible segment, and those that are not in use are hidden.
        self.first_days = [_first_day_input(segment) for segment in range(_MAX_SEGMENTS)]
        self.r = [_r_slider() for _ in range(_MAX_SEGMENTS)]
        self._rows = [
            pn.Row(box, slider, **ui.WIDE | {"margin": (1, 0)})
            for box, slider in zip(self.first_days, self.r, strict=True)
        ]
        self.add = ui.button("Add a change", on_click=lambda _: self._add_segment())
        self.remove = ui.button("Remove the last", on_click=lambda _: self._remove_segment())
        menu = pn.widgets.Select(label="Dispersion φ (small is noisy)", options=_DISPERSIONS, **ui.WIDE)
        self.dispersion = state.bind(menu, _DISPERSION)
        checkbox = pn.widgets.Checkbox(label="Models see the true number infectious", **ui.WIDE)
        self.observe_infectious = state.bind(checkbox, _OBSERVE_INFECTIOUS)
        self.flaws = {
            name: state.bind(pn.widgets.Select(label=label, options=options, **ui.WIDE), _FLAW_FIELDS[name])
            for name, (label, options) in _FLAWS.items()
        }
        checkbox = pn.widgets.Checkbox(label=f"A holiday from day {_HOLIDAY}", **ui.WIDE)
        self.holiday = state.bind(checkbox, _HAS_HOLIDAY)
        labels = {label: name for name, (label, _testing) in _TESTING.items()}
        menu = pn.widgets.Select(label="Testing", options=labels, **ui.WIDE)
        self.testing = state.bind(menu, _TESTING_CHANGE)
        menu = pn.widgets.Select(label="Infection fatality ratio", options=_FATALITY_RATIOS, **ui.WIDE)
        self.deaths = state.bind(menu, _FATALITY_RATIO)
        self.panel = ui.column(
            ui.section("The truth"),
            self.scenario,
            ui.Text(markup.hint(f"Each segment's first day, of {_DAYS}, and its Rₜ.")),
            *self._rows,
            ui.row(self.add, self.remove, margin=(6, 0, 2, 0)),
            state.collapsible("Noise and observation", self.dispersion, self.observe_infectious),
            state.collapsible("The flaws of real data", *self.flaws.values(), self.holiday),
            state.collapsible("Testing and deaths", self.testing, self.deaths),
        )

        state.declare(_SCENARIO, _SEGMENTS)
        self._show_segments()
        state.watch(self._show_segments)
        state.mute.watch([self.scenario], self._scenario_chosen)
        state.mute.watch([*self.first_days, *self.r], self._segment_edited)

    def options(self) -> dict[str, Any]:
        """Return the options of `simulate` that the state asks for."""
        state = self._state
        first_days, r = self._segments()
        if first_days[0] != 0 or first_days != sorted(set(first_days)):
            raise DataError(
                f"Each segment must start later than the one before, on a day from 1 to {_DAYS - 1}."
            )
        options = {
            "r0": r,
            "change_days": first_days[1:],
            "dispersion": state[_DISPERSION],
            "observe_pool": state[_OBSERVE_INFECTIOUS],
        }
        options |= {name: state[field] for name, field in _FLAW_FIELDS.items() if state[field]}
        if state[_HAS_HOLIDAY]:
            options["holidays"] = [_HOLIDAY]
        _label, testing = _TESTING[state[_TESTING_CHANGE]]
        if testing:
            options["testing"] = testing
        if state[_FATALITY_RATIO]:
            options["deaths"] = state[_FATALITY_RATIO]
        return options

    def _segments(self) -> tuple[list[int], list[float]]:
        """Return each segment's first day, and each segment's Rₜ. A scenario's are of equal length."""
        segments = self._state[_SEGMENTS][:_MAX_SEGMENTS]
        if segments:
            return [first_day for first_day, _ in segments], [r for _, r in segments]
        r = list(SCENARIOS[self._state[_SCENARIO]])
        return [segment * _DAYS // len(r) for segment in range(len(r))], r

    def _set_segments(self, first_days: Sequence[int], r: Sequence[float]) -> None:
        self._state.change({_SEGMENTS: list(zip(first_days, r, strict=False)), _SCENARIO: None})

    def _show_segments(self) -> None:
        first_days, r = self._segments()
        with self._state.mute:
            self.scenario.value = CUSTOM if self._state[_SEGMENTS] else self._state[_SCENARIO]
            for segment, row in enumerate(self._rows):
                row.visible = segment < len(r)
                if row.visible:
                    self.first_days[segment].value = first_days[segment]
                    self.r[segment].value = r[segment]
        self.add.disabled = len(r) == _MAX_SEGMENTS
        self.remove.disabled = len(r) == 1

    def _scenario_chosen(self) -> None:
        if self.scenario.value == CUSTOM:
            self._set_segments(*self._segments())
        else:
            self._state.change({_SCENARIO: self.scenario.value, _SEGMENTS: None})

    def _segment_edited(self) -> None:
        """Take the segments from their rows. An emptied box goes back to its day."""
        first_days, _ = self._segments()
        typed = [box.value for box in self.first_days]
        first_days = [old if new is None else new for old, new in zip(first_days, typed, strict=False)]
        self._set_segments(first_days, [round(slider.value, 1) for slider in self.r])

    def _add_segment(self) -> None:
        """Split the longest segment in half, and give the second half an Rₜ that differs by 1."""
        first_days, r = self._segments()
        lengths = [end - start for start, end in zip(first_days, [*first_days[1:], _DAYS], strict=True)]
        longest = lengths.index(max(lengths))
        first_days.insert(longest + 1, first_days[longest] + lengths[longest] // 2)
        r.insert(longest + 1, round(r[longest] + (1 if r[longest] < 1.5 else -1), 1))
        self._set_segments(first_days, r)

    def _remove_segment(self) -> None:
        first_days, r = self._segments()
        self._set_segments(first_days, r[:-1] or r)


def _first_day_input(segment: int) -> pn.widgets.IntInput:
    return pn.widgets.IntInput(
        value=0,
        start=0,
        end=_DAYS - 1,
        width=72,
        margin=0,
        align="end",
        disabled=segment == 0,
        tags=[f"First day of segment {segment + 1}"],
    )


def _r_slider() -> pn.widgets.FloatSlider:
    style = ui.WIDE | {"margin": (0, 6, 0, 12)}
    return pn.widgets.FloatSlider(label="Rₜ", start=0, end=_MAX_R, step=0.1, format="0.0", **style)
