"""The steps of a fit, once the removals and the neighbours' weighting are settled (section II-C).

Each value of the under-reporting parameter a gives one `Trial`, with its own neighbours, change points and
rates. The best trial becomes the fit. ``model`` is always a `HybridSIR`, whose settings are read.
"""

import math
from dataclasses import asdict, replace

import numpy as np

from smilesnb._errors import DataError
from smilesnb.core._model import Model
from smilesnb.models.hybridsir._autoregression import fit_autoregression
from smilesnb.models.hybridsir._change_points import block_starts, find_change_points
from smilesnb.models.hybridsir._compartments import NOISE_POWERS, Assumptions, Compartments, RegressionRows
from smilesnb.models.hybridsir._neighbours import (
    GEOGRAPHIC_WEIGHTINGS,
    Neighbours,
    aligned,
    choose_neighbours,
)
from smilesnb.models.hybridsir._positions import Coordinates, distances
from smilesnb.models.hybridsir._regression import (
    estimate_noise_power,
    expected_response,
    regress,
    standardised_errors,
    whitened,
)
from smilesnb.models.hybridsir._result import HybridFit
from smilesnb.models.hybridsir._trial import Trial
from smilesnb.models.hybridsir._under_reporting import DEFAULT_GRIDS
from smilesnb.series._series import CaseSeries

MIN_REPORTS = 8  # The regression has one row fewer, because the first report has no day before it.
_MAX_BLOCKS = 200  # The search's cost grows faster than the number of blocks.


def fit_with_weighting(
    model: Model,
    weighting: str,
    series: CaseSeries,
    regions: dict[str, CaseSeries],
    coordinates: Coordinates | None,
    given_start_days: np.ndarray | None,
    seed: int,
) -> HybridFit:
    """Fit ``series``, with the neighbours that ``weighting`` chooses from ``regions``, which may be empty."""
    miles = None
    if regions and weighting in GEOGRAPHIC_WEIGHTINGS:
        miles = _miles_within_radius(series, regions, coordinates, model.radius)
        regions = {name: regions[name] for name in miles}
    regions = {name: aligned(series, name, region) for name, region in regions.items()}
    max_neighbours = None if weighting == "similarity_all" else model.max_neighbours
    equal_weights = weighting == "equal"

    grid = _assumptions_to_try(model, series)
    if not series.new.any():
        region = Compartments(series, replace(grid[0], shape="none", a=0.0), series.history.first)
        if len(region.regression_rows().first_day) < 2 * model.block_days:
            fit = _fit_without_cases(model, region, given_start_days, seed)
            return fit.explained({}, tried=0, searched=False)
    trials = []
    for assumptions in grid:
        region = Compartments(series, assumptions, series.history.first)
        if assumptions.shape != "none" and region.susceptible_share(region.corrected).min() <= 0:
            continue  # This much under-reporting would mean more infections than people.
        chosen = None
        if regions:
            chosen = choose_neighbours(series, regions, assumptions, miles, max_neighbours, equal_weights)
        trials.append(_fit_trial(model, region, chosen, given_start_days, seed))
    if not trials:
        raise DataError(
            f"Corrected for under-reporting, {series.name} has more infections than people. Use larger "
            "values in reporting_grid, fewer reporting_days, or under_reporting='none'."
        )
    fit = _fit_from_best_trial(model, weighting, trials, given_start_days, seed)
    return fit.explained(regions, tried=len(grid), searched=given_start_days is None)


def _assumptions_to_try(model: Model, series: CaseSeries) -> list[Assumptions]:
    """Return the assumptions for each value of the under-reporting parameter a, in rising order."""
    history = series.history
    if model.removed_per_death is not None:
        source = "deaths"
    elif history.source_infectious is None or history.infectious_is_interrupted:
        source = "gamma"
    else:
        source = "observed"
    shape = model.under_reporting
    common = Assumptions(
        source=source,
        gamma=model.gamma or series.gamma,
        removed_per_death=model.removed_per_death,
        reinfection=model.reinfection,
        shape=shape,
        a=0.0,
        b=model.reporting_b,
        last_day=model.reporting_days or (len(series) if shape == "quadratic" else None),
    )
    values = DEFAULT_GRIDS[shape]
    if shape != "none" and model.reporting_grid:
        values = model.reporting_grid
    return [replace(common, a=float(a)) for a in sorted(set(values))]


def _miles_within_radius(
    series: CaseSeries, regions: dict[str, CaseSeries], coordinates: Coordinates | None, radius: float
) -> dict[str, float]:
    """Return the miles to each of the ``regions`` that lies within ``radius``, or raise if none does."""
    miles = distances(series.name, regions, coordinates)
    if min(miles.values()) > radius:
        raise DataError(
            f"No neighbour lies within {radius:,g} miles of {series.name}; the closest is "
            f"{min(miles.values()):,.0f} away. Raise radius, or use weighting='similarity'."
        )
    return {name: distance for name, distance in miles.items() if distance <= radius}


