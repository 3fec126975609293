"""The lab's controls for the true epidemic: its segments, its noise, and how it is reported."""

from collections.abc import Callable, Sequence
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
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


class DesignControls:
    """A scenario to start from, each segment's first day and Rₜ, and the noise.

    ``on_change()`` is called when the user changes any of them.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._mute = ui.Mute()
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
        self.dispersion = pn.widgets.Select(
            label="Dispersion φ (small is noisy)",
            options=[1, 2, 5, 10, 20, 50, 100, 1000],
            value=10,
            **ui.WIDE,
        )
        self.observe_infectious = pn.widgets.Checkbox(
            label="Models see the true number infectious", value=True, **ui.WIDE
        )
        self.flaws = {
            name: pn.widgets.Select(label=label, options=options, **ui.WIDE)
            for name, (label, options) in _FLAWS.items()
        }
        self.holiday = pn.widgets.Checkbox(label=f"A holiday from day {_HOLIDAY}", **ui.WIDE)
        self.panel = ui.column(
            ui.section("The truth"),
            self.scenario,
            ui.Text(markup.hint(f"Each segment's first day, of {_DAYS}, and its Rₜ.")),
            *self._rows,
            ui.row(self.add, self.remove, margin=(6, 0, 2, 0)),
            ui.collapsible("Noise and observation", self.dispersion, self.observe_infectious),
            ui.collapsible("The flaws of real data", *self.flaws.values(), self.holiday),
        )

        self._load_scenario()
        ui.watch([self.scenario], self._scenario_chosen)
        ui.watch(self.first_days, self._segments_edited)
        ui.watch(self.r, self._segments_edited, "value_throttled")
        ui.watch([self.dispersion, *self.flaws.values(), self.observe_infectious, self.holiday], on_change)

    def options(self) -> dict[str, Any]:
        """Return the options of `simulate` that the controls ask for."""
        first_days, r = self._segments()
        if None in first_days or first_days != sorted(set(first_days)):
            raise DataError(
                f"Each segment must start later than the one before, on a day from 1 to {_DAYS - 1}."
            )
        options = {
            "r0": r,
            "change_days": first_days[1:],
            "dispersion": self.dispersion.value,
            "observe_pool": self.observe_infectious.value,
        }
        options |= {name: menu.value for name, menu in self.flaws.items() if menu.value}
        if self.holiday.value:
            options["holidays"] = [_HOLIDAY]
        return options

    def _segments(self) -> tuple[list[int], list[float]]:
        """Return each segment's first day, which is None if its box is empty, and each segment's Rₜ."""
        count = sum(row.visible for row in self._rows)
        first_days = [box.value for box in self.first_days[:count]]
        r = [round(slider.value, 1) for slider in self.r[:count]]
        return first_days, r

    def _set_segments(self, first_days: Sequence[int], r: Sequence[float]) -> None:
        with self._mute, pn.io.hold():
            for segment, row in enumerate(self._rows):
                row.visible = segment < len(r)
                if row.visible:
                    self.first_days[segment].value = first_days[segment]
                    self.r[segment].value = r[segment]
            self.add.disabled = len(r) == _MAX_SEGMENTS
            self.remove.disabled = len(r) == 1

    def _load_scenario(self) -> None:
        """Set the chosen scenario's segments, which are of equal length."""
        r = SCENARIOS[self.scenario.value]
        self._set_segments([segment * _DAYS // len(r) for segment in range(len(r))], r)

    def _add_segment(self) -> None:
        """Split the longest segment in half, and give the second half an Rₜ that differs by 1."""
        first_days, r = self._segments()
        first_days = [day or 0 for day in first_days]
        lengths = [end - start for start, end in zip(first_days, [*first_days[1:], _DAYS], strict=True)]
        longest = lengths.index(max(lengths))
        first_days.insert(longest + 1, first_days[longest] + lengths[longest] // 2)
        r.insert(longest + 1, r[longest] + (1 if r[longest] < 1.5 else -1))
        self._set_segments(first_days[:_MAX_SEGMENTS], r[:_MAX_SEGMENTS])
        self._segments_edited()

    def _remove_segment(self) -> None:
        first_days, r = self._segments()
        self._set_segments(first_days, r[:-1] or r)
        self._segments_edited()

    def _scenario_chosen(self) -> None:
        if self.scenario.value != CUSTOM:
            self._load_scenario()
            self._on_change()

    def _segments_edited(self) -> None:
        if not self._mute.active:
            self.scenario.value = CUSTOM
            self._on_change()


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
    return pn.widgets.FloatSlider(label="Rₜ", start=0, end=5, step=0.1, format="0.0", **style)
