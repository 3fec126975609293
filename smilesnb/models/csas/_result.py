"""The result: each segment's coefficients, standard errors and delta-method band (section 2.3)."""

from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr, stdtrit

from smilesnb.core._fit import Fit, Saved, SavedArray
from smilesnb.models.csas._clusters import log_counts
from smilesnb.models.csas._search import LAGS, Sigmoid
from smilesnb.summaries._estimates import segment_by_day, segment_table

_REDUNDANT = 1e-10  # a singular value below this share of the largest marks a direction without information

TERMS = ("level", "height", "offset", "slope", "lag1", "lag2")


def describe_segment(
    days: np.ndarray, values: np.ndarray, sigmoid: Sigmoid, start: int
) -> dict[str, np.ndarray]:
    """Finish the fit to the log counts ``values``, reported on ``days``. Time t is 0 on day ``start``.

    Returns
    -------
    dict
        The six ``coefficients`` and their ``standard_errors`` (NaN where the data do not determine one),
        ``sigma``, ``degrees_of_freedom``, and for each value but the first two its ``mean`` and the
        ``margin`` of the mean's 95% interval.
    """
    time, observed = days[LAGS:] - start, values[LAGS:]
    offset, slope = (start - sigmoid.centre) / sigmoid.width, 1 / sigmoid.width
    argument = offset + slope * time
    terms = np.column_stack([ndtr(argument), values[1:-1], values[:-2]])
    # Measuring from the first row makes a constant column exactly zero, and so its coefficient too.
    moved = terms - terms[0]
    moved -= moved.mean(axis=0)
    sizes = _sizes(moved)
    weights = np.linalg.lstsq(moved / sizes, observed - observed[0], rcond=_REDUNDANT)[0] / sizes
    level = observed[0] + np.mean(observed - observed[0] - terms @ weights)
    mean = level + terms @ weights

    density = weights[0] * np.exp(-(argument**2) / 2) / np.sqrt(2 * np.pi)
    gradient = np.column_stack([np.ones(len(time)), terms[:, 0], density, density * time, terms[:, 1:]])
    sizes = _sizes(gradient)
    by_day, strengths, directions = np.linalg.svd(gradient / sizes, full_matrices=False)
    informed = strengths > _REDUNDANT * strengths[0]
    freedom = len(time) - informed.sum()
    sigma = np.sqrt(np.sum((observed - mean) ** 2) / freedom)
    errors = sigma * np.linalg.norm(directions[informed].T / strengths[informed], axis=1) / sizes
    undetermined = np.linalg.norm(directions[~informed], axis=0) > 1e-6
    exact = sigma * np.exp(values.max()) < 1e-3  # to a thousandth of a case
    return {
        "coefficients": np.array([level, weights[0], offset, slope, *weights[1:]]),
        "standard_errors": np.where(undetermined | exact, np.nan, errors),
        "sigma": np.array(0.0 if exact else sigma),
        "degrees_of_freedom": np.array(freedom),
        "mean": mean,
        "margin": stdtrit(freedom, 0.975) * sigma * np.linalg.norm(by_day[:, informed], axis=1),
    }


def _sizes(columns: np.ndarray) -> np.ndarray:
    """Each column's length, or 1 for one that is zero but for rounding."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 1e-12, lengths, 1.0)


class CSASFit(Fit):
    """The result of `CSAS.fit`. The method gives its dates neither an interval nor a probability."""

    fitted_quantity: ClassVar[str] = "log(1 + cumulative cases)"

    bic = Saved[float](
        "bic", "Equation 11 for the whole series, with six parameters a segment. Lower is better."
    )
    _points = SavedArray("estimate", "The positions of the change points.", ("change_point",))
    _bic_gain = SavedArray("bic_gain", "What each is worth.", ("change_point",))
    _coefficients = SavedArray("coefficients", "β1 to β6.", ("segment", "term"))
    _standard_errors = SavedArray("standard_errors", "Of the coefficients.", ("segment", "term"))
    _sigma = SavedArray("sigma", "The residuals' standard deviation.", ("segment",))
    _degrees_of_freedom = SavedArray("degrees_of_freedom", "Of the residuals.", ("segment",))
    _mean = SavedArray("mean", "The fitted Z.", ("date",))
    _margin = SavedArray("margin", "Half the width of the band about the mean.", ("date",))

    @property
    def change_points(self) -> pd.DataFrame:
        """A row per change point: ``date``, the first day of the new segment, and ``bic_gain``.

        ``bic_gain`` is how far the BIC (equation 11) would rise if the two segments were one. It can be
        negative: Algorithm 2 keeps a date as long as some split between its neighbours lowers the BIC.
        """
        dates = self.series.dates[self._points]
        return pd.DataFrame({"date": dates, "bic_gain": self._bic_gain})

    @property
    def segments(self) -> pd.DataFrame:
        """A row per segment: ``start``, ``end``, the paper's β1 to β6, and the residuals' ``sigma``.

        The mean of Z(t) is ``level + height * Φ(offset + slope * t) + lag1 * Z(t-1) + lag2 * Z(t-2)``, where
        t counts days from ``start``.
        """
        table = segment_table(self.series.dates, np.r_[0, self._points])
        table[list(TERMS)] = self._coefficients
        return table.assign(sigma=self._sigma)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each coefficient's ``estimate``, ``standard_error``, ``t`` and two-sided ``p_value`` against zero.

        The index is the segment's ``start`` and the ``term``. A coefficient that the data do not determine,
        as in a segment without new cases, has no test.
        """
        estimates, errors = self._coefficients, self._standard_errors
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
        mean, margin = self._mean, self._margin
        observed = log_counts(self.series, with_withdrawn=True).where(self.series.new.notna())
        return pd.DataFrame(
            {"observed": observed, "mean": mean, "lower": mean - margin, "upper": mean + margin}
        )

    @property
    def residuals(self) -> pd.DataFrame:
        """By fitted date: ``segment`` (a row of `segments`), ``residual``, and that ``standardised``."""
        fitted = self.fitted
        segment = segment_by_day(np.r_[0, self._points], len(fitted))
        residual, sigma = fitted["observed"] - fitted["mean"], self._sigma[segment]
        scaled = residual / np.where(sigma > 0, sigma, np.nan)
        table = pd.DataFrame({"segment": segment, "residual": residual, "standardised": scaled})
        return table.dropna(subset="residual")
