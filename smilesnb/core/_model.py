"""The base class of all models, which handles their settings, and the checks of a fit's input."""

import functools
import inspect
import math
import numbers
import secrets
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np
import param

from smilesnb._errors import DataError, DateLike, as_day, as_days, suggestion, whole_number
from smilesnb.series._series import CaseSeries, require_series

MOST_DAYS = 5_000  # in a series that is fitted


class Normalised:
    """A mixin for a ``param`` setting that accepts several forms, and stores one that JSON can hold."""

    __slots__ = ()

    def normalise(self, value: Any) -> Any:
        """Return ``value`` in the form that is stored. This is never called with None."""
        raise NotImplementedError


class DatePriors(Normalised, param.Dict):
    """A setting of ``{date: probability}``. Its dates are stored as text."""

    def normalise(self, priors: Any) -> Any:
        if not isinstance(priors, Mapping):
            return priors  # which param.Dict then refuses
        for date, value in priors.items():
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
                raise DataError(
                    f"date_priors gives {date} the value {value!r}, which must be above 0 and below 1. "
                    "To make dates certain, pass them to fit as change_points."
                )
        return {
            f"{as_day(date, 'Each key of date_priors'):%Y-%m-%d}": float(value)
            for date, value in priors.items()
        }


@dataclass_transform(kw_only_default=True, eq_default=False)  # so that editors know the keywords
class Model(param.Parameterized):
    """A statistical method and its settings.

    Each setting is one annotated ``param`` declaration, whose value JSON must be able to hold. Its
    validation, its help, its widget in the apps, its command-line flag and its place in a saved file all
    follow from that declaration.
    """

    fit_class: ClassVar[type]  # the subclass of `Fit` that `fit` returns

    def __init_subclass__(cls) -> None:
        """Put the settings in the class's signature, and in its docstring as a Parameters section."""
        super().__init_subclass__()
        annotations = inspect.get_annotations(cls, eval_str=True)
        settings = {
            name: vars(cls)[name] for name in annotations if isinstance(vars(cls).get(name), param.Parameter)
        }
        if not settings:
            return
        arguments = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
        lines = ["Parameters", "----------"]
        for name, setting in settings.items():
            arguments.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=setting.default))
            lines.append(
                f"{name} : {_describe_type(setting, annotations[name])}, default {setting.default!r}"
            )
            lines.append(f"    {setting.doc}")
        summary, heading, references = inspect.cleandoc(cls.__doc__ or "").partition("References\n")
        cls.__doc__ = "\n".join([summary.rstrip(), "", *lines, "", heading + references])

        # The class needs an __init__ of its own to carry its signature.
        inherited = cls.__init__

        @functools.wraps(inherited)
        def initialise(self: Model, **settings: Any) -> None:
            inherited(self, **settings)

        vars(initialise)["__signature__"] = inspect.Signature(arguments)
        cls.__init__ = initialise  # type: ignore[method-assign]

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        for name, value in settings.items():
            self.require_setting(name)
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        """Validate a setting, raising a DataError that explains it if the name or the value is wrong."""
        if name.startswith("_") or name == "name":  # param's own attributes
            super().__setattr__(name, value)
            return
        self.require_setting(name)
        value = value.item() if isinstance(value, np.generic) else value
        declared = type(self).param[name]
        if isinstance(declared, Normalised) and value is not None:
            value = declared.normalise(value)
        try:
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError("It must be finite.")
            super().__setattr__(name, value)
        except (TypeError, ValueError) as error:
            meaning = " ".join((self.param[name].doc or "").split())
            raise DataError(f"{name}={value!r} is not allowed. {error} ({name}: {meaning})") from None

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting by name: ``type(model)(**model.settings)`` is a copy."""
        return {name: getattr(self, name) for name in type(self).param if name != "name"}

    def fit(self, series: CaseSeries, *, seed: int | None = None) -> Any:
        """Fit the model to ``series``."""
        raise NotImplementedError

    def require_setting(self, name: str) -> None:
        """Raise a DataError if ``name`` is not one of the settings."""
        if name == "name" or name not in type(self).param:
            known = list(self.settings)
            raise DataError(
                f"{type(self).__name__} has no setting {name!r}.{suggestion(str(name), known)} "
                f"Its settings are {', '.join(known)}."
            )

    def copy(self, **changes: Any) -> Self:
        """Return a copy of the model, with the given settings changed."""
        return type(self)(**self.settings | changes)

    @property
    def changed_settings(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        declared = type(self).param
        return {name: value for name, value in self.settings.items() if value != declared[name].default}

    def __repr__(self) -> str:
        changed = (f"{name}={value!r}" for name, value in self.changed_settings.items())
        return f"{type(self).__name__}({', '.join(changed)})"

    __str__ = __repr__


def _describe_type(setting: param.Parameter, annotation: Any) -> str:
    """Return a setting's type, or its choices, as a NumPy-style docstring writes them."""
    if isinstance(setting, param.Selector):
        return "{" + ", ".join(map(repr, setting.objects)) + "}"
    return inspect.formatannotation(annotation).replace(" | ", " or ")


def resolve_seed(seed: int | None) -> int:
    """Return ``seed`` if it is valid. If it is None, return a random one that the result can record."""
    return secrets.randbits(32) if seed is None else whole_number(seed, "seed", 0)


def check_series(
    series: CaseSeries, least_reports: int, allow_falls: bool = False, from_onset: bool = False
) -> None:
    """Raise a DataError if ``series`` is too long or too short, or has a negative count.

    ``allow_falls`` permits negative counts. With ``from_onset``, reports before the start of the outbreak do
    not count towards ``least_reports``.
    """
    require_series(series)
    new = series.new
    if len(new) > MOST_DAYS:
        raise DataError(
            f"{series.name} has {len(new):,} days, and the limit is {MOST_DAYS:,}. "
            "Fit a part at a time with series.window(start, end)."
        )
    first = series.onset if from_onset else 0
    reports = new.iloc[first:].count()
    if reports < least_reports:
        since = " from the start of its outbreak" if first else ""
        raise DataError(
            f"{series.name} is too short: it has {reports} reports{since}, and these settings need at least "
            f"{least_reports}. Choose a longer window."
        )
    if new.min() < 0 and not allow_falls:
        raise DataError(
            f"{series.name} has {new.min():,.0f} new {series.outcome} on {new.idxmin():%Y-%m-%d}, and a "
            "count cannot be negative. Leave the repair of revisions on, or choose a window without that day."
        )


def fixed_starts(series: CaseSeries, change_points: Iterable[DateLike]) -> np.ndarray:
    """Check the user's change points, and return the index of each segment's first day, 0 first."""
    dates = series.dates
    days = as_days(change_points, "change_points")
    for day in days:
        if not dates[0] < day <= dates[-1]:
            raise DataError(
                f"The change point {day:%Y-%m-%d} must fall after the first day, {dates[0]:%Y-%m-%d}, and "
                f"no later than the last, {dates[-1]:%Y-%m-%d}."
            )
    return np.array([0, *((day - dates[0]).days for day in days)])
