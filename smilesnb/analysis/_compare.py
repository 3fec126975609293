"""Several methods on one series: their change points side by side, and how far they agree."""

import itertools
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import resources

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed, day
from smilesnb._errors import DataError, suggestion
from smilesnb.analysis._shared_changes import reporting_delay, shared_changes
from smilesnb.core._chains import complete_fits_only
from smilesnb.core._fit import Fit
from smilesnb.core._model import Model, resolve_seed
from smilesnb.models import MODEL_NAMES, labelled, model_class
from smilesnb.series._series import CaseSeries, require_series
from smilesnb.summaries._scores import agreement

Models = Iterable[str | Model] | Mapping[str, str | Model]

METRICS = ("ari", "mutual_information", "f_measure", "nvi")
_MOST_SUMMARISED = 4  # shared changes that the summary names

_GUIDE = tomllib.loads(resources.files(__package__).joinpath("_method_guide.toml").read_text("utf-8"))


def method_guide() -> pd.DataFrame:
    """By ``method``: the ``question`` it answers, what it finds a ``change in``, and a ``caution``."""
    return pd.DataFrame.from_dict(_GUIDE, orient="index").rename_axis("method")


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
        The reason why each of the other methods could not run.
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
        """By method: how many change points it found, why it could not run, or that it is pending."""
        status = dict.fromkeys(self.methods, "Not fitted yet.")
        status |= {method: f"Could not run. {reason}" for method, reason in self.failures.items()}
        for method, fit in self.fits.items():
            count = len(fit.change_points)
            status[method] = f"{count or 'No'} change point{'' if count == 1 else 's'}."
        return pd.Series(status, name="status").rename_axis("method")

    @property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``method``, ``date``, ``lower``, ``upper`` and ``probability``.

        The last three are missing where a method does not define them. The dates are the method's own, so
        Renewal's are dates of infection. A further column, ``report_date``, allows for the reporting delay.
        """
        dates = self.series.dates
        date = dates.dtype
        types = {"method": str, "date": date, "lower": date, "upper": date, "probability": float}
        rows = [
            (method, row["date"], row.get("lower"), row.get("upper"), row.get("probability"))
            for method, fit in self.fits.items()
            for row in fit.change_points.to_dict("records")
        ]
        table = pd.DataFrame(rows, columns=list(types)).astype(types)
        delays = pd.to_timedelta([self._delays[method] for method in table["method"]], unit="D")
        return table.assign(report_date=(table["date"] + delays).clip(upper=dates[-1]).astype(date))

    @property
    def summary(self) -> str:
        """Which changes the methods agree on, in plain words. It is empty until two methods have run."""
        count = len(self.fits)
        if count < 2:
            return ""
        so_far = " so far" if self.pending else ""
        points = self.change_points
        if points.empty:
            return f"None of the {count} methods{so_far} finds a change point."
        shared = shared_changes(points["method"], points["report_date"])
        if not shared:
            return f"No two of the {count} methods{so_far} find a change within a week of each other."

        clauses: list[str] = []
        for date, methods in shared[:_MOST_SUMMARISED]:
            if len(methods) == count:
                who = "both" if count == 2 else "all"
            else:
                who = f"{', '.join(methods[:-1])} and {methods[-1]}"
            clauses.append(f"{who} {'near' if clauses else 'find a change near'} {day(date)}")
        summary = f"Of the {count} methods{so_far}, {'; '.join(clauses)}."
        if others := len(shared) - len(clauses):
            summary += f" Two or more also agree on {others} other change{'s' if others > 1 else ''}."
        return f"{summary} These are dates of report, give or take a week."

    @property
    def agreement(self) -> pd.DataFrame:
        """A row per pair of fits, ``method`` and ``other``: ARI, mutual information, F-measure and NVI.

        ARI is the adjusted Rand index, and NVI the normalised variation of information. The F-measure alone
        is not symmetric. It takes ``method`` as the reference. All are by date of report.
        """
        pairs = list(itertools.combinations(self.fits, 2))
        scores = np.array([self._scores(*pair) for pair in pairs]).reshape(-1, len(METRICS))
        names = pd.DataFrame(pairs, columns=["method", "other"])
        return names.join(pd.DataFrame(scores, columns=METRICS))

    def agreement_matrix(self, metric: str = "ari") -> pd.DataFrame:
        """Return one column of `agreement` as a square table, with the reference method in the row."""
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
        """How the reporting delay is allowed for, the series' notes, and then each method's own."""
        shared = self.series.notes
        own = [
            f"{name}: {note}" for name, fit in self.fits.items() for note in fit.notes if note not in shared
        ]
        if self.series.timing is None and set(MODEL_NAMES) - set(self.methods) == {"Renewal"}:
            own.append("Renewal needs the disease, so it is left out. Add sm.Renewal(disease=...) to models.")
        delays = [
            f"{name} dates a change by infection, and reports follow {days} days later on average. The "
            f"timeline, the summary and the agreement scores therefore put its change points {days} days "
            "later. They leave out any gradual changes that it finds."
            for name, days in self._delays.items()
            if days
        ]
        return [*delays, *shared, *own]

    @property
    def warnings(self) -> list[str]:
        """Every method's warnings, each after the method's name."""
        return [f"{method}: {warning}" for method, fit in self.fits.items() for warning in fit.warnings]

    @property
    def _delays(self) -> dict[str, int]:
        """By method, the days from its dates to dates of report."""
        return {method: reporting_delay(fit) for method, fit in self.fits.items()}

    @cached_property
    def _report_dates(self) -> dict[str, set[pd.Timestamp]]:
        """By method, its change points as dates of report."""
        points = self.change_points
        return {method: set(points["report_date"][points["method"] == method]) for method in self.fits}

    def _scores(self, method: str, other: str) -> pd.Series:
        """Return each metric of how well ``other``'s segments agree with ``method``'s."""
        reference = sorted(self._report_dates[method])
        estimate = sorted(self._report_dates[other])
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
        return Card(title, tables, self.notes, self.warnings, [self.summary] if self.summary else [])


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
    """Run `compare` in steps: yield the comparison before any method has run, and again as each one ends.

    The arguments are checked at once. A method is fitted only when the next comparison is asked for.
    """
    require_series(series)
    default_models = [name for name in MODEL_NAMES if series.timing or name != "Renewal"]
    asked = labelled(default_models if models is None else models, "models")
    methods = {label: _as_model(model) for label, model in asked.items()}
    start = Comparison(series, resolve_seed(seed), tuple(methods))
    return itertools.accumulate(methods.items(), add_fit, initial=start)


def add_fit(comparison: Comparison, entry: tuple[str, Model]) -> Comparison:
    """Return ``comparison`` with the fit of one more (label, model), or the reason why it has none."""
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


def _as_model(model: object) -> Model:
    """Return a copy of a model, or the default model of that name."""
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
