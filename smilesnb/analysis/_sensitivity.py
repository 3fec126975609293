"""Prior sensitivity analysis: how the change points depend on one of a model's settings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError
from smilesnb.core._chains import SampledModel
from smilesnb.core._model import resolve_seed
from smilesnb.series._series import CaseSeries

DEFAULT_VALUES = {
    "sigma2": (1e-5, 3e-5, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1),
    "omega": (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3),
}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """The same series fitted with each value of one setting.

    Attributes
    ----------
    inclusion : DataFrame
        The probability that a segment starts on a date: a row per date and a column per value.
    change_points : DataFrame
        Every fit's table of change points, indexed by the setting's value.
    summary : DataFrame
        By value, the number of ``change_points``, and whether the chains ``converged``.
    series : CaseSeries
    seed : int
    """

    inclusion: pd.DataFrame
    change_points: pd.DataFrame
    summary: pd.DataFrame
    series: CaseSeries
    seed: int

    @property
    def setting(self) -> str:
        """The name of the setting that was varied."""
        return str(self.summary.index.name)

    @property
    def warnings(self) -> list[str]:
        """A warning that names the values whose chains have not converged, if there are any."""
        values = ", ".join(f"{value:g}" for value in self.summary.index[~self.summary["converged"]])
        warning = f"The chains have not converged for {self.setting} = {values}. Do not rely on those rows."
        return [warning] if values else []

    def _card(self) -> Card:
        title = f"Sensitivity to {self.setting}: {self.series.name}"
        return Card(title, {"Fits": self.summary}, warnings=self.warnings)


def sensitivity(
    model: SampledModel,
    series: CaseSeries,
    setting: str,
    values: Iterable[float] | None = None,
    *,
    seed: int | None = None,
) -> Sensitivity:
    """Fit ``model`` with each value of one setting, the others staying as they are.

    Parameters
    ----------
    model : BayesSMILES, JointSIR, Renewal or BayesSMEG
    series : CaseSeries
    setting : str
        The name of a numeric setting.
    values : sequence of float, optional
        "sigma2" and "omega" have default values, which span several powers of ten.
    seed : int, optional
        The seed of every fit.
    """
    *_, result = sweep(model, series, setting, values, seed)
    assert result is not None
    return result


def sweep(
    model: SampledModel, series: CaseSeries, setting: str, values: Iterable[float] | None, seed: int | None
) -> Iterator[Sensitivity | None]:
    """Run `sensitivity` in steps, so that an app can show progress or stop it.

    After each batch of iterations, yield the result of the fits that are complete, or None if none is.
    """
    if not isinstance(model, SampledModel):
        raise DataError(f"{type(model).__name__} has no inclusion probabilities. Choose a Bayesian model.")
    model.require_setting(setting)
    grid = np.unique(np.array(list(DEFAULT_VALUES.get(setting, ()) if values is None else values)))
    if not len(grid) or grid.dtype.kind not in "if":
        raise DataError(f"Give the values of {setting} to try, as a list of numbers.")
    variants = {value: model.copy(**{setting: value}) for value in grid.tolist()}
    seed = resolve_seed(seed)
    result = None
    inclusion = {}
    change_points = {}
    summary = {}
    for value, variant in variants.items():
        for snapshot in variant.sample(series, seed=seed):  # noqa: B007
            yield result
        fit = snapshot.fit()
        inclusion[value] = fit.inclusion
        change_points[value] = fit.change_points
        summary[value] = {"change_points": len(change_points[value]), "converged": fit.converged}
        result = Sensitivity(
            inclusion=pd.DataFrame(inclusion).rename_axis(columns=setting),
            change_points=pd.concat(change_points, names=[setting, None]).droplevel(1),
            summary=pd.DataFrame.from_dict(summary, orient="index").rename_axis(setting),
            series=series,
            seed=seed,
        )
    yield result
