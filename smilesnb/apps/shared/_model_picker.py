"""The controls that choose a model and its settings, and the fields of the state that hold that choice."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import panel as pn

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._sentences import SettingNote
from smilesnb.apps.shared._setting_control import SettingControl
from smilesnb.apps.shared._state import AppState, Field, choice_field
from smilesnb.core._model import Model
from smilesnb.models import MODEL_NAMES, model_class

# The settings that are always in view, for each model. The others are under "More settings".
_MAIN_SETTINGS = {
    "BayesSMILES": ("gamma", "sigma2", "omega"),
    "JointSIR": ("gamma", "omega"),
    "Renewal": ("generation_mean", "delay_mean", "omega"),
    "BayesSMEG": ("segments",),
    "HybridSIR": ("gamma",),
    "CSAS": ("penalty",),
}
_DESCRIPTIONS = {
    "BayesSMILES": "Finds where the growth of the number infectious changes, then estimates Rₜ in between.",
    "JointSIR": "Infers the change points and R together, from new cases.",
    "Renewal": "Finds steps and drift in R by date of infection, behind delays and reporting noise.",
    "BayesSMEG": "Fits a logistic growth curve to each wave of cumulative cases.",
    "HybridSIR": "Finds breaks in the transmission and recovery rates, by fused lasso.",
    "CSAS": "Cuts log cumulative cases into S-shaped pieces.",
}
_GAMMA_AND_INTERVAL = {"gamma", "generation_mean", "generation_sd"}  # JointSIR takes γ or the other two.
_DELAY_SETTINGS = ("delay_mean", "delay_sd", "delay_doubt", "stream_delays")
_TIMING_SETTINGS = (*_GAMMA_AND_INTERVAL, *_DELAY_SETTINGS, "generation_doubt")
_SET_BY_THE_DATA = ("disease", "streams", "stream_delays")


def _stored(setting: str, model_name: str) -> Field[str | None]:
    """Return the field that keeps a model's setting while another model is chosen."""
    return Field(f"{model_name}.{setting}", None, str)


def _fields_in_every_model(settings: Sequence[str]) -> tuple[Field[Any], ...]:
    """Return the fields of these ``settings``, both for the chosen model and in store for the others."""
    return (
        *(Field(setting, None, str) for setting in settings),
        *(_stored(setting, model_name) for setting in settings for model_name in MODEL_NAMES),
    )


DELAY_FIELDS = _fields_in_every_model(_DELAY_SETTINGS)
"""The fields of every model's settings that describe the delay to one outcome."""
TIMING_FIELDS = _fields_in_every_model(_TIMING_SETTINGS)
"""The fields of every model's settings that describe a disease, and so override the data's own."""


def _parse_setting(text: str) -> Any:
    """Return the value that the text of a setting stands for, which is in JSON unless it is a word."""
    try:
        return json.loads(text)
    except ValueError:
        return {"True": True, "False": False}.get(text, text)


@functools.cache
def _setting_fields(model_name: str) -> dict[str, Field[Any]]:
    """Return a field for each of a model's settings, except those that belong to the data."""
    defaults = model_class(model_name)().settings
    return {
        name: Field(name, value, _parse_setting)
        for name, value in defaults.items()
        if name not in _SET_BY_THE_DATA
    }


