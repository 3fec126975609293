"""Several methods on one series: their change points side by side, and how far they agree."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, suggestion
from smilesnb.core._chains import complete_fits_only
from smilesnb.core._fit import Fit
from smilesnb.core._model import Model, resolve_seed
from smilesnb.models import MODEL_NAMES, labelled, model_class
from smilesnb.series._series import CaseSeries, require_series
from smilesnb.summaries._scores import agreement

Models = Iterable[str | Model] | Mapping[str, str | Model]

_NEAR_DAYS, _LIKELY = 4, 0.8
METRICS = ("ari", "mutual_information", "f_measure", "nvi")

# Each method's question, what a change point means to it, and what to beware of.
_GUIDE = {
    "Renewal": (
        "When did transmission change, given late and noisy reports? Start here.",
        "R, by date of infection",
        "Its dates are earlier than the others' by the reporting delay. It misses small changes.",
    ),
    "JointSIR": (
        "When did transmission change in a small outbreak that is counted by date of onset?",
        "R, by date of the counts",
        "It follows a gradual drift as several steps, and can take a holiday for a change.",
    ),
    "BayesSMILES": (
        "What does the published method find? It is quick, and the easiest to learn from.",
        "the growth rate of the number of infectious people",
        "It often finds change points where R never changed.",
    ),
    "BayesSMEG": (
        "Where does each wave begin, and how large will it grow?",
        "the growth curve of cumulative cases",
        "One segment can hold a whole rise and fall, so it marks waves, not every change in R.",
    ),
    "HybridSIR": (
        "Did transmission or recovery change, and do the neighbours matter?",
        "the transmission or the recovery rate",
        "Its dates have no probability, and it cannot see a change near either end.",
    ),
    "CSAS": (
        "Where does the cumulative curve change shape, and which regions look alike?",
        "the S-shaped curve that the logarithm of cumulative cases follows",
        "Its dates have no probability, and it often finds some where R never changed.",
    ),
}


def method_guide() -> pd.DataFrame:
    """By ``method``: the ``question`` it answers, what it finds a ``change in``, and a ``caution``."""
    columns = ["question", "change in", "caution"]
    return pd.DataFrame.from_dict(_GUIDE, orient="index", columns=columns).rename_axis("method")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Several methods' fits to one series.

    Attributes
    ----------
    series : CaseSeries
    seed : int
        The seed that every method was given.
    methods : tuple of str
        Every method asked for, in order.
    fits : dict
        The fit of each method that ran.
    failures : dict
        Why each of the others could not, in plain words.
    """

    series: CaseSeries
    seed: int
    methods: tuple[str, ...]
    fits: dict[str, Fit] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def pending(self) -> list[str]:
        """The methods yet to finish, the next one first."""
        return [method for method in self.methods if method not in self.fits and method not in self.failures]

    @property
    def status(self) -> pd.Series:
        """By method: how many change points it found, why it could not run, or that it is yet to."""
        words = dict.fromkeys(self.methods, "Not fitted yet.")
        words |= {method: f"Could not run. {reason}" for method, reason in self.failures.items()}
        for method, fit in self.fits.items():
            count = len(fit.change_points)
            words[method] = f"{count or 'No'} change point{'' if count == 1 else 's'}."
        return pd.Series(words, name="status").rename_axis("method")

    @property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``method``, ``date``, ``lower``, ``upper`` and ``probability``.

        The last three are missing where a method does not define them.
        """
        day = self.series.dates.dtype
        types = {"method": str, "date": day, "lower": day, "upper": day, "probability": float}
        rows = [
            (method, row["date"], row.get("lower"), row.get("upper"), row.get("probability"))
            for method, fit in self.fits.items()
            for row in fit.change_points.to_dict("records")
        ]
        return pd.DataFrame(rows, columns=list(types)).astype(types)

    @property
    def agreement(self) -> pd.DataFrame:
        """A row per pair of fits, ``method`` and ``other``: ARI, mutual information, F-measure and NVI.

        The F-measure alone is not symmetric. It takes ``method`` as the reference.
        """
        pairs = list(itertools.combinations(self.fits, 2))
        scores = np.array([self._scores(*pair) for pair in pairs]).reshape(-1, len(METRICS))
        names = pd.DataFrame(pairs, columns=["method", "other"])
        return names.join(pd.DataFrame(scores, columns=METRICS))

    def agreement_matrix(self, metric: str = "ari") -> pd.DataFrame:
        """One column of `agreement` as a square table, with the reference method in the row."""
        if metric not in METRICS:
            raise DataError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}.")
        names = list(self.fits)
        scores = [[self._scores(method, other)[metric] for other in names] for method in names]
        return pd.DataFrame(scores, pd.Index(names, name="method"), names, dtype=float)

    @property
    def guide(self) -> pd.DataFrame:
        """Which method answers which question."""
        return method_guide()

    @property
    def notes(self) -> list[str]:
        """The series' notes, then each method's own."""
        shared = self.series.notes
        own = [
            f"{name}: {note}" for name, fit in self.fits.items() for note in fit.notes if note not in shared
        ]
        if self.series.timing is None and set(MODEL_NAMES) - set(self.methods) == {"Renewal"}:
            own.append("Renewal needs the disease, so it is left out. Add sm.Renewal(disease=...) to models.")
        return [*shared, *own]

    @property
    def warnings(self) -> list[str]:
        """Every method's reasons for distrust."""
        return [f"{method}: {warning}" for method, fit in self.fits.items() for warning in fit.warnings]

    def _scores(self, method: str, other: str) -> pd.Series:
        reference, estimate = (self.fits[name].change_points["date"] for name in (method, other))
        return agreement(reference, estimate, self.series.dates)[list(METRICS)]

    def _card(self) -> Card:
        dates = self.series.dates
        tables = {
            "Methods": self.status.to_frame(),
            "Change points": self.change_points,
            "Agreement (ARI and F-measure are 1, and NVI is 0, for the same dates)": self.agreement,
            "Which method answers which question": self.guide[["question"]],
        }
        title = f"Methods compared: {self.series.name}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        return Card(title, tables, self.notes, self.warnings)


