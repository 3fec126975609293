"""Running Markov chains in batches of iterations, so that a run can be watched or interrupted.

A `SampledModel` starts a `Run`, which holds the chains. Each batch gives a `Snapshot`, and any snapshot can
be turned into a fit.
"""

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

_MOST_BYTES = 1_500_000_000  # of memory for one run
_BYTES_PER_ITERATION = 200  # for its traces and parameters; its segmentation adds a byte for each day
_DEFAULT_BATCHES = 20
_QUICK_BATCH_SECONDS = 0.02  # After a quicker batch the next is longer, as Ctrl-C will still act promptly.
_TALLY_BLOCK = 1_000  # The change points in each block of this many iterations are counted only once.
_MUST_FINISH = ContextVar("must_finish", default=False)  # see `complete_fits_only`


class Proposed(NamedTuple):
    """One chain's latest Metropolis-Hastings proposal, for display."""

    words: str  # as in "add a change point on 2020-04-01"
    probability: float  # of acceptance
    verdict: str  # as in "accepted"
    before: np.ndarray  # the chain's `Run.curve` before the proposal
    proposed: np.ndarray  # the curve if the proposal is accepted


class Tally(NamedTuple):
    """The number of change points in a range of iterations."""

    by_iteration: np.ndarray  # (chain, iteration)
    by_day: np.ndarray  # (days - 1,): from day 1 on, summed over the chains and iterations


