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

_RULE_LABELS = {None: "auto", "auto": "auto", "loo": "loo"}
_AUTO = "auto"  # stands for None in a menu, which would otherwise show a blank
_LOG_SCALE_RATIO = 99  # A slider is logarithmic if the ratio of its limits is above this.
_LOG_STEP = 0.02  # of such a slider, in powers of ten
_MIN_STEPS = 30  # of a linear slider whose setting declares no step


class SettingControl:
    """One setting's widget, a line that explains it, and a checkbox for each rule.

    A number with soft bounds gets a slider. ``on_change()`` is called when the user releases it.

    Attributes
    ----------
    value : object
        The setting's value, which may be a rule.
    rules : dict
        The checkboxes, by rule.
    """

    def __init__(self, model: Model, name: str, on_change: Callable[[], None]) -> None:
        declared = model.param[name]
        self.value = getattr(model, name)
        self._declared = declared
        self._on_change = on_change
        self._mute = ui.Mute()
        self._is_logarithmic = False
        self._last_released: Any = math.nan
        self._menu_has_auto = isinstance(declared, param.Selector) and None in declared.objects
        self._description = " ".join((declared.doc or "").replace("None", "“auto”").split())

        self.rules = {
            rule: pn.widgets.Checkbox(label=label, tags=[declared.label], margin=0)
            for rule, label in _RULE_LABELS.items()
            if isinstance(declared, param.Number) and _accepts(model, name, rule)
        }
        self.widget = ui.without_debounce(self._make_widget())
        self._hint = ui.Text(min_width=120)
        self.panel = ui.column(self.widget, ui.row(self._hint, *self.rules.values()), margin=(2, 0, 4, 0))
        self.explain(SettingNote())
        self._display(self.value)

        if "value_throttled" in self.widget.param and not isinstance(self.widget, pn.widgets.LiteralInput):
            self.widget.param.watch(self._released, "value_throttled")
        self.widget.param.watch(self._widget_changed, "value")
        for rule, checkbox in self.rules.items():
            self._mute.watch([checkbox], partial(self._rule_toggled, rule))

    def explain(self, note: SettingNote) -> None:
        """Show a fit's ``note`` on the setting, and move the slider to the value that a rule chose."""
        self._hint.show(markup.paragraph(note.text or self._description, "hint"))
        if note.used is not None and self.value in self.rules:
            self._display(note.used)

    def set_automatic(self, automatic: bool) -> None:
        """Leave the setting to its rule, or fix it at the displayed number. ``on_change`` is not called."""
        self.value = None if automatic else self._widget_value()
        self._display(self.value)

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
        if isinstance(self.value, int | float):
            low = min(low, self.value)
            high = max(high, self.value)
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

    def _widget_value(self) -> Any:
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
                self.widget.value = math.log10(value) if self._is_logarithmic else value
        self._show_number(not self._is_rule(value))
        self._update_checkboxes()

    def _update_checkboxes(self) -> None:
        with self._mute:
            for rule, checkbox in self.rules.items():
                checkbox.value = rule == self.value

    def _show_number(self, visible: bool) -> None:
        """Show or hide a slider's number. Under a rule it has none until a fit says which was used."""
        if "show_value" in self.widget.param:
            self.widget.show_value = visible

    def _widget_changed(self, event: Any) -> None:
        """Accept the new value, unless it is that of a slider which is still being dragged."""
        if not self._mute.active:
            self._show_number(True)
        # A slider that is released where it was last released sends no event for that, so act now.
        if event.new in (self._last_released, getattr(self.widget, "value_throttled", event.new)):
            self._released(event)

    def _released(self, event: Any) -> None:
        if not self._mute.active:
            self._last_released = event.new
            self._set(self._widget_value())

    def _rule_toggled(self, rule: str | None) -> None:
        self._set(rule if self.rules[rule].value else self._widget_value())

    def _set(self, value: Any) -> None:
        if value != self.value:
            self.value = value
            self._update_checkboxes()
            self._show_number(not self._is_rule(value))
            self._on_change()


def _accepts(model: Model, name: str, value: Any) -> bool:
    """Return whether the model's setting ``name`` can have ``value``."""
    try:
        setattr(model.copy(), name, value)
    except DataError:
        return False
    return True
