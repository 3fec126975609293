"""The control for one setting of a model, made from the setting's declaration.

Some numbers can be left to a "rule" that chooses them from the data: None or "auto", or "loo" for
leave-one-out cross-validation. The control has a checkbox for each rule that its setting accepts.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import panel as pn
import param
from bokeh.models import CustomJSTickFormatter

from smilesnb._errors import DataError
from smilesnb.apps.shared import _markup as markup
from smilesnb.apps.shared import _widgets as ui
from smilesnb.apps.shared._sentences import SettingNote
from smilesnb.core._model import Model

_RULE_LABELS = {None: "auto", "auto": "auto", "loo": "by leave-one-out cross-validation (loo)"}
_LOO = "loo"
_AUTO = "auto"  # stands for None in a menu, which would otherwise show a blank
_LOG_SCALE_RATIO = 99  # A slider is logarithmic if the ratio of its limits is above this.
_LOG_STEP = 0.02  # of such a slider, in powers of ten
_MIN_STEPS = 30  # of a linear slider whose setting declares no step


class SettingControl:
    """One setting's widget, a line that explains it, and a checkbox for each rule.

    A number with soft bounds gets a slider. ``on_change(value)`` is called when the user releases it, or
    chooses a rule. The control then waits to be told what to `show`.

    Attributes
    ----------
    rules : dict
        The checkboxes, by rule.
    advanced : list
        The checkbox for "loo", if there is one. It is not in ``panel``, because beginners do not need it.
    """

    def __init__(self, model: Model, name: str, on_change: Callable[[Any], None]) -> None:
        declared = model.param[name]
        self._value = getattr(model, name)
        self._declared = declared
        self._on_change = on_change
        self._mute = ui.Mute()
        self._is_logarithmic = False
        self._menu_has_auto = isinstance(declared, param.Selector) and None in declared.objects
        self._description = " ".join((declared.doc or "").replace("None", "“auto”").split())

        self.rules = {
            rule: pn.widgets.Checkbox(label=label, tags=[declared.label], margin=0)
            for rule, label in _RULE_LABELS.items()
            if isinstance(declared, param.Number) and _accepts(model, name, rule)
        }
        self.widget = ui.without_debounce(self._make_widget())
        self._hint = ui.Text(min_width=120)
        automatic = [checkbox for rule, checkbox in self.rules.items() if rule != _LOO]
        self.advanced = [checkbox for rule, checkbox in self.rules.items() if rule == _LOO]
        for checkbox in self.advanced:
            symbol = declared.label.partition(",")[0]
            checkbox.param.update(label=f"Choose {symbol} {checkbox.label}", tags=[], **ui.WIDE)
        self.panel = ui.column(self.widget, ui.row(self._hint, *automatic), margin=(2, 0, 4, 0))
        self.explain(SettingNote())
        self._display(self._value)

        ui.watch([self.widget], lambda: None if self._mute.active else self._show_number(True))
        self._mute.watch([self.widget], lambda: on_change(self.widget_value()))
        for rule, checkbox in self.rules.items():
            self._mute.watch([checkbox], partial(self._rule_toggled, rule))

    def show(self, value: Any) -> None:
        """Display the setting's ``value``, which may be a rule."""
        if value != self._value:
            self._value = value
            self._display(value)

    def explain(self, note: SettingNote) -> None:
        """Show a fit's ``note`` on the setting, and move the slider to the value that a rule chose."""
        self._hint.show(markup.paragraph(note.text or self._description, "hint"))
        if self._is_rule(self._value):
            self._display(self._value if note.used is None else note.used)

    def _make_widget(self) -> Any:
        declared = self._declared
        options = {"label": declared.label, "sizing_mode": "stretch_width", "margin": (2, 0)}
        if isinstance(declared, param.Boolean):
            return pn.widgets.Checkbox(**options)
        if isinstance(declared, param.Selector):
            choices = {_AUTO: _AUTO} if self._menu_has_auto else {}
            choices |= {name: value for name, value in declared.get_range().items() if value is not None}
            return pn.widgets.Select(options=choices, **options)
        if not isinstance(declared, param.Number):
            return pn.widgets.LiteralInput(**options)
        is_integer = isinstance(declared, param.Integer)
        if declared.softbounds is None or None in declared.get_soft_bounds():
            return pn.widgets.IntInput(**options) if is_integer else pn.widgets.FloatInput(**options)
        low, high = declared.get_soft_bounds()
        self._is_logarithmic = low > 0 and high / low > _LOG_SCALE_RATIO
        if self._is_logarithmic:
            as_power = CustomJSTickFormatter(code="return String(Number((10 ** tick).toPrecision(2)))")
            return pn.widgets.FloatSlider(
                start=math.log10(low), end=math.log10(high), step=_LOG_STEP, format=as_power, **options
            )
        if is_integer:
            return pn.widgets.IntSlider(start=low, end=high, step=declared.step or 1, **options)
        step = declared.step or 10 ** math.floor(math.log10((high - low) / _MIN_STEPS))
        return pn.widgets.FloatSlider(start=low, end=high, step=step, format="0.[0000]", **options)

    def widget_value(self) -> Any:
        """Return the value of the setting that the widget displays."""
        value = self.widget.value
        if self._menu_has_auto and value == _AUTO:
            return None
        if self._is_logarithmic:
            value = float(f"{10**value:.2g}")
            return round(value) if isinstance(self._declared, param.Integer) else value
        return round(value, 10) if isinstance(self.widget, pn.widgets.FloatSlider) else value

    def _is_rule(self, value: Any) -> bool:
        return bool(self.rules) and value in self.rules  # Other settings' values may be unhashable.

    def _display(self, value: Any) -> None:
        """Move the widget to ``value``, without changing the setting."""
        with self._mute:
            if self._menu_has_auto and value is None:
                self.widget.value = _AUTO
            elif not self._is_rule(value):
                self._move_widget(math.log10(value) if self._is_logarithmic else value)
            for rule, checkbox in self.rules.items():
                checkbox.value = rule == self._value
        self._show_number(not self._is_rule(value))

    def _move_widget(self, position: Any) -> None:
        """Set the widget's value. A slider is lengthened for one beyond its ends, as a link may ask for."""
        widget = self.widget
        if "show_value" in widget.param:
            widget.param.update(start=min(widget.start, position), end=max(widget.end, position))
        widget.value = position

    def _show_number(self, visible: bool) -> None:
        """Show or hide a slider's number. Under a rule it has none until a fit says which was used."""
        if "show_value" in self.widget.param:
            self.widget.show_value = visible

    def _rule_toggled(self, rule: str | None) -> None:
        self._on_change(rule if self.rules[rule].value else self.widget_value())


def _accepts(model: Model, name: str, value: Any) -> bool:
    """Return whether the model's setting ``name`` can have ``value``."""
    try:
        setattr(model.copy(), name, value)
    except DataError:
        return False
    return True
