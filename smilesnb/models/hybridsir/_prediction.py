"""Predictions of the numbers infectious and removed one day ahead, and their errors (equations 12 and 13)."""

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.core._model import check_series
from smilesnb.models.hybridsir._compartments import Assumptions, Compartments
from smilesnb.models.hybridsir._neighbours import Regions, aligned, lagged_changes, other_regions
from smilesnb.series._series import CaseSeries

COMPARTMENTS = ["infected", "removed"]  # the names of I and R in the tables


def continued_region(fitted: CaseSeries, later: CaseSeries, assumptions: Assumptions) -> Compartments:
    """Return the compartments from ``fitted``'s first day to ``later``'s last, as known on each day."""
    check_series(later, 1)
    start, end = fitted.dates[[0, -1]]
    first = (start - later.history.dates[0]).days
    if first < 0 or later.dates[-1] <= end or later.population != fitted.population:
        raise DataError(
            f"later must continue {fitted.name}: the same population, with counts from "
            f"{start:%Y-%m-%d} to some day after {end:%Y-%m-%d}. "
            "Fit series.window(end=...), then pass series."
        )
    return Compartments(later, assumptions, first, spread_reports=False)


def continued_changes(region: Compartments, names: list[str], neighbours: Regions | None) -> np.ndarray:
    """Return the `lagged_changes` of a continued ``region``'s neighbours: shape (names, days + 1, 2)."""
    later = region.series
    given = {} if neighbours is None else other_regions(later, neighbours)
    missing = [name for name in names if name not in given]
    if missing:
        raise DataError(f"These predictions need the later counts of {', '.join(missing)}: pass neighbours.")
    others = [aligned(later, name, given[name]) for name in names]
    days = len(region.response)
    return np.array(
        [lagged_changes(later, other, region.assumptions, days, spread_reports=False) for other in others]
    )


def prediction_table(region: Compartments, responses: dict[str, np.ndarray], first: int) -> pd.DataFrame:
    """Return the table of `HybridFit.predict` from the position ``first`` on, which must be at least 2.

    ``responses`` has each model's predicted Y, with shape (days, equations).
    """
    levels = region.reported
    days = np.arange(first, len(levels))
    predictions = {"Observed": levels[days]}
    for name, response in responses.items():
        predictions[name] = levels[days - 1] + region.reported_changes(response)[days]
    predictions["Repeat"] = 2 * levels[days - 1] - levels[days - 2]
    dates = region.series.history.dates[-len(days) :]
    tables = {name: pd.DataFrame(values, dates, COMPARTMENTS) for name, values in predictions.items()}
    return pd.concat(tables, axis=1)


def error_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """Return the table of `HybridFit.prediction_errors`, given a `prediction_table`."""
    observed = predictions["Observed"].where(predictions["Observed"] > 0)
    rows = {}
    for method in predictions.columns.unique(0).drop("Observed"):
        errors = (predictions[method] / observed - 1).abs()
        means = errors.mean()
        rows[method] = {**means, "combined": means.mean(), **errors.std().add_suffix("_sd")}
    return pd.DataFrame(rows).T.rename_axis("method")
