"""The result of HybridSIR, with its notes and warnings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from smilesnb._display import Card
from smilesnb._errors import DataError
from smilesnb.core._fit import Fit, Saved, SavedArray
from smilesnb.core._forecast import Forecast, days_to_simulate, make_forecast
from smilesnb.core._model import check_series, resolve_seed
from smilesnb.models.hybridsir._compartments import (
    EMPTY,
    Assumptions,
    Compartments,
    Regions,
    aligned,
    lagged_changes,
    noise_scale,
    other_regions,
)
from smilesnb.models.hybridsir._regression import (
    carried_over,
    expected,
    simulate_futures,
    standardised_errors,
)
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_table

_COMPARTMENTS = ["infected", "removed"]

_MUCH_OF_THE_POOL = 0.1
_VARIANCES = ("constant", "proportional to the pool", "proportional to the pool's square")


class HybridFit(Fit):
    """A fitted `HybridSIR`. Its intervals are 95% confidence intervals, given the change points."""

    fitted_quantity = "New cases"

    _starts = SavedArray("segment_starts", "The position of each segment's first day.", ("segment",))
    _coefficients = SavedArray(
        "coefficients", "Each segment's beta (and gamma, if estimated), then any alpha.", ("coefficient",)
    )
    _covariance = SavedArray("covariance", "Of the coefficients.", ("coefficient", "other_coefficient"))
    _model_2 = SavedArray("model_2", "The coefficients by ordinary least squares.", ("coefficient",))
    _model_1 = SavedArray("model_1", "The same without neighbours.", ("segment_rate",))
    _lasso_rates = SavedArray("lasso_rates", "The fused lasso's rates.", ("date", "rate"))
    _autoregression = SavedArray("autoregression", "The VAR.", ("lag", "equation", "lagged_equation"))
    _reporting_grid = SavedArray("reporting_grid", "The values of a that were tried.", ("a",))
    _reporting_bic = SavedArray("reporting_bic", "The BIC of each.", ("a",))
    _reporting_mrpe = SavedArray("reporting_mrpe", "The in-sample MRPE of each.", ("a",))
    _neighbour_scores = SavedArray("neighbour_scores", "Miles, or dissimilarity.", ("neighbour",), default=[])
    _neighbour_weights = SavedArray("neighbour_weights", "They add up to 1.", ("neighbour",), default=[])
    _neighbour_changes = SavedArray(
        "neighbour_changes",
        "In I_f and R, scaled to this population, from the eve of the first day on.",
        ("neighbour", "eve", "compartment"),
    )
    _neighbour_names = Saved[list[str]]("neighbours", "The closest first.")
    _noise_power = Saved[int]("noise_power", "The power of the pool that the errors' variance follows.")
    _segment_reports = Saved[list[int]]("segment_reports", "The rows of the regression in each segment.")
    _assumed = Saved[dict[str, Any]]("assumptions", "The fields of `Assumptions`.")

    @property
    def change_points(self) -> pd.DataFrame:
        """Each change point's ``date``: the first day whose new cases follow the new rates."""
        return pd.DataFrame({"date": self.series.dates[self._starts[1:]]})

    @property
    def segments(self) -> pd.DataFrame:
        """Each segment's ``beta`` and ``gamma`` with standard errors, and their ratio ``r0``.

        The interval of ``r0`` is by the delta method. A gamma that was fixed has no standard error.
        """
        starts, width = self._starts, self._region.equations
        values, covariance = self._coefficients, self._covariance
        at = np.arange(len(starts)) * width
        beta, beta_variance = values[at], covariance[at, at]
        gamma, gamma_variance, shared = np.full(len(at), self._assumptions.gamma), 0 * beta, 0 * beta
        if width == 2:
            gamma, gamma_variance, shared = values[at + 1], covariance[at + 1, at + 1], covariance[at, at + 1]
        divisor = np.where((gamma > 1e-9) & (beta > -1e-9), gamma, np.nan)
        r0 = beta.clip(0) / divisor
        error = np.sqrt((beta_variance - 2 * r0 * shared + r0**2 * gamma_variance).clip(0)) / divisor
        margin = stdtrit(np.array(self._segment_reports) - 1, 0.975) * error
        return segment_table(self.series.dates, starts).assign(
            beta=beta,
            beta_se=np.sqrt(beta_variance),
            gamma=gamma,
            gamma_se=np.sqrt(gamma_variance) if width == 2 else np.nan,
            r0=r0,
            r0_lower=(r0 - margin).clip(0),
            r0_upper=r0 + margin,
        )

    @property
    def reproduction(self) -> pd.DataFrame:
        """Each date's R0: ``mean``, ``lower`` and ``upper``."""
        table = self.segments.set_index("start")[["r0", "r0_lower", "r0_upper"]]
        return table.set_axis(["mean", "lower", "upper"], axis=1).reindex(self.series.dates, method="ffill")

    @property
    def rates(self) -> pd.DataFrame:
        """By date, for each estimated rate: that day's own, the fused lasso's and the segment's.

        The columns are ``beta_daily``, ``beta_lasso`` and ``beta``, and likewise for ``gamma``.
        """
        region = self._region
        seen = (region.eve_pool >= EMPTY) & (region.design[:, 0, 0] > 0) & self.series.daily.notna()
        daily = np.full(region.response.shape, np.nan)
        daily[seen] = np.linalg.solve(region.design[seen], region.response[seen, :, None])[:, :, 0]
        final = self.segments.set_index("start").reindex(self.series.dates, method="ffill")
        columns: dict[str, Any] = {}
        for i, name in enumerate(["beta", "gamma"][: region.equations]):
            lasso = self._lasso_rates[:, i]
            columns |= {f"{name}_daily": daily[:, i], f"{name}_lasso": lasso, name: final[name]}
        return pd.DataFrame(columns, self.series.dates)

    @property
    def fitted(self) -> pd.DataFrame:
        """New cases by date: ``observed``, and the ``mean`` that the rates and the neighbours give."""
        mean = self._region.reported_changes(self._mean).sum(axis=1).clip(0)
        if self.series.history.first == 0:
            mean[0] = np.nan  # nothing is known of the day before
        return pd.DataFrame({"observed": self.series.daily, "mean": mean})

    @property
    def compartments(self) -> pd.DataFrame:
        """By date: ``infected`` and ``removed`` as reported, and their running fits (equation 15).

        ``unreported`` is u(t), and ``true_infected`` the pool I_f that it implies.
        """
        region = self._region
        changes = region.reported_changes(self._mean)
        changes[0] = region.reported[0]
        names = [*_COMPARTMENTS, "fitted_infected", "fitted_removed", "unreported", "true_infected"]
        values = np.c_[region.reported, np.cumsum(changes, axis=0), 1 - region.share, region.corrected[:, 0]]
        return pd.DataFrame(values, self.series.dates, names)

    @property
    def under_reporting(self) -> pd.DataFrame:
        """The grid search, if any: each ``a``, its ``bic`` and in-sample ``mrpe``, and the ``chosen``."""
        grid = self._reporting_grid
        columns = {"a": grid, "bic": self._reporting_bic, "mrpe": self._reporting_mrpe}
        return pd.DataFrame(columns).assign(chosen=grid == self._assumptions.a)[grid > 0]

    @property
    def neighbours(self) -> pd.DataFrame:
        """Each neighbour's ``region``, ``weight``, and ``miles`` or ``dissimilarity``. Empty if none."""
        score = "miles" if self.model.weighting in ("equal", "distance") else "dissimilarity"
        return pd.DataFrame(
            {
                "region": self._neighbour_names,
                "weight": self._neighbour_weights,
                score: self._neighbour_scores,
            }
        )

    @property
    def spatial_effect(self) -> pd.Series | None:
        """``alpha``, its ``se``, ``lower``, ``upper`` and two-sided ``p_value``; None without neighbours."""
        if not self._neighbour_names:
            return None
        alpha, error = self._coefficients[-1], np.sqrt(self._covariance[-1, -1]) or np.nan
        freedom = max(sum(self._segment_reports) - len(self._starts) - 1, 1)
        margin = stdtrit(freedom, 0.975) * error
        values = [alpha, error, alpha - margin, alpha + margin, 2 * stdtr(freedom, -abs(alpha / error))]
        return pd.Series(values, ["alpha", "se", "lower", "upper", "p_value"], name="spatial_effect")

    @property
    def autoregression(self) -> pd.DataFrame:
        """The errors' VAR: a row per lag and equation, and a column per lagged error. Empty at order 0."""
        matrices = self._autoregression
        names = _COMPARTMENTS if self._region.equations == 2 else ["cases"]
        index = pd.MultiIndex.from_product([range(1, len(matrices) + 1), names], names=["lag", "equation"])
        return pd.DataFrame(matrices.reshape(-1, len(names)), index, names)

    def forecast(self, days: int = 7, seed: int | None = None) -> Forecast:
        """Simulate new cases from the last segment, resampling the last four weeks' errors.

        The neighbours are taken to go on changing as they did in the last week.
        """
        ahead = days_to_simulate(self.series, days)
        rng = np.random.default_rng(resolve_seed(seed))
        region, power, spatial = self._region, self._noise_power, self._spatial_term()
        width = region.equations
        last = slice((len(self._starts) - 1) * width, None)  # its rates, then any alpha
        mean, covariance = self._coefficients[last], self._covariance[last, last]
        coefficients = rng.multivariate_normal(mean, covariance, self.model.draws, check_valid="ignore")
        errors = standardised_errors(region, self._mean, power)[: self.series.reported_days]
        paths = simulate_futures(
            region, coefficients, spatial, errors, self._autoregression, power, ahead, rng
        )
        return make_forecast(paths, self.series, "HybridSIR")

    def predict(self, later: CaseSeries, neighbours: Regions | None = None) -> pd.DataFrame:
        """Predict each later day's I and R from the days before it (equation 13), without refitting.

        Parameters
        ----------
        later : CaseSeries
            The fitted series, continued.
        neighbours : dict or list of CaseSeries
            The neighbours, continued as far, if the fit has any. Their weights stay as fitted.

        Returns
        -------
        DataFrame
            By date. The columns are ``infected`` and ``removed`` under each of "Observed", "Model 1",
            "Model 2" (with neighbours), "Model 3" (unless ``max_lag`` is 0) and "Repeat", which adds the
            day before's increment again.
        """
        region, spatial = self._continued(later, neighbours)
        starts, power = self._starts, self._noise_power
        mean = expected(region, starts, self._coefficients, spatial)
        means = {"Model 1": expected(region, starts, self._model_1, None)}
        if spatial is not None:
            means["Model 2"] = expected(region, starts, self._model_2, spatial)
        if self.model.max_lag:
            errors = standardised_errors(region, mean, power)
            carried = carried_over(errors, self._autoregression)
            means["Model 3"] = mean + carried * noise_scale(region.eve_pool, power)[:, None]
        days, levels = np.arange(len(self.series), len(mean)), region.reported
        tables = {"Observed": levels[days]}
        tables |= {name: levels[days - 1] + region.reported_changes(y)[days] for name, y in means.items()}
        tables["Repeat"] = 2 * levels[days - 1] - levels[days - 2]
        dates = later.history.dates[-len(days) :]
        return pd.concat({k: pd.DataFrame(v, dates, _COMPARTMENTS) for k, v in tables.items()}, axis=1)

    def mrpe(self, later: CaseSeries, neighbours: Regions | None = None) -> pd.DataFrame:
        """The mean relative error of each of `predict`'s methods (equation 12), for I and for R.

        A day on which a compartment is empty has no relative error, and is left out.
        """
        table = self.predict(later, neighbours)
        observed = table["Observed"].where(table["Observed"] > 0)
        errors = {name: (table[name] / observed - 1).abs().mean() for name in table.columns.unique(0)[1:]}
        return pd.DataFrame(errors).T.rename_axis("method")

    def explained(self, regions: dict[str, CaseSeries], tried: int, searched: bool) -> Self:
        """The fit with its notes and warnings. ``tried`` is the size of the under-reporting grid."""
        notes = [*self._removal_notes(), *self._assumption_notes(searched), *self._neighbour_notes(regions)]
        notes += self._reporting_notes(tried)
        if unexplained := self.series.daily[1:][self._region.eve_pool[1:] < EMPTY].sum():
            notes.append(f"The fit leaves out {unexplained:,.0f} cases that came when nobody was infectious.")
        return replace(self, facts=self.facts | {"notes": notes, "warnings": list(self._doubts(searched))})

    def _continued(
        self, later: CaseSeries, neighbours: Regions | None
    ) -> tuple[Compartments, np.ndarray | None]:
        """The compartments and Z from the fit's first day to ``later``'s last, as each day knew them."""
        check_series(later, 1)
        start, end = self.series.dates[[0, -1]]
        first = (start - later.history.dates[0]).days
        if first < 0 or later.dates[-1] <= end or later.population != self.series.population:
            raise DataError(
                f"later must continue {self.series.name}: the same population, with counts from "
                f"{start:%Y-%m-%d} to some day after {end:%Y-%m-%d}. "
                "Fit series.window(end=...), then pass series."
            )
        region, names = Compartments(later, self._assumptions, first, shared=False), self._neighbour_names
        if not names:
            return region, None
        given = {} if neighbours is None else other_regions(later, neighbours)
        if lacking := [name for name in names if name not in given]:
            raise DataError(
                f"These predictions need the later counts of {', '.join(lacking)}: pass neighbours."
            )
        others = [aligned(later, name, given[name]) for name in names]
        days = len(region.response)
        changes = [lagged_changes(later, other, self._assumptions, days, False) for other in others]
        return region, np.tensordot(self._neighbour_weights, changes, 1)

    @property
    def estimates_r0(self) -> bool:
        return True

    @property
    def r_assumes(self) -> str:
        return super().r_assumes if self._assumptions.source == "gamma" else "γ estimated from the removals"

    @property
    def _reconstruction_gamma(self) -> float | None:
        return self._assumptions.gamma if self._assumptions.source == "gamma" else None

    @property
    def _generation_days(self) -> float:
        return 1 / self._assumptions.gamma

    @property
    def _assumptions(self) -> Assumptions:
        return Assumptions(**self._assumed)

    @cached_property
    def _region(self) -> Compartments:
        return Compartments(self.series, self._assumptions, self.series.history.first)

    def _spatial_term(self) -> Any:
        """Z for each day and the next, or None."""
        if not self._neighbour_names:
            return None
        return np.tensordot(self._neighbour_weights, self._neighbour_changes, 1)

    @cached_property
    def _mean(self) -> np.ndarray:
        starts, coefficients = self._starts, self._coefficients
        return expected(self._region, starts, coefficients, self._spatial_term())

    def _card(self) -> Card:
        card = super()._card()
        if (effect := self.spatial_effect) is not None:
            card.tables |= {"Spatial effect": effect.to_frame().T, "Neighbours": self.neighbours}
        return card

    def _removal_notes(self) -> Iterator[str]:
        assumed = self._assumptions
        if assumed.source == "gamma" and self.series.history.infectious_is_interrupted:
            yield from self.series.history.infectious_notes(assumed.gamma)
            yield f"Gamma is therefore fixed at {assumed.gamma:g}, not estimated."
        elif assumed.source == "gamma":
            yield f"Removals are not observed, so gamma is fixed at {assumed.gamma:g}, not estimated."
        elif assumed.source == "deaths":
            yield (
                f"The removed count is set to {assumed.removed_per_death:g} times deaths. If that is too "
                "few, the pool holds people who have recovered, and r0 is no reproduction number."
            )
        elif self.model.gamma is not None:
            yield "The data hold the removals, so gamma is estimated and the setting is not used."

    def _assumption_notes(self, searched: bool) -> Iterator[str]:
        if self.series.population is None:
            yield "There is no population, so S/N is taken to be 1."
        yield f"The errors' variance is taken to be {_VARIANCES[self._noise_power]}."
        if searched:
            yield "The dates have no interval, and the rates' intervals take them as known."

    def _neighbour_notes(self, regions: dict[str, CaseSeries]) -> Iterator[str]:
        if not (used := {name: regions[name] for name in self._neighbour_names}):
            return
        yield "The rates describe what is left once the neighbours' influence is taken out."
        if self.series.population is None:
            yield "Without populations, every region is taken to be the same size."
        if late := [name for name, other in used.items() if other.history.dates[0] > self.series.dates[0]]:
            yield f"The data of {', '.join(late)} begin late, and count as unchanging until then."
        if silent := [name for name, other in used.items() if np.isnan(other.new.iloc[-1])]:
            yield f"The last days of {', '.join(silent)} have no report yet, and count as no cases."

    def _reporting_notes(self, tried: int) -> Iterator[str]:
        assumed, share = self._assumptions, self._region.share
        if assumed.shape == "none":
            return
        yield (
            f"Under-reporting is {assumed.shape} with a = {assumed.a:g}: {share[0]:.1%} of infections are "
            f"reported on the first day and {share[-1]:.1%} on the last."
        )
        if left_out := tried - len(self._reporting_grid):
            yield f"{left_out} values of a were left out: they infect more people than exist."

    def _doubts(self, searched: bool) -> Iterator[str]:
        series, history, assumed, region = self.series, self.series.history, self._assumptions, self._region
        removals = history.removals if assumed.source == "observed" else None
        if removals and removals.too_slow and series.gamma > 1.5 * removals.rate:
            yield (
                f"By the source's recoveries, people stay in the pool for {1 / removals.rate:,.0f} days. If "
                "that is the time taken to record them, r0 says whether active cases grow, and not whether "
                "new ones do. To leave them out, read the file with recovered=False and infectious=False."
            )
        if self._neighbour_names and not self._spatial_term()[1:-1].any():
            yield "The neighbours' counts never change, so they say nothing about alpha."
        grid = self._reporting_grid
        if len(grid) > 1 and assumed.a in (grid[0], grid[-1]):
            yield "The best a is at an end of its grid, so the data may favour a value beyond it."
        if (negative := region.reported[:, 0] < -EMPTY).any():
            yield (
                f"More people are removed than were ever cases on {negative.sum()} days from "
                f"{series.dates[negative][0]:%Y-%m-%d}. Check the removals, or lower removed_per_death."
            )
        if searched and assumed.source == "gamma" and len(self._starts) > 1:
            # Judged at the middle of the first segment: a wrong guess makes that segment's rate differ.
            middle = (series.onset + self._starts[1]) // 2
            elapsed = history.first + middle + 1 - history.repaired.onset
            guessed = history.initial_infectious(assumed.gamma) * (1 - assumed.gamma) ** max(elapsed, 0)
            if guessed > _MUCH_OF_THE_POOL * region.reported[middle, 0]:
                yield (
                    "The first segment rests on an estimate of the starting pool, and an error in that alone "
                    "can make the first change point. Add earlier data if there are any."
                )
        segments = self.segments
        if (odd := np.flatnonzero((segments["beta"] < -1e-9) | (segments["gamma"] <= 1e-9))).size:
            yield (
                f"The segment from {segments['start'][odd[0]]:%Y-%m-%d} has no r0: a rate is negative, or "
                "nobody is removed. Look for a revision in the counts, or fit without neighbours."
            )
