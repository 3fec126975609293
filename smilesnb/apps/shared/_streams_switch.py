"""The switch that adds a series' other counts, such as deaths, to a fit of Renewal."""

import json
from typing import Any

import panel as pn

from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._setting_control import SettingControl
from smilesnb.apps.shared._state import AppState, Field, switch_field
from smilesnb.core._model import Model
from smilesnb.models.renewal import Renewal
from smilesnb.series._series import CaseSeries

_STREAMS = switch_field("streams")
_DELAYS: Field[Any] = Field("stream_delays", None, json.loads)
_NO_STREAMS = (
    "These data have no other counts. Choose a US state, or upload a file that also has a column of deaths "
    "or admissions."
)


class StreamsSwitch:
    """The switch, a line on what it adds, and a box for any delay that the disease does not supply."""

    def __init__(self, state: AppState) -> None:
        self._state = state
        state.declare(_DELAYS)
        self.switch = state.bind(pn.widgets.Checkbox(label="Fit the other counts too", **ui.WIDE), _STREAMS)
        self.delays = SettingControl(Renewal(), "stream_delays", lambda days: state.change({_DELAYS: days}))
        self.about = ui.Text()
        self.panel = ui.column(self.switch, self.about, self.delays.panel, visible=False, margin=(0, 0, 6, 0))

    @property
    def values(self) -> tuple[Any, ...]:
        """The values of its fields in the state."""
        return self._state[_STREAMS], self._state[_DELAYS]

    def apply(self, model: Model, series: CaseSeries) -> Model:
        """Return ``model`` with the streams that the switch adds: all of those whose delay is known."""
        is_on, delays = self.values
        if not (is_on and isinstance(model, Renewal) and series.streams):
            return model
        model = model.copy(stream_delays=delays)
        return model.copy(streams=[name for name in series.streams if model._knows_delay(series, name)])

    def show(self, model: Model, series: CaseSeries) -> None:
        """Show the switch if ``model`` is Renewal, and say what it adds to ``series`` and what it cannot."""
        is_on, delays = self.values
        self.panel.visible = isinstance(model, Renewal)
        if not isinstance(model, Renewal):
            return
        self.switch.disabled = not (series.streams or is_on)
        self.delays.show(delays)
        self.delays.panel.visible = bool(is_on and delays)  # so that a delay that is refused can be corrected
        if not series.streams:
            self.about.show(markup.hint(_NO_STREAMS))
            return
        model = model.copy(stream_delays=delays if is_on else None)
        added = [name for name in series.streams if model._knows_delay(series, name)]
        left_out = [name for name in series.streams if name not in added]
        sentences = []
        if added:
            sentences.append(f"Adds {' and '.join(added)}, to tell a change in testing from a change in R.")
        if left_out:
            sentences.append(
                f"No delay from infection is known for {' or '.join(left_out)}, so that cannot be added yet. "
                f"Choose a disease that has one, or {'type' if is_on else 'tick this and type'} its mean and "
                f"SD in days below, as in {{{left_out[0]!r}: (20, 8)}}."
            )
        text = " ".join(sentences)
        self.about.show(markup.message(text) if is_on and left_out else markup.hint(text))
        self.delays.panel.visible = is_on and bool(left_out or delays)
