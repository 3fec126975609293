"""HybridSIR: its settings, and the start of a fit.

The model regresses each day's change in the infectious and the removed on the SIR equations. The
transmission rate beta and the removal rate gamma are constant between change points. `_fitting` runs these
steps, of which the first four make one `Trial` for each value of the under-reporting parameter a:

1. `_compartments` turns the counts into a regression, corrected by a function from `_under_reporting`.
2. `_neighbours` chooses the neighbouring regions, if any were given. `_positions` has their distances.
3. `_change_points` finds the change points, using `_lasso` and `_clustering`.
4. `_regression` estimates each segment's rates.
5. For the best trial, `_autoregression` fits a vector autoregression (VAR) to the errors.

Before that, `_national` may set the removals for each death, and `_weighting` may choose how to weight the
neighbours. `_result` holds the fit, with `_notes`, `_prediction` and `_forecast`. `_simulator` makes the
paper's simulated epidemics.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import param

from smilesnb._errors import DataError, DateLike
from smilesnb.core._model import Model, Normalised, check_series, fixed_starts, resolve_seed
from smilesnb.models.hybridsir._compartments import NOISE_POWERS
from smilesnb.models.hybridsir._fitting import MIN_REPORTS, fit_with_weighting
from smilesnb.models.hybridsir._national import MAX_REMOVED_PER_DEATH, national_totals
from smilesnb.models.hybridsir._neighbours import GEOGRAPHIC_WEIGHTINGS, WEIGHTINGS, Regions, other_regions
from smilesnb.models.hybridsir._positions import Coordinates, built_in_position_notes
from smilesnb.models.hybridsir._result import HybridFit
from smilesnb.models.hybridsir._under_reporting import DEFAULT_GRIDS
from smilesnb.models.hybridsir._weighting import fit_with_best_weighting
from smilesnb.series._series import CaseSeries

__all__ = ["HybridSIR"]


class _PositiveNumbers(Normalised, param.List):
    """A setting that is a list of finite numbers above 0."""

    def normalise(self, values: Any) -> Any:
        if not isinstance(values, list):
            return values  # param refuses it, and says that it must be a list.
        if not all(isinstance(value, int | float) and 0 < value < math.inf for value in values):
            raise DataError(
                f"{self.name}={values!r} is not allowed. Each value must be a number above 0. "
                f"({self.name}: {self.doc})"
            )
        return values


class HybridSIR(Model):
    """Piecewise SIR rates by a block fused lasso, with neighbours' influence and VAR errors.

    The method of Bai, Safikhani and Michailidis (2022). It is least squares, so its change points come with
    neither a probability nor an interval. ``max_lag=0`` gives their Model 1, and with neighbours their
    Model 2; the default adds Model 3's vector autoregression (VAR) of the errors. See docs/hybridsir.md.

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
        bounds=(1, MAX_REMOVED_PER_DEATH),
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
        objects=["auto", *NOISE_POWERS],
        label="Error variance",
        doc=(
            "What the errors' variance is proportional to, where 'pool' is the number infectious; the "
            "paper's least squares takes it as constant."
        ),
    )
    under_reporting: str = param.Selector(
        default="none",
        objects=list(DEFAULT_GRIDS),
        label="Under-reporting",
        doc="How the share of infections that go unreported falls with time.",
    )
    reporting_grid: list[float] | None = _PositiveNumbers(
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
        objects=[*WEIGHTINGS, "auto"],
        label="Neighbours' weights",
        precedence=-1,
        doc=(
            "How neighbours are chosen and weighted: the paper's Models 2.1 to 2.4, or 'auto' for the one "
            "that predicts best."
        ),
    )
    held_out_days: int = param.Integer(
        14,
        bounds=(1, None),
        label="Held-out days",
        precedence=-1,
        doc="How many of the last days weighting='auto' holds out, to compare predictions on.",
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
        doc="The highest order of the errors' vector autoregression, which the BIC chooses; 0 leaves it out.",
    )
    draws: int = param.Integer(
        1000,
        bounds=(1, 100_000),
        label="Forecast draws",
        precedence=-1,
        doc="The number of trajectories that a forecast simulates.",
    )

    def fit(
        self,
        series: CaseSeries,
        *,
        seed: int | None = None,
        neighbours: Regions | None = None,
        coordinates: Coordinates | None = None,
        national: CaseSeries | None = None,
        change_points: Iterable[DateLike] | None = None,
    ) -> HybridFit:
        """Fit the model to ``series``.

        Parameters
        ----------
        seed : int, optional
            The seed of the gap statistic's reference samples. Nothing else is random.
        neighbours : dict or list of CaseSeries, optional
            The regions to choose neighbours from. The series' own is left out, and so are later days.
        coordinates : dict or DataFrame, optional
            The positions of the series and its neighbours, for the equal and distance weightings:
            ``{name: (latitude, longitude)}``, or a table with those two columns and the names as its index.
            US states are built in.
        national : CaseSeries, optional
            The whole country's counts, with recoveries and deaths. The series and its neighbours are taken to
            have as many recoveries for each death. This sets ``removed_per_death`` in the fit's ``model``.
        change_points : list of dates, optional
            The first day of each new segment, in place of the search; ``[]`` means one segment.
        """
        check_series(series, MIN_REPORTS)
        seed = resolve_seed(seed)
        start_days = None if change_points is None else fixed_starts(series, change_points)
        regions = {} if neighbours is None else other_regions(series, neighbours)

        model = self
        notes = []
        if national is not None:
            if self.removed_per_death is not None:
                raise DataError(
                    "national and removed_per_death both set the removals. Give only one of them."
                )
            totals = national_totals(national, series.dates[-1])
            model = self.copy(removed_per_death=totals.removed_per_death)
            notes.append(totals.note)

        if self.weighting != "auto":
            fit = fit_with_weighting(model, self.weighting, series, regions, coordinates, start_days, seed)
        elif regions and series.new.any():
            fit = fit_with_best_weighting(model, series, regions, coordinates, start_days, seed)
        else:  # There are no predictions to compare, so the default weighting is used.
            fit = fit_with_weighting(model, "similarity", series, regions, coordinates, start_days, seed)
        notes += [*fit.run_notes, *self._geography_notes(series, regions, coordinates)]
        return replace(fit, facts=fit.facts | {"notes": notes})

    def _geography_notes(
        self, series: CaseSeries, regions: dict[str, CaseSeries], coordinates: Coordinates | None
    ) -> Iterator[str]:
        """Say if the weighting or the coordinates go unused, and which regions the coordinates lack."""
        if not regions:
            if coordinates is not None or "weighting" in self.changed_settings:
                yield "No neighbours were given, so neither the weighting nor any coordinates are used."
        elif coordinates is not None and self.weighting in (*GEOGRAPHIC_WEIGHTINGS, "auto"):
            yield from built_in_position_notes([series.name, *regions], coordinates)
        elif coordinates is not None:
            yield (
                f"The weighting {self.weighting!r} does not use the coordinates. 'equal', 'distance' and "
                "'auto' do."
            )
