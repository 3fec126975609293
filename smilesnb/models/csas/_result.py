"""The result of CSAS: its change points, coefficients, fitted values and residuals."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from smilesnb.core._fit import Fit, Saved, SavedArray
from smilesnb.models.csas._log_counts import log_counts, log_counts_label
from smilesnb.summaries._estimates import segment_by_day, segment_table

TERMS = ("level", "height", "offset", "slope", "lag1", "lag2")


class CSASFit(Fit):
    """The result of `CSAS.fit`. The method gives its dates neither an interval nor a probability."""

    bic = Saved[float](
        "bic", "The BIC of the whole series (equation 11), with six parameters a segment. Lower is better."
    )
    _change_days = SavedArray("estimate", "The positions of the change points.", ("change_point",))
    _bic_gain = SavedArray("bic_gain", "How far each change point lowers the BIC.", ("change_point",))
    _coefficients = SavedArray("coefficients", "β1 to β6.", ("segment", "term"))
    _standard_errors = SavedArray(
        "standard_errors", "The coefficients' standard errors.", ("segment", "term")
    )
    _sigma = SavedArray("sigma", "The residuals' standard deviation.", ("segment",))
    _degrees_of_freedom = SavedArray("degrees_of_freedom", "The residual degrees of freedom.", ("segment",))
    _mean = SavedArray("mean", "The fitted log(1 + cumulative cases).", ("date",))
    _margin = SavedArray("margin", "Half the width of the mean's 95% confidence interval.", ("date",))

    @property
    def fitted_quantity(self) -> str:
        """What the table `fitted` holds, as the label of an axis."""
        return log_counts_label(self.series.outcome)

    @property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``date``, the first day of the new segment, and ``bic_gain``.

        ``bic_gain`` is how far the BIC (equation 11) would rise if the two segments were one. It can be
        negative: Algorithm 2 keeps a date as long as some split between its neighbours lowers the BIC.
        """
        dates = self.series.dates[self._change_days]
        return pd.DataFrame({"date": dates, "bic_gain": self._bic_gain})

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: ``start``, ``end``, the paper's β1 to β6, and the residuals' ``sigma``.

        The mean of Z(t) is ``level + height * Φ(offset + slope * t) + lag1 * Z(t-1) + lag2 * Z(t-2)``, where
        Z is log(1 + cumulative cases), and t counts days from ``start``.
        """
        table = segment_table(self.series.dates, np.r_[0, self._change_days])
        table[list(TERMS)] = self._coefficients
        return table.assign(sigma=self._sigma)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each coefficient's ``estimate``, ``standard_error``, ``t`` and two-sided ``p_value`` against zero.

        The index is the segment's ``start`` and the ``term``. A coefficient that the data do not determine,
        as in a segment without new cases, has no test.
        """
        estimates = self._coefficients
        errors = self._standard_errors
        t = estimates / errors
        p_value = 2 * stdtr(self._degrees_of_freedom[:, None], -np.abs(t))
        columns = {"estimate": estimates, "standard_error": errors, "t": t, "p_value": p_value}
        index = pd.MultiIndex.from_product([self.segments["start"], TERMS], names=["start", "term"])
        return pd.DataFrame({name: values.flatten() for name, values in columns.items()}, index)

    @property
    def fitted(self) -> pd.DataFrame:
        """By date: ``observed``, its ``mean`` given the two reports before, and the mean's 95% interval.

        A day without a report has no values, and a segment's first two reports have no fit.
        """
        mean = self._mean
        margin = self._margin
        observed = log_counts(self.series, with_withdrawn=True).where(self.series.new.notna())
        return pd.DataFrame(
            {"observed": observed, "mean": mean, "lower": mean - margin, "upper": mean + margin}
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """By fitted date: ``segment`` (a row of `segments`), ``residual`` and ``standardised``.

        The standardised residual is the residual divided by its segment's ``sigma``.
        """
        fitted = self.fitted
        segment = segment_by_day(np.r_[0, self._change_days], len(fitted))
        residual = fitted["observed"] - fitted["mean"]
        sigma = self._sigma[segment]
        standardised = residual / np.where(sigma > 0, sigma, np.nan)
        table = pd.DataFrame({"segment": segment, "residual": residual, "standardised": standardised})
        return table.dropna(subset="residual")
