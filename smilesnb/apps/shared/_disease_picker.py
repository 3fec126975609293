"""The controls that ask which disease the counts are of, for data that do not say."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import panel as pn

from smilesnb.apps.shared import _widgets as ui
from smilesnb.series._diseases import DISEASES

_NOT_CHOSEN = ""
_OTHER = "other"
# The field of a URL that holds each argument of `CaseSeries.with_disease`.
_URL_FIELDS = {"name": "of", "generation_mean": "of_mean", "generation_sd": "of_sd"}


class DiseasePicker:
    """A menu of diseases, with boxes for the mean and SD of another disease's generation interval.

    ``on_change()`` is called when the user changes any of them.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        choices = {"Choose…": _NOT_CHOSEN} | {name: name for name in DISEASES} | {"Another disease": _OTHER}
        self.choice = pn.widgets.Select(label="Which disease is this?", options=choices, **ui.WIDE)
        self.mean = pn.widgets.FloatInput(label="Generation time, days", value=None, **ui.HALF)
        self.sd = pn.widgets.FloatInput(label="Its SD", value=None, placeholder="half of it", **ui.HALF)
        self.panel = ui.column(visible=False)
        self._interval_row = ui.row(self.mean, self.sd, visible=False)
        self._mute = ui.Mute()
        ui.watch([self.choice], self._update_interval_row)
        self._mute.watch([self.choice, self.mean, self.sd], on_change)

    def set_visible(self, visible: bool) -> None:
        """Show or hide the controls."""
        ui.show_lazily(self.panel, [self.choice, self._interval_row], visible)

    def arguments(self) -> dict[str, Any]:
        """Return the arguments for `CaseSeries.with_disease`. There are none until the user has answered."""
        if self.choice.value != _OTHER:
            return {"name": self.choice.value} if self.choice.value else {}
        if self.mean.value is None:
            return {}
        interval = {"generation_mean": self.mean.value, "generation_sd": self.sd.value}
        return {name: days for name, days in interval.items() if days is not None}

    def restore(self, query: Mapping[str, str]) -> None:
        """Set the controls from the fields of a URL, without calling ``on_change``."""
        name = query.get(_URL_FIELDS["name"], "")
        mean = _parse_days(query.get(_URL_FIELDS["generation_mean"], ""))
        sd = _parse_days(query.get(_URL_FIELDS["generation_sd"], ""))
        if name not in DISEASES:
            name = _OTHER if mean else _NOT_CHOSEN
        with self._mute:
            self.choice.value = name
            self.mean.value = mean
            self.sd.value = sd

    def clear(self) -> None:
        """Empty the controls, without calling ``on_change``."""
        self.restore({})

    def _update_interval_row(self) -> None:
        self._interval_row.visible = self.choice.value == _OTHER


def disease_query(arguments: Mapping[str, Any]) -> dict[str, str]:
    """Return the result of `DiseasePicker.arguments` as the fields of a URL."""
    return {_URL_FIELDS[name]: str(value) for name, value in arguments.items()}


def _parse_days(text: str) -> float | None:
    return float(text) if re.fullmatch(r"\d{1,3}(\.\d+)?", text) else None
