"""Running chains a piece at a time."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smilesnb._display import Card, Displayed
from smilesnb._errors import DataError, DateLike, whole_number
from smilesnb.core._fit import SampledFit
from smilesnb.core._model import Model, resolve_seed
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._diagnostics import diagnostics_table

_MOST_BYTES, _BYTES_PER_ITERATION = 1_500_000_000, 200  # a byte a day, and the traces and parameters
_BRIEF = 0.02  # seconds; pieces this short cost more to start than Ctrl-C gains by them
_BLOCK = 1_000  # iterations that are tallied once, for all later snapshots
_MUST_FINISH = ContextVar("must_finish", default=False)


class Proposed(NamedTuple):
    """One chain's last proposal. Its curves are by day, in the terms of `Run.observed`."""

    words: str  # as in "add a change point on 2020-04-01"
    probability: float  # of acceptance
    verdict: str  # as in "accepted"
    before: np.ndarray
    proposed: np.ndarray


class Tally(NamedTuple):
    """The change points of some iterations."""

    by_iteration: np.ndarray  # their number, a row a chain
    by_day: np.ndarray  # their number in all chains, from day 1 on


class Run:
    """The chains of one fit. The result must not depend on how the iterations are split into pieces.

    A model supplies `step`, which writes each iteration to `starts` and `traces`, warm-up included, and
    `fit`.
    """

    most_cells = math.inf  # chains x iterations x days in 1 GB, if a run keeps more than `starts` a day

    def __init__(self, series: CaseSeries, seed: int, chains: int, warmup: int, draws: int) -> None:
        if chains * (warmup + draws) * len(series) > self.most_cells:
            raise DataError(
                f"{chains} chains of {draws:,} draws over {len(series):,} days need more than 1 GB. "
                "Lower draws or chains, or choose a shorter window."
            )
        if chains * (warmup + draws) * (len(series) + _BYTES_PER_ITERATION) > _MOST_BYTES:
            raise DataError(
                f"{chains} chains of {draws:,} draws over {len(series):,} days would need several gigabytes. "
                "Ask for fewer draws or chains, or choose a shorter window."
            )
        self.series, self.seed, self.warmup, self.total = series, seed, warmup, warmup + draws
        self.rngs = [np.random.default_rng([seed, 0, chain]) for chain in range(chains)]
        self.iteration = 0
        self.starts = np.zeros((chains, self.total, len(series)), dtype=bool)
        self.traces = {"log_posterior": np.zeros((chains, self.total))}
        self.accepted = np.zeros((chains, self.total))  # the share of each iteration's proposals accepted
        self.tallies: dict[tuple[int, int], Tally] = {}

    def advance(self, iterations: int) -> Snapshot:
        """Move every chain on, and return the state of the run."""
        stop = min(self.iteration + iterations, self.total)
        if stop > self.iteration:
            for chain in range(len(self.rngs)):
                self.step(chain, self.iteration, stop)
        self.iteration = stop
        curves = np.array([self.curve(chain) for chain in range(len(self.rngs))])
        return Snapshot(self, stop, self.describe_moves(), curves, self.proposals())

    def tally(self, first: int, stop: int) -> Tally:
        """Count the change points of iterations ``first`` to ``stop - 1``, which must have been made."""
        parts = []
        for ends in pairwise([first, *range(first - first % _BLOCK + _BLOCK, stop, _BLOCK), stop]):
            points = self.starts[:, slice(*ends), 1:]
            parts.append(self.tallies.get(ends) or Tally(points.sum(axis=2), points.sum(axis=(0, 1))))
            if points.shape[1] == _BLOCK:
                self.tallies[ends] = parts[-1]
        by_iteration, by_day = zip(*parts, strict=True)
        return Tally(np.hstack(by_iteration), np.sum(by_day, axis=0))

    def to_the_end(self) -> Iterator[Snapshot]:
        """Make the remaining iterations, in pieces that grow while they are quick."""
        piece = math.ceil(self.total / 20)
        while self.iteration < self.total:
            began = time.monotonic()
            snapshot = self.advance(piece)
            piece *= 5 if time.monotonic() - began < _BRIEF else 1
            yield snapshot

    def step(self, chain: int, first: int, stop: int) -> None:
        """Make iterations ``first`` to ``stop - 1`` of one chain."""
        raise NotImplementedError

    def observed(self) -> pd.Series:
        """What the chains fit their curves to, by date, under its name in words."""
        return self.series.daily.rename("New cases")

    def curve(self, chain: int) -> np.ndarray:
        """What one chain now expects of `observed` on each day; NaN where it says nothing."""
        return np.full(len(self.series), np.nan)

    def describe_moves(self) -> tuple[str, ...]:
        """Each chain's last move in words, for a sampler that can say."""
        return tuple(
            f"Proposed to {move.words}, with acceptance probability {move.probability:.2g}: {move.verdict}."
            for move in self.proposals()
        )

    def proposals(self) -> tuple[Proposed, ...]:
        """Each chain's last proposal, for a sampler that makes one an iteration."""
        return ()

    def fit(self, kept: slice) -> SampledFit:
        """The fit from the iterations ``kept``. It must leave the chains' generators alone."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot(Displayed):
    """The chains as they stood after some iterations.

    Attributes
    ----------
    iteration : int
        Iterations made by each chain, warm-up included.
    moves : tuple of str
        Each chain's last move in words; empty if the sampler has no single move to tell.
    """

    _run: Run
    iteration: int
    moves: tuple[str, ...]
    _curves: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    _proposals: tuple[Proposed, ...] = ()

    @property
    def curves(self) -> pd.DataFrame:
        """By date: what the chains fit, then each chain's fitted curve now, under its number from 1."""
        table = pd.DataFrame(dict(enumerate(self._curves, 1)), self.series.dates)
        return pd.concat([self._run.observed(), table], axis=1)

    @property
    def series(self) -> CaseSeries:
        """The series that is being fitted."""
        return self._run.series

    @property
    def total(self) -> int:
        """The iterations that each chain will make, warm-up included."""
        return self._run.total

    @property
    def warmup(self) -> int:
        """The number of first iterations that are discarded."""
        return self._run.warmup

    @property
    def done(self) -> bool:
        """Whether the run is complete."""
        return self.iteration == self.total

    @property
    def starts(self) -> np.ndarray:
        """A boolean (chain, iteration, day) array that is True where a segment starts, day 0 included."""
        view = self._run.starts[:, : self.iteration]
        view.flags.writeable = False
        return view

    @property
    def current(self) -> list[pd.DatetimeIndex]:
        """Each chain's change points now."""
        return [self.series.dates[starts][1:] for starts in self.starts[:, -1]]

    @cached_property
    def traces(self) -> dict[str, np.ndarray]:
        """A (chain, iteration) array for each traced quantity, warm-up included."""
        traces = {name: trace[:, : self.iteration].copy() for name, trace in self._run.traces.items()}
        return {"change_point_count": self._run.tally(0, self.iteration).by_iteration, **traces}

    @property
    def inclusion(self) -> pd.Series:
        """Inclusion probabilities from the kept draws, or from the later half of an unfinished warm-up."""
        draws, by_day = self._run.tally(self._kept.start, self._kept.stop)
        return pd.Series(np.r_[0.0, by_day / draws.size], self.series.dates, name="inclusion")

    @property
    def acceptance(self) -> float:
        """The share of proposals accepted, over the same iterations as `inclusion`."""
        return float(self._run.accepted[:, self._kept].mean())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``r_hat`` and ``ess`` of each trace, over the same iterations as `inclusion`."""
        return diagnostics_table({name: trace[:, self._kept] for name, trace in self.traces.items()})

    def fit(self) -> SampledFit:
        """The fit from the draws so far. After the last snapshot it is what ``model.fit`` returns."""
        fit = self._run.fit(self._kept)
        facts: dict[str, Any] = {"acceptance": self.acceptance}
        if not self.done:
            stage = ", during warm-up" if self.iteration <= self.warmup else ""
            stopped = f"The run was stopped after {self.iteration:,} of {self.total:,} iterations{stage}."
            facts["warnings"] = [*fit.run_warnings, stopped]
        return replace(fit, facts=fit.facts | facts)

    @property
    def _kept(self) -> slice:
        return slice(self.warmup if self.iteration > self.warmup else self.iteration // 2, self.iteration)

    def _card(self) -> Card:
        dates = [", ".join(points.strftime("%Y-%m-%d")) for points in self.current]
        table = pd.DataFrame({"chain": range(1, len(dates) + 1), "change points": dates})
        return Card(f"Iteration {self.iteration:,} of {self.total:,}", {"Chains": table}, self.moves)


@contextmanager
def complete_fits_only() -> Iterator[None]:
    """Within this block, Ctrl-C during a fit raises KeyboardInterrupt instead of returning the draws so far.

    Work that is made of many fits needs this. It would otherwise take a shortened fit for a finished one,
    and go on to the next.
    """
    token = _MUST_FINISH.set(True)
    try:
        yield
    except SystemError as error:
        # Ctrl-C arrives wrapped in SystemErrors if numba is just then returning a tuple that holds an array.
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
    finally:
        _MUST_FINISH.reset(token)


class SampledModel(Model):
    """A model that is fitted by running chains."""

    def sample(
        self,
        series: CaseSeries,
        *,
        seed: int | None = None,
        change_points: Iterable[DateLike] | None = None,
        every: int | None = None,
    ) -> Iterator[Snapshot]:
        """Make the same run as `fit`, yielding a `Snapshot` after ``every`` iterations (a twentieth)."""
        run = self.copy().start(series, resolve_seed(seed), change_points)
        piece = math.ceil(run.total / 20) if every is None else whole_number(every, "every", 1)
        return (run.advance(piece) for _ in range(0, run.total, piece))

    def fit(
        self,
        series: CaseSeries,
        *,
        seed: int | None = None,
        change_points: Iterable[DateLike] | None = None,
    ) -> SampledFit:
        """Fit the model. Ctrl-C returns the draws so far, with a warning.

        Parameters
        ----------
        series : CaseSeries
        seed : int, optional
            The same seed gives the same fit. Without one, ``fit.seed`` records the one chosen.
        change_points : list of dates, optional
            Fixes the segmentation; ``[]`` means one segment.
        """
        run = self.copy().start(series, resolve_seed(seed), change_points)
        latest = None
        try:
            for snapshot in run.to_the_end():
                latest = snapshot
        except KeyboardInterrupt:
            if latest is None or _MUST_FINISH.get():
                raise
            warnings.warn("Interrupted: the fit holds the draws made so far.", stacklevel=2)
        assert latest is not None  # every model's draws are at least 1
        return latest.fit()

    def start(self, series: CaseSeries, seed: int, change_points: Iterable[DateLike] | None) -> Run:
        """Check the input and set up the chains. `sample` and `fit` call this."""
        raise NotImplementedError
