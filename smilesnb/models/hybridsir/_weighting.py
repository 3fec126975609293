"""The choice among the four weightings of the neighbours, by their prediction error (section IV-B).

Each weighting is fitted without the series' last days, and predicts those one day ahead. The paper scores the
days after the series instead. That is not done here, so that those days are still a fair test of the choice.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from smilesnb._errors import DataError
from smilesnb.core._model import Model
from smilesnb.models.hybridsir._fitting import fit_with_weighting
from smilesnb.models.hybridsir._neighbours import GEOGRAPHIC_WEIGHTINGS, WEIGHTINGS
from smilesnb.models.hybridsir._positions import Coordinates, are_built_in, distances
from smilesnb.models.hybridsir._result import HybridFit
from smilesnb.series._series import CaseSeries


def fit_with_best_weighting(
    model: Model,
    series: CaseSeries,
    regions: dict[str, CaseSeries],
    coordinates: Coordinates | None,
    given_start_days: np.ndarray | None,
    seed: int,
) -> HybridFit:
    """Compare the weightings on the held-out days, then fit the whole series with the best."""
    weightings, notes = _possible_weightings(series, regions, coordinates, model.radius)
    training, continued = _hold_out(series, model.held_out_days)
    begun = {name: region for name, region in regions.items() if region.dates[0] <= training.dates[-1]}
    training_starts = None if given_start_days is None else _starts_within(training, given_start_days)
    model_2 = model.copy(max_lag=0)
    if model.under_reporting == "quadratic" and model.reporting_days is None:
        model_2.reporting_days = len(series)  # which is what the final fit assumes

    rows = {}
    for weighting in weightings:
        try:
            fit = fit_with_weighting(model_2, weighting, training, begun, coordinates, training_starts, seed)
        except DataError as error:
            raise DataError(
                f"weighting='auto' first fits the days to {training.dates[-1]:%Y-%m-%d}, and holds out the "
                f"rest. That fit failed. {error}"
            ) from None
        # A fit of days with no cases has no Model 2, and so gets NaN.
        held_out = fit.prediction_errors(continued, begun).reindex(["Model 2"]).iloc[0]
        in_sample = fit.prediction_errors()["combined"].get("Model 2", np.nan)
        rows[weighting] = [in_sample, *held_out[["infected", "removed", "combined"]]]
    errors = pd.DataFrame.from_dict(rows, "index", columns=["in_sample", "infected", "removed", "combined"])
    if errors["combined"].isna().all():
        raise DataError(
            f"{series.name} has too few {series.outcome} to compare the weightings' predictions. Choose a "
            "weighting, such as weighting='similarity'."
        )

    best = str(errors["combined"].idxmin())
    first_held_out = continued.dates[len(training)]
    notes.append(
        f"The weighting {best!r} is used, because it best predicted the days from {first_held_out:%Y-%m-%d} "
        f"to {continued.dates[-1]:%Y-%m-%d}. The interval of the neighbours' effect ignores that choice."
    )
    fit = fit_with_weighting(model, best, series, regions, coordinates, given_start_days, seed)
    facts = {"compared_weightings": weightings, "notes": [*fit.run_notes, *notes]}
    return replace(fit, arrays=fit.arrays | {"weighting_errors": errors.to_numpy()}, facts=fit.facts | facts)


def _possible_weightings(
    series: CaseSeries, regions: dict[str, CaseSeries], coordinates: Coordinates | None, radius: float
) -> tuple[list[str], list[str]]:
    """Return the weightings that can be compared, and a note if the geographic ones cannot."""
    if coordinates is None and not are_built_in([series.name, *regions]):
        reason = "no coordinates were given"
    elif min(distances(series.name, regions, coordinates).values()) > radius:
        reason = f"no neighbour lies within {radius:,g} miles"
    else:
        return list(WEIGHTINGS), []
    by_similarity = [weighting for weighting in WEIGHTINGS if weighting not in GEOGRAPHIC_WEIGHTINGS]
    return by_similarity, [f"The equal and distance weightings were not tried, because {reason}."]


def _hold_out(series: CaseSeries, days: int) -> tuple[CaseSeries, CaseSeries]:
    """Return the series without the last ``days`` days up to its last report, and the series with them."""
    end = series.reported_days
    if end <= days:
        raise DataError(
            f"weighting='auto' holds out {days} days, and {series.name} has only {end}. Lower held_out_days, "
            "or choose a longer window."
        )
    reports = series.new.iloc[end - days : end].count()
    if 2 * reports < days:
        raise DataError(
            f"weighting='auto' compares predictions one day ahead, but {series.name} has a report on only "
            f"{reports} of its last {days} days. Choose a weighting, such as weighting='similarity'."
        )
    return series.window(end=series.dates[end - days - 1]), series.window(end=series.dates[end - 1])


def _starts_within(training: CaseSeries, start_days: np.ndarray) -> np.ndarray:
    """Return those of the segments' first days that leave ``training`` two reports to estimate rates from."""
    later_reports = len(training.reports().first) - np.searchsorted(training.reports().first, start_days)
    return start_days[(start_days == 0) | (later_reports >= 2)]