class Run:
    """The chains of one fit. The result must not depend on how the iterations are split into batches.

    A model's subclass supplies `step` and `fit`. `step` writes each iteration, warm-up included, to
    ``starts``, ``traces`` and ``accepted``.

    Attributes
    ----------
    iteration, warmup, total : int
        The iterations that each chain has made, will discard, and will make in all.
    rngs : list of Generator
        Each chain's random number generator.
    starts : ndarray
        A boolean ``(chain, iteration, day)`` array that is True where a segment starts, day 0 included.
    traces : dict
        A ``(chain, iteration)`` array for each monitored quantity.
    accepted : ndarray
        The share of each iteration's proposals that was accepted, of shape ``(chain, iteration)``.
    """

    # A subclass that stores more for each day sets this to the chains x iterations x days that fill 1 GB.
    most_cells = math.inf

    def __init__(self, series: CaseSeries, seed: int, chains: int, warmup: int, draws: int) -> None:
        all_iterations = chains * (warmup + draws)
        if all_iterations * len(series) > self.most_cells:
            raise DataError(
                f"{chains} chains of {draws:,} draws over {len(series):,} days need more than 1 GB. "
                "Lower draws or chains, or choose a shorter window."
            )
        if all_iterations * (len(series) + _BYTES_PER_ITERATION) > _MOST_BYTES:
            raise DataError(
                f"{chains} chains of {draws:,} draws over {len(series):,} days would need several gigabytes. "
                "Ask for fewer draws or chains, or choose a shorter window."
            )
        self.series = series
        self.seed = seed
        self.warmup = warmup
        self.total = warmup + draws
        self.rngs = [np.random.default_rng([seed, 0, chain]) for chain in range(chains)]
        self.iteration = 0
        self.starts = np.zeros((chains, self.total, len(series)), dtype=bool)
        self.traces = {"log_posterior": np.zeros((chains, self.total))}
        self.accepted = np.zeros((chains, self.total))
        self.tallies: dict[tuple[int, int], Tally] = {}  # of whole blocks, by (first, stop)

    def advance(self, iterations: int) -> Snapshot:
        """Make up to ``iterations`` more iterations of every chain, and return the state of the run."""
        stop = min(self.iteration + iterations, self.total)
        if stop > self.iteration:
            for chain in range(len(self.rngs)):
                self.step(chain, self.iteration, stop)
        self.iteration = stop
        curves = np.array([self.curve(chain) for chain in range(len(self.rngs))])
        return Snapshot(self, stop, self.describe_moves(), curves, self.proposals())

    def tally(self, first: int, stop: int) -> Tally:
        """Count the change points of iterations ``first`` to ``stop - 1``, which must have been made."""
        next_block = first - first % _TALLY_BLOCK + _TALLY_BLOCK
        parts = []
        for begin, end in pairwise([first, *range(next_block, stop, _TALLY_BLOCK), stop]):
            part = self.tallies.get((begin, end))
            if part is None:
                change_points = self.starts[:, begin:end, 1:]
                part = Tally(by_iteration=change_points.sum(axis=2), by_day=change_points.sum(axis=(0, 1)))
                if change_points.shape[1] == _TALLY_BLOCK:
                    self.tallies[begin, end] = part
            parts.append(part)
        return Tally(
            by_iteration=np.hstack([part.by_iteration for part in parts]),
            by_day=np.sum([part.by_day for part in parts], axis=0),
        )

    def to_the_end(self, last: int | None = None) -> Iterator[Snapshot]:
        """Make the remaining iterations, yielding a snapshot after each batch. Quick batches get longer.

        ``last``, which is at most ``total``, ends the run early at that iteration.
        """
        last = last or self.total
        batch = math.ceil(self.total / _DEFAULT_BATCHES)
        while self.iteration < last:
            began = time.monotonic()
            snapshot = self.advance(min(batch, last - self.iteration))
            if time.monotonic() - began < _QUICK_BATCH_SECONDS:
                batch *= 5
            yield snapshot

    def step(self, chain: int, first: int, stop: int) -> None:
        """Make iterations ``first`` to ``stop - 1`` of one chain."""
        raise NotImplementedError

    def observed(self) -> pd.Series:
        """Return the data that the chains fit, by date. The series' name is a label for plots."""
        return self.series.daily.rename(f"New {self.series.outcome}")

    def curve(self, chain: int) -> np.ndarray:
        """Return one chain's current fitted value of `observed` for each day; NaN where it has none."""
        return np.full(len(self.series), np.nan)

    def describe_moves(self) -> tuple[str, ...]:
        """Return a sentence about each chain's latest proposal, if the sampler has `proposals`."""
        return tuple(
            f"Proposed to {move.words}, with acceptance probability {move.probability:.2g}: {move.verdict}."
            for move in self.proposals()
        )

    def proposals(self) -> tuple[Proposed, ...]:
        """Return each chain's latest proposal. It is empty unless each iteration makes exactly one."""
        return ()

    def fit(self, kept: slice) -> SampledFit:
        """Return the fit from the iterations ``kept``. It must not draw from ``rngs``."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot(Displayed):
    """The state of the chains after some iterations.

    Attributes
    ----------
    iteration : int
        Iterations made by each chain, warm-up included.
    moves : tuple of str
        Each chain's latest move in words; empty unless the sampler makes one move in each iteration.
    """

    _run: Run
    iteration: int
    moves: tuple[str, ...]
    _curves: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    _proposals: tuple[Proposed, ...] = ()

    @property
    def curves(self) -> pd.DataFrame:
        """A table by date of the data that are fitted, then each chain's curve, in columns 1, 2, ..."""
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
        """Each chain's latest change points."""
        return [self.series.dates[starts][1:] for starts in self.starts[:, -1]]

    @cached_property
    def traces(self) -> dict[str, np.ndarray]:
        """A (chain, iteration) array for each traced quantity, warm-up included."""
        traces = {name: trace[:, : self.iteration].copy() for name, trace in self._run.traces.items()}
        return {"change_point_count": self._run.tally(0, self.iteration).by_iteration, **traces}

    @property
    def inclusion(self) -> pd.Series:
        """The probability of a change point on each date.

        It uses the iterations after warm-up or, during warm-up, the later half of those made.
        """
        tally = self._run.tally(self._kept.start, self._kept.stop)
        draw_count = tally.by_iteration.size
        return pd.Series(np.r_[0.0, tally.by_day / draw_count], self.series.dates, name="inclusion")

    @property
    def acceptance(self) -> float:
        """The share of proposals accepted, over the same iterations as `inclusion`."""
        return float(self._run.accepted[:, self._kept].mean())

    @property
    def diagnostics(self) -> pd.DataFrame:
        """``r_hat`` and ``ess`` of each trace, over the same iterations as `inclusion`."""
        return diagnostics_table({name: trace[:, self._kept] for name, trace in self.traces.items()})

    def fit(self) -> SampledFit:
        """Return the fit from the draws so far. After the last snapshot it is what ``model.fit`` returns."""
        fit = self._run.fit(self._kept)
        facts: dict[str, Any] = {"acceptance": self.acceptance}
        if not self.done:
            stage = ", during warm-up" if self.iteration <= self.warmup else ""
            stopped = f"The run was stopped after {self.iteration:,} of {self.total:,} iterations{stage}."
            facts["warnings"] = [*fit.run_warnings, stopped]
        return replace(fit, facts=fit.facts | facts)

    @property
    def _kept(self) -> slice:
        """The iterations that estimates are made from."""
        first = self.warmup if self.iteration > self.warmup else self.iteration // 2
        return slice(first, self.iteration)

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
    """A model that is fitted by Markov chain Monte Carlo (MCMC)."""

    def sample(
        self,
        series: CaseSeries,
        *,
        seed: int | None = None,
        change_points: Iterable[DateLike] | None = None,
        every: int | None = None,
    ) -> Iterator[Snapshot]:
        """Make the same run as `fit`, yielding a `Snapshot` after each ``every`` iterations.

        By default there are about twenty snapshots.
        """
        run = self.copy().start(series, resolve_seed(seed), change_points)
        batch = math.ceil(run.total / _DEFAULT_BATCHES) if every is None else whole_number(every, "every", 1)
        return (run.advance(batch) for _ in range(0, run.total, batch))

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