def compare(series: CaseSeries, models: Models | None = None, *, seed: int | None = None) -> Comparison:
    """Fit several methods to one series. One that cannot run says why, and the others still do.

    Parameters
    ----------
    series : CaseSeries
    models : list or dict, optional
        Names such as ``"CSAS"``, or models with settings of their own. A dict gives each a label, so one
        method can appear twice. By default, all with their default settings; Renewal only if the series
        has a generation interval of its own.
    seed : int, optional
        Given to every method, so each fit is the one that ``model.fit(series, seed=seed)`` makes.
    """
    *_, finished = compare_steps(series, models, seed=seed)
    return finished


def compare_steps(
    series: CaseSeries, models: Models | None = None, *, seed: int | None = None
) -> Iterator[Comparison]:
    """`compare`, a method at a time: the comparison before any has run, and again as each one ends.

    The arguments are checked at once. A method is fitted only when the next comparison is asked for.
    """
    require_series(series)
    usual = [name for name in MODEL_NAMES if series.timing or name != "Renewal"]
    asked = labelled(usual if models is None else models, "models")
    methods = {label: _method(model) for label, model in asked.items()}
    start = Comparison(series, resolve_seed(seed), tuple(methods))
    return itertools.accumulate(methods.items(), add_fit, initial=start)


def add_fit(comparison: Comparison, entry: tuple[str, Model]) -> Comparison:
    """``comparison`` with the fit of one more (label, model), or the reason why it has none."""
    label, model = entry
    try:
        with complete_fits_only():
            fit = model.fit(comparison.series, seed=comparison.seed)
    except DataError as error:
        reason = str(error)
    except Exception as error:  # A fault in one method must not cost the user the other fits.
        reason = f"It failed with {type(error).__name__}: {error}. Fit it alone for the traceback."
    else:
        return replace(comparison, fits=comparison.fits | {label: fit})
    return replace(comparison, failures=comparison.failures | {label: reason})


def support(fit: Fit, other: Any) -> np.ndarray:
    """For each of ``fit``'s change points, ``other``'s probability that R moved the same way near it.

    Near is within `_NEAR_DAYS` of its interval, and no nearer to the change point before or after it.
    """
    dates, points = fit.series.dates, fit.change_points
    day, lower, upper = (dates.searchsorted(points[name]) for name in ("date", "lower", "upper"))
    borders = np.r_[0, (day[:-1] + day[1:]) // 2, len(dates) - 1]
    before = np.maximum(lower - _NEAR_DAYS - 1, borders[:-1])
    after = np.minimum(upper + _NEAR_DAYS, borders[1:])
    r = other.transmission(slice(None))[1].r
    return ((r[:, after] - r[:, before]) * np.diff(fit.segments["r0"]) > 0).mean(axis=0)


def confirmed(fit: Fit, other: Any) -> tuple[bool, ...]:
    """Which of ``fit``'s change points have enough `support`."""
    return tuple(map(bool, support(fit, other) >= _LIKELY))


def _method(model: object) -> Model:
    if isinstance(model, Model):
        return model.copy()
    if not isinstance(model, str):
        raise DataError(f"Each of models must be a name or a model, such as sm.CSAS(), not {model!r}.")
    if model not in MODEL_NAMES:
        raise DataError(
            f"There is no method {model!r}.{suggestion(model, MODEL_NAMES)} "
            f"The methods are {', '.join(MODEL_NAMES)}."
        )
    return model_class(model)()