def _fit_trial(
    model: Model,
    region: Compartments,
    neighbours: Neighbours | None,
    given_start_days: np.ndarray | None,
    seed: int,
) -> Trial:
    """Find the change points, unless they are given, and fit the rates by ordinary least squares."""
    series = region.series
    row_days = region.regression_rows().first_day
    if len(row_days) < MIN_REPORTS - 1:
        advice = "Choose a longer window" if model.removed_per_death is None else "Lower removed_per_death"
        raise DataError(
            f"{series.name} has {len(row_days)} reports that follow a day on which someone was "
            f"infectious, and HybridSIR needs {MIN_REPORTS - 1}. {advice}."
        )
    blocks = block_starts(row_days, max(model.block_days, math.ceil(len(series) / _MAX_BLOCKS)))
    power = estimate_noise_power(region, blocks) if model.noise == "auto" else NOISE_POWERS[model.noise]
    rows = region.regression_rows(power, None if neighbours is None else neighbours.spatial)
    if given_start_days is None:
        start_rows, lasso_rates = _search(model, series, rows, blocks, seed)
    else:
        start_rows = _given_start_rows(series, rows, given_start_days)
        lasso_rates = np.full(rows.response.shape, np.nan)
    return Trial(region, neighbours, power, rows, start_rows, lasso_rates, regress(rows, start_rows))


def _search(
    model: Model, series: CaseSeries, rows: RegressionRows, blocks: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Search for the change points. Return each segment's first row, and the lasso's rates by row."""
    if len(blocks) < 2:
        raise DataError(
            f"{series.name} is too short for two blocks of {model.block_days} days with someone "
            "infectious. Choose a longer window, lower block_days, or pass change_points=[]."
        )
    edge_blocks = max(min(model.edge_blocks, len(blocks) // 5), 1)  # A short series needs room to change.
    rng = np.random.default_rng(seed)
    return find_change_points(rows, blocks, edge_blocks, model.bic_weight, model.min_change, rng)


def _fit_without_cases(
    model: Model, region: Compartments, given_start_days: np.ndarray | None, seed: int
) -> HybridFit:
    """Return the fit of a region with no cases and too few infectious for a regression.

    Its coefficients are 0, so that it predicts no cases. Its tables show them as NaN.
    """
    start_days = np.zeros(1, dtype=int) if given_start_days is None else given_start_days
    coefficients = np.zeros(len(start_days) * region.equations)
    arrays = {
        "segment_starts": start_days,
        **dict.fromkeys(["coefficients", "model_1", "model_2"], coefficients),
        "covariance": np.diag(coefficients),
        "lasso_rates": np.full(region.response.shape, np.nan),
        "autoregression": np.zeros((0, region.equations, region.equations)),
        **dict.fromkeys(["reporting_grid", "reporting_bic", "reporting_mrpe"], np.zeros(1)),
    }
    facts = {
        "assumptions": asdict(region.assumptions),
        "noise_power": 1,
        "segment_reports": [0] * len(start_days),
        "neighbours": [],
    }
    return HybridFit(model.copy(), region.series, seed, arrays, facts)


def _fit_from_best_trial(
    model: Model, weighting: str, trials: list[Trial], given_start_days: np.ndarray | None, seed: int
) -> HybridFit:
    """Choose the best trial, add the VAR of its errors, and return the fit, as yet without notes."""
    best = min(trials, key=lambda trial: getattr(trial, model.reporting_criterion))
    region = best.region
    rows = best.rows
    neighbours = best.neighbours
    start_days = given_start_days
    if start_days is None:
        start_days = np.r_[0, rows.first_day[best.start_rows[1:]]]

    model_2 = best.regression
    model_1 = model_2 if neighbours is None else regress(replace(rows, spatial=None), best.start_rows)
    final = whitened(model_2, rows, best.start_rows) if model.max_lag else model_2
    spatial = None if neighbours is None else neighbours.spatial
    mean = expected_response(region, start_days, final.coefficients, spatial)
    first_fitted_day = rows.first_day[0]
    errors = standardised_errors(region, mean, best.noise_power)
    fitted_errors = errors[first_fitted_day : region.series.reported_days]
    autoregression = fit_autoregression(fitted_errors, model.max_lag)

    days_per_row = np.diff(np.r_[rows.first_day, len(mean)])
    daily_lasso_rates = np.full(mean.shape, np.nan)
    daily_lasso_rates[first_fitted_day:] = np.repeat(best.lasso_rates, days_per_row, axis=0)

    arrays = {
        "segment_starts": start_days,
        "coefficients": final.coefficients,
        "covariance": final.covariance,
        "model_2": model_2.coefficients,
        "model_1": model_1.coefficients,
        "lasso_rates": daily_lasso_rates,
        "autoregression": autoregression,
        "reporting_grid": np.array([trial.region.assumptions.a for trial in trials]),
        "reporting_bic": np.array([trial.bic for trial in trials]),
        "reporting_mrpe": np.array([trial.mrpe for trial in trials]),
    }
    if neighbours is not None:
        arrays["neighbour_scores"] = neighbours.scores
        arrays["neighbour_weights"] = neighbours.weights
        arrays["neighbour_changes"] = neighbours.changes
    facts = {
        "assumptions": asdict(region.assumptions),
        "noise_power": best.noise_power,
        "segment_reports": np.diff(np.r_[best.start_rows, len(rows.first_day)]).tolist(),
        "neighbours": [] if neighbours is None else neighbours.names,
        "weighting": None if neighbours is None else weighting,
    }
    return HybridFit(model.copy(), region.series, seed, arrays, facts)


def _given_start_rows(series: CaseSeries, rows: RegressionRows, start_days: np.ndarray) -> np.ndarray:
    """Return the first row of each segment that the user gave, or raise if one has under two rows."""
    start_rows = np.searchsorted(rows.first_day, start_days)
    rows_per_segment = np.diff(np.r_[start_rows, len(rows.first_day)])
    too_short = np.flatnonzero(rows_per_segment < 2)
    if too_short.size:
        raise DataError(
            f"The segment from {series.dates[start_days[too_short[0]]]:%Y-%m-%d} has fewer than two reports "
            "to estimate its rates from. Move or drop a change point."
        )
    return start_rows
