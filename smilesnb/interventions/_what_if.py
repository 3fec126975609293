"""`what_if`, which compares a fit's forecast with the futures under some plans."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed, day
from smilesnb._errors import DataError, whole_number
from smilesnb.core._epidemic import MOST_FORECAST_DAYS
from smilesnb.core._fit import Fit
from smilesnb.core._forecast import Forecast
from smilesnb.core._model import resolve_seed
from smilesnb.interventions import _what_if_sentences as sentences
from smilesnb.interventions._baseline import Baseline
from smilesnb.interventions._plans import BASELINE, Plan, Plans, read_plans
from smilesnb.interventions._question import require_fit
from smilesnb.interventions._tables import median_and_interval


@dataclass(frozen=True, eq=False, repr=False)
class WhatIf(Displayed):
    """A fit's forecast, and the futures under some plans. See docs/what-if.md.

    Attributes
    ----------
    table : DataFrame
        A row for the baseline, and one for each plan: its ``factor`` on R, and the days ``from`` and ``to``.
        ``cases``, or whatever the series counts, is the median total over the days after the data, with the
        95% interval ``lower`` to ``upper``. ``difference`` is the plan's total less the baseline's, draw by
        draw, with its own interval. Each further stream has those six columns too, as in ``deaths``,
        ``deaths_lower`` and ``deaths_difference``.
    futures : dict of Forecast
        The new cases by date, under "Baseline" and under each plan.
    stream_futures : dict of dict of Forecast
        The same for each further stream, as in ``stream_futures["deaths"]["Baseline"]``.
    summary : list of str
        A sentence on the baseline, and one on each plan.
    notes, warnings : list of str
    fit : Fit
    seed : int
    """

    table: pd.DataFrame
    futures: dict[str, Forecast]
    stream_futures: dict[str, dict[str, Forecast]]
    summary: list[str]
    notes: list[str]
    warnings: list[str]
    fit: Fit
    seed: int
    _baseline: Baseline

    @property
    def baseline(self) -> Forecast:
        """The fit's own forecast, with which each plan is compared."""
        return self.futures[BASELINE]

    def with_plans(self, plans: Plans) -> "WhatIf":
        """Return the result for other ``plans``. It reuses the baseline, and so is quicker for a slider."""
        return _compare(self._baseline, read_plans(plans, self.fit.series.dates, len(self.baseline.draws)))

    def _card(self) -> Card:
        dates = self.baseline.draws.index
        period = f"from {day(dates[0])} to {day(dates[-1])}"
        outcome = self.fit.series.outcome
        plans = self.table[["factor", "from", "to"]]
        tables = {f"{outcome.capitalize()} {period}": plans.join(_for_reading(self.table, outcome, ""))}
        for stream in self.stream_futures:
            label = stream_label(stream, outcome)
            tables[f"{label.capitalize()} {period}"] = _for_reading(self.table, label, f"{label}_")
        return Card(f"What if: {self.fit.series.name}", tables, self.notes, self.warnings, self.summary)


def what_if(fit: Fit, plans: Plans, *, days: int = 28, seed: int | None = None) -> WhatIf:
    """Compare a fit's forecast with the futures in which R, or a covariate of R, is changed.

    Parameters
    ----------
    fit : a Renewal, JointSIR, BayesSMILES or HybridSIR fit
        The baseline is its ``forecast(days, seed=seed)``.
    plans : dict
        By name, a change, ``(change, first_day)`` or ``(change, first_day, last_day)``. A change is a factor
        on R such as ``0.8``, or values of the fit's covariates such as ``{"mobility": -30}``. By default it
        starts on the day after the data, and lasts for good. A plan may also be a DataFrame of covariates by
        date, in which each row holds until the next. For a Renewal fit, these are dates of infection.
    days : int
        How far to look past the data.
    seed : int, optional

    Examples
    --------
    >>> result = what_if(fit, {"R falls 20%": (0.8, "2020-07-08")}, days=28, seed=1)
    >>> result.table
    """
    require_fit(fit, "what_if")
    if not hasattr(fit, "outlook"):
        raise DataError(
            f"A plan changes R, which {type(fit.model).__name__} does not estimate. "
            "Pass sm.Renewal().fit(series), or a JointSIR, BayesSMILES or HybridSIR fit."
        )
    days = whole_number(days, "days", 1, MOST_FORECAST_DAYS)
    checked_plans = read_plans(plans, fit.series.dates, days)
    return _compare(Baseline(fit, days, resolve_seed(seed)), checked_plans)


def _compare(baseline: Baseline, plans: list[Plan]) -> WhatIf:
    """Simulate each plan, and set it beside the baseline."""
    fit = baseline.fit
    days = len(baseline.forecast.draws)
    futures = {BASELINE: baseline.forecast}
    stream_futures = {stream: {BASELINE: forecast} for stream, forecast in baseline.streams.items()}
    rows: dict[str, tuple[float, Any, Any]] = {BASELINE: (1.0, pd.NaT, pd.NaT)}
    for plan in plans:
        factors = baseline.factors(plan)
        futures[plan.name], of_streams = baseline.under(plan.name, factors)
        for stream, future in of_streams.items():
            stream_futures[stream][plan.name] = future
        rows[plan.name] = (_typical_factor(plan, factors), plan.first, plan.last or pd.NaT)

    outcome = fit.series.outcome
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="plan"), ["factor", "from", "to"])
    totals = {outcome: _totals(futures, days)}
    table[_total_columns(outcome, "")] = totals[outcome]
    for stream, of_stream in stream_futures.items():
        label = stream_label(stream, outcome)
        totals[label] = _totals(of_stream, days)
        table[_total_columns(label, f"{label}_")] = totals[label]

    summary = sentences.summary(totals, plans, days)
    notes = sentences.notes(baseline, plans)
    warnings = sentences.warnings(baseline, plans, futures)
    return WhatIf(table, futures, stream_futures, summary, notes, warnings, fit, baseline.seed, baseline)


def stream_label(stream: str, outcome: str) -> str:
    """Return what a table or a figure calls a stream, which must differ from the series' own ``outcome``."""
    return f"other {stream}" if stream == outcome else stream


def _typical_factor(plan: Plan, factors: pd.DataFrame) -> float:
    """Return a plan's factor on R. For covariates, it is the posterior median of the mean over its days."""
    if plan.values is None:
        return plan.factor
    return float(factors.loc[plan.values.index].mean().median())


def _totals(futures: dict[str, Forecast], days: int) -> np.ndarray:
    """Return the `_total_columns` of each future over its last ``days``, with shape (futures, 6)."""
    totals = {name: future.draws.to_numpy()[-days:].sum(axis=0) for name, future in futures.items()}
    differences = {name: total - totals[BASELINE] for name, total in totals.items()}
    return np.array(
        [[*median_and_interval(totals[name]), *median_and_interval(differences[name])] for name in totals]
    )


def _total_columns(label: str, prefix: str) -> list[str]:
    """Return the names of the six columns of the table that belong to the series, or to one stream."""
    others = ("lower", "upper", "difference", "difference_lower", "difference_upper")
    return [label, *(prefix + name for name in others)]


def _for_reading(table: pd.DataFrame, label: str, prefix: str) -> pd.DataFrame:
    """Return the totals and differences of the series or of one stream, each as text with its interval."""
    values = table[_total_columns(label, prefix)].to_numpy()
    columns = {
        "total (95% interval)": [sentences.with_interval(*row[:3]) for row in values],
        "difference (95% interval)": ["", *(sentences.with_interval(*row[3:]) for row in values[1:])],
    }
    return pd.DataFrame(columns, table.index)
