"""One model fitted to many regions."""

import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from pathlib import Path

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, reason_for
from smilesnb.batch._cache import file_name, is_saved
from smilesnb.batch._tasks import run_tasks
from smilesnb.batch._trends import for_reading, trend_table, trends_of
from smilesnb.core._fit import Fit
from smilesnb.core._model import Model, resolve_seed
from smilesnb.models import load_fit
from smilesnb.series._series import CaseSeries, joint_credit, require_regions

_MAX_SHOWN = 60  # the number of regions that a result's display lists


class _ByRegion(Displayed, Mapping[str, Fit]):
    """The display that `Fits` and `SavedFits` share."""

    failures: dict[str, str]
    regions: dict[str, CaseSeries]

    @property
    def credit(self) -> str:
        """The sources of the data."""
        return joint_credit(self.regions.values())

    def _card(self) -> Card:
        shown = {name: trends_of(self[name]) for name in list(self)[:_MAX_SHOWN]}
        table = for_reading(trend_table({name: part.row() for name, part in shown.items()}))
        has_r = any(part.r_assumes for part in shown.values())
        table = table[["date", "R (95% interval)", "trend"] if has_r else []]
        table["change points"] = [len(part.change_dates) for part in shown.values()]
        table["latest change"] = [part.change_dates.max() for part in shown.values()]
        table["warnings"] = [len(part.warnings) for part in shown.values()]

        notes = [f"The first {_MAX_SHOWN} are shown."] if len(self) > _MAX_SHOWN else []
        if silent := [str(name) for name, part in shown.items() if part.nobody_infectious.all()]:
            notes.append(f"Nobody is known to have been infectious in {', '.join(silent)}, so there is no R.")
        if has_r:
            notes.append(
                "R is for the last date that the data inform. sm.situation(fits) gives a full report."
            )
        failed = [f"{name} was not fitted. {reason}" for name, reason in self.failures.items()]
        return Card(f"Fits of {len(self):,} regions", {"Regions": table}, notes, failed)

    def __repr__(self) -> str:
        return self._card().text(_MAX_SHOWN)


class Fits(dict[str, Fit], _ByRegion):
    """A dict of fits by region.

    Attributes
    ----------
    failures : dict
        The reason for each region that has no fit.
    regions : dict
        The series of every region, fitted or not.
    """

    __repr__ = _ByRegion.__repr__


class SavedFits(_ByRegion):
    """Fits by region, each read from its file when it is asked for.

    Attributes
    ----------
    paths : dict
        Each region's file.
    failures : dict
        The reason for each region that has no fit.
    regions : dict
        The series of every region, fitted or not.
    """

    def __init__(self, paths: dict[str, Path]) -> None:
        self.paths = paths

    def __getitem__(self, name: str) -> Fit:
        return load_fit(self.paths[name])

    def __contains__(self, name: object) -> bool:
        return name in self.paths

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths)

    def __len__(self) -> int:
        return len(self.paths)


def fit_many(
    model: Model,
    regions: Mapping[str, CaseSeries],
    seed: int | None = 1,
    executor: Executor | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Fits | SavedFits:
    """Fit one model to every region. Each result equals ``model.fit(series, seed=seed)``.

    A region that fails is left out, with a warning, and the result's ``failures`` says why.

    Parameters
    ----------
    model : Model
    regions : mapping of name to CaseSeries
        From `load_states` or `read_regions`, for instance.
    seed : int or None
        None draws a fresh one, which a later run cannot resume from.
    executor : concurrent.futures.Executor or Dask client, optional
        By default, a process on each core.
    folder : path, optional
        Each fit is saved there as it finishes, and is not held in memory. The same call again fits only what
        is missing. Other data, settings, seeds or versions of smilesnb get files of their own.
    progress : bool
        Whether to show a progress bar.
    """
    if not isinstance(model, Model):
        raise DataError(f"model must be a model such as sm.BayesSMILES(), not {model!r}.")
    require_regions(regions)
    model = model.copy()
    seed = resolve_seed(seed)
    paths: dict[str, Path] = {}
    if folder is not None:
        directory = Path(folder).expanduser()
        directory.mkdir(parents=True, exist_ok=True)
        paths = {name: directory / file_name(model, name, series, seed) for name, series in regions.items()}
    saved = {name for name, path in paths.items() if is_saved(path)}
    tasks = {name: (model, series, seed) for name, series in regions.items() if name not in saved}

    fits = {}
    reasons = {}
    for name, outcome in run_tasks(fit_one, tasks, executor, progress, type(model).__name__):
        if isinstance(outcome, BaseException):
            reasons[name] = reason_for(outcome)
        elif paths:
            outcome.save(paths[name])
        else:
            fits[name] = outcome

    # The tasks finish in any order, but the result keeps that of the regions.
    fitted = [name for name in regions if name not in reasons]
    result: Fits | SavedFits
    if paths:
        result = SavedFits({name: paths[name] for name in fitted})
    else:
        result = Fits({name: fits[name] for name in fitted})
    result.regions = dict(regions)
    result.failures = {name: reasons[name] for name in regions if name in reasons}
    if reasons:
        listed = " ".join(f"{name}: {reason}" for name, reason in list(result.failures.items())[:3])
        warnings.warn(
            f"{len(reasons):,} of {len(regions):,} regions were not fitted; see .failures. {listed}",
            stacklevel=2,
        )
    return result


def fit_one(model: Model, series: CaseSeries, seed: int) -> Fit:
    """Fit one region. This is the task that a worker runs."""
    return model.fit(series, seed=seed)