class ModelSettings:
    """The controls of one model. A setting of negative precedence has none.

    ``on_change(values)`` is called with the settings that the user has changed, by name.
    """

    def __init__(self, model_name: str, on_change: Callable[[dict[str, Any]], None]) -> None:
        self._on_change = on_change
        model = model_class(model_name)()
        names = [name for name in _setting_fields(model_name) if (model.param[name].precedence or 0) >= 0]
        self.controls = {name: SettingControl(model, name, partial(self._changed, name)) for name in names}

        self._main = [self.controls[name] for name in _MAIN_SETTINGS[model_name]]
        advanced = [checkbox for control in self.controls.values() for checkbox in control.advanced]
        others = [control.panel for control in self.controls.values() if control not in self._main]
        self._more = ui.collapsible("More settings", *advanced, *others)
        self._defaults = model.settings
        self._changed_in_more: set[str] = set()
        self.panel = ui.column(*(control.panel for control in self._main), self._more)

    def show(self, values: Mapping[str, Any]) -> None:
        """Display the settings' ``values``. "More settings" opens when one in it leaves its default."""
        changed_in_more = set()
        for name, control in self.controls.items():
            control.show(values[name])
            is_in_more = control not in self._main or any(checkbox.value for checkbox in control.advanced)
            if is_in_more and values[name] != self._defaults[name]:
                changed_in_more.add(name)
        if changed_in_more - self._changed_in_more:
            ui.expand(self._more)
        self._changed_in_more = changed_in_more

    def explain(self, notes: Mapping[str, SettingNote]) -> None:
        """Show a fit's ``notes`` under the controls. A setting that has none shows its description."""
        for name, control in self.controls.items():
            control.explain(notes.get(name, SettingNote()))

    def _changed(self, name: str, value: Any) -> None:
        values = {}
        if name in _GAMMA_AND_INTERVAL and self.controls.keys() >= _GAMMA_AND_INTERVAL:
            # Fixing γ makes the generation interval automatic. Fixing its mean or SD fixes both, and frees γ.
            values = dict.fromkeys(_GAMMA_AND_INTERVAL)
            if name != "gamma" and value is not None:
                for part in ("generation_mean", "generation_sd"):
                    values[part] = self.controls[part].widget_value()
        self._on_change(values | {name: value})


class ModelPicker:
    """A menu of the models with these ``names``, over the chosen one's controls. The first is the default.

    ``extras`` are an app's own controls, which go above the model's settings.
    """

    def __init__(
        self, state: AppState, names: Sequence[str] = MODEL_NAMES, extras: Sequence[Any] = ()
    ) -> None:
        self._state = state
        self._name_field = choice_field("model", names)
        state.declare(self._name_field)

        self.choice = pn.widgets.Select(options=list(names), label="Method", **ui.WIDE)
        self._settings_by_model: dict[str, ModelSettings] = {}
        self._about = ui.Text()
        self._settings_holder = ui.column()
        self.panel = ui.column(ui.section("Model"), self.choice, self._about, *extras, self._settings_holder)
        self._show()
        state.watch(self._show)
        state.mute.watch([self.choice], self._model_chosen)

    @property
    def name(self) -> str:
        """The name of the chosen model."""
        return self._state[self._name_field]

    @property
    def values(self) -> dict[str, Any]:
        """The chosen model's settings by name, which may not be valid."""
        return {name: self._state[field] for name, field in _setting_fields(self.name).items()}

    @property
    def settings(self) -> ModelSettings:
        """The chosen model's controls."""
        if self.name not in self._settings_by_model:
            self._settings_by_model[self.name] = ModelSettings(self.name, self._settings_changed)
        return self._settings_by_model[self.name]

    def model(self) -> Model:
        """Return the chosen model with its settings, or raise DataError if it rejects one."""
        return model_class(self.name)(**self.values)

    def _drop_invalid_settings(self) -> None:
        """Leave out each setting in the address that the model does not allow, and say so."""
        model = model_class(self.name)()
        for name, field in _setting_fields(self.name).items():
            try:
                setattr(model, name, self._state[field])
            except DataError as error:
                self._state.notify(f"A setting in the address was left out: {error}")
                self._state.amend({field: None})

    def _show(self) -> None:
        with self._state.mute:
            self.choice.value = self.name
        if self._settings_holder.objects != [self.settings.panel]:
            self._drop_invalid_settings()
            self._settings_holder[:] = [self.settings.panel]
        self.settings.show(self.values)
        self._about.show(markup.hint(_DESCRIPTIONS[self.name]))

    def _settings_changed(self, values: dict[str, Any]) -> None:
        fields = _setting_fields(self.name)
        self._state.change({fields[name]: value for name, value in values.items()})

    def _model_chosen(self) -> None:
        """Put the previous model's settings in store, and bring back any of the new model's."""
        query = self._state.query
        changes: dict[Field[Any], Any] = {self._name_field: self.choice.value}
        for name, field in _setting_fields(self.name).items():
            changes[_stored(name, self.name)] = query.get(name)
            changes[field] = None
        for name, field in _setting_fields(self.choice.value).items():
            stored = _stored(name, self.choice.value)
            changes[field] = self._state[stored]
            changes[stored] = None
        self._state.change(changes)
