"""Controls made from a model's declared settings."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import panel as pn
import param
from bokeh.models import CustomJSTickFormatter

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.core._model import Model
from smilesnb.models import MODEL_NAMES, model_class

_RULES = {None: "auto", "auto": "auto", "loo": "loo"}  # what a number can be left to, and its switch's label
_AUTO = "auto"
_PROMINENT = (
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
_INTERVAL = ("generation_mean", "generation_sd")
_LOG_RATIO = 99
_LOG_STEP = 0.02

ABOUT = {
    "BayesSMILES": "Finds where the growth of the infectious pool changes, then estimates R₀ in between.",
    "JointSIR": "Infers the change points and R together, from new cases.",
    "Renewal": "Finds steps and drift in R by date of infection, behind delays and reporting noise.",
    "BayesSMEG": "Fits a logistic growth curve to each wave of cumulative cases.",
    "HybridSIR": "Finds breaks in the transmission and recovery rates, by fused lasso.",
    "CSAS": "Cuts log cumulative cases into S-shaped pieces.",
}


class Control:
    """One setting's widget, its meaning, and a switch for each rule that can choose its value.

    A number with soft bounds gets a slider, which is logarithmic if they span two powers of ten.
    ``on_change`` is called when the user lets go.
    """

    def __init__(self, model: Model, name: str, on_change: Callable[[], None]) -> None:
        declared = self._declared = model.param[name]
        self.value = getattr(model, name)
        self._on_change, self._quiet, self._log = on_change, False, False
        self._released: Any = math.nan
        numeric = isinstance(declared, param.Number)
        rules = [rule for rule in _RULES if numeric and _accepts(model, name, rule)]
        self.rules = {
            rule: pn.widgets.Checkbox(label=_RULES[rule], tags=[declared.label], margin=0) for rule in rules
        }
        # A menu shows None as a blank, so there it goes by a name.
        self._has_auto = isinstance(declared, param.Selector) and None in declared.objects
        self.widget = ui.without_debounce(self._make_widget())
        self._meaning = " ".join((declared.doc or "").replace("None", "“auto”").split())
        self._hint = ui.Text(min_width=120)
        self.panel = ui.column(self.widget, ui.row(self._hint, *self.rules.values()), margin=(2, 0, 4, 0))
        self.explain(None, "")
        self._display(self.value)
        if "value_throttled" in self.widget.param and not isinstance(self.widget, pn.widgets.LiteralInput):
            self.widget.param.watch(self._moved, "value_throttled")
        self.widget.param.watch(self._maybe_moved, "value")
        for rule, box in self.rules.items():
            box.param.watch(lambda event, rule=rule: self._switched(rule, event.new), "value")

    def explain(self, used: float | None, consequence: str) -> None:
        """Say what follows from the setting, and move the slider to the value that a rule chose."""
        self._hint.show(markup.paragraph(consequence or self._meaning, "hint"))
        if used is not None and self.value in self.rules:
            self._display(used)

    def take(self, automatic: bool) -> None:
        """Leave the setting to its rule, or fix it at the number on show, without telling anyone."""
        self.value = None if automatic else self._read()
        self._display(self.value)

    def _make_widget(self) -> Any:
        declared, widgets = self._declared, pn.widgets
        options = {"label": declared.label, "sizing_mode": "stretch_width", "margin": (2, 0)}
        if isinstance(declared, param.Boolean):
            return widgets.Checkbox(**options)
        if isinstance(declared, param.Selector):
            choices = {name: value for name, value in declared.get_range().items() if value is not None}
            return widgets.Select(options=({_AUTO: _AUTO} if self._has_auto else {}) | choices, **options)
        if not isinstance(declared, param.Number):
            return widgets.LiteralInput(**options)
        whole = isinstance(declared, param.Integer)
        if declared.softbounds is None or None in (ends := declared.get_soft_bounds()):
            return (widgets.IntInput if whole else widgets.FloatInput)(**options)
        low, high = ends
        if isinstance(self.value, int | float):
            low, high = min(low, self.value), max(high, self.value)
        self._log = low > 0 and high / low > _LOG_RATIO
        if self._log:
            written = CustomJSTickFormatter(code="return String(Number((10 ** tick).toPrecision(2)))")
            low, high = math.log10(low), math.log10(high)
            return widgets.FloatSlider(start=low, end=high, step=_LOG_STEP, format=written, **options)
        if whole:
            return widgets.IntSlider(start=low, end=high, step=declared.step or 1, **options)
        step = declared.step or 10 ** math.floor(math.log10((high - low) / 30))
        return widgets.FloatSlider(start=low, end=high, step=step, format="0.[0000]", **options)

    def _read(self) -> Any:
        value = self.widget.value
        if self._has_auto and value == _AUTO:
            return None
        if self._log:
            value = float(f"{10**value:.2g}")
            return round(value) if isinstance(self._declared, param.Integer) else value
        return round(value, 10) if isinstance(self.widget, pn.widgets.FloatSlider) else value

    def _display(self, value: Any) -> None:
        self._quiet = True
        if self._has_auto and value is None:
            self.widget.value = _AUTO
        elif not (self.rules and value in self.rules):
            self.widget.value = math.log10(value) if self._log else value
        self._show_number(value not in self.rules if self.rules else True)
        for rule, box in self.rules.items():
            box.value = rule == self.value
        self._quiet = False

    def _show_number(self, known: bool) -> None:
        """A slider that is left to a rule has no number to show, until a fit tells which was used."""
        if "show_value" in self.widget.param:
            self.widget.show_value = known

    def _maybe_moved(self, event: Any) -> None:
        if not self._quiet:
            self._show_number(True)
        # A slider let go where it was last let go sends no second word of it.
        if event.new in (self._released, getattr(self.widget, "value_throttled", event.new)):
            self._moved(event)

    def _moved(self, event: Any) -> None:
        if not self._quiet:
            self._released = event.new
            self._set(self._read())

    def _switched(self, rule: str | None, on: bool) -> None:
        if not self._quiet:
            self._set(rule if on else self._read())

    def _set(self, value: Any) -> None:
        if value != self.value:
            self.value, self._quiet = value, True
            for rule, box in self.rules.items():
                box.value = rule == value
            self._quiet = False
            self._show_number(not self.rules or value not in self.rules)
            self._on_change()


class Settings:
    """The controls of one model, starting from its values. Settings of negative precedence get none."""

    def __init__(self, model: Model, on_change: Callable[[], None]) -> None:
        self._start = model
        names = [name for name in model.settings if (model.param[name].precedence or 0) >= 0]
        self._on_change = on_change
        self.controls = {name: Control(model, name, partial(self._changed, name)) for name in names}
        first = [name for name in _PROMINENT if name in names] if "omega" in names else names[:3]
        if self.controls.keys() >= {"gamma", *_INTERVAL}:
            first.insert(first.index("generation_mean") + 1, "generation_sd")
        rest = [self.controls[name].panel for name in names if name not in first]
        more = [ui.collapsible("More settings", *rest)] if rest else []
        self.panel = ui.column(*(self.controls[name].panel for name in first), *more)

    def _changed(self, name: str) -> None:
        """JointSIR takes γ or a whole generation interval, so setting one releases the other."""
        controls = self.controls
        if name in (rivals := {"gamma", *_INTERVAL}) and controls.keys() >= rivals:
            by_interval = name != "gamma" and controls[name].value is not None
            for other in rivals - {name}:
                controls[other].take(automatic=other == "gamma" or not by_interval)
        self._on_change()

    def model(self) -> Model:
        """A new model with the controls' values. A value that it does not allow raises DataError."""
        return self._start.copy(**{name: control.value for name, control in self.controls.items()})

    def explain(self, consequences: Mapping[str, tuple[float | None, str]]) -> None:
        """Pass each control its part of `consequences`."""
        for name, control in self.controls.items():
            control.explain(*consequences.get(name, (None, "")))


