"""HybridSIR: its settings, and the steps of a fit.

Read on in `_compartments`, `_breaks`, `_regression`, `_result` and `_simulator`.
"""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import param

from smilesnb._errors import DataError, DateLike
from smilesnb.core._model import Model, check_series, fixed_starts, resolve_seed
from smilesnb.models.hybridsir._breaks import block_starts, find_breaks
from smilesnb.models.hybridsir._compartments import (
    Assumptions,
    Compartments,
    Coordinates,
    Neighbours,
    Regions,
    Rows,
    aligned,
    choose_neighbours,
    distances,
    other_regions,
)
from smilesnb.models.hybridsir._regression import (
    Regression,
    expected,
    fit_autoregression,
    noise_power,
    regress,
    standardised_errors,
)
from smilesnb.models.hybridsir._result import HybridFit
from smilesnb.series._series import CaseSeries

__all__ = ["HybridSIR"]

GRIDS = {
    "none": [0.0],
    "quadratic": [0.1, 0.15, 0.2, 0.25, 0.3],
    "exponential": [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1],
}
POWERS = {"constant": 0, "pool": 1, "pool squared": 2}

_LEAST_REPORTS = 8
_MOST_BLOCKS = 200  # the lasso's cost grows with the cube of their number


class _Grid(param.List):
    """A list of positive numbers, or None."""

    def _validate(self, values: Any) -> None:
        super()._validate(values)
        if not all(isinstance(a, int | float) and 0 < a < math.inf for a in values or []):
            raise ValueError("Each value must be a number above 0.")


@dataclass(frozen=True)
class _Trial:
    """The fit at one value of the under-reporting parameter."""

    region: Compartments
    neighbours: Neighbours | None
    power: int
    rows: Rows
    starts: np.ndarray  # rows
    lasso: np.ndarray  # each row's rates, or NaN where the change points were given
    regression: Regression

    @property
    def mrpe(self) -> float:
        """The in-sample MRPE of the change in I_f, over the reports in which it changed."""
        observed, fitted = self.rows.response[:, 0], self.regression.fitted[:, 0]
        changed = np.abs(observed) > 1e-9 * np.abs(observed).max()
        return float(np.abs(fitted[changed] / observed[changed] - 1).mean()) if changed.any() else 0.0

    @property
    def bic(self) -> float:
        """The BIC of the counts as reported, so that it compares across values of a."""
        rows, errors = self.rows, self.rows.response - self.regression.fitted
        count, width = errors.shape
        floor = np.eye(width) * max(1e-12 * (rows.response**2).mean(), 1e-100)
        spread = np.linalg.slogdet(errors.T @ errors / count + floor)[1]
        jacobian = np.log(self.region.share[rows.first]).sum() + width * np.log(rows.divisor).sum()
        return float(count * spread + 2 * jacobian + len(self.starts) * (width + 1) * np.log(errors.size))


