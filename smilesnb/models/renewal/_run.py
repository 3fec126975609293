"""The chains of a Renewal fit, whose stretches are joined into one path of R for each draw."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from smilesnb._errors import DataError
from smilesnb.core._chains import Run, Snapshot
from smilesnb.core._compile import one_thread
from smilesnb.core._intervals import Intervals
from smilesnb.models.renewal._events import abrupt_changes, by_week
from smilesnb.models.renewal._intervals import read_intervals
from smilesnb.models.renewal._linear import Linear, linearise
from smilesnb.models.renewal._result import RenewalFit
from smilesnb.models.renewal._sampler import Record
from smilesnb.models.renewal._stretches import FADE, LEEWAY, cut, error_variance
from smilesnb.models.renewal._surrogate import State
from smilesnb.series._series import CaseSeries
from smilesnb.summaries._diagnostics import quick_ess

_WARMUP = 24
# The chains go on, up to this many times as long, until the draws kept are worth enough fresh ones: for every
# week's R, and in a series of one stretch for the traces too.
_MOST_EFFORT, _WEEKLY_WORTH, _TRACED_WORTH = 8, 150, 470
_MOST_DOUBT = 3  # deviations
_MOST_VARIANCE = 2.0  # of a report's log, given those before it; the first ones would have no useful mean
_LARGEST_LOG = 30


@dataclass(frozen=True)
class Chains:
    """One stretch's model, and each chain's state, generator and draws."""

    linear: Linear
    states: list[State]
    rngs: list[np.random.Generator]
    records: list[Record]

    def kept(self, iterations: slice) -> Record:
        """Those draws of all chains, one chain after another."""
        fields = zip(*self.records, strict=True)
        return Record(*(np.concatenate([part[iterations] for part in parts]) for parts in fields))

    def expected(self, chain: int, iteration: int) -> np.ndarray:
        """Each report's expected local cases in one draw, before glitches and the errors of reporting."""
        linear, record, stretch = self.linear, self.records[chain], self.linear.stretch
        weights, steps = record.weights[iteration], record.steps[iteration]
        logs = linear.point.log_counts - linear.response + steps @ linear.terms.shapes[: len(steps)]
        logs += (weights @ linear.effects.shapes[: len(weights)])[: len(logs)]
        errors = error_variance(np.exp(record.log_sizes[iteration]), stretch.last - stretch.first + 1)
        return np.exp(logs + errors / 2)

    def lengthened(self, warmup: int, traced: bool) -> "Chains":
        """Go on until the draws are worth enough, and thin them evenly to as many as there were."""
        linear, records, thinned = self.linear, self.records, self
        draws = made = len(records[0].accepted) - warmup
        wanted = min(_TRACED_WORTH, draws * len(records) // 2)
        while made < _MOST_EFFORT * draws and wanted >= _WEEKLY_WORTH:
            traces, weeks = thinned.worth(warmup)
            short = max(_WEEKLY_WORTH / weeks, (wanted if traced else _WEEKLY_WORTH) / traces)
            if short <= 1:
                break
            more = min(round(made * np.clip(1.2 * (short - 1), 0.2, 1)), _MOST_EFFORT * draws - made)
            records, made = list(records), made + more
            for chain, (state, rng) in enumerate(zip(self.states, self.rngs, strict=True)):
                linear.advance(state, extra := linear.record(more), range(more), rng, unchecked=0)
                records[chain] = Record(*map(np.concatenate, zip(records[chain], extra, strict=True)))
            rows = np.r_[:warmup, warmup + np.linspace(0, made - 1, draws).round().astype(int)]
            thinned = replace(self, records=[Record(*(part[rows] for part in record)) for record in records])
        return thinned

    def worth(self, warmup: int) -> tuple[float, float]:
        """The least ESS of the quantities that a fit traces, and that of any week's R."""
        kept, stretch = self.kept(slice(warmup, None)), self.linear.stretch
        log_r, steps = (
            x(kept)[:, stretch.days >= stretch.seam] for x in (self.linear.log_r, self.linear.steps)
        )
        traces = [kept.log_posterior, (steps != 0).sum(axis=1), log_r.mean(axis=1), log_r[:, -1]]
        table = np.column_stack([*traces, by_week(log_r)])
        worth = quick_ess(table.reshape(len(self.records), -1, table.shape[1]))
        return worth[: len(traces)].min(), worth[len(traces) :].min()


class RenewalRun(Run):
    """The state of each chain in each stretch, and the draws so far."""

    most_cells = 20_000_000  # at about 70 bytes each

    @one_thread
    def __init__(self, model: Any, series: CaseSeries, seed: int, fixed: np.ndarray | None) -> None:
        super().__init__(series, seed, model.chains, _WARMUP, model.draws)
        self.model, self.fixed = model, fixed
        self.intervals, self.notes = read_intervals(model, series)
        if model.delay_doubt and (fixed is not None or len(self.intervals.delay) == 1):
            raise DataError(
                "delay_doubt moves every date, so it needs a delay, and change points that are not fixed. "
                "Set it to 0."
            )
        self.margin = round(min(_MOST_DOUBT * model.delay_doubt, self.intervals.delay_days))
        self.stretches = []
        for number, stretch in enumerate(cut(model, series, self.intervals, fixed, self.margin)):
            linear = linearise(stretch, np.random.default_rng([seed, 3, number]))
            rngs = [np.random.default_rng([seed, 0, chain, number]) for chain in range(model.chains)]
            sizes, jitter = linear.point.log_sizes, 0.2 * linear.surrogate.spread
            states = [linear.fresh_state(rng.normal(sizes, jitter).clip(max=1.9), rng) for rng in rngs]
            self.stretches.append(Chains(linear, states, rngs, [linear.record(self.total) for _ in rngs]))
        self.starts[..., 0] = True
        self.reports = series.reports()
        self.imported = self.reports.counts - series.reports(local=True).counts

    def advance(self, iterations: int) -> Snapshot:
        snapshot = super().advance(iterations)
        return self._last if snapshot.done else snapshot

    @cached_property
    def _last(self) -> Snapshot:
        """The chains after they have gone on for as long as they need."""
        finished, single = copy.copy(self), len(self.stretches) == 1  # earlier snapshots stay as they were
        for name in ("starts", "traces", "accepted"):
            setattr(finished, name, copy.deepcopy(getattr(self, name)))
        finished.tallies = {}
        with one_thread:
            finished.stretches = [one.lengthened(self.warmup, single) for one in self.stretches]
        for chain in range(len(self.rngs)):
            finished.note(chain, slice(None))
        curves = np.array([finished.curve(chain) for chain in range(len(self.rngs))])
        return Snapshot(finished, self.total, (), curves)

    def step(self, chain: int, first: int, stop: int) -> None:
        # A long series starts at half the effort, and only the stretches that need more are given it.
        iterations, every = range(first, stop), min(len(self.stretches), 2)
        for one in self.stretches:
            one.linear.advance(
                one.states[chain], one.records[chain], iterations, one.rngs[chain], every=every
            )
        self.note(chain, slice(first, stop))

    def curve(self, chain: int) -> np.ndarray:
        curve, last, spans = super().curve(chain), self.reports.last, self.reports.spans
        for number, one in enumerate(self.stretches if self.iteration else []):
            stretch = one.linear.stretch
            own = stretch.last >= max(stretch.seam + self.intervals.delay_days if number else 0, 0)
            curve[stretch.last[own]] = one.expected(chain, self.iteration - 1)[own]
        curve[: last[-1] + 1] = np.repeat((curve[last] + self.imported) / spans, spans)
        return curve

    def note(self, chain: int, iterations: slice) -> None:
        """Copy what a snapshot shows from the stretches' records."""
        records = [Record(*(part[iterations] for part in one.records[chain])) for one in self.stretches]
        self.traces["log_posterior"][chain, iterations] = sum(record.log_posterior for record in records)
        self.accepted[chain, iterations] = np.mean([record.accepted for record in records], axis=0)
        for one, record in zip(self.stretches, records, strict=True):
            days = one.linear.stretch.days
            own = (days >= max(one.linear.stretch.seam, 1)) & (days < len(self.series))
            self.starts[chain, iterations, days[own][0] : days[own][-1] + 1] = (
                one.linear.steps(record)[:, own] != 0
            )

    @one_thread
    def fit(self, kept: slice) -> RenewalFit:
        chains = len(self.rngs)
        count = chains * (kept.stop - kept.start)
        paths = Paths(self.intervals, count, len(self.series), self.margin)
        for one in self.stretches:
            paths.add(one.linear, one.kept(kept))
        draws = paths.arrays(*self._doubts(count))
        arrays = {name: values.reshape(chains, -1, *values.shape[1:]) for name, values in draws.items()}
        arrays |= {
            "estimate": abrupt_changes(draws["step"]) if self.fixed is None else self.fixed,
            "generation": self.intervals.generation,
            "delay": self.intervals.delay,
            "stretch_of_date": paths.owner,
        }
        told = max(self.stretches[0].linear.stretch.told, 0)
        facts = {"fixed": self.fixed is not None, "notes": self._notes(), "first_told": told}
        return RenewalFit(self.model, self.series, self.seed, arrays, facts)

    def _doubts(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's generation interval over the given one, and its delay less the given one."""
        normal = np.random.default_rng([self.seed, 5]).standard_normal((2, count))
        normal = normal.clip(-_MOST_DOUBT, _MOST_DOUBT)
        spread = np.sqrt(np.log1p((self.model.generation_doubt / self.intervals.generation_days) ** 2))
        shifts = (self.model.delay_doubt * normal[1]).round().clip(-self.margin, self.margin)
        return np.exp(spread * normal[0] - spread**2 / 2), shifts.astype(int)

    def _notes(self) -> list[str]:
        model, dates, notes = self.model, self.series.dates, list(self.notes)
        if model.generation_doubt:
            notes.append(
                f"R allows for a doubt of ± {model.generation_doubt:g} days in the mean generation interval."
            )
        if model.delay_doubt:
            notes.append(f"Every date allows for a doubt of ± {model.delay_doubt:g} days in the mean delay.")
        if len(self.stretches) > 1:
            notes.append(
                f"The series is fitted in {len(self.stretches)} overlapping stretches, each with its own "
                "noise, drift and weekday pattern."
            )
        free = {
            int(day)
            for one in self.stretches
            for day, odds in zip(one.linear.stretch.days, one.linear.stretch.step_odds, strict=True)
            if 0 < odds < np.inf
        }
        if unused := [
            date for date in model.date_priors or {} if (pd.Timestamp(date) - dates[0]).days not in free
        ]:
            notes.append(
                f"The prior for {', '.join(unused)} has no effect: steps must be on and free to move, and "
                "the date among those of the infections that the reports tell of."
            )
        return notes


class Paths:
    """Draws by day, to which the stretches are added in order. Each array has a row a draw.

    Paths have ``margin`` days to spare at each end, as doubt about the delay will move them.
    """

    def __init__(self, intervals: Intervals, count: int, length: int, margin: int) -> None:
        self.intervals, self.length, self.earlier = intervals, length, intervals.memory + margin
        self.days = np.arange(-self.earlier, length + margin)
        self.log_r, self.log_infections, self.steps = np.zeros((3, count, len(self.days)), np.float32)
        self.glitches, self.log_means, self.variances = np.zeros((3, count, length), np.float32)
        self.log_posterior, self.owner = np.zeros(count), np.zeros(length, int)
        self.sizes: list[np.ndarray] = []
        self.weekdays: list[np.ndarray] = []

    def add(self, linear: Linear, record: Record) -> None:
        """Take over from the last stretch, near this one's seam."""
        stretch, number = linear.stretch, len(self.sizes)
        start = stretch.seam - FADE - LEEWAY if number else self.days[0]
        own = np.flatnonzero((self.days >= start) & (self.days <= stretch.days[-1]))
        days = self.days[own]
        index = (days - stretch.days[0]).clip(0)
        steps = linear.steps(record)[:, index] * (days > stretch.days[0])
        seam = _quietest(stretch.seam, days, self.steps[:, own], steps) if number else -np.inf
        share = ((days - seam + FADE + 0.5) / (2 * FADE)).clip(0, 1)

        # The logs of weekday factors and of errors have a mean of 0, so they themselves have one above 1.
        effects, spans = linear.log_weekdays(record), stretch.last - stretch.first + 1
        usual = np.log(np.exp(effects @ stretch.errors[0]) @ spans / spans.sum())
        self.weekdays.append(np.exp(effects - usual[:, None]))
        self.sizes.append(np.exp(record.log_sizes))
        level = usual + 0.5 * error_variance(self.sizes[-1], int(np.median(spans)))
        infections = linear.log_infections(record)[:, (days - stretch.infected[0]).clip(0)] + level[:, None]
        infections[:, days < stretch.infected[0]] = -_LARGEST_LOG

        self.log_r[:, own] = _blend(self.log_r[:, own], linear.log_r(record)[:, index], share)
        self.log_infections[:, own] = _blend(self.log_infections[:, own], infections, share)
        self.steps[:, own[share > 0.5]] = steps[:, share > 0.5]
        self.log_posterior += record.log_posterior

        handover = round(max(seam + self.intervals.delay_days, 0))
        self.owner[handover:], reports = number, stretch.last >= handover
        last, point = stretch.last[reports], linear.point
        self.glitches[:, last] = record.glitches[:, reports]
        self.log_means[:, last] = (point.log_counts - record.surprise)[:, reports]
        self.variances[:, last] = (record.deviation**2 - point.variances)[:, reports].clip(
            1e-6, _MOST_VARIANCE
        )

    def arrays(self, stretched: np.ndarray, shifts: np.ndarray) -> dict[str, np.ndarray]:
        """A fit's draws, with each one's generation interval ``stretched`` and ``shifts`` on its delay.

        Counts say next to nothing of either. Another interval gives the same growth from another R, and
        another delay the same reports from other dates, so each draw is converted, not fitted again.
        """
        log_r, steps = self.log_r, self.steps
        if (stretched != 1).any():
            log_r, before = (self.intervals.stretched_r(x, stretched) for x in (log_r, log_r - steps))
            steps = np.where(steps != 0, log_r - before, 0)

        def moved(values: np.ndarray, first: int) -> np.ndarray:
            result = np.empty((len(values), self.length - first), np.float32)
            for shift in np.unique(shifts):
                start = self.earlier + first + shift
                result[shifts == shift] = values[shifts == shift, start : start + result.shape[1]]
            return result

        steps = moved(steps, 0) * (np.arange(self.length) > 0)
        report_means = np.exp((self.log_means + self.variances / 2).clip(max=_LARGEST_LOG))
        return {
            "starts": (steps != 0) | (np.arange(self.length) == 0),
            "log_posterior": self.log_posterior,
            "r0": np.exp(moved(log_r, 0)),
            "step": steps,
            "local_infections": np.exp(
                moved(self.log_infections, -self.intervals.memory).clip(max=_LARGEST_LOG)
            ),
            "glitch": self.glitches,
            "report_mean": report_means * (self.variances > 0),
            "report_variance": self.variances,
            "size": np.stack(self.sizes, axis=1),
            "weekday_factor": np.stack(self.weekdays, axis=1),
            "generation_stretch": stretched,
            "delay_shift": shifts,
        }


def _quietest(planned: int, days: np.ndarray, *steps: np.ndarray) -> int:
    """The day near the ``planned`` seam around which two stretches have the least in steps."""
    activity = sum(np.abs(part).mean(axis=0) for part in steps)
    near = np.abs(days - planned) <= LEEWAY
    around = uniform_filter1d(activity, 2 * LEEWAY + 1, mode="constant")[near]
    return int(days[near][around.argmin()]) if near.any() else planned


def _blend(old: np.ndarray, new: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Pass from one stretch's values to the next one's. They are independent, so this keeps their spread."""
    means = old.mean(axis=0), new.mean(axis=0)
    spread = np.sqrt(1 - share) * (old - means[0]) + np.sqrt(share) * (new - means[1])
    return (1 - share) * means[0] + share * means[1] + spread