class ModelPicker(pn.viewable.Viewer):
    """A choice of model, with its controls. Watch ``changed``, and call `model`.

    Parameters
    ----------
    query : dict, optional
        What `model_query` gave for the model to open on.
    names : sequence of str
        The models on offer.
    """

    changed = param.Event()

    def __init__(self, query: Mapping[str, str] | None = None, names: Sequence[str] = MODEL_NAMES) -> None:
        super().__init__()
        model, faults = _from_query(query or {}, names)
        self.choice = pn.widgets.Select(
            options=list(names), value=type(model).__name__, label="Method", **ui.WIDE
        )
        self._settings = {self.choice.value: Settings(model, self._announce)}
        self._about, self._slot = ui.Text(), ui.column()
        self._panel = ui.column(ui.section("Model"), self.choice, self._about, self._slot)
        self._open(faults)
        self.choice.param.watch(self._chosen, "value")

    def __panel__(self) -> pn.Column:
        return self._panel

    @property
    def settings(self) -> Settings:
        """The chosen model's controls."""
        return self._settings[self.choice.value]

    def model(self) -> Model:
        """The chosen model with the controls' values. A value that it does not allow raises DataError."""
        return self.settings.model()

    def _open(self, faults: list[str]) -> None:
        name = self.choice.value
        if name not in self._settings:
            self._settings[name] = Settings(model_class(name)(), self._announce)
        self._slot[:] = [self.settings.panel]
        self._about.show(markup.paragraph(ABOUT[name], "hint"), markup.warnings(faults))

    def _chosen(self, _event: Any) -> None:
        self._open([])
        self._announce()

    def _announce(self) -> None:
        self.param.trigger("changed")


def model_query(model: Model) -> dict[str, str]:
    """A model's name and the settings that are not its defaults, as the fields of an address."""
    changed = model.changed_settings
    written = {
        name: value if isinstance(value, str) else json.dumps(value) for name, value in changed.items()
    }
    return {"model": type(model).__name__, **written}


def _from_query(query: Mapping[str, str], names: Sequence[str]) -> tuple[Model, list[str]]:
    name, faults = query.get("model", names[0]), []
    if name not in names:
        name, faults = names[0], [f"The address asks for the model {name!r}, which is not on offer."]
    model = model_class(name)()
    for setting in model.settings.keys() & query.keys():
        try:
            value = json.loads(query[setting])
        except ValueError:
            value = query[setting]
        try:
            setattr(model, setting, value)
        except DataError as error:
            faults.append(f"A setting in the address was left out: {error}")
    return model, faults


def _accepts(model: Model, name: str, value: Any) -> bool:
    try:
        setattr(model.copy(), name, value)
    except DataError:
        return False
    return True
