"""The declaration of the ``sigma2`` setting, which takes either a number or the name of a rule."""

from typing import Any

import param

_BOUNDS = (1e-6, 1)
_SLIDER_BOUNDS = (1e-4, 0.1)


def sigma2_setting(default: str, label: str, doc: str) -> Any:
    """Declare the setting as a ``param.Number``, which the apps show as a slider.

    A Number can accept a rule's name only by overriding param's private ``_validate``. If a release of param
    stops calling that, the setting becomes a plain parameter with the same checks, and the apps show a text
    box in place of the slider.
    """
    try:
        return _NumberOrRule(default, bounds=_BOUNDS, softbounds=_SLIDER_BOUNDS, label=label, doc=doc)
    except (TypeError, ValueError):
        return _PlainNumberOrRule(default, label=label, doc=doc)


def _check(value: Any) -> None:
    """Raise a ValueError unless ``value`` is a rule's name, or a number within the bounds."""
    if isinstance(value, str):
        if value not in ("auto", "loo"):
            raise ValueError("It must be a number, 'auto' or 'loo'.")
    elif not isinstance(value, int | float) or not _BOUNDS[0] <= value <= _BOUNDS[1]:
        raise ValueError("It must be a number from {:g} to {:g}, 'auto' or 'loo'.".format(*_BOUNDS))


class _NumberOrRule(param.Number):
    def _validate(self, value: Any) -> None:
        if isinstance(value, str):
            _check(value)
        else:
            super()._validate(value)


class _PlainNumberOrRule(param.Parameter):
    def __set__(self, model: Any, value: Any) -> None:
        _check(value)
        super().__set__(model, value)