class HybridSIR(Model):
    """Piecewise SIR rates by a block fused lasso, with neighbours' influence and VAR errors.

    The method of Bai, Safikhani and Michailidis (2022). It is least squares, so its change points come with
    neither a probability nor an interval. ``max_lag=0`` gives their Model 1, and with neighbours their
    Model 2; the default adds Model 3's VAR errors. See docs/hybridsir.md.

    References
    ----------
    Bai, Safikhani and Michailidis (2022). Hybrid modeling of regional COVID-19 transmission dynamics in the
    U.S. IEEE Journal of Selected Topics in Signal Processing. https://doi.org/10.1109/JSTSP.2022.3140703

    Examples
    --------
    >>> fit = HybridSIR().fit(series, neighbours=regions, seed=1)
    """

    fit_class = HybridFit

    gamma: float | None = param.Number(
        None,
        bounds=(0, 1),
        inclusive_bounds=(False, True),
        softbounds=(0.02, 0.5),
        step=0.01,
        label="Removal rate γ",
        doc="The daily removal rate where removals are not known; None takes the series' own.",
    )
    removed_per_death: float | None = param.Number(
        None,
        bounds=(1, 10_000),
        softbounds=(1, 100),
        label="Removed per death",
        precedence=-1,
        doc="Take the removed count to be this multiple of deaths; the paper uses 11.",
    )
    block_days: int = param.Integer(
        7,
        bounds=(2, 365),
        softbounds=(3, 21),
        label="Block length",
        doc="The days in each block of the fused lasso, and in the shortest segment.",
    )
    edge_blocks: int = param.Integer(
        3,
        bounds=(1, 100),
        softbounds=(1, 6),
        label="Edge blocks",
        precedence=-1,
        doc="The blocks at each end of the series within which the lasso may not jump.",
    )
    bic_weight: float = param.Number(
        1.0,
        bounds=(0, None),
        softbounds=(0.25, 5),
        step=0.25,
        label="BIC weight",
        doc="The factor on the BIC's penalty: more gives fewer change points.",
    )
    min_change: float = param.Number(
        0.1,
        bounds=(0, None),
        softbounds=(0, 1),
        step=0.05,
        label="Smallest change",
        doc="A change point must alter a rate by more than this share.",
    )
    noise: str = param.Selector(
        default="auto",
        objects=["auto", *POWERS],
        label="Error variance",
        doc="What the errors' variance is proportional to; the paper's least squares takes it as constant.",
    )
    under_reporting: str = param.Selector(
        default="none",
        objects=list(GRIDS),
        label="Under-reporting",
        doc="How the share of infections that go unreported falls with time.",
    )
    reporting_grid: list[float] | None = _Grid(
        None,
        allow_None=True,
        bounds=(1, 100),
        label="Values of a",
        precedence=-1,
        doc="The values of the under-reporting parameter a to try; None takes the function's own grid.",
    )
    reporting_criterion: str = param.Selector(
        default="bic",
        objects=["bic", "mrpe"],
        label="Choice of a",
        precedence=-1,
        doc="What the grid search minimises: the BIC, or the paper's in-sample relative error.",
    )
    reporting_b: float = param.Number(
        10.0,
        bounds=(0, 1e6),
        label="Unreported per reported",
        precedence=-1,
        doc="The exponential function's b: unreported infections per reported one on the first day.",
    )
    reporting_days: int | None = param.Integer(
        None,
        bounds=(1, None),
        label="Days of under-reporting",
        precedence=-1,
        doc="T, the day after which all is reported; None gives the quadratic the series' length.",
    )
    reinfection: float = param.Number(
        0.005,
        bounds=(0, 1),
        label="Reinfection",
        precedence=-1,
        doc="The share of the removed who are susceptible again.",
    )
    weighting: str = param.Selector(
        default="similarity",
        objects=["equal", "distance", "similarity", "similarity_all"],
        label="Neighbours' weights",
        precedence=-1,
        doc="How neighbours are chosen and weighted: the paper's Models 2.1 to 2.4.",
    )
    max_neighbours: int = param.Integer(
        5,
        bounds=(1, None),
        label="Most neighbours",
        precedence=-1,
        doc="How many of the closest or most similar regions are used.",
    )
    radius: float = param.Number(
        500.0,
        bounds=(0, None),
        label="Radius in miles",
        precedence=-1,
        doc="Miles within which the equal and distance weightings look; the paper uses 100 for counties.",
    )
    max_lag: int = param.Integer(
        7,
        bounds=(0, 28),
        label="Longest lag",
        precedence=-1,
        doc="The highest order of the errors' VAR, which the BIC chooses; 0 leaves it out.",
    )
    draws: int = param.Integer(
        1000,
        bounds=(1, 100_000),
        label="Forecast draws",
        precedence=-1,
        doc="The number of futures that a forecast simulates.",
    )

    def fit(
        self,
        series: CaseSeries,
        *,
        seed: int | None = None,
        neighbours: Regions | None = None,
        coordinates: Coordinates | None = None,
        change_points: Iterable[DateLike] | None = None,
    ) -> HybridFit:
        """Fit the model to ``series``.

        Parameters
        ----------
        seed : int, optional
            For the gap statistic's reference samples.
        neighbours : dict or list of CaseSeries, optional
            The regions to choose neighbours from. The series' own is left out, and so are later days.
        coordinates : dict, optional
            ``{name: (latitude, longitude)}`` for the equal and distance weightings. US states are built in.
        change_points : list of dates, optional
            Fixes them; ``[]`` means one segment.
        """
        check_series(series, _LEAST_REPORTS)
        seed = resolve_seed(seed)
        fixed = None if change_points is None else fixed_starts(series, change_points)
        regions, miles = self._candidates(series, neighbours, coordinates)
        most = None if self.weighting == "similarity_all" else self.max_neighbours
        grid = self._grid(series)
        trials = []
        for assumptions in grid:
            region = Compartments(series, assumptions, series.history.first)
            if assumptions.shape != "none" and region.susceptible_share(region.corrected).min() <= 0:
                continue
            chosen = None
            if regions:
                chosen = choose_neighbours(
                    series, regions, assumptions, miles, most, self.weighting == "equal"
                )
            trials.append(self._trial(region, chosen, fixed, seed))
        if not trials:
            raise DataError(
                f"Corrected for under-reporting, {series.name} has more infections than people. Use larger "
                "values in reporting_grid, fewer reporting_days, or under_reporting='none'."
            )
        return self._finish(trials, fixed, seed).explained(regions, len(grid), searched=fixed is None)

    def _grid(self, series: CaseSeries) -> list[Assumptions]:
        history = series.history
        source = (
            "gamma" if history.source_infectious is None or history.infectious_is_interrupted else "observed"
        )
        shape = self.under_reporting
        base = Assumptions(
            source=source if self.removed_per_death is None else "deaths",
            gamma=self.gamma or series.gamma,
            removed_per_death=self.removed_per_death,
            reinfection=self.reinfection,
            shape=shape,
            a=0.0,
            b=self.reporting_b,
            last_day=self.reporting_days or (len(series) if shape == "quadratic" else None),
        )
        values = GRIDS[shape] if shape == "none" else self.reporting_grid or GRIDS[shape]
        return [replace(base, a=float(a)) for a in sorted(set(values))]

    def _candidates(
        self, series: CaseSeries, neighbours: Regions | None, coordinates: Coordinates | None
    ) -> tuple[dict[str, CaseSeries], dict[str, float] | None]:
        """The regions that may become neighbours, and the miles to each if the weighting uses them."""
        if neighbours is None:
            return {}, None
        regions, miles = other_regions(series, neighbours), None
        if self.weighting in ("equal", "distance"):
            miles = distances(series.name, regions, coordinates)
            regions = {name: region for name, region in regions.items() if miles[name] <= self.radius}
            if not regions:
                raise DataError(
                    f"No neighbour lies within {self.radius:,g} miles of {series.name}; the closest is "
                    f"{min(miles.values()):,.0f} away. Raise radius, or use weighting='similarity'."
                )
        return {name: aligned(series, name, region) for name, region in regions.items()}, miles

    def _trial(
        self, region: Compartments, neighbours: Neighbours | None, fixed: np.ndarray | None, seed: int
    ) -> _Trial:
        series, days = region.series, region.rows().first
        if len(days) < _LEAST_REPORTS - 1:
            mend = "Choose a longer window" if self.removed_per_death is None else "Lower removed_per_death"
            raise DataError(
                f"{series.name} has {len(days)} reports that follow a day on which someone was infectious, "
                f"and HybridSIR needs {_LEAST_REPORTS - 1}. {mend}."
            )
        blocks = block_starts(days, max(self.block_days, math.ceil(len(series) / _MOST_BLOCKS)))
        power = noise_power(region, blocks) if self.noise == "auto" else POWERS[self.noise]
        rows = region.rows(power, None if neighbours is None else neighbours.spatial)
        if fixed is not None:
            starts, lasso = np.searchsorted(days, fixed), np.full(rows.response.shape, np.nan)
            if (short := np.flatnonzero(np.diff(np.r_[starts, len(days)]) < 2)).size:
                raise DataError(
                    f"The segment from {series.dates[fixed[short[0]]]:%Y-%m-%d} has fewer than two reports "
                    "to estimate its rates from. Move or drop a change point."
                )
        elif len(blocks) < 2:
            raise DataError(
                f"{series.name} is too short for two blocks of {self.block_days} days with someone "
                "infectious. Choose a longer window, lower block_days, or pass change_points=[]."
            )
        else:
            edge = max(min(self.edge_blocks, len(blocks) // 5), 1)
            rng = np.random.default_rng(seed)
            starts, lasso = find_breaks(rows, blocks, edge, self.bic_weight, self.min_change, rng)
        return _Trial(region, neighbours, power, rows, starts, lasso, regress(rows, starts))

    def _finish(self, trials: list[_Trial], fixed: np.ndarray | None, seed: int) -> HybridFit:
        """Keep the best trial, add the VAR, and record it all."""
        best = min(trials, key=lambda trial: getattr(trial, self.reporting_criterion))
        region, rows, neighbours = best.region, best.rows, best.neighbours
        starts = np.r_[0, rows.first[best.starts[1:]]] if fixed is None else fixed
        spatial = None if neighbours is None else neighbours.spatial
        final = regress(rows, best.starts, whiten=self.max_lag > 0)
        mean = expected(region, starts, final.coefficients, spatial)
        errors = standardised_errors(region, mean, best.power)
        lasso = np.full(mean.shape, np.nan)
        lasso[rows.first[0] :] = np.repeat(best.lasso, np.diff(np.r_[rows.first, len(mean)]), axis=0)
        arrays = {
            "segment_starts": starts,
            "coefficients": final.coefficients,
            "covariance": final.covariance,
            "model_2": best.regression.coefficients,
            "model_1": regress(replace(rows, spatial=None), best.starts).coefficients,
            "lasso_rates": lasso,
            "autoregression": fit_autoregression(
                errors[rows.first[0] : region.series.reported_days], self.max_lag
            ),
            "reporting_grid": np.array([trial.region.assumptions.a for trial in trials]),
            "reporting_bic": np.array([trial.bic for trial in trials]),
            "reporting_mrpe": np.array([trial.mrpe for trial in trials]),
        }
        if neighbours is not None:
            arrays["neighbour_scores"], arrays["neighbour_weights"] = neighbours.scores, neighbours.weights
            arrays["neighbour_changes"] = neighbours.changes
        facts = {
            "assumptions": asdict(region.assumptions),
            "noise_power": best.power,
            "segment_reports": np.diff(np.r_[best.starts, len(rows.first)]).tolist(),
            "neighbours": [] if neighbours is None else neighbours.names,
        }
        return HybridFit(self.copy(), region.series, seed, arrays, facts)
