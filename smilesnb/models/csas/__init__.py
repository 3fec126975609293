"""CSAS: its settings, and the steps of a fit.

Read on in `_search` and `_result`. `_clusters` groups regions, and `_simulator` makes classes to group.
"""

from collections.abc import Iterable

import numpy as np
import param

from smilesnb._errors import DataError, DateLike
from smilesnb.core._model import Model, check_series, fixed_starts, resolve_seed
from smilesnb.models.csas._clusters import log_counts
from smilesnb.models.csas._result import CSASFit, describe_segment
from smilesnb.models.csas._search import COEFFICIENTS, LAGS, Search
from smilesnb.series._series import CaseSeries

__all__ = ["CSAS"]

_SHORTEST = LAGS + COEFFICIENTS + 1  # leaves one degree of freedom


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
        bounds=(_SHORTEST, None),
        softbounds=(_SHORTEST, 42),
        label="Shortest segment",
        doc="The fewest reports from one change point to the next (the paper's Δ).",
    )
    penalty: float = param.Number(
        1.0,
        bounds=(0.1, 100),
        softbounds=(0.5, 4),
        step=0.1,
        label="BIC penalty",
        doc="A factor on the BIC's price for a segment: 1 is the paper's, and more gives fewer changes.",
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
        least = self.min_segment + 1
        check_series(series, 2 * least if change_points is None else _SHORTEST, allow_falls=True)
        days = np.flatnonzero(series.new.notna())
        search = Search(days, log_counts(series, with_withdrawn=True).to_numpy()[days], least, self.penalty)
        if change_points is None:
            starts = np.r_[0, days[search.splits()] + 1]
        else:
            starts = fixed_starts(series, change_points)
        firsts = np.asarray(np.searchsorted(days, starts))
        lasts = np.r_[firsts[1:], len(days)] - 1
        for start, reports in zip(starts, lasts - firsts + 1, strict=True):
            if reports < _SHORTEST:
                raise DataError(
                    f"The segment from {series.dates[start]:%Y-%m-%d} has {reports} reports, and CSAS needs "
                    f"{_SHORTEST} to fit one. Remove a change point, or move them further apart."
                )

        arrays, bic = _describe(search, starts, firsts, lasts, len(series))
        notes = []
        if change_points is None:
            notes.append(
                "CSAS marks where the cumulative curve changes shape, and often does so where transmission "
                "never changed. Its dates have no interval, and small changes to the data can move them."
            )
        else:
            notes.append("The change points were given, not estimated.")
        if unreported := len(series) - len(days):
            notes.append(
                f"CSAS leaves out days without a report ({unreported:,} here), so its two lags and its "
                "shortest segment count reports, not days."
            )
        return CSASFit(self.copy(), series, seed, arrays, {"bic": bic, "notes": notes})


def _describe(
    search: Search, starts: np.ndarray, firsts: np.ndarray, lasts: np.ndarray, days: int
) -> tuple[dict[str, np.ndarray], float]:
    """A fit's arrays and BIC, given each segment's first day and its first and last report."""
    by_date = {name: np.full(days, np.nan) for name in ("mean", "margin")}
    parts, squares = [], 0.0
    for start, first, last in zip(starts, firsts, lasts, strict=True):
        sigmoid, rows = search.fit(first, last), slice(first, last + 1)
        part = describe_segment(search.days[rows], search.values[rows], sigmoid, start)
        for name, values in by_date.items():
            values[search.days[rows][LAGS:]] = part.pop(name)
        parts.append(part)
        squares += sigmoid.squares
    gains = [
        search.whole_bic(first, last) - search.split_bic(first, split, last)
        for first, split, last in zip(firsts[:-1], lasts[:-1], lasts[1:], strict=True)
    ]
    by_segment = {name: np.stack([part[name] for part in parts]) for name in parts[0]}
    arrays = {"estimate": starts[1:], "bic_gain": np.array(gains), **by_segment, **by_date}
    return arrays, float(search.bic(0, lasts[-1], squares, len(starts)))
