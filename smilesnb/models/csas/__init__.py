"""CSAS, the clustering-segmented autoregressive sigmoid model: its settings, and the steps of a fit.

1. `_log_counts` gives the curve to fit, Z = log(1 + cumulative cases).
2. `_search` finds the change points, using the least squares in `_sigmoid`, `_grid` and `_refinement`.
3. `_inference` gives each segment's coefficients and standard errors, and `_result` holds the fit.

Apart from the fit, `_clusters` groups regions with similar curves, and `_simulator` makes curves to group.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import param

from smilesnb._errors import DataError, DateLike
from smilesnb.core._model import Model, check_series, fixed_starts, resolve_seed
from smilesnb.models.csas._inference import estimate_segment
from smilesnb.models.csas._log_counts import log_counts
from smilesnb.models.csas._result import CSASFit
from smilesnb.models.csas._search import Search
from smilesnb.models.csas._sigmoid import COEFFICIENTS, LAGS
from smilesnb.series._series import CaseSeries

__all__ = ["CSAS"]

_MIN_REPORTS = LAGS + COEFFICIENTS + 1  # A segment this short has one degree of freedom.


class CSAS(Model):
    """Divides the curve of log(1 + cumulative cases) into autoregressive sigmoids (Shi, Chen and Dong).

    It needs neither a population nor a removal rate, and gives no reproduction number and no forecast.

    References
    ----------
    Shi, Chen and Dong (2021). Exploring the space-time pattern of log-transformed infectious count of
    COVID-19: a clustering-segmented autoregressive sigmoid model. https://arxiv.org/abs/2102.13287

    Examples
    --------
    >>> fit = CSAS().fit(series)
    """

    min_segment: int = param.Integer(
        10,
        bounds=(_MIN_REPORTS, None),
        softbounds=(_MIN_REPORTS, 42),
        label="Shortest segment",
        doc="The fewest reports from one change point to the next (the paper's Δ).",
    )
    penalty: float = param.Number(
        1.0,
        bounds=(0.1, 100),
        softbounds=(0.5, 4),
        step=0.1,
        label="BIC penalty",
        doc="A factor on the BIC's penalty for a segment: 1 is the paper's, and more gives fewer changes.",
    )

    fit_class = CSASFit

    def fit(
        self, series: CaseSeries, *, seed: int | None = None, change_points: Iterable[DateLike] | None = None
    ) -> CSASFit:
        """Find the change points and fit each segment.

        Parameters
        ----------
        series : CaseSeries
            A region, or several that `pool_regions` has summed.
        seed : int, optional
            Recorded, as for every model. Nothing here is random.
        change_points : list of dates, optional
            The first day of each new segment, in place of the search; ``[]`` means one segment.
        """
        seed = resolve_seed(seed)
        min_reports = self.min_segment + 1
        check_series(series, 2 * min_reports if change_points is None else _MIN_REPORTS, allow_falls=True)
        report_days = np.flatnonzero(series.new.notna())
        values = log_counts(series, with_withdrawn=True).to_numpy()[report_days]
        search = Search(report_days, values, min_reports, self.penalty)
        if change_points is None:
            start_days = np.r_[0, report_days[search.splits()] + 1]
        else:
            start_days = fixed_starts(series, change_points)
        segments = _segments(series, report_days, start_days)
        arrays, bic = _estimate(search, segments, len(series))

        notes = []
        if change_points is None:
            notes.append(
                "CSAS marks where the cumulative curve changes shape, and often does so where transmission "
                "never changed. Its dates have no interval, and small changes to the data can move them."
            )
        else:
            notes.append("The change points were given, not estimated.")
        if unreported := len(series) - len(report_days):
            notes.append(
                f"CSAS leaves out days without a report ({unreported:,} here), so its two lags and its "
                "shortest segment count reports, not days."
            )
        return CSASFit(self.copy(), series, seed, arrays, {"bic": bic, "notes": notes})


class _Segment(NamedTuple):
    """Where a segment lies."""

    start_day: int  # the position of its first day in the series
    first: int  # the positions of its first and last reports, among all the reports
    last: int


def _segments(series: CaseSeries, report_days: np.ndarray, start_days: np.ndarray) -> list[_Segment]:
    """Return the segments that begin on ``start_days``, or raise if one has too few reports to be fitted."""
    firsts = np.searchsorted(report_days, start_days)
    lasts = np.r_[firsts[1:], len(report_days)] - 1
    segments = list(map(_Segment, start_days, firsts, lasts))
    for segment in segments:
        reports = segment.last - segment.first + 1
        if reports < _MIN_REPORTS:
            raise DataError(
                f"The segment from {series.dates[segment.start_day]:%Y-%m-%d} has {reports} reports, and "
                f"CSAS needs {_MIN_REPORTS} to fit one. Remove a change point, or move them further apart."
            )
    return segments


def _estimate(search: Search, segments: list[_Segment], days: int) -> tuple[dict[str, np.ndarray], float]:
    """Fit each segment of a series of ``days`` days. Return the arrays that `CSASFit` holds, and the BIC."""
    mean = np.full(days, np.nan)
    margin = np.full(days, np.nan)
    by_segment = []
    squares = 0.0
    for segment in segments:
        sigmoid = search.fit(segment.first, segment.last)
        squares += sigmoid.squares
        reports = slice(segment.first, segment.last + 1)
        estimates = estimate_segment(search.days[reports], search.values[reports], sigmoid, segment.start_day)
        by_segment.append(estimates)
        fitted_days = search.days[reports][LAGS:]
        mean[fitted_days] = estimates.mean
        margin[fitted_days] = estimates.margin
    bic_gains = [
        search.unsplit_bic(left.first, right.last) - search.split_bic(left.first, left.last, right.last)
        for left, right in itertools.pairwise(segments)
    ]
    arrays = {
        "estimate": np.array([segment.start_day for segment in segments])[1:],
        "bic_gain": np.array(bic_gains),
        "coefficients": np.array([estimates.coefficients for estimates in by_segment]),
        "standard_errors": np.array([estimates.standard_errors for estimates in by_segment]),
        "sigma": np.array([estimates.sigma for estimates in by_segment]),
        "degrees_of_freedom": np.array([estimates.degrees_of_freedom for estimates in by_segment]),
        "mean": mean,
        "margin": margin,
    }
    return arrays, float(search.bic(0, segments[-1].last, squares, len(segments)))
