"""Nowcasts: estimates of the final counts of recent dates, while those are still being reported."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError
from smilesnb.core._forecast import summarise
from smilesnb.core._model import resolve_seed
from smilesnb.series._series import CaseSeries, require_series

_DRAWS = 2_000
_DATES_SHOWN = 14


@dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Displayed):
    """What each date's count will be once it is final.

    Attributes
    ----------
    draws : DataFrame
        Final counts, with a row for each date that may yet be revised and a column for each draw. Errors are
        correlated across dates, so sum the draws, not the intervals, for a week's total.
    known : Series
        Every date's count so far.
    series : CaseSeries
    as_of : Timestamp
        When those counts were published.
    warnings : list of str
    """

    draws: pd.DataFrame
    known: pd.Series
    series: CaseSeries
    as_of: pd.Timestamp
    warnings: list[str]

    @property
    def new(self) -> pd.DataFrame:
        """For every date of the source: ``mean``, ``median``, and the 95% interval ``lower`` to ``upper``."""
        table = pd.DataFrame(dict.fromkeys(("mean", "median", "lower", "upper"), self.known))
        if len(self.draws):
            table.loc[self.draws.index] = summarise(self.draws)
        return table

    def _card(self) -> Card:
        title = f"Nowcast: {self.series.name}, as known on {self.as_of:%Y-%m-%d}"
        table = pd.concat([self.known, self.new], axis=1).tail(_DATES_SHOWN)
        return Card(title, {"Final counts, with 95% intervals": table}, warnings=self.warnings)


def known_counts(series: CaseSeries) -> pd.Series:
    """Return the source's own count for each of its dates, with no repair and no nowcast."""
    totals = series.history.known_totals.dropna()
    counts = totals.diff().fillna(totals.iloc[0] - series.history.repaired.carried_in)
    return counts.loc[series.dates[0] :].rename("known")


def nowcast(series: CaseSeries, seed: int | None = None) -> Nowcast:
    """Estimate the final counts of recent dates, from how earlier ones were revised. See docs/nowcasts.md.

    Parameters
    ----------
    series : CaseSeries
        From ``sm.read_vintages(file).series(region, as_of=day)``.
    seed : int, optional
    """
    require_series(series)
    if (revisions := series.history.revisions) is None:
        raise DataError(
            f"{series.name} does not know how its counts were revised. That takes a file with two versions "
            "or more by the date: sm.read_vintages(file).series(region, as_of=day). Without one, set the "
            "last days aside with sm.read_cases(file, incomplete=5)."
        )
    known = known_counts(series)
    rng = np.random.default_rng(resolve_seed(seed))
    # In a sum of regions, only some may have revisions. So the cases still to come are added to the known
    # count, and the revisions' own final counts are not used.
    still_to_come = revisions.draws(_DRAWS, rng) - revisions.counts  # shape (draws, dates)
    is_open = revisions.is_open & revisions.dates.isin(known.index)
    dates = revisions.dates[is_open]
    final_counts = still_to_come[:, is_open] + known[dates].to_numpy()
    draws = pd.DataFrame(final_counts.T, dates).rename_axis(columns="draw")
    return Nowcast(draws, known, series, revisions.as_of, [*series.history.cautions, *revisions.warnings])
