"""What all models share: declared settings, and the checks made before a fit."""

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

MOST_DAYS = 5_000


class Normalised:
    """Marks a kind of setting that takes many forms, and keeps one that can be saved."""

    __slots__ = ()

    def normalise(self, value: Any) -> Any:
        """The form that is kept, of any value but None."""
        raise NotImplementedError


class DatePriors(Normalised, param.Dict):
    """A setting of ``{date: probability}``. Its dates are kept as text."""

    def normalise(self, priors: Any) -> Any:
        if not isinstance(priors, Mapping):
            return priors
        for date, chance in priors.items():
            if isinstance(chance, bool) or not isinstance(chance, numbers.Real) or not 0 < float(chance) < 1:
                raise DataError(
                    f"date_priors gives {date} the value {chance!r}, which must be above 0 and below 1. "
                    "To make dates certain, pass them to fit as change_points."
                )
        return {f"{as_day(k, 'Each key of date_priors'):%Y-%m-%d}": float(v) for k, v in priors.items()}


@dataclass_transform(kw_only_default=True, eq_default=False)  # so that editors know the keywords
class Model(param.Parameterized):
    """A method and its settings.

    Each setting is one ``param`` declaration, whose value must survive JSON. Validation, the help, the apps'
    widgets, the command's flags and the saved file all follow from it.
    """

    fit_class: ClassVar[type]  # the `Fit` that it makes

    def __init_subclass__(cls) -> None:
        """Put the settings in the class's signature, and in its docstring as a Parameters section."""
        super().__init_subclass__()
        kinds = inspect.get_annotations(cls, eval_str=True)
        settings = {
            name: vars(cls)[name] for name in kinds if isinstance(vars(cls).get(name), param.Parameter)
        }
        if not settings:
            return
        arguments = [inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
        lines = ["Parameters", "----------"]
        for name, setting in settings.items():
            arguments.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=setting.default))
            lines.append(f"{name} : {_allowed(setting, kinds[name])}, default {setting.default!r}")
            lines.append(f"    {setting.doc}")
        summary, heading, rest = inspect.cleandoc(cls.__doc__ or "").partition("References\n")
        cls.__doc__ = "\n".join([summary.rstrip(), "", *lines, "", heading + rest])

        @functools.wraps(inherited := cls.__init__)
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
        if name.startswith("_") or name == "name":  # param's own
            super().__setattr__(name, value)
            return
        self.require_setting(name)
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(declared := type(self).param[name], Normalised) and value is not None:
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
        """Refuse a name that is not one of the settings."""
        if name == "name" or name not in type(self).param:
            known = list(self.settings)
            raise DataError(
                f"{type(self).__name__} has no setting {name!r}.{suggestion(str(name), known)} "
                f"Its settings are {', '.join(known)}."
            )

    def copy(self, **changes: Any) -> Self:
        """The same model, with any of its settings changed."""
        return type(self)(**self.settings | changes)

    @property
    def changed_settings(self) -> dict[str, Any]:
        """The settings that are not at their defaults."""
        return {k: v for k, v in self.settings.items() if v != type(self).param[k].default}

    def __repr__(self) -> str:
        changed = (f"{k}={v!r}" for k, v in self.changed_settings.items())
        return f"{type(self).__name__}({', '.join(changed)})"

    __str__ = __repr__


def _allowed(setting: param.Parameter, kind: Any) -> str:
    """A setting's type, or its choices."""
    if isinstance(setting, param.Selector):
        return "{" + ", ".join(map(repr, setting.objects)) + "}"
    return inspect.formatannotation(kind).replace(" | ", " or ")


def resolve_seed(seed: int | None) -> int:
    """``seed``, or a fresh one that the result can record."""
    return secrets.randbits(32) if seed is None else whole_number(seed, "seed", 0)


def check_series(
    series: CaseSeries, least_reports: int, allow_falls: bool = False, from_onset: bool = False
) -> None:
    """Refuse a series that no fit could be made to. ``from_onset`` counts no report before the outbreak."""
    require_series(series)
    new, first = series.new, series.onset if from_onset else 0
    if len(new) > MOST_DAYS:
        raise DataError(
            f"{series.name} has {len(new):,} days, and the limit is {MOST_DAYS:,}. "
            "Fit a part at a time with series.window(start, end)."
        )
    if (reports := new.iloc[first:].count()) < least_reports:
        since = " from the start of its outbreak" if first else ""
        raise DataError(
            f"{series.name} is too short: it has {reports} reports{since}, and these settings need at least "
            f"{least_reports}. Choose a longer window."
        )
    if new.min() < 0 and not allow_falls:
        raise DataError(
            f"{series.name} has {new.min():,.0f} new cases on {new.idxmin():%Y-%m-%d}, and a count cannot be "
            "negative. Leave the repair of revisions on, or choose a window without that day."
        )
    if new.sum() == 0:
        raise DataError(
            f"{series.name} has no new cases from {new.index[0]:%Y-%m-%d} to {new.index[-1]:%Y-%m-%d}: "
            "every count is zero. Choose a window that has cases."
        )


def fixed_starts(series: CaseSeries, change_points: Iterable[DateLike]) -> np.ndarray:
    """The positions in ``series`` at which segments start, 0 first, given the user's change points."""
    dates, days = series.dates, as_days(change_points, "change_points")
    for day in days:
        if not dates[0] < day <= dates[-1]:
            raise DataError(
                f"The change point {day:%Y-%m-%d} must fall after the first day, {dates[0]:%Y-%m-%d}, and "
                f"no later than the last, {dates[-1]:%Y-%m-%d}."
            )
    return np.array([0, *((day - dates[0]).days for day in days)])
