"""The controls that choose a model and its settings, and the same choice as the fields of a URL."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import panel as pn
import param

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._sentences import SettingNote
from smilesnb.apps.shared._setting_control import SettingControl
from smilesnb.core._model import Model
from smilesnb.models import MODEL_NAMES, model_class

# The settings that are always in view, in this order. The others are under "More settings".
_MAIN_SETTINGS = (
    "gamma",
    "sigma2",
    "disease",
    "generation_mean",
    "delay_mean",
    "steps",
    "drift",
    "omega",
    "sampler",
)
_GAMMA_AND_INTERVAL = {"gamma", "generation_mean", "generation_sd"}  # JointSIR takes γ or the other two.

_DESCRIPTIONS = {
    "BayesSMILES": "Finds where the growth of the number infectious changes, then estimates Rₜ in between.",
    "JointSIR": "Infers the change points and R together, from new cases.",
    "Renewal": "Finds steps and drift in R by date of infection, behind delays and reporting noise.",
    "BayesSMEG": "Fits a logistic growth curve to each wave of cumulative cases.",
    "HybridSIR": "Finds breaks in the transmission and recovery rates, by fused lasso.",
    "CSAS": "Cuts log cumulative cases into S-shaped pieces.",
}


class ModelSettings:
    """The controls of one model, which start at its values. A setting of negative precedence has none."""

    def __init__(self, model: Model, on_change: Callable[[], None]) -> None:
        self._initial_model = model
        self._on_change = on_change
        names = [name for name in model.settings if (model.param[name].precedence or 0) >= 0]
        self.controls = {name: SettingControl(model, name, partial(self._changed, name)) for name in names}
        self._takes_gamma_or_interval = self.controls.keys() >= _GAMMA_AND_INTERVAL

        is_bayesian = "omega" in names  # the prior probability of a change
        main = [name for name in _MAIN_SETTINGS if name in names] if is_bayesian else names[:3]
        if self._takes_gamma_or_interval:
            main.insert(main.index("generation_mean") + 1, "generation_sd")
        panels = [self.controls[name].panel for name in main]
        more = [self.controls[name].panel for name in names if name not in main]
        if more:
            panels.append(ui.collapsible("More settings", *more))
        self.panel = ui.column(*panels)

    def model(self) -> Model:
        """Return a new model with the controls' values. A value that it does not allow raises DataError."""
        return self._initial_model.copy(**{name: control.value for name, control in self.controls.items()})

    def explain(self, notes: Mapping[str, SettingNote]) -> None:
        """Show a fit's ``notes`` under the controls. A setting that has none shows its description."""
        for name, control in self.controls.items():
            control.explain(notes.get(name, SettingNote()))

    def _changed(self, name: str) -> None:
        # Fixing γ makes the generation interval automatic. Fixing its mean or SD fixes both, and frees γ.
        if self._takes_gamma_or_interval and name in _GAMMA_AND_INTERVAL:
            interval_is_fixed = name != "gamma" and self.controls[name].value is not None
            for other in _GAMMA_AND_INTERVAL - {name}:
                self.controls[other].set_automatic(other == "gamma" or not interval_is_fixed)
        self._on_change()


class ModelPicker(pn.viewable.Viewer):
    """A menu of models, over the chosen model's controls. Watch ``changed``, and call `model`.

    Parameters
    ----------
    query : dict, optional
        The model to open on, as `model_query` writes it.
    names : sequence of str
        The models in the menu. The first is the default.
    """

    changed = param.Event()

    def __init__(self, query: Mapping[str, str] | None = None, names: Sequence[str] = MODEL_NAMES) -> None:
        super().__init__()
        model, warnings = _model_from_query(query or {}, names)
        name = type(model).__name__
        self.choice = pn.widgets.Select(options=list(names), value=name, label="Method", **ui.WIDE)
        self._settings_by_model = {name: ModelSettings(model, self._trigger_changed)}
        self._about = ui.Text()
        self._settings_holder = ui.column()
        self._panel = ui.column(ui.section("Model"), self.choice, self._about, self._settings_holder)
        self._show_settings(warnings)
        ui.watch([self.choice], self._model_chosen)

    def __panel__(self) -> pn.Column:
        return self._panel

    @property
    def settings(self) -> ModelSettings:
        """The chosen model's controls."""
        return self._settings_by_model[self.choice.value]

    def model(self) -> Model:
        """Return the chosen model with the controls' values, or raise DataError if it rejects one."""
        return self.settings.model()

    def _show_settings(self, warnings: Sequence[str] = ()) -> None:
        name = self.choice.value
        if name not in self._settings_by_model:
            self._settings_by_model[name] = ModelSettings(model_class(name)(), self._trigger_changed)
        self._settings_holder[:] = [self.settings.panel]
        self._about.show(markup.hint(_DESCRIPTIONS[name]), markup.warnings(warnings))

    def _model_chosen(self) -> None:
        self._show_settings()
        self._trigger_changed()

    def _trigger_changed(self) -> None:
        self.param.trigger("changed")


def model_query(model: Model) -> dict[str, str]:
    """Return a model's name and the settings that differ from its defaults, as the fields of a URL."""
    query = {"model": type(model).__name__}
    for name, value in model.changed_settings.items():
        query[name] = value if isinstance(value, str) else json.dumps(value)
    return query


def _model_from_query(query: Mapping[str, str], names: Sequence[str]) -> tuple[Model, list[str]]:
    """Return the model that a URL's fields describe, and a warning for each field that was rejected."""
    warnings = []
    name = query.get("model", names[0])
    if name not in names:
        warnings.append(f"The address asks for the model {name!r}, which is not on offer.")
        name = names[0]
    model = model_class(name)()
    for setting in model.settings.keys() & query.keys():
        try:
            value = json.loads(query[setting])
        except ValueError:
            value = query[setting]
        try:
            setattr(model, setting, value)
        except DataError as error:
            warnings.append(f"A setting in the address was left out: {error}")
    return model, warnings
