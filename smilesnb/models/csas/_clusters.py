"""Clustering curves along a short path through them (CSAS, section 2.1 and Algorithm 1)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial.distance import pdist

from smilesnb._display import Card, Displayed, joint_outcome
from smilesnb._errors import DataError
from smilesnb.models.csas._log_counts import log_counts
from smilesnb.series._regions import shared_days
from smilesnb.series._series import CaseSeries, joint_credit

_MIN_REGIONS = 4  # With fewer, a cut leaves too few steps to have a variance.


class CurveClusters(Displayed, list[list[str]]):
    """A list of clusters, each a list of names, in the order of the path.

    Attributes
    ----------
    path : DataFrame
        By region, in order: its ``cluster`` (a position in this list) and ``distance`` from the one before,
        which is the root mean square difference between their curves.
    threshold : float
        The paper's θ. The path is cut at every longer step.
    bic : DataFrame
        The ``threshold`` and ``bic`` of each number of ``clusters`` that was tried.
    curves : DataFrame
        What was compared: log(1 + cumulative cases) by date, a column a region.
    notes : list of str
        How the regions' dates were aligned.
    credit : str
        The source of the data.
    outcome : str
        What the curves count.
    """

    def __init__(
        self,
        path: pd.DataFrame,
        threshold: float,
        bic: pd.DataFrame,
        curves: pd.DataFrame,
        notes: list[str],
        credit: str = "",
        outcome: str = "cases",
    ) -> None:
        super().__init__(members.index.tolist() for _, members in path.groupby("cluster"))
        self.path = path
        self.threshold = threshold
        self.bic = bic
        self.curves = curves
        self.notes = notes
        self.credit = credit
        self.outcome = outcome

    def _card(self) -> Card:
        table = pd.DataFrame(
            [(len(names), ", ".join(map(str, names))) for names in self], columns=["size", "regions"]
        )
        dates = self.curves.index
        title = f"CSAS: {len(self.path)} curves, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"
        return Card(title, {"Clusters": table.rename_axis("cluster")}, self.notes)


def cluster_curves(regions: Mapping[str, CaseSeries]) -> CurveClusters:
    """Group regions whose curves of log(1 + cumulative cases) run close together.

    A short path is laid through all the curves, and its longest steps are cut for as long as that lowers a
    BIC. Counts are not divided by population, so regions group by size as well as by timing.

    Parameters
    ----------
    regions : dict
        At least four series by name, from `load_states` or `read_regions`. They are compared on the days
        that all of them cover.

    Returns
    -------
    CurveClusters
        A list of lists of names, which `plot` draws.
    """
    dates, notes = shared_days(regions)
    if len(regions) < _MIN_REGIONS:
        raise DataError(f"Clustering needs at least {_MIN_REGIONS} regions, not {len(regions)}. Add some.")
    curves = pd.DataFrame({name: log_counts(series).loc[dates] for name, series in regions.items()})
    curves = curves.iloc[:, short_path(curves.to_numpy().T)]
    steps = np.sqrt(np.mean(np.diff(curves.to_numpy(), axis=1) ** 2, axis=0))  # equation 2
    threshold, bic = _choose_threshold(steps)
    path = pd.DataFrame(
        {"cluster": np.r_[0, np.cumsum(steps > threshold)], "distance": np.r_[np.nan, steps]},
        curves.columns.rename("region"),
    )
    credit = joint_credit(regions.values())
    return CurveClusters(path, threshold, bic, curves, notes, credit, joint_outcome(regions.values()))


def short_path(points: np.ndarray) -> list[int]:
    """Return an order of the rows of ``points`` in which consecutive rows are close.

    This is the greedy heuristic for the shortest Hamiltonian path: it keeps adding the shortest edge that
    makes neither a fork nor a cycle. The path starts from the end with the larger sum.
    """
    count = len(points)
    neighbours: list[list[int]] = [[] for _ in range(count)]
    components = DisjointSet(range(count))
    shortest_first = np.argsort(pdist(points), kind="stable")
    ones, others = np.triu_indices(count, 1)  # the two ends of each edge, in the order of pdist
    for one, other in zip(ones[shortest_first], others[shortest_first], strict=True):
        if len(neighbours[one]) < 2 and len(neighbours[other]) < 2 and components.merge(one, other):
            neighbours[one].append(int(other))
            neighbours[other].append(int(one))
            if components.n_subsets == 1:
                break
    ends = [point for point in range(count) if len(neighbours[point]) == 1]
    path = [max(ends, key=lambda point: points[point].sum())]
    while len(path) < count:
        path.append(next(point for point in neighbours[path[-1]] if point not in path[-2:]))
    return path


def _choose_threshold(steps: np.ndarray) -> tuple[float, pd.DataFrame]:
    """Return the length above which the path's ``steps`` are cut, and a table of the thresholds tried.

    The threshold falls from the longest step to the next longest, for as long as the BIC falls.
    """
    thresholds = np.sort(steps)[::-1][:-1]
    chosen = thresholds[0]
    lowest_bic = None
    tried = []
    for threshold in thresholds:
        kept = steps[steps <= threshold]
        clusters = len(steps) - len(kept) + 1
        with np.errstate(divide="ignore"):
            bic = len(steps) * np.log(kept.var(ddof=1)) + 2 * clusters * np.log(len(steps))
        tried.append({"clusters": clusters, "threshold": threshold, "bic": bic})
        if lowest_bic is not None and not bic < lowest_bic:
            break
        chosen = threshold
        lowest_bic = bic
    return float(chosen), pd.DataFrame(tried)
