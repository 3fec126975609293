"""The CSAS paper's three classes of noisy sigmoids (section 3)."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, as_day, whole_number
from smilesnb.datasets._simulation import generator
from smilesnb.series._history import History
from smilesnb.series._repairs import Repaired, Repairs
from smilesnb.series._series import CaseSeries


class _Curve(NamedTuple):
    """The sigmoid ``height * Φ(offset + slope * t)``, whose parameters are the paper's β2, β3 and β4."""

    height: float
    offset: float
    slope: float


# Class k, counted from 0, is zero for the first k thirds of the days.
_CLASSES = (_Curve(10.0, -4.0, 0.05), _Curve(20.0, -3.0, 0.03), _Curve(5.0, -2.0, 0.07))


@dataclass(frozen=True, eq=False, repr=False)
class CurveSimulation(Displayed):
    """Simulated regions, with their true classes and curves.

    Attributes
    ----------
    regions : dict
        A series by name. The noise is on the log of the total, so totals are not whole and can fall.
    classes : list of lists of str
        The true clusters.
    curves : DataFrame
        A row per class: the ``start`` of its sigmoid, which is its change point unless it is the first day,
        and the sigmoid's ``height``, ``offset`` and ``slope``, with t = 1 on that day.
    """

    regions: dict[str, CaseSeries]
    classes: list[list[str]]
    curves: pd.DataFrame

    def _card(self) -> Card:
        table = self.curves.assign(regions=[len(names) for names in self.classes])
        return Card("Simulated curves", {"True classes": table})


def simulate_curves(
    sizes: Sequence[int] = (1, 10, 15),
    *,
    seed: int | None = None,
    days: int = 150,
    sigma: float = 0.5,
    start: DateLike = "2020-03-01",
) -> CurveSimulation:
    """Simulate regions whose log(1 + cumulative cases) follows one of three sigmoids (equation 12).

    Parameters
    ----------
    sizes : three ints
        The number of regions in each class. The paper has (1, 10, 15) with 150 days, (5, 20, 30) with 210,
        and (20, 100, 200) with 300.
    seed : int, optional
    days : int
    sigma : float
        The standard deviation of the noise, which starts with the sigmoid. The paper tries 0.1 to 1.
    start : date
        The first day.
    """
    if np.shape(sizes) != (len(_CLASSES),):
        raise DataError(f"sizes must be three numbers of regions, such as (1, 10, 15), not {sizes!r}.")
    counts = [whole_number(size, "Each of sizes", 1, 10_000) for size in sizes]
    days = whole_number(days, "days", 3, 100_000)
    if not (isinstance(sigma, numbers.Real) and 0 <= float(sigma) <= 2):
        raise DataError(f"sigma must be a number from 0 to 2, not {sigma!r}.")
    rng = generator(seed)
    dates = pd.date_range(as_day(start, "start"), periods=days, name="date")
    onsets = np.arange(len(_CLASSES)) * days // len(_CLASSES)
    no_flags = pd.DataFrame({"start": dates[:0], "end": dates[:0], "kind": "", "note": ""})

    regions: dict[str, CaseSeries] = {}
    classes: list[list[str]] = [[] for _ in _CLASSES]
    class_of_region = rng.permutation(np.repeat(range(len(_CLASSES)), counts))
    for number, k in enumerate(class_of_region, start=1):
        curve = _CLASSES[k]
        time = np.arange(1, days - onsets[k] + 1)
        log_totals = curve.height * ndtr(curve.offset + curve.slope * time) + rng.normal(0, sigma, len(time))
        table = pd.DataFrame({"cases": np.r_[np.zeros(onsets[k]), np.expm1(log_totals)]}, dates)
        # Falls and jumps are this model's noise, not reporting anomalies to be flagged.
        unrepaired = Repaired(np.diff(table["cases"], prepend=0.0), 0.0, no_flags)
        history = History(table, repairs=Repairs(revisions=False, gaps=False), stored=unrepaired)
        name = f"Region {number}"
        regions[name] = CaseSeries(history, name)
        classes[k].append(name)
    curves = pd.DataFrame(_CLASSES).rename_axis("class")
    curves.insert(0, "start", dates[onsets])
    return CurveSimulation(regions, classes, curves)
