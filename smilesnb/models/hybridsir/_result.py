"""The result of HybridSIR: its tables, forecasts and one-day-ahead predictions.

In the paper's symbols, I is the number infectious, R the number removed, and I_f is I corrected for
under-reporting. The regression is ``Y = X B + alpha Z + error``, where B holds the rates beta and gamma, and
Z is the neighbours' changes. Model 1 has B alone, Model 2 adds Z, and Model 3 adds a vector autoregression
(VAR) of the errors.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from smilesnb._display import Card
from smilesnb._errors import DataError
from smilesnb.core._epidemic import Draws, Transmission
from smilesnb.core._fit import Fit, Saved, SavedArray
from smilesnb.core._forecast import Forecast, days_to_simulate, make_forecast
from smilesnb.core._model import resolve_seed
from smilesnb.core._outlook import Outlook
from smilesnb.models.hybridsir import _notes
from smilesnb.models.hybridsir._autoregression import predicted_errors
from smilesnb.models.hybridsir._compartments import MIN_INFECTIOUS, Assumptions, Compartments, noise_scale
from smilesnb.models.hybridsir._forecast import simulate_new_cases
from smilesnb.models.hybridsir._neighbours import GEOGRAPHIC_WEIGHTINGS, WEIGHTINGS, Regions
from smilesnb.models.hybridsir._prediction import (
    COMPARTMENTS,
    continued_changes,
    continued_region,
    error_table,
    prediction_table,
)
from smilesnb.models.hybridsir._regression import expected_response, standardised_errors
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._estimates import segment_table


class HybridFit(Fit):
    """A fitted `HybridSIR`. Its intervals are 95% confidence intervals, given the change points."""

    _start_days = SavedArray("segment_starts", "The position of each segment's first day.", ("segment",))
    _coefficients = SavedArray(
        "coefficients", "Each segment's beta (and gamma, if estimated), then any alpha.", ("coefficient",)
    )
    _covariance = SavedArray(
        "covariance", "The covariance of the coefficients.", ("coefficient", "other_coefficient")
    )
    _model_2 = SavedArray("model_2", "The coefficients by ordinary least squares.", ("coefficient",))
    _model_1 = SavedArray(
        "model_1", "The rates by ordinary least squares without neighbours.", ("segment_rate",)
    )
    _lasso_rates = SavedArray("lasso_rates", "The fused lasso's rates.", ("date", "rate"))
    _autoregression = SavedArray(
        "autoregression", "The VAR of the standardised errors.", ("lag", "equation", "lagged_equation")
    )
    _reporting_grid = SavedArray("reporting_grid", "The values of a that were fitted.", ("a",))
    _reporting_bic = SavedArray("reporting_bic", "The BIC at each value of a.", ("a",))
    _reporting_mrpe = SavedArray(
        "reporting_mrpe", "The in-sample mean relative prediction error at each value of a.", ("a",)
    )
    _neighbour_scores = SavedArray(
        "neighbour_scores",
        "Each neighbour's distance in miles, or dissimilarity.",
        ("neighbour",),
        default=[],
    )
    _neighbour_weights = SavedArray(
        "neighbour_weights", "The neighbours' weights, which add up to 1.", ("neighbour",), default=[]
    )
    _neighbour_changes = SavedArray(
        "neighbour_changes",
        "Each neighbour's changes in I_f and R, scaled to this population, from the day before the first on.",
        ("neighbour", "eve", "compartment"),
    )
    _neighbour_names = Saved[list[str]]("neighbours", "The neighbours' names, the closest first.")
    _weighting = Saved[str | None]("weighting", "The weighting that was used, if there are neighbours.")
    _compared_weightings = Saved[Sequence[str]](
        "compared_weightings", "The weightings that weighting='auto' compared.", default=()
    )
    _weighting_errors = SavedArray(
        "weighting_errors",
        "Each compared weighting's MRPE: in sample, then on the held-out days for I, for R and combined.",
        ("weighting", "score"),
        default=np.zeros((0, 4)),
    )
    _noise_power = Saved[int](
        "noise_power", "The power of the number infectious that the errors' variance is proportional to."
    )
    _segment_reports = Saved[list[int]]("segment_reports", "The number of reports fitted in each segment.")
    _assumption_fields = Saved[dict[str, Any]]("assumptions", "The fields of `Assumptions`.")

    @property
    def change_points(self) -> pd.DataFrame:
        """Each change point's ``date``: the first day whose new cases follow the new rates."""
        return pd.DataFrame({"date": self.series.dates[self._start_days[1:]]})

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: the daily rates ``beta`` and ``gamma``, their standard errors, and ``r0``.

        ``r0`` is beta / gamma, which is Rₜ without the effect of immunity. Its interval is by the delta
        method. A gamma that was fixed has no standard error. A segment in which nobody is ever infectious has
        no estimates.
        """
        equations = self._region.equations
        beta_index = np.arange(len(self._start_days)) * equations
        beta = self._coefficients[beta_index]
        beta_variance = self._covariance[beta_index, beta_index]
        if equations == 2:
            gamma_index = beta_index + 1
            gamma = self._coefficients[gamma_index]
            gamma_variance = self._covariance[gamma_index, gamma_index]
            covariance = self._covariance[beta_index, gamma_index]
        else:
            gamma = np.full(len(beta), self._assumptions.gamma)
            gamma_variance = covariance = np.zeros(len(beta))

        no_estimate = self._silent_segments(self._start_days) | (np.array(self._segment_reports) == 0)
        beta, beta_variance = np.where(no_estimate, np.nan, [beta, beta_variance])
        if equations == 2:
            gamma, gamma_variance = np.where(no_estimate, np.nan, [gamma, gamma_variance])

        usable_gamma = np.where((gamma > 1e-9) & (beta > -1e-9), gamma, np.nan)
        r0 = beta.clip(0) / usable_gamma
        r0_se = np.sqrt((beta_variance - 2 * r0 * covariance + r0**2 * gamma_variance).clip(0)) / usable_gamma
        degrees_of_freedom = np.array(self._segment_reports) - 1
        margin = stdtrit(degrees_of_freedom, 0.975) * r0_se
        return segment_table(self.series.dates, self._start_days).assign(
            beta=beta,
            beta_se=np.sqrt(beta_variance),
            gamma=gamma,
            gamma_se=np.sqrt(gamma_variance) if equations == 2 else np.nan,
            r0=r0,
            r0_lower=(r0 - margin).clip(0),
            r0_upper=r0 + margin,
        )

    @property
    def reproduction(self) -> pd.DataFrame:
        """By date, Rₜ without the effect of immunity: its ``mean``, ``lower`` and ``upper``.

        It is NaN on a day when nobody is infectious.
        """
        table = self.segments.set_index("start")[["r0", "r0_lower", "r0_upper"]]
        table = table.set_axis(["mean", "lower", "upper"], axis=1)
        return self._without_silent_days(table.reindex(self.series.dates, method="ffill"))

    @property
    def rates(self) -> pd.DataFrame:
        """By date, for each estimated rate: that day's own, the fused lasso's and the segment's.

        The columns are ``beta_daily``, ``beta_lasso`` and ``beta``, and likewise for ``gamma``.
        """
        region = self._region
        someone_infectious = region.previous_infectious >= MIN_INFECTIOUS
        someone_susceptible = region.design[:, 0, 0] > 0
        solvable = someone_infectious & someone_susceptible & self.series.daily.notna()
        daily = np.full(region.response.shape, np.nan)
        solutions = np.linalg.solve(region.design[solvable], region.response[solvable, :, None])
        daily[solvable] = solutions[:, :, 0]
        segment_rates = self.segments.set_index("start").reindex(self.series.dates, method="ffill")
        columns: dict[str, Any] = {}
        for i, name in enumerate(["beta", "gamma"][: region.equations]):
            columns[f"{name}_daily"] = daily[:, i]
            columns[f"{name}_lasso"] = self._lasso_rates[:, i]
            columns[name] = segment_rates[name]
        return self._without_silent_days(pd.DataFrame(columns, self.series.dates))

    @property
    def fitted(self) -> pd.DataFrame:
        """New cases by date: ``observed``, and the ``mean`` that the rates and the neighbours give."""
        mean = self._region.reported_changes(self._mean_response).sum(axis=1).clip(0)
        if self.series.history.first == 0:
            mean[0] = np.nan  # Nothing is known of the day before.
        return pd.DataFrame({"observed": self.series.daily, "mean": mean})

    @property
    def compartments(self) -> pd.DataFrame:
        """By date: the numbers ``infected`` and ``removed`` as reported, and their fitted values.

        ``fitted_infected`` and ``fitted_removed`` add up the fitted daily changes (equation 15).
        ``unreported`` is the share of infections that are not reported, and ``true_infected`` is the number
        infectious corrected for it.
        """
        region = self._region
        changes = region.reported_changes(self._mean_response)
        changes[0] = region.reported[0]
        fitted = np.cumsum(changes, axis=0)
        values = np.c_[region.reported, fitted, 1 - region.reported_share, region.corrected[:, 0]]
        names = [*COMPARTMENTS, "fitted_infected", "fitted_removed", "unreported", "true_infected"]
        return pd.DataFrame(values, self.series.dates, names)

    @property
    def under_reporting(self) -> pd.DataFrame:
        """A row per value of the under-reporting parameter ``a``; empty without under-reporting.

        The other columns are its ``bic``, its in-sample ``mrpe`` (mean relative prediction error), and
        whether it was ``chosen``.
        """
        grid = self._reporting_grid
        columns = {"a": grid, "bic": self._reporting_bic, "mrpe": self._reporting_mrpe}
        return pd.DataFrame(columns).assign(chosen=grid == self._assumptions.a)[grid > 0]

    @property
    def weighting(self) -> str | None:
        """How the neighbours were chosen and weighted. It is never "auto", and is None without neighbours."""
        if not self._neighbour_names:
            return None
        return self._weighting or self.model.weighting  # Older saved fits have only the setting.

    @property
    def weightings(self) -> pd.DataFrame:
        """A row for each weighting that ``weighting="auto"`` compared; empty with any other setting.

        ``model`` is its number in the paper. ``infected``, ``removed`` and ``combined`` are its mean relative
        prediction errors (MRPE) on the held-out days, and ``in_sample`` is the combined one on the days
        before those. The weighting with the lowest ``combined`` is ``chosen``.
        """
        names = pd.Index(self._compared_weightings, name="weighting")
        errors = self._weighting_errors.round(12)  # Removals reconstructed with gamma have an error of 0.
        table = pd.DataFrame(errors, names, ["in_sample", *COMPARTMENTS, "combined"])
        table.insert(0, "model", names.map(WEIGHTINGS))
        return table.assign(chosen=names == self.weighting)

    @property
    def neighbours(self) -> pd.DataFrame:
        """Each neighbour's ``region``, ``weight``, and ``miles`` or ``dissimilarity``. Empty if none."""
        score = (
            "miles" if (self.weighting or self.model.weighting) in GEOGRAPHIC_WEIGHTINGS else "dissimilarity"
        )
        return pd.DataFrame(
            {
                "region": self._neighbour_names,
                "weight": self._neighbour_weights,
                score: self._neighbour_scores,
            }
        )

    @property
    def spatial_effect(self) -> pd.Series | None:
        """The neighbours' effect ``alpha``, with its ``se``, ``lower``, ``upper`` and two-sided ``p_value``.

        It is None without neighbours.
        """
        if not self._neighbour_names:
            return None
        alpha = self._coefficients[-1]
        standard_error = np.sqrt(self._covariance[-1, -1]) or np.nan
        degrees_of_freedom = max(sum(self._segment_reports) - len(self._start_days) - 1, 1)
        margin = stdtrit(degrees_of_freedom, 0.975) * standard_error
        effect = {
            "alpha": alpha,
            "se": standard_error,
            "lower": alpha - margin,
            "upper": alpha + margin,
            "p_value": 2 * stdtr(degrees_of_freedom, -abs(alpha / standard_error)),
        }
        return pd.Series(effect, name="spatial_effect")

    @property
    def autoregression(self) -> pd.DataFrame:
        """The errors' VAR: a row per lag and equation, and a column per lagged error. Empty at order 0."""
        matrices = self._autoregression
        names = COMPARTMENTS if self._region.equations == 2 else ["cases"]
        index = pd.MultiIndex.from_product([range(1, len(matrices) + 1), names], names=["lag", "equation"])
        return pd.DataFrame(matrices.reshape(-1, len(names)), index, names)

    def forecast(self, days: int = 7, seed: int | None = None) -> Forecast:
        """Simulate new cases from the last segment, resampling the last four weeks' errors.

        The neighbours are taken to go on changing as they did in the last week.
        """
        days_ahead = days_to_simulate(self.series, days)
        rng = np.random.default_rng(resolve_seed(seed))
        region = self._region
        last_segment = slice((len(self._start_days) - 1) * region.equations, None)  # with any alpha
        coefficients = rng.multivariate_normal(
            self._coefficients[last_segment],
            self._covariance[last_segment, last_segment],
            self.model.draws,
            check_valid="ignore",
        )
        errors = standardised_errors(region, self._mean_response, self._noise_power)
        new_cases = simulate_new_cases(
            region,
            coefficients,
            self._spatial_term(),
            errors[: self.series.reported_days],
            self._autoregression,
            self._noise_power,
            days_ahead,
            rng,
        )
        return make_forecast(new_cases, self.series, "HybridSIR", scored_days=7)  # see docs/hybridsir.md

    def outlook(self, days: int, seed: int) -> Outlook:
        """Return the transmission behind a forecast, at the estimated rates, for `sm.what_if`."""
        last_segment = self.segments.iloc[-1]
        if np.isnan(last_segment["r0"]):
            raise DataError(
                "This HybridSIR fit has no R in its last segment, so there is none to change. "
                "Pass sm.Renewal().fit(series)."
            )
        count = self.model.draws
        r = np.tile(self.reproduction["mean"].fillna(last_segment["r0"]), (count, 1))
        draws = Draws(r, np.full(count, np.inf), weekday=np.ones((count, 7)), earlier=np.zeros(count))
        transmission = Transmission(self.series, min(last_segment["gamma"], 1.0))
        return Outlook(transmission, draws, np.tile(r[:, -1], (days, 1)))

    def predict(self, later: CaseSeries, neighbours: Regions | None = None) -> pd.DataFrame:
        """Predict each later day's infected and removed from the days before it (equation 13).

        The model is not fitted again.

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
        region = continued_region(self.series, later, self._assumptions)
        spatial = None
        if self._neighbour_names:
            changes = continued_changes(region, self._neighbour_names, neighbours)
            spatial = np.tensordot(self._neighbour_weights, changes, 1)
        return prediction_table(region, self._predicted_responses(region, spatial), first=len(self.series))

    def mrpe(self, later: CaseSeries, neighbours: Regions | None = None) -> pd.DataFrame:
        """Return the mean relative prediction error (equation 12) of each of `predict`'s methods.

        The table has a row per method, and the columns ``infected`` and ``removed``. A day on which a
        compartment is empty has no relative error, and is left out.
        """
        return error_table(self.predict(later, neighbours))[COMPARTMENTS]

    def prediction_errors(
        self, later: CaseSeries | None = None, neighbours: Regions | None = None
    ) -> pd.DataFrame:
        """Return the table of `mrpe` with three more columns, as in the paper's Tables I, IV and V.

        ``combined`` is the mean of ``infected`` and ``removed``: the paper's MRPE(IR). ``infected_sd`` and
        ``removed_sd`` are the standard deviations of the daily relative errors. Without ``later``, the errors
        are in sample: those of the fitted days, from the outbreak's third day on.
        """
        if later is not None:
            return error_table(self.predict(later, neighbours))
        if neighbours is not None:
            raise DataError("neighbours are needed only for later days. Pass later too, or leave them out.")
        responses = self._predicted_responses(self._region, self._spatial_term())
        table = prediction_table(self._region, responses, first=2)
        return error_table(table.iloc[self.series.onset : self.series.reported_days - 2])

    def explained(self, regions: dict[str, CaseSeries], tried: int, searched: bool) -> Self:
        """Return the fit with its notes and warnings, as the last step of `HybridSIR.fit`.

        Parameters
        ----------
        regions : dict
            The regions that the neighbours were chosen from.
        tried : int
            The number of values of the under-reporting parameter that were tried.
        searched : bool
            Whether the change points were estimated, not given.
        """
        region = self._region
        notes = [
            *_notes.removal_notes(region, gamma_was_set=self.model.gamma is not None),
            *_notes.assumption_notes(self.series, self._noise_power, searched),
            *_notes.neighbour_notes(self.series, {name: regions[name] for name in self._neighbour_names}),
            *_notes.under_reporting_notes(region, values_left_out=tried - len(self._reporting_grid)),
            *_notes.unexplained_case_notes(region),
        ]
        warnings = [
            *_notes.slow_recovery_warnings(region),
            *_notes.neighbour_warnings(self._spatial_term()),
            *_notes.grid_warnings(self._reporting_grid, region.assumptions.a),
            *_notes.excess_removal_warnings(region),
        ]
        if searched:
            warnings += _notes.initial_infectious_warnings(region, self._start_days)
        warnings += _notes.impossible_rate_warnings(self.segments)
        return replace(self, facts=self.facts | {"notes": notes, "warnings": warnings})

    def _predicted_responses(self, region: Compartments, spatial: np.ndarray | None) -> dict[str, np.ndarray]:
        """Return Y, shape (days, equations), as predicted by each of the paper's models that applies."""
        responses = {"Model 1": expected_response(region, self._start_days, self._model_1, None)}
        if spatial is not None:
            responses["Model 2"] = expected_response(region, self._start_days, self._model_2, spatial)
        if self.model.max_lag:
            mean = expected_response(region, self._start_days, self._coefficients, spatial)
            errors = standardised_errors(region, mean, self._noise_power)
            scale = noise_scale(region.previous_infectious, self._noise_power)[:, None]
            responses["Model 3"] = mean + predicted_errors(errors, self._autoregression) * scale
        return responses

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
        return Assumptions(**self._assumption_fields)

    @cached_property
    def _region(self) -> Compartments:
        return Compartments(self.series, self._assumptions, self.series.history.first)

    def _spatial_term(self) -> np.ndarray | None:
        """Return Z for each day and the next, with shape (days + 1, 2), or None without neighbours."""
        if not self._neighbour_names:
            return None
        return np.tensordot(self._neighbour_weights, self._neighbour_changes, 1)

    @cached_property
    def _mean_response(self) -> np.ndarray:
        """The fitted Y without the VAR, with shape (days, equations)."""
        return expected_response(self._region, self._start_days, self._coefficients, self._spatial_term())

    def _card(self) -> Card:
        card = super()._card()
        effect = self.spatial_effect
        if effect is not None:
            card.tables |= {"Spatial effect": effect.to_frame().T, "Neighbours": self.neighbours}
        if self._compared_weightings:
            card.tables |= {"Prediction errors of the weightings": self.weightings}
        return card
